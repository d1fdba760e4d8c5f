"""No output replaces an input or another output, and writers of one file take turns."""

import errno
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

import filelock
import pytest

import statemodel
from statemodel import progress
from statemodel.cli import statemodel as commands
from statemodel.output.files import replacing, write_file

from support.platforms import link

UNIT = """param lam = 1
component broken : bool = false
event fail   when not broken  rate lam  do broken := true
event repair when broken      rate 2    do broken := false
states up : not broken
"""
FILES = {
    "unit.sam": UNIT,
    "common.sam": "param k = 1\n",
    "inner.sam": UNIT,
    "parts.csv": "name,count,rate\nresistor,2,1e-6\n",
    "system.sam": 'import "common.sam"\nblock b = series(markov("inner.sam", up), parts("parts.csv"))\n'
    "measure R = k * reliability(b, 1)\n",
    "chain.csv": "from,to,rate\nup,down,1\ndown,up,2\n",
    "cases.csv": "lam\n1\n2\n",
    "lives.csv": "time\n10\n25\n31\n70\n",
    "m.sm": "ctmc\nmodule m\n x : [0..1];\n [] x=0 -> 1 : (x'=1);\n [] x=1 -> 2 : (x'=0);\nendmodule\n",
    "m.props": "S=? [x=0]\n",
}
# Each command, its options for outputs, and a name that each takes.
PLOTTING = {"-o": "out.csv", "--plot": "out.svg"}
WRITERS = {
    "solve": PLOTTING,
    "distribution --of 1": PLOTTING,
    "states": {"-o": "out.csv"},
    "transitions": {"-o": "out.json"},
    "graph": {"-o": "out.dot"},
    "equations": {"-o": "out.tex"},
    "sweep --vary lam=1,2": PLOTTING,
    "sensitivity": PLOTTING,
    "uncertainty --draw lam=uniform(1,2)": PLOTTING,
    "seek --vary lam=1..2 --target A>0.6": {"-o": "out.xlsx"},
    "simulate": {"-o": "out.csv"},
    "report": {"-o": "out.html"},
    "export": {"-o": "out.drn"},
}


@pytest.fixture(autouse=True)
def files(run):
    for name, text in FILES.items():
        Path(name).write_text(text)


def contents():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def assert_refused(run, words, reason="choose another for the output"):
    before = contents()
    status, out, err = run(*words)
    assert (status, out, contents()) == (1 if words[0] == "export" else 2, "", before)
    assert reason in err


def test_every_option_for_an_output_is_tried_here():
    tried = {(words.split()[0], option) for words, options in WRITERS.items() for option in options}
    found = {(name, each.opts[0]) for name, command in commands.commands.items() for each in command.params}
    others = {("fit", "-o"), ("fit", "--plot"), ("examples", "-o")}
    assert {pair for pair in found if pair[1] in PLOTTING} == tried | others


@pytest.mark.parametrize("kind", [os.link, os.symlink])
@pytest.mark.parametrize(("command", "option"), [(command, each) for command in WRITERS for each in WRITERS[command]])
def test_no_command_writes_over_what_a_model_is_read_from(run, command, option, kind):
    output = WRITERS[command][option]
    for model, victims in {
        "system.sam": ["system.sam", "common.sam", "inner.sam", "parts.csv"],
        "chain.csv": ["chain.csv"],
        "m.sm --properties m.props": ["m.sm", "m.props"],
    }.items():
        for victim in victims:
            link(kind, output, victim)
            assert_refused(run, [*command.split(), *model.split(), option, output])
            os.unlink(output)


@pytest.mark.parametrize(
    "words",
    [
        "solve chain.csv -o chain.csv",
        "solve unit.sam system.sam -o folder/../parts.csv",
        "solve unit.sam lives.csv -o lives.csv",
        "sweep unit.sam -o cases.csv --cases ./cases.csv",
        "fit lives.csv -o lives.csv",
        "fit lives.svg --plot lives.svg",
        "solve unit.svg --plot unit.svg",
        "graph unit.svg -o unit.svg",
        "sweep unit.sam --cases out.csv.journal -o out.csv --restart",
    ],
)
def test_an_input_by_its_own_name(run, words):
    Path("folder").mkdir()
    for copy, name in {"lives.svg": "lives.csv", "unit.svg": "unit.sam", "out.csv.journal": "cases.csv"}.items():
        Path(copy).write_text(FILES[name])
    assert_refused(run, words.split())


def test_a_name_in_other_letters_is_what_the_file_system_makes_of_it(run):
    if Path("LIVES.CSV").exists():
        assert_refused(run, ["fit", "lives.csv", "-o", "LIVES.CSV"])
    else:
        assert run("fit", "lives.csv", "-o", "LIVES.CSV").status == 0
        assert Path("lives.csv").read_text() == FILES["lives.csv"]


@pytest.mark.parametrize("plot", ["графік.svg", "./графік.svg", "ГРАФІК.SVG"])
@pytest.mark.parametrize("words", ["solve unit.sam", "sweep unit.sam --vary lam=1,2", "fit lives.csv"])
def test_a_plot_and_a_table_do_not_share_a_file(run, words, plot):
    assert_refused(run, [*words.split(), "--format", "csv", "-o", "графік.svg", "--plot", plot], "two outputs")


@pytest.mark.parametrize("target", ["out.csv", "out.csv.journal"])
def test_a_link_to_an_output_that_is_yet_to_be_written(run, target):
    link(os.symlink, "out.svg", target)
    assert_refused(run, ["sweep", "unit.sam", "--vary", "lam=1,2", "-o", "out.csv", "--plot", "out.svg"], "two outputs")


@pytest.mark.parametrize(("target", "reason"), [("chain.csv", "choose another"), ("out.sta", "two outputs")])
def test_the_further_files_of_an_export(run, target, reason):
    Path("out.sta").write_text("earlier")
    link(os.link, "out.lab", target)
    assert_refused(run, ["export", "chain.csv", "-o", "out.tra"], reason)
    with pytest.raises(statemodel.ModelError, match=reason):
        statemodel.load("chain.csv").export("out.tra")


def test_an_export_over_its_properties_is_refused_before_the_states_are_counted(run):
    done = run("export", "m.sm", "--properties", "m.props", "-o", "m.drn", "--max-states", "1")
    assert "left as it is" in done.err


def test_python_keeps_the_inputs_of_a_result(tmp_path, monkeypatch):
    system = pickle.loads(pickle.dumps(statemodel.load("system.sam").with_parameters(k=0.5)))
    unit, chain = statemodel.load("unit.sam"), statemodel.load("chain.csv")
    swept = unit.sweep(cases="cases.csv", variants=[system], journal="journal.json")
    link(os.link, "out.html", "common.sam")
    link(os.link, "out.svg", "unit.sam")
    link(os.link, "out.dot", "inner.sam")
    fitted = statemodel.fit("lives.csv")
    before = contents()
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    for write, name in [
        (swept.save, "cases.csv"),
        (swept.save, "parts.csv"),
        (swept.save, "journal.json"),
        (fitted.save, "lives.csv"),
        (swept.plot, "out.svg"),
        (system.sensitivity().save, "parts.csv"),
        (system.uncertainty({"k": "uniform(0, 1)"}, samples=8).save, "parts.csv"),
        (system.seek({"k": [1, 2]}, maximize="R").save, "parts.csv"),
        (unit.solve().plot, "out.svg"),
        (unit.graph().draw, "out.svg"),
        (system.diagram().draw, "out.dot"),
        (system.report, "out.html"),
        (lambda path: chain.sweep(journal=path), "chain.csv"),
    ]:
        with pytest.raises(statemodel.ModelError, match="choose another for the output"):
            write(tmp_path / name)
    swept.save("cases.csv")
    monkeypatch.chdir(tmp_path)
    assert contents() == before


def test_a_second_writer_waits_for_the_first():
    path, is_waiting = Path("out [1].csv"), Event()

    def second():
        with progress.listening(lambda status: is_waiting.set()):
            write_file(path, b"second")

    with ThreadPoolExecutor() as threads:
        with replacing(path) as scratch:
            scratch.write_bytes(b"first")
            os.utime(scratch, (0, 0))  # A slow writer is not a dead one.
            waiting = threads.submit(second)
            assert is_waiting.wait(60)
            assert not path.exists()
        waiting.result()
    assert path.read_bytes() == b"second"
    assert not list(Path().glob(".*"))


def test_many_writers_never_overlap():
    path = Path("count.txt")
    path.write_text("0")

    def add_one(_):
        with replacing(path) as scratch:
            scratch.write_text(str(int(path.read_text()) + 1))

    with ThreadPoolExecutor(6) as threads:
        list(threads.map(add_one, range(300)))
    assert path.read_text() == "300"


def test_a_file_system_without_locks_is_still_written_to(run, monkeypatch):
    def unsupported(descriptor, blocking):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock, "lock_descriptor", unsupported)
    assert run("sweep", "unit.sam", "--vary", "lam=1,2", "-o", "out.csv").status == 0
    assert {path.name for path in Path().iterdir()} == {*FILES, "out.csv"}
