"""One period of a regenerative process, from a regeneration to the next, put together from its subordinated chains."""

from collections import defaultdict
from functools import cache, cached_property, partial, reduce
from operator import or_
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask
from statemodel.engines.regenerative.hazards import by_hazards
from statemodel.engines.regenerative.process import Earnings, Matrix, Process
from statemodel.engines.regenerative.subordinated import Cut, Rows, Subordinated, Timed, Untimed, Weighted
from statemodel.model.distributions import Law
from statemodel.numerics.embedded import PeriodAccuracy
from statemodel.numerics.methods import EXACT, Method
from statemodel.numerics.skip_free import DOWN, LOST, ONWARD, SAME, UP, Queue

# The time in each state, under None; and under each law, how often one given timer of it ends in each state.
Stays = dict[Law | None, Floats]


class Periods:
    def __init__(self, process: Process, starts: Mask, cut: Cut) -> None:
        """`starts` are the states in which a period can begin."""
        self.process, self._defect = process, cut.defect
        self._chains = [(np.flatnonzero(each), _subordinated(process, each, starts, cut)) for each in _groups(process)]
        self.longest = max(chain.longest for _, chain in self._chains)
        # A state that is never left renews itself.
        is_absorbing = (process.exponential.total() == 0) & (sum(process.running.values()) == 0)
        self._staying = is_absorbing.astype(np.float64)
        self._renewals = cache(self._renewals_from)

    @property
    def accuracy(self) -> PeriodAccuracy:
        relative = max(chain.relative for _, chain in self._chains)
        return PeriodAccuracy(relative + 4 * self.process.rate_error + 8 * ROUNDOFF, self._defect)

    @property
    def method(self) -> Method:
        return reduce(or_, (chain.method for _, chain in self._chains), EXACT)

    @property
    def work(self) -> float:
        """About the multiplications for one vector."""
        moves = self.process.exponential.renewed.nnz + self.process.size
        return float(moves + sum(chain.work for _, chain in self._chains))

    def stays(self, starts: Floats, coarseness: float = 1) -> Stays:
        found: Stays = defaultdict(partial(np.zeros, self.process.size))
        for members, chain in self._chains:
            for law, amounts in chain.stays(starts[members], coarseness):
                found[law][members] += amounts
        return found

    def step(self, starts: Rows, coarseness: float = 1) -> tuple[Rows, Any]:
        """Where the next period begins, and the chance that the process is lost in this one."""
        ends, lost = starts * self._staying, np.zeros(starts.shape[:-1])
        for group, (members, chain) in enumerate(self._chains):
            for law, amounts in chain.stays(starts[..., members], coarseness):
                _, by_target, losses = self._renewals(group, law)
                if by_target.nnz:
                    ends += (by_target @ amounts.T).T
                lost += amounts @ losses
        return ends, lost

    def backward(self, values: Floats, coarseness: float = 1) -> Floats:
        """For each start, the mean of some values where the next period begins."""
        means: Floats = self._staying * values
        for group, (members, chain) in enumerate(self._chains):
            means[members] += chain.backward(partial(self._after_renewal, values, group), coarseness)
        return means

    def _after_renewal(self, values: Floats, group: int, law: Law | None) -> Floats:
        return np.asarray(self._renewals(group, law)[0] @ values)

    def _renewals_from(self, group: int, law: Law | None) -> tuple[Matrix, Matrix, Floats]:
        moves, members = self.process.timers[law] if law else self.process.exponential, self._chains[group][0]
        renewed = moves.renewed[members]
        return renewed, renewed.T, moves.lost[members]

    @cached_property
    def queue(self) -> Queue | None:
        """If the states are places in a row, in their order, and there is one timer."""
        process, timed = self.process, [each for each in self._chains if not isinstance(each[1], Untimed)]
        if len(timed) != 1 or not isinstance(timed[0][1], Weighted) or not (found := timed[0][1].as_one_series()):
            return None
        members, (law, series, shares) = timed[0][0], found
        moves, jumps = np.zeros((process.size, 2, 5)), np.zeros((process.size, 2))
        for stay, own in enumerate((process.exponential, process.timers[law])):
            moves[:, stay, SAME], moves[:, stay, LOST] = own.renewed.diagonal(), own.lost
            moves[1:, stay, DOWN], moves[:-1, stay, UP] = own.renewed.diagonal(-1), own.renewed.diagonal(1)
            moves[:-1, stay, ONWARD] = own.kept.diagonal(1)
            links = own.kept.count_nonzero() - np.count_nonzero(own.kept.diagonal()) + own.renewed.count_nonzero()
            if links > np.count_nonzero(moves[:, stay, [DOWN, SAME, UP, ONWARD]]):
                return None
        jumps[members, 0], jumps[members[:-1], 1] = series.jump.diagonal(), series.jump.diagonal(1)
        untimed = np.where(process.running[law] > 0, 0.0, self.stays(1.0 * (process.running[law] == 0))[None])
        return Queue(moves, untimed, jumps, shares, series.errors[:2])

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


def _subordinated(process: Process, members: Mask, starts: Mask, cut: Cut) -> Subordinated:
    running = {law: counts[members] for law, counts in process.running.items() if counts[members].any()}
    if not running:
        return Untimed(process.exponential.total()[members], cut)
    if all(counts.min() == counts.max() for law, counts in running.items() if law.name != "fixed"):
        return Weighted(Timed(process, members, running, cut))
    return by_hazards(Timed(process, members, running, cut), starts[members])
