"""The interval in which an expression lies, given those of the variables."""

import math
from collections.abc import Mapping
from functools import reduce
from itertools import product

from statemodel.model import numbers
from statemodel.model.expressions import Constant, Expression, Operation, ParameterValue, Variable
from statemodel.model.numbers import COMPARISONS, OPERATORS, Number

Interval = tuple[Number, Number]
EITHER: Interval = (0, 1)  # Of a condition that may hold or not.

_MONOTONIC = ("+", "*", "neg", "not", "min", "max", "floor", "ceil")  # In each argument, so the corners are extreme.


class Intervals(dict[Expression, Interval | None]):
    """None where nothing is known."""

    def __init__(self, domains: Mapping[int, tuple[int, int]]) -> None:
        self._domains = domains  # By slot.

    def __missing__(self, node: Expression) -> Interval | None:
        try:
            self[node] = self._found(node)
        except numbers.UndefinedError:
            self[node] = None
        return self[node]

    def may_be_zero(self, node: Expression) -> bool:
        low, high = self[node] or EITHER
        return low <= 0 <= high

    def may_be_negative(self, node: Expression) -> bool:
        return (interval := self[node]) is None or interval[0] < 0

    def largest_size(self, node: Expression) -> float:
        return max(abs(numbers.to_float(end)) for end in interval) if (interval := self[node]) else math.inf

    def _found(self, node: Expression) -> Interval | None:
        if isinstance(node, Constant | ParameterValue):
            return node.value, node.value
        if isinstance(node, Variable):
            return self._domains[node.slot]
        if not isinstance(node, Operation):
            return None
        operator, operands = node.operator, [self[each] for each in node.arguments]
        if operator in ("and", "or"):
            operator, operands = "min" if operator == "and" else "max", [each or EITHER for each in operands]
        if operator == "if" and (test := operands.pop(0) or EITHER) != EITHER:
            return operands[0 if test[0] else 1]
        if len(known := [each for each in operands if each]) < len(operands):
            return None
        if operator == "if":
            return _hull([end for each in known for end in each])
        return reduce(lambda a, b: _corners(operator, [a, b]), known) if len(known) > 2 else _applied(operator, known)


def _applied(operator: str, operands: list[Interval]) -> Interval | None:
    (low, high), (last_low, last_high) = operands[0], operands[-1]
    if operator in _MONOTONIC or all(first == last for first, last in operands):
        return _corners(operator, operands)
    if operator in COMPARISONS:
        signs = range(numbers.compare(low, last_high), numbers.compare(high, last_low) + 1)
        return _hull([int(sign in COMPARISONS[operator]) for sign in signs])
    if operator == "mod":
        return 0, last_high
    return _corners(operator, operands) if low > 0 or (operator == "inv" and high < 0) else None


def _corners(operator: str, operands: list[Interval]) -> Interval:
    return _hull([OPERATORS[operator](*corner) for corner in product(*map(set, operands))])


def _hull(values: list[Number]) -> Interval:
    return OPERATORS["min"](*values), OPERATORS["max"](*values)
