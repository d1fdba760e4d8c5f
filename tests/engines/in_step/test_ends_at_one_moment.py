"""Fixed times that end together, or at an instant of the calendar, mean the same to every engine."""

import math

import pytest

import statemodel

from support.exact import assert_close

HANDOVER = """component a : bool = true   component b : bool = false   component ok : bool = true
event off {} do a := false
event on when not b after fixed(10) do b := true
states up : (a or b) and ok
"""
TIMINGS = ["when a after fixed(10)", "at 10"]
RANDOM_START = "event lose when b and not a rate 0.01 do b := false"
RACE = """component winner : 0..2 = 0   component armed : bool = true   component rang : bool = false
event first when armed and winner = 0 after fixed(10) do winner := 1
event second when not rang after fixed({}) do rang := true; {}
event drop when armed rate 0.01 do armed := false
event arm when not armed rate 1e-12 do armed := true
event reset when winner = 1 and rang and not armed rate 1e-12 do winner := 0
"""


def solved(text, measure):
    return statemodel.loads(text).solve(measures=f"m = {measure}")["m"]


@pytest.mark.parametrize("timing", TIMINGS)
def test_a_handover_is_no_failure(timing):
    model = statemodel.loads(HANDOVER.format(timing))
    assert model.solve(measures="R = reliability(up, 15)")["R"].value == 1
    (row,) = model.simulate(measures="R = reliability(up, 15)", max_events=1000).rows
    assert row["low"] > 0.5


@pytest.mark.parametrize("timing", TIMINGS)
def test_nor_does_it_stop_a_model_with_another_law(timing):
    text = HANDOVER.format(timing) + "event wear when ok and (a or b or ok) after weibull(2, 100) do ok := false"
    assert_close(solved(text, "reliability(up, 15)"), math.exp(-(0.15**2)), 1e-6)


def test_a_handover_to_a_timer_that_also_starts_at_random_is_not_counted_as_one():
    text = HANDOVER.format("at 10") + RANDOM_START
    assert_close(solved(text, "reliability(up, 9)"), 1, 1e-6)
    assert_close(solved(text, "probability(b, 15)"), math.exp(-0.05), 1e-6)
    assert solved(text, "reliability(up, 15)").value is None


def test_nor_is_it_in_a_failure_frequency():
    text = """component a : bool = true   component b : bool = true
        event off every 20 from 10 do a := false
        event test every 20 do a := true; b := false
        event on when not b after fixed(10) do b := true
        event lose when b and not a rate 0.01 do b := false"""
    found = statemodel.loads(text).solve(
        measures=["w = failure_frequency(a or b)", "v = failure_frequency(a or b, off)"]
    )
    assert [each.value for each in found.values()] == [None, None]


def test_a_failure_at_the_instant_that_the_timer_does_not_undo_is_one():
    text = HANDOVER.format("at 10").replace("do a := false", "do a := false; ok := false") + RANDOM_START
    assert_close(solved(text, "unreliability(up, 15)"), 1, 1e-6)


def test_a_tie_with_a_timer_that_also_starts_at_random_is_refused_if_its_order_matters():
    wins, measure = "winner := if winner = 0 then 2 else winner", "probability(winner = 1, 11)"
    assert solved(RACE.format(10, wins), measure).value is None
    assert_close(solved(RACE.format(10.5, wins), measure), math.exp(-0.1), 1e-6)
    assert_close(solved(RACE.format(10, "armed := armed"), measure), math.exp(-0.1), 1e-6)


def test_an_instant_that_starts_and_stops_a_second_timer():
    text = """component on : bool = false   component ok : bool = true
        event fail when ok and on rate 0.1 do ok := false
        event switch every 8 do on := not on
        event rest when on and ok after fixed(1) do on := false
        event service after fixed(6) do ok := true
        event mend when not ok after fixed(2.7) do ok := true"""
    assert_close(solved(text, "reliability(ok, 30)"), math.exp(-0.3), 1e-9)
