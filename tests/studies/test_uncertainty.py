"""Statistics against the closed forms of the laws."""

import math
from statistics import NormalDist

import pytest

import statemodel

MODEL = statemodel.loads("""
    param lam = 1e-3 / h
    param t_repair = 5 h
    param share = 0.5
    component broken : bool = false
    event fail when not broken rate lam do broken := true
    event repair when broken after t_repair do broken := false
    states up : not broken
""")
SIGMA = math.sqrt(math.log(1.25))
LOG_NORMAL = NormalDist(math.log(1e-4) - SIGMA**2 / 2, SIGMA)


def assert_statistic(row, name, truth, rel):
    assert abs(row[name] - truth) <= row[f"{name}.error"] <= rel * abs(truth)


@pytest.mark.parametrize(
    ("name", "law", "mean", "deviation", "median"),
    [
        ("lam", "lognormal(1e-4, 5e-5)", 1e-4, 5e-5, math.exp(LOG_NORMAL.mean)),
        ("lam", "LogNormal(100000 FIT, 5e-5 / h)", 1e-4, 5e-5, math.exp(LOG_NORMAL.mean)),
        ("t_repair", "uniform(60 min, 3 h)", 2, 1 / math.sqrt(3), 2),
        ("t_repair", "log-uniform(1, 4)", 3 / math.log(4), math.sqrt(7.5 / math.log(4) - 9 / math.log(4) ** 2), 2),
        ("t_repair", "triangular(1, 1, 7)", 3, math.sqrt(2), 7 - math.sqrt(18)),
        ("t_repair", "gamma(1, 30 min)", 0.5, 0.5, math.log(2) / 2),
        ("t_repair", "normal(10, 1)", 10, 1, 10),
        ("share", "beta(2, 1)", 2 / 3, math.sqrt(1 / 18), math.sqrt(0.5)),
    ],
)
def test_laws(name, law, mean, deviation, median):
    (row,) = MODEL.uncertainty({name: law}, measures=f"x = {name}").rows
    for statistic, truth in {"mean": mean, "sd": deviation, "p50": median}.items():
        assert_statistic(row, statistic, truth, 0.05)


def test_a_measure_a_curve_and_a_target():
    measures = ["T = mttf(up)", "R = reliability(up, t)"]
    table = MODEL.uncertainty({"lam": "lognormal(1e-4, 5e-5)"}, measures=measures, times=[1e3], targets="T >= 1 year")
    life, curve, target = table.rows
    assert_statistic(life, "mean", 1.25e4, 0.005)
    assert_statistic(curve, "p5", math.exp(-1e3 * math.exp(LOG_NORMAL.inv_cdf(0.95))), 0.005)
    assert_statistic(target, "mean", LOG_NORMAL.cdf(math.log(1 / 8760)), 0.01)


def test_the_errors_cover_the_truth_and_a_seed_repeats():
    laws = {"lam": "uniform(1e-4, 3e-4)", "t_repair": "gamma(2, 3)"}
    rows = [
        MODEL.uncertainty(laws, measures="x = lam * t_repair", samples=128, seed=n).rows[0] for n in [0, *range(40)]
    ]
    assert rows[0] == rows[1] != rows[2]
    assert sum(abs(row["mean"] - 12e-4) > row["mean.error"] for row in rows) <= 2


def test_an_availability_keeps_its_shortfall():
    table = MODEL.uncertainty({"lam": "uniform(1e-21, 3e-21)"}, measures="A = availability(up)", targets="A > 0.5")
    assert table.rows[0]["sd"] == pytest.approx(5e-21 / math.sqrt(3), rel=0.01, abs=0)
    assert "1 - 1.0" in repr(table) or "1 - 9.9" in repr(table)
    assert table.rows[1]["mean"] == 1
    assert table.rows[1]["mean.error"] >= 3 / 4096


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        ("lam = uniform(-1, 1)", "would bias"),
        ("lam = uniform(2, 1)", "low < high"),
        ("lam = lognorm(1, 1)", "did you mean `lognormal`"),
        ("lam = lognormal(1 h, 1 h)", "is a rate"),
        ("t_repair = uniform(1, 3 day)", "all the arguments"),
        ("lam = lognormal(5e-4, 30 %)", "all the arguments"),
        ("lam = lognormal(5e-4, 3)", "error factor"),
        ("lam = beta(1, 1)", "has a unit"),
        ("lam = triangular(1, 2)", "triangular(low, mode, high)"),
        ("lamb = uniform(1, 2)", "did you mean `lam`"),
    ],
)
def test_faulty_draws(run, draw, words):
    status, out, err = run("uncertainty", "duplex", "--draw", draw)
    assert (status, out) == (1, "")
    assert words in err


@pytest.mark.parametrize("scale", [1e-175, 1e175])
def test_a_deviation_near_the_ends_of_floats(scale):
    (row,) = MODEL.uncertainty({"share": "uniform(0, 1)"}, measures=f"x = share * {scale}").rows
    assert_statistic(row, "sd", scale / math.sqrt(12), 0.01)
