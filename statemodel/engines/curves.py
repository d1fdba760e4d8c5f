"""A measure of `t` as a whole curve: its values at many times, and the times that it takes to follow it."""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple, Protocol

from statemodel import limits, progress
from statemodel.engines.queries import Pace
from statemodel.model import numbers
from statemodel.model.curves import Mesh
from statemodel.model.estimate import Estimate, NoValueError
from statemodel.model.expressions import MEASURE, TIME, Call, Expression, Operation, Time
from statemodel.model.numbers import Number
from statemodel.model.queries import QUANTILE
from statemodel.numerics.accuracy import NoMethodError

# Of the longest step that `Pace` allows. With it, a wave is sampled twice a period until it has decayed to e^-20.
_STEP = 0.5
_LEAST_STEPS = 16  # In a stretch, for the sake of what is computed from `t` itself.
_MARGIN = 4  # Floats between a jump and the nearest sample, so that rounding cannot put that on the other side.
_FINEST_STEP = 1000  # Floats. Shorter steps would be mostly rounding.
_CONTINUOUS = ("+", "*", "neg", "abs")
_SHARPENING = ("inv", "^", "exp", "ln", "log10", "sqrt")  # They can make a spike of a sum such as `t - 100`.


class Solver(Protocol):
    def value(self, node: Expression, time: Number) -> Estimate: ...

    def prepare(self, call: Call, times: Sequence[Number]) -> None: ...

    def pace(self, call: Call, until: Number) -> Pace: ...


class _Reading(NamedTuple):
    """A measure function in a curve, whose own time is `offset + slope * t`."""

    call: Call
    offset: Fraction
    slope: Fraction


class SolvedCurve:
    def __init__(self, expression: Expression, solver: Solver) -> None:
        self._expression, self._solver = expression, solver
        self._readings = [self._reading(call) for call in dict.fromkeys(_calls_of_time(expression))]

    def at(self, times: Sequence[Number | float]) -> list[Estimate]:
        exact = [numbers.tidy(Fraction(time)) for time in times]
        for call, offset, slope in self._readings:
            self._solver.prepare(call, [offset + slope * Fraction(time) for time in exact])
        found = []
        for time in exact:
            progress.report(f"following a curve through {len(exact):,} times")
            try:
                found.append(self._solver.value(self._expression, time))
            except NoValueError as reason:
                raise NoValueError(f"its curve has no value at t = {float(time):g}: {reason}") from None
        return found

    def mesh(self, until: Number) -> Mesh:
        end, paces = Fraction(until), list[Pace]()
        for call, offset, slope in self._readings:
            own = self._solver.pace(call, offset + slope * end)
            jumps = [(Fraction(jump) - offset) / slope for jump in own.jumps]
            paces.append(Pace(jumps, own.fastest * float(slope), own.share))
        pace = Pace.of_all(paces)
        instants = sorted({Fraction(0), end, *(Fraction(jump) for jump in pace.jumps if 0 < jump < end)})
        # A function's own time may be far larger than `t`, and its floats so much the coarser.
        ahead = max((float(offset / slope) for _, offset, slope in self._readings), default=0.0)
        stretches, count = [], 0
        for start, stop in pairwise(map(float, instants)):
            stretches.append(list(_stretch(start, stop, pace, lambda time: math.ulp(time + ahead))))
            if (count := count + len(stretches[-1])) > limits.CURVE_TIMES:
                raise _too_intricate()
        return Mesh([each for each in stretches if each], list(instants))

    def _reading(self, call: Call) -> _Reading:
        assert call.argument
        if call.query != QUANTILE and _is_linear(call.argument):
            offset, later = (Fraction(self._solver.value(call.argument, time).value) for time in (0, 1))
            if offset >= 0 and later > offset:
                return _Reading(call, offset, later - offset)
        raise NoMethodError(
            f"the time of `{call.function}` in its curve must rise evenly with `t`, as `t + 1 year` does"
        )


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


def _calls_of_time(node: Expression, is_sharpened: bool = False) -> Iterator[Call]:
    """The measure functions in a curve. It is refused if it may jump or spike where they do not."""
    if isinstance(node, Time) or not node.uses & TIME:
        return
    if isinstance(node, Call):
        yield node
        return
    if not isinstance(node, Operation) or node.operator not in _CONTINUOUS + _SHARPENING:
        raise NoMethodError(
            f"`{node.span.text}` can change in steps or switch between curves, which a search over time could miss"
        )
    if is_sharpened and node.operator == "+" and any(each.uses == TIME for each in node.arguments):
        raise NoMethodError(f"a function of `{node.span.text}` can have a spike, which a search over time could miss")
    for argument in node.arguments:
        yield from _calls_of_time(argument, is_sharpened or node.operator in _SHARPENING)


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
