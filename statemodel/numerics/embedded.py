"""A chain that is seen only once a period: how often a period begins in each state.

The matrix T of one period is known as a product with a vector, or else in full. Its rows may be slightly off, as they
are when a series or a tail is cut short, and the errors allow for that. Every count is taken between two visits to a
busy state, so the work does not grow as failures become rarer.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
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
_FIRST_SLACK, _TIGHTENING = 4e-3, 0.98  # The first periods may misplace more, which adds up to 0.2.
# Rough periods may each misplace this share of a residual. They go on until the terms have fallen to the second share,
# and are needless once full periods may misplace the third.
_ROUGH, _GAIN, _LAST_ROUGH = 1e-3, 1e-5, 1e-6
_ROUGH_STEPS = 200  # A chain that takes more to gain so much is better served by the geometric rest.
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


@dataclass(frozen=True)
class Known:
    """What a solution with a smaller defect can take over, by the states in which periods are counted."""

    longest: dict[bytes, float] = field(default_factory=dict)
    popularity: dict[bytes, Floats] = field(default_factory=dict)
    sums: dict[bytes, tuple[Floats, int]] = field(default_factory=dict)  # A part of a series, and the periods in it.


class EmbeddedChain(ABC):
    def __init__(self, step: Step, accuracy: PeriodAccuracy, known: Known | None) -> None:
        self.step, self.accuracy, self._known = step, accuracy, known or Known()

    @abstractmethod
    def _longest(self, members: Mask) -> float:
        """A bound, for any start, on the mean number of periods before the states are left."""

    @abstractmethod
    def _counted(self, members: Mask, source: Floats, longest: float) -> Visits:
        """From a source among some states, the periods that begin before those are left."""

    @abstractmethod
    def _popularity(self, members: Mask, source: Floats) -> Floats:
        """Roughly where the chain is after a while."""

    def visits(self, members: Mask, source: Floats) -> Visits:
        """Until the given states are left, which must be certain."""
        source = source * members
        if not source.any():
            return Visits(source, 0.0, 0.0, EXACT)
        hub = np.zeros(len(members), np.bool_)
        hub[self._popular(members, source).argmax()] = True
        solve = partial(self._until_leaving, members & ~hub)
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
        popular = np.argsort(-self._popular(members, source), kind="stable")
        hubs[popular[np.unique(classes[popular], return_index=True)[1]]] = True
        hubs &= members
        return self._cycle(partial(self._until_leaving, members & ~hubs), hubs)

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

    def _popular(self, members: Mask, source: Floats) -> Floats:
        if (key := _key(members)) not in self._known.popularity:
            self._known.popularity[key] = self._popularity(members, source)
        return self._known.popularity[key]

    def _until_leaving(self, members: Mask, source: Floats) -> Visits:
        """What a period misplaces can go on for the longest mean number of periods, as can a misplaced source."""
        if not members.any():
            return Visits(0 * source, 0.0, 0.0, EXACT)
        longest = self._known.longest.get(_key(members)) or self._longest(members)
        share = self.accuracy.defect * longest
        if not share < 0.1:
            raise TooCoarseError(0.1 / share)
        self._known.longest[_key(members)], source = longest, source * members
        visits = self._counted(members, source, longest) if source.any() else Visits(source, 0.0, 0.0, EXACT)
        return visits._replace(missing=2 * (visits.missing + 2 * share * (1 + float(visits.values.sum()))))


class TooCoarseError(UnsolvedError):
    """The defect of a period hides what is asked for. `margin` is a value over its error."""

    def __init__(self, margin: float) -> None:
        super().__init__("some of its events are too rare for the range of floating-point numbers")
        self.margin = margin


class SlowMixingError(UnsolvedError):
    def __init__(self) -> None:
        super().__init__("it settles too slowly for its number of states")


class EliminatedChain(EmbeddedChain):
    @abstractmethod
    def _solved(self, members: Mask, source: Floats, leak: float) -> Visits:
        """With a further chance in each period of being lost."""

    def visits(self, members: Mask, source: Floats) -> Visits:
        """Elimination does not mind how rare the failures are."""
        return self._until_leaving(members, source)

    def _longest(self, members: Mask) -> float:
        return 2 * float(self._counted(members, members.astype(np.float64), np.inf).values.sum())

    def _counted(self, members: Mask, source: Floats, longest: float) -> Visits:
        # The defect also leaks, so that the chain drains where its last way out has underflowed.
        return self._solved(members, source, self.accuracy.defect)

    def _popularity(self, members: Mask, source: Floats) -> Floats:
        return self._solved(members, source, _PATIENCE).values


class ExplicitChain(EliminatedChain):
    """By the solvers for a CTMC, which take a period's chances as rates."""

    def __init__(
        self, matrix: Any, lost: Floats, accuracy: PeriodAccuracy, demand: Demand, known: Known | None = None
    ) -> None:
        """`matrix` is a `scipy.sparse.csr_array`."""
        super().__init__(lambda start, _: (start @ matrix, float(start @ lost)), accuracy, known)
        entries = matrix.tocoo()
        moves = (entries.row != entries.col) & (entries.data > UNDERFLOW)
        starts = np.searchsorted(entries.row[moves], np.arange(len(lost) + 1))
        targets = entries.col[moves].astype(np.int32)
        self._transitions = Transitions(starts, targets, entries.data[moves], accuracy.relative, False)
        self._lost, self._demand = lost, demand
        self._factored: tuple[tuple[bytes, float], Occupation] | None = None  # Only the last, since they can be large.

    def _solved(self, members: Mask, source: Floats, leak: float) -> Visits:
        demand = Demand(_STEADY, self._demand.methods) if leak == _PATIENCE != self.accuracy.defect else self._demand
        if not self._factored or self._factored[0] != (_key(members), leak):
            chain = self._transitions.within(members_of(members)).leaking(self._lost[members] + leak)
            self._factored = (_key(members), leak), Occupation(chain, demand)
        values = np.zeros(len(source))
        values[members], relative, floor, method = self._factored[1].solve(source[members], min(demand.tolerance, 1e-9))
        return Visits(values, relative, floor * int(members.sum()), method)


class IteratedChain(EmbeddedChain):
    """By the series source·(I + T + T² + …), whose rest is geometric once its terms fall at one rate in all states."""

    def __init__(
        self, step: Step, accuracy: PeriodAccuracy, aim: float, most_steps: int, known: Known | None = None
    ) -> None:
        super().__init__(step, accuracy, known)
        self._aim, self._steps_left = aim, most_steps
        self._backward: Backward | None = None  # Without it, errors are overstated by about the number of states.

    def _counted(self, members: Mask, source: Floats, longest: float) -> Visits:
        return self._summed(members, source, longest, np.zeros(len(source)))

    def _popularity(self, members: Mask, source: Floats) -> Floats:
        term: Floats = source / source.sum()
        for _ in range(_SCOUTING):
            before, term = term, self._next(term, members, _SLACK)
            term /= term.sum()
            if abs(term.max() - before[term.argmax()]) < _STEADY * term.max():
                break
        return term

    def _longest(self, members: Mask) -> float:
        term, total, misplaced = members.astype(np.float64), np.zeros(len(members)), 0.0
        largest = np.max if self._backward else np.sum
        slack = _FIRST_SLACK
        while mass := float(term.sum()):
            slack = max(_SLACK, slack * _TIGHTENING)
            following = self._next(term, members, slack, is_backward=True)
            ratio, misplaced = float(following.sum()) / mass, misplaced + slack
            # The sum so far, with or without a geometric rest, solves the equations for a source of 1 less an excess.
            for share in (0.0, ratio) if ratio < 1 else (0.0,):
                excess = misplaced + (float((following - share * term).max()) + slack) / (1 - share)
                if excess < _WIDEST_EXCESS:
                    return float(largest(total + term / (1 - share))) / (1 - excess)
            term, total = following, total + term
        return float(largest(total)) / (1 - misplaced)

    def _summed(self, members: Mask, term: Floats, longest: float, total: Floats) -> Visits:
        """Goes on from a `total` of the earlier terms."""
        count, defect = 0, self.accuracy.defect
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
        staying = _LAZINESS * term * (term > UNDERFLOW)
        return staying + (1 - _LAZINESS) * self._period(term, members, slack, is_backward)

    def _period(self, term: Floats, members: Mask, slack: float, is_backward: bool = False) -> Floats:
        """`slack` is how much may be misplaced in all."""
        if not self._steps_left:
            raise SlowMixingError
        self._steps_left -= 1
        progress.report(f"periods on {len(term):,} states: at most {self._steps_left:,} more")
        if is_backward and self._backward:
            ends = self._backward(term, max(1.0, slack / self.accuracy.defect / float(term.max())))
        else:
            ends, _ = self.step(term, max(1.0, slack / self.accuracy.defect / float(term.sum())))
        return ends * (members & (ends > UNDERFLOW))  # Arithmetic on subnormal numbers is slow.


class RefinedChain(IteratedChain):
    """For periods that cost far less when they are taken roughly, as they do under a long tail.

    Rough periods add up the series, and now and then one full period finds what they have left out, as a residual.
    """

    def __init__(
        self, step: Step, backward: Backward, accuracy: PeriodAccuracy, aim: float, most_steps: int, known: Known
    ) -> None:
        super().__init__(step, accuracy, aim, most_steps, known)
        self._backward = backward

    def _counted(self, members: Mask, source: Floats, longest: float) -> Visits:
        key, defect = _key(members) + _key(source >= source.max() / 2), self.accuracy.defect
        total, count = self._known.sums.pop(key, (0 * source, 0))
        rounding, waived, excess = self.accuracy.relative / 4 + 64 * ROUNDOFF, 0.0, 0.0
        term, wanted, is_taken_over, is_quick = source, source, count > 0, True
        while True:
            if count:
                term = wanted + self._period(total, members, 0) - total
                # So much may be rounding. It stays out of the later residuals too, so that it cannot pile up in them.
                noise = np.clip(term, -rounding * total, rounding * total)
                wanted, term, waived = wanted - noise, term - noise, waived + rounding
                excess, term = -float(term[term < 0].sum()), np.maximum(term, 0)
                if is_taken_over and excess > defect * float(total.sum()):
                    return self._counted(members, source, longest)
            mass, is_taken_over = float(term.sum()), False
            if not is_quick or mass * _LAST_ROUGH <= defect * float(total.sum()):
                break
            for _ in range(_ROUGH_STEPS):
                term, total, count = self._period(term, members, _ROUGH * mass), total + term, count + 1
                if is_quick := term.sum() <= _GAIN * mass:
                    break
        self._known.sums[key] = total, count
        found = self._summed(members, term, longest, total / (1 - _LAZINESS))
        # No path in the sum has more periods than `count`, and each of them may be off as the residual is.
        relative = found.relative + (waived + self.accuracy.relative) * count
        return found._replace(relative=relative, missing=found.missing + excess * longest)


def _key(states: Mask) -> bytes:
    return np.packbits(states).tobytes()


def _missing(
    gaps: Floats, term: Floats, rest: Floats, values: Floats, share: float, relative: float, longest: float
) -> float:
    """The geometric `rest` is off by gaps·(I + T + …). That is a `share` of itself where the gaps are a share of the
    term, and the other gaps last for at most `longest` periods. What is within `relative` of the values is left out."""
    beyond = longest * float(np.maximum(gaps - share * term, 0).sum()) / (1 - share)
    return beyond + float(np.maximum(share / (1 - share) * rest - 2 * relative * values, 0).sum())
