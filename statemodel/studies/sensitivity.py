"""The derivative and elasticity of each measure to each parameter."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum
from fractions import Fraction
from functools import partial
from itertools import islice, product
from typing import NamedTuple

from statemodel import progress
from statemodel.analysis.analysis import Analysis
from statemodel.analysis.engines import ADJOINT, BATCHED, CTMC
from statemodel.diagnostics import Diagnostic, ModelError, error, option, origin_of, warning
from statemodel.engines.adjoint import RATE_STEP, Dual, LongRunDerivatives, Neighbours, NotSmoothError, is_long_run
from statemodel.engines.arithmetic import Arithmetic
from statemodel.engines.batched.batch import BATCHED_STATES, is_batchable
from statemodel.engines.in_step.start_times import periods_in_step
from statemodel.engines.results import Evaluated, Missing, estimate_of
from statemodel.model import numbers
from statemodel.model.ageing import roundings_of_time
from statemodel.model.blocks import blocks_in
from statemodel.model.description import Description, Markov, Measure
from statemodel.model.estimate import Estimate, NoValueError, apply, quotient
from statemodel.model.evaluation import Evaluators
from statemodel.model.expressions import ExitRate, MeasureCall, ParameterValue, parameters_in
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.methods import PHASES, SAMPLING, TRUNCATION
from statemodel.statespace.graph import Graph
from statemodel.studies.differences import Variable, derivative
from statemodel.studies.jobs import Job, Outline, Point, PointSolver
from statemodel.studies.workers import Workers, rows_at

_PRECISE_STEP = Fraction(1, 10**15)  # Relative. Of 45 digits, it leaves 30 to the difference.
# Rounds of steps, as powers of 1/2. The first has one fine step, which shows whether the wide ones can be trusted.
_ROUNDS = ((7, 9, 11, 20), (13, 15, 17), (22, 24, 26), (29, 32, 35))
_ROUNDS_FOR_ROUGH_VALUES = ((2, 3, 4), (5, 6))  # Their values have few digits, so the steps are wide.
_PRECISE_MULTIPLICATIONS = 1.5e8  # Of decimal numbers: about as long as a user will wait.
_MATRIX_PRODUCTS = 50  # That squaring takes, as a rule.
_TIGHT_TOLERANCE = 1e-10  # For values that are to be subtracted.
_AIM, _SIX_DIGITS = 1e-7, 1e-6  # Relative errors of a derivative: at which to stop, and above which to warn.
_LEAST_GAIN = 0.9  # A round that leaves this share of the error is the last.
_NEGLIGIBLE_ELASTICITY = 1e-9  # A smaller one needs no digits.
_MOST_SOLVED_ANEW = 50  # Parameters of a model that is too large to build, unless the user has named them.

_Points = list[Estimate | Missing]  # One for each time.
_Change = tuple[Variable, Fraction]


class Technique(Enum):
    """By which a derivative is found. The last serves wherever another does not."""

    PRECISE = "precise"  # Differences over a tiny step, in decimal arithmetic.
    ADJOINT = "adjoint"
    DIFFERENCES = "differences"  # Of ordinary solutions, extrapolated.


class Slope(NamedTuple):
    variable: Variable
    derivative: Estimate | Missing
    elasticity: Estimate | None  # The relative change of the measure, over that of the parameter.
    technique: Technique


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
    outline = Outline.of(job)
    model, warnings = outline.model, list(outline.warnings)
    variables = _variables(job, model, names, warnings)
    analysis = Analysis(model, job.max_states)
    solution = analysis.solve(job.grid, job.tolerance, job.methods)
    is_large = CTMC.can_answer(model) and not analysis.fits
    groups: dict[tuple[Technique, bool], list[int]] = {}
    for position, (measure, found) in enumerate(zip(model.measures, solution.measures, strict=True)):
        if not measure.is_condition and any(map(_is_finite, found.points)):
            technique = Technique.DIFFERENCES if is_large else _technique(job, measure, analysis, len(variables))
            # A value over time that is out of range must not cost the long-run ones their precision.
            is_apart = technique is Technique.PRECISE and _is_timed(measure)
            is_apart |= is_large and _is_of_the_state(measure)
            groups.setdefault((technique, is_apart), []).append(position)
    if is_large and not names and len(variables) > _MOST_SOLVED_ANEW:
        _refuse_solving_anew(model, variables, groups.get((Technique.DIFFERENCES, False), []))
    is_rough = bool(model.timer_rules) or any(
        each.was_solved_by(PHASES, TRUNCATION, SAMPLING) for each in solution.measures
    )
    slopes: dict[tuple[int, Variable], tuple[_Points, Technique]] = {}
    for (technique, _), positions in groups.items():
        part = replace(job, only=tuple(job.only[n] if job.only else n for n in positions))
        for variable, points, used in _derivatives(part, technique, analysis, variables, workers, is_rough):
            remaining = iter(points)
            for position in positions:
                slopes[position, variable] = list(islice(remaining, len(solution.measures[position].points))), used
    rankings = []
    for position, found in enumerate(solution.measures):
        for n, (time, value) in enumerate(zip(found.times or [None], found.points, strict=True)):
            known = [(each, *slopes[position, each]) for each in variables if (position, each) in slopes]
            ranked = [_slope(each, points[n], value, used) for each, points, used in known if _is_finite(value)]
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
    sets += [call.subject.states for call in model.calls if isinstance(call.subject, ExitRate)]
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
    if skipped:
        warnings.append(warning(cause, help="use `sweep` for those"))
    return variables


def _shifts_the_cycle(job: Job, model: Description, variable: Variable) -> bool:
    """Periods that fit each other at one value do not at the next."""

    def ratios(described: Description) -> list[Fraction]:
        blocks = blocks_in([call.subject for call in described.block_calls])
        periods = periods_of(described)
        for block in (each for each in blocks if isinstance(each, Markov)):
            periods += dict.fromkeys(periods_of(block.model))
        return [period / periods[0] for period in periods]

    own = ratios(model)
    try:
        return len(own) > 1 and own != ratios(job.describe(variable.moved(variable.step(Fraction(1, 128)))))
    except ModelError:
        return False


def periods_of(model: Description) -> list[Fraction]:
    written = [rule.calendar.period for rule in model.rules if rule.calendar and rule.calendar.period]
    return written + list(dict.fromkeys(periods_in_step(model))) + _periods_in_rates(model)


def _periods_in_rates(model: Description) -> list[Fraction]:
    if not model.ageing_rules:
        return []
    from statemodel.engines.ageing.far_future import written_periods
    from statemodel.engines.ageing.forms import form_in

    # Each rounding is taken alone, since the initial state may switch off the part of a rate that holds it.
    roundings = roundings_of_time(rule.rate for rule in model.ageing_rules)
    forms = (form_in(each, Evaluators(), model.initial_state) for each in roundings)
    return [period for form in forms for period in written_periods(form)]


def has_adjoint(model: Description, measure: Measure) -> bool:
    """Then the cost of its derivatives hardly grows with the number of parameters."""
    return ADJOINT.can_answer(replace(model, measures=(measure,))) and is_long_run(measure)


def _technique(job: Job, measure: Measure, analysis: Analysis, variables: int) -> Technique:
    if BATCHED.can_answer(replace(analysis.model, measures=(measure,))):
        states = analysis.graph.size
        # The rows that are multiplied by a matrix. An elimination skips the zeros, which are most of the entries.
        rows = _MATRIX_PRODUCTS * (states + len(job.times or ())) if _is_timed(measure) else states / 12
        if states <= BATCHED_STATES and (2 * variables + 1) * rows * states**2 < _PRECISE_MULTIPLICATIONS:
            return Technique.PRECISE if is_batchable(measure, analysis.graph) else Technique.DIFFERENCES
    return Technique.ADJOINT if has_adjoint(analysis.model, measure) else Technique.DIFFERENCES


def _is_timed(measure: Measure) -> bool:
    return any(call.argument for call in measure.calls)


def _derivatives(
    job: Job,
    technique: Technique,
    analysis: Analysis,
    variables: Sequence[Variable],
    workers: Workers,
    is_rough: bool,
) -> Iterator[tuple[Variable, _Points, Technique]]:
    left = list(variables)
    with suppress(UnsolvedError, NoValueError):  # Then the technique does not serve this model.
        if technique is not Technique.DIFFERENCES:
            slopes_to = _precisely(job) if technique is Technique.PRECISE else _by_adjoint(job, analysis)
            for done, variable in enumerate(variables):
                with progress.within(progress.bar(done, len(variables), "parameters")):
                    points = slopes_to(variable)
                if points is not None:
                    left.remove(variable)
                    yield variable, points, technique
    if CTMC.can_answer(analysis.model) and not analysis.fits:
        for variable, points in _in_parts(job, variables).items():
            left.remove(variable)
            yield variable, points, technique
    if left:
        job, rounds = (job, _ROUNDS_FOR_ROUGH_VALUES) if is_rough else (_tightened(job, workers), _ROUNDS)
        for variable, points in _by_differences(left, rounds, partial(_solved_anew, job, workers)).items():
            yield variable, points, Technique.DIFFERENCES


def _is_of_the_state(measure: Measure) -> bool:
    from statemodel.engines.parts.nearby import is_of_the_state

    return is_of_the_state(measure)


def _refuse_solving_anew(model: Description, variables: Sequence[Variable], positions: Sequence[int]) -> None:
    if positions:
        name = model.measures[positions[0]].name
        raise error(
            f"{model.name} is too large to solve for `{name}` several times for each of {len(variables):,} parameters",
            help=f"name some with {option('--parameters')}, or choose other measures with {option('--measure')}",
        )


def _in_parts(job: Job, variables: Sequence[Variable]) -> dict[Variable, _Points]:
    """Of a chain in small parts, for the parameters that allow it."""
    from statemodel.engines.parts.nearby import Nearby, Setting, only_in_rates

    model = job.describe({})
    if job.methods or not all(map(_is_of_the_state, model.measures)):
        return {}
    nearby, names = Nearby(model, job.grid), only_in_rates(model)

    def values_at(changes: Sequence[_Change]) -> list[_Points]:
        found = nearby.measures([Setting(v.parameter.name, v.item, numbers.add(v.value, c)) for v, c in changes])
        if any(isinstance(point, Missing) and point.is_failure for points in found for point in points):
            raise UnsolvedError("the parts do not give it")
        return found

    try:
        return _by_differences([v for v in variables if v.parameter.name in names and v.value], _ROUNDS[:1], values_at)
    except (UnsolvedError, ModelError):
        return {}


def _tightened(job: Job, workers: Workers) -> Job:
    tight = replace(job, tolerance=min(_TIGHT_TOLERANCE, job.tolerance or 1))
    return job if rows_at(tight, [Point({})], workers)[0].error else tight


def _precisely(job: Job) -> Callable[[Variable], _Points | None]:
    solver = PointSolver(job)
    if not (here := solver.precise({})):
        raise UnsolvedError("only the ordinary solvers give these measures")

    def slopes_to(variable: Variable) -> _Points | None:
        step, nearby = variable.step(_PRECISE_STEP), {Fraction(0): here}

        def add(change: Fraction) -> None:
            with suppress(ModelError):  # A value on one side may not be allowed.
                nearby[change] = solver.precise(variable.moved(change)) or []

        add(step)
        add(-step)
        sides = [change for change in nearby if change]
        if len(sides) == 1 or not variable.value:
            for side, shrink in product(sides, (100, 10_000)):
                add(side / shrink)
        return _slopes(nearby) if all(nearby.values()) else None

    return slopes_to


def _by_adjoint(job: Job, analysis: Analysis) -> Callable[[Variable], _Points | None]:
    model = job.describe({})
    adjoint = LongRunDerivatives(analysis.graph, model.calls, job.tolerance, job.methods)

    def graph_at(variable: Variable, change: Fraction) -> Graph | None:
        try:
            return analysis.rerated(job.describe(variable.moved(change)))
        except ModelError:
            return None

    def slopes_to(variable: Variable) -> _Points | None:
        step, far_step = variable.step(RATE_STEP), Fraction(variable.value) / -2 or Fraction(1, 1000)
        ahead, behind, far = (graph_at(variable, change) for change in (step, -step, far_step))
        if ahead is None or behind is None:
            return None
        tiny, nearby = variable.step(_PRECISE_STEP), {}
        try:
            calls = adjoint.towards(Neighbours(ahead, behind, far, step, far_step))
            for change in (tiny, Fraction(0), -tiny):
                tangent = _Tangent(job.describe(variable.moved(change)), change, calls)
                nearby[change] = [tangent.point(measure.expression, 0) for measure in model.measures]
        except (NotSmoothError, ModelError):
            return None
        doubt = 8 * adjoint.steady_state.relative  # The tangents take the values of the calls as exact.
        return [
            slope._replace(error=slope.error + doubt * abs(slope.nearest)) if isinstance(slope, Estimate) else slope
            for slope in _slopes(nearby)
        ]

    return slopes_to


class _Tangent(Arithmetic):
    """The measures after a tiny change of a parameter, with each call moved along its derivative."""

    def __init__(self, moved: Description, change: Fraction, calls: Mapping[MeasureCall, Dual]) -> None:
        super().__init__()
        self._change, self._calls = Estimate(numbers.tidy(change)), calls
        self._parameters = {each.name: each for each in moved.parameters}

    def parameter(self, node: ParameterValue) -> Number:
        return Variable(self._parameters[node.name], node.index).value

    def call(self, node: MeasureCall, time: Number) -> Estimate:
        value, slope = self._calls[node]
        return apply("+", Estimate(value.value), apply("*", slope, self._change))


def _slopes(nearby: Mapping[Fraction, _Points]) -> _Points:
    """From the values after each change of the parameter."""
    return [derivative(dict(zip(nearby, values, strict=True))) for values in zip(*nearby.values(), strict=True)]


def _solved_anew(job: Job, workers: Workers, changes: Sequence[_Change]) -> list[_Points]:
    points = [Point(variable.moved(change) if change else {}) for variable, change in changes]
    readings = ([each for curve in row.readings for each in curve] for row in rows_at(job, points, workers))
    return [[Missing(r, False) if isinstance(r, str) else estimate_of(r) for r in row] for row in readings]


def _by_differences(
    variables: Sequence[Variable],
    rounds: Sequence[Sequence[int]],
    values_at: Callable[[Sequence[_Change]], list[_Points]],
) -> dict[Variable, _Points]:
    if not variables:
        return {}
    (here,) = values_at([(variables[0], Fraction(0))])
    nearby = {variable: {Fraction(0): here} for variable in variables}
    slopes: dict[Variable, _Points] = {}
    unsettled = list(variables)
    for powers in rounds:
        changes = [
            (each, sign * each.step(Fraction(1, 2**n))) for each in unsettled for n in powers for sign in (1, -1)
        ]
        for (variable, change), points in zip(changes, values_at(changes), strict=True):
            if points:
                nearby[variable][change] = points
        for variable in list(unsettled):
            before: Sequence[Estimate | Missing | None] = slopes.get(variable) or [None] * len(here)
            slopes[variable] = _slopes(nearby[variable])
            if all(map(_is_settled, slopes[variable], before, here)):
                unsettled.remove(variable)
    return slopes


def _is_settled(slope: Estimate | Missing, before: Estimate | Missing | None, value: Estimate | Missing) -> bool:
    if isinstance(slope, Missing):
        return not _is_finite(value)
    is_stuck = isinstance(before, Estimate) and slope.error > _LEAST_GAIN * before.error
    return slope.meets(_AIM) or is_stuck


def _is_finite(point: Estimate | Missing) -> bool:
    return isinstance(point, Estimate) and not isinstance(point.value, float)


def _slope(variable: Variable, slope: Estimate | Missing, value: Estimate | Missing, technique: Technique) -> Slope:
    elasticity = None
    if isinstance(slope, Estimate) and isinstance(value, Estimate) and abs(value.nearest) > 2 * value.error:
        with suppress(NoValueError):
            elasticity = quotient(apply("*", slope, Estimate(variable.value)), value)
    return Slope(variable, slope, elasticity, technique)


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
    return found.meets(_SIX_DIGITS) or most <= _NEGLIGIBLE_ELASTICITY * abs(value.nearest)
