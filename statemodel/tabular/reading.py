"""The one reader of users' tables: CSV and TSV as spreadsheets save them, and XLSX workbooks.

A format only has to give rows of cells, as a `_Reading`. Finding the header, its units and the decimal mark is shared.
"""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from statemodel import limits
from statemodel.diagnostics import Diagnostic, ModelError, error, likeness, option, warning
from statemodel.tabular import cells, xlsx
from statemodel.tabular.cells import EMPTY, Cell, Row
from statemodel.tabular.table import Column, Table, cell_name, listed
from statemodel.text import decode, plain_name, read_bytes

_DELIMITERS = ";\t,|"
_ROWS_ABOVE_HEADER = 50  # More than any title block takes.
_COLUMN_OF_NUMBERS = 3  # Fewer may be a cover sheet's date and revision.
_SWALLOWED = ("a quoted text runs on over other rows", "close its quote, or take the line break out of it")

HeaderCheck = Callable[[Table], object]


class RowLimit(NamedTuple):
    rows: int = limits.TABLE_ROWS
    what: str = "rows, the limit for a table"
    remedy: str | None = None

    def refusal(self, name: str) -> ModelError:
        return error(f"{name} has more than {self.rows:,} {self.what}", help=self.remedy)


_USUAL_LIMIT = RowLimit()


def read_table(
    path: Path,
    known: Collection[str],
    check_header: HeaderCheck | None = None,
    bare: str = "",
    limit: RowLimit = _USUAL_LIMIT,
) -> Table:
    """The header is the row that names most of the known columns. Other columns are the caller's to judge.

    `check_header` gets a table without rows, so that a wrong header is refused before they are read.
    With `bare`, one column of numbers needs no header: it gets that name, and the header's number is 0.
    """
    name, content = str(path), read_bytes(path, str(path), limits.TABLE_BYTES)
    if len(content) > limits.TABLE_BYTES:
        raise error(f"{name} is larger than {limits.TABLE_BYTES // 10**6} MB, the limit for a table")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        if xlsx.is_longer(content, name, limit.rows + _ROWS_ABOVE_HEADER):
            raise limit.refusal(name)
        reading = _best_sheet(name, xlsx.sheets(content, name), known, bare)
    else:
        reading = _best_splitting(name, decode(content, name), known, limit)
    return _table(name, reading, known, check_header, bare, limit)


def table_of(
    name: str, rows: list[Row], row_names: Sequence[str], known: Collection[str], check_header: HeaderCheck | None
) -> Table:
    """The same from rows that are in memory, numbered from 1."""
    reading = _Reading(rows[:_ROWS_ABOVE_HEADER], iter(rows[_ROWS_ABOVE_HEADER:]), row_names=row_names)
    return _table(name, reading, known, check_header, "", _USUAL_LIMIT)


class _Reading(NamedTuple):
    top: list[Row]  # Those among which the header is sought.
    rest: Iterator[Row]
    delimiter: str = ""
    prefers_commas: bool = False  # As the decimal mark, where no number shows it.
    notes: Sequence[Diagnostic] = ()
    row_names: Sequence[str] = ()


def _best_sheet(name: str, sheets: Mapping[str, xlsx.Sheet], known: Collection[str], bare: str) -> _Reading:
    """The open one, unless it holds no table and another has a known column."""
    tops = {title: top for title, sheet in sheets.items() if (top := list(islice(sheet.rows, _ROWS_ABOVE_HEADER)))}
    if not tops:
        return _Reading([], iter(()))
    fitting = [title for title, top in tops.items() if _header(top, known).known or (bare and _is_one_column(top))]
    first = next(iter(tops))
    title = first if not fitting or (sheets[first].is_open and _has_numbers(tops[first])) else fitting[0]
    notes = []
    if set(fitting) - {title} or (title != first and sheets[first].is_open):
        notes.append(
            warning(f"{name}: only the sheet `{title}` is read", help="save the workbook with another one open")
        )
    # A workbook does not say by which country's rules its texts were typed.
    return _Reading(tops[title], sheets[title].rows, prefers_commas=True, notes=notes)


def _is_one_column(top: list[Row]) -> bool:
    """Of numbers, with no heading or with a unit as its heading."""
    texts = [cell.text for row in top for cell in row.cells if cell.text]
    is_headed = cells.is_amount(texts[0]) or any(map(cells.unit_of, re.split(r"[\W_]+", texts[0])))
    return len(texts) == len(top) > 1 and is_headed and all(map(cells.is_amount, texts[1:]))


def _has_numbers(top: list[Row]) -> bool:
    runs: dict[int, int] = {}
    for row in top:
        runs = {at: runs.get(at, 0) + 1 for at, cell in enumerate(row.cells) if cells.is_amount(cell.text)}
        if max(runs.values(), default=0) >= _COLUMN_OF_NUMBERS:
            return True
    return False


def _best_splitting(name: str, text: str, known: Collection[str], limit: RowLimit) -> _Reading:
    text, delimiters = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n"), _DELIMITERS
    if "```" in text:  # The fence of a table that was copied from Markdown.
        text = re.sub(r"(?m)^```\w*(?=\r?$)", "", text)
    if stated := re.match(r'\s*"?sep=([^\r\n])"?[;,\t ]*(?=[\r\n]|$)', text, re.IGNORECASE):
        text, delimiters = text[stated.end() :], stated[1]
    readings = []
    for delimiter in delimiters:
        rows = _split(text, delimiter, name)
        readings.append(_Reading(list(islice(rows, _ROWS_ABOVE_HEADER)), rows, delimiter, delimiter == ";"))
    best = max(readings, key=lambda each: _header(each.top, known)[:2] if each.top else (-1, 0))
    most = limit.rows + _ROWS_ABOVE_HEADER
    if max(text.count("\n"), text.count("\r")) > most:
        filled = (texts for texts in _records(text, best.delimiter, name) if "".join(texts).strip())
        if any(islice(filled, most, None)):
            raise limit.refusal(name)
    return best


def _table(
    name: str,
    reading: _Reading,
    known: Collection[str],
    check_header: HeaderCheck | None,
    bare: str,
    limit: RowLimit,
) -> Table:
    if not reading.top:
        raise error(f"{name} is empty", help="its first row should name the columns")
    at = _header(reading.top, known).position
    above, header, rows = reading.top[:at], reading.top[at], reading.top[at + 1 :]
    columns = _columns(header, known)
    if bare and re.match(r"['+−-]?[.,]?[0-9]", header.cells[columns[0].position].text):
        columns, rows, header = [Column(bare, "", columns[0].position)], [header, *rows], Row(0, [])
    rows = [_below_header(row, header) for row in rows]
    for beside, place in ((above, -1), (rows, 0)):
        if beside and (units := _units(beside[place], columns)) is not None:
            columns = [column._replace(unit=units.get(column.position, column.unit)) for column in columns]
            del beside[place]
    table = Table(name, header.number, columns, rows, warnings=tuple(reading.notes), row_names=reading.row_names)
    _check_above(table, above, known)
    if more := list(islice(reading.rest, 1)):
        _check_rows(table, known, reading.delimiter)
        if check_header:
            check_header(replace(table, rows=[]))
        rows += (*more, *islice(reading.rest, limit.rows))
    if len(rows) > limit.rows:
        raise limit.refusal(name)
    _check_rows(table, known, reading.delimiter)
    texts = (cell.text for row in rows for cell in row.cells if not cell.is_number)
    table = replace(table, has_decimal_commas=cells.use_decimal_commas(texts, reading.prefers_commas))
    return table if reading.delimiter else _as_shown(table, header)


def _below_header(row: Row, header: Row) -> Row:
    """A heading may be merged with the cell below it, beside a heading that has its unit there."""
    depth = row.number - header.number
    return Row(row.number, [EMPTY if cell.rows_up >= depth > 0 else cell for cell in row.cells])


def _as_shown(table: Table, header: Row) -> Table:
    """Without the rows that are struck out, and with a word on whatever else the sheet does not show as data."""
    deleted, struck, hidden_rows, hidden = list[Row](), list[str](), list[Row](), list[str]()
    for row in table.rows:
        if not any(cell.is_struck or cell.is_hidden for cell in row.cells):
            continue
        filled = {cell_name(row.number, at): cell for at, cell in enumerate(row.cells) if cell.text}
        if all(cell.is_struck for cell in filled.values()):
            deleted.append(row)
            continue
        struck += [place for place, cell in filled.items() if cell.is_struck]
        if all(cell.is_hidden for cell in filled.values()):
            hidden_rows.append(row)
        else:
            hidden += [place for place, cell in filled.items() if cell.is_hidden]
    notes, remedy = [], "delete what should not count"
    for column in (each for each in table.columns if table.cell(header, each).is_struck):
        message = f"{table.place(header.number, column)}: the heading is struck out, but its column is read"
        notes.append(warning(message, help=remedy))
    if deleted:
        notes.append(warning(f"{table.place_of(*deleted)}: what is struck out is left out"))
    if struck:
        message = f"{table.name}, {listed('cell', struck)}: struck-out cells are read, unless their whole row is"
        notes.append(warning(message, help=remedy))
    if hidden_rows:
        notes.append(warning(f"{table.place_of(*hidden_rows)}: hidden rows are read too", help=remedy))
    if hidden:
        notes.append(warning(f"{table.name}, {listed('cell', hidden)}: hidden cells are read too", help=remedy))
    return table.without(deleted, notes)


def _units(row: Row, columns: list[Column]) -> dict[int, str] | None:
    """By position, if the row holds nothing but dashes, and units that the headings do not contradict."""
    headed = {column.position for column in columns}
    filled = {at: cell for at, cell in enumerate(row.cells) if at in headed or not cell.is_spread}
    units = {at: cells.unit_of(cell.text) for at, cell in filled.items() if cell.text.strip("-–—")}
    own = {column.position: column.unit for column in columns}
    fits = all(unit and own.get(at) in ("", unit) for at, unit in units.items())
    return units if fits and any(cell.text for cell in row.cells) else None


def _check_above(table: Table, above: list[Row], known: Collection[str]) -> None:
    for row in above:
        if any(c.name in known for c in _columns(row, known)) and any(cells.is_amount(cell.text) for cell in row.cells):
            remedy = f"make it a column, or give it by {option('--set')}"
            raise error(f"{table.place_of(row)}: a value stands above the header", help=remedy)


def _records(text: str, delimiter: str, name: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=delimiter != " ")
    try:
        yield from reader
    except csv.Error as failure:
        raise error(f"{name}, line {reader.line_num}: {failure}", help="look for a quote that is not closed") from None


def _split(text: str, delimiter: str, name: str) -> Iterator[Row]:
    for number, texts in enumerate(_records(text, delimiter, name), 1):
        trimmed = list(map(cells.trimmed, texts))
        if any(trimmed):
            faults = (_SWALLOWED if "\n" in each and delimiter in each else None for each in texts)
            yield Row(number, [Cell(each, False, fault) for each, fault in zip(trimmed, faults, strict=True)])


class _Header(NamedTuple):
    known: int  # How many of the known columns it names.
    plausible: int  # How many of its cells could be names.
    position: int


def _header(top: list[Row], known: Collection[str]) -> _Header:
    """The best row. A row of values ends the search, so that none is taken for a title."""
    scores: list[tuple[int, int]] = []
    for row in top:
        texts = [cell.text for cell in row.cells if cell.text]
        if scores and all(map(cells.is_amount, texts)):
            break
        names = [column.name for column in _columns(row, known)]
        # A unit is no name, or else a lone `t, min` would be split at its comma.
        plausible = sum(name.isidentifier() and (name in known or not cells.unit_of(name)) for name in names)
        scores.append((len(set(names) & set(known)), plausible))
        if all(map(cells.is_amount, texts)):
            break
    return _Header(*max(scores), scores.index(max(scores)))


def _columns(row: Row, known: Collection[str]) -> list[Column]:
    columns = []
    for position, cell in enumerate(row.cells):
        if cell.text and not cell.is_spread:
            written, unit = cells.name_and_unit(cell.text, is_alone=len(row.cells) == 1)
            columns.append(Column(_known_name(plain_name(written), known), unit, position))
    return columns


def _known_name(name: str, known: Collection[str]) -> str:
    by_look = _by_look(tuple(known))
    for spelling in dict.fromkeys((name, name.replace(" ", "_"))):
        if alike := {other for look in likeness(spelling) for other in by_look.get(look, ())}:
            return alike.pop() if len(alike) == 1 else name
    return name


@lru_cache(maxsize=8)  # It is asked for each cell of each row that could be the header.
def _by_look(known: tuple[str, ...]) -> dict[str, list[str]]:
    by_look: dict[str, list[str]] = {}
    for name in known:
        for look in likeness(name):
            by_look.setdefault(look, []).append(name)
    return by_look


def _check_rows(table: Table, known: Collection[str], delimiter: str) -> None:
    seen: set[str] = set()
    for column in table.columns:
        if column.name in seen:
            raise error(f"{table.place(table.header, column)}: this column is there twice", help="keep one")
        seen.add(column.name)
    positions = {column.position for column in table.columns}
    for row in table.rows:
        has_number = False
        for position, cell in enumerate(row.cells):
            if cell.fault is _SWALLOWED:
                raise error(f"{table.place_of(row)}: {_SWALLOWED[0]}", help=_SWALLOWED[1])
            has_number = has_number or cell.text[:1].isdigit()
            if position not in positions and cell.text and not cell.is_spread:
                place = f"{table.name}, cell {cell_name(row.number, position)} (row {row.number})"
                if table.row_names:
                    place = table.place_of(row)
                remedy = "name its column, or clear it"
                if delimiter == ",":
                    remedy += "; between commas, a number with a decimal comma needs quotes"
                raise error(f"{place}: `{cell.text[:40]}` stands under no heading", help=remedy)
        if not has_number and len(names := _columns(row, known)) > 1 and all(each.name in known for each in names):
            raise error(f"{table.place_of(row)}: a second header starts here", help="keep one table in a file")
