"""A calendar's cycle repeated many times or for ever, on a chain too large for the cycle's matrix T.

All that is used is the product x·T, which keeps the digits of every entry. Since T has no negative entry, an inequality
between two vectors that holds in every state still holds after any number of cycles, and that bounds all the errors.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask
from statemodel.diagnostics import command
from statemodel.numerics.accuracy import RangeError, UnsolvedError, summing_error
from statemodel.numerics.calendar_steps import SparseFollower
from statemodel.numerics.chain import Transitions, closed_classes, members_of, unit_vector
from statemodel.numerics.cycles import Cycles, Means, Total
from statemodel.numerics.excursions import Counts, Excursions, Step, TrapError, ratio_bounds
from statemodel.numerics.flows import TINY, Flow
from statemodel.numerics.methods import POWER
from statemodel.numerics.occupation import Occupation
from statemodel.numerics.passages import Passage, step_count
from statemodel.numerics.relative_uniformization import UNSURE
from statemodel.numerics.steady_state import long_run

_MARGIN = 100  # On the tolerance, for each of the errors that add up to that of a value.
_MOST_WORK, _FEWEST_CYCLES = 4e10, 30  # For one question: about a minute, or else so many cycles.
_FEWEST_STEPS = 20_000  # That are followed for a value at a time, whatever they cost.
_MOST_HUBS = 12  # With each new one, the excursions from all are found again.
_SCOUTING, _STEADY = 12, 0.2  # The most cycles in the search for a first hub, and the change that ends it.
_RAREST = 1e-230  # Of the chance of a move between hubs, which must stay far above what is unsure.
_KEPT_ENTRIES = 10_000_000  # Of the vectors after whole cycles: 80 MB.


class _Hubs(NamedTuple):
    """The chain as it is seen in a few busy states. Row 0 is for the way there from the start, and each has one."""

    states: Indices
    counts: Floats  # Of the cycles that begin in each state, until the next that begins in a hub.
    turns: Flow  # What those cycles come to.
    chances: Floats  # Of each hub's being the next, and in a last column of being lost first.
    relative: float

    @property
    def is_unsure(self) -> bool:
        return bool(((self.counts > 0) & (self.counts < _RAREST)).any())

    def chain(self, speeds: Floats) -> Transitions:
        """With the chances as rates. Where anything is lost, it has one more state for that."""
        chances = self.chances[1:] * (1 - np.eye(len(self.states), len(self.states) + 1))
        sources, targets = np.nonzero(chances)
        if (chances[sources, targets] < _RAREST).any():
            raise RangeError
        starts = np.searchsorted(sources, np.arange(len(chances) + 1 + chances[:, -1].any()))
        return Transitions(
            starts, targets.astype(np.int32), chances[sources, targets] * speeds[sources], ROUNDOFF, False
        )


class IteratedCycles(Cycles):
    """The long run and totals come from `Excursions`, and far times from the geometric decay of the cycles."""

    _follower: SparseFollower

    def __init__(self, follower: SparseFollower, opening: Flow, cycle: Passage) -> None:
        super().__init__(follower.keeping_digits(), opening, cycle)
        self._quickest = follower  # Values at a time can do without the digits of the rarest states.
        self._aim = self._stage.demand.tolerance / _MARGIN
        self._known, self._hubs = {0: opening}, list[int]()
        self._solved: dict[tuple[tuple[int, ...], bytes], _Hubs] = {}
        self._turns: dict[int, Flow] = {}  # The next cycle alone, after the most that have been followed.

    def after(self, count: int) -> Flow:
        passed = max(each for each in self._known if each <= count)
        flow, most = (
            self._known[passed],
            max(self._affordable(self._quickest), _FEWEST_STEPS // step_count(self._cycle)),
        )
        for done in range(passed, min(count, passed + most)):
            if not flow.vectors.any():
                return flow
            turn = self._turns.get(done) or self._quickest.through(self._stage.at_rest(flow.vectors), self._cycle)
            if done >= max(self._turns, default=0):
                self._known[done], self._turns = flow, {done: turn}
                self._forget()
            if count > done + 1 and (far := _extrapolated(flow, turn, count - done, self._aim)):
                return far
            flow = _joined(flow, turn)
        if count > passed + most:
            raise _too_slow()
        self._known[count] = flow
        self._forget()
        return flow

    def long_run(self) -> Means:
        hubs = self._with_hubs(self._start)
        sizes = hubs.counts.sum(axis=1)[1:]
        chain = hubs.chain(1 / sizes)  # With a mean stay of as many periods as an excursion has.
        classes = closed_classes(chain)
        if hubs.is_unsure:
            self._require_way_to(np.isin(np.arange(self._stage.size), hubs.states[classes == 0]), by_loss=False)
        found = long_run(chain, classes, self._stage.demand, hubs.chances[0, :-1])
        means = (found.values / sizes) @ hubs.turns.earned[1:] / hubs.turns.duration
        relative = found.relative + (4 + 2 * len(sizes)) * hubs.relative
        return Means(means, self._errors(means, relative, hubs.turns), self._follower.method | POWER)

    def total(self, column: int, with_moment: bool) -> Total | None:
        hubs = self._with_hubs(self._start)
        if hubs.is_unsure:
            self._require_way_to(np.zeros(self._stage.size, np.bool_), by_loss=True)
        if (found := self._excursion_counts(hubs, column)) is None:
            return None
        (counts, relative), turns, moment = found, hubs.turns, np.nan
        cycles, earned = float(counts @ hubs.counts.sum(axis=1)), counts @ turns.earned
        if with_moment:
            moment = float(counts @ turns.moment)
            if (later := counts @ turns.vectors).any():
                onward = self._with_hubs(later / later.sum())
                again = self._excursion_counts(onward, 0)
                assert again
                moment += turns.duration * float(later.sum()) * float(again.values @ onward.turns.earned[:, 0])
                relative += again.relative
        time = cycles * turns.duration
        error = float(self._errors(earned / time, relative, turns)[column]) * time if time else 0.0
        return Total(float(earned[column]), error, self._follower.method | POWER, moment)

    def _excursion_counts(self, hubs: _Hubs, column: int) -> Counts | None:
        """From the start and from each hub, while the reward can still be earned. None if that may be for ever."""
        chain, counts = hubs.chain(np.ones(len(hubs.states))), np.append(1.0, np.zeros(len(hubs.states)))
        useful = chain.within(np.arange(len(hubs.states), dtype=np.int32)).ancestors(hubs.turns.earned[1:, column] > 0)
        useful &= chain.reachable(hubs.chances[0, : chain.size] > 0, np.ones(chain.size, np.bool_))[: len(useful)]
        if not useful.any():
            return Counts(counts, hubs.relative)
        if not (inner := chain.within(members_of(useful))).draining().all():
            if hubs.is_unsure:
                raise RangeError
            return None
        found = Occupation(inner, self._stage.demand).solve(hubs.chances[0, :-1][useful])
        counts[1:][useful] = found.values
        return Counts(counts, found.relative + (2 + 2 * len(useful)) * hubs.relative)

    def _with_hubs(self, start: Floats) -> _Hubs:
        """A state from which the chain hardly gets to a hub becomes one."""
        allowance = iter(range(self._affordable(self._follower)))

        def step(start: Floats) -> tuple[Floats, float]:
            if next(allowance, None) is None:
                raise _too_slow()
            turn = self._follower.through(self._stage.at_rest(start[None]), self._cycle)
            return turn.vectors[0], self._follower.error(turn, 1.0)

        self._hubs = self._hubs or [_busiest(step, start)]
        while len(self._hubs) <= _MOST_HUBS:
            try:
                return self._excursions(step, start)
            except TrapError as trap:
                self._hubs.append(trap.state)
        raise UnsolvedError(
            f"for its size, the model has too many states that it hardly leaves; use {command('simulate')}"
        )

    def _excursions(self, step: Step, start: Floats) -> _Hubs:
        states, size = np.array(self._hubs, np.int32), self._stage.size
        if (key := (tuple(self._hubs), start.tobytes())) in self._solved:
            return self._solved[key]
        is_hub = np.isin(np.arange(size), states)
        excursions = Excursions(step, is_hub, self._aim)
        # The hubs come first, since they are the more likely to show that another is needed.
        found = [excursions.from_start(unit_vector(size, hub)) for hub in self._hubs]
        found.insert(0, excursions.from_start(start * ~is_hub))
        counts = np.array([each.values for each in found])
        turns = self._follower.through(self._stage.at_rest(counts), self._cycle)
        chances = np.column_stack([turns.vectors[:, states], turns.lost])
        chances[0, :-1] += start[states]
        relative = max(each.relative for each in found) + self._follower.error(turns, 1.0) + summing_error(size)
        self._solved[key] = _Hubs(states, counts, turns, chances, relative)
        return self._solved[key]

    def _require_way_to(self, goals: Mask, by_loss: bool) -> None:
        """Where some chances are too small for floats, they could lead to an end that the counts do not show."""
        follower, cycle = self._follower, self._cycle
        reached = _closure(self._start > 0, lambda states: follower.ends(states, cycle))
        earlier = _closure(goals | follower.starts(goals, cycle, by_loss), lambda ends: follower.starts(ends, cycle))
        if (reached & ~earlier).any():
            raise RangeError

    def _errors(self, means: Floats, relative: float, turn: Flow) -> Floats:
        """Of the rewards in a unit of time."""
        stage = self._stage
        most = np.ones(stage.size) @ stage.rewards + stage.largest_impulses() * turn.steps / turn.duration
        return np.where(means > 0, relative * means + (turn.floor + stage.size * UNSURE) * most, 0)

    def _affordable(self, follower: SparseFollower) -> int:
        return max(_FEWEST_CYCLES, int(_MOST_WORK / follower.work(self._cycle)))

    def _forget(self) -> None:
        while len(self._known) > 3 + _KEPT_ENTRIES // self._stage.size:
            del self._known[next(each for each in self._known if each and each not in self._turns)]


def _busiest(step: Step, start: Floats) -> int:
    """The most likely state after a while."""
    term = start / start.sum()
    total = _STEADY * term
    for _ in range(_SCOUTING):
        if not (following := step(term)[0]).any():
            break
        before, term = term, following / following.sum()
        total += term
        if abs(term - before).sum() < _STEADY:
            break
    return int(total.argmax())


def _closure(states: Mask, neighbours: Callable[[Mask], Mask]) -> Mask:
    new = states
    while new.any():
        new = neighbours(new) & ~states
        states = states | new
    return states


def _joined(flow: Flow, turn: Flow) -> Flow:
    """`turn` starts where the flow ends."""
    return Flow(
        turn.vectors,
        flow.lost + turn.lost,
        flow.earned + turn.earned,
        flow.moment * np.nan,
        flow.duration + turn.duration,
        flow.steps + turn.steps,
        flow.relative + turn.relative,
        flow.floor + turn.floor,
    )


def _extrapolated(flow: Flow, turn: Flow, count: int, aim: float) -> Flow | None:
    """So many more cycles, if a cycle multiplies every entry by nearly the same factor."""
    mass, lost = float(flow.vectors.sum()), float(turn.lost[0])
    low, high = ratio_bounds(flow.vectors[0], turn.vectors[0])
    factor = 1 - lost / mass if 2 * lost < mass else float(turn.vectors.sum()) / mass
    if not (low > 0 < factor and high < math.inf):
        return None
    rounding = turn.relative + turn.steps * ROUNDOFF
    spread = max(high / factor - 1, 1 - low / factor, 0)
    if spread > max(aim / count, rounding):  # Further cycles can bring it closer.
        return None
    if count * (spread + rounding) > 1:
        raise UnsolvedError("in a model of this size, the errors of so many periods of the calendar add up to more")
    decay = math.log1p(-lost / mass) if 2 * lost < mass else math.log(factor)
    turns = math.expm1(count * decay) / math.expm1(decay) if decay else float(count)
    many = Flow(
        np.where(flow.vectors > 0, np.maximum(flow.vectors * math.exp(count * decay), TINY), 0),
        turn.lost * turns,
        turn.earned * turns,
        turn.moment,
        turn.duration * count,
        turn.steps,
        math.expm1(count * (spread + rounding)),
        count * (turn.floor + flow.vectors.size * UNSURE),
    )
    return _joined(flow, many)


def _too_slow() -> UnsolvedError:
    return UnsolvedError(
        f"for its size, the model takes too many periods of its calendar to settle; use {command('simulate')}"
    )
