"""Following a leaking chain whose rates vary with time, with an error for each probability and each total.

Each step is taken whole and in two halves. The halves are kept, and the gap between the two counts as their error,
though it is hundreds of times that. The errors so far travel through the chain as the probabilities do.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask
from statemodel.numerics.accuracy import UNDERFLOW, UnsolvedError
from statemodel.numerics.chain import Transitions
from statemodel.numerics.collocation import DENSE_STATES, LEAK, NODES, STAGES, WEIGHTS, Collocation, VaryingChain

_UNSEEN = 1e-275  # An absolute error that any step may make. It is still far above underflow.
_ROUNDING = 16 * ROUNDOFF  # Of one step, relative.
_ROUGHLY = 1e-2  # The relative error to which the errors themselves are followed.
_SHRINK, _GROW, _CAUTION = 0.1, 4.0, 0.85  # The bounds on the change of a step's length, and the margin in choosing it.
_SHORTEST = 1e-13  # Of a step, beside the time since its stretch began.
_EARLIEST, _NEARER = 1e-280, 1e-4  # The approach to a singular start: how far it goes, and by what factor.
_INTEGRABLE = 1e-3  # A power of the time must be so far above -1.
_MOST_STEPS, _MOST_WORK = 200_000, 2e9  # The latter in steps times transitions times starts. Either takes minutes.
_MOST_JUMPS = 3000  # Of the fastest state in a steady stretch, up to which uniformisation is the quicker.
_KEPT_CHAINS = 3  # For such stretches, which mostly take turns.
_PARTS = np.array([[0, 1], [0, 0.5], [0.5, 0.5]])  # The start and length of the whole step, and of its halves.


class Stretch(NamedTuple):
    """The factors during a time in which they are smooth, as functions of the time since it began.

    They are finite and not negative, but at the start they may be singular as a power of the time is.
    """

    values: Callable[[Floats], Floats]  # A row for each factor, and a column for each time.
    # Whether samples between two times would show all that the factors do there. No step is taken that fails this.
    is_resolved: Callable[[float, float], bool] = lambda begin, end: True
    is_steady: bool = False  # Whether the transitions' factors are constant, and the rewards' are linear.


class Rewards(NamedTuple):
    """What each state earns in a unit of time: a column for each reward, which is multiplied by one of the factors."""

    rates: Floats
    factors: Indices


class Course(NamedTuple):
    """Where the chain is from each start, a row for each, and what it has earned. The errors are absolute.

    The first column of `earned` is the probability that has leaked, and the rewards follow. A 0 is a true one.
    """

    vectors: Floats
    errors: Floats
    earned: Floats
    earned_errors: Floats

    @staticmethod
    def at_rest(vectors: Floats, rewards: int) -> "Course":
        earned = np.zeros((len(vectors), 1 + rewards))
        return Course(vectors, np.zeros_like(vectors), earned, earned)


class SingularRateError(UnsolvedError):
    """A factor has no integral near the start of a stretch."""

    def __init__(self, factor: int) -> None:
        super().__init__("a rate grows without bound, too fast to be integrated")
        self.factor = factor


class AbruptChangeError(UnsolvedError):
    def __init__(self, elapsed: float) -> None:
        super().__init__("its rates change faster than floating-point times can follow")
        self.elapsed = elapsed


class RadauIntegrator:
    """Each step keeps the error of each probability below `aim * (probability + floor * all that has not leaked)`.

    So a smaller floor keeps the digits of rarer states, and takes more steps. The errors that are stated hold at any
    floor. They leave out those of the rates themselves.
    """

    def __init__(self, chain: VaryingChain, factors: int, rewards: Rewards, aim: float, floor: float) -> None:
        self._chain, self._rewards, self._aim, self._floor = chain, rewards, aim, floor
        self._system, self._leaks = Collocation(chain, factors), chain.totals(chain.targets == LEAK, factors)
        self._supports: dict[bytes, Mask] = {}
        self._frozen: dict[bytes, Transitions] = {}
        self._steps, self._work = 0, 0.0
        self.marks: list[float] = []  # Where the steps of the last advance ended.
        self._first_step = self._next_step = math.inf

    def advance(self, course: Course, stretch: Stretch, begin: float, end: float) -> Course:
        """From one time of a stretch to a later one."""
        self.marks = []
        if stretch.is_steady and self._chain.size > DENSE_STATES:
            first, last = stretch.values(np.array([begin, end])).T
            if 0 < (jumps := float((self._system.exits @ first).max()) * (end - begin)) < _MOST_JUMPS:
                self.marks = (begin + (end - begin) * np.linspace(0, 1, 2 + math.isqrt(int(jumps)))[1:] ** 2).tolist()
                return self._uniformized(course, first, last, end - begin)
        with np.errstate(all="ignore"):
            is_singular, is_rough = _behaviour_at_the_start(stretch, end)
            now, length = begin, self._next_step if begin else self._first_step
            if is_singular and 0 == begin < end:
                course, now = self._opening(course, stretch, end)
                length = now * _GROW
            while now < end and course.vectors.any():
                stop = end if now + length / _CAUTION >= end else now + length
                if stop - now < max(_SHORTEST * now, _EARLIEST) and stop < end:
                    raise AbruptChangeError(now)
                if not stretch.is_resolved(now, stop):
                    length = (stop - now) / 2
                    continue
                in_logarithms = is_rough and now > 0
                found, excess = self._step(course, stretch, now, stop, in_logarithms)
                change = min(_GROW, max(_SHRINK, _CAUTION * max(excess, ROUNDOFF) ** (-1 / (STAGES + 4))))
                taken, ratio = stop - now, stop / now if now else 0.0
                if excess <= 1:
                    course, now = found, stop
                    self.marks.append(now)
                proposed = now * math.expm1(min(change * math.log(ratio), 50)) if in_logarithms else taken * change
                length = max(length, proposed) if now == end else proposed  # The last step may have been cut short.
                if now == taken:
                    self._first_step = length
            self._next_step = length
        return course

    def _uniformized(self, course: Course, first: Floats, last: Floats, duration: float) -> Course:
        """On a large chain with constant rates, a few hundred products with its matrix are quicker than any steps."""
        from statemodel.numerics.steady_stretch import uniformized

        if (key := first[np.unique(self._chain.factors)].tobytes()) not in self._frozen:
            self._frozen = {**dict(list(self._frozen.items())[-_KEPT_CHAINS:]), key: self._chain.frozen(first)}
        rows, cut = len(course.vectors), max(self._aim * self._floor * _ROUGHLY, _UNSEEN)
        self._count(rows)
        end, weighted, rounding = uniformized(
            self._frozen[key], np.vstack([course.vectors, course.errors]).T, duration, cut
        )
        loads, support = np.column_stack([first, last]), self._support(course.vectors > 0, np.sign(first))
        gains, missing = self._gains(weighted, loads, np.ones(2)), cut * course.vectors.sum(axis=1, keepdims=True)
        most = self._gains(np.repeat(support.T[:, None, :], 2, axis=1).astype(np.float64), loads * duration, np.ones(2))
        earned = course.earned + np.where(most > 0, np.maximum(gains[:rows], UNDERFLOW), 0)
        return Course(
            np.where(support, np.maximum(end.T[:rows], UNDERFLOW), 0),
            np.where(support, end.T[rows:] + rounding * end.T[:rows] + missing + UNDERFLOW, 0),
            earned,
            course.earned_errors + gains[rows:] + rounding * gains[:rows] + ROUNDOFF * earned + missing * most,
        )

    def _step(
        self, course: Course, stretch: Stretch, begin: float, end: float, in_logarithms: bool
    ) -> tuple[Course, float]:
        """The course after it, and the factor by which its error exceeds the aim.

        A power of the time is smooth in the time's logarithm, where long steps can follow it.
        """
        self._count(len(course.vectors))
        shares = _PARTS[:, :1] + _PARTS[:, 1:] * NODES
        if in_logarithms:
            span = math.log1p((end - begin) / begin)
            times = np.minimum(begin * np.exp(span * shares), end)
            lengths = times * span * _PARTS[:, 1:]
        else:
            times, lengths = begin + (end - begin) * shares, (end - begin) * _PARTS[:, 1:]
        loads = stretch.values(times.ravel()).reshape(-1, *times.shape) * lengths
        if not np.isfinite(loads).all():
            return course, math.inf
        try:
            return self._compared(course, *(np.ascontiguousarray(loads[:, part]) for part in range(3)))
        except np.linalg.LinAlgError:
            return course, math.inf

    def _compared(self, course: Course, whole: Floats, first: Floats, second: Floats) -> tuple[Course, float]:
        start, aim = course.vectors.T, self._aim
        floor = self._floor * start.sum(axis=0) + _UNSEEN / aim
        at_once = self._system.solver(whole)
        rough, _ = at_once(start, aim / 4, floor)
        early, early_change = self._system.solver(first)(start, aim / 4, floor)
        late, late_change = self._system.solver(second)(early[:, -1], aim / 4, floor)
        vectors, gains = late[:, -1], self._gains(early, first) + self._gains(late, second)
        gaps, gain_gaps = np.abs(vectors - rough[:, -1]), np.abs(gains - self._gains(rough, whole))
        most = self._gains(np.ones((len(start), STAGES, 1)), whole)
        allowed = aim * (np.abs(gains) + course.earned + floor[:, None] * most) + _UNSEEN
        excess = max(float(np.max(gaps / (aim * (np.abs(vectors) + floor)))), float(np.max(gain_gaps / allowed)))
        if not excess <= 1:
            return course, excess if excess > 1 else math.inf
        # The last corrections were made, so only a small share of them is still an error.
        gaps += (early_change + late_change) / 8 + _ROUNDING * np.abs(vectors) + UNDERFLOW
        carried = np.abs(at_once(course.errors.T, _ROUGHLY, aim * floor * _ROUGHLY)[0])
        active = np.sign(first + second)
        support = self._support(course.vectors > 0, active.max(axis=1))
        earns = self._gains(np.repeat(support.T[:, None, :], STAGES, axis=1).astype(np.float64), active) > 0
        earned = course.earned + np.where(earns, np.maximum(gains, UNDERFLOW), 0)
        gain_gaps += self._gains(carried, whole) + _ROUNDING * np.abs(gains) + ROUNDOFF * earned + UNDERFLOW
        return Course(
            np.where(support, np.maximum(vectors.T, UNDERFLOW), 0),
            np.where(support, (carried[:, -1] + gaps).T, 0),
            earned,
            course.earned_errors + np.where(earns, gain_gaps, 0),
        ), excess

    def _gains(self, stages: Floats, loads: Floats, weights: Floats = WEIGHTS) -> Floats:
        """What leaks and what is earned during a step."""
        size, weighted = len(stages), loads * weights
        by_node = stages.reshape(size, -1)
        lost = (self._leaks @ weighted).ravel() @ stages.reshape(-1, stages.shape[2])
        means = (self._rewards.rates.T @ by_node).reshape(-1, *stages.shape[1:])
        return np.column_stack([lost, (means * weighted[self._rewards.factors][:, :, None]).sum(axis=1).T])

    def _support(self, occupied: Mask, active: Floats) -> Mask:
        """The states that can be reached while the factors have these signs."""
        if occupied.all():
            return occupied
        if (key := occupied.tobytes() + active.tobytes()) not in self._supports:
            links, inside = self._chain.frozen(active), np.arange(self._chain.size + 1) < self._chain.size
            self._supports[key] = np.array([links.reachable(np.append(row, False), inside)[:-1] for row in occupied])
        return self._supports[key]

    def _opening(self, course: Course, stretch: Stretch, end: float) -> tuple[Course, float]:
        """A first step so short that a second jump is negligible, and that each factor is a power of the time."""
        time = end
        while True:
            time *= _NEARER
            is_last = time * _NEARER < _EARLIEST
            values = stretch.values(time * np.array([1, 1 / 2, 1 / 4]))
            powers = 1 + np.nan_to_num(np.log2(values[:, :-1] / values[:, 1:]), nan=0, posinf=0, neginf=0)
            if (wild := (powers.min(axis=1) < _INTEGRABLE) | ~np.isfinite(values).all(axis=1)).any():
                if is_last:
                    raise SingularRateError(int(wild.argmax()))
                continue
            integrals = time * values[:, :1] / powers[:, :1]
            jumps = float((self._system.exits @ integrals).max(initial=0))
            if is_last or max(jumps, float(time / end) ** powers.min()) <= self._aim * self._floor:
                break
        # The drift of the powers shows how far the factors are from being powers.
        doubts = np.minimum(1, np.abs(powers[:, :1] - powers[:, 1:]) / powers[:, :1] ** 2 * 100 + 2 * jumps)
        chain, start = self._chain, course.vectors.T
        vectors, errors = np.vstack([start, start[:1]]), np.vstack([course.errors.T, start[:1]])
        flows = (chain.rates[:, None] * integrals[chain.factors]) * start[chain.sources]
        for states, sign in ((chain.sources, -1), (chain.targets, 1)):
            np.add.at(vectors, states, sign * flows)
            np.add.at(errors, states, flows * doubts[chain.factors])
        support = self._support(course.vectors > 0, np.sign(values[:, 0]))
        gains, gaps = (self._gains(start[:, None, :], each, np.ones(1)) for each in (integrals, integrals * doubts))
        most = self._gains(np.ones((len(start), 1, 1)), integrals, np.ones(1))
        return Course(
            np.where(support, np.maximum(vectors[:-1].T, UNDERFLOW), 0),
            np.where(support, errors[:-1].T + jumps * course.errors.max() + jumps**2 + UNDERFLOW, 0),
            course.earned + gains,
            course.earned_errors + gaps + np.where(gains > 0, jumps * most, 0),
        ), time

    def _count(self, starts: int) -> None:
        self._steps += 1
        self._work += starts * len(self._chain.rates)
        progress.report(f"collocation: step {self._steps:,}")
        if self._steps > _MOST_STEPS or self._work > _MOST_WORK:
            raise UnsolvedError(f"its rates were followed for {self._steps:,} steps, and that is not enough")


def _behaviour_at_the_start(stretch: Stretch, length: float) -> tuple[bool, bool]:
    """Whether a factor has no value there; and whether one starts as a fractional power, or worse."""
    values = stretch.values(np.array([0, 1, 2]) * (length * ROUNDOFF**2))
    powers = np.nan_to_num(np.log2(values[:, 2] / values[:, 1]), nan=0, posinf=0, neginf=0)
    is_singular = not np.isfinite(values[:, 0]).all()
    return is_singular, is_singular or bool((np.abs(powers - np.round(powers)) > _INTEGRABLE).any())
