"""Rows that sum up the other rows of a table, found by their labels, their arithmetic and their place.

A row is left out, with a warning, only if its label shows that it is no record. One that has an ordinary name is never
left out: it is refused if chance can hardly explain its numbers, and else it is read.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from statemodel.diagnostics import Diagnostic, ModelError, error, warning
from statemodel.tabular.cells import Row
from statemodel.tabular.summary_arithmetic import (
    TELLING_DIGITS,
    Figure,
    RowArithmetic,
    closed_runs,
    headed_runs,
    outline_members,
)
from statemodel.tabular.summary_labels import (
    Label,
    RowLabels,
    is_bare_total,
    is_telling,
    may_name_a_part,
    names_a_result,
)
from statemodel.tabular.table import Column, Table

_TAIL = 12  # Statistics stand in the last rows.
_ADDERS = ("sum", "сума", "сумма", "σ", "∑")  # Words for a sum that may name a part too.
_MISNAMED = "is named like a sum or a statistic, but its numbers are not those of the rows"
_USUAL_COUNT = 3  # Up to this, a count is that of the rows above too often to show a sum.

# Evidence, in matching digits. Few rows add up easily, and a long table has many places where that may happen.
_CLUE = 2  # From the layout: a place at the end, an empty line, a telling name, or a match in a second column.
_FOR_TERMS_AT_END = {2: 0, 3: 2}  # By their number.
_FOR_MANY_TERMS_AT_END = 3
_FOR_MANY_TERMS_WITHIN = 1
_FOR_A_PLAIN_FIRST_ROW = -1  # Data are often sorted from the largest.


class Policy(NamedTuple):
    """Evidence is counted in matching digits, each of which makes chance about ten times less likely."""

    record: str
    doubt: int  # This much gets a warning,
    refusal: int  # and this much refuses the table.
    has_statistics: bool
    trusts_totals: bool  # A plain `Total` is left out even if the rows do not add up to it.


PARTS = Policy("part", 3, 5, has_statistics=False, trusts_totals=True)
LIVES = Policy("observation", 5, 6, has_statistics=True, trusts_totals=False)


def without_summaries(
    table: Table, main: Sequence[Figure], further: Sequence[Figure], policy: Policy, statuses: Column | None = None
) -> Table:
    """A match in one of the `main` figures shows a sum, and one in the `further` ones only supports that.

    A row that has a status is a record, unless its label says otherwise.
    """
    search = _Search(table, main, further, policy, statuses)
    search.judge_labelled()
    if not policy.has_statistics:
        search.judge_assemblies()
    search.judge_unlabelled()
    search.judge_footer()
    return table.without(search.left_out, search.notes)


class _Candidate(NamedTuple):
    """A row whose label, or lack of one, suggests a summary."""

    at: int
    groups: list[range]  # That it may sum up, from the likeliest.
    has_rows_above: bool  # Since the last such row.
    summed: range | None
    has_other_sums: bool
    is_last: bool


class _Search:
    def __init__(
        self, table: Table, main: Sequence[Figure], further: Sequence[Figure], policy: Policy, statuses: Column | None
    ) -> None:
        self._table, self._main, self._policy, self._statuses = table, main, policy, statuses
        self.left_out: list[Row] = []
        self.notes: list[Diagnostic] = []
        self._doubted: set[int] = set()
        self._labels = RowLabels(table, [each.column for each in (*main, *further)], statuses)
        self._kinds = self._labels.kinds
        # The rows that a sum may be of. A group is a range of positions in this list.
        self._records = [at for at, kind in enumerate(self._kinds) if kind < Label.ODD]
        self._numbers = RowArithmetic(table, main, further, self._records)

    def judge_labelled(self) -> None:
        marked = [at for at, kind in enumerate(self._kinds) if kind >= Label.ODD]
        places = [bisect_left(self._records, at) for at in marked]
        ends = sorted({0, *places, len(self._records)})
        groups, sums = {}, {}
        for at, place in zip(marked, places, strict=True):
            step = bisect_left(ends, place)
            above, below = range(ends[max(step - 1, 0)], place), range(place, ends[min(step + 1, len(ends) - 1)])
            fewest = 2 if self._kinds[at] == Label.ODD else 1
            choices = dict.fromkeys([above, range(len(self._records)), range(place), below])
            groups[at] = [group for group in choices if len(group) >= fewest], bool(above)
            is_labelled = self._kinds[at] > Label.ODD
            if summed := next((group for group in groups[at][0] if self._numbers.is_sum(at, group, is_labelled)), None):
                sums[at] = summed
        for at in marked:
            has_other_sums = any(other != at for other in sums)
            candidate = _Candidate(at, *groups[at], sums.get(at), has_other_sums, self._is_last(at))
            if self._kinds[at] == Label.ODD:
                self._judge_odd(candidate)
            elif self._has_formula(self._table.rows[at]) or not self._has_value(at):
                self._leave_out(at, "a sum" if candidate.summed else "a sum or a statistic")
            elif may_name_a_part(self._labels.texts[at]):
                self._judge_sum_or_part(candidate)
            elif self._kinds[at] == Label.STATISTIC:
                self._judge_statistic(candidate)
            else:
                self._judge_sum(candidate)

    def _judge_odd(self, row: _Candidate) -> None:
        """A row without the name or the number that the others have."""
        at, summed, stored = row.at, row.summed, self._table.rows[row.at]
        is_supported = any(self._numbers.support(at, group) for group in row.groups)
        lacks_status = self._statuses and not self._has_status(stored)
        evidence = self._evidence(at, summed, row.is_last) if summed else 0
        if self._has_formula(stored) or (is_supported and not self._has_value(at)):
            self._leave_out(at, "a sum or a statistic")
        elif summed and (lacks_status or evidence >= self._policy.refusal):
            self._leave_out(at, "a sum")
        elif summed and evidence >= _CLUE:
            raise self._refusal(at, f"holds the sum of {self._span(summed)}")
        elif row.is_last and self._has_value(at) and not self._has_status(stored):
            self._judge_odd_end(row)

    def _judge_odd_end(self, row: _Candidate) -> None:
        at, has_statistics = row.at, self._policy.has_statistics
        if has_statistics and (name := self._numbers.statistic(at, self._labels.texts[at], row.groups[:2])):
            raise self._refusal(at, f"holds the {name} of the other rows")
        label = self._labels.texts[at]
        if has_statistics and label and (self.left_out or names_a_result(label, is_set_apart=True)):
            raise self._refusal(at, "has no number, as the rows above have")
        if len(self._records) > 1 and (len(self._kinds) - len(self._records) == 1 or has_statistics):
            self._doubt(at)

    def _judge_sum_or_part(self, row: _Candidate) -> None:
        at, summed = row.at, row.summed
        if not summed:
            is_like_the_sums = self._kinds[at] == Label.TOTAL or row.has_other_sums
            if is_like_the_sums and row.groups and self._numbers.exceeds_terms(at, row.groups[0]):
                raise self._refusal(at, _MISNAMED)
            self._doubt(at)
            return
        # A rounded sum shows little if it may have been rounded to its zeros, as 199.6 to 200.
        is_close = self._numbers.is_exact(at, summed) or len(self._numbers.digits_of(at)) >= TELLING_DIGITS
        is_close = is_close and len(summed) > 1
        is_supported = self._numbers.support(at, summed, above=_USUAL_COUNT)
        if row.has_other_sums or is_supported or (is_close and (row.is_last or not row.has_rows_above)):
            self._leave_out(at, "a sum")
        elif is_close or row.is_last or self._kinds[at] == Label.TOTAL:
            raise self._refusal(at, f"may hold the sum of {self._span(summed)}")
        else:
            self._doubt(at)

    def _judge_statistic(self, row: _Candidate) -> None:
        at = row.at
        if row.summed:
            self._leave_out(at, "a sum")
        elif name := self._numbers.statistic(at, self._labels.texts[at], row.groups[:2]):
            if self._has_status(self._table.rows[at]) and not row.is_last:
                raise self._refusal(at, f"holds the {name} of the other rows")
            self._leave_out(at, f"the {name}")
        elif row.is_last:
            raise self._refusal(at, _MISNAMED)
        else:
            self._doubt(at)

    def _judge_sum(self, row: _Candidate) -> None:
        at, summed, is_plain = row.at, row.summed, self._kinds[row.at] == Label.TOTAL
        if summed and (is_plain or len(summed) > 1 or self._numbers.support(at, summed) or not row.is_last):
            self._leave_out(at, "a sum")
        elif is_plain and row.groups and self._could_be_outdated(at, row.groups[0], row.is_last):
            self._leave_out(at, "a sum, though the rows do not add up to it")
        elif not is_plain and not row.has_rows_above:
            self._doubt(at)
        else:
            raise self._refusal(at, _MISNAMED)

    def judge_assemblies(self) -> None:
        """Rows with ordinary names that stand for the parts which are listed beside them."""
        records, everything = self._records, range(len(self._records))
        outline = outline_members([self._labels.first_names[at] for at in records])
        for shown, weights in self._numbers.ways:
            values = self._numbers.terms(shown, (), everything)
            terms = self._numbers.terms(shown, weights, everything)
            for head, members in outline.items():
                total = sum(terms[each] for each in members)
                if len(members) > 1 and self._numbers.matches(records[head], shown, total, is_labelled=True):
                    span = self._span(range(members[0], members[-1] + 1))
                    message = f"{self._place(records[head])} holds the sum of its parts in {span}"
                    raise error(message, help="delete it; if it is one more part, number it as they are")
            self._judge_runs(headed_runs(values, terms))
            self._judge_runs(closed_runs(values, terms))
        for at in (records[head] for head in outline if self._has_value(records[head])):
            self._warn(at, "is numbered like an assembly", "if its rate includes those of its parts, delete it")

    def _judge_runs(self, runs: list[tuple[int, range]]) -> None:
        """Groups that follow each other, each with a row that holds its sum."""
        if not runs:
            return
        head, members = runs[0]
        at, is_whole = self._records[head], sum(len(each) + 1 for _, each in runs) == len(self._records)
        evidence = sum(self._evidence(self._records[each], group, is_at_end=False) for each, group in runs)
        if len(runs) > 1 and is_whole:
            evidence += _CLUE
        elif len(runs) == 1 or all(self._numbers.is_round(self._records[each], group) for each, group in runs):
            evidence = min(evidence - _CLUE, self._policy.doubt)
        self._weigh(at, evidence, f"the sum of {self._span(members)}")

    def judge_footer(self) -> None:
        """What follows a summary, or the numbered rows of a test, may be worked out from them."""
        rows, labels = self._table.rows, self._labels
        last = self.left_out[-1].number if self.left_out else math.inf
        below = [at for at in self._records if rows[at].number > last]
        if len(below) == len(self._records):
            below = []
        footer = labels.footer() if self._policy.has_statistics else range(0)
        tail = self._records[-_TAIL:] if self._policy.has_statistics else below[:_TAIL]
        for at in (at for at in tail if not self._has_status(rows[at])):
            is_set_apart = at in footer or (at in below and not labels.is_counted(at))
            if names_a_result(labels.texts[at], is_set_apart):
                raise self._refusal(at, "is named like a result that is worked out from the other rows")
            if at in footer and at not in below:
                self._warn(at, "is not numbered as the rows above are", "delete it if it is none")
        if not all(map(labels.is_counted, below)):
            self._warn(below[0], "stands below a summary", "delete it if it is none")

    def judge_unlabelled(self) -> None:
        records, rows = self._records, self._table.rows
        start, follows_sum = 0, False
        for place, at in enumerate(records):
            if self._has_formula(rows[at]):
                raise self._refusal(at, "has a formula that sums up other rows")
            is_last = place == len(records) - 1
            if place - start > 1 or is_last:
                for group in dict.fromkeys((range(start, place), range(place))):
                    if len(group) > 1 and self._numbers.is_sum(at, group, is_labelled=False):
                        clues = self._clues(at) + (_CLUE if follows_sum and group.start else 0)
                        self._weigh_sum(at, group, is_last, clues)
                        start, follows_sum = place + 1, True
                        break
            if place and (records[place - 1] != at - 1 or rows[at].number > rows[at - 1].number + 1) and start < place:
                start, follows_sum = place, False
            if self._kinds[at] == Label.PHRASE and self._labels.names_a_sum(at):
                self._doubt(at)
        rest = range(1, len(records))
        if len(rest) > 1 and self._numbers.is_sum(records[0], rest, is_labelled=False):
            self._weigh_sum(records[0], rest, True, self._clues(records[0]) or _FOR_A_PLAIN_FIRST_ROW)
        if self._policy.has_statistics:
            self._judge_tail()

    def _judge_tail(self) -> None:
        """The first of several statistics is compared with the rows above it."""
        count = len(self._records)
        for place in range(max(3, count - _TAIL), count):
            at, group = self._records[place], range(place)
            clues = self._clues(at)
            if (clues or place == count - 1) and (
                name := self._numbers.statistic(at, self._labels.texts[at], [group], is_labelled=bool(clues))
            ):
                values = [self._main[0].values[each] for each in self._records[:place]]
                value, is_sorted = self._main[0].values[at], all(a <= b for a, b in pairwise(values))
                if name == "mean" and max(values) > min(values):
                    step = value * self._numbers.step(at, self._main[0], without_zeros=True)
                    evidence = round(math.log10((max(values) - min(values)) / step))
                    evidence += _CLUE if is_sorted and value < values[-1] else 0
                    self._weigh(at, evidence + _CLUE + clues, f"the mean of {self._span(group)}")
                elif clues and place == count - 1:
                    is_named = self._kinds[at] == Label.PHRASE
                    evidence = self._policy.refusal if is_named else self._policy.doubt
                    self._weigh(at, evidence, f"the {name} of {self._span(group)}")

    def _weigh_sum(self, at: int, group: range, is_at_end: bool, clues: int) -> None:
        evidence = self._evidence(at, group, is_at_end) + clues
        if (
            clues <= 0
            and self._numbers.is_round(at, group)
            and not self._numbers.support(at, group, above=_USUAL_COUNT)
        ):
            evidence = min(evidence, self._policy.doubt)
        self._weigh(at, evidence, f"the sum of {self._span(group)}")

    def _weigh(self, at: int, evidence: int, what: str) -> None:
        is_record = self._labels.is_counted(at) or self._has_status(self._table.rows[at])
        if evidence >= self._policy.refusal and not is_record:
            raise self._refusal(at, f"holds {what}")
        if evidence >= (self._policy.refusal if is_record else self._policy.doubt):
            self._warn(at, f"holds {what}", "if it only sums them up, delete it")

    def _evidence(self, at: int, group: range, is_at_end: bool) -> int:
        if is_at_end:
            terms = _CLUE + _FOR_TERMS_AT_END.get(len(group), _FOR_MANY_TERMS_AT_END)
        else:
            terms = _FOR_MANY_TERMS_WITHIN if len(group) > 2 else 0
        return len(self._numbers.digits_of(at)) + terms + _CLUE * self._numbers.support(at, group)

    def _clues(self, at: int) -> int:
        rows = self._table.rows
        is_set_apart = at > 1 and rows[at].number - rows[at - 1].number > rows[at - 1].number - rows[at - 2].number
        return sum(_CLUE for holds in (is_set_apart, self._kinds[at] > Label.ORDINARY) if holds)

    def _could_be_outdated(self, at: int, group: range, is_last: bool) -> bool:
        """A sum may be out of date, but it is not less than its terms. An adder named `Sum` may stand anywhere."""
        label = self._labels.texts[at].casefold()
        if not self._policy.trusts_totals or not is_bare_total(label) or (label in _ADDERS and not is_last):
            return False
        return label not in ("total", *_ADDERS) or self._numbers.exceeds_terms(at, group)

    def _is_last(self, at: int) -> bool:
        return not self._records or at > self._records[-1]

    def _has_value(self, at: int) -> bool:
        return any(is_telling(self._table.text(self._table.rows[at], each.column)) for each in self._main)

    def _has_formula(self, row: Row) -> bool:
        """Other columns may have such formulas for other ends, such as numbering the rows."""
        return any(self._table.cell(row, each.column).is_aggregate for each in self._main)

    def _has_status(self, row: Row) -> bool:
        return bool(self._statuses and self._table.text(row, self._statuses))

    def _span(self, group: range) -> str:
        first, last = (self._table.row_name(self._table.rows[self._records[place]]) for place in (group[0], group[-1]))
        return f"rows {first} to {last}" if len(group) > 1 else f"row {first}"

    def _place(self, at: int) -> str:
        label = self._labels.texts[at]
        return f"{self._table.place_of(self._table.rows[at])}: {f'`{label[:40]}`' if label else 'this row'}"

    def _leave_out(self, at: int, what: str) -> None:
        self.left_out.append(self._table.rows[at])
        self.notes.append(warning(f"{self._place(at)} is taken for {what}, and left out"))

    def _doubt(self, at: int) -> None:
        self._warn(at, "looks like a sum or a statistic", "delete the row, or give it another name")

    def _warn(self, at: int, reason: str, remedy: str) -> None:
        if at not in self._doubted:
            self._doubted.add(at)
            message = f"{self._place(at)} {reason}, but is counted as one more {self._policy.record}"
            self.notes.append(warning(message, help=remedy))

    def _refusal(self, at: int, reason: str) -> ModelError:
        remedy = f"if it is one more {self._policy.record}, "
        if self._has_formula(self._table.rows[at]):
            remedy += "put the value in place of the formula, and "
        is_named = self._kinds[at] > Label.ODD or names_a_result(self._labels.texts[at], is_set_apart=True)
        remedy += "give it another name" if is_named else "number all the rows in a column `id`"
        return error(f"{self._place(at)} {reason}", help=f"if it sums up other rows, delete it; {remedy}")
