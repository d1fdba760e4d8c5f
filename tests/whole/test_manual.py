"""The manual's examples run, and print and draw what it shows. CONTRIBUTING.md lists the conventions."""

import json
import os
import re
import shlex
import shutil
import textwrap
from pathlib import Path
from typing import NamedTuple

import pytest

import statemodel
from statemodel.cli import statemodel as commands

from support import ROOT

README = ROOT / "README.md"
PICTURES = ROOT / "docs/pictures"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
JSON_TOLERANCE = 1e-6  # The manual shortens the numbers in JSON to six digits.


class Block(NamedTuple):
    language: str
    file: str
    text: str


def text_of(page):
    return page.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    return [Block(*found) for found in re.findall(r'```(\w*)(?: title="(.*?)")?\n(.*?)```', text_of(page), re.DOTALL)]


def pictures(page):
    return re.findall(r"!\[[^]]+\]\([./]*pictures/([\w.]+)\)", text_of(page))


def plain(line):
    """Estimates of rounding errors may differ between machines, and the widths of columns with them."""
    return re.sub(r"-{2,}", "--", re.sub(r"(?<![\d.])\de-\d+", "error", " ".join(line.split())))


def labels(picture):
    return sorted(map(plain, re.findall(r">([^<]+)</(?:text|tspan)>", text_of(picture))))


def output_of(run, script):
    printed = ""
    for line in script.splitlines():
        if line.startswith("statemodel "):
            done = run(*shlex.split(line, comments=True)[1:])
            assert done.status == 0, (line, done.err)
            printed += done.out
    return printed


def assert_is_excerpt(shown, printed):
    remaining = map(plain, printed.splitlines())
    assert [line for line in shown.splitlines() if line not in ("", "…") and plain(line) not in remaining] == []


def assert_same_json(shown, printed):
    if isinstance(shown, dict):
        assert list(shown) == list(printed)
        for key in shown.keys() - {"error"}:
            assert_same_json(shown[key], printed[key])
    elif isinstance(shown, str):
        assert shown == printed
    else:
        assert shown == pytest.approx(printed, rel=JSON_TOLERANCE, abs=0)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=name_of)
def test_examples(run, capsys, monkeypatch, page):
    monkeypatch.setenv("MPLBACKEND", "agg")  # pyplot must open no window.
    printed, variables = "", {}
    for language, file, text in blocks(page):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        if language == "sam":
            result = statemodel.loads(text).solve()
            assert result
            assert [measure.reason for measure in result.values() if measure.reason] == []
        elif language == "shell":
            printed = output_of(run, text)
        elif language == "python":
            exec(text, variables)
            printed = capsys.readouterr().out
        elif language == "text":
            assert_is_excerpt(text, printed)
        elif language == "json":
            assert_same_json(json.loads(text), json.loads(printed))
    for name in pictures(page):
        if os.environ.get("STATEMODEL_REDRAW"):
            shutil.copy(name, PICTURES)
        assert labels(PICTURES / name) == labels(Path(name)), f"{name} is out of date: run `make pictures`"


def test_each_picture_is_drawn_by_one_page():
    assert sorted(name for page in PAGES for name in pictures(page)) == sorted(os.listdir(PICTURES))


def test_the_readme_s_commands_run_as_pasted_in_an_empty_folder(run):
    model, script, shown = (block.text for block in blocks(README))
    install, *lines = script.splitlines()
    lines += re.findall(r"`(statemodel [^`]+)`", text_of(README))
    assert install == "pip install ." and list(Path().iterdir()) == []
    assert all(line.startswith("statemodel ") for line in lines)
    assert_is_excerpt(shown, output_of(run, "\n".join(lines)))
    assert text_of(Path("pair.sam")) == model
    assert labels(Path("pair.svg")) == labels(PICTURES / "pair.svg")


def test_the_examples_in_docstrings_run(run):
    sources = "".join(map(text_of, Path(statemodel.__file__).parent.glob("api/*.py")))
    examples = re.findall(r"```python\n(.*?) *```", sources, re.DOTALL)
    assert examples
    for example in examples:
        exec(textwrap.dedent(example), {"statemodel": statemodel})


@pytest.mark.parametrize("name", commands.commands)
def test_each_command_has_an_example_in_its_help(run, name):
    example = commands.commands[name].epilog.removeprefix("Example: ")
    assert example.startswith(f"statemodel {name} ")
    assert "Example: statemodel" in run(name, "--help").out
    output_of(run, example)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+\.md|)(?:#([\w-]+))?\)", text_of(page)):
        linked = page.parent / (target or page.name)
        assert linked.exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", text_of(linked))
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-").lower() for title in titles]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_tests_that_a_page_names_exist(page):
    assert [path for path in re.findall(r"\btests/[\w/]+\.py", text_of(page)) if not (ROOT / path).exists()] == []
