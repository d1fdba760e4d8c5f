"""The one walk that writes a formula, with its signs and brackets, and its spellings as text, for SymPy and as Python.

A notation overrides the spellings of the parts. Those for LaTeX and MathML are beside their writers.
"""

import keyword
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from typing import ClassVar

from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.terms import Term

CHOICE, CONNECTION, COMPARISON, SUM, PRODUCT, POWER, ATOM = range(-3, 4)

# Python's compiler recurses once for each term of a sum.
_TERMS_IN_A_ROW = 200
_LONGEST_DECIMAL = 10**4000  # Python refuses a decimal literal of over 4300 digits.


class Notation:
    """The model's own language, so that a formula can be pasted into a measure."""

    times, minus, caret = "*", "-", "^"
    functions: Mapping[str, str] = {"infinity": "inf"}
    # The kinds of term that only stand on the left of an equation. Each has a name, and its parts in order.
    templates: ClassVar[dict[str, str]] = {
        "function": "{name}({0})",
        "derivative": "d{name}/d{0}",
        "transform": "L[{name}]({0})",
        "entry": "{name}[{0}, {1}]",
    }

    def text(self, term: Term, context: int = CHOICE) -> str:
        text, level = self._spell(term)
        return self.bracketed(text) if level < context else text

    def bracketed(self, text: str) -> str:
        return f"({text})"

    def symbol(self, name: str) -> str:
        return name

    def integer(self, value: int) -> str:
        return f"{Decimal(value):f}"  # `str` refuses long integers.

    def decimal(self, digits: str) -> tuple[str, int]:
        return digits, ATOM

    def call(self, name: str, arguments: tuple[Term, ...]) -> tuple[str, int]:
        listed = f"({', '.join(map(self.text, arguments))})" if arguments else ""
        return self.functions.get(name, name) + listed, ATOM

    def power(self, base: Term, exponent: Term) -> str:
        return self.text(base, ATOM) + self.caret + self.text(exponent, ATOM)

    def product(self, factors: list[Term]) -> str:
        return self.times.join(self.text(factor, PRODUCT) for factor in factors)

    def fraction(self, above: list[Term], below: list[Term]) -> str:
        return f"{self.product(above)}/{self.text(below[0], POWER) if len(below) == 1 else f'({self.product(below)})'}"

    def sum(self, signed: list[tuple[str, str]]) -> str:
        text = "".join(f" {self.minus if sign == '-' else sign} {part}" for sign, part in signed[1:])
        return (self.minus if signed[0][0] == "-" else "") + signed[0][1] + text

    def word(self, word: str) -> str:
        return f" {word} "

    def _phrase(self, operator: str, parts: tuple[Term, ...]) -> tuple[str, int]:
        if operator == "if":
            words = map(self.word, ("if", "then", "else"))
            return "".join(w + self.text(p, CONNECTION) for w, p in zip(words, parts, strict=True)).strip(), CHOICE
        if operator == "not":
            return (self.word(operator) + self.text(parts[0], SUM)).strip(), COMPARISON
        level = CONNECTION if operator in ("and", "or") else COMPARISON
        return self.word(operator).join(self.text(each, level + 1) for each in parts), level

    def _spell(self, term: Term) -> tuple[str, int]:
        if term.kind == "symbol":
            return self.symbol(term.name), ATOM
        if term.kind in self.templates:
            return self.templates[term.kind].format(*map(self.text, term.parts), name=self.symbol(term.name)), ATOM
        if term.kind == "decimal":
            return self.decimal(term.name)
        if term.kind == "call":
            return self.call(term.name, term.parts)
        if term.kind == "phrase":
            return self._phrase(term.name, term.parts)
        if term.kind == "+" or terms.is_negative(term):
            parts = term.parts if term.kind == "+" else [term]
            signed = [("-", terms.negative(part)) if terms.is_negative(part) else ("+", part) for part in parts]
            return self.sum([(sign, self.text(part, PRODUCT)) for sign, part in signed]), SUM
        if term.kind == "number" and isinstance(term.value, int):
            return self.integer(term.value), ATOM
        above, below = split_fraction(term)
        if below:
            return self.fraction(above, below), PRODUCT
        return (self.power(*term.parts), POWER) if term.kind == "^" else (self.product(above), PRODUCT)


def split_fraction(term: Term) -> tuple[list[Term], list[Term]]:
    above, below = list[Term](), list[Term]()
    for factor in term.parts if term.kind == "*" else [term]:
        if factor.kind == "number":
            for side, whole in ((above, factor.value.numerator), (below, factor.value.denominator)):
                if whole != 1:
                    side.append(terms.number(whole))
        elif factor.kind == "^" and factor.parts[1].kind == "number" and factor.parts[1].value < 0:
            below.append(terms.power(factor.parts[0], terms.negative(factor.parts[1])))
        else:
            above.append(factor)
    return above or [terms.ONE], below


def is_python_name(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name) and unicodedata.normalize("NFKC", name) == name


class _PythonSyntax(Notation):
    caret = "**"

    def sum(self, signed: list[tuple[str, str]]) -> str:
        if len(signed) <= _TERMS_IN_A_ROW:
            return super().sum(signed)
        rows = (signed[first : first + _TERMS_IN_A_ROW] for first in range(0, len(signed), _TERMS_IN_A_ROW))
        return self.sum([("+", f"({self.sum(row)})") for row in rows])


class SympyNotation(_PythonSyntax):
    """For `sympy.sympify`, given the parameters and `t` as symbols."""

    functions: Mapping[str, str] = {"infinity": "oo", "ln": "log", "abs": "Abs", "min": "Min", "max": "Max"}

    def symbol(self, name: str) -> str:
        return name if is_python_name(name) else f"Symbol({name!r})"


class PythonNotation(_PythonSyntax):
    """With `precise`, for mpmath."""

    functions: Mapping[str, str] = {"infinity": "inf", "ln": "log"}

    def __init__(self, names: Mapping[str, str], precise: bool) -> None:
        self.names, self.precise = names, precise

    def symbol(self, name: str) -> str:
        return self.names.get(name, name)

    def integer(self, value: int) -> str:
        return super().integer(value) if value < _LONGEST_DECIMAL else hex(value)

    def decimal(self, digits: str) -> tuple[str, int]:
        return f'mpf("{digits}")', ATOM

    def fraction(self, above: list[Term], below: list[Term]) -> str:
        text = super().fraction(above, below)
        is_of_integers = all(factor.kind == "number" for factor in (*above, *below))
        return "mpf(1)*" + text if self.precise and is_of_integers else text
