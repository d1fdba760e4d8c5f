"""The likeliest states of a chain, found best first.

A state's score and its urgency are its visits times the two figures of `importance`. With no targets there is one
kind, and the order is that of the visits alone.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask, Offsets, Words, grown
from statemodel.engines.truncation.kinds import LEAST_VISITS, Kinds, classify, importance, kinds_of, note_visits
from statemodel.engines.truncation.stepping import FAILED, WORK_PER_CALL, Stepper, Steps, copy, outcomes_of, total
from statemodel.jit import kernel
from statemodel.model.expressions import Expression
from statemodel.numerics.accuracy import Demand, UnsolvedError
from statemodel.numerics.chain import Transitions
from statemodel.numerics.occupation import Occupation
from statemodel.statespace.graph import Graph
from statemodel.statespace.hashing import cell_of, hashed, rehash

_BAND = 3  # States are taken in one go down to this part of the highest urgency.
_ROUGH = 1e-3  # The tolerance of the visits, which only steer.
_PATIENCE = 1e-30  # In the long run, the leak beside the slowest rate. It lets a closed class be solved for too.


class Members(NamedTuple):
    """The arrays have room for more states than there are."""

    words: Words
    table: Indices  # Hashed. A cell holds a state's number plus one.
    kinds: Indices
    visits: Floats
    is_new: Mask  # Then its successors have not been looked at, and its own figures stand in for theirs.
    best: Floats  # The highest urgency among its successors outside.
    rest: Floats  # The total of their scores.


class Core:
    def __init__(
        self, stepper: Stepper, alive: Expression | None, horizon: float, targets: Sequence[Expression] = ()
    ) -> None:
        """States outside `alive` are not left, and what happens after the horizon matters little."""
        self.stepper, self.alive, self.steps, self.leak = stepper, alive, stepper.steps(alive), 1 / horizon
        self.kinds = kinds_of(stepper, targets)
        start = stepper.interpreter.start.states
        self.size, self.initial = len(start), np.array(list(map(float, start.values())))
        words, cells = np.array(list(map(stepper.layout.pack, start)), np.int64), np.zeros(self.size, np.int32)
        guesses = np.tile(self.initial, (3, 1))
        self.members = Members(words, np.zeros(1, np.int32), cells, guesses[0], self.initial > 0, *guesses[1:])

    def grow(self, size: int) -> None:
        """To so many states, unless there are no more."""
        size = max(size, self.size)
        words, _, *others = self.members
        words, table = with_room(words, self.size, size)[:size], np.zeros(1 << (4 * size).bit_length(), np.int32)
        rehash(words.ravel(), words.shape[1], 0, self.size, table)
        self.members = Members(words, table, *(with_room(each, self.size, size)[:size] for each in others))
        while self.size < size and (bar := self.members.best[: self.size].max() / _BAND):
            done = 0
            while done < self.size < size:
                progress.report(f"exploring the likeliest states: {self.size:,}")
                done, self.size = _grow(self.steps, self.members, self.kinds, done, self.size, bar, self.leak)
                self.stepper.check()
        self._link()
        self._weigh()

    @property
    def is_closed(self) -> bool:
        return not self.escapes.any()

    @property
    def in_targets(self) -> Mask:
        return np.asarray(self.kinds.insides[self.members.kinds[: self.size]] > 0)

    def graph_of(self, words: Words, starts: Offsets, targets: Indices, rates: Floats) -> Graph:
        stepper, successors = self.stepper, self.stepper.successors
        rounding = successors.rate_error + successors.capacity * ROUNDOFF  # Outcomes are added up.
        return Graph(stepper.interpreter, stepper.layout, words, starts, targets, rates, rounding, successors.fired)

    def with_escape(self) -> Transitions:
        """With one more state, for all that are outside. It is never left."""
        graph, is_open = self.graph, self.escapes > 0
        ends = graph.starts[1:][is_open]
        starts = graph.starts + np.append(0, np.cumsum(is_open))
        targets, rates = np.insert(graph.targets, ends, self.size), np.insert(graph.rates, ends, self.escapes[is_open])
        return Transitions(np.append(starts, starts[-1]), targets, rates, graph.rate_error, is_rooted=False)

    def _link(self) -> None:
        size, capacity, done = self.size, self.stepper.successors.capacity, 0
        starts, targets, rates = np.zeros(size + 1, np.int64), np.empty(0, np.int32), np.empty(0)
        self.escapes, self.ways_out, edges = np.zeros(size), np.zeros(size, np.int32), np.full(size, -1)
        while done < size:
            last = min(size, done + 1 + WORK_PER_CALL // capacity)
            progress.report(f"linking {size:,} states: {done / size:.0%}")
            room = starts[done] + (last - done) * capacity
            targets, rates = with_room(targets, starts[done], room), with_room(rates, starts[done], room)
            _link(self.steps, self.members, done, last, starts, targets, rates, self.escapes, self.ways_out, edges)
            self.stepper.check()
            done = last
        self.graph = self.graph_of(self.members.words[:size], starts, targets[: starts[-1]], rates[: starts[-1]])

    def _weigh(self) -> None:
        """Replace the visits that were guessed on the way by those until the first escape."""
        graph, members = self.graph, self.members
        chain = Transitions(graph.starts, graph.targets, graph.rates).whole().leaking(self.escapes)
        self.exits = chain.exits
        if self.is_closed:
            return
        chain = chain.leaking(self.leak or _PATIENCE * chain.exits[chain.exits > 0].min())
        try:
            start = np.pad(self.initial, (0, self.size - len(self.initial)))
            visits = Occupation(chain, Demand(_ROUGH)).solve(start).values * chain.exits
        except UnsolvedError:
            return
        visits = np.maximum(visits / visits.max(), LEAST_VISITS)
        for figures in (members.best, members.rest):
            figures[: self.size] *= visits / members.visits[: self.size]
        members.visits[: self.size] = visits
        self.kinds.recount(members.kinds[: self.size], visits)


def with_room(array: Any, used: int, room: int) -> Any:
    return array if room <= len(array) else grown(array, used, max(room, 2 * len(array)))


@kernel
def sort_out(steps: Steps, members: Members, count: int, numbers: Indices) -> int:
    """Put first the outcomes that lead outside, and return how many those are. Numbers stand for the others' states."""
    _, targets, rates = steps
    words, table, flat, width = members.words.ravel(), members.table, targets.ravel(), targets.shape[1]
    outside = count
    for outcome in range(count - 1, -1, -1):
        if not table[hashed(flat, outcome * width, width, len(table) - 1)]:  # So it is with most, and that is quick.
            continue
        number = table[cell_of(words, table, targets[outcome])] - 1
        if number >= 0:
            outside -= 1
            copy(targets[outside], targets[outcome])
            rates[outside], rates[outcome], numbers[outside] = rates[outcome], rates[outside], number
    return outside


@kernel
def _grow(
    steps: Steps, members: Members, kinds: Kinds, first: int, size: int, bar: float, leak: float
) -> tuple[int, int]:
    """Add the successors whose urgency reaches the bar, from the first state on. Returns the next and the size."""
    _, targets, rates = steps
    words, table, room = members.words.ravel(), members.table, len(members.visits)
    numbers, cells, work = np.empty(len(rates), np.int32), np.empty(len(rates), np.int32), 0
    for state in range(first, room):
        if state == size or size == room or work > WORK_PER_CALL:
            return state, size
        if members.best[state] < bar:
            continue
        count, work = outcomes_of(steps, members.words[state]), work + len(rates)
        if count == FAILED:
            break
        outside, time = sort_out(steps, members, count, numbers), members.visits[state] / (total(rates, count) + leak)
        classify(kinds, members.words[state], targets, outside, cells)
        for outcome in range(outside if members.is_new[state] else 0):
            note_visits(kinds, cells[outcome], time * rates[outcome])
        best = rest = 0.0
        for outcome in range(outside):
            visits = max(time * rates[outcome], LEAST_VISITS)
            weight, urgency = importance(kinds, cells[outcome])
            if size == room or visits * urgency < bar:
                best, rest = max(best, visits * urgency), rest + visits * weight
                continue
            cell = cell_of(words, table, targets[outcome])
            if not table[cell]:
                copy(targets[outcome], members.words[size])
                table[cell], members.kinds[size], members.is_new[size] = size + 1, cells[outcome], True
                members.visits[size], members.best[size], members.rest[size] = visits, visits * urgency, visits * weight
                size += 1
        members.is_new[state], members.best[state], members.rest[state] = False, best, rest
    return room, size


@kernel
def add_edges(numbers: Indices, flows: Floats, first: int, targets: Indices, rates: Floats, edges: Offsets) -> int:
    """Write one transition to each of the states from the first edge on, and return the next edge.

    `edges` holds the last transition that was written to each state.
    """
    edge = first
    for outcome in range(len(numbers)):
        if edges[numbers[outcome]] >= first:
            rates[edges[numbers[outcome]]] += flows[outcome]
        else:
            edges[numbers[outcome]], targets[edge], rates[edge] = edge, numbers[outcome], flows[outcome]
            edge += 1
    return edge


@kernel
def _link(
    steps: Steps,
    members: Members,
    first: int,
    last: int,
    starts: Offsets,
    targets: Indices,
    rates: Floats,
    escapes: Floats,
    ways_out: Indices,
    edges: Offsets,
) -> None:
    flows = steps[2]
    numbers = np.empty(len(flows), np.int32)
    for state in range(first, last):
        count = outcomes_of(steps, members.words[state])
        if count == FAILED:
            return
        outside = sort_out(steps, members, count, numbers)
        escapes[state], ways_out[state] = total(flows, outside), outside
        if not outside:
            members.best[state] = members.rest[state] = 0
        inside = slice(outside, count)
        starts[state + 1] = add_edges(numbers[inside], flows[inside], starts[state], targets, rates, edges)
