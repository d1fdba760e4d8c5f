"""The times at which curves are given: `0..1000h:101`, `1..1e5:50:log`, `1h,1day,1year`."""

import re
from fractions import Fraction

from statemodel import limits
from statemodel.diagnostics import Source, Span, error
from statemodel.language import types
from statemodel.language.parser import parse_value
from statemodel.language.resolver import Resolver
from statemodel.language.scope import Scope
from statemodel.language.syntax import Node
from statemodel.language.tokens import hidden_decimal_commas, tokenize
from statemodel.model import numbers
from statemodel.model.numbers import Number
from statemodel.model.units import Unit

DEFAULT_TIMES: tuple[Number, ...] = tuple(10**power for power in range(6))

_DEFAULT_POINTS = 11
_FORMS = "write a list such as `1h,1day,1year`, or a range such as `0..1000h:101` or `1..1e5:50:log`"


def parse_times(text: str, time_unit: Unit, origin: str = "--times") -> list[Number]:
    # `0,10,100` is a usual list, so only the plain signs of a decimal comma count: mixed spacing, `0,05`, `1,5e-4`.
    for found in hidden_decimal_commas(tokenize(Source(origin, f"({text})")), units_tell=False):
        raise error(f"{origin}: {found.message}", help=found.help)
    items = text.split(",")
    if len(items) > 1 and any(".." in item for item in items) and re.search(r"\d,\d+\.\.|\.\.\d+,\d", text):
        raise error(f"{origin}: a range in `{text}` seems to have a decimal comma", help="write a decimal point")
    times: list[Number] = []
    for item in items:
        times += _range(item, time_unit, origin) if ".." in item else [parse_time(item, time_unit, origin)]
        if len(times) > limits.TIMES:
            raise error(f"{origin} gives more than {limits.TIMES:,} times")
    return times


def parse_time(text: str, time_unit: Unit, origin: str) -> Number:
    return _time(_parse(text, origin), time_unit)


def _parse(text: str, origin: str) -> Node:
    if not text.strip():
        raise error(f"{origin}: a time is missing", help=_FORMS)
    return parse_value(Source(origin, text.strip()))


def _time(node: Node, time_unit: Unit) -> Number:
    resolver = Resolver(Scope(time_unit))
    if node.kind == "name":
        raise error(f"`{node.text}` is not a time", node.span, _FORMS)
    value = resolver.constant(types.require_time(resolver.single(node), node.span, _FORMS), node.span, "a time")
    if not 0 <= value < 10**300:
        raise error(f"a time cannot be {'negative' if value < 0 else 'so large'}", node.span)
    return value


def _range(text: str, time_unit: Unit, origin: str) -> list[Number]:
    span = Span(Source(origin, text), 0, len(text))
    form = re.fullmatch(r"(.*?)\.\.([^:]*)(?::\s*([0-9]{1,9})\s*)?(:\s*log\s*)?", text, re.IGNORECASE)
    if not form:
        raise error("this is not a range", span, _FORMS)
    first, last = _parse(form[1], origin), _parse(form[2], origin)
    if first.kind == "number" and last.kind == "quantity":
        first = last._replace(children=(first, last.children[1]))
    start, end, points = _time(first, time_unit), _time(last, time_unit), int(form[3] or _DEFAULT_POINTS)
    if not 2 <= points <= limits.TIMES:
        raise error(f"a range has from 2 to {limits.TIMES:,} points", span)
    steps = [Fraction(i, points - 1) for i in range(points)]
    if not form[4]:
        return [numbers.add(start, numbers.multiply(numbers.subtract(end, start), step)) for step in steps]
    if not (start and end):
        raise error("a logarithmic range cannot reach 0", span, "start it at a small time, such as `1 s`")
    ratio = numbers.to_float(numbers.multiply(end, numbers.invert(start)))
    if not 1e-300 < ratio < 1e300:
        raise error("this range spans too many orders of magnitude", span)
    inner = [numbers.parse(f"{numbers.to_float(start) * ratio ** float(step):.14e}") for step in steps[1:-1]]
    return [start, *inner, end]
