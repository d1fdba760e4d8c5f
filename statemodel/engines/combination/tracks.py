"""A part's curves along time: from the start, or in the cycle that they settle into if the part keeps time.

The engines give values only at single times. So each track is checked against a total that the part's engine works out
by itself, which would show a jump that was missed or a cycle that has not yet settled.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np

from statemodel import limits
from statemodel.arrays import Floats, Offsets
from statemodel.diagnostics import command
from statemodel.engines.combination.circuit import Change
from statemodel.engines.combination.part import Classes, agree
from statemodel.engines.queries import Pace, Places
from statemodel.model.description import Calendar
from statemodel.numerics.accuracy import NoMethodError, UnsolvedError
from statemodel.numerics.chebyshev_panels import ChebyshevPanels, fitted
from statemodel.numerics.interval_arithmetic import Ball

# Periods after which a cycle is looked for. A calendar reaches the later ones by squaring.
_WAITS = (1, 4, 16, 64, 512, 2**13, 2**20, 2**32, 2**64)
_MOST_TURNS, _LEAST_TURNS = 400, 4  # Periods in a cycle that are looked for. A chain needs no more than it has states.
_PROBED = 12  # Stretches of a period in which the periods are compared.
_EARLY, _LATE = Fraction(3, 10), Fraction(309, 500)  # Where: as a share of the fastest change, and of the stretch.
_FEW_STRETCHES = 12  # So many are followed sooner than a cycle is found.
_SIMPLE, _SAME_TIME = 10_000, 1e-15  # A float stands for a fraction with at most this denominator, if it is so near.


class MismatchError(NoMethodError):
    """A track does not give the totals that the engine gives."""


@dataclass(frozen=True)
class Track:
    """The probability of each class and then the rate of some changes, in stretches between which they may jump."""

    starts: Sequence[Fraction]  # Of the stretches.
    shapes: Offsets  # Which stretch of the curves each one is.
    curves: ChebyshevPanels
    period: Fraction | None = None  # After which all of them repeat, forwards and backwards.
    leaps: Ball | None = None  # By class before, class after, and shape: what happens as a stretch starts.


class Cycle:
    """The curves of a part in the long run. They are not those of its first period if anything carries over."""

    def __init__(
        self, classes: Classes, changes: Sequence[Change], is_careful: bool, latest: Fraction | None = None
    ) -> None:
        """It is of no use if it begins after the `latest` time."""
        self._classes, self._changes, self._size = classes, changes, len(classes.conditions)
        part, self._is_careful = classes.part, is_careful
        if not (rhythm := classes.pace(0).rhythm):
            raise NoMethodError(f"{part.name} keeps time with no period that is known; use {command('simulate')}")
        self._rhythm, self._means = rhythm, classes.read(changes, None)[:, 0]
        for origin, turns in self._candidates(latest):
            self.period = turns * rhythm.period
            pace, phases = self._phases(turns)
            self.starts = [origin + turn * rhythm.period + each for turn in range(turns) for each in phases]
            self._curves = _followed(classes, changes, [*self.starts, self.starts[0] + self.period], pace, is_careful)
            self._found = self._curves.integrals().scaled(1 / float(self.period))
            if agree(self._found[: self._size], self._means[: self._size]):
                return
        raise MismatchError(f"{part.name} does not settle into a cycle that can be found; use {command('simulate')}")

    @property
    def has_leaps(self) -> bool:
        """Whether any of the changes happens at an instant."""
        return not agree(self._found, self._means)

    @property
    def doubts(self) -> Floats:
        return _doubts(self._found, self._means)

    def track(self, with_leaps: bool) -> Track:
        found, leaps = self._found, self._leaps if with_leaps else None
        if leaps and self._changes:
            sudden = leaps[tuple(np.array(self._changes).T)]
            found = Ball(found.value.copy(), found.error.copy())
            sums = Ball(sudden.value.sum(axis=1), sudden.scaled(1).error.sum(axis=1))
            found[self._size :] += sums.scaled(1 / float(self.period))
        if not agree(found, self._means):
            raise self._unclear()
        curves = self._curves.widened(_doubts(found, self._means))
        return Track(self.starts, np.arange(len(self.starts)), curves, self.period, leaps)

    @cached_property
    def _leaps(self) -> Ball:
        period = self._rhythm.period
        leaps = self._classes.leaps([Calendar(each % period, period) for each in self.starts], self.starts)
        lengths = _lengths([*self.starts, self.starts[0] + self.period])
        ends = self._curves.at(np.arange(len(lengths)), lengths[:, None])[..., 0][: self._size]
        before = Ball(np.roll(ends.value, 1, axis=1), 2 * np.roll(ends.error, 1, axis=1))
        if not agree(Ball(leaps.value.sum(axis=1), leaps.scaled(1).error.sum(axis=1)), before):
            raise self._unclear()
        return leaps

    def _unclear(self) -> NoMethodError:
        return NoMethodError(
            f"what {self._classes.part.name} does at its instants cannot be told apart; use {command('simulate')}"
        )

    def _phases(self, turns: int) -> tuple[Pace, list[Fraction]]:
        """When the curves can jump, counted from the start of a period."""
        start, period = self._rhythm
        pace = self._classes.pace(start + (turns + 2) * period)
        return pace, sorted({(each - start) % period for each in _jumps(pace, self._is_careful) if each >= start}) or [
            Fraction(0)
        ]

    def _candidates(self, latest: Fraction | None) -> Iterator[tuple[Fraction, int]]:
        """Ever later times from which the probabilities repeat, each with the number of periods that this takes."""
        (start, period), (pace, phases) = self._rhythm, self._phases(1)
        stretches = list(pairwise([*phases, phases[0] + period]))
        quickest = Fraction(1 / pace.fastest) if 0 < pace.fastest < np.inf else period
        stretches = stretches[:: 1 + (len(stretches) - 1) // _PROBED]
        offsets = np.array([(_EARLY * min(quickest, b - a), _LATE * (b - a)) for a, b in stretches], float).ravel()
        # Phases add states that count no periods.
        values = math.prod(each.size for each in self._classes.part.model.components)
        most = min(max(min(self._classes.part.states, values), _LEAST_TURNS), _MOST_TURNS)
        for wait in _WAITS:
            origin = start + wait * period
            if latest is not None and origin > latest:
                return
            starts = [origin + turn * period + low for turn in range(2 * most) for low, _ in stretches]
            places = Places(starts, np.repeat(np.arange(len(starts)), 2), np.tile(offsets, 2 * most))
            seen = self._classes.read((), places).reshaped((self._size, 2 * most, -1))
            if turns := next((n for n in range(1, most + 1) if agree(seen[:, n:], seen[:, :-n])), 0):
                yield origin, turns


def from_the_start(classes: Classes, until: Fraction, is_careful: bool) -> Track:
    """The probabilities up to a time. Once they have settled into a cycle, one turn of it stands for the rest."""
    part, cycle = classes.part, _early_cycle(classes, until)
    end = cycle.starts[0] + cycle.period if cycle else until
    pace = classes.pace(end)
    starts = sorted(
        {Fraction(0), *(each for each in _jumps(pace, is_careful) if each < end), *(cycle.starts if cycle else ())}
    )
    curves, shapes = _followed(classes, (), [*starts, end], pace, is_careful), list(range(len(starts)))
    expected = part.read([("time_in", each) for each in classes.conditions], [end])[:, 0]
    if not agree(found := curves.integrals(), expected):
        raise MismatchError(f"the curves of {part.name} cannot be followed closely enough")
    doubts = _doubts(found, expected)
    if cycle:
        last = shapes[bisect_left(starts, cycle.starts[0]) :]
        turns = -((end - until) // cycle.period)
        if turns * len(last) > limits.CYCLE_INSTANTS:
            raise NoMethodError(f"it would follow the calendar over more than {limits.CYCLE_INSTANTS:,} instants")
        starts += [starts[shape] + turn * cycle.period for turn in range(1, turns + 1) for shape in last]
        shapes += last * turns
        doubts += cycle.doubts
    return Track(starts, np.array(shapes), curves.widened(doubts))


def _early_cycle(classes: Classes, until: Fraction) -> Cycle | None:
    rhythm = classes.pace(0).rhythm if classes.part.keeps_time else None
    if not rhythm or until < rhythm.start + _FEW_STRETCHES * rhythm.period:
        return None
    try:
        cycle = Cycle(classes, (), is_careful=False, latest=until)
    except UnsolvedError:
        return None
    return cycle if cycle.starts[0] + cycle.period < until else None


def _followed(
    classes: Classes, changes: Sequence[Change], edges: Sequence[Fraction], pace: Pace, is_careful: bool
) -> ChebyshevPanels:
    def sample(stretches: Offsets, offsets: Floats) -> Ball:
        return classes.read(changes, Places(edges, stretches, offsets))

    return fitted(sample, _lengths(edges), pace.fastest, is_careful)


def _lengths(edges: Sequence[Fraction]) -> Floats:
    return np.array([float(high - low) for low, high in pairwise(edges)])


def _jumps(pace: Pace, is_careful: bool) -> Iterator[Fraction]:
    """A float that is no simple fraction mostly marks only a step of the solution, so it is left out at first."""
    for jump in pace.jumps:
        near = Fraction(jump).limit_denominator(_SIMPLE) if isinstance(jump, float) else Fraction(jump)
        if abs(near - Fraction(jump)) <= _SAME_TIME * near:
            yield near
        elif is_careful:
            yield Fraction(jump)


def _doubts(found: Ball, expected: Ball) -> Floats:
    """The relative error that a check against the engine's own totals leaves open."""
    gaps = abs(found.value - expected.value) + expected.error
    return np.asarray(np.divide(gaps, found.value, out=np.zeros_like(gaps), where=found.value > 0))
