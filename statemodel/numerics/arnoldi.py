"""A Krylov space of the resolvent W = σ(σ - Q)⁻¹, and the transient solution projected on it.

The space is built from solves that keep their relative accuracy. A projection's error has three parts: how the last few
approximations differ; how the answer moves when the Hessenberg matrix is disturbed by as much as the inner solves may
be off; and those solves' errors as the probes see them.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Mask
from statemodel.numerics.accuracy import UNDERFLOW, RangeError, Readings, Vector
from statemodel.numerics.gauss_seidel import FLOOR, dot
from statemodel.numerics.methods import EXACT
from statemodel.numerics.occupation import Occupation
from statemodel.numerics.threads import Helper

_SHAPING_STEPS = 10  # At most. The shape only weighs the states, so it may be rough.
_ROUNDING = 1e-15  # Of one step. A new vector that is relatively smaller is noise, and the space is complete.
# Both halves of a signed vector get this share of its size, so that every state is fed.
_PADDING = 0.05
COMPARED = 3  # Earlier approximations, since a single one may agree with the last by chance.
_DISTURBANCES = 3  # Random ones, for the same reason.
_DEAD = 80  # A mode that is this many e-foldings behind the slowest one is left out.
_VANISHED = -800  # A logarithm below that of any float.
_MODEST_HALVINGS = 100  # So few go into the values, so that only a real decay is left in the halvings.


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
        relative = max(positive.relative, negative.relative) + _ROUNDING
        gross_size = self._size(gross / self.scale)
        if not (np.isfinite(column).all() and math.isfinite(relative * gross_size)):
            raise RangeError
        self.is_complete = column[-1] <= _ROUNDING * gross_size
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


def project(space: Arnoldi, times: Floats, accumulated: Mask) -> tuple[Readings, Floats, float]:
    """The readings; the part of their errors that more steps will not reduce; and the weight of the last vector."""
    size, random = len(space.steps), np.random.default_rng(0)
    matrix, observed = space.hessenberg(size)[:-1], np.array(space.observed[:size])
    shorter = [matrix[:fewer, :fewer] for fewer in range(size - COMPARED, size) if not space.is_complete]
    doubts = np.array([step.noise for step in space.steps]) + size * ROUNDOFF * np.abs(matrix).max()
    disturbed = [matrix + random.uniform(-1, 1, matrix.shape) * doubts for _ in range(_DISTURBANCES)]
    observed_noise = np.array([step.observed_noise for step in space.steps])
    sizes = space.rewards.sum(axis=1) if len(space.rewards) else 1
    values, errors, noise, halvings = np.zeros((4, len(times), observed.shape[1]))
    weight = 1.0
    with np.errstate(all="ignore"):
        for row, time in enumerate(times.tolist()):
            every = [_Projection(each, space.shift * time, space.power) for each in (matrix, *disturbed, *shorter)]
            best, total_scale = every[0], math.exp(space.log_size) / space.shift
            nows = np.array([np.pad(p.now, (0, size - len(p.now))) * np.exp(p.growth - best.growth) for p in every])
            totals = np.array([np.pad(p.total, (0, size - len(p.total))) for p in every]) * total_scale
            found = np.where(accumulated, space.earned + totals @ observed, nows @ observed)
            gaps = np.abs(found - found[0])
            reach = np.where(accumulated, np.abs(totals[0]) @ observed_noise, np.abs(nows[0]) @ observed_noise)
            gross = np.where(
                accumulated, space.earned + np.abs(totals[0]) @ np.abs(observed), abs(nows[0]) @ abs(observed)
            )
            values[row] = found[0]
            noise[row] = 5 * gaps[: _DISTURBANCES + 1].max(axis=0) + (4 + space.shift * time / space.power) * reach
            noise[row] += (space.start_error + 20 * (size + space.power) * ROUNDOFF) * gross
            noise[row] += 1e6 * space.floor * sizes * np.where(accumulated, time, 1)
            errors[row] = noise[row] + 10 * gaps[_DISTURBANCES + 1 :].max(axis=0, initial=0)
            halvings[row] = np.where(accumulated, 0, -(best.growth + space.log_size) / math.log(2))
            if best.growth < -10 and not np.abs(nows - nows[0]).max() < 1e-4 * np.abs(nows[0]).max():
                # Until the whole vector has settled, so has not the rate of decay. A vanished value needs no rate.
                logarithms = np.array([p.growth + space.log_size + np.log(np.abs(p.now).max()) for p in every])
                has_vanished = logarithms.max() < _VANISHED and logarithms.min() > 1.01 * logarithms.max()
                for part, setting in ((values, 0), (errors, UNDERFLOW if has_vanished else np.inf), (halvings, 0)):
                    part[row] = np.where(accumulated, part[row], setting)
                noise[row] = np.where(accumulated, noise[row], 0)
            weight = float(np.nan_to_num(np.abs(best.now[-1]) / np.abs(best.now).max(), nan=1))
    broken = ~(np.isfinite(values) & np.isfinite(errors) & np.isfinite(halvings))
    values[broken], errors[broken], halvings[broken], noise[broken] = 0, np.inf, 0, 0
    modest = np.where(halvings < _MODEST_HALVINGS, halvings, 0)
    factor = np.exp2(-modest)
    readings = Readings(np.maximum(values, 0) * factor, errors * factor, halvings - modest)
    return readings, noise * factor, weight


def slowest_decay(space: Arnoldi, time: float) -> float:
    """The rate at which the space's approximation dies out, once only its slowest mode is left."""
    ritz_values = np.linalg.eigvals(space.hessenberg(len(space.steps))[:-1])
    slowest = max(_exponent(complex(ritz), space.shift * time, 0) for ritz in ritz_values)
    return -slowest / time if -math.inf < slowest < 0 else 0.0


class Modes(NamedTuple):
    """The generator's Ritz values, and their uncertainties."""

    values: np.ndarray
    doubts: Floats

    @staticmethod
    def of(space: Arnoldi) -> "Modes":
        matrix = space.hessenberg(len(space.steps))
        ritz, vectors = np.linalg.eig(matrix[:-1])
        with np.errstate(all="ignore"):
            doubts = space.shift * matrix[-1, -1] * np.abs(vectors[-1]) / np.abs(ritz) ** 2
            return Modes(space.shift * (1 - 1 / ritz.astype(complex)), doubts)

    def ringing(self, decay: float = 0.0) -> np.ndarray:
        """Those that turn faster than they fall behind a decay, each moved right by that and by its uncertainty."""
        real, turning = self.values.real + decay, np.abs(self.values.imag)
        is_ringing = (np.abs(real) < turning) & (self.doubts < 0.2 * turning)
        return np.asarray(np.minimum(real + self.doubts, 0)[is_ringing] + 1j * self.values.imag[is_ringing])


class _Projection:
    """With g(w) = exp(σt(1 - 1/w)) / w^power, which turns the Euler steps into the exact solution.

    `now` is g(H)·e₁ over exp(growth), and `total` is σ times the like correction of the integral up to t.
    """

    def __init__(self, matrix: Floats, horizon: float, power: int) -> None:
        exponent = partial(_exponent, horizon=horizon, power=power)
        size = len(matrix)
        self.now, self.total, self.growth = np.full(size, np.nan), np.full(size, np.nan), 0.0
        exponents = np.array([exponent(complex(ritz)) for ritz in np.linalg.eigvals(matrix)])
        if (slowest := float(exponents.max())) == -math.inf:
            return
        self.growth, bound = min(slowest, 0.0), _gap(exponents, slowest * (1 + 1e-9) - _DEAD)
        try:
            form, basis, alive = linalg.schur(matrix.astype(complex), "complex", sort=lambda w: exponent(w) > bound)
            if alive:
                self._evaluate(form, basis, alive, horizon / power, power)
        except (linalg.LinAlgError, ValueError):
            return

    def _evaluate(self, form: np.ndarray, basis: np.ndarray, alive: int, stride: float, power: int) -> None:
        live, coupling, dead = form[:alive, :alive], form[:alive, alive:], form[alive:, alive:]
        start, identity = basis[0].conj(), np.eye(alive)
        # Split the start between the invariant subspaces of the live and the dead modes.
        mixing = linalg.solve_sylvester(live, -dead, -coupling) if len(dead) else coupling
        vector = start[:alive] - mixing @ start[alive:]
        inverse = np.linalg.inv(live)
        generator = stride * (identity - inverse)
        # The exponential of this block matrix holds exp(A) and (exp(A) - 1) / A, without dividing by A.
        both = linalg.expm(np.block([[generator, identity], [0 * identity, 0 * identity]]))[:alive]
        factor = linalg.expm(generator - self.growth / power * identity) @ inverse
        series = np.zeros(alive, complex)
        for step in range(power):
            series += vector * math.exp(self.growth * step / power)
            vector = factor @ vector
        self.now = (basis[:, :alive] @ vector).real
        live_total = (stride * both[:, alive:] - both[:, :alive]) @ series
        dead_total = np.linalg.solve(np.eye(len(dead)) - dead, dead @ start[alive:])
        self.total = (basis @ np.concatenate([live_total + mixing @ dead_total, dead_total])).real


def _exponent(ritz: complex, horizon: float, power: int) -> float:
    """The logarithm of |g(ritz)|."""
    # Rounding can put a value that should be just above 0 just below it, where it would grow without bound.
    if ritz.real <= 0 or (1 - 1 / ritz).real * horizon > 1:
        return -math.inf
    return horizon * (1 - 1 / ritz).real - power * math.log(abs(ritz))


def _gap(exponents: Floats, near: float) -> float:
    """A cut a little below `near` that parts no cluster of exponents."""
    points = np.sort([near - _DEAD, near, *exponents[(near - _DEAD < exponents) & (exponents < near)]])
    widest = int(np.diff(points).argmax())
    return float(points[widest] + points[widest + 1]) / 2
