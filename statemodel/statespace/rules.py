"""What one rule does in one state. Every model error is worded here; compiled code only hands the state over."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from statemodel.diagnostics import ModelError, Span, error, faults_in
from statemodel.model import numbers
from statemodel.model.ageing import weight_of
from statemodel.model.description import Assignment, Description, Outcome, Rule
from statemodel.model.evaluation import Evaluators, State, position
from statemodel.model.expressions import TIME, Constant, Element, Expression, Operation, Variable
from statemodel.model.numbers import Number, show

# Rates and rewards within this range leave room for the solvers' sums and products.
SMALLEST, LARGEST = 1e-250, 1e250


class Firing(NamedTuple):
    number: int  # Of the rule.
    rule: Rule
    outcome: Outcome
    target: State
    rate: Number
    entered: State = ()  # What the outcome itself leads to, before immediate rules fire and copies are sorted.


class Rules:
    def __init__(self, model: Description) -> None:
        self.model, self.evaluators, rules = model, Evaluators(), model.rules
        self.timed = [number for number, rule in enumerate(rules) if rule.kind in ("timed", "tick")]
        # A table of transitions has thousands of rules, each for one value of a component.
        self._by_value: dict[int, dict[Number, list[int]]] = {}
        self._general: list[int] = []
        for number in self.timed:
            match rules[number].condition:
                case Operation(operator="=", arguments=(Variable(slot=slot), Constant(value=int() as value))):
                    self._by_value.setdefault(slot, {}).setdefault(value, []).append(number)
                case _:
                    self._general.append(number)
        immediate = sorted(
            (n for n, rule in enumerate(rules) if rule.kind == "immediate"), key=lambda n: -rules[n].priority
        )
        self.levels = [list(level) for _, level in groupby(immediate, lambda number: rules[number].priority)]
        self.resets = model.resets

    def candidates(self, state: State) -> list[int]:
        """The timed rules, but for those that are plainly for other states."""
        own = [number for slot, rules in self._by_value.items() for number in rules.get(state[slot], ())]
        return sorted(self._general + own) if own else self._general

    def rule_firings(self, state: State, rules: Iterable[int]) -> Iterator[Firing]:
        """The outcomes that have a positive rate, in the order of the rules, those that change nothing included."""
        for number in rules:
            rule = self.model.rules[number]
            try:
                if self.evaluators[rule.condition](state) and (rate := self._rate(rule, state)):
                    for outcome, share in self._shares(rule, state):
                        flow = in_range(numbers.multiply(rate, share), rule.span, "rate")
                        yield Firing(number, rule, outcome, target := self._target(outcome, state), flow, target)
            except ModelError as failure:
                note = f"in the rule of event `{rule.event}`"
                if rule.span.text != rule.span.source.text:  # Else it is a cell of a table, which has no lines.
                    note += f" on line {rule.span.line}"
                raise ModelError(replace(faults_in(failure)[0], notes=(note,))) from None

    def immediate_firings(self, state: State) -> list[Firing]:
        return next(filter(None, (list(self.rule_firings(state, level)) for level in self.levels)), [])

    def consulted(self, state: State) -> Iterator[int]:
        """The rules that decide what happens next: priorities down to the first that fires, or else the timed ones."""
        for level in self.levels:
            yield from level
            if any(self.rule_firings(state, level)):
                return
        yield from self.timed

    def canonical(self, state: State) -> State:
        """The one order of its interchangeable copies that stands for all."""
        values = list(state)
        for _, slots in self.model.copies:
            ordered = sorted(([values[slot] for slot in copy] for copy in slots), reverse=True)
            for copy, own in zip(slots, ordered, strict=True):
                for slot, value in zip(copy, own, strict=True):
                    values[slot] = value
        return tuple(values)

    def value(self, expression: Expression, state: State) -> float:
        return float(in_range(self.evaluators[expression](state), expression.span, "value"))

    def _rate(self, rule: Rule, state: State) -> Number:
        if rule.mean_time and not rule.rate.uses & TIME and (mean := self.evaluators[rule.mean_time](state)) <= 0:
            message = f"the mean time is {show(mean)}, so the rate would be {'negative' if mean else 'infinite'}"
            raise error(message, rule.span, "`after` needs a positive time; add a condition that ensures one")
        rate = self.evaluators[weight_of(rule.rate)](state)
        if rate < 0:
            remedy = "add a condition that switches the rule off here"
            raise error(
                f"the {'weight' if rule.kind == 'immediate' else 'rate'} is negative: {show(rate)}", rule.span, remedy
            )
        return rate

    def _shares(self, rule: Rule, state: State) -> list[tuple[Outcome, Number]]:
        shares: list[tuple[Outcome, Number]] = []
        for outcome in rule.outcomes:
            if outcome.probability is None:
                return [(outcome, 1)]
            share, span = self.evaluators[outcome.probability](state), outcome.span
            if share < 0 and rule.total_probability is None and outcome is rule.outcomes[-1]:
                total = show(numbers.subtract(1, share), 20)
                raise error(f"the probabilities sum to {total}, which leaves nothing for `else`", span)
            if share < 0 or numbers.compare(share, 1) > 0:
                remedy = f"for a percentage write `{show(share)} %`" if 1 < share <= 100 else None
                raise error(f"the probability is {show(share, 20)}, outside 0..1", span, remedy)
            if share:
                shares.append((outcome, share))
        if rule.total_probability and numbers.compare(summed := self.evaluators[rule.total_probability](state), 1):
            message = f"the probabilities of the outcomes sum to {show(summed, 20)}, not 1"
            raise error(message, rule.total_probability.span, "let the last outcome take the rest: `else do …`")
        return shares

    def _target(self, outcome: Outcome, state: State) -> State:
        target, changed = list(state), set()
        for assignment in outcome.assignments:
            place: Expression = assignment.target
            if isinstance(place, Element):
                place = place.items[position(place, self.evaluators[place.index](state))]
            assert isinstance(place, Variable)
            if place.slot in changed:
                message = f"`{self.model.components[place.slot].name}` is given two values at once"
                raise error(message, assignment.span, "all changes of an outcome happen together; keep one")
            changed.add(place.slot)
            target[place.slot] = self._new_value(assignment, place.slot, state)
        reached = tuple(target)
        for slot, condition in self.resets.items():
            if target[slot] and not self.evaluators[condition](reached):
                target[slot] = 0
        return tuple(target)

    def _new_value(self, assignment: Assignment, slot: int, state: State) -> int:
        component = self.model.components[slot]
        value = self.evaluators[assignment.value](state)
        whole = numbers.whole(value)
        if whole is not None and component.low <= whole <= component.high:
            return whole
        name, span = component.name, assignment.span
        if component.names:
            raise error(f"`{name}` would take a value outside {component.domain}", span)
        message = f"`{name}` would become {show(value)}, outside {component.domain}"
        if whole is None:
            raise error(message, span, "components hold whole numbers; round with `floor`, `ceil` or `round`")
        bound = f"< {component.high}" if whole > component.high else f"> {component.low}"
        raise error(message, span, f"add a condition such as `when {name} {bound}`, or widen the domain")


def in_range(value: Number, span: Span, what: str) -> Number:
    if value and not SMALLEST <= abs(numbers.to_float(value)) <= LARGEST:
        raise error(f"the {what} is {show(value, 3)}; its size must lie between 1e-250 and 1e250", span)
    return value
