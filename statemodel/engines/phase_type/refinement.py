"""Solving a model with ever more phases for its laws, until their effect on the measures is small and known."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, lru_cache, partial

from statemodel.diagnostics import Code, Diagnostic, command, option, warning
from statemodel.engines.arithmetic import Arithmetic
from statemodel.engines.ctmc.chain import default_tolerance
from statemodel.engines.phase_type.convergence import GOAL
from statemodel.engines.phase_type.expansion import asked_level, phase_counts
from statemodel.engines.phase_type.fitting import phase_count
from statemodel.engines.phase_type.levels import COMPARED, Question, Refinement, refinements
from statemodel.engines.queries import Pace, at_argument, check_argument
from statemodel.engines.results import Evaluated, Missing
from statemodel.engines.solving import Answer, GraphSolver, Run, Size, Task
from statemodel.model.blocks import BlockCall
from statemodel.model.description import Description
from statemodel.model.estimate import ONE, Estimate, difference
from statemodel.model.expressions import Call, Expression, MeasureCall, ParameterValue
from statemodel.model.numbers import Number
from statemodel.numerics.methods import PHASES
from statemodel.statespace.graph import Graph

_PATIENT_LEVEL = 4  # Up to here, a measure that could not be obtained is tried with more phases.


def solve_by_phases(task: Task, solver: GraphSolver) -> Answer:
    """`solver` answers for each of the graphs."""

    @lru_cache(2 * COMPARED)  # Enough for the levels in hand and their probes.
    def run_of(graph: Graph) -> Run:
        return Run(task, partial(solver, graph), min(task.tolerance or 1, default_tolerance(graph)))

    model, goal = task.model, task.tolerance or GOAL
    for refinement in refinements(model, task.explore, is_timed=any(call.argument for call in model.calls)):
        measures = cache(partial(_evaluated, refinement, run_of, task.times))
        if all(_is_final(refinement, measures(with_probes), goal) for with_probes in (False, True)):
            break
    graph, found = refinement.graphs[-1], measures(True)
    warnings = *run_of(graph).warnings, *_warnings(model, found, task.tolerance)
    return Answer(Size.of(graph), found, warnings, phase_counts(graph.model))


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

    def call(self, node: MeasureCall, time: Number) -> Estimate:
        def refined(at: Number | None, level: Estimate | None = None) -> Estimate:
            def read(graph: Graph, near: Number | None) -> Estimate:
                return self._run_of(graph).answer(node, level if near is None else Estimate(near), time)

            return self._refinement.value(Question(node.query, node.subject, at), read, self._with_probes)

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
    is_hopeful = refinement.level < _PATIENT_LEVEL and any(each.has_failed for each in measures)
    return not (is_hopeful or refinement.wants_more) and all(_is_close(each, goal) for each in measures)


def _is_close(measure: Evaluated, goal: float) -> bool:
    def is_close(point: Estimate | Missing) -> bool:
        if isinstance(point, Missing) or isinstance(point.value, float) or PHASES not in point.method:
            return True
        return point.meets(goal) and (difference(ONE, point).meets(goal) or not measure.is_probability)

    return all(map(is_close, measure.points))


def _warnings(model: Description, measures: Sequence[Evaluated], tolerance: float | None) -> Iterator[Diagnostic]:
    if short := [f"`{each.name}`" for each in measures if not _is_close(each, tolerance or GOAL)]:
        goal = f"the tolerance of {tolerance:g}" if tolerance else f"{GOAL:g}"
        remedy = f"the error estimates include it; ask for more with {option('--phases')}, or use {command('simulate')}"
        message = f"the phases leave a relative error above {goal} in {', '.join(short)}"
        yield warning(message, help=remedy, code=Code.TOO_FEW_PHASES)
    if fewer := [law for law in model.fitted_laws if (phase_count(law, asked_level(model)) or 0) < (model.phases or 0)]:
        yield warning(f"`{fewer[0].name}` has fewer than the {model.phases:,} phases that were asked for")
