"""The points of a sweep: each case of a table at each combination of the varied values."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from statemodel import limits
from statemodel.diagnostics import Diagnostic, ModelError, error, is_alike, origin_of, suggestion, warning
from statemodel.frontends.grids import DEFAULT_POINTS, Range, parse_items
from statemodel.frontends.settings import Setting, SettingReader
from statemodel.frontends.specification import Specification
from statemodel.model.numbers import Number
from statemodel.model.units import HOUR
from statemodel.sequences import Computed
from statemodel.studies.jobs import Outline, Point, one_line
from statemodel.tabular.cells import Row
from statemodel.tabular.layout import merged_records, without_column_numbers
from statemodel.tabular.summary_labels import Label, label_of
from statemodel.tabular.table import Column, Table

# The headings of a column of labels, and what the output calls it.
LABELS = {"case": "case", "name": "name", "назва": "name", "варіант": "case"}
FORMS = "write a list such as `2,3,4`, or a range such as `1..5`, `1..3min:5` or `1e-5..1e-3:50:log`"
_LISTED_PARAMETERS = 30  # In a message.
_ROUNDED_SUM = 0.005  # As shown with three digits.

Values = str | Sequence[str]  # As typed after `--vary NAME=`, or one by one.


class Axis(NamedTuple):
    name: str
    values: Sequence[Setting]


class Case(NamedTuple):
    label: str
    cells: Mapping[str, tuple[str, str]]  # Each parameter's text, and where it stands.
    fault: str = ""


class Cases(NamedTuple):
    heading: str  # Of the labels; empty if there are none.
    names: Sequence[str]
    rows: Sequence[Case]
    warnings: Sequence[Diagnostic] = ()


NO_CASES = Cases("", (), [Case("", {})])


@dataclass(frozen=True)
class Series:
    """One model's points, in the order of the rows: by case, and then by the axes, the last one fastest."""

    outline: Outline
    cases: Sequence[Point]
    axes: Sequence[Axis]  # Those that only other models have are not applied.

    @property
    def points(self) -> Sequence[Point]:
        names = self.outline.job.specification.parameter_names

        def point(number: int) -> Point:
            case, values = self.place(number)
            settings = {name: value for name, value in values.items() if name in names}
            return Point({**self.cases[case].settings, **settings}, self.cases[case].fault)

        return Computed(len(self.cases) * math.prod(len(axis.values) for axis in self.axes), point)

    def place(self, number: int) -> tuple[int, dict[str, Setting]]:
        values = {}
        for axis in reversed(self.axes):
            number, step = divmod(number, len(axis.values))
            values[axis.name] = axis.values[step]
        return number, values


def started(specification: Specification, varied: Mapping[str, Values], cases: Cases = NO_CASES) -> Specification:
    """Parameters that have no value of their own take the first that the study gives them."""
    firsts = {name: cell[0] for case in reversed(cases.rows) for name, cell in case.cells.items()}
    for name, values in ((name, values) for name, values in varied.items() if name in specification.unset and values):
        if isinstance(values, str):
            item = parse_items(values, origin_of("--vary", name), HOUR, FORMS)[0]
            values = [(item.first if isinstance(item, Range) else item).span.source.text]
        firsts[name] = values[0]
    firsts = {name: text for name, text in firsts.items() if name in specification.unset}
    return replace(specification.overriding(firsts, "the first value of {}"), assumed=frozenset(firsts))


def read_axis(reader: SettingReader, name: str, values: Values) -> Axis:
    origin = origin_of("--vary", name)
    if not isinstance(values, str):
        if not values:
            raise error(f"no values are given for `{name}`")
        return Axis(name, [reader.read(name, text, f"a value of {name}") for text in values])
    if re.fullmatch(r"\s*0,(?!1\s*$)[0-9]+\s*", values) and not reader.is_whole(name):
        remedy = f"write `{values.replace(',', '.')}`; if these are two numbers, put a space after the comma"
        raise error(f"{origin}: `{values}` has a decimal comma", help=remedy)
    parts: list[Sequence[Setting]] = [
        _steps(reader, name, item, origin)
        if isinstance(item, Range)
        else [reader.read(name, item.span.source.text, origin)]
        for item in parse_items(values, origin, reader.model.time_unit, FORMS)
    ]
    return Axis(name, parts[0] if len(parts) == 1 else [value for part in parts for value in part])


def range_ends(reader: SettingReader, name: str, item: Range, origin: str) -> tuple[Number, Number, bool]:
    """The ends, and whether the range stands for the whole numbers between them."""
    first, last = (end.span.source.text for end in (item.first, item.last))
    is_whole = reader.is_whole(name) and all(end.removeprefix("-").isdigit() for end in (first, last))
    is_whole = is_whole and item.points is None and not item.is_logarithmic
    return reader.number(name, first, origin), reader.number(name, last, origin), is_whole


def _steps(reader: SettingReader, name: str, item: Range, origin: str) -> Sequence[Number]:
    first, last, is_whole = range_ends(reader, name, item, origin)
    if is_whole:
        return [first] if first == last else item.between(first, last, abs(int(last) - int(first)) + 1)
    return item.between(first, last, DEFAULT_POINTS if item.points is None else item.points)


def read_cases(read: Callable[[list[str], Callable[[Table], object]], Table], parameters: Collection[str]) -> Cases:
    """`read` gives the table, from the names that its columns may have and a check of its header."""
    headings = [each for each in LABELS if not any(is_alike(each, name) for name in parameters)]

    def roles(table: Table) -> tuple[Column | None, list[Column]]:
        label = next((column for column in table.columns if column.name in headings), None)
        columns = [column for column in table.columns if column is not label and column.name != "№"]
        if unknown := [_unknown(table, column, parameters) for column in columns if column.name not in parameters]:
            raise ModelError(*unknown[: limits.REPORTED_ERRORS])
        return label, columns

    table = read([*parameters, *headings], roles)
    label, columns = roles(table)
    # Each case has its own row of results, so a doubtful one spoils no other, and is never refused.
    table = merged_records(without_column_numbers(table, may_refuse=False), table.columns, [], None)
    table = _without_sums(table, columns)
    if not table.rows:
        raise error(f"{table.name} has no rows under its header")
    cases = []
    for row in table.rows:
        cells, faults = {}, []
        for column in columns:
            try:
                if text := table.value(row, column):
                    cells[column.name] = text, table.place(row.number, column)
            except ModelError as failure:
                faults.append(one_line(failure))
        cases.append(Case(table.text(row, label) if label else "", cells, " | ".join(faults)))
    notes = list(table.warnings)
    if len(cases) > 1 and label and not (cases[-1].cells or cases[-1].fault):
        place = table.place(table.rows[-1].number, label)
        notes.append(warning(f"{place}: this row has no values, and is solved at the model's own"))
    return Cases(LABELS[label.name] if label else "", [column.name for column in columns], cases, notes)


def _without_sums(table: Table, columns: list[Column]) -> Table:
    """`Min`, `Mean` and `Max` are usual names of cases, so only sums and formulas are left out."""
    labels = [column for column in table.columns if column not in columns] or table.columns[:1]
    sums, notes, start = [], [], 0
    for at, row in enumerate(table.rows):
        text = max((table.text(row, column) for column in labels), key=label_of)
        kind, is_formula = label_of(text), any(table.cell(row, column).is_aggregate for column in columns)
        is_total = kind in (Label.NAMED, Label.TOTAL)
        if not (is_total or is_formula or row is table.rows[-1]):
            continue
        above, place, start = table.rows[start:at], table.place_of(row), at + 1
        filled = [column for column in columns if table.amount(row, column) > 0]
        adds_up = len(above) > 1 and bool(filled) and all(_is_sum(table, row, above, each) for each in filled)
        if is_total and (adds_up or is_formula):
            sums.append(row)
            notes.append(warning(f"{place}: `{text}` is taken for a sum, and left out"))
        elif kind == Label.TOTAL or is_formula or (adds_up and (len(above) > 2 or not text)):
            remedy = "if this row only sums the others, delete it"
            notes.append(warning(f"{place}: this looks like a sum, but is solved as one more case", help=remedy))
    return table.without(sums, notes)


def _is_sum(table: Table, row: Row, above: Sequence[Row], column: Column) -> bool:
    total = sum(amount for each in above if (amount := table.amount(each, column)) > 0)
    return math.isclose(table.amount(row, column), total, rel_tol=_ROUNDED_SUM)


def _unknown(table: Table, column: Column, parameters: Collection[str]) -> Diagnostic:
    remedy = f"the columns are `case` or `name`, and parameters: {', '.join(list(parameters)[:_LISTED_PARAMETERS])}"
    if (name := re.split(r"\s*[,(\[]", column.name)[0]) in parameters:
        remedy = f"write a unit as in `{name}, min`, `{name} (FIT)` or `{name} (1e-6/h)`, or none"
        return Diagnostic(f"{table.place(table.header, column)}: this is not a known unit", help=remedy)
    if column.name not in LABELS:
        remedy = suggestion(column.name, parameters) or remedy
    return Diagnostic(f"{table.place(table.header, column)}: no parameter has this name", help=remedy)


def case_point(reader: SettingReader, case: Case, names: Collection[str]) -> Point:
    """`names` are those of the table's columns."""
    unset = [name for name in names if name in reader.specification.assumed and name not in case.cells]
    settings, faults = {}, [case.fault] if case.fault else [f"`{name}` has no value" for name in unset]
    for name, (text, place) in case.cells.items():
        try:
            if name in reader:
                settings[name] = reader.read(name, text, place)
        except ModelError as failure:
            message = one_line(failure).replace(f"{place}:1:1:", f"{place}:")
            faults.append(message if place in message else f"{place}: {message}")
    return Point(settings, " | ".join(faults))
