"""Flattening an event's tree of rules."""

from collections.abc import Iterator

from statemodel.diagnostics import error
from statemodel.frontends.language import types
from statemodel.frontends.language.calls import index_text
from statemodel.frontends.language.filters import Test, filtered_assignments
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.syntax import Change, EventDeclaration, Firing, Node, RuleGroup
from statemodel.frontends.language.timings import timed
from statemodel.frontends.language.types import Instance, Typed, operation
from statemodel.model.description import Assignment, Outcome, Rule
from statemodel.model.expressions import MEASURE, TIME, Constant, Element, Expression, Variable


def event_rules(resolver: Resolver, event: EventDeclaration) -> Iterator[tuple[Rule, list[Instance]]]:
    """Each rule, with the parts that it belongs to."""
    count = resolver.scope.rule_count
    for member, test in resolver.filtered(event.loops):
        indices = tuple(_index(member, loop.variable.text, loop.over) for loop in event.loops)
        owners = [resolver.place, *member.bound_parts]
        filters = (member.unmeasured(test, test.span, "a rule"),) if test else ()
        for conditions, firing in _firings(member, event.rule, filters):
            yield _rule(member, firing, conditions, resolver.place.prefix + event.name.text, indices), owners
            count += 1
        resolver.scope.require_rules(count, event.name.span)
    resolver.scope.rule_count = count


def _index(member: Resolver, variable: str, over: Node) -> str:
    value = member.bound[variable]
    if isinstance(value, list):
        raise error("an event's index cannot be a row", over.span, f"number the rows: `{variable} in 1..N`")
    return index_text(member, value, over.span)


def _of_state(resolver: Resolver, expression: Expression, node: Node) -> Expression:
    return resolver.unmeasured(expression, node.span, "a rule")


def _firings(
    resolver: Resolver, rule: Firing | RuleGroup, conditions: tuple[Expression, ...]
) -> Iterator[tuple[tuple[Expression, ...], Firing]]:
    if rule.guard:
        conditions = (*conditions, _of_state(resolver, resolver.condition(rule.guard), rule.guard))
    if isinstance(rule, Firing):
        yield conditions, rule
    else:
        for inner in rule.rules:
            yield from _firings(resolver, inner, conditions)


def _rule(
    resolver: Resolver, firing: Firing, conditions: tuple[Expression, ...], family: str, indices: tuple[str, ...]
) -> Rule:
    last = [node for node in firing.clauses.values() if node][-1:]
    span = firing.timing.span.to(last[0].span) if last else firing.timing.span
    condition = conditions[0] if len(conditions) == 1 else operation("and", conditions, span)
    rule = timed(resolver, firing, Rule(family, indices, condition, Constant(span, 1), None, (), None, span))
    outcomes, total = _outcomes(resolver, firing)
    return rule._replace(outcomes=outcomes, total_probability=total)


def _outcomes(resolver: Resolver, firing: Firing) -> tuple[tuple[Outcome, ...], Expression | None]:
    written = [chance.probability for chance in firing.chances if chance.probability]
    stated = [
        _of_state(resolver, types.require_pure(resolver.single(p), p.span, "a probability").expression, p)
        for p in written
    ]
    probabilities: list[Expression | None] = [*stated] if stated else [None]
    total, span = None, written[0].span.to(written[-1].span) if written else firing.timing.span
    if stated and len(stated) == len(firing.chances):
        total = operation("+", stated, span)
    elif stated:
        probabilities.append(operation("+", [Constant(span, 1), *(operation("neg", [p], span) for p in stated)], span))
    outcomes = []
    for probability, chance in zip(probabilities, firing.chances, strict=True):
        changes = [each for change in chance.changes for each in _assignments(resolver, change)]
        assignments = filtered_assignments(changes, resolver.scope)
        outcomes.append(Outcome(probability, assignments, chance.probability.span if chance.probability else span))
    return tuple(outcomes), total


def _assignments(resolver: Resolver, change: Change) -> Iterator[tuple[Assignment, Test, str]]:
    for inner, test in resolver.filtered(change.loops):
        name, span = change.target.text or change.target.span.text, change.value.span
        target = inner.value(change.target)
        if isinstance(target, list):
            remedy = f"write `{name}[i] := {span.text} for i in 1..{len(target)}`"
            raise error(f"`{name}` is an array; a change sets one item", change.target.span, remedy)
        place = target.expression
        if not isinstance(place, Variable | Element) or not _is_component(place):
            raise error(f"`{name}` is not a component, so no event can change it", change.target.span)
        types.require_free_of(TIME | MEASURE, place, change.target.span, "a rule")
        value = as_held(inner.single(change.value, target.names), target, name, change.value)
        assignment = Assignment(place, _of_state(resolver, value.expression, change.value), span)
        yield assignment, test and resolver.unmeasured(test, test.span, "a rule"), name


def _is_component(place: Variable | Element) -> bool:
    return isinstance(place, Variable) or all(isinstance(item, Variable) for item in place.items)


def as_held(value: Typed, component: Typed, name: str, written: Node) -> Typed:
    """A value as the given component would hold it."""
    if value.names and value.names is component.names:
        return value
    if (
        value.kind in ("a part", "a block")
        or bool(value.names) != bool(component.names)
        or (value.names and not set(value.names) & set(component.names))
    ):
        holds = "true or false" if component.kind == "a condition" else component.kind
        raise error(f"`{name}` holds {holds}, but `{written.span.text}` is {value.kind}", written.span)
    return types.renamed(value, component.names) if value.names else value
