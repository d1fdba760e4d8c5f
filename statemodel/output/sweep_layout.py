"""A sweep as rows, one for each model, point and time, which its table and its plots share."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from statemodel.engines.results import Evaluated, Reading
from statemodel.model.description import PlainValue, plain_value
from statemodel.model.units import unit_text
from statemodel.studies.jobs import Outline
from statemodel.studies.sweep import Entry, Sweep


class SweepLine(NamedTuple):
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

    def lines(self) -> Iterator[SweepLine]:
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
                yield SweepLine(model.name, label, model.time_unit.symbol, values, time, readings, row.error)

    def _add_borrowed(self, entry: Entry, values: list[PlainValue | None]) -> None:
        for name, value in entry.series.place(entry.number)[1].items():
            if values[column := self.parameters.index(name)] is None:
                values[column] = value if isinstance(value, str) else plain_value(value, ())


def times_of(outline: Outline) -> Sequence[float | None]:
    return next((measure.times for measure in outline.measures if measure.times), None) or [None]


def _positions(columns: list[str], names: list[str]) -> list[int | None]:
    return [names.index(column) if column in names else None for column in columns]
