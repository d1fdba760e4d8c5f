"""Where a chain goes from several starts over a stretch of time, and what it earns. Nothing is subtracted."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask
from statemodel.numerics.accuracy import Demand, Probes, UnsolvedError
from statemodel.numerics.chain import Transitions, members_of
from statemodel.numerics.methods import EXACT, SQUARING
from statemodel.numerics.squaring import TERMS, ShortSteps, tail_sums, too_wide
from statemodel.numerics.transient import Transient

# What can be reached never falls below this, so a 0 is always a true one.
TINY = 1e-300
_SCALE = 1e150  # 1 / sqrt(TINY): in a product of two scaled matrices, 1 stands for TINY.
_KEPT_ENTRIES = 20_000_000  # Of the matrices for whole durations: 160 MB.
_LOWEST_EXPONENT, _MOST_RUNGS = -900, 300  # Of two. A step must be a normal float, and each rung is a matrix to keep.


class Flow(NamedTuple):
    """A row for each start. The first reward is 1 in every state."""

    vectors: Floats
    lost: Floats
    earned: Floats
    moment: Floats  # The integral of the elapsed time, while the chain is not lost.
    duration: float = 0.0
    steps: int = 0  # The longest run of products behind an entry.
    relative: float = 0.0  # The errors of the solvers for large chains.
    floor: float = 0.0

    @staticmethod
    def at_rest(vectors: Floats, rewards: int) -> "Flow":
        rows = len(vectors)
        return Flow(vectors, np.zeros(rows), np.zeros((rows, rewards)), np.zeros(rows))

    def then(self, other: "Flow", starts: Indices | slice = slice(None)) -> "Flow":
        """`other` has a row for each of the `starts`, and this flow ends only in those."""
        ends = self.vectors[:, starts]
        vectors, lost = _product(ends, other.vectors), self.lost + _product(ends, other.lost)
        # Rounding in an entry near 1 must not be doubled along with the duration.
        totals = np.maximum(vectors.sum(axis=1) + lost, TINY)
        with np.errstate(over="ignore", invalid="ignore"):  # Only a deviation needs it, and is then refused.
            moment = self.moment + ends @ (other.moment + self.duration * other.earned[:, 0])
        unit = float(other.earned.max(initial=1.0))
        return Flow(
            vectors / totals[:, None],
            lost / totals,
            self.earned + _product(ends, other.earned / unit) * unit,
            moment,
            self.duration + other.duration,
            max(self.steps, other.steps) + 1,
            self.relative + other.relative,
            self.floor + other.floor,
        )


def _product(a: Floats, b: Floats) -> Floats:
    """Of entries up to 1."""
    scaled = (a * _SCALE) @ (b * _SCALE)
    return np.where(scaled > 0, np.maximum(scaled, 1.0), 0) * TINY


class Powers:
    """A flow repeated any number of times, by squaring. It has a row for each of the `starts`, and ends only there."""

    def __init__(self, flow: Flow, starts: Indices | slice = slice(None)) -> None:
        self._squares, self._starts = [flow], starts

    def after(self, flow: Flow, count: int) -> Flow:
        for bit in range(count.bit_length()):
            if bit == len(self._squares):
                self._squares.append(self._squares[-1].then(self._squares[-1], self._starts))
            if count >> bit & 1:
                flow = flow.then(self._squares[bit], self._starts)
        return flow


class Ladder:
    """For a small chain: the flows over a short step, twice that, and so on. Any duration is a sum of those."""

    method = SQUARING

    def __init__(self, transitions: Transitions, inside: Mask, rewards: Floats) -> None:
        chain = transitions.within(members_of(inside))
        self._size, self._rewards = chain.size, rewards
        self._steps = ShortSteps(chain.dense(), chain.leak, chain.exits)
        self._rungs: tuple[int, Powers] | None = None  # With the power of two of the shortest one's duration.
        self._whole: dict[float, Flow] = {}
        self._uses: Counter[float] = Counter()

    def advance(self, flow: Flow, duration: float) -> Flow:
        if not duration:
            return flow
        self._uses[duration] += len(flow.vectors)
        is_frequent = self._uses[duration] > 1 + self._size // 8  # Then its own matrix soon pays.
        if is_frequent and duration not in self._whole and len(self._whole) * self._size**2 < _KEPT_ENTRIES:
            self._whole[duration] = self._climb(np.identity(self._size), duration)
        if duration in self._whole:
            return flow.then(self._whole[duration])
        return self._climb(flow.vectors, duration, flow)

    def advance_each(self, vectors: Floats, durations: Floats, steps: int) -> tuple[Floats, int]:
        """Each row by a duration of its own, which is positive. With the `steps` of a flow, before and after."""
        for duration in (durations.min(), durations.max()):
            self._lowest(float(duration))
        units = np.ldexp(1.0, self._steps.exponent(durations))
        wholes = np.floor(durations / units) * units
        starts = np.column_stack([vectors, np.zeros(len(vectors))])
        ends = self._steps.advance(starts, durations - wholes, self._rewards)[0][:, :-1]
        ends, counts = np.where(ends > 0, np.maximum(ends, TINY), 0), np.full(len(ends), max(steps, TERMS) + 1)
        assert self._rungs
        bottom, rungs = self._rungs
        for exponent in range(bottom, math.frexp(wholes.max())[1]):
            if (rows := np.floor(np.ldexp(wholes, -exponent)) % 2 == 1).any():
                flow = rungs.after(Flow.at_rest(ends[rows], self._rewards.shape[1]), 1 << (exponent - bottom))
                ends[rows], counts[rows] = flow.vectors, np.maximum(counts[rows] + 1, flow.steps)
        return ends, int(counts.max())

    def _lowest(self, duration: float) -> int:
        """The power of two of the shortest step for a duration. The rungs then reach down to it."""
        lowest: int = self._steps.exponent(duration).item()
        if not _LOWEST_EXPONENT < lowest < math.frexp(duration)[1] < lowest + _MOST_RUNGS:
            raise too_wide()
        if self._rungs is None or lowest < self._rungs[0]:
            self._rungs = lowest, Powers(self._short(np.identity(self._size), 2.0**lowest))
        return lowest

    def _climb(self, vectors: Floats, duration: float, before: Flow | None = None) -> Flow:
        lowest = self._lowest(duration)
        assert self._rungs
        count = int(duration / 2.0**lowest)
        flow = self._short(vectors, duration - count * 2.0**lowest)
        if before:
            moment = before.moment + flow.moment + before.duration * flow.earned[:, 0]
            flow = before._replace(
                vectors=flow.vectors,
                lost=before.lost + flow.lost,
                earned=before.earned + flow.earned,
                moment=moment,
                duration=before.duration + flow.duration,
            )
        bottom, rungs = self._rungs
        return rungs.after(flow, count << (lowest - bottom))

    def _short(self, vectors: Floats, duration: float) -> Flow:
        chances, stays = self._steps.jump_counts(np.array([duration]))
        # The integral of the elapsed time over the time spent after exactly k jumps.
        orders = np.arange(1, chances.shape[-1] + 1)
        moments = orders * tail_sums(chances / orders / (orders + 1))
        starts = np.column_stack([vectors, np.zeros(len(vectors))])
        ends, earned, moments = self._steps.series(starts, chances, self._rewards, stays, moments)
        ends = np.where(ends > 0, np.maximum(ends, TINY), 0)
        with np.errstate(over="ignore"):
            moment = moments[:, 0] * duration * duration
        return Flow(ends[:, :-1], ends[:, -1], earned, moment, duration, TERMS)


class Stepper:
    """For a large chain: each start is followed by the transient solvers. The moment is not known."""

    def __init__(self, transitions: Transitions, inside: Mask, rewards: Floats, demand: Demand) -> None:
        self._transitions, self._inside, self._rewards, self._demand = transitions, inside, rewards, demand
        self._members, self.method = members_of(inside), EXACT

    def advance(self, flow: Flow, duration: float) -> Flow:
        if not duration:
            return flow
        vectors, gains = np.zeros_like(flow.vectors), np.zeros((len(flow.vectors), 1 + self._rewards.shape[1]))
        relative = floor = 0.0
        for row in np.flatnonzero(flow.vectors.any(axis=1)):
            seeds = np.zeros(len(self._inside), np.bool_)
            seeds[self._members] = flow.vectors[row] > 0
            reached = self._transitions.reachable(seeds, self._inside)
            chain, own = self._transitions.within(members_of(reached)), reached[self._members]
            rewards = np.vstack([chain.leak, self._rewards[own].T])
            used = rewards.any(axis=1)
            probes = Probes(rewards[used], np.ones(int(used.sum()), np.bool_))
            transient = Transient(chain, flow.vectors[row, own], probes, self._demand)
            readings, (note,) = transient.read(np.array([duration]))
            (gains[row, used],), (gain_errors,) = readings.unscaled()
            if not np.isfinite(gain_errors).all():
                raise UnsolvedError(note.shortfall)
            values, errors = transient.distribution(duration)
            vectors[row, own], self.method = np.maximum(values, TINY), note.method
            sizes = np.concatenate([values, gains[row, used]])
            errors = np.concatenate([errors, gain_errors])
            units = np.append(np.ones(len(values)), duration * probes.rewards.max(axis=1))
            is_relative = errors <= self._demand.tolerance * sizes
            shares = errors / np.maximum(sizes, TINY)
            relative = max(relative, float(np.max(shares, where=is_relative, initial=ROUNDOFF)))
            floor = max(floor, float(np.sum(errors / units, where=~is_relative)))
        return Flow(
            vectors,
            flow.lost + gains[:, 0],
            flow.earned + gains[:, 1:],
            flow.moment * np.nan,
            flow.duration + duration,
            flow.steps + 1,
            flow.relative + relative,
            flow.floor + floor,
        )
