"""Writing rows as aligned text, CSV or JSON, and the small phrases that stand in them."""

import csv
import json
import math
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from statemodel.diagnostics import printable
from statemodel.model.description import PlainValue

Cell = PlainValue | None


def write_aligned(out: TextIO, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Columns that are empty in every row are left out."""
    body = [[printable(cell) for cell in row] for row in rows]
    columns = [i for i in range(len(header)) if not body or any(row[i] for row in body)]
    widths = {i: max(_width(row[i]) for row in [header, *body]) for i in columns}
    for row in [header, ["-" * widths.get(i, 0) for i in range(len(header))], *body]:
        out.write("  ".join(row[i] + " " * (widths[i] - _width(row[i])) for i in columns).rstrip() + "\n")


def write_csv(out: TextIO, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_csv_cell, header))
    writer.writerows(map(_csv_cell, row) for row in rows)


def write_json(out: TextIO, documents: Sequence[dict[str, Any]], as_list: bool) -> None:
    out.write(json.dumps(documents if as_list else documents[0], ensure_ascii=False, indent=2, allow_nan=False) + "\n")


def json_value(value: object) -> Any:
    if isinstance(value, list):
        return [json_value(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def with_unit(name: str, unit: str) -> str:
    return f"{name}, {unit}" if unit else name


def clipped(text: str, length: int) -> str:
    return printable(text if len(text) <= length else text[: length - 1] + "…")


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


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
