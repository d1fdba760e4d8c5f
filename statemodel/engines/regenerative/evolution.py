"""One solution of a regenerative process over time, to one accuracy. It goes on as far as it is asked to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from statemodel.arrays import Floats, Mask
from statemodel.engines.queries import Pace
from statemodel.engines.regenerative.process import Earnings, Process
from statemodel.engines.regenerative.stays import Stays, timed_states
from statemodel.engines.regenerative.ticks import Ticks, Timer, edges_of
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import UNDERFLOW, UnsolvedError
from statemodel.numerics.renewal import Accuracy, Rates, Renewal
from statemodel.numerics.responses import History, Response, Times

_MOST_STATES = 5000
_STAYS = Accuracy(0.1, 1e-6)  # Of that of the whole. What a stay misses is missed again by every other.
_FACTORS = 10  # Of kernels in a chance near 1. A smaller one has as many more as its logarithm says.
_STEP_ROUNDING = 1e-12  # Relative. Up to some hundreds of stays fit in a step before its flows are balanced exactly.
_SAMPLES = 2  # Of the longest steps of a `Pace` in a panel, which can hold about two waves.


class Readings(NamedTuple):
    values: Floats
    errors: Floats
    floors: Floats  # The parts of the errors that a lower floor would take away.


class Evolution:
    def __init__(self, process: Process, accuracy: Accuracy) -> None:
        if process.size > _MOST_STATES:
            raise UnsolvedError(f"values over time with timers are solved up to {_MOST_STATES:,} states")
        laws = [law for law, counts in process.running.items() if counts.any()]
        self._ticks = ticks = Ticks(age for law in laws for age in edges_of(law))
        self._timers, self._is_timed = [Timer(law, ticks) for law in laws], timed_states(process)
        finer = Accuracy(accuracy.relative * _STAYS.relative, accuracy.floor * _STAYS.floor)
        self._stays = [Stays(process, self._timers, firsts, ticks.length, finer) for firsts in self._groups(process)]
        self._relative = max([finer.relative, *(each.accuracy.relative for each in self._stays)]) + process.rate_error
        moves = process.exponential
        links = sparse.coo_array(sparse.hstack([moves.renewed, sparse.csr_array(moves.lost[:, None])]))
        own = ~self._is_timed[links.row] & (links.row != links.col)
        rates = Rates(links.row[own].astype(np.int64), links.col[own].astype(np.int64), links.data[own] * ticks.length)
        exits = np.bincount(rates.sources, rates.values)
        self._fastest = max([float(exits.max(initial=0)), *(each.fastest for each in self._stays)]) or 1.0
        kernels = [each.kernel for each in self._stays]
        self._renewal = Renewal(kernels, rates, np.append(process.initial, 0), self._fastest, accuracy)
        self._histories: dict[bool, History] = {}
        self._responses: dict[int, tuple[Earnings, list[Response]]] = {}

    def advance(self, until: Number) -> None:
        self._renewal.advance(self._ticks.latest(until))

    def has_reached(self, time: Number) -> bool:
        return self._ticks.latest(time) < self._renewal.time

    def read(self, earnings: Earnings, is_accumulated: bool, times: Sequence[Number]) -> Readings:
        """At times that it has reached."""
        split = Times(*np.array([self._ticks.split(time) for time in times]).T)
        ticks, history = split.since(0.0), self._history(is_accumulated)
        if id(earnings) not in self._responses:
            self._responses[id(earnings)] = earnings, [each.response(earnings) for each in self._stays]
        responses = self._responses[id(earnings)][1]
        rates = np.append(earnings.rates * ~self._is_timed, 0) * self._ticks.length
        values, errors = history.read(split, rates, responses)
        if self._ticks.rounding:  # Rounded fixed times are as if the time were off by as much.
            for shift in (-ticks * self._ticks.rounding, ticks * self._ticks.rounding):
                errors += np.abs(history.read(split._replace(rests=split.rests + shift), rates, responses)[0] - values)
        steps = split.passed(history.edges)
        factors = _FACTORS + np.abs(np.log(np.clip(values, UNDERFLOW, 1)))
        errors += np.abs(values) * (self._relative * factors + _STEP_ROUNDING * steps)
        floors = self._missed(split, steps) * self._highest(earnings, ticks if is_accumulated else None)
        whole_until = min([self._renewal.whole_until, *(each.whole_until for each in self._stays)])
        floors[(values == 0) & (errors == 0) & (ticks <= whole_until)] = 0
        scale = 1.0 if is_accumulated else 1 / self._ticks.length
        return Readings(np.maximum(values, 0) * scale, (errors + floors) * scale, floors * scale)

    def pace(self, until: Number) -> Pace:
        """It is as slow as the panels allow that the solution took, both in time and over the age."""
        self.advance(until)
        meshes = [(np.array([*(step.start for step in self._renewal.steps), self._renewal.time]), self._renewal.edges)]
        meshes += [(each.kernel.density.edges, [0.0, *each.kernel.atoms]) for each in self._stays]
        fastest, share = self._fastest, 1 / _SAMPLES
        for ends, edges in meshes:
            elapsed = ends[1:] - np.array(edges)[np.searchsorted(edges, ends[:-1], side="right") - 1]
            # Shorter panels only close in on an edge.
            steps = np.maximum(np.diff(ends) / _SAMPLES, 1 / self._fastest)
            fastest, share = max(fastest, (elapsed / steps / steps).max()), min(share, (steps / elapsed).min())
        jumps = (int(edge) * self._ticks.unit for edge in self._renewal.edges[1:])
        known = [float(jump) if self._ticks.rounding else jump for jump in jumps if jump <= until]
        return Pace(known, float(fastest) / self._ticks.length, float(share))

    def _groups(self, process: Process) -> list[Mask]:
        """The states in which a stay can begin, by the laws of their timers."""
        entered = process.initial > 0
        for moves in (process.exponential, *process.timers.values()):
            entered |= moves.renewed.sum(axis=0) > 0
        entered &= self._is_timed
        if not entered.any():
            return []
        kinds = np.unique([counts > 0 for counts in process.running.values()], axis=1, return_inverse=True)[1].ravel()
        return [entered & (kinds == kind) for kind in np.unique(kinds[entered])]

    def _history(self, is_integrated: bool) -> History:
        known = self._histories.get(is_integrated)
        if known is None or known.edges[-1] < self._renewal.time:
            known = self._histories[is_integrated] = History(self._renewal, is_integrated)
        return known

    def _missed(self, times: Times, steps: np.ndarray) -> Floats:
        """The chance that was not followed until each time, which lies in the last of so many steps."""
        missed = np.array([self._renewal.steps[count - 1].missed for count in steps.tolist()])
        for each in self._stays:
            missed += each.missed * (1 + self._history(True).entries(times, each.firsts))
        return missed

    def _highest(self, earnings: Earnings, duration: Floats | None) -> Floats | float:
        """About the most that a chance of 1 can earn: in a tick, or over a duration."""
        amounts = [(earnings.at_ends[each.law].max(), each) for each in self._timers if each.law in earnings.at_ends]
        rate = float(earnings.rates.max() * self._ticks.length + sum(most / each.spread for most, each in amounts))
        return rate if duration is None else rate * duration + sum(most for most, _ in amounts)
