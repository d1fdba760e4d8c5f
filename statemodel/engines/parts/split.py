"""The groups of a model's components that no rule couples.

Priorities and ties do not couple them. A part's rules keep their order among themselves, and what another part does
between them is nothing that they can see.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from functools import cache, reduce
from operator import or_

from statemodel import limits
from statemodel.engines.combination.rewriting import Renumbering
from statemodel.model.description import Description, Rule
from statemodel.model.expressions import (
    STATE,
    EventRate,
    ExitRate,
    Expression,
    ParameterValue,
    Variable,
    walk,
    written_form,
)
from statemodel.statespace.explorer import interpreted

_COUNTED_STATES = 2000  # Of a part, where only a lower bound is sought.

Groups = int  # A set of them, with a bit for each.


def members(groups: Groups) -> Iterator[int]:
    while groups:
        yield (lowest := groups & -groups).bit_length() - 1
        groups ^= lowest


class Split:
    def __init__(self, model: Description, tells_names_apart: bool = False) -> None:
        """With `tells_names_apart`, parts are alike only if the same parameters stand in their rules."""
        self._tells_names_apart = tells_names_apart
        self.model, self._groups = model, dict[Expression, Groups]()
        targets = (each.target for rule in model.rules for outcome in rule.outcomes for each in outcome.assignments)
        # A component that nothing changes is a constant, which any number of parts may read.
        varying = slots_in(targets) | {rule.clock.slot for rule in model.rules if rule.clock}
        varying.update(slot for array in model.copies for copy in array.slots for slot in copy)
        heads = {slot: slot for slot in sorted(varying)}

        def head(slot: int) -> int:
            while heads[slot] != slot:
                heads[slot] = slot = heads[heads[slot]]
            return slot

        rules_of = Counter(rule.event for rule in model.rules)
        bonds = [[each & varying for each in _bonds(rule, rules_of[rule.event] == 1)] for rule in model.rules]
        for slots in (slots for each in bonds for slots in each if slots):
            first, *others = sorted({head(slot) for slot in slots})
            heads |= dict.fromkeys(others, first)
        numbers: dict[int, int] = {}
        self._owners = {slot: numbers.setdefault(head(slot), len(numbers)) for slot in heads}
        self.count = len(numbers)
        self._slots: list[list[int]] = [[] for _ in numbers]
        for slot, group in self._owners.items():
            self._slots[group].append(slot)
        self._rules: list[list[int]] = [[] for _ in range(max(self.count, 1))]
        self._counters: dict[str, Groups] = {}  # Of each event: the groups that count it.
        self._homes: list[int] = []  # Of each rule: the one group that counts it.
        for number, (rule, own) in enumerate(zip(model.rules, bonds, strict=True)):
            groups = sorted({self._owners[min(slots)] for slots in own if slots}) or [0]
            for group in groups:
                self._rules[group].append(number)
            self._homes.append(groups[0])
            self._counters[rule.event] = self._counters.get(rule.event, 0) | 1 << groups[0]
        self._kinds, self._forms = dict[int, int](), dict[Hashable, int]()
        self.renumbering, self.model_of, self.kind = (
            cache(self.new_renumbering),
            cache(self._model_of),
            cache(self._kind),
        )
        self.form = cache(self._form_of)

    @property
    def everything(self) -> Groups:
        return (1 << self.count) - 1

    def groups_of(self, node: Expression) -> Groups:
        """Those that an expression of the state depends on."""
        if not node.uses & STATE:
            return 0
        if node not in self._groups:
            own = (
                [self._counters.get(each, 0) for each in node.events] if isinstance(node, EventRate | ExitRate) else []
            )
            if isinstance(node, Variable) and node.slot in self._owners:
                own = [1 << self._owners[node.slot]]
            self._groups[node] = reduce(or_, [*own, *map(self.groups_of, node.operands)], 0)
        return self._groups[node]

    def companions(self, slots: Iterable[int]) -> set[int]:
        """All the components of the groups that these are in."""
        groups = {self._owners[slot] for slot in slots if slot in self._owners}
        return {slot for group in groups for slot in self._slots[group]}

    def events_in(self, group: int, events: frozenset[str], is_shared: bool) -> frozenset[str]:
        """Those that a group has, by their names in the first group of its kind.

        A rule that acts on several groups is only the first one's, unless `is_shared`.
        """
        rules, pairs = self.model.rules, zip(self._rules[group], self._rules[self.kind(group)], strict=True)
        own = (twin for n, twin in pairs if rules[n].event in events and (is_shared or self._homes[n] == group))
        return frozenset(rules[number].event for number in own)

    def new_renumbering(self, groups: Groups) -> Renumbering:
        return Renumbering(self.model, sorted(slot for group in members(groups) for slot in self._slots[group]))

    def _model_of(self, groups: Groups) -> Description:
        numbers = sorted({number for group in members(groups) for number in self._rules[group]})
        return self.renumbering(groups).model((self.model.rules[number] for number in numbers), ("parts", groups))

    def _kind(self, group: int) -> int:
        """The first group met that differs from it only in names."""
        return self._kinds.setdefault(self.form(1 << group), group)

    def _form_of(self, groups: Groups) -> int:
        """The same number for sets of groups that differ only in names."""
        model = self.model_of(groups)
        events = {rule.event: number for number, rule in enumerate(model.rules)}
        form = (
            tuple((each.low, each.high, each.initial, each.is_phase) for each in model.components),
            tuple(each.slots for each in model.copies),
            tuple((events[rule.event], _form(rule)) for rule in model.rules),  # Alike in which rules share an event.
            self._tells_names_apart and tuple(map(_labels, model.rules)),
        )
        return self._forms.setdefault(form, len(self._forms))


def least_states(model: Description, enough: float = math.inf) -> int:
    """That its graph has, so far as its parts show. Its laws must have been expanded into phases, or folded.

    The count stops once it is above `enough`.
    """
    split, least = Split(model), 1
    for kind, copies in Counter(map(split.kind, range(split.count if split.count > 1 else 0))).items():
        part = split.model_of(1 << kind)
        # What calendars do to several parts may keep step. What their other rules do occurs in every combination.
        rules = tuple(rule for rule in part.rules if not (rule.calendar and rule.calendar.first))
        free = interpreted(replace(part, rules=rules), limits.STATES, _COUNTED_STATES)
        size = free.size if free else _COUNTED_STATES + 1
        least *= math.comb(size + copies - 1, copies) if model.copies else size**copies
        if least > enough:
            break
    return least


def slots_in(expressions: Iterable[Expression | None]) -> set[int]:
    return {node.slot for node in walk(filter(None, expressions)) if isinstance(node, Variable)}


def _bonds(rule: Rule, is_only_rule: bool) -> list[set[int]]:
    """The sets of components that a rule ties together.

    A calendar rule that is sure to fire, such as one test of all the channels, does each of its changes by itself.
    If it is the only rule of its event, one part can count it.
    """
    changes = [slots_in(each[:2]) for outcome in rule.outcomes for each in outcome.assignments]
    read = slots_in([rule.condition, rule.rate, *(outcome.probability for outcome in rule.outcomes)])
    is_sure = is_only_rule and rule.kind == "calendar" and not read and len(rule.outcomes) == 1
    if is_sure and all(isinstance(each.target, Variable) for each in rule.outcomes[0].assignments):
        return changes
    return [read.union(*changes, [rule.clock.slot] if rule.clock else [])]


def _labels(rule: Rule) -> Hashable:
    nodes = walk([rule.rate, *filter(None, (each.probability for each in rule.outcomes))])
    return tuple(node.label if isinstance(node, ParameterValue) else None for node in nodes)


def _form(rule: Rule) -> Hashable:
    clock = rule.clock and (rule.clock.law, rule.clock.resumes, rule.clock.slot)
    expressions = [rule.rate, *rule.structure(), *filter(None, (each.probability for each in rule.outcomes))]
    shape = tuple(len(each.assignments) for each in rule.outcomes)
    return rule.kind, rule.priority, rule.calendar, clock, shape, tuple(map(written_form, expressions))
