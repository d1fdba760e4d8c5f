"""Large chains made of small independent ones, whose answers are products of exact answers."""

import math
import os
from fractions import Fraction
from random import Random

import mpmath
import numpy as np
import pytest
from scipy import linalg

import statemodel

from support.exact import ExactChain, assert_close, number, random_rates, rules

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "8")))


def independent_chains(seed, orders=15, sizes=None):
    random = Random(seed)
    if not sizes:
        sizes = [random.randint(3, 6) for _ in range(5)]
        while math.prod(sizes) < 2000:
            sizes.append(3)
    chains = [ExactChain(random_rates(random, n, k == 0 and seed % 3 == 0, orders), n) for k, n in enumerate(sizes)]
    text = "".join(rules(chain.rates, chain.size, f"x{k}") for k, chain in enumerate(chains))
    picks = [random.randrange(size) for size in sizes]
    text += "states picked : " + " and ".join(f"x{k} = {pick}" for k, pick in enumerate(picks))
    return random, statemodel.loads(text), chains, picks


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("method", ["auto", "aggregation"])
def test_long_run_and_mttf(method, seed):
    _, model, chains, picks = independent_chains(seed)
    last = chains[1].size - 1
    result = model.solve(measures=["p = probability(picked)", f"T = mttf(x1 != {last})"], method=method)
    assert_close(result["p"], math.prod(c.long_run()[pick] for c, pick in zip(chains, picks, strict=True)), 1e-7)
    assert_close(result["T"], chains[1].life_moments(set(range(last)))[0], 1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_transients(seed):
    # Just too many states for full matrices.
    random, model, chains, picks = independent_chains(seed, sizes=Random(seed).sample([3, 3, 4, 6, 6], 5))
    time, last = Fraction(10) ** random.randint(-2, 9), chains[1].size - 1
    measures = [
        "p = probability(picked, t)",
        f"R = reliability(x1 != {last}, t)",
        f"F = unreliability(x1 != {last}, t)",
    ]
    result = model.solve([time], measures=measures)
    survival = sum(chains[1].at(time, set(range(last)))[0])
    assert_close(result["p"], math.prod(c.at(time)[0][pick] for c, pick in zip(chains, picks, strict=True)), 1e-7, 0)
    assert_close(result["R"], survival, 1e-7, 0)
    assert_close(result["F"], 1 - survival, 1e-7, 0)


@pytest.mark.parametrize("seed", SEEDS[:4])
@pytest.mark.parametrize("method", ["gauss-seidel,krylov", "sparse-gth,uniformization"])
def test_forced_methods_on_mild_chains(method, seed):
    _, model, chains, picks = independent_chains(seed, orders=2)
    result = model.solve(measures=["p = probability(picked)", "q = probability(picked, 0.01)"], method=method)
    pairs = list(zip(chains, picks, strict=True))
    assert_close(result["p"], math.prod(chain.long_run()[pick] for chain, pick in pairs), 1e-7)
    assert_close(result["q"], math.prod(chain.at(Fraction(1, 100))[0][pick] for chain, pick in pairs), 1e-7)


def test_many_weakly_coupled_groups():
    model = statemodel.loads("""
        component ok[6] : bool = true   component busy[8] : bool = false
        event fail[i in 1..6] when ok[i] rate 1e-9 * i do ok[i] := false
        event mend[i in 1..6] when not ok[i] rate 1e-7 do ok[i] := true
        event work[i in 1..8] rate (if busy[i] then 200 else 100) * i do busy[i] := not busy[i]
        measure U = unavailability(any(ok))
        measure U_t = unavailability(any(ok), 1e7)
    """)
    result = model.solve()
    shares = [Fraction(i, 100 + i) for i in range(1, 7)]
    rises = [1 - mpmath.exp(-number(Fraction(100 + i, 100))) for i in range(1, 7)]
    assert_close(result["U"], math.prod(shares), 1e-7)
    assert_close(result["U_t"], number(math.prod(shares)) * math.prod(rises), 1e-7)


def test_random_walk_on_a_grid():
    model = statemodel.loads("""
        param N = 200   component x[2] : 0..N = 0
        event up[i in 1..2] when x[i] < N rate 1 do x[i] := x[i] + 1
        event down[i in 1..2] when x[i] > 0 rate 1 do x[i] := x[i] - 1
        measure corner = probability(x[1] = N and x[2] = N)
        measure crossing = mttf(x[1] < N)
    """)
    result = model.solve()
    assert_close(result["corner"], Fraction(1, 201**2), 1e-7)
    assert_close(result["crossing"], Fraction(200 * 201, 2), 1e-7)


@pytest.mark.parametrize("length", [500, 5000])
@pytest.mark.parametrize("rise", [10, Fraction(1, 10)])
def test_probabilities_that_span_more_than_floats_do(length, rise):
    model = statemodel.loads(f"""
        component x : 0..{length} = 0
        event up when x < {length} rate {rise} do x := x + 1
        event down when x > 0 rate 1 do x := x - 1
        measure near = probability(x = {length - 100 if rise > 1 else 100})
        measure beyond = probability(x = {0 if rise > 1 else length})
    """)
    result = model.solve()
    assert_close(result["near"], Fraction(9, 10**101), 1e-9)
    assert_close(result["beyond"], Fraction(9, 10 ** (length + 1)), 1e-9)


def test_two_wells_behind_a_barrier_too_high_for_floats_are_never_wrong():
    model = statemodel.loads("""
        component x : 0..800 = 0
        event up when x < 800 rate (if x < 400 then 0.1 else 1) do x := x + 1
        event down when x > 0 rate (if x > 400 then 0.1 else 1) do x := x - 1
        measure far = probability(x > 400)
    """)
    for method in ("auto", "gth", "gauss-seidel"):
        far = model.solve(method=method)["far"]
        assert far.value is None or far.value == pytest.approx(0.5, rel=1e-9)


def first_half_of_a_cycle(phases, time, skip=0):
    with mpmath.workdps(30):
        roots = [mpmath.expjpi(mpmath.mpf(2 * k) / phases) for k in range(1, phases, 2)]
        modes = {w: phases * (w - 1) + skip * sum(w ** (2**k) - 1 for k in range(1, 10)) for w in roots}
        return 0.5 + sum(2 * mpmath.exp(mode * time) / (1 - 1 / w) for w, mode in modes.items()).real / phases


@pytest.mark.parametrize("method", ["auto", "krylov"])
def test_a_nearly_periodic_chain_is_not_mistaken_for_a_settled_one(method):
    phases, time = 1000, 200
    model = statemodel.loads(f"""
        component phase : 0..{phases - 1} = 0   component wear : 0..6 = 0
        event tick rate {phases} do phase := mod(phase + 1, {phases})
        event age when wear < 6 rate 0.002 * 3^wear do wear := wear + 1
        event renew when wear > 0 rate 0.01 do wear := 0
        measure early = probability(phase < {phases // 2}, {time}.25)
    """)
    early = model.solve(method=method)["early"]
    truth = first_half_of_a_cycle(phases, time + 0.25)
    assert abs(truth - 0.5) > 1e-3
    if method == "auto" or early.value is not None:
        assert_close(early, truth, 1e-9)


@pytest.mark.parametrize(("phases", "time", "skip", "death"), [(600, 300.25, 1e-14, 0), (466, 330.25, 0.003, 1.45)])
def test_neither_shortcuts_nor_a_general_decay_hide_a_cycle(phases, time, skip, death):
    model = statemodel.loads(f"""
        component phase : 0..{phases - 1} = 0   component ok : bool = true   component on[2] : bool = false
        event tick when ok rate {phases} do phase := mod(phase + 1, {phases})
        event skip[k in 1..9] when ok rate {skip} do phase := mod(phase + 2^k, {phases})
        event switch[i in 1..2] when ok and not on[i] rate 0.1 * i do on[i] := true
        event die when ok rate {death} do ok := false
        measure early = probability(ok and phase < {phases // 2}, {time})
    """)
    early = model.solve(method="krylov,sparse-gth")["early"]
    if early.value is None:
        assert "oscillation" in early.reason
    else:
        assert_close(early, first_half_of_a_cycle(phases, time, skip) * mpmath.exp(-death * time), 1e-7)


@pytest.mark.parametrize("count", [10, 45, 55, 65, 80, 200])
def test_uniformization_drops_no_state_that_a_tiny_value_needs(count):
    model = statemodel.loads("component n : 0..2000 = 0  event tick when n < 2000 rate 1 do n := n + 1")
    found = model.solve([5, 7], measures=f"p = probability(n >= {count}, t)", method="uniformization")["p"]
    for index, time in enumerate([5, 7]):
        assert_close(found, mpmath.gammainc(count, 0, time, regularized=True), 1e-7, index)


def test_a_queue_that_never_returns_to_its_first_state():
    model = statemodel.loads("""component n : 0..9000 = 0
        event arrival when n < 9000 rate 3 do n := n + 1
        event service when n > 0 rate 1 do n := n - 1""")
    assert_close(model.solve(measures="p = probability(n = 8900)")["p"], Fraction(2, 3**101), 1e-7)


@pytest.mark.parametrize(("overhauls", "horizons"), [(0, [4, 5]), (1, [5, 20, 60, 100])])
def test_a_row_of_wear_stages_beside_quick_repairs(overhauls, horizons):
    model = statemodel.loads(f"""
        component wear : 0..50 = 0   component unit[4] : bool = true
        event age when wear < 50 rate 10 per year do wear := wear + 1
        event overhaul when wear = 50 rate {overhauls} / 48 h do wear := 0
        event fail[i in 1..4] when unit[i] rate i * 1e-4 do unit[i] := false
        event mend[i in 1..4] when not unit[i] after i * 1 min do unit[i] := true
    """)
    rates = np.diag(np.full(50, 10 / 8760), 1)
    rates[50, 0] = overhauls / 48
    times = [years * 8760 for years in horizons]
    found = model.solve(times, measures="worn = probability(wear = 50, t)", method="krylov")["worn"]
    truths = [linalg.expm((rates - np.diag(rates.sum(axis=1))) * time)[0, 50] for time in times]
    assert list(found.value) == pytest.approx(truths, rel=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_krylov_follows_a_cycle_or_refuses_it(seed):
    random = Random(seed)
    phases, time = 2 * random.randint(15, 150), round(10 ** random.uniform(0.5, 2.3), 2)
    early = statemodel.loads(f"""
        component phase : 0..{phases - 1} = 0   component on : bool = true
        event tick rate {phases} do phase := mod(phase + 1, {phases})
        event flicker rate 1e5 do on := not on
        measure early = probability(phase < {phases // 2}, {time})
    """).solve(method="krylov", tolerance=1e-7)["early"]
    if early.value is None:
        assert time > 10
    else:
        assert_close(early, first_half_of_a_cycle(phases, time), 1e-7)
