"""A model's measures at the points of a study that share one small graph."""

import decimal
from collections.abc import Mapping, Sequence

import numpy as np

from statemodel.diagnostics import ModelError
from statemodel.engines.arithmetic import Arithmetic, is_elementary
from statemodel.engines.batched.queries import RecordedCall, StackedQueries, Values, is_answered
from statemodel.engines.batched.template import Columns, Template
from statemodel.engines.ctmc.chain import Ctmc, default_tolerance
from statemodel.engines.ctmc.lint import doubts
from statemodel.engines.results import Missing, Reading, Row, reading_of
from statemodel.model.description import Exact, Measure, Parameter, PlainValue, Rows, plain_value
from statemodel.model.estimate import Estimate, NoValueError
from statemodel.model.expressions import TIME, Expression, MeasureCall, ParameterValue
from statemodel.model.numbers import Number, UndefinedError
from statemodel.model.queries import FirstPassage
from statemodel.numerics.accuracy import NEGLIGIBLE
from statemodel.numerics.stacks import DECIMAL_DIGITS
from statemodel.statespace.graph import Graph

BATCHED_STATES = 300  # The stacks are dense, so beyond this a point is solved sooner by itself.
_RULE_VISITS = 200_000  # States times rules. Recording a template costs that many steps of the interpreter.
_ENTRIES_IN_A_STACK = 80_000  # What stays in the processor's cache.

Settings = Mapping[str, Exact | str]  # Each parameter's value, or the text of an expression for it.
_Found = dict[MeasureCall, Values | str]  # A text says why the call has no value.


def is_batchable(measure: Measure, graph: Graph) -> bool:
    """Of a model that `BATCHED` supports."""
    return (
        graph.size <= BATCHED_STATES
        and graph.size * len(graph.model.rules) <= _RULE_VISITS
        and len(graph.initial) == 1
        and is_elementary(measure.expression)
        and all(is_answered(call) and graph.reward(call.subject) for call in measure.calls)
    )


class Batch:
    """It is recorded at one point, and solves all the others that lead to the same graph."""

    def __init__(self, graph: Graph, settings: Settings, times: Sequence[Number], tolerance: float | None) -> None:
        self._model = model = graph.model
        sizing = model.with_sources(model.sizing)
        self._fixed = {name: value for name, value in settings.items() if isinstance(value, str) or name in sizing}
        self._free = settings.keys() - self._fixed.keys()
        self._template = Template(graph, self._free)
        self._calls = {call: RecordedCall(self._template, call, times) for call in model.calls}
        self._times, self._tolerance = times, tolerance or default_tolerance(graph)
        self._time_columns = {time: column for column, time in enumerate(times)}
        ctmc = Ctmc(graph)
        warnings = [*model.warnings, *(each for call in self._calls for each in doubts(ctmc, call))]
        self._warnings = [each.summary for each in dict.fromkeys(warnings)]
        rows = graph.size + 1 + sum(len(call.times) for call in self._calls.values()) // 4
        self.capacity = max(1, _ENTRIES_IN_A_STACK // ((graph.size + 1) * rows))  # In points.

    @staticmethod
    def of(graph: Graph, settings: Settings, times: Sequence[Number], tolerance: float | None) -> "Batch | None":
        """None if some measure needs the ordinary solvers."""
        if not all(is_batchable(measure, graph) for measure in graph.model.measures):
            return None
        try:
            batch = Batch(graph, settings, times, tolerance)
        except (ModelError, UndefinedError):
            return None
        starts_failed = any(isinstance(c.query, FirstPassage) and not c.states[0] for c in batch._calls.values())
        return None if starts_failed else batch

    def is_alike(self, settings: Settings) -> bool:
        """Whether the point has this model's components and rules. It may still not fit the graph."""
        return (
            len(settings) == len(self._fixed) + len(self._free)
            and all(name in settings and not isinstance(settings[name], str) for name in self._free)
            and all(settings.get(name) == value for name, value in self._fixed.items())
        )

    def fits(self, settings: Settings) -> bool:
        return self.is_alike(settings) and self._columns([settings]).fits[0]

    def rows(self, points: Sequence[Settings]) -> dict[int, Row | None]:
        """By position, those of some like points that fit. None marks one that needs the ordinary solvers."""
        places, columns = self._columns(points).fitting()
        if not places:
            return {}
        found, is_sound = self._solved(columns, is_precise=False)
        expressions = [measure.expression for measure in self._model.measures]
        # A bare call needs no exact arithmetic, which would take most of the time.
        bare = {node: _readings(found[node], len(places)) for node in expressions if isinstance(node, MeasureCall)}
        parameters = [self._plain(each, columns) for each in self._model.parameters]
        rows: dict[int, Row | None] = dict.fromkeys(places)
        for row in np.flatnonzero(is_sound).tolist():
            point = _Point(self, columns, row, found)
            readings = [
                bare[node][row] if node in bare else list(map(reading_of, point.curve(node))) for node in expressions
            ]
            if not point.has_failed and all(map(self._are_accurate, readings)):
                rows[places[row]] = Row([values[row] for values in parameters], readings, "", self._warnings)
        return rows

    def precise(self, settings: Settings) -> list[Estimate | Missing] | None:
        """At a point that fits: all the values of all the measures, to some 45 digits."""
        columns = self._columns([settings])
        with decimal.localcontext(decimal.Context(DECIMAL_DIGITS, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)):
            found, (is_sound,) = self._solved(columns, is_precise=True)
        if not is_sound:
            return None
        point = _Point(self, columns, 0, found)
        values = [each for measure in self._model.measures for each in point.curve(measure.expression)]
        return None if point.has_failed else values

    def _columns(self, points: Sequence[Settings]) -> Columns:
        exact: list[dict[str, Exact]] = [{k: v for k, v in each.items() if not isinstance(v, str)} for each in points]
        return self._template.terms.columns(exact)

    def _solved(self, columns: Columns, is_precise: bool) -> tuple[_Found, list[bool]]:
        found: _Found = {}
        with np.errstate(all="ignore"):
            queries = StackedQueries(self._template, columns, is_precise)
            plans = {node: queries.plan(call) for node, call in self._calls.items()}
            for node, plan in plans.items():
                try:
                    found[node] = values = plan()
                    queries.is_sound &= np.isfinite(values.error).all(axis=1)
                except NoValueError as reason:
                    found[node] = str(reason)
        return found, np.ravel(queries.is_sound).tolist()

    def _are_accurate(self, readings: Sequence[Reading]) -> bool:
        return all(isinstance(each, str) or each[2] <= self._tolerance * abs(each[0]) + NEGLIGIBLE for each in readings)

    def _plain(self, parameter: Parameter, columns: Columns) -> Sequence[PlainValue]:
        terms, count = self._template.terms, len(columns.fits)
        if isinstance(parameter.value, tuple):
            items = [terms.parameter(parameter.name, index + 1) for index in range(len(parameter.value))]
            values = [tuple(terms.at(item, columns, row) for item in items) for row in range(count)]
            if isinstance(parameter.value, Rows):
                values = [Rows.of(value, parameter.value.outline) for value in values]
            return [plain_value(value, parameter.names) for value in values]
        if (term := terms.parameter(parameter.name, None)) in columns:
            return [plain_value(value, parameter.names) for value in columns[term]]
        return [plain_value(parameter.value, parameter.names)] * count


class _Point(Arithmetic):
    """The measures at one row of a solved stack."""

    def __init__(self, batch: Batch, columns: Columns, row: int, found: _Found) -> None:
        super().__init__()
        self._batch, self._columns, self._row, self._found = batch, columns, row, found
        self.has_failed = False

    def curve(self, expression: Expression) -> list[Estimate | Missing]:
        """Whether a value is missing may depend on the errors, so the ordinary solvers then have the last word."""
        try:
            points = [self.point(expression, time) for time in (self._batch._times if expression.uses & TIME else [0])]
        except ModelError:
            points = [Missing("", is_failure=True)]
        self.has_failed |= any(isinstance(point, Missing) for point in points)
        return points

    def parameter(self, node: ParameterValue) -> Number:
        terms = self._batch._template.terms
        return terms.at(terms.parameter(node.name, node.index), self._columns, self._row)

    def call(self, node: MeasureCall, time: Number) -> Estimate:
        if isinstance(values := self._found[node], str):
            raise NoValueError(values)
        return values.estimate(self._row, self._batch._time_columns[time] if node.uses & TIME else 0)


def _readings(values: Values | str, count: int) -> list[list[Reading]]:
    if isinstance(values, str):
        return [[values]] * count
    with np.errstate(all="ignore"):
        nearest = values.whole + values.rest
        remainder = np.where(np.isfinite(nearest), values.rest - (nearest - values.whole), 0)
    readings: list[list[Reading]] = np.stack([nearest, remainder, values.error], axis=2).tolist()
    return readings
