"""Replacing a parameter's value, where the replacement can mean only one thing."""

from statemodel.diagnostics import Span, error
from statemodel.frontends.language import types
from statemodel.frontends.language.calls import new_resolver
from statemodel.frontends.language.scope import Scope
from statemodel.frontends.language.syntax import Definition, Node
from statemodel.frontends.language.types import Typed, Value, depth_of, leaves_of, shaped_like
from statemodel.model import numbers
from statemodel.model.description import Exact
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import Constant
from statemodel.model.numbers import Number
from statemodel.model.units import PERCENT, Unit


def overridden(scope: Scope, parameter: Definition, written: Value, replacement: Node) -> Value:
    """In the replacement the parameter's own name stands for its value in the file, as in `lam = 2 * lam`."""
    name, span = parameter.name.text, replacement.span
    own = leaves_of(written)
    names = own[0].names if own and replacement.text not in scope.value_names else ()
    value = new_resolver(scope, {name: written}).value(replacement, names)
    if (depth := depth_of(written)) != depth_of(value):
        forms = {0: "one value, not a list", 1: "a list, such as `[1, 2]`", 2: "a list of lists, such as `[[1], [2]]`"}
        raise error(f"`{name}` takes {forms.get(depth, f'lists nested {depth} deep')}", span)
    if not own:
        return value
    like = own[0]._replace(units=frozenset().union(*(item.units for item in own)))
    return shaped_like(value, (_checked(scope, parameter, like, item, span) for item in leaves_of(value)))


def replaced(written: Value, value: Exact, span: Span) -> Value:
    pairs = zip(leaves_of(written), value if isinstance(value, tuple) else [value], strict=True)
    return shaped_like(written, [item._replace(expression=Constant(span, each)) for item, each in pairs])


def _checked(scope: Scope, parameter: Definition, written: Typed, value: Typed, span: Span) -> Typed:
    name, original = parameter.name.text, parameter.value.span.text
    types.require_value(value, span)
    if bool(written.names) != bool(value.names) or (written.kind == "a condition") != (value.kind == "a condition"):
        raise error(f"`{name}` is {written.kind}, but this is {value.kind}", span)
    if value.names:
        return value
    if value.dimension and (written.units == {PERCENT} or (written.dimension or 0) * value.dimension < 0):
        kind = types.dimension_text(written.dimension) if written.dimension else "a share"
        raise error(f"`{name}` is {kind} (`{original}`), but this is {types.dimension_text(value.dimension)}", span)
    if written.dimension and value.dimension == 0 and value.units == {PERCENT}:
        message = f"`{name}` is {types.dimension_text(written.dimension)} (`{original}`), but this is a share"
        raise error(message, span, f"for a share of the file's value write `{span.text} * {name}`")
    if value.units or value.dimension != 0 or value.expression.uses:
        return value
    number = constant_value(value.expression)
    if number and (readings := _readings(scope.time_unit, written, number)):
        own = None if written.expression.uses else numbers.to_float(constant_value(written.expression))
        if numbers.to_float(number) == own:
            return written
        message = f"`{name}` is written as `{original}`, so a plain {numbers.show(number)} could mean {readings}"
        raise error(message, span, "give the unit")
    return value._replace(dimension=written.dimension, units=written.units)


def _readings(time_unit: Unit, written: Typed, number: Number) -> str | None:
    """The two things that a plain number could mean in place of what is written, if there are two."""
    shown = numbers.show(number)
    if written.units == {PERCENT}:
        return f"`{shown} %` or `{numbers.show(numbers.multiply(number, 100))} %`"
    others = sorted(unit for unit in written.units if unit.power and unit != time_unit)
    if not others or written.dimension == 0:
        return None
    is_rate = (written.dimension or 0) < 0
    spelt = (f"per {unit.symbol}" if is_rate and unit.power > 0 else unit.symbol for unit in (others[0], time_unit))
    return " or ".join(f"`{shown} {each}`" for each in spelt)
