"""Models made from another: with only some of its components, or with a memory of what a part has just been."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

from statemodel.model.description import Assignment, Calendar, Component, Copies, Description, Outcome, Rule
from statemodel.model.expressions import Constant, Expression, Operation, Substitution, Variable, written_form


class Renumbering(Substitution):
    """Keeps the components in some slots, in that order. Each of the others stands for its initial value."""

    def __init__(self, model: Description, slots: Sequence[int]) -> None:
        super().__init__(self._variable)
        self._model, self.places = model, {slot: place for place, slot in enumerate(slots)}

    def model(self, rules: Iterable[Rule], label: Hashable) -> Description:
        """It has these rules, with their changes to the components that are kept, and no measures."""
        model, places = self._model, self.places
        arrays = (each for each in model.copies if all(slot in places for copy in each.slots for slot in copy))
        return replace(
            model,
            components=tuple(model.components[slot] for slot in places),
            rules=tuple(map(self._rule, rules)),
            copies=tuple(
                Copies(name, tuple(tuple(map(places.__getitem__, c)) for c in slots)) for name, slots in arrays
            ),
            sets=(),
            measures=(),
            blocks=(),
            variant=(*model.variant, label),
        )

    def _variable(self, variable: Variable) -> Expression:
        if variable.slot in self.places:
            return Variable(variable.span, self.places[variable.slot])
        return Constant(variable.span, self._model.components[variable.slot].initial)

    def _rule(self, rule: Rule) -> Rule:
        return rule._replace(
            condition=self[rule.condition],
            rate=self[rule.rate],
            mean_time=rule.mean_time and self[rule.mean_time],
            outcomes=tuple(map(self._outcome, rule.outcomes)),
            total_probability=rule.total_probability and self[rule.total_probability],
            clock=rule.clock and rule.clock._replace(slot=self.places[rule.clock.slot]),
        )

    def _outcome(self, outcome: Outcome) -> Outcome:
        changes = []
        for target, value, span in outcome.assignments:
            if not isinstance(target, Variable) or target.slot in self.places:
                new = self[target]
                assert isinstance(new, type(target))
                changes.append(Assignment(new, self[value], span))
        return Outcome(outcome.probability and self[outcome.probability], tuple(changes), outcome.span)


def with_memory(
    model: Description, classes: Sequence[Expression], calendars: Iterable[Calendar], of_events: bool
) -> tuple[Description, list[list[Expression]]]:
    """A model that notes its class just before each instant of some calendars, and perhaps before each timed event.

    The conditions say, for each two classes, that it was in the first and is in the second.
    """
    span, own = classes[0].span, sum(not each.is_phase for each in model.components)
    memory = Component("(class before)", 0, len(classes) - 1, 0, (), "", span)
    count, calendars = len(model.components), tuple(dict.fromkeys(calendars))
    label = "memory", tuple(map(written_form, classes)), calendars, of_events
    # Phases stay last. The other components keep their slots, so the classes need no renumbering.
    order = Renumbering(
        replace(model, components=(*model.components, memory)), [*range(own), count, *range(own, count)]
    )
    marked, was, one = order.model(model.rules, label), Variable(span, own), Constant(span, 1)
    now: Expression = Constant(span, 0)
    for number, condition in enumerate(classes[1:], 1):
        now = Operation(span, "if", (condition, Constant(span, number), now))
    note = Assignment(was, now, span)

    def noting(rule: Rule) -> Rule:
        outcomes = tuple(each._replace(assignments=(*each.assignments, note)) for each in rule.outcomes)
        return rule._replace(outcomes=outcomes) if of_events and rule.kind == "timed" else rule

    first = max((int(rule.priority) for rule in model.rules), default=0) + 1
    marker = Rule("(noting)", (), one, one, None, (Outcome(None, (note,), span),), None, span, "calendar")
    markers = (marker._replace(calendar=each, priority=first + n) for n, each in enumerate(calendars))
    earlier = [Operation(span, "=", (was, Constant(span, number))) for number in range(len(classes))]
    pairs: list[list[Expression]] = [[Operation(span, "and", (a, b)) for b in classes] for a in earlier]
    return replace(marked, rules=(*map(noting, marked.rules), *markers)), pairs
