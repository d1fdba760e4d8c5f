"""The values of a form: at a time in ball arithmetic, and over a span of times as an interval that holds them all."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, lru_cache, reduce
from operator import add, mul
from typing import Any

from flint import acb, arb, ctx, fmpq

from statemodel.arrays import ROUNDOFF
from statemodel.engines.ageing.forms import Form, Line, contains, value_of
from statemodel.model.numbers import to_float

Interval = tuple[float, float]
_Ends = tuple[Any, Any]  # Of an interval, as balls with no radius.

_ZERO, _INFINITY = arb(0), arb("inf")
_ANYTHING = (-_INFINITY, _INFINITY)
VANISHING = 1e-290  # A smaller rate is as good as none.
_PRECISIONS = (128, 512, 4096)  # In bits. The next is tried where digits cancel, as in `1 - exp(-t)` near 0.
_FLOAT_BITS, _ENCLOSING_BITS = 56, 256
_OUTWARD = 4 * ROUNDOFF
_TAME = 1000  # How many times its real values a function may reach in the complex plane around a step.
_SLIVER, _INSTANT = 1e-11, 1e-40  # A step this short beside its time, or at all, can hide nothing that floats show.


class Smooth:
    """A form with no jumps in it."""

    def __init__(self, form: Form) -> None:
        self._form = form
        self._functions: dict[int, Callable[[Any], Any]] = {}

    def values(self, times: list[float]) -> list[float]:
        """Each is correctly rounded, or NaN where there is none."""
        if self._constant is not None:
            return [self._constant] * len(times)
        with ctx.workprec(_PRECISIONS[0]):
            balls = [self._function(_PRECISIONS[0])(arb(time)) for time in times]
        pairs = zip(balls, times, strict=True)
        return [float(ball if ball.rel_accuracy_bits() > _FLOAT_BITS else self.ball(time)) for ball, time in pairs]

    def ball(self, time: Fraction | float) -> Any:
        for precision in _PRECISIONS:
            with ctx.workprec(precision):
                found = self._function(precision)(_ball(Fraction(time)))
            if found.rel_accuracy_bits() > _FLOAT_BITS:
                return found
        return arb(0) if found.is_finite() else arb("nan")

    def sign(self, time: Fraction | float) -> int:
        ball = self.ball(time)
        return int(ball > 0) - int(ball < 0)

    def is_resolved(self, begin: float, end: float) -> bool:
        """Whether polynomials follow it closely between these times, so that samples cannot miss a bump.

        They do if it stays small in a box of complex times around them. A narrow bump, however low, is huge there.
        """
        if isinstance(self._form, Line) or end - begin < _SLIVER * end or end < _INSTANT:
            return True
        with ctx.workprec(_PRECISIONS[0]):
            bound = float(self._box(begin, end).abs_upper())
        if not bound < math.inf:
            return False
        return bound < VANISHING or bound <= _TAME * max(map(abs, self.values([end, (begin + end) / 2])))

    @cached_property
    def _constant(self) -> float | None:
        return None if (value := value_of(self._form)) is None else to_float(value)

    def _function(self, precision: int) -> Callable[[Any], Any]:
        if precision not in self._functions:
            self._functions[precision] = _compiled(self._form)
        return self._functions[precision]

    def _box(self, begin: float, end: float, form: Form | None = None) -> Any:
        """A power or logarithm of the time is monotonic, and so serves as a variable in its own right."""
        form = form or self._form
        if isinstance(form, Line) or (form.operator in ("^", "ln") and _is_of_a_line(form.parts)):
            first, last = (smooth(form)._function(_PRECISIONS[0])(arb(time)) for time in (begin, end))
            spread = (last - first).abs_upper()
            return acb(arb((first + last) / 2, spread), arb(0, spread))
        parts = [self._box(begin, end, each) for each in form.parts]
        return _OPERATIONS[form.operator](*parts)


@lru_cache(4096)
def smooth(form: Form) -> Smooth:
    return Smooth(form)


def _is_of_a_line(parts: tuple[Form, ...]) -> bool:
    """A whole positive power is left out, since its base may pass through 0."""
    power = value_of(parts[-1])
    return isinstance(parts[0], Line) and (power is None or power < 0 or power.denominator > 1)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: reduce(add, terms),
    "*": lambda *factors: reduce(mul, factors),
    "^": pow,
    "exp": lambda x: x.exp(),
    "ln": lambda x: x.log(),
}


def _ball(value: Fraction) -> Any:
    return arb(fmpq(value.numerator, value.denominator))


def _compiled(form: Form) -> Callable[[Any], Any]:
    """At the precision in force."""
    if isinstance(form, Line):
        offset, slope = _ball(form.offset), _ball(form.slope)
        return (lambda time: offset + slope * time) if form.slope else lambda time: offset
    operation, parts = _OPERATIONS[form.operator], [_compiled(each) for each in form.parts]
    return lambda time: operation(*[part(time) for part in parts])


def enclosure(form: Form, begin: float, end: float) -> Interval:
    """Of any form. Only the ends are rounded to floats, and one that underflows then counts as 0."""
    low, high = _exact_enclosure(form, begin, end, _ENCLOSING_BITS)
    if low == high:
        return float(low), float(high)
    low, high = float(low), float(high)
    return low * (1 - math.copysign(_OUTWARD, low)), high * (1 + math.copysign(_OUTWARD, high))


def _exact_enclosure(form: Form, begin: Fraction | float, end: Fraction | float, precision: int) -> _Ends:
    """Its numbers neither overflow nor underflow, as both halves of `exp(-t) / exp(-2 * t)` would."""
    with ctx.workprec(precision):
        return _enclosed(
            form, _hull([_ball(each) if isinstance(each, Fraction) else arb(each) for each in (begin, end)])
        )


def _enclosed(form: Form, times: _Ends) -> _Ends:
    if isinstance(form, Line):
        offset, slope = _ball(form.offset), _ball(form.slope)
        return _hull([offset + slope * time for time in times] if form.slope else [offset])
    if form.operator == "fault":
        return _ANYTHING
    low, high = first = _enclosed(form.parts[0], times)
    if form.operator == "pick":
        items = form.parts[1:]
        if not 0 < low <= high < len(items) + 1:
            return _ANYTHING
        choices = [end for n, each in enumerate(items, 1) if low <= n <= high for end in _enclosed(each, times)]
        return _hull(choices) if choices else _ANYTHING
    others = [_enclosed(each, times) for each in form.parts[1:]]
    match form.operator:
        case "+":
            return _hull([reduce(add, ends) for ends in zip(first, *others, strict=True)])
        case "*":
            return reduce(_product, others, first)
        case "^":
            return _power(first, value_of(form.parts[1]) or Fraction(0))
        case "exp":
            # FLINT knows nothing of the exponential of a number beyond its precision.
            return _not_negative(min(low, arb(2) ** ctx.prec).exp().lower()), _hull([high.exp()])[1]
        case "ln":
            return _hull([each.log() if each > 0 else -_INFINITY for each in first])
        case "sign":
            return low.sgn(), high.sgn()
        case "floor":
            return _hull([each.floor() if each.is_finite() else each for each in first])
    return min(_ZERO, others[0][0]), max(_ZERO, others[0][1])


def _hull(balls: list[Any]) -> _Ends:
    if any(each.is_nan() for each in balls):
        return _ANYTHING
    return min(each.lower() for each in balls), max(each.upper() for each in balls)


def _not_negative(ball: Any) -> Any:
    return ball if ball > 0 else _ZERO


def _product(a: _Ends, b: _Ends) -> _Ends:
    return _hull([_ZERO if x.is_zero() or y.is_zero() else x * y for x in a for y in b])


def _power(base: _Ends, exponent: Fraction) -> _Ends:
    low, high = base if exponent.denominator == 1 else map(_not_negative, base)
    if low < 0 <= high and exponent < 0:
        return _ANYTHING
    return _hull([_raised(each, exponent) for each in (low, high, *([_ZERO] if low < 0 < high else []))])


def _raised(base: Any, exponent: Fraction) -> Any:
    if base.is_zero() or not base.is_finite():
        size = _ZERO if base.is_zero() == (exponent > 0) else _INFINITY
        return -size if base < 0 and exponent % 2 else size
    return base ** _ball(exponent)


def far_bounds(form: Form, time: Fraction) -> _Ends:
    """Of its value at a very late time, or of all that it swings through from there to twice that time.

    Only a rounding can make a form swing for ever.
    """
    return _exact_enclosure(form, time, 2 * time if contains(form, "floor", "mod") else time, _PRECISIONS[-1] * 2)
