"""A Markov chain for a model with calendar rules or a random start, exact for every property without a time bound.

Uniformised at a rate L, a stretch of length T between two instants is a Poisson number N of steps, with mean L·T, and
the mean time spent after step n is P(N > n) / L. So the clock counts steps, and ends the stretch after step n at the
rate L·P(N = n) / P(N > n). Each path of states then has its true probability, and each state its true mean time. The
stretch's length is right only on average, so a measure's time is made an instant, and labelled.
"""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from statemodel.arrays import Floats, Mask
from statemodel.diagnostics import command, error
from statemodel.export.chain import Chain, Column, Moment, Reward
from statemodel.model.expressions import EventRate, Expression
from statemodel.model.numbers import Number
from statemodel.model.schedule import Due, Schedule
from statemodel.statespace.graph import Graph

_MOST_STATES, _STATES_FOR_TIMES = 5_000_000, 1_000_000
_NEGLECTED = 1e-30  # The chance of more steps in a stretch than are counted.
_LONGEST_PATH = 40  # Further steps, so that states which take so many to reach keep their digits too.


class _Stretch(NamedTuple):
    start: Fraction
    length: Fraction | None
    due: Due  # At its end.


class ClockedChain(Chain):
    def __init__(self, graph: Graph, times: Iterable[Number], max_states: int) -> None:
        """Of the times, the earliest are kept, as far as the chain stays of a moderate size."""
        super().__init__(graph)
        if not graph.schedule.is_complete:
            raise error(graph.schedule.shortfall, help="a chain needs periods with a small common multiple")
        self.is_random = len(graph.initial) > 1
        self._pace = 1.0625 * float(self._timed.sum(axis=1).max()) or 1.0
        self._limit = min(max_states, _MOST_STATES)
        ordered = sorted({Fraction(time) for time in times})
        self.times = {time for earlier, time in enumerate(ordered) if self._is_near(time, earlier)}
        self._stretches, repeated = _stretches(graph.schedule, self.times)
        self._numbers = {each.start: number for number, each in enumerate(self._stretches)}
        endings = self._all_endings()
        self._first_steps = np.cumsum([0, *map(len, endings)])
        rates = self._product(endings, repeated)
        kept = np.sort(csgraph.breadth_first_order(rates, 0, return_predecessors=False))
        self.rates = rates[kept][:, kept].sorted_indices()
        # The state that draws the initial one stands a step before the first.
        self._step, self._state = np.divmod(kept - self.is_random, graph.size)
        self._stretch = np.searchsorted(self._first_steps, self._step, side="right") - 1
        self._ending = np.concatenate([*endings, [0]])[self._step]

    @property
    def size(self) -> int:
        return len(self._state)

    def mask(self, condition: Expression | Moment) -> Mask:
        if not isinstance(condition, Moment):
            return np.asarray(self.graph.mask(condition)[self._state] & (self._step >= 0))
        first = 0 if condition.kind == "start" else self._first_steps[self._numbers[Fraction(condition.time)]]
        return np.asarray(self._step == first if condition.kind == "at" else self._step < first)

    def values(self, reward: Reward) -> Floats:
        values: Floats = super().values(reward)[self._state] * (self._step >= 0)
        if reward.time is not None:  # Each of these states is met once at most, and its mean stay cancels out.
            return np.asarray(values * self.mask(Moment("at", reward.time)) * (self._pace + self._ending))
        if reward.kind == "exits":
            inside = self.mask(reward.subject)
            return np.asarray(inside * (self.rates @ (~inside * 1.0)))
        if isinstance(reward.subject, EventRate):
            rules = self.graph.rules_of(reward.subject)
            for due, jumps in self.graph.jumps.items():
                counts = np.zeros(self.graph.size)
                counts[list(jumps)] = [sum(jump.counts.get(rule, 0) for rule in rules) for jump in jumps.values()]
                is_due = np.array([each.due == due for each in self._stretches])[self._stretch]
                values += is_due * self._ending * counts[self._state]
        return values

    def columns(self) -> Iterator[Column]:
        yield Column("clock step", self._step)
        yield from (each._replace(values=each.values[self._state]) for each in super().columns())

    def _is_near(self, time: Fraction, earlier: int) -> bool:
        schedule = self.graph.schedule
        instants = earlier + sum(each.time <= time for each in schedule.opening)
        if schedule.cycle and time > schedule.start:
            instants += len(schedule.cycle) * math.ceil((time - schedule.start) / schedule.cycle[-1].time)
        budget = min(self._limit // 2, _STATES_FOR_TIMES) / self.graph.size
        return instants < budget and self._pace * time + 2 * _LONGEST_PATH * instants <= budget

    def _all_endings(self) -> list[Floats]:
        """For each stretch, the rate at which it ends after each number of steps."""
        endings, steps = [], 0.0
        known = cache(lambda mean: self._pace * _odds(mean, min(self.graph.size - 1, _LONGEST_PATH)))
        for start, length, _ in self._stretches:
            mean = self._pace * (length or 0)
            if (steps + mean) * self.graph.size <= self._limit:
                endings.append(known(mean) if length else np.zeros(1 + (start in self.times)))
                mean = len(endings[-1])
            if (steps := steps + mean) * self.graph.size > self._limit:
                message = f"with a clock for its calendar, the chain would have over {self._limit:,} states"
                raise error(message, help=f"{command('simulate')} gives an independent check of the measures")
        return endings

    def _product(self, endings: list[Floats], repeated: int) -> Any:
        size, timed, steps = self.graph.size, self._timed, self._first_steps[-1]
        is_last = np.isin(np.arange(steps), self._first_steps - 1)
        step = timed + sparse.diags_array(self._pace - timed.sum(axis=1))
        onward = sparse.diags_array(~is_last[:-1] * 1.0, offsets=1, shape=(steps, steps))
        rates = _kron(onward, step) + _kron(sparse.diags_array(is_last * 1.0), timed)
        owners = np.repeat(np.arange(len(endings)), np.diff(self._first_steps))
        following, ending = np.append(self._first_steps[1:-1], self._first_steps[repeated]), np.concatenate(endings)
        for due in dict.fromkeys(each.due for each in self._stretches):
            rows = np.flatnonzero(np.array([each.due == due for each in self._stretches])[owners])
            ends = sparse.coo_array((ending[rows], (rows, following[owners[rows]])), shape=(steps, steps))
            rates += _kron(ends, self._jump(due) if due else sparse.eye_array(size))
        rates -= sparse.diags_array(rates.diagonal())
        if self.is_random:
            drawn = sparse.csr_array([self.graph.initial])
            drawn.resize(1, steps * size)
            rates = sparse.block_array([[sparse.csr_array((1, 1)), drawn], [None, rates]], format="csr")
        rates.eliminate_zeros()
        return rates

    def _jump(self, due: Due) -> Any:
        edges = [
            (source, target, chance)
            for source, jump in self.graph.jumps[due].items()
            for target, chance in zip(jump.targets, jump.chances, strict=True)
        ]
        sources, targets, chances = zip(*edges, strict=True)
        return sparse.coo_array((chances, (sources, targets)), shape=self._timed.shape)


def _kron(clock: Any, states: Any) -> Any:
    return sparse.kron(sparse.csr_array(clock), states, format="csr")


def _stretches(schedule: Schedule, times: set[Fraction]) -> tuple[list[_Stretch], int]:
    """Also the number of the one that follows the last. No stretch that starts at one of the times comes again."""
    instants = {Fraction(0): (), **dict.fromkeys(times, ()), **dict(schedule.opening)}
    last, latest = schedule.start, max(times, default=-1)
    while schedule.cycle:
        instants |= {last + time: due for time, due in schedule.cycle}
        if last > latest:
            break
        last += schedule.cycle[-1].time
    ordered = sorted(instants)
    stretches = [_Stretch(start, end - start, instants[end]) for start, end in pairwise(ordered)]
    if schedule.cycle:
        return stretches, ordered.index(last)
    return [*stretches, _Stretch(ordered[-1], None, ())], 0


def _odds(mean: float, spare: int) -> Floats:
    """P(N = n) / P(N > n) for a Poisson number N, by a recurrence that has no subtraction."""
    mean = max(mean, 1e-300)
    last = math.ceil(mean) + 1
    while last * math.log(mean) - mean - math.lgamma(last + 1) + math.log(last) > math.log(_NEGLECTED):
        last += 1 + last // 1000
    odds, inverse = [], mean / (last + spare + 2 - mean)
    for count in range(last + spare, -1, -1):
        inverse = mean / (count + 1) * (1 + inverse)
        odds.append(1 / inverse if inverse < 1e200 else 0.0)
    return np.array(odds[::-1])
