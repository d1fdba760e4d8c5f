"""Driving the compiled search: its arrays, its pauses, and the states that it leaves to the interpreter."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from statemodel import progress
from statemodel.arrays import ROUNDOFF
from statemodel.diagnostics import ModelError
from statemodel.model.description import Description
from statemodel.model.evaluation import State
from statemodel.statespace.compiled import search
from statemodel.statespace.compiled.machine import Machine
from statemodel.statespace.compiled.search import EDGES, FOUND, MERGES, NEXT, SUPPLIED
from statemodel.statespace.graph import Graph
from statemodel.statespace.growth import too_many_states
from statemodel.statespace.interpreter import Interpreter
from statemodel.statespace.layout import Layout
from statemodel.statespace.reaching import completed

_DIRECT_CELLS = 2**25
_WORK_PER_CALL = 20_000_000
_FIRST_HASHED_STATES = 2**16
# Pages that are never written cost no memory, so a generous start saves copying.
_FIRST_EDGES = 2**24


class _OverflowError(Exception):
    """A state has more successors than there is room for."""


def compiled(model: Description, max_states: int, capacity: int = 0) -> Graph:
    progress.report("compiling the rules")
    interpreter, layout = Interpreter(model), Layout(model.components)
    with Machine(interpreter, layout, capacity) as machine:
        run = _Search(interpreter, layout, max_states, machine)
        try:
            return completed(run)
        except MemoryError:
            raise too_many_states(run.graph(), "memory ran out") from None
        except _OverflowError as overflow:
            capacity = 4 * overflow.args[0]
    return compiled(model, max_states, capacity)


class _Search:
    def __init__(self, interpreter: Interpreter, layout: Layout, max_states: int, machine: Machine) -> None:
        self.interpreter, self.layout, self.max_states, self.machine = interpreter, layout, max_states, machine
        self.outcomes = outcomes = machine.capacity
        space = math.prod(layout.ranges)
        self.direct = space <= _DIRECT_CELLS
        room = min(max_states, space if self.direct else _FIRST_HASHED_STATES) + outcomes + 1
        self.states, self.starts = np.empty(room * layout.width, np.int64), np.zeros(room, np.int64)
        edge_room = min(room * outcomes, _FIRST_EDGES) + outcomes
        self.targets, self.rates = np.empty(edge_room, np.int32), np.empty(edge_room)
        self.new_states, self.new_rates = np.empty(outcomes * layout.width, np.int64), np.empty(outcomes)
        self.fired = machine.fired
        self.cursor = np.array([0, 0, 0, -1, 0], np.int64)
        if self.direct:
            self.table = np.zeros(space, np.int32)
        else:
            self._rehash()

    def add(self, state: State) -> int:
        words, found = np.array(self.layout.pack(state), np.int64), int(self.cursor[FOUND])
        if found + self.outcomes >= len(self.starts):
            self._grow()
        cell = words[0] if self.direct else search.cell_of(self.states, self.table, words)
        if not self.table[cell]:
            if found == self.max_states:
                raise too_many_states(self.graph())
            self.states[found * len(words) : (found + 1) * len(words)] = words
            self.table[cell] = self.cursor[FOUND] = found + 1
        return int(self.table[cell]) - 1

    def run(self) -> None:
        cursor, stride = self.cursor, 1 + _WORK_PER_CALL // (self.outcomes * self.layout.width)
        buffers = self.new_states.ctypes.data, self.new_rates.ctypes.data
        addresses = np.array([self.machine.function, 0, *buffers, self.machine.context], np.int64)
        while True:
            addresses[1] = self.states.ctypes.data
            status = search.search(
                *(addresses, self.states, self.table, self.direct, self.starts, self.targets, self.rates),
                *(self.new_states, self.new_rates, cursor, int(cursor[NEXT]) + stride, self.max_states),
            )
            progress.report(f"exploring: {cursor[FOUND]:,} states, {cursor[EDGES]:,} transitions")
            if status == search.DONE:
                return
            if status == search.OVER_LIMIT:
                raise too_many_states(self.graph())
            if status == search.DEFERRED:
                self._interpret()
            elif status == search.NEEDS_EDGES:
                self.targets = _grown(self.targets, cursor[EDGES], 2 * len(self.targets))
                self.rates = _grown(self.rates, cursor[EDGES], len(self.targets))
            elif status == search.NEEDS_STATES:
                self._grow()

    def _grow(self) -> None:
        room, width = min(2 * len(self.starts), self.max_states + self.outcomes + 1), self.layout.width
        self.states = _grown(self.states, self.cursor[FOUND] * width, room * width)
        self.starts = _grown(self.starts, self.cursor[NEXT] + 1, room)
        self._rehash()

    def graph(self) -> Graph:
        cursor, width = self.cursor, self.layout.width
        packed = self.states[: cursor[FOUND] * width].reshape(-1, width)
        edges = self.starts[: cursor[NEXT] + 1], self.targets[: cursor[EDGES]], self.rates[: cursor[EDGES]]
        rate_error = self.machine.rate_error + int(cursor[MERGES]) * ROUNDOFF
        return Graph(self.interpreter, self.layout, packed, *edges, rate_error, self.fired)

    def _interpret(self) -> None:
        number, width = int(self.cursor[NEXT]), self.layout.width
        state = self.layout.unpack(self.states[number * width : (number + 1) * width].tolist())
        try:
            successors = self.interpreter.successors(state, self.fired)
        except ModelError as failure:
            raise self.graph().located(failure, number) from None
        if len(successors) > self.outcomes:
            raise _OverflowError(len(successors))
        self.new_states[: len(successors) * width] = [word for each in successors for word in self.layout.pack(each)]
        self.new_rates[: len(successors)] = list(successors.values())
        self.cursor[SUPPLIED] = len(successors)

    def _rehash(self) -> None:
        self.table = np.zeros(1 << (3 * len(self.starts) // 2).bit_length(), np.int32)
        found, step = int(self.cursor[FOUND]), 1 + _WORK_PER_CALL // (4 * self.layout.width)
        for first in range(0, found, step):
            search.rehash(self.states, self.layout.width, first, min(found, first + step), self.table)


def _grown(array: NDArray[Any], used: int, length: int) -> NDArray[Any]:
    larger = np.empty(length, array.dtype)
    larger[:used] = array[:used]
    return larger
