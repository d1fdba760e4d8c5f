"""What is asked at each point of a study, and the answer for one point. Both travel to and from workers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple
from uuid import uuid4

from statemodel import limits
from statemodel.diagnostics import Diagnostic, ModelError, faults_in, option, warning
from statemodel.engines.results import NO_CURVE, Evaluated, Missing, unevaluated
from statemodel.frontends.grids import DEFAULT_TIMES
from statemodel.frontends.settings import Setting, SettingReader
from statemodel.frontends.specification import Specification
from statemodel.model import numbers
from statemodel.model.description import Description, PlainValue, plain_value
from statemodel.model.estimate import Estimate
from statemodel.model.expressions import TIME
from statemodel.model.numbers import Number

# The nearest float, the remainder and the error; or why there is no value. The remainder keeps 1 - 1e-20 apart from 1.
Reading = Sequence[float] | str


class Point(NamedTuple):
    settings: Mapping[str, Setting]
    fault: str = ""  # Why it cannot be solved at all.


class Row(NamedTuple):
    parameters: Sequence[PlainValue | None]  # In the order of the file.
    readings: Sequence[Sequence[Reading]]  # For each measure, one or one for each time. Empty if the point failed.
    error: str = ""
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Job:
    specification: Specification
    measures: tuple[str, ...] | None = None
    times: tuple[Number, ...] | None = None
    tolerance: float | None = None
    methods: tuple[str, ...] = ()
    max_states: int = limits.DEFAULT_STATES
    extra: tuple[tuple[str, str], ...] = ()  # Further measures: each one's expression, and where it was given.
    only: tuple[int, ...] | None = None  # Positions among the measures.
    identity: str = field(default_factory=lambda: uuid4().hex, init=False, compare=False)

    @property
    def grid(self) -> Sequence[Number]:
        return self.times or DEFAULT_TIMES

    @cached_property
    def parameter_names(self) -> list[str]:
        """Those that a row holds."""
        return [parameter.name for parameter in self.describe({}).parameters]

    def reader(self) -> SettingReader:
        return SettingReader(self.specification, self.measures)

    def describe(self, settings: Mapping[str, Setting]) -> Description:
        """Curves are left out unless times are given, or there is nothing else."""
        texts = {name: value for name, value in settings.items() if isinstance(value, str)}
        exact = {name: value for name, value in settings.items() if not isinstance(value, str)}
        specification = self.specification.overriding(texts, "the value of {}").with_values(exact)
        model = replace(specification, max_states=self.max_states).describe(self.measures, extra=self.extra)
        measures = list(model.measures)
        own, extra = measures[: len(measures) - len(self.extra)], measures[len(measures) - len(self.extra) :]
        if self.times is None and not any(measure.expression.uses & TIME for measure in extra):
            measures = [measure for measure in own if not measure.expression.uses & TIME] + extra or measures
        return replace(model, measures=tuple(measures if self.only is None else [measures[n] for n in self.only]))


class Outline(NamedTuple):
    """The job's model at its own values, and its measures without theirs."""

    job: Job
    model: Description
    measures: list[Evaluated]
    warnings: list[Diagnostic]

    @staticmethod
    def of(job: Job) -> "Outline":
        model = job.describe({})
        measures = [unevaluated(measure, model, job.grid) for measure in model.measures]
        if not measures:
            remedy = f"add `states up : CONDITION` to get the standard ones, or use {option('--measure')}"
            raise ModelError(Diagnostic(f"{model.name} has no measures", help=remedy))
        kept, warnings = {measure.name for measure in measures}, []
        asked = job.specification.describe(job.measures).measures if job.only is None else model.measures
        if curves := [f"`{m.name}`" for m in asked if m.name not in kept]:
            message = f"{model.name}: the curves {', '.join(curves)} are left out"
            warnings.append(warning(message, help=f"give {option('--times')} to have them"))
        if job.times is not None and all(measure.times is None for measure in measures):
            warnings.append(warning(f"{option('--times')} has no effect on {model.name}", help=NO_CURVE))
        return Outline(job, model, measures, warnings)


def failed_row(job: Job, point: Point, message: str) -> Row:
    given = map(point.settings.get, job.parameter_names)
    return Row(
        [each if each is None or isinstance(each, str) else plain_value(each, ()) for each in given], (), message
    )


def reading_of(point: Estimate | Missing) -> Reading:
    if isinstance(point, Missing):
        return point.reason
    nearest = point.nearest
    if isinstance(point.value, float):
        return nearest, 0.0, 0.0
    remainder = float(numbers.subtract(point.value, Fraction(nearest)))
    underflow = 1e-300 * bool(point.value and not nearest)
    return nearest, remainder, point.error + math.ulp(remainder) * bool(remainder) + underflow


def estimate_of(reading: Sequence[float]) -> Estimate:
    nearest, remainder, error = reading
    if math.isinf(nearest):
        return Estimate(nearest)
    return Estimate(numbers.tidy(Fraction(nearest) + Fraction(remainder) if remainder else Fraction(nearest)), error)


def one_line(failure: ModelError) -> str:
    faults = faults_in(failure)[:3]
    return " | ".join("; ".join([each.summary, *each.notes, *filter(None, [each.help])]) for each in faults)
