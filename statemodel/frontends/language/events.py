"""Events where a measure names them: for how often they occur, or as the cause of failures."""

from contextlib import suppress

from statemodel.diagnostics import ModelError, Span, error, suggestion, warning
from statemodel.frontends.language import types
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.scope import event_key
from statemodel.frontends.language.syntax import Node
from statemodel.frontends.language.types import Typed
from statemodel.model import numbers
from statemodel.model.blocks import Block
from statemodel.model.description import Rule, total_rate
from statemodel.model.expressions import STATE, TIME, EventRate, ExitRate, Expression


def event_rate(resolver: Resolver, node: Node) -> Expression:
    """The rate at which an event, or a whole family, occurs in a state."""
    rules = _rules(resolver, node)
    if any(rule.kind != "timed" or rule.clock or rule.rate.uses & TIME for rule in rules):
        return EventRate(node.span, frozenset(rule.event for rule in rules))
    return types.checked(total_rate(rules, node.span))


def exit_rate(resolver: Resolver, states: Node, event: Node) -> ExitRate:
    """The rate at which it leads out of a set."""
    given = resolver.single(states)
    if isinstance(given.expression, Block):
        raise error(f"`{states.span.text}` is a block, which has no events", event.span, "give a set of states")
    condition = types.require_condition(given, states.span).expression
    condition = resolver.unmeasured(condition, states.span, "the first argument of `failure_frequency`")
    return ExitRate(event.span, frozenset(rule.event for rule in _rules(resolver, event)), condition)


def means_an_event(resolver: Resolver, node: Node) -> bool:
    """Where a time or an event may stand. Events have names of their own, and a name that is both is the time."""
    if node.kind not in ("name", "element", "member") or node.text == "t":
        return False
    try:
        _event_keys(resolver, node)
    except ModelError:
        is_unknown = node.kind != "member" and not resolver.declares(node.text)
        return is_unknown and bool(suggestion(node.text, _event_names(resolver)))  # It is misspelt.
    if resolver.key(node.text) in resolver.scope.under_way:  # As in `measure wear = failure_frequency(up, wear)`.
        return True
    with suppress(ModelError):
        value = resolver.number(node)
        if not value.expression.uses & STATE and (value.dimension or 0) >= 0:
            message = f"`{node.span.text}` is taken for a time here, though an event has that name too"
            resolver.scope.remark(warning(message, node.span, "for the failures that the event causes, rename one"))
            return False
    return True


def _rules(resolver: Resolver, node: Node) -> list[Rule]:
    span, inner = node.span, node.children[1] if node.kind == "member" else node
    rules = [rule for key in _event_keys(resolver, node) for rule in resolver.scope.rules(key, span)]
    if inner.kind == "element":
        indices = tuple(index_text(resolver, resolver.single(child), child.span) for child in inner.children)
        rules = [rule for rule in rules if rule.indices == indices]
        if not rules:
            raise error(f"the event `{inner.text}` has no member [{', '.join(indices)}]", span)
    return rules


def _event_keys(resolver: Resolver, node: Node) -> list[str]:
    """`web.fail` stands for that event of all the copies."""
    keys = [resolver.key(node.text, event_key) or ""] if node.kind in ("name", "element") else [""]
    if node.kind == "member":
        keys = [prefix and prefix + node.children[1].text for prefix in _prefixes(resolver, node.children[0])]
    if any(event_key(key) not in resolver.scope.declared for key in keys):
        remedy = suggestion(node.span.text, _event_names(resolver))
        raise error(f"`{node.span.text}` is not an event", node.span, remedy)
    return keys


def _event_names(resolver: Resolver) -> list[str]:
    return [key.partition(" ")[2] for key in resolver.scope.declared if key.startswith(event_key(""))]


def _prefixes(resolver: Resolver, node: Node) -> list[str]:
    """Of the instances that `rack.server` stands for; empty for what is not one."""
    values = []
    if node.kind == "member" and node.children[1].kind == "name":
        for key in (prefix + node.children[1].text for prefix in _prefixes(resolver, node.children[0]) if prefix):
            values += [resolver.scope.value(key, node.span)] if key in resolver.scope.declared else []
    found = [each for value in values or [resolver.value(node)] for each in types.leaves_of(value)]
    return [each.instances[0].prefix if len(each.instances) == 1 else "" for each in found]


def index_text(resolver: Resolver, index: Typed, span: Span) -> str:
    if len(index.instances) == 1:
        return index.instances[0].prefix.removesuffix(".")
    value = resolver.constant(types.require_value(index, span), span, "an event's index")
    return index.names[int(value)] if index.names else numbers.show(value)
