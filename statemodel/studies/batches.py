"""A job's measures at the points that share one small graph."""

import decimal
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

import numpy as np

from statemodel.diagnostics import ModelError
from statemodel.engines.arithmetic import Arithmetic
from statemodel.engines.batched.queries import StackedFunctions, Values, is_stackable, recorded_call
from statemodel.engines.batched.template import Columns, Template
from statemodel.engines.ctmc.chain import Ctmc, default_tolerance
from statemodel.engines.ctmc.lint import doubts
from statemodel.engines.results import Missing
from statemodel.frontends.settings import Setting
from statemodel.model.description import Exact, Parameter, PlainValue, Rows, plain_value
from statemodel.model.estimate import Estimate, NoValueError
from statemodel.model.expressions import TIME, Expression, MeasureCall, ParameterValue, Threshold, walk
from statemodel.model.measures import FIRST_FAILURE
from statemodel.model.numbers import Number, UndefinedError
from statemodel.numerics.accuracy import NEGLIGIBLE
from statemodel.numerics.stacks import DECIMAL_DIGITS
from statemodel.statespace.graph import Graph
from statemodel.studies.jobs import Job, Reading, Row, estimate_of, reading_of

BATCHED_STATES = 300
_RULE_VISITS = 200_000
_ENTRIES_IN_A_STACK = 80_000  # What stays in the processor's cache.

Settings = Mapping[str, Setting]
_Found = dict[MeasureCall, Values | str]


class Batch:
    def __init__(self, job: Job, graph: Graph, settings: Settings) -> None:
        model, sizing = graph.model, graph.model.with_sources(graph.model.sizing)
        self._job, self._model = job, model
        self._fixed = {name: value for name, value in settings.items() if isinstance(value, str) or name in sizing}
        self._free = settings.keys() - self._fixed.keys()
        self._template = Template(graph, self._free)
        self._calls = {call: recorded_call(self._template, call, job.grid) for call in model.calls}
        self._tolerance = job.tolerance or default_tolerance(graph)
        self._moments = {time: column for column, time in enumerate(job.grid)}
        ctmc = Ctmc(graph)
        warnings = [*model.warnings, *(each for call in self._calls for each in doubts(ctmc, call))]
        self._warnings = [each.summary for each in dict.fromkeys(warnings)]
        times = sum(len(call.times) for call in self._calls.values())
        self.capacity = max(1, _ENTRIES_IN_A_STACK // ((graph.size + 1) * (graph.size + 1 + times // 4)))

    @staticmethod
    def of(job: Job, graph: Graph, settings: Settings) -> "Batch | None":
        model = graph.model
        calls = model.calls
        if job.methods or graph.size > BATCHED_STATES or graph.size * len(model.rules) > _RULE_VISITS:
            return None
        if model.block_calls or model.feeding or model.input_error:
            return None
        if any(isinstance(node, Threshold) for node in walk(each.expression for each in model.measures)):
            return None  # The graph decides some, where floats would underflow.
        if model.has("calendar") or model.fitted_rules or len(graph.initial) > 1:
            return None
        if not all(graph.reward(call.subject) for call in calls):
            return None
        try:
            batch = Batch(job, graph, settings) if all(map(is_stackable, calls)) else None
        except (ModelError, UndefinedError):
            return None
        starts_failed = batch and any(c.function in FIRST_FAILURE and not c.states[0] for c in batch._calls.values())
        return None if starts_failed else batch

    def is_alike(self, settings: Settings) -> bool:
        """Whether the point has this model's components and rules. It may still not fit the graph."""
        return (
            len(settings) == len(self._fixed) + len(self._free)
            and all(name in settings and not isinstance(settings[name], str) for name in self._free)
            and all(settings.get(name) == value for name, value in self._fixed.items())
        )

    def fits(self, points: Sequence[Settings]) -> list[bool]:
        return self._columns(points).fits

    def rows(self, points: Sequence[Settings]) -> dict[int, Row | None]:
        """By position, the points that fit. None marks one that needs the ordinary solvers."""
        places, columns = self._columns(points).fitting()
        if not places:
            return {}
        found, is_sound = self._solved(columns, is_precise=False)
        readings = {call: _readings(values, len(places)) for call, values in found.items()}
        parameters = zip(*(self._plain(each, columns) for each in self._model.parameters), strict=True)
        rows: dict[int, Row | None] = {}
        for row, place in enumerate(places):
            point = _Point(self, columns, row, partial(_estimate_in, readings, row))
            values = [
                readings[node][row]
                if isinstance(node, MeasureCall)
                else list(map(reading_of, self._points(point, node)))
                for node in (measure.expression for measure in self._model.measures)
                if is_sound[row]
            ]
            is_good = is_sound[row] and not point.has_failed and all(map(self._are_accurate, values))
            given = next(parameters, ())
            rows[place] = Row(given, values, "", self._warnings) if is_good else None
        return rows

    def precise(self, points: Sequence[Settings]) -> dict[int, list[Estimate | Missing] | None]:
        """Like `rows`, but to some 45 digits, and with the measures' values in one list."""
        places, columns = self._columns(points).fitting()
        with decimal.localcontext(decimal.Context(DECIMAL_DIGITS, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)):
            found, is_sound = self._solved(columns, is_precise=True)
        results: dict[int, list[Estimate | Missing] | None] = dict.fromkeys(places)
        for row in np.flatnonzero(is_sound).tolist():
            point = _Point(self, columns, row, partial(_precise_estimate_in, found, row))
            values = [each for measure in self._model.measures for each in self._points(point, measure.expression)]
            results[places[row]] = None if point.has_failed else values
        return results

    def _columns(self, points: Sequence[Mapping[str, Setting]]) -> Columns:
        exact: list[dict[str, Exact]] = [{k: v for k, v in each.items() if not isinstance(v, str)} for each in points]
        return self._template.terms.columns(exact)

    def _solved(self, columns: Columns, is_precise: bool) -> tuple[_Found, list[bool]]:
        found: _Found = {}
        with np.errstate(all="ignore"):
            functions = StackedFunctions(self._template, columns, is_precise)
            plans = {node: functions.plan(call) for node, call in self._calls.items()}
            for node, plan in plans.items():
                try:
                    found[node] = values = plan()
                    functions.is_sound &= np.isfinite(values.error).all(axis=1)
                except NoValueError as reason:
                    found[node] = str(reason)
        return found, np.ravel(functions.is_sound).tolist()

    def _points(self, point: "_Point", expression: Expression) -> list[Estimate | Missing]:
        return [point.checked(expression, time) for time in (self._job.grid if expression.uses & TIME else [0])]

    def _are_accurate(self, readings: Collection[Reading]) -> bool:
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
    def __init__(self, batch: Batch, columns: Columns, row: int, read: Callable[[MeasureCall, int], Estimate]) -> None:
        super().__init__()
        self._batch, self._columns, self._row, self._read = batch, columns, row, read
        self.has_failed = False

    def checked(self, expression: Expression, time: Number) -> Estimate | Missing:
        """Whether a value is missing may depend on the errors, so the ordinary solvers have the last word."""
        try:
            point = self.point(expression, time)
        except ModelError:
            point = Missing("", is_failure=True)
        if isinstance(point, Missing):
            self.has_failed = True
            return Missing(point.reason, is_failure=False)
        return point

    def parameter(self, node: ParameterValue) -> Number:
        terms = self._batch._template.terms
        return terms.at(terms.parameter(node.name, node.index), self._columns, self._row)

    def call(self, node: MeasureCall, time: Number) -> Estimate:
        return self._read(node, self._batch._moments[time] if node.uses & TIME else 0)


def _readings(values: Values | str, count: int) -> list[list[Reading]]:
    if isinstance(values, str):
        return [[values]] * count
    with np.errstate(all="ignore"):
        nearest = values.whole + values.rest
        remainder = np.where(np.isfinite(nearest), values.rest - (nearest - values.whole), 0)
    readings: list[list[Reading]] = np.stack([nearest, remainder, values.error], axis=2).tolist()
    return readings


def _estimate_in(
    readings: dict[MeasureCall, list[list[Reading]]], row: int, call: MeasureCall, column: int
) -> Estimate:
    if isinstance(reading := readings[call][row][column], str):
        raise NoValueError(reading)
    return estimate_of(reading)


def _precise_estimate_in(found: _Found, row: int, call: MeasureCall, column: int) -> Estimate:
    if isinstance(values := found[call], str):
        raise NoValueError(values)
    return values.estimate(row, column)
