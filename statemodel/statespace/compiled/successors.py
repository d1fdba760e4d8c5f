"""A model's compiled rules as one function from a state to its outcomes, and the way in which kernels call it.

After each firing that function resets clocks, sorts interchangeable copies and follows immediate rules.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from statemodel.arrays import ROUNDOFF, Words
from statemodel.jit import callback, kernel
from statemodel.model.description import Assignment, Description, Outcome, Rule
from statemodel.model.expressions import Constant, Operation, Variable
from statemodel.statespace.compiled.rule_code import native_function, successor_code
from statemodel.statespace.interpreter import Interpreter
from statemodel.statespace.layout import Layout

_ROOM_FOR_IMMEDIATES = 256  # Further outcomes of one state. The search starts again if that is too few.
_LEAST_FLOW = 1e-240  # Well inside the interpreter's range, so that it decides the borderline.
# The cells at the head of a program. Then come the functions of the priorities, the fields, and the copies.
ROUNDINGS, TIMED, RESET, FIRED, SCRATCH, WIDTH, CAPACITY, LEVELS, FIELDS, GROUPS, TABLES, HEAD = range(12)


def outcome_count(model: Description) -> int:
    return max(1, sum(len(rule.outcomes) for rule in model.rules))


class SuccessorFunction(ExitStack):
    """It writes a state's outcomes to `targets` and `rates`, and returns their number; -1 leaves it to the interpreter.

    A kernel calls it by `call_successors` with the `addresses`.
    """

    def __init__(self, interpreter: Interpreter, layout: Layout, capacity: int = 0) -> None:
        super().__init__()
        model, self._layout = interpreter.model, layout
        self.fired = bytearray(len(model.rules))
        self.capacity = max(capacity, outcome_count(model) + (_ROOM_FOR_IMMEDIATES if interpreter.levels else 0))
        self._function, self._rate_error = self._compiled(model, [(n, model.rules[n]) for n in interpreter.timed])
        self._context = np.frombuffer(self.fired, np.uint8).ctypes.data
        self._weight_error, self._program = 0.0, np.zeros(1, np.int64)
        if interpreter.levels or model.resets or model.copies:
            self._add_consequences(interpreter)
        self.targets, self.rates = np.empty(self.capacity * layout.width, np.int64), np.empty(self.capacity)

    def addresses(self, states: Words) -> Words:
        """Of the function, of the first of the packed states, and of its other three arguments."""
        arrays = (each.ctypes.data for each in (states, self.targets, self.rates))
        return np.array([self._function, *arrays, self._context], np.int64)

    @property
    def rate_error(self) -> float:
        return self._rate_error + int(self._program[0]) * (self._weight_error + ROUNDOFF)

    def _compiled(self, model: Description, rules: Sequence[tuple[int, Rule]]) -> tuple[int, float]:
        code, rounding = successor_code(model.components, rules, self._layout)
        return self.enter_context(native_function(code)), rounding

    def _add_consequences(self, interpreter: Interpreter) -> None:
        model, layout = interpreter.model, self._layout
        levels = [self._compiled(model, [(n, model.rules[n]) for n in level]) for level in interpreter.levels]
        self._weight_error = max((rounding for _, rounding in levels), default=0.0)
        reset = self._compiled(model, [(0, reset_rule(model))])[0] if model.resets else 0
        room = _scratch_size(self.capacity, layout.width, len(layout.fields))
        self._scratch = np.zeros(room, np.int64)
        head = [0, self._function, reset, self._context, self._scratch.ctypes.data, layout.width, self.capacity]
        tables = [address for address, _ in levels] + [number for field in layout.fields for number in field[:3]]
        for copies in model.copies:
            tables += [len(copies.slots), len(copies.slots[0]), *(slot for each in copies.slots for slot in each)]
        counts = [len(levels), len(layout.fields), len(model.copies), len(tables)]
        self._program = np.array([*head, *counts, *tables], np.int64)
        self._function, self._context = _entry().address, self._program.ctypes.data


def reset_rule(model: Description) -> Rule:
    span = model.rules[0].span
    one, zero = Constant(span, 1), Constant(span, 0)
    assignments = tuple(
        Assignment(Variable(span, slot), Operation(span, "if", (condition, Variable(span, slot), zero)), span)
        for slot, condition in model.resets.items()
    )
    return Rule("", (), one, one, None, (Outcome(None, assignments, span),), None, span)


@intrinsic  # type: ignore[untyped-decorator]
def call_successors(context: Any, address: Any, state: Any, targets: Any, rates: Any, fired: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        function = builder.inttoptr(arguments[0], ir.FunctionType(ir.IntType(64), [pointer] * 4).as_pointer())
        return builder.call(function, [builder.inttoptr(argument, pointer) for argument in arguments[1:]])

    return types.int64(*[types.int64] * 5), generate


@intrinsic  # type: ignore[untyped-decorator]
def pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())

    return types.voidptr(types.int64), generate


def _scratch_size(capacity: int, width: int, fields: int) -> int:
    """Three lists of states with their amounts, a state, its amount and mark, and its values."""
    return 3 * capacity * (width + 1) + width + 2 + fields


@cache
def _entry() -> Any:
    return callback(_successors, numba.int64(numba.int64, numba.int64, numba.int64, numba.int64))


@kernel
def _normalize(program: Words, words: Words, at: int, spare: Words) -> bool:
    """Reset the clocks of the state at an offset, and sort its copies. False if the interpreter must decide."""
    width, address = program[WIDTH], spare.ctypes.data
    if program[RESET]:
        state, rate = words.ctypes.data + 8 * at, address + 8 * width
        if call_successors(program[RESET], state, address, rate, rate + 8) < 0:
            return False
        for k in range(width):
            words[at + k] = spare[k]
    if not program[GROUPS]:
        return True
    values, fields = width + 2, HEAD + program[LEVELS]
    for slot in range(program[FIELDS]):
        field = fields + 3 * slot
        spare[values + slot] = (
            np.uint64(words[at + program[field]]) // np.uint64(program[field + 1]) % np.uint64(program[field + 2])
        )
    table = fields + 3 * program[FIELDS]
    for _ in range(program[GROUPS]):
        copies, size, table = program[table], program[table + 1], table + 2
        for copy in range(1, copies):
            for place in range(copy, 0, -1):
                own, k = table + place * size, 0
                while k < size and spare[values + program[own + k]] == spare[values + program[own - size + k]]:
                    k += 1
                if k == size or spare[values + program[own + k]] < spare[values + program[own - size + k]]:
                    break
                for k in range(size):
                    a, b = values + program[own + k], values + program[own - size + k]
                    spare[a], spare[b] = spare[b], spare[a]
        table += copies * size
    for k in range(width):
        words[at + k] = 0
    for slot in range(program[FIELDS]):
        words[at + program[fields + 3 * slot]] += spare[values + slot] * program[fields + 3 * slot + 1]
    return True


@kernel
def _order(a: Words, at: int, b: Words, other: int, width: int) -> int:
    for k in range(width - 1, -1, -1):
        if a[at + k] != b[other + k]:
            return -1 if a[at + k] < b[other + k] else 1
    return 0


def _successors(state: int, targets: int, rates: int, context: int) -> int:
    program = numba.carray(pointer(context), HEAD + numba.carray(pointer(context), HEAD, np.int64)[TABLES], np.int64)
    width, capacity, scratch = program[WIDTH], program[CAPACITY], program[SCRATCH]
    size = capacity * width
    words = numba.carray(pointer(scratch), 3 * size, np.int64)  # The firings, the passing states, and their outcomes.
    amounts = numba.carray(pointer(scratch + 24 * size), 3 * capacity, np.float64)
    spare = numba.carray(pointer(scratch + 24 * (size + capacity)), width + 2 + program[FIELDS], np.int64)
    out, flows = numba.carray(pointer(targets), size, np.int64), numba.carray(pointer(rates), capacity, np.float64)
    firings = call_successors(program[TIMED], state, scratch, scratch + 24 * size, program[FIRED])
    written = 0
    for firing in range(firings):
        if not _normalize(program, words, firing * width, spare):
            return -1
        first, head, end, roundings = written, capacity, capacity + 1, 0
        for k in range(width):
            words[size + k] = words[firing * width + k]
        amounts[head] = amounts[firing]
        while head < end:
            count = 0
            for level in range(program[LEVELS]):
                if not count:
                    at, weights = scratch + 8 * head * width, scratch + 24 * size + 16 * capacity
                    count = call_successors(program[HEAD + level], at, scratch + 16 * size, weights, program[FIRED])
            if count < 0 or written == capacity or not amounts[head] > _LEAST_FLOW:
                return -1
            if not count:  # Time passes here. Such states are kept in order.
                place = first
                while place < written and _order(out, place * width, words, head * width, width) < 0:
                    place += 1
                if place == written or _order(out, place * width, words, head * width, width):
                    for later in range(written, place, -1):
                        flows[later] = flows[later - 1]
                        for k in range(width):
                            out[later * width + k] = out[(later - 1) * width + k]
                    for k in range(width):
                        out[place * width + k] = words[head * width + k]
                    flows[place], written = 0, written + 1
                flows[place] += amounts[head]
            total = 0.0
            for outcome in range(2 * capacity, 2 * capacity + count):
                if not _normalize(program, words, outcome * width, spare):
                    return -1
                if not _order(words, outcome * width, words, head * width, width):
                    amounts[outcome] = 0  # Trying again changes only the scale of the others.
                total += amounts[outcome]
            if count and not total:
                return -1
            for outcome in range(2 * capacity, 2 * capacity + count):
                place = head + 1
                while place < end and _order(words, place * width, words, outcome * width, width):
                    place += 1
                if amounts[outcome] and place == 2 * capacity:  # A longer loop ends here too.
                    return -1
                if amounts[outcome] and place == end:
                    for k in range(width):
                        words[place * width + k] = words[outcome * width + k]
                    amounts[place], end = 0, end + 1
                if amounts[outcome]:
                    amounts[place] += amounts[head] * (amounts[outcome] / total)
            if count:  # Those of the total, and of a quotient, a product and two sums.
                roundings += count + 4
            head += 1
        program[ROUNDINGS] = max(program[ROUNDINGS], roundings)
    return written if firings >= 0 else -1
