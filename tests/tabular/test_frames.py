"""pandas DataFrames are read by the rules of files."""

import math

import numpy as np
import pandas
import pytest

import statemodel

pytestmark = pytest.mark.usefixtures("run")

HOURS = [130.5, 412.0, 77.25, 951.0, 268.0, 640.0]
FAILED = [True, True, True, False, True, False]
RATE = 4 / sum(HOURS)
STATUSES = ["failed" if each else "censored" for each in FAILED]


def rate(data, **options):
    rows = statemodel.fit(data, **options).rows
    return next(row["value"] for row in rows if (row["law"], row["quantity"]) == ("exponential", "rate"))


def refusal(data, **options):
    with pytest.raises(statemodel.ModelError) as raised:
        statemodel.fit(data, **options)
    return str(raised.value)


def test_a_frame_gives_what_its_file_gives():
    frame = pandas.DataFrame({"id": list("abcdef"), "Time (days)": HOURS, "status": STATUSES})
    frame.to_csv("lives.csv", index=False)
    assert statemodel.fit(frame).rows == statemodel.fit("lives.csv").rows


@pytest.mark.parametrize(
    "columns",
    [
        {"time": HOURS, "failed": FAILED},
        {"duration": np.array(HOURS, np.float32), "event": np.array(FAILED, float)},
        {"time": pandas.array(HOURS, "Float64"), "censored": ~pandas.array(FAILED, "boolean")},
        {"time": pandas.Categorical(HOURS), "status": pandas.Categorical(STATUSES)},
        {"time": pandas.to_timedelta(HOURS, unit="h"), "status": pandas.array(STATUSES, "string")},
        {"time": [f"{60 * each:g} min" for each in HOURS], "failed": FAILED, "# since": pandas.Timestamp(2024, 1, 1)},
    ],
)
def test_kinds_of_columns(columns):
    assert rate(pandas.DataFrame(columns), time_unit="h") == pytest.approx(RATE, rel=1e-12)


def test_durations_keep_their_length_under_any_unit():
    durations = pandas.to_timedelta(HOURS, unit="h")
    wanted = pytest.approx(24 * 6 / sum(HOURS), rel=1e-12)
    assert rate(pandas.DataFrame({"time (days)": durations})) == wanted
    assert rate(pandas.Series(durations), time_unit="day") == wanted


@pytest.mark.parametrize(
    ("name", "hours"),
    [("TTF (days)", 24), ("ttf_days", 24), ("minutes", 1 / 60), ("напрацювання, хв", 1 / 60), ("TTF", 1), (None, 1)],
)
def test_a_unit_in_the_name_of_a_series_counts(name, hours):
    times = pandas.Series(HOURS, name=name).rename_axis("pump")
    assert rate(times, time_unit="h") == pytest.approx(6 / sum(HOURS) / hours, rel=1e-12)


def test_a_column_without_a_heading_holds_times():
    assert rate(pandas.DataFrame(HOURS)) == pytest.approx(6 / sum(HOURS), rel=1e-12)


def test_a_named_index_is_a_column():
    frame = pandas.DataFrame({"time": HOURS, "status": STATUSES})
    for options in ({}, {"append": True}, {"drop": False}):
        assert rate(frame.set_index("status", **options)) == pytest.approx(RATE, rel=1e-12)


@pytest.mark.parametrize("no_end", [math.nan, math.inf])
def test_an_interval_without_an_end_holds_survivors(no_end):
    frame = pandas.DataFrame({"from": [0, 100], "to": [100, no_end], "count": [3, 7]})
    assert rate(frame, units=10) == pytest.approx(-math.log(0.7) / 100, rel=1e-9)


def test_a_sum_in_the_index_is_left_out():
    frame = pandas.DataFrame({"time": HOURS})
    frame.loc["Total"] = frame.sum()
    assert rate(frame) == pytest.approx(6 / sum(HOURS), rel=1e-12)
    assert "the data, row 'Total': `Total` is taken for a sum" in str(statemodel.fit(frame).warnings[0])


@pytest.mark.parametrize(
    ("columns", "index", "words"),
    [
        ({"time": [5, math.nan, 7]}, None, "the data, row 1, column `time`: the cell is empty"),
        ({"time": pandas.array([5, None, 7], "Int64")}, [10, 20, 30], "row 20, column `time`: the cell is empty"),
        ({"time": pandas.to_timedelta([5, None, 7], unit="h")}, list("abc"), "row 'b', column `time`"),
        ({"time": [5, 6, -7]}, [0, 1, 0], "row iloc[2], column `time`: `-7` is negative"),
        ({"time": [5, math.inf, 7]}, None, "`inf` is not a time"),
        ({"time": [True, False]}, None, "`true` is not a time"),
        ({"time": [5, 6], "failed": pandas.array([True, None], "boolean")}, None, "row 1, column `failed`"),
        ({"time": [5, 6], "status": [True, False]}, None, "name the column `failed` or `censored`"),
        ({"time": pandas.to_datetime(["2024-01-01", "2024-02-01"])}, None, "subtract its start"),
        ({"time": pandas.cut([5, 6], [0, 5, 10])}, None, "`(0, 5]` is of the type Interval"),
        ({"time": ["1,250", "7"]}, None, "could mean 1250 or 1.25"),
        ({"time": [5, 6], "censor": [0, 1]}, None, "the data, column `censor`: this column is not known"),
        ({"time": [5, 6]}, ["failed", "survived"], "`survived` looks like a status"),
        ({120: [5, 6]}, None, "neither a time nor a known heading"),
        ({0: [5, 6], 1: [1, 0]}, None, "column `0`: this column is not known"),
        ({"to": [5, 9], "failures": [1, 2]}, None, "units="),
        ({"time": []}, None, "there are no times in the data"),
        ({}, None, "there are no times in the data"),
    ],
)
def test_faults_name_the_row_and_the_column(columns, index, words):
    message = refusal(pandas.DataFrame(columns, index=index))
    assert words in message
    assert "--" not in message


def test_cases_with_durations_and_faults():
    cases = pandas.DataFrame({"t_repair": [pandas.Timedelta(minutes=90), pandas.Timestamp(2024, 1, 1)]}, index=[4, 9])
    good, *_, bad = statemodel.load("duplex").sweep(cases=cases).rows
    assert good["t_repair"] == 1.5
    assert "the cases, row 9, column `t_repair`" in bad["error"]
