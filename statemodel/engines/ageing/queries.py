"""The queries of a model whose rates vary with the time. A rate at a time leaves out what happens at an instant."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from statemodel.arrays import Floats, Mask
from statemodel.diagnostics import command
from statemodel.engines.ageing.chain import AgeingChain, Earnings
from statemodel.engines.ageing.first_passage import AgeingLifetime
from statemodel.engines.ageing.settled import MOST_ROWS, Constant
from statemodel.engines.ageing.timeline import Timeline, Timelines
from statemodel.engines.ctmc.queries import GraphQueries
from statemodel.engines.phase_type.expansion import expanded, phase_counts
from statemodel.engines.queries import Pace, by_the_smaller
from statemodel.engines.solving import Answer, Size, Task, solve_by_queries
from statemodel.model.estimate import ONE, ZERO, Estimate, NoValueError, apply, difference, measured
from statemodel.model.expressions import Expression, MeasureCall
from statemodel.model.numbers import Number
from statemodel.model.queries import Accumulated, AtTime, FirstPassage, LongRun, PerFailure, Reach, Reward, TimeAverage
from statemodel.numerics.accuracy import DeclinedError, Demand, NoMethodError, UnsolvedError
from statemodel.numerics.chain import SMALL, Transitions
from statemodel.numerics.methods import COLLOCATION, GRAPH, Method
from statemodel.statespace.graph import Graph

_LOSS = None  # Stands for the negative part of an amount, as `Reward.VALUE` does for its positive part.
_EARLIEST_MARK = 1e-9  # Beside the time up to which a curve is followed.


def solve_ageing(task: Task) -> Answer:
    if laws := task.model.timer_rules:
        raise DeclinedError(
            f"the rate of `{task.model.ageing_rules[0].event}` varies with `t`, and `{laws[0].event}` has a law beside "
            f"that; give it a rate or an `erlang` law, which are solved exactly, or use {command('simulate')}"
        )
    graph = task.explore(expanded(task.model))
    answer = solve_by_queries(task, partial(AgeingQueries, graph), Size.of(graph), usual_tolerance(graph))
    return Answer(answer.size, answer.measures, answer.warnings, phase_counts(graph.model))


def usual_tolerance(graph: Graph) -> float:
    return 1e-7 if graph.size > SMALL else 1e-8


class AgeingQueries(GraphQueries):
    def __init__(self, graph: Graph, demand: Demand | None = None) -> None:
        super().__init__(graph, demand or Demand(usual_tolerance(graph)))
        self._graph, self._chain, self._demand = graph, AgeingChain(graph), self.ctmc.demand
        self._everywhere = np.ones(graph.size, np.bool_)
        self._wanted: dict[tuple[Expression, Reward | None], Earnings] = {}
        self._lives: dict[bytes, AgeingLifetime] = {}
        self._passages: dict[MeasureCall, list[Timelines]] = {}

    def prepare(self, call: MeasureCall, times: Sequence[Number]) -> None:
        subject, chain, wanted = call.subject, self._chain, self._wanted
        is_known = (subject, Reward.INSIDE if call.definition.takes_a_set else Reward.VALUE) in wanted
        if is_known or not isinstance(call.query, AtTime | Accumulated | TimeAverage | LongRun | PerFailure):
            return
        self.__dict__.pop("_whole", None)
        if call.definition.takes_a_set:
            inside = self._graph.mask(subject)
            wanted[subject, Reward.INSIDE] = chain.steady(inside.astype(np.float64))
            wanted[subject, Reward.OUTSIDE] = chain.steady((~inside).astype(np.float64))
            wanted[subject, Reward.EXITS] = chain.exits(inside)
        else:
            wanted[subject, Reward.VALUE], wanted[subject, _LOSS] = chain.amount(subject)

    def at_time(self, call: MeasureCall, reward: Reward, time: Number) -> Estimate:
        earnings = list(self._wanted.values())
        return self._read(call, reward, ONE, lambda line, n: line.rate(earnings[n], self._everywhere, Fraction(time)))

    def accumulated(self, call: MeasureCall, reward: Reward, time: Number) -> Estimate:
        def read(line: Timeline, number: int) -> Estimate:
            return line.earned(line.at(Fraction(time)), line.system.columns[number])

        return self.with_start(call, self._read(call, reward, Estimate(time), read))

    def long_run(self, call: MeasureCall, reward: Reward) -> Estimate:
        return self._read(call, reward, ONE, lambda line, number: line.long_run(line.system.columns[number]))

    def life(self, call: MeasureCall) -> AgeingLifetime:
        alive = self._reachable(self._graph.mask(call.subject))
        if (key := alive.tobytes()) not in self._lives:
            self._lives[key] = AgeingLifetime(self._chain, alive, self._demand)
        return self._lives[key]

    def mission(self, call: MeasureCall, time: Number) -> Estimate:
        raise NoMethodError(f"with `t` in a rate it is not computed; {command('simulate')} gives it")

    def until_exit(self, call: MeasureCall, must_exit: bool) -> Estimate:
        assert call.within
        parts = self._within(call, self._graph.mask(call.within), lambda: self._chain.amount(call.subject))
        totals = [each.read(lambda line: line.total(line.system.columns[0])) for each in parts]
        return self.with_start(call, difference(*totals) if totals else ZERO)

    def reach(self, call: MeasureCall, time: Number | None) -> Estimate:
        def read(line: Timeline) -> Estimate:
            columns = line.system.columns[0]
            return line.total(columns) if time is None else line.earned(line.at(Fraction(time)), columns)

        assert call.within
        goal = self._graph.mask(call.subject)
        at_once = measured(*self.ctmc.initial().total(goal.astype(np.float64)), GRAPH)
        parts = self._within(call, self._graph.mask(call.within) & ~goal, lambda: [self._chain.exits(~goal)])
        return apply("+", at_once, parts[0].read(read)) if parts else at_once

    def pace(self, call: MeasureCall, until: Number) -> Pace:
        """The steps of the solution follow all its turns, so each is searched as a stretch of its own."""
        if isinstance(call.query, FirstPassage | Reach):
            inside = self._graph.mask(call.within or call.subject)
            if not (alive := self._reachable(inside)).any():
                return Pace((), 0, 1)
            line = AgeingLifetime(self._chain, alive, self._demand).timelines.latest
        else:
            line = self._whole.latest
        marks, earliest = line.marks(Fraction(until)), _EARLIEST_MARK * float(until)
        return Pace([each for each in marks if not isinstance(each, float) or each > earliest], 0, 1, line.rhythm)

    def state_probabilities(self, time: Number | None) -> tuple[Floats, Floats, Method]:
        chain, size = self._chain, self._graph.size
        line = Timelines(chain.within(self._everywhere, []), self._demand).latest
        try:
            if time is not None:
                course = line.at(Fraction(time))
                rounding = 2 * (size + 4) * chain.rate_error * course.vectors[0]
                return course.vectors[0], course.errors[0] + rounding, COLLOCATION
            settled, (found, spread) = line.settled
        except NoValueError as reason:
            raise UnsolvedError(str(reason)) from None
        if isinstance(settled, Constant):
            errors = (found.relative * found.values + found.floor + spread) * (settled.classes >= 0)
            return found.values, errors, settled.method | found.method
        if size > MOST_ROWS:
            raise UnsolvedError(
                f"their averages over a period are given up to {MOST_ROWS} states; use {command('solve')}"
            )
        line = Timelines(
            chain.within(self._everywhere, list(map(chain.steady, np.identity(size)))), self._demand
        ).latest
        means = [line.long_run(columns) for columns in line.system.columns]
        return np.array([each.nearest for each in means]), np.array([each.error for each in means]), COLLOCATION

    @cached_property
    def _whole(self) -> Timelines:
        return Timelines(self._chain.within(self._everywhere, list(self._wanted.values())), self._demand)

    def _read(
        self, call: MeasureCall, reward: Reward, whole: Estimate, read: Callable[[Timeline, int], Estimate]
    ) -> Estimate:
        """`read` takes the number of some earnings. `whole` is its answer for a reward of 1."""

        def part(kind: Reward | None, line: Timeline) -> Estimate:
            return read(line, list(self._wanted).index((call.subject, kind)))

        if reward is Reward.VALUE:
            return difference(self._whole.read(partial(part, reward)), self._whole.read(partial(part, _LOSS)))
        if reward is Reward.EXITS:
            return self._whole.read(partial(part, reward))
        rest = Reward.OUTSIDE if reward is Reward.INSIDE else Reward.INSIDE
        return self._whole.read(
            lambda line: by_the_smaller(whole, partial(part, reward, line), partial(part, rest, line))
        )

    def _reachable(self, inside: Mask) -> Mask:
        """The states that a path can meet before it leaves the given ones, by any rule."""
        return Transitions(*self._graph.links, np.empty(0)).reachable(self.ctmc.initial().values > 0, inside)

    def _within(self, call: MeasureCall, inside: Mask, earnings: Callable[[], Sequence[Earnings]]) -> list[Timelines]:
        """One for each of the earnings until these states are left; none if the start is outside them."""
        if call not in self._passages:
            alive = self._reachable(inside)
            own = earnings() if alive.any() else []
            self._passages[call] = [Timelines(self._chain.within(alive, [each]), self._demand) for each in own]
        return self._passages[call]
