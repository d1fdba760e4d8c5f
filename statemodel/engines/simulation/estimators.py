"""For each query of `model/queries.py`: what the runs must observe, and the interval that follows from that."""

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from statemodel.diagnostics import Diagnostic
from statemodel.engines.simulation.event_loop import CAUSED, EARNED, EXITS, FIRINGS, LAGGED, REACHED, REWARD
from statemodel.engines.simulation.experiments import Experiment, Horizons, LifeTest, Observation, Reading, Request
from statemodel.engines.simulation.intervals import Interval
from statemodel.engines.simulation.long_run import LongRunTest
from statemodel.engines.simulation.rare.splitting import Splitting, splitting_for
from statemodel.engines.simulation.simulator import Channel, Simulator, ageing_of
from statemodel.model.description import Description
from statemodel.model.expressions import EventRate, ExitRate, Expression, MeasureCall, Operation
from statemodel.model.queries import (
    Accumulated,
    AtTime,
    Downtime,
    FirstPassage,
    LongRun,
    Mission,
    Percentile,
    PerFailure,
    Reach,
    Reward,
    Statistic,
    TimeAverage,
    UntilExit,
)

_NO_RATE = "a rate at one moment cannot be observed in runs"
_NO_SET = "it needs a set of states, and not an amount"
_LIVES = (Reading.LIFE, Reading.MEAN_LIFE)


class Estimator(NamedTuple):
    needs: list[Observation]
    interval: Callable[[], Interval]  # From the runs so far.

    @classmethod
    def refused(cls, reason: str) -> "Estimator":
        return cls([], partial(Interval.unknown, reason))


class Estimators:
    """Those of one model, which share their runs. Each is asked for by `of` before the runs `begin`."""

    def __init__(self, model: Description, request: Request, warm_up: float) -> None:
        """`warm_up` is a time before which the long run is known not to begin."""
        self.model, self._request, self._confidence, self._warm_up = model, request, request.confidence, warm_up
        self.channels: list[Channel] = []
        self._settling = ageing.settling() if (ageing := ageing_of(model)) else None
        self._outside: dict[Expression, Expression] = {}
        self._opposites: dict[Observation, Observation] = {}  # The shares of a set and of the rest.
        self._splittings: dict[Observation, Splitting] = {}
        self.warnings: list[Diagnostic] = []

    def begin(self, simulator: Simulator, needs: Collection[Observation]) -> None:
        tried = [splitting_for(simulator, need, self._request, self._warm_up) for need in dict.fromkeys(needs)]
        splittings = [each for each in tried if each]
        self._splittings = {each.observation: each for each in splittings if each.is_ready}
        self.warnings = [doubt for each in splittings for doubt in each.warnings()]
        needs = [each for each in needs if not self._splitting(each)]
        lives = {each for each in needs if each.reading in _LIVES}
        for channel in {each.channel for each in self._splittings} - {each.channel for each in lives}:
            simulator.program.is_awaited[channel] = False
        self.horizons = Horizons(simulator, {each for each in needs if each.time is not None})
        self.long_run = LongRunTest(simulator, {each for each in needs if each.time is None} - lives, self._warm_up)
        self.life_test = LifeTest(simulator, lives)
        self.experiments: list[Experiment] = [self.horizons, self.long_run, self.life_test, *splittings]

    def experiment(self, need: Observation) -> Experiment:
        if splitting := self._splitting(need):
            return splitting
        if need.reading in _LIVES:
            return self.life_test
        return self.long_run if need.time is None else self.horizons

    def _splitting(self, need: Observation) -> Splitting | None:
        return self._splittings.get(need) or self._splittings.get(self._opposites.get(need, need))

    def of(self, call: MeasureCall, argument: float | None, level: float = 0.0) -> Estimator:
        """The numbers are the values of the call's own."""
        if isinstance(self._settling, str) and isinstance(call.query, LongRun | PerFailure | Mission):
            return Estimator.refused(self._settling)
        match call.query, argument:
            case (AtTime(reward), float()) | (TimeAverage(reward), 0):
                return self._reward(call, reward, Reading.VALUE, argument)
            case Accumulated(reward), float():
                return self._reward(call, reward, Reading.TOTAL, argument)
            case (TimeAverage(reward), float()) | (LongRun(reward), None):
                return self._reward(call, reward, Reading.MEAN, argument)
            case (UntilExit(), None) | (Reach(), _) if call.within:
                return self._passage(call, call.within, argument)
            case Percentile(), None:
                return Estimator.refused("a percentile is simulated only at a time")
            case Percentile(), float(time):
                return self._percentile(Observation(self._channel(REWARD, call.subject), Reading.VALUE, time), level)
            case Downtime(is_percentile), float(time):
                return self._downtime(call.subject, is_percentile, level, time)
            case _ if not call.definition.takes_a_set:
                return Estimator.refused(_NO_SET)
            case PerFailure(each), None:
                return self._per_failure(call, each)
            case FirstPassage(Statistic.FAILURE), float(time):
                return self._failure(call.subject, time)
            case FirstPassage(Statistic.SURVIVAL), float(time):
                needs, failure = self._failure(call.subject, time)
                return Estimator(needs, lambda: failure().complement())
            case FirstPassage(Statistic.DENSITY | Statistic.HAZARD), _:
                return Estimator.refused(_NO_RATE)
            case FirstPassage(Statistic.MEAN | Statistic.DEVIATION as statistic), None:
                return self._life(call.subject, statistic)
            case FirstPassage(Statistic.QUANTILE), float(level):
                return self._life(call.subject, Statistic.QUANTILE, level)
            case Mission(), float(time):
                return self._mean(Observation(self._channel(LAGGED, call.subject, time), Reading.MEAN, None, 1.0))
        return Estimator.refused("it is not simulated with these arguments")

    def _reward(self, call: MeasureCall, reward: Reward, reading: Reading, time: float | None) -> Estimator:
        subject = call.subject
        if reward is not Reward.VALUE and not call.definition.takes_a_set:
            return Estimator.refused(_NO_SET)
        if reward in (Reward.INSIDE, Reward.OUTSIDE):
            return self._share(subject, reward, reading, time)
        if isinstance(subject, ExitRate):
            firings = self._channel(FIRINGS, EventRate(subject.span, subject.events))
            return self._mean(
                Observation(self._channel(CAUSED, subject.states, 0.0, firings), reading, time, None, True)
            )
        kind = EXITS if reward is Reward.EXITS else _amount_kind(subject)
        if reading is Reading.VALUE:
            if kind != REWARD:
                return Estimator.refused(_NO_RATE)
            return self._mean(Observation(self._channel(kind, subject), reading, time))
        is_count = reward is Reward.EXITS or call.definition.subject == "event"
        return self._mean(Observation(self._channel(kind, subject), reading, time, None, is_count))

    def _share(self, subject: Expression, reward: Reward, reading: Reading, time: float | None) -> Estimator:
        """From the smaller of the two sides, so that an availability is as precise as its unavailability."""
        outside = self._opposite(subject)
        whole = (time or 0.0) if reading is Reading.TOTAL else 1.0
        sides = (subject, outside) if reward is Reward.INSIDE else (outside, subject)
        part, rest = (self._mean(Observation(self._channel(REWARD, side), reading, time, whole)) for side in sides)
        self._opposites |= {part.needs[0]: rest.needs[0], rest.needs[0]: part.needs[0]}

        def by_the_smaller() -> Interval:
            if rest.needs[0] in self._splittings:
                return rest.interval().complement(whole)
            own = part.interval()
            is_larger = (own.value or 0) > whole / 2 and part.needs[0] not in self._splittings
            return rest.interval().complement(whole) if is_larger else own

        return Estimator(part.needs + rest.needs, by_the_smaller)

    def _opposite(self, subject: Expression) -> Expression:
        return self._outside.setdefault(subject, Operation(subject.span, "not", (subject,)))

    def _downtime(self, up: Expression, is_percentile: bool, level: float, time: float) -> Estimator:
        if time <= (0 if is_percentile else level):
            return Estimator([], partial(Interval, 0.0, 0.0, 0.0))
        down = self._channel(REWARD, self._opposite(up))
        if is_percentile:
            return self._percentile(Observation(down, Reading.TOTAL, time, time), level)
        return self._mean(Observation(down, Reading.ABOVE, time, 1.0, limit=level))

    def _percentile(self, observed: Observation, level: float) -> Estimator:
        if not 0 < level < 1:
            return Estimator.refused("runs cannot show the least or the greatest possible value")
        need = observed._replace(is_kept=True)
        return Estimator([need], lambda: self.horizons.percentile(need, level, self._confidence))

    def _per_failure(self, call: MeasureCall, reward: Reward | None) -> Estimator:
        top = Estimator([], partial(Interval, 1.0, 1.0, 1.0))
        if reward:
            top = self._reward(call, reward, Reading.MEAN, None)
        exits = self._reward(call, Reward.EXITS, Reading.MEAN, None)
        return Estimator(top.needs + exits.needs, lambda: top.interval().over(exits.interval()))

    def _failure(self, subject: Expression, time: float) -> Estimator:
        return self._mean(Observation(self._channel(EXITS, subject), Reading.FAILED, time, 1.0))

    def _life(self, subject: Expression, statistic: Statistic, level: float = 0.0) -> Estimator:
        channel = self._channel(EXITS, subject, is_awaited=True)
        need = Observation(channel, Reading.MEAN_LIFE if statistic is Statistic.MEAN else Reading.LIFE, None)

        def interval() -> Interval:
            if need in self._splittings:
                return self._splittings[need].interval(self._confidence)
            return self.life_test.life(statistic, channel, level, self._confidence)

        return Estimator([need], interval)

    def _passage(self, call: MeasureCall, within: Expression, time: float | None) -> Estimator:
        if call.start:
            return Estimator.refused("an interval that does not start at 0 is not simulated")
        subject, is_probability = call.subject, isinstance(call.query, Reach)
        watched = self._channel(_amount_kind(subject), subject)
        if is_probability:
            within = Operation(call.span, "and", (within, Operation(call.span, "not", (subject,))))
        channel = self._channel(REACHED if is_probability else EARNED, within, 0.0, watched, time is None)
        if time is not None:
            return self._mean(Observation(channel, Reading.FAILED, time, 1.0))
        need = Observation(channel, Reading.LIFE, None)
        return Estimator([need], lambda: self.life_test.passage(channel, is_probability, self._confidence))

    def _mean(self, need: Observation) -> Estimator:
        def interval() -> Interval:
            if need.time == 0 and need.reading is Reading.TOTAL and not need.is_count:
                return Interval(0.0, 0.0, 0.0)
            if need in self._splittings:
                return self._splittings[need].interval(self._confidence)
            return (self.long_run if need.time is None else self.horizons).interval(need, self._confidence)

        return Estimator([need], interval)

    def _channel(
        self, kind: int, subject: Expression, lag: float = 0.0, watched: int = 0, is_awaited: bool = False
    ) -> int:
        if kind not in (REWARD, FIRINGS):
            self._channel(REWARD, subject)
        if (channel := Channel(kind, subject, lag, watched, is_awaited)) not in self.channels:
            self.channels.append(channel)
        return self.channels.index(channel)


def _amount_kind(subject: Expression) -> int:
    return FIRINGS if isinstance(subject, EventRate) else REWARD
