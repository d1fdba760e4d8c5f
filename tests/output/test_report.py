"""The report, as a browser shows it, and the displays for notebooks."""

import math
import re
import shlex
from importlib.metadata import version

import pytest

import statemodel
from statemodel import bundled, progress

from support.pages import Page

QUICK = ("--omit", "graph,curves,sensitivity,formulas")
HOSTILE = "</title></svg></script><script>window.hit=1</script><img src=x onerror=window.hit=1> $x$ &amp; `a` Привіт"
HOSTILE_MODEL = f"""model "{HOSTILE}"
# {HOSTILE} \x1b[31m
param λ = 0.01 "{HOSTILE}"
component стан "{HOSTILE}" : {{працює, відмова}} = працює
event збій "{HOSTILE}" when стан = працює rate λ do стан := відмова
event ремонт when стан = відмова rate 1 do стан := працює
states up "{HOSTILE}" : стан = працює
block b = exponential(λ) "{HOSTILE}"
measure A = availability(up) "{HOSTILE}"
measure R = reliability(up, t) "{HOSTILE}"
"""


@pytest.fixture
def report(run, tmp_path):
    def written(model, *options, status=0):
        if "\n" in model:
            (tmp_path / "model.sam").write_text(model, encoding="utf-8")
        done = run("report", "model.sam" if "\n" in model else model, "-o", "report.html", *options)
        assert done.status == status, done.err
        return Page((tmp_path / "report.html").read_text(encoding="utf-8"))

    return written


def test_the_tables_of_a_small_model(report):
    page = report("duplex", "--set", "t_repair=4 h")
    assert ["t_repair", "4", "h", "4 h (overridden)", ""] in page.rows["parameters"]
    assert ["failure", "service = running and working = 1", "lam", "working := 0"] in page.rows["rules"]
    assert ["repair", "working < 2", "after t_repair", "working := working + 1"] in page.rows["rules"]
    assert "otherwise: working := 1; service := crashed" in page.text["rules"]
    assert ["S1", "S3", "failure", "lam", "0.0005"] in page.rows["transitions"]
    assert sum(float(row[-1]) for row in page.rows["states"][1:]) == pytest.approx(1, rel=1e-8)
    assert f"statemodel {version('statemodel')}" in page.text[""]
    assert '--set "t_repair=4 h"' in page.text[""]
    assert bundled.examples()["duplex"].read_text().strip() in page.text["text"]
    assert not any("Not given" in text for text in page.text.values())


def test_the_numbers_of_one_unit(report):
    page = report("""param lam = 0.01  param mu = 0.04
        component ok : bool = true
        event fails when ok rate lam do ok := false
        event mends when not ok rate mu do ok := true
        states up : ok
        measure U = unavailability(up)""")
    assert float(page.rows["measures"][1][1]) == pytest.approx(0.2, rel=1e-8)
    for time, survival, down in page.rows["curves"][1:]:
        assert float(survival) == pytest.approx(math.exp(-0.01 * float(time)), rel=1e-8)
        assert float(down) == pytest.approx(-0.2 * math.expm1(-0.05 * float(time)), rel=1e-8)
    assert list(map(float, page.rows["downtime"][-1][1:4])) == pytest.approx([0.2, 105120, 0.008], rel=1e-6)
    assert page.rows["sequences"][1][:2] == ["fails", "S0, S1"]
    assert {name: float(value) for name, value in page.rows["sensitivity"][1:]} == {"lam": 0.8, "mu": -0.8}
    assert "dP0dt= −lam·P0 +mu·P1" in page.text["equations"]
    assert re.search(r"U= lam(lam\+mu|mu\+lam)", page.text["formulas"])


def test_nested_conditions_keep_their_meaning(report):
    page = report("""component x : 0..3 = 0
        event e when x = 0 or x = 1 {  # the outer one
          when x <  # split
            1 rate 1 do x := 3 }""")
    assert ["e", "(x = 0 or x = 1) and x < 1", "1", "x := 3"] in page.rows["rules"]
    assert "name them with --up" in page.text["downtime"]


def test_likely_slips_are_shown(report):
    page = report("""component ok : bool = true
        event fails when ok rate 1 do ok := false
        event mends when not ok rate 9 do ok := true
        event shock when ok and not ok rate 1 do ok := false
        states up : ok""")
    assert "model.sam:4:" in page.text["checks"]
    assert "shock never fires" in page.text["checks"]
    assert "checks" not in report("duplex", "--omit", "formulas").text


def test_sensitivity_is_of_the_measure_that_it_names(report):
    page = report("duplex", "--measure", "ok = lam > 0", "--measure", "square = lam^2", "--measure", "T = 3 / lam")
    assert page.rows["sensitivity"][0] == ["Parameter", "square", "T"]
    assert list(map(float, page.rows["sensitivity"][1][1:])) == [2, -1]


def test_a_large_model_gets_summaries(report, tmp_path):
    page = report("""param lam = 0.001
        component ok[12] : bool = true
        event fails[i in 1..12] when ok[i] rate i * lam do ok[i] := false
        event mends[i in 1..12] when not ok[i] rate 1 do ok[i] := true
        states up : ok[11] or ok[12]
        measure U = unavailability(up)""")
    assert "50 most probable of 4,096 states" in page.text["states"]
    assert "first 100 of 49,152" in page.text["transitions"]
    assert "of 4,096 states nearest" in page.text["graph"]
    assert float(page.rows["downtime"][-1][1]) == pytest.approx(0.011 / 1.011 * 0.012 / 1.012, rel=1e-5)
    assert {row[0] for row in page.rows["sequences"][1:3]} == {"fails[11] → fails[12]", "fails[12] → fails[11]"}
    assert "more than 30 states" in page.text["equations"]
    assert (tmp_path / "report.html").stat().st_size < 1_500_000


def test_a_block_model_gets_its_diagram(report):
    page = report("block a = constant(0.9)\nblock b = constant(0.8)\nblock both = series(a, b)\n")
    assert "graph" not in page.text
    assert "{a}{b}" in page.text["blocks"]
    shares = {row[0]: float(row[-1].removesuffix(" %")) for row in page.rows["blocks"][1:]}
    assert shares == pytest.approx({"a": 8 / 0.28, "b": 18 / 0.28}, rel=2e-3)


def test_a_prism_model(report, tmp_path):
    (tmp_path / "unit.sm").write_text(
        "ctmc const double lam;\nmodule unit ok : bool init true;\n[fail] ok -> lam : (ok'=false);\n"
        '[] !ok -> 3 : (ok\'=true); endmodule\nlabel "up" = ok;'
    )
    page = report("unit.sm", "--set", "lam=1", "--measure", 'S=? ["up"]')
    assert ["fail in unit", "ok", "lam", "(ok'=false)"] in page.rows["rules"]
    assert float(page.rows["measures"][1][1]) == 0.75
    assert page.rows["downtime"][-1][0] == "fail"
    assert """--measure 'S=? ["up"]'""" in page.text[""]


def test_prism_commands_without_an_action_are_causes_of_their_own(report, tmp_path):
    (tmp_path / "unit.sm").write_text(
        "ctmc module m x : [0..1];\n[] x=0 -> 3 : (x'=1); [] x=0 -> 1 : (x'=1); [] x=1 -> 4 : (x'=0); endmodule\n"
        'label "fine" = x=0;'
    )
    page = report("unit.sm", "--up", "fine", *QUICK)
    assert [row[0] for row in page.rows["rules"][3:6]] == ["m[1]", "m[2]", "m[3]"]
    assert {row[0]: float(row[1]) for row in page.rows["downtime"][-2:]} == {"m[1]": 0.375, "m[2]": 0.125}
    assert "count as up: fine" in page.text[""]
    page = report("unit.sm", "--up", "x = 0", "--measure", '"x": S=? [x=0]', *QUICK)
    assert "unavailability is 0.5" in page.text["downtime"]


def test_a_table_of_transitions_is_shown_with_its_values(report, tmp_path):
    (tmp_path / "unit.csv").write_text("from,to,rate,up\nA,B,lam,1\nB,A,2,0\n")
    assert "param lam = 0.5" in report("unit.csv", "--set", "lam=0.5", *QUICK).text["text"]


def test_a_repair_that_comes_only_once(report):
    text = """component s : {fine, failed, safe} = fine
        event fails when s = fine rate 0.01 do s := failed
        event rescue when s = failed at 10 do s := safe
        event ends when s = fine at 20 do s := safe
        states up : s != failed"""
    page = report(text, *QUICK)
    assert float(page.rows["downtime"][1][2]) == pytest.approx(math.exp(-0.1) - math.exp(-0.2), rel=1e-8)
    assert "fail for good" in page.text["downtime"]
    assert "never down" in report(text.replace("at 10", "at 20"), *QUICK).text["downtime"]


def test_shares_do_not_hide_the_rest(report):
    page = report(
        """component x : 0..3 = 0
        event begin when x = 0 immediately with 0.9999 do x := 1 else do x := 3
        event fails when x = 1 rate 1 do x := 2
        states up : x = 1""",
        *QUICK,
    )
    assert "cover > 99.9 %" in page.text["sequences"]
    assert "down from the start with probability 0.0001" in page.text["sequences"]


def test_sequences_too_rare_for_their_probabilities_are_still_listed(report):
    text = """component n : 0..3 = 0
        event fails when n < 3 rate 1e-150 do n := n + 1
        event mends when n > 0 rate 1 do n := n - 1
        states up : n < 3
        measure x = 1"""
    page = report(text, *QUICK)
    assert page.rows["sequences"][1] == ["fails (3 times)", "S0, S1, S2, S3"]
    assert "never down" not in page.text["downtime"]


def test_only_the_parts_in_use_have_rules(report, tmp_path):
    unit = "component ok : bool = true  event fails when ok rate 1 do ok := false"
    (tmp_path / "kit.sam").write_text(
        f"part Inner {{ {unit} }} part Outer {{ use inner : Inner }} "
        f"part Spare {{ {unit} }} part Idle {{ use spare : Spare }}"
    )
    page = report('import "kit.sam"\nuse outer : Outer', *QUICK)
    assert "Inner.fails" in page.text["rules"]
    assert "Spare" not in page.text["rules"]


def test_the_curve_of_a_block_names_it(report):
    page = report("block a = exponential(0.01)\nblock b = exponential(0.02)\n", "--times", "50,100")
    found = dict(zip(page.rows["curves"][0][1:], map(float, page.rows["curves"][2][1:]), strict=True))
    assert found == pytest.approx({"reliability of a": math.exp(-1), "reliability of b": math.exp(-2)}, rel=1e-8)


@pytest.mark.parametrize("times", ["0..1year:101", "1..1e5:50:log", "1min,1h,1day", "0.5"])
def test_the_options_that_it_names_make_the_same_file(report, tmp_path, times):
    page = report("duplex", "--times", times, "--set", "t_repair=4 h", "--max-states", "99", *QUICK)
    first = (tmp_path / "report.html").read_bytes()
    options = shlex.split(re.search("Options: (.*?)Measures", page.text[""])[1])
    assert {"--times", "--max-states"} < set(options)
    report("duplex", *options)
    assert (tmp_path / "report.html").read_bytes() == first


def test_work_that_takes_too_long_is_left_out(report, monkeypatch):
    limited = progress.limited
    monkeypatch.setattr(progress, "limited", lambda seconds: limited(0))
    page = report("duplex", "--omit", "formulas,curves")
    assert "took too long; run statemodel sensitivity" in page.text["sensitivity"]
    assert len(page.rows["measures"]) == 4


@pytest.mark.parametrize("name", [name for name in bundled.examples() if "/" not in name])
def test_the_library(report, name):
    page = report(name, "--omit", "sensitivity,formulas", "--times", "1,10")
    assert len(page.rows["measures"]) > 1
    assert not any("Not given" in page.text.get(each, "") for each in ("graph", "downtime", "sequences", "blocks"))


def test_options_and_refusals(report, run, tmp_path):
    page = report("duplex", "--up", "working = 2", "--omit", "text,formulas", "--omit", "curves")
    assert page.text.keys().isdisjoint({"text", "formulas", "curves"})
    assert [row[0] for row in page.rows["measures"][1:]] == ["A", "downtime", "R"]
    assert [row[1] for row in page.rows["sequences"][1:]] == ["S0, S1", "S0, S2"]
    kept = (tmp_path / "report.html").read_bytes()
    for words, status, message in [
        (["--omit", "graphs"], 2, "did you mean `graph`"),
        (["--up", "working"], 1, "a condition"),
        (["--up", "true) + probability(true"], 1, "--up"),
        (["--max-states", "2"], 1, "more than 2 states"),
        (["-o", "report.pdf"], 2, ".html"),
    ]:
        done = run("report", "duplex", "-o", "report.html", *words)
        assert (done.status, message in done.err) == (status, True), done.err
    assert (tmp_path / "report.html").read_bytes() == kept


def test_a_measure_that_fails_is_said_to(report):
    page = report("duplex", "--measure", "d = mttf(up) - mttf(up)", "--tolerance", "1e-9", status=1)
    assert "d has no value" in page.text["measures"]


def test_python_writes_the_same_bytes(report, tmp_path):
    report("duplex", "--times", "1,10", "--omit", "formulas")
    statemodel.load("duplex").report(tmp_path / "other.html", times=[1, 10], omit=["formulas"])
    assert (tmp_path / "other.html").read_bytes() == (tmp_path / "report.html").read_bytes()


def test_notebook_displays():
    model = statemodel.loads(HOSTILE_MODEL)
    pages = [Page(each._repr_html_()) for each in (model, model.solve(), model.symbolic())]
    for page in pages:
        assert HOSTILE in page.text[""]
        assert not [name for name, given in page.tags if name == "script" or "onerror" in given]
    assert ["ремонт", "стан = відмова", "1", "стан := працює"] in pages[0].rows[""]
    assert float(pages[1].rows[""][1][1]) == pytest.approx(1 / 1.01, rel=1e-8)
    assert "img" in dict(pages[1].tags)
    assert "mfrac" in dict(pages[2].tags)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a model's report offline. Afterwards, nothing may have been fetched or complained of."""
    troubles, contexts = [], []

    def page(model, width=1280, omit="sensitivity,formulas", **options):
        model.report(path := tmp_path / "звіт 1.html", omit=omit)
        contexts.append(browser.new_context(offline=True, viewport={"width": width, "height": 900}, **options))
        tab = contexts[-1].new_page()
        tab.on("request", lambda each: each.url.startswith(("data:", path.as_uri())) or troubles.append(each.url))
        tab.on("console", lambda message: troubles.append(message.text))
        tab.on("pageerror", troubles.append)
        tab.goto(path.as_uri())
        return tab

    yield page
    for context in contexts:
        context.close()
    assert troubles == []


def test_a_state_shows_its_probability_and_transitions(opened):
    model = statemodel.load("duplex")
    tab, panel = opened(model), "[data-panel]:visible"
    assert tab.locator(panel).count() == 0
    tab.locator("[data-state='1']").click()
    text = tab.inner_text(panel)
    assert "S1 (working=1, service=running)" in text
    assert float(re.search(r"probability: (\S+)\.", text)[1]) == pytest.approx(model.graph().probabilities()[1], 1e-8)
    rows = {tuple(row.split()[:2]) for row in tab.locator(f"{panel} tbody tr").all_inner_texts()}
    assert rows == {("S1", "S0"), ("S1", "S3"), ("S0", "S1"), ("S2", "S1"), ("S3", "S1")}
    assert set(tab.eval_on_selector_all(".leaving", "all => all.map(each => each.dataset.to)")) == {"0", "3"}
    tab.locator("[data-state='4']").press("Enter")
    assert tab.inner_text(panel).startswith("S4")


def test_panning_and_zooming(opened):
    tab = opened(statemodel.load("duplex"))
    tab.locator("#graph svg").scroll_into_view_if_needed()
    place = tab.locator("[data-state='1']").bounding_box
    first = place()
    x, y = first["x"] + 20, first["y"] + 20
    tab.mouse.move(x, y)
    tab.mouse.down()
    tab.mouse.move(x + 60, y + 30, steps=3)
    tab.mouse.up()
    assert (place()["x"] - first["x"], place()["y"] - first["y"]) == pytest.approx((60, 30), abs=1)
    assert tab.locator("[data-panel]:visible").count() == 0
    tab.get_by_label("Zoom in").click()
    assert place()["width"] == pytest.approx(1.5 * first["width"], rel=0.05)
    tab.get_by_label("Show the whole drawing").click()
    assert place()["width"] == pytest.approx(first["width"], rel=1e-3)
    tab.locator("[data-state='1']").hover()
    tab.keyboard.down("Control")
    tab.mouse.wheel(0, -100)
    tab.wait_for_selector(".zoomed")
    assert place()["width"] > 1.2 * first["width"]


@pytest.mark.parametrize("name", ["hardware_software", "server_room"])
def test_it_fits_a_phone_and_a_sheet_of_paper(opened, name):
    tab = opened(statemodel.load(name), width=360, omit=())
    overflow = "document.documentElement.scrollWidth - document.documentElement.clientWidth"
    assert tab.evaluate(overflow) == 0
    assert tab.evaluate("[...document.images].every(each => each.naturalWidth > 0)")
    tab.emulate_media(media="print")
    tab.set_viewport_size({"width": 672, "height": 1000})  # A4 within its margins.
    assert tab.evaluate(overflow) == 0
    assert not tab.is_visible("nav")
    assert tab.is_visible("svg")


def test_long_names_and_many_curves_stay_on_the_paper(opened):
    name, values = "state_of_the_main_feed_pump_", ("running_as_intended", "failed_beyond_repair")
    lines = [
        f"component {name}{n} : {{{', '.join(values)}}} = {values[0]}\n"
        f"measure unreliability_of_pump_{n} = unreliability(up, {n} * t)"
        for n in range(1, 8)
    ]
    lines += [f"event failure_of_the_main_feed_pump when up rate 1 do {name}1 := {values[1]}"]
    tab = opened(statemodel.loads("\n".join([*lines, f"states up : {name}1 = {values[0]}"])), 672)
    tab.emulate_media(media="print")
    assert tab.evaluate("document.documentElement.scrollWidth") == 672
    assert all(f"unreliability_of_pump_{n}" in tab.inner_text("#curves") for n in range(1, 8))


def test_a_flat_graph_has_room_to_be_magnified(opened):
    text = "component x : 0..24 = 0\nevent fans[i in 1..24] when x = 0 rate i do x := i"
    tab = opened(statemodel.loads(text), 360)
    box = tab.locator("#graph svg").bounding_box()
    assert box["height"] >= min(540, float(tab.get_attribute("#graph svg", "viewBox").split()[3]))


def test_it_reads_without_scripts(opened):
    tab = opened(statemodel.load("duplex"), java_script_enabled=False)
    assert tab.is_visible("#graph svg")
    assert not tab.is_visible(".tools")


def test_text_stays_text(opened):
    tab = opened(statemodel.loads(HOSTILE_MODEL), omit=(), bypass_csp=True)
    assert tab.evaluate("[window.hit, document.scripts.length, document.images.length]") == [None, 1, 1]
    assert tab.title() == tab.inner_text("h1") == HOSTILE
    for section in ("measures", "parameters", "rules", "formulas", "text"):
        assert HOSTILE in tab.inner_text(f"#{section}")
