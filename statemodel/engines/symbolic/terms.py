"""Formulas as plain trees, which can be compared, printed and sent between processes."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

_LONG_POWER = 100  # From this power on, a number is shorter as it is written than worked out.


class Term(NamedTuple):
    """`kind` is `number`, `decimal`, `symbol`, `call`, `phrase`, `+`, `*` or `^`. `name` holds a name or digits."""

    kind: str
    parts: tuple["Term", ...] = ()
    name: str = ""
    value: int | Fraction = 0


def number(value: int | Fraction) -> Term:
    return Term("number", value=value.numerator if value.denominator == 1 else value)


def decimal(digits: str) -> Term:
    return negative(decimal(digits[1:])) if digits.startswith("-") else Term("decimal", name=digits)


def symbol(name: str) -> Term:
    return Term("symbol", name=name)


def call(function: str, *arguments: Term) -> Term:
    return Term("call", arguments, function)


def phrase(operator: str, *arguments: Term) -> Term:
    """One of `PHRASES`, which only a rate that varies with the time is left with."""
    return Term("phrase", arguments, operator)


PHRASES = ("if", "and", "or", "not", "=", "!=", "<", "<=", ">", ">=")
ZERO, ONE, TIME, INFINITY = number(0), number(1), symbol("t"), call("infinity")


def summands(term: Term) -> tuple[Term, ...]:
    return term.parts if term.kind == "+" else (term,)


def factors(term: Term) -> tuple[Term, ...]:
    return term.parts if term.kind == "*" else (term,)


def add(*terms: Term) -> Term:
    flat = [inner for term in terms for inner in summands(term)]
    constant = sum(term.value for term in flat if term.kind == "number")
    parts = [term for term in flat if term.kind != "number"]
    if constant:
        first = next(at for at, term in enumerate(flat) if term.kind == "number")
        parts.insert(first, number(constant))
    return Term("+", tuple(parts)) if len(parts) > 1 else parts[0] if parts else ZERO


def multiply(*terms: Term) -> Term:
    """A numeric coefficient comes first."""
    constant: int | Fraction = 1
    parts = []
    for term in terms:
        for inner in factors(term):
            if inner.kind == "number":
                constant *= inner.value
            else:
                parts.append(inner)
    if not constant or not parts:
        return number(constant)
    parts = parts if constant == 1 else [number(constant), *parts]
    return Term("*", tuple(parts)) if len(parts) > 1 else parts[0]


def power(base: Term, exponent: Term | int) -> Term:
    exponent = number(exponent) if isinstance(exponent, int) else exponent
    count = exponent.value
    if exponent.kind == "number" and isinstance(count, int):
        if count in (0, 1):
            return base if count else ONE
        if base.kind == "number" and base.value and abs(count) < _LONG_POWER:
            return number(Fraction(base.value) ** count)
        if base.kind == "*":
            return multiply(*(power(part, exponent) for part in base.parts))
        if base.kind == "^":
            return power(base.parts[0], multiply(base.parts[1], exponent))
    return Term("^", (base, exponent))


def negative(term: Term) -> Term:
    return multiply(number(-1), term)


def divide(dividend: Term, divisor: Term) -> Term:
    return multiply(dividend, power(divisor, -1))


def exp(exponent: Term) -> Term:
    return ONE if exponent == ZERO else call("exp", exponent)


def sqrt(term: Term) -> Term:
    return term if term in (ZERO, ONE) else call("sqrt", term)


def is_negative(term: Term) -> bool:
    """Whether it is written with a leading minus."""
    return factors(term)[0].value < 0


def nodes(term: Term) -> Iterator[Term]:
    pending = [term]
    while pending:
        yield (node := pending.pop())
        pending += node.parts[::-1]


def symbols_in(term: Term) -> set[str]:
    return {node.name for node in nodes(term) if node.kind == "symbol"}


def replaced(term: Term, replacements: Mapping[Term, Term]) -> Term:
    if term in replacements:
        return replacements[term]
    return term._replace(parts=tuple(replaced(part, replacements) for part in term.parts)) if term.parts else term


def unused_name(wanted: str, taken: set[str]) -> str:
    """A name like the wanted one, which is added to the taken ones."""
    while wanted in taken:
        wanted += "_"
    taken.add(wanted)
    return wanted
