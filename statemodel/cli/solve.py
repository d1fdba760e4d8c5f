"""`statemodel solve`."""

from pathlib import Path
from typing import Any

import click

from statemodel.analysis.analysis import Analysis
from statemodel.cli import formulas, options, outputs
from statemodel.cli.terminal import tell
from statemodel.diagnostics import ModelError, warning
from statemodel.engines.results import NO_CURVE, Solution
from statemodel.frontends.grids import curve_times
from statemodel.model.expressions import TIME
from statemodel.output.files import PICTURE_FORMATS, write_file
from statemodel.output.views.solutions import solution_view


@click.command(epilog='Example: statemodel solve duplex --set "t_repair=4 h" --times 1day,1year')
@click.argument("models", metavar="MODEL...", nargs=-1, required=True)
@options.model_options
@options.measure_option
@options.times_option
@options.format_option("table", "json", "csv", "latex", "python")
@options.output_option
@options.plot_option("Draw the curves")
@options.max_states_option
@options.tolerance_option
@options.method_option
@formulas.request_options
def solve(
    models: tuple[str, ...],
    settings: dict[str, str],
    measures: tuple[str, ...],
    times: str | None,
    form: str | None,
    output: Path | None,
    plot: Path | None,
    max_states: int,
    tolerance: float | None,
    method: str,
    **symbolic: Any,
) -> int:
    """Print the measures of one or more models."""
    form = outputs.output_format(form, output, models, ("json", "csv", "latex", "python"))
    request = formulas.requested(form, len(models), **symbolic)
    plot_format = outputs.file_format(plot, PICTURE_FORMATS) if plot else ""
    methods = options.checked_methods(method, tolerance)
    solutions: list[Solution] = []
    derivations = []
    for name, specification in zip(models, options.each_specified(models, settings), strict=True):
        try:
            if isinstance(specification, ModelError):
                raise specification
            model = specification.describe(measures or None)
            grid = curve_times(times, model.time_unit)
            if times and not any(measure.expression.uses & TIME for measure in model.measures):
                tell(warning(f"--times has no effect on {model.name}", help=NO_CURVE))
            analysis = Analysis(model, max_states)
            solution = analysis.solve(grid, tolerance, methods)
            tell(*solution.warnings)
            if request:
                derivations.append(formulas.derived(solution, analysis.graph, request))
            solutions.append(solution)
            del analysis
        except ModelError as failure:
            tell(failure, *[f"  {name} is left out"] * (len(models) > 1))
    has_failed = False
    if derivations:
        has_failed = formulas.write(derivations, form, output, several=len(models) > 1)
    elif solutions:
        outputs.write_view(solution_view(solutions, as_list=len(models) > 1), form, output)
    failures = [failure for each in solutions for failure in each.failures]
    tell(*failures)
    if plot and solutions:
        write_file(plot, solution_view(solutions).picture(plot_format))
    return int(has_failed or bool(failures) or len(solutions) < len(models))
