"""Sorting states into kinds by how near they are to the sets that the measures ask about.

The kinds steer the effort. A rare way into a set that they do not tell from the other states can be missed.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction

from statemodel.diagnostics import ModelError
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import Constant, Expression, Operation

TARGETS, TARGET_BITS = 4, 6  # At most so many targets each have so many of the lowest bits of a kind.
# Of each target's steps, and of the gates'. With small ones, steps towards one target would cancel steps from another.
_WEIGHTS = (1, 53, 131, 277, 419)
_NEAR, _CUBES = 16, 29  # Up to so many steps, their cube counts so often. A kind must fit into a float.
_FARTHEST = 1000  # Steps. Beyond that, states are all equally far.
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!=", "!=": "="}


def kind_terms(targets: Sequence[Expression], gates: Sequence[Expression]) -> Iterator[Expression]:
    """Their sum is a state's kind. It tells which targets the state is in, and how short the ways there are."""
    for number, target in enumerate(targets):
        span = target.span
        for way in _ways(target, True):
            steps = _made("min", way, Constant(span, _FARTHEST))
            yield _made("*", Constant(span, 1 << number * TARGET_BITS), _made("not", steps))
            yield _mark(steps, _WEIGHTS[number])
    for way in (way for gate in gates for way in _ways(gate, True)):
        yield _mark(_made("min", way, Constant(way.span, _FARTHEST)), _WEIGHTS[-1])


def _mark(steps: Expression, weight: int) -> Expression:
    """It grows unevenly, so that steps along one way seldom add up to the same as other steps along others."""
    span = steps.span
    near = _made("min", steps, Constant(span, _NEAR))
    uneven = _made("+", _made("*", steps, steps), _made("*", Constant(span, _CUBES), near, near, near))
    return _made("*", Constant(span, weight << TARGETS * TARGET_BITS), uneven)


def jumps_of(reward: Expression, factor: Fraction = Fraction(1)) -> Iterator[tuple[Fraction, Expression]]:
    """The conditions on which its terms turn, each with about the size of its term."""
    match reward:
        case _ if not reward.uses:
            pass
        case Operation(operator="if", arguments=(test, *branches)):
            if test.uses:
                yield factor * _stride(reward), test
            for each in branches:
                yield from jumps_of(each, factor)
        case Operation(operator="max" | "min", arguments=(first, second)) if not (first.uses and second.uses):
            varying, limit = (first, second) if first.uses else (second, first)
            yield factor * _stride(reward), _made(">" if reward.operator == "max" else "<", varying, limit)
        case Operation(operator="*"):
            for each in reward.arguments:
                yield from jumps_of(each, factor * _stride(reward) / (_stride(each) or 1))
        case Operation():
            for each in reward.arguments:
                yield from jumps_of(each, factor)


def _ways(node: Expression, wanted: bool) -> Iterator[Expression]:
    """The steps that are left on each way by which the node may become true, or not 0; or else false."""
    match node:
        case Operation(operator="not", arguments=(inner,)):
            yield from _ways(inner, not wanted)
        case Operation(operator="if", arguments=(test, _, Constant(value=0))) if wanted:
            yield from _ways(test, True)
        case Operation(
            operator="max", arguments=(Constant(value=0) as zero, excess) | (excess, Constant(value=0) as zero)
        ):
            yield _steps(">" if wanted else "<=", excess, zero)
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
