"""Bounds on an expression over all the states whose components lie in given ranges."""

from collections.abc import Callable
from fractions import Fraction
from itertools import product

from statemodel.diagnostics import ModelError
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import Element, Expression, Operation, Variable
from statemodel.model.numbers import COMPARISONS, OPERATORS, UndefinedError
from statemodel.numerics.accuracy import NoMethodError

Range = tuple[Fraction | int, Fraction | int]

_RISING = ("min", "max", "+", "floor", "ceil", "round", "exp", "ln", "log10", "sqrt")


class Ranges(dict[Expression, Range]):
    """Looking up an expression raises `NoMethodError` if no bounds are known for it."""

    def __init__(self, of_slot: Callable[[int], Range]) -> None:
        self._of_slot = of_slot

    def __missing__(self, node: Expression) -> Range:
        try:
            self[node] = found = self._bounds(node)
        except (ModelError, UndefinedError):
            raise _unbounded() from None
        return found

    def _bounds(self, node: Expression) -> Range:
        if not node.uses:
            value = constant_value(node)
            return (value, value) if isinstance(value, int) else (Fraction(value), Fraction(value))
        match node:
            case Variable():
                return self._of_slot(node.slot)
            case Element():
                return _hull(*(self[each] for each in node.items))
            case Operation(operator="if", arguments=(test, first, second)):
                low, high = self[test]
                return self[first] if low else _hull(self[first], self[second]) if high else self[second]
            case Operation(operator="and" | "or"):
                lows, highs = zip(*(self[each] for each in node.arguments), strict=True)
                return (min(lows), min(highs)) if node.operator == "and" else (max(lows), max(highs))
            case Operation():
                return _applied(node.operator, [self[each] for each in node.arguments])
        raise _unbounded()


def _applied(operator: str, operands: list[Range]) -> Range:
    function, (low, high) = OPERATORS[operator], operands[0]
    if operator in _RISING:
        return _exact(function(*(each[0] for each in operands))), _exact(function(*(each[1] for each in operands)))
    if operator == "*" and len(operands) > 2:
        return _applied("*", [_applied("*", operands[:-1]), operands[-1]])
    values = [_exact(function(*corner)) for corner in product(*operands)]
    if operator in COMPARISONS and low <= operands[1][1] and operands[1][0] <= high:
        values.append(_exact(function(0, 0)))
    elif operator == "abs" and low < 0 < high:
        values.append(0)
    elif operator in ("mod", "binomial") or (operator in ("inv", "^") and low <= 0 and (operator == "^" or high >= 0)):
        raise _unbounded()
    return min(values), max(values)


def _exact(value: object) -> Fraction | int:
    return value if isinstance(value, int | Fraction) else Fraction(str(value))


def _hull(*ranges: Range) -> Range:
    return min(low for low, _ in ranges), max(high for _, high in ranges)


def _unbounded() -> NoMethodError:
    return NoMethodError("nothing is known of the states that were not explored")
