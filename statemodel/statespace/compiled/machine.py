"""A model's compiled rules, as one function from a state to its outcomes."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from statemodel.arrays import ROUNDOFF
from statemodel.model.description import Assignment, Description, Outcome, Rule
from statemodel.model.expressions import Constant, Operation, Variable
from statemodel.statespace.compiled.native import NativeFunction
from statemodel.statespace.compiled.rule_code import successor_code
from statemodel.statespace.interpreter import Interpreter
from statemodel.statespace.layout import Layout

_ROOM_FOR_IMMEDIATES = 256


def outcome_count(model: Description) -> int:
    return max(1, sum(len(rule.outcomes) for rule in model.rules))


class Machine(ExitStack):
    """Call `function` with a state, room for `capacity` states and rates, and `context`.

    It returns the number of outcomes, or -1 to leave the state to the interpreter.
    """

    def __init__(self, interpreter: Interpreter, layout: Layout, capacity: int = 0) -> None:
        super().__init__()
        model, self._layout = interpreter.model, layout
        self.fired = bytearray(len(model.rules))
        self.capacity = max(capacity, outcome_count(model) + _ROOM_FOR_IMMEDIATES * bool(interpreter.levels))
        self.function, self._rate_error = self._compiled(model, [(n, model.rules[n]) for n in interpreter.timed])
        self.context = np.frombuffer(self.fired, np.uint8).ctypes.data
        self._weight_error, self._program = 0.0, np.zeros(1, np.int64)
        if interpreter.levels or model.resets or model.copies:
            self._add_settling(interpreter)

    @property
    def rate_error(self) -> float:
        return self._rate_error + int(self._program[0]) * (self._weight_error + ROUNDOFF)

    def _compiled(self, model: Description, rules: Sequence[tuple[int, Rule]]) -> tuple[int, float]:
        code, rounding = successor_code(model.components, rules, self._layout)
        return self.enter_context(NativeFunction(code)).address, rounding

    def _add_settling(self, interpreter: Interpreter) -> None:
        from statemodel.statespace.compiled import settling

        model, layout = interpreter.model, self._layout
        levels = [self._compiled(model, [(n, model.rules[n]) for n in level]) for level in interpreter.levels]
        self._weight_error = max((rounding for _, rounding in levels), default=0.0)
        reset = self._compiled(model, [(0, _reset_rule(model))])[0] if model.resets else 0
        room = settling.room(self.capacity, layout.width, len(layout.fields))
        self._scratch = np.zeros(room, np.int64)
        head = [0, self.function, reset, self.context, self._scratch.ctypes.data, layout.width, self.capacity]
        tables = [address for address, _ in levels] + [number for field in layout.fields for number in field[:3]]
        for copies in model.copies:
            tables += [len(copies.slots), len(copies.slots[0]), *(slot for each in copies.slots for slot in each)]
        counts = [len(levels), len(layout.fields), len(model.copies), len(tables)]
        self._program = np.array([*head, *counts, *tables], np.int64)
        self.function, self.context = settling.entry().address, self._program.ctypes.data


def _reset_rule(model: Description) -> Rule:
    span = model.rules[0].span
    one, zero = Constant(span, 1), Constant(span, 0)
    assignments = tuple(
        Assignment(Variable(span, slot), Operation(span, "if", (condition, Variable(span, slot), zero)), span)
        for slot, condition in model.resets.items()
    )
    return Rule("", (), one, one, None, (Outcome(None, assignments, span),), None, span)
