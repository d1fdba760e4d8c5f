"""`statemodel examples`."""

import re
import sys
from pathlib import Path

import click

from statemodel import bundled
from statemodel.cli.terminal import tell
from statemodel.diagnostics import error, suggestion
from statemodel.present.files import write_file
from statemodel.present.tables import write_aligned


@click.command(epilog="Example: statemodel examples duplex -o my_model.sam")
@click.argument("name", required=False)
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), help="Copy the example to this new file, or into this folder."
)
def examples(name: str | None, output: Path | None) -> None:
    """List the bundled models, show one, or copy one out."""
    paths = bundled.examples()
    if name is None:
        if output:
            raise click.UsageError("name the example to copy")
        write_aligned(sys.stdout, ("Name", "Model"), ((each, _title(path)) for each, path in paths.items()))
        return
    if (path := paths.get(name.removesuffix(".sam"))) is None:
        remedy = suggestion(name, paths) or "`statemodel examples` lists them, and `statemodel examples NAME` shows one"
        raise error(f"there is no bundled example `{name}`", help=remedy)
    if output is None:
        sys.stdout.write(path.read_text(encoding="utf-8"))
        return
    target = output / path.name if output.is_dir() else output
    if target.exists():
        raise error(f"{target} exists already, and is left as it is", help="choose another name")
    write_file(target, path.read_bytes())
    tell(f"wrote {target}")


def _title(path: Path) -> str:
    title = re.search(r'^model "(.*)"', path.read_text(encoding="utf-8"), re.MULTILINE)
    return title[1] if title else ""
