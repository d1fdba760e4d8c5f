"""A table as its readers hand it on: columns with names and units, rows of cells, and how messages point at them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

from statemodel import limits
from statemodel.diagnostics import Diagnostic, ModelError, error, faults_in, warning
from statemodel.tabular import cells
from statemodel.tabular.cells import EMPTY, Cell, Row

_Result = TypeVar("_Result")

_LISTED = 5  # Rows or cells that one message names.


class Column(NamedTuple):
    name: str  # As the caller spells it, if it is a known one.
    unit: str  # What stands after a number in this column.
    position: int


@dataclass(frozen=True)
class Table:
    name: str
    header: int  # Its row's number; 0 if it has none.
    columns: list[Column]
    rows: list[Row]
    has_decimal_commas: bool = False
    warnings: tuple[Diagnostic, ...] = ()
    row_names: Sequence[str] = ()  # From row 1, if its user sees no numbers of rows, as in a DataFrame.

    def cell(self, row: Row, column: Column) -> Cell:
        return row.cells[column.position] if column.position < len(row.cells) else EMPTY

    def read_rows(self, read: Callable[[Row], _Result]) -> list[_Result]:
        """What each row gives. Their faults are raised together, so that one run shows the first few."""
        results, faults = [], list[Diagnostic]()
        for row in self.rows:
            try:
                results.append(read(row))
            except ModelError as failure:
                faults += faults_in(failure)
                if len(faults) >= limits.REPORTED_ERRORS:
                    break
        if faults:
            raise ModelError(*faults[: limits.REPORTED_ERRORS])
        return results

    def text(self, row: Row, column: Column) -> str:
        return self.cell(row, column).text

    def amount(self, row: Row, column: Column) -> float:
        return cells.amount(self.cell(row, column), column.unit, self.has_decimal_commas)

    def value(self, row: Row, column: Column) -> str:
        """The cell in the model's language, with its column's unit; empty if it is."""
        if not (cell := self.cell(row, column)).text:
            return ""
        try:
            return cells.value_text(cell, column.unit, self.has_decimal_commas)
        except cells.UnclearError as unclear:
            raise error(f"{self.place(row.number, column)}: {unclear.args[0]}", help=unclear.args[1]) from None

    @cached_property
    def has_merges(self) -> bool:
        return any(cell.rows_up or cell.is_spread for row in self.rows for cell in row.cells)

    def without(self, rows: Sequence[Row], notes: Sequence[Diagnostic]) -> "Table":
        """The notes tell the user of them."""
        numbers = {row.number for row in rows}
        kept = [row for row in self.rows if row.number not in numbers] if rows else self.rows
        shown = list(notes[: limits.REPORTED_ERRORS])
        if more := len(notes) - len(shown):
            shown.append(warning(f"{self.name}: {more:,} more rows get such warnings"))
        return replace(self, rows=kept, warnings=(*self.warnings, *shown))

    def row_name(self, row: Row) -> str:
        return self.row_names[row.number - 1] if self.row_names else str(row.number)

    def place(self, row: int, column: Column) -> str:
        """Of a cell, for a message."""
        if self.row_names:
            line = "" if row == self.header else f" row {self.row_names[row - 1]},"
            return f"{self.name},{line} column `{column.name}`"
        return f"{self.name}, cell {cell_name(row, column.position)} (row {row}, `{column.name}`)"

    def place_of(self, *rows: Row) -> str:
        """Of whole rows, for a message."""
        return f"{self.name}, {listed('row', [self.row_name(row) for row in rows])}"


def cell_name(row: int, position: int) -> str:
    """As a spreadsheet has it: `B7`."""
    return f"{_letters(position)}{row}"


def listed(noun: str, places: Sequence[str]) -> str:
    """As in `rows 2, 5, 7`."""
    more = f" and {len(places) - _LISTED:,} more" if len(places) > _LISTED else ""
    return f"{noun}{'s' if len(places) > 1 else ''} {', '.join(places[:_LISTED])}{more}"


def _letters(position: int) -> str:
    return (_letters(position // 26 - 1) if position >= 26 else "") + chr(ord("A") + position % 26)
