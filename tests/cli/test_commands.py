import csv
import io
import json
import os
import signal
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

from statemodel.model.estimate import Estimate
from statemodel.output.digits import estimate_text

from support.platforms import heed_ctrl_c

COMMAND = [sys.executable, "-m", "statemodel"]


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (Fraction("0.99999997"), 1e-20, "0.9999999700000"),
        (1 - Fraction(1, 10**20), 1e-30, "1 - 1.00000000e-20"),
        (Fraction("0.123456789"), 2e-5, "0.1235"),
        (Fraction("123456.789"), 200, "1.23e5"),
        (Fraction("9.165932142e-12"), 1e-22, "9.16593214e-12"),
        (Fraction("1e-17"), 3e-16, "0 ± 4e-16"),
        (0, 1e-290, "< 1e-290"),
        (8760, 0, "8760"),
        (Fraction(1, 4), 0, "0.25"),
    ],
)
def test_only_supported_digits_are_shown(value, error, text):
    assert estimate_text(Estimate(value, error)) == text


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("0..1000h:3", [0, 500, 1000]),
        ("1h,1day,1year", [1, 24, 8760]),
        ("0,10,100", [0, 10, 100]),
        ("1..1e4:3:log", [1, 100, 10000]),
        ("30..90min:3", [0.5, 1, 1.5]),
    ],
)
def test_times(run, text, times):
    assert (
        json.loads(run("solve", "duplex", "--times", text, "--format", "json").out)["measures"]["R"]["times"] == times
    )


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["solve"], 2, "MODEL"),
        (["solve", "duplex", "--set", "lam"], 2, "NAME=VALUE"),
        (["solve", "duplex", "--set", "lam=1", "--set", "lam=2"], 2, "twice"),
        (["solve", "duplex", "--method", "lu"], 2, "not a method"),
        (["solve", "duplex", "--max-states", "nan"], 2, "--max-states must lie between"),
        (["graph", "duplex", "-o", "g.svg", "--depth", "1", "--most-probable", "2"], 2, "only one of --depth"),
        (["solve", "duplex", "--exact", "-o", "out.xlsx"], 2, "formulas come as"),
        (["solve", "duplex", "--tolerance", "0"], 2, "relative error"),
        (["solve", "duplex", "-o", "model.sam"], 2, "name of a model"),
        (["solve", "duplex", "-o", "missing/out.csv"], 2, "no folder"),
        (["graph", "duplex", "-o", "graph.bmp"], 2, ".svg"),
        (["solve", "duplx"], 1, "did you mean `duplex`"),
        (["solve", "."], 1, "folder"),
        (["solve", "duplex", "--times", "-1"], 1, "negative"),
        (["solve", "duplex", "--times", "0,05"], 1, "decimal comma"),
        (["solve", "duplex", "--times", "0..1e5:5:log"], 1, "cannot reach 0"),
        (["solve", "duplex", "--measure", "mttf(up)"], 1, "needs a name"),
        (["solve", "duplex", "--tolerance", "1e-15"], 1, "not solved"),
        (["solve", "duplex", "--measure", "T = mttf(up)", "--plot", "p.png"], 1, "no curve"),
        (["graph", "duplex", "-o", "g.svg", "--group-by", "workng"], 1, "did you mean `working`"),
    ],
)
def test_refusals(run, words, status, message):
    result = run(*words)
    assert result.status == status
    assert message in result.err


def test_several_models_give_a_list_and_a_bad_one_loses_no_other(run):
    status, out, err = run("solve", "duplex", "absent.sam", "hardware_software", "--set", "lam=0", "--format", "json")
    assert status == 1
    assert [each["states"] for each in json.loads(out)] == [1, 14]
    assert "absent.sam" in err
    assert "hardware_software has no parameter `lam`" in err


def test_given_measures_replace_the_files_and_may_use_them(run):
    out = run("solve", "duplex", "--measure", "minutes = (1 - A) * 525600", "--format", "csv").out
    assert [(row["measure"], float(row["value"])) for row in rows(out)] == [
        ("minutes", pytest.approx(17.55079901020562))
    ]


def test_text_stays_text_in_csv_and_on_the_terminal(run):
    Path("m.sam").write_text('model "\x1b[2J" measure v = -1 "=HYPERLINK(1) й"', encoding="utf-8")
    run("solve", "m.sam", "-o", "out.csv")
    (row,) = rows(Path("out.csv").read_text(encoding="utf-8-sig"))
    assert (row["value"], row["description"]) == ("-1.0", "'=HYPERLINK(1) й")
    assert "\x1b" not in run("solve", "m.sam").out


def test_a_failed_run_leaves_the_output_file_alone(run):
    Path("out.json").write_text("precious")
    assert run("solve", "duplex", "--set", "lam=-1", "-o", "out.json").status == 1
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("out.json", "precious")]


def test_states_with_probabilities(run):
    long_run = rows(run("states", "duplex", "--probability", "--format", "csv").out)
    assert [(row["working"], row["service"]) for row in long_run[:3]] == [
        ("2", "running"),
        ("1", "running"),
        ("1", "crashed"),
    ]
    assert sum(float(row["probability"]) for row in long_run if row["up"] == "true") == pytest.approx(
        0.9999666080688543, rel=1e-12
    )
    at_100 = json.loads(run("states", "hardware_software", "--at", "100 h", "--format", "json").out)["states"]
    assert sum(row["probability"] for row in at_100 if "up" in row["sets"]) == pytest.approx(
        0.9999537685636288, rel=1e-12
    )


def test_transitions_show_rates_as_written(run):
    found = {(row["from"], row["to"]): row for row in rows(run("transitions", "duplex", "--format", "csv").out)}
    formulas = [found[pair]["formula"] for pair in [("0", "1"), ("0", "2"), ("1", "0"), ("2", "1")]]
    assert formulas == ["2*lam*coverage", "2*lam*(1 - coverage)", "1/t_repair", "1/(10 min)"]
    assert found["0", "2"]["to_values"] == "(working=1, service=crashed)"


def test_check_lists_likely_slips(run):
    Path("m.sam").write_text("""
        param spare = 1
        component x : 0..5 = 0
        event go when x < 2 rate 1 do x := x + 1
        event never when x = 4 rate 1 do x := 0
        states high : x > 3
    """)
    status, out, err = run("check", "m.sam")
    assert status == 0
    assert "2 transient states, 1 closed class, 1 absorbing state" in out
    for finding in [
        "`spare` is never used",
        "values 3..5",
        "`never` never fires",
        "`high` has no",
        "(x=2), reached by",
    ]:
        assert finding in err


def test_examples_are_listed_shown_and_copied_without_overwriting(run):
    assert "hardware_software" in run("examples").out
    assert run("examples", "duplex", "-o", ".").status == 0
    assert Path("duplex.sam").read_text(encoding="utf-8") == run("examples", "duplex").out
    assert "exists already" in run("examples", "hardware_software", "-o", "duplex.sam").err


def test_a_small_model_loads_no_heavy_library():
    script = "import statemodel, statemodel.cli, sys; statemodel.load('hardware_software').solve(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy", "numba", "llvmlite", "matplotlib", "sympy"} & set(modules)


def test_output_is_utf8_under_a_legacy_code_page(tmp_path):
    (tmp_path / "m.sam").write_text("measure готовність = 1", encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    output = subprocess.run(
        [*COMMAND, "solve", "m.sam"], cwd=tmp_path, env=environment, capture_output=True, check=True
    )
    assert "готовність" in output.stdout.decode()


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_long_work_shows_progress_and_stops_on_ctrl_c(tmp_path):
    (tmp_path / "m.sam").write_text("""
        component x[4] : 0..30 = 0
        event e[i in 1..4] rate 1 do x[i] := mod(x[i] + 1, 31)
        measure p = probability(x[1] = 0, 1e4)
    """)
    terminal, device = os.openpty()
    words = [*COMMAND, "solve", "m.sam", "--method", "uniformization"]
    with subprocess.Popen(
        words, cwd=tmp_path, stdout=subprocess.PIPE, stderr=device, preexec_fn=heed_ctrl_c
    ) as process:
        os.close(device)
        shown = b""
        while b"uniformization on 923,521 states" not in shown:
            shown += os.read(terminal, 1000)
        process.send_signal(signal.SIGINT)
        while b"interrupted" not in shown:
            shown += os.read(terminal, 1000)
        assert (process.wait(), process.stdout.read()) == (130, b"")
    os.close(terminal)
    assert b"Traceback" not in shown
