"""`failure_frequency(S, EVENT)` against closed forms and exact chains, in every engine."""

import os
from fractions import Fraction
from random import Random

import pytest
from mpmath import exp, mpf

import statemodel

from support.exact import ExactChain, assert_close, random_rates
from support.sweeps import assert_rows_match

SEEDS = int(os.environ.get("STATEMODEL_SEEDS", "8"))

PAIR = """
param lam = 0.1  param shock = 0.02
component ok[2] : bool = true
event fail[i in 1..2] when ok[i] rate i * lam do ok[i] := false
event mend[i in 1..2] when not ok[i] rate 1 do ok[i] := true
event common rate shock / 1 h do ok[i] := false for i in 1..2
states up : any(ok)
measure first = failure_frequency(up, fail[1])
measure fail = failure_frequency(up, fail)
measure common = failure_frequency(up, common)
"""
# A failure is caught in nine cases of ten, and a second try catches half of the rest.
SWITCH = """
param c = 0.9
component s : {ok, hit, retry, down} = ok
event fail when s = ok rate 2 do s := hit
event flood when s = ok rate 0.1 do s := down
event switch when s = hit immediately with c do s := ok else do s := retry
event second when s = retry immediately with 0.5 do s := ok else do s := down
event mend when s = down rate 1 do s := ok
measure fail = failure_frequency(s = ok, fail)
measure flood = failure_frequency(s = ok, flood)
measure second = failure_frequency(s = ok, second)
"""
# The test takes the unit out of service, and the log is written at the same instant.
OFFLINE_TEST = """
component s : {ok, failed, tested} = ok
component logged : bool = false
event fail when s = ok rate 0.1 do s := failed
event test every 10 priority 2 do s := tested
event log every 10 priority 1 do logged := not logged
event done every 10 from 1 do s := ok
measure fail = failure_frequency(s = ok, fail)
measure test = failure_frequency(s = ok, test)
measure log = failure_frequency(s = ok, log)
"""
AGE = """
component ok : bool = true
event wear when ok after {} do ok := false
event shock when ok rate 0.5 do ok := false
event mend when not ok rate 1 do ok := true
measure wear = failure_frequency(ok, wear)
measure shock = failure_frequency(ok, shock)
"""


def pair_answers():
    lam, shock = Fraction(1, 10), Fraction(1, 50)
    rates = {(0, 1): lam, (0, 2): 2 * lam, (0, 3): shock, (1, 3): 2 * lam + shock, (2, 3): lam + shock}
    both, second, first, _ = ExactChain(rates | dict.fromkeys([(1, 0), (2, 0), (3, 1), (3, 2)], 1), 4).long_run()
    return {"first": first / 10, "fail": first / 10 + second / 5, "common": (both + second + first) / 50}


def age_answers(worn):
    """`worn` is the chance that wear comes before a shock."""
    cycle = 2 * (1 - worn) + 1
    return {"wear": worn / cycle, "shock": (1 - worn) / cycle}


CASES = {
    "members and families": (PAIR, pair_answers()),
    "immediate": (SWITCH, dict.fromkeys(["fail", "flood", "second"], Fraction(1, 12))),
    "calendar": (OFFLINE_TEST, {"fail": (1 - exp(mpf(-9) / 10)) / 10, "test": exp(mpf(-9) / 10) / 10, "log": 0}),
    "erlang": (AGE.format("erlang(3, 2)"), age_answers(Fraction(3, 4) ** 3)),
}


@pytest.mark.parametrize("name", CASES)
def test_closed_forms(name):
    text, answers = CASES[name]
    result = statemodel.loads(text).solve()
    assert not result.warnings
    for measure, truth in answers.items():
        assert result[measure].unit == "1/h"
        assert_close(result[measure], truth, 1e-12)


@pytest.mark.parametrize(("law", "worn"), [("fixed(2)", exp(-1)), ("uniform(1, 3)", exp(-0.5) - exp(-1.5))])
def test_an_event_with_a_law(law, worn):
    result = statemodel.loads(AGE.format(law)).solve()
    for measure, truth in age_answers(worn).items():
        assert_close(result[measure], truth, 1e-8)


@pytest.mark.parametrize("name", CASES)
def test_simulation(name):
    text, answers = CASES[name]
    rows = statemodel.loads(text).simulate(precision=0.03, confidence=0.999, max_events=3_000_000).rows
    for row, truth in zip(rows, map(float, answers.values()), strict=True):
        assert row["low"] <= truth <= row["high"] < 1.2 * truth if truth else not row["value"]


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_causes_of_random_chains(seed):
    random = Random(seed)
    size = random.randint(3, 8)
    rates, last_up = random_rates(random, size), random.randrange(size - 1)
    causes = {edge: random.randrange(3) for edge in rates}
    lines = [f"component x : 0..{size - 1} = 0", f"states up : x <= {last_up}"]
    for cause in range(3):
        own = [f"when x = {i} rate {rate} do x := {j}" for (i, j), rate in rates.items() if causes[i, j] == cause]
        lines.append(f"event e{cause} {{ rate 1 do nothing {' '.join(own)} }}")
        lines.append(f"measure w{cause} = failure_frequency(up, e{cause})")
    result, shares = statemodel.loads("\n".join(lines)).solve(), ExactChain(rates, size).long_run()
    for cause in range(3):
        flows = [shares[i] * rate for (i, j), rate in rates.items() if causes[i, j] == cause and i <= last_up < j]
        assert_close(result[f"w{cause}"], sum(flows), 1e-10)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_timed_and_calendar_events_share_all_the_failures(seed):
    random = Random(seed)

    def outcomes():
        return f"with 0.3 do x := {random.randrange(6)} else do x := mod(x + {random.randrange(6)}, 6)"

    timings = ["rate 0.5", "rate x", "after erlang(2, 3)", "every 2 priority 2", "every 3 priority 1"]
    lines = ["component x : 0..5 = 0", "states up : x < 2 or x = 5"]
    lines.append(f"event onward when x = 5 immediately with 0.5 do x := {random.randrange(5)} else do x := 3")
    lines += [f"event e{n} when x != {random.randrange(6)} {each} {outcomes()}" for n, each in enumerate(timings)]
    lines.append("measure parts = " + " + ".join(f"failure_frequency(up, e{n})" for n in range(len(timings))))
    result = statemodel.loads("\n".join([*lines, "measure whole = failure_frequency(up)"])).solve()
    assert result["parts"].value == pytest.approx(result["whole"].value, rel=1e-11, abs=0)


def test_counted_copies_and_a_target_that_the_state_picks():
    copies = """
    part Unit { component ok : bool = true  event fail when ok rate 1 do ok := false
                event mend when not ok rate 3 do ok := true }
    use u[3] : Unit  measure w = failure_frequency(count(each.ok for each in u) >= 2, u.fail)"""
    result = statemodel.loads(copies).solve()
    assert result.states == 4
    assert_close(result["w"], 2 * Fraction(27, 64), 1e-12)
    picked = """
    component ok[2] : bool = true  component turn : 1..2 = 1
    event hit when all(ok) rate 1 do ok[turn] := false; turn := 3 - turn
    event mend rate 1 do ok[i] := true for i in 1..2
    measure w = failure_frequency(ok[1], hit)"""
    assert_close(statemodel.loads(picked).solve()["w"], Fraction(1, 4), 1e-12)


def test_a_large_graph():
    text = """
    component ok[11] : bool = true
    event fail[i in 1..11] when ok[i] rate 1 do ok[i] := false
    event mend[i in 1..11] when not ok[i] rate 1 do ok[i] := true
    measure w = failure_frequency(count(ok) >= 9, fail[4])"""
    assert_close(statemodel.loads(text).solve()["w"], Fraction(45, 2**11), 1e-6)


def test_studies_and_formulas():
    assert_rows_match(statemodel.loads(PAIR), {"lam": [0, 1e-6, 2], "shock": [0, 0.5]}, [])
    model = statemodel.loads(SWITCH)
    assert_rows_match(model, {"c": [0, 0.5, 1]}, [])
    # With the share m = 1 - c that is missed, `fail` is m / (1.1 + m).
    slope = next(row for row in model.sensitivity().rows if row["measure"] == "fail")["derivative"]
    assert slope == pytest.approx(-1.1 / 1.2**2, rel=1e-6)
    formulas = model.symbolic()
    for name in ("fail", "second"):
        assert float(formulas[name].subs("c", 0.5)) == pytest.approx(0.5 / 1.6, rel=1e-12)


def test_a_name_that_is_also_a_time_stays_the_time():
    unit = AGE.format("erlang(3, 2)") + "measure w = failure_frequency(ok, mend)\n"
    result = statemodel.loads(f"param mend = 0 h {unit}").solve()
    assert result["w"].value == 0.5
    assert "`mend` is taken for a time" in str(result.warnings[0])
    assert statemodel.loads(f"param mend = 1 / h {unit}").solve()["w"].value == 0


TOGETHER = """component ok[2] : bool = true  event mend rate 1 do ok[i] := true for i in 1..2
event test[i in 1..2] every 1 do ok[i] := false  measure w = failure_frequency(any(ok), {})"""


def test_a_family_that_is_due_together_causes_one_failure():
    assert_close(statemodel.loads(TOGETHER.format("test")).solve()["w"], 1 - exp(-1), 1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOGETHER.format("test[1]"), "their order decides the cause"),
        (TOGETHER.format("tests"), "`tests` is not an event"),
        (TOGETHER.format("test[3]"), "has no member"),
        (TOGETHER.format("test").replace("any(ok)", "exponential(1)"), "is a block, which has no events"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(statemodel.ModelError, match=message):
        statemodel.loads(text).solve()
