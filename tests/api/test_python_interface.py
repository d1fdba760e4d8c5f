import numpy as np
import pytest
from scipy.linalg import expm

import statemodel


@pytest.mark.parametrize(
    "call",
    [
        lambda: statemodel.load("rejuvenation", phases=0),
        lambda: statemodel.load("rejuvenation", phases=2.5),
        lambda: statemodel.load("server_room").diagram().cuts(0),
        lambda: statemodel.load("server_room").diagram().draw("room.dot", depth=-1),
        lambda: statemodel.load("duplex").graph().draw("duplex.dot", most_probable=1.5),
    ],
)
def test_counts_are_checked_as_the_commands_check_them(run, call):
    with pytest.raises(ValueError, match="must be a whole number, and at least"):
        call()


def test_solving():
    result = statemodel.load("duplex").solve(times=np.array([0, 100]))
    assert result["A"].value == pytest.approx(0.9999666080688543, rel=1e-14)
    assert result["R"].value == pytest.approx([1, 0.9986476909409188], rel=1e-14)
    assert (result.states, result.transitions, result["R"].times, result["A"].method) == (5, 8, [0, 100], "gth")


def test_the_generator_agrees_with_the_transitions_and_the_probabilities():
    graph = statemodel.load("duplex").graph()
    generator = graph.generator.toarray()
    assert graph.states[0] == {"working": 2, "service": "running"}
    assert [generator[each.source, each.target] for each in graph.transitions] == [
        each.rate for each in graph.transitions
    ]
    assert graph.probabilities("1 day") == pytest.approx(expm(24 * generator)[0], rel=1e-9, abs=0)
    assert graph._repr_svg_().count("<svg") == 1


def test_a_model_error_carries_its_report():
    with pytest.raises(statemodel.ModelError, match="<text>:1:11: error: `b` is not declared"):
        statemodel.loads("param a = b")


def test_the_state_limit_holds_for_a_graph_that_is_already_built():
    model = statemodel.load("duplex")
    model.graph()
    with pytest.raises(statemodel.ModelError, match="more than 3 states"):
        model.solve(max_states=3)


@pytest.mark.parametrize("value", [float("nan"), None, {}])
def test_values_that_are_no_numbers(value):
    with pytest.raises((TypeError, ValueError)):
        statemodel.load("duplex").with_parameters(lam=value)
