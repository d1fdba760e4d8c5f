"""Reading a parts list: a line for each kind of part, with its count, its rate and its factors."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from statemodel import limits
from statemodel.diagnostics import Diagnostic, ModelError, error, warning
from statemodel.frontends.language.calls import new_resolver
from statemodel.frontends.language.parser import parse_value
from statemodel.frontends.language.scope import Scope
from statemodel.model import numbers
from statemodel.model.blocks import PartsLine, PartsList
from statemodel.model.numbers import Number
from statemodel.model.units import Unit
from statemodel.tabular import cells
from statemodel.tabular.cells import Row
from statemodel.tabular.layout import (
    is_numbering,
    is_remark,
    merged_records,
    without_column_numbers,
    without_spilled_numbers,
)
from statemodel.tabular.powers_of_ten import is_flat_power
from statemodel.tabular.reading import read_table
from statemodel.tabular.summary_arithmetic import Figure, figure
from statemodel.tabular.summary_rows import PARTS, without_summaries
from statemodel.tabular.table import Column, Table
from statemodel.text import text_source

_HEADINGS = {
    "name": "name, part, component, item, назва, найменування, елемент, компонент",
    "count": "count, quantity, qty, n, кількість, к-сть",
    "rate": "rate, failure rate, failure_rate, lambda, λ, λ0, інтенсивність, інтенсивність відмов",
    "mttf": "mttf, mtbf, напрацювання, напрацювання до відмови, напрацювання на відмову",
}
_ROLES = {heading: role for role, headings in _HEADINGS.items() for heading in headings.split(", ")}
_ROLES |= {
    form.format(heading, unit): "count"
    for heading in _HEADINGS["count"].split(", ")
    for unit in cells.PIECES
    for form in ("{}, {}", "{},{}", "{} ({})", "{}, {}.", "{},{}.", "{} ({}.)")
}
_NO_FACTOR = re.compile(
    r"\b(total|sum|subtotal|share|price|cost|mass|weight|number|code|year|разом|всього|сума|частка|ціна|вартість|маса|код)\b",
    re.IGNORECASE,
)
_FACTOR = re.compile(r"([kкπα]|pi|alpha)([-_ .\d].*|\w{0,2})|a(_.*|\d*)|.*(factor|coef|коеф).*", re.IGNORECASE)
_LIKE_A_FACTOR = re.compile(r"k[gvw]|key|kit|pins?|код|кг|кв|квт|(form|power) factor|.*[*·×].*", re.IGNORECASE)
_PLAIN = re.compile(r"([0-9]{1,20}(?:\.[0-9]{1,20})?(?:[eE][-+]?[0-9]{1,2})?)( .*)?")
_USUAL_RATES = 0.01  # Per hour, at most.
_SMALLEST, _LARGEST = 1e-100, 1e100  # So that count × rate × factor stays within the range of floating point.
_DESIGNATOR = re.compile(r"[^\W\d_]{1,3}[0-9]{1,4}")  # `R1`, `VD12`.
_FLAT_PERIOD = re.compile(r"(?:(?<![0-9.])(1) ?/|/|\bper) ?10([3-9]) ?[^\W\d]")  # `2 per 10⁶ h`, when it was pasted.
_HANDBOOK_EXPONENTS = ("6", "9")


def read_parts_list(path: Path, time_unit: Unit) -> PartsList:
    """A plain number is in the given time unit. The rates that come back are per hour."""
    table = without_column_numbers(read_table(path, _ROLES, _by_role))
    table, columns = _with_counts(table, _by_role(table))
    table = _records(table, columns)
    rows, warnings = table.rows, list(table.warnings)
    if not rows:
        raise error(f"{table.name} has no rows under its header")
    factors = [each for each in table.columns if each not in columns.values() and _is_factor(table, each, warnings)]
    warnings += _doubtful_counts(table, rows, columns)
    reader = _Reader(table, columns, factors, time_unit)
    lines = table.read_rows(reader.line)
    warnings += reader.warnings[: limits.REPORTED_ERRORS]
    warnings += _doubtful_rates(table, rows, columns, lines)
    return PartsList(table.name, tuple(lines), tuple(column.name for column in factors), tuple(warnings))


def _by_role(table: Table) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for column in table.columns:
        place, role = table.place(table.header, column), _ROLES.get(column.name)
        if role and columns.setdefault(role, column) is not column and role != "name":
            raise error(f"{place}: `{columns[role].name}` gives the {role} already", help="keep one")
        if not role and cells.unit_of(column.name):
            remedy = f"between commas, write the heading as `rate ({column.name})`, or put it in quotes"
            raise error(f"{place}: a unit stands as a column of its own", help=remedy)
        if not role and _ROLES.get(name := re.split(r"\s*[,(\[]", column.name)[0].lower(), "name") != "name":
            remedy = "write a unit as in `rate, FIT`, `rate (1e-6/h)` or `mttf (years)`, or none"
            if _ROLES[name] == "count":
                remedy = f"write `{name}` alone"
            elif any(map(is_flat_power, re.findall("[0-9]+", column.name))):
                remedy = "a power of ten may have lost its superscript; write it as in `rate (1e-6/h)`"
            raise error(f"{place}: this is not a known unit", help=remedy)
        if not role:
            _check_units(table, column)
    if not columns.keys() & {"rate", "mttf"}:
        remedy = "the columns are `name`, `count`, `rate` or `mttf`, and any factors"
        raise error(f"{table.name} has no column `rate` or `mttf`", help=remedy)
    return columns


def _filled(table: Table, column: Column) -> list[str]:
    return [text for row in table.rows if (text := table.text(row, column))]


def _check_units(table: Table, column: Column) -> None:
    place, texts = table.place(table.header, column), _filled(table, column)
    if texts and all(map(cells.unit_of, texts)):
        remedy = "write the unit in the heading, as in `rate (FIT)`, or after each number, and delete this column"
        raise error(f"{place}: this column holds units", help=remedy)
    if "%" in column.name and not column.unit and _FACTOR.fullmatch(column.name):
        raise error(f"{place}: these could be percentages", help="end the heading with `(%)`, or take the sign out")


def _with_counts(table: Table, columns: dict[str, Column]) -> tuple[Table, dict[str, Column]]:
    """A column of `2 pcs` holds the counts whatever its heading, unless another does."""
    others = [column for column in table.columns if column not in columns.values()]
    counting = [column for column in others if any(cells.without_pieces(t) != t for t in _filled(table, column))]
    counting = [each for each in counting if all(cells.without_pieces(t).isdigit() for t in _filled(table, each))]
    if "count" in columns or not counting:
        return table, columns
    place = table.place(table.header, counting[-1])
    if len(counting) > 1:
        raise error(f"{place}: this or `{counting[0].name}` could give the counts", help="head one of them `count`")
    note = warning(f"{place}: this column is taken for the counts", help="head it `count`")
    return table.without([], [note]), columns | {"count": counting[0]}


def _records(table: Table, columns: dict[str, Column]) -> Table:
    """Without the rows that are no parts."""
    others = [column for column in table.columns if column not in columns.values()]
    factors = [column for column in others if _is_factor(table, column, [])]
    values = [column for role, column in columns.items() if role != "name"]
    names = [column for column in table.columns if _ROLES.get(column.name) == "name" or is_numbering(column)]
    table = without_spilled_numbers(table, [factors, *([each] for each in values)])
    if table.has_merges and "count" not in columns:
        table, designators = _with_designators(table, values + factors + names)
        names += designators
    table = merged_records(table, values + factors, names, columns.get("count"))
    for row in table.rows if table.has_merges and factors else ():
        if all(table.cell(row, each).rows_up for each in values + names if table.text(row, each)):
            message = f"{table.name}, row {row.number}: this could be one more part, or more factors of that above"
            raise error(message, help="give each part one row")

    counted = [figure(table, columns["count"])] if "count" in columns else []
    weights = [each.values for each in counted]
    if factors:
        multipliers = [*weights, *(figure(table, column).values for column in factors)]
        weights.append([math.prod(each for each in line if each >= 0) for line in zip(*multipliers, strict=True)])
    main = [figure(table, columns[role], weights) for role in ("rate", "mttf") if role in columns]
    if "mttf" in columns:
        rates = [1 / mttf if mttf > 0 else main[0].values[at] for at, mttf in enumerate(main[-1].values)]
        main += [Figure(each.column, rates, weights) for each in main]
    totals = [figure(table, each) for each in others if _NO_FACTOR.search(each.name.replace("_", " "))]
    return without_summaries(table, main, counted + totals, PARTS)


def _with_designators(table: Table, read: list[Column]) -> tuple[Table, list[Column]]:
    """With no count, the rows under a merged name and rate may be a part each, as `R1` and `R2` are, or remarks."""
    continued = []
    for row in table.rows:
        filled = [table.cell(row, column) for column in read if table.text(row, column)]
        if all(cell.rows_up for cell in filled) and any(cells.is_amount(cell.text) for cell in filled):
            continued.append(row)
    designators, notes = [], []
    for column in (each for each in table.columns if each not in read):
        rows = [row for row in continued if (cell := table.cell(row, column)).text and not cell.rows_up]
        are_designators = all(_DESIGNATOR.fullmatch(table.text(row, column)) for row in rows)
        if not rows or (is_remark(column) and not are_designators):
            continue
        place = table.place(rows[0].number, column)
        if is_remark(column) or not are_designators:
            message = f"{place}: this could be one more part with the merged rate, or more about that above"
            raise error(message, help="add a column `count`, and merge it as the rate is")
        designators.append(column)
        message = f"{place}: each of these rows is taken for one more part with the merged rate"
        notes.append(warning(message, help="add a column `count`"))
    return table.without([], notes), designators


def _doubtful_counts(table: Table, rows: list[Row], columns: dict[str, Column]) -> Iterator[Diagnostic]:
    """`N` and `No.` head both counts and row numbers."""
    for column in table.columns:
        place, texts = table.place(table.header, column), [table.text(row, column).rstrip(".") for row in rows]
        are_in_turn = texts == [str(number + 1) for number in range(len(rows))]
        if column.name == "n" and are_in_turn and len(rows) > 1:
            yield warning(
                f"{place}: these look like row numbers, but are taken for counts", help="write `№` or `count`"
            )
        may_count = "count" not in columns and column.name.lower().rstrip(".") in ("no", "#", "№")
        if may_count and not are_in_turn and all(map(str.isdigit, texts)):
            yield warning(f"{place}: these are taken for row numbers, not for counts", help="write `id` or `count`")
        if "count" not in columns and column not in columns.values() and all(map(_is_like_a_count, texts)):
            yield warning(f"{place}: this column is not read, so each part counts once", help="head the counts `count`")


def _is_like_a_count(text: str) -> bool:
    """`2 boards` is, but `10 kΩ` and `5 V` are not."""
    return bool(re.fullmatch(r"[0-9]+ [^\W\d]{4,}.*", text)) and not cells.is_amount(text)


def _doubtful_rates(
    table: Table, rows: list[Row], columns: dict[str, Column], lines: list[PartsLine]
) -> list[Diagnostic]:
    """A handbook's `1e-6/h` or `FIT` often stands only in the title."""
    if (column := columns.get("rate")) and not column.unit:
        for row, line in zip(rows, lines, strict=True):
            if line.rate > _USUAL_RATES and re.fullmatch(r"[-+\d.,eE ]+", text := table.text(row, column)):
                message = (
                    f"`{text}` has no unit, and means a failure every {numbers.show(numbers.invert(line.rate), 3)} h"
                )
                remedy = "give the unit in the heading, as in `rate (FIT)`, `rate (1e-6/h)` or `rate (1/h)`"
                return [warning(f"{table.place(row.number, column)}: {message}", help=remedy)]
    return []


def _is_factor(table: Table, column: Column, warnings: list[Diagnostic]) -> bool:
    """A column that is multiplied in, or left out, against what its heading suggests gets a warning."""
    place, texts = table.place(table.header, column), _filled(table, column)
    is_named_so = bool(_FACTOR.fullmatch(column.name)) and not _LIKE_A_FACTOR.fullmatch(column.name)
    if is_numbering(column) or not texts:
        return False
    if not is_named_so and not any(map(cells.is_amount, texts)):
        return False
    if _NO_FACTOR.search(column.name.replace("_", " ")) and not is_named_so:
        remedy = "to multiply by it, start its heading with `k_`"
        warnings.append(warning(f"{place}: this column is not taken for a factor", help=remedy))
        return False
    if not is_named_so:
        remedy = "if that is meant, start its heading with `k_`; if not, delete the column"
        warnings.append(warning(f"{place}: the rates are multiplied by this column", help=remedy))
    return True


class _Reader:
    def __init__(self, table: Table, columns: dict[str, Column], factors: list[Column], time_unit: Unit) -> None:
        self._table, self._columns, self._factors, self._unit = table, columns, factors, time_unit
        self._known: dict[tuple[str, int], Number] = {}
        self._units: dict[tuple[str, int], Number] = {}
        self.warnings: list[Diagnostic] = []

    def line(self, row: Row) -> PartsLine:
        table, columns = self._table, self._columns
        given = [role for role in ("rate", "mttf") if role in columns and table.text(row, columns[role])]
        if len(given) != 1:
            place = table.place(row.number, columns.get("rate") or columns["mttf"])
            raise error(f"{place}: the line has {'both a rate and an MTTF' if given else 'no rate'}", help="give one")
        rate = self._number(row, columns[given[0]], -1 if given == ["rate"] else 1)
        if given == ["mttf"]:
            if not rate:
                raise error(f"{table.place(row.number, columns['mttf'])}: an MTTF cannot be 0")
            rate = numbers.invert(rate)
        count = self._number(row, columns["count"], 0) if "count" in columns else 1
        if numbers.whole(count) is None:
            message = f"{table.place(row.number, columns['count'])}: a count of {numbers.show(count)} is not whole"
            raise error(message, help="a share of the time or of the load belongs in a factor column")
        factor: Number = 1
        for column in (each for each in self._factors if table.text(row, each)):
            factor = numbers.multiply(factor, self._number(row, column, 0))
        name = table.text(row, columns["name"]) if "name" in columns else ""
        return PartsLine(name or f"row {row.number}", count, numbers.multiply(rate, 1 / self._unit.size), factor)

    def _number(self, row: Row, column: Column, power: int) -> Number:
        text = self._table.value(row, column)
        if column is self._columns.get("count"):
            text = cells.without_pieces(text)
        if period := _FLAT_PERIOD.search(text):
            place = self._table.place(row.number, column)
            message = f"{place}: `10{period[2]}` may be a power of ten that has lost its superscript"
            remedy = f"write `1e{period[2]}` for the power, or else `10{period[2]}.0`"
            if period[2] in _HANDBOOK_EXPONENTS and not period[1]:
                raise error(message, help=remedy)
            self.warnings.append(warning(message, help=remedy))
        # Parsing is slow, so it is done once for each unit, and not for each number.
        if plain := _PLAIN.fullmatch(text):
            unit = plain[2] or ""
            if (unit, power) not in self._units and re.fullmatch(r"( \* [0-9.eE+-]+)?( per)?( [^\W\d]+)?", unit):
                self._parsed(row, column, text, power)
                self._units[unit, power] = self._parsed(row, column, "1" + unit, power)
            if (unit, power) in self._units:
                number = numbers.multiply(numbers.parse(plain[1]), self._units[unit, power])
                if _SMALLEST < float(number) < _LARGEST:
                    return number
        return self._parsed(row, column, text, power)

    def _parsed(self, row: Row, column: Column, text: str, power: int) -> Number:
        if (text, power) in self._known:
            return self._known[text, power]
        place = self._table.place(row.number, column)
        if not text:
            raise error(f"{place}: the cell is empty")
        resolver, what = new_resolver(Scope(self._unit)), {-1: "a rate", 0: "a plain number", 1: "a time"}[power]
        try:
            node = parse_value(text_source(text, place))
            value = resolver.number(node)
            number = resolver.constant(value, node.span, what)
        except ModelError:
            raise error(f"{place}: `{self._table.text(row, column)[:40]}` is not {what}") from None
        if value.dimension != power and (value.dimension or (power and value.units)):
            remedy = f"write `{text.split()[0]} per h`, or head the column `mttf`" if power < 0 else None
            raise error(f"{place}: `{text}` is not {what}", help=remedy)
        if not (_SMALLEST < number < _LARGEST or number == 0):
            complaint = "negative" if number < 0 else f"outside {_SMALLEST:g}..{_LARGEST:g}".replace("+", "")
            raise error(f"{place}: `{text}` is {complaint}")
        self.warnings += (warning(f"{place}: {each.message}", help=each.help) for each in resolver.scope.warnings)
        self._known[text, power] = number
        return number
