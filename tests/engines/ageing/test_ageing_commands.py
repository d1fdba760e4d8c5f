"""Rates that vary with `t` in formulas, tables and block diagrams."""

import json
import math
from pathlib import Path

import pytest

import statemodel

WEARING = """param shape = 2.5  param scale = 100  component down : 0..2 = 0  states up : down < 2
event fail when down < 2 rate (2 - down) * shape / scale * (t / scale)^(shape - 1) do down := down + 1
"""
SHIFTS = """component up : bool = true  event fail when up rate 0.01 do up := false
event mend when not up rate if mod(t, 24 h) < 8 h then 0.25 else 0 do up := true
"""


def formula(run, text, measure):
    Path("model.sam").write_text(f"{text}\nmeasure M = {measure}")
    run("solve", "model.sam", "--symbolic", "--times", "50", "-o", "out.json")
    return json.loads(Path("out.json").read_text())["measures"]["M"]


@pytest.mark.parametrize(
    ("more", "measure", "truth"),
    [
        ("", "reliability(up, t)", 2 * math.exp(-0.125) - math.exp(-0.25)),
        ("", "occurrences(fail, t)", -2 * math.expm1(-0.125)),
        ("", "density(up, t)", -2 * math.expm1(-0.125) * math.exp(-0.125) * 3 / 160),
        ("event shock rate 1e-3 * exp(-t / 20) + 1 / (5 + t) do down := 2", "reliability(down = 0, t)", None),
    ],
)
def test_formulas_hold_at_other_values(run, more, measure, truth):
    truth = truth or math.exp(-0.25 + 0.02 * math.expm1(-1)) / 5
    values = {"shape": 3, "scale": 40, "t": 20, "exp": math.exp, "log": math.log}
    assert eval(formula(run, WEARING + more, measure)["expression"], values) == pytest.approx(truth, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "measure", "words"),
    [
        (WEARING + "event mend when down > 0 rate 1 do down := 0", "reliability(up, t)", "not all multiples"),
        (WEARING, "mttf(up)", "only values at a given time"),
        (SHIFTS.replace("0.01", "0.01 * floor(t / 9)"), "reliability(up, t)", "no integral in closed form"),
    ],
)
def test_why_there_is_no_formula(run, text, measure, words):
    assert words in formula(run, text, measure)["formula_reason"]


def test_a_transition_has_a_formula_and_no_value():
    model = statemodel.loads(SHIFTS)
    fail, mend = model.graph().transitions
    assert (fail.rate, mend.rate, mend.formula) == (0.01, None, "if mod(t, 24 h) < 8 h then 0.25 else 0")
    assert "dP1/dt = -(if mod(t, 24) < 8 then 1/4 else 0)*P1 + P0/100" in str(model.equations())
    with pytest.raises(statemodel.ModelError, match="no one generator"):
        _ = model.graph().generator


def test_a_law_beside_the_time_is_left_to_simulation():
    with pytest.raises(statemodel.ModelError, match="`mend` has a law beside that"):
        statemodel.loads(WEARING + "event mend when down > 0 after lognormal(5, 2) do down := 0").solve()


@pytest.mark.parametrize(
    ("rate", "repair", "measure"),
    [
        ("0.01", "if mod(t, 24) < 8 then 0.25 else 0", "unavailability(up)"),
        ("0.01 + exp(-t)", "0.25", "unavailability(up)"),
        ("0.001 * t", "0.25", "mean_unavailability(up, 30)"),
        ("if t > 500 and t < 501 then 2 else 1e-3", "0", "mttf(up)"),
    ],
)
def test_blocks_agree_with_the_whole_chain(run, rate, repair, measure):
    rules = f"""component ok : bool = true  event fail when ok rate {rate} do ok := false
        event mend when not ok rate {repair} do ok := true"""
    Path("unit.sam").write_text(f"{rules}\nstates up : ok")
    joint = "series" if "mttf" in measure else "parallel"
    Path("pair.sam").write_text(f'block up = {joint}(copies(2, markov("unit.sam", up)))\nmeasure M = {measure}')
    works = "all" if "mttf" in measure else "any"
    whole = f"part Unit() {{ {rules} }}  use a[2] : Unit()  states up : {works}(each.ok for each in a)"
    found, truth = (
        statemodel.load("pair.sam").solve()["M"],
        statemodel.loads(f"{whole}\nmeasure M = {measure}").solve()["M"],
    )
    assert found.value is not None, found.reason
    assert abs(found.value - truth.value) <= found.error + truth.error < 1e-7 * truth.value


def test_a_simulated_block_keeps_its_own_time_unit(run):
    Path("unit.sam").write_text("time unit day\n" + SHIFTS.replace("0.01", "2 * t"))
    Path("whole.sam").write_text('block b = markov("unit.sam", up)\nmeasure R = reliability(b, 24 h)')
    model = statemodel.load("whole.sam")
    (row,) = model.simulate(precision=0.05, confidence=0.9999).rows
    assert row["low"] < math.exp(-1) < row["high"]
    assert model.solve()["R"].value == pytest.approx(math.exp(-1), rel=1e-9)


def test_a_period_in_a_rate_has_no_derivative_beside_another_period():
    shifts = "param shift = 24 h\n" + SHIFTS.replace("24 h", "shift")
    model = statemodel.loads(shifts + "event test every 1 week do up := true  measure U = unavailability(up)")
    with pytest.raises(statemodel.ModelError, match="no derivative to `shift`"):
        model.sensitivity(parameters=["shift"])
