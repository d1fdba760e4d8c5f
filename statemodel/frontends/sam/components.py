"""Giving a declared component, or array of them, its places in the state vector."""

from statemodel import limits
from statemodel.diagnostics import error
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.syntax import ComponentDeclaration, Node
from statemodel.frontends.language.types import Typed, Value, items_of
from statemodel.frontends.sam.rules import as_held
from statemodel.model import numbers
from statemodel.model.description import TRUTH_NAMES, Component
from statemodel.model.expressions import Constant, Variable

RESERVED = {"t": "the time in measures", **dict.fromkeys(("true", "false", "not", "if"), "a word of the language")}


def add_component(resolver: Resolver, declaration: ComponentDeclaration, components: list[Component]) -> Value:
    _, name, span = declaration.name
    low, high, names = _domain(resolver, declaration.domain)
    length = 1 if declaration.length is None else resolver.integer(declaration.length, "an array's length")
    if length < 0:
        raise error(f"the length of `{name}`, {numbers.show(length)}, is negative", span)
    if max(len(components) + length, resolver.place.like_copies * length) > limits.COMPONENTS:
        message = f"`{name}` takes the model past {limits.COMPONENTS:,} components"
        raise resolver.scope.too_large(message, span, "an array")
    written = declaration.initial
    initial = resolver.value(written, names)
    if isinstance(initial, list) and (declaration.length is None or len(initial) != length):
        raise error(f"`{name}` needs {length} initial value(s), but this list has {len(initial)}", written.span)
    template = Component(name, low, high, low, names, declaration.description, span)
    starts = [_initial(resolver, template, item, written) for item in items_of(initial)]
    variables = [Typed(Variable(span, len(components) + i), names) for i in range(length)]
    for i in range(length):
        label = resolver.place.prefix + (name if declaration.length is None else f"{name}[{i + 1}]")
        components.append(template._replace(name=label, initial=starts[i % len(starts)]))
    return variables[0] if declaration.length is None else variables


def _initial(resolver: Resolver, component: Component, value: Typed, written: Node) -> int:
    value = as_held(value, Typed(Constant(written.span, 0), component.names), component.name, written)
    number = resolver.constant(value, written.span, "an initial value")
    start = numbers.whole(number)
    if start is None or not component.low <= start <= component.high:
        shown = f"`{written.span.text}`" if component.names else numbers.show(number)
        raise error(f"`{component.name}` starts at {shown}, outside {component.domain}", written.span)
    return start


def _domain(resolver: Resolver, domain: Node | None) -> tuple[int, int, tuple[str, ...]]:
    if domain is None:
        return 0, 1, TRUTH_NAMES
    if domain.kind == "enumeration":
        names: dict[str, None] = {}
        for value in domain.children:
            if value.text in names:
                raise error(f"the value `{value.text}` is listed twice", value.span)
            if value.text.lower() in RESERVED.keys() - {"t"}:
                raise error(f"`{value.text}` cannot name a value", value.span, "for true and false, write `bool`")
            names[value.text] = None
        return 0, len(names) - 1, tuple(names)
    low, high = (resolver.integer(end, "the end of a domain") for end in domain.children)
    if max(abs(low), abs(high)) > limits.COMPONENT_VALUE:
        raise error(f"a component's values must lie within ±{limits.COMPONENT_VALUE:.0e}", domain.span)
    if low > high:
        raise error(f"the domain {low}..{high} is empty", domain.span, "write the lower end first")
    return low, high, ()
