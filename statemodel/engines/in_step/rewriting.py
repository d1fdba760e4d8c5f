"""A model whose timers that keep step are replaced by calendar rules over a counter.

A timer's counter is positive while it runs. At each time at which the timer may start, the last rule of the instant
sets the counter if the condition holds and it is not yet set. Further rules count instants until the timer ends.

That is exact if and only if no timer starts or pauses at another time. One that did would leave a state in which its
counter and its condition disagree, so the graph of the rewritten model proves or refutes it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import count
from typing import NamedTuple

from statemodel.engines.in_step.causes import Timer
from statemodel.engines.in_step.start_times import StartTimes
from statemodel.model.description import Assignment, Calendar, Copies, Description, Outcome, Rule
from statemodel.model.expressions import Constant, Expression, Operation, Variable
from statemodel.model.numbers import Number


class Check(NamedTuple):
    """Of one timer, in all the counted copies."""

    is_in_step: Expression  # Whether the counters agree with the conditions.
    runs: Expression  # Whether any of the conditions holds.


def counter_values(length: Fraction, starts: list[Calendar]) -> int:
    """The positive ones that a timer needs."""
    return sum(_ticks(length, each) for each in starts)


def rewritten(model: Description, timers: list[Timer], start_times: StartTimes) -> tuple[Description, list[Check]]:
    plans = {
        number: (bool(timer.pauses), starts)
        for timer, starts in zip(timers, start_times, strict=True)
        for number in timer.numbers
    }
    # The counters become ordinary components, and those stand before the phases.
    counters = {clock.slot for number in plans if (clock := model.rules[number].clock)}
    order = sorted(
        range(len(model.components)), key=lambda slot: (model.components[slot].is_phase, slot not in counters)
    )
    slots = {old: new for new, old in enumerate(order)}
    components = [model.components[old] for old in order]
    priorities, rules, checks = _Priorities(model), list[Rule](), dict[int, Expression]()
    for number, rule in enumerate(model.rules):
        if rule.clock:
            rule = rule._replace(clock=rule.clock._replace(slot=slots[rule.clock.slot]))
        if number not in plans:
            rules.append(rule)
            continue
        (pauses, starts), counter = plans[number], _Counter(rule, priorities)
        rules += counter.counting_up(*starts) if pauses else counter.counting_down(starts)
        most = counter_values(counter.length, starts)
        low, high = (-most, most + 1) if pauses else (0, most)
        components[counter.slot] = components[counter.slot]._replace(low=low, high=high, is_phase=False)
        checks[number] = counter.is_in_step
    copies = (Copies(name, tuple(tuple(map(slots.__getitem__, copy)) for copy in each)) for name, each in model.copies)
    variant = (*model.variant, ("in step", *map(tuple, start_times)))
    calendar = replace(model, components=tuple(components), rules=tuple(rules), copies=tuple(copies), variant=variant)

    def check(numbers: list[int]) -> Check:
        span, conditions = model.rules[numbers[0]].span, tuple(model.rules[each].condition for each in numbers)
        return Check(Operation(span, "and", tuple(checks[each] for each in numbers)), Operation(span, "or", conditions))

    return calendar, [check(timer.numbers) for timer in timers]


def priority_of_ends(model: Description) -> int:
    """Timers end after the model's own calendar rules, as in a simulation. All have one priority, so that a tie whose
    order matters is found."""
    rewritten_before = (rule.priority for rule in model.rules if rule.calendar and rule.mean_time)
    return math.floor(next(rewritten_before, min(rule.priority for rule in model.rules) - 1))


def as_calendar_rule(rule: Rule, calendar: Calendar, priority: int) -> Rule:
    """It keeps its time as its `mean_time`, by which it is known for a timer."""
    assert rule.clock
    length = Constant(rule.clock.span, rule.clock.law.values[0])
    return rule._replace(mean_time=length, kind="calendar", priority=priority, clock=None, calendar=calendar)


def _ticks(length: Fraction, starts: Calendar) -> int:
    return math.ceil(length / starts.period) if starts.period else 1


class _Priorities:
    """Each rule that only keeps count has one of its own, which spares the search for ties."""

    def __init__(self, model: Description) -> None:
        given = [rule.priority for rule in model.rules]
        self.of_ends = priority_of_ends(model)
        self.early, self.late = count(math.ceil(max(given)) + 1), count(self.of_ends - 1, -1)


class _Counter:
    """Writes the rules of one timer."""

    def __init__(self, rule: Rule, priorities: _Priorities) -> None:
        assert rule.clock
        self.slot, self.length, self._resumes = rule.clock.slot, Fraction(rule.clock.law.values[0]), rule.clock.resumes
        self._rule, self._priorities, self._span = rule, priorities, rule.clock.span
        self._value, self._runs = Variable(self._span, self.slot), rule.condition
        self._is_set = self._apply(">", self._value, 0)

    @property
    def is_in_step(self) -> Expression:
        return self._apply("=", self._runs, self._is_set)

    def counting_down(self, start_times: list[Calendar]) -> Iterator[Rule]:
        """Each calendar of starts has a range of the counter's values, and the timer ends at the lowest of them."""
        value, late, lowest = self._value, self._priorities.late, 1
        if not self._resumes:
            is_cancelled = self._apply("and", self._is_set, self._apply("not", self._runs))
            yield self._keeping(is_cancelled, 0, None, next(self._priorities.early))
        for starts in start_times:
            end, highest = starts.first + self.length, lowest + _ticks(self.length, starts) - 1
            ends = Calendar(end % starts.period or starts.period if starts.period else end, starts.period)
            yield self._ending(self._apply("=", value, lowest), ends)
            if highest > lowest:
                is_waiting = self._apply("and", self._apply(">", value, lowest), self._apply("<=", value, highest))
                yield self._keeping(is_waiting, self._apply("+", value, -1), ends, next(late))
            is_new = self._apply("and", self._apply("=", value, 0), self._runs)
            yield self._keeping(is_new, highest, starts, next(late))
            lowest = highest + 1

    def counting_up(self, instants: Calendar) -> Iterator[Rule]:
        """For a timer that can pause. After it has run for n periods, the counter is n + 1, or -n during a pause."""
        value, periods = self._value, _ticks(self.length, instants)
        yield self._keeping(self._is_set, self._apply("+", value, 1), instants, next(self._priorities.early))
        # A time that was up as it paused ends when it resumes: with the other timers, or after the one that did it.
        is_up, of_ends = self._apply("=", value, -periods), self._priorities.of_ends
        yield self._keeping(self._apply("and", is_up, self._runs), periods + 1, instants, of_ends + Fraction(1, 2))
        yield self._ending(self._apply("=", value, periods + 1), instants)
        yield self._ending(is_up, instants)._replace(priority=of_ends - Fraction(1, 2))
        switched = self._apply("+", 1, self._apply("neg", value))
        yield self._keeping(self._apply("not", self.is_in_step), switched, instants, next(self._priorities.late))

    def _ending(self, is_over: Expression, calendar: Calendar) -> Rule:
        rule, clearing = self._rule, Assignment(self._value, Constant(self._span, 0), self._span)
        outcomes = tuple(each._replace(assignments=(*each.assignments, clearing)) for each in rule.outcomes)
        rule = rule._replace(condition=self._apply("and", is_over, self._runs), outcomes=outcomes)
        return as_calendar_rule(rule, calendar, self._priorities.of_ends)

    def _keeping(
        self, condition: Expression, new: Expression | int, calendar: Calendar | None, priority: Number
    ) -> Rule:
        """A rule that changes only the counter. It has another name, since it is no occurrence of the event."""
        span = self._span
        outcome = Outcome(None, (Assignment(self._value, self._operand(new), span),), span)
        family, indices = f"the clock of {self._rule.family}", self._rule.indices
        rule = Rule(family, indices, condition, Constant(span, 1), None, (outcome,), None, span)
        return rule._replace(kind="calendar" if calendar else "immediate", priority=priority, calendar=calendar)

    def _apply(self, operator: str, *operands: Expression | int) -> Expression:
        return Operation(self._span, operator, tuple(map(self._operand, operands)))

    def _operand(self, operand: Expression | int) -> Expression:
        return Constant(self._span, operand) if isinstance(operand, int) else operand
