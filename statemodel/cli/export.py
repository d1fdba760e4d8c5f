"""`statemodel export`."""

from pathlib import Path

import click

from statemodel.cli import options, outputs
from statemodel.cli.terminal import tell
from statemodel.frontends.grids import curve_times
from statemodel.output.files import EXPORT_FORMATS, require_apart


@click.command(epilog="Example: statemodel export duplex -o duplex.sm")
@click.argument("name", metavar="MODEL")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, readable=False, path_type=Path),
    required=True,
    help="PRISM text (.sm, .prism), PRISM's explicit files (.tra), Storm's .drn, a matrix (.mtx, .npz), "
    "or .sam for a table of transitions.",
)
@click.option("--explicit", is_flag=True, help="Write PRISM text state by state, even where the rules translate.")
@options.model_options
@options.measure_option
@options.times_option
@options.max_states_option
def export(
    name: str,
    output: Path,
    explicit: bool,
    settings: dict[str, str],
    measures: tuple[str, ...],
    times: str | None,
    max_states: int,
) -> None:
    """Write a model for PRISM or Storm, or its chain as a matrix."""
    from statemodel.export.formats import planned

    outputs.file_format(output, EXPORT_FORMATS)
    specification = options.specified(name, settings)
    require_apart([output], outputs.declared("inputs"))
    model = specification.describe(measures or None)
    grid = curve_times(times, model.time_unit)
    plan = planned(specification, model, output, grid, explicit, max_states)
    require_apart(plan.files, outputs.declared("inputs"))
    plan.write()
    tell(*plan.warnings, f"wrote {', '.join(map(str, plan.files))}")
