"""What both searches share: their way from the start through the calendar's instants, and the error at their limit."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from statemodel import progress
from statemodel.arrays import Indices
from statemodel.diagnostics import Code, Diagnostic, ModelError, noted, option
from statemodel.model.evaluation import State
from statemodel.model.timetable import Timetable
from statemodel.numerics.chain import Transitions, members_of
from statemodel.numerics.passages import Due, Passage, Run
from statemodel.statespace.graph import Graph
from statemodel.statespace.interpreter import Instants, Interpreter
from statemodel.statespace.jumps import NO_JUMPS, Entries, Jumps

_SAMPLED_VALUES = 20_000_000

_States = bytes  # A set of them, as packed bits with no zeros at the end, so that it stays the same as the graph grows.


class Search(Protocol):
    interpreter: Interpreter
    instants: Instants

    def add(self, state: State) -> int:
        """The state's number. A new state is expanded by the next `run`."""

    def run(self) -> None: ...

    def graph(self) -> Graph: ...

    def jumps_at_once(self, members: Indices, due: Due) -> tuple[Jumps, Indices]:
        """Those that it has a quicker way to, and the states that it leaves to the interpreter."""


def completed(search: Search) -> Graph:
    timetable = Timetable(search.interpreter.model.rules)
    try:
        start = search.instants.start(timetable.at_start)
    except ModelError as failure:
        raise noted(failure, "at the start") from None
    for state in start.states:
        search.add(state)
    search.interpreter.start = start
    search.run()
    walk = _CalendarWalk(search)
    if timetable.opening:
        here = walk.through(walk.closure(np.arange(len(start.states), dtype=np.int32)), timetable.opening)
        walk.repeat(here, timetable.cycle)
    graph = search.graph()
    due = (
        number for jumps in walk.jumps.values() for number in np.flatnonzero(np.bincount(jumps.firings.keys)).tolist()
    )
    for number in {*start.counts, *due}:
        graph.fired[number] = 1
    return replace(graph, timetable=timetable, jumps=walk.jumps)


class _CalendarWalk:
    """A rule is tried only in the states that the model can be in when it is due, so `at T do x := x + 1` is safe."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self.jumps: dict[Due, Jumps] = {}
        self._steps: dict[tuple[Due, _States], _States] = {}
        self._runs: dict[tuple[int, _States], _States] = {}  # By the body's `id`, for one repetition.

    def through(self, here: _States, passage: Passage) -> _States:
        """Where the model can be between its last instant and the next."""
        for part in passage:
            if isinstance(part, Run):
                here = self._after_run(here, part)
                continue
            if (key := (part.due, here)) not in self._steps:
                self._steps[key] = self._after_instant(here, part.due)
            here = self._steps[key]
        return here

    def repeat(self, here: _States, cycle: Passage) -> None:
        """Go round the cycle until it begins in no new state."""
        seen = 0
        while new := int.from_bytes(here, "little") & ~seen:
            seen |= new
            here = self.through(new.to_bytes((new.bit_length() + 7) // 8, "little"), cycle)

    def closure(self, seeds: Indices) -> _States:
        graph = self._search.graph()
        reached = np.zeros(graph.size, np.bool_)
        reached[seeds] = True
        reached = Transitions(graph.starts, graph.targets, graph.rates).reachable(reached, np.ones_like(reached))
        return np.packbits(reached, bitorder="little").tobytes().rstrip(b"\0")

    def _after_run(self, here: _States, run: Run) -> _States:
        met: dict[_States, int] = {}
        for done in range(run.times):
            if here in met:  # From here on, the same sets come round.
                return list(met)[met[here] + (run.times - done) % (done - met[here])]
            met[here] = done
            if (key := (id(run.body), here)) not in self._runs:
                self._runs[key] = self.through(here, run.body)
            here = self._runs[key]
        return here

    def _after_instant(self, here: _States, due: Due) -> _States:
        graph, jumps = self._search.graph(), self.jumps.get(due, NO_JUMPS)
        is_here = np.unpackbits(np.frombuffer(here, np.uint8), count=graph.size, bitorder="little").astype(np.bool_)
        is_new = is_here.copy()
        is_new[jumps.moves.states] = False
        if is_new.any():
            found, rest = self._search.jumps_at_once(members_of(is_new), due)
            found = found.then(self._interpreted(graph, rest, due))
            self._note_origins(graph, found, due)
            jumps = self.jumps[due] = jumps.then(found)
            self._search.run()
        return self.closure(jumps.moves.keys[is_here[jumps.moves.states]])

    def _interpreted(self, graph: Graph, members: Indices, due: Due) -> Jumps:
        moves, firings = [], []
        for done, number in enumerate(members.tolist()):
            if done % 1000 == 999:
                progress.report(f"calendar rules: {done:,} of {len(members):,} states")
            try:
                states, counts = self._search.instants.ending(graph.state(number), due)
            except ModelError as failure:
                raise graph.located(failure, number) from None
            moves += [(number, self._search.add(state), float(chance)) for state, chance in states.items()]
            firings += [(number, rule, float(count)) for rule, count in counts.items()]
        return Jumps(Entries.of(moves), Entries.of(firings))

    def _note_origins(self, before: Graph, jumps: Jumps, due: Due) -> None:
        """For each new state, the first that leads to it, and the first rule that fires there."""
        sources, targets, _ = jumps.moves
        if not (is_new := targets >= before.size).any():
            return
        causes = np.zeros(before.size, np.int32)
        for rule in reversed(due):
            causes[jumps.firings.states[jumps.firings.keys == rule]] = rule
        events = {rule: before.model.rules[rule].event for rule in due}
        found = (each[is_new].tolist() for each in (targets, sources, causes[sources]))
        for target, source, rule in zip(*found, strict=True):
            self._search.interpreter.origins.setdefault(target, (source, events[rule]))


def too_many_states(partial: Graph, cause: str = "", limit: int = 0) -> ModelError:
    """`partial` holds the states found so far, which may be fewer than the limit. `cause` is what else stopped it."""
    components, limit = partial.model.components, limit or partial.size
    step = 1 + partial.size * len(components) // _SAMPLED_VALUES
    sample = partial.packed[::-step][::-1]
    spreads = []
    for slot, component in enumerate(components):
        values = partial.layout.column(sample, slot)
        early = values[: (len(values) + 1) // 2]
        low, high = int(values.min()), int(values.max())
        unreached = component.size - (high - low + 1)
        widening = unreached > 0 and (low < early.min() or high > early.max())
        spreads.append((bool(widening), high - low, unreached, -slot, low, high))
    widening, _, _, slot, low, high = max(spreads)
    component = components[-slot]
    message = (
        f"{cause} after {partial.size:,} states"
        if cause
        else f"the model has more than {limit:,} {'states' if limit > 1 else 'state'}"
    )
    if widening and not component.names:
        note = f"`{component.name}` keeps growing: it has covered {low}..{high} of {component.domain}"
        remedy = f"bound `{component.name}` by a condition or a smaller domain"
    else:
        varying = sum(spread[1] > 0 for spread in spreads)
        note = f"`{component.name}` takes the most values"
        if varying > 1:
            note += f", of {varying} components that vary"
        remedy = "count like units in one component, such as `failed : 0..N`"
    remedy += "" if cause else f", or raise {option('--max-states')}"
    return ModelError(Diagnostic(message, component.span, remedy, (note,), code=Code.TOO_MANY_STATES))
