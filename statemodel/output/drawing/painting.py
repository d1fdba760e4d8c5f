"""Painting a scene as SVG, PNG or PDF. Up and down states differ in outline and in shade, so grey print keeps them."""

import math
import textwrap
from collections.abc import Iterable, Iterator

from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyBboxPatch, Patch, PathPatch, Polygon
from matplotlib.path import Path

from statemodel.output.drawing.placement import Point, Route, place
from statemodel.output.drawing.scene import FILLS, Box, Scene, Status
from statemodel.output.plots.figures import FAINT, INK, canvas, house_style, rendered, text_width, write

_TEXT, _SMALL, _TITLE = 10.0, 9.0, 12.0
_LINE, _RING, _CONNECTOR = 12.0, 2.5, 20.0
_KEYS: dict[Status, str] = {"up": "up", "down": "down", "mixed": "up and down"}


def paint(scene: Scene, form: str) -> bytes:
    with house_style():
        widest = max(_box_size(box, 0)[0] - 2 * _RING * box.is_initial for box in scene.boxes)
        sizes = [_box_size(box, widest) for box in scene.boxes]
        labels = [(text_width(arrow.label, _SMALL) + 5, _LINE + 1) for arrow in scene.arrows]
        directions = ("TB", "LR") if len(sizes) <= 60 else ("TB",)
        layouts = [place(sizes, scene.arrows, labels, direction) for direction in directions]
        # The one that can be printed larger on a page.
        layout = min(layouts, key=lambda each: max(each.size[0], each.size[1] * 1.2))
        width = max(layout.size[0], text_width(scene.title, _TITLE, "bold"), 340)
        caption = [line for text in scene.caption for line in textwrap.wrap(text, int(width / 5.2))]
        left = (layout.size[0] - width) / 2
        bottom = -(len(caption) * _LINE + 34)
        top = layout.size[1] + (26 if scene.title else 0)
        figure, axes = canvas(left, bottom, left + width, top)
        for number, (arrow, route) in enumerate(zip(scene.arrows, layout.routes, strict=True)):
            target = 0 if scene.boxes[arrow.target].is_connector else arrow.target
            _add(axes, _arrow(route), f"arrow-{arrow.source}-{target}-{number}")
            if route.label:
                write(axes, route.label, arrow.label, _SMALL)
        for number, (box, centre, size) in enumerate(zip(scene.boxes, layout.centres, sizes, strict=True)):
            _box(axes, box, centre, size, f"state-{0 if box.is_connector else number}-{number}")
        write(axes, (left, top - 7), scene.title, _TITLE, weight="bold", align="left")
        _legend(axes, scene, left, -22)
        for number, line in enumerate(caption):
            write(axes, (left, -40 - number * _LINE), line, _SMALL, FAINT, align="left")
        return rendered(figure, form)


def _add(axes: Axes, shapes: Iterable[Patch], name: str = "") -> None:
    """The name starts each shape's `id` in SVG."""
    for number, shape in enumerate(shapes):
        axes.add_artist(shape).set_gid(f"{name}-{number}" if name else None)


def _box_lines(box: Box) -> list[tuple[str, float, str, str]]:
    lines = [(box.name, _TEXT, INK, "bold"), *((line, _TEXT, INK, "normal") for line in box.lines)]
    return [line for line in [*lines, (box.remark, _SMALL, FAINT, "normal")] if line[0]]


def _box_size(box: Box, least_width: float) -> Point:
    if box.is_connector:
        return _CONNECTOR, _CONNECTOR
    lines, ring = _box_lines(box), 2 * _RING * box.is_initial
    width = max((text_width(text, size, weight) for text, size, _, weight in lines), default=0)
    return max(width + 14, 40, least_width) + ring, len(lines) * _LINE + 8 + ring


def _outline(centre: Point, size: Point, status: Status, is_initial: bool) -> Iterator[Patch]:
    for inset in (0, _RING)[: 1 + is_initial]:
        width, height = size[0] - 2 * inset, size[1] - 2 * inset
        style = "square,pad=0" if status == "down" else f"round,pad=0,rounding_size={min(9, size[1] / 2.5) - inset}"
        corner = (centre[0] - width / 2, centre[1] - height / 2)
        line = "--" if status == "mixed" else "-"
        yield FancyBboxPatch(corner, width, height, boxstyle=style, fc=FILLS[status], ec=INK, lw=0.9, ls=line, zorder=2)


def _box(axes: Axes, box: Box, centre: Point, size: Point, name: str = "") -> None:
    if box.is_connector:
        _add(axes, [Circle(centre, _CONNECTOR / 2, fc=FILLS[box.status], ec=INK, lw=0.9, zorder=2)], name)
        write(axes, centre, box.name, _SMALL, weight="bold")
        return
    _add(axes, _outline(centre, size, box.status, box.is_initial), name)
    lines = _box_lines(box)
    for number, (text, font_size, colour, weight) in enumerate(lines):
        write(axes, (centre[0], centre[1] + ((len(lines) - 1) / 2 - number) * _LINE), text, font_size, colour, weight)


def _arrow(route: Route) -> Iterator[Patch]:
    for curve in route.curves:
        codes = [Path.MOVETO] + [Path.CURVE4] * (len(curve) - 1)
        yield PathPatch(Path(curve, codes), fill=False, ec=INK, lw=0.7)
    (x, y), (tip_x, tip_y) = route.curves[-1][-1], route.tip
    scale = 2.4 / (math.hypot(tip_x - x, tip_y - y) or 1)
    across, along = (y - tip_y) * scale, (tip_x - x) * scale
    yield Polygon([route.tip, (x + across, y + along), (x - across, y - along)], fc=INK, ec="none", zorder=3)


def _legend(axes: Axes, scene: Scene, x: float, y: float) -> None:
    keys: list[tuple[Status, bool, str]] = [("plain", True, "initial")] * any(box.is_initial for box in scene.boxes)
    keys += [
        (status, False, text) for status, text in _KEYS.items() if any(box.status == status for box in scene.boxes)
    ]
    for status, is_initial, text in keys:
        _add(axes, _outline((x + 11, y), (22, 14), status, is_initial))
        write(axes, (x + 27, y), text, _SMALL, align="left")
        x += 42 + text_width(text, _SMALL)
    if (last := scene.boxes[-1]).is_connector:
        _box(axes, last, (x + 11, y), (_CONNECTOR, _CONNECTOR))
        write(axes, (x + 27, y), "back to the initial state", _SMALL, align="left")
