"""Results as Python objects, and each command's output from Python."""

import pickle
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import statemodel


@pytest.fixture(scope="module")
def duplex():
    return statemodel.load("duplex")


def test_a_measure_as_a_float(duplex):
    assert float(duplex.solve()["A"]) == pytest.approx(0.9999666080688543, rel=1e-14)
    with pytest.raises(TypeError, match="is a curve"):
        float(duplex.solve()["R"])
    with pytest.raises(statemodel.ModelError, match="has no value: "):
        float(duplex.solve(measures="T = 1 / probability(working > 2)")["T"])


def test_a_result_as_a_frame_and_a_workbook(duplex, run):
    result = duplex.solve([0, 100])
    frame = result.to_pandas()
    curve = frame[frame["measure"] == "R"]
    assert (list(curve["time"]), list(curve["value"])) == ([0, 100], result["R"].value)
    result.save("python.xlsx")
    assert run("solve", "duplex", "--times", "0,100", "-o", "command.xlsx").status == 0
    for name in ("python.xlsx", "command.xlsx"):
        assert list(pd.read_excel(name)["value"]) == list(frame["value"])


def test_a_result_can_be_pickled(duplex):
    result = duplex.solve()
    assert pickle.loads(pickle.dumps(result)) == result


def test_plotting_without_a_file(duplex):
    result = duplex.solve([1e4, 1e5], measures="R = reliability(up, t)")
    assert isinstance(result.plot(), Figure)
    own = Figure()
    ax = own.subplots()
    assert result.plot(ax=ax) is own
    assert list(ax.lines[0].get_ydata()) == result["R"].value
    assert isinstance(duplex.sweep({"lam": [1e-4, 1e-3]}).plot(), Figure)
    with pytest.raises(ValueError, match="only one of"):
        result.plot("out.png", ax=ax)


@pytest.mark.parametrize(
    ("words", "call"),
    [
        ("solve duplex -o out.json", lambda model: model.solve().save),
        ("solve duplex --exact -o out.tex", lambda model: model.symbolic(exact=True).save),
        ("states duplex --at 5 --sort -o out.csv", lambda model: model.graph().state_table(at=5, sort=True).save),
        ("transitions duplex --limit 3 -o out.json", lambda model: model.graph().transition_table(limit=3).save),
        ("equations duplex -o out.tex", lambda model: model.equations().save),
        ("simulate duplex --trace --until 9000 -o out.csv", lambda model: model.simulate(trace=True, until=9000).save),
        ("graph duplex --up working=2 -o out.dot", lambda model: model.graph(up="working=2").draw),
        (
            "graph duplex --most-probable 2 --at 1 -o out.dot",
            lambda model: lambda path: model.graph().draw(path, most_probable=2, at=1),
        ),
    ],
)
def test_python_writes_what_the_command_writes(duplex, run, words, call):
    assert run(*words.split()).status == 0
    output = Path(words.split()[-1])
    call(duplex)(output.with_stem("python"))
    assert output.with_stem("python").read_bytes() == output.read_bytes()


def test_checking(run):
    assert str(statemodel.load("server_room").check()) == run("check", "server_room").out.rstrip()
    assert statemodel.loads("param spare = 1").check().warnings == ["<text>:1:7: the parameter `spare` is never used"]


def test_a_missed_target_is_among_the_warnings(duplex):
    assert "no point that was tried meets" in duplex.seek({"t_repair": [1, 2]}, targets="A > 1").warnings[-1]


def test_the_examples():
    examples = statemodel.examples()
    assert statemodel.load(examples["duplex"]).parameters == statemodel.load("duplex").parameters
