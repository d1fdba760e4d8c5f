"""The time until a set of states is first left: its distribution, moments and quantiles."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from statemodel.arrays import ROUNDOFF, Mask
from statemodel.engines.ctmc.chain import Ctmc, once
from statemodel.engines.ctmc.transient import RewardVector, TransientRewards
from statemodel.engines.queries import LifeDistribution, by_the_smaller, nothing_to_fail
from statemodel.model import numbers
from statemodel.model.estimate import (
    INFINITE,
    ONE,
    ZERO,
    Estimate,
    apply,
    difference,
    measured,
    quotient,
)
from statemodel.model.numbers import Number
from statemodel.model.queries import Statistic
from statemodel.numerics.accuracy import UNDERFLOW, RangeError, UnsolvedError, Vector
from statemodel.numerics.chain import Chain, members_of
from statemodel.numerics.methods import GRAPH
from statemodel.numerics.occupation import Occupation

_NEWTON_STEPS = 100
_EARLIEST, _LATEST = 1e-280, 1e280  # Of a quantile. Beyond these its products with rates leave the range of floats.
_ON_TARGET = 1e-14  # A relative gap that rounding alone explains.
_LONGEST_STEP = 7  # Of the time's logarithm, in one of Newton's steps.
_STRIDE = 8  # By which the time changes while the bracket is still open.
_DIVISOR_ERROR = 1e-3  # A reliability with a larger relative error is not divided by.


class Lifetime(LifeDistribution):
    """Only the states that can be reached without leaving the set take part."""

    def __init__(self, ctmc: Ctmc, inside: Mask, start: Vector | None = None) -> None:
        self.ctmc, self.start = ctmc, start or ctmc.initial()
        self.exits = ctmc.exit_rates("exits", inside)
        transitions, first = ctmc.transitions, self.start
        self.alive = transitions.reachable(first.values > 0, inside)
        self.starts_failed = not self.alive.any()
        self._failed = measured(*first.total(np.where(inside, 0.0, 1.0)), GRAPH)
        self.living = ctmc.indicator("living", self.alive)
        self.transient = TransientRewards(transitions, self.alive, lambda: first, ctmc.demand, is_irreducible=False)
        self._times = once(lambda: self._occupation.from_start(first.values[self.mortal_states]))

    def prepare(self, statistic: Statistic, times: Sequence[Number]) -> None:
        survival, failure, density = (self.living, False), (self.exits, True), (self.exits, False)
        needed = {
            Statistic.SURVIVAL: [survival, failure],
            Statistic.FAILURE: [failure],
            Statistic.DENSITY: [density],
            Statistic.HAZARD: [density, survival],
            Statistic.QUANTILE: [survival, failure, density],
        }
        for reward, is_accumulated in needed[statistic]:
            self.transient.want(reward, is_accumulated, times)

    def reliability(self, time: Number) -> Estimate:
        return by_the_smaller(ONE, partial(self.still_inside, time), partial(self.unreliability, time))

    def still_inside(self, time: Number | float) -> Estimate:
        """The reliability as the sum over the living states, which holds for a start that falls short of 1 too."""
        return self.transient.read(self.living, False, time)

    def unreliability(self, time: Number | float) -> Estimate:
        return ONE if self.starts_failed else apply("+", self._failed, self.transient.read(self.exits, True, time))

    def density(self, time: Number | float) -> Estimate:
        return self.transient.read(self.exits, False, time)

    def hazard(self, time: Number | float) -> Estimate:
        if self.starts_failed:
            raise nothing_to_fail()
        density, survival = (self.transient.read_scaled(reward, False, time) for reward in (self.exits, self.living))
        if survival.estimate.error > _DIVISOR_ERROR * survival.estimate.nearest:
            raise UnsolvedError(survival.shortfall or "the reliability is too small to divide by")
        ratio = quotient(density.estimate, survival.estimate)
        shift = survival.halvings - density.halvings if density.estimate != ZERO else 0
        if not shift:
            return ratio
        factor = 2.0 ** min(shift, 1000)
        return apply("*", ratio, measured(factor, factor * ROUNDOFF * (4 + survival.halvings) + UNDERFLOW))

    def mean(self) -> Estimate:
        if self.starts_failed:
            return ZERO
        if self.may_last_forever:
            return INFINITE
        return measured(*self._times().total(), self._times().method)

    def earned(self, reward: RewardVector) -> Estimate:
        """The mean total of a reward until the set is left, or for ever if it never is."""
        values, rounding = reward.compute(slice(None))
        if not values[self.alive].any():
            return ZERO
        states = self.mortal_states
        if values[self.alive & ~states].any():
            states = self.alive & (states | (self.ctmc.classes < 0))
            if values[self.alive & ~states].any():
                return INFINITE
            chain = self.ctmc.transitions.within(members_of(states))
            times = Occupation(chain, self.ctmc.demand).from_start(self.start.values[states])
        else:
            times = self._times()
        value, error = times.total(values[states])
        return measured(value, error + (rounding + self.start.relative) * value, times.method | self.start.method)

    def deviation(self) -> Estimate:
        mean = self.mean()
        if mean in (ZERO, INFINITE):
            return mean
        # E[T²] = 2·Σ x·A⁻¹, where x holds the mean times. Dividing by the mean keeps the square within range.
        first = self._times()
        second = self._occupation.solve(first.values / mean.nearest)
        value, error = second.total()
        error += value * (first.relative + ROUNDOFF + first.floor * len(first.values) / mean.nearest)
        square = apply("*", measured(value, error, second.method), Estimate(2), mean._replace(error=0.0))
        return apply("sqrt", difference(square, apply("^", mean, Estimate(2))))

    def quantile(self, level: Estimate) -> Estimate:
        """The time at which reliability falls to the level."""
        failing = difference(ONE, level)
        if self.starts_failed or apply("<=", failing, self._failed).value:
            return ZERO
        if level.value == 0 or not self._mortal[1].any():
            return INFINITE
        if self.may_last_forever:
            times, exits = self._times(), self.exits.compute(members_of(self.mortal_states))[0]
            if apply("<", measured(*times.total(exits), times.method), difference(failing, self._failed)).value:
                return INFINITE
        guess = self._times().total()[0] * -numbers.to_float(numbers.ln(Fraction(level.value)))
        return self._solve_for(failing, level, guess)

    def _solve_for(self, failing: Estimate, level: Estimate, time: float) -> Estimate:
        """Newton's method on the logarithms, where the curve is nearly straight, kept inside a bracket."""
        early = failing.nearest < 0.5
        target = failing if early else level
        low, high = 0.0, math.inf
        for _ in range(_NEWTON_STEPS):
            if not (_EARLIEST < time < _LATEST and target.nearest > 0):
                raise RangeError
            reached, slope = self.unreliability(time) if early else self.still_inside(time), self.density(time)
            gap = difference(target, reached) if early else difference(reached, target)  # Positive before the answer.
            if slope.nearest > 2 * slope.error and abs(gap.nearest) <= max(gap.error, _ON_TARGET * target.nearest):
                error = 2 * (abs(gap.nearest) + gap.error) / (slope.nearest - slope.error) + 2 * ROUNDOFF * time
                return measured(time + gap.nearest / slope.nearest, error, reached.method | level.method)
            low, high = (time, high) if gap.nearest > 0 else (low, time)
            following = math.nan
            if reached.nearest > 0 and slope.nearest > 0:
                stride = math.log(target.nearest / reached.nearest) * reached.nearest / slope.nearest
                in_logarithms = max(-_LONGEST_STEP, min(_LONGEST_STEP, stride / time))
                following = time * math.exp(in_logarithms) if early else time - stride
            if not low < following < min(high, 2 * math.exp(_LONGEST_STEP) * time):
                following = _within(low, high, time)
            if following == time:
                break
            time = following
        raise UnsolvedError("the reliability is too flat, or too steep, near this level")

    @cached_property
    def _mortal(self) -> tuple[Chain, Mask]:
        """The chain on the living states from which the set can still be left, and which those are."""
        transitions, members = self.ctmc.transitions, members_of(self.alive)
        chain = transitions.within(members)
        mortal = chain.draining()
        return chain if mortal.all() or not mortal.any() else transitions.within(members[mortal]), mortal

    @cached_property
    def mortal_states(self) -> Mask:
        states = self.alive.copy()
        states[self.alive] = self._mortal[1] if self.alive.any() else False
        return states

    @property
    def may_last_forever(self) -> bool:
        return bool((self.alive != self.mortal_states).any())

    @cached_property
    def _occupation(self) -> Occupation:
        return Occupation(self._mortal[0], self.ctmc.demand)


def _within(low: float, high: float, time: float) -> float:
    """The next time to try where Newton's step leaves the bracket."""
    if high == math.inf:
        return time * _STRIDE
    return math.sqrt(low) * math.sqrt(high) if low else time / _STRIDE
