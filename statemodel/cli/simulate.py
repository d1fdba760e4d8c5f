"""`statemodel simulate`."""

from pathlib import Path

import click

from statemodel import limits
from statemodel.analysis.analysis import Analysis
from statemodel.cli import options, outputs
from statemodel.cli.terminal import tell
from statemodel.diagnostics import error
from statemodel.frontends.grids import curve_times, parse_time

_TRACED_EVENTS = 1000


@click.command(epilog="Example: statemodel simulate duplex --precision 1% --times 1year")
@click.argument("name", metavar="MODEL")
@options.model_options
@options.measure_option
@options.times_option
@click.option(
    "--precision", default="2%", callback=options.checked_share, metavar="SHARE", help="Of each measure. Default 2%."
)
@options.confidence_option
@options.seed_option
@click.option(
    "--max-events",
    type=click.FloatRange(1, 1e18),
    metavar="N",
    help=f"Default {limits.DEFAULT_EVENTS:.0e}, or {_TRACED_EVENTS} with --trace.",
)
@click.option("--trace", is_flag=True, help="Print one history.")
@click.option("--until", metavar="TIME", help="The end of that history. Default: the last of --times.")
@options.format_option("table", *outputs.SHEET_FORMATS)
@options.output_option
def simulate(
    name: str,
    settings: dict[str, str],
    measures: tuple[str, ...],
    times: str | None,
    precision: float,
    confidence: float,
    seed: int,
    max_events: float | None,
    trace: bool,
    until: str | None,
    form: str | None,
    output: Path | None,
) -> None:
    """Estimate the measures by Monte Carlo, with the true laws and no state graph."""
    from statemodel.engines.simulation import estimation
    from statemodel.output.views.simulations import history_view, simulation_view

    form = outputs.output_format(form, output, [name], outputs.SHEET_FORMATS)
    if until and not trace:
        raise click.UsageError("--until goes with --trace")
    model = options.specified(name, settings).describe(measures or None)
    Analysis(model).require_states()
    grid = curve_times(times, model.time_unit)
    if trace:
        end = parse_time(until, model.time_unit, "--until") if until else max(grid)
        view = history_view(model, float(end), seed, int(max_events or _TRACED_EVENTS))
    elif not model.measures:
        raise error(f"{model.name} has no measures", help="add `states up : CONDITION`, or use --measure or --trace")
    else:
        request = estimation.Request(precision, confidence, seed, int(max_events or limits.DEFAULT_EVENTS))
        view = simulation_view(Analysis(model).simulate(grid, request))
    outputs.write_view(view, form, output)
    tell(*view.warnings)
