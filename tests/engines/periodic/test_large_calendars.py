"""Calendars on graphs too large for full matrices, against closed forms and against the methods for small ones."""

import math
import os
import random

import mpmath
import pytest
from mpmath import exp, mpf

import statemodel
from statemodel.diagnostics import Source
from statemodel.engines.phase_type.expansion import expanded
from statemodel.frontends.sam.specification import SamSpecification
from statemodel.numerics import timeline
from statemodel.statespace import compiled_search
from statemodel.statespace.explorer import interpreted

from support.exact import assert_close, integral

SEEDS = int(os.environ.get("STATEMODEL_SEEDS", "12"))


def random_plant(seed):
    """With partial tests, ties, immediate rules, counted copies, clocks, and ways to end for good."""
    draw = random.Random(seed)
    rate, coverage = draw.choice(["1e-9", "1e-4", "0.02"]), draw.choice([1, 0.6, 0.2])
    lines = [
        f"""part Unit {{
          component wear : 0..2 = 0
          event age when wear < 2 rate {rate} * (1 + wear) do wear := wear + 1
          event test when wear > 0 every {draw.choice([10, 30])} with {coverage} do wear := 0 else do nothing
        }}
        use unit[2] : Unit()
        component spare : 0..2 = 2   component mode : 0..2 = 0   component ok : bool = true
        event fail when ok rate {rate} * (1 + count(u.wear = 2 for u in unit)) do ok := false
        event swap when not ok and spare > 0 every 15 from 4 do ok := true; spare := spare - 1
        event deliver when spare < 2 {draw.choice(["every 30 from 2", "after erlang(2, 20)", "rate 0.001"])}
          do spare := spare + 1
        states up : ok or any(u.wear < 2 for u in unit)"""
    ]
    choices = [
        "event borrow when spare = 0 and mode = 0 immediately with 0.3 do spare := 1 else do mode := 1",
        "event turn when mode < 2 every 30 from 7 do mode := 1 - mode",
        "event fix when mode = 0 and not ok rate 0.5 do ok := true",
        "event retire when mode = 0 at 41 with 0.5 do mode := 2 else do nothing",
        "event shock every 30 from 11 with 1e-7 do ok := false; u.wear := 2 for u in unit else do nothing",
    ]
    return "\n".join(lines + [each for each in choices if draw.random() < 0.5])


@pytest.mark.parametrize("seed", range(SEEDS // 2))
def test_compiled_calendar_rules_do_what_the_interpreter_does(monkeypatch, seed):
    monkeypatch.setattr(compiled_search, "INTERPRETED_JUMPS", 0)
    text = random_plant(seed) + "\nevent full when not ok every 30 from 4 do ok := true; spare := max(spare - 1, 0)"
    model = expanded(SamSpecification.of(Source("random", text)).describe())
    slow, fast = interpreted(model, 10**6, 10**6), compiled_search.compiled(model, 10**6)

    def amounts(graph):
        found = {}
        for due, jumps in graph.jumps.items():
            for source, jump in jumps.items():
                pairs = [*zip(map(graph.state, jump.targets), jump.chances, strict=True), *jump.counts.items()]
                found |= {(due, graph.state(source), key): amount for key, amount in pairs}
        return found

    assert (fast.size, fast.fired) == (slow.size, slow.fired)
    assert amounts(fast) == pytest.approx(amounts(slow), rel=fast.rate_error + slow.rate_error, abs=0)
    assert fast.interpreter.uncountable.keys() == slow.interpreter.uncountable.keys() != set()


@pytest.mark.parametrize("seed", range(SEEDS // 3))
def test_iteration_agrees_with_full_matrices(monkeypatch, seed):
    texts = ["unavailability(up)", "frequency(swap)", "failure_frequency(up)", "mttf(up)", "life_stddev(up)"]
    texts += ["unreliability(up, 1501)", "unavailability(up, 1000)", "occurrences(swap, 1000)"]
    texts += ["probability_before(not ok, mode = 2)", "occurrences_to_failure(swap, mode < 2)"]
    model, measures = statemodel.loads(random_plant(seed)), [f"m{n} = {text}" for n, text in enumerate(texts)]
    exact = model.solve(measures=measures)
    monkeypatch.setattr(timeline, "DENSE_STATES", 0)
    monkeypatch.setattr(timeline, "FEW_STARTS", 0)
    for text, (name, found) in zip(texts, model.solve(measures=measures, tolerance=1e-7).items(), strict=True):
        assert found.value is not None, (text, found.reason)
        assert (
            found.value == exact[name].value or abs(found.value - exact[name].value) <= found.error + exact[name].error
        ), text


def staggered(rate, more=""):
    """The count in the conditions keeps the channels from being solved apart."""
    return statemodel.loads(f"""component down[12] : bool = false
        event fail[i in 1..12] when not down[i] and count(down) < 12 rate {rate} do down[i] := true
        event test[i in 1..12] every 1200 from i * 100 do down[i] := false
        {more}""")


@pytest.mark.parametrize("rate", ["1e-5", "1e-12"])
def test_staggered_tests_with_a_common_cause(rate):
    model = staggered(rate, f"event common rate {rate} / 10 do down[i] := true for i in 1..12")
    measures = ["U = probability(down[1] and down[7])", "P = probability(down[1] and down[7], 1200 * 1e4 + 150)"]
    result = model.solve(measures=measures)

    def both(age):
        """The other was tested 600 h earlier."""
        x = mpf(rate)
        return 1 - exp(-1.1 * x * age) - exp(-1.1 * x * (age + 600)) + exp(-x * age - 1.1 * x * (age + 600))

    assert result.states == 4096
    with mpmath.workdps(50):
        assert_close(result["U"], mpmath.quad(both, [0, 600]) / 600, 1e-9)
        assert_close(result["P"], both(50), 1e-7)


@pytest.mark.parametrize("rate", ["1e-4", "1e-12"])
def test_the_life_of_a_pair_among_many_channels(rate):
    texts = ["mttf(not (down[1] and down[7]))", "life_stddev(not (down[1] and down[7]))"]
    measures = [f"m{n} = {text}" for n, text in enumerate(texts)]
    pair = statemodel.loads(f"""component down[12] : bool = false
        event fail[i in [1, 7]] when not down[i] rate {rate} do down[i] := true
        event test[i in [1, 7]] every 1200 from i * 100 do down[i] := false""").solve(measures=measures)
    result = staggered(rate).solve(measures=measures)
    for name, found in result.items():
        assert "power-iteration" in found.method
        assert abs(found.value - pair[name].value) <= found.error + pair[name].error < 1e-7 * found.value


def test_a_large_model_whose_calendar_runs_out():
    model = statemodel.loads("""component down[12] : bool = false   component begun : bool = false
        event begin at 5 do begun := true
        event fail[i in 1..12] when begun and not down[i] rate 0.1 do down[i] := true
        event mend[i in 2..12] when down[i] rate 0.9 + count(down) * 0 do down[i] := false""")
    result = model.solve(measures=["U = probability(down[2])", "T = mttf(not down[1])", "S = life_stddev(not down[1])"])
    for name, truth in {"U": mpf(1) / 10, "T": 15, "S": 10}.items():
        assert_close(result[name], truth, 1e-7)


def test_the_long_run_of_each_state_of_a_large_model():
    graph = staggered("1e-5").graph()
    truth = integral(lambda age: exp(-(12 * age + 6600) / 10**5), [0, 100]) / 100
    assert graph.probabilities()[0] == pytest.approx(float(truth), rel=1e-9)


def test_an_error_in_a_calendar_rule_of_a_large_model_names_its_state():
    model = staggered("1e-5", "component n : 0..11 = 0  event tally at 50 do n := count(down)")
    with pytest.raises(statemodel.ModelError, match=r"(?s)`n` would become 12.*reached by"):
        model.solve(measures="E = expected(n)")


def test_a_tie_whose_order_matters_in_one_state_of_a_large_model():
    model = staggered("1e-5", "component n : 0..1 = 0  event flag when all(down) at 100 do n := 1")
    with pytest.raises(statemodel.ModelError, match="order matters"):
        model.solve(measures="E = expected(n)")


def test_passages_that_may_never_end():
    result = statemodel.loads("""component stage : {new, used, failed, safe} = new
        event start when stage = new every 2 with 0.25 do stage := used else do stage := safe
        event fail when stage = used rate 0.5 do stage := failed
        measure P = probability_before(stage = failed, false)
        measure used_for = accumulated_to_failure(if stage = used then 1 else 0, stage != failed)
        measure safe_for = accumulated_to_failure(if stage = safe then 1 else 0, stage != failed)""").solve()
    assert_close(result["P"], 0.25, 1e-12)
    assert_close(result["used_for"], 0.5, 1e-12)
    assert result["safe_for"].value == math.inf


@pytest.mark.filterwarnings("error")
def test_a_total_that_nothing_can_earn_is_zero():
    text = """component n : 0..2100 = 0   component ok : bool = true
        event grow when 0 < n and n < 2100 and ok rate 1e-9 do n := n + 1
        event check every 1 do n := max(n - 1, 1)
        event fail when ok rate 1e-3 do ok := n = 2100
        event repair when not ok rate 1 do ok := true"""
    found = statemodel.loads(text).solve(measures="N = occurrences_to_failure(repair, ok)")["N"]
    assert (found.value, found.error) == (0, 0)
