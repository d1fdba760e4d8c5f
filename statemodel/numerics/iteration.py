"""What the iterative methods share: the sweep, its acceleration, and noticing a stall."""

import math

import numpy as np

from statemodel.arrays import Floats, Indices, Offsets
from statemodel.jit import kernel
from statemodel.numerics.chain import Chain

# Iterates stay above this, so that ratios exist and no arithmetic is done on slow subnormal numbers.
FLOOR = 1e-285

_MEMORY = 5


def sweep(chain: Chain, source: Floats, strength: float, values: Floats) -> tuple[float, float]:
    """One Gauss-Seidel pass in place. Returns the flow that leaks, and the largest relative change."""
    return _sweep(chain.starts, chain.sources, chain.rates, chain.exits, chain.leak, source, strength, values)


@kernel
def _sweep(
    starts: Offsets,
    sources: Indices,
    rates: Floats,
    exits: Floats,
    leak: Floats,
    source: Floats,
    strength: float,
    values: Floats,
) -> tuple[float, float]:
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
    for first in range(0, len(a), 1024):
        block = 0.0
        for i in range(np.uint64(first), np.uint64(min(len(a), first + 1024))):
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
            weights = np.linalg.solve(products / np.outer(sizes, sizes) + 1e-12 * np.eye(kept), 1 / sizes) / sizes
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
