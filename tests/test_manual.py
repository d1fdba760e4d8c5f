"""The manual's examples run."""

import re
import shlex
from pathlib import Path

import pytest

import statemodel

ROOT = Path(__file__).parent.parent


def blocks(language):
    return [
        pytest.param(block, id=page.name)
        for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    ]


@pytest.mark.parametrize("block", blocks("sam"))
def test_models(block):
    result = statemodel.loads(block).solve()
    assert result
    assert [measure.reason for measure in result.values() if measure.reason] == []


@pytest.mark.parametrize("block", blocks("shell"))
def test_commands(run, block):
    for line in block.splitlines():
        if line.startswith("statemodel "):
            assert run(*shlex.split(line, comments=True)[1:]).status == 0, line


@pytest.mark.parametrize("block", blocks("python"))
def test_python(run, capsys, block):
    exec(block, {})
    assert capsys.readouterr().out
