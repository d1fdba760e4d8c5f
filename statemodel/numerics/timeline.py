"""A chain that also jumps at given instants, which repeat in a cycle after an opening stretch."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask
from statemodel.diagnostics import command
from statemodel.numerics.accuracy import Demand, UnsolvedError, Vector
from statemodel.numerics.chain import Transitions, closed_classes, members_of
from statemodel.numerics.flows import TINY, Flow, Ladder, Powers, Stepper
from statemodel.numerics.methods import CALENDAR, Method
from statemodel.numerics.occupation import Occupation
from statemodel.numerics.steady_state import long_run

DENSE_STATES = 1000  # Up to this many, full matrices are the quickest way.
_AT_A_PINCH = 2  # They serve so many times more where a cycle can begin in too many states to follow each.
_STEPPED_ROWS, _STEPPED_STRETCHES = 40, 20_000  # Of a large chain, where each costs a transient solution.
_STEPPING_MARGIN = 1000  # On the tolerance of each stretch, since their errors add up.
_RATE_MARGIN = 1e-3  # The share of the tolerance that a floor may take from a cycle's rarest change.
_FLOOR = 1e-290  # Bounds what the entries that were raised to TINY add to a value.
_MOST_HALVINGS, _MOST_INSTANTS = 1000, 1e200  # These keep the bounds on errors within the range of floats.
_LONG_RUN = 8  # Squaring a run of like instants costs about so many products of full matrices.


class Leap(NamedTuple):
    """What one instant does, in the timeline's own numbering of the states. A target of -1 is lost."""

    sources: Indices
    targets: Indices
    chances: Floats
    impulses: Floats  # What each state earns of each reward.

    def applied(self, flow: Flow) -> Flow:
        moved = flow.vectors[:, self.sources]
        moved = np.where(moved > 0, np.maximum(moved * self.chances, TINY), 0)
        vectors = np.column_stack([flow.vectors, flow.lost])
        vectors[:, self.sources] = 0
        np.add.at(vectors.T, self.targets, moved.T)
        earned = flow.earned + flow.vectors @ self.impulses
        return flow._replace(vectors=vectors[:, :-1], lost=vectors[:, -1], earned=earned, steps=flow.steps + 2)


Instants = Sequence[tuple[Fraction, Leap]]


def _runs(instants: Instants, now: Fraction) -> Iterator[tuple[float, Leap, int]]:
    """The stretches before the instants: their length, the leap that ends them, and how many like ones follow."""
    starts = [now, *(time for time, _ in instants)]
    stretches = ((float(time - start), leap) for start, (time, leap) in zip(starts, instants, strict=False))
    for _, run in groupby(stretches, lambda stretch: (stretch[0], id(stretch[1]))):
        first, *others = run
        yield *first, 1 + len(others)


def _too_many_stretches() -> UnsolvedError:
    return UnsolvedError(f"a large model is followed for at most {_STEPPED_STRETCHES:,} instants")


class Timeline:
    """The chain on the `inside` states. A value at an instant is the one just after it."""

    def __init__(
        self,
        transitions: Transitions,
        inside: Mask,
        rewards: Floats,
        start: Flow,
        schedule: tuple[Instants, Instants],
        demand: Demand,
    ) -> None:
        self._size, self._rate_error, self._demand = int(inside.sum()), transitions.rate_error, demand
        self._opening, self._cycle = schedule
        is_narrow = self._size > DENSE_STATES and bool(self._cycle) and self._turn_the_cycle() <= _STEPPED_ROWS
        self._mover: Ladder | Stepper
        if is_narrow or self._size > _AT_A_PINCH * DENSE_STATES:
            self._mover = Stepper(transitions, inside, rewards, demand.tightened(_STEPPING_MARGIN))
        else:
            self._mover = Ladder(transitions, inside, rewards)
        self._times = [Fraction(0), *(time for time, _ in self._opening)]
        self._opened = {0: start}  # By the number of instants passed.
        self._cycled: dict[int, Flow] = {}  # By the number of cycles passed.
        self._powers: Powers | None = None  # Of a cycle.

    @property
    def method(self) -> Method:
        return self._mover.method | CALENDAR

    def error(self, flow: Flow, value: float, scale: float = 1.0) -> float:
        """Of a sum over a flow's entries. `scale` is the most that it could be."""
        decay = min(abs(math.log2(value / scale)), _MOST_HALVINGS) if value > 0 < scale else 0
        rounding = 4 * ROUNDOFF
        if flow.duration:
            rounding = (self._size + 4 + decay) * (flow.steps * ROUNDOFF + 2 * self._rate_error)
        floor = (flow.floor + _FLOOR) * scale if value > 0 else 0.0
        return (rounding + flow.relative) * value + floor

    def most_impulses(self, column: int, time: Fraction) -> float:
        """A bound on what the instants up to a time add to a reward."""
        cycles = max(0, math.ceil((time - self._times[-1]) / self._cycle[-1][0])) if self._cycle else 0
        instants = bisect_right(self._times, time) - 1 + cycles * len(self._cycle)
        return float(self._largest_impulses[column]) * min(instants, _MOST_INSTANTS)

    def at(self, time: Fraction) -> Flow:
        passed = bisect_right(self._times, time) - 1
        flow, now = self._after_opening(passed), self._times[passed]
        if self._cycle and passed == len(self._opening):
            cycles, rest = divmod(time - now, self._cycle[-1][0])
            instants = self._cycle[: bisect_right(self._cycle, rest, key=lambda instant: instant[0])]
            flow = self._through(self._after_cycles(cycles), instants)
            now = time - rest + (instants[-1][0] if instants else 0)
        return self._mover.advance(flow, float(time - now))

    def long_run(self) -> tuple[Floats, Floats, Method]:
        """The mean of each reward over a cycle, their errors, and the method. Nothing may be lost."""
        period, chain, start = self._embedded
        classes = closed_classes(chain)
        found = long_run(chain, classes, self._demand, start)
        means = found.values @ period.earned / period.duration
        ceilings = period.earned.max(axis=0) / period.duration
        scales = np.maximum(ceilings, self._largest_impulses * len(self._cycle) / period.duration)
        own = [self.error(period, float(mean), float(scale)) for mean, scale in zip(means, scales, strict=True)]
        errors = own + found.relative * means + found.floor * len(start) * ceilings
        is_recurrent = (classes >= 0) @ period.earned > 0
        return means, np.where(is_recurrent, errors, 0), self.method | found.method

    def life(self) -> tuple[Vector, Vector] | None:
        """The mean time until the chain is lost, and the mean of its square; None if it may never be."""
        opening, (period, _, start) = self._opening_flow, self._embedded
        mean, moment, relative, floor = float(opening.earned[0, 0]), float(opening.moment[0]), 0.0, 0.0
        if start.any():
            if not (occupation := self._cycles_until_lost):
                return None
            visits = occupation.solve(start)
            later = visits.values @ period.vectors / (unit := float(visits.values.sum()))
            again = occupation.solve(later) if later.any() else visits._replace(values=later)
            stays = period.earned[:, 0]
            mean += float(visits.values @ stays)
            moment += float(visits.values @ (period.moment + opening.duration * stays))
            moment += period.duration * unit * float(again.values @ stays)
            relative = visits.relative + again.relative + self.error(period, 1.0) + period.floor * unit
            floor = visits.floor * float(stays.sum())
        relative += self.error(opening, 1.0)
        square = Vector(np.array([2 * moment]), 2 * relative, 0, self.method)
        return Vector(np.array([mean]), relative, floor, self.method), square

    def total(self, column: int) -> Vector | None:
        """The mean total of a reward until the chain is lost; None if it may never be."""
        opening, (period, _, start) = self._opening_flow, self._embedded
        earned = float(opening.earned[0, column])
        error = self.error(opening, earned, max(earned, 1.0))
        if start.any():
            if not (occupation := self._cycles_until_lost):
                return None
            visits = occupation.solve(start)
            later, own = visits.total(period.earned[:, column])
            earned, cycles = earned + later, float(visits.values.sum())
            error += own + later * (self.error(opening, 1.0) + self.error(period, 1.0) + period.floor * cycles)
            error += period.floor * cycles * float(period.earned[:, column].max())
        return Vector(np.array([earned]), 0, error, self.method)

    def _turn_the_cycle(self) -> int:
        """Begin it after the instant that leaves the fewest states, and give their number."""
        counts = [len(np.unique(leap.targets)) for _, leap in self._cycle]
        cut = counts.index(min(counts)) + 1
        passed, start, period = self._cycle[:cut], self._opening[-1][0], self._cycle[-1][0]
        turned = [*self._cycle[cut:], *((period + time, leap) for time, leap in passed)]
        self._opening = [*self._opening, *((start + time, leap) for time, leap in passed)]
        self._cycle = [(time - passed[-1][0], leap) for time, leap in turned]
        return min(counts)

    @property
    def _opening_flow(self) -> Flow:
        return self._after_opening(len(self._opening))

    @cached_property
    def _cycles_until_lost(self) -> Occupation | None:
        """It counts the cycles that begin in each state. None if the chain may never be lost."""
        _, chain, start = self._embedded
        inner = chain.within(np.arange(len(start), dtype=np.int32))
        return Occupation(inner, self._demand) if inner.draining().all() else None

    def _after_opening(self, passed: int) -> Flow:
        if passed not in self._opened:
            known = max(count for count in self._opened if count < passed)
            self._opened[passed] = self._through(self._opened[known], self._opening[known:passed], self._times[known])
        return self._opened[passed]

    def _through(self, flow: Flow, instants: Instants, now: Fraction = Fraction(0)) -> Flow:
        if isinstance(self._mover, Stepper) and len(instants) > _STEPPED_STRETCHES:
            raise _too_many_stretches()
        done = 0
        for gap, leap, count in _runs(instants, now):
            if isinstance(self._mover, Ladder) and count * len(flow.vectors) > _LONG_RUN * (self._size + _LONG_RUN):
                flow = self._repeated(flow, gap, leap, count)
            else:
                for step in range(count):
                    progress.report(f"calendar: instant {done + step + 1:,} of {len(instants):,}")
                    flow = leap.applied(self._mover.advance(flow, gap))
            done += count
        return flow

    def _repeated(self, flow: Flow, gap: float, leap: Leap, count: int) -> Flow:
        """A run of like instants by squaring, which also keeps the rounding from adding up."""
        power = leap.applied(self._mover.advance(Flow.at_rest(np.identity(self._size), flow.earned.shape[1]), gap))
        return Powers(power).after(flow, count)

    def _after_cycles(self, cycles: int) -> Flow:
        self._cycled.setdefault(0, self._opening_flow)
        known = max(count for count in self._cycled if count <= cycles)
        flow, more = self._cycled[known], cycles - known
        if isinstance(self._mover, Stepper) and not self._powers and not len(self._starts) <= min(more, _STEPPED_ROWS):
            if more * len(self._cycle) > _STEPPED_STRETCHES:
                raise _too_many_stretches()
            for _ in range(more):
                flow = self._through(flow, self._cycle)
        elif more:
            self._powers = self._powers or Powers(self._period, self._starts)
            flow = self._powers.after(flow, more)
        self._cycled[cycles] = flow
        return flow

    @cached_property
    def _largest_impulses(self) -> Floats:
        leaps = {id(leap): leap for _, leap in (*self._opening, *self._cycle)}.values()
        none = np.zeros(self._opened[0].earned.shape[1])
        return np.asarray(np.max([none, *(leap.impulses.max(axis=0) for leap in leaps)], axis=0))

    @cached_property
    def _starts(self) -> Indices:
        """The states in which a cycle can begin. A proof test leaves few."""
        first = self._opening_flow.vectors[0] > 0
        if not self._cycle:
            return members_of(np.ones_like(first))
        first[self._cycle[-1][1].targets[self._cycle[-1][1].targets >= 0]] = True
        return members_of(first)

    @cached_property
    def _period(self) -> Flow:
        """Once the calendar has run out, any duration serves as a cycle."""
        if isinstance(self._mover, Stepper) and len(self._starts) > _STEPPED_ROWS:
            raise UnsolvedError(
                f"with calendar rules and over {_AT_A_PINCH * DENSE_STATES:,} states, long-run values and mean times "
                f"need a cycle that ends in at most {_STEPPED_ROWS} states; use {command('simulate')}"
            )
        vectors = np.zeros((len(self._starts), self._size))
        vectors[np.arange(len(vectors)), self._starts] = 1
        flow = Flow.at_rest(vectors, self._opened[0].earned.shape[1])
        if self._cycle:
            return self._through(flow, self._cycle)
        return self._mover.advance(flow, float(self._times[-1]) or 1.0)

    @cached_property
    def _embedded(self) -> tuple[Flow, Transitions, Floats]:
        """The chain that is seen once a cycle, with its probabilities as rates, which leaves its long run as it is.

        Where anything is lost, it has one more state for that.
        """
        start = self._opening_flow.vectors[0]
        if not start.any():
            nowhere = Transitions(np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0))
            return Flow.at_rest(np.zeros((0, 0)), 1), nowhere, np.zeros(0)
        period, start = self._period, start[self._starts]
        matrix, kept = period.vectors[:, self._starts], start > 0
        while (more := (kept @ matrix > 0) & ~kept).any():
            kept |= more
        matrix, lost = matrix[kept][:, kept], period.lost[kept]
        period = period._replace(vectors=matrix, lost=lost, earned=period.earned[kept], moment=period.moment[kept])
        rates = np.column_stack([matrix - np.diag(np.diag(matrix)), lost])
        sources, targets = np.nonzero(rates)
        starts = np.searchsorted(sources, np.arange(len(matrix) + 1 + lost.any()))
        rarest = rates.sum(axis=1).min(initial=1, where=rates.any(axis=1))
        if period.floor > _RATE_MARGIN * self._demand.tolerance * rarest:
            raise UnsolvedError("a cycle's rarest changes are not known well enough")
        error = 4 * period.steps * ROUNDOFF + 2 * self._rate_error + period.relative
        return period, Transitions(starts, targets.astype(np.int32), rates[sources, targets], error, False), start[kept]
