"""Reading PRISM models: what they mean, what is refused, and the commands on them."""

import csv
import io
import math
import os
from fractions import Fraction
from pathlib import Path
from random import Random

import pytest

import statemodel
from statemodel.diagnostics import faults_in

from support.prism_models import RandomModel, load

SEEDS = int(os.environ.get("STATEMODEL_SEEDS", "12"))
COUNTER = "ctmc module m x : [0..2]; [] x<2 -> 1 : (x'=x+1); endmodule\n"
DUPLEX = """ctmc
const double lam = 1e-3; const double mu; const int N = 2;
module units x : [0..N] init N; [fail] x>0 -> x*lam : (x'=x-1); [fix] x<N -> mu : (x'=x+1); endmodule
label "up" = x>0;
rewards "cost" x<N : 2; [fix] true : 10; endrewards
"""


def rates_of(model, names):
    graph = model.graph()
    states, matrix = [tuple(int(state[name]) for name in names) for state in graph.states], graph.generator.tocoo()
    return {(states[i], states[j]): rate for i, j, rate in zip(*matrix.coords, matrix.data, strict=True) if i != j}


def values(result):
    return [each.value for each in result.values()]


def refusal(folder, model, properties=""):
    with pytest.raises(statemodel.ModelError) as failure:
        load(folder, model, properties).solve(measures=None if properties else "S=? [ true ]")
    (fault,) = faults_in(failure.value)
    return fault.span.line, fault.message


def unavailability(lam, mu):
    return 2 * lam**2 / (2 * lam**2 + 2 * lam * mu + mu**2)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_models(tmp_path, seed):
    case = RandomModel(Random(seed), top=2 if seed % 12 else 4)  # The larger one takes the compiled path.
    assert rates_of(load(tmp_path, case.text), case.initial) == pytest.approx(case.rates(), rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("22/7", 22 / 7),
        ("12/2/3 - 1 - 1", 0),
        ("2 * 3^2", 18),
        ("pow(-3, 2) + pow(4, 0.5) + 2^-1", 11.5),
        ("round(-1.5) + 10 * round(2.5)", 29),
        ("mod(-1, 3)", 2),
        ("floor(log(8, 2)) + func(ceil, 0.1)", 4),
        ("false ? 1 : true ? 2 : 3", 2),
        ("!1 = 2", True),
        ("1 < 2 = true", True),
        ("true | false & false", True),
        ("true | false <=> false", False),
        ("false => true <=> false", True),
        ("0.1 + 0.2 = 0.3", True),
        ("2 × 1e−1 ≥ 0.2", True),
    ],
)
def test_expressions(tmp_path, text, value):
    assert values(load(tmp_path, COUNTER, text).solve()) == [pytest.approx(value, rel=1e-15)]


def test_a_chain_of_renamings_and_an_initial_block(tmp_path):
    text = """stochastic rate a = 2; rate b = 3; rate c = 5; formula idle = !x;
        module one x : bool; [go] idle -> a : (x'=true); endmodule
        module two = one [x=y, a=b, go=on] endmodule
        module three = two [y=z, b=c] endmodule
        init !x & false=y & (!z) endinit"""
    assert rates_of(load(tmp_path, text), "xyz") == {
        ((0, 0, 0), (1, 0, 0)): 2,
        ((0, 0, 0), (0, 1, 1)): 15,
        ((1, 0, 0), (1, 1, 1)): 15,
        ((0, 1, 1), (1, 1, 1)): 2,
    }


def test_many_modules_on_one_action(tmp_path):
    """Their 3^12 combinations of commands are too many to list."""
    first = "module m0 x0 : [0..2]; [s] x0=0 -> 2 : (x0'=1); [s] x0=1 -> 3 : (x0'=2); [s] x0=2 -> (x0'=0); endmodule"
    copies = "".join(f"module m{n} = m0 [x0=x{n}] endmodule\n" for n in range(1, 12))
    found = rates_of(load(tmp_path, f"ctmc {first} {copies}"), ["x0", "x11"])
    assert found == {((0, 0), (1, 1)): 2**12, ((1, 1), (2, 2)): 3**12, ((2, 2), (0, 0)): 1}


def test_self_loops_earn_rewards_and_are_no_deadlocks(tmp_path):
    text = """ctmc module m x : [0..2];
        [] x=0 -> 1 : (x'=1) + 3 : (x'=2) + 8 : true; [idle] x=1 -> 5 : true; [] x=2 -> 0 : (x'=0); endmodule
        rewards "steps" [] true : 1; endrewards rewards "idle" [idle] true : 2 / x; endrewards"""
    asked = 'S=? [ "deadlock" ]; R=? [ C ]; R=? [ F !"init" ]; R=? [ F x=2 ]; R{"idle"}=? [ S ]; R{2}=? [ C ]'
    assert values(load(tmp_path, text, asked).solve()) == pytest.approx([0.75, 3, 3, math.inf, 2.5, math.inf])


def test_a_tiny_complement_keeps_its_digits(tmp_path):
    result = load(tmp_path, COUNTER, "P=? [ G<40 x=0 ]; P=? [ G[20,40] x=0 ]").solve()
    assert values(result) == pytest.approx([math.exp(-40)] * 2, rel=1e-9, abs=0)


def test_properties_build_on_each_other(tmp_path):
    asked = """const double T; label "first" = x=0;
        "R": P=? [ G<=T "first" ]  // A line may end a property.
        1 - "R"
        "late": P>0.5 [ F<=T x=2 ];"""
    model = load(tmp_path, COUNTER, asked).with_parameters(T=2)
    assert {name: each.value for name, each in model.solve().items()} == {
        "R": pytest.approx(math.exp(-2)),
        "2": pytest.approx(1 - math.exp(-2)),
        "late": True,
    }
    given = model.solve([0, 1], measures=['"R" * 2', "m = mttf(first) + R", "c = P=? [ F=t x=1 ]"])
    assert list(given) == ["1", "m", "c"]
    assert values(given)[:2] == pytest.approx([2 * math.exp(-2), 1 + math.exp(-2)])
    assert given["c"].value == pytest.approx([0, math.exp(-1)])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("system m endsystem", "`system … endsystem` composition is not supported"),
        ("init x<2 endinit", "several initial states"),
        ("dtmc", "a second model type"),
        ("module n y : int; endmodule", "unbounded `int` variable is not supported"),
        ("module n y : clock; endmodule", "`clock` of a timed automaton is not supported"),
        ("module n [] true -> [1,2] : true; endmodule", "interval of rates is not supported"),
        ("module n [] true -> (x'=0); endmodule", "`x` is neither this module's variable nor a global one"),
        ("module n y : [0..1]; [] x=1 -> (y'=y+1); endmodule", "`y` would become 2, outside 0..1"),
        ("module n y : [0..1]; [] true -> (y'=1/2); endmodule", "`y` would become 0.5"),
        ("module n = m [y=z] endmodule", "`n` must rename the variable `x`"),
        ("module n y : [-1..0]; [s] true -> 2*y : true; endmodule module o = n [y=z] endmodule", "rate is negative"),
        ("global g : bool; module n [s] false -> (g'=true); endmodule module o = n [m=m] endmodule", "both change `g`"),
        ("const int K = 5/2;", "`K` is an `int`, but this is 2.5"),
        ("const K; module n y : [0..K]; endmodule", "`K` has no value"),
        ("formula f = mod(x, -3);", "negative divisor is not supported"),
        ("formula f = 1,5;", "decimal comma"),
        ("rewards [go] true : 1; endrewards", "no command has the action `go`"),
        ("/* a remark */", "no `/* … */` comments"),
    ],
)
def test_refused_models(tmp_path, text, words):
    line, message = refusal(tmp_path, COUNTER + text)
    assert line == 2
    assert words in message


def test_a_variable_with_the_name_of_a_constant(tmp_path):
    text = "ctmc const x = 1;\nmodule m x : bool; [s] true -> true; endmodule"
    assert refusal(tmp_path, text) == (2, "`x` is declared twice; the first is on line 1")


@pytest.mark.parametrize("kind", ["dtmc", "mdp", "pta", "ma", ""])
def test_other_model_types(tmp_path, kind):
    line, message = refusal(tmp_path, "// A remark\n" + COUNTER.replace("ctmc", kind))
    assert line == 2
    assert f"(`{kind or 'mdp'}`)" in message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("P=? [ F G x=1 ]", "LTL"),
        ("P=? [ G (F x=1) ]", "LTL"),
        ("P=? [ (F x=1) & (F x=2) ]", "LTL"),
        ("P=? [ x=0 U x=1 U x=2 ]", "LTL"),
        ("P=? [ X x=1 ]", "next operator"),
        ("P=? [ x=0 W x=1 ]", "weak until"),
        ("P=? [ x=0 R x=1 ]", "release"),
        ("S=? [ P>0.5 [ F x=1 ] ]", "nested `P`"),
        ("filter(max, P=? [ F x=1 ])", "`filter`"),
        ("P=? [ F x=1 {x=0} ]", "filter"),
        ('"init" => P>0 [ F x=1 ]', "state formula outside"),
        ("E [ F x=1 ]", "CTL"),
        ("multi(P=? [ F x=1 ])", "multi-objective"),
        ("R=? [ F<=2 x=1 ]", "time bound on `F` in a reward"),
        ('P=? [ F{"c"}<=3 x=1 ]', "bound on a reward"),
        ("P=? [ F<0 x=0 ]", "strict bound that may be 0"),
        ("P=? [ F[2,1] x=0 ]", "ends before it starts"),
        ("P>=99 [ F x=1 ]", "between 0 and 1"),
        ("R=? [ S ]", "no `rewards`"),
        ('S=? [ "x" ]', 'no label `"x"`'),
        ('"": 1', "name is empty"),
    ],
)
def test_refused_properties(tmp_path, text, words):
    line, message = refusal(tmp_path, COUNTER, f"S=? [ x=1 ];\n{text}")
    assert line == 2
    assert words in message


def test_a_file_without_properties(tmp_path):
    with pytest.raises(statemodel.ModelError, match="holds no properties"):
        load(tmp_path, COUNTER, "// None yet")


def test_a_misspelt_renaming_gets_a_warning(tmp_path):
    model = load(tmp_path, DUPLEX + "module more = units [x=y, lamm=mu] endmodule").with_parameters(mu=1)
    assert [each.partition(": ")[2] for each in model.solve().warnings] == ["there is no `lamm` to rename"]


@pytest.fixture
def duplex(run):
    """Runs a command on the duplex, and gives the rows of its CSV."""
    Path("d.sm").write_text(DUPLEX, encoding="utf-8")

    def command(name, *words, properties='"U": S=? [ !"up" ]'):
        Path("d.props").write_text(properties, encoding="utf-8")
        done = run(name, "d.sm", "--properties", "d.props", "--format", "csv", *words)
        assert done.status == 0, done.err
        return list(csv.DictReader(io.StringIO(done.out)))

    return command


def test_inspecting(run, duplex):
    assert "3 states, 4 transitions" in run("check", "d.sm", "--set", "mu=2").out
    assert "2·lam" in run("transitions", "d.sm", "--set", "mu=2").out
    assert "dP2/dt = -mu*P2 + lam*P1" in run("equations", "d.sm", "--set", "mu=2").out
    assert run("graph", "d.sm", "--set", "mu=2", "-o", "d.dot").status == 0
    assert 'n0 -> n1 [label="2·lam"]' in Path("d.dot").read_text(encoding="utf-8")
    assert "names no time unit" in run("states", "d.sm", "--set", "mu=2/h").err


def test_a_label_up_gives_the_standard_measures(tmp_path):
    result = load(tmp_path, DUPLEX).with_parameters(mu=0.5).solve()
    assert result["unavailability"].value == pytest.approx(unavailability(1e-3, 0.5), rel=1e-12)
    assert result["mttf"].value == pytest.approx(0.503 / 2e-6, rel=1e-12)


def test_formulas(tmp_path, run):
    model = load(tmp_path, DUPLEX, 'R=? [ F !"up" ]').with_parameters(mu=0.5)
    assert model.symbolic()["1"].subs({"lam": Fraction(1, 7), "mu": 3}) == 7 * (2 + 10 * 3)
    assert "\nproperty_1 = " in run("solve", "m.sm", "--properties", "m.props", "--set", "mu=1", "--symbolic").out


def test_a_sweep_keeps_clashing_names_apart(run, duplex):
    asked = 'const double T; "mu": S=? [ !"up" ]; "error": P=? [ F<T "up" ]'
    rows = duplex("sweep", "--vary", "mu=0.5,2", "--set", "T=1", properties=asked)
    assert [(row["mu#"], row["error"], row["error#"]) for row in rows] == [("0.5", "1.0", ""), ("2", "1.0", "")]
    assert [float(row["mu"]) for row in rows] == pytest.approx([unavailability(1e-3, mu) for mu in (0.5, 2)], rel=1e-12)
    given = ("d.sm", "--properties", "d.props")
    failing = run("sweep", *given, "--set", "mu=1", "--vary", "T=2,1,0")
    assert "point 3: d.props:1" in failing.err
    assert "see the column `error#`" in failing.err
    unclear = run("seek", *given, "--set", "T=1", "--vary", "mu=1..2", "--target", "mu < 1e-6")
    assert "`mu` names both a constant and a property" in unclear.err


def test_the_other_studies(duplex):
    slopes = {row["parameter"]: float(row["derivative"]) for row in duplex("sensitivity", "--set", "mu=0.5")}
    exact = (unavailability(Fraction(1, 1000), Fraction(1, 2) + step) for step in (Fraction(1, 10**20), 0))
    assert slopes["mu"] == pytest.approx(float(next(exact) - next(exact)) * 1e20, rel=1e-6)
    (drawn,) = duplex("uncertainty", "--draw", "mu=uniform(1, 2)", "--samples", 256)
    assert float(drawn["p50"]) == pytest.approx(unavailability(1e-3, 1.5), abs=float(drawn["p50.error"]))
    (lowest,) = duplex("seek", "--vary", "mu=0.1..10", "--target", "U <= 1e-6")
    assert unavailability(1e-3, float(lowest["mu"])) == pytest.approx(1e-6, rel=1e-6)


def test_simulation(tmp_path):
    model = load(tmp_path, DUPLEX, 'R=? [ F !"up" ]; P=? [ x=2 U<=1 x=1 ]').with_parameters(lam=0.5, mu=1)
    rows = model.simulate(seed=1, confidence=0.999).rows
    for row, truth in zip(rows, [2 * (2 + 10), 1 - math.exp(-1)], strict=True):
        assert row["low"] <= truth <= row["high"] < 1.1 * row["low"]
