"""What a report is about, and the results that its sections share."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from statemodel import limits, progress
from statemodel.analysis.analysis import Analysis
from statemodel.analysis.shown_graph import ShownGraph
from statemodel.arrays import Floats, Mask
from statemodel.diagnostics import Diagnostic, ModelError, error, faults_in, origin_of
from statemodel.engines.rbd.survey import Survey
from statemodel.engines.results import Solution
from statemodel.frontends.specification import Specification
from statemodel.model.description import Measure
from statemodel.model.expressions import Expression
from statemodel.model.numbers import Number
from statemodel.output.report.grids import USUAL, Grid, block_grid, state_grid
from statemodel.statespace.graph import Graph

_LEAST_SECONDS, _TIMES_THE_MEASURES = 60, 5


class Request(NamedTuple):
    measures: tuple[str, ...] | None = None
    times: tuple[Number, ...] | None = None
    tolerance: float | None = None
    max_states: int = limits.DEFAULT_STATES
    up: str | None = None


class Subject:
    def __init__(self, specification: Specification, request: Request) -> None:
        specification = replace(specification, max_states=request.max_states)
        self.specification, self.request = specification, request
        self.up: Expression | None
        if request.up:
            self.model, self.up = specification.describe_with_set(request.measures, request.up, origin_of("--up"))
        else:
            self.model = specification.describe(request.measures)
            self.up = self.model.working_states
        self.has_states = bool(self.model.components)
        self.analysis = Analysis(self.model, request.max_states)
        started = time.monotonic()
        self.solution = self.analysis.solve(self.grid.times, request.tolerance)
        self._patience = max(_LEAST_SECONDS, _TIMES_THE_MEASURES * (time.monotonic() - started))

    @contextmanager
    def in_time(self, command: str | None = None) -> Iterator[None]:
        """For work that was not asked for by name, whose cost the model's size does not foretell."""
        try:
            with progress.limited(self._patience):
                yield
        except progress.OutOfTime:
            raise error("it took too long", help=command and f"run `statemodel {command}`") from None

    def solve(self, measures: Sequence[Measure]) -> Solution:
        """Other measures of the same model."""
        return self.analysis.solve(self.grid.times, self.request.tolerance, measures=measures)

    @cached_property
    def shown(self) -> ShownGraph:
        return ShownGraph(self.analysis, fold=True)

    @property
    def graph(self) -> Graph:
        """With each law as one transition."""
        return self.shown.graph

    @cached_property
    def distribution(self) -> tuple[Floats, Floats] | Diagnostic:
        """The long-run probabilities with their errors, or why there are none."""
        try:
            with self.in_time():
                return self.shown.probabilities(None)
        except ModelError as failure:
            return faults_in(failure)[0]

    def working(self) -> tuple[Expression, Mask]:
        if self.up is None:
            raise error("the model does not say which states are up", help="name them with --up CONDITION")
        return self.up, self.graph.mask(self.up)

    @cached_property
    def surveys(self) -> list[Survey]:
        return self.analysis.surveys()

    @cached_property
    def grid(self) -> Grid:
        """Unless times are given, those over which the model's probabilities change."""
        if times := self.request.times:
            return Grid(times, 0)
        if self.model.is_diagram:
            return block_grid(self.surveys[0])
        return state_grid(self.graph, self.up) if self.has_states else USUAL
