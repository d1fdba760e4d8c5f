"""The limits of tables, and tables that are long."""

import math
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from scipy import optimize

import statemodel
from statemodel import limits

pytestmark = pytest.mark.usefixtures("run")

# A fault that only the reading of the rows would find.
STRAY = "1,2,3,stray\n"


def test_too_many_transitions_are_refused_before_the_rows_are_read():
    Path("t.csv").write_text("from,to,rate\n" + STRAY + "1,2,0.5\n" * 2 * limits.TRANSITION_ROWS)
    with pytest.raises(statemodel.ModelError, match="more than 20,000 transitions"):
        statemodel.load("t.csv")


@pytest.mark.parametrize("more", [1, 1000])
def test_too_many_transitions_in_a_workbook(more):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [["from", "to", "rate"], *[[7]] * (limits.TRANSITION_ROWS + more)]:
        sheet.append(row)
    book.save("t.xlsx")
    with pytest.raises(statemodel.ModelError, match="more than 20,000 transitions"):
        statemodel.load("t.xlsx")


def test_too_many_rows_are_refused_before_they_are_read():
    Path("t.csv").write_text("time\n" + STRAY + "5\n" * (limits.TABLE_ROWS + 100))
    with pytest.raises(statemodel.ModelError, match="more than 1,000,000 rows"):
        statemodel.fit("t.csv")


def test_empty_rows_do_not_count():
    Path("t.csv").write_text("from,to,rate\nA,B,1\n" + ",,\n" * 2 * limits.TRANSITION_ROWS + "B,A,3\n")
    assert statemodel.load("t.csv").solve()["P_A"].value == pytest.approx(0.75, rel=1e-12)


def test_thousands_of_transitions_between_named_states():
    """In a ring, a state's share of the time is that of its mean stay."""
    count = 3000
    rows = (f"stage_{at},stage_{(at + 1) % count},{at % 7 + 1}\n" for at in range(count))
    Path("t.csv").write_text("from,to,rate\n" + "".join(rows))
    result = statemodel.load("t.csv").solve(measures="P = probability(state = stage_2999)")
    cycle = sum(1 / (at % 7 + 1) for at in range(count))
    assert result["P"].value == pytest.approx(1 / (2999 % 7 + 1) / cycle, rel=1e-10)


def test_a_wrong_header_is_refused_before_the_rows_are_read():
    Path("t.csv").write_text("time,censor\n" + "5,1\n" * 1000 + STRAY)
    with pytest.raises(statemodel.ModelError, match="did you mean `censored`"):
        statemodel.fit("t.csv")


def test_the_fit_to_very_many_times_is_that_of_the_whole_likelihood():
    times = np.append(1000 * np.random.default_rng(0).weibull(1.5, 30_000), [1e-3, 2e4])
    table, logs = statemodel.fit(times), np.log(times)
    found = {(row["law"], row["quantity"]): row["value"] for row in table.rows if row["section"] == "fit"}
    shape = optimize.brentq(lambda k: times**k @ logs / np.sum(times**k) - 1 / k - logs.mean(), 0.5, 5)
    scale = np.mean(times**shape) ** (1 / shape)
    height = np.sum(math.log(shape) + shape * (logs - math.log(scale)) - logs - (times / scale) ** shape)
    assert (found["weibull", "shape"], found["weibull", "scale"]) == pytest.approx((shape, scale), rel=1e-6)
    assert found["weibull", "log-likelihood"] == pytest.approx(height, rel=1e-10)
    assert found["lognormal", "mean"] == pytest.approx(math.exp(logs.mean() + logs.var() / 2), rel=1e-6)


def test_a_formatted_cell_far_away_does_not_make_a_workbook_huge():
    book = openpyxl.Workbook()
    for value in ("time", 130, 412, 77):
        book.active.append([value])
    book.active["XFD500000"].number_format = "0.00"
    book.save("t.xlsx")
    assert statemodel.fit("t.xlsx").rows == statemodel.fit([130, 412, 77]).rows
