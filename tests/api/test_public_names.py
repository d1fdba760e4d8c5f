"""What is promised is what the manual says: each Python name and argument, and each option of a command."""

import inspect
import re
from collections.abc import Mapping, Sequence

import pytest

import statemodel
from statemodel.api.arguments import StudyOptions
from statemodel.cli import statemodel as commands
from statemodel.model.measures import CURVE_FUNCTIONS, written_functions

from support import ROOT

DOCS = ROOT / "docs"
PYTHON = (DOCS / "python.md").read_text(encoding="utf-8")
PAGES = [DOCS.parent / "README.md", *(page for page in DOCS.rglob("*.md") if page.name != "benchmarks.md")]
NAMED_OPTIONS = {
    word for page in PAGES for word in re.findall(r"(?<![\w-])(?:--[a-z][a-z-]*|-o\b)", page.read_text("utf-8"))
}


def quoted(text):
    return re.findall(r"`([^`]+)`", text)


def rows_under(heading):
    table = PYTHON[PYTHON.index(f"| {heading} |") :].partition("\n\n")[0]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()[2:]]


def documented_members():
    members = {}
    for owner, listed, _ in rows_under("Class"):
        if owner:
            current = members[owner.strip("`")] = []
        current += quoted(listed)
    return {owner: sorted(names) for owner, names in members.items()}


def as_in_the_manual(name, member):
    if not inspect.isroutine(member):
        return name
    signature = inspect.signature(member)
    bare = [each.replace(default=each.empty, annotation=each.empty) for each in signature.parameters.values()]
    return f"{name}{inspect.Signature(bare)}"


def public_members(value, base=object):
    names = (name for name in dir(value) if not name.startswith("_") and not hasattr(base, name))
    return sorted(as_in_the_manual(name, getattr(value, name)) for name in names)


def test_the_names_of_the_package():
    functions = [quoted(row[0])[0] for row in rows_under("Function")]
    classes = [name for row in rows_under("Class") for name in quoted(row[0])]
    assert public_members(statemodel) == sorted([*functions, *classes])
    assert dir(statemodel) == sorted(statemodel.__all__)


def test_the_members_of_each_class():
    model = statemodel.load("duplex")
    result, graph = model.solve(), model.graph()
    assert documented_members() == {
        "Model": public_members(model),
        "Result": public_members(result, Mapping),
        "MeasureResult": public_members(result["A"]),
        "Table": public_members(model.sweep({"lam": [1e-3]})),
        "Formulas": public_members(model.symbolic(measures="U = unavailability(up)"), Mapping),
        "Findings": public_members(model.check()),
        "Equations": public_members(model.equations()),
        "StateGraph": public_members(graph),
        "A transition": public_members(graph.transitions[0], tuple),
        "BlockDiagram": public_members(statemodel.load("server_room").diagram()),
        "ModelError": public_members(statemodel.ModelError(), Exception),
    }


def test_what_is_called_a_mapping_or_a_sequence_is_no_more():
    model = statemodel.load("duplex")
    assert public_members(model.parameters, dict) == []
    assert public_members(model.graph().states, Sequence) == public_members(model.graph().transitions, Sequence) == []


def test_every_public_name_has_a_docstring():
    model = statemodel.load("duplex")
    things = [getattr(statemodel, name) for name in statemodel.__all__]
    things += map(type, [model.check(), model.equations(), model.symbolic(measures="U = unavailability(up)")])
    own = [
        base for thing in things if inspect.isclass(thing) for base in thing.__mro__ if "statemodel" in base.__module__
    ]
    things += [member for base in own for name, member in vars(base).items() if not name.startswith("_")]
    assert [thing for thing in things if not thing.__doc__] == []


def test_the_page_of_docstrings_names_all_of_the_package():
    shown = re.findall(r"(?m)^::: statemodel\.(\w+)$", (DOCS / "python-docstrings.md").read_text(encoding="utf-8"))
    assert sorted(shown) == sorted(statemodel.__all__)


def test_each_measure_function_has_a_row_with_its_formula():
    page = (DOCS / "language/measures.md").read_text(encoding="utf-8")
    assert set(re.findall(r"(?m)^\| `(\w+)\(.*\)` \| .+ \| .+ \|$", page)) == {*written_functions(), *CURVE_FUNCTIONS}


def test_the_options_of_studies():
    (listed,) = re.findall(r"The `options` of every study are (.*)", PYTHON)
    assert quoted(listed) == list(StudyOptions.__annotations__)


def spellings(option):
    return {*option.opts, *option.secondary_opts}


@pytest.mark.parametrize("name", commands.commands)
def test_each_option_is_in_the_manual(name):
    options = (each for each in commands.commands[name].params if each.param_type_name == "option")
    assert [each.opts for each in options if not spellings(each) & NAMED_OPTIONS] == []


def test_the_manual_names_no_other_option():
    known = {word for each in (commands, *commands.commands.values()) for own in each.params for word in spellings(own)}
    of_other_tools = {"--nthreads", "--nworkers", "--prism", "--prismcompat", "--prop"}
    assert NAMED_OPTIONS - known - of_other_tools == {"--help"}
