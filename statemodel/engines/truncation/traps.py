"""Looking far from the core for places that are hard to leave. A sample of likely paths would miss them."""

import math

import numpy as np

from statemodel import progress
from statemodel.arrays import Words
from statemodel.engines.truncation.core import Core, Members
from statemodel.engines.truncation.stepping import Stepper, Steps, copy, drawn, is_stopped, outcomes_of, total, uniform
from statemodel.jit import kernel
from statemodel.statespace.hashing import cell_of
from statemodel.statespace.random_walks import walked

# Walks that heed no rates, as runs of up to so many like steps. They find the places, and the chain the way back.
_WALKS = ((2, 1), (8, 1), (32, 1), (128, 1), (512, 1), (8, 16), (8, 256))
_EACH = 32
_USUAL_SLOWNESS = 10  # The slowest of many ways back takes so many usual stays for a step.
_SELDOM = 0.1  # Of the visits to the usual state.
_MOST_WORK, _LEAST_STEPS = 2e7, 20_000  # Of one way back: in rules tried, and in steps.


def slowness(core: Core) -> float:
    """By what factor a path that was missed may count for more than the usual one, since it takes longer."""
    if core.alive and core.leak:  # A failure counts once, however long it takes.
        return 1.0
    visits, stays = core.members.visits[: core.size], 1 / np.maximum(core.exits + core.leak, 1e-300)
    usual = (core.exits > 0) | (core.leak > 0)
    if (usual & core.in_targets).any():
        usual &= core.in_targets
    slowest = min(_slowest_return(core, core.graph.packed[core.escapes > 0]), 1 / core.leak if core.leak else math.inf)
    return max(1.0, slowest / (_USUAL_SLOWNESS * float(np.average(stays[usual], weights=visits[usual]))))


def settled(core: Core) -> Stepper | None:
    """If the chain leaves its start for good, or nearly: the same from its usual state, provided that all come to it.

    The long run is then the same, and the way from the start does not pass for a usual one.
    """
    visits, starts = core.members.visits[: core.size], len(core.initial)
    usual = int(np.argmax(visits / np.maximum(core.exits, 1e-300)))
    if visits[:starts].min() > _SELDOM * visits[usual]:
        return None
    moved = Core(core.stepper.started_at(core.graph.state(usual)), None, math.inf)
    moved.grow(1)
    if _slowest_return(moved, core.graph.packed[:starts]) == math.inf:
        return None
    moved.grow(core.size)
    return None if moved.is_closed else moved.stepper


def _slowest_return(core: Core, border: Words) -> float:
    """The longest time that was needed to come back, for each step out. It is infinite if a path did not come back."""
    successors, random, slowest = core.stepper.successors, np.random.default_rng(0), 0.0
    most_steps = max(int(_MOST_WORK / successors.capacity), _LEAST_STEPS)
    for runs, steps in _WALKS:
        for state in walked(successors, border, random, _EACH, runs, steps):
            progress.report("looking for states from which the system does not come back")
            time = _way_back(core.steps, core.members, state, most_steps, int(random.integers(2**60)))
            core.stepper.check()
            if (slowest := max(slowest, time / (runs * steps))) == math.inf:
                return slowest
    return slowest


@kernel
def _way_back(steps: Steps, members: Members, state: Words, most_steps: int, seed: int) -> float:
    """The total of the mean stays on a path into the core, or out of the living states."""
    _, targets, rates = steps
    words, time = members.words.ravel(), 0.0
    for step in range(most_steps):
        if members.table[cell_of(words, members.table, state)] or is_stopped(steps, state):
            return time
        count = outcomes_of(steps, state)
        if count <= 0:
            break
        time += 1 / total(rates, count)
        copy(targets[drawn(rates, count, uniform(seed + step))], state)
    return math.inf
