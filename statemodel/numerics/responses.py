"""Rewards at any times, from a solution of the renewal equation: its entries, convolved with what a stay earns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats, Mask, Offsets
from statemodel.numerics.legendre_panels import AT_START, MEAN, TERMS, Intervals, LegendrePanels, basis, tail
from statemodel.numerics.renewal import Record

_PAIRS_PER_PASS = 20_000  # Of a time and a step. This bounds the memory of many times.
SAFETY = 4  # On what the second solution and the last terms show.


class Response(NamedTuple):
    """What the stays that begin in some states earn, over the age."""

    states: Offsets
    rates: LegendrePanels
    firsts: Floats  # The rates at the start of each panel, where a series cannot give an exact 0 or infinity.
    unseen: Floats  # For each panel, a rate that its series need not follow.
    atoms: dict[float, Floats]


class Times(NamedTuple):
    """In ticks. The rests keep the digits of a short time before or after an edge."""

    nearest: Floats
    rests: Floats

    def since(self, starts: Floats | float, which: Offsets | slice = slice(None)) -> Floats:
        return (self.nearest[which] - starts) + self.rests[which]

    def passed(self, edges: Floats, delay: float = 0.0) -> Offsets:
        """How many of the edges lie at least the delay before each time."""
        return _passed(edges, self.nearest - delay, self.rests)


class History:
    """A solution so far, or its integral. Beside its two solutions it has a third: the error of each step's series.

    On a step, the integral is its value at the start, and a series times the share of the step that has passed.
    """

    def __init__(self, record: Record, is_integrated: bool) -> None:
        steps, size = record.steps, len(record.steps[0].first)
        self.edges = np.array([*(step.start for step in steps), record.time])
        self._widths, self._is_integrated = np.diff(self.edges), is_integrated
        self._firsts, self._series = np.zeros((len(steps), size, 3)), np.zeros((len(steps), size, TERMS, 3))
        self._series[..., :2] = [step.series for step in steps]
        self._series[:, :, 0, 2] = tail(self._series[..., 0].transpose(0, 2, 1))
        self._instants = np.array(list(record.atoms))
        self._atoms = np.array(list(record.atoms.values())).reshape(-1, size, 2)
        if is_integrated:
            self._series *= self._widths[:, None, None, None]
            self._firsts[1:] = self._series[:-1, :, 0]
            self._firsts[np.searchsorted(self.edges, self._instants), :, :2] += self._atoms
            self._firsts, self._series = np.cumsum(self._firsts, axis=0), MEAN @ self._series
        else:
            self._firsts[..., :2] = [step.first for step in steps]
        self._is_entered = np.asarray(self._series.any(axis=(2, 3)) | self._firsts.any(axis=2))

    def read(self, times: Times, rates: Floats, responses: list[Response]) -> tuple[Floats, Floats]:
        """The values and their errors. The rates are those of the rows that are no entries."""
        states = np.flatnonzero(rates)
        found = self._at(times, 0.0, states, rates[states], are_chances=True)
        for response in responses:
            for age, amounts in response.atoms.items():
                found += self._at(times, age, response.states, amounts)
            if response.rates.series.any():
                found += self._convolved(times, response)
                if not self._is_integrated:
                    found += self._of_atoms(times, response)
        with np.errstate(invalid="ignore"):  # A density can be infinite.
            return found[:, 0], SAFETY * (np.abs(found[:, 0] - found[:, 1]) + np.abs(found[:, 2]))

    def _at(self, times: Times, delay: float, states: Offsets, weights: Floats, are_chances: bool = False) -> Floats:
        if not weights.any():
            return np.zeros((len(times.rests), 3))
        steps = times.passed(self.edges, delay) - 1
        has_begun, steps = steps >= 0, np.maximum(steps, 0)
        places = np.clip(times.since(self.edges[steps] + delay) / self._widths[steps], 0, 1)
        needed, which = np.unique(steps, return_inverse=True)
        series = np.einsum("pstc,s->ptc", self._series[np.ix_(needed, states)], weights)[which]
        found = np.einsum("pt,ptc->pc", basis(places), series)
        firsts = (weights @ self._firsts[np.ix_(needed, states)])[which]
        if self._is_integrated:
            found = firsts + places[:, None] * found
        elif are_chances:
            found[places == 0] = firsts[places == 0]
        return np.asarray(found * has_begun[:, None])

    def _convolved(self, times: Times, response: Response) -> Floats:
        found, rates = np.zeros((len(times.rests), 3)), response.rates
        is_entered = np.asarray(self._is_entered[:, response.states].any(axis=1))
        for owners, steps in _pairs(times, self.edges[:-1], rates.edges[-1], 1, is_entered):
            nearest, own = times.nearest[owners], np.ix_(steps, response.states)
            ages = nearest - self.edges[steps + 1], nearest - self.edges[steps], self._widths[steps]
            intervals = Intervals(*ages, times.rests[owners], 0 * nearest - self._is_integrated)
            # The age falls as the time of entry rises, which turns the sign of every other term.
            earned = np.einsum("pts,t,pstc->pc", rates.moments(intervals, TERMS), AT_START, self._series[own])
            if self._is_integrated:
                totals = rates.moments(intervals._replace(ramps=0 * nearest), 1)
                earned += (totals @ self._firsts[own])[:, 0]
            np.add.at(found, owners, earned)
        return found

    def _of_atoms(self, times: Times, response: Response) -> Floats:
        found, rates = np.zeros((len(times.rests), 3)), response.rates
        is_entered = np.asarray(self._atoms[:, response.states].any(axis=(1, 2)))
        for owners, atoms in _pairs(times, self._instants, rates.edges[-1], 0, is_entered):
            ages, rests = times.nearest[owners] - self._instants[atoms], times.rests[owners]
            panels = np.clip(_passed(rates.edges, ages, rests) - 1, 0, len(rates.series) - 1)
            places = np.clip(((ages - rates.edges[panels]) + rests) / np.diff(rates.edges)[panels], 0, 1)
            values = np.einsum("pt,pts->ps", basis(places), rates.series[panels])
            values[places == 0] = response.firsts[panels[places == 0]]
            masses = self._atoms[np.ix_(atoms, response.states)]
            earned = (np.where(masses != 0, values[..., None], 0) * masses).sum(axis=1)
            unseen = np.where(places > 0, response.unseen[panels] * values.any(axis=1), 0) * masses[..., 0].sum(1)
            np.add.at(found, owners, np.column_stack([earned, unseen]))
        return found


def _passed(edges: Floats, nearest: Floats, rests: Floats) -> Offsets:
    counts = np.searchsorted(edges, nearest + rests, side="right")
    if len(edges):
        counts -= (counts > 0) & ((nearest - edges[counts - 1]) + rests < 0)
    return counts


def _pairs(times: Times, starts: Floats, span: float, earlier: int, counts: Mask) -> Iterator[tuple[Offsets, Offsets]]:
    """In batches, each time with each start that counts and lies within a span before it, and some earlier ones."""
    places = np.flatnonzero(counts)
    firsts = np.searchsorted(places, times.passed(starts, span) - earlier)
    numbers = np.searchsorted(places, times.passed(starts)) - firsts
    ends = np.cumsum(numbers)
    for first in range(0, ends[-1], _PAIRS_PER_PASS):
        pairs = np.arange(first, min(first + _PAIRS_PER_PASS, ends[-1]))
        owners = np.searchsorted(ends, pairs, side="right")
        yield owners, places[pairs + (firsts + numbers - ends)[owners]]
