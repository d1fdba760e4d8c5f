"""Times, rates and laws as they are written, in rules and in blocks."""

from statemodel import limits
from statemodel.diagnostics import error
from statemodel.frontends.language import lint, types
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.syntax import Node, arguments_of
from statemodel.model import numbers
from statemodel.model.builder import check_law
from statemodel.model.distributions import LAWS, Law
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import STATE, TIME, Expression
from statemodel.model.numbers import Number

_SMALLEST, _LARGEST = 1e-100, 1e100  # So that a product of three stays within the range of floating point.


def written_rate(resolver: Resolver, node: Node) -> Expression:
    remedy = f"`rate` takes a rate; for a mean time write `after {node.span.text}`"
    rate = amount(resolver, node, -1, "a rule", remedy, may_vary=True)
    resolver.scope.warnings += [] if rate.uses & TIME else lint.doubtful_amount(resolver, node, -1)
    return rate


def written_mean_time(resolver: Resolver, node: Node) -> Expression:
    mean = amount(
        resolver, node, 1, "a rule", f"`after` takes a mean time; write `rate {node.span.text}`", may_vary=True
    )
    resolver.scope.warnings += [] if mean.uses & TIME else lint.doubtful_amount(resolver, node, 1)
    return mean


def written_law(resolver: Resolver, call: Node) -> tuple[Law, tuple[Expression, ...]]:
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
    check_law(law, call.span)
    resolver.scope.warnings += lint.doubtful_law(resolver, call, law)
    return law, tuple(pair[0] for pair in pairs)


def amount(
    resolver: Resolver, node: Node, power: int, what: str, remedy: str = "write its inverse", may_vary: bool = False
) -> Expression:
    """A time (power 1), a rate (-1) or a pure number (0), in the model's time unit."""
    value = resolver.number(node)
    value = value._replace(expression=resolver.unmeasured(value.expression, node.span, what, 0 if may_vary else TIME))
    if power * (types.sure_dimension(value) or 0) < 0:
        remedy = lint.unit_remedy(resolver, node, power) or remedy
    if power > 0:
        types.require_time(value, node.span, remedy, may_vary)
    elif not power:
        return types.require_pure(value, node.span, what).expression
    elif (types.sure_dimension(value) or 0) > 0:
        raise error(f"`{node.span.text}` is a time, but a rate is needed here", node.span, remedy)
    return resolver.scope.plain_numbers.converted(value.expression, power)


def constant_amount(
    resolver: Resolver, node: Node, power: int, what: str, may_be_zero: bool
) -> tuple[Expression, Number]:
    expression = amount(resolver, node, power, what)
    types.require_free_of(STATE, expression, node.span, what)
    value = constant_value(expression)
    if not (_SMALLEST < value < _LARGEST or (may_be_zero and not value)):
        least = "0 or more" if may_be_zero else "positive"
        rule = "must lie between 1e-100 and 1e100" if value > 0 else f"must be {least}"
        raise error(f"{what} is {numbers.show(value)}, but {rule}", node.span)
    return expression, value
