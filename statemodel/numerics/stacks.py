"""Elimination and squaring for a stack of small chains that differ only in their rates.

The first axis of every array runs over the chains. Entries are floats, or `Decimal`s for more digits. A chain's result
never depends on the others in its stack. There is no scaling: a chain that comes near the ends of the range of floats
gets an infinite error, and is left to the ordinary solvers.
"""

from decimal import Decimal
from typing import NamedTuple

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask
from statemodel.numerics.squaring import TERMS, TINY, ShortSteps, Stack

# With rates, times and rewards between these, a product of three stays within the range of floats.
SMALLEST, LARGEST = 1e-90, 1e90
DECIMAL_DIGITS = 60
_DECIMAL_ROUNDOFF = 1e-50  # That of the series in a short step, which is above that of the digits.
_MOST_SQUARINGS = 150  # All the chains of a stack wait for the one that needs most.


class Solved(NamedTuple):
    values: Stack
    relative: Floats  # The error of each chain's values.


def roundoff(stack: Stack) -> float:
    return _DECIMAL_ROUNDOFF if stack.dtype == object else ROUNDOFF


def sizes(stack: Stack) -> Floats:
    return np.abs(stack.astype(np.float64))


def total(stack: Stack) -> Stack:
    """The sum over the last axis. The order of NumPy's own sum would depend on the number of chains."""
    return np.cumsum(stack, axis=-1)[..., -1] if stack.shape[-1] else np.zeros(stack.shape[:-1], stack.dtype)


def first_state(like: Stack, size: int) -> Stack:
    vectors = np.zeros((len(like), size), like.dtype)
    vectors[:, 0] = 1
    return vectors


def within(rates: Stack, inside: Mask) -> tuple[Stack, Stack]:
    """The rates among some states, and those at which they leak."""
    rows = rates[:, inside]
    return rows[:, :, inside], total(rows[:, :, ~inside])


class Occupations:
    """Solves x (diag(exits) - rates) = source as `gth` does, touching only the entries that are not 0."""

    def __init__(self, rates: Stack, leak: Stack) -> None:
        factors = np.concatenate([leak[:, :, None], rates], axis=2)  # State k has column k + 1.
        pattern = (factors != 0).any(axis=0)
        self._steps = []
        for k in reversed(range(leak.shape[1])):
            onward, sources = np.flatnonzero(pattern[k, : k + 1]), np.flatnonzero(pattern[:k, k + 1])
            pivot, inflows = total(factors[:, k, onward]), factors[:, sources, k + 1]
            shares = factors[:, k, onward] / pivot[:, None]
            factors[:, sources[:, None], onward] += inflows[:, :, None] * shares[:, None, :]
            pattern[sources[:, None], onward] = True
            self._steps.append((k, onward[onward > 0] - 1, shares[:, onward > 0], sources, inflows, pivot))

    def solve(self, source: Stack) -> Solved:
        values = source.copy()
        for k, targets, shares, *_ in self._steps:
            values[:, targets] += values[:, k, None] * shares
        for k, _, _, sources, inflows, pivot in reversed(self._steps):
            values[:, k] = (values[:, k] + total(values[:, sources] * inflows)) / pivot
        found = sizes(np.column_stack([values, *(step[-1] for step in self._steps)]))
        is_sound = ((found > SMALLEST) & (found < LARGEST)).all(axis=1) | (values.dtype == object)
        return Solved(values, np.where(is_sound, (len(self._steps) + 1) * 14 * roundoff(values), np.inf))


def long_runs(rates: Stack, classes: Indices) -> Solved:
    values, weights = np.zeros(rates.shape[:2], rates.dtype), Solved(first_state(rates, 1), np.zeros(len(rates)))
    if classes.max() > 0:
        transient = classes < 0
        times = Occupations(*within(rates, transient)).solve(first_state(rates, int(transient.sum())))
        flows = total(rates[:, transient].transpose(0, 2, 1) * times.values[:, None, :])
        shares = np.column_stack([total(flows[:, classes == number]) for number in range(classes.max() + 1)])
        weights = Solved(shares, times.relative + 2 * len(classes) * roundoff(rates))
    worst = np.zeros(len(rates))
    for number in range(classes.max() + 1):
        members = classes == number
        values[:, members] = weights.values[:, number, None]
        if members.sum() > 1:
            inner = within(rates, members)[0]
            returns, inner[:, :, 0] = inner[:, :, 0].copy(), 0
            times = Occupations(inner, returns).solve(first_state(rates, inner.shape[1]))
            values[:, members] *= times.values / total(times.values)[:, None]
            worst = np.maximum(worst, 2 * times.relative + (inner.shape[1] + 2) * roundoff(rates))
    return Solved(values, weights.relative + worst)


def transients(rates: Stack, leak: Stack, start: Stack, rewards: Stack, times: Stack) -> tuple[Stack, Stack, Floats]:
    """The mean rewards at each time, those accumulated up to it, and their relative error, by `squaring`'s method.

    `rewards` has a column for each reward, and so have the results, whose rows are the times.
    """
    count, size = leak.shape
    is_decimal = rates.dtype == object
    steps = ShortSteps(rates, leak, total(rates) + leak)

    spans = sizes(times)
    exponents = steps.exponent(np.where(spans > 0, spans, np.inf).min(axis=1, keepdims=True))
    levels = np.where(spans > 0, np.frexp(spans)[1] - exponents, 0)
    is_sound = levels.max(axis=1) <= _MOST_SQUARINGS
    step = Decimal(2) ** exponents.astype(object) if is_decimal else np.exp2(exponents)
    times = np.where(is_sound[:, None], times, 0 * step)
    counts = times // step

    starts = np.concatenate([start, 0 * start[:, :1]], axis=1)[:, None, :].repeat(times.shape[1], axis=1)
    vectors, totals = steps.advance(starts, times - counts * step, rewards)
    matrix, earned = steps.advance(np.identity(size + 1, rates.dtype)[None].repeat(count, axis=0), step, rewards)
    while True:
        if (due := (counts % 2 == 1)[:, :, None]).any():
            totals = np.where(due, totals + vectors @ earned, totals)
            vectors = np.where(due, vectors @ matrix, vectors)
        if not (counts := counts // 2).any():
            break
        earned, matrix = earned + matrix @ earned, matrix @ matrix
        matrix /= matrix @ np.ones((size + 1, 1), rates.dtype)
        if not is_decimal:
            matrix[matrix < TINY] = 0

    decay = -np.log2(np.maximum(sizes(vectors[:, :, :size]), TINY).min(axis=2))
    jumps = size + np.minimum(decay, 2 * sizes(steps.rate) * spans)
    at_start = np.where(start[:, :1] == 1, 0, size)
    relative = np.where(spans > 0, (jumps + 4) * (levels + TERMS + 12), at_start) * roundoff(rates)
    return vectors[:, :, :size] @ rewards, totals, np.where(is_sound[:, None], relative, np.inf)
