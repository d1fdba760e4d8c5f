"""Values with errors, and arithmetic that carries the errors along.

Values are exact numbers, not floats. An availability is held as exactly 1 - U, so `1 - A` gives U back with all its
digits.
"""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from itertools import product
from typing import NamedTuple

from statemodel.model import numbers
from statemodel.model.numbers import COMPARISONS, OPERATORS, Number
from statemodel.numerics.accuracy import RangeError, is_accurate
from statemodel.numerics.methods import EXACT, GRAPH, Method

_DECIMAL_ERROR = 1e-48
_OUT_OF_RANGE = "it lies beyond the range of floating-point numbers"
_TOO_CLOSE = "it depends on a difference that is smaller than the error of the measures"


class NoValueError(Exception):
    """The measure has no meaning for this model; the text says why."""


class Estimate(NamedTuple):
    """A number, or an infinite float, and a bound on its absolute error."""

    value: Number | float
    error: float = 0.0
    method: Method = EXACT

    @property
    def nearest(self) -> float:
        return self.value if isinstance(self.value, float) else numbers.to_float(self.value)

    def meets(self, tolerance: float) -> bool:
        return not self.error or bool(is_accurate(self.nearest, self.error, tolerance))


INFINITE = Estimate(math.inf, 0.0, GRAPH)
ZERO, ONE = Estimate(0, 0.0, GRAPH), Estimate(1, 0.0, GRAPH)


def measured(value: float, error: float, method: Method = EXACT) -> Estimate:
    if not math.isfinite(value):
        raise RangeError
    return Estimate(numbers.tidy(Fraction(value)), float(error), method)


def difference(a: Estimate, b: Estimate) -> Estimate:
    return apply("+", a, apply("neg", b))


def quotient(a: Estimate, b: Estimate) -> Estimate:
    return apply("*", a, apply("inv", b))


def apply(operator: str, *operands: Estimate) -> Estimate:
    if len(operands) > 2:
        return reduce(lambda a, b: apply(operator, a, b), operands)
    method = operands[0].method | operands[-1].method
    values = [operand.value for operand in operands if not isinstance(operand.value, float)]
    try:
        if len(values) < len(operands):
            return _with_infinity(operator, operands)._replace(method=method)
        if not any(operand.error for operand in operands):
            return Estimate(OPERATORS[operator](*values), 0.0, method)
        if operator in ("+", "*", "neg") and not any(isinstance(value, Decimal) for value in values):
            return _bilinear(operator, operands, OPERATORS[operator](*values), method)
        return _over_intervals(operator, values, [operand.error for operand in operands])._replace(method=method)
    except numbers.UndefinedError as undefined:
        raise NoValueError(str(undefined)) from None


def _bilinear(operator: str, operands: Sequence[Estimate], value: Number, method: Method) -> Estimate:
    """What `_over_intervals` would find, at a fraction of the cost."""
    if operator != "*" or len(operands) == 1:
        error = sum(operand.error for operand in operands)
    elif any(not (operand.value or operand.error) for operand in operands):
        return Estimate(0, 0.0, method)
    else:
        (a, b), (x, y) = operands, (abs(operand.nearest) + 1e-320 for operand in operands)
        error = (a.error and a.error * (y + b.error)) + (b.error and b.error * x)
    error += _DECIMAL_ERROR * abs(numbers.to_float(value)) if isinstance(value, Decimal) else 0
    if error == math.inf:
        raise NoValueError(_OUT_OF_RANGE)
    return Estimate(value, math.nextafter(error * (1 + 1e-15), math.inf), method)


def _over_intervals(operator: str, values: Sequence[Number], errors: Sequence[float]) -> Estimate:
    """Each operator is monotonic in each argument between its breaks, so its extremes are at the corners."""
    ends: list[tuple[Number, ...]] = [
        (numbers.subtract(value, Fraction(error)), numbers.add(value, Fraction(error))) if error else (value,)
        for value, error in zip(values, errors, strict=True)
    ]
    straddles_zero = ends[0][0] <= 0 <= ends[0][-1] and errors[0] > 0
    if straddles_zero and (operator in ("inv", "ln", "log10") or (operator == "^" and ends[1][0] <= 0)):
        verb = "divides by" if operator in ("inv", "^") else "takes the logarithm of"
        raise NoValueError(f"it {verb} a value that cannot be told from 0")
    if straddles_zero and operator in ("abs", "sqrt", "^"):
        whole_power = operator == "^" and not errors[1] and numbers.whole(values[1]) is not None
        if operator != "abs" and not whole_power:
            values, ends[0] = [max(values[0], 0), *values[1:]], (ends[0][-1],)
        ends[0] = (0, *ends[0])
    function = OPERATORS[operator]
    value, corners = function(*values), list(product(*ends))
    is_unclear = False
    if operator in COMPARISONS:
        is_unclear = len({numbers.compare(*corner) for corner in corners}) > 1
    elif operator == "mod":
        is_unclear = len({numbers.floor(numbers.multiply(a, numbers.invert(b))) for a, b in corners}) > 1
    results = [function(*corner) for corner in corners]
    if is_unclear or (operator in ("floor", "ceil", "round") and set(results) != {value}):
        raise NoValueError(_TOO_CLOSE)
    spread = max(numbers.absolute(numbers.subtract(result, value)) for result in results)
    error = math.nextafter(numbers.to_float(spread), math.inf) if spread else 0.0
    if operator not in COMPARISONS and any(isinstance(each, Decimal) for each in (value, *values)):
        error += _DECIMAL_ERROR * max(
            abs(numbers.to_float(each)) for each in (value, *(values if operator == "+" else ()))
        )
    if error == math.inf:
        raise NoValueError(_OUT_OF_RANGE)
    return Estimate(value, error)


def _with_infinity(operator: str, operands: Sequence[Estimate]) -> Estimate:
    floats = [operand.nearest for operand in operands]
    first, last = floats[0], floats[-1]
    if operator in ("min", "max"):
        return {"min": min, "max": max}[operator](operands, key=lambda operand: operand.nearest)
    if operator in COMPARISONS:
        return Estimate(int((first > last) - (first < last) in COMPARISONS[operator]))
    if operator == "inv" or (operator == "exp" and first < 0) or (operator == "^" and last < 0 and first == math.inf):
        return Estimate(0)
    result = math.nan
    if operator == "+":
        result = sum(floats)
    elif operator == "*" and all(abs(operand.nearest) > operand.error for operand in operands):
        result = math.prod(floats)
    elif operator in ("neg", "abs"):
        result = -first if operator == "neg" else math.inf
    elif first == math.inf and last > 0 and operator not in ("*", "mod", "binomial"):
        result = math.inf
    if math.isnan(result):
        raise NoValueError("it combines an infinite value in a way that has no meaning")
    return Estimate(result)
