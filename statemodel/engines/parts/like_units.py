"""Independent units that are alike, and that a condition treats alike, counted in place of being told apart."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import reduce
from operator import or_
from typing import NamedTuple

from statemodel.diagnostics import ModelError
from statemodel.engines.parts.chains import small_graph
from statemodel.engines.parts.split import Groups, Split
from statemodel.model.description import Assignment, Component, Copies, Description, Outcome, Rule
from statemodel.model.evaluation import Evaluators
from statemodel.model.expressions import Constant, Expression, Operation, Variable, written_form
from statemodel.model.numbers import Number
from statemodel.statespace.graph import Graph

_MOST_COUNTERS = 32  # One for each state of a unit. Larger units stay as they are, and are kept in order as copies.

_Uses = list[tuple[Operation, Expression]]  # The sums, conjunctions and disjunctions that read a unit, and how.


class _Tally(NamedTuple):
    """Like units, as the number of them in each state of one."""

    units: list[Groups]
    graph: Graph
    readings: list[tuple[Operation, list[Number]]]  # What each unit gives to an operation, by state.


def counted(split: Split, condition: Expression) -> tuple[Description, Expression] | None:
    """A model of the groups that the condition reads, and the condition in it; None if no units are alike."""
    uses = _units(split, condition)
    classes: dict[Hashable, list[Groups]] = defaultdict(list)
    for unit, own in uses.items():
        forms = Counter((node, written_form(split.renumbering(unit)[operand])) for node, operand in own)
        classes[split.form(unit), frozenset(forms.items())].append(unit)
    tallies, arrays = list[_Tally](), list[list[Groups]]()
    for units in (each for each in classes.values() if len(each) > 1):
        if tally := _tally(split, units, uses[units[0]]):
            tallies.append(tally)
        elif not _are_copies(split, units, split.groups_of(condition)):
            arrays.append(units)
    return _rewritten(split, condition, tallies, arrays, uses) if tallies or arrays else None


def _are_copies(split: Split, units: Sequence[Groups], kept: Groups) -> bool:
    """Whether an array of copies within the kept groups reaches into a unit and beyond it."""
    span = split.model.components[0].span
    arrays = (
        reduce(or_, (split.groups_of(Variable(span, slot)) for copy in array.slots for slot in copy))
        for array in split.model.copies
    )
    return any(array & unit and array & ~unit for array in arrays if not array & ~kept for unit in units)


def _units(split: Split, condition: Expression) -> dict[Groups, _Uses]:
    """The sets of groups that it reads only through operands that have their like beside them."""
    uses: dict[Groups, _Uses] = defaultdict(list)
    elsewhere, seen, pending = 0, set[Expression](), [condition]
    while pending:
        if (node := pending.pop()) in seen:
            continue
        seen.add(node)
        operands = [(each, groups) for each in node.operands if (groups := split.groups_of(each))]
        if split.groups_of(node).bit_count() == 1:
            elsewhere |= split.groups_of(node)
        elif isinstance(node, Operation) and node.operator in ("+", "and", "or"):
            alike = _with_a_twin(operands, lambda each, groups: (each.size, groups.bit_count()))  # A quick sieve.
            alike = _with_a_twin(alike, lambda each, g: (split.form(g), written_form(split.renumbering(g)[each])))
            twins = {each for each, _ in alike}
            for each, groups in operands:
                if each in twins:
                    uses[groups].append((node, each))
                else:
                    pending.append(each)
        else:
            pending += (each for each, _ in operands)
    taken = 0
    for unit in uses:
        elsewhere, taken = elsewhere | (taken & unit), taken | unit
    return {unit: own for unit, own in uses.items() if not unit & elsewhere}


def _with_a_twin(
    operands: Sequence[tuple[Expression, Groups]], form_of: Callable[[Expression, Groups], Hashable]
) -> list[tuple[Expression, Groups]]:
    """Those whose form another has too, over other groups."""
    forms = {each: form_of(*each) for each in operands}
    counts = Counter(form for form, _ in {(form, groups) for (_, groups), form in forms.items()})
    return [each for each in operands if counts[forms[each]] > 1]


def _tally(split: Split, units: list[Groups], uses: _Uses) -> _Tally | None:
    model, own = split.model_of(units[0]), split.renumbering(units[0])
    if not (graph := small_graph(model, _MOST_COUNTERS)) or len(graph.initial) > 1:
        return None
    try:
        states, evaluators = [graph.state(n) for n in range(graph.size)], Evaluators()
        return _Tally(units, graph, [(node, list(map(evaluators[own[each]], states))) for node, each in uses])
    except ModelError:  # It has no value in a state that the rest of the condition may rule out.
        return None


def _rewritten(
    split: Split,
    condition: Expression,
    tallies: Sequence[_Tally],
    arrays: Sequence[list[Groups]],
    uses: dict[Groups, _Uses],
) -> tuple[Description, Expression]:
    gone = {unit for tally in tallies for unit in tally.units}
    kept = split.groups_of(condition) - sum(gone)
    model, renumbering = split.model_of(kept), split.new_renumbering(kept)
    for units in arrays:
        slots = tuple(tuple(renumbering.places[slot] for slot in split.renumbering(unit).places) for unit in units)
        model = replace(model, copies=(*model.copies, Copies(model.components[slots[0][0]].name, slots)))
    operands: dict[Operation, list[Expression]] = defaultdict(list)
    for units, graph, readings in tallies:
        first, count, span = model.first_phase, len(units), condition.span
        counters = [Variable(span, first + state) for state in range(graph.size)]
        names = (f"(like {graph.model.state_text(graph.state(state))})" for state in range(graph.size))
        added = (Component(name, 0, count, 0 if n else count, (), "", span) for n, name in enumerate(names))
        model = model.with_components(*added)
        model = replace(model, rules=(*model.rules, *_moves(graph, counters)))
        for node, values in readings:
            operands[node] += _terms(node, counters, values)
    replaced = {use for unit in gone for use in uses[unit]}
    for node in sorted(operands, key=lambda each: each.depth):
        others = (renumbering[each] for each in node.arguments if (node, each) not in replaced)
        neutral = Constant(node.span, int(node.operator == "and"))
        renumbering[node] = Operation(node.span, node.operator, (neutral, *others, *operands[node]))
    label = "counted", split.groups_of(condition), written_form(condition)
    return replace(model, variant=(*split.model.variant, label)), renumbering[condition]


def _moves(graph: Graph, counters: Sequence[Variable]) -> Iterator[Rule]:
    span = counters[0].span

    def operation(operator: str, counter: Variable, number: Number) -> Expression:
        return Operation(span, operator, (counter, Constant(span, number)))

    for state, source in enumerate(counters):
        for edge in range(graph.starts[state], graph.starts[state + 1]):
            if (target := counters[graph.targets[edge]]) is not source:
                changes = tuple(Assignment(c, operation("+", c, step), span) for c, step in ((source, -1), (target, 1)))
                rate, outcomes = operation("*", source, Fraction(graph.rates[edge])), (Outcome(None, changes, span),)
                name = f"(move {source.slot} to {target.slot})"
                yield Rule(name, (), operation(">", source, 0), rate, None, outcomes, None, span)


def _terms(node: Operation, counters: Sequence[Variable], values: Sequence[Number]) -> Iterator[Expression]:
    """What all the units give to the operation."""
    span = node.span
    for counter, value in zip(counters, values, strict=True):
        if node.operator == "+" and value:
            yield Operation(span, "*", (counter, Constant(span, value)))
        elif node.operator != "+" and bool(value) == (node.operator == "or"):
            yield Operation(span, ">" if value else "=", (counter, Constant(span, 0)))
