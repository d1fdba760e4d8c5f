"""Warnings where PRISM's doubles and 32-bit integers give another value than the exact numbers do here.

Few operations can turn a rounding error into a real difference. Each of those is tried over the ranges of its own
variables, which costs the same however many states the model has. Only if one differs are states visited, to see
whether it matters in one that can be reached.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import reduce
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from statemodel import limits
from statemodel.arrays import Floats
from statemodel.diagnostics import Diagnostic, ModelError, warning
from statemodel.frontends.prism.expressions import PrismScope
from statemodel.model import numbers
from statemodel.model.description import Description
from statemodel.model.evaluation import Evaluators, State
from statemodel.model.expressions import STATE, Constant, Expression, Operation, ParameterValue, Variable, walk
from statemodel.model.numbers import COMPARISONS

_SAME = 1e-6  # Doubles that agree to this relative error count as the same.
_NEAR_A_STEP = 1e-5  # Relative; more than an operand can be off without being reported itself.
_CANCELLED = 1e-8  # The share of its largest term below which a sum may be off by more than `_SAME`.
_MOST_VALUES, _LEAST_VALUES, _ALL_VALUES = 250_000, 500, 5_000_000  # Tried in doubles: for one operation, and for all.
_TRIED_EXACTLY = 500  # One in so many of those may be tried in exact numbers.
_VISITED_STATES, _RULE_VISITS = 5000, 100_000  # The search for a state where it matters must not hold up a solve.

_LARGEST_INTEGER = 2**31 - 1

_FUNCTIONS: dict[str, Callable[..., Floats]] = {
    "neg": np.negative,
    "inv": np.reciprocal,
    "^": np.power,
    "not": np.logical_not,
    "floor": np.floor,
    "ceil": np.ceil,
    "mod": np.mod,
    "ln": np.log,
    "if": np.where,
    "=": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_FOLDS: dict[str, Callable[..., Floats]] = {"min": np.minimum, "max": np.maximum}
_OPERATORS = {*_FUNCTIONS, *_FOLDS, "+", "*", "and", "or"}


class _Use(NamedTuple):
    """An expression whose value the model takes, wherever its guard holds."""

    expression: Expression
    guard: Expression | None = None


def rounding_warnings(model: Description, scope: PrismScope, declared_doubles: Collection[str]) -> list[Diagnostic]:
    comparison = _Comparison(model, scope, declared_doubles)
    comparison.check_constants()
    comparison.check_states()
    return list(comparison.warnings.values())[: limits.REPORTED_ERRORS]


class _Types(dict[Expression, bool]):
    """Whether PRISM takes an expression for an `int` or a `bool`."""

    def __init__(self, declared_doubles: Collection[str]) -> None:
        self._declared_doubles = declared_doubles

    def __missing__(self, node: Expression) -> bool:
        if isinstance(node, Constant):
            is_whole = isinstance(node.value, int) and (node.text.isdigit() or node.text in ("", "true", "false"))
        elif isinstance(node, ParameterValue):
            is_whole = node.name not in self._declared_doubles
        elif isinstance(node, Operation) and node.operator in (*COMPARISONS, "floor", "ceil", "inv", "ln"):
            is_whole = node.operator not in ("inv", "ln")
        else:
            is_whole = all(self[each] for each in node.operands)
        self[node] = is_whole
        return is_whole


class _Doubles(dict[Expression, Floats]):
    """Expressions as PRISM computes them: in doubles and 32-bit integers, from left to right, for many states at once.

    NaN stands for an integer that PRISM cannot compute.
    """

    def __init__(
        self,
        is_whole: _Types,
        written: Collection[Expression],
        constants: Mapping[str, float],
        columns: Mapping[int, Floats],
    ) -> None:
        """Only what is `written` in the file has integers. `columns` holds the values of the variables, by slot."""
        self._is_whole, self._written, self._constants, self._columns = is_whole, written, constants, columns

    def __missing__(self, node: Expression) -> Floats:
        with np.errstate(all="ignore"):
            value = np.asarray(self._computed(node), np.float64)
            self[node] = _in_range(value) if node in self._written and self._is_whole[node] else value
        return self[node]

    def _computed(self, node: Expression) -> Floats | float:
        if isinstance(node, Constant):
            return numbers.to_float(node.value)
        if isinstance(node, ParameterValue):
            return self._constants.get(node.name, numbers.to_float(node.value))
        if isinstance(node, Variable):
            return self._columns[node.slot]
        assert isinstance(node, Operation)
        if node.operator in ("+", "*"):
            return self._chain(node)
        operands = [self[each] for each in node.arguments]
        if node.operator in ("and", "or"):
            decisive = float(node.operator == "or")
            return reduce(lambda a, b: np.where((a == decisive) | np.isnan(a), a, b), operands)
        if node.operator in _FOLDS:
            return reduce(_FOLDS[node.operator], operands)
        is_lost = reduce(np.logical_or, map(np.isnan, operands[:1] if node.operator == "if" else operands))
        if node.operator == "^" and self._is_whole[node]:
            is_lost = is_lost | (operands[1] < 0)
        return np.where(is_lost, np.nan, _FUNCTIONS[node.operator](*operands))

    def _chain(self, node: Operation) -> Floats:
        first, *others = node.arguments
        total, is_whole = self[first], node in self._written and self._is_whole[first]
        for each in others:
            if node.operator == "*" and isinstance(each, Operation) and each.operator == "inv":
                total = total / self[each.arguments[0]]
            else:
                total = total + self[each] if node.operator == "+" else total * self[each]
            if is_whole := is_whole and self._is_whole[each]:
                total = _in_range(total)
        return total


def _in_range(values: Floats) -> Floats:
    return np.where((values >= -_LARGEST_INTEGER - 1) & (values <= _LARGEST_INTEGER), values, np.nan)


class _Comparison:
    def __init__(self, model: Description, scope: PrismScope, declared_doubles: Collection[str]) -> None:
        self._model, self._scope, self._is_whole = model, scope, _Types(declared_doubles)
        self._constants: dict[str, float] = {}
        self._exact = Evaluators()
        self.warnings: dict[object, Diagnostic] = {}  # By place, which renamed modules share.

    def check_constants(self) -> None:
        """One that differs is then given its exact value, so that its users are not reported too."""
        doubles = self._doubles({})
        for parameter in sorted(self._model.parameters, key=lambda each: each.rank):
            (definition,) = parameter.definition
            if _is_prism(definition) and not self._check(definition, doubles, [()]):
                self._constants[parameter.name] = float(doubles[definition])
        for size in self._scope.sizes:
            self._check(size, doubles, [()])

    def check_states(self) -> None:
        uses = list(self._uses())
        suspects = [node for node in walk(use.expression for use in uses) if self._is_suspect(node)]
        count = min(_MOST_VALUES, max(_LEAST_VALUES, _ALL_VALUES // max(1, sum(each.size for each in suspects))))
        examples = {node: found for node in suspects if (found := self._example(node, count))}
        doubtful = {node for node in suspects if node in examples or self._combinations(node) > count}
        if not doubtful:
            return
        states, is_whole_model = self._first_states()
        doubles = self._doubles(dict(enumerate(np.array(states, np.float64).T)))
        for expression, guard in uses:
            if not doubtful.isdisjoint(walk([expression])):
                self._check(expression, doubles, states, guard)
        for node, found in examples.items() if not is_whole_model else ():
            if examples.keys().isdisjoint(walk(node.operands)):
                self.warnings.setdefault(node.span, found)

    def _uses(self) -> Iterator[_Use]:
        for rule in self._model.rules:
            yield _Use(rule.condition)
            yield _Use(rule.rate, rule.condition)
            yield from (_Use(each.value, rule.condition) for each in rule.outcomes[0].assignments)
        pending = [each.condition for each in self._model.sets] + [each.expression for each in self._model.measures]
        seen: set[Expression] = set()
        while pending:
            if (node := pending.pop()) not in seen:
                seen.add(node)
                if _is_prism(node):
                    yield _Use(node)
                else:
                    pending += node.operands

    def _is_suspect(self, node: Expression) -> bool:
        if node not in self._scope.written or node.uses & ~STATE:
            return False
        if isinstance(node, Constant):
            return self._is_whole[node] and node.value > _LARGEST_INTEGER
        assert isinstance(node, Operation)
        intervals, operands = self._scope.intervals, node.arguments
        whole = list(takewhile(self._is_whole.__getitem__, operands))
        if node.operator in (*COMPARISONS, "floor", "ceil", "mod"):
            return len(whole) < len(operands)
        if node.operator == "^":
            return len(whole) == len(operands)
        if node.operator not in ("+", "*"):
            return False
        if node.operator == "+" and len(whole) < len(operands) and any(map(intervals.may_be_negative, operands)):
            return True
        sizes = [max(1, intervals.largest_size(each)) for each in whole]
        return len(sizes) > 1 and (sum(sizes) if node.operator == "+" else math.prod(sizes)) > _LARGEST_INTEGER

    def _combinations(self, node: Expression) -> int:
        return math.prod(self._model.components[slot].size for slot in _slots(node))

    def _example(self, node: Expression, count: int) -> Diagnostic | None:
        """Where the variables have too many values, a fixed sample of them is tried."""
        components = {slot: self._model.components[slot] for slot in _slots(node)}
        if self._combinations(node) <= count:
            grid = np.meshgrid(*(np.arange(each.low, each.high + 1) for each in components.values()), indexing="ij")
        else:
            draw = np.random.default_rng(0).integers
            grid = tuple(draw(each.low, each.high + 1, count) for each in components.values())
        columns = {slot: column.ravel().astype(np.float64) for slot, column in zip(components, grid, strict=True)}
        doubles, state = self._doubles(columns), list(self._model.initial_state)
        with np.errstate(all="ignore"):
            margins = np.atleast_1d(_margins(node, doubles))
        # Where doubles meet a step exactly, the exact numbers mostly do too.
        close = np.flatnonzero(margins <= 1)
        for row in close[np.argsort(margins[close] == 0, kind="stable")][: 1 + count // _TRIED_EXACTLY].tolist():
            for slot, column in columns.items():
                state[slot] = int(column[row])
            if found := self._difference(node, doubles, row, tuple(state)):
                return found
        return None

    def _check(
        self, root: Expression, doubles: _Doubles, states: Sequence[State], guard: Expression | None = None
    ) -> bool:
        """Whether it differs in one of the states. The warning goes to the innermost operation that does."""
        if not (suspects := sorted(filter(self._is_suspect, walk([root])), key=lambda each: each.depth)):
            return False
        with np.errstate(all="ignore"):
            is_close = reduce(np.logical_or, (_margins(each, doubles) <= 1 for each in suspects))
        for row in np.flatnonzero(np.broadcast_to(is_close, len(states))).tolist():
            state = states[row]
            if (not guard or self._value(guard, state)) and self._difference(root, doubles, row, state):
                for node in suspects:
                    if found := self._difference(node, doubles, row, state):
                        self.warnings.setdefault(node.span, found)
                        return True
        return False

    def _difference(self, node: Expression, doubles: _Doubles, row: int, state: State) -> Diagnostic | None:
        if (exact := self._value(node, state)) is None:
            return None
        theirs, ours = float(doubles[node][row] if doubles[node].ndim else doubles[node]), numbers.to_float(exact)
        if theirs == ours or (not self._is_whole[node] and abs(theirs - ours) <= _SAME * abs(ours)):
            return None
        is_condition = isinstance(node, Operation) and node.operator in COMPARISONS
        here, there = (str(bool(each)).lower() if is_condition else f"{each:.15g}" for each in (ours, theirs))
        components = self._model.components
        values = ", ".join(f"{components[slot].name}={components[slot].text(state[slot])}" for slot in _slots(node))
        start = f"{f'at {values}, ' if values else ''}`{' '.join(node.span.text.split())[:60]}` is {here} here"
        if math.isnan(theirs):
            remedy = "write a number in it with `.0`, which makes it a double"
            return warning(f"{start}, but PRISM cannot compute it in its 32-bit integers", node.span, remedy)
        remedy = "the results are those of exact numbers; for both tools to agree, keep to whole numbers here"
        return warning(f"{start}, but {there} in PRISM, which rounds to doubles", node.span, remedy)

    def _first_states(self) -> tuple[list[State], bool]:
        """Those nearest to the initial one, and whether they are all."""
        rules, states = self._model.rules, [self._model.initial_state]
        seen, most = set(states), min(_VISITED_STATES, 1 + _RULE_VISITS // max(1, len(rules)))
        for state in states:
            for rule in (each for each in rules if self._value(each.condition, state)):
                target = list(state)
                for variable, value, _ in rule.outcomes[0].assignments if self._value(rule.rate, state) else ():
                    assert isinstance(variable, Variable)
                    component, new = self._model.components[variable.slot], self._value(value, state)
                    if new is None or not component.low <= new <= component.high:
                        return states, True  # Exploring the model reports it.
                    target[variable.slot] = round(new)
                if (reached := tuple(target)) not in seen:
                    seen.add(reached)
                    states.append(reached)
            if len(states) > most:
                return states, False
        return states, True

    def _doubles(self, columns: Mapping[int, Floats]) -> _Doubles:
        return _Doubles(self._is_whole, self._scope.written, self._constants, columns)

    def _value(self, node: Expression, state: State) -> numbers.Number | None:
        try:
            return self._exact[node](state)
        except ModelError:
            return None


def _margins(node: Expression, doubles: _Doubles) -> Floats:
    """How far rounding is from mattering: at 1 or less it may."""
    margins, operands = np.asarray(np.inf), [doubles[each] for each in node.operands]
    operator = node.operator if isinstance(node, Operation) else ""
    if operator in COMPARISONS:
        margins = _gap(*operands) / _NEAR_A_STEP
    elif operator in ("floor", "ceil", "mod"):
        value = operands[0] / operands[1] if operator == "mod" else operands[0]
        margins = _gap(value, np.round(value)) / _NEAR_A_STEP
    elif operator == "+":
        margins = np.abs(doubles[node]) / reduce(np.maximum, map(np.abs, operands)) / _CANCELLED
    return np.where(np.isnan(doubles[node]), 1, margins)


def _gap(first: Floats, second: Floats) -> Floats:
    return np.where(first == second, 0, np.abs(first - second) / np.maximum(np.abs(first), np.abs(second)))


def _slots(node: Expression) -> list[int]:
    return sorted({each.slot for each in walk([node]) if isinstance(each, Variable)})


def _is_prism(node: Expression) -> bool:
    """A measure, or a value that overrides a constant, may use what only the `.sam` language has."""
    if node.uses & ~STATE:
        return False
    plain = Constant | ParameterValue | Variable
    return all(n.operator in _OPERATORS if isinstance(n, Operation) else isinstance(n, plain) for n in walk([node]))
