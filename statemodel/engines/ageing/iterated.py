"""A periodic system with too many states to follow from each: one distribution is followed period after period."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from statemodel.arrays import Floats, Indices, Mask
from statemodel.engines.ageing.chain import System
from statemodel.engines.ageing.marching import March, Precision
from statemodel.engines.ageing.settled import Settled
from statemodel.numerics.accuracy import Demand, UnsolvedError, Vector
from statemodel.numerics.embedded import IteratedChain, PeriodAccuracy, Visits
from statemodel.numerics.methods import COLLOCATION
from statemodel.numerics.nonhomogeneous import Course

_MOST_PERIODS = 3000
# The errors of some hundred periods add up, and those of some thirty steps in each.
_PERIOD_MARGIN, _STEP_MARGIN = 10, 30
_CLOSEST = 2e-14


class Iterated(Settled):
    """Every state must lead to one busy state or to the leak, so there is only one closed class."""

    method = COLLOCATION

    def __init__(
        self, system: System, origin: Fraction, period: Fraction, seeds: Mask, precision: Precision, demand: Demand
    ) -> None:
        super().__init__(demand)
        self._system, self._span, self.duration = system, (origin, origin + period), float(period)
        aim = max(precision.aim / _PERIOD_MARGIN / _STEP_MARGIN, _CLOSEST)
        self._precision = Precision(aim, precision.floor / system.chain.size)
        self._accuracy = PeriodAccuracy(aim * _STEP_MARGIN + system.rate_error, precision.floor * precision.aim)
        self._chain = IteratedChain(self._step, self._accuracy, precision.aim, _MOST_PERIODS)
        self._states = seeds
        while ((reached := self._from_all.vectors[0] > 0) & ~self._states).any():
            self._states = self._states | reached
            del self._from_all

    @cached_property
    def classes(self) -> Indices:
        return np.where(self._states, 0, -1).astype(np.int32)

    def distribution(self, start: Course | None) -> tuple[Vector, Floats]:
        visits = self._chain.cycles(self.classes, self._states.astype(np.float64))
        total = float(visits.values.sum())
        relative, floor = 2 * (visits.relative + visits.missing / total), visits.missing / total
        return Vector(visits.values / total, relative, floor, visits.method), np.zeros(0)

    def mean(self, distribution: tuple[Vector, Floats], columns: slice) -> tuple[float, float]:
        value, error = self._earned(Visits(*distribution[0]), columns)
        return value / self.duration, error / self.duration

    def total(self, start: Course, columns: slice, lagging: slice | None = None) -> tuple[float, float]:
        visits = self._chain.visits(self._states, start.vectors[0])
        value, error = self._earned(visits, columns)
        if lagging:
            again = self._chain.visits(self._states, self._step(visits.values)[0])
            lag, lag_error = self._earned(again, lagging)
            doubt = visits.relative + self._accuracy.relative + visits.missing / float(visits.values.sum())
            value, error = value + self.duration * lag, error + self.duration * (lag_error + doubt * lag)
        if start.errors.any():
            error += 2 * sum(
                self.total(start._replace(vectors=start.errors, errors=0 * start.errors), columns, lagging)
            )
        self.method |= visits.method
        return value, error

    @cached_property
    def _from_all(self) -> Course:
        """What it earns bounds what any one state does."""
        return self._period(self._states.astype(np.float64))

    def _earned(self, visits: Visits, columns: slice) -> tuple[float, float]:
        course = self._period(visits.values)
        value, error = float(course.earned[0, columns].sum()), float(course.earned_errors[0, columns].sum())
        return value, error + visits.relative * value + visits.missing * float(self._from_all.earned[0, columns].sum())

    def _period(self, vector: Floats) -> Course:
        start = Course.at_rest(vector[None], len(self._system.rewards.factors))
        return March(self._system, self._precision, start, self._span[0]).at(self._span[1])

    def _step(self, vector: Floats, coarseness: float = 1) -> tuple[Floats, float]:
        course, (relative, defect) = self._period(vector), self._accuracy
        values, errors = (
            np.append(course.vectors, course.earned[0, 0]),
            np.append(course.errors, course.earned_errors[0, 0]),
        )
        if np.maximum(errors - relative * values, 0).sum() > defect * vector.sum() + len(values) * 1e-270:
            raise UnsolvedError("one period of its rates cannot be followed closely enough")
        return values[:-1], float(values[-1])
