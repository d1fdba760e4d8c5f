"""Derivatives against exact arithmetic and closed forms."""

import math
import os
from fractions import Fraction
from random import Random

import mpmath
import pytest

import statemodel
from statemodel.model.measures import MEASURE_FUNCTIONS, MeasureFunction
from statemodel.model.queries import LongRun, PerFailure, Reward
from statemodel.numerics import occupation

from support.exact import ExactChain, number, random_rates

SEEDS = int(os.environ.get("STATEMODEL_SEEDS", "6"))
UNIT = """
param lam = 1e-6 / h
param t_repair = 2 h
param coverage = 1
param shock = 0
param crews = 1
param unused = 3.5
component broken : bool = false
event fail when not broken rate lam + shock with coverage do broken := true else do nothing
event repair when broken and crews > 0 after t_repair do broken := false
states up : not broken
"""
PLANT = """
param N = 15
param lam = [1e-4, 2e-4, 3e-3]
param t_repair = 30 min
param price = 7
component x[3] : 0..N = 0
event fail[i in 1..3] when x[i] < N rate lam[i] * (N - x[i]) do x[i] := x[i] + 1
event repair[i in 1..3] when x[i] > 0 rate x[i] / t_repair do x[i] := x[i] - 1
states up : any(x[i] < 2 for i in 1..3)
measure A = availability(up)
measure cost = price * unavailability(up) * 1 year
measure mut = mut(up)
measure repairs = frequency(repair[1]) + expected(price * x[2])
"""


def assert_derivative(row, truth, negligible):
    """The stated error holds, and 6 digits are right unless the elasticity is negligible."""
    gap = abs(row["derivative"] - truth)
    assert gap <= row["derivative.error"] + 1e-60, row
    assert gap <= 1e-6 * abs(truth) + negligible * abs(row["value"]) / abs(row["parameter_value"] or 1), row


@pytest.mark.parametrize(("method", "negligible"), [("precise", 1e-25), ("differences", 1e-11)])
@pytest.mark.parametrize("seed", range(SEEDS))
def test_stiff_random_chains(seed, method, negligible):
    random = Random(seed)
    size = random.randint(3, 5)
    rates = random_rates(random, size, reducible=seed % 3 == 0)
    lines = [
        f"param r{n} = {rate}\nevent e{n} when x = {i} rate r{n} do x := {j}"
        for n, ((i, j), rate) in enumerate(rates.items())
    ]
    text = "\n".join([*lines, f"component x : 0..{size - 1} = 0", f"states up : x < {size - 1}"])
    up = set(range(size - 1))
    truths = {
        "unavailability(up)": lambda chain: number(chain.long_run()[-1]),
        "mttf(up)": lambda chain: number(chain.life_moments(up)[0]),
        "unavailability(up, 100)": lambda chain: chain.at(100)[0][-1],
    }
    forced = "gth,squaring" if method == "differences" else "auto"  # A forced method rules out decimal arithmetic.
    measures = [f"m{n} = {each}" for n, each in enumerate(truths)]
    table = statemodel.loads(text).sensitivity(measures=measures, method=forced)
    rows = [row for row in table.rows if row["parameter"]]
    assert len(rows) >= 2 * len(rates)
    for row in rows:
        edge, truth = list(rates)[int(row["parameter"][1:])], list(truths.values())[int(row["measure"][1:])]
        step = rates[edge] / 10**50
        ahead, behind = (truth(ExactChain(rates | {edge: rates[edge] + change}, size)) for change in (step, -step))
        assert row["method"] == method
        assert_derivative(row, (ahead - behind) / (2 * number(step)), negligible)


def test_values_at_the_end_of_their_range_and_parameters_without_a_derivative():
    table = statemodel.loads(UNIT).sensitivity(measures=["U = unavailability(up)", "T = life(up, 0.9)"])
    rows = {(row["measure"], row["parameter"]): row for row in table.rows}
    slope = Fraction(2) / (1 + Fraction(2, 10**6)) ** 2
    for name, truth in {"lam": slope, "shock": slope, "coverage": slope / 10**6, "unused": 0}.items():
        assert_derivative(rows["U", name], number(Fraction(truth)), 1e-25)
    assert [rows["T", name]["elasticity"] for name in ("lam", "coverage")] == pytest.approx([-1, -1], rel=1e-6)
    assert [parameter for measure, parameter in rows if measure == "U"][:3] == ["lam", "t_repair", "coverage"]
    assert ("U", "crews") not in rows
    assert "`crews`" in table.warnings[0]


@pytest.mark.parametrize("function", ["mttf(up)", "life(up, 0.5)"])
@pytest.mark.parametrize("factor", ["max(unused, 3.5)", "floor(2 * unused)", "(if unused = 3.5 then 1 else 2)"])
def test_a_corner_or_jump_has_no_derivative(function, factor):
    (row,) = statemodel.loads(UNIT).sensitivity("unused", measures=f"m = {function} * {factor}").rows
    assert row["derivative"] is None
    assert "corner or a jump" in row["reason"]


def plant_measures(values):
    first, second, third, repair, price = values
    shares = [lam * repair / (1 + lam * repair) for lam in (first, second, third)]
    downs = [1 - (1 - p) ** 15 - 15 * p * (1 - p) ** 14 for p in shares]
    down = mpmath.fprod(downs)
    frequency = sum(105 * p**2 * (1 - p) ** 13 * 2 / repair * down / own for p, own in zip(shares, downs, strict=True))
    repairs = 15 * shares[0] / repair + price * 15 * shares[1]
    return {"A": 1 - down, "cost": price * down * 8760, "mut": (1 - down) / frequency, "repairs": repairs}


def test_one_adjoint_solution_serves_all_the_parameters_of_a_large_model(monkeypatch):
    solves, solve = [], occupation.Occupation.solve
    monkeypatch.setattr(occupation.Occupation, "solve", lambda *a, **k: solves.append(1) or solve(*a, **k))
    model = statemodel.loads(PLANT)
    model.sensitivity("t_repair")
    for_one, rows = len(solves), model.sensitivity().rows
    assert len(solves) == 2 * for_one
    names = ["lam[1]", "lam[2]", "lam[3]", "t_repair", "price"]
    values = [mpmath.mpf(each) for each in ("1e-4", "2e-4", "3e-3", "0.5", "7")]
    assert len(rows) == 20
    for row in rows:
        step, moved = mpmath.mpf(10) ** -80, list(values)
        moved[names.index(row["parameter"])] += step
        truth = (plant_measures(moved)[row["measure"]] - plant_measures(values)[row["measure"]]) / step
        assert row["method"] == "adjoint"
        assert_derivative(row, truth, 1e-10 * (row["measure"] != "A"))


def test_a_large_model_over_time():
    (row,) = statemodel.loads(PLANT).sensitivity("t_repair", measures="E = expected(x[3], t)", times=[1]).rows
    lam = mpmath.mpf("3e-3")
    truth = mpmath.diff(lambda d: 15 * lam / (lam + 1 / d) * (1 - mpmath.exp(-lam - 1 / d)), 0.5)
    assert (row["t"], row["method"]) == (1, "differences")
    assert_derivative(row, truth, 0)


@pytest.mark.parametrize(
    ("factor", "value", "slope"),
    [
        ("floor(p)", 1000.5, 0),
        ("1 + exp(-1e8 * (p - 1.0001)^2)", 1, 2e4 / math.e),
        ("1 / (1.0001 - p)", 1, 1e8),
        ("1 + p^3", 0, 0),
    ],
)
@pytest.mark.parametrize("function", ["mttf(up)", "life(up, exp(-1))"])
def test_measures_that_change_on_a_fine_scale(function, factor, value, slope):
    model = statemodel.loads(f"{UNIT}\nparam p = {value}")
    (row,) = model.sensitivity("p", measures=f"m = {function} * lam * ({factor})").rows
    assert abs(row["derivative"] - slope) <= row["derivative.error"] <= 1e-5 * slope + (1e-7 if value else 1e-2)


@pytest.mark.parametrize(("rate", "value", "slope"), [("1e-4 + p", 1e-17, 1), ("max(p, 1.01 * p - 1e-6)", 1e-4, None)])
def test_the_adjoint_does_not_miss_what_a_rate_hides(rate, value, slope):
    model = statemodel.loads(f"param p = {value}\n" + PLANT.replace("[1e-4,", f"[{rate},"))
    (row,) = model.sensitivity("p", measures="E = expected(x[1])").rows
    if slope is None:
        assert row["derivative"] is None
    else:
        assert abs(row["derivative"] - 7.5 / (1 + 5e-5) ** 2) <= row["derivative.error"]


@pytest.mark.parametrize(("units", "method"), [(3, "precise"), (400, "adjoint")])
@pytest.mark.parametrize("reward", Reward)
@pytest.mark.parametrize("kind", [LongRun, PerFailure])
def test_an_entry_of_the_measure_table_is_all_that_a_derivative_needs(monkeypatch, kind, reward, units, method):
    monkeypatch.setitem(MEASURE_FUNCTIONS, "mut", MeasureFunction("New", kind(reward)))
    model = statemodel.loads(LADDER.replace("400", str(units)))
    (row,) = model.sensitivity(measures="m = mut(x < 2)").rows

    def truth(lam):
        first = (1 - lam) / (1 - lam ** (units + 1))
        inside, exits = first * (1 + lam), first * lam * lam
        mean = {Reward.OUTSIDE: 1 - inside, Reward.EXITS: exits}.get(reward, inside)
        return mean / exits if kind is PerFailure else mean

    assert row["method"] == method
    assert_derivative(row, mpmath.diff(truth, mpmath.mpf("0.3")), 1e-9)


LADDER = """param lam = 0.3  component x : 0..400 = 0
event up when x < 400 rate lam do x := x + 1  event down when x > 0 rate 1 do x := x - 1
"""


@pytest.mark.parametrize(("level", "method"), [(320, "adjoint"), (330, "differences"), (400, "differences")])
def test_states_too_rare_for_the_adjoint_are_left_to_differences(level, method):
    (row,) = statemodel.loads(LADDER).sensitivity(measures=f"p = probability(x = {level})").rows
    truth = mpmath.diff(lambda lam: lam**level * (1 - lam) / (1 - lam**401), mpmath.mpf("0.3"))
    assert row["method"] == method
    assert abs(row["derivative"] - truth) <= row["derivative.error"] <= 1e-6 * truth
