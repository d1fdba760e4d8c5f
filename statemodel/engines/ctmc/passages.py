"""The measures that follow a path only while it stays in a set: where it ends, and what it earns on the way."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Mask
from statemodel.engines.ctmc.first_passage import Lifetime
from statemodel.engines.ctmc.functions import at_argument, by_the_smaller, firings_at_the_start
from statemodel.engines.ctmc.solutions import Analysis
from statemodel.engines.ctmc.transient import Reward
from statemodel.engines.estimate import (
    INFINITE,
    ONE,
    ZERO,
    Estimate,
    NoValueError,
    apply,
    difference,
    measured,
)
from statemodel.engines.periodic.calendar import Impulse, firings_of, known_until, timeline_of
from statemodel.model.expressions import MeasureCall
from statemodel.numerics.accuracy import NoMethodError, Probes, UnsolvedError, Vector
from statemodel.numerics.chain import Transitions, members_of
from statemodel.numerics.transient import Transient
from statemodel.statespace.graph import Jump


class Passages:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._graph = analysis, analysis.graph
        self._lives: dict[bytes, Lifetime] = {}

    def prepare(self, call: MeasureCall, times: Sequence[float]) -> None:
        if call.argument and not (call.start or self._graph.jumps):
            goal, undecided = self._sets(call)
            self._life(undecided).course.want(self._entering(goal), True, times)

    def value(self, call: MeasureCall, argument: Estimate | None, start: Estimate | None) -> Estimate:
        if call.function != "probability_before":
            return apply("+", self._earned(call), firings_at_the_start(self._graph, call.subject))
        goal, undecided = self._sets(call)
        if start and start.value:
            return self._after_waiting(call, start, argument)

        def until(end: Estimate | None) -> Estimate:
            if self._graph.jumps:
                return self._reached_with_calendar(goal, undecided, end)
            return self._reached(self._life(undecided), goal, end.nearest if end else None, lambda: ZERO)

        return at_argument(call.function, argument, until, until) if argument else until(None)

    def _sets(self, call: MeasureCall) -> tuple[Mask, Mask]:
        assert call.within
        goal = self._graph.mask(call.subject)
        return goal, self._graph.mask(call.within) & ~goal

    def _life(self, inside: Mask, start: Vector | None = None) -> Lifetime:
        key = np.packbits(inside).tobytes()
        if start or key not in self._lives:
            life = Lifetime(self._analysis, inside, start)
            return life if start else self._lives.setdefault(key, life)
        return self._lives[key]

    def _entering(self, goal: Mask) -> Reward:
        return self._analysis.exit_rates(np.packbits(goal).tobytes(), ~goal)

    def _reached(self, life: Lifetime, goal: Mask, time: float | None, lost: Callable[[], Estimate]) -> Estimate:
        """`lost` is the probability that is missing from the start."""

        def ending_in(states: Mask) -> Estimate:
            at_once = (
                measured(*life.start.total(states.astype(np.float64)), "graph")
                if life.start.values[states].any()
                else ZERO
            )
            flow = self._entering(states)
            return apply("+", at_once, life.earned(flow) if time is None else life.course.read(flow, True, time))

        def missed() -> Estimate:
            if time is None:
                return apply("+", lost(), ending_in(~(goal | life.mortal_states)))
            return apply("+", lost(), ending_in(~(goal | life.alive)), life.reliability(time))

        if not life.alive.any() and not life.start.values[~goal].any() and lost() == ZERO:
            return ONE
        if time is not None:
            # The complement costs a pass of its own, and adds digits only to a likely event.
            try:
                if (direct := ending_in(goal)).nearest < 0.5:
                    return direct
            except UnsolvedError:
                pass
        return by_the_smaller(ONE, partial(ending_in, goal), missed)

    def _after_waiting(self, call: MeasureCall, start: Estimate, end: Estimate | None) -> Estimate:
        """The path stays within its set up to the start, and only then may reach the goal."""
        assert call.within
        if not 0 < start.nearest < 1e300 or (end and not (start.value <= end.value and end.nearest < 1e300)):
            raise NoValueError("its times must be finite, not negative, and in rising order")
        analysis, (goal, undecided) = self._analysis, self._sets(call)
        waiting, rest = self._life(self._graph.mask(call.within)), difference(end, start).nearest if end else None
        if waiting.starts_failed or not analysis.transitions.reachable(waiting.alive, goal | undecided)[goal].any():
            return ZERO
        members, demand = members_of(waiting.alive), analysis.demand.tightened(4)
        nothing = Probes(np.empty((0, len(members))), np.empty(0, np.bool_))
        transient = Transient(analysis.transitions.within(members), waiting.start.values[members], nothing, demand)
        values, errors = np.zeros((2, self._graph.size))
        values[members], errors[members] = transient.distribution(start.nearest)
        # The rarest states may have few digits. Their errors are followed as a start of their own.
        is_sure = (errors <= demand.tolerance * values) & (values > 0)
        relative = float((errors[is_sure] / values[is_sure]).max(initial=0)) + ROUNDOFF
        doubts = np.where(is_sure, 0, errors)
        life = self._life(undecided, Vector(values, relative, 0, transient.method))
        found = self._reached(life, goal, rest, partial(waiting.unreliability, start.nearest))
        doubt = float(doubts.sum())
        if doubt > 1e-3 * demand.tolerance * found.nearest > 0:
            life = self._life(undecided, Vector(doubts / doubt, 0, 0, ""))
            share = self._reached(life, goal, rest, lambda: ZERO) if found.nearest < 0.5 else ONE
            doubt *= share.nearest + share.error
        found = found._replace(error=found.error + doubt)
        return _held(found, analysis, "the probabilities at the start of its interval have too few digits")

    def _earned(self, call: MeasureCall) -> Estimate:
        assert call.within
        inside, parts = self._graph.mask(call.within), self._analysis.signed_parts(call.subject)
        if self._graph.jumps:
            gain, loss = (part.compute(slice(None))[0] for part in parts)
            gained = self._with_calendar(inside, gain, firings_of(self._graph, call.subject), None)
            return difference(gained, self._with_calendar(inside, loss, None, None) if loss.any() else ZERO)
        life = self._life(inside)
        if call.function == "accumulated_to_target" and life.may_last_forever:
            return INFINITE
        return difference(*map(life.earned, parts))

    def _reached_with_calendar(self, goal: Mask, undecided: Mask, end: Estimate | None) -> Estimate:
        def entering(source: int, jump: Jump) -> float:
            return sum(chance for target, chance in zip(jump.targets, jump.chances, strict=True) if goal[target])

        rates, time = self._analysis.transitions.rates_out_of(~goal), Fraction(end.value) if end else None
        at_once = measured(*self._analysis.initial().total(goal.astype(np.float64)), "graph")
        return apply("+", at_once, self._with_calendar(undecided, rates, entering, time))

    def _with_calendar(self, inside: Mask, reward: Floats, impulse: Impulse | None, time: Fraction | None) -> Estimate:
        analysis, graph = self._analysis, self._graph
        known_until(graph, np.inf if time is None else time)
        alive = Transitions(*graph.links, np.empty(0)).reachable(analysis.initial().values > 0, inside)
        if not alive.any():
            return ZERO
        timeline = timeline_of(graph, analysis.transitions, alive, [(reward, impulse)], analysis.demand)
        if time is not None:
            flow = timeline.at(time)
            value = float(flow.earned[0, 1])
            error = timeline.error(flow, value, max(value, float(reward.max()) * flow.duration))
        elif total := timeline.total(1):
            value, error = total.total()
        else:
            raise NoMethodError("with calendar rules it is computed only if every path comes to an end")
        found = measured(value, error + (graph.rate_error + 1e-15) * value, timeline.method)
        return _held(found, analysis, "the errors of the stretches between the instants add up to more")


def _held(estimate: Estimate, analysis: Analysis, shortfall: str) -> Estimate:
    if not estimate.meets(analysis.demand.tolerance):
        raise UnsolvedError(shortfall)
    return estimate
