"""A chain that also leaps at the instants of a calendar, which repeat in a cycle after an opening stretch."""

from bisect import bisect_right, insort
from fractions import Fraction
from functools import cached_property

import numpy as np

from statemodel.arrays import Floats, Mask
from statemodel.numerics.accuracy import Vector
from statemodel.numerics.calendar_steps import DenseFollower, SparseFollower, Stage
from statemodel.numerics.chain import members_of
from statemodel.numerics.cycles import Cycles, MatrixCycles, Means, NoCycles
from statemodel.numerics.flows import Flow
from statemodel.numerics.methods import Method
from statemodel.numerics.passages import Instants, Passage, Run, Step, dues_in, step_count, unrolled

DENSE_STATES = 1000  # Up to this many, full matrices are the quickest way.
_AT_A_PINCH = 2  # They serve so many times more where a cycle can begin in too many states to follow each.
FEW_STARTS, _FEW_STEPS = 40, 20_000  # Of the cycle of a large chain, for each start to be followed through it.
_MOST_INSTANTS = 10**200  # This keeps the bounds on errors within the range of floats.
_KEPT_ENTRIES = 10_000_000  # Of the vectors at instants: 80 MB.


def is_dense(size: int) -> bool:
    """Whether full matrices may be used."""
    return size <= _AT_A_PINCH * DENSE_STATES


class Timeline:
    """A value at an instant is the one just after it."""

    def __init__(self, stage: Stage, start: Flow, instants: Instants) -> None:
        self._stage, self._instants, self._period = stage, instants, instants.period
        self._first = instants.start  # The cycles start here.
        self._is_narrow = stage.size > DENSE_STATES and self._turn_the_cycle()
        self._follower: DenseFollower | SparseFollower
        if is_dense(stage.size) and not self._is_narrow:
            self._follower = DenseFollower(stage)
        else:
            self._follower = SparseFollower(stage)
        self._passed, self._flows = [Fraction(0)], {Fraction(0): start}  # Some instants in their order, and the flows.

    @property
    def method(self) -> Method:
        return self._follower.method

    def error(self, flow: Flow, value: float, scale: float = 1.0) -> float:
        """Of a sum over a flow's entries. `scale` is the most that it could be."""
        return self._follower.error(flow, value, scale)

    def most_impulses(self, column: int, time: Fraction) -> float:
        """A bound on what the instants up to a time add to a reward."""
        return float(self._largest_impulses[column]) * min(self._instants.count_until(time), _MOST_INSTANTS)

    def at(self, time: Fraction) -> Flow:
        instant = self._instants.latest(time)
        return self._follower.advance(self._after(instant), float(time - instant))

    def long_run(self) -> Means:
        """The mean of each reward over a cycle. Nothing may be lost."""
        means = self._cycles.long_run()
        if isinstance(self._cycles, MatrixCycles):
            return means
        opening = self._after(self._first)
        return means._replace(errors=means.errors + 2 * self.error(opening, 1.0) * means.values)

    def total(self, column: int) -> Vector | None:
        """The mean total of a reward until the chain is lost; None if that is infinite."""
        opening = self._after(self._first)
        value = float(opening.earned[0, column])
        error, method = self.error(opening, value, max(value, 1.0)), self.method
        if opening.vectors.any():
            if (later := self._cycles.total(column, with_moment=False)) is None:
                return None
            value, error = value + later.value, error + later.error + later.value * self.error(opening, 1.0)
            method = later.method
        return Vector(np.array([value]), 0, error, method)

    def square_of_life(self) -> Vector:
        """The mean of the square of the time until the chain is lost, which must be certain."""
        opening = self._after(self._first)
        moment, relative, method = float(opening.moment[0]), self.error(opening, 1.0), self.method
        if opening.vectors.any():
            later = self._cycles.total(0, with_moment=True)
            assert later
            moment += later.moment + opening.duration * later.value
            relative, method = relative + later.error / later.value, later.method
        return Vector(np.array([2 * moment]), 2 * relative, 0, method)

    def _after(self, instant: Fraction) -> Flow:
        """From the last instant before it whose flow is known, or from the start of its cycle."""
        known = self._passed[bisect_right(self._passed, instant) - 1]
        flow = self._flows[known]
        if known == instant:
            return flow
        count = (instant - self._first) // self._period if self._period else 0
        if self._period and count > 0 and (start := self._first + count * self._period) > known:
            known, flow = start, self._cycles.after(count)
        self._flows[instant] = flow = self._follower.through(flow, self._instants.between(known, instant))
        insort(self._passed, instant)
        if len(self._flows) > 3 + _KEPT_ENTRIES // self._stage.size:
            oldest = next(each for each in self._flows if each not in (0, self._first))
            del self._flows[oldest]
            self._passed.remove(oldest)
        return flow

    def _turn_the_cycle(self) -> bool:
        """Begin it after an instant that leaves few states, if there is one."""
        if not self._period or step_count(cycle := self._cycle) > _FEW_STEPS:
            return False
        counts = {due: len(np.unique(self._stage.leaps[due].targets)) for due in dues_in(cycle)}
        if (fewest := min(counts.values())) > FEW_STARTS:
            return False
        for gap, due in unrolled(cycle):
            self._first += gap
            if counts[due] == fewest:
                break
        return True

    @property
    def _cycle(self) -> Passage:
        """Once the calendar has run out, any duration serves as one."""
        if not self._period:
            return (Step(self._first or Fraction(1), ()),)
        return self._instants.between(self._first, self._first + self._period)

    @cached_property
    def _largest_impulses(self) -> Floats:
        return self._stage.largest_impulses()

    @cached_property
    def _cycles(self) -> Cycles:
        follower, opening, cycle = self._follower, self._after(self._first), self._cycle
        if isinstance(follower, DenseFollower) or self._is_narrow:
            return MatrixCycles(follower, opening, cycle, members_of(self._starts(opening, cycle[-1])))
        if not self._period:
            return NoCycles(follower, opening, cycle)
        from statemodel.numerics.iterated_cycles import IteratedCycles

        return IteratedCycles(follower, opening, cycle)

    def _starts(self, opening: Flow, last: Step | Run) -> Mask:
        """The states in which a cycle can begin."""
        assert isinstance(last, Step)
        if not last.due:
            return np.ones(self._stage.size, np.bool_)
        starts = np.append(opening.vectors[0] > 0, False)
        starts[self._stage.leaps[last.due].targets] = True
        return starts[:-1]
