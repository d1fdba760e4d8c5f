"""Evaluating a model's measures, and holding each to the tolerance."""

import math
from collections.abc import Sequence
from dataclasses import replace

from statemodel.diagnostics import Diagnostic, ModelError, warning
from statemodel.explore.graph import Graph
from statemodel.measures.analysis import Analysis, default_tolerance
from statemodel.measures.estimate import Estimate, NoValueError, apply
from statemodel.measures.functions import Functions
from statemodel.measures.results import Evaluated, Missing, Solution
from statemodel.model import numbers
from statemodel.model.description import Description, Measure
from statemodel.model.evaluation import position
from statemodel.model.expressions import (
    MEASURE,
    TIME,
    Constant,
    Element,
    Expression,
    MeasureCall,
    Operation,
    ParameterValue,
    Time,
    walk,
)
from statemodel.model.measure_functions import MEASURE_FUNCTIONS
from statemodel.model.numbers import Number
from statemodel.model.units import unit_text
from statemodel.solvers.accuracy import Demand, UnsolvedError

_TIGHTEST_RETRY = 1e-11
_ITERATIVE = ("gauss-seidel", "aggregation", "uniformization", "krylov")


def solve(
    model: Description, graph: Graph, times: Sequence[Number], tolerance: float | None, methods: tuple[str, ...]
) -> Solution:
    """A measure function that misses the tolerance has no value.

    Arithmetic on measures can cancel digits. That is refused too under a tolerance that the user gave, and otherwise
    comes with its larger error and a warning.
    """
    demand = Demand(tolerance or default_tolerance(graph), methods)
    run = _Run(graph, model.measures, times, demand)
    results = {measure.name: run.evaluated(measure) for measure in model.measures}
    warnings = [*model.warnings, *run.functions.warnings.values()]
    del run
    short = [m for m in model.measures if _excess(results[m.name], demand.tolerance) > 1]
    retried = [m for m in short if any(method in (results[m.name].method or "") for method in _ITERATIVE)]
    if retried and demand.tolerance > _TIGHTEST_RETRY:
        excess = max(_excess(results[measure.name], demand.tolerance) for measure in retried)
        run = _Run(
            graph, retried, times, replace(demand, tolerance=max(demand.tolerance / excess / 1000, _TIGHTEST_RETRY))
        )
        for measure in retried:
            if not (again := run.evaluated(measure)).has_failed:
                results[measure.name] = again
    for measure in short:
        if _excess(result := results[measure.name], demand.tolerance) > 1:
            if tolerance:
                results[measure.name] = _refused(result, tolerance)
            else:
                message = f"digits cancel in `{measure.name}`, so its relative error may exceed {demand.tolerance:g}"
                warnings.append(warning(message, help="its own error estimate still holds"))
    if not model.measures:
        warnings.append(_no_measures())
    return Solution(model, graph.size, len(graph.targets), tuple(results.values()), tuple(warnings))


def _no_measures() -> Diagnostic:
    remedy = "add `states up : CONDITION` to get the standard ones, or `measure NAME = probability(CONDITION)`"
    return warning("the model has no measures", help=remedy)


def _excess(result: Evaluated, tolerance: float) -> float:
    """By what factor the worst point misses the tolerance."""
    missed = [point for point in result.points if isinstance(point, Estimate) and not point.meets(tolerance)]
    return max(
        (p.error / (tolerance * abs(p.nearest)) if abs(p.nearest) > p.error else math.inf for p in missed), default=0
    )


def _refused(result: Evaluated, tolerance: float) -> Evaluated:
    refusal = Missing(f"digits cancel in it, so a relative error of {tolerance:g} is out of reach", is_failure=True)
    points = (refusal if isinstance(p, Estimate) and not p.meets(tolerance) else p for p in result.points)
    return replace(result, points=tuple(points))


class _Run:
    def __init__(self, graph: Graph, measures: Sequence[Measure], times: Sequence[Number], demand: Demand) -> None:
        self.graph, self.times, self.demand = graph, times, demand
        self.functions = Functions(Analysis(graph, demand))
        self._known: dict[tuple[Expression, Number], Estimate] = {}
        for call in walk(measure.expression for measure in measures):
            if isinstance(call, MeasureCall):
                self.functions.prepare(call, self._times_of(call))

    def evaluated(self, measure: Measure) -> Evaluated:
        expression = measure.expression
        is_curve = bool(expression.uses & TIME)
        signature = MEASURE_FUNCTIONS[expression.function] if isinstance(expression, MeasureCall) else None
        return Evaluated(
            name=measure.name,
            description=measure.description or (signature.description if signature else ""),
            unit=unit_text(measure.dimension, self.graph.model.time_unit),
            is_condition=measure.is_condition,
            times=tuple(map(numbers.to_float, self.times)) if is_curve else None,
            points=tuple(self._point(expression, time) for time in (self.times if is_curve else [0])),
            is_probability=bool(signature and signature.subject == "set" and not signature.dimension),
        )

    def _times_of(self, call: MeasureCall) -> list[float]:
        """The times at which a call will be evaluated, so far as they are known before anything is solved."""
        argument = call.argument
        if argument is None or argument.uses & MEASURE or call.function == "life":
            return []
        points = [self._point(argument, time) for time in (self.times if argument.uses & TIME else [0])]
        return [point.nearest for point in points if isinstance(point, Estimate) and 0 <= point.nearest < 1e300]

    def _point(self, expression: Expression, time: Number) -> Estimate | Missing:
        try:
            estimate = self._value(expression, time)
        except NoValueError as reason:
            return Missing(str(reason), is_failure=False)
        except UnsolvedError as reason:
            return Missing(f"not solved to a relative error of {self.demand.tolerance:g}: {reason}", is_failure=True)
        if math.isinf(estimate.nearest) and not isinstance(estimate.value, float):
            return Missing("it lies beyond the range of floating-point numbers", is_failure=True)
        return estimate

    def _value(self, node: Expression, time: Number) -> Estimate:
        key = (node, time if node.uses & TIME else 0)
        if key not in self._known:
            self._known[key] = self._compute(node, time)
        return self._known[key]

    def _compute(self, node: Expression, time: Number) -> Estimate:
        match node:
            case Constant(value=value) | ParameterValue(value=value):
                return Estimate(value)
            case Time():
                return Estimate(time)
            case MeasureCall():
                return self._call(node, self._value(node.argument, time) if node.argument else None)
            case Element():
                index = self._value(node.index, time)
                if index.error or isinstance(index.value, float):
                    raise NoValueError(f"the index of `{node.name}` is not a whole number")
                return self._value(node.items[position(node, index.value)], time)
            case Operation(operator="if", arguments=(test, chosen, otherwise)):
                return self._value(chosen if self._value(test, time).value else otherwise, time)
            case Operation(operator="and" | "or"):
                for argument in node.arguments:
                    if (result := self._value(argument, time)).value == (node.operator == "or"):
                        break
                return result
        assert isinstance(node, Operation)
        operands = [self._value(argument, time) for argument in node.arguments]
        try:
            return apply(node.operator, *operands)
        except NoValueError as reason:
            if node.uses:
                raise
            raise ModelError(Diagnostic(str(reason), node.span)) from None

    def _call(self, call: MeasureCall, argument: Estimate | None) -> Estimate:
        try:
            estimate = self.functions.value(call, argument)
        except NoValueError as reason:
            if call.argument and not call.argument.uses and argument and _is_out_of_bounds(call, argument):
                raise ModelError(Diagnostic(f"`{call.function}` has no value: {reason}", call.argument.span)) from None
            raise
        if (
            not estimate.error < 1e-2 * abs(estimate.nearest) + 1e-250
            and MEASURE_FUNCTIONS[call.function].subject == "set"
        ):
            raise UnsolvedError("too few digits are known")
        return estimate


def _is_out_of_bounds(call: MeasureCall, argument: Estimate) -> bool:
    return not 0 <= argument.nearest <= (1 if call.function == "life" else 1e299)
