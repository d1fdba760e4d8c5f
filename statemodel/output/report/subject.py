"""What a report is about, and the results that its sections share."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from statemodel import limits, progress
from statemodel.analysis.shown_graph import ShownGraph
from statemodel.arrays import Floats, Mask
from statemodel.diagnostics import Diagnostic, ModelError, error, faults_in, origin_of
from statemodel.engines.phase_type.refinement import solved
from statemodel.engines.rbd.survey import Survey, chosen_blocks
from statemodel.engines.results import Solution
from statemodel.frontends.specification import Specification
from statemodel.model.description import Description, Measure
from statemodel.model.expressions import Expression
from statemodel.model.numbers import Number
from statemodel.output.report.grids import USUAL, Grid, block_grid, state_grid
from statemodel.statespace.explorer import explore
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
        started = time.monotonic()
        self.solution = solved(self.model, self.explored, self.grid.times, request.tolerance, ())[0]
        self._patience = max(_LEAST_SECONDS, _TIMES_THE_MEASURES * (time.monotonic() - started))

    @contextmanager
    def in_time(self, command: str | None = None) -> Iterator[None]:
        """For work that was not asked for by name, whose cost the model's size does not foretell."""
        try:
            with progress.limited(self._patience):
                yield
        except progress.OutOfTime:
            raise error("it took too long", help=command and f"run `statemodel {command}`") from None

    def explored(self, model: Description) -> Graph:
        return self._own_graph if model.rules is self.model.rules else explore(model, self.request.max_states)

    @cached_property
    def _own_graph(self) -> Graph:
        return explore(self.model, self.request.max_states)

    def solve(self, measures: Sequence[Measure]) -> Solution:
        """Other measures of the same model."""
        model = replace(self.model, measures=tuple(measures))
        return solved(model, self.explored, self.grid.times, self.request.tolerance, ())[0]

    @cached_property
    def shown(self) -> ShownGraph:
        return ShownGraph(self.model, True, self.explored)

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
        return [Survey(self.model, block, None) for block in chosen_blocks(self.model, None)]

    @cached_property
    def grid(self) -> Grid:
        """Unless times are given, those over which the model's probabilities change."""
        if times := self.request.times:
            return Grid(times, 0)
        if self.model.is_diagram:
            return block_grid(self.surveys[0])
        return state_grid(self.graph, self.up) if self.has_states else USUAL
