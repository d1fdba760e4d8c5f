"""The manual's examples run, and print what it says. Each page runs from top to bottom in a folder of its own."""

import re
import shlex
from pathlib import Path

import pytest

import statemodel
from statemodel.cli import statemodel as commands

from support import ROOT
from support.manual import blocks, plain

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def output_of(run, script):
    printed = ""
    for line in script.splitlines():
        if line.startswith("statemodel "):
            done = run(*shlex.split(line, comments=True)[1:])
            assert done.status == 0, (line, done.err)
            printed += done.out
    return printed


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples(run, capsys, page):
    printed = None
    for language, block in blocks(page):
        if name := re.match(r"(?:#|//) (\S+\.\w+)\n", block):
            Path(name[1]).write_text(block, encoding="utf-8")
        if language == "sam":
            result = statemodel.loads(block).solve()
            assert result
            assert [measure.reason for measure in result.values() if measure.reason] == []
        elif language == "csv":
            Path("pair.csv").write_text(block, encoding="utf-8")
        elif language == "python":
            exec(block, {})
            assert capsys.readouterr().out
        elif language == "text" and printed is not None:
            remaining = map(plain, printed.splitlines())
            assert [line for line in block.splitlines() if line not in ("", "…") and plain(line) not in remaining] == []
        printed = output_of(run, block) if language == "shell" else None


def test_the_picture_in_the_readme_is_of_its_model():
    def labels(svg):
        return sorted(re.findall(r">([^<]+)</text>", svg))

    drawn = statemodel.loads(blocks(ROOT / "README.md")[0][1]).graph()._repr_svg_()
    assert labels((ROOT / "docs/pair.svg").read_text(encoding="utf-8")) == labels(drawn)


@pytest.mark.parametrize("name", commands.commands)
def test_each_command_has_an_example_in_its_help(run, name):
    example = commands.commands[name].epilog.removeprefix("Example: ")
    assert example.startswith(f"statemodel {name} ")
    assert "Example: statemodel" in run(name, "--help").out
    output_of(run, example)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+\.md|)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        linked = page.parent / (target or page.name)
        assert linked.exists()
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-").lower() for title in titles]
