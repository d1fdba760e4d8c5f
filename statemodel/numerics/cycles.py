"""A calendar's cycle repeated many times or for ever, from the matrix of one cycle. Also what such methods answer."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.calendar_steps import Follower, SparseFollower
from statemodel.numerics.chain import Transitions, closed_classes, members_of
from statemodel.numerics.flows import Flow, Powers
from statemodel.numerics.methods import Method
from statemodel.numerics.occupation import Occupation
from statemodel.numerics.passages import Passage, step_count
from statemodel.numerics.steady_state import long_run

_RATE_MARGIN = 1e-3  # The share of the tolerance that a floor may take from a cycle's rarest change.


class Means(NamedTuple):
    """Of each reward in the long run."""

    values: Floats
    errors: Floats
    method: Method


class Total(NamedTuple):
    """The mean of what a reward earns until the chain is lost, from the end of the opening on."""

    value: float
    error: float
    method: Method
    moment: float = np.nan  # If it was asked for: the integral of the time since then, with the same relative error.


class Cycles(ABC):
    """What follows on the `opening`, which is a flow of one row."""

    def __init__(self, follower: Follower, opening: Flow, cycle: Passage) -> None:
        self._follower, self._opening, self._cycle = follower, opening, cycle
        self._stage, self._start = follower.stage, opening.vectors[0]

    @abstractmethod
    def after(self, count: int) -> Flow:
        """The opening and so many cycles."""

    @abstractmethod
    def long_run(self) -> Means:
        """Nothing may be lost. The errors leave out those of the opening."""

    @abstractmethod
    def total(self, column: int, with_moment: bool) -> Total | None:
        """None if it is infinite. Some of the chain must be left after the opening."""


class MatrixCycles(Cycles):
    """With a row for each state in which a cycle can begin. A proof test leaves few."""

    def __init__(self, follower: Follower, opening: Flow, cycle: Passage, starts: Indices) -> None:
        super().__init__(follower, opening, cycle)
        self._starts, self._known = starts, {0: opening}

    def after(self, count: int) -> Flow:
        if count not in self._known:
            passed = max(each for each in self._known if each < count)
            flow = self._known[passed]
            # Until that has cost as much as the matrix of a large chain, single cycles are cheaper.
            if isinstance(self._follower, SparseFollower) and count < len(self._starts):
                for _ in range(count - passed):
                    flow = self._follower.through(flow, self._cycle)
                self._known[count] = flow
            else:
                self._known[count] = self._powers.after(flow, count - passed)
        return self._known[count]

    def long_run(self) -> Means:
        (period, chain, start), follower = self._embedded, self._follower
        classes = closed_classes(chain)
        found = long_run(chain, classes, self._stage.demand, start)
        means = found.values @ period.earned / period.duration
        ceilings = period.earned.max(axis=0) / period.duration
        scales = np.maximum(ceilings, self._stage.largest_impulses() * step_count(self._cycle) / period.duration)
        own = [follower.error(period, float(mean), float(scale)) for mean, scale in zip(means, scales, strict=True)]
        errors = own + found.relative * means + found.floor * len(start) * ceilings
        is_recurrent = (classes >= 0) @ period.earned > 0
        return Means(means, np.where(is_recurrent, errors, 0), follower.method | found.method)

    def total(self, column: int, with_moment: bool) -> Total | None:
        (period, chain, start), method = self._embedded, self._follower.method
        whole, earned = chain.within(np.arange(len(start), dtype=np.int32)), period.earned[:, column]
        useful = whole.ancestors(earned > 0)  # Where nothing more can be earned, the chain is as good as lost.
        if not start[useful].any():
            return Total(0.0, 0.0, method)
        if (occupation := self._occupation(chain, useful)) is None:
            return None
        visits = occupation.solve(start[useful])
        (value, error), cycles, moment = visits.total(earned[useful]), float(visits.values.sum()), np.nan
        error += value * (self._follower.error(period, 1.0) + period.floor * cycles)
        error += period.floor * cycles * float(earned.max())
        if with_moment:  # Then the reward is the time, and every state is useful.
            later = visits.values @ period.vectors / cycles
            again = occupation.solve(later) if later.any() else visits._replace(values=later)
            moment = float(visits.values @ period.moment) + period.duration * cycles * float(again.values @ earned)
            error += again.relative * value
        return Total(value, error, method, moment)

    def _occupation(self, chain: Transitions, states: Mask) -> Occupation | None:
        """It counts the cycles that begin in each of the states. None if those may never be left."""
        inner = chain.within(members_of(states))
        return Occupation(inner, self._stage.demand) if inner.draining().all() else None

    @cached_property
    def _powers(self) -> Powers:
        return Powers(self._period, self._starts)

    @cached_property
    def _period(self) -> Flow:
        vectors = np.zeros((len(self._starts), self._stage.size))
        vectors[np.arange(len(vectors)), self._starts] = 1
        return self._follower.through(self._stage.at_rest(vectors), self._cycle)

    @cached_property
    def _embedded(self) -> tuple[Flow, Transitions, Floats]:
        """The chain that is seen once a cycle, with its probabilities as rates, which leaves its long run as it is.

        Where anything is lost, it has one more state for that.
        """
        period, start = self._period, self._start[self._starts]
        matrix, kept = period.vectors[:, self._starts], start > 0
        while (more := (kept @ matrix > 0) & ~kept).any():
            kept |= more
        matrix, lost = matrix[kept][:, kept], period.lost[kept]
        period = period._replace(vectors=matrix, lost=lost, earned=period.earned[kept], moment=period.moment[kept])
        rates = np.column_stack([matrix - np.diag(np.diag(matrix)), lost])
        sources, targets = np.nonzero(rates)
        starts = np.searchsorted(sources, np.arange(len(matrix) + 1 + lost.any()))
        rarest = rates.sum(axis=1).min(initial=1, where=rates.any(axis=1))
        if period.floor > _RATE_MARGIN * self._stage.demand.tolerance * rarest:
            raise UnsolvedError("a cycle's rarest changes are not known well enough")
        error = 4 * period.steps * ROUNDOFF + 2 * self._stage.transitions.rate_error + period.relative
        return period, Transitions(starts, targets.astype(np.int32), rates[sources, targets], error, False), start[kept]


class NoCycles(Cycles):
    """A large chain whose calendar has run out is a plain one."""

    def after(self, count: int) -> Flow:
        return self._opening

    def long_run(self) -> Means:
        transitions, _, rewards, _, demand = self._stage
        classes = closed_classes(transitions)
        found = long_run(transitions, classes, demand, self._start)
        means, reached = found.values @ rewards, transitions.reachable(self._start > 0, self._stage.inside)
        errors = (found.relative + len(classes) * ROUNDOFF) * means + found.floor * (reached & (classes >= 0)) @ rewards
        return Means(means, errors, self._follower.method | found.method)

    def total(self, column: int, with_moment: bool) -> Total | None:
        transitions, inside, rewards, _, demand = self._stage
        members, seeds = members_of(inside), np.zeros_like(inside)
        seeds[members] = self._start > 0
        useful = transitions.within(members).ancestors(rewards[:, column] > 0)
        useful &= transitions.reachable(seeds, inside)[members]
        if not useful.any():
            return Total(0.0, 0.0, self._follower.method)
        if not (chain := transitions.within(members[useful])).draining().all():
            return None
        occupation = Occupation(chain, demand.tightened(4))
        stays = occupation.solve(self._start[useful])
        (value, error), moment = stays.total(rewards[useful, column]), np.nan
        if with_moment:
            again = occupation.solve(stays.values / value)
            moment, error = value * float(again.values.sum()), error + again.relative * value
        return Total(value, error, self._follower.method | stays.method, moment)
