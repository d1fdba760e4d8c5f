import math
from fractions import Fraction

import mpmath
import pytest

import statemodel

from support.exact import assert_close

UNIT = """
param lam = 1e-3   param mu = 0.1
component ok : bool = true
event fail when ok rate lam do ok := false
event mend when not ok rate mu do ok := true
event ping rate 2 do nothing
"""
LAM, MU = mpmath.mpf(1) / 1000, mpmath.mpf(1) / 10
SUM = LAM + MU


def measure(expression, model=UNIT, times=None, **options):
    return statemodel.loads(model).solve(times, measures=f"v = {expression}", **options)["v"]


def down_at(t):
    return LAM / SUM * (1 - mpmath.exp(-SUM * t))


def down_for(t):
    return LAM / SUM * t - down_at(t) / SUM


CURVES = {
    "availability(ok, t)": lambda t: 1 - down_at(t),
    "unavailability(ok, t)": down_at,
    "time_in(ok, t)": lambda t: t - down_for(t),
    "mean_availability(ok, t)": lambda t: 1 - down_for(t) / t if t else 1,
    "mean_unavailability(ok, t)": lambda t: down_for(t) / t if t else 0,
    "reliability(ok, t)": lambda t: mpmath.exp(-LAM * t),
    "unreliability(ok, t)": lambda t: -mpmath.expm1(-LAM * t),
    "density(ok, t)": lambda t: LAM * mpmath.exp(-LAM * t),
    "hazard(ok, t)": lambda t: LAM,
    "failure_frequency(ok, t)": lambda t: LAM * (1 - down_at(t)),
    "operational_availability(ok, t)": lambda t: MU / SUM * mpmath.exp(-LAM * t),
    "expected(if ok then -1 else 5, t)": lambda t: 6 * down_at(t) - 1,
    "accumulated(if ok then -1 else 5, t)": lambda t: 6 * down_for(t) - t,
    "occurrences(mend, t)": lambda t: MU * down_for(t),
    "occurrences(ping, t)": lambda t: 2 * t,
    "1 - availability(ok, 2 * t)": lambda t: down_at(2 * t),
}


@pytest.mark.parametrize("expression", CURVES)
@pytest.mark.parametrize("method", ["auto", "uniformization", "krylov"])
def test_curves_on_an_unordered_grid(expression, method):
    times = [100, 0, 5e4, 2**-20, 100, 7] + [1e9] * (method == "auto")
    found = measure(expression, times=times, method=method)
    assert found.times == times
    for index, time in enumerate(times):
        assert_close(found, CURVES[expression](mpmath.mpf(time)), 1e-9, index)


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("mttf(ok)", 1 / LAM),
        ("life_stddev(ok)", 1 / LAM),
        ("life(ok, 0.9)", -mpmath.log("0.9") / LAM),
        ("life(ok, 1 - 1e-15)", -mpmath.log(1 - mpmath.mpf("1e-15")) / LAM),
        ("life(ok, 1e-30)", 30 * mpmath.log(10) / LAM),
        ("life(ok, 1)", 0),
        ("mut(ok)", 1 / LAM),
        ("mdt(ok)", 1 / MU),
        ("mtbf(ok)", 1 / LAM + 1 / MU),
        ("frequency(fail)", LAM * MU / SUM),
        ("frequency(ping)", 2),
        ("reliability(ok, mttf(ok))", mpmath.exp(-1)),
        ("-log10(1 - availability(ok))", -mpmath.log10(LAM / SUM)),
        ("if availability(ok) > 0.9 then max(mdt(ok), 3) else 0", 1 / MU),
        ("mttf(true)", mpmath.inf),
        ("1 / mttf(true)", 0),
        ("mttf(not ok)", 0),
        ("unreliability(not ok, 5)", 1),
        ("probability(false)", 0),
    ],
)
def test_numbers(expression, truth):
    assert_close(measure(expression), truth, 1e-9)


def test_one_minus_availability_keeps_its_digits():
    result = statemodel.loads(UNIT).with_parameters(lam=1e-31).solve(measures=["A = availability(ok)", "U = 1 - A"])
    assert_close(result["U"], Fraction(1, 10**30 + 1), 1e-12)
    assert "1 - 1.00000000e-30" in repr(result)


def test_cancelling_digits_warn_by_default_and_are_refused_under_a_tolerance():
    model, text = statemodel.loads(UNIT), "v = mttf(ok) - 1000 + 1e-7"
    result = model.solve(measures=text)
    assert_close(result["v"], Fraction(1, 10**7), 1e-3)
    assert "digits cancel" in result.warnings[0]
    assert "digits cancel" in model.solve(measures=text, tolerance=1e-9)["v"].reason


def test_a_comparison_too_close_to_call_has_no_value():
    assert "smaller than the error" in measure("mttf(ok) >= 1000").reason


def test_a_tolerance_out_of_reach_is_refused():
    found = measure("unavailability(ok, 1000)", tolerance=1e-15)
    assert (found.value, "not solved" in found.reason) == (None, True)


def test_standard_measures_and_those_without_meaning():
    result = statemodel.loads(UNIT + "states up : ok  states broken : not ok").with_parameters(mu=0).solve()
    names = "availability unavailability downtime_per_year mttf mut mdt mtbf failure_frequency P_broken"
    assert list(result) == names.split()
    assert (result["mdt"].value, result["mdt"].reason) == (None, "in the long run failures are not repaired")
    assert [result[name].value for name in ("availability", "downtime_per_year", "P_broken")] == [0, 8760, 1]


def test_life_when_some_histories_never_fail():
    model = "component x : {a, safe, lost} = a event e when x = a { rate 1 do x := safe rate 1 do x := lost }"
    assert_close(measure("life(x != lost, 0.75)", model), mpmath.log(2) / 2, 1e-9)
    assert measure("life(x != lost, 0.25)", model).value == math.inf


def test_events_of_a_family_count_together_or_alone():
    model = "event tick[i in 1..3] rate i do nothing"
    assert (measure("frequency(tick)", model).value, measure("frequency(tick[2])", model).value) == (6, 2)


def test_moments_and_quantile_of_a_long_erlang_chain():
    model = "component x : 0..900 = 0 event e when x < 900 rate 3 do x := x + 1"
    assert_close(measure("mttf(x < 900)", model), 300, 1e-9)
    assert_close(measure("life_stddev(x < 900)", model), 10, 1e-7)
    with mpmath.workdps(30):
        median = mpmath.findroot(lambda t: mpmath.gammainc(900, 0, 3 * t, regularized=True) - 0.5, 300)
        early = mpmath.gammainc(900, 0, 300, regularized=True)
    assert_close(measure("life(x < 900, 0.5)", model), median, 1e-9)
    assert_close(measure("unreliability(x < 900, 100)", model), early, 1e-9)


def test_measures_share_one_pass_over_time(monkeypatch):
    from statemodel.numerics.squaring import Squaring

    passes, read = [], Squaring.read
    monkeypatch.setattr(Squaring, "read", lambda self, *arguments: passes.append(1) or read(self, *arguments))
    texts = ["a = availability(ok, t)", "b = time_in(not ok, 5)", "c = failure_frequency(ok = true, 3 * t)"]
    statemodel.loads(UNIT).solve([1, 2, 3], measures=texts)
    assert len(passes) == 1
