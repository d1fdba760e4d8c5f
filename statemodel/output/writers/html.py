"""Documents as HTML, with formulas as MathML. It is built as a tree, so that a model's text can only ever be text."""

import base64
import re
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from itertools import islice
from typing import ClassVar
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from statemodel.diagnostics import printable
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.terms import Term
from statemodel.output.document import (
    Bar,
    Block,
    Code,
    CurveTable,
    Drawing,
    Equation,
    Gap,
    Heading,
    Items,
    Line,
    Matrix,
    Paragraph,
    Table,
    Text,
    Title,
    Verbatim,
    filled_columns,
    note,
)
from statemodel.output.notation import ATOM, POWER, PRODUCT, Notation, split_fraction

Content = str | Element

_NOTEBOOK_ROWS = 200  # Of a table. A sweep may have millions, which would freeze the page.
_CURVE_ROWS, _CURVES_IN_A_TABLE = 25, 4  # What fits a screen, and a sheet of paper.
_LONG_WORD = 16  # In characters. One this long may be broken at its operators.
_WIDEST_TERM = 110  # In characters. MathML is never broken across lines, so a longer term is set as text.


def tag(name: str, /, *children: Content, **attributes: str) -> Element:
    """`class_` and `data_state` stand for `class` and `data-state`."""
    element = Element(name, {key.rstrip("_").replace("_", "-"): printable(text) for key, text in attributes.items()})
    for child in children:
        if isinstance(child, Element):
            element.append(child)
        elif child:
            text = "\n".join(map(printable, child.split("\n")))
            if len(element):
                element[-1].tail = (element[-1].tail or "") + text
            else:
                element.text = (element.text or "") + text
    return element


def serialised(element: Element) -> str:
    return ElementTree.tostring(element, "unicode", method="html")


def notebook_html(blocks: Iterable[Block]) -> str:
    """A notebook's MathJax would otherwise read `$…$` in a model's text as mathematics."""
    whole = tag("div", *elements(_shortened(blocks)), class_="tex2jax_ignore mathjax_ignore")
    for cell in whole.iter():
        if cell.tag in ("td", "th"):
            cell.set("style", "text-align: left")
    return serialised(whole)


def _shortened(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        if isinstance(block, Table):
            rows = list(islice(block.rows, _NOTEBOOK_ROWS + 1))
            yield block._replace(rows=rows[:_NOTEBOOK_ROWS])
            if len(rows) > _NOTEBOOK_ROWS:
                yield note(f"These are the first {_NOTEBOOK_ROWS} rows.")
        else:
            yield block


def elements(blocks: Iterable[Block]) -> list[Element]:
    return [element for block in blocks for element in _elements(block)]


def _elements(block: Block) -> list[Element]:
    match block:
        case Title(lines):
            return [tag("p", tag("strong", lines[0])), *(tag("p", line) for line in lines[1:])]
        case Heading(content):
            return [tag("h3", *_inline(content))]
        case Paragraph(content, style):
            if isinstance(content, str):
                content = [Code(part) if n % 2 else part for n, part in enumerate(content.split("`"))]
            return [tag("p", *_inline(content), class_=style)]
        case Items(texts):
            return [tag("ul", *(tag("li", text) for text in texts), class_="items")]
        case Verbatim(text):
            return [tag("pre", tag("code", text))]
        case Table(header, rows, stacks):
            return [_table(header, list(rows), stacks)]
        case CurveTable():
            return list(_curves(block))
        case Equation():
            return [_equation(block)]
        case Matrix():
            return elements(block.by_entries())
        case Drawing():
            return [_viewer(block)]
        case Gap():
            return []


def _inline(content: Text) -> list[Content]:
    match content:
        case str():
            return _unbroken(content)
        case Code(text):
            return [tag("code", *_unbroken(text))] if text else []
        case Bar(share, text):
            filled = tag("b", style=f"width: {100 * abs(share):.1f}%", class_="negative" if share < 0 else "")
            return [tag("span", tag("i", filled), text, class_="bar")]
        case Line(inner, is_faint):
            return [tag("small" if is_faint else "div", *_inline(inner))]
        case Term():
            return [_math(_MathNotation().text(content))]
        case list():
            return [part for each in content for part in _inline(each)]


def _unbroken(text: str) -> list[Content]:
    """A browser would break `1e-6` after its sign, and would let a long name push a table off the paper."""
    found: list[Content] = []
    for n, part in enumerate(re.split(r"((?:1 - |< )?[0-9][0-9.]*[eE]-[0-9]+|(?:> )?[0-9][0-9.]* %)", text)):
        found += [tag("span", part, class_="number")] if n % 2 else _breakable(part)
    return found


def _breakable(text: str) -> list[Content]:
    found: list[Content] = []
    for n, part in enumerate(re.split(rf"(\S{{{_LONG_WORD},}})", text)):
        first, *rest = re.split(r"(?<=[*/+&|,(])(?=\w)|(?<=[._])(?=[^\W\d])", part) if n % 2 else [part]
        found += [first, *(each for piece in rest for each in (tag("wbr"), piece))]
    return found


def _table(header: Sequence[str], rows: Sequence[Sequence[Text]], stacks: bool = False) -> Element:
    columns = filled_columns(header, rows)

    def cell(content: Text, title: str) -> Element:
        return tag("td", *_inline(content), **({"data_title": title} if stacks else {}))

    titles = tag("thead", tag("tr", *(tag("th", *_unbroken(header[n])) for n in columns)))
    lines = tag("tbody", *(tag("tr", *(cell(row[n], header[n]) for n in columns)) for row in rows))
    return tag("div", tag("table", titles, lines), class_="table stacks" if stacks else "table")


def _curves(curves: CurveTable) -> Iterator[Element]:
    from statemodel.output.plots.figures import picture

    header, rows, plot, stride = curves
    if len(rows) > 1:
        source = "data:image/svg+xml;base64," + base64.b64encode(picture(plot, "svg")).decode()
        yield tag("figure", tag("img", src=source, alt=f"Curves of {', '.join(header[1:])}"))
    stride = stride or -(-(len(rows) - 1) // _CURVE_ROWS) or 1
    shown = [row for n, row in enumerate(rows) if n % stride == 0 or n == len(rows) - 1]
    for first in range(1, len(header), _CURVES_IN_A_TABLE):
        own = slice(first, first + _CURVES_IN_A_TABLE)
        yield _table([header[0], *header[own]], [(row[0], *row[own]) for row in shown])
    if len(shown) < len(rows):
        yield tag("p", f"The table gives {len(shown)} of the {len(rows):,} times.", class_="note")


def _viewer(drawing: Drawing) -> Element:
    """A frame in which the report's script moves and magnifies the drawing."""
    buttons = [("in", "+", "Zoom in"), ("out", "−", "Zoom out"), ("fit", "Fit", "Show the whole drawing")]
    tools = (tag("button", text, type="button", data_zoom=action, aria_label=label) for action, text, label in buttons)
    hint = tag("span", "Drag to move. Zoom with the buttons, with + and −, or with Ctrl and the wheel.")
    frame = tag("div", tag("div", *tools, hint, class_="tools"), _embedded(drawing), class_="viewer")
    if drawing.panels:
        prompt = tag("p", "Choose a state to see its probability and transitions.", class_="note prompt")
        panels = (tag("div", *elements(each), data_panel=str(n), hidden="") for n, each in enumerate(drawing.panels))
        frame.append(tag("div", prompt, *panels, class_="panels", aria_live="polite"))
    return frame


def _embedded(drawing: Drawing) -> Element:
    """Without what would clash with another drawing in the page. States and arrows keep their names as attributes."""
    root = ElementTree.fromstring(drawing.svg)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib.pop("clip-path", None)
        kind, _, rest = element.attrib.pop("id", "").partition("-")
        if kind == "state":
            element.attrib |= {"data-state": rest.partition("-")[0], "tabindex": "0", "role": "button"}
        elif kind == "arrow":
            element.attrib |= dict(zip(("data-from", "data-to"), rest.split("-"), strict=False))
    root[:] = [child for child in root if child.tag not in ("metadata", "defs")]
    width = float(root.attrib["width"].removesuffix("pt"))
    root.attrib = {"viewBox": root.attrib["viewBox"], "style": f"--natural: {width:.0f}pt"}
    root.attrib |= {"tabindex": "0", "role": "group", "aria-label": drawing.description}
    return root


class _MathNotation(Notation):
    """Names stay as they are typed, but for the subscript in `P1`."""

    times = '<mo lspace="0.1em" rspace="0.1em">·</mo>'
    templates: ClassVar[dict[str, str]] = {
        "function": "{name}<mrow><mo>(</mo>{0}<mo>)</mo></mrow>",
        "derivative": (
            '<mfrac><mrow><mi mathvariant="normal">d</mi>{name}</mrow>'
            '<mrow><mi mathvariant="normal">d</mi>{0}</mrow></mfrac>'
        ),
        "transform": "<mi>ℒ</mi><mrow><mo>[</mo>{name}<mo>]</mo></mrow><mrow><mo>(</mo>{0}<mo>)</mo></mrow>",
        "entry": "<msub>{name}<mrow>{0}<mo>,</mo>{1}</mrow></msub>",
    }

    def bracketed(self, text: str) -> str:
        return f"<mrow><mo>(</mo>{text}<mo>)</mo></mrow>"

    def symbol(self, name: str) -> str:
        if indexed := re.fullmatch(r"([^\W\d_])([0-9]+)", name):
            return f"<msub><mi>{indexed[1]}</mi><mn>{indexed[2]}</mn></msub>"
        return f"<mi>{escape(printable(name))}</mi>"

    def word(self, word: str) -> str:
        return f'<mo lspace="0.3em" rspace="0.3em">{escape(word)}</mo>'

    def integer(self, value: int) -> str:
        return f"<mn>{super().integer(value)}</mn>"

    def decimal(self, digits: str) -> tuple[str, int]:
        mantissa, _, exponent = digits.replace("-", "−").partition("e")
        if exponent:
            return f"<mn>{mantissa}</mn>{self.times}<msup><mn>10</mn><mn>{exponent}</mn></msup>", PRODUCT
        return f"<mn>{mantissa}</mn>", ATOM

    def call(self, name: str, arguments: tuple[Term, ...]) -> tuple[str, int]:
        inside = "<mo>,</mo>".join(map(self.text, arguments))
        if name in ("sqrt", "infinity"):
            return f"<msqrt>{inside}</msqrt>" if arguments else "<mi>∞</mi>", ATOM
        return self.symbol(name) + self.bracketed(inside), POWER

    def power(self, base: Term, exponent: Term) -> str:
        return f"<msup><mrow>{self.text(base, ATOM)}</mrow><mrow>{self.text(exponent)}</mrow></msup>"

    def fraction(self, above: list[Term], below: list[Term]) -> str:
        top, bottom = (self.text(side[0]) if len(side) == 1 else self.product(side) for side in (above, below))
        return f"<mfrac><mrow>{top}</mrow><mrow>{bottom}</mrow></mfrac>"

    def sum(self, signed: list[tuple[str, str]]) -> str:
        texts = [f"<mo>{sign.replace('-', '−')}</mo>{text}" for sign, text in signed]
        return "<mrow>" + "".join(texts).removeprefix("<mo>+</mo>") + "</mrow>"


def _equation(equation: Equation) -> Element:
    """Each term of a sum stands alone, so that lines can break between them."""
    notation, (left, right, is_approximate) = _MathNotation(), equation
    pieces = [_math(f"{notation.text(left)}<mo>{'≈' if is_approximate else '='}</mo>")]
    for number, part in enumerate(right.parts if right.kind == "+" else [right]):
        sign, size = ("−", terms.negative(part)) if terms.is_negative(part) else ("+" if number else "", part)
        if max(len(Notation().product(side)) for side in split_fraction(size)) > _WIDEST_TERM:
            pieces.append(tag("code", f"{sign} {Notation().text(size, PRODUCT)}".strip()))
        else:
            operator = f'<mo form="{"infix" if number else "prefix"}">{sign}</mo>' if sign else ""
            pieces.append(_math(operator + notation.text(size, PRODUCT)))
        pieces[-2].tail = " "
    return tag("div", *pieces, class_="equation")


def _math(content: str) -> Element:
    return ElementTree.fromstring(f'<math displaystyle="true">{content}</math>')
