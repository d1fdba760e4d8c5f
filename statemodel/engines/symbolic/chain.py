"""The state graph with formulas for rates, and its answers to the queries of `model/queries.py`.

A constant is a rational function of the symbols. A curve is given by its Laplace transform, which is one too.
"""

from collections.abc import Collection, Hashable, Sequence

import numpy as np

from statemodel.arrays import Mask
from statemodel.engines.ctmc.chain import transitions_of
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.budget import Budget
from statemodel.engines.symbolic.elimination import Elimination, Lumper, Row
from statemodel.engines.symbolic.rational_functions import Field, Ratio, factored
from statemodel.engines.symbolic.symbols import (
    NoFormulaError,
    Symbols,
    amount_term,
    immediate_count,
    initial_terms,
    rate_terms,
    unknown_function,
)
from statemodel.engines.symbolic.terms import Term
from statemodel.model.blocks import blocks_in
from statemodel.model.description import Description
from statemodel.model.evaluation import State
from statemodel.model.expressions import Call, Expression, MeasureCall
from statemodel.model.queries import Accumulated, AtTime, FirstPassage, Mission, Query, Reach, Reward, Statistic
from statemodel.numerics.chain import closed_classes, members_of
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
        self._graph, self._transitions, rates = graph, transitions_of(graph), []
        amounts = {call.subject: list[Term]() for call in model.calls if not call.definition.takes_a_set}
        at_start = {each: immediate_count(graph, symbols, each, graph.model.initial_state) for each in amounts}
        for number in range(graph.size):
            budget.check()
            rates.append(rate_terms(graph, symbols, number))
            for subject, column in amounts.items():
                column.append(amount_term(graph, symbols, subject, graph.state(number)))
        initial, blocks = initial_terms(graph, symbols), blocks_in([call.subject for call in model.block_calls])
        arguments = [symbols.term(argument) for block in blocks for argument in block.arguments]
        groups = [*(row.values() for row in rates), *amounts.values(), arguments, initial.values(), at_start.values()]
        formulas = dict.fromkeys(term for group in groups for term in group)
        self.laplace_variable = terms.unused_name("s" if "s" not in symbols.taken else "z", symbols.taken)
        values = {symbol.name: symbol.value for symbol in symbols}
        self.field = field = Field(values, formulas, self.laplace_variable, budget)
        self._amounts = {subject: list(map(field.of, column)) for subject, column in amounts.items()}
        self._at_start = {subject: field.of(count) for subject, count in at_start.items()}
        self._rows: list[Row] = [{target: field.of(rate) for target, rate in row.items()} for row in rates]
        self._initial: Row = {state: field.of(chance) for state, chance in initial.items()}
        self._ones = [field.one] * graph.size
        self._lumper, self._classes = Lumper(field), closed_classes(self._transitions)
        self._known: dict[Hashable, Ratio] = {}

    def long_run(self, call: Call, reward: Reward) -> Ratio:
        if reward is Reward.INSIDE:
            return self.field.one - self.long_run(call, Reward.OUTSIDE)
        if (key := ("long run", reward, self._key(call))) not in self._known:
            self._known[key] = self._long_run_mean(self._column(call, reward))
        return self._known[key]

    def life_moment(self, call: Call, statistic: Statistic) -> Ratio | None:
        field, alive = self.field, self._alive(self._graph.mask(call.subject))
        if not alive:
            return field.zero
        if self._may_last_forever(alive):
            return None
        means = self._eliminated(alive, field.zero, [self._ones])
        mean = self._from_the_start(alive, means)
        if statistic is Statistic.MEAN:
            return mean
        column, bottom = self._over_one_denominator(alive, means.totals())
        return field.constant(2) * self._total(alive, field.zero, column) / bottom - mean**2

    def constant_hazard(self, call: Call) -> Ratio | None:
        rate = self.field.one / self._survival(call) - self.field.s
        return None if max(rate.top.degrees()[-1], rate.bottom.degrees()[-1]) > 0 else rate

    def until_exit(self, call: MeasureCall, must_exit: bool) -> Ratio | None:
        """None if it is infinite."""
        assert call.within
        inside = self._graph.mask(call.within)
        if must_exit and self._may_last_forever(self._alive(inside)):
            return None
        later = self._earned_inside(inside, self.field.zero, self._amounts[call.subject])
        return None if later is None else self._at_start[call.subject] + later

    def reach(self, call: MeasureCall, discount: Ratio) -> Ratio:
        """The probability of a passage's goal, discounted by the time that it takes."""
        assert call.within
        if call.start:
            raise NoFormulaError("its interval does not start at 0")
        goal = self._graph.mask(call.subject)
        later = self._earned_inside(self._graph.mask(call.within) & ~goal, discount, self._exits(~goal))
        return self._starts_in(goal) + (later or self.field.zero)

    def transform(self, call: Call, query: Query) -> Ratio:
        one, s = self.field.one, self.field.s
        match query:
            case AtTime(Reward.INSIDE):
                return one / s - self.transform(call, AtTime(Reward.OUTSIDE))
            case AtTime(reward):
                if (key := (query, self._key(call))) not in self._known:
                    self._known[key] = self._total(range(self._graph.size), s, self._column(call, reward))
                return self._known[key]
            case Accumulated(reward):
                return (self._at_start.get(call.subject, self.field.zero) + self.transform(call, AtTime(reward))) / s
            case FirstPassage(Statistic.SURVIVAL):
                return self._survival(call)
            case FirstPassage(Statistic.FAILURE):
                return one / s - self._survival(call)
            case FirstPassage(Statistic.DENSITY):
                return self._starts_in(self._graph.mask(call.subject)) - s * self._survival(call)
            case Mission():
                return self._mission(call)
            case Reach() if isinstance(call, MeasureCall):
                return self.reach(call, s) / s
        raise unknown_function(call)

    def _survival(self, call: Call) -> Ratio:
        if (key := ("survival", self._key(call))) not in self._known:
            self._known[key] = self._total(self._alive(self._graph.mask(call.subject)), self.field.s, self._ones)
        return self._known[key]

    def _mission(self, call: Call) -> Ratio:
        """The long-run mean of each state's own reliability."""
        if not (members := members_of(self._graph.mask(call.subject)).tolist()):
            return self.field.zero
        survivals = self._eliminated(members, self.field.s, [self._ones]).totals()
        column, bottom = self._over_one_denominator(members, survivals)
        return self._long_run_mean(column) / bottom

    def _long_run_mean(self, reward: Column) -> Ratio:
        """In a closed class, a mean is the reward between two visits to a state over the time between them."""
        field, classes, means = self.field, self._classes, []
        for number in range(int(classes.max()) + 1):
            cycle = self._eliminated(members_of(classes == number).tolist(), field.zero, [self._ones, reward])
            means.append(field.ratio(cycle.reward(1), cycle.reward(0)))
        if all(mean == means[0] for mean in means):
            return means[0]

        def settling(row: Row) -> Ratio:
            return field.sum(weight * means[classes[state]] for state, weight in row.items() if classes[state] >= 0)

        entering = [settling(row) if own < 0 else field.zero for row, own in zip(self._rows, classes, strict=True)]
        return settling(self._initial) + self._total(members_of(classes < 0).tolist(), field.zero, entering)

    def _earned_inside(self, inside: Mask, discount: Ratio, reward: Column) -> Ratio | None:
        """Until the set is left. States that lead to no reward are left out, since they may never be left."""
        alive = np.array(self._alive(inside), np.int32)
        if not (earning := np.array([bool(reward[state]) for state in alive], np.bool_)).any():
            return self.field.zero
        members = alive[self._transitions.within(alive).ancestors(earning)].tolist()
        return None if self._may_last_forever(members) else self._total(members, discount, reward)

    def _total(self, members: Sequence[int], discount: Ratio, reward: Column) -> Ratio:
        """The discounted reward from the start until these states are left."""
        if not members:
            return self.field.zero
        return self._from_the_start(members, self._eliminated(members, discount, [reward]))

    def _from_the_start(self, members: Sequence[int], elimination: Elimination) -> Ratio:
        if len(self._initial) == 1:
            return elimination.total()
        totals = zip(members, elimination.totals(), strict=True)
        return self.field.sum(self._initial[state] * total for state, total in totals if state in self._initial)

    def _eliminated(self, members: Sequence[int], discount: Ratio, rewards: Sequence[Column]) -> Elimination:
        """The chain on some states, from the first of them, leaking what leaves them and the discount rate besides."""
        places = {state: place for place, state in enumerate(members)}
        rows = [
            {places[target]: rate for target, rate in self._rows[state].items() if target in places}
            for state in members
        ]
        leak = [self._leak(state, places) + discount for state in members]
        return Elimination(self._lumper, rows, leak, [[column[state] for state in members] for column in rewards])

    def _over_one_denominator(self, members: Sequence[int], values: Sequence[Ratio]) -> tuple[Column, Ratio]:
        """The members' values with their common denominator taken out, which would otherwise swell every row."""
        field = self.field
        tops, bottom = field.over_one_denominator(values)
        by_state = dict(zip(members, map(field.whole, tops), strict=True))
        return [by_state.get(state, field.zero) for state in range(self._graph.size)], field.whole(bottom)

    def _key(self, call: Call) -> Hashable:
        """Measures share their solutions if their sets have the same states, however those are written."""
        return self._graph.mask(call.subject).tobytes() if call.definition.takes_a_set else call.subject

    def _column(self, call: Call, reward: Reward) -> Column:
        if reward is Reward.VALUE:
            return self._amounts[call.subject]
        inside = self._graph.mask(call.subject)
        if reward is Reward.EXITS:
            return self._exits(inside)
        earning = inside if reward is Reward.INSIDE else ~inside
        return [self.field.one if earns else self.field.zero for earns in earning]

    def _exits(self, inside: Mask) -> Column:
        members = set(members_of(inside).tolist())
        return [self._leak(state, members) if state in members else self.field.zero for state in range(len(inside))]

    def _leak(self, state: int, inside: Collection[int]) -> Ratio:
        return self.field.sum(rate for target, rate in self._rows[state].items() if target not in inside)

    def _starts_in(self, states: Mask) -> Ratio:
        return self.field.sum(chance for state, chance in self._initial.items() if states[state])

    def _alive(self, inside: Mask) -> list[int]:
        """The states that can be reached without leaving the set."""
        starts = np.arange(len(inside)) < len(self._initial)
        return list(members_of(self._transitions.reachable(starts, inside)).tolist())

    def _may_last_forever(self, members: list[int]) -> bool:
        return not self._transitions.within(np.array(members, np.int32)).draining().all()
