"""The one reader of users' tables: CSV and TSV as spreadsheets save them, and XLSX workbooks."""

import csv
import io
import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from statemodel import limits
from statemodel.diagnostics import Diagnostic, ModelError, error, is_alike, warning
from statemodel.language import cells
from statemodel.language.cells import Cell
from statemodel.language.decoding import decode, read_bytes
from statemodel.language.specification import plain_name

_DELIMITERS = ";\t,|"
_ROWS_ABOVE_HEADER = 50


class Column(NamedTuple):
    name: str  # As the caller spells it, if it is a known one.
    unit: str  # What stands after a number in this column.
    position: int


class Row(NamedTuple):
    number: int  # As the spreadsheet shows it.
    cells: list[Cell]


@dataclass(frozen=True)
class Table:
    name: str
    header: int  # Its row's number.
    columns: list[Column]
    rows: list[Row]
    has_decimal_commas: bool
    warnings: tuple[Diagnostic, ...]

    def place(self, row: int, column: Column) -> str:
        return f"{self.name}, cell {_letters(column.position)}{row} (row {row}, `{column.name}`)"

    def text(self, row: Row, column: Column) -> str:
        return row.cells[column.position].text if column.position < len(row.cells) else ""

    def value(self, row: Row, column: Column) -> str:
        """The cell in the model's language, with its column's unit; empty if it is."""
        if not self.text(row, column):
            return ""
        try:
            return cells.value_text(row.cells[column.position], column.unit, self.has_decimal_commas)
        except cells.UnclearError as unclear:
            raise error(f"{self.place(row.number, column)}: {unclear.args[0]}", help=unclear.args[1]) from None


def read_table(path: Path, known: Collection[str]) -> Table:
    """The header is the row that names most of the known columns. Other columns are the caller's to judge."""
    name, content = str(path), read_bytes(path, str(path), limits.TABLE_BYTES)
    if len(content) > limits.TABLE_BYTES:
        raise error(f"{name} is larger than {limits.TABLE_BYTES // 10**6} MB, the limit for a table")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        readings, by_sheet = _sheets(content, name), True
    else:
        readings, by_sheet = _splittings(decode(content, name), name), False
    tops = {key: list(islice(rows, _ROWS_ABOVE_HEADER)) for key, rows in readings.items()}
    headers = {key: _header(top, known) for key, top in tops.items() if top}
    if not headers:
        raise error(f"{name} is empty", help="its first row should name the columns")
    key = max(headers, key=lambda key: headers[key][0][: 1 if by_sheet else 2])
    at = headers[key][1]
    header, rows = tops[key][at], [*tops[key][at + 1 :], *islice(readings[key], limits.TABLE_ROWS)]
    if len(rows) > limits.TABLE_ROWS:
        raise error(f"{name} has more than {limits.TABLE_ROWS:,} rows, the limit for a table")
    columns = _columns(header, known)
    is_shared = by_sheet and sum(score[0] > 0 for score, _ in headers.values()) > 1
    notes = (warning(f"{name}: only the sheet `{key}` is read"),) * is_shared
    texts = [cell.text for row in rows for cell in row.cells if not cell.is_number]
    table = Table(name, header.number, columns, rows, cells.use_decimal_commas(texts, key == ";"), notes)
    _check_shape(table, key == "," and not by_sheet)
    return table


def _splittings(text: str, name: str) -> dict[str, Iterator[Row]]:
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n")
    if stated := re.match(r'\s*"?sep=([^\r\n])"?[;,\t ]*(?=[\r\n]|$)', text, re.IGNORECASE):
        return {stated[1]: _split(text[stated.end() :], stated[1], name)}
    return {delimiter: _split(text, delimiter, name) for delimiter in _DELIMITERS}


def _split(text: str, delimiter: str, name: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=delimiter != " ")
    try:
        for number, texts in enumerate(reader, 1):
            row = Row(number, [Cell(cells.trimmed(each)) for each in texts])
            if any(cell.text for cell in row.cells):
                yield row
    except csv.Error as failure:
        raise error(f"{name}, line {reader.line_num}: {failure}", help="look for a quote that is not closed") from None


def _sheets(content: bytes, name: str) -> dict[str, Iterator[Row]]:
    from zipfile import ZipFile

    import openpyxl

    try:
        if sum(member.file_size for member in ZipFile(io.BytesIO(content)).infolist()) > 10 * limits.TABLE_BYTES:
            raise error(f"{name} unpacks to more than {10 * limits.TABLE_BYTES // 10**6} MB, the limit for a table")
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
            )
    except ModelError:
        raise
    except Exception:  # A damaged workbook can fail anywhere in the zip and XML readers.
        raise _unreadable(name) from None
    sheets = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    return {sheet.title: _sheet_rows(sheet, formulas[sheet.title], name) for sheet in sheets}


def _sheet_rows(values: Any, formulas: Any, name: str) -> Iterator[Row]:
    values.reset_dimensions(), formulas.reset_dimensions()
    try:
        for number, pair in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
            row = Row(number, [_workbook_cell(*each) for each in zip(*pair, strict=True)])
            if any(cell.text for cell in row.cells):
                yield row
    except Exception:
        raise _unreadable(name) from None


def _workbook_cell(cell: Any, written: Any) -> Cell:
    value = cell.value
    if value is None and written.data_type == "f" and cell.data_type != "str":
        return Cell("=", fault=("its formula has never been computed", "open the workbook and save it again"))
    if value is None or isinstance(value, str | bool):
        return Cell("" if value is None else cells.trimmed(str(value)))
    if not isinstance(value, int | float):
        return Cell(str(value), fault=cells.date_fault(str(value)))
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return Cell(f"{Decimal(repr(value)).scaleb(2):f} %", is_number=True)
    return Cell(repr(value).removesuffix(".0"), is_number=True)


def _unreadable(name: str) -> ModelError:
    return error(
        f"{name} is damaged, or is not an XLSX workbook", help="save it as .xlsx without a password, or as CSV"
    )


def _header(top: list[Row], known: Collection[str]) -> tuple[tuple[int, int], int]:
    """The best row's score and position. A row of values ends the search, so that none is taken for a title."""
    scores: list[tuple[int, int]] = []
    for row in top:
        texts = [cell.text for cell in row.cells if cell.text]
        if scores and all(map(cells.is_amount, texts)):
            break
        names = [column.name for column in _columns(row, known)]
        scores.append((len(set(names) & set(known)), sum(name.isidentifier() for name in names)))
        if all(map(cells.is_amount, texts)):
            break
    return max(scores), scores.index(max(scores))


def _columns(row: Row, known: Collection[str]) -> list[Column]:
    columns = []
    for position, cell in enumerate(row.cells):
        if cell.text:
            written, unit = cells.heading(cell.text, is_alone=len(row.cells) == 1)
            columns.append(Column(_known_name(plain_name(written), known), unit, position))
    return columns


def _known_name(name: str, known: Iterable[str]) -> str:
    alike = [other for other in known if is_alike(name, other)]
    return alike[0] if len(alike) == 1 else name


def _check_shape(table: Table, has_commas: bool) -> None:
    seen: set[str] = set()
    for column in table.columns:
        if column.name in seen:
            raise error(f"{table.place(table.header, column)}: this column is there twice", help="keep one")
        seen.add(column.name)
    positions = {column.position for column in table.columns}
    for row in table.rows:
        for position, cell in enumerate(row.cells):
            if cell.text and position not in positions:
                place = f"{table.name}, cell {_letters(position)}{row.number} (row {row.number})"
                remedy = "name its column, or clear it"
                remedy += "; between commas, a number with a decimal comma needs quotes" * has_commas
                raise error(f"{place}: `{cell.text[:40]}` stands under no heading", help=remedy)


def _letters(position: int) -> str:
    return (_letters(position // 26 - 1) if position >= 26 else "") + chr(ord("A") + position % 26)
