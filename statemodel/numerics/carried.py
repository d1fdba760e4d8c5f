"""Stays that were under way at the last instant of a calendar, which may have moved them to other states.

Their timers all stop together, so what the timers do and what the chain does are independent: the chance of a state
is a convolution with the timers' survival function, times the chain's transition matrix since the instant.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats, Offsets
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.convolution import Convolution, Kernel, Panel
from statemodel.numerics.legendre_panels import (
    AT_NODES,
    NODES,
    TERMS,
    Intervals,
    StepAccuracy,
    basis,
    power_of_two,
    tail,
    to_series,
)

_PLACES = np.append(NODES, 1)
_SERIES_TERMS = 18  # Of an exponential of a matrix whose norm is at most 1/2, beyond those that reach every state.
_CACHED_NUMBERS = 5_000_000
_MOST_HALVINGS = 12  # Of a panel of entries, to follow the chain over it.


class Chain(NamedTuple):
    """What happens to the states while their timers run."""

    rates: Floats  # Between them.
    exits: Floats  # Each one's total rate.
    endings: Floats  # By link of the clock, state and unknown: how a chance, or the end of a timer, feeds the others.


class Carried:
    """The `clock` has one state. Its first link is the survival function, and the others are the ends of the timers.

    What it gives has a row for each link and state.
    """

    def __init__(self, states: Offsets, chain: Chain, clock: Kernel, accuracy: StepAccuracy) -> None:
        self.states, self.clock, self._chain, self._accuracy = states, clock, chain, accuracy
        self.convolution = Convolution(clock)
        self.rows = len(clock.sources) * len(states)
        self._since = np.identity(len(states))  # The transition matrix from the instant on.
        self._matrices: dict[tuple[float, float], Floats] = {}

    def weights(self, step: float) -> Floats:
        """For each row, what makes a chance of an error."""
        return np.concatenate([1 + step * self._chain.exits, np.full(self.rows - len(self.states), step)])

    def fed(self, rows: Floats) -> Floats:
        """What the rows send into each unknown."""
        return np.tensordot(self._chain.endings.reshape(self.rows, -1), rows, (0, 0))

    def series(self, time: float, step: float) -> Floats:
        """By row, term and solution."""
        if (flows := self.convolution.flows(time, step)) is None:
            return np.zeros((self.rows, TERMS, 2))
        values = (AT_NODES @ flows).reshape(-1, TERMS, 2, len(self.states)) @ self._since
        moved = (values @ self._transitions(0.0, step)[:-1]).transpose(0, 3, 1, 2)
        return np.asarray(to_series() @ moved.reshape(self.rows, TERMS, 2))

    def advance(self, step: float) -> None:
        if self.convolution.panels:
            self._since = self._since @ self._transitions(0.0, step)[-1]

    def ending_at(self, time: float) -> Floats:
        """By row and solution: the atoms whose fixed times end just then."""
        found = np.zeros((len(self.clock.sources), 2, len(self.states)))
        for start, end, series in self.convolution.panels:
            if start == end and time - start in self.clock.atoms:
                found += self.clock.atoms[time - start][:, None, None] * (series[0, 0].reshape(2, -1) @ self._since)
        return found.transpose(0, 2, 1).reshape(self.rows, 2)

    def edges(self) -> set[float]:
        """The times at which its atoms meet an edge of the clock."""
        atoms = (start for start, end, _ in self.convolution.panels if start == end)
        return {start + age for start in atoms for age in self.clock.atoms if start + age >= 0}

    def clear(self) -> None:
        self.convolution.panels = []

    def take_over(self, time: float, entries: list[Panel]) -> None:
        """At an instant, which is the time 0 from now on. The entries since the last are by unknown."""
        self.move(self._since)
        panels = [Panel(start - time, end - time, series) for start, end, series in self.convolution.panels]
        for start, end, series in entries:
            if time - end <= self.clock.longest and (own := series[self.states].transpose(1, 2, 0)).any():
                panels += self._brought_forward(Panel(start - time, end - time, own))
        self.convolution.panels, self._since = [], np.identity(len(self.states))
        self.convolution.extend(panels, 0.0)

    def move(self, matrix: Floats) -> None:
        panels, size = self.convolution.panels, len(self.states)
        panels[:] = [p._replace(series=(p.series.reshape(-1, size) @ matrix).reshape(p.series.shape)) for p in panels]

    def chances(self) -> Floats:
        """At the instant, by state and solution. A fixed time that ends just then is still running."""
        found, survival = np.zeros(2 * len(self.states)), self.clock.survival
        for start, end, series in self.convolution.panels:
            if start < end:
                moments = survival.moments(Intervals.plain(np.array([-end]), np.array([end - start])), TERMS)[0, :, 0]
                found += (moments * basis(np.zeros(1))[0]) @ series[0]
            elif (panel := max(int(np.searchsorted(survival.edges, -end)) - 1, 0)) < len(survival.series):
                place = (-end - survival.edges[panel : panel + 1]) / np.diff(survival.edges)[panel]
                found += (basis(place) @ survival.series[panel]).item() * series[0, 0]
        return found.reshape(2, -1).T

    def _brought_forward(self, entries: Panel) -> Iterator[Panel]:
        """Each entry as the states in which it is at the time 0, if its timers still run."""
        start, end, series = entries
        if start == end:
            yield Panel(start, end, (series @ self._transitions(-end, 0.0)[0]).reshape(1, TERMS, -1))
            return
        first, fastest = max(start, -2 * power_of_two(self.clock.longest)), float(self._chain.exits.max())
        cuts = -(2.0 ** np.arange(math.frexp(-first)[1], -math.frexp(fastest)[1] - 1, -1)) if fastest else np.empty(0)
        for low, high in pairwise([first, *cuts[(first < cuts) & (cuts < end)].tolist(), end]):
            yield from self._followed(entries, low, high, _MOST_HALVINGS)

    def _followed(self, entries: Panel, low: float, high: float, halvings: int) -> Iterator[Panel]:
        start, end, series = entries
        values = np.tensordot(basis(((low - start) + (high - low) * NODES) / (end - start)), series, 1)
        own = to_series() @ (values @ self._transitions(-high, high - low)[-2::-1]).reshape(TERMS, -1)
        relative, floor, _ = self._accuracy
        if (tail(own.T) <= relative * np.abs(own[0]) + floor / (high - low))[: len(self.states)].all():
            yield Panel(low, high, own[None])
        elif not halvings:
            raise UnsolvedError("the states change too fast while a timer runs across an instant")
        else:
            yield from self._followed(entries, low, (low + high) / 2, halvings - 1)
            yield from self._followed(entries, (low + high) / 2, high, halvings - 1)

    def _transitions(self, start: float, width: float) -> Floats:
        """Over the durations at the nodes of a panel, and at its end."""
        if (start, width) not in self._matrices:
            if len(self._matrices) * TERMS * self._since.size > _CACHED_NUMBERS:
                self._matrices.clear()
            self._matrices[start, width] = _exponentials(self._chain, start + width * _PLACES)
        return self._matrices[start, width]


def _exponentials(chain: Chain, durations: Floats) -> Floats:
    """By uniformisation and squaring, so that small entries keep their digits."""
    size, fastest = len(chain.exits), float(chain.exits.max())
    if not chain.rates.any():
        return np.asarray(np.exp(-durations[:, None, None] * chain.exits) * np.identity(size))
    squarings = max(math.frexp(fastest * durations.max())[1] + 1, 0)
    short = durations[:, None, None] / 2.0**squarings
    jump, total = short * (chain.rates + np.diag(fastest - chain.exits)), np.identity(size)
    for count in range(size + _SERIES_TERMS, 0, -1):
        total = np.identity(size) + jump @ total / count
    total = total * np.exp(-fastest * short)
    for _ in range(squarings):
        total = total @ total
    return total
