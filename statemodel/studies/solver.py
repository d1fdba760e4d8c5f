"""Solving a job at many points, exploring once for each structure."""

import math
import os
import time
from collections import deque
from collections.abc import Sequence
from itertools import islice

from statemodel.arrays import Floats
from statemodel.diagnostics import ModelError
from statemodel.engines.estimate import Estimate
from statemodel.engines.phase_type.expansion import expanded
from statemodel.engines.phase_type.refinement import solved
from statemodel.engines.results import Missing
from statemodel.model.description import Description, plain_value
from statemodel.statespace.explorer import explore
from statemodel.statespace.graph import Graph
from statemodel.studies.batches import BATCHED_STATES, Batch, Settings
from statemodel.studies.jobs import Job, Point, Row, failed_row, one_line, reading_of

_REMEMBERED_BATCHES = 64


class PointSolver:
    def __init__(self, job: Job) -> None:
        self.job = job
        self._batches: deque[Batch] = deque(maxlen=_REMEMBERED_BATCHES)
        self._graph: Graph | None = None
        self._guesses: dict[object, Floats] = {}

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
            batch = self._new_batch(settings, self.graph(expanded(self.job.describe(settings))))
        return batch.precise([settings])[0] if batch else None

    def graph(self, model: Description) -> Graph:
        graph = None
        if self._graph and self._graph.size > BATCHED_STATES:
            from statemodel.statespace.compiled.rerating import rerated

            graph = rerated(self._graph, model)
        if graph is None:
            self._graph = None  # Its memory is needed.
            self._guesses.clear()
        self._graph = graph or explore(model, self.job.max_states)
        return self._graph

    def _row(self, points: Sequence[Point], number: int, found: dict[int, Row | None]) -> Row:
        """Adds to `found` the later points that are solved along with this one."""
        point, model, graph = points[number], None, None
        if point.fault:
            return failed_row(self.job, point, point.fault)
        try:
            if number not in found:
                if not (batch := self._known_batch(point.settings)):
                    model = self.job.describe(point.settings)
                    graph = None if model.fitted_rules else self.graph(expanded(model))
                    batch = self._new_batch(point.settings, graph) if graph else None
                if batch:
                    waiting = (n for n in range(number, len(points)) if n not in found and not points[n].fault)
                    alike = list(islice((n for n in waiting if batch.is_alike(points[n].settings)), batch.capacity))
                    found |= {alike[n]: row for n, row in batch.rows([points[n].settings for n in alike]).items()}
            return found.get(number) or self._alone(model or self.job.describe(point.settings), graph)
        except ModelError as failure:
            return failed_row(self.job, point, one_line(failure))
        except MemoryError:
            self._graph = None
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

    def _alone(self, model: Description, graph: Graph | None) -> Row:
        job, explorer = self.job, (lambda _: graph) if graph else self.graph
        solution = solved(model, explorer, job.grid, job.tolerance, job.methods, self._guesses)[0]
        return Row(
            [plain_value(parameter.value, parameter.names) for parameter in model.parameters],
            [list(map(reading_of, measure.points)) for measure in solution.measures],
            "; ".join(f"`{each.name}` has no value: {each.reason}" for each in solution.measures if each.has_failed),
            [each.summary for each in solution.warnings],
        )
