"""Cutting text into tokens, reading a word processor's characters as they were meant."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from statemodel.diagnostics import Diagnostic, Source, Span
from statemodel.text import canonical

_PATTERN = re.compile(
    r"""(?P<space>(?:[\s\u200b-\u200f\u2060\ufeff\xad]+|\#[^\n]*)+)
    |(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+−–‑]?[0-9]+)?)
    |(?P<word>[^\W\d²³¹⁰-⁹](?:[^\W²³¹⁰-⁹]|['’ʼ](?=[^\W\d]))*)
    |(?P<string>"[^"\n]*"|[“„”][^“”"\n]*[“”"]|"[^"”\n]*”|«(?:[^«»\n]|«[^«»\n]*»)*»|«[^«»\n]*«?[^«»\n]*»)
    |(?P<symbol>:=|\.\.|[<>=!]=|<>|\*\*|&&|\|\||.)""",
    re.VERBOSE,
)
_SYMBOLS = {"×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!=", "<>": "!=", "≔": ":="}
_OF_ONE_ARGUMENT = ("abs", "floor", "ceil", "round", "exp", "ln", "log10", "sqrt", "constant", "exponential", "fixed")


class Word(NamedTuple):
    """A token. `kind` is `number`, `word`, `string`, `symbol` or `end`."""

    kind: str
    text: str
    span: Span

    def __str__(self) -> str:
        # lark makes a string of every token, and a span's own would count the lines before it.
        return self.text

    @property
    def starts_line(self) -> bool:
        text, at = self.span.source.text, self.span.start - 1
        while at >= 0 and text[at] != "\n" and text[at].isspace():
            at -= 1
        return at < 0 or text[at] == "\n"


def tokenize(source: Source) -> list[Word]:
    words = []
    for match in _PATTERN.finditer(source.text):
        kind, text = str(match.lastgroup), match.group()
        if kind != "space":
            text = text[1:-1] if kind == "string" else canonical(_SYMBOLS.get(text, text))
            words.append(Word(kind, text, Span(source, *match.span())))
    end = words[-1].span.end if words else 0
    return [*words, Word("end", "", Span(source, end, end))]


def decimal_comma(words: list[Word], comma: int) -> Diagnostic | None:
    """The message for `1,5`, if the token at `comma` is a comma between digits."""
    if not 0 < comma < len(words) - 1 or words[comma].text != ",":
        return None
    left, right = words[comma - 1], words[comma + 1]
    touching = left.span.end + 1 == right.span.start
    if not (touching and left.kind == right.kind == "number" and left.text.isdigit() and "." not in right.text):
        return None
    remedy = f"write `{left.text}.{right.text}`"
    if len(right.text) == 3 and right.text.isdigit() and left.text != "0":
        remedy += f", or `{left.text}{right.text}` if the comma marks thousands"
    return Diagnostic(f"`{left.text},{right.text}` has a decimal comma", left.span.to(right.span), remedy)


def hidden_decimal_commas(words: list[Word]) -> Iterator[Diagnostic]:
    """Find decimal commas that would parse as separators, as in `[1,5e-4, 2,5e-4]`; `{0,1}` and `[1,2,3]` pass."""
    brackets: list[tuple[int, list[int]]] = []
    for at, word in enumerate(words):
        if word.kind != "symbol":
            continue
        if word.text in ("(", "[", "{"):
            brackets.append((at, []))
        elif word.text == "," and brackets:
            brackets[-1][1].append(at)
        elif word.text in (")", "]", "}") and brackets:
            opening, commas = brackets.pop()
            suspects = [(comma, found) for comma in commas if (found := decimal_comma(words, comma))]
            separate = bool(suspects) and _are_separators(words, opening, commas, at)
            for comma, found in suspects:
                if not separate or re.match(r"0\d", words[comma + 1].text):
                    yield as_hidden(found)


def as_hidden(found: Diagnostic) -> Diagnostic:
    return Diagnostic(found.message, found.span, f"{found.help}; if these are two numbers, put a space after the comma")


def _are_separators(words: list[Word], opening: int, commas: list[int], closing: int) -> bool:
    bracket, before = words[opening].text, words[opening - 1]
    if bracket == "(" and len(commas) == 1 and opening and before.kind == "word":
        return before.text.lower() not in _OF_ONE_ARGUMENT
    items = [word.text for word in words[opening + 1 : closing] if word.text not in (",", "-")]
    if bracket == "{":
        return not any("e-" in item.lower() for item in items if item[:1].isdigit())
    are_fractions = len(items) % 2 == 0 and set(items[::2]) == {"0"} and not set(items[1::2]) <= {"0", "1"}
    return all(map(str.isdigit, items)) and not (are_spaced(words, commas) or are_fractions)


def are_spaced(words: list[Word], commas: list[int]) -> bool:
    """Whether the writer puts a space after a separator, so that a comma without one is something else.

    The end of a line says nothing, unless each line could hold one number, whole or decimal.
    """
    gaps = [words[at].span.source.text[words[at].span.end : words[at + 1].span.start] for at in commas]
    wraps = ["\n" in gap for gap in gaps]
    is_column = any(wraps) and all(a or b for a, b in pairwise(wraps))
    return is_column or any(gap and "\n" not in gap for gap in gaps)
