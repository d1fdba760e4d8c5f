"""Breadth-first search over packed states, and new rates for a graph that it has found.

The kernels are compiled once, and serve every model through a pointer to its successor function.
"""

import math
from collections.abc import Callable

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Offsets, Words, grown
from statemodel.diagnostics import ModelError
from statemodel.jit import kernel
from statemodel.model.description import Description
from statemodel.model.evaluation import State
from statemodel.model.schedule import Due
from statemodel.statespace.compiled.successors import SuccessorFunction, call_successors
from statemodel.statespace.compiled_instants import CompiledInstants
from statemodel.statespace.graph import Graph
from statemodel.statespace.hashing import cell_of, hashed, rehash
from statemodel.statespace.interpreter import Instants, Interpreter
from statemodel.statespace.jumps import NO_JUMPS, Entries, Jumps
from statemodel.statespace.layout import Layout
from statemodel.statespace.random_walks import has_more_states
from statemodel.statespace.reachability import Search, completed, too_many_states

_DIRECT_CELLS = 2**25  # Up to this many packed values each has its own cell in the table, which takes 128 MB.
_WORK_PER_CALL = 20_000_000  # A fraction of a second, after which progress is shown and Ctrl-C noticed.
_FIRST_HASHED_STATES = 2**16
# Pages that are never written cost no memory, so a generous start saves copying.
_FIRST_EDGES = 2**24
_EDGES_BEFORE_WALKS = 2_000_000  # Random walks then judge the size, at about the cost of the search so far.
_SURELY_LARGER = 3  # They can tell only where there are several times more states than the limit.
# Up to this many states meet an instant in the interpreter, in about the time that it takes to compile its rules.
INTERPRETED_JUMPS = 600
# Why `_expand` returned.
DONE, PAUSED, NEEDS_STATES, NEEDS_EDGES, DEFERRED, OVER_LIMIT = range(6)
# The cells of its `cursor`. SUPPLIED is the number of outcomes that the interpreter left for the next state, or -1.
NEXT, FOUND, EDGES, SUPPLIED, MERGES = range(5)


class _OverflowError(Exception):
    """A state has more successors than there is room for."""


def compiled(
    model: Description, max_states: int, capacity: int = 0, finish: Callable[[Search], Graph] = completed
) -> Graph:
    progress.report("compiling the rules")
    interpreter, layout = Interpreter(model), Layout(model.components)
    with SuccessorFunction(interpreter, layout, capacity) as successors:
        run = _Search(interpreter, layout, max_states, successors)
        try:
            return finish(run)
        except MemoryError:
            raise too_many_states(run.graph(), "memory ran out") from None
        except _OverflowError as overflow:
            capacity = 4 * overflow.args[0]
    return compiled(model, max_states, capacity, finish)


class _Search:
    def __init__(
        self, interpreter: Interpreter, layout: Layout, max_states: int, successors: SuccessorFunction
    ) -> None:
        self.interpreter, self.layout, self.max_states, self.successors = interpreter, layout, max_states, successors
        self.instants = Instants(interpreter)
        self._calendar = successors.enter_context(CompiledInstants(interpreter, self.instants, layout))
        self.outcomes = outcomes = successors.capacity
        space = math.prod(layout.ranges)
        self.direct = space <= _DIRECT_CELLS
        self._may_be_too_large = space > _SURELY_LARGER * max_states and not interpreter.model.full_graph
        room = min(max_states, space if self.direct else _FIRST_HASHED_STATES) + outcomes + 1
        self.states, self.starts = np.empty(room * layout.width, np.int64), np.zeros(room, np.int64)
        edge_room = min(room * outcomes, _FIRST_EDGES) + outcomes
        self.targets, self.rates = np.empty(edge_room, np.int32), np.empty(edge_room)
        self.cursor = np.array([0, 0, 0, -1, 0], np.int64)
        if self.direct:
            self.table = np.zeros(space, np.int32)
        else:
            self._rehash()

    def add(self, state: State) -> int:
        words, found = np.array(self.layout.pack(state), np.int64), int(self.cursor[FOUND])
        if found + self.outcomes >= len(self.starts):
            self._grow()
        cell = words[0] if self.direct else cell_of(self.states, self.table, words)
        if not self.table[cell]:
            if found == self.max_states:
                raise too_many_states(self.graph())
            self.states[found * len(words) : (found + 1) * len(words)] = words
            self.table[cell] = self.cursor[FOUND] = found + 1
        return int(self.table[cell]) - 1

    def run(self) -> None:
        cursor, stride = self.cursor, 1 + _WORK_PER_CALL // (self.outcomes * self.layout.width)
        while True:
            addresses = self.successors.addresses(self.states)
            status = _expand(
                *(addresses, self.states, self.table, self.direct, self.starts, self.targets, self.rates),
                *(self.successors.targets, self.successors.rates, cursor, int(cursor[NEXT]) + stride, self.max_states),
            )
            progress.report(f"exploring: {cursor[FOUND]:,} states, {cursor[EDGES]:,} transitions")
            if status == DONE:
                return
            if status == OVER_LIMIT:
                raise too_many_states(self.graph())
            if self._may_be_too_large and cursor[EDGES] > _EDGES_BEFORE_WALKS:
                self._may_be_too_large = False
                if has_more_states(self.successors, self.graph().packed, self.max_states):
                    raise too_many_states(self.graph(), limit=self.max_states)
            if status == DEFERRED:
                self._interpret()
            elif status == NEEDS_EDGES:
                self.targets = grown(self.targets, cursor[EDGES], 2 * len(self.targets))
                self.rates = grown(self.rates, cursor[EDGES], len(self.targets))
            elif status == NEEDS_STATES:
                self._grow()

    def jumps_at_once(self, members: Indices, due: Due) -> tuple[Jumps, Indices]:
        if len(members) <= INTERPRETED_JUMPS:
            return NO_JUMPS, members
        ends, firings, is_left = self._calendar.endings(self.graph().packed[members], due)
        moves = Entries(members[ends.origins], self._add_all(ends.words), ends.chances)
        return Jumps(moves, firings._replace(states=members[firings.states])), members[is_left]

    def _add_all(self, words: Words) -> Indices:
        numbers, done = np.empty(len(words), np.int32), 0
        while True:
            limit = min(self.max_states, len(self.starts) - self.outcomes - 1)
            done = _insert(words, done, numbers, self.states, self.table, self.direct, self.cursor, limit)
            if done == len(words):
                return numbers
            if self.cursor[FOUND] == self.max_states:
                raise too_many_states(self.graph())
            self._grow()

    def _grow(self) -> None:
        room, width = min(2 * len(self.starts), self.max_states + self.outcomes + 1), self.layout.width
        self.states = grown(self.states, self.cursor[FOUND] * width, room * width)
        self.starts = grown(self.starts, self.cursor[NEXT] + 1, room)
        self._rehash()

    def graph(self) -> Graph:
        cursor, width = self.cursor, self.layout.width
        packed = self.states[: cursor[FOUND] * width].reshape(-1, width)
        edges = self.starts[: cursor[NEXT] + 1], self.targets[: cursor[EDGES]], self.rates[: cursor[EDGES]]
        rate_error = max(self.successors.rate_error + int(cursor[MERGES]) * ROUNDOFF, self._calendar.rounding)
        return Graph(self.interpreter, self.layout, packed, *edges, rate_error, self.successors.fired)

    def _interpret(self) -> None:
        number, width = int(self.cursor[NEXT]), self.layout.width
        state = self.layout.unpack(self.states[number * width : (number + 1) * width].tolist())
        try:
            rates = self.interpreter.successors(state, self.successors.fired)
        except ModelError as failure:
            raise self.graph().located(failure, number) from None
        if len(rates) > self.outcomes:
            raise _OverflowError(len(rates))
        self.successors.targets[: len(rates) * width] = [word for each in rates for word in self.layout.pack(each)]
        self.successors.rates[: len(rates)] = list(rates.values())
        self.cursor[SUPPLIED] = len(rates)

    def _rehash(self) -> None:
        self.table = np.zeros(1 << (3 * len(self.starts) // 2).bit_length(), np.int32)
        found, step = int(self.cursor[FOUND]), 1 + _WORK_PER_CALL // (4 * self.layout.width)
        for first in range(0, found, step):
            rehash(self.states, self.layout.width, first, min(found, first + step), self.table)


@kernel
def _insert(
    words: Words, first: int, numbers: Indices, states: Words, table: Indices, direct: bool, cursor: Offsets, limit: int
) -> int:
    """Number the rows from the first on, and return the one that would have made more states than the limit."""
    width = words.shape[1]
    for row in range(first, len(words)):
        cell = words[row, 0] if direct else cell_of(states, table, words[row])
        if not table[cell]:
            if cursor[FOUND] >= limit:
                return row
            for k in range(width):
                states[cursor[FOUND] * width + k] = words[row, k]
            cursor[FOUND] += 1
            table[cell] = cursor[FOUND]
        numbers[row] = table[cell] - 1
    return len(words)


@kernel
def _expand(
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
                cell = hashed(new_states, at, width, mask)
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
    with SuccessorFunction(interpreter, layout) as successors:
        arrays = successors.addresses(states), states, graph.starts, graph.targets, rates
        stride, merges = 1 + _WORK_PER_CALL // len(successors.targets), 0
        for first in range(0, graph.size, stride):
            progress.report(f"new rates for {graph.size:,} states")
            most = _rerate(*arrays, successors.targets, successors.rates, first, min(first + stride, graph.size))
            if most < 0:
                return None
            merges = max(merges, most)
    edges = graph.starts, graph.targets, rates
    return Graph(interpreter, layout, graph.packed, *edges, successors.rate_error + merges * ROUNDOFF, successors.fired)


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
