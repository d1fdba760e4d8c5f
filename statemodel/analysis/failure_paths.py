"""The most likely sequences of transitions from the initial state to the first failure."""

import heapq
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from itertools import count, islice, pairwise
from typing import NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Mask, rows_of
from statemodel.engines.ctmc.chain import Ctmc
from statemodel.engines.ctmc.first_passage import Lifetime
from statemodel.model.estimate import Estimate, apply, measured, quotient
from statemodel.numerics.accuracy import UNDERFLOW, UnsolvedError
from statemodel.statespace.graph import Graph

_STEPS = 5000  # Of the search, which then makes do with the paths that it has.

Path = tuple[int, ...]


class _Branch(NamedTuple):
    best: float  # The cost of its cheapest completion, rounded so that equal ones are followed depth first.
    order: int
    cost: float
    path: Path


def failure_paths(graph: Graph, up: Mask, limit: int) -> list[Path]:
    """Those that pass no state twice. With calendar rules, whose chances depend on the time, the shortest."""
    return list(islice((path for path in _cheapest(graph, up) if _keeps_to_the_calendar(graph, path)), limit))


def path_probabilities(graph: Graph, up: Mask, paths: list[Path]) -> list[Estimate]:
    """Of each: that the first failure comes by exactly this path, after the last stay in an initial state."""
    stay = _stays(graph, up)

    def rate(value: float) -> Estimate:
        return measured(value, value * (graph.rate_error + 2 * ROUNDOFF))

    def edges(source: int) -> dict[int, float]:
        own = slice(graph.starts[source], graph.starts[source + 1])
        return dict(zip(graph.targets[own].tolist(), graph.rates[own].tolist(), strict=True))

    found = []
    for path in paths:
        # The time spent in the first state, times a rate out of it, counts the departures along that transition.
        chance = stay(path[0])
        for source, target in pairwise(path):
            chance = apply("*", chance, rate(edges(source)[target]))
            if source != path[0]:
                chance = quotient(chance, rate(math.fsum(edges(source).values())))
        found.append(chance)
    return found


def _stays(graph: Graph, up: Mask) -> Callable[[int], Estimate]:
    """The mean time spent in a state before the first failure."""
    analysis = Ctmc(graph)
    lifetime = Lifetime(analysis, up)
    return cache(lambda state: lifetime.earned(analysis.indicator(state, np.arange(graph.size) == state)))


def _departures(graph: Graph, up: Mask, states: list[int]) -> list[float]:
    """Weights for initial states: how often each is left before the first failure, or else its chance at the start."""
    if len(states) > 1 and not graph.jumps:
        stay, starts = _stays(graph, up), graph.starts
        with suppress(UnsolvedError):
            return [stay(n).nearest * float(graph.rates[starts[n] : starts[n + 1]].sum()) for n in states]
    chances = graph.initial
    return [chances[state] for state in states]


def _keeps_to_the_calendar(graph: Graph, path: Path) -> bool:
    """Whether the instants come in an order that allows it."""
    if not graph.jumps:
        return True
    _, opening, cycle, is_complete = graph.schedule
    dues = [each.due for each in (*opening, *cycle)]

    def after(places: set[int], source: int, target: int) -> set[int]:
        """A place is the number of the instant that comes next."""
        jumps = ((place, graph.jumps[dues[place]].get(source)) for place in places if place < len(dues))
        found = (place + 1 for place, jump in jumps if jump and target in jump.targets)
        return {len(opening) if cycle and place == len(dues) else place for place in found}

    places = {0}
    for source, target in pairwise(path):
        later = places
        while later := after(later, source, source) - places:
            places |= later
        if len(dues) in places and not is_complete:
            return True
        is_timed = target in graph.targets[graph.starts[source] : graph.starts[source + 1]]
        places = after(places, source, target) | (places if is_timed else set())
    return bool(places)


def _cheapest(graph: Graph, up: Mask) -> Iterator[Path]:
    """A best-first search, guided by each state's distance to failure."""
    from scipy.sparse import csgraph, csr_array

    if up.all():
        return
    (starts, targets), costs = graph.links, _costs(graph, up)
    reverse = csr_array((costs, targets, starts), shape=(graph.size,) * 2).T.tocsr()
    distances = csgraph.dijkstra(reverse, indices=np.flatnonzero(~up), min_only=True)
    pending, order = list[_Branch](), count()

    def extend(path: Path, cost: float) -> None:
        if (best := cost + distances[path[-1]]) < math.inf:
            heapq.heappush(pending, _Branch(round(best, 9), -next(order), cost, path))

    roots = [state for state in reversed(range(len(graph.initial))) if up[state] and distances[state] < math.inf]
    for state, weight in zip(roots, _departures(graph, up, roots), strict=True):
        extend((state,), -math.log(max(weight, UNDERFLOW)))
    for _ in range(_STEPS):
        if not pending:
            return
        progress.report("searching")
        _, _, cost, path = heapq.heappop(pending)
        if not up[path[-1]]:
            yield path
            continue
        passed = set(path)
        for edge in reversed(range(starts[path[-1]], starts[path[-1] + 1])):
            if (target := int(targets[edge])) not in passed:
                extend((*path, target), cost + costs[edge])


def _costs(graph: Graph, up: Mask) -> Floats:
    """Minus the logarithm of each transition's chance of being the one taken."""
    starts, targets = graph.links
    sources = rows_of(starts)
    costs = np.ones(len(targets))
    if not (graph.jumps or graph.model.ageing_rules):
        totals = np.bincount(sources, graph.rates, graph.size)
        costs = np.maximum(np.log(totals[sources]) - np.log(graph.rates), UNDERFLOW)  # A sparse matrix may drop a 0.
    costs[(targets < len(graph.initial)) & up[targets] | ~up[sources]] = math.inf
    return costs
