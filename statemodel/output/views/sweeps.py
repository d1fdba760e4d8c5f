"""The result of `sweep`."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from statemodel.diagnostics import Diagnostic, warning
from statemodel.engines.results import Evaluated, Reading, estimate_of, rounded_error
from statemodel.output.digits import point_text, value_text
from statemodel.output.document import Cell, Table
from statemodel.output.phrases import counted, with_unit
from statemodel.output.sweep_layout import Layout
from statemodel.output.view import View, distinct
from statemodel.studies.sweep import Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAGE = 1000  # Rows of text that are aligned together.
_MESSAGES = 10  # The most that are told, of failures and of warnings each.


def sweep_view(sweep: Sweep, with_errors: bool) -> tuple[View, list[Diagnostic]]:
    """The view, and what to say about the points that failed."""
    layout, heading = Layout(sweep), sweep.cases.heading
    leading = ["model", *filter(None, [heading]), *(["time_unit"] if layout.mixes_units else [])]
    named = [*leading, *layout.parameters, *(["t"] if layout.has_times else [])]
    endings = ("", ".error") if with_errors else ("",)
    measured = [name + ending for name in layout.measures for ending in endings]
    claims = [*range(len(named), len(named) + len(measured)), *range(len(leading), len(named))]
    conditions = [measure.is_condition for measure in layout.measures.values()]

    def rows() -> Iterator[list[Cell]]:
        for line in layout.lines():
            cells: list[Cell] = [line.model, line.case] if heading else [line.model]
            if layout.mixes_units:
                cells.append(line.time_unit)
            cells += [*line.parameters, line.time] if layout.has_times else line.parameters
            for reading, is_condition in zip(line.readings, conditions, strict=True):
                cells += reading_cells(reading, is_condition, with_errors)
            yield [*cells, line.error]

    def plot(ax: Any) -> "Figure":
        from statemodel.output.plots.sweeps import plot_sweep

        return plot_sweep(layout, ax)

    header = distinct([*named, *measured, "error"], claims)
    notes, failures = _messages(sweep, header[-1])
    return View(lambda: [_table(layout)], header, rows, [*sweep.warnings, *notes], plot), failures


def reading_cells(reading: Reading | None, is_condition: bool, with_error: bool) -> list[Cell]:
    if reading is None or isinstance(reading, str):
        return [None, None] if with_error else [None]
    value = bool(reading[0]) if is_condition else reading[0]
    return [value, rounded_error(reading[2] + abs(reading[1]))] if with_error else [value]


def reading_text(measure: Evaluated, reading: Reading | None) -> str:
    if reading is None:
        return ""
    return "no value" if isinstance(reading, str) else point_text(measure, estimate_of(reading))


def _table(layout: Layout) -> Table:
    sweep, measures = layout.sweep, list(layout.measures.values())
    headings = [(f"{name}#" if name in layout.measures else name, layout.unit(name)) for name in sweep.varied]
    headings += [("t", layout.time_unit.symbol), *((measure.name, measure.unit) for measure in measures)]
    header = ["Model", sweep.cases.heading.capitalize(), "Time unit"]
    header += [*(with_unit(name, "" if layout.mixes_units else unit) for name, unit in headings), "Error"]
    rows = (
        [
            line.model if len(sweep.series) > 1 or not sweep.varied else "",
            line.case,
            line.time_unit if layout.mixes_units else "",
            *map(value_text, [*line.parameters[: len(sweep.varied)], line.time]),
            *map(reading_text, measures, line.readings),
            line.error,
        ]
        for line in layout.lines()
    )
    return Table(header, rows, page=_PAGE)


def _messages(sweep: Sweep, error_column: str) -> tuple[list[Diagnostic], list[Diagnostic]]:
    notes: Counter[str] = Counter()
    failures, failed = list[Diagnostic](), 0
    for series, number, row in sweep.entries():
        prefix = f"{series.outline.model.name}: " if len(sweep.series) > 1 else ""
        if row.error:
            failed += 1
            failures += [Diagnostic(f"{prefix}point {number + 1}: {row.error}")] if failed <= _MESSAGES else []
            continue
        pairs = zip(series.outline.measures, row.readings, strict=True)
        reasons = {f"`{m.name}` has no value: {each}" for m, curve in pairs for each in curve if isinstance(each, str)}
        for note in [*row.warnings, *sorted(reasons)]:
            if len(notes) < _MESSAGES or prefix + note in notes:
                notes[prefix + note] += 1
    if failed:
        failures.append(
            Diagnostic(f"{failed:,} of {counted(sweep.size, 'point')} failed; see the column `{error_column}`")
        )
    return [warning(f"{note} ({counted(count, 'point')})") for note, count in notes.items()], failures
