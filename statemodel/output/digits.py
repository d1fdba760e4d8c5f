"""Numbers for people: no digit that the error does not support, and none hidden by rounding to 1."""

import decimal
import math
from decimal import Decimal
from fractions import Fraction

from statemodel.engines.results import Evaluated, Missing
from statemodel.model import numbers
from statemodel.model.description import PlainValue
from statemodel.model.estimate import Estimate
from statemodel.model.numbers import Number

NEAR_ONE = 0.95  # Above this, a probability is best seen by its shortfall from 1.

_DIGITS = 9
_DIGITS_AFTER_NINES = 6
_MOST_NINES = 12  # More cannot be counted by eye, so the shortfall is shown instead.
_UNDERFLOW = 1e-240  # An error this small comes from underflow, and the value is shown by its bound.
_NO_SAMPLING_ERROR = 1e-7  # Relative. A statistic that is known so well is written as any other value.
_MOST_SAMPLED_DIGITS = 14


def estimate_text(estimate: Estimate, is_probability: bool = False, digits: int = _DIGITS) -> str:
    value, error = estimate.value, estimate.error
    if isinstance(value, float):
        return "inf" if value > 0 else "-inf"
    size = abs(estimate.nearest)
    if error and 2 * error >= size:
        if is_probability or error < _UNDERFLOW:
            return f"< {error_text(min(size + error, 1))}"
        return f"0 ± {error_text(size + error)}"
    shortfall = numbers.subtract(1, value) if 0.99 < size <= 1 else 0
    if 0 < shortfall < Fraction(1, 1000) and 2 * error < shortfall:
        nines = -_exponent(shortfall) - 1
        if nines > _MOST_NINES:
            return f"1 - {_rounded(shortfall, error, digits)}"
        return _rounded(value, error, nines + min(digits, _DIGITS_AFTER_NINES))
    return _rounded(value, error, 16 if isinstance(value, int) and not error else digits)


def point_text(measure: Evaluated, point: Estimate | Missing, digits: int = _DIGITS) -> str:
    if isinstance(point, Missing):
        return "no value"
    if measure.is_condition:
        return str(bool(point.value)).lower()
    return estimate_text(point, measure.is_probability, digits)


def sampled_text(estimate: Estimate) -> str:
    """A statistic to the first digit of its error, which stands beside it."""
    size = min(abs(estimate.nearest), abs(1 - estimate.nearest))
    if isinstance(estimate.value, float) or estimate.error <= _NO_SAMPLING_ERROR * size:
        return estimate_text(estimate)
    error = Decimal(error_text(estimate.error))
    value = _decimal(estimate.value, 60)
    if value.adjusted() - error.adjusted() > _MOST_SAMPLED_DIGITS:
        return estimate_text(estimate)
    value = value.quantize(error)
    if -4 <= (power := max(value.adjusted(), error.adjusted())) < 6:
        return f"{value:f} ± {error:f}" if error.adjusted() >= -4 else f"{value:f} ± {error:e}"
    return f"({value.scaleb(-power):f} ± {error.scaleb(-power):f})e{power}"


def error_text(error: float) -> str:
    """One digit, rounded up."""
    if not error:
        return "0"
    return f"{decimal.Context(prec=1, rounding=decimal.ROUND_CEILING).plus(Decimal(repr(error))):e}".replace("e+", "e")


def plain_text(value: float, digits: int = 6) -> str:
    """For rates and times, which have no error to speak of."""
    return numbers.show(Decimal(repr(value)), digits)


def value_text(value: PlainValue | None, digits: int = 9) -> str:
    if isinstance(value, list):
        return "[" + ", ".join(map(value_text, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    return plain_text(value, digits) if isinstance(value, float) else "" if value is None else str(value)


def _exponent(value: Number) -> int:
    return _decimal(value, 30).adjusted()


def _decimal(value: Number, digits: int) -> Decimal:
    context = decimal.Context(prec=digits, Emin=decimal.MIN_EMIN)
    return context.plus(value) if isinstance(value, Decimal) else context.divide(value.numerator, value.denominator)


def _rounded(value: Number, error: float, digits: int) -> str:
    if not error and _decimal(value, digits) == value:
        return numbers.show(value, digits)
    if error:
        # The last digit shown is then off by at most one.
        digits = max(1, min(digits, _exponent(value) - math.ceil(math.log10(2 * error)) + 1))
    rounded = _decimal(value, digits)
    if -4 <= rounded.adjusted() < digits:
        return f"{rounded:.{digits - 1 - rounded.adjusted()}f}"
    return f"{rounded:.{digits - 1}e}".replace("e+", "e")
