"""Where immediate rules lead: the states in which one is enabled are eliminated, loops among them included."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Generic, NamedTuple, TypeVar

from statemodel import limits
from statemodel.diagnostics import ModelError, error, noted
from statemodel.model import numbers
from statemodel.model.evaluation import State
from statemodel.model.expressions import Constant, Expression, Operation, Substitution
from statemodel.model.numbers import Number
from statemodel.statespace.rules import Firing, Rules

_Amount = TypeVar("_Amount")
_REMEMBERED = 200_000


class Ending(NamedTuple, Generic[_Amount]):
    states: dict[State, _Amount]  # Their probabilities, in the order of the packed states.
    counts: dict[int, _Amount]  # The mean number of firings of each rule on the way.


class _Algebra(NamedTuple, Generic[_Amount]):
    one: _Amount
    add: Callable[[_Amount, _Amount], _Amount]
    multiply: Callable[[_Amount, _Amount], _Amount]
    invert: Callable[[_Amount], _Amount]


class Vanishing:
    def __init__(self, rules: Rules, is_counted: bool) -> None:
        """Unless `is_counted`, copies keep their places."""
        self._rules, self._is_counted = rules, is_counted
        self._endings: dict[State, Ending[Number]] = {}

    def ending(self, state: State) -> Ending[Number]:
        state = self._placed(state)
        if not self._rules.levels:
            return Ending({state: 1}, {})
        if state not in self._endings:
            if len(self._endings) > _REMEMBERED:
                self._endings.clear()
            algebra = _Algebra[Number](1, numbers.add, numbers.multiply, numbers.invert)
            self._endings[state] = self._eliminated(state, algebra, _chances)
        return self._endings[state]

    def formulas(self, state: State) -> Ending[Expression | None]:
        """The same in terms of the parameters. None stands for 1."""
        if not self._rules.levels:
            return Ending({self._placed(state): None}, {})
        one: Expression = Constant(self._rules.model.rules[0].span, 1)
        algebra = _Algebra[Expression](
            one,
            lambda a, b: Operation(a.span, "+", (a, b)),
            lambda a, b: b if a is one else a if b is one else Operation(a.span, "*", (a, b)),
            lambda a: Operation(a.span, "inv", (a,)),
        )
        found = self._eliminated(self._placed(state), algebra, lambda *given: _chance_formulas(algebra, *given))
        return Ending({key: None if each is one else each for key, each in found.states.items()}, dict(found.counts))

    def passed(self, state: State) -> dict[State, list[Firing]]:
        """The vanishing states that can follow from this one, with their firings."""
        found: dict[State, list[Firing]] = {}
        pending, seen = [self._placed(state)], {self._placed(state)}
        for each in pending:
            try:
                firings = self._rules.immediate_firings(each)
            except ModelError as failure:
                raise noted(failure, f"in the passing state {self._rules.model.state_text(each)}") from None
            if firings:
                found[each] = [firing._replace(target=self._placed(firing.target)) for firing in firings]
                new = [f.target for f in found[each] if f.target not in seen]
                pending += dict.fromkeys(new)
                seen.update(new)
            if len(found) > limits.VANISHING_STATES:
                message = f"immediate rules pass through more than {limits.VANISHING_STATES:,} states in one instant"
                raise error(message, firings[0].rule.span, "give them priorities, so that they fire in one order")
        return found

    def _placed(self, state: State) -> State:
        return self._rules.canonical(state) if self._is_counted else state

    def _eliminated(
        self, start: State, algebra: _Algebra[_Amount], chances: Callable[[State, Sequence[Firing]], list[_Amount]]
    ) -> Ending[_Amount]:
        passed, (one, add, multiply, invert) = self.passed(start), algebra
        rows: dict[State, dict[State | int, _Amount]] = {}
        sources: dict[State, dict[State, None]] = {state: {} for state in passed}

        def put(source: State, key: State | int, amount: _Amount) -> None:
            row = rows.setdefault(source, {})
            row[key] = add(row[key], amount) if key in row else amount
            if isinstance(key, tuple) and key in sources and key != source:
                sources[key][source] = None

        for state, firings in passed.items():
            for firing, chance in zip(firings, chances(state, firings), strict=True):
                put(state, firing.target, chance)
                put(state, firing.number, chance)
        row: dict[State | int, _Amount] = {start: one}
        for state in reversed(passed):
            row = rows.pop(state)
            has_loop = row.pop(state, None) is not None
            onward = [key for key in row if isinstance(key, tuple)]
            if not onward:
                raise self._endless(state, passed)
            if has_loop:
                factor = invert(reduce(add, (row[key] for key in onward)))
                row = {key: multiply(amount, factor) for key, amount in row.items()}
            if len(onward) == 1:
                row[onward[0]] = one
            for source in (each for each in sources.pop(state) if each in rows):
                share = rows[source].pop(state)
                for key, amount in row.items():
                    put(source, key, multiply(share, amount))
        states = sorted((key for key in row if isinstance(key, tuple)), key=lambda state: state[::-1])
        return Ending({key: row[key] for key in states}, {key: row[key] for key in row if isinstance(key, int)})

    def _endless(self, state: State, passed: dict[State, list[Firing]]) -> ModelError:
        events = dict.fromkeys(f"`{f.rule.event}`" for firings in self.passed(state).values() for f in firings)
        message = f"the immediate rules of {', '.join(list(events)[:10])} fire for ever, so no time passes"
        message += f", from {self._rules.model.state_text(state)} on"
        return error(message, passed[state][0].rule.span, "make a change falsify the conditions, or give one a rate")


def _chances(state: State, firings: Sequence[Firing]) -> list[Number]:
    factor = numbers.invert(reduce(numbers.add, (firing.rate for firing in firings)))
    return [numbers.multiply(firing.rate, factor) for firing in firings]


def _chance_formulas(algebra: _Algebra[Expression], state: State, firings: Sequence[Firing]) -> list[Expression]:
    bound = Substitution(lambda variable: Constant(variable.span, state[variable.slot]))
    weights = {firing.number: bound[firing.rule.rate] for firing in firings}
    factor = algebra.invert(Operation(firings[0].rule.span, "+", tuple(weights.values())))
    chosen = {n: algebra.multiply(weight, factor) if len(weights) > 1 else algebra.one for n, weight in weights.items()}
    return [
        algebra.multiply(chosen[f.number], bound[f.outcome.probability] if f.outcome.probability else algebra.one)
        for f in firings
    ]
