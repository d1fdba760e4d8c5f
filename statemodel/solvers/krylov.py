"""Transient solution by shift-and-invert Krylov projection, whose cost does not grow with stiffness or horizon.

With w = σ/(σ - λ) the eigenvalues of the resolvent, exp(λt) = exp(σt(1 - 1/w)) is a smooth function on [0, 1] that a
polynomial of low degree matches. The error is estimated from how the last approximations differ, plus the effect of
the inner solves' errors.
"""

import math

import numpy as np
from scipy import linalg

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats
from statemodel.solvers.accuracy import NEGLIGIBLE, Demand, Probes, Readings, UnsolvedError, is_accurate, joined
from statemodel.solvers.arnoldi import Arnoldi
from statemodel.solvers.chain import Chain

_SHIFT_TIMES_HORIZON = 16
_WINDOW = 12  # One space serves the times from its horizon down to this fraction of it.
_MOST_STEPS = 70
_COMPARED = 3
_DEAD = 80  # A mode that is this many e-foldings behind the slowest one is left out.
# A chain this shallow has no cycle long enough to oscillate faster than the space resolves.
_SHALLOW = 24


class Krylov:
    def __init__(self, chain: Chain, initial: Floats, probes: Probes, demand: Demand) -> None:
        self.chain, self.initial, self.probes, self.demand = chain, initial, probes, demand
        self.method = "krylov"
        self._latest: tuple[float, Arnoldi] | None = None
        self._modes: dict[float, np.ndarray] = {}

    def read(self, times: Floats, tolerance: float) -> Readings:
        shape = (len(times), len(self.probes.rewards))
        readings = Readings(np.zeros(shape), np.full(shape, np.inf), np.zeros(shape))
        pending = np.argsort(-times)
        while len(pending):
            longest = float(times[pending[0]])
            reused = self._latest is not None and self._latest[0] / _WINDOW <= longest <= 2 * self._latest[0]
            if self._latest is None or not reused:
                self._latest = None  # Frees the old basis first.
                self._latest = (longest, self._space(self.probes.rewards, longest, tolerance))
            horizon, space = self._latest
            rows = pending[times[pending] >= horizon / _WINDOW]
            self._refuse_hidden_oscillation(float(times[rows[-1]]), space.shift)
            found = self._converge(space, times[rows], self.probes.accumulated, tolerance)
            for whole, part in zip(readings, found, strict=True):
                whole[rows] = part
            # A time that falls short gets a space of its own; if it has just had one, that is the end.
            done = found.meet(tolerance)
            if not done[0]:
                self._latest = None
                if not reused:
                    break
            elif not done.all():
                self._latest = None
            pending = np.concatenate([rows[~done], pending[len(rows) :]])
        return readings

    def distribution(self, time: float, tolerance: float) -> Readings:
        space = self._space(np.empty((0, self.chain.size)), time, tolerance)
        self._refuse_hidden_oscillation(time, space.shift)
        return self._converge(space, np.array([time]), np.zeros(self.chain.size, np.bool_), tolerance)

    def _space(self, rewards: Floats, horizon: float, tolerance: float) -> Arnoldi:
        return Arnoldi(self.chain, self.initial, rewards, _SHIFT_TIMES_HORIZON / horizon, self.demand, tolerance * 1e-3)

    def _converge(self, space: Arnoldi, times: Floats, accumulated: np.ndarray, tolerance: float) -> Readings:
        # The two ends and the middle stand for a long grid until they have converged.
        sample = times[sorted({0, len(times) // 2, len(times) - 1})]
        aim = tolerance * 1e-3
        while True:
            final = space.is_complete or space.steps >= _MOST_STEPS
            if space.steps > _COMPARED or final:
                readings, noise, weight = _estimate(space, sample, accumulated)
                hopeless = np.all((readings.errors <= 10 * noise) | is_accurate(*readings.unscaled(), tolerance))
                if readings.meet(tolerance / 4).all() or hopeless or final:
                    readings = _estimate(space, times, accumulated)[0]
                    if readings.meet(tolerance).all() or hopeless or final:
                        self.method = joined(self.method, space.method)
                        return readings
                # Late vectors enter with small coefficients, so their solves may be rougher.
                aim = tolerance * 1e-4 / min(0.1, max(weight, 1e-3))
            progress.report(f"krylov on {self.chain.size:,} states: step {space.steps + 1}")
            space.extend(aim)

    def _refuse_hidden_oscillation(self, time: float, shift: float) -> None:
        """A long, nearly deterministic cycle rings for many periods, too fast for this space to notice.

        Spaces with larger shifts see faster frequencies, and show whether such a mode is still alive at the time.
        """
        chain = self.chain
        if chain.depth <= _SHALLOW:
            return
        # A mode alive at the time has |Re λ| < 40/t; its frequency is bounded by the cycle's length and the rates.
        fastest = min(25 * chain.depth / time, math.sqrt(80 * float(chain.exits.max()) / time))
        probe = 16.0 ** math.floor(math.log(16 * shift, 16))
        while probe < 2 * fastest and 8 * shift < fastest:
            if probe not in self._modes:
                space = Arnoldi(
                    chain, self.initial, np.empty((0, chain.size)), probe, Demand(1e-4, self.demand.methods), 1e-6
                )
                while space.steps < 16 and not space.is_complete:
                    space.extend(1e-6)
                self._modes[probe] = _ringing_modes(space)
            if np.any((self._modes[probe].real * time > -40) & (np.abs(self._modes[probe].imag) > 8 * shift)):
                raise UnsolvedError("krylov cannot follow the oscillation of a nearly periodic chain")
            probe *= 16


def _ringing_modes(space: Arnoldi) -> np.ndarray:
    """The lightly damped Ritz values of the generator, each moved right by its uncertainty."""
    matrix = space.hessenberg(space.steps)
    ritz, vectors = np.linalg.eig(matrix[:-1])
    with np.errstate(all="ignore"):
        modes = space.shift * (1 - 1 / ritz)
        doubt = space.shift * matrix[-1, -1] * np.abs(vectors[-1]) / np.abs(ritz) ** 2
    ringing: np.ndarray = (modes + doubt)[np.abs(modes.real) < 0.2 * np.abs(modes.imag)]
    return ringing


def _estimate(space: Arnoldi, times: Floats, accumulated: np.ndarray) -> tuple[Readings, Floats, float]:
    """The readings; the part of their errors that more steps will not reduce; and the weight of the last vector."""
    steps = space.steps
    observed = np.array(space.observed[:steps]) * space.norm
    sizes = range(steps, steps - 1 if space.is_complete else steps - _COMPARED - 1, -1)
    values, errors, noise, halvings = np.zeros((4, len(times), observed.shape[1]))
    step_noise = np.array([relative * gross for relative, gross in space.noise]) * space.norm
    weight = 0.0
    for row, time in enumerate(times.tolist()):
        with np.errstate(all="ignore"):
            projections = [_Projection(space.hessenberg(size)[:-1], space.shift * time) for size in sizes]
            best, approximations = projections[0], []
            for each in projections:
                now = each.now * np.exp(each.growth - best.growth) @ observed[: len(each.now)]
                approximations.append(np.where(accumulated, each.total @ observed[: len(each.now)] * time, now))
            values[row] = approximations[0]
            halvings[row] = np.where(accumulated, 0, -best.growth / math.log(2))
            spread = np.where(accumulated, best.total_reach @ step_noise * time, best.reach @ step_noise)
            direct = (space.start_error + 100 * steps * ROUNDOFF) * np.abs(values[row])
            floor = (
                space.floor
                * 1e6
                * np.where(accumulated, time, 1)
                * (space.rewards.sum(axis=1) if len(space.rewards) else 1)
            )
            noise[row] = spread + direct + floor
            errors[row] = noise[row] + 10 * np.max(np.abs(np.array(approximations) - values[row]), axis=0)
            weight = max(weight, float(np.abs(best.now[-1]) / np.abs(best.now).max()))
    broken = ~(np.isfinite(values) & np.isfinite(errors) & (np.abs(halvings) < 1e15))
    # Until the leading digits have settled, neither has the rate of decay, so a tiny value is not yet known to be tiny.
    broken |= (halvings > 100) & (errors > 0.1 * np.abs(values) + NEGLIGIBLE)
    values[broken], errors[broken], halvings[broken], noise[broken] = 0, np.inf, 0, 0
    return Readings(np.maximum(values, 0), errors, halvings), noise, weight if weight == weight else 1.0


class _Projection:
    """The small problem: coefficients of the solution at the horizon σt, and of its mean up to there.

    `now` is to be multiplied by exp(growth). `reach` bounds how far an error in each step moves the result.
    """

    def __init__(self, matrix: Floats, horizon: float) -> None:
        size = len(matrix)
        ritz = np.linalg.eigvals(matrix)
        exponents = horizon * (1 - 1 / ritz.astype(complex)).real
        # Rounding can put a value that should be just above 0 just below it, where it would grow without bound.
        plausible = (ritz.real > 0) & (exponents < 1)
        slowest = float(exponents[plausible].max()) if plausible.any() else 0.0
        self.growth = slowest if slowest < -30 else 0.0
        bound = _gap(exponents[plausible], slowest - _DEAD)

        def is_alive(value: complex) -> bool:
            return value.real > 0 and bound < horizon * (1 - 1 / value).real < 1

        try:
            form, basis, alive = linalg.schur(matrix.astype(complex), output="complex", sort=is_alive)
        except linalg.LinAlgError:
            form, basis, alive = np.full((size, size), np.nan, complex), np.eye(size, dtype=complex), 0
        self.now, self.total, self.reach, self.total_reach = np.full((4, size), np.nan)
        if not alive:
            return
        live, coupling, dead = form[:alive, :alive], form[:alive, alive:], form[alive:, alive:]
        start = basis[0].conj()
        # Split the start between the invariant subspaces of the live and the dead modes.
        mixing = linalg.solve_sylvester(live, -dead, -coupling) if alive < size else coupling
        inverse = linalg.solve_triangular(live, np.eye(alive), check_finite=False)
        live_start = inverse @ (start[:alive] - mixing @ start[alive:])
        generator = horizon * (np.eye(alive) - inverse)
        advance = linalg.expm((generator - self.growth * np.eye(alive)) / 8)
        path = [live_start]
        for _ in range(8):
            path.append(advance @ path[-1])
        coefficients = (np.array(path[1:]) @ basis[:, :alive].T).real
        self.now = coefficients[-1]
        augmented = np.zeros((alive + 1, alive + 1), complex)
        augmented[:alive] = np.column_stack([generator, live_start])
        dead_total = np.linalg.solve(horizon * (np.eye(size - alive) - dead), start[alive:])
        self.total = (
            basis @ np.concatenate([linalg.expm(augmented)[:alive, -1] + mixing @ dead_total, dead_total])
        ).real
        # An error ε in w moves λt by ε·σt/w², and the solves' errors are relative to w.
        sensitivity = 2 * (1 + horizon - slowest) * (1 - slowest / horizon)
        self.reach = sensitivity * np.abs(coefficients[1:]).max(axis=0)
        self.total_reach = 2 * (1 + horizon) * np.abs(self.total) / min(1.0, float(np.abs(ritz).max()))


def _gap(exponents: Floats, near: float) -> float:
    """A cut a little below `near` that parts no cluster of exponents."""
    points = np.sort([near - _DEAD, near, *exponents[(near - _DEAD < exponents) & (exponents < near)]])
    widest = int(np.diff(points).argmax())
    return float(points[widest] + points[widest + 1]) / 2
