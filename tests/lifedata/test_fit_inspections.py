"""`fit` on overlapping inspection intervals and on tied failures, against likelihoods that are maximised here."""

import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import statemodel
from statemodel.model.distributions import LAWS, Law

pytestmark = pytest.mark.usefixtures("run")

# Each is (from, to, count): a failure in the interval, an exact one if its ends are equal, or a survivor.
OVERLAPPING = [(0, 300, 1), (100, 400, 1), (250, 700, 1), (500, 900, 2)]
MIXED = [
    (0, 300, 2),
    (150, 150, 1),
    (100, 400, 3),
    (420, 420, 1),
    (250, 700, 2),
    (350, math.inf, 2),
    (800, math.inf, 1),
]
TIED = [(500, 500, 6), (800, math.inf, 5), (1200, math.inf, 7)]
ONE_INTERVAL = [(400, 500, 6), (800, math.inf, 5), (1200, math.inf, 7)]


def fitted(text, **options):
    Path("data.csv").write_text(text, encoding="utf-8")
    return statemodel.fit("data.csv", **options)


def fitted_intervals(data):
    rows = "".join(f"{start},{'' if end == math.inf else end},{count}\n" for start, end, count in data)
    return fitted("from,to,count\n" + rows, units=sum(count for *_, count in data))


def values(table, quantity, law=""):
    return [row["value"] for row in table.rows if (row["law"], row["quantity"]) == (law, quantity)]


def curve(table):
    return {row["to"]: row["value"] for row in table.rows if row["quantity"] == "reliability"}


def log_likelihood(data, name, arguments):
    exact = tuple(map(Fraction, arguments))
    law = stats.expon(scale=1 / arguments[0]) if name == "exponential" else Law(name, exact).distribution()
    starts, ends, counts = np.array(data).T
    later = np.where(ends < math.inf, law.sf(np.minimum(ends, 1e9)), 0)
    return counts @ np.log(np.where(starts == ends, law.pdf(starts + (starts == 0)), law.sf(starts) - later))


@pytest.mark.parametrize("data", [OVERLAPPING, MIXED, TIED, ONE_INTERVAL])
def test_each_law_is_at_the_maximum(data):
    tied = "time,count,status\n500,6,F\n800,5,S\n1200,7,S"
    table = fitted(tied) if data is TIED else fitted_intervals(data)
    names = ["exponential", "weibull", "gamma", "lognormal", "normal", "dn"]
    names = [name for name in names if values(table, "log-likelihood", name)]
    assert len(names) >= 5
    for name in names:
        best = [values(table, argument, name)[0] for argument in LAWS[name].arguments]
        found = optimize.minimize(
            lambda logarithms, name=name: -log_likelihood(data, name, np.exp(logarithms)),
            np.log(best) + 0.2,
            method="Nelder-Mead",
            options={"xatol": 1e-6, "fatol": 1e-12},
        )
        assert values(table, "log-likelihood", name) == pytest.approx([-found.fun], rel=1e-9)
        assert best == pytest.approx(np.exp(found.x), rel=1e-4)


def test_tied_failures_with_later_survivors_give_a_law():
    table = fitted("time,count,status\n500,6,F\n800,5,S\n1200,7,S")
    times, counts = np.array([500, 800, 1200.0]), np.array([6, 5, 7])
    shape = optimize.brentq(lambda k: counts @ (times**k * np.log(times / 500)) / (counts @ times**k) - 1 / k, 0.1, 9)
    scale = (counts @ times**shape / 6) ** (1 / shape)
    assert values(table, "shape", "weibull") + values(table, "scale", "weibull") == pytest.approx([shape, scale], 1e-6)
    assert curve(table) == pytest.approx({500: 2 / 3})
    assert table.rows[-1]["law"]


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("time,count,status\n500,6,F\n300,5,S\n500,7,S", None),
        ("from,to,failures\n0,300,2\n100,400,2\n200,500,2", 6),
        ("from,to,failures,withdrawn\n0,100,5,\n100,200,0,7", 12),
    ],
)
def test_no_two_parameters_where_the_likelihood_has_no_maximum(text, units):
    table = fitted(text, units=units)
    assert [row["law"] for row in table.rows if row["quantity"] == "log-likelihood"] == ["exponential"]


def test_turnbulls_estimate_by_hand():
    # With p in (250, 300] and the rest in (500, 700], the likelihood is p² (1 - p)².
    table = fitted_intervals(OVERLAPPING)
    assert curve(table) == pytest.approx({100: 1, 250: 1, 300: 0.5, 400: 0.5, 500: 0.5, 700: 0}, abs=1e-8)
    assert "Turnbull" in repr(table)
    assert values(table, "mean") == []
    table.plot("picture.svg")
    assert "Turnbull" in Path("picture.svg").read_text(encoding="utf-8")


def test_turnbulls_estimate_is_kaplan_meiers_for_exact_times():
    table = fitted_intervals([(1, 1, 1), (2, math.inf, 1), (3, 3, 2), (3, math.inf, 1), (5, 5, 1)])
    assert curve(table) == pytest.approx({1: 5 / 6, 2: 5 / 6, 3: 5 / 12, 5: 0}, abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_turnbulls_estimate_of_single_inspections_is_their_isotonic_regression(seed):
    random = np.random.default_rng(seed)
    times = np.sort(random.choice(np.arange(20, 2000), 150, replace=False))
    has_failed = 900 * random.weibull(2, 150) < times
    table = fitted_intervals(
        [(0, t, 1) if seen else (t, math.inf, 1) for t, seen in zip(times, has_failed, strict=True)]
    )
    truth = dict(zip(times, 1 - optimize.isotonic_regression(has_failed).x, strict=True))
    assert curve(table) == pytest.approx({time: truth[time] for time in curve(table)}, abs=1e-7)
    assert len(curve(table)) > 50
    assert table.warnings == []


def test_a_gross_misfit_to_overlapping_intervals_gets_a_warning():
    assert (
        "fits badly"
        in fitted_intervals([(90, 110, 30), (100, 130, 30), (5000, 5200, 30), (5100, 5300, 30)]).warnings[0]
    )


def test_the_end_of_units_that_are_not_listed():
    text = "from,to,failures\n0,300,1\n100,400,1\n250,700,1"
    assert "are taken to have survived 700 h" in fitted(text, units=5).warnings[0]
    table = fitted(text, units=5, until=1000)
    assert (values(table, "time on test"), table.warnings) == ([150 + 250 + 475 + 2000], [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("from,to,failures\n0,100,3\n0,200,7\n0,300,9", "running sums"),
        ("from,to,failures\n0,100,3\n100,200,1\n0,200,4", "row 4: this row sums the others"),
        ("from,to,failures\n0,100,3\n200,,1", "cell B3"),
        ("from,to,failures\n0,100,3\n300,200,1", "not after the start"),
    ],
)
def test_intervals_that_may_mean_something_else(text, words):
    with pytest.raises(statemodel.ModelError, match=words):
        fitted(text, units=50)
