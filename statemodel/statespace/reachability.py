"""What both searches share: their way from the start through the calendar's instants, and the error at their limit."""

from dataclasses import replace
from itertools import groupby
from typing import Protocol

import numpy as np

from statemodel import progress
from statemodel.arrays import Mask, entries_of
from statemodel.diagnostics import Diagnostic, ModelError, noted, option
from statemodel.model.evaluation import State
from statemodel.model.schedule import Due, Instant, schedule_of
from statemodel.statespace.graph import Graph, Jump
from statemodel.statespace.interpreter import Instants, Interpreter

_SAMPLED_VALUES = 20_000_000


class Search(Protocol):
    interpreter: Interpreter

    def add(self, state: State) -> int:
        """The state's number. A new state is expanded by the next `run`."""

    def run(self) -> None: ...

    def graph(self) -> Graph: ...


def completed(search: Search) -> Graph:
    schedule, instants = schedule_of(search.interpreter.model.rules), Instants(search.interpreter)
    try:
        start = instants.start(schedule.at_start)
    except ModelError as failure:
        raise noted(failure, "at the start") from None
    for state in start.states:
        search.add(state)
    search.interpreter.start = start
    search.run()
    walk = _CalendarWalk(search, instants)
    if schedule.opening:
        here = walk.closure(list(range(len(start.states))))
        here = walk.through(here, schedule.opening)
        if schedule.cycle:
            walk.repeat(here, schedule.cycle)
    graph = search.graph()
    due = (number for jumps in walk.jumps.values() for jump in jumps.values() for number in jump.counts)
    for number in {*start.counts, *due}:
        graph.fired[number] = 1
    return replace(graph, schedule=schedule, jumps=walk.jumps)


class _CalendarWalk:
    """A rule is tried only in the states that the model can be in when it is due, so `at T do x := x + 1` is safe."""

    def __init__(self, search: Search, instants: Instants) -> None:
        self._search, self._instants = search, instants
        self.jumps: dict[Due, dict[int, Jump]] = {}
        self._steps: dict[tuple[Due, bytes], Mask] = {}

    def after(self, here: Mask, due: Due) -> Mask:
        """Where the model can be between this instant and the next."""
        key, graph = (due, np.packbits(here).tobytes().rstrip(b"\0")), self._search.graph()
        if key not in self._steps:
            jumps, members = self.jumps.setdefault(due, {}), np.flatnonzero(here).tolist()
            for done, number in enumerate(each for each in members if each not in jumps):
                if done % 1000 == 999:
                    progress.report(f"calendar rules: {done:,} of {len(members):,} states")
                jumps[number] = self._jump(graph, number, due)
            self._search.run()
            self._steps[key] = self.closure([target for number in members for target in jumps[number].targets])
        return np.pad(self._steps[key], (0, self._search.graph().size - len(self._steps[key])))

    def through(self, here: Mask, instants: list[Instant]) -> Mask:
        for due, run in groupby(instant.due for instant in instants):
            for _ in run:
                before, here = here, self.after(here, due)
                if np.array_equal(before, here):  # The rest of a run of like instants can add nothing.
                    break
        return here

    def repeat(self, here: Mask, cycle: list[Instant]) -> None:
        """Go round the cycle until it begins in no new state."""
        seen = np.zeros(0, np.bool_)
        while True:
            seen = np.pad(seen, (0, len(here) - len(seen)))
            here = here & ~seen
            if not here.any():
                return
            seen |= here
            here = self.through(here, cycle)

    def closure(self, seeds: list[int]) -> Mask:
        graph = self._search.graph()
        reached, frontier = np.zeros(graph.size, np.bool_), np.unique(np.array(seeds, np.int64))
        while len(frontier):
            reached[frontier] = True
            targets = graph.targets[entries_of(graph.starts, frontier)[1]]
            frontier = np.unique(targets[~reached[targets]])
        return reached

    def _jump(self, graph: Graph, number: int, due: Due) -> Jump:
        try:
            states, counts = self._instants.ending(graph.state(number), due)
        except ModelError as failure:
            raise graph.located(failure, number) from None
        targets = [self._search.add(state) for state in states]
        for target in (each for each in targets if each >= graph.size):
            event = next(graph.model.rules[rule].event for rule in due if rule in counts)
            self._search.interpreter.origins.setdefault(target, (number, event))
        return Jump(targets, list(map(float, states.values())), {rule: float(each) for rule, each in counts.items()})


def too_many_states(partial: Graph, cause: str = "") -> ModelError:
    """`partial` holds the states found so far; `cause` is what stopped the search, unless the limit did."""
    components = partial.model.components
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
        else f"the model has more than {partial.size:,} {'states' if partial.size > 1 else 'state'}"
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
    return ModelError(Diagnostic(message, component.span, remedy, (note,)))
