"""Values over time of models with timers, against closed forms, Laplace transforms and Erlang twins."""

import math
import os
import random

import mpmath
import pytest

import statemodel

from support.timed_models import assert_renewal, exactly, random_race, repaired, values

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "2")))
PAIR = """component n : 0..2 = 2
event fail rate n * {} do n := n - 1
event mend when n < 2 after {} do n := n + 1
"""


@pytest.fixture(autouse=True)
def _digits():
    with mpmath.workdps(60):
        yield


def availability(rate, repair, time):
    """With a fixed repair, by the number of repairs that are over."""
    rate, repair, time = map(exactly, (rate, repair, time))
    means = (rate * (time - count * repair) for count in range(int(time / repair) + 1))
    return mpmath.fsum(mpmath.exp(-mean) * mean**count / mpmath.factorial(count) for count, mean in enumerate(means))


@pytest.mark.parametrize(
    ("rate", "repair", "times"),
    [
        ("0.05", "10", ["1e-12", "9.999999999", "10", "10.000000001", "20", "33", "200"]),
        ("1e-12", "0.1", ["0.05", "0.1", "0.3", "7"]),
        ("3600", "168", ["0.001", "168.0001", "504.0008"]),
    ],
)
def test_a_fixed_repair(rate, repair, times):
    truths = {}
    for time in times:
        truths[f"availability(up, {time})"] = up = availability(rate, repair, time)
        truths[f"unavailability(up, {time})"] = 1 - up
        truths[f"failure_frequency(up, {time})"] = exactly(rate) * up
    assert_renewal(repaired(rate, f"fixed({repair})"), truths)


def test_the_value_at_the_end_of_a_fixed_time_is_that_just_after():
    text = """component x : {running, restarting, crashed} = running
    event due when x = running after fixed(0.1) do x := restarting
    event back when x = restarting after fixed(0.2) do x := running
    event crash when x = running rate 0.5 do x := crashed
    event mend when x = crashed after fixed(1000) do x := running"""
    lasting = mpmath.exp(-exactly("0.05"))
    truths = {
        "probability(x = running, 0.0999999999999999999999)": lasting,
        "probability(x = running, 0.1)": 0,
        "probability(x = running, 0.2999999999999999999999)": 0,
        "probability(x = running, 0.3)": lasting,
        "probability(x = restarting, 30.1)": lasting**101,
        "occurrences(due, 0.3999999999999999999999)": lasting,
        "occurrences(due, 0.4)": lasting + lasting**2,
    }
    assert_renewal(text, truths)


def test_fixed_times_with_no_common_unit():
    text = """component x : 0..2 = 0
    event one when x = 0 after fixed(sqrt(2)) do x := 1
    event two when x = 1 after fixed(1) do x := 0
    event out when x = 0 rate 0.1 do x := 2
    event mend when x = 2 after fixed(10) do x := 0"""
    assert_renewal(text, {"probability(x = 0, 2.5)": mpmath.exp(-exactly("0.15"))})


@pytest.mark.parametrize(
    ("law", "transform"),
    [
        ("gamma(0.25, 10)", lambda s: (1 + 10 * s) ** -0.25),
        ("dn(10, 3)", lambda s: mpmath.exp((1 - mpmath.sqrt(1 + 180 * s)) / 9)),
    ],
)
def test_a_repair_whose_transform_is_known(law, transform):
    def down(s):
        return (1 - transform(s)) / s / (20 * s + 1 - transform(s))

    truths = {}
    for time in ("1e-9", "30", "1e9"):
        for name, curve in (("probability", down), ("time_in", lambda s: down(s) / s)):
            truths[f"{name}(not up, {time})"] = mpmath.invertlaplace(curve, exactly(time))
    assert_renewal(repaired("0.05", law), truths)


def weibull(shape, scale):
    return lambda time: mpmath.exp(-((time / scale) ** exactly(shape)))


def lognormal(mean, deviation):
    def survival(time):
        variance = mpmath.log1p((exactly(deviation) / mean) ** 2)
        return mpmath.ncdf(-(mpmath.log(time / mean) + variance / 2) / mpmath.sqrt(variance))

    return survival


@pytest.mark.parametrize(
    ("law", "survival", "times"),
    [
        ("weibull(8, 20000)", weibull(8, 20000), ["100", "1000", "34000"]),
        ("weibull(0.7, 10)", weibull("0.7", 10), ["1e-9", "500"]),
        ("lognormal(8, 80)", lognormal(8, 80), ["1e-6", "1e7"]),
        ("lognormal(100, 0.01)", lognormal(100, "0.01"), ["99.95", "100.05"]),
        ("uniform(2, 5)", lambda time: (5 - time) / 3, ["2.000000000001", "4.999999999"]),
    ],
)
def test_both_tails_of_a_life(law, survival, times):
    truths = {}
    for time in times:
        truths[f"reliability(up, {time})"] = left = survival(exactly(time))
        truths[f"unreliability(up, {time})"] = 1 - left
        truths[f"density(up, {time})"] = density = -mpmath.diff(survival, exactly(time))
        truths[f"hazard(up, {time})"] = density / left
    assert_renewal(f"component up : bool = true\nevent wear when up after {law} do up := false", truths)


def test_a_timer_that_goes_on_after_another_has_ended():
    text = """component x : 0..2 = 0
    event short when x = 0 after uniform(1, 3) do x := 1
    event long when x < 2 after weibull(0.7, 2) do x := 2"""
    truths = {f"probability(x = 1, {t})": min(t - 1, 2) / 2 * weibull("0.7", 2)(mpmath.mpf(t)) for t in (1.5, 3, 40)}
    assert_renewal(text, truths)


def test_quantiles():
    text = """component x : 0..2 = 0
    event wear when x = 0 after weibull(2, 10) with 0.5 do x := 1 else do x := 2"""
    assert_renewal(
        text, {f"life(x != 1, {p})": 10 * mpmath.sqrt(-mpmath.log(2 * exactly(p) - 1)) for p in (0.6, 0.999)}
    )
    assert values(text, ["life(x != 1, 0.4)"])[0].value == math.inf


def test_a_leak_is_not_drowned_by_the_repairs_before_it():
    # A second failure comes in a repair with the chance 1e-12, so that the life is all but exponential.
    mean = 1 / (2 * exactly("1e-12") * -mpmath.expm1(-exactly("1e-12")))
    mean *= 1 + 3 * exactly("1e-12")
    truths = {"reliability(n > 0, 1e25)": mpmath.exp(-exactly("1e25") / mean), "life(n > 0, 0.5)": mean * mpmath.ln2}
    assert_renewal(PAIR.format("1e-12", "fixed(1)"), truths)


def test_the_peak_of_a_curve_is_found_at_its_corner():
    assert_renewal(repaired("0.05", "fixed(10)"), {"maximum(unavailability(up, t), 100)": -mpmath.expm1(-0.5)})


def test_a_peak_long_after_the_last_corner_is_found():
    # The spells of 0.1 h come back every 168 h, and blur ever so slowly. Hardly any repair is cut short.
    text = repaired("10", "fixed(168)") + "event early when not up rate 1e-13 do up := true"
    (peak,) = values(text, ["maximum(availability(up, t + 1600), 300)"])
    assert "renewal" in peak.method
    assert peak.value == pytest.approx(float(availability(10, 168, 1681)), rel=1e-8)


def test_the_peak_of_a_narrow_density_is_found():
    text = "component up : bool = true\nevent wear when up after normal(100, 2) do up := false"
    assert_renewal(text, {"maximum(density(up, t), 150)": 0.5 / mpmath.sqrt(2 * mpmath.pi)})


@pytest.mark.parametrize("seed", SEEDS)
def test_gamma_laws_agree_with_their_erlang_twins(seed):
    chooser = random.Random(seed)
    shapes = [(chooser.randint(2, 4), chooser.choice([0.5, 3, 40])) for _ in range(3)]
    # A whole shape would be solved as an Erlang law.
    model = random_race(random.Random(seed), [f"gamma({shape} + 1e-14, {scale})" for shape, scale in shapes])
    twin = random_race(random.Random(seed), [f"erlang({shape}, {shape * scale})" for shape, scale in shapes])
    functions = ["probability(x = 4", "time_in(x = 2", "failure_frequency(x < 3", "occurrences(short"]
    functions += ["unreliability(x != 4", "density(x != 4", "expected(x", "probability_before(x = 3, x = 5"]
    expressions = [f"{function}, {time})" for function in functions for time in (0.1, 30, 1000)]
    assert_renewal(model, dict(zip(expressions, values(twin, expressions), strict=True)))


@pytest.mark.parametrize("seed", SEEDS)
def test_totals_until_a_random_end_agree_with_the_embedded_chain(seed):
    chooser = random.Random(seed)
    laws = ["fixed(3)", "uniform(0.5, 4)", "weibull(1.5, 2)", "lognormal(2, 1)", "normal(2, 0.5)"]
    long, other = chooser.sample(laws, 2)
    text = random_race(chooser, [long, "fixed(0.7)", other]).replace(" when ", " when alive and (")
    text = text.replace(" rate ", ") rate ").replace(" after ", ") after ")
    text += "component alive : bool = true\nevent die when alive rate 2 do alive := false\n"
    totals = ["accumulated_to_failure(if x = 4 then 1 else 0, alive)", "occurrences_to_failure(long, alive)"]
    curves = ["time_in(alive and x = 4, 25)", "occurrences(long, 25)"]
    assert_renewal(text, dict(zip(curves, values(text, totals), strict=True)))


def test_a_block_with_timers_warns_only_where_digits_cancel():
    model = statemodel.loads("block b = repairable(weibull(2, 1000 h), fixed(10 h))")
    assert not model.solve(measures="U = unavailability(b, 500 h)").warnings
    (warning,) = model.solve(measures="U = unavailability(b, 500 h) - 0.0084239").warnings
    assert "digits cancel" in warning
