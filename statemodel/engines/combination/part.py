"""One independent part, and what a combination needs to know of it.

All of that is put to it as measures, so a part gets whichever engine is best for it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from statemodel import limits
from statemodel.arrays import ROUNDOFF
from statemodel.engines.combination.circuit import UP, Change
from statemodel.engines.combination.rewriting import with_memory
from statemodel.engines.curves import Evaluation, Inquiry
from statemodel.engines.phase_type.drift import Drift
from statemodel.engines.queries import Pace, Places
from statemodel.engines.results import Evaluated, Missing
from statemodel.model import numbers
from statemodel.model.ageing import may_repeat
from statemodel.model.description import Calendar, Description, Measure
from statemodel.model.estimate import Estimate, NoValueError
from statemodel.model.expressions import Call, Constant, Expression, MeasureCall, Operation, Time
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.methods import EXACT, Method

Times = Sequence[Number] | None  # None asks for the long run.
Question = tuple[str, Expression]  # A measure function and its subject.
_Reply = TypeVar("_Reply")

# The power of a rate that each is, unless it is a probability. What is expected is a rate of failing.
_PER_TIME = {"time_in": -1, "failure_frequency": 1, "density": 1, "expected": 1}


class Solved(NamedTuple):
    measures: Sequence[Evaluated]
    states: int


class Record(Protocol):
    """Collects the methods by which the parts were solved."""

    used: Method  # For the measure in hand.


def ball_of(estimate: Estimate) -> Ball:
    value = estimate.nearest
    return Ball(value, estimate.error + (abs(value) * ROUNDOFF if value != estimate.value else 0))


def balls_of(rows: Sequence[Sequence[Estimate]]) -> Ball:
    balls = [ball_of(each) for row in rows for each in row]
    values, errors = np.array([each.value for each in balls]), np.array([each.error for each in balls])
    return Ball(values, errors).reshaped((len(rows), -1))


class Part:
    """Times and rates are in the unit of the whole, which is `per_unit` of the part's own."""

    def __init__(
        self,
        name: str,
        model: Description,
        solve: Callable[[Description, Sequence[Number]], Solved],
        record: Record,
        per_unit: Fraction = Fraction(1),
    ) -> None:
        self.name, self.model, self.record, self.per_unit, self._solve = name, model, record, per_unit, solve
        self.states = 1  # The most that it has been solved with.

    @cached_property
    def keeps_time(self) -> bool:
        """Whether its probabilities may go on changing for ever."""
        return any(may_repeat(rule.rate) for rule in self.model.ageing_rules) or Drift(self.model).keeps_time

    def values(
        self, calls: Sequence[Expression], times: Times, model: Description | None = None
    ) -> list[list[Estimate]]:
        """By call and time, as the part's own model has them, or one that is made from it."""
        measures = tuple(Measure(str(n), call, False, None, "", call.span) for n, call in enumerate(calls))
        own_times = [numbers.multiply(time, self.per_unit) for time in times or ()]
        solved = self._solve(replace(model or self.model, measures=measures), own_times)
        self.states = max(self.states, 0 if model else solved.states)
        for measure in solved.measures:
            self.record.used |= measure.method or EXACT
            for point in measure.points:
                if isinstance(point, Missing):
                    raise (NoMethodError if point.is_failure else NoValueError)(f"in {self.name}, {point.reason}")
        return [[point for point in each.points if isinstance(point, Estimate)] for each in solved.measures]

    def read(self, asked: Sequence[Question], times: Times | Places, model: Description | None = None) -> Ball:
        """By function and time."""
        calls = [MeasureCall(s.span, function, s, None if times is None else Time(s.span)) for function, s in asked]
        found = self._along(calls, times, model) if isinstance(times, Places) else None
        if not found:
            if isinstance(times, Places) and len(times.offsets) > limits.CURVE_TIMES:
                raise NoMethodError(f"it takes more than {limits.CURVE_TIMES:,} times to follow {self.name}")
            found = balls_of(self.values(calls, times.times() if isinstance(times, Places) else times, model))
        return found.scaled(np.array([[float(self.per_unit ** _PER_TIME.get(function, 0))] for function, _ in asked]))

    def pace(self, asked: Question, until: Number) -> Pace:
        unit, curve = self.per_unit, MeasureCall(asked[1].span, *asked, Time(asked[1].span))
        jumps, fastest, share, rhythm = self._inquired(
            [curve], lambda solver, calls: solver.pace(calls[0], numbers.multiply(until, unit))
        )
        rhythm = rhythm and rhythm._replace(start=rhythm.start / unit, period=rhythm.period / unit)
        own = [jump / unit if isinstance(jump, float) else Fraction(jump) / unit for jump in jumps]
        return Pace(own, fastest * float(unit), share, rhythm)

    def _along(self, curves: Sequence[Call], places: Places, model: Description | None) -> Ball | None:
        unit = self.per_unit
        own = Places([each * unit for each in places.starts], places.stretches, places.offsets * float(unit))

        return self._inquired(curves, lambda solver, calls: solver.along(calls, own), model)

    def _inquired(
        self, curves: Sequence[Call], ask: Callable[[Evaluation, list[Call]], _Reply], model: Description | None = None
    ) -> _Reply:
        span, replies = curves[0].span, list[_Reply]()
        curve, until = Operation(span, "+", tuple(curves)), Constant(span, 0)
        self.values([Inquiry(span, "maximum", curve, until, lambda *on: replies.append(ask(*on)))], None, model)
        return replies[-1]


class Classes:
    """A part, seen through conditions of which exactly one holds in each state."""

    def __init__(self, part: Part, conditions: Sequence[Expression], exits: Sequence[Question] = ()) -> None:
        """`exits` asks for the rate of leaving each of two classes, if not every way of leaving counts."""
        self.part, self.conditions = part, conditions
        self._exits = exits or [("failure_frequency", each) for each in conditions]

    def read(self, changes: Sequence[Change], times: Times | Places) -> Ball:
        """By time: the probability of each class, and then the rate of each of these changes of class."""
        # An engine warns of an availability that looks like a missing rule, and of no other probability.
        chances = [("availability" if n == UP else "probability", each) for n, each in enumerate(self.conditions)]
        if len(self.conditions) == 2 or not changes:
            return self.part.read([*chances, *(self._exits[a] for a, _ in changes)], times)
        # A frequency of leaving a class does not say where to. That of entering a pair of classes does.
        model, pairs = self._remembering
        size, span = len(self.conditions), self.conditions[0].span
        every = [(a, b) for a in sorted({a for a, _ in changes}) for b in range(size) if a != b]
        entries = [("failure_frequency", Operation(span, "not", (pairs[a][b],))) for a, b in every]
        exits = [self._exits[a] for a, _ in every[:: size - 1]]
        found = self.part.read([*chances, *entries, *exits], times, model)
        split = found[size : size + len(every)].reshaped((len(exits), size - 1, -1))
        if not agree(Ball(split.value.sum(axis=1), split.scaled(1).error.sum(axis=1)), found[size + len(every) :]):
            raise NoMethodError(f"{self.part.name} changes several times at one instant")
        return found[[*range(size), *(size + every.index(each) for each in changes)]]

    def pace(self, until: Number) -> Pace:
        return self.part.pace(("probability", self.conditions[0]), until)

    def leaps(self, calendars: Sequence[Calendar], instants: Sequence[Number]) -> Ball:
        """The probability of each class before an instant of the calendars and each class after it, by instant."""
        part, unit = self.part, self.part.per_unit
        own = [Calendar(first * unit, period and period * unit) for first, period in calendars]
        model, pairs = with_memory(part.model, self.conditions, own, of_events=False)
        found = part.read([("probability", each) for row in pairs for each in row], instants, model)
        return found.reshaped((len(pairs), len(pairs), -1))

    @cached_property
    def _remembering(self) -> tuple[Description, list[list[Expression]]]:
        part = self.part
        calendars = [rule.calendar for rule in part.model.rules if rule.calendar]
        return with_memory(part.model, self.conditions, calendars, of_events=True)


def agree(a: Ball, b: Ball) -> bool:
    return bool((abs(a.value - b.value) <= a.error + b.error).all())
