"""A table's columns by their roles, and its cells as times, counts and statuses."""

import math
import re
from fractions import Fraction

from statemodel.diagnostics import ModelError, error, suggestion, warning
from statemodel.frontends.grids import parse_time
from statemodel.lifedata import MOST_UNITS
from statemodel.lifedata.vocabulary import ROLES, STATUSES, role_of, says_survived, time_unit_of, words
from statemodel.model.units import HOUR, Unit
from statemodel.tabular.cells import Row, without_pieces
from statemodel.tabular.layout import is_remark, merged_records, without_column_numbers, without_spilled_numbers
from statemodel.tabular.summary_arithmetic import figure
from statemodel.tabular.summary_rows import LIVES, without_summaries
from statemodel.tabular.table import Column, Table

_SHORTEST, _LONGEST = 1e-30, 1e30  # Of a time, so that squares and ratios of times stay far from overflow.
_AMOUNT = re.compile(r"(-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*([^\W\d]+\.?)?")
_TIMES = ("time", "from", "to", "intervals", "cumulative")
_LAYOUTS = "name the columns `time`, `status` and `count`, or `from`, `to`, `failures` and `withdrawn`"
_STATUSES = ("status", "failed", "censored")
_COUNTS = ("failures", "failed", "count", "withdrawn", "censored")  # In a table of intervals.
_NO_END = ("", "inf", "infinity", "∞")
_SPACED_DIGITS = re.compile(r"[0-9]{1,3}( [0-9]{3})+")
_UNLIKELY_DIGITS = 9  # In a time that is written with spaces, such as `120 340 560`.


def columns_by_role(table: Table) -> dict[str, Column]:
    """Without the labels."""
    by_role: dict[str, Column] = {}
    for column in table.columns:
        role, unit = role_of(column.name)
        place = table.place(table.header, column)
        if not role and len(table.columns) == 1:
            remedy = "name the column `time`, with its unit, as in `time (h)`"
            raise error(f"{place}: this is neither a time nor a known heading", help=remedy)
        if not role:
            remedy = f"{suggestion(words(column.name), ROLES) or _LAYOUTS} (a heading that starts with # is skipped)"
            raise error(f"{place}: this column is not known", help=remedy)
        if role in by_role:
            raise error(f"{place}: `{by_role[role].name}` says the same", help="keep one of them")
        if unit and column.unit and time_unit_of(column.unit) != unit:
            raise error(f"{place}: this heading has two units", help="keep one")
        if role != "label":
            by_role[role] = column._replace(unit=unit.symbol) if unit else column
    return by_role


def observations(table: Table) -> Table:
    """Without the rows of a file that are none."""
    by_role = columns_by_role(table)
    roles = {column: role_of(column.name)[0] for column in table.columns}
    names = [column for column, role in roles.items() if role == "label" and not _is_remark(column)]
    values = [column for column, role in roles.items() if role != "label"]
    count = next((column for column in values if roles[column] in ("count", "failures")), None)
    timed = [column for column in values if roles[column] in _TIMES]
    table = without_spilled_numbers(table, [timed, *([each] for each in values if each not in timed)])
    table = merged_records(without_column_numbers(table), values, names, count)
    if "to" in by_role:
        counts = [figure(table, by_role[role]) for role in _COUNTS if role in by_role]
        if not counts:
            return table
        # A row that has an interval is an observation, as one that has a status is.
        return without_summaries(table, counts[:1], counts[1:], LIVES, by_role.get("from", by_role["to"]))
    times = next((by_role[role] for role in _TIMES if role in by_role), None)
    status = next((by_role[role] for role in _STATUSES if role in by_role), None)
    if not times:
        return table
    counts = [figure(table, count)] if count else []
    return without_summaries(table, [figure(table, times, [each.values for each in counts])], counts, LIVES, status)


def _is_remark(column: Column) -> bool:
    return column.name.startswith("#") or is_remark(column)


class Columns:
    """Reads a table's cells by the roles of their columns, and words what is wrong with them."""

    def __init__(self, table: Table, time_unit: Unit | None) -> None:
        self.table, self.by_role, self.warnings = table, columns_by_role(table), list(table.warnings)
        for column in table.columns:
            if role_of(column.name)[0] == "label" and not column.name.startswith("#"):
                self._check_labels(column)
        if not table.header and table.rows and all(re.search(r"\d,\s?\d+$", r.cells[-1].text) for r in table.rows):
            remedy = "add a first row: `time` if these are decimal commas, or else `time,status` or `time,count`"
            raise self.fault(table.rows[0], "time", "could be one number or two columns", remedy)
        self._amounts = {
            (row.number, role): self._amount(row, role) for role in _TIMES if role in self.by_role for row in table.rows
        }
        self._written = {unit for _, unit in self._amounts.values() if unit}
        headed = {unit for column in self.by_role.values() if (unit := time_unit_of(column.unit))} or self._written
        self.unit = time_unit or (next(iter(headed)) if len(headed) == 1 else HOUR)
        self._plain_is_clear = self._written <= {time_unit or HOUR}

    def fault(self, row: Row, role: str, complaint: str, remedy: str | None = None) -> ModelError:
        column = self.by_role[role]
        text = self.table.text(row, column)
        said = f"`{text[:40]}` {complaint}" if text else "the cell is empty"
        return error(f"{self.table.place(row.number, column)}: {said}", help=remedy)

    def misfit(self, role: str, complaint: str, remedy: str = _LAYOUTS) -> ModelError:
        return error(f"{self.table.place(self.table.header, self.by_role[role])}: {complaint}", help=remedy)

    def require(self, *roles: str) -> str:
        """The one of the roles that the table has."""
        if not (found := self.optional(*roles)):
            raise error(f"{self.table.name} has no column `{roles[0]}`", help=_LAYOUTS)
        return found

    def optional(self, *roles: str) -> str | None:
        found = [role for role in roles if role in self.by_role]
        if len(found) > 1:
            raise self.misfit(found[1], f"`{self.by_role[found[0]].name}` says the same", "keep one of them")
        return next(iter(found), None)

    def allow_only(self, what: str, *roles: str | None) -> None:
        for role in self.by_role:
            if role not in roles:
                raise self.misfit(role, f"this column has no meaning in {what}")

    def time(self, row: Row, role: str) -> float:
        number, unit = self._amounts[row.number, role]
        if 0 < number < math.inf and not unit and not self._plain_is_clear:
            raise self.fault(row, role, "has no unit, but other cells have", "give it one, or put one in the heading")
        # Exact, so that 0.1 day and 2.4 h are the same time.
        return float(Fraction(repr(number)) * unit.factor(self.unit)) if unit and unit != self.unit else number

    def given_time(self, text: str, origin: str) -> float:
        if (plain := _AMOUNT.fullmatch(text.strip())) and not plain[2] and self._written - {self.unit}:
            raise error(f"{origin}: `{text}` could be in the table's unit or in that of the results", help="add a unit")
        time = float(parse_time(text, self.unit, origin))
        if not _SHORTEST <= time <= _LONGEST:
            raise error(f"{origin} must lie between {_SHORTEST:g} and {_LONGEST:g}")
        return time

    def count(self, row: Row, role: str, may_be_empty: bool = False) -> int:
        text = without_pieces(self.table.value(row, self.by_role[role]))
        found = _AMOUNT.fullmatch("0" if may_be_empty and not text else text)
        if not found or found[2] or not 0 <= float(found[1]) <= MOST_UNITS or float(found[1]) % 1:
            raise self.fault(row, role, "is not a number of units", f"write a whole number from 0 to {MOST_UNITS:.0e}")
        return int(float(found[1]))

    def has_failed(self, row: Row, role: str) -> bool:
        word = words(self.table.text(row, self.by_role[role]))
        meaning = STATUSES.get(word)
        if digit := re.fullmatch(r"([01])([.,]0+)?", word):
            return (digit[1] == "1") != (role == "censored")
        if meaning in ("failed", "censored"):
            return meaning == "failed"
        if meaning and role != "status":
            return (meaning == "yes") != (role == "censored")
        remedy = "name the column `failed` or `censored`" if meaning else "write `failed` or `censored`"
        if word.isdigit() and role != "status":
            remedy += "; numbers of units go under `count`, or under `failures` beside `from` and `to`"
        raise self.fault(row, role, "does not say whether the unit failed", remedy)

    def _check_labels(self, column: Column) -> None:
        table, place = self.table, self.table.place(self.table.header, column)
        texts = {text: row.number for row in reversed(table.rows) if (text := table.text(row, column))}
        if texts and all(map(time_unit_of, texts)):
            remedy = "write the unit in the heading of the times, or after each time"
            raise error(f"{place}: this column holds units of time", help=remedy)
        if self.by_role.keys() & set(_STATUSES) or ("failures" in self.by_role and "to" not in self.by_role):
            return
        remedy = "mark the units that did not fail in a column `status`, or start this heading with # if all failed"
        # A row of a grouped test counts failures, so a remark such as `test ended` may be about the other units.
        is_grouped = "to" in self.by_role and bool(self.by_role.keys() & {"count", "failures"})
        if is_grouped:
            remedy = "units that did not fail go under `withdrawn`; start this heading with # if the row's units failed"
        for text, number in ((text, number) for text, number in reversed(texts.items()) if says_survived(text)):
            message = f"{table.place(number, column)}: `{text[:40]}` looks like a status"
            is_of_the_row = self.by_role.keys() >= {"from", "count"} and words(text) in STATUSES
            if is_of_the_row or not is_grouped:
                raise error(message, help=remedy)
            self.warnings.append(warning(f"{message}, but the row's units are counted as failures", help=remedy))
            return
        if texts and _is_remark(column) and "failures" not in self.by_role:
            self.warnings.append(warning(f"{place}: remarks are not read, so every row is a failure", help=remedy))

    def _amount(self, row: Row, role: str) -> tuple[float, Unit | None]:
        column = self.by_role[role]
        if column.unit and not time_unit_of(column.unit):
            raise self.misfit(role, f"`{column.unit}` is not a unit of time", "write one such as `h` or `days`")
        if role == "to" and "from" in self.by_role and self.table.text(row, column).lower() in _NO_END:
            return math.inf, None
        found = _AMOUNT.fullmatch(self.table.value(row, column._replace(unit="")))
        if not found or (found[2] and not time_unit_of(found[2])):
            remedy = "write a number, with a unit if need be; a unit that did not fail is marked in a column `status`"
            raise self.fault(row, role, "is not a time", remedy)
        number = float(found[1])
        is_alone = not self.table.header and len(self.table.rows) == 1
        if _SPACED_DIGITS.fullmatch(self.table.text(row, column)) and (is_alone or len(found[1]) >= _UNLIKELY_DIGITS):
            remedy = "give each time a row of its own, and write it without spaces"
            raise self.fault(row, role, "could be one number or several", remedy)
        if number < 0:
            raise self.fault(row, role, "is negative", "a unit that did not fail is marked in a column `status`")
        if number and not _SHORTEST <= number <= _LONGEST:
            raise self.fault(row, role, f"does not lie between {_SHORTEST:g} and {_LONGEST:g}")
        return number, time_unit_of(found[2] or column.unit)
