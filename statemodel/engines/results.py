"""What solving a model gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from operator import or_
from typing import NamedTuple

from statemodel.diagnostics import Diagnostic
from statemodel.model.description import Description, Measure, PlainValue
from statemodel.model.estimate import Estimate
from statemodel.model.expressions import TIME, Call, CurveCall
from statemodel.model.measure_units import measure_unit
from statemodel.model.numbers import Number, subtract, tidy, to_float
from statemodel.model.queries import is_probability
from statemodel.numerics.accuracy import UNDERFLOW
from statemodel.numerics.methods import EXACT, Method

Plain = float | bool | None

NO_CURVE = "only a measure of `t` is a curve, such as `R = reliability(up, t)`"


class Missing(NamedTuple):
    reason: str
    is_failure: bool  # False if the measure has no meaning here, true if its value could not be obtained.


@dataclass(frozen=True)
class Evaluated:
    """A measure's estimates: one, or one for each time of a curve."""

    name: str
    description: str
    unit: str
    is_condition: bool
    times: tuple[float, ...] | None
    points: tuple[Estimate | Missing, ...]
    is_probability: bool = False

    @property
    def values(self) -> list[Plain]:
        return [
            None if isinstance(point, Missing) else bool(point.value) if self.is_condition else point.nearest
            for point in self.points
        ]

    @property
    def errors(self) -> list[float | None]:
        """Of `values`, so with their rounding to floats."""
        return [None if isinstance(point, Missing) else float_error(point) for point in self.points]

    @property
    def error(self) -> float | None:
        return max((error for error in self.errors if error is not None), default=None)

    @property
    def method(self) -> Method | None:
        methods = [point.method for point in self.points if isinstance(point, Estimate)]
        return reduce(or_, methods) if methods else None

    def was_solved_by(self, *methods: Method) -> bool:
        """Whether any of these took part."""
        used = self.method or EXACT
        return any(method in used for method in methods)

    @property
    def reason(self) -> str | None:
        return "; ".join(dict.fromkeys(point.reason for point in self.points if isinstance(point, Missing))) or None

    @property
    def has_failed(self) -> bool:
        return any(isinstance(point, Missing) and point.is_failure for point in self.points)


@dataclass(frozen=True)
class Solution:
    model: Description
    states: int
    transitions: int
    measures: tuple[Evaluated, ...]
    warnings: tuple[Diagnostic, ...]
    phases: dict[str, int] = field(default_factory=dict)  # Of each law.
    parts: int = 0  # If it was solved in so many, the states are those of the parts that differ.
    is_truncated: bool = False  # Then they are only the likeliest.

    @property
    def failures(self) -> list[Diagnostic]:
        failed = (each for each in self.measures if each.has_failed)
        return [Diagnostic(f"{self.model.name}: `{each.name}` has no value: {each.reason}") for each in failed]


# The nearest float, the remainder and the error; or why there is no value. The remainder keeps 1 - 1e-20 apart from 1.
Reading = Sequence[float] | str


class Row(NamedTuple):
    """The solution at one point of a study, in plain values that travel between processes and into a journal."""

    parameters: Sequence[PlainValue | None]  # In the order of the file.
    readings: Sequence[Sequence[Reading]]  # For each measure, one or one for each time. Empty if the point failed.
    error: str = ""
    warnings: Sequence[str] = ()


def reading_of(point: Estimate | Missing) -> Reading:
    if isinstance(point, Missing):
        return point.reason
    nearest, error = point.nearest, point.error
    if isinstance(point.value, float):
        return nearest, 0.0, 0.0
    if remainder := float(subtract(point.value, Fraction(nearest))):
        error += math.ulp(remainder)
    if point.value and not nearest:
        error += UNDERFLOW
    return nearest, remainder, error


def estimate_of(reading: Sequence[float]) -> Estimate:
    nearest, remainder, error = reading
    if math.isinf(nearest):
        return Estimate(nearest)
    return Estimate(tidy(Fraction(nearest) + Fraction(remainder) if remainder else Fraction(nearest)), error)


def unevaluated(measure: Measure, model: Description, times: Sequence[Number]) -> Evaluated:
    expression = measure.expression
    curve = expression.curve if isinstance(expression, CurveCall) else expression
    own_description = expression.definition.description if isinstance(expression, Call | CurveCall) else ""
    return Evaluated(
        name=measure.name,
        description=measure.description or own_description,
        unit=measure_unit(measure, model.time_unit),
        is_condition=measure.is_condition,
        times=tuple(map(to_float, times)) if expression.uses & TIME else None,
        points=(),
        is_probability=isinstance(curve, Call) and is_probability(curve.query),
    )


def float_error(estimate: Estimate) -> float:
    if isinstance(estimate.value, float):
        return 0.0
    tiny = abs(estimate.nearest) < UNDERFLOW and estimate.value != 0
    rounding = UNDERFLOW if tiny else float(abs(Fraction(estimate.value) - Fraction(estimate.nearest)))
    return rounded_error(estimate.error + rounding)


def rounded_error(error: float) -> float:
    if not error:
        return 0.0
    # Two digits are all that an estimate deserves; they are rounded up.
    unit = 10.0 ** (math.floor(math.log10(max(error, UNDERFLOW))) - 1)
    return float(f"{math.ceil(error / unit * (1 + 1e-12)) * unit:.1e}")
