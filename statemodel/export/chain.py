"""The chain that is written state by state, and what its labels and rewards are in each state."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from statemodel.arrays import Floats, Mask, Words
from statemodel.model.description import TRUTH_NAMES
from statemodel.model.expressions import Expression
from statemodel.model.numbers import Number
from statemodel.statespace.graph import Graph


class Moment(NamedTuple):
    """A set of the states of a clock. `start` is the one from which the initial state is drawn."""

    kind: Literal["start", "before", "at"]
    time: Number = 0


class Reward(NamedTuple):
    kind: str  # `value`, or for a set `inside`, `outside` or `exits`.
    subject: Expression
    time: Number | None = None  # If set, its total over a clock's run is its value at this time.


class Column(NamedTuple):
    name: str
    values: Words
    is_truth: bool = False


class Chain:
    """The state graph itself. The initial state is the first."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    @cached_property
    def rates(self) -> Any:
        """Between different states, as a `csr_array`."""
        return self._timed

    @cached_property
    def _timed(self) -> Any:
        """The state graph's own rates, whatever states are added to it."""
        rates = self.graph.rate_matrix()
        rates.sort_indices()
        return rates

    @property
    def size(self) -> int:
        return self.graph.size

    @property
    def absorbing(self) -> Mask:
        return np.asarray(np.diff(self.rates.indptr) == 0)

    @cached_property
    def loop_rate(self) -> str:
        """For a loop on an absorbing state, in which Storm would otherwise pay no reward.

        Any rate is right, and one that is about as fast as the chain's costs uniformisation nothing.
        """
        return repr(float(f"{self.rates.data.max() if self.rates.nnz else 1:.0e}"))

    def mask(self, condition: Expression | Moment) -> Mask:
        assert isinstance(condition, Expression)
        return self.graph.mask(condition)

    def values(self, reward: Reward) -> Floats:
        if reward.kind == "value":
            return self.graph.values(reward.subject)[0]
        inside = self.graph.mask(reward.subject)
        if reward.kind == "exits":
            return np.asarray(inside * (self._timed @ (~inside * 1.0)))
        return np.asarray(inside == (reward.kind == "inside"), np.float64)

    def columns(self) -> Iterator[Column]:
        for slot, each in enumerate(self.graph.model.components):
            yield Column(each.name, self.graph.column(slot), each.names == TRUTH_NAMES)

    def is_left(self, inside: Mask) -> bool:
        """Whether every path from the initial state leaves the set."""
        within = (sparse.diags_array(inside * 1.0) @ self.rates).tocsr()
        met = csgraph.breadth_first_order(within, 0, return_predecessors=False)
        steps = csgraph.dijkstra(within.T, indices=np.flatnonzero(~inside), unweighted=True, min_only=True)
        return bool(np.isfinite(steps[met]).all())
