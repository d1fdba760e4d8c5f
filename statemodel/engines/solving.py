"""What an engine is asked and answers; evaluating the measures on its queries, and holding each to the tolerance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from statemodel.arrays import Floats
from statemodel.diagnostics import Diagnostic, ModelError, is_overflow, warning
from statemodel.engines.arithmetic import Arithmetic
from statemodel.engines.comparisons import SharedDistributions
from statemodel.engines.ctmc.queries import GraphQueries
from statemodel.engines.ctmc.thresholds import qualitative
from statemodel.engines.queries import LONGEST_TIME, Answers, Pace, Places, Queries, check_argument, check_level
from statemodel.engines.results import Evaluated, Missing
from statemodel.model.blocks import BlockCall
from statemodel.model.description import Description, Measure
from statemodel.model.estimate import Estimate
from statemodel.model.expressions import (
    MEASURE,
    TIME,
    Call,
    CurveCall,
    Expression,
    MeasureCall,
    ParameterValue,
    Threshold,
    walk,
)
from statemodel.model.numbers import Number
from statemodel.model.queries import QUANTILE
from statemodel.numerics.accuracy import NEGLIGIBLE, Demand, NoMethodError, UnsolvedError
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.methods import ITERATIVE, PARTS, PHASES, REGENERATIVE, RENEWAL, SAMPLING, TRUNCATION, Method
from statemodel.statespace.graph import Graph

TIMER_TOLERANCE = 1e-6  # That of the curves of a regenerative process. Its long run and mean times aim far closer.
PARTS_TOLERANCE = 1e-7  # That of a chain that is solved in parts, as of any large one.
TRUNCATION_TOLERANCE = 1e-3  # That of a model that is too large to build.

_TIGHTEST_RETRY = 1e-11  # Iterative methods rarely vouch for more.
_RETRY_MARGIN = 1000  # A second solution aims so much closer than seems needed, since there is no third.
WIDEST_ERROR = 1e-2  # Relative. A probability or a mean time that is known less well is not given at all.

Explorer = Callable[[Description], Graph]
GraphSolver = Callable[[Graph, Demand | None], GraphQueries]
QueriesTo = Callable[[Demand], Answers[MeasureCall]]  # An engine's answers for one model, to the accuracy demanded.


@dataclass(frozen=True)
class Task:
    """What `Analysis` hands to the engine that it has chosen."""

    model: Description
    times: Sequence[Number]  # Of the curves.
    tolerance: float | None  # None leaves it to each method.
    methods: tuple[Method, ...]  # Those that the user forces.
    explore: Explorer
    whole_graph: Explorer  # It first gives the laws their phases.
    blocks: Callable[[float | None], Queries[BlockCall]]  # Answers for the measures of blocks, to a tolerance.
    solve: Callable[["Task"], "Answer"]  # By any engine. It is for a task whose model an engine has rewritten.
    max_states: int
    guesses: dict[object, Floats] | None = None

    @property
    def full_graph(self) -> bool:
        return self.model.full_graph

    def overflow(self) -> ModelError | None:
        """The refusal of the model's whole graph, if that is too large. The search is made only once."""
        try:
            self.whole_graph(self.model)
        except ModelError as failure:
            if not is_overflow(failure):
                raise
            return failure
        return None


class Size(NamedTuple):
    states: int
    transitions: int
    parts: int = 0  # If the model was solved in so many, the sizes of those that differ are added up.
    is_truncated: bool = False  # Then these are only the likeliest states.

    @staticmethod
    def of(graph: Graph) -> "Size":
        return Size(graph.size, len(graph.links[1]))


@dataclass(frozen=True)
class Answer:
    """What an engine hands back. The measures that it leaves out go to the next engine, and so do those that failed."""

    size: Size  # Of the graph that was solved.
    measures: tuple[Evaluated, ...]
    warnings: tuple[Diagnostic, ...]
    phases: dict[str, int] = field(default_factory=dict)  # Of each law that was given any.
    is_final: bool = False  # Every engine has had its turn at these measures, so those that failed go no further.


def joined(answers: Sequence[Answer]) -> Answer:
    """Of several that were given for different measures. The largest graph stands for them all."""
    answers = sorted(answers, key=lambda answer: answer.size)
    return Answer(
        answers[-1].size,
        tuple(measure for each in answers for measure in each.measures),
        tuple(dict.fromkeys(warning for each in answers for warning in each.warnings)),
        {law: count for each in answers for law, count in each.phases.items()},
        all(each.is_final for each in answers),
    )


def solve_by_queries(
    task: Task, queries: QueriesTo, size: Size, usual_tolerance: float, is_strict: bool = True
) -> Answer:
    """A measure function that misses the tolerance has no value.

    Arithmetic on measures can cancel digits. That is refused too under a tolerance that the user gave, and otherwise
    comes with its larger error and a warning. Unless `is_strict`, any miss only gets a warning.
    """
    model, tolerance = task.model, task.tolerance or usual_tolerance
    run = Run(task, queries, tolerance)
    results = {measure: run.evaluated(measure, model, task.times) for measure in model.measures}
    warnings = run.warnings
    del run  # Its memory may be needed for a second solution.
    short = [measure for measure, found in results.items() if _falls_short(found, task.tolerance, usual_tolerance)]
    retried = tuple(measure for measure in short if _may_improve(results[measure]))
    if retried and tolerance > _TIGHTEST_RETRY:
        excess = max(_excess(results[measure], tolerance) for measure in retried)
        tighter = max(tolerance / excess / _RETRY_MARGIN, _TIGHTEST_RETRY)
        run = Run(replace(task, model=replace(model, measures=retried), tolerance=tighter), queries, tighter)
        for measure in retried:
            if not (again := run.evaluated(measure, model, task.times)).has_failed:
                results[measure] = again
    for measure in (each for each in short if _excess(results[each], tolerance) > 1):
        if task.tolerance and is_strict:
            results[measure] = _refused(measure, results[measure], tolerance)
        elif task.tolerance:
            warnings += missed_tolerance([results[measure]], tolerance)
        else:
            message = (
                f"{_cause_of_a_miss(measure, f'`{measure.name}`')}, so its relative error may exceed {tolerance:g}"
            )
            warnings.append(warning(message, help="its own error estimate still holds"))
    return Answer(size, tuple(results[measure] for measure in model.measures), tuple(warnings))


def _cause_of_a_miss(measure: Measure, name: str) -> str:
    if not (isinstance(call := measure.expression, Call) and call.level):
        return f"digits cancel in {name}"
    if call.definition.level == "time":
        return f"the rounding of many steps adds up in {name}"
    return f"probabilities near the level of {name} cannot be told from that level"


def missed_tolerance(results: Sequence[Evaluated], tolerance: float) -> list[Diagnostic]:
    return [
        warning(f"`{each.name}` misses the tolerance of {tolerance:g}", help="its own error estimate still holds")
        for each in results
        if _excess(each, tolerance) > 1
    ]


def _falls_short(result: Evaluated, given: float | None, usual: float) -> bool:
    """A block with timers is held to their tolerance. One whose laws needed phases warns of their error itself."""
    if result.was_solved_by(RENEWAL, REGENERATIVE):
        usual = max(usual, TIMER_TOLERANCE)
    if result.was_solved_by(PARTS):
        usual = max(usual, PARTS_TOLERANCE)
    if result.was_solved_by(TRUNCATION, SAMPLING):
        usual = max(usual, TRUNCATION_TOLERANCE)
    return _excess(result, given or usual) > 1 and not result.was_solved_by(PHASES)


def _may_improve(result: Evaluated) -> bool:
    """By a second solution to a tighter tolerance. A truncation has gone as far as it can."""
    return result.was_solved_by(*ITERATIVE) and not result.was_solved_by(TRUNCATION, SAMPLING)


def _excess(result: Evaluated, tolerance: float) -> float:
    """By what factor the worst point misses the tolerance."""
    missed = [point for point in result.points if isinstance(point, Estimate) and not point.meets(tolerance)]
    return max(
        (p.error / (tolerance * abs(p.nearest)) if abs(p.nearest) > p.error else math.inf for p in missed), default=0
    )


def _refused(measure: Measure, result: Evaluated, tolerance: float) -> Evaluated:
    refusal = Missing(
        f"{_cause_of_a_miss(measure, 'it')}, so a relative error of {tolerance:g} is out of reach", is_failure=True
    )
    points = (refusal if isinstance(p, Estimate) and not p.meets(tolerance) else p for p in result.points)
    return replace(result, points=tuple(points))


class Run(Arithmetic):
    """The values of a task's expressions, from one engine's queries."""

    def __init__(self, task: Task, queries: QueriesTo, tolerance: float) -> None:
        super().__init__()
        model, self._times, self._tolerance = task.model, task.times, tolerance
        demand = Demand(tolerance, task.methods, task.guesses)
        self.queries = queries(demand)
        self._blocks = task.blocks(task.tolerance) if model.block_calls else None
        self._definitions = {each.name: each.definition for each in model.parameters if model.input_error}
        expressions = [measure.expression for measure in model.measures]
        self._on_the_grid = set(walk(expressions, into_curves=False))  # The others' times are found by a search.
        times = {call: self.times_of(call) for call in walk(expressions) if isinstance(call, Call)}
        searched = set(walk(node.curve for node in self._on_the_grid if isinstance(node, CurveCall)))
        plain = {call: times[call] for call in times if isinstance(call, MeasureCall) and call not in searched}
        self._shared = SharedDistributions(plain, self.queries, partial(queries, demand), tolerance)
        for call in times:
            self.prepare(call, times[call])

    @property
    def warnings(self) -> list[Diagnostic]:
        return [*self.queries.warnings, *self._shared.warnings, *(self._blocks.warnings if self._blocks else ())]

    def value(self, node: Expression, time: Number) -> Estimate:
        if isinstance(node, ParameterValue) and node.name in self._definitions:
            node = self._definitions[node.name][(node.index or 1) - 1]  # It may hold a block's measure.
        elif isinstance(node, Threshold) and isinstance(self.queries, GraphQueries):
            return qualitative(node, self.queries.ctmc, partial(self.value, time=time)) or super().value(node, time)
        return super().value(node, time)

    def prepare(self, call: Call, times: Sequence[Number]) -> None:
        if call not in self._shared:
            self._queries_of(call).prepare(call, times)

    def pace(self, call: Call, until: Number) -> Pace:
        return self._queries_of(call).pace(call, until)

    def along(self, calls: Sequence[Call], places: Places) -> Ball | None:
        return self._queries_of(calls[0]).along(calls, places)

    def times_of(self, call: Call) -> list[Number]:
        """The times at which a call will be evaluated, so far as they are known before anything is solved."""
        argument = call.argument
        if argument is None or argument.uses & MEASURE or call.query == QUANTILE or call not in self._on_the_grid:
            return []
        points = [self.point(argument, time) for time in (self._times if argument.uses & TIME else [0])]
        known = (point.value for point in points if isinstance(point, Estimate) and 0 <= point.nearest < LONGEST_TIME)
        return [time for time in known if not isinstance(time, float)]

    def call(self, node: Call, time: Number) -> Estimate:
        return self.answer(node, self.value(node.argument, time) if node.argument else None, time)

    block_call = call

    def answer(self, call: Call, argument: Estimate | None, time: Number) -> Estimate:
        """The call's value at an argument, which need not be its own."""
        if argument:
            check_argument(call, argument)
        start = self.value(call.start, time) if isinstance(call, MeasureCall) and call.start else None
        if call.level:
            check_level(call, start := self.value(call.level, time))
        try:
            if isinstance(call, MeasureCall) and call in self._shared:
                found = self._shared.answer(call, argument)
            else:
                found = self._queries_of(call).answer(call, argument, start)
            has_digits = found.error < WIDEST_ERROR * abs(found.nearest) + NEGLIGIBLE
            if isinstance(call, MeasureCall) and call.definition.takes_a_set and not has_digits:
                raise UnsolvedError("too few digits are known")
        except NoMethodError:
            raise
        except UnsolvedError as reason:
            raise UnsolvedError(f"not solved to a relative error of {self._tolerance:g}: {reason}") from None
        return found

    def _queries_of(self, call: Call) -> Answers[Any]:
        return self._blocks if self._blocks and isinstance(call, BlockCall) else self.queries
