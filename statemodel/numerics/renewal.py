"""The Markov renewal equation, by discontinuous Galerkin steps.

The unknowns are the rate of entry into each state that has a kernel, and the chance of being in each that has rates.
Entries at an instant are atoms, which are carried exactly. Time is counted in ticks, such that every age at which a
kernel has an edge is a whole number, and sums of those are exact.

A second solution forgets the last terms of each step. It shows how such a loss grows or fades on the way.
"""

import heapq
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.convolution import Panel
from statemodel.numerics.galerkin import Galerkin, Trial
from statemodel.numerics.legendre_panels import AT_START, TERMS, finest_step, power_of_two
from statemodel.numerics.squaring import too_wide

_SMOOTH = 6  # A corner in a higher derivative than this needs no edge of its own.
_LAYER = 256  # The first step after an edge, over the shortest time of the model. It still sees what is that fast.
_EXACT_TIMES = 2.0**52


class Step(NamedTuple):
    """Its rows are the unknowns, and then those of the carried stays."""

    start: float
    end: float
    series: Floats  # By row, term and solution.
    first: Floats  # The chances at the start, by row and solution.
    missed: float  # The chances that were not followed, up to its end.


@dataclass
class Record:
    """Of the solution from one instant of a calendar on."""

    steps: list[Step] = field(default_factory=list)
    atoms: dict[float, Floats] = field(default_factory=dict)  # By row and solution.
    edges: list[float] = field(default_factory=list)  # The times at which it is not smooth.

    @property
    def time(self) -> float:
        return self.steps[-1].end if self.steps else 0.0


class _Edge(NamedTuple):
    """A time at which the entries are not smooth."""

    atoms: Floats  # By unknown and solution.
    orders: Floats  # For each unknown, the lowest derivative of its entries that may jump; -1 for an atom.


class Renewal:
    """It chooses the steps, and ends one at each time at which the solution jumps or has a corner."""

    def __init__(self, equations: Galerkin, fastest: float) -> None:
        self._equations, self._size, self._fastest = equations, len(equations.has_kernel), fastest
        self.record = Record()
        self.whole_until = math.inf if equations.is_whole else 0.0  # Until then, nothing was left out.
        ages = (age for each in equations.convolutions for age in each.kernel.atoms)
        self._longest_first = power_of_two(min([_LAYER / fastest, *ages]))
        self._firsts: dict[bytes, float] = {}  # The step that last suited each kind of edge.
        self._step, self._may_grow = self._longest_first, True
        self._ahead: dict[float, _Edge] = {}
        self._due: list[float] = []
        self._chances, self._end, self.missed = np.zeros((self._size, 2)), math.inf, 0.0

    def begin(self, atoms: Floats, length: float, is_fresh: bool) -> None:
        """A new record, from some chances by unknown and solution. If it is fresh, nothing is carried over."""
        earlier = {time - self._end: edge.orders.min() for time, edge in self._ahead.items() if not is_fresh}
        if is_fresh:
            self.missed = 0.0
            for each in self._equations.carried:
                each.clear()
        self.record, self._ahead, self._due, self._end, self._chances = Record(), {}, [], length, 0 * atoms
        for convolution in self._equations.convolutions:
            convolution.panels = []
        self._expect(0.0, atoms, np.where(atoms[:, 0] != 0, -1.0, np.inf if is_fresh else 0))
        # The instant may have moved the stays, so what their edges reach is not known.
        for each in self._equations.carried:
            if each.convolution.panels:
                earlier |= dict.fromkeys([*each.clock.atoms, *each.edges()], 0)
        for time, order in earlier.items():
            self._expect(time, 0 * atoms, np.full(self._size, max(order, 0), np.float64))

    def advance(self, until: float) -> None:
        """Until a step has that time inside it or at its start, or to the end."""
        while (time := self.record.time) <= until and time < self._end:
            self._take_step(time)

    def finish(self) -> Floats:
        """Hands the stays that are under way to those that are carried. Gives the chances just before the instant."""
        self.advance(math.inf)
        entries = [Panel(time, time, _as_series(atoms)) for time, atoms in self.record.atoms.items()]
        entries = sorted([*entries, *(Panel(*step[:3]) for step in self.record.steps)], key=lambda each: each[:2])
        chances = self._chances.copy()
        for each in self._equations.carried:
            each.take_over(self._end, entries)
            chances[each.states] = each.chances()
        return chances

    def _take_step(self, time: float) -> None:
        edge = None
        if self._due and self._due[0] == time:
            edge = self._arrive(time, self._ahead.pop(heapq.heappop(self._due)))
        limit, finest = min([self._end, *self._due[:1]]), finest_step(time, self._fastest)
        step, failures = self._step, 0
        while (time - self.record.edges[-1]) % step:
            step /= 2
        while True:
            step = max(step, finest)
            end = min(time + step, limit)
            trial = self._equations.tried(time, end - time, self._chances)
            if trial.is_good or step <= finest:
                break
            failures += 1
            step = power_of_two(min(step, limit - time)) / (16 if edge and failures > 1 else 2)
        if not (np.isfinite(trial.series).all() and math.isfinite(end)):
            raise too_wide()
        if edge:
            self._firsts[edge.orders.tobytes()] = step
            self._pass_on(time, edge, trial.series[: self._size, :, 0])
        self._step = 2 * step if self._may_grow and not failures else step
        self._may_grow = edge is not None or not failures
        self._accept(time, end, trial)

    def _arrive(self, time: float, edge: _Edge) -> _Edge:
        (atoms, orders), equations = edge, self._equations
        ending = [each.ending_at(time) for each in equations.carried]
        for each, rows in zip(equations.carried, ending, strict=True):
            atoms = atoms + each.fed(rows)
        orders[atoms[:, 0] != 0] = -1
        entries = atoms * equations.has_kernel[:, None]
        self._chances = self._chances + (atoms - entries)
        self.record.edges.append(time)
        if (rows := np.concatenate([entries, *ending])).any():
            self.record.atoms[time] = rows
            self._enter(time, time, _as_series(entries))
        sources, targets = equations.smoothing_links
        for _ in range(_SMOOTH + 1):
            np.minimum.at(orders, targets, orders[sources] + 1)
        orders[orders > _SMOOTH] = np.inf
        self._step = min(2 * self._firsts.get(orders.tobytes(), math.inf), self._longest_first)
        return _Edge(atoms, orders)

    def _pass_on(self, time: float, edge: _Edge, series: Floats) -> None:
        """Each edge of a kernel makes a later one of this. A corner is let fade, unless it comes with a jump."""
        (atoms, orders), (relative, floor, _), steps = edge, self._equations.accuracy, self.record.steps
        before, after = steps[-1].series[: self._size, :, 0].sum(axis=1) if steps else 0, series @ AT_START
        jumps = np.abs(after - before) > relative * np.abs(after) + floor
        shifted = np.where(orders < 0, np.where(atoms[:, 0] != 0, -1, 0), orders + ((orders > 0) | ~jumps))
        for kernel in (each.kernel for each in self._equations.convolutions):
            sources = kernel.states[kernel.sources]
            for age, chances in kernel.atoms.items():
                later, masses = np.full(self._size, np.inf), 0 * atoms
                np.minimum.at(later, kernel.targets, np.where(chances > 0, shifted[sources], orders[sources] + 1))
                np.add.at(masses, kernel.targets, atoms[sources] * chances[:, None])
                if (is_slight := (masses[:, 0] != 0) & (np.abs(masses[:, 0]) < floor)).any():
                    self.missed += float(np.abs(masses[is_slight, 0]).sum())
                    self.whole_until, masses[is_slight] = min(self.whole_until, time + age), 0
                if later.min() <= _SMOOTH:
                    self._expect(time + age, masses, later)

    def _expect(self, time: float, atoms: Floats, orders: Floats) -> None:
        if time > _EXACT_TIMES:
            raise UnsolvedError("the fixed times span too many orders of magnitude")
        if known := self._ahead.get(time):
            atoms, orders = atoms + known.atoms, np.minimum(orders, known.orders)
        else:
            heapq.heappush(self._due, time)
        self._ahead[time] = _Edge(atoms, orders)

    def _accept(self, time: float, end: float, trial: Trial) -> None:
        series, has_kernel = trial.series, self._equations.has_kernel
        first, row = np.concatenate([self._chances, AT_START @ series[self._size :]]), self._size
        for each in self._equations.carried if not time else ():  # A series cannot give an exact 0.
            first[row : row + len(each.states)][~each.chances().any(axis=1)] = 0
            row += each.rows
        self._chances = series[: self._size].sum(axis=1) * ~has_kernel[:, None]
        series[: self._size][has_kernel, -2:, 1] = 0
        self.missed += trial.missed
        self._enter(time, end, series)
        for each in self._equations.carried:
            each.advance(end - time)
        self.record.steps.append(Step(time, end, series, first, self.missed))

    def _enter(self, start: float, end: float, series: Floats) -> None:
        for convolution in self._equations.convolutions:
            if (own := series[convolution.kernel.states]).any():
                self.missed += convolution.kernel.missed * float(np.abs(own[:, 0, 0]).sum()) * ((end - start) or 1)
            convolution.extend([Panel(start, end, own)] if own.any() else [], end)


def _as_series(atoms: Floats) -> Floats:
    series = np.zeros((len(atoms), TERMS, 2))
    series[:, 0] = atoms
    return series
