"""Solving a model with ever more phases for its laws, until their effect on the measures is small and known."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from statemodel.arrays import Floats
from statemodel.diagnostics import Diagnostic, ModelError, warning
from statemodel.explore.graph import Graph
from statemodel.measures.distribution import state_probabilities
from statemodel.measures.estimate import Estimate, apply, difference, measured
from statemodel.measures.results import Evaluated, Missing, Solution
from statemodel.measures.solving import solve
from statemodel.model.description import Description
from statemodel.model.expressions import MeasureCall, walk
from statemodel.model.numbers import Number
from statemodel.phases.expansion import asked_level, expanded, folded, has_narrow_laws, levels, phase_counts
from statemodel.solvers.accuracy import joined

GOAL = 1e-3
_LEVELS_AT_A_DEADLINE, _LAST_LEVEL, _MOST_STATES = 5, 7, 400_000

Explorer = Callable[[Description], Graph]


def solved(
    model: Description,
    explorer: Explorer,
    times: Sequence[Number],
    tolerance: float | None,
    methods: tuple[str, ...],
    guesses: dict[object, Floats] | None = None,
) -> tuple[Solution, Graph]:
    solutions: list[Solution] = []
    is_narrow, short = has_narrow_laws(model), list[str]()
    for graph, may_stop in _graphs(model, explorer):
        solutions.append(solution := solve(model, graph, times, tolerance, methods, guesses))
        if len(solutions) >= 3:
            triples = zip(*(each.measures for each in solutions[-3:]), strict=True)
            solution = replace(
                solution, measures=tuple(_combined(triple, is_narrow, _may_jump(model, graph)) for triple in triples)
            )
            short = [f"`{each.name}`" for each in solution.measures if not all(_is_close(each, p) for p in each.points)]
            if may_stop and not short:
                break
    message = f"the phases leave a relative error above {GOAL:g} in {', '.join(short)}"
    remedy = "the error estimates include it; ask for more with --phases, or use `statemodel simulate`"
    warnings = (*solution.warnings, *[warning(message, help=remedy)] * bool(short))
    return replace(solution, model=model, warnings=warnings, phases=phase_counts(graph.model)), graph


class ShownGraph:
    """A model's graph for tables and drawings: with its phases, or with those folded away."""

    def __init__(self, model: Description, fold: bool, explorer: Explorer) -> None:
        self._model, self._explorer, self._is_folded = model, explorer, fold and any(rule.clock for rule in model.rules)
        self.graph, self.warnings = (
            explorer(folded(model) if self._is_folded else expanded(model)),
            list(model.warnings),
        )
        if model.fitted_rules and not fold:
            remedy = "--fold-phases shows the laws themselves, and --phases asks for more"
            self.warnings.append(
                warning("this is the graph of a few phases, which only approximate the laws", help=remedy)
            )

    def probabilities(self, time: Number | None) -> tuple[Floats, Floats]:
        if self._is_folded:
            return _folded_probabilities(self._model, self.graph, self._explorer, time)
        return state_probabilities(self.graph, time)


def _folded_probabilities(
    model: Description, shown: Graph, explorer: Explorer, time: Number | None
) -> tuple[Floats, Floats]:
    """The probability of each state of the graph without phases, and its error."""
    numbers, found = {shown.state(number): number for number in range(shown.size)}, []
    is_narrow = has_narrow_laws(model)
    for graph, may_stop in _graphs(model, explorer):
        columns = np.column_stack(
            [np.zeros(graph.size, np.int64), *map(graph.column, range(len(shown.model.components)))]
        )
        distinct, inverse = np.unique(columns, axis=0, return_inverse=True)
        places = np.array([numbers[shown.interpreter.canonical(tuple(row[1:]))] for row in distinct.tolist()])[inverse]
        values, errors = (np.bincount(places, part, shown.size).tolist() for part in state_probabilities(graph, time))
        found.append(
            points := [measured(value, error + 1e-15 * value, "") for value, error in zip(values, errors, strict=True)]
        )
        if len(found) >= 3:
            points = [
                _limit(a, b, c, is_narrow, time is not None)
                for a, b, c in zip(found[-3], found[-2], found[-1], strict=True)
            ]
            if may_stop and all(point.meets(GOAL) for point in points):
                break
    return np.array([point.nearest for point in points]), np.array([point.error for point in points])


def _graphs(model: Description, explorer: Explorer) -> Iterator[tuple[Graph, bool]]:
    """At least three if a law is fitted. Each comes with whether it is fine enough to be the last."""
    least, sizes = asked_level(model), list[int]()
    for level in (each for each in levels(model) if each >= least - 2):
        is_needed = len(sizes) < 3 or level <= least
        if not is_needed and (level > _LAST_LEVEL or sizes[-1] ** 2 / sizes[-2] > _MOST_STATES):
            return
        try:
            graph = explorer(expanded(model, level))
        except ModelError as failure:
            if not is_needed:
                return
            if not sizes:
                raise
            remedy = "the phases of the laws multiply the states; `statemodel simulate` needs none"
            raise ModelError(Diagnostic(failure.diagnostics[0].message, help=remedy)) from None
        sizes.append(graph.size)
        yield graph, level >= max(least, _LEVELS_AT_A_DEADLINE * _may_jump(model, graph))


def _may_jump(model: Description, graph: Graph) -> bool:
    """Whether a fixed time can end at a known moment, at which a curve then jumps. Few phases would hide that."""
    calls = [node for node in walk(each.expression for each in model.measures) if isinstance(node, MeasureCall)]
    fixed = [rule for rule in model.fitted_rules if rule.clock and rule.clock.law.name == "fixed"]
    if not (fixed and any(call.argument for call in calls)):
        return False
    conditions = (graph.interpreter.evaluators[rule.condition] for rule in fixed)
    return model.has("calendar") or any(
        holds(state) for holds in conditions for state in graph.interpreter.start.states
    )


def _combined(triple: Sequence[Evaluated], is_narrow: bool, may_jump: bool) -> Evaluated:
    points: list[Estimate | Missing] = []
    for levels_ in zip(*(each.points for each in triple), strict=True):
        known = [point for point in levels_ if isinstance(point, Estimate)]
        is_discrete = triple[0].is_condition or any(isinstance(point.value, float) for point in known)
        if len(known) < 3:
            points.append(next(point for point in reversed(levels_) if isinstance(point, Missing)))
        elif is_discrete and len({point.value for point in known}) > 1:
            points.append(Missing("it changes with the number of phases", is_failure=True))
        else:
            points.append(known[-1] if is_discrete else _limit(known[0], known[1], known[2], is_narrow, may_jump))
    return replace(triple[-1], points=tuple(points))


def _limit(coarse: Estimate, middle: Estimate, fine: Estimate, is_narrow: bool, may_jump: bool) -> Estimate:
    """The value for infinitely many phases. The step before the last counts too, since two fits can agree by chance."""
    before, last = difference(middle, coarse), difference(fine, middle)
    steps = [max(0.0, abs(each.nearest) - each.error) for each in (before, last)]
    if not any(steps):
        return fine._replace(error=fine.error + last.error)
    method, size = joined(fine.method, "phases"), min(abs(fine.nearest), abs(difference(Estimate(1), fine).nearest))
    if (
        is_narrow and steps[1] > 0.62 * steps[0]
    ):  # Slower than a smooth effect of the variance: the curve may jump nearby.
        return Estimate(fine.value, fine.error + (3000 if may_jump else 10) * steps[1], method)
    error = max(2 * steps[1], steps[0] / (2 if steps[0] < 0.1 * size else 1))
    plain = Estimate(fine.value, fine.error + last.error + error, method)
    if not is_narrow:
        return plain
    # Richardson's extrapolation, twice.
    once, gap = apply("+", fine, last), difference(apply("+", fine, last), apply("+", middle, before))
    twice = apply("+", once, apply("*", gap, Estimate(Fraction(1, 3))))
    extrapolated = Estimate(twice.value, twice.error + max(abs(gap.nearest), steps[1] / 50), method)
    return extrapolated if extrapolated.error < min(plain.error, size / 10) else plain


def _is_close(measure: Evaluated, point: Estimate | Missing) -> bool:
    if isinstance(point, Missing) or isinstance(point.value, float):
        return True
    shortfall = difference(Estimate(1), point)
    return point.meets(GOAL) and (shortfall.meets(GOAL) or not measure.is_probability)
