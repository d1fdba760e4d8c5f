"""A result in all its forms, and the formats in which it can be written."""

import io
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TextIO

from statemodel.diagnostics import Diagnostic, error
from statemodel.output.document import Block, Cell, Paragraph, Plot
from statemodel.output.files import replacing, writing
from statemodel.output.writers import records
from statemodel.output.writers.text import write_text


def _no_picture(ax: object) -> NoReturn:
    raise error("this result has no picture")


class View(NamedTuple):
    """People get the document; programs and spreadsheets get the rows. Each is made only when it is asked for."""

    document: Callable[[], Iterable[Block]]
    header: Sequence[str] = ()
    rows: Callable[[], Iterable[Sequence[Cell]]] = tuple
    warnings: Sequence[Diagnostic] = ()
    plot: Plot = _no_picture
    json: Callable[[], Any] | None = None  # If JSON is more than the rows.
    python: Callable[[], str] = str  # The source of a module, for formulas.

    def write(self, out: TextIO, form: str) -> None:
        _WRITERS[form](out, self)

    def save(self, path: Path, form: str) -> None:
        if form in _BINARY_WRITERS:
            with replacing(path) as scratch:
                _BINARY_WRITERS[form](scratch, self)
        else:
            with writing(path, form) as out:
                self.write(out, form)

    def text(self) -> str:
        out = io.StringIO()
        self.write(out, "table")
        return out.getvalue()

    def html(self) -> str:
        """For a notebook. The warnings are part of it, since nothing else would show them."""
        from statemodel.output.writers.html import notebook_html

        return notebook_html([*self.document(), *map(warning_paragraph, self.warnings)])

    def picture(self, form: str) -> bytes:
        from statemodel.output.plots.figures import picture

        return picture(self.plot, form)


def _write_json(out: TextIO, view: View) -> None:
    if view.json:
        records.write_json(out, view.json())
    else:
        records.write_json_rows(out, view.header, view.rows())


def _write_latex(out: TextIO, view: View) -> None:
    from statemodel.output.writers.latex import write_latex

    write_latex(out, view.document())


_WRITERS: dict[str, Callable[[TextIO, View], object]] = {
    "table": lambda out, view: write_text(out, view.document()),
    "text": lambda out, view: write_text(out, view.document()),
    "latex": _write_latex,
    "csv": lambda out, view: records.write_csv(out, view.header, view.rows()),
    "json": _write_json,
    "python": lambda out, view: out.write(view.python()),
}
_BINARY_WRITERS: dict[str, Callable[[Path, View], None]] = {
    "xlsx": lambda path, view: records.write_workbook(path, view.header, view.rows()),
}


def warning_paragraph(warning: Diagnostic) -> Paragraph:
    return Paragraph(["Warning: ", warning.summary], "warning")


def distinct(names: Sequence[str], first: Iterable[int]) -> list[str]:
    """The names, with `#` added where one is taken. Those at the `first` positions have the first claim."""
    result, taken = list(names), set()
    for position in dict.fromkeys([*first, *range(len(names))]):
        result[position] = next(name for n in count() if (name := names[position] + "#" * n) not in taken)
        taken.add(result[position])
    return result
