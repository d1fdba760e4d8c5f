"""Transient solution by shift-and-invert Krylov projection, whose cost does not grow with stiffness or horizon.

With w = σ/(σ - λ) the eigenvalues of the resolvent, exp(λt) = exp(σt(1 - 1/w)) is a smooth function on [0, 1] that a
polynomial of low degree matches.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from statemodel import progress
from statemodel.arrays import Floats, Indices, Mask, Offsets
from statemodel.jit import kernel
from statemodel.numerics.accuracy import Demand, Probes, Readings, UnsolvedError, is_accurate
from statemodel.numerics.arnoldi import COMPARED, Arnoldi, Modes, project, slowest_decay
from statemodel.numerics.chain import Chain
from statemodel.numerics.methods import KRYLOV
from statemodel.numerics.occupation import Occupation

# The first suits a smooth decay. An oscillation needs a larger shift, and with it more steps.
_SHIFT_TIMES_HORIZON, _LARGEST_SHIFT_TIMES_HORIZON = 16, 128
_WINDOW = 12  # One space serves the times from its horizon down to this fraction of it.
_EULER_STEPS = (24, 96, 384)  # Tried in turn for a value that falls short.
_MOST_STEPS = 70  # Each keeps a vector over all the states.
_SOLVE_MARGIN = 300  # Of each solve to the goal, since the errors of all the steps add up.
# A chain with fewer edges than this can afford two more digits than it is asked for.
_CHEAP_EDGES = 300_000
_SHALLOW = 24  # No cycle of so few jumps oscillates faster than a window's own space resolves.
_RESOLVED = 8  # A space sees the modes up to this frequency, in shifts.
_SLOW = (6, 60, 600)  # In shifts. Each step of a ringing cycle is faster than one of these rates.
_DEAD = 40  # E-foldings, after which a mode is below the rounding of floats.
_PROBE_STEPS, _PROBE_ACCURACY = 16, 1e-6  # Of a space that only looks for modes, and gives no values.


class Krylov:
    def __init__(self, chain: Chain, initial: Floats, probes: Probes, demand: Demand) -> None:
        self.chain, self.initial, self.probes, self.demand = chain, initial, probes, demand
        self.method = KRYLOV
        self._goal = demand.tolerance / (100 if len(chain.rates) < _CHEAP_EDGES else 4)
        self._latest: tuple[float, Arnoldi] | None = None
        self._oscillations = Oscillations(chain, initial, demand)

    def read(self, times: Floats, tolerance: float) -> Readings:
        # The matrices here are tiny, and idle BLAS threads would spin on the cores that the solves need.
        with threadpool_limits(1, user_api="blas"):
            return self._read(times, tolerance)

    def _read(self, times: Floats, tolerance: float) -> Readings:
        shape = (len(times), len(self.probes.rewards))
        readings = Readings(np.zeros(shape), np.full(shape, np.inf), np.zeros(shape))
        pending = np.argsort(-times)
        while len(pending):
            longest = float(times[pending[0]])
            reused = self._latest is not None and self._serves(*self._latest, longest)
            if self._latest is None or not reused:
                self._latest = None  # Frees the old basis first.
                self._latest = (longest, self._space(self.probes.rewards, self._shift(longest)))
            horizon, space = self._latest
            rows = pending[times[pending] >= horizon / _WINDOW]
            # More modes are alive at the earlier times, which are then left to a space with a larger shift.
            while len(rows) > 1 and self._oscillations.fastest_hidden(float(times[rows[-1]]), space.shift):
                rows = rows[: len(rows) // 2]
            self._refuse_hidden_oscillation(float(times[rows[-1]]), space.shift)
            readings.keep_better(rows, self._converge(space, times[rows], self.probes.accumulated))
            # Where the whole chain dies out, a mode counts for as long as it keeps up with the rest.
            if (decay := slowest_decay(space, longest)) * longest > 1:
                self._refuse_hidden_oscillation(float(times[rows[-1]]), space.shift, decay)
            # A time that falls short gets a space of its own, and after that more Euler steps.
            done = readings.meet(tolerance)[rows]
            if not done.all():
                self._latest = None
            if not (done[0] or reused):
                self._persist(readings, rows[:1], longest, Modes.of(space).ringing())
                if not readings.meet(tolerance)[rows[0]]:
                    break
                done[0] = True
            pending = np.concatenate([rows[~done], pending[len(rows) :]])
        return readings

    def distribution(self, time: float, tolerance: float) -> Readings:
        space = self._space(np.empty((0, self.chain.size)), self._shift(time))
        self._refuse_hidden_oscillation(time, space.shift)
        with threadpool_limits(1, user_api="blas"):
            return self._converge(space, np.array([time]), np.zeros(self.chain.size, np.bool_))

    def _persist(self, readings: Readings, row: np.ndarray, time: float, modes: np.ndarray) -> None:
        """What is left of the initial transient after one Euler step can dwarf a tiny value, and cancel its digits.

        After many steps it is gone, and the projection has only a small correction to make.
        """
        for power in _EULER_STEPS:
            exponents = modes[modes.real * time > -100] * time
            if np.any(exponents.real + power * np.log(np.abs(1 - exponents / power)) > 3):
                continue  # These steps would damp an oscillation that is still alive.
            space = self._space(self.probes.rewards, power / time, power)
            readings.keep_better(row, self._converge(space, np.array([time]), self.probes.accumulated))
            if readings.meet(self.demand.tolerance)[row[0]]:
                return

    def _space(self, rewards: Floats, shift: float, power: int = 1) -> Arnoldi:
        occupation = Occupation(self.chain.leaking(shift), self.demand.tightened(30 * power**0.5))
        return Arnoldi(occupation, shift, self.initial, rewards, power, self._goal / _SOLVE_MARGIN)

    def _converge(self, space: Arnoldi, times: Floats, accumulated: Mask) -> Readings:
        # The two ends and the middle stand for a long grid until they have converged.
        sample = times[sorted({0, len(times) // 2, len(times) - 1})]
        aim = self._goal / _SOLVE_MARGIN
        while True:
            final = space.is_complete or len(space.steps) >= _MOST_STEPS
            if len(space.steps) > COMPARED or final:
                readings, noise, weight = project(space, sample, accumulated)
                if final or self._is_finished(readings, noise):
                    if len(times) > 1:
                        readings, noise, _ = project(space, times, accumulated)
                    if final or self._is_finished(readings, noise):
                        self.method |= space.method
                        return readings
                # Late vectors enter with small coefficients, so their solves may be rougher.
                aim = self._goal / (10 * _SOLVE_MARGIN) / min(0.1, max(weight, 1e-3))
            progress.report(f"krylov on {self.chain.size:,} states: step {len(space.steps) + 1}")
            space.extend(aim)

    def _is_finished(self, readings: Readings, noise: Floats) -> bool:
        """Whether each value has reached the goal, or as near to it as the noise lets it come."""
        values, errors = readings.unscaled()
        factor = np.where(is_accurate(values, errors / 10, self.demand.tolerance), 2, 20)
        return bool(np.all((readings.errors <= factor * noise) | is_accurate(values, errors, self._goal)))

    def _refuse_hidden_oscillation(self, time: float, shift: float, decay: float = 0.0) -> None:
        if self._oscillations.fastest_hidden(time, shift, decay):
            raise UnsolvedError("krylov cannot follow the oscillation of a nearly periodic chain")

    def _serves(self, horizon: float, space: Arnoldi, time: float) -> bool:
        return horizon / _WINDOW <= time <= 2 * horizon and not self._oscillations.fastest_hidden(time, space.shift)

    def _shift(self, time: float) -> float:
        """Raised, within reason, until its space resolves each oscillation that is still alive at the time."""
        shift = _SHIFT_TIMES_HORIZON / time
        frequency = self._oscillations.fastest_hidden(time, shift)
        return min(max(shift, 1.1 * frequency / _RESOLVED), _LARGEST_SHIFT_TIMES_HORIZON / time)


class Oscillations:
    """A long, nearly deterministic cycle rings for many periods, too fast for a space with a small shift to notice.

    Spaces with larger shifts see faster frequencies, and show whether such a mode is still alive at a time.
    """

    def __init__(self, chain: Chain, initial: Floats, demand: Demand) -> None:
        self._chain, self._initial, self._demand = chain, initial, Demand(_PROBE_ACCURACY, demand.methods)
        self._modes: dict[float, Modes] = {}  # By the shift of the space that found them.

    def fastest_hidden(self, time: float, shift: float, decay: float = 0.0) -> float:
        """The highest frequency that a space misses, and that keeps up with a general decay until the time; or 0."""
        if (depth := self._cycle_depth(shift)) <= _SHALLOW:
            return 0.0
        # A live mode's frequency is bounded by the cycle's length, and by the rates.
        bound = min(25 * depth / time, math.sqrt(2 * _DEAD * float(self._chain.exits.max())) / math.sqrt(time))
        resolved, probe, found = _RESOLVED * shift + 3 * decay, 16.0 ** math.floor(math.log(16 * shift, 16)), 0.0
        while probe < 2 * bound and resolved < bound:
            modes = self._probed(probe).ringing(decay)
            damping, frequency = -modes.real, np.abs(modes.imag)
            is_alive = (damping < 0.2 * frequency) & (damping * time < _DEAD) & (frequency > resolved)
            found, probe = max(found, float(frequency.max(initial=0, where=is_alive))), 16 * probe
        return found

    def _cycle_depth(self, shift: float) -> int:
        """Slow transitions can cut across a cycle without damping it, so it is also measured without them."""
        arrays = (self._chain.starts, self._chain.sources, self._chain.rates)

        def deepest(groups: Indices) -> int:
            return max(_longest_way_back(*arrays, groups, each * shift) for each in _SLOW)

        depth = max(self._chain.depth, deepest(np.zeros(self._chain.size, np.int32)))
        if depth <= _SHALLOW:  # The usual case, which spares a large chain the search for its components.
            return depth
        within = max(deepest(self._components), _longest_way_back(*arrays, self._components, 0.0))
        return depth if within > _SHALLOW / 2 else within

    @cached_property
    def _components(self) -> Indices:
        """The strongly connected ones. Only these have cycles, however long a row of wear stages is."""
        chain = self._chain
        edges = sparse.csr_array((chain.rates, chain.sources, chain.starts), shape=(chain.size, chain.size))
        return np.asarray(sparse.csgraph.connected_components(edges, connection="strong")[1], np.int32)

    def _probed(self, shift: float) -> Modes:
        if shift not in self._modes:
            occupation, no_rewards = Occupation(self._chain.leaking(shift), self._demand), np.empty((0, 0))
            space = Arnoldi(occupation, shift, self._initial, no_rewards, 1, _PROBE_ACCURACY)
            while len(space.steps) < _PROBE_STEPS and not space.is_complete:
                space.extend(_PROBE_ACCURACY)
            self._modes[shift] = Modes.of(space)
        return self._modes[shift]


@kernel
def _longest_way_back(starts: Offsets, sources: Indices, rates: Floats, groups: Indices, least: float) -> int:
    """The most jumps of breadth-first searches against the transitions within groups that have at least this rate."""
    levels, queue = np.full(len(starts) - 1, -1, np.int32), np.empty(len(starts) - 1, np.int32)
    head = end = 0
    for seed in range(len(levels)):
        if levels[seed] < 0:
            levels[seed], queue[end], end = 0, seed, end + 1
        while head < end:
            state, head = queue[head], head + 1
            for edge in range(starts[state], starts[state + 1]):
                source = sources[edge]
                if rates[edge] >= least and levels[source] < 0 and groups[source] == groups[state]:
                    levels[source], queue[end], end = levels[state] + 1, source, end + 1
    return int(levels.max())
