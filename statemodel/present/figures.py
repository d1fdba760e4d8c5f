"""Saving matplotlib figures: the same bytes on every run, and text kept as text."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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


def rendered(figure: Figure, form: str) -> bytes:
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)
    resolution = min(_DOTS_PER_INCH, _LONGEST_SIDE / max(figure.get_size_inches()))
    figure.savefig(buffer, format=form, dpi=resolution, metadata=undated)
    return buffer.getvalue()
