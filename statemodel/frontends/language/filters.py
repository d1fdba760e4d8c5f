"""What a loop's filter means where the state decides it: in an aggregate, and in the changes of an outcome."""

from collections.abc import Iterator, Sequence

from statemodel.diagnostics import Span
from statemodel.frontends.language.scope import Scope
from statemodel.frontends.language.types import checked, operation
from statemodel.model.description import Assignment
from statemodel.model.expressions import Constant, Element, Expression, Variable

Test = Expression | None  # None where there is no filter, or the parameters have settled it.


def both(first: Test, second: Test) -> Test:
    return operation("and", [first, second], second.span) if first and second else first or second


def filtered_terms(terms: Sequence[tuple[Expression, Test]], neutral: int | None, span: Span) -> list[Expression]:
    """A term that is left out becomes the neutral one. `min` and `max` have none, so it repeats one that is kept."""
    if not any(test for _, test in terms):
        return [term for term, _ in terms]
    if neutral is not None:
        stand_in: Expression = Constant(span, neutral)
    else:
        last = operation("max", _positions([test for _, test in terms], span), span)
        fault = "no item passes the filter, so this has no value"
        stand_in = checked(Element(span, "", last, tuple(term for term, _ in terms), fault))
    return [operation("if", [test, term, stand_in], span) if test else term for term, test in terms]


def filtered_assignments(changes: Sequence[tuple[Assignment, Test, str]], scope: Scope) -> tuple[Assignment, ...]:
    """One assignment for each component, which keeps its value if no filter lets a change through.

    Each change comes with its filter, and its target's name.
    """
    if not any(test for _, test, _ in changes):
        return tuple(assignment for assignment, _, _ in changes)
    by_slot: dict[int, list[tuple[Assignment, Test, str]]] = {}
    for assignment, test, name in changes:
        for variable, is_meant in _places(assignment.target):
            scope.spend(1, assignment.span)
            change = assignment._replace(target=variable), both(test, is_meant), name
            by_slot.setdefault(variable.slot, []).append(change)
    return tuple(map(_merged, by_slot.values()))


def _places(target: Variable | Element) -> Iterator[tuple[Variable, Test]]:
    if isinstance(target, Variable):
        yield target, None
        return
    span = target.span
    numbers = tuple(Constant(span, number) for number in range(1, len(target.items) + 1))
    index = Element(span, target.name, target.index, numbers)  # It is a fault where it is out of range.
    for number, item in zip(numbers, target.items, strict=True):
        assert isinstance(item, Variable)
        yield item, operation("=", [index, number], span)


def _merged(changes: list[tuple[Assignment, Test, str]]) -> Assignment:
    (target, value, span), test, name = changes[-1]
    if len(changes) == 1:
        return Assignment(target, operation("if", [test, value, target], span) if test else value, span)
    zero, one, tests = Constant(span, 0), Constant(span, 1), [test for _, test, _ in changes]
    count = operation("+", (operation("if", [test, one, zero], span) if test else one for test in tests), span)
    position = operation("+", [one, *_positions(tests, span)], span)
    index = operation("if", [operation("<=", [count, one], span), position, zero], span)
    values = (target, *(assignment.value for assignment, _, _ in changes))
    return Assignment(target, checked(Element(span, "", index, values, f"`{name}` is given two values at once")), span)


def _positions(tests: Sequence[Test], span: Span) -> list[Expression]:
    """For each test its position from 1 where it holds, and 0 elsewhere."""
    numbered = ((test, Constant(span, number)) for number, test in enumerate(tests, 1))
    return [operation("if", [test, number, Constant(span, 0)], span) if test else number for test, number in numbered]
