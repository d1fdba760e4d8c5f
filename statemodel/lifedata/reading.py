"""From a table and the plan of the test to lives, or to a log of software failures."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from statemodel import bundled
from statemodel.diagnostics import ModelError, error, option, origin_of, suggestion, warning
from statemodel.lifedata.columns import Columns, columns_by_role, observations
from statemodel.lifedata.records import Lives, Log, Tally
from statemodel.lifedata.vocabulary import ROLES
from statemodel.tabular.cells import Cell, Row, use_decimal_commas
from statemodel.tabular.frames import table_of_frame
from statemodel.tabular.reading import read_table
from statemodel.tabular.table import Column, Table

_HEADINGS = {*ROLES, *(heading.replace(" ", "_") for heading in ROLES)}
_ROUNDING = 1e-12  # By which a sum of intervals may pass the end of its log.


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


def frame_table(name: str, frame: Any) -> Table:
    """A pandas DataFrame, with the headings of a file. A lone column that has none holds times."""
    if list(frame.columns) == [0]:
        frame = frame.set_axis(["time"], axis="columns")
    return observations(table_of_frame(name, frame, _HEADINGS, columns_by_role, labels="index"))


def table_of_times(name: str, times: Sequence[Cell]) -> Table:
    rows = [Row(number, [cell]) for number, cell in enumerate(times, 1)]
    has_commas = use_decimal_commas([cell.text for cell in times if not cell.is_number], False)
    return Table(name, 0, [Column("time", "", 0)], rows, has_commas)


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
    lives = _inspected(columns, plan) if has_intervals else _listed(columns, plan)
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


class _Interval(NamedTuple):
    row: Row
    start: float
    end: float
    failures: int
    withdrawn: int  # At its end.


def _inspected(columns: Columns, plan: Plan) -> Lives:
    """One grouped test, or units that were inspected at different times."""
    intervals = _intervals(columns)
    if not intervals:
        raise error(f"there are no times in {columns.table.name}", help="if nothing failed, leave out the table")
    _check_misreadings(columns, intervals)
    name, listed = columns.table.name, sum(each.failures + each.withdrawn for each in intervals)
    if plan.units is None:
        remedy = f"add {option('--units', 'N')}; if none was left at the end, that is {option('--units', listed)}"
        raise error(f"{name} does not say how many units were on test", help=remedy)
    rest = _unlisted(columns, plan, listed)
    end = _last_inspection(columns, intervals, plan, rest)
    censored = Tally.of([*((each.end, each.withdrawn) for each in intervals), (end, rest)])
    edges = np.unique([0.0, end, *(time for each in intervals for time in (each.start, each.end))])
    failed = Counter[tuple[float, float]]()
    for each in (each for each in intervals if each.failures):
        failed[each.end, each.start] += each.failures
    ends, starts, counts = np.array(sorted((*key, count) for key, count in failed.items()), float).reshape(-1, 3).T
    if np.array_equal(starts, edges[np.searchsorted(edges, ends) - 1]):
        return Lives(Tally(ends, counts), censored, edges)
    # Turnbull's estimate is determined only at the times at which some unit was seen.
    return Lives(Tally(ends, counts), censored, np.unique([0, *starts, *ends, *censored.times]), starts=starts)


def _intervals(columns: Columns) -> list[_Interval]:
    columns.require("to")
    counted = ("failures", "failed", "count")
    failures = columns.optional(*counted) if "from" in columns.by_role else columns.require(*counted)
    withdrawn = columns.optional("withdrawn", "censored")
    columns.allow_only("a table of intervals", "from", "to", failures, withdrawn)
    if withdrawn:
        columns.require(*counted)
    intervals, end = [], 0.0
    for row in columns.table.rows:
        start = columns.time(row, "from") if "from" in columns.by_role else end
        end = columns.time(row, "to")
        count = columns.count(row, failures, may_be_empty=end == math.inf and failures != "count") if failures else 1
        left = columns.count(row, withdrawn, may_be_empty=True) if withdrawn else 0
        if end == math.inf:
            if count and failures in ("failures", "failed"):
                remedy = "give the time by which they had failed; units that did not fail go under `withdrawn`"
                raise columns.fault(row, "to", "is no end for failures", remedy)
            intervals.append(_Interval(row, start, start, 0, count + left))
        elif end < start or not end or (end == start and "from" not in columns.by_role):
            raise columns.fault(row, "to", "is not after the start of its interval")
        else:
            intervals.append(_Interval(row, start, end, count, left))
    return intervals


def _check_misreadings(columns: Columns, intervals: list[_Interval]) -> None:
    """Tables that would pass for overlapping or separate intervals, but more likely mean something else."""
    pairs = list(pairwise(intervals))
    if not pairs:
        return
    if all(later.start == earlier.end + 1 for earlier, later in pairs):
        remedy = "an interval starts where the one before it ends"
        raise columns.fault(intervals[1].row, "from", f"should be {intervals[0].end:g} {columns.unit.symbol}", remedy)
    is_rising = all(a.end < b.end and a.failures <= b.failures and not b.start for a, b in pairs)
    if is_rising and intervals[-1].failures > 1 and not any(each.withdrawn for each in intervals):
        remedy = "count each failure in one row; if each row is of other units, give their survivors under `withdrawn`"
        raise columns.fault(intervals[1].row, "from", "starts every row, so the failures could be running sums", remedy)
    for whole, parts in ((intervals[-1], intervals[:-1]), (intervals[0], intervals[1:])):
        span = min(each.start for each in parts), max(each.end for each in parts)
        if len(parts) > 1 and whole[1:4] == (*span, sum(each.failures for each in parts)):
            raise _sum_refusal(columns, whole, "the others")
    for at, whole in enumerate(intervals):
        if _sums_neighbours(intervals, at, -1) or _sums_neighbours(intervals, at, 1):
            raise _sum_refusal(columns, whole, "those beside it")


def _sums_neighbours(intervals: list[_Interval], at: int, step: int) -> bool:
    """Whether the rows next above this one (step -1) or below it (1) divide its interval and its failures."""
    whole, failures, place = intervals[at], 0, at + step
    edge, goal = (whole.start, whole.end)[::step]
    while 0 <= place < len(intervals) and whole.start <= edge <= whole.end and edge != goal:
        near, far = (intervals[place].start, intervals[place].end)[::step]
        if near != edge:
            return False
        edge, failures, place = far, failures + intervals[place].failures, place + step
    return edge == goal and abs(place - at) > 2 and failures == whole.failures > 0


def _sum_refusal(columns: Columns, whole: _Interval, rows: str) -> ModelError:
    remedy = "if it sums them up, delete it; if it is of other units, move it between two rows that it spans"
    return error(f"{columns.table.place_of(whole.row)}: this row sums {rows}", help=remedy)


def _last_inspection(columns: Columns, intervals: list[_Interval], plan: Plan, unlisted: int) -> float:
    """To which the units that the table does not list were watched."""
    last, spans = max(each.end for each in intervals), sorted((each.start, each.end) for each in intervals)
    is_one_test = all(earlier[1] == later[0] for earlier, later in pairwise([(0.0, 0.0), *spans]))
    if plan.until and (is_one_test or plan.ends_at_failure):
        raise error("a grouped test ends with its last interval", help=f"leave out {option('--until')}")
    if plan.until:
        return columns.given_time(plan.until, origin_of("--until"))
    if unlisted and not is_one_test:
        message = f"{unlisted:,} of the units are not in {columns.table.name}, and are taken to have survived"
        remedy = f"the intervals overlap or have gaps; give another time by {option('--until')}, or list these units"
        columns.warnings.append(warning(f"{message} {last:g} {columns.unit.symbol}", help=remedy))
    return last
