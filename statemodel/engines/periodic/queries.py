"""The queries of a model with calendar rules.

A rate at a time leaves out what happens at an instant. Totals and long-run means include it.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from statemodel.arrays import Floats, Mask
from statemodel.diagnostics import command
from statemodel.engines.ctmc.chain import once
from statemodel.engines.ctmc.queries import CtmcQueries, GraphQueries
from statemodel.engines.periodic import stretches
from statemodel.engines.periodic.first_passage import PeriodicLifetime
from statemodel.engines.periodic.timelines import (
    Earnings,
    firings_of,
    leaving,
    reachable_within,
    require_known_until,
    timeline_of,
    timeline_of_states,
    within_tolerance,
)
from statemodel.engines.queries import Places, by_the_smaller
from statemodel.model.estimate import INFINITE, ONE, ZERO, Estimate, apply, difference, measured
from statemodel.model.expressions import Expression, MeasureCall
from statemodel.model.numbers import Number
from statemodel.model.queries import Accumulated, AtTime, LongRun, PerFailure, Reward, TimeAverage
from statemodel.numerics.accuracy import Demand, NoMethodError
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.methods import GRAPH, Method
from statemodel.numerics.timeline import Timeline
from statemodel.statespace.graph import Graph

_ROUNDING = 1e-15  # Of a reward's product with a distribution, relative.
_LOSS = None  # Stands for the negative part of an amount, as `Reward.VALUE` does for its positive part.


def periodic_queries(graph: Graph, demand: Demand | None = None) -> GraphQueries:
    """A calendar with no instant after the start leaves a plain chain."""
    return PeriodicQueries(graph, demand) if graph.jumps else CtmcQueries(graph, demand)


class PeriodicQueries(GraphQueries):
    def __init__(self, graph: Graph, demand: Demand | None = None) -> None:
        super().__init__(graph, demand)
        self._graph, self._rounding = graph, graph.rate_error + _ROUNDING
        self._wanted: dict[tuple[Expression, Reward | None], Earnings] = {}
        self._lives: dict[bytes, PeriodicLifetime] = {}
        self._long_run = once(lambda: self._whole.long_run())

    def prepare(self, call: MeasureCall, times: Sequence[Number]) -> None:
        if not isinstance(call.query, AtTime | Accumulated | TimeAverage | LongRun | PerFailure):
            return
        subject = call.subject
        if call.definition.takes_a_set:
            inside = self._graph.mask(subject)
            self._wanted[subject, Reward.INSIDE] = inside.astype(np.float64), None
            self._wanted[subject, Reward.OUTSIDE] = (~inside).astype(np.float64), None
            self._wanted[subject, Reward.EXITS] = (
                self.ctmc.transitions.rates_out_of(inside),
                leaving(self._graph, inside),
            )
        else:
            self._wanted[subject, Reward.VALUE], self._wanted[subject, _LOSS] = self._signed_parts(subject)

    def at_time(self, call: MeasureCall, reward: Reward, time: Number) -> Estimate:
        require_known_until(self._graph, Fraction(time))
        flow = self._whole.at(Fraction(time))

        def read(rates: Floats, column: int) -> Estimate:
            value = float(flow.vectors[0] @ rates)
            return measured(value, self._whole.error(flow, value, max(value, float(rates.max()))), self._whole.method)

        return self._combined(call, reward, ONE, read)

    def along(self, calls: Sequence[MeasureCall], places: Places) -> Ball | None:
        keys = [(call.subject, call.query.reward) for call in calls if isinstance(call.query, AtTime)]
        is_signed = any(self._wanted[subject, _LOSS][0].any() for subject, reward in keys if reward is Reward.VALUE)
        if is_signed or self._graph.size > stretches.MOST_STATES:
            return None
        require_known_until(self._graph, max(places.starts))
        rewards = np.array([self._wanted[key][0] for key in keys])
        found = stretches.along(self._whole, self.ctmc.transitions, self._graph.size, rewards, places)
        return Ball(found.value, found.error + self._rounding * found.value)

    def accumulated(self, call: MeasureCall, reward: Reward, time: Number) -> Estimate:
        require_known_until(self._graph, Fraction(time))
        flow = self._whole.at(Fraction(time))

        def read(rates: Floats, column: int) -> Estimate:
            value = float(flow.earned[0, column])
            most = float(rates.max()) * flow.duration + self._whole.most_impulses(column, Fraction(time))
            return measured(value, self._whole.error(flow, value, max(value, most)), self._whole.method)

        return self.with_start(call, self._combined(call, reward, Estimate(time), read))

    def long_run(self, call: MeasureCall, reward: Reward) -> Estimate:
        require_known_until(self._graph, math.inf)

        def read(rates: Floats, column: int) -> Estimate:
            means, errors, method = self._long_run()
            return measured(means[column], errors[column], method)

        return self._combined(call, reward, ONE, read)

    def life(self, call: MeasureCall) -> PeriodicLifetime:
        inside = self._graph.mask(call.subject)
        if (key := inside.tobytes()) not in self._lives:
            self._lives[key] = PeriodicLifetime(self.ctmc, inside)
        return self._lives[key]

    def mission(self, call: MeasureCall, time: Number) -> Estimate:
        raise NoMethodError(f"with calendar rules it is not computed; {command('simulate')} gives it")

    def until_exit(self, call: MeasureCall, must_exit: bool) -> Estimate:
        assert call.within
        inside, (gain, loss) = self._graph.mask(call.within), self._signed_parts(call.subject)
        if must_exit and PeriodicLifetime(self.ctmc, inside).mean() == INFINITE:
            return INFINITE
        gained = self.with_start(call, self._earned_within(inside, gain, None))
        return difference(gained, self._earned_within(inside, loss, None) if loss[0].any() else ZERO)

    def reach(self, call: MeasureCall, time: Number | None) -> Estimate:
        assert call.within
        goal = self._graph.mask(call.subject)
        at_once = measured(*self.ctmc.initial().total(goal.astype(np.float64)), GRAPH)
        entering = self.ctmc.transitions.rates_out_of(~goal), leaving(self._graph, ~goal)
        return apply("+", at_once, self._earned_within(self._graph.mask(call.within) & ~goal, entering, time))

    def state_probabilities(self, time: Number | None) -> tuple[Floats, Floats, Method]:
        everywhere = np.ones(self._graph.size, np.bool_)
        require_known_until(self._graph, math.inf if time is None else Fraction(time))
        if time is not None:
            timeline = timeline_of(self.ctmc, everywhere, [])
            flow = timeline.at(Fraction(time))
            errors = np.array([timeline.error(flow, value) for value in flow.vectors[0].tolist()])
            return flow.vectors[0], errors, timeline.method
        means, errors, method = timeline_of_states(self.ctmc).long_run()
        return means[1:], errors[1:], method

    @cached_property
    def _whole(self) -> Timeline:
        return timeline_of(self.ctmc, np.ones(self._graph.size, np.bool_), list(self._wanted.values()))

    def _signed_parts(self, amount: Expression) -> tuple[Earnings, Earnings]:
        values, rounding = self._graph.values(amount)
        self._rounding = max(self._rounding, rounding)
        return (np.maximum(values, 0), firings_of(self._graph, amount)), (np.maximum(-values, 0), None)

    def _combined(
        self, call: MeasureCall, reward: Reward, whole: Estimate, read: Callable[[Floats, int], Estimate]
    ) -> Estimate:
        """`read` takes a reward's rates and its number in the timeline. `whole` is its answer for a reward of 1."""

        def part(kind: Reward | None) -> Estimate:
            key = call.subject, kind
            return self._rounded(read(self._wanted[key][0], 1 + list(self._wanted).index(key)))

        if reward is Reward.VALUE:
            return difference(part(reward), part(_LOSS))
        if reward is Reward.EXITS:
            return part(reward)
        rest = Reward.OUTSIDE if reward is Reward.INSIDE else Reward.INSIDE
        return by_the_smaller(whole, partial(part, reward), partial(part, rest))

    def _earned_within(self, inside: Mask, earnings: Earnings, time: Number | None) -> Estimate:
        """The mean total until these states are left, or until the time if that comes first."""
        require_known_until(self._graph, math.inf if time is None else Fraction(time))
        alive = reachable_within(self.ctmc, inside)
        if not alive.any():
            return ZERO
        timeline = timeline_of(self.ctmc, alive, [earnings])
        if time is not None:
            flow = timeline.at(Fraction(time))
            value = float(flow.earned[0, 1])
            error = timeline.error(flow, value, max(value, float(earnings[0].max()) * flow.duration))
        elif total := timeline.total(1):
            value, error = total.total()
        else:
            return INFINITE
        return self._rounded(measured(value, error, timeline.method))

    def _rounded(self, found: Estimate) -> Estimate:
        return within_tolerance(found._replace(error=found.error + self._rounding * found.nearest), self.ctmc)
