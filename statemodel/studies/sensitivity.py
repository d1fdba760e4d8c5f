"""The derivative and elasticity of each measure to each parameter."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import islice, product
from typing import NamedTuple

from statemodel import progress
from statemodel.diagnostics import Diagnostic, ModelError, error, origin_of, warning
from statemodel.engines.batched.queries import is_stackable
from statemodel.engines.results import Evaluated, Missing
from statemodel.model.description import Description, Measure
from statemodel.model.estimate import Estimate, NoValueError, apply, quotient
from statemodel.model.expressions import parameters_in
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.methods import PHASES
from statemodel.statespace.graph import Graph
from statemodel.studies.adjoint import LongRunSlopes, is_long_run
from statemodel.studies.batches import BATCHED_STATES
from statemodel.studies.differences import Variable, derivative
from statemodel.studies.jobs import Job, Outline, Point, estimate_of
from statemodel.studies.solver import PointSolver
from statemodel.studies.workers import Workers, rows_at

_PRECISE_STEP = Fraction(1, 10**15)
# Rounds of steps, as powers of 1/2. The first has one fine step, which shows whether the wide ones can be trusted.
_ROUNDS = ((7, 9, 11, 20), (13, 15, 17), (22, 24, 26), (29, 32, 35))
_ROUNDS_FOR_FITTED_LAWS = ((2, 3, 4), (5, 6))
_PRECISE_MULTIPLICATIONS = 1.5e8
_TIGHT_TOLERANCE, _SIX_DIGITS = 1e-10, 1e-7
_NEGLIGIBLE_ELASTICITY = 1e-9

_Points = list[Estimate | Missing]  # One for each time.


class Slope(NamedTuple):
    variable: Variable
    derivative: Estimate | Missing
    elasticity: Estimate | None  # The relative change of the measure, over that of the parameter.
    method: str


class Ranking(NamedTuple):
    measure: Evaluated
    time: float | None
    value: Estimate | Missing
    slopes: list[Slope]


class Sensitivity(NamedTuple):
    model: Description
    rankings: list[Ranking]
    warnings: list[Diagnostic]


def sensitivity(job: Job, names: Collection[str], workers: Workers) -> Sensitivity:
    outline, solver = Outline.of(job), PointSolver(job)
    model, warnings = outline.model, list(outline.warnings)
    variables = _variables(job, model, names, warnings)
    analysis = solver.analysis(model)
    solution, graph = analysis.solve(job.grid, job.tolerance, job.methods), analysis.graph
    groups: dict[tuple[str, bool], list[int]] = {}
    for position, (measure, found) in enumerate(zip(model.measures, solution.measures, strict=True)):
        if not measure.is_condition and any(map(_is_finite, found.points)):
            groups.setdefault(_method(job, measure, graph, len(variables)), []).append(position)
    has_phases = bool(model.fitted_rules) or any(each.was_solved_by(PHASES) for each in solution.measures)
    slopes: dict[tuple[int, Variable], tuple[_Points, str]] = {}
    for (method, _), positions in groups.items():
        part = replace(job, only=tuple(job.only[n] if job.only else n for n in positions))
        for variable, points, used in _derivatives(part, method, graph, variables, workers, has_phases):
            remaining = iter(points)
            for position in positions:
                slopes[position, variable] = list(islice(remaining, len(solution.measures[position].points))), used
    rankings = []
    for position, found in enumerate(solution.measures):
        for n, (time, value) in enumerate(zip(found.times or [None], found.points, strict=True)):
            known = [(each, *slopes[position, each]) for each in variables if (position, each) in slopes]
            ranked = [_slope(each, points[n], value, method) for each, points, method in known if _is_finite(value)]
            ranked.sort(key=_rank)
            rankings.append(Ranking(found, time, value, ranked))
    warnings += solution.warnings
    if any(not _has_six_digits(slope, ranking.value) for ranking in rankings for slope in ranking.slopes):
        warnings.append(warning("some derivatives have fewer than 6 digits", help="their error estimates still hold"))
    return Sensitivity(model, rankings, warnings)


def _variables(job: Job, model: Description, names: Collection[str], warnings: list[Diagnostic]) -> list[Variable]:
    for name in names:
        job.reader().require(name, origin_of("--parameters"))
    sets = [c.subject for c in model.calls if c.definition.takes_a_set]
    sets += [call.within for call in model.calls if call.within]
    deciding = model.with_sources(model.shaping | parameters_in(sets))
    sizing, variables, skipped = model.with_sources(model.sizing), [], []
    for parameter in (each for each in model.parameters if each.name in names or not names):
        items = range(1, len(parameter.value) + 1) if isinstance(parameter.value, tuple) else [None]
        found = [Variable(parameter, item) for item in items]
        is_count = (
            parameter.name in deciding and not parameter.dimension and all(isinstance(v.value, int) for v in found)
        )
        if (
            parameter.names
            or parameter.name in sizing
            or is_count
            or any(_shifts_the_cycle(job, model, each) for each in found)
        ):
            skipped.append(f"`{parameter.name}`")
        else:
            variables += found
    cause = f"there is no derivative to {', '.join(skipped)}, since the model changes in steps"
    if not variables:
        raise error(cause if skipped else f"{model.name} has no parameters", help="use `sweep`" if skipped else None)
    warnings += [warning(cause, help="use `sweep` for those")] * bool(skipped)
    return variables


def _shifts_the_cycle(job: Job, model: Description, variable: Variable) -> bool:
    """Periods that fit each other at one value do not at the next."""

    def ratios(described: Description) -> list[Fraction]:
        periods = [rule.calendar.period for rule in described.rules if rule.calendar and rule.calendar.period]
        return [period / periods[0] for period in periods]

    own = ratios(model)
    try:
        return len(own) > 1 and own != ratios(job.describe(variable.moved(variable.step(Fraction(1, 128)))))
    except ModelError:
        return False


def _method(job: Job, measure: Measure, graph: Graph, variables: int) -> tuple[str, bool]:
    calls, states = measure.calls, graph.size
    if graph.model.has("calendar") or graph.model.fitted_rules or graph.model.feeding or measure.block_calls:
        return "differences", False
    is_timed = any(call.argument for call in calls)
    products = 50 * (states + len(job.grid) * bool(job.times)) if is_timed else states / 12
    cost = (2 * variables + 1) * states**2 * products
    if states <= BATCHED_STATES and cost < _PRECISE_MULTIPLICATIONS and all(map(is_stackable, calls)):
        return "precise", is_timed
    return "adjoint" if is_long_run(measure) else "differences", False


def _derivatives(
    job: Job, method: str, graph: Graph, variables: Sequence[Variable], workers: Workers, has_phases: bool
) -> Iterator[tuple[Variable, _Points, str]]:
    solver, adjoint, left = PointSolver(job), None, []
    here = solver.precise({}) if method == "precise" else None
    for done, variable in enumerate(variables):
        points = None
        with progress.within(progress.bar(done, len(variables), "parameters")):
            try:
                if here:
                    points = _precise(solver, variable, here)
                elif method == "adjoint":
                    adjoint = adjoint or LongRunSlopes(job, graph)
                    points = adjoint.to(variable)
            except ModelError:
                pass  # A value on one side is not allowed.
            except (UnsolvedError, NoValueError):
                method = "differences"
        if points is None:
            left.append(variable)
        else:
            yield variable, points, method
    if left:
        job, rounds = (job, _ROUNDS_FOR_FITTED_LAWS) if has_phases else (_tightened(job, workers), _ROUNDS)
        yield from _by_differences(job, left, rounds, workers)


def _tightened(job: Job, workers: Workers) -> Job:
    tight = replace(job, tolerance=min(_TIGHT_TOLERANCE, job.tolerance or 1))
    return job if rows_at(tight, [Point({})], workers)[0].error else tight


def _precise(solver: PointSolver, variable: Variable, here: _Points) -> _Points | None:
    step, nearby = variable.step(_PRECISE_STEP), {Fraction(0): here}

    def add(change: Fraction) -> bool:
        try:
            found = solver.precise(variable.moved(change))
        except ModelError:
            return False
        nearby[change] = found or []
        return True

    sides = [change for change in (step, -step) if add(change)]
    if len(sides) == 1 or not variable.value:
        for side, shrink in product(sides, (100, 10_000)):
            add(side / shrink)
    if not all(nearby.values()):
        return None
    return [derivative({change: points[n] for change, points in nearby.items()}) for n in range(len(here))]


def _by_differences(
    job: Job, variables: Sequence[Variable], rounds: Sequence[Sequence[int]], workers: Workers
) -> Iterator[tuple[Variable, _Points, str]]:
    def values_at(points: list[Point]) -> list[_Points]:
        readings = ([each for curve in row.readings for each in curve] for row in rows_at(job, points, workers))
        return [[Missing(r, False) if isinstance(r, str) else estimate_of(r) for r in row] for row in readings]

    (here,) = values_at([Point({})])
    nearby = {variable: {Fraction(0): here} for variable in variables}
    slopes: dict[Variable, _Points] = {}
    unsettled = list(variables)
    for powers in rounds:
        changes = [
            (each, sign * each.step(Fraction(1, 2**n))) for each in unsettled for n in powers for sign in (1, -1)
        ]
        for (variable, change), points in zip(changes, values_at([Point(v.moved(c)) for v, c in changes]), strict=True):
            nearby[variable] |= {change: points} if points else {}
        for variable in list(unsettled):
            before: Sequence[Estimate | Missing | None] = slopes.get(variable) or [None] * len(here)
            around = nearby[variable]
            slopes[variable] = [derivative({c: points[n] for c, points in around.items()}) for n in range(len(here))]
            if all(map(_is_settled, slopes[variable], before, here)):
                unsettled.remove(variable)
    return ((variable, slopes[variable], "differences") for variable in variables)


def _is_settled(slope: Estimate | Missing, before: Estimate | Missing | None, value: Estimate | Missing) -> bool:
    if isinstance(slope, Missing):
        return not _is_finite(value)
    is_stuck = isinstance(before, Estimate) and slope.error > 0.9 * before.error
    return slope.meets(_SIX_DIGITS) or is_stuck


def _is_finite(point: Estimate | Missing) -> bool:
    return isinstance(point, Estimate) and not isinstance(point.value, float)


def _slope(variable: Variable, slope: Estimate | Missing, value: Estimate | Missing, method: str) -> Slope:
    elasticity = None
    if isinstance(slope, Estimate) and isinstance(value, Estimate) and abs(value.nearest) > 2 * value.error:
        with suppress(NoValueError):
            elasticity = quotient(apply("*", slope, Estimate(variable.value)), value)
    return Slope(variable, slope, elasticity, method)


def _rank(slope: Slope) -> float:
    """Those that cannot be told apart keep the order of the file."""
    if slope.elasticity is None:
        return 1
    size = abs(slope.elasticity.nearest)
    return -float(f"{size:.5e}") if size > slope.elasticity.error else 0


def _has_six_digits(slope: Slope, value: Estimate | Missing) -> bool:
    if isinstance(found := slope.derivative, Missing) or isinstance(value, Missing):
        return True
    most = (abs(found.nearest) + found.error) * (abs(float(slope.variable.value)) or 1)
    return found.meets(1e-6) or most <= _NEGLIGIBLE_ELASTICITY * abs(value.nearest)
