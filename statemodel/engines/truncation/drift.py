"""A proof from the rules that the chain comes back to its initial state, with a bound on the mean time.

A state's level is its distance from the initial state, added over the components. If in every other state the level
falls on average at a rate of at least δ, the mean time to come back is at most the level over δ (Foster's criterion).
That holds where whatever has failed is under repair, or waits for a crew that is faster than all the failures.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import Floats
from statemodel.engines.truncation.ranges import Range, Ranges
from statemodel.model.description import Assignment, Component, Description, Outcome, Rule
from statemodel.model.expressions import Operation, Variable
from statemodel.numerics.accuracy import NoMethodError
from statemodel.statespace.graph import Graph

_MOST_TERMS = 2_000_000  # In all the rules. Their bounds take some seconds.


class Drift(NamedTuple):
    fall: float  # δ.
    stride: float  # The most that one event raises the level by.

    def return_times(self, graph: Graph) -> Floats:
        """For each state, a bound on the mean time from any of its successors."""
        levels = np.full(graph.size, self.stride)
        for slot, component in enumerate(graph.model.components):
            levels += abs(graph.column(slot) - component.initial)
        return np.asarray(levels / self.fall)


def drift_of(model: Description) -> Drift:
    """Raises `NoMethodError` if there is no proof."""
    components = model.components
    is_plain = not model.resets and all(rule.kind == "timed" for rule in model.rules)
    if not is_plain or sum(rule.condition.size + rule.rate.size for rule in model.rules) > _MOST_TERMS:
        raise _no_proof()
    anywhere = Ranges(lambda slot: (components[slot].low, components[slot].high))
    rise, stride = Fraction(0), Fraction(0)
    writers: dict[int, list[tuple[Rule, Outcome]]] = {}
    for rule in model.rules:
        for outcome in rule.outcomes:
            if (change := _change(components, outcome, anywhere)) > 0:
                rise, stride = rise + change * _rate(rule, outcome, anywhere)[1], max(stride, change)
            for slot in {each.target.slot for each in outcome.assignments if isinstance(each.target, Variable)}:
                writers.setdefault(slot, []).append((rule, outcome))
    # A crew that goes by the numbers of the units may begin at either end.
    for order in (sorted(writers), sorted(writers, reverse=True)):
        if (fall := _least_above(rise, _falls(components, writers, order))) is not None:
            return Drift(float(fall - rise * (1 + Fraction(model.input_error))) * (1 - 1e-9), float(stride))
    raise _no_proof()


def _least_above(floor: Fraction, values: Iterator[Fraction]) -> Fraction | None:
    seen = []
    for value in values:
        if value <= floor * Fraction(1001, 1000):  # The margin is far wider than any error of the rates.
            return None
        seen.append(value)
    return min(seen, default=None)


def _falls(
    components: Sequence[Component], writers: dict[int, list[tuple[Rule, Outcome]]], order: list[int]
) -> Iterator[Fraction]:
    """For each component: the least rate of falling where it is the first in the order that has moved."""
    places = {slot: place for place, slot in enumerate(order)}

    def range_of(first: int, slot: int) -> Range:
        low, high, initial = components[slot].low, components[slot].high, components[slot].initial
        if places.get(slot, -1) < places[first]:
            return initial, initial
        return (low, high) if slot != first else (low + 1, high) if initial == low else (low, high - 1)

    for first in (slot for slot in order if components[slot].size > 1):
        progress.report("seeking a bound on the time to recover")
        ranges, fall = Ranges(partial(range_of, first)), Fraction(0)
        for rule, outcome in writers[first]:
            if (change := _change(components, outcome, ranges)) < 0 and ranges[rule.condition][0]:
                fall -= change * _rate(rule, outcome, ranges)[0]
        yield fall


def _rate(rule: Rule, outcome: Outcome, ranges: Ranges) -> Range:
    rate = Operation(rule.span, "*", (rule.rate, outcome.probability)) if outcome.probability else rule.rate
    low, high = ranges[rate]
    return max(low, 0), max(high, 0)


def _change(components: Sequence[Component], outcome: Outcome, ranges: Ranges) -> Fraction:
    """The most that the outcome raises the level by."""
    total = Fraction(0)
    for assignment in outcome.assignments:
        if not isinstance(assignment.target, Variable):
            raise _no_proof()
        component, (low, high) = components[assignment.target.slot], _step(assignment, ranges)
        if component.initial not in (component.low, component.high):
            raise _no_proof()
        total += high if component.initial == component.low else -low
    return total


def _step(assignment: Assignment, ranges: Ranges) -> Range:
    """The new value less the old."""
    target, value = assignment.target, assignment.value
    assert isinstance(target, Variable)
    terms = list(value.arguments) if isinstance(value, Operation) and value.operator == "+" else [value]
    if own := [each for each in terms if isinstance(each, Variable) and each.slot == target.slot]:
        terms.remove(own[0])
    else:
        terms.append(Operation(target.span, "neg", (target,)))
    return sum(ranges[each][0] for each in terms), sum(ranges[each][1] for each in terms)


def _no_proof() -> NoMethodError:
    return NoMethodError("the rules do not prove that the system recovers")
