"""Forced runs take only possible paths, and a bound on a simulated life holds for any law."""

import math

import pytest

import statemodel

STAGES = """component stage : 0..2 = 0
component ok : bool = true
event prepare when stage = 0 and ok after {} do stage := 1
event finish when stage = 1 and ok after {} do stage := 2
event deadline when stage < 2 and ok {} do ok := false
"""
NOISE = "component busy : bool = false\nevent load rate 1 do busy := not busy\n"
MTTF = "measure M = mttf(ok)"

# In each the safe stage is out of reach. With the mean time to failure.
RACES = {
    "fixed times against a date": (STAGES.format("fixed(10)", "fixed(5)", "at 12"), 12),
    "fixed times against a period": (STAGES.format("fixed(10)", "fixed(5)", "every 12"), 12),
    "uniform times against a date": (STAGES.format("uniform(8, 11)", "uniform(5, 6)", "at 12"), 12),
    "fixed times against a fixed time": (STAGES.format("fixed(10)", "fixed(5)", "after fixed(12)"), 12),
    "fixed times against a uniform time": (STAGES.format("fixed(10)", "fixed(5)", "after uniform(11, 14)"), 12.5),
    "a fixed time that starts later": (STAGES.format("weibull(0.5, 1)", "fixed(5)", "after fixed(5)"), 5),
    "a tie with a date": (STAGES.format("fixed(10)", "fixed(5)", "at 15") + NOISE, 15),
    "no time between tied clocks": (
        STAGES.format("fixed(10)", "1", "after fixed(10)"),
        10,
    ),
    "no time between a date and a clock": (
        STAGES.format("fixed(99)", "1", "after fixed(10)") + "event start at 10 do stage := 1\n",
        10,
    ),
}

MIXTURE = """component s : 0..3 = 0
component good : bool = false
event install when s = 0 after 1 h with 0.01 do s := 1; good := true else do s := 1
event fault when s = 1 rate 1e-2 do s := 2
event mend when s = 2 rate 10 do s := 1
event fail when s = 2 rate if good then 1e-5 else 1 do s := 3
measure M = mttf(s < 3)"""


def row_of(text, **options):
    (row,) = statemodel.loads(text).simulate(**options).rows
    return row


@pytest.mark.parametrize("name", RACES)
def test_a_forced_run_wins_no_race_that_cannot_be_won(name):
    text, truth = RACES[name]
    row = row_of(text + MTTF, confidence=0.999, max_events=2e6)
    assert 0.96 * truth <= row["low"] <= truth <= row["high"] <= 1.04 * truth


def test_a_forced_run_reaches_nothing_beyond_the_time_of_a_measure():
    measure = "measure M = accumulated(if stage = 2 then 1e12 else 1, 14)"
    row = row_of(STAGES.format("fixed(10)", "fixed(5)", "at 99") + measure, max_events=2e6)
    assert 13.7 <= row["low"] <= 14 <= row["high"] <= 14.3


@pytest.mark.parametrize(("deadline", "truth"), [("at 15", 1), ("after fixed(15)", 0)])
def test_rounding_does_not_break_a_tie(deadline, truth):
    text = STAGES.format("fixed(10)", "fixed(5)", deadline) + NOISE + "measure M = unreliability(ok, 20)"
    assert row_of(text, max_events=1e5)["value"] == truth


def test_a_forced_rest_opens_only_the_upper_end():
    row = row_of(STAGES.format("1e12", "fixed(5)", "at 12") + MTTF, max_events=1e5)
    assert row["value"] == pytest.approx(12)
    assert 11 < row["low"] <= 12
    assert row["high"] == math.inf
    assert "a forced run came to rest" in row["remark"]


def test_an_ordinary_rest_makes_the_mean_infinite():
    assert row_of(STAGES.format("10", "fixed(5)", "at 12") + MTTF)["low"] == math.inf


def test_a_life_that_forced_runs_prolong_costs_no_precision():
    text = f"""component ok : bool = true
    component shift : bool = false
    event turn after fixed(10) do shift := not shift
    event fail when ok and shift rate 0.2 do ok := false
    {MTTF}"""
    truth = 5 + 10 / (1 - math.exp(-2))
    row = row_of(text, confidence=0.999, max_events=2e6)
    assert 0.96 * truth <= row["low"] <= truth <= row["high"] <= 1.04 * truth


def test_a_far_longer_life_does_not_lift_the_lower_bound_past_the_mean():
    model = statemodel.loads(MIXTURE)
    truth = model.solve()["M"].value
    rows = [model.simulate(seed=seed, max_events=3e5).rows[0] for seed in range(30)]
    assert sum("a far longer life" in row["remark"] for row in rows) >= 5
    assert all(0 < row["low"] <= truth for row in rows)


def test_a_single_unfinished_life_gives_the_bound_of_markovs_inequality():
    text = f"{NOISE}component ok : bool = true\nevent fail rate 1e-30 do ok := false\n{MTTF}"
    row = row_of(text, max_events=1e4)
    assert (row["value"], row["high"]) == (None, math.inf)
    assert row["low"] == pytest.approx(0.025 * 1e4, rel=0.05)
