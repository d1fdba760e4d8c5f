"""No output may take the place of an input or of another output, under whatever name."""

import os
import stat
import unicodedata
from collections.abc import Hashable, Iterable
from pathlib import Path

from statemodel.diagnostics import error
from statemodel.frontends.specification import Specification


def model_files(specification: Specification) -> list[Path]:
    """The model's own file, and those that it names."""
    return [Path(each) for each in (specification.name, *specification.named_files)]


def anchored(names: Iterable[object]) -> list[Path]:
    """Those that are the paths of files, in a form that outlasts a change of the working folder."""
    return [Path(each).absolute() for each in names if isinstance(each, str | os.PathLike) and os.path.isfile(each)]


def require_apart(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    read = {_identity(each): each for each in inputs}
    written: dict[Hashable, Path] = {}
    for output in outputs:
        if (identity := _identity(output)) is None:
            continue
        if source := read.get(identity):
            alias = "" if source == output else f" ({source})"
            message = f"{output} is the name of a model or an input{alias}, and is left as it is"
            raise error(message, help="choose another for the output")
        if other := written.get(identity):
            names = output if other == output else f"one file, as {other} and {output}"
            raise error(f"two outputs would be written to {names}", help="give each a name of its own")
        written[identity] = output


def _identity(path: Path) -> Hashable:
    """Equal for all the names of one file. A device or a pipe loses nothing by being written to, and has None."""
    try:
        found = path.stat()
    except ValueError:  # No file can have this name.
        return None
    except OSError:
        found = None
    if found and not stat.S_ISREG(found.st_mode):
        return None
    if found and found.st_ino:  # Some network drives number every file 0.
        return found.st_dev, found.st_ino
    # Windows and macOS would make one file of two spellings, and so would a memory stick anywhere.
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()
