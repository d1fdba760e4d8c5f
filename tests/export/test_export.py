"""What `export` writes is the model's chain, and nothing is lost by writing it."""

import errno
import os
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import io, linalg, sparse

import statemodel
from statemodel import bundled
from statemodel.analysis.analysis import Analysis
from statemodel.diagnostics import Source
from statemodel.export import explicit
from statemodel.frontends.formats import find_model
from statemodel.frontends.sam.specification import SamSpecification

from support.exports import BUNDLED, SHARP, TIMES, answers, export, left_out, load
from support.platforms import link
from support.queries import REPAIRED_UNIT, UNUSED_QUERIES

WITHOUT_CLOCK = [name for name in SHARP if not re.search(r"every \d| at \d|draw", SHARP[name])]
INEXACT_OR_LONG = ("rejuvenation", "handbook/maintenance")
QUEUE = """ctmc
const int N;
const double mu = 3;
module queue
  n : [0..N];
  [come] n < N -> 2 : (n' = n + 1);
  [go] n > 0 -> 1 : (n' = n - 1);
endmodule
module server
  warm : bool;
  [go] true -> mu : (warm' = true) + 0.5 : true;
  [] warm -> 0.25 : (warm' = false);
endmodule
label "full" = n = N;
rewards "cost"
  [go] true : 2;
  warm : n;
endrewards
"""
QUESTIONS = """"blocked": S=? [ "full" ];
"spent": R{"cost"}=? [ C<=10 ];
"now": R{"cost"}=? [ I=2 ];
"until": R{"cost"}=? [ F "full" ];
"between": P=? [ n < 3 U[1,2] warm ];
"late": P=? [ !"full" U>=1 warm & n = 1 ];
"calm": P=? [ G<=2 !"full" ];
"""


def read_back(path):
    """With the arithmetic that is commented out for Storm's sake."""
    asked = path.with_name("asked.props")
    asked.write_text(re.sub(r'(?m)^// "', '"', path.with_suffix(".props").read_text()))
    return statemodel.load(path, properties=asked)


def assert_same_answers(model, path):
    truths = {name: value for name, value in answers(model).items() if name not in left_out(path)}
    found = {name: each.value for name, each in read_back(path).solve().items()}
    assert truths
    assert {name: found[name] for name in truths} == pytest.approx(truths, rel=1e-9, abs=0)


def off_diagonal(generator):
    return generator - sparse.diags_array(generator.diagonal())


def rows(path, skipped=1):
    return [line.split() for line in path.read_text().splitlines()[skipped:]]


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize("name", [*(name for name in BUNDLED if name not in INEXACT_OR_LONG), *WITHOUT_CLOCK])
def test_prism_text_reads_back(tmp_path, name):
    export(load(name), tmp_path / "m.sm")
    assert_same_answers(load(name), tmp_path / "m.sm")


@pytest.mark.parametrize("name", ["pair", "absorbing", "names"])
def test_a_list_of_states_reads_back(tmp_path, name):
    export(load(name), tmp_path / "m.sm", explicit=True)
    assert "module chain" in (tmp_path / "m.sm").read_text()
    assert_same_answers(load(name), tmp_path / "m.sm")


@pytest.mark.parametrize("is_explicit", [False, True])
def test_arithmetic_on_results_reads_back(tmp_path, is_explicit):
    measures = [
        "enough = A >= 0.9",
        "chosen = if A > 0.5 then -ln(1 - A) else 0",
        "smooth = (A - 2)^2 + sqrt(A) + exp(-lam * t) + log10(A)",
        "stepwise = round(MTTF) + mod(MTTF, 7) + abs(-A)",
        "later = expected(x, 2 * t + 1) * lam * t",
    ]
    model = statemodel.loads(SHARP["pair"] + "".join(f"measure {each}\n" for each in measures))
    assert all("is negative" in line for line in export(model, tmp_path / "m.sm", explicit=is_explicit).splitlines())
    assert_same_answers(model, tmp_path / "m.sm")


def test_parameters_stay_parameters(tmp_path):
    export(load("duplex"), tmp_path / "m.sm")
    changed = {"lam": 0.01, "coverage": 0.5, "t_repair": 3}
    found = read_back(tmp_path / "m.sm").with_parameters(changed).solve()["downtime"].value
    assert found == pytest.approx(load("duplex").with_parameters(changed).solve()["downtime"].value, rel=1e-12)


def test_exact_conditions_are_worked_out_before_floats_meet_them(tmp_path):
    assert export(load("exact"), tmp_path / "m.sm") == ""
    text = (tmp_path / "m.sm").read_text()
    assert "// a = 0.1 is built in." in text
    assert "0.3" not in text
    assert (statemodel.load(tmp_path / "m.sm").graph().generator != load("exact").graph().generator).nnz == 0


@pytest.mark.parametrize("name", ["hardware_software", "spares", "names", "absorbing"])
def test_explicit_files_hold_the_generator(tmp_path, name):
    graph = load(name).graph()
    truth, size = graph.generator, len(graph.states)
    for ending in ("mtx", "npz", "drn", "tra"):
        export(load(name), tmp_path / f"m.{ending}")
    assert (io.mmread(tmp_path / "m.mtx", spmatrix=False) != truth).nnz == 0
    assert (sparse.load_npz(tmp_path / "m.npz") != truth).nnz == 0

    found = np.zeros((size, size))
    for block in (tmp_path / "m.drn").read_text().split("\nstate ")[1:]:
        state, total = re.match(r"(\d+) !(\S+)", block).groups()
        for target, rate in re.findall(r"(\d+) : (\S+)", block):
            found[int(state), int(target)] = rate
        assert found[int(state)].sum() == pytest.approx(float(total), rel=1e-15)
    np.fill_diagonal(found, 0)
    assert (found == off_diagonal(truth).toarray()).all()

    listed = [re.findall(r"\w+", line)[1:] for line in (tmp_path / "m.sta").read_text().splitlines()[1:]]
    listed = [tuple(int({"false": 0, "true": 1}.get(word, word)) for word in words) for words in listed]
    assert listed == sorted(listed)
    written = SamSpecification.of(Source(name, SHARP[name])) if name in SHARP else find_model(name)
    own = Analysis(written.describe()).graph
    order = [listed.index(own.state(number)) for number in range(size)]
    head, *edges = rows(tmp_path / "m.tra", 0)
    assert head == [str(size), str(len(edges))]
    found = np.zeros((size, size))
    for source, target, rate in edges:
        found[int(source), int(target)] = rate
    assert (found[np.ix_(order, order)] == off_diagonal(truth).toarray()).all()
    assert [state for state, *marks in rows(tmp_path / "m.lab") if "0" in marks] == [f"{order[0]}:"]


def test_labels_and_rewards_follow_the_order_of_prisms_files(tmp_path):
    text = "component x : 0..2 = 2  event e when x > 0 rate x do x := x - 1  states up : x > 0\n"
    export(statemodel.loads(text + "measure m = expected(10 * x, 1)"), tmp_path / "m.tra")
    assert {path.suffix: path.read_text() for path in tmp_path.iterdir() if path.suffix != ".props"} == {
        ".tra": "3 2\n1 0 1.0\n2 1 2.0\n",
        ".sta": "(x)\n0:(0)\n1:(1)\n2:(2)\n",
        ".lab": '0="init" 1="deadlock" 2="up"\n0: 1\n1: 2\n2: 0 2\n',
        ".srew": '# Reward structure "reward"\n# State rewards\n3 2\n1 10.0\n2 20.0\n',
    }


def test_the_clock_gives_the_closed_form_of_a_proof_test(tmp_path):
    text = "component up : bool = true  event fail when up rate 1e-6 do up := false\n"
    export(
        statemodel.loads(text + "event test every 1000 do up := true  measure U = unavailability(up)"),
        tmp_path / "m.tra",
    )
    (size, _), *edges = rows(tmp_path / "m.tra", 0)
    generator = np.zeros((int(size),) * 2)
    for source, target, rate in edges:
        generator[int(source), int(target)] = rate
    generator -= np.diag(generator.sum(axis=1))
    shares = linalg.solve(np.vstack([generator.T[:-1], np.ones(int(size))]), np.eye(int(size))[-1])
    down = ["false" in line for (line,) in rows(tmp_path / "m.sta")]
    assert shares[down].sum() == pytest.approx(1 + np.expm1(-1e-3) / 1e-3, rel=1e-9)


def test_a_long_chain_is_written_whole(tmp_path):
    model = statemodel.loads(
        """component a : 0..449 = 0  component b : 0..449 = 0
        event a when a < 449 rate 1 + b do a := a + 1  event b when b < 449 rate 0.5 do b := b + 1
        measure m = expected(a, 1)"""
    )
    export(model, tmp_path / "m.tra")
    edges = np.loadtxt(tmp_path / "m.tra", skiprows=1)
    assert len(edges) == 2 * 449 * 450
    assert (edges[:, 2] == np.where(edges[:, 1] - edges[:, 0] == 450, 1 + edges[:, 0] % 450, 0.5)).all()
    assert rows(tmp_path / "m.sta")[-1] == ["202499:(449,449)"]


def test_plain_names_keep_their_meaning_and_others_are_respelt(tmp_path):
    assert "`Кг` is called Kh_1" in export(load("names"), tmp_path / "m.sm")
    model = read_back(tmp_path / "m.sm")
    assert model.parameters == {"lambda_1": 0.01, "lambda": 0.02, "ctmc_": 0.5, "P_": 2, "pow_": 3}
    assert list(model.graph().states[0]) == ["stan_1", "stan", "module_", "F_", "n", "n_1"]
    assert re.findall(r'label "(\w+)"', (tmp_path / "m.sm").read_text()) == ["init_", "deadlock_", "hotovyi", "U_"]


@pytest.mark.parametrize("ending", ["sm", "drn", "mtx"])
def test_text_stays_in_comments(tmp_path, ending):
    source = tmp_path / "ctmc; ПОЗНАЧКА.sam"
    mark = '"\t\u202e\x1b MARK */ \\ \' ;"'
    source.write_text(
        f"model {mark} param p = 1 {mark} component x {mark} : bool = true event e {mark} rate p do x := not x\n"
        f"states up {mark} : x measure m = 2 * availability(up) {mark} measure n = mttf(up) {mark}",
        encoding="utf-8",
    )
    export(statemodel.load(source), tmp_path / f"m.{ending}")
    lines = [line for path in tmp_path.glob("m.*") for line in path.read_bytes().decode("ascii").split("\n")]
    assert all(line.replace("\t", "").isprintable() for line in lines)
    assert any("POZNAChKA" in line for line in lines)
    assert not any(re.search("MARK|POZNAChKA", re.split("//|%", line)[0]) for line in lines)


def test_a_measure_without_a_property_is_named(run):
    measures = ["z = hazard(up, t)", "late = reliability(up, mttf(up))", "T = 2 * life(up, 0.9)", "a = mttf(up)"]
    status, _, err = run("export", "duplex", "-o", "m.drn", *(f"--measure={each}" for each in measures))
    assert status == 0
    assert set(re.findall(r"`(\w+)` has no property", err)) == left_out(Path("m.drn")) == {"z", "late", "T"}


def test_times_beyond_the_clock_are_named(run):
    status, _, err = run("export", "safety_function", "-o", "m.drn", "--times", "10, 1e12")
    assert status == 0
    assert "`PFD at 1000000000000` has no property" in err
    assert re.findall(r'"(PFD_at\w+)":', Path("m.props").read_text()) == ["PFD_at_10"]


@pytest.mark.parametrize(
    ("name", "words"),
    [("rejuvenation", "only approximate"), ("safety_function", "would not be the model's")],
)
@pytest.mark.parametrize("ending", ["sm", "drn"])
def test_a_chain_that_is_not_the_models_own_says_so(run, name, words, ending):
    status, _, err = run("export", name, "-o", f"m.{ending}")
    assert status == 0
    assert all(words in text for text in (err, Path(f"m.{ending}").read_text(), Path("m.props").read_text()))


def test_a_matrix_tells_of_a_random_start(tmp_path):
    assert "[0.25, 0.5, 0.25]" in export(load("pair with a random start"), tmp_path / "m.mtx")
    assert "[0.25, 0.5, 0.25]" in (tmp_path / "m.mtx").read_text()


@pytest.mark.parametrize("is_explicit", [False, True])
def test_a_prism_model_is_exported(tmp_path, is_explicit):
    (tmp_path / "queue.sm").write_text(QUEUE)
    (tmp_path / "queue.props").write_text(QUESTIONS)
    model = statemodel.load(tmp_path / "queue.sm", properties=tmp_path / "queue.props").with_parameters(N=4)
    assert export(model, tmp_path / "m.sm", explicit=is_explicit) == ""
    assert_same_answers(model, tmp_path / "m.sm")


def test_a_table_is_exported(run):
    Path("graph.csv").write_text("from,to,rate,up\nsound,worn,2*lam,1\nworn,broken,lam,1\nbroken,sound,0.5,0\n")
    for ending in ("sam", "sm", "npz"):
        assert run("export", "graph.csv", "--set", "lam=0.01", "-o", f"m.{ending}").status == 0
    assert sparse.load_npz("m.npz").toarray().tolist() == [[-0.02, 0.02, 0], [0, -0.01, 0.01], [0.5, 0, -0.5]]
    for model in (statemodel.load("m.sam"), read_back(Path("m.sm"))):
        assert model.solve(TIMES)["mttf"].value == pytest.approx(150, rel=1e-12)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("server_room -o m.sm", "is a block diagram"),
        ("handbook/bridge -o m.npz", "is a block diagram"),
        ("handbook/allocation -o m.drn", "has no components"),
        ("safety_function -o m.mtx", "no one generator matrix"),
        ("safety_function -o m.drn --max-states 20", "would have over 20 states"),
        ("duplex -o m.sam", "only a table"),
        ("duplex -o m.txt", "end its name with"),
        ("duplex -o missing/m.sm", "no folder"),
        ("duplex -o m.sm --max-states 2", "states"),
    ],
)
def test_refusals(run, words, message):
    status, _, err = run("export", *words.split())
    assert status in (1, 2)
    assert message in err
    assert contents() == {}


@pytest.mark.parametrize(
    "words",
    [
        "queue.sm --set N=2 -o queue.sm",
        "queue.sm --set N=2 --properties queue.props -o queue.drn",
        "duplex -o queue.sm",
        "duplex -o queue.tra",
        "m.sm -o m.sm",
        "m.sm --properties m.props -o m.drn",
        "m.sm -o link.sm",
        "model.drn -o model.drn",
        "model.sta -o model.tra",
    ],
)
def test_inputs_and_written_models_are_never_replaced(run, words):
    Path("queue.sm").write_text(QUEUE)
    Path("queue.props").write_text(QUESTIONS)
    for name in ("model.drn", "model.sta"):
        Path(name).write_bytes(bundled.examples()["duplex"].read_bytes())
    assert run("export", "duplex", "-o", "m.sm").status == 0
    if "link.sm" in words:
        link(os.symlink, "link.sm", "m.sm")
    before = contents()
    status, _, err = run("export", *words.split())
    assert (status, "left as it is" in err) == (1, True)
    assert contents() == before


def test_an_earlier_export_is_replaced_whole_or_not_at_all(run, monkeypatch):
    assert run("export", "duplex", "-o", "m.tra").status == 0
    before = contents()

    def disk_full(self):
        yield "half"
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(explicit.PrismFiles, "labels", disk_full)
        status, _, err = run("export", "tmr", "-o", "m.tra")
    assert (status, "cannot write m.lab: No space" in err) == (1, True)
    assert contents() == before
    assert run("export", "tmr", "-o", "m.tra").status == 0
    assert all(contents()[name] != old for name, old in before.items())


def test_what_an_earlier_export_left_does_not_pass_for_new(run):
    Path("bare.sam").write_text("component x : bool = true  event e rate 1 do x := not x")
    assert run("export", "raid", "-o", "m.tra").status == 0
    status, _, err = run("export", "bare.sam", "-o", "m.tra")
    assert (status, "would also import m.srew" in err) == (0, True)
    assert "=?" not in Path("m.props").read_text()


def test_two_formats_can_share_their_properties(tmp_path):
    text = SHARP["absorbing"].replace("measure lost", "measure no = probability(x > 9) + expected(0 * x) measure lost")
    for name in ("m.sm", "m.drn"):
        export(statemodel.loads(text), tmp_path / name)
    assert_same_answers(statemodel.loads(text), tmp_path / "m.sm")


def test_the_heading_has_the_overrides(run):
    assert run("export", "tmr", "--set", "lam=2 per year", "-o", "m.drn").status == 0
    assert Path("m.drn").read_text().startswith("// Exported by statemodel from tmr, with lam = 2 per year.\n")


@pytest.mark.parametrize("case", UNUSED_QUERIES, ids=str)
@pytest.mark.parametrize("has_clock", [False, True])
def test_a_new_measure_has_a_property(tmp_path, monkeypatch, case, has_clock):
    clock = "component tick : bool = false  event tock every 0.7 do tick := not tick\n" if has_clock else ""
    with monkeypatch.context() as patch:
        text = f"{REPAIRED_UNIT}{clock}measure m = {case.installed(patch)}"
        with warnings.catch_warnings(action="ignore"):
            statemodel.loads(text).export(tmp_path / "m.sm", times=[2])
    assert read_back(tmp_path / "m.sm").solve()["m_at_2"].value == pytest.approx(case.truth(0.5, 2, 2), rel=1e-9)
