"""Cutting text into tokens, reading a word processor's characters as they were meant."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from statemodel.diagnostics import Diagnostic, Source, Span

_PATTERN = re.compile(
    r"""(?P<space>(?:[\s\u200b-\u200f\u2060\ufeff\xad]+|\#[^\n]*)+)
    |(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+−–‑]?[0-9]+)?)
    |(?P<word>[^\W\d²³¹⁰-⁹](?:[^\W²³¹⁰-⁹]|['’ʼ](?=[^\W\d]))*)
    |(?P<string>"[^"\n]*"|[“„”][^“”"\n]*[“”"]|"[^"”\n]*”|«[^»\n]*»)
    |(?P<symbol>:=|\.\.|[<>=!]=|<>|\*\*|&&|\|\||.)""",
    re.VERBOSE,
)
_CHARACTERS = str.maketrans({"−": "-", "–": "-", "‑": "-", "\u00b5": "\u03bc", "’": "'", "ʼ": "'"})
_SYMBOLS = {"×": "*", "·": "*", "⋅": "*", "∗": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!=", "<>": "!=", "≔": ":="}


class Word(NamedTuple):
    """A token. `kind` is `number`, `word`, `string`, `symbol` or `end`."""

    kind: str
    text: str
    span: Span

    @property
    def starts_line(self) -> bool:
        text, start = self.span.source.text, self.span.start
        return not text[text.rfind("\n", 0, start) + 1 : start].strip()


def canonical(name: str) -> str:
    """One spelling for the characters that have several code points."""
    return name.translate(_CHARACTERS)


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


def hidden_decimal_commas(words: list[Word], units_tell: bool = True) -> Iterator[Diagnostic]:
    """Find decimal commas that would parse as separators, as in `[1,5e-4, 2,5e-4]`; `{0,1}` and `[1,2,3]` pass."""
    brackets: list[tuple[str, list[int]]] = []
    for at, word in enumerate(words):
        if word.kind != "symbol":
            continue
        if word.text in ("(", "[", "{"):
            brackets.append((word.text, []))
        elif word.text == "," and brackets:
            brackets[-1][1].append(at)
        elif word.text in (")", "]", "}") and brackets:
            bracket, commas = brackets.pop()
            spaced = bracket != "{" and any(words[c].span.end < words[c + 1].span.start for c in commas)
            for comma in commas:
                if (found := decimal_comma(words, comma)) and (spaced or _reads_as_fraction(words, comma, units_tell)):
                    remedy = f"{found.help}; if these are two numbers, put a space after the comma"
                    yield Diagnostic(found.message, found.span, remedy)


def _reads_as_fraction(words: list[Word], comma: int, units_tell: bool) -> bool:
    right = words[comma + 1].text.lower()
    if re.match(r"0\d", right):
        return True
    before, after = words[comma - 2], words[comma + 2]
    unit_on_one = before.text in ("(", "[", ",") and (after.kind == "word" or after.text == "%")
    return (units_tell and unit_on_one) or ("e-" in right and before.text not in ("=", "<", ">"))
