"""Fixed times that keep step, and the tails of laws: where all the numbers of phases once agreed on a wrong value."""

import json
import math

import pytest
from scipy import stats

import statemodel

from support.phases import assert_covers, by_phases

CHANNELS = """
part Channel {
  component ok : bool = true
  event fail when ok rate 2e-6 / h do ok := false
  event test TIMING do ok := true
}
use channel[2] : Channel()
measure PFDavg = unavailability(any(c.ok for c in channel))
"""
DUTY = """component on : bool = true
event stop when on after fixed(16 h) do on := false
event start when not on after fixed(8 h) do on := true
"""
SERVER = """part Server {
  component status : {up, crashed, restarting} = up
  event crash when status = up after 500 h do status := crashed
  event timer when status = up after fixed(100 h) do status := restarting
  event back when status != up after (if status = crashed then 4 h else 1 h) do status := up
}
"""


def only(text, measure, **options):
    return by_phases(text).solve(measures=f"m = {measure}", **options)["m"]


def life(law):
    return f"component ok : bool = true  event wear when ok after {law} do ok := false"


def test_channels_that_are_tested_together():
    refused = by_phases(CHANNELS.replace("TIMING", "after fixed(1 year)")).solve()["PFDavg"]
    assert refused.value is None
    assert "keep step" in refused.reason
    assert "`every`" in refused.reason
    advised = by_phases(CHANNELS.replace("TIMING", "every 1 year")).solve()["PFDavg"]
    x = 2e-6 * 8760
    assert advised.value == pytest.approx(1 + 2 * math.expm1(-x) / x - math.expm1(-2 * x) / (2 * x), rel=1e-9)


def test_a_duty_cycle_is_known_only_where_the_phases_still_follow_it():
    assert "can end near that time" in only(DUTY, "probability(on, 8768 h)").reason
    assert_covers(only(DUTY, "probability(on, 8 h)"), 1, 1e-3)
    assert_covers(only(DUTY, "probability(on)"), 2 / 3, 1e-9)
    assert_covers(only(DUTY, "time_in(on, 8768 h)"), 365 * 16 + 8, 0.02)


def test_a_cycle_that_begins_at_a_random_time_still_keeps_step():
    text = DUTY.replace("when on", "when begun and on") + "component begun : bool = false\n"
    assert (
        only(text + "event begin when not begun after 30 h do begun := true", "probability(on, 8768 h)").value is None
    )


def test_the_states_of_a_duty_cycle_are_refused_like_its_measures(run, tmp_path):
    (tmp_path / "duty.sam").write_text(DUTY)
    assert "can end near that time" in run("states", "duty.sam", "--fold-phases", "--at", "8768", "--phases", "1").err


@pytest.mark.parametrize("rival", ["after fixed(10.01)", "at 10.01", "after normal(10.01, 0.001)"])
def test_a_close_race_is_refused(rival):
    text = f"""component winner : 0..2 = 0
        event a when winner = 0 after fixed(10) do winner := 1   event b when winner = 0 {rival} do winner := 2"""
    assert "in step" in only(text, "probability_before(winner = 1, winner = 2)").reason.replace("keep step", "in step")


def test_a_clear_race_is_solved():
    text = """component stage : 0..2 = 0
        event a when stage = 0 after fixed(10) with 0.9 do stage := 1 else do nothing
        event b when stage = 0 after fixed(15) do stage := 2"""
    assert_covers(only(text, "probability_before(stage = 1, stage = 2)"), 0.9, 0.03)


def test_repairs_that_begin_and_end_together_leave_the_downtime_known():
    text = """component ok[2] : bool = true
        event strike when all(ok) rate 0.01 do ok[1] := false; ok[2] := false
        event mend[i in 1..2] when not ok[i] after fixed(8) do ok[i] := true"""
    assert_covers(only(text, "unavailability(any(ok))"), 8 / 108, 0.5)
    assert_covers(only(text, "mttf(any(ok))"), 100, 1e-9)
    assert only(text, "failure_frequency(count(ok) = 1)").value is None


def test_independent_parts_forget_that_they_began_together():
    up = 500 * -math.expm1(-0.2)
    down = 1 + 3 * -math.expm1(-0.2)
    found = only(SERVER + "use server[2] : Server()", "unavailability(any(s.status = up for s in server))")
    assert_covers(found, (down / (up + down)) ** 2, 1e-3)


def test_blocks_whose_fixed_times_keep_step_are_not_independent(tmp_path):
    (tmp_path / "duty.sam").write_text(DUTY)
    (tmp_path / "server.sam").write_text(SERVER + "use s : Server()  states up : s.status = up")
    found = []
    for block in ('markov("duty.sam", on)', "repairable(fixed(16), fixed(8))", 'markov("server.sam", up)'):
        (tmp_path / "pair.sam").write_text(f"block b = parallel(copies(2, {block}))  measure U = unavailability(b)")
        found.append(statemodel.load(tmp_path / "pair.sam", phases=1).solve()["U"])
    assert ["keeps time" in (each.reason or "") for each in found] == [True, True, False]


def test_a_jump_of_a_density_is_not_taken_for_its_middle():
    text = """component stage : 0..2 = 0
        event fail when stage = 0 rate 1e-4 do stage := 1   event flat when stage = 1 after fixed(10) do stage := 2"""
    found = only(text, "density(stage < 2, 10.001)")
    assert found.value is None or abs(found.value - 1e-4) <= found.error


@pytest.mark.parametrize(
    ("law", "time", "truth"),
    [
        ("weibull(20, 1000 h)", 100, 1e-20),
        ("dn(10001.5 h, 0.0012)", 9990, stats.invgauss(0.0012**2, scale=10001.5 / 0.0012**2).cdf(9990)),
        ("normal(48 h, 0.1 h)", 48.1, stats.norm.cdf(1)),
    ],
)
def test_the_error_reaches_into_tails_and_across_narrow_laws(law, time, truth):
    assert_covers(only(life(law), f"unreliability(ok, {time})"), truth)


def test_a_quantile_near_the_edge_of_a_uniform_law():
    assert_covers(only(life("uniform(738.2, 1261.8)"), "life(ok, 0.9)"), 790.56, 0.1)


def test_a_missed_tail_is_not_hidden_by_another_cause():
    text = life("weibull(20, 1000 h)") + " event shock when ok rate 1e-24 do ok := false"
    assert_covers(only(text, "unreliability(ok, 100)"), 1.01e-20)


def test_a_comparison_sees_the_error_of_the_phases():
    assert "smaller than the error" in only(life("weibull(20, 1000 h)"), "unreliability(ok, 100) < 1e-25").reason


def test_a_tolerance_is_aimed_at_and_said_to_be_missed(run):
    usual, tighter, hopeless = (
        run("solve", "rejuvenation", "--phases", "1", "--format", "json", *words)
        for words in ([], ["--tolerance", "1e-4"], ["--tolerance", "1e-9"])
    )
    errors = [json.loads(each.out)["measures"]["U"] for each in (usual, tighter)]
    assert errors[0]["error"] > 1e-4 * errors[1]["value"] >= errors[1]["error"]
    assert "above the tolerance of 1e-09 in `U`" in hopeless.err
    assert not usual.err


@pytest.mark.parametrize(
    ("law", "time", "truth"),
    [("uniform(0, 10)", 8.2, 0.82), ("weibull(5.8, 7)", 6.34, -math.expm1(-((6.34 / 7) ** 5.8)))],
)
def test_values_that_look_smooth_by_chance_are_not_extrapolated(law, time, truth):
    text = f"""component winner : 0..2 = 0
        event a when winner = 0 after {law} do winner := 1
        event b when winner = 0 after fixed({time}) do winner := 2"""
    assert_covers(only(text, "probability_before(winner = 1, winner = 2)"), truth, 0.2)


def test_the_skew_of_a_narrow_law_counts():
    text = """component winner : 0..2 = 0
        event a when winner = 0 after weibull(15, 10) do winner := 1
        event b when winner = 0 after erlang(20, 10) do winner := 2"""
    truth = stats.weibull_min(15, scale=10).expect(stats.gamma(20, scale=0.5).sf)
    assert_covers(only(text, "probability_before(winner = 1, winner = 2)"), truth, 0.1)


@pytest.mark.parametrize(("mission", "truth"), [(15, 1 / 24), (17, 0)])
def test_a_mission_about_as_long_as_a_fixed_life(mission, truth):
    found = only(DUTY.replace("fixed(8 h)", "8 h"), f"operational_availability(on, {mission})")
    assert found.value >= 0
    assert abs(found.value - truth) <= found.error


WATCHED = DUTY + "component stuck : bool = false  event dog when not on after fixed(20 h) do stuck := true\n"


@pytest.mark.parametrize(
    ("text", "measure"),
    [
        (  # Many slow rules are quick together.
            life("fixed(16)") + " event mend[i in 1..10] when not ok after 10 do ok := true",
            "probability(ok, 500)",
        ),
        (  # A quick event in a state that only the phases pass through.
            """component ok[2] : bool = true   component tripped : bool = false
            event strike when all(ok) rate 0.01 do ok[1] := false; ok[2] := false
            event mend[i in 1..2] when not ok[i] after fixed(8) do ok[i] := true
            event trip when count(ok) = 1 after 1 min do tripped := true   event reset after 10 do tripped := false""",
            "probability(tripped)",
        ),
        (  # The calendar pauses a timer, which then ends just before a deadline.
            """component run : bool = true   component stage : 0..2 = 0
            event stop at 10 do run := false   event go at 1000 do run := true
            event done when run and stage = 0 after fixed(100) resuming do stage := 1
            event late when stage = 0 at 1090.5 do stage := 2""",
            "probability(stage = 2, 2000)",
        ),
        (  # A timer that never wins cannot shift a cycle.
            f"part Plant {{ {WATCHED.replace('when on', 'when on and not stuck')} }}  use plant[2] : Plant()",
            "probability(any(p.on for p in plant))",
        ),
        (  # Only the phases can reach the safe state, which would make the mean infinite.
            """component stage : 0..2 = 0
            event fail when stage = 0 after fixed(5) do stage := 1
            event safe when stage = 0 after fixed(20) do stage := 2""",
            "mttf(stage != 1)",
        ),
        (
            DUTY.replace("fixed(16 h)", "uniform(13, 19)").replace("fixed(8 h)", "uniform(6.5, 9.5)"),
            "probability(on, 500)",
        ),
    ],
)
def test_other_ways_of_keeping_step_are_refused(text, measure):
    assert "simulate" in only(text, measure).reason


def test_a_rhythm_that_failures_break_has_a_value_once_it_has_faded():
    text = SERVER + "use s : Server()"
    assert only(text, "unavailability(s.status = up, 1010)").value is None
    up, down = 500 * -math.expm1(-0.2), 1 + 3 * -math.expm1(-0.2)
    assert_covers(only(text, "unavailability(s.status = up, 10 years)"), down / (up + down), 1e-3)
