"""New rates for a large graph whose states and transitions stay as they are."""

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Offsets, Words
from statemodel.jit import kernel
from statemodel.model.description import Description
from statemodel.statespace.compiled.machine import Machine
from statemodel.statespace.compiled.pointers import call_successors
from statemodel.statespace.graph import Graph
from statemodel.statespace.interpreter import Interpreter

_WORK_PER_CALL = 20_000_000


def rerated(graph: Graph, model: Description) -> Graph | None:
    """The model's graph, or None unless its transitions are exactly those of the given one."""
    before, after = ([(c.low, c.high, c.initial) for c in each.components] for each in (graph.model, model))
    if before != after or model.copies != graph.model.copies:
        return None
    interpreter, layout = Interpreter(model), graph.layout
    interpreter.start = interpreter.vanishing.ending(model.initial_state)
    if model.has("calendar") or graph.jumps or list(interpreter.start.states) != list(graph.interpreter.start.states):
        return None
    states, rates = graph.packed.ravel(), np.empty(len(graph.targets))
    with Machine(interpreter, layout) as machine:
        new_states, new_rates = np.empty(machine.capacity * layout.width, np.int64), np.empty(machine.capacity)
        addresses = [machine.function, *(each.ctypes.data for each in (states, new_states, new_rates)), machine.context]
        arrays = np.array(addresses, np.int64), states, graph.starts, graph.targets
        stride, merges = 1 + _WORK_PER_CALL // len(new_states), 0
        for first in range(0, graph.size, stride):
            progress.report(f"new rates for {graph.size:,} states")
            if (most := _rerate(*arrays, rates, new_states, new_rates, first, min(first + stride, graph.size))) < 0:
                return None
            merges = max(merges, most)
    edges = graph.starts, graph.targets, rates
    return Graph(interpreter, layout, graph.packed, *edges, machine.rate_error + merges * ROUNDOFF, machine.fired)


@kernel
def _rerate(
    addresses: Offsets,
    states: Words,
    starts: Offsets,
    targets: Indices,
    rates: Floats,
    new_states: Words,
    new_rates: Floats,
    first: int,
    last: int,
) -> int:
    """The most outcomes that were added to another's transition in one state, or -1 if the transitions differ."""
    width, most = len(new_states) // len(new_rates), 0
    for state in range(first, last):
        count = call_successors(
            addresses[0], addresses[1] + 8 * width * state, addresses[2], addresses[3], addresses[4]
        )
        following, merges = starts[state], 0
        for outcome in range(count):
            # The outcome is the next transition, adds to an earlier one, or leads nowhere.
            edge, is_same = min(following, starts[state + 1] - 1) + 1, False
            while edge >= starts[state] and not is_same:
                edge -= 1
                other, is_same = targets[edge] if edge >= starts[state] else state, True
                for k in range(width):
                    is_same &= states[other * width + k] == new_states[outcome * width + k]
            if not is_same:
                return -1
            if edge == following:
                rates[edge] = new_rates[outcome]
                following += 1
            elif edge >= starts[state]:
                rates[edge] += new_rates[outcome]
                merges += 1
        if count < 0 or following < starts[state + 1]:
            return -1
        most = max(most, merges)
    return most
