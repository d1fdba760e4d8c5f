"""A chain that is seen only once a period: how often a period begins in each state.

The matrix T of one period is known as a product with a vector, or else in full. Its rows may be slightly off, as they
are when a series or a tail is cut short, and the errors allow for that. Every count is taken between two visits to a
busy state, so the work does not grow as failures become rarer.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask
from statemodel.numerics.accuracy import UNDERFLOW, Demand, UnsolvedError, summing_error
from statemodel.numerics.chain import Transitions, members_of
from statemodel.numerics.methods import EXACT, POWER, Method
from statemodel.numerics.occupation import Occupation

_LAZINESS = 0.125  # The share of an iterate that stays where it is, which keeps a periodic chain from swinging.
_SCOUTING, _STEADY = 300, 0.02  # The most periods in the search for a busy state, and the change that ends it.
_SLACK, _WIDEST_EXCESS = 1e-6, 0.9  # What a period may misplace, and a source lack, where counts are only bounded.
_TRIED_EVERY = 4  # Terms. Bounding the rest of a series costs about as much as a quick period.
_SLOWEST_FALL = 0.5  # Of the terms over the longest mean count. In the end it is at least 1.
_PATIENCE = 1e-30  # A leak in each period that leaves a chain the time to settle.
_TAIL_ERRORS = (1e-4, 1e-2, 0.5)  # The relative errors that are tried for the rest of a series, beside the aim.


class Visits(NamedTuple):
    """Mean counts. They are off by `relative` each, and by `missing` in all."""

    values: Floats
    relative: float
    missing: float
    method: Method


class PeriodAccuracy(NamedTuple):
    """Of the matrix of a period."""

    relative: float  # Of each entry.
    defect: float  # Beside that, the errors in a row add up to no more than this.


# From the chances at the start of a period to those at the start of the next, and the chance of being lost in it.
# The second argument is a factor of 1 or more by which the defect may grow, if that saves work.
Step = Callable[[Floats, float], tuple[Floats, float]]
# The product from the other side: for each start, the mean of some values at the start of the next period.
Backward = Callable[[Floats, float], Floats]


class EmbeddedChain(ABC):
    def __init__(self, step: Step, accuracy: PeriodAccuracy) -> None:
        self.step, self.accuracy = step, accuracy

    @abstractmethod
    def _until_leaving(self, members: Mask) -> Callable[[Floats], Visits]:
        """Counts, from a source among some states, the periods that begin before those are left."""

    @abstractmethod
    def _popularity(self, members: Mask, source: Floats) -> Floats:
        """Roughly where the chain is after a while."""

    def visits(self, members: Mask, source: Floats) -> Visits:
        """Until the given states are left, which must be certain."""
        source = source * members
        if not source.any():
            return Visits(source, 0.0, 0.0, EXACT)
        hub = np.zeros(len(members), np.bool_)
        hub[self._popularity(members, source).argmax()] = True
        solve = self._until_leaving(members & ~hub)
        first, cycle = solve(source * ~hub), self._cycle(solve, hub)
        arrival, arrival_error = self._arrivals(first, hub, with_lost=False)
        leak, leak_error = self._arrivals(cycle, ~members, with_lost=True)
        if not leak > 2 * leak_error:
            raise TooCoarseError(leak / leak_error)
        cycles = (arrival + float(source[hub].sum())) / leak
        relative = first.relative + 2 * (cycle.relative + self.accuracy.relative)
        cycles_error = (arrival_error + cycles * leak_error) / leak
        missing = first.missing + 2 * (cycles * cycle.missing + cycles_error * float(cycle.values.sum()))
        return Visits(first.values + cycles * cycle.values, relative, missing, first.method | cycle.method)

    def cycles(self, classes: Indices, source: Floats) -> Visits:
        """In each closed class, between two visits to one of its states. `source` should reach them all."""
        members, hubs = classes >= 0, np.zeros(len(classes), np.bool_)
        popular = np.argsort(-self._popularity(members, source), kind="stable")
        hubs[popular[np.unique(classes[popular], return_index=True)[1]]] = True
        hubs &= members
        return self._cycle(self._until_leaving(members & ~hubs), hubs)

    def _cycle(self, solve: Callable[[Floats], Visits], hubs: Mask) -> Visits:
        """The periods that begin in the hubs, and those that follow before the next such one."""
        own = hubs.astype(np.float64)
        later = solve(self.step(own, 1)[0] * ~hubs)
        return later._replace(values=later.values + own, relative=later.relative + self.accuracy.relative)

    def _arrivals(self, visits: Visits, states: Mask, *, with_lost: bool) -> tuple[float, float]:
        """How often the periods end in some states, and the error of that beside a relative one."""
        if not visits.values.any():
            return 0.0, 0.0
        ends, lost = self.step(visits.values, 1)
        error = visits.missing + self.accuracy.defect * float(visits.values.sum())
        return float(ends[states].sum()) + (lost if with_lost else 0.0), error

    def _with_defect(self, visits: Visits, longest: float) -> Visits:
        """What a period misplaces can go on for the `longest` mean number of periods, as can a misplaced source."""
        share = self.accuracy.defect * longest
        if not share < 0.1:
            raise TooCoarseError(0.1 / share)
        return visits._replace(missing=2 * (visits.missing + 2 * share * (1 + float(visits.values.sum()))))


class TooCoarseError(UnsolvedError):
    """The defect of a period hides what is asked for. `margin` is a value over its error."""

    def __init__(self, margin: float) -> None:
        super().__init__("some of its events are too rare for the range of floating-point numbers")
        self.margin = margin


class SlowMixingError(UnsolvedError):
    def __init__(self) -> None:
        super().__init__("it settles too slowly for its number of states")


class ExplicitChain(EmbeddedChain):
    """By the solvers for a CTMC, which take a period's chances as rates."""

    def __init__(self, matrix: Any, lost: Floats, accuracy: PeriodAccuracy, demand: Demand) -> None:
        """`matrix` is a `scipy.sparse.csr_array`."""
        super().__init__(lambda start, _: (start @ matrix, float(start @ lost)), accuracy)
        entries = matrix.tocoo()
        moves = (entries.row != entries.col) & (entries.data > UNDERFLOW)
        starts = np.searchsorted(entries.row[moves], np.arange(len(lost) + 1))
        targets = entries.col[moves].astype(np.int32)
        self._transitions = Transitions(starts, targets, entries.data[moves], accuracy.relative, False)
        self._lost, self._demand = lost, demand

    def visits(self, members: Mask, source: Floats) -> Visits:
        """Elimination does not mind how rare the failures are."""
        return self._until_leaving(members)(source * members)

    def _until_leaving(self, members: Mask) -> Callable[[Floats], Visits]:
        if not members.any():
            return lambda source: Visits(0 * source, 0.0, 0.0, EXACT)
        # The defect also leaks, so that the chain drains where its last way out has underflowed.
        solve = self._solver(members, self.accuracy.defect, self._demand)
        longest = 2 * float(solve(members.astype(np.float64)).values.sum())
        return lambda source: self._with_defect(solve(source), longest)

    def _popularity(self, members: Mask, source: Floats) -> Floats:
        return self._solver(members, _PATIENCE, Demand(_STEADY, self._demand.methods))(source).values

    def _solver(self, members: Mask, leak: float, demand: Demand) -> Callable[[Floats], Visits]:
        chain = self._transitions.within(members_of(members)).leaking(self._lost[members] + leak)
        occupation = Occupation(chain, demand)

        def solve(source: Floats) -> Visits:
            values = np.zeros(len(source))
            if not source[members].any():
                return Visits(values, 0.0, 0.0, EXACT)
            values[members], relative, floor, method = occupation.solve(source[members], min(demand.tolerance, 1e-9))
            return Visits(values, relative, floor * chain.size, method)

        return solve


class IteratedChain(EmbeddedChain):
    """By the series source·(I + T + T² + …), whose rest is geometric once its terms fall at one rate in all states."""

    def __init__(
        self,
        step: Step,
        accuracy: PeriodAccuracy,
        aim: float,
        most_steps: int,
        backward: Backward | None = None,
        bounds: dict[bytes, float] | None = None,
    ) -> None:
        """Without `backward`, errors are overstated by about the number of states, and so take longer to meet.

        `bounds` keeps what is proved about the chain, for a later solution with a smaller defect.
        """
        super().__init__(step, accuracy)
        self._aim, self._steps_left, self._backward = aim, most_steps, backward
        self._bounds = {} if bounds is None else bounds

    def _until_leaving(self, members: Mask) -> Callable[[Floats], Visits]:
        if (key := np.packbits(members).tobytes()) not in self._bounds:
            self._bounds[key] = self._longest(members)
        longest = self._bounds[key]
        return lambda source: self._with_defect(self._summed(members, source * members, longest), longest)

    def _popularity(self, members: Mask, source: Floats) -> Floats:
        term: Floats = source / source.sum()
        for _ in range(_SCOUTING):
            before, term = term, self._next(term, members, _SLACK)
            term /= term.sum()
            if abs(term.max() - before[term.argmax()]) < _STEADY * term.max():
                break
        return term

    def _longest(self, members: Mask) -> float:
        """A bound, for any start, on the mean number of periods before the states are left."""
        term, total, misplaced = members.astype(np.float64), np.zeros(len(members)), 0.0
        largest = np.max if self._backward else np.sum
        while mass := float(term.sum()):
            following = self._next(term, members, _SLACK, is_backward=self._backward is not None)
            ratio, misplaced = float(following.sum()) / mass, misplaced + _SLACK
            # The sum so far, with or without a geometric rest, solves the equations for a source of 1 less an excess.
            for share in (0.0, ratio) if ratio < 1 else (0.0,):
                excess = misplaced + (float((following - share * term).max()) + _SLACK) / (1 - share)
                if excess < _WIDEST_EXCESS:
                    return float(largest(total + term / (1 - share))) / (1 - excess)
            term, total = following, total + term
        return float(largest(total)) / (1 - misplaced)

    def _summed(self, members: Mask, term: Floats, longest: float) -> Visits:
        total, count, defect = np.zeros(len(term)), 0, self.accuracy.defect
        while term.any():
            # A term that has decayed needs fewer digits.
            following, count = self._next(term, members, defect * float(total.sum())), count + 1
            ratio = float(following.sum() / term.sum())
            # A slower fall than the bound allows is rounding, in terms that have not yet come to a way out.
            if (1 - ratio) * longest > _SLOWEST_FALL and not count % _TRIED_EVERY:
                rest = term / (1 - ratio)
                values, gaps = total + rest, abs(following - ratio * term) / (1 - ratio)
                rounding = 2 * (count + 1 / (1 - ratio)) * (self.accuracy.relative + 4 * ROUNDOFF)
                relative = max(self._aim, rounding)
                shares = (share for share in (relative, *_TAIL_ERRORS) if share < 1)
                missing = min(_missing(gaps, term, rest, values, share, relative, longest) for share in shares)
                misplaced = count * defect * longest * float(total.sum()) * (1 + 1 / (1 - ratio) / count)
                if missing <= max(misplaced, defect * longest * float(values.sum())):
                    error = 2 * relative + rounding + summing_error(len(term))
                    return Visits(values * (1 - _LAZINESS), error, missing + misplaced, POWER)
            term, total = following, total + term
        rounding = 2 * count * (self.accuracy.relative + 4 * ROUNDOFF)
        return Visits(total * (1 - _LAZINESS), rounding, count * defect * longest * float(total.sum()), POWER)

    def _next(self, term: Floats, members: Mask, slack: float, is_backward: bool = False) -> Floats:
        """`slack` is how much may be misplaced in all."""
        if not self._steps_left:
            raise SlowMixingError
        self._steps_left -= 1
        progress.report(f"periods on {len(term):,} states: at most {self._steps_left:,} more")
        if is_backward and self._backward:
            ends = self._backward(term, max(1.0, slack / self.accuracy.defect / float(term.max())))
        else:
            ends, _ = self.step(term, max(1.0, slack / self.accuracy.defect / float(term.sum())))
        following: Floats = _LAZINESS * term + (1 - _LAZINESS) * members * ends
        following[following < UNDERFLOW] = 0  # Arithmetic on subnormal numbers is slow.
        return following


def _missing(
    gaps: Floats, term: Floats, rest: Floats, values: Floats, share: float, relative: float, longest: float
) -> float:
    """The geometric `rest` is off by gaps·(I + T + …). That is a `share` of itself where the gaps are a share of the
    term, and the other gaps last for at most `longest` periods. What is within `relative` of the values is left out."""
    beyond = longest * float(np.maximum(gaps - share * term, 0).sum()) / (1 - share)
    return beyond + float(np.maximum(share / (1 - share) * rest - 2 * relative * values, 0).sum())
