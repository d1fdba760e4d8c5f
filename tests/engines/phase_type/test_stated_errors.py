"""The error that is stated for an approximate value must cover the truth, on random models with laws and timers.

The truths come from distributions, renewal formulas, the exact calendar and simulation. A refusal is allowed, except
where a test says that the model is an ordinary one.
"""

import math
import os
from random import Random

import numpy as np
import pytest
from scipy import integrate, stats

from support.phases import by_phases

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "4")))


def spread(random, low, high):
    return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")


def random_law(random, size):
    """Its text and its distribution. Half of them are narrow."""
    cv = spread(random, 0.001, 0.09) if random.random() < 0.5 else spread(random, 0.15, 1.5)
    shape, sd, low = round(1.2 / cv, 3), cv * size, max(0, 1 - 1.7 * cv) * size
    return random.choice(
        [
            (f"weibull({shape}, {size})", stats.weibull_min(shape, scale=size)),
            (f"gamma({cv**-2 + 0.01}, {size * cv**2})", stats.gamma(cv**-2 + 0.01, scale=size * cv**2)),
            (f"lognormal({size}, {sd})", stats.lognorm(math.log1p(cv**2) ** 0.5, scale=size / math.hypot(1, cv))),
            (f"normal({size}, {sd})", stats.truncnorm(-1 / cv, math.inf, size, sd)),
            (f"dn({size}, {cv})", stats.invgauss(cv**2, scale=size / cv**2)),
            (f"uniform({low}, {2 * size - low})", stats.uniform(low, 2 * size - 2 * low)),
        ]
    )


def held(model, truths, slack=1e-7):
    """Solves for each measure alone, so that each stops at its own number of phases. Gives those that have values."""
    found = {}
    for measure, truth in truths.items():
        result = model.solve(measures=f"m = {measure}")["m"]
        if result.value is None:
            assert "simulate" in result.reason or "digits" in result.reason, (measure, result.reason)
        else:
            truth, doubt = truth if isinstance(truth, tuple) else (truth, slack * abs(truth) + 1e-250)
            assert abs(result.value - truth) <= result.error + doubt, (measure, result.value, result.error, truth)
            found[measure] = result
    return found


def quadrature(law):
    """Times and weights for means over a law, by Gauss panels that reach far into both tails."""
    distances = np.geomspace(law.std() / law.mean() / 20, 60, 200)
    edges = np.unique(np.clip(law.mean() * np.exp([*-distances, *distances]), *law.support()))
    (nodes, weights), widths = np.polynomial.legendre.leggauss(12), np.diff(edges)[:, None] / 2
    times = (edges[:-1, None] + widths * (nodes + 1)).ravel()
    with np.errstate(all="ignore"):
        return times, np.nan_to_num(law.pdf(times)) * (widths * weights).ravel()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_life_in_its_body_and_its_tails(seed):
    random = Random(seed)
    (text, law), rate = random_law(random, 1000), random.choice([0, 1e-25, 1e-14, 1e-7])
    model = by_phases(f"""
        component ok : bool = true
        event wear when ok after {text} do ok := false   event shock when ok rate {rate} do ok := false
    """)
    early, middle = max(law.ppf(spread(random, 1e-22, 1e-3)), 1e-3), law.ppf(random.random())
    late = law.isf(spread(random, 1e-14, 1e-3))
    truths = {f"unreliability(ok, {t})": law.cdf(t) - law.sf(t) * math.expm1(-rate * t) for t in (early, middle)}
    truths[f"reliability(ok, {late})"] = law.sf(late) * math.exp(-rate * late)
    truths[f"density(ok, {middle})"] = (law.pdf(middle) + rate * law.sf(middle)) * math.exp(-rate * middle)
    if not rate:
        truths["life(ok, 0.9)"] = law.ppf(0.1)
    held(model, truths, slack=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_crew_with_any_law(seed):
    """Against the chain of the number failed after each repair."""
    random = Random(seed)
    (text, law), units, rate = random_law(random, 10), random.randint(2, 5), spread(random, 1e-5, 0.05)

    (times, weights), count = quadrature(law), np.arange(units + 1)
    lost = -np.expm1(-rate * times)[:, None, None]
    ends = np.tensordot(weights, stats.binom.pmf(count - count[:, None], units - count[:, None], lost), 1)
    chain = np.zeros((units + 1, units + 1))
    chain[1:, :-1], chain[0, 1] = ends[1:, 1:], 1
    visits = np.zeros(units + 1)
    visits[0] = 1
    for _ in range(3000):
        visits = (visits + visits @ chain) / 2
    cycle = visits[0] / (units * rate) + visits[1:].sum() * law.mean()
    frequency = visits[1:units] @ ends[1:units, -1] / cycle
    model = by_phases(f"""
        component failed : 0..{units} = 0
        event fail rate ({units} - failed) * {rate} do failed := failed + 1
        event mend when failed > 0 after {text} do failed := failed - 1
    """)
    truths = {
        f"failure_frequency(failed < {units})": frequency,
        "probability(failed = 0)": visits[0] / (units * rate) / cycle,
    }
    assert "probability(failed = 0)" in held(model, truths, slack=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_replacement_at_a_fixed_age(seed):
    random = Random(seed)
    text, law = random_law(random, 1000)
    age = float(f"{law.ppf(spread(random, 1e-9, 0.9)):.5g}")
    model = by_phases(f"""
        component unit : {{working, replacing, broken}} = working
        event wear when unit = working after {text} do unit := broken
        event due when unit = working after fixed({age}) do unit := replacing
        event renew when unit != working after (if unit = broken then 50 else 2) do unit := working
    """)
    worn = law.cdf(age)
    cycle = age - integrate.quad(law.cdf, 0, age, points=[min(age, law.ppf(1e-9))], limit=200)[0] + 2 + 48 * worn
    held(model, {"frequency(wear)": worn / cycle, "unavailability(unit = working)": (2 + 48 * worn) / cycle}, 1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_fixed_repair_over_time(seed):
    random = Random(seed)
    rate = spread(random, 1e-3, 10)
    model = by_phases(f"""
        component up : bool = true
        event fail when up rate {rate} do up := false   event mend when not up after fixed(10) do up := true
    """)
    truths = {"availability(up)": 1 / (1 + 10 * rate)}
    for time in (random.choice([5, 9.99, 10, 10.01, 20]), spread(random, 10, 2000)):
        done = np.arange(time // 10 + 1)
        truths[f"availability(up, {time})"] = stats.poisson.pmf(done, rate * (time - 10 * done)).sum()
        truths[f"occurrences(mend, {time})"] = stats.poisson.sf(done[1:] - 1, rate * (time - 10 * done[1:])).sum()
    found = held(model, truths)
    assert len(found) == len(truths) or rate > 0.02


@pytest.mark.parametrize("seed", SEEDS)
def test_timers_that_nothing_disturbs_are_a_calendar(seed):
    random = Random(seed)
    periods = [random.choice([100, 100, 200, 50, 730]) for _ in range(random.randint(1, 2))]
    text = f"component ok[{len(periods)}] : bool = true\n" + "".join(
        f"event fail{n} when ok[{n}] rate {spread(random, 1e-6, 1e-2)} do ok[{n}] := false\n"
        f"event test{n} {{}} do ok[{n}] := true\n"
        for n in range(1, len(periods) + 1)
    )
    time = random.choice([30, 99, 100, 101, 150, 1040, 50_010])
    measures = ["unavailability(any(ok))", "mttf(any(ok))", f"unavailability(any(ok), {time})"]
    measures += [f"mean_unavailability(any(ok), {time})", f"occurrences(test1, {time})"]
    calendar = by_phases(text.format(*(f"every {each}" for each in periods)))
    timings = [f"after fixed({periods[0]})", random.choice(["after fixed({})", "every {}"]).format(periods[-1])]
    truths = {measure: calendar.solve(measures=f"m = {measure}")["m"].value for measure in measures}
    found = held(by_phases(text.format(*timings)), truths)
    assert len(periods) > 1 or set(found) >= set(measures) - {measures[2]}


def random_automaton(random):
    """Two small components, whose rules may look at each other, with every kind of timing."""
    rules = []
    for name, other in ("xy", "yx"):
        size = random.randint(2, 3)
        rules.append(f"component {name} : 0..{size - 1} = 0")
        fixed = f"after fixed({random.choice([1, 2, 2, 2.02, 5])})"
        others = [fixed, f"after {spread(random, 0.003, 100)}", f"after {spread(random, 0.3, 30)}"]
        others.append(random.choice(["every 2", "every 7", "after erlang(3, 2)"]))
        moves = [(value, (value + 1) % size) for value in range(size)] + [tuple(random.sample(range(size), 2))]
        for number, (source, target) in enumerate(moves):
            guard = f"{name} = {source}" + random.choice(["", "", "", f" and {other} = 0"])
            timing = random.choice(others)
            timing += f" priority {len(rules)}" if timing.startswith("every") else ""
            rules.append(f"event {name}{number} when {guard} {timing} do {name} := {target}")
    return "\n".join(rules)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_timers_against_simulation(seed):
    random = Random(seed)
    model, time = by_phases(random_automaton(random)), random.choice([1.93, 2.07, 4.51, 20.33, 100.71])
    measures = [f"probability(x = y, {time})", f"time_in(x = 1, {time})", f"unreliability(x + y < 2, {time})"]
    measures.append("probability(x = y)")
    truths = {}
    for measure in measures:
        (row,) = model.simulate(measures=f"m = {measure}", precision=0.01, confidence=0.9999, max_events=3e6).rows
        if row["value"] is not None:
            truths[measure] = (row["low"] + row["high"]) / 2, (row["high"] - row["low"]) / 2 + 1e-4
    held(model, truths)


@pytest.mark.parametrize("seed", SEEDS)
def test_calendars_of_very_different_periods(seed):
    random = Random(seed)
    rates, count = [spread(random, 1e-7, 1e3) for _ in range(3)], random.choice([7, 168, 8760, 26_280])
    model = by_phases(f"""
        component a : bool = true   component b : bool = true   component restarting : bool = false
        event a_fails when a rate {rates[0]} do a := false   event self_test every 1 do a := true
        event b_fails when b rate {rates[1] / count} do b := false
        event proof_test every {count} do b := true; restarting := true
        event resume when restarting rate {rates[2]} do restarting := false
    """)
    kept = lambda x: -math.expm1(-x) / x  # noqa: E731
    slow = rates[1] / count
    both = kept(rates[0] + slow) * kept(rates[1]) / kept(slow)
    truths = {"probability(a and b)": both, "probability(restarting)": kept(rates[2] * count)}
    assert len(held(model, truths, slack=1e-12)) == 2
