"""The seams that `docs/architecture.md` describes: a new measure, a new engine, and the graphs that they share."""

import math
from fractions import Fraction
from functools import partial
from typing import ClassVar

import pytest

import statemodel
from statemodel.analysis import analysis, graphs
from statemodel.analysis.engines import NOTHING, SOLVERS, Feature, Solver, solve_on_one_graph
from statemodel.engines.ctmc.queries import CtmcQueries
from statemodel.model.estimate import Estimate
from statemodel.model.measures import MEASURE_FUNCTIONS, MeasureFunction
from statemodel.model.queries import Accumulated, Reward
from statemodel.numerics.methods import Method

from support.queries import REPAIRED_UNIT, UNUSED_QUERIES, downtime

# Neither changes the unit, but each calls for another engine.
CALENDAR = "component day : bool = true  event turn every 1 h do day := not day"
LAW = "component new : bool = true  event age when new after weibull(2, 5) do new := false"


@pytest.mark.parametrize("beside", ["", CALENDAR, LAW], ids=["ctmc", "periodic", "phases"])
@pytest.mark.parametrize("unused", UNUSED_QUERIES, ids=str)
def test_each_solver_answers_queries_that_no_measure_asks_yet(unused, beside, monkeypatch):
    found = statemodel.loads(REPAIRED_UNIT + beside).solve([2.5], measures=[f"x = {unused.installed(monkeypatch)}"])
    assert found["x"].value[0] == pytest.approx(unused.truth(0.5, 2, 2.5), rel=1e-10)


def test_a_new_measure_is_one_entry(monkeypatch):
    monkeypatch.setitem(MEASURE_FUNCTIONS, "failures", MeasureFunction("Failures", timed=Accumulated(Reward.EXITS)))
    model, truth = statemodel.loads(REPAIRED_UNIT + "measure n = failures(up, 10)"), 0.5 * (10 - downtime(0.5, 2, 10))
    solved = model.solve()["n"]
    assert (solved.value, solved.unit, solved.description) == (pytest.approx(truth, rel=1e-12), "", "Failures")
    assert model.sweep({"lam": [0.5, 1]}).to_pandas()["n"][0] == pytest.approx(truth, rel=1e-12)
    assert float(model.symbolic(exact=True)["n"]) == pytest.approx(truth, rel=1e-12)
    assert model.simulate(seed=1).to_pandas()["value"][0] == pytest.approx(truth, rel=0.03)


class TwoStates(CtmcQueries):
    """The long run of a chain of two states, exactly."""

    answered: ClassVar = []

    def long_run(self, call, reward):
        graph = self.ctmc.graph
        if graph.size != 2 or reward is not Reward.INSIDE:
            return super().long_run(call, reward)
        self.answered.append(call)
        weights = [Fraction(rate) for rate in reversed(graph.rates)]
        inside = sum(weight for weight, is_inside in zip(weights, graph.mask(call.subject), strict=True) if is_inside)
        return Estimate(inside / sum(weights), 0.0, Method(("balance",)))


def test_a_new_engine_is_one_entry_and_gets_the_models_that_it_supports():
    engine = Solver(NOTHING, partial(solve_on_one_graph, TwoStates))
    SOLVERS.insert(0, engine)
    try:
        plain, other = (
            statemodel.loads(REPAIRED_UNIT + beside).solve(measures=["A = availability(up)"])["A"]
            for beside in ("", CALENDAR)
        )
        swept = statemodel.loads(REPAIRED_UNIT).sweep({"mu": [0.5, 1.5]}, measures=["A = availability(up)"]).to_pandas()
    finally:
        SOLVERS.remove(engine)
    assert len(TwoStates.answered) == 3  # A sweep takes no shortcut past it.
    assert list(swept["A"]) == [0.5, 0.75]
    assert (plain.value, plain.method) == (0.8, "balance")
    assert other.value == pytest.approx(0.8, rel=1e-12)
    assert "calendar" in other.method


def test_the_refusal_comes_from_the_engine_that_lacks_least(monkeypatch):
    monkeypatch.setattr(analysis, "SOLVERS", [each for each in SOLVERS if Feature.LAWS not in each.supports])
    with pytest.raises(statemodel.ModelError, match="no engine can solve it, because the law of `age` is neither"):
        statemodel.loads(f"{REPAIRED_UNIT} {CALENDAR} {LAW}").solve(measures=["A = availability(up)"])


def test_other_measures_share_the_graph_but_not_each_others_warnings(monkeypatch):
    explored, explore = [], graphs.explore
    monkeypatch.setattr(graphs, "explore", lambda model, most: explored.append(model) or explore(model, most))
    model = statemodel.loads(REPAIRED_UNIT + "param cost = 3  measure A = availability(up)")
    assert model.solve(measures=["c = cost * mttf(up)"])["c"].value == pytest.approx(6, rel=1e-12)
    assert model.solve([1], measures=["R = reliability(up, t)"])["R"].value == pytest.approx([math.exp(-0.5)])
    assert any("`cost` is never used" in each for each in model.check().warnings)
    assert len(explored) == 1
    with pytest.raises(statemodel.ModelError, match="more than 1 "):
        model.solve(max_states=1)
