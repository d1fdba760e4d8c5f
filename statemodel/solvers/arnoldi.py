"""A Krylov space of the resolvent W = σ(σ - Q)⁻¹, built from solves that keep their relative accuracy."""

from dataclasses import replace
from functools import partial

import numpy as np

from statemodel.arrays import Floats
from statemodel.solvers.accuracy import Demand, Vector, joined
from statemodel.solvers.chain import Chain
from statemodel.solvers.iteration import FLOOR, dot
from statemodel.solvers.occupation import Occupation
from statemodel.solvers.threads import Helper

_SHAPING_STEPS = 10
# Both halves of a signed vector get this share of its size, so that every state is fed.
_PADDING = 0.05


class Arnoldi:
    """The space starts from p·W, in which the fastest modes have already died out.

    Vectors are held divided by `scale`, a rough shape of the solution, so that a rare state that a probe looks at
    weighs as much in the inner product as a common one.
    """

    def __init__(
        self, chain: Chain, initial: Floats, rewards: Floats, shift: float, demand: Demand, aim: float
    ) -> None:
        self.shift, self.rewards = shift, rewards
        self._occupation = Occupation(chain.leaking(shift), replace(demand, tolerance=max(demand.tolerance / 30, aim)))
        start = self._resolve(initial, aim)
        self.method, self.start_error, self.floor = start.method, start.relative, start.floor
        self.scale = self._shape(start.values)
        self.magnitudes = np.array([dot(reward, self.scale) for reward in rewards])
        weights = self.scale / self.scale.sum()
        for reward, magnitude in zip(rewards, self.magnitudes, strict=True):
            weights += reward * self.scale / magnitude
        self._weights = weights / weights.sum() if len(rewards) else np.full(chain.size, 1 / chain.size)
        first = start.values / self.scale
        self.norm = self._size(first)
        self.basis = [first / self.norm]
        self.observed = [self._observe(self.basis[0] * self.scale)]
        self.noise: list[tuple[float, Floats]] = []  # For each step, its relative error and what that is relative to.
        self._columns: list[Floats] = []
        self.is_complete = False

    @property
    def steps(self) -> int:
        return len(self._columns)

    def hessenberg(self, steps: int) -> Floats:
        """W in the first `steps` basis vectors, with one more row for the next."""
        matrix = np.zeros((steps + 1, steps))
        for j, column in enumerate(self._columns[:steps]):
            matrix[: j + 2, j] = column
        return matrix

    def extend(self, aim: float) -> None:
        last = self.basis[-1]
        padding = _PADDING * (np.abs(last) + 1)
        with Helper() as helper:
            pending = helper.start(partial(self._resolve, (np.maximum(-last, 0) + padding) * self.scale, aim))
            positive = self._resolve((np.maximum(last, 0) + padding) * self.scale, aim)
            negative = pending.result()
        vector = (positive.values - negative.values) / self.scale
        gross = positive.values + negative.values
        column = np.zeros(len(self.basis) + 1)
        for _ in range(2):
            weighted = vector * self._weights
            overlaps = [dot(weighted, earlier) for earlier in self.basis]
            for earlier, overlap in zip(self.basis, overlaps, strict=True):
                vector -= overlap * earlier
            column[:-1] += overlaps
        column[-1] = self._size(vector)
        relative = max(positive.relative, negative.relative)
        gross_size = self._size(gross / self.scale)
        self.is_complete = column[-1] <= 1e-15 * gross_size
        if self.is_complete:
            relative += 1e-15
        self._columns.append(column)
        self.noise.append((relative, self._observe(gross) + gross_size * self._observe(self.scale)))
        self.method = joined(self.method, positive.method, negative.method)
        self.floor = max(self.floor, positive.floor, negative.floor)
        if not self.is_complete:
            self.basis.append(vector / column[-1])
            self.observed.append(self._observe(self.basis[-1] * self.scale))

    def _observe(self, vector: Floats) -> Floats:
        """With no rewards, every state is observed."""
        return np.array([dot(reward, vector) for reward in self.rewards]) if len(self.rewards) else vector

    def _size(self, scaled: Floats) -> float:
        return float(np.sqrt(dot(scaled * self._weights, scaled)))

    def _resolve(self, vector: Floats, aim: float) -> Vector:
        return self._occupation.solve(vector * self.shift, aim)

    def _shape(self, vector: Floats) -> Floats:
        """The envelope of a few implicit steps, which reach distant states as the true solution does."""
        envelope: Floats = np.maximum(vector / vector.sum(), FLOOR * 1e5)
        for _ in range(_SHAPING_STEPS):
            vector = self._resolve(vector / vector.sum(), self._occupation.demand.tolerance).values
            vector /= vector.sum()
            settled = bool(np.all(vector <= 2 * envelope))
            envelope = np.maximum(envelope, vector)
            if settled:
                break
        return envelope
