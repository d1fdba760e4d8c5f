"""Each measure function of a block."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from statemodel.diagnostics import Diagnostic, warning
from statemodel.engines.phase_type.convergence import GOAL
from statemodel.engines.queries import LifeDistribution, Pace, Queries, by_the_smaller
from statemodel.engines.rbd import lifetime
from statemodel.engines.rbd.bdd import deep_recursion
from statemodel.engines.rbd.diagram import Units
from statemodel.engines.rbd.lifetime import estimate
from statemodel.engines.rbd.pace import block_pace
from statemodel.engines.rbd.repair import Setting
from statemodel.engines.rbd.units import Query, Unit, View, nothing_left
from statemodel.model.blocks import BlockCall
from statemodel.model.estimate import ONE, Estimate, NoValueError, difference
from statemodel.model.numbers import Number
from statemodel.model.queries import PerFailure, Reward
from statemodel.numerics.accuracy import NoMethodError, UnsolvedError
from statemodel.numerics.interval_arithmetic import UNDERFLOW, Ball, Sample
from statemodel.numerics.methods import DIAGRAM, EXACT, PHASES, QUADRATURE, Method

_DEFAULT_TOLERANCE = 1e-9


@contextmanager
def evaluating() -> Iterator[list[object]]:
    """The list is not empty once a product has underflowed."""
    underflows: list[object] = []
    with deep_recursion(2000), np.errstate(all="ignore", under="call", call=lambda *_: underflows.append(True)):
        yield underflows


class BlockFunctions(Queries[BlockCall]):
    def __init__(self, setting: Setting) -> None:
        self.setting, self.units = setting, Units(setting)
        self._times: dict[BlockCall, dict[float, Number]] = {}
        self._samples: dict[tuple[Unit, View, bool, float], tuple[Sample, Method]] = {}
        self._totals: dict[tuple[Unit, str, float], tuple[Ball, Method]] = {}

    def prepare(self, call: BlockCall, times: Sequence[Number]) -> None:
        """Say what will be asked, so that all the times of a curve are evaluated together."""
        self._times.setdefault(call, {}).update({float(time): time for time in times})

    @property
    def warnings(self) -> list[Diagnostic]:
        return list(self.setting.warnings)

    def answer(self, call: BlockCall, argument: Estimate | None, start: Estimate | None = None) -> Estimate:
        setting = self.setting
        setting.used = EXACT
        with evaluating():
            found = super().answer(call, argument)
        found = found._replace(method=found.method | setting.used)
        if PHASES in found.method and not found.meets(goal := setting.tolerance or GOAL):
            message = f"the phases of a block's laws leave a relative error above {goal:g}"
            setting.warnings[warning(message, call.span, "the error estimate includes it")] = None
        is_own = setting.used == EXACT and not (argument and argument.error)
        if is_own and not found.meets(setting.tolerance or _DEFAULT_TOLERANCE):
            raise UnsolvedError(f"rounding leaves an error of {found.error:.0e} in {found.nearest:.1e}")
        return found

    def at_time(self, call: BlockCall, reward: Reward, time: Number) -> Estimate:
        return _reading(reward, self.sample(call, "point", time, has_flow=reward is Reward.EXITS))

    def accumulated(self, call: BlockCall, reward: Reward, time: Number) -> Estimate:
        if reward is Reward.EXITS:
            raise NoMethodError("the failures of a block are not counted")
        side, total = Reward.OUTSIDE, self._total(call, "down", time)
        if total.nearest > time / 2:
            side, total = Reward.INSIDE, self._total(call, "up", time)
        return total if side is reward else difference(Estimate(time), total)

    def long_run(self, call: BlockCall, reward: Reward) -> Estimate:
        has_flow = reward is Reward.EXITS or isinstance(call.query, PerFailure)
        return _reading(reward, self.sample(call, "point", None, has_flow))

    def mission(self, call: BlockCall, time: Number) -> Estimate:
        return _reading(Reward.INSIDE, self.sample(call, "mission", time, has_flow=False))

    def pace(self, call: BlockCall, until: Number) -> Pace:
        with evaluating():
            jumps = self.units[call.subject].jumps(float(until))
        return block_pace(call.subject, self.setting)._replace(jumps=jumps)

    def life(self, call: BlockCall) -> LifeDistribution:
        if (unit := self.units[call.subject]).spared:
            raise NoMethodError(
                f"`{unit.spared}` can be repaired while another block stands in for it, so the time to failure does "
                "not follow from the elements' own; describe that group as a state model, and use it by `markov`"
            )
        return _BlockLife(unit, partial(self.sample, call, "life"))

    def sample(self, call: BlockCall, view: View, at: Number | None, has_flow: bool) -> Sample:
        unit, time = self.units[call.subject], math.inf if at is None else self._noted(call, at)
        if unit.periodic > 1 and (time == math.inf or view == "mission"):
            raise NoMethodError(
                "several of its blocks follow a calendar or fixed times, so they are not independent at a random "
                "moment; put them in one state model, or take `mean_unavailability` over a time"
            )

        def solve(times: list[float]) -> None:
            with evaluating() as underflows:
                found = unit.sample(Query(np.array(times), view, has_flow, exact=self._times.get(call, {})))
            method = self.setting.used
            for place, each in enumerate(times):
                floor = UNDERFLOW * bool(underflows and each)
                balls = (ball[place] + Ball(0.0, floor) if floor else ball[place] for ball in found)
                self._samples[unit, view, has_flow, each] = Sample(*balls), method

        if (unit, view, has_flow, time) not in self._samples:
            self._together(call, time, lambda each: (unit, view, has_flow, each) not in self._samples, solve)
        sample, method = self._samples[unit, view, has_flow, time]
        self.setting.used |= method
        return sample

    def _noted(self, call: BlockCall, time: Number) -> float:
        self._times.setdefault(call, {}).setdefault(float(time), time)
        return float(time)

    def _total(self, call: BlockCall, side: str, until: Number) -> Estimate:
        unit, time = self.units[call.subject], self._noted(call, until)

        def solve(times: list[float]) -> None:
            with evaluating() as underflows:
                found = lifetime.time_spent(unit, "point", side, times)
            for each, ball in found.items():
                floor = Ball(0.0, UNDERFLOW * each * bool(underflows))
                self._totals[unit, side, each] = ball + floor, self.setting.used

        if not time:
            return Estimate(0)
        if (unit, side, time) not in self._totals:
            self._together(call, time, lambda each: each > 0 and (unit, side, each) not in self._totals, solve)
        ball, method = self._totals[unit, side, time]
        self.setting.used |= method
        return estimate(ball, QUADRATURE)

    def _together(
        self, call: BlockCall, time: float, is_wanted: Callable[[float], bool], solve: Callable[[list[float]], None]
    ) -> None:
        """If the times of a curve fail together, each is tried alone."""
        times = [time] if time == math.inf else sorted(filter(is_wanted, self._times[call]))
        try:
            solve(times)
        except UnsolvedError:
            if len(times) == 1:
                raise
            self._times[call] = {time: self._times[call][time]}
            solve([time])


class _BlockLife(LifeDistribution):
    def __init__(self, unit: Unit, sample: Callable[[Number, bool], Sample]) -> None:
        self._unit, self._sample = unit, sample

    def reliability(self, time: Number) -> Estimate:
        return _reading(Reward.INSIDE, self._sample(time, False))

    def unreliability(self, time: Number) -> Estimate:
        return _reading(Reward.OUTSIDE, self._sample(time, False))

    def density(self, time: Number) -> Estimate:
        return _reading(Reward.EXITS, self._sample(time, True))

    def hazard(self, time: Number) -> Estimate:
        if self._unit.rate is not None:
            return Estimate(self._unit.rate)
        query = Query(np.array([float(time)]), exact={float(time): time})
        with evaluating() as underflows:
            up = Query(query.times, has_flow=False, exact=query.exact).of(self._unit).up[0]
        if not (up.value or up.error or underflows):
            raise nothing_left()
        return _rate(self._unit.hazard(query)[0])

    def mean(self) -> Estimate:
        return lifetime.moment_of(self._unit, "mttf")

    def deviation(self) -> Estimate:
        return lifetime.moment_of(self._unit, "life_stddev")

    def quantile(self, level: Estimate) -> Estimate:
        return lifetime.quantile(self._unit, level)


def _reading(reward: Reward, sample: Sample) -> Estimate:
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
