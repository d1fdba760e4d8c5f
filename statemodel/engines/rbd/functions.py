"""Each measure function of a block."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from statemodel.diagnostics import error, warning
from statemodel.engines.ctmc.functions import FIRST_FAILURE, at_argument, by_the_smaller, no_cycle
from statemodel.engines.estimate import ONE, Estimate, NoValueError, difference, quotient
from statemodel.engines.phase_type.convergence import GOAL
from statemodel.engines.rbd import lifetime
from statemodel.engines.rbd.bdd import deep_recursion
from statemodel.engines.rbd.diagram import Units
from statemodel.engines.rbd.lifetime import estimate
from statemodel.engines.rbd.repair import Setting
from statemodel.engines.rbd.units import Query, Unit, View, nothing_left
from statemodel.model.blocks import Block, BlockCall
from statemodel.model.evaluation import constant_value
from statemodel.model.numbers import Number
from statemodel.model.units import Unit as TimeUnit
from statemodel.numerics.accuracy import NoMethodError, UnsolvedError, joined
from statemodel.numerics.interval_arithmetic import UNDERFLOW, Ball, Sample

METHOD = "diagram"
_DEFAULT_TOLERANCE = 1e-9


@contextmanager
def evaluating() -> Iterator[list[object]]:
    """The list is not empty once a product has underflowed."""
    underflows: list[object] = []
    with deep_recursion(2000), np.errstate(all="ignore", under="call", call=lambda *_: underflows.append(True)):
        yield underflows


class BlockFunctions:
    def __init__(self, setting: Setting) -> None:
        self.setting, self.units = setting, Units(setting)
        self._times: dict[BlockCall, dict[float, Number]] = {}
        self._samples: dict[tuple[Unit, View, bool, float], tuple[Sample, str]] = {}
        self._totals: dict[tuple[Unit, str, float], tuple[Ball, str]] = {}

    def prepare(self, call: BlockCall, times: Sequence[Number]) -> None:
        """Say what will be asked, so that all the times of a curve are evaluated together."""
        self._times.setdefault(call, {}).update({float(time): time for time in times})

    def value(self, call: BlockCall, argument: Estimate | None) -> Estimate:
        setting = self.setting
        setting.used.clear()
        with evaluating():
            found = self._value(call, self.unit(call.subject, call.function in FIRST_FAILURE), argument)
        found = found._replace(method=joined(found.method, *setting.used))
        if "phases" in found.method and not found.meets(goal := setting.tolerance or GOAL):
            message = f"the phases of a block's laws leave a relative error above {goal:g}"
            setting.warnings[warning(message, call.span, "the error estimate includes it")] = None
        is_own = not setting.used and not (argument and argument.error)
        if is_own and not found.meets(setting.tolerance or _DEFAULT_TOLERANCE):
            raise UnsolvedError(f"rounding leaves an error of {found.error:.0e} in {found.nearest:.1e}")
        return found

    def unit(self, block: Block, is_life: bool) -> Unit:
        if (unit := self.units[block]).spared and is_life:
            raise NoMethodError(
                f"`{unit.spared}` can be repaired while another block stands in for it, so the time to failure does "
                "not follow from the elements' own; describe that group as a state model, and use it by `markov`"
            )
        return unit

    def _value(self, call: BlockCall, unit: Unit, argument: Estimate | None) -> Estimate:
        function = call.function
        if function in ("mttf", "life_stddev"):
            return lifetime.moment_of(unit, function)
        if argument is not None:
            return at_argument(function, argument, partial(self._at, call, unit), partial(lifetime.quantile, unit))
        sample = self._sample(call, unit, "point", math.inf)
        if function not in ("mut", "mdt", "mtbf"):
            return _reading(function, sample)
        if not (sample.flow.value or sample.flow.error):
            raise no_cycle(ends_down=bool(sample.down.value))
        if sample.flow.error >= sample.flow.value:
            raise UnsolvedError("failures are too rare for the range of floating-point numbers")
        shares = {"mut": "availability", "mdt": "unavailability"}
        return quotient(_reading(shares[function], sample) if function in shares else ONE, _reading("density", sample))

    def _at(self, call: BlockCall, unit: Unit, span: Estimate) -> Estimate:
        function, time = call.function, span.nearest
        assert not isinstance(span.value, float)
        self._times.setdefault(call, {}).setdefault(time, span.value)
        if function == "hazard":
            return self._hazard(unit, Query(np.array([time]), exact={time: span.value}))
        if function.startswith(("mean_", "time_")) and (time or function == "time_in"):
            side, total = "down", self._total(call, unit, "down", time)
            if total.nearest > time / 2:
                side, total = "up", self._total(call, unit, "up", time)
            total = total if (side == "down") == (function == "mean_unavailability") else difference(span, total)
            return total if function == "time_in" else quotient(total, span)
        view: View = "life" if function in FIRST_FAILURE else "point"
        if function == "operational_availability":
            view = "mission"
        return _reading(function, self._sample(call, unit, view, time))

    def _hazard(self, unit: Unit, query: Query) -> Estimate:
        if unit.rate is not None:
            return Estimate(unit.rate)
        with evaluating() as underflows:
            up = Query(query.times, has_flow=False, exact=query.exact).of(unit).up[0]
        if not (up.value or up.error or underflows):
            raise nothing_left()
        return _rate(unit.hazard(query)[0])

    def _sample(self, call: BlockCall, unit: Unit, view: View, time: float) -> Sample:
        if unit.periodic > 1 and (time == math.inf or view == "mission"):
            raise NoMethodError(
                "several of its blocks follow a calendar or fixed times, so they are not independent at a random "
                "moment; put them in one state model, or take `mean_unavailability` over a time"
            )
        has_flow = call.function in ("density", "failure_frequency", "mut", "mdt", "mtbf")

        def solve(times: list[float]) -> None:
            with evaluating() as underflows:
                found = unit.sample(Query(np.array(times), view, has_flow, exact=self._times.get(call, {})))
            method = joined(*self.setting.used)
            for place, each in enumerate(times):
                floor = UNDERFLOW * bool(underflows and each)
                balls = (ball[place] + Ball(0.0, floor) if floor else ball[place] for ball in found)
                self._samples[unit, view, has_flow, each] = Sample(*balls), method

        if (unit, view, has_flow, time) not in self._samples:
            self._together(call, time, lambda each: (unit, view, has_flow, each) not in self._samples, solve)
        sample, method = self._samples[unit, view, has_flow, time]
        self.setting.used |= {method: None} if method else {}
        return sample

    def _total(self, call: BlockCall, unit: Unit, side: str, time: float) -> Estimate:
        def solve(times: list[float]) -> None:
            with evaluating() as underflows:
                found = lifetime.time_spent(unit, "point", side, times)
            for each, ball in found.items():
                floor = Ball(0.0, UNDERFLOW * each * bool(underflows))
                self._totals[unit, side, each] = ball + floor, joined(*self.setting.used)

        if not time:
            return Estimate(0)
        if (unit, side, time) not in self._totals:
            self._together(call, time, lambda each: each > 0 and (unit, side, each) not in self._totals, solve)
        ball, method = self._totals[unit, side, time]
        self.setting.used |= {method: None} if method else {}
        return estimate(ball, lifetime.METHOD)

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


def _reading(function: str, sample: Sample) -> Estimate:
    if function in ("density", "failure_frequency"):
        return _rate(sample.flow)
    up, down = (partial(estimate, ball, METHOD) for ball in sample[:2])
    is_down = "unavailability" in function or function == "unreliability"
    return by_the_smaller(ONE, down, up) if is_down else by_the_smaller(ONE, up, down)


def _rate(ball: Ball) -> Estimate:
    if ball.value == math.inf:
        return Estimate(math.inf, 0.0, METHOD)
    if math.isnan(ball.value + ball.error):
        raise NoValueError("an element's failure rate is infinite at that time")
    return estimate(ball, METHOD)


def value_for_a_model(call: BlockCall, time_unit: TimeUnit) -> Estimate:
    """For a call whose argument is a constant. Without a value the model cannot be built."""
    try:
        argument = Estimate(constant_value(call.argument)) if call.argument else None
        return BlockFunctions(Setting(time_unit)).value(call, argument)
    except (NoValueError, UnsolvedError) as reason:
        raise error(f"this has no value: {reason}", call.span) from None
