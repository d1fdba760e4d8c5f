"""What happens between one regeneration and the next: the subordinated chains of a regenerative process."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache, partial, reduce
from operator import or_
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask
from statemodel.engines.regenerative.ages import Race
from statemodel.engines.regenerative.process import Earnings, Matrix, Process
from statemodel.model.distributions import Law
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.embedded import Accuracy
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.methods import EXACT, Method
from statemodel.numerics.weighted_integrals import (
    EARLIEST,
    LeakingChain,
    WeightedIntegrals,
    Weights,
    weighted_integrals,
)

Rows = Any  # A vector over states, or a sparse matrix with one in each row.
# The time in each state, under None; and under each law, how often one given timer of it ends in each state.
Stays = dict[Law | None, Floats]


class _Subordinated(Protocol):
    """The states that one period can pass through, from any of which it may begin."""

    longest: float  # Bounds the mean length of a period.

    def stays(self, starts: Rows, coarseness: float) -> Iterator[tuple[Law | None, Rows]]: ...

    def backward(self, values: Callable[[Law | None], Floats], coarseness: float) -> Floats:
        """For each start, the sum of its stays times their values."""

    def parts(self) -> list[WeightedIntegrals]:
        """Those that have been needed so far."""


class Periods:
    """With a `power` of 1, all that happens counts as much as the age at which it does."""

    def __init__(self, process: Process, defect: float, power: int = 0) -> None:
        self.process, self._defect, self._power = process, defect, power
        self._chains = [
            (np.flatnonzero(members), _subordinated(process, members, defect, power)) for members in _groups(process)
        ]
        self.longest = max(chain.longest for _, chain in self._chains)
        # A state that is never left renews itself.
        is_absorbing = (process.exponential.total() == 0) & (sum(process.running.values()) == 0)
        self._staying = sparse.csr_array(sparse.diags_array(is_absorbing.astype(np.float64)))
        self._renewals = cache(self._renewals_from)
        self.step(np.ones(process.size))  # It builds each stretch of ages that can be reached.

    @property
    def accuracy(self) -> Accuracy:
        relative = max(sum(part.relative for part in chain.parts()) for _, chain in self._chains)
        return Accuracy(relative + 4 * self.process.rate_error + 8 * ROUNDOFF, self._defect)

    @property
    def method(self) -> Method:
        return reduce(or_, (part.method for _, chain in self._chains for part in chain.parts()), EXACT)

    @property
    def work(self) -> float:
        """About the multiplications for one vector."""
        moves = self.process.exponential.renewed.nnz + self.process.size
        return float(moves + sum(part.work for _, chain in self._chains for part in chain.parts()))

    def stays(self, starts: Floats) -> Stays:
        found: Stays = defaultdict(partial(np.zeros, self.process.size))
        for members, chain in self._chains:
            for law, amounts in chain.stays(starts[members], 1):
                found[law][members] += amounts
        return found

    def step(self, starts: Rows, coarseness: float = 1) -> tuple[Rows, Any]:
        """Where the next period begins, and the chance that the process is lost in this one."""
        ends, lost = starts @ self._staying, np.zeros(starts.shape[:-1])
        for group, (members, chain) in enumerate(self._chains):
            for law, amounts in chain.stays(starts[..., members], coarseness):
                renewed, losses = self._renewals(group, law)
                ends += amounts @ renewed
                lost += amounts @ losses
        return ends, lost

    def backward(self, values: Floats, coarseness: float = 1) -> Floats:
        """For each start, the mean of some values where the next period begins."""
        means: Floats = self._staying @ values
        for group, (members, chain) in enumerate(self._chains):
            means[members] += chain.backward(partial(self._after_renewal, values, group), coarseness)
        return means

    def _after_renewal(self, values: Floats, group: int, law: Law | None) -> Floats:
        return np.asarray(self._renewals(group, law)[0] @ values)

    def _renewals_from(self, group: int, law: Law | None) -> tuple[Matrix, Floats]:
        moves, members = self.process.timers[law] if law else self.process.exponential, self._chains[group][0]
        return moves.renewed[members], moves.lost[members]

    def most(self, earnings: Earnings) -> float:
        """A bound on what a period earns on average."""
        at_ends = sum(float(amounts.max()) for amounts in earnings.at_ends.values())
        timers = int(np.max(sum(self.process.running.values())))
        return float(earnings.rates.max()) * self.longest + at_ends * timers


def earned(stays: Stays, earnings: Earnings) -> float:
    rewards: Stays = {None: earnings.rates}
    rewards.update(earnings.at_ends.items())
    return sum(float(np.sum(amounts * rewards[law])) for law, amounts in stays.items() if law in rewards)


def _groups(process: Process) -> list[Mask]:
    """States are of one kind if the same laws run in them, and kinds of one group if a period can pass between them."""
    kinds: Indices = np.zeros(process.size, np.int32)
    for counts in process.running.values():
        kinds = np.unique(kinds * (int(counts.max()) + 1) + counts, return_inverse=True)[1].astype(np.int32)
    by_kind = sparse.csr_array((np.ones(process.size), kinds, np.arange(process.size + 1)))
    links = sum(by_kind.T @ (moves.kept @ by_kind) for moves in (process.exponential, *process.timers.values()))
    count, groups = connected_components(links, directed=False)
    return [groups[kinds] == group for group in range(count)]


def _subordinated(process: Process, members: Mask, defect: float, power: int) -> _Subordinated:
    running = {law: counts[members] for law, counts in process.running.items() if counts[members].any()}
    if not running:
        return _Untimed(process.exponential.total()[members], power)
    if any(counts.min() < counts.max() for law, counts in running.items() if law.name != "fixed"):
        raise NoMethodError("a timer goes on after another one with a random time has stopped")
    return _Timed(process, members, running, defect, power)


class _Untimed:
    """Where no timer runs, a period is one stay. In a state that is never left, any length will do."""

    def __init__(self, exits: Floats, power: int) -> None:
        lengths = 1 / np.where(exits > 0, exits, exits.max() or 1.0) ** (power + 1)
        self.longest, self._lengths = float(lengths.max()), sparse.diags_array(lengths)

    def stays(self, starts: Rows, coarseness: float) -> Iterator[tuple[Law | None, Rows]]:
        yield None, starts @ self._lengths

    def backward(self, values: Callable[[Law | None], Floats], coarseness: float) -> Floats:
        return np.asarray(self._lengths @ values(None))

    def parts(self) -> list[WeightedIntegrals]:
        return []


class _Timed:
    """The same random times run in all its states, so they only weigh the ages. Fixed times cut them into stretches."""

    def __init__(self, process: Process, members: Mask, running: dict[Law, Indices], defect: float, power: int) -> None:
        self._race = Race({law: int(counts[0]) for law, counts in running.items() if law.name != "fixed"})
        self._power, exponential = power, process.exponential
        leak = (exponential.renewed.sum(axis=1) + exponential.lost)[members]
        self._chain = LeakingChain(exponential.kept[members][:, members], leak, process.rate_error)
        self._fixed = {
            law: (sparse.diags_array((counts == 0).astype(np.float64)), process.timers[law].kept[members][:, members])
            for law, counts in running.items()
            if law.name == "fixed"
        }
        edges = sorted({Fraction(age) for law in running if law.is_bounded for age in law.values} - {Fraction(0)})
        self._defect = defect / (len(edges) + 2) / (len(running) + 2)
        reach, self.longest = self._race.reach(float(_last_age(running)), self._defect, power)
        self._ages = [Fraction(0), *(age for age in edges if float(age) <= reach)]
        if float(self._ages[-1]) < reach:
            self._ages.append(Fraction(reach))
        self._stretches: dict[int, WeightedIntegrals] = {}

    def parts(self) -> list[WeightedIntegrals]:
        return list(self._stretches.values())

    def stays(self, starts: Rows, coarseness: float) -> Iterator[tuple[Law | None, Rows]]:
        if not self._power:
            yield from ((law, share * starts) for law, share in zip(self._race.counts, self._at_once(), strict=True))
        for number, end in enumerate(self._ages[1:]):
            if not starts.sum():
                return
            *sums, starts = self._stretch(number).of(starts, coarseness)
            yield from zip([None, *self._race.counts], sums, strict=True)
            for law in self._ending_at(end):
                others, kept = self._fixed[law]
                yield law, (starts - starts @ others) * self._weight_at_end(number)
                starts = starts @ others + starts @ kept

    def backward(self, values: Callable[[Law | None], Floats], coarseness: float) -> Floats:
        during = [values(law) for law in (None, *self._race.counts)]
        later = np.zeros(len(during[0]))
        for number in sorted(self._stretches, reverse=True):
            for law in reversed(self._ending_at(self._ages[number + 1])):
                others, kept = self._fixed[law]
                later = others @ later + kept @ later + values(law) * self._weight_at_end(number)
            later = self._stretches[number].backward([*during, later], coarseness)
        return later + sum(share * each for share, each in zip(self._at_once(), during[1:], strict=True))

    def _ending_at(self, age: Fraction) -> list[Law]:
        return [law for law in self._fixed if law.values[0] == age]

    def _stretch(self, number: int) -> WeightedIntegrals:
        if number not in self._stretches:
            start, end = self._ages[number : number + 2]

            def at(elapsed: Floats) -> Ball:
                return self._race.weights(start, elapsed).scaled((float(start) + elapsed) ** self._power)

            is_end_needed = end < self._ages[-1] or self._ending_at(end)
            weights = Weights(at, float(end - start), self._race.scale, 1.0 if is_end_needed else 0.0)
            self._stretches[number] = weighted_integrals(self._chain, weights, self._defect)
        return self._stretches[number]

    @cache  # noqa: B019
    def _at_once(self) -> Floats:
        """The chances of an end before the first integral begins."""
        return self._race.ended_by(float(self._ages[1]) * EARLIEST)

    @cache  # noqa: B019
    def _weight_at_end(self, number: int) -> float:
        start, end = self._ages[number : number + 2]
        return float(self._race.weights(start, np.array([float(end - start)])).value[0, 0]) * float(end) ** self._power


def _last_age(running: dict[Law, Indices]) -> Fraction | float:
    """By which every period has ended."""
    sure = [Fraction(law.values[-1]) for law, counts in running.items() if law.is_bounded and counts.all()]
    if sure or not all(law.is_bounded for law in running):
        return min(sure, default=np.inf)
    return max(Fraction(law.values[-1]) for law in running)
