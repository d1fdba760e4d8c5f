"""Chains whose rates vary with time, against closed forms."""

import math

import mpmath
import numpy as np
import pytest

from statemodel.numerics.collocation import LEAK, VaryingChain
from statemodel.numerics.nonhomogeneous import Course, RadauIntegrator, Rewards, SingularRateError, Stretch

from support.exact import integral


def follow(integrator, start, factors, breakpoints, times):
    """The course at each of some rising times, for factors of the time itself that are smooth between breakpoints."""
    found, course, origin, now = [], start, 0.0, 0.0
    ends = sorted({each for each in breakpoints if each > 0} | {math.inf})

    def between(begin, end):
        """At a breakpoint, each side has its own value."""
        first, last = math.nextafter(begin, end) if begin else 0.0, math.nextafter(end, begin)
        return Stretch(lambda elapsed: factors(np.clip(begin + elapsed, first, last)))

    for time in times:
        while now < time:
            stop = min(time, ends[0])
            course, now = integrator.advance(course, between(origin, ends[0]), now - origin, stop - origin), stop
            if now == ends[0]:
                origin = ends.pop(0)
        found.append(course)
    return found


def followed(size, edges, factors, times, breakpoints=(), floor=1e-20, aim=1e-12, starts=1):
    """The edges are (source, target, rate, factor). Factor 0 is 1, and the one reward is the time in the chain."""
    sources, targets, rates, own = zip(*edges, strict=True)
    chain = VaryingChain(size, np.int32(sources), np.int32(targets), np.float64(rates), np.int32(own))
    integrator = RadauIntegrator(
        chain, 1 + len(factors), Rewards(np.ones((size, 1)), np.zeros(1, np.int32)), aim, floor
    )
    start = Course.at_rest(np.eye(starts, size), 1)
    return follow(
        integrator, start, lambda t: np.array([np.ones_like(t), *(f(t) for f in factors)]), breakpoints, times
    )


def assert_covers(value, error, truth, tolerance=1e-9):
    assert abs(value - truth) <= error + 4e-16 * truth
    assert error <= tolerance * truth


def weibull(shape, scale):
    return lambda t: shape / scale * (t / scale) ** (shape - 1)


def unit_down(shape, scale, repair, time):
    """The unavailability of one unit under minimal repair, as an integral over the cumulative hazard."""
    shape = mpmath.mpf(shape)
    total = (mpmath.mpf(time) / scale) ** shape
    marks = [(max(0, time - back / repair) / mpmath.mpf(scale)) ** shape for back in (80, 20, 5, 1, 0)]
    return float(integral(lambda h: mpmath.exp(h - total - repair * (time - scale * h ** (1 / shape))), marks))


@pytest.mark.parametrize("shape", [0.05, 0.5, 1, 1.2, 2.5, 6])
def test_a_weibull_life_keeps_its_digits_at_both_ends(shape):
    times = [100 * hazard ** (1 / shape) for hazard in (1e-3, 1, 30)]
    for time, course in zip(times, followed(1, [(0, LEAK, 1, 1)], [weibull(shape, 100)], times), strict=True):
        hazard = (mpmath.mpf(time) / 100) ** shape
        assert_covers(course.vectors[0, 0], course.errors[0, 0], float(mpmath.exp(-hazard)))
        assert_covers(course.earned[0, 0], course.earned_errors[0, 0], float(-mpmath.expm1(-hazard)))
        lived = 100 / shape * mpmath.gammainc(1 / shape, 0, hazard)
        assert_covers(course.earned[0, 1], course.earned_errors[0, 1], float(lived))


@pytest.mark.parametrize(("units", "shape", "floor"), [(2, 0.5, 1e-20), (6, 2.5, 1e-60), (34, 1.5, 1e-22)])
def test_rare_states_of_a_stiff_chain(units, shape, floor):
    edges = [(k, k + 1, units - k, 1) for k in range(units)] + [(k + 1, k, (k + 1) / 8, 0) for k in range(units)]
    times = [100, 87600]
    for time, course in zip(times, followed(units + 1, edges, [weibull(shape, 4e4)], times, floor=floor), strict=True):
        with mpmath.workdps(30):
            down = unit_down(shape, 4e4, 1 / 8, time)
        for k in range(min(units, 4) + 1):
            truth = math.comb(units, k) * down**k * (1 - down) ** (units - k)
            assert_covers(course.vectors[0, k], course.errors[0, k], truth)


def test_a_wide_chain():
    units = 8
    edges = [(s, s ^ 1 << u, *((1 / 8, 0) if s >> u & 1 else (1, 1))) for s in range(2**units) for u in range(units)]
    (course,) = followed(2**units, edges, [weibull(2.5, 4e4)], [87600], floor=1e-12, aim=1e-10)
    down = unit_down(2.5, 4e4, 1 / 8, 87600)
    assert_covers(course.vectors[0, 7], course.errors[0, 7], down**3 * (1 - down) ** (units - 3), 1e-7)


def test_a_fast_cycle_does_not_drown_a_slow_leak():
    edges = [(0, 1, 3e3, 0), (1, 2, 1e3, 0), (2, 0, 7e2, 0), *((state, LEAK, 1, 1) for state in range(3))]
    (course,) = followed(3, edges, [weibull(2, 1e9)], [1e9], starts=3)
    for row in range(3):
        assert_covers(course.vectors[row].sum(), course.errors[row].sum(), math.exp(-1))


def test_each_side_of_a_breakpoint_has_its_own_rate_and_zeros_are_true():
    window = [lambda t: np.where((t >= 5000) & (t < 5001), 2.0, 0.0)]
    before, after = followed(2, [(0, 1, 1, 1)], window, [5000, 8760], [5000, 5001])
    assert before.vectors[0, 1] == before.errors[0, 1] == after.earned[0, 0] == 0
    assert_covers(after.vectors[0, 0], after.errors[0, 0], math.exp(-2))


def test_a_rate_with_no_integral_is_refused():
    with pytest.raises(SingularRateError) as raised:
        followed(2, [(0, 1, 1, 1), (1, 0, 1, 0)], [lambda t: 1 / t], [10])
    assert raised.value.factor == 1
