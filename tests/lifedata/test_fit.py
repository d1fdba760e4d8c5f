"""`statemodel fit`: its numbers against independent answers, and the tables that it reads or refuses."""

import csv
import io
import json
import math
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import openpyxl
import pytest
from scipy import optimize, stats

import statemodel
from statemodel.model.distributions import LAWS, Law

FIVE = [120, 340, 560, 810, 1170]
GROWING = [7, 11, 8, 10, 15, 22, 20, 25, 28, 35]
FAILED, CENSORED = [410, 760, 1020, 1180, 1390, 1570, 1740, 1960], [900, 1500, 2000, 2000]
LIVES = "time,failed\n" + "".join(f"{t},{int(t in FAILED)}\n" for t in FAILED + CENSORED)
EDGES, COUNTS = [0, 100, 200, 400, 500], [3, 9, 17, 4]
GROUPED = "from,to,failures,withdrawn\n0,100,3,\n100,200,9,2\n200,400,17,0\n400,500,4,0\n"


def near(value, rel=1e-12):
    return pytest.approx(value, rel=rel, abs=0)


def saved(content):
    Path("data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return "data.csv"


def rows(table, quantity, law=""):
    return [row for row in table.rows if (row["law"], row["quantity"]) == (law, quantity)]


def value(table, quantity, law=""):
    return rows(table, quantity, law)[0]["value"]


def ends(table, quantity, law):
    (row,) = rows(table, quantity, law)
    return row["low"], row["high"]


def offered(table):
    return table.rows[-1]["law"]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    (folder / "lives.csv").write_text(LIVES)
    (folder / "grouped.csv").write_text(GROUPED)
    return {"lives": statemodel.fit(folder / "lives.csv"), "grouped": statemodel.fit(folder / "grouped.csv", units=40)}


def log_likelihood(kind, name, arguments):
    """By the distribution that the language itself gives the law."""
    exact = tuple(map(Fraction, arguments))
    law = stats.expon(scale=1 / arguments[0]) if name == "exponential" else Law(name, exact).distribution()
    if kind == "lives":
        return law.logpdf(FAILED).sum() + law.logsf(CENSORED).sum()
    return np.log(np.diff(law.cdf(EDGES))) @ COUNTS + law.logsf([200, 500]) @ [2, 5]


def drops(failures):
    squares, student = stats.chi2.ppf(0.025, failures - 1), stats.t.ppf(0.975, failures - 1)
    return failures * math.log(1 + student**2 / (failures - 1)), squares - failures * (1 + math.log(squares / failures))


def test_handbook_test_estimators(run):
    table = statemodel.fit(saved("from,to,failures\n0,100,50"), units=1000)
    (reliability,) = rows(table, "reliability")
    assert (reliability["value"], reliability["standard_error"]) == near((0.95, 0.00689202437604511))
    assert (value(table, "hazard"), value(table, "density")) == near((0.000512820512820513, 0.0005))
    assert value(table, "rate", "exponential") == near(-math.log(0.95) / 100, 1e-10)
    assert "failures in one interval cannot give two parameters" in repr(table)


def test_handbook_sample_moments():
    table = statemodel.fit(FIVE)
    assert [value(table, name) for name in ("mean", "variance over N - 1", "variance over N")] == near(
        [600, 167150, 133720]
    )


@pytest.mark.parametrize(("times", "kind"), [(GROWING, "intervals"), (np.cumsum(GROWING), "cumulative")])
def test_handbook_jm_mle(times, kind):
    table = statemodel.fit(times, software=kind)
    assert [value(table, name, "Jelinski-Moranda") for name in ("N", "C", "next rate", "log-likelihood")] == near(
        [11.59646975494, 0.00963427311135719, 0.0153808256331131, -37.8045673857993], 1e-10
    )


def test_kaplan_meier_and_greenwood(run):
    table = statemodel.fit(saved("time,status,count\n1,f,1\n2,s,1\n3,f,2\n3,s,1\n5,f,1"))
    steps = rows(table, "reliability")
    assert [row["value"] for row in steps] == near([5 / 6, 5 / 12, 0])
    assert [row["standard_error"] for row in steps[:2]] == near([5 / 6 / 30**0.5, 5 / 12 * (1 / 30 + 1 / 4) ** 0.5])
    assert steps[2]["standard_error"] is None
    assert rows(table, "mean") == []
    assert [row["value"] for row in rows(table, "density")] == near([1 / 12, 5 / 24, 5 / 24])


def test_withdrawn_units_are_at_risk_to_the_end_of_their_interval(fitted):
    assert [row["value"] for row in rows(fitted["grouped"], "at risk")] == [40, 37, 26, 9]
    assert rows(fitted["grouped"], "hazard")[2]["value"] == near(17 / ((26 + 9) / 2 * 200))


def test_closed_forms():
    table, times = statemodel.fit(FIVE), np.array(FIVE, float)
    mu, variance = np.log(times).mean(), np.log(times).var()
    mean = math.exp(mu + variance / 2)
    assert value(table, "mean", "lognormal") == near(mean, 1e-6)
    assert value(table, "sd", "lognormal") == near(mean * math.expm1(variance) ** 0.5, 1e-6)
    assert value(table, "mean", "dn") == near(600, 1e-6)
    assert value(table, "cv", "dn") == near((600 * (1 / times).mean() - 1) ** 0.5, 1e-6)
    shape = mpmath.findroot(lambda k: mpmath.log(k) - mpmath.digamma(k) - math.log(600) + mu, 2)
    assert value(table, "shape", "gamma") == near(float(shape), 1e-6)
    shape = mpmath.findroot(lambda k: sum(t**k * math.log(t) for t in FIVE) / sum(t**k for t in FIVE) - 1 / k - mu, 2)
    assert value(table, "shape", "weibull") == near(float(shape), 1e-6)


@pytest.mark.parametrize("kind", ["lives", "grouped"])
@pytest.mark.parametrize("name", ["exponential", "weibull", "gamma", "lognormal", "normal", "dn"])
def test_each_fit_is_the_maximum_for_the_law_of_the_language(fitted, kind, name):
    best = np.array([value(fitted[kind], argument, name) for argument in LAWS[name].arguments])
    top, size, failures = log_likelihood(kind, name, best), len(best), value(fitted[kind], "failures")
    assert value(fitted[kind], "log-likelihood", name) == near(top, 1e-10)
    assert value(fitted[kind], "AICc", name) == near(2 * size + 2 * size * (size + 1) / (failures - size - 1) - 2 * top)
    for step in [*np.identity(size), *-np.identity(size)]:
        assert log_likelihood(kind, name, best * (1 + 1e-5 * step)) < top
    for row in rows(fitted[kind], "mean time", name) if size == 2 else ():
        assert row["value"] == near(Law(name, tuple(map(Fraction, best))).moments()[0], 1e-10)


@pytest.mark.parametrize("name", ["weibull", "gamma", "lognormal", "normal", "dn"])
def test_the_profile_falls_by_the_cutoff_at_each_end(fitted, name):
    table = fitted["grouped"]
    best = [value(table, argument, name) for argument in LAWS[name].arguments]
    for position, argument in enumerate(LAWS[name].arguments):
        falls = []
        for end in ends(table, argument, name):

            def depth(other, end=end, position=position):
                return -log_likelihood("grouped", name, [end, other] if position == 0 else [other, end])

            found = optimize.minimize_scalar(depth, bounds=(best[1 - position] / 3, best[1 - position] * 3))
            falls.append(2 * (found.fun + value(table, "log-likelihood", name)))
        assert falls[:: -1 if argument == "shape" else 1] == near(list(drops(33)), 1e-5)


def test_an_interval_follows_a_ridge_that_bends_back():
    times = [3, 6, 8, 10]
    table = statemodel.fit(times, units=24, until="last")
    law = stats.truncnorm(-0.01 / 47, math.inf, 0.01, 47)
    fall = 2 * (value(table, "log-likelihood", "normal") - law.logpdf(times).sum() - 20 * law.logsf(10))
    assert fall < drops(4)[0]
    assert ends(table, "mean", "normal")[0] == 0


def test_a_maximum_is_found_beyond_a_plateau():
    table = statemodel.fit([100, 200, 250, 280, 300], units=10**9, until=300)
    mean, sd = (value(table, name, "normal") for name in ("mean", "sd"))

    def height(mean, sd):
        lost = (mpmath.ncdf(300, mean, sd) - mpmath.ncdf(0, mean, sd)) / mpmath.ncdf(mean / sd)
        density = sum(mpmath.log(mpmath.npdf(t, mean, sd) / mpmath.ncdf(mean / sd)) for t in (100, 200, 250, 280, 300))
        return float(density + (10**9 - 5) * mpmath.log1p(-lost))

    assert value(table, "log-likelihood", "normal") == near(height(mean, sd), 1e-9)
    assert height(mean, sd) > value(table, "log-likelihood", "exponential") + 1


def test_the_order_is_by_aicc_and_few_failures_give_no_rank(fitted):
    scores = [row["value"] for row in fitted["lives"].rows if row["quantity"] == "AICc"]
    assert (len(scores), scores) == (6, sorted(scores))
    few = statemodel.fit([30, 100, 250])
    assert rows(few, "rank", "weibull") == []
    assert "too few to compare" in repr(few)


@pytest.mark.parametrize(("until", "exposure", "more"), [("last", 900, 0), (100, 900, 1), ("5 days", 1060, 1)])
def test_chi_square_tells_how_the_test_stopped(until, exposure, more):
    table = statemodel.fit([100], units=9, until=until, confidence=0.9)
    low, high = ends(table, "rate", "exponential")
    assert value(table, "rate", "exponential") == near(1 / exposure)
    assert -math.expm1(-low * exposure) == near(0.05)
    assert math.exp(-high * exposure) * (1 + more * high * exposure) == near(0.05)
    assert "one failure cannot give two parameters" in repr(table)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, ["--units", 100, "--until", "1000h"]),
        ("time,censored,count\n1000,1,100", []),
        ("to,failures\n400,0\n1000,0", ["--units", 100]),
        ("time\n", ["--software", "intervals", "--until", "1e5"]),
    ],
)
def test_a_bound_when_nothing_failed(run, content, words):
    status, out, _ = run(
        "fit", *([saved(content)] if content else []), *words, "--confidence", "90%", "--format", "json"
    )
    rate = next(row for row in json.loads(out) if row["quantity"].endswith("rate"))
    assert (status, rate["value"], rate["high"]) == (0, None, near(math.log(10) / 1e5))
    assert "90 % upper bound" in json.loads(out)[-1]["remark"]


def test_growth_models_with_an_end_of_observation():
    table, times = statemodel.fit(GROWING, software="intervals", until=200), np.cumsum(GROWING).tolist()

    def jelinski_moranda(total, each):
        running = sum(mpmath.log(each * (total - i)) - each * (total - i) * x for i, x in enumerate(GROWING))
        return running - each * (total - 10) * (200 - 181)

    def exponential(total, each):
        return sum(mpmath.log(total * each) - each * t for t in times) + total * mpmath.expm1(-each * 200)

    for law, size, height in (("Jelinski-Moranda", "N", jelinski_moranda), ("exponential growth", "M", exponential)):
        found = value(table, size, law), value(table, "C", law)
        with mpmath.workdps(30):
            slopes = [lambda *at, f=height, order=order: mpmath.diff(f, at, order) for order in ((1, 0), (0, 1))]
            best = mpmath.findroot(slopes, found)
        assert found == near(tuple(map(float, best)), 1e-9)
        assert value(table, "log-likelihood", law) == near(float(height(*best)))
    total, each = found
    assert value(table, "next rate", law) == near(total * each * math.exp(-each * 200))
    high = ends(table, "next rate", law)[1]
    fallen = optimize.minimize_scalar(
        lambda c: -float(exponential(high / c * math.exp(200 * c), c)), bounds=(1e-7, 0.1), options={"xatol": 1e-10}
    )
    assert 2 * (fallen.fun + value(table, "log-likelihood", law)) == near(drops(10)[1], 1e-4)


@pytest.mark.parametrize(
    ("times", "software", "said", "law"),
    [
        ([5] * 6, None, "failures at one time cannot give two parameters", ""),
        ([99, 100, 101], None, "rules out a constant rate", ""),
        ([1000, 1000.001, 1000.002], None, "too little spread", ""),
        ([1, 2, 5, 30, 400, 9000], None, "normal: no maximum", None),
        ([10] * 8, "intervals", "N is infinite", "exponential(0.1 per h)"),
        ([90, 70, 50, 9, 5, 3, 2, 1, 1, 1], "intervals", "more frequent", ""),
        ([1, 1, 2, 3, 200], "intervals", "no fault left", None),
        ([1, 9], "intervals", "at least 3 failures", "exponential(0.2 per h)"),
    ],
)
def test_what_has_no_maximum_is_said(times, software, said, law):
    table = statemodel.fit(times, software=software)
    assert said in repr(table)
    assert law in (None, offered(table))
    assert not [row for row in table.rows if row["section"] == "fit" and row["value"] in (0, math.inf)]


@pytest.mark.parametrize(
    ("intervals", "until", "rate"), [([1, 1, 2, 1, 2], 250, -math.log(0.05) / 243), ([1, 1, 2, 3, 200], None, 5 / 207)]
)
def test_no_rate_is_offered_that_the_log_is_too_short_to_show(intervals, until, rate):
    table = statemodel.fit(intervals, software="intervals", until=until)
    assert value(table, "next rate", "exponential growth") < rate / 5
    assert offered(table) == f"exponential({rate:.6g} per h)"


def test_a_law_that_ranks_first_but_fits_badly_gets_a_warning(fitted):
    assert "fits badly" in statemodel.fit([*range(100, 130), *range(5000, 5030)]).warnings[0]
    assert fitted["lives"].warnings == []


@pytest.mark.parametrize(
    ("name", "times"),
    [
        ("exponential", FIVE),
        ("weibull", stats.weibull_min(4).ppf(np.arange(0.5, 40) / 40)),
    ],
)
def test_the_last_lines_load_in_a_model_with_another_time_unit(run, name, times):
    status, out, _ = run("fit", saved("\n".join(f"{t:.5f} days" for t in times)))
    rule, block = (line.strip() for line in out.splitlines()[-2:])
    assert (status, block) == (0, rule.replace("after", "block element ="))
    assert rule.startswith(f"after {name}(")
    model = f"component ok : bool = true event e when ok {rule} do ok := false measure T = mttf(ok)"
    assert statemodel.loads(model).solve()["T"].value == near(24 * np.mean(times), 1e-3)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("36\r\n", (1, 0, 36, "h")),
        ("12,5\n12,50\n25 h\n", (3, 0, 50, "h")),
        ("\ufeff12,5\n\n12.5\n", (2, 0, 25, "h")),
        ("Час, хв\n12,5\n12,5\n", (2, 0, 25, "min")),
        ("Насоси\n№;Напрацювання, діб;Стан\n1;1,5;відмова\n2;36 год;Працює".encode("cp1251"), (1, 1, 3, "day")),
        ("time in days,censored\n10,1\n20,0\n30,yes", (1, 2, 60, "day")),
        ("Hours\tFailed\tQty\t# rig\n10\t1\t2\tA\n20\tFALSE\t3\tB", (2, 3, 80, "h")),
        ("time_min,status\n10,1\n0,0\n1 h,0", (1, 2, 70, "min")),
    ],
)
def test_layouts(run, content, expected):
    table = statemodel.fit(saved(content))
    (total,) = rows(table, "time on test")
    found = (value(table, "failures"), value(table, "censored"), total["value"], total["unit"])
    assert found == expected


def test_the_time_unit_is_that_of_plain_numbers_and_of_results():
    assert offered(statemodel.fit([30], time_unit="min")) == "exponential(0.0333333 per min)"
    assert offered(statemodel.fit(["30 min"], time_unit="год")) == "exponential(2 per h)"


@pytest.mark.parametrize(
    ("content", "words", "said"),
    [
        ("120,1\n340,0", "", "cell A1 (row 1, `time`): `120,1` could be one number or two columns"),
        ("120;1\n340;0", "", "cell B1 (row 1): `1` stands under no heading"),
        ("12O\n340", "", "cell A1 (row 1, `time`): `12O` is not a time"),
        ("time\n5\n120+", "", "cell A3 (row 3, `time`): `120+` is not a time"),
        ("n/a\n340", "", "cell A1 (row 1, `n/a`): this is neither a time nor a known heading"),
        ("time\n-5", "", "`-5` is negative"),
        ("time\n0\n4", "", "`0` is not a positive time"),
        ("time\n1e999", "", "does not lie between"),
        ("time\n5 days\n7", "", "cell A3 (row 3, `time`): `7` has no unit"),
        ("time (FIT)\n5", "", "not a unit of time"),
        ("time,status\n5,yes", "", "name the column `failed` or `censored`"),
        ("time,status\n5,f\n6,", "", "cell B3 (row 3, `status`): the cell is empty"),
        ("time,failed\n5,2", "", "`2` does not say whether the unit failed"),
        ("time,failed,censored\n5,1,0", "", "says the same"),
        ("time,count\n5,1.5", "", "`1.5` is not a number of units"),
        ("time,censor\n5,1", "", "did you mean `censored`?"),
        ("time,failures\n5,2", "", "at each time, or before it"),
        ("time,unit\n5,days", "", "holds units of time"),
        ("time,note\n5,\n9,still running", "", "cell B3 (row 3, `note`): `still running` looks like a status"),
        ("time\n", "", "there are no times"),
        ("5\n7", "--units 9", "how long the other 7"),
        ("5\n7", "--until 9", "needs the number of units"),
        ("5\n7", "--units 1 --until 9", "--units is 1, but there are 2"),
        ("5\n7", "--units 9 --until 6", "`7` is after the end of the test"),
        ("days\n5", "--units 9 --until 600 --time-unit h", "could be in the table's unit"),
        ("to,failures\n100,5", "", "that is --units 5"),
        ("from,to,failures\n0,100,5\n101,200,3", "--units 9", "cell A3 (row 3, `from`): `101` should be 100"),
        ("to,failures\n100,5\n100,3", "--units 9", "is not after the start"),
        ("interval\n5\n7", "", "add --software intervals"),
        ("interval\n5\n7", "--software cumulative", "contradicts"),
        ("7\n5", "--software cumulative", "`5` is before the failure above it"),
        ("7\n5", "--software intervals --until 10", "before the last failure, at 12"),
    ],
)
def test_refusals(run, content, words, said):
    status, out, err = run("fit", saved(content), *words.split())
    assert (status, out) == (1, "")
    assert said in err


def test_workbooks_in_and_out(run):
    book = openpyxl.Workbook()
    book.active.append([None, 1.125])
    book.save("=a.xlsx")
    status, out, _ = run("fit", "=a.xlsx", "-o", "out.xlsx")
    assert (status, out.splitlines()[-1]) == (0, "  block element = exponential(0.888889 per h)")
    header, *body = openpyxl.load_workbook("out.xlsx").active.values
    lines = list(csv.DictReader(io.StringIO(run("fit", "=a.xlsx", "--format", "csv").out)))
    assert (list(header), len(body)) == (list(lines[0]), len(lines))
    assert [row[5] for row in body if row[2] == "rate"] == near([1 / 1.125])
    assert run("fit", "=a.xlsx", "-o", "=a.xlsx").status == 2


def test_pictures(run, fitted):
    for table, label in (
        (fitted["grouped"], "Weibull paper"),
        (statemodel.fit(GROWING, software="intervals"), "Moranda"),
    ):
        table.plot("picture.svg")
        assert label in Path("picture.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "arguments",
    [{"confidence": 95}, {"units": 2.5}, {"software": True}, {"time_unit": "km"}, {"data": [1, math.nan]}],
)
def test_settings_out_of_range(arguments):
    with pytest.raises(ValueError):
        statemodel.fit(**{"data": FIVE, **arguments})
