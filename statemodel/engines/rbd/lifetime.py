"""The moments and quantiles of a block's time to failure, and its times up and down."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats
from statemodel.engines.rbd.items import Item, TimeGrid, View
from statemodel.model.estimate import INFINITE, ONE, ZERO, Estimate, apply, difference, measured, quotient
from statemodel.model.queries import Reward, Statistic
from statemodel.numerics.accuracy import RangeError
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.methods import BISECTION, QUADRATURE, Method
from statemodel.numerics.quadrature import integral, running_integral

_STEP = 4.0  # The ratio of one panel's end to its start, before any is split.
_LATEST = 1e280  # A search for a time stops here, short of overflow.
_TAIL, _TAIL_LOG = 1e-50, 50  # So far must the reliability fall, and by e to this power its share in the variance.
_MOST_BISECTIONS = 80


def estimate(ball: Ball, method: Method) -> Estimate:
    if not np.isfinite([ball.value, ball.error]).all():
        raise RangeError
    return measured(float(ball.value), float(ball.error), method)


def moment_of(item: Item, statistic: Statistic) -> Estimate:
    """The mean or the deviation of its life."""
    if known := item.moment(statistic):
        return known
    if item.sample(TimeGrid(np.array([np.inf]))).up.value[0] > 0:
        return INFINITE
    edges = _life_edges(item)
    mean = integral(_curve(item, "life", Reward.INSIDE), edges)
    if statistic is Statistic.MEAN or not mean.value:
        return estimate(mean, QUADRATURE)
    # Split at the mean, the variance is a sum of two positive integrals. Scaling keeps it within range.
    centre = float(mean.value)

    def spread(times: Floats) -> Ball:
        up, down, _ = item.sample(TimeGrid(times, has_flow=False))
        distance = Ball(2 * abs(times / centre - 1), 4 * ROUNDOFF * times / centre)
        return up.unless(times < centre, down) * distance

    variance = integral(spread, np.unique([*edges, centre])) + Ball(0.0, mean.error**2 / centre)
    return apply("sqrt", apply("*", estimate(variance, QUADRATURE), Estimate(Fraction(centre))))


def life_after(item: Item, start: float) -> Ball:
    """The integral of the reliability from a time on."""
    edges = _life_edges(item, start)
    return integral(_curve(item, "life", Reward.INSIDE), np.unique([start, *edges[edges > start]]))


def time_spent(item: Item, view: View, side: Reward, ends: list[float]) -> dict[float, Ball]:
    """The mean times up (inside) or down (outside), from 0 to these positive times."""
    first, last = min(*ends, item.scale), max(ends)
    # A state model can settle in far less than its scale, and an availability need not be monotone.
    steps = np.arange(-12 if item.is_costly else -2, np.log(last / first) / np.log(_STEP))
    edges = np.unique([0, *first * _STEP**steps, *ends, *item.jumps(last)])
    edges = edges[edges <= last]
    totals = running_integral(_curve(item, view, side), edges)
    return {end: totals[int(np.searchsorted(edges, end)) - 1] for end in ends}


def quantile(item: Item, level: Estimate) -> Estimate:
    """The time at which reliability falls to the level: between one that is surely early and one that surely is not."""
    failing = difference(ONE, level)
    if not failing.value:
        return ZERO
    if not level.value:
        return item.longest_life()
    if item.rate is not None:
        return quotient(apply("neg", apply("ln", level)), Estimate(item.rate)) if item.rate else INFINITE
    if not (level.nearest and failing.nearest):
        raise RangeError
    if not (level.error or isinstance(level.value, float)) and (known := item.quantile(level.value)):
        return known

    def sides(times: Floats) -> Floats:
        up, down, _ = item.sample(TimeGrid(times, has_flow=False))
        ball, target, sign = (down, failing, 1) if failing.nearest < 0.5 else (up, level, -1)
        gap, slack = sign * (ball.value - target.nearest), ball.error + target.error + ROUNDOFF * target.nearest
        return np.where(gap >= slack, 1, np.where(gap < -slack, -1, 0))

    if sides(np.zeros(1))[0] > 0:
        return ZERO
    if sides(np.array([np.inf]))[0] < 0:
        return INFINITE
    count, low, high = 8 if item.is_costly else 64, item.scale, item.scale
    while sides(np.array([low]))[0] >= 0 and low > 1 / _LATEST:
        low /= 1000
    while sides(np.array([high]))[0] <= 0 and high < _LATEST:
        high *= 16
    if not 1 / _LATEST < low <= high < _LATEST:
        raise RangeError
    early, late = [low, high], [low, high]  # Around the last time that is surely early, and the first surely late.
    for _ in range(_MOST_BISECTIONS):
        width = max(early[1] - early[0], late[1] - late[0])
        if width <= max(4 * ROUNDOFF * late[1], (late[1] - early[0]) / 4) or late[1] <= early[0] * (1 + 1e-15):
            break
        times = np.unique([np.geomspace(a, b, count) for a, b in (early, late)])
        found = sides(times)
        found[0], found[-1] = -1, 1
        last, first = np.flatnonzero(found < 0)[-1], np.flatnonzero(found > 0)[0]
        early, late = times[last : last + 2].tolist(), times[first - 1 : first + 1].tolist()
    return measured((early[0] + late[1]) / 2, abs(late[1] - early[0]) / 2 + ROUNDOFF * late[1], BISECTION)


def _curve(item: Item, view: View, side: Reward) -> Callable[[Floats], Ball]:
    def curve(times: Floats) -> Ball:
        up, down, _ = item.sample(TimeGrid(times, view, has_flow=False))
        return up if side is Reward.INSIDE else down

    return curve


def _life_edges(item: Item, start: float = 0.0) -> Floats:
    """From 0 to where the reliability can no longer add to a mean or a variance."""
    times, ups = [max(item.scale / _STEP**3, start)], list[float]()
    batch, survival = 1 if item.is_costly else 16, _curve(item, "life", Reward.INSIDE)
    while True:
        ups += survival(np.array(times[len(ups) :])).value.tolist()
        weights = np.log(ups) + 2 * np.log(times)
        is_over = (np.array(ups) <= _TAIL * ups[0]) & (weights <= np.maximum.accumulate(weights) - _TAIL_LOG)
        if is_over.any():
            edges = [0, *times[: int(is_over.argmax()) + 1]]
            return np.unique([*edges, *(time for time in item.jumps(edges[-1]) if time < edges[-1])])
        if times[-1] > _LATEST:
            raise RangeError
        times += [times[-1] * _STEP**k for k in range(1, batch + 1)]
