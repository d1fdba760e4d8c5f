"""Dense Grassmann-Taksar-Heyman elimination, and what it shares with the sparse form."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats
from statemodel.numerics.accuracy import RangeError, UnsolvedError, Vector
from statemodel.numerics.chain import Chain
from statemodel.numerics.methods import GTH, Method

_MOST_STATES = 10_000  # The matrix then takes 800 MB.
_BLOCK = 64  # States. Enough for the matrix products to run at their full speed.
_LOST, _LARGEST = 1e-305, 1e295  # What underflow may take from an entry; and an entry that can still be summed.


class Elimination(ABC):
    """Solves x (diag(exits) - rates) = source.

    Each pivot is the sum of the rates that remain in its row. Nothing is subtracted, so each entry keeps its relative
    precision however small it is.
    """

    method: Method

    def __init__(self, chain: Chain) -> None:
        self.chain = chain

    @abstractmethod
    def substitute(self, source: Floats) -> Floats: ...

    def solve(self, source: Floats, tolerance: float = 0, guess: Floats | None = None) -> Vector:
        chain = self.chain
        with np.errstate(all="ignore"):
            values = self.substitute(source)
        largest = float(values.max())
        floor = _LOST * max(1.0, largest) * self._amplification
        if not (largest < _LARGEST and floor < np.inf):
            raise RangeError
        # An entry is a ratio of sums of products of at most `size` rates, each of which is slightly off.
        return Vector(values, (chain.size + 1) * (4 * ROUNDOFF + 2 * chain.rate_error), floor, self.method)

    @cached_property
    def _amplification(self) -> float:
        """How far a rate lost to underflow could move an entry."""
        with np.errstate(all="ignore"):
            return float(self.substitute(np.ones(self.chain.size)).max()) * max(1.0, float(self.chain.exits.max()))


class DenseElimination(Elimination):
    """O(n³). States go from the last to the first, a block at a time so that most of the work is matrix products."""

    method = GTH

    def __init__(self, chain: Chain) -> None:
        super().__init__(chain)
        if chain.size > _MOST_STATES:
            raise UnsolvedError(f"gth takes at most {_MOST_STATES:,} states")
        # Column 0 is the leak, and state k has column k + 1.
        self._factors = factors = np.column_stack([chain.leak, chain.dense()])
        self._pivots = np.empty(chain.size)
        with np.errstate(all="ignore"):
            for end in range(chain.size, 0, -_BLOCK):
                progress.report(f"gth: {end:,} states left")
                first = max(0, end - _BLOCK)
                for k in range(end - 1, first - 1, -1):
                    later = slice(k + 2, end + 1)
                    factors[k, : k + 1] += factors[k, later] @ factors[k + 1 : end, : k + 1]
                    factors[:k, k + 1] += factors[:k, later] @ factors[k + 1 : end, k + 1]
                    self._pivots[k] = factors[k, : k + 1].sum()
                    factors[k, : k + 1] /= self._pivots[k]
                factors[:first, : first + 1] += factors[:first, first + 1 : end + 1] @ factors[first:end, : first + 1]

    def substitute(self, source: Floats) -> Floats:
        factors, values = self._factors[:, 1:], source.astype(np.float64)
        for k in np.arange(len(values) - 1, 0, -1):
            if values[k]:
                values[:k] += values[k] * factors[k, :k]
        for k in np.arange(len(values)):
            values[k] = (values[k] + values[:k] @ factors[:k, k]) / self._pivots[k]
        return values
