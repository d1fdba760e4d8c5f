"""Cutting PRISM text into tokens, and feeding them to the grammar."""

import re
from collections.abc import Iterator
from functools import cache
from typing import cast

from statemodel.diagnostics import ModelError, Source, Span
from statemodel.frontends.language.lalr import Feed, Grammar, UnexpectedError
from statemodel.frontends.language.tokens import Word
from statemodel.frontends.prism.expressions import FUNCTIONS
from statemodel.frontends.prism.syntax import Builder, Item
from statemodel.frontends.prism.syntax_errors import explain, require_ctmc
from statemodel.text import canonical

_PATTERN = re.compile(
    r"""(?P<space>(?:[\s\u200b-\u200f\u2060\ufeff\xad]+|//[^\n]*)+)
    |(?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+−–‑]?[0-9]+)?)
    |(?P<primed>[^\W\d]\w*+[ \t]*['’′])
    |(?P<word>[^\W\d]\w*)
    |(?P<string>"[^"\n]*"|[“„”][^“”"\n]*[“”"])
    |(?P<symbol><=>|=>|->|\.\.|[<>!]=|.)""",
    re.VERBOSE,
)
_TERMINALS = {"number": "NUMBER", "primed": "PRIMED", "end": "$END"}
_SYMBOLS = {"≤": "<=", "≥": ">=", "≠": "!=", "→": "->", "×": "*"}  # As text copied from a paper has them.
_OPERATORS = ("P", "R", "S", "F", "G", "U", "I", "C")
_RELATIONS = ("<", "<=", ">", ">=")
_EXTREME = re.compile("([PR]?)(?:min|max){1,2}")


def parse_model(source: Source) -> list[Item]:
    words = _tokenize(source)
    require_ctmc(words)
    return _parse(words, "model_file")


def parse_properties(source: Source) -> list[Item]:
    return _parse(list(_without_extremes(_tokenize(source))), "property_file")


@cache
def _grammar() -> Grammar:
    return Grammar("prism", ["model_file", "property_file"], Builder(visit_tokens=False))


def _tokenize(source: Source) -> list[Word]:
    words = []
    for match in _PATTERN.finditer(source.text):
        kind, text = str(match.lastgroup), match.group()
        if kind != "space":
            if kind == "string":
                text = text[1:-1]
            elif kind == "primed":
                text = text[:-1].rstrip()
            words.append(Word(kind, canonical(_SYMBOLS.get(text, text)), Span(source, *match.span())))
    end = words[-1].span.end if words else 0
    return [*words, Word("end", "", Span(source, end, end))]


def _without_extremes(words: list[Word]) -> Iterator[Word]:
    """A CTMC has no choices, so `Pmax`, `Rmin` and `R{"cost"}max` ask what `P` and `R` do."""
    for at, word in enumerate(words):
        extreme = _EXTREME.fullmatch(word.text) if word.kind == "word" else None
        if not (extreme and _is_asked([each.text for each in words[at + 1 : at + 4]])):
            yield word
        elif extreme[1]:
            yield word._replace(text=extreme[1])
        elif words[at - 1].text not in ("}", "P", "R"):
            yield word


def _is_asked(following: list[str]) -> bool:
    """Other tools let a model use such words as names."""
    return following[0] == "{" or following[:2] == ["=", "?"] or (following[0] in _RELATIONS and following[2:] == ["["])


def _parse(words: list[Word], start: str) -> list[Item]:
    feed, in_properties, parsed = Feed(_grammar(), start), start == "property_file", None
    semicolon = _grammar().literals[";"]
    for at, word in enumerate(words):
        terminal = _terminal(words, at, feed, in_properties)
        may_end = in_properties and (word.starts_line or word.kind == "end")  # A property needs no `;` there.
        if may_end and not feed.accepts(terminal) and feed.accepts(semicolon):
            feed.take(semicolon, word)
            terminal = _terminal(words, at, feed, in_properties)
        try:
            parsed = feed.take(terminal, word)
        except UnexpectedError as unexpected:
            raise ModelError(explain(words, at, unexpected.expected, in_properties)) from None
    return cast(list[Item], parsed)


def _terminal(words: list[Word], at: int, feed: Feed, in_properties: bool) -> str:
    word, literals = words[at], _grammar().literals
    if word.kind in _TERMINALS:
        return _TERMINALS[word.kind]
    if word.kind == "string":
        return "TITLE" if "TITLE" in feed.choices and (words[at + 1].text == ":" or not in_properties) else "STRING"
    if word.kind == "symbol":
        return "RELATION" if word.text in _RELATIONS else literals.get(word.text, "?")
    if word.text in _OPERATORS:
        # PRISM reserves these letters, but other tools let a model use them as names.
        return literals[word.text] if in_properties and _is_operator(words, at, feed) else "NAME"
    if word.text in (*FUNCTIONS, "func") and words[at + 1].text == "(":
        return "FUNCTION"
    keyword = literals.get(word.text)
    return keyword if keyword and (word.text in ("true", "false") or feed.accepts(keyword)) else "NAME"


def _is_operator(words: list[Word], at: int, feed: Feed) -> bool:
    following = [word.text for word in words[at + 1 : at + 3]]
    is_query = following[0] in ("{", *_RELATIONS) or following == ["=", "?"]
    if words[at].text in "PRS" and feed.accepts("NUMBER"):
        return is_query
    return feed.accepts(_grammar().literals[words[at].text])
