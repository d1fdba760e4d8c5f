"""Immediate rules, laws and the calendar, against closed forms."""

import json
import math
from fractions import Fraction
from pathlib import Path

import mpmath
import pytest
import sympy
from mpmath import exp, mpf
from scipy import integrate, stats

import statemodel
from statemodel.numerics import flows, timeline

from support import ROOT, TESTS
from support.exact import assert_close, integral
from support.phases import by_phases

UNIT = "component ok : bool = true\nstates up : ok\n"
LAWS = {
    "weibull(2, 10)": stats.weibull_min(2, scale=10),
    "weibull(0.6, 10)": stats.weibull_min(0.6, scale=10),
    "weibull(5, 10)": stats.weibull_min(5, scale=10),
    "gamma(2.5, 4)": stats.gamma(2.5, scale=4),
    "gamma(0.5, 20)": stats.gamma(0.5, scale=20),
    "lognormal(10, 5)": stats.lognorm(math.sqrt(math.log(1.25)), scale=10 / math.sqrt(1.25)),
    "lognormal(10, 30)": stats.lognorm(math.sqrt(math.log(10)), scale=10 / math.sqrt(10)),
    "normal(10, 6)": stats.truncnorm(-10 / 6, math.inf, 10, 6),
    "weibull(20, 10)": stats.weibull_min(20, scale=10),
    "normal(10, 0.3)": stats.norm(10, 0.3),
    "uniform(0, 20)": stats.uniform(0, 20),
    "uniform(7, 12)": stats.uniform(7, 5),
    "dn(10, 0.7)": stats.invgauss(0.49, scale=10 / 0.49),
}


def pair(law):
    return by_phases(f"""
        component failed : 0..2 = 0
        event fail rate (2 - failed) * 0.03 do failed := failed + 1
        event mend when failed > 0 after {law} do failed := failed - 1
        measure MTTF = mttf(failed < 2)
    """)


def pair_life(law):
    beaten = integrate.quad(lambda u: -math.expm1(-0.03 * law.ppf(u)), 0, 1, epsabs=1e-12, limit=200)[0]
    return 1 / 0.03 + 1 / (0.06 * beaten)


@pytest.mark.parametrize("law", LAWS)
def test_a_fitted_repair_time(law):
    assert_close(pair(law).solve()["MTTF"], pair_life(LAWS[law]), 1e-3)


@pytest.mark.parametrize("law", LAWS)
def test_a_simulated_repair_time(law):
    (row,) = pair(law).simulate(precision=0.01, confidence=0.999).rows
    assert row["low"] <= pair_life(LAWS[law]) <= row["high"] <= 1.0101 * row["value"]


@pytest.mark.parametrize("law", LAWS)
def test_the_errors_of_a_fitted_life_hold_into_its_tails(law):
    model, times = (
        by_phases(f"{UNIT}event wear when ok after {law} do ok := false"),
        LAWS[law].ppf([1e-4, 0.1, 0.5, 0.99]),
    )
    result = model.solve(
        measures=[f"F{n} = unreliability(up, {time})" for n, time in enumerate(times)] + ["T = mttf(up)"]
    )
    for n, time in enumerate(times):
        assert abs(result[f"F{n}"].value - LAWS[law].cdf(time)) <= result[f"F{n}"].error, n
    assert result["F2"].error < 1e-3 or any("phases leave" in each for each in result.warnings)
    assert result["T"].value == pytest.approx(LAWS[law].mean(), rel=1e-9)


def test_a_fixed_life_has_no_confident_value_at_its_end():
    model = statemodel.loads(f"{UNIT}event wear when ok after fixed(10) do ok := false", phases=1)
    result = model.solve(measures=[f"R{time} = reliability(up, {time})" for time in (5, 10, 20)])
    for name, truth in {"R5": 1, "R10": 0, "R20": 0}.items():
        assert abs(result[name].value - truth) <= result[name].error
    assert "phases leave" in result.warnings[0]


def test_more_phases_on_request_and_folded_away(run):
    document = json.loads(run("solve", "rejuvenation", "--phases", "300", "--format", "json").out)
    assert document["phases"] == {"rejuvenate: fixed(interval)": 512}
    states = json.loads(run("states", "rejuvenation", "--fold-phases", "--probability", "--format", "json").out)[
        "states"
    ]
    assert [list(state["values"]) for state in states] == [["software"]] * 4
    down = [state for state in states if "up" not in state["sets"]]
    listed, error = (sum(each[key] for each in down) for key in ("probability", "error"))
    exact = json.loads(run("solve", "rejuvenation", "--format", "json").out)
    for found, widest in ((document["measures"]["U"], 1e-5), (exact["measures"]["U"], 1e-11)):
        assert abs(listed - found["value"]) <= error + found["error"] < widest
    assert "fixed(interval)" in run("transitions", "rejuvenation", "--fold-phases").out
    assert "neither exponential nor" in run("solve", "rejuvenation", "--symbolic").err


@pytest.mark.parametrize(("resuming", "life"), [("resuming", 2), ("", 3)])
def test_a_condition_that_fails_for_an_instant_restarts_the_clock(resuming, life):
    model = statemodel.loads(f"""{UNIT}
        component blink : bool = false
        event wear when ok and not blink after erlang(2, 2) {resuming} do ok := false
        event off rate 1 do blink := true
        event on when blink immediately do blink := false
        measure T = mttf(up)
    """)
    assert_close(model.solve()["T"], life, 1e-13)
    assert model.simulate().rows[0]["value"] == pytest.approx(life, rel=0.04)


def test_weights_priorities_and_loops():
    model = statemodel.loads("""
        param w = 3
        component x : 0..5 = 0
        event go when x = 0 rate 2 do x := 1
        event never when x = 1 immediately priority -1 do x := 5
        event on when x = 1 immediately weight w do x := 2
        event left when x = 1 immediately do x := 3
        event back when x = 2 immediately with 0.5 do x := 1 else do x := 4
        measure P = probability(x = 4)
        measure N = occurrences(back, 1000)
    """)
    result = model.solve()
    assert result.states == 3
    assert_close(result["P"], Fraction(3, 5), 1e-13)
    assert_close(result["N"], Fraction(6, 5), 1e-11)
    assert sympy.simplify(model.symbolic(measures="Q = P")["Q"] - sympy.sympify("w / (w + 2)")) == 0
    assert model.sensitivity(measures="Q = P").rows[0]["derivative"] == pytest.approx(2 / 25, rel=1e-9)


def test_a_start_that_is_left_to_chance():
    result = statemodel.loads("""
        component x : {new, good, weak, dead, safe} = new
        event sort when x = new immediately with 0.5 do x := good with 0.3 do x := weak
          with 0.15 do x := dead else do x := safe
        event fail when x in {good, weak} rate (if x = good then 1 else 5) do x := dead
        states alive : x in {good, weak}
        measure R = reliability(alive, 2)
        measure T = mttf(alive)
        measure L = life(alive, 0.9)
        measure P = probability(x = dead)
        measure A = mean_availability(alive, 0)
        measure N = occurrences(sort, 1)
    """).solve()
    truths = {
        "R": exp(-2) / 2 + 3 * exp(-10) / 10,
        "T": Fraction(14, 25),
        "L": 0,
        "P": Fraction(19, 20),
        "A": Fraction(4, 5),
        "N": 1,
    }
    for name, truth in truths.items():
        assert_close(result[name], truth, 1e-12)


@pytest.mark.parametrize("dense_states", [1000, 0])
def test_a_weekly_test_over_thirty_years(monkeypatch, dense_states):
    monkeypatch.setattr(timeline, "DENSE_STATES", dense_states)
    advances, mover = [], flows.Ladder if dense_states else flows.Stepper
    monkeypatch.setattr(mover, "advance", lambda *given, advance=mover.advance: advances.append(1) or advance(*given))
    result = statemodel.loads("""
        component failed : 0..2 = 0
        event fail rate (2 - failed) * 1e-9 do failed := failed + 1
        event test every 1 week do failed := 0
        states up : failed < 2
        measure F = unreliability(up, 30 years)
        measure U = unavailability(up)
        measure T = mttf(up)
        measure N = occurrences(test, 30 years)
    """).solve()
    assert len(advances) < 10
    lost = lambda time: mpmath.expm1(-mpf(time) / 10**9) ** 2  # noqa: E731
    assert_close(result["F"], 1 - (1 - lost(168)) ** 1564 * (1 - lost(48)), 1e-9)
    assert_close(result["U"], (down := integral(lost, [0, 168])) / 168, 1e-9)
    assert_close(result["T"], (168 - down) / lost(168), 1e-9)
    assert_close(result["N"], 1564, 1e-9)


def test_failures_at_the_instants_themselves():
    result = statemodel.loads(f"""{UNIT}
        event demand when ok every 2 from 0 with 0.25 do ok := false else do nothing
        measure R = reliability(up, 4)
        measure T = mttf(up)
        measure S = life_stddev(up)
        measure L = life(up, 0.5)
        measure A = availability(up)
    """).solve()
    for name, truth in {"R": Fraction(27, 64), "T": 6, "S": mpmath.sqrt(48), "L": 4, "A": 0}.items():
        assert_close(result[name], truth, 1e-10)


def test_single_instants_and_what_follows_them():
    result = statemodel.loads(f"""{UNIT}
        component stage : 0..2 = 0
        event next {{ at 1 do stage := stage + 1  at 3 do stage := stage + 1 }}
        event fail when ok rate stage do ok := false
        event mend when not ok rate 6 do ok := true
        measure T = mttf(up)
        measure A = availability(up)
        measure h = hazard(up, 3)
    """).solve()
    for name, truth in {"T": 2 - exp(-2) / 2, "A": Fraction(3, 4), "h": 2}.items():
        assert_close(result[name], truth, 1e-11)


def test_ties_need_priorities_only_where_order_matters():
    text = """
        component x : 0..9 = 1
        event a every 2 do x := min(x + 1, 9)
        event b every 3 {} do x := {}
        measure m = expected(x, 6)
    """
    with pytest.raises(statemodel.ModelError, match="`a`, `b` are due at the same instant"):
        statemodel.loads(text.format("", "0")).solve()
    with pytest.raises(statemodel.ModelError, match="`a`, `b` are due at the same instant"):
        statemodel.loads(text.format("", "0")).simulate()
    values = [
        statemodel.loads(text.format(*each)).solve()["m"].value
        for each in [("priority 1", "0"), ("priority -1", "0"), ("", "min(x + 2, 9)")]
    ]
    assert values == pytest.approx([1, 0, 8])


def test_periods_with_no_common_multiple_give_early_times_only():
    result = statemodel.loads(f"""{UNIT}
        event off every 1 do ok := false
        event on every sqrt(2) do ok := true
        measure early = time_in(up, 3)
        measure A = availability(up)
    """).solve()
    assert result["early"].value == pytest.approx(6 - 3 * math.sqrt(2), rel=1e-12)
    assert "common period" in result["A"].reason


def test_calendar_transitions_are_listed_and_drawn(run):
    assert "every interval" in run("transitions", "safety_function").out
    assert "every state can be reached" in run("check", "safety_function").out
    for words in ([], ["--group-by", "failed"], ["--depth", "1"], ["--most-probable", "2"]):
        assert run("graph", "safety_function", "-o", "g.dot", *words).status == 0
        assert "every interval" in Path("g.dot").read_text(encoding="utf-8")
    assert [each.rate for each in statemodel.load("safety_function").graph().transitions][-2:] == [None, None]
    (row,) = (
        statemodel.load("safety_function")
        .with_parameters(beta="100 %")
        .sensitivity("interval", measures="U = PFDavg")
        .rows
    )
    assert row["derivative"] == pytest.approx(
        float(mpmath.diff(lambda x: 1 - (1 - exp(-x / 10**6)) * 10**6 / x, 8760)), rel=1e-6
    )


def test_what_was_never_seen_gets_a_bound(run):
    """With too few events for splitting."""
    measures = ["U = unavailability(up)", "F = unreliability(up, 10)", "T = mttf(up)", "f = failure_frequency(up)"]
    model = statemodel.load("duplex_computers").with_parameters(computers=4)
    result, table = model.solve(measures=measures), model.simulate(measures=measures, max_events=5e5)
    assert [row["value"] for row in table.rows] == [0, 0, None, 0]
    assert all(row["low"] <= result[row["measure"]].value <= row["high"] > 0 for row in table.rows)
    assert "not reached" in table.warnings[0]
    assert "never seen" in repr(table)


def test_a_seed_repeats_a_history(run):
    first, again, other = (run("simulate", "phased_mission", "--trace", "--seed", seed).out for seed in (1, 1, 2))
    assert first == again != other
    assert first.splitlines()[3].split() == ["0.5", "level_off", "cruise", "3"]


def test_a_race_of_fixed_times_is_not_decided_by_their_phases():
    model = by_phases(f"""{UNIT}
        component mains : bool = true
        event outage when mains and ok rate 0.01 do mains := false
        event restore when not mains and ok after fixed(2) do mains := true
        event flat when not mains and ok after fixed(8) do ok := false
        measure A = availability(up)
        measure T = mttf(up)
    """)
    assert [(each.value, "simulate" in each.reason) for each in model.solve().values()] == [(None, True)] * 2
    assert "`flat` hardly fired" in model.simulate(max_events=1e6).warnings[-1]


def test_a_simulation_waits_for_a_rare_long_outage():
    model = statemodel.loads("""
        component x : 0..2 = 0
        event fail when x = 0 rate 1e-3 with 1e-4 do x := 2 else do x := 1
        event short when x = 1 after 0.1 do x := 0
        event long when x = 2 after 1000 do x := 0
        measure U = probability(x > 0)
    """)
    (row,) = model.simulate(precision=0.1, confidence=0.99).rows
    assert row["low"] < model.solve()["U"].value < row["high"]


def test_a_tie_matters_only_to_those_who_count_it():
    model = statemodel.loads(f"""{UNIT}
        event fail when ok rate 0.1 do ok := false
        event partial when not ok every 1 do ok := true
        event full when not ok every 3 do ok := true
        measure A = availability(up)
    """)
    assert_close(model.solve()["A"], 10 * (1 - exp(mpf(-1) / 10)), 1e-12)
    with pytest.raises(statemodel.ModelError, match="order matters"):
        model.solve(measures="f = frequency(full)")


def test_a_large_model_with_partial_and_full_tests():
    result = statemodel.loads("""
        component x[3] : 0..12 = 0
        event fail[i in 1..3] when x[i] < 12 rate 1e-4 * (12 - x[i]) do x[i] := x[i] + 1
        event partial every 500 do x[1] := 0
        event full every 1000 do x[i] := 0 for i in 1..3
        measure E = expected(x[1] + x[2])
    """).solve()
    assert result.states > 2000
    assert_close(result["E"], sum(12 * (1 + mpmath.expm1(-x) / x) for x in (mpf(1) / 20, mpf(1) / 10)), 1e-7)


def test_more_phases_than_a_law_can_have(run):
    model = TESTS / "cases" / "systems" / "fixed_repair.sam"
    assert "fewer than the 70,000 phases" in run("solve", model, "--phases", 70000).err
    assert "fewer" not in run("solve", model, "--phases", 64).err


def test_a_count_of_calendar_firings_below_the_range_of_floats_has_an_error_that_covers_it():
    model = statemodel.loads("""
        component new : bool = true
        event age when new rate 1000 do new := false   event test when new every 1 do new := true
        measure tests = occurrences(test, 1000.5)   measure in_the_end = occurrences(test, 1.5)
    """)
    for count in model.solve().values():
        assert_close(count, mpmath.exp(-1000), 1e-9)


@pytest.mark.parametrize("minutes", [10, 28, 29.5, 30, 60, 120])
def test_a_restart_that_surely_ends_within_its_week(minutes):
    model = statemodel.loads(f"""
        component serving : bool = true
        event restart every 1 week do serving := false
        event resume when not serving after erlang(2, {minutes} min) do serving := true
    """)
    assert_close(model.solve(measures="U = unavailability(serving)")["U"], Fraction(minutes) / 60 / 168, 1e-11)


def test_two_states_that_are_both_left_too_rarely_for_floats_are_refused():
    model = statemodel.loads("""
        component side : bool = true   component armed : bool = true
        event disarm when armed rate (if side then 1000 else 2000) do armed := false
        event tick every 1 do armed := true; side := if armed then not side else side
    """)
    assert model.solve(measures="P = probability(side)")["P"].value is None


def test_a_calendar_that_was_not_followed_to_its_end_proves_no_ending():
    result = statemodel.loads(f"""{UNIT}
        component tested : bool = true
        event fail when ok rate 1e-6 do ok := false
        event self_test when tested every 1 s do ok := ok   event check every sqrt(2) * 1 s do tested := true
        event proof_test every 3 years do ok := true
        measure U = unavailability(up)
    """).solve()
    assert "common period" in result["U"].reason
    assert not result.warnings


@pytest.mark.parametrize("law", ["uniform(6, 2)", "uniform(2, 2)"])
def test_the_ends_of_a_uniform_law_are_in_order(law):
    with pytest.raises(statemodel.ModelError, match="low of `uniform` must be less"):
        pair(law)


def test_the_pfh_of_the_manual_leaves_out_detected_failures():
    page = (ROOT / "docs/recipes/sil.md").read_text(encoding="utf-8")
    result = statemodel.loads(page.partition('title="channel.sam"')[2].partition("```")[0]).solve()
    assert result["PFH"].value == pytest.approx(5e-8, rel=1e-3)  # IEC 61508-6's value for one channel.
