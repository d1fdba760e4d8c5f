"""The time until a set of states is first left, under rates that vary with the time."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from statemodel.arrays import Mask
from statemodel.engines.ageing.chain import AgeingChain, Earnings
from statemodel.engines.ageing.factors import Factor
from statemodel.engines.ageing.forms import T
from statemodel.engines.ageing.timeline import Timeline, Timelines
from statemodel.engines.queries import (
    LifeDistribution,
    by_the_smaller,
    may_be_positive,
    nothing_to_fail,
    quantile_bracket,
)
from statemodel.model.estimate import INFINITE, ONE, ZERO, Estimate, apply, difference, measured, quotient
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import Demand, UnsolvedError
from statemodel.numerics.methods import BISECTION, COLLOCATION

_LOST, _LIVED, _MOMENT = slice(0, 1), slice(1, 2), slice(2, 3)  # Columns of what is earned.
_STRIDE = 4  # By which a quantile's bracket grows, or shrinks towards 0.
_NARROWEST = 1e-13  # Of that bracket, relative.
_FARTHEST = 1e280  # A quantile is not looked for beyond that.


class AgeingLifetime(LifeDistribution):
    """The density and the hazard leave out what happens at an instant of the calendar."""

    def __init__(self, chain: AgeingChain, alive: Mask, demand: Demand) -> None:
        """`alive` holds the states that can be reached without leaving the set."""
        self._chain, self._alive, self._demand = chain, alive, demand
        self._starts_failed, self._exits = not alive.any(), chain.exits(alive)

    @cached_property
    def timelines(self) -> Timelines:
        chain, everywhere = self._chain, np.ones(len(self._alive))
        moment = Earnings({len(chain.factors): everywhere}, {})
        return Timelines(chain.within(self._alive, [chain.steady(everywhere), moment], [Factor(T, None)]), self._demand)

    def reliability(self, time: Number) -> Estimate:
        return ZERO if self._starts_failed else self.timelines.read(lambda line: _sides(line, time)[0])

    def unreliability(self, time: Number) -> Estimate:
        return ONE if self._starts_failed else self.timelines.read(lambda line: _sides(line, time)[1])

    def density(self, time: Number) -> Estimate:
        if self._starts_failed:
            return ZERO
        return self.timelines.read(lambda line: line.rate(self._exits, self._alive, Fraction(time)))

    def hazard(self, time: Number) -> Estimate:
        if self._starts_failed:
            raise nothing_to_fail()
        survival = self.reliability(time)
        if survival.error > self._demand.tolerance * survival.nearest or not survival.value:
            raise UnsolvedError("the reliability is too small to divide by")
        return quotient(self.density(time), survival)

    def mean(self) -> Estimate:
        return ZERO if self._starts_failed else self.timelines.read(lambda line: line.total(_LIVED, is_time=True))

    def deviation(self) -> Estimate:
        if (mean := self.mean()) in (ZERO, INFINITE):
            return mean

        def read(line: Timeline) -> Estimate:
            square = apply("*", Estimate(2), line.total(_MOMENT, _LIVED, is_time=True))
            return apply("sqrt", difference(square, apply("^", line.total(_LIVED, is_time=True), Estimate(2))))

        return self.timelines.read(read)

    def quantile(self, level: Estimate) -> Estimate:
        if self._starts_failed or level.value == 1:
            return ZERO
        return self.timelines.read(lambda line: self._quantile(line, level))

    def _quantile(self, line: Timeline, level: Estimate) -> Estimate:
        def gap(time: float) -> Estimate:
            return difference(_sides(line, Fraction(time))[0], level)

        if not may_be_positive(gap(0)):
            return ZERO
        if not level.value and not line.system.leaps:
            return INFINITE
        late = 1.0
        while may_be_positive(gap(late)):
            if line.stays_above(Fraction(late), level.nearest + level.error):
                return INFINITE
            if (late := late * _STRIDE) > _FARTHEST:
                raise UnsolvedError("the reliability falls too slowly")
        earliest, latest = quantile_bracket(gap, late, _STRIDE, _NARROWEST)
        return measured(latest, latest - earliest, COLLOCATION | BISECTION)


def _sides(line: Timeline, time: Number) -> tuple[Estimate, Estimate]:
    """The reliability and the unreliability."""
    course = line.at(Fraction(time))
    kept, lost = line.held(course, np.ones(course.vectors.shape[1])), line.earned(course, _LOST)
    return by_the_smaller(ONE, lambda: kept, lambda: lost), by_the_smaller(ONE, lambda: lost, lambda: kept)
