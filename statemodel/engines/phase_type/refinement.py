"""Solving a model with ever more phases for its laws, until their effect on the measures is small and known."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np

from statemodel.diagnostics import Code, Diagnostic, command, option, warning
from statemodel.engines.arithmetic import Arithmetic
from statemodel.engines.ctmc.chain import default_tolerance
from statemodel.engines.ctmc.queries import pace_of
from statemodel.engines.phase_type.convergence import GOAL
from statemodel.engines.phase_type.expansion import phase_counts
from statemodel.engines.phase_type.ladder import Ladder
from statemodel.engines.phase_type.levels import COMPARED, Question, Refinement, refinements
from statemodel.engines.phase_type.outline import Interest
from statemodel.engines.queries import Pace, Places, at_argument, check_argument, no_distribution, no_downtime
from statemodel.engines.results import Evaluated, Missing
from statemodel.engines.solving import Answer, GraphSolver, Run, Size, Task, joined
from statemodel.model.blocks import BlockCall
from statemodel.model.description import Measure
from statemodel.model.estimate import ONE, Estimate, difference
from statemodel.model.expressions import TIME, Call, Expression, MeasureCall, ParameterValue, measure_calls, walk
from statemodel.model.numbers import Number
from statemodel.model.queries import QUANTILE, Mission, Percentile, is_probability
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.chain import SMALL
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.methods import EXACT, GRAPH, PHASES, UNIFORMIZATION
from statemodel.statespace.graph import Graph

_SLOWEST = 2  # On the gap between levels. A blur that narrows as the root of the phases leaves as much again.
_PATIENT_LEVEL = 4  # Up to here, a measure that could not be obtained is tried with more phases.
# Of uniformisation: the multiplications in a second or two, and what each step adds to those and to the relative error.
_QUICK_PRODUCTS, _STEP_OVERHEAD, _STEP_ROUNDING = 2e9, 20_000, 1e-13


def solve_by_phases(task: Task, solver: GraphSolver) -> Answer:
    """`solver` answers for each of the graphs. Measures that end at a horizon have fits of their own."""
    groups: dict[bool, list[Measure]] = {}
    for measure in task.model.measures:
        groups.setdefault(_interest([measure], task.times).is_timed, []).append(measure)
    models = [replace(task.model, measures=tuple(each)) for each in groups.values()] or [task.model]
    answer = joined([_refined(replace(task, model=each), solver) for each in models])
    warnings = *answer.warnings, *_shortfall(answer.measures, task.tolerance)
    of_states = {measure.name for measure in task.model.measures if measure.calls}
    measures = (_naming_phases(each) if each.name in of_states else each for each in answer.measures)
    return replace(answer, measures=tuple(measures), warnings=warnings)


def _naming_phases(measure: Evaluated) -> Evaluated:
    """A value that no further phase changes, as one that depends on the means alone, was still found with them."""

    def named(point: Estimate | Missing) -> Estimate | Missing:
        if isinstance(point, Missing) or point.method in (EXACT, GRAPH):
            return point
        return point._replace(method=point.method | PHASES)

    return replace(measure, points=tuple(map(named, measure.points)))


def _refined(task: Task, solver: GraphSolver) -> Answer:
    @lru_cache(3 * COMPARED)  # Enough for the levels in hand and their probe.
    def run_of(graph: Graph) -> Run:
        tolerance = min(task.tolerance or 1, default_tolerance(graph))
        methods = task.methods or ((UNIFORMIZATION,) if _is_quick_in_steps(graph, interest.horizon, tolerance) else ())
        return Run(replace(task, methods=methods), partial(solver, graph), tolerance)

    model, goal, interest = task.model, task.tolerance or GOAL, _interest(task.model.measures, task.times)
    ladder = Ladder(model, task.explore, interest)
    for refinement in refinements(ladder):
        measures = cache(partial(_evaluated, refinement, run_of, task.times))
        if all(_is_final(refinement, measures(with_probes), goal) for with_probes in (False, True)):
            break
    graph, found = refinement.graphs[-1], measures(True)
    warnings = run_of(graph).warnings
    if fewer := [law for law in model.fitted_laws if ladder.count(law, refinement.at.of(law)) < (model.phases or 0)]:
        warnings.append(warning(f"`{fewer[0].name}` has fewer than the {model.phases:,} phases that were asked for"))
    return Answer(Size.of(graph), found, tuple(warnings), phase_counts(graph.model))


def _is_quick_in_steps(graph: Graph, horizon: float, tolerance: float) -> bool:
    """Overlapping rows of phases fill in when they are eliminated, which makes Krylov's method slower than usual."""
    if graph.size <= SMALL or graph.jumps or horizon == math.inf:
        return False
    steps = pace_of(graph, 0).fastest * horizon
    return steps * (len(graph.rates) + _STEP_OVERHEAD) < _QUICK_PRODUCTS and steps < tolerance / _STEP_ROUNDING


def _interest(measures: Sequence[Measure], times: Sequence[Number]) -> Interest:
    expressions, arguments = [measure.expression for measure in measures], _Arguments()
    calls, on_the_grid = measure_calls(expressions), set(walk(expressions, into_curves=False))
    asked, is_bounded = list[float](), True
    for call in calls:
        is_bounded &= call.argument is not None and call.query != Mission()
        if call.argument:
            points = [arguments.point(call.argument, time) for time in (times if call.argument.uses & TIME else [0])]
            known = [point.nearest for point in points if isinstance(point, Estimate)]
            if call.query == QUANTILE or call not in on_the_grid or len(known) < len(points) or not any(known):
                return Interest(soonest=0, subjects=[each.subject for each in calls])
            asked += (time for time in known if time > 0)
    horizon = max(asked, default=math.inf) if is_bounded else math.inf
    return Interest(min(asked, default=math.inf), horizon, [call.subject for call in calls])


class _Arguments(Arithmetic):
    """Those that are known before anything is solved."""

    def call(self, node: MeasureCall, time: Number) -> Estimate:
        raise NoMethodError("it depends on a measure")


class _Refined(Arithmetic):
    """Each function is taken to its limit first, so that arithmetic and comparisons see the error of the phases."""

    def __init__(self, refinement: Refinement, run_of: Callable[[Graph], Run], with_probes: bool) -> None:
        super().__init__()
        self._refinement, self._run_of, self._with_probes = refinement, run_of, with_probes
        self.finest = run_of(refinement.graphs[-1])

    def value(self, node: Expression, time: Number) -> Estimate:
        if isinstance(node, ParameterValue | BlockCall):  # The model's own phases have no part in them.
            return self.finest.value(node, time)
        return super().value(node, time)

    def prepare(self, call: Call, times: Sequence[Number]) -> None:
        if isinstance(call, BlockCall):
            self.finest.prepare(call, times)
            return
        wanted = [near for time in times for near in self._refinement.times(Question(call.query, call.subject, time))]
        for graph in self._refinement.graphs:
            self._run_of(graph).prepare(call, wanted)

    def pace(self, call: Call, until: Number) -> Pace:
        return self.finest.pace(call, until)

    def along(self, calls: Sequence[Call], places: Places) -> Ball | None:
        """Probabilities that are to be integrated. A blurred jump is wrong only where the levels differ."""
        if not all(is_probability(call.query) for call in calls):
            return None
        *others, fine = (self._run_of(graph).along(calls, places) for graph in self._refinement.graphs[-COMPARED:])
        if not (fine and others):
            return None
        gaps = np.max([abs(each.value - fine.value) for each in others if each], axis=0)
        return Ball(fine.value, fine.error + _SLOWEST * gaps)

    def call(self, node: MeasureCall, time: Number) -> Estimate:
        def refined(at: Number | None, level: Estimate | None = None) -> Estimate:
            def read(graph: Graph, near: Number | None) -> Estimate:
                return self._run_of(graph).answer(node, level if near is None else Estimate(near), time)

            return self._refinement.value(Question(node.query, node.subject, at), read, self._with_probes)

        if node.level:  # Their values move in steps, or have the edges that phases blur.
            raise no_distribution() if isinstance(node.query, Percentile) else no_downtime()
        if node.argument is None:
            return refined(None)
        argument = self.value(node.argument, time)
        check_argument(node, argument)
        return at_argument(node.query, argument, refined, partial(refined, None))


def _evaluated(
    refinement: Refinement, run_of: Callable[[Graph], Run], times: Sequence[Number], with_probes: bool
) -> tuple[Evaluated, ...]:
    model, arithmetic = refinement.model, _Refined(refinement, run_of, with_probes)
    for call in model.calls:
        arithmetic.prepare(call, arithmetic.finest.times_of(call))
    return tuple(arithmetic.evaluated(measure, model, times) for measure in model.measures)


def _is_final(refinement: Refinement, measures: Sequence[Evaluated], goal: float) -> bool:
    is_hopeful = max(refinement.at) < _PATIENT_LEVEL and any(each.has_failed for each in measures)
    return not (is_hopeful or refinement.wants_more) and all(_is_close(each, goal) for each in measures)


def _is_close(measure: Evaluated, goal: float) -> bool:
    def is_close(point: Estimate | Missing) -> bool:
        if isinstance(point, Missing) or isinstance(point.value, float) or PHASES not in point.method:
            return True
        return point.meets(goal) and (difference(ONE, point).meets(goal) or not measure.is_probability)

    return all(map(is_close, measure.points))


def _shortfall(measures: Sequence[Evaluated], tolerance: float | None) -> Iterator[Diagnostic]:
    if short := [f"`{each.name}`" for each in measures if not _is_close(each, tolerance or GOAL)]:
        goal = f"the tolerance of {tolerance:g}" if tolerance else f"{GOAL:g}"
        remedy = f"the error estimates include it; ask for more with {option('--phases')}, or use {command('simulate')}"
        message = f"the phases leave a relative error above {goal} in {', '.join(short)}"
        yield warning(message, help=remedy, code=Code.TOO_FEW_PHASES)
