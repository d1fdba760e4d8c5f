"""A sweep's rows: one for each model, point and time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

from statemodel.diagnostics import Diagnostic, warning
from statemodel.engines.results import Evaluated, rounded_error
from statemodel.model.description import PlainValue, plain_value
from statemodel.model.units import unit_text
from statemodel.output.digits import point_text, value_text
from statemodel.output.tables import Cell, counted, with_unit, write_aligned
from statemodel.output.view import View, distinct
from statemodel.studies.jobs import Outline, Reading, estimate_of
from statemodel.studies.sweep import Entry, Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAGE, _MESSAGES = 1000, 10


class Line(NamedTuple):
    model: str
    case: str
    time_unit: str
    parameters: list[PlainValue | None]
    time: float | None
    readings: list[Reading | None]
    error: str


class Layout:
    """The columns of all the models together."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep, outlines = sweep, [series.outline for series in sweep.series]
        names = (parameter.name for outline in outlines for parameter in outline.model.parameters)
        self.parameters = list(dict.fromkeys([*sweep.varied, *names]))
        self.measures: dict[str, Evaluated] = {}
        for measure in (measure for outline in outlines for measure in outline.measures):
            self.measures.setdefault(measure.name, measure)
        self.has_times = any(measure.times for outline in outlines for measure in outline.measures)
        self.time_unit = outlines[0].model.time_unit
        self.mixes_units = any(outline.model.time_unit != self.time_unit for outline in outlines)

    @property
    def size(self) -> int:
        return sum(len(series.points) * len(times_of(series.outline)) for series in self.sweep.series)

    def unit(self, parameter: str) -> str:
        models = (series.outline.model for series in self.sweep.series)
        dimensions = [each.dimension for model in models for each in model.parameters if each.name == parameter]
        return unit_text(dimensions[0], self.time_unit)

    def lines(self) -> Iterator[Line]:
        current = None
        for entry in self.sweep.entries():
            series, number, row = entry
            if series is not current:
                current, model, times = series, series.outline.model, times_of(series.outline)
                slots = _positions(self.parameters, [each.name for each in model.parameters])
                places = _positions(list(self.measures), [each.name for each in series.outline.measures])
                per_case = len(series.points) // len(series.cases)
            values = [None if slot is None else row.parameters[slot] for slot in slots]
            if None in slots:
                self._add_borrowed(entry, values)
            label, curves = self.sweep.cases.rows[number // per_case].label, row.readings
            for step, time in enumerate(times):
                readings = [None if p is None or not curves else curves[p][step % len(curves[p])] for p in places]
                yield Line(model.name, label, model.time_unit.symbol, values, time, readings, row.error)

    def _add_borrowed(self, entry: Entry, values: list[PlainValue | None]) -> None:
        for name, value in entry.series.place(entry.number)[1].items():
            if values[column := self.parameters.index(name)] is None:
                values[column] = value if isinstance(value, str) else plain_value(value, ())


def sweep_view(sweep: Sweep, with_errors: bool) -> tuple[View, list[Diagnostic]]:
    """The view, and what to say about the points that failed."""
    layout, heading = Layout(sweep), sweep.cases.heading
    leading = ["model", *[heading] * bool(heading), *["time_unit"] * layout.mixes_units]
    named = [*leading, *layout.parameters, *["t"] * layout.has_times]
    measured = [each for name in layout.measures for each in [name, *[f"{name}.error"] * with_errors]]
    claims = [*range(len(named), len(named) + len(measured)), *range(len(leading), len(named))]
    conditions = [measure.is_condition for measure in layout.measures.values()]

    def rows() -> Iterator[list[Cell]]:
        for line in layout.lines():
            cells: list[Cell] = [line.model, *[line.case] * bool(heading), *[line.time_unit] * layout.mixes_units]
            cells += [*line.parameters, *[line.time] * layout.has_times]
            for reading, is_condition in zip(line.readings, conditions, strict=True):
                cells += reading_cells(reading, is_condition, with_errors)
            yield [*cells, line.error]

    def plot(ax: Any) -> "Figure":
        from statemodel.output.plots.sweeps import plot_sweep

        return plot_sweep(layout, ax)

    header = distinct([*named, *measured, "error"], claims)
    notes, failures = _messages(sweep, header[-1])
    return View(header, rows, lambda out: _write_table(out, layout), plot, [*sweep.warnings, *notes]), failures


def reading_cells(reading: Reading | None, is_condition: bool, with_error: bool) -> list[Cell]:
    if reading is None or isinstance(reading, str):
        return [None] * (1 + with_error)
    value = bool(reading[0]) if is_condition else reading[0]
    return [value, rounded_error(reading[2] + abs(reading[1]))] if with_error else [value]


def reading_text(measure: Evaluated, reading: Reading | None) -> str:
    if reading is None:
        return ""
    return "no value" if isinstance(reading, str) else point_text(measure, estimate_of(reading))


def times_of(outline: Outline) -> Sequence[float | None]:
    return next((measure.times for measure in outline.measures if measure.times), None) or [None]


def _positions(columns: list[str], names: list[str]) -> list[int | None]:
    return [names.index(column) if column in names else None for column in columns]


def _write_table(out: TextIO, layout: Layout) -> None:
    sweep, measures = layout.sweep, list(layout.measures.values())
    headings = [(name + "#" * (name in layout.measures), layout.unit(name)) for name in sweep.varied]
    headings += [("t", layout.time_unit.symbol), *((measure.name, measure.unit) for measure in measures)]
    header = ["Model", sweep.cases.heading.capitalize(), "Time unit"]
    header += [*(with_unit(name, "" if layout.mixes_units else unit) for name, unit in headings), "Error"]
    rows = (
        [
            line.model * (len(sweep.series) > 1 or not sweep.varied),
            line.case,
            line.time_unit * layout.mixes_units,
            *map(value_text, [*line.parameters[: len(sweep.varied)], line.time]),
            *map(reading_text, measures, line.readings),
            line.error,
        ]
        for line in layout.lines()
    )
    gap = ""
    while page := list(islice(rows, _PAGE)):
        out.write(gap)
        write_aligned(out, header, page)
        gap = "\n"


def _messages(sweep: Sweep, error_column: str) -> tuple[list[Diagnostic], list[Diagnostic]]:
    notes: Counter[str] = Counter()
    failures, failed = list[Diagnostic](), 0
    for series, number, row in sweep.entries():
        prefix = f"{series.outline.model.name}: " * (len(sweep.series) > 1)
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
