"""A long, nearly deterministic cycle rings for many periods, too fast for a Krylov space with a small shift to notice.

Spaces with larger shifts see faster frequencies, and show whether such a mode is still alive at a time.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from statemodel.arrays import Floats, Indices, Offsets
from statemodel.jit import kernel
from statemodel.numerics.accuracy import Demand
from statemodel.numerics.arnoldi import Arnoldi
from statemodel.numerics.chain import Chain
from statemodel.numerics.occupation import Occupation
from statemodel.numerics.projection import Modes

_SHALLOW = 24  # No cycle of so few jumps oscillates faster than a window's own space resolves.
RESOLVED = 8  # A space sees the modes up to this frequency, in shifts.
_SLOW = (6, 60, 600)  # In shifts. Each step of a ringing cycle is faster than one of these rates.
_DEAD = 40  # E-foldings, after which a mode is below the rounding of floats.
_PROBE_STEPS, _PROBE_ACCURACY = 16, 1e-6


class Oscillations:
    def __init__(self, chain: Chain, initial: Floats, demand: Demand) -> None:
        self._chain, self._initial, self._demand = chain, initial, Demand(_PROBE_ACCURACY, demand.methods)
        self._modes: dict[float, Modes] = {}  # By the shift of the space that found them.

    def fastest_hidden(self, time: float, shift: float, decay: float = 0.0) -> float:
        """The highest frequency that a space misses, and that keeps up with a general decay until the time; or 0."""
        if (depth := self._cycle_depth(shift)) <= _SHALLOW:
            return 0.0
        # A live mode's frequency is bounded by the cycle's length, and by the rates.
        bound = min(25 * depth / time, math.sqrt(2 * _DEAD * float(self._chain.exits.max())) / math.sqrt(time))
        resolved, probe, found = RESOLVED * shift + 3 * decay, 16.0 ** math.floor(math.log(16 * shift, 16)), 0.0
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
