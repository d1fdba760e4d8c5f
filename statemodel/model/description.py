"""A model for one choice of parameter values, with its arrays and event families unrolled."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import repeat
from typing import Any, Literal, NamedTuple

from statemodel.diagnostics import Diagnostic, Span
from statemodel.model.ageing import weight_of
from statemodel.model.blocks import Block, BlockCall, Life, blocks_in
from statemodel.model.distributions import Law
from statemodel.model.expressions import (
    TIME,
    Constant,
    Element,
    Expression,
    MeasureCall,
    Operation,
    Variable,
    measure_calls,
    parameters_in,
    walk,
)
from statemodel.model.numbers import Number, to_float
from statemodel.model.units import Unit

TRUTH_NAMES = ("false", "true")
IN_PARTS = "in parts"  # The last label of a variant that is solved part by part, even if its whole graph would fit.

Exact = Number | tuple[Number, ...]  # A parameter's value.
Shown = bool | int | str
PlainValue = Shown | float | list[Any]  # The items of a list are plain values.


class Rows(tuple[Number, ...]):
    """The values of a list of lists, row by row."""

    outline: list[Any]  # The same lists, with None for each value.

    @staticmethod
    def of(values: Iterable[Number], outline: list[Any]) -> "Rows":
        rows = Rows(values)
        rows.outline = _filled(outline, repeat(None))
        return rows


def _filled(outline: list[Any], values: Iterator[object]) -> list[Any]:
    return [_filled(each, values) if isinstance(each, list) else next(values) for each in outline]


def places_in(outline: object) -> list[tuple[int, ...]]:
    """The indices of each single value in a list, or in a list of lists."""
    if not isinstance(outline, list):
        return [()]
    return [(number, *place) for number, item in enumerate(outline, 1) for place in places_in(item)]


def shown_value(value: int, names: tuple[str, ...]) -> Shown:
    if names == TRUTH_NAMES:
        return bool(value)
    return names[value] if names else value


def plain_value(value: Exact, names: tuple[str, ...]) -> PlainValue:
    def plain(item: Number) -> Shown | float:
        return shown_value(item, names) if isinstance(item, int) else to_float(item)

    if isinstance(value, Rows):
        return _filled(value.outline, map(plain, value))
    return list(map(plain, value)) if isinstance(value, tuple) else plain(value)


class Parameter(NamedTuple):
    name: str
    value: Exact
    names: tuple[str, ...]  # What the values 0, 1, … stand for, unless they are numbers.
    dimension: Fraction | None  # Power of time, if known.
    description: str
    span: Span
    definition: tuple[Expression, ...]  # Of the value, or of each item of the list.
    rank: int  # Above those of the parameters that define it.

    @property
    def places(self) -> list[tuple[int, ...]]:
        """The indices of each item, as they are written."""
        if isinstance(self.value, Rows):
            return places_in(self.value.outline)
        return places_in(list(self.value) if isinstance(self.value, tuple) else None)


class Component(NamedTuple):
    name: str
    low: int
    high: int
    initial: int
    names: tuple[str, ...]  # What the values 0, 1, … stand for, unless they are numbers.
    description: str
    span: Span
    is_phase: bool = False  # Of a rule's clock.

    @property
    def size(self) -> int:
        return self.high - self.low + 1

    @property
    def domain(self) -> str:
        return "{" + ", ".join(self.names) + "}" if self.names else f"{self.low}..{self.high}"

    def text(self, value: int) -> str:
        return self.names[value] if self.names else str(value)


class Assignment(NamedTuple):
    target: Variable | Element  # An element's items are all variables.
    value: Expression
    span: Span


class Outcome(NamedTuple):
    probability: Expression | None  # None for the only outcome of a rule.
    assignments: tuple[Assignment, ...]
    span: Span  # Of the probability.


class Clock(NamedTuple):
    law: Law
    arguments: tuple[Expression, ...]
    resumes: bool
    span: Span
    slot: int = -1  # Of its phase.


class Calendar(NamedTuple):
    first: Fraction
    period: Fraction | None


class Copies(NamedTuple):
    """Interchangeable copies of a part. A state stands for all the orders of their values."""

    name: str
    slots: tuple[tuple[int, ...], ...]  # Of each copy, in like order.


class Rule(NamedTuple):
    """The `rate` of an immediate rule is its weight. That of a calendar rule, or of a law without phases, is 1."""

    family: str
    indices: tuple[str, ...]
    condition: Expression
    rate: Expression
    mean_time: Expression | None  # Set if the rule says `after`; the rate is then its inverse.
    outcomes: tuple[Outcome, ...]
    total_probability: Expression | None  # Must be 1. None if there is one outcome, or an `else` takes the rest.
    span: Span
    kind: Literal["timed", "tick", "immediate", "calendar"] = "timed"  # A tick advances a phase, and is no occurrence.
    priority: Number = 0
    clock: Clock | None = None
    calendar: Calendar | None = None

    @property
    def event(self) -> str:
        return f"{self.family}[{', '.join(self.indices)}]" if self.indices else self.family

    def structure(self) -> Iterator[Expression]:
        """The expressions that decide where the rule leads, as against how fast."""
        yield self.condition
        for outcome in self.outcomes:
            for assignment in outcome.assignments:
                yield assignment.target
                yield assignment.value


def total_rate(rules: Iterable[Rule], span: Span) -> Expression:
    zero = Constant(span, 0)
    rates = (Operation(span, "if", (rule.condition, weight_of(rule.rate), zero)) for rule in rules)
    return Operation(span, "+", (zero, *rates))


class StateSet(NamedTuple):
    name: str
    condition: Expression
    description: str
    span: Span


class Measure(NamedTuple):
    name: str
    expression: Expression
    is_condition: bool
    dimension: Fraction | None
    description: str
    span: Span
    is_optional: bool = False  # A standard one, which a simulation leaves out since it cannot give it.

    @property
    def calls(self) -> list[MeasureCall]:
        return measure_calls([self.expression])

    @property
    def block_calls(self) -> list[BlockCall]:
        return [node for node in walk([self.expression]) if isinstance(node, BlockCall)]


@dataclass(frozen=True, eq=False)
class Description:
    name: str
    title: str
    time_unit: Unit
    parameters: tuple[Parameter, ...]
    components: tuple[Component, ...]
    rules: tuple[Rule, ...]
    sets: tuple[StateSet, ...]
    measures: tuple[Measure, ...]
    sizing: frozenset[str]  # Parameters that occur in a size, a domain, an initial value or a loop's range.
    shaping: frozenset[str]  # Those, and the ones in a condition or an assignment.
    unused: tuple[Parameter, ...]
    warnings: tuple[Diagnostic, ...]
    copies: tuple[Copies, ...] = ()  # Those inside others come first.
    phases: int | None = None  # The least for each timer, if the user has forced phases.
    full_graph: bool = False  # The user wants the whole graph or nothing, however large it is.
    blocks: tuple[Block, ...] = ()  # Those that are declared.
    feeding: frozenset[str] = frozenset()  # Parameters that act through a `Solved` value.
    input_error: float = 0.0  # The relative error of such values.
    variant: tuple[Hashable, ...] = ()  # A label for each way in which an engine has rewritten its rules.

    def has(self, kind: str) -> bool:
        return any(rule.kind == kind for rule in self.rules)

    @property
    def calls(self) -> list[MeasureCall]:
        """Of measure functions, in all the measures."""
        return measure_calls(measure.expression for measure in self.measures)

    @property
    def block_calls(self) -> list[BlockCall]:
        return [node for measure in self.measures for node in measure.block_calls]

    @property
    def parts_lists(self) -> list[Life]:
        blocks = blocks_in([*self.blocks, *(call.subject for call in self.block_calls)])
        return [each for each in blocks if isinstance(each, Life) and each.parts]

    @property
    def working_states(self) -> Expression | None:
        """The set `up`, or else that of the first measure of dependability."""
        named = [each.condition for each in self.sets if each.name == "up"]
        return next(iter(named + [call.subject for call in self.calls if call.definition.is_dependability]), None)

    @property
    def is_diagram(self) -> bool:
        """Whether it has blocks, and no state model of its own."""
        return not self.components and bool(self.blocks or self.block_calls)

    @property
    def fitted_laws(self) -> set[Law]:
        return {rule.clock.law for rule in self.timer_rules if rule.clock}

    @property
    def timer_rules(self) -> list[Rule]:
        """The timers: those whose law is neither exponential nor Erlang's, so that phases could only approximate it."""
        return [rule for rule in self.rules if rule.kind == "timed" and rule.clock and not rule.clock.law.exact_phases]

    @property
    def ageing_rules(self) -> list[Rule]:
        """Those whose rate varies with the time. The graph's rates are then only weights: see `model/ageing.py`."""
        return [rule for rule in self.rules if rule.rate.uses & TIME]

    @property
    def resets(self) -> dict[int, Expression]:
        """The phases that return to 0 whenever their condition fails."""
        clocks = ((rule.clock, rule.condition) for rule in self.rules if rule.clock and not rule.clock.resumes)
        return {clock.slot: condition for clock, condition in clocks if self.components[clock.slot].size > 1}

    @property
    def initial_state(self) -> tuple[int, ...]:
        return tuple(component.initial for component in self.components)

    @property
    def first_phase(self) -> int:
        """The slot from which on the components are those of the clocks."""
        return sum(not component.is_phase for component in self.components)

    def with_components(self, *added: Component) -> "Description":
        """They take the slots from `first_phase` on, since the clocks' components must stay the last ones."""
        first, shift = self.first_phase, len(added)
        rules = (
            rule._replace(clock=rule.clock._replace(slot=rule.clock.slot + shift)) if rule.clock else rule
            for rule in self.rules
        )
        copies = (
            Copies(name, tuple(tuple(slot + shift * (slot >= first) for slot in copy) for copy in slots))
            for name, slots in self.copies
        )
        components = (*self.components[:first], *added, *self.components[first:])
        return replace(self, components=components, rules=tuple(rules), copies=tuple(copies))

    def twins(self, slot: int) -> set[int]:
        """A component, and the same one in the copies that its own is interchangeable with."""
        found = {slot}
        for _, slots in self.copies:
            places = {place for copy in slots for place, each in enumerate(copy) if each in found}
            found |= {copy[place] for copy in slots for place in places}
        return found

    def with_sources(self, parameters: Iterable[str]) -> set[str]:
        """These parameters, and those that define them."""
        names = set(parameters)
        for parameter in sorted(self.parameters, key=lambda parameter: -parameter.rank):
            if parameter.name in names:
                names |= parameters_in(parameter.definition)
        return names

    def state_text(self, state: Sequence[int]) -> str:
        pairs = zip(self.components, state, strict=True)
        return "(" + ", ".join(f"{component.name}={component.text(value)}" for component, value in pairs) + ")"


@dataclass(eq=False, slots=True)
class Markov(Block):
    """A block that is an independent state model. The arguments are the values given to its parameters."""

    model: Description
    up: Expression
    max_states: int
