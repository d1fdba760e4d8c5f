"""When a rule fires: at a rate, after a mean time or a law, immediately, or on the calendar."""

from fractions import Fraction
from typing import TYPE_CHECKING

from statemodel import limits
from statemodel.diagnostics import error
from statemodel.frontends.language import lint, types
from statemodel.frontends.language.syntax import Firing, Node, arguments_of
from statemodel.model import numbers
from statemodel.model.description import Calendar, Clock, Rule
from statemodel.model.distributions import LAWS, Law
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import STATE, Constant, Expression
from statemodel.model.numbers import Number

if TYPE_CHECKING:
    from statemodel.frontends.language.resolver import Resolver


def timed(resolver: "Resolver", firing: Firing, rule: Rule) -> Rule:
    keyword, clauses = firing.timing.text.lower(), firing.clauses
    if node := clauses.get("priority"):
        pure = types.require_pure(resolver.single(node), node.span, "a priority")
        rule = rule._replace(priority=resolver.constant(pure, node.span, "a priority"))
    if (written := clauses[keyword]) is None:
        weight = _amount(resolver, node, 0, "a weight") if (node := clauses.get("weight")) else rule.rate
        return rule._replace(kind="immediate", rate=weight)
    if keyword in ("every", "at"):
        _, period = constant_amount(resolver, written, 1, f"the time of `{keyword}`", may_be_zero=keyword == "at")
        first = period
        if node := clauses.get("from"):
            first = constant_amount(resolver, node, 1, "a time", may_be_zero=True)[1]
        calendar = Calendar(Fraction(first), Fraction(period) if keyword == "every" else None)
        return rule._replace(kind="calendar", calendar=calendar)
    if keyword == "rate":
        remedy = f"`rate` takes a rate; for a mean time write `after {written.span.text}`"
        rate = _amount(resolver, written, -1, "a rule", remedy)
        resolver.scope.warnings += lint.doubtful_amount(resolver, written, -1)
        return rule._replace(rate=rate)
    while written.kind == "parentheses" and written.children[0].kind == "call":
        written = written.children[0]
    if written.kind == "call" and written.text.lower() in LAWS:
        return _after_law(resolver, written, "resuming" in clauses, rule)
    if written.kind == "call" and written.text.lower() == "constant":
        raise error("`constant` is a block with a probability", written.span, "write `fixed(TIME)` for a constant time")
    mean = _amount(resolver, written, 1, "a rule", f"`after` takes a mean time; write `rate {written.span.text}`")
    resolver.scope.warnings += lint.doubtful_amount(resolver, written, 1)
    return rule._replace(rate=types.operation("inv", [mean], written.span), mean_time=mean)


def _after_law(resolver: "Resolver", call: Node, resumes: bool, rule: Rule) -> Rule:
    law, arguments = written_law(resolver, call)
    if law.name == "exponential":
        return rule._replace(rate=arguments[0])
    # A shape that is a parameter keeps its law, so that neighbouring values are treated alike.
    shape = law.values[0]
    is_erlang = (law.name == "gamma" and shape in range(1, 1000)) or (law.name == "weibull" and shape == 1)
    if is_erlang and isinstance(arguments[0], Constant):
        mean = types.operation("*", arguments, call.span)
        law, arguments = Law("erlang", (shape, constant_value(mean))), (arguments[0], mean)
    return rule._replace(clock=Clock(law, arguments, resumes, call.span))


def written_law(resolver: "Resolver", call: Node) -> tuple[Law, tuple[Expression, ...]]:
    name = call.text.lower()
    powers, may_be_zero = LAWS[name].arguments, LAWS[name].may_be_zero
    nodes = arguments_of(call, len(powers), len(powers), f"{name}({', '.join(powers)})")
    pairs = [
        constant_amount(resolver, node, power, f"the {argument} of `{name}`", may_be_zero=argument in may_be_zero)
        for node, (argument, power) in zip(nodes, powers.items(), strict=True)
    ]
    if name == "erlang" and resolver.integer(call.children[0], "the number of phases") > limits.PHASES:
        raise error(f"a law has at most {limits.PHASES:,} phases", call.children[0].span, "use `fixed`")
    law = Law(name, tuple(pair[1] for pair in pairs))
    if name == "uniform" and numbers.compare(*law.values) >= 0:
        remedy = "give the shortest time and then the longest; a time that never varies is `fixed(TIME)`"
        raise error("the low of `uniform` must be less than its high", call.span, remedy)
    resolver.scope.warnings += lint.doubtful_law(resolver, call, law)
    return law, tuple(pair[0] for pair in pairs)


def _amount(resolver: "Resolver", node: Node, power: int, what: str, remedy: str = "write its inverse") -> Expression:
    value = resolver.number(node)
    value = value._replace(expression=resolver.unmeasured(value.expression, node.span, what))
    if power * (value.dimension or 0) < 0:
        remedy = lint.unit_remedy(resolver, node, power) or remedy
    if power > 0:
        types.require_time(value, node.span, remedy)
    elif not power:
        return types.require_pure(value, node.span, what).expression
    elif (value.dimension or 0) > 0:
        raise error(f"`{node.span.text}` is a time, but a rate is needed here", node.span, remedy)
    return resolver.scope.plain_numbers.converted(value.expression, power)


def constant_amount(
    resolver: "Resolver", node: Node, power: int, what: str, may_be_zero: bool
) -> tuple[Expression, Number]:
    expression = _amount(resolver, node, power, what)
    types.require_free_of(STATE, expression, node.span, what)
    value = constant_value(expression)
    if not (1e-100 < value < 1e100 or (may_be_zero and not value)):
        least = "0 or more" if may_be_zero else "positive"
        rule = "must lie between 1e-100 and 1e100" if value > 0 else f"must be {least}"
        raise error(f"{what} is {numbers.show(value)}, but {rule}", node.span)
    return expression, value
