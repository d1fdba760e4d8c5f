"""Rates that vary with `t`, against closed forms, quadrature, and chains that keep the time in their own states."""

import math
import os
import random

import mpmath
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import statemodel

from support.exact import integral

COUPLED = "(if count(down) < 99 then 1 else 2)"  # It keeps the units from being solved one by one.
SEEDS = int(os.environ.get("STATEMODEL_SEEDS", "6"))


def unit(failure, repair=None, more=""):
    mend = f"event mend when not up rate {repair} do up := true" if repair else ""
    return f"component up : bool = true\nevent fail when up rate {failure} do up := false\n{mend}\n{more}\n"


def measure(text, formula):
    return statemodel.loads(f"{text}\nmeasure M = {formula}").solve()["M"]


def assert_is(text, formula, truth, tolerance=1e-9, slack=5e-16):
    found, truth = measure(text, formula), float(truth)
    assert found.value is not None, found.reason
    assert abs(found.value - truth) <= found.error + slack * abs(truth)
    assert found.error <= tolerance * abs(truth)


def complaint(text, formula):
    with pytest.raises(statemodel.ModelError) as failure:
        measure(text, formula)
    return str(failure.value)


@pytest.mark.parametrize("shape", [0.4, 2.5])
def test_every_statistic_of_a_weibull_life(shape):
    text, hazard = unit(f"{shape} / 1000 * (t / 1000)^({shape} - 1)"), 0.3**shape
    mean = 1000 * mpmath.gamma(1 + 1 / mpmath.mpf(str(shape)))
    assert_is(text, "unreliability(up, 300)", -math.expm1(-hazard))
    assert_is(text, "hazard(up, 300)", shape * hazard / 300)
    assert_is(text, "mttf(up)", mean)
    assert_is(text, "life_stddev(up)", mpmath.sqrt(1e6 * mpmath.gamma(1 + 2 / mpmath.mpf(str(shape))) - mean**2))
    assert_is(text, "life(up, 0.9)", 1000 * (-math.log(0.9)) ** (1 / shape), slack=3e-15)


@pytest.mark.parametrize(
    ("rate", "time", "hazard"),
    [
        ("if t >= 5000 and t < 5001 then 2 else 1e-6", 8760, 2 + 8759e-6),
        ("if mod(t, 8760) > 8759.999 then 50 else 0", 87600, 0.5),
        ("1e-6 + exp(-((t - 5000) / 0.5)^2)", 8760, 8760e-6 + math.sqrt(math.pi) / 2),
        ("1e-4 + 1e-7 / (1 + ((t - 5000) / 0.01)^2)", 1e4, 1 + 2e-9 * math.atan(5e5)),
        ("if (t - 700)^2 < 1e-4 then 10 else 0", 8760, 0.2),
        ("if t * t - 1400 * t + 490000 < 1e-4 then 10 else 0", 8760, 0.2),
        ("min(1e-3, 1e-7 * t^2)", 1000, 1 / 30 + 0.9),
        ("max(0, 1e-2 - 1e-4 * t)", 1000, 0.5),
        ("1e-3 * abs(t - 10)", 30, 0.25),
        ("1e-3 * floor(t / 100)", 350, 0.45),
        ("1e-3 * ceil(sqrt(t))", 9, 22e-3),
        ("1e-3 * round(t / 10)", 20, 0.02),
        ("table[min(floor(t / 100) + 1, 3)]", 1000, 0.3 + 0.1 + 800 * 2e-4),
        ("if mod(floor(t / 1 day), 7) < 5 then 1e-4 else 0", 8760, 261 * 24e-4),
        ("0.05 / sqrt(mod(t, 100))", 225, 2.5),
        ("if t > 50 then 0.05 * (t - 50)^-0.5 else 0", 75, 0.5),
        ("1e-3 * (1 - exp(-t / 1e9))", 10, 1e-3 * (5e-8 - 1e3 / 6e18)),
        ("-1e-2 * ln(t / 100)", 100, 1),
        ("1e-4 * 2^(t / 100)", 300, 7e-2 / math.log(2)),
        ("1e-2 * sqrt(100 - t)", 100, 20 / 3),
    ],
)
def test_the_integral_of_a_rate(rate, time, hazard):
    text = unit(rate, more="param table = [3e-3, 1e-3, 2e-4]")
    assert_is(text, f"unreliability(up, {time})", -math.expm1(-hazard), slack=2e-15)


def test_a_mean_time_may_vary_too():
    text = "component up : bool = true  let mean = 100 + t  event fail when up after mean do up := false"
    assert_is(text, "reliability(up, 300)", 0.25)


def test_counts_under_minimal_repair():
    text = unit("2 * t / 100^2", more="event mend when not up immediately do up := true")
    assert_is(text, "occurrences(fail, 500)", 25)
    assert_is(text, "occurrences(mend, 500)", 25)


@mpmath.workdps(60)
def shift_work(failure, repair, on, off):
    """The long-run unavailability, and that at the start of a day."""
    lam, rate = mpmath.mpf(failure), mpmath.mpf(failure) + repair
    level, day, night = lam / rate, mpmath.exp(-rate * on), mpmath.exp(-lam * off)
    morning = (1 - night + night * level * (1 - day)) / (1 - night * day)
    evening = level + (morning - level) * day
    down = level * on + (morning - level) * (1 - day) / rate + off - (1 - evening) * (1 - night) / lam
    return down / (on + off), morning


@pytest.mark.parametrize("failure", ["1e-3", "1e-14"])
def test_repair_by_day(failure):
    text = unit(failure, "if mod(t, 24) < 8 then 1 / 4 else 0")
    mean, morning = shift_work(failure, 0.25, 8, 16)
    assert_is(text, "unavailability(up)", mean)
    assert_is(text, "unavailability(up, 24e9)", morning)
    assert_is(text, "mean_unavailability(up, 24e14)", mean, slack=1e-14)
    assert_is(text, "frequency(mend)", float(failure) * (1 - mean))
    assert_is(text, "failure_frequency(up, fail)", float(failure) * (1 - mean))


def test_the_mean_life_of_a_pair_that_is_repaired_by_day():
    text = """component down : 0..2 = 0
        event fail when down < 2 rate (2 - down) * 1e-4 do down := down + 1
        event mend when down > 0 rate if mod(t, 24) < 8 then 0.25 else 0 do down := down - 1"""
    with mpmath.workdps(50):
        lam, one, identity = mpmath.mpf("1e-4"), mpmath.ones(2, 1), mpmath.eye(2)
        day, night = (mpmath.matrix([[-2 * lam, 2 * lam], [mu, -lam - mu]]) for mu in (0.25, 0))
        by_day, by_night = mpmath.expm(8 * day), mpmath.expm(16 * night)
        stay = (by_day - identity) * day**-1 + by_day * (by_night - identity) * night**-1
        truth = ((identity - by_day * by_night) ** -1 * stay * one)[0]
    assert_is(text, "mttf(down < 2)", truth)


def test_a_life_under_a_periodic_rate_has_the_deviation_of_its_closed_form():
    """It lasts a geometric number of days, and an exponential time that is cut off at 8 hours."""
    text, kept = unit("if mod(t, 24) < 8 then 0.01 else 0"), math.exp(-0.08)
    days = kept / (1 - kept) ** 2
    assert_is(text, "life_stddev(up)", math.sqrt(24**2 * days + 1e4 - 64 * days), slack=1e-14)


def test_an_ageing_part_with_a_yearly_proof_test():
    text = unit("3 / 50000 * (t / 50000)^2", more="event test every 8760 do up := true")

    def lived(year):
        return integral(
            lambda t: mpmath.exp((year * 0.1752) ** 3 - (t / 50000) ** 3), [year * 8760, year * 8760 + 8760]
        )

    assert_is(text, "mean_unavailability(up, 87600)", 1 - sum(map(lived, range(10))) / 87600, slack=1e-14)
    assert_is(text, "maximum(unavailability(up, t), 87600)", -math.expm1(-(1000 - 729) * 0.1752**3), 1e-7, 1e-14)
    assert "grows without bound" in measure(text, "unavailability(up)").reason


def test_the_mean_life_of_an_ageing_pair_with_proof_tests():
    text = """component down : 0..2 = 0  event test when down < 2 every 1000 do down := 0
        event fail when down < 2 rate (2 - down) * 2e-8 * t do down := down + 1"""
    alive, truth = 1, 0
    for start in range(0, 40000, 1000):

        def kept(t, start=start):
            return 1 - math.expm1(-1e-8 * (t * t - start * start)) ** 2

        truth, alive = truth + alive * integral(kept, [start, start + 1000]), alive * kept(start + 1000)
    for start in range(40000, 90000, 1000):
        truth += alive * integral(lambda t, s=start: kept(t, s), [start, start + 1000])
        alive *= kept(start + 1000, start)
    assert_is(text, "mttf(down < 2)", truth, slack=1e-13)


@pytest.mark.parametrize(
    "rate", ["1e-3 + 0.1 * exp(-t / 50)", "1e-3 + 0.1 / sqrt(t)", "1e-3 * t / (t + 9)", "min(1e-3, t)"]
)
def test_the_long_run_of_rates_that_settle(rate):
    assert_is(unit(rate, "0.1"), "unavailability(up)", 1 / 101)


def test_growth_beside_shifts_settles_into_the_cycle():
    text = unit("1e-3 + 0.1 * exp(-t / 20)", "if mod(t, 24) < 8 then 1 / 4 else 0")
    mean, morning = shift_work("1e-3", 0.25, 8, 16)
    assert_is(text, "unavailability(up)", mean, slack=1e-12)
    assert_is(text, "unavailability(up, 24e6)", morning, slack=1e-12)


@pytest.mark.parametrize(("rate", "total"), [("1e-2 * exp(-t / 200)", 2), ("if t < 100 then 0.01 else 0", 1)])
def test_a_life_that_may_never_end(rate, total):
    text = unit(rate)
    assert measure(text, "mttf(up)").value == measure(text, "life(up, 0.1)").value == math.inf
    assert_is(text, "unavailability(up)", -math.expm1(-total))
    assert_is(text, "probability_before(not up, false)", -math.expm1(-total))


def test_mean_lives_under_wear_and_shifts():
    text = unit("if mod(t, 10) < 5 then 1e-3 * t else 0")
    spent, truth = 0.0, 0
    for start in range(0, 500, 10):
        truth += integral(lambda t, s=start, h=spent: mpmath.exp(-h - 5e-4 * (t * t - s * s)), [start, start + 5])
        spent += 5e-4 * (10 * start + 25)
        truth += 5 * math.exp(-spent)
    assert_is(text, "mttf(up)", truth, slack=1e-14)
    assert (
        "at most 30,000 breakpoints" in measure(unit("if mod(t, 10) < 5 then 1e-9 * t^0.1 else 0"), "mttf(up)").reason
    )


def test_lives_with_heavy_tails():
    assert measure(unit("100 / (1 + t)^2"), "mttf(up)").value == math.inf
    assert_is(unit("6 / (100 + t)"), "mttf(up)", 20, 1e-8)
    assert measure(unit("2 / (100 + t)"), "life_stddev(up)").value in (None, math.inf)
    for rate in ("0.5 / (100 + t)", "1 / (100 + t)"):
        assert "infinite" in measure(unit(rate), "mttf(up)").reason


def test_a_rare_survivor_that_lives_long_is_not_cut_off():
    text = """component n : 0..2 = 0  event harden when n = 0 rate 1e-15 do n := 1
        event fail when n = 0 rate 2 * t do n := 2  event rot when n = 1 rate 1e-12 do n := 2"""
    assert_is(text, "mttf(n < 2)", math.sqrt(math.pi) / 2 * (1 + 1e-3), slack=2e-15)


def test_a_rate_that_is_off_in_a_state_gives_no_transition_there():
    text = """component left : 0..2 = 2  measure M = probability(left = 0, 10)
        event fail rate left * 0.01 * t + (if left = 2 then 0.1 else 0) do left := left - 1"""
    assert statemodel.loads(text).solve().states == 3


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("1e-2 - 1e-4 * t", "is negative from t = 100 on"),
        ("1e-6 * (t * t - 200 * t + 9999.999999)", "is negative from t = 99.999 on"),
        ("1 / t", "near t = 0 that its integral is infinite"),
        ("1e-3 / (150 - t)^2", "near t = 150 that its integral is infinite"),
        ("1e-3 * sqrt(150 - t)", "no value from t = 150 on"),
        ("table[floor(t / 100) + 1]", "from t = 200 on: the index of `table` is 3, outside 1..2"),
    ],
)
def test_a_faulty_rate_names_the_time(rate, words):
    text = unit(rate, "1", "param table = [1e-3, 2e-3]")
    assert words in complaint(text, "availability(up, 500)")
    assert words in complaint(text, "availability(up)")
    assert "the rate of `fail`" in complaint(text, "mttf(up)")


@pytest.mark.parametrize(
    "rule", ["when t > 5 rate 1 do n := 1", "rate 1 do n := floor(t)", "after fixed(t) do n := 1", "every t do n := 1"]
)
def test_the_time_stands_nowhere_else_in_a_rule(rule):
    assert "cannot depend on the time `t`" in complaint(f"component n : 0..1 = 0  event e {rule}", "probability(n = 0)")


def test_erlang_laws_and_counted_copies_match_a_chain_with_the_time_as_a_component():
    def text(rate, more=""):
        return f"""{more}
            part Unit() {{ component ok : bool = true
              event fail when ok rate {rate} do ok := false
              event mend when not ok after erlang(2, 5) do ok := true }}
            use a[3] : Unit()  states up : count(each.ok for each in a) >= 2"""

    twin = text("if late then 0.02 else 0.001", "component late : bool = false  event turn at 100 do late := true")
    for formula in ("unavailability(up, 130)", "mttf(up)", "occurrences(a.fail, 150)", "life_stddev(up)", "mdt(up)"):
        assert_is(text("if t < 100 then 0.001 else 0.02"), formula, measure(twin, formula).value, slack=1e-12)


RATES = {
    "{a}": lambda a, t, n: a,
    "{a} * (t / 10)^1.5": lambda a, t, n: a * (t / 10) ** 1.5,
    "{a} * (0.1 + exp(-t / 3))": lambda a, t, n: a * (0.1 + math.exp(-t / 3)),
    "if mod(t, 5) < 2 then {a} else 0": lambda a, t, n: a * (t % 5 < 2),
    "{a} * (1 + t)^(n / 4)": lambda a, t, n: a * (1 + t) ** (n / 4),
    "max({a}, 0.1 * n) * min(t, 7)": lambda a, t, n: max(a, 0.1 * n) * min(t, 7),
}


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_chains_against_a_general_solver(seed):
    draw = random.Random(seed)
    size = draw.randint(2, 5)
    pairs = [(n, (n + 1) % size) for n in range(size)] + [draw.sample(range(size), 2) for _ in range(size)]
    rules = [(*pair, draw.choice(list(RATES)), draw.randint(1, 99) / 100) for pair in pairs]
    text = f"component n : 0..{size - 1} = 0\n"
    text += "\n".join(
        f"event e{k} when n = {i} rate {f.format(a=a)} do n := {j}" for k, (i, j, f, a) in enumerate(rules)
    )

    def slope(t, y, middle):
        change = np.zeros(size + 1)
        for k, (i, j, form, a) in enumerate(rules):
            flow = y[i] * RATES[form](a, middle if "mod" in form else t, i)
            change[[i, j, size]] += -flow, flow, flow * (k == 0)
        return change

    y = np.eye(size + 1)[0]
    for t in range(12):
        y = solve_ivp(slope, (t, t + 1), y, "DOP853", args=(t + 0.5,), rtol=1e-13, atol=1e-18).y[:, -1]
    assert_is(text, "probability(n = 1, 12)", y[1], slack=1e-11)
    assert_is(text, "occurrences(e0, 12)", y[size], slack=1e-11)


def test_the_long_run_of_a_large_graph_with_shifts():
    text = f"""component down[10] : bool = false
        event fail[i in 1..10] when not down[i] rate {COUPLED} * i * 1e-4 do down[i] := true
        event mend[i in 1..10] when down[i] rate if mod(t, 24) < 8 then 0.25 else 0 do down[i] := false"""
    assert_is(text, "probability(down[3])", shift_work("3e-4", 0.25, 8, 16)[0], 1e-7)
    assert_is(text, "mttf(not down[3])", 1 / 3e-4, 1e-7)


def test_a_graph_of_a_thousand_states():
    text = f"""component down[10] : bool = false
        event fail[i in 1..10] when not down[i] rate {COUPLED} * i * 1e-4 / sqrt(t) do down[i] := true
        event mend[i in 1..10] when down[i] rate 0.01 do down[i] := false"""

    def down(i):
        return integral(lambda u: 2e-4 * i * mpmath.exp(2e-4 * i * (u - 20) - 0.01 * (400 - u * u)), [0, 10, 20])

    assert_is(text, "probability(down[1] and down[7], 400)", down(1) * down(7), 1e-7, 1e-13)


MIXTURE = "(9e-4 * exp(-t / 1000) + 1e-3 * exp(-t / 100)) / (0.9 * exp(-t / 1000) + 0.1 * exp(-t / 100))"


@pytest.mark.parametrize(
    ("hazard", "mean"),
    [
        (MIXTURE, 910),
        ("2e-3 * (exp(-t / 1000) - exp(-t / 500)) / (2 * exp(-t / 1000) - exp(-t / 500))", 1500),
        ("6 / 100 * (t / 100)^5 / (1 + (t / 100)^6)", 100 * math.pi / 3),
    ],
)
def test_a_hazard_whose_terms_leave_the_range_of_floats_does_not_die_out(hazard, mean):
    assert_is(unit(hazard), "mttf(up)", mean)


@pytest.mark.parametrize("rate", [MIXTURE, "1e-3 + 1e-2 * (1 + t)^-0.05", "1e-3 * exp(t) / (1 + exp(t))"])
def test_the_long_run_is_that_of_the_limit(rate):
    assert_is(unit(rate, "1"), "unavailability(up)", 1 / 1001)


@pytest.mark.parametrize("rate", ["1e-3 + 1e-2 * (1 + t)^-0.005", "if sqrt(t) - floor(sqrt(t)) < 0.1 then 1 else 2"])
def test_a_limit_that_cannot_be_seen_is_not_guessed(rate):
    assert "not seen to settle" in measure(unit(rate, "1"), "unavailability(up)").reason


def test_the_mean_of_a_log_logistic_life():
    assert_is(unit("2 * t / (1e4 + t^2)"), "mttf(up)", 50 * math.pi, 1e-8)


def test_the_mean_life_of_many_parts_that_wear_for_ever():
    text = "component down[7] : bool = false  event fail[i in 1..7] when not down[i] rate 2e-4 * t do down[i] := true"
    mean = sum((-1) ** (k + 1) * math.comb(7, k) * 50 * math.sqrt(math.pi / k) for k in range(1, 8))
    assert_is(text, "mttf(count(down) < 7)", mean, 1e-7, slack=1e-14)


def test_the_time_of_a_measure_cannot_be_a_rate():
    assert "is a rate, but a time is needed" in complaint(unit("1"), "reliability(up, 1 / t)")
