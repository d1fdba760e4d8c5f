"""`markov(file, set, NAME = VALUE, …)`: another file's state model as a block."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING

from statemodel.diagnostics import ModelError, Span, error, noted, parameter_hint
from statemodel.frontends.language import types
from statemodel.frontends.language.syntax import Node, keyword_argument, node
from statemodel.frontends.language.types import Typed, Value, leaves_of
from statemodel.model import numbers
from statemodel.model.description import Description, Markov
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import STATE, TIME, Expression, MeasureCall, parameters_in
from statemodel.model.units import PERCENT, Unit

if TYPE_CHECKING:
    from statemodel.frontends.language.resolver import Resolver


def markov_block(resolver: "Resolver", call: Node, file: str) -> Markov:
    scope, (path, up, *given) = resolver.scope, call.children
    specification = replace(scope.attachments.model(path, file), max_states=scope.max_states)
    own = specification.describe([]) if given else None
    arguments: list[Expression] = []
    overrides: dict[str, Node] = {}
    for written in given:
        if not (pair := keyword_argument(written)):
            raise error("a value for the state model needs its parameter's name", written.span, "write `NAME = VALUE`")
        assert own
        name, names = pair[0].text, [each.name for each in own.parameters]
        if name not in names or name in overrides:
            message = f"`{name}` is given twice" if name in overrides else f"{file} has no parameter `{name}`"
            raise error(message, pair[0].span, None if name in overrides else parameter_hint(name, names))
        items, overrides[name] = _passed(resolver, own, name, pair[1])
        arguments += items
    try:
        model = replace(specification, overrides=overrides).with_set(up)
    except ModelError as failure:
        raise noted(failure, f"in the state model that {call.span!r} makes a block of") from None
    if not isinstance(measure := model.measures[0].expression, MeasureCall):
        raise error(f"`{up.span.text}` is a block there, but a set of states is needed", up.span)
    scope.warnings += model.warnings
    scope.unpassed |= {each.name: file for each in model.parameters if each.name not in overrides}
    return Markov(call.span, (), tuple(arguments), model, measure.subject, scope.max_states)


def _passed(resolver: "Resolver", model: Description, name: str, written: Node) -> tuple[list[Expression], Node]:
    """The value's expressions, and the value as the other file would read it."""
    parameter = next(each for each in model.parameters if each.name == name)
    if written.kind == "name" and parameter.names and not resolver.key(written.text):
        return [], written  # One of the other model's named values.
    value, span, unit = resolver.value(written), written.span, resolver.scope.time_unit
    expressions, literals = [], []
    for item in leaves_of(value):
        expression = resolver.unmeasured(types.require_value(item, span).expression, span, "a parameter", STATE | TIME)
        if item.dimension:
            expression = resolver.scope.plain_numbers.converted(expression, item.dimension)
        number = constant_value(expression)
        is_count = name in model.with_sources(model.shaping) and not parameter.dimension and isinstance(number, int)
        if is_count or item.names or name in model.with_sources(model.sizing):
            resolver.scope.sizing |= parameters_in([expression])
        is_plain = not (item.names or item.dimension or _is_share(item, written)) and bool(number)
        if is_plain and (item.units - {PERCENT} and item.dimension is None and parameter.dimension):
            item = item._replace(dimension=parameter.dimension)  # Such as `2 * k * 4 h`, where `k` has no unit.
        elif is_plain and not is_count and unit != model.time_unit and name in _timing_parameters(model):
            message = f"this has no unit, and {model.name} counts time in `{model.time_unit.symbol}`"
            raise error(message, span, "give a time or a rate its unit; write a pure number as `VALUE * 100 %`")
        expressions.append(expression)
        literals.append(_literal(item, number, unit, span))
    return expressions, _listed(value, iter(literals), span)


def _listed(value: Value, literals: Iterator[Node], span: Span) -> Node:
    if not isinstance(value, list):
        return next(literals)
    return node("list", "", tuple(_listed(item, literals, span) for item in value), span)


def _is_share(item: Typed, written: Node) -> bool:
    """In `lam * 50 %`, a parameter with no unit may well be a rate."""
    is_declared = "".join(written.span.text.split()).endswith("*100%")
    return item.units == {PERCENT} and (item.dimension is not None or is_declared)


def _timing_parameters(model: Description) -> set[str]:
    rates = [each for rule in model.rules for each in (rule.rate, *(rule.clock.arguments if rule.clock else ()))]
    everything = [each.name for each in model.parameters]
    return model.with_sources(everything if model.has("calendar") else parameters_in(rates))


def _literal(item: Typed, number: numbers.Number, time_unit: Unit, span: Span) -> Node:
    if item.names:
        return node("truth" if item.kind == "a condition" else "name", item.names[int(number)], (), span)

    def amount(value: numbers.Number) -> Node:
        return node("exact", str(Fraction(value)), (), span)

    if not item.dimension:
        share = (amount(numbers.multiply(number, 100)), node("unit", "%", (), span))
        return node("chain", "*", share, span) if item.units == {PERCENT} else amount(number)
    unit = node("power", "", (node("unit", time_unit.symbol, (), span), amount(item.dimension)), span)
    return node("chain", "*", (amount(number), unit), span)
