"""Building the state graph: by the interpreter while it is small, and by compiled code once it has grown."""

import math
from functools import partial

import numpy as np

from statemodel import limits
from statemodel.arrays import ROUNDOFF, Indices
from statemodel.diagnostics import ModelError
from statemodel.model.description import Description
from statemodel.model.evaluation import State
from statemodel.model.expressions import Constant
from statemodel.model.schedule import Due
from statemodel.statespace.graph import Graph
from statemodel.statespace.interpreter import Instants, Interpreter
from statemodel.statespace.jumps import NO_JUMPS, Jumps
from statemodel.statespace.layout import Layout
from statemodel.statespace.reachability import Search, completed, too_many_states

# Past this many states the solvers load numba too, so compiling the rules costs little more.
_INTERPRETED_STATES = 600
# And so it does past this many evaluations of a rule; far fewer if the components' ranges suggest a large graph.
_RULE_VISITS, _RULE_VISITS_IN_A_LARGE_SPACE, _LARGE_SPACE = 200_000, 1500, 100_000


def explore(model: Description, max_states: int = limits.DEFAULT_STATES) -> Graph:
    """The model's laws must have been expanded into phases, or folded."""
    assert not any(rule.clock and isinstance(rule.rate, Constant) for rule in model.rules)
    space = math.prod(component.size for component in model.components)
    visits = _RULE_VISITS_IN_A_LARGE_SPACE if space > _LARGE_SPACE else _RULE_VISITS
    graph = interpreted(model, max_states, min(_INTERPRETED_STATES, 1 + visits // max(1, len(model.rules))))
    if graph is None:
        from statemodel.statespace.compiled_search import compiled

        graph = compiled(model, max_states)
    return graph


def on_the_states_of(graph: Graph, model: Description) -> Graph:
    """The transitions of a model that has only some of the graph's timed rules, between the same numbered states."""
    if graph.size > _INTERPRETED_STATES:
        from statemodel.statespace.compiled_search import compiled

        return compiled(model, graph.size, finish=partial(_seeded, graph))
    return _seeded(graph, _Search(model, graph.size, graph.size))


def _seeded(graph: Graph, search: Search) -> Graph:
    for number in range(graph.size):
        search.add(graph.state(number))
    search.run()
    return search.graph()


def interpreted(model: Description, max_states: int, patience: int) -> Graph | None:
    """The graph, or None if it has more than `patience` states."""
    try:
        return completed(_Search(model, max_states, patience))
    except _TooLargeError:
        return None


class _TooLargeError(Exception):
    pass


class _Search:
    def __init__(self, model: Description, max_states: int, patience: int) -> None:
        self.interpreter, self._layout = Interpreter(model), Layout(model.components)
        self.instants = Instants(self.interpreter)
        self._max_states, self._patience = max_states, patience
        self._numbers: dict[State, int] = {}
        self._states: list[State] = []
        self._starts, self._targets, self._rates = [0], list[int](), list[float]()
        self._fired = bytearray(len(model.rules))
        self._graph: Graph | None = None

    def add(self, state: State) -> int:
        if state not in self._numbers:
            if len(self._states) == self._max_states:
                raise too_many_states(self.graph())
            self._numbers[state], self._graph = len(self._states), None
            self._states.append(state)
        return self._numbers[state]

    def run(self) -> None:
        while (number := len(self._starts) - 1) < len(self._states):
            if len(self._states) > self._patience:
                raise _TooLargeError
            self._graph = None
            try:
                successors = self.interpreter.successors(self._states[number], self._fired)
            except ModelError as failure:
                raise self.graph().located(failure, number) from None
            for target, rate in successors.items():
                self._targets.append(self.add(target))
                self._rates.append(rate)
            self._starts.append(len(self._targets))

    def jumps_at_once(self, members: Indices, due: Due) -> tuple[Jumps, Indices]:
        return NO_JUMPS, members

    def graph(self) -> Graph:
        if self._graph is None:
            packed = np.array([self._layout.pack(state) for state in self._states], np.int64)
            edges = (
                np.array(self._starts, np.int64),
                np.array(self._targets, np.int32),
                np.array(self._rates, np.float64),
            )
            self._graph = Graph(self.interpreter, self._layout, packed, *edges, ROUNDOFF, self._fired)
        return self._graph
