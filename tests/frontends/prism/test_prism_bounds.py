"""`P<1 [ … ]` and its kin, where floats cannot tell."""

import csv
import itertools
import operator
from random import Random

import pytest

from support.prism_models import load

RARE = """ctmc
module m x : [0..3];
  [] x=0 -> 1 : (x'=1);
  [] x=1 -> 1 : (x'=0) + 1e-30 : (x'=2);
  [] x=2 -> 1e-200 : (x'=3) + 1 : (x'=0);
endmodule
rewards x=3 : 1; endrewards
"""


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("P<1 [ F<=1000 x=1 ]", True),
        ("P>=1 [ F<=1e5 x=1 ]", False),
        ("P<=1 [ F<=1000 x=1 ]", True),
        ("P>0 [ G<=1000 x=0 ]", True),
        ("P>0 [ F<=1e-100 x=3 ]", True),
        ("P>0 [ F<=0 x=3 ]", False),
        ("P<1 [ F x=3 ]", False),
        ("S>0 [ x=0 ]", False),
        ("R>0 [ C<=1e-100 ]", True),
        ("R>0 [ F x=3 ]", False),
    ],
)
def test_bounds_of_0_and_1_are_exact(tmp_path, text, truth):
    assert load(tmp_path, RARE, text).solve()["1"].value is truth


def test_a_sweep_decides_them_too(run, tmp_path):
    load(tmp_path, RARE, "const double T = 1; P>0 [ F<=T x=3 ]")
    lines = run("sweep", "m.sm", "--properties", "m.props", "--vary", "T=1, 1e-100, 0", "--format", "csv").out
    assert [row["1"] for row in csv.DictReader(lines.splitlines())] == ["true", "true", "false"]


@pytest.mark.parametrize("seed", range(12))
def test_the_graph_agrees_with_the_numbers(tmp_path, seed):
    random = Random(seed)
    moves = {(0, 1), *((random.randrange(5), random.randrange(5)) for _ in range(6))}
    commands = "".join(f"[] x={source} -> 1 : (x'={target});" for source, target in moves)
    text = f"ctmc module m x : [0..4]; {commands} endmodule rewards x={random.randrange(5)} : 1; endrewards"

    def states():
        return "(" + " | ".join(f"x={each}" for each in random.sample(range(5), random.randint(1, 4))) + ")"

    times = ["", "<=1", "<=0", ">=1", "[1,2]", "[1,1]"]
    paths = [path for time in times for path in (f"F{time} ", f"G{time} ", f"{states()} U{time} ")]
    queries = [f"P# [ {path}{states()} ]" for path in paths] + [f"S# [ {states()} ]"]
    queries += [f"R# [ {path} ]" for path in ("S", "C", "C<=1", "C<=0", "I=0", "I=1", f"F {states()}")]
    bounds = {"=?": None, ">0": (operator.gt, 1e-9), "<1": (operator.lt, 1 - 1e-9)}
    asked = [pair for pair in itertools.product(queries, bounds) if (pair[0][0], pair[1]) != ("R", "<1")]
    result = load(tmp_path, text, ";".join(query.replace("#", bound) for query, bound in asked)).solve()
    found = {pair: each.value for pair, each in zip(asked, result.values(), strict=True)}
    for query, bound in asked:
        if bounds[bound]:
            compare, limit = bounds[bound]
            assert found[query, bound] is compare(found[query, "=?"], limit), query
