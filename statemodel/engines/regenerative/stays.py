"""What happens from one regeneration to the next, over the age, as a kernel of the renewal equation.

The chance of being in a state is the survival function of its timers, times a factor that is solved for. The equations
of those factors hold only survival functions and densities, which are tame where hazards grow without bound.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from statemodel import progress
from statemodel.arrays import Floats, Mask
from statemodel.engines.regenerative.process import Earnings, Matrix, Moves, Process
from statemodel.engines.regenerative.ticks import Timer
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.convolution import Kernel
from statemodel.numerics.legendre_panels import (
    AT_NODES,
    LEAP,
    PLACES,
    SLOPE,
    TERMS,
    Coupled,
    LegendrePanels,
    StepAccuracy,
    allowed,
    finest_step,
    gauss,
    power_of_two,
    tail,
    to_series,
)
from statemodel.numerics.responses import Response
from statemodel.numerics.squaring import too_wide

_MOST_PAIRS = 200_000  # Of a state in which a stay begins and any that the stays can reach.
_MOST_WORK = 30_000_000  # Pairs times the panels that were tried. That takes about 15 s.
_PAIRS_PER_PANEL = 5000  # What any panel costs.
_MANY_PAIRS = 400  # Of more, those with chances below the floor are not kept.
_DROPPED = 1e-3  # Of the floor.
_SHARPER, _SHARPEST = 2.0**64, 1e200
_SLIGHT = 1e-3  # Of the relative error that is claimed.
_IMBALANCE = 4  # The most by which the chances of a stay's ends may miss 1, over what is claimed for each.


class _Panel(NamedTuple):
    chances: Floats  # By place in the panel, first state and state.
    hazards: Floats  # By place in the panel and timer.
    factors: Floats  # At its end, by state and first state.
    missed: Floats | None  # For each first state, the chance that was not followed. None if it is not accurate.


class Stays:
    """Those that begin in some states, which have the same timers. In the kernel, being lost is one state more."""

    def __init__(
        self, process: Process, timers: list[Timer], firsts: Mask, tick: float, accuracy: StepAccuracy
    ) -> None:
        reached = _reached(process, firsts)
        self.firsts, self.states, self._size = np.flatnonzero(firsts), np.flatnonzero(reached), process.size
        if len(self.firsts) * len(self.states) > _MOST_PAIRS:
            raise UnsolvedError(f"a timer runs through {len(self.states):,} states, too many for values over time")
        self._timers = [timer for timer in timers if process.running[timer.law][reached].any()]
        self._counts = np.array([process.running[timer.law][reached] for timer in self._timers], np.float64)
        is_timed, self._tick = timed_states(process), tick
        moves = [process.exponential, *(process.timers[timer.law] for timer in self._timers)]
        # Exponential moves come first, and then those of each timer.
        self._kept = [sparse.coo_array(each.kept[reached][:, reached]) for each in moves]
        self._ending = [ending(each, is_timed)[reached] for each in moves]
        self._exits = process.exponential.total()[reached] * tick
        self.fastest = max(float(self._exits.max()), *(1 / timer.spread for timer in self._timers))
        self.accuracy = accuracy._replace(relative=max(accuracy.relative, *(each.noise for each in self._timers)))
        self.missed = 0.0  # The chance that is not followed, in any one stay.
        self.whole_until = math.inf  # The age up to which a chance of 0 is one.
        self._jumps: dict[float, dict[int, Floats]] = {}  # By age and fixed timer, the chances just before.
        # A density can be so singular that the finest step must be finer still.
        self._sharpest = self.fastest
        while self._sharpest < _SHARPEST and self._ended_early() > _SLIGHT * self.accuracy.relative:
            self._sharpest *= _SHARPER
        self._follow()
        self.kernel = self._kernel()

    def response(self, earnings: Earnings) -> Response:
        """What a stay earns at each age."""
        amounts = [earnings.at_ends.get(timer.law, np.zeros(self._size))[self.states] for timer in self._timers]
        flows = self._flows([sparse.csr_array(each[:, None]) for each in (earnings.rates[self.states], *amounts)])
        values = flows.toarray().reshape(-1, TERMS + 1, len(self.firsts)) * self._scales
        atoms = {
            age: sum(chances @ amounts[timer] for timer, chances in jumps.items()) * self._scales
            for age, jumps in self._jumps.items()
            if jumps
        }
        most = sum(each.max() for each, timer in zip(amounts, self._timers, strict=True) if not timer.is_fixed)
        unseen = self.accuracy.floor * most / np.diff(self._edges)
        if self._edges[1] <= finest_step(0, self._sharpest):
            unseen[0] += np.abs(values[0, 1:]).max()
        return Response(
            self.firsts, LegendrePanels(self._edges, to_series() @ values[:, 1:]), values[:, 0], unseen, atoms
        )

    def _follow(self) -> None:
        factors = (self.states[:, None] == self.firsts).astype(np.float64)
        ages, rows, hazards = [0.0], [], []
        self._work, floor = 0, self.accuracy.floor
        for end in [*sorted({age for timer in self._timers for age in timer.edges if age}), math.inf]:
            for age, panel in self._panels(ages[-1], end, factors):
                chances, factors = panel.chances[:-1], panel.factors
                if chances[0].size > _MANY_PAIRS:
                    weights = self._weights(panel.hazards, age - ages[-1])
                    is_slight = (np.abs(chances[1:]) * weights[:, None]).max(axis=0) < _DROPPED * floor
                    chances, self.whole_until = chances * ~is_slight, 0.0
                    self.missed += _DROPPED * floor * len(self.states)
                ages.append(age)
                rows.append(sparse.csr_array(chances.reshape(-1, len(self.states))))
                hazards.append(panel.hazards[:-1])
                if age == end:
                    factors = self._jumped(age, factors)
                if (left := float(np.abs(self._survival(age) @ factors).max())) <= floor:
                    break
            if left <= floor:
                break
        if left or ages[-1] not in self._jumps:
            self.missed, self.whole_until = self.missed + left, min(self.whole_until, ages[-2])
        self._edges, self._chances = np.array(ages), sparse.vstack(rows, format="csr")
        self._hazards = np.repeat(np.concatenate(hazards), len(self.firsts), axis=0)

    def _panels(self, start: float, end: float, factors: Floats) -> Iterator[tuple[float, _Panel]]:
        """Between two edges of the laws, each with the age at which it ends."""
        age, step, may_grow = start, power_of_two(1 / self.fastest), True
        while age < end:
            failures, finest = 0, finest_step(age, self._sharpest)
            while True:
                step = max(step, finest)
                later = min(age + step, end)
                panel = self._panel(age, later - age, factors, is_forced=step <= finest)
                if panel.missed is not None:
                    break
                failures += 1
                step = power_of_two(later - age) / (16 if age == start and failures > 1 else 2)
            # What the finest panel at the age 0 misses is only put at a slightly wrong age, and is no loss in a tail.
            if step > finest or age > 0 or panel.missed.max() > _SLIGHT * self.accuracy.relative:
                self.missed += float(panel.missed.max())
            yield later, panel
            step *= 2 if may_grow and not failures and age > start else 1
            age, factors, may_grow = later, panel.factors, age == start or not failures

    def _panel(self, age: float, step: float, factors: Floats, is_forced: bool) -> _Panel:
        self._work += _PAIRS_PER_PANEL + factors.size
        progress.report(f"following a timer through {len(self.states):,} states")
        if self._work > _MOST_WORK or not math.isfinite(age + 4 * step):
            raise UnsolvedError("its timers take too many steps to follow")
        logarithms, hazards = np.array([timer.curves(age, step * PLACES) for timer in self._timers]).transpose(1, 2, 0)
        series = self._solved(step, logarithms[1:-1], hazards[1:-1], factors)
        ends = series.sum(axis=1)
        values = np.concatenate([factors[None], (AT_NODES @ series).transpose(1, 0, 2), ends[None]])
        chances = values.transpose(0, 2, 1) * np.exp(logarithms @ self._counts)[:, None]
        floor = self.accuracy.floor
        excess, misfit = np.zeros(chances.shape[1:]), 0.0
        weighings = [1 + step * self._exits[None]]
        for timer, counts, logarithm, hazard in zip(self._timers, self._counts, logarithms.T, hazards.T, strict=True):
            if not timer.is_fixed:
                weighings.append(step * hazard[1:-1, None] * counts)
                misfit = max(misfit, self._misfit(age, logarithm, step * hazard[1:-1]))
        for weights in weighings:
            weighted = (to_series() @ (chances[1:-1] * weights[:, None]).reshape(TERMS, -1)).T
            excess = np.maximum(excess, (tail(weighted) - allowed(weighted, self.accuracy)).reshape(excess.shape))
        is_good = is_forced or (excess.max() <= floor and misfit <= floor)
        return _Panel(chances, hazards, ends, excess.sum(axis=1) + misfit if is_good else None)

    def _misfit(self, age: float, logarithm: Floats, hazard: Floats) -> float:
        """By how much the nodes miss a timer's chance of ending in a panel, as when they step over a narrow law."""
        seen = float(gauss(TERMS)[1] @ (hazard * np.exp(logarithm[1:-1])))
        chance = -math.exp(logarithm[0]) * math.expm1(logarithm[-1] - logarithm[0])
        if chance and not seen:
            self.whole_until = min(self.whole_until, age)
        return abs(seen - chance) - self.accuracy.relative * min(math.exp(logarithm[0]), -math.expm1(logarithm[-1]))

    def _solved(self, step: float, logarithms: Floats, hazards: Floats, factors: Floats) -> Floats:
        """The series of the factors: by state, term and first state."""
        own, given = SLOPE + step * self._exits[:, None, None] * np.identity(TERMS), LEAP[:, None] * factors[:, None]
        links = [(self._kept[0], np.full(TERMS, self._tick))]
        links += [(kept, hazard) for kept, hazard in zip(self._kept[1:], hazards.T, strict=True) if hazard.any()]
        sources = np.concatenate([kept.row for kept, _ in links])
        targets = np.concatenate([kept.col for kept, _ in links])
        if not len(sources):
            return np.asarray(np.linalg.solve(own, LEAP[:, None]) * factors[:, None])
        stopped = np.exp(logarithms @ (self._counts[:, sources] - self._counts[:, targets])).T
        rates = step * stopped * np.concatenate([np.outer(kept.data, speed) for kept, speed in links])
        is_constant = (rates == rates[:, :1]).all(axis=1)[:, None, None]
        blocks = np.where(is_constant, rates[:, None] * np.identity(TERMS), (to_series() * rates[:, None]) @ AT_NODES)
        return Coupled(own, sources, targets, blocks).solve(given)

    def _ended_early(self) -> float:
        """About the chance that a timer ends in the finest step."""
        return -sum(float(timer.curves(0, np.array([finest_step(0, self._sharpest)]))[0][0]) for timer in self._timers)

    def _survival(self, age: float) -> Floats:
        """Of the timers of each state."""
        return np.asarray(np.exp(self._logarithms(age) @ self._counts))

    def _logarithms(self, age: float) -> Floats:
        return np.array([timer.curves(age, np.zeros(1))[0][0] for timer in self._timers])

    def _jumped(self, age: float, factors: Floats) -> Floats:
        """The factors after the fixed times that end at an age."""
        self._jumps[age] = {}
        for number, timer in enumerate(self._timers):
            if timer.is_fixed and timer.edges == [age]:
                kept = self._kept[1 + number]
                self._jumps[age][number] = factors.T * self._survival(age)
                stopped = np.exp(self._logarithms(age) @ (self._counts[:, kept.row] - self._counts[:, kept.col]))
                moved = sparse.csr_array((kept.data * stopped, (kept.col, kept.row)), shape=kept.shape) @ factors
                factors = factors * (self._counts[number] == 0)[:, None] + moved
        return factors

    def _weights(self, hazards: Floats, step: float) -> Floats:
        """By node and state, what turns a chance into the largest that it gives rise to in a panel."""
        return np.asarray(1 + step * (self._exits + hazards[1:-1] @ self._counts))

    def _flows(self, weights: list[Matrix]) -> Matrix:
        """By panel, place and first state: of the weights of the exponential moves and of each timer's."""
        total = self._chances @ weights[0] * self._tick
        for hazard, own in zip(self._hazards.T, weights[1:], strict=True):
            if hazard.any():
                total = total + sparse.diags_array(hazard) @ (self._chances @ own)
        return total

    def _kernel(self) -> Kernel:
        firsts, width = len(self.firsts), self._size + 1
        flows = sparse.coo_array(self._flows(self._ending))
        places, links = np.divmod(flows.row.astype(np.int64) * width + flows.col, firsts * width)
        atoms = {
            age: sum((c @ self._ending[1 + timer] for timer, c in jumps.items()), np.zeros((firsts, width))).ravel()
            for age, jumps in self._jumps.items()
        }
        known = np.unique(np.concatenate([links, *(np.flatnonzero(each) for each in atoms.values())]))
        values = np.zeros(((len(self._edges) - 1) * (TERMS + 1), len(known)))
        values[places, np.searchsorted(known, links)] = flows.data
        series = to_series() @ values.reshape(len(self._edges) - 1, TERMS + 1, -1)[:, 1:]
        sources, targets = np.divmod(known, width)
        # Every stay ends. The least error in that would add up over all the stays until a late time.
        chances = np.diff(self._edges) @ series[:, 0] + sum(each[known] for each in atoms.values())
        totals = np.bincount(sources, chances, firsts)
        if not np.abs(totals - 1).max() <= _IMBALANCE * (self.accuracy.relative + self.missed):
            raise too_wide()
        self._scales = 1 / totals
        staying = self._chances.sum(axis=1).reshape(-1, TERMS + 1, firsts)[:, 1:] * self._scales
        return Kernel(
            self.firsts,
            sources,
            targets,
            LegendrePanels(self._edges, series * self._scales[sources]),
            {age: each[known] * self._scales[sources] for age, each in atoms.items()},
            LegendrePanels(self._edges, to_series() @ staying),
            self.missed,
        )


def timed_states(process: Process) -> Mask:
    return np.asarray(sum(process.running.values(), np.zeros(process.size)) > 0)


def _reached(process: Process, firsts: Mask) -> Mask:
    """While the age goes on and a timer runs."""
    kept, is_timed = sum(each.kept for each in (process.exponential, *process.timers.values())), timed_states(process)
    reached = firsts
    while (more := (reached.astype(np.float64) @ kept > 0) & is_timed & ~reached).any():
        reached = reached | more
    return reached


def ending(moves: Moves, is_timed: Mask) -> Matrix:
    """The moves that end a stay, with a last column for being lost. The age means nothing once no timer runs."""
    onward = moves.renewed + moves.kept @ sparse.diags_array((~is_timed).astype(np.float64))
    return sparse.hstack([onward, sparse.csr_array(moves.lost[:, None])], format="csr")
