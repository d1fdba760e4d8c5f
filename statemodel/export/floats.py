"""Where PRISM's floats and 32-bit integers would not give an expression's exact value."""

import math
from functools import cache

import numpy as np

from statemodel.arrays import Floats
from statemodel.diagnostics import ModelError
from statemodel.model import numbers
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import Constant, Element, Expression, Operation, ParameterValue, Variable
from statemodel.model.numbers import COMPARISONS
from statemodel.statespace.graph import Graph

LARGEST_INTEGER = 2**31 - 1
_MOST_CANCELLATION = 1e5
_TRUTHS = (*COMPARISONS, "and", "or", "not")


class Rounding:
    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.bound, self._is_whole, self._is_signed = cache(self._bound), cache(self._whole), cache(self._signed)
        self.loses_digits = cache(self._loses_digits)

    def _loses_digits(self, node: Operation) -> bool:
        """Whether rounded terms nearly cancel in some state, as in `1 - p - q`; a rate of 0 might then be none."""
        try:
            if node.operator in ("ln", "log10"):
                return not self._is_whole(node.arguments[0]) and self._is_swamped(node, np.ones(1))
            rounded = [each for each in node.arguments if not self._is_whole(each)]
            if node.operator != "+" or not rounded or not any(map(self._is_signed, node.arguments)):
                return False
            return self._is_swamped(node, sum((np.abs(self._values(each)) for each in rounded), np.zeros(1)))
        except ModelError:
            return True

    def is_ever_negative(self, node: Expression) -> bool:
        try:
            return self._is_signed(node) and bool((self._values(node) < 0).any())
        except ModelError:
            return True

    def _is_swamped(self, node: Expression, sizes: Floats) -> bool:
        return bool((sizes / _MOST_CANCELLATION > np.abs(self._values(node))).any())

    def _values(self, node: Expression) -> Floats:
        return self._graph.values(node)[0] if node.uses else np.array([numbers.to_float(constant_value(node))])

    def _bound(self, node: Expression) -> float:
        """On the size of a whole number, and of the sums and products on the way to it."""
        match node:
            case Constant(value=value) | ParameterValue(value=value):
                return abs(numbers.to_float(value))
            case Variable():
                component = self._graph.model.components[node.slot]
                return max(abs(component.low), abs(component.high))
            case Element():
                return max(map(self.bound, node.items))
            case Operation(operator="+"):
                return sum(map(self.bound, node.arguments))
            case Operation(operator="*"):
                return math.prod(max(1.0, self.bound(each)) for each in node.arguments)
            case Operation(operator="^"):
                base, exponent = map(self.bound, node.arguments)
                return math.inf if exponent > 3 or base > LARGEST_INTEGER else float(max(base, 1) ** exponent)
            case Operation(operator="neg" | "abs" | "min" | "max" | "if" | "mod" | "floor" | "ceil" | "round"):
                return max(map(self.bound, node.arguments)) + 1
            case Operation(operator=operator) if operator in _TRUTHS:
                return 1
        return self._largest(node)

    def _largest(self, node: Expression) -> float:
        try:
            return float(np.abs(self._values(node)).max())
        except ModelError:
            return math.inf

    def _whole(self, node: Expression) -> bool:
        """Whether floats hold it exactly."""
        if isinstance(node, Constant | ParameterValue):
            return isinstance(node.value, int) and abs(node.value) < 2**53
        if isinstance(node, Operation) and node.operator in (*_TRUTHS, "floor", "ceil", "round"):
            return self.bound(node) < 2**53
        if isinstance(node, Operation) and node.operator in ("inv", "^", "exp", "ln", "log10", "sqrt"):
            return False
        return all(map(self._is_whole, node.operands)) and self.bound(node) < 2**53

    def _signed(self, node: Expression) -> bool:
        """Whether it may be negative."""
        if isinstance(node, Constant | ParameterValue):
            return node.value < 0
        if isinstance(node, Variable):
            return self._graph.model.components[node.slot].low < 0
        if isinstance(node, Operation) and node.operator in (*_TRUTHS, "abs", "exp", "neg", "ln", "log10"):
            return node.operator in ("neg", "ln", "log10")
        return any(map(self._is_signed, node.operands))
