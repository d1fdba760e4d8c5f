"""Exact evaluation of expressions: the definition of what they mean."""

from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter

from statemodel.diagnostics import ModelError, error, faults_in
from statemodel.model import numbers
from statemodel.model.expressions import Constant, Element, Expression, Operation, ParameterValue, Variable
from statemodel.model.numbers import OPERATORS, Number

State = tuple[int, ...]
Evaluator = Callable[[Sequence[Number]], Number]

_WORTH_REMEMBERING = 24  # In terms. A smaller expression is as quickly worked out again.


def constant_value(expression: Expression) -> Number:
    """The value of an expression that uses no state, time or measure."""
    if isinstance(expression, Constant | ParameterValue):
        return expression.value
    return Evaluators()[expression](())


def position(element: Element, index: Number) -> int:
    """The offset of the item that an index picks."""
    number = numbers.whole(index)
    if number is None or not 1 <= number <= len(element.items):
        if element.fault:
            raise error(element.fault, element.span)
        raise error(
            f"the index of `{element.name}` is {numbers.show(index)}, outside 1..{len(element.items)}",
            element.span,
            "indices are whole numbers from 1; add a condition that keeps this one in range",
        )
    return number - 1


class Evaluators(dict[Expression, Evaluator]):
    """Turns expressions into functions of a state, once each. A function raises `ModelError` where it has no value."""

    def __init__(self, inputs: Mapping[Expression, int] | None = None) -> None:
        """`inputs` makes the given nodes read their values from these positions of the argument."""
        super().__init__({node: itemgetter(slot) for node, slot in (inputs or {}).items()})

    def __missing__(self, node: Expression) -> Evaluator:
        function = self._build(node)
        if not node.uses:
            function = _folded(function)
        elif node.size >= _WORTH_REMEMBERING:
            function = _remembering(function)
        self[node] = function
        return function

    def _build(self, node: Expression) -> Evaluator:
        match node:
            case Constant(value=value) | ParameterValue(value=value):
                return lambda state: value
            case Variable():
                return itemgetter(node.slot)
            case Element():
                index, items = self[node.index], [self[item] for item in node.items]
                return lambda state: items[position(node, index(state))](state)
            case Operation():
                return _operation(node, [self[argument] for argument in node.arguments])
        raise TypeError(f"{type(node).__name__} is not a function of the state")


def _operation(node: Operation, arguments: list[Evaluator]) -> Evaluator:
    if node.operator == "if":
        condition, chosen, otherwise = arguments
        return lambda state: chosen(state) if condition(state) else otherwise(state)
    if node.operator in ("and", "or"):
        decisive = int(node.operator == "or")

        def connect(state: Sequence[Number]) -> Number:
            for argument in arguments:
                if argument(state) == decisive:
                    return decisive
            return 1 - decisive

        return connect
    operator = OPERATORS[node.operator]

    def apply(state: Sequence[Number]) -> Number:
        try:
            return operator(*[argument(state) for argument in arguments])
        except numbers.UndefinedError as undefined:
            raise error(str(undefined), node.span) from None

    return apply


def _folded(function: Evaluator) -> Evaluator:
    try:
        value = function(())
    except ModelError as failure:
        # A fault in a branch that is never taken is no fault.
        diagnostics = faults_in(failure)

        def fail(state: Sequence[Number]) -> Number:
            raise ModelError(*diagnostics)

        return fail
    return lambda state: value


def _remembering(function: Evaluator) -> Evaluator:
    """Many rules ask for the same `let` in the same state."""
    last: tuple[Sequence[Number] | None, Number] = (None, 0)

    def remembered(state: Sequence[Number]) -> Number:
        nonlocal last
        known = last
        if known[0] is not state:
            last = known = (state, function(state))
        return known[1]

    return remembered
