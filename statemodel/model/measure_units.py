"""The unit that is shown beside a measure, which may be one that it is divided by."""

from collections.abc import Iterator

from statemodel.model.description import Measure
from statemodel.model.expressions import Constant, CurveCall, Expression, Operation, ParameterValue, walk
from statemodel.model.units import Unit, find_unit, unit_text

_KEEPING_THE_UNIT = ("+", "neg", "abs", "min", "max", "floor", "ceil", "round")
_LARGEST_FACTOR = 20  # In terms. A constant part of a measure that is larger is no change of unit.


def measure_unit(measure: Measure, time_unit: Unit) -> str:
    """`unavailability(up) * 1 year / 1 min` has no dimension, but is a number of minutes."""
    if measure.dimension == 0 and (unit := counted_unit(measure.expression)):
        return unit.symbol
    return unit_text(measure.dimension, time_unit)


def counted_unit(expression: Expression) -> Unit | None:
    if isinstance(expression, CurveCall):
        return counted_unit(expression.curve)
    if not isinstance(expression, Operation):
        return None
    if expression.operator in (*_KEEPING_THE_UNIT, "if"):
        values = expression.arguments[1:] if expression.operator == "if" else expression.arguments
        units = set(map(counted_unit, values))
        return units.pop() if len(units) == 1 else None
    factors = list(_factors(expression))
    divisors = [each.arguments[0] for each in factors if isinstance(each, Operation) and each.operator == "inv"]
    named = [each for each in divisors if _one_unit(each)]
    if len(named) != 1 or any(map(_is_a_scale, factors)):
        return None
    unit = _one_unit(named[0])
    # `time_in(down, 1 year) / 1 year` is meant as a share.
    is_share = any(node is not named[0] and _one_unit(node) == unit for node in walk(factors))
    return None if is_share else unit


def is_rescaled(expression: Expression) -> bool:
    """`mttf(up) / 8760` is meant in years, so the model's time unit must not be printed beside it."""
    if not isinstance(expression, Operation):
        return False
    if expression.operator in ("*", "inv") and any(map(_is_plain_factor, expression.arguments)):
        return True
    return any(is_rescaled(part) for part in expression.arguments if part.uses or part.size < _LARGEST_FACTOR)


def _is_plain_factor(node: Expression) -> bool:
    """A number other than 1 that is typed without a unit."""
    return isinstance(node, Constant) and node.value != 1 and node.text[-1:].isdigit()


def _factors(expression: Expression) -> Iterator[Expression]:
    """Of a product, and of the constant products in it, such as `(1 year / 1 min)`."""
    if not (isinstance(expression, Operation) and expression.operator == "*"):
        yield expression
        return
    for factor in expression.arguments:
        yield from [factor] if factor.uses else _factors(factor)


def _one_unit(expression: Expression) -> Unit | None:
    """The unit of a constant that is written as `1 min` or `min`."""
    return find_unit(expression.text.removeprefix("1 ")) if isinstance(expression, Constant) else None


def _is_a_scale(expression: Expression) -> bool:
    """`mttf(up) / 1 h / 1000` is not in hours."""
    if expression.uses:
        return False
    nodes = list(walk([expression]))
    if isinstance(expression, Operation) and any(isinstance(node, ParameterValue) for node in nodes):
        return True  # It may be the hours in a year. A parameter as a plain factor is a time or a count.
    return any(map(_is_plain_factor, nodes))
