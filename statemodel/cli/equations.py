"""`statemodel equations`."""

from pathlib import Path

import click

from statemodel.analysis.analysis import Analysis
from statemodel.cli import options, outputs
from statemodel.cli.terminal import tell
from statemodel.engines.phase_type.expansion import expanded
from statemodel.statespace.explorer import explore

_DEFAULT_STATES = 2000


@click.command(epilog="Example: statemodel equations duplex -o equations.tex")
@click.argument("name", metavar="MODEL")
@options.model_options
@options.format_option("text", "latex")
@options.output_option
@click.option(
    "--max-states",
    type=click.IntRange(1, 10**6),
    default=_DEFAULT_STATES,
    metavar="N",
    help=f"Default {_DEFAULT_STATES}.",
)
def equations(name: str, settings: dict[str, str], form: str | None, output: Path | None, max_states: int) -> None:
    """Print the Kolmogorov system, the balance equations and the generator."""
    from statemodel.output.views.equations import equations_view

    form = outputs.output_format(form, output, [name], ["latex"])
    Analysis(model := options.specified(name, settings).describe()).require_states()
    outputs.write_view(equations_view(explore(expanded(model), max_states)), form, output)
    tell(*model.warnings)
