"""State graphs and block diagrams as objects of the `graphviz` package, which writes their DOT.

Nodes are named by numbers, since Graphviz reads a colon in a name as a port. A model's text is only ever a label.
"""

from collections.abc import Iterator, Sequence
from itertools import count, pairwise

import graphviz

from statemodel.output.drawing.diagrams import Sheet, Sketch
from statemodel.output.drawing.scene import FILLS, Scene

_FONT = {"fontname": "DejaVu Sans", "fontsize": "10"}
# What most states have is a default of the graph, so that a user's `node_attr` restyles them.
_USUAL_LOOK = {"style": "rounded,filled", "fillcolor": FILLS["up"]}
_OTHER_LOOKS = {
    "down": {"style": "filled", "fillcolor": FILLS["down"]},
    "mixed": {"style": "rounded,filled,dashed", "fillcolor": FILLS["mixed"]},
}


def scene_graph(scene: Scene) -> graphviz.Digraph:
    graph = graphviz.Digraph(
        "states",
        graph_attr=_FONT | {"label": _label(scene.title, *scene.caption)},
        node_attr=_FONT | _USUAL_LOOK | {"shape": "box"},
        edge_attr=_FONT | {"fontsize": "9", "arrowsize": "0.7"},
    )
    for number, box in enumerate(scene.boxes):
        label, look = _label(box.name, *box.lines, box.remark), _OTHER_LOOKS.get(box.status, {})
        graph.node(f"n{number}", label, peripheries="2" if box.is_initial else None, **look)
    for source, target, text in scene.arrows:
        graph.edge(f"n{source}", f"n{target}", _label(text))
    return graph


def sheet_graph(sheet: Sheet) -> graphviz.Graph:
    graph = graphviz.Graph(
        "blocks",
        graph_attr=_FONT | {"rankdir": "LR", "label": _label(sheet.title, *sheet.caption)},
        node_attr=_FONT | {"shape": "box"},
    )
    numbers = count()
    for sketch in sheet.sketches:
        _add_block(graph, sketch, numbers)
    return graph


def _add_block(graph: graphviz.Graph, sketch: Sketch, numbers: Iterator[int]) -> tuple[str, str]:
    """Gives the nodes by which the block is entered and left."""
    if not sketch.members:
        name, shape = f"n{next(numbers)}", "plaintext" if sketch.kind == "omitted" else None
        graph.node(name, _label(*sketch.lines), shape=shape, style="filled" if sketch.is_shared else None)
        return name, name
    frame = graphviz.Graph(f"cluster_{next(numbers)}", graph_attr={"label": _label(*sketch.lines), "style": "dashed"})
    members = [_add_block(frame, member, numbers) for member in sketch.members]
    if sketch.kind == "series":
        frame.edges((way_out, entry) for (_, way_out), (entry, _) in pairwise(members))
        ends = members[0][0], members[-1][1]
    else:
        ends = _join_at_junctions(frame, sketch, members, numbers)
    graph.subgraph(frame)
    return ends


def _join_at_junctions(
    frame: graphviz.Graph, sketch: Sketch, members: Sequence[tuple[str, str]], numbers: Iterator[int]
) -> tuple[str, str]:
    """Parallel branches are a network with two junctions."""
    if sketch.network:
        links, (first, last) = list(sketch.network.ends), sketch.network.terminals
        texts = {junction: junction for link in links for junction in link}
    else:
        first, last = "in", "out"
        links, texts = [(first, last)] * len(members), {first: "", last: sketch.badge}
    nodes = {junction: f"n{next(numbers)}" for junction in texts}
    for junction, text in texts.items():
        frame.node(nodes[junction], _label(text), shape="circle" if text else "point")
    for (start, end), (entry, way_out) in zip(links, members, strict=True):
        frame.edges([(nodes[start], entry), (way_out, nodes[end])])
    return nodes[first], nodes[last]


def _label(*lines: str) -> str:
    """Graphviz reads backslash escapes and HTML entities inside a label, and one between `<` and `>` as markup."""
    escaped = (graphviz.escape(line.replace("&", "&amp;")) for line in lines if line)
    label: str = graphviz.nohtml(r"\n".join(escaped))
    return label
