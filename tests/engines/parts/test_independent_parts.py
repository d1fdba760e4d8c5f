"""State models that fall into independent parts, against closed forms and against their whole graphs."""

import os
from random import Random

import mpmath
import pytest
from mpmath import binomial, exp, expm1, gamma, mpf

import statemodel

from support.channels import assert_same, channel
from support.exact import assert_close, integral

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "2")))
# No measure looks at it. Its law has even a small model solved part by part.
BYSTANDER = """component idle : bool = true
event start when idle rate 1 do idle := false   event stop when not idle after fixed(1) do idle := true
"""
DISKS = """part Disk {{
  component ok : bool = true
  event fail when ok {life} do ok := false
  event rebuild when not ok after {rebuild} do ok := true
}}
use disk[{count}] : Disk()
states up : count(not d.ok for d in disk) <= {spares}
"""
# Over three parts, each with the values 0 to 2.
CONDITIONS = [
    "count(x = 0 for x in [a, b, c]) >= 2",
    "a + b + c <= 2",
    "a = 0 and (b < 2 or c = 0)",
    "(a = 0 and b = 0) or (b = 1 and c < 2) or (a = 2 and c = 0)",
    "a = b or c = 1",
    "count(x = 0 for x in [a, b, c]) >= 1 and count(x = 2 for x in [a, b, c]) <= 1",
    "(if a > 0 then b / a else c) < 1",
    "weight[a + b + 1] > c",
]
WEIGHTS = "param weight = [2, 0.5, 1, 0, 3]\n"
AMOUNTS = ["2 * a - b + c / 3 + 1", "min(a + b, 2) * c", "max(a, b) - 2 * min(a, c)"]


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(40):
        yield


def solved(text, *measures, times=None):
    found = statemodel.loads(text).solve(times, measures=[f"m{n} = {each}" for n, each in enumerate(measures)])
    return [found[name] for name in found]


def assert_as_a_whole(text, measures, times=None, tolerance=1e-9):
    pairs = zip(solved(text + BYSTANDER, *measures, times=times), solved(text, *measures, times=times), strict=True)
    for measure, (found, truth) in zip(measures, pairs, strict=True):
        assert truth.value is None or ("parts" in found.method and "parts" not in truth.method), (measure, found)
        assert_same(found, truth, tolerance)


def chain(random, name, is_repaired=True):
    moves = [(0, 1), (1, 2), (0, 2), *([(1, 0), (2, 0), (2, 1)] if is_repaired else [])]
    rules = (
        f"event move_{name}{a}{b} when {name} = {a} rate {random.choice([1e-6, 0.01, 0.3])} do {name} := {b}\n"
        for a, b in moves
    )
    return f"component {name} : 0..2 = 0\n" + "".join(rules)


@pytest.mark.parametrize("condition", CONDITIONS)
def test_conditions_over_chains(condition):
    random = Random(condition)
    text = "".join(chain(random, name) for name in "abc") + WEIGHTS + f"states S : {condition}\n"
    measures = ["unavailability(S)", "failure_frequency(S)", "mdt(S)", "availability(S, t)", "failure_frequency(S, t)"]
    assert_as_a_whole(text, [*measures, "time_in(not S, t)"], [0, 0.5, 40])


@pytest.mark.parametrize("seed", SEEDS)
def test_conditions_over_calendars(seed):
    random = Random(seed)
    text = (
        "".join(channel(random, name) for name in "abc")
        + WEIGHTS
        + f"states S : {CONDITIONS[(3 * seed + 1) % len(CONDITIONS)]}\n"
    )
    assert_as_a_whole(text, ["unavailability(S)", "failure_frequency(S)", "unavailability(S, 72)"])


def test_amounts_and_counts_of_events():
    random = Random(1)
    text = chain(random, "a") + channel(random, "b") + channel(random, "c")
    measures = [
        f"{function}({each}{time})" for each in AMOUNTS for function, time in (("expected", ""), ("expected", ", 30"))
    ]
    measures += [f"accumulated({AMOUNTS[2]}, 100)", "frequency(test_b)", "occurrences(move_a01, 50)"]
    assert_as_a_whole(text, [*measures, "maximum(probability(a + b + c > 2, t), 0.2)"])


def test_like_parts_count_their_own_events():
    text = """part Pump { component ok : bool = true
        event fail when ok rate 0.01 do ok := false   event mend when not ok rate 0.5 do ok := true }
        use pump[3] : Pump()   use spare : Pump()   states up : count(p.ok for p in pump) >= 2 or spare.ok
        """
    measures = ["frequency(pump.fail)", "frequency(spare.mend)", "occurrences(pump.mend, 9)"]
    assert_as_a_whole(text, [*measures, "failure_frequency(up, pump.fail)", "failure_frequency(up, spare.fail)"])


def test_what_does_not_couple_parts():
    """A constant component, one test of them all, and the priorities of immediate rules."""
    text = """component mode : 1..2 = 2   component x[3] : 0..2 = 0
        event fail[i in 1..3] when x[i] = 0 rate mode * i * 1e-3 do x[i] := 1
        event sort[i in 1..3] when x[i] = 1 immediately priority i with 0.3 do x[i] := 0 else do x[i] := 2
        event test every 100 do x[1] := 0; x[2] := 0; x[3] := 0
        states up : count(x[i] = 0 for i in 1..3) >= mode
        """
    assert_as_a_whole(text, ["unavailability(up)", "mut(up)", "frequency(test)", "frequency(sort)"])
    assert "Solved as 4 independent parts" in str(statemodel.loads(text + BYSTANDER).solve(measures=["M = mut(up)"]))


def test_an_event_of_several_rules_is_counted_once():
    random = Random(6)
    tests = "event test {\n every 10 do a := 0; b := 0\n every 10 from 5 do b := 0 }\n"
    assert_as_a_whole(chain(random, "a") + chain(random, "b") + tests, ["frequency(test)"])


@pytest.mark.parametrize(
    "coupling",
    [
        "event drag when a = 1 rate 0.1 * (b + 1) do a := 2",
        "event drag when a = 1 rate 0.1 with (b + 1) / 4 do a := 2 else do a := 0",
        "event drag when a = 1 rate 0.1 do a := b",
        "event drag every 9 with 0.5 do a := 0; b := 0 else do a := a",
        "event drag when a = 2 and b = 2 immediately do a := 0",
    ],
)
def test_what_couples_parts(coupling):
    random = Random(2)
    text = "".join(chain(random, name) for name in "abc") + coupling + "\n"
    assert_as_a_whole(text, ["unavailability(a + b + c < 3)", "failure_frequency(a = 0 or b = 0 or c = 0)"])


@pytest.mark.parametrize(
    ("condition", "repaired"), [("a < 2 and b < 2 and c = 0", "abc"), ("a < 2 and b + c < 3", "a")]
)
def test_first_failures_that_follow_from_the_parts(condition, repaired):
    random = Random(3)
    text = "".join(chain(random, name, name in repaired) for name in "abc") + WEIGHTS + f"states S : {condition}\n"
    measures = ["reliability(S, t)", "unreliability(S, t)", "density(S, t)", "hazard(S, t)", "mttf(S)", "life(S, 0.9)"]
    assert_as_a_whole(text, measures, [0, 1e-3, 20])


def test_other_first_failures_leave_out_only_what_does_not_matter():
    random = Random(4)
    text = chain(random, "a") + chain(random, "b")
    measures = ["mttf(a < 2 or b < 2)", "reliability(a + b < 3, 50)", "probability_before(a = 2, b = 2)", "mttf(a < 2)"]
    assert_as_a_whole(text, measures)


@pytest.mark.parametrize(
    ("count", "spares", "life", "rebuild"),
    [
        (20, 3, "rate 1e-6", "fixed(24)"),
        (300, 12, "rate 1e-6", "lognormal(24, 10)"),
        (300, 2, "after weibull(1.5, 1e6)", "fixed(24)"),
        (600, 299, "rate 1 / 24", "fixed(24)"),
    ],
)
def test_disks_with_their_own_rebuilds(count, spares, life, rebuild):
    model = statemodel.loads(DISKS.format(count=count, spares=spares, life=life, rebuild=rebuild))
    found = model.solve(measures=["U = unavailability(up)", "F = failure_frequency(up)", "MUT = mut(up)"])
    mean = {"rate 1e-6": mpf(10) ** 6, "rate 1 / 24": mpf(24)}.get(life, 10**6 * gamma(1 + 1 / mpf(1.5)))
    q = 24 / (mean + 24)
    chances = [binomial(count, k) * q**k * (1 - q) ** (count - k) for k in range(count + 1)]
    frequency = chances[spares] * (count - spares) / mean
    assert_close(found["U"], sum(chances[spares + 1 :]), 1e-8)
    assert_close(found["F"], frequency, 1e-8)
    assert_close(found["MUT"], sum(chances[: spares + 1]) / frequency, 1e-8)
    assert found.states == 2


def test_disks_that_wear_out_and_are_not_replaced():
    text = DISKS.format(count=20, spares=3, life="after weibull(1.5, 1e5)", rebuild="1").replace(
        "when not ok", "when false"
    )
    mean, early = solved(text, "mttf(up)", "unreliability(up, 100)")

    def failed(time, counts):
        q = -expm1(-((time / mpf(10) ** 5) ** 1.5))
        return sum(binomial(20, k) * q**k * (1 - q) ** (20 - k) for k in counts)

    assert_close(early, failed(100, range(4, 21)), 1e-6)
    with mpmath.workdps(20):
        assert_close(mean, mpmath.quad(lambda time: failed(time, range(4)), [0, 3e4, 1e5, 1e6]), 1e-6)


def test_tested_channels_with_a_fixed_repair():
    """A failure is found by the next test and repaired in 8 h, so the chance of that is a fixed point."""
    text = """part Channel { component x : 0..2 = 0   event fail when x = 0 rate 1e-4 do x := 1
        event test when x = 1 every 720 do x := 2   event mend when x = 2 after fixed(8) do x := 0 }
        use channel[2] : Channel()"""
    rate = mpf("1e-4")
    found = -expm1(-rate * 720) / (1 - exp(-rate * 720) + exp(-rate * 712))

    def down(time):
        return 1 - (1 - found) * exp(-rate * time) - (found * exp(-rate * (time - 8)) if time > 8 else 0)

    truth = integral(lambda time: down(time) ** 2, [0, 8, 720]) / 720
    assert_close(*solved(text, "probability(all(c.x > 0 for c in channel))"), truth, 1e-6)


def test_one_part_may_age_while_another_has_a_timer():
    text = "component new : bool = true   event wear when new rate t / 50 do new := false\n" + BYSTANDER
    (found,) = solved(text, "probability(new and idle, 0.5)")
    assert_close(found, exp(-mpf("0.0025") - mpf("0.5")), 1e-6)


def test_parts_without_a_whole_graph_are_reported_and_swept(run, tmp_path):
    (tmp_path / "m.sam").write_text(
        """param lam = 1e-5   component down[30] : bool = false   states up : count(down[i] for i in 1..30) < 3
        event fail[i in 1..30] when not down[i] rate lam do down[i] := true
        event test[i in 1..30] every 100 do down[i] := false   measure U = unavailability(up)"""
    )
    assert "parts of m.sam together have more than" in run("check", "m.sam").err
    assert run("sweep", "m.sam", "--vary", "lam=1e-5,1e-4").status == 0
    assert run("report", "m.sam", "-o", "m.html").status == 0
    assert "Solved as 30 independent parts" in (tmp_path / "m.html").read_text()


def test_a_missing_repair_is_remarked_on():
    random = Random(5)
    text = chain(random, "a", False) + chain(random, "b", False) + BYSTANDER
    found = statemodel.loads(text).solve(measures=["A = availability(a + b < 2)", "B = availability(a + b < 5)"])
    assert ["ends down for good" in found.warnings[0], "never fails" in found.warnings[1]] == [True, True]


def test_staggered_tests_of_many_channels():
    text = """component down[15] : bool = false
        event fail[i in 1..15] when not down[i] rate i * 1e-9 do down[i] := true
        event test[i in 1..15] every 15 from i do down[i] := false
        """
    (found,) = solved(text, "probability(all(down[i] for i in 1..15))")

    def all_down(hour):
        return integral(
            lambda s: mpmath.fprod(-expm1(-i * ((hour - i) % 15 + s) / 10**9) for i in range(1, 16)) * 10**110,
            [0, 1],
            method="gauss-legendre",
        )

    assert_close(found, sum(map(all_down, range(15))) / 15 / 10**110, 1e-10)


def test_a_small_calendar_is_solved_as_a_whole():
    text = """part Channel { component ok : bool = true
        event fail when ok rate 1e-3 do ok := false   event test every 100 do ok := true }
        use channel[COUNT] : Channel()   measure U = unavailability(any(c.ok for c in channel))"""
    found = statemodel.loads(text.replace("COUNT", "12")).solve()
    assert found.states == 13 and "parts" not in found["U"].method
    assert_close(found["U"], integral(lambda t: (10 - 10 * exp(-t / 1000)) ** 12, [0, 100]) / 10**14, 1e-9)


def test_a_calendar_that_is_solved_in_parts_reports_its_whole_graph():
    text = """component down[15] : bool = false
        event fail[i in 1..15] when not down[i] rate i * 1e-9 do down[i] := true
        event test every 720 do down[i] := false for i in 1..15
        states up : not any(down[i] for i in 1..15)"""
    model, rate = statemodel.loads(text), mpf(120) / 10**9
    found = model.solve(measures="U = unavailability(up)")
    assert (found.states, found.transitions) == (2**15, 15 * 2**14 + 2**15 - 1)
    assert "parts" in found["U"].method
    assert_close(found["U"], 1 + expm1(-720 * rate) / (720 * rate), 1e-10)
    assert_close(model.solve(measures="T = mttf(up)")["T"], 1 / rate, 1e-8)


def test_the_cause_of_a_failure_at_an_instant_can_lie_in_a_part_that_recovers():
    """Each test of `b` takes the system down. By the time that it ends, `a` has been taken out of service."""
    text = """component a : bool = true   component b : bool = true
        event b_stops  every 10 priority 3 do b := false
        event a_stops  every 10 priority 2 do a := false
        event b_starts every 10 priority 1 do b := true
        event a_starts every 10 from 11    do a := true
        """
    by_a, by_b = solved(text + BYSTANDER, *(f"failure_frequency(a and b, {each}_stops)" for each in "ab"))
    assert by_a.value == 0
    assert_close(by_b, mpf(1) / 10, 1e-12)
