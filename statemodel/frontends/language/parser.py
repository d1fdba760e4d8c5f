"""Feeding tokens to the grammar, and carrying on after a syntax error."""

from collections.abc import Container
from functools import cache
from typing import Any, cast

from statemodel import limits
from statemodel.diagnostics import Diagnostic, ModelError, Source, faults_in
from statemodel.frontends.language.lalr import Feed, Grammar, UnexpectedError
from statemodel.frontends.language.syntax import Builder, Declaration, Definition, Node
from statemodel.frontends.language.syntax_errors import DECLARATION_WORDS, explain
from statemodel.frontends.language.tokens import Word, hidden_decimal_commas, tokenize
from statemodel.model.units import find_unit

_COMPARATORS = ("==", "!=", "<", "<=", ">", ">=")
_TERMINALS = {"number": "NUMBER", "string": "STRING", "end": "$END"}


class _SyntaxError(Exception):
    def __init__(self, diagnostic: Diagnostic, at: int) -> None:
        self.diagnostic, self.at = diagnostic, at


def parse_model(source: Source) -> list[Declaration]:
    return cast(list[Declaration], _parse(source, "model_file"))


def parse_value(source: Source) -> Node:
    return cast(Node, _parse(source, "value"))


def parse_measure(source: Source) -> Definition:
    return cast(Definition, _parse(source, "given_measure"))


@cache
def _grammar() -> Grammar:
    return Grammar("sam", ["model_file", "value", "given_measure"], Builder(visit_tokens=False))


def _parse(source: Source, start: str) -> Any:
    words = tokenize(source)
    faults: list[Diagnostic] = []
    at, parsed = 0, None
    while len(faults) < limits.REPORTED_ERRORS:
        try:
            parsed = _feed(words, at, start)
            break
        except _SyntaxError as failure:
            faults.append(failure.diagnostic)
            following = range(max(failure.at, at + 1, _end_of_part(words, at, failure.at)), len(words) - 1)
            at = next((i for i in following if _starts_declaration(words, i)), 0)
            if not at or start != "model_file":
                break
    spans = {fault.span for fault in faults}
    faults += [fault for fault in hidden_decimal_commas(words) if fault.span not in spans]
    if faults:
        faults.sort(key=lambda fault: fault.span.start if fault.span else 0)
        raise ModelError(*faults[: limits.REPORTED_ERRORS])
    return parsed


def _feed(words: list[Word], first: int, start: str) -> Any:
    feed, literals, parsed = Feed(_grammar(), start), _grammar().literals, None
    for at in range(first, len(words)):
        word = words[at]
        if word.kind == "symbol" and word.text == ";" and not _starts_change(words, at + 1):
            continue
        try:
            parsed = feed.take(_terminal(words, at, feed.choices, literals), word)
        except UnexpectedError as unexpected:
            raise _SyntaxError(explain(words, at, unexpected.expected), at) from None
        except ModelError as failure:
            raise _SyntaxError(faults_in(failure)[0], at) from None
    return parsed


def _terminal(words: list[Word], at: int, acceptable: Container[str], literals: dict[str, str]) -> str:
    word = words[at]
    if word.kind in _TERMINALS:
        return _TERMINALS[word.kind]
    if word.kind == "symbol":
        if word.text in _COMPARATORS:
            return "COMPARATOR"
        return "UNIT_WORD" if word.text == "%" else literals.get(word.text, "?")
    keyword = literals.get(word.text.lower())
    if keyword and keyword in acceptable and not ("NAME" in acceptable and words[at + 1].text == ":="):
        return keyword
    if keyword in ("IF", "NOT") and "NUMBER" in acceptable:
        return keyword
    if "NAME" in acceptable and _starts_declaration(words, at) and words[at + 1].text.lower() not in literals:
        return "?"  # The line before is unfinished; taking this keyword as a name would move the message.
    if words[at + 1].text == "=" and word.starts_line:
        return "NAME"  # `s = 3` lacks its `param`, and is no comparison with the number that ends the line before.
    return "UNIT_WORD" if "UNIT_WORD" in acceptable and find_unit(word.text) else "NAME"


def _end_of_part(words: list[Word], first: int, fault: int) -> int:
    """Where the part that holds a fault ends; 0 if there is none."""
    depth, is_part = 0, False
    for at in range(first, len(words) - 1):
        if not depth and _starts_declaration(words, at):
            is_part = words[at].text.lower() == "part"
        if words[at].kind == "symbol":
            depth += (words[at].text == "{") - (words[at].text == "}")
        if at >= fault and not (is_part and (depth or words[at].text != "}")):
            return at if is_part else 0
    return len(words)


def _starts_declaration(words: list[Word], at: int) -> bool:
    word = words[at]
    named = word.kind == "word" and words[at + 1].kind in ("word", "string")
    return named and word.text.lower() in DECLARATION_WORDS and word.starts_line


def _starts_change(words: list[Word], at: int) -> bool:
    """A semicolon before anything else only ends a line, as it does in other languages."""
    if words[at].kind != "word":
        return words[at].kind != "end" and words[at].text != "}"
    return words[at + 1].kind == "symbol" and words[at + 1].text in (":=", "[", "=", ".")
