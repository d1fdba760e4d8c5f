"""Tables as spreadsheets save them, and the tables that a sweep writes."""

import csv
import datetime
import io
import json
from pathlib import Path

import openpyxl
import pandas
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import statemodel

CLEAN = [(0.0005, 8), (0.00125, 2.5)]
BODY = "lam;t_repair\r\n0,0005;8\r\n0,00125;2,5\r\n"


def swept(run, content, *words, name="cases.csv"):
    if content is not None:
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    status, out, err = run("sweep", "duplex", "--cases", name, "--format", "csv", *words)
    return status, list(csv.DictReader(io.StringIO(out))), err


def values(rows):
    return [(float(row["lam"]), float(row["t_repair"])) for row in rows]


def workbook(rows, formats=None):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Варіанти")
    for row in rows:
        sheet.append(row)
    for place, form in (formats or {}).items():
        sheet[place].number_format = form
    book.save("cases.xlsx")


@pytest.mark.parametrize(
    "content",
    [
        "lam,t_repair\n0.0005,8\n0.00125,2.5",
        BODY,
        "sep=;\r\n" + BODY,
        '"sep=|"\nlam|t_repair\n0.0005|8\n0.00125|2.5',
        ("Варіанти, 2026 рік;\r\n;\r\n" + BODY).encode("cp1251"),
        ("\ufeff" + BODY.replace(";", "\t")).encode("utf-16-le"),
        BODY.encode("utf-16-be"),
        BODY.encode("utf-8-sig"),
        BODY.replace("\r\n", "\r"),
        ";" + BODY.replace("\r\n", ";;\r\n;;\r\n;"),
        ' LAM , T_Repair \n\n "0,0005" ,\u00a08\n"1,25E-03","2,5"\n\n',
        "lam,t_repair\n1 / 2000 h,480 min\n1.25e-3 / h,2.5 hours",
        "lam;t_repair\n1 / 2 000 год;480 хв\n1 250 000 FIT;2,5 год",
        '"lam, FIT",t_repair (min)\n"500,000.0",480\n"1,250,000",2.5 h',
        "lam [1e-6/h];t_repair, хв\n500;480\n2500/2;150",
        "lam (h⁻¹);t_repair,h\n0,0005;8\n0,00125;2,5",
        "№;lam;t_repair\n;1/год;хв\n1;0,0005;480\n2;0,00125;150",
        "FIT,min\nlam,t_repair\n500000,480\n1250000,150",
        "lam,t_repair\n,\n0.0005,\n+0.00125,'2.5",
    ],
)
def test_spellings_give_the_clean_result(run, content):
    status, rows, err = swept(run, content)
    assert (status, values(rows)) == (0, CLEAN), err


def test_one_column_with_decimal_commas(run):
    assert values(swept(run, "t_repair\n2,5\n8\n")[1]) == [(0.0005, 2.5), (0.0005, 8)]


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("1,000", "could mean 1000 or 1"),
        ("1,250 h", "could mean 1250 or 1.25"),
        ("1.250", "could mean 1250 or 1.25"),
        ("2026-05-02", "is a date"),
        ("5/2/2026", "is a date"),
        ("02.Тра", "is a date"),
        ("2:30", "is a date"),
        ("#DIV/0!", "spreadsheet's formula or error"),
        ("5 # 6", "has no meaning"),
        ("5-6 хв", "could be a range"),
        ("1,5·10 - 4", "could be a range"),
        ("eight", "is not declared"),
        ("1,2,3", ""),
        ("5 FIT", "is a time"),
    ],
)
def test_an_unclear_cell_is_named_and_the_other_rows_go_on(run, cell, words):
    status, rows, err = swept(run, BODY + f"0,001;{cell}\r\n")
    assert (status, values(rows[:2]), rows[2]["A"]) == (1, CLEAN, "")
    assert all("cell B4" in text and words in text for text in (rows[2]["error"], err))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("lam,t_repare\n1,2", "did you mean `t_repair`"),
        ("lamda\n1", "did you mean `lam`"),
        ("lam,t_repair (furlong)\n1,2", "not a known unit"),
        ('name,lam\n"a,1\nb,2\n', "runs on over other rows"),
        ("coverage,0.9\nlam,t_repair\n1,2", "above the header"),
        ("lam,t_repair\n1,2\nt_repair,lam\n3,4", "second header"),
        ("lam,t_repair\n0,0005,8", "cell C2"),
        ("lam,LAM\n1,2", "twice"),
        ("0.1,2\nlam,t_repair\n1,2", "no parameter has this name"),
        ("lam,t_repair\n", "no rows"),
        ("\n\n", "is empty"),
        (b"PK\x03\x04 and no more", "not an XLSX"),
        (b"\xd0\xcf\x11\xe0 old", "not an XLSX"),
    ],
)
def test_faulty_tables(run, content, words):
    status, rows, err = swept(run, content)
    assert (status, rows) == (1, [])
    assert words in err


def test_a_row_of_totals_gets_a_warning(run):
    assert "only sums the others" in swept(run, "name,lam\na,0.1\nРазом,0.1")[2]


def test_a_workbook(run):
    rows = [["Звіт"], [], ["Case", "lam", "t_repair", "coverage"], [1, 0.0005, 1.125, 0.995], ["b", "0,00125", "2 h"]]
    workbook([*rows, ["c", datetime.date(2026, 5, 2)], ["d", "=B4*2"]], {"D4": "0.0%"})
    status, rows, _ = swept(run, None, name="cases.xlsx")
    assert (status, values(rows[:2])) == (1, [(0.0005, 1.125), (0.00125, 2)])
    assert [(row["case"], row["coverage"]) for row in rows[:2]] == [("1", "0.995"), ("b", "0.99")]
    assert "cell B6" in rows[2]["error"]
    assert "never been computed" in rows[3]["error"]


def test_text_in_a_workbook_may_have_points_between_thousands(run):
    workbook([["t_repair"], [1.125], ["1.125"]], {})
    _, rows, _ = swept(run, None, name="cases.xlsx")
    assert float(rows[0]["t_repair"]) == 1.125
    assert "could mean 1125 or 1.125" in rows[1]["error"]


def test_a_workbook_is_read_as_it_is_shown(run):
    book = openpyxl.Workbook()
    power = CellRichText("1,5·10", TextBlock(InlineFont(vertAlign="superscript"), "-4"))
    for row in (["lam", "t_repair"], [power, 30], [0.001]):
        book.active.append(row)
    book.active["B2"].number_format = '0" хв"'
    book.active.merge_cells("B2:B3")
    book.save("cases.xlsx")
    assert values(swept(run, None, name="cases.xlsx")[1]) == [(1.5e-4, 0.5), (0.001, 0.5)]


def test_text_stays_text(run):
    labels = ["=1+1", "+a", "-b", "@c", "Київ"]
    content = "name,lam\n" + "".join(f"{label},0.001\n" for label in labels)
    assert [row["name"] for row in swept(run, content)[1]] == [*(f"'{label}" for label in labels[:4]), "Київ"]
    for output in ("out.xlsx", "out.json"):
        assert run("sweep", "duplex", "--cases", "cases.csv", "-o", output).status == 0
    records, cells = json.loads(Path("out.json").read_bytes()), list(openpyxl.load_workbook("out.xlsx").active)
    assert [record["name"] for record in records] == labels
    assert [(row[1].value, row[1].data_type) for row in cells[1:]] == [(label, "s") for label in labels]
    assert cells[1][5].value == pytest.approx(records[0]["A"], rel=1e-15)


@pytest.mark.parametrize(
    ("vary", "found"),
    [
        ("t_repair=1..3min:3", [1 / 60, 2 / 60, 3 / 60]),
        ("t_repair=30min..2h:4", [0.5, 1, 1.5, 2]),
        ("t_repair=2,3h,1 day", [2, 3, 24]),
        ("lam=1e-5..1e-3:3:log", [1e-5, 1e-4, 1e-3]),
        ("lam=100..200 FIT:2", [1e-7, 2e-7]),
        ("lam=lam/2, 2*lam", [2.5e-4, 1e-3]),
        ("coverage=90..100%:3", [0.9, 0.95, 1]),
    ],
)
def test_varied_values(run, vary, found):
    records = json.loads(run("sweep", "duplex", "--vary", vary, "--format", "json").out)
    assert [record[vary.partition("=")[0]] for record in records] == found


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["--vary", "coverage=0,99"], 1, "decimal comma"),
        (["--vary", "t_repair=1...3"], 1, "not a range"),
        (["--vary", "t_repair=8-4"], 1, "range or a difference"),
        (["--vary", "lam=1..5e-4:3"], 1, "both ends"),
        (["--vary", "lam=30%"], 1, "is a share"),
        (["--vary", "lamb=1"], 1, "did you mean `lam`"),
        (["--vary", "lam=1h..2h"], 1, "is a rate"),
        (["--vary", "lam=0..1:5:log"], 1, "cannot reach 0"),
        (["--vary", "lam=1..2:100000", "--vary", "t_repair=1..2:100000"], 1, "more than 100,000,000"),
        (["--vary", "lam=1..2:2000", "--vary", "t_repair=1..2:2000", "-o", "a.xlsx"], 1, "write CSV"),
        (["--vary", "lam=1..2:50", "--times", "1,2", "--plot", "a.png"], 1, "cannot plot 50 curves"),
        (["--vary", "lam=1", "--set", "lam=2"], 2, "also varied"),
        (["--cases", "a.csv", "-o", "a.csv"], 2, "choose another"),
        (["--format", "xlsx"], 2, "needs a file"),
        (["--resume"], 2, "goes with -o"),
    ],
)
def test_faulty_sweeps_are_refused_before_any_work(run, words, status, message):
    found = run("sweep", "duplex", *words)
    assert (found.status, found.out, list(Path().iterdir())) == (status, "", [])
    assert message in found.err


def test_several_models_share_columns(run):
    Path("other.sam").write_text("time unit day\nparam error = 1\nparam t_repair = 1 day\nmeasure A = t_repair")
    words = ["--vary", "t_repair=12h,1day", "--vary", "lam=1e-3/h", "--format", "json"]
    status, out, err = run("sweep", "duplex", "missing.sam", "other.sam", *words)
    found = [(r["model"], r["time_unit"], r["t_repair"], r["error"], r["error#"]) for r in json.loads(out)]
    assert found[1:3] == [("duplex", "h", 24, None, ""), ("other.sam", "day", 0.5, 1, "")]
    assert (status, len(found)) == (1, 4)
    assert "missing.sam is left out" in err
    assert "other.sam has no parameter `lam`" in err


def test_from_python(tmp_path):
    model = statemodel.load("duplex")
    cases = pandas.DataFrame({"name": ["a", "b"], "T_repair, хв": [240, None]}).set_index("name")
    table = model.sweep({"lam": [1e-4, "1 / day"]}, cases=cases, times=[0, 100], variants=[model])
    frame = table.to_pandas()
    assert list(frame.columns) == ["model", "name", "t_repair", "lam", "coverage", "t", "A", "downtime", "R", "error"]
    assert len(frame) == 16
    assert frame.R[7] == pytest.approx(model.with_parameters(lam="1 / day").solve(100)["R"].value[0], rel=1e-12)
    table.save(tmp_path / "out.csv")
    assert pandas.read_csv(tmp_path / "out.csv", dtype=str).R.map(float).tolist() == frame.R.tolist()
    with pytest.raises(TypeError, match="job"):
        model.sweep(job=2)


@pytest.mark.parametrize(
    ("words", "texts"),
    [
        ("sweep duplex hardware_software --vary t_repair=1..9", ["t_repair, h", "1 − A", "hardware_software"]),
        ("sweep duplex --vary lam=1e-5..1e-3:9:log --vary t_repair=1,2", ["lam, 1/h", "t_repair, h", "downtime"]),
        ("sweep duplex --vary t_repair=1,2 --times 1..1e5:9:log", ["Time, h", "t_repair = 2 h"]),
        ("sweep duplex --cases cases.csv", ["$a$ &lt;b&gt;", "Київ"]),
        ("sensitivity duplex", ["Elasticity of 1 − A", "coverage"]),
        ("uncertainty duplex --draw lam=gamma(2,1e-4) --times 1,9 --samples 64", ["Share of samples", "5 to 95 %"]),
    ],
)
def test_pictures(run, words, texts):
    Path("cases.csv").write_text("case,lam\n$a$ <b>,1e-3\nКиїв,0", encoding="utf-8")
    assert run(*words.split(), "--plot", "picture.svg").status == 0
    assert [text for text in texts if text not in Path("picture.svg").read_text(encoding="utf-8")] == []
