"""What a result shows to people, in no particular format. The modules of `writers` set it as text, HTML or LaTeX.

Every string here is plain text. Escaping it is the writer's job, so a model's text can never become markup.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.terms import Term
from statemodel.model.description import PlainValue
from statemodel.output.notation import Notation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Cell = PlainValue | None  # Of a row for programs, where a number is a number.
Plot = Callable[[Any], "Figure"]  # Takes the matplotlib axes to draw on, or None.


class Code(NamedTuple):
    """In the model's language."""

    text: str


class Bar(NamedTuple):
    """A number, with a bar for its size where the format has one."""

    share: float  # Between -1 and 1.
    text: str


class Line(NamedTuple):
    """One of several in a cell."""

    content: "Text"
    is_faint: bool = False


Text: TypeAlias = str | Code | Bar | Line | Term | list["Text"]


class Title(NamedTuple):
    """The first line names the result, and the others say more of it."""

    lines: Sequence[str]


class Heading(NamedTuple):
    content: Text
    plain: str | None = None  # What plain text has instead, if that differs. If empty, it has nothing.


class Paragraph(NamedTuple):
    """What stands between backticks is code."""

    content: Text
    style: Literal["", "note", "warning"] = ""
    indent: int = 0  # In plain text.


class Items(NamedTuple):
    texts: Sequence[str]
    indent: int = 1  # In plain text.


class Verbatim(NamedTuple):
    text: str


class Table(NamedTuple):
    """Columns that are empty in every row are left out."""

    header: Sequence[str]
    rows: Iterable[Sequence[Text]]
    stacks: bool = False  # Whether a narrow screen gives each cell a line.
    page: int | None = None  # Plain text aligns so many rows at a time, and need not hold them all.


class CurveTable(NamedTuple):
    """A row for each time. Beside its picture it has every `stride`-th; by default, enough to fit a screen."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    plot: Plot
    stride: int = 0


class Equation(NamedTuple):
    left: Term
    right: Term
    is_approximate: bool = False


class Matrix(NamedTuple):
    """Square. It is set as a grid where that fits, and otherwise entry by entry."""

    name: str
    labels: Sequence[str]
    entries: dict[tuple[int, int], Term]  # Those that are not 0.

    def grid(self) -> list[list[Term]]:
        places = range(len(self.labels))
        return [[self.entries.get((i, j), terms.ZERO) for j in places] for i in places]

    def fits(self, width: int) -> bool:
        """In so many characters of plain text, with two between columns."""
        if 3 * len(self.labels) > width:
            return False
        columns = zip(*self.grid(), strict=True)
        return sum(2 + max(len(Notation().text(each)) for each in column) for column in columns) <= width

    def by_entries(self) -> list["Block"]:
        equations = (
            Equation(Term("entry", tuple(map(terms.number, place)), self.name), entry)
            for place, entry in self.entries.items()
        )
        return [*equations, Paragraph("The other entries are 0.")]


class Drawing(NamedTuple):
    """A state graph or a block diagram. Each state may have a panel, which shows when the state is chosen."""

    svg: bytes
    description: str
    panels: Sequence[Sequence["Block"]] = ()


class Gap:
    """An empty line in plain text. The other formats space their blocks by themselves."""


Block: TypeAlias = (
    Title | Heading | Paragraph | Items | Verbatim | Table | CurveTable | Equation | Matrix | Drawing | Gap
)
GAP = Gap()


def note(content: Text) -> Paragraph:
    return Paragraph(content, "note")


def joined(documents: Iterable[Iterable[Block]]) -> Iterable[Block]:
    """One after another, with gaps between them."""
    for number, blocks in enumerate(documents):
        if number:
            yield GAP
        yield from blocks


def plain(content: Text) -> str:
    match content:
        case str():
            return content
        case Term():
            return Notation().text(content)
        case Line():
            return plain(content.content) + " "
        case list():
            return "".join(map(plain, content))
    return content.text


def filled_columns(header: Sequence[str], rows: Sequence[Sequence[Text]]) -> list[int]:
    return [n for n in range(len(header)) if not rows or any(plain(row[n]) for row in rows)]
