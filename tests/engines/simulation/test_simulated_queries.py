"""A new entry in the table of measures is simulated, or refused with a reason, with no further code."""

import pytest

import statemodel
from statemodel.model.measures import MEASURE_FUNCTIONS, MeasureFunction
from statemodel.model.queries import (
    Accumulated,
    AtTime,
    FirstPassage,
    LongRun,
    PerFailure,
    Reward,
    Statistic,
    TimeAverage,
)

from support.queries import REPAIRED_UNIT, UNUSED_QUERIES, downtime

OPTIONS = {"confidence": 0.9999, "precision": 0.03, "max_events": 1e6}
# It occurs as often as `fail`, but a measure can only count its firings.
COUNTED = """component failures : bool = false
event note when not up and not failures immediately do failures := true
event clear when up and failures immediately do failures := false
"""


def rows(monkeypatch, entry, call, times=None):
    monkeypatch.setitem(MEASURE_FUNCTIONS, "time_in", entry)
    return statemodel.loads(REPAIRED_UNIT + COUNTED).simulate(times, measures=f"m = time_in({call})", **OPTIONS).rows


def assert_holds(row, truth):
    assert row["low"] <= truth <= row["high"]
    assert row["high"] - row["low"] <= 0.15 * truth


@pytest.mark.parametrize("unused", UNUSED_QUERIES, ids=str)
def test_queries_that_no_measure_asks_yet(monkeypatch, unused):
    measure = f"m = {unused.installed(monkeypatch)}"
    for row in statemodel.loads(REPAIRED_UNIT).simulate([0.7, 9], measures=measure, **OPTIONS).rows:
        assert_holds(row, unused.truth(0.5, 2, row["t"]))


@pytest.mark.parametrize("event", ["fail", "note"])
def test_the_mean_frequency_of_an_event(monkeypatch, event):
    (row,) = rows(monkeypatch, MeasureFunction("New", None, TimeAverage(Reward.VALUE), "event"), f"{event}, 3")
    assert_holds(row, 0.5 * (1 - downtime(0.5, 2, 3) / 3))


def test_the_frequency_of_an_event_at_a_time_is_known_only_from_its_rate(monkeypatch):
    entry = MeasureFunction("New", None, AtTime(Reward.VALUE), "event")
    assert_holds(rows(monkeypatch, entry, "fail, 50")[0], 0.4)
    (row,) = rows(monkeypatch, entry, "note, 50")
    assert row["value"] is None and "a rate at one moment" in row["remark"]


def test_a_mean_frequency_that_is_never_seen_is_bounded_for_its_time(monkeypatch):
    (row,) = rows(monkeypatch, MeasureFunction("New", None, TimeAverage(Reward.EXITS)), "up, 1e-9")
    assert row["low"] <= 0.5 <= row["high"]


@pytest.mark.parametrize(
    ("entry", "call", "reason"),
    [
        (MeasureFunction("New", None, TimeAverage(Reward.EXITS)), "up, 0", "a rate at one moment"),
        (MeasureFunction("New", None, Accumulated(Reward.EXITS), "event"), "note, 1", "needs a set"),
        (MeasureFunction("New", LongRun(Reward.INSIDE), None, "reward"), "2", "needs a set"),
        (MeasureFunction("New", PerFailure(Reward.VALUE), None, "reward"), "2", "needs a set"),
        (MeasureFunction("New", AtTime(Reward.INSIDE)), "up", "these arguments"),
        (MeasureFunction("New", FirstPassage(Statistic.SURVIVAL)), "up", "these arguments"),
        (MeasureFunction("New", None, FirstPassage(Statistic.MEAN)), "up, 1", "these arguments"),
    ],
)
def test_what_runs_cannot_show_has_no_value(monkeypatch, entry, call, reason):
    (row,) = rows(monkeypatch, entry, call)
    assert row["value"] is None and reason in row["remark"]
