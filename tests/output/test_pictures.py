from pathlib import Path
from xml.etree import ElementTree

import pytest

import statemodel

MANY = """
param lam = 1e-3
component ok[12] : bool = true
event fail[i in 1..12] when ok[i] rate lam do ok[i] := false
event mend[i in 1..12] when not ok[i] rate i do ok[i] := true
states up : ok[1] or ok[2]
"""


def texts(path):
    return [
        "".join(each.itertext()).strip() for each in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")
    ]


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("dot", b"digraph"), ("svg", b"<?xml")]
)
def test_formats_need_nothing_on_the_path(run, monkeypatch, suffix, start):
    monkeypatch.setenv("PATH", "")
    assert run("graph", "duplex", "-o", f"g.{suffix}").status == 0
    assert Path(f"g.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize(("labels", "label"), [("rate", "1/t_repair"), ("value", "0.125"), ("event", "repair")])
def test_edge_labels(run, labels, label):
    run("graph", "duplex", "-o", "g.svg", "--labels", labels)
    assert texts("g.svg").count(label) == 3


@pytest.mark.parametrize(
    ("rate", "formula"),
    [
        ("(N - x) * lam", "3*lam"),
        ("(N - x) * lam / 9", "lam/3"),
        ("lam * (1 + x / 10)", "lam"),
        ("q[x + 2] * 2 / (1 + x)", "2*q[2]"),
        ("2 / 5000 h", "2/(5000 h)"),
        ("if x = 0 then lam + q[1] else 0", "lam + q[1]"),
        ("1 / (lam * (1 - lam)^N)", "1/(lam*(1 - lam)^3)"),
        ("lam - (q[1] - q[2])", "lam - (q[1] - q[2])"),
    ],
)
def test_formulas_mean_the_rate(rate, formula):
    parameters = "param N = 3 param lam = 0.25 param q = [0.5, 0.75, 1, 2]"
    model = statemodel.loads(f"{parameters} component x : 0..N = 0 event e when x < 1 rate {rate} do x := 1")
    (transition,) = model.graph().transitions
    assert transition.formula == formula
    assert model.solve(measures=f"v = {formula}")["v"].value == transition.rate


def test_text_stays_text(run):
    title = r"<b>&amp; $x^2$ \N Надійність λ"
    Path("m.sam").write_text(f'model "{title}" component стан : {{справний}} = справний', encoding="utf-8")
    run("graph", "m.sam", "-o", "g.svg")
    run("graph", "m.sam", "-o", "g.dot")
    assert {title, "справний"} <= set(texts("g.svg"))
    assert r"<b>&amp;amp; $x^2$ \\N" in Path("g.dot").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "caption"),
    [
        ([], "of 4,096 states nearest"),
        (["--depth", 1], "the 13 of 4,096 states within 1 event"),
        (["--most-probable", 3], "the 3 most probable"),
        (["--group-by", "ok[1],ok[3]"], "4,096 states in 4 groups"),
    ],
)
def test_a_large_graph_is_drawn_in_part(run, options, caption):
    Path("m.sam").write_text(MANY)
    assert run("graph", "m.sam", "-o", "g.svg", *options).status == 0
    assert caption in " ".join(texts("g.svg"))


def test_a_part_that_is_still_too_large_is_refused(run):
    Path("m.sam").write_text(MANY)
    assert "more than the limit" in run("graph", "m.sam", "-o", "g.svg", "--depth", 6).err


def test_a_plot_has_units_and_shows_availability_by_its_shortfall(run):
    assert run("solve", "hardware_software", "--times", "1..1e4:30:log", "--plot", "p.svg").status == 0
    found = texts("p.svg")
    assert {"Time, h", "R (Reliability)", "Probability, shortfall from 1"} <= set(found)
    assert any(text.startswith("1 − A_t") for text in found)
