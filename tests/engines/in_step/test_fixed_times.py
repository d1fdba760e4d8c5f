"""Fixed times that keep step, against closed forms and against simulation."""

import os
import random
from fractions import Fraction

import mpmath
import pytest
from mpmath import exp, mpf

import statemodel

from support.exact import assert_close, integral

SEEDS = int(os.environ.get("STATEMODEL_SEEDS", "12"))
DUTY = """component on : bool = true
event stop when on after fixed(16 h) do on := false
event start when not on after fixed(8 h) do on := true
"""
SHIFTS = """component on : bool = true
event stop every 1 day from 16 h do on := false
event start every 1 day do on := true
"""


def solved(text, *measures, **options):
    result = statemodel.loads(text).solve(measures=[f"m{n} = {each}" for n, each in enumerate(measures)], **options)
    return list(result.values())


def assert_exact(text, truths, tolerance=1e-9):
    for found, truth in zip(solved(text, *truths), truths.values(), strict=True):
        assert_close(found, truth, tolerance)
        assert "phases" not in found.method


def failed(rate, time):
    return -mpmath.expm1(-mpf(rate) * time)


@pytest.mark.parametrize("rate", ["2e-6", "1e-12"])
@pytest.mark.parametrize("copies", [2, 3])
def test_counted_channels_that_are_tested_together(rate, copies):
    text = f"""part Channel {{
          component ok : bool = true
          event fail when ok rate {rate} do ok := false
          event test after fixed(1 year) do ok := true
        }}
        use channel[{copies}] : Channel()
        states up : any(c.ok for c in channel)"""
    down = integral(lambda time: failed(rate, time) ** copies / failed(rate, 8760) ** copies, [0, 8760])
    down *= failed(rate, 8760) ** copies
    truths = {
        "unavailability(up)": down / 8760,
        "mttf(up)": (8760 - down) / failed(rate, 8760) ** copies,
        "occurrences(channel.test, 10 years)": 10 * copies,
    }
    assert_exact(text, truths)


def test_a_duty_cycle():
    truths = {"probability(on, 8768 h)": 1, "probability(on, 16 h)": 0, "probability(on)": Fraction(2, 3)}
    assert_exact(DUTY, truths | {"time_in(on, 8768 h)": 365 * 16 + 8, "frequency(stop)": Fraction(1, 24)})


@pytest.mark.parametrize(
    ("text", "hours"), [("4 h", 4), ("20 min", 1 / mpf(3)), ("0.37 h", mpf("0.37")), ("sqrt(2)", 2**0.5)]
)
def test_a_test_that_takes_time(text, hours):
    model = f"""component ok : bool = true   component testing : bool = false
        event fail when ok and not testing rate 1e-6 do ok := false
        event begin every 1 year do testing := true
        event finish when testing after fixed({text}) do testing := false; ok := true"""
    assert_exact(model, {"unavailability(ok and not testing)": 1 - failed("1e-6", 8760 - hours) * 10**6 / 8760})


@pytest.mark.parametrize(("length", "cycle"), [(25, 30), (20, 30), (1005, 1010)])
def test_a_timer_that_is_longer_than_the_period_and_ends_after_the_calendar_rules(length, cycle):
    text = f"""component busy : bool = false
        event order every 10 do busy := true
        event done when busy after fixed({length}) do busy := false"""
    assert_exact(text, {"probability(busy)": Fraction(length, cycle), "frequency(done)": Fraction(1, cycle)})


def test_a_repeating_time_beside_a_calendar():
    text = """component ok : bool = true
        event fail when ok rate 1e-5 do ok := false
        event partial TIMING with 0.6 do ok := true else do nothing
        event full every 1 year do ok := true"""
    measures = "unavailability(ok)", "unavailability(ok, 5 years - 1 h)", "occurrences(partial, 25 years)"
    twins = solved(text.replace("TIMING", "every 1000 h priority -1"), *measures)
    assert_exact(
        text.replace("TIMING", "after fixed(1000 h)"), {m: t.value for m, t in zip(measures, twins, strict=True)}
    )


def test_a_repeating_time_that_the_calendar_restarts():
    text = """component blink : bool = false
        event year every 1 year do blink := true   event back when blink immediately do blink := false
        event round when not blink after fixed(1000.5 h) RESUMING do nothing"""
    assert_exact(text.replace("RESUMING", ""), {"frequency(round)": Fraction(8, 8760)})
    assert_exact(text.replace("RESUMING", "resuming"), {"frequency(round)": 1 / Fraction("1000.5")})


@pytest.mark.parametrize("plan", [SHIFTS, DUTY])
def test_running_hours_under_a_shift_plan(plan):
    text = plan + "component ok : bool = true  event wear when on and ok after fixed(1000 h) resuming do ok := false"
    assert_exact(text, {"mttf(ok)": 62 * 24 + 8, "reliability(ok, 1495.9)": 1, "reliability(ok, 1496)": 0})


def test_running_hours_that_a_failure_ends_for_good():
    text = f"""{SHIFTS}component ok : bool = true
        event fail when on and ok rate 1e-3 do ok := false
        event wear when on and ok after fixed(1000 h) resuming do ok := false"""
    assert_exact(text, {"reliability(ok, 1495)": exp(-mpf("0.999")), "occurrences(wear, 1 year)": exp(-1)})


def test_a_service_by_running_hours():
    text = f"""{SHIFTS}component ok : bool = true
        event fail when on and ok rate 1e-4 do ok := false
        event service when on after fixed(200 h) resuming do ok := true"""
    down = 1 - failed("1e-4", 200) * 50
    assert_exact(text, {"frequency(service)": Fraction(1, 300), "probability(on and not ok)": down * 2 / 3})


@pytest.mark.parametrize(("shift", "hours"), [("7.5", "500"), ("8", "16"), ("8", "3"), ("16", "1000.5")])
def test_running_hours_end_when_a_watch_says(shift, hours):
    text = f"""component on : bool = false   component day : 0..6 = 0
        event start when day < 5 every 1 day from 54 h do on := true
        event stop every 1 day from 6 h + {shift} h do on := false; day := mod(day + 1, 7)
        event service when on after fixed({hours} h) resuming do nothing"""
    length, left, ends = Fraction(shift), Fraction(hours), []
    for day in (day for day in range(2, 3000) if day % 7 < 5):
        while left < length:
            ends.append(24 * day + 6 + left)
            left += Fraction(hours)
        left -= length
    truths = {"frequency(service)": 5 * length / 168 / Fraction(hours)}
    for count in (1, 2, 5, len(ends)):
        time = float(ends[count - 1])
        truths |= {f"occurrences(service, {time})": count, f"occurrences(service, {time - 0.25})": count - 1}
    assert_exact(text, truths)


def test_a_random_event_cancels_and_rows_branch_by_chance():
    text = """component stage : {idle, testing, repairing} = idle
        event begin every 100 do stage := testing
        event abort when stage = testing rate 0.1 do stage := idle
        event finish when stage = testing after fixed(4) with 0.25 do stage := repairing else do stage := idle
        event mend when stage = repairing after fixed(0.37) do stage := idle"""
    truths = {
        "probability(stage = testing)": failed("0.1", 4) / 10,
        "probability(stage = repairing)": exp(-mpf("0.4")) * mpf("0.37") / 400,
        "occurrences(mend, 204.37)": exp(-mpf("0.4")) / 2,
    }
    assert_exact(text, truths)


def test_a_few_retries():
    text = """component tries : 0..3 = 0
        event begin every 1 year do tries := 3
        event attempt when tries > 0 after fixed(0.37 h) with 0.5 do tries := 0 else do tries := tries - 1"""
    assert_exact(text, {"probability(tries > 0)": Fraction(37, 100) * Fraction(7, 4) / 8760})


def test_another_law_goes_on_to_its_own_engine():
    text = DUTY + "component ok : bool = true  event wear when on and ok after erlang(2, 100) resuming do ok := false"
    assert_exact(text, {"reliability(ok, 240)": exp(-mpf("3.2")) * mpf("4.2")})
    (found,) = solved(text.replace("erlang(2, 100)", "weibull(2, 100)"), "reliability(ok, 240)")
    assert_close(found, exp(-mpf("2.56")), 1e-2)


def test_a_tie_of_timers_is_refused_only_if_its_order_matters():
    text = """component winner : 0..2 = 0
        event a when winner = 0 after fixed(10) do winner := 1
        event b when winner = 0 after fixed({}) do winner := {}"""
    with pytest.raises(statemodel.ModelError, match=r"(?s)`a`, `b` are due at the same instant.*a little longer"):
        solved(text.format(10, 2), "probability(winner = 1, 20)")
    assert_exact(text.format(10, 1), {"probability(winner = 1, 20)": 1})
    assert_exact(text.format(10.01, 2), {"probability_before(winner = 1, winner = 2)": 1})


def test_a_random_start_beyond_the_search_for_causes_is_not_missed():
    text = """component n : 0..150 = 0   component lit : bool = true
        event step[i in 1..150] when n = i - 1 rate 1e2 do n := i; lit := lit or i = 150
        event out when lit after fixed(0.001) do lit := false"""
    (found,) = solved(text, "accumulated_to_failure(if lit then 1 else 0, lit or n < 150)")
    assert "calendar" not in found.method
    assert_close(found, Fraction(2, 1000), 1e-2)


def test_derivatives_to_a_fixed_time_unless_it_would_fall_out_of_step():
    model = statemodel.loads("""param takes = 4 h   param interval = 1 year
        component testing : bool = false   component ok : bool = true
        event begin every 1 year do testing := true   event finish when testing after fixed(takes) do testing := false
        event fail when ok rate 1e-6 do ok := false   event test after fixed(interval) do ok := true
        measure U = probability(testing)""")
    table = model.sensitivity()
    assert [(row["parameter"], row["derivative"]) for row in table.rows] == [("takes", pytest.approx(1 / 8760))]
    assert "`interval`" in table.warnings[0]


def test_phases_on_request():
    (found,) = statemodel.loads(DUTY, phases=16).solve(measures="A = probability(on)").values()
    assert "calendar" not in found.method


def random_plant(seed):
    """Timers over two components. Random events only cancel them, or change what no timer reads."""
    draw = random.Random(seed)
    lines = ["component x : 0..3 = 0   component y : 0..1 = 0   component ok : bool = true"]
    lines += ["event fail when ok rate 0.1 * (1 + y) do ok := false   event halt when x = 2 rate 0.2 do x := 3"]
    lines += [
        f"event c0 every {draw.choice([4, 6, 8])} from {draw.randrange(4)} priority 1 do x := {draw.randrange(2)}"
    ]
    lines += [f"event c1 every {draw.choice([3, 6])} do y := 1 - y"]
    for x in range(3):
        other = draw.choice(["", " and y = 0"])
        timing = f"fixed({draw.choice([1, 1.5, 2, 5, 9])}) {draw.choice(['', '', 'resuming'] if x < 2 else [''])}"
        ends = f"with 0.5 do x := {draw.randrange(4)}; ok := true else do x := {draw.randrange(4)}"
        lines += [f"event t{x} when x = {x}{other} after {timing} {ends}"]
    if draw.random() < 0.5:
        lines += [f"event pass when x = 1 and y = 1 immediately do x := {draw.choice([0, 2])}"]
    return "\n".join(lines)


@pytest.mark.parametrize("seed", range(12, 12 + SEEDS // 2))
def test_simulation_covers_random_rows_of_timers(seed):
    model = statemodel.loads(random_plant(seed))
    measures = ["A = time_in(ok, 40.25)", "X = accumulated(x, 40.25)"]
    measures += [f"N{x} = occurrences(t{x}, 40.25)" for x in range(3)]
    result = model.solve(measures=measures)
    for row in model.simulate(measures=measures, precision=0.02, confidence=0.99999, max_events=3e5).rows:
        found = result[row["measure"]]
        assert "phases" not in found.method
        assert row["low"] - 1e-9 <= found.value <= row["high"] + 1e-9, row["measure"]
