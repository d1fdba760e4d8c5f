"""Painting block diagrams. Each shape knows its size, and is entered on the left and left on the right."""

import textwrap
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyBboxPatch, PathPatch, Rectangle
from matplotlib.path import Path

from statemodel.model.blocks import Network
from statemodel.output.drawing.diagrams import Sketch
from statemodel.output.drawing.placement import Point, place
from statemodel.output.drawing.scene import Arrow
from statemodel.output.phrases import clipped
from statemodel.output.plots.figures import FAINT, INK, canvas, house_style, rendered, text_width, write

_TEXT, _SMALL, _TITLE = 10.0, 8.5, 12.0
_LINE, _GAP, _PADDING = 12.0, 14.0, 7.0
_SHADE = "#e2e2e2"


class _Shape(NamedTuple):
    width: float
    above: float  # Its wire.
    below: float
    draw: Callable[[Axes, float, float], None]  # From the left end of its wire.


def paint_diagrams(sketches: Sequence[Sketch], title: str, caption: Sequence[str], form: str) -> bytes:
    with house_style():
        shapes = list(map(_shape, sketches))
        width = max(*(shape.width + 2 * _GAP for shape in shapes), text_width(title, _TITLE, "bold"), 340)
        lines = [line for text in caption for line in textwrap.wrap(text, int(width / 5))]
        tops = list(accumulate((-(shape.above + shape.below + 2 * _GAP) for shape in shapes), initial=0.0))
        figure, axes = canvas(0, tops[-1] - len(lines) * _LINE + _GAP, width, 26 * bool(title))
        write(axes, (0, 19), title, _TITLE, weight="bold", align="left")
        for shape, top in zip(shapes, tops, strict=False):
            y = top - shape.above
            for end, joint in ((2.5, _GAP), (shape.width + 2 * _GAP - 2.5, shape.width + _GAP)):
                _wire(axes, (end, y), (joint, y))
                axes.add_artist(Circle((end, y), 2.5, fc=INK, ec="none"))
            shape.draw(axes, _GAP, y)
        for number, line in enumerate(lines):
            write(axes, (0, tops[-1] + _GAP - 6 - number * _LINE), line, _SMALL, FAINT, align="left")
        return rendered(figure, form)


def _wire(axes: Axes, *points: Point, is_dashed: bool = False) -> None:
    axes.add_artist(PathPatch(Path(points), fill=False, ec=INK, lw=0.9, ls="--" if is_dashed else "-", zorder=1))


def _shape(sketch: Sketch) -> _Shape:
    if not sketch.members:
        return _element(sketch)
    members = list(map(_shape, sketch.members))
    if sketch.network:
        return _framed(sketch, _network(sketch.network, members))
    return _framed(sketch, _series(members) if sketch.kind == "series" else _parallel(members, sketch.badge))


def _element(sketch: Sketch) -> _Shape:
    styles = [(_TEXT, INK, "bold"), *[(_SMALL, FAINT, "normal")] * (len(sketch.lines) - 2), (_TEXT, INK, "normal")]
    lines = [(text, *style) for text, style in zip(sketch.lines[::-1], styles[::-1], strict=False) if text][::-1]
    width, half = max(text_width(text, size, weight) for text, size, _, weight in lines) + 12, len(lines) * 6 + 4

    def draw(axes: Axes, x: float, y: float) -> None:
        fill, line = _SHADE if sketch.is_shared else "white", ":" if sketch.kind == "omitted" else "-"
        axes.add_artist(Rectangle((x, y - half), width, 2 * half, fc=fill, ec=INK, lw=0.9, ls=line, zorder=2))
        for number, (text, size, colour, weight) in enumerate(lines):
            write(axes, (x + width / 2, y + ((len(lines) - 1) / 2 - number) * _LINE), text, size, colour, weight)

    return _Shape(width, half, half, draw)


def _framed(sketch: Sketch, inner: _Shape) -> _Shape:
    name, value = sketch.lines
    indent = text_width(name, _TEXT, "bold") + 8 * bool(name)
    width = max(inner.width, indent + text_width(value, _TEXT)) + 2 * _PADDING
    above, below = inner.above + _PADDING + _LINE + 2, inner.below + _PADDING

    def draw(axes: Axes, x: float, y: float) -> None:
        fill, style = _SHADE if sketch.is_shared else "none", "round,pad=0,rounding_size=5"
        frame = FancyBboxPatch((x, y - below), width, above + below, boxstyle=style, fc=fill, ec="#999999", lw=0.6)
        axes.add_artist(frame).set(linestyle=(0, (4, 2)), zorder=0)
        write(axes, (x + _PADDING, y + above - 10), name, _TEXT, weight="bold", align="left")
        write(axes, (x + _PADDING + indent, y + above - 10), value, _TEXT, align="left")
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


def _parallel(members: list[_Shape], badge: str) -> _Shape:
    span, room = max(member.width for member in members) + 2 * _GAP, (text_width(badge, _SMALL) + 16) * bool(badge)
    tops = list(accumulate((each.above + each.below + _PADDING for each in members), initial=0.0))
    depths = [top + member.above for top, member in zip(tops, members, strict=False)]
    middle = (depths[0] + depths[-1]) / 2

    def draw(axes: Axes, x: float, y: float) -> None:
        for rail in (x, x + span):
            _wire(axes, (rail, y + middle - depths[0]), (rail, y + middle - depths[-1]))
        for number, (member, depth) in enumerate(zip(members, depths, strict=True)):
            _centred(axes, member, x, y + middle - depth, span, is_dashed=badge == "standby" and number > 0)
        if badge:
            _wire(axes, (x + span, y), (x + span + room, y))
            _junction(axes, (x + span + 3 + room / 2, y), badge)

    return _Shape(span + room, middle, tops[-1] - _PADDING - middle, draw)


def _junction(axes: Axes, centre: Point, text: str) -> None:
    width, style = max(text_width(text, _SMALL) + 10, 16), "round,pad=0,rounding_size=8"
    corner = centre[0] - width / 2, centre[1] - 8
    axes.add_artist(FancyBboxPatch(corner, width, 16, boxstyle=style, fc="white", ec=INK, lw=0.9, zorder=2))
    write(axes, centre, text, _SMALL)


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
    sizes = [(max(text_width(label, _SMALL) + 10, 16), 16.0) for label in labels]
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
                    PathPatch(Path(list(map(moved, [start, *curve, end])), codes), fill=False, ec=INK, lw=0.9)
                )
            link.draw(axes, *moved(left))
        for centre, label in zip(layout.centres, labels, strict=True):
            _junction(axes, moved(centre), label)

    return _Shape(width, layout.size[1] - level, level, draw)
