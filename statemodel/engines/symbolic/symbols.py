"""Which parameters stay symbols, and the model's expressions as formulas in them."""

from collections.abc import Callable, Collection, Iterator
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from statemodel.diagnostics import error, suggestion
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.terms import Term
from statemodel.model.description import Description, Parameter
from statemodel.model.evaluation import Evaluators, State, position
from statemodel.model.expressions import (
    MEASURE,
    STATE,
    TIME,
    Constant,
    Element,
    EventRate,
    ExitRate,
    Expression,
    Operation,
    ParameterValue,
    Time,
    Variable,
    parameters_in,
    walk,
)
from statemodel.model.numbers import OPERATORS, STEPWISE, Number
from statemodel.statespace.graph import Graph

_RATIONAL: dict[str, Callable[..., Term]] = {
    "+": terms.add,
    "*": terms.multiply,
    "neg": terms.negative,
    "inv": partial(terms.divide, terms.ONE),
}


class NoFormulaError(Exception):
    """There is no closed form; the text says why."""


class Symbol(NamedTuple):
    name: str
    value: Number
    parameter: Parameter


class Symbols:
    """By default the symbols are the numeric parameters that are not defined by others and do not shape the graph."""

    def __init__(
        self,
        model: Description,
        keep: Collection[str] | None,
        also: Collection[str] = (),
        fixed: Collection[str] = (),
        expand: bool = True,
    ) -> None:
        """`keep` replaces the default and `also` adds to it; `fixed` ones are numbers whatever the two say.

        Unless `expand`, the default takes in the parameters that are defined by others.
        """
        self.parameters = {parameter.name: parameter for parameter in model.parameters}
        self.evaluators = Evaluators()
        shaping = model.with_sources(model.shaping | model.feeding | set(_deciding(model)))
        for name in (*(keep or ()), *also):
            if name not in self.parameters:
                raise error(f"the model has no parameter `{name}`", help=suggestion(name, self.parameters))
            if name in model.with_sources(model.feeding):
                message = f"`{name}` acts through a block's measure that is solved first, so it cannot be a symbol"
                raise error(message, self.parameters[name].span)
            if name in shaping or self.parameters[name].names:
                remedy = "a size, domain, condition or change uses it; solve once for each value that you need"
                raise error(f"`{name}` shapes the graph, so it cannot be a symbol", self.parameters[name].span, remedy)
        basic = [p.name for p in model.parameters if not (p.names or (expand and parameters_in(p.definition)))]
        wanted = {*(basic if keep is None else keep), *also} - shaping - set(fixed)
        self.taken = {*self.parameters, *(measure.name for measure in model.measures), "t"}
        self._symbols: dict[tuple[str, int | None], Symbol] = {}
        for parameter in (each for each in model.parameters if each.name in wanted):
            if isinstance(parameter.value, tuple):
                for index, (value, place) in enumerate(zip(parameter.value, parameter.places, strict=True), 1):
                    name = terms.unused_name("_".join(map(str, (parameter.name, *place))), self.taken)
                    self._symbols[parameter.name, index] = Symbol(name, value, parameter)
            else:
                self._symbols[parameter.name, None] = Symbol(parameter.name, parameter.value, parameter)
        self._constants: dict[Expression, Term] = {}
        # In this order each definition finds its sources done, however long their chain.
        for parameter in sorted(model.parameters, key=lambda each: each.rank):
            for definition in parameter.definition:
                self.term(definition)

    def __iter__(self) -> Iterator[Symbol]:
        return iter(self._symbols.values())

    def term(self, node: Expression, state: State = ()) -> Term:
        if node.uses & STATE:
            return self._term(node, state)
        if node not in self._constants:
            self._constants[node] = self._term(node, state)
        return self._constants[node]

    def _term(self, node: Expression, state: State) -> Term:
        if isinstance(node, ParameterValue):
            if found := self._symbols.get((node.name, node.index)):
                return terms.symbol(found.name)
            return self.term(self.parameters[node.name].definition[(node.index or 1) - 1])
        if node.uses & TIME and (varying := self._varying(node, state)):
            return varying
        if isinstance(node, Element):
            return self.term(node.items[position(node, self.evaluators[node.index](state))], state)
        if isinstance(node, Constant | Variable):
            return exact(self.evaluators[node](state))
        if not isinstance(node, Operation):
            raise unknown_function(node)
        if node.operator in (*STEPWISE, "and", "or", "not"):
            return exact(self.evaluators[node](state))
        if node.operator == "if":
            return self.term(node.arguments[1 if self.evaluators[node.arguments[0]](state) else 2], state)
        return operation(node.operator, [self.term(argument, state) for argument in node.arguments])

    def _varying(self, node: Expression, state: State) -> Term | None:
        """What a rate leaves to the time, and the state cannot settle."""
        if isinstance(node, Time):
            return terms.TIME
        if isinstance(node, Element) and node.index.uses & TIME:
            return terms.call(node.name, self.term(node.index, state))
        is_open = isinstance(node, Operation) and (node.operator != "if" or node.arguments[0].uses & TIME)
        if not (isinstance(node, Operation) and is_open and node.operator in (*STEPWISE, *terms.PHRASES)):
            return None
        made = terms.phrase if node.operator in terms.PHRASES else terms.call
        return made(node.operator, *(self.term(each, state) for each in node.arguments))


def rate_terms(graph: Graph, symbols: Symbols, number: int) -> dict[int, Term]:
    """The rates out of a state, by target."""
    state, found = graph.state(number), {}
    for target, _, firings in graph.firings(number):
        flows = list(map(graph.interpreter.factors, firings))
        found[target] = terms.add(*(terms.multiply(*(symbols.term(part, state) for part in flow)) for flow in flows))
    return found


def initial_terms(graph: Graph, symbols: Symbols) -> dict[int, Term]:
    """The probabilities of the initial states. There are several if immediate rules leave the start to chance."""
    if len(graph.initial) == 1:
        return {0: terms.ONE}
    chances = graph.interpreter.vanishing.formulas(graph.model.initial_state).states
    ordered = (chances[graph.state(number)] for number in range(len(graph.initial)))
    return {number: symbols.term(chance) if chance else terms.ONE for number, chance in enumerate(ordered)}


def amount_term(graph: Graph, symbols: Symbols, subject: Expression, state: State) -> Term:
    """A measure's subject in a state. An event's rate takes in the immediate firings that each timed one sets off."""
    if expression := graph.reward(subject):
        return symbols.term(expression, state)
    if isinstance(subject, ExitRate):
        exits = graph.exits(subject)
        ways = map(exits.marked.factors, exits.firings(state))
        return terms.add(*(terms.multiply(*(symbols.term(part, state) for part in way)) for way in ways))
    assert isinstance(subject, EventRate)
    interpreter, own, flows = graph.interpreter, graph.rules_of(subject), []
    for firing in interpreter.rule_firings(state, interpreter.candidates(state)):
        flow = (symbols.term(part, state) for part in (firing.rule.rate, firing.outcome.probability) if part)
        itself = terms.ONE if firing.number in own else terms.ZERO
        flows.append(terms.multiply(*flow, terms.add(itself, immediate_count(graph, symbols, subject, firing.target))))
    return terms.add(*flows)


def immediate_count(graph: Graph, symbols: Symbols, subject: Expression, entered: State) -> Term:
    """How often the subject's immediate rules fire, on average, before any time passes."""
    if not isinstance(subject, EventRate):
        return terms.ZERO
    counts = graph.interpreter.vanishing.formulas(entered).counts
    return terms.add(*(symbols.term(count) for rule in graph.rules_of(subject) if (count := counts.get(rule))))


def unknown_function(node: Expression) -> NoFormulaError:
    return NoFormulaError(f"`{node.span.text}` has no closed form")


def exact(value: Number) -> Term:
    return terms.number(Fraction(value))


def operation(operator: str, parts: list[Term]) -> Term:
    """An operator of the language on formulas. An irrational value such as `sqrt(2)` stays as it is written."""
    if operator in _RATIONAL:
        return _RATIONAL[operator](*parts)
    if all(part.kind == "number" for part in parts):
        value = OPERATORS[operator](*(part.value for part in parts))
        if not isinstance(value, Decimal):
            return terms.number(value)
    if operator in STEPWISE or operator == "not":
        raise NoFormulaError(f"`{operator}` of a formula has no closed form")
    if operator == "log10":
        return terms.divide(terms.call("ln", *parts), terms.call("ln", terms.number(10)))
    return terms.power(*parts) if operator == "^" else terms.call(operator, *parts)


def _deciding(model: Description) -> set[str]:
    """The parameters in conditions, indices and roundings, where a change of value would change a formula's form."""
    roots = [rule.rate for rule in model.rules] + [measure.expression for measure in model.measures]
    roots += [outcome.probability for rule in model.rules for outcome in rule.outcomes if outcome.probability]
    roots += [definition for parameter in model.parameters for definition in parameter.definition]
    steps = [node for node in walk(roots) if isinstance(node, Operation) and node.operator in STEPWISE]
    indices = [node.index for node in walk(roots) if isinstance(node, Element)]
    return parameters_in(node for node in (*steps, *indices) if not node.uses & (MEASURE | TIME))
