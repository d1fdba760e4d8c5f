"""`statemodel sweep`."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import click

from statemodel.cli import options, outputs, study_options
from statemodel.cli.study_options import Setup
from statemodel.cli.terminal import tell
from statemodel.diagnostics import ModelError, error, warning
from statemodel.frontends.specification import Specification
from statemodel.output.files import locked

if TYPE_CHECKING:
    from statemodel.studies.sweep import Sweep


@click.command(epilog="Example: statemodel sweep duplex --vary lam=1e-5..1e-3:50:log --vary t_repair=2h,8h -o out.xlsx")
@click.argument("models", metavar="MODEL...", nargs=-1, required=True)
@options.named_option("--vary", "varied", "NAME=VALUES", "A list 2,3,4 or a range 1..5, 1..3min:5, 1e-5..1e-3:50:log.")
@click.option(
    "--cases", type=options.INPUT, metavar="TABLE", help="A CSV, TSV or XLSX file with a column for each parameter."
)
@options.plot_option("Draw lines, heat maps or variants")
@click.option("--errors", "with_errors", is_flag=True, help="Add a column NAME.error for each measure.")
@click.option("--resume", is_flag=True, help="Complete a run with -o that was stopped.")
@click.option("--restart", is_flag=True, help="Discard what a stopped run had finished.")
@study_options.shared
def sweep(
    models: tuple[str, ...],
    varied: dict[str, str],
    cases: Path | None,
    plot: Path | None,
    with_errors: bool,
    resume: bool,
    restart: bool,
    **shared: Any,
) -> int:
    """Solve models over a grid of values or a table of cases."""
    from statemodel.output.sweep_layout import Layout
    from statemodel.output.views.sweeps import sweep_view
    from statemodel.output.writers.records import check_workbook_size

    setup = Setup(models, plot, varied, **shared)
    output = setup.output
    journal = Path(f"{output}.journal") if output and (output.is_file() or not output.exists()) else None
    if (resume and restart) or (resume and not journal):
        raise click.UsageError("--resume goes with -o FILE, and without --restart")
    outputs.declare(outputs=[journal] if journal else [])
    study = _planned(setup, models, varied, cases)
    if setup.form == "xlsx":
        check_workbook_size(Layout(study).size)
    if plot:
        from statemodel.output.plots.sweeps import picture_kind

        picture_kind(Layout(study))
    with _opened_journal(journal, resume, restart) as file:
        study.open(file, str(journal or f"a temporary file in {tempfile.gettempdir()}"))
        try:
            with setup.workers() as workers:
                study.run(workers)
            view, failures = sweep_view(study, with_errors)
            setup.present(view)
        except (KeyboardInterrupt, ModelError, MemoryError):
            finished = f"{study.journal.finished:,} of {study.size:,} points"
            if journal and study.journal.finished:
                tell(f"{finished} are kept in {journal}; add --resume to complete the run")
            elif not (journal or file.closed) and 0 < study.journal.finished < study.size:
                setup.write(sweep_view(study, with_errors)[0])
                tell(f"only {finished} are finished; with -o FILE a run can be resumed")
            elif journal:
                _discard(journal, file)
            raise
        if journal:
            _discard(journal, file)
    tell(*failures)
    return int(bool(failures) or len(study.series) < len(models))


def _planned(setup: Setup, models: tuple[str, ...], varied: dict[str, str], table: Path | None) -> "Sweep":
    from statemodel.studies.grid import NO_CASES, read_cases, started
    from statemodel.studies.jobs import Outline
    from statemodel.studies.sweep import Sweep
    from statemodel.tabular.reading import read_table

    found, jobs = options.each_specified(models, setup.settings), []
    parameters = dict.fromkeys(
        name for each in found if isinstance(each, Specification) for name in each.parameter_names
    )
    cases = read_cases(partial(read_table, table), parameters) if table and parameters else NO_CASES
    for name, specification in zip(models, found, strict=True):
        try:
            if isinstance(specification, ModelError):
                raise specification
            jobs.append(Outline.of(setup.job(started(specification, varied, cases))).job)
        except ModelError as failure:
            if len(models) == 1:
                raise
            tell(failure, f"  {name} is left out")
    if not jobs:
        raise error("no model is left to sweep")
    if table and not parameters:
        raise error(f"the model has no parameters for {table} to give values to")
    setup.require_unset(cases.names)
    return Sweep(jobs, varied, cases)


@contextmanager
def _opened_journal(journal: Path | None, resume: bool, restart: bool) -> Iterator[BinaryIO]:
    with ExitStack() as stack:
        if journal is None:
            yield stack.enter_context(tempfile.TemporaryFile())
            return
        try:
            stack.enter_context(locked(journal))
            if resume and not journal.exists():
                tell(warning(f"there is no {journal} to resume from, so the run starts at the beginning"))
            if not (resume or restart) and journal.exists():
                _require_no_points(journal)
            file = stack.enter_context(journal.open("a+b" if resume else "w+b"))
        except OSError as failure:
            raise error(f"cannot write {journal}: {failure.strerror}") from None
        yield file


def _require_no_points(journal: Path) -> None:
    with journal.open("rb") as file:
        if file.readline() and file.readline():
            remedy = "add --resume to complete that run, or --restart to discard it"
            raise error(f"{journal} holds the finished points of a run that was stopped", help=remedy)


def _discard(journal: Path, file: BinaryIO) -> None:
    file.close()  # Windows deletes no open file.
    journal.unlink(missing_ok=True)
