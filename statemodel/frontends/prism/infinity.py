"""In PRISM `1/0` is infinite, and an infinite value can be compared, divide, or lose in `min` and `max`.

Exact numbers have no infinity. So an expression that may be infinite gets a second one, its side: 1 or -1 where it is
infinite, and 0 elsewhere. What makes a finite value of it asks the side first. Any other use, and `0/0`, still
evaluates the division, which is then an error.
"""

from collections.abc import Sequence
from functools import reduce

from statemodel import limits
from statemodel.diagnostics import ModelError, Span
from statemodel.frontends.language.types import operation
from statemodel.frontends.prism.intervals import Intervals
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import STATE, Constant, Expression
from statemodel.model.numbers import COMPARISONS

_LARGEST = 2000  # Terms. A side repeats its operands, so nested divisions would otherwise grow without bound.


class Infinities:
    def __init__(self, intervals: Intervals) -> None:
        self._intervals = intervals
        self._sides: dict[Expression, Expression] = {}

    def side(self, node: Expression) -> int:
        """1 or -1 for a constant that is infinite, and otherwise 0."""
        try:
            return int(constant_value(self._sides[node])) if node in self._sides and not node.uses else 0
        except ModelError:
            return 0

    def extended(self, plain: Expression, operator: str) -> Expression:
        """An operation that has just been built, made to allow for infinite operands."""
        size = plain.size + sum(self._sides[each].size for each in plain.operands if each in self._sides)
        if plain.uses & ~STATE or size > _LARGEST or len(plain.operands) > limits.NESTING // 2:
            return plain
        if operator == "inv":
            return self._inverse(plain)
        if not any(each in self._sides for each in plain.operands):
            return plain
        build, operands = _Builder(plain.span), plain.operands
        sides = [self._sides.get(each, build.zero) for each in operands]
        if operator in COMPARISONS:
            return build("if", build.any_infinite(sides), build(operator, *sides), plain)
        if operator in ("min", "max"):
            return self._extreme(build, operator, operands, sides)
        if operator in ("neg", "if"):
            self._sides[plain] = build("neg", *sides) if operator == "neg" else build("if", operands[0], *sides[1:])
        elif operator in ("+", "*"):
            if operator == "+":
                side = build("+", build("max", build.zero, *sides), build("min", build.zero, *sides))
            else:
                side = build("*", *(self._sign(build, each) for each in operands))
            # The side is 0 for `0 * (1/0)` and `1/0 - 1/0`, whose evaluation then fails.
            self._sides[plain] = build("if", build.any_infinite(sides), build.either(side, plain), build.zero)
        return plain

    def _inverse(self, plain: Expression) -> Expression:
        build, (divisor,) = _Builder(plain.span), plain.operands
        side = build("if", build("=", divisor, build.zero), Constant(plain.span, 1), build.zero)
        if divisor in self._sides:
            is_infinite = build.any_infinite([self._sides[divisor]])
            plain, side = (build("if", is_infinite, build.zero, each) for each in (plain, side))
        if self._intervals.may_be_zero(divisor):
            self._sides[plain] = side
        return plain

    def _extreme(
        self, build: "_Builder", operator: str, operands: Sequence[Expression], sides: list[Expression]
    ) -> Expression:
        """An infinite operand that loses is replaced by one that does not."""
        finite = [each for each in operands if each not in self._sides]
        losing = {
            each: build(">" if operator == "min" else "<", side, build.zero)
            for each, side in zip(operands, sides, strict=True)
            if each in self._sides
        }
        stand_in = finite[0] if finite else reduce(lambda rest, each: build("if", losing[each], rest, each), operands)
        found = build(operator, *finite, *(build("if", loses, stand_in, each) for each, loses in losing.items()))
        self._sides[found] = build(operator, *sides)
        return found

    def _sign(self, build: "_Builder", node: Expression) -> Expression:
        above, below = (build(operator, node, build.zero) for operator in "><")
        one = Constant(node.span, 1)
        sign = build("if", above, one, build("if", below, build("neg", one), build.zero))
        return build.either(self._sides[node], sign) if node in self._sides else sign


class _Builder:
    def __init__(self, span: Span) -> None:
        self._span, self.zero = span, Constant(span, 0)

    def __call__(self, operator: str, *arguments: Expression) -> Expression:
        return operation(operator, arguments, self._span)

    def any_infinite(self, sides: list[Expression]) -> Expression:
        return self("or", *(self("!=", side, self.zero) for side in sides if side is not self.zero))

    def either(self, first: Expression, second: Expression) -> Expression:
        """The first, unless it is 0."""
        return self("if", self("=", first, self.zero), second, first)
