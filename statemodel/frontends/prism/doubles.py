"""Expressions as PRISM computes them: in doubles and 32-bit integers, from left to right. Many states go at once."""

from collections.abc import Callable, Collection, Mapping
from functools import reduce

import numpy as np

from statemodel.arrays import Floats
from statemodel.model import numbers
from statemodel.model.evaluation import COMPARISONS
from statemodel.model.expressions import Constant, Expression, Operation, ParameterValue, Variable

LARGEST_INTEGER = 2**31 - 1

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
OPERATORS = {*_FUNCTIONS, *_FOLDS, "+", "*", "and", "or"}


class Types(dict[Expression, bool]):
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


class Doubles(dict[Expression, Floats]):
    """NaN stands for an integer that PRISM cannot compute."""

    def __init__(
        self,
        is_whole: Types,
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
    return np.where((values >= -LARGEST_INTEGER - 1) & (values <= LARGEST_INTEGER), values, np.nan)
