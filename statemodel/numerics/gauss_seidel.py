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
from statemodel.arrays import ROUNDOFF, Floats
from statemodel.jit import kernel
from statemodel.numerics.accuracy import RangeError, UnsolvedError, Vector
from statemodel.numerics.chain import Chain, ChainArrays
from statemodel.numerics.methods import GAUSS_SEIDEL
from statemodel.numerics.threads import Helper, checkpoint

_SWEEPS_PER_ROUND = 4  # Between two accelerations, each of which costs about a sweep.
_SETTLED = 1e-2  # A change after which the iterate can weigh the states in the proof of the bound.
_STALLED = 1e-14  # A change that rounding, and not slowness, keeps from falling.
_WIDEST_BOUND = 1e-3  # The bound is of the first order, so a wider one proves nothing.
_RAREST_LEAK = 1e-230  # The solution is divided by the leak, and must stay far above FLOOR.
# Digits beyond the tolerance are taken while they are cheap, which they are not beyond a tight one.
_SPARE_DIGITS, _SPARE_ROUNDS, _TIGHT = 1e-3, 4, 1e-10
# Iterates stay above this, so that ratios exist and no arithmetic is done on slow subnormal numbers.
FLOOR = 1e-285

_MEMORY = 5  # The iterates that Anderson's method combines. Each is kept in full.
_RIDGE = 1e-12  # Keeps its equations solvable when the changes are nearly parallel.
_BLOCK = 1024  # Terms that are added in a row.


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
            run.reach(max(tolerance / 50, 10 * _STALLED))
            ratios = run.values / weights
            sweeps = proof.result() * float(ratios.max() / ratios.min())
        if ratios.max() > 4 * ratios.min():
            sweeps = min(sweeps, self._return_time(run.source, run.values / run.leaked))
        rounding = 4 * ROUNDOFF + chain.rate_error
        noise = (4 * sweeps + 2 * chain.depth) * rounding
        if not noise < _WIDEST_BOUND:
            raise UnsolvedError("gauss-seidel cannot bound its error, as happens when groups are weakly coupled")
        goal = (tolerance - noise) / (4 * sweeps)
        run.reach(max(goal, rounding))
        for _ in range(_SPARE_ROUNDS if tolerance > _TIGHT else 0):
            if run.change > max(goal * _SPARE_DIGITS, rounding):
                run.advance()
        if run.leaked < _RAREST_LEAK:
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
            leaked, share, ratio = _decay(chain.arrays, source, strength, pin, weights, remaining)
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
                if self.change < _STALLED:
                    return
                raise UnsolvedError("gauss-seidel converges too slowly")

    def advance(self) -> None:
        checkpoint()
        values = self.values
        if self._has_history and self.change < 0.5:
            self._anderson.improve(self._before, values)
            self.leaked = dot(values, self.chain.leak)
        elif self._has_history:  # Far from the solution, a combination would mislead.
            self._anderson.restart()
            np.maximum(np.divide(values, values.max(), out=values), FLOOR, out=values)
            self.leaked = dot(values, self.chain.leak)
        self._before[:], self._has_history = values, True
        for _ in range(_SWEEPS_PER_ROUND):
            self.leaked, self.change = sweep(self.chain.arrays, self.source, self.leaked, values)
        if not 0 < self.leaked < math.inf:
            raise RangeError
        self._pace.note(self.change)
        progress.report(f"gauss-seidel on {self.chain.size:,} states: entries change by {self.change:.0e}")


@kernel
def _decay(
    chain: ChainArrays, source: Floats, strength: float, pin: int, weights: Floats, values: Floats
) -> tuple[float, float, float]:
    """Apply G. Returns the leak, and the largest ratio of an entry to its weight and to its previous value."""
    starts, sources, rates, leak, exits = chain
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


@kernel
def sweep(chain: ChainArrays, source: Floats, strength: float, values: Floats) -> tuple[float, float]:
    """One Gauss-Seidel pass in place. Returns the flow that leaks, and the largest relative change."""
    starts, sources, rates, leak, exits = chain
    leaked, lost, change = 0.0, 0.0, 0.0
    for i in range(len(values)):
        inflow = source[i] * strength
        # Unsigned indices spare the test for a negative one.
        for edge in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            inflow += values[np.uint32(sources[edge])] * rates[edge]
        value = max(inflow / exits[i], FLOOR)
        if abs(value - values[i]) > change * value:
            change = abs(value - values[i]) / value
        values[i] = value
        if leak[i]:  # Kahan's sum, since a million plain additions would limit the accuracy of every entry.
            term = value * leak[i] - lost
            total = leaked + term
            leaked, lost = total, (total - leaked) - term
    return leaked, change


@kernel
def dot(a: Floats, b: Floats) -> float:
    """Summed in blocks for accuracy, and without BLAS, whose idle threads would hold the second core."""
    total = 0.0
    for first in range(0, len(a), _BLOCK):
        block = 0.0
        for i in range(np.uint64(first), np.uint64(min(len(a), first + _BLOCK))):
            block += a[i] * b[i]
        total += block
    return total


class Anderson:
    """Anderson acceleration of a fixed-point iteration on positive vectors, minimising the relative change."""

    def __init__(self, size: int) -> None:
        self._images = np.empty((_MEMORY, size))
        self._changes = np.empty((_MEMORY, size), np.float32)
        self._products = np.zeros((_MEMORY, _MEMORY))
        self._count = 0

    def restart(self) -> None:
        self._count = 0

    def improve(self, before: Floats, values: Floats) -> None:
        """`values` is the image of `before`; replace it by the best combination of the recent images."""
        slot, self._count = self._count % _MEMORY, self._count + 1
        kept = min(self._count, _MEMORY)
        row = _record(before, values, self._images, self._changes, slot, kept)
        self._products[slot, :kept] = self._products[:kept, slot] = row
        products = self._products[:kept, :kept]
        sizes = np.sqrt(products.diagonal())
        if kept > 1 and sizes.all() and np.isfinite(products).all():
            weights = np.linalg.solve(products / np.outer(sizes, sizes) + _RIDGE * np.eye(kept), 1 / sizes) / sizes
            _combine(self._images, weights / weights.sum(), values)


@kernel
def _record(before: Floats, values: Floats, images: Floats, changes: np.ndarray, slot: int, kept: int) -> Floats:
    products = np.zeros(kept)
    for i in range(len(values)):
        images[slot, i] = values[i]
        changes[slot, i] = (values[i] - before[i]) / max(values[i], before[i])
        for other in range(kept):
            products[other] += np.float64(changes[slot, i]) * changes[other, i]
    return products


@kernel
def _combine(images: Floats, weights: Floats, values: Floats) -> None:
    for i in range(len(values)):
        step = 0.0
        for k in range(len(weights)):
            step += weights[k] * (images[k, i] - values[i])
        values[i] = min(max(values[i] + step, 0.1 * values[i], FLOOR), 10 * values[i])


class Pace:
    """Watches the changes of an iteration, to tell when it will not get to its goal within a budget of steps."""

    def __init__(self, window: int, budget: int) -> None:
        self._window, self._budget = window, budget
        self._best: list[float] = []

    def note(self, change: float) -> None:
        self._best.append(min(change, self._best[-1]) if self._best else change)

    def is_hopeless(self, goal: float) -> bool:
        steps, best = len(self._best), self._best[-1]
        if steps <= self._window:
            return False
        span = max(self._window, steps // 2)
        gain = math.log(self._best[-span - 1] / best) / span if best else math.inf
        return steps >= self._budget or (best > goal and gain * (self._budget - steps) < math.log(best / goal))
