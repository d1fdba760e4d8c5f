"""Saving matplotlib figures: the same bytes on every run, and text kept as text."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from statemodel.output.tables import clipped

INK, FAINT = "#111111", "#555555"

_MARGIN = 10.0
_DOTS_PER_INCH = 200
_LONGEST_SIDE = 8000


@contextmanager
def house_style() -> Iterator[None]:
    """DejaVu Sans comes with matplotlib, and has Cyrillic and Greek."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "statemodel", "pdf.fonttype": 42})
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def literal(text: str) -> str:
    """Keep matplotlib from reading `$…$` as mathematics."""
    return text.replace("$", r"\$")


def panels(count: int, columns: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    """A figure with this many panels, each of the given size in inches."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure((width * columns, 0.5 + height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def entitle(figure: Figure, title: str, length: int = 90) -> None:
    figure.suptitle(literal(clipped(title, length)), weight="bold")


def plain_ticks(axes: Axes, axis: Literal["x", "y"]) -> None:
    """For a linear axis. An offset would hide the nines of a probability."""
    axes.ticklabel_format(axis=axis, useOffset=False, scilimits=(-3, 5), useMathText=True)


def canvas(left: float, bottom: float, right: float, top: float) -> tuple[Figure, Axes]:
    """For a drawing whose coordinates are points."""
    figure = Figure(((right - left + 2 * _MARGIN) / 72, (top - bottom + 2 * _MARGIN) / 72))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set(xlim=(left - _MARGIN, right + _MARGIN), ylim=(bottom - _MARGIN, top + _MARGIN))
    axes.set_axis_off()
    return figure, axes


def text_width(text: str, size: float, weight: str = "normal") -> float:
    font = FontProperties(family="DejaVu Sans", size=size, weight=weight)
    return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]) if text else 0.0


def write(
    axes: Axes,
    at: tuple[float, float],
    text: str,
    size: float,
    colour: str = INK,
    weight: str = "normal",
    align: str = "center",
) -> None:
    if text:
        baseline = at[1] - 0.35 * size
        axes.text(
            at[0], baseline, literal(text), size=size, color=colour, weight=weight, ha=align, va="baseline", zorder=4
        )


def rendered(figure: Figure, form: str) -> bytes:
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)
    resolution = min(_DOTS_PER_INCH, _LONGEST_SIDE / max(figure.get_size_inches()))
    figure.savefig(buffer, format=form, dpi=resolution, metadata=undated)
    return buffer.getvalue()
