"""Chains that are too large to build, against product forms and against the whole graphs of small ones."""

import json
import math
import os
from fractions import Fraction
from pathlib import Path
from random import Random

import pytest

import statemodel
from statemodel import progress

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "2")))
BOUNDS, ESTIMATE = "truncation-bounds", "truncation-estimate"
QUEUE = """
    component n : 0..1000000000 = 0
    event arrive when n < 1000000000 rate {load} do n := n + 1
    event serve when n > 0 rate 1 do n := n - 1
"""
ONE_AT_A_TIME = "when down[i] and not any(down[k] for k in 1..i - 1) rate mu[i]"
SHARED = "when down[i] rate mu[i] / failed"


def crew(lam, mu, repair, up, more=""):
    count = len(lam)
    return f"""
        param lam = {lam}
        param mu = {mu}
        component down[{count}] : bool = false
        let failed = count(down[i] for i in 1..{count})
        event fail[i in 1..{count}] when not down[i] rate lam[i] do down[i] := true
        event repair[i in 1..{count}] {repair} do down[i] := false
        states up : {up}
        {more}
    """


def shared_crew(count, size, more=""):
    """Groups that fail once all their units have, and the unavailability. A state's weight is k! times its loads."""
    lam, mu = [(10 + i) / 1e6 for i in range(count)], [(1 + i % 7) / 10 for i in range(count)]
    groups = f"all(count(down[{size} * g + j] for j in 1..{size}) < {size} for g in 0..{count // size - 1})"

    def times(first, second):
        return [
            sum(a * second[k - i] for i, a in enumerate(first) if 0 <= k - i < len(second))
            for k in range(len(first) + len(second) - 1)
        ]

    every, working = [1], [1]
    for first in range(0, count, size):
        group = [1]
        for i in range(first, first + size):
            group = times(group, [1, Fraction(str(lam[i])) / Fraction(str(mu[i]))])
        every, working = times(every, group), times(working, group[:-1])
    whole, up = (sum(math.factorial(k) * weight for k, weight in enumerate(each)) for each in (every, working))
    return crew(lam, mu, SHARED, groups, more), float(1 - up / whole), float(1 / whole)


def assert_holds(found, truth, method, tolerance=1e-3):
    assert found.method == method
    assert abs(found.value - truth) <= found.error <= 1.1 * tolerance * truth


@pytest.mark.parametrize(("count", "size"), [(60, 2), (28, 4)])
def test_a_shared_crew_has_its_product_form(count, size):
    text, unavailability, _ = shared_crew(count, size)
    result = statemodel.loads(text).solve(measures=["U = unavailability(up)", "D = 1 - availability(up)"])
    assert_holds(result["U"], unavailability, ESTIMATE)
    assert_holds(result["D"], unavailability, ESTIMATE)
    assert "these are its likeliest states" in str(result)


def test_a_queue_with_no_end_has_true_bounds():
    measures = ["N = expected(n)", "P = probability(n >= 100)", "T = mttf(n < 30)"]
    result = statemodel.loads(QUEUE.format(load=0.9)).solve(measures=measures, tolerance=1e-6, max_states=50_000)
    assert_holds(result["N"], 9, BOUNDS, 1e-6)
    assert_holds(result["P"], 0.9**100, BOUNDS, 1e-6)
    assert result["T"].value == pytest.approx(sum((0.9 ** -(k + 1) - 1) / 0.1 for k in range(30)), rel=1e-9)


def test_a_counter_has_values_at_a_time_but_no_long_run():
    model = statemodel.loads(QUEUE.format(load=2).replace("rate 1 do", "rate 1e-30 do"))
    found = model.solve(measures="P = probability(n = 25, 10)", max_states=5000)["P"]
    assert_holds(found, math.exp(-20) * 20**25 / math.factorial(25), BOUNDS)
    with pytest.raises(statemodel.ModelError, match=r"(?s)`n` keeps growing.*truncation gives no value"):
        model.solve(measures="N = expected(n)", max_states=5000)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_error_covers_the_value_of_the_whole_graph(seed):
    random, count = Random(seed), 14
    scale = 10 ** random.uniform(-3.5, -2)
    lam, mu = ([float(f"{top * random.uniform(0.2, 1):.2g}") for _ in range(count)] for top in (scale, 1))
    cuts = (random.sample(range(1, count + 1), random.randint(3, 5)) for _ in range(3))
    up = " and ".join(f"not ({' and '.join(f'down[{i}]' for i in cut)})" for cut in cuts)
    shock = f"event shock when failed = 0 rate {scale / 100} do down[1] := true; down[5] := true"
    model = statemodel.loads(crew(lam, mu, [ONE_AT_A_TIME, SHARED][seed % 2], up, shock))
    calls = ["unavailability(up)", "mttf(up)", "unreliability(up, 50)", "mean_availability(up, 20)", "mdt(up)"]
    calls += ["expected(failed, 5)", "frequency(shock)", "hazard(up, 10)", "failure_frequency(up)"]
    measures = [f"m{number} = {call}" for number, call in enumerate(calls)]
    whole = model.solve(measures=measures)
    part = model.solve(measures=measures, max_states=whole.states - 1)
    assert {BOUNDS, ESTIMATE} <= {each.method for each in part.values()}
    for name, truth in whole.items():
        assert abs(part[name].value - truth.value) <= part[name].error + truth.error, name
        assert part[name].error <= 1.1e-3 * truth.value, name


CUT = " and ".join(f"down[{i}]" for i in range(1, 6))
TRIP = """component trip : bool = false
    event set when cut and not trip immediately do trip := true
    event reset when trip and not cut immediately do trip := false"""


@pytest.mark.parametrize(
    ("more", "starts_hit", "calls"),
    [
        (TRIP, False, ["probability(trip or hit)"]),
        ("", True, ["probability(cut or hit)"]),
        ("", False, ["(expected(1 + (if cut or hit then 1e17 else 0)) - 1) / 1e17"]),
        ("", False, ["probability(cut or hit)", *(f"probability(hit and not down[{i}])" for i in range(1, 4))]),
    ],
    ids=["flag", "start outside", "cost", "many sets"],
)
def test_a_deep_way_to_fail_is_found_beside_a_shallow_one(more, starts_hit, calls):
    """A shock is the only failure near the start. Five of 30 units give over half of the value."""
    rules = f"""
        let cut = {CUT}
        component hit : bool = {str(starts_hit).lower()}
        event shock when failed = 0 and not hit rate 1e-18 do hit := true
        event mend when hit rate 1 do hit := false
        {more}
    """
    weights = [math.perm(30, k) * 1e-4**k for k in range(31)]
    truth = (1e-18 + sum(each * math.comb(k, 5) / math.comb(30, 5) for k, each in enumerate(weights))) / sum(weights)
    measures = ["H = probability(hit)"] * (len(calls) > 1) + [f"m{n} = {call}" for n, call in enumerate(calls)]
    model = statemodel.loads(crew([1e-5] * 30, [0.1] * 30, SHARED, "true", rules))
    result = model.solve(measures=measures, max_states=150_000)
    assert abs(result["m0"].value - truth) <= result["m0"].error < 1e-2 * truth


def test_a_rare_mode_that_causes_most_failures_is_found():
    mode = """
        component storm : bool = false
        event begin when not storm and failed = 0 rate 1e-12 do storm := true
        event end when storm rate 1e-7 do storm := false
    """
    rate = "1e-6 * (if storm then 100 else 1)"
    counted = f"""
        component failed : 0..24 = 0
        event fail when failed < 24 rate (24 - failed) * {rate} do failed := failed + 1
        event repair when failed > 0 rate 0.1 do failed := failed - 1
    """
    listed = crew([1] * 24, [0.1] * 24, SHARED, "true").replace("rate lam[i]", f"rate lam[i] * {rate}")
    truth, found = (
        statemodel.loads(each + mode).solve(measures="T = mttf(failed < 4)", max_states=100_000)["T"]
        for each in (counted, listed)
    )
    assert abs(found.value - truth.value) <= found.error < 1e-3 * truth.value


def test_a_loss_that_is_too_rare_to_sample_is_not_overlooked():
    """In the end it is certain, so the long-run unavailability is 1."""
    loss = "component lost : bool = false  event lose when failed >= 12 and not lost rate 1 do lost := true"
    text = shared_crew(30, 2, loss)[0].replace("states up :", "states up : not lost and")
    with pytest.raises(statemodel.ModelError, match="does not seem to come back"):
        statemodel.loads(text).solve(measures="U = unavailability(up)", max_states=20_000)


def test_what_never_occurs_in_the_explored_states_is_not_called_impossible():
    text, unavailability, _ = shared_crew(30, 2)
    measures = ["U = unavailability(up)", "P = probability(failed = 31)"]
    result = statemodel.loads(text).solve(measures=measures, max_states=20_000)
    assert abs(result["U"].value - unavailability) <= result["U"].error
    assert result["P"].value is None and "between 0 and" in result["P"].reason


def test_a_fault_in_a_likely_state_is_reported():
    with pytest.raises(statemodel.ModelError, match=r"in state .*n ?= ?1200"):
        text = QUEUE.format(load="0.99 + 1e-9 / (1200 - n)^2")
        statemodel.loads(text).solve(measures="N = expected(n)", max_states=1100 * 2)


def test_the_full_graph_can_be_forced(run):
    Path("m.sam").write_text(shared_crew(30, 2)[0] + "measure U = unavailability(up)")
    assert json.loads(run("solve", "m.sam", "--format", "json").out)["truncated"] is True
    for command in ("solve", "states"):
        refused = run(command, "m.sam", "--full-graph", "--max-states", "5000")
        assert refused.status == 1 and "more than 5,000 states" in refused.err


def test_a_graph_that_just_fits_is_not_taken_for_a_larger_one():
    """Its ranges would allow a thousand times as many states."""
    text = shared_crew(18, 2, "component idle : 0..999 = 0")[0]
    assert statemodel.loads(text).solve(measures="U = unavailability(up)", max_states=2**18).states == 2**18


def test_an_interruption_gives_the_interval_so_far():
    statuses = []

    def listener(status):
        statuses.append(status)
        if status.startswith("truncating: error"):
            raise KeyboardInterrupt

    text, unavailability, _ = shared_crew(30, 2)
    with pytest.raises(KeyboardInterrupt) as stop, progress.listening(listener):
        statemodel.loads(text).solve(measures="U = unavailability(up)", tolerance=1e-9)
    low, high = map(float, stop.value.__notes__[0].split(",")[0].split("between ")[1].split(" and "))
    assert low < unavailability < high < 10 * unavailability


def test_tables_drawings_and_the_report_say_that_they_show_a_part(run):
    text, _, all_up = shared_crew(30, 2, "measure U = unavailability(up)")
    Path("m.sam").write_text(text)
    listed = run("states", "m.sam", "--sort", "--limit", "3", "--format", "json")
    document = json.loads(listed.out)
    first = document["states"][0]
    assert "only a part" in listed.err and document["truncated"]
    assert abs(first["probability"] - all_up) <= first["error"] < 1e-6
    assert run("graph", "m.sam", "-o", "m.dot", "--depth", "0").status == 0
    assert "+30 exits" in Path("m.dot").read_text("utf-8")
    assert run("report", "m.sam", "-o", "m.html").status == 0
    assert "likeliest states of a larger graph" in Path("m.html").read_text("utf-8")
    with pytest.warns(UserWarning, match="only a part"), pytest.raises(statemodel.ModelError, match="no generator"):
        assert statemodel.load("m.sam").graph().generator
