"""The time at which a regenerative process first leaves a set of states."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from statemodel.arrays import Mask
from statemodel.engines.queries import LifeDistribution, Pace, may_be_positive, nothing_to_fail, quantile_bracket
from statemodel.engines.regenerative.over_time import OverTime, part_of
from statemodel.engines.regenerative.process import Earnings, Process
from statemodel.model.estimate import INFINITE, ONE, ZERO, Estimate, apply, difference, measured, quotient
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import Demand, NoMethodError, UnsolvedError
from statemodel.numerics.methods import GRAPH, RENEWAL

_LATEST = 1e250  # A quantile is not looked for beyond that.


class LifeCurves(LifeDistribution):
    """Of the time at which a set of states is first left. The density leaves out what happens at an instant."""

    def __init__(self, whole: Process, inside: Mask, demand: Demand) -> None:
        self._whole, self._inside, self._demand = whole, inside, demand
        self._starts_failed = not whole.initial[inside].any()
        failed = float(whole.initial[~inside].sum())
        self._failed = measured(failed, whole.rate_error * failed, GRAPH) if failed else ZERO

    @property
    @abstractmethod
    def may_last_forever(self) -> bool: ...

    @abstractmethod
    def earned(self, earnings: Earnings) -> Estimate:
        """The mean total of a reward until the set is left, or for ever if it never is."""

    def want(self, times: Sequence[Number]) -> None:
        if not self._starts_failed:
            self._over_time.want(times)

    def earned_by(self, earnings: Earnings, time: Number) -> Estimate:
        """The mean total of a reward until the set is left, or until the time if that comes first."""
        return ZERO if self._starts_failed else self._over_time.read(earnings.within(self._inside), True, time)

    def reliability(self, time: Number) -> Estimate:
        if self._starts_failed:
            return ZERO
        rest = partial(self._over_time.rest, self._process.losses, True, time)
        return part_of(difference(ONE, self._failed), self._kept(time), rest)

    def unreliability(self, time: Number) -> Estimate:
        if self._starts_failed:
            return ONE
        return part_of(ONE, self._lost(time), partial(self._over_time.rest, self._living, False, time))

    def density(self, time: Number) -> Estimate:
        return ZERO if self._starts_failed else self._over_time.read(self._process.losses, False, time)

    def hazard(self, time: Number) -> Estimate:
        if self._starts_failed:
            raise nothing_to_fail()
        kept = self._kept(time)
        if kept.nearest * self._demand.tolerance <= kept.error:
            raise UnsolvedError("the reliability is too small to divide by")
        density = self.density(time)
        return density if density.value == math.inf else quotient(density, kept)

    def quantile(self, level: Estimate) -> Estimate:
        failing = difference(ONE, level)
        if self._starts_failed or apply("<=", failing, self._failed).value:
            return ZERO
        if not level.value:
            raise NoMethodError("the end of all lives is not looked for")
        if (spare := difference(self._ever_lost(), failing)).nearest < -spare.error:
            return INFINITE
        if spare.nearest <= spare.error:
            raise UnsolvedError("the reliability is too flat near this level")

        def gap(time: float) -> Estimate:
            if failing.nearest < 0.5:
                return difference(failing, self._lost(Fraction(time)))
            return difference(self._kept(Fraction(time)), level)

        late = 1 / self._over_time.pace(0).fastest
        while may_be_positive(gap(late)):
            if (late := 2 * late) > _LATEST:
                raise UnsolvedError("the reliability falls too slowly")
        earliest, latest = quantile_bracket(gap, late)
        return measured((earliest + latest) / 2, (latest - earliest) / 2 + math.ulp(latest), RENEWAL | level.method)

    def pace(self, until: Number) -> Pace:
        return Pace((), 0, 1) if self._starts_failed else self._over_time.pace(until)

    @cached_property
    def _process(self) -> Process:
        return self._whole.within(self._inside)

    @cached_property
    def _over_time(self) -> OverTime:
        return OverTime(self._process, self._demand)

    @cached_property
    def _living(self) -> Earnings:
        return Earnings(np.ones(self._process.size), {})

    def _ever_lost(self) -> Estimate:
        """The chance of ever leaving the set, or 1 if that is not known."""
        try:
            if not self.may_last_forever:
                return ONE
            return apply("+", self._failed, self.earned(self._whole.exits(self._inside)))
        except UnsolvedError:
            return ONE

    def _kept(self, time: Number) -> Estimate:
        return self._over_time.read(self._living, False, time)

    def _lost(self, time: Number) -> Estimate:
        return apply("+", self._failed, self._over_time.read(self._process.losses, True, time))
