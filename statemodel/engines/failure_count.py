"""The unreliability of independent units that wear and are mended, where a second failure of the whole is unlikely.

The mean number of failures is exact, from the units' own curves. It exceeds the unreliability by the failures that
follow another, and those have a bound. Phases would need a clock for the age of every unit at once.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats, rows_of
from statemodel.engines.arithmetic import Arithmetic
from statemodel.engines.phase_type.convergence import GOAL
from statemodel.engines.phase_type.expansion import folded
from statemodel.engines.solving import Answer, Size, Task, missed_tolerance
from statemodel.model.description import Description, Measure, Rule
from statemodel.model.distributions import Law
from statemodel.model.estimate import ONE, ZERO, Estimate, difference, measured
from statemodel.model.evaluation import Evaluators, constant_value
from statemodel.model.expressions import MEASURE, TIME, Expression, MeasureCall, Time, Variable, walk
from statemodel.model.numbers import Number
from statemodel.model.queries import FirstPassage, Statistic
from statemodel.numerics.accuracy import DeclinedError, NoMethodError
from statemodel.numerics.methods import EXACT, FAILURE_COUNT, Method

_SURVIVAL, _FAILURE = FirstPassage(Statistic.SURVIVAL), FirstPassage(Statistic.FAILURE)
# From this many lives with laws on, phases come no closer than this, so a wider error than their aim is taken.
_MANY_LIVES, _WIDEST_ERROR = 5, 0.03
_MOST_APART = 14  # Units that are not counted copies. Each doubles the graph on which the set is looked at.
_AGES, _BETWEEN_AGES = 200, 1.02  # At which a chance is compared for its highest value, and what may lie between them.
_ORDERS = 4, 7  # Of two Gauss rules, whose difference is the error.
_FIRST_PANEL = 1e-4  # Of the shortest time that counts. The frequency can be singular there, and adds next to nothing.
_MOST_PANELS = 400


class _Unit(NamedTuple):
    life: Law
    repair: Law


def solve_by_count(task: Task) -> Answer:
    model = task.model
    measures = [each for each in model.measures if each.calls and not each.block_calls and all(map(_suits, each.calls))]
    if model.phases or not measures:
        raise DeclinedError("it counts failures only for a reliability")
    units = _units(model)
    wearing = sum(count for unit, count in units.items() if unit.life.name not in ("exponential", "erlang"))
    if wearing < 2 or any(unit.life.is_bounded for unit in units):
        raise DeclinedError("other engines do better for such lives")
    counting = _Counting(task, units, max(task.tolerance or GOAL, _WIDEST_ERROR if wearing >= _MANY_LIVES else 0))
    found = [counting.evaluated(measure, model, task.times) for measure in measures]
    if not (given := tuple(each for each in found if not each.has_failed)):
        raise DeclinedError(found[0].reason or "")
    return Answer(counting.size, given, tuple(missed_tolerance(given, task.tolerance) if task.tolerance else ()))


def depends_on_means_alone(model: Description) -> bool:
    """In the long run, as it does for independent units, unless one keeps time for ever."""
    try:
        return not any(unit.life.name == unit.repair.name == "fixed" for unit in _units(model))
    except DeclinedError:
        return False


def _suits(call: MeasureCall) -> bool:
    return call.query in (_SURVIVAL, _FAILURE) and call.argument is not None and not call.argument.uses & MEASURE


def _units(model: Description) -> Counter[_Unit]:
    """Each component must have two values, and one rule that leads from each to the other, whatever the rest do."""
    laws, evaluators = defaultdict[int, dict[bool, Law]](dict), Evaluators()
    for rule in model.rules:
        slot, start = _only_slot(rule), model.initial_state
        low, high, first = model.components[slot][1:4]
        values = first, low + high - first
        holds = [bool(evaluators[rule.condition]((*start[:slot], value, *start[slot + 1 :]))) for value in values]
        flips = holds[0] != holds[1] and constant_value(rule.outcomes[0].assignments[0].value) == values[holds[0]]
        law = rule.clock.law if rule.clock else Law("exponential", (constant_value(rule.rate),))
        are_alike = all(start[twin] == first for twin in model.twins(slot))
        if high != low + 1 or not (flips and are_alike and law.values[-1] > 0) or holds[0] in laws[slot]:
            raise _not_units()
        laws[slot][holds[0]] = law
    counted = {slot for _, slots in model.copies for copy in slots for slot in copy}
    if any(len(each) < 2 for each in laws.values()) or len(laws.keys() - counted) > _MOST_APART:
        raise _not_units()
    return Counter(_Unit(each[True], each[False]) for each in laws.values())


def _only_slot(rule: Rule) -> int:
    outcome, *others = rule.outcomes
    read = {each.slot for each in walk([rule.condition]) if isinstance(each, Variable)}
    if rule.kind == "timed" and not (others or rule.rate.uses or rule.condition.uses & TIME):
        match outcome.assignments:
            case [(Variable(slot=slot), Expression(uses=0), _)] if read == {slot}:
                return slot
    raise _not_units()


def _not_units() -> DeclinedError:
    return DeclinedError("it does not consist of independent units that fail and are mended")


class _Counting(Arithmetic):
    def __init__(self, task: Task, units: Counter[_Unit], widest: float) -> None:
        super().__init__()
        self._task, self._units, self._widest = task, units, widest
        self.size = Size(0, 0)
        self._counts, self._fewest = cache(self._counted), cache(self._fewest_down)

    def call(self, node: MeasureCall, time: Number) -> Estimate:
        assert node.argument
        end = self.value(node.argument, time)
        if end.error or not 0 <= end.nearest < math.inf:
            raise NoMethodError("its time is not a known one")
        failed, fewest = ZERO, self._fewest(node.subject)
        if end.value:
            repeats = _repeat_chance(self._units, end.nearest, fewest)
            if not repeats / 2 < self._widest:
                raise NoMethodError("a failure is too often followed by another")
            count, error, method = self._counts(node)[end.nearest]
            failed = measured(count * (1 - repeats / 2), error + count * repeats / 2, FAILURE_COUNT | method)
        if not failed.meets(self._widest):
            raise NoMethodError("the number of failures is not known well enough")
        return failed if node.query == _FAILURE else difference(ONE, failed)

    def _fewest_down(self, subject: Expression) -> int:
        """In a failed state."""
        graph = self._task.explore(folded(self._task.model))
        down = sum(graph.column(slot) != each.initial for slot, each in enumerate(graph.model.components))
        inside, sources, down = graph.mask(subject), rows_of(graph.starts), np.asarray(down)
        harmful = (down[graph.targets] < down[sources]) & inside[sources] & ~inside[graph.targets]
        if inside.all() or harmful.any() or down[~inside].min() < 2:
            raise NoMethodError("the set is not one of redundant units")
        return int(down[~inside].min())

    def _counted(self, call: MeasureCall) -> dict[float, tuple[float, float, Method]]:
        """The mean number of failures by each of the call's times, with its error."""
        assert call.argument
        points = [self.point(call.argument, time) for time in (self._task.times if call.argument.uses else [0])]
        ends = [each.nearest for each in points if isinstance(each, Estimate) and 0 < each.nearest < math.inf]
        edges = _edges(self._units, ends)
        rules = [np.polynomial.legendre.leggauss(order) for order in _ORDERS]
        halves = np.diff(edges)[:, None] / 2
        times = edges[:-1, None] + halves * (np.concatenate([nodes for nodes, _ in rules]) + 1)
        values, errors, method = self._frequencies(call, times.ravel().tolist())
        values, errors = (halves * each.reshape(times.shape) for each in (values, errors))
        coarse, fine = values[:, : _ORDERS[0]] @ rules[0][1], values[:, _ORDERS[0] :] @ rules[1][1]
        doubts = 2 * abs(fine - coarse) + errors[:, _ORDERS[0] :] @ rules[1][1]
        doubts[0] += 10 * fine[0]
        totals = zip(edges[1:].tolist(), np.cumsum(fine).tolist(), np.cumsum(doubts).tolist(), strict=True)
        return {end: (total, error, method) for end, total, error in totals}

    def _frequencies(self, call: MeasureCall, times: Sequence[float]) -> tuple[Floats, Floats, Method]:
        curve = MeasureCall(call.span, "failure_frequency", call.subject, Time(call.span))
        model = replace(self._task.model, measures=(Measure("frequency", curve, False, None, "", call.span),))
        answer = self._task.solve(replace(self._task, model=model, times=list(map(Fraction, times)), tolerance=None))
        (found,), self.size = answer.measures, max(self.size, answer.size)
        if found.reason:
            raise NoMethodError(found.reason)
        return np.array(found.values, float), np.array(found.errors, float), found.method or EXACT


def _edges(units: Counter[_Unit], ends: Sequence[float]) -> Floats:
    """Of panels that double in length, but stay within the spread of each life, and end where a repair has a corner."""
    first = _FIRST_PANEL * min(*ends, *(unit.repair.moments()[0] for unit in units))
    widest = min(mean * variation**0.5 for mean, variation in (unit.life.moments() for unit in units)) / 2
    last = max(ends)
    if len(ends) + last / widest > _MOST_PANELS:
        raise NoMethodError("it would take too many times")
    corners = [time for unit in units if unit.repair.is_bounded for time in unit.repair.floats if time < last]
    doubling = np.geomspace(first, last, math.ceil(math.log2(last / first)), endpoint=False)
    return np.unique([*np.arange(0, last, widest), *doubling, *corners, *ends])


def _repeat_chance(units: Counter[_Unit], end: float, fewest: int) -> float:
    """At least the chance that a failure of the whole is followed by another before the end, whatever the units' ages.

    Within some window a unit would have to fail, or a repair to last, or else so many units be down together again.
    """

    def failing(unit: _Unit, window: float) -> float:
        return _BETWEEN_AGES * float(-np.expm1(_log_lasting(unit.life, window, end).min()))

    def outlasting(repair: Law, window: float) -> float:
        if repair.is_bounded:
            return float(window < repair.floats[-1])
        return _BETWEEN_AGES * float(np.exp(_log_lasting(repair, window, end).max()))

    def within(window: float) -> float:
        chances = {unit: min(failing(unit, window), 0.5) for unit in units}
        soon = sum(count * (chances[unit] + outlasting(unit.repair, window)) for unit, count in units.items())
        # The mean number of units that are down at some moment of a later window.
        down = sum(units[u] * p / (1 - p) * (2 + u.repair.moments()[0] / window) for u, p in chances.items())
        return soon + math.ceil(end / window) * math.prod(down / n for n in range(1, fewest + 1))

    longest = max(unit.repair.floats[-1] if unit.repair.is_bounded else unit.repair.moments()[0] for unit in units)
    windows = [longest * 2 ** (n / 2) for n in range(16)]
    return min(sum(count * failing(unit, end) for unit, count in units.items()), *map(within, windows))


def _log_lasting(law: Law, window: float, oldest: float) -> Floats:
    """At ages up to the oldest: the logarithm of the chance of lasting through a further window."""
    assert law.family.curves
    ages = np.concatenate([np.geomspace(1e-6 * window, oldest, _AGES), np.linspace(0, oldest, _AGES)[1:]])
    with np.errstate(all="ignore"):
        before, after = (law.family.curves(each, *law.floats).log_up for each in (ages, np.append(ages, 0) + window))
    return np.asarray(after - np.append(before, 0))
