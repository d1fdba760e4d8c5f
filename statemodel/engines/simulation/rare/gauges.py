"""The parts of the importance that follow from the model's text alone."""

from contextlib import suppress

import numpy as np

from statemodel.engines.simulation.rare.circuit import Circuit, TooLargeError
from statemodel.engines.simulation.rare.importance import POWERS, STAGES, Importance
from statemodel.engines.simulation.simulator import Cone, Simulator, written_slots
from statemodel.model.description import Component, Rule
from statemodel.model.expressions import Expression

_MOST_LEVELS = 1024  # Of a component. Values further from its first one are not told apart.
_MOST_REACHES = 20_000_000
_FIRST_TERMS = 2000  # The preconditions may have these, and then as many as the set.


class Gauges:
    """With an `importance` that asks for no copies yet. Raises `TooLargeError`."""

    def __init__(self, simulator: Simulator, cone: Cone, subject: Expression, side: bool) -> None:
        model, program = simulator.model, simulator.program
        self.components = [model.components[slot] for slot in cone.slots]
        values = [_values(each) for each in self.components]
        if sum(len(each) ** 2 for each in values) > _MOST_REACHES:
            raise TooLargeError
        rules = [model.rules[number] for number in cone.rules]
        circuit = Circuit(model, rules, dict(zip(cone.slots, values, strict=True)))
        # The wires of the set and of the preconditions, and those of their factors in the nearness.
        self.goals = [circuit.chance(subject, side), *_preconditions(circuit)]
        self.factors, self.triggers = [circuit.wire() for _ in self.goals], circuit.triggers
        root = circuit.wire()
        terms = np.array(circuit.terms + [(root, *pair) for pair in zip(self.factors, self.goals, strict=True)])

        # A clock that runs from the start is taken for a life, and any other for a repair or a delay.
        is_life = {program.clock_of[n]: circuit.holds_at_first(model.rules[n].condition) for n in cone.rules}
        clocks = sorted(is_life.keys() - {-1}, key=is_life.__getitem__)
        timers = dict(zip(program.clock_of[cone.rules], circuit.timers, strict=True))
        sizes = [*map(len, values), *[STAGES + 1] * len(clocks)]
        self.gauge_of = np.repeat(np.arange(len(sizes)), sizes)  # By level.
        self.is_value = self.gauge_of < len(values)
        is_read = np.isin(1 + np.arange(sum(sizes)), terms[:, 1:])
        places = {slot: place for place, slot in enumerate(cone.slots)}
        written = [[places[slot] for slot in sorted(_written(rule) & places.keys())] for rule in model.rules]
        fields = [
            (
                word,
                stride,
                size,
                kept.start - each.low,
                stride.bit_length() - 1 if (stride * size).bit_count() == 1 else -1,
            )
            for (word, stride, size), kept, each in zip(
                program.fields[cone.slots].tolist(), values, self.components, strict=True
            )
        ]
        self.importance = Importance(
            firsts=np.cumsum([0, *sizes]),
            homes=np.zeros(len(sizes), np.int64),
            fields=np.array(fields, np.int64).reshape(-1, 5),
            is_wired=np.bincount(self.gauge_of, is_read)[: len(values)] > 0,
            rows=np.cumsum([0, *np.repeat(sizes, sizes)[self.is_value]]),
            bonuses=np.zeros(sum(sizes)),
            decays=np.zeros(sum(sizes)),
            outlooks=np.zeros(sum(sizes)),
            reach=np.zeros(sum(len(each) ** 2 for each in values)),
            terms=terms.astype(np.uint32),
            constants=np.array([circuit.constants.get(wire, 0.0) for wire in range(circuit.size)]),
            usual=np.inf,
            copies=np.ones(POWERS),
            writes=np.cumsum([0, *map(len, written)]),
            written=np.array([place for each in written for place in each], np.int64),
            clocks=np.array(clocks, np.int64),
            timers=np.array([timers[clock] for clock in clocks], np.int64),
            delays=sum(not is_life[clock] for clock in clocks),
            marks=np.full((len(clocks), STAGES + 1), np.inf),
        )


def _values(component: Component) -> range:
    low = max(component.low, min(component.initial - _MOST_LEVELS // 2, component.high + 1 - _MOST_LEVELS))
    return range(low, min(low + _MOST_LEVELS, component.high + 1))


def _written(rule: Rule) -> set[int]:
    return {slot for outcome in rule.outcomes for each in outcome.assignments for slot in written_slots(each)}


def _preconditions(circuit: Circuit) -> list[int]:
    most, goals = _FIRST_TERMS + 2 * len(circuit.terms), set[int]()
    for condition, holds in circuit.preconditions():
        if len(circuit.terms) > most:
            break
        with suppress(TooLargeError):
            goals.add(circuit.chance(condition, holds))
    return sorted(goals)
