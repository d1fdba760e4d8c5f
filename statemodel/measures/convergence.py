"""A measure's value for the true laws, from its values with the last three numbers of phases."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from statemodel.measures.estimate import ONE, Estimate, apply, difference
from statemodel.measures.results import Evaluated, Missing
from statemodel.solvers.accuracy import joined

GOAL = 1e-3


class Refinement(NamedTuple):
    level: int  # Of the last solution.
    is_narrow: bool  # Whether some fit's error only halves with each level.
    may_jump: bool  # Whether a fixed time can end at a known moment, at which a curve then jumps.
    is_steep: bool  # The same for another narrow law, whose skewness then shows, and is not fitted.

    def combined(self, triple: Sequence[Evaluated]) -> Evaluated:
        points: list[Estimate | Missing] = []
        for found in zip(*(each.points for each in triple), strict=True):
            known = [point for point in found if isinstance(point, Estimate)]
            if len(known) < 3:
                points.append(next(point for point in reversed(found) if isinstance(point, Missing)))
                continue
            coarse, middle, fine = (abs(point.nearest) for point in known)
            is_discrete = triple[0].is_condition or any(isinstance(point.value, float) for point in known)
            runs_away = not triple[0].is_probability and 0 < 2.25 * coarse < 1.5 * middle < fine
            if runs_away or (is_discrete and len({point.value for point in known}) > 1):
                points.append(Missing("it does not settle as phases are added; use `statemodel simulate`", True))
            else:
                point = known[-1] if is_discrete else self.limit(known[0], known[1], known[2])
                points.append(point._replace(error=min(point.error, 1.0)) if triple[0].is_probability else point)
        return replace(triple[-1], points=tuple(points))

    def limit(self, coarse: Estimate, middle: Estimate, fine: Estimate) -> Estimate:
        before, last = difference(middle, coarse), difference(fine, middle)
        steps = [max(0.0, abs(each.nearest) - each.error) for each in (before, last)]
        if not any(steps):
            return fine._replace(error=fine.error + last.error)
        method, size = joined(fine.method, "phases"), min(abs(fine.nearest), abs(difference(ONE, fine).nearest))
        # Fits can agree by chance, so the step before the last counts too, and no agreement is trusted fully.
        floor = GOAL / 2 * size / 2 ** (self.level - 2)
        error = max(2 * steps[1], steps[0] / 2, floor) if steps[0] < 0.1 * size else 2 * max(*steps, size)
        if self.is_steep:
            error = max(error, 20 * max(steps))
        if self.is_narrow and steps[1] > 0.62 * steps[0]:  # Slower than a smooth effect of the variance.
            error = max(error, (3000 if self.may_jump else 10) * steps[1])
        elif self.is_narrow and not self.is_steep:  # Richardson's extrapolation, twice.
            once = apply("+", fine, last)
            gap = difference(once, apply("+", middle, before))
            twice = apply("+", once, apply("*", gap, Estimate(Fraction(1, 3))))
            if (remaining := twice.error + max(abs(gap.nearest), steps[1] / 50, floor)) < min(error, size / 10):
                return Estimate(twice.value, remaining, method)
        return Estimate(fine.value, fine.error + last.error + error, method)


def is_close(measure: Evaluated, point: Estimate | Missing) -> bool:
    if isinstance(point, Missing) or isinstance(point.value, float):
        return True
    return point.meets(GOAL) and (difference(ONE, point).meets(GOAL) or not measure.is_probability)
