"""`voted` and `tested` against the tables of IEC 61508-6, closed forms, and chains with each channel written out."""

import os
import re
from random import Random

import pytest
from mpmath import exp, expm1, mpf

import statemodel

from support import ROOT
from support.exact import assert_close
from support.voted_channels import Group, long_run

SEEDS = int(os.environ.get("STATEMODEL_SEEDS", "8"))
FIGURES = ("PFDavg", "PFH", "peak_PFD")
MEASURES = {"PFDavg": "unavailability(b)", "PFH": "pfh(b)", "peak_PFD": "peak_pfd(b)", "all": "failure_frequency(b)"}
ONE = "tested(lambda_D = 1e-6 / h, MTTR = 0, interval = 1 year)"


def solved(block, *names, before=""):
    measures = "".join(f"measure {name} = {MEASURES[name]}\n" for name in names or FIGURES)
    return statemodel.loads(f"{before}\nblock b = {block}\n{measures}").solve()


def value(expression, before=""):
    return statemodel.loads(f"{before}\nmeasure x = {expression}").solve()["x"]


def table_group(m, n, rate, coverage, beta, **rest):
    return Group(m, n, rate, coverage, beta, beta / 2, **rest)


# Annex B of IEC 61508-6, as the tests of the sil-engine package quote it. The last two are from Omeiri, Innal and Liu,
# JESA 54(6), 2021, Table 5, by the same way.
@pytest.mark.parametrize(
    ("group", "name", "published", "tolerance"),
    [
        (table_group(1, 1, 5e-7, 0.9, 0), "PFDavg", 2.2e-4, 0.03),
        (table_group(1, 1, 5e-7, 0, 0), "PFDavg", 2.2e-3, 0.03),
        (table_group(1, 2, 5e-7, 0.9, 0.02), "PFDavg", 4.5e-6, 0.03),
        (table_group(1, 2, 5e-7, 0.9, 0.1), "PFDavg", 2.2e-5, 0.03),
        (table_group(2, 3, 5e-7, 0.9, 0.02), "PFDavg", 4.6e-6, 0.03),
        (table_group(2, 3, 2.5e-6, 0.9, 0.02), "PFDavg", 2.7e-5, 0.03),
        (table_group(1, 2, 5e-6, 0.6, 0.02), "PFDavg", 2.8e-4, 0.03),
        (table_group(1, 2, 5e-6, 0, 0.02), "PFDavg", 1.1e-3, 0.07),
        (table_group(1, 1, 2.5e-5, 0.99, 0, interval=87600), "PFDavg", 1.1e-2, 0.03),
        (table_group(1, 2, 5e-6, 0, 0.1, PTC=0.9, overhaul=87600), "PFDavg", 6e-3, 0.05),
        (table_group(1, 1, 5e-7, 0.9, 0), "PFH", 5e-8, 0.03),
        (table_group(1, 2, 2.5e-7, 0.9, 0.02), "PFH", 5.1e-10, 0.03),
        (table_group(2, 3, 2.5e-7, 0.9, 0.02), "PFH", 5.2e-10, 0.03),
        (table_group(1, 3, 5e-6, 0.6, 0, interval=4380), "all", 3.818e-10, 0.005),
        (table_group(1, 3, 5e-6, 0.9, 0, interval=4380), "all", 2.508e-11, 0.005),
    ],
)
def test_published_values(group, name, published, tolerance):
    assert solved(group.text, name)[name].value == pytest.approx(published, rel=tolerance, abs=0)
    if name != "all":  # This holds the formulas of the manual's comparison to the tables.
        assert group.simplified()[FIGURES.index(name)] == pytest.approx(published, rel=0.05, abs=0)


def test_the_published_pressure_protection_system():
    """The HIPPS fault tree of XFTA, with the value in SCRAM's benchmark tests."""
    loop = """block loop = series(
        voted(2, 3, lambda_D = 7e-7, beta = 0, MTTR = 0, interval = 720),
        tested(lambda_D = 3.5e-8, MTTR = 0, interval = 720),
        repairable(exponential(1e-6), 10),
        voted(2, 2, lambda_D = 2.6e-6, MTTR = 0, interval = 1440),
        voted(2, 2, lambda_D = 4.1e-6, MTTR = 0, interval = 2160))"""
    assert value("unavailability(loop, 8760 h)", loop).value == pytest.approx(0.0016209, rel=5e-5)


@pytest.mark.parametrize("rate", ["1e-12", "1e-6", "1e-3"])
@pytest.mark.parametrize(("vote", "terms"), [("1, 1", {1: 1}), ("1, 2", {1: 2, 2: -1}), ("2, 3", {2: 3, 3: -2})])
def test_closed_forms_without_repair_times(vote, terms, rate):
    result = solved(f"voted({vote}, lambda_D = {rate} / h, beta = 0.1 %, MTTR = 0, interval = 1 year)")
    exponents = {factor: (mpf("0.999") * count + mpf("0.001")) * mpf(rate) * 8760 for count, factor in terms.items()}
    peak = 1 - sum(factor * exp(-x) for factor, x in exponents.items())
    assert_close(result["PFDavg"], 1 + sum(factor * expm1(-x) / x for factor, x in exponents.items()), 1e-11)
    assert_close(result["PFH"], peak / 8760, 1e-11)
    assert_close(result["peak_PFD"], peak, 1e-9)


def random_group(random):
    channels, interval = random.randint(1, 3), random.choice([1000, 2000])
    overhaul = random.choice([None, 4000, 5000])
    return Group(
        M=random.randint(1, channels),
        N=channels,
        lambda_D=random.choice([2e-5, 3e-4]),
        DC=random.choice([0, 0.6]),
        beta=random.choice([0, 0.1]),
        beta_D=0.03,
        MTTR=random.choice([4, 24]),
        interval=interval,
        PTC=random.choice([0.7, 1]) if overhaul else 1,
        overhaul=overhaul,
        first_test=random.choice([None, tuple(random.choice([1000, interval]) for _ in range(channels))]),
    )


def assert_figures(result, truths):
    average, frequency, at_a_test = truths
    assert result["PFDavg"].value == pytest.approx(average, rel=1e-9, abs=0)
    assert result["PFH"].value == pytest.approx(frequency, rel=1e-9, abs=0)
    # It can go on rising a little during the repairs after a test.
    assert at_a_test * (1 - 1e-9) <= result["peak_PFD"].value <= at_a_test * (1 + 1e-3)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_groups(seed):
    group = random_group(Random(seed))
    assert_figures(solved(group.text), long_run([group], 1000, group.overhaul or 2000))


SENSORS = Group(2, 3, 1e-4, DC=0.6, beta=0.1, beta_D=0.05, interval=2000)
VALVE = Group(1, 1, 2e-5, interval=1000, PTC=0.8, overhaul=4000)


@pytest.mark.parametrize(("structure", "works"), [("series", all), ("parallel", any)])
def test_groups_in_a_structure(structure, works):
    result = solved(f"{structure}({SENSORS.text}, {VALVE.text})")
    assert_figures(result, long_run([SENSORS, VALVE], 1000, 4000, works))


def test_the_peak_may_come_before_either_overhaul_or_before_an_earlier_test():
    first, second = VALVE._replace(overhaul=2500), VALVE._replace(overhaul=5000, first_test=(500,))
    block = f"series({first.text}, {second.text}, constant(0.999))"
    truth = 1 - 0.999 * (1 - long_run([first, second], 500, 5000, cycles=3)[2])
    assert solved(block, "peak_PFD")["peak_PFD"].value == pytest.approx(truth, rel=1e-9)


def test_the_peak_is_reached_slowly_where_repairs_outlast_the_interval():
    group = Group(1, 1, 1e-3, MRT=300, interval=100)
    truth = long_run([group], 100, 100, cycles=200)[2]
    assert solved(group.text, "peak_PFD")["peak_PFD"].value == pytest.approx(truth, rel=1e-9)


def test_the_peak_of_tests_that_seldom_fall_together_is_refused_with_a_way_out():
    result = solved(f"series({ONE}, {ONE.replace('1 year', '4758.68 h')})", "peak_PFD")
    assert "maximum(unavailability(BLOCK, t), T)" in result["peak_PFD"].reason


def test_the_bundled_loop():
    groups = [
        Group(2, 3, 5e-7, 0.9, 0.02, 0.01),
        Group(1, 1, 1e-6, 0.99, interval=17520),
        Group(1, 2, 2e-6, beta=0.05, MRT=24, PTC=0.9, overhaul=87600),
    ]
    result = statemodel.load("safety_loop").solve()
    assert_figures(result, long_run(groups, 8760, 87600, cycles=3))
    assert (result["SIL_low_demand"].value, result["SIL_high_demand"].value) == (2, 2)


def test_the_pfh_counts_every_failure_of_another_kind_of_block():
    block = "series(tested(lambda_D = 1e-4, DC = 1, MTTR = 100, interval = 1000), repairable(exponential(1e-3), 10))"
    assert_close(solved(block, "PFH")["PFH"], mpf("1e-3") / mpf("1.01") ** 2, 1e-11)


def test_a_block_that_is_down_for_good_has_no_pfh():
    result = statemodel.loads(f"block b = series({ONE}, exponential(1e-9))").solve()
    assert result["PFDavg"].value == 1
    assert "not repaired" in result["PFH"].reason
    assert result["SIL_high_demand"].value is None


def test_what_is_left_out_is_taken_on_the_safe_side():
    short = solved("voted(1, 2, lambda_D = 1e-5, DC = 90 %, beta = 10 %, MTTR = 72, interval = 8760)", "PFDavg")
    full = solved(Group(1, 2, 1e-5, 0.9, 0.1, beta_D=0.1, MTTR=72, MRT=72).text, "PFDavg")
    assert short["PFDavg"].value == full["PFDavg"].value


def test_another_time_unit():
    block = "tested(lambda_D = 500 FIT, dc = 90 %, mttr = 8 h, interval = 12 months)"
    hours, years = (statemodel.loads(f"time unit {unit}\nblock b = {block}").solve() for unit in ("h", "year"))
    assert years["PFH"].value == pytest.approx(8760 * hours["PFH"].value, rel=1e-12)
    assert years["peak_PFD"].value == pytest.approx(hours["peak_PFD"].value, rel=1e-10)
    assert years["SIL_high_demand"].value == hours["SIL_high_demand"].value == 3


@pytest.mark.parametrize(
    ("figure", "band"),
    [("0.1", 0), ("0.099", 1), ("1e-2", 1), ("5e-3", 2), ("1e-4", 3), ("9e-5", 4), ("1e-9", 4)],
)
def test_the_bands(figure, band):
    assert value(f"sil({figure}, low_demand)").value == band
    assert value(f"sil({figure} * 1e-4 / h, high_demand)", "time unit day").value == band


def test_the_band_of_a_block_and_of_a_figure_whose_error_reaches_across_a_limit():
    assert value(f"sil({ONE}, low_demand)").value == 2
    assert value(f"sil({ONE}, high_demand)").value == 2
    unit = "component ok : bool = true  event fail rate 1 do ok := false  event mend rate 999 do ok := true"
    assert "smaller than the error" in value("sil(unavailability(ok), low_demand)", unit).reason


def test_a_model_keeps_its_own_uses_of_the_names():
    own = "let sil(x) = 2 * x  let tested(x) = x + 1  param voted = 3  param pfh = 4  param low_demand = 1"
    assert value("sil(tested(voted + pfh + low_demand))", own).value == 18


STUDIED = """param lam = 1e-6 / h  param T1 = 1 year  param N = 1
block b = voted(1, N, lambda_D = lam, beta = 0, MTTR = 0, interval = T1)
measure PFH = pfh(b)"""


def test_studies():
    model, x = statemodel.loads(STUDIED), 8760e-6
    found = [row["PFH"] for row in model.sweep({"N": [1, 2]}).rows]
    assert found == pytest.approx([float(-expm1(-x)) ** n / 8760 for n in (1, 2)], rel=1e-11, abs=0)
    slopes = {row["parameter"]: row["derivative"] for row in model.sensitivity().rows}
    assert slopes["lam"] == pytest.approx(float(exp(-x)), rel=1e-7)
    assert slopes["T1"] == pytest.approx(float(x * exp(-x) + expm1(-x)) / 8760**2, rel=1e-5, abs=0)


def test_there_is_no_derivative_to_an_interval_that_keeps_step_with_another():
    text = STUDIED.replace("pfh(b)", f"unavailability(series(b, {ONE}), 3 years)")
    assert "no derivative to `T1`," in str(statemodel.loads(text).sensitivity().warnings[0])


def test_simulation():
    block = f"series({SENSORS.text}, {VALVE.text})"
    model = statemodel.loads(f"block b = {block}  measure PFDavg = unavailability(b)  measure PFH = pfh(b)")
    rows = model.simulate(precision=0.03, confidence=0.999).rows
    for row, truth in zip(rows, long_run([SENSORS, VALVE], 1000, 4000), strict=False):
        assert row["low"] <= truth <= row["high"] < 1.1 * truth


USUAL = "lambda_D = 1e-6 / h, MTTR = 8 h, interval = 1 year"


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (f"voted(1, 2, {USUAL})", "needs `beta`"),
        (f"voted(3, 2, {USUAL})", "M is 3, but there are 2 channels"),
        (f"voted(0, 2, {USUAL})", "M is 0"),
        (f"voted(1, 99, {USUAL})", "outside 1..16"),
        (f"voted({USUAL})", "is not given the arguments"),
        (f"voted(1, 2, 1e-6, {USUAL})", "needs its name"),
        (f"voted(1, 2, {USUAL}, beta = 5)", "write `5 %`"),
        (f"voted(1, 2, {USUAL}, beta = -0.1)", "must be 0 or more"),
        (f"voted(1, 2, {USUAL}, betta = 0.1)", "did you mean `beta`"),
        (f"voted(1, 2, {USUAL}, beta = 0, first_test = [100])", "a time for each channel"),
        (f"tested({USUAL}, beta = 0.1)", "one element has no common cause"),
        (f"tested({USUAL}, DC = 90)", "write `90 %`"),
        (f"tested({USUAL}, DC = 1 h)", "has no unit"),
        (f"tested({USUAL}, PTC = 90 %)", "needs `overhaul`"),
        (f"tested({USUAL}, overhaul = 10)", "before the interval"),
        (f"tested({USUAL}, overhaul = 3000.5 years)", "more than 2,000 tests"),
        (f"tested({USUAL}, first_test = 2 years)", "within the first interval"),
        (f"tested({USUAL}, mttr = 1)", "`MTTR` is given twice"),
        (f"tested({USUAL}, T1 = 1)", "write `interval`"),
        ("tested(lambda_DU = 1e-6)", "give their sum"),
        ("tested(lambda_D = 1e-6, interval = 1 year)", "needs `MTTR`"),
        ("tested(lambda_D = 1e-6, DC = 0.5, MRT = 8, interval = 1 year)", "needs `MTTR`"),
        ("tested(lambda_D = 1e-6, MTTR = 8)", "needs `interval`"),
        ("tested(lambda_D = 1e-6, MTTR = 8, interval = 0)", "must be positive"),
        ("tested(lambda_D = 1000 h, MTTR = 8, interval = 1 year)", "a rate is needed"),
        ("tested(lambda_D = 1e-6, MTTR = 8, interval = 1 / year)", "a time is needed"),
        (f"standby({ONE}, {ONE})", "without repair"),
        (f"constant(peak_pfd(series({ONE}, exponential(1))))", "give a time"),
        ("constant(pfh(true))", "add up `failure_frequency"),
        (f"constant(sil({ONE}))", "low_demand"),
        (f"constant(sil({ONE}, low))", "low_demand"),
        (f"constant(sil(pfh({ONE}), low_demand))", "needs a probability"),
        (f"constant(sil(pfh({ONE}) * 1 year, high_demand))", "needs a rate"),
    ],
)
def test_refusals(written, message):
    with pytest.raises(statemodel.ModelError, match=message):
        statemodel.loads(f"block b = {written}").solve()


def test_an_interval_that_is_likelier_meant_in_months():
    result = solved("tested(lambda_D = 1e-6, MTTR = 8, interval = 12)", "PFDavg")
    assert "is taken for 12 h" in str(result.warnings[0])


def test_the_comparison_in_the_manual():
    further = {"Imperfect tests": {"PTC": 0.9, "overhaul": 87600}, "Staggered tests": {"first_test": (4380, 8760)}}
    page = (ROOT / "docs/recipes/sil.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| (.+) \| (\d)oo(\d) \| (\S+) \| (\d+) % \| (\d+) % \| (.+) \|$", page)
    assert len(rows) == 13
    for case, m, n, rate, coverage, beta, shown in rows:
        group = table_group(int(m), int(n), float(rate), int(coverage) / 100, int(beta) / 100, **further.get(case, {}))
        result, formulas = solved(group.text, "PFDavg", "PFH"), group.simplified()
        found = result["PFDavg"].value, formulas[0], result["PFH"].value, formulas[1]
        assert [float(each) for each in shown.split("|")] == [float(f"{each:.2e}") for each in found]


def test_the_importance_of_elements_that_are_tested_together(run, tmp_path):
    """The product of their averages would be a quarter too small."""
    (tmp_path / "three.sam").write_text(f"block b = parallel(copies(3, {ONE}))", encoding="utf-8")
    x = mpf("0.00876")
    both_down = 1 + 2 * expm1(-x) / x - expm1(-2 * x) / (2 * x)
    assert f"{float(both_down) * 1e5:.5f}e-5" in run("check", "three.sam").out
    run("report", "three.sam", "-o", "three.html", "--omit", "sensitivity,formulas,curves")
    assert "100 %" in (tmp_path / "three.html").read_text(encoding="utf-8").partition("Criticality")[2]


def test_a_simulation_gives_the_standard_measures_but_the_peak():
    model = statemodel.loads("block b = tested(lambda_D = 1e-3, MTTR = 8, interval = 100)")
    rows, exact = {row["measure"]: row for row in model.simulate(precision=0.05).rows}, model.solve()
    assert list(rows) == [name for name in exact if name != "peak_PFD"]
    assert rows["PFDavg"]["value"] == pytest.approx(exact["PFDavg"].value, rel=0.15)
