"""Measures of the first failure, on the model that stops there. A plain chain, which never stops, gives the truths."""

import math
import os
import re
from random import Random

import pytest

import statemodel

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "6")))
# It changes no measure, but makes the model one with laws. It reads the components, so as to be no part by itself.
IDLE = "component idle : bool = false  event rest when idle and {} >= 0 after weibull(2, 5) do idle := false\n"
MEASURES = """
states up : x + y < 3
measure R = reliability(up, 7.5)      measure F = unreliability(x + y < 3, t)    measure h = hazard(up, 2.5)
measure MTTF = mttf(up)               measure spread = life_stddev(up)           measure median = life(up, 0.5)
measure ratio = mttf(x < 2) / mttf(up)
measure first = probability_before(x = 2, y = 2)   measure soon = probability_before(x = 2, y = 2, 3.5)
measure either = probability_before(x = 2, y = 2) - probability_before(y = 1, x = 1) + unreliability(up, 3.5)
measure cost = accumulated_to_failure(1 + x, up)
measure steps = occurrences_to_failure(x0, up)     measure jumps = occurrences_to_failure(y2, up)
measure U = unavailability(up)
"""


def random_rules(random):
    rules = []
    for name, other in ("xy", "yx"):
        rules.append(f"component {name} : 0..2 = {random.choice([0, 0, 0, 1, 2])}")
        for number, (source, target) in enumerate([(0, 1), (1, 2), (2, 0), (1, 0)]):
            timings = [f"rate {random.randint(1, 9) / 10}", "after erlang(2, 3)", "after erlang(2, 3) resuming"]
            if number:
                calendar = random.choice(["every 2", "every 2 from 0", "every 4", "at 2"])
                timings += [f"{calendar} priority {len(rules)}"] * 2 + [f"immediately priority -{len(rules)}"]
            guard = f"{name} = {source}" + random.choice(["", "", "", f" and {other} < 2"])
            rules.append(f"event {name}{number} when {guard} {random.choice(timings)} do {name} := {target}")
    return "\n".join(rules)


def assert_alike(text, times=None):
    idle = IDLE.format(" + ".join(re.findall(r"component (\w+) : \d", text)))
    plain, stopped = (statemodel.loads(text + extra).solve(times=times) for extra in ("", idle))
    for name in plain:
        if plain[name].value is not None:
            assert stopped[name].value == pytest.approx(plain[name].value, rel=1e-7, abs=1e-12), name
    return plain, stopped


@pytest.mark.parametrize("seed", SEEDS)
def test_stopping_changes_no_value(seed):
    assert_alike(random_rules(Random(seed)) + MEASURES, times=[0, 3])


@pytest.mark.parametrize(
    "rules",
    [
        "event dip when x = 0 rate 1 do x := 1   event back when x = 1 immediately priority -7 do x := 0",
        "event dip when x = 0 every 1 priority 2 do x := 1   event back when x = 1 every 1 priority 1 do x := 0",
    ],
)
def test_a_set_that_is_left_only_in_passing_is_not_left(rules):
    text = f"component x : 0..2 = 0  {rules}  event fail rate 0.01 do x := 2  measure MTTF = mttf(x = 0)\n"
    assert assert_alike(text)[1]["MTTF"].value == pytest.approx(100, rel=1e-9)


def test_the_start_counts_once_its_instant_is_over():
    text = "component x : 0..2 = 1  event fail when x = 0 rate 0.01 do x := 2  measure MTTF = mttf(x = 0)\n"
    _, outside = assert_alike(text)
    assert outside["MTTF"].value == 0
    assert "the initial state is outside the set" in outside.warnings[-1]
    _, started = assert_alike(text + "event begin at 0 do x := 0\n")
    assert started["MTTF"].value == pytest.approx(100, rel=1e-9)


def test_a_model_that_never_fails_is_still_remarked_on():
    _, found = assert_alike("component x : 0..2 = 0  event flip rate 1 do x := 1 - x  measure MTTF = mttf(x < 2)\n")
    assert found["MTTF"].value == math.inf
    assert "never fails" in found.warnings[-1]


def test_nothing_beyond_the_failure_is_explored_unless_the_model_is_a_plain_chain():
    text = """component failed : 0..500 = 0
        event fail when failed < 500 rate 0.1 do failed := failed + 1
        event mend when failed > 0 rate 1 do failed := failed - 1
        measure MTTF = mttf(failed < 2)  measure F = unreliability(failed < 2, 5)\n"""
    assert [each.states for each in assert_alike(text)] == [501, 3]
