"""Simulated block diagrams, against the exact engine and against closed forms where that refuses."""

import math
from pathlib import Path

import pytest

import statemodel

SEEDS = range(3)
# So high that an honest interval fails in none of these hundreds of cases.
OPTIONS = {"confidence": 0.9999, "precision": 0.05, "max_events": 2e6}

LIFE = ["mttf(S)", "life_stddev(S)", "reliability(S, 8)", "life(S, 0.5)", "mean_unavailability(S, 12)"]
REPAIR = ["availability(S)", "failure_frequency(S)", "mut(S)", "mdt(S)"]
AT_TIMES = ["unavailability(S, 7)", "time_in(S, 20)"]
BRIDGE = 'network(0, "t", link(0, 1, {0}), link(0, 2, {0}), link(1, 2, {0}), link(1, "t", {0}), link(2, "t", {0}))'
UNIT = "repairable(exponential(0.1), 3)"

SOLVED = {
    "laws": ("block S = series(weibull(2, 20), lognormal(30, 10), parallel(gamma(2, 4), dn(9, 0.5)))", LIFE),
    "bounded laws": ("block S = k_of_n(2, uniform(2, 14), fixed(11), normal(9, 5), erlang(3, 10))", LIFE),
    "constant": ("block S = series(constant(0.8), parallel(constant(0), exponential(0.05)))", LIFE),
    "shared": (
        "block a = weibull(2, 10)  block S = parallel(series(a, exponential(0.1)), series(a, exponential(0.2)))",
        LIFE,
    ),
    "shared within each copy": (
        """block a = weibull(2, 10)  block one = parallel(series(a, exponential(0.1)), series(a, exponential(0.2)))
        block S = k_of_n(2, copies(4, one))""",
        LIFE,
    ),
    "shared copy": (
        "block c = copies(3, weibull(2, 10))  block S = parallel(series(c[1], c[2]), series(c[1], c[3]))",
        LIFE,
    ),
    "bridge": (f"block S = {BRIDGE.format('weibull(2, 12)')}", LIFE),
    "standby": (
        "block S = standby(weibull(3, 4), series(constant(0.7), standby(copies(2, exponential(0.3)))), fixed(1))",
        LIFE,
    ),
    "repairable": (f"block S = k_of_n(2, copies(3, {UNIT}))", REPAIR + AT_TIMES),
    "repairable bridge": (f"block S = {BRIDGE.format(UNIT)}", REPAIR + AT_TIMES),
    "repairable in series": (
        f"block S = series({UNIT}, repairable(weibull(2, 30), lognormal(2, 1)))",
        [*REPAIR, "mttf(S)", "operational_availability(S, 2)"],
    ),
    "all of it is renewed": (
        """block spares = standby(weibull(2, 4), parallel(copies(2, weibull(3, 5))))
        block life = series(weibull(4, 10), constant(0.8), spares)
        block S = repairable(life, uniform(1, 3))""",
        REPAIR,
    ),
    "state models in minutes": (
        """block S = series(parallel(copies(2, markov("minutes.sam", up))), markov("tested.sam", up))""",
        [*REPAIR, "unavailability(S, 7)"],
    ),
    "counted copies with a tie": ("""block S = series(weibull(2, 30), markov("crew.sam", up))""", AT_TIMES),
}
FILES = {
    "minutes.sam": """time unit min
        component down[2] : bool = false
        component which : 1..2 = 1
        event fail when not down[which] after 10 h with 0.5 do down[which] := true else do which := 3 - which
        event mend when down[1] or down[2] after erlang(2, 4 h) do down[1] := false; down[2] := false
        states up : not down[1] and not down[2]""",
    "tested.sam": """time unit day
        component x : 0..2 = 0
        event fail when x = 0 rate 0.03 / h do x := 1
        event sort when x = 1 immediately with 0.9 do x := 2 else do x := 0
        event test every 5 h from 3 h do x := 0
        states up : x = 0""",
    "crew.sam": """component kits : 0..1 = 1
        part Unit() {
          component down : bool = false
          event fail when not down rate 0.1 do down := true
          event mend when down and kits > 0 every 5 do down := false; kits := 0
        }
        use unit[2] : Unit()
        event restock when kits = 0 rate 1 do kits := 1
        states up : any(not each.down for each in unit)""",
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def loaded(text, measures=()):
        lines = [text, *(f"measure M{number} = {each}" for number, each in enumerate(measures))]
        for name, content in {**FILES, "m.sam": "\n".join(lines)}.items():
            Path(name).write_text(content)
        return statemodel.load("m.sam")

    return loaded


def assert_holds(model, truths, widest=0.3):
    for seed in SEEDS:
        for row, truth in zip(model.simulate(seed=seed, **OPTIONS).rows, truths, strict=True):
            assert row["low"] <= truth <= row["high"], (seed, row)
            assert row["high"] - row["low"] <= widest * truth, (seed, row)


@pytest.mark.parametrize("name", SOLVED)
def test_intervals_hold_the_exact_values(load, name):
    model = load(*SOLVED[name])
    assert_holds(model, [each.value for each in model.solve().values()])


def test_the_time_to_failure_of_repairable_blocks_in_parallel(load):
    model, rate, repair = load(f"block S = parallel(copies(2, {UNIT}))", ["mttf(S)"]), 0.1, 1 / 3
    assert model.solve()["M0"].value == pytest.approx((3 * rate + repair) / (2 * rate**2), rel=1e-12)
    assert_holds(model, [(3 * rate + repair) / (2 * rate**2)])


def test_blocks_that_are_tested_together_fail_together(load):
    model = load('block S = parallel(copies(2, markov("tested.sam", up)))', ["unavailability(S)"])
    x = 0.9 * 0.03 * 5
    truth = 1 + 2 * math.expm1(-x) / x - math.expm1(-2 * x) / (2 * x)
    assert model.solve()["M0"].value == pytest.approx(truth, rel=1e-11)
    assert_holds(model, [truth])


def test_like_elements_with_narrow_laws_are_not_averaged_while_in_step(load):
    model = load("block S = parallel(copies(3, repairable(normal(100, 3), fixed(10))))", ["unavailability(S)"])
    (row,) = model.simulate(max_events=3e5).rows
    assert row["value"] is None and "still in step" in row["remark"]
    (row,) = model.simulate(confidence=0.9999, max_events=5e6).rows
    assert 0.7 / 11**3 < row["low"] <= 1 / 11**3 <= row["high"] < 1.3 / 11**3


def like_units(rate):
    return "".join(
        f"""component {x} : bool = true  event mend_{x} when not {x} after fixed(10) do {x} := true
        event wear_{x} when {x} after fixed(1000) do {x} := false
        event hit_{x} when {x} rate {rate} do {x} := false\n"""
        for x in "ab"
    )


@pytest.mark.parametrize(
    "text",
    [
        like_units(1e-8) + "states S : a or b",
        "block S = parallel(copies(2, repairable(series(fixed(1000), constant(0.9999)), fixed(10))))",
        "block S = parallel(copies(2, repairable(series(fixed(1000), exponential(1e-8)), fixed(10))))",
        "block S = parallel(copies(2, repairable(standby(copies(5, normal(200, 2))), fixed(10))))",
    ],
    ids=["states", "constant", "exponential", "standby"],
)
def test_parts_that_only_a_rare_event_sets_apart_are_not_averaged_in_step(load, text):
    (row,) = load(text, ["unavailability(S)"]).simulate(max_events=3e6).rows
    assert row["value"] is None and "still in step" in row["remark"]


@pytest.mark.parametrize(("rate", "is_in_step"), [(0, True), (1e-3, False)])
def test_parts_that_keep_step_for_ever_or_soon_lose_it_have_a_value(load, rate, is_in_step):
    share = 10 / (10 + (-math.expm1(-1000 * rate) / rate if rate else 1000))
    (row,) = load(like_units(rate), ["unavailability(a or b)"]).simulate(confidence=0.9999, max_events=3e6).rows
    assert row["low"] <= (share if is_in_step else share**2) <= row["high"] < 1.5 * row["low"]


def test_a_repair_that_ends_as_another_block_fails_leaves_no_outage(load):
    text = "block S = parallel(repairable(fixed(3), fixed(7)), repairable(fixed(2), fixed(1)))"
    assert load(text, ["reliability(S, 4)"]).simulate(**OPTIONS).rows[0]["value"] == 1


def test_each_measure_sees_its_own_block_beside_the_states(load):
    text = """component ok : bool = true
        event flip rate (if ok then 1 else 3) do ok := not ok
        block a = exponential(0.5)  block b = exponential(0.1)"""
    measures = ["mttf(b)", "mttf(standby(a, b))", "probability(ok) * reliability(b, 5)"]
    assert_holds(load(text, measures), [10, 12, 0.75 * math.exp(-0.5)])


@pytest.mark.parametrize(
    ("block", "measure"),
    [
        ("parallel(constant(1e-9), exponential(1))", "mttf(S)"),
        ("parallel(series(constant(1e-6), exponential(1e-6)), exponential(1))", "mttf(S)"),
        ("series(repairable(exponential(0.01), 1), repairable(exponential(1e-10), 1e8))", "unavailability(S)"),
        ("series(repairable(exponential(0.01), 1), exponential(1e-9))", "unavailability(S)"),
        ("parallel(copies(3, repairable(exponential(1e-5), 1)))", "unavailability(S)"),
    ],
)
def test_an_interval_holds_what_runs_hardly_show(load, block, measure):
    model = load(f"block S = {block}", [measure])
    (row,) = model.simulate(**OPTIONS).rows
    if row["low"] is None:
        assert row["value"] is None and "`max_events=`" in row["remark"]
    else:
        assert row["low"] <= model.solve()["M0"].value <= row["high"]


@pytest.mark.parametrize(
    ("block", "reason"),
    [
        ("parallel(copies(1000, series(copies(1000, exponential(1)))))", "more than 1,000 elements"),
        (
            "network(0, 402, link(0, 1, fixed(1)), "
            + ", ".join(f"link({i}, {i + step}, fixed(1))" for i in range(1, 401) for step in (1, 2))
            + ")",
            "too many nodes",
        ),
    ],
    ids=["copies", "network"],
)
def test_a_block_that_is_too_large_is_refused(load, block, reason):
    with pytest.raises(statemodel.ModelError, match=f"`S` is too large to simulate: .*{reason}"):
        load(f"block S = {block}").simulate()


def test_the_history_of_a_diagram(load):
    model = load("block pump = repairable(fixed(4), fixed(1))  block S = series(pump, fixed(7))")
    rows = model.simulate(trace=True, until=8).rows
    assert [(row["t"], row["event"], row["pump"]) for row in rows] == [
        (0, "", True),
        (4, "pump.failure", False),
        (5, "pump.repair", True),
        (7, "fixed(7).failure", True),
    ]
