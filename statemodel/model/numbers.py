"""The arithmetic of the language.

Numbers are exact rationals. A result that is irrational, or whose fraction grows unwieldy, becomes a 60-digit
`Decimal`, which leaves ample digits after the cancellation in `1 - exp(-1e-12)`. Such values count as equal when they
agree to 50 digits, so that `floor(ln(8) / ln(2))` is 3.
"""

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from functools import cmp_to_key, lru_cache, partial, reduce

from statemodel import limits

Number = int | Fraction | Decimal

_CONTEXT = decimal.Context(
    prec=60,
    Emax=limits.DECIMAL_EXPONENT,
    Emin=-999_999_999,
    traps=[decimal.Overflow, decimal.Underflow, decimal.InvalidOperation],
)
_AGREEING_DIGITS = 50
_EXACT_BITS = 3000  # Of a numerator or denominator. Beyond, exact arithmetic grows slow.
_BINOMIAL_TERMS = 5000  # With more, the coefficient is past the largest number anyway.


class UndefinedError(ArithmeticError):
    """An operation has no value; the text says why."""


@lru_cache(1024)  # A loop reads its numbers again in each round.
def parse(digits: str) -> Number:
    try:
        value = Decimal(digits)
    except decimal.InvalidOperation:
        raise _out_of_range() from None
    if len(digits) > limits.DECIMAL_EXPONENT or abs(value.adjusted()) > limits.DECIMAL_EXPONENT:
        raise _out_of_range()
    return tidy(Fraction(value))


def tidy(value: int | Fraction) -> Number:
    if value.numerator.bit_length() > _EXACT_BITS or value.denominator.bit_length() > _EXACT_BITS:
        return _approximately(_CONTEXT.plus, value)
    return value.numerator if value.denominator == 1 else value


def add(a: Number, b: Number) -> Number:
    if isinstance(a, Decimal) or isinstance(b, Decimal):
        total = _approximately(_CONTEXT.add, a, b)
        cancelled = a and total.adjusted() < to_decimal(a).adjusted() - _AGREEING_DIGITS
        return 0 if cancelled or not total else total
    return tidy(a + b)


def negate(a: Number) -> Number:
    return a.copy_negate() if isinstance(a, Decimal) else -a


def subtract(a: Number, b: Number) -> Number:
    return add(a, negate(b))


def absolute(a: Number) -> Number:
    return negate(a) if a < 0 else a


def multiply(a: Number, b: Number) -> Number:
    if isinstance(a, Decimal) or isinstance(b, Decimal):
        return _approximately(_CONTEXT.multiply, a, b) or 0
    return tidy(a * b)


def invert(a: Number) -> Number:
    if not a:
        raise UndefinedError("division by zero")
    return _approximately(_CONTEXT.divide, 1, a) if isinstance(a, Decimal) else tidy(1 / Fraction(a))


def compare(a: Number, b: Number) -> int:
    if isinstance(a, Decimal) or isinstance(b, Decimal):
        a, b = subtract(a, b), 0
    return (a > b) - (a < b)


def whole(a: Number) -> int | None:
    """The integer that `a` equals, if there is one."""
    if isinstance(a, int):
        return a
    nearest = round(a)
    return nearest if compare(a, nearest) == 0 else None


def floor(a: Number) -> int:
    return math.floor(a) if (exact := whole(a)) is None else exact


def ceil(a: Number) -> int:
    return -floor(negate(a))


def round_half_away(a: Number) -> int:
    """Round as spreadsheets do: 2.5 gives 3, and -2.5 gives -3."""
    magnitude = floor(add(absolute(a), Fraction(1, 2)))
    return -magnitude if a < 0 else magnitude


def mod(a: Number, b: Number) -> Number:
    return subtract(a, multiply(b, floor(multiply(a, invert(b)))))


def power(base: Number, exponent: Number) -> Number:
    count = whole(exponent)
    if not base:
        return invert(base) if exponent < 0 else int(count == 0)
    if count is None and base < 0:
        raise UndefinedError(f"{show(base)} is negative, and has no power {show(exponent)}")
    if not isinstance(base, Decimal):
        bits = max(base.numerator.bit_length(), base.denominator.bit_length())
        if count is not None and (bits == 1 or bits * abs(count) <= 2 * _EXACT_BITS):
            return tidy(Fraction(base) ** count)
    return _approximately(_CONTEXT.power, base, exponent if count is None else count)


def sqrt(a: Number) -> Number:
    if a < 0:
        raise UndefinedError(f"{show(a)} is negative, and has no square root")
    return _approximately(_CONTEXT.sqrt, a) or 0


def exp(a: Number) -> Number:
    return _approximately(_CONTEXT.exp, a) if a else 1


def ln(a: Number) -> Number:
    if a <= 0:
        raise UndefinedError(f"{show(a)} is not positive, and has no logarithm")
    return _approximately(_CONTEXT.ln, a) if compare(a, 1) else 0


def log10(a: Number) -> Number:
    return multiply(ln(a), invert(ln(10)))


def binomial(a: Number, b: Number) -> Number:
    n, k = whole(a), whole(b)
    if n is None or k is None or n < 0:
        raise UndefinedError(f"binomial({show(a)}, {show(b)}) needs whole numbers, the first not negative")
    if not 0 <= k <= n:
        return 0
    terms = min(k, n - k)
    if terms > _BINOMIAL_TERMS or (terms and terms * (math.log10(n) - math.log10(terms)) > limits.DECIMAL_EXPONENT):
        raise _out_of_range()
    return tidy(math.comb(n, k))


def to_float(a: Number) -> float:
    """The nearest float, which is infinite or 0 outside the range of floats."""
    try:
        return float(a)
    except OverflowError:
        return math.inf if a > 0 else -math.inf


def show(a: Number, digits: int = 12) -> str:
    if isinstance(a, int) and abs(a) <= 10**16:
        return str(a)
    value = to_decimal(a).normalize(decimal.Context(prec=digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX))
    return f"{value:f}" if -4 <= value.adjusted() < digits else f"{value:e}".replace("e+", "e")


def to_decimal(a: Number) -> Decimal:
    return _CONTEXT.divide(a.numerator, a.denominator) if isinstance(a, Fraction) else Decimal(a)


def _approximately(operation: Callable[..., Decimal], *operands: Number) -> Decimal:
    try:
        return operation(*map(to_decimal, operands))
    except decimal.DecimalException:
        raise _out_of_range() from None


def _out_of_range() -> UndefinedError:
    return UndefinedError(f"this number is too large or too small; the limit is 1e±{limits.DECIMAL_EXPONENT}")


COMPARISONS = {"=": (0,), "!=": (-1, 1), "<": (-1,), "<=": (-1, 0), ">": (1,), ">=": (0, 1)}
STEPWISE = (*COMPARISONS, "floor", "ceil", "round", "mod", "binomial")  # The operators whose values jump.


def _comparison(signs: tuple[int, ...]) -> Callable[[Number, Number], Number]:
    return lambda a, b: int(compare(a, b) in signs)


# `and`, `or` and `if` are absent because they do not evaluate all their arguments.
OPERATORS: dict[str, Callable[..., Number]] = {
    "+": lambda *terms: reduce(add, terms),
    "*": lambda *factors: reduce(multiply, factors),
    "neg": negate,
    "inv": invert,
    "^": power,
    "not": partial(subtract, 1),
    "min": lambda *values: min(values, key=cmp_to_key(compare)),
    "max": lambda *values: max(values, key=cmp_to_key(compare)),
    "abs": absolute,
    "floor": floor,
    "ceil": ceil,
    "round": round_half_away,
    "mod": mod,
    "exp": exp,
    "ln": ln,
    "log10": log10,
    "sqrt": sqrt,
    "binomial": binomial,
}
OPERATORS.update({operator: _comparison(signs) for operator, signs in COMPARISONS.items()})
