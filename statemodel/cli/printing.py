"""Where results and messages go: the standard streams, and files that are checked before any work is done."""

import codecs
import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

import click

from statemodel import api, progress
from statemodel.diagnostics import ModelError, faults_in

# The signs that statemodel prints, and the Ukrainian letters that code page 866 lacks.
_STAND_INS = {"±": "+/-", "×": "x", "·": "*", "−": "-", "–": "-", "—": "-", "…": "...", "≤": "<=", "≥": ">="}
_STAND_INS |= {"≈": "~", "→": "->", "’": "'", "і": "i", "І": "I"}

# Endings that promise a format. With any other, a file gets the table for people.
_MISLEADING_ENDINGS = {
    **dict.fromkeys(("tsv", "xls", "xlsx", "docx"), "see --format"),
    **dict.fromkeys(("png", "svg", "pdf"), "pictures come from `graph` and from --plot"),
    "html": "`report` writes HTML",
}

status_line = progress.StatusLine()


def prepare_streams() -> None:
    codecs.register_error("statemodel", _stand_in)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # It was closed. `print` would send the messages into the results.
            setattr(sys, name, stream := open(os.devnull, "w"))  # noqa: SIM115
        if isinstance(stream, io.TextIOWrapper):
            # A console keeps its own encoding; files and pipes get UTF-8 whatever the system's code page.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="statemodel")


def _stand_in(failure: UnicodeError) -> tuple[str, int]:
    assert isinstance(failure, UnicodeEncodeError)
    sign = failure.object[failure.start]
    return _STAND_INS.get(sign) or sign.encode("ascii", "backslashreplace").decode(), failure.start + 1


def tell(*messages: object) -> None:
    with suppress(OSError):  # A message that cannot be written must not cost the results.
        status_line.clear()
        for message in messages:
            print(message, file=sys.stderr)


class Destination:
    """The options `--format`, `-o` and `--plot`. Making one checks them."""

    def __init__(self, formats: Sequence[str], form: str | None, output: Path | None, plot: Path | None) -> None:
        ending = output.suffix.lower().lstrip(".") if output else ""
        if f".{ending}" in api.model_suffixes():
            raise click.UsageError(f"{output} is the name of a model or an input; choose another for the output")
        if not form and ending not in formats and ending in _MISLEADING_ENDINGS:
            raise click.UsageError(f"cannot write .{ending} here; {_MISLEADING_ENDINGS[ending]}")
        if form == "xlsx" and not output:
            raise click.UsageError("a workbook needs a file; add -o FILE.xlsx")
        _require_folder(output)
        implied = api.FORMS_OF_ENDINGS.get(ending, ending)
        self.form, self.output, self.plot = form or (implied if implied in formats else "table"), output, plot
        self._plot_format = file_format(plot, api.PICTURE_FORMATS) if plot else ""

    def show(self, answer: api.Answer) -> int:
        """Write it, and say what goes with it. Returns the exit status."""
        view, warnings, failures = api.outcome_of(answer)
        self.write(view)
        tell(*warnings)
        self.draw(view)
        tell(*failures)
        return int(bool(failures))

    def write(self, view: api.View) -> None:
        status_line.clear()
        if self.output:
            view.save(self.output, self.form)
            return
        # A line of progress would be mixed into the results.
        with progress.listening(lambda status: None) if sys.stdout.isatty() else nullcontext():
            view.write(sys.stdout, self.form)
        sys.stdout.flush()

    def draw(self, view: api.View) -> None:
        if self.plot:
            api.write_file(self.plot, view.picture(self._plot_format))


def declare(*, inputs: Sequence[Path] = (), outputs: Sequence[Path] = ()) -> None:
    """Add to the files that this command reads and writes. The first clash among them ends it."""
    read, written = click.get_current_context().meta.setdefault("statemodel.files", ([], []))
    read += inputs
    written += outputs
    with _as_wrong_usage():
        api.require_apart(written, read if outputs else inputs)


def file_format(path: Path, formats: Sequence[str]) -> str:
    _require_folder(path)
    is_printable = path.suffix.lower() == ".pdf" and "html" in formats
    with _as_wrong_usage("; for a PDF, print that from a browser" if is_printable else ""):
        return api.format_of(path, formats)


def _require_folder(path: Path | None) -> None:
    if path and not path.parent.is_dir():
        raise click.UsageError(f"cannot write {path}: there is no folder {path.parent}")


@contextmanager
def _as_wrong_usage(addition: str = "") -> Iterator[None]:
    try:
        yield
    except ModelError as failure:
        (fault,) = faults_in(failure)
        raise click.UsageError(f"{fault.message}; {fault.help}{addition}") from None
