"""Measures that end where a set is first left, solved on a model that stops there.

Nothing beyond the failure is explored. That saves the states in which most timers overlap, and a model can be
regenerative until its failure although it is not afterwards.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache

from statemodel.engines.solving import Answer, Task, joined
from statemodel.model.description import Assignment, Component, Description, Measure, Outcome, Rule
from statemodel.model.expressions import (
    MEASURE,
    Constant,
    CurveCall,
    Element,
    EventRate,
    Expression,
    MeasureCall,
    Operation,
    Variable,
    written_form,
)
from statemodel.model.queries import FirstPassage, Reach, UntilExit
from statemodel.numerics.accuracy import DeclinedError

STOP_NAME = "(stopped)"  # Of the added component and its rules. No model can write it.
# That component's values. From `_STOPPED` on, their bits say which goals hold in the state where the model stopped.
_RUNNING, _WITHIN_AN_INSTANT, _STOPPED = range(3)


def solve_until_failure(task: Task) -> Answer:
    """Measures of the same sets share a model. Those that look beyond a failure are left to the next solvers."""
    model, groups = task.model, dict[frozenset[Hashable], list[Measure]]()
    if _status_of(model):
        raise DeclinedError("it stops at its failure already")
    for measure in model.measures:
        if measure.calls and not measure.block_calls and all(map(_ends_at_an_exit, measure.calls)):
            groups.setdefault(frozenset(map(_sets_of, measure.calls)), []).append(measure)
    if not groups:
        raise DeclinedError("its measures look beyond the first failure")
    models = (_Stopping(replace(model, measures=tuple(measures))).model() for measures in groups.values())
    answer = joined([task.solve(replace(task, model=each)) for each in models])
    # Only the whole model shows whether a fixed time that ends at an instant undoes that instant's failure.
    may_undo = model.has("calendar") and any(law.name == "fixed" for law in model.fitted_laws)
    return replace(answer, is_final=False) if may_undo else answer


def stopping_outside(model: Description, up: Expression) -> tuple[Description, Expression]:
    """A model that stops where the set is left, with no measures, and the set in it."""
    life = Measure("", MeasureCall(up.span, "mttf", up, None), False, None, "", up.span)
    stopping = _Stopping(replace(model, measures=(life,))).model()
    return replace(stopping, measures=()), stopping.calls[0].subject


def has_stopped(model: Description) -> Expression | None:
    """None for a model that does not stop at its failure."""
    status = _status_of(model)
    return status and Operation(status.span, ">=", (status, Constant(status.span, _STOPPED)))


def held_through_instants(model: Description) -> Description:
    """A model that stops at its failure then waits for all the rules of an instant. It may have been held before."""
    if not (status := _status_of(model)):
        return model
    span, components = status.span, list(model.components)
    within, running, stopped = (Constant(span, each) for each in (_WITHIN_AN_INSTANT, _RUNNING, _STOPPED))
    mark = Assignment(status, Operation(span, "if", (Operation(span, "<", (status, stopped)), within, status)), span)

    def marking(outcome: Outcome) -> Outcome:
        others = (each for each in outcome.assignments if written_form(each.target) != written_form(status))
        return outcome._replace(assignments=(*others, mark))

    rules = [
        rule._replace(outcomes=tuple(map(marking, rule.outcomes))) if rule.calendar else rule
        for rule in model.rules
        if not (rule.calendar and rule.family == STOP_NAME)
    ]
    calendars = dict.fromkeys(rule.calendar for rule in rules if rule.calendar)
    if any(not calendar.first for calendar in calendars):
        components[status.slot] = components[status.slot]._replace(initial=_WITHIN_AN_INSTANT)
    outcome, last = Outcome(None, (Assignment(status, running, span),), span), min(each.priority for each in rules) - 1
    resume = Rule(
        STOP_NAME, (), Operation(span, "=", (status, within)), Constant(span, 1), None, (outcome,), None, span
    )
    rules += [resume._replace(kind="calendar", priority=last, calendar=calendar) for calendar in calendars]
    return replace(model, components=tuple(components), rules=tuple(rules))


def _status_of(model: Description) -> Variable | None:
    found = (Variable(each.span, slot) for slot, each in enumerate(model.components) if each.name == STOP_NAME)
    return next(found, None)


def _ends_at_an_exit(call: MeasureCall) -> bool:
    return isinstance(call.query, FirstPassage | UntilExit | Reach) and call.start is None


def _sets_of(call: MeasureCall) -> Hashable:
    """The same for all the calls that end at the same moment."""
    goal = written_form(call.subject) if isinstance(call.query, Reach) else None
    return written_form(call.within or call.subject), goal


class _Stopping:
    """A model in which one more immediate rule, after all the others, leads from the failed states to a single one.

    With several sets it waits until all have been left. Since that rule comes last, a set that is left only in a
    passing state is not left. The calendar holds it back in the same way until all the rules of an instant have fired.
    """

    def __init__(self, model: Description) -> None:
        self._model, self._span = model, model.calls[0].span
        self._calls = {_sets_of(call): call for call in model.calls}
        self._goals = [key for key, call in self._calls.items() if isinstance(call.query, Reach)]
        self._status = Variable(self._span, model.first_phase)
        self._goes_on = self._operation("<", self._status, _STOPPED)
        self._measured = cache(self._rewritten)

    def model(self) -> Description:
        status = Component(STOP_NAME, 0, _STOPPED + 2 ** len(self._goals) - 1, _RUNNING, (), "", self._span)
        model = self._model.with_components(status)
        rules = (*map(self._guarded, model.rules), self._stop(model.components))
        measures = tuple(each._replace(expression=self._measured(each.expression)) for each in model.measures)
        variant = *model.variant, (STOP_NAME, *self._calls)
        return held_through_instants(replace(model, rules=rules, measures=measures, variant=variant))

    def _guarded(self, rule: Rule) -> Rule:
        return rule._replace(condition=self._operation("and", self._goes_on, rule.condition))

    def _stop(self, components: Sequence[Component]) -> Rule:
        undecided = self._operation("or", *map(self._undecided, self._calls.values()))
        condition = self._operation("and", self._operation("=", self._status, _RUNNING), self._not(undecided))
        bits = (self._operation("if", self._calls[key].subject, 2**bit, 0) for bit, key in enumerate(self._goals))
        cleared = (
            self._set(Variable(self._span, slot), component.initial)
            for slot, component in enumerate(components)
            if slot != self._status.slot
        )
        return self._rule(condition, [*cleared, self._set(self._status, self._operation("+", _STOPPED, *bits))])

    def _undecided(self, call: MeasureCall) -> Expression:
        inside = call.within or call.subject
        return self._operation("and", inside, self._not(call.subject)) if isinstance(call.query, Reach) else inside

    def _rewritten(self, node: Expression) -> Expression:
        """A measure's expression, with the stopped states outside all its sets."""
        if not node.uses & MEASURE:
            return node
        if isinstance(node, MeasureCall):
            within = node.within and self._operation("and", self._goes_on, node.within)
            argument = node.argument and self._measured(node.argument)
            return replace(node, subject=self._subject(node), within=within, argument=argument)
        if isinstance(node, CurveCall):
            return replace(node, curve=self._measured(node.curve), until=self._measured(node.until))
        if isinstance(node, Element):
            return replace(node, index=self._measured(node.index), items=tuple(map(self._measured, node.items)))
        assert isinstance(node, Operation)
        return replace(node, arguments=tuple(map(self._measured, node.arguments)))

    def _subject(self, call: MeasureCall) -> Expression:
        if isinstance(call.subject, EventRate):
            return call.subject
        if isinstance(call.query, FirstPassage):
            return self._operation("and", self._goes_on, call.subject)
        afterwards: Expression | int = 0
        if isinstance(call.query, Reach):
            bit = 2 ** self._goals.index(_sets_of(call))
            values = (_STOPPED + each for each in range(2 ** len(self._goals)) if each & bit)
            afterwards = self._operation("or", *(self._operation("=", self._status, value) for value in values))
        return self._operation("if", self._goes_on, call.subject, afterwards)

    def _rule(self, condition: Expression, assignments: Sequence[Assignment]) -> Rule:
        span, priority = self._span, min(rule.priority for rule in self._model.rules) - 1
        outcome = Outcome(None, tuple(assignments), span)
        return Rule(STOP_NAME, (), condition, Constant(span, 1), None, (outcome,), None, span, "immediate", priority)

    def _set(self, variable: Variable, value: Expression | int) -> Assignment:
        return Assignment(variable, self._expression(value), self._span)

    def _not(self, condition: Expression) -> Expression:
        return self._operation("not", condition)

    def _operation(self, operator: str, *arguments: Expression | int) -> Expression:
        return Operation(self._span, operator, tuple(map(self._expression, arguments)))

    def _expression(self, value: Expression | int) -> Expression:
        return Constant(self._span, value) if isinstance(value, int) else value
