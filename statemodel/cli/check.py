"""`statemodel check`."""

import click

from statemodel.analysis.check import review
from statemodel.cli import options, outputs
from statemodel.cli.terminal import tell
from statemodel.diagnostics import ModelError
from statemodel.engines.phase_type.expansion import expanded
from statemodel.output.views.checks import check_view
from statemodel.statespace.explorer import explore


@click.command(epilog="Example: statemodel check duplex")
@click.argument("models", metavar="MODEL...", nargs=-1, required=True)
@options.model_options
@click.option("--format", "form", type=click.Choice(["table", "json"]), default="table")
@options.block_option
@click.option("--at", metavar="TIME", help="The time at which a diagram's elements are ranked.")
@click.option(
    "--limit", type=options.COUNT, metavar="N", help="Of each list for a diagram. Default 20, or 1000 in JSON."
)
@options.max_states_option
def check(
    models: tuple[str, ...],
    settings: dict[str, str],
    form: str,
    block: str | None,
    at: str | None,
    limit: int | None,
    max_states: int,
) -> int:
    """Report errors, likely slips, and the structure of the graph or the block diagram."""
    reviews = []
    for specification in options.each_specified(models, settings):
        try:
            if isinstance(specification, ModelError):
                raise specification
            model = specification.describe()
            found, surveys = review(explore(expanded(model), max_states)), options.surveys(model, block, at)
            warnings = dict.fromkeys([*found.warnings, *(each for survey in surveys for each in survey.warnings)])
            reviews.append((found._replace(warnings=tuple(warnings)), surveys))
            tell(*warnings)
        except ModelError as failure:
            tell(failure)
    if reviews:
        view = check_view(reviews, limit or (20 if form == "table" else 1000), as_list=len(models) > 1)
        outputs.write_view(view, form, None)
    return int(len(reviews) < len(models))
