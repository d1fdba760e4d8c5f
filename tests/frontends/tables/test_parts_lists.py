"""Parts lists as spreadsheets save them."""

import json
import pickle
from pathlib import Path

import openpyxl
import pytest

import statemodel


def rate_of(text, call='parts("list.csv")', unit="h", encoding="utf-8"):
    Path("list.csv").write_text(text, encoding=encoding)
    result = statemodel.loads(f"time unit {unit}  measure rate = hazard({call}, 0)").solve()
    return result["rate"].value, result.warnings


@pytest.mark.parametrize(
    "text",
    [
        "name,count,rate\nA,2,1e-6\nB,1,5e-7",
        'name,count,"rate, FIT"\nA,2,1000\nB,1,500',
        "Board 7\n\nName;Qty;Rate (1e-6/h)\nA;2;1\nB;1;0,5\n",
        "name\trate\tmttf\nA\t2000 FIT\t\nB\t\t2e6 h",
        "name,count,rate,pi_T,k_load,notes\nA,2,1e-6,4,0.25,spare\nB,1,1e-6,,50 %,",
        "№;Назва;Кількість;λ, 1e-6/год;Кн\n1;Діод;2;2;0,5\n2;Реле;1;0,5;1",
        "name,kind,rate,piQ,K1\nA,IC,1e-6,2,1.25",
        "name,count,mttf\n,,years\nA,219,10000",
    ],
)
def test_the_forms_of_a_list(run, text):
    assert rate_of(text) == (2.5e-6, [])


def test_the_environment_and_the_time_unit(run):
    assert rate_of("name,rate\nA,2\nB,1 / h", 'parts("list.csv", environment = 3)', "day")[0] == 78


@pytest.mark.parametrize(
    ("text", "rate", "warning"),
    [
        ("name,count,rate,total\nA,2,3e-6,6e-6", 6e-6, "not taken for a factor"),
        ("назва,код,λ\nA,1234,3e-6", 3e-6, "not taken for a factor"),
        *[
            (f"name,count,rate,{heading}\nA,2,3e-6,40", 240e-6, "multiplied by this column")
            for heading in ("temperature", "Pins", "kg", "Area", "Age", "form factor", "k*rate")
        ],
        ("name,count,rate\nA,2,3e-6\nTotal,2,6e-6", 6e-6, "taken for a sum"),
        ("name,No.,rate\nA,4,1e-6\nB,12,1e-6", 2e-6, "not for counts"),
        ("N,name,rate\n1,A,1e-6\n2,B,1e-6", 3e-6, "look like row numbers"),
        ("Rates in FIT\nname,rate\nA,100", 100, "has no unit"),
    ],
)
def test_a_doubtful_column_or_row_is_named(run, text, rate, warning):
    value, warnings = rate_of(text)
    assert value == rate and len(warnings) == 1 and warning in warnings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,count,rate, FIT\nA,2,1000", "a unit stands as a column"),
        ("name;count;rate, 1e-6\nA;2;3", "not a known unit"),
        ("name,mtbf,unit\nA,100,years\nB,5e4,h", "holds units"),
        ("name,rate,duty factor %\nA,1e-6,50", "could be percentages"),
        ("name,rate (FIT)\nA,-", "`-` is not a rate"),
        ("name,count,rte\nA,2,3", "no column `rate`"),
        ("name,count,rate\nA,2,", "cell C2.*no rate"),
        ("name,count,rate\nA,,1", "cell B2.*empty"),
        ("name,count,rate\nA,1.5,1", "not whole"),
        ("name,count,rate\nA,1,500 h", "is not a rate"),
        ("name,count,mttf\nA,1,500 FIT", "is not a time"),
        ("name,count,rate\nA,1,-3", "negative"),
        ("name,rate,mttf\nA,1,1", "both"),
        ("name,rate,k\nA,1,2\nB,1,high", "cell C3.*`high` is not a plain number"),
    ],
)
def test_what_is_unclear_is_refused(run, text, words):
    with pytest.raises(statemodel.ModelError, match=words):
        rate_of(text)


def test_shares_are_shown_and_the_list_travels_with_the_model(run):
    workbook = openpyxl.Workbook()
    for row in [("name", "count", "rate, FIT"), ("=small", 1, 100), ("big", 3, 100)]:
        workbook.active.append(row)
    workbook.active["A2"].data_type = "s"
    Path("data").mkdir()
    workbook.save("data/list.xlsx")
    Path("data/m.sam").write_text('param k = 2  block board = parts("list.xlsx", k)  measure T = mttf(board)')
    (found,) = json.loads(run("check", "data/m.sam", "--format", "json").out)["parts"]
    assert [(line["name"], line["total"], line["share"]) for line in found["lines"]] == [
        ("big", 6e-7, 0.75),
        ("=small", 2e-7, 0.25),
    ]
    assert "75 %" in run("solve", "data/m.sam").out
    stored = pickle.dumps(statemodel.load("data/m.sam"))
    Path("data/list.xlsx").unlink()
    assert pickle.loads(stored).with_parameters(k=4).solve()["T"].value == 625_000


@pytest.mark.parametrize(
    "command", ["solve board.sam", "solve site.sam", "sweep site.sam --vary k=1,2", "states unit.sam"]
)
def test_a_result_never_replaces_a_list_that_the_model_reads(run, command):
    listed = "name,count,rate (FIT)\nrelay,2,5\n"
    Path("list.csv").write_text(listed)
    Path("board.sam").write_text('block board = parts("list.csv")')
    Path("unit.sam").write_text(
        'block board = parts("list.csv") component up : bool = true event fail when up after mttf(board) do up := false'
    )
    Path("site.sam").write_text('param k = 1 block unit = markov("unit.sam", up) measure M = k * mttf(unit)')
    status, _, err = run(*command.split(), "-o", "list.csv")
    assert (status, Path("list.csv").read_text()) == (2, listed)
    assert "choose another for the output" in err
    assert run(*command.split(), "-o", "out.csv").status == 0
