"""The likeliest part of a graph that is too large, for tables and drawings."""

import math
from dataclasses import replace

import numpy as np

from statemodel.arrays import Floats, Indices, entries_of
from statemodel.engines.ctmc.queries import CtmcQueries
from statemodel.engines.truncation.core import Core
from statemodel.engines.truncation.excursions import bias_and_error
from statemodel.engines.truncation.refinement import FIRST_STATES, sample_of
from statemodel.engines.truncation.stepping import Stepper
from statemodel.model.description import Description
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import Demand
from statemodel.statespace.graph import Graph

_TOLERANCE = 1e-6  # Of solving one chain.


class Likeliest:
    def __init__(self, model: Description, max_states: int) -> None:
        """The model's laws must have been expanded into phases."""
        self._model, self._max_states = model, max_states
        with Stepper(model) as stepper:
            core = self._core(stepper)
        self._order = _breadth_first(core.graph)
        counts, edges = entries_of(core.graph.starts, self._order)
        targets = np.argsort(self._order).astype(np.int32)[core.graph.targets[edges]]
        starts, rates = np.append(0, np.cumsum(counts)), core.graph.rates[edges]
        part = core.graph_of(core.graph.packed[self._order], starts, targets, rates)
        self.graph = replace(part, left_out=core.ways_out[self._order])

    def probabilities(self, time: Number | None) -> tuple[Floats, Floats]:
        """Estimates of those that the states have in the whole chain, and their errors."""
        with Stepper(self._model) as stepper:
            core = self._core(stepper)
            sample, unseen = sample_of(core, self._max_states)

        def solved(graph: Graph) -> tuple[Floats, Floats]:
            values, errors, _ = CtmcQueries(graph, Demand(_TOLERANCE, is_one_of_many=True)).state_probabilities(time)
            return values[self._order], errors[self._order]

        values, errors = solved(sample.graph)
        bias, error = bias_and_error(np.array([solved(each)[0] - values for each in sample.shifted()]), errors)
        return np.maximum(values - bias, 0), error + values * unseen / core.members.visits[self._order]

    def _core(self, stepper: Stepper) -> Core:
        core, size = Core(stepper, None, math.inf), min(FIRST_STATES, self._max_states)
        core.grow(size // 4)  # The visits in a smaller core tell better which states are likely.
        core.grow(size)
        return core


def _breadth_first(graph: Graph) -> Indices:
    order = list(range(len(graph.initial)))
    seen = set(order)
    for state in order:
        order += [
            each for each in graph.targets[graph.starts[state] : graph.starts[state + 1]].tolist() if each not in seen
        ]
        seen.update(order[len(seen) :])
    return np.array(order, np.int32)
