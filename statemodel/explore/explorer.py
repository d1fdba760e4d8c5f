"""Building the state graph: by the interpreter while it is small, and by compiled code once it has grown."""

import math

import numpy as np

from statemodel import limits
from statemodel.arrays import ROUNDOFF
from statemodel.diagnostics import ModelError
from statemodel.explore.graph import Graph
from statemodel.explore.growth import too_many_states
from statemodel.explore.interpreter import Interpreter
from statemodel.explore.layout import Layout
from statemodel.model.description import Description

# Past this many states the solvers load numba too, so compiling the rules costs little more.
_INTERPRETED_STATES = 600
_RULE_VISITS = 200_000
_RULE_VISITS_IN_A_LARGE_SPACE = 1500


def explore(model: Description, max_states: int = limits.DEFAULT_STATES) -> Graph:
    space = math.prod(component.size for component in model.components)
    visits = _RULE_VISITS_IN_A_LARGE_SPACE if space > 100_000 else _RULE_VISITS
    graph = interpreted(model, max_states, min(_INTERPRETED_STATES, 1 + visits // max(1, len(model.rules))))
    if graph is None:
        from statemodel.explore.compiled import compiled

        graph = compiled(model, max_states)
    return graph


def interpreted(model: Description, max_states: int, patience: int) -> Graph | None:
    """The graph, or None if it has more than `patience` states."""
    interpreter, layout = Interpreter(model), Layout(model.components)
    states, numbers = [model.initial_state], {model.initial_state: 0}
    starts, targets, rates = [0], list[int](), list[float]()
    fired = bytearray(len(model.rules))

    def graph() -> Graph:
        packed = np.array([layout.pack(state) for state in states], np.int64)
        edges = np.array(starts, np.int64), np.array(targets, np.int32), np.array(rates, np.float64)
        return Graph(interpreter, layout, packed, *edges, ROUNDOFF, fired)

    for number, state in enumerate(states):
        if number == patience:
            return None
        try:
            successors = interpreter.successors(state, fired)
        except ModelError as failure:
            raise graph().located(failure, number) from None
        for target, rate in successors.items():
            if target not in numbers:
                if len(states) == max_states:
                    raise too_many_states(graph())
                numbers[target] = len(states)
                states.append(target)
            targets.append(numbers[target])
            rates.append(rate)
        starts.append(len(targets))
    return graph()
