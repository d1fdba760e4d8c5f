"""The slips of a newcomer: each gets a warning or advice that leads to the model that was meant."""

import copy
import json
from pathlib import Path

import pytest

import statemodel
from statemodel import bundled
from statemodel.diagnostics import faults_in
from statemodel.frontends.formats import find_model

PAIR = """param lam = 1e-3 / h
param mttr = 8 h
component n : 0..2 = 2
event fail when n > 0 rate n * lam do n := n - 1
event fix when n < 2 after mttr do n := n + 1
states up : n > 0
measure U = unavailability(up)
"""
BRIDGE = 'network("S", "T", ' + ", ".join(f'link("{a}", "{b}", {{}})' for a, b in ("SA", "SB", "AB", "AT", "BT")) + ")"


def pair(changes):
    text = PAIR
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new, 1)
    return text


def warnings_of(text):
    return statemodel.loads(text).solve().warnings


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"8 h": "8", "after mttr": "rate mttr"}, "`mttr` is named like a time"),
        ({"8 h": "8", "after mttr": "after 1 / mttr"}, "`mttr` is named like a time"),
        ({"8 h": "8", "after mttr": "after exponential(mttr)"}, "`mttr` is named like a time"),
        ({"1e-3 / h": "1e-3", "rate n * lam": "after n * lam"}, "`lam` is named like a rate"),
        ({"mttr = 8 h": "μ = 0.125", "after mttr": "after μ"}, "`μ` is named like a rate"),
        ({"after mttr": "after exp(1 / mttr)"}, "not the exponential law"),
        ({"mttr = 8 h": "mu = 2", "after mttr": "after lognormal(mu, 2)"}, "of the time itself"),
        ({"unavailability(up)": "failure_frequency(up) per year"}, "does not change its unit"),
        ({"unavailability(up)": "failure_frequency(up) / year"}, "does not change its unit"),
        ({"up : n > 0": "up : n >= 0"}, "never fails"),
        ({"n := n - 1": "n := n"}, "never fails"),
        ({"n < 2 after": "n = 1 after"}, "down for good"),
        ({"n < 2 after": "n = 1 every"}, "down for good"),
        ({"n < 2 after": "n = 1 after", "unavailability": "failure_frequency"}, "down for good"),
    ],
)
def test_a_plausible_wrong_number_comes_with_a_warning(changes, words):
    model = statemodel.loads(pair(changes))
    assert words in model.solve().warnings[0]
    assert words in str(model.solve())
    assert words in str(model.sweep({"lam": [1e-3, 2e-3]}))


@pytest.mark.parametrize(
    "changes",
    [
        {"8 h": "8", "1e-3 / h": "1e-3"},
        {"8 h": "8", "after mttr": "rate 1 / mttr"},
        {"mttr = 8 h": "mu = 8 h", "after mttr": "after mu"},
        {"8 h": "8 param k = 0.02", "after mttr": "rate k * mttr"},
        {"after mttr": "after exp(2) * 1 h"},
        {"unavailability(up)": "failure_frequency(up) * 1 year"},
        {"n < 2 after": "n = 1 after", "unavailability(up)": "mttf(up) + unavailability(up, 1 year) * 1 h"},
        {"n < 2 after": "n = 1 after", "unavailability(up)": "probability(n = 0)"},
    ],
)
def test_what_is_well_meant_gets_no_warning(changes):
    assert warnings_of(pair(changes)) == []


@pytest.mark.parametrize("name", bundled.examples())
def test_no_example_looks_like_a_slip(name):
    assert not find_model(name).describe().warnings


@pytest.mark.parametrize(
    ("blocks", "words"),
    [
        (BRIDGE.format(*"aaaaa"), "`a` is given more than once"),
        ("parallel(x, y) block x = series(a, b) block y = series(b, a)", "`x` and `y` are made of the same elements"),
        ("weibull(1000, 2)", "look swapped"),
        ("repairable(a, mu) param mu = 0.125", "named like a rate"),
    ],
)
def test_slips_in_blocks(blocks, words):
    text = f"block a = exponential(1e-3) block b = exponential(1e-4) block s = {blocks} measure M = mttf(s)"
    assert [words in each for each in warnings_of(text)] == [True]


def test_the_advice_for_like_links_gives_the_bridge():
    links = BRIDGE.format(*(f"like[{n}]" for n in range(1, 6)))
    result = statemodel.loads(f"block like = copies(5, constant(0.9)) measure U = unavailability({links})").solve()
    assert result["U"].value == pytest.approx(2 * 0.1**2 + 2 * 0.1**3 - 5 * 0.1**4 + 2 * 0.1**5, rel=1e-12)
    assert not result.warnings


def test_a_value_that_has_no_effect(run):
    Path("pair.sam").write_text(PAIR + "param spare = 1")
    assert run("solve", "pair.sam").err == ""
    assert "no effect" in run("solve", "pair.sam", "--set", "spare=2").err
    assert "no effect" in run("sweep", "pair.sam", "--vary", "spare=2,3").err
    site = 'param lam = 1e-4 / h block core = markov("pair.sam", up{})'
    assert "does not reach pair.sam" in warnings_of(site.format(""))[0]
    assert warnings_of(site.format(", lam = lam")) == []
    shared = statemodel.loads(site.format("") + " block s = series(core, repairable(exponential(lam), 1 h))")
    assert not shared.solve().warnings
    assert "does not reach pair.sam" in shared.with_parameters(lam=1e-5).solve().warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("1e-3 / h", "1e-3 h", "`lam` is declared as a time"),
        ("8 h", "1/2 day", "`0.5 day`"),
        ("after mttr", "after 1/2 h", "`1/2 * 1 h`"),
        ("8 h", "1 h 30 min", "`1 h + 30 min`"),
        ("8 h", "8 m", "`min` or `month`"),
        ("8 h", "8 [h]", "write `8 h`"),
        ("1e-3 / h", "5 FPMH", "`per 1e6 h`"),
        ("1e-3 / h", "3 failures per year", "leave this word out"),
        ("n := n - 1", "n -= 1", "`x := x - 1`"),
        ("n := n + 1", "n++", "`x := x + 1`"),
        ("states up : n > 0", "", "`states up : CONDITION`"),
        ("up : n > 0", "up : n => 1", "`>=`"),
        ("up : n > 0", "up : n = 1 or 2", "`n in {1, 2}`"),
        ("when n > 0", "if n > 0", "`when CONDITION`"),
        ("component", "var", "component NAME"),
        ("after mttr", "after deterministic(mttr)", "`fixed(TIME)`"),
        ("after mttr", "after constant(mttr)", "`fixed(TIME)`"),
        ("after mttr", "after triangular(1 h, mttr)", "weibull, gamma"),
        ("unavailability(up)", "unavailability", "`unavailability(up)`"),
        ("unavailability(up)", "mttr(up)", "`mdt(up)`"),
        ("unavailability(up)", "PFD(up)", "PFDavg is"),
        ("unavailability(up)", "reliability(1 year, up)", "`reliability(up, t)`"),
        ("unavailability(up)", "mttf(up) in years", "divide a time by `1 years`"),
    ],
)
def test_advice(old, new, words):
    with pytest.raises(statemodel.ModelError) as failure:
        statemodel.loads(pair({old: new}))
    assert words in faults_in(failure.value)[0].help


def test_a_set_with_another_name():
    result = statemodel.loads(pair({"states up": "states Up", "measure U": "#"})).solve()
    assert "name the set of working states `up`" in str(result)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("duplex", "`statemodel solve duplex`"),
        ("run duplex", "`statemodel solve`"),
        ("draw duplex", "`statemodel graph`"),
        ("solve duplex --set 't_repair=4 h'", "use double quotes"),
        ("solve duplex --set 't_repair=4h'", "use double quotes"),
        ("solve duplex --set t_repair = 4h", "needs quotes"),
        ("uncertainty duplex", '--draw "lam = '),
        ("solve duplex t_repair=4h", '--set "t_repair=4h"'),
        ("solve duplex --set lam=1e-3,t_repair=4h", "repeat the option"),
        ("sweep duplex --set t_repair=1..5", "`sweep --vary`"),
        ("sweep duplex --vary t_repair=1:10:2", "LOW..HIGH:POINTS"),
        ("solve duplex --measure reliability", "`NAME = reliability(up, t)`"),
        ("solve duplex -o out.html", "`report` writes HTML"),
        ("solve duplex -o out.png", "--plot"),
        ("report duplex -o out.pdf", "from a browser"),
    ],
)
def test_commands_from_memory(run, line, words):
    status, out, err = run(*line.split())
    assert status and not out and words in err


@pytest.mark.parametrize("command", ["solve", "states", "seek", "uncertainty"])
def test_help_quotes_in_the_way_of_every_shell(run, command):
    assert " '" not in run(command, "--help").out


@pytest.mark.parametrize("heading", ["Кількість, шт.", "К-сть (шт)", "Qty, pcs"])
def test_a_count_in_pieces(run, heading):
    Path("list.csv").write_text(f"Назва;{heading};Інтенсивність, 1e-6/год\nРеле;4;0,5\n", encoding="cp1251")
    result = statemodel.loads('block b = parts("list.csv")').solve()
    assert result["mttf"].value == pytest.approx(5e5) and not result.warnings


def test_python_from_memory():
    model = statemodel.loads(PAIR)
    for slip, kind, words in [
        (lambda: statemodel.Model("pair.sam"), TypeError, "statemodel.load"),
        (lambda: statemodel.load(PAIR), statemodel.ModelError, "`loads`"),
        (lambda: model.solve({"lam": 1}), TypeError, "with_parameters"),
        (lambda: model.solve(measures={"M": "mttf(up)"}), TypeError, "not a mapping"),
        (lambda: model.solve()["A"], KeyError, "there are U"),
        (lambda: model.parameters.__setitem__("lam", 1), TypeError, "with_parameters"),
        (lambda: model.parameters.update(lam=1), TypeError, "with_parameters"),
    ]:
        with pytest.raises(kind, match=words):
            slip()
    assert copy.deepcopy(model.parameters) == json.loads(json.dumps(model.parameters)) == {"lam": 1e-3, "mttr": 8}


def test_a_picture_names_what_is_true(run):
    Path("mains.sam").write_text("component mains : bool = true event cut when mains rate 1 do mains := false")
    assert run("graph", "mains.sam", "-o", "mains.dot").status == 0
    assert "not mains" in Path("mains.dot").read_text()
