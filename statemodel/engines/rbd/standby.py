"""Cold standby: the sum of independent lives."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Offsets
from statemodel.engines.rbd.interpolation import Tabulated
from statemodel.engines.rbd.lifetime import moment_of
from statemodel.engines.rbd.lives import LawUnit
from statemodel.engines.rbd.units import Query, Unit, require_floats
from statemodel.model import numbers
from statemodel.model.distributions import Law
from statemodel.model.estimate import Estimate, apply
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.interval_arithmetic import Ball, Sample
from statemodel.numerics.quadrature import integrals

# The first panels' edges, in octaves below the time. Before the last, a life is too short to change the time.
_EDGES = np.array([1, 2, 4, 8, 16, 32, 60])
_TIMES_AT_ONCE = 200


class StandbyUnit(Unit):
    def __init__(self, units: Sequence[Unit]) -> None:
        self.members: list[Unit] = [each for u in units for each in (u.members if isinstance(u, StandbyUnit) else [u])]
        self.scale = max(unit.scale for unit in self.members)
        self.rate = self.members[0].rate if len(self.members) == 1 else None
        delay: Number = 0
        shapes, others = dict[Number, Number](), Counter[Unit]()
        for unit in self.members:
            law = Law("gamma", (1, numbers.invert(unit.rate))) if unit.rate else getattr(unit, "law", Law("", ()))
            if law.name == "fixed":
                delay = numbers.add(delay, law.values[0])
            elif law.name == "gamma":  # Those of one scale add up to another.
                shapes[law.values[1]] = numbers.add(shapes.get(law.values[1], 0), law.values[0])
            else:
                others[unit] += 1
        self._has_jumps = any(unit.jumps(np.inf) for unit in others)
        terms: list[Unit] = [LawUnit(Law("gamma", (shape, scale))) for scale, shape in shapes.items()]
        for unit, count in others.items():
            while count:
                terms += [unit] * (count % 2)
                unit = _Sum(unit, unit) if (count := count // 2) else unit
        self._is_sum = len(terms) > 1 or any(isinstance(each, _Sum) for each in terms)
        while len(terms) > 1:
            terms = [*terms[2:], _Sum(*terms[:2])]
        self._life = terms[0] if terms else LawUnit(Law("fixed", (delay,)))
        self._exact_delay = delay if terms else 0
        self._delay = float(self._exact_delay)
        self.is_costly = self._life.is_costly

    def sample(self, query: Query) -> Sample:
        if self._has_jumps and self._is_sum:
            raise NoMethodError(
                "the curves of a `standby` are not computed with a `uniform` life, "
                "or with a `fixed` life that is only a part of a member"
            )
        if not self._delay or query.is_limit or query.view == "mission":
            return self._life.sample(query)
        require_floats(query)
        left = query.times - self._delay
        for place in np.flatnonzero(np.isin(query.times, list(query.exact))):  # The floats' difference would cancel.
            left[place] = float(numbers.subtract(query.exact[query.times[place]], self._exact_delay))
        up, down, flow = self._life.sample(Query(np.maximum(left, 0)))
        slip = Ball(0.0, np.where(query.times > self._delay, 2 * ROUNDOFF * query.times * flow.value, 0))
        is_early = left < 0
        ends = zip((up + slip, down + slip, flow.scaled(1.0)), (1.0, 0.0, 0.0), strict=True)
        return Sample(*(ball.unless(is_early, Ball(value, 0.0)) for ball, value in ends))

    def hazard(self, query: Query) -> Ball:
        return super().hazard(query) if self._delay or self._is_sum else self._life.hazard(query)

    def jumps(self, until: float) -> list[float]:
        return [self._delay + time for time in [0.0] * bool(self._delay) + self._life.jumps(until)]

    def longest_life(self) -> Estimate:
        return reduce(lambda a, b: apply("+", a, b), (unit.longest_life() for unit in self.members))

    def moment(self, function: str) -> Estimate:
        power = Estimate(1 if function == "mttf" else 2)
        counts = Counter(self.members).items()
        parts = [apply("*", Estimate(n), apply("^", moment_of(unit, function), power)) for unit, n in counts]
        total = reduce(lambda a, b: apply("+", a, b), parts)
        return total if function == "mttf" else apply("sqrt", total)


class _Sum(Unit):
    """Each convolution is split where the two lives are equal, so that each half has its singular end at 0."""

    is_costly = True

    def __init__(self, first: Unit, second: Unit) -> None:
        tables = {unit: unit if isinstance(unit, LawUnit) else Tabulated(unit) for unit in (first, second)}
        self._pair, self.scale = (tables[first], tables[second]), first.scale + second.scale

    def sample(self, query: Query) -> Sample:
        require_floats(query)
        times = query.times
        if query.is_limit or query.view == "mission":
            a, b = (unit.sample(Query(np.array([np.inf]))) for unit in self._pair)
            return Sample.steady(len(times), (a.up + a.down * b.up)[0], (a.down * b.down)[0])
        found = Ball.full((3, len(times)), 0.0)
        if not times.all():
            a, b = (unit.sample(Query(np.zeros(1))) for unit in self._pair)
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
        a, b = (unit.sample(Query(times / 2)) for unit in self._pair)
        # Both halves have counted the case that both lives are short, and each is at least that large.
        return Ball.stacked([halves[0] + a.up * b.up, halves[1] - a.down * b.down, halves[2]])


def _half(short: Unit, long: Unit, times: Floats) -> Ball:
    """The three curves of `long` at what is left of each time, weighted by `short` ending in its first half."""

    def integrand(owners: Offsets, points: Floats, weights: Floats) -> tuple[Ball, Floats]:
        own = Ball.stacked(short.sample(Query(points.ravel()))).reshaped((3, *points.shape))
        rest = Ball.stacked(long.sample(Query((times[owners, None] - points).ravel()))).reshaped((3, *points.shape))
        # The probability within a panel is known, which shows a peak of the density that the nodes have missed.
        mass = (own[0, :, 0] - own[0, :, -1]).or_better(own[1, :, -1] - own[1, :, 0])
        seen = own[2].scaled(weights)
        missed = abs(seen.value.sum(axis=1) - mass.value) - 4 * (mass.error + seen.error.sum(axis=1))
        return own[2] * rest, np.maximum(missed, 0) * rest.value.max(axis=2)

    edges = np.outer(times, np.exp2(-_EDGES))
    start = short.sample(Query(edges[:, -1])).down * Ball.stacked(long.sample(Query(times)))
    owners = np.repeat(np.arange(len(times)), len(_EDGES) - 1)
    return integrals(integrand, owners, edges[:, 1:].ravel(), edges[:, :-1].ravel(), start)
