"""The state graph in compact arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise

import numpy as np

from statemodel.arrays import Floats, Indices, Mask, Offsets, Words
from statemodel.diagnostics import ModelError
from statemodel.explore.interpreter import Firing, Interpreter
from statemodel.explore.layout import Layout
from statemodel.model.description import Description
from statemodel.model.evaluation import State
from statemodel.model.expressions import Expression

_INTERPRETED_TERMS = 60_000
_PATH_ENDS = 6


@dataclass(eq=False)
class Graph:
    """States are numbered breadth first from the initial one, 0, taking the rules in the order of the file.

    The transitions out of state `i` are `targets[starts[i]:starts[i + 1]]`, one for each other state that it leads to.
    Which rules make a transition is not stored: `firings` works that out again from the state.
    """

    interpreter: Interpreter
    layout: Layout
    packed: Words
    starts: Offsets
    targets: Indices
    rates: Floats
    rate_error: float  # Bounds the relative rounding error of each rate.
    fired: bytearray  # Whether each rule ever fires.
    _masks: dict[Expression, Mask] = field(default_factory=dict)

    @property
    def model(self) -> Description:
        return self.interpreter.model

    @property
    def size(self) -> int:
        return len(self.packed)

    def state(self, number: int) -> State:
        return self.layout.unpack(self.packed[number].tolist())

    def column(self, slot: int) -> Words:
        return self.layout.column(self.packed, slot)

    def firings(self, number: int) -> Iterator[tuple[int, float, list[Firing]]]:
        """Each transition out of a state: its target, its rate and the firings that add up to it."""
        by_target: dict[State, list[Firing]] = {}
        for firing in self.interpreter.firings(self.state(number)):
            by_target.setdefault(firing.target, []).append(firing)
        for edge in range(self.starts[number], self.starts[number + 1]):
            target = int(self.targets[edge])
            yield target, float(self.rates[edge]), by_target[self.state(target)]

    def mask(self, condition: Expression) -> Mask:
        if condition not in self._masks:
            self._masks[condition] = self.values(condition)[0] != 0
        return self._masks[condition]

    def values(self, expression: Expression) -> tuple[Floats, float]:
        """An expression's value in each state, and a bound on their relative rounding error."""
        values, rounding = np.full(self.size, np.nan), 0.0
        if self.size > 1000 or self.size * expression.size > _INTERPRETED_TERMS * 10:
            from statemodel.explore.native import evaluate

            rounding = evaluate(self.layout, expression, self.packed, values)
        for number in np.flatnonzero(np.isnan(values)).tolist():
            try:
                values[number] = self.interpreter.value(expression, self.state(number))
            except ModelError as failure:
                raise self.located(failure, number) from None
        return values, max(rounding, 2.0**-53)

    def located(self, failure: ModelError, number: int) -> ModelError:
        """The same error, saying in which state it arose and how that state is reached."""
        where = f"in state {self.model.state_text(self.state(number))}, "
        where += f"reached by: {self.path_text(number)}" if number else "the initial state"
        fault = failure.diagnostics[0]
        return ModelError(replace(fault, notes=(*fault.notes, where)))

    def path_text(self, number: int) -> str:
        """A shortest sequence of events from the initial state."""
        # A state's first mention raises the running maximum of the targets to its number.
        first_edges = np.searchsorted(np.maximum.accumulate(self.targets), np.arange(number + 1, dtype=np.int32))
        parents = np.searchsorted(self.starts, first_edges, side="right") - 1
        path = [number]
        while path[-1]:
            path.append(int(parents[path[-1]]))
        path.reverse()
        if len(path) <= 200:
            return self._events_text(path)
        first, last = self._events_text(path[: _PATH_ENDS + 1]), self._events_text(path[-_PATH_ENDS - 1 :])
        return f"{first}, ... {last} ({len(path) - 1:,} events in all)"

    def _events_text(self, path: list[int]) -> str:
        states = [self.state(number) for number in path]
        events = [
            next(firing.rule.event for firing in self.interpreter.firings(source) if firing.target == target)
            for source, target in pairwise(states)
        ]
        runs = [(event, len(list(run))) for event, run in groupby(events)]
        return ", ".join(event if count == 1 else f"{event} ({count} times)" for event, count in runs)
