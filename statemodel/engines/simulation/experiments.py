"""What the kinds of run share, and two of them: up to given times, and until the first failures."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats
from statemodel.engines.simulation.event_loop import NEVER, SAME_TIME
from statemodel.engines.simulation.forced_runs import ForcedRuns, Life, Pushed
from statemodel.engines.simulation.intervals import (
    UNFORCED,
    Forced,
    Interval,
    Tally,
    censored_mean,
    life_interval,
    quantile,
)
from statemodel.engines.simulation.simulator import Runs, Simulator, cone_of_influence
from statemodel.model.queries import Statistic

FIRST_RUNS = 100
_RECORDED = _KEPT_LIVES = 4_000_000  # Numbers in one batch's records, and in all the lives: some tens of megabytes.
_KEPT_VALUES = 20_000_000  # For all the percentiles together.
# Forced runs get the events of the first runs and a fraction of a second more, but only a share of the budget.
_FORCING_EVENTS, _FORCING_SHARE = 2_000_000, 0.2
# A forced run is given up when it has taken this many times the events of an ordinary one, and this share of theirs.
_PATIENCE, _PATIENT_SHARE = 20, 0.25
_AT_REST = "a run came to rest inside the set"
_FORCED_TO_REST = "a forced run came to rest inside the set, so this may be infinite"


class Request(NamedTuple):
    precision: float
    confidence: float
    seed: int
    max_events: int


class Reading(Enum):
    """What is read from a channel."""

    VALUE = auto()
    TOTAL = auto()
    MEAN = auto()  # The total over the time.
    ABOVE = auto()  # Whether the total exceeds a limit.
    FAILED = auto()  # Whether its first exit has come.
    LIFE = auto()  # What it notes at that exit, however late.
    MEAN_LIFE = auto()  # The same, where only its mean is wanted.


class Observation(NamedTuple):
    """What one run contributes to a mean."""

    channel: int
    reading: Reading
    time: float | None  # None for the long run.
    most: float | None = None
    is_count: bool = False
    limit: float = 0.0
    is_kept: bool = False  # Each run's own value is, for a percentile.

    @property
    def is_binary(self) -> bool:
        """Such an observation has an exact interval, whatever the runs have missed."""
        is_a_share = self.reading is Reading.VALUE and self.most is not None
        return is_a_share or self.is_kept or self.reading in (Reading.FAILED, Reading.ABOVE)


class Experiment(ABC):
    _first_runs = FIRST_RUNS

    def __init__(self, simulator: Simulator, observations: Collection[Observation]) -> None:
        self.simulator, self._channels = simulator, max(1, len(simulator.channels))
        self.cone = cone_of_influence(simulator, {each.channel for each in observations if not each.is_binary})
        self.forced_runs = ForcedRuns(simulator, self.cone)
        self.events, self.runs, self.is_spent = 0, 0, False
        self._cost = 0.0  # Events in a run, lately.

    @abstractmethod
    def extend(self, wanted: Collection[Observation], budget: int) -> None: ...

    def _batch(self, times: list[float], budget: int, until_failed: bool = False, shift: float = 0.0) -> Runs:
        """As many runs as all before it, or as the budget seems to allow."""
        count = min(
            max(self._first_runs, self.runs),
            1 + _RECORDED // (len(times) * self._channels),
            int(0.9 * budget / max(self._cost, 1)),
        )
        found = self.simulator.runs(max(count, 2), times, budget, until_failed, shift)
        self.events, self._cost = self.events + found.events, found.events / max(len(found.lives), 1)
        self.is_spent = found.unfinished is not None or count < min(FIRST_RUNS, self.runs // 50)
        # The runs of a batch that was cut short would be the shorter ones.
        if found.unfinished is None:
            self.runs += len(found.lives)
        return found

    def _forcing_budget(self, budget: int) -> int:
        return 1 + int(min(FIRST_RUNS * self._cost + _FORCING_EVENTS, _FORCING_SHARE * budget))

    def _prepare_forcing(self, found: Runs, length: float, budget: int) -> int:
        """Gives the events that one forced run may take."""
        self.forced_runs.prepare(found, length, share := self._forcing_budget(budget))
        return 1 + int(max(_PATIENCE * self._cost, _PATIENT_SHARE * share))


def _forced(pushes: Sequence[Pushed], values: Floats) -> Forced:
    """Those whose value is not NaN."""
    chances, weights, _ = np.array(pushes).reshape(-1, 3)[~np.isnan(values)].T
    return Forced(chances, values[~np.isnan(values)], weights)


class Horizons(Experiment):
    def __init__(self, simulator: Simulator, observations: Collection[Observation]) -> None:
        super().__init__(simulator, observations)
        self.tallies = {each: Tally(each.most) for each in observations}
        self._forced: dict[Observation, Forced] = {}
        self._kept: dict[Observation, list[Floats]] = {each: [] for each in observations if each.is_kept}

    def extend(self, wanted: Collection[Observation], budget: int) -> None:
        end, is_first = max(each.time or 0 for each in wanted), not self.runs
        times = sorted({each.time or 0 for each in self.tallies if (each.time or 0) <= end})
        found = self._batch(times, budget)
        if found.unfinished is not None:
            return
        places = {time: place for place, time in enumerate(times)}
        for each, tally in self.tallies.items():
            if (time := each.time or 0) not in places:
                continue
            if each.reading is Reading.FAILED:
                tally.add(np.where(found.lives[:, each.channel] <= time * (1 + SAME_TIME), 1.0, 0.0))
            else:
                tally.add(values := readings(each, found.records[:, places[time]]))
                if each.is_kept and tally.runs * len(self._kept) <= _KEPT_VALUES:
                    self._kept[each].append(values.copy())
        if is_first:
            self._force(found, end, budget)

    def interval(self, observation: Observation, confidence: float) -> Interval:
        if not (tally := self.tallies[observation]).runs:
            return Interval.unknown("the events ran out before enough runs had reached this time")
        span = observation.time if observation.reading is Reading.MEAN else 1.0
        unit = 1 / span if observation.is_count and span else None
        return tally.interval(confidence, unit, self._forced.get(observation, UNFORCED))

    def percentile(self, observation: Observation, level: float, confidence: float) -> Interval:
        if not (kept := self._kept[observation]):
            return Interval.unknown("the events ran out before enough runs had reached this time")
        value, low, high, remark = quantile(
            np.concatenate(kept), level, confidence, 0 if observation.most else -math.inf
        )
        return Interval(value, low, min(high, observation.most or math.inf), remark)

    def _force(self, found: Runs, end: float, budget: int) -> None:
        if not (means := [each for each in self.tallies if not each.is_binary]):
            return
        places = {time: place for place, time in enumerate(sorted({each.time or 0 for each in means}))}
        patience, most = self._prepare_forcing(found, end, budget), 1 + _RECORDED // (len(places) * self._channels)
        courses = self.forced_runs.courses(list(places), patience, most)
        self.events += self.forced_runs.events
        if courses:
            pushes, records = [each.pushed for each in courses], np.array([each.records for each in courses])
            for each in means:
                self._forced[each] = _forced(pushes, readings(each, records[:, places[each.time or 0]]))


def readings(observation: Observation, records: Floats) -> Floats:
    """From each run's records at the observation's time."""
    value, total = records[:, observation.channel, 0], records[:, observation.channel, 1]
    if observation.reading is Reading.TOTAL:
        return total
    if observation.reading is Reading.ABOVE:  # Fixed times may add up to just the limit, but for their rounding.
        slack = SAME_TIME * (observation.time or 0) if observation.limit else 0
        return np.where(total > observation.limit + slack, 1.0, 0.0)
    return total / observation.time if observation.reading is Reading.MEAN and observation.time else value


class LifeTest(Experiment):
    def __init__(self, simulator: Simulator, observations: Collection[Observation]) -> None:
        super().__init__(simulator, observations)
        self._longest = 0.0
        self._lives: list[Floats] = []
        self._forced_lives: list[Life] = []
        self._cut_short: Runs | None = None

    def extend(self, wanted: Collection[Observation], budget: int) -> None:
        found = self._batch([math.inf], budget, until_failed=True)
        if found.unfinished is not None:
            self._cut_short = found
            return
        self._lives.append(found.lives)
        self._longest = max(self._longest, float(found.ends.max()))
        if len(self._lives) == 1:
            patience = self._prepare_forcing(found, float(found.ends.mean()), budget)
            self._forced_lives = self.forced_runs.lives(found.ends, patience)
            self.events += self.forced_runs.events
        self.is_spent |= self.runs * self._channels > _KEPT_LIVES

    def passage(self, channel: int, is_probability: bool, confidence: float) -> Interval:
        if not self._lives:
            return Interval.unknown("the events ran out before enough runs had ended")
        noted, tally = self._noted(channel), Tally(is_probability or None)
        if is_probability:
            tally.add(np.where(noted < NEVER, 1.0, 0.0))
            return tally.interval(confidence, None)
        if self._has_rested(channel):
            return Interval.unknown(_AT_REST)
        tally.add(noted)
        return self._explained(tally.interval(confidence, None, self._forced(channel)), channel)

    def life(self, statistic: Statistic, channel: int, level: float, confidence: float) -> Interval:
        if statistic is not Statistic.QUANTILE and self._has_rested(channel):
            return Interval(math.inf, math.inf, math.inf, _AT_REST)
        if self._lives:
            interval = life_interval(statistic, self._noted(channel), level, confidence, self._forced(channel))
            return interval if statistic is Statistic.QUANTILE else self._explained(interval, channel)
        if statistic is not Statistic.MEAN or not (found := self._cut_short):
            return Interval.unknown("the events ran out before enough runs had failed")
        if (last := found.last_lives[channel]) < math.inf:
            return censored_mean(np.append(found.lives[:, channel], last), 0.0, confidence)
        return censored_mean(found.lives[:, channel], found.unfinished or 0.0, confidence)

    def _noted(self, channel: int) -> Floats:
        return np.concatenate([each[:, channel] for each in self._lives])

    def _has_rested(self, channel: int) -> bool:
        """Only an ordinary run is proof that a life can be endless."""
        ended = [*self._lives, self._cut_short.lives] if self._cut_short else self._lives
        return any(np.isinf(each[:, channel]).any() for each in ended)

    def _explained(self, interval: Interval, channel: int) -> Interval:
        """With the reason for its open upper end, if that is a forced run at rest."""
        if any(each.has_ended and each.lives[channel] == math.inf for each in self._forced_lives):
            return interval._replace(remark=_FORCED_TO_REST)
        return interval

    def _forced(self, channel: int) -> Forced:
        lives = list(self._forced_lives)
        # The run that used up the events is no ordinary one if it had outlasted all the others.
        if (found := self._cut_short) and (found.unfinished or 0) > 2 * self._longest:
            lives.append(Life(Pushed(1.0, 1.0, 0.0), found.last_lives, has_ended=False))
        return _forced([each.pushed for each in lives], np.array([each.lives[channel] for each in lives]))
