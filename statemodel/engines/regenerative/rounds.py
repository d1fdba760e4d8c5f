"""Long-run means and mean totals of timers beside a calendar.

The process starts afresh whenever a cycle of the calendar ends with no timer under way. A round goes from one such time
to the next, over as many cycles as that takes, and the rounds form a Markov chain.
"""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from statemodel.arrays import Floats, Indices
from statemodel.diagnostics import command
from statemodel.engines.ctmc.chain import once
from statemodel.engines.regenerative.evolution import Evolution, Stretch, at_rest
from statemodel.engines.regenerative.instants import links_of, stretches
from statemodel.engines.regenerative.over_time import first_relative
from statemodel.engines.regenerative.process import Earnings, Matrix, Process
from statemodel.model.estimate import ZERO, Estimate, measured, quotient
from statemodel.numerics.accuracy import Demand, NoMethodError, UnsolvedError
from statemodel.numerics.embedded import ExplicitChain, PeriodAccuracy, TooCoarseError, Visits
from statemodel.numerics.legendre_panels import StepAccuracy
from statemodel.numerics.methods import RENEWAL

_MOST_STRETCHES = 2000  # In all the rounds.
_FLOORS = (1e-18, 1e-28, 1e-45)  # A round is followed until no more than this goes on.
_FINER = 0.1  # Than for values at a time, since the chain of the rounds adds up their errors.


class Rounds:
    """It answers as `Means` does, for a process with a calendar."""

    def __init__(self, process: Process, demand: Demand) -> None:
        if not process.schedule.cycle:
            raise NoMethodError(f"with timers, it needs a calendar that repeats; {command('simulate')} gives it")
        self._process, self._demand = process, demand
        relative = first_relative(demand.tightened(1 / _FINER))
        accuracies = (StepAccuracy(relative, floor, is_pointwise=False) for floor in _FLOORS)
        self._solutions = [once(partial(_Solution, process, demand, each)) for each in accuracies]

    @property
    def may_last_forever(self) -> bool:
        return bool((self._solutions[0]().classes >= 0).any())

    def long_run(self, earnings: Earnings) -> Estimate:
        return self._refined(_Solution.long_run, earnings)

    def total(self, earnings: Earnings) -> Estimate:
        return self._refined(_Solution.total, earnings)

    def mean_square(self) -> Estimate:
        raise NoMethodError(f"with timers beside a calendar it is not computed; {command('simulate')} gives it")

    def _refined(self, read: Callable[["_Solution", Earnings], Estimate], earnings: Earnings) -> Estimate:
        if not any(each.any() for each in earnings.parts):
            return ZERO
        for solution in self._solutions:
            try:
                if (found := read(solution(), earnings)).meets(self._demand.tolerance):
                    return found
            except TooCoarseError:
                continue
        raise UnsolvedError("the rounds of its calendar do not give so many digits")


class _Round(NamedTuple):
    stretches: list[Stretch]
    ends: Floats  # For each state the chance that the next begins there, and then of being lost: as readings.
    left: float  # The chance that it goes on beyond those stretches.


class _Solution:
    """The chain has the states of the process, and then one for the start."""

    def __init__(self, process: Process, demand: Demand, accuracy: StepAccuracy) -> None:
        self._process, self._floor, self._evolution = process, accuracy.floor, Evolution(process, accuracy)
        if self._evolution.ticks.rounding:
            raise UnsolvedError("the fixed times and the calendar have no unit in common")
        self._losses, self._count, size = process.losses, 0, process.size
        self._rounds = {size: self._round(process.initial, is_first=True)}
        ends = np.zeros((3, size + 1, size + 1))
        while True:
            for state, each in self._rounds.items():
                ends[:, state] = each.ends
            if not (new := set(np.flatnonzero(ends[0, :, :size].any(axis=0)).tolist()) - self._rounds.keys()):
                break
            self._rounds |= {state: self._round(np.identity(size)[state], is_first=False) for state in sorted(new)}
        (values, errors, floors), lefts = ends, [each.left for each in self._rounds.values()]
        # The error of a chance that is near the floor counts as a defect, and that of any other as a relative one.
        is_sure = (values > 0) & (errors - floors < demand.tolerance * values)
        relative = float(((errors - floors)[is_sure] / values[is_sure]).max(initial=0))
        defect = float(np.where(is_sure, floors, errors).sum(axis=1).max()) + max(lefts)
        matrix, lost = np.maximum(values, 0), np.maximum(values[:, size], 0)
        matrix[:, size] = 0
        self._is_met = np.isin(np.arange(size + 1), list(self._rounds))
        self.classes = np.where(self._is_met, _closed(sparse.csr_array(matrix), lost > 0), -1).astype(np.int32)
        self._chain = ExplicitChain(sparse.csr_array(matrix), lost, PeriodAccuracy(relative, defect), demand)

    def total(self, earnings: Earnings) -> Estimate:
        if (self.classes >= 0).any():
            raise NoMethodError("with timers beside a calendar it is computed only if every path comes to an end")
        return self._earned(self._until_lost, earnings)

    def long_run(self, earnings: Earnings) -> Estimate:
        return quotient(self._earned(self._cycles, earnings), self._duration)

    @cached_property
    def _until_lost(self) -> Visits:
        return self._chain.visits(self._is_met, np.identity(len(self._is_met))[-1])

    @cached_property
    def _cycles(self) -> Visits:
        """A way out that is too rare to be seen would change the long run, so the states must not have one either."""
        process, is_closed = self._process, self.classes >= 0
        repeated = [process.instants[due] for due in {each.due for each in process.schedule.cycle}]
        links = links_of([process.exponential, *process.timers.values(), *repeated])
        homes = _closed(links, np.zeros(process.size, np.bool_))[is_closed[:-1]]
        if len(np.unique(self.classes[is_closed])) != 1 or (homes < 0).any():
            raise NoMethodError("with timers beside a calendar, the long run must not depend on the way there")
        return self._chain.cycles(np.where(is_closed, 0, -1).astype(np.int32), is_closed.astype(np.float64))

    @cached_property
    def _duration(self) -> Estimate:
        return self._earned(self._cycles, Earnings(np.ones(self._process.size), {}))

    def _earned(self, visits: Visits, earnings: Earnings) -> Estimate:
        value = error = most = 0.0
        for state, each in self._rounds.items():
            own, own_error, _ = sum((self._evolution.total(part, earnings) for part in each.stretches), np.zeros(3))
            value, error = value + visits.values[state] * own, error + visits.values[state] * own_error
            most = max(most, own + own_error)
        # What is cut off a round is taken to last no longer than the stretches that were followed.
        longest = max(sum(part.length for part in each.stretches) for each in self._rounds.values())
        left = sum(visits.values[state] * each.left for state, each in self._rounds.items())
        error += visits.relative * value + visits.missing * most
        error += left * float(self._evolution.highest(earnings, longest))
        return measured(max(value, 0), error, RENEWAL | visits.method)

    def _round(self, chances: Floats, is_first: bool) -> _Round:
        evolution, schedule, size = self._evolution, self._process.schedule, self._process.size
        atoms, ends, followed = at_rest(chances), np.zeros((3, size + 1)), list[Stretch]()
        for instants in chain([schedule.opening] if is_first else [], repeat(schedule.cycle)):
            if (count := self._count + len(instants)) > _MOST_STRETCHES:
                raise UnsolvedError(f"timers are followed across at most {_MOST_STRETCHES:,} instants of a calendar")
            self._count = count
            for length, due in stretches(instants):
                followed.append(evolution.begin(atoms, evolution.ticks.of(length), followed[-1] if followed else None))
                atoms, left = evolution.cross(followed[-1], due)
                ends[:, size] += evolution.total(followed[-1], self._losses)
            ends[:, :size] += evolution.at_the_instant(followed[-1], evolution.jumps[due][:size].T.toarray())
            atoms[:size] = 0
            if left <= self._floor:
                break
        return _Round(followed, ends, left)


def _closed(links: Matrix, leaks: np.ndarray) -> Indices:
    """For each state a number of its closed class, or -1."""
    classes, entries = connected_components(links, connection="strong")[1], links.tocoo()
    leaving = entries.row[classes[entries.row] != classes[entries.col]]
    return np.where(np.isin(classes, np.append(classes[leaving], classes[leaks])), -1, classes).astype(np.int32)
