"""Breadth-first search over packed states. It is compiled once and serves every model through a function pointer."""

import numpy as np

from statemodel.arrays import Floats, Indices, Offsets, Words
from statemodel.jit import kernel
from statemodel.statespace.compiled.pointers import call_successors

# Why `search` returned.
DONE, PAUSED, NEEDS_STATES, NEEDS_EDGES, DEFERRED, OVER_LIMIT = range(6)
# The cells of its `cursor`. SUPPLIED is the number of outcomes that the interpreter left for the next state, or -1.
NEXT, FOUND, EDGES, SUPPLIED, MERGES = range(5)


@kernel
def _home(words: Words, start: int, width: int, mask: int) -> int:
    mixed = np.uint64(0)
    for k in range(width):
        mixed = (mixed ^ np.uint64(words[start + k])) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return int(np.int64((mixed * np.uint64(0xD6E8FEB86659FD93)) >> np.uint64(30))) & mask


@kernel
def rehash(states: Words, width: int, first: int, last: int, table: Indices) -> None:
    mask = len(table) - 1
    for number in range(first, last):
        cell = _home(states, number * width, width, mask)
        while table[cell]:
            cell = (cell + 1) & mask
        table[cell] = number + 1


@kernel
def cell_of(states: Words, table: Indices, words: Words) -> int:
    """The cell of a hashed table that holds a state, or that would."""
    width, mask = len(words), len(table) - 1
    cell = _home(words, 0, width, mask)
    while table[cell] and (states[(table[cell] - 1) * width : table[cell] * width] != words).any():
        cell = (cell + 1) & mask
    return cell


@kernel
def search(
    addresses: Offsets,
    states: Words,
    table: Indices,
    direct: bool,
    starts: Offsets,
    targets: Indices,
    rates: Floats,
    new_states: Words,
    new_rates: Floats,
    cursor: Offsets,
    pause: int,
    limit: int,
) -> int:
    """Expand states until something needs the caller, which can then call again.

    `addresses` are those of the successor function, `states`, `new_states`, `new_rates` and that function's context.
    `table` holds each state's number plus one: at the packed state itself if `direct`, and otherwise hashed.
    """
    outcomes = len(new_rates)
    width, mask = len(new_states) // outcomes, len(table) - 1
    current, found, edges, supplied = cursor[NEXT], cursor[FOUND], cursor[EDGES], cursor[SUPPLIED]
    status = DONE
    while current < found and status == DONE:
        if current >= pause:
            status = PAUSED
        elif found + outcomes >= len(starts):
            status = NEEDS_STATES
        elif edges + outcomes > len(targets):
            status = NEEDS_EDGES
        if status != DONE:
            break
        count, supplied = supplied, -1
        if count < 0:
            count = call_successors(
                addresses[0], addresses[1] + 8 * width * current, addresses[2], addresses[3], addresses[4]
            )
        if count < 0:
            status = DEFERRED
            break
        first, seen, merges = edges, 0, 0
        for outcome in range(count):
            at = outcome * width
            if direct:
                cell = new_states[at]
            else:
                cell = _home(new_states, at, width, mask)
                while table[cell]:
                    other, k = (table[cell] - 1) * width, 0
                    while k < width and states[other + k] == new_states[at + k]:
                        k += 1
                    if k == width:
                        break
                    cell = (cell + 1) & mask
            target = table[cell] - 1
            edge = edges
            if target < 0:
                if found == limit:
                    status = OVER_LIMIT
                    break
                for k in range(width):
                    states[found * width + k] = new_states[at + k]
                target, found = found, found + 1
                table[cell] = found
            elif target == current:
                continue
            elif seen & (1 << (target & 63)):
                edge = first
                while edge < edges and targets[edge] != target:
                    edge += 1
            if edge < edges:
                rates[edge] += new_rates[outcome]
                merges += 1
                cursor[MERGES] = max(cursor[MERGES], merges)
            else:
                seen |= 1 << (target & 63)
                targets[edge], rates[edge] = target, new_rates[outcome]
                edges += 1
        current += 1
        starts[current] = edges
    cursor[NEXT], cursor[FOUND], cursor[EDGES], cursor[SUPPLIED] = current, found, edges, supplied
    return status
