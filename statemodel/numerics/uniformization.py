"""Transient solution by uniformisation: one sparse product for each jump of the fastest state."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Offsets
from statemodel.jit import kernel
from statemodel.numerics.accuracy import NEGLIGIBLE, Probes, Readings, UnsolvedError
from statemodel.numerics.chain import Chain
from statemodel.numerics.methods import UNIFORMIZATION
from statemodel.numerics.threads import Helper

# Probabilities below the first are dropped, unless a value turns out small enough for that to matter.
_CUTOFF, _TINY = 1e-40, 1e-300
_EDGES_WORTH_A_THREAD = 200_000  # With fewer, handing half of a step over takes longer than the step.
_SPARE_DIGITS = 1e-3  # The tail of the series is cut at this share of the tolerance, since more terms are cheap.
_LEAST_TAIL = NEGLIGIBLE * 1e-9  # That is asked for, even where a value is 0.
_HEADROOM = 1.02  # Over the fastest rate, so that every state has a chance of staying.
_DEVIATIONS, _FURTHER_COUNTS = 39, 250  # From the mode. Beyond these a Poisson probability underflows.
_BLOCK = 1024  # States whose rewards are summed while they are in the cache.


class Uniformization:
    """The rewards after each jump are kept, so any time is a Poisson-weighted sum of them.

    The series runs until its tail is small beside each value, not beside 1, which is what tiny values need.
    """

    method = UNIFORMIZATION

    def __init__(self, chain: Chain, initial: Floats, probes: Probes, most_steps: int) -> None:
        self.chain, self.probes, self.most_steps = chain, probes, most_steps
        self._rate = _HEADROOM * float(chain.exits.max()) or 1.0
        self._stays = (self._rate - chain.exits) / self._rate
        self._initial = initial
        # Only a prefix of the states holds mass at first. This is the earliest state that feeds each suffix.
        feeders = (
            np.take(chain.sources, chain.starts[:-1], mode="clip") if len(chain.sources) else np.zeros(1, np.int32)
        )
        self._feeders = np.minimum.accumulate(feeders[::-1])[::-1].copy()
        self._start(_CUTOFF)

    def read(self, times: Floats, tolerance: float) -> Readings:
        while (readings := self._read(times, tolerance)) is None:
            self._start(_TINY)
        return readings

    def _start(self, cutoff: float) -> None:
        self._walk, self._records = _Walk(self._initial, cutoff), [self.probes.rewards @ self._initial]

    def _read(self, times: Floats, tolerance: float) -> Readings | None:
        """None if what was dropped could matter."""
        (rewards, accumulated), cutoff = self.probes, self._walk.cutoff
        ceilings = rewards.max(axis=1) * float(self._initial.sum())
        values, errors = np.zeros((2, len(times), len(rewards)))
        table = np.array(self._records)
        for row in np.argsort(-times):
            time = float(times[row])
            first, weights, tails = poisson_weights(mean := self._mean_jumps(time))
            stays = tails[1:] / self._rate
            steps = first + int(np.searchsorted(-tails, -tolerance * _SPARE_DIGITS))
            while True:
                if steps > len(table):
                    self._records += self._jumps(self._walk, steps - len(table), rewards)
                    table = np.array(self._records)
                used = min(len(table) - first, len(weights))
                window = table[first : first + used]
                totals = table[:first].sum(axis=0) / self._rate + stays[:used] @ window
                values[row] = np.where(accumulated, totals, weights[:used] @ window)
                reach = ceilings * np.where(accumulated, time, 1)
                allowed = float(np.min((tolerance * _SPARE_DIGITS * values[row] + _LEAST_TAIL) / reach))
                floor = cutoff * (first + used) * self.chain.size
                if cutoff > _TINY and max(allowed, tails[used]) < floor:
                    return None
                if tails[used] <= allowed:
                    break
                # A value that is still 0 says nothing of how far to go, so advance by bounded stretches.
                needed = int(np.searchsorted(-tails, -allowed))
                steps = first + min(needed, used + 10 + used // 8)
            relative = self._rounding(mean, first + used)
            errors[row] = relative * values[row] + (tails[used] + floor) * reach
        return Readings(values, errors, np.zeros_like(values))

    def distribution(self, time: float, tolerance: float) -> Readings:
        first, weights, tails = poisson_weights(mean := self._mean_jumps(time))
        walk, values = _Walk(self._initial, _TINY), np.zeros(self.chain.size)
        jumps = self._jumps(walk, first + len(weights), np.empty((0, self.chain.size)))
        for _ in range(first):
            next(jumps)
        for used, weight in enumerate(weights, 1):
            values += weight * walk.vector
            if tails[used] <= tolerance * _SPARE_DIGITS * values.min() + _LEAST_TAIL:
                break
            next(jumps)
        errors = self._rounding(mean, first + used) * values + tails[used] + _TINY * (first + used) * self.chain.size
        return Readings(values[None], errors[None], np.zeros((1, len(values))))

    def _mean_jumps(self, time: float) -> float:
        if (mean := self._rate * time) > self.most_steps:
            raise UnsolvedError(f"uniformization would need {mean:.0e} steps")
        return mean

    def _rounding(self, mean: float, steps: int) -> float:
        """Each step rounds, and an exit rate that is slightly off makes or loses mass at every step."""
        return (steps + 2000) * 2 * ROUNDOFF + (steps + mean) * self.chain.rate_error

    def _jumps(self, walk: "_Walk", count: int, rewards: Floats) -> Iterator[Floats]:
        """Advance the walk, giving the mean rewards after each jump."""
        chain = self.chain
        with Helper() as helper:
            for step in range(count):
                if step % 16 == 0:
                    progress.report(f"uniformization on {chain.size:,} states: step {step:,} of {count:,}")
                if walk.end < chain.size:
                    held = np.int32(kernel(_support)(walk.vector, walk.end))
                    walk.end = max(walk.end, int(np.searchsorted(self._feeders, held)))
                arrays = (chain.starts, chain.sources, chain.rates, self._stays, rewards, walk.vector, walk.spare)
                jump = partial(kernel(_jump), *arrays, 1 / self._rate, walk.least)
                if chain.starts[walk.end] < _EDGES_WORTH_A_THREAD:
                    record = jump(0, walk.end)
                else:
                    middle = int(np.searchsorted(chain.starts, chain.starts[walk.end] // 2))
                    second = helper.start(partial(jump, middle, walk.end))
                    record = jump(0, middle) + second.result()
                walk.vector, walk.spare = walk.spare, walk.vector
                yield record


class _Walk:
    def __init__(self, initial: Floats, cutoff: float) -> None:
        self.cutoff, self.least = cutoff, max(cutoff * float(initial.sum()), _TINY)
        self.vector, self.spare = initial.copy(), np.zeros(len(initial))
        self.end = int(np.flatnonzero(initial)[-1]) + 1


def poisson_weights(mean: float) -> tuple[int, Floats, Floats]:
    """The first count that matters; and from there on the probabilities of each count, and of at least that count.

    They are built outwards from the mode, which keeps their relative accuracy however large the mean is.
    """
    mode, reach = int(mean), int(_DEVIATIONS * math.sqrt(mean)) + _FURTHER_COUNTS
    first = max(0, mode - reach)
    below = np.cumprod(np.arange(mode, first, -1) / mean)[::-1]
    above = np.cumprod(mean / np.arange(mode + 1, mode + reach + _FURTHER_COUNTS))
    weights = np.concatenate([below, [1], above])
    weights /= weights.sum()
    return first, weights, np.append(np.cumsum(weights[::-1])[::-1], 0)


def _support(vector: Floats, end: int) -> int:
    while end and not vector[end - 1]:
        end -= 1
    return end


def _jump(
    starts: Offsets,
    sources: Indices,
    rates: Floats,
    stays: Floats,
    rewards: Floats,
    before: Floats,
    after: Floats,
    step: float,
    least: float,
    first: int,
    last: int,
) -> Floats:
    means = np.zeros(len(rewards))
    for block in range(first, last, _BLOCK):
        begin, end = np.uint64(block), np.uint64(min(last, block + _BLOCK))
        for i in range(begin, end):
            inflow = 0.0
            for edge in range(np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)])):
                inflow += before[np.uint32(sources[edge])] * rates[edge]
            value = before[i] * stays[i] + inflow * step
            after[i] = value if value > least else 0.0
        for k in range(len(rewards)):
            total = 0.0
            for i in range(begin, end):
                total += rewards[k, i] * after[i]
            means[k] += total
    return means
