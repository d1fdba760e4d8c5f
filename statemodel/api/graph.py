"""A model's state graph."""

import os
from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from statemodel.analysis.shown_graph import ShownGraph
from statemodel.api.values import listed, whole_number
from statemodel.arrays import Floats
from statemodel.frontends.grids import parse_time
from statemodel.model.description import Shown
from statemodel.output.drawing.pictures import chosen_scene, drawing
from statemodel.output.drawing.scene import LABELS, Scene
from statemodel.output.files import GRAPH_FORMATS, format_of, require_apart, write_file
from statemodel.output.phrases import counted
from statemodel.output.transitions import Transition, state_values, transitions_from
from statemodel.sequences import Computed
from statemodel.text import plain_names

if TYPE_CHECKING:
    import graphviz


class StateGraph:
    """The reachable states, in breadth-first order from the initial one, and the transitions between them."""

    def __init__(self, shown: ShownGraph, /, inputs: Sequence[Path] = ()) -> None:
        self._shown, self._graph, self._inputs = shown, shown.graph, inputs

    @property
    def states(self) -> Sequence[dict[str, Shown]]:
        """Each state's component values."""
        return Computed(self._graph.size, partial(state_values, self._graph))

    @cached_property
    def transitions(self) -> Sequence[Transition]:
        """Each has `source`, `target`, `rate`, `events` and `formula`."""
        graph = self._graph
        leaving = lru_cache(1)(partial(transitions_from, graph))

        due = [(source, n) for source, targets in graph.calendar_edges.items() for n in range(-len(targets), 0)]

        def transition(edge: int) -> Transition:
            if edge >= len(graph.targets):
                source, position = due[edge - len(graph.targets)]
                return leaving(source)[position]
            source = int(np.searchsorted(graph.starts, edge, side="right")) - 1
            return leaving(source)[edge - int(graph.starts[source])]

        return Computed(len(graph.targets) + len(due), transition)

    @cached_property
    def generator(self) -> Any:
        """The matrix Q of dp/dt = p·Q, as a `scipy.sparse.csr_array`."""
        return self._graph.generator()

    def probabilities(self, time: float | str | None = None) -> Floats:
        """Each state's probability at a time, or in the long run."""
        moment = None if time is None else parse_time(str(time), self._graph.model.time_unit, "time")
        return self._shown.probabilities(moment)[0]

    def draw(
        self,
        path: str | os.PathLike[str],
        *,
        labels: str = "rate",
        depth: int | None = None,
        most_probable: int | None = None,
        group_by: str | Sequence[str] = (),
        connectors: bool = True,
    ) -> None:
        """Write a `.svg`, `.png`, `.pdf` or `.dot` file. The options are those of `statemodel graph`."""
        require_apart([Path(path)], self._inputs)
        form = format_of(Path(path), GRAPH_FORMATS)
        write_file(Path(path), drawing(self._scene(form, labels, depth, most_probable, group_by), form, connectors))

    def to_graphviz(
        self,
        *,
        labels: str = "rate",
        depth: int | None = None,
        most_probable: int | None = None,
        group_by: str | Sequence[str] = (),
    ) -> "graphviz.Digraph":
        """What `draw` writes to a `.dot` file, to restyle and render with the `graphviz` package."""
        from statemodel.output.drawing.dot import scene_graph

        return scene_graph(self._scene("dot", labels, depth, most_probable, group_by))

    def _scene(
        self, form: str, labels: str, depth: int | None, most_probable: int | None, group_by: str | Sequence[str]
    ) -> Scene:
        if labels not in LABELS:
            raise ValueError(f"labels must be one of {', '.join(LABELS)}")
        if (depth is not None) + (most_probable is not None) + bool(group_by) > 1:
            raise ValueError("give only one of depth, most_probable and group_by")
        depth = None if depth is None else whole_number("depth", depth, 0)
        most_probable = None if most_probable is None else whole_number("most_probable", most_probable, 1)
        names = plain_names(",".join(listed(group_by)))
        return chosen_scene(self._graph, form, labels, depth, most_probable, names, None, self.probabilities)

    def _repr_svg_(self) -> str:
        return drawing(chosen_scene(self._graph, "svg"), "svg").decode()

    def __repr__(self) -> str:
        states, transitions = counted(self._graph.size, "state"), counted(len(self._graph.links[1]), "transition")
        return f"<statemodel.StateGraph: {states}, {transitions}>"
