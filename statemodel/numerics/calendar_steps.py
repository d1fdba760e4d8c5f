"""Following a chain through the steps of a calendar: time passes, and at each instant it leaps."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from copy import copy
from fractions import Fraction
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask
from statemodel.diagnostics import command
from statemodel.numerics.accuracy import Demand, UnsolvedError, summing_error
from statemodel.numerics.chain import Chain, Transitions, members_of
from statemodel.numerics.flows import TINY, Flow, Ladder, Powers, Stepper
from statemodel.numerics.methods import CALENDAR, EXACT, TRANSIENT_METHODS, UNIFORMIZATION, Method
from statemodel.numerics.passages import Due, Passage, Run, step_count, unrolled

_LONG_RUN = 8  # Squaring a run costs about so many products of full matrices.
_FLOOR = 1e-290  # Bounds what the entries that were raised to TINY add to a value.
_MOST_HALVINGS = 1000  # This keeps the bounds on errors within the range of floats.
_STEPPING_MARGIN = 1000  # On the tolerance of each stretch, since their errors add up.
_STIFF = 3000  # Jumps in a stretch, beyond which other methods are quicker than uniformisation.
_MOST_STEPS = 100_000  # That a large chain is followed through at a time.
_MOST_WORK = 3e10  # In multiplications, for one passage by uniformisation: about half a minute.


class Leap(NamedTuple):
    """What one instant does, in the numbering of the states that are followed. A target of -1 is lost."""

    sources: Indices
    targets: Indices
    chances: Floats
    impulses: dict[int, Floats]  # What each state earns, of the rewards that have any.

    def applied(self, flow: Flow) -> Flow:
        moved = flow.vectors[:, self.sources]
        moved = np.where(moved > 0, np.maximum(moved * self.chances, TINY), 0)
        vectors = np.column_stack([flow.vectors, flow.lost])
        vectors[:, self.sources] = 0
        if len(vectors) == 1:  # This form is many times quicker.
            np.add.at(vectors[0], self.targets, moved[0])
        else:
            np.add.at(vectors.T, self.targets, moved.T)
        earned = flow.earned.copy()
        for column, impulses in self.impulses.items():
            earned[:, column] += flow.vectors @ impulses
        return flow._replace(vectors=vectors[:, :-1], lost=vectors[:, -1], earned=earned, steps=flow.steps + 2)


class Stage(NamedTuple):
    """The chain on the `inside` states, with what it earns and its leaps. Its first reward is 1 in every state."""

    transitions: Transitions
    inside: Mask
    rewards: Any  # A row for each state inside, and a column for each reward. It may be sparse if the chain is large.
    leaps: Mapping[Due, Leap]
    demand: Demand

    @property
    def size(self) -> int:
        return int(self.rewards.shape[0])

    def at_rest(self, vectors: Floats) -> Flow:
        return Flow.at_rest(vectors, self.rewards.shape[1])

    def largest_impulses(self) -> Floats:
        largest = np.zeros(self.rewards.shape[1])
        for column, impulses in (each for leap in self.leaps.values() for each in leap.impulses.items()):
            largest[column] = max(largest[column], impulses.max())
        return largest


class Follower(ABC):
    """It takes a `Flow` through the gaps and the instants of a calendar, and knows the error that this adds."""

    def __init__(self, stage: Stage) -> None:
        self.stage = stage

    @property
    @abstractmethod
    def method(self) -> Method: ...

    @abstractmethod
    def advance(self, flow: Flow, duration: float) -> Flow:
        """Over a time with no instant."""

    @abstractmethod
    def through(self, flow: Flow, passage: Passage) -> Flow: ...

    @abstractmethod
    def _rounding(self, flow: Flow, halvings: float) -> float:
        """Relative, of a value that lies so many halvings below the most that it could be."""

    def error(self, flow: Flow, value: float, scale: float = 1.0) -> float:
        """Of a sum over a flow's entries. `scale` is the most that it could be."""
        decay = min(abs(math.log2(value / scale)), _MOST_HALVINGS) if value > 0 < scale else 0
        rounding = self._rounding(flow, decay) if flow.duration else 4 * ROUNDOFF
        floor = (flow.floor + _FLOOR) * scale if value > 0 else 0.0
        return (rounding + flow.relative) * value + floor


class DenseFollower(Follower):
    """For a small chain. A long run is squared, which also keeps the rounding from adding up."""

    def __init__(self, stage: Stage) -> None:
        super().__init__(stage)
        self._ladder = Ladder(stage.transitions, stage.inside, stage.rewards)
        self._powers: dict[int, Powers] = {}  # By the `id` of a run's body, as are the rows that have been through it.
        self._uses: Counter[int] = Counter()

    @property
    def method(self) -> Method:
        return self._ladder.method | CALENDAR

    def advance(self, flow: Flow, duration: float) -> Flow:
        return self._ladder.advance(flow, duration)

    def through(self, flow: Flow, passage: Passage) -> Flow:
        for done, part in enumerate(passage):
            if done % 100 == 99:
                progress.report(f"calendar: step {done + 1:,} of {len(passage):,}")
            if isinstance(part, Run):
                flow = self._repeated(flow, part)
                continue
            flow = self.advance(flow, float(part.gap))
            flow = self.stage.leaps[part.due].applied(flow) if part.due else flow
        return flow

    def _repeated(self, flow: Flow, run: Run) -> Flow:
        key, size = id(run.body), self.stage.size
        self._uses[key] += run.times * len(flow.vectors)
        if key not in self._powers and self._uses[key] > _LONG_RUN * (size + _LONG_RUN):
            self._powers[key] = Powers(self.through(self.stage.at_rest(np.identity(size)), run.body))
        if key in self._powers:
            return self._powers[key].after(flow, run.times)
        for _ in range(run.times):
            flow = self.through(flow, run.body)
        return flow

    def _rounding(self, flow: Flow, halvings: float) -> float:
        return (self.stage.size + 4 + halvings) * (flow.steps * ROUNDOFF + 2 * self.stage.transitions.rate_error)


class SparseFollower(Follower):
    """For a large chain, step by step."""

    def __init__(self, stage: Stage) -> None:
        from statemodel.numerics.relative_uniformization import Series

        super().__init__(stage)
        forced = stage.demand.forced(TRANSIENT_METHODS)
        self._stiff = math.inf if forced == UNIFORMIZATION else 0 if forced else _STIFF
        self._series = Series(stage.transitions, stage.inside, stage.rewards)
        self._stepper = Stepper(
            stage.transitions, stage.inside, stage.rewards, stage.demand.tightened(_STEPPING_MARGIN)
        )
        self._method, self._leap_error = EXACT, cache(self._error_of_leap)

    @property
    def method(self) -> Method:
        return self._method | CALENDAR

    def keeping_digits(self) -> "SparseFollower":
        """One that gives even the rarest states to a small relative error, however stiff the chain is."""
        follower = copy(self)
        follower._stiff = math.inf
        return follower

    def work(self, passage: Passage) -> float:
        """About so many multiplications follow one start."""
        return sum(
            part.times * self.work(part.body) if isinstance(part, Run) else self._work(part.gap) for part in passage
        )

    def advance(self, flow: Flow, duration: float) -> Flow:
        if not duration:
            return flow
        if self._series.jumps(duration) > self._stiff:
            flow = self._stepper.advance(flow, duration)
            self._method |= self._stepper.method
            return flow
        if self._series.work(duration) > _MOST_WORK:
            raise too_much_work()
        self._method |= self._series.method
        return self._series.advance(flow, duration)

    def through(self, flow: Flow, passage: Passage) -> Flow:
        if (steps := step_count(passage)) > _MOST_STEPS:
            raise UnsolvedError(
                f"a model of {self.stage.size:,} states is followed through at most {_MOST_STEPS:,} instants in a "
                f"period, and this one has {steps:,}; give the most frequent rule a rate in place of its period"
            )
        if self._stiff == math.inf and self.work(passage) > _MOST_WORK:
            raise too_much_work()
        for done, (gap, due) in enumerate(unrolled(passage)):
            progress.report(f"calendar: instant {done + 1:,} of {steps:,}")
            flow = self.stage.leaps[due].applied(self.advance(flow, float(gap)))
            flow = flow._replace(relative=flow.relative + self._leap_error(due))
        return flow

    def ends(self, starts: Mask, passage: Passage) -> Mask:
        """The states in which a passage from some states can end."""
        for _, due in unrolled(passage):
            sources, targets, _, _ = self.stage.leaps[due]
            met = self._forwards.ancestors(starts)
            starts = np.zeros(len(met) + 1, np.bool_)
            starts[targets[met[sources]]] = True
            starts = starts[:-1]
        return starts

    def starts(self, ends: Mask, passage: Passage, by_loss: bool = False) -> Mask:
        """The states from which a passage can end in some states, or can be lost."""
        for _, due in reversed(list(unrolled(passage))):
            sources, targets, _, _ = self.stage.leaps[due]
            met = (self._backwards.leak > 0) & by_loss
            met[sources[np.append(ends, by_loss)[targets]]] = True
            ends = self._backwards.ancestors(met)
        return ends

    @cached_property
    def _backwards(self) -> Chain:
        return self.stage.transitions.within(members_of(self.stage.inside))

    @cached_property
    def _forwards(self) -> Chain:
        return self._backwards.reversed()

    def _work(self, gap: Fraction) -> float:
        jumps = self._series.jumps(duration := float(gap))
        return self._series.work(duration if jumps <= self._stiff else duration * _STIFF / jumps)

    def _error_of_leap(self, due: Due) -> float:
        """The chances that meet in one state are added in a row."""
        terms = int(np.bincount(self.stage.leaps[due].targets + 1).max(initial=0))
        return (terms + 1) * ROUNDOFF + self.stage.transitions.rate_error

    def _rounding(self, flow: Flow, halvings: float) -> float:
        return flow.steps * ROUNDOFF + summing_error(self.stage.size) + math.isqrt(self.stage.size) * ROUNDOFF


def too_much_work() -> UnsolvedError:
    return UnsolvedError(
        f"for its size, the model changes state too often in a period of its calendar; use {command('simulate')}"
    )
