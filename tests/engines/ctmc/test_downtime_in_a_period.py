"""The distribution of the downtime within a period."""

import math
import os
from fractions import Fraction
from random import Random

import mpmath
import numpy as np
import pytest
from scipy import stats

import statemodel

from support.exact import assert_close, number, random_rates, rules

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "8")))
UNIT = """
component up : bool = true
event fail when up rate {} do up := false
event mend when not up {} do up := true
"""
# It changes nothing but the rates of uniformisation and the number of states.
BYSTANDERS = """
component busy[{}] : bool = false
event toggle[i in 1..{}] rate {} * (if up then 1 else {}) do busy[i] := not busy[i]
"""


def measure(model, expression, times=None, **options):
    return statemodel.loads(model).solve(times, measures=f"v = {expression}", **options)["v"]


def takacs(lam, mu, limit, period, phases=1):
    """Takács's formula: the failures within the up time need more repair than the limit has room for."""
    with mpmath.workdps(30):
        ups, downs = number(lam) * (number(period) - number(limit)), number(mu) * phases * number(limit)
        return mpmath.fsum(
            mpmath.exp(n * mpmath.log(ups) - ups - mpmath.loggamma(n + 1))
            * mpmath.gammainc(n * phases, downs, regularized=True)
            for n in range(1, int(3 * ups + math.sqrt(ups * downs) * 3) + 40)
        )


@pytest.mark.parametrize(
    ("lam", "mu", "limit", "period"),
    [
        ("1/1000", "1/2", 4, 8760),
        ("1/1000", "1/2", 0, 24),
        ("1/1000", "1/2", 600, 8760),
        ("1e-12", "12", 4, 8760),
        ("1/100", "60", 2, 8760),
        ("3", "1/5", 9, 10),
        ("1/1000", "1/2", "1e-9", "1e-6"),
    ],
)
def test_two_states(lam, mu, limit, period):
    found = measure(UNIT.format(lam, f"rate {mu}"), f"downtime_exceeds(up, {limit}, {period})")
    assert_close(found, takacs(*map(Fraction, (lam, mu, limit, period))), 1e-9)


@pytest.mark.parametrize(
    ("count", "rate", "when_down", "lam", "limit"),
    [
        (1, 100, 0, "2e-4", 4),
        (2, 3, 1, "2e-4", 4),
        (3, 2, 1, "1e-9", 20),
        (1, 1, 0, "0.003", 60),
        (8, 0.02, 1, "2e-4", 4),
    ],
)
def test_stiff_and_large_chains(count, rate, when_down, lam, limit):
    model = UNIT.format(lam, "after erlang(3, 2 h)") + BYSTANDERS.format(count, count, rate, when_down)
    found = measure(model, f"downtime_exceeds(up, {60 * limit} min, 1 year)")
    assert_close(found, takacs(Fraction(lam), Fraction(1, 2), limit, 8760, phases=3), 1e-9)


def test_curves_over_the_limit_and_over_the_period():
    model, times = UNIT.format("1/100", "rate 1") + BYSTANDERS.format(1, 1, 5, 1), [30, 0, 2, 3, 1000, 400, 500]
    by_limit, by_period = (measure(model, f"downtime_exceeds(up, {each})", times) for each in ("t, 400", "2, t"))
    for index, time in enumerate(times):
        assert_close(by_limit, takacs(Fraction(1, 100), 1, time, 400) if time < 400 else 0, 1e-9, index)
        assert_close(by_period, takacs(Fraction(1, 100), 1, 2, time) if time > 2 else 0, 1e-9, index)


@pytest.mark.parametrize("level", ["0.5", "0.95", "0.999999999999999"])
def test_a_percentile_brackets_its_level(level):
    found = measure(UNIT.format("1/1000", "rate 1/2"), f"downtime_percentile(up, {level}, 1 year)")
    early, late = (takacs(Fraction(1, 1000), 0.5, found.value + side * found.error, 8760) for side in (-1, 1))
    assert late <= number(1 - Fraction(level)) <= early
    assert found.error < 1e-9 * found.value
    assert found.unit == "h"


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("downtime_percentile(up, 95 %, 1 day)", 0),
        ("downtime_percentile(up, 0, 1 year)", 0),
        ("downtime_percentile(up, 1, 1 year)", 8760),
        ("downtime_percentile(up, 95 %, 1 year)", 8760 + 1000 * mpmath.log("0.95")),
        ("downtime_percentile(not up, 99 %, 100)", 100),
        ("downtime_percentile(up or not up, 1, 100)", 0),
        ("downtime_exceeds(up, 100, 100)", 0),
        ("downtime_exceeds(up, 100, 300)", -mpmath.expm1(mpmath.mpf(-1) / 5)),
        ("downtime_exceeds(not up, 100, 300)", mpmath.exp(mpmath.mpf(-1) / 10)),
        ("downtime_exceeds(up and not up, 1, 2)", 1),
    ],
)
def test_atoms_and_ends_without_repair(expression, truth):
    assert_close(measure(UNIT.format("1/1000", "rate 0"), expression), truth, 1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_chains_against_uniformisation_at_one_rate(seed):
    """After n jumps of which k visits were down, the downtime's share of the period has a beta law."""
    random = Random(seed)
    size = random.randint(2, 6)
    rates = random_rates(random, size, reducible=seed % 2, orders=4)
    down = np.isin(range(size), random.sample(range(size), random.randint(1, size - 1)))
    jump = np.zeros((size, size))
    for pair, rate in rates.items():
        jump[pair] = rate
    period, share = round(40 / jump.sum(axis=1).max(), 6), random.choice([0.01, 0.3, 0.9])
    jump *= period / 50
    jump += np.diag(1 - jump.sum(axis=1))
    visits, truth = np.zeros((202, size)), 0.0
    visits[0, 0] = 1
    for jumps in range(200):
        visits = np.where(down, np.roll(visits, 1, axis=0), visits)
        beyond = stats.binom.cdf(np.arange(202) - 1, jumps, share)
        truth += stats.poisson.pmf(jumps, 50) * beyond @ visits.sum(axis=1)
        visits = visits @ jump
    up = f"x in {set(np.flatnonzero(~down).tolist())}"
    found = measure(rules(rates, size), f"downtime_exceeds({up}, {share} * {period}, {period})")
    assert found.value == pytest.approx(truth, rel=1e-10)


def simulated(model, *expressions):
    measures = [f"v{n} = {each}" for n, each in enumerate(expressions)]
    return statemodel.loads(model).simulate(measures=measures, confidence=0.9999, precision=0.05).rows


def test_simulation_agrees():
    model = UNIT.format("1/100", "after erlang(2, 2 h)")
    asked = ["downtime_exceeds(up, 30 h, 1000 h)", "downtime_percentile(up, 90 %, 1000 h)"]
    asked += ["downtime_percentile(up, 0.5, 1 h)", "percentile(if up then -1 else -7, 0.5 %, 100 h)"]
    for expression, row in zip(asked, simulated(model, *asked), strict=True):
        assert row["low"] <= measure(model, expression).value <= row["high"]
        assert row["high"] - row["low"] <= 0.11 * abs(row["value"])


def test_fixed_repairs_are_refused_and_simulated():
    """Two whole repairs add up to just the limit, which is not above it."""
    model, expression = UNIT.format("1/1000", "after fixed(0.1)"), "downtime_exceeds(up, 0.2, 2000.2)"
    assert "simulate" in measure(model, expression).reason
    (row,) = simulated(model, expression)
    assert row["low"] <= stats.poisson.sf(2, 2) <= row["high"]


@pytest.mark.parametrize("repair", ["every 10", "after weibull(2, 1)", "rate 1 + t"])
def test_other_engines_name_the_way_out(repair):
    found = measure(UNIT.format(1, repair), "downtime_percentile(up, 0.9, 20)")
    assert found.value is None
    assert "simulate" in found.reason


def test_a_hopeless_cost_is_refused_at_once():
    found = measure(UNIT.format("1e3", "rate 1e3"), "downtime_exceeds(up, 1000 h, 1 year)")
    assert "make the fastest events immediate" in found.reason


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("downtime_exceeds(up, 4 h)", "DOWNTIME, t"),
        ("downtime_exceeds(up, -1, 5)", "not negative"),
        ("downtime_exceeds(up, 1 / h, 5)", "is a rate"),
        ("downtime_percentile(up, 95, 1 year)", "between 0 and 1"),
        ("downtime_percentile(up, 1 year, 0.95)", "has no unit"),
    ],
)
def test_faulty_arguments(expression, words):
    with pytest.raises(statemodel.ModelError, match=words):
        measure(UNIT.format(1, "rate 1"), expression)


def test_swapped_times_get_a_warning():
    result = statemodel.loads(UNIT.format(1, "rate 1")).solve(measures="v = downtime_exceeds(up, 1 year, 4 h)")
    assert "longer than its period" in result.warnings[0]


def test_blocks_are_solved_and_simulated():
    """The second element as good as never fails."""
    model = "block up = series(repairable(exponential(1 / 100), 2 h), repairable(exponential(1e-40), 2 h))"
    expression, truth = "downtime_exceeds(up, 20, 1000)", takacs(Fraction(1, 100), 0.5, 20, 1000)
    assert_close(measure(model, expression), truth, 1e-9)
    limit = measure(model, f"downtime_percentile(up, 1 - {float(truth)}, 1000)")
    assert limit.value == pytest.approx(20, rel=1e-9)
    (row,) = simulated(model, expression)
    assert row["low"] <= truth <= row["high"]


def test_parts_that_do_not_matter_are_left_out():
    found = measure(
        UNIT.format("1/1000", "rate 1/2") + BYSTANDERS.format(60, 60, "i", 1).replace("if up then 1 else ", ""),
        "downtime_exceeds(up, 4, 8760)",
    )
    assert_close(found, takacs(Fraction(1, 1000), 0.5, 4, 8760), 1e-9)


@pytest.mark.parametrize(("up", "chance", "downtime"), [("true", 0, 0), ("false", 1, 10)])
def test_a_chain_with_one_state(up, chance, downtime):
    model = f"component up : bool = {up}"
    assert measure(model, "downtime_exceeds(up, 1, 10)").value == chance
    assert measure(model, "downtime_percentile(up, 0.9, 10)").value == downtime
