"""What `Instants` does to one state, done to many at once by compiled rules.

The states are the rows of a table, with the state that each came from and its chance. Each rule makes a new table of
that. A state with an error, a long row of immediate rules, or a tie whose order matters is left to the interpreter.
"""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask, Offsets, Words
from statemodel.jit import kernel
from statemodel.model.description import Rule
from statemodel.model.schedule import Due
from statemodel.statespace.compiled.rule_code import native_function, successor_code
from statemodel.statespace.compiled.successors import SuccessorFunction, call_successors, outcome_count, reset_rule
from statemodel.statespace.interpreter import Instants, Interpreter, orders_of
from statemodel.statespace.jumps import Entries
from statemodel.statespace.layout import Layout

_IMMEDIATE_ROUNDS = 100  # A row of immediate rules that is longer may be a loop.
_LEAST_CHANCE = 1e-240  # Well inside the interpreter's range, so that it decides the borderline.
_SAME_CHANCE = 1e-12  # Relative. Two orders of a tie whose chances differ by less differ by their rounding.


class Table(NamedTuple):
    origins: Indices  # Each row's place among the first states.
    words: Words
    chances: Floats

    @staticmethod
    def of(words: Words) -> "Table":
        return Table(np.arange(len(words), dtype=np.int32), words, np.ones(len(words)))

    @staticmethod
    def joined(tables: Sequence["Table"]) -> "Table":
        return Table._make(np.concatenate(columns) for columns in zip(*tables, strict=True))

    def take(self, rows: Indices | Offsets | Mask) -> "Table":
        return Table(self.origins[rows], self.words[rows], self.chances[rows])

    def merged(self) -> "Table":
        """With one row for each origin and state, in the order of the origins."""
        if (np.diff(self.origins) > 0).all():
            return self
        origins, words, chances = self.take(np.lexsort((*self.words.T, self.origins)))
        firsts = np.flatnonzero(np.append(True, (np.diff(origins) != 0) | (np.diff(words, axis=0) != 0).any(axis=1)))
        return Table(origins[firsts], words[firsts], np.add.reduceat(chances, firsts))


class _Record(NamedTuple):
    """Of what has happened to the first states."""

    firings: list[Table]  # With the number of a rule in place of a state.
    is_left: Mask  # To the interpreter.

    @staticmethod
    def blank(size: int) -> "_Record":
        return _Record([Table.of(np.zeros((0, 1), np.int64))], np.zeros(size, np.bool_))


class CompiledInstants(ExitStack):
    def __init__(self, interpreter: Interpreter, instants: Instants, layout: Layout) -> None:
        super().__init__()
        self._model, self._levels, self._instants, self._layout = (
            interpreter.model,
            interpreter.levels,
            instants,
            layout,
        )
        self.rounding = 0.0  # Bounds the relative error of each chance.
        self._rule_rounding, self._roundings = 0.0, 0
        self._function, self._capacity = cache(self._compiled), outcome_count(self._model)
        self._sorting = cache(self._compiled_sorting)

    def endings(self, words: Words, due: Due) -> tuple[Table, Entries, Mask]:
        """Where the states end, the mean firings of each rule on the way, and the states that both leave out."""
        table, record, self._roundings = Table.of(words), _Record.blank(len(words)), 0
        for tie, may_conflict in self._instants.ties(due):
            if may_conflict:
                record.is_left[table.origins[self._doubts(table.words, tie)]] = True
            table = self._after(table, tie, record)
        table, fired = self._counted(table, record), Table.joined(record.firings).merged()
        self.rounding = max(self.rounding, self._roundings * (self._rule_rounding + 4 * ROUNDOFF))
        fired = fired.take(~record.is_left[fired.origins])
        firings = Entries(fired.origins, fired.words[:, 0].astype(np.int32), fired.chances)
        return table.take(~record.is_left[table.origins]), firings, record.is_left

    def _after(self, table: Table, order: Iterable[int], record: _Record) -> Table:
        for number in order:
            progress.report(f"calendar rules on {len(table.origins):,} states")
            idle, passing = self._fired(table, [(number,)], record)
            ends = [idle]
            for _ in range(_IMMEDIATE_ROUNDS if self._levels else 0):
                if not len(passing.origins):
                    break
                idle, passing = self._fired(passing.merged(), list(map(tuple, self._levels)), record)
                ends.append(idle)
            if self._levels:
                record.is_left[passing.origins] = True
            whole = Table.joined([*ends, passing])
            table = whole.merged() if len(whole.origins) > len(table.origins) else whole
        return table

    def _fired(self, table: Table, groups: list[tuple[int, ...]], record: _Record) -> tuple[Table, Table]:
        """The rows in which no rule fires, and what follows on the others by the first group that has one."""
        is_idle, moved, rules = self._applied(table, list(map(self._function, groups)), record)
        record.firings.append(moved._replace(words=rules[:, None]))
        record.is_left[moved.origins[moved.chances < _LEAST_CHANCE]] = True
        self._roundings += bool((moved.chances != 1).any())
        if self._model.resets:
            moved = self._applied(moved, [self._function(())], record)[1]
        return table.take(is_idle), moved

    def _counted(self, table: Table, record: _Record) -> Table:
        if self._model.copies:
            function, *_, context = self._sorting().addresses(table.words)
            table = self._applied(table, [function], record, context)[1]
        return table.merged()

    def _doubts(self, words: Words, tie: Due) -> Mask:
        """The states in which the order changes the end; and for each count that it changes, one that shows it."""
        record, kins = _Record.blank(len(words)), np.array(self._instants.kins)
        first: tuple[Table, Table] | None = None
        uncountable = np.zeros(len(kins), np.bool_)
        doubts = np.zeros(len(words), np.bool_)
        for order in orders_of(tie):
            del record.firings[1:]
            ends = self._counted(self._after(Table.of(words), order, record), record)
            fired = Table.joined(record.firings)
            fired = fired._replace(words=kins[fired.words]).merged()
            first = first or (ends, fired)
            doubts[_differences(first[0], ends).origins] = True
            miscounted = _differences(first[1], fired)
            rules, examples = np.unique(miscounted.words, return_index=True)
            doubts[miscounted.origins[examples[~uncountable[rules]]]] = True
            uncountable[rules] = True
        return doubts | record.is_left

    def _applied(
        self, table: Table, functions: list[int], record: _Record, context: int = 0
    ) -> tuple[Mask, Table, Words]:
        """Whether each row has no outcome, the outcomes of the others, and their rules."""
        size, width, room = len(table.origins), self._layout.width, len(table.origins) + self._capacity
        words, counts = np.ascontiguousarray(table.words), np.empty(size, np.int64)
        while True:
            targets, shares, rules = np.empty((room, width), np.int64), np.empty(room), np.empty(room, np.int64)
            arrays = words, counts, targets, shares, rules
            if (used := _apply(np.array(functions, np.int64), context, self._capacity, *arrays)) >= 0:
                break
            room *= 4
        record.is_left[table.origins[counts < 0]] = True
        rows = np.repeat(np.arange(size), np.maximum(counts, 0))
        return (
            counts == 0,
            Table(table.origins[rows], targets[:used], table.chances[rows] * shares[:used]),
            rules[:used],
        )

    def _compiled(self, numbers: tuple[int, ...]) -> int:
        """No rules stand for the one that resets the clocks."""
        rules: list[tuple[int, Rule]] = [(n, self._model.rules[n]) for n in numbers] or [(0, reset_rule(self._model))]
        code, rounding = successor_code(self._model.components, rules, self._layout, is_tagged=True)
        self._rule_rounding = max(self._rule_rounding, 2 * rounding)
        return self.enter_context(native_function(code))

    def _compiled_sorting(self) -> SuccessorFunction:
        """That of a model with the same copies, whose one rule changes nothing else."""
        model = replace(self._model, rules=(reset_rule(self._model),))
        return self.enter_context(SuccessorFunction(Interpreter(model), self._layout))


def _differences(one: Table, other: Table) -> Table:
    """The rows of two merged tables that the other lacks, or has with another chance."""
    if np.array_equal(one.origins, other.origins) and np.array_equal(one.words, other.words):
        return one.take(np.abs(one.chances - other.chances) > _SAME_CHANCE * one.chances)
    sums, gaps = (Table.joined([one, other._replace(chances=sign * other.chances)]).merged() for sign in (1, -1))
    return gaps.take(np.abs(gaps.chances) > _SAME_CHANCE * sums.chances)


@kernel
def _apply(
    functions: Words,
    context: int,
    capacity: int,
    words: Words,
    counts: Offsets,
    targets: Words,
    shares: Floats,
    rules: Words,
) -> int:
    """For each state, the outcomes of the first function that has any, and their number, which is -1 for an error.

    The functions are tagged, unless they need a `context`. Returns the number of all outcomes, or -1 for lack of room.
    """
    used, width = 0, words.shape[1]
    for row in range(len(words)):
        if used + capacity > len(shares):
            return -1
        count, state = 0, np.int64(words.ctypes.data) + 8 * width * row
        ends, weights = np.int64(targets.ctypes.data) + 8 * width * used, np.int64(shares.ctypes.data) + 8 * used
        for function in functions:
            if not count:
                tags = context if context else np.int64(rules.ctypes.data) + 8 * used
                count = call_successors(function, state, ends, weights, tags)
        counts[row], total = count, 0.0
        for outcome in range(used, used + count):
            total += shares[outcome]
        for outcome in range(used, used + count):
            shares[outcome] /= total
        used += max(count, 0)
    return used
