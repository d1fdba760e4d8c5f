"""`maximum(CURVE, T)` against closed forms and mpmath, on every engine."""

import random
from fractions import Fraction

import mpmath
import pytest

import statemodel

from support.exact import assert_close, number, random_rates, rules

TWO_STAGES = """param a = 1  param b = 2  component n : 0..2 = 0
event first when n = 0 rate a do n := 1  event second when n = 1 rate b do n := 2  states up : n < 2
"""
PROOF_TESTED = """param lam = 1e-5 / h  component works : bool = true
event fail when works rate lam do works := false  event test every 730 h do works := true  states up : works
"""


def highest(text, curve, until):
    return statemodel.loads(text).solve(measures=[f"top = maximum({curve}, {until})"])["top"]


def power_peak(n):
    """Of (1 - x) x^n."""
    n = mpmath.mpf(n)
    return (n / (n + 1)) ** n / (n + 1)


def two_stage_peak(a, b):
    """Of the chance of being in the second stage."""
    a, b = mpmath.mpf(a), mpmath.mpf(b)
    return (a / b) ** (b / (b - a))


@pytest.mark.parametrize(
    ("curve", "until", "truth"),
    [
        ("probability(n = 1, t)", 1e6, 0.25),
        ("probability(n = 1, t)", 0.5, mpmath.exp(-0.5) - mpmath.exp(-1)),
        ("probability(n = 1, 3 * t + 1)", 10, mpmath.exp(-1) - mpmath.exp(-2)),
        ("probability(n = 1, t)", "mttf(up)", 0.25),
        ("density(up, t)", 100, 0.5),
        ("reliability(up, t)", 100, 1),
        ("reliability(up, t)", 0, 1),
        ("t * probability(n = 0, t)", 1e4, mpmath.exp(-1)),
        ("-abs(probability(n = 0, t) - 1 / 3) + 1", 50, 1),
        ("t * exp(-t / 7)", 100, 7 * mpmath.exp(-1)),
    ],
)
def test_closed_forms(curve, until, truth):
    assert_close(highest(TWO_STAGES, curve, until), truth, 1e-9)


def test_a_running_maximum_is_a_curve():
    result = statemodel.loads(TWO_STAGES).solve([0, 0.5, 5], measures=["top = maximum(probability(n = 1, t), t)"])
    for index, truth in enumerate([0, mpmath.exp(-0.5) - mpmath.exp(-1), 0.25]):
        assert_close(result["top"], truth, 1e-9, index)


def test_a_brief_early_peak_is_found_within_a_long_time():
    text = TWO_STAGES.replace("a = 1", "a = 1e6").replace("b = 2", "b = 3e6")
    assert_close(highest(text, "probability(n = 1, t) + t / 1e7", 1e5), two_stage_peak(1, 3), 1e-9)


@pytest.mark.parametrize(
    ("curve", "truth"),
    [
        ("U * exp(-t / 4 h)", power_peak(250_000)),
        ("U * 0.5^(t / 1 h)", power_peak(1e6 * mpmath.log(2))),
        ("U * R^100000", power_peak(100_000)),
        ("10000 * U * R^9999 + U / 1e12", 10_000 * power_peak(9999)),
        ("U / 1e12 + t / 100 h * exp(-t / 100 h)", mpmath.exp(-1)),
        ("1e-200 * U * R^100", power_peak(100) / mpmath.mpf(10) ** 200),
        ("1e295 * U * R^100", power_peak(100) * mpmath.mpf(10) ** 295),
    ],
)
def test_peaks_that_come_from_the_curves_own_arithmetic(curve, truth):
    text = "component up : bool = true  event fail when up rate 1e-6 / h do up := false"
    found = highest(text, curve.replace("U", "unreliability(up, t)").replace("R", "reliability(up, t)"), "10 year")
    assert_close(found, truth, 1e-9)


def test_jumps_of_blocks_that_coincide_are_not_told_apart():
    curve = "unreliability(c, t + 0.2) - unreliability(b, t)"
    assert highest("block b = fixed(0.1)  block c = fixed(0.3)", curve, 1).value == 0


@pytest.mark.parametrize("stages", [40, 200])
def test_the_narrow_peak_of_a_late_stage(stages):
    text = f"component n : 0..{stages + 1} = 0  event step when n <= {stages} rate 1 do n := n + 1"
    truth = mpmath.exp(-stages) * mpmath.mpf(stages) ** stages / mpmath.factorial(stages)
    assert_close(highest(text, f"probability(n = {stages}, t)", 1500), truth, 1e-8)


def peak_of(curve, times):
    """By a ternary search around each sample that is higher than its neighbours."""
    values = [curve(time) for time in times]
    best = max(values)
    for place in range(1, len(times) - 1):
        if values[place - 1] < values[place] >= values[place + 1] and values[place] > 0.9 * best:
            low, high = times[place - 1], times[place + 1]
            for _ in range(60):
                early, late = (2 * low + high) / 3, (low + 2 * high) / 3
                low, high = (early, high) if curve(early) < curve(late) else (low, late)
            best = max(best, curve(low))
    return best


def test_a_later_wave_of_a_ring_can_be_the_highest():
    size = 30
    text = f"component n : 0..{size - 1} = 0  event step when true rate 1 do n := mod(n + 1, {size})"
    with mpmath.workdps(30):
        roots = mpmath.unitroots(size)

        def curve(t):
            return t * (sum(mpmath.exp((root - 1) * t) for root in roots).real / size - mpmath.mpf(1) / size)

        truth = peak_of(curve, mpmath.linspace(0, 300, 600))
    assert_close(highest(text, f"t * (probability(n = 0, t) - 1 / {size})", 300), truth, 1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_random_stiff_chains(seed):
    chance = random.Random(seed)
    size = chance.randint(3, 6)
    rates, state = random_rates(chance, size, reducible=seed % 2, orders=8), chance.randrange(1, size)
    with mpmath.workdps(60):
        generator = mpmath.zeros(size)
        for (source, target), rate in rates.items():
            generator[source, target] += number(rate)
            generator[source, source] -= number(rate)
        roots, right = mpmath.eig(generator)
        left = right**-1

        def curve(t):
            return sum(right[0, k] * left[k, state] * mpmath.exp(roots[k] * t) for k in range(size)).real

        truth = peak_of(curve, [mpmath.mpf(10) ** (Fraction(n, 30) - 6) for n in range(331)])
    assert_close(highest(rules(rates, size), f"probability(x = {state}, t)", "1e5"), truth, 1e-9)


@pytest.mark.parametrize(("until", "longest"), [("730 h", 730), ("729 h", 729), ("731 h", 730), ("5 year", 730)])
def test_the_top_of_a_sawtooth_is_the_value_just_before_its_test(until, longest):
    truth = -mpmath.expm1(-mpmath.mpf(longest) / 100_000)
    assert_close(highest(PROOF_TESTED, "unavailability(up, t)", until), truth, 1e-9)


def test_a_jump_at_the_very_end_counts():
    text = "component on : bool = false  event start at 10 h do on := true"
    assert [highest(text, "probability(on, t)", until).value for until in ("10 h", "9.999 h")] == [1, 0]


def weibull_peak(shape, scale):
    shape = mpmath.mpf(shape)
    return shape / scale * (1 - 1 / shape) ** (1 - 1 / shape) * mpmath.exp(1 / shape - 1)


@pytest.mark.parametrize(
    ("block", "curve", "truth"),
    [
        ("weibull(20, 1000)", "density(S, t)", weibull_peak(20, 1000)),
        ("weibull(1.1, 3)", "density(S, t)", weibull_peak(1.1, 3)),
        ("weibull(0.5, 3)", "density(S, t)", mpmath.inf),
        ("normal(5000, 10)", "density(S, t)", 1 / mpmath.sqrt(200 * mpmath.pi)),
        ("uniform(4000, 4250)", "density(S, t)", 0.004),
        ("fixed(777)", "t * reliability(S, t)", 777),
        ("parallel(copies(2, exponential(1e-2)))", "density(S, t)", 0.005),
    ],
)
def test_blocks(block, curve, truth):
    assert_close(highest(f"block S = {block}", curve, 10_000), truth, 1e-9)


def test_a_tested_block_with_its_own_time_unit(tmp_path):
    (tmp_path / "tested.sam").write_text("time unit day\n" + PROOF_TESTED)
    (tmp_path / "pair.sam").write_text('block S = parallel(copies(2, markov("tested.sam", up)))')
    found = statemodel.load(tmp_path / "pair.sam").solve(measures=["top = maximum(unavailability(S, t), 1 year)"])
    assert_close(found["top"], mpmath.expm1(-mpmath.mpf(730) / 100_000) ** 2, 1e-9)


def test_the_error_covers_that_of_the_phases():
    text = "component works : bool = true  event fail when works after weibull(2, 100) do works := false"
    assert_close(highest(text, "density(works, t)", 150), weibull_peak(2, 100), 1e-2)


def test_studies_follow_it():
    model = statemodel.loads(TWO_STAGES + "measure top = maximum(probability(n = 1, t), 100)")
    for row, b in zip(model.sweep({"b": [2, 3, 5]}).to_pandas()["top"], [2, 3, 5], strict=True):
        assert row == pytest.approx(float(two_stage_peak(1, b)), rel=1e-9)
    slopes = model.sensitivity(["b"]).to_pandas()
    assert slopes["derivative"][0] == pytest.approx(float(mpmath.diff(lambda b: two_stage_peak(1, b), 2)), rel=1e-6)


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        ("if t > 3 and t < 3.001 then 2 else reliability(up, t)", "can change in steps"),
        ("max(reliability(up, t), density(up, t))", "switch between curves"),
        ("exp(-1e9 * (t - 3.3)^2)", "can have a spike"),
        ("reliability(up, t^2)", "must rise evenly"),
        ("life(up, t / 10 h)", "must rise evenly"),
        ("exp(-1e10 * unreliability(up, t)^2)", "can have a spike"),
        ("1 / (reliability(up, t) - 0.3)", "can have a spike"),
        ("1 / expected(n - 1, t)", "has no value at t = 0.9624"),
        ("time_in(up, t) / t", "has no value at t = 0"),
    ],
)
def test_a_curve_whose_peak_could_be_missed_is_refused(curve, words):
    found = highest(TWO_STAGES, curve, 5)
    assert found.value is None
    assert words in found.reason


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("maximum(a, b)", "is not a curve"),
        ("maximum(n * t, 5)", "cannot depend on"),
        ("maximum(reliability(up, t))", "maximum(CURVE, T)"),
    ],
)
def test_slips_are_named(call, words):
    with pytest.raises(statemodel.ModelError) as failure:
        statemodel.loads(f"{TWO_STAGES}measure top = {call}")
    assert words in str(failure.value)


def test_other_engines_refuse_it(run, tmp_path):
    (tmp_path / "m.sam").write_text(TWO_STAGES + "measure top = maximum(probability(n = 1, t), 9)")
    assert "no engine can simulate it, because `maximum` needs a whole curve" in run("simulate", "m.sam").err
    assert "top has no formula" in run("solve", "m.sam", "--symbolic").out
    assert "`top`" in run("export", "m.sam", "-o", "m.prism").err
