"""DOT is read back by Graphviz itself, whose SVG shows what a label came to mean."""

from pathlib import Path
from xml.etree import ElementTree

import graphviz
import pygraphviz
import pytest

import statemodel
from statemodel.output.drawing.dot import scene_graph
from statemodel.output.drawing.scene import Arrow, Box, Scene

AWKWARD = ["<b>bold</b>", "<<i>x</i>>", "a:b:n", r"C:\new\Name\l", "R&amp;D &#955; & Co", "node", "{a|b}", "Вузол λ"]


def rendered(dot):
    return pygraphviz.AGraph(string=dot.source).draw(format="svg", prog="dot")


def texts(svg):
    return ["".join(each.itertext()) for each in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


def test_a_state_graph_has_every_state_and_transition():
    graph = statemodel.load("duplex").graph()
    dot = graph.to_graphviz(labels="event")
    assert isinstance(dot, graphviz.Digraph)
    read = pygraphviz.AGraph(string=dot.source)
    assert [node.attr["label"].split(r"\n")[0] for node in read] == [f"S{n}" for n in range(len(graph.states))]
    assert sorted((*edge, edge.attr["label"]) for edge in read.edges()) == sorted(
        (f"n{each.source}", f"n{each.target}", ", ".join(each.events)) for each in graph.transitions
    )


@pytest.mark.parametrize("options", [{}, {"depth": 1}, {"most_probable": 2}, {"group_by": "working"}])
def test_the_object_is_what_a_dot_file_holds(tmp_path, options):
    graph = statemodel.load("duplex").graph()
    graph.draw(tmp_path / "g.dot", **options)
    assert (tmp_path / "g.dot").read_text(encoding="utf-8") == graph.to_graphviz(**options).source


def test_a_graph_can_be_restyled():
    dot = statemodel.load("duplex").graph().to_graphviz()
    dot.node_attr["fillcolor"] = "#123456"
    dot.node("n0", fillcolor="#abcdef")
    svg = rendered(dot)
    assert b'fill="#123456"' in svg and b'fill="#abcdef"' in svg and b'fill="#d2d2d2"' in svg


def test_a_diagram_is_wired_as_it_is_written():
    model = statemodel.loads(
        "block a = constant(0.9) block b = constant(0.8) block c = constant(0.7) block S = series(a, parallel(b, c))"
    )
    dot = model.diagram().to_graphviz()
    assert isinstance(dot, graphviz.Graph)
    read = pygraphviz.AGraph(string=dot.source)
    a, b, c = (next(node for node in read if node.attr["label"].startswith(name + r"\n")) for name in "abc")
    assert len(read) == 5 and set(read.neighbors(b)) == set(read.neighbors(c)) > set(read.neighbors(a))
    assert "R = 0.8460" in texts(rendered(dot))


@pytest.mark.parametrize("text", AWKWARD)
def test_text_stays_text(text):
    graph = statemodel.loads(f'model "{text}" component x : 0..1 = 0').graph()
    assert text in texts(rendered(graph.to_graphviz()))
    links = f'link("in", "{text}", constant(0.9)), link("{text}", "out", constant(0.8))'
    dot = statemodel.loads(f'block S = network("in", "out", {links})').diagram().to_graphviz()
    assert text in texts(rendered(dot))
    assert len(pygraphviz.AGraph(string=dot.source)) == 5


@pytest.mark.parametrize("text", ['say "up"', r"a\"b", "down\\"])
def test_quotes_and_a_last_backslash_stay_text(text):
    scene = Scene(text, [Box(text, (), "up", True)], [Arrow(0, 0, text)], [])
    assert texts(rendered(scene_graph(scene))) == [text] * 3


def test_a_file_in_the_working_folder_does_not_stand_in_for_the_layout(run):
    Path("pygraphviz.py").write_text("raise SystemExit(1)")
    assert run("graph", "duplex", "-o", "g.svg").status == 0


def unlike(count):
    members = ", ".join(f"unit{n}" for n in range(count))
    return "".join(f"block unit{n} = constant(0.99)\n" for n in range(count)) + f"block S = series({members})"


@pytest.mark.parametrize(("count", "options"), [(17, []), (17, ["--depth", 1]), (100, ["--depth", 9])])
def test_every_member_that_fits_is_drawn(run, count, options):
    Path("m.sam").write_text(unlike(count))
    assert run("graph", "m.sam", "-o", "m.svg", *options)[::2] == (0, "")
    assert {f"unit{n}" for n in range(count)} <= set(texts(Path("m.svg").read_bytes()))


def test_a_depth_shows_every_copy_and_every_link():
    copies = statemodel.loads("block S = k_of_n(2, copies(10, constant(0.9)))").diagram()
    assert "8 more" in copies.to_graphviz().source
    assert copies.to_graphviz(depth=1).source.count("R = 0.9000") == 10
    links = ", ".join(f"link({n}, {n + 1}, constant(0.9))" for n in range(50))
    chain = statemodel.loads(f"block S = network(0, 50, {links})").diagram()
    assert chain.to_graphviz(depth=1).source.count("R = 0.9000") == 50


@pytest.mark.parametrize(
    ("model", "options", "said"),
    [
        (unlike(100), [], "`S` is drawn in part\n"),
        (unlike(601), ["--depth", 1], "over 600 boxes"),
        ("block S = series(copies(1000, parallel(copies(1000, constant(0.5)))))", ["--depth", 5], "over 600 boxes"),
    ],
    ids=["by default", "members", "copies"],
)
def test_members_that_do_not_fit_are_hidden_with_a_warning(run, model, options, said):
    Path("m.sam").write_text(model)
    status, _, err = run("graph", "m.sam", "-o", "m.svg", *options)
    assert status == 0 and said in err
