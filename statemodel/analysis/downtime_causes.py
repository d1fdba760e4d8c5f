"""Downtime by the event that began the outage, however many others follow before the system is up again."""

import re
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from statemodel.analysis.analysis import Analysis
from statemodel.diagnostics import error
from statemodel.engines.results import Evaluated
from statemodel.model.description import Assignment, Calendar, Component, Description, Measure, Outcome, Rule
from statemodel.model.expressions import Constant, Expression, MeasureCall, Operation, Variable

_MOST_CAUSES = 200  # Each adds a copy of the states that are down.


class Cause(NamedTuple):
    events: tuple[str, ...]  # Empty for an outage that lasts from the start.
    unavailability: Evaluated
    frequency: Evaluated


def downtime_causes(
    model: Description, up: Expression, max_states: int, tolerance: float | None = None, by_member: bool = False
) -> list[Cause]:
    """Solves the model with one more component, which holds the cause while the system is down.

    Unless `by_member`, the events of one family count together.
    """
    kinds = {rule.event: rule.event if by_member else _kind(rule) for rule in model.rules}
    groups = _causes(model, kinds)
    if len(groups) > _MOST_CAUSES:
        raise error(f"the model has more than {_MOST_CAUSES} kinds of event")
    span, numbers = up.span, {event: number for number, group in enumerate(groups) for event in group}
    cause, in_instant = (Variable(span, model.first_phase + n) for n in range(2))
    none, one = Constant(span, 0), Constant(span, 1)

    def both(operator: str, *operands: Expression) -> Expression:
        return Operation(span, operator, operands)

    def mark(number: int) -> Assignment:
        return Assignment(cause, both("if", up, Constant(span, number), cause), span)

    def marked(rule: Rule) -> Rule:
        if rule.kind != "timed":
            return rule
        own = mark(numbers[kinds[rule.event]])
        return rule._replace(outcomes=tuple(o._replace(assignments=(*o.assignments, own)) for o in rule.outcomes))

    def added(condition: Expression, priority: Fraction, *changes: Assignment, at: Calendar | None = None) -> Rule:
        outcomes = (Outcome(None, changes, span),)
        return Rule(
            "", (), condition, one, None, outcomes, None, span, "calendar" if at else "immediate", priority, None, at
        )

    # The cause is forgotten only once all else has settled, and after the last calendar rule of an instant, so that
    # being up for no time does not end an outage.
    priorities, is_over = [Fraction(rule.priority) for rule in model.rules], both("=", in_instant, none)
    first, last = max(priorities, default=Fraction(0)) + 1, min(priorities, default=Fraction(0)) - 1
    is_stale = both("and", both("!=", cause, none), is_over, up)
    bookkeeping = [added(is_stale, last, Assignment(cause, none, span))]
    for calendar in dict.fromkeys(rule.calendar for rule in model.rules if rule.calendar):
        bookkeeping += [
            added(is_over, first, mark(len(groups) - 1), Assignment(in_instant, one, span), at=calendar),
            added(both("=", in_instant, one), last, Assignment(in_instant, none, span), at=calendar),
        ]
    measures = []
    for number in range(len(groups)):
        elsewhere = both("or", up, both("!=", cause, Constant(span, number)))
        measures += [
            Measure(f"{function}_{number}", MeasureCall(span, function, elsewhere, None), False, None, "", span)
            for function in ("unavailability", "failure_frequency")
        ]
    augmented = replace(model, rules=(*map(marked, model.rules), *bookkeeping), measures=tuple(measures))
    augmented = augmented.with_components(
        Component("cause", 0, len(groups) - 1, 0, (), "", span), Component("in_instant", 0, 1, 0, (), "", span)
    )
    found = Analysis(augmented, max_states).solve(tolerance=tolerance).measures
    causes = map(Cause, groups, found[::2], found[1::2])
    return sorted(
        (each for each in causes if each.unavailability.values != [0] or each.unavailability.error),
        key=lambda each: -(each.unavailability.values[0] or 0),
    )


def _causes(model: Description, kinds: dict[str, str]) -> list[tuple[str, ...]]:
    """Calendar rules make one cause, since those of one instant need have no order."""
    calendar = tuple(dict.fromkeys(kinds[rule.event] for rule in model.rules if rule.kind == "calendar"))
    timed = dict.fromkeys(kinds[rule.event] for rule in model.rules if rule.kind == "timed")
    causes = [(), *((event,) for event in timed if event not in calendar)]
    return [*causes, calendar] if calendar else causes


def _kind(rule: Rule) -> str:
    """Copies of a part share their events."""
    return re.sub(r"\[\d+\](?=\.)", "", rule.family)
