"""LLVM instructions as text, and the three kinds of value that they compute.

Nothing branches inside an expression. Each value carries a `fault` bit instead, which is set where the value is
undefined or cannot be vouched for; `and`, `or` and `if` mask the faults of what they would not have evaluated.
"""

import math
import struct
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from statemodel.arrays import ROUNDOFF
from statemodel.model.numbers import COMPARISONS, Number, to_float
from statemodel.statespace.rules import LARGEST, SMALLEST

TRUE, FALSE = "true", "false"

INTRINSICS = """
declare double @llvm.fabs.f64(double)
declare double @llvm.sqrt.f64(double)
declare double @llvm.exp.f64(double)
declare double @llvm.log.f64(double)
declare double @llvm.pow.f64(double, double)
"""
_LIMIT = 2**62  # So the sum of two such integers still fits.
_SCALE_BITS = 3000  # A longer fraction is far outside the range of floats, and only slows the compiling.
_INTEGER_PREDICATES = {"=": "eq", "!=": "ne", "<": "slt", "<=": "sle", ">": "sgt", ">=": "sge"}
_FLOAT_PREDICATES = {"=": "oeq", "!=": "one", "<": "olt", "<=": "ole", ">": "ogt", ">=": "oge"}
_AMPLIFICATION = 16  # How much one operation may magnify the error of its arguments.
_MOST_ROUNDINGS = 2000
# A little inside the interpreter's range, so that it decides the borderline.
_LOW, _HIGH = SMALLEST * 2, LARGEST / 2


class Integer(NamedTuple):
    """An i64 that is known to lie within bounds."""

    code: str
    low: int
    high: int

    @property
    def reach(self) -> int:
        return max(-self.low, self.high)


ONE = Integer("1", 1, 1)


class Exact(NamedTuple):
    """`scale * numerator / denominator`, with a positive scale and a positive denominator."""

    scale: Fraction
    numerator: Integer
    denominator: Integer = ONE
    fault: str = FALSE


class Real(NamedTuple):
    """A double that is 0 only if the true value is, and otherwise within `roundings` unit roundoffs of it."""

    code: str
    roundings: int
    signed: bool  # False if it cannot be negative.
    fault: str = FALSE


class Truth(NamedTuple):
    code: str
    fault: str = FALSE


Native = Exact | Real | Truth


def double(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex().upper()


_ZERO = double(0)
UNKNOWN = Real(_ZERO, 0, False, TRUE)


class Emitter:
    def __init__(self) -> None:
        self.tables: list[str] = []
        self.lines: list[str] = []
        self._known: dict[str, str] = {}
        self._names = 0

    def fresh(self, prefix: str) -> str:
        self._names += 1
        return f"{prefix}{self._names}"

    def pure(self, instruction: str) -> str:
        """Emit an instruction without side effects, unless the same one is already in reach."""
        if instruction not in self._known:
            self._known[instruction] = self.effect(instruction)
        return self._known[instruction]

    def effect(self, instruction: str) -> str:
        name = self.fresh("%v")
        self.lines.append(f"{name} = {instruction}")
        return name

    def mark(self) -> int:
        return len(self._known)

    def forget(self, mark: int) -> None:
        """Drop what was computed since the mark, because the code that follows may be reached without it."""
        while len(self._known) > mark:
            self._known.popitem()

    def either(self, *bits: str) -> str:
        result = FALSE
        for bit in dict.fromkeys(bits):
            if bit == TRUE:
                return TRUE
            if bit != FALSE:
                result = bit if result == FALSE else self.pure(f"or i1 {result}, {bit}")
        return result

    def both(self, a: str, b: str) -> str:
        if FALSE in (a, b):
            return FALSE
        return a if b == TRUE else b if a == TRUE else self.pure(f"and i1 {a}, {b}")

    def negation(self, bit: str) -> str:
        return {TRUE: FALSE, FALSE: TRUE}.get(bit) or self.pure(f"xor i1 {bit}, true")

    def select(self, test: str, kind: str, chosen: str, otherwise: str) -> str:
        if test == TRUE or chosen == otherwise:
            return chosen
        return otherwise if test == FALSE else self.pure(f"select i1 {test}, {kind} {chosen}, {kind} {otherwise}")

    def look_up(self, kind: str, entries: Sequence[str], offset: str) -> str:
        table = self.fresh("@table")
        listed = ", ".join(f"{kind} {entry}" for entry in entries)
        self.tables.append(f"{table} = private constant [{len(entries)} x {kind}] [{listed}]")
        return self.pure(f"load {kind}, ptr {self.address(kind, table, offset)}")

    def address(self, kind: str, base: str, offset: str | int) -> str:
        return self.pure(f"getelementptr {kind}, ptr {base}, i64 {offset}")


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
    """Exact rational arithmetic in 64-bit integers. Bounds known while compiling rule out overflow."""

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
        return self.emit.pure(f"icmp {_INTEGER_PREDICATES[operator]} i64 {a.code}, {b.code}")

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
        if max(scale.numerator, scale.denominator).bit_length() > _SCALE_BITS:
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


def real_constant(value: Number) -> Real:
    nearest = to_float(value)
    return Real(double(nearest), 1, value < 0) if not value or _LOW < abs(nearest) < _HIGH else UNKNOWN


class RealCode:
    """Floating-point arithmetic that faults rather than lose digits or decide a near tie."""

    def __init__(self, emitter: Emitter) -> None:
        self.emit = emitter

    def convert(self, value: Exact | Real) -> Real:
        if isinstance(value, Real):
            return value
        scale, top, bottom, fault = value
        if top.low == top.high and bottom == ONE:
            known = real_constant(scale * top.low)
            return known._replace(fault=self.emit.either(fault, known.fault))
        if not _LOW * bottom.high < to_float(scale) < _HIGH / max(1, top.reach):
            return UNKNOWN
        code, roundings = self.emit.pure(f"sitofp i64 {top.code} to double"), int(top.reach > 2**53)
        if bottom != ONE:
            divisor = self.emit.pure(f"sitofp i64 {bottom.code} to double")
            code, roundings = self.emit.pure(f"fdiv double {code}, {divisor}"), roundings + 2
        if scale != 1:
            code, roundings = self.emit.pure(f"fmul double {code}, {double(float(scale))}"), roundings + 2
        return Real(code, roundings, top.low < 0, fault)

    def add(self, a: Real, b: Real) -> Real:
        code, roundings = self.emit.pure(f"fadd double {a.code}, {b.code}"), max(a.roundings, b.roundings)
        if not (a.signed or b.signed):
            return self._result(code, roundings + 1, False, self.test(">", code, double(_HIGH)), a, b)
        cancelled = self.test("<", self._scaled(self._size(code), _AMPLIFICATION), self._total_size(a, b))
        doubt = self.emit.either(cancelled, self._out_of_range(code, self.test("=", code, _ZERO)))
        return self._result(code, _AMPLIFICATION * roundings + 1, True, doubt, a, b)

    def negate(self, a: Real) -> Real:
        return a._replace(code=self.emit.pure(f"fneg double {a.code}"), signed=True)

    def absolute(self, a: Real) -> Real:
        return a._replace(code=self._size(a.code), signed=False)

    def multiply(self, a: Real, b: Real) -> Real:
        code = self.emit.pure(f"fmul double {a.code}, {b.code}")
        zero = self.emit.either(self.test("=", a.code, _ZERO), self.test("=", b.code, _ZERO))
        doubt = self._out_of_range(code, zero)
        return self._result(code, a.roundings + b.roundings + 1, a.signed or b.signed, doubt, a, b)

    def invert(self, a: Real) -> Real:
        code = self.emit.pure(f"fdiv double {double(1)}, {a.code}")
        return self._result(code, a.roundings + 1, a.signed, self._out_of_range(code), a)

    def sqrt(self, a: Real) -> Real:
        return self._result(self._call("sqrt", a.code), a.roundings + 1, False, self.test("<", a.code, _ZERO), a)

    def exp(self, a: Real) -> Real:
        doubt = self.test(">", self._size(a.code), double(_AMPLIFICATION))
        return self._result(self._call("exp", a.code), _AMPLIFICATION * a.roundings + 4, False, doubt, a)

    def ln(self, a: Real) -> Real:
        code = self._call("log", a.code)
        near_one = self.test("<", self._size(code), double(1 / _AMPLIFICATION))
        doubt = self.emit.either(self.test("<=", a.code, _ZERO), near_one)
        return self._result(code, _AMPLIFICATION * a.roundings + 4, True, doubt, a)

    def power(self, base: Real, exponent: Real) -> Real:
        code = self._call("pow", base.code, exponent.code)
        steep = (self._size(exponent.code), self._size(self._call("log", code)))
        doubts = [self.test("<=", base.code, _ZERO), *(self.test(">", each, double(_AMPLIFICATION)) for each in steep)]
        roundings = _AMPLIFICATION * (base.roundings + exponent.roundings) + 4
        return self._result(code, roundings, False, self.emit.either(*doubts), base, exponent)

    def compare(self, operator: str, a: Real, b: Real) -> Truth:
        gap = self._size(self.emit.pure(f"fsub double {a.code}, {b.code}"))
        margin = self._scaled(self._total_size(a, b), 2 * ROUNDOFF * (a.roundings + b.roundings))
        return Truth(
            self.test(operator, a.code, b.code), self.emit.either(a.fault, b.fault, self.test("<", gap, margin))
        )

    def choose(self, test: str, a: Real, b: Real) -> Real:
        code, fault = self.emit.select(test, "double", a.code, b.code), self.emit.select(test, "i1", a.fault, b.fault)
        return Real(code, max(a.roundings, b.roundings), a.signed or b.signed, fault)

    def test(self, operator: str, a: str, b: str) -> str:
        return self.emit.pure(f"fcmp {_FLOAT_PREDICATES[operator]} double {a}, {b}")

    def _result(self, code: str, roundings: int, signed: bool, doubt: str, *operands: Real) -> Real:
        if roundings > _MOST_ROUNDINGS:
            return UNKNOWN
        return Real(code, roundings, signed, self.emit.either(doubt, *(operand.fault for operand in operands)))

    def _out_of_range(self, code: str, rightly_zero: str = FALSE) -> str:
        size = self._size(code)
        tiny = self.emit.both(self.test("<", size, double(_LOW)), self.emit.negation(rightly_zero))
        return self.emit.either(tiny, self.test(">", size, double(_HIGH)))

    def _size(self, code: str) -> str:
        return self._call("fabs", code)

    def _total_size(self, a: Real, b: Real) -> str:
        return self.emit.pure(f"fadd double {self._size(a.code)}, {self._size(b.code)}")

    def _scaled(self, code: str, factor: float) -> str:
        return self.emit.pure(f"fmul double {code}, {double(factor)}")

    def _call(self, function: str, *arguments: str) -> str:
        return self.emit.pure(f"call double @llvm.{function}.f64({', '.join(f'double {a}' for a in arguments)})")
