import codecs
import math
import re

import pytest

import statemodel

UNIT = """
param lam = 1e-3   param t_repair = 10 min
component ok : bool = true
event fail when ok rate lam do ok := false
event mend when not ok after t_repair do ok := true
"""


def value(expression, declarations=""):
    return statemodel.loads(f"{declarations}\nmeasure v = {expression}").solve()["v"].value


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("1/2", 0.5),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("7 - 2 - 1", 4),
        ("8 / 2 / 2", 2),
        ("mod(-1, 4) + mod(5.5, 2)", 4.5),
        ("round(2.5) - round(-2.5) + floor(-0.5) + ceil(0.1)", 6),
        ("binomial(5, 2) + binomial(2, 5)", 10),
        ("floor(ln(8) / ln(2)) + log10(1000) + 8^(1/3)", 8),
        ("1 - exp(-1e-20)", 1e-20),
        ("sqrt(2)", math.sqrt(2)),
        ("0.999^100000", math.exp(100000 * math.log1p(-0.001))),
        ("min(3, 1, 2) + max([4, 9]) + sum(i * j for i in 1..3, j in 1..i)", 35),
        ("product(v for v in [2, 3]) + count(i > 1 for i in 1..3) + sum(i for i in 1..0)", 8),
        ("if 1 > 2 then 1 / 0 else if 2 in {1, 2} then 3 else 4", 3),
        ("1 / 500 h", 0.002),
        ("1e-5 / h + 3 per year", 1e-5 + 3 / 8760),
        ("2 per 1000 hours", 0.002),
        ("1 month + 2 weeks + 1 day + 30 min + 36 s + 3600 ms", 1090.511),
        ("250 FIT", 2.5e-7),
        ("99.5 %", 0.995),
        ("2 × 3 − 1", 5),
        ("30 хв + 1 год", 1.5),
    ],
)
def test_arithmetic(expression, truth):
    assert value(expression) == pytest.approx(truth, rel=1e-13, abs=0)


@pytest.mark.parametrize(
    "condition",
    [
        "0.1 + 0.2 = 0.3",
        "49 * (1 / 49) == 1",
        "sqrt(2)^2 = 2",
        "NOT 1 = 2 AND 1 <> 2",
        "true or false and false",
        "true or 1 / 0 > 1",
        "1 ≤ 2 and 2 ≥ 2 and 1 ≠ 2",
        "3 in 1..5 and not 3 in [1, 2]",
        "all(i > 5 for i in 1..0) and not any(i > 0 for i in 1..0)",
    ],
)
def test_conditions(condition):
    assert value(condition) is True


def test_the_time_unit_is_that_of_plain_numbers_and_results():
    result = statemodel.loads("time unit min" + UNIT + "measure T = mttf(ok) measure D = mdt(ok)").solve()
    assert (result["T"].value, result["T"].unit, result["D"].value) == (pytest.approx(1000), "min", pytest.approx(10))


@pytest.mark.parametrize(
    "name",
    ["weight", "priority", "time", "unit", "count", "life", "s", "h", "rate", "after", "model", "T", "λ_зб", "об'єкт"],
)
def test_names_that_users_want(name):
    text = f"""
        component {name} : 0..1 = 0   component other : 0..1 = 0
        event {name} when {name} = 0 rate 2 / 1 h do other := 1; {name} := 1;
        measure v = mttf({name} = 0)
    """
    assert statemodel.loads(text).solve()["v"].value == pytest.approx(0.5)


def test_order_of_declarations_and_long_chains_of_parameters():
    chain = "\n".join(f"param p{i} = p{i + 1} + 1" for i in range(3000))
    assert value("p0", chain + "\nparam p3000 = 0") == 3000


def test_components_that_share_value_names():
    model = statemodel.loads("""
        component a : {ok, worn, failed} = worn   component b : {failed, ok} = ok
        event copy when a != b rate 1 do a := b
        event break when b = a and ok = b rate 1 do b := failed
    """)
    states = [(state["a"], state["b"]) for state in model.graph().states]
    assert states == [("worn", "ok"), ("ok", "ok"), ("ok", "failed"), ("failed", "failed")]


def test_an_index_is_checked_only_where_it_is_evaluated():
    model = statemodel.loads("""
        component x[3] : bool = [true, false, false]
        event pass[i in 1..3] when i < 3 and x[i] rate 1 do x[i] := false; x[i + 1] := true
    """)
    assert len(model.graph().states) == 3


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("cp1251"),
        lambda text: text.encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("utf-16-be"),
    ],
)
def test_files_as_they_are_saved(tmp_path, encode, line_end):
    text = "# Примітка\nparam µ\u00a0= 4 “Інтенсивність”\nmeasure готовність = 5 – µ «Опис»\n"
    path = tmp_path / "модель 1.sam"
    path.write_bytes(encode(text.replace("\n", line_end)))
    result = statemodel.load(path).with_parameters({"\u03bc": 3}).solve()
    assert (result["готовність"].value, result["готовність"].description) == (2, "Опис")


def test_a_western_code_page(tmp_path):
    path = tmp_path / "model.sam"
    path.write_bytes('measure Verfügbarkeit = 2 × 3 "Größe"'.encode("cp1252"))
    assert statemodel.load(path).solve()["Verfügbarkeit"].value == 6


def test_overrides_carry_to_dependent_parameters():
    model = statemodel.loads("param a = 2 param b = 3 * a param c = [1, b] param on = true")
    assert model.with_parameters(a=0.1, on=False).parameters == {"a": 0.1, "b": 0.3, "c": [1, 0.3], "on": False}
    assert model.with_parameters(a="2 * a", c=[5]).parameters == {"a": 4, "b": 12, "c": [5], "on": True}
    assert model.parameters["a"] == 2


@pytest.mark.parametrize(
    ("written", "given", "outcome"),
    [
        ("2 min", "3", "could mean `3 min` or `3 h`"),
        ("3 per year", "2", "could mean `2 per year` or `2 per h`"),
        ("100 FIT", "200", "could mean `200 FIT` or `200 per h`"),
        ("[1 h, 2 min]", "[1, 2]", "could mean"),
        ("2 min", "1 / h", "is a time"),
        ("90 %", "0.5", "could mean `0.5 %` or `50 %`"),
        ("90 %", "1 h", "is a share"),
        ("2", "[1, 2]", "not a list"),
        ("2", "0,001", "decimal comma"),
        ("2 min", "0", 0),
        ("2 min", "30 min", 0.5),
        ("2 h", "3", 3),
        ("90 %", "0.9", 0.9),
    ],
)
def test_an_override_must_mean_one_thing(written, given, outcome):
    model = statemodel.loads(f"param p = {written}")
    if isinstance(outcome, str):
        with pytest.raises(statemodel.ModelError, match=outcome):
            model.with_parameters(p=given)
    else:
        assert model.with_parameters(p=given).parameters["p"] == outcome


@pytest.mark.parametrize(
    "expression",
    ["sum([1,2,3])", "max(1,6)", "max(0,6 h)", "max(0,6e-3) * 1000", "6 * count(i in {0,1} for i in 1..4)"],
)
def test_commas_that_are_plainly_separators(expression):
    assert value(expression) == 6


@pytest.mark.parametrize(
    ("text", "words"),
    [
        pytest.param("param a = 9^9^9", "too large", id="tower"),
        pytest.param("param a = 1e99999999999999999999", "too large", id="exponent"),
        pytest.param("param a = " + "7" * 10_000, "too large", id="digits"),
        pytest.param("param a = binomial(1e12, 1e6)", "too large", id="binomial"),
        pytest.param(
            "param a0 = 10 " + " ".join(f"param a{i + 1} = a{i} * a{i}" for i in range(60)), "too large", id="squares"
        ),
        pytest.param("param a = " + "(" * 5000 + "1" + ")" * 5000, "nested more than", id="brackets"),
        pytest.param("param a = " + "-" * 500 + "1", "nested more than", id="signs"),
        pytest.param("event e " + "{" * 200 + "rate 1 do nothing" + "}" * 200, "nested more than", id="braces"),
        pytest.param(
            "let a0 = 1 " + " ".join(f"let a{i + 1} = a{i} + a{i}" for i in range(60)), "terms", id="doubling"
        ),
        pytest.param("let a0 = 1 " + " ".join(f"let a{i + 1} = a{i} + 1" for i in range(500)), "nested", id="lets"),
        pytest.param("param a = sum(i for i in 1..1e12)", "unrolls to more than", id="sum"),
        pytest.param("event e[i in 1..300, j in 1..300] rate 1 do nothing", "50,000 rules", id="rules"),
        pytest.param("component x[1e9] : bool = true", "10,000 components", id="components"),
        pytest.param("component x : 0..1e30 = 0", "must lie within", id="domain"),
        pytest.param("#" * 2_000_001, "larger than 2 MB", id="size"),
    ],
)
def test_limits(text, words):
    with pytest.raises(statemodel.ModelError, match=words):
        statemodel.loads(text)


def test_the_deepest_formula_that_is_allowed_can_be_solved_and_shown():
    lets = " ".join(f"let a{i + 1} = abs(a{i})" for i in range(140))
    model = statemodel.loads(f"""
        param lam = 2 component x : 0..2000 = 0 let a0 = lam * (x + 1) {lets}
        event e when x < 2000 rate a140 do x := x + 1
        measure v = mttf(x = 0)  measure m0 = v {" ".join(f"measure m{i + 1} = abs(m{i})" for i in range(140))}
    """)
    assert model.solve()["m140"].value == pytest.approx(0.5)
    assert model.graph().transitions[0].formula.startswith("abs(abs(")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("param a = 1e-5 h^-1", "write `1e-5 / h`"),
        ("param a = 1 / 10^6 h", "belongs to the exponent"),
        ("param c = 2 param a = 1 / с", "looks the same"),
        ("param S = 2 param mu = 1 param a = mu / s", "did you mean `S`"),
        ("param a = 1 / D", "not declared"),
        ("param a = 2\ns = 3", "write `param s"),
        ("param a = 1e-5 1/h", "write `1e-5 / h`"),
        ("param a = 10⁻⁵", "write `1e-5`"),
        ("param a = 2 года", "Ukrainian hour"),
        ("param a = 7 mod 2", "is a function"),
        ("event e rate 1 x := 1", "`do` is missing"),
        ("event e rate 1 do nothing when true rate 2 do nothing", "belongs to no event"),
        *(
            (f"param a = {v}", "decimal comma")
            for v in ("[1,5*1e-4]", "[1/2,5 h]", "[1,5e4]", "[0,25,0,75]", "exp(0,5)")
        ),
    ],
)
def test_what_could_be_misread_is_refused(text, words):
    with pytest.raises(statemodel.ModelError, match=re.escape(words)):
        statemodel.loads(text)


def test_a_rescaled_measure_shows_no_unit():
    result = statemodel.loads(UNIT + "measure Y = mttf(ok) / 8760 measure L = 1 / mttf(ok)").solve()
    assert (result["Y"].unit, result["L"].unit) == ("", "1/h")


def test_a_parameter_takes_another_named_value():
    model = statemodel.loads("param mode = hot «a «b»» component m : {hot, cold} = mode")
    assert model.with_parameters(mode="cold").graph().states[0] == {"m": "cold"}


def test_phases_reach_a_block_whose_measure_is_a_parameter():
    text = """block pump = repairable(lognormal(100 h, 80 h), 10 h)
        param u = unavailability(pump, 50 h)
        measure through = u   measure direct = unavailability(pump, 50 h)"""
    default, more = (statemodel.loads(text, phases=phases).solve() for phases in (None, 300))
    assert more["through"].value == more["direct"].value != default["direct"].value
