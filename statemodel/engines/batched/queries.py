"""The measure functions of a template at many points at once."""

import math
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats, Mask, rows_of
from statemodel.engines.batched.template import Columns, Template
from statemodel.engines.ctmc.chain import transitions_of
from statemodel.engines.queries import no_cycle
from statemodel.model import numbers
from statemodel.model.estimate import Estimate
from statemodel.model.expressions import MEASURE, TIME, MeasureCall
from statemodel.model.measures import FIRST_FAILURE, LONG_RUN_RATIOS
from statemodel.model.numbers import Number
from statemodel.numerics import stacks
from statemodel.numerics.chain import closed_classes, members_of
from statemodel.numerics.stacks import Solved, Stack, sizes, total

_SMALLEST = 1e-200


class Values(NamedTuple):
    """`whole + rest`, with a row for each point and a column for each time. `whole` is 0 or 1."""

    whole: Stack
    rest: Stack
    error: Floats  # Not finite where the point needs the ordinary solvers.

    @property
    def size(self) -> Floats:
        return sizes(self.whole + self.rest)

    def estimate(self, row: int, column: int) -> Estimate:
        whole, rest, error = (part[row, column] for part in self)
        return (
            Estimate(math.inf)
            if rest == math.inf
            else Estimate(numbers.tidy(Fraction(whole) + Fraction(rest)), float(error))
        )


class Call(NamedTuple):
    """A measure function's arguments, as far as they are the same at all the points of a template."""

    function: str
    states: Mask  # The set; for the functions of the first failure, the part of it that is reached before that.
    reward: list[int]  # Terms, as are the times.
    times: tuple[int, ...]


def is_stackable(call: MeasureCall) -> bool:
    return call.function != "life" and not call.within and not (call.argument and call.argument.uses & MEASURE)


def recorded_call(template: Template, call: MeasureCall, times: Sequence[Number]) -> Call:
    terms, subject = template.terms, template.in_each_state(template.graph.reward(call.subject) or call.subject)
    moments: tuple[int, ...] = ()
    if call.argument:
        moments = tuple(terms.of(call.argument, (time,)) for time in (times if call.argument.uses & TIME else [0]))
    if not call.definition.takes_a_set:
        return Call(call.function, np.ones(len(subject), np.bool_), subject, moments)
    states = np.array([terms.held(term) != 0 for term in subject])
    if call.function in FIRST_FAILURE:
        states = transitions_of(template.graph).reachable(np.arange(len(states)) == 0, states)
    return Call(call.function, states, [], moments)


class StackedFunctions:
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
        self.is_sound = ((sizes(edges) > 1e-90) & (sizes(edges) < 1e90)).all(axis=1)

    def plan(self, call: Call) -> Callable[[], Values]:
        """A function that gives the values, or raises `NoValueError`."""
        if not call.times:
            return lambda: self._life(call) if call.function in FIRST_FAILURE else self._in_the_long_run(call)
        function, spans = call.function, self._stack(call.times)
        self.is_sound &= ((spans >= 0) & (sizes(spans) < 1e90)).all(axis=1)
        if call.reward:
            course = self._course(call.states)
            gains, losses = (course.probe(part, function != "expected", call.times) for part in self._parts(call))
            return lambda: self._difference(gains(), losses())
        inside, outside, exits = (self._reward(kind, call.states) for kind in ("inside", "outside", "exits"))
        if function == "operational_availability":
            course = self._course(call.states & (self._classes >= 0), is_settled=True)
            kept, lost = course.probe(inside, False, call.times), course.probe(exits, True, call.times)
            return lambda: self._by_the_smaller(self._share("inside", call.states), kept(), lost())
        course = self._course(call.states if function in FIRST_FAILURE else np.ones_like(call.states))
        if function in ("density", "failure_frequency", "unreliability"):
            return course.probe(exits, function == "unreliability", call.times)
        if function in ("hazard", "reliability"):
            kept, lost = course.probe(inside, False, call.times), course.probe(exits, function != "hazard", call.times)
            if function == "hazard":
                return lambda: self._quotient(lost(), kept())
            return lambda: self._by_the_smaller(self._one, kept(), lost())
        if function == "time_in":
            return course.probe(inside, True, call.times)
        rewards = (outside, inside) if "unavailability" in function else (inside, outside)
        part, rest = (course.probe(reward, function.startswith("mean_"), call.times, True) for reward in rewards)
        return lambda: self._by_the_smaller(self._one, part(), rest())

    def _in_the_long_run(self, call: Call) -> Values:
        if call.reward:
            return self._difference(*map(self._mean, self._parts(call)))
        numerator, denominator = LONG_RUN_RATIOS[call.function]
        value = self._share(numerator, call.states) if numerator else self._one
        if not denominator:
            return value
        recurrent = self._classes >= 0
        if not self._transitions.rates_out_of(call.states)[recurrent].any():
            raise no_cycle(ends_down=not call.states[recurrent].all())
        return self._quotient(value, self._share(denominator, call.states))

    def _life(self, call: Call) -> Values:
        chain = self._transitions.within(members_of(call.states))
        if not chain.draining().all():
            return Values(self._zero, np.full(self._zero.shape, np.inf), sizes(self._zero))
        occupations = stacks.Occupations(*stacks.within(self._rates, call.states))
        times, relative = occupations.solve(stacks.first_state(self._rates, chain.size))
        value, relative = total(times), relative + chain.size * self._roundoff
        if call.function == "life_stddev":
            second = occupations.solve(times)
            square = 2 * total(second.values)
            variance = square - value * value
            value, relative = np.sqrt(abs(variance)), (3 * relative + second.relative) * sizes(square) / sizes(variance)
        return Values(self._zero, value[:, None], (relative * sizes(value))[:, None])

    @cached_property
    def _long_run(self) -> Solved:
        return stacks.long_runs(self._rates, self._classes)

    def _mean(self, reward: Stack) -> Values:
        is_counted = (reward[:, self._classes >= 0] != 0).any(axis=1)
        if not is_counted.any():
            return self._one._replace(whole=self._zero)
        value = total(self._long_run.values * reward)
        relative = self._long_run.relative + 2 * reward.shape[1] * self._roundoff
        return _found(value[:, None], relative[:, None], is_counted[:, None])

    def _share(self, kind: str, states: Mask) -> Values:
        part = self._mean(self._reward(kind, states))
        return (
            part if kind == "exits" else self._by_the_smaller(self._one, part, self._mean(self._reward(kind, ~states)))
        )

    def _reward(self, kind: str, states: Mask) -> Stack:
        if kind == "exits":
            return np.where(states, total(self._rates[:, :, ~states]), self._zero)
        return np.where(states == (kind == "inside"), self._zero + 1, self._zero)

    def _parts(self, call: Call) -> tuple[Stack, Stack]:
        reward = self._stack(call.reward)
        self.is_sound &= (sizes(reward) < 1e90).all(axis=1)
        return np.where(reward > 0, reward, self._zero), np.where(reward < 0, -reward, self._zero)

    def _course(self, states: Mask, is_settled: bool = False) -> "_Course":
        def start() -> Solved:
            if is_settled:
                return self._long_run
            return Solved(stacks.first_state(self._rates, len(states)), np.zeros(len(self._zero)))

        return self._courses.setdefault(
            (states.tobytes(), is_settled), _Course(self._rates, states, start, self._stack)
        )

    def _difference(self, a: Values, b: Values) -> Values:
        rest = a.rest - b.rest
        return Values(a.whole - b.whole, rest, a.error + b.error + self._roundoff * sizes(rest) * (a.rest != 0))

    def _quotient(self, a: Values, b: Values) -> Values:
        divisor = b.whole + b.rest
        value = (a.whole + a.rest) / np.where(divisor == 0, 1, divisor)
        error = 1.01 * (a.error + sizes(value) * b.error) / b.size + 3 * self._roundoff * sizes(value)
        return Values(0 * a.whole, value, np.where(b.error < 1e-3 * b.size, error, np.inf))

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
    def __init__(
        self, rates: Stack, states: Mask, start: Callable[[], Solved], stack: Callable[[Sequence[int]], Stack]
    ) -> None:
        self._rates, self._states, self._start, self._stack = rates, states, start, stack
        self._rewards: list[Stack] = []
        self._times: dict[int, int] = {}

    def probe(
        self, reward: Stack, accumulated: bool, times: Sequence[int], averaged: bool = False
    ) -> Callable[[], Values]:
        reward, spans = reward[:, self._states], self._stack(times)
        rows, column = [self._times.setdefault(time, len(self._times)) for time in times], len(self._rewards)
        self._rewards.append(reward)

        def read() -> Values:
            if not self._states.any():
                return Values(0 * spans, 0 * spans, sizes(0 * spans))
            at, totals, relative = (part[:, rows] for part in self._solution)
            value = (totals if accumulated else at)[:, :, column]
            if accumulated and averaged:
                value = np.where(spans > 0, value / np.where(spans > 0, spans, 1), at[:, :, column])
            is_exact = ((reward == 0) | (reward == 1)).all(axis=1)[:, None]
            relative = relative + np.where(is_exact, 0, (2 + reward.shape[1]) * stacks.roundoff(value))
            return _found(value, relative, (reward != 0).any(axis=1)[:, None] & (spans > 0))

        return read

    @cached_property
    def _solution(self) -> tuple[Stack, Stack, Floats]:
        start, times = self._start(), self._stack(list(self._times))
        times = np.where((times >= 0) & (sizes(times) < 1e90), times, 0 * abs(np.nan_to_num(times)))
        chain, rewards = stacks.within(self._rates, self._states), np.stack(self._rewards, axis=2)
        at, totals, relative = stacks.transients(*chain, start.values[:, self._states], rewards, times)
        return at, totals, relative + start.relative[:, None]


def _found(value: Stack, relative: Floats, is_positive: Mask) -> Values:
    size = sizes(value)
    return Values(np.zeros_like(value), value, np.where(is_positive & (size < _SMALLEST), np.inf, relative * size))


def _as_float(value: Number) -> float:
    """What is too small to work with becomes NaN, which fails every test of soundness."""
    nearest = numbers.to_float(value)
    return nearest if abs(nearest) > 1e-90 or not value else np.nan
