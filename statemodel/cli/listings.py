"""`statemodel states` and `transitions`."""

from pathlib import Path

import click
import numpy as np

from statemodel.analysis.analysis import Analysis
from statemodel.analysis.shown_graph import ShownGraph
from statemodel.cli import options, outputs
from statemodel.cli.terminal import tell
from statemodel.diagnostics import warning
from statemodel.output.phrases import copies_note
from statemodel.output.transitions import listed_count
from statemodel.output.views.listings import states_view, transitions_view

_TABLE_ROWS = 1000

_limit_option = click.option(
    "--limit",
    type=options.COUNT,
    metavar="N",
    help=f"List only N rows. Default {_TABLE_ROWS} in a table, else all.",
)


@click.command(epilog='Example: statemodel states duplex --at "1 day"')
@click.argument("name", metavar="MODEL")
@options.model_options
@click.option("--probability", is_flag=True, help="Add each state's long-run probability.")
@click.option("--at", metavar="TIME", help="Add each state's probability at this time.")
@click.option("--sort", is_flag=True, help="Put the most probable states first.")
@_limit_option
@options.format_option("table", "json", "csv")
@options.output_option
@options.fold_option
@options.max_states_option
def states(
    name: str,
    settings: dict[str, str],
    probability: bool,
    at: str | None,
    sort: bool,
    limit: int | None,
    form: str | None,
    output: Path | None,
    fold: bool,
    max_states: int,
) -> None:
    """List the reachable states."""
    form = outputs.output_format(form, output, [name])
    model = options.specified(name, settings).describe()
    time = options.time_at(at, model)
    shown = ShownGraph(Analysis(model, max_states), fold)
    explored = shown.graph
    distribution = shown.probabilities(time) if probability or sort or at else None
    rows = _rows(limit, form, explored.size)
    numbers = np.argsort(-distribution[0], kind="stable")[:rows].tolist() if distribution and sort else range(rows)
    outputs.write_view(states_view(explored, numbers, distribution), form, output)
    _finish(shown, limit, rows, explored.size, "states")


@click.command(epilog="Example: statemodel transitions duplex -o transitions.csv")
@click.argument("name", metavar="MODEL")
@options.model_options
@_limit_option
@options.format_option("table", "json", "csv")
@options.output_option
@options.fold_option
@options.max_states_option
def transitions(
    name: str,
    settings: dict[str, str],
    limit: int | None,
    form: str | None,
    output: Path | None,
    fold: bool,
    max_states: int,
) -> None:
    """List the transitions, with their events and rates."""
    form = outputs.output_format(form, output, [name])
    shown = ShownGraph(Analysis(options.specified(name, settings).describe(), max_states), fold)
    explored = shown.graph
    rows = _rows(limit, form, listed_count(explored))
    outputs.write_view(transitions_view(explored, rows), form, output)
    _finish(shown, limit, rows, listed_count(explored), "transitions")


def _rows(limit: int | None, form: str, total: int) -> int:
    return min(total, limit or (_TABLE_ROWS if form == "table" else total))


def _finish(shown: ShownGraph, limit: int | None, rows: int, total: int, noun: str) -> None:
    tell(*shown.warnings, *filter(None, [copies_note(shown.graph.model)]))
    if rows < total and not limit:
        tell(
            warning(f"only {rows:,} of {total:,} {noun} are listed", help="raise --limit, or use --format csv for all")
        )
