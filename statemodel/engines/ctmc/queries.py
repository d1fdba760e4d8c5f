"""The queries of a continuous-time Markov chain, answered from solutions that all the measures share."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, lru_cache, partial

import numpy as np

from statemodel.arrays import Floats, Mask
from statemodel.diagnostics import Diagnostic
from statemodel.engines.ctmc.chain import Ctmc, once
from statemodel.engines.ctmc.downtime import ChainDowntime
from statemodel.engines.ctmc.first_passage import Lifetime
from statemodel.engines.ctmc.lint import doubts
from statemodel.engines.ctmc.reachability import Reachability
from statemodel.engines.ctmc.transient import RewardVector, TransientRewards, distribution_over_time
from statemodel.engines.distribution import Distribution
from statemodel.engines.queries import Pace, Queries, Rhythm, by_the_smaller
from statemodel.model.estimate import INFINITE, ONE, Estimate, apply, difference
from statemodel.model.expressions import EventRate, Expression, MeasureCall, written_form
from statemodel.model.numbers import OPERATORS, Number
from statemodel.model.queries import Accumulated, AtTime, FirstPassage, Mission, Reach, Reward, TimeAverage
from statemodel.numerics.accuracy import Demand, Vector
from statemodel.numerics.methods import Method
from statemodel.statespace.graph import Graph
from statemodel.statespace.levels import levels_of


class GraphQueries(Queries[MeasureCall]):
    """What the engines that solve a whole state graph have in common."""

    def __init__(self, graph: Graph, demand: Demand | None = None) -> None:
        self.ctmc = Ctmc(graph, demand)
        self._warnings: dict[str, Diagnostic] = {}
        self._distributions: dict[tuple[Hashable, Number | None], Distribution] = {}
        self._levels = lru_cache(1)(partial(levels_of, graph))

    @property
    def warnings(self) -> list[Diagnostic]:
        return list(self._warnings.values())

    def answer(self, call: MeasureCall, argument: Estimate | None, start: Estimate | None = None) -> Estimate:
        self._doubt(call)
        return super().answer(call, argument, start)

    def _doubt(self, call: MeasureCall) -> None:
        for doubt in doubts(self.ctmc, call):
            self._warnings.setdefault(doubt.message, doubt)  # Once is enough, however many measures give cause.

    def with_start(self, call: MeasureCall, total: Estimate) -> Estimate:
        """A total from the time 0 on, with what came before."""
        earlier = firings_at_the_start(self.ctmc.graph, call)
        return apply("+", total, earlier) if earlier.value else total

    def pace(self, call: MeasureCall, until: Number) -> Pace:
        return pace_of(self.ctmc.graph, until)

    def distribution(self, subject: Expression, time: Number | None) -> Distribution:
        if (key := (written_form(subject), time)) not in self._distributions:
            if time is None:
                self._doubt(MeasureCall(subject.span, "expected", subject, None))
            chances, errors, method = self.state_probabilities(time)
            self._distributions[key] = Distribution(*self._levels(subject), chances, errors, method)
        return self._distributions[key]

    @abstractmethod
    def state_probabilities(self, time: Number | None) -> tuple[Floats, Floats, Method]:
        """At a time or in the long run, with their errors."""


def pace_of(graph: Graph, until: Number) -> Pace:
    """Of any measure function of this graph."""
    first_edges = graph.starts[:-1][np.diff(graph.starts) > 0]
    fastest = float(np.add.reduceat(graph.rates, first_edges).max()) if len(first_edges) else 0.0
    timetable = graph.timetable
    rhythm = Rhythm(timetable.start, timetable.period) if timetable.period else None
    return Pace(graph.schedule.times_until(until), fastest, 1 / graph.size, rhythm)


def firings_at_the_start(graph: Graph, call: MeasureCall) -> Estimate:
    """What immediate rules add to a count of events before any time has passed."""
    rules = graph.rules_of(call.subject) if isinstance(call.subject, EventRate) else []
    return Estimate(OPERATORS["+"](0, *(graph.interpreter.start.counts.get(rule, 0) for rule in rules)))


class CtmcQueries(GraphQueries):
    def __init__(self, graph: Graph, demand: Demand | None = None) -> None:
        super().__init__(graph, demand)
        self._reachability = Reachability(self.ctmc)
        self._sets: dict[Expression, _StateSet] = {}
        self._sets_by_states: dict[bytes, _StateSet] = {}
        self._amounts: dict[Expression, tuple[RewardVector, RewardVector]] = {}

    def prepare(self, call: MeasureCall, times: Sequence[Number]) -> None:
        match call.query:
            case AtTime(reward) | Accumulated(reward) | TimeAverage(reward):
                for vector in self._vectors(call, reward):
                    self.ctmc.transient.want(vector, not isinstance(call.query, AtTime), times)
            case FirstPassage(statistic) if call.argument:
                self.life(call).prepare(statistic, times)
            case Mission():
                states = self._set(call)
                states.mission.want(states.inside, False, times)
                states.mission.want(states.exits, True, times)
            case Reach() if call.argument and not call.start:
                self._reachability.prepare(call, times)

    def at_time(self, call: MeasureCall, reward: Reward, time: Number) -> Estimate:
        return self._combined(call, reward, ONE, lambda vector: self.ctmc.transient.read(vector, False, time))

    def accumulated(self, call: MeasureCall, reward: Reward, time: Number) -> Estimate:
        total = self._combined(
            call, reward, Estimate(time), lambda vector: self.ctmc.transient.read(vector, True, time)
        )
        return self.with_start(call, total)

    def long_run(self, call: MeasureCall, reward: Reward) -> Estimate:
        mean = self.ctmc.long_run_mean
        if reward is Reward.OUTSIDE:  # Here the other side comes at no cost.
            return by_the_smaller(ONE, partial(mean, self._set(call).outside), partial(mean, self._set(call).inside))
        return self._combined(call, reward, ONE, mean)

    def life(self, call: MeasureCall) -> Lifetime:
        return self._set(call).lifetime

    def mission(self, call: MeasureCall, time: Number) -> Estimate:
        states = self._set(call)
        stayed = partial(states.mission.read, states.inside, False, time)
        left = partial(states.mission.read, states.exits, True, time)
        return by_the_smaller(self.long_run(call, Reward.INSIDE), stayed, left)

    def until_exit(self, call: MeasureCall, must_exit: bool) -> Estimate:
        assert call.within
        life = self._reachability.life(self.ctmc.graph.mask(call.within))
        if must_exit and life.may_last_forever:
            return INFINITE
        return self.with_start(call, self._combined(call, Reward.VALUE, ONE, life.earned))

    def reach(self, call: MeasureCall, time: Number | None) -> Estimate:
        return self._reachability.reached_by(call, time)

    def reach_between(self, call: MeasureCall, start: Estimate, end: Estimate | None) -> Estimate:
        return self._reachability.reached_between(call, start, end)

    def downtime(self, call: MeasureCall) -> ChainDowntime:
        return self._set(call).downtime

    def state_probabilities(self, time: Number | None) -> tuple[Floats, Floats, Method]:
        if time is None:
            values, relative, floor, method = self.ctmc.long_run()
            return values, (relative * values + floor) * (self.ctmc.classes >= 0), method
        whole = distribution_over_time(self.ctmc.transitions.whole(), self.ctmc.initial().values, self.ctmc.demand)
        return *whole.distribution(float(time)), whole.method

    def _vectors(self, call: MeasureCall, reward: Reward) -> tuple[RewardVector, ...]:
        """The non-negative rewards to solve for. An availability needs both sides, to keep the digits of 1 - A."""
        if reward is Reward.VALUE:
            if call.subject not in self._amounts:
                self._amounts[call.subject] = self.ctmc.signed_parts(call.subject)
            return self._amounts[call.subject]
        states = self._set(call)
        if reward is Reward.INSIDE:
            return states.inside, states.outside
        return (states.outside,) if reward is Reward.OUTSIDE else (states.exits,)

    def _combined(
        self, call: MeasureCall, reward: Reward, whole: Estimate, solve: Callable[[RewardVector], Estimate]
    ) -> Estimate:
        """The answer from those for the reward's vectors. `whole` is what a reward of 1 everywhere would give."""
        vectors = self._vectors(call, reward)
        if reward is Reward.VALUE:
            return difference(*map(solve, vectors))
        if reward is Reward.INSIDE:
            return by_the_smaller(whole, *(partial(solve, vector) for vector in vectors))
        return solve(*vectors)

    def _set(self, call: MeasureCall) -> "_StateSet":
        if call.subject not in self._sets:
            mask = self.ctmc.graph.mask(call.subject)
            key = np.packbits(mask).tobytes()
            self._sets[call.subject] = self._sets_by_states.setdefault(key, _StateSet(self.ctmc, mask, key))
        return self._sets[call.subject]


class _StateSet:
    """What the measures of one set of states share."""

    def __init__(self, ctmc: Ctmc, mask: Mask, key: bytes) -> None:
        self._ctmc, self._mask = ctmc, mask
        self.inside = ctmc.indicator((key, Reward.INSIDE), mask)
        self.outside = ctmc.indicator((key, Reward.OUTSIDE), ~mask)
        self.exits = ctmc.exit_rates((key, Reward.EXITS), mask)

    @cached_property
    def lifetime(self) -> Lifetime:
        return Lifetime(self._ctmc, self._mask)

    @cached_property
    def downtime(self) -> ChainDowntime:
        return ChainDowntime(self._ctmc, self._mask)

    @cached_property
    def mission(self) -> TransientRewards:
        """The chain inside the set, entered at a random moment in the long run."""
        ctmc, recurrent = self._ctmc, self._mask & (self._ctmc.classes >= 0)

        def settled() -> Vector:
            distribution = ctmc.long_run()
            return distribution._replace(values=np.where(recurrent, distribution.values, 0))

        start = once(settled) if recurrent.any() else ctmc.initial
        return TransientRewards(ctmc.transitions, recurrent, start, ctmc.demand, is_irreducible=False)
