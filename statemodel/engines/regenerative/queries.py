"""The queries of a Markov regenerative process."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Mask
from statemodel.engines.ctmc.queries import GraphQueries
from statemodel.engines.queries import Pace, by_the_smaller
from statemodel.engines.regenerative.life import LifeCurves
from statemodel.engines.regenerative.marking import MarkedGraph, marked
from statemodel.engines.regenerative.means import Means
from statemodel.engines.regenerative.over_time import OverTime, part_of
from statemodel.engines.regenerative.process import Earnings, Process
from statemodel.engines.regenerative.rounds import Rounds
from statemodel.engines.solving import TIMER_TOLERANCE, Answer, Explorer, Task, solve_by_queries
from statemodel.model.description import Description
from statemodel.model.estimate import INFINITE, ONE, ZERO, Estimate, apply, difference, measured
from statemodel.model.expressions import MeasureCall
from statemodel.model.numbers import Number
from statemodel.model.queries import FirstPassage, Reach, Reward
from statemodel.numerics.accuracy import DeclinedError, Demand, NoMethodError, UnsolvedError
from statemodel.numerics.chain import unit_vector
from statemodel.numerics.methods import GRAPH, Method

_LISTED_STATES = 3000  # Each state's probability is read as a measure of its own.


def marked_graph(model: Description, explore: Explorer) -> MarkedGraph:
    if model.phases:
        raise DeclinedError("phases were asked for")
    return MarkedGraph(model, explore(marked(model)))


def solve_by_regeneration(task: Task) -> Answer:
    graph = marked_graph(task.model, task.explore)
    return solve_by_queries(task, partial(RegenerativeQueries, graph), graph.size, TIMER_TOLERANCE, is_strict=False)


class RegenerativeQueries(GraphQueries):
    def __init__(self, marked: MarkedGraph, demand: Demand | None = None) -> None:
        demand = demand or Demand(TIMER_TOLERANCE)
        super().__init__(marked.graph, demand)
        self._marked, self._process, self._demand = marked, marked.process, demand
        self._lives: dict[bytes, RegenerativeLife] = {}
        self._over_time = OverTime(self._process, demand)

    def prepare(self, call: MeasureCall, times: Sequence[Number]) -> None:
        if len(times) > 1 and not call.start:
            self._curves_of(call).want(times)

    def pace(self, call: MeasureCall, until: Number) -> Pace:
        return self._curves_of(call).pace(until)

    def at_time(self, call: MeasureCall, reward: Reward, time: Number) -> Estimate:
        return self._read(call, reward, False, time)

    def accumulated(self, call: MeasureCall, reward: Reward, time: Number) -> Estimate:
        return self.with_start(call, self._read(call, reward, True, time))

    def long_run(self, call: MeasureCall, reward: Reward) -> Estimate:
        return self._combined(call, reward, ONE, self._whole.long_run)

    def life(self, call: MeasureCall) -> "RegenerativeLife":
        return self._life_in(self._marked.mask(call.subject))

    def until_exit(self, call: MeasureCall, must_exit: bool) -> Estimate:
        assert call.within
        life = self._life_in(self._marked.mask(call.within))
        if must_exit and life.may_last_forever:
            return INFINITE
        return self.with_start(call, self._combined(call, Reward.VALUE, ONE, life.earned))

    def reach(self, call: MeasureCall, time: Number | None) -> Estimate:
        goal, initial = self._marked.mask(call.subject), self._process.initial
        at_once = float(initial[goal].sum())
        life, entering = self._on_the_way(call), self._process.exits(~goal)
        later = life.earned(entering) if time is None else life.earned_by(entering, time)
        return apply("+", measured(at_once, 4 * ROUNDOFF * at_once * (at_once < 1), GRAPH), later)

    def state_probabilities(self, time: Number | None) -> tuple[Floats, Floats, Method]:
        """Of the marked graph, in which those that take no time have 0."""
        if self._process.size > _LISTED_STATES:
            raise NoMethodError(f"with timers they are given for up to {_LISTED_STATES:,} states")
        (values, errors), method = np.zeros((2, self._marked.graph.size)), GRAPH
        for place, number in enumerate(self._marked.states):
            own = Earnings(unit_vector(self._process.size, place), {})
            found = self._whole.long_run(own) if time is None else self._over_time.read(own, False, time)
            values[number], errors[number], method = found.nearest, found.error, method | found.method
        return values, errors, method

    @cached_property
    def _whole(self) -> Means | Rounds:
        return _means_of(self._process, self._demand)

    def _read(self, call: MeasureCall, reward: Reward, is_accumulated: bool, time: Number) -> Estimate:
        over_time, whole = self._over_time, Estimate(time) if is_accumulated else ONE
        if reward not in (Reward.INSIDE, Reward.OUTSIDE):
            return self._combined(call, reward, whole, lambda each: over_time.read(each, is_accumulated, time))
        own = self._marked.mask(call.subject) == (reward is Reward.INSIDE)
        part, rest = (Earnings(each.astype(np.float64), {}) for each in (own, ~own))
        found = over_time.read(part, is_accumulated, time)
        return part_of(whole, found, partial(over_time.rest, rest, is_accumulated, time))

    def _curves_of(self, call: MeasureCall) -> OverTime | LifeCurves:
        if isinstance(call.query, FirstPassage):
            return self.life(call)
        return self._on_the_way(call) if isinstance(call.query, Reach) else self._over_time

    def _on_the_way(self, call: MeasureCall) -> "RegenerativeLife":
        assert call.within
        return self._life_in(self._marked.mask(call.within) & ~self._marked.mask(call.subject))

    def _life_in(self, inside: Mask) -> "RegenerativeLife":
        if (key := np.packbits(inside).tobytes()) not in self._lives:
            self._lives[key] = RegenerativeLife(self._process, inside, self._demand)
        return self._lives[key]

    def _combined(
        self, call: MeasureCall, reward: Reward, whole: Estimate, solve: Callable[[Earnings], Estimate]
    ) -> Estimate:
        """The answer from those for non-negative rewards. `whole` is what a reward of 1 everywhere would give."""
        if reward is Reward.VALUE:
            *parts, rounding = self._marked.signed_parts(call.subject)
            gain, loss = (solve(part) for part in parts)
            return difference(_rounded(gain, rounding), _rounded(loss, rounding))
        inside = self._marked.mask(call.subject)
        if reward is Reward.EXITS:
            return _rounded(solve(self._process.exits(inside)), self._process.rate_error)
        own = inside if reward is Reward.INSIDE else ~inside
        part, rest = (partial(solve, Earnings(each.astype(np.float64), {})) for each in (own, ~own))
        # An unavailability is mostly the smaller, and the cuts that it needs will also do for the rest.
        with suppress(UnsolvedError):
            if reward is Reward.OUTSIDE and 2 * ((found := part()).nearest + found.error) < whole.nearest:
                return found
        return by_the_smaller(whole, part, rest)


class RegenerativeLife(LifeCurves):
    @property
    def may_last_forever(self) -> bool:
        return not self._starts_failed and self._means.may_last_forever

    def earned(self, earnings: Earnings) -> Estimate:
        return ZERO if self._starts_failed else self._means.total(earnings.within(self._inside))

    def mean(self) -> Estimate:
        return self.earned(Earnings(np.ones(len(self._inside)), {}))

    def deviation(self) -> Estimate:
        mean = self.mean()
        if mean in (ZERO, INFINITE):
            return mean
        return apply("sqrt", difference(self._means.mean_square(), apply("^", mean, Estimate(2))))

    @cached_property
    def _means(self) -> Means | Rounds:
        return _means_of(self._process, self._demand)


def _means_of(process: Process, demand: Demand) -> Means | Rounds:
    return Rounds(process, demand) if process.instants else Means(process, demand)


def _rounded(found: Estimate, rounding: float) -> Estimate:
    return found if found == INFINITE else found._replace(error=found.error + rounding * found.nearest)
