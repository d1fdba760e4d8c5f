"""The state graph with formulas for rates, and the linear problems that measures pose on it."""

from collections.abc import Collection, Sequence

import numpy as np

from statemodel.engines.ctmc.chain import transitions_of
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.budget import Budget
from statemodel.engines.symbolic.elimination import Elimination
from statemodel.engines.symbolic.lumping import Lumper, Row
from statemodel.engines.symbolic.ratios import Field, Ratio, factored
from statemodel.engines.symbolic.symbols import Symbols, rate_terms
from statemodel.engines.symbolic.terms import Term
from statemodel.model.blocks import blocks_in
from statemodel.model.description import Description
from statemodel.model.evaluation import State
from statemodel.model.expressions import Expression
from statemodel.numerics.chain import closed_classes
from statemodel.statespace.graph import Graph

Column = Sequence[Ratio]  # A value for each state.


def choose_symbols(
    model: Description, graph: Graph, keep: Collection[str] | None, also: Collection[str], budget: Budget
) -> tuple[Symbols, list[str]]:
    """The symbols, and the parameters that must keep their values because those switch a rule off.

    The graph lacks the transitions that other values would add, so a formula in such a parameter would be wrong.
    """
    fixed: list[str] = []
    while True:
        symbols, zeros = Symbols(model, keep, also, fixed), set[Term]()
        for number in range(graph.size):
            budget.check()
            own = graph.state(number)
            for state in [own, *graph.interpreter.passed(own), *(graph.interpreter.passed(None) if not number else ())]:
                zeros.update(symbols.term(part, state) for part in _switched_off(graph, state))
        field = Field({symbol.name: symbol.value for symbol in symbols}, zeros, "", budget)
        culprits: set[str] = set()
        for zero in filter(None, map(field.convert, zeros)):
            factors = [factor for factor, _ in factored(zero.top)[1]]
            for factor in [each for each in factors if field.at(each) == 0] or factors:
                used = (each for each, degree in zip(field.generators, factor.degrees(), strict=True) if degree > 0)
                culprits.update(*map(terms.symbols_in, used))
        if not culprits:
            return symbols, fixed
        fixed += dict.fromkeys(symbol.parameter.name for symbol in symbols if symbol.name in culprits)


def _switched_off(graph: Graph, state: State) -> list[Expression]:
    """The rates and probabilities that are 0 in a state where their rule's condition holds."""
    evaluators, found = graph.interpreter.evaluators, []
    for rule in (graph.model.rules[number] for number in graph.interpreter.consulted(state)):
        if evaluators[rule.condition](state):
            if not evaluators[rule.rate](state):
                found.append(rule.rate)
                continue
            shares = (outcome.probability for outcome in rule.outcomes if outcome.probability)
            found += [share for share in shares if not evaluators[share](state)]
    return found


class SymbolicChain:
    def __init__(self, model: Description, graph: Graph, symbols: Symbols, budget: Budget) -> None:
        self.graph, rates = graph, []
        calls = model.calls
        subjects = {c.subject: graph.reward(c.subject) for c in calls if not c.definition.takes_a_set}
        rewards: dict[Expression, list[Term]] = {subject: [] for subject, reward in subjects.items() if reward}
        for number in range(graph.size):
            budget.check()
            rates.append(rate_terms(graph, symbols, number))
            for expression, column in rewards.items():
                column.append(symbols.term(subjects[expression] or expression, graph.state(number)))
        blocks = blocks_in([call.subject for call in model.block_calls])
        arguments = [symbols.term(argument) for block in blocks for argument in block.arguments]
        formulas = dict.fromkeys(
            term for column in [*(row.values() for row in rates), *rewards.values(), arguments] for term in column
        )
        self.laplace_variable = terms.unused_name("s" if "s" not in symbols.taken else "z", symbols.taken)
        self.field = Field({symbol.name: symbol.value for symbol in symbols}, formulas, self.laplace_variable, budget)
        self.rows: list[Row] = [{target: self._ratio(rate) for target, rate in row.items()} for row in rates]
        self.rewards = {expression: list(map(self._ratio, column)) for expression, column in rewards.items()}
        self._lumper, self._classes = Lumper(self.field), closed_classes(transitions_of(graph))

    def indicator(self, states: Collection[int]) -> Column:
        return [self.field.one if number in states else self.field.zero for number in range(self.graph.size)]

    def exits(self, inside: Collection[int]) -> Column:
        """Each state's rate of leaving a set."""
        return [
            self._leak(number, inside) if number in inside else self.field.zero for number in range(self.graph.size)
        ]

    def long_run_means(self, rewards: Sequence[Column]) -> list[Ratio]:
        """In a closed class, a mean is the reward between two visits to a state over the time between them."""
        field, means = self.field, []
        for number in range(int(self._classes.max()) + 1):
            members = np.flatnonzero(self._classes == number).tolist()
            cycle = self.eliminated(members, field.zero, [[field.one] * self.graph.size, *rewards])
            means.append([field.ratio(cycle.reward(k + 1), cycle.reward(0)) for k in range(len(rewards))])
        if all(mean == means[0] for mean in means):
            return means[0]
        transient = np.flatnonzero(self._classes < 0).tolist()
        entering = [[field.zero] * self.graph.size for _ in rewards]
        for state in transient:
            for target, rate in self.rows[state].items():
                for column, mean in zip(entering, means[self._classes[target]], strict=True):
                    column[state] += rate * mean if self._classes[target] >= 0 else field.zero
        return list(map(self.eliminated(transient, field.zero, entering).total, range(len(rewards))))

    def eliminated(self, members: Sequence[int], discount: Ratio, rewards: Sequence[Column]) -> Elimination:
        """The chain on some states, from the first of them, leaking what leaves them and the discount rate besides."""
        places = {state: place for place, state in enumerate(members)}
        rows = [
            {places[target]: rate for target, rate in self.rows[state].items() if target in places} for state in members
        ]
        leak = [self._leak(state, places) + discount for state in members]
        return Elimination(self._lumper, rows, leak, [[column[state] for state in members] for column in rewards])

    def _leak(self, state: int, inside: Collection[int]) -> Ratio:
        return sum((rate for target, rate in self.rows[state].items() if target not in inside), self.field.zero)

    def _ratio(self, term: Term) -> Ratio:
        ratio = self.field.convert(term)
        assert ratio is not None
        return ratio
