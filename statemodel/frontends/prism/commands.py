"""PRISM's commands as rules: a rule for each update, or for each combination of updates that synchronise."""

import math
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

from statemodel import limits
from statemodel.diagnostics import ModelError, Span, error
from statemodel.frontends.language.scope import Scope
from statemodel.frontends.language.syntax import leaf
from statemodel.frontends.language.types import operation
from statemodel.frontends.prism.expressions import Expressions
from statemodel.frontends.prism.syntax import Command
from statemodel.model.description import Assignment, Component, Outcome, Rule
from statemodel.model.evaluation import Evaluators
from statemodel.model.expressions import (
    Constant,
    Expression,
    Operation,
    ParameterValue,
    Variable,
    parameters_in,
    walk,
)

_FEW_COMBINATIONS = 200  # So many rules for one action are cheap; past that, each module's exclusive moves are merged.
_ENUMERATED_VALUES = 20_000  # Evaluations of guards that may be spent on showing that they are exclusive.


class Move(NamedTuple):
    """One update of one command."""

    guard: Expression
    rate: Expression
    assignments: tuple[Assignment, ...]
    span: Span


def moves_of(command: Command, expressions: Expressions, writable: Collection[str]) -> Iterator[Move]:
    guard = expressions.condition(command.guard)
    for update in command.updates:
        assignments: dict[str, Assignment] = {}
        for word, value in update.changes:
            target, name = expressions.value(leaf("name", word)), expressions.renamed(word.text)
            if name not in writable or not isinstance(target.expression, Variable):
                raise error(f"`{name}` is neither this module's variable nor a global one", word.span)
            if name in assignments:
                raise error(f"`{name}` is given two values at once", word.span)
            assignments[name] = Assignment(target.expression, expressions.like(value, bool(target.names)), value.span)
        rate = expressions.number(update.rate) if update.rate else Constant(command.guard.span, 1, "1")
        yield Move(guard, rate, tuple(assignments.values()), (update.rate or command.guard).span)


def rule_of(
    family: str, indices: tuple[str, ...], moves: Sequence[Move], span: Span, components: Sequence[Component] = ()
) -> Rule:
    guard = moves[0].guard if len(moves) == 1 else operation("and", [move.guard for move in moves], span)
    outcome = Outcome(None, tuple(each for move in moves for each in move.assignments), span)
    rate = moves[0].rate if len(moves) == 1 else _product([move.rate for move in moves], components, span)
    return Rule(family, indices, guard, rate, None, (outcome,), None, span)


def synchronised(action: str, modules: list[list[Move]], components: Sequence[Component], scope: Scope) -> list[Rule]:
    """`modules` holds the moves of each module that knows the action."""
    _require_one_writer(action, modules)
    if math.prod(map(len, modules)) > _FEW_COMBINATIONS:
        modules = [_merged(moves, components, scope) for moves in modules]
    if math.prod(map(len, modules)) > limits.RULES - sum(map(len, scope.events.values())):
        message = f"with the combinations of the commands of `{action}`, the model has more than {limits.RULES:,} rules"
        raise error(message, modules[0][0].span, "give each module fewer commands for this action")
    shown, rules = max(range(len(modules)), key=lambda number: len(modules[number])), []
    for moves in product(*modules):
        scope.spend(len(moves), moves[shown].span)
        rules.append(rule_of(action, (), moves, moves[shown].span, components))
    return rules


def _require_one_writer(action: str, modules: list[list[Move]]) -> None:
    writers: dict[Expression, int] = {}
    for number, moves in enumerate(modules):
        for target, _, span in (each for move in moves for each in move.assignments):
            if writers.setdefault(target, number) != number:
                raise error(f"two modules that synchronise on `{action}` both change `{target.span.text}`", span)


def _product(rates: list[Expression], components: Sequence[Component], span: Span) -> Expression:
    factors = [rate for rate in rates if not (isinstance(rate, Constant) and rate.value == 1)] or rates[:1]
    whole = factors[0] if len(factors) == 1 else operation("*", factors, span)
    doubtful = [rate for rate in factors if _may_be_negative(rate, components)]
    if len(doubtful) < 2:
        return whole
    # Two negative rates must not pass as a positive one.
    lowest = operation("min", doubtful, span)
    return operation("if", [operation("<", [lowest, Constant(span, 0)], span), lowest, whole], span)


def _may_be_negative(rate: Expression, components: Sequence[Component]) -> bool:
    return any(
        (isinstance(node, Operation) and node.operator in ("neg", "ln"))
        or (isinstance(node, Constant | ParameterValue) and node.value < 0)
        or (isinstance(node, Variable) and components[node.slot].low < 0)
        for node in walk([rate])
    )


def _merged(moves: list[Move], components: Sequence[Component], scope: Scope) -> list[Move]:
    """One move that chooses by the guards, if no two of them ever hold together."""
    guards, span = [move.guard for move in moves], moves[0].span
    if not 1 < len(moves) < limits.NESTING // 2 or not _are_exclusive(guards, components):
        return moves
    scope.builder.sizing |= parameters_in(guards)

    def chosen(values: list[Expression]) -> Expression:
        found = values[-1]
        for guard, value in zip(guards[-2::-1], values[-2::-1], strict=True):
            found = operation("if", [guard, value, found], span)
        return found

    def new_value(target: Variable, move: Move) -> Expression:
        return next((each.value for each in move.assignments if each.target is target), target)

    targets = dict.fromkeys(each.target for move in moves for each in move.assignments)
    assignments = tuple(
        Assignment(target, chosen(list(map(partial(new_value, target), moves))), span)
        for target in targets
        if isinstance(target, Variable)
    )
    return [Move(operation("or", guards, span), chosen([move.rate for move in moves]), assignments, span)]


def _are_exclusive(guards: list[Expression], components: Sequence[Component]) -> bool:
    variables = [node for node in walk(guards) if isinstance(node, Variable)]
    domains = [range(components[each.slot].low, components[each.slot].high + 1) for each in variables]
    if math.prod(map(len, domains)) * len(guards) > _ENUMERATED_VALUES:
        return False
    evaluators = Evaluators({variable: place for place, variable in enumerate(variables)})
    try:
        return all(sum(bool(evaluators[guard](values)) for guard in guards) <= 1 for values in product(*domains))
    except ModelError:
        return False
