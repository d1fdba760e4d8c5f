"""Following a law's shape with a row of phases, by least squares that weigh what the measures depend on."""

import math
import warnings
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Offsets
from statemodel.diagnostics import command, error
from statemodel.model.distributions import Law
from statemodel.numerics.accuracy import Probes
from statemodel.numerics.chain import Transitions, unit_vector
from statemodel.numerics.squaring import Squaring

_FEWEST = 6  # Phases of a first fit.
_CLOSE_ENOUGH = 1e-7  # A residual after which no other grading of the phases is tried.
_MOMENT_WEIGHTS = 1e3, 1e2, 3  # Of the total chance, the mean and the second moment, where a point of the law has 1.
_EVENT_WEIGHT = 30  # Of the chance that some number of other events come first.
_MANY_PHASES = 100  # From here on fewer gradings are tried, since each takes seconds.
_OUTLIVING = 0.02  # A law that outlives the horizon with this chance is fitted only up to there.
_UNSEEN = 1e-30  # A horizon that the law outlives with less than this chance is not asked about for its tail.
_SHORTEST, _LEAST_CHANCE = 1e-20, 1e-100  # Of a horizon, and of ending before it. Floats need room below them.
_NEVER = 1e9  # In horizons: the mean of the last phase of such a fit, which stands for all that lies beyond.
_STEEPEST = 0.8  # A row's distribution function rises at most as the power of its length. It follows this share of it.
_STEP = 0.01  # Of the logarithm of time, in the table of a law. The narrowest shaped law has nine in a deviation.
_LOG_TIMES = np.arange(-57, 40, _STEP)


class Focus(NamedTuple):
    """What the measures see of a law. Its mean is the unit of time."""

    soonest: float = 0.0  # The shortest time at which it counts whether the law has ended; 0 if that is not known.
    horizon: float = math.inf  # No clock grows older.
    events: int = 1  # So many other events may have to come while it runs. A rare failure depends on that moment of it.
    rate: float = 0.0  # The least of those events' rates.


class _Table(NamedTuple):
    """A law at times from far before its mean, which is 1, to far after."""

    times: Floats
    ended: Floats
    lasting: Floats

    def ended_by(self, time: float) -> float:
        return float(np.interp(time, self.times, self.ended))

    def powers(self) -> Floats:
        """Of time, with which the distribution function rises."""
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(np.gradient(np.log(self.ended), _STEP), nan=np.inf))


@lru_cache(32)
def _table(law: Law) -> _Table:
    distribution, mean, times = law.distribution(), law.moments()[0], np.exp(_LOG_TIMES)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        ended, lasting = distribution.cdf(times * mean), distribution.sf(times * mean)
    # Far out in a tail, SciPy may give no number.
    return _Table(times, np.where(ended >= 0, ended, times > 1), np.where(lasting >= 0, lasting, times < 1))


def is_cut(law: Law, focus: Focus) -> bool:
    """Whether its fit ends at the horizon, and so does not have its mean."""
    if not _SHORTEST < focus.horizon < math.inf:
        return False
    return _LEAST_CHANCE < _table(law.unscaled()).ended_by(focus.horizon) < 1 - _OUTLIVING


@lru_cache(256)
def first_count(law: Law, focus: Focus) -> int:
    """The fewest phases that can be as narrow as the law, or as steep as it is up to the horizon."""
    whole = max(_FEWEST, math.ceil(1 / law.moments()[1]))
    if not is_cut(law, focus):
        return whole
    from scipy import special

    table, counts = _table(law.unscaled()), np.arange(_FEWEST, whole)
    power = np.interp(focus.horizon, table.times, table.powers())
    # With x phases' time gone, the distribution function of n equal ones rises as about the power n - x.
    reached = special.gammainc(counts - 1, np.maximum(_STEEPEST * counts - power, 0))
    return int(min(counts[reached > table.ended_by(focus.horizon)], default=whole))


@lru_cache(256)
def shaped_row(law: Law, count: int, level: int, focus: Focus) -> tuple[Floats, Floats]:
    """The phases' mean times, and the chance of ending after each.

    For given mean times the chances follow from non-negative least squares on the distribution, with relative errors
    in both tails, which reach deeper at each level. A few gradings of the times are tried, and the best is kept.
    """
    from scipy.optimize import nnls

    if count == 1 or (count * law.moments()[1] < 1 and not is_cut(law, focus)):
        return np.ones(count), np.identity(count)[-1]  # No row of this length is narrower than Erlang's.
    progress.report(f"fitting {count} phases to {law.name}")
    aim = _Aim(law, count, level, focus)
    best: tuple[float, Floats, Floats] | None = None
    for steps in aim.gradings():
        matrix = aim.matrix(steps)
        norms = np.linalg.norm(matrix, axis=0)
        try:
            weights, residual = nnls(matrix / norms, aim.wanted, maxiter=10 * count)
        except RuntimeError:
            continue
        if best is None or residual < best[0]:
            best = residual, steps, weights / norms
        if residual < _CLOSE_ENOUGH:
            break
    if best is None:
        raise error(f"no {count} phases could be fitted to this `{law.name}` law", help=f"use {command('simulate')}")
    return best[1:]


class _Aim:
    """The equations of one fit: the law at early and at late times, its moments, and the chances of other events."""

    def __init__(self, law: Law, count: int, level: int, focus: Focus) -> None:
        self._table, self._count, self._level, self._focus = _table(law), count, level, focus
        self._is_cut, self._second_moment = is_cut(law, focus), 1 + law.moments()[1]
        self._event_chances, importance = self._late_shares()
        (early, head), late = self._early_places(), self._late_places(importance)
        ended, lasting = self._table.ended[early], self._table.lasting[late]
        self._times, self._early = self._table.times[np.concatenate([early, late])], len(early)
        self._scales = np.concatenate([ended + head, lasting * (1 + self._tail / importance[late])])
        totals = (
            _MOMENT_WEIGHTS[:1] if self._is_cut else [*_MOMENT_WEIGHTS, *[_EVENT_WEIGHT] * len(self._event_chances)]
        )
        self._weights = np.array(totals)
        self.wanted = np.concatenate([np.concatenate([ended, lasting]) / self._scales, self._weights])

    @property
    def _tail(self) -> float:
        """The importance down to which a tail is followed. Depth costs accuracy, so it is for times that need it."""
        is_known = self._focus.soonest and self._focus.horizon > self._table.times[self._table.lasting > _UNSEEN][-1]
        return float(10.0 ** -(1 + self._level * (0.5 if is_known else 1)))

    def _late_shares(self) -> tuple[Floats, Floats]:
        """The chances that 2, 3, … events come first; and at each time the largest share of one that lies beyond."""
        from scipy import special

        (times, _, lasting), focus = self._table, self._focus
        counts, expected = np.arange(2, focus.events + 1)[:, None], focus.rate * times
        with np.errstate(all="ignore"):
            arrivals = np.exp(counts * np.log(expected) - expected - special.gammaln(counts))
        beyond = np.cumsum((np.vstack([times, arrivals]) * lasting * _STEP)[:, ::-1], axis=1)[:, ::-1]
        beyond = beyond[beyond[:, 0] > 0]
        return beyond[1:, 0], np.maximum(lasting, (beyond / beyond[:, :1]).max(axis=0))

    def _early_places(self) -> tuple[Offsets, float]:
        """In the table; and the chance down to which the early tail is followed."""
        table, focus, level = self._table, self._focus, self._level
        last = min(0.5, table.ended_by(focus.horizon)) if self._is_cut else 0.5
        depth = 10 ** -(1 + level / 2) if focus.soonest else 10 ** -(2 + 1.5 * level)
        head = depth * 2 * min(last, table.ended_by(focus.soonest or math.inf))
        # Phases that are quicker than the measures need would only make the chain stiff.
        earliest = min(focus.soonest, focus.horizon, 1) / 2 ** (2 + level) ** (1 if focus.soonest >= 1 else 1.5)
        too_steep = table.ended[(table.powers() > _STEEPEST * self._count) & (table.ended < last / 100)]
        head = max(head, too_steep.max(initial=0), _LEAST_CHANCE / 100)
        first = min(max(head / 10, table.ended_by(earliest)), last / 2)
        chances = np.append(np.geomspace(first, last, 30 + self._count // 2), self._middle() * 2 * last)
        return np.searchsorted(np.maximum.accumulate(table.ended), chances), head

    def _late_places(self, importance: Floats) -> Offsets:
        # A fit that has the law's mean needs the tail that holds it, whatever the horizon.
        (times, _, lasting), horizon = self._table, self._focus.horizon if self._is_cut else math.inf
        last = lasting[(importance > self._tail / 10) & (times <= horizon)][-1]
        if last > 0.5:
            return np.zeros(0, np.int64)
        chances = np.append(np.geomspace(last, 0.5, 30 + self._count // 2), np.maximum(self._middle(), last))
        return np.searchsorted(-np.minimum.accumulate(lasting), -chances)

    def _middle(self) -> Floats:
        return np.linspace(0.05, 0.5, 10 + self._count // 4)

    def gradings(self) -> Iterator[Floats]:
        """The phases' times grow geometrically from a knee to a bend, and span some multiple of the latest time."""
        first, last = self._times.min(), self._times.max()
        unit, count = (last, self._count - 1) if self._is_cut else (1, self._count)
        knees, bends = (first, first * 30, unit, 100 * unit), (np.inf, 3 * unit)
        reaches = (3, 1, 10) if self._is_cut else (1, 0.5)
        for knee, bend, reach in product(knees, bends, reaches if count < _MANY_PHASES else reaches[:1]):
            ends = np.append(0, np.geomspace(min(knee, unit) / 1e3, reach * last, 3000))
            measure = np.log1p(ends / knee) + ends / bend
            steps = np.diff(np.interp(np.linspace(0, measure[-1], count + 1), measure, ends))
            yield np.append(steps, _NEVER * last) if self._is_cut else steps

    def matrix(self, steps: Floats) -> Floats:
        """A column for ending after each phase."""
        passed, not_passed = chances_of_passing(steps, self._times)
        points = np.vstack([passed[: self._early], not_passed[self._early :]]) / self._scales[:, None]
        totals = [np.ones(self._count)]
        if not self._is_cut:
            means = np.cumsum(steps)
            events = _event_chances(steps * self._focus.rate, 1 + len(self._event_chances))[1:]
            totals += [means, (means**2 + np.cumsum(steps**2)) / self._second_moment]
            totals += list(events / self._event_chances[:, None])
        # Subnormal numbers would slow the solver down.
        return np.vstack([points * (points > 1e-30), np.array(totals) * self._weights[:, None]])


def _event_chances(expected: Floats, most: int) -> Floats:
    """By number from 1, and by phase: that so many events have come by its end. Each has its expected number."""
    reached, found = [1.0] + [0.0] * most, []
    for chance in (expected / (1 + expected)).tolist():
        for number in range(1, most + 1):
            reached[number] += chance * (reached[number - 1] - reached[number])
        found.append(reached[1:])
    return np.array(found).T


def chances_of_passing(steps: Floats, times: Floats) -> tuple[Floats, Floats]:
    """By time and phase: that the phase has been passed, and that it has not."""
    from scipy import special

    if not len(times) or (steps == steps[0]).all():  # The row of a narrow law can be too long for matrices.
        counts, ticks = np.arange(1, len(steps) + 1), times[:, None] / steps[0]
        return special.gammainc(counts, ticks), special.gammaincc(counts, ticks)
    size = len(steps) + 1
    starts, targets = np.minimum(np.arange(size + 1), size - 1), np.arange(1, size, dtype=np.int32)
    chain = Transitions(starts, targets, 1 / steps, ROUNDOFF).whole()
    squaring = Squaring(chain, unit_vector(size), Probes(np.identity(size), np.zeros(size, np.bool_)))
    within = squaring.read(times, 0).unscaled()[0]
    return np.cumsum(within[:, :0:-1], axis=1)[:, ::-1], np.cumsum(within[:, :-1], axis=1)
