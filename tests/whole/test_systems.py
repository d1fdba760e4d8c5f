"""Random systems of parts: counted and uncounted copies, both explorers, sweeps and simulation all agree."""

import math
import os
from random import Random

import numpy as np
import pytest

import statemodel
from statemodel.diagnostics import Source
from statemodel.engines.phase_type.expansion import expanded
from statemodel.frontends.sam.specification import SamSpecification
from statemodel.statespace.compiled_search import compiled
from statemodel.statespace.explorer import interpreted

from support.sweeps import assert_rows_match

SEEDS = int(os.environ.get("STATEMODEL_SEEDS", "16"))


def system_text(seed, with_calendar=True):
    random, is_nested, has_calendar = Random(seed), seed % 4 == 0, with_calendar and seed % 2

    def some(*lines):
        return [line for line in lines if random.random() < 0.45]

    def time():
        mean = random.choice(["0.7", "2", "a"])
        laws = [] if is_nested else [f"erlang(2, {mean})", f"erlang(2, {mean}) resuming"]
        return random.choice([mean, *laws])

    priority = f"priority {random.randint(-1, 1)}"
    extras = some(
        """event swap[u in unit] when u.x = 1 and spare > 0 immediately weight 1 + spare
             with p do u.x := 0; spare := spare - 1  with (1 - p) / 2 do spare := spare - 1  else do nothing
           measure swaps = occurrences(swap, 3) + frequency(swap)""",
        f"event give_up[u in unit] when u.x = 1 and down > 1 immediately {priority} do u.x := 2",
        "event slip[u in unit] when u.x = 2 and spare = 2 immediately with p do u.x := 1 else do spare := 1",
        "event retry[u in unit] when u.x = 1 and spare = 2 immediately with p do u.x := 2 else do spare := 0",
    )
    inner = ["use fan[2] : Fan()  event clean when x = 2 rate 3 do f.on := true for f in fan"] * is_nested
    if has_calendar:
        # Among immediate rules, the order of the copies' tests would matter.
        inner += ["event test every 2 do x := 0"] * (not extras)
        extras += some("event shock at 1 priority 2 with p do nothing else do u.x := 2 for u in unit")
        extras += ["event restock every 3 from 0.5 priority 1 do spare := 1  measure n = occurrences(restock, 6.5)"]
    return f"""
        param a = 1.5
        param p = 0.7
        part Fan() {{
          component on : bool = true
          event stop when on rate 0.2 do on := false
        }}
        part Unit(lam) {{
          component x : 0..2 = 0
          event fail when x = 0 rate lam * (1 + spare) with p do x := 1 else do x := 2
          event mend when x = 2 and spare < 2 after {time()} do x := 0
          {" ".join(inner)}
        }}
        use unit[{2 if is_nested else random.randint(2, 3)}] : Unit(0.3)
        component spare : 0..2 = {random.randint(0, 2)}
        let down = count(u.x > 0 for u in unit)
        event supply when spare < 2 after {time()} do spare := spare + 1
        event use_up when spare = 2 rate 0.4 do spare := 0
        event find[u in unit] when u.x = 1 after {time() if seed % 3 == 0 else 1} do u.x := 2
        {" ".join(extras)}
        states up : down <= 1 {"and any(f.on for u in unit, f in u.fan)" * is_nested}
        measure U = unavailability(up)
        measure U_t = unavailability(up, 4)
        measure U_mean = mean_unavailability(up, 7)
        measure R = reliability(up, 6.5)
        measure MTTF = mttf(up)
        measure spread = life_stddev(up)
        measure half = life(up, 0.5)
        measure f = failure_frequency(up)
        measure mdt = mdt(up)
        measure load = accumulated(down - spare, 5)
        measure mends = frequency(unit.mend)
        measure finds = occurrences(find, 5)
    """


def system(seed, with_calendar=True, **options):
    return statemodel.loads(system_text(seed, with_calendar), **options)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_counted_and_uncounted_copies_agree(seed):
    counted, apart = (system(seed, symmetry=symmetry).solve() for symmetry in (True, False))
    assert counted.states < apart.states
    for name, measure in counted.items():
        assert measure.value is not None, measure.reason
        assert (
            measure.value == apart[name].value
            or abs(measure.value - apart[name].value) <= measure.error + apart[name].error
        )


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_explorers_agree(seed):
    model = expanded(SamSpecification.of(Source("random", system_text(seed))).describe())
    slow, fast = interpreted(model, 10**6, 10**6), compiled(model, 10**6)
    for part in ("packed", "starts", "targets", "fired"):
        assert np.array_equal(getattr(slow, part), getattr(fast, part)), part
    assert np.all(np.abs(fast.rates / slow.rates - 1) <= fast.rate_error + slow.rate_error)
    assert slow.jumps == fast.jumps


@pytest.mark.parametrize("seed", range(SEEDS // 2))
def test_simulation_covers_the_numeric_answers(seed):
    model = system(seed)
    result, table = model.solve(), model.simulate(seed=seed, precision=0.02, confidence=0.9999, max_events=3e6)
    for row in table.rows:
        truth = result[row["measure"]].value
        assert row["low"] - 1e-9 <= truth <= row["high"] + 1e-9, row
        assert row["high"] - row["low"] < 0.5 * abs(truth) + 0.05 or math.isinf(truth), row


@pytest.mark.parametrize("seed", range(SEEDS // 2))
def test_a_swept_row_equals_a_single_solve(seed):
    measures = ["a_ = U", "b_ = R", "c_ = mends * MTTF"]
    assert_rows_match(
        system(seed, with_calendar=seed % 4 == 1), {"p": [0.3, 1, 0.6], "a": [1, 4]}, None, measures=measures
    )
