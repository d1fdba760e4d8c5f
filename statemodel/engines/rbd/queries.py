"""The queries of a reliability block diagram (RBD), answered from the items that stand for its blocks."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from statemodel.diagnostics import Diagnostic, command, warning
from statemodel.engines.phase_type.convergence import GOAL
from statemodel.engines.queries import DowntimeDistribution, LifeDistribution, Pace, Queries, by_the_smaller
from statemodel.engines.rbd import lifetime
from statemodel.engines.rbd.bdd import DOWN, UP, deep_recursion
from statemodel.engines.rbd.counting import CountedGroup, is_better_counted
from statemodel.engines.rbd.first_failure import by_rules, life_of
from statemodel.engines.rbd.in_step import system_of
from statemodel.engines.rbd.items import ChanceItem, Item, LawItem, Sample, TimeGrid, View, law_item, nothing_left
from statemodel.engines.rbd.lifetime import estimate
from statemodel.engines.rbd.modules import Module
from statemodel.engines.rbd.repair import MarkovItem, RepairableItem, Submodels
from statemodel.engines.rbd.standby import StandbyItem
from statemodel.engines.rbd.structure import structure_of
from statemodel.engines.rbd.voted import VotedItem
from statemodel.model.blocks import (
    Block,
    BlockCall,
    Chance,
    Copy,
    Group,
    Life,
    Network,
    Repairable,
    blocks_in,
    element_count,
)
from statemodel.model.description import Markov
from statemodel.model.distributions import Law
from statemodel.model.estimate import ONE, Estimate, NoValueError, difference
from statemodel.model.evaluation import constant_value
from statemodel.model.numbers import Number
from statemodel.model.queries import PerFailure, Reward, Statistic
from statemodel.model.safety import VotedGroup
from statemodel.numerics.accuracy import NoMethodError, UnsolvedError
from statemodel.numerics.interval_arithmetic import UNDERFLOW, Ball
from statemodel.numerics.methods import DIAGRAM, EXACT, PHASES, QUADRATURE, Method

_DEFAULT_TOLERANCE = 1e-9  # Relative, as for a small chain.
_SHARPER = 16  # A law may turn faster than the Erlang law of its variance: Weibull's does, in its right tail.
_WIDEST_SHARE = 0.1  # Of the time so far. Even the widest law is sampled that closely.

_Value = TypeVar("_Value")


@contextmanager
def evaluating() -> Iterator[list[object]]:
    """The list is not empty once a product has underflowed."""
    underflows: list[object] = []
    with deep_recursion(), np.errstate(all="ignore", under="call", call=lambda *_: underflows.append(True)):
        yield underflows


class _Items(dict[Block, Item]):
    """Each block's item, made on demand. Copies and like elements share one."""

    def __init__(self, submodels: Submodels, may_count: bool) -> None:
        self.submodels, self._may_count, self._laws = submodels, may_count, dict[Law, LawItem]()

    def __missing__(self, block: Block) -> Item:
        self[block] = item = self._made(block)
        return item

    def _made(self, block: Block) -> Item:
        match block:
            case Life():
                return self._laws.setdefault(block.law, law_item(block.law))
            case Chance():
                return ChanceItem(constant_value(block.arguments[0]))
            case Copy():
                return self[block.members[0]]
            case VotedGroup():
                return VotedItem(block, self.submodels)
            case Markov():
                return MarkovItem(block.model, block.up, self.submodels, block.max_states)
            case Repairable():
                return RepairableItem(self[block.members[0]], law_item(block.repair.law), block.label, self.submodels)
            case Group() if (
                self._may_count and is_better_counted(block) and not any(self[m].periodic for m in block.members)
            ):
                return CountedGroup(block, [self[each] for each in block.members])
            case Group() | Network():
                structure = structure_of(block)
                return Module(structure, [self[each] for each in structure.variables])
        return StandbyItem([self[each] for each in block.members])


class BlockQueries(Queries[BlockCall]):
    def __init__(self, submodels: Submodels, may_count: bool = True) -> None:
        """Unless it `may_count`, every group gets a decision diagram, which shows its cuts and paths."""
        self.submodels, self.item_of = submodels, _Items(submodels, may_count)
        self._system, self._life_of = cache(system_of), cache(partial(life_of, items=self.item_of, submodels=submodels))
        self._times: dict[BlockCall, dict[float, Number]] = {}
        self._curves: dict[Hashable, dict[float, tuple[Any, Method]]] = {}
        self._with_rules = cache(partial(by_rules, submodels=submodels))
        self._undetected: BlockQueries | None = None

    def prepare(self, call: BlockCall, times: Sequence[Number]) -> None:
        """Say what will be asked, so that all the times of a curve are evaluated together."""
        self._times.setdefault(call, {}).update({float(time): time for time in times})

    @property
    def warnings(self) -> list[Diagnostic]:
        return list(self.submodels.warnings)

    def answer(self, call: BlockCall, argument: Estimate | None, start: Estimate | None = None) -> Estimate:
        submodels = self.submodels
        if call.definition.skips_detected and not submodels.skips_detected:
            return self._undetected_frequency(call)
        submodels.used = EXACT
        with evaluating():
            found = super().answer(call, argument, start)
        found = found._replace(method=found.method | submodels.used)
        if PHASES in found.method and not found.meets(goal := submodels.tolerance or GOAL):
            message = f"the phases of a block's laws leave a relative error above {goal:g}"
            submodels.warnings[warning(message, call.span, "the error estimate includes it")] = None
        is_own = submodels.used == EXACT and not (argument and argument.error)
        if is_own and not found.meets(submodels.tolerance or _DEFAULT_TOLERANCE):
            raise UnsolvedError(f"rounding leaves an error of {found.error:.0e} in {found.nearest:.1e}")
        return found

    def at_time(self, call: BlockCall, reward: Reward, time: Number) -> Estimate:
        return _reading(reward, self._sample(call, "point", time, has_flow=reward is Reward.EXITS))

    def accumulated(self, call: BlockCall, reward: Reward, time: Number) -> Estimate:
        if reward not in (Reward.INSIDE, Reward.OUTSIDE):
            raise NoMethodError("only the times up and down of a block are added up; describe it as a state model")
        side, total = Reward.OUTSIDE, self._total(call, Reward.OUTSIDE, time)
        if total.nearest > time / 2:
            side, total = Reward.INSIDE, self._total(call, Reward.INSIDE, time)
        return total if side is reward else difference(Estimate(time), total)

    def long_run(self, call: BlockCall, reward: Reward) -> Estimate:
        has_flow = reward is Reward.EXITS or isinstance(call.query, PerFailure)
        return _reading(reward, self._sample(call, "point", None, has_flow))

    def mission(self, call: BlockCall, time: Number) -> Estimate:
        return _reading(Reward.INSIDE, self._sample(call, "mission", time, has_flow=False))

    def pace(self, call: BlockCall, until: Number) -> Pace:
        with evaluating():
            jumps = self.item_of[call.subject].jumps(float(until))
            pace = _block_pace(call.subject, self.item_of, until)
        return pace._replace(jumps=[*jumps, *pace.jumps])

    def life(self, call: BlockCall) -> LifeDistribution:
        return ItemLife(self._life_of(call.subject), partial(self._sample, call, "life"))

    def downtime(self, call: BlockCall) -> DowntimeDistribution:
        return self._with_rules(call.subject).downtime()

    def _undetected_frequency(self, call: BlockCall) -> Estimate:
        """The PFH. Its items have other flows, and so queries of their own."""
        self._undetected = self._undetected or BlockQueries(replace(self.submodels, skips_detected=True))
        found = self._undetected.answer(call, None)
        if not found.value and not self.answer(replace(call, function="availability"), None).value:
            raise NoValueError("in the long run the block is down for good, since its failures are not repaired")
        return found

    def _sample(self, call: BlockCall, view: View, time: Number | None, has_flow: bool) -> Sample:
        item = self.item_of[call.subject] if view == "point" else self._life_of(call.subject)
        if item.periodic > 1 and view == "mission":
            raise NoMethodError(
                "several of its blocks follow a calendar or fixed times, so they are not independent at a random "
                f"moment; use {command('simulate')}"
            )

        def solve(times: list[float]) -> list[Sample]:
            if item.periodic > 1 and time is None:
                found = self._system(item).long_run(has_flow)
                self.submodels.used |= QUADRATURE
                return [Sample(found[UP], found[DOWN], found[-1] if has_flow else Ball(0.0, 0.0))]
            with evaluating() as underflows:
                curves = item.sample(TimeGrid(np.array(times), view, has_flow, exact=self._times.get(call, {})))
            samples = [Sample(*(curve[place] for curve in curves)) for place in range(len(times))]
            if not underflows:
                return samples
            floor = Ball(0.0, UNDERFLOW)
            return [Sample(*(ball + floor for ball in s)) if t else s for t, s in zip(times, samples, strict=True)]

        return self._point(call, (item, view, has_flow), time, solve)

    def _total(self, call: BlockCall, side: Reward, until: Number) -> Estimate:
        item = self.item_of[call.subject]

        def solve(times: list[float]) -> list[Ball]:
            ends = list(filter(None, times))
            with evaluating() as underflows:
                if item.periodic:
                    both = self._system(item).totals([self._times[call][each] for each in ends])
                    totals = {end: both[UP if side is Reward.INSIDE else DOWN, n] for n, end in enumerate(ends)}
                else:
                    totals = lifetime.time_spent(item, "point", side, ends)
            totals[0.0] = Ball(0.0, 0.0)
            return [totals[time] + Ball(0.0, UNDERFLOW * time if underflows else 0.0) for time in times]

        return estimate(self._point(call, (item, side), until, solve), QUADRATURE) if until else Estimate(0)

    def _point(
        self, call: BlockCall, curve: Hashable, at: Number | None, solve: Callable[[list[float]], list[_Value]]
    ) -> _Value:
        """A curve's value at a time, or in the limit. Its other times are solved with it, unless that fails."""
        known: dict[float, tuple[_Value, Method]] = self._curves.setdefault(curve, {})
        time = math.inf if at is None else float(at)
        if time not in known:
            if at is not None:
                self._times.setdefault(call, {}).setdefault(time, at)
            times = [time] if at is None else sorted(self._times[call].keys() - known.keys())
            try:
                values = solve(times)
            except UnsolvedError:
                if len(times) == 1:
                    raise
                self._times[call], times = {time: self._times[call][time]}, [time]
                values = solve(times)
            known |= {each: (value, self.submodels.used) for each, value in zip(times, values, strict=True)}
        value, method = known[time]
        self.submodels.used |= method
        return value


class ItemLife(LifeDistribution):
    def __init__(self, item: Item, sample: Callable[[Number, bool], Sample]) -> None:
        self._item, self._sample = item, sample

    def reliability(self, time: Number) -> Estimate:
        return _reading(Reward.INSIDE, self._sample(time, False))

    def unreliability(self, time: Number) -> Estimate:
        return _reading(Reward.OUTSIDE, self._sample(time, False))

    def density(self, time: Number) -> Estimate:
        return _reading(Reward.EXITS, self._sample(time, True))

    def hazard(self, time: Number) -> Estimate:
        if self._item.rate is not None:
            return Estimate(self._item.rate)
        grid = TimeGrid(np.array([float(time)]), exact={float(time): time})
        with evaluating() as underflows:
            up = TimeGrid(grid.times, has_flow=False, exact=grid.exact).of(self._item).up[0]
        if not (up.value or up.error or underflows):
            raise nothing_left()
        return _rate(self._item.hazard(grid)[0])

    def mean(self) -> Estimate:
        return lifetime.moment_of(self._item, Statistic.MEAN)

    def deviation(self) -> Estimate:
        return lifetime.moment_of(self._item, Statistic.DEVIATION)

    def quantile(self, level: Estimate) -> Estimate:
        return lifetime.quantile(self._item, level)


def _reading(reward: Reward, sample: Sample) -> Estimate:
    assert reward is not Reward.VALUE, "a block is a set of states, and no amount"
    if reward is Reward.EXITS:
        return _rate(sample.flow)
    up, down = (partial(estimate, ball, DIAGRAM) for ball in sample[:2])
    return by_the_smaller(ONE, down, up) if reward is Reward.OUTSIDE else by_the_smaller(ONE, up, down)


def _rate(ball: Ball) -> Estimate:
    if ball.value == math.inf:
        return Estimate(math.inf, 0.0, DIAGRAM)
    if math.isnan(ball.value + ball.error):
        raise NoValueError("an element's failure rate is infinite at that time")
    return estimate(ball, DIAGRAM)


def _block_pace(block: Block, items: _Items, until: Number) -> Pace:
    """How fast the curves of a block can change between their jumps, and the jumps of the state models in it."""
    paces = list(_element_paces(block, items, until))
    # Many elements in a group fail together more punctually than one, as the root of their number.
    count = element_count(block) + sum(1 for _ in blocks_in(block))
    fastest = max((each.fastest for each in paces), default=0)
    jumps = [jump for each in paces for jump in each.jumps]
    return Pace(jumps, fastest * count, min((each.share for each in paces), default=1) / math.sqrt(count))


def _element_paces(block: Block, items: _Items, until: Number) -> Iterator[Pace]:
    for each in blocks_in(block):
        if isinstance(each, Life):
            yield _law_pace(each.law)
        elif isinstance(each, Repairable):
            yield _law_pace(each.repair.law)
            if isinstance(item := items[each], RepairableItem) and item.periodic:
                yield item.state_model.pace(until)
        elif isinstance(each, Markov) and isinstance(item := items[each], MarkovItem):
            per_unit = float(items.submodels.time_unit.size / each.model.time_unit.size)
            yield item.pace(until)
            for own in map(_law_pace, each.model.fitted_laws):
                yield own._replace(fastest=own.fastest * per_unit)


def _law_pace(law: Law) -> Pace:
    """That of a chain with phases enough for a narrow law, or fast enough for the early peak of a wide one."""
    if law.name == "exponential":
        return Pace((), law.floats[0], _WIDEST_SHARE)
    mean, variation = law.moments()
    if not variation:
        return Pace((), 0, 1)
    wide = (1 + variation) * (1 + variation)
    fastest = _SHARPER * max(1 / variation, wide) / mean if wide < math.inf else math.inf
    return Pace((), fastest, min(variation, _WIDEST_SHARE))
