"""A Krylov space of the resolvent W = σ(σ - Q)⁻¹, built from solves that keep their relative accuracy."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import Floats
from statemodel.numerics.accuracy import RangeError, Vector
from statemodel.numerics.iteration import FLOOR, dot
from statemodel.numerics.methods import EXACT
from statemodel.numerics.occupation import Occupation
from statemodel.numerics.threads import Helper

_SHAPING_STEPS = 10
# Both halves of a signed vector get this share of its size, so that every state is fed.
_PADDING = 0.05


class Step(NamedTuple):
    column: Floats  # Of the Hessenberg matrix.
    noise: float  # The solves' error, in the space's norm.
    observed_noise: Floats  # The same as each probe sees it.


class Arnoldi:
    """The space starts from p·W^power, which is `power` implicit Euler steps of length 1/σ from the initial vector.

    Vectors are held divided by `scale`, a rough shape of the solution, so that a rare state that a probe looks at
    weighs as much in the inner product as a common one. With no rewards, every state is observed.
    """

    def __init__(
        self, occupation: Occupation, shift: float, initial: Floats, rewards: Floats, power: int, aim: float
    ) -> None:
        """`occupation` solves the chain with the shift added to its leak."""
        self._occupation, self.shift, self.rewards, self.power = occupation, shift, rewards, power
        self.method, self.floor = EXACT, 0.0
        self.start_error = 0.0
        self.log_size = 0.0  # The first basis vector, times `scale` and exp(log_size), is the start.
        self.earned = np.zeros(len(rewards) or len(initial))  # The rewards of the Euler steps.
        start = initial
        for step in range(power):
            progress.report(f"krylov on {len(initial):,} states: implicit step {step + 1} of {power}")
            solution = self._resolve(start, aim / power**0.5, start if step else None)
            self.start_error += solution.relative
            self.earned += self._observe(solution.values) * math.exp(self.log_size) / shift
            mass = float(solution.values.sum())
            start, self.log_size = solution.values / mass, self.log_size + math.log(mass)
        self.scale = self._shape(start)
        weights = self.scale / self.scale.sum()
        for reward in rewards:
            weights += reward * self.scale / max(dot(reward, self.scale), FLOOR)
        # Any state may feed a probe later, or be all that is left once the common ones have decayed.
        weights += 1 / len(weights)
        self._weights = weights / weights.sum()
        size = self._size(start / self.scale)
        self.log_size += math.log(size)
        self.basis = [start / self.scale / size]
        self.observed = [self._observe(start / size)]
        self.steps: list[Step] = []
        self.is_complete = False

    def hessenberg(self, steps: int) -> Floats:
        """W in the first `steps` basis vectors, with one more row for the next."""
        matrix = np.zeros((steps + 1, steps))
        for j, step in enumerate(self.steps[:steps]):
            matrix[: j + 2, j] = step.column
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
        relative = max(positive.relative, negative.relative) + 1e-15
        gross_size = self._size(gross / self.scale)
        if not (np.isfinite(column).all() and math.isfinite(relative * gross_size)):
            raise RangeError
        self.is_complete = column[-1] <= 1e-15 * gross_size
        self.steps.append(Step(column, relative * gross_size, relative * self._observe(gross)))
        if not self.is_complete:
            self.basis.append(vector / column[-1])
            self.observed.append(self._observe(self.basis[-1] * self.scale))

    def _observe(self, vector: Floats) -> Floats:
        return np.array([dot(reward, vector) for reward in self.rewards]) if len(self.rewards) else vector

    def _size(self, scaled: Floats) -> float:
        return float(np.sqrt(dot(scaled * self._weights, scaled)))

    def _resolve(self, vector: Floats, aim: float, guess: Floats | None = None) -> Vector:
        solution = self._occupation.solve(vector * self.shift, aim, guess)
        self.method |= solution.method
        self.floor = max(self.floor, solution.floor / float(solution.values.max()))
        return solution

    def _shape(self, vector: Floats) -> Floats:
        """The envelope of a few more steps, which reach distant states as the true solution does."""
        envelope: Floats = np.maximum(vector, FLOOR * 1e5)
        for _ in range(_SHAPING_STEPS):
            vector = self._resolve(vector, self._occupation.demand.tolerance, vector).values
            vector /= vector.sum()
            settled = bool(np.all(vector <= 2 * envelope))
            envelope = np.maximum(envelope, vector)
            if settled:
                break
        return envelope
