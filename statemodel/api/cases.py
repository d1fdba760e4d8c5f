"""The cases of a sweep from a DataFrame or from dictionaries, which may be the results of an earlier sweep."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import timedelta
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, TypedDict

from statemodel.api.arguments import ParameterUnits, written
from statemodel.diagnostics import ModelError, error
from statemodel.frontends.specification import Specification
from statemodel.model.description import Description, PlainValue, plain_value
from statemodel.model.expressions import parameters_in
from statemodel.studies.grid import Case, Cases, read_cases
from statemodel.tabular.frames import cell_of, is_frame, table_of_frame, table_of_records

Record = Mapping[str, Any]

FRAME_KEY = "statemodel"  # In `DataFrame.attrs`, which pandas keeps as rows are chosen, sorted or changed.
_SAME_VALUE = 1e-12  # Relative. A frame that went through a file may have lost its last digits.


class SweepFacts(TypedDict, total=False):
    """What the columns of a sweep's frame do not show."""

    time_unit: str
    varied: list[str]
    measures: list[str]


def cases_in_memory(
    cases: Any, specifications: Sequence[Specification], varied: Collection[str], units: ParameterUnits
) -> Cases:
    parameters = dict.fromkeys(name for each in specifications for name in each.parameter_names)
    records = _records(cases)
    if records and all(_own_column(name, records[0], parameters) for name in ("model", "error")):
        # Only these columns mark a sweep's results. In any other table a measure's name may be a misspelt parameter.
        facts = getattr(cases, "attrs", {}).get(FRAME_KEY, {})
        cases = records = _EarlierSweep(records, facts, specifications, units).cases(varied)
    read = (
        partial(table_of_frame, "the cases", cases)
        if is_frame(cases)
        else partial(table_of_records, "the cases", records)
    )
    table = read_cases(read, parameters)

    # A cell that reads as it was given has got no unit from a heading. What was given as text stays as it was typed.
    given = (value for record in records for value in record.values() if not isinstance(value, timedelta))
    numbers = {cell.text: value for value in given if (cell := cell_of(value)).is_number and not cell.fault}

    def with_units(case: Case) -> Case:
        cells = {name: (units.text(name, numbers.get(text, text)), place) for name, (text, place) in case.cells.items()}
        return case._replace(cells=cells)

    return table._replace(rows=list(map(with_units, table.rows)))


def _records(cases: Any) -> list[Record]:
    """An empty cell is None."""
    if is_frame(cases):
        levels = [(name, cases.index.get_level_values(name)) for name in cases.index.names if name]
        columns = {
            name: [None if is_empty else value for value, is_empty in zip(column.array, column.isna(), strict=True)]
            for name, column in [*levels, *cases.items()]
        }
        return [dict(zip(columns, line, strict=True)) for line in zip(*columns.values(), strict=True)]
    records = list(cases) if isinstance(cases, Iterable) else []
    if not records or not all(isinstance(record, Mapping) for record in records):
        raise ValueError("cases must be a path, a DataFrame, or mappings of names to values")
    keys = dict.fromkeys(key for record in records for key in record)
    return [{key: None if _is_nan(value := record.get(key)) else value for key in keys} for record in records]


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and math.isnan(value)


def _own_column(name: str, columns: Collection[str], parameters: Collection[str]) -> str | None:
    """A column of the sweep's own. It has a `#` if a parameter or a measure has taken its name."""
    if f"{name}#" in columns:
        return f"{name}#"
    return name if name in columns and name not in parameters else None


class _EarlierSweep:
    """The rows of a sweep, which show its results and every parameter.

    Only the parameters that were varied or changed are given again. So the rest keep their exact values, and those
    that the model computes from others go on following them.
    """

    def __init__(
        self, records: list[Record], facts: SweepFacts, specifications: Sequence[Specification], units: ParameterUnits
    ) -> None:
        self._records, self._facts, self._specifications, self._units = records, facts, specifications, units
        self._parameters = {name for each in specifications for name in each.parameter_names}
        self._columns = {
            name: column
            for name in ("model", "time_unit", "t", "error")
            if (column := _own_column(name, records[0], self._parameters))
        }

    def cases(self, now_varied: Collection[str]) -> list[Record]:
        by_model: dict[str, list[Record]] = {}
        for record in self._records:
            by_model.setdefault(record[self._columns["model"]], []).append(record)
        named = {each.name: each for each in reversed(self._specifications)}
        tables: list[list[Record]] = []
        for name, records in by_model.items():
            cases = self._cases_of(named.get(name, self._specifications[0]), records, now_varied)
            if "t" in self._columns:  # A point has a row for each time.
                cases = [case for case, _ in groupby(cases)]
            if cases not in tables:  # Variants were solved at the same points.
                tables.append(cases)
        return [case for table in tables for case in table]

    def _cases_of(
        self, specification: Specification, records: list[Record], now_varied: Collection[str]
    ) -> list[Record]:
        model = self._at(specification, records[0], specification.unset)
        self._require_unit(model, records[0])
        rows, own, sources = self._without_results(model, records), _values(model), _sources(model)
        shown = [name for name in rows[0] if name in own]
        changing = (name for name in shown if not sources[name] and not _all_agree(rows, name, rows[0][name]))
        varied = {*self._facts.get("varied", changing), *specification.unset}
        differing = varied | {name for name in shown if not _all_agree(rows, name, own[name])}
        following = [name for name in shown if name not in varied and sources[name] & {*differing, *now_varied}]
        given = [name for name in shown if name in differing and name not in following]
        if clash := next((name for name in given if name in specification.overrides and name not in varied), None):
            message = f"`{clash}` was given to the model, but the earlier sweep shows another value"
            raise error(message, help="drop that column to use the model's value")
        for name in following:
            self._require_following(specification, rows, name, [each for each in given if each in sources[name]])
        # Labels stay, and so do unknown columns, for the reader to refuse.
        kept = [name for name in rows[0] if name in given or name in varied or name not in self._parameters]
        return [{name: row[name] for name in kept or shown[:1]} for row in rows]

    def _at(self, specification: Specification, row: Record, names: Iterable[str]) -> Description:
        texts = {name: self._units.text(name, row[name]) for name in names if row.get(name) is not None}
        return specification.overriding(texts, "the value of {}").describe()

    def _require_unit(self, model: Description, record: Record) -> None:
        unit = record[self._columns["time_unit"]] if "time_unit" in self._columns else self._facts.get("time_unit")
        origin = record[self._columns["model"]]
        if unit is None and Path(str(origin)).name != Path(model.name).name:
            message = (
                f"the cases are results of {origin}, and do not show whether its time unit is that of {model.name}"
            )
            raise error(message, help="pass only the parameters' columns, with a unit in each heading")
        if unit not in (None, model.time_unit.symbol):
            message = f"the cases have the time unit `{unit}`, but {model.name} has `{model.time_unit.symbol}`"
            raise error(message, help="pass only the parameters' columns, with a unit in each heading")

    def _without_results(self, model: Description, records: list[Record]) -> list[Record]:
        measures = {*self._facts.get("measures", ()), *(each.name for each in model.measures)}
        # A measure has the first claim to a name, and the parameter's column is then `name#`.
        renamed = {f"{name}#": name for name in self._parameters & measures if f"{name}#" in records[0]}
        results = {*self._columns.values(), *renamed.values(), *(measures - self._parameters)}
        results |= {f"{name}.error" for name in measures}
        return [{renamed.get(key, key): each[key] for key in each if key not in results} for each in records]

    def _require_following(self, specification: Specification, rows: list[Record], name: str, given: list[str]) -> None:
        """A value that was left behind when its sources were changed must neither hide them, nor be dropped unseen."""
        for row in {repr([row[each] for each in (name, *given)]): row for row in rows}.values():
            try:
                own = _values(self._at(specification, row, given))[name]
            except ModelError:
                continue  # The point's own row will say so.
            if not _all_agree([row], name, own):
                message = (
                    f"`{name}` is computed from other parameters, which give {own}, but the cases have {row[name]}"
                )
                remedy = "drop that column to let it follow them, or pass only the parameters' columns to set them all"
                raise error(message, help=remedy)


def _values(model: Description) -> dict[str, PlainValue]:
    return {each.name: plain_value(each.value, each.names) for each in model.parameters}


def _all_agree(rows: Iterable[Record], name: str, value: Any) -> bool:
    """Whether the column has this value wherever it has one."""

    def agrees(shown: Any) -> bool:
        if isinstance(shown, float) and isinstance(value, int | float):
            return math.isclose(shown, value, rel_tol=_SAME_VALUE)
        return value is not None and written(shown) == written(value)

    return all(agrees(row[name]) for row in rows if row[name] is not None)


def _sources(model: Description) -> dict[str, set[str]]:
    """The parameters from which each is computed, directly or not."""
    sources: dict[str, set[str]] = {}
    for parameter in sorted(model.parameters, key=lambda each: each.rank):
        direct = parameters_in(parameter.definition)
        sources[parameter.name] = direct.union(*(sources.get(name, ()) for name in direct))
    return sources
