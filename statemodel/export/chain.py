"""The chain that is written state by state, and what its labels and rewards are in each state."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from statemodel.arrays import Floats, Mask, Words
from statemodel.diagnostics import command, error
from statemodel.model.description import TRUTH_NAMES
from statemodel.model.expressions import Expression
from statemodel.model.numbers import Number
from statemodel.model.queries import Reward
from statemodel.model.schedule import Due, Schedule
from statemodel.statespace.graph import Graph

_MOST_STATES = 5_000_000  # Of a chain with a clock. Model checkers hardly read more.
_STATES_FOR_TIMES = 1_000_000  # A measure's time is left out if the clock would need more to reach it.
_NEGLECTED = 1e-30  # The chance of more steps in a stretch than are counted.
_LONGEST_PATH = 40  # Further steps, so that states which take so many to reach keep their digits too.
_PACE_MARGIN = 1.0625  # Over the fastest exit rate, so that no step's chance of staying cancels to 0.


class ClockLabel(NamedTuple):
    """A set of the states of a clock. `start` is the one from which the initial state is drawn."""

    kind: Literal["start", "before", "at"]
    time: Number = 0


class RewardStructure(NamedTuple):
    kind: Reward
    subject: Expression
    time: Number | None = None  # If set, its total over a clock's run is its value at this time.


class Column(NamedTuple):
    name: str
    values: Words
    is_truth: bool = False


class Chain:
    """The state graph itself. The initial state is the first."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._timed = graph.rate_matrix()  # The state graph's own rates, whatever states are added to it.
        self._timed.sort_indices()
        self.rates: Any = self._timed  # Between different states, as a `csr_array`.

    @property
    def size(self) -> int:
        return self.graph.size

    @property
    def absorbing(self) -> Mask:
        return np.asarray(np.diff(self.rates.indptr) == 0)

    @cached_property
    def loop_rate(self) -> str:
        """For a loop on an absorbing state, in which Storm would otherwise pay no reward.

        Any rate is right, and one that is about as fast as the chain's costs uniformisation nothing.
        """
        return repr(float(f"{self.rates.data.max() if self.rates.nnz else 1:.0e}"))

    def mask(self, condition: Expression | ClockLabel) -> Mask:
        assert isinstance(condition, Expression)
        return self.graph.mask(condition)

    def values(self, reward: RewardStructure) -> Floats:
        if reward.kind is Reward.VALUE:
            return self.graph.values(reward.subject)[0]
        inside = self.graph.mask(reward.subject)
        if reward.kind is Reward.EXITS:
            return np.asarray(inside * (self._timed @ (~inside * 1.0)))
        return np.asarray(inside == (reward.kind is Reward.INSIDE), np.float64)

    def columns(self) -> Iterator[Column]:
        for slot, each in enumerate(self.graph.model.components):
            yield Column(each.name, self.graph.column(slot), each.names == TRUTH_NAMES)

    def is_left(self, inside: Mask) -> bool:
        """Whether every path from the initial state leaves the set."""
        within = (sparse.diags_array(inside * 1.0) @ self.rates).tocsr()
        met = csgraph.breadth_first_order(within, 0, return_predecessors=False)
        steps = csgraph.dijkstra(within.T, indices=np.flatnonzero(~inside), unweighted=True, min_only=True)
        return bool(np.isfinite(steps[met]).all())


class _Stretch(NamedTuple):
    start: Fraction
    length: Fraction | None
    due: Due  # At its end.


class ClockedChain(Chain):
    """A chain for a model with calendar rules or a random start, exact for every property without a time bound.

    Uniformised at a rate L, a stretch of length T between two instants is a Poisson number N of steps, with mean L·T,
    and the mean time spent after step n is P(N > n) / L. So the clock counts steps, and ends the stretch after step n
    at the rate L·P(N = n) / P(N > n). Each path of states then has its true probability, and each state its true mean
    time. The stretch's length is right only on average, so a measure's time is made an instant, and labelled.
    """

    def __init__(self, graph: Graph, times: Iterable[Number], max_states: int) -> None:
        """Of the times, the earliest are kept, as far as the chain stays of a moderate size."""
        super().__init__(graph)
        if not graph.schedule.is_complete:
            raise error(graph.schedule.shortfall, help="a chain needs periods with a small common multiple")
        self.is_random = len(graph.initial) > 1
        self._pace = _PACE_MARGIN * float(self._timed.sum(axis=1).max()) or 1.0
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

    def mask(self, condition: Expression | ClockLabel) -> Mask:
        if not isinstance(condition, ClockLabel):
            return np.asarray(self.graph.mask(condition)[self._state] & (self._step >= 0))
        first = 0 if condition.kind == "start" else self._first_steps[self._numbers[Fraction(condition.time)]]
        return np.asarray(self._step == first if condition.kind == "at" else self._step < first)

    def values(self, reward: RewardStructure) -> Floats:
        values: Floats = np.where(self._step >= 0, super().values(reward)[self._state], 0.0)
        if reward.time is not None:  # Each of these states is met once at most, and its mean stay cancels out.
            return np.asarray(values * self.mask(ClockLabel("at", reward.time)) * (self._pace + self._ending))
        if reward.kind is Reward.EXITS:
            inside = self.mask(reward.subject)
            return np.asarray(inside * (self.rates @ (~inside * 1.0)))
        for due in self.graph.jumps:
            if earned := self.graph.earned_at(reward.subject, due):
                counts = np.zeros(self.graph.size)
                counts[list(earned)] = list(earned.values())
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
