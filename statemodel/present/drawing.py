"""Drawing a state graph, from the choice of what to show to the bytes of a file."""

from collections.abc import Callable, Sequence

from statemodel import progress
from statemodel.arrays import Floats
from statemodel.explore.graph import Graph
from statemodel.measures.distribution import state_probabilities
from statemodel.model.expressions import Expression
from statemodel.present.dot import dot_text
from statemodel.present.scene import DRAWABLE, READABLE, WRITABLE, Composer, with_connectors


def drawing(
    graph: Graph,
    form: str,
    labels: str = "rate",
    depth: int | None = None,
    most_probable: int | None = None,
    group_by: Sequence[str] = (),
    up: Expression | None = None,
    probabilities: Callable[[], Floats] | None = None,
    connectors: bool = True,
) -> tuple[bytes, str]:
    """The file's content, and what was left out without being asked."""
    composer, room = Composer(graph, labels, up), WRITABLE if form == "dot" else DRAWABLE
    if group_by:
        scene = composer.grouped(group_by, room)
    elif depth is not None:
        scene = composer.to_depth(depth, room)
    elif most_probable is not None:
        scene = composer.most_probable(
            most_probable, probabilities() if probabilities else state_probabilities(graph, None)[0], room
        )
    else:
        scene = composer.automatic(WRITABLE if form == "dot" else READABLE)
    if form == "dot":
        return dot_text(scene).encode(), scene.omission
    progress.report("drawing")
    from statemodel.present.painting import paint

    return paint(with_connectors(scene) if connectors else scene, form), scene.omission
