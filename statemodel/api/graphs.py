"""A model's state graph and its block diagram."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from statemodel.analysis.shown_graph import ShownGraph
from statemodel.api.arguments import ArgumentError, FilePath, Texts, listed, one_time, optional_count, whole_number
from statemodel.api.results import Table
from statemodel.arrays import Floats
from statemodel.diagnostics import Diagnostic, error, option, warning
from statemodel.model.description import Shown
from statemodel.model.expressions import Expression
from statemodel.output.drawing import LABELS
from statemodel.output.drawing.pictures import chosen_scene, diagram_drawing, drawing
from statemodel.output.drawing.scene import Scene
from statemodel.output.files import GRAPH_FORMATS, format_of, require_apart, write_file
from statemodel.output.phrases import copies_note, counted
from statemodel.output.transitions import Transition, state_values, transitions_from
from statemodel.output.view import View
from statemodel.output.views import listings
from statemodel.sequences import Computed
from statemodel.text import plain_names

if TYPE_CHECKING:
    import graphviz

    from statemodel.engines.rbd.diagram_analysis import DiagramAnalysis
    from statemodel.output.drawing.diagrams import Sheet


class StateGraph:
    """The reachable states, in breadth-first order from the initial one, and the transitions between them.

    `Model.graph` makes it. In a notebook it draws itself. Of a graph that is too large to build, it holds the likeliest
    states, and has no `generator`.

    Example:
        ```python
        graph = statemodel.load("duplex").graph()
        print(graph.states[0], graph.transitions[0], graph.generator.toarray())
        graph.draw("duplex.svg")
        ```
    """

    def __init__(self, shown: ShownGraph, up: Expression | None = None, inputs: Sequence[Path] = (), /) -> None:
        self._shown, self._graph, self._up, self._inputs = shown, shown.graph, up, inputs

    @property
    def states(self) -> Sequence[dict[str, Shown]]:
        """Each state as a dictionary of the components' values, computed as it is read.

        Where interchangeable copies are counted, a state stands for all their orders.
        """
        return Computed(self._graph.size, partial(state_values, self._graph))

    @cached_property
    def transitions(self) -> Sequence[Transition]:
        """Each transition, with its `source`, `target`, `rate`, `events` and `formula`, computed as it is read.

        `source` and `target` are positions in `states`. Transitions that the calendar makes come last. They have the
        rate None, and are not in `generator`. A rate that varies with `t` is None too; then there is no generator.
        """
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
        """The generator matrix Q of dp/dt = p·Q, as a `scipy.sparse.csr_array`."""
        return self._graph.generator()

    def probabilities(self, time: float | str | None = None) -> Floats:
        """The probability of each state, as a NumPy array that goes with `states`.

        Args:
            time: A number in the model's time unit, or text such as `"1 day"`. By default the steady state.
        """
        return self._distribution(time)[0]

    def state_table(
        self, *, probability: bool = False, at: float | str | None = None, sort: bool = False, limit: int | None = None
    ) -> Table:
        """The table of `statemodel states`: each state's values, and the sets that it belongs to.

        Args:
            probability: Add each state's steady-state probability, with its error.
            at: Add each state's probability at this time instead.
            sort: Put the most probable states first.
            limit: List only this many.
        """
        rows = min(optional_count("--limit", limit) or self._graph.size, self._graph.size)
        distribution = self._distribution(at) if probability or sort or at is not None else None
        numbers = np.argsort(-distribution[0], kind="stable")[:rows].tolist() if distribution and sort else range(rows)
        return self._table(listings.states_view(self._graph, numbers, distribution))

    def transition_table(self, *, limit: int | None = None) -> Table:
        """The table of `statemodel transitions`: each transition's ends, events and rate.

        Args:
            limit: List only this many.
        """
        return self._table(listings.transitions_view(self._graph, optional_count("--limit", limit)))

    def draw(
        self,
        path: FilePath,
        *,
        labels: str = "rate",
        depth: int | None = None,
        most_probable: int | None = None,
        at: float | str | None = None,
        group_by: Texts = (),
        connectors: bool = True,
    ) -> None:
        """Draw the graph, or a part of it. Give at most one of `depth`, `most_probable` and `group_by`.

        Args:
            path: A `.svg`, `.png`, `.pdf` or `.dot` file.
            labels: What the edges carry: the `"rate"` as written, its `"value"`, the `"event"`, or `"none"`.
            depth: Draw the states within this many events of the initial one.
            most_probable: Draw this many of the most probable states.
            at: The time at which `most_probable` ranks them. By default the steady state.
            group_by: Draw one box for each combination of these components' values.
            connectors: End long returns at small copies of the initial state.
        """
        draw_graph(self, path, connectors, labels, depth, most_probable, group_by, at)

    def to_graphviz(
        self, *, labels: str = "rate", depth: int | None = None, most_probable: int | None = None, group_by: Texts = ()
    ) -> "graphviz.Digraph":
        """What `draw` writes to a `.dot` file, to restyle and render with the `graphviz` package.

        The arguments are those of `draw`. The nodes are `n0`, `n1`, …; in a whole graph, `n3` is state S3.
        """
        from statemodel.output.drawing.dot import scene_graph

        return scene_graph(self._scene("dot", labels, depth, most_probable, group_by))

    def _distribution(self, time: float | str | None) -> tuple[Floats, Floats]:
        return self._shown.probabilities(one_time("--at", time, self._graph.model.time_unit))

    def _table(self, view: View) -> Table:
        return Table(view._replace(warnings=self._shown.warnings), self._inputs)

    def _scene(
        self,
        form: str,
        labels: str,
        depth: int | None,
        most_probable: int | None,
        group_by: Texts,
        at: float | str | None = None,
    ) -> Scene:
        if labels not in LABELS:
            raise ArgumentError(f"{option('--labels')} must be one of {', '.join(LABELS)}")
        names = plain_names(",".join(listed(group_by)))
        if sum([depth is not None, most_probable is not None, bool(names)]) > 1:
            choices = f"{option('--depth')}, {option('--most-probable')} and {option('--group-by')}"
            raise ArgumentError(f"give only one of {choices}")
        if at is not None and most_probable is None:
            raise ArgumentError(f"{option('--at')} goes with {option('--most-probable')}")
        depth, most_probable = optional_count("--depth", depth, 0), optional_count("--most-probable", most_probable)
        probabilities = partial(self.probabilities, at)
        return chosen_scene(self._graph, form, labels, depth, most_probable, names, self._up, probabilities)

    def _repr_svg_(self) -> str:
        return drawing(chosen_scene(self._graph, "svg", up=self._up), "svg").decode()

    def __repr__(self) -> str:
        states, transitions = counted(self._graph.size, "state"), counted(len(self._graph.links[1]), "transition")
        return f"<statemodel.StateGraph: {states}, {transitions}{' (only a part)' if self._shown.overflow else ''}>"


def note_on_copies(graph: StateGraph) -> str:
    """Empty unless copies are counted."""
    return copies_note(graph._graph.model)


def draw_graph(
    graph: StateGraph,
    path: FilePath,
    connectors: bool,
    labels: str,
    depth: int | None,
    most_probable: int | None,
    group_by: Texts,
    at: float | str | None,
) -> list[Diagnostic]:
    """Returns what to say of the picture."""
    require_apart([Path(path)], graph._inputs)
    form = format_of(Path(path), GRAPH_FORMATS)
    scene = graph._scene(form, labels, depth, most_probable, group_by, at)
    write_file(Path(path), drawing(scene, form, connectors))
    if not scene.omission:
        return graph._shown.warnings
    remedy = f"choose what to draw with {option('--depth')}, {option('--most-probable')} or {option('--group-by')}"
    return [*graph._shown.warnings, warning(scene.omission, help=remedy)]


class BlockDiagram:
    """A reliability block diagram: one block with all that is in it. Elements are given by name.

    `Model.diagram` makes it. In a notebook it draws itself.

    Example:
        ```python
        diagram = statemodel.load("server_room").diagram()
        print(diagram.cuts(5), diagram.importance)
        ```
    """

    def __init__(self, diagram: "DiagramAnalysis", inputs: Sequence[Path] = (), /) -> None:
        self._diagram, self._inputs = diagram, inputs

    def cuts(self, limit: int = 1000) -> list[list[str]]:
        """The minimal cut sets, from the smallest: elements whose joint failure brings the block down.

        Args:
            limit: List only this many.
        """
        return self._sets(True, limit)

    def paths(self, limit: int = 1000) -> list[list[str]]:
        """The minimal path sets, from the smallest: elements that together keep the block up.

        Args:
            limit: List only this many.
        """
        return self._sets(False, limit)

    @property
    def importance(self) -> dict[str, float]:
        """Each element's Birnbaum importance, from the greatest. The first of equal copies stands for them all."""
        if isinstance(ranked := self._diagram.importances, str):
            raise error(f"the elements cannot be ranked: {ranked}")
        return {each.name: each.birnbaum.nearest for each in ranked}

    def draw(self, path: FilePath, *, depth: int | None = None) -> None:
        """Draw the diagram.

        Args:
            path: A `.svg`, `.png`, `.pdf` or `.dot` file.
            depth: Draw only this many levels of blocks.
        """
        require_apart([Path(path)], self._inputs)
        draw_diagrams([self._diagram], Path(path), depth)

    def to_graphviz(self, *, depth: int | None = None) -> "graphviz.Graph":
        """What `draw` writes to a `.dot` file, with a cluster for each group, for the `graphviz` package."""
        from statemodel.output.drawing.dot import sheet_graph

        return sheet_graph(_sheet([self._diagram], "dot", depth))

    def _sets(self, are_cuts: bool, limit: int) -> list[list[str]]:
        found = self._diagram.minimal_sets(are_cuts, whole_number("--limit", limit, 1))
        if found is None or len(found.smallest) < min(limit, found.total):
            raise error("the diagram is too intricate for its minimal sets to be listed")
        return found.smallest

    def _repr_svg_(self) -> str:
        return diagram_drawing(_sheet([self._diagram], "svg", None), "svg").decode()

    def __repr__(self) -> str:
        return f"<statemodel.BlockDiagram {self._diagram.block.label!r}: {counted(self._diagram.elements, 'element')}>"


def draw_diagrams(diagrams: Sequence["DiagramAnalysis"], path: Path, depth: int | None) -> list[Diagnostic]:
    """Returns what was left out of the picture."""
    form = format_of(path, GRAPH_FORMATS)
    sheet = _sheet(diagrams, form, depth)
    write_file(path, diagram_drawing(sheet, form))
    return sheet.omissions


def _sheet(diagrams: Sequence["DiagramAnalysis"], form: str, depth: int | None) -> "Sheet":
    from statemodel.output.drawing.diagrams import chosen_sheet

    return chosen_sheet(diagrams, form, optional_count("--depth", depth, 0))
