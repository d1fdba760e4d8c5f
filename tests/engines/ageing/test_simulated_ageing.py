"""Simulated rates that vary with `t`, against their solution."""

import pytest

import statemodel

PAIR = """component down : 0..2 = 0  states up : down < 2
event fail when down < 2 rate {} do down := down + 1
event mend when down > 0 {} do down := down - 1
{}"""
OVER_TIME = ["U = unavailability(up, 30)", "F = unreliability(up, 20)", "N = occurrences(fail, 50)"]
SHIFTS = "rate if mod(t, 24) < 8 then 0.5 else 0"


@pytest.mark.parametrize(
    ("failure", "repair", "more", "measures"),
    [
        ("(2 - down) * 0.25 * (t / 20)^1.5", "rate 1", "", [*OVER_TIME, "T = mttf(up)"]),
        ("(2 - down) * 0.2 * t^-0.9", "after erlang(2, 40)", "", OVER_TIME),
        ("0.1 + 0.2 * exp(-t / 5)", SHIFTS, "", [*OVER_TIME, "L = unavailability(up)", "T = mttf(up)"]),
        ("0.3 * mod(t, 10)^(down / 4 - 0.5)", "rate 0.2", "event test every 7 do down := 0", OVER_TIME),
        ("1e-3 * t * floor(mod(t, 3)) + 40 * exp(-((t - 2) / 0.01)^2)", "rate 0.1", "", OVER_TIME),
    ],
)
def test_the_intervals_hold_the_solution(failure, repair, more, measures):
    model = statemodel.loads(PAIR.format(failure, repair, more) + "".join(f"\nmeasure {each}" for each in measures))
    solution = model.solve()
    for row in model.simulate(precision=0.02, confidence=0.9999, max_events=2_000_000).rows:
        assert row["low"] <= solution[row["measure"]].value <= row["high"] < 1.3 * row["low"], row


def test_a_run_stops_where_a_rate_turns_negative():
    text = PAIR.format("0.1 - 0.001 * t", "rate 1", "measure U = unavailability(up, {})")
    assert statemodel.loads(text.format(50)).simulate(precision=0.5).rows[0]["value"] > 0
    with pytest.raises(statemodel.ModelError, match="is negative from t = 100 on"):
        statemodel.loads(text.format(101)).simulate()


def test_there_is_no_long_run_under_endless_wear():
    (row,) = statemodel.loads(PAIR.format("0.01 * t", "rate 1", "measure U = unavailability(up)")).simulate().rows
    assert row["value"] is None
    assert "no long run" in row["remark"]
