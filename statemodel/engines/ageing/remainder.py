"""What a system can still earn after a time, where its rates never settle: nothing to speak of, or without end."""

import math
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise

import numpy as np

from statemodel.arrays import Floats
from statemodel.engines.ageing.bounds import enclosure, smooth
from statemodel.engines.ageing.chain import System
from statemodel.engines.ageing.factors import Factor
from statemodel.engines.ageing.far_future import ending_of
from statemodel.engines.ageing.forms import Form, contains
from statemodel.numerics.accuracy import Demand, NoMethodError, UnsolvedError
from statemodel.numerics.chain import Chain
from statemodel.numerics.collocation import VaryingChain
from statemodel.numerics.nonhomogeneous import Course
from statemodel.numerics.occupation import Occupation

_ROUGH = Demand(1e-2)
_FAR, _HIGHEST = 1e40, 1e60  # A time by which every rate shows its trend; and a rate that is as good as infinite.
_STRIDE = 4
_PER_DOUBLING, _MOST_STRIDES = (
    4,
    1000,
)  # Of the strides of a bound, which must be short to see a power of the time fall.
_SLOWEST_TAIL = 1.3  # The power of the time as which a reliability must fall for its integral to be followed.
_CAUTION = 1000  # On a bound that takes the rates to stand still for a while.
_LOOKS_BACK = 8  # Strides.
_GONE, _SLIGHT = 1e-40, 1e-6  # The chance of surviving, and the last stride's share, at which a bound is complete.
_DOUBLINGS = 700  # Of the time, over which the rest of a finite integral is summed.
_AVERAGED_PIECES = 64


class Remainder:
    """It looks at the chain with its rates held still, and with each instant of the calendar as a rate too."""

    def __init__(self, system: System) -> None:
        self._system, self._has_an_end = system, False
        self._lives: dict[float, float] = {}

    def is_trapped(self, course: Course, time: Fraction) -> bool:
        """Whether the chain may never leak. It can outlast every rate whose integral is finite."""
        if not self._system.schedule.is_complete:
            return False
        lasting = np.array([not ending_of(each.form).is_spent for each in self._system.factors], np.float64)
        return bool(course.vectors[0, ~self._held(lasting, time).draining()].any())

    def least_kept(self, course: Course, time: Fraction) -> float:
        """A lower bound on the chance that the chain never leaks."""
        chain, spent = self._system.chain, np.array([ending_of(each.form).is_spent for each in self._system.factors])
        trapped = ~self._held((~spent).astype(np.float64), time).draining()
        if not (self._system.schedule.is_complete and trapped.any()):
            return 0.0
        spans = list(pairwise([float(time) * 2**n for n in range(_DOUBLINGS)]))
        integrals = [
            sum(enclosure(each.form, *span)[1] * span[0] for span in spans) if is_spent else 0.0
            for each, is_spent in zip(self._system.factors, spent, strict=True)
        ]
        escapes = float((chain.totals(trapped[chain.sources], len(spent)) @ np.minimum(integrals, _HIGHEST)).max())
        return float((course.vectors - course.errors)[0, trapped].sum()) * math.exp(-escapes)

    def require_an_end(self, origin: Fraction | float) -> None:
        """It is no use following a chain whose mean life grows as fast as its age."""
        if self._has_an_end or origin < math.inf:
            return
        lasting = [not ending_of(each.form).is_spent for each in self._system.factors]
        may_be_trapped = not self._held(np.array(lasting, np.float64), Fraction(_FAR)).draining().all()
        if not may_be_trapped and self._life(_FAR) > _FAR / _SLOWEST_TAIL:
            raise may_be_endless()
        self._has_an_end = True

    def outlasts(self, time: float, lives: float) -> bool:
        """Whether a time seems too short for so many mean lives."""
        size = self._system.chain.size
        return all(lives * self._life(time / _STRIDE**n) / size > time / _STRIDE**n for n in range(_LOOKS_BACK))

    def most_earned(self, columns: slice, time: Fraction) -> float:
        """From any state on."""
        rewards, now, surviving, total = self._system.rewards, float(time), 1.0, 0.0
        own = slice(columns.start - 1, columns.stop - 1)
        cycle = self._system.schedule.cycle
        impulses = sum(self._system.leaps[due].impulses[:, own].max() / float(cycle[-1].time) for _, due in cycle)
        if not self._life(_FAR) < _FAR:
            return math.inf
        forms = [self._system.factors[each].form for each in rewards.factors[own]]
        earned = list(zip(rewards.rates[:, own].max(axis=0).tolist(), forms, strict=True))
        first = math.floor(math.log2(now) * _PER_DOUBLING)
        for number in range(first, first + _MOST_STRIDES):
            begin, end = (2 ** (n / _PER_DOUBLING) for n in (number, number + 1))
            life, stride = max(self._life(begin), self._life(end)), max(end - now, 0)
            rate = sum(weight * _highest(form, begin, end) for weight, form in earned)
            total += (share := surviving * min(life, stride) * (rate + impulses))
            surviving, now = surviving * math.exp(-stride / life), now + stride
            if share * math.exp(-stride / life) <= _SLIGHT * total and surviving < _GONE:
                return _CAUTION * total
        return math.inf

    def _life(self, time: float) -> float:
        """The sum of the mean lives from all the states."""
        if time not in self._lives:
            self._lives[time] = self._summed_lives(time)
        return self._lives[time]

    def _summed_lives(self, time: float) -> float:
        chain = self._held(np.array([_usual(each, time) for each in self._system.factors]), Fraction(time))
        if not chain.draining().all():
            return math.inf
        try:
            life = float(Occupation(chain, _ROUGH).solve(np.ones(chain.size)).values.sum())
        except UnsolvedError:
            return math.inf
        cycle = self._system.schedule.cycle
        return life + (float(cycle[-1].time) if cycle else 0)

    def _held(self, values: Floats, time: Fraction) -> Chain:
        system, chain, schedule = self._system, self._system.chain, self._system.schedule
        paces = {due: 1 / float(instant) for instant, due in schedule.opening if instant > time}
        for _, due in schedule.cycle:
            paces[due] = paces.get(due, 0) + 1 / float(schedule.cycle[-1].time)
        edges = [(chain.sources, chain.targets, chain.rates, chain.factors)]
        for due, pace in paces.items():
            sources, targets, chances, _ = system.leaps[due]
            moves = sources != targets
            edges.append((sources[moves], targets[moves], chances[moves] * pace, np.zeros_like(sources[moves])))
        sources, targets, rates, factors = map(np.concatenate, zip(*edges, strict=True))
        held = VaryingChain(chain.size, sources, targets, rates, factors).frozen(values)
        return held.within(np.arange(chain.size, dtype=np.int32))


def may_be_endless() -> NoMethodError:
    return NoMethodError("its rates fall so fast that it may well be infinite; ask for the reliability at a time")


@lru_cache(4 * _MOST_STRIDES)
def _highest(form: Form, begin: float, end: float) -> float:
    return min(enclosure(form, begin, end)[1], _HIGHEST)


def _usual(factor: Factor, time: float) -> float:
    """Its value at a time; or, if it keeps switching, roughly its mean over the next pieces."""
    now, total = Fraction(time), 0.0
    if not contains(factor.form, "mod", "floor"):
        return min(max(enclosure(factor.form, time, time)[0], 0), _HIGHEST)
    end = now + (ending_of(factor.form).period or now)
    for _ in range(_AVERAGED_PIECES):
        form, length = factor.piece(now, end - now)
        length = Fraction(min(length, end - now))
        total, now = total + min(float(smooth(form).ball(length / 2)), _HIGHEST) * float(length), now + length
        if now == end:
            break
    return total / float(now - Fraction(time))
