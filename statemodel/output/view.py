"""The result of a study as rows under a header, written as CSV, JSON or XLSX."""

import io
import json
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

from statemodel.diagnostics import Diagnostic, error, printable
from statemodel.output.files import replacing, writing
from statemodel.output.tables import Cell, json_value, write_csv, write_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WORKBOOK_ROWS = 1_048_575


class View(NamedTuple):
    """All the forms of one result."""

    header: list[str]
    rows: Callable[[], Iterable[Sequence[Cell]]]
    write_table: Callable[[TextIO], None]
    plot: Callable[[Any], "Figure"]  # Takes the matplotlib axes to draw on, or None.
    warnings: Sequence[Diagnostic]
    json: Callable[[], Any] | None = None  # If it is more than the rows.

    def text(self) -> str:
        out = io.StringIO()
        self.write_table(out)
        return out.getvalue()

    def picture(self, form: str) -> bytes:
        from statemodel.output.plots.figures import picture

        return picture(self.plot, form)

    def write(self, out: TextIO, form: str) -> None:
        if form == "csv":
            write_csv(out, self.header, self.rows())
        elif form == "json" and self.json:
            write_json(out, [self.json()], as_list=False)
        elif form == "json":
            out.write("[")
            for number, row in enumerate(self.rows()):
                record = dict(zip(self.header, map(json_value, row), strict=True))
                out.write("," * bool(number) + "\n" + json.dumps(record, ensure_ascii=False, allow_nan=False))
            out.write("\n]\n")
        else:
            self.write_table(out)

    def save(self, path: Path, form: str) -> None:
        if form == "xlsx":
            with replacing(path) as scratch:
                _write_workbook(scratch, self.header, self.rows())
        else:
            with writing(path, form) as out:
                self.write(out, form)


def distinct(names: Sequence[str], first: Iterable[int]) -> list[str]:
    """The names, with `#` added where one is taken. Those at the `first` positions have the first claim."""
    result, taken = list(names), set()
    for position in dict.fromkeys([*first, *range(len(names))]):
        result[position] = next(name for n in count() if (name := names[position] + "#" * n) not in taken)
        taken.add(result[position])
    return result


def check_workbook_size(rows: int) -> None:
    if rows > WORKBOOK_ROWS:
        raise error(f"a worksheet holds {WORKBOOK_ROWS:,} rows, and this result has more", help="write CSV")


def _write_workbook(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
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
        sheet.column_dimensions[get_column_letter(number)].width = max(15, len(name) + 2)
    with path.open("wb") as file:
        try:
            sheet.append(list(map(stored, header)))
            for number, row in enumerate(rows, 1):
                check_workbook_size(number)
                sheet.append(list(map(stored, row)))
            sheet.close()
        except BaseException:
            # Left open, openpyxl's two generators would each print a traceback when they are collected.
            for generator in (sheet._rows, sheet._writer):
                with suppress(Exception):
                    generator.close()
            raise
        workbook.save(packed)
        file.write(packed.getbuffer())
