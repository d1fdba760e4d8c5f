"""Formulas against closed forms, and against numbers at other parameter values than those they were checked at."""

import json
import os
import re
import shutil
import subprocess
from fractions import Fraction
from pathlib import Path
from random import Random

import pytest
import sympy

import statemodel
from statemodel.engines.symbolic import time_limit
from statemodel.engines.symbolic.chain import SymbolicChain

from support.exact import random_rates
from support.queries import REPAIRED_UNIT, UNUSED_QUERIES

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "30")))
lam, mu, t = sympy.symbols("lam mu t")

PAIR = """
param lam = 1e-3   param mu = 0.1
component failed : 0..2 = 0
event fail rate (2 - failed) * lam do failed := failed + 1
event mend when failed > 0 rate mu do failed := failed - 1
states up : failed < 2
"""
AWKWARD = """
model "Надійність & 100% \\input{x} $y_1$ λ 日"
param E = 1 "a_b ^ ~ # [x]"   param I = 2   param S = 3   param gamma = 4   param lambda = 5   param lam = 6
param s = 7   param exp = 8   param λ_зб = 9   param об'єкт = 10   param μ2 = [11, 12]
component стан : {справний, зламаний} = справний
event fail when стан = справний rate E + I * S + lambda + lam + s + λ_зб do стан := зламаний
event mend when стан = зламаний rate gamma + об'єкт + μ2[2] + exp do стан := справний
measure def = availability(стан = справний)
measure A_t = availability(стан = справний, t)
"""
CONSTANTS = ["availability(up)", "mttf(up)", "life_stddev(up)", "mut(up)", "mdt(up)", "failure_frequency(up)"]
CONSTANTS += ["expected(x * a - 1)", "frequency(step)"]
CURVES = ["unavailability(up, t)", "mean_availability(up, t)", "unreliability(up, 2 * t)", "hazard(up, t)"]
CURVES += ["operational_availability(up, t)", "accumulated(x * b, t)", "failure_frequency(up, t)"]


def formula(expression, model=PAIR, **options):
    return statemodel.loads(model).symbolic(measures=f"v = {expression}", **options)["v"]


def assert_equal(found, truth):
    assert sympy.simplify(found - truth) == 0


def random_model(seed, size, forward_only=False):
    random = Random(seed)
    edges = [(i, j) for i, j in random_rates(random, size, seed % 2 == 1) if i < j or not forward_only]
    rates = ["a", "2 * a", "b", "a * c", "b * (1 - c)", "1 / d", "3", "twice"]
    rules = " ".join(f"when x = {i} rate {random.choice(rates)} do x := {j}" for i, j in edges)
    inside = {0, *random.sample(range(1, size), random.randrange(size - 1))}
    text = "param a = 0.7 param b = 1.9 param c = 0.3 param d = 2.3 param twice = 2 * b "
    point = {name: Fraction(random.randint(101, 997), 1009) for name in "abcd"}
    return statemodel.loads(
        f"{text} component x : 0..{size - 1} = 0 event step {{ {rules} }} states up : x in {inside}"
    ), point


def value_at(expression, point):
    expression = expression.subs({sympy.Symbol(name): sympy.Rational(value) for name, value in point.items()})
    return complex(expression.evalf(40)).real


def assert_agree(model, point, expressions, **options):
    measures = [f"m{number} = {expression}" for number, expression in enumerate(expressions)]
    formulas, numbers = (
        model.symbolic(measures=measures, **options),
        model.with_parameters(point).solve([1.5], measures=measures),
    )
    for name, numeric in numbers.items():
        value = numeric.value[0] if numeric.times else numeric.value
        if value is None:
            with pytest.raises(statemodel.ModelError):
                formulas[name]
        else:
            assert value_at(formulas[name], point | {"t": Fraction(3, 2)}) == pytest.approx(value, rel=1e-10, abs=1e-30)


@pytest.mark.parametrize("seed", SEEDS)
def test_long_run_formulas_agree_with_numbers_on_random_models(seed):
    assert_agree(*random_model(seed, 3 + seed % 5), CONSTANTS)


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_curves_agree_with_numbers_on_random_models(seed):
    """Three states give at most a quadratic, and any number of them without repair gives linear factors."""
    assert_agree(*(random_model(seed, 3) if seed % 3 else random_model(seed, 6, forward_only=True)), CURVES)


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_numeric_exponents_agree_with_numbers_on_random_models(seed):
    assert_agree(random_model(seed, 7)[0], {}, CURVES, keep=[])


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("unavailability(up)", 2 * lam**2 / (2 * lam**2 + 2 * lam * mu + mu**2)),
        ("mttf(up)", (3 * lam + mu) / (2 * lam**2)),
        ("mdt(up) * mu", 1),
        ("hazard(failed = 0, t)", 2 * lam),
        ("life(failed = 0, 0.5)", sympy.log(2) / (2 * lam)),
        ("reliability(failed = 0, 1 day)", sympy.exp(-48 * lam)),
    ],
)
def test_known_forms(expression, truth):
    assert_equal(formula(expression), truth)


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("unavailability(up)", 2 * lam**2 / mu**2),
        ("availability(up)", 1 - 2 * lam**2 / mu**2),
        ("mttf(up)", mu / (2 * lam**2)),
        ("unreliability(up, t)", 2 * lam**2 * (mu * t - 1 + sympy.exp(-mu * t)) / mu**2),
    ],
)
def test_leading_terms(expression, truth):
    assert_equal(formula(expression, approximate="lam"), truth)


def test_the_error_of_a_leading_term(run):
    Path("m.sam").write_text(PAIR + "measure A = availability(up)")
    found = json.loads(run("solve", "m.sam", "--approximate", "lam", "--format", "json").out)["measures"]["A"]
    assert found["approximation"]["relative_error"] == pytest.approx(0.0202, rel=1e-9)


def test_exact_fractions():
    assert formula("unavailability(up)", exact=True) == sympy.Rational(1, 5101)
    assert formula("mttf(true)", exact=True) == sympy.oo


def test_a_derived_parameter_is_expanded_unless_it_is_kept():
    model = PAIR.replace("mu = 0.1", "mu = 1 / mttr param mttr = 10 h")
    assert formula("mdt(up)", model) == sympy.Symbol("mttr")
    assert formula("mdt(up)", model, keep=["mu"]) == 1 / mu


def test_a_parameter_that_shapes_the_graph_keeps_its_value():
    model = PAIR.replace("0..2", "0..N") + "param half = 1 param N = 2 * half"
    assert formula("mttf(failed < N) * half", model).free_symbols == {lam, mu}
    with pytest.raises(statemodel.ModelError, match="shapes the graph"):
        formula("mttf(up)", model, keep="half")


def test_a_value_that_switches_a_rule_off_is_no_symbol(run):
    status, out, err = run("solve", "duplex", "--symbolic", "--set", "coverage=1", "--format", "json")
    assert (status, json.loads(out)["symbols"]) == (0, ["lam", "t_repair"])
    assert "`coverage` keeps its value" in err


def test_rates_that_are_not_rational_in_the_parameters():
    model = PAIR.replace("rate mu", "rate sqrt(2) * exp(-mu)")
    assert_equal(formula("mdt(up)", model), sympy.exp(mu) / sympy.sqrt(2))


def test_a_cubic_gives_the_laplace_transform(run):
    Path("m.sam").write_text(PAIR.replace("2", "3") + "measure R = reliability(up, t)")
    found = json.loads(run("solve", "m.sam", "--symbolic", "--format", "json").out)["measures"]["R"]
    assert (found["expression"], found["laplace"]["variable"]) == (None, "s")
    assert_equal(
        sympy.sympify(found["laplace"]["expression"]).subs("s", 0), (11 * lam**2 + 4 * lam * mu + mu**2) / (6 * lam**3)
    )
    assert "Laplace transform" in run("solve", "m.sam", "--symbolic").out


def test_equal_values_of_different_symbols_are_checked_as_a_limit(run):
    Path("m.sam").write_text("""
        param a = 1 param b = 1 component x : 0..2 = 0
        event e { when x = 0 rate a do x := 1 when x = 1 rate b do x := 2 }  measure R = reliability(x < 2, t)
    """)
    assert "only as a limit" in run("solve", "m.sam", "--symbolic").out


def test_a_formula_that_disagrees_with_the_numbers_is_not_shown(monkeypatch):
    right = SymbolicChain.life_moment
    monkeypatch.setattr(SymbolicChain, "life_moment", lambda *given: right(*given) + given[0].field.one)
    with pytest.raises(statemodel.ModelError, match="does not agree"):
        formula("mttf(up)")


def test_equivalent_states_are_lumped():
    model = """
        param lam = 1e-3 param mu = 1 component ok[8] : bool = true
        event fail[i in 1..8] when ok[i] rate lam do ok[i] := false
        event mend[i in 1..8] when not ok[i] rate mu do ok[i] := true
    """
    assert formula("unavailability(any(ok))", model, max_terms=50) == lam**8 / (lam + mu) ** 8


@pytest.mark.parametrize(("option", "limit"), [("--max-terms", 3000), ("--max-seconds", 2)])
def test_past_the_budget_it_stops_and_keeps_the_other_formulas(run, option, limit):
    Path("m.sam").write_text(f"""
        param lam = {[(i + 1) / 100 for i in range(6)]} param mu = {list(range(1, 7))} component ok[6] : bool = true
        event fail[i in 1..6] when ok[i] rate lam[i] do ok[i] := false
        event mend[i in 1..6] when not ok[i]
          rate mu[i] / count(not v for v in ok)^2 * (if ok[1] then 1 else 2) do ok[i] := true
        measure T = mttf(all(ok))   measure U = unavailability(any(ok))
    """)
    unlimited = ["--max-terms", 10**9] * (option == "--max-seconds")
    status, out, err = run("solve", "m.sam", "--symbolic", option, limit, *unlimited)
    assert status == 1
    assert "T = 1/(lam_1 + lam_2" in out
    assert option in err
    assert "--keep lam fixes mu" in err


def test_awkward_names_are_plain_symbols(run):
    Path("m.sam").write_text(AWKWARD, encoding="utf-8")
    answer = json.loads(run("solve", "m.sam", "--symbolic", "--format", "json").out)
    symbols = {name: sympy.Symbol(name) for name in answer["symbols"]}
    found = sympy.sympify(answer["measures"]["def"]["expression"], locals=symbols)
    assert found.subs(dict.fromkeys(symbols.values(), 1)) == sympy.Rational(4, 10)


def test_the_python_module_gives_the_numbers(run):
    Path("m.sam").write_text(AWKWARD, encoding="utf-8")
    Path("pair.sam").write_text(PAIR + "measure F = unreliability(up, t)")
    module = {}
    exec(run("solve", "m.sam", "--symbolic", "--format", "python").out, module)
    assert (module["def_"](), module["A_t"](100, lambda_=6)) == (pytest.approx(34 / 68), pytest.approx(34 / 69))
    exec(run("solve", "pair.sam", "--symbolic", "--format", "python").out, module)
    assert module["F"](1e-12, lam=1e-9) == pytest.approx(1e-42, rel=1e-12, abs=0)


def test_the_equations_are_those_of_the_generator(run):
    out = run("equations", "hardware_software").out.replace("\n    ", " ")
    model = statemodel.load("hardware_software")
    point = model.parameters | {f"P{number}": 1 / (number + 2) for number in range(14)}
    changes = [line.partition(" = ")[2] for line in out.splitlines() if line.startswith("dP")]
    truth = [1 / (number + 2) for number in range(14)] @ model.graph().generator
    assert [eval(change, point) for change in changes] == pytest.approx(truth, rel=1e-12, abs=0)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, with the Cyrillic fonts")
@pytest.mark.parametrize("model", ["m.sam", "duplex", "hardware_software"])
@pytest.mark.parametrize("command", [["equations"], ["solve", "--symbolic"], ["solve", "--keep", "none"]])
def test_latex_compiles(run, model, command):
    Path("m.sam").write_text(AWKWARD, encoding="utf-8")
    assert run(*command, model, "-o", "out.tex").status == 0
    typeset = subprocess.run(["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "out.tex"], capture_output=True)
    assert typeset.returncode == 0, typeset.stdout.decode(errors="replace")[-1500:]


def test_an_erlang_law_is_derived_in_the_child_process_too(monkeypatch):
    monkeypatch.setattr(time_limit, "TERMS_IN_PROCESS", 0)
    model = PAIR.replace("rate mu", "after erlang(2, 1 / mu)")
    stays = (2 * mu / (2 * mu + lam)) ** 2
    assert_equal(formula("mttf(up)", model), 1 / (2 * lam * (1 - stays)) + 1 / lam)


def test_a_value_that_exists_only_because_a_rate_is_zero_has_no_formula():
    model = "param lam = 0   block S = series(exponential(lam), repairable(exponential(1), 2))"
    formulas = statemodel.loads(model).symbolic(measures=["cycle = mtbf(S)", "life = mttf(S)"])
    assert_equal(formulas["life"], 1 / (lam + 1))
    with pytest.raises(statemodel.ModelError, match="only at special values"):
        formulas["cycle"]


@pytest.mark.parametrize("scale", ["1e-10", "3e-30"])
def test_factors_with_long_coefficients(run, scale):
    Path("m.sam").write_text(f"""
        param a = 2e-10
        block S = series(exponential(a), parallel(copies(2, exponential({scale}))))
        measure T = mttf(S)
    """)
    found = json.loads(run("solve", "m.sam", "--symbolic", "--format", "json").out)["measures"]["T"]["expression"]
    a, b = 7e-10, float(scale)
    assert eval(found, {"a": a}) == pytest.approx(2 / (a + b) - 1 / (a + 2 * b), rel=1e-12)


DRAWN = """
param a = 0.7  param b = 1.9  param c = 0.3
component x : 0..4 = 4
event draw when x = 4 immediately with c do x := 0  with c / 2 do x := 2  else do x := 1
event step { when x = 0 rate a do x := 1  when x = 1 rate b do x := 2  when x = 1 rate a * c do x := BACK }
event mend when x = 2 and BACK = 0 rate b do x := 1
states up : x < 2
"""


@pytest.mark.parametrize("back", ["0", "3"], ids=["one closed class", "two"])
def test_a_random_start_has_formulas(back):
    passages = ["probability_before(x = 2, x = 0)", "probability_before(x = 2, x = 0, t)"]
    passages += ["accumulated_to_failure(x + 1, up)", "density(up, t)", "probability(x = 2)"]
    point = {"a": Fraction(2, 7), "b": Fraction(5, 11), "c": Fraction(3, 5)}
    assert_agree(statemodel.loads(DRAWN.replace("BACK", back)), point, CONSTANTS + CURVES + passages)


def test_the_equations_of_a_random_start_have_its_probabilities(run):
    Path("m.sam").write_text(DRAWN.replace("BACK", "0"))
    starts = re.findall(r"P\d\(0\) = (.*)", run("equations", "m.sam").out)
    assert sorted(eval(each, {"c": 0.2}) for each in starts) == pytest.approx([0.1, 0.2, 0.7], rel=1e-12)


@pytest.mark.parametrize(
    ("name", "words"), [("safety_function", "calendar rules"), ("rejuvenation", "neither exponential nor `erlang`")]
)
def test_a_model_that_is_no_markov_chain_has_reasons_in_place_of_formulas(run, name, words):
    status, _, err = run("solve", name, "--symbolic")
    assert status == 1
    assert re.search(f"has no formula: no engine can give formulas, because .*{words}", err)


@pytest.mark.parametrize("case", UNUSED_QUERIES, ids=str)
def test_a_new_measure_has_a_formula(monkeypatch, case):
    found = formula(case.installed(monkeypatch), REPAIRED_UNIT)
    assert value_at(found, {"lam": Fraction(1, 5), "mu": 3, "t": 2}) == pytest.approx(case.truth(0.2, 3, 2), rel=1e-12)


def test_the_firings_of_immediate_rules_are_counted():
    """The switch is tried until it works or jams: at the start, and again after each failure."""
    model = statemodel.loads("""
        param a = 0.7  param b = 1.9  param p = 0.5  param q = 0.2
        component x : {trying, working, jammed} = trying
        event try { when x = trying immediately with p do x := working  with q do x := jammed  else do nothing
                    when x = jammed rate b do x := working }
        event fail when x = working rate a do x := trying
    """)
    q = sympy.Symbol("q")
    until_jammed = model.symbolic(measures="n = occurrences_to_failure(try, x != jammed)")["n"]
    assert_equal(until_jammed, 1 / q)
    point = {"a": Fraction(2, 7), "b": Fraction(5, 11), "p": Fraction(1, 5), "q": Fraction(3, 7)}
    assert_agree(model, point, ["frequency(try)", "occurrences(try, t)", "occurrences(try, 0)", "frequency(fail)"])
