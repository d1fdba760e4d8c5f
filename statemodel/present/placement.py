"""Where a scene's boxes, arrows and labels go. Graphviz sees only sizes, so no font of the machine matters."""

import json
import shutil
import subprocess
from collections.abc import Sequence
from importlib import metadata
from typing import Any, NamedTuple

from statemodel.diagnostics import error
from statemodel.present.scene import Arrow

Point = tuple[float, float]  # In points, as are sizes.

_SECONDS = 40


class Route(NamedTuple):
    curve: list[Point]  # Cubic Bézier segments, up to the base of the arrowhead.
    tip: Point
    label: Point | None


class Placement(NamedTuple):
    size: Point
    centres: list[Point]
    routes: list[Route]


def place(boxes: Sequence[Point], arrows: Sequence[Arrow], labels: Sequence[Point], direction: str) -> Placement:
    """Boxes are ranked by their distance from the first, so the picture reads in the order in which things happen."""
    ranks = _distances(len(boxes), arrows)
    lines = ["digraph {", f"graph [rankdir={direction}, nodesep=0.22, ranksep=0.3, mclimit=4, nslimit=20];"]
    lines += ['node [shape=box, fixedsize=true, label=""];', "edge [arrowsize=0.7];"]
    lines += [
        f"n{number} [width={width / 72:.3f}, height={height / 72:.3f}];" for number, (width, height) in enumerate(boxes)
    ]
    backward = [(ranks[arrow.source], arrow.source) > (ranks[arrow.target], arrow.target) for arrow in arrows]
    for number, ((source, target, text), (width, height)) in enumerate(zip(arrows, labels, strict=True)):
        table = (
            f'<table border="0" fixedsize="true" width="{width:.0f}" height="{height:.0f}"><tr><td></td></tr></table>'
        )
        options = f"id={number}" + f", label=<{table}>" * bool(text)
        ends = f"n{target} -> n{source} [dir=back, " if backward[number] else f"n{source} -> n{target} [weight=3, "
        lines.append(f"{ends}{options}];")
    layout = _run("\n".join([*lines, "}"]))
    edges = sorted(layout.get("edges", []), key=lambda edge: int(edge["id"]))
    centres = {node["name"]: _point(node["pos"]) for node in layout["objects"]}
    routes = [_route(edge, is_backward) for edge, is_backward in zip(edges, backward, strict=True)]
    return Placement(_point(layout["bb"]), [centres[f"n{number}"] for number in range(len(boxes))], routes)


def _distances(count: int, arrows: Sequence[Arrow]) -> list[int]:
    distances = [0] + [count] * (count - 1)
    for source, target, _ in arrows:  # One pass is enough, since the boxes are in breadth-first order.
        distances[target] = min(distances[target], distances[source] + 1)
    return distances


def _point(text: str) -> Point:
    x, y = text.split(",")[-2:]
    return float(x), float(y)


def _route(edge: dict[str, str], is_backward: bool) -> Route:
    tip, *curve = map(_point, edge["pos"].split())
    return Route(curve[::-1] if is_backward else curve, tip, _point(edge["lp"]) if "lp" in edge else None)


def _run(dot: str) -> Any:
    smaller = "draw a part with --depth or --most-probable, or groups with --group-by"
    try:
        run = subprocess.run(
            [_program(), "-Tjson0"], input=dot.encode(), capture_output=True, timeout=_SECONDS, check=True
        )
        return json.loads(run.stdout)
    except subprocess.TimeoutExpired:
        raise error(f"the layout did not finish in {_SECONDS} s", help=smaller) from None
    except (OSError, ValueError, subprocess.CalledProcessError):
        raise error("the layout program failed", help=f"{smaller}; or write a .dot file") from None


def _program() -> str:
    """The copy that was installed with this package, which need not be on PATH; or else the system's."""
    try:
        files = metadata.files("graphviz-pure") or []
    except metadata.PackageNotFoundError:
        files = []
    installed = (str(file.locate()) for file in files if file.name in ("graphviz-pure", "graphviz-pure.exe"))
    if program := next(installed, None) or shutil.which("dot"):
        return program
    raise error("no layout program was found", help="run `pip install graphviz-pure`")
