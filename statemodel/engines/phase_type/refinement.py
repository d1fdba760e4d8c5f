"""Solving a model with ever more phases for its laws, until their effect on the measures is small and known."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache, partial

from statemodel.arrays import Floats
from statemodel.diagnostics import Diagnostic, command, error, option, warning
from statemodel.engines.arithmetic import Arithmetic
from statemodel.engines.ctmc.functions import at_argument
from statemodel.engines.ctmc.solutions import default_tolerance
from statemodel.engines.ctmc.solving import Run, no_measures, solve
from statemodel.engines.estimate import ONE, Estimate, difference
from statemodel.engines.phase_type.convergence import GOAL
from statemodel.engines.phase_type.expansion import asked_level, expanded, phase_counts
from statemodel.engines.phase_type.fitting import phase_count
from statemodel.engines.phase_type.levels import COMPARED, Explorer, Question, Refinement, refinements
from statemodel.engines.results import Evaluated, Missing, Solution
from statemodel.model.blocks import BlockCall
from statemodel.model.description import Description
from statemodel.model.expressions import Expression, MeasureCall, ParameterValue
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import Demand
from statemodel.statespace.graph import Graph

_PATIENT_LEVEL = 4  # Up to here, a measure that could not be obtained is tried with more phases.


def solved(
    model: Description,
    explorer: Explorer,
    times: Sequence[Number],
    tolerance: float | None,
    methods: tuple[str, ...],
    guesses: dict[object, Floats] | None = None,
) -> tuple[Solution, Graph]:
    if not model.fitted_rules:
        graph = explorer(expanded(model))
        solution = solve(model, graph, times, tolerance, methods, guesses)
        return replace(solution, phases=phase_counts(graph.model)), graph

    @lru_cache(2 * COMPARED)  # Enough for the levels in hand and their probes.
    def run_of(graph: Graph) -> Run:
        demand = Demand(min(tolerance or 1, default_tolerance(graph)), methods, guesses)
        return Run(model, graph, model.measures, times, demand, tolerance)

    goal = tolerance or GOAL
    for refinement in refinements(model, explorer, is_timed=any(call.argument for call in model.calls)):
        measures = cache(partial(_evaluated, refinement, run_of))
        if all(_is_final(refinement, measures(with_probes), goal) for with_probes in (False, True)):
            break
    graph, found = refinement.graphs[-1], measures(True)
    warnings = (*model.warnings, *run_of(graph).warnings, *_warnings(model, found, tolerance))
    return Solution(model, graph.size, len(graph.links[1]), found, warnings, phase_counts(graph.model)), graph


def require_states(model: Description) -> None:
    if model.is_diagram:
        remedy = "`solve` gives its measures, `check` its cuts and paths, and `graph` its picture"
        raise error(f"{model.name} is a block diagram, which has no states or events", help=remedy)


class _Refined(Arithmetic):
    """Each function is taken to its limit first, so that arithmetic and comparisons see the error of the phases."""

    def __init__(self, refinement: Refinement, run_of: Callable[[Graph], Run], with_probes: bool) -> None:
        super().__init__()
        self._refinement, self._run_of, self._with_probes = refinement, run_of, with_probes
        self.finest = run_of(refinement.graphs[-1])

    def value(self, node: Expression, time: Number) -> Estimate:
        return (
            self.finest.value(node, time) if isinstance(node, ParameterValue | BlockCall) else super().value(node, time)
        )

    def call(self, node: MeasureCall, time: Number) -> Estimate:
        def read(graph: Graph, at: Number | None, level: Estimate | None = None) -> Estimate:
            return self._run_of(graph).function(node, level if at is None else Estimate(at), time)

        def refined(span: Estimate | None) -> Estimate:
            at = None if span is None else Fraction(span.value)
            return self._refinement.value(_question(node, at), read, self._with_probes)

        def quantile(level: Estimate) -> Estimate:
            return self._refinement.value(_question(node, None), partial(read, level=level), self._with_probes)

        if node.argument is None:
            return refined(None)
        argument = self.value(node.argument, time)
        if not node.argument.uses:
            self.finest.function(node, argument, time)  # It words the error for an argument that cannot be.
        return at_argument(node.function, argument, refined, quantile)


def _question(call: MeasureCall, time: Number | None) -> Question:
    return Question(call.function, call.subject, time)


def _evaluated(refinement: Refinement, run_of: Callable[[Graph], Run], with_probes: bool) -> tuple[Evaluated, ...]:
    model, arithmetic = refinement.model, _Refined(refinement, run_of, with_probes)
    for call in model.calls:
        wanted = [each for time in arithmetic.finest.times_of(call) for each in refinement.times(_question(call, time))]
        for graph in refinement.graphs:
            run_of(graph).prepare(call, wanted)
    return tuple(arithmetic.evaluated(measure, model, arithmetic.finest.times) for measure in model.measures)


def _is_final(refinement: Refinement, measures: Sequence[Evaluated], goal: float) -> bool:
    is_hopeful = refinement.level < _PATIENT_LEVEL and any(each.has_failed for each in measures)
    return not (is_hopeful or refinement.wants_more) and all(_is_close(each, goal) for each in measures)


def _is_close(measure: Evaluated, goal: float) -> bool:
    def is_close(point: Estimate | Missing) -> bool:
        if isinstance(point, Missing) or isinstance(point.value, float) or "phases" not in point.method:
            return True
        return point.meets(goal) and (difference(ONE, point).meets(goal) or not measure.is_probability)

    return all(map(is_close, measure.points))


def _warnings(model: Description, measures: Sequence[Evaluated], tolerance: float | None) -> Iterator[Diagnostic]:
    if not measures:
        yield no_measures(model)
    if short := [f"`{each.name}`" for each in measures if not _is_close(each, tolerance or GOAL)]:
        goal = f"the tolerance of {tolerance:g}" if tolerance else f"{GOAL:g}"
        remedy = f"the error estimates include it; ask for more with {option('--phases')}, or use {command('simulate')}"
        yield warning(f"the phases leave a relative error above {goal} in {', '.join(short)}", help=remedy)
    if fewer := [law for law in model.fitted_laws if (phase_count(law, asked_level(model)) or 0) < (model.phases or 0)]:
        yield warning(f"`{fewer[0].name}` has fewer than the {model.phases:,} phases that were asked for")
