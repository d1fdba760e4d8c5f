"""The values of a form: at a time in ball arithmetic, and over a span of times as an interval that holds them all."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, lru_cache, reduce
from operator import add, mul
from typing import Any

from flint import acb, arb, ctx, fmpq

from statemodel.arrays import ROUNDOFF
from statemodel.engines.ageing.forms import Form, Line, value_of
from statemodel.model.numbers import to_float

Interval = tuple[float, float]

ANYTHING = (-math.inf, math.inf)
VANISHING = 1e-290  # A smaller rate is as good as none.
_PRECISIONS = (128, 512, 4096)  # In bits. The next is tried where digits cancel, as in `1 - exp(-t)` near 0.
_FLOAT_BITS = 56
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
    """Of any form. A value that underflows counts as 0."""
    if isinstance(form, Line):
        offset, slope = to_float(form.offset), to_float(form.slope)
        if not slope:
            return (offset, offset) if offset == form.offset else _widened(offset, offset)
        return _sum([_widened(offset, offset), _widened(*sorted((slope * begin, slope * end)))])
    if form.operator == "fault":
        return ANYTHING
    low, high = first = enclosure(form.parts[0], begin, end)
    if form.operator == "pick":
        items = form.parts[1:]
        if not 0 < low <= high < len(items) + 1:
            return ANYTHING
        choices = [enclosure(each, begin, end) for each in items[math.ceil(low) - 1 : math.floor(high)]] or [ANYTHING]
        return min(each[0] for each in choices), max(each[1] for each in choices)
    others = [enclosure(each, begin, end) for each in form.parts[1:]]
    match form.operator:
        case "+":
            return _sum([first, *others])
        case "*":
            return reduce(_product, others, first)
        case "^":
            return _power(first, value_of(form.parts[1]) or Fraction(0))
        case "exp":
            return _widened(_raised(math.e, low), _raised(math.e, high), 1 + min(1000, max(-low, high)))
        case "ln":
            return _widened(*(math.log(each) if each > 0 else -math.inf for each in first))
        case "sign":
            return (low > 0) - (low < 0), (high > 0) - (high < 0)
        case "floor":
            return low // 1 if math.isfinite(low) else low, high // 1 if math.isfinite(high) else high
    return min(0, others[0][0]), max(0, others[0][1])


def _widened(low: float, high: float, times: float = 1) -> Interval:
    if math.isnan(low) or math.isnan(high):
        return ANYTHING
    return low * (1 - math.copysign(times * _OUTWARD, low)), high * (1 + math.copysign(times * _OUTWARD, high))


def _sum(terms: list[Interval]) -> Interval:
    return reduce(lambda a, b: _widened(a[0] + b[0], a[1] + b[1]), terms)


def _product(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return _widened(min(corners), max(corners))


def _power(base: Interval, exponent: Fraction) -> Interval:
    low, high = base if exponent.denominator == 1 else (max(each, 0.0) for each in base)
    if low < 0 <= high and exponent < 0:
        return ANYTHING
    corners = [_raised(each, float(exponent)) for each in (low, high, *([0.0] if low < 0 < high else []))]
    return _widened(min(corners), max(corners), 1 if exponent.denominator == 1 else 200)


def _raised(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except (OverflowError, ValueError):
        return -math.inf if base < 0 and exponent % 2 else math.inf
