"""Expressions that parse, but that a writer could mean in another way. Each is refused with advice."""

from collections.abc import Sequence
from itertools import pairwise

from statemodel.diagnostics import ModelError, Span, error, is_alike, suggestion
from statemodel.frontends.language.scope import Context
from statemodel.frontends.language.syntax import Node
from statemodel.frontends.language.types import Typed
from statemodel.model.description import TRUTH_NAMES
from statemodel.model.expressions import MEASURE
from statemodel.model.measure_units import counted_unit
from statemodel.model.measures import written_functions
from statemodel.model.units import UNITS, find_unit

_ALSO_PARAMETERS = ("mttf", "mtbf", "mdt")  # Left undeclared, these are likelier meant as parameters than as calls.


def undeclared(context: Context, name: str, span: Span) -> ModelError:
    known = [*context.bound, *context.scope.names_in(context.place.prefix), *context.scope.names_in("")]
    known += sorted(context.scope.value_names)
    inner = next((key for key in context.scope.declared if key.endswith(f".{name}") and " " not in key), None)
    if inner and name not in known:
        return error(f"`{name}` is not declared here", span, f"it lies inside a part, as in `{inner}`")
    remedy = suggestion(name, [*known, "t", *TRUTH_NAMES])
    if find_unit(name) and not remedy:
        remedy = f"a unit follows a number: write `1 {name}`"
    if name.lower() in written_functions() and name.lower() not in _ALSO_PARAMETERS and not remedy:
        remedy = f"a measure function needs its arguments, as in `{name}(up)`"
    if name in ("up", "down") and not remedy:
        remedy = f"say which states are {name}: `states {name} : CONDITION`"
    return error(f"`{name}` is not declared", span, remedy or f"declare it, as in `param {name} = …`")


def refuse_unclear_divisors(context: Context, chain: Node) -> None:
    for before, factor in pairwise(chain.children):
        if factor.kind == "reciprocal" and factor.children[0].kind == "name":
            _refuse_unit_or_name(context, before, factor.children[0])


def _refuse_unit_or_name(context: Context, dividend: Node, divisor: Node) -> None:
    name = divisor.text
    while dividend.kind == "negative":
        dividend = dividend.children[0]
    # Capitals and the short spellings (`1 / S`, `1 / d`) are far likelier to be the name that is declared.
    ambiguous = name in UNITS and name not in ("d", "y", "с", "fit")
    if dividend.kind == "number" and ambiguous and context.declares(name):
        raise error(
            f"`{name}` could mean the unit or the name that this model declares",
            dividend.span.to(divisor.span),
            f"write `{dividend.text} per {name}` for the unit, or `{dividend.text} / ({name})` for the name",
        )
    if context.declares(name) or not find_unit(name):
        return
    twin = next((other for other in (*context.bound, *context.scope.declared) if is_alike(name, other)), None)
    is_bare_letter = len(name) == 1 and (name.isupper() or (name != "h" and dividend.kind != "number"))
    if is_bare_letter or (twin and not (name == "h" and dividend.kind == "number")):
        remedy = f"for the unit, write `per {name.lower()}`"
        remedy = f"{suggestion(name, [twin])} ({remedy})" if twin else remedy
        raise error(f"`{name}` is not declared", divisor.span, remedy)


def refuse_unit_in_power(power: Node) -> None:
    """A unit binds tighter than `^`, which is not what the writer of `1e-5 h^-1` or `10^6 h` means."""
    base, exponent = power.children
    while exponent.kind == "negative":
        exponent = exponent.children[0]
    if exponent.kind == "quantity" and exponent.children[1].text != "%":
        number, unit = power.span.to(exponent.children[0].span).text, exponent.children[1].text
        raise error("this unit belongs to the exponent", power.span, f"write `({number} * 1 {unit})`")
    if base.kind == "quantity" and base.children[0].text != "1" and base.children[1].text != "%":
        number, unit = (child.text for child in base.children)
        remedy = f"write `{number} / {unit}` for a rate, or `({base.span.text})^…` for a power of both"
        raise error("this power could apply to the unit, or to the number too", power.span, remedy)


def refuse_mixed_scales(context: Context, operands: Sequence[Typed], span: Span) -> None:
    """A measure that is divided by `1 min` is a plain number, beside which `30 min` would stand for 0.5."""
    for counted in (each for each in operands if each.expression.uses & MEASURE and each.dimension == 0):
        unit = counted_unit(counted.expression)
        if unit is None or unit.factor(context.scope.time_unit) == 1:
            continue
        for other in (each for each in operands if not counted_unit(each.expression)):
            if other.dimension == unit.power and (unit.power or unit in other.units):
                message = f"a measure divided by `1 {unit.symbol}` is a plain number, so these are on different scales"
                raise error(message, span, f"leave the unit out, or divide both by `1 {unit.symbol}`")


def refuse_or_between_values(node: Node) -> None:
    for before, child in pairwise(node.children):
        if node.text == "or" and (before.kind, before.text) == ("comparison", "=") and child.kind == "number":
            subject, first = (each.span.text for each in before.children)
            remedy = f"write `{subject} in {{{first}, {child.text}}}`"
            raise error("`or` joins whole conditions, not values", before.span.to(child.span), remedy)
