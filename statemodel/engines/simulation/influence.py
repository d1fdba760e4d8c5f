"""The cone of influence: the components and rules that can have an effect on some channels."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from statemodel.engines.simulation.simulator import Simulator
from statemodel.model.description import Assignment, Rule
from statemodel.model.expressions import Element, Expression, Variable, walk


class Cone(NamedTuple):
    slots: list[int]
    rules: list[int]


def cone_of(simulator: Simulator, channels: Iterable[int]) -> Cone:
    rules, program, read = simulator.model.rules, simulator.program, set(channels)
    read |= {simulator.channels[each].watched for each in read if simulator.channels[each].is_passage}
    writers: defaultdict[int, list[tuple[int, Assignment]]] = defaultdict(list)
    for number, rule in enumerate(rules):
        for assignment in (each for outcome in rule.outcomes for each in outcome.assignments):
            for slot in written_slots(assignment):
                writers[slot].append((number, assignment))
    slots, numbers = set[int](), set(program.counted[:, sorted(read)].nonzero()[0].tolist())
    pending = [simulator.channels[each].subject for each in read]
    pending += [each for number in numbers for each in _timing(rules[number])]
    while found := {node.slot for node in walk(pending) if isinstance(node, Variable)} - slots:
        slots, pending = slots | found, []
        for number, assignment in (each for slot in found for each in writers[slot]):
            numbers.add(number)
            pending += [assignment.value, *_timing(rules[number])]
            if isinstance(assignment.target, Element):
                pending.append(assignment.target.index)
    return Cone(sorted(slots), sorted(numbers))


def written_slots(assignment: Assignment) -> list[int]:
    target = assignment.target
    places = target.items if isinstance(target, Element) else (target,)
    return [place.slot for place in places if isinstance(place, Variable)]


def _timing(rule: Rule) -> list[Expression]:
    """What decides when a rule fires, and with which outcome."""
    return [rule.condition, rule.rate, *(each.probability for each in rule.outcomes if each.probability)]
