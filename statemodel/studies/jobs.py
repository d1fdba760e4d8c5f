"""What is asked at each point of a study, and solving it at many points, exploring once for each structure."""

import math
import os
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple
from uuid import uuid4

from statemodel import limits
from statemodel.analysis.analysis import Analysis
from statemodel.analysis.engines import BATCHED
from statemodel.analysis.graphs import Graphs
from statemodel.diagnostics import Diagnostic, ModelError, faults_in, option, warning
from statemodel.engines.batched.batch import Batch, Settings
from statemodel.engines.results import NO_CURVE, Evaluated, Missing, Row, reading_of, unevaluated
from statemodel.frontends.grids import DEFAULT_TIMES
from statemodel.frontends.settings import SettingReader
from statemodel.frontends.specification import Specification
from statemodel.model.description import Description, plain_value
from statemodel.model.estimate import Estimate
from statemodel.model.expressions import TIME
from statemodel.model.numbers import Number
from statemodel.numerics.methods import Method

_FAULTS_IN_A_LINE = 3
_REMEMBERED_BATCHES = 64  # Structures that a grid comes back to, as when a count is varied fastest.


class Point(NamedTuple):
    settings: Settings
    fault: str = ""  # Why it cannot be solved at all.


@dataclass(frozen=True)
class Job:
    """It travels to the workers."""

    specification: Specification
    measures: tuple[str, ...] | None = None
    times: tuple[Number, ...] | None = None
    tolerance: float | None = None
    methods: tuple[Method, ...] = ()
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

    def describe(self, settings: Settings) -> Description:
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


def one_line(failure: ModelError) -> str:
    faults = faults_in(failure)[:_FAULTS_IN_A_LINE]
    return " | ".join("; ".join([each.summary, *each.notes, *filter(None, [each.help])]) for each in faults)


class PointSolver:
    """It keeps the batches, the last graph and the last solutions of one job, for the points that follow."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._batches: deque[Batch] = deque(maxlen=_REMEMBERED_BATCHES)
        self._graphs = Graphs()

    def rows(self, points: Sequence[Point], seconds: float = math.inf) -> list[Row]:
        """The rows of the first points: at least one, and as many as there is time for."""
        deadline = time.monotonic() + seconds
        found: dict[int, Row | None] = {}
        rows: list[Row] = []
        for number in range(len(points)):
            if not found.get(number) and rows and time.monotonic() > deadline:
                break
            rows.append(found.get(number) or self._row(points, number, found))
        return rows

    def precise(self, settings: Settings) -> list[Estimate | Missing] | None:
        """The measures to some 45 digits, or None if only the ordinary solvers can give them."""
        batch = self._known_batch(settings) or self._new_batch(settings, self._analysis(settings))
        return batch.precise(settings) if batch else None

    def _row(self, points: Sequence[Point], number: int, found: dict[int, Row | None]) -> Row:
        """Adds to `found` the later points that are solved along with this one."""
        point, analysis = points[number], None
        if point.fault:
            return failed_row(self.job, point, point.fault)
        try:
            if number not in found:
                if not (batch := self._known_batch(point.settings)):
                    analysis = self._analysis(point.settings)
                    batch = self._new_batch(point.settings, analysis)
                if batch:
                    waiting = (n for n in range(number, len(points)) if n not in found and not points[n].fault)
                    alike = list(islice((n for n in waiting if batch.is_alike(points[n].settings)), batch.capacity))
                    found |= {alike[n]: row for n, row in batch.rows([points[n].settings for n in alike]).items()}
            return found.get(number) or self._alone(analysis or self._analysis(point.settings))
        except ModelError as failure:
            return failed_row(self.job, point, one_line(failure))
        except MemoryError:
            self._graphs = Graphs()
            return failed_row(self.job, point, "memory ran out")
        except Exception as failure:
            if os.environ.get("STATEMODEL_DEBUG"):
                raise
            return failed_row(self.job, point, f"internal error: {type(failure).__name__}: {failure}")

    def _analysis(self, settings: Settings) -> Analysis:
        """It starts from the graph and the solutions of the last one, which is of no more use."""
        model, self._graphs = self.job.describe(settings), self._graphs.following()
        return Analysis(model, self.job.max_states, self._graphs)

    def _known_batch(self, settings: Settings) -> Batch | None:
        return next((each for each in self._batches if each.fits(settings)), None)

    def _new_batch(self, settings: Settings, analysis: Analysis) -> Batch | None:
        if self.job.methods or not BATCHED.can_answer(analysis.model) or not analysis.fits:
            return None
        if batch := Batch.of(analysis.graph, settings, self.job.grid, self.job.tolerance):
            self._batches.appendleft(batch)
        return batch

    def _alone(self, analysis: Analysis) -> Row:
        solution = analysis.solve(self.job.grid, self.job.tolerance, self.job.methods)
        return Row(
            [plain_value(parameter.value, parameter.names) for parameter in analysis.model.parameters],
            [list(map(reading_of, measure.points)) for measure in solution.measures],
            "; ".join(f"`{each.name}` has no value: {each.reason}" for each in solution.measures if each.has_failed),
            [each.summary for each in solution.warnings],
        )
