"""What PRISM's manual allows, and where its doubles differ from exact numbers."""

import csv
import json
import math
from fractions import Fraction
from random import Random

import pytest

import statemodel

from support.prism_models import load

COUNTER = "ctmc module m x : [0..2]; [] x<2 -> 1 : (x'=x+1); endmodule rewards true : 1; endrewards\n"
LADDER = "ctmc module m x : [0..{top}]; y : [0..100]; [] x<{reached} -> 1 : (x'=x+1); {command} endmodule {rest}"


def warnings_of(folder, top=100, reached=100, command="", rest="", asked="S=? [ x=0 ]"):
    model = load(folder, LADDER.format(top=top, reached=reached, command=command, rest=rest), asked)
    return [each.partition(": ")[2] for each in model.solve().warnings if "PRISM" in each]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("false => false => false", True),
        ("-2^2", 4),
        ("2^3^2", 64),
        ("0 - 2^2", -4),
        ("1/0", math.inf),
        ("-1/0 + 5", -math.inf),
        ("1 / (1/0) + min(3, 1/0) + max(-2/0, 4)", 7),
        ("1/0 > 1e300 & 1/0 = 2/0 & -1/0 < 1/0", True),
        ("const double never = 1/0; R<never [ F x=2 ]", True),
        ("R<1/0 [ F x=3 ]", False),
        ("min(R=? [ F x=2 ], 1/0)", 2),
        ("P=? [ F<=1/0 x=2 ]", 1),
        ("P=? [ F[1,1/0] x=0 ]", math.exp(-1)),
        ("P=? [ F=1 1/x > 2 ]", math.exp(-1)),
        ("P=? [ F=1 min(3, -4/(0-x)) = 3 ]", math.exp(-1)),
        ("P=? [ F=1 min(1/x, 2/(x-1), 3/x) = -2 ]", math.exp(-1)),
        ("P=? [ F=1 " + "1/(x+" * 15 + "1" + ")" * 15 + " = 1 ]", math.exp(-1)),
        ("Pmax=? [ F<=1 x=1 ]", 1 - math.exp(-1)),
        ("Pmin>0.5 [ F<=1 x=1 ]", True),
        ("Rmax=? [ F x=2 ] + R{1}min=? [ F x=1 ] + Rmin{1}=? [ F x=1 ]", 4),
        ("const Rmax = 1; P=? [ F Rmax < x ]", 1),
    ],
)
def test_forms_of_the_manual(tmp_path, text, value):
    assert load(tmp_path, COUNTER, text).solve()["1"].value == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("text", ["0/0", "1/0 - 1/0 > 0", "0 * (1/0) < 1/0", "floor(1/0)"])
def test_what_is_not_a_number_is_an_error(tmp_path, text):
    with pytest.raises(statemodel.ModelError, match="division by zero"):
        load(tmp_path, COUNTER, text).solve()


def test_an_infinite_constant_in_each_command(run, tmp_path):
    model = "const double cap = 1/0; const double r = 2;" + COUNTER.replace("-> 1", "-> min(r, cap)")
    (tmp_path / "m.sm").write_text(model)
    asked = ("m.sm", "--measure", "T = Rmax=? [ F x=2 ]")
    assert json.loads(run("solve", *asked, "--format", "json").out)["parameters"] == {"cap": "inf", "r": 2}
    swept = run("sweep", *asked, "--vary", "cap=1,4", "--format", "csv").out.splitlines()
    assert [float(row["T"]) for row in csv.DictReader(swept)] == pytest.approx([2, 1])
    for command in (["sensitivity"], ["report", "-o", "r.html"], ["export", "-o", "e.sm"], ["solve", "--symbolic"]):
        assert run(command[0], *asked, *command[1:]).status == 0, command


def test_an_infinite_result_has_no_formula(run, tmp_path):
    load(tmp_path, COUNTER, "1/0; R<1/0 [ F x=2 ]")
    result = run("solve", "m.sm", "--properties", "m.props", "--symbolic")
    assert "infinite value" in result.out + result.err


def test_a_bound_within_the_error_has_no_answer(tmp_path):
    result = load(tmp_path, COUNTER, "P>=0.6321205588285577 [ F<=1 x=1 ]; R<2 [ F x=2 ]").solve()
    assert [each.value for each in result.values()] == [None, None]


@pytest.mark.parametrize(
    ("block", "state"),
    [
        ("x + y = 0 & !b", (0, 0, False)),
        ("x > 999999 & y = x / 500000 & b = (y = 2)", (1000000, 2, True)),
        ("(x = 3 & y = 1 | x = 4 & y = 9) & (b <=> x > 0)", (3, 1, True)),
        ("is_start & x * x = 49 & y * 0.1 = 0.3", (7, 3, False)),
        ("x = 1 & x = 1 & y < 1 & (b => false)", (1, 0, False)),
    ],
)
def test_any_initial_block_with_one_state(tmp_path, block, state):
    text = "ctmc formula is_start = !b; module m x : [0..1000000]; y : [0..5]; b : bool; z : [4..4]; endmodule"
    model = load(tmp_path, f"{text} init {block} endinit", 'S=? [ "init" ]')
    assert [tuple(each[name] for name in "xyb") for each in model.graph().states] == [state]
    assert model.solve()["1"].value == 1


@pytest.mark.parametrize(
    ("block", "words"), [("x > 2", "no state meets"), ("x != 1", "can be 0 or 2"), ("true", "several")]
)
def test_other_initial_blocks(tmp_path, block, words):
    with pytest.raises(statemodel.ModelError, match=words):
        load(tmp_path, f"{COUNTER} init {block} endinit").solve()


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ({"rest": "const K = ceil(0.07*100); const L = floor(K/7);"}, "`ceil(0.07*100)` is 7 here, but 8 in PRISM"),
        ({"rest": "const double p = 0.29; const K = floor(p*100);"}, "is 29 here, but 28"),
        ({"top": "ceil(0.07*100)", "reached": 3}, "is 7 here, but 8"),
        ({"rest": "const K = floor(log(243, 3));"}, "is 5 here, but 4"),
        ({"rest": "const K = round(1.005*100);"}, "is 101 here, but 100"),
        ({"rest": "const double q = 1 - 0.9 - 0.1;"}, "is 0 here, but -2.77555756156289e-17"),
        ({"rest": "const double big = 100000 * 100000 / 3;"}, "32-bit integers"),
        ({"rest": "const double small = pow(10, -3);"}, "32-bit integers"),
        ({"command": "[] x*0.1 = 0.3 -> 1 : (y'=1);"}, "at x=3, `x*0.1 = 0.3` is true here, but false"),
        ({"command": "[] y=0 -> 1 : (y'=ceil(x*0.07));"}, "at x=100, `ceil(x*0.07)` is 7 here, but 8"),
        ({"command": "[] x<=3 -> 0.3 - x*0.1 : (y'=1);"}, "at x=3"),
        ({"command": "[] mod(pow(x, 5), 2) = 1 -> 1 : (y'=1);"}, "at x=74, `pow(x, 5)`"),
        ({"rest": 'label "a" = x*0.1 <= 0.3;'}, "at x=3"),
        ({"rest": "rewards true : floor(x*0.29); endrewards", "asked": "R=? [ S ]"}, "at x=100"),
        ({"asked": "P=? [ F x*0.1 > 0.3 ]"}, "at x=3"),
        ({"asked": "P=? [ F<=ceil(0.07*100) x=1 ]"}, "but 8"),
        ({"top": 10**9, "rest": 'label "a" = x*0.1 = 0.3;'}, "at x=3"),
        ({"top": 7000, "reached": 7000, "rest": 'label "a" = x*0.1 = 600.3;'}, "at x=6003"),
    ],
)
def test_a_difference_from_doubles_gets_one_warning(tmp_path, case, words):
    (found,) = warnings_of(tmp_path, **case)
    assert words in found


@pytest.mark.parametrize(
    "case",
    [
        {"rest": "const K = floor(0.75*16); const double q = 1 - 0.999; const double big = 1.0 * 100000 * 100000;"},
        {"command": "[] x/2 >= 3 & x*0.1 > 0.35 -> floor(3*x/2) / 7 : (y'=floor(x/3));"},
        {"command": "[] x<100 -> 1 : (y'=ceil(x*0.07));"},
        {"reached": 2, "rest": 'label "a" = x*0.1 = 0.3;'},
        {"top": 10**6, "rest": 'label "a" = x*x > 50;'},
        {"rest": 'label "a" = x>5 & x*0.1 = 0.3;'},
        {"command": "[s] y=0 -> 100000 : (y'=1);", "rest": "module n [s] true -> 100000 : true; endmodule"},
    ],
)
def test_no_warning_where_the_tools_agree(tmp_path, case):
    assert warnings_of(tmp_path, **case) == []


def test_an_override_is_rounded_as_prism_would(tmp_path):
    model = load(tmp_path, COUNTER + "const double p; const K = ceil(p*100);", "K")
    assert [len(model.with_parameters(p=p).solve().warnings) for p in (0.07, 0.08)] == [1, 0]


@pytest.mark.parametrize("seed", range(20))
def test_random_steps_against_python_floats(tmp_path, seed):
    random = Random(seed)
    step, factor, divisor = random.choice(["floor", "ceil"]), f"0.{random.randint(1, 99)}", random.choice("123")
    values = [[getattr(math, step)(x * kind(factor) / kind(divisor)) for x in range(101)] for kind in (float, Fraction)]
    found = warnings_of(tmp_path, command=f"[] y=0 -> 1 : (y'={step}(x*{factor}/{divisor}));")
    assert bool(found) == (values[0] != values[1])


def test_the_export_avoids_keywords_and_warns_of_negative_rewards(run, tmp_path):
    (tmp_path / "m.sam").write_text("""param minmax = 1  component Pmaxmin : 0..1 = 0  states maxmax : Pmaxmin = 1
        event e rate minmax do Pmaxmin := 1 - Pmaxmin   measure Rminmin = expected(Pmaxmin - 0.25)""")
    assert "is negative in some states, which PRISM refuses" in run("export", "m.sam", "-o", "m.sm").err
    text = (tmp_path / "m.sm").read_text() + (tmp_path / "m.props").read_text()
    assert all(text.count(word) == text.count(f"{word}_") > 0 for word in ("minmax", "Pmaxmin", "maxmax", "Rminmin"))
    assert "negative" not in run("export", "m.sam", "--measure", "m = expected(Pmaxmin)", "-o", "m.sm").err
