"""A small state graph whose rates can be had for other parameter values without exploring again."""

from collections.abc import Collection

from statemodel.engines.batched.terms import Terms
from statemodel.model.description import Rule
from statemodel.model.evaluation import State
from statemodel.model.expressions import Element, Expression
from statemodel.statespace.graph import Graph
from statemodel.statespace.interpreter import Firing


class Template:
    """A point that fits the terms has this graph: the same rules fire in each state, and lead to the same states."""

    def __init__(self, graph: Graph, free: Collection[str]) -> None:
        self.graph, self.terms = graph, Terms(graph.model, free)
        self._states = [graph.state(number) for number in range(graph.size)]
        self.rates: list[int] = []  # The term of each transition.
        interpreter = graph.interpreter
        passed = [each for state in [None, *self._states] for each in interpreter.passed(state)]
        for state in dict.fromkeys([*self._states, *passed]):
            for number in interpreter.consulted(state):
                self._hold(graph.model.rules[number], state)
            for firing in interpreter.rule_firings(state, interpreter.consulted(state)):
                for slot, condition in interpreter.resets.items():
                    if state[slot] or firing.rule.kind == "tick":
                        self.terms.held(self.terms.of(condition, firing.entered))
        for number, state in enumerate(self._states):
            for _, _, firings in graph.firings(number):
                self.rates.append(self.terms.apply("+", *(self._flow(f, state) for f in firings)))

    def in_each_state(self, expression: Expression) -> list[int]:
        return [self.terms.of(expression, state) for state in self._states]

    def _flow(self, firing: Firing, state: State) -> int:
        return self.terms.apply("*", *(self.terms.of(each, state) for each in self.graph.interpreter.factors(firing)))

    def _hold(self, rule: Rule, state: State) -> None:
        terms = self.terms
        if not (terms.held(terms.of(rule.condition, state)) and self._is_positive(rule.rate, state)):
            return
        if rule.total_probability:
            terms.held(terms.of(rule.total_probability, state))
        for outcome in rule.outcomes:
            if outcome.probability:
                if not self._is_positive(outcome.probability, state):
                    continue
                terms.holds(terms.of(outcome.probability, state), "<=", 1)
            for assignment in outcome.assignments:
                terms.held(terms.of(assignment.value, state))
                if isinstance(assignment.target, Element):
                    terms.held(terms.of(assignment.target.index, state))

    def _is_positive(self, amount: Expression, state: State) -> bool:
        term = self.terms.of(amount, state)
        return self.terms.holds(term, ">", 0) or not self.terms.holds(term, "=", 0)
