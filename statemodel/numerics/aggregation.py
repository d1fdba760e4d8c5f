"""Multilevel aggregation (after Horton and Leutenegger), for chains on which plain iteration stalls.

Each level is smoothed by sweeps and rescaled, group by group, by the solution of the next; GTH solves the last.
Nothing is subtracted, so weak links keep their digits. The error is estimated by solving twice, the second time from a
start that is disturbed on every level: a slow mode that the cycles fail to damp shows as a disagreement.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Offsets
from statemodel.jit import kernel
from statemodel.numerics.accuracy import RangeError, UnsolvedError, Vector
from statemodel.numerics.chain import Chain
from statemodel.numerics.gauss_seidel import FLOOR, Anderson, Pace, sweep
from statemodel.numerics.gth import DenseElimination
from statemodel.numerics.methods import AGGREGATION
from statemodel.numerics.threads import checkpoint

_COARSEST = 24  # States. GTH on so few costs less than another level.
_REGROUPING_CHANGE, _REGROUPING_DRIFT = 0.3, 3  # The iterate has not settled while it moves by more than these.
_ROUNDING = 2e-14  # A change that rounding keeps from falling further.
_SIGNIFICANT = FLOOR * 1e15  # Below this an entry may have been raised by the floor.
_LARGEST = 1e230  # Of an entry that can still be multiplied by rates.
_MARGIN = 300  # Of the last change to the tolerance: the error is many changes when convergence is slow.
_PATIENCE = 40  # Cycles before the pace is judged.
_DISTURBANCE = 0.9, 1.1  # The factors by which the second start differs on each level.
_STRONG = 0.25  # A flow of this share of the strongest one may join two states.
_LEAST_FLOW = 1e-303  # Keeps each level connected where flows would underflow.


class Aggregation:
    method = AGGREGATION

    def __init__(self, chain: Chain, most_cycles: int) -> None:
        self.chain, self.most_cycles = chain, most_cycles

    def solve(self, source: Floats, tolerance: float, guess: Floats | None = None) -> Vector:
        chain, total = self.chain, float(source.sum())
        source = source / total
        values = np.zeros(chain.size) if guess is None else np.maximum(guess / total, FLOOR)
        sweep(chain.arrays, source, 1.0, values)
        goal = max(tolerance / _MARGIN, _ROUNDING)
        first = _Cycles(chain, source, values, self.most_cycles)
        first.reach(goal)
        second = _Cycles(chain, source, first.disturbed(), self.most_cycles)
        while True:
            second.reach(goal)
            significant = first.values > _SIGNIFICANT
            gap = float(np.max(np.abs(second.values / first.values - 1), where=significant, initial=0))
            noise = (chain.depth + 20) * (8 * ROUNDOFF + 2 * chain.rate_error)
            error = 10 * (gap + first.change + second.change) + noise
            if error <= tolerance or goal <= _ROUNDING:
                return Vector(first.values * total, error, 10 * _SIGNIFICANT * total, self.method)
            goal = max(goal / 100, _ROUNDING)
            first.reach(goal)


class _Cycles:
    def __init__(self, chain: Chain, source: Floats, values: Floats, most_cycles: int) -> None:
        self.chain, self.source, self.values = chain, source, values
        self.change = math.inf
        self._levels: list[Coarsening] = []
        self._grouped_at = values.copy()
        self._anderson, self._pace = Anderson(chain.size), Pace(_PATIENCE, most_cycles)

    def reach(self, goal: float) -> None:
        values, before = self.values, None
        while self.change > goal:
            checkpoint()
            # Which flows are strong depends on the iterate, so the groups are renewed until it has settled.
            with np.errstate(all="ignore"):
                drift = values / self._grouped_at
                if self.change > _REGROUPING_CHANGE or not drift.max() < _REGROUPING_DRIFT * drift.min():
                    self._levels, self._grouped_at = [], values.copy()
                    self._anderson.restart()
                elif before is not None:
                    self._anderson.improve(before, values)
                before = values.copy()
                imbalances = self._cycle(0, self.chain, self.source, values)
                moved = float(np.max(np.abs(values - before) / np.maximum(values, _SIGNIFICANT)))
            # Groups of states that rest on the floor never balance.
            self.change = max(moved, *imbalances[: None if values.min() > _SIGNIFICANT else 1])
            if not values.max() < _LARGEST:
                raise RangeError
            progress.report(f"aggregation on {self.chain.size:,} states: entries change by {self.change:.0e}")
            self._pace.note(self.change)
            if self._pace.is_hopeless(goal):
                if self.change < 100 * _ROUNDING:
                    return
                raise UnsolvedError("aggregation converges too slowly")

    def disturbed(self) -> Floats:
        random, factors = np.random.default_rng(0), np.ones(1)
        for level in reversed(self._levels):
            count = len(level.starts) - 1
            factors = (factors * random.uniform(*_DISTURBANCE, count))[level.groups]
        return self.values * factors * random.uniform(*_DISTURBANCE, len(self.values))

    def _cycle(self, depth: int, chain: Chain, source: Floats, values: Floats) -> list[float]:
        """Returns each level's imbalance, since a cycle could also stand still by its steps cancelling."""
        if chain.size <= _COARSEST and depth:
            values[:] = DenseElimination(chain).substitute(source)
            return []
        smooth = partial(_smooth, chain.starts, chain.sources, chain.rates, chain.exits, source, values)
        imbalance = smooth()
        if depth == len(self._levels):
            self._levels.append(coarsen(chain, source, values))
        level = self._levels[depth]
        coarse, fed = level.apply(chain, source, values)
        factors, deeper = np.ones(coarse.size), []
        if coarse.size < chain.size:
            deeper = self._cycle(depth + 1, coarse, fed, factors)
        else:
            factors = DenseElimination(coarse).substitute(fed)
        values *= factors[level.groups]
        return [max(imbalance, smooth(), smooth()), *deeper]


@kernel
def _smooth(starts: Offsets, sources: Indices, rates: Floats, exits: Floats, source: Floats, values: Floats) -> float:
    """A sweep that goes three quarters of the way. Full steps overshoot on cycles, and the levels then oscillate."""
    imbalance = 0.0
    for i in range(len(values)):
        inflow = source[i]
        for edge in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            inflow += values[np.uint32(sources[edge])] * rates[edge]
        old, new = max(values[i], FLOOR), max(inflow / exits[i], FLOOR)
        gap = abs(new - old)
        if gap > imbalance * new and new > _SIGNIFICANT:
            imbalance = gap / new
        values[i] = new + 0.25 * (old - new) if gap < 0.1 * new else np.sqrt(new) * np.sqrt(np.sqrt(new) * np.sqrt(old))
    return imbalance


class Coarsening(NamedTuple):
    groups: Indices  # Of each state.
    starts: Offsets
    sources: Indices
    edges: Indices  # The coarse edge that each edge adds to, or -1 inside a group.

    def apply(self, chain: Chain, source: Floats, values: Floats) -> tuple[Chain, Floats]:
        """The chain and source whose solution is the factor by which to scale each group of `values`."""
        flows, leak, exits, fed = _add_flows(
            *self, chain.starts, chain.sources, chain.rates, chain.leak, source, values
        )
        return Chain(self.starts, self.sources, flows, leak, exits, chain.rate_error), fed


def coarsen(chain: Chain, source: Floats, values: Floats) -> Coarsening:
    groups, count = _group(chain.starts, chain.sources, chain.rates, source, values)
    members = np.argsort(groups, kind="stable").astype(np.int32)
    return Coarsening(groups, *_coarse_edges(chain.starts, chain.sources, groups, members, count))


@kernel
def _group(starts: Offsets, sources: Indices, rates: Floats, source: Floats, values: Floats) -> tuple[Indices, int]:
    """A state joins a neighbour that feeds it strongly, since its relative error follows that neighbour's.

    A weak link is therefore crossed only once the whole group of states on one side has become a single state.
    """
    groups, count, fed_group = np.full(len(values), -1, np.int32), 0, -1
    for i in range(len(values)):
        if groups[i] >= 0:
            continue
        strongest, feeder, free_flow, free = 0.0, -1, 0.0, -1
        for edge in range(starts[i], starts[i + 1]):
            j = sources[edge]
            flow = values[j] * rates[edge]
            if flow >= strongest:
                strongest, feeder = flow, j
            if groups[j] < 0 and flow >= free_flow:
                free_flow, free = flow, j
        if feeder < 0 or strongest < _STRONG * source[i]:
            if fed_group < 0:  # The states that follow the source alone make one group.
                fed_group, count = count, count + 1
            groups[i] = fed_group
        elif free >= 0 and free_flow >= _STRONG * strongest:
            groups[i] = groups[free] = count
            count += 1
        else:
            groups[i] = groups[feeder]
    return groups, count


@kernel
def _coarse_edges(
    starts: Offsets, sources: Indices, groups: Indices, members: Indices, count: int
) -> tuple[Offsets, Indices, Indices]:
    coarse_starts, coarse_sources = np.zeros(count + 1, np.int64), np.empty(len(sources), np.int32)
    edges, latest, total = np.empty(len(sources), np.int32), np.full(count, -1, np.int64), 0
    for i in members:
        group = groups[i]
        for edge in range(starts[i], starts[i + 1]):
            other = groups[sources[edge]]
            if other != group and latest[other] < coarse_starts[group]:
                latest[other], coarse_sources[total] = total, other
                total += 1
            edges[edge] = -1 if other == group else latest[other]
        coarse_starts[group + 1] = total
    return coarse_starts, coarse_sources[:total].copy(), edges


@kernel
def _add_flows(
    groups: Indices,
    coarse_starts: Offsets,
    coarse_sources: Indices,
    edges: Indices,
    starts: Offsets,
    sources: Indices,
    rates: Floats,
    leak: Floats,
    source: Floats,
    values: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    count = len(coarse_starts) - 1
    flows, leaked, fed = np.zeros(len(coarse_sources)), np.zeros(count), np.zeros(count)
    for i in range(len(values)):
        fed[groups[i]] += source[i]
        if leak[i]:
            leaked[groups[i]] += max(values[i] * leak[i], _LEAST_FLOW)
        for edge in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            if edges[edge] >= 0:
                flows[np.uint32(edges[edge])] += max(values[np.uint32(sources[edge])] * rates[edge], _LEAST_FLOW)
    exits = leaked.copy()
    for edge in range(len(flows)):
        exits[np.uint32(coarse_sources[edge])] += flows[edge]
    return flows, leaked, exits, fed
