"""The cells of an XLSX workbook, as its reader sees them."""

import io
import re
import warnings
from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import groupby, islice
from typing import Any, NamedTuple

from statemodel import limits
from statemodel.diagnostics import ModelError, error
from statemodel.model.units import find_unit
from statemodel.tabular import cells
from statemodel.tabular.cells import EMPTY, Cell, Row

_LITERAL = re.compile(
    r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|([^\W\d_a-zA-Z]+|/(?![?#\d])|(?<= )1(?=/))'
)
_PADDING = re.compile(r'("[^"]*"|\\.)|\[[^\]]*\]|[_*].')
_BOUND = re.compile(r"[<>≤≥]|[0#?l][^0#?]*[+*†][^0#?]*$")  # As in `>1000` and `1000+`, which mark survivors.
_AGGREGATE = re.compile(
    r"\b(SUM|SUBTOTAL|AGGREGATE|AVERAGE|MEDIAN|MIN|MAX|COUNT|STDEV|VAR|GEOMEAN|PERCENTILE|QUARTILE)[\w.]*\("
)
_REFERENCE = re.compile(r"(?<![\w!:$])\$?([A-Z]{1,3})\$?([0-9]+)(?::\$?[A-Z]{1,3}\$?([0-9]+))?(?![\w(])")


class Sheet(NamedTuple):
    rows: Iterator[Row]
    is_open: bool


def sheets(content: bytes, name: str) -> dict[str, Sheet]:
    """The visible ones, from that which was open when the workbook was saved."""
    import openpyxl

    try:
        has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in _parts(content, name))
        with warnings.catch_warnings(action="ignore"):
            values = openpyxl.load_workbook(io.BytesIO(content), data_only=True, rich_text=True)
            # One formatted cell far away makes a sheet's rectangle huge. A stored cell takes at least a byte.
            is_sparse = any(sheet.max_row * sheet.max_column > len(content) for sheet in values.worksheets)
            written = values
            if has_formulas or is_sparse:  # This reader gives the formulas, and visits only the rows that are stored.
                written = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    except ModelError:
        raise
    except Exception:  # A damaged workbook can fail anywhere in the zip and XML readers.
        raise _damaged(name) from None
    visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    visible.sort(key=lambda sheet: sheet is not values.active)
    return {sheet.title: Sheet(_rows(sheet, written[sheet.title]), sheet is values.active) for sheet in visible}


def is_longer(content: bytes, name: str, rows: int) -> bool:
    """Whether the open sheet has more filled rows than these. Loading a workbook takes far longer than finding out."""
    import openpyxl

    try:
        if all(part.count(b"row>") <= rows for part in _parts(content, name)):
            return False
        with warnings.catch_warnings(action="ignore"):
            sheet = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).active
            if sheet not in sheet.parent.worksheets:  # A chart.
                return False
            sheet.reset_dimensions()
            return any(islice((row for row in sheet.values if any(row)), rows, None))
    except ModelError:
        raise
    except Exception:
        raise _damaged(name) from None


def _damaged(name: str) -> ModelError:
    remedy = "save it as .xlsx without a password, or as CSV"
    return error(f"{name} is damaged, or is not an XLSX workbook", help=remedy)


def _parts(content: bytes, name: str) -> Iterator[bytes]:
    from zipfile import ZipFile

    archive = ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > limits.TABLE_BYTES:
        raise error(f"{name} unpacks to more than {limits.TABLE_BYTES // 10**6} MB", help="save it as CSV")
    return (archive.read(member) for member in archive.namelist() if member.endswith(".xml"))


def _filled_cells(sheet: Any) -> list[Any]:
    if sheet.parent.read_only:
        sheet.reset_dimensions()  # Some programs state them wrongly.
    with warnings.catch_warnings(action="ignore"):
        return [cell for row in sheet.iter_rows() for cell in row if cell.value is not None]


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    hidden_rows = {number for number, row in values.row_dimensions.items() if row.hidden or row.height == 0}
    hidden_columns = {
        number
        for group in values.column_dimensions.values()
        if group.hidden or group.width == 0
        for number in range(group.min, group.max + 1)
    }
    found: dict[int, dict[int, Cell]] = {}
    for written in _filled_cells(formulas):
        row, column = written.row, written.column
        if (cell := _cell(values.cell(row, column), written)).text:
            if row in hidden_rows or column in hidden_columns:
                cell = cell._replace(is_hidden=True)
            found.setdefault(row, {})[column] = cell
    width = max(map(max, found.values()), default=0)
    for merged in values.merged_cells.ranges:
        if corner := found.get(merged.min_row, {}).get(merged.min_col):
            for row in filter(found.__contains__, range(merged.min_row, merged.max_row + 1)):
                for column in range(merged.min_col, min(merged.max_col, width) + 1):
                    found[row][column] = corner._replace(
                        rows_up=row - merged.min_row, is_spread=column > merged.min_col
                    )
    for number, row in sorted(found.items()):
        yield Row(number, [row.get(column + 1, EMPTY) for column in range(max(row))])


def _cell(stored: Any, written: Any) -> Cell:
    if stored.value is None:
        from openpyxl.cell import MergedCell

        if written.data_type == "f" and stored.data_type != "str" and not isinstance(stored, MergedCell):
            fault = ("its formula has never been computed", "open the workbook and save it again")
            return Cell("=", fault=fault, is_aggregate=_is_aggregate(written))
        return EMPTY
    if isinstance(stored.value, list):
        cell = _rich_text(stored.value, bool(stored.font.strike))
    else:
        cell = _shown(stored.value, stored.number_format or "")
        if stored.has_style and stored.font.strike:
            cell = cell._replace(is_struck=True)
    return cell._replace(is_aggregate=True) if written.data_type == "f" and _is_aggregate(written) else cell


def _rich_text(runs: list[Any], is_struck: bool) -> Cell:
    """A run with no font of its own has that of the cell."""
    kept = [run for run in runs if not (run.font.strike if hasattr(run, "font") else is_struck)]
    if not "".join(map(str, kept)).strip():
        return Cell(cells.trimmed("".join(map(str, runs))), is_struck=True)
    text = ""
    for is_raised, group in groupby(runs, lambda run: hasattr(run, "font") and run.font.vertAlign == "superscript"):
        text += ("^" if is_raised else "") + "".join(map(str, group))
    if len(kept) < len(runs):
        return Cell(cells.trimmed(text), fault=("a part of this cell is struck out", "delete that part"))
    return Cell(cells.trimmed(text))


def _shown(value: object, form: str) -> Cell:
    if isinstance(value, timedelta):  # A duration such as `[h]:mm`, which is no time of day.
        return cells.duration_cell(value)
    if isinstance(value, str | bool):
        text = cells.trimmed(str(value))
        suffix = cells.unit_of(_literals(form.rpartition("@")[2])) if "@" in form and text[-1:].isdigit() else ""
        return Cell(f"{text} {suffix}".strip())
    if not isinstance(value, int | float):
        return Cell(str(value), fault=cells.date_fault(str(value)))
    unit, fault = _unit_of_format(form)
    if unit is None:
        return Cell(f"{Decimal(repr(value)).scaleb(2):f} %", is_number=True)
    return Cell(f"{cells.number_text(value)} {unit}".strip(), True, fault, is_hidden=form.startswith(";"))


@lru_cache(maxsize=1000)
def _unit_of_format(form: str) -> tuple[str | None, tuple[str, str] | None]:
    """The unit that a number format shows, which is None for a percentage; and the fault if it shows something else."""
    sections = re.findall(r'(?:"[^"]*"|\\.|[^;])+', form) or [""]
    if not re.search(r"\[[<>=]", form):  # Without conditions, the first is that of positive numbers.
        sections = sections[:1]
    bare = re.sub(r'"[^"]*"|\\.', "", sections[0])
    if any(_BOUND.search(_PADDING.sub(r"\1", section)) for section in sections):
        remedy = "give it a plain format; a unit that did not fail is marked in a column `status`"
        return "", (f"its number format `{form[:40]}` shows a sign that the number does not have", remedy)
    if "%" in bare:
        return None, None
    shown = [_literals(section) for section in sections]
    units = {cells.unit_of(text) for text in shown}
    is_in_thousands = re.search(r"[0#],+(?![0#,])", bare)
    if len({find_unit(unit) or unit for unit in units}) == 1 and all(units) and not is_in_thousands:
        return min(units), None
    # What stands before the digits, as in `№ 7` or `S2`, is a label.
    after = [_literals(re.sub(r'^(?:"[^"]*"|\\.|\[[^\]]*\]|[^0#?G])*', "", section)) for section in sections]
    if not any(units) and not any(re.search(r"\w", text) and not cells.is_pieces(text) for text in after):
        return "", None
    remedy = "give it a plain format, and write its unit in the heading"
    return "", (f"its number format `{form[:40]}` shows no single known unit", remedy)


def _literals(section: str) -> str:
    return "".join("".join(found) for found in _LITERAL.findall(section)).strip()


def _is_aggregate(cell: Any) -> bool:
    """Whether its formula sums, or takes a statistic of, several other rows and not its own."""
    formula = str(getattr(cell.value, "text", cell.value)).upper()
    if re.match(r"=SUBTOTAL\(\d+,\w*\[", formula):  # The total row of an Excel table.
        return True
    references = _REFERENCE.findall(formula)
    spans = [sorted((int(first), int(last or first))) for _, first, last in references]
    if any(first <= cell.row <= last for first, last in spans):
        return False
    if _AGGREGATE.search(formula) and any(first < last for first, last in spans):
        return any(column == cell.column_letter for column, _, _ in references)
    is_sum = re.fullmatch(r"=(SUM\()?[$A-Z0-9+,*]+\)?", formula) and re.search("[+,]", formula)
    return bool(is_sum) and len({row for column, row, _ in references if column == cell.column_letter}) > 1
