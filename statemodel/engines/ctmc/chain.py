"""The Markov chain of a state graph, with its solutions, each computed when first needed and then shared."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import TypeVar

import numpy as np

from statemodel.arrays import ROUNDOFF, Indices, Mask
from statemodel.engines.ctmc.transient import RewardVector, TransientRewards
from statemodel.model.estimate import ZERO, Estimate, measured
from statemodel.model.expressions import Expression
from statemodel.numerics.accuracy import Demand, UnsolvedError, Vector
from statemodel.numerics.chain import Transitions, closed_classes
from statemodel.numerics.methods import GRAPH
from statemodel.numerics.steady_state import long_run
from statemodel.statespace.graph import Graph

_Result = TypeVar("_Result")

_LARGE = 1000  # States. Beyond that the methods are iterative, and each further digit has its cost.


def default_tolerance(graph: Graph) -> float:
    return 1e-7 if graph.size > _LARGE else 1e-9


def transitions_of(graph: Graph) -> Transitions:
    return Transitions(
        graph.starts, graph.targets, graph.rates, graph.rate_error, len(graph.initial) == 1 and not graph.jumps
    )


def classes_of(graph: Graph) -> Indices:
    """The closed classes under all the rules, those of the calendar included."""
    return closed_classes(Transitions(*graph.links, graph.rates, is_rooted=len(graph.initial) == 1))


def once(solve: Callable[[], _Result]) -> Callable[[], _Result]:
    """Remember a result, or the failure to get one, which costs as much."""

    @cache
    def outcome() -> _Result | UnsolvedError:
        try:
            return solve()
        except UnsolvedError as failure:
            return failure

    def result() -> _Result:
        if isinstance(found := outcome(), UnsolvedError):
            raise found.with_traceback(None)
        return found

    return result


class Ctmc:
    def __init__(self, graph: Graph, demand: Demand | None = None) -> None:
        self.graph, self.demand = graph, demand or Demand(default_tolerance(graph))
        self.transitions = transitions_of(graph)
        self.long_run = once(lambda: long_run(self.transitions, self.classes, self.demand, self.initial().values))

    @cached_property
    def classes(self) -> Indices:
        return closed_classes(self.transitions)

    @cached_property
    def endings(self) -> Indices:
        """The closed classes under all the rules, those of the calendar included."""
        return classes_of(self.graph) if self.graph.jumps else self.classes

    @cached_property
    def transient(self) -> TransientRewards:
        everywhere = np.ones(self.graph.size, np.bool_)
        return TransientRewards(self.transitions, everywhere, self.initial, self.demand, not self.classes.any())

    def initial(self) -> Vector:
        return self._initial

    @cached_property
    def _initial(self) -> Vector:
        first = self.graph.initial
        rounding = ROUNDOFF if len(first) > 1 else 0.0
        return Vector(np.pad(first, (0, self.graph.size - len(first))), rounding, 0, GRAPH)

    def long_run_mean(self, reward: RewardVector) -> Estimate:
        values, rounding = reward.compute(slice(None))
        recurrent = values[self.classes >= 0] if self.classes.any() else values
        if not recurrent.any():
            return ZERO
        distribution = self.long_run()
        value, bound = distribution.total(values)
        return measured(value, bound + rounding * value, distribution.method)

    def indicator(self, key: object, mask: Mask) -> RewardVector:
        return RewardVector(key, lambda states: (mask[states].astype(np.float64), 0.0))

    def exit_rates(self, key: object, inside: Mask) -> RewardVector:
        rounding = self.graph.rate_error + 4 * ROUNDOFF
        return RewardVector(key, lambda states: (self.transitions.rates_out_of(inside)[states], rounding))

    def signed_parts(self, expression: Expression) -> tuple[RewardVector, RewardVector]:
        """The positive and the negative part of a state expression, each of which keeps its relative accuracy."""
        values, rounding = self.graph.values(expression)
        positive = RewardVector((expression, 1), lambda states: (np.maximum(values[states], 0), rounding))
        return positive, RewardVector((expression, -1), lambda states: (np.maximum(-values[states], 0), rounding))
