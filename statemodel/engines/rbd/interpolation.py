"""A costly life as a table: Chebyshev pieces of its curves' logarithms over the logarithm of time, made on demand."""

import numpy as np

from statemodel.arrays import ROUNDOFF
from statemodel.engines.rbd.units import Query, Unit
from statemodel.numerics.interval_arithmetic import Ball, Sample
from statemodel.numerics.quadrature import chebyshev

_NODES, _OCTAVES, _LEVELS = 17, 8, 30
_NEGLIGIBLE = 1e-262


class Tabulated(Unit):
    def __init__(self, unit: Unit) -> None:
        self._unit, self.scale = unit, unit.scale
        # By level and number: the piece's row below, or -1 if it is split in two.
        self._pieces: dict[tuple[int, int], int] = {}
        self._coefficients = np.empty((_NODES, 3, 0))
        self._relative, self._floors = np.empty((3, 0)), np.empty((3, 0))

    def sample(self, query: Query) -> Sample:
        times = query.times
        if query.is_limit or not times.all():
            return self._unit.sample(query)
        rows, places, waiting = np.empty(len(times), np.int64), np.empty(len(times)), np.arange(len(times))
        octaves = np.log2(times)
        for level in range(_LEVELS + 1):
            width = _OCTAVES / 2**level
            numbers, inverse = np.unique(np.floor(octaves[waiting] / width).astype(np.int64), return_inverse=True)
            self._fit(level, [number for number in numbers.tolist() if (level, number) not in self._pieces])
            found = np.array([self._pieces[level, number] for number in numbers.tolist()])[inverse]
            settled, lows = waiting[found >= 0], np.exp2(numbers * width)[inverse[found >= 0]]
            rows[settled], places[settled] = found[found >= 0], 2 * np.log2(times[settled] / lows) / width - 1
            waiting = waiting[found < 0]
            if not len(waiting):
                break
        later = last = np.zeros((3, len(times)))
        for coefficients in self._coefficients[:0:-1]:  # Clenshaw's recurrence.
            later, last = last, coefficients.take(rows, axis=1) + 2 * places * last - later
        values = np.exp(self._coefficients[0].take(rows, axis=1) + places * last - later)
        errors = values * self._relative.take(rows, axis=1) + self._floors.take(rows, axis=1)
        return Sample(*map(Ball, values, errors))

    def _fit(self, level: int, numbers: list[int]) -> None:
        if not numbers:
            return
        (nodes, matrix), width = chebyshev(_NODES), _OCTAVES / 2**level
        times = np.outer(np.exp2(np.array(numbers) * width), np.exp2(width * nodes))
        known = Ball.stacked(self._unit.sample(Query(times.ravel()))).reshaped((3, *times.shape))
        largest, logs = (known.value + known.error).max(axis=2), np.log(np.maximum(known.value, 1e-305))
        noise = np.minimum(known.error / np.exp(logs), 1e30) + 4 * ROUNDOFF * (1 + abs(logs))
        coefficients = logs @ matrix
        misfit, worst = abs(coefficients[:, :, -3:]).sum(axis=2), noise.max(axis=2)
        # A piece has one relative error, so its worst node must not spoil much better ones.
        is_even = (worst < 10 * noise.min(axis=2) + 1e-13) & (worst < 0.1)
        is_nothing = (largest < _NEGLIGIBLE) | (~is_even & (worst * largest < 1e6 * _NEGLIGIBLE) & (largest < 1e-252))
        is_good = (is_nothing | ((misfit < 1e-14 + 2 * worst) & is_even)).all(axis=0) | (level == _LEVELS)
        coefficients[is_nothing] = 0
        coefficients[is_nothing, 0] = -1000
        rows = self._floors.shape[1] + np.cumsum(is_good) - 1
        self._pieces |= {(level, n): row for n, row in zip(numbers, np.where(is_good, rows, -1).tolist(), strict=True)}
        self._coefficients = np.concatenate([self._coefficients, coefficients[:, is_good].transpose(2, 0, 1)], axis=2)
        self._relative = np.hstack([self._relative, np.expm1(np.minimum(worst + misfit, 50))[:, is_good]])
        self._floors = np.hstack([self._floors, (largest * is_nothing)[:, is_good]])
