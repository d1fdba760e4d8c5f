"""Transient solution by scaling and squaring, with no subtraction. O(n³ log t)."""

import math

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats
from statemodel.numerics.accuracy import Probes, Readings, UnsolvedError
from statemodel.numerics.chain import Chain
from statemodel.numerics.methods import SQUARING

# With at most 1/16 jump a step, the terms left out amount to a change of the rates by less than a rounding error.
STEPS_PER_JUMP, TERMS = 16, 10
DENSE_LIMIT = 6000
_TINY = 1e-305
_NO_DIGITS = 1e30  # A floor this far above the values leaves them unknown, and need grow no further.
_TIMES_PER_PASS = 2000


def jump_counts(rate: float, durations: Floats, terms: int = TERMS) -> tuple[Floats, Floats]:
    """For each duration and each k up to `terms`: the chance of exactly k jumps, and the time spent after k."""
    means, orders = rate * durations[:, None], np.arange(1, terms + 2)
    chances: Floats = np.exp(-means) * np.cumprod(np.hstack([np.ones_like(means), means / orders[:-1]]), axis=1)
    # The time spent after exactly k jumps is P(more than k jumps) / rate.
    return chances, durations[:, None] * np.cumsum((chances / orders)[:, ::-1], axis=1)[:, ::-1]


class Squaring:
    """The transition matrix of a short step comes from uniformisation, and is squared to double the step.

    Every time is a sum of such steps, so one series of squarings serves a whole grid. The leak is kept as a state, and
    rows are rescaled to sum to 1, so that rounding in an entry near 1 is not doubled along with the step.
    """

    method = SQUARING

    def __init__(self, chain: Chain, initial: Floats, probes: Probes) -> None:
        if chain.size > DENSE_LIMIT:
            raise UnsolvedError(f"squaring takes at most {DENSE_LIMIT:,} states")
        self.chain, self.initial, self.probes = chain, initial, probes
        self._rate = 2 * float(chain.exits.max()) or 1.0
        size = chain.size
        self._jump = np.zeros((size + 1, size + 1))
        self._jump[:size] = np.column_stack([chain.dense(), chain.leak]) / self._rate
        np.fill_diagonal(self._jump, [*(1 - chain.exits / self._rate), 1])

    def read(self, times: Floats, tolerance: float) -> Readings:
        rewards, accumulated = self.probes
        parts = []
        for first in range(0, len(times), _TIMES_PER_PASS):
            some = times[first : first + _TIMES_PER_PASS]
            vectors, floors, halvings, totals, relative = self._advance(some)
            values = np.where(accumulated, totals, vectors @ rewards.T)
            floors = np.where(accumulated, 1e-270 * some[:, None], floors[:, None]) * rewards.sum(axis=1)
            parts.append((values, relative[:, None] * values + floors, np.where(accumulated, 0, halvings[:, None])))
        return Readings(*map(np.concatenate, zip(*parts, strict=True)))

    def distribution(self, time: float, tolerance: float) -> Readings:
        vectors, floors, halvings, _, relative = self._advance(np.array([time]))
        return Readings(vectors, relative * vectors + floors, np.full_like(vectors, halvings[0]))

    def _advance(self, times: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """For each time: the distribution, its floor and halvings, the accumulated rewards, and a relative error."""
        size = self.chain.size
        # A short time needs steps that are short for it too, or distant states would be out of the series' reach.
        longest = min(1 / self._rate, float(times.min()) / (size + 1)) / STEPS_PER_JUMP
        if not float(times.max()) < longest * 1e290 or longest < 1e-290:
            raise UnsolvedError("the times and rates span too many orders of magnitude")
        step = 2.0 ** math.floor(math.log2(longest))
        counts = np.floor(times / step)
        levels = int(counts.max()).bit_length()
        rewards = np.vstack([self.probes.rewards.T, np.zeros(len(self.probes.rewards))])
        starts = np.tile(np.append(self.initial, 0), (len(times), 1))
        vectors, integrals = self._short(starts, times - counts * step)
        vectors, totals = vectors[:, :size], integrals @ rewards
        floors, halvings = np.full(len(times), _TINY), np.zeros(len(times))
        power = _Power(*self._short(np.eye(size + 1), np.full(size + 1, step)), rewards)
        for level in range(levels):
            progress.report(f"squaring on {size:,} states: step {level + 1} of {levels}")
            if level:
                power.square()
            due = np.floor(counts / 2.0**level) % 2 == 1
            if due.any():
                before = vectors[due]
                totals[due] += before @ power.earned * np.exp2(-halvings[due, None])
                after = before @ power.matrix
                floor = floors[due] * power.norm + before.sum(axis=1) * power.floor + _TINY
                shifts = _shifts(after.max(axis=1))
                vectors[due] = np.ldexp(after, shifts[:, None])
                with np.errstate(over="ignore"):
                    floors[due] = np.minimum(np.ldexp(floor, shifts), _NO_DIGITS)
                halvings[due] += power.halvings + shifts
        # A small relative change of the rates moves a probability by its logarithm, and by the jumps that it needs.
        decay = np.minimum(halvings - np.log2(np.maximum(vectors, _TINY).min(axis=1)), 1100)
        jumps = np.minimum(size + decay, size + 2 * self._rate * times)
        relative = (jumps + 4) * ((levels + TERMS) * ROUNDOFF + 2 * self.chain.rate_error)
        return vectors, floors, halvings, totals, relative

    def _short(self, starts: Floats, durations: Floats) -> tuple[Floats, Floats]:
        """Where each row is after its duration, and its integral over that time."""
        weights, stays = jump_counts(self._rate, durations)
        ends, integrals = np.zeros_like(starts), np.zeros_like(starts)
        for k in range(TERMS + 1):
            starts = starts @ self._jump if k else starts
            ends += weights[:, k, None] * starts
            integrals += stays[:, k, None] * starts
        return ends, integrals


class _Power:
    """The transition matrix of the current step, times 2^halvings, and the rewards earned during it."""

    def __init__(self, matrix: Floats, integrals: Floats, rewards: Floats) -> None:
        self.matrix, self._leaked = matrix[:-1, :-1].copy(), matrix[:-1, -1].copy()
        self.earned = integrals[:-1] @ rewards
        self.halvings, self.floor = 0.0, _TINY * len(matrix)  # The floor bounds the absolute errors of a row together.

    @property
    def norm(self) -> float:
        return float(self.matrix.sum(axis=1).max())

    def square(self) -> None:
        matrix = self.matrix
        self.earned = self.earned + matrix @ self.earned * 2.0**-self.halvings
        self._leaked = self._leaked + matrix @ self._leaked * 2.0**-self.halvings
        self.floor = min(2 * self.norm * self.floor + _TINY * len(matrix), 1.0)
        matrix = matrix @ matrix
        if not self.halvings:
            sums = matrix.sum(axis=1) + self._leaked
            matrix /= sums[:, None]
            self._leaked /= sums
        shift = int(_shifts(matrix.max(keepdims=True))[0, 0])
        self.matrix, self.floor = np.ldexp(matrix, shift), min(math.ldexp(self.floor, shift), 1.0)
        self.halvings = 2 * self.halvings + shift
        self.matrix[self.matrix < _TINY] = 0


def _shifts(largest: Floats) -> np.ndarray:
    """The powers of two that bring decayed values back near 1, and keep them there."""
    return np.where((largest < 2.0**-30) | (largest > 4), -np.frexp(largest)[1], 0).astype(np.int32)
