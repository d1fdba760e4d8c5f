"""From a table of intervals to lives: one grouped test, or units that were inspected at different times."""

import math
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from statemodel.diagnostics import ModelError, error, option, origin_of, warning
from statemodel.lifedata.columns import Columns
from statemodel.lifedata.records import Lives, Tally
from statemodel.tabular.cells import Row


class _Interval(NamedTuple):
    row: Row
    start: float
    end: float
    failures: int
    withdrawn: int  # At its end.


def inspected_lives(columns: Columns, units: int | None, until: str | None) -> Lives:
    intervals = _intervals(columns)
    if not intervals:
        raise error(f"there are no times in {columns.table.name}", help="if nothing failed, leave out the table")
    _check_misreadings(columns, intervals)
    name, listed = columns.table.name, sum(each.failures + each.withdrawn for each in intervals)
    if units is None:
        remedy = f"add {option('--units', 'N')}; if none was left at the end, that is {option('--units', listed)}"
        raise error(f"{name} does not say how many units were on test", help=remedy)
    if units < listed:
        raise error(f"{option('--units')} is {units:,}, but there are {listed:,} in {name}")
    end = _end(columns, intervals, until, units - listed)
    censored = Tally.of([*((each.end, each.withdrawn) for each in intervals), (end, units - listed)])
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
    return error(f"{columns.table.name}, row {whole.row.number}: this row sums {rows}", help=remedy)


def _end(columns: Columns, intervals: list[_Interval], until: str | None, unlisted: int) -> float:
    """To which the units that the table does not list were watched."""
    last, spans = max(each.end for each in intervals), sorted((each.start, each.end) for each in intervals)
    is_one_test = all(earlier[1] == later[0] for earlier, later in pairwise([(0.0, 0.0), *spans]))
    if until and (is_one_test or until.strip().lower() == "last"):
        raise error("a grouped test ends with its last interval", help=f"leave out {option('--until')}")
    if until:
        return columns.given_time(until, origin_of("--until"))
    if unlisted and not is_one_test:
        message = f"{unlisted:,} of the units are not in {columns.table.name}, and are taken to have survived"
        remedy = f"the intervals overlap or have gaps; give another time by {option('--until')}, or list these units"
        columns.warnings.append(warning(f"{message} {last:g} {columns.unit.symbol}", help=remedy))
    return last
