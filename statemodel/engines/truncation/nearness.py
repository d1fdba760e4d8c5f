"""Sorting states into kinds by how near they are to the sets that the measures ask about.

The kinds only steer the effort, so a poor sorting costs time and never makes a value wrong.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from statemodel.diagnostics import ModelError
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import Constant, Expression, Operation

TARGETS, TARGET_BITS = 4, 6  # At most so many targets each have so many of the lowest bits of a kind.
_FARTHEST = 1000  # Steps. Beyond that, states are all equally far.
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!=", "!=": "="}


def kind_terms(targets: Sequence[Expression]) -> Iterator[Expression]:
    """Their sum is a state's kind. It tells which targets the state is in, and how short the ways there are."""
    for number, target in enumerate(targets):
        span = target.span
        for way in _ways(target, True):
            steps = _made("min", way, Constant(span, _FARTHEST))
            yield _made("*", Constant(span, 1 << number * TARGET_BITS), _made("not", steps))
            # With squares, one long stride along a way differs from short strides along several.
            yield _made("*", Constant(span, (2 * number + 1) << TARGETS * TARGET_BITS), steps, steps)


def _ways(node: Expression, wanted: bool) -> Iterator[Expression]:
    """The steps that are left on each way by which the node may become true, or not 0; or else false."""
    match node:
        case Operation(operator="not", arguments=(inner,)):
            yield from _ways(inner, not wanted)
        case Operation(operator="if", arguments=(test, _, Constant(value=0))) if wanted:
            yield from _ways(test, True)
        case Operation(operator="or" | "+" | "and" | "*") if (node.operator in ("or", "+")) == wanted:
            for each in (each for each in node.arguments if each.uses):
                yield from _ways(each, wanted)
        case Operation(operator="or" | "+" | "and" | "*") if node.uses:
            yield _made("+", *(_shortest(each, wanted) for each in node.arguments if each.uses))
        case Operation(operator=operator, arguments=(left, right)) if operator in _OPPOSITES:
            yield _steps(operator if wanted else _OPPOSITES[operator], left, right)
        case _:
            yield _made("not", node) if wanted else _made("not", _made("not", node))


def _shortest(node: Expression, wanted: bool) -> Expression:
    return _made("min", Constant(node.span, _FARTHEST), *_ways(node, wanted))


def _steps(operator: str, left: Expression, right: Expression) -> Expression:
    """Until the comparison holds."""
    if operator == "!=":
        return _made("=", left, right)
    if operator in ("<", "<="):
        left, right = right, left
    gap, span = _made("+", right, _made("neg", left)), left.span
    gap = _made("*", gap, Constant(span, 1 / (_stride(gap) or Fraction(1))))
    if operator == "=":
        return _made("ceil", _made("abs", gap))
    steps = _made("ceil", gap) if "=" in operator else _made("+", _made("floor", gap), Constant(span, 1))
    return _made("max", steps, Constant(span, 0))


def _stride(node: Expression) -> Fraction:
    """About the most that one event changes it by."""
    if not node.uses:
        return Fraction(0)
    match node:
        case Operation(operator="+" | "neg" | "min" | "max"):
            return max(map(_stride, node.arguments))
        case Operation(operator="*"):
            stride = Fraction(1)
            for each in node.arguments:
                stride *= _stride(each) or _size(each)
            return stride
        case Operation(operator="if", arguments=(_, first, second)):
            return max(_stride(each) or _size(each) for each in (first, second))
    return Fraction(1)


def _size(constant: Expression) -> Fraction:
    try:
        return Fraction(0) if constant.uses else abs(Fraction(constant_value(constant)))
    except ModelError:
        return Fraction(1)


def _made(operator: str, *arguments: Expression) -> Expression:
    return Operation(arguments[0].span, operator, arguments)
