"""Long-run means and mean totals of a regenerative process, from the chain of its regenerations."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from statemodel.arrays import Floats
from statemodel.engines.ctmc.chain import once
from statemodel.engines.regenerative.paths import Paths
from statemodel.engines.regenerative.periods import Periods, Stays, earned
from statemodel.engines.regenerative.process import Earnings, Process
from statemodel.engines.regenerative.subordinated import Cut
from statemodel.model.estimate import INFINITE, ZERO, Estimate, apply, measured, quotient
from statemodel.numerics.accuracy import NEGLIGIBLE, Demand, UnsolvedError, summing_error
from statemodel.numerics.chain import unit_vector
from statemodel.numerics.embedded import (
    EmbeddedChain,
    ExplicitChain,
    Known,
    RefinedChain,
    SlowMixingError,
    TooCoarseError,
    Visits,
)
from statemodel.numerics.methods import OCCUPATION_METHODS, REGENERATIVE, SPARSE_GTH
from statemodel.numerics.skip_free import SkipFreeChain

AIM = 5e-9  # Relative, unless the user asks for less.

# Tails and series are cut where they leave this much of a period, or less if the value turns out to need it.
_EXPLICIT_DEFECT, _ITERATED_DEFECT, _LEAST_DEFECT = 1e-31, 1e-19, 1e-280
_MARGIN = 0.1  # On the next defect; and on what the stays may miss, beside what the counts do.
_SURELY_EXPLICIT = 600  # States. Up to here a long tail is integrated over full matrices, and a late cut costs little.
# Multiplications, which take a minute or two. An iteration skips most of those that it counts, as negligible.
_MOST_WORK, _MOST_ITERATED_WORK = 1e11, 5e11
_FEWEST_STEPS = 2000  # Nearly all of them are rough, and then take a small part of that work.
_SAMPLED_STARTS = 12  # Some starts lead to few states, as where a repair is soon pre-empted.
_MOST_ENTRIES = 30_000_000  # Of the full matrix of a period.
_STEPS_FOR_AN_ENTRY = 3  # That matrix costs about so many products with a vector for each entry in a row.


class Bounded(NamedTuple):
    """A value, with the part of its error that a smaller defect would remove."""

    estimate: Estimate
    removable: float


class Means:
    """A value is solved again with later cuts of the tails and series, until those no longer limit its digits."""

    def __init__(self, process: Process, demand: Demand) -> None:
        self.process, self.paths, self._demand = process, Paths(process), demand
        # What is proved about the chain that is iterated. None if its full matrix is used.
        self._known = Known() if process.size > _SURELY_EXPLICIT else None
        self._solution = self._solved(_EXPLICIT_DEFECT if self._known is None else _ITERATED_DEFECT)

    @property
    def may_last_forever(self) -> bool:
        return bool((self.paths.classes >= 0).any())

    def long_run(self, earnings: Earnings) -> Estimate:
        """Nothing may be lost."""
        if not self.paths.can_earn(earnings, for_ever=True):
            return ZERO
        return self._refined(lambda solution: solution.long_run(earnings))

    def total(self, earnings: Earnings) -> Estimate:
        """Until the process is lost, or for ever if it never is."""
        if not self.paths.can_earn(earnings, for_ever=False):
            return ZERO
        if self.paths.can_earn(earnings, for_ever=True):
            return INFINITE
        return self._refined(lambda solution: solution.total(earnings))

    def mean_square(self) -> Estimate:
        """Of the time until the process is lost, which must be certain."""
        return self._refined(_Solution.mean_square)

    def _refined(self, read: Callable[["_Solution"], Bounded]) -> Estimate:
        aim = min(AIM, self._demand.tolerance)
        while True:
            defect = self._solution.defect
            try:
                found, removable = read(self._solution)
                if removable <= max(aim * found.nearest, found.error / 4, NEGLIGIBLE) or defect <= _LEAST_DEFECT:
                    return found
                margin = found.nearest / removable
            except TooCoarseError as coarse:
                if defect <= _LEAST_DEFECT:
                    raise
                margin = coarse.margin
            except SlowMixingError:
                if not self._solution.has_matrix:
                    raise
                self._known = None
                self._solution = self._solved(min(defect, _EXPLICIT_DEFECT))
                continue
            finer = defect * aim * max(margin, defect) * _MARGIN
            self._solution = self._solved(max(finer, _LEAST_DEFECT))

    def _solved(self, defect: float) -> "_Solution":
        return _Solution(self.process, self.paths, self._demand, defect, self._known)


class _Solution:
    """With one defect."""

    def __init__(self, process: Process, paths: Paths, demand: Demand, defect: float, known: Known | None) -> None:
        self._known = known
        self._process, self._paths, self._demand, self.defect = process, paths, demand, defect
        self._transient = paths.starts & (paths.classes < 0)
        self._periods = once(lambda: Periods(process, paths.starts, Cut(defect)))
        self._early = once(lambda: self._with_stays(self._visits(process.initial)))
        self._late = once(lambda: self._with_stays(self._settled()))

    def total(self, earnings: Earnings) -> Bounded:
        return self._earned(*self._early(), earnings)

    def long_run(self, earnings: Earnings) -> Bounded:
        own, time = (self._earned(*self._late(), each) for each in (earnings, self._time))
        if not time.estimate.nearest > 2 * time.estimate.error:
            known = (each for each in (own.estimate, time.estimate) if each.nearest and each.error)
            raise TooCoarseError(min((each.nearest / each.error for each in known), default=1.0))
        mean = quotient(own.estimate, time.estimate)
        return Bounded(mean, (own.removable + mean.nearest * time.removable) / time.estimate.nearest)

    def mean_square(self) -> Bounded:
        """Twice the integral of the elapsed time, which is the age plus the lengths of the earlier periods."""
        visits, aged = self._early()[0], Periods(self._process, self._paths.starts, Cut(self.defect, power=1))
        later = self._visits(aged.step(visits.values)[0])
        own = self._earned(visits, aged.stays(visits.values), self._time, aged)
        earlier = self._earned(*self._with_stays(later), self._time)
        # A misplaced period can be followed by a whole life, whose count of periods has made the defect into `missing`.
        count = float(visits.values.sum())
        misplaced = (visits.missing + self.defect * count) * (1 + visits.missing / (self.defect * count))
        removable = own.removable + earlier.removable + misplaced * self._periods().longest ** 2
        half = apply("+", own.estimate, earlier.estimate)
        error = half.error + removable + (visits.relative + aged.accuracy.relative) * half.nearest
        return Bounded(apply("*", half._replace(error=error), Estimate(2)), 2 * removable)

    @property
    def _time(self) -> Earnings:
        return Earnings(np.ones(self._process.size), {})

    def _with_stays(self, visits: Visits) -> tuple[Visits, Stays]:
        spare, count = _MARGIN * visits.missing, float(visits.values.sum())
        stays = self._periods().stays(visits.values, max(1.0, spare / count / self.defect) if count else 1.0)
        return visits._replace(missing=visits.missing + spare), stays

    def _earned(self, visits: Visits, stays: Stays, earnings: Earnings, periods: Periods | None = None) -> Bounded:
        periods = periods or self._periods()
        value = earned(stays, earnings)
        removable = (visits.missing + self.defect * float(visits.values.sum())) * periods.most(earnings)
        relative = visits.relative + periods.accuracy.relative + summing_error(len(visits.values))
        method = REGENERATIVE | periods.method | visits.method
        return Bounded(measured(value, relative * value + removable, method), removable)

    def _visits(self, source: Floats) -> Visits:
        """To the transient states."""
        unit = float(source.sum()) or 1.0
        found = self._chain().visits(self._transient, source / unit)
        return found._replace(values=found.values * unit, missing=found.missing * unit)

    def _settled(self) -> Visits:
        """Counts in the closed classes whose times are as the chances of ending there."""
        classes, initial = np.where(self._paths.starts, self._paths.classes, -1), self._process.initial
        is_closed, count = classes >= 0, int(classes.max()) + 1
        source = initial if count == 1 and initial[is_closed].any() else is_closed.astype(np.float64)
        cycles = self._chain().cycles(classes, source * is_closed)
        if count == 1:
            return cycles
        periods, (early, _) = self._periods(), self._early()
        chances = np.bincount(classes[is_closed], (initial + periods.step(early.values)[0])[is_closed], count)
        homes = self._paths.homes
        lengths = np.bincount(homes[homes >= 0], periods.stays(cycles.values)[None][homes >= 0], count)
        factors = chances / lengths
        relative = early.relative + 2 * (cycles.relative + periods.accuracy.relative) + summing_error(len(homes))
        stray = cycles.missing + self.defect * float(cycles.values.sum())
        density = float(cycles.values.sum() / lengths.min())  # No class has more periods in a unit of time.
        missing = stray * float(factors.max()) * (1 + density * periods.longest)
        missing += (early.missing + self.defect * float(early.values.sum())) * density
        return Visits(cycles.values * factors[classes] * is_closed, relative, missing, cycles.method | early.method)

    def _chain(self) -> EmbeddedChain:
        """A large one is iterated, but for no longer than its full matrix would take, if that can be had."""
        if self._known is None:
            return self._explicit
        periods, aim = self._periods(), min(AIM, self._demand.tolerance) / 10
        if periods.queue and self._demand.forced(OCCUPATION_METHODS) in (None, SPARSE_GTH):
            return SkipFreeChain(periods.queue, periods.step, periods.accuracy, self._known)
        steps = max(int(_MOST_ITERATED_WORK / periods.work), _FEWEST_STEPS)
        if self.has_matrix:
            # A period gets nowhere in a long and narrow chain, which is then slow to settle.
            steps = 0 if self._fill**2 < self._process.size else _STEPS_FOR_AN_ENTRY * self._fill
        return RefinedChain(periods.step, periods.backward, periods.accuracy, aim, steps, self._known)

    @property
    def has_matrix(self) -> bool:
        """Whether the full matrix of a period is within reach."""
        work = _STEPS_FOR_AN_ENTRY * self._fill * self._periods().work
        return self._fill * self._process.size <= _MOST_ENTRIES and work <= _MOST_WORK

    @cached_property
    def _fill(self) -> int:
        """About the number of states in which a period can end."""
        starts = np.flatnonzero(self._paths.starts)
        places = np.linspace(0, len(starts) - 1, _SAMPLED_STARTS).astype(int)
        size, fill = self._process.size, 0
        for start in starts[places]:
            if fill * size <= _MOST_ENTRIES:
                fill = max(fill, int(np.count_nonzero(self._periods().step(unit_vector(size, start))[0])))
        return fill

    @cached_property
    def _explicit(self) -> ExplicitChain:
        if self._process.size > _SURELY_EXPLICIT and self._fill * self._process.size > _MOST_ENTRIES:
            raise UnsolvedError("it settles too slowly for its number of states and the tail of its timer")
        periods, starts = self._periods(), sparse.csr_array(sparse.diags_array(self._paths.starts.astype(np.float64)))
        matrix, lost = periods.step(starts)
        demand = Demand(max(self._demand.tolerance, 100 * AIM), self._demand.methods)
        return ExplicitChain(sparse.csr_array(matrix), lost, periods.accuracy, demand)
