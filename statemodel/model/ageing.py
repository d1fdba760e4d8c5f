"""Rates that vary with the time `t`, each as a weight of the state times a factor of the time.

The state graph is explored with the weights, so it has a transition wherever a rate can be positive at some time.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from statemodel.model.expressions import STATE, TIME, Constant, Element, Expression, Operation, walk

_REMEMBERED = 4096


class Separated(NamedTuple):
    weight: Expression  # Not negative, and free of the time.
    factor: Expression  # It uses the state too where the rate does not separate.


def weight_of(rate: Expression) -> Expression:
    """A rate that does not vary with the time is its own weight."""
    return separated(rate).weight if rate.uses & TIME else rate


@lru_cache(_REMEMBERED)
def separated(rate: Expression) -> Separated:
    span, factors = rate.span, _factors(rate)
    steady = [each for each in factors if not each.uses & TIME]
    varying = [each for each in factors if each.uses & TIME]
    is_on = Operation(span, "and", tuple(map(_may_be_nonzero, varying)))
    one, zero = Constant(span, 1), Constant(span, 0)
    amount = Operation(span, "*", (one, *steady))
    # A negative amount hands its sign on, since the factor may be negative too.
    sign = Operation(span, "if", (Operation(span, "<", (amount, zero)), Constant(span, -1), one))
    weight = Operation(span, "if", (is_on, Operation(span, "*", (amount, sign)), zero))
    return Separated(weight, Operation(span, "*", (sign, *varying)))


def steady_parts(factor: Expression) -> list[Expression]:
    """Its largest parts that use the state but not the time."""
    if not factor.uses & TIME:
        return [factor] if factor.uses & STATE else []
    return list(dict.fromkeys(part for operand in factor.operands for part in steady_parts(operand)))


def may_repeat(rate: Expression) -> bool:
    """Only a rounding of the time can make a rate periodic."""
    return bool(roundings_of_time([rate]))


def roundings_of_time(rates: Iterable[Expression]) -> list[Expression]:
    varying = (node for node in walk(rates) if isinstance(node, Operation) and node.uses & TIME)
    return [node for node in varying if node.operator in ("mod", "floor", "ceil", "round")]


def with_time(node: Expression, time: Expression) -> Expression:
    """With something else for `t`."""
    if not node.uses & TIME:
        return node
    parts = tuple(with_time(each, time) for each in node.operands)
    if isinstance(node, Element):
        return Element(node.span, node.name, parts[0], parts[1:], node.fault)
    return Operation(node.span, node.operator, parts) if isinstance(node, Operation) else time


def _factors(node: Expression) -> list[Expression]:
    if isinstance(node, Operation) and node.uses & TIME:
        if node.operator == "*":
            return [factor for each in node.arguments for factor in _factors(each)]
        if node.operator == "inv":
            return [Operation(node.span, "inv", (each,)) for each in _factors(node.arguments[0])]
    return [node]


def _may_be_nonzero(node: Expression) -> Expression:
    """A condition on the state. Where it fails, the expression is 0 at all times."""
    span = node.span
    if not node.uses & TIME:
        return Operation(span, "!=", (node, Constant(span, 0)))
    match node:
        case Operation(operator="*" | "neg" | "abs" | "sqrt" | "and"):
            return Operation(span, "and", tuple(map(_may_be_nonzero, node.arguments)))
        case Operation(operator="+" | "max" | "or"):
            return Operation(span, "or", tuple(map(_may_be_nonzero, node.arguments)))
        case Operation(operator="min"):
            steady = (each for each in node.arguments if not each.uses & TIME)
            return Operation(span, "and", (Constant(span, 1), *map(_may_be_nonzero, steady)))
        case Operation(operator="^", arguments=(base, exponent)) if not exponent.uses & TIME:
            return Operation(span, "or", (Operation(span, "<=", (exponent, Constant(span, 0))), _may_be_nonzero(base)))
        case Operation(operator="if", arguments=(test, chosen, otherwise)):
            first, second = _may_be_nonzero(chosen), _may_be_nonzero(otherwise)
            if not test.uses & TIME:
                return Operation(span, "if", (test, first, second))
            return Operation(span, "or", (Operation(span, "and", (_may_be_nonzero(test), first)), second))
        case Element() if not node.index.uses & TIME:
            return Element(span, node.name, node.index, tuple(map(_may_be_nonzero, node.items)), node.fault)
        case Element():
            return Operation(span, "or", tuple(map(_may_be_nonzero, node.items)))
    return Constant(span, 1)
