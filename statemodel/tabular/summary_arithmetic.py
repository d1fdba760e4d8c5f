"""Whether a row's numbers are a sum or a statistic of those of other rows."""

import math
import re
import statistics
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import accumulate
from typing import NamedTuple

from statemodel.tabular.summary_labels import statistics_named
from statemodel.tabular.table import Column, Table

_EXACT = 1e-9  # Sums that agree so far differ only by the rounding of floats.
_ROUNDED_TERMS = 0.01  # How far a labelled sum may be off, since its terms are shown rounded too.
TELLING_DIGITS = 3  # With fewer, a rounded match of an unlabelled row is likely to be chance.
_ROUND_STEPS = 50  # Estimates such as 10, 15 and 25 are a few of one step, here 5, and often add up by chance.
_OUTLINE_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)*)\.?(?: |$)")


class Figure(NamedTuple):
    """A column of numbers, and the ways in which a sum of it may count each row."""

    column: Column
    values: Sequence[float]  # NaN where a row has none.
    weights: Sequence[Sequence[float]] = ()


def figure(table: Table, column: Column, weights: Sequence[Sequence[float]] = ()) -> Figure:
    return Figure(column, [table.amount(row, column) for row in table.rows], weights)


class RowArithmetic:
    """A row is given by its position in the table, and a group by a range of positions in `records`."""

    def __init__(self, table: Table, main: Sequence[Figure], further: Sequence[Figure], records: list[int]) -> None:
        self._table, self._main, self._records = table, main, records
        # Each way to add a main column up: as it stands, or with one of its weights.
        self.ways = [(each, weights) for each in main for weights in ((), *each.weights)]
        self._sums = [(each, self._running(each, weights)) for each, weights in self.ways]
        self._further_sums = [(each, self._running(each, ())) for each in further]
        self._statistics = cache(self._statistics_of)

    def digits_of(self, at: int) -> str:
        shown = next((each for each in self._main if each.values[at] > 0), self._main[0])
        return _digits(self._table.text(self._table.rows[at], shown.column)).rstrip("0")

    def is_round(self, at: int, group: range) -> bool:
        """Whether the row is the sum of terms that are whole multiples of a coarse step."""
        for shown, weights in self.ways:
            if shown.values[at] > 0:
                shares = [term / shown.values[at] for term in self.terms(shown, weights, group) if term > 0]
                if math.isclose(sum(shares), 1, rel_tol=_EXACT) and _have_coarse_step(shares):
                    return True
        return False

    def support(self, at: int, group: range, above: float = 0) -> int:
        """In how many further columns the row holds the sum. A whole number must lie above the one given."""
        return sum(
            math.isclose(each.values[at], sums[group.stop] - sums[group.start], rel_tol=_EXACT)
            and (each.values[at] > above or each.values[at] % 1 > 0)
            for each, sums in self._further_sums
        )

    def terms(self, shown: Figure, weights: Sequence[float], group: range) -> list[float]:
        places = self._records[group.start : group.stop]
        return [shown.values[at] * weights[at] if weights else shown.values[at] for at in places]

    def _running(self, shown: Figure, weights: Sequence[float]) -> list[float]:
        terms = self.terms(shown, weights, range(len(self._records)))
        return [0.0, *accumulate(term if math.isfinite(term) else 0.0 for term in terms)]

    def is_sum(self, at: int, group: range, is_labelled: bool) -> bool:
        return any(self.matches(at, shown, total, is_labelled) for shown, total in self._totals(group))

    def is_exact(self, at: int, group: range) -> bool:
        return any(math.isclose(shown.values[at], total, rel_tol=_EXACT) for shown, total in self._totals(group))

    def _totals(self, group: range) -> Iterator[tuple[Figure, float]]:
        return ((shown, sums[group.stop] - sums[group.start]) for shown, sums in self._sums)

    def matches(self, at: int, shown: Figure, truth: float, is_labelled: bool) -> bool:
        value = shown.values[at]
        if not (value > 0 and abs(value - truth) <= value / 2):
            return False
        miss, step = abs(value - truth) / value, self.step(at, shown)
        if is_labelled:
            return miss <= max(step / 2 + _EXACT, _ROUNDED_TERMS)
        return miss <= _EXACT + (step / 2 if step <= 10.0 ** (1 - TELLING_DIGITS) else 0)

    def step(self, at: int, shown: Figure, without_zeros: bool = False) -> float:
        """One in the last written place, as a share of the value."""
        digits = _digits(self._table.text(self._table.rows[at], shown.column))[:17]
        return 1 / int((digits.rstrip("0") if without_zeros else digits) or 1)

    def statistic(self, at: int, label: str, groups: Sequence[range], is_labelled: bool = True) -> str:
        """That which the row holds, and which its label names if it names any."""
        named = statistics_named(label)
        for number, shown in enumerate(self._main):
            for group in groups if shown.values[at] > 0 else ():
                for name, truth in self._statistics(number, group):
                    if (name in named or not named) and self.matches(at, shown, truth, is_labelled):
                        return name
        return ""

    def _statistics_of(self, number: int, group: range) -> list[tuple[str, float]]:
        shown = self._main[number]
        places = [at for at in self._records[group.start : group.stop] if math.isfinite(shown.values[at])]
        return list(_statistics(shown, places)) if len(places) > 1 else []

    def exceeds_terms(self, at: int, group: range) -> bool:
        return any(
            not any(term > shown.values[at] for term in self.terms(shown, weights, group))
            for shown, weights in self.ways
        )


def _have_coarse_step(shares: list[float]) -> bool:
    return any(
        all(math.isclose(share * steps, round(share * steps), rel_tol=_EXACT) for share in shares)
        for steps in range(1, _ROUND_STEPS + 1)
    )


def _digits(text: str) -> str:
    """The significant ones, as they are written."""
    found = re.match(r"[-+']?([0-9.,' ]*)", text)
    return re.sub(r"\D", "", found[1] if found else "").lstrip("0")


def _statistics(shown: Figure, places: list[int]) -> Iterator[tuple[str, float]]:
    values = [shown.values[at] for at in places]
    count, mean = len(values), statistics.fmean(values)
    yield "mean", mean
    for weights in shown.weights:
        if (total := sum(weights[at] for at in places)) > 0:
            yield from (("mean", sum(weights[at] * shown.values[at] for at in places) / total), ("count", total))
    yield from (("maximum", max(values)), ("minimum", min(values)), ("median", statistics.median(values)))
    yield from (("count", count), ("range", max(values) - min(values)))
    squares = math.fsum((value - mean) * (value - mean) for value in values)
    for variance in (squares / (count - 1), squares / count):
        yield from (("standard deviation", math.sqrt(variance)), ("variance", variance))


def outline_members(texts: Sequence[str]) -> dict[int, list[int]]:
    """For the place of a row such as `2`, those of the rows `2.1`, `2.2` and so on below it."""
    places: dict[str, int] = {}
    members: dict[int, list[int]] = {}
    for place, text in enumerate(texts):
        if found := _OUTLINE_NUMBER.match(text):
            parent, _, last = found[1].rpartition(".")
            if parent in places and (last == "1" or places[parent] in members):
                members.setdefault(places[parent], []).append(place)
            places[found[1]] = place
    return members


def headed_runs(values: Sequence[float], terms: Sequence[float]) -> list[tuple[int, range]]:
    """From the start, and for as long as it goes on: a value, and the two or more terms after it that add up to it."""
    sums = [0.0, *accumulate(term if term > 0 else 0.0 for term in terms)]
    runs, head = [], 0
    while head < len(values) and values[head] > 0:
        end = bisect_left(sums, sums[head + 1] + values[head] * (1 - _EXACT))
        members = range(head + 1, end)
        if end == len(sums) or len(members) < 2:
            break
        if not math.isclose(sums[end] - sums[head + 1], values[head], rel_tol=_EXACT):
            break
        runs.append((head, members))
        head = end
    return runs


def closed_runs(values: Sequence[float], terms: Sequence[float]) -> list[tuple[int, range]]:
    """The same from the end, for values that stand after their terms. The runs come in the order of the rows."""
    count = len(values)
    runs = reversed(headed_runs(values[::-1], terms[::-1]))
    return [(count - 1 - head, range(count - members.stop, count - members.start)) for head, members in runs]
