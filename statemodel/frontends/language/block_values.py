"""A block's measure as a value in the model: in a parameter, a rate, or another block."""

from dataclasses import replace
from fractions import Fraction

from statemodel.analysis.analysis import block_value
from statemodel.diagnostics import error, warning
from statemodel.frontends.language.scope import Scope
from statemodel.frontends.language.types import operation
from statemodel.model import numbers
from statemodel.model.blocks import BlockCall, constant_rate
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import MEASURE, TIME, Element, Expression, Operation, Solved, parameters_in
from statemodel.model.queries import FirstPassage, Statistic

# Up to this relative error, a solved value is carried on like the rounding of a rate.
CARRIED_ERROR = 2e-13
_NOTABLE_ERROR = 1e-10  # Above it, the error could show in the digits of a result.


def with_block_values(node: Expression, scope: Scope) -> Expression:
    """Other measure functions, and those of `t`, stay as they are."""
    if not node.uses & MEASURE:
        return node
    if node not in scope.block_values:
        scope.block_values[node] = _rewritten(node, scope)
    return scope.block_values[node]


def _rewritten(node: Expression, scope: Scope) -> Expression:
    if isinstance(node, Operation):
        return replace(node, arguments=tuple(with_block_values(each, scope) for each in node.arguments))
    if isinstance(node, Element):
        items = tuple(with_block_values(each, scope) for each in node.items)
        return replace(node, index=with_block_values(node.index, scope), items=items)
    if not isinstance(node, BlockCall) or node.uses & TIME:
        return node
    argument = node.argument and with_block_values(node.argument, scope)
    if argument and argument.uses:
        return node
    # As a formula it stays exact, and its parameters can be symbols.
    if node.query == FirstPassage(Statistic.MEAN) and (rate := constant_rate(node.subject)) and constant_value(rate):
        return operation("inv", [rate], node.span)
    return _solved(replace(node, argument=argument), scope)


def _solved(call: BlockCall, scope: Scope) -> Solved:
    estimate, dimension = block_value(call, scope.time_unit, scope.phases), call.definition.dimension
    if isinstance(estimate.value, float):
        raise error("this is infinite, so the model cannot use it", call.span)
    size = estimate.nearest
    if not dimension:
        size = min(size, numbers.to_float(numbers.subtract(1, estimate.value)))
    relative = estimate.error / max(size, estimate.error) if estimate.error else 0.0
    if relative > _NOTABLE_ERROR:
        message = f"this has a relative error of {relative:.0e}, which the errors of the model's results leave out"
        scope.warnings.append(warning(message, call.span))
    if estimate.error:
        scope.builder.input_error = max(scope.builder.input_error, min(relative, CARRIED_ERROR))
    scope.builder.feeding |= parameters_in([call])
    solved = Solved(call.span, estimate.value, " ".join(call.span.text.split()), estimate.error, estimate.method)
    scope.plain_numbers.note(solved, Fraction(dimension))
    return solved
