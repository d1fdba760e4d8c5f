"""On random models with rare outcomes and slow ageing, simulated intervals hold the truth as often as they say."""

import math
import os
from random import Random

import pytest
from scipy import stats

import statemodel

SEEDS = int(os.environ.get("STATEMODEL_SEEDS", "24"))
CONFIDENCE, EVENTS = 0.95, 3e6


def spread(random, low, high):
    return float(f"{10 ** random.uniform(math.log10(low), math.log10(high)):.3g}")


def markov_case(seed):
    """Units with one crew, and perhaps a rare long outage, ageing and a calendar. `solve` is exact for them."""
    random = Random(seed)
    units, rarity, stages = random.randint(1, 3), spread(random, 1e-8, 1e-2), random.choice([1, 3, 12])
    outage, ageing = spread(random, 0.01, 3) / rarity, spread(random, 10, 1e8)
    repair = random.choice(["1", "erlang(2, 1)"])
    damage = min(10 * stages / ageing, 1)
    hazards = [
        f"event harm when failed > 0 and not out rate 1 with {rarity} do out := true else do nothing",
        f"event harm when failed = {units} and not out rate {rarity} do out := true",
        f"event harm when not out every 16 with {rarity} do out := true else do failed := 0",
        f"""component hit : bool = false
        event shock when not out rate 0.05 do hit := true
        event harm when hit immediately with {rarity} do out := true; hit := false else do hit := false""",
        "",
    ]
    ageings = [
        f"event age when wear < {stages} after {ageing / stages} do wear := wear + 1",
        f"event age when wear < {stages} rate 0.1 with {damage} do wear := wear + 1 else do nothing",
        f"""event age when wear < {stages} after {ageing / stages} do wear := wear + 1
        event renew when wear = {stages} after {ageing / 4} do wear := 0""",
        f"event age at {min(math.ceil(ageing), 200_000) + 0.5} do wear := {stages}",
        "",
        "",
    ]
    text = f"""
        component failed : 0..{units} = 0
        component out : bool = false
        component wear : 0..{stages} = 0
        event fail rate ({units} - failed) * (if wear = {stages} then 0.2 else 0.05) do failed := failed + 1
        event mend when failed > 0 after {repair} do failed := failed - 1
        event restore when out after {outage} do out := false
        {random.choice(hazards)}
        {random.choice(ageings)}
        states up : failed < {max(1, units - 1)} and not out
        measure U = unavailability(up)
        measure f = failure_frequency(up)
        measure lost = mean_unavailability(up, 100)
        measure cost = accumulated(failed + (if out then {min(0.01 / rarity, 1e5)} else 0), 50)
        measure T = mttf(failed < {max(1, units - 1)} or out)
    """
    return text, {name: each.value for name, each in statemodel.loads(text).solve().items() if each.value is not None}


def law(random, mean):
    """Some law with this mean."""
    shape, cv = random.choice([0.3, 0.7, 2, 8]), random.choice([0.3, 1, 5, 30])
    return random.choice(
        [
            f"fixed({mean})",
            f"uniform({mean / 2}, {1.5 * mean})",
            f"weibull({shape}, {mean / math.gamma(1 + 1 / shape)})",
            f"gamma({shape}, {mean / shape})",
            f"lognormal({mean}, {cv * mean})",
            f"dn({mean}, {min(cv, 5)})",
        ]
    )


def renewal_case(seed):
    """Life and repair alternate, so the renewal-reward theorem needs only their means. Ageing shortens the life."""
    random = Random(seed)
    life, rarity, burn_in = spread(random, 5, 500), spread(random, 1e-8, 1e-1), spread(random, 1e-7, 1e-1)
    outage, long_life = spread(random, 0.01, 3) / rarity, life * spread(random, 0.01, 3) / burn_in
    ages = random.random() < 0.4
    ageing = f"event age when x = failed after {law(random, spread(random, 1, 1e6))} resuming do old := true"
    noise = f"component busy : bool = false  event load rate {10 / life} do busy := not busy"
    text = f"""
        component x : {{new, sturdy, working, failed, wrecked}} = new
        component old : bool = false
        event sort when x = new immediately with {burn_in} do x := sturdy else do x := working
        event fade when x = sturdy after {law(random, long_life)} do x := failed
        event fail when x = working and not old after {law(random, life)} do x := failed
        event break when x = working and old after {law(random, life / 4)} do x := failed
        event mend when x = failed after {law(random, 1)} with {rarity} do x := wrecked else do x := working
        event rebuild when x = wrecked after {law(random, outage)} do x := working
        {ageing if ages else ""}
        {noise if random.random() < 0.4 else ""}
        states up : x in {{sturdy, working}}
        measure U = unavailability(up)
        measure f = failure_frequency(up)
        measure T = mttf(up)
    """
    down = 1 + rarity * outage
    cycle = down + (life / 4 if ages else life)
    return text, {"U": down / cycle, "f": 1 / cycle, "T": burn_in * long_life + (1 - burn_in) * life}


def outcomes(case, seed):
    """Each measure's row, and its true value."""
    text, truths = case(seed)
    table = statemodel.loads(text).simulate(seed=seed, precision=0.05, confidence=CONFIDENCE, max_events=EVENTS)
    return [(row, truths[row["measure"]]) for row in table.rows if row["measure"] in truths]


@pytest.mark.parametrize("case", [markov_case, renewal_case])
def test_intervals_hold_the_truth_at_their_confidence(case):
    rows = [(seed, row, truth) for seed in range(3 * SEEDS // 4) for row, truth in outcomes(case, seed)]
    stated = [(seed, row, truth) for seed, row, truth in rows if row["low"] is not None]
    misses = [(seed, row, truth) for seed, row, truth in stated if not row["low"] <= truth <= row["high"]]
    assert len(misses) <= stats.binom.isf(1e-3, len(stated), 1 - CONFIDENCE), misses
    # Chance misses by a little. What the runs have overlooked misses by much.
    for seed, row, truth in misses:
        width = row["high"] - row["low"]
        assert row["low"] - width <= truth <= row["high"] + width, (seed, row, truth)
    useful = [row for _, row, _ in stated if row["high"] < 2 * row["low"]]
    assert len(useful) > len(rows) / 5
