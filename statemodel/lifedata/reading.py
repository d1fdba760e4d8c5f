"""From a table and the plan of the test to lives, or to a log of software failures."""

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from statemodel import bundled
from statemodel.diagnostics import error, option, origin_of, suggestion
from statemodel.lifedata.columns import Columns, columns_by_role, observations
from statemodel.lifedata.inspections import inspected_lives
from statemodel.lifedata.records import Lives, Log, Tally
from statemodel.lifedata.vocabulary import ROLES
from statemodel.tabular.cells import Cell, Row, use_decimal_commas
from statemodel.tabular.spreadsheets import Column, Table, read_table

_HEADINGS = {*ROLES, *(heading.replace(" ", "_") for heading in ROLES)}
_ROUNDING = 1e-12


class Plan(NamedTuple):
    """What the table does not say."""

    units: int | None = None
    until: str | None = None  # A time, or `last` for the last failure.
    software: str | None = None  # `intervals` or `cumulative`.

    @property
    def ends_at_failure(self) -> bool:
        return (self.until or "").strip().lower() == "last"


def find_table(name: str) -> Table:
    """The file with this path or, if there is none, the bundled example with this name."""
    folder = bundled.folder("models")
    examples = {path.relative_to(folder).with_suffix("").as_posix(): path for path in sorted(folder.glob("*/*.csv"))}
    if os.path.exists(name):
        return observations(read_table(Path(name), _HEADINGS, columns_by_role, bare="time"))
    if example := examples.get(name.replace("\\", "/")):
        return replace(read_table(example, _HEADINGS), name=name)
    remedy = suggestion(name, examples) or f"the bundled ones are {', '.join(examples)}"
    raise error(f"there is no file or bundled example `{name}`", help=remedy)


def table_of_times(name: str, times: Sequence[Cell]) -> Table:
    rows = [Row(number, [cell]) for number, cell in enumerate(times, 1)]
    has_commas = use_decimal_commas([cell.text for cell in times if not cell.is_number], False)
    return Table(name, 0, [Column("time", "", 0)], rows, has_commas, ())


def read_record(columns: Columns, plan: Plan) -> Lives | Log:
    if not columns.table.rows and not plan.until:
        raise error(
            f"there are no times in {columns.table.name}",
            help=f"if nothing failed, give {option('--units')} and {option('--until')}",
        )
    if plan.software:
        return _log(columns, plan)
    if kind := columns.optional("intervals", "cumulative"):
        remedy = f"add {option('--software', kind)}; for lives of separate units, name the column `time`"
        raise columns.misfit(kind, "this is the heading of a log of software failures", remedy)
    has_intervals = columns.by_role.keys() & {"from", "to"}
    lives = inspected_lives(columns, plan.units, plan.until) if has_intervals else _listed(columns, plan)
    if not lives.time_on_test:
        raise error(f"{columns.table.name} holds no time on test")
    return lives


def _listed(columns: Columns, plan: Plan) -> Lives:
    columns.require("time")
    if "failures" in columns.by_role:
        remedy = "name the columns `time` and `count` for exact times, or `to` and `failures` for ends of intervals"
        raise columns.misfit("failures", "these could have happened at each time, or before it", remedy)
    status = columns.optional("status", "failed", "censored")
    columns.allow_only("a list of times", "time", "count", status)
    failed: list[tuple[float, int]] = []
    censored: list[tuple[float, int]] = []
    for row in columns.table.rows:
        time, has_failed = columns.time(row, "time"), not status or columns.has_failed(row, status)
        count = columns.count(row, "count") if "count" in columns.by_role else 1
        if has_failed and count and not time:
            remedy = "no life law fails at once; give the true time, or leave out units that were dead on arrival"
            raise columns.fault(row, "time", "is not a positive time", remedy)
        (failed if has_failed else censored).append((time, count))
    rest = _unlisted(columns, plan, sum(count for _, count in failed + censored))
    if plan.until:
        end = _end(columns, plan, max((time for time, count in failed if count), default=0))
        for row in columns.table.rows:
            if columns.time(row, "time") > end:
                raise columns.fault(row, "time", f"is after the end of the test, {end:g} {columns.unit.symbol}")
        if plan.units is None and not (plan.ends_at_failure and censored):
            raise error(f"{option('--until')} needs the number of units on test", help=f"add {option('--units', 'N')}")
        censored.append((end, rest))
    elif rest:
        until, until_last = option("--until", "TIME"), option("--until", "last")
        remedy = f"add {until}, or {until_last} if the test stopped at its last failure"
        raise error(f"the table does not say how long the other {rest:,} of the units ran", help=remedy)
    survivors = Tally.of(censored)
    return Lives(Tally.of(failed), survivors, ends_at_failure=plan.ends_at_failure or not survivors.times.any())


def _log(columns: Columns, plan: Plan) -> Log:
    role = columns.require("time", "intervals", "cumulative")
    columns.allow_only("a log of software failures", role)
    if role not in ("time", plan.software):
        raise columns.misfit(
            role, f"this heading contradicts {option('--software', plan.software)}", "change one of them"
        )
    if plan.units is not None:
        raise error("a log of software failures has no units on test", help=f"leave out {option('--units')}")
    rows = columns.table.rows
    times = [columns.time(row, role) for row in rows]
    if plan.software == "intervals":
        times = list(accumulate(times))
    for row, before, time in zip(rows[1:], times, times[1:], strict=False):
        if time < before:
            remedy = f"sort the log; for times between failures, use {option('--software', 'intervals')}"
            raise columns.fault(row, role, "is before the failure above it", remedy)
    last = max(times, default=0)
    end = _end(columns, plan, last) if plan.until else last
    if end < last * (1 - _ROUNDING):
        message = f"{option('--until')} is before the last failure, at {last:g} {columns.unit.symbol}"
        raise error(message, help="count it from the start of the log")
    if times and not last:
        raise error(f"every failure in {columns.table.name} is at time 0")
    return Log(np.array(times), max(end, last), plan.ends_at_failure or not plan.until)


def _end(columns: Columns, plan: Plan, last_failure: float) -> float:
    if not plan.ends_at_failure:
        return columns.given_time(plan.until or "", origin_of("--until"))
    if not last_failure:
        raise error("nothing failed, so the test did not stop at a failure", help=f"give {option('--until')} a time")
    return last_failure


def _unlisted(columns: Columns, plan: Plan, listed: int) -> int:
    if plan.units is not None and plan.units < listed:
        raise error(f"{option('--units')} is {plan.units:,}, but there are {listed:,} in {columns.table.name}")
    return 0 if plan.units is None else plan.units - listed
