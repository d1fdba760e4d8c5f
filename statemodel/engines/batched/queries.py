"""The queries of a template, answered at many points at once."""

import math
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats, Mask, rows_of
from statemodel.engines.batched.template import Columns, Template
from statemodel.engines.ctmc.chain import transitions_of
from statemodel.engines.queries import no_cycle
from statemodel.model import numbers
from statemodel.model.estimate import Estimate
from statemodel.model.expressions import MEASURE, TIME, MeasureCall
from statemodel.model.numbers import Number
from statemodel.model.queries import (
    Accumulated,
    AtTime,
    FirstPassage,
    LongRun,
    Mission,
    PerFailure,
    Query,
    Reward,
    Statistic,
    TimeAverage,
)
from statemodel.numerics import stacks
from statemodel.numerics.chain import closed_classes, members_of
from statemodel.numerics.squaring import Stack
from statemodel.numerics.stacks import LARGEST, SMALLEST, Solved, sizes, total

_SMALLEST_RESULT = 1e-200  # A smaller one may have lost some of its terms to underflow.
# A divisor may be off by this share. The first-order error of the quotient then holds with the margin.
_DIVISOR_ERROR, _QUOTIENT_MARGIN = 1e-3, 1.01

_OF_AN_AMOUNT = [kind(Reward.VALUE) for kind in (AtTime, Accumulated, TimeAverage, LongRun)]
_OverTime = type[AtTime | Accumulated | TimeAverage]


class Values(NamedTuple):
    """`whole + rest`, with a row for each point and a column for each time. `whole` is 0 or 1."""

    whole: Stack
    rest: Stack
    error: Floats  # Not finite where the point needs the ordinary solvers.

    def estimate(self, row: int, column: int) -> Estimate:
        whole, rest, error = (part.item(row, column) for part in self)
        if rest == math.inf:
            return Estimate(math.inf)
        return Estimate(numbers.tidy(Fraction(rest) + 1 if whole else Fraction(rest)), error)


Plan = Callable[[], Values]  # It may raise `NoValueError`.


def is_answered(call: MeasureCall) -> bool:
    """Every other call is left to the ordinary solvers."""
    if call.within or (call.argument and call.argument.uses & MEASURE):
        return False
    match call.query:
        case AtTime() | Accumulated() | TimeAverage() | LongRun() | PerFailure() | Mission():
            return True
        case FirstPassage(Statistic.SURVIVAL | Statistic.FAILURE | Statistic.DENSITY | Statistic.HAZARD):
            return True
        case FirstPassage(Statistic.MEAN | Statistic.DEVIATION):
            return True
    return False


class RecordedCall:
    """A call's arguments as terms of a template."""

    def __init__(self, template: Template, call: MeasureCall, times: Sequence[Number]) -> None:
        self.query: Query = call.query
        self.subject = template.in_each_state(template.graph.reward(call.subject) or call.subject)
        self.times: list[int] = []
        if argument := call.argument:
            self.times = [template.terms.of(argument, (time,)) for time in (times if argument.uses & TIME else [0])]
        # The subject as a set; for a first passage, the part of it that is reached before it is left.
        self.states = np.ones(len(self.subject), np.bool_)
        if self.query not in _OF_AN_AMOUNT:
            self.states = np.array([template.terms.held(term) != 0 for term in self.subject])
        if isinstance(self.query, FirstPassage):
            self.states = transitions_of(template.graph).reachable(np.arange(len(self.states)) == 0, self.states)


class StackedQueries:
    """All the points must fit. Ask `plan` about every call first, so that one pass over time serves them all."""

    def __init__(self, template: Template, columns: Columns, is_precise: bool) -> None:
        self._template, self._columns, self._is_precise = template, columns, is_precise
        self._column = cache(self._converted)
        self._transitions, size = transitions_of(template.graph), template.graph.size
        self._classes = closed_classes(self._transitions)
        self._zero = np.zeros((len(columns.fits), 1), object if is_precise else float)
        self._roundoff = stacks.roundoff(self._zero)
        self._one = Values(self._zero + 1, self._zero, sizes(self._zero))
        self._rates = np.zeros((len(self._zero), size, size), self._zero.dtype)
        self._courses: dict[Hashable, _Course] = {}
        edges = self._stack(template.rates)
        self._rates[:, rows_of(template.graph.starts), template.graph.targets] = edges
        self.is_sound = ((sizes(edges) > SMALLEST) & (sizes(edges) < LARGEST)).all(axis=1)  # For each point.

    def plan(self, call: RecordedCall) -> Plan:
        self.is_sound &= _are_usable(self._stack(call.times)).all(axis=1)
        match call.query:
            case LongRun(reward):
                return partial(self._long_run, call, reward)
            case PerFailure(reward):
                return partial(self._per_failure, call, reward)
            case AtTime(reward) | Accumulated(reward) | TimeAverage(reward) as query:
                return self._over_time(call, reward, type(query))
            case FirstPassage(Statistic.MEAN | Statistic.DEVIATION as statistic):
                return partial(self._life_moment, call.states, statistic)
            case FirstPassage(statistic):
                return self._life_curve(call, statistic, self._course(call.states), lambda: self._one)
            case Mission():
                course = self._course(call.states & (self._classes >= 0), is_settled=True)
                return self._life_curve(call, Statistic.SURVIVAL, course, partial(self._long_run, call, Reward.INSIDE))
        raise AssertionError(f"{call.query} is not answered here")

    def _over_time(self, call: RecordedCall, reward: Reward, kind: _OverTime) -> Plan:
        course, vectors = self._course(np.ones_like(call.states)), self._vectors(call, reward)
        if kind is Accumulated and reward is not Reward.VALUE:  # The times on both sides do not add up to 1.
            return course.probe(vectors[0], kind, call.times)
        parts = [course.probe(vector, kind, call.times) for vector in vectors]
        return lambda: self._combined(reward, [part() for part in parts])

    def _long_run(self, call: RecordedCall, reward: Reward) -> Values:
        return self._combined(reward, [self._mean(vector) for vector in self._vectors(call, reward)])

    def _per_failure(self, call: RecordedCall, reward: Reward | None) -> Values:
        recurrent = self._classes >= 0
        if not self._transitions.rates_out_of(call.states)[recurrent].any():
            raise no_cycle(ends_down=not call.states[recurrent].all())
        return self._quotient(self._long_run(call, reward) if reward else self._one, self._long_run(call, Reward.EXITS))

    def _life_curve(self, call: RecordedCall, statistic: Statistic, course: "_Course", at_start: Plan) -> Plan:
        """`at_start` gives the probability with which the course begins in the set."""
        is_total = statistic in (Statistic.SURVIVAL, Statistic.FAILURE)
        lost = course.probe(self._exit_rates(call.states), Accumulated if is_total else AtTime, call.times)
        if statistic in (Statistic.FAILURE, Statistic.DENSITY):
            return lost
        kept = course.probe(self._indicator(call.states), AtTime, call.times)
        if statistic is Statistic.HAZARD:
            return lambda: self._quotient(lost(), kept())
        return lambda: self._by_the_smaller(at_start(), kept(), lost())

    def _life_moment(self, states: Mask, statistic: Statistic) -> Values:
        chain = self._transitions.within(members_of(states))
        if not chain.draining().all():
            return Values(self._zero, np.full(self._zero.shape, np.inf), sizes(self._zero))
        occupations = stacks.Occupations(*stacks.within(self._rates, states))
        times, relative = occupations.solve(stacks.first_state(self._rates, chain.size))
        value, relative = total(times), relative + chain.size * self._roundoff
        if statistic is Statistic.DEVIATION:
            second = occupations.solve(times)
            square = 2 * total(second.values)
            variance = square - value * value
            value, relative = np.sqrt(abs(variance)), (3 * relative + second.relative) * sizes(square) / sizes(variance)
        return Values(self._zero, value[:, None], (relative * sizes(value))[:, None])

    @cached_property
    def _steady_state(self) -> Solved:
        return stacks.long_runs(self._rates, self._classes)

    def _mean(self, vector: Stack) -> Values:
        is_counted = (vector[:, self._classes >= 0] != 0).any(axis=1)
        if not is_counted.any():
            return self._one._replace(whole=self._zero)
        value = total(self._steady_state.values * vector)
        relative = self._steady_state.relative + 2 * vector.shape[1] * self._roundoff
        return _found(value[:, None], relative[:, None], is_counted[:, None])

    def _vectors(self, call: RecordedCall, reward: Reward) -> list[Stack]:
        """The non-negative rewards to solve for: an amount's gains and losses, or both sides of a set."""
        if reward is Reward.VALUE:
            amounts = self._stack(call.subject)
            self.is_sound &= (sizes(amounts) < LARGEST).all(axis=1)
            return [np.where(amounts > 0, amounts, self._zero), np.where(amounts < 0, -amounts, self._zero)]
        if reward is Reward.EXITS:
            return [self._exit_rates(call.states)]
        side = {Reward.INSIDE: call.states, Reward.OUTSIDE: ~call.states}[reward]
        return [self._indicator(side), self._indicator(~side)]

    def _combined(self, reward: Reward, parts: Sequence[Values]) -> Values:
        """The answer from those for the reward's vectors."""
        if reward is Reward.VALUE:
            return self._difference(*parts)
        return parts[0] if reward is Reward.EXITS else self._by_the_smaller(self._one, *parts)

    def _indicator(self, states: Mask) -> Stack:
        return np.where(states, self._zero + 1, self._zero)

    def _exit_rates(self, states: Mask) -> Stack:
        return np.where(states, total(self._rates[:, :, ~states]), self._zero)

    def _course(self, states: Mask, is_settled: bool = False) -> "_Course":
        def start() -> Solved:
            if is_settled:
                return self._steady_state
            return Solved(stacks.first_state(self._rates, len(states)), np.zeros(len(self._zero)))

        key = states.tobytes(), is_settled
        return self._courses.setdefault(key, _Course(self._rates, states, start, self._stack))

    def _difference(self, a: Values, b: Values) -> Values:
        rest = a.rest - b.rest
        rounding = np.where(a.rest != 0, self._roundoff * sizes(rest), 0)
        return Values(a.whole - b.whole, rest, a.error + b.error + rounding)

    def _quotient(self, a: Values, b: Values) -> Values:
        divisor = b.whole + b.rest
        value = (a.whole + a.rest) / np.where(divisor == 0, 1, divisor)
        error = _QUOTIENT_MARGIN * (a.error + sizes(value) * b.error) / sizes(divisor)
        error += 3 * self._roundoff * sizes(value)
        return Values(0 * a.whole, value, np.where(b.error < _DIVISOR_ERROR * sizes(divisor), error, np.inf))

    def _by_the_smaller(self, whole: Values, part: Values, rest: Values) -> Values:
        other = self._difference(whole, rest)
        return Values(*(np.where(other.error <= part.error, *pair) for pair in zip(other, part, strict=True)))

    def _stack(self, terms: Sequence[int]) -> Stack:
        return np.column_stack([self._column(term) for term in terms]) if terms else self._zero[:, :0]

    def _converted(self, term: int) -> Stack:
        exact = self._columns.get(term) or [self._template.terms.values[term]]
        converted = [numbers.to_decimal(each) if self._is_precise else _as_float(each) for each in exact]
        return np.broadcast_to(np.array(converted), len(self._zero))


class _Course:
    """The chain on some states over time. It is solved once, for all the rewards and times that are probed."""

    def __init__(
        self, rates: Stack, states: Mask, start: Callable[[], Solved], stack: Callable[[Sequence[int]], Stack]
    ) -> None:
        self._rates, self._states, self._start, self._stack = rates, states, start, stack
        self._rewards: list[Stack] = []
        self._times: dict[int, int] = {}  # The row of each term.

    def probe(self, reward: Stack, kind: _OverTime, times: Sequence[int]) -> Plan:
        reward, spans = reward[:, self._states], self._stack(times)
        rows, column = [self._times.setdefault(time, len(self._times)) for time in times], len(self._rewards)
        self._rewards.append(reward)

        def read() -> Values:
            if not self._states.any():
                return Values(0 * spans, 0 * spans, sizes(0 * spans))
            at, totals, relative = (part[:, rows] for part in self._solution)
            value = (at if kind is AtTime else totals)[:, :, column]
            if kind is TimeAverage:
                value = np.where(spans > 0, value / np.where(spans > 0, spans, 1), at[:, :, column])
            is_exact = ((reward == 0) | (reward == 1)).all(axis=1)[:, None]
            relative = relative + np.where(is_exact, 0, (2 + reward.shape[1]) * stacks.roundoff(value))
            return _found(value, relative, (reward != 0).any(axis=1)[:, None] & (spans > 0))

        return read

    @cached_property
    def _solution(self) -> tuple[Stack, Stack, Floats]:
        start, times = self._start(), self._stack(list(self._times))
        times = np.where(_are_usable(times), times, 0 * abs(np.nan_to_num(times)))
        chain, rewards = stacks.within(self._rates, self._states), np.stack(self._rewards, axis=2)
        at, totals, relative = stacks.transients(*chain, start.values[:, self._states], rewards, times)
        return at, totals, relative + start.relative[:, None]


def _are_usable(times: Stack) -> Mask:
    return np.asarray((times >= 0) & (sizes(times) < LARGEST), np.bool_)


def _found(value: Stack, relative: Floats, is_positive: Mask) -> Values:
    size = sizes(value)
    error = np.where(is_positive & (size < _SMALLEST_RESULT), np.inf, relative * size)
    return Values(np.zeros_like(value), value, error)


def _as_float(value: Number) -> float:
    """What is too small to work with becomes NaN, which fails every test of soundness."""
    nearest = numbers.to_float(value)
    return nearest if abs(nearest) > SMALLEST or not value else np.nan
