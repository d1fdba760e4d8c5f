"""Where results go: the format that a file's name implies, and the checks made before any work is done."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TextIO

import click

from statemodel import progress
from statemodel.cli.terminal import status_line
from statemodel.diagnostics import ModelError, faults_in
from statemodel.frontends.formats import model_suffixes
from statemodel.output.files import format_of, require_apart, writing

if TYPE_CHECKING:
    from statemodel.output.view import View

SHEET_FORMATS = ("csv", "json", "xlsx")


def output_format(
    form: str | None, output: Path | None, inputs: Sequence[str], formats: Sequence[str] = ("json", "csv")
) -> str:
    suffix = output.suffix.lower().lstrip(".") if output else ""
    declare(inputs=[Path(each) for each in inputs])
    if f".{suffix}" in model_suffixes():
        raise click.UsageError(f"{output} is the name of a model or an input; choose another for the output")
    if not form and suffix not in formats and suffix in ("tsv", "xlsx", "xls", "docx", "png", "svg", "pdf", "html"):
        others = {"html": "`report` writes HTML", "xlsx": "spreadsheets open .csv files"}
        others |= dict.fromkeys(("png", "svg", "pdf"), "pictures come from `graph` and from --plot")
        raise click.UsageError(f"cannot write .{suffix} here; {others.get(suffix, 'see --format')}")
    if form == "xlsx" and not output:
        raise click.UsageError("a workbook needs a file; add -o FILE.xlsx")
    _check_folder(output)
    implied = {"tex": "latex", "py": "python"}.get(suffix, suffix)
    return form or (implied if implied in formats else "table")


def declare(*, inputs: Sequence[Path] = (), outputs: Sequence[Path] = ()) -> None:
    """Add to the files that this command reads and writes. The first clash among them ends it."""
    read, written = declared("inputs"), declared("outputs")
    read += inputs
    written += outputs
    with _as_wrong_usage():
        require_apart(written, read if outputs else inputs)


def declared(kind: Literal["inputs", "outputs"]) -> list[Path]:
    files: list[Path] = click.get_current_context().meta.setdefault(f"statemodel.{kind}", [])
    return files


@contextmanager
def _as_wrong_usage(addition: str = "") -> Iterator[None]:
    try:
        yield
    except ModelError as failure:
        (fault,) = faults_in(failure)
        raise click.UsageError(f"{fault.message}; {fault.help}{addition}") from None


def file_format(path: Path, formats: Sequence[str]) -> str:
    _check_folder(path)
    is_printable = path.suffix.lower() == ".pdf" and "html" in formats
    with _as_wrong_usage("; for a PDF, print that from a browser" if is_printable else ""):
        return format_of(path, formats)


def _check_folder(path: Path | None) -> None:
    if path and not path.parent.is_dir():
        raise click.UsageError(f"cannot write {path}: there is no folder {path.parent}")


@contextmanager
def opened(output: Path | None, form: str) -> Iterator[TextIO]:
    status_line.clear()
    if output is None:
        with progress.listening(lambda status: None) if sys.stdout.isatty() else nullcontext():
            yield sys.stdout
        return
    with writing(output, form) as file:
        yield file


def write_view(view: "View", form: str, output: Path | None) -> None:
    if output:
        view.save(output, form)
    else:
        with opened(None, form) as out:
            view.write(out, form)
        sys.stdout.flush()
