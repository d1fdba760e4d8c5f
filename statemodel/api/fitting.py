"""Fitting life laws to observed times."""

import os
from collections.abc import Iterable, Mapping
from datetime import timedelta

from statemodel.api.table import Table
from statemodel.api.values import written
from statemodel.lifedata.vocabulary import LOGS, MOST_UNITS, checked_time_unit
from statemodel.output.files import anchored
from statemodel.tabular.cells import Cell, duration_cell, trimmed
from statemodel.tabular.frames import is_frame


def fit(
    data: str | os.PathLike[str] | Iterable[float | str | timedelta],
    *,
    units: int | None = None,
    until: float | str | None = None,
    software: str | None = None,
    time_unit: str | None = None,
    confidence: float = 0.95,
) -> Table:
    """Fit laws to a table of failures, given by its path or as a DataFrame, or to a sequence of failure times."""
    from statemodel.lifedata.findings import analyse
    from statemodel.lifedata.reading import Plan, find_table, frame_table, table_of_times
    from statemodel.output.views.fits import fit_view

    if not 0.5 <= confidence < 1:
        raise ValueError("confidence must be at least 0.5, and less than 1")
    if units is not None and (not 1 <= units <= MOST_UNITS or units % 1):
        raise ValueError(f"units must be a whole number from 1 to {MOST_UNITS:.0e}")
    if software not in (None, *LOGS):
        raise ValueError(f"software must be {' or '.join(map(repr, LOGS))}")
    unit = checked_time_unit(time_unit)
    if isinstance(data, str | os.PathLike):
        table = find_table(os.fspath(data))
    elif is_frame(data):
        table = frame_table("the data", data)
    elif isinstance(data, Mapping | bytes) or hasattr(data, "columns"):
        raise TypeError("data must be a path, a pandas DataFrame or a sequence of times")
    else:
        table = table_of_times("the data", list(map(_time_cell, data)))
    plan = Plan(units and int(units), None if until is None else written(until), software)
    return Table(fit_view(analyse(table, plan, unit, confidence)), inputs=anchored([data]))


def _time_cell(time: object) -> Cell:
    if isinstance(time, timedelta):
        return duration_cell(time)
    return Cell(trimmed(written(time)), is_number=not isinstance(time, str))
