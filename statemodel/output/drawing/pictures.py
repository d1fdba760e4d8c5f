"""The bytes of a drawing's file. Graphviz and matplotlib are loaded only for the formats that need them."""

from collections.abc import Callable, Sequence

from statemodel import progress
from statemodel.analysis.shown_graph import state_probabilities
from statemodel.arrays import Floats
from statemodel.model.expressions import Expression
from statemodel.output.drawing.diagrams import Sheet
from statemodel.output.drawing.scene import DRAWABLE, READABLE, WRITABLE, Composer, Scene, with_connectors
from statemodel.statespace.graph import Graph


def chosen_scene(
    graph: Graph,
    form: str,
    labels: str = "rate",
    depth: int | None = None,
    most_probable: int | None = None,
    group_by: Sequence[str] = (),
    up: Expression | None = None,
    probabilities: Callable[[], Floats] | None = None,
) -> Scene:
    """What was asked for, within the room that a file of this form has."""
    composer, room = Composer(graph, labels, up), WRITABLE if form == "dot" else DRAWABLE
    if group_by:
        return composer.grouped(group_by, room)
    if depth is not None:
        return composer.to_depth(depth, room)
    if most_probable is not None:
        chances = probabilities() if probabilities else state_probabilities(graph, None)[0]
        return composer.most_probable(most_probable, chances, room)
    return composer.automatic(WRITABLE if form == "dot" else READABLE)


def drawing(scene: Scene, form: str, connectors: bool = True) -> bytes:
    if form == "dot":
        from statemodel.output.drawing.dot import scene_graph

        return str(scene_graph(scene)).encode()
    progress.report("drawing")
    from statemodel.output.drawing.painting import paint

    return paint(with_connectors(scene) if connectors else scene, form)


def diagram_drawing(sheet: Sheet, form: str) -> bytes:
    if form == "dot":
        from statemodel.output.drawing.dot import sheet_graph

        return str(sheet_graph(sheet)).encode()
    from statemodel.output.drawing.painting import paint_diagrams

    return paint_diagrams(sheet, form)
