"""Each feature with each command: the answer is the closed form's, or the refusal is plain and is listed here."""

import csv
import json
import math
import re
import runpy
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openpyxl
import pytest
from scipy import io, sparse

from statemodel.cli import statemodel

LAM = 0.5
UNIT = "component ok : bool = true  event fail when ok {} do ok := false  event mend when not ok {} do ok := true\n"
PLAIN = UNIT.format("rate lam", "rate 1")
PART = f"part Unit() {{ {PLAIN} }}\n"
UP, U = "states up : ok\n", "measure U = unavailability(up)\n"
PRISM = """ctmc const double lam {}; label "up" = ok;
module unit ok : bool init true; [] ok -> lam : (ok'=false); [] !ok -> 1 : (ok'=true); endmodule"""
TABLE = "from,to,rate,up\ngood,bad,lam,yes\nbad,good,1,no\n"
MEASURE = ("--measure", "U = unavailability(up)")
NAMED_FILES = {
    "unit.sam": f"param lam = 1\n{PLAIN}{UP}",
    "parts.sam": f"param lam = {LAM}\n{PART}",
    "list.csv": "name,count,rate (1/h)\nrelay,100,0.004\nlamp,200,0.003\n",
    "cases.csv": f"case,lam\nfirst,{LAM / 2}\n",
}


def single(lam):
    return lam / (1 + lam)


def double(lam):
    return single(lam) ** 2


class Feature(NamedTuple):
    """A model with the parameter `lam`, and the closed form of its first measure."""

    text: str
    exact: object = single
    name: str = "model.sam"
    accuracy: float = 1e-9
    options: tuple = ()


def sam(text, *rest, **named):
    return Feature(f"param lam = {LAM}\n{text}", *rest, **named)


FEATURES = {
    "units": sam("time unit min\n" + UNIT.format("rate lam * 1 per h", "after 3600 s") + UP + U),
    "arrays": sam(
        "component ok[2] : bool = true  states up : any(ok)\n"
        "event fail[i in 1..2] when ok[i] rate lam do ok[i] := false\n"
        f"event mend[i in 1..2] when not ok[i] rate 1 do ok[i] := true\n{U}",
        double,
    ),
    "enums": sam(
        "component стан : {працює, ремонт} = працює  states up : стан = працює\n"
        f"event відмова rate lam do стан := ремонт  event відновлення rate 1 do стан := працює\n{U}"
    ),
    "outcomes": sam(UNIT.format("rate 4 * lam with 0.75 do nothing else", "rate 1") + UP + U),
    "parts": sam(f"{PART}use a : Unit()  use b : Unit()  states up : a.ok or b.ok\n{U}", double),
    "imports": Feature(f'import "parts.sam"  use a : Unit()  states up : a.ok\n{U}'),
    "copies": sam(f"{PART}use a[2] : Unit()  states up : any(each.ok for each in a)\n{U}", double),
    "immediate": sam(
        "component n : 0..2 = 2  states up : n = 2  event fail when n = 2 rate 2 * lam do n := 1\n"
        "event miss when n = 1 immediately do n := 0  event catch when n = 1 immediately do n := 2\n"
        f"event mend when n = 0 rate 1 do n := 2\n{U}"
    ),
    "chance start": sam(
        f"{PLAIN}component new : bool = true\n"
        f"event start when new immediately with 0.5 do new := false else do new := false; ok := false\n{UP}{U}"
    ),
    "erlang": sam(UNIT.format("rate lam", "after erlang(3, 1)") + UP + U),
    "laws": sam(UNIT.format("rate lam", "after weibull(2, 2 / sqrt(3.14159265358979))") + UP + U, accuracy=1e-3),
    "calendar": sam(UNIT.format("rate lam", "every 1") + UP + U, lambda lam: 1 + math.expm1(-lam) / lam),
    "ageing": sam(UNIT.format("rate lam * (1 + exp(-t))", "rate if t < 2 then 0 else 1") + UP + U),
    "rewards": sam(f"{PLAIN}{UP}measure U = expected(if ok then 0 else 2) / 4 + frequency(mend) / 2"),
    "causes": sam(f"{PLAIN}{UP}measure U = failure_frequency(up, fail) * 1 h"),
    "closed classes": sam(
        "component n : 0..2 = 0  states up : n < 2\n"
        f"event win when n = 0 rate 1 do n := 1  event lose when n = 0 rate lam do n := 2\n{U}"
    ),
    "passages": sam(
        "component n : 0..2 = 0  event win when n = 0 rate 1 do n := 1  event lose when n = 0 rate lam do n := 2\n"
        "measure U = probability_before(n = 2, n = 1) / 2 + lam * accumulated_to_failure(1, n = 0) / 4\n"
        "  + occurrences_to_failure(lose, n = 0) / 4"
    ),
    "no up set": sam(f"{PLAIN}measure U = probability(not ok)"),
    "formula": sam("measure U = lam / (1 + lam)"),
    "blocks": sam(f"block up = parallel(copies(2, repairable(exponential(lam), 1)))\n{U}", double),
    "parts list": sam(f'block up = repairable(parts("list.csv", environment = lam), 1)\n{U}'),
    "markov block": sam(f'block up = parallel(copies(2, markov("unit.sam", up, lam = lam)))\n{U}', double),
    "voted group": sam(
        f"block up = tested(lambda_D = lam, MTTR = 0, interval = 1 h)\n{U}", lambda lam: 1 + math.expm1(-lam) / lam
    ),
    "block as rate": sam(
        "block life = series(copies(2, exponential(lam / 2)))\n" + UNIT.format("after mttf(life)", "rate 1") + UP + U
    ),
    "prism": Feature(PRISM.format(f"= {LAM}"), name="model.sm", options=MEASURE),
    "open constant": Feature(PRISM.format(""), name="model.sm", options=(*MEASURE, "--set", f"lam={LAM}")),
    "table": Feature(TABLE, name="model.csv", options=(*MEASURE, "--set", f"lam={LAM}")),
}
DIAGRAMS = {"blocks", "parts list", "markov block", "voted group"}
NO_FORMULA = {"ageing", "laws", "calendar", "markov block", "voted group"}
NO_EQUATIONS = DIAGRAMS | NO_FORMULA - {"ageing"}
NO_CHAIN = DIAGRAMS | {"formula", "ageing"}


def written(path):
    """The rows of an output file."""
    if path.suffix == ".json":
        return json.loads(path.read_text("utf-8"))
    if path.suffix == ".csv":
        return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
    header, *rows = openpyxl.load_workbook(path).active.values
    return [dict(zip(header, row, strict=True)) for row in rows]


def cell(column, lam=LAM, accuracy=0):
    def check(path, feature):
        found = float(written(path)[0][column])
        assert found == pytest.approx(feature.exact(lam), rel=max(accuracy, feature.accuracy))

    return check


def printed(lam=LAM):
    def check(path, feature):
        shown = map(float, re.findall(r"0\.\d+", path.read_text("utf-8")))
        assert pytest.approx(feature.exact(lam), rel=max(1e-5, feature.accuracy)) in list(shown)

    return check


def holds(mark):
    def check(path, feature):
        assert mark in path.read_bytes()

    return check


def solution(path, feature):
    found = written(path)["measures"]["U"]
    assert abs(found["value"] - feature.exact(LAM)) <= found["error"] + 1e-14


def formula(path, feature):
    found = written(path)
    lam = 0.3 if "lam" in found["symbols"] else LAM
    assert eval(found["measures"]["U"]["expression"], {"lam": lam}) == pytest.approx(feature.exact(lam), rel=1e-12)


def function(path, feature):
    assert runpy.run_path(str(path))["U"]() == pytest.approx(feature.exact(LAM), rel=1e-12)


def slope(path, feature):
    (found,) = (row for row in written(path) if row["parameter"] == "lam")
    exact = (feature.exact(LAM + 1e-5) - feature.exact(LAM - 1e-5)) / 2e-5
    assert float(found["derivative"]) == pytest.approx(exact, rel=100 * feature.accuracy)


def bound(path, feature):
    assert feature.exact(float(written(path)[0]["lam"])) == pytest.approx(0.15, rel=100 * feature.accuracy)


def interval(path, feature):
    found = written(path)[0]
    assert float(found["low"]) - 1e-12 <= feature.exact(LAM) <= float(found["high"]) + 1e-12


def distribution(path, feature):
    states = written(path)["states"]
    assert sum(state["probability"] for state in states) == pytest.approx(1, rel=1e-9)
    if any("up" in state["sets"] for state in states):
        down = sum(state["probability"] for state in states if "up" not in state["sets"])
        assert down == pytest.approx(feature.exact(LAM), rel=feature.accuracy)


def generator(path, feature):
    rates = (sparse.load_npz if path.suffix == ".npz" else io.mmread)(path).toarray()
    assert rates.sum(axis=1) == pytest.approx(0, abs=1e-12)
    assert rates.max() > 0


class Command(NamedTuple):
    """`out.*` among the words is the file that is checked; without one, standard output is."""

    words: str
    check: object
    refuses: set = frozenset()
    has_measures: bool = True


def in_formats(words, check, endings="json csv xlsx", **rest):
    return [Command(f"{words} -o out.{ending}", check, **rest) for ending in endings.split()]


OF_GRAPH = {"refuses": DIAGRAMS, "has_measures": False}
COMMANDS = [
    Command("solve", printed()),
    Command("solve -o out.json", solution),
    Command("solve --no-symmetry --method sparse-gth -o out.csv", cell("value")),
    Command("solve --symbolic", holds(b"U ="), NO_FORMULA),
    Command("solve --symbolic -o out.json", formula, NO_FORMULA),
    Command("solve --exact -o out.json", formula, NO_FORMULA),
    Command("solve --symbolic -o out.py", function, NO_FORMULA),
    Command("solve --approximate lam -o out.tex", holds(b"\\lambda"), NO_FORMULA),
    Command("distribution --of 7 --at 1 -o out.csv", holds(b"7.0,1.0,1.0,1.0"), **OF_GRAPH),
    Command("check", holds(b"model."), has_measures=False),
    Command("check --format json", holds(b'"warnings"'), has_measures=False),
    Command("states --at 1 --sort", holds(b"S0"), **OF_GRAPH),
    Command("states --probability -o out.json", distribution, **OF_GRAPH),
    Command("states --probability --fold-phases -o out.json", distribution, **OF_GRAPH),
    Command("states -o out.csv", holds(b"state"), **OF_GRAPH),
    Command("transitions --fold-phases", holds(b"Rate"), **OF_GRAPH),
    Command("transitions -o out.csv", holds(b"from"), **OF_GRAPH),
    Command("transitions -o out.json", holds(b'"transitions"'), **OF_GRAPH),
    Command("graph --most-probable 2 -o out.dot", holds(b"digraph"), **OF_GRAPH),
    Command("graph --fold-phases -o out.svg", holds(b"<svg"), has_measures=False),
    Command("equations", holds(b"/dt"), NO_EQUATIONS, has_measures=False),
    Command("equations -o out.tex", holds(b"\\end{document}"), NO_EQUATIONS, has_measures=False),
    Command("sweep --cases cases.csv", printed(LAM / 2)),
    *in_formats("sweep --vary lam=0.3,0.7", cell("U", 0.3)),
    *in_formats("sensitivity", slope, "json xlsx"),
    Command("uncertainty --draw lam=uniform(0.2999,0.3001) --samples 16 -o out.csv", cell("mean", 0.3, 1e-4)),
    Command("seek --vary lam=0.1..0.9 --target U<=0.15 -o out.json", bound),
    Command("simulate --confidence 99.99% -o out.json", interval),
    Command("export -o out.sm", holds(b"endmodule"), NO_CHAIN),
    Command("export --explicit -o out.sm", holds(b"endmodule"), NO_CHAIN),
    Command("export -o out.drn", holds(b"@model"), NO_CHAIN),
    Command("export -o out.tra", holds(b"\n0 "), NO_CHAIN),
    *in_formats("export", generator, "mtx npz", refuses=NO_CHAIN | {"calendar"}),
    Command("report -o out.html", printed()),
]
NO_PAIRS = {"examples", "fit"}


def test_every_command_has_a_row():
    assert set(statemodel.commands) - NO_PAIRS == {command.words.split()[0] for command in COMMANDS}


def run_on(run, feature, words, has_measures=True):
    for file, text in {**NAMED_FILES, feature.name: feature.text}.items():
        Path(file).write_text(text, "utf-8")
    options = dict(zip(feature.options[::2], feature.options[1::2], strict=True))
    if not has_measures:
        options.pop("--measure", None)
    if {"--vary", "--draw", "--cases"} & set(words):
        options.pop("--set", None)
    return run(*words, feature.name, *chain(*options.items()))


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.words)
@pytest.mark.parametrize("name", FEATURES)
def test_pair(run, name, command):
    feature, words = FEATURES[name], command.words.split()
    status, out, err = run_on(run, feature, words, command.has_measures)
    if name in command.refuses:
        said = out + "".join(path.read_text("utf-8") for path in Path().glob("out.*"))
        assert "error: " in err.lower() if status else re.search("has no formula|formula_reason", said)
        return
    assert status == 0, err
    path = Path(next((word for word in words if word.startswith("out.")), "printed"))
    if out:
        path.write_text(out, "utf-8")
    command.check(path, feature)


@pytest.mark.parametrize("name", [name for name in FEATURES if name not in ("formula", "passages", "no up set")])
def test_commands_agree_on_curves_and_mean_times(run, name):
    feature = FEATURES[name]
    measures = {"Q": "unavailability(up, t)", "M": "mean_unavailability(up, t)"}
    measures |= {"R": "reliability(up, t)", "T": "mttf(up)"}
    if name == "closed classes":
        del measures["T"]
    asked = ["--times", "1.3", "-o", "out.json", *chain(*(("--measure", f"{k} = {v}") for k, v in measures.items()))]

    def rows(words):
        status, _, err = run_on(run, feature, [*words.split(), *asked], has_measures=False)
        assert status == 0, err
        return written(Path("out.json"))

    solved = {k: np.ravel(found["value"])[0] for k, found in rows("solve")["measures"].items()}
    expected = pytest.approx(solved, rel=feature.accuracy)
    swept = rows(f"sweep --vary lam=0.1,{LAM}")[1]
    assert {k: swept[k] for k in measures} == expected
    assert {row["measure"]: row["value"] for row in rows("sensitivity")} == expected
    assert all(row["low"] <= solved[row["measure"]] <= row["high"] for row in rows("simulate --confidence 99.99%"))
