"""Transient solution by scaling and squaring, with no subtraction. O(n³ log t).

`ShortSteps` does the scaling, for this module, `stacks` and `flows`. Each squares in its own way, since they differ in
what happens near underflow: here values are rescaled, a stack gives up, and a flow keeps what it can reach above 0.
"""

import math
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats
from statemodel.numerics.accuracy import Probes, Readings, UnsolvedError
from statemodel.numerics.chain import Chain
from statemodel.numerics.methods import SQUARING

# With at most 1/16 jump a step, the terms left out amount to a change of the rates by less than a rounding error.
_STEPS_PER_JUMP, TERMS, _DECIMAL_TERMS = 16, 10, 22
_MOST_STATES = 6000  # Each matrix then takes 300 MB.
TINY = 1e-305  # Smaller entries are dropped, since arithmetic on subnormal numbers is slow.
_WIDEST_RANGE = 1e290  # Of a step, and of a time counted in steps.
_FLOOR_OF_TOTALS = 1e-270  # Bounds what the dropped entries would earn, for each unit of time and of reward.
_NO_DIGITS = 1e30  # A floor this far above the values leaves them unknown, and need grow no further.
_MOST_HALVINGS = 1100  # More take any value out of the range of floats.
_DECAYED, _OVERGROWN = 2.0**-30, 4  # Values between these are not rescaled.
_TIMES_PER_PASS = 2000  # Bounds the memory of a long grid.

Stack = NDArray[Any]  # Of floats, or of `Decimal`s for more digits.


class ShortSteps:
    """A chain over durations in which it hardly jumps, by a few terms of uniformisation. The leak is a last state.

    The arrays may have a first axis that runs over several chains.
    """

    def __init__(self, rates: Stack, leak: Stack, exits: Stack) -> None:
        self._size = size = leak.shape[-1]
        is_decimal = rates.dtype == object
        self._terms = _DECIMAL_TERMS if is_decimal else TERMS
        # Twice the fastest rate, so that the chance of staying is a difference that cancels no digits.
        self.rate = 2 * exits.max(axis=-1, keepdims=True)
        self.rate[self.rate == 0] = Decimal(1) if is_decimal else 1
        self._jump = jump = np.zeros((*leak.shape[:-1], size + 1, size + 1), rates.dtype)
        jump[..., :size, :size], jump[..., :size, size] = rates / self.rate[..., None], leak / self.rate
        jump[..., np.arange(size), np.arange(size)], jump[..., size, size] = 1 - exits / self.rate, 1

    def exponent(self, shortest: Floats | float) -> NDArray[np.intc]:
        """The power of two of a step. A short time needs steps that are short for it too, or distant states would be
        out of the series' reach."""
        longest = np.minimum(1 / self.rate.astype(np.float64), shortest / (self._size + 1)) / _STEPS_PER_JUMP
        return np.asarray(np.frexp(np.maximum(longest, TINY))[1] - 1)

    def jump_counts(self, durations: Stack) -> tuple[Stack, Stack]:
        """For each duration, and each k on a new last axis: the chance of k jumps, and the time spent after k."""
        means, orders = (self.rate * durations)[..., None], np.arange(1, self._terms + 2)
        weights = np.cumprod(np.concatenate([0 * means + 1, means / orders[:-1]], axis=-1), axis=-1)
        chances = weights / tail_sums(weights)[..., :1]
        # The time spent after exactly k jumps is P(more than k jumps) / rate.
        return chances, durations[..., None] * tail_sums(chances / orders)

    def series(self, starts: Stack, chances: Stack, rewards: Stack, *weightings: Stack) -> list[Stack]:
        """Sums over the number of jumps: of where each row is by its chance, and of its rewards by each weighting."""
        rewards = np.concatenate([rewards, 0 * rewards[..., :1, :]], axis=-2)  # Nothing is earned after the leak.
        ends, means = chances[..., :1] * starts, starts @ rewards
        sums = [weights[..., :1] * means for weights in weightings]
        for k in range(1, self._terms + 1):
            starts = starts @ self._jump
            ends += chances[..., k, None] * starts
            means = starts @ rewards
            for total, weights in zip(sums, weightings, strict=True):
                total += weights[..., k, None] * means
        return [ends, *sums]

    def advance(self, starts: Stack, durations: Stack, rewards: Stack) -> list[Stack]:
        """Where each row is after its duration, and what it earns on the way. There is a column for each reward."""
        chances, stays = self.jump_counts(durations)
        return self.series(starts, chances, rewards, stays)


def tail_sums(terms: Stack) -> Stack:
    """Along the last axis, the sum of each term and those after it."""
    return np.cumsum(terms[..., ::-1], axis=-1)[..., ::-1]


def too_wide() -> UnsolvedError:
    return UnsolvedError("the times and rates span too many orders of magnitude")


class Squaring:
    """The transition matrix of a short step comes from uniformisation, and is squared to double the step.

    Every time is a sum of such steps, so one series of squarings serves a whole grid. The leak is kept as a state, and
    rows are rescaled to sum to 1, so that rounding in an entry near 1 is not doubled along with the step.
    """

    method = SQUARING

    def __init__(self, chain: Chain, initial: Floats, probes: Probes) -> None:
        if chain.size > _MOST_STATES:
            raise UnsolvedError(f"squaring takes at most {_MOST_STATES:,} states")
        self.chain, self.initial, self.probes = chain, initial, probes
        self._steps = ShortSteps(chain.dense(), chain.leak, chain.exits)

    def read(self, times: Floats, tolerance: float) -> Readings:
        rewards, accumulated = self.probes
        parts = []
        for first in range(0, len(times), _TIMES_PER_PASS):
            some = times[first : first + _TIMES_PER_PASS]
            vectors, floors, halvings, totals, relative = self._advance(some)
            values = vectors @ rewards.T
            values[:, accumulated] = totals
            floors = np.where(accumulated, _FLOOR_OF_TOTALS * some[:, None], floors[:, None]) * rewards.sum(axis=1)
            parts.append((values, relative[:, None] * values + floors, np.where(accumulated, 0, halvings[:, None])))
        return Readings(*map(np.concatenate, zip(*parts, strict=True)))

    def distribution(self, time: float, tolerance: float) -> Readings:
        vectors, floors, halvings, _, relative = self._advance(np.array([time]))
        return Readings(vectors, relative * vectors + floors, np.full_like(vectors, halvings[0]))

    def _advance(self, times: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """For each time: the distribution, its floor and halvings, the accumulated rewards, and a relative error."""
        size = self.chain.size
        step = 2.0 ** self._steps.exponent(float(times.min())).item()
        if not (step * _WIDEST_RANGE > float(times.max()) and step > 1 / _WIDEST_RANGE):
            raise too_wide()
        counts = np.floor(times / step)
        levels = int(counts.max()).bit_length()
        rewards = self.probes.rewards[self.probes.accumulated].T
        starts = np.tile(np.append(self.initial, 0), (len(times), 1))
        vectors, totals = self._steps.advance(starts, times - counts * step, rewards)
        vectors = vectors[:, :size]
        floors, halvings = np.full(len(times), TINY), np.zeros(len(times))
        power = _Power(*self._steps.advance(np.eye(size, size + 1), np.array([step]), rewards))
        for level in range(levels):
            progress.report(f"squaring on {size:,} states: step {level + 1} of {levels}")
            if level:
                power.square()
            due = np.floor(counts / 2.0**level) % 2 == 1
            if due.any():
                before = vectors[due]
                totals[due] += before @ power.earned * np.exp2(-halvings[due, None])
                after = before @ power.matrix
                floor = floors[due] * power.norm + before.sum(axis=1) * power.floor + TINY
                shifts = _shifts(after.max(axis=1))
                vectors[due] = np.ldexp(after, shifts[:, None])
                with np.errstate(over="ignore"):
                    floors[due] = np.minimum(np.ldexp(floor, shifts), _NO_DIGITS)
                halvings[due] += power.halvings + shifts
        # A small relative change of the rates moves a probability by its logarithm, and by the jumps that it needs.
        decay = np.minimum(halvings - np.log2(np.maximum(vectors, TINY).min(axis=1)), _MOST_HALVINGS)
        jumps = np.minimum(size + decay, size + 2 * self._steps.rate * times)
        relative = (jumps + 4) * ((levels + TERMS) * ROUNDOFF + 2 * self.chain.rate_error)
        return vectors, floors, halvings, totals, relative


class _Power:
    """The transition matrix of the current step, times 2^halvings, and the rewards earned during it."""

    def __init__(self, matrix: Floats, earned: Floats) -> None:
        self.matrix, self._leaked = matrix[:, :-1].copy(), matrix[:, -1].copy()
        self.earned = earned
        self.halvings = 0.0
        self.floor = TINY * (len(matrix) + 1)  # It bounds the absolute errors of a row together.

    @property
    def norm(self) -> float:
        return float(self.matrix.sum(axis=1).max())

    def square(self) -> None:
        matrix = self.matrix
        self.earned = self.earned + matrix @ self.earned * 2.0**-self.halvings
        self._leaked = self._leaked + matrix @ self._leaked * 2.0**-self.halvings
        self.floor = min(2 * self.norm * self.floor + TINY * len(matrix), 1.0)
        matrix = matrix @ matrix
        if not self.halvings:
            sums = matrix.sum(axis=1) + self._leaked
            matrix /= sums[:, None]
            self._leaked /= sums
        shift = int(_shifts(matrix.max(keepdims=True))[0, 0])
        self.matrix, self.floor = np.ldexp(matrix, shift), min(math.ldexp(self.floor, shift), 1.0)
        self.halvings = 2 * self.halvings + shift
        self.matrix[self.matrix < TINY] = 0


def _shifts(largest: Floats) -> np.ndarray:
    """The powers of two that bring decayed values back near 1, and keep them there."""
    return np.where((largest < _DECAYED) | (largest > _OVERGROWN), -np.frexp(largest)[1], 0).astype(np.int32)
