"""Fitting life distributions to observed times."""

import os
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import TYPE_CHECKING

from statemodel.api.arguments import ArgumentError, FilePath, checking_arguments, written
from statemodel.api.results import Table
from statemodel.diagnostics import option
from statemodel.lifedata import LOGS, MOST_UNITS
from statemodel.output.files import anchored
from statemodel.output.view import View

if TYPE_CHECKING:
    import pandas

    from statemodel.tabular.cells import Cell


class _Fit(Table):
    _offer: View


def fit(
    data: "FilePath | pandas.DataFrame | Iterable[float | str | timedelta]",
    *,
    units: int | None = None,
    until: float | str | None = None,
    software: str | None = None,
    time_unit: str | None = None,
    confidence: float = 0.95,
) -> Table:
    """Fit life distributions to failure or repair times.

    Args:
        data: A table with the columns `time`, `status` and `count`, or `from`, `to`, `failures` and `withdrawn`: a CSV
            or XLSX file's path, a bundled example or a DataFrame. Or a sequence of times, empty if nothing failed.
            A unit in the name of a Series counts, as in a heading.
        units: How many units were put on test.
        until: When observation stopped; `"last"` if at the last failure.
        software: The data are a log of one program's failures: the `"intervals"` between them, or the
            `"cumulative"` times from its start.
        time_unit: The unit of plain numbers and of the results. By default the table's, or hours.
        confidence: The level of the confidence intervals.

    Returns:
        The estimates with their intervals. Printing it also gives the line to paste into a model.

    Example:
        ```python
        print(statemodel.fit([120, 340, 560, 910], units=10, until=1000))
        ```
    """
    from statemodel.lifedata.findings import analyse
    from statemodel.lifedata.reading import Plan, find_table, frame_table, table_of_times
    from statemodel.lifedata.vocabulary import checked_time_unit, role_of
    from statemodel.output.views.fits import fit_view, offer_view
    from statemodel.tabular.frames import is_frame

    if not 0.5 <= confidence < 1:
        raise ArgumentError(f"{option('--confidence')} must be at least 0.5, and less than 1")
    if units is not None and (not 1 <= units <= MOST_UNITS or units % 1):
        raise ArgumentError(f"{option('--units')} must be a whole number from 1 to {MOST_UNITS:.0e}")
    if software not in (None, *LOGS):
        raise ArgumentError(f"{option('--software')} must be {' or '.join(map(repr, LOGS))}")
    with checking_arguments():
        unit = checked_time_unit(time_unit)
    if isinstance(data, str | os.PathLike):
        table = find_table(os.fspath(data))
    elif is_frame(data):
        table = frame_table("the data", data)
    elif hasattr(data, "to_frame") and role_of(str(getattr(data, "name", "")))[1]:  # A Series with a unit in its name.
        table = frame_table("the data", data.to_frame().reset_index(drop=True))
    elif isinstance(data, Mapping | bytes) or hasattr(data, "columns"):
        raise TypeError("data must be a path, a pandas DataFrame or a sequence of times")
    else:
        times = list(map(_time_cell, data))
        table = table_of_times("the data" if times else "a test without failures", times)
    plan = Plan(units and int(units), None if until is None else written(until), software)
    found = analyse(table, plan, unit, confidence)
    result = _Fit(fit_view(found), anchored([data]))
    result._offer = offer_view(found)
    return result


def offer_of(result: Table) -> View:
    """The lines for a model, which the command prints even if the rest goes into a file."""
    assert isinstance(result, _Fit)
    return result._offer


def _time_cell(time: object) -> "Cell":
    from statemodel.tabular.cells import Cell, duration_cell, trimmed

    if isinstance(time, timedelta):
        return duration_cell(time)
    return Cell(trimmed(written(time)), is_number=not isinstance(time, str))
