"""Derivatives, with errors, from a measure's values near a point."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from statemodel.engines.results import Missing
from statemodel.model import numbers
from statemodel.model.description import Exact, Parameter
from statemodel.model.estimate import Estimate, NoValueError, apply, difference, quotient
from statemodel.model.expressions import item_label
from statemodel.model.numbers import Number

_CORNER = Missing("the measure has a corner or a jump at this value", is_failure=False)
_ISOLATED = Missing("the measure has no finite value next to this one", is_failure=False)
_BEYOND = Missing("this value lies beyond the range of floating-point numbers", is_failure=False)

_SCALE_AT_ZERO = Fraction(1, 10**8)  # At 0 there is no scale to go by, so a step is taken small beside any usual rate.
_GROWTH = 1.2  # From one step's difference to the next, it shows a jump.
_DISAGREEMENT = 1.5  # Between the two sides, in units of their errors, it shows a corner.
# Each pair is a share of the slope, and one of the value over the step, which counts where the slope is 0.
_SHARP = 1e-4, 1e-9  # An error that could hide no corner.
_CURVATURE = 1e-6, 1e-24  # The most that a smooth measure's sides differ by over one tiny step.

Nearby = Mapping[Fraction, Estimate | Missing]  # By the change of the parameter, which is 0 for the point itself.


class Variable(NamedTuple):
    """A parameter, or an item of a list."""

    parameter: Parameter
    item: int | None  # From 1.

    @property
    def label(self) -> str:
        return item_label(self.parameter.name, self.parameter.places[(self.item or 1) - 1])

    @property
    def value(self) -> Number:
        value = self.parameter.value
        return value[(self.item or 1) - 1] if isinstance(value, tuple) else value

    def step(self, relative: Fraction) -> Fraction:
        return relative * (abs(Fraction(self.value)) or _SCALE_AT_ZERO)

    def moved(self, change: Fraction) -> dict[str, Exact]:
        name, whole, value = self.parameter.name, self.parameter.value, numbers.add(self.value, change)
        if isinstance(whole, tuple):
            return {name: tuple(value if n == self.item else each for n, each in enumerate(whole, 1))}
        return {name: value}


def derivative(nearby: Nearby) -> Estimate | Missing:
    if not all(0 < abs(numbers.to_float(step)) < math.inf for step in nearby if step):
        return _BEYOND
    try:
        return _from_windows(nearby)
    except NoValueError as reason:
        return Missing(str(reason), is_failure=False)


def _from_windows(nearby: Nearby) -> Estimate | Missing:
    """The finest steps are trusted most. Wider ones have less noise, and count only so long as they agree."""
    steps = sorted({abs(step) for step in nearby if step})
    windows = [steps[n : n + 3] for n in range(max(1, len(steps) - 2))]
    best, *wider = (
        _from_window({step: nearby[step] for step in nearby if abs(step) in (0, *each)}) for each in windows
    )
    for other in wider:
        if isinstance(best, Missing) or isinstance(other, Missing):
            # The fine steps overrule a corner only if their noise could not hide it.
            may_hide = other is _CORNER and isinstance(best, Estimate) and not _is_sharp(best, nearby, steps)
            return other if may_hide else best
        if abs(difference(best, other).nearest) > best.error + other.error:
            return best._replace(error=2 * best.error)
        best = min(best, other, key=lambda each: each.error)
    return best


def _is_sharp(slope: Estimate, nearby: Nearby, steps: list[Fraction]) -> bool:
    if not isinstance(here := nearby[Fraction(0)], Estimate):
        return False
    return slope.error <= _allowance(_SHARP, slope, here, steps[-1])


def _allowance(shares: tuple[float, float], slope: Estimate, value: Estimate, step: Fraction) -> float:
    return shares[0] * abs(slope.nearest) + shares[1] * abs(value.nearest / float(step))


def _from_window(nearby: Nearby) -> Estimate | Missing:
    """Richardson's extrapolation of the differences on each side and across. The sides must agree."""
    values = {
        step: each for step, each in nearby.items() if isinstance(each, Estimate) and not isinstance(each.value, float)
    }
    steps = sorted({abs(step) for step in nearby if step}, reverse=True)
    if 0 not in values:
        return _ISOLATED

    def slopes(ahead: int, behind: int) -> list[tuple[Fraction, Estimate]]:
        pairs = [(step, ahead * step, behind * step) for step in steps]
        return [
            (step ** (ahead - behind), quotient(difference(values[a], values[b]), Estimate(numbers.tidy(a - b))))
            for step, a, b in pairs
            if a in values and b in values
        ]

    forward, backward, across = slopes(1, 0), slopes(0, -1), slopes(1, -1)
    if len(steps) == 1 and across:
        # One step is given only if it is so short that any real gap between the sides is a corner.
        gap, middle = difference(forward[0][1], backward[0][1]), across[0][1]
        if abs(gap.nearest) > gap.error + _allowance(_CURVATURE, middle, values[Fraction(0)], steps[0]):
            return _CORNER
        return middle._replace(error=middle.error + abs(gap.nearest))
    sides = [limit for limit in map(_limit, (forward, backward)) if limit]
    disagree = len(sides) == 2 and abs(difference(*sides).nearest) > _DISAGREEMENT * (sides[0].error + sides[1].error)
    if disagree or _diverge(forward) or _diverge(backward):
        return _CORNER
    return _limit(across) or min(sides, key=lambda side: side.error, default=_ISOLATED)


def _diverge(slopes: list[tuple[Fraction, Estimate]]) -> bool:
    """Whether the differences keep growing as the step shrinks, as they do at a jump."""
    if len(slopes) < 2:
        return False
    (_, before), (_, last) = slopes[-2:]
    return abs(last.nearest) - last.error > _GROWTH * (abs(before.nearest) + before.error)


def _limit(slopes: list[tuple[Fraction, Estimate]]) -> Estimate | None:
    """The value at 0 by Neville's table. Its error is how far it lies from the two that it came from."""
    found, previous = None, list[Estimate]()
    for count, (step, slope) in enumerate(slopes):
        row = [slope]
        for order, above in enumerate(previous, 1):
            weight = step / (slopes[count - order][0] - step)
            row.append(difference(apply("*", row[-1], Estimate(1 + weight)), apply("*", above, Estimate(weight))))
            spread = max(abs(difference(row[-1], other).nearest) for other in (row[-2], above))
            found = row[-1]._replace(error=row[-1].error + spread)
        previous = row
    return found
