"""A subordinated chain in which a timer goes on after one with a random time has stopped.

No one weight then holds for all its states. It is a chain whose rates vary with the age, as the timers' hazards do.
"""

import math
from fractions import Fraction

import numpy as np
from scipy import sparse

from statemodel.arrays import Floats, Mask
from statemodel.engines.rbd.items import LawItem, TimeGrid
from statemodel.engines.regenerative.ages import Race
from statemodel.engines.regenerative.subordinated import Tabulated, Timed
from statemodel.model.distributions import Law
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.collocation import LEAK, VaryingChain
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.methods import COLLOCATION
from statemodel.numerics.nonhomogeneous import Course, RadauIntegrator, Rewards, Stretch

_AIM = 1e-12  # Relative, of each step.
_MOST_ENTRIES = 4_000_000  # Starts times states times stays. Each step of the collocation works through them all.
_LARGEST_HAZARD = 1e100  # Times the age. No timer is left by then, and a larger one could overflow.
_CHANGE_IN_A_STEP = 4  # Of the logarithm of a timer's odds of having ended. A narrow law is then never stepped over.
_UNSEEN = 1e-250


def by_hazards(timed: Timed, starts: Mask) -> Tabulated:
    size, firsts = len(starts), np.identity(len(starts), np.bool_)[starts]
    kinds = [None, *timed.random]
    watched = [np.flatnonzero(timed.running[law]) if law else np.arange(size) for law in kinds]
    columns = np.concatenate(watched)
    if len(firsts) * size * len(columns) > _MOST_ENTRIES:
        raise UnsolvedError(f"timers stop one by one in {size:,} states, which is too many")
    # The first factors are the rates' own, and the others count the stays.
    factors = np.repeat(np.arange(len(kinds), dtype=np.int32) + len(kinds), [len(each) for each in watched])
    rewards = Rewards(np.identity(size)[:, columns], factors)
    integrator = RadauIntegrator(
        _chain_of(timed, kinds), 2 * len(kinds), rewards, _AIM, timed.defect / _AIM / size / 100
    )
    races = [Race({law: 1}) for law in timed.random]
    reaches, lengths = zip(
        *(each.reach(timed.last_age, timed.defect / size, timed.power) for each in races), strict=True
    )
    fixed = min(timed.last_age, max((law.floats[-1] for law in timed.running if law.is_bounded), default=0.0))
    longest = sum(lengths) * max(int(each.max()) for each in timed.running.values()) + fixed ** (timed.power + 1)

    course, stays = Course.at_rest(firsts.astype(np.float64), len(columns)), dict[Law | None, Ball]()
    for start, end in timed.stretches(max(*reaches, fixed)):
        ages = _Ages(timed, start, end)
        course = integrator.advance(course, Stretch(ages.factors, ages.is_resolved), 0.0, ages.span)
        if jump := timed.jump_at(end):
            stays[jump.law] = Ball(course.vectors @ jump.ending, course.errors @ jump.ending).scaled(
                float(end) ** timed.power
            )
            course = course._replace(vectors=course.vectors @ jump.onward, errors=course.errors @ jump.onward)
    earned = Ball(course.earned[:, 1:], course.earned_errors[:, 1:])
    for number, (law, states) in enumerate(zip(kinds, watched, strict=True)):
        stays[law] = Ball.full(firsts.shape, 0.0)
        stays[law][:, states] = earned[:, factors == number + len(kinds)]
    placing = sparse.csr_array(firsts.T.astype(np.float64))
    matrices = {law: placing @ sparse.csr_array(each.value) for law, each in stays.items()}
    return Tabulated(matrices, longest, _relative_error(timed, stays, longest), COLLOCATION)


def _chain_of(timed: Timed, kinds: list[Law | None]) -> VaryingChain:
    edges = []
    for factor, law in enumerate(kinds):
        kept, leak = timed.kept(law).tocoo(), timed.leak(law)
        leaking = np.flatnonzero(leak)
        edges.append((kept.row, kept.col, kept.data, np.full(kept.nnz, factor)))
        edges.append((leaking, np.full(len(leaking), LEAK), leak[leaking], np.full(len(leaking), factor)))
    sources, targets, rates, factors = map(np.concatenate, zip(*edges, strict=True))
    indices = (each.astype(np.int32) for each in (sources, targets))
    return VaryingChain(int(timed.members.sum()), next(indices), next(indices), rates, factors.astype(np.int32))


def _relative_error(timed: Timed, stays: dict[Law | None, Ball], longest: float) -> float:
    """Of the stays whose errors are not within the defect."""
    worst, size = _AIM, int(timed.members.sum())
    for law, each in stays.items():
        # An error in a time is also multiplied by the rates that end a period.
        unit = min(longest, 1 / max(float(timed.leak(None).max()), _UNSEEN)) if law is None else 1
        counts = each.error > timed.defect * unit / size
        worst = max(worst, float(np.max(each.error / np.maximum(each.value, _UNSEEN), where=counts, initial=0)))
    return worst + size * timed.process.rate_error


class _Ages:
    """The factors over a stretch of ages.

    A uniform law's hazard has a pole at its end. A stretch up to one is taken in the logarithm of the age that is left.
    """

    def __init__(self, timed: Timed, start: Fraction, end: Fraction) -> None:
        self._laws, self._power, self._start, self._length = timed.random, timed.power, start, float(end - start)
        self._has_pole = any(law.is_bounded and law.values[1] == end for law in self._laws)
        self.span = -math.log(timed.defect) if self._has_pole else self._length

    def factors(self, times: Floats) -> Floats:
        elapsed, left = self._placed(times)
        rates = np.array([np.ones(len(times)), *(self._hazard(law, elapsed, left) for law in self._laws)])
        rates = rates * left if self._has_pole else rates
        return np.concatenate([rates, rates * (float(self._start) + elapsed) ** self._power])

    def is_resolved(self, begin: float, end: float) -> bool:
        ages = float(self._start) + self._placed(np.array([begin, end]))[0]
        for law in (each for each in self._laws if not each.is_bounded):
            up, down, _ = LawItem(law).sample(TimeGrid(ages))
            if down.value[1] > _AIM and up.value[0] > _AIM:
                odds = np.clip(down.value, _AIM, 1) / np.clip(up.value, _AIM, 1)
                if math.log(odds[1] / odds[0]) > _CHANGE_IN_A_STEP:
                    return False
        return True

    def _placed(self, times: Floats) -> tuple[Floats, Floats]:
        """How much of the stretch has passed, and how much is left."""
        if self._has_pole:
            return -self._length * np.expm1(-times), self._length * np.exp(-times)
        return times, self._length - times

    def _hazard(self, law: Law, elapsed: Floats, left: Floats) -> Floats:
        if law.is_bounded:
            low, high = (Fraction(value) for value in law.values)
            if not low <= self._start < high:
                return np.zeros(len(elapsed))
            return 1 / (left + max(0.0, float(high - self._start) - self._length))
        ages = float(self._start) + elapsed
        with np.errstate(all="ignore"):
            return np.asarray(np.minimum(LawItem(law).hazard(TimeGrid(ages)).value, _LARGEST_HAZARD / ages))
