"""Units that wear, by the count of their failures. A gamma law with nearly a whole shape has an exact Erlang twin."""

import os
from random import Random

import pytest

import statemodel

from support.phases import assert_covers

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "2")))


def vault(count, life, repair, working, times=None):
    return statemodel.loads(f"""
        part Unit {{
          component ok : bool = true
          event fail when ok after {life} do ok := false
          event mend when not ok after {repair} do ok := true
        }}
        use unit[{count}] : Unit()
        let n = count(u.ok for u in unit)
        measure F = unreliability({working}, {"t" if times else 10_000})
    """)


def units(count, life, repair, working, times=None):
    return vault(count, life, repair, working, times).solve(times=times)["F"]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_error_covers_the_failures_that_follow_another(seed):
    random = Random(seed)
    count, spare, scale = random.randint(5, 6), random.randint(1, 3), random.choice([2e4, 1e5, 1e7])
    repair = f"erlang({random.randint(1, 3)}, {random.choice([1, 5, 10])})"
    found, exact = (
        units(count, f"gamma({shape}, {scale})", repair, f"n >= {count - spare}") for shape in ("2.000000000001", "2")
    )
    assert found.method.startswith("failure-count")
    assert_covers(found, exact.value, 0.03)


def test_a_curve_of_disks_with_fixed_rebuilds_agrees_with_phases():
    times = [0, 100, 10_000]
    found, fitted = (units(6, f"weibull({shape}, 1e6)", "fixed(50)", "n >= 4", times) for shape in ("1.00000001", "1"))
    assert (found.method.split("+")[0], fitted.method.split("+")[-1]) == ("failure-count", "phases")
    assert found.value == pytest.approx(fitted.value, rel=2e-3)


@pytest.mark.parametrize(("life", "working"), [("gamma({}, 3000)", "n >= 1"), ("gamma({}, 1e6)", "n != 1")])
def test_likely_failures_and_sets_that_a_repair_can_leave_go_to_the_other_engines(life, working):
    found, exact = (units(2, life.format(shape), "300", working) for shape in ("2.000000000001", "2"))
    assert "failure-count" not in found.method
    assert_covers(found, exact.value)


def test_a_tolerance_that_the_bounds_miss_gets_a_warning():
    model = vault(6, "weibull(1.2, 1e6)", "fixed(50)", "n >= 4")
    assert not model.solve().warnings
    (warning,) = model.solve(tolerance=1e-8).warnings
    assert "`F` misses the tolerance of 1e-08" in warning
