"""The long run and mean times of regenerative models, against closed forms, Erlang models and simulation."""

import json
import math
import os
import random
from contextlib import suppress
from unittest import mock

import mpmath
import pytest

import statemodel
from statemodel.analysis import analysis
from statemodel.analysis.engines import REGENERATIVE

SEEDS = int(os.environ.get("STATEMODEL_SEEDS", "0"))


def solved(text, **options):
    with mock.patch.object(analysis, "SOLVERS", [REGENERATIVE]):
        return statemodel.loads(text).solve(**options)


def assert_close(found, truth, tolerance=1e-8):
    truth = float(truth)
    if truth in (0, math.inf):
        assert found.value == truth
        return
    assert abs(found.value - truth) <= found.error + 2e-15 * abs(truth)
    assert found.error <= tolerance * abs(truth)


def pair(repair, lam):
    return f"""
    component down : 0..2 = 0
    event fail when down < 2 rate (2 - down) * {lam} do down := down + 1
    event repair when down > 0 after {repair} do down := down - 1
    measure U = unavailability(down < 2)
    measure MTTF = mttf(down < 2)
    measure repairs = frequency(repair)
    """


def lognormal(mean, sd):
    sigma = mpmath.sqrt(mpmath.log1p((mpmath.mpf(sd) / mean) ** 2))
    places = [-12, -6, -3, 0, 3, 6, 9, 12, 16]
    return lambda f: mpmath.quad(lambda z: f(mean * mpmath.exp(sigma * z - sigma**2 / 2)) * mpmath.npdf(z), places)


def weibull(shape, scale):
    places = [-120, -30, -10, -3, 0, 2, 5]
    return lambda f: mpmath.quad(lambda u: f(scale * mpmath.exp(u / shape)) * mpmath.exp(u - mpmath.exp(u)), places)


# Each gives the mean of a function of the time.
MEANS = {
    "fixed(24)": lambda f: f(mpmath.mpf(24)),
    "uniform(0, 10)": lambda f: mpmath.quad(f, [0, 10]) / 10,
    "uniform(1000, 1000.001)": lambda f: mpmath.quad(f, [1000, mpmath.mpf("1000.001")]) * 1000,
    "lognormal(8, 12)": lognormal(8, 12),
    "lognormal(8, 4000)": lognormal(8, 4000),
    "lognormal(8, 0.001)": lognormal(8, mpmath.mpf("0.001")),
    "weibull(0.25, 10)": weibull(0.25, 10),
    "weibull(40, 10)": weibull(40, 10),
}


@pytest.mark.parametrize("lam", ["1e-12", "1e-3", "2"])
@pytest.mark.parametrize("repair", MEANS)
def test_a_pair_with_one_crew_has_its_closed_form(repair, lam):
    found = solved(pair(repair, lam))
    with mpmath.workdps(45):
        rate, mean_of = mpmath.mpf(lam), MEANS[repair]
        mean, overlap = mean_of(lambda x: x), mean_of(lambda x: -mpmath.expm1(-rate * x))
        cycle = mean + (1 - overlap) / (2 * rate)
        assert_close(found["U"], (mean - overlap / rate) / cycle)
        assert_close(found["MTTF"], 1 / rate + 1 / (2 * rate * overlap))
        assert_close(found["repairs"], 1 / cycle)


@pytest.mark.parametrize("shape", ["0.05", "0.01"])
def test_the_earliest_ends_of_a_singular_law_count_once(shape):
    found = solved(pair(f"gamma({shape}, 100)", "1e-3"))
    overlap = -math.expm1(-float(shape) * math.log1p(0.1))
    assert_close(found["MTTF"], 1000 + 500 / overlap)


def test_a_rate_of_one_a_second_under_a_timer_of_a_year():
    found = solved("""
    component on : bool = true
    component old : bool = false
    event off when on rate 1e-9 do on := false
    event back when not on rate 3600 do on := true
    event age when not old after lognormal(8760, 5000) do old := true
    event renew when old rate 1 do old := false
    measure U = unavailability(on)
    measure old_share = probability(old)
    """)
    assert_close(found["U"], 1e-9 / (3600 + 1e-9))
    assert_close(found["old_share"], 1 / 8761)


def test_an_end_that_a_race_rules_out_never_happens():
    found = solved("""
    component s : {racing, won, lost} = racing
    event win when s = racing after uniform(1, 2) do s := won
    event lose when s = racing after fixed(2) do s := lost
    event again when s = won after 3 do s := racing
    measure MTTF = mttf(s != lost)
    measure losses = frequency(lose)
    measure share = probability(s = racing)
    """)
    assert (found["MTTF"].value, found["losses"].value) == (math.inf, 0)
    assert_close(found["share"], 1.5 / 4.5)


def test_a_value_far_in_a_tail_keeps_its_digits():
    found = solved("""
    component s : {racing, won, lost} = racing
    event win when s = racing after weibull(2, 1) do s := won
    event again when s = won immediately do s := racing
    event lose when s = racing after fixed(15) do s := lost
    measure MTTF = mttf(s != lost)
    """)
    assert_close(found["MTTF"], math.sqrt(math.pi) / 2 * mpmath.exp(225))


def test_timers_that_stop_one_by_one():
    found = solved("""
    part Pump { component ok : bool = true  event wear when ok after weibull(2.5, 1000) do ok := false }
    use pump[3] : Pump
    component spare : bool = true
    event leak when spare after uniform(500, 1500) do spare := false
    states up : count(p.ok for p in pump) + (if spare then 1 else 0) >= 2
    measure MTTF = mttf(up)
    measure sd = life_stddev(up)
    """)

    def reliability(t):
        p, q = mpmath.exp(-((t / 1000) ** 2.5)), min(1, max(0, (1500 - t) / 1000))
        return 3 * p**2 - 2 * p**3 + 3 * p * (1 - p) ** 2 * q

    with mpmath.workdps(25):
        mean, half = (mpmath.quad(lambda t, k=k: t**k * reliability(t), [0, 500, 1500, 6000]) for k in (0, 1))
        assert_close(found["MTTF"], mean)
        assert_close(found["sd"], mpmath.sqrt(2 * half - mean**2), 1e-8)


def test_a_clock_restarts_when_its_condition_fails_for_an_instant():
    found = solved("""
    component s : {waiting, blink, done} = waiting
    event poke when s = waiting rate 0.5 do s := blink
    event back when s = blink immediately do s := waiting
    event end when s = waiting after fixed(4) do s := done
    measure MTTF = mttf(s != done)
    measure blinks = occurrences_to_failure(back, s != done)
    """)
    assert_close(found["MTTF"], math.expm1(2) / 0.5)
    assert_close(found["blinks"], math.expm1(2))


def test_overlapping_timers_are_left_to_phases():
    text = (
        pair("lognormal(8, 4)", 0.01).replace("down > 0", "down = 2")
        + """
    event other when down > 0 after lognormal(5, 3) do down := down - 1"""
    )
    assert "phases" in statemodel.loads(text).solve()["U"].method


def test_a_tolerance_that_is_out_of_reach_only_warns():
    found = solved(pair("fixed(24)", 0.001), tolerance=1e-15)
    assert found["U"].error < 1e-10 * found["U"].value
    assert any("misses the tolerance" in each for each in found.warnings)


def random_model(rng, laws, scales=(1, 1, 1, 1e-5, 100)):
    """Most are regenerative: a timer that runs on runs only in states that share a first one."""
    size = rng.randint(3, 7)
    lines = [f"component s : 0..{size - 1} = 0"]

    def outcomes():
        first, second = rng.randrange(size), rng.randrange(size)
        return f"with {rng.choice([0.5, 0.999, 1e-6])} do s := {first} else do s := {second}"

    for number in range(rng.randint(size, 2 * size)):
        rate = rng.choice([0.1, 0.3, 1, 2]) * rng.choice(scales)
        lines.append(f"event e{number} when s = {rng.randrange(size)} rate {rate} {outcomes()}")
    states = rng.sample(range(size), size)
    for number, law in enumerate(laws):
        own = states[: rng.randint(1, size)] if number != 1 or rng.random() < 0.5 else states[-1:]
        lines.append(f"event timer{number} when s in {{{', '.join(map(str, own))}}} after {law} {outcomes()}")
    lines.append(f"states up : s != {size - 1}")
    return "\n".join(lines)


MEASURES = [
    "U = unavailability(up)",
    "w = failure_frequency(up)",
    "f = frequency(timer0)",
    "x = expected(s * s + 1)",
    "MTTF = mttf(up)",
    "sd = life_stddev(up)",
    "n = occurrences_to_failure(timer0, up)",
    "p = probability_before(s = 1, not up)",
]


def assert_twins(text, measures, tolerance):
    """`STAGES` makes a gamma law an Erlang law, or else misses that by far less than any error."""
    exact = statemodel.loads(text.replace(".STAGES", "")).solve(measures=measures)
    found = solved(text.replace("STAGES", "0" * 24 + "1"), measures=measures)
    compared = [name for name in exact if "regenerative" in (found[name].method or "")]
    for name in compared:
        assert abs(found[name].value - exact[name].value) <= found[name].error + exact[name].error, (name, text)
        assert found[name].error <= tolerance * found[name].value * (10 if name == "sd" else 1), (name, text)
    for name in (each for each in exact if exact[each].value in (0, math.inf)):
        assert found[name].value in (exact[name].value, None), (name, text)
    return [found[name].method for name in compared]


def test_random_models_agree_with_their_erlang_twins():
    methods = []
    for seed in range(SEEDS or 25):
        rng = random.Random(seed)
        laws = [f"gamma({rng.randint(1, 4)}.STAGES, {rng.choice([0.2, 1, 7])})" for _ in range(rng.choice([1, 2, 2]))]
        with suppress(statemodel.ModelError):  # Its timers overlap.
            methods += assert_twins(random_model(rng, laws), MEASURES, 1e-7)
    assert len(methods) > 60


POOLS = """
component failed[3] : 0..12 = 0
event failure[p in 1..3] rate (12 - failed[p]) * p * LOAD do failed[p] := failed[p] + 1
event repair[p in 1..3] when failed[p] > 0 and all(failed[q] = 0 for q in 1..p - 1)
  after gamma(2.STAGES, 0.5) do failed[p] := failed[p] - 1
states up : all(failed[p] < 12 for p in 1..3)
"""
QUEUE = """
component x : 0..3000 = 0
event rise when x < 3000 rate LOAD do x := x + 1
event fall when x > 0 after gamma(2.STAGES, 0.5) do x := x - 1
states up : x < 3000
"""


@pytest.mark.parametrize(
    ("text", "load", "method"),
    [(POOLS, 0.002, "power-iteration"), (POOLS, 0.1, "power-iteration"), (QUEUE, 0.99, "gth"), (QUEUE, 1.5, "gth")],
    ids=["rare failures", "overloaded", "long queue", "full queue"],
)
def test_large_models_agree_with_their_erlang_twins(text, load, method):
    measures = ["U = unavailability(up)", "MTTF = mttf(up)", "sd = life_stddev(up)"]
    methods = assert_twins(text.replace("LOAD", str(load)), measures, 1e-6)
    assert len(methods) == 3
    assert "uniformization" in methods[1] and method in methods[1]


@pytest.mark.parametrize("seed", range(SEEDS or 4))
def test_random_queues_agree_with_their_erlang_twins(seed):
    rng = random.Random(seed)
    load, idle, retry = rng.choice([0.97, 1, 1.02]), rng.choice([0, 0, 7]), rng.choice([0, 0.25])
    arrivals = rng.choice(["1", "(1.01 - x / 60000)", "(if mod(x, 2) = 0 then 2 else 2 / 3)"])
    others = [
        "event leave when x > 0 rate 0.01 do x := x - 1",
        "event drop when x > 0 and x < 1200 rate 1e-7 do x := 1200",
        "event stop when x = 1150 rate 0.1 do x := 1150",
    ]
    text = f"""
    component x : 0..1200 = 0
    event rise when x < 1200 rate {load * (1 - retry)} * {arrivals} do x := x + 1
    event fall when x > {idle} after gamma(2.STAGES, 0.5) with {retry} do nothing else do x := x - 1
    {rng.choice(["", "", *others])}
    states up : x < 1200
    """
    measures = ["U = unavailability(up)", "n = expected(x)", "f = frequency(fall)", "T = mttf(up)"]
    assert len(assert_twins(text, measures, 1e-8)) == 4


@pytest.mark.parametrize(("load", "measure"), [(0.6, "mttf"), (0.78, "life_stddev")])
def test_a_life_whose_square_or_cube_overflows_agrees_with_its_erlang_twin(load, measure):
    text = f"""
    component x : 0..700 = 0
    event rise when x < 700 rate {load} do x := x + 1
    event fall when x > 0 after gamma(2.STAGES, 0.5) do x := x - 1
    states up : x < 700
    """
    assert len(assert_twins(text, [f"T = {measure}(up)"], 1e-7)) == 1


@pytest.mark.parametrize("repair", ["fixed(1)", "lognormal(1, 0.7)"])
def test_a_queue_too_long_for_its_matrix_has_the_mean_length_of_pollaczek_and_khinchine(repair):
    found = solved(f"""
    component x : 0..20000 = 0
    event rise when x < 20000 rate 0.9 do x := x + 1
    event fall when x > 0 after {repair} do x := x - 1
    measure length = expected(x)
    measure idle = probability(x = 0)
    """)
    assert_close(found["length"], 0.9 + 0.81 * (1 if repair == "fixed(1)" else 1.49) / 0.2)
    assert_close(found["idle"], 0.1)


def test_a_long_tail_over_many_states_keeps_its_digits():
    """The crew repairs one unit, and the others only fail and come back beside it."""
    found = solved("""
    component ok : bool = true   component on[10] : bool = true
    event fail when ok rate 1e-9 do ok := false
    event repair when not ok after lognormal(1, 0.7) do ok := true
    event off[i in 1..10] when on[i] rate 0.002 * i do on[i] := false
    event back[i in 1..10] when not on[i] rate 0.05 do on[i] := true
    measure p = probability(not ok and not any(on))
    """)["p"]
    assert_close(found, math.prod(mpmath.mpf(i) / (i + 25) for i in range(1, 11)) / (10**9 + 1))
    assert "power-iteration" in str(found.method)


def test_random_races_agree_with_simulation():
    compared = 0
    for seed in range(SEEDS or 6):
        rng = random.Random(seed)
        laws = rng.sample(["fixed(1)", "fixed(2.5)", "uniform(0.5, 2)", "weibull(0.7, 1)", "lognormal(2, 1)"], 2)
        text = random_model(rng, laws, [1]).replace("e-06", "e-01") + "\n"
        # A way back from everywhere leaves one closed class, which a simulation needs.
        text += "event reset rate 0.3 do s := if s = 0 then 1 else 0\nmeasure x = expected(s + 1)"
        with suppress(statemodel.ModelError):  # Its timers overlap.
            found = solved(text)["x"]
            row = statemodel.loads(text).simulate(seed=seed).to_pandas().iloc[0]
            assert abs(found.value - row["value"]) <= 2.5 * (row["high"] - row["low"]) / 2 + 1e-9, text
            compared += 1
    assert compared >= 3


def test_the_states_of_a_folded_graph_have_their_exact_probabilities(run, tmp_path):
    (path := tmp_path / "pair.sam").write_text(pair("fixed(24)", 0.01), encoding="utf-8")
    rows = json.loads(run("states", str(path), "--fold-phases", "--probability", "--format", "json").out)["states"]
    overlap = -math.expm1(-0.24)
    times = [(1 - overlap) / 0.02, overlap / 0.01, 24 - overlap / 0.01]
    assert [row["probability"] for row in rows] == pytest.approx([each / sum(times) for each in times], rel=1e-11)
