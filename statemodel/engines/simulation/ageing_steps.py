"""Drawing the next event under rates that vary with the time, by inverting each factor's integral."""

from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats, Words
from statemodel.jit import kernel

STEADY = -1  # The factor of a rule whose rate does not vary.
_TINY = 1e-290
_NEWTON_STEPS, _CLOSE_ENOUGH = 60, 1e-14


class Integrals(NamedTuple):
    """Of each factor, as a polynomial on each of its cells. A last cell of no width closes its table."""

    factor_of: Words  # By rule.
    firsts: Words  # The factor's cells are `firsts[i]:firsts[i + 1]`.
    # For each cell:
    starts: Floats
    totals: Floats  # The integral up to its start.
    coefficients: Floats  # Of the integral within it, in powers of the share of its width, from the first on.
    # For each factor:
    origins: Floats  # The table from here to its end repeats for ever; infinite if it does not.
    limits: Floats  # Nothing is known past this time.
    usual: Floats  # Its mean in the long run, where it has one.


def no_integrals() -> Integrals:
    numbers, floats = np.zeros(0, np.int64), np.zeros(0)
    return Integrals(numbers, numbers, floats, floats, np.zeros((0, 0)), floats, floats, floats)


@kernel
def _within(coefficients: Floats, share: float) -> tuple[float, float]:
    """The integral over a share of a cell, and its slope."""
    value, slope = 0.0, 0.0
    for power in range(len(coefficients) - 1, -1, -1):
        value, slope = value * share + coefficients[power], slope * share + value
    return value * share, value + slope * share


@kernel
def _last_up_to(values: Floats, first: int, last: int, value: float) -> int:
    while first < last:
        middle = (first + last + 1) // 2
        first, last = (middle, last) if values[middle] <= value else (first, middle - 1)
    return first


@kernel
def _tabulated(tables: Integrals, factor: int, time: float) -> float:
    last = tables.firsts[factor + 1] - 1
    cell = _last_up_to(tables.starts, tables.firsts[factor], last, time)
    if cell == last:
        return float(tables.totals[last])
    share = (time - tables.starts[cell]) / (tables.starts[cell + 1] - tables.starts[cell])
    return float(tables.totals[cell] + _within(tables.coefficients[cell], share)[0])


@kernel
def _inverted(tables: Integrals, factor: int, total: float) -> float:
    last = tables.firsts[factor + 1] - 1
    cell = _last_up_to(tables.totals, tables.firsts[factor], last, total)
    if cell == last:
        return np.inf
    wanted, low, high = total - tables.totals[cell], 0.0, 1.0
    share = wanted / (tables.totals[cell + 1] - tables.totals[cell])
    for _ in range(_NEWTON_STEPS):
        value, slope = _within(tables.coefficients[cell], share)
        if abs(value - wanted) <= _CLOSE_ENOUGH * wanted:
            break
        low, high = (share, high) if value < wanted else (low, share)
        share = share - (value - wanted) / slope if slope > 0 else -1.0
        if not low < share < high:
            share = (low + high) / 2
    return float(tables.starts[cell] + share * (tables.starts[cell + 1] - tables.starts[cell]))


@kernel
def _wait(tables: Integrals, factor: int, now: float, amount: float) -> float:
    """The time in which a factor's integral grows by an amount."""
    origin, last = tables.origins[factor], tables.firsts[factor + 1] - 1
    period, whole = tables.starts[last] - origin, tables.totals[last]
    if now > origin:
        now = origin + (now - origin) % period
    total, later = _tabulated(tables, factor, now) + amount, 0.0
    if total >= whole and origin < np.inf and tables.usual[factor] > 0:
        cycles, rest = divmod(total - whole, tables.usual[factor] * period)
        total, later = min(_tabulated(tables, factor, origin) + rest, whole * (1 - 1e-16)), (cycles + 1) * period
    return max(_inverted(tables, factor, total) - now + later, 0.0)


@kernel
def ageing_wait(
    tables: Integrals, rates: Floats, tags: Words, count: int, now: float, random: np.random.Generator
) -> tuple[float, int]:
    """The time until one of the outcomes fires; and the factor among theirs that is known the least far, or STEADY.

    The factors race, each with the sum of its outcomes' weights. The weights of those that lose are set to 0.
    """
    wait, winner, shortest = np.inf, STEADY, STEADY
    for factor in range(STEADY, len(tables.limits)):
        weight = 0.0
        for outcome in range(count):
            weight += rates[outcome] if tables.factor_of[tags[outcome]] == factor else 0.0
        if weight:
            own = random.standard_exponential() / weight
            if factor != STEADY:
                own = _wait(tables, factor, now, own)
                if shortest == STEADY or tables.limits[factor] < tables.limits[shortest]:
                    shortest = factor
            if own < wait:
                wait, winner = own, factor
    for outcome in range(count):
        if tables.factor_of[tags[outcome]] != winner:
            rates[outcome] = 0
    return wait, shortest


@kernel
def take_means(tables: Integrals, rates: Floats, tags: Words, count: int, until: float) -> None:
    """Turn the outcomes' weights into their mean rates up to a time, which are never quite 0."""
    for outcome in range(count):
        factor = tables.factor_of[tags[outcome]]
        if factor != STEADY:
            span = min(until, tables.starts[tables.firsts[factor + 1] - 1])
            mean = _tabulated(tables, factor, span) / max(span, _TINY)
            rates[outcome] = max(rates[outcome] * mean, _TINY)
