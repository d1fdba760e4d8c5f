"""What a model's graph without phases tells of those with phases: how large they are, and what their fits must keep."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Indices, entries_of, rows_of
from statemodel.engines.first_failure import STOP_NAME
from statemodel.engines.phase_type.fitting import is_blurred
from statemodel.engines.phase_type.shaped import Focus
from statemodel.model.description import Description, Rule
from statemodel.model.distributions import Law
from statemodel.model.expressions import Constant, Expression, Operation, Substitution, Variable, walk, written_form
from statemodel.statespace.graph import Graph

# A graph of so many states takes a minute, and one that grows by this factor has several clocks running at once.
_SWAMPED_STATES, _SWAMPING = 1_000_000, 500
_MOST_EVENTS = 12  # Moments that a fit is held to. Any further ones are left to the padding of its tail.
# A fit is poorest at its end, so it goes on past the last time. Beside a blur, later times are looked at too.
_BEYOND, _BEYOND_A_BLUR = 1.2, 2.2


class Interest(NamedTuple):
    """What some measures look at."""

    soonest: float = math.inf  # Of the times that they ask for; 0 if those are not known.
    horizon: float = math.inf
    subjects: Sequence[Expression] = ()  # With none, every state counts.

    @property
    def is_timed(self) -> bool:
        return self.soonest < math.inf


class _Use(NamedTuple):
    """A rule with its law folded, and the slots of the components that it uses."""

    rule: Rule
    read: set[int]
    written: set[int]

    @staticmethod
    def of(rule: Rule) -> "_Use":
        written = _slots(each.target for outcome in rule.outcomes for each in outcome.assignments)
        return _Use(rule, _slots([rule.rate, *rule.structure()]), written)


class Outline:
    def __init__(self, model: Description, folded: Graph) -> None:
        self._graph, self._clocked = folded, [(rule, rule.clock) for rule in model.rules if rule.clock]
        self._rules, self._uses = model.rules, list(map(_Use.of, folded.model.rules))
        # How many clocks run in each state: of each law, and of each rule together with its counted copies.
        self.running: dict[Law, Indices] = {}
        self._copies: dict[tuple[Law, Hashable], Indices] = {}
        counted = {slot for _, slots in model.copies for copy in slots for slot in copy}
        for rule, clock in self._clocked:
            key = clock.law, clock.span if clock.slot in counted else clock.slot
            self._copies[key] = self._copies.get(key, np.int32(0)) + folded.mask(rule.condition)
        for (law, _), running in self._copies.items():
            self.running[law] = self.running.get(law, np.int32(0)) + running

    def states(self, phases: Callable[[Law], int]) -> float:
        """About how many there are with these phases. The phases of paused clocks come on top."""
        ways = np.ones(self._graph.size)
        for (law, _), running in self._copies.items():
            count = law.exact_phases or phases(law)
            with np.errstate(over="ignore"):  # Of sharing the phases among clocks that are not told apart.
                ways *= np.cumprod([1, *((count + n) / (n + 1) for n in range(running.max()))])[running]
        return float(ways.sum())

    def is_swamped(self, phases: Callable[[Law], int]) -> bool:
        """Whether these phases make the graph so large that it is built only on request."""
        return self.states(phases) > max(_SWAMPED_STATES, _SWAMPING * self._graph.size)

    def focuses(self, interest: Interest) -> dict[Law, Focus]:
        """They are rounded, so that the points of a study mostly share their fits."""
        laws, events = {law for law in self.running if not law.exact_phases}, self._depth(interest.subjects)
        beyond = _BEYOND_A_BLUR if any(map(is_blurred, laws)) else _BEYOND
        horizons = {law: beyond * min(interest.horizon, self._oldest(law)) for law in laws}
        return {law: self._focus(law, interest.soonest, horizons[law], events) for law in laws}

    def _oldest(self, law: Law) -> float:
        """The age that a shaped law's clocks cannot pass, if each begins with a bounded time whose end stops it."""
        if is_blurred(law):
            return math.inf
        limits: dict[Hashable, float] = {}
        for rule, clock in self._clocked:
            if clock.law.is_bounded and not clock.resumes and self._ends_its_condition(rule):
                limits[written_form(rule.condition)] = clock.law.floats[-1]
        own = ((written_form(rule.condition), clock) for rule, clock in self._clocked if clock.law == law)
        return max(math.inf if clock.resumes else limits.get(condition, math.inf) for condition, clock in own)

    def _ends_its_condition(self, rule: Rule) -> bool:
        for outcome in rule.outcomes:
            values = {each.target.slot: each.value for each in outcome.assignments if isinstance(each.target, Variable)}
            afterwards = Substitution(partial(_assigned, values))[rule.condition]
            still_holds = Operation(rule.span, "and", (rule.condition, afterwards))
            if len(values) < len(outcome.assignments) or self._graph.mask(still_holds).any():
                return False
        return True

    def _focus(self, law: Law, soonest: float, horizon: float, events: int) -> Focus:
        graph, mean, running = self._graph, law.moments()[0], self.running[law]
        before, after = running[rows_of(graph.starts)], running[graph.targets]
        stopping = (graph.rates / np.maximum(before, 1))[after < before].max(initial=1 / mean)
        quickest = max(stopping, self._quickest_at_its_start(law))
        slowest = max(graph.rates[before > 0].min(initial=1 / mean), 1 / horizon)
        return Focus(
            0.0 if graph.jumps else _rounded(min(soonest, 1 / quickest) / mean, 2, round),
            _rounded(horizon / mean, 2**0.25, math.ceil),
            events,
            _rounded(slowest * mean, 4, round),
        )

    def _quickest_at_its_start(self, law: Law) -> float:
        """The highest rate of the events that may become possible as one of its clocks begins.

        Whether it ends before those can count. Other events meet it at any age, and so hardly see its early tail.
        """
        graph, rates = self._graph, list[Expression]()
        if law.name == "fixed" or graph.jumps:
            return 0.0
        for own in (each for each, rule in zip(self._uses, self._rules, strict=True) if _has_law(rule, law)):
            slots, span = _set_at_the_start(own, self._uses), own.rule.span
            for rule in (each.rule for each in self._uses if each.rule.kind == "timed" and each.read & slots):
                both = Operation(span, "and", (own.rule.condition, rule.condition))
                rates.append(Operation(span, "if", (both, rule.rate, Constant(span, 0))))
        tied = graph.values(Operation(rates[0].span, "max", tuple(rates)))[0].max() if rates else 0.0
        sources = rows_of(graph.starts)
        is_opening = (sources < len(graph.initial)) & ~np.isin(sources, graph.targets)
        return float(graph.rates[is_opening & (self.running[law][sources] > 0)].max(initial=tied))

    def _depth(self, subjects: Sequence[Expression]) -> int:
        """The fewest events after which each subject can have been both 0 and something else."""
        graph, (starts, targets) = self._graph, self._graph.links
        masks = [graph.mask(subject) for subject in subjects]
        wanted = [side for mask in masks for side in (mask, ~mask) if side.any()]
        reached, frontier = np.zeros(graph.size, np.bool_), np.arange(len(graph.initial))
        for depth in range(_MOST_EVENTS):
            reached[frontier] = True
            if reached.all() or (wanted and all(side[reached].any() for side in wanted)):
                return depth
            following = targets[entries_of(starts, frontier)[1]]
            frontier = np.unique(following[~reached[following]])
        return _MOST_EVENTS


def _has_law(rule: Rule, law: Law) -> bool:
    return rule.clock is not None and rule.clock.law == law


def _set_at_the_start(own: _Use, uses: Sequence[_Use]) -> set[int]:
    """The components that may change in the instant in which a rule's clock begins."""
    uses, needed = [each for each in uses if each.rule.family != STOP_NAME], _slots([own.rule.condition])
    slots = own.written.union(*(each.written for each in uses if each.written & needed))
    immediate = [each for each in uses if each.rule.kind == "immediate"]
    while more := {slot for each in immediate if each.read & slots for slot in each.written - slots}:
        slots |= more
    return slots


def _slots(expressions: Iterable[Expression]) -> set[int]:
    return {each.slot for each in walk(expressions) if isinstance(each, Variable)}


def _assigned(values: dict[int, Expression], variable: Variable) -> Expression:
    return values.get(variable.slot, variable)


def _rounded(value: float, base: float, whole: Callable[[float], int]) -> float:
    return float(base ** whole(math.log(value, base))) if 0 < value < math.inf else float(value)
