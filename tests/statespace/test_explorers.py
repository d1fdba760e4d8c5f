"""The interpreted and the compiled explorer agree, on graphs and on errors."""

import os

import numpy as np
import pytest

import statemodel
from statemodel.diagnostics import Source
from statemodel.frontends.sam.specification import SamSpecification
from statemodel.statespace.compiled.rule_code import evaluate
from statemodel.statespace.compiled_search import compiled
from statemodel.statespace.explorer import interpreted
from statemodel.statespace.interpreter import Interpreter

from support.random_models import RandomModel

SEEDS = int(os.environ.get("STATEMODEL_SEEDS", "150"))


def describe(text):
    return SamSpecification.of(Source("model.sam", text)).describe()


def outcome(explore):
    try:
        return explore()
    except statemodel.ModelError as failure:
        return str(failure)


def assert_agree(model, limit=400):
    slow, fast = outcome(lambda: interpreted(model, limit, limit)), outcome(lambda: compiled(model, limit))
    if isinstance(slow, str) or isinstance(fast, str):
        assert slow == fast
        return None
    for part in ("packed", "starts", "targets", "fired"):
        assert np.array_equal(getattr(slow, part), getattr(fast, part))
    assert np.all(np.abs(fast.rates - slow.rates) <= (fast.rate_error + slow.rate_error) * slow.rates)
    return slow


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_models(seed):
    model = describe(RandomModel(seed).text())
    if graph := assert_agree(model):
        expression, values = model.measures[0].expression.subject, np.empty(graph.size)
        rounding = evaluate(graph.layout, expression, graph.packed, values)
        for number in np.flatnonzero(~np.isnan(values)):
            truth = graph.interpreter.value(expression, graph.state(number))
            assert abs(values[number] - truth) <= (rounding + 2**-53) * abs(truth)


def test_the_random_models_include_graphs_and_errors():
    outcomes = [outcome(lambda s=seed: compiled(describe(RandomModel(s).text()), 400)) for seed in range(40)]
    assert sum(not isinstance(each, str) and each.size > 10 for each in outcomes) >= 10
    assert sum(isinstance(each, str) and "in state" in each for each in outcomes) >= 3


@pytest.mark.parametrize(
    "rule",
    [
        "rate 0.3 - 0.1 * x do x := x + 1",
        "when 49 * (x / 49) = x and x < 60 rate 1 do x := 49 * ((x + 1) / 49)",
        "when x < 60 rate 1 - 0.999^(x + 1) do x := x + 1",
        "when x < 60 rate exp(-x / 7) * sqrt(x + 1) do x := x + 1",
        "when x < 60 rate 1 with 0.9^x do x := x + 1 else do x := 0",
    ],
)
def test_usual_formulas_need_no_interpreter(rule, monkeypatch):
    model = describe(f"component x : 0..60 = 0 event e {rule}")
    size = assert_agree(model).size
    monkeypatch.delattr(Interpreter, "successors")
    assert compiled(model, 100).size == size


def test_states_wider_than_64_bits_through_several_rehashings():
    model = describe("""
        component ok[100] : bool = true
        let failed = count(not ok[i] for i in 1..100)
        event fail[i in 1..100] when ok[i] and failed < 3 rate 1 / (1 + failed) do ok[i] := false
        event mend when failed > 0 rate 1 do ok[i] := true for i in 1..100
    """)
    graph = compiled(model, 10**6)
    assert graph.layout.width == 2
    assert graph.size == 1 + 100 + 4950 + 161_700
    assert len(np.unique(graph.packed, axis=0)) == graph.size


def test_an_error_deep_in_a_large_model_names_its_state_and_path():
    with pytest.raises(statemodel.ModelError) as caught:
        statemodel.loads("component x : 0..5000 = 0\nevent grow rate 1 do x := x + 1").graph()
    assert "`x` would become 5001, outside 0..5000" in str(caught.value)
    assert "in state (x=5000), reached by: grow (6 times), ... grow (6 times) (5,000 events in all)" in str(
        caught.value
    )
