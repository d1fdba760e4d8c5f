"""The measures of a chain in parts at many nearby values of its parameters, each of which moves only a few parts.

Only those parts are solved again. One pass through the circuit combines them for all the changes at once.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple, NoReturn

import numpy as np

from statemodel import limits, progress
from statemodel.engines.arithmetic import Arithmetic
from statemodel.engines.combination.circuit import DOWN, UP, Circuit, too_intricate
from statemodel.engines.combination.part import Classes
from statemodel.engines.combination.system import System
from statemodel.engines.ctmc.chain import default_tolerance
from statemodel.engines.parts.chains import ChainPart, small_graph
from statemodel.engines.parts.queries import by_side
from statemodel.engines.parts.split import Split
from statemodel.engines.parts.structure import Structure, View
from statemodel.engines.queries import Queries
from statemodel.engines.rbd.lifetime import estimate
from statemodel.engines.rbd.queries import evaluating
from statemodel.engines.results import Missing
from statemodel.model.description import Description, Measure, Rule
from statemodel.model.estimate import ONE, Estimate
from statemodel.model.expressions import (
    STATE,
    CurveCall,
    Element,
    Expression,
    MeasureCall,
    Operation,
    ParameterValue,
    parameters_in,
    walk,
)
from statemodel.model.numbers import Number
from statemodel.model.queries import AtTime, LongRun, PerFailure, Reward
from statemodel.numerics.accuracy import Demand, NoMethodError
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.methods import EXACT, PARTS


class Setting(NamedTuple):
    """Another value for a parameter, or for an item of a list."""

    name: str
    item: int | None
    value: Number


def is_of_the_state(measure: Measure) -> bool:
    """Whether it needs only probabilities and frequencies of sets, at a time or in the long run."""
    is_searched = any(isinstance(node, CurveCall) for node in walk([measure.expression]))
    return not (is_searched or measure.block_calls) and all(
        isinstance(call.query, AtTime | LongRun | PerFailure)
        and call.definition.takes_a_set
        and call.subject.uses == STATE
        for call in measure.calls
    )


def only_in_rates(model: Description) -> set[str]:
    """The parameters that act through nothing but the rates and probabilities in which they stand."""
    others = [
        *(each.expression for each in model.measures),
        *(each for parameter in model.parameters for each in parameter.definition),
        *(each for rule in model.rules if rule.clock for each in rule.clock.arguments),
    ]
    return {each.name for each in model.parameters} - parameters_in(others) - model.shaping - model.feeding


class Nearby(Queries[MeasureCall]):
    """Raises `UnsolvedError` if a part is large, and `ModelError` if a setting is not allowed."""

    def __init__(self, model: Description, times: Sequence[Number]) -> None:
        self._split, self._times, self.used = Split(model, tells_names_apart=True), times, EXACT
        self._part, self._circuit = cache(self._new_part), cache(self._new_circuit)
        self._settings: Sequence[Setting] = ()
        self._values, self._column = cache(self._new_values), 0

    def measures(self, settings: Sequence[Setting]) -> list[list[Estimate | Missing]]:
        """For each setting, each measure at each of its times."""
        model, found, self._settings = self._split.model, [], settings
        self._values.cache_clear()
        for column in range(len(settings)):
            self._column, arithmetic = column, _Measures(self)
            found.append([p for each in model.measures for p in arithmetic.evaluated(each, model, self._times).points])
        return found

    def at_time(self, call: MeasureCall, reward: Reward, time: Number | None) -> Estimate:
        has_flow = reward is Reward.EXITS or isinstance(call.query, PerFailure)
        found = self._values(call.subject, has_flow, time)[:, self._column]
        return estimate(found[-1], PARTS) if reward is Reward.EXITS else by_side(reward, ONE, found)

    def long_run(self, call: MeasureCall, reward: Reward) -> Estimate:
        return self.at_time(call, reward, None)

    def accumulated(self, *_: object) -> NoReturn:
        raise NoMethodError("it does not follow from the parts' values at one time")

    def life(self, call: MeasureCall) -> NoReturn:
        self.accumulated()

    def _new_values(self, subject: Expression, has_flow: bool, time: Number | None) -> Ball:
        """By outcome and setting."""
        circuit, count, curves = self._circuit(subject), len(self._settings), {}
        changes = circuit.causes((UP, DOWN)) if has_flow else dict.fromkeys(circuit.leaves, ())
        columns = defaultdict(list)
        for column, setting in enumerate(self._settings):
            columns[setting[:2]].append(column)
        for done, view in enumerate(circuit.leaves):
            progress.report(f"solving the parts at nearby values: {done / len(circuit.leaves):.0%}")
            conditions = view.conditions(circuit.classes[view])
            own = walk(each for rule in self._split.model_of(1 << view.kind).rules for each in _amounts(rule))
            keys = {(node.name, node.index) for node in own if isinstance(node, ParameterValue)}
            moved = [column for key in keys for column in columns[key]]
            parts = (self._part(view.kind, each) for each in (None, *(self._settings[n] for n in moved)))
            read = [Classes(each, conditions).read(changes[view], None if time is None else [time]) for each in parts]
            places = np.zeros(count, np.int64)
            places[moved] = range(1, len(read))
            curves[view] = Ball(np.hstack([b.value for b in read]), np.hstack([b.error for b in read]))[:, places]
        with evaluating():
            return System(circuit, {}).combined(curves, has_flow)

    def _new_circuit(self, subject: Expression) -> Circuit[View]:
        if not self._split.groups_of(subject):
            raise too_intricate()
        term = Structure(self._split, lambda kind: self._part(kind, None).graph).term(subject)
        if None in term.values:
            raise too_intricate()
        return term.condition()

    def _new_part(self, kind: int, setting: Setting | None) -> ChainPart:
        model = self._split.model_of(1 << kind)
        if setting:
            model = replace(model, rules=tuple(_rule_with(setting, rule) for rule in model.rules))
        if not (graph := small_graph(model, limits.STATES)):
            raise NoMethodError("a part is large")
        return ChainPart(graph, Demand(default_tolerance(graph)), "a part", model, self.accumulated, self)


class _Measures(Arithmetic):
    def __init__(self, queries: Nearby) -> None:
        super().__init__()
        self._queries = queries

    def call(self, node: MeasureCall, time: Number) -> Estimate:
        return self._queries.answer(node, self.value(node.argument, time) if node.argument else None)


def _amounts(rule: Rule) -> list[Expression]:
    return [rule.rate, *filter(None, (each.probability for each in rule.outcomes))]


def _rule_with(setting: Setting, rule: Rule) -> Rule:
    @cache
    def changed(node: Expression) -> Expression:
        if isinstance(node, ParameterValue) and (node.name, node.index) == setting[:2]:
            return replace(node, value=setting.value)
        if isinstance(node, Element):
            return replace(node, index=changed(node.index), items=tuple(map(changed, node.items)))
        return replace(node, arguments=tuple(map(changed, node.arguments))) if isinstance(node, Operation) else node

    return rule._replace(
        rate=changed(rule.rate),
        mean_time=rule.mean_time and changed(rule.mean_time),
        outcomes=tuple(
            each._replace(probability=each.probability and changed(each.probability)) for each in rule.outcomes
        ),
        total_probability=rule.total_probability and changed(rule.total_probability),
    )
