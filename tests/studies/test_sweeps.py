"""A swept row equals a single solve, whichever way it was computed."""

import math
import os
from random import Random

import numpy as np
import pytest

import statemodel
from statemodel.analysis import graphs
from statemodel.analysis.analysis import Analysis
from statemodel.diagnostics import Source
from statemodel.frontends.sam.specification import SamSpecification
from statemodel.model.measures import MEASURE_FUNCTIONS, MeasureFunction
from statemodel.model.queries import Accumulated, AtTime, LongRun, PerFailure, Reward, TimeAverage
from statemodel.numerics import gauss_seidel
from statemodel.statespace.compiled_search import compiled, rerated

from support.exact import random_rates
from support.random_models import RandomModel
from support.sweeps import assert_rows_match

SEEDS = int(os.environ.get("STATEMODEL_SEEDS", "24"))
GRID = """
param N = 12
param lam = 0.01
param limit = 100
component x[3] : 0..N = 0
event fail[i in 1..3] when x[i] < min(N, limit) rate i * lam * (N - x[i]) do x[i] := x[i] + 1
event repair[i in 1..3] when x[i] > 0 rate x[i] do x[i] := x[i] - 1
measure U = probability(x[1] > 2 and x[2] > 2 and x[3] > 2)
"""


@pytest.fixture
def calls(monkeypatch):
    """Counts the explorations and the points that are solved alone."""
    counts = {"explore": 0, "solved": 0}

    def counting(name, function):
        def counted(*arguments):
            counts[name] += 1
            return function(*arguments)

        return counted

    monkeypatch.setattr(graphs, "explore", counting("explore", graphs.explore))
    monkeypatch.setattr(Analysis, "solve", counting("solved", Analysis.solve))
    return counts


def parametric_chain(seed, functions=None):
    """A stiff chain with parameters in its rates, a condition, a set, a reward and a time."""
    random = Random(seed)
    size = random.randint(2, 9)
    factors = ["1", "1", "a", "b", "a * b", "c", "1 / (1 + a)", "(1 - exp(-a))", "q[2]", "max(a, b)"]
    lines = ["param a = 2", "param b = 0.5", "param c = a + 3 * b", "param q = [1, 1 / c]", "param T = 10"]
    lines += [f"component x : 0..{size - 1} = 0", "event step {"]
    for (i, j), rate in random_rates(random, size, reducible=seed % 3 == 0, orders=random.choice([4, 15])).items():
        guard = random.choice([""] * 6 + [" and b < 4"])
        lines.append(f"when x = {i}{guard} rate {rate} * {random.choice(factors)} do x := {j}")
    lines += ["}", f"states up : x < {random.randint(1, size)} or x * b > 20"]
    for name, signature in MEASURE_FUNCTIONS.items():
        subject = {"set": "up", "reward": "a + x", "event": "step"}[signature.subject]
        forms = {"none": [""], "optional time": ["", ", t"], "time": [", t", ", T"], "level": []}[signature.argument]
        is_plain = signature.is_written and not (signature.second_set or signature.level)
        if is_plain and (functions is None or name in functions):
            lines += [f"measure {name}_{n} = {name}({subject}{form})" for n, form in enumerate(forms)]
    return "\n".join([*lines, "measure cost = (1 - availability(up)) * T * c + unreliability(up, 2 * t)"])


@pytest.mark.parametrize("seed", range(SEEDS))
def test_every_measure_on_random_chains(seed):
    grid = {"a": [0, 1e-3, 7], "b": [0.25, 3, 5], "T": [Random(seed).choice([0, 0.3, 1e4])]}
    assert_rows_match(statemodel.loads(parametric_chain(seed)), grid, [0, 0.01, 50])


def test_percentiles_and_the_chance_of_a_downtime_follow_their_parameters():
    measures = ["p = percentile(a + x, 0.9, T)", "d = downtime_exceeds(x < 1, b, T)"]
    model = statemodel.loads(parametric_chain(1, functions=()))
    assert_rows_match(model, {"a": [1, 7], "b": [0.25, 3]}, None, measures=measures)


@pytest.mark.parametrize("reward", Reward)
@pytest.mark.parametrize("kind", [AtTime, Accumulated, TimeAverage, LongRun, PerFailure])
def test_an_entry_of_the_measure_table_is_all_that_a_batch_needs(calls, monkeypatch, kind, reward):
    is_timed, is_amount = kind not in (LongRun, PerFailure), reward is Reward.VALUE and kind is not PerFailure
    queries = (None, kind(reward)) if is_timed else (kind(reward), None)
    entry = MeasureFunction("New", *queries, subject="reward" if is_amount else "set")
    monkeypatch.setitem(MEASURE_FUNCTIONS, "time_in", entry)
    subject = "lam * x[1] - 2 * x[2]" if is_amount else "x[1] + x[2] < 2"
    model = statemodel.loads(GRID).with_parameters(N=2)
    grid, times = {"lam": [1e-7, 0.02, 5]}, [0, 0.3, 1e4] if is_timed else None
    measures = [f"m = time_in({subject}, t)" if is_timed else f"m = time_in({subject})"]
    model.sweep(grid, times=times, measures=measures)
    assert calls == {"explore": 1, "solved": 0}
    assert_rows_match(model, grid, times, measures=measures)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_rules_with_their_errors(seed):
    model = statemodel.loads(RandomModel(seed).text())
    measures = ["P = probability(x < 2)", "E = expected(p + x, 0.001)"]
    assert_rows_match(model, {"p": [0.3, 0, 1, 0.4, 2, -1]}, None, measures=measures, max_states=300)


@pytest.mark.parametrize("seed", range(2 * SEEDS))
def test_new_rates_are_those_of_a_new_exploration(seed):
    specification = SamSpecification.of(Source("random", RandomModel(seed).text()))
    try:
        old, new = (compiled(specification.overriding({"p": p}, "").describe(), 5000) for p in ("0.3", "0.35"))
    except statemodel.ModelError:
        return
    if found := rerated(old, new.model):
        for part in ("packed", "starts", "targets", "rates"):
            assert np.array_equal(getattr(found, part), getattr(new, part))


def test_each_structure_is_explored_once_and_solved_in_batches(calls):
    model = statemodel.loads(GRID)
    rows = model.sweep({"lam": "0..0.1:40", "N": "3..4", "limit": [50, 60, 70]}).rows
    assert calls == {"explore": 4, "solved": 0}  # Each N, with and without failures.
    assert [row["U"] for row in rows[:6]] == [0] * 6
    assert rows[-1]["U"] == pytest.approx(grid_unavailability(4, 0.1), rel=1e-12)


def grid_unavailability(units, lam):
    shares = [i * lam / (1 + i * lam) for i in (1, 2, 3)]
    return math.prod(
        sum(math.comb(units, k) * p**k * (1 - p) ** (units - k) for k in range(3, units + 1)) for p in shares
    )


def test_a_large_graph_is_rated_again_and_starts_from_its_neighbour(calls, monkeypatch):
    sweeps, sweep = [], gauss_seidel.sweep
    monkeypatch.setattr(gauss_seidel, "sweep", lambda *arguments: sweeps.append(1) or sweep(*arguments))
    model, rates = statemodel.loads(GRID).with_parameters(N=25), [0.1, 0.1001, 0.1002, 0.1003]
    rows = model.sweep({"lam": rates}, method="gauss-seidel").rows
    warm = len(sweeps)
    assert calls["explore"] == 1
    assert [row["U"] for row in rows] == pytest.approx([grid_unavailability(25, lam) for lam in rates], rel=1e-7)
    for lam in rates:
        model.with_parameters(lam=lam).solve(method="gauss-seidel")
    assert warm < 0.9 * (len(sweeps) - warm)


def test_a_large_graph_is_explored_again_when_it_changes():
    assert_rows_match(statemodel.loads(GRID), {"limit": [100, 9, 50], "lam": [0.01, 0, 0.02]}, None)


def test_parameters_of_every_kind():
    model = statemodel.loads("""
        param rates = [1, 2]
        param has_spare = true
        param policy = fast
        param mu = 2 * rates[1]
        component mode : {fast, slow} = policy
        component down : 0..2 = 0
        event fail when down < (if has_spare then 2 else 1) rate rates[down + 1] do down := down + 1
        event repair when down > 0 rate if mode = fast then mu else mu / 10 do down := down - 1
        states up : down = 0
    """)
    grid = {"rates": [[1, 3], [2, 5, 7], "[0, 1]"], "has_spare": [True, False], "policy": ["fast", "slow"]}
    assert_rows_match(model, grid | {"mu": ["3 * mu", "rates[2]", 4]}, None)


def test_a_unit_that_does_not_fit_fails_as_it_does_alone():
    assert_rows_match(statemodel.loads(GRID), {"N": [3, 2.5], "lam": ["2 h", "2 / day", 0.1]}, None)


def test_a_point_does_not_depend_on_its_batch():
    model = statemodel.load("hardware_software")
    values = [10.0**power for power in range(-8, 1)]
    together = model.sweep({"sw_fault": values}, times="1,1000").rows
    assert together == [row for each in values for row in model.sweep({"sw_fault": each}, times="1,1000").rows]


def test_tiny_values_are_left_to_the_ordinary_solvers():
    measures = ["R = reliability(up, 1e6)", "h = hazard(up, 1e7)", "life = life(up, 0.5)"]
    for measure in measures:
        assert_rows_match(statemodel.load("duplex"), {"lam": [1e-120, 1e-3, 7e-3, 1]}, None, measures=measure)
