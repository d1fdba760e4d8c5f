"""The smallest front end: one class that fills a builder, one function that reads a file, and one registration.

Its files have one line, such as `2 of 3`: so many of so many like units must work, and one crew repairs them.
"""

import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import pytest

import statemodel
from statemodel.diagnostics import Source, Span, error
from statemodel.frontends.formats import FORMATS, Format
from statemodel.frontends.language.parser import parse_value
from statemodel.frontends.language.timings import written_rate
from statemodel.frontends.specification import DataSpecification
from statemodel.model.description import TRUTH_NAMES
from statemodel.model.distributions import Law
from statemodel.text import read_source


@dataclass(frozen=True, kw_only=True)
class Voting(DataSpecification):
    needed: int
    units: int
    keeps_parameters = True

    def build(self, model, resolver):
        lam, mu = (written_rate(resolver, parse_value(Source(self.name, name))) for name in ("lam", "mu"))
        working = model.component("working", range(self.units + 1), self.units)
        for count in range(1, self.units + 1):
            failure_rate = model.operation("*", count, lam)
            model.rule("failure", model.equals(working, count), {working: count - 1}, rate=failure_rate)
            model.rule("repair", model.equals(working, count - 1), {working: count}, rate=mu)
        model.state_set("up", model.operation(">=", working, self.needed))


def read(path, name):
    source = read_source(path, name)
    if not (found := re.fullmatch(r"(\d+) of (\d+)\s*", source.text)):
        raise error("write `2 of 3`", Span(source, 0, len(source.text)))
    parameters = {"lam": parse_value(Source(name, "1e-3 / h")), "mu": parse_value(Source(name, "0.1 / h"))}
    return Voting(source, parameters, needed=int(found[1]), units=int(found[2]))


REGISTRATION = Format((".vote",), f"{__name__}:read")


@pytest.fixture(autouse=True)
def registered(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pumps.vote").write_text("2 of 3\n")
    FORMATS.append(REGISTRATION)
    yield
    FORMATS.remove(REGISTRATION)


def unavailability(lam, mu):
    """From the birth and death chain's product form."""
    ratio = Fraction(lam) / Fraction(mu)
    weights = [1, 3 * ratio, 6 * ratio**2, 6 * ratio**3]
    return pytest.approx(float(sum(weights[2:]) / sum(weights)), rel=1e-12, abs=0)


def test_it_gets_the_standard_measures():
    result = statemodel.load("pumps.vote").solve()
    assert result["unavailability"].value == unavailability("1e-3", "0.1")
    assert result["mttf"].value == pytest.approx((5e-3 + 0.1) / 6e-6, rel=1e-12)


def test_measures_can_use_its_components_sets_events_and_parameters():
    model = statemodel.load("pumps.vote").with_parameters(mu="50 * lam")
    result = model.solve(measures=["U = probability(working < 2)", "balance = frequency(failure) / frequency(repair)"])
    assert result["U"].value == unavailability(1, 50)
    assert result["balance"].value == pytest.approx(1, rel=1e-12)


def test_it_can_be_swept_and_solved_in_symbols():
    model, asked = statemodel.load("pumps.vote"), "U = unavailability(up)"
    rows = model.sweep({"mu": ["1/day", "1/h"]}, measures=asked).rows
    assert [row["U"] for row in rows] == [unavailability("1e-3", mu) for mu in (Fraction(1, 24), 1)]
    assert float(model.symbolic(measures=asked)["U"].subs({"lam": 1, "mu": 7})) == unavailability(1, 7)


@pytest.mark.parametrize(
    "words", ["solve", "check", "states", "equations", "graph -o g.dot", "export -o m.sm", "report -o r.html"]
)
def test_the_commands_take_it(run, words):
    command, *options = words.split()
    assert run(command, "pumps.vote", *options).status == 0


def test_no_result_replaces_such_a_file(run):
    assert run("solve", "duplex", "-o", "pumps.vote").status != 0
    assert Path("pumps.vote").read_text() == "2 of 3\n"


def test_a_time_is_no_rate():
    with pytest.raises(statemodel.ModelError, match="`mu` is a rate"):
        statemodel.load("pumps.vote").with_parameters(mu="8 h").solve()


@dataclass(frozen=True, kw_only=True)
class TakesNumbers(DataSpecification):
    """It takes the number out of its parameter, so that the model no longer shows where that went."""

    def build(self, model, resolver):
        works = model.component("works", TRUTH_NAMES, "true")
        model.rule("failure", works, {works: 0}, rate=1)
        repair = Law("erlang", (2, model.parameters["time"].value))
        model.rule("repair", model.operation("not", works), {works: 1}, after=repair)
        model.state_set("up", works)


def read_numbers(path, name):
    return TakesNumbers(read_source(path, name), {"time": parse_value(Source(name, "1"))})


def test_a_sweep_builds_each_point_anew_unless_the_parameters_are_kept():
    FORMATS.insert(0, own := Format((".vote",), f"{__name__}:read_numbers"))
    try:
        frame = statemodel.load("pumps.vote").sweep({"time": [1, 3, 4]}).to_pandas()
    finally:
        FORMATS.remove(own)
    assert list(frame["unavailability"]) == pytest.approx([1 / 2, 3 / 4, 4 / 5], rel=1e-12)
