"""A diagram with blocks that keep time, as a system of independent parts, which follows them through their cycles."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache, partial

import numpy as np

from statemodel.arrays import Floats, Offsets
from statemodel.engines.combination.circuit import Change, Leaf
from statemodel.engines.combination.part import Times
from statemodel.engines.combination.system import Member, PartMember, System
from statemodel.engines.combination.terms import Term, Terms
from statemodel.engines.combination.tracks import Track
from statemodel.engines.rbd.bdd import DOWN, UP, Node
from statemodel.engines.rbd.items import Item, TimeGrid
from statemodel.engines.rbd.modules import Module
from statemodel.engines.rbd.repair import MarkovItem, RepairableItem
from statemodel.numerics.chebyshev_panels import fitted
from statemodel.numerics.interval_arithmetic import Ball

_QUICKER = 16  # An item can change so many times faster than its scale says.


def system_of(root: Item) -> System[Item]:
    terms = Terms[Item]()

    @cache
    def term(item: Item) -> Term[Item]:
        if not (isinstance(item, Module) and item.periodic):
            return Term(Leaf(item, 2), (DOWN, UP))
        structure = item.structure
        members = {number: term(item.members[number]) for number in sorted(structure.used)}
        if structure.is_series or structure.is_parallel:
            return terms.folded(members.values(), min if structure.is_series else max)
        # A term's value is the node of the decision diagram to which the variables so far lead.
        first, *others = members
        found = members[first].mapped(partial(_next, structure.nodes, first, len(structure.nodes) - 1))
        for number in others:
            found = terms.joined(found, members[number], partial(_next, structure.nodes, number))
        return found

    circuit = term(root).condition()
    return System(circuit, {item: _member(item) for item in circuit.leaves})


def _next(nodes: Sequence[Node], variable: int, node: int, works: int) -> int:
    if nodes[node].variable != variable:
        return node
    return nodes[node].if_up if works else nodes[node].if_down


def _member(item: Item) -> Member:
    if isinstance(item, RepairableItem) and item.periodic:
        item = item.state_model
    return PartMember(item.classes) if isinstance(item, MarkovItem) else _ItemMember(item)


class _ItemMember(Member):
    """An item that does not keep time."""

    def __init__(self, item: Item) -> None:
        self._item = item

    def read(self, changes: Sequence[Change], times: Times) -> Ball:
        return self._sample(np.array([np.inf] if times is None else times, float), has_flow=bool(changes))

    def track(self, until: Fraction, is_careful: bool) -> Track:
        end = float(until)
        starts = np.unique([0.0, *(each for each in self._item.jumps(end) if each < end)])

        def sample(stretches: Offsets, offsets: Floats) -> Ball:
            return self._sample(starts[stretches] + offsets, has_flow=False)

        curves = fitted(sample, np.diff(starts, append=end), _QUICKER / self._item.scale, is_careful)
        return Track(list(map(Fraction, starts.tolist())), np.arange(len(starts)), curves)

    def _sample(self, times: Floats, has_flow: bool) -> Ball:
        up, down, flow = self._item.sample(TimeGrid(times, "point", has_flow))
        return Ball.stacked([down, up, flow] if has_flow else [down, up])
