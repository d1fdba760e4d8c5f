"""Functions as a Legendre series on each of some panels, and the integrals that convolve two of them."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import splu

from statemodel.arrays import Floats, Mask, Offsets
from statemodel.numerics.squaring import too_wide

TERMS = 16  # On a panel. They follow a power of time to about 1e-11 over a panel that ends at twice its start.
_FINEST = 2.0**-46  # Of the time so far. Floats cannot follow anything much shorter.
_FIRST = 2.0**-130  # Of the shortest time of a model. Even a singular density has next to no mass before that.
_MOST_NUMBERS = 4_000_000  # In one array of a batch of integrals.
_ROUNDING = 4e-15  # Of a series, over its mean.
_MANY_FUNCTIONS = 32  # For so many, a loop over the intervals costs less than a copy of the series for each.
_FEW_SERIES = 8
_NO_EXCHANGES = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}


class StepAccuracy(NamedTuple):
    relative: float  # Of each unknown on each step.
    floor: float  # A chance that is not followed.
    is_pointwise: bool = True  # Whether what rises from 0, or falls to it, keeps its digits right up to there.


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def basis(places: Floats, terms: int = TERMS) -> Floats:
    """The Legendre polynomials of [0, 1], on a new last axis."""
    return np.asarray(legendre.legvander(2 * places - 1, terms - 1), np.float64)


@cache
def to_series(terms: int = TERMS) -> Floats:
    """Turns the values at the Gauss nodes into coefficients."""
    return np.asarray(np.linalg.inv(basis(gauss(terms)[0], terms)), np.float64)


NODES = gauss(TERMS)[0]
AT_NODES = basis(NODES)
PLACES = np.concatenate([[0], NODES, [1]])
_AT_PLACES = basis(PLACES).T
AT_START = (-1.0) ** np.arange(TERMS)
NORMS = 2.0 * np.arange(TERMS) + 1  # One over the mean square of each polynomial.
# The series of u' on [0, 1], where u leaps from a value u0 to its series at 0, is SLOPE @ u - LEAP * u0.
LEAP = NORMS * AT_START
SLOPE = np.outer(LEAP, AT_START) + NORMS[:, None] * np.triu(1 - np.outer(AT_START, AT_START))
# The series of the mean from 0 to each place.
MEAN = to_series() @ (gauss(TERMS)[1] @ basis(np.outer(NODES, NODES)))


def tail(series: Floats) -> Floats:
    """The error of each series, whose terms are on the second axis. The last two stand for all that are left out."""
    return np.asarray(np.abs(series[:, -1]) + np.abs(series[:, -2]) + _ROUNDING * np.abs(series[:, 0]))


def allowed(series: Floats, accuracy: StepAccuracy) -> Floats:
    """The error that each series may have beside the floor: a share of its smallest size on the panel."""
    sizes = np.abs(series @ (_AT_PLACES if accuracy.is_pointwise else AT_NODES.T))
    return np.asarray(accuracy.relative * sizes.min(axis=1))


def summed(places: Offsets, blocks: Floats, size: int) -> Floats:
    """The sum of the blocks at each place."""
    adding = sparse.csc_array((np.ones(len(places)), places, np.arange(len(places) + 1)), shape=(size, len(places)))
    return np.asarray(adding @ blocks.reshape(len(places), TERMS**2)).reshape(size, TERMS, TERMS)


def finest_step(time: float, fastest: float) -> float:
    """A step this short is taken with the error that it has."""
    return power_of_two(max(_FINEST * time, _FIRST / fastest))


def power_of_two(at_most: float) -> float:
    return math.ldexp(0.5, math.frexp(at_most)[1]) if at_most else 0.0


class Coupled:
    """Linear equations for several series: `own[j] @ u[j]`, less each link's `block @ u[source]`, is given for each j.

    No rows are exchanged, so a series gets no rounding errors from a far larger one that does not feed it. The terms
    of each stay in their order, in which every pivot is that of a method with fewer terms.
    """

    def __init__(self, own: Floats, sources: Offsets, targets: Offsets, blocks: Floats) -> None:
        self._places = places = _elimination_places(len(own), sources, targets)
        rows, columns = np.concatenate([places, places[targets]]), np.concatenate([places, places[sources]])
        order = np.lexsort((rows, columns))
        starts = np.searchsorted(columns[order], np.arange(len(own) + 1))
        data = np.concatenate([own, -blocks])[order].transpose(0, 2, 1)
        matrix = sparse.bsr_array((data, rows[order], starts), shape=(len(own) * TERMS,) * 2).tocsr().T
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        try:
            self._factors = splu(matrix, "NATURAL", **_NO_EXCHANGES)
        except RuntimeError:
            raise too_wide() from None
        self.numbers, self._order = int(self._factors.nnz), np.argsort(places)

    def solve(self, given: Floats) -> Floats:
        """By series, term and right-hand side."""
        found = self._factors.solve(given[self._order].reshape(-1, given.shape[2]))
        return np.asarray(found.reshape(given.shape)[self._places])


def _elimination_places(size: int, sources: Offsets, targets: Offsets) -> Offsets:
    """Where each series comes in an order that fills in few blocks."""
    if size <= _FEW_SERIES:
        return np.arange(size)
    links = sparse.csc_array((np.ones(len(sources)), (targets, sources)), shape=(size, size))
    dominant = sparse.csc_array(links + (len(sources) + 1) * sparse.eye_array(size))
    return np.asarray(splu(dominant, "MMD_AT_PLUS_A", **_NO_EXCHANGES).perm_c, np.int64)


class Intervals(NamedTuple):
    """Each lies between two floats, moved on by a rest that is too small to add to them.

    The widths are given too, since the ends of a narrow interval far from 0 have lost most of its digits.
    """

    lows: Floats
    highs: Floats
    widths: Floats
    rests: Floats
    # 1 or -1 to weigh by the share of the interval that lies below or above each point, else 0. A polynomial that
    # vanishes at one end keeps its digits near there only with that factor taken out.
    ramps: Floats

    @staticmethod
    def plain(lows: Floats, widths: Floats) -> "Intervals":
        return Intervals(lows, lows + widths, widths, 0 * lows, 0 * lows)

    def only(self, which: Offsets | Mask) -> "Intervals":
        return Intervals(*(each[which] for each in self))


@dataclass(frozen=True, eq=False)
class LegendrePanels:
    """Several functions with the same panels. They are 0 outside those."""

    edges: Floats
    series: Floats  # By panel, term and function.

    def moments(self, intervals: Intervals, terms: int) -> Floats:
        """The integrals against each interval's own Legendre polynomials: by interval, polynomial and function."""
        count, (panel_count, _, functions) = len(intervals.lows), self.series.shape
        if not count:
            return np.zeros((0, terms, functions))
        firsts = np.clip(np.searchsorted(self.edges, intervals.lows + intervals.rests) - 1, 0, panel_count - 1)
        lasts = np.minimum(np.searchsorted(self.edges, intervals.highs + intervals.rests, side="right"), panel_count)
        counts = np.maximum(lasts - firsts, 1)
        ends = np.cumsum(counts)
        if count > 1 and ends[-1] * terms * 2 * TERMS > _MOST_NUMBERS:
            halves = np.array_split(np.arange(count), 2)
            return np.concatenate([self.moments(intervals.only(each), terms) for each in halves])
        owners = np.repeat(np.arange(count), counts)
        panels = np.arange(ends[-1]) + (firsts - ends + counts)[owners]
        low, high, width, rest, ramp = (each[:, None] for each in intervals.only(owners))
        left, right = self.edges[panels, None], self.edges[panels + 1, None]
        lead, reach = (low - left) + rest, (high - left) + rest
        lengths = np.maximum(np.minimum(np.minimum(width, right - left), np.minimum(reach, (right - low) - rest)), 0)
        nodes, weights = gauss((terms + TERMS + 1) // 2)
        offsets = lengths * nodes
        places = np.minimum((np.maximum(-lead, 0) + offsets) / width, 1)
        weights = lengths * weights
        if ramp.any():
            above = (np.clip(reach, 0, width) - offsets) / width
            weights *= np.where(ramp > 0, places, np.where(ramp < 0, above, 1))
        theirs = basis(places, terms).transpose(0, 2, 1)
        ours = basis(np.minimum((np.maximum(lead, 0) + offsets) / (right - left), 1)) * weights[..., None]
        if functions < _MANY_FUNCTIONS:
            return np.add.reduceat(theirs @ (ours @ self.series[panels]), ends - counts)
        parts, found = (theirs @ ours).transpose(1, 0, 2), np.empty((count, terms, functions))
        for own, first, some, end in zip(found, firsts, counts, ends, strict=True):
            series = self.series[first : first + some].reshape(-1, functions)
            own[:] = parts[:, end - some : end].reshape(terms, -1) @ series
        return found


def overlap(earlier: float, shift: float) -> Floats:
    """Takes the series on a panel of some width, moved on by `shift`, to its projection on the next, of width 1."""
    start, depth = max(0.0, shift - earlier), min(earlier, shift)
    return np.asarray(_projected(np.array([start]), np.array([depth]), np.array([min(depth, 1 - start)]), earlier)[0])


@lru_cache(maxsize=256)
def overlaps(earlier: float) -> Floats:
    """`overlap` is a polynomial of the shift on each of three stretches, which meet where the shift is either width.

    These are its series: by stretch and term, and then by the two indices of the matrix as one. The first rises from
    0, and is given without its ramp.
    """
    nodes, shorter = gauss(2 * TERMS)[0], min(earlier, 1.0)
    rising, level, falling = shorter * nodes, abs(earlier - 1) * nodes, shorter * (1 - nodes)
    zeros = 0 * nodes
    starts = np.concatenate([zeros, level if earlier < 1 else zeros, 1 - falling])
    depths = np.concatenate([rising, shorter + (zeros if earlier < 1 else level), earlier + zeros])
    values = _projected(starts, depths, np.concatenate([rising, shorter + zeros, falling]), earlier)
    values[: len(nodes)] /= nodes[:, None, None]
    return np.asarray(to_series(2 * TERMS) @ values.reshape(3, 2 * TERMS, -1))


def _projected(starts: Floats, depths: Floats, lengths: Floats, earlier: float) -> Floats:
    """For stretches of the later panel, whose starts come from so far before the end of the earlier one."""
    nodes, weights = gauss(TERMS)
    offsets = lengths[:, None] * nodes
    later = basis(starts[:, None] + offsets) * (lengths[:, None] * weights)[..., None] * NORMS
    return np.asarray(later.transpose(0, 2, 1) @ basis(1 - (depths[:, None] - offsets) / earlier))


@lru_cache(maxsize=256)
def joining(share: float) -> tuple[Floats, Floats]:
    """Project the series of a panel on a wider one, of which it is this share: at the start, and at the end."""
    nodes, weights = gauss(TERMS)
    first, second = (
        (basis(start + width * nodes) * NORMS).T @ (AT_NODES * (width * weights)[:, None])
        for start, width in ((0, share), (1 - share, share))
    )
    return first, second
