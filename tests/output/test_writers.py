"""Each writer sets every kind of block, and a model's text stays text in all of them."""

import io
import shutil
import subprocess

import openpyxl
import pytest

from statemodel.engines.symbolic import terms
from statemodel.output.document import (
    GAP,
    Bar,
    Code,
    Equation,
    Heading,
    Items,
    Matrix,
    Paragraph,
    Table,
    Title,
    Verbatim,
)
from statemodel.output.view import View

from support.pages import Page

ODD = r"<b>$x_1$ & \input{a} 100%"
LAM = terms.symbol("lam")
DOCUMENT = [
    Title([ODD, "second line"]),
    GAP,
    Heading(ODD, plain=""),
    Paragraph([ODD, " at ", LAM], indent=1),
    Items([ODD], indent=2),
    Verbatim(ODD),
    Table(("Name", "Empty", "Share"), [(Code(ODD), Code(""), Bar(0.5, "50 %"))]),
    Equation(terms.symbol("U"), terms.divide(LAM, terms.add(LAM, terms.symbol("mu"))), is_approximate=True),
    Matrix("Q", ["S0", "S1"], {(0, 0): terms.negative(LAM), (0, 1): LAM}),
]


def test_text():
    assert View(lambda: DOCUMENT).text().splitlines() == [
        ODD,
        "second line",
        "",
        f"  {ODD} at lam",
        f"    {ODD}",
        ODD,
        "Name                       Share",
        "-------------------------  -----",
        f"{ODD}  50 %",
        "U ≈ lam/(lam + mu)",
        "    S0    S1",
        "--  ----  ---",
        "S0  -lam  lam",
        "S1  0     0",
    ]


def test_html():
    page = Page(View(lambda: DOCUMENT).html())
    assert page.text[""].count(ODD) == 6
    assert page.rows[""] == [["Name", "Share"], [ODD, "50 %"]]
    assert {"mfrac", "li", "pre"} <= {name for name, _ in page.tags}


def test_a_notebook_reads_only_the_first_rows_of_a_long_table():
    rows = ([str(number)] for number in range(10**9))
    page = Page(View(lambda: [Table(["n"], rows)]).html())
    assert len(page.rows[""]) == 201
    assert "These are the first 200 rows." in page.text[""]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_and_a_wide_table_stays_on_the_page(tmp_path):
    wide = Table(("P", "State", "Sets"), [(LAM, "a component, " * 30, "a set, " * 10)])
    View(lambda: [*DOCUMENT, wide]).save(tmp_path / "a.tex", "latex")
    done = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout[-500:]
    assert b"Overfull" not in done.stdout


def test_latex_keeps_apart_names_that_would_look_alike():
    out = io.StringIO()
    View(lambda: [Equation(terms.symbol("lambda"), LAM)]).write(out, "latex")
    assert r"\text{lambda} = \text{lam}" in out.getvalue()


def test_a_workbook_keeps_every_digit_and_runs_nothing(tmp_path):
    row = ["=1+1", 0.1 + 0.2, 1 - 2**-53, 5e-324, 7, True, None]
    View(list, list("abcdefg"), lambda: [row]).save(tmp_path / "a.xlsx", "xlsx")
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active[2]
    assert [cell.value for cell in cells] == row
    assert [cell.data_type for cell in cells[:6]] == ["s", "n", "n", "n", "n", "b"]
