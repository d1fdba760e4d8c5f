"""The cells of an XLSX workbook, as its reader sees them."""

import io
import re
import warnings
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from statemodel import limits
from statemodel.diagnostics import ModelError, error
from statemodel.language import cells
from statemodel.language.cells import Cell, Row


def sheets(content: bytes, name: str) -> dict[str, Iterator[Row]]:
    """The visible ones, from that which was open when the workbook was saved."""
    from zipfile import ZipFile

    import openpyxl

    try:
        if sum(member.file_size for member in ZipFile(io.BytesIO(content)).infolist()) > limits.TABLE_BYTES:
            raise error(f"{name} unpacks to more than {limits.TABLE_BYTES // 10**6} MB", help="save it as CSV")
        with warnings.catch_warnings(action="ignore"):
            values = openpyxl.load_workbook(io.BytesIO(content), data_only=True, rich_text=True)
            formulas = openpyxl.load_workbook(io.BytesIO(content))
    except ModelError:
        raise
    except Exception:  # A damaged workbook can fail anywhere in the zip and XML readers.
        remedy = "save it as .xlsx without a password, or as CSV"
        raise error(f"{name} is damaged, or is not an XLSX workbook", help=remedy) from None
    visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    visible.sort(key=lambda sheet: sheet is not values.active)
    return {sheet.title: _rows(sheet, formulas[sheet.title]) for sheet in visible}


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    # Only the stored cells are visited, since one formatted cell far away would make the rectangle huge.
    found: dict[int, dict[int, Cell]] = {}
    for (row, column), stored in values._cells.items():
        if (cell := _cell(stored, formulas.cell(row, column))).text:
            found.setdefault(row, {})[column] = cell
    for merged in values.merged_cells.ranges:
        if top := found.get(merged.min_row, {}).get(merged.min_col):
            for row in found.keys() & range(merged.min_row, merged.max_row + 1):
                found[row][merged.min_col] = top
    for number, row in sorted(found.items()):
        is_hidden = bool(values.row_dimensions[number].hidden)
        yield Row(number, [row.get(column + 1, Cell("")) for column in range(max(row))], is_hidden)


def _cell(cell: Any, written: Any) -> Cell:
    value = cell.value
    if value is None and written.data_type == "f" and cell.data_type != "str":
        return Cell("=", fault=("its formula has never been computed", "open the workbook and save it again"))
    if isinstance(value, list):
        raised = (getattr(getattr(run, "font", None), "vertAlign", None) == "superscript" for run in value)
        value = "".join("^" * is_raised + str(run) for run, is_raised in zip(value, raised, strict=True))
    if value is None or isinstance(value, str | bool):
        return Cell("" if value is None else cells.trimmed(str(value)))
    if not isinstance(value, int | float):
        return Cell(str(value), fault=cells.date_fault(str(value)))
    form = (cell.number_format or "").partition(";")[0]
    if "%" in re.sub(r'"[^"]*"|\\.', "", form):
        return Cell(f"{Decimal(repr(value)).scaleb(2):f} %", is_number=True)
    shown = "".join(quoted or escaped for quoted, escaped in re.findall(r'"([^"]*)"|\\(.)', form))
    return Cell(f"{repr(value).removesuffix('.0')} {cells.unit_of(shown)}".strip(), is_number=True)
