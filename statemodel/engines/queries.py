"""What an engine implements to give every measure function as a number with an error."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from statemodel.arrays import Floats, Offsets
from statemodel.diagnostics import Diagnostic, command, error
from statemodel.engines.distribution import Distribution, Tabulation
from statemodel.model.estimate import ONE, Estimate, NoValueError, difference, quotient
from statemodel.model.expressions import Call, Expression
from statemodel.model.numbers import Number
from statemodel.model.queries import (
    QUANTILE,
    Accumulated,
    AtTime,
    Downtime,
    FirstPassage,
    LongRun,
    Mission,
    Percentile,
    PerFailure,
    Query,
    Reach,
    Reward,
    Statistic,
    TimeAverage,
    UntilExit,
)
from statemodel.numerics.accuracy import NoMethodError, UnsolvedError
from statemodel.numerics.interval_arithmetic import Ball

# Floats end near 1e±308, and a time is still to be multiplied by rates.
SHORTEST_TIME, LONGEST_TIME = 1e-300, 1e300
_NARROWEST = 1e-12  # Of a quantile's bracket, relative. A reliability has about so many digits.
_NEAREST = 1e-280  # A bracket that closes in on 0 ends before its times underflow.

_Call = TypeVar("_Call", bound=Call)


class Rhythm(NamedTuple):
    """From the start on, a model's instants and rates repeat with the period."""

    start: Fraction
    period: Fraction


class Pace(NamedTuple):
    """How fast a curve can change, as for a chain with this largest exit rate and `1 / share` states."""

    jumps: Sequence[Number | float]  # The times at which it need not be continuous.
    fastest: float
    share: float
    rhythm: Rhythm | None = None

    @staticmethod
    def of_all(paces: Sequence["Pace"]) -> "Pace":
        """For a curve that is computed from several."""
        jumps = [jump for each in paces for jump in each.jumps]
        return Pace(jumps, sum(each.fastest for each in paces), min((each.share for each in paces), default=1))

    def longest_step(self, elapsed: float) -> float:
        """The time that the curve needs to turn, so long after its last jump.

        A generator's eigenvalues lie in Gershgorin's disc and in the sector of Dmitriev and Dynkin. In either, a wave
        can be fast only if it also decays fast, so that later on only slower ones are left.
        """
        if not self.fastest:
            return math.inf
        return max(1 / self.fastest, math.sqrt(elapsed / self.fastest), elapsed * self.share)


class Places(NamedTuple):
    """Many times, each at an offset from the start of a stretch in which nothing jumps."""

    starts: Sequence[Fraction]
    stretches: Offsets  # Of each time.
    offsets: Floats

    def times(self) -> list[Fraction]:
        pairs = zip(self.stretches.tolist(), self.offsets.tolist(), strict=True)
        return [self.starts[stretch] + Fraction(offset) for stretch, offset in pairs]


class LifeDistribution(ABC):
    """Of the time at which a set of states is first left."""

    @abstractmethod
    def reliability(self, time: Number) -> Estimate: ...

    @abstractmethod
    def unreliability(self, time: Number) -> Estimate: ...

    @abstractmethod
    def density(self, time: Number) -> Estimate: ...

    @abstractmethod
    def hazard(self, time: Number) -> Estimate: ...

    @abstractmethod
    def mean(self) -> Estimate: ...

    @abstractmethod
    def deviation(self) -> Estimate: ...

    @abstractmethod
    def quantile(self, level: Estimate) -> Estimate:
        """The time at which the reliability falls to the level."""


class DowntimeDistribution(ABC):
    """Of the total time outside a set of states, from the start to the end of a period."""

    @abstractmethod
    def exceeding(self, limit: Number, period: Number) -> Estimate: ...

    @abstractmethod
    def percentile(self, level: Estimate, period: Number) -> Estimate: ...


class Answers(ABC, Generic[_Call]):
    """What the measures ask of an engine."""

    @property
    def warnings(self) -> list[Diagnostic]:
        """About the answers so far."""
        return []

    def prepare(self, call: _Call, times: Sequence[Number]) -> None:
        """Hears of each call before any is answered, so that one pass over time can serve them all."""

    @abstractmethod
    def answer(self, call: _Call, argument: Estimate | None, start: Estimate | None = None) -> Estimate:
        """The call's value, given those of its argument and its start. A level stands in the place of the start."""

    def distribution(self, subject: Expression, time: Number | None) -> Distribution:
        """Of an expression of the state, at a time or in the long run."""
        raise no_distribution()

    def pace(self, call: _Call, until: Number) -> Pace:
        """Of the call's value as a curve, up to a time."""
        raise _not_answered()

    def along(self, calls: Sequence[_Call], places: Places) -> Ball | None:
        """Means at a time, by call and place; or None if the engine has no quicker way than time by time."""
        return None


class Queries(Answers[_Call]):
    """An engine's answers to the queries of `model/queries.py`. Those that follow from others are derived here.

    An answer that cannot be had raises `UnsolvedError`, and one that has no meaning `NoValueError`.
    """

    @abstractmethod
    def at_time(self, call: _Call, reward: Reward, time: Number) -> Estimate: ...

    @abstractmethod
    def accumulated(self, call: _Call, reward: Reward, time: Number) -> Estimate: ...

    @abstractmethod
    def long_run(self, call: _Call, reward: Reward) -> Estimate: ...

    @abstractmethod
    def life(self, call: _Call) -> LifeDistribution: ...

    def mission(self, call: _Call, time: Number) -> Estimate:
        raise _not_answered()

    def until_exit(self, call: _Call, must_exit: bool) -> Estimate:
        raise _not_answered()

    def reach(self, call: _Call, time: Number | None) -> Estimate:
        raise _not_answered()

    def reach_between(self, call: _Call, start: Estimate, end: Estimate | None) -> Estimate:
        """As `reach`, but the subject counts only from the start on."""
        raise _not_answered()

    def downtime(self, call: _Call) -> DowntimeDistribution:
        raise no_downtime()

    def answer(self, call: _Call, argument: Estimate | None, start: Estimate | None = None) -> Estimate:
        if start and call.level:
            at = partial(self._at_level, call, start)
            return at_uncertain_time(argument, at) if argument else at(None)
        if start and start.value:
            return self.reach_between(call, start, argument)
        if argument is None:
            return self._without_argument(call)
        return at_argument(call.query, argument, partial(self._at, call), lambda level: self.life(call).quantile(level))

    def _at_level(self, call: _Call, level: Estimate, time: Number | None) -> Estimate:
        if fault := _fault_of_level(call, level):
            raise NoValueError(fault)
        if isinstance(call.query, Percentile):
            found = self.distribution(call.subject, time)
            return call.answer(found) if isinstance(call, Tabulation) else found.percentile(level)
        assert time is not None
        if call.query == Downtime(is_percentile=True):
            return self.downtime(call).percentile(level, time)
        return at_uncertain_time(level, lambda limit: self.downtime(call).exceeding(limit, time))

    def _without_argument(self, call: _Call) -> Estimate:
        match call.query:
            case LongRun(reward):
                return self.long_run(call, reward)
            case PerFailure(reward):
                return self._per_failure(call, reward)
            case FirstPassage(Statistic.MEAN):
                return self.life(call).mean()
            case FirstPassage(Statistic.DEVIATION):
                return self.life(call).deviation()
            case UntilExit(must_exit):
                return self.until_exit(call, must_exit)
            case Reach():
                return self.reach(call, None)
        raise AssertionError(f"{call.query} needs an argument")

    def _at(self, call: _Call, time: Number) -> Estimate:
        match call.query:
            case AtTime(reward):
                return self.at_time(call, reward, time)
            case Accumulated(reward):
                return self.accumulated(call, reward, time)
            case TimeAverage(reward) if not time:
                return self.at_time(call, reward, time)
            case TimeAverage(reward):
                return quotient(self.accumulated(call, reward, time), Estimate(time))
            case FirstPassage(Statistic.SURVIVAL):
                return self.life(call).reliability(time)
            case FirstPassage(Statistic.FAILURE):
                return self.life(call).unreliability(time)
            case FirstPassage(Statistic.DENSITY):
                return self.life(call).density(time)
            case FirstPassage(Statistic.HAZARD):
                return self.life(call).hazard(time)
            case Mission():
                return self.mission(call, time)
            case Reach():
                return self.reach(call, time)
        raise AssertionError(f"{call.query} takes no time")

    def _per_failure(self, call: _Call, reward: Reward | None) -> Estimate:
        frequency = self.long_run(call, Reward.EXITS)
        if not (frequency.value or frequency.error):
            raise no_cycle(ends_down=bool(self.long_run(call, Reward.OUTSIDE).value))
        if frequency.error >= frequency.nearest:
            raise UnsolvedError("failures are too rare for the range of floating-point numbers")
        return quotient(self.long_run(call, reward) if reward else ONE, frequency)


def check_argument(call: Call, argument: Estimate) -> None:
    """A constant that the call cannot take is a fault of the model, and not just a value that is missing."""
    fault = _level_fault(argument) if call.query == QUANTILE else _time_fault(argument)
    if fault and call.argument and not call.argument.uses:
        raise error(f"`{call.function}` has no value: {fault}", call.argument.span)


def check_level(call: Call, level: Estimate) -> None:
    """As `check_argument`."""
    if call.level and not call.level.uses and (fault := _fault_of_level(call, level)):
        raise error(f"`{call.function}` has no value: {fault}", call.level.span)


def _fault_of_level(call: Call, level: Estimate) -> str | None:
    return _time_fault(level) if call.definition.level == "time" else _level_fault(level, call.function)


def _level_fault(level: Estimate, function: str = "life") -> str | None:
    if not 0 <= level.value <= 1:
        return f"the level of `{function}` is {level.nearest:g}; it must lie between 0 and 1"
    return None


def _time_fault(time: Estimate) -> str | None:
    if not 0 <= time.nearest < LONGEST_TIME:
        return f"its time is {time.nearest:g}, but must be finite and not negative"
    if time.value and time.nearest < SHORTEST_TIME:
        return f"its time is below {SHORTEST_TIME:g}, and would be taken for 0"
    return None


def at_argument(
    query: Query, argument: Estimate, at: Callable[[Number], Estimate], quantile: Callable[[Estimate], Estimate]
) -> Estimate:
    if query != QUANTILE:
        return at_uncertain_time(argument, at)
    if fault := _level_fault(argument):
        raise NoValueError(fault)
    return quantile(argument)


def at_uncertain_time(time: Estimate, at: Callable[[Number], Estimate]) -> Estimate:
    """The time may be a measure with an error of its own."""
    if fault := _time_fault(time):
        raise NoValueError(fault)
    assert not isinstance(time.value, float)
    result = at(time.value)
    if not time.error:
        return result
    ends = max(0.0, time.nearest - time.error), time.nearest + time.error
    gaps = [difference(at(Fraction(end)), result) for end in ends]
    return result._replace(error=result.error + max(abs(gap.nearest) + gap.error for gap in gaps))


def may_be_positive(gap: Estimate) -> bool:
    return gap.nearest > -gap.error


def quantile_bracket(
    gap: Callable[[float], Estimate], late: float, stride: float = 2, narrowest: float = _NARROWEST
) -> tuple[float, float]:
    """By bisection: the last time that is surely too early, and the first that is surely late enough.

    `gap` is the reliability less the level, and `late` is late enough. A bracket from 0 shrinks by the `stride`.
    """

    def bisected(is_early: Callable[[Estimate], bool]) -> tuple[float, float]:
        low, high = 0.0, late
        while high - low > narrowest * high > _NEAREST:
            middle = (low + high) / 2 if low else high / stride
            low, high = (middle, high) if is_early(gap(middle)) else (low, middle)
        return low, high

    return bisected(lambda found: found.nearest > found.error)[0], bisected(may_be_positive)[1]


def by_the_smaller(whole: Estimate, part: Callable[[], Estimate], rest: Callable[[], Estimate]) -> Estimate:
    """A part of a whole: directly, or as the whole less the rest, whichever has the smaller error."""
    try:
        indirect = difference(whole, rest())
    except UnsolvedError:
        return part()
    if not indirect.error:
        return indirect
    try:
        return min(indirect, part(), key=lambda each: each.error)
    except UnsolvedError:
        if indirect.nearest > whole.nearest / 2:  # Then few of its digits have cancelled.
            return indirect
        raise


def no_cycle(ends_down: bool) -> NoValueError:
    return NoValueError("in the long run " + ("failures are not repaired" if ends_down else "the set is never left"))


def nothing_to_fail() -> NoValueError:
    return NoValueError("the initial state is outside the set, so there is nothing left to fail")


def no_distribution() -> NoMethodError:
    return NoMethodError("the engine that solves this model gives no distribution; try `probability(FORMULA <= LEVEL)`")


def no_downtime() -> NoMethodError:
    reason = "the distribution of a downtime is solved only for constant rates and `erlang` laws"
    return NoMethodError(f"{reason}; {command('simulate')} gives it")


def _not_answered() -> NoMethodError:
    return NoMethodError(f"the engine that solves this model does not compute it; try {command('simulate')}")
