"""The distribution of the time that a chain spends in its down states, by uniformisation at two rates.

The up states share one Poisson clock, which runs only while the chain is up, and the down states share another. The
downtime in a period T exceeds d just if the down clock reaches d before the up clock reaches T - d. Let the clocks tick
i and j times until then. The event is then that more than j of the uniformised chain's first i + j + 1 visits are to
down states. So only as many visits are counted as the short time d has room for, and nothing is ever subtracted.
"""

import math
from typing import NamedTuple

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Mask
from statemodel.numerics.accuracy import is_accurate
from statemodel.numerics.chain import Chain
from statemodel.numerics.down_visits import MOST_ENTRIES, DownVisits, too_costly
from statemodel.numerics.methods import Method
from statemodel.numerics.uniformization import poisson_weights

_HEADROOM = 1.02  # Over the fastest rate, so that every state has a chance of staying.
_RELATIVE_TAIL = 1e-15  # Of a Poisson law, on the side where the terms that it multiplies only fall.
_TAILS = (1e-25, 1e-70, 1e-255)  # On the other side. Each is tried when the value is too small for the one before.
_CUTS = 4  # The tails and floors of that size that a value may lack.
_SPARE = 1.5  # A table grows by at least this factor, or a curve over the limit would need a new one at each point.
_MOST_TICKS = 1e11  # The weights of a Poisson law with a larger mean would fill the memory.


class _Table(NamedTuple):
    """For i from `first` on, and each j: the chance that more than j of the first i + j + 1 visits are down."""

    period: float
    longest: float  # The downtime up to which it serves.
    tail: float
    first: int
    chances: Floats
    relative: float
    method: Method


class DowntimeLaw:
    def __init__(self, chain: Chain, down: Mask, initial: Floats, tolerance: float) -> None:
        self._up_rate, self._down_rate = (_HEADROOM * chain.exits[side].max(initial=0) for side in (~down, down))
        rates = np.where(down, self._down_rate, self._up_rate)
        rates[rates == 0] = 1  # Such a state is never left, and its clock never ticks.
        self._visits, self._tolerance = DownVisits(chain, rates, down, initial, tolerance), tolerance
        self._table: _Table | None = None

    @property
    def quickest(self) -> float:
        """The mean time between two ticks of the down clock."""
        return 1 / self._down_rate if self._down_rate else math.inf

    def exceeding(self, limit: float, rest: float, period: float) -> tuple[float, float, Method]:
        """The probability of a downtime above the limit, and its error. `rest` is the period less the limit."""
        for tail in _TAILS:
            table = self._table_for(limit, period, tail)
            first, ups = _weights(self._up_rate * rest, _RELATIVE_TAIL, table.tail)
            fewest, downs = _weights(self._down_rate * limit, table.tail, _RELATIVE_TAIL)
            first -= table.first
            value = float(ups @ table.chances[first : first + len(ups), fewest : fewest + len(downs)] @ downs)
            if is_accurate(value, _CUTS * table.tail, self._tolerance / 100):
                break
        rounding = 4 * (len(ups) + len(downs)) * ROUNDOFF + 4 * _RELATIVE_TAIL
        return min(value, 1.0), (table.relative + rounding) * value + _CUTS * table.tail, table.method

    def _table_for(self, limit: float, period: float, tail: float) -> _Table:
        if (table := self._table) and table.period == period:
            if limit <= table.longest and table.tail <= tail:
                return table
            limit = table.longest if limit <= table.longest else min(max(limit, _SPARE * table.longest), period)
        self._table = self._tabled(period, limit, tail)
        return self._table

    def _tabled(self, period: float, longest: float, tail: float) -> _Table:
        most_ups, most_downs = self._up_rate * period, self._down_rate * longest
        if max(most_ups, most_downs) > _MOST_TICKS:
            raise too_costly(most_ups, most_downs)
        first = max(0, _weights(self._up_rate * (period - longest), _RELATIVE_TAIL, tail)[0] - 1)
        rows, width = _end(most_ups, tail) - first, _end(most_downs, _RELATIVE_TAIL)
        if rows * width > MOST_ENTRIES:
            raise too_costly(most_ups, most_downs)
        chances, counts = np.zeros((rows, width)), np.arange(width)
        laws, relative, method = self._visits.laws(first + 1, rows + width, width + 1, tail)
        for step, law in enumerate(laws):  # Each visit fills in a diagonal.
            own = counts[max(0, step + 1 - rows) : step + 1]
            chances[step - own, own] = np.cumsum(law[:0:-1])[::-1][own]
        return _Table(period, longest, tail, first, chances, relative + width * ROUNDOFF, method)


def _weights(mean: float, below: float, above: float) -> tuple[int, Floats]:
    """The first count of a Poisson law and the probabilities from there on, without tails of these sizes."""
    first, weights, tails = poisson_weights(mean) if mean else (0, np.ones(1), np.array([1.0, 0.0]))
    start, end = int(np.searchsorted(np.cumsum(weights), below)), int(np.searchsorted(-tails, -above))
    return first + start, weights[start:end]


def _end(mean: float, tail: float) -> int:
    """No count of `_weights` reaches this, at this mean or a smaller one."""
    first, weights = _weights(mean, 0, tail)
    return first + len(weights) + bool(mean)
