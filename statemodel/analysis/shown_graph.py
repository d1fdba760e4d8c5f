"""The graph that tables and drawings show, and the probabilities of its states."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from statemodel.analysis.analysis import Analysis
from statemodel.analysis.engines import REGENERATIVE, may_truncate
from statemodel.arrays import Floats, Indices
from statemodel.diagnostics import ModelError, error, faults_in, is_overflow, option, warning
from statemodel.engines.ctmc.chain import Ctmc
from statemodel.engines.ctmc.first_passage import Lifetime
from statemodel.engines.periodic.queries import periodic_queries
from statemodel.engines.phase_type.expansion import expanded, folded
from statemodel.model.estimate import Estimate, measured
from statemodel.model.expressions import Expression
from statemodel.model.numbers import Number
from statemodel.model.queries import AtTime, LongRun, Reward
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.chain import Transitions, closed_classes
from statemodel.numerics.passages import dues_in
from statemodel.statespace.graph import Graph

_MEAN_ERROR = 1e-12  # Relative, of the means of a unit's two laws as floats.


class ShownGraph:
    """A model's graph for tables and drawings: with its phases, or with those folded away."""

    def __init__(self, analysis: Analysis, fold: bool) -> None:
        analysis.require_states()
        self._analysis, model = analysis, analysis.model
        self._is_folded = fold and any(rule.clock for rule in model.rules)
        self.warnings = list(model.warnings)
        self.overflow: ModelError | None = None  # The refusal of the whole graph, if only a part of it is shown.
        try:
            self.graph = analysis.explore(folded(model)) if self._is_folded else analysis.graph
        except ModelError as failure:
            if self._is_folded or not (is_overflow(failure) and may_truncate(model, analysis.max_states)):
                raise
            from statemodel.engines.truncation.likeliest import Likeliest

            self._part = Likeliest(expanded(model), analysis.max_states)
            self.graph, self.overflow = self._part.graph, failure
            fault = faults_in(failure)[0]
            message = f"{fault.message}, so this is only a part: the {self.graph.size:,} likeliest"
            self.warnings.append(replace(fault, message=message, severity="warning"))
        if model.timer_rules and not fold:
            remedy = f"{option('--fold-phases')} shows the laws themselves, and {option('--phases')} asks for more"
            self.warnings.append(
                warning("this is the graph of a few phases, which only approximate the laws", help=remedy)
            )

    def probabilities(self, time: Number | None) -> tuple[Floats, Floats]:
        if self._is_folded:
            return _folded_probabilities(self._analysis, self.graph, time)
        if self.overflow:
            try:
                return self._part.probabilities(time)
            except UnsolvedError as reason:
                raise _not_obtained(str(reason)) from None
        return state_probabilities(self.graph, time)

    def rough_life(self, up: Expression) -> float | None:
        """The MTTF as if each folded law were exponential, and no calendar rule fired. For choosing scales."""
        try:
            return Lifetime(Ctmc(self.graph), self.graph.mask(up)).mean().nearest
        except UnsolvedError:
            return None

    def lasting_classes(self) -> Indices:
        """Each state's closed class once the calendar rules that fire only once are past; -1 for a transient state."""
        graph = self.graph
        periodic = replace(graph, jumps={due: graph.jumps[due] for due in dues_in(graph.timetable.cycle)})
        return closed_classes(Transitions(*periodic.links, graph.rates, is_rooted=False))


def state_probabilities(graph: Graph, time: Number | None) -> tuple[Floats, Floats]:
    """In the long run or at a time, with their errors."""
    try:
        if graph.model.ageing_rules:
            from statemodel.engines.ageing.queries import AgeingQueries

            return AgeingQueries(graph).state_probabilities(time)[:2]
        return periodic_queries(graph).state_probabilities(time)[:2]
    except UnsolvedError as reason:
        raise _not_obtained(str(reason)) from None


def _not_obtained(reason: str) -> ModelError:
    return error(f"the probabilities of the states could not be obtained: {reason}")


def _folded_probabilities(analysis: Analysis, shown: Graph, time: Number | None) -> tuple[Floats, Floats]:
    """The probability of each state of the graph without phases, and its error."""
    from statemodel.engines.failure_count import depends_on_means_alone
    from statemodel.engines.phase_type.convergence import GOAL
    from statemodel.engines.phase_type.ladder import Ladder
    from statemodel.engines.phase_type.levels import Question, refinements
    from statemodel.engines.phase_type.outline import Interest
    from statemodel.engines.regenerative.queries import RegenerativeQueries, marked_graph

    numbers = {shown.state(number): number for number in range(shown.size)}

    def summed(graph: Graph, probabilities: tuple[Floats, Floats]) -> list[Estimate]:
        columns = np.column_stack(
            [np.zeros(graph.size, np.int64), *map(graph.column, range(len(shown.model.components)))]
        )
        distinct, inverse = np.unique(columns, axis=0, return_inverse=True)
        places = np.array([numbers[shown.interpreter.canonical(tuple(row[1:]))] for row in distinct.tolist()])[inverse]
        values, errors = (np.bincount(places, part, shown.size).tolist() for part in probabilities)
        return [measured(value, error + 1e-15 * value) for value, error in zip(values, errors, strict=True)]

    @cache
    def folded_at(graph: Graph, at: Number | None) -> list[Estimate]:
        return summed(graph, state_probabilities(graph, at))

    def probability(number: int, graph: Graph, at: Number | None) -> Estimate:
        return folded_at(graph, at)[number]

    if not analysis.model.timer_rules:
        return _arrays(folded_at(analysis.graph, time))
    if time is None and not analysis.model.phases and depends_on_means_alone(analysis.model):
        values, errors = state_probabilities(shown, None)
        return values, errors + _MEAN_ERROR * len(shown.model.components) * values
    if REGENERATIVE.can_answer(analysis.model):
        with suppress(UnsolvedError):
            marked = marked_graph(analysis.model, analysis.explore)
            return _arrays(summed(marked.graph, RegenerativeQueries(marked).state_probabilities(time)[:2]))
    query = LongRun(Reward.INSIDE) if time is None else AtTime(Reward.INSIDE)
    question, points, reason = Question(query, None, time), list[Estimate](), ""
    interest = Interest() if time is None else Interest(float(time), float(time) or math.inf)
    for refinement in refinements(Ladder(analysis.model, analysis.explore, interest)):
        try:
            points = [refinement.value(question, partial(probability, n), with_probes=True) for n in range(shown.size)]
        except UnsolvedError as failure:
            points, reason = [], str(failure)
        if points and all(point.meets(GOAL) for point in points):
            break
    if not points:
        raise _not_obtained(reason)
    return _arrays(points)


def _arrays(points: list[Estimate]) -> tuple[Floats, Floats]:
    return np.array([point.nearest for point in points]), np.array([point.error for point in points])
