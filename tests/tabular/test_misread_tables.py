"""Rows and cells of users' tables that are not what they seem: sums, column numbers, merges, formats and powers."""

import datetime
import re
import zipfile
from pathlib import Path
from random import Random

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Font

import statemodel
from statemodel.lifedata.reading import find_table

PARTS = "name,count,rate\nrelay,2,2e-7\nfan,2,3e-7\n"
LIVES = "id,time\n1,120\n2,340\n3,560\n4,820\n"
TIMES = [[120], [340], [560], [820]]
LINES = [["name", "count", "rate"], ["relay", 2, 2e-7], ["fan", 1, 3e-7]]

pytestmark = pytest.mark.usefixtures("run")


def saved(content):
    if isinstance(content, str):
        Path("t.csv").write_text(content, encoding="utf-8")
        return "t.csv"
    if not isinstance(content, Path):
        content.parent.save("t.xlsx")
    return "t.xlsx"


def sheet_of(rows, *merges):
    sheet = openpyxl.Workbook().active
    for row in rows:
        sheet.append(row)
    for merge in merges:
        sheet.merge_cells(merge)
    return sheet


def computed(sheet, value):
    """The workbook as a spreadsheet saves it, with this as the value of its formula."""
    sheet.parent.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("t.xlsx", "w") as out:
        for name in plain.namelist():
            out.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%r</v>" % value, plain.read(name)))
    return Path("t.xlsx")


def near(value):
    return pytest.approx(value, rel=1e-12, abs=0)


def parts(content):
    result = statemodel.loads(f'measure rate = hazard(parts("{saved(content)}"), 0)').solve()
    return result["rate"].value, " ".join(result.warnings)


def lives(content, **options):
    table = statemodel.fit(saved(content), time_unit="h", **options)
    found = {row["quantity"]: row["value"] for row in table.rows if row["section"] == "data"}
    return found["failures"], found["time on test"], " ".join(table.warnings)


def cases(content):
    table = statemodel.load("duplex").sweep(cases=saved(content), measures="A = availability(up)")
    return [(row["lam"], row["t_repair"]) for row in table.rows], " ".join(table.warnings)


def arrows(content):
    model = statemodel.load(saved(content))
    return sorted(each.rate for each in model.graph().transitions), " ".join(model.solve().warnings)


@pytest.mark.parametrize(
    "last",
    [
        *(f"{label},4,1e-6" for label in ("Загалом", "Σ", "Totals", "TOTAL:", "Gesamt", "Board total", "")),
        "Всього по платі,,1e-6",
        "Total failure rate,,5e-7",
        "Subtotal,4,",
        ",4,",
        "Total,4,1.2e-6",
        "Total,,1000 FIT",
        "Average,,2.5e-7",
        "Max,,3e-7",
    ],
)
def test_a_sum_of_parts_is_left_out_and_named(last):
    rate, said = parts(PARTS + last)
    assert rate == near(1e-6)
    assert re.search("row 4: .* left out", said)


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        (PARTS + "Board A total,4,1e-6\nlamp,1,7e-7\nfuse,3,1e-7\nBoard B total,4,1e-6\nGrand total,8,2e-6", 2e-6),
        ("name,count,rate\nTotal,4,1e-6\nrelay,2,2e-7\nfan,2,3e-7", 1e-6),
        ("name,rate\nrelay,1.234e-7\nfan,2.345e-7\nTotal for the rack,3.6e-7", 3.579e-7),
        ("name,count,rate,k\nrelay,2,2e-7,3\nfan,2,3e-7,\nSum for the rack,,1.8e-6,", 1.8e-6),
        ("name,mttf\nrelay,3000\nfan,6000\nSystem total,2000", 5e-4),
        ("name,count,rate,total\nrelay,2,2e-7,4e-7\nfan,2,3e-7,6e-7\n,,,1e-6", 1e-6),
        ("№;name;rate\n1;relay;2e-7\n2;fan;3e-7\nРазом;;5e-7", 5e-7),
    ],
)
def test_sums_in_other_places_and_forms(text, rate):
    assert parts(text)[0] == near(rate)


@pytest.mark.parametrize(
    "text",
    [
        PARTS + "Yhteensä,4,1e-6",
        PARTS + "Board,1,1e-6",
        PARTS + "total pressure sensor,1,1e-6",
        PARTS + "Sum,1,1e-8",
        PARTS + "Total for the rack,1,4e-6",
        "name,rate\nrelay,1e-6\nfan,2e-6\n,3e-6",
        "name,rate\nrelay,1e-6\nfan,2e-6\n\nrack,3e-6",
        "name,rate\nrelay,1.234e-7\nfan,2.345e-7\nrack,3.58e-7",
        "name,count,rate\nrelay,2,2e-7\nfan,2,3e-7\nrack A,4,1e-6\nlamp,1,7e-7\nfuse,2,1e-7\nrack B,3,9e-7",
    ],
)
def test_a_row_that_may_be_a_sum_or_a_part_is_refused(text):
    with pytest.raises(statemodel.ModelError, match=r"row \d: .*\n.*delete it; if it is one more part"):
        parts(text)


@pytest.mark.parametrize(
    ("text", "rate", "said"),
    [
        ("name,rate\nrelay,1e-6\nfan,2e-6\npump,3e-6", 6e-6, "is counted as one more part"),
        ("name,rate\nrelay,1e-6\nfan,2e-6\npump,3e-6\nlamp,4e-6", 1e-5, ""),
        (PARTS + "total pressure sensor,1,7e-7", 1.7e-6, "is counted as one more part"),
        (PARTS + "MAX 232,1,3e-7\nTTL gate,1,1e-7", 1.4e-6, ""),
        ("name,rate\nBoard A total,1e-6\nBoard B total,1 / 500000 h", 3e-6, "is counted as one more part"),
        ("id,name,count,rate\n1,relay,2,2e-7\n2,fan,2,3e-7\n3,pump,4,1e-6", 5e-6, "is counted as one more part"),
    ],
)
def test_parts_that_only_look_like_sums_are_counted(text, rate, said):
    found, warnings = parts(text)
    assert (found, said in warnings, bool(warnings)) == (near(rate), True, bool(said))


@pytest.mark.parametrize(
    "last",
    [
        "Mean life,460.0",
        "Max,820",
        "Середнє,460",
        "Σ,1840",
        ",1840",
        "Count,4",
        "Min,120\nMedian,450\nSD,299.8\nSum,1840",
    ],
)
def test_statistics_of_lives_are_left_out_and_named(last):
    assert lives(LIVES + last)[:2] == (4, 1840)
    assert re.search("row 6: .* left out", lives(LIVES + last)[2])


def test_sums_beside_statuses_counts_and_intervals():
    assert lives("id,time,status,count\n1,100,F,2\n2,300,S,3\nTotal,1100,,5")[:2] == (2, 1100)
    assert lives("time,note\n120,\n340,\n230,mean")[:2] == (2, 460)
    for last in ("Total,,9", ",,9", "Total,Total,9"):
        assert lives(f"from,to,failures\n0,100,4\n100,200,5\n{last}", units=9)[:2] == (9, 950)


@pytest.mark.parametrize(
    "text",
    [
        LIVES + "Keskiarvo,460",
        LIVES + "B10,95",
        LIVES + "Mean,500",
        LIVES + ",820",
        "120\n340\n560\n820\n1840",
        "120\n340\n560\n830\n1850",
        "120\n340\n560\n820\n460",
        "time\n560\n120\n820\n340\n\n460",
    ],
)
def test_a_row_that_may_be_a_statistic_or_a_life_is_refused(text):
    with pytest.raises(statemodel.ModelError, match=r"row \d: .*\n.*delete it; if it is one more observation"):
        lives(text)


@pytest.mark.parametrize(
    "text", ["1\n2\n3", "120\n340\n820\n820", "5\n9\n7\n7", LIVES + "5,460", LIVES + "4a,900", LIVES + "5,1840"]
)
def test_lives_that_only_look_like_statistics_are_counted(text):
    assert lives(text)[0] == len(re.findall(r"(?m)^\d", text))


def test_a_name_must_fit_the_statistic_that_the_row_holds():
    failures, _, said = lives("name,time\nAnna,120\nMax,340\nBob,560")
    assert (failures, "`Max` looks like" in said) == (3, True)
    assert lives("time,note\n120,\n340,\n560,total failure")[0] == 3
    assert lives(LIVES + "A1,700\nA2,90") == (6, 2630, "")


def test_a_row_below_the_only_total_is_named():
    rate, said = parts(PARTS + "Total,4,1e-6\nResistor 1%,1,1.2e-6")
    assert (rate, "row 5: `Resistor 1%` stands below a summary" in said) == (near(2.2e-6), True)


def in_fit(rows):
    return "name,rate (FIT)\n" + rows.replace(";", "\n")


@pytest.mark.parametrize(
    "rows",
    [
        "Sensor,120;Logic,45;Valve,300;Загальні відмови,12",
        "Sensor,120;Logic,45;Valve,300;Overall,12",
        "Relay,50;Diode,49.6;Valve,100;Solder joints (total),200;Fan,80",
        "Sensor,120;Connectors total,120;Valve,100",
        "Sensor,120;Logic,45;Solder joints total,12;Valve,100",
        "Sensor,120;Logic,45;Total for all other parts,300;Valve,100",
        "R,20;C,40;IC,65;Other parts (total),30",
        "Sensor,1;Logic,2;Valve,2;Actuator,5",
        "R,20;C,40;IC,65;Fan,125",
    ],
)
def test_a_doubtful_part_counts_and_is_named(rows):
    rate, said = parts(in_fit(rows))
    assert rate == near(1e-9 * sum(float(row.split(",")[1]) for row in rows.split(";")))
    assert "is counted as one more part" in said


def test_counts_of_one_add_up_by_chance():
    assert parts("name,count,rate (FIT)\nR,1,10\nC,1,15\nConnector,2,25")[0] == near(75e-9)


@pytest.mark.parametrize(
    "rows",
    [
        "R,20;C,40;PSU total,60",
        "R,20;PSU total,20;CPU,7;RAM,9;CPU total,16",
        "R,20;C,40;Overall,60",
        "R,20;C,40;Разом,0.06",
    ],
)
def test_a_name_that_a_part_may_have_on_a_clear_sum(rows):
    real = [row for row in rows.split(";") if re.fullmatch(r"[A-Z]+,\d+", row)]
    assert parts(in_fit(rows))[0] == near(1e-9 * sum(int(row.split(",")[1]) for row in real))


@pytest.mark.parametrize(
    ("rows", "named"),
    [
        ("R,20;C,40;Connectors total,60;D,16", "Connectors total"),
        ("R,20;C,40;Total failures,90", "Total failures"),
        ("R,20;C,40;Загальні відмови,90", "Загальні відмови"),
        ("R,20;C,40;Subtotal A,60;D,7;E,9;Subtotal B,16;Total,76;Target,200", "Target"),
        ("R,20;C,40;Total,60;With margin,72", "With margin"),
        ("R,20;C,40;IC,60;Power,120;CPU,200;RAM,100;Flash,50;Logic,350", "Power"),
        ("Power,127.4;R,21.3;C,42.6;IC,63.5;Logic,307.3;CPU,204.1;RAM,103.2;Total,434.7", "Power"),
        ("1 Fan,7;2 Power,60;2.1 R,20;2.2 C,40;3 Lamp,9", "2 Power"),
    ],
)
def test_assemblies_and_results_among_parts_are_refused(rows, named):
    with pytest.raises(statemodel.ModelError, match=rf"row \d+: `{named}`"):
        parts(in_fit(rows))


def test_assemblies_that_are_less_clear_are_named():
    with pytest.raises(statemodel.ModelError, match="`Power` holds the sum of its parts in rows 3 to 4"):
        parts("No.,name,rate\n1,Power,3e-7\n1.1,R,1e-7\n1.2,C,2e-7\n2,Fan,4e-7")
    assert "`Power` is numbered like an assembly" in parts("No.,name,rate\n1,Power,5e-7\n1.1,R,1e-7\n1.2,C,2e-7")[1]
    assert "`Power` holds the sum of rows 3 to 5" in parts(in_fit("Power,127.4;R,21.3;C,42.6;IC,63.5;Fan,9"))[1]


CODED = "id,time\nP-1,120\nP-2,340\nP-3,560\nP-4,820\n"


@pytest.mark.parametrize(
    "footer", ["Failure rate,0.002", "Beta,1.62\nEta,512", "λ,0.002", "Test duration,1000", "Mean,460\nB10,95"]
)
def test_results_under_lives_are_refused(footer):
    with pytest.raises(statemodel.ModelError, match="is named like a result"):
        lives(CODED + footer)


@pytest.mark.parametrize(
    ("text", "time", "is_named"),
    [
        (LIVES + "spare,950", 2790, True),
        (CODED + "spare,950", 2790, True),
        ("time\n0.5\n1\n1.5\n2\n5", 10, True),
        ("time,count\n1,2\n8,3\n15,5\n30,2", 161, True),
        ("id,time\nA1,120\nA2,340\nB9,560\nB10,820", 1840, False),
        ("name,time\nGamma,120\nAlpha,340\nBeta,560", 1020, False),
    ],
)
def test_doubtful_lives_count(text, time, is_named):
    _, found, said = lives(text)
    assert (found, bool(said)) == (time, is_named)


@pytest.mark.parametrize("rows", ["0,100,2;100,200,3;0,200,5;200,300,4", "0,100,4;100,300,5;100,200,2;200,300,3"])
def test_a_subtotal_of_intervals_is_refused(rows):
    with pytest.raises(statemodel.ModelError, match="sums those beside it"):
        lives("from,to,failures\n" + rows.replace(";", "\n"), units=100)


def test_a_remark_on_the_end_of_a_grouped_test():
    failures, time, said = lives("to,count,note\n100,3,\n200,5,\n300,2,test ended", units=20)
    assert (failures, time, "`test ended`" in said) == (10, 3 * 50 + 5 * 150 + 2 * 250 + 10 * 300, True)
    with pytest.raises(statemodel.ModelError, match="looks like a status"):
        lives("from,to,count,note\n0,100,2,\n100,900,8,did not fail", units=10)


def test_ordinary_lives_are_hardly_ever_refused_and_never_lose_a_row():
    random, refused = Random(1), 0
    for _ in range(1000):
        times = [1 + int(random.weibullvariate(random.choice([10, 1000]), 1.5)) for _ in range(random.randint(3, 15))]
        try:
            assert len(find_table(saved("\n".join(map(str, random.choice([times, sorted(times)]))))).rows) == len(times)
        except statemodel.ModelError:
            refused += 1
    assert refused <= 5


def test_a_formula_shows_a_sum():
    assert parts(computed(sheet_of([*LINES, [None, None, "=SUM(C2:C3)*1.5"]]), 7.5e-7))[0] == near(7e-7)
    with pytest.raises(statemodel.ModelError, match="row 4: `rack` has a formula"):
        parts(computed(sheet_of([*LINES, ["rack", 1, "=C2+C3"]]), 5e-7))
    with pytest.raises(statemodel.ModelError, match="row 5: this row has a formula"):
        lives(computed(sheet_of([*TIMES, ["=PERCENTILE(A1:A4,0.1)"]]), 186))
    assert parts(computed(sheet_of([*LINES, ["pump", 1, "=C3*3"]]), 9e-7)) == (near(1.6e-6), "")
    numbered = sheet_of([["№", "time"], [1, 120], [2, 340], ["=MAX(A2:A3)+1", 560]])
    assert lives(computed(numbered, 3)) == (3, 1020, "")


def test_sums_among_cases_and_transitions():
    rows = "case,lam,t_repair\nmin,0.001,2\nmax,0.003,4\n"
    assert cases(rows + "mean,0.002,3") == ([(0.001, 2), (0.003, 4), (0.002, 3)], "")
    found, said = cases(rows + "Σ,0.004,6")
    assert (len(found), "row 4: `Σ` is taken for a sum" in said) == (2, True)
    rows = "from,to,rate\nA,B,1\nB,A,2\nA,C,4\nC,A,8\n"
    found, said = arrows(rows + "Total,,15")
    assert (found, "row 6: a sum is left out" in said) == ([1, 2, 4, 8], True)
    with pytest.raises(statemodel.ModelError, match="could be a state, or the sum"):
        arrows(rows + "A,total,5")
    assert arrows(rows + "A,total,6")[0] == [1, 2, 4, 6, 8]


@pytest.mark.parametrize(
    "cell",
    [
        *("2×10−6", "2 × 10 −6", "2·10-6", "2x10-6", "2х10–6", "2*10-6", "2×10⁻⁶", "2 x 10^-6", "2·10^(-6)", "2×10—6"),
        *("0,2∙10-5", "2е-6", "2E−06", "2×10−6 / h", "48×10-6 per day"),
    ],
)
def test_powers_of_ten(cell):
    assert parts(f"name;rate\nrelay;{cell}") == (near(2e-6), "")


@pytest.mark.parametrize("cell", ["10-6", "10 −6", "2×10 − 6", "2×106", "1/2×10−6", "2 10-6", "2×10+6", "2×10−6,5"])
def test_powers_that_cannot_be_restored(cell):
    with pytest.raises(statemodel.ModelError, match=r"cell B2 .* lost its place"):
        parts(f"name;rate\nrelay;{cell}")


@pytest.mark.parametrize("text", ["rate (106/h)\n2", "rate (109/h)\n2", "rate\n2 per 106 h", "rate\n2/106 h"])
def test_a_flattened_period_is_refused(text):
    with pytest.raises(statemodel.ModelError, match="lost its superscript"):
        parts(text)


def test_arithmetic_that_looks_like_a_power():
    for cell, rate in (("1/106 h", 1 / 106), ("3*105 FIT", 315e-9)):
        found, said = parts(f"name,rate\nrelay,{cell}")
        assert (found, "lost its superscript" in said) == (near(rate), True)
    model = statemodel.loads("param n = 1\nparam k = 2\nmeasure M = n")
    rows = model.sweep(cases=saved("n\nk*10+1\n3*105\n2*10 - 1\n2*10-1\n2*10-3+k")).rows
    assert [row["M"] for row in rows[:3]] == [21, 315, 19]
    assert all("could be a range, a difference" in row["error"] for row in rows[3:])


def test_powers_in_headings_and_in_the_other_tables():
    for heading in ("rate, 10⁻⁶/h", "rate (×10-6/h)", "λ, 10^-6 1/год"):
        assert parts(f"name;{heading}\nrelay;2") == (near(2e-6), "")
    assert lives("time\n1.2×10³\n3·10^2")[:2] == (2, 1500)
    assert cases("lam;t_repair\n2×10−6;8")[0] == [(2e-6, 8)]
    assert arrows("from;to;rate\nA;B;2 × 10 −6\nB;A;1")[0] == [2e-6, 1]
    raised = InlineFont(vertAlign="superscript")
    power = CellRichText("2·10", TextBlock(raised, "−"), TextBlock(raised, "6"))
    assert parts(sheet_of([["rate"], [power]]))[0] == near(2e-6)


def test_a_merged_record_counts_once():
    rows = [[*LINES[0], "note"], [*LINES[1], "sealed"], [None, None, None, "gold"], LINES[2]]
    rate, said = parts(sheet_of(rows, "A2:A3", "B2:B3", "C2:C3"))
    assert (rate, "row 3: merged" in said) == (near(7e-7), True)
    assert lives(sheet_of([["time", "note"], [120, "leak"], [None, "noise"], [340]], "A2:A3"))[:2] == (2, 460)
    rows = [["from", "to", "rate", "note"], ["A", "B", 1, "x"], [None, None, None, "y"], ["B", "A", 2]]
    assert arrows(sheet_of(rows, "A2:A3", "B2:B3", "C2:C3"))[0] == [1, 2]


def test_records_may_share_a_merged_cell():
    assert parts(sheet_of([*LINES[:2], ["fan", 1]], "C2:C3")) == (near(6e-7), "")
    assert lives(sheet_of([["id", "time"], [1, 120], [2], [3, 340]], "B2:B3"))[:2] == (3, 580)
    with pytest.raises(statemodel.ModelError, match="of each row, or of them all"):
        parts(sheet_of([*LINES[:2], ["fan"]], "B2:B3", "C2:C3"))
    with pytest.raises(statemodel.ModelError, match="more factors"):
        parts(sheet_of([["name", "rate", "k"], ["relay", 1e-6, 2], [None, None, 3]], "A2:A3", "B2:B3"))


def test_a_merge_reaches_all_its_columns():
    assert cases(sheet_of([["lam", "t_repair"], [0.5]], "A2:B2"))[0] == [(0.5, 0.5)]
    wide = [["Board 7"], ["name", None, "rate"], ["relay", None, 2e-7], ["fan", None, 3e-7]]
    assert parts(sheet_of(wide, "A1:C1", "A2:B2", "A3:B3", "A4:B4", "C2:D2", "C3:D3")) == (near(5e-7), "")
    assert parts(sheet_of([LINES[0], ["Power"], *LINES[1:]], "A2:C2"))[0] == near(7e-7)
    assert parts(sheet_of([["name", "rate"], [None, "FIT"], ["relay", 5]], "A1:A2")) == (near(5e-9), "")


def test_a_name_and_a_rate_merged_over_designators():
    def merged(heading, *texts):
        rows = [["name", heading, "rate (FIT)"], ["R", texts[0], 2], [None, texts[1]], ["C", None, 4]]
        return sheet_of(rows, "A2:A3", "C2:C3")

    assert parts(merged("ref", "R1", "R2"))[0] == near(8e-9)
    assert parts(merged("note", "sealed", "gold"))[0] == near(6e-9)
    with pytest.raises(statemodel.ModelError, match=r"cell B3 .* could be one more part"):
        parts(merged("place", "left", "right"))


def test_a_merged_number_does_not_become_another_quantity():
    rate, said = parts(sheet_of([["name", "rate (FIT)", "k"], ["R", 2, 3], ["relay", 50]], "B3:C3"))
    assert (rate, "row 3: a number merged" in said) == (near(56e-9), True)
    with pytest.raises(statemodel.ModelError, match="has no rate"):
        parts(sheet_of([*LINES, ["pump", 50]], "B4:C4"))
    with pytest.raises(statemodel.ModelError, match="the cell is empty"):
        lives(sheet_of([["time", "count"], [120, 2], [340]], "A3:B3"))


def formatted(form):
    sheet = sheet_of([["time"], [120]])
    sheet["A2"].number_format = form
    return sheet


@pytest.mark.parametrize(
    "form",
    ['0" дн."', r"0\ \д\н\.", '#,##0.0" days";-0', "0 діб", "0\\ [$дн.-422]", '[=1]0" day";0" days"', '"days "0'],
)
def test_a_unit_in_a_number_format(form):
    assert lives(formatted(form))[1] == 2880


@pytest.mark.parametrize("form", ['0" тис. год"', '0" cycles"', '0.0," h"', '[<24]0" h";0" d"', '0"E3"'])
def test_a_number_format_that_shows_something_else(form):
    with pytest.raises(statemodel.ModelError, match=r"cell A2 .* number format"):
        lives(formatted(form))


@pytest.mark.parametrize("form", ['0"+"', "0\\+", '">"0', '"≥ "General', '0"*"', 'General"+"'])
def test_a_number_format_that_marks_a_survivor(form):
    with pytest.raises(statemodel.ModelError, match=r"cell A2 .* shows a sign"):
        lives(formatted(form))


@pytest.mark.parametrize(
    "form", ["+0;-0", "[>100]0;0.0", "0.00E+00", "[Red]#,##0_);(#,##0)", "[$-422]General", "# ?/?", '_-* #,##0_-;;"-"']
)
def test_a_number_format_without_a_unit(form):
    assert lives(formatted(form))[1] == 120


def test_durations_and_scaled_formats():
    assert lives(sheet_of([["time"], [datetime.timedelta(hours=30, minutes=30)]]))[1] == 30.5
    sheet = sheet_of([["count", "rate"], [2, 5]])
    sheet["A2"].number_format, sheet["B2"].number_format = '0" шт."', '0"×10⁻⁶/год"'
    assert parts(sheet) == (near(1e-5), "")


@pytest.mark.parametrize("note", ["did not fail", "Hasn't failed yet", "OK", "still running at audit", "не відмовив"])
def test_a_remark_that_a_unit_survived(note):
    with pytest.raises(statemodel.ModelError, match=r"cell B3 .* looks like a status"):
        lives(f"time,note\n120,\n820,{note}")


def test_other_remarks_are_said_to_be_unread():
    assert "every row is a failure" in lives("time,note\n120,seized while running\n820,не працює")[2]
    assert lives("time,# note\n120,\n820,did not fail") == (2, 940, "")
    assert lives("time,status\n120,failed\n820,did not fail") == (1, 940, "")


def test_numbers_of_columns():
    assert lives("id;time;count\n1;2;3\n1;120;1\n2;340;1")[:2] == (2, 460)
    assert lives("time;status\n(1);(2)\n120;F\n1;2\n340;S")[:2] == (1, 460)
    assert parts("name,count,rate\n1,2,3\nrelay,2,2e-7")[0] == near(4e-7)
    assert cases("case;lam;t_repair\n1;2;3\nbase;0,5;8")[0] == [(0.5, 8)]
    assert arrows("from,to,rate\n1,2,3\nA,B,1\nB,A,2")[0] == [1, 2]
    for read, text in ((lives, "time,count\n1,2\n120,1\n340,1"), (arrows, "from,to,rate\n1,2,3\n1,2,0.01\n2,1,0.1")):
        with pytest.raises(statemodel.ModelError, match="row 2: these could be the numbers of the columns"):
            read(text)


@pytest.mark.parametrize(
    "text",
    [
        "№;name;count;rate\nА;Б;1;2\n1;R;2;2e-7",
        "name;count;rate;note\n1;2;3;\nR;2;2e-7;sealed",
        "name;count;rate;total\n1;2;3;4=2×3\nR;2;2e-7;4e-7",
    ],
)
def test_other_forms_of_the_numbers_of_columns(text):
    assert parts(text)[0] == near(4e-7)


def test_doubtful_numbers_of_columns():
    with pytest.raises(statemodel.ModelError, match="could be the numbers of the columns"):
        parts("name;count;rate (FIT);k\n1;2;4;5\nR;10;2;1")
    assert "look like numbers of columns" in parts("name;count;rate (FIT)\nА;1;2\nРеле;10;2")[1]
    assert parts("name;count;rate (FIT)\nA;1;2\nB;10;2") == (near(22e-9), "")


def test_data_that_run_1_2_3():
    assert lives("id;time;count\n1;2;3\n2;120;1") == (4, 126, "")
    assert lives("time,count\n1,2\n2,3\n4,1")[:2] == (6, 12)
    assert arrows("from,to,rate\n1,2,3\n2,1,0.1")[0] == [0.1, 3]


def test_times_on_one_line():
    with pytest.raises(statemodel.ModelError, match="one number or several"):
        lives("120 340 560 820")
    assert lives("1 250\n12 000")[:2] == (2, 13250)


def test_counts_in_pieces():
    assert parts("name,count,rate\nrelay,2 pcs,2e-7\nfan,3 шт.,3e-7") == (near(1.3e-6), "")
    rate, said = parts("name,fitted,rate\nrelay,2 pcs,2e-7\nfan,×3,3e-7")
    assert (rate, "taken for the counts" in said) == (near(1.3e-6), True)
    assert parts("name,count,spare,rate\nrelay,2,9 pcs,2e-7")[0] == near(4e-7)
    assert "each part counts once" in parts("name,fitted,rate\nrelay,2 boards,2e-7")[1]


@pytest.mark.parametrize("heading", [[["hours"]], [["time_h"]], []])
def test_the_open_sheet_is_read(heading):
    sheet = sheet_of([*heading, *TIMES])
    other = sheet.parent.create_sheet("Repairs", 0)
    for row in (["time"], [2], [3]):
        other.append(row)
    sheet.parent.active = sheet
    assert lives(sheet)[:2] == (4, 1840)
    assert "only the sheet `Sheet` is read" in lives(sheet)[2]
    sheet["A1"] = "lifetme"
    with pytest.raises(statemodel.ModelError, match="lifetme"):
        lives(sheet)


def test_a_cover_sheet_is_passed_over_and_that_is_said():
    cover = sheet_of([["Board 7"], ["Revision", 3], ["Year", 2026]])
    sheet = cover.parent.create_sheet("Parts")
    for row in LINES:
        sheet.append(row)
    rate, said = parts(cover)
    assert (rate, "only the sheet `Parts` is read" in said) == (near(7e-7), True)


@pytest.mark.parametrize(
    ("struck", "rate", "said"), [("A3 B3 C3", 4e-7, "row 3: what is struck out"), ("C3", 7e-7, "cell C3: struck-out")]
)
def test_struck_out_cells(struck, rate, said):
    sheet = sheet_of(LINES)
    for place in struck.split():
        sheet[place].font = Font(strike=True)
    assert parts(sheet)[0] == near(rate)
    assert said in parts(sheet)[1]


def test_a_struck_out_heading_is_named():
    sheet = sheet_of([["name", "rate", "k_old"], ["relay", 2e-7, 3]])
    sheet["C1"].font = Font(strike=True)
    rate, said = parts(sheet)
    assert (rate, "the heading is struck out" in said) == (near(6e-7), True)


def test_a_correction_within_a_cell_is_refused():
    with pytest.raises(statemodel.ModelError, match=r"cell A2 .* struck out"):
        lives(sheet_of([["time"], [CellRichText(TextBlock(InlineFont(strike=True), "12"), "15")]]))


def test_hidden_rows_and_columns_are_named():
    sheet = sheet_of([[*LINES[0], "k"], [*LINES[1], 2], LINES[2]])
    sheet.row_dimensions[3].hidden = True
    sheet.column_dimensions.group("C", "D", hidden=True)
    rate, said = parts(sheet)
    assert (rate, "row 3: hidden rows" in said, "cells C2, D2: hidden cells" in said) == (near(1.1e-6), True, True)


@pytest.mark.parametrize(
    "text",
    [
        "```csv\nFrom State,To State,Mean Time (h),Remarks\nA,B,2,\nB,A,4,\n```",
        "from,to,mean time （h）\n-,-,h\nA,B,２\nＢ,A,4",
    ],
)
def test_tables_as_they_are_pasted_and_typed(text):
    assert arrows(text) == ([0.25, 0.5], "")


def test_a_parameter_headed_in_words():
    assert cases("Lam,T Repair\n-,-\n0.5,8") == ([(0.5, 8)], "")
