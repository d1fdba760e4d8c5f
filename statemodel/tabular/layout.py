"""Rows that belong to a table's layout and are no records: column numbers, section titles, and parts of merged rows."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from statemodel.diagnostics import error, warning
from statemodel.tabular import cells
from statemodel.tabular.cells import EMPTY, Row
from statemodel.tabular.table import Column, Table

_OUT_OF_SCALE = 5  # A first row of 1, 2, 3 is doubted if it is this many times off all the others in some column.
_FAR_OUT_OF_SCALE = 100  # What it takes to refuse a row of just 1, 2.
_ALPHABETS = ("АБВГД", "ABCDE")  # Official forms letter the columns of text.
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "примітка", "примітки", "коментар")
_TELLING_COLUMNS = 3  # A record of just 1, 2 is too usual to remark on.
_SAMPLE = 1000  # Rows that are enough to show what a column holds.


def is_numbering(column: Column) -> bool:
    return bool(re.fullmatch(r"(№|#|no\.?|nr\.?|id|i|pos\.?|поз\.?|номер)( ?(з/п|п/п))?", column.name, re.IGNORECASE))


def is_remark(column: Column) -> bool:
    return column.name.casefold().rstrip(".:") in _REMARKS


def without_column_numbers(table: Table, may_refuse: bool = True) -> Table:
    """Official forms have a row `1 2 3` under the header, and repeat it on each page."""
    if not table.header or len(table.columns) < 2 or len(table.rows) < 2:
        return table
    first, marks = table.rows[0], _marks(table, table.rows[0])
    if not (counts_columns(table, first) or _is_lettered(marks) or _has_gaps(marks)):
        return table
    others = [row for row in table.rows[1 : _SAMPLE + 1] if _marks(table, row) != marks]
    is_misfit = False
    for column, mark in zip(table.columns, marks, strict=False):
        texts = [text for row in others if (text := table.text(row, column))]
        if is_numbering(column) and column is table.columns[0]:
            numbers = [text.rstrip(".") for text in texts[:2]]
            if numbers[:1] == ["2"]:
                return table
            is_misfit = is_misfit or numbers in (["1"], ["1", "2"])
        is_misfit = is_misfit or (mark.isdigit() and _are_words(texts, are_names=column is table.columns[0]))
    if is_misfit and not _has_gaps(marks):
        repeats = [row for row in table.rows if _marks(table, row) == marks]
        note = warning(f"{table.place_of(*repeats)}: the numbers of the columns are left out")
        return table.without(repeats, [note])
    if counts_columns(table, first):
        is_telling = len(marks) >= _TELLING_COLUMNS
        is_odd = _is_out_of_scale(table, others, _OUT_OF_SCALE if is_telling else _FAR_OUT_OF_SCALE)
        is_doubtful = is_telling or _is_out_of_scale(table, others, _OUT_OF_SCALE)
    else:
        has_long_names = all(len(table.text(row, table.columns[0])) > 1 for row in others[:1])
        is_odd, is_doubtful = is_misfit, is_misfit or (_is_lettered(marks) and has_long_names)
    place, remedy = table.place_of(first), "delete the row; if it holds data, move it below another"
    if is_odd and may_refuse:
        raise error(f"{place}: these could be the numbers of the columns, or data", help=remedy)
    if is_doubtful:
        return table.without([], [warning(f"{place}: these look like numbers of columns, but are read", help=remedy)])
    return table


def counts_columns(table: Table, row: Row) -> bool:
    marks = _marks(table, row)
    return len(marks) >= min(len(table.columns), _TELLING_COLUMNS) and _are_in_turn(marks)


def _marks(table: Table, row: Row) -> list[str]:
    """The cells up to the last filled one, with `(4)` and `4=2×3` as `4`."""
    texts = (re.split(r"(?<=[0-9]) ?[=(]", table.text(row, column))[0] for column in table.columns)
    marks = [text.strip("().-").removesuffix(".0") for text in texts]
    while marks and not marks[-1]:
        marks.pop()
    return marks


def _are_in_turn(marks: list[str]) -> bool:
    return all(mark == str(number) for number, mark in enumerate(marks, 1))


def _is_lettered(marks: list[str]) -> bool:
    """As `А Б 1 2` is."""
    count = marks.index("1") if "1" in marks else 0
    has_letters = count > 0 and any(marks[:count] == list(letters[:count]) for letters in _ALPHABETS)
    return has_letters and len(marks) >= _TELLING_COLUMNS and _are_in_turn(marks[count:])


def _has_gaps(marks: list[str]) -> bool:
    """As `1 2 4 5` has, when a column of the form was deleted."""
    if len(marks) < _TELLING_COLUMNS or not all(re.fullmatch("[0-9]{1,2}", mark) for mark in marks):
        return False
    numbers = list(map(int, marks))
    is_rising = numbers[0] == 1 and numbers == sorted(set(numbers))
    return is_rising and len(numbers) < numbers[-1] <= 2 * len(numbers)


def _are_words(texts: list[str], are_names: bool) -> bool:
    return bool(texts) and all(text[0].isalpha() if are_names else text.replace(" ", "").isalpha() for text in texts)


def _is_out_of_scale(table: Table, others: list[Row], ratio: int) -> bool:
    for number, column in enumerate(table.columns, 1):
        plain = column._replace(unit="")
        values = [value for row in others if (value := table.amount(row, plain)) > 0]
        if values and not min(values) / ratio < number < max(values) * ratio:
            return True
    return False


def without_spilled_numbers(table: Table, quantities: Sequence[Collection[Column]]) -> Table:
    """A number that is merged across columns reaches only those of its own quantity: a rate is no factor too."""
    if not table.has_merges:
        return table
    kin = {column: {each.position for each in columns} for columns in quantities for column in columns}
    rows, spilled = [], []
    for row in table.rows:
        kept = list(row.cells)
        for column, positions in kin.items():
            if (cell := table.cell(row, column)).is_spread and cells.is_amount(cell.text):
                origin = max(at for at in range(column.position) if not row.cells[at].is_spread)
                if origin not in positions:
                    kept[column.position] = EMPTY._replace(is_spread=True)
        rows.append(Row(row.number, kept))
        if kept != row.cells:
            spilled.append(row)
    if not spilled:
        return table
    message = f"{table.place_of(*spilled)}: a number merged across unlike columns is read in the first only"
    return replace(table, rows=rows).without([], [warning(message, help="unmerge it")])


def merged_records(table: Table, values: Collection[Column], names: Collection[Column], count: Column | None) -> Table:
    """A record that is merged over several rows counts once, however many rows its remarks take.

    Rows with values or names of their own are records, which share the merged cells.
    """
    if not table.has_merges:
        return table
    continued, titles = [], []
    for row in table.rows:
        filled = {column: cell for column in table.columns if (cell := table.cell(row, column)).text}
        own = [column for column, cell in filled.items() if not (cell.rows_up or cell.is_spread)]
        shared = [column for column in values if column in filled and filled[column].rows_up]
        is_one_cell = len(own) == 1 and len(filled) == len(table.columns) > 2
        if is_one_cell and not any(cell.rows_up or cells.is_amount(cell.text) for cell in filled.values()):
            titles.append(row)
        if not shared:
            continue
        if not any(column in values or column in names for column in own):
            continued.append(row)
        elif count in shared and not any(column in values for column in own):
            message = f"{table.place(row.number, count)}: this merged count could be of each row, or of them all"
            raise error(message, help="unmerge it, and give each row its own")
    notes = []
    if continued:
        notes.append(warning(f"{table.place_of(*continued)}: merged with the row above, and counted with it"))
    if titles:
        notes.append(warning(f"{table.place_of(*titles)}: a title across the table is left out"))
    return table.without(continued + titles, notes)
