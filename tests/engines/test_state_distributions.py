"""The distribution of an expression of the state: shared by many comparisons, and read as percentiles."""

import csv
import operator
import os
from fractions import Fraction
from pathlib import Path
from random import Random

import mpmath
import numpy as np
import pytest

import statemodel

from support.exact import ExactChain, assert_close, number, random_rates, rules

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "3")))
TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq, "!=": operator.ne}
PLANT = """
component ok[3] : bool = true
event fail[i in 1..3] when ok[i] rate {} do ok[i] := false
event mend[i in 1..3] when not ok[i] {} do ok[i] := true
let output = sum(if ok[i] then i / 10 else 0 for i in 1..3)
"""


def solved(model, expressions, times=None, **options):
    measures = [f"v{n} = {each}" for n, each in enumerate(expressions)]
    result = statemodel.loads(model).solve(times, measures=measures, **options)
    return [result[f"v{n}"] for n in range(len(measures))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("time", [None, 3])
def test_random_chains(seed, time):
    random, size, at = Random(seed), 6, f", {time}" if time else ""
    rates = random_rates(random, size, reducible=seed % 2)
    chain = ExactChain(rates, size)
    chances = chain.at(time)[0] if time else list(map(number, chain.long_run()))
    values = [Fraction(random.randint(-3, 3), 10) for _ in range(size)]
    model = rules(rates, size) + f"param v = [{', '.join(map(str, values))}]  let y = v[x + 1]"
    pairs, truths = list(zip(values, chances, strict=True)), {}
    for bound in (Fraction(n, 20) for n in range(-7, 8)):
        for sign, test in TESTS.items():
            truths[f"probability(y {sign} {bound}{at})"] = sum(p for v, p in pairs if test(v, bound))
            truths[f"unavailability({bound} {sign} y{at})"] = sum(p for v, p in pairs if not test(bound, v))
            truths[f"probability(1 - y - {bound} {sign} 1{at})"] = sum(p for v, p in pairs if test(-v, bound))
        truths[f"expected(max({bound} - y, 0){at})"] = sum(p * number(max(bound - v, 0)) for v, p in pairs)
        truths[f"expected(max(0, y - {bound}){at})"] = sum(p * number(max(v - bound, 0)) for v, p in pairs)
    for level in ("1e-12", "0.3", "0.999999999999"):
        reached = (v for v in values if sum(p for w, p in pairs if w <= v) >= mpmath.mpf(level))
        truths[f"percentile(y, {level}{at})"] = min(reached)
    for found, truth in zip(solved(model, truths), truths.values(), strict=True):
        assert_close(found, truth, 1e-9)


@pytest.mark.parametrize(
    "expression",
    [
        "output",
        "(if ok[1] then 0.3 else 0) + (if ok[2] then 1e-30 else 0)",
        "sqrt(output) ^ 2",
        "if ok[1] and ok[2] or ok[3] then 0.09 / output else 0",
        "max(output, 0.1) * count(ok)",
    ],
)
def test_ties_are_decided_as_for_one_probability(expression):
    model = PLANT.format("i / 10", "rate 1") + f"let y = {expression}"
    asked = [f"probability(y {sign} {bound})" for sign in TESTS for bound in ("0.3", "0.3 + 1e-30", "0.2")]
    alone = solved(model, asked[:9]) + solved(model, asked[9:])
    assert [each.value for each in solved(model, asked)] == pytest.approx([each.value for each in alone], rel=1e-12)


@pytest.mark.parametrize("repair", ["every 2 priority i", "rate 1 + exp(-t)", "after erlang(2, 1)", "after fixed(1)"])
@pytest.mark.parametrize("at", ["", ", 1.5"])
def test_other_engines(repair, at):
    """The units share one crew, so that they are solved as a whole."""
    model = PLANT.format("i / 10", f"and all(ok[j] for j in 1..i - 1) {repair}")
    asked = [f"probability(output <= {n} / 30{at})" for n in range(18)]
    *together, median = solved(model, [*asked, f"percentile(output, 30 %{at})"])
    for one, other in zip(together[::3], alone := solved(model, asked[::3]), strict=True):
        assert abs(one.value - other.value) <= one.error + other.error < 1e-5 * one.value
    assert median.value == next((n / 10 for n, each in enumerate(alone) if each.value >= 0.3), 0.6)


def test_tails_that_a_distribution_lacks_are_solved_one_by_one():
    model = "component n : 0..18 = 0  event more when n < 18 rate 1 do n := n + 1"
    found = solved(model, [f"probability(n >= {n}, 1)" for n in range(1, 19)], method="krylov")
    for n, each in enumerate(found, 1):
        assert_close(each, mpmath.gammainc(n, 0, 1, regularized=True), 1e-9)


def test_a_level_on_a_step_leaves_both_values_within_the_error():
    result = statemodel.loads(PLANT.format(1, "rate 1")).solve(measures="v = percentile(output, 1 / 8)")
    assert result["v"].value in (0, 0.1)
    assert 0.1 <= result["v"].error < 0.12
    assert "cannot be told from that level" in result.warnings[0]


def test_the_ends_are_the_values_that_can_occur():
    model = PLANT.format("if i = 1 then 1e-30 else 0", "rate 1")
    found = solved(
        model, ["percentile(output, 0)", "percentile(output, 1)", "percentile(output * 1 day, 0, t)"], [0, 1]
    )
    assert [each.value for each in found] == [0.5, 0.6, [pytest.approx(14.4), 12]]
    assert found[2].unit == "h"


def test_an_expression_without_a_value_names_the_state():
    with pytest.raises(statemodel.ModelError, match=r"(?s)division by zero.*in state"):
        solved(PLANT.format(1, "rate 1"), ["percentile(1 / output, 0.5)"])


def test_a_model_keeps_its_own_function_of_that_name():
    model = statemodel.loads(
        "let percentile(a) = 2 * a  param downtime_exceeds = 4  measure v = percentile(downtime_exceeds)"
    )
    assert model.solve()["v"].value == 8


def test_a_year_of_loads_on_independent_units():
    model = statemodel.loads("""
        part Area() {
          component ok[20] : bool = true
          event fail[i in 1..20] when ok[i] rate 1 do ok[i] := false
          event mend[i in 1..20] when not ok[i] rate 19 do ok[i] := true
          let available = sum(if ok[i] then i else 0 for i in 1..20)
        }
        use a : Area()  use b : Area()
        let available = a.available + b.available
        measure hours = sum(probability(available < (if w > 20 then 300 else 340) + d / 2) for w in 1..30, d in 1..24)
    """)
    chances = np.ones(1)
    for capacity in [*range(1, 21)] * 2:
        chances = np.convolve(chances, [0.05, *[0] * (capacity - 1), 0.95])
    truth = sum(n * chances[: base + (d + 1) // 2].sum() for n, base in ((10, 300), (20, 340)) for d in range(1, 25))
    assert model.solve()["hours"].value == pytest.approx(truth, rel=1e-12)
    rows = model.distribution("available").rows
    assert [row["probability"] for row in rows] == pytest.approx(chances.tolist(), rel=1e-12, abs=0)


def test_the_command_writes_a_table_and_a_plot(run):
    Path("plant.sam").write_text(PLANT.format(1, "rate 1"))
    status, out, _ = run("distribution", "plant.sam", "--of", "output", "--format", "csv", "--plot", "tails.svg")
    header, *rows = csv.reader(out.splitlines())
    assert (status, header[:4]) == (0, ["value", "probability", "at_most", "at_least"])
    assert [float(cell) for cell in rows[3][:4]] == pytest.approx([0.3, 2 / 8, 5 / 8, 5 / 8])
    assert "at least" in Path("tails.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("formula", "words"), [("ok[1]", "a number is needed"), ("t", "the time `t`"), ("expected(output)", "a measure")]
)
def test_what_has_no_distribution(formula, words):
    with pytest.raises(statemodel.ModelError, match=words):
        statemodel.loads(PLANT.format(1, "rate 1")).distribution(formula)
