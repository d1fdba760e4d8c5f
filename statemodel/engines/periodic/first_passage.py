"""The time until a set of states is first left, in a model with calendar rules."""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

from statemodel.arrays import Mask
from statemodel.diagnostics import command
from statemodel.engines.ctmc.chain import Ctmc, once
from statemodel.engines.periodic.timelines import reachable_within, require_known_until, timeline_of, within_tolerance
from statemodel.engines.queries import (
    LifeDistribution,
    by_the_smaller,
    may_be_positive,
    nothing_to_fail,
    quantile_bracket,
)
from statemodel.model.estimate import INFINITE, ONE, ZERO, Estimate, apply, difference, measured, quotient
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.flows import Flow
from statemodel.numerics.timeline import Timeline

_STRIDE = 16  # By which a quantile's bracket grows, or shrinks towards 0.
_FARTHEST = 1e30  # Times the calendar's first stretch. A quantile is not looked for beyond that.


class PeriodicLifetime(LifeDistribution):
    """The density and the hazard leave out what happens at an instant."""

    def __init__(self, ctmc: Ctmc, inside: Mask) -> None:
        self._ctmc, self._alive = ctmc, reachable_within(ctmc, inside)
        self._starts_failed = not self._alive.any()
        self._mean = once(lambda: self._timeline.total(0))

    def reliability(self, time: Number) -> Estimate:
        if (flow := self._flow(time)) is None:
            return ZERO
        return by_the_smaller(ONE, lambda: self._kept(flow), lambda: self._lost(flow))

    def unreliability(self, time: Number) -> Estimate:
        if (flow := self._flow(time)) is None:
            return ONE
        return by_the_smaller(ONE, lambda: self._lost(flow), lambda: self._kept(flow))

    def density(self, time: Number) -> Estimate:
        return ZERO if (flow := self._flow(time)) is None else self._leaving(flow)

    def hazard(self, time: Number) -> Estimate:
        if (flow := self._flow(time)) is None:
            raise nothing_to_fail()
        return quotient(self._leaving(flow), self._kept(flow))

    def mean(self) -> Estimate:
        require_known_until(self._ctmc.graph, math.inf)
        if self._starts_failed:
            return ZERO
        if (mean := self._mean()) is None:
            return INFINITE
        return within_tolerance(measured(*mean.total(), mean.method), self._ctmc)

    def deviation(self) -> Estimate:
        mean = self.mean()
        if self._starts_failed or mean == INFINITE:
            return mean
        square = self._timeline.square_of_life()
        if not np.isfinite(square.values).all():
            raise UnsolvedError(
                f"with calendar rules it is not computed for a large and stiff model; use {command('simulate')}"
            )
        return apply("sqrt", difference(measured(*square.total(), square.method), apply("^", mean, Estimate(2))))

    def quantile(self, level: Estimate) -> Estimate:
        def gap(time: float) -> Estimate:
            return difference(self.reliability(Fraction(time)), level)

        if not may_be_positive(gap(0)) or level.value == 1:
            return ZERO
        late = first = float(self._ctmc.graph.timetable.start) or 1.0
        while may_be_positive(gap(late)):
            late *= _STRIDE
            if late > _FARTHEST * first:
                if self.mean() == INFINITE or not level.value:
                    return INFINITE
                raise UnsolvedError("the reliability falls too slowly")
        earliest, latest = quantile_bracket(gap, late, _STRIDE)
        return within_tolerance(measured(latest, latest - earliest, self._timeline.method), self._ctmc)

    @cached_property
    def _timeline(self) -> Timeline:
        return timeline_of(self._ctmc, self._alive, [])

    def _flow(self, time: Number) -> Flow | None:
        require_known_until(self._ctmc.graph, Fraction(time))
        return None if self._starts_failed else self._timeline.at(Fraction(time))

    def _kept(self, flow: Flow) -> Estimate:
        return self._read(flow, float(flow.vectors.sum()))

    def _lost(self, flow: Flow) -> Estimate:
        return self._read(flow, float(flow.lost[0]))

    def _leaving(self, flow: Flow) -> Estimate:
        exits = self._ctmc.transitions.rates_out_of(self._alive)[self._alive]
        return self._read(flow, float(flow.vectors[0] @ exits), float(exits.max()))

    def _read(self, flow: Flow, value: float, most: float = 1.0) -> Estimate:
        timeline = self._timeline
        return within_tolerance(measured(value, timeline.error(flow, value, most), timeline.method), self._ctmc)
