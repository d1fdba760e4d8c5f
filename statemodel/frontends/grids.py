"""Lists and ranges of values typed outside a file: `1h,1day,1year`, `0..1000h:101`, `1e-5..1e-3:50:log`."""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from statemodel import limits
from statemodel.diagnostics import Source, Span, error, origin_of
from statemodel.frontends.language import types
from statemodel.frontends.language.calls import new_resolver
from statemodel.frontends.language.parser import parse_value
from statemodel.frontends.language.scope import Scope
from statemodel.frontends.language.syntax import Node
from statemodel.frontends.language.tokens import are_spaced, as_hidden, decimal_comma, tokenize
from statemodel.model import numbers
from statemodel.model.numbers import Number
from statemodel.model.units import Unit, find_unit
from statemodel.sequences import Computed
from statemodel.text import text_source

DEFAULT_TIMES: tuple[Number, ...] = tuple(10**power for power in range(6))
DEFAULT_POINTS = 11

_SMALLEST, _LARGEST = 1e-300, 1e300  # Within the range of floating point, with room for a factor.
_TIME_FORMS = "write a list such as `1h,1day,1year`, or a range such as `0..1000h:101` or `1..1e5:50:log`"


class Range(NamedTuple):
    first: Node
    last: Node
    points: int | None
    is_logarithmic: bool
    span: Span

    def between(self, start: Number, end: Number, points: int) -> Sequence[Number]:
        if not 2 <= points <= limits.RANGE_POINTS:
            raise error(f"a range has from 2 to {limits.RANGE_POINTS:,} points", self.span)
        if any(each and not _SMALLEST <= abs(numbers.to_float(each)) <= _LARGEST for each in (start, end)):
            raise error("the ends of a range must be 0, or from 1e-300 to 1e300 in size", self.span)
        if not self.is_logarithmic:
            step = numbers.multiply(numbers.subtract(end, start), Fraction(1, points - 1))
            return Computed(points, lambda i: numbers.add(start, numbers.multiply(step, i)))
        if start <= 0 or end <= 0:
            raise error("a logarithmic range cannot reach 0", self.span, "start it at a small positive value")
        ratio, first = numbers.to_float(numbers.multiply(end, numbers.invert(start))), numbers.to_float(start)
        if not _SMALLEST < ratio < _LARGEST:
            raise error("this range spans too many orders of magnitude", self.span)
        ends = {0: start, points - 1: end}
        return Computed(points, lambda i: ends.get(i) or numbers.parse(f"{first * ratio ** (i / (points - 1)):.13e}"))


def parse_items(text: str, origin: str, time_unit: Unit, forms: str) -> list[Node | Range]:
    """The values and ranges between the commas. `forms` is the help for a faulty one."""
    parts = list(_between_commas(text_source(text, origin)))
    items = [_range(part, origin, forms) if ".." in part else _parse(part, origin, forms) for part in parts]
    *others, last = items
    if others and isinstance(last, Node) and last.kind == "quantity" and all(map(_is_bare, others)):
        unit = last.children[1].text
        if find_unit(unit) != time_unit:
            message = f"{origin}: in `{text}` the unit `{unit}` could belong to all the numbers, or only to the last"
            raise error(message, help="give each number its unit")
    return items


def _is_bare(item: Node | Range) -> bool:
    return isinstance(item, Node) and item.kind == "number" and item.text != "0"


def _between_commas(source: Source) -> Iterator[str]:
    """`0,10,100` is a usual list, so only the plain signs of a decimal comma count."""
    words, depth, commas = tokenize(source), 0, []
    for at, word in enumerate(words):
        if word.kind == "symbol":
            depth += (word.text in ("(", "[")) - (word.text in (")", "]"))
            if word.text == "," and not depth:
                commas.append(at)
    is_spaced = are_spaced(words, commas)
    for comma in commas:
        if found := decimal_comma(words, comma):
            right, after = words[comma + 1].text.lower(), words[comma + 2]
            is_in_range = after.text == ".." or (comma > 1 and words[comma - 2].text == "..")
            is_one_value = len(commas) == 1 and (after.kind != "end" or "e" in right)
            if is_spaced or is_in_range or is_one_value or re.match(r"0\d|.*e-", right):
                raise error(f"{source.name}: {found.message}", help=as_hidden(found).help)
    ends = [-1, *(words[comma].span.start for comma in commas), len(source.text)]
    return (source.text[ends[i] + 1 : ends[i + 1]] for i in range(len(ends) - 1))


def _parse(text: str, origin: str, forms: str) -> Node:
    if not text.strip():
        raise error(f"{origin}: a value is missing", help=forms)
    if re.fullmatch(r"\s*[0-9.]+[-–−][0-9.]+(\s*[^\W\d]+)?\s*", text):
        raise error(f"{origin}: `{text.strip()}` could be a range or a difference", help=forms)
    return parse_value(Source(origin, text.strip()))


def _range(text: str, origin: str, forms: str) -> Range:
    span = Span.of(origin, text)
    form = re.fullmatch(r"(.*?)\.\.([^:]*)(?::\s*([0-9]{1,9})\s*)?(:\s*log\s*)?", text, re.IGNORECASE)
    if not form or "..." in text:
        raise error("this is not a range", span, forms)
    if re.fullmatch(r"\s*[1-9](\.[0-9]+)?\s*", form[1]) and re.match(r"\s*[0-9.]+[eE]-", form[2]):
        raise error("this exponent could belong to both ends, or only to the last", span, "give each end its exponent")
    start, last = form[1], _parse(form[2], origin, forms)
    if _parse(start, origin, forms).kind == "number" and (unit := unit_suffix(last)):
        start += " " + unit
    return Range(_parse(start, origin, forms), last, int(form[3]) if form[3] else None, bool(form[4]), span)


def unit_suffix(node: Node) -> str:
    """What follows the number in `3 min`, `3 / h` and `3 per 1000 h`; empty for any other form."""
    if node.kind == "quantity":
        return node.children[1].text
    if node.kind != "chain" or len(node.children) != 2 or node.children[0].kind != "number":
        return ""
    divisor = node.children[1].children[0] if node.children[1].kind == "reciprocal" else node
    is_unit = divisor.kind in ("unit", "name") and find_unit(divisor.text)
    return f"per {divisor.span.text}" if is_unit or (divisor.kind == "quantity" and " per " in node.span.text) else ""


def parse_times(text: str, time_unit: Unit) -> list[Number]:
    origin = origin_of("--times")
    times: list[Number] = []
    for item in parse_items(text, origin, time_unit, _TIME_FORMS):
        if isinstance(item, Range):
            points = DEFAULT_POINTS if item.points is None else item.points
            if points <= limits.TIMES:
                times += item.between(_time(item.first, time_unit), _time(item.last, time_unit), points)
        else:
            points = 1
            times.append(_time(item, time_unit))
        if max(points, len(times)) > limits.TIMES:
            raise error(f"{origin} gives more than {limits.TIMES:,} times")
    return times


def parse_time(text: str, time_unit: Unit, origin: str) -> Number:
    return _time(_parse(text, origin, _TIME_FORMS), time_unit)


def _time(node: Node, time_unit: Unit) -> Number:
    resolver = new_resolver(Scope(time_unit))
    if node.kind == "name":
        raise error(f"`{node.text}` is not a time", node.span, _TIME_FORMS)
    value = resolver.constant(types.require_time(resolver.single(node), node.span, _TIME_FORMS), node.span, "a time")
    if not 0 <= value < 10**300:
        raise error(f"a time cannot be {'negative' if value < 0 else 'so large'}", node.span)
    if value and numbers.to_float(value) < _SMALLEST:
        raise error("a time cannot be so small", node.span)
    return value
