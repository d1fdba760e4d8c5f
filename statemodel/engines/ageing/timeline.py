"""A system over all time: followed step by step until its rates settle, and taken period by period after that."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property

import numpy as np

from statemodel.arrays import Floats, Mask
from statemodel.diagnostics import command
from statemodel.engines.ageing.chain import Earnings, System
from statemodel.engines.ageing.far_future import ending_of, shortest_period
from statemodel.engines.ageing.marching import MOST_SEGMENTS, March, Precision, too_many_segments
from statemodel.engines.ageing.remainder import Remainder, may_be_endless
from statemodel.engines.ageing.settled import MOST_ROWS, Constant, Periodic, Settled, TooManyRowsError
from statemodel.engines.queries import Rhythm
from statemodel.model.estimate import INFINITE, ZERO, Estimate, NoValueError, measured
from statemodel.model.schedule import common_period
from statemodel.numerics.accuracy import UNDERFLOW, Demand, NoMethodError, UnsolvedError, Vector
from statemodel.numerics.chain import SMALL
from statemodel.numerics.methods import COLLOCATION
from statemodel.numerics.nonhomogeneous import Course

_FEW_STATES = 32  # Up to this many, following the chain from every state costs little more than from one.
_FEW_PERIODS = 4  # So many are followed one by one.
_MOST_JUMPS = 1e16  # Of the fastest state. Beyond, no step can be long enough, for the rounding of its rate.
_FAINT = 1e-3  # The share of the tolerance that what is left of a total may take.
_MARGIN, _FINEST_AIM = 1e3, 5e-14  # The tolerance over the aim of one step, and the aim that rounding allows.
_HALF_GONE, _GENTLY = 0.5, Fraction(5, 4)  # From then on, the horizon of a total grows by no more than this.
_DECAYS = 60  # Mean lives at the last rates, after which what is left of a total under wear is faint.
_LATEST = 1e40  # A total that has not come to an end by then is given up.
_FLOORS = (1e-20, 1e-10)  # At first, for a small chain and a large one.
_LOWEST_FLOOR, _TRIES = 1e-262, 6


class Timeline:
    def __init__(self, system: System, precision: Precision, demand: Demand) -> None:
        self.system, self.precision, self._demand = system, precision, demand.tightened(4)
        self._march = March(system, precision, system.start)

    def at(self, time: Fraction) -> Course:
        if time > _FEW_PERIODS * (self._period or math.inf) + self._origin:
            assert self._period and isinstance(self._origin, Fraction)
            periods = (time - self._origin) // self._period
            begin = self._origin + periods * self._period
            if begin - self._march.latest(begin) > self._period and (cycle := self._cycle_for(periods)):
                self._march.resume(begin, cycle.after(self._march.at(self._origin), periods))
        return self._followed(time)

    @property
    def rhythm(self) -> Rhythm | None:
        return Rhythm(self._origin, self._period) if self._period and isinstance(self._origin, Fraction) else None

    def marks(self, until: Fraction) -> list[Fraction | float]:
        """Times between which a polynomial of low degree follows every probability."""
        march = March(self.system, self.precision, self.system.start)
        march.at(until)
        return sorted(march.marks)

    def held(self, course: Course, weights: Floats) -> Estimate:
        """The mean of what each state is worth."""
        value, most = float(course.vectors[0] @ weights), float(weights.max(initial=0))
        return self._estimate(value, float(course.errors[0] @ weights), most)

    def rate(self, earnings: Earnings, states: Mask, time: Fraction) -> Estimate:
        """What is being earned at a time, apart from its instant. The system is on the given states."""
        course, weights = self.at(time), np.zeros(self.system.chain.size)
        for factor, rates in earnings.rates.items():
            if (rates[states] * course.vectors[0]).any() or (not time and self._is_infinite_at_first(factor)):
                weights += rates[states] * self.system.factors[factor].at(time)
        return self.held(course, weights)

    def earned(self, course: Course, columns: slice) -> Estimate:
        value = float(course.earned[0, columns].sum())
        return self._estimate(value, float(course.earned_errors[0, columns].sum()), 1 + value)

    def long_run(self, columns: slice) -> Estimate:
        settled, distribution = self.settled
        value, error = settled.mean(distribution, columns)
        return measured(value, error, settled.method | distribution[0].method) if value or error else ZERO

    @cached_property
    def settled(self) -> tuple[Settled, tuple[Vector, Floats]]:
        """Where the chain has one closed class in the end, it forgets how it got there."""
        size, origin = self.system.chain.size, self._origin
        for factor in self.system.factors:
            factor.require_valid_for_ever()
            if (ending := ending_of(factor.form)).is_growing:
                raise NoValueError(f"{factor.subject} grows without bound, so there is no long run; ask for a time")
            if ending.limit is None:
                raise NoValueError(f"{factor.subject} is not seen to settle or to repeat, so there is no long run")
        if not self.system.schedule.is_complete:
            raise UnsolvedError(self.system.schedule.shortfall)
        if not self._period or size <= _FEW_STATES or isinstance(origin, float):
            settled = self._settled_from(self.system.schedule.start, np.ones(size, np.bool_))
            if settled.classes.max() == 0:
                return settled, settled.distribution(None)
        if isinstance(origin, float):
            raise NoMethodError("where it ends depends on rates that settle too slowly to be followed; ask for a time")
        return self._from_the_origin, self._from_the_origin.distribution(self._followed(origin))

    def total(self, columns: slice, lagging: slice | None = None, is_time: bool = False) -> Estimate:
        """What is earned until the chain leaks. With `lagging`, the reward's factor is the time itself.

        `is_time` says that every state earns for ever.
        """
        for factor in self.system.factors:
            factor.require_valid_for_ever()
        remainder, time = Remainder(self.system), min(self._origin, self._first_horizon)
        is_out_of_reach = self._reach < self._origin and remainder.outlasts(float(self._reach) / 2, _DECAYS)
        while True:
            course = self._followed(Fraction(time))
            found = self.earned(course, columns)
            if is_time and remainder.is_trapped(course, Fraction(time)):
                return INFINITE
            if time == self._origin and course.vectors.any():
                if (tail := self._from_the_origin.total(course, columns, lagging)) is None:
                    return INFINITE
                rounding = self._estimate(tail[0], tail[1], tail[0]).error
                return measured(
                    found.nearest + tail[0], found.error + rounding, COLLOCATION | self._from_the_origin.method
                )
            faint, rest = _FAINT * self._demand.tolerance, math.inf
            if (left := float(course.vectors.sum() + course.errors.sum())) < faint:
                if (rest := left * remainder.most_earned(columns, Fraction(time))) <= faint * found.nearest:
                    return found._replace(error=found.error + rest)
            elif time >= self._first_horizon:
                remainder.require_an_end(self._origin)
                if is_out_of_reach:
                    raise too_many_segments()
            if self._origin == math.inf and ((left < faint**3 and rest == math.inf) or time > _LATEST):
                raise may_be_endless()
            later = time * (_GENTLY if faint**2 < left < _HALF_GONE else 2) or self._first_horizon
            time = min(later, self._origin) if time < self._origin else later

    def stays_above(self, time: Fraction, level: float) -> bool:
        """Whether more than this share surely never leaks, as far as the course up to a time shows."""
        return Remainder(self.system).least_kept(self.at(time), time) > level

    @cached_property
    def _first_horizon(self) -> Fraction:
        return self._period or self.system.schedule.start or Fraction(1)

    def _followed(self, time: Fraction) -> Course:
        gap = time - self._march.latest(time)
        if gap > self._reach:
            raise too_many_segments()
        if gap * self._fastest > _MOST_JUMPS:
            raise NoMethodError(f"its rates cannot be followed as far as t = {float(time):.3g}")
        return self._march.at(time)

    @cached_property
    def _reach(self) -> Fraction | float:
        """No longer time can be followed segment by segment."""
        cycle = self.system.schedule.cycle
        periods = [shortest_period(each.form) for each in self.system.factors]
        return MOST_SEGMENTS * min(*periods, cycle[-1].time / len(cycle) if cycle else math.inf)

    @cached_property
    def _fastest(self) -> float:
        """Of the rates that never change."""
        chain = self.system.chain
        return float(chain.rates.max(initial=0, where=chain.factors == 0))

    def _is_infinite_at_first(self, factor: int) -> bool:
        """Then even a state that has no probability yet may count."""
        try:
            self.system.factors[factor].at(Fraction(0))
        except NoValueError:
            return True
        return False

    def _estimate(self, value: float, error: float, most: float) -> Estimate:
        """A relative error of the rates counts once for each jump on the way, and for each halving by decay."""
        if not (value or error):
            return ZERO
        halvings = abs(math.log2(max(value, UNDERFLOW) / max(most, UNDERFLOW)))
        relative = 2 * (self.system.chain.size + 4 + halvings) * self.system.rate_error
        return measured(value, error + relative * value, COLLOCATION)

    @cached_property
    def _period(self) -> Fraction | None:
        cycle = self.system.schedule.cycle
        periods = [ending_of(each.form).period for each in self.system.factors if each.rule]
        return common_period([*periods, cycle[-1].time if cycle else None])

    @cached_property
    def _origin(self) -> Fraction | float:
        """The time from which the system is constant or periodic. It is one of the calendar's, or else infinite."""
        endings, schedule = [ending_of(each.form) for each in self.system.factors if each.rule], self.system.schedule
        since = max((each.since if each.limit else math.inf for each in endings), default=0.0)
        if since == math.inf or not schedule.is_complete:
            return math.inf
        if not self._period:
            return max(Fraction(since), schedule.start)
        return schedule.start + self._period * max(0, math.ceil((Fraction(since) - schedule.start) / self._period))

    @cached_property
    def _from_the_origin(self) -> Settled:
        origin = Fraction(self._origin)
        return self._settled_from(origin, self._followed(origin).vectors[0] > 0)

    def _settled_from(self, origin: Fraction, seeds: Mask) -> Settled:
        factors = [each._replace(form=ending_of(each.form).limit or each.form) for each in self.system.factors]
        system = self.system._replace(factors=factors)
        if self._period:
            try:
                return Periodic(system, origin, self._period, seeds, self.precision, self._demand)
            except TooManyRowsError:
                from statemodel.engines.ageing.iterated import Iterated

                return Iterated(system, origin, self._period, seeds, self.precision, self._demand)
        return Constant(system, origin, self._demand)

    def _cycle_for(self, periods: int) -> Periodic | None:
        """None if it is quicker, or the only way, to follow the periods one by one."""
        rows = np.count_nonzero(self.at(Fraction(self._origin) + (self._period or 0)).vectors)
        if not 0 < rows <= min(MOST_ROWS, max(periods, _FEW_STATES)):
            return None
        cycle = self._from_the_origin
        return cycle if isinstance(cycle, Periodic) else None


class Timelines:
    """Of one system. A value that lacks digits is solved again, with more care for rare states."""

    def __init__(self, system: System, demand: Demand) -> None:
        self._demand, self._tries = demand, 1
        is_large = system.chain.size > SMALL
        aim = max(demand.tolerance / _MARGIN, _FINEST_AIM)
        self.latest = Timeline(system, Precision(aim, _FLOORS[is_large]), demand)

    def read(self, question: Callable[[Timeline], Estimate]) -> Estimate:
        while not (found := question(self.latest)).meets(self._demand.tolerance):
            aim, floor = self.latest.precision
            size = max(abs(found.nearest) - found.error, 0)
            if size and found.error < 10 * _MARGIN * self._demand.tolerance * size and aim > _FINEST_AIM:
                aim = max(aim / 30, _FINEST_AIM)
            lower = max(min(floor * _FLOORS[1], size * _FAINT or floor**2), _LOWEST_FLOOR)
            if self._tries == _TRIES or Precision(aim, lower) == self.latest.precision:
                raise UnsolvedError(f"the errors of its steps add up to more; use {command('simulate')}")
            self._tries += 1
            self.latest = Timeline(self.latest.system, Precision(aim, lower), self._demand)
        return found
