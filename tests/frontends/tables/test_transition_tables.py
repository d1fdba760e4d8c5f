"""Tables of `from, to, rate` rows as models."""

from pathlib import Path
from random import Random

import openpyxl
import pytest

import statemodel

from support.exact import ExactChain, assert_close, random_rates

HEADER = "from,to,rate\n"
DUPLEX = """Граф станів

З;До;Інтенсивність, 1/год;Подія;Працездатний
Справна;Резерв;2λ;відмова;так
Резерв;Відмова;λ;відмова;так
Резерв;Справна;μ;ремонт;
Відмова;Резерв;0,5;ремонт;ні
"""


@pytest.fixture
def table(tmp_path):
    def load(text, encoding="utf-8", **values):
        (tmp_path / "t.csv").write_text(text, encoding=encoding)
        return statemodel.load(tmp_path / "t.csv").with_parameters(values)

    return load


def rates_of(model):
    graph = model.graph()
    return {(graph.states[e.source]["state"], graph.states[e.target]["state"]): e.rate for e in graph.transitions}


def unavailability(lam, mu):
    return 4 * lam**2 / (4 * lam**2 + 2 * lam + mu)


@pytest.mark.parametrize("seed", range(6))
def test_random_chains(table, seed):
    rates = random_rates(Random(seed), 6, reducible=seed % 2)
    result = table(HEADER + "".join(f"{i},{j},{float(rate)}\n" for (i, j), rate in rates.items())).solve()
    for state, truth in enumerate(ExactChain(rates, 6).long_run()):
        assert_close(result[f"P_{state}"], truth, 1e-12)


def test_ukrainian_headers_marks_and_events(table):
    model = table(DUPLEX, λ=1e-3, μ="1 / 8 h")
    assert model.solve()["unavailability"].value == pytest.approx(unavailability(1e-3, 1 / 8), rel=1e-12)
    repairs = model.solve(measures="n = occurrences_to_failure(ремонт, up)")
    assert repairs["n"].value == pytest.approx(125, rel=1e-12)


def test_a_windows_code_page_with_mean_times(table):
    model = table("Зі стану;У стан;Середній час, хв\r\n1;2;1 250,5\r\n2;1;2 год\r\n", encoding="cp1251")
    assert rates_of(model) == pytest.approx({(1, 2): 60 / 1250.5, (2, 1): 0.5})


@pytest.mark.parametrize(
    ("heading", "cell", "values", "rate"),
    [
        ("rate", "1 / 2000 год", {}, 5e-4),
        ("rate", "1,25E-03", {}, 1.25e-3),
        ("rate", "2·10^-3", {}, 2e-3),
        ("rate", "3 FIT", {}, 3e-9),
        ("rate", "2λ^2", {"λ": 3}, 18),
        ("rate", "2(1 - c)λ", {"λ": 3, "c": "25 %"}, 4.5),
        ("rate", "1/c - λ(1 + c)", {"λ": 2, "c": 0.25}, 1.5),
        ("rate (1/h)", "λ", {"λ": "3 per day"}, 0.125),
        ("rate (1e-6/h)", "12,5", {}, 12.5e-6),
        ("rate (1/day)", "1/2", {}, 1 / 48),
        ("rate (1/day)", "2 per h", {}, 2),
        ("rate (1/day)", "2 * s", {"s": 3}, 0.25),
        ("rate (1/day)", "min(6, 7)", {}, 0.25),
        ("mean time", "10 min", {}, 6),
        ("mean time, min", "T", {"T": 30}, 2),
    ],
)
def test_cells(table, heading, cell, values, rate):
    assert rates_of(table(f"from;to;{heading}\nA;B;{cell}\n", **values)) == {("A", "B"): pytest.approx(rate, rel=1e-15)}


def test_a_unit_is_never_applied_twice(table):
    text = "from,to,rate (1/day)\nA,B,λ\nB,A,24\n"
    with pytest.raises(statemodel.ModelError, match="`λ` takes its unit from the heading"):
        table(text, λ="24 per day").solve()
    plain, with_unit = table(text, λ=1).sweep({"λ": ["24", "24 per day"]}).rows
    assert plain["P_A"] == 0.5
    assert "takes its unit from the heading" in with_unit["error"]


def test_names_of_states(table):
    assert rates_of(table(HEADER + "1,2.0,1\n2,1.0,3\n")) == {(1, 2): 1, (2, 1): 3}
    assert list(rates_of(table(HEADER + "110,010,1\n010,no spare,1\nno spare,true,1\ntrue,T,1\n"))) == [
        ("S110", "S010"),
        ("S010", "no_spare"),
        ("no_spare", "Strue"),
        ("Strue", "T"),
    ]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    rows = [[1, 2, 2.5, True], [None, 3, 1e-7], [2.0, 1, 100, False], [3, 1, "1 / 8 h", 0]]
    for row in [["A title"], [], ["From", "To", "Rate (1/day)", "Up"], *rows]:
        book.active.append(row)
    book.active.merge_cells("A4:A5")
    book.save(tmp_path / "t.xlsx")
    model = statemodel.load(tmp_path / "t.xlsx")
    assert rates_of(model) == pytest.approx(
        {(1, 2): 2.5 / 24, (1, 3): 1e-7 / 24, (2, 1): 100 / 24, (3, 1): 1 / 8}, abs=0, rel=1e-15
    )
    assert model.solve()["mttf"].value == pytest.approx(24 / (2.5 + 1e-7), rel=1e-12)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER, "no transitions"),
        ("from,to,probability\nA,B,1", "cell C1 .* not known"),
        ("from,to,rate (%)\nA,B,1", "cell C1 .* cannot be in `%`"),
        (HEADER + "s,d,1/h\nd,s,2", "cell A1 .* a row of nothing but units"),
        (HEADER + "A,B,1\n,C,1", "cell A3 .* empty"),
        (HEADER + "A,B,", "cell C2 .* empty"),
        (HEADER + "A,B,0,5", "cell D2 .* under no heading"),
        (HEADER + 'A,B,"1,000"', "cell C2 .* could mean 1000 or 1"),
        (HEADER + "A,B,NaN", "cell C2 .* not a value"),
        (HEADER + "A,B,8 h", "cell C2 .* this is a time"),
        (HEADER + "A,A,-1", "cell C2 .* must be positive"),
        (HEADER + "A,B,1/2λ", "cell C2 .* how much of this is the divisor"),
        (HEADER + "A,B,1 do nothing", "cell C2"),
        (HEADER + "A,B,λ", "`λ` has no value"),
        (HEADER + "A,B,A", "both a state and something else"),
        (HEADER + "A,B,1\nВ,A,1", "cell A3 .* easily taken for `B`"),
        ("from,to,rate,mean time\nA,B,1,1", "both a rate and a mean time"),
        ("from,to,rate,up\nA,B,1,yes", "`B` is marked neither up nor down"),
        ("from,to,rate,up\nA,B,1,yes\nA,C,1,no", "cell D3 .* marks `A` otherwise"),
    ],
)
def test_refused_tables(table, text, words):
    with pytest.raises(statemodel.ModelError) as failure:
        table(text).solve()
    assert failure.match(words.replace(" .* ", "(?s:.*)"))


def test_likely_slips_get_warnings(table):
    model = table(HEADER + "A,B,1\nA,B,1\nC,A,1\n")
    assert rates_of(model) == {("A", "B"): 2}
    assert [each.partition("t.csv: ")[2] for each in model.solve().warnings] == [
        "`C` cannot be reached",
        "no row leads out of `B`",
        "`A` to `B` is listed again, and the rates add",
    ]


def test_listed_transitions_are_read_back(run):
    assert run("transitions", "duplex", "-o", "t.csv").status == 0
    found = [each.value for each in statemodel.load("t.csv").solve().values()]
    assert found == pytest.approx(statemodel.load("duplex").graph().probabilities(), rel=1e-12, abs=0)


@pytest.mark.parametrize(("unit", "hours"), [("min", 1 / 60), ("h", 1), ("day", 24), ("year", 8760)])
def test_listed_transitions_keep_their_time_unit(run, unit, hours):
    rules = "event fail when up rate 1.125 do up := false event fix when not up rate 2e-7 do up := true"
    Path("m.sam").write_text(f"time unit {unit} component up : bool = true {rules}")
    assert run("transitions", "m.sam", "-o", "t.csv").status == 0
    expected = {(0, 1): 1.125 / hours, (1, 0): 2e-7 / hours}
    assert rates_of(statemodel.load("t.csv")) == pytest.approx(expected, rel=1e-15, abs=0)


def test_listed_transitions_of_a_prism_model_have_no_unit(run):
    Path("m.sm").write_text("ctmc module m x : bool; [] !x -> 3 : (x'=true); endmodule")
    assert run("transitions", "m.sm", "-o", "t.csv").status == 0
    assert rates_of(statemodel.load("t.csv")) == {(0, 1): 3}


def test_each_row_may_have_its_own_unit(table):
    rows = "A,B,6,,1/day\nB,C,6,,FIT\nC,D,,6,min\nD,E,6,,\nE,A,6 per h,,1/day\n"
    found = rates_of(table("from,to,rate,mean time,unit\n" + rows))
    assert list(found.values()) == pytest.approx([0.25, 6e-9, 10, 6, 6], rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("heading", "unit", "words"),
    [
        ("rate", "pump", "not a unit"),
        ("rate", "%", "not a unit"),
        ("rate", "day", "is a time"),
        ("rate (1/h)", "1/day", "another unit"),
    ],
)
def test_a_unit_that_does_not_fit_its_row(table, heading, unit, words):
    with pytest.raises(statemodel.ModelError, match=words):
        table(f"from,to,{heading},unit\nA,B,6,{unit}\n")


def test_formulas_studies_and_export(run, table):
    model, asked = table(DUPLEX, λ=1e-3, μ=0.5), "U = unavailability(up)"
    assert model.symbolic(measures=asked)["U"].subs({"λ": 2, "μ": 12}) * 2 == 1
    rows = table(DUPLEX, λ=1e-3).sweep({"μ": ["1/day", 2]}, measures=asked).rows
    assert [row["U"] for row in rows] == pytest.approx([unavailability(1e-3, mu) for mu in (1 / 24, 2)], rel=1e-12)
    model.export(Path("t.sam"))
    assert statemodel.load("t.sam").solve()["unavailability"].value == pytest.approx(unavailability(1e-3, 0.5))


def test_events_that_differ_only_in_their_signs_are_named(run, tmp_path):
    (tmp_path / "t.csv").write_text("from,to,rate,event\nok,bad,2,fail+\nok,bad,3,fail-\nbad,ok,1,mend\n")
    assert "count as one, `fail`" in run("solve", "t.csv").err


def test_a_law_is_no_value_for_a_parameter(run, tmp_path):
    (tmp_path / "t.csv").write_text("from,to,mean time\nA,B,a\nB,A,4\n")
    done = run("solve", "t.csv", "--set", "a=weibull(2, 100)")
    assert done.status == 1 and "a law can stand only right after `after`" in done.err
