"""Units beside measures, formulas that can be read, and whole summaries."""

import json
import re
from fractions import Fraction
from pathlib import Path

import pytest
import sympy

import statemodel
from statemodel import bundled
from statemodel.cli import statemodel as commands

LONG_NUMBER = re.compile(r"\d{31}")
RATES = [Fraction(1237 + 14 * n, 10**8) for n in range(10)]
REPAIR = Fraction(1301, 10**4)


@pytest.mark.parametrize(
    ("measure", "unit"),
    [
        ("unavailability(up) * 1 year / 1 min", "min"),
        ("unavailability(up) / 1 s * 30 days", "s"),
        ("unavailability(up) * (1 year / 1 хв)", "min"),
        ("unavailability(up, t) * t_repair / 1 min", "min"),
        ("mttf(up) / (1 year)", "year"),
        ("mttf(up) per year", "year"),
        ("mut(up) / 1 day + mdt(up) / 1 day", "day"),
        ("round(downtime)", "min"),
        ("failure_frequency(up) / 1 FIT", "FIT"),
        ("unavailability(up) * 1 year", "h"),
        ("mut(up) / 1 day + mdt(up) / 1 min", ""),
        ("mttf(up) / 1 h / 1000", ""),
        ("mttf(up) / 1 h / (24 * 365)", ""),
        ("unavailability(up) / 1 % * 10^4", ""),
        ("mttf(up) / 1000 h", ""),
        ("downtime / 60", ""),
        ("1 / downtime", ""),
        ("downtime / downtime", ""),
        ("time_in(up, 1 year) / 1 year", ""),
        ("downtime < 5", ""),
    ],
)
def test_a_measure_that_is_divided_by_a_unit_is_in_that_unit(measure, unit):
    assert statemodel.load("duplex").solve(measures=f"m = {measure}")["m"].unit == unit


def test_every_bundled_downtime_has_its_unit(run):
    names = [name for name, path in bundled.examples().items() if "measure downtime" in path.read_text("utf-8")]
    assert len(names) >= 5
    for name in names:
        assert json.loads(run("solve", name, "--format", "json").out)["measures"]["downtime"]["unit"] == "min"


def chain(repair, measure="unavailability(up)"):
    """A birth and death chain, which is down in its last state."""
    rules = [f"event fail{n} when x = {n} rate {float(rate)} do x := x + 1" for n, rate in enumerate(RATES)]
    lines = [f"param mu = {float(REPAIR)}"] if repair == "mu" else []
    lines += ["component x : 0..10 = 0", *rules, f"event mend when x > 0 rate {repair} do x := x - 1"]
    Path("m.sam").write_text("\n".join([*lines, "states up : x < 10", f"measure U = {measure}"]))


def unavailability(repair):
    weights = [Fraction(1)]
    for rate in RATES:
        weights.append(weights[-1] * rate / repair)
    return weights[-1] / sum(weights)


def test_a_long_fraction_is_no_formula(run):
    chain(float(REPAIR))
    status, out, _ = run("solve", "m.sam", "--symbolic")
    assert status == 0 and "U has no formula" in out and not LONG_NUMBER.search(out)
    assert float(re.search(r"values U = (\S+)\.", out)[1]) == pytest.approx(float(unavailability(REPAIR)), 1e-8, 0)
    assert str(unavailability(REPAIR)) in run("solve", "m.sam", "--exact").out
    assert statemodel.load("m.sam").symbolic()["U"] == sympy.Rational(unavailability(REPAIR))
    run("report", "m.sam", "-o", "r.html", "--omit", "graph,curves,sensitivity")
    page = Path("r.html").read_text(encoding="utf-8")
    assert "each is only a number" in page and not LONG_NUMBER.search(page)


def test_long_coefficients_are_rounded_for_people(run):
    chain("mu")
    out = run("solve", "m.sam", "--symbolic").out
    assert not LONG_NUMBER.search(out) and not LONG_NUMBER.search(
        run("solve", "m.sam", "--symbolic", "--format", "latex").out
    )
    formula = " ".join(re.search(r"U ≈(.*)Its numbers are rounded", out, re.DOTALL)[1].split())
    definitions = re.findall(r"(?ms)^(a\d+) = (.*?)\n(?! )", out)
    printed = sympy.sympify(formula).subs([(name, sympy.sympify(" ".join(text.split()))) for name, text in definitions])
    for repair in (Fraction(1, 10**6), REPAIR, 1000):
        assert float(printed.subs("mu", repair)) == pytest.approx(float(unavailability(repair)), 1e-13, 0)
    exact = json.loads(run("solve", "m.sam", "--symbolic", "--format", "json").out)["measures"]["U"]["expression"]
    assert sympy.sympify(exact).subs("mu", REPAIR) == sympy.Rational(unavailability(REPAIR))
    run("report", "m.sam", "-o", "r.html", "--omit", "graph,curves,sensitivity")
    page = Path("r.html").read_text(encoding="utf-8")
    assert "rounded to 15 digits" in page and not LONG_NUMBER.search(page)


def test_terms_that_may_cancel_are_not_rounded(run):
    chain("mu", "unavailability(up) - 1e-40")
    out = run("solve", "m.sam", "--symbolic").out
    assert "≈" not in out and "may cancel" in out


def test_help_gives_each_summary_whole(run):
    shown = " ".join(run("--help").out.split())
    for name, command in commands.commands.items():
        summary = " ".join(command.help.partition("\n\n")[0].split())
        assert f"{name} {summary}" in shown


@pytest.mark.parametrize("measure", ["downtime <= 30 min", "downtime + 5 min", "A / 1 % >= 99.999 %"])
def test_a_measure_that_counts_a_unit_does_not_meet_that_unit(measure):
    with pytest.raises(statemodel.ModelError, match="is a plain number, so these are on different scales"):
        statemodel.load("duplex").solve(measures=f"m = {measure}")
