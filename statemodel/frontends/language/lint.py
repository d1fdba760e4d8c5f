"""What is legal but seldom meant, judged by the names and notations that are customary in the field."""

import re
from collections.abc import Iterator

from statemodel.diagnostics import Diagnostic, warning
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.syntax import Node
from statemodel.frontends.language.types import Typed
from statemodel.model.distributions import Law
from statemodel.model.expressions import STATE
from statemodel.model.units import find_unit

_RATE_NAME = re.compile(r"(lam|lambda|mu|rate)([_\d].*)?|[λμ].{0,3}|[λμ]_.*|.*_rate", re.IGNORECASE)
_TIME_NAME = re.compile(r"(mttf|mttr|mtbf|mdt)d?([_\d].*)?|t_.*|.*_(time|mttf|mttr|mtbf)", re.IGNORECASE)
_KINDS = {1: "a time", -1: "a rate"}
_USUAL_SHAPES = 20  # Of a Weibull law, at most.


def doubtful_amount(resolver: Resolver, node: Node, power: int) -> list[Diagnostic]:
    """For a time (power 1) or a rate (-1) whose lack of units lets it pass as either."""
    if node.kind == "call" and node.text.lower() == "exp":
        remedy = "for an exponential time write `rate RATE` or `after MEAN`; if the power is meant, give it a unit"
        return [warning("`exp` is a power of e, not the exponential law", node.span, remedy)]
    total, named = 0, []
    for factor, exponent in _factors(node):
        if factor.kind == "number":
            continue
        if not (value := _declared(resolver, factor)) or value.dimension:
            return []
        if custom := _customary_power(factor.text):
            total += custom * exponent
            named.append((factor, custom))
        elif value.dimension is None and not value.expression.uses & STATE:
            return []
    if total != -power:
        return []
    factor, custom = named[0]
    message = f"`{node.span.text}` is taken for {_KINDS[power]}, but `{factor.text}` is named like {_KINDS[custom]}"
    remedy = f"`rate` and `exponential` take a rate, and `after` a mean time; give `{factor.text}` a unit to settle it"
    return [warning(message, node.span, remedy)]


def unit_remedy(resolver: Resolver, node: Node, power: int) -> str | None:
    """Where the unit is the likelier slip, advice to change the keyword would lead to a wrong number."""
    factors = list(_factors(node))
    if power > 0 and [(each.kind, exponent) for each, exponent in factors] == [("number", 1), ("quantity", -1)]:
        above, (below, unit) = factors[0][0].text, (each.text for each in factors[1][0].children)
        return f"for a rate write `rate {node.span.text}`; for a fraction of the unit, `{above}/{below} * 1 {unit}`"
    for factor, _ in factors:
        value, custom = _declared(resolver, factor), _customary_power(factor.text)
        if value and custom and value.dimension == -custom:
            forms = "`1e-3 / h` or `1 / 1000 h`" if custom < 0 else "`0.5 day`, since `1/2 day` is one in two days"
            return f"`{factor.text}` is declared as {_KINDS[-custom]}; {_KINDS[custom]} is written like {forms}"
    return None


def doubtful_law(resolver: Resolver, call: Node, law: Law) -> list[Diagnostic]:
    first = call.children[0]
    if law.name == "exponential":
        return doubtful_amount(resolver, first, -1)
    if law.name == "weibull" and law.values[0] > _USUAL_SHAPES > law.values[1]:
        if not resolver.single(call.children[1]).dimension:
            remedy = "the form is `weibull(shape, scale)`; give the scale a unit to settle it"
            return [warning("the shape and the scale look swapped", call.span, remedy)]
    elif law.name == "lognormal" and _customary_power(first.text) < 0 and not resolver.single(first).dimension:
        remedy = (
            "from those of the logarithm, mean = exp(mu + sigma^2 / 2) * 1 h and sd = mean * sqrt(exp(sigma^2) - 1)"
        )
        return [warning("`lognormal` takes the mean and deviation of the time itself", call.span, remedy)]
    return []


def doubtful_conversion(resolver: Resolver, node: Node, value: Typed) -> list[Diagnostic]:
    """`failure_frequency(up) per year` reads like a change of unit."""
    last, exponent = list(_factors(node))[-1]
    is_unit = last.kind == "unit" or (last.kind == "name" and find_unit(last.text) and not resolver.key(last.text))
    if value.dimension == -2 and exponent < 0 and is_unit:
        remedy = f"for the number in that time, multiply by `1 {last.text}`"
        return [warning("this divides a rate by a time, and does not change its unit", node.span, remedy)]
    return []


def _customary_power(name: str) -> int:
    """1 for the name of a time, -1 for that of a rate, and 0 for one that is like both or neither."""
    return bool(_TIME_NAME.fullmatch(name)) - bool(_RATE_NAME.fullmatch(name))


def _declared(resolver: Resolver, node: Node) -> Typed | None:
    return resolver.single(node) if node.kind in ("name", "element") and resolver.key(node.text) else None


def _factors(node: Node, exponent: int = 1) -> Iterator[tuple[Node, int]]:
    if node.kind in ("parentheses", "reciprocal") or (node.kind, node.text) == ("chain", "*"):
        for child in node.children:
            yield from _factors(child, -exponent if node.kind == "reciprocal" else exponent)
    else:
        yield node, exponent
