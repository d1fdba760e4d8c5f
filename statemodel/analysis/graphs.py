"""The one cache of state graphs."""

from collections.abc import Hashable
from copy import copy
from dataclasses import replace

from statemodel.arrays import Floats
from statemodel.diagnostics import Diagnostic, ModelError, faults_in
from statemodel.model.description import Description
from statemodel.model.expressions import Constant, walk
from statemodel.statespace.explorer import explore
from statemodel.statespace.graph import Graph
from statemodel.statespace.reachability import too_many_states

_KEPT_STATES = 1_000_000  # In all, beside the newest graph. That holds every level of phases.
_WORTH_RERATING = 300  # States. Fewer are explored in the time that it takes to compile the rules.


class Graphs:
    """Those of one model at one set of parameter values.

    It has several: an engine may rewrite its rules or give its laws phases, and its measures may tell its copies apart.
    """

    def __init__(self, pattern: Graph | None = None, guesses: dict[object, Floats] | None = None) -> None:
        self._kept: dict[Hashable, Graph] = {}
        self._refusals: dict[Hashable, tuple[Diagnostic, ...]] = {}
        self._pattern = pattern
        self.guesses = guesses  # Solutions at the last values, from which an iteration may start.

    def of(self, model: Description, max_states: int) -> Graph:
        """The model's laws must have been expanded into phases, or folded."""
        # Two fits with equally many phases differ only in the constants of their rates.
        rates = walk(rule.rate for rule in model.rules if rule.clock)
        constants = tuple(node.value for node in rates if isinstance(node, Constant))
        key = model.variant, model.components, model.copies, constants
        if (key, max_states) in self._refusals:
            raise ModelError(*self._refusals[key, max_states])
        if key not in self._kept:
            while sum(graph.size for graph in self._kept.values()) > _KEPT_STATES:
                del self._kept[next(iter(self._kept))]
            try:
                self._kept[key] = self._rerated(model) or explore(model, max_states)
            except ModelError as failure:
                self._refusals[key, max_states] = faults_in(failure)
                raise
        graph = self._kept[key] = _as_graph_of(model, self._kept[key])
        if graph.size > max_states:
            raise too_many_states(replace(graph, packed=graph.packed[:max_states]))
        return graph

    def following(self) -> "Graphs":
        """For the next parameter values of a study. It takes over what may be of use, and this one is emptied."""
        pattern = next(reversed(self._kept.values()), self._pattern)
        self._kept, self._pattern = {}, None
        return Graphs(pattern, {} if self.guesses is None else self.guesses)

    def _rerated(self, model: Description) -> Graph | None:
        """The graph at the last values with new rates, if its transitions are still the same."""
        pattern, self._pattern, graph = self._pattern, None, None
        if pattern and pattern.size > _WORTH_RERATING and pattern.model.variant == model.variant:
            graph = with_rates_of(model, pattern)
        if graph is None and self.guesses:
            self.guesses.clear()
        return graph


def with_rates_of(model: Description, pattern: Graph) -> Graph | None:
    from statemodel.statespace.compiled_search import rerated

    return rerated(pattern, model)


def _as_graph_of(model: Description, graph: Graph) -> Graph:
    """A graph names its model, which must have the measures and warnings of the one that is asked about."""
    if graph.model.measures is model.measures:
        return graph
    graph = copy(graph)
    graph.interpreter = copy(graph.interpreter)
    graph.interpreter.model = replace(model, rules=graph.model.rules)
    return graph
