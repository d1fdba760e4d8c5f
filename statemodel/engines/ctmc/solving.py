"""Evaluating a model's measures, and holding each to the tolerance."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from statemodel.arrays import Floats
from statemodel.diagnostics import Diagnostic, ModelError, option, warning
from statemodel.engines.arithmetic import Arithmetic
from statemodel.engines.ctmc.functions import Functions
from statemodel.engines.ctmc.passages import Passages
from statemodel.engines.ctmc.solutions import Analysis, default_tolerance
from statemodel.engines.ctmc.thresholds import qualitative
from statemodel.engines.estimate import Estimate, NoValueError
from statemodel.engines.periodic.calendar import CalendarFunctions
from statemodel.engines.results import Evaluated, Missing, Solution
from statemodel.model.blocks import BlockCall
from statemodel.model.description import Description, Measure
from statemodel.model.expressions import (
    MEASURE,
    TIME,
    Expression,
    MeasureCall,
    ParameterValue,
    Threshold,
    walk,
)
from statemodel.model.measures import MEASURE_FUNCTIONS
from statemodel.model.numbers import Number
from statemodel.model.units import UNSTATED
from statemodel.numerics.accuracy import NEGLIGIBLE, Demand, NoMethodError, UnsolvedError
from statemodel.statespace.graph import Graph

if TYPE_CHECKING:
    from statemodel.engines.rbd.functions import BlockFunctions

_TIGHTEST_RETRY = 1e-11
_ITERATIVE = ("gauss-seidel", "aggregation", "uniformization", "krylov")


def solve(
    model: Description,
    graph: Graph,
    times: Sequence[Number],
    tolerance: float | None,
    methods: tuple[str, ...],
    guesses: dict[object, Floats] | None = None,
) -> Solution:
    """A measure function that misses the tolerance has no value.

    Arithmetic on measures can cancel digits. That is refused too under a tolerance that the user gave, and otherwise
    comes with its larger error and a warning.
    """
    demand = Demand(tolerance or default_tolerance(graph), methods, guesses)
    run = Run(model, graph, model.measures, times, demand, tolerance)
    results = {measure: run.evaluated(measure, model, times) for measure in model.measures}
    warnings = [*model.warnings, *run.warnings]
    del run
    short = [m for m in model.measures if _excess(results[m], demand.tolerance) > 1]
    short = [m for m in short if "phases" not in (results[m].method or "")]  # Their block warns of that error.
    retried = [m for m in short if any(method in (results[m].method or "") for method in _ITERATIVE)]
    if retried and demand.tolerance > _TIGHTEST_RETRY:
        excess = max(_excess(results[measure], demand.tolerance) for measure in retried)
        tighter = max(demand.tolerance / excess / 1000, _TIGHTEST_RETRY)
        run = Run(model, graph, retried, times, replace(demand, tolerance=tighter), tighter)
        for measure in retried:
            if not (again := run.evaluated(measure, model, times)).has_failed:
                results[measure] = again
    for measure in short:
        if _excess(result := results[measure], demand.tolerance) > 1:
            if tolerance:
                results[measure] = _refused(result, tolerance)
            else:
                message = f"digits cancel in `{measure.name}`, so its relative error may exceed {demand.tolerance:g}"
                warnings.append(warning(message, help="its own error estimate still holds"))
    if not model.measures:
        warnings.append(no_measures(model))
    return Solution(model, graph.size, len(graph.links[1]), tuple(results[m] for m in model.measures), tuple(warnings))


def no_measures(model: Description) -> Diagnostic:
    naming = "name the set of working states `up`" if model.sets else "add `states up : CONDITION`"
    remedy = f"{naming} to get the standard ones, or add `measure NAME = probability(CONDITION)`"
    remedy = f"add one such as `measure MTTF = mttf({model.blocks[-1].label})`" if model.blocks else remedy
    if model.time_unit == UNSTATED:
        remedy = f"give them by {option('--properties', 'FILE')} or {option('--measure')}"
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


class Run(Arithmetic):
    def __init__(
        self,
        model: Description,
        graph: Graph,
        measures: Sequence[Measure],
        times: Sequence[Number],
        demand: Demand,
        tolerance: float | None,
    ) -> None:
        """`tolerance` is None where each state model may have its own default."""
        super().__init__()
        self.model, self.times, self.demand = model, times, demand
        self._analysis = analysis = Analysis(graph, demand)
        self.functions, self._passages = (CalendarFunctions if graph.jumps else Functions)(analysis), Passages(analysis)
        self._blocks = _block_functions(model, tolerance, demand) if model.block_calls else None
        self._definitions = {each.name: each.definition for each in model.parameters if model.input_error}
        for call in walk(measure.expression for measure in measures):
            if isinstance(call, MeasureCall):
                self.prepare(call, self.times_of(call))
            elif isinstance(call, BlockCall) and self._blocks:
                self._blocks.prepare(call, self.times_of(call))

    @property
    def warnings(self) -> list[Diagnostic]:
        return [*self.functions.warnings.values(), *(self._blocks.setting.warnings if self._blocks else ())]

    def value(self, node: Expression, time: Number) -> Estimate:
        if isinstance(node, ParameterValue) and node.name in self._definitions:
            node = self._definitions[node.name][(node.index or 1) - 1]  # It may hold a block's measure.
        if isinstance(node, Threshold) and (known := qualitative(node, self._analysis, partial(self.value, time=time))):
            return known
        return super().value(node, time)

    def prepare(self, call: MeasureCall, times: Sequence[Number]) -> None:
        (self._passages if call.within else self.functions).prepare(call, list(map(float, times)))

    def times_of(self, call: MeasureCall | BlockCall) -> list[Number]:
        """The times at which a call will be evaluated, so far as they are known before anything is solved."""
        argument = call.argument
        if argument is None or argument.uses & MEASURE or call.function == "life":
            return []
        points = [self.point(argument, time) for time in (self.times if argument.uses & TIME else [0])]
        known = (point.value for point in points if isinstance(point, Estimate) and 0 <= point.nearest < 1e300)
        return [time for time in known if not isinstance(time, float)]

    def call(self, node: MeasureCall | BlockCall, time: Number) -> Estimate:
        return self.function(node, self.value(node.argument, time) if node.argument else None, time)

    block_call = call

    def function(self, node: MeasureCall | BlockCall, argument: Estimate | None, time: Number) -> Estimate:
        try:
            return self._call(node, argument, time)
        except NoMethodError:
            raise
        except UnsolvedError as reason:
            raise UnsolvedError(f"not solved to a relative error of {self.demand.tolerance:g}: {reason}") from None

    def _call(self, call: MeasureCall | BlockCall, argument: Estimate | None, time: Number) -> Estimate:
        try:
            if isinstance(call, BlockCall):
                assert self._blocks
                return self._blocks.value(call, argument)
            if call.within:
                estimate = self._passages.value(call, argument, self.value(call.start, time) if call.start else None)
            else:
                estimate = self.functions.value(call, argument)
        except NoValueError as reason:
            if call.argument and not call.argument.uses and argument and _is_out_of_bounds(call, argument):
                raise ModelError(Diagnostic(f"`{call.function}` has no value: {reason}", call.argument.span)) from None
            raise
        has_digits = estimate.error < 1e-2 * abs(estimate.nearest) + NEGLIGIBLE
        if not has_digits and MEASURE_FUNCTIONS[call.function].subject == "set":
            raise UnsolvedError("too few digits are known")
        return estimate


def _block_functions(model: Description, tolerance: float | None, demand: Demand) -> "BlockFunctions":
    from statemodel.engines.rbd.functions import BlockFunctions
    from statemodel.engines.rbd.repair import Setting

    return BlockFunctions(Setting(model.time_unit, tolerance, demand.methods))


def _is_out_of_bounds(call: MeasureCall | BlockCall, argument: Estimate) -> bool:
    return not 0 <= argument.nearest <= (1 if call.function == "life" else 1e299)
