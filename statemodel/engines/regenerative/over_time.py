"""The values of a regenerative process over time, each from a solution that is accurate enough for it."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from statemodel.engines.queries import Pace, by_the_smaller
from statemodel.engines.regenerative.course import Course
from statemodel.engines.regenerative.process import Earnings, Process
from statemodel.model.estimate import INFINITE, ZERO, Estimate, measured
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import NEGLIGIBLE, UNDERFLOW, Demand, UnsolvedError
from statemodel.numerics.legendre_panels import StepAccuracy
from statemodel.numerics.methods import RENEWAL

# A lower floor takes more steps wherever a chance rises from 0 or fades, so it is lowered only for a value in need.
_FLOORS = (1e-15, 1e-22, 1e-40, 1e-80, 1e-150, 1e-270)
_FEW_STATES = 20  # They cost so little that they begin with the second.
_FLOOR_OF_A_REST = 1e-40
_MARGIN = 1e-3  # Of the tolerance: what each step may miss at first.
_FINER, _FINEST = 1e-2, 1e-12  # For a second solution, and at most. Rounding takes over there.
_SHARE = 0.4  # Of the tolerance. A hazard is a quotient of two values.


class _Series(NamedTuple):
    earnings: Earnings
    is_accumulated: bool
    lowest: float  # Of the floors that are tried.
    found: dict[Number, Estimate | UnsolvedError]


class OverTime:
    """It keeps a `Course` for each accuracy that a value has needed."""

    def __init__(self, process: Process, demand: Demand) -> None:
        self._process, self._tolerance = process, _SHARE * demand.tolerance
        self._first = StepAccuracy(first_relative(demand), _FLOORS[process.size <= _FEW_STATES])
        self._courses: dict[StepAccuracy, Course | UnsolvedError] = {}
        self._wanted: list[set[Number]] = []
        self._series: dict[tuple[bytes, bool, float], _Series] = {}

    def want(self, times: Iterable[Number]) -> None:
        """When a reward is read at one of these times, it is read at them all."""
        self._wanted.append(set(times))

    def read(self, earnings: Earnings, is_accumulated: bool, time: Number) -> Estimate:
        found = self._best(earnings, is_accumulated, time, _FLOORS[-1])
        if found.error > self._tolerance * found.nearest + NEGLIGIBLE:
            raise UnsolvedError("the renewal equation does not give so many digits at this time")
        return found

    def rest(self, earnings: Earnings, is_accumulated: bool, time: Number) -> Estimate:
        """For what is only taken from a whole, and is not worth a long search for its digits."""
        return self._best(earnings, is_accumulated, time, _FLOOR_OF_A_REST)

    def pace(self, until: Number) -> Pace:
        return self._course(self._first).pace(until)

    def _course(self, accuracy: StepAccuracy) -> Course:
        if accuracy not in self._courses:
            try:
                self._courses[accuracy] = Course(self._process, accuracy)
            except UnsolvedError as reason:
                self._courses[accuracy] = reason
        if isinstance(found := self._courses[accuracy], UnsolvedError):
            raise type(found)(*found.args)
        return found

    def _best(self, earnings: Earnings, is_accumulated: bool, time: Number, lowest: float) -> Estimate:
        if not any(each.any() for each in earnings.parts):
            return ZERO
        key = b"".join(each.tobytes() for each in earnings.parts), is_accumulated, lowest
        series = self._series.setdefault(key, _Series(earnings, is_accumulated, lowest, {}))
        if time not in series.found:
            wanted = next((each for each in reversed(self._wanted) if time in each), {time})
            self._solve(series, sorted(wanted - series.found.keys()), self._first)
        if isinstance(found := series.found[time], UnsolvedError):
            raise type(found)(*found.args)
        return found

    def _solve(self, series: _Series, times: list[Number], accuracy: StepAccuracy) -> None:
        course = None
        try:
            course = self._course(accuracy)
            course.advance(times[-1])
        except UnsolvedError as reason:
            series.found.update(dict.fromkeys(times, reason))
        if not course or not (times := [time for time in times if course.has_reached(time)]):
            return
        retries: dict[StepAccuracy, list[Number]] = {}
        readings = (each.tolist() for each in course.read(series.earnings, series.is_accumulated, times))
        for time, value, error, floor in zip(times, *readings, strict=True):
            if value == math.inf:
                series.found[time] = INFINITE._replace(method=RENEWAL)
                continue
            series.found[time] = measured(value, error + UNDERFLOW * bool(value or time), RENEWAL)
            if error > self._tolerance * value + NEGLIGIBLE:
                finer = self._finer(accuracy, value, error, floor)
                if finer != accuracy and finer.floor >= series.lowest:
                    retries.setdefault(finer, []).append(time)
        for finer, again in retries.items():
            self._solve(series, again, finer)

    def _finer(self, accuracy: StepAccuracy, value: float, error: float, floor: float) -> StepAccuracy:
        """What to try for a value with too large an error, of which a part is due to the floor."""
        if 2 * floor > self._tolerance * value or error > math.sqrt(self._tolerance) * value:
            enough = accuracy.floor * (self._tolerance * value / error if error < value else 1) / 2
            return accuracy._replace(floor=next((each for each in _FLOORS if each <= enough), _FLOORS[-1]))
        return accuracy._replace(relative=max(_FINER * self._first.relative, _FINEST))


def first_relative(demand: Demand) -> float:
    """The error that each step is allowed at first."""
    return max(_MARGIN * demand.tolerance, _FINEST)


def part_of(whole: Estimate, part: Estimate, rest: Callable[[], Estimate]) -> Estimate:
    """A large part keeps more digits as the whole less the rest."""
    return by_the_smaller(whole, lambda: part, rest) if 2 * part.nearest > whole.nearest else part
