"""The checks that hold for every front end."""

from fractions import Fraction

import pytest

from statemodel import ModelError, limits
from statemodel.model.builder import ModelBuilder
from statemodel.model.description import TRUTH_NAMES, Measure
from statemodel.model.distributions import Law
from statemodel.model.units import UNSTATED


def pump(repair, **options):
    model = ModelBuilder("pump", **options)
    works = model.component("works", TRUTH_NAMES, "true")
    model.rule("failure", works, {works: "false"}, rate=Fraction(1, 1000))
    model.rule("repair", model.operation("not", works), {works: "true"}, after=repair)
    model.state_set("up", works)
    return model, works


def test_a_clock_gets_a_component_after_all_the_others():
    model, _ = pump(Law("weibull", (2, 8)))
    model.component("spares", range(3), 2)
    built = model.build()
    assert [each.name for each in built.components] == ["works", "spares", "repair.phase"]
    assert built.rules[1].clock.slot == 2
    assert built.initial_state == (1, 2, 0)


@pytest.mark.parametrize(
    ("law", "kept"),
    [
        (Law("gamma", (3, 2)), Law("erlang", (3, 6))),
        (Law("weibull", (1, 8)), Law("erlang", (1, 8))),
        (Law("gamma", (Fraction(5, 2), 2)), Law("gamma", (Fraction(5, 2), 2))),
        (Law("exponential", (4,)), None),
    ],
)
def test_a_law_takes_its_simplest_exact_form(law, kept):
    clock = pump(law)[0].build().rules[1].clock
    assert (clock and clock.law) == kept


def test_a_model_without_a_time_unit_has_no_downtime_per_year():
    with_unit, without = pump(8)[0], pump(8, time_unit=UNSTATED)[0]
    with_unit.standard_measures()
    without.standard_measures()
    names = [{each.name for each in model.build().measures} for model in (with_unit, without)]
    assert names[0] - names[1] == {"downtime_per_year"}


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda model, works: model.component("x", range(0), 0), "is empty"),
        (lambda model, works: model.component("x", range(3), 3), "starts at 3, outside 0..2"),
        (lambda model, works: model.component("x", range(limits.COMPONENT_VALUE + 2), 0), "must lie within"),
        (lambda model, works: model.component("x", ("a", "b"), "c"), "`c` is not one of the values"),
        (lambda model, works: model.rule("e", works, {works: "maybe"}, rate=1), "`maybe` is not one of the values"),
        (lambda model, works: model.rule("e", works, {}, after=Law("fixed", (0,))), "must be positive"),
        (lambda model, works: model.rule("e", works, {}, after=Law("uniform", (2, 1))), "less than its high"),
        (lambda model, works: model.rule("e", works, {}, after=Law("erlang", (Fraction(3, 2), 1))), "whole number"),
        (lambda model, works: model.state_set("up", works), "declared twice"),
        (lambda model, works: [model.parameter("p", 1), model.parameter("p", 2)], "declared twice"),
        (lambda model, works: model.measures.append(Measure("m", works, True, None, "", works.span)), "the state"),
    ],
)
def test_faults(step, words):
    model, works = pump(8)
    with pytest.raises(ModelError, match=words):
        step(model, works)
        model.build()
