"""Rows for programs and spreadsheets: CSV, JSON and XLSX. Rows are written as they come, as there may be millions."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from statemodel.diagnostics import error, printable
from statemodel.output.document import Cell

_WORKSHEET_ROWS = 1_048_575  # Excel's limit, less the header.
_COLUMN_WIDTH = 15  # The least, in characters. A narrower one would show few digits of a number.


class Streamed(NamedTuple):
    """A JSON object whose last field is a long list, with a line for each record."""

    fields: dict[str, Any]
    key: str
    records: Iterable[dict[str, Any]]


def write_csv(out: TextIO, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_csv_cell, header))
    writer.writerows(map(_csv_cell, row) for row in rows)


def _csv_cell(cell: Cell) -> str | float:
    if isinstance(cell, float):
        return cell
    if isinstance(cell, list):
        return "[" + ", ".join(str(_csv_cell(item)) for item in cell) + "]"
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + printable(cell)  # A spreadsheet would run it as a formula.
    return "" if cell is None else printable(cell) if isinstance(cell, str) else cell


def write_json(out: TextIO, document: Any) -> None:
    if isinstance(document, Streamed):
        out.write(json.dumps(document.fields | {document.key: []}, ensure_ascii=False).removesuffix("[]}"))
        _write_list(out, document.records, "  ")
        out.write("}\n")
    else:
        out.write(json.dumps(document, ensure_ascii=False, indent=2, allow_nan=False) + "\n")


def write_json_rows(out: TextIO, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    _write_list(out, (dict(zip(header, map(json_value, row), strict=True)) for row in rows), "")
    out.write("\n")


def _write_list(out: TextIO, records: Iterable[dict[str, Any]], indent: str) -> None:
    out.write("[")
    for number, record in enumerate(records):
        out.write((",\n" if number else "\n") + indent + json.dumps(record, ensure_ascii=False, allow_nan=False))
    out.write("\n]")


def json_value(value: object) -> Any:
    """JSON has no infinity, so that is a string."""
    if isinstance(value, list):
        return [json_value(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def check_workbook_size(rows: int) -> None:
    if rows > _WORKSHEET_ROWS:
        raise error(f"a worksheet holds {_WORKSHEET_ROWS:,} rows, and this result has more", help="write CSV")


def write_workbook(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def stored(value: Cell) -> Any:
        if value is None or value == "":
            return None
        if isinstance(value, float) and math.isfinite(value) and float(f"{value:.16g}") != value:
            cell = WriteOnlyCell(sheet, repr(float(value)))
            cell.data_type = "n"  # openpyxl would keep 16 digits, and a stated error does not allow for that.
            return cell
        if not isinstance(value, str | list) and abs(value) < math.inf:
            return value
        cell = WriteOnlyCell(sheet, printable(str(value)))
        cell.data_type, cell.quotePrefix = "s", True  # Neither a formula now, nor after it is edited.
        return cell

    workbook, packed = Workbook(write_only=True), io.BytesIO()
    sheet = workbook.create_sheet("Results")
    sheet.freeze_panes = "A2"
    for number, name in enumerate(header, 1):
        sheet.column_dimensions[get_column_letter(number)].width = max(_COLUMN_WIDTH, len(name) + 2)
    with path.open("wb") as file:
        try:
            sheet.append(list(map(stored, header)))
            for number, row in enumerate(rows, 1):
                check_workbook_size(number)
                sheet.append(list(map(stored, row)))
            sheet.close()
        except BaseException:
            # Left open, the sheet would print tracebacks when it is collected. On a full disk, closing fails too, once
            # for the rows and once for the file that they go to.
            for _ in range(2):
                with suppress(Exception):
                    sheet.close()
            raise
        workbook.save(packed)
        file.write(packed.getbuffer())
