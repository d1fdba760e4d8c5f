"""Solving a job at many points, exploring once for each structure."""

import math
import os
import time
from collections import deque
from collections.abc import Sequence
from itertools import islice

from statemodel.analysis.analysis import Analysis
from statemodel.analysis.engines import BATCHED
from statemodel.analysis.graphs import Graphs
from statemodel.diagnostics import ModelError
from statemodel.engines.results import Missing
from statemodel.model.description import Description, plain_value
from statemodel.model.estimate import Estimate
from statemodel.statespace.graph import Graph
from statemodel.studies.batches import Batch, Settings
from statemodel.studies.jobs import Job, Point, Row, failed_row, one_line, reading_of

_REMEMBERED_BATCHES = 64


class PointSolver:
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
        if not (batch := self._known_batch(settings)):
            batch = self._new_batch(settings, self.analysis(self.job.describe(settings)).graph)
        return batch.precise([settings])[0] if batch else None

    def analysis(self, model: Description) -> Analysis:
        """It starts from the graph and the solutions of the last one, which is of no more use."""
        self._graphs = self._graphs.following()
        return Analysis(model, self.job.max_states, self._graphs)

    def _row(self, points: Sequence[Point], number: int, found: dict[int, Row | None]) -> Row:
        """Adds to `found` the later points that are solved along with this one."""
        point, analysis = points[number], None
        if point.fault:
            return failed_row(self.job, point, point.fault)
        try:
            if number not in found:
                if not (batch := self._known_batch(point.settings)):
                    analysis = self.analysis(self.job.describe(point.settings))
                    batch = (
                        self._new_batch(point.settings, analysis.graph) if BATCHED.can_answer(analysis.model) else None
                    )
                if batch:
                    waiting = (n for n in range(number, len(points)) if n not in found and not points[n].fault)
                    alike = list(islice((n for n in waiting if batch.is_alike(points[n].settings)), batch.capacity))
                    found |= {alike[n]: row for n, row in batch.rows([points[n].settings for n in alike]).items()}
            return found.get(number) or self._alone(analysis or self.analysis(self.job.describe(point.settings)))
        except ModelError as failure:
            return failed_row(self.job, point, one_line(failure))
        except MemoryError:
            self._graphs = Graphs()
            return failed_row(self.job, point, "memory ran out")
        except Exception as failure:
            if os.environ.get("STATEMODEL_DEBUG"):
                raise
            return failed_row(self.job, point, f"internal error: {type(failure).__name__}: {failure}")

    def _known_batch(self, settings: Settings) -> Batch | None:
        return next((each for each in self._batches if each.is_alike(settings) and each.fits([settings])[0]), None)

    def _new_batch(self, settings: Settings, graph: Graph) -> Batch | None:
        if batch := Batch.of(self.job, graph, settings):
            self._batches.appendleft(batch)
        return batch

    def _alone(self, analysis: Analysis) -> Row:
        model, solution = analysis.model, analysis.solve(self.job.grid, self.job.tolerance, self.job.methods)
        return Row(
            [plain_value(parameter.value, parameter.names) for parameter in model.parameters],
            [list(map(reading_of, measure.points)) for measure in solution.measures],
            "; ".join(f"`{each.name}` has no value: {each.reason}" for each in solution.measures if each.has_failed),
            [each.summary for each in solution.warnings],
        )
