"""`statemodel examples`."""

import os
import re
import sys
from collections.abc import Mapping
from itertools import groupby
from pathlib import Path

import click

from statemodel import bundled
from statemodel.cli.terminal import tell
from statemodel.diagnostics import error, suggestion
from statemodel.frontends.sam.specification import SamSpecification
from statemodel.output.document import Table
from statemodel.output.files import write_file
from statemodel.output.writers.text import write_text
from statemodel.text import read_source


@click.command(epilog="Example: statemodel examples duplex -o my_model.sam")
@click.argument("name", required=False)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    help="Copy the example to this new file, or into this folder, with the files that it names.",
)
def examples(name: str | None, output: Path | None) -> None:
    """List the bundled models, show one, or copy one out.

    The name `handbook` lists only the textbook methods.
    """
    paths = bundled.examples()
    group = {each: path for each, path in paths.items() if name is None or each.startswith(f"{name.rstrip('/')}/")}
    if name is None or group:
        if output:
            raise click.UsageError("name the example to copy")
        _list(group)
    elif (path := paths.get(name.replace("\\", "/").removesuffix(".sam"))) is None:
        remedy = suggestion(name, paths) or "`statemodel examples` lists them, and `statemodel examples NAME` shows one"
        raise error(f"there is no bundled example `{name}`", help=remedy)
    elif output is None:
        sys.stdout.write(path.read_text(encoding="utf-8"))
    else:
        _copy(path, output / path.name if output.is_dir() else output)


def _list(paths: Mapping[str, Path]) -> None:
    for number, (folder, names) in enumerate(groupby(paths, lambda name: name.rpartition("/")[0])):
        sys.stdout.write("\n" if number else "")
        rows = [(name, _title(paths[name])) for name in names]
        write_text(sys.stdout, [Table(("Name", "Method" if folder else "Model"), rows)])


def _title(path: Path) -> str:
    title = re.search(r'^model "(.*)"', path.read_text(encoding="utf-8"), re.MULTILINE)
    return title[1] if title else ""


def _copy(path: Path, target: Path) -> None:
    """Every clash is found before anything is written."""
    if os.path.lexists(target):
        raise error(f"{target} exists already, and is left as it is", help="choose another name")
    missing = {}
    for source in map(Path, SamSpecification.of(read_source(path, str(path)), path).named_files):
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
        tell(f"wrote {file}")


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.is_file() and path.read_bytes() == content
    except OSError:
        return False
