"""`statemodel graph`."""

from pathlib import Path

import click

from statemodel.analysis.analysis import Analysis
from statemodel.analysis.shown_graph import ShownGraph
from statemodel.cli import options, outputs
from statemodel.cli.terminal import tell
from statemodel.diagnostics import warning
from statemodel.output.drawing.pictures import chosen_scene, drawing
from statemodel.output.drawing.scene import LABELS
from statemodel.output.files import GRAPH_FORMATS, write_file
from statemodel.text import plain_names


@click.command(epilog="Example: statemodel graph hardware_software -o graph.svg")
@click.argument("name", metavar="MODEL")
@click.option("-o", "--output", type=options.OUTPUT, required=True, help="A .svg, .png, .pdf or .dot file.")
@options.model_options
@click.option(
    "--labels", type=click.Choice(LABELS), default="rate", help="What edges carry. Default: the rate as written."
)
@click.option(
    "--depth",
    type=click.IntRange(min=0),
    metavar="N",
    help="Draw the states within N events of the initial one, or N levels of blocks.",
)
@click.option("--most-probable", type=options.COUNT, metavar="N", help="Draw the N most probable states.")
@click.option("--at", metavar="TIME", help="The time for --most-probable, or for a diagram's values.")
@click.option("--group-by", metavar="NAME,...", help="Draw one box for each combination of these components' values.")
@options.up_option
@click.option(
    "--connectors/--no-connectors", default=True, help="End long returns at small copies of the initial state."
)
@options.block_option
@options.fold_option
@options.max_states_option
def graph(
    name: str,
    output: Path,
    settings: dict[str, str],
    labels: str,
    depth: int | None,
    most_probable: int | None,
    at: str | None,
    group_by: str | None,
    up: str | None,
    connectors: bool,
    block: str | None,
    fold: bool,
    max_states: int,
) -> None:
    """Draw the state graph, or the block diagram."""
    form = outputs.file_format(output, GRAPH_FORMATS)
    if sum(choice is not None for choice in (depth, most_probable, group_by)) > 1:
        raise click.UsageError("give only one of --depth, --most-probable and --group-by")
    specification = options.specified(name, settings)
    model, working = specification.describe_with_set(None, up, "--up") if up else (specification.describe(), None)
    if block or model.is_diagram:
        from statemodel.output.drawing.diagrams import chosen_sheet
        from statemodel.output.drawing.pictures import diagram_drawing

        if most_probable or group_by or up:
            raise click.UsageError("--most-probable, --group-by and --up are for state graphs, not block diagrams")
        sheet = chosen_sheet(options.surveys(model, block, at), form, depth)
        write_file(output, diagram_drawing(sheet, form))
        tell(*model.warnings, *sheet.omissions)
        return
    if at and most_probable is None:
        raise click.UsageError("--at goes with --most-probable")
    names = plain_names(group_by or "")
    shown, time = ShownGraph(Analysis(model, max_states), fold), options.time_at(at, model)
    scene = chosen_scene(
        shown.graph, form, labels, depth, most_probable, names, working, lambda: shown.probabilities(time)[0]
    )
    write_file(output, drawing(scene, form, connectors))
    tell(*shown.warnings)
    if scene.omission:
        tell(warning(scene.omission, help="choose what to draw with --depth, --most-probable or --group-by"))
