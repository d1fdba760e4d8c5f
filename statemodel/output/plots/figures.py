"""Matplotlib figures, made without pyplot.

A plot is a function from the axes to draw on, or None, to its figure, and follows the user's matplotlib settings.
A file is drawn in the house style instead, so that it has the same bytes on every run and its text stays text.
"""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from statemodel.output.phrases import clipped

Target = Axes | Sequence[Axes] | np.ndarray[Any, Any] | None  # What the user gives as `ax`.

MOST_PANELS = 24

_DOTS_PER_INCH = 200
_LONGEST_SIDE = 8000  # In pixels.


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


class _NotebookFigure(Figure):
    """A notebook shows a plain figure only once pyplot has been set up."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


class Panels:
    """The axes of one plot: the user's, or those of a new figure, each of the given size in inches."""

    def __init__(
        self, ax: Target, count: int, size: tuple[float, float], columns: int = 1, share_x: bool = False
    ) -> None:
        self.is_own = ax is None
        if ax is None:
            columns = min(columns, count)
            rows = -(-count // columns)
            self.figure: Figure = _NotebookFigure((size[0] * columns, 0.5 + size[1] * rows), layout="constrained")
            self.axes = list(self.figure.subplots(rows, columns, sharex=share_x, squeeze=False).flat)
            while len(self.axes) > count:
                self.axes.pop().remove()
        else:
            self.axes = _given_axes(ax, count)
            self.figure = self.axes[0].figure.figure  # The outermost, if they are in a subfigure.

    def legend(self, columns: int) -> None:
        """Of the first panel, for all of them."""
        if self.is_own:
            entries = self.axes[0].get_legend_handles_labels()
            self.figure.legend(*entries, loc="outside lower center", ncols=columns, fontsize=9)
        else:
            self.axes[0].legend(fontsize=9)

    def titled(self, title: str, length: int = 90) -> Figure:
        """The user's own figure keeps its title."""
        if self.is_own:
            self.figure.suptitle(literal(clipped(title, length)), weight="bold")
        return self.figure


def _given_axes(ax: Target, count: int) -> list[Axes]:
    given = list(np.ravel(np.asarray(ax, dtype=object)))
    if not all(isinstance(each, Axes) for each in given):
        raise TypeError("ax must be a matplotlib Axes, or a sequence of them")
    if len(given) < count:
        raise ValueError(f"this plot needs {count} axes, and ax has {len(given)}; pass those of plt.subplots({count})")
    return given[:count]


def plain_ticks(axes: Axes, axis: Literal["x", "y"]) -> None:
    """An offset would hide the nines of a probability."""
    if (axes.get_xscale() if axis == "x" else axes.get_yscale()) == "linear":
        axes.ticklabel_format(axis=axis, useOffset=False, scilimits=(-3, 5), useMathText=True)


def rendered(figure: Figure, form: str) -> bytes:
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)
    resolution = min(_DOTS_PER_INCH, _LONGEST_SIDE / max(figure.get_size_inches()))
    figure.savefig(buffer, format=form, dpi=resolution, metadata=undated)
    return buffer.getvalue()


def picture(plot: Callable[[None], Figure], form: str) -> bytes:
    """The content of an SVG, PNG or PDF file."""
    with house_style():
        return rendered(plot(None), form)
