"""A measure's expression, evaluated with errors from the values of its measure functions."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from statemodel.diagnostics import Diagnostic, ModelError
from statemodel.engines.curves import SolvedCurve
from statemodel.engines.queries import Pace, Places, at_uncertain_time
from statemodel.engines.results import Evaluated, Missing, unevaluated
from statemodel.model.blocks import BlockCall
from statemodel.model.description import Description, Measure
from statemodel.model.estimate import Estimate, NoValueError, apply
from statemodel.model.evaluation import position
from statemodel.model.expressions import (
    TIME,
    Call,
    Constant,
    CurveCall,
    Element,
    EventRate,
    ExitRate,
    Expression,
    MeasureCall,
    Operation,
    ParameterValue,
    Solved,
    Time,
    Variable,
    walk,
)
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import NoMethodError, UnsolvedError
from statemodel.numerics.interval_arithmetic import Ball


def is_elementary(expression: Expression) -> bool:
    """Whether it is plain arithmetic on the values of measure functions.

    The engines that study many points take nothing else, so any other kind of node gets the ordinary solution.
    """
    kinds = (Constant, ParameterValue, Variable, EventRate, ExitRate, Time, Element, Operation, MeasureCall)
    return all(type(node) in kinds for node in walk([expression]))


class Arithmetic(ABC):
    def __init__(self) -> None:
        self._known: dict[tuple[Expression, Number], Estimate] = {}

    @abstractmethod
    def call(self, node: MeasureCall, time: Number) -> Estimate: ...

    def block_call(self, node: BlockCall, time: Number) -> Estimate:
        raise NoMethodError("only `solve` and the studies give the measures of blocks")

    def prepare(self, call: Call, times: Sequence[Number]) -> None:  # noqa: B027
        """Hears of the times at which a call in a curve is about to be evaluated."""

    def pace(self, call: Call, until: Number) -> Pace:
        raise NoMethodError("only `solve` and the studies follow a whole curve")

    def along(self, calls: Sequence[Call], places: Places) -> Ball | None:
        """As `Queries.along`."""
        return None

    def parameter(self, node: ParameterValue) -> Number:
        return node.value

    def evaluated(self, measure: Measure, model: Description, times: Sequence[Number]) -> Evaluated:
        expression = measure.expression
        points = tuple(self.point(expression, time) for time in (times if expression.uses & TIME else [0]))
        return replace(unevaluated(measure, model, times), points=points)

    def point(self, expression: Expression, time: Number) -> Estimate | Missing:
        try:
            estimate = self.value(expression, time)
        except NoValueError as reason:
            return Missing(str(reason), is_failure=False)
        except UnsolvedError as reason:
            return Missing(str(reason), is_failure=True)
        if math.isinf(estimate.nearest) and not isinstance(estimate.value, float):
            return Missing("it lies beyond the range of floating-point numbers", is_failure=True)
        return estimate

    def value(self, node: Expression, time: Number) -> Estimate:
        key = (node, time if node.uses & TIME else 0)
        if key not in self._known:
            self._known[key] = self._compute(node, time)
        return self._known[key]

    def _compute(self, node: Expression, time: Number) -> Estimate:
        match node:
            case Solved():
                return Estimate(node.value, node.error, node.method)
            case Constant():
                return Estimate(node.value)
            case ParameterValue():
                return Estimate(self.parameter(node))
            case Time():
                return Estimate(time)
            case MeasureCall():
                return self.call(node, time)
            case BlockCall():
                return self.block_call(node, time)
            case CurveCall():
                search = partial(node.definition.evaluate, SolvedCurve(node.curve, self))
                return at_uncertain_time(self.value(node.until, time), search)
            case Element():
                index = self.value(node.index, time)
                if index.error or isinstance(index.value, float):
                    raise NoValueError(f"the index of `{node.name}` is not a whole number")
                return self.value(node.items[position(node, index.value)], time)
            case Operation(operator="if", arguments=(test, chosen, otherwise)):
                return self.value(chosen if self.value(test, time).value else otherwise, time)
            case Operation(operator="and" | "or"):
                for argument in node.arguments:
                    if (result := self.value(argument, time)).value == (node.operator == "or"):
                        break
                return result
        assert isinstance(node, Operation)
        operands = [self.value(argument, time) for argument in node.arguments]
        try:
            return apply(node.operator, *operands)
        except NoValueError as reason:
            if node.uses:
                raise
            raise ModelError(Diagnostic(str(reason), node.span)) from None
