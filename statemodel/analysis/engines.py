"""The engines, what each supports, and the choice between them. An engine is imported only when it is used."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import Flag, auto
from functools import partial
from typing import TypeVar

from statemodel import limits
from statemodel.diagnostics import Diagnostic, ModelError, command, option
from statemodel.engines.ctmc.chain import default_tolerance
from statemodel.engines.ctmc.queries import CtmcQueries
from statemodel.engines.first_failure import solve_until_failure
from statemodel.engines.periodic.queries import periodic_queries
from statemodel.engines.phase_type.expansion import expanded, phase_counts
from statemodel.engines.solving import Answer, GraphSolver, Size, Task, solve_by_queries
from statemodel.model.description import IN_PARTS, Description
from statemodel.model.expressions import CurveCall, walk
from statemodel.numerics.accuracy import DeclinedError


class Feature(Flag):
    """What a model may have beyond a plain Markov chain."""

    NO_STATES = auto()  # It is only a block diagram.
    BLOCKS = auto()  # A measure is that of a block.
    BLOCK_VALUES = auto()  # A parameter or a rate is.
    CALENDAR = auto()
    LAWS = auto()  # Timers: rules whose laws are neither exponential nor Erlang's.
    WHOLE_CURVES = auto()  # A measure is a function of a whole curve.
    AGEING = auto()  # A rate varies with the time.
    IN_PARTS = auto()  # An engine has made it, and wants it solved part by part.


NOTHING = Feature(0)
ANY_MEASURE = Feature.NO_STATES | Feature.BLOCKS | Feature.BLOCK_VALUES | Feature.WHOLE_CURVES | Feature.IN_PARTS
ANY_TIMING = Feature.CALENDAR | Feature.LAWS
_TIMERS = ANY_MEASURE | ANY_TIMING
_ANY_MODEL = _TIMERS | Feature.AGEING


def features(model: Description) -> dict[Feature, str]:
    """Those that the model has, each with the words for it as an obstacle."""
    found = {}
    if model.is_diagram:
        found[Feature.NO_STATES] = f"{model.name} is a block diagram, which has no states or events"
    if calls := model.block_calls:
        found[Feature.BLOCKS] = f"`{calls[0].subject.label}` is a block"
    if model.feeding or model.input_error:
        found[Feature.BLOCK_VALUES] = "a block's measure is solved for while the model is read"
    if model.has("calendar"):
        found[Feature.CALENDAR] = "calendar rules act outside the Kolmogorov equations"
    if rules := model.timer_rules:
        found[Feature.LAWS] = f"the law of `{rules[0].event}` is neither exponential nor `erlang`"
    if rules := model.ageing_rules:
        found[Feature.AGEING] = f"the rate of `{rules[0].event}` varies with `t`"
    if model.variant[-1:] == (IN_PARTS,):
        found[Feature.IN_PARTS] = "it is solved part by part"
    for node in walk(measure.expression for measure in model.measures):
        if isinstance(node, CurveCall):
            found[Feature.WHOLE_CURVES] = f"`{node.function}` needs a whole curve, and not just some of its times"
    return found


@dataclass(frozen=True)
class Engine:
    purpose: str  # Completes "no engine can …".
    supports: Feature  # It lists what is supported, so that a new feature is refused until an engine claims it.

    def can_answer(self, model: Description) -> bool:
        return all(feature in self.supports for feature in features(model))


@dataclass(frozen=True)
class Solver(Engine):
    """An engine that gives each measure as a number with an error."""

    purpose: str = field(default="solve it", init=False)
    solve: Callable[[Task], Answer]
    needs: Feature = NOTHING  # If any are named, it is tried only on a model that has one of them.

    def can_answer(self, model: Description) -> bool:
        is_needed = not self.needs or any(feature in self.needs for feature in features(model))
        return is_needed and super().can_answer(model)


def solve_on_one_graph(solver: GraphSolver, task: Task) -> Answer:
    graph = task.explore(expanded(task.model))
    answer = solve_by_queries(task, partial(solver, graph), Size.of(graph), default_tolerance(graph))
    return replace(answer, phases=phase_counts(graph.model))


def _whole(task: Task) -> Answer:
    if not task.full_graph and task.overflow():
        raise DeclinedError("its graph is too large")
    return solve_on_one_graph(CtmcQueries, task)


def _if_too_large(solve: Callable[[Task], Answer], task: Task) -> Answer:
    """A model that was made to be solved in parts has been through these solvers."""
    if task.full_graph or Feature.IN_PARTS in features(task.model) or not task.overflow():
        raise DeclinedError("no other engine does better than the one for its whole graph")
    return solve(task)


def may_truncate(model: Description, max_states: int) -> bool:
    return TRUNCATING.can_answer(model) and not model.full_graph and max_states >= limits.TRUNCATED_STATES


def _by_truncation(task: Task) -> Answer:
    if not (overflow := task.overflow()):
        raise DeclinedError("its whole graph fits")
    if not (may_truncate(task.model, task.max_states) and task.model.calls):
        raise overflow
    from statemodel.engines.truncation.queries import solve_by_truncation

    return solve_by_truncation(task, overflow)


def _by_regeneration(task: Task) -> Answer:
    from statemodel.engines.regenerative.queries import solve_by_regeneration

    return solve_by_regeneration(task)


def _by_collocation(task: Task) -> Answer:
    from statemodel.engines.ageing.queries import solve_ageing

    return solve_ageing(task)


def _as_a_calendar(task: Task, is_plain: bool) -> Answer:
    from statemodel.engines.in_step.solving import solve_as_a_calendar

    return solve_as_a_calendar(task, is_plain)


def _by_parts(task: Task, is_second_try: bool) -> Answer:
    from statemodel.engines.parts.split import Split

    model = task.model
    if task.full_graph and CTMC.can_answer(model):
        raise DeclinedError("its whole graph is asked for")
    if (model.phases and model.timer_rules) or not model.calls or (split := Split(model)).count < 2:
        chosen(model, [each for each in SOLVERS if each is not BY_PARTS])  # It refuses what no one part may combine.
        raise DeclinedError("it does not fall into independent parts")
    from statemodel.engines.parts.solving import solve_by_parts

    return solve_by_parts(task, split, is_second_try)


def _without_watchers(task: Task) -> Answer:
    from statemodel.engines.parts.watchers import solve_without_watchers

    return solve_without_watchers(task)


def _by_count(task: Task) -> Answer:
    from statemodel.engines.failure_count import solve_by_count

    return solve_by_count(task)


def _by_phases(task: Task) -> Answer:
    from statemodel.engines.phase_type.refinement import solve_by_phases

    return solve_by_phases(task, periodic_queries)


@dataclass(frozen=True)
class Shortcut(Engine):
    """A quicker way to what the CTMC solver gives, for the models that it would get."""

    def can_answer(self, model: Description) -> bool:
        return super().can_answer(model) and chosen(model, SOLVERS) is CTMC


CTMC = Solver(ANY_MEASURE, _whole)
BY_PARTS = Solver(_ANY_MODEL, partial(_by_parts, is_second_try=False), needs=ANY_TIMING | Feature.AGEING)
TRUNCATING = Solver(ANY_MEASURE, _by_truncation)
REGENERATIVE = Solver(_TIMERS, _by_regeneration, needs=Feature.LAWS)
# A measure gets the first value that one of these gives, so the exact ones come before those that approximate.
SOLVERS = [
    Solver(ANY_MEASURE, BY_PARTS.solve, needs=Feature.IN_PARTS),
    CTMC,
    Solver(ANY_MEASURE, partial(_if_too_large, _without_watchers)),
    Solver(ANY_MEASURE, partial(_if_too_large, BY_PARTS.solve)),
    BY_PARTS,
    Solver(ANY_MEASURE | Feature.CALENDAR, partial(solve_on_one_graph, periodic_queries), needs=Feature.CALENDAR),
    Solver(_ANY_MODEL, _by_collocation, needs=Feature.AGEING),
    # A small model with no laws is solved whole, and by parts only where that has failed.
    replace(BY_PARTS, supports=_ANY_MODEL ^ Feature.LAWS, solve=partial(_by_parts, is_second_try=True)),
    Solver(_TIMERS, partial(_as_a_calendar, is_plain=True), needs=Feature.LAWS),
    Solver(_TIMERS ^ Feature.CALENDAR, _by_count, needs=Feature.LAWS),
    Solver(_TIMERS, solve_until_failure, needs=Feature.LAWS),
    REGENERATIVE,
    # A model that keeps other laws, or needs long counts, is better off with an engine for its laws, if there is one.
    Solver(_TIMERS, partial(_as_a_calendar, is_plain=False), needs=Feature.LAWS),
    Solver(_TIMERS, _by_phases, needs=Feature.LAWS),
    TRUNCATING,
]
STATE_GRAPH = Engine("build a state graph", ANY_TIMING | Feature.AGEING | (ANY_MEASURE ^ Feature.NO_STATES))
EXPORT = Engine("export it", STATE_GRAPH.supports ^ Feature.AGEING)
SIMULATION = Engine(
    "simulate it", ANY_TIMING | Feature.AGEING | Feature.NO_STATES | Feature.BLOCKS | Feature.BLOCK_VALUES
)
SYMBOLIC = Engine("give formulas", ANY_MEASURE | Feature.AGEING)
EQUATIONS = Engine("give its equations", ANY_MEASURE | Feature.AGEING)
BATCHED = Shortcut("solve many points at once", Feature.NO_STATES)
ADJOINT = Shortcut("differentiate it exactly", NOTHING)

_AnEngine = TypeVar("_AnEngine", bound=Engine)


def obstacle(model: Description, *engines: Engine) -> Diagnostic | None:
    """Why none of these engines supports the model. The one that lacks least gives the reason."""
    needed = features(model)
    lacking = min(([each for each in needed if each not in engine.supports] for engine in engines), key=len)
    if not lacking:
        return None
    remedy = None
    if Feature.NO_STATES in lacking:
        remedy = f"{command('solve')} gives its measures, and {command('check')} its cuts and paths"
    elif lacking[0] is Feature.WHOLE_CURVES:
        remedy = f"{command('solve')} gives such a peak; choose the other measures with {option('--measure')}"
    return Diagnostic(f"no engine can {engines[0].purpose}, because {needed[lacking[0]]}", help=remedy)


def chosen(model: Description, engines: Sequence[_AnEngine]) -> _AnEngine:
    """The first engine that supports all that the model has."""
    for engine in engines:
        if engine.can_answer(model):
            return engine
    fault = obstacle(model, *engines)
    assert fault
    raise ModelError(fault)
