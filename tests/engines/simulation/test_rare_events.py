"""Split runs find probabilities near 1e-12, by whichever path, and say so where they cannot be trusted."""

import math

import pytest
from scipy import stats

import statemodel

CREW = """component working : 0..4 = 4
event fail when working > 0 rate working * 1e-5 do working := working - 1
event mend when working < 4 after {} do working := working + 1
states up : working >= 2
"""
PARTS = """component down[4] : bool = false
event fail[i in 1..4] when not down[i] rate {} do down[i] := true
event mend[i in 1..4] when down[i] after {} do down[i] := false
"""
FOUR = PARTS.format("1e-5 * i", "2 * i")
FLAG = """component {0} : bool = false
event lose_{0} when not {0} {1} do {0} := true
event back_{0} when {0} after {2} do {0} := false
"""
BATTERY = """component {0} : 0..3 = 0
event outage_{0} when {0} = 0 rate 0.1 do {0} := 1
event back_{0} when {0} > 0 after 1 do {0} := 0
event flat_{0} when {0} = 1 after fixed(14) do {0} := 2
"""
FLAT = math.exp(-14) / 11  # The share of the time for which such a battery is outlasted.
THREE = "not all(down[i] for i in 1..3)"
U = "unavailability(up)"

# The rules, the measure, and its value if `solve` is not to give it.
CASES = {
    "mean life": (CREW.format("lognormal(8, 6)"), "mttf(up)", 833671361223.0),
    "mean down time": (CREW.format("erlang(3, 8)"), "mdt(up)", None),
    "unreliability": (CREW.format("erlang(3, 8)"), "unreliability(up, 8760)", None),
    "at a time": (CREW.format("erlang(3, 8)"), "1 - availability(up, 8760)", None),
    "own crews": (
        PARTS.format("1e-5 * i", "lognormal(2 * i, 2 * i)") + f"states up : {THREE}",
        U,
        math.prod(2e-5 * i * i / (1 + 2e-5 * i * i) for i in (1, 2, 3)),
    ),
    "Weibull lives": (
        """component down[3] : bool = false
        event fail[i in 1..3] when not down[i] after weibull(2, 1e5) do down[i] := true""",
        f"unreliability({THREE}, 1000)",
        -(math.expm1(-1e-4) ** 3),
    ),
    "common cause": (
        f"{FOUR}event shock rate 2e-13 do down[1] := true; down[2] := true; down[3] := true\nstates up : {THREE}",
        U,
        None,
    ),
    "rare long outage": (FOUR + FLAG.format("a", "rate 1e-16", 3000) + f"states up : {THREE} and not a", U, None),
    "flags that immediate rules set": (
        FOUR
        + FLAG.format("a", "and down[1] and down[2] immediately", 20)
        + FLAG.format("b", "and down[3] and down[4] immediately", 20)
        + FLAG.format("c", "rate 3e-15", 1)
        + "states up : not (a and b) and not c",
        U,
        None,
    ),
    "outlasted battery": (
        FLAG.format("a", "rate 1e-12", 1)
        + """component x : 0..2 = 0
        event outage when x = 0 rate 1e-3 do x := 1
        event back when x > 0 after 1 do x := 0
        event flat when x = 1 after fixed(20) do x := 2
        states up : x < 2 and not a""",
        U,
        1e-3 * math.exp(-20) / 1.001 + 1e-12,
    ),
    "outlasted battery and a failed generator": (
        BATTERY.format("x") + FLAG.format("a", "rate 1e-15", 1) + FLAG.format("g", "rate 1e-6", 1),
        "probability(x = 2 and g or a)",
        FLAT * 1e-6 + 1e-15,
    ),
    "failure on a rare demand": (
        FLAG.format("a", "rate 1e-15", 1)
        + FLAG.format("g", "rate 1e-6", 1)
        + """component off : bool = false   component lost : bool = false
        event outage when not off rate 0.1 do off := true
        event back when off after 1 do off := false
        event demand when off after fixed(14) do off := false; lost := lost or g
        event mend when lost after 1 do lost := false""",
        "probability(lost or a)",
        FLAT * 1e-6 + 1e-15,
    ),
    "early ends of uniform lives": (
        "block pair = series(parallel(copies(2, uniform(100, 1e7 + 100))), exponential(5e-14))",
        "unreliability(pair, 200)",
        1.1e-10,
    ),
    "brief beside lasting failures": (
        PARTS.format("(if i < 3 then 1e-8 else 1e-5)", "(if i < 3 then 1000 else 0.001)"),
        "failure_frequency(not (down[1] and down[2]) and not (down[3] and down[4]))",
        None,
    ),
    "proof tests": (
        """component down[3] : bool = false
        event fail[i in 1..3] when not down[i] rate 1e-7 do down[i] := true
        event test[i in 1..3] when down[i] every 4380 do down[i] := false""",
        f"unavailability({THREE})",
        None,
    ),
}


def model_of(rules, measure):
    return statemodel.loads(f"{rules}\nmeasure M = {measure}")


def simulated(model, **options):
    return model.simulate(**{"precision": 0.2, "confidence": 0.999, "max_events": 4e6} | options)


@pytest.mark.parametrize("name", CASES)
def test_a_rare_set_is_found_by_every_path(name):
    rules, measure, truth = CASES[name]
    model = model_of(rules, measure)
    table, truth = simulated(model), truth or model.solve()["M"].value
    (row,) = table.rows
    assert 0.65 * truth < row["low"] <= truth <= row["high"] < 1.45 * truth
    assert not table.warnings


def test_intervals_hold_the_truth_at_their_confidence_and_name_the_method():
    model, seeds = model_of(CREW.format("erlang(3, 8)"), "unreliability(up, 8760)"), 8
    rows = [simulated(model, seed=seed, confidence=0.9).rows[0] for seed in range(seeds)]
    truth = model.solve()["M"].value
    assert sum(not row["low"] <= truth <= row["high"] for row in rows) <= stats.binom.isf(1e-3, seeds, 0.1)
    assert sum(row["value"] for row in rows) / seeds == pytest.approx(truth, rel=0.01, abs=0)
    assert {row["remark"] for row in rows} == {"by splitting"}


def test_a_common_measure_beside_a_rare_one_gets_ordinary_runs():
    model = model_of(CREW.format("8") + "measure first = mttf(working = 4)", "mttf(up)")
    common, rare = simulated(model).rows
    assert (common["remark"], rare["remark"]) == ("", "by splitting")
    assert common["low"] <= 25_000 <= common["high"]


def test_a_set_that_is_never_left_again_has_no_long_run_by_splitting():
    rules = FOUR + "component lost : bool = false\nevent lose rate 1e-14 do lost := true"
    table = simulated(model_of(rules, f"unavailability({THREE} and not lost)"), max_events=1e6)
    assert table.rows[0]["value"] is None
    assert any("`lost` is slow to come back" in str(each) for each in table.warnings)


def test_a_path_that_no_split_run_has_taken_is_named():
    battery = BATTERY + "event ruin_{0} when {0} = 2 after 1 do {0} := 3\n"
    rules = battery.format("x") + battery.format("y") + FLAG.format("a", "rate 1e-16", 1)
    table = simulated(model_of(rules, "probability(x = 3 and y = 3 or a)"), max_events=1e6)
    assert "a path by `x` may be left out" in table.rows[0]["remark"]
    assert any("by way of `x`" in str(each) for each in table.warnings)
