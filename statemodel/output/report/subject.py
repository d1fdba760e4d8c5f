"""What a report is about, and the results that its sections share."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from statemodel import limits, progress
from statemodel.analysis.analysis import Analysis
from statemodel.analysis.shown_graph import ShownGraph
from statemodel.arrays import Floats, Mask, rows_of
from statemodel.diagnostics import Diagnostic, ModelError, error, faults_in, origin_of
from statemodel.engines.phase_type.expansion import folded
from statemodel.engines.rbd.diagram_analysis import DiagramAnalysis
from statemodel.engines.results import Solution
from statemodel.frontends.grids import DEFAULT_TIMES
from statemodel.frontends.specification import Specification
from statemodel.model import numbers
from statemodel.model.description import Measure
from statemodel.model.expressions import Expression
from statemodel.model.numbers import Number
from statemodel.model.safety import longest_test_period
from statemodel.statespace.graph import Graph

SMOOTH_STATES = 2000  # Above this, a curve is given at a few times only.

_LEAST_SECONDS, _TIMES_THE_MEASURES = 60, 5  # A section may take the longer of these.
_STRIDE = 10  # Points of a curve for each row of its table.
_MOST_DECADES = 9
_USUAL_SPAN = 1, 1e5  # For curves of which nothing is known.
_LONGEST_LIFE = 1e250  # A longer one is as good as infinite, and its times would overflow.


class Grid(NamedTuple):
    times: Sequence[Number]
    stride: int  # Between the rows of a table; 0 leaves that open.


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
        """The whole, with each law as one transition."""
        if self.shown.overflow:
            raise self.shown.overflow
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
    def diagrams(self) -> list[DiagramAnalysis]:
        return self.analysis.diagrams()

    @cached_property
    def grid(self) -> Grid:
        """Unless times are given, those over which the model's probabilities change."""
        if times := self.request.times:
            return Grid(times, 0)
        if self.model.is_diagram:
            is_reliability, time = self.diagrams[0].basis
            if time and is_reliability:
                return _evenly(2 * Fraction(time), rows=10)
            if period := longest_test_period(self.diagrams[0].block):
                return _evenly(2 * period, rows=12)
        elif self.has_states:
            return self._state_grid()
        return _decades(*_USUAL_SPAN)

    def _is_too_large(self) -> bool:
        return self.analysis.is_too_large(folded(self.model)) or bool(self.shown.overflow)

    def _state_grid(self) -> Grid:
        if self._is_too_large() or (graph := self.shown.graph).size > SMOOTH_STATES:
            return Grid(DEFAULT_TIMES, 1)
        if calendars := {rule.calendar for rule in graph.model.rules if rule.calendar and any(rule.calendar)}:
            ends = (first + 2 * period if period else first * Fraction(6, 5) for first, period in calendars)
            return _evenly(max(ends), rows=12)
        if not len(graph.rates) or graph.model.ageing_rules:
            return _decades(*_USUAL_SPAN)
        exits = np.bincount(rows_of(graph.starts), graph.rates)
        life = self.up and self.shown.rough_life(self.up)
        last = 3 * life if life and life < _LONGEST_LIFE else 2 / graph.rates.min()
        return _decades(0.1 / exits.max(), max(last, 2 / exits[exits > 0].min()))


def _decades(first: float, last: float) -> Grid:
    high = math.ceil(math.log10(last))
    low = max(math.floor(math.log10(first)), high - _MOST_DECADES)
    steps = [numbers.parse(f"{10 ** (n / _STRIDE):.2f}") for n in range(_STRIDE)]
    times = [numbers.multiply(step, Fraction(10) ** power) for power in range(low, high) for step in steps]
    return Grid([*times, numbers.tidy(Fraction(10) ** high)], _STRIDE)


def _evenly(end: Fraction, rows: int) -> Grid:
    return Grid([numbers.tidy(end * n / (rows * _STRIDE)) for n in range(rows * _STRIDE + 1)], _STRIDE)
