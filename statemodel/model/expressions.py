"""Expressions after names are resolved and arrays unrolled.

Truth values and the values of enumerated components are integers here. A `let` or a set is one node that its users
share, so nodes compare by identity. Parameters keep their names, which lets a rate be shown as it was written.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import ClassVar

from statemodel.diagnostics import Span
from statemodel.model.curves import CurveFunction
from statemodel.model.measures import CURVE_FUNCTIONS, MEASURE_FUNCTIONS, MeasureFunction
from statemodel.model.numbers import Number
from statemodel.model.queries import Query
from statemodel.numerics.methods import EXACT, Method

# Bits of `Expression.uses`.
STATE, TIME, MEASURE = 1, 2, 4


@dataclass(eq=False, slots=True)
class Expression:
    span: Span
    uses: int = field(init=False, repr=False)
    depth: int = field(init=False, repr=False)
    size: int = field(init=False, repr=False)  # Shared nodes count once for each use.

    _own_use: ClassVar[int] = 0

    @property
    def operands(self) -> tuple["Expression", ...]:
        return ()

    def __post_init__(self) -> None:
        uses, depth, size = self._own_use, 0, 1
        for operand in self.operands:
            uses |= operand.uses
            depth = max(depth, operand.depth)
            size += operand.size
        # A measure function sums over the states, so its value does not depend on one.
        self.uses = uses & ~STATE if self._own_use == MEASURE else uses
        self.depth, self.size = depth + 1, size


@dataclass(eq=False, slots=True)
class Constant(Expression):
    value: Number
    text: str = ""  # As typed, with its unit; empty for a computed value.


@dataclass(eq=False, slots=True)
class Solved(Constant):
    """The value of a block's measure, where the model needs it before anything else is solved."""

    error: float = 0.0
    method: Method = EXACT


@dataclass(eq=False, slots=True)
class ParameterValue(Expression):
    name: str
    index: int | None  # Position in a list, from 1. A list of lists is counted row by row.
    value: Number
    place: tuple[int, ...] = ()  # The indices as they are written.

    @property
    def label(self) -> str:
        return item_label(self.name, self.place)


@dataclass(eq=False, slots=True)
class Variable(Expression):
    slot: int  # Position in the state vector.
    _own_use = STATE


@dataclass(eq=False, slots=True)
class EventRate(Expression):
    """How often these events occur in a state, where their rules do not say so by a rate."""

    events: frozenset[str]
    _own_use = STATE


@dataclass(eq=False, slots=True)
class ExitRate(Expression):
    """How often these events lead from a state of the set to one outside it."""

    events: frozenset[str]
    states: Expression
    _own_use = STATE

    @property
    def operands(self) -> tuple[Expression, ...]:
        return (self.states,)


@dataclass(eq=False, slots=True)
class Time(Expression):
    _own_use = TIME


@dataclass(eq=False, slots=True)
class Element(Expression):
    """`items[index]`, counted from 1."""

    name: str
    index: Expression
    items: tuple[Expression, ...]
    fault: str = ""  # What an index out of range means, if the model's author did not write the index.

    @property
    def operands(self) -> tuple[Expression, ...]:
        return (self.index, *self.items)


@dataclass(eq=False, slots=True)
class Operation(Expression):
    """`+`, `*`, `and`, `or`, `min` and `max` take any number of arguments; `a - b / c` is `a + neg(b * inv(c))`."""

    operator: str
    arguments: tuple[Expression, ...]

    @property
    def operands(self) -> tuple[Expression, ...]:
        return self.arguments


@dataclass(eq=False, slots=True)
class Threshold(Operation):
    """The comparison in PRISM's `P>=0.99 [ … ]`, `S` and `R`: the query, and then its bound."""


@dataclass(eq=False, slots=True)
class Call(Expression):
    """Of a measure function."""

    function: str
    subject: Expression
    argument: Expression | None  # A time, or the level of `life`.
    level: Expression | None = field(default=None, kw_only=True)  # Of a percentile, or the limit of a downtime.
    _own_use = MEASURE

    def __post_init__(self) -> None:
        Expression.__post_init__(self)
        self.size -= self.subject.size - 1  # Thousands of calls may share what is in their subjects.

    @property
    def definition(self) -> MeasureFunction:
        return MEASURE_FUNCTIONS[self.function]

    @property
    def query(self) -> Query:
        return self.definition.query(has_argument=self.argument is not None)


@dataclass(eq=False, slots=True)
class MeasureCall(Call):
    """Its subject is a set of states, a reward, or the rate at which an event occurs."""

    within: Expression | None = None  # Of a passage: the set in which its paths are followed.
    start: Expression | None = None  # The time before which a passage's goal does not count.

    @property
    def operands(self) -> tuple[Expression, ...]:
        return (self.subject, *filter(None, (self.argument, self.within, self.start, self.level)))


@dataclass(eq=False, slots=True)
class CurveCall(Expression):
    """A function of a whole curve, from the time 0 until a given one."""

    function: str
    curve: Expression
    until: Expression

    @property
    def operands(self) -> tuple[Expression, ...]:
        return self.curve, self.until

    @property
    def definition(self) -> CurveFunction:
        return CURVE_FUNCTIONS[self.function]

    def __post_init__(self) -> None:
        Expression.__post_init__(self)
        self.uses = MEASURE | self.until.uses  # The `t` in its curve is its own.


class Substitution(dict[Expression, Expression]):
    """Gives each expression of the state with something else for its variables. Shared nodes stay shared."""

    def __init__(self, replacement: Callable[[Variable], Expression]) -> None:
        self._replacement = replacement

    def __missing__(self, node: Expression) -> Expression:
        new = node
        if isinstance(node, Variable):
            new = self._replacement(node)
        elif isinstance(node, Element) and node.uses:
            new = Element(node.span, node.name, self[node.index], tuple(self[each] for each in node.items), node.fault)
        elif isinstance(node, Operation) and node.uses:
            new = Operation(node.span, node.operator, tuple(self[each] for each in node.arguments))
        self[node] = new
        return new


def item_label(name: str, place: tuple[int, ...]) -> str:
    return name + "".join(f"[{index}]" for index in place)


def walk(roots: Iterable[Expression], into_curves: bool = True) -> Iterator[Expression]:
    """Every node under the roots, once each."""
    seen: set[Expression] = set()
    pending = list(roots)[::-1]
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            yield node
            pending += node.operands[::-1] if into_curves or not isinstance(node, CurveCall) else [node.until]


def written_form(root: Expression) -> Hashable:
    """Equal for two expressions of the state that are written alike, since nodes themselves compare by identity."""
    nodes = list(walk([root]))
    places = {node: place for place, node in enumerate(nodes)}

    def label(node: Expression) -> Hashable:
        match node:
            case Operation():
                return node.operator
            case Variable():
                return node.slot
            case Constant() | ParameterValue():
                return (node.value,)
            case Time():
                return "t"
        return "[]" if isinstance(node, Element) else node

    return tuple((label(node), *(places[each] for each in node.operands)) for node in nodes)


def measure_calls(roots: Iterable[Expression]) -> list[MeasureCall]:
    return [node for node in walk(roots) if isinstance(node, MeasureCall)]


def parameters_in(roots: Iterable[Expression]) -> set[str]:
    return {node.name for node in walk(roots) if isinstance(node, ParameterValue)}
