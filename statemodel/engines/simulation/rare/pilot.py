"""Learning the importance from trial runs, which are then thrown away."""

from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats, Mask, Words
from statemodel.engines.simulation.rare.gauges import Gauges
from statemodel.engines.simulation.rare.hazards import Hazards, time_at
from statemodel.engines.simulation.rare.importance import (
    POWERS,
    STAGES,
    Assessment,
    Digits,
    assess,
    assessment_for,
    fill_scores,
)
from statemodel.engines.simulation.rare.steps import (
    LOG_IS_IN,
    LOG_IS_RUN,
    LOG_PARENT,
    LOG_SPAN,
    LOG_TIME,
    LOG_WAIT,
    LOG_WEIGHT,
)

# For each event of the run itself, about so many copies take each step towards the set; and so many are shared by the
# rules' preconditions, by the components' values, and by the clocks' stages.
_FOR_THE_SET, _FOR_PRECONDITIONS, _FOR_VALUES, _FOR_STAGES = 2.0, 1.0, 1.0, 4.0
_MOST_CROWDED = 6.0  # The steps of copies at one power of 2 of the score, for each of the run itself.
_USUAL = 1.5  # Times the nearness at home.
_UNSEEN, _TINY = 1e-60, 1e-230  # The probability of a level until a trial has reached it; and the least of any.
_TAIL_STAGE, _MEDIAN = np.log(4), np.log(2)  # The hazard in one stage of a heavy tail, and by the median.
_HEAVY_TAIL = 25  # Medians, at the end of the last such stage. An exponential time has 32.
_SELDOM = 0.05  # A clock that ends so seldom is staged up to its usual time, since outlasting it may be the rare event.
_LAST_OUTLOOK = 0.5  # About the chance that such a clock runs out once it is in its last stage.
_NOTABLE_SHARE, _BRIEF = 0.02, 30  # A level in this share of the entries, and in so many times less of the time.
_MISSED_HITS = 30  # A level is missed if it was to be expected in so many of a trial's hits, and was in none.


class Trial(NamedTuple):
    """The logged steps of some runs."""

    log: Floats
    digits: Digits

    @property
    def hits(self) -> int:
        return int(self.log[:, LOG_IS_IN].sum())

    @property
    def own(self) -> Mask:
        """The steps of the runs themselves."""
        return np.asarray(self.log[:, LOG_IS_RUN] > 0)

    @property
    def time(self) -> float:
        return float(self.log[self.own, LOG_WAIT].sum())

    @property
    def last_time(self) -> float:
        return float((self.log[:, LOG_TIME] + self.log[:, LOG_WAIT]).max())


class Pilot:
    """What trials have shown of each level, and the importance that follows."""

    def __init__(self, gauges: Gauges, hazards: Hazards) -> None:
        self._gauges, self._hazards, self.importance = gauges, hazards, gauges.importance
        self._visits, self._chances, self._stays = np.zeros((3, len(gauges.gauge_of)))
        self._shares = np.zeros(len(gauges.gauge_of))  # Of the time in the set, if the components were independent.
        self._is_race = np.zeros(len(self.importance.clocks), np.bool_)  # Whether each clock seldom ends.
        self.pace, self.most_copies = 1.0, 1.0
        for place, clock in enumerate(self.importance.clocks[: self.importance.delays]):
            marks = [time_at(hazards, clock, stage * _TAIL_STAGE) for stage in range(1, STAGES + 1)]
            if marks[-1] > _HEAVY_TAIL * time_at(hazards, clock, _MEDIAN):
                self.importance.marks[place, :-1] = marks

    @property
    def levels_seen(self) -> int:
        return int(np.count_nonzero(self._visits))

    def learn(self, trial: Trial, is_count: bool) -> None:
        """`is_count` if the entries to the set are wanted, to which a brief path adds as much as a lasting one."""
        self._tally(trial)
        gauges, found, firsts, is_seen = self._gauges, self.importance, self.importance.firsts, self._visits > 0
        chances = np.where(is_seen, np.maximum(self._chances, _TINY), _UNSEEN * self._chances[is_seen].min(initial=1))
        stays = np.where(is_seen, self._stays, self._usual_stay())
        for k in range(len(gauges.components)):
            levels = slice(firsts[k], firsts[k + 1])
            found.homes[k] = chances[levels].argmax()
            reach = _reach(chances[levels], stays[levels], found.homes[k])
            found.reach[found.rows[levels.start] : found.rows[levels.stop]] = reach.ravel()
        is_away = np.arange(len(is_seen)) != (firsts[:-1] + found.homes)[gauges.gauge_of]
        self._weigh_goals(is_away)
        entries = chances / stays
        self._weigh_races(entries * is_seen)
        if is_count:
            stays = self._stays_for_counts(stays)
        found.decays[:] = is_away / stays
        for kind, share in ((gauges.is_value, _FOR_VALUES), (~gauges.is_value, _FOR_STAGES)):
            found.bonuses[kind] = (share / max((kind & is_seen & is_away).sum(), 1) * is_away / (entries * stays))[kind]
        # A stage is reached by waiting, so a sudden rise in worth would not be made up for by looking ahead.
        stages = np.where(is_seen, found.bonuses, 0)[~gauges.is_value].reshape(-1, STAGES + 1)
        found.bonuses[~gauges.is_value] = np.maximum.accumulate(stages, axis=1).ravel()
        self.importance = found._replace(usual=_USUAL * float(self._at_home().wires[-1]))

    def calibrate(self, trial: Trial, paces: Floats, beyond: float) -> None:
        """Give a score no more copies than its states have room for, and one higher than any so far `beyond` them."""
        found, scores = self.importance, np.zeros(len(trial.log))
        fill_scores(found, assessment_for(found), trial.digits, paces[trial.log[:, LOG_SPAN].astype(int)], scores)
        powers = np.minimum(np.log2(scores), POWERS - 2).astype(int)
        steps = np.bincount(powers, trial.log[:, LOG_WEIGHT], POWERS)
        with np.errstate(divide="ignore", over="ignore"):
            room = np.maximum(_MOST_CROWDED * trial.own.sum() / np.maximum.accumulate(steps[::-1])[::-1], 1)
        room[0], doubled = 1, 2.0 ** np.arange(POWERS)
        copies = doubled * np.minimum.accumulate(room / doubled)
        self.most_copies = 2 * float(copies[powers.max()])
        found.copies[:] = np.minimum(copies, beyond * self.most_copies)

    def stage_seldom_ending(self, ends: Words) -> None:
        """From how often each clock has ended, and has been stopped."""
        for place, clock in enumerate(self.importance.clocks):
            if ends[clock, 1] * _SELDOM > 1 + ends[clock, 0]:
                self._is_race[place] = True
                marks = np.linspace(0, time_at(self._hazards, clock, _MEDIAN), STAGES + 2)[1:-1]
                if (marks != self.importance.marks[place, :-1]).any():
                    self.importance.marks[place, :-1] = marks
                    self._visits[self._gauges.gauge_of == len(self._gauges.components) + place] = 0

    def missed(self, trial: Trial) -> str:
        """The name of a component that should often have had some value in the set, and never had."""
        hits, gauge_of = trial.digits[trial.log[:, LOG_IS_IN] > 0], self._gauges.gauge_of
        for level in np.flatnonzero(self._shares * len(hits) > _MISSED_HITS):
            gauge = int(gauge_of[level])
            digit = level - self.importance.firsts[gauge]
            takes_time = trial.log[trial.digits[:, gauge] == digit, LOG_WAIT].any()
            if takes_time and digit not in hits[:, gauge]:
                return self._gauges.components[gauge].name
        return ""

    def slowest(self, trial: Trial, share: float) -> str:
        """The name of a component that stays away for over this share of the trial's time, or moves on for good."""
        found, log, end = self.importance, trial.log, trial.last_time
        stays = np.where((self._visits > 0) & (found.decays > 0) & self._gauges.is_value, self._stays, 0)
        if stays.max(initial=0) > share * end:
            return self._gauges.components[int(self._gauges.gauge_of[stays.argmax()])].name
        own, digits = log[trial.own], trial.digits[trial.own]
        edges = np.array([1 / 4, 5 / 8, 1]) * (own[:, LOG_TIME] + own[:, LOG_WAIT]).max()
        parts = np.diff(np.clip(edges[:, None] - own[:, LOG_TIME], 0, own[:, LOG_WAIT]), axis=0)
        change = parts[1] / parts[1].sum() - parts[0] / parts[0].sum()
        moved = (
            each.name
            for k, each in enumerate(self._gauges.components)
            if np.abs(np.bincount(digits[:, k], change)).sum() > 1
        )
        return next(moved, "")

    def _tally(self, trial: Trial) -> None:
        log, firsts, count = trial.log, self.importance.firsts, len(self._visits)
        weights, parents = log[:, LOG_WEIGHT], log[:, LOG_PARENT].astype(int)
        rows, gauges = ((trial.digits != trial.digits[parents]) | (parents < 0)[:, None]).nonzero()
        entered = firsts[gauges] + trial.digits[rows, gauges]
        visits, entries = np.bincount(entered, None, count), np.bincount(entered, weights[rows], count)
        spent = weights * log[:, LOG_WAIT]
        times = np.concatenate(
            [np.bincount(digits, spent, size) for digits, size in zip(trial.digits.T, np.diff(firsts), strict=True)]
        )
        self.pace = trial.own.sum() / trial.time
        # A level at which no time passes is treated like a usual one.
        stays = np.where(times > 0, times / np.maximum(entries, 1e-300), self._usual_stay())
        self._visits = self._visits / 2 + visits
        news = visits / np.maximum(self._visits, 1e-300)
        self._stays = (1 - news) * self._stays + news * stays
        self._chances = (1 - news) * self._chances + news * entries * stays / trial.time

    def _usual_stay(self) -> float:
        stays = self._stays[(self._visits > 0) & self._gauges.is_value & (self._chances < 0.1)]
        return float(np.median(stays)) if len(stays) else 1 / self.pace

    def _at_home(self) -> Assessment:
        found = assessment_for(self.importance)
        found.digits[:] = self.importance.homes
        assess(self.importance, found)
        return found

    def _weigh_goals(self, is_away: Mask) -> None:
        """Set the circuit's factors, and find the shares."""
        gauges, found, constants = self._gauges, self.importance, self.importance.constants
        constants[[*gauges.factors, *(each.factor for each in gauges.triggers)]] = 0
        wires = self._at_home().wires
        constants[gauges.factors[0]] = 1 / max(wires[gauges.goals[0]], _TINY)
        plain, levels = self._at_home(), np.flatnonzero(gauges.is_value)
        self._shares[levels] = is_away[levels] * (plain.wires * plain.slopes)[1 + levels]
        for factor, gate, start, end in gauges.triggers:
            reach = found.reach[found.rows[start - 1] + end - 1 - found.firsts[gauges.gauge_of[end - 1]]]
            constants[factor] = min(reach / max(wires[gate], _TINY), 1)
        shares = [_FOR_THE_SET] + [_FOR_PRECONDITIONS / len(gauges.goals[1:]) for _ in gauges.goals[1:]]
        constants[gauges.factors] = shares / np.maximum(self._at_home().wires[gauges.goals], _TINY)

    def _weigh_races(self, entries: Floats) -> None:
        """Tell the circuit how near a clock is to its end, so that a race is followed up after other rare steps too."""
        is_stage = ~self._gauges.is_value
        stages = entries[is_stage].reshape(-1, STAGES + 1)
        outlooks = np.minimum(stages[:, -1:] / np.maximum(stages, _TINY), 1) * self._is_race[:, None]
        outlooks[:, 0] = 0
        self.importance.outlooks[is_stage] = _LAST_OUTLOOK * outlooks.ravel()

    def _stays_for_counts(self, stays: Floats) -> Floats:
        """Brief states get fewer copies, which would starve a path that is brief throughout but adds many entries."""
        entries = self._shares / stays
        if not entries.any():
            return stays
        usual = self._shares.sum() / entries.sum()
        is_starved = (entries > _NOTABLE_SHARE * entries.sum()) & (entries * usual > _BRIEF * self._shares)
        return np.full_like(stays, usual) if is_starved.any() else np.sqrt(stays * usual)


def _reach(chances: Floats, stays: Floats, home: int) -> Floats:
    """By a component's present level, the chance that it goes on to each before it is home."""
    entries = chances / stays
    is_further = (chances <= chances[:, None]) | (2 * entries <= entries[:, None])
    is_further[home], is_further[:, home] = True, np.arange(len(chances)) == home
    reach = is_further * np.minimum(chances / chances[:, None], 1)
    return np.asarray(reach / reach.sum(axis=1, keepdims=True))
