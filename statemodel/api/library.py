"""The bundled example models."""

import os
import re
from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path

from statemodel import bundled
from statemodel.diagnostics import error
from statemodel.frontends.formats import find_model
from statemodel.output.document import Block, Gap, Table
from statemodel.output.files import write_file
from statemodel.output.view import View


def examples() -> dict[str, Path]:
    """The files of the bundled example models, by the names that `load` takes.

    Example:
        ```python
        print(statemodel.examples()["duplex"].read_text(encoding="utf-8"))
        ```
    """
    return bundled.examples()


def examples_view(paths: Mapping[str, Path]) -> View:
    """A table for each folder."""
    blocks: list[Block] = []
    for folder, names in groupby(paths, lambda name: name.rpartition("/")[0]):
        rows = [(name, _title(paths[name])) for name in names]
        blocks += [Gap(), Table(("Name", "Method" if folder else "Model"), rows)]
    return View(lambda: blocks[1:])


def _title(path: Path) -> str:
    title = re.search(r'^model "(.*)"', path.read_text(encoding="utf-8"), re.MULTILINE)
    return title[1] if title else ""


def copy_example(path: Path, target: Path) -> Iterator[Path]:
    """With the files that it names. Every clash is found first, and then each file is given as it is written."""
    if os.path.lexists(target):
        raise error(f"{target} exists already, and is left as it is", help="choose another name")
    missing = {}
    for source in map(Path, find_model(str(path)).named_files):
        beside, content = target.parent / source.relative_to(path.parent), source.read_bytes()
        if beside.name.casefold() == target.name.casefold():
            raise error(f"the example needs a file of its own named {beside}", help="choose another name")
        if not os.path.lexists(beside):
            missing[beside] = content
        elif not _holds(beside, content):
            # The copy would read the user's file, and give other numbers than the example does.
            message = f"the example needs {beside}, but another file has that name, and is left as it is"
            raise error(message, help="copy the example into another folder")
    for file, content in {target: path.read_bytes(), **missing}.items():
        write_file(file, content)
        yield file


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.is_file() and path.read_bytes() == content
    except OSError:
        return False
