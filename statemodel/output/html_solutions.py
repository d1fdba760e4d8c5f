"""A solved model's measures and curves as HTML, for reports and notebooks."""

from xml.etree.ElementTree import Element

from statemodel.engines.results import Solution
from statemodel.output.headings import heading
from statemodel.output.markup import display, note, picture, table, tag
from statemodel.output.solutions import MEASURE_COLUMNS, curve_rows, measure_row, reasons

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
    from statemodel.output.plots.curves import plot

    header, rows = curve_rows(solution)
    stride = stride or -(-(len(rows) - 1) // _MOST_ROWS) or 1
    shown = [row for n, row in enumerate(rows) if n % stride == 0 or n == len(rows) - 1]
    drawn = [tag("figure", picture(plot([solution], "svg", is_titled=False), f"Curves of {', '.join(header[1:])}"))]
    part = [note(f"The table gives {len(shown)} of the {len(rows):,} times.")] * (len(shown) < len(rows))
    groups = (slice(n, n + _CURVES_IN_A_TABLE) for n in range(1, len(header), _CURVES_IN_A_TABLE))
    tables = (table([header[0], *header[own]], [(row[0], *row[own]) for row in shown]) for own in groups)
    return [*drawn * (len(rows) > 1), *tables, *part]
