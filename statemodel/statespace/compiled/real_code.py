"""Floating-point arithmetic that faults rather than lose digits or decide a near tie."""

from statemodel.arrays import ROUNDOFF
from statemodel.model.numbers import Number, to_float
from statemodel.statespace.compiled.emitter import FALSE, ONE, TRUE, Emitter, Exact, Real, Truth, double
from statemodel.statespace.interpreter import LARGEST, SMALLEST

_PREDICATES = {"=": "oeq", "!=": "one", "<": "olt", "<=": "ole", ">": "ogt", ">=": "oge"}
_ZERO = double(0)
_AMPLIFICATION = 16  # How much one operation may magnify the error of its arguments.
_MOST_ROUNDINGS = 2000
# A little inside the interpreter's range, so that it decides the borderline.
_LOW, _HIGH = SMALLEST * 2, LARGEST / 2

UNKNOWN = Real(_ZERO, 0, False, TRUE)


def real_constant(value: Number) -> Real:
    nearest = to_float(value)
    return Real(double(nearest), 1, value < 0) if not value or _LOW < abs(nearest) < _HIGH else UNKNOWN


class RealCode:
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
        return self.emit.pure(f"fcmp {_PREDICATES[operator]} double {a}, {b}")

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
