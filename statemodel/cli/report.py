"""`statemodel report`."""

from pathlib import Path

import click

from statemodel.cli import options, outputs
from statemodel.cli.terminal import tell
from statemodel.frontends.grids import parse_times
from statemodel.output.files import REPORT_FORMATS, write_file
from statemodel.output.report.sections import OPTIONAL, section_names


def _omitted(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> frozenset[str]:
    try:
        return section_names(",".join(given))
    except ValueError as wrong:
        raise click.BadParameter(str(wrong)) from None


@click.command(epilog="Example: statemodel report duplex -o report.html")
@click.argument("name", metavar="MODEL")
@click.option("-o", "--output", type=options.OUTPUT, required=True, help="An .html file.")
@options.model_options
@options.measure_option
@options.times_option
@options.up_option
@click.option(
    "--omit", multiple=True, metavar="NAME,...", callback=_omitted, help=f"Leave out any of: {', '.join(OPTIONAL)}."
)
@options.max_states_option
@options.tolerance_option
def report(
    name: str,
    output: Path,
    settings: dict[str, str],
    measures: tuple[str, ...],
    times: str | None,
    up: str | None,
    omit: frozenset[str],
    max_states: int,
    tolerance: float | None,
) -> int:
    """Write the model, its results and its weak points as one page to hand in."""
    from statemodel.output.report.page import document
    from statemodel.output.report.subject import Request, Subject

    outputs.file_format(output, REPORT_FORMATS)
    options.checked_methods("auto", tolerance)
    specification = options.specified(name, settings)
    grid = None if times is None else tuple(parse_times(times, specification.describe(measures or None).time_unit))
    subject = Subject(specification, Request(measures or None, grid, tolerance, max_states, up))
    write_file(output, document(subject, omit))
    tell(*subject.solution.warnings, *subject.solution.failures)
    return int(bool(subject.solution.failures))
