"""A message names a setting as the user would write it: an argument in Python, an option on the command line."""

import inspect
import re
from functools import reduce
from pathlib import Path

import pytest

import statemodel
from statemodel.api.arguments import StudyOptions
from statemodel.cli import statemodel as commands
from statemodel.diagnostics import command, option

COUNTER = (
    "param n = 2\ncomponent x : 0..n = 0\nevent up when x < n rate 1 do x := x + 1\nmeasure p = probability(x = 0, 1)"
)


def test_the_limit_on_states(run):
    assert "raise --max-states" in run("solve", "duplex", "--max-states", "3").err
    with pytest.raises(statemodel.ModelError, match="raise `max_states=`"):
        statemodel.load("duplex").solve(max_states=3)


@pytest.mark.parametrize("jobs", [1, 2])
def test_messages_from_the_workers_of_a_sweep(run, jobs):
    Path("m.sam").write_text(COUNTER)
    assert "raise --max-states" in run("sweep", "m.sam", "--vary", "n=1,9", "--max-states", "3", "--jobs", jobs).err
    table = statemodel.load("m.sam").sweep({"n": [1, 9]}, max_states=3, jobs=jobs)
    assert "raise `max_states=`" in table.rows[1]["error"]


def test_messages_from_the_process_that_derives_formulas(run):
    assert "(--max-terms)" in run("solve", "duplex", "--symbolic", "--max-terms", "1").err
    with pytest.raises(statemodel.ModelError, match=r"\(`max_terms=`\)"):
        statemodel.load("duplex").symbolic(max_terms=1)["A"]


def test_a_faulty_text_is_cited_by_where_it_was_given(run):
    assert "--vary lam:1:" in run("sweep", "duplex", "--vary", "lam=1..2:x").err
    with pytest.raises(statemodel.ModelError, match=r'vary\["lam"\]:1:'):
        statemodel.load("duplex").sweep({"lam": "1..2:x"})


def test_a_users_text_that_looks_like_an_option_stays_as_it_is():
    with pytest.raises(statemodel.ModelError, match="no file or bundled example `--max-states`"):
        statemodel.load("--max-states")


def test_whatever_a_message_names_exists_in_both_interfaces():
    source = "".join(path.read_text("utf-8") for path in Path(statemodel.__file__).parent.rglob("*.py"))
    flags = {flag for each in commands.commands.values() for own in each.params for flag in own.opts}
    owners = [statemodel, statemodel.Model, statemodel.StateGraph, statemodel.BlockDiagram, statemodel.Table]
    functions = dict(pair for owner in owners for pair in inspect.getmembers(owner, inspect.isfunction))
    arguments = {
        name
        for owner in owners
        for _, function in inspect.getmembers(owner, inspect.isfunction)
        for name in inspect.signature(function).parameters
    }
    named = set(
        re.findall(r"""(?<![\w.])(?:option|origin_of|whole_number|optional_count|one_time)\(["'](--[a-z-]+)""", source)
    )
    assert "--max-states" in named and named <= flags
    assert {re.search(r"\w+", option(flag))[0] for flag in named} <= {
        *arguments,
        *functions,
        *StudyOptions.__annotations__,
    }
    for name in set(re.findall(r"""\bcommand\(["'](\w+)["']\)""", source)):
        assert name in commands.commands
        assert callable(reduce(getattr, command(name).strip("`").removeprefix("statemodel.").split("."), statemodel))
