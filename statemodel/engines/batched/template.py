"""A small state graph whose rates can be had for other parameter values without exploring again."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import repeat

from statemodel.model.description import Description, Exact, Rule
from statemodel.model.evaluation import Evaluators, State, position
from statemodel.model.expressions import TIME, Element, Expression, Operation, ParameterValue, Time
from statemodel.model.numbers import OPERATORS, Number, UndefinedError
from statemodel.statespace.graph import Graph
from statemodel.statespace.rules import Firing


class Columns(dict[int, list[Number]]):
    """The values of the terms that vary, at some points, and whether each point takes the recorded branches."""

    fits: list[bool]

    def fitting(self) -> tuple[list[int], "Columns"]:
        """The positions of the points that fit, and their columns."""
        places = [place for place, fits in enumerate(self.fits) if fits]
        columns = Columns({term: [column[place] for place in places] for term, column in self.items()})
        columns.fits = [True] * len(places)
        return places, columns


class Terms:
    """A term is a number that stands for a constant or a computation. Equal computations get one number."""

    def __init__(self, model: Description, free: Collection[str]) -> None:
        self.values: list[Number] = []  # At the recorded point.
        self._evaluators = Evaluators()
        self._constants: dict[Number, int] = {}
        self._inputs: dict[tuple[str, int | None], int] = {}
        self._steps: dict[tuple[str, tuple[int, ...]], int] = {}
        self._varying: set[int] = set()
        self._guards: set[int] = set()
        self._known: dict[tuple[Expression, tuple[Number, ...]], int] = {}
        self._dependent: dict[Expression, bool] = {}
        self._items: dict[tuple[str, int | None], int] = {}
        for parameter in sorted(model.parameters, key=lambda parameter: parameter.rank):
            for index, definition in enumerate(parameter.definition, 1):
                key = (parameter.name, index if isinstance(parameter.value, tuple) else None)
                self._items[key] = self.of(definition)
                if parameter.name in free:
                    self._items[key] = self._inputs[key] = self._new(self.values[self._items[key]], varies=True)

    def parameter(self, name: str, index: int | None) -> int:
        return self._items[name, index]

    def at(self, term: int, columns: Columns, row: int) -> Number:
        return columns[term][row] if term in columns else self.values[term]

    def of(self, node: Expression, state: tuple[Number, ...] = ()) -> int:
        """For an expression of the time, `state` holds just that time."""
        key = (node, state if node.uses else ())
        if key not in self._known:
            is_dependent = node.uses & TIME or self._depends(node)
            self._known[key] = (
                self._trace(node, state) if is_dependent else self.constant(self._evaluators[node](state))
            )
        return self._known[key]

    def constant(self, value: Number) -> int:
        if value not in self._constants:
            self._constants[value] = self._new(value, varies=False)
        return self._constants[value]

    def apply(self, operator: str, *arguments: int) -> int:
        if len(arguments) == 1 and operator in ("+", "*"):
            return arguments[0]
        if (operator, arguments) in self._steps:
            return self._steps[operator, arguments]
        value = OPERATORS[operator](*(self.values[argument] for argument in arguments))
        if self._varying.isdisjoint(arguments):
            return self.constant(value)
        self._steps[operator, arguments] = self._new(value, varies=True)
        return self._steps[operator, arguments]

    def held(self, term: int) -> Number:
        """The term's value, which a point must share in order to fit."""
        if term in self._varying:
            self._guards.add(term)
        return self.values[term]

    def holds(self, term: int, comparison: str, bound: int) -> bool:
        return bool(self.held(self.apply(comparison, term, self.constant(bound))))

    def columns(self, points: Sequence[Mapping[str, Exact]]) -> Columns:
        columns = Columns()
        columns.fits = [True] * len(points)
        for (name, index), term in self._inputs.items():
            given = (point[name] for point in points)
            columns[term] = [each[(index or 1) - 1] if isinstance(each, tuple) else each for each in given]
        for (operator, arguments), term in self._steps.items():
            function, column = OPERATORS[operator], []
            operands: list[Iterable[Number]] = [columns.get(each) or repeat(self.values[each]) for each in arguments]
            for row, values in enumerate(zip(*operands, strict=False)):
                try:
                    column.append(function(*values))
                except UndefinedError:
                    column.append(self.values[term])
                    columns.fits[row] = False
            columns[term] = column
        for term in self._guards:
            expected = self.values[term]
            columns.fits = [fits and value == expected for fits, value in zip(columns.fits, columns[term], strict=True)]
        return columns

    def _new(self, value: Number, varies: bool) -> int:
        self.values.append(value)
        if varies:
            self._varying.add(len(self.values) - 1)
        return len(self.values) - 1

    def _depends(self, node: Expression) -> bool:
        if node not in self._dependent:
            if isinstance(node, ParameterValue):
                self._dependent[node] = self._items[node.name, node.index] in self._varying
            else:
                self._dependent[node] = any(map(self._depends, node.operands))
        return self._dependent[node]

    def _trace(self, node: Expression, state: tuple[Number, ...]) -> int:
        match node:
            case ParameterValue():
                return self._items[node.name, node.index]
            case Time():
                return self.constant(state[0])
            case Element():
                return self.of(node.items[position(node, self.held(self.of(node.index, state)))], state)
            case Operation(operator="if", arguments=(test, chosen, otherwise)):
                return self.of(chosen if self.held(self.of(test, state)) else otherwise, state)
            case Operation(operator="and" | "or"):
                decisive = int(node.operator == "or")
                is_decided = any(self.held(self.of(argument, state)) == decisive for argument in node.arguments)
                return self.constant(decisive if is_decided else 1 - decisive)
        assert isinstance(node, Operation)
        return self.apply(node.operator, *[self.of(argument, state) for argument in node.arguments])


class Template:
    """A point that fits the terms has this graph: the same rules fire in each state, and lead to the same states."""

    def __init__(self, graph: Graph, free: Collection[str]) -> None:
        self.graph, self.terms = graph, Terms(graph.model, free)
        self._states = [graph.state(number) for number in range(graph.size)]
        self.rates: list[int] = []  # The term of each transition.
        interpreter = graph.interpreter
        passed = [each for state in [None, *self._states] for each in interpreter.passed(state)]
        for state in dict.fromkeys([*self._states, *passed]):
            for number in interpreter.consulted(state):
                self._hold(graph.model.rules[number], state)
            for firing in interpreter.rule_firings(state, interpreter.consulted(state)):
                for slot, condition in interpreter.resets.items():
                    if state[slot] or firing.rule.kind == "tick":
                        self.terms.held(self.terms.of(condition, firing.entered))
        for number, state in enumerate(self._states):
            for _, _, firings in graph.firings(number):
                self.rates.append(self.terms.apply("+", *(self._flow(f, state) for f in firings)))

    def in_each_state(self, expression: Expression) -> list[int]:
        return [self.terms.of(expression, state) for state in self._states]

    def _flow(self, firing: Firing, state: State) -> int:
        return self.terms.apply("*", *(self.terms.of(each, state) for each in self.graph.interpreter.factors(firing)))

    def _hold(self, rule: Rule, state: State) -> None:
        terms = self.terms
        if not (terms.held(terms.of(rule.condition, state)) and self._is_positive(rule.rate, state)):
            return
        if rule.total_probability:
            terms.held(terms.of(rule.total_probability, state))
        for outcome in rule.outcomes:
            if outcome.probability:
                if not self._is_positive(outcome.probability, state):
                    continue
                terms.holds(terms.of(outcome.probability, state), "<=", 1)
            for assignment in outcome.assignments:
                terms.held(terms.of(assignment.value, state))
                if isinstance(assignment.target, Element):
                    terms.held(terms.of(assignment.target.index, state))

    def _is_positive(self, amount: Expression, state: State) -> bool:
        term = self.terms.of(amount, state)
        return self.terms.holds(term, ">", 0) or not self.terms.holds(term, "=", 0)
