"""Documents as plain text, for a terminal."""

import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TextIO

from statemodel.diagnostics import printable
from statemodel.output.document import (
    Block,
    CurveTable,
    Drawing,
    Equation,
    Gap,
    Heading,
    Items,
    Matrix,
    Paragraph,
    Table,
    Text,
    Title,
    Verbatim,
    filled_columns,
    plain,
)

_EQUATION_WIDTH, _MATRIX_WIDTH = 100, 130  # In characters.


def write_text(out: TextIO, blocks: Iterable[Block]) -> None:
    out.writelines(printable(line) + "\n" for block in blocks for line in _lines(block))


def _lines(block: Block) -> Iterable[str]:
    match block:
        case Title(lines):
            return lines
        case Heading(content, None):
            return [plain(content)]
        case Heading(_, instead):
            return [instead] if instead else []
        case Paragraph(content, _, indent):
            return ["  " * indent + plain(content)]
        case Items(texts, indent):
            return ["  " * indent + text for text in texts]
        case Verbatim(text):
            return text.splitlines()
        case Table():
            return _pages(block)
        case CurveTable(header, rows):
            return _aligned(header, rows)
        case Equation(left, right, is_approximate):
            return _wrapped(f"{plain(left)} {'≈' if is_approximate else '='} {plain(right)}")
        case Matrix(_, labels) if block.fits(_MATRIX_WIDTH):
            return _aligned(["", *labels], [[label, *row] for label, row in zip(labels, block.grid(), strict=True)])
        case Matrix():
            return (line for each in block.by_entries() for line in _lines(each))
        case Drawing():
            return []
        case Gap():
            return [""]


def _pages(table: Table) -> Iterator[str]:
    rows = iter(table.rows)
    yield from _aligned(table.header, islice(rows, table.page))
    while page := list(islice(rows, table.page)):
        yield ""
        yield from _aligned(table.header, page)


def _aligned(header: Sequence[str], rows: Iterable[Sequence[Text]]) -> Iterator[str]:
    body = [[printable(plain(cell)) for cell in row] for row in rows]
    widths = {n: max(_width(row[n]) for row in [header, *body]) for n in filled_columns(header, body)}
    for row in [header, ["-" * widths.get(n, 0) for n in range(len(header))], *body]:
        yield "  ".join(row[n] + " " * (width - _width(row[n])) for n, width in widths.items()).rstrip()


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text if not unicodedata.combining(c))


def _wrapped(equation: str) -> list[str]:
    """Lines break only before a sign, so that a term stays whole."""
    breakable = equation.replace(" + ", " +\0").replace(" - ", " -\0")
    wrapper = textwrap.TextWrapper(_EQUATION_WIDTH, "", "    ", break_long_words=False, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in wrapper.wrap(breakable)]
