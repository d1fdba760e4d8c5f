"""The probability of reaching a goal along paths that keep within a set of states: PRISM's `within U goal`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial

import numpy as np

from statemodel.arrays import ROUNDOFF, Mask
from statemodel.engines.ctmc.chain import Ctmc
from statemodel.engines.ctmc.first_passage import Lifetime
from statemodel.engines.ctmc.transient import RewardVector, distribution_over_time
from statemodel.engines.queries import LONGEST_TIME, by_the_smaller
from statemodel.model.estimate import ONE, ZERO, Estimate, NoValueError, apply, difference, measured
from statemodel.model.expressions import MeasureCall
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import UnsolvedError, Vector
from statemodel.numerics.chain import members_of
from statemodel.numerics.methods import EXACT, GRAPH

_SLIGHT = 1e-3  # Of the tolerance. An error below that is not worth a solution to narrow it.


class Reachability:
    def __init__(self, ctmc: Ctmc) -> None:
        self._ctmc, self._graph = ctmc, ctmc.graph
        self._lives: dict[bytes, Lifetime] = {}

    def life(self, inside: Mask) -> Lifetime:
        """The stay in these states from the initial one."""
        if (key := np.packbits(inside).tobytes()) not in self._lives:
            self._lives[key] = Lifetime(self._ctmc, inside)
        return self._lives[key]

    def prepare(self, call: MeasureCall, times: Sequence[Number]) -> None:
        goal, undecided = self._sets(call)
        self.life(undecided).transient.want(self._entering(goal), True, times)

    def reached_by(self, call: MeasureCall, time: Number | None) -> Estimate:
        goal, undecided = self._sets(call)
        return self._reached(self.life(undecided), goal, time, lambda: ZERO)

    def reached_between(self, call: MeasureCall, start: Estimate, end: Estimate | None) -> Estimate:
        """The path stays within its set up to the start, and only then may reach the goal."""
        assert call.within
        is_in_order = end is None or (start.value <= end.value and end.nearest < LONGEST_TIME)
        if not (0 < start.nearest < LONGEST_TIME and is_in_order):
            raise NoValueError("its times must be finite, not negative, and in rising order")
        ctmc, (goal, undecided) = self._ctmc, self._sets(call)
        waiting = self.life(self._graph.mask(call.within))
        if waiting.starts_failed or not ctmc.transitions.reachable(waiting.alive, goal | undecided)[goal].any():
            return ZERO
        wait, rest = Fraction(start.value), Fraction(difference(end, start).value) if end else None
        members, demand = members_of(waiting.alive), ctmc.demand.tightened(4)  # The rest of the way adds its error.
        transient = distribution_over_time(ctmc.transitions.within(members), waiting.start.values[members], demand)
        values, errors = np.zeros((2, self._graph.size))
        values[members], errors[members] = transient.distribution(start.nearest)
        # The rarest states may have few digits. Their errors are followed as a start of their own.
        is_sure = (errors <= demand.tolerance * values) & (values > 0)
        relative = float((errors[is_sure] / values[is_sure]).max(initial=0)) + ROUNDOFF
        doubts = np.where(is_sure, 0, errors)
        life = Lifetime(ctmc, undecided, Vector(values, relative, 0, transient.method))
        found = self._reached(life, goal, rest, partial(waiting.unreliability, wait))
        doubt = float(doubts.sum())
        if doubt > _SLIGHT * demand.tolerance * found.nearest > 0:
            life = Lifetime(ctmc, undecided, Vector(doubts / doubt, 0, 0, EXACT))
            share = self._reached(life, goal, rest, lambda: ZERO) if found.nearest < 0.5 else ONE
            doubt *= share.nearest + share.error
        found = found._replace(error=found.error + doubt)
        if not found.meets(ctmc.demand.tolerance):
            raise UnsolvedError("the probabilities at the start of its interval have too few digits")
        return found

    def _sets(self, call: MeasureCall) -> tuple[Mask, Mask]:
        """The goal, and the states in which a path has neither reached nor missed it."""
        assert call.within
        goal = self._graph.mask(call.subject)
        return goal, self._graph.mask(call.within) & ~goal

    def _entering(self, goal: Mask) -> RewardVector:
        return self._ctmc.exit_rates(np.packbits(goal).tobytes(), ~goal)

    def _reached(self, life: Lifetime, goal: Mask, time: Number | None, lost: Callable[[], Estimate]) -> Estimate:
        """`lost` is the probability that is missing from the start."""

        def ending_in(states: Mask) -> Estimate:
            at_once = ZERO
            if life.start.values[states].any():
                at_once = measured(*life.start.total(states.astype(np.float64)), GRAPH)
            flow = self._entering(states)
            return apply("+", at_once, life.earned(flow) if time is None else life.transient.read(flow, True, time))

        def missed() -> Estimate:
            if time is None:
                return apply("+", lost(), ending_in(~(goal | life.mortal_states)))
            return apply("+", lost(), ending_in(~(goal | life.alive)), life.still_inside(time))

        if not life.alive.any() and not life.start.values[~goal].any() and lost() == ZERO:
            return ONE
        if time is not None:
            # The complement costs a pass of its own, and adds digits only to a likely event.
            with suppress(UnsolvedError):
                if (direct := ending_in(goal)).nearest < 0.5:
                    return direct
        return by_the_smaller(ONE, partial(ending_in, goal), missed)
