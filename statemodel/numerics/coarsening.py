"""Merging the states of a chain into small groups, along the strongest flows."""

from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats, Indices, Offsets
from statemodel.jit import kernel
from statemodel.numerics.chain import Chain

_STRONG = 0.25
_LEAST_FLOW = 1e-303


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
