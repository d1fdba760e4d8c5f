"""A measure of `t` as a whole curve: its values at many times, and the times that it takes to follow it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple, Protocol

from statemodel import limits, progress
from statemodel.engines.queries import Pace, Places
from statemodel.model import numbers
from statemodel.model.curves import Curve, CurveFunction, Mesh
from statemodel.model.estimate import ZERO, Estimate, NoValueError, apply
from statemodel.model.expressions import MEASURE, TIME, Call, CurveCall, Expression, Operation, Time
from statemodel.model.numbers import Number
from statemodel.model.queries import QUANTILE
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.interval_arithmetic import Ball

# Of the longest step that `Pace` allows. With it, a wave is sampled twice a period until it has decayed to e^-20.
_STEP = 0.5
_LEAST_STEPS = 16  # In a stretch, for the sake of what is computed from `t` itself.
_MARGIN = 4  # Floats between a jump and the nearest sample, so that rounding cannot put that on the other side.
_FINEST_STEP = 1000  # Floats. Shorter steps would be mostly rounding.
_SHARPENING = ("inv", "ln", "log10", "sqrt")  # They can make a spike of a sum such as `t - 100`.
_SHARE_OF_T = 0.25  # Of the time so far. An exponential of `t` is sampled that closely.


class Evaluation(Protocol):
    def value(self, node: Expression, time: Number) -> Estimate: ...

    def prepare(self, call: Call, times: Sequence[Number]) -> None: ...

    def pace(self, call: Call, until: Number) -> Pace: ...

    def along(self, calls: Sequence[Call], places: Places) -> Ball | None: ...


class _Line(NamedTuple):
    """`offset + slope * t`."""

    offset: Fraction
    slope: Fraction


class SolvedCurve:
    def __init__(self, expression: Expression, evaluation: Evaluation) -> None:
        self._expression, self._evaluation = expression, evaluation
        self._readings: dict[Call, _Line] = {}  # The measure functions in it, with their own times.
        self._rates: list[float] = []  # Of the exponentials of `t` in it.
        self._factors = max(1.0, self._examined(expression, is_sharpened=False))

    @property
    def source(self) -> tuple[Evaluation, list[Call]]:
        """What solves it, and the measure functions in it."""
        return self._evaluation, list(self._readings)

    def at(self, times: Sequence[Number | float]) -> list[Estimate]:
        exact = [numbers.tidy(Fraction(time)) for time in times]
        for call, (offset, slope) in self._readings.items():
            self._evaluation.prepare(call, [offset + slope * Fraction(time) for time in exact])
        found = []
        for time in exact:
            progress.report(f"following a curve through {len(exact):,} times")
            try:
                found.append(self._evaluation.value(self._expression, time))
            except NoValueError as reason:
                raise NoValueError(f"its curve has no value at t = {float(time):g}: {reason}") from None
        return found

    def mesh(self, until: Number) -> Mesh:
        end, paces = Fraction(until), [Pace((), rate, _SHARE_OF_T) for rate in self._rates]
        instants: set[Number] = {0, until}
        for call, (offset, slope) in self._readings.items():
            own = self._evaluation.pace(call, offset + slope * end)
            jumps = [(Fraction(jump) - offset) / slope for jump in own.jumps]
            paces.append(Pace(jumps, own.fastest * float(slope), own.share))
            # A float is only near its jump, and may lie between that and another which is really at the same time.
            exact = (jump for jump, given in zip(jumps, own.jumps, strict=True) if not isinstance(given, float))
            instants.update(jump for jump in exact if 0 < jump < end)
        jumps_of_all, fastest, share, _ = Pace.of_all(paces)
        # A product of many curves falls as fast as they do together, and more punctually than each.
        pace = Pace(jumps_of_all, fastest * self._factors, share / math.sqrt(self._factors))
        ends = sorted({0.0, float(end), *(float(jump) for jump in pace.jumps if 0 < jump < end)})
        # A function's own time may be far larger than `t`, and its floats so much the coarser.
        ahead = max((float(offset / slope) for offset, slope in self._readings.values()), default=0.0)
        stretches, count = [], 0
        for start, stop in pairwise(ends):
            stretches.append(list(_stretch(start, stop, pace, lambda time: math.ulp(time + ahead))))
            if (count := count + len(stretches[-1])) > limits.CURVE_TIMES:
                raise _too_intricate()
        return Mesh([each for each in stretches if each], sorted(instants))

    def _examined(self, node: Expression, is_sharpened: bool) -> float:
        """Notes what varies with the time in a part of the curve, and gives the number of such factors in it.

        A part that may jump or spike where the measure functions do not is refused.
        """
        if not node.uses & TIME:
            return 0
        match node:
            case Time():
                return 1
            case Call():
                self._readings[node] = self._reading(node)
                return 1
            case Operation(operator="exp", arguments=(exponent,)) if _is_linear(exponent):
                self._rates.append(abs(float(self._line(exponent).slope)))
                return 1
            case Operation(operator="^", arguments=(base, exponent)) if not base.uses & TIME and _is_linear(exponent):
                growth = apply("ln", self._evaluation.value(base, 0)).nearest
                self._rates.append(abs(float(self._line(exponent).slope) * growth))
                return 1
            case Operation(operator="^", arguments=(base, exponent)) if not exponent.uses & TIME:
                return self._examined(base, True) * max(1, abs(self._evaluation.value(exponent, 0).nearest))
            case Operation(operator="+") if not is_sharpened:
                return max(self._examined(each, is_sharpened) for each in node.arguments)
            case Operation(operator="*" | "neg" | "abs" | "inv" | "ln" | "log10" | "sqrt"):
                return sum(
                    self._examined(each, is_sharpened or node.operator in _SHARPENING) for each in node.arguments
                )
            case Operation(operator="+" | "exp" | "^"):
                part = f"a function of `{node.span.text}`" if node.operator == "+" else f"`{node.span.text}`"
                raise NoMethodError(f"{part} can have a spike, which a search over time could miss")
        raise NoMethodError(
            f"`{node.span.text}` can change in steps or switch between curves, which a search over time could miss"
        )

    def _reading(self, call: Call) -> _Line:
        if call.level:
            raise NoMethodError(f"a search over time does not follow `{call.function}`")
        assert call.argument
        if call.query != QUANTILE and _is_linear(call.argument):
            own_time = self._line(call.argument)
            if own_time.offset >= 0 and own_time.slope > 0:
                return own_time
        raise NoMethodError(
            f"the time of `{call.function}` in its curve must rise evenly with `t`, as `t + 1 year` does"
        )

    def _line(self, node: Expression) -> _Line:
        offset, later = (Fraction(self._evaluation.value(node, time).value) for time in (0, 1))
        return _Line(offset, later - offset)


@dataclass(eq=False, slots=True)
class Inquiry(CurveCall):
    """A measure whose only purpose is to put a question to whichever engine solves the curve."""

    ask: Callable[[Evaluation, list[Call]], None]

    @property
    def definition(self) -> CurveFunction:
        return CurveFunction("", self._asked)

    def _asked(self, curve: Curve, until: Number) -> Estimate:
        assert isinstance(curve, SolvedCurve)
        self.ask(*curve.source)
        return ZERO


def _stretch(start: float, stop: float, pace: Pace, spacing: Callable[[float], float]) -> Iterator[float]:
    """The times from just after one jump to just before the next. `spacing` is that of the floats near a time."""
    first = start + _MARGIN * spacing(start) if start else 0.0
    time, last = first, stop - _MARGIN * spacing(stop)
    if last - first < _LEAST_STEPS * _MARGIN * spacing(stop):
        return
    for _ in range(limits.CURVE_TIMES):
        yield time
        step = _STEP * pace.longest_step(time - first)
        if step < _FINEST_STEP * spacing(time):
            raise NoMethodError("its curve changes faster than floating-point times can follow")
        step = min(step, (last - first) / _LEAST_STEPS)
        time += step
        if last - time < step / 2:  # A sliver at the end would magnify the errors of its two values.
            yield last
            return
    raise _too_intricate()


def _is_linear(node: Expression) -> bool:
    if node.uses & MEASURE:
        return False
    if isinstance(node, Time) or not node.uses & TIME:
        return True
    if not isinstance(node, Operation) or node.operator not in ("+", "neg", "*"):
        return False
    varying = [each for each in node.arguments if each.uses & TIME]
    return all(map(_is_linear, varying)) and (node.operator != "*" or len(varying) == 1)


def _too_intricate() -> NoMethodError:
    return NoMethodError(f"it takes more than {limits.CURVE_TIMES:,} times to follow its curve; give it a shorter time")
