"""The exits from a set of states that some events cause, which is what an `ExitRate` counts.

An exit leads from a state of the set in which time passes to such a state outside it. Its cause is the rule that set it
off, together with the immediate rules that followed. So the timed and the calendar events share all the exits between
them, and an immediate event has a part in some of those.
"""

from dataclasses import replace
from functools import cached_property
from itertools import groupby

from statemodel.diagnostics import error
from statemodel.model import numbers
from statemodel.model.ageing import weight_of
from statemodel.model.description import Assignment, Component, Description, Outcome, Rule
from statemodel.model.evaluation import State
from statemodel.model.expressions import (
    Constant,
    Element,
    ExitRate,
    Expression,
    Operation,
    Substitution,
    Variable,
    walk,
)
from statemodel.model.numbers import OPERATORS, Number
from statemodel.model.schedule import Due
from statemodel.statespace.interpreter import Interpreter
from statemodel.statespace.rules import Firing
from statemodel.statespace.vanishing import Vanishing

_LARGEST_FORMULA = 200_000  # In terms. It holds the set's condition once for each outcome.


class Exits:
    def __init__(self, model: Description, subject: ExitRate) -> None:
        self._model, self._subject = model, subject
        self._own = [rule for rule in model.rules if self._is_cause(rule)]

    @cached_property
    def formula(self) -> Expression | None:
        """Their rate as an expression of the state; None if immediate rules have a say, or it would be too long."""
        inside, span = self._subject.states, self._subject.span
        read = {node.slot for node in walk([inside]) if isinstance(node, Variable)}
        timed = [(rule, outcome) for rule in self._own if rule.kind == "timed" for outcome in rule.outcomes]
        if self._model.has("immediate") or len(timed) * inside.size > _LARGEST_FORMULA:
            return None
        zero = Constant(span, 0)
        flows: list[Expression] = [zero]
        for rule, outcome in timed:
            if read.isdisjoint(changes := _changes(outcome)):
                continue
            factors = tuple(filter(None, (weight_of(rule.rate), outcome.probability)))
            # Where a factor is 0, what follows it need make no sense.
            fires = (rule.condition, *(Operation(span, ">", (each, zero)) for each in factors))
            leaves = Operation(span, "and", (*fires, Operation(span, "not", (_after(inside, changes),))))
            flows.append(Operation(span, "if", (leaves, Operation(span, "*", factors), zero)))
        return Operation(span, "if", (inside, Operation(span, "+", tuple(flows)), zero))

    def firings(self, state: State) -> list[Firing]:
        """The timed ones that are such exits."""
        if not self._is_inside(state):
            return []
        return [
            each for each in self.marked.firings((*state, 0)) if each.target[-1] and not self._is_inside(each.target)
        ]

    def chance_at(self, state: State, due: Due) -> Number:
        """That an instant of the calendar is such an exit. The cause is the last rule that leads out of the set."""
        if not self._is_inside(state):
            return 0
        ties = [list(tie) for _, tie in groupby(due, lambda number: self._model.rules[number].priority)]
        chance = self._chance_in_order(state, due)
        backwards = tuple(number for tie in ties for number in reversed(tie))
        if backwards != due and numbers.compare(chance, self._chance_in_order(state, backwards)):
            message = "rules that are due at the same instant leave the set together, so their order decides the cause"
            raise error(message, self._subject.span, "write `priority N` after a rule's time; the higher fires first")
        return chance

    @cached_property
    def marked(self) -> Interpreter:
        """Of the model with one more component, the last, which the events set to 1."""
        model, span = self._model, self._subject.span
        mark = Assignment(Variable(span, len(model.components)), Constant(span, 1), span)

        def marking(rule: Rule) -> Rule:
            outcomes = (each._replace(assignments=(*each.assignments, mark)) for each in rule.outcomes)
            return rule._replace(outcomes=tuple(outcomes)) if self._is_cause(rule) else rule

        components = (*model.components, Component(" cause", 0, 1, 0, (), "", span))
        return Interpreter(replace(model, components=components, rules=tuple(map(marking, model.rules))))

    @cached_property
    def _within_an_instant(self) -> Vanishing:
        """Copies keep their places until all that is due has fired."""
        return Vanishing(self.marked, is_counted=False)

    def _chance_in_order(self, state: State, order: Due) -> Number:
        chances: dict[State, Number] = {(*state, 0): 1}
        for number in order:
            before, chances = chances, {}
            for source, chance in before.items():
                for target, share in self._stepped(source, number):
                    chances[target] = numbers.add(chances.get(target, 0), numbers.multiply(chance, share))
        return OPERATORS["+"](0, *(chance for end, chance in chances.items() if end[-1] and not self._is_inside(end)))

    def _stepped(self, state: State, number: int) -> list[tuple[State, Number]]:
        """Where a calendar rule leads. Outside the set, the mark stays as it was when that was left."""
        is_inside, found = self._is_inside(state), []
        for firing in self.marked.rule_firings((*state[:-1], 0), [number]):
            for end, chance in self._within_an_instant.ending(firing.target).states.items():
                found.append((end if is_inside else (*end[:-1], state[-1]), numbers.multiply(firing.rate, chance)))
        return found or [(state, 1)]

    def _is_cause(self, rule: Rule) -> bool:
        return rule.event in self._subject.events and rule.kind != "tick"

    def _is_inside(self, state: State) -> bool:
        return bool(self.marked.evaluators[self._subject.states](state))


def _changes(outcome: Outcome) -> dict[int, Expression]:
    """The new value of each component that it may change."""
    changes: dict[int, Expression] = {}
    for target, value, span in outcome.assignments:
        if isinstance(target, Variable):
            changes[target.slot] = value
            continue
        assert isinstance(target, Element)
        for index, place in enumerate(target.items, 1):
            assert isinstance(place, Variable)
            is_meant = Operation(span, "=", (target.index, Constant(span, index)))
            changes[place.slot] = Operation(span, "if", (is_meant, value, changes.get(place.slot, place)))
    return changes


def _after(condition: Expression, changes: dict[int, Expression]) -> Expression:
    return Substitution(lambda variable: changes.get(variable.slot, variable))[condition]
