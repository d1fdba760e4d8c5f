"""A graph's states and transitions in the model's own words, for tables and drawings alike.

A rate is shown as the model writes it, with the state's values put in: `(N - failed) * lam` as `2·lam`.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.terms import Term
from statemodel.model import numbers
from statemodel.model.description import TRUTH_NAMES, Shown, shown_value
from statemodel.model.evaluation import State, position
from statemodel.model.expressions import TIME, Constant, Element, Expression, Operation, ParameterValue, Time
from statemodel.model.numbers import OPERATORS, Number
from statemodel.output.digits import plain_text
from statemodel.output.notation import ATOM, POWER, PRODUCT, Notation
from statemodel.statespace.graph import Graph
from statemodel.statespace.interpreter import Interpreter
from statemodel.statespace.rules import Firing

_LARGEST = 2000  # Nodes in the expressions of a rate. A larger one is shown by its value.
_VARYING = "a function of t"
_SIMPLE_FRACTION = 10**4  # Below this, a numerator and a denominator read better than their decimal.


class Transition(NamedTuple):
    """`source` and `target` are positions in the graph's states; `formula` is the rate as the model writes it."""

    source: int
    target: int
    rate: float | None  # None if the calendar makes it, or if it varies with the time.
    events: tuple[str, ...]
    formula: str


def state_values(graph: Graph, number: int) -> dict[str, Shown]:
    pairs = zip(graph.model.components, graph.state(number), strict=True)
    return {component.name: shown_value(value, component.names) for component, value in pairs}


def sets_of(graph: Graph, number: int) -> list[str]:
    return [each.name for each in graph.model.sets if graph.mask(each.condition)[number]]


def transitions_from(graph: Graph, number: int, typeset: bool = False) -> list[Transition]:
    writer, state = RateWriter(graph.interpreter, typeset), graph.state(number)
    found = []
    for target, rate, firings in graph.firings(number):
        named = tuple(dict.fromkeys(_events(graph, firings)))
        found.append(Transition(number, target, None if varies(firings) else rate, named, writer.text(firings, state)))
    for target, instants in graph.calendar_edges.get(number, {}).items():
        events, texts = list[str](), []
        for due, chance in instants:
            rules = [graph.model.rules[each] for each in graph.jumps[due][number].counts]
            events += [rule.event for rule in rules]
            timings = " and ".join(dict.fromkeys(" ".join(rule.span.text.split()) for rule in rules if rule.calendar))
            texts.append(timings if chance == 1 else f"{timings} with {plain_text(chance)}")
        found.append(Transition(number, target, None, tuple(dict.fromkeys(events)), ", ".join(dict.fromkeys(texts))))
    return found


def varies(firings: Sequence[Firing]) -> bool:
    return any(firing.rule.rate.uses & TIME for firing in firings)


def listed_count(graph: Graph) -> int:
    return len(graph.targets) + sum(map(len, graph.calendar_edges.values()))


def _events(graph: Graph, firings: Sequence[Firing]) -> Iterator[str]:
    """With the immediate ones that can follow."""
    for firing in firings:
        yield f"{firing.rule.event} (a phase)" if firing.rule.kind == "tick" else firing.rule.event
        vanishing = graph.interpreter.vanishing
        for each in (each for passing in vanishing.passed(firing.entered).values() for each in passing):
            if firing.target in vanishing.ending(each.target).states:
                yield each.rule.event


class _Rate(NamedTuple):
    """A leaf if `operator` is empty. It has a `value` if it holds no symbol, and `is_computed` if nobody typed it."""

    operator: str
    parts: tuple["_Rate", ...] = ()
    text: str = ""
    value: Number | None = None
    is_computed: bool = False


class RateWriter:
    def __init__(self, interpreter: Interpreter, typeset: bool) -> None:
        """Unless `typeset`, the text can be pasted back into a model."""
        self.evaluators, self.shaping = interpreter.evaluators, interpreter.model.shaping
        self._factors = interpreter.factors
        self._typeset = typeset

    def text(self, firings: Sequence[Firing], state: State) -> str:
        alike = Counter(self._rate(firing, state) for firing in firings)
        rates = [term if count == 1 else _product([_number(count), term]) for term, count in alike.items()]
        return _spelt(rates[0] if len(rates) == 1 else _Rate("+", tuple(rates)), self._typeset)

    def _rate(self, firing: Firing, state: State) -> _Rate:
        factors = self._factors(firing)
        if sum(factor.size for factor in factors) > _LARGEST:
            return _Rate("", text=_VARYING) if varies([firing]) else _number(firing.rate)
        parts = [self._term(factor, state) for factor in factors]
        return parts[0] if len(parts) == 1 else _product(parts)

    def _term(self, node: Expression, state: State) -> _Rate:
        match node:
            case Constant(text=text, value=value) if text:
                return _Rate("", text=text, value=value if text[-1].isdigit() or text[-1] == "." else None)
            case ParameterValue(name=name) if name not in self.shaping or not isinstance(node.value, int):
                return _Rate("", text=node.label)
            case Time():
                return _Rate("", text="t")
            case Element() if node.index.uses & TIME:
                return _Rate("", text=f"{node.name}[{_spelt(self._term(node.index, state), self._typeset)}]")
            case Element():
                return self._term(node.items[position(node, self.evaluators[node.index](state))], state)
            case Operation(operator="if", arguments=(test, chosen, otherwise)) if not test.uses & TIME:
                term = self._term(chosen if self.evaluators[test](state) else otherwise, state)
                return term if term.value is None else term._replace(is_computed=True)
            case Operation() if node.operator in terms.PHRASES and not node.uses & TIME:
                return _Rate("", text=TRUTH_NAMES[bool(self.evaluators[node](state))])
            case Operation():
                return _operation(node.operator, [self._term(argument, state) for argument in node.arguments])
        return _number(self.evaluators[node](state))


class _RateNotation(Notation):
    """Names and numbers stay as they were typed, and so does `a/b/c`."""

    def __init__(self, typeset: bool) -> None:
        if typeset:
            self.times, self.minus = "·", "−"

    def decimal(self, digits: str) -> tuple[str, int]:
        return digits, PRODUCT if " " in digits or digits.startswith("-") else ATOM

    def fraction(self, above: list[Term], below: list[Term]) -> str:
        return "/".join([self.product(above), *(self.text(factor, POWER) for factor in below)])


@lru_cache(1024)  # Few rates differ, however many transitions there are.
def _spelt(rate: _Rate, typeset: bool) -> str:
    return _RateNotation(typeset).text(_formula(rate))


def _formula(rate: _Rate) -> Term:
    """Nothing is simplified on the way."""
    parts = tuple(map(_formula, rate.parts))
    match rate.operator:
        case "":
            return Term("decimal", name=rate.text)
        case "neg":
            return Term("*", (terms.number(-1), *parts))
        case "inv":
            return Term("^", (*parts, terms.number(-1)))
        case "+":
            return terms.add(*parts)
        case "*" | "^":
            return Term(rate.operator, parts)
    return (terms.phrase if rate.operator in terms.PHRASES else terms.call)(rate.operator, *parts)


def _number(value: Number) -> _Rate:
    text = numbers.show(value, 6)
    if (
        isinstance(value, Fraction)
        and Fraction(text) != value
        and max(abs(value.numerator), value.denominator) < _SIMPLE_FRACTION
    ):
        below = _Rate("inv", (_number(value.denominator),))
        return _Rate("*", (_number(value.numerator), below), value=value, is_computed=True)
    return _Rate("", text=text if Fraction(text) == value else numbers.show(value), value=value, is_computed=True)


def _operation(operator: str, parts: list[_Rate]) -> _Rate:
    values = [part.value for part in parts if part.value is not None]
    if len(values) == len(parts):
        value = OPERATORS[operator](*values)
        return _number(value) if any(part.is_computed for part in parts) else _Rate(operator, tuple(parts), value=value)
    if operator == "*":
        return _product(parts)
    if operator == "+":
        parts = [part for part in parts if part.value != 0]
    if (operator == "+" and len(parts) == 1) or (operator == "^" and parts[1].value == 1):
        return parts[0]
    return _number(1) if operator == "^" and parts[1].value == 0 else _Rate(operator, tuple(parts))


def _product(factors: list[_Rate]) -> _Rate:
    factors = [inner for f in factors for inner in (f.parts if f.operator == "*" and f.value is None else (f,))]
    plain = [factor.value for factor in factors if factor.value is not None]
    if any(factor.is_computed for factor in factors):
        coefficient, symbols = OPERATORS["*"](*plain), [factor for factor in factors if factor.value is None]
        if not coefficient or not symbols:
            return _number(coefficient)
        factors = symbols if coefficient == 1 else [_number(coefficient), *symbols]
    factors = [inner for f in factors for inner in (f.parts if f.operator == "*" else (f,))]
    factors = [factor for factor in factors if factor.text != "1"] or [_number(1)]
    return factors[0] if len(factors) == 1 else _Rate("*", tuple(factors))
