"""From a graph with calendar rules to the timeline that `numerics` solves: stretches of a chain, and leaps between."""

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from statemodel.arrays import Floats, Mask
from statemodel.engines.ctmc.chain import Ctmc
from statemodel.model.estimate import Estimate
from statemodel.model.expressions import Expression
from statemodel.model.schedule import Due
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.chain import Transitions, members_of
from statemodel.numerics.flows import Flow
from statemodel.numerics.timeline import Leap, Timeline
from statemodel.statespace.graph import Graph, Jump

Impulse = Callable[[Due, int, Jump], float]  # What a state earns at an instant.
Earnings = tuple[Floats, Impulse | None]  # What each state earns in a unit of time, and at an instant.


def timeline_of(ctmc: Ctmc, inside: Mask, rewards: Sequence[Earnings]) -> Timeline:
    """Its reward 0 is the time spent in the given states, and the others follow in their order."""
    graph, members = ctmc.graph, members_of(inside)
    places = np.where(inside, np.cumsum(inside) - 1, -1).astype(np.int32)
    leaps = {}
    for due, jumps in graph.jumps.items():
        own = [(source, jump) for source, jump in jumps.items() if inside[source]]
        impulses = np.zeros((len(members), 1 + len(rewards)))
        for column, (_, impulse) in enumerate(rewards, 1):
            if impulse:
                for source, jump in own:
                    impulses[places[source], column] = impulse(due, source, jump)
        sources = places[[source for source, jump in own for _ in jump.targets]]
        targets = places[[target for _, jump in own for target in jump.targets]]
        leaps[due] = Leap(sources, targets, np.array([each for _, jump in own for each in jump.chances]), impulses)
    initial = ctmc.initial().values
    start = Flow.at_rest(initial[None, inside], 1 + len(rewards))._replace(lost=initial[None, ~inside].sum(axis=1))
    opening = [(time, leaps[due]) for time, due in graph.schedule.opening]
    cycle = [(time, leaps[due]) for time, due in graph.schedule.cycle]
    rates = np.column_stack([np.ones(len(members)), *(values[members] for values, _ in rewards)])
    return Timeline(ctmc.transitions, inside, rates, start, (opening, cycle), ctmc.demand)


def reachable_within(ctmc: Ctmc, inside: Mask) -> Mask:
    """The states that a path can meet before it leaves the given ones, by any rule."""
    return Transitions(*ctmc.graph.links, np.empty(0)).reachable(ctmc.initial().values > 0, inside)


def firings_of(graph: Graph, subject: Expression) -> Impulse:
    earned = {due: graph.earned_at(subject, due) for due in graph.jumps}
    return lambda due, source, _: earned[due].get(source, 0)


def leaving(inside: Mask) -> Impulse:
    """The chance that an instant leads out of these states."""

    def chance(_: Due, source: int, jump: Jump) -> float:
        pairs = zip(jump.targets, jump.chances, strict=True)
        return sum(chance for target, chance in pairs if inside[source] and not inside[target])

    return chance


def require_known_until(graph: Graph, time: Fraction | float) -> None:
    if not graph.schedule.is_complete and time > graph.schedule.start:
        raise UnsolvedError(graph.schedule.shortfall)


def within_tolerance(estimate: Estimate, ctmc: Ctmc) -> Estimate:
    if not estimate.meets(ctmc.demand.tolerance):
        raise UnsolvedError("the errors of the stretches between the instants add up to more")
    return estimate
