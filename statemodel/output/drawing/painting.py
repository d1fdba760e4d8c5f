"""Painting state graphs and block diagrams as SVG, PNG or PDF. All coordinates are in points.

Up and down states differ in outline and in shade, so grey print keeps them apart.
"""

import math
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Circle, FancyBboxPatch, Patch, PathPatch, Polygon, Rectangle
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from statemodel.model.blocks import Network
from statemodel.output.drawing.diagrams import Sheet, Sketch
from statemodel.output.drawing.placement import POINTS_PER_INCH, Point, Route, place
from statemodel.output.drawing.scene import FILLS, Arrow, Box, Scene, Status
from statemodel.output.phrases import clipped
from statemodel.output.plots.figures import house_style, literal, rendered

_INK, _FAINT, _SHADE = "#111111", "#555555", "#e2e2e2"
_LINE, _MARGIN = 12.0, 10.0  # Between lines of text, and around a drawing.
_RING, _CONNECTOR = 2.5, 20.0  # Between the two outlines of an initial state, and across its small stand-in.
_GAP, _PADDING = 14.0, 7.0  # Between blocks, and inside their frame.
_TERMINAL, _JUNCTION = 2.5, 16.0  # The radius of the dot that ends a diagram, and the height of a junction.
_NARROWEST = 340  # So that the caption has room.
_CAPTION_LETTER = 5.2  # The width of an average one.
_BOXES_TRIED_BOTH_WAYS = 60  # A larger graph is laid out only downwards, as a layout takes long.
_KEYS: dict[Status, str] = {"up": "up", "down": "down", "mixed": "up and down"}


class _Font(NamedTuple):
    size: float
    colour: str = _INK
    weight: str = "normal"

    def width(self, text: str) -> float:
        font = FontProperties(family="DejaVu Sans", size=self.size, weight=self.weight)
        return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]) if text else 0.0

    def write(self, axes: Axes, at: Point, text: str, align: str = "center") -> None:
        """`at` is at the middle of the letters' height."""
        if text:
            style = {"size": self.size, "color": self.colour, "weight": self.weight, "ha": align}
            axes.text(at[0], at[1] - 0.35 * self.size, literal(text), style, va="baseline", zorder=4)


_TITLE, _NAME, _TEXT = _Font(12, weight="bold"), _Font(10, weight="bold"), _Font(10)
_LABEL, _REMARK = _Font(9), _Font(9, _FAINT)

_Lines = list[tuple[str, _Font]]


def _write_lines(axes: Axes, centre: Point, lines: _Lines) -> None:
    for number, (text, font) in enumerate(lines):
        font.write(axes, (centre[0], centre[1] + ((len(lines) - 1) / 2 - number) * _LINE), text)


def _sheet(title: str, caption: Sequence[str], drawn: float, bottom: float, top: float) -> tuple[Figure, Axes, float]:
    """Room for a drawing that runs from 0 to `drawn`, between its title and its caption, and where those start."""
    width = max(drawn, _TITLE.width(title), _NARROWEST)
    left = (drawn - width) / 2
    lines = [line for text in caption for line in textwrap.wrap(text, int(width / _CAPTION_LETTER))]
    low, high = bottom - len(lines) * _LINE - _MARGIN, top + (26 if title else 0) + _MARGIN
    figure = Figure(((width + 2 * _MARGIN) / POINTS_PER_INCH, (high - low) / POINTS_PER_INCH))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(left - _MARGIN, left + width + _MARGIN), ylim=(low, high))
    axes.set_axis_off()
    _TITLE.write(axes, (left, top + 19), title, "left")
    for number, line in enumerate(lines):
        _REMARK.write(axes, (left, bottom - (number + 0.5) * _LINE), line, "left")
    return figure, axes, left


def paint(scene: Scene, form: str) -> bytes:
    with house_style():
        widest = max(_box_size(box._replace(is_initial=False), 0)[0] for box in scene.boxes)
        sizes = [_box_size(box, widest) for box in scene.boxes]
        labels = [(_LABEL.width(arrow.label) + 5, _LINE + 1) for arrow in scene.arrows]
        directions = ("TB", "LR") if len(sizes) <= _BOXES_TRIED_BOTH_WAYS else ("TB",)
        layouts = [place(sizes, scene.arrows, labels, direction) for direction in directions]
        # The one that can be printed larger on a page.
        layout = min(layouts, key=lambda each: max(each.size[0], each.size[1] * 1.2))
        figure, axes, left = _sheet(scene.title, scene.caption, layout.size[0], -34, layout.size[1])
        for number, (arrow, route) in enumerate(zip(scene.arrows, layout.routes, strict=True)):
            target = 0 if scene.boxes[arrow.target].is_connector else arrow.target
            _add(axes, _arrow(route), f"arrow-{arrow.source}-{target}-{number}")
            if route.label:
                _LABEL.write(axes, route.label, arrow.label)
        for number, (box, centre, size) in enumerate(zip(scene.boxes, layout.centres, sizes, strict=True)):
            _box(axes, box, centre, size, f"state-{0 if box.is_connector else number}-{number}")
        _legend(axes, scene, left, -22)
        return rendered(figure, form)


def _add(axes: Axes, shapes: Iterable[Patch], name: str = "") -> None:
    """The name starts each shape's `id` in SVG."""
    for number, shape in enumerate(shapes):
        axes.add_artist(shape).set_gid(f"{name}-{number}" if name else None)


def _box_lines(box: Box) -> _Lines:
    lines = [(box.name, _NAME), *((line, _TEXT) for line in box.lines), (box.remark, _REMARK)]
    return [(text, font) for text, font in lines if text]


def _box_size(box: Box, least_width: float) -> Point:
    if box.is_connector:
        return _CONNECTOR, _CONNECTOR
    lines, ring = _box_lines(box), 2 * _RING if box.is_initial else 0
    width = max((font.width(text) for text, font in lines), default=0)
    return max(width + 2 * _PADDING, 40, least_width) + ring, len(lines) * _LINE + 8 + ring


def _outline(centre: Point, size: Point, status: Status, is_initial: bool) -> Iterator[Patch]:
    for inset in (0, _RING) if is_initial else (0,):
        width, height = size[0] - 2 * inset, size[1] - 2 * inset
        style = "square,pad=0" if status == "down" else f"round,pad=0,rounding_size={min(9, size[1] / 2.5) - inset}"
        corner = (centre[0] - width / 2, centre[1] - height / 2)
        line = "--" if status == "mixed" else "-"
        yield FancyBboxPatch(
            corner, width, height, boxstyle=style, fc=FILLS[status], ec=_INK, lw=0.9, ls=line, zorder=2
        )


def _box(axes: Axes, box: Box, centre: Point, size: Point, name: str = "") -> None:
    if box.is_connector:
        _add(axes, [Circle(centre, _CONNECTOR / 2, fc=FILLS[box.status], ec=_INK, lw=0.9, zorder=2)], name)
        _LABEL._replace(weight="bold").write(axes, centre, box.name)
    else:
        _add(axes, _outline(centre, size, box.status, box.is_initial), name)
        _write_lines(axes, centre, _box_lines(box))


def _arrow(route: Route) -> Iterator[Patch]:
    for curve in route.curves:
        codes = [Path.MOVETO] + [Path.CURVE4] * (len(curve) - 1)
        yield PathPatch(Path(curve, codes), fill=False, ec=_INK, lw=0.7)
    (x, y), (tip_x, tip_y) = route.curves[-1][-1], route.tip
    scale = 2.4 / (math.hypot(tip_x - x, tip_y - y) or 1)
    across, along = (y - tip_y) * scale, (tip_x - x) * scale
    yield Polygon([route.tip, (x + across, y + along), (x - across, y - along)], fc=_INK, ec="none", zorder=3)


def _legend(axes: Axes, scene: Scene, x: float, y: float) -> None:
    statuses = {box.status for box in scene.boxes}
    keys = [(status, False, text) for status, text in _KEYS.items() if status in statuses]
    if any(box.is_initial for box in scene.boxes):
        keys.insert(0, ("plain", True, "initial"))
    for status, is_initial, text in keys:
        _add(axes, _outline((x + 11, y), (22, 14), status, is_initial))
        _LABEL.write(axes, (x + 27, y), text, "left")
        x += 42 + _LABEL.width(text)
    if (last := scene.boxes[-1]).is_connector:
        _box(axes, last, (x + 11, y), (_CONNECTOR, _CONNECTOR))
        _LABEL.write(axes, (x + 27, y), "back to the initial state", "left")


class _Shape(NamedTuple):
    """A block, which is entered on the left and left on the right."""

    width: float
    above: float  # Its wire.
    below: float
    draw: Callable[[Axes, float, float], None]  # From the left end of its wire.


def paint_diagrams(sheet: Sheet, form: str) -> bytes:
    with house_style():
        shapes = list(map(_shape, sheet.sketches))
        tops = list(accumulate((-(shape.above + shape.below + 2 * _GAP) for shape in shapes), initial=0.0))
        width = max(shape.width for shape in shapes) + 2 * _GAP
        figure, axes, x = _sheet(sheet.title, sheet.caption, width, tops[-1] + _GAP, 0)
        for shape, top in zip(shapes, tops, strict=False):
            y = top - shape.above
            _centred(axes, shape, x + _TERMINAL, y, shape.width + 2 * (_GAP - _TERMINAL))
            for end in (x + _TERMINAL, x + shape.width + 2 * _GAP - _TERMINAL):
                axes.add_artist(Circle((end, y), _TERMINAL, fc=_INK, ec="none"))
        return rendered(figure, form)


def _wire(axes: Axes, *points: Point, is_dashed: bool = False) -> None:
    axes.add_artist(PathPatch(Path(points), fill=False, ec=_INK, lw=0.9, ls="--" if is_dashed else "-", zorder=1))


def _shape(sketch: Sketch) -> _Shape:
    if not sketch.members:
        return _element(sketch)
    members = list(map(_shape, sketch.members))
    if sketch.network:
        return _framed(sketch, _network(sketch.network, members))
    return _framed(sketch, _series(members) if sketch.kind == "series" else _parallel(members, sketch))


def _element(sketch: Sketch) -> _Shape:
    name, *details, value = sketch.lines
    lines = [(name, _NAME), *((each, _REMARK) for each in details), (value, _TEXT)]
    lines = [(text, font) for text, font in lines if text]
    width, half = max(font.width(text) for text, font in lines) + 12, len(lines) * _LINE / 2 + 4

    def draw(axes: Axes, x: float, y: float) -> None:
        fill, line = _SHADE if sketch.is_shared else "white", ":" if sketch.kind == "omitted" else "-"
        axes.add_artist(Rectangle((x, y - half), width, 2 * half, fc=fill, ec=_INK, lw=0.9, ls=line, zorder=2))
        _write_lines(axes, (x + width / 2, y), lines)

    return _Shape(width, half, half, draw)


def _framed(sketch: Sketch, inner: _Shape) -> _Shape:
    name, value = sketch.lines
    indent = _NAME.width(name) + 8 if name else 0
    width = max(inner.width, indent + _TEXT.width(value)) + 2 * _PADDING
    above, below = inner.above + _PADDING + _LINE + 2, inner.below + _PADDING

    def draw(axes: Axes, x: float, y: float) -> None:
        fill, style = _SHADE if sketch.is_shared else "none", "round,pad=0,rounding_size=5"
        frame = FancyBboxPatch((x, y - below), width, above + below, boxstyle=style, fc=fill, ec="#999999", lw=0.6)
        axes.add_artist(frame).set(linestyle=(0, (4, 2)), zorder=0)
        _NAME.write(axes, (x + _PADDING, y + above - 10), name, "left")
        _TEXT.write(axes, (x + _PADDING + indent, y + above - 10), value, "left")
        _centred(axes, inner, x, y, width)

    return _Shape(width, above, below, draw)


def _centred(axes: Axes, shape: _Shape, x: float, y: float, width: float, is_dashed: bool = False) -> None:
    margin = (width - shape.width) / 2
    _wire(axes, (x, y), (x + margin, y), is_dashed=is_dashed)
    _wire(axes, (x + width - margin, y), (x + width, y), is_dashed=is_dashed)
    shape.draw(axes, x + margin, y)


def _series(members: list[_Shape]) -> _Shape:
    def draw(axes: Axes, x: float, y: float) -> None:
        for member in members:
            _centred(axes, member, x, y, member.width + _GAP)
            x += member.width + _GAP

    width = sum(member.width + _GAP for member in members)
    return _Shape(width, max(each.above for each in members), max(each.below for each in members), draw)


def _parallel(members: list[_Shape], sketch: Sketch) -> _Shape:
    badge = sketch.badge
    span, room = max(member.width for member in members) + 2 * _GAP, _LABEL.width(badge) + _JUNCTION if badge else 0
    tops = list(accumulate((each.above + each.below + _PADDING for each in members), initial=0.0))
    depths = [top + member.above for top, member in zip(tops, members, strict=False)]
    middle = (depths[0] + depths[-1]) / 2

    def draw(axes: Axes, x: float, y: float) -> None:
        for rail in (x, x + span):
            _wire(axes, (rail, y + middle - depths[0]), (rail, y + middle - depths[-1]))
        for number, (member, depth) in enumerate(zip(members, depths, strict=True)):
            _centred(axes, member, x, y + middle - depth, span, is_dashed=sketch.kind == "standby" and number > 0)
        if badge:
            _wire(axes, (x + span, y), (x + span + room, y))
            _junction(axes, (x + span + 3 + room / 2, y), badge)

    return _Shape(span + room, middle, tops[-1] - _PADDING - middle, draw)


def _junction(axes: Axes, centre: Point, text: str) -> None:
    width, style = _junction_width(text), f"round,pad=0,rounding_size={_JUNCTION / 2}"
    corner = centre[0] - width / 2, centre[1] - _JUNCTION / 2
    axes.add_artist(FancyBboxPatch(corner, width, _JUNCTION, boxstyle=style, fc="white", ec=_INK, lw=0.9, zorder=2))
    _LABEL.write(axes, centre, text)


def _junction_width(text: str) -> float:
    return max(_LABEL.width(text) + 10, _JUNCTION)


def _network(network: Network, links: list[_Shape]) -> _Shape:
    source, target = network.terminals
    names = [source]
    for name in names:
        names += dict.fromkeys(
            end for pair in network.ends if name in pair for end in pair if end not in (*names, target)
        )
    names += dict.fromkeys(end for pair in network.ends for end in pair if end not in (*names, target))
    names.append(target)
    pairs = (sorted(map(names.index, ends)) for ends in network.ends)
    arrows = [Arrow(first, second, "link") for first, second in pairs]
    labels = [clipped(name, 20) for name in names]
    sizes = [(_junction_width(label), _JUNCTION) for label in labels]
    layout = place(sizes, arrows, [(link.width, 2 * max(link.above, link.below)) for link in links], "LR", True)
    (_, level), last = layout.centres[0], layout.centres[-1]
    width = layout.size[0] + _GAP

    def draw(axes: Axes, x: float, y: float) -> None:
        def moved(point: Point) -> Point:
            return x + point[0], y + point[1] - level

        _wire(axes, (x, y), moved(layout.centres[0]))
        _wire(axes, moved(last), moved((width, last[1])), (x + width, y))
        for arrow, route, link in zip(arrows, layout.routes, links, strict=True):
            assert route.label
            left, right = ((route.label[0] + side * link.width / 2, route.label[1]) for side in (-1, 1))
            joints = [(layout.centres[arrow.source], left), (right, layout.centres[arrow.target])]
            for curve, (start, end) in zip(route.curves, joints, strict=True):
                codes = [Path.MOVETO, Path.LINETO, *[Path.CURVE4] * (len(curve) - 1), Path.LINETO]
                axes.add_artist(
                    PathPatch(Path(list(map(moved, [start, *curve, end])), codes), fill=False, ec=_INK, lw=0.9)
                )
            link.draw(axes, *moved(left))
        for centre, label in zip(layout.centres, labels, strict=True):
            _junction(axes, moved(centre), label)

    return _Shape(width, layout.size[1] - level, level, draw)
