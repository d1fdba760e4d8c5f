"""Filters on loops, the model's own functions, and lists of lists."""

import json
import math
import re

import pytest

import statemodel

SERVERS = """
part server(lam = 1) {
  component ok : bool = true
  event fail when ok rate lam do ok := false
  event mend when not ok rate 3 do ok := true
  let cost(k) = if ok then 0 else k * lam
}
use s[3] : server
"""
MATRIX = """
param q = [[0, 1, 2], [3, 0, 0], [4, 0, 0]]
component x : 1..3 = 1
event go[j in 1..3] rate q[x][j] do x := j
measure first = probability(x = 1)
"""


def value(expression, declarations=""):
    return statemodel.loads(f"{declarations}\nmeasure v = {expression}").solve()["v"].value


def refusal(text):
    with pytest.raises(statemodel.ModelError) as caught:
        statemodel.loads(text).solve()
    return str(caught.value)


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("sum(w * d for w in 1..52 for d in 1..7)", 38584),
        ("sum(i for i in 1..10 if mod(i, 2) = 0)", 30),
        ("sum(1 / (i - j) ^ 2 for i in 1..2 for j in 1..2 if i != j)", 2),
        ("sum(j for i in 1..4 if i > 2 for j in 1..i if j > 1 if j < 4)", 10),
        ("min(v for v in [5, 0, 3] if v > 0) + product(i for i in 1..3 if i > 5)", 4),
        ("sum([i * i for i in 1..3 if i != 2])", 10),
        ("reliability(series(constant(p) for p in [0.9, 0, 0.5] if p > 0), 1)", 0.45),
        ("p[2][1] + p[1, 2] + p[2][3]", 10),
        ("sum(p) + max(p[1])", 17),
        ("sum(product(row) for row in p)", 62),
        ("sum(v for row in p for v in row if v > 2)", 12),
        ("sum([[i * j for j in 1..i] for i in 1..3])", 25),
        ("reliability(parallel(series(constant(v / 10) for v in row) for row in p), 1)", 1 - 0.98 * 0.94),
        ("f(2, 3) + f(f(1, 1), 0)", 7 + 2),
        ("decay(1 day)", math.exp(-0.24)),
        ("total(p[2])", 12),
        ("mttf(series(unit(1 / 2 h), unit(1 / 2 h)))", 1),
    ],
)
def test_values(expression, truth):
    declarations = """param p = [[1, 2], [3, 4, 5]]  param lam = 0.01 / h  param x = 100
    let f(x, y) = x * x + y - (if y = 0 then 2 else 0)   let decay(t) = exp(-lam * t)
    let total(items) = sum(v for v in items)   let unit(r) = exponential(r)"""
    assert value(expression, declarations) == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize("count", [3, 11])  # The larger is explored by compiled code.
def test_a_filter_in_an_aggregate_may_depend_on_the_state(count):
    model = f"""component up[{count}] : bool = true
    event fail[i in 1..{count} if up[i]] rate 1 do up[i] := false
    event mend[i in 1..{count} if not up[i]] rate 3 do up[i] := true"""
    assert value(f"expected(sum(i for i in 1..{count} if up[i]))", model) == pytest.approx(0.375 * count * (count + 1))
    assert value(f"expected(product(2 for i in 1..{count} if up[i]))", model) == pytest.approx(1.75**count)
    lowest = f"expected(if any(up) then min(i for i in 1..{count} if up[i]) else 0)"
    assert value(lowest, model) == pytest.approx(sum(i * 0.75 * 0.25 ** (i - 1) for i in range(1, count + 1)))
    assert "no item passes the filter" in refusal(f"{model} measure m = expected(max(i for i in 1..{count} if up[i]))")


@pytest.mark.parametrize("count", [2, 7])
def test_filtered_changes_of_one_component_may_exclude_each_other(count):
    model = f"""component c[{count}] : {{a, b, z}} = a
    event step[i in 1..{count}] when c[i] = z rate 1 do c[i] := a
    event kick[i in 1..{count}] when c[i] = a rate 1 do c[i] := b
    event shock rate 2 do """
    filtered = f"c[i] := b for i in 1..{count} if c[i] = a; c[i] := z for i in 1..{count} if c[i] = b"
    # Each component goes round on its own at the rates 3, 2 and 1.
    assert value("probability(c[1] = z)", model + filtered) == pytest.approx(6 / 11)
    clashing = filtered.replace("if c[i] = b", "if c[i] != z")
    assert "`c` is given two values at once" in refusal(f"{model} {clashing} measure m = probability(c[1] = z)")


def test_a_filter_guards_an_index_that_the_state_gives():
    model = """component n : 0..3 = 0   component seen[2] : bool = false
    event tick when n < 3 rate 1 do n := n + 1; seen[n + k] := true for k in 0..0 if n in 1..2"""
    assert value("probability(all(seen))", model) == 1
    assert "outside 1..2" in refusal(model.replace("1..2", "1..3").replace("+ k", "+ 1"))


def test_filters_and_functions_leave_copies_counted():
    text = f"""{SERVERS} event all_off rate 1 do r.ok := false for r in s if r.ok
    let is_down(r) = not r.ok
    measure down = expected(sum(1 for r in s if is_down(r)))   measure cost = expected(sum(r.cost(10) for r in s))"""
    result = statemodel.loads(text).solve()
    assert result.states == 4
    assert (result["down"].value, result["cost"].value) == pytest.approx((1.2, 12))


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("probability(flags[1])", 0.75),
        ("product(share(r.ok) for r in s)", 0.75**3),
        ("probability(rows[1][3].ok)", 0.75),
    ],
)
def test_a_copy_that_is_singled_out_is_told_apart(expression, truth):
    lets = {
        "flags": "let flags = [r.ok for r in s]",
        "share": "let share(c) = probability(c)",
        "rows": "let rows = [s]",
    }
    declaration = next(text for name, text in lets.items() if name in expression)
    assert value(expression, SERVERS + declaration) == pytest.approx(truth)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("let f(n) = if n < 2 then 1 else n * f(n - 1) measure m = f(3)", "in terms of itself: f -> f"),
        ("let f(n) = g(n) let g(n) = f(n) measure m = f(3)", "f -> g -> f"),
        ("let f(x) = x + 1 h measure m = f(2 / h)", "in the call `f(2 / h)`"),
        ("let f(x) = x + 1 measure m = f(true)", "is a condition, but a number"),
        ("let f(x) = x measure m = f(1, 2)", "write `f(x)`"),
        ("let f(x) = x measure m = f", "needs its arguments"),
        ("let f(x) = x + i measure m = sum(f(1) for i in 1..2)", "`i` is not declared"),
        ("let f(x, y) = x measure m = f(y = 1, x = 2)", "by position"),
        ("let f(x, x) = x", "cannot name this argument"),
        ("let Sum(x) = x", "a function of the language"),
        ("".join(f"let f{n}(x) = abs(f{n + 1}(x)) " for n in range(300)) + "param a = f0(1)", "nested more than 100"),
        ("param p = [[1], 2]", "but not both"),
        ("param p = [[1], [true]]", "cannot be in one list"),
        ("param p = [[1]] measure m = p[1][1][1]", "takes 2 indices"),
        ("param p = [[1], [2, 3]] measure m = p[1][2]", "outside 1..1"),
        ("param p = [[1], [2]] component x[2] : 0..2 = p", "list of lists"),
        ("param p = [[1], [2]] event e[r in p] rate 1 do nothing", "cannot be a row"),
        ("component x : bool = true block b = series(constant(1) for i in 1..2 if x)", "settled by the parameters"),
        ("measure m = sum(i for i in 1..3 where i > 1)", "starts with `if`"),
        ("measure m = sum(i for i in 1..3 if i)", "a condition is needed"),
    ],
)
def test_refusals(text, words):
    assert words in refusal(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("measure m = sum(oops * j for i in 1..5000 for j in 1..5000)", "1,000,000 terms"),
        ("measure m = expected(sum(sum(oops for i in 1..5000) for j in 1..5000))", "1,000,000 terms"),
        ("measure m = sum(oops for i in 1..5000, j in 1..5000 if i = j)", "1,000,000 terms"),
        ("component x[9000] : 0..1 = 0 event e[i in 1..9000] rate oops * sum(x) do nothing", "1,000,000 terms"),
        ("event e[i in 1..300, j in 1..300] rate oops do nothing", "50,000 rules"),
        ("part u { event e[i in 1..90] rate oops do nothing } use w[900] : u", "50,000 rules"),
        ("part u { component a[90] : bool = oops } use w[900] : u", "10,000 components"),
        (
            "let f0(x) = oops param a = f30(1)" + "".join(f" let f{n + 1}(x) = f{n}(x) + f{n}(x)" for n in range(30)),
            "terms",
        ),
    ],
)
def test_limits_are_checked_before_the_first_term_is_resolved(text, words):
    assert words in refusal(text)
    assert "not declared" not in refusal(text)


def test_a_model_within_the_limits_is_not_refused_ahead():
    assert value("sum(k for i in 1..2000 if i < 2 for j in 1..2000 if j < 2 for k in 1..2000)") == 2001000
    assert value("sum(k for i in 1..0, j in 1..2000, k in 1..2000)") == 0


def test_a_list_of_lists_is_a_parameter_like_any_other(run, tmp_path):
    (tmp_path / "m.sam").write_text(MATRIX)
    document = json.loads(run("solve", "m.sam", "--format", "json").out)
    assert document["parameters"] == {"q": [[0, 1, 2], [3, 0, 0], [4, 0, 0]]}
    model, other = statemodel.loads(MATRIX), [[0, 1, 1], [1, 0, 0], [1, 0, 0]]
    assert model.solve()["first"].value == pytest.approx(6 / 11)
    assert model.with_parameters(q=other).solve()["first"].value == pytest.approx(1 / 3)
    assert model.with_parameters(q=other).parameters["q"] == other
    assert "takes a list of lists" in run("solve", "m.sam", "--set", "q=[1, 2, 3]").err
    swept = run("sweep", "m.sam", "--vary", f"q={other}, [[0, 1, 0], [1, 0, 0], [1, 0, 0]]", "--format", "csv").out
    assert '"[[0, 1, 1], [1, 0, 0], [1, 0, 0]]",0.333333333333' in swept
    slopes = run("sensitivity", "m.sam", "--format", "csv").out
    slope = re.search(r"q\[2\]\[1\],3,([^,]+)", slopes)[1]
    assert float(slope) == pytest.approx((6 / 11) ** 2 / 9)
    assert "q[3][1]" in run("transitions", "m.sam").out
    assert "q_3_1" in run("solve", "m.sam", "--symbolic", "--set", f"q={[[1, 2, 3]] * 3}").out
    (tmp_path / "b.sam").write_text(f'block b = markov("m.sam", x = 1, q = {other}) measure A = availability(b)')
    assert statemodel.load("b.sam").solve()["A"].value == pytest.approx(1 / 3)
    assert run("export", "m.sam", "-o", "m.sm").status == 0
    assert "const double q_3_1 = 4;" in (tmp_path / "m.sm").read_text()
    assert statemodel.load("m.sm", properties="m.props").solve()["first"].value == pytest.approx(6 / 11)
