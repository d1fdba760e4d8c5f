"""What can happen in a regenerative process, however unlikely it is.

Its graph alone does not say: `fixed(3)` never ends before a `fixed(2)` that began with it. So each state is taken once
for each stretch of ages between the edges of the laws that race.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from statemodel.arrays import Indices, Mask
from statemodel.engines.regenerative.process import Earnings, Matrix, Moves, Process, support
from statemodel.model.distributions import Law
from statemodel.numerics.accuracy import DeclinedError
from statemodel.numerics.chain import Transitions, closed_classes


class Paths:
    """A node is a stretch and a state. The last node stands for being lost."""

    def __init__(self, process: Process) -> None:
        self._process, running = process, process.running
        is_race = sum(running.values(), np.zeros(process.size, np.int32)) > 1
        self._racing = [law for law in running if law.is_bounded and running[law][is_race].any()]
        edges = sorted({0.0, np.inf, *(age for law in self._racing for age in support(law))})
        self._stretches = list(pairwise(edges))
        self._shape = len(self._stretches), process.size
        self._endings = {law: np.array([self._can_end(law, *each) for each in self._stretches]) for law in running}
        links = self._links()
        self._graph = Transitions(links.indptr.astype(np.int64), links.indices.astype(np.int32), links.data, 0, False)
        seeds = np.pad(process.initial > 0, (0, self._graph.size - process.size))
        self._reached = self._graph.reachable(seeds, np.ones_like(seeds))
        self._refuse_ties()

    @property
    def states(self) -> Mask:
        """Those that can be reached."""
        return np.asarray(self._by_stretch(self._reached).any(axis=0))

    @cached_property
    def classes(self) -> Indices:
        """For each state at the age 0, its closed class, or -1 if it is transient. Being lost is no such class."""
        return self._classes[: self._process.size]

    @cached_property
    def starts(self) -> Mask:
        """The states in which a period can begin."""
        process, nodes = self._process, self._by_stretch(self._reached)
        sources = [(process.exponential, nodes)] + [
            (moves, nodes & self._endings[law]) for law, moves in process.timers.items()
        ]
        return np.asarray(
            sum((each.any(axis=0).astype(np.float64) @ moves.renewed for moves, each in sources), process.initial) > 0
        )

    @cached_property
    def homes(self) -> Indices:
        """For each state, the closed class that passes through it at any age, or -1."""
        classes = self._classes[:-1].reshape(self._shape)
        homes: Indices = classes.max(axis=0)
        if ((classes >= 0) & (classes != homes)).any():
            raise DeclinedError("two closed classes pass through one state")
        return homes

    def can_earn(self, earnings: Earnings, *, for_ever: bool) -> bool:
        """At all, or in a closed class."""
        nodes = self._by_stretch(self._classes >= 0 if for_ever else self._reached)
        amounts = (each[(nodes & self._endings[law]).any(axis=0)] for law, each in earnings.at_ends.items())
        return bool(earnings.rates[nodes.any(axis=0)].any() or any(each.any() for each in amounts))

    @cached_property
    def _classes(self) -> Indices:
        classes = closed_classes(self._graph)
        is_kept = self._reached & (classes >= 0) & (classes != classes[-1])
        numbers = np.full(len(classes), -1, np.int32)
        numbers[is_kept] = np.unique(classes[is_kept], return_inverse=True)[1]
        return numbers

    def _by_stretch(self, nodes: Mask) -> Mask:
        return nodes[:-1].reshape(self._shape)

    def _can_end(self, law: Law, early: float, late: float) -> Mask:
        """For each state, whether a timer of this law can end in a stretch, or at its end."""
        low, high = support(law) if law in self._racing else (0.0, np.inf)
        if low < high:
            return np.full(self._process.size, low <= early < high)
        return ~self._ended_by(late, "uniform") & (late == high)

    def _ended_by(self, age: float, name: str) -> Mask:
        """The states with a timer of this family that ends at this age at the latest."""
        return self._count_ending_at(age, name) > 0

    def _count_ending_at(self, age: float, name: str) -> Indices:
        counts = (self._process.running[law] for law in self._racing if law.name == name and support(law)[1] == age)
        return sum(counts, np.zeros(self._process.size, np.int32))

    def _links(self) -> Matrix:
        process, (stretches, size) = self._process, self._shape
        nodes = stretches * size + 1
        rows = []

        def placed(matrix: Matrix, stretch: int) -> Matrix:
            return sparse.csr_array((matrix.data, matrix.indices + stretch * size, matrix.indptr), shape=(size, nodes))

        def linked(moves: Moves, stretch: int) -> Matrix:
            lost = sparse.csr_array(moves.lost[:, None])
            return placed(moves.kept, stretch) + placed(moves.renewed, 0) + placed(lost, stretches)

        for stretch, (_, late) in enumerate(self._stretches):
            links = linked(process.exponential, stretch)
            for law, moves in process.timers.items():
                if (can_end := self._endings[law][stretch]).any():
                    is_jump = law in self._racing and law.name == "fixed"
                    links += _only(can_end) @ linked(moves, stretch + is_jump)
            if late < np.inf:
                links += placed(_only(~self._ended_by(late, "uniform") & ~self._ended_by(late, "fixed")), stretch + 1)
            rows.append(links)
        return sparse.vstack([*rows, sparse.csr_array((1, nodes))], format="csr")

    def _refuse_ties(self) -> None:
        for (_, late), nodes in zip(self._stretches, self._by_stretch(self._reached), strict=True):
            if (nodes & ~self._ended_by(late, "uniform") & (self._count_ending_at(late, "fixed") > 1)).any():
                raise DeclinedError("two fixed times end at the same instant")


def _only(states: Mask) -> Matrix:
    return sparse.csr_array(sparse.diags_array(states.astype(np.float64)))
