"""A model's graphs with ever more phases for its laws, and what a few of them say of the true laws."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np

from statemodel.diagnostics import ModelError, command
from statemodel.engines.ctmc.chain import classes_of
from statemodel.engines.phase_type.convergence import limit, require_a_bound, size_of
from statemodel.engines.phase_type.drift import Concern, Drift
from statemodel.engines.phase_type.expansion import levels
from statemodel.engines.phase_type.fitting import blur_of, is_blurred, padded_fit
from statemodel.engines.phase_type.ladder import LAST_LEVEL, Ladder, Levels
from statemodel.engines.phase_type.timer_rows import MARGIN
from statemodel.engines.phase_type.timers import is_timer
from statemodel.model import numbers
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
_WORTH_REFINING = 0.25  # Of the larger of the errors of the two kinds of fit. A smaller one is left as it is.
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
    """The graph at some levels, with the coarser ones that show its error."""

    def __init__(self, ladder: Ladder, drift: Drift, at: Levels) -> None:
        self.model, self.level, self._ladder, self._drift, self.at = ladder.model, at.blur, ladder, drift, at
        # Extrapolation needs one more level. Steps of the shaped fits would spoil it, so they are taken apart.
        self._blurs = [ladder.graph(at.lowered(blur=n)) for n in range(COMPARED, -1, -1)] if ladder.blurred else []
        self._shapes = [ladder.graph(at.lowered(shape=n)) for n in range(COMPARED - 1, -1, -1)] if ladder.shaped else []
        self.graphs = [*self._shapes[:-1], *self._blurs] if self._blurs else self._shapes  # The finest comes last.
        self.wants_more = False  # Whether something was refused that more phases may give.
        self._blur_error = self._shape_error = 0.0  # The largest relative ones so far.

    def following(self) -> Levels | None:
        least = _WORTH_REFINING * max(self._blur_error, self._shape_error)
        blur, shape = self.wants_more or self._blur_error >= least, self._shape_error >= least
        return self._ladder.following(self.at, self.graphs[-1].size, blur, shape)

    def times(self, question: Question) -> list[Number]:
        """Those that `value` will read, so that one pass over time can serve them all."""
        if question.time is None:
            return []
        return [question.time, *map(_exact, [*self._neighbours(question), *self._bracket(question)])]

    def value(self, question: Question, read: Reader, with_probes: bool) -> Estimate:
        """The probes cost further graphs, so they are left until the value seems good without."""
        self._refuse_drift(question)
        whole, fine = question.whole(question.time), read(self.graphs[-1], question.time)
        blurs, shapes = ([read(graph, question.time) for graph in each] or [fine] * COMPARED for each in self._rows)
        found, shaped = self._limit(question, blurs, question.time), limit(shapes, whole, self.at.shape, False)
        if isinstance(found.value, float):
            if self._has_races:
                raise NoMethodError(f"{_FALSE_ENDING}; use {command('simulate')}")
            return found
        blur_error = max([found.error, *self._errors_nearby(question, read)]) + self._blurred(question, read, fine)
        shape_error = shaped.error if self._shapes else 0.0
        padding = _SAFETY * _distance(read(self._padded, question.time), fine) if with_probes else 0.0
        if size := size_of(fine, whole):
            self._blur_error = max(self._blur_error, (blur_error + (0 if self._shapes else padding)) / size)
            self._shape_error = max(self._shape_error, (shape_error + padding) / size)
        require_a_bound(blurs, found, whole)
        require_a_bound(shapes, shaped, whole)
        if (error := blur_error + shape_error + padding) == np.inf:
            raise NoMethodError(f"it depends on a law's far tail, which phases miss; use {command('simulate')}")
        method = found.method | shaped.method
        method |= PHASES if error > _DOMINANT * (found.error + shaped.error) else method
        return Estimate(found.value, min(error, whole.nearest) if whole else error, method)

    @property
    def _rows(self) -> tuple[list[Graph], list[Graph]]:
        return self._blurs, self._shapes

    def _limit(self, question: Question, values: list[Estimate], time: Number | None) -> Estimate:
        # Values can look smooth by chance. Nearby times guard against that, but a quantile has none.
        may_extrapolate = bool(self._blurs) and question.query != QUANTILE and self._is_smooth
        return limit(values, question.whole(time), self.level, may_extrapolate)

    def _refuse_drift(self, question: Question) -> None:
        def clash(level: int) -> str:
            return self._drift.clash(level, question.concern, question.subject, question.is_long_run)

        if reason := clash(self.level):
            self.wants_more |= not clash(max(self.level, min(LAST_LEVEL, max(levels(self.model)))))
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
            yield self._limit(question, [read(graph, time) for graph in self._blurs], time).error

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
    def _padded(self) -> Graph:
        return self._ladder.graph(self.at, padded_fit)

    @cached_property
    def _is_smooth(self) -> bool:
        """Whether the blur has a smooth effect. It has not where it meets an edge, or a law as steep as itself."""
        running = self._ladder.outline.running
        if self.graphs[-1].jumps and any(law.name == "uniform" for law in running):
            return False
        for law, rival in permutations(running, 2):
            is_sharp = rival.name == "uniform" or rival.moments()[1] < _STEEP * blur_of(law, self.level)
            # Two timers that are not refused for keeping step meet at random, which smooths their edges.
            meet = (running[law] * running[rival]).any()
            if meet and is_blurred(law) and is_sharp and not (is_timer(law) and is_timer(rival)):
                return False
        return True

    @cached_property
    def _has_races(self) -> bool:
        """Phases let a longer fixed time beat a shorter one now and then, and so end where the model never could."""
        bounded = [count for law, count in self._ladder.outline.running.items() if law.is_bounded]
        return bool((np.sum(bounded, axis=0) > (0 if self.graphs[-1].jumps else 1)).any())


def refinements(ladder: Ladder) -> Iterator[Refinement]:
    """At least one; then finer ones, for as long as they are affordable. Each has its values read before the next."""
    drift = Drift(ladder.model)
    yield (refinement := Refinement(ladder, drift, ladder.first()))
    while following := refinement.following():
        try:
            refinement = Refinement(ladder, drift, following)
        except ModelError:
            return
        yield refinement


def _distance(a: Estimate, b: Estimate) -> float:
    return abs(difference(a, b).nearest)


def _exact(time: float) -> Number:
    return numbers.tidy(Fraction(time))
