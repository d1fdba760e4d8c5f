"""Splitting a diagram into modules, which share nothing with the rest, and deciding each by its own diagram."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import count
from typing import NamedTuple

from statemodel import limits, progress
from statemodel.engines.rbd.bdd import DOWN, UP, Bdd, Node, TooLargeError, connection, deep_recursion, link_order
from statemodel.model.blocks import GATES, Block, Group, Network, blocks_in
from statemodel.numerics.accuracy import UnsolvedError

_BRIEF_TRY = 20  # It gets this fraction of the nodes, so that a bad order costs little.


class Structure(NamedTuple):
    variables: list[Block]  # Independent of each other: elements, copies and modules.
    nodes: list[Node]

    @property
    def vital(self) -> set[int]:
        """The variables whose failure alone is the module's."""
        found, node = set(), self.nodes[-1]
        while node.if_up != node.if_down:
            if node.if_down == DOWN:
                found.add(node.variable)
            node = self.nodes[node.if_up]
        return found

    @property
    def used(self) -> set[int]:
        return {node.variable for node in self.nodes[UP + 1 :]}

    @property
    def is_series(self) -> bool:
        return all(node.if_down == DOWN for node in self.nodes[UP + 1 :])

    @property
    def is_parallel(self) -> bool:
        return all(node.if_up == UP for node in self.nodes[UP + 1 :])


def structure_of(root: Group | Network) -> Structure:
    """The size of a decision diagram depends on the order of its variables, so two are tried, briefly at first."""
    modules, members = _modules(root) - {root}, cache(_members)

    @cache
    def weight(block: Block) -> int:
        return sum(1 for _ in blocks_in(block, GATES))

    def heaviest_first(block: Block) -> Sequence[Block]:
        return sorted(members(block), key=weight, reverse=True)

    orders, rooms = [_variables(root, modules, members)], [limits.DECISION_NODES]
    has_sharing = any(isinstance(each, GATES) and each not in modules for each in root.members)
    if has_sharing and (other := _variables(root, modules, heaviest_first)) != orders[0]:
        orders.append(other)
        rooms.insert(0, limits.DECISION_NODES // _BRIEF_TRY)
    for room in rooms:
        for variables in orders:
            progress.report(f"deciding the structure of {root.label}")
            try:
                return _decided(root, variables, room)
            except TooLargeError:
                continue
    raise UnsolvedError(f"the decision diagram of `{root.label}` grows past {limits.DECISION_NODES:,} nodes")


def _members(block: Block) -> Sequence[Block]:
    return [block.members[n] for n in link_order(block)] if isinstance(block, Network) else block.members


def _modules(root: Block) -> set[Block]:
    """Dutuit and Rauzy's test: all visits to what lies under a module fall within the first visit to it."""
    entered, left, last, clock = dict[Block, int](), dict[Block, int](), dict[Block, int](), count()

    def visit(block: Block) -> None:
        if block not in entered:
            entered[block] = next(clock)
            for member in block.members if isinstance(block, GATES) else ():
                visit(member)
            left[block] = next(clock)
        last[block] = next(clock)

    visit(root)
    spans: dict[Block, tuple[int, int]] = {}
    modules = set[Block]()
    for block in left:
        spans[block] = entered[block], last[block]
        if isinstance(block, GATES):
            first, final = min(spans[each][0] for each in block.members), max(spans[each][1] for each in block.members)
            if entered[block] < first and final < left[block]:
                modules.add(block)
            spans[block] = min(first, entered[block]), max(final, last[block])
    return modules


def _variables(root: Block, modules: set[Block], members: Callable[[Block], Sequence[Block]]) -> list[Block]:
    seen, found, pending = set(), [], [root]
    while pending:
        if (block := pending.pop()) not in seen:
            seen.add(block)
            if isinstance(block, GATES) and block not in modules:
                pending += reversed(members(block))
            else:
                found.append(block)
    return found


def _decided(root: Block, variables: list[Block], room: int) -> Structure:
    bdd = Bdd(len(variables), room)
    functions = {block: bdd.node(number) for number, block in enumerate(variables)}

    def function(block: Block) -> int:
        if block not in functions:
            if isinstance(block, Network):
                order = link_order(block)
                functions[block] = connection(bdd, block, order, [function(block.members[n]) for n in order])
            else:
                assert isinstance(block, Group)
                functions[block] = bdd.at_least(block.needed, [function(each) for each in block.members])
        return functions[block]

    with deep_recursion(len(variables)):
        return Structure(variables, bdd.trimmed(function(root)))
