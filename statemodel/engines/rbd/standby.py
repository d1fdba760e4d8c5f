"""Cold standby: the sum of independent lives."""

from collections import Counter
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Offsets
from statemodel.engines.combination.terms import by_doubling
from statemodel.engines.rbd.items import Item, LawItem, Sample, TimeGrid, require_floats
from statemodel.engines.rbd.lifetime import moment_of
from statemodel.model import numbers
from statemodel.model.distributions import Law
from statemodel.model.estimate import Estimate, apply
from statemodel.model.numbers import Number
from statemodel.model.queries import Statistic
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.quadrature import chebyshev, integrals

# The first panels' edges, in octaves below the time. Before the last, a life is too short to change the time.
_EDGES = np.array([1, 2, 4, 8, 16, 32, 60])
_TIMES_AT_ONCE = 200  # Each has thousands of nodes, so this bounds the memory.
_NODES, _OCTAVES, _LEVELS = 17, 8, 30  # Of a table: the nodes of a piece, its first width, and how often it is halved.
_NEGLIGIBLE = 1e-262  # A piece that stays below this is given as 0, with its size as the error.
_NOISY_AND_NEGLIGIBLE = 1e-252  # So is one below this whose digits are being lost to underflow.
_SMALLEST, _LOG_OF_NOTHING = 1e-305, -1000  # For a logarithm that is finite, and for one whose exponential is 0.


class StandbyItem(Item):
    def __init__(self, members: Sequence[Item]) -> None:
        self.members: list[Item] = []
        for member in members:
            self.members += member.members if isinstance(member, StandbyItem) else [member]
        self.scale = max(item.scale for item in self.members)
        self.rate = self.members[0].rate if len(self.members) == 1 else None
        delay: Number = 0
        shapes, others = dict[Number, Number](), Counter[Item]()
        for item in self.members:
            law = item.law if isinstance(item, LawItem) else None
            if item.rate:
                law = Law("gamma", (1, numbers.invert(item.rate)))
            if law and law.name == "fixed":
                delay = numbers.add(delay, law.values[0])
            elif law and law.name == "gamma":  # Those of one scale add up to another.
                shapes[law.values[1]] = numbers.add(shapes.get(law.values[1], 0), law.values[0])
            else:
                others[item] += 1
        self._has_jumps = any(item.jumps(np.inf) for item in others)
        terms: list[Item] = [LawItem(Law("gamma", (shape, scale))) for scale, shape in shapes.items()]
        for item, count in others.items():
            terms += by_doubling(item, count, _Sum)
        self._is_sum = len(terms) > 1 or any(isinstance(each, _Sum) for each in terms)
        while len(terms) > 1:
            terms = [*terms[2:], _Sum(*terms[:2])]
        self._life = terms[0] if terms else LawItem(Law("fixed", (delay,)))
        self._exact_delay = delay if terms else 0
        self._delay = float(self._exact_delay)
        self.is_costly = self._life.is_costly

    def sample(self, grid: TimeGrid) -> Sample:
        if self._has_jumps and self._is_sum:
            raise NoMethodError(
                "the curves of a `standby` are not computed with a `uniform` life, "
                "or with a `fixed` life that is only a part of a member"
            )
        if not self._delay or grid.is_limit or grid.view == "mission":
            return self._life.sample(grid)
        require_floats(grid)
        left = grid.times - self._delay
        for place in np.flatnonzero(np.isin(grid.times, list(grid.exact))):  # The floats' difference would cancel.
            left[place] = float(numbers.subtract(grid.exact[grid.times[place]], self._exact_delay))
        up, down, flow = self._life.sample(TimeGrid(np.maximum(left, 0)))
        slip = Ball(0.0, np.where(grid.times > self._delay, 2 * ROUNDOFF * grid.times * flow.value, 0))
        is_early = left < 0
        ends = zip((up + slip, down + slip, flow.scaled(1.0)), (1.0, 0.0, 0.0), strict=True)
        return Sample(*(ball.unless(is_early, Ball(value, 0.0)) for ball, value in ends))

    def hazard(self, grid: TimeGrid) -> Ball:
        return super().hazard(grid) if self._delay or self._is_sum else self._life.hazard(grid)

    def jumps(self, until: float) -> list[float]:
        later = [self._delay + time for time in self._life.jumps(until)]
        return [self._delay, *later] if self._delay else later

    def longest_life(self) -> Estimate:
        return _total([item.longest_life() for item in self.members])

    def moment(self, statistic: Statistic) -> Estimate:
        """Means add up, and so do the squares of deviations."""
        power = Estimate(1 if statistic is Statistic.MEAN else 2)
        counts = Counter(self.members).items()
        total = _total([apply("*", Estimate(n), apply("^", moment_of(item, statistic), power)) for item, n in counts])
        return total if statistic is Statistic.MEAN else apply("sqrt", total)


def _total(parts: Sequence[Estimate]) -> Estimate:
    return reduce(partial(apply, "+"), parts)


class _Sum(Item):
    """Each convolution is split where the two lives are equal, so that each half has its singular end at 0."""

    is_costly = True

    def __init__(self, first: Item, second: Item) -> None:
        tables = {item: item if isinstance(item, LawItem) else _Tabulated(item) for item in (first, second)}
        self._pair, self.scale = (tables[first], tables[second]), first.scale + second.scale

    def sample(self, grid: TimeGrid) -> Sample:
        require_floats(grid)
        times = grid.times
        if grid.is_limit or grid.view == "mission":
            a, b = (item.sample(TimeGrid(np.array([np.inf]))) for item in self._pair)
            return Sample.steady(len(times), (a.up + a.down * b.up)[0], (a.down * b.down)[0])
        found = Ball.full((3, len(times)), 0.0)
        if not times.all():
            a, b = (item.sample(TimeGrid(np.zeros(1))) for item in self._pair)
            start = [a.up + a.down * b.up, a.down * b.down, a.down * b.flow + b.down * a.flow]
            found[:, times == 0] = Ball.stacked(start)
        later = np.flatnonzero(times)
        for first in range(0, len(later), _TIMES_AT_ONCE):
            progress.report("convolving the lives of a standby")
            found[:, later[first : first + _TIMES_AT_ONCE]] = self._at(times[later[first : first + _TIMES_AT_ONCE]])
        return Sample(found[0], found[1], found[2])

    def _at(self, times: Floats) -> Ball:
        first, second = self._pair
        halves = _half(first, second, times)
        halves += halves if first is second else _half(second, first, times)
        a, b = (item.sample(TimeGrid(times / 2)) for item in self._pair)
        # Both halves have counted the case that both lives are short, and each is at least that large.
        return Ball.stacked([halves[0] + a.up * b.up, halves[1] - a.down * b.down, halves[2]])


def _half(short: Item, long: Item, times: Floats) -> Ball:
    """The three curves of `long` at what is left of each time, weighted by `short` ending in its first half."""

    def integrand(owners: Offsets, points: Floats, weights: Floats) -> tuple[Ball, Floats]:
        own = Ball.stacked(short.sample(TimeGrid(points.ravel()))).reshaped((3, *points.shape))
        rest = Ball.stacked(long.sample(TimeGrid((times[owners, None] - points).ravel()))).reshaped((3, *points.shape))
        # The probability within a panel is known, which shows a peak of the density that the nodes have missed.
        mass = (own[0, :, 0] - own[0, :, -1]).or_better(own[1, :, -1] - own[1, :, 0])
        seen = own[2].scaled(weights)
        missed = abs(seen.value.sum(axis=1) - mass.value) - 4 * (mass.error + seen.error.sum(axis=1))
        return own[2] * rest, np.maximum(missed, 0) * rest.value.max(axis=2)

    edges = np.outer(times, np.exp2(-_EDGES))
    start = short.sample(TimeGrid(edges[:, -1])).down * Ball.stacked(long.sample(TimeGrid(times)))
    owners = np.repeat(np.arange(len(times)), len(_EDGES) - 1)
    return integrals(integrand, owners, edges[:, 1:].ravel(), edges[:, :-1].ravel(), start)


class _Tabulated(Item):
    """A costly life as a table: Chebyshev pieces of its curves' logarithms over that of time, made on demand."""

    def __init__(self, item: Item) -> None:
        self._item, self.scale = item, item.scale
        # By level and number: the piece's row below, or -1 if it is split in two.
        self._pieces: dict[tuple[int, int], int] = {}
        self._coefficients = np.empty((_NODES, 3, 0))
        self._relative, self._floors = np.empty((3, 0)), np.empty((3, 0))

    def sample(self, grid: TimeGrid) -> Sample:
        times = grid.times
        if grid.is_limit or not times.all():
            return self._item.sample(grid)
        rows, places, waiting = np.empty(len(times), np.int64), np.empty(len(times)), np.arange(len(times))
        octaves = np.log2(times)
        for level in range(_LEVELS + 1):
            width = _OCTAVES / 2**level
            numbers, inverse = np.unique(np.floor(octaves[waiting] / width).astype(np.int64), return_inverse=True)
            self._fit(level, [number for number in numbers.tolist() if (level, number) not in self._pieces])
            found = np.array([self._pieces[level, number] for number in numbers.tolist()])[inverse]
            settled, lows = waiting[found >= 0], np.exp2(numbers * width)[inverse[found >= 0]]
            rows[settled], places[settled] = found[found >= 0], 2 * np.log2(times[settled] / lows) / width - 1
            waiting = waiting[found < 0]
            if not len(waiting):
                break
        later = last = np.zeros((3, len(times)))
        for coefficients in self._coefficients[:0:-1]:  # Clenshaw's recurrence.
            later, last = last, coefficients.take(rows, axis=1) + 2 * places * last - later
        values = np.exp(self._coefficients[0].take(rows, axis=1) + places * last - later)
        errors = values * self._relative.take(rows, axis=1) + self._floors.take(rows, axis=1)
        return Sample(*map(Ball, values, errors))

    def _fit(self, level: int, numbers: list[int]) -> None:
        if not numbers:
            return
        (nodes, matrix), width = chebyshev(_NODES), _OCTAVES / 2**level
        times = np.outer(np.exp2(np.array(numbers) * width), np.exp2(width * nodes))
        known = Ball.stacked(self._item.sample(TimeGrid(times.ravel()))).reshaped((3, *times.shape))
        largest, logs = (known.value + known.error).max(axis=2), np.log(np.maximum(known.value, _SMALLEST))
        noise = np.minimum(known.error / np.exp(logs), 1e30) + 4 * ROUNDOFF * (1 + abs(logs))
        coefficients = logs @ matrix
        misfit, worst = abs(coefficients[:, :, -3:]).sum(axis=2), noise.max(axis=2)
        # A piece has one relative error, so its worst node must not spoil much better ones.
        is_even = (worst < 10 * noise.min(axis=2) + 1e-13) & (worst < 0.1)
        is_lost = ~is_even & (worst * largest < 1e6 * _NEGLIGIBLE) & (largest < _NOISY_AND_NEGLIGIBLE)
        is_nothing = (largest < _NEGLIGIBLE) | is_lost
        is_good = (is_nothing | ((misfit < 1e-14 + 2 * worst) & is_even)).all(axis=0) | (level == _LEVELS)
        coefficients[is_nothing] = 0
        coefficients[is_nothing, 0] = _LOG_OF_NOTHING
        rows = self._floors.shape[1] + np.cumsum(is_good) - 1
        self._pieces |= {(level, n): row for n, row in zip(numbers, np.where(is_good, rows, -1).tolist(), strict=True)}
        self._coefficients = np.concatenate([self._coefficients, coefficients[:, is_good].transpose(2, 0, 1)], axis=2)
        self._relative = np.hstack([self._relative, np.expm1(np.minimum(worst + misfit, 50))[:, is_good]])
        self._floors = np.hstack([self._floors, np.where(is_nothing, largest, 0)[:, is_good]])
