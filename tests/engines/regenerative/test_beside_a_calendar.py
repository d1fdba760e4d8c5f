"""Timers that can be running when an instant of the calendar comes."""

import math

import pytest

from support.timed_models import assert_renewal, values

CHANNEL = """component status : {{ok, hidden, in_repair}} = ok
event undetected when status = ok rate 2e-6 do status := hidden
event detected when status = ok rate 2e-5 do status := in_repair
event proof_test when status = hidden every 8760 do status := in_repair
event repair when status = in_repair after {} do status := ok
"""
# The test finds a failure of `b` while `a` is mended, and a chance of giving up may stop the repair.
ONE_CREW = """component a : bool = true
component b : {{ok, hidden, waiting}} = ok
event fail_a when a rate 0.002 do a := false
event fail_b when b = ok rate 0.001 do b := hidden
event test when b = hidden every 100 do b := waiting
event replace when not a and b = ok every 200 with 0.5 do a := true else do a := false
event mend when not a or b = waiting after {} do a := true; b := if a then ok else b
states up : a or b = ok
"""


def test_a_fixed_repair_with_a_proof_test_at_first():
    # Until 8 h have passed, nothing has been repaired.
    text = CHANNEL.format("fixed(8)").replace("every 8760", "every 5")
    failed = [-math.expm1(-2.2e-5 * time) for time in (5, 7)]
    truths = {
        "probability(status = in_repair, 5)": failed[0],
        "probability(status = hidden, 5)": 0,
        "probability(status = hidden, 7)": (failed[1] - failed[0]) / 11,
        "occurrences(proof_test, 5)": failed[0] / 11,
        "occurrences(repair, 13 - 1e-15)": failed[0] * 10 / 11,
        "occurrences(repair, 13)": failed[0],
    }
    assert_renewal(text, truths)


def test_a_fixed_time_that_ends_at_an_instant_fires_after_its_rules():
    text = """component x : 0..4 = 0
    event early when x = 0 rate 0.1 do x := 3
    event mark when x = 0 every 2 do x := 1
    event over when x < 2 after fixed(2) do x := 2 + 2 * x
    event back when x = 3 after lognormal(100, 1) do x := 2"""
    assert_renewal(text, {"probability(x = 4, 2)": math.exp(-0.2), "occurrences(over, 3)": math.exp(-0.2)})


def test_the_long_run_of_a_fixed_repair_obeys_littles_law():
    repairs, busy, up = values(
        CHANNEL.format("fixed(8)"), ["frequency(repair)", "probability(status = in_repair)", "probability(status = ok)"]
    )
    assert "renewal" in busy.method
    assert busy.value == pytest.approx(8 * repairs.value, rel=1e-9)
    assert repairs.value == pytest.approx(2.2e-5 * up.value, rel=1e-9)


@pytest.mark.parametrize(
    ("text", "expressions"),
    [
        (CHANNEL, ["unavailability(status = ok, 8764)", "occurrences(repair, 17528)", "unavailability(status = ok)"]),
        (ONE_CREW, ["unavailability(up, 203)", "time_in(b = waiting, 350)", "unreliability(up, 250)"]),
        (ONE_CREW, ["unavailability(up)", "frequency(replace)", "failure_frequency(up)", "mttf(up)"]),
    ],
)
def test_a_gamma_law_agrees_with_its_erlang_twin(text, expressions):
    truths = values(text.format("erlang(3, 9)"), expressions)
    assert_renewal(text.format("gamma(3 + 1e-14, 3)"), dict(zip(expressions, truths, strict=True)))
