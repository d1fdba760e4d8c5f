"""From a graph with calendar rules to the timeline that `numerics` solves: stretches of a chain, and leaps between."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from statemodel.arrays import Floats, Mask
from statemodel.engines.ctmc.chain import Ctmc
from statemodel.model.estimate import Estimate
from statemodel.model.expressions import Expression
from statemodel.model.schedule import Due
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.calendar_steps import Leap, Stage
from statemodel.numerics.chain import Transitions
from statemodel.numerics.timeline import Timeline, is_dense
from statemodel.statespace.graph import Graph

Impulse = Callable[[Due], Floats]  # What each state earns at an instant.
Earnings = tuple[Floats, Impulse | None]  # What each state earns in a unit of time, and at an instant.


def timeline_of(ctmc: Ctmc, inside: Mask, rewards: Sequence[Earnings]) -> Timeline:
    """Its reward 0 is the time spent in the given states, and the others follow in their order."""
    rates = np.column_stack([np.ones(int(inside.sum())), *(values[inside] for values, _ in rewards)])
    return _timeline(ctmc, inside, rates, {n: impulse for n, (_, impulse) in enumerate(rewards, 1) if impulse})


def timeline_of_states(ctmc: Ctmc) -> Timeline:
    """After reward 0, there is one for each state."""
    size = ctmc.graph.size
    if is_dense(size):
        rates = np.column_stack([np.ones(size), np.identity(size)])
    else:
        from scipy import sparse

        rates = sparse.hstack([np.ones((size, 1)), sparse.eye_array(size)], format="csr")
    return _timeline(ctmc, np.ones(size, np.bool_), rates, {})


def _timeline(ctmc: Ctmc, inside: Mask, rates: Any, impulses: dict[int, Impulse]) -> Timeline:
    places, leaps = np.where(inside, np.cumsum(inside) - 1, -1).astype(np.int32), {}
    for due, jumps in ctmc.graph.jumps.items():
        (sources, targets, chances), is_own = jumps.moves, inside[jumps.moves.states]
        earned = {column: own for column, impulse in impulses.items() if (own := impulse(due)[inside]).any()}
        leaps[due] = Leap(places[sources[is_own]], places[targets[is_own]], chances[is_own], earned)
    stage, initial = Stage(ctmc.transitions, inside, rates, leaps, ctmc.demand), ctmc.initial().values
    start = stage.at_rest(initial[None, inside])._replace(lost=initial[None, ~inside].sum(axis=1))
    return Timeline(stage, start, ctmc.graph.timetable)


def reachable_within(ctmc: Ctmc, inside: Mask) -> Mask:
    """The states that a path can meet before it leaves the given ones, by any rule."""
    return Transitions(*ctmc.graph.links, np.empty(0)).reachable(ctmc.initial().values > 0, inside)


def firings_of(graph: Graph, subject: Expression) -> Impulse:
    def counts(due: Due) -> Floats:
        earned, values = graph.earned_at(subject, due), np.zeros(graph.size)
        values[list(earned)] = list(earned.values())
        return values

    return counts


def leaving(graph: Graph, inside: Mask) -> Impulse:
    """The chance that an instant leads out of these states."""

    def chances(due: Due) -> Floats:
        sources, targets, shares = graph.jumps[due].moves
        return np.asarray(np.bincount(sources, shares * (inside[sources] & ~inside[targets]), graph.size), np.float64)

    return chances


def require_known_until(graph: Graph, time: Fraction | float) -> None:
    if not graph.timetable.is_complete and time > graph.timetable.start:
        raise UnsolvedError(graph.timetable.shortfall)


def within_tolerance(estimate: Estimate, ctmc: Ctmc) -> Estimate:
    if not estimate.meets(ctmc.demand.tolerance):
        raise UnsolvedError("the errors of the stretches between the instants add up to more")
    return estimate
