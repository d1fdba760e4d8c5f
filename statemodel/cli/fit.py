"""`statemodel fit`."""

import sys
from pathlib import Path

import click

from statemodel.cli import options, outputs
from statemodel.cli.terminal import tell
from statemodel.lifedata.vocabulary import LOGS, MOST_UNITS, checked_time_unit
from statemodel.output.files import PICTURE_FORMATS, write_file


@click.command(epilog="Example: statemodel fit handbook/lives --plot lives.png")
@click.argument("name", metavar="DATA", required=False)
@click.option("--units", type=click.IntRange(1, MOST_UNITS), metavar="N", help="How many units were put on test.")
@click.option("--until", metavar="TIME", help="When observation stopped; `last` if at the last failure.")
@click.option("--software", type=click.Choice(LOGS), help="DATA is a log of times between failures, or from the start.")
@click.option("--time-unit", metavar="UNIT", help="Of plain numbers and of results. Default: the table's, or h.")
@options.confidence_option
@options.plot_option("Draw the fits beside the data")
@options.format_option("table", *outputs.SHEET_FORMATS)
@options.output_option
def fit(
    name: str | None,
    units: int | None,
    until: str | None,
    software: str | None,
    time_unit: str | None,
    confidence: float,
    plot: Path | None,
    form: str | None,
    output: Path | None,
) -> None:
    """Fit life laws to failure or repair times.

    DATA is a CSV or XLSX table with the columns time, status and count, or from, to, failures and withdrawn; or a bare
    column of times. If nothing failed, --units and --until are enough.
    """
    form = outputs.output_format(form, output, [name] if name else [], outputs.SHEET_FORMATS)
    plot_format = outputs.file_format(plot, PICTURE_FORMATS) if plot else ""
    if name is None and not (until and (units or software)):
        raise click.UsageError("give DATA or, if nothing failed, --units and --until")
    try:
        unit = checked_time_unit(time_unit)
    except ValueError as wrong:
        raise click.UsageError(str(wrong)) from None

    from statemodel.lifedata.findings import analyse
    from statemodel.lifedata.reading import Plan, find_table, table_of_times
    from statemodel.output.views.fits import fit_view, offer_view

    table = table_of_times("a test without failures", []) if name is None else find_table(name)
    found = analyse(table, Plan(units, until, software), unit, confidence)
    view = fit_view(found)
    tell(*view.warnings)
    outputs.write_view(view, form, output)
    if output:
        offer_view(found).write(sys.stdout, "table")
    if plot:
        write_file(plot, view.picture(plot_format))
