"""`statemodel sensitivity`, `uncertainty` and `seek`."""

from pathlib import Path
from typing import Any

import click

from statemodel.cli import options, study_options
from statemodel.cli.study_options import Setup
from statemodel.cli.terminal import tell
from statemodel.diagnostics import Diagnostic
from statemodel.text import plain_names


@click.command(epilog="Example: statemodel sensitivity duplex --plot tornado.png")
@click.argument("name", metavar="MODEL")
@click.option("--parameters", metavar="NAME,...", default="", help="Only these. Default: all that have a derivative.")
@options.plot_option("Draw a tornado chart")
@study_options.shared
def sensitivity(name: str, parameters: str, plot: Path | None, **shared: Any) -> int:
    """Rank the parameters by their effect on each measure."""
    from statemodel.output.views.studies import sensitivity_view
    from statemodel.studies.sensitivity import sensitivity

    setup = Setup([name], plot, **shared)
    with setup.workers() as workers:
        found = sensitivity(setup.job(), plain_names(parameters), workers)
    setup.present(sensitivity_view(found))
    failures = {each.measure.name: each.measure.reason for each in found.rankings if each.measure.has_failed}
    tell(*(Diagnostic(f"`{measure}` has no value: {reason}") for measure, reason in failures.items()))
    return int(bool(failures))


def _levels(context: click.Context, option: click.Parameter, given: str) -> list[float]:
    try:
        levels = [float(each.strip().removesuffix("%")) for each in given.split(",")]
    except ValueError:
        levels = [0]
    if not all(0 < level < 100 for level in levels) or levels != sorted(set(levels)):
        raise click.BadParameter("give rising numbers between 0 and 100, such as 2.5,50,97.5")
    return levels


@click.command(
    epilog='Example: statemodel uncertainty duplex --draw "lam = lognormal(5e-4, 2e-4)" --target "A > 0.9999"'
)
@click.argument("name", metavar="MODEL")
@options.named_option(
    "--draw",
    "laws",
    '"NAME = LAW"',
    "lognormal(mean, sd), normal(mean, sd), uniform(low, high), loguniform(low, high), triangular(low, mode, high), "
    "beta(a, b) or gamma(shape, scale).",
)
@study_options.target_option
@click.option(
    "--samples", type=click.IntRange(1, 2**24), default=4096, metavar="N", help="Rounded up to 2^k. Default 4096."
)
@options.seed_option
@click.option("--percentiles", "levels", default="5,50,95", callback=_levels, metavar="P,...", help="Default 5,50,95.")
@options.plot_option("Draw histograms, and bands around curves,")
@study_options.shared
def uncertainty(
    name: str,
    laws: dict[str, str],
    targets: tuple[str, ...],
    samples: int,
    seed: int,
    levels: list[float],
    plot: Path | None,
    **shared: Any,
) -> None:
    """Find the spread of the measures when parameters are uncertain."""
    from statemodel.output.views.studies import uncertainty_view
    from statemodel.studies.uncertainty import uncertainty

    if not laws:
        raise click.UsageError('say which parameters are uncertain, as in --draw "lam = lognormal(1e-4, 5e-5)"')
    setup = Setup([name], plot, laws, **shared)
    with setup.workers() as workers:
        found = uncertainty(setup.job(varied=dict.fromkeys(laws, "1")), laws, targets, samples, seed, levels, workers)
    setup.present(uncertainty_view(found))


@click.command(epilog='Example: statemodel seek duplex --target "A >= 0.99998" --vary t_repair=1..24h')
@click.argument("name", metavar="MODEL")
@options.named_option("--vary", "varied", "NAME=LOW..HIGH", "A range to search, or a list of choices.")
@study_options.target_option
@click.option("--minimize", "--minimise", metavar="EXPR", help="Find where this is least.")
@click.option("--maximize", "--maximise", metavar="EXPR", help="Find where this is greatest.")
@study_options.shared
def seek(
    name: str,
    varied: dict[str, str],
    targets: tuple[str, ...],
    minimize: str | None,
    maximize: str | None,
    **shared: Any,
) -> int:
    """Find parameter values that meet targets, or the best ones."""
    from statemodel.output.views.studies import seek_view
    from statemodel.studies.seek import Goal, seek

    if minimize and maximize:
        raise click.UsageError("give only one of --minimize and --maximize")
    if not (varied and (targets or minimize or maximize)):
        raise click.UsageError("give --vary, and a --target or something to --minimize or --maximize")
    if len(varied) > 1 and not (minimize or maximize):
        raise click.UsageError("many combinations may meet a target; say which you want with --minimize or --maximize")
    if shared["times"]:
        raise click.UsageError("`seek` takes no curves; give the time in the measure, as in reliability(up, 1 year)")
    setup = Setup([name], None, varied, **shared)
    with setup.workers() as workers:
        found = seek(setup.job(varied=varied), varied, Goal(targets, minimize or maximize, bool(maximize)), workers)
    setup.present(seek_view(found))
    if not found.is_reached:
        tell(Diagnostic("no point that was tried meets the targets; the closest one is shown"))
    return int(not found.is_reached)
