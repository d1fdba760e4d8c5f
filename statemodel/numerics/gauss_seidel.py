"""Gauss-Seidel iteration, accepted only with a bound on its error.

What leaks is fed back through the source, which makes the problem a stationary one: it converges as fast as the chain
mixes, however rare the leak. The last change says nothing about the error on weakly coupled groups, so the bound comes
from the iteration itself. Hold one busy state fixed and let G be the sweep over the rest. If a sweep changes no entry
by more than δ, relatively, the error is at most δ·x·(I + G + G² + …), and `_return_time` bounds that series.
"""

import math
from concurrent.futures import Future
from functools import partial

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Offsets
from statemodel.jit import kernel
from statemodel.numerics.accuracy import RangeError, UnsolvedError, Vector
from statemodel.numerics.chain import Chain
from statemodel.numerics.iteration import FLOOR, Anderson, Pace, dot, sweep
from statemodel.numerics.methods import GAUSS_SEIDEL
from statemodel.numerics.threads import Helper, checkpoint

_SWEEPS_PER_ROUND = 4
_SETTLED = 1e-2
# Digits beyond the tolerance are taken while they are cheap.
_SPARE_DIGITS, _SPARE_ROUNDS = 1e-3, 4


class GaussSeidel:
    method = GAUSS_SEIDEL

    def __init__(self, chain: Chain, most_sweeps: int) -> None:
        self.chain, self.most_sweeps = chain, most_sweeps

    def solve(self, source: Floats, tolerance: float, guess: Floats | None = None) -> Vector:
        """Returns the best that it can prove, which may fall short of the tolerance, or raises if it stalls."""
        chain, total = self.chain, float(source.sum())
        run = _Run(chain, source / total, guess, self.most_sweeps)
        run.reach(_SETTLED)
        with Helper() as helper:
            weights = run.values / run.leaked
            proof: Future[float] = helper.start(partial(self._return_time, run.source, weights))
            run.reach(max(tolerance / 50, 1e-13))
            ratios = run.values / weights
            sweeps = proof.result() * float(ratios.max() / ratios.min())
        if ratios.max() > 4 * ratios.min():
            sweeps = min(sweeps, self._return_time(run.source, run.values / run.leaked))
        rounding = 4 * ROUNDOFF + chain.rate_error
        noise = (4 * sweeps + 2 * chain.depth) * rounding
        if not noise < 1e-3:
            raise UnsolvedError("gauss-seidel cannot bound its error, as happens when groups are weakly coupled")
        goal = (tolerance - noise) / (4 * sweeps)
        run.reach(max(goal, rounding))
        for _ in range(_SPARE_ROUNDS if tolerance > 1e-10 else 0):
            if run.change > max(goal * _SPARE_DIGITS, rounding):
                run.advance()
        if run.leaked < 1e-230:
            raise RangeError
        scale = total / run.leaked
        floor = FLOOR * sweeps * chain.size * scale
        return Vector(run.values * scale, 4 * sweeps * run.change + noise, floor, self.method)

    def _return_time(self, source: Floats, weights: Floats) -> float:
        """A number h with w·(I + G + G² + …) ≤ h·w, where w leaks at rate 1; infinite if none is found."""
        chain = self.chain
        flows = weights * chain.exits
        pin = int(flows.argmax()) if flows.max() > 1.5 else -1  # -1 holds the source fixed.
        remaining, strength = weights.copy(), float(pin >= 0)
        if pin >= 0:
            remaining[pin] = 0
        so_far, bounds = 1.0, [math.inf] * 8
        for count in range(1, self.most_sweeps):
            checkpoint()
            leaked, share, ratio = _decay(
                chain.starts,
                chain.sources,
                chain.rates,
                chain.exits,
                chain.leak,
                source,
                strength,
                pin,
                weights,
                remaining,
            )
            strength = leaked if pin >= 0 else 0.0
            # The rest of the series is geometric: in blocks of `count` terms, or term by term.
            by_blocks = so_far / (1 - share) if share < 1 else math.inf
            by_terms = so_far + share / (1 - ratio) if ratio < 1 else math.inf
            so_far += share
            bounds.append(min(bounds[-1], by_blocks, by_terms))
            if bounds[-1] < 4 * count or (bounds[-9] < 1.1 * bounds[-1] and ratio < 1 - 1e-13):
                break
        return bounds[-1]


class _Run:
    def __init__(self, chain: Chain, source: Floats, guess: Floats | None, most_sweeps: int) -> None:
        self.chain, self.source = chain, source
        self.values = np.zeros(chain.size) if guess is None else np.maximum(guess / guess.max(), FLOOR)
        self.leaked = 1.0 if guess is None else dot(self.values, chain.leak)
        self.change = math.inf
        self._anderson, self._before = Anderson(chain.size), np.empty(chain.size)
        self._pace = Pace(15 + min(chain.depth, 400) // _SWEEPS_PER_ROUND, most_sweeps // _SWEEPS_PER_ROUND)
        self._has_history = False

    def reach(self, goal: float) -> None:
        while self.change > goal:
            self.advance()
            if self._pace.is_hopeless(goal):
                if self.change < 1e-14:  # Rounding, not slowness, is what stops it.
                    return
                raise UnsolvedError("gauss-seidel converges too slowly")

    def advance(self) -> None:
        checkpoint()
        values = self.values
        if self._has_history and self.change < 0.5:
            self._anderson.improve(self._before, values)
            self.leaked = dot(values, self.chain.leak)
        elif self._has_history:
            self._anderson.restart()
            np.maximum(np.divide(values, values.max(), out=values), FLOOR, out=values)
            self.leaked = dot(values, self.chain.leak)
        self._before[:], self._has_history = values, True
        for _ in range(_SWEEPS_PER_ROUND):
            self.leaked, self.change = sweep(self.chain, self.source, self.leaked, values)
        if not 0 < self.leaked < math.inf:
            raise RangeError
        self._pace.note(self.change)
        progress.report(f"gauss-seidel on {self.chain.size:,} states: entries change by {self.change:.0e}")


@kernel
def _decay(
    starts: Offsets,
    sources: Indices,
    rates: Floats,
    exits: Floats,
    leak: Floats,
    source: Floats,
    strength: float,
    pin: int,
    weights: Floats,
    values: Floats,
) -> tuple[float, float, float]:
    """Apply G. Returns the leak, and the largest ratio of an entry to its weight and to its previous value."""
    leaked, share, ratio = 0.0, 0.0, 0.0
    for i in range(len(values)):
        if i != pin:
            inflow = source[i] * strength
            for edge in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                inflow += values[np.uint32(sources[edge])] * rates[edge]
            value = inflow / exits[i]
            if value > share * weights[i]:
                share = value / weights[i]
            if value > ratio * values[i]:
                ratio = value / values[i]
            values[i] = value
            leaked += value * leak[i]
    return leaked, share, ratio
