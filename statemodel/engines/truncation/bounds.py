"""True bounds from a core: whatever leaves it is counted once at its best, and once at its worst."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats
from statemodel.engines.ctmc.chain import transitions_of
from statemodel.engines.ctmc.transient import RewardVector, TransientRewards
from statemodel.engines.queries import LifeDistribution, Queries, by_the_smaller
from statemodel.engines.truncation.core import Core
from statemodel.engines.truncation.drift import Drift
from statemodel.engines.truncation.ranges import Ranges
from statemodel.model.description import total_rate
from statemodel.model.estimate import ONE, Estimate, measured
from statemodel.model.expressions import EventRate, Expression, MeasureCall
from statemodel.model.numbers import Number
from statemodel.model.queries import Accumulated, AtTime, FirstPassage, Reward, TimeAverage
from statemodel.numerics.accuracy import Demand, NoMethodError, UnsolvedError, Vector
from statemodel.numerics.chain import members_of, unit_vector
from statemodel.numerics.methods import GRAPH, TRUNCATION
from statemodel.numerics.occupation import Occupation


class _Bracket(NamedTuple):
    """A reward in each state of the core, and then outside it."""

    least: Floats
    more: Floats  # The most that it can exceed the least by.
    rounding: float


class _Cycle(NamedTuple):
    """From the initial state until the chain is next in it, or leaves the living states."""

    times: Vector  # In each state of the core, until the first escape.
    escape: float  # The most that its chance can be.
    away: float  # The most that the mean time after it can be.


class Bounds(Queries[MeasureCall]):
    def __init__(self, core: Core, drift: Callable[[], Drift], demand: Demand) -> None:
        self._core, self._drift, self._demand, self._graph = core, drift, demand, core.graph
        start = Vector(np.pad(core.initial, (0, core.size + 1 - len(core.initial))), ROUNDOFF, 0, GRAPH)
        everywhere = np.ones(core.size + 1, np.bool_)
        self._transient = TransientRewards(core.with_escape(), everywhere, lambda: start, demand, False)
        self._bracket = cache(self._bracket_of)

    def prepare(self, call: MeasureCall, times: Sequence[Number]) -> None:
        match call.query:
            case AtTime(reward) | Accumulated(reward) | TimeAverage(reward):
                rewards = [reward, Reward.OUTSIDE] if reward is Reward.INSIDE else [reward]
            case FirstPassage() if call.argument:
                rewards = [Reward.INSIDE, Reward.OUTSIDE]
            case _:
                return
        for reward in rewards:
            for vector in self._vectors(call.subject, reward):
                self._transient.want(vector, isinstance(call.query, Accumulated | TimeAverage), times)

    def at_time(self, call: MeasureCall, reward: Reward, time: Number) -> Estimate:
        return _either_side(reward, ONE, partial(self._read, call.subject, False, time))

    def accumulated(self, call: MeasureCall, reward: Reward, time: Number) -> Estimate:
        return _either_side(reward, Estimate(time), partial(self._read, call.subject, True, time))

    def long_run(self, call: MeasureCall, reward: Reward) -> Estimate:
        def mean(reward: Reward) -> Estimate:
            cycle, (least, more, rounding) = self._cycle, self._bracket(call.subject, reward)
            (length, slack), (earned, error) = cycle.times.total(), cycle.times.total(least[:-1])
            most = earned + error + sum(cycle.times.total(more[:-1])) + cycle.away * more[-1]
            return _between((earned - error) / (length + slack + cycle.away), most / (length - slack), rounding)

        return _either_side(reward, ONE, mean)

    def life(self, call: MeasureCall) -> LifeDistribution:
        """The core must not leave the states outside the call's set."""
        return _Life(partial(self.at_time, call), partial(self._mean_life, call.subject))

    def _mean_life(self, subject: Expression) -> Estimate:
        graph, cycle = self._graph, self._cycle
        length, slack = cycle.times.total()
        failure, error = cycle.times.total(transitions_of(graph).rates_out_of(graph.mask(subject)))
        if not failure > error:
            raise UnsolvedError("no failure is among the states that were explored")
        low, high = (
            (length - slack) / (failure + error + cycle.escape),
            (length + slack + cycle.away) / (failure - error),
        )
        return _between(low, high, graph.rate_error)

    def _read(self, subject: Expression, is_total: bool, time: Number, reward: Reward) -> Estimate:
        least, more = (self._transient.read(each, is_total, time) for each in self._vectors(subject, reward))
        return _between(least.nearest - least.error, least.nearest + least.error + more.nearest + more.error)

    def _vectors(self, subject: Expression, reward: Reward) -> list[RewardVector]:
        def vector(part: int, states: np.ndarray | slice) -> tuple[Floats, float]:
            bracket = self._bracket(subject, reward)
            return bracket[:2][part][states], bracket.rounding

        # What is not known of a set is the same on both sides of it: all that has escaped.
        more = "escaped" if reward in (Reward.INSIDE, Reward.OUTSIDE) else (subject, reward, "more")
        self._bracket(subject, reward)  # If there is none, that must show now, and not while others are solved.
        return [RewardVector((subject, reward), partial(vector, 0)), RewardVector(more, partial(vector, 1))]

    def _bracket_of(self, subject: Expression, reward: Reward) -> _Bracket:
        graph, more, rounding = self._graph, np.zeros(self._core.size), 0.0
        anywhere = Ranges(lambda slot: (graph.model.components[slot].low, graph.model.components[slot].high))
        if reward is Reward.VALUE:
            formula = graph.reward(subject)
            if not formula or (isinstance(subject, EventRate) and graph.model.has("immediate")):
                raise _no_bounds()
            (lowest, highest), (least, rounding) = anywhere[formula], graph.values(subject)
            if lowest < 0:
                raise _no_bounds()
        elif reward is Reward.EXITS:
            timed = (rule for rule in graph.model.rules if rule.kind != "immediate")
            highest, inside = anywhere[total_rate(timed, subject.span)][1], graph.mask(subject)
            least, more = transitions_of(graph).rates_out_of(inside), self._core.escapes * inside
            rounding = graph.rate_error
        else:
            highest, least = 1, graph.mask(subject) == (reward is Reward.INSIDE)
        return _Bracket(np.append(least, 0.0), np.append(more, float(highest)), rounding + graph.rate_error)

    @cached_property
    def _cycle(self) -> _Cycle:
        core, graph = self._core, self._graph
        return_times = self._drift().return_times(graph)
        living = members_of(graph.mask(core.alive) if core.alive else np.ones(core.size, np.bool_))
        found = Occupation(core.with_escape().within(living, cut=0), self._demand).solve(unit_vector(len(living)))
        times = found._replace(values=np.bincount(living, found.values, core.size).astype(np.float64))
        return _Cycle(times, sum(times.total(core.escapes)), sum(times.total(core.escapes * return_times)))


class _Life(LifeDistribution):
    def __init__(self, at_time: Callable[[Reward, Number], Estimate], mean: Callable[[], Estimate]) -> None:
        self._at_time, self._mean = at_time, mean

    def reliability(self, time: Number) -> Estimate:
        return self._at_time(Reward.INSIDE, time)

    def unreliability(self, time: Number) -> Estimate:
        return self._at_time(Reward.OUTSIDE, time)

    def mean(self) -> Estimate:
        return self._mean()

    def density(self, time: Number) -> Estimate:
        return self._at_time(Reward.EXITS, time)

    def hazard(self, time: Number) -> Estimate:
        raise _no_bounds()

    def deviation(self) -> Estimate:
        raise _no_bounds()

    def quantile(self, level: Estimate) -> Estimate:
        raise _no_bounds()


def _either_side(reward: Reward, whole: Estimate, solve: Callable[[Reward], Estimate]) -> Estimate:
    """A set that is nearly certain keeps the digits of what lies outside it."""
    if reward is not Reward.INSIDE:
        return solve(reward)
    return by_the_smaller(whole, partial(solve, reward), partial(solve, Reward.OUTSIDE))


def _between(low: float, high: float, rounding: float = 0.0) -> Estimate:
    return measured((low + high) / 2, (high - low) / 2 + high * (rounding + 8 * ROUNDOFF), TRUNCATION)


def _no_bounds() -> NoMethodError:
    return NoMethodError("a part of the states gives no bounds on it")
