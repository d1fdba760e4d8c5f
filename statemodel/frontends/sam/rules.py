"""Components, and the rules that change them: an event's tree of rules is flattened."""

from collections.abc import Iterator
from fractions import Fraction

from statemodel import limits
from statemodel.diagnostics import error
from statemodel.frontends.language import timings, types
from statemodel.frontends.language.events import index_text
from statemodel.frontends.language.filters import Test, filtered_assignments
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.syntax import (
    WORDS,
    Change,
    ComponentDeclaration,
    EventDeclaration,
    Firing,
    Node,
    RuleGroup,
)
from statemodel.frontends.language.types import Typed, Value, items_of, operation
from statemodel.model import numbers
from statemodel.model.builder import after_law, check_domain
from statemodel.model.description import TRUTH_NAMES, Assignment, Calendar, Clock, Component, Outcome, Rule
from statemodel.model.distributions import LAWS
from statemodel.model.expressions import MEASURE, TIME, Constant, Element, Expression, Variable


def event_rules(resolver: Resolver, event: EventDeclaration) -> Iterator[tuple[Rule, str]]:
    """Each rule, with the prefix of the copy that its clock travels with."""
    count = resolver.scope.rule_count
    for member, test in resolver.filtered(event.loops):
        indices = tuple(_index(member, loop.variable.text, loop.over) for loop in event.loops)
        filters = (member.unmeasured(test, test.span, "a rule"),) if test else ()
        for conditions, firing in _firings(member, event.rule, filters):
            rule = _rule(member, firing, conditions, resolver.place.prefix + event.name.text, indices)
            yield rule, _owner(member) if rule.clock else ""
            count += 1
        resolver.scope.require_rules(count, event.name.span)
    resolver.scope.rule_count = count


def _owner(member: Resolver) -> str:
    """The innermost copy that a rule belongs to. A clock that copies of several arrays share tells them apart."""
    owners = [member.place, *member.bound_parts]
    chain = max((owner.copy_of for owner in owners), key=len)
    if any(owner.copy_of != chain[: len(owner.copy_of)] for owner in owners):
        member.scope.builder.told_apart.update(array for owner in owners for array, _ in owner.copy_of)
    return chain[-1][1] if chain else ""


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
    rule = _timed(resolver, firing, Rule(family, indices, condition, Constant(span, 1), None, (), None, span))
    outcomes, total = _outcomes(resolver, firing)
    return rule._replace(outcomes=outcomes, total_probability=total)


def _timed(resolver: Resolver, firing: Firing, rule: Rule) -> Rule:
    """The rule with its timing: at a rate, after a mean time or a law, immediately, or on the calendar."""
    keyword, clauses = firing.timing.text.lower(), firing.clauses
    if node := clauses.get("priority"):
        pure = types.require_pure(resolver.single(node), node.span, "a priority")
        rule = rule._replace(priority=resolver.constant(pure, node.span, "a priority"))
    if (written := clauses[keyword]) is None:
        weight = timings.amount(resolver, node, 0, "a weight") if (node := clauses.get("weight")) else rule.rate
        return rule._replace(kind="immediate", rate=weight)
    if keyword in ("every", "at"):
        _, period = timings.constant_amount(resolver, written, 1, f"the time of `{keyword}`", keyword == "at")
        first = period
        if node := clauses.get("from"):
            _, first = timings.constant_amount(resolver, node, 1, "a time", may_be_zero=True)
        calendar = Calendar(Fraction(first), Fraction(period) if keyword == "every" else None)
        return rule._replace(kind="calendar", calendar=calendar)
    if keyword == "rate":
        return rule._replace(rate=timings.written_rate(resolver, written))
    while written.kind == "parentheses" and written.children[0].kind == "call":
        written = written.children[0]
    if written.kind == "call" and written.text.lower() in LAWS:
        return after_law(rule, Clock(*timings.written_law(resolver, written), "resuming" in clauses, written.span))
    if written.kind == "call" and written.text.lower() == "constant":
        raise error("`constant` is a block with a probability", written.span, "write `fixed(TIME)` for a constant time")
    mean = timings.written_mean_time(resolver, written)
    return rule._replace(rate=operation("inv", [mean], written.span), mean_time=mean)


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
        value = _as_held(inner.single(change.value, target.names), target, name, change.value)
        assignment = Assignment(place, _of_state(resolver, value.expression, change.value), span)
        yield assignment, test and resolver.unmeasured(test, test.span, "a rule"), name


def _is_component(place: Variable | Element) -> bool:
    return isinstance(place, Variable) or all(isinstance(item, Variable) for item in place.items)


def _as_held(value: Typed, component: Typed, name: str, written: Node) -> Typed:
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


def add_component(resolver: Resolver, declaration: ComponentDeclaration) -> Value:
    """Give a component, or each of an array's, its place in the state vector."""
    (_, name, span), builder = declaration.name, resolver.scope.builder
    low, high, names = _domain(resolver, declaration.domain)
    length = 1 if declaration.length is None else resolver.integer(declaration.length, "an array's length")
    if length < 0:
        raise error(f"the length of `{name}`, {numbers.show(length)}, is negative", span)
    if max(len(builder.components) + length, resolver.place.like_copies * length) > limits.COMPONENTS:
        message = f"`{name}` takes the model past {limits.COMPONENTS:,} components"
        raise resolver.scope.too_large(message, span, "an array")
    written = declaration.initial
    initial = resolver.value(written, names)
    if isinstance(initial, list) and (declaration.length is None or len(initial) != length):
        raise error(f"`{name}` needs {length} initial value(s), but this list has {len(initial)}", written.span)
    template = Component(name, low, high, low, names, declaration.description, span)
    starts = [_initial(resolver, template, item, written) for item in items_of(initial)]
    variables = []
    for i in range(length):
        label = resolver.place.prefix + (name if declaration.length is None else f"{name}[{i + 1}]")
        component = template._replace(name=label, initial=starts[i % len(starts)])
        variables.append(Typed(builder.add_component(component), names))
    return variables[0] if declaration.length is None else variables


def _initial(resolver: Resolver, component: Component, value: Typed, written: Node) -> int:
    value = _as_held(value, Typed(Constant(written.span, 0), component.names), component.name, written)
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
            if value.text.lower() in WORDS:
                raise error(f"`{value.text}` cannot name a value", value.span, "for true and false, write `bool`")
            names[value.text] = None
        return 0, len(names) - 1, tuple(names)
    low, high = (resolver.integer(end, "the end of a domain") for end in domain.children)
    check_domain(low, high, domain.span)
    return low, high, ()
