"""A model's graphs with ever more phases for its laws, and what a few of them say of the true laws."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from statemodel.diagnostics import Diagnostic, ModelError, command, faults_in
from statemodel.engines.ctmc.chain import classes_of
from statemodel.engines.phase_type.convergence import limit, require_a_bound
from statemodel.engines.phase_type.drift import Concern, Drift
from statemodel.engines.phase_type.expansion import asked_level, expanded, has_blurred_laws, levels
from statemodel.engines.phase_type.fitting import Fit, blur_of, fit, is_blurred, needs_padding, padded_fit, phase_count
from statemodel.engines.phase_type.timer_rows import MARGIN
from statemodel.engines.phase_type.timers import is_timer
from statemodel.engines.solving import Explorer
from statemodel.model import numbers
from statemodel.model.description import Description
from statemodel.model.distributions import Law
from statemodel.model.estimate import ONE, Estimate, apply, difference, measured
from statemodel.model.expressions import ExitRate, Expression
from statemodel.model.numbers import Number
from statemodel.model.queries import (
    QUANTILE,
    Accumulated,
    AtTime,
    FirstPassage,
    LongRun,
    Mission,
    PerFailure,
    Query,
    Reach,
    Reward,
    Statistic,
    TimeAverage,
    UntilExit,
    is_probability,
)
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.methods import PHASES
from statemodel.statespace.graph import Graph

COMPARED = 3  # Levels. Their two steps are the fewest that show how the values converge.
# Unless the user asks for more, the levels end where the next would take more than some seconds.
_LAST_LEVEL, _MOST_SHAPED_PHASES = 6, 200
_MOST_STATES, _MOST_STATES_OVER_TIME, _DENSE_STATES = 400_000, 20_000, 1100
_DOMINANT = 10  # The method names the phases once their error is so many times the rest.
_STEEP = 4  # A law counts as steep beside a blur unless it has so many times its variance.
_SAFETY = 2  # On what the probes show, which is only a rough measure.
_FALSE_ENDING = "fixed times race here, and phases may let the model end where it cannot"
_WAY_OUT = "write `every` or `at` for what follows the clock"

Reader = Callable[[Graph, Number | None], Estimate]  # A function's value in a graph, at a time.


class Question(NamedTuple):
    query: Query
    subject: Expression | None
    time: Number | None

    @property
    def is_long_run(self) -> bool:
        return isinstance(self.query, LongRun | PerFailure | Mission)

    @property
    def moment(self) -> float:
        """How long after the start it looks; 0 if the start is of no concern."""
        return 0.0 if self.time is None or self.is_long_run else float(self.time)

    @property
    def is_momentary(self) -> bool:
        """Whether it looks at its time alone, and does not add up what happens until then."""
        match self.query:
            case AtTime() | FirstPassage(Statistic.DENSITY | Statistic.HAZARD):
                return bool(self.time)
        return False

    @property
    def concern(self) -> Concern:
        match self.query:
            case UntilExit() | Reach():
                return "order"
            case _ if isinstance(self.subject, ExitRate):
                return "order"
            case FirstPassage():
                return "first exit"
            case AtTime(Reward.VALUE) | Accumulated(Reward.VALUE) | TimeAverage(Reward.VALUE) | LongRun(Reward.VALUE):
                return "amount"
        return "amount" if self.subject is None else "exits"

    def whole(self, time: Number | None) -> Estimate | None:
        """The most that the value can be."""
        match self.query:
            case Accumulated(Reward.INSIDE | Reward.OUTSIDE) if time is not None:
                return Estimate(time)
        return ONE if is_probability(self.query) else None


class Refinement:
    """The last few levels."""

    def __init__(self, model: Description, explorer: Explorer, drift: Drift, level: int, graphs: list[Graph]) -> None:
        self.model, self.level, self.graphs, self._explorer, self._drift = model, level, graphs, explorer, drift
        self.wants_more = False  # Whether something was refused that more phases may give.

    def times(self, question: Question) -> list[Number]:
        """Those that `value` will read, so that one pass over time can serve them all."""
        if question.time is None:
            return []
        return [question.time, *map(_exact, [*self._neighbours(question), *self._bracket(question)])]

    def value(self, question: Question, read: Reader, with_probes: bool) -> Estimate:
        """The probes cost further graphs, so they are left until the value seems good without."""
        self._refuse_drift(question)
        values = [read(graph, question.time) for graph in self.graphs]
        found, fine = self._limit(question, values, question.time), values[-1]
        if isinstance(found.value, float):
            if self._has_races:
                raise NoMethodError(f"{_FALSE_ENDING}; use {command('simulate')}")
            return found
        require_a_bound(values, found, question.whole(question.time))
        error = max([found.error, *self._errors_nearby(question, read)]) + self._blurred(question, read, fine)
        for graph in self._probes if with_probes else ():
            error += _SAFETY * _distance(read(graph, question.time), fine)
        if error == np.inf:
            raise NoMethodError(f"it depends on a law's far tail, which phases miss; use {command('simulate')}")
        whole = question.whole(question.time)
        method = found.method | PHASES if error > _DOMINANT * found.error else found.method
        return Estimate(found.value, min(error, whole.nearest) if whole else error, method)

    def _limit(self, question: Question, values: list[Estimate], time: Number | None) -> Estimate:
        # Values can look smooth by chance. Nearby times guard against that, but a quantile has none.
        return limit(values, question.whole(time), self.level, question.query != QUANTILE and self._is_smooth)

    def _refuse_drift(self, question: Question) -> None:
        def clash(level: int) -> str:
            return self._drift.clash(level, question.concern, question.subject, question.is_long_run)

        if reason := clash(self.level):
            self.wants_more |= not clash(max(self.level, min(_LAST_LEVEL, max(levels(self.model)))))
            reason += ", and phases would drift out of it"
            raise NoMethodError(f"{reason}; {_WAY_OUT}, or use {command('simulate')}")
        if question.is_long_run and self._has_races and classes_of(self.graphs[-1]).any():
            raise NoMethodError(f"{_FALSE_ENDING}; use {command('simulate')}")
        if question.is_momentary and (event := self._drift.ending_near(self.level, question.moment)):
            self.wants_more = True
            reason = f"the fixed time of `{event}` can end near that time, which phases blur"
            raise NoMethodError(f"{reason}; {_WAY_OUT}, or use {command('simulate')}")

    def _neighbours(self, question: Question) -> list[float]:
        return self._drift.neighbours(self.level, float(question.time)) if question.time else []

    def _errors_nearby(self, question: Question, read: Reader) -> Iterator[float]:
        for time in map(_exact, self._neighbours(question)):
            yield self._limit(question, [read(graph, time) for graph in self.graphs], time).error

    def _bracket(self, question: Question) -> list[float]:
        """Where a total may rise in steps that the phases smooth, it lies between its values at these two times."""
        time = question.moment
        if not (time and self._drift.ending_near(self.level, time)):
            return []
        blur = MARGIN * self._drift.blur(self.level, time)
        return [max(time - blur, time / 10), time + blur]

    def _blurred(self, question: Question, read: Reader, fine: Estimate) -> float:
        if question.query == QUANTILE:
            is_near = self._drift.ending_near(self.level, fine.nearest)
            return MARGIN * self._drift.blur(self.level, fine.nearest) if is_near else 0.0
        gaps = []
        for time in self._bracket(question):
            value, whole = read(self.graphs[-1], _exact(time)), question.whole(question.time)
            sides = [(value, fine)]
            if whole and isinstance(question.query, Accumulated | TimeAverage):
                # The times inside and outside the set both rise, and the one that rises less is the closer bound.
                sides.append((difference(question.whole(_exact(time)) or ONE, value), difference(whole, fine)))
            share = measured(time / question.moment if isinstance(question.query, TimeAverage) else 1, 0)
            gaps.append([_distance(apply("*", then, share), now) for then, now in sides])
        return float(np.max(gaps, axis=0).min()) if gaps else 0.0

    @cached_property
    def _probes(self) -> list[Graph]:
        """Graphs that differ from the finest in one respect that the levels do not show."""
        laws, fitters = self.model.fitted_laws, list[Callable[[Law, int], Fit]]()
        if any(map(needs_padding, laws)):
            fitters.append(padded_fit)
        if len(set(map(is_blurred, laws))) > 1:  # The steps of the blur would hide those of the other fits.
            fitters.append(lambda law, level: fit(law, level if is_blurred(law) else level - 1))
        return [_explored(self._explorer, expanded(self.model, self.level, fitter)) for fitter in fitters]

    @cached_property
    def _is_smooth(self) -> bool:
        """Whether the blur has a smooth effect. It has not where it meets an edge, or a law as steep as itself."""
        graph = self.graphs[-1]
        clocks = [(rule.clock.law, graph.mask(rule.condition)) for rule in self.model.rules if rule.clock]
        if graph.jumps and any(law.name == "uniform" for law, _ in clocks):
            return False
        for (law, running), (rival, racing) in permutations(clocks, 2):
            is_sharp = rival.name == "uniform" or rival.moments()[1] < _STEEP * blur_of(law, self.level)
            # Two timers that are not refused for keeping step meet at random, which smooths their edges.
            if is_blurred(law) and is_sharp and not (is_timer(law) and is_timer(rival)) and (running & racing).any():
                return False
        return True

    @cached_property
    def _has_races(self) -> bool:
        """Phases let a longer fixed time beat a shorter one now and then, and so end where the model never could."""
        graph, clocked = self.graphs[-1], self.model.fitted_rules
        masks = [graph.mask(rule.condition) for rule in clocked if rule.clock and rule.clock.law.is_bounded]
        return bool((np.sum(masks, axis=0) > (0 if graph.jumps else 1)).any())


def refinements(model: Description, explorer: Explorer, is_timed: bool) -> Iterator[Refinement]:
    """At least one, with the phases that the user asked for; then finer ones, for as long as they are affordable."""
    least, drift, graphs = asked_level(model), Drift(model), list[Graph]()
    most = _MOST_STATES_OVER_TIME if is_timed else _MOST_STATES
    if model.has("calendar") or (is_timed and has_blurred_laws(model)):
        most = _DENSE_STATES  # Only dense methods are quick on these.
    # Extrapolation needs one more level, and a coarser one costs least.
    kept = COMPARED + 1 if has_blurred_laws(model) else COMPARED
    first = max(0, least + 1 - COMPARED)
    for level in [*range(first + COMPARED - kept, first), *(each for each in levels(model) if each >= first)]:
        if not graphs:
            graphs.append(explorer(expanded(model, level)))
        elif len(graphs) < kept:
            graphs.append(_explored(explorer, expanded(model, level)))
        elif level > _LAST_LEVEL or graphs[-1].size ** 2 / graphs[-2].size > most or _is_dear(model, level):
            return
        else:
            try:
                graphs = [*graphs[1:], explorer(expanded(model, level))]
            except ModelError:
                return
        if len(graphs) == kept:
            yield Refinement(model, explorer, drift, level, graphs)


def _explored(explorer: Explorer, model: Description) -> Graph:
    """With fewer phases the model had no fault, so only its size can be one now."""
    try:
        return explorer(model)
    except ModelError as failure:
        remedy = f"the phases of the laws multiply the states; {command('simulate')} needs none"
        raise ModelError(Diagnostic(faults_in(failure)[0].message, help=remedy)) from None


def _is_dear(model: Description, level: int) -> bool:
    return any(
        not is_blurred(law) and (phase_count(law, level) or 0) > _MOST_SHAPED_PHASES for law in model.fitted_laws
    )


def _distance(a: Estimate, b: Estimate) -> float:
    return abs(difference(a, b).nearest)


def _exact(time: float) -> Number:
    return numbers.tidy(Fraction(time))
