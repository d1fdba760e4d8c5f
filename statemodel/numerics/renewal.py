"""The Markov renewal equation, by discontinuous Galerkin steps.

The unknowns are the rate of entry into each state that has a kernel, and the chance of being in each that has rates.
Entries at an instant are atoms, which are carried exactly. Time is counted in ticks, such that every age at which a
kernel has an edge is a whole number, and sums of those are exact.

A second solution forgets the last terms of each step. It shows how such a loss grows or fades on the way.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from statemodel import progress
from statemodel.arrays import Floats, Mask, Offsets
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.convolution import Convolution, Kernel
from statemodel.numerics.panels import AT_START, LEAP, SLOPE, TERMS, Coupled, least, power_of_two, tail
from statemodel.numerics.squaring import too_wide

_SMOOTH = 6  # A corner in a higher derivative than this needs no edge of its own.
FINEST = 2.0**-46  # Of the time so far. A step this short is taken with the error that it has.
SHORTEST = 1e-280
_LAYER = 256  # The first step after an edge, over the shortest time of the model. It still sees what is that fast.
_REFINEMENTS = 12  # Each gains the digits that floats have beyond the number of stays in a step.
_GRID = 2.0**22  # Over the largest flow. Added and taken away, it leaves 30 bits of each flow, whose sums are exact.
_EXACT_TIMES = 2.0**52
_FACTORED_NUMBERS = 20_000_000  # In the cached equations: about 250 MB.
_BLOCKS_PER_STEP, _LINKS_PER_BLOCK = 8, 40  # What takes about as long.
_MOST_WORK = 250_000  # Blocks. They take about 15 s.


class Rates(NamedTuple):
    """The links out of the states that have no kernel."""

    sources: Offsets
    targets: Offsets
    values: Floats


class Accuracy(NamedTuple):
    relative: float  # Of each unknown on each step.
    floor: float  # A chance that is not followed.


class Step(NamedTuple):
    start: float
    end: float
    series: Floats  # By state, term and solution.
    first: Floats  # The chances at the start, by state and solution.
    missed: float  # The chances that were not followed, from the time 0 on.


class _Edge(NamedTuple):
    """A time at which the entries are not smooth."""

    atoms: Floats
    orders: Floats  # For each state, the lowest derivative of its entries that may jump; -1 for an atom.


class _Equations(NamedTuple):
    blocks: Floats  # Of the links.
    growth: Floats  # Of the states: what enters less what leaves.
    coupled: Coupled


class Renewal:
    def __init__(
        self, kernels: list[Kernel], rates: Rates, initial: Floats, fastest: float, accuracy: Accuracy
    ) -> None:
        self.steps: list[Step] = []
        self.atoms: dict[float, Floats] = {}
        self.edges: list[float] = []  # The times at which it is not smooth.
        self.time, self.whole_until = 0.0, math.inf  # Until the latter, no atom was left out.
        self.has_kernel: Mask = np.zeros(size := len(initial), np.bool_)
        for kernel in kernels:
            self.has_kernel[kernel.states] = True
        self.chances = np.zeros((size, 2))
        self._rates, self._accuracy = rates, accuracy
        self._exits = np.bincount(rates.sources, rates.values, size)
        self._convolutions = [Convolution(kernel) for kernel in kernels]
        self._sources = np.concatenate([*(each.states[each.sources] for each in kernels), rates.sources])
        self._targets = np.concatenate([*(each.targets for each in kernels), rates.targets])
        has_density = [*(each.density.series.any(axis=(0, 1)) for each in kernels), rates.values > 0]
        self._has_density = np.concatenate(has_density)
        self._net = _incidence(self._targets, size) - _incidence(self._sources, size)
        self._arrivals = [_incidence(kernel.targets, size) for kernel in kernels]
        self._equations: dict[float, _Equations] = {}
        self._ahead: dict[float, _Edge] = {}
        self._due: list[float] = []
        self._longest_first = power_of_two(min([_LAYER / fastest, *(age for each in kernels for age in each.atoms)]))
        self._firsts: dict[bytes, float] = {}  # The step that last suited each kind of edge.
        self._step, self._may_grow = self._longest_first, True
        self._missed = self._work = 0.0
        self.enter(0.0, initial)

    def enter(self, time: float, atoms: Floats, is_abrupt: bool = False) -> None:
        """Atoms at a time that is still to be stepped from. If it is abrupt, any entries may jump there."""
        self._expect(time, atoms, np.where(atoms != 0, -1, 0 if is_abrupt else np.inf))

    def advance(self, until: float) -> None:
        """Until a step has that time inside it, or at its start."""
        while self.time <= until:
            self.take_step()

    def take_step(self) -> None:
        edge = None
        if self._due and self._due[0] == self.time:
            edge = self._arrive(self._ahead.pop(heapq.heappop(self._due)))
        anchor, room = self.edges[-1], (self._due[0] if self._due else math.inf) - self.time
        step, finest = self._step, max(power_of_two(FINEST * self.time), SHORTEST)
        while (self.time - anchor) % step:
            step /= 2
        failures = 0
        while True:
            step = max(step, finest)
            end = self.time + min(step, room)
            series, is_good, missed = self._tried(end - self.time)
            if is_good or step <= finest:
                break
            failures += 1
            step = power_of_two(min(step, room)) / (16 if edge and failures > 1 else 2)
        if not (np.isfinite(series).all() and math.isfinite(end)):
            raise too_wide()
        if edge:
            self._firsts[edge.orders.tobytes()] = step
            self._pass_on(edge, series)
        self._step = 2 * step if self._may_grow and not failures else step
        self._may_grow = edge is not None or not failures
        self._accept(end, series, missed)

    def _arrive(self, edge: _Edge) -> _Edge:
        atoms, orders = edge
        self.edges.append(self.time)
        self.chances = self.chances + np.where(self.has_kernel, 0, atoms)[:, None]
        if (entries := atoms * self.has_kernel).any():
            self.atoms[self.time] = entries
            series = np.zeros((len(atoms), TERMS, 2))
            series[:, 0] = entries[:, None]
            for convolution in self._convolutions:
                convolution.add(self.time, self.time, series)
        sources, targets = self._sources[self._has_density], self._targets[self._has_density]
        for _ in range(_SMOOTH + 1):
            np.minimum.at(orders, targets, orders[sources] + 1)
        orders[orders > _SMOOTH] = np.inf
        self._step = min(2 * self._firsts.get(orders.tobytes(), math.inf), self._longest_first)
        return edge

    def _pass_on(self, edge: _Edge, series: Floats) -> None:
        """Each edge of a kernel makes a later one of this. A corner is let fade, unless it comes with a jump."""
        atoms, orders = edge
        before = self.steps[-1].series[..., 0].sum(axis=1) if self.steps else 0
        after = series[..., 0] @ AT_START
        jumps = np.abs(after - before) > self._accuracy.relative * np.abs(after) + self._accuracy.floor
        shifted = np.where(orders < 0, np.where(atoms != 0, -1, 0), orders + ((orders > 0) | ~jumps))
        for kernel in (each.kernel for each in self._convolutions):
            sources = kernel.states[kernel.sources]
            for age, chances in kernel.atoms.items():
                later = np.full(len(atoms), np.inf)
                np.minimum.at(later, kernel.targets, np.where(chances > 0, shifted[sources], orders[sources] + 1))
                masses = np.bincount(kernel.targets, atoms[sources] * chances, len(atoms)).astype(np.float64)
                if (is_slight := (masses != 0) & (np.abs(masses) < self._accuracy.floor)).any():
                    self._missed += float(np.abs(masses[is_slight]).sum())
                    self.whole_until = min(self.whole_until, self.time + age)
                if later.min() <= _SMOOTH:
                    self._expect(self.time + age, masses * ~is_slight, later)

    def _expect(self, time: float, atoms: Floats, orders: Floats) -> None:
        if time > _EXACT_TIMES:
            raise UnsolvedError("the fixed times span too many orders of magnitude")
        if known := self._ahead.get(time):
            atoms, orders = atoms + known.atoms, np.minimum(orders, known.orders)
        else:
            heapq.heappush(self._due, time)
        self._ahead[time] = _Edge(atoms, orders)

    def _tried(self, step: float) -> tuple[Floats, bool, float]:
        """The series on a step, whether they are accurate, and the chances for which only the floor says so."""
        self._charge()
        given = LEAP[:, None] * self.chances[:, None] / step
        for convolution, arrivals in zip(self._convolutions, self._arrivals, strict=True):
            if (flows := convolution.flows(self.time, step)) is not None:
                given += (arrivals @ flows.reshape(len(flows), 2 * TERMS)).reshape(given.shape)
        equations = self._equations_for(step)
        series = equations.coupled.solve(given)
        weights = np.where(self.has_kernel, step, 1 + step * self._exits)  # They make a chance of an error.
        floors = self._accuracy.floor / weights
        for _ in range(_REFINEMENTS):
            change = equations.coupled.solve(given - self._balance(equations, series))
            series += change
            allowed = self._accuracy.relative * least(series[..., 0])
            unsettled = np.abs(change).max(axis=(1, 2))
            if (TERMS**2 * unsettled <= allowed + floors).all():
                break
        excess = np.maximum(tail(series[..., 0]) + unsettled - allowed, 0)
        return series, bool((excess <= floors).all()), float(np.minimum(excess, floors) @ weights)

    def _balance(self, equations: _Equations, series: Floats) -> Floats:
        """The left side of the equations. What one state loses, another gains to the last bit, so that rounding cannot
        drown a leak, however many stays fit in the step."""
        flows = (equations.blocks @ series[self._sources]).reshape(-1, 2 * TERMS)
        grid = _GRID * np.abs(flows).max(initial=0)
        coarse = (flows + grid) - grid
        net = self._net @ np.concatenate([coarse, flows - coarse], axis=1)
        return np.asarray(equations.growth @ series - net.reshape(len(series), 2, TERMS, 2).sum(axis=1))

    def _equations_for(self, step: float) -> _Equations:
        if step not in self._equations:
            if sum(each.coupled.numbers for each in self._equations.values()) > _FACTORED_NUMBERS:
                self._equations.clear()
            growth, blocks = np.tile(SLOPE / step, (len(self.chances), 1, 1)), []
            for convolution in self._convolutions:
                own, growth[convolution.kernel.states] = convolution.within(step)
                blocks.append(own)
            links = np.concatenate([*blocks, self._rates.values[:, None, None] * np.identity(TERMS)])
            # A link back to its own state is left out on both sides, where it would cancel.
            moves = self._sources != self._targets
            own = growth.copy()
            np.add.at(own, self._sources[moves], links[moves])
            coupled = Coupled(own, self._sources[moves], self._targets[moves], links[moves])
            self._work += coupled.numbers / TERMS**2 / 2
            self._equations[step] = _Equations(links, growth, coupled)
        return self._equations[step]

    def _accept(self, end: float, series: Floats, missed: float) -> None:
        first, self.chances = self.chances, series.sum(axis=1) * ~self.has_kernel[:, None]
        series[self.has_kernel, -2:, 1] = 0
        self._missed += missed
        self.steps.append(Step(self.time, end, series, first, self._missed))
        for convolution in self._convolutions:
            convolution.add(self.time, end, series)
        self.time = end

    def _charge(self) -> None:
        self._work += _BLOCKS_PER_STEP + len(self._sources) / _LINKS_PER_BLOCK
        blocks = sum(each.work * (1 + len(each.kernel.sources) / _LINKS_PER_BLOCK) for each in self._convolutions)
        progress.report(f"solving the renewal equation: {len(self.steps):,} steps")
        if self._work + blocks > _MOST_WORK:
            raise UnsolvedError("its curve takes too many steps to follow so far")


def _incidence(states: Offsets, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(states)), (states, np.arange(len(states)))), shape=(size, len(states)))
