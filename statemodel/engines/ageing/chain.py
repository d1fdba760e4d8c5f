"""From a graph whose rules vary with the time to transitions that each have a weight and a factor of the time."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask, rows_of
from statemodel.diagnostics import ModelError
from statemodel.engines.ageing.factors import Factor
from statemodel.engines.ageing.forms import NOTHING, UNITY, Form, form_in
from statemodel.model.ageing import separated, steady_parts, weight_of
from statemodel.model.description import Rule
from statemodel.model.evaluation import Evaluators
from statemodel.model.expressions import STATE, TIME, Constant, EventRate, ExitRate, Expression, Variable, walk
from statemodel.model.schedule import Due, Schedule
from statemodel.numerics.accuracy import DeclinedError
from statemodel.numerics.chain import Transitions, members_of
from statemodel.numerics.collocation import LEAK, VaryingChain
from statemodel.numerics.nonhomogeneous import Course, Rewards
from statemodel.statespace.explorer import on_the_states_of
from statemodel.statespace.graph import Graph

_MOST_FACTORS = 500  # Each is evaluated 36 times in every step.


class Earnings(NamedTuple):
    """What each state earns: in a unit of time, as multiples of the factors, and at the calendar's instants."""

    rates: dict[int, Floats]
    impulses: dict[Due, Floats]


class Leap(NamedTuple):
    """What an instant of the calendar does. The states that are not among its sources stay."""

    sources: Indices
    targets: Indices
    chances: Floats
    impulses: Floats  # By state and column of the rewards.


class System(NamedTuple):
    """The chain within some of the states. What leaves them leaks."""

    chain: VaryingChain
    factors: list[Factor]
    rewards: Rewards
    columns: list[slice]  # Those of each of the earnings, in a course's `earned`.
    leaps: dict[Due, Leap]
    schedule: Schedule
    start: Course
    rate_error: float


class AgeingChain:
    """Rules whose rates vary alike make a layer: a graph on the same states, with their weights for its rates."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.factors = graph, [Factor(UNITY, None)]
        self._numbers: dict[Form, int] = {UNITY: 0}
        groups: dict[Hashable, list[int]] = {}
        for number in graph.interpreter.timed:
            groups.setdefault(_kind(graph.model.rules[number].rate), []).append(number)
        self._layers = [
            (self._layer(group), self._factors_of(graph.model.rules[group[0]])) for group in groups.values()
        ]
        self.rate_error = max(layer.rate_error for layer, _ in self._layers) + 4 * ROUNDOFF

    def steady(self, rates: Floats) -> Earnings:
        return Earnings({0: rates}, {})

    def exits(self, inside: Mask) -> Earnings:
        impulses = {due: np.zeros(len(inside)) for due in self.graph.jumps}
        for due, jumps in self.graph.jumps.items():
            for source in (each for each in jumps if inside[each]):
                impulses[due][source] = np.sum(jumps[source].chances, where=~inside[jumps[source].targets])
        rates = self._by_factor(
            lambda layer: Transitions(layer.starts, layer.targets, layer.rates).rates_out_of(inside)
        )
        return Earnings(rates, impulses)

    def amount(self, subject: Expression) -> tuple[Earnings, Earnings]:
        """Its positive and its negative part."""
        graph = self.graph
        if not isinstance(subject, EventRate | ExitRate):
            values, rounding = graph.values(subject)
            self.rate_error = max(self.rate_error, rounding)
            return self.steady(np.maximum(values, 0)), self.steady(np.maximum(-values, 0))
        impulses = {due: np.zeros(graph.size) for due in graph.jumps}
        for due, counts in impulses.items():
            earned = graph.earned_at(subject, due)
            counts[list(earned)] = list(earned.values())
        return Earnings(self._by_factor(lambda layer: layer.values(subject)[0]), impulses), Earnings({}, {})

    def within(self, inside: Mask, earnings: Sequence[Earnings], extra: Sequence[Factor] = ()) -> System:
        """The earnings may use `extra` factors, which are numbered after the chain's own."""
        members = members_of(inside)
        places = np.where(inside, np.cumsum(inside) - 1, LEAK).astype(np.int32)
        edges = [
            (rows_of(each.starts), each.targets, each.rates, own[rows_of(each.starts)]) for each, own in self._layers
        ]
        sources, targets, rates, factors = map(np.concatenate, zip(*edges, strict=True))
        kept = inside[sources] & np.array([each.form != NOTHING for each in self.factors])[factors]
        chain = VaryingChain(len(members), places[sources[kept]], places[targets[kept]], rates[kept], factors[kept])
        listed, columns = list[tuple[int, Floats]](), []
        for each in earnings:
            own = [(factor, values[members]) for factor, values in each.rates.items() if values[members].any()]
            first = 1 + len(listed)
            listed += own or [(0, np.zeros(len(members)))]
            columns.append(slice(first, 1 + len(listed)))
        table = np.array([values for _, values in listed]).reshape(len(listed), len(members)).T
        rewards = Rewards(np.ascontiguousarray(table), np.array([factor for factor, _ in listed], np.int32))
        # A factor that is not needed must not cut the time into pieces, nor be faulted for its values.
        used = {0, *np.unique(chain.factors).tolist(), *rewards.factors.tolist()}
        needed = [each if n in used else Factor(NOTHING, None) for n, each in enumerate([*self.factors, *extra])]
        leaps = {}
        for due, jumps in self.graph.jumps.items():
            impulses = np.zeros((len(members), len(listed)))
            for each, column in zip(earnings, columns, strict=True):
                impulses[:, column.start - 1] = each.impulses[due][members] if due in each.impulses else 0
            met = [(source, jump) for source, jump in jumps.items() if inside[source]]
            left = places[[source for source, jump in met for _ in jump.targets]]
            entered = places[[target for _, jump in met for target in jump.targets]]
            leaps[due] = Leap(left, entered, np.array([each for _, jump in met for each in jump.chances]), impulses)
        initial = np.pad(self.graph.initial, (0, self.graph.size - len(self.graph.initial)))
        start = Course.at_rest(initial[None, inside], len(listed))
        start = start._replace(earned=np.pad([[initial[~inside].sum()]], ((0, 0), (0, len(listed)))))
        return System(chain, needed, rewards, columns, leaps, self.graph.schedule, start, self.rate_error)

    def _by_factor(self, weights: Callable[[Graph], Floats]) -> dict[int, Floats]:
        found: dict[int, Floats] = {}
        for layer, factors in self._layers:
            values = weights(layer)
            for factor in np.unique(factors[values > 0]).tolist():
                found[factor] = found.get(factor, 0) + np.where(factors == factor, values, 0)
        return found

    def _layer(self, group: list[int]) -> Graph:
        model, own = self.graph.model, set(group)

        def weighted(number: int, rule: Rule) -> Rule:
            if rule.kind not in ("timed", "tick"):
                return rule
            return rule._replace(rate=weight_of(rule.rate) if number in own else Constant(rule.span, 0), mean_time=None)

        return on_the_states_of(
            self.graph, replace(model, rules=tuple(weighted(*each) for each in enumerate(model.rules)))
        )

    def _factors_of(self, rule: Rule) -> Indices:
        """The number of its factor in each state."""
        graph = self.graph
        if not rule.rate.uses & TIME:
            return np.zeros(graph.size, np.int32)
        factor = separated(rule.rate).factor
        try:
            columns = [graph.values(part)[0] for part in steady_parts(factor)]
        except ModelError:  # In a state that does not need the part.
            columns = [
                graph.column(node.slot).astype(np.float64) for node in walk([factor]) if isinstance(node, Variable)
            ]
        table = np.column_stack([np.zeros(graph.size), *columns])
        _, examples, places = np.unique(table, axis=0, return_index=True, return_inverse=True)
        return np.array([self._number(rule, factor, int(each)) for each in examples], np.int32)[places.ravel()]

    def _number(self, rule: Rule, factor: Expression, example: int) -> int:
        form = form_in(factor, self.graph.interpreter.evaluators, self.graph.state(example))
        if form not in self._numbers:
            if len(self.factors) > _MOST_FACTORS:
                raise DeclinedError(
                    f"its rates follow more than {_MOST_FACTORS} functions of the time; "
                    f"write the rate of `{rule.event}` as a formula of the state times one of `t`, "
                    "with a rule for each term"
                )
            self._numbers[form] = len(self.factors)
            self.factors.append(Factor(form, rule))
        return self._numbers[form]


def _kind(rate: Expression) -> Hashable:
    """The same for rates that vary alike."""
    if not rate.uses & TIME:
        return UNITY
    factor = separated(rate).factor
    return factor if factor.uses & STATE else form_in(factor, Evaluators(), ())
