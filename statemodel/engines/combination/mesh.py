"""The tracks of several parts on one line of time, and integrals along it."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from fractions import Fraction
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from statemodel import limits, progress
from statemodel.arrays import Floats, Offsets, entries_of
from statemodel.engines.combination.tracks import Track
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.quadrature import chebyshev, integrals

_PANELS = 2000  # That are integrated at once.
_NODES, _TAIL = 25, 4  # Of a panel in a fixed quadrature; and the coefficients that stand for its error.

Ticks = NDArray[Any]  # Times as whole numbers, which need not fit into 64 bits.
_Key = TypeVar("_Key", bound=Hashable)


def instants_in(tracks: Sequence[Track], length: Fraction) -> int:
    """At most, in so long a time."""
    calendars = {(each.period, start % each.period) for each in tracks if each.period for start in each.starts}
    return sum(math.ceil(length / period) for period, _ in calendars)


class Mesh(Generic[_Key]):
    """From 0 to the last of some ends, in stretches that begin wherever one of any track does, and at those ends."""

    def __init__(self, tracks: Mapping[_Key, Track], ends: Sequence[Fraction]) -> None:
        self._tracks, last = tracks, max(ends)
        if instants_in(list(tracks.values()), last) > limits.CYCLE_INSTANTS:
            raise NoMethodError(f"it would follow the calendars over more than {limits.CYCLE_INSTANTS:,} instants")
        times = [*ends, *(time for each in tracks.values() for time in (*each.starts, each.period or Fraction(0)))]
        self._unit = unit = math.lcm(*{time.denominator for time in times})
        laid = {key: _laid_out(track, last, unit) for key, track in tracks.items()}
        own_ends = [int(end * unit) for end in ends]
        ticks = {0, *own_ends, *(tick for starts, _ in laid.values() for tick in starts.tolist())}
        edges = np.array(sorted(tick for tick in ticks if 0 <= tick <= last * unit), object)
        self.ends: Offsets = np.searchsorted(edges, own_ends)  # The number of stretches before each.
        self._starts, self._lengths = self._floats(edges[:-1]), self._floats(np.diff(edges))
        self._places: dict[_Key, tuple[Offsets, Floats]] = {}  # Where each stretch begins in each track's curves.
        cuts = [np.arange(len(self._starts)) + 0j]
        for key, (starts, shapes) in laid.items():
            own = np.searchsorted(starts, edges[:-1], side="right") - 1
            self._places[key] = shapes[own], self._floats(edges[:-1] - starts[own])
            cuts.append(self._cuts(tracks[key], self._floats(starts), shapes))
        panels = np.unique(np.concatenate(cuts))
        self._owners, self._lows = panels.real.astype(np.int64), panels.imag.astype(np.float64)
        is_last = np.diff(self._owners, append=-1) != 0
        self._highs = np.where(is_last, self._lengths[self._owners], np.roll(self._lows, -1))

    def integrals(self, function: Callable[[dict[_Key, Ball]], Ball], kinds: int) -> Ball:
        """By kind and stretch. The function takes the tracks by curve and time, and gives values by kind and time."""
        found = Ball.full((kinds, len(self._starts)), 0.0)
        for first in range(0, len(self._owners), _PANELS):
            progress.report(f"integrating over the calendars: {first / len(self._owners):.0%}")
            panels = slice(first, first + _PANELS)
            owners = self._owners[panels]
            offset, stretches = int(owners[0]), np.s_[:, owners[0] : owners[-1] + 1]

            def integrand(rows: Offsets, points: Floats, _: Floats, offset: int = offset) -> tuple[Ball, float]:
                return function(self.at(rows + offset, points)).reshaped((kinds, *points.shape)), 0.0

            found[stretches] = integrals(
                integrand, owners - offset, self._lows[panels], self._highs[panels], found[stretches]
            )
        return found

    def nodes(self) -> tuple[dict[_Key, Ball], Floats]:
        """The tracks at the nodes of a fixed quadrature, in the order of time, and the weights of those."""
        (nodes, matrix), widths = chebyshev(_NODES), (self._highs - self._lows)[:, None]
        means = np.array([0 if k % 2 else 1 / (1 - k**2) for k in range(_NODES)])
        return self.at(self._owners, self._lows[:, None] + widths * nodes), (widths * (matrix @ means)).ravel()

    def tails(self, values: Floats) -> Floats:
        """The error of that quadrature, for values by kind and node."""
        coefficients = values.reshape(len(values), -1, _NODES) @ chebyshev(_NODES)[1][:, -_TAIL:]
        return np.asarray(abs(coefficients).sum(axis=2) @ (self._highs - self._lows))

    def at(self, stretches: Offsets, offsets: Floats) -> dict[_Key, Ball]:
        found = {}
        for key, (shapes, lags) in self._places.items():
            curves = self._tracks[key].curves.at(shapes[stretches], offsets + lags[stretches, None])
            found[key] = curves.reshaped((-1, offsets.size))
        return found

    def leaps(self) -> dict[_Key, Ball]:
        """Of each track as each stretch begins: the probability of each class before and each after, by stretch."""
        count, found = len(self._starts), {}
        for key, chances in self.at(np.arange(count), np.zeros((count, 1))).items():
            (shapes, lags), own = self._places[key], self._tracks[key].leaps
            assert own
            size = len(own.value)
            staying = np.identity(size)[:, :, None]
            still = Ball(staying * chances.value[:size], staying * chances.error[:size])
            found[key] = still.unless(lags == 0, own[:, :, shapes])
        return found

    def _floats(self, ticks: Ticks) -> Floats:
        return np.asarray(ticks / self._unit, np.float64)

    def _cuts(self, track: Track, starts: Floats, shapes: Offsets) -> NDArray[np.complex128]:
        """Where a track's panels begin: the stretch of the mesh, and the offset as the imaginary part."""
        curves = track.curves
        firsts = np.searchsorted(curves.stretches, np.arange(curves.stretches[-1] + 2))
        counts, panels = entries_of(firsts, shapes)
        origins, lows = np.repeat(starts, counts), curves.lows[panels]
        owners = np.maximum(np.searchsorted(self._starts, origins + lows, side="right") - 1, 0)
        offsets = lows - (self._starts[owners] - origins)
        return np.asarray((owners + 1j * offsets)[(lows > 0) & (offsets > 0) & (offsets < self._lengths[owners])])


def _laid_out(track: Track, until: Fraction, unit: int) -> tuple[Ticks, Offsets]:
    """The starts of its stretches, from one that is not after 0, and their shapes."""
    starts = np.array([int(each * unit) for each in track.starts], object)
    if not track.period:
        return starts, track.shapes
    period = int(track.period * unit)
    turns = np.arange(-1, math.ceil(until / track.period)).astype(object)
    first = starts - starts[0] // period * period
    return (turns[:, None] * period + first).ravel(), np.tile(track.shapes, len(turns))
