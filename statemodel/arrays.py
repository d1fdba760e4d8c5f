"""Names for the array types that pass between packages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int32]
Offsets = NDArray[np.int64]
Words = NDArray[np.int64]

ROUNDOFF = 2.0**-53


def grown(array: NDArray[Any], used: int, length: int) -> NDArray[Any]:
    """A longer array that begins with the rows in use. The others are not set."""
    larger = np.empty((length, *array.shape[1:]), array.dtype)
    larger[:used] = array[:used]
    return larger


def rows_of(starts: Offsets) -> Offsets:
    """For each entry of a compressed sparse matrix, the row that holds it."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def entries_of(starts: Offsets, rows: Indices | Offsets) -> tuple[Offsets, Offsets]:
    """The number of entries in each of some rows, and the positions of them all."""
    counts = starts[rows + 1] - starts[rows]
    skipped = starts[rows] - (np.cumsum(counts) - counts)
    return counts, np.arange(counts.sum()) + np.repeat(skipped, counts)
