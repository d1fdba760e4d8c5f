"""The moments and quantiles of a block's time to failure, and its times up and down."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats
from statemodel.engines.rbd.units import Query, Unit, View
from statemodel.model.estimate import INFINITE, ONE, ZERO, Estimate, apply, difference, measured, quotient
from statemodel.numerics.accuracy import RangeError
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.methods import BISECTION, QUADRATURE, Method
from statemodel.numerics.quadrature import integral, running_integral

_STEP, _LATEST = 4.0, 1e280


def estimate(ball: Ball, method: Method) -> Estimate:
    if not np.isfinite([ball.value, ball.error]).all():
        raise RangeError
    return measured(float(ball.value), float(ball.error), method)


def moment_of(unit: Unit, function: str) -> Estimate:
    """`mttf` or `life_stddev`."""
    if known := unit.moment(function):
        return known
    if unit.sample(Query(np.array([np.inf]))).up.value[0] > 0:
        return INFINITE
    edges = _life_edges(unit)
    mean = integral(_curve(unit, "life", "up"), edges)
    if function == "mttf" or not mean.value:
        return estimate(mean, QUADRATURE)
    # Split at the mean, the variance is a sum of two positive integrals. Scaling keeps it within range.
    centre = float(mean.value)

    def spread(times: Floats) -> Ball:
        up, down, _ = unit.sample(Query(times, has_flow=False))
        distance = Ball(2 * abs(times / centre - 1), 4 * ROUNDOFF * times / centre)
        return up.unless(times < centre, down) * distance

    variance = integral(spread, np.unique([*edges, centre])) + Ball(0.0, mean.error**2 / centre)
    return apply("sqrt", apply("*", estimate(variance, QUADRATURE), Estimate(Fraction(centre))))


def life_after(unit: Unit, start: float) -> Ball:
    """The integral of the reliability from a time on."""
    edges = _life_edges(unit, start)
    return integral(_curve(unit, "life", "up"), np.unique([start, *edges[edges > start]]))


def time_spent(unit: Unit, view: View, side: str, ends: list[float]) -> dict[float, Ball]:
    """The integrals of `up` or `down` from 0 to these positive times."""
    first, last = min(*ends, unit.scale), max(ends)
    # A state model can settle in far less than its scale, and an availability need not be monotone.
    steps = np.arange(-12 if unit.is_costly else -2, np.log(last / first) / np.log(_STEP))
    edges = np.unique([0, *first * _STEP**steps, *ends, *unit.jumps(last)])
    totals = running_integral(_curve(unit, view, side), edges := edges[edges <= last])
    return {end: totals[int(np.searchsorted(edges, end)) - 1] for end in ends}


def quantile(unit: Unit, level: Estimate) -> Estimate:
    """The time at which reliability falls to the level: between one that is surely early and one that surely is not."""
    failing = difference(ONE, level)
    if not failing.value:
        return ZERO
    if not level.value:
        return unit.longest_life()
    if unit.rate is not None:
        return quotient(apply("neg", apply("ln", level)), Estimate(unit.rate)) if unit.rate else INFINITE
    if not (level.nearest and failing.nearest):
        raise RangeError

    def sides(times: Floats) -> Floats:
        up, down, _ = unit.sample(Query(times, has_flow=False))
        ball, target, sign = (down, failing, 1) if failing.nearest < 0.5 else (up, level, -1)
        gap, slack = sign * (ball.value - target.nearest), ball.error + target.error + ROUNDOFF * target.nearest
        return np.where(gap >= slack, 1, np.where(gap < -slack, -1, 0))

    if sides(np.zeros(1))[0] > 0:
        return ZERO
    if sides(np.array([np.inf]))[0] < 0:
        return INFINITE
    count, low, high = 8 if unit.is_costly else 64, unit.scale, unit.scale
    while sides(np.array([low]))[0] >= 0 and low > 1 / _LATEST:
        low /= 1000
    while sides(np.array([high]))[0] <= 0 and high < _LATEST:
        high *= 16
    if not 1 / _LATEST < low <= high < _LATEST:
        raise RangeError
    early, late = [low, high], [low, high]  # Around the last time that is surely early, and the first surely late.
    for _ in range(80):
        width = max(early[1] - early[0], late[1] - late[0])
        if width <= max(4 * ROUNDOFF * late[1], (late[1] - early[0]) / 4) or late[1] <= early[0] * (1 + 1e-15):
            break
        times = np.unique([np.geomspace(a, b, count) for a, b in (early, late)])
        found = sides(times)
        found[0], found[-1] = -1, 1
        last, first = np.flatnonzero(found < 0)[-1], np.flatnonzero(found > 0)[0]
        early, late = times[last : last + 2].tolist(), times[first - 1 : first + 1].tolist()
    return measured((early[0] + late[1]) / 2, abs(late[1] - early[0]) / 2 + ROUNDOFF * late[1], BISECTION)


def _curve(unit: Unit, view: View, side: str) -> Callable[[Floats], Ball]:
    return lambda times: unit.sample(Query(times, view, has_flow=False))[side == "down"]


def _life_edges(unit: Unit, start: float = 0.0) -> Floats:
    """From 0 to where the reliability can no longer add to a mean or a variance."""
    times, ups = [max(unit.scale / _STEP**3, start)], list[float]()
    batch, survival = 3 if unit.is_costly else 16, _curve(unit, "life", "up")
    while True:
        ups += survival(np.array(times[len(ups) :])).value.tolist()
        weights = np.log(ups) + 2 * np.log(times)
        is_over = (np.array(ups) <= 1e-50 * ups[0]) & (weights <= np.maximum.accumulate(weights) - 50)
        if is_over.any():
            edges = [0, *times[: int(is_over.argmax()) + 1]]
            return np.unique([*edges, *(time for time in unit.jumps(edges[-1]) if time < edges[-1])])
        if times[-1] > _LATEST:
            raise RangeError
        times += [times[-1] * _STEP**k for k in range(1, batch + 1)]
