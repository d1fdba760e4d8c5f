"""Block diagrams against state models, enumeration, and mpmath."""

import json
import math
import os
from fractions import Fraction
from itertools import combinations, pairwise, product
from pathlib import Path
from random import Random

import mpmath
import pytest
import sympy
from mpmath import exp, mpf

import statemodel
from statemodel.engines.rbd.repair import MarkovItem
from statemodel.model.queries import Reward

from support.exact import assert_close
from support.queries import UNUSED_QUERIES

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "16")))
FIRST_FAILURE = ["reliability(S, t)", "unreliability(S, t)", "density(S, t)", "hazard(S, t)"]
FIRST_FAILURE += ["mttf(S)", "life_stddev(S)", "life(S, 0.9)", "life(S, 1e-3)"]
OVER_TIME = ["availability(S, t)", "unavailability(S, t)", "failure_frequency(S, t)", "time_in(S, t)"]
OVER_TIME += ["mean_availability(S, t)", "mean_unavailability(S, t)"]
LONG_RUN = ["availability(S)", "unavailability(S)", "failure_frequency(S)", "mut(S)", "mdt(S)", "mtbf(S)"]
PAIR = """param lam = 1e-3 / h  param t_repair = 10 h  param N = 2
component failed : 0..N = 0
event fail rate (N - failed) * lam do failed := failed + 1
event mend when failed > 0 after t_repair do failed := failed - 1
states up : failed < N
"""
TESTED = """time unit day  component up : bool = true
event fail when up rate 2.4e-3 do up := false  event test every 0.7 do up := true
"""


def solved(text, functions, times=None):
    return statemodel.loads(text).solve(times, measures=[f"m{n} = {each}" for n, each in enumerate(functions)])


def assert_agree(blocks, states, functions, times):
    found, truths = solved(blocks, functions, times), solved(states, functions, times)
    for name, function in zip(truths, functions, strict=True):
        assert found[name].value == pytest.approx(truths[name].value, rel=2e-9, abs=1e-250), (function, found[name])
        assert found[name].value == pytest.approx(
            truths[name].value, rel=1e-15, abs=found[name].error + truths[name].error
        )


def random_structure(random, names, depth):
    """A block over shared elements, and the same as a condition in the language and in Python."""
    if not depth or random.random() < 0.15:
        return (name := random.choice(names)), name
    members = [random_structure(random, names, depth - 1) for _ in range(random.randint(2, 4))]
    blocks, conditions = ", ".join(each[0] for each in members), [each[1] for each in members]
    kind = random.choice(["series", "parallel", "k_of_n", "network"])
    if kind == "network":
        nodes = ["in", "x", "y", "out"]
        pairs = [("in", "x"), ("x", "y"), ("y", "out"), *random.sample(list(combinations(nodes, 2)), 3)]
        random.shuffle(pairs)
        links = [(pair, random.choice([*members, (name := random.choice(names), name)])) for pair in pairs]

        def joined(*path):
            steps = ([c for pair, (_, c) in links if set(pair) == {a, b}] for a, b in pairwise(path))
            return " and ".join(f"({' or '.join(each) or '1 < 0'})" for each in steps)

        paths = [joined("in", *inner, "out") for inner in ("", "x", "y", "xy", "yx")]
        written = ", ".join(f'link("{a}", "{b}", {block})' for (a, b), (block, _) in links)
        return f'network("in", "out", {written})', f"({' or '.join(paths)})"
    k = {"series": len(members), "parallel": 1}.get(kind) or random.randint(1, len(members))
    condition = " or ".join(" and ".join(each) for each in combinations(conditions, k))
    return f"{kind}({f'{k}, ' * (kind == 'k_of_n')}{blocks})", f"({condition})"


def random_system(seed, is_repaired):
    random, names = Random(seed), list("abcdef")
    block, condition = random_structure(random, names, 2)
    blocks, states = [f"block S = {block}"], [f"states S : {condition}"]
    for name in names:
        rate, repair = f"{random.randint(1, 9)}e-{random.randint(2, 7)}", random.choice([1, 8, 100])
        life = f"exponential({rate})"
        blocks.append(f"block {name} = " + (f"repairable({life}, {repair})" if is_repaired else life))
        states.append(f"component {name} : bool = true  event fail_{name} when {name} rate {rate} do {name} := false")
        states += [f"event mend_{name} when not {name} after {repair} do {name} := true"] * is_repaired
    return "\n".join(blocks), "\n".join(states)


@pytest.mark.parametrize("seed", SEEDS)
def test_without_repair_a_diagram_agrees_with_its_state_model(seed):
    assert_agree(*random_system(seed, False), FIRST_FAILURE + OVER_TIME, [0, 1e-6, 30, 1e4, 2e6])


@pytest.mark.parametrize("seed", SEEDS)
def test_with_repair_a_diagram_agrees_with_its_state_model(seed):
    assert_agree(*random_system(seed, True), OVER_TIME + LONG_RUN, [0, 1e-6, 30, 1e6])


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_cuts_paths_and_importance_by_enumeration(run, seed):
    random, names = Random(seed), list("abcdefg")
    block, condition = random_structure(random, names, 2)
    chances = {name: Fraction(random.randint(1, 99), 100) for name in names}
    text = "".join(f"block {name} = constant({p})\n" for name, p in chances.items())
    Path("m.sam").write_text(text + f"block S = parallel({block}, series(a, b, c, d, e, f, g))")
    found = json.loads(run("check", "m.sam", "--block", "S", "--format", "json").out)["blocks"][0]
    subsets = [frozenset(each) for size in range(8) for each in combinations(names, size)]
    paths = {each for each in subsets if eval(condition, {name: name in each for name in names})}
    for key, family in (("path", paths), ("cut", {each for each in subsets if frozenset(names) - each not in paths})):
        minimal = {each for each in family if not any(other < each for other in family)}
        listed = found[f"minimal_{key}s"]
        assert (set(map(frozenset, listed)), found[f"{key}_count"]) == (minimal, len(listed))
        assert list(map(len, listed)) == sorted(map(len, minimal))
    for line in found["importance"]:
        name = line["element"]
        deciding = (each for each in paths if name in each and each - {name} not in paths)
        truth = sum(math.prod(p if n in each else 1 - p for n, p in chances.items() if n != name) for each in deciding)
        assert line["birnbaum"] == pytest.approx(float(truth), rel=1e-12, abs=0)
    ranked = [line["birnbaum"] for line in found["importance"]]
    assert ranked == pytest.approx(sorted(ranked, reverse=True), rel=1e-9) and len(ranked) == 7


def exact_law(name, a, b=None):
    """The probabilities of lasting and of having failed, and the density."""
    a, b, normal = mpf(a), b and mpf(b), mpmath.ncdf
    if name == "weibull":
        return lambda t: (
            exp(-((t / b) ** a)),
            -mpmath.expm1(-((t / b) ** a)),
            a / b * (t / b) ** (a - 1) * exp(-((t / b) ** a)),
        )
    if name in ("gamma", "erlang"):
        b = b / a if name == "erlang" else b
        parts = lambda t: (mpmath.gammainc(a, *ends, regularized=True) for ends in ((t / b, mpmath.inf), (0, t / b)))  # noqa: E731
        return lambda t: (*parts(t), (t / b) ** (a - 1) * exp(-t / b) / mpmath.gamma(a) / b)
    if name == "lognormal":
        s = mpmath.sqrt(mpmath.log(1 + (b / a) ** 2))
        return lambda t: (normal(-(z := mpmath.log(t / a) / s + s / 2)), normal(z), mpmath.npdf(z) / s / t)
    if name == "normal":
        kept = normal(a / b)
        return lambda t: (
            normal((a - t) / b) / kept,
            (normal((t - a) / b) - normal(-a / b)) / kept,
            mpmath.npdf(t, a, b) / kept,
        )

    def inverse_gaussian(t):
        u, v = ((t / a + sign) / b / mpmath.sqrt(t / a) for sign in (-1, 1))
        second = exp(2 / b**2) * normal(-v)
        return normal(-u) - second, normal(u) + second, mpmath.npdf(u) / b / t / mpmath.sqrt(t / a)

    return inverse_gaussian


LAWS = [("weibull", "0.3", "1000"), ("weibull", "8", "1000"), ("gamma", "0.4", "3000"), ("gamma", "250.5", "4")]
LAWS += [("erlang", "3", "900"), ("lognormal", "1000", "30"), ("lognormal", "1000", "9000"), ("normal", "1000", "20")]
LAWS += [("normal", "1000", "2000"), ("dn", "1000", "1"), ("dn", "1000", "0.05"), ("dn", "1000", "6")]


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_a_law_keeps_its_digits_in_both_tails(law):
    truth = exact_law(*law)
    with mpmath.workdps(340):
        for time in ["1e-9", "0.01", "40", "700", "999", "1100", "1600", "2e4", "1e5"]:
            up, down, density = truth(mpf(time))
            result = solved(f"block S = {law[0]}({law[1]}, {law[2]})", FIRST_FAILURE[:4], [time])
            for measure, value in zip(result.values(), (up, down, density, density / up), strict=True):
                assert_close(measure, value, 1e-9, 0)


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_moments_and_quantiles_of_a_redundant_pair(law):
    truth = exact_law(*law)
    result = solved(f"block S = parallel(copies(2, {law[0]}({law[1]}, {law[2]})))", FIRST_FAILURE[4:])
    with mpmath.workdps(20):
        edges = [0, 1e-3, 1, 100, 500, 800, 900, 950, 1000, 1050, 1100, 1300, 2000, *(5 * 10**n for n in range(3, 17))]
        survival = lambda t: (lambda up, down, _: up * (1 + down))(*truth(t))  # noqa: E731
        mean, square = (mpmath.quad(lambda t, k=k: k * t ** (k - 1) * survival(t), edges) for k in (1, 2))
        assert result["m0"].value == pytest.approx(float(mean), rel=1e-12)
        assert result["m1"].value == pytest.approx(float(mpmath.sqrt(square - mean**2)), rel=1e-11)
        assert [float(survival(mpf(result[name].value))) for name in ("m2", "m3")] == pytest.approx(
            [0.9, 1e-3], rel=1e-9
        )


@pytest.mark.parametrize("seed", SEEDS[:6])
def test_a_standby_of_exponential_groups_agrees_with_its_state_model(seed):
    random = Random(seed)
    rates = [f"{random.randint(1, 9)}e-{random.randint(2, 5)}" for _ in range(random.randint(2, 4))]
    pair = rates.pop()
    blocks = (
        f"block S = standby({', '.join(f'exponential({r})' for r in rates)}, parallel(copies(2, exponential({pair}))))"
    )
    states = f"""param rates = [{", ".join(rates)}, 2 * {pair}, {pair}]  component x : 0..{len(rates) + 2} = 0
        states S : x < {len(rates) + 2}  event fail when S rate rates[x + 1] do x := x + 1"""
    assert_agree(blocks, states, FIRST_FAILURE[:3] + FIRST_FAILURE[4:], [0, 1e-4, 300, 1e4, 3e5])


@pytest.mark.parametrize(
    ("members", "law"),
    [
        ("copies(5, dn(200, 1))", ("dn", 1000, mpmath.sqrt(mpf(1) / 5))),
        ("normal(700, 3), normal(300, 4)", ("normal", 1000, 5)),
        ("series(gamma(0.2, 500), constant(1)), gamma(0.3, 500), weibull(1, 500)", ("gamma", 1.5, 500)),
    ],
)
def test_a_standby_of_laws_whose_sum_is_known(members, law):
    times = [3, 200, 960, 1003, 1100, 9000]
    result = solved(f"block S = standby({members})", FIRST_FAILURE[:3], times)
    with mpmath.workdps(60):
        for n, time in enumerate(times):
            for measure, truth in zip(result.values(), exact_law(*law)(mpf(time)), strict=True):
                assert_close(measure, truth, 1e-9, n)


def test_a_standby_with_a_fallible_switch_and_a_fixed_delay():
    text = "block S = standby(exponential(1e-3), series(constant(0.9), exponential(1e-3)), fixed(100))"
    result = solved(text, ["reliability(S, t)", "mttf(S)", "mttf(series(S, exponential(1e-3)))"], [99, 600])
    assert result["m0"].value[0] == 1
    assert_close(result["m0"], exp(-0.5) * (1 + mpf(9) / 20), 1e-12, 1)
    assert_close(result["m1"], 2000, 1e-12)
    assert_close(result["m2"], 1000 * (1 - exp(-mpf(1) / 10) * mpf(1) / 2 * mpf(55) / 100), 1e-12)


def test_just_after_a_fixed_delay():
    text = """block S = standby(fixed(1000), weibull(3, 10))
        block late = standby(fixed(0.1), series(constant(0.5), fixed(0.2)))"""
    result = solved(text, ["density(S, 1000.001)", "reliability(late, 0.3)"])
    assert_close(result["m0"], exact_law("weibull", 3, 10)(mpf("0.001"))[2], 1e-12)
    assert result["m1"].value == 0


def test_a_narrow_normal_life_has_a_mean():
    result = solved("block S = series(normal(1e5, 1), exponential(1e-5))", ["mttf(S)"])
    assert_close(result["m0"], 10**5 * (1 - exp(-1 + mpf("5e-11"))), 1e-11)


@pytest.mark.parametrize(
    ("block", "time"),
    [
        ("parallel(fixed(100), exponential(1e-2))", math.inf),
        ("standby(fixed(100), exponential(1e-2))", math.inf),
        ('series(markov("tested.sam", up), repairable(exponential(1e-3), 5))', math.inf),
        ("k_of_n(2, fixed(10), standby(fixed(5), fixed(25)), weibull(2, 1), constant(0))", 30),
    ],
)
def test_the_time_by_which_a_block_has_surely_failed(run, block, time):
    Path("tested.sam").write_text(TESTED)
    assert solved(f"block S = {block}", ["life(S, 0)"])["m0"].value == time


def test_a_thousand_elements_and_k_of_200():
    text = """let lam = 1e-4  block S = k_of_n(120, exponential(lam * (1 + i / 200)) for i in 1..200)
        block chain = series(parallel(weibull(2, 1e4 + i), exponential(lam)) for i in 1..500)"""
    result = solved(text, ["unreliability(S, 100)", "unreliability(chain, 1e-3)"])
    with mpmath.workdps(40):
        failed = [mpf(1)]
        for up in (exp(-(1 + mpf(i) / 200) / 100) for i in range(1, 201)):
            failed = [a * up + b * (1 - up) for a, b in zip([*failed, 0], [0, *failed], strict=True)]
        assert_close(result["m0"], sum(failed[81:]), 1e-11)
        pairs = (mpmath.expm1(-((mpf("1e-3") / (10**4 + i)) ** 2)) * mpmath.expm1(-mpf("1e-7")) for i in range(1, 501))
        assert_close(result["m1"], 1 - mpmath.fprod(1 - each for each in pairs), 1e-11)


def test_a_grid_of_links_is_self_dual():
    """With n + 1 by n cells' edges at probability 1/2, a crossing has probability exactly 1/2."""
    n, links = 6, []
    for row, column in product(range(n), range(n)):
        name = lambda r, c: "in" if c == 0 else "out" if c == n else f"{r}-{c}"  # noqa: E731
        links.append((name(row, column), name(row, column + 1)))
        links += [(name(row, column), name(row + 1, column))] * (column > 0 and row < n - 1)
    written = ", ".join(f'link("{a}", "{b}", constant(0.5))' for a, b in links)
    assert_close(solved(f'block S = network("in", "out", {written})', ["availability(S)"])["m0"], 0.5, 1e-13)


def test_state_models_as_blocks(run):
    Path("pair.sam").write_text("time unit day\n" + PAIR)
    blocks = """param mend = 4 h  block one = markov("pair.sam", up, t_repair = mend, N = 3)
        block S = series(one, repairable(exponential(1e-5), 20), exponential(0))"""
    states = PAIR.replace("10 h", "4 h").replace("N = 2", "N = 3")
    states += """component x : bool = true  event stop when x rate 1e-5 do x := false
        event start when not x after 20 do x := true  states S : up and x"""
    functions = [*FIRST_FAILURE, *OVER_TIME, *LONG_RUN, "operational_availability(S, t)"]
    assert_agree(blocks, states, functions, [0, 3, 1e5])


@pytest.mark.parametrize("use", ["measure T = mttf(S)", "param life = mttf(S)  measure T = life"])
@pytest.mark.parametrize("command", [["solve"], ["sweep", "--vary", "n=9"], ["report", "-o", "out.html"]])
def test_the_limit_on_states_holds_inside_a_block(run, command, use):
    Path("pair.sam").write_text(PAIR)
    Path("outer.sam").write_text(f'param n = 9  block S = markov("pair.sam", up, N = n)  {use}')
    assert run(*command, "outer.sam", "--max-states", 10).status == 0
    refused = run(*command, "outer.sam", "--max-states", 9)
    assert refused.status == 1 and "more than 9 states" in refused.err
    with pytest.raises(statemodel.ModelError, match="more than 9 states"):
        statemodel.load("outer.sam").solve(max_states=9)


def test_a_percentage_of_a_plain_rate_is_not_passed_into_another_time_unit(run):
    Path("pair.sam").write_text("time unit day\n" + PAIR.replace("1e-3 / h", "0.024"))
    text = 'param x = {}  block S = markov("pair.sam", failed = 0, lam = x * {})'
    with pytest.raises(statemodel.ModelError, match="has no unit"):
        solved(text.format("1e-3", "50 %"), ["mttf(S)"])
    assert_close(solved(text.format("1e-3 / h", "50 %"), ["mttf(S)"])["m0"], 1000, 1e-12)
    assert_close(solved(text.format("1e-3", "100 %"), ["mttf(S)"])["m0"], 12000, 1e-12)


def test_an_integral_does_not_search_for_the_instants_of_a_calendar(run, monkeypatch):
    Path("tested.sam").write_text(TESTED)
    rounds, sample = [], MarkovItem.sample
    monkeypatch.setattr(MarkovItem, "sample", lambda *arguments: rounds.append(1) or sample(*arguments))
    result = solved('block S = parallel(copies(2, markov("tested.sam", up)))', ["mean_unavailability(S, 168)"])
    with mpmath.workdps(40):
        x = mpf("1.68e-3")
        assert_close(result["m0"], 1 - 2 * (1 - exp(-x)) / x + (1 - exp(-2 * x)) / (2 * x), 1e-11)
    assert len(rounds) < 5


def test_a_refusal_that_no_tolerance_would_lift_does_not_blame_it():
    text = "block S = repairable(parallel(copies(2, exponential(1e-3))), 5)"
    assert solved(text, ["availability(S, 10)"])["m0"].reason.startswith("the life of `S` is no single law")


def test_a_repaired_life_that_ages():
    text = "block S = repairable(weibull(2, 100), 10)"
    result, mean = (
        solved(text, ["unavailability(S)", "operational_availability(S, 50)", "unavailability(S, 2000)"]),
        50 * mpmath.sqrt(mpmath.pi),
    )
    assert_close(result["m0"], 10 / (mean + 10), 1e-12)
    assert_close(result["m1"], mean * mpmath.erfc(0.5) / (mean + 10), 1e-12)
    assert_close(result["m2"], 10 / (mean + 10), 1e-3)


def test_channels_that_are_tested_together_are_not_multiplied_out(run):
    Path("tested.sam").write_text(
        "component up : bool = true  event fail when up rate 1e-4 do up := false  event test every 1000 do up := true"
    )
    text = 'block S = parallel(copies(2, markov("tested.sam", up)))'
    result, x = (
        solved(text, ["unavailability(S)", "mean_unavailability(S, 2000)", "unavailability(S, 1000)"]),
        mpf(1) / 10,
    )
    for name in ("m0", "m1"):
        assert_close(result[name], 1 - 2 * (1 - exp(-x)) / x + (1 - exp(-2 * x)) / (2 * x), 1e-11)
    assert result["m2"].value == 0


def test_a_block_sets_a_rate_and_the_studies_see_through_it():
    model = statemodel.loads(
        """param lam = 1e-3  block board = parallel(copies(2, exponential(lam)))  param rate = 1 / mttf(board)
        component up : bool = true  event fail when up rate rate do up := false
        event mend when not up after mttf(exponential(0.1)) do up := true
        measure U = unavailability(up)  measure T = 1 / rate  measure R = reliability(board, 100)"""
    )
    result = model.solve()
    assert_close(result["U"], Fraction(10, 1510), 1e-12)
    assert_close(result["T"], 1500, 1e-12)
    assert [row["T"] for row in model.sweep({"lam": [1e-2, 1e-4]}).rows] == pytest.approx([150, 15000], rel=1e-12)
    slopes = {row["measure"]: row["derivative"] for row in model.sensitivity("lam").rows}
    truths = {"U": 10 * 1.5e6 / 1510**2, "T": -1.5e6, "R": -200 * math.exp(-0.1) * (1 - math.exp(-0.1))}
    assert slopes == pytest.approx(truths, rel=1e-6)
    assert model.seek({"lam": "1e-5..1e-2"}, targets="R >= 0.99").rows[0]["lam"] == pytest.approx(
        -math.log(0.9) / 100, rel=1e-8
    )
    assert model.symbolic()["U"].free_symbols == {sympy.Symbol("rate")}


@pytest.mark.parametrize(
    ("block", "functions"),
    [
        ("k_of_n(2, copies(2, exponential(a)), series(exponential(b), constant(p)))", FIRST_FAILURE[:6] + OVER_TIME),
        ("standby(exponential(a), series(constant(p), erlang(2, 1 / b)), exponential(a))", FIRST_FAILURE[:6]),
        ("parallel(series(x, exponential(b)), series(x, constant(p)), copies(2, exponential(b)))", FIRST_FAILURE[:6]),
        ("parallel(copies(2, repairable(exponential(a), 1 / b)), repairable(x, 7))", OVER_TIME + LONG_RUN),
        (
            "series(repairable(x, 1 / b), repairable(exponential(b), 3))",
            ["life(S, p)", "operational_availability(S, t)"],
        ),
        ("repairable(parallel(x, exponential(b)), 1 / p)", LONG_RUN),
    ],
)
def test_formulas_hold_at_other_values(block, functions):
    model = statemodel.loads(
        f"param a = 1e-3  param b = 0.02  param p = 0.9  block x = exponential(a)  block S = {block}"
    )
    measures, values = [f"m{n} = {each}" for n, each in enumerate(functions)], {"a": "3/700", "b": "1/90", "p": "2/3"}
    formulas, truths = model.symbolic(measures=measures), model.with_parameters(values).solve([50], measures=measures)
    for name, truth in truths.items():
        value = formulas[name].subs({key: sympy.Rational(each) for key, each in (values | {"t": 50}).items()})
        assert float(value.evalf(30)) == pytest.approx(truth.value[0] if truth.times else truth.value, rel=1e-11)


def test_the_formula_of_a_hazard_holds_far_in_the_tail():
    model = statemodel.loads("param lam = 1  block S = parallel(copies(2, exponential(lam)))  measure h = hazard(S, t)")
    lam, t = sympy.symbols("lam t")
    survival = 2 * sympy.exp(-lam * t) - sympy.exp(-2 * lam * t)
    assert sympy.simplify(model.symbolic()["h"] + survival.diff(t) / survival) == 0


@pytest.mark.parametrize("dead", ["constant(0)", "k_of_n(2, copies(3, constant(0)))", "fixed(5)"])
def test_an_underflow_does_not_hide_that_a_block_has_surely_failed(dead):
    hazard = solved(f"block S = series({dead}, exponential(1))", ["hazard(S, 1e5)"])["m0"]
    assert hazard.value is None and "surely failed" in hazard.reason


@pytest.mark.parametrize("form", ["svg", "dot"])
def test_the_drawing_has_each_group_s_value(run, form):
    Path("m.sam").write_text(
        """model "<$a$ & \\n>"  block a = constant(0.9)  block pair = parallel(constant(0.8), constant(0.7))
        block net = network("in", "out", link("in", "x", pair), link("x", "out", constant(0.5)))
        block S = series(k_of_n(2, copies(50, a)), net)"""
    )
    assert run("graph", "m.sam", "-o", f"m.{form}")[::2] == (0, "")
    text = Path(f"m.{form}").read_text(encoding="utf-8")
    assert [each for each in ("R = 0.9400", "R = 0.4700", "48 more", "2/50", "&amp;") if each not in text] == []


@pytest.mark.parametrize("command", ["states", "transitions", "equations"])
def test_a_diagram_has_no_states(run, command):
    Path("m.sam").write_text("block S = parallel(copies(2, exponential(1e-3)))")
    status, _, err = run(command, "m.sam")
    assert status == 1 and "is a block diagram" in err


def test_one_top_block_gets_standard_measures():
    result = statemodel.loads("block a = exponential(1e-3)  block S = standby(copies(4, a))").solve([1000])
    assert (result["mttf"].value, result["life_stddev"].value) == (4000, 2000)
    assert_close(result["reliability"], exp(-1) * 8 / 3, 1e-12, 0)


def test_sets_too_large_to_list_are_only_counted(run):
    Path("m.sam").write_text("block b = series(copies(1000, series(copies(1000, exponential(1e-9)))))")
    assert "1 minimal path, too large to list" in run("check", "m.sam").out
    diagram = statemodel.load("m.sam").diagram("b")
    assert len(diagram.cuts(5)) == 5
    with pytest.raises(statemodel.ModelError, match="too intricate"):
        diagram.paths(1)


def test_the_ends_of_a_network_may_be_numbers():
    text = "param N = 3  block S = network(0, N, link(i - 1, i, constant(0.9)) for i in 1..N)"
    assert_close(solved(text, ["availability(S)"])["m0"], 0.9**3, 1e-13)


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ("lognormal(10, 5)", 10),
        ("fixed(3)", 3),
        ("uniform(0, 8)", 4),
        ("weibull(0.5, 7)", 14),
        ("exponential(4)", 0.25),
    ],
)
def test_a_law_as_the_time_of_a_repair(law, mean):
    found = solved(f"block S = repairable(exponential(1e-3), {law})", ["unavailability(S)", "mdt(S)", "mttf(S)"])
    assert [each.value for each in found.values()] == pytest.approx([mean / (1000 + mean), mean, 1000], rel=1e-12)


def test_the_law_of_a_repair_shows_over_time_and_its_mean_in_formulas():
    model = statemodel.loads("param T = 10  block S = repairable(exponential(0.01), fixed(T))")
    found = model.solve(measures="A = availability(S, 15)")["A"]
    assert abs(found.value - (exp(-0.15) + 0.05 * exp(-0.05))) <= found.error < 1e-3
    assert sympy.simplify(model.symbolic(measures="U = unavailability(S)")["U"] - sympy.sympify("T / (T + 100)")) == 0


def test_uniform_lives_with_fixed_repairs_are_independent():
    (found,) = solved(
        "block S = parallel(copies(2, repairable(uniform(100, 900), fixed(8))))", ["unavailability(S)"]
    ).values()
    assert_close(found, Fraction(8, 508) ** 2, 1e-12)


def test_uniform_lives():
    functions = ["reliability(S, 2)", "unreliability(S, 2.000000000001)", "hazard(S, 5)", "mttf(S)", "life(S, 0.25)"]
    found = solved("block S = series(copies(2, uniform(2, 6)))", functions)
    assert [each.value for each in found.values()] == pytest.approx([1, 5e-13, 2, 10 / 3, 4], rel=1e-11, abs=0)


def test_huge_nested_copies_are_counted_or_given_up(run, tmp_path):
    (tmp_path / "m.sam").write_text("block a = parallel(copies(7000, series(copies(1000, exponential(1e-9)))))")
    assert "its cuts are too many to count" in run("check", "m.sam").out
    (tmp_path / "m.sam").write_text("block a = k_of_n(2500, copies(5000, exponential(1e-9)))")
    assert "grows past" in run("solve", "m.sam").err


@pytest.mark.parametrize("case", [each for each in UNUSED_QUERIES if each.query.reward is not Reward.VALUE], ids=str)
def test_a_new_measure_is_answered_or_refused(monkeypatch, case):
    text = "param lam = 0.5  block S = repairable(exponential(lam), 1 / 3)  measure m = "
    model = statemodel.loads(text + case.installed(monkeypatch, "S"))
    found = model.solve([2])["m"]
    if case.query.reward is Reward.EXITS:
        assert "describe it as a state model" in found.reason
        return
    assert found.value[0] == pytest.approx(case.truth(0.5, 3, 2), rel=1e-12)
    assert float(model.symbolic()["m"].subs({"lam": 0.2, "t": 2})) == pytest.approx(case.truth(0.2, 3, 2), rel=1e-12)


@pytest.mark.parametrize("block", ['markov("worn.sam", up)', "repairable(weibull(1.7, 100), 10)"])
@pytest.mark.parametrize("use", ["measure U = {}", "param down = {}  measure U = down"])
def test_the_number_of_phases_holds_inside_a_block(run, block, use):
    Path("worn.sam").write_text(
        """component up : bool = true  event fail when up after weibull(1.7, 100) do up := false
        event mend when not up after 10 do up := true  measure U = unavailability(up, 30)"""
    )
    Path("outer.sam").write_text(f"block S = {block}  " + use.format("unavailability(S, 30)"))
    usual, finer = (statemodel.load("worn.sam", phases=each).solve()["U"].value for each in (1, 200))
    found = json.loads(run("solve", "outer.sam", "--phases", 200, "--format", "json").out)["measures"]["U"]["value"]
    assert found == pytest.approx(finer, rel=1e-12)
    assert found != pytest.approx(usual, rel=1e-11)
