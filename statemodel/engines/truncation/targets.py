"""The states that count for a measure. They may be rare, and an estimate finds only those that it is steered to."""

from collections.abc import Sequence
from contextlib import suppress

from statemodel.diagnostics import ModelError
from statemodel.engines.truncation.nearness import jumps_of
from statemodel.model.description import TRUTH_NAMES, Assignment, Outcome, Rule, total_rate
from statemodel.model.expressions import (
    Constant,
    Element,
    EventRate,
    ExitRate,
    Expression,
    MeasureCall,
    Operation,
    Variable,
    walk,
)
from statemodel.model.queries import UntilExit
from statemodel.statespace.interpreter import Interpreter

_FEW = 8  # Operands.
_LIKE_JUMPS = 10  # Jumps of a reward within this factor of the largest share a target.


def targets_of(call: MeasureCall, interpreter: Interpreter) -> list[Expression]:
    """Each stands for the states in which it is true, or not 0."""
    subject = call.subject.states if isinstance(call.subject, ExitRate) else call.subject
    ends = [_unlike_the_start(call.within, interpreter)] if call.within and isinstance(call.query, UntilExit) else []
    if call.definition.takes_a_set or isinstance(call.subject, ExitRate):
        return [_unlike_the_start(subject, interpreter), *ends]
    if isinstance(subject, EventRate):
        subject = total_rate((each for each in interpreter.model.rules if each.event in subject.events), call.span)
    # A cost may owe as much to a rare and large term as to all the common ones.
    jumps = [(size, _unlike_the_start(test, interpreter)) for size, test in jumps_of(subject)]
    tests, largest = tuple(test for _, test in jumps), max((size for size, _ in jumps), default=0)
    heavy = tuple(test for size, test in jumps if size * _LIKE_JUMPS >= largest)
    found: list[Expression] = [Operation(call.span, "or", heavy)] if len(heavy) < len(tests) else []
    if not holds_at_first(subject, interpreter):
        found.append(subject)
    elif tests:
        found.append(Operation(call.span, "or", tests))
    return ends + found


def gates_of(targets: Sequence[Expression], interpreter: Interpreter) -> list[Expression]:
    """What other components must come to before those of the targets can change, such as the cause of a flag.

    Modes that change their rates count too, since a rare one may cause most failures.
    """
    changes: dict[int, list[tuple[Rule, Outcome, Assignment]]] = {}
    for rule in interpreter.model.rules:
        for outcome in rule.outcomes:
            for change in outcome.assignments:
                for slot in _slots([change.target]):
                    changes.setdefault(slot, []).append((rule, outcome, change))
    gates, pending = list[Expression](), sorted(_slots(targets))
    known, deciding = set(pending), list[Expression]()
    while pending:
        for rule, outcome, change in changes.pop(pending.pop(), []):
            deciding += filter(None, [rule.condition, rule.rate, outcome.probability])
            own = _slots([each.target for each in outcome.assignments])
            needs = _needs(rule, outcome, change, interpreter)
            if lacking := [each for each in needs if not holds_at_first(each, interpreter) and _slots([each]) - own]:
                gates.append(Operation(rule.span, "*", tuple(lacking)))
                pending += sorted(read := _slots(lacking))
                known |= read
    for mode in _modes(deciding, known):  # The distance from an end tells all its values apart.
        component = interpreter.model.components[mode.slot]
        end = component.low if component.initial == component.high else component.high
        gates.append(Operation(mode.span, "=", (mode, Constant(mode.span, end))))
    return gates


def holds_at_first(subject: Expression, interpreter: Interpreter) -> bool:
    with suppress(ModelError):  # The graph will show it, with its place.
        return any(interpreter.value(subject, state) for state in interpreter.start.states)
    return True


def _needs(rule: Rule, outcome: Outcome, change: Assignment, interpreter: Interpreter) -> list[Expression]:
    """All that must hold for the change to move a component from its start. There is nothing for a repair."""
    needs = [*_conjuncts(rule.condition), rule.rate, *filter(None, [outcome.probability])]
    if isinstance(change.target, Variable):
        component, start = interpreter.model.components[change.target.slot], next(iter(interpreter.start.states))
        with suppress(ModelError):
            value = interpreter.value(change.value, start)
            if value == start[change.target.slot] and change.value.uses and component.names == TRUTH_NAMES:
                return [*needs, _unlike_the_start(change.value, interpreter)]
            if value == start[change.target.slot] or not component.low <= value <= component.high:
                return []
    return needs


def _modes(expressions: Sequence[Expression], known: set[int]) -> list[Variable]:
    """The other components that they read singly, such as the weather, and not as one of many units."""
    modes, seen, pending = dict[int, Variable](), set[Expression](), list(expressions)
    while pending:
        if (node := pending.pop()) in seen:
            continue
        seen.add(node)
        if isinstance(node, Variable) and node.slot not in known:
            modes[node.slot] = node
        elif len(node.operands) <= _FEW or isinstance(node, Element):
            pending += node.operands
    return list(modes.values())


def _conjuncts(node: Expression) -> list[Expression]:
    if isinstance(node, Operation) and node.operator == "and":
        return [each for argument in node.arguments for each in _conjuncts(argument)]
    return [node]


def _unlike_the_start(condition: Expression, interpreter: Interpreter) -> Expression:
    return Operation(condition.span, "not", (condition,)) if holds_at_first(condition, interpreter) else condition


def _slots(expressions: Sequence[Expression]) -> set[int]:
    return {node.slot for node in walk(expressions) if isinstance(node, Variable)}
