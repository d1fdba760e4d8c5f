"""Markov chains that are too large to build, and repairable blocks, against closed forms and their whole graphs."""

import csv
import os
from itertools import accumulate
from random import Random

import mpmath
import pytest
from mpmath import binomial, fsum, mpf

import statemodel

from support.channels import assert_same
from support.exact import assert_close, integral

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "3")))
# No measure looks at it. It takes any model past the limit on states, and its parts show that at once.
BALLAST = "component spare[30] : bool = true   event lose[i in 1..30] when spare[i] rate 1 do spare[i] := false\n"
FIRST_FAILURE = ["mttf(S)", "life_stddev(S)", "unreliability(S, t)", "reliability(S, t)", "hazard(S, t)"]
OF_THE_STATE = ["unavailability(S)", "mdt(S)", "failure_frequency(S, t)", "mean_unavailability(S, t)"]


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(60):
        yield


def solved(text, *measures, times=None, **options):
    named = [f"m{n} = {each}" for n, each in enumerate(measures)]
    found = statemodel.loads(text, **options).solve(times, measures=named)
    return [found[name] for name in found]


def assert_as_a_whole(large, small, measures, times=None):
    pairs = zip(solved(large, *measures, times=times), solved(small, *measures, times=times), strict=True)
    for measure, (found, truth) in zip(measures, pairs, strict=True):
        if truth.value is None:
            assert found.value is None, measure
        else:
            assert "parts" in found.method and "parts" not in truth.method, (measure, found)
            assert_same(found, truth)


def units(failing, repairing):
    count = len(failing)
    return f"""param lam = {list(failing)}   param mu = {list(repairing)}   component ok[{count}] : bool = true
    event fail[i in 1..{count}] when ok[i] rate lam[i] do ok[i] := false
    event mend[i in 1..{count}] when not ok[i] rate mu[i] do ok[i] := true
    """


def random_condition(random, members):
    """Like operands stand side by side, and some units are read twice."""
    if len(members) == 1:
        return f"ok[{members[0]}]"
    size = random.randint(1, len(members) // 2)
    operands = [random_condition(random, members[n : n + size]) for n in range(0, len(members), size)]
    if random.random() < 0.2:
        operands.append(f"ok[{random.choice(members)}]")
    listed = ", ".join(operands)
    weighted = " + ".join(f"(if {each} then {random.choice([1, 1, 2.5])} else 0)" for each in operands)
    forms = [f"count([{listed}]) >= {len(operands) - 1}", " and ".join(operands), " or ".join(operands)]
    return "(" + random.choice([*forms, f"{weighted} >= 2", "not (not " + " or not ".join(operands) + ")"]) + ")"


def mean_life(count, spares, lam, mu):
    """Of like units with their own crews, by the recurrence of a birth and death process."""
    step, total = mpf(0), mpf(0)
    for down in range(spares + 1):
        step = (1 + down * mpf(mu) * step) / ((count - down) * mpf(lam))
        total += step
    return total


@pytest.mark.parametrize("seed", SEEDS)
def test_random_systems_agree_with_their_whole_graphs(seed):
    random = Random(seed)
    kinds = [(random.choice([1e-7, 0.01, 0.4]), random.choice([0, 0.2, 3, 3])) for _ in range(2)]
    text = units(*zip(*(random.choices(kinds, [3, 1], k=7)), strict=True))
    text += f"states S : {random_condition(random, [1, 2, 3, 4])} and {random_condition(random, [5, 6, 7])}\n"
    measures = [*FIRST_FAILURE, *OF_THE_STATE, "life(S, 0.9)", "operational_availability(S, t)"]
    assert_as_a_whole(text + BALLAST, text, measures, [0, 0.5, 30])


def test_like_units_with_several_states_phases_and_a_random_start():
    text = """part Unit(p) {
      component x : 0..3 = 3
      event good when x = 3 immediately weight p do x := 0   event worn when x = 3 immediately weight 1 - p do x := 1
      event wear when x < 2 rate 0.1 do x := x + 1   event mend when x = 2 after erlang(2, 1) do x := 0
    }
    use a : Unit(1)   use b : Unit(1)   use c : Unit(0.9)   use d : Unit(0.9)
    states S : a.x + b.x + c.x + d.x <= 5 and (a.x < 2 or b.x < 2)
    """
    assert_as_a_whole(text + BALLAST, text, FIRST_FAILURE, [0, 20])


def test_a_model_that_fits_is_solved_whole_unless_the_limit_is_lower():
    model = statemodel.loads(units([0.1] * 6, [1] * 6) + "measure U = probability(count(ok[i] for i in 1..6) < 5)")
    whole, in_parts = model.solve(), model.solve(max_states=20)
    assert (whole.states, whole["U"].method, in_parts["U"].method) == (64, "gth", "parts+gth")
    assert_same(in_parts["U"], whole["U"])


def test_half_of_many_like_units():
    text = units([0.8] * 400, [1] * 400) + "states S : count(ok[i] for i in 1..400) >= 200"
    down, mean = solved(text, "unavailability(S)", "mttf(S)")
    q = mpf("0.8") / mpf("1.8")
    assert_close(down, fsum(binomial(400, k) * q**k * (1 - q) ** (400 - k) for k in range(201, 401)), 1e-10)
    assert_close(mean, mean_life(400, 200, "0.8", 1), 1e-9)


def test_capacities_against_a_demand():
    random = Random(5)
    sizes, rates = [random.randint(10, 99) for _ in range(60)], [random.randint(1, 9) for _ in range(60)]
    text = units([each / 1000 for each in rates], [1] * 60) + f"param size = {sizes}\n"
    text += "let lost = sum(if ok[i] then 0 else size[i] / 10 for i in 1..60)   states S : lost < 60.05"
    chances, flows = {0: mpf(1)}, {}  # By the capacity lost: its probability, and the rate of passing it.
    for size, rate in zip(sizes, rates, strict=True):
        q = mpf(rate) / (1000 + rate)
        below = list(accumulate(chances.get(x, 0) for x in range(601)))
        crossing = [below[x] - (below[x - size] if x >= size else 0) for x in range(601)]
        flows = {x: (1 - q) * flows.get(x, 0) + q * flows.get(x - size, 0) + q * crossing[x] for x in range(601)}
        places = {*chances, *(x + size for x in chances)}
        chances = {x: (1 - q) * chances.get(x, 0) + q * chances.get(x - size, 0) for x in places if x < 1500}
    down, frequency, short = solved(text, "unavailability(S)", "failure_frequency(S)", "expected(max(lost - 60, 0))")
    assert_close(down, fsum(p for x, p in chances.items() if x > 600), 1e-10)
    assert_close(frequency, flows[600], 1e-9)
    assert_close(short, fsum(p * (x - 600) / 10 for x, p in chances.items() if x > 600), 1e-10)


@pytest.mark.parametrize("lam", ["1e-3", "1e-8"])
def test_the_mean_life_of_unlike_pairs_in_series(lam):
    """A pair's reliability is a difference of two exponentials, so that of several is a sum of such."""
    text = units([float(f"{1 + n // 2}{lam[1:]}") for n in range(8)], [1] * 8)
    terms = [(mpf(1), mpf(0))]
    for rate in (n * mpf(lam) for n in range(1, 5)):
        root = mpmath.sqrt((3 * rate + 1) ** 2 - 8 * rate**2)
        slow, fast = (3 * rate + 1 - root) / 2, (3 * rate + 1 + root) / 2
        terms = [(c * w / root, s + r) for c, s in terms for w, r in ((fast, slow), (-slow, fast))]
    text += "states S : all(ok[2 * i - 1] or ok[2 * i] for i in 1..4)\n"
    mean, failed = solved(text + BALLAST, "mttf(S)", "unreliability(S, 100)")
    assert_close(mean, fsum(c / s for c, s in terms), 1e-10)
    assert_close(failed, 1 - fsum(c * mpmath.exp(-100 * s) for c, s in terms), 1e-10)


def test_components_that_only_watch_are_left_out():
    plain = units([0.1, 0.2, 0.3], [1, 2, 3]) + "states S : count(ok[i] for i in 1..3) >= 2\n"
    watched = plain.replace("do ok[i] := false", "do ok[i] := false; failures := failures + 1") + (
        """component failures : 0..1000000000 = 0   component alarm : bool = false
        event ring when not alarm and not S immediately do alarm := true
        event hush when alarm and S rate 1 + failures do alarm := false
        """
    )
    measures = ["unavailability(S)", "mttf(S)", "frequency(fail[2])"]
    named = [f"m{n} = {each}" for n, each in enumerate(measures)]
    found = statemodel.loads(watched).solve(measures=named, max_states=100)
    for name, truth in zip(found, solved(plain, *measures), strict=True):
        assert_same(found[name], truth)


def test_the_whole_graph_can_be_insisted_on():
    model = statemodel.loads(units([0.1] * 6, [1] * 6) + "measure U = probability(ok[1] and ok[2])", full_graph=True)
    with pytest.raises(statemodel.ModelError, match="more than 20 states"):
        model.solve(max_states=20)


@pytest.mark.parametrize(
    ("block", "condition"),
    [
        ("parallel(e1, e2)", "ok[1] or ok[2]"),
        ("series(e5, k_of_n(2, e1, e2, series(e3, e4)))", "ok[5] and count([ok[1], ok[2], ok[3] and ok[4]]) >= 2"),
        (
            "series(e5, parallel(e1, series(e2, e5)), parallel(e2, e3))",
            "ok[5] and (ok[1] or ok[2]) and (ok[2] or ok[3])",
        ),
        (
            "network(0, 3, link(0, 1, e1), link(0, 2, e2), link(1, 2, e3), link(1, 3, e4), link(2, 3, e5))",
            "ok[1] and (ok[4] or ok[3] and ok[5]) or ok[2] and (ok[5] or ok[3] and ok[4])",
        ),
    ],
)
def test_repairable_blocks_agree_with_their_state_models(block, condition):
    failing, repairing = [0.01, 0.02, 0.03, 0.04, 1e-4], [1, 0.5, 2, 4, 0.25]
    pairs = enumerate(zip(failing, repairing, strict=True), 1)
    text = "".join(f"block e{n} = repairable(exponential({lam}), {1 / mu})\n" for n, (lam, mu) in pairs)
    measures = [*FIRST_FAILURE, "life(S, 0.9)", "operational_availability(S, t)"]
    found = solved(f"{text}block S = {block}", *measures, times=[0, 100])
    truths = solved(units(failing, repairing) + f"states S : {condition}", *measures, times=[0, 100])
    for each, truth in zip(found, truths, strict=True):
        assert_same(each, truth)


def test_many_repairable_copies_are_counted():
    (mean,) = solved("block S = k_of_n(190, copies(200, repairable(exponential(1e-3), 2)))", "mttf(S)")
    assert_close(mean, mean_life(200, 10, "1e-3", "0.5"), 1e-10)


def test_a_life_in_series_with_repairable_blocks_keeps_its_digits():
    text = "block S = series(weibull(2, 1000), parallel(copies(2, repairable(exponential(0.01), 1))))"
    root = mpmath.sqrt(mpf("1.03") ** 2 - mpf("8e-4"))
    slow, fast = (mpf("1.03") - root) / 2, (mpf("1.03") + root) / 2

    def reliability(t):
        return (fast * mpmath.exp(-slow * t) - slow * mpmath.exp(-fast * t)) / root * mpmath.exp(-((t / 1000) ** 2))

    survival, mean = solved(text, "reliability(S, 500)", "mttf(S)")
    assert_close(survival, reliability(mpf(500)), 1e-11)
    assert_close(mean, integral(reliability, [0, 10, 100, 1000, 3000, 12000]), 1e-10)


def test_a_pair_of_blocks_with_fixed_repairs():
    (mean,) = solved("block S = parallel(copies(2, repairable(exponential(0.01), fixed(10))))", "mttf(S)")
    lam = mpf("0.01")
    assert_close(mean, 1 / (2 * lam * -mpmath.expm1(-10 * lam)) + 1 / lam, 1e-7)


def test_a_group_too_large_for_a_decision_diagram():
    text = "block S = k_of_n(750, copies(1500, repairable(exponential(0.8), 1)))"
    down, frequency = solved(text, "unavailability(S)", "failure_frequency(S)")
    chances = [binomial(1500, k) * (mpf(4) / 9) ** k * (mpf(5) / 9) ** (1500 - k) for k in range(750, 1501)]
    assert_close(down, fsum(chances[1:]), 1e-10)
    assert_close(frequency, chances[0] * 750 * mpf("0.8"), 1e-9)


def test_shared_parts_are_decided_in_a_better_order_than_the_written_one():
    text = units([0.5] * 60, [1] * 60) + "states S : any(all(ok[20 * z + s] or ok[s] for s in 1..20) for z in 1..2)"
    q = mpf(1) / 3
    assert_close(solved(text, "availability(S)")[0], 2 * (1 - q**2) ** 20 - (1 - q * (1 - (1 - q) ** 2)) ** 20, 1e-12)


def test_derivatives_in_parts_tell_like_units_apart(run, tmp_path):
    text = units([0.1, 0.1, 0.1, 0.3], [1, 1, 1, 2]) + "states S : ok[1] and (ok[2] or ok[3] or ok[4])\n"
    text += "measure D = mdt(S)   measure U = unavailability(S, 2)\n"

    def slopes(model):
        (path := tmp_path / "m.sam").write_text(model)
        rows = csv.DictReader(run("sensitivity", path, "--format", "csv").out.splitlines())
        return {(row["measure"], row["parameter"]): float(row["derivative"]) for row in rows}

    truths = slopes(text)
    assert len(truths) == 16 and slopes(text + BALLAST) == pytest.approx(truths, rel=1e-6, abs=1e-9)


def test_a_mean_life_is_not_solved_anew_for_hundreds_of_parameters(run, tmp_path):
    (path := tmp_path / "m.sam").write_text(units([0.1] * 30, [1] * 30) + "measure T = mttf(ok[1] or ok[2])")
    status, _, err = run("sensitivity", path)
    assert status == 1 and "each of 60 parameters" in err and "--parameters" in err


def test_the_phases_of_counted_copies_stay_with_them_in_a_block(tmp_path):
    pair = """part Unit() { component ok : bool = true }   use unit[2] : Unit()
    event wear[u in unit] when u.ok rate 0.1 * count(not v.ok for v in unit) + 0.05 do u.ok := false
    event swap[u in unit] when not u.ok after erlang(2, 10) do u.ok := true
    states up : any(u.ok for u in unit)
    """
    (tmp_path / "pair.sam").write_text(pair)
    diagram = f'block S = parallel(markov("{(tmp_path / "pair.sam").as_posix()}", up), repairable(exponential(0.1), 5))'
    rules = pair + units([0.1], [0.2]) + "\nstates S : up or ok[1]"
    measures = ["mttf(S)", "unreliability(S, 30)", "downtime_exceeds(S, 2, 30)"]
    for found, truth in zip(solved(diagram, *measures), solved(rules, *measures), strict=True):
        assert_same(found, truth)


def test_the_downtime_of_many_like_units():
    lumped = """component down : 0..50 = 0   states S : down <= 2
    event fail when down < 50 rate (50 - down) / 1000 do down := down + 1
    event mend when down > 0 rate down / 4 do down := down - 1"""
    diagram = "block S = k_of_n(48, copies(50, repairable(exponential(1e-3), 4)))"
    rules = units([1e-3] * 50, [0.25] * 50) + "states S : count(each for each in ok) >= 48"
    for large in (diagram, rules):
        assert_as_a_whole(large, lumped, ["downtime_exceeds(S, 1, 100)", "downtime_percentile(S, 0.999, 100)"])
