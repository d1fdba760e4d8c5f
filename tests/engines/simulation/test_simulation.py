"""Simulated intervals hold the truth where runs seldom or never show what matters."""

import math

import pytest

import statemodel

UNIT = "component x : 0..3 = 0\nstates up : x = 0\n"
SHORT = f"{UNIT}event mend when x = 1 after 1 do x := 0\n"
NOISE = "component busy : bool = false\nevent load rate 1 do busy := not busy\n"
U = "\nmeasure M = unavailability(up)"
WEAR = "component wear : 0..{0} = 0\nevent step when wear < {0} rate 1 do wear := wear + 1\n"
AGED = f"{SHORT}component old : bool = false\nevent fail when x = 0 rate (if old then 0.1 else 0.01) do x := 1\n"
FAIL = "event fail when x = 0 rate 0.01 do x := 1\n"

# Two channels, each out of service for the last tenth of its cycle.
TIMERS = """component a : bool = true
component b : bool = true
event stop_a when a after {} do a := false
event stop_b when b after {} do b := false
event start_a when not a after fixed(100) do a := true
event start_b when not b after fixed(100) do b := true
measure M = probability(a and b)"""


def share(down, up):
    return down / (down + up)


# Each model, and its measure's value if `solve` is not to give it.
HIDDEN = {
    "rare outcome": (
        f"""{UNIT}event fail when x = 0 rate 1e-3 with 1e-6 do x := 2 else do x := 1
        event reboot when x = 1 after 1 min do x := 0
        event rebuild when x = 2 after 7200 do x := 0{U}""",
        None,
    ),
    "rare outcome, one repair rule": (
        f"""{UNIT}event fail when x = 0 rate 1e-3 with 1e-6 do x := 2 else do x := 1
        event mend when x > 0 after (if x = 1 then 1 else 5e5) do x := 0{U}""",
        None,
    ),
    "rule that never fires": (
        f"{SHORT}{FAIL}event flood when x = 0 rate 1e-10 do x := 2\nevent dry when x = 2 after 5e7 do x := 0{U}",
        None,
    ),
    "rare immediate branch": (
        f"""{SHORT}event fail when x = 0 rate 0.01 do x := 3
        event sort when x = 3 immediately with 1e-6 do x := 2 else do x := 1
        event back when x = 2 after 1e6 do x := 0{U}""",
        None,
    ),
    "rare outcome of a test": (
        f"""{UNIT}{FAIL}event test when x < 2 every 10 with 1e-7 do x := 2 else do x := 0
        event back when x = 2 after 3e6 do x := 0{U}""",
        None,
    ),
    "rare combination": (
        """component failed : 0..4 = 0
        event fail rate (4 - failed) * 0.003 do failed := failed + 1
        event mend when failed > 0 after (if failed = 4 then 1e7 else 1) do failed := failed - 1
        measure M = probability(failed > 0)""",
        None,
    ),
    "outlasted battery": (
        f"""{UNIT}{FAIL}event mend when x = 1 after 1 do x := 0
        event flat when x = 1 after fixed(14) do x := 2
        event back when x = 2 after 1e6 do x := 0{U}""",
        share(1 - math.exp(-14) + 1e6 * math.exp(-14), 100),
    ),
    "battery outlasted through the calendar": (
        f"""{SHORT}{FAIL}event flat when x = 1 after fixed(14) do x := 2
        event check when x = 3 every 2 do x := 0
        event back when x = 2 after 1e6 do x := 0{U}""",
        share(1 - math.exp(-14) + 1e6 * math.exp(-14), 100),
    ),
    "battery outlasted beside a timer": (
        f"""{SHORT}{FAIL}event flat when x = 1 after fixed(14) do x := 2
        event tick after fixed(5) do nothing
        event back when x = 2 after 1e6 do x := 0{U}""",
        share(1 - math.exp(-14) + 1e6 * math.exp(-14), 100),
    ),
    "three of many": (
        """component down[30] : bool = false
        component lost : bool = false
        event fail[i in 1..30] when not down[i] rate 1e-3 do down[i] := true
        event mend[i in 1..30] when down[i] rate 1 do down[i] := false
        event lose when down[3] and down[17] and down[22] and not lost immediately do lost := true
        measure M = probability(down[1] or lost or all(down[i] for i in 1..30))""",
        1,
    ),
    "seldom unrenewed wear": (
        f"""{SHORT}{FAIL}{WEAR.format(300)}event renew when wear < 300 rate 0.06 do wear := 0
        event swap when wear = 300 after 1e7 do wear := 0
        measure M = probability(x > 0 or wear = 300)""",
        None,
    ),
    "wear counter": (
        f"""{SHORT}{WEAR.format(5000)}event fail when x = 0 rate (if wear = 5000 then 0.1 else 0.01) do x := 1{U}""",
        1 / 11,
    ),
    "endless wear counter": (
        f"{SHORT}{WEAR.format(10**9)}event fail when x = 0 rate (if wear = 1e9 then 0.1 else 0.01) do x := 1{U}",
        1 / 11,
    ),
    "slow ageing": (f"{AGED}event age when not old after 1e9 do old := true{U}", 1 / 11),
    "slow Weibull": (f"{AGED}event age when not old after weibull(4, 1e9) do old := true{U}", 1 / 11),
    "slow fixed time": (f"{AGED}event age when not old after fixed(1e9) do old := true{U}", 1 / 11),
    "late date": (f"{AGED}event age at 1e9 do old := true{U}", 1 / 11),
    "rare ageing outcome": (
        f"{AGED}event shock rate 0.01 with 1e-8 do old := true else do nothing{U}",
        1 / 11,
    ),
    "rate that depends on the state": (
        f"{AGED}event age when not old rate (if x = 2 then 1 else 1e-9) do old := true{U}",
        1 / 11,
    ),
    "drift to another class": (
        """component failed : 0..4 = 0
        event fail rate (4 - failed) * 0.003 do failed := failed + 1
        event mend when failed in {1, 2, 3} after 1 do failed := failed - 1
        measure M = probability(failed > 0)""",
        1,
    ),
    "rare first branch": (
        f"""{UNIT}component kind : 0..2 = 0
        event make when kind = 0 immediately with 1e-5 do kind := 2 else do kind := 1
        event flip rate 1 do x := 1 - x
        measure M = expected(x * (if kind = 2 then 1e5 else 1))""",
        None,
    ),
    "fixed cycle among quick events": (
        f"""{UNIT}{NOISE}event stop when x = 0 after fixed(1000) do x := 1
        event start when x = 1 after fixed(270) do x := 0
        measure M = unavailability(up)""",
        share(270, 1000),
    ),
    "timers that beat": (TIMERS.format("fixed(900)", "fixed(900.001)"), 0.81),
    "timers that wander": (TIMERS.format("normal(900, 0.1)", "normal(900, 0.1)"), 0.81),
    "timer that beats with the calendar": (
        TIMERS.format("fixed(900.001)", "0").replace("after 0", "every 1000 from 900"),
        0.81,
    ),
    "heavy-tailed repair": (
        f"{UNIT}{FAIL}event mend when x = 1 after lognormal(1, 3000) do x := 0{U}",
        share(1, 100),
    ),
    "heavy-tailed life": (
        f"{SHORT}event fail when x = 0 after weibull(0.15, 0.1) do x := 1{U}",
        share(1, 0.1 * math.gamma(1 + 1 / 0.15)),
    ),
    "rare outage within a time": (
        f"""{UNIT}event fail when x = 0 rate 0.1 with 1e-6 do x := 2 else do x := 1
        event reboot when x = 1 after 1e-4 do x := 0
        measure M = mean_unavailability(up, 100)""",
        None,
    ),
    "rare cost at a time": (
        f"""{SHORT}event fail when x = 0 rate 1 with 1e-7 do x := 2 else do x := 1
        measure M = expected(if x = 2 then 1e6 else 1 + x, 10)""",
        None,
    ),
    "cost that is never seen": (
        f"""{SHORT}event fail when x = 0 rate 1 with 1e-9 do x := 2 else do x := 1
        measure M = accumulated(if x = 2 then 1e9 else 0, 10)""",
        None,
    ),
    "rare storm of events": (
        f"""{SHORT}event fail when x = 0 rate 1 with 1e-6 do x := 2 else do x := 1
        event alarm rate (if x = 2 then 3e4 else 1) do nothing
        measure M = occurrences(alarm, 10)""",
        None,
    ),
    "rare long life": (
        f"""{UNIT}component good : bool = false
        event fail when x = 0 and not good rate 1 with 1e-6 do good := true else do x := 1
        event fade when x = 0 and good after 1e6 do x := 1
        measure M = mttf(up)""",
        None,
    ),
    "rare endless life": (
        f"""{UNIT}component good : bool = false
        event fail when x = 0 and not good rate 1 with 1e-9 do good := true else do x := 1
        measure M = mttf(up)""",
        math.inf,
    ),
    "rare long life among quick events": (
        f"""{UNIT}{NOISE}component good : bool = false
        event fail when x = 0 and not good rate 1 with 1e-3 do good := true else do x := 1
        event fade when x = 0 and good after 1e10 do x := 1
        measure M = mttf(up)""",
        None,
    ),
    "rare spread of life": (
        f"""{UNIT}component good : bool = false
        event fail when x = 0 and not good rate 1 with 1e-8 do good := true else do x := 1
        event fade when x = 0 and good after 1e4 do x := 1
        measure M = life_stddev(up)""",
        None,
    ),
    "heavy-tailed first life": (
        f"{UNIT}event fail when x = 0 after lognormal(1, 1e5) do x := 1\nmeasure M = mttf(up)",
        1,
    ),
}

# These must reach the precision too.
PLAIN = {
    "negligible outcome": (
        f"""{SHORT}event fail when x = 0 rate 0.01 with 1e-15 do x := 2 else do x := 1
        event rebuild when x = 2 after 1e6 do x := 0{U}""",
        None,
    ),
    "negligible rule": (f"{SHORT}{FAIL}event meteor rate 1e-18 do x := 1{U}", None),
    "impossible rule": (f"{SHORT}{FAIL}event never when x = 3 rate 1 do x := 2{U}", None),
    "beaten fixed time": (
        f"""{UNIT}{FAIL}event mend when x = 1 after uniform(1, 3) do x := 0
        event flat when x = 1 after fixed(8) do x := 2{U}""",
        share(2, 100),
    ),
    "time limit that a test forestalls": (
        f"""{UNIT}{FAIL}event test when x = 1 every 100 do x := 0
        event expire when x = 1 after fixed(150) do x := 2{U}""",
        math.exp(-1),
    ),
    "timers in step": (TIMERS.format("fixed(900)", "fixed(900)"), 0.9),
    "timers that soon beat": (TIMERS.format("fixed(900)", "fixed(901)"), 0.9 * 901 / 1001),
    "counter that nothing reads": (f"{SHORT}{FAIL}{WEAR.format(10**9)}{U}", share(1, 100)),
    "long queue": (
        """component n : 0..1000000 = 0
        event arrive when n < 1000000 rate 1 do n := n + 1
        event serve when n > 0 after uniform(0, 1) do n := n - 1
        measure M = expected(n)""",
        0.5 + (1 / 3) / (2 * 0.5),  # Pollaczek and Khinchine's formula.
    ),
    "two closed classes": (
        f"""{SHORT}component kind : 0..2 = 0
        event make when kind = 0 rate 1 with 0.3 do kind := 2 else do kind := 1
        event fail when x = 0 rate 0.1 * kind do x := 1{U}""",
        None,
    ),
    "ageing within reach": (
        f"{SHORT}{WEAR.format(3000)}event fail when x = 0 rate (if wear = 3000 then 0.1 else 0.01) do x := 1{U}",
        1 / 11,
    ),
    "fixed ageing within reach": (f"{AGED}event age when not old after fixed(2e4) do old := true{U}", 1 / 11),
    "date within reach": (f"{AGED}event age at 2e4 do old := true{U}", 1 / 11),
    "wear and renewal": (
        f"""{UNIT}component wear : 0..1000 = 0
        event step when x = 0 and wear < 1000 rate 1 do wear := wear + 1
        event stop when x = 0 and wear = 1000 immediately do x := 1
        event renew when x = 1 after 50 do x := 0; wear := 0{U}""",
        share(50, 1000),
    ),
}


def simulated(text, truth, **options):
    model = statemodel.loads(text)
    table = model.simulate(confidence=0.99, **options)
    return table, model.solve()["M"].value if truth is None else truth


@pytest.mark.parametrize("name", HIDDEN)
def test_an_interval_holds_what_runs_hardly_show(name):
    table, truth = simulated(*HIDDEN[name], max_events=5e6)
    (row,) = table.rows
    if row["low"] is None:
        assert row["value"] is None
        assert "`max_events=`" in row["remark"]
    else:
        assert row["low"] <= truth <= row["high"]


@pytest.mark.parametrize("name", PLAIN)
def test_what_cannot_matter_or_can_be_reached_costs_no_precision(name):
    table, truth = simulated(*PLAIN[name], precision=0.03)
    (row,) = table.rows
    assert 0.97 * row["value"] <= row["low"] <= truth <= row["high"] <= 1.03 * row["value"]
