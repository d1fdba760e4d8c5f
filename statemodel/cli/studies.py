"""The studies: `sweep`, `sensitivity`, `uncertainty` and `seek`."""

import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import click

from statemodel import api
from statemodel.cli import options
from statemodel.cli.options import Models
from statemodel.cli.printing import Destination, declare, tell
from statemodel.diagnostics import ModelError, error, warning

_target_option = click.option(
    "--target", "targets", multiple=True, metavar='"A >= 0.999"', help="A comparison of measures. Repeatable."
)


def _study_options(models: options.Decorator, plot: str = "") -> options.Decorator:
    return options.together(
        models,
        options.measure,
        options.times,
        options.results(*options.SHEET_FORMATS, plot=plot),
        click.option(
            "--jobs", type=click.IntRange(0, 1024), default=1, metavar="N", help="Local processes; 0 for every core."
        ),
        click.option("--scheduler", metavar="ADDRESS", help="Solve on the Dask cluster with this scheduler."),
        options.tolerance,
        options.method,
        options.max_states,
    )


def _require_unset(models: Models, varied: Collection[str]) -> None:
    if both := [name for name in varied if name in models.settings]:
        raise click.UsageError(f"`{both[0]}` is given by --set, and also varied")


@options.command("sensitivity duplex --plot tornado.png")
@click.option("--parameters", metavar="NAME,...", default="", help="Only these. Default: all that have a derivative.")
@_study_options(options.one_model, plot="Draw a tornado chart")
def sensitivity(models: Models, destination: Destination, **settings: Any) -> int:
    """Rank the parameters by their effect on each measure."""
    return destination.show(models.one().sensitivity(**settings))


def _percentiles(context: click.Context, option: click.Parameter, given: str) -> list[float]:
    try:
        levels = [float(each.strip().removesuffix("%")) for each in given.split(",")]
    except ValueError:
        levels = [0]
    if not all(0 < level < 100 for level in levels) or levels != sorted(set(levels)):
        raise click.BadParameter("give rising numbers between 0 and 100, such as 2.5,50,97.5")
    return levels


@options.command('uncertainty duplex --draw "lam = lognormal(5e-4, 2e-4)" --target "A > 0.9999"')
@options.named(
    "--draw",
    '"NAME = LAW"',
    "lognormal(mean, sd), normal(mean, sd), uniform(low, high), loguniform(low, high), triangular(low, mode, high), "
    "beta(a, b) or gamma(shape, scale).",
)
@_target_option
@click.option(
    "--samples", type=click.IntRange(1, 2**24), default=4096, metavar="N", help="Rounded up to 2^k. Default 4096."
)
@options.seed
@click.option("--percentiles", default="5,50,95", callback=_percentiles, metavar="P,...", help="Default 5,50,95.")
@_study_options(options.one_model, plot="Draw histograms, and bands around curves,")
def uncertainty(models: Models, destination: Destination, draw: dict[str, str], **settings: Any) -> int:
    """Find the spread of the measures when parameters are uncertain."""
    if not draw:
        raise click.UsageError('say which parameters are uncertain, as in --draw "lam = lognormal(1e-4, 5e-5)"')
    _require_unset(models, draw)
    return destination.show(models.one().uncertainty(draw, **settings))


@options.command('seek duplex --target "A >= 0.99998" --vary t_repair=1..24h')
@options.named("--vary", "NAME=LOW..HIGH", "A range to search, or a list of choices.")
@_target_option
@click.option("--minimize", "--minimise", metavar="EXPR", help="Find where this is least.")
@click.option("--maximize", "--maximise", metavar="EXPR", help="Find where this is greatest.")
@_study_options(options.one_model)
def seek(models: Models, destination: Destination, vary: dict[str, str], **settings: Any) -> int:
    """Find parameter values that meet targets, or the best ones."""
    _require_unset(models, vary)
    return destination.show(models.one().seek(vary, **settings))


@options.command("sweep duplex --vary lam=1e-5..1e-3:50:log --vary t_repair=2h,8h -o out.xlsx")
@options.named("--vary", "NAME=VALUES", "A list 2,3,4 or a range 1..5, 1..3min:5, 1e-5..1e-3:50:log.")
@click.option(
    "--cases", type=options.INPUT, metavar="TABLE", help="A CSV, TSV or XLSX file with a column for each parameter."
)
@click.option("--errors", is_flag=True, help="Add a column NAME.error for each measure.")
@click.option("--resume", is_flag=True, help="Complete a run with -o that was stopped.")
@click.option("--restart", is_flag=True, help="Discard what a stopped run had finished.")
@_study_options(options.several_models, plot="Draw lines, heat maps or variants")
def sweep(
    models: Models,
    destination: Destination,
    vary: dict[str, str],
    cases: Path | None,
    errors: bool,
    resume: bool,
    restart: bool,
    **settings: Any,
) -> int:
    """Solve models over a grid of values or a table of cases."""
    _require_unset(models, vary)
    output = destination.output
    journal = Path(f"{output}.journal") if output and (output.is_file() or not output.exists()) else None
    if (resume and restart) or (resume and not journal):
        raise click.UsageError("--resume goes with -o FILE, and without --restart")
    declare(outputs=[journal] if journal else [])
    run = api.planned_sweep([model for _, model in models.each()], vary, cases, errors, settings, models.leave_out)
    _require_unset(models, run.varied)
    run.check_room(is_workbook=destination.form == "xlsx", is_plotted=bool(destination.plot))
    with _opened_journal(journal, resume, restart) as file:
        run.open(file, str(journal or f"a temporary file in {tempfile.gettempdir()}"))
        try:
            run.finish()
            status = destination.show(run.table())
        except (KeyboardInterrupt, ModelError, MemoryError):
            finished = f"{run.finished:,} of {run.size:,} points"
            if journal and run.finished:
                tell(f"{finished} are kept in {journal}; add --resume to complete the run")
            elif journal:
                _discard(journal, file)
            elif not file.closed and 0 < run.finished < run.size:
                destination.write(api.outcome_of(run.table()).view)
                tell(f"only {finished} are finished; with -o FILE a run can be resumed")
            raise
        if journal:
            _discard(journal, file)
    return int(status or run.models < len(models.names))


@contextmanager
def _opened_journal(journal: Path | None, resume: bool, restart: bool) -> Iterator[BinaryIO]:
    with ExitStack() as stack:
        if journal is None:
            yield stack.enter_context(tempfile.TemporaryFile())
            return
        try:
            stack.enter_context(api.locked(journal))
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


COMMANDS = [sweep, sensitivity, uncertainty, seek]
