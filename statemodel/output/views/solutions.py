"""The measures of solved models."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, TextIO
from xml.etree.ElementTree import Element

from statemodel.diagnostics import printable
from statemodel.engines.estimate import Estimate
from statemodel.engines.results import Evaluated, Missing, Solution
from statemodel.model.description import plain_value
from statemodel.output.digits import error_text, plain_text, point_text
from statemodel.output.headings import heading
from statemodel.output.markup import display, note, picture, table, tag
from statemodel.output.tables import Cell, json_value, write_aligned
from statemodel.output.view import View
from statemodel.output.views.parts_lists import parts_field, write_parts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURE_COLUMNS = ("Measure", "Value", "Unit", "Error", "Method", "Description")
_PARTS_BESIDE_MEASURES = 10


def solution_view(solutions: Sequence[Solution], as_list: bool = False) -> View:
    """With `as_list`, JSON is a list even of one solution."""

    def write(out: TextIO) -> None:
        for number, solution in enumerate(solutions):
            out.write("\n" if number else "")
            write_table(out, solution)

    def plot(ax: Any) -> "Figure":
        from statemodel.output.plots.curves import plot_curves

        return plot_curves(solutions, ax)

    return View(
        ["model", "measure", "time", "value", "unit", "error", "method", "description", "reason"],
        lambda: (row for solution in solutions for row in _rows(solution)),
        write,
        plot,
        [warning for solution in solutions for warning in solution.warnings],
        lambda: list(map(json_document, solutions)) if as_list else json_document(solutions[0]),
    )


def write_table(out: TextIO, solution: Solution) -> None:
    out.write(heading(solution.model, solution.states, solution.transitions, solution.phases))
    if solution.measures:
        out.write("\n")
        write_aligned(out, MEASURE_COLUMNS, map(measure_row, solution.measures))
    if any(measure.times is not None for measure in solution.measures):
        out.write("\n")
        write_aligned(out, *curve_rows(solution))
    for block in solution.model.parts_lists:
        out.write("\n")
        write_parts(out, block, solution.model.time_unit, _PARTS_BESIDE_MEASURES)
    if missing := reasons(solution.measures):
        out.write("\n")
        out.writelines(printable(reason) + "\n" for reason in missing)


def curve_rows(solution: Solution) -> tuple[list[str], list[tuple[str, ...]]]:
    """The header, and a row for each time."""
    curves = [measure for measure in solution.measures if measure.times is not None]
    columns = [[plain_text(time, 9) for time in curves[0].times or ()]]
    columns += [[point_text(curve, point) for point in curve.points] for curve in curves]
    header = [f"t, {solution.model.time_unit.symbol}", *(curve.name for curve in curves)]
    return header, list(zip(*columns, strict=True))


def reasons(measures: Sequence[Evaluated]) -> list[str]:
    return [f"{measure.name} has no value: {measure.reason}." for measure in measures if measure.reason]


def measure_row(measure: Evaluated) -> tuple[str, ...]:
    value = point_text(measure, measure.points[0]) if measure.times is None else "curve below"
    errors = [point.error for point in measure.points if isinstance(point, Estimate)]
    error = error_text(max(errors)) if errors and not measure.is_condition else ""
    return measure.name, value, measure.unit, error, measure.method or "", measure.description


def json_document(solution: Solution) -> dict[str, Any]:
    model = solution.model
    return {
        "model": model.name,
        "title": model.title,
        "time_unit": model.time_unit.symbol,
        "states": solution.states,
        "transitions": solution.transitions,
        **({"phases": solution.phases} if solution.phases else {}),
        "parameters": {each.name: json_value(plain_value(each.value, each.names)) for each in model.parameters},
        "measures": {measure.name: _measure_document(measure) for measure in solution.measures},
        **parts_field(model),
        "warnings": [each.summary for each in solution.warnings],
    }


def _measure_document(measure: Evaluated) -> dict[str, Any]:
    document: dict[str, Any] = {} if measure.times is None else {"times": measure.times}
    document["value"] = json_value(measure.values[0] if measure.times is None else measure.values)
    if measure.method:
        document |= {"error": measure.error, "method": measure.method}
    if measure.reason:
        document["reason"] = measure.reason
    return document | {"unit": measure.unit, "description": measure.description}


def _rows(solution: Solution) -> Iterator[Sequence[Cell]]:
    for measure in solution.measures:
        times = [None] if measure.times is None else measure.times
        for time, point, value, error in zip(times, measure.points, measure.values, measure.errors, strict=True):
            method, reason = ("", point.reason) if isinstance(point, Missing) else (point.method or "exact", "")
            yield (
                solution.model.name,
                measure.name,
                time,
                value,
                measure.unit,
                error,
                method,
                measure.description,
                reason,
            )


_MOST_ROWS, _CURVES_IN_A_TABLE = 25, 4


def solution_display(solution: Solution) -> str:
    lines = heading(solution.model, solution.states, solution.transitions, solution.phases).splitlines()
    has_curves = any(measure.times for measure in solution.measures)
    titles = [tag("p", tag("strong", lines[0])), *(tag("p", line) for line in lines[1:])]
    return display([*titles, *measure_table(solution), *(curves(solution) if has_curves else ())])


def measure_table(solution: Solution) -> list[Element]:
    """With why any has no value, and the warnings."""
    measures = solution.measures
    warnings = (tag("p", tag("strong", "Warning: "), each.summary, class_="warning") for each in solution.warnings)
    listed = [table(MEASURE_COLUMNS, map(measure_row, measures), stacks=True)] if measures else []
    return [*listed, *map(note, reasons(measures)), *warnings]


def curves(solution: Solution, stride: int = 0) -> list[Element]:
    """The table has every `stride`-th time, and the last; by default, enough of them to fit a screen."""
    from statemodel.output.plots import figures
    from statemodel.output.plots.curves import plot_curves

    header, rows = curve_rows(solution)
    stride = stride or -(-(len(rows) - 1) // _MOST_ROWS) or 1
    shown = [row for n, row in enumerate(rows) if n % stride == 0 or n == len(rows) - 1]
    svg = figures.picture(lambda ax: plot_curves([solution], ax, is_titled=False), "svg")
    drawn = [tag("figure", picture(svg, f"Curves of {', '.join(header[1:])}"))]
    part = [note(f"The table gives {len(shown)} of the {len(rows):,} times.")] * (len(shown) < len(rows))
    groups = (slice(n, n + _CURVES_IN_A_TABLE) for n in range(1, len(header), _CURVES_IN_A_TABLE))
    tables = (table([header[0], *header[own]], [(row[0], *row[own]) for row in shown]) for own in groups)
    return [*drawn * (len(rows) > 1), *tables, *part]
