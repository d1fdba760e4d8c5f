"""Exact rational arithmetic in 64-bit integers. Bounds known while compiling rule out overflow."""

import math
from collections.abc import Sequence
from fractions import Fraction

from statemodel.model.numbers import COMPARISONS
from statemodel.statespace.compiled.emitter import FALSE, ONE, TRUE, Emitter, Exact, Integer, Truth

_LIMIT = 2**62
_PREDICATES = {"=": "eq", "!=": "ne", "<": "slt", "<=": "sle", ">": "sgt", ">=": "sge"}


class TooWideError(Exception):
    """The result might not fit in 64 bits."""


def literal(value: int) -> Integer:
    return _bounded(str(value), value, value)


def constant(value: int | Fraction) -> Exact:
    return Exact(abs(Fraction(value)) or Fraction(1), literal((value > 0) - (value < 0)))


def common_scale(scales: Sequence[Fraction]) -> Fraction:
    """The largest number of which all are whole multiples."""
    return Fraction(math.gcd(*(s.numerator for s in scales)) or 1, math.lcm(*(s.denominator for s in scales)))


def _bounded(code: str, low: int, high: int) -> Integer:
    if max(-low, high) >= _LIMIT:
        raise TooWideError
    return Integer(str(low) if low == high else code, low, high)


class ExactCode:
    def __init__(self, emitter: Emitter) -> None:
        self.emit = emitter

    def plus(self, a: Integer, b: Integer) -> Integer:
        if "0" in (a.code, b.code):
            return a if b.code == "0" else b
        return self._integer(f"add i64 {a.code}, {b.code}", a.low + b.low, a.high + b.high)

    def times(self, a: Integer, b: Integer) -> Integer:
        if ONE in (a, b):
            return a if b == ONE else b
        corners = [x * y for x in (a.low, a.high) for y in (b.low, b.high)]
        return self._integer(f"mul i64 {a.code}, {b.code}", min(corners), max(corners))

    def test(self, operator: str, a: Integer, b: Integer) -> str:
        signs = {-1} if a.high < b.low else {1} if a.low > b.high else {0}
        signs |= {sign for sign, possible in ((-1, a.low < b.high), (1, a.high > b.low)) if possible}
        if signs <= set(COMPARISONS[operator]):
            return TRUE
        if signs.isdisjoint(COMPARISONS[operator]):
            return FALSE
        return self.emit.pure(f"icmp {_PREDICATES[operator]} i64 {a.code}, {b.code}")

    def pick(self, test: str, a: Integer, b: Integer) -> Integer:
        if test in (TRUE, FALSE):
            return a if test == TRUE else b
        return _bounded(self.emit.select(test, "i64", a.code, b.code), min(a.low, b.low), max(a.high, b.high))

    def within(self, value: Integer, low: int, high: int) -> tuple[Integer, str]:
        """The value, made safe to use as an offset, and whether it lay outside the bounds."""
        outside = self.emit.either(self.test("<", value, literal(low)), self.test(">", value, literal(high)))
        return _bounded(self.pick(outside, literal(low), value).code, low, high), outside

    def add(self, a: Exact, b: Exact) -> Exact:
        scale, x, y = self._aligned(a, b)
        fault = self.emit.either(a.fault, b.fault)
        if a.denominator == b.denominator:
            return Exact(scale, self.plus(x, y), a.denominator, fault)
        total = self.plus(self.times(x, b.denominator), self.times(y, a.denominator))
        return Exact(scale, total, self.times(a.denominator, b.denominator), fault)

    def negate(self, a: Exact) -> Exact:
        return a._replace(numerator=self.times(a.numerator, literal(-1)))

    def multiply(self, a: Exact, b: Exact) -> Exact:
        scale = a.scale * b.scale
        if max(scale.numerator, scale.denominator).bit_length() > 3000:
            raise TooWideError
        parts = self.times(a.numerator, b.numerator), self.times(a.denominator, b.denominator)
        return Exact(scale, *parts, self.emit.either(a.fault, b.fault))

    def invert(self, a: Exact) -> Exact:
        zero, negative = self.test("=", a.numerator, literal(0)), self.test("<", a.numerator, literal(0))
        sign = self.pick(negative, literal(-1), ONE)
        size = _bounded(self.pick(zero, ONE, self.times(sign, a.numerator)).code, 1, max(1, a.numerator.reach))
        return Exact(1 / a.scale, self.times(sign, a.denominator), size, self.emit.either(a.fault, zero))

    def absolute(self, a: Exact) -> Exact:
        magnitude = self.choose(self.test("<", a.numerator, literal(0)), self.negate(a), a)
        return magnitude._replace(numerator=_bounded(magnitude.numerator.code, 0, a.numerator.reach))

    def compare(self, operator: str, a: Exact, b: Exact) -> Truth:
        _, x, y = self._aligned(a, b)
        code = self.test(operator, self.times(x, b.denominator), self.times(y, a.denominator))
        return Truth(code, self.emit.either(a.fault, b.fault))

    def choose(self, test: str, a: Exact, b: Exact) -> Exact:
        scale, x, y = self._aligned(a, b)
        fault = self.emit.select(test, "i1", a.fault, b.fault)
        return Exact(scale, self.pick(test, x, y), self.pick(test, a.denominator, b.denominator), fault)

    def floor(self, a: Exact) -> Exact:
        return Exact(Fraction(1), self._divided(a)[0], ONE, a.fault)

    def whole(self, a: Exact) -> tuple[Integer, str]:
        """The value as an integer, and a fault that is also set where it is not one."""
        quotient, remainder = self._divided(a)
        return quotient, self.emit.either(a.fault, self.test("!=", remainder, literal(0)))

    def _divided(self, a: Exact) -> tuple[Integer, Integer]:
        top = self.times(a.numerator, literal(a.scale.numerator))
        bottom = self.times(a.denominator, literal(a.scale.denominator))
        if bottom == ONE:
            return top, literal(0)
        remainder = self._integer(
            f"srem i64 {top.code}, {bottom.code}", -bottom.high if top.low < 0 else 0, bottom.high
        )
        toward_zero = self.emit.pure(f"sdiv i64 {top.code}, {bottom.code}")
        correction = self.pick(self.test("<", remainder, literal(0)), ONE, literal(0))
        corners = [x // y for x in (top.low, top.high) for y in (bottom.low, bottom.high)]
        return self._integer(f"sub i64 {toward_zero}, {correction.code}", min(corners), max(corners)), remainder

    def _aligned(self, a: Exact, b: Exact) -> tuple[Fraction, Integer, Integer]:
        if a.scale == b.scale or not b.numerator.reach:
            return a.scale, a.numerator, b.numerator
        if not a.numerator.reach:
            return b.scale, a.numerator, b.numerator
        scale = common_scale([a.scale, b.scale])
        x, y = (self.times(side.numerator, literal(int(side.scale / scale))) for side in (a, b))
        return scale, x, y

    def _integer(self, instruction: str, low: int, high: int) -> Integer:
        _bounded("", low, high)
        return literal(low) if low == high else Integer(self.emit.pure(instruction), low, high)
