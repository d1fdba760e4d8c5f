"""Building HTML as a tree, so that a model's text can only ever be text."""

import base64
import re
from collections.abc import Iterable, Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from statemodel.diagnostics import printable

Content = str | Element | None

_LONG_WORD = 16


class _Tag(Element):
    def __bool__(self) -> bool:
        return True  # A plain element with only text in it counts as false.


def tag(name: str, /, *children: Content, **attributes: str) -> Element:
    """`class_` and `data_state` stand for `class` and `data-state`."""
    element = _Tag(name, {key.rstrip("_").replace("_", "-"): printable(text) for key, text in attributes.items()})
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


def table(header: Sequence[str], rows: Iterable[Sequence[Content]], stacks: bool = False) -> Element:
    """Columns that are empty in every row are left out. If it `stacks`, a narrow screen gives each cell a line."""
    body = list(rows)
    columns = [n for n in range(len(header)) if any(row[n] for row in body)]

    def cell(content: Content, title: str) -> Element:
        parts = _unbroken(content) if isinstance(content, str) else [content]
        return tag("td", *parts, **({"data_title": title} if stacks else {}))

    titles = tag("thead", tag("tr", *(tag("th", *_unbroken(header[n])) for n in columns)))
    lines = tag("tbody", *(tag("tr", *(cell(row[n], header[n]) for n in columns)) for row in body))
    return tag("div", tag("table", titles, lines), class_="table" + " stacks" * stacks)


def paragraph(text: str, **attributes: str) -> Element:
    """What stands between backticks is set as code."""
    parts = ([code(part)] if n % 2 else _unbroken(part) for n, part in enumerate(text.split("`")))
    return tag("p", *(each for part in parts for each in part), **attributes)


def note(text: str) -> Element:
    return paragraph(text, class_="note")


def bar(share: float, text: str) -> Element:
    """`share` lies between -1 and 1."""
    filled = tag("b", style=f"width: {100 * abs(share):.1f}%", class_="negative" * (share < 0))
    return tag("span", tag("i", filled), text, class_="bar")


def code(text: str) -> Element | None:
    return tag("code", *_unbroken(text)) if text else None


def picture(svg: bytes, description: str) -> Element:
    return tag("img", src="data:image/svg+xml;base64," + base64.b64encode(svg).decode(), alt=description)


def html(element: Element) -> str:
    return ElementTree.tostring(element, "unicode", method="html")


def display(parts: Iterable[Element]) -> str:
    """For a notebook, whose MathJax would otherwise read `$…$` in a model's text as mathematics."""
    whole = tag("div", *parts, class_="tex2jax_ignore mathjax_ignore")
    for cell in whole.iter():
        if cell.tag in ("td", "th"):
            cell.set("style", "text-align: left")
    return html(whole)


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
