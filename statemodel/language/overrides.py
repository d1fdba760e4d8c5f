"""Replacing a parameter's value, where the replacement can mean only one thing."""

from fractions import Fraction

from statemodel.diagnostics import Span, error, warning
from statemodel.language import types
from statemodel.language.resolver import Resolver
from statemodel.language.scope import Scope
from statemodel.language.syntax import Definition, Node
from statemodel.language.types import Typed, Value
from statemodel.model import numbers
from statemodel.model.evaluation import constant_value
from statemodel.model.units import PERCENT


def overridden(scope: Scope, parameter: Definition, written: Value, replacement: Node) -> Value:
    """In the replacement the parameter's own name stands for its value in the file, as in `lam = 2 * lam`."""
    name, span = parameter.name.text, replacement.span
    model = written[0] if isinstance(written, list) and written else written
    value = Resolver(scope, {name: written}).value(replacement, model.names if isinstance(model, Typed) else ())
    if isinstance(value, Typed) and isinstance(written, Typed):
        return _checked(scope, parameter, written, value, span)
    if isinstance(value, list) and isinstance(written, list):
        if not written:
            return value
        like = written[0]._replace(units=frozenset().union(*(item.units for item in written)))
        return [_checked(scope, parameter, like, item, span) for item in value]
    form = "a list, such as `[1, 2]`" if isinstance(written, list) else "one value, not a list"
    raise error(f"`{name}` takes {form}", span)


def _checked(scope: Scope, parameter: Definition, written: Typed, value: Typed, span: Span) -> Typed:
    name, original = parameter.name.text, parameter.value.span.text
    if bool(written.names) != bool(value.names) or (written.kind == "a condition") != (value.kind == "a condition"):
        raise error(f"`{name}` is {written.kind}, but this is {value.kind}", span)
    if value.names:
        return value
    if written.dimension and value.dimension and written.dimension * value.dimension < 0:
        kinds = types.dimension_text(written.dimension), types.dimension_text(value.dimension)
        raise error(f"`{name}` is {kinds[0]} (`{original}`), but this is {kinds[1]}", span)
    if value.units or value.dimension != 0 or value.expression.uses:
        return value
    number = constant_value(value.expression)
    shown = numbers.show(number)
    others = sorted(unit for unit in written.units if unit.power and unit != scope.time_unit)
    if number and others and written.dimension != 0:
        per = "per " if (written.dimension or 0) < 0 else ""
        readings = [f"`{shown} {per * (unit.power > 0)}{unit.symbol}`" for unit in (others[0], scope.time_unit)]
        message = f"`{name}` is written as `{original}`, so a plain {shown} could mean {readings[0]} or {readings[1]}"
        raise error(message, span, "give the unit")
    if number and written.units == {PERCENT}:
        if numbers.absolute(number) > 1:
            raise error(
                f"`{name}` is written as `{original}`, and a plain {shown} is not a percentage",
                span,
                f"write `{shown} %`",
            )
        percent = numbers.show(numbers.multiply(number, Fraction(100)))
        scope.warnings.append(
            warning(f"`{name}` is written as `{original}`; the plain {shown} is taken as {percent} %")
        )
    return value._replace(dimension=written.dimension, units=written.units)
