"""Leaving out the components that only watch others, such as a count of failures that no measure reads.

They can make a graph endless, and they tie together all the parts that they watch.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from statemodel.engines.parts.split import Split, slots_in
from statemodel.engines.solving import Answer, Task, joined
from statemodel.model.description import IN_PARTS, Assignment, Description, Measure, Rule
from statemodel.model.expressions import Element, EventRate, ExitRate, Expression, walk
from statemodel.numerics.accuracy import DeclinedError


def solve_without_watchers(task: Task) -> Answer:
    """Measures that depend on the same components share a model. The others there keep their initial values."""
    model, groups = task.model, defaultdict[tuple[frozenset[int], frozenset[str]], list[Measure]](list)
    split, influence = Split(model), _Influence(model)
    for measure in (each for each in model.measures if each.calls):
        counts = (node for node in walk([measure.expression]) if isinstance(node, EventRate | ExitRate))
        events = frozenset(event for each in counts for event in each.events)
        slots = influence.on(slots_in([measure.expression]), events)
        if split.companions(slots) - slots:
            groups[slots, events].append(measure)
    if not groups:
        raise DeclinedError("every component matters to its measures")
    models = (replace(_only(model, *key), measures=tuple(measures)) for key, measures in groups.items())
    return joined([task.solve(replace(task, model=each, guesses=None)) for each in models])


class _Influence:
    def __init__(self, model: Description) -> None:
        self._model, self._sources = model, defaultdict[int, set[int]](set)  # What decides the changes of each slot.
        for rule in model.rules:
            deciding = _deciding(rule)
            for change in (each for outcome in rule.outcomes for each in outcome.assignments):
                # Of several components that an index chooses from, all are kept or none.
                read = deciding | slots_in([change.target, change.value])
                for slot in _written(change):
                    self._sources[slot] |= read
        for array in model.copies:  # The copies must stay alike.
            for twins in zip(*array.slots, strict=True):
                for slot, following in zip(twins, (*twins[1:], twins[0]), strict=True):
                    self._sources[slot].add(following)

    def on(self, slots: Iterable[int], events: frozenset[str]) -> frozenset[int]:
        """These components, and all that can affect them or the events."""
        found = set(slots).union(*(_deciding(rule) for rule in self._model.rules if rule.event in events))
        pending = list(found)
        while pending:
            pending += (new := self._sources[pending.pop()] - found)
            found |= new
        return frozenset(found)


def _deciding(rule: Rule) -> set[int]:
    """The components that decide when a rule fires, and with which outcome."""
    read: list[Expression | None] = [rule.condition, rule.rate, *(each.probability for each in rule.outcomes)]
    return slots_in(read) | ({rule.clock.slot} if rule.clock else set())


def _written(change: Assignment) -> set[int]:
    return slots_in(change.target.items if isinstance(change.target, Element) else [change.target])


def _only(model: Description, slots: frozenset[int], events: frozenset[str]) -> Description:
    rules = []
    for rule in model.rules:
        outcomes = tuple(
            each._replace(assignments=tuple(change for change in each.assignments if _written(change) & slots))
            for each in rule.outcomes
        )
        if rule.event in events or any(each.assignments for each in outcomes):
            rules.append(rule._replace(outcomes=outcomes))
    return replace(model, rules=tuple(rules), variant=(*model.variant, (slots, events), IN_PARTS))
