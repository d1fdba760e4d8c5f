"""A system whose rates have settled: a plain chain, or one that is seen once in each period."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask, rows_of
from statemodel.engines.ageing.chain import System
from statemodel.engines.ageing.marching import March, Precision
from statemodel.numerics.accuracy import UNDERFLOW, Demand, Vector
from statemodel.numerics.chain import Transitions, closed_classes, members_of
from statemodel.numerics.methods import COLLOCATION, EXACT
from statemodel.numerics.nonhomogeneous import Course
from statemodel.numerics.occupation import Occupation
from statemodel.numerics.steady_state import long_run

MOST_ROWS = 300  # States in which a period can begin. The chain is followed from each.
_CLOSER, _CLOSEST = 100, 2e-14  # The aim in one period, whose errors are multiplied later.
_TYPICAL_HALVINGS = 60  # Stands in for those of a total, which decays with nothing.


class TooManyRowsError(Exception):
    """A period can begin in too many states to follow it from each."""


class Settled:
    """`transitions` is on the `members` and one more state, the leak. `earned` is by member, as in a course."""

    members: Indices
    transitions: Transitions
    earned: Floats
    earned_errors: Floats
    duration = 1.0  # The time in which that is earned.
    neglected = 0.0  # Bounds the error of a member's rarest transitions together, which is not a relative one.
    method = EXACT

    def __init__(self, demand: Demand) -> None:
        self._demand = demand

    @cached_property
    def classes(self) -> Indices:
        """Of the members, where nothing leaks."""
        return closed_classes(self._closed)

    def distribution(self, start: Course | None) -> tuple[Vector, Floats]:
        """In the long run, with the errors that come from the start. Only several closed classes need a start."""
        if start is None:
            anywhere = np.full(len(self.members), 1 / len(self.members))
            return long_run(self._closed, self.classes, self._demand, anywhere), np.zeros(len(self.members))
        vector, errors = start.vectors[0, self.members], start.errors[0, self.members]
        spread = long_run(self._closed, self.classes, self._demand, errors).values if errors.any() else errors
        return long_run(self._closed, self.classes, self._demand, vector), spread

    def mean(self, distribution: tuple[Vector, Floats], columns: slice) -> tuple[float, float]:
        (found, spread), earned = distribution, self.earned[:, columns].sum(axis=1)
        if not earned[self.classes >= 0].any():
            return 0.0, 0.0
        value, error = found.total(earned)
        error += float(spread @ earned + found.values @ self.earned_errors[:, columns].sum(axis=1))
        if self.neglected:
            exits = np.bincount(rows_of(self.transitions.starts), self.transitions.rates)
            error += self.neglected * len(earned) / exits.min(initial=1, where=exits > 0) * earned.max()
        return value / self.duration, error / self.duration

    def total(self, start: Course, columns: slice, lagging: slice | None = None) -> tuple[float, float] | None:
        """What is earned until the chain leaks; None if that is infinite.

        The `lagging` reward is added with the time since the start as its factor, counted in whole periods.
        """
        size, earned = len(self.members), self.earned[:, columns].sum(axis=1)
        vector, errors = start.vectors[0, self.members], start.errors[0, self.members]
        whole, everywhere = self.transitions.within(np.arange(size, dtype=np.int32)), np.ones(size + 1, np.bool_)
        counted = self.transitions.reachable(np.append(vector > 0, False), everywhere)[:-1]
        stays = self.earned[:, lagging].sum(axis=1) if lagging else np.zeros(size)
        counted &= whole.ancestors(earned + stays > 0)
        if not counted.any():
            return 0.0, 0.0
        chain = self.transitions.within(members_of(counted))
        if not chain.draining().all():
            return None
        occupation = Occupation(chain, self._demand)
        doubt = (self.earned_errors[:, columns].sum(axis=1))[counted]

        def earned_after(source: Floats) -> tuple[float, float]:
            visits = occupation.solve(source)
            self.method |= visits.method
            value, error = visits.total(earned[counted])
            error += float(visits.values @ doubt)
            if lagging and (later := self._after_one(visits.values, counted)).any():
                again = occupation.solve(later)
                lag, lag_error = again.total(stays[counted] * self.duration)
                value, error = value + lag, error + lag_error + (visits.relative + self.transitions.rate_error) * lag
                error += float(again.values @ self.earned_errors[counted][:, lagging].sum(axis=1)) * self.duration
            return value, error + self.neglected * float(visits.values.sum()) * self._most(occupation, earned, value)

        value, error = earned_after(vector[counted])
        return value, error + (sum(earned_after(errors[counted])) if errors[counted].any() else 0)

    def _most(self, occupation: Occupation, earned: Floats, value: float) -> float:
        """A bound on the total from any state."""
        if not self.neglected:
            return 0.0
        return value + float(occupation.solve(np.ones(occupation.chain.size)).values.sum() * earned.max())

    def _after_one(self, vector: Floats, counted: Mask) -> Floats:
        return vector

    @cached_property
    def _closed(self) -> Transitions:
        chain = self.transitions
        return Transitions(chain.starts[:-1], chain.targets, chain.rates, chain.rate_error, is_rooted=False)


class Constant(Settled):
    def __init__(self, system: System, time: Fraction, demand: Demand) -> None:
        """With the factors held at their values at this time."""
        super().__init__(demand)
        values, rewards = np.array([each.at(time) for each in system.factors]), system.rewards
        self.members, self.transitions = (
            np.arange(system.chain.size, dtype=np.int32),
            system.chain.frozen(values, system.rate_error),
        )
        self.earned = np.pad(rewards.rates * values[rewards.factors], ((0, 0), (1, 0)))
        self.earned_errors = self.earned * system.rate_error


class Periodic(Settled):
    """The chances of one period serve as rates, which leaves the long run and the totals as they are."""

    method = COLLOCATION

    def __init__(
        self, system: System, origin: Fraction, period: Fraction, seeds: Mask, precision: Precision, demand: Demand
    ) -> None:
        super().__init__(demand)
        self.duration, precision = float(period), precision._replace(aim=max(precision.aim / _CLOSER, _CLOSEST))
        self.members, course = _rows(system, origin, period, seeds, precision)
        self.earned, self.earned_errors = course.earned, course.earned_errors + course.earned * system.rate_error
        chances = np.column_stack([course.vectors[:, self.members], course.earned[:, 0]])
        errors = np.column_stack([course.errors[:, self.members], course.earned_errors[:, 0]])
        is_relative = chances > precision.floor
        self.neglected = float(np.sum(errors, axis=1, where=~is_relative).max())
        relative = float((errors[is_relative] / chances[is_relative]).max()) + system.rate_error
        self._chances, size = chances, len(self.members)
        sources, targets = np.nonzero(chances * (1 - np.eye(size, size + 1)))
        starts = np.searchsorted(sources, np.arange(size + 2))
        self.transitions = Transitions(starts, targets.astype(np.int32), chances[sources, targets], relative, False)
        self._squares = [(chances[:, :-1], course.earned)]

    def after(self, course: Course, periods: int) -> Course:
        """By squaring. Each row is scaled to its true sum, so that errors act as errors of rates and do not pile up."""
        rows = np.vstack([course.vectors, course.errors])[:, self.members]
        gains = np.zeros((2, course.earned.shape[1]))
        for bit in range(periods.bit_length()):
            if bit == len(self._squares):
                matrix, earned = self._squares[-1]
                matrix, earned = matrix @ matrix, earned + matrix @ earned
                totals = matrix.sum(axis=1, keepdims=True) + earned[:, :1]
                self._squares.append((matrix / totals, np.column_stack([earned[:, :1] / totals, earned[:, 1:]])))
            if periods >> bit & 1:
                matrix, earned = self._squares[bit]
                rows, gains = rows @ matrix, gains + rows @ earned
        size, neglected = len(self.members), self.neglected * min(periods, 1 / UNDERFLOW) + UNDERFLOW
        each = self.transitions.rate_error + size * periods.bit_length() * ROUNDOFF
        halvings = -np.log2(np.maximum(rows[0], UNDERFLOW))
        vectors, errors = np.zeros_like(course.vectors), np.zeros_like(course.errors)
        vectors[0, self.members] = rows[0]
        errors[0, self.members] = rows[1] + 2 * (size + 4 + halvings) * each * rows[0] + neglected
        is_relative = self.earned > self.earned_errors / self._demand.tolerance
        own = np.max(self.earned_errors / np.where(is_relative, self.earned, np.inf), axis=0)
        most = (neglected * self.earned + np.where(is_relative, 0, self.earned_errors)).max(axis=0) * float(periods)
        gain_errors = gains[1] + (2 * (size + _TYPICAL_HALVINGS) * each + own) * gains[0] + most
        return Course(vectors, errors, course.earned + gains[0], course.earned_errors + gain_errors)

    def _after_one(self, vector: Floats, counted: Mask) -> Floats:
        return np.asarray(vector @ self._chances[:, :-1][counted][:, counted])


def _rows(
    system: System, origin: Fraction, period: Fraction, seeds: Mask, precision: Precision
) -> tuple[Indices, Course]:
    """The states in which a period can begin, and the course of one period from each."""
    found, members = list[Course](), np.zeros(0, np.int32)
    while len(new := np.setdiff1d(members_of(seeds), members)):
        if len(members := np.append(members, new)) > MOST_ROWS:
            raise TooManyRowsError
        start = Course.at_rest((new[:, None] == np.arange(len(seeds))).astype(np.float64), len(system.rewards.factors))
        found.append(March(system, precision, start, origin).at(origin + period))
        seeds = np.asarray(found[-1].vectors.any(axis=0))
    return members, Course(*map(np.vstack, zip(*found, strict=True)))
