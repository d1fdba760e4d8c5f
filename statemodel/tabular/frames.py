"""Python's tables, pandas DataFrames and lists of mappings, read by the same rules as files. pandas is not imported."""

import datetime
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from statemodel.tabular.cells import EMPTY, Cell, Row, duration_cell, number_text, trimmed
from statemodel.tabular.reading import HeaderCheck, table_of
from statemodel.tabular.table import Table


def is_frame(data: object) -> bool:
    return hasattr(data, "itertuples")


def table_of_frame(
    name: str, frame: Any, known: Collection[str], check_header: HeaderCheck | None = None, labels: str = ""
) -> Table:
    """A level of the index is a column too if it has a name. With `labels`, a nameless one of texts gets that heading.

    Messages call a row by its index, or by its position if the index repeats.
    """
    columns = []
    for level, heading in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if heading and heading not in frame.columns:
            columns.append((heading, values))
        elif not heading and labels and values.dtype.kind == "O":
            columns.append((labels, values))
    columns += frame.items()
    if frame.index.is_unique:
        row_names = [repr(label) if isinstance(label, str) else str(label) for label in frame.index]
    else:
        row_names = [f"iloc[{position}]" for position in range(len(frame))]
    lines = zip(*(_cells(values) for _, values in columns), strict=True)
    return _table(name, [heading for heading, _ in columns], lines, row_names, known, check_header)


def table_of_records(
    name: str, records: Sequence[Mapping[Any, object]], known: Collection[str], check_header: HeaderCheck | None = None
) -> Table:
    """Each key is a column. Messages call a row by its position, from 0."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    lines = ([cell_of(record.get(key)) for key in keys] for record in records)
    return _table(name, keys, lines, [str(position) for position in range(len(records))], known, check_header)


def cell_of(value: object) -> Cell:
    """What is neither text nor a quantity gets a fault, which shows only if its column is read."""
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return EMPTY
    if isinstance(value, str):
        return Cell(trimmed(value))
    if isinstance(value, bool | np.bool_):
        return Cell(str(value).lower())
    if isinstance(value, datetime.timedelta):
        return duration_cell(value)
    if isinstance(value, Real | Decimal):
        return Cell(number_text(value), is_number=True)
    if isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim):
        items = list(map(cell_of, value))
        fault = next((item.fault for item in items if item.fault), None)
        return Cell(f"[{', '.join(item.text or 'nan' for item in items)}]", is_number=True, fault=fault)
    text = trimmed(str(value))
    if isinstance(value, datetime.date | datetime.time | np.datetime64):
        return Cell(text, fault=(f"`{text}` is a date or a time of day", "subtract its start, to get a duration"))
    return Cell(text, fault=(f"`{text[:40]}` is of the type {type(value).__name__}", "give a number, or text"))


def _cells(column: Any) -> list[Cell]:
    # The array keeps a float32 as such, whose shortest form is the number that was meant.
    values = zip(column.array, column.isna(), strict=True)
    return [EMPTY if is_missing else cell_of(value) for value, is_missing in values]


def _table(
    name: str,
    headings: Sequence[object],
    lines: Iterable[Sequence[Cell]],
    row_names: list[str],
    known: Collection[str],
    check_header: HeaderCheck | None,
) -> Table:
    rows = [Row(1, list(map(cell_of, headings))), *(Row(number, list(line)) for number, line in enumerate(lines, 2))]
    return table_of(name, rows, ["of the headings", *row_names], known, check_header)
