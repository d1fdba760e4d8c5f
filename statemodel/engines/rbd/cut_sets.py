"""Minimal cut sets and path sets. There can be too many to list, so they are counted, and listed from the smallest."""

import heapq
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import count
from typing import NamedTuple

from statemodel import limits
from statemodel.engines.rbd.bdd import DOWN, UP, Node, TooLargeError, deep_recursion
from statemodel.engines.rbd.structure import Structure

_NONE, _EMPTY = 0, 1  # The family of no set, and that of the empty set alone.
_MOST_BITS = 2**16  # Of a count. Each branch holds one, so longer ones would fill the memory.


class _Branch(NamedTuple):
    """A family of sets: those with the variable, and those without."""

    variable: int
    having: int
    lacking: int


class Family:
    """A module's minimal sets, as a zero-suppressed BDD. A variable is an element, or has a family of its own."""

    def __init__(self, structure: Structure, are_cuts: bool, inner: Callable[[int], "Family | None"]) -> None:
        self.inner = [inner(number) for number in range(len(structure.variables))]
        self._nodes, self._goal = structure.nodes, DOWN if are_cuts else UP
        self.branches = [_Branch(len(self.inner), _NONE, _NONE)] * 2
        self._numbers, self._sifted = dict[_Branch, int](), dict[tuple[int, int], int]()
        found = [_EMPTY if end == self._goal else _NONE for end in (DOWN, UP)]
        with deep_recursion(2 * len(self.inner)):
            for node in structure.nodes[UP + 1 :]:
                having, lacking = self._sides(node)
                found.append(self._branch(node.variable, self._short_of(found[having], lacking), found[lacking]))
        self.root = found[-1]

    @cached_property
    def count(self) -> int:
        counts = [0, 1]
        for variable, having, lacking in self.branches[2:]:
            counts.append(counts[having] * (each.count if (each := self.inner[variable]) else 1) + counts[lacking])
            if counts[-1].bit_length() > _MOST_BITS:
                raise TooLargeError
        return counts[self.root]

    @cached_property
    def least(self) -> list[float]:
        """The size of each family's smallest set."""
        sizes = [math.inf, 0.0]
        for variable, having, lacking in self.branches[2:]:
            sizes.append(min(sizes[having] + self.weight(variable), sizes[lacking]))
        return sizes

    def weight(self, variable: int) -> float:
        return each.least[each.root] if (each := self.inner[variable]) else 1

    def _sides(self, node: Node) -> tuple[int, int]:
        return (node.if_down, node.if_up) if self._goal == DOWN else (node.if_up, node.if_down)

    def _branch(self, variable: int, having: int, lacking: int) -> int:
        if having == _NONE:
            return lacking
        if (branch := _Branch(variable, having, lacking)) not in self._numbers:
            self._numbers[branch] = len(self.branches)
            self.branches.append(branch)
        return self._numbers[branch]

    def _short_of(self, family: int, function: int) -> int:
        """The sets that do not bring the function to the goal by themselves."""
        if function <= UP or family <= _EMPTY:
            return _NONE if function == self._goal else family
        if (family, function) not in self._sifted:
            if len(self._sifted) > 3 * limits.DECISION_NODES:
                raise TooLargeError
            (variable, having, lacking), node = self.branches[family], self._nodes[function]
            sides = self._sides(node) if node.variable <= variable else (function, function)
            self._sifted[family, function] = (
                self._short_of(family, sides[1])
                if node.variable < variable
                else self._branch(variable, self._short_of(having, sides[0]), self._short_of(lacking, sides[1]))
            )
        return self._sifted[family, function]


Address = tuple[int, ...]  # Of an element: its variable in each module from the root down.


class _Task(NamedTuple):
    family: Family
    branch: int
    address: Address
    rest: "_Task | None"


class _Chosen(NamedTuple):
    address: Address
    before: "_Chosen | None"


def smallest_first(root: Family, room: int) -> Iterator[list[Address]]:
    """As many as hold `room` elements in all. The bound on each unfinished set is exact, so no step is wasted."""
    order = count(0, -1)
    queue: list[tuple[float, int, _Task | None, _Chosen | None]] = []
    queue.append((root.least[root.root], 0, _Task(root, root.root, (), None), None))
    while queue and queue[0][0] <= room:
        size, _, task, chosen = heapq.heappop(queue)
        while task and task.branch == _EMPTY:
            task = task.rest
        if task is None:
            addresses = []
            while chosen:
                addresses.append(chosen.address)
                chosen = chosen.before
            room -= len(addresses)
            yield addresses[::-1]
            continue
        family = task.family
        (variable, having, lacking), base = family.branches[task.branch], size - family.least[task.branch]
        if lacking != _NONE:
            heapq.heappush(queue, (base + family.least[lacking], next(order), task._replace(branch=lacking), chosen))
        address, task = (*task.address, variable), task._replace(branch=having)
        if inner := family.inner[variable]:
            task = _Task(inner, inner.root, address, task)
        else:
            chosen = _Chosen(address, chosen)
        heapq.heappush(queue, (base + family.least[having] + family.weight(variable), next(order), task, chosen))
