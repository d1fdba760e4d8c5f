"""Where a scene's boxes, arrows and labels go. Graphviz sees only sizes, so no font of the machine matters."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import graphviz

from statemodel.diagnostics import error, option
from statemodel.output.drawing.scene import Arrow, distances

Point = tuple[float, float]  # In points, as are sizes.

_SECONDS = 40
POINTS_PER_INCH = 72
# A call into Graphviz cannot be interrupted, so it is made in a child process, which can be ended.
_LAYOUT_SCRIPT = """
import sys
sys.path.append(sys.argv[1])
from pygraphviz import AGraph
sys.stdout.buffer.write(AGraph(string=sys.stdin.read()).draw(format="json0", prog="dot"))
"""


class Route(NamedTuple):
    curves: list[list[Point]]  # Runs of cubic Bézier segments: up to the label, and on to the base of the arrowhead.
    tip: Point
    label: Point | None


class Placement(NamedTuple):
    size: Point
    centres: list[Point]
    routes: list[Route]


def place(
    boxes: Sequence[Point], arrows: Sequence[Arrow], labels: Sequence[Point], direction: str, in_order: bool = False
) -> Placement:
    """Boxes are ranked by their distance from the first, so the picture reads in the order in which things happen;
    or `in_order`, by their numbers.

    A label is a node in the middle of its arrow. No other arrow can then cross it, or seem to own it.
    """
    ranks = range(len(boxes)) if in_order else distances(len(boxes), arrows)
    graph = graphviz.Digraph(
        graph_attr={"rankdir": direction, "nodesep": "0.14", "ranksep": "0.36", "mclimit": "8", "nslimit": "20"},
        node_attr={"shape": "box", "fixedsize": "true", "label": ""},
        edge_attr={"arrowsize": "0.7"},
    )
    for number, size in enumerate(boxes):
        _add_box(graph, f"n{number}", size)
    entry, way_out = ("w", "e") if direction == "LR" else ("n", "s")
    backward = [(ranks[arrow.source], arrow.source) > (ranks[arrow.target], arrow.target) for arrow in arrows]
    for number, ((source, target, text), size) in enumerate(zip(arrows, labels, strict=True)):
        first, last = (target, source) if backward[number] else (source, target)
        hops = [(f"n{first}", f"n{last}")]
        if text:
            _add_box(graph, f"l{number}", size)
            hops = [(f"n{first}", f"l{number}:{entry}"), (f"l{number}:{way_out}", f"n{last}")]
        for hop, ends in enumerate(hops[::-1] if backward[number] else hops):
            head = "none" if hop < len(hops) - 1 else "back" if backward[number] else "forward"
            graph.edge(*ends, id=f"{number} {hop}", dir=head)
    layout = _laid_out(graph)
    centres = {node["name"]: _point(node["pos"]) for node in layout["objects"]}
    splines = {edge["id"]: list(map(_point, edge["pos"].split())) for edge in layout.get("edges", [])}
    routes = []
    for number, is_backward in enumerate(backward):
        *before, (tip, *final) = (splines[key] for key in (f"{number} 0", f"{number} 1") if key in splines)
        curves = [curve[::-1] if is_backward else curve for curve in (*before, final)]
        routes.append(Route(curves, tip, centres.get(f"l{number}")))
    return Placement(_point(layout["bb"]), [centres[f"n{number}"] for number in range(len(boxes))], routes)


def _add_box(graph: graphviz.Digraph, name: str, size: Point) -> None:
    width, height = (f"{side / POINTS_PER_INCH:.3f}" for side in size)
    graph.node(name, width=width, height=height)


def _point(text: str) -> Point:
    x, y = text.split(",")[-2:]
    return float(x), float(y)


def _laid_out(graph: graphviz.Digraph) -> Any:
    """By the Graphviz inside pygraphviz, so that nothing needs to be on PATH."""
    package = find_spec("pygraphviz")
    if not (package and package.origin):
        raise error("pygraphviz, which lays out drawings, is not installed", help='run `pip install "pygraphviz>=2"`')
    command = [sys.executable, "-P", "-c", _LAYOUT_SCRIPT, str(Path(package.origin).parents[1])]
    smaller = f"draw a part with {option('--depth')} or {option('--most-probable')}, "
    smaller += f"or groups with {option('--group-by')}"
    try:
        # Not a pipe: under Wine a helper process inherits it, and its end would be waited for in vain.
        with tempfile.TemporaryFile() as complaints:
            source = graph.source.encode()
            run = subprocess.run(command, input=source, stdout=subprocess.PIPE, stderr=complaints, timeout=_SECONDS)
            if not run.returncode:
                return json.loads(run.stdout)
            complaints.seek(0)
            last_words = complaints.read().decode(errors="replace").strip().rpartition("\n")[2]
        cause = last_words or f"exit status {run.returncode}"
    except subprocess.TimeoutExpired:
        raise error(f"the layout did not finish in {_SECONDS} s", help=smaller) from None
    except (OSError, ValueError) as failure:
        cause = str(failure)
    raise error(f"the layout program failed: {cause}", help=f"{smaller}; or write a .dot file")
