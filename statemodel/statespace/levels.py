"""The values that an expression takes over the states of a graph, in the interpreter's exact arithmetic.

Floats would merge values that differ, and split equal ones. Interpreting every state would be slow. So the states are
sorted into classes operand by operand, and each operation is worked out once for each class.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Offsets
from statemodel.diagnostics import ModelError
from statemodel.model import numbers
from statemodel.model.evaluation import Evaluators
from statemodel.model.expressions import Expression, Operation, Variable, walk
from statemodel.model.numbers import OPERATORS, Number
from statemodel.statespace.graph import Graph

_FOLDED = ("+", "*", "min", "max", "and", "or")  # They take their operands two at a time, from the left.
_TABLE = 4  # Codes are looked up in a table of up to so many entries for each state, and otherwise sorted.

_Value = Number | None  # None where there is no value, which is no fault in a branch that is not taken.


class _Classes(NamedTuple):
    codes: Offsets  # Of each state: the position of its value.
    values: list[_Value]


def levels_of(graph: Graph, expression: Expression) -> tuple[list[Number], Offsets]:
    """The distinct values in rising order, and the position of each state's own among them."""
    codes, found = _Sorter(graph).classes(expression)
    values = [each for each in found if each is not None]
    if len(values) < len(found):
        graph.values(expression)  # It words the fault, and names the state.
    levels, places = in_order(values)
    return levels, places[codes]


def in_order(values: Sequence[Number]) -> tuple[list[Number], Offsets]:
    """Those that the language tells apart, and the position of each among them."""
    levels, places = list[Number](), np.empty(len(values), np.int64)
    for code in sorted(range(len(values)), key=lambda code: (numbers.to_float(values[code]), values[code])):
        if not levels or numbers.compare(levels[-1], values[code]):
            levels.append(values[code])
        places[code] = len(levels) - 1
    return levels, places


class _Sorter:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._evaluators = graph, Evaluators()
        self._slots = cache(lambda node: {each.slot for each in walk([node]) if isinstance(each, Variable)})

    def classes(self, node: Expression) -> _Classes:
        graph, slots = self._graph, self._slots(node)
        if len(slots) > 1 and isinstance(node, Operation) and node.operator in _FOLDED:
            return reduce(partial(_combined, partial(_applied, node.operator)), map(self.classes, node.arguments))
        if len(slots) > 1:
            deciding = (self.classes(each).codes for each in node.operands if each.uses)
        else:
            deciding = (column - column.min() for column in map(graph.column, slots))
        codes, examples = np.zeros(graph.size, np.int64), np.zeros(1, np.int64)
        for each in deciding:
            codes, examples = _pairs(codes, _renumbered(each)[0])
        return _merged(codes, [self._value(node, number) for number in examples.tolist()])

    def _value(self, node: Expression, number: int) -> _Value:
        try:
            return self._evaluators[node](self._graph.state(number))
        except ModelError:
            return None


def _applied(operator: str, a: _Value, b: _Value) -> _Value:
    if operator in ("and", "or"):
        return a if a in (None, int(operator == "or")) else b
    try:
        return None if a is None or b is None else OPERATORS[operator](a, b)
    except numbers.UndefinedError:
        return None


def _combined(function: Callable[[_Value, _Value], _Value], a: _Classes, b: _Classes) -> _Classes:
    codes, examples = _pairs(a.codes, b.codes)
    pairs = zip(a.codes[examples].tolist(), b.codes[examples].tolist(), strict=True)
    return _merged(codes, [function(a.values[first], b.values[second]) for first, second in pairs])


def _pairs(a: Offsets, b: Offsets) -> tuple[Offsets, Offsets]:
    return _renumbered(a * (int(b.max()) + 1) + b)


def _renumbered(keys: Offsets) -> tuple[Offsets, Offsets]:
    """Codes without gaps, and for each a state that has it."""
    if (span := int(keys.max()) + 1) > _TABLE * len(keys):
        _, examples, codes = np.unique(keys, return_index=True, return_inverse=True)
        return codes, examples
    states = np.full(span, -1)
    states[keys] = np.arange(len(keys))
    return (np.cumsum(states >= 0) - 1)[keys], states[states >= 0]


def _merged(codes: Offsets, values: list[_Value]) -> _Classes:
    # A decimal may equal a fraction, and yet round differently in what follows.
    known: dict[tuple[type, _Value], int] = {}
    places = np.array([known.setdefault((type(value), value), len(known)) for value in values])
    return _Classes(places[codes], [value for _, value in known])
