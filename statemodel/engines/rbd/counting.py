"""A k-out-of-n group that is too large for a decision diagram, by counting the members that work."""

from collections import Counter
from fractions import Fraction
from operator import attrgetter

from statemodel import limits
from statemodel.engines.combination.circuit import DOWN, UP, Leaf, Moves
from statemodel.engines.combination.terms import Term, Terms
from statemodel.engines.rbd.items import Item, Sample, TimeGrid, require_floats
from statemodel.model.blocks import GATES, Group, blocks_in
from statemodel.model.estimate import Estimate
from statemodel.numerics.interval_arithmetic import Ball

_MOST_PRODUCTS = 2_000_000  # For each time. A mean life takes a thousand times, and then half a minute.


def is_better_counted(group: Group) -> bool:
    """Its diagram would have a node for each member and each number still needed. The members must share nothing."""
    nodes = group.needed * (len(group.members) - group.needed + 1)
    if not limits.DECISION_NODES // 2 < nodes <= _MOST_PRODUCTS:
        return False
    return max(Counter(each for member in group.members for each in blocks_in(member, GATES)).values()) == 1


class CountedGroup(Item):
    """None of its members may keep time."""

    def __init__(self, group: Group, members: list[Item]) -> None:
        self._members, self._needed = members, group.needed
        leaves = {item: Term(Leaf(item, 2), (DOWN, UP)) for item in members}
        working = Terms[Item]().summed(map(leaves.__getitem__, members), Fraction(group.needed))
        self._circuit = working.mapped(lambda count: int(count >= group.needed)).condition()
        self.scale, self.is_costly = min(item.scale for item in leaves), True
        self.has_repair = any(item.has_repair for item in leaves)
        self.spared = group.label if self.has_repair else ""

    def sample(self, grid: TimeGrid) -> Sample:
        require_floats(grid)
        samples = {item: grid.of(item) for item in self._circuit.leaves}
        chances = {item: Ball.stacked([each.down, each.up]) for item, each in samples.items()}
        found, flow = self._circuit.chances(chances), Ball.full(len(grid.times), 0.0)
        if grid.has_flow:
            rates = {item: Moves.of([(UP, DOWN)], Ball.stacked([each.flow])) for item, each in samples.items()}
            flow = self._circuit.failure_rate(chances, rates)
        return Sample(found[UP], found[DOWN], flow)

    def jumps(self, until: float) -> list[float]:
        return sorted({time for item in self._circuit.leaves for time in item.jumps(until)})

    def longest_life(self) -> Estimate:
        return sorted((item.longest_life() for item in self._members), key=attrgetter("value"))[-self._needed]
