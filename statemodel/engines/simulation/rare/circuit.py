"""The chance that a condition holds if the components are independent, as sums of products.

It only steers the runs. A component that a condition reads twice is taken for two, which costs time but no accuracy.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import NamedTuple, TypeVar

from statemodel.diagnostics import ModelError
from statemodel.model import numbers
from statemodel.model.description import Description, Rule
from statemodel.model.evaluation import Evaluators
from statemodel.model.expressions import Constant, Element, Expression, Operation, Variable, walk
from statemodel.model.numbers import COMPARISONS, OPERATORS, Number

ONE = 0  # The wire that holds 1. Those of the components' values follow it.
_MOST_TERMS = 200_000
_MOST_SUMS = 48  # Partial sums that are told apart. Any more are merged with their neighbours.
_FEW_VALUES, _DEEPEST = 16, 8  # Of a component whose moves are traced to their gates; and of such gates within gates.

_Value = TypeVar("_Value")
Wires = dict[Number, int]  # For each value of an expression, the wire that holds its chance.


class TooLargeError(Exception):
    pass


class Trigger(NamedTuple):
    """A component's move that waits for other components. They bring it nearer, by a factor that is yet to be set."""

    factor: int
    gate: int  # The chance that they allow it.
    start: int  # The wires of the values that it moves from and to.
    end: int


class _Setter(NamedTuple):
    rule: Rule
    probability: Expression | None
    value: Expression
    timer: int


class Circuit:
    """Each term adds the product of its last two wires to its first."""

    def __init__(self, model: Description, rules: Sequence[Rule], values: Mapping[int, range]) -> None:
        """`values` are those that are told apart, for each component that matters."""
        self.terms: list[tuple[int, int, int]] = []
        self.triggers: list[Trigger] = []
        self.constants = {ONE: 1.0}  # By wire.
        self.size, self._rules, self._initial, self._evaluators = ONE + 1, rules, model.initial_state, Evaluators()
        self._leaves = {slot: {value: self.wire() for value in each} for slot, each in values.items()}
        self._never, self._depth = self.wire(), 0
        # By rule, the wire of the chance that its clock runs out, from the age that it has reached.
        self.timers = [self.wire() if rule.clock else self._never for rule in rules]
        self._known: dict[Expression, Wires] = {}
        self._slots: dict[Expression, frozenset[int]] = {}
        self._setters: dict[int, list[_Setter]] = defaultdict(list)
        for rule, timer in zip(rules, self.timers, strict=True):
            for outcome in rule.outcomes:
                for target, value, _ in outcome.assignments:
                    if isinstance(target, Variable) and len(values.get(target.slot, ())) <= _FEW_VALUES:
                        self._setters[target.slot].append(_Setter(rule, outcome.probability, value, timer))

    def wire(self) -> int:
        self.size += 1
        return self.size - 1

    def chance(self, condition: Expression, holds: bool) -> int:
        return self._wires(condition).get(int(holds), self._never)

    def preconditions(self) -> Iterator[tuple[Expression, bool]]:
        """What several components must come to before a rule can fire, or fires in another way than at first."""
        for rule in self._rules:
            parts = [rule.rate, *(each.probability for each in rule.outcomes if each.probability)]
            parts += [each.value for outcome in rule.outcomes for each in outcome.assignments]
            for node in walk(parts):
                if isinstance(node, Operation) and node.operator == "if" and len(self._read(node.arguments[0])) > 1:
                    yield node.arguments[0], not self.holds_at_first(node.arguments[0])
            if len(self._read(condition := Operation(rule.span, "and", self._unmet(rule)))) > 1:
                yield condition, True

    def holds_at_first(self, condition: Expression) -> bool:
        return bool(self._value(condition, self._initial))

    def _value(self, node: Expression, state: Sequence[int]) -> Number | None:
        with suppress(ModelError):
            return self._evaluators[node](state)
        return None

    def _state(self, slot: int, value: int) -> tuple[int, ...]:
        return (*self._initial[:slot], value, *self._initial[slot + 1 :])

    def _unmet(self, rule: Rule) -> tuple[Expression, ...]:
        """What keeps a rule from firing at first."""
        is_positive = Operation(rule.span, ">", (rule.rate, Constant(rule.span, 0)))
        return tuple(each for each in (*_conjuncts(rule.condition), is_positive) if not self.holds_at_first(each))

    def _moves(self, slot: int, rule: Rule, value: Expression) -> Iterator[tuple[int, int]]:
        """From which values of a component to which a rule may set it, other than to its first."""
        own = [each for each in _conjuncts(rule.condition) if self._read(each) <= {slot}]
        for start in self._leaves[slot]:
            state = self._state(slot, start)
            end = self._value(value, state)
            if end in self._leaves[slot].keys() - {start, self._initial[slot]} and all(
                self._value(each, state) for each in own
            ):
                yield start, int(end or 0)

    def _gated_moves(self, slot: int, setters: Sequence[_Setter]) -> dict[tuple[int, int], Expression]:
        """The moves away from a component's first value that all wait for others, and what they wait for."""
        gates: dict[tuple[int, int], list[Operation]] = defaultdict(list)
        for rule, _, value, _ in setters:
            gate = Operation(rule.span, "and", tuple(each for each in self._unmet(rule) if self._read(each) - {slot}))
            for move in self._moves(slot, rule, value):
                gates[move].append(gate)
        return {
            move: Operation(each[0].span, "or", tuple(each))
            for move, each in gates.items()
            if all(gate.uses for gate in each)
        }

    def _timed_moves(self, slot: int, setter: _Setter) -> Iterator[tuple[int, tuple[int, int]]]:
        """The values that the end of a clock may bring, each with two wires whose product is the chance of that."""
        rule, probability, value, timer = setter
        leaves, chance = self._leaves[slot], self.wire()
        for share, wire in (self._wires(probability) if probability else {1: ONE}).items():
            self.constants[constant := self.wire()] = min(max(float(share), 0.0), 1.0)
            self.terms += [(weighted := self.wire(), constant, wire), (chance, weighted, timer)]
        if self._read(value) <= {slot}:
            yield from ((end, (leaves[start], chance)) for start, end in self._moves(slot, rule, value))
        else:
            ends = leaves.keys() - {self._initial[slot]}
            yield from ((int(end), (wire, chance)) for end, wire in self._wires(value).items() if end in ends)

    def _component(self, slot: int) -> dict[int, int]:
        """The wires of its values. While they are made, it stands for itself alone."""
        if slot in self._setters and self._depth < _DEEPEST and len(self.terms) < _MOST_TERMS // 10:
            leaves, self._depth = self._leaves[slot], self._depth + 1
            products = {value: [(leaf, ONE)] for value, leaf in leaves.items()}
            for setter in (setters := self._setters.pop(slot)):
                for end, pair in self._timed_moves(slot, setter) if setter.rule.clock else ():
                    products[end].append(pair)
            for (start, end), gate in self._gated_moves(slot, setters).items():
                self.triggers.append(
                    trigger := Trigger(self.wire(), self.chance(gate, True), leaves[start], leaves[end])
                )
                self.terms.append((pull := self.wire(), trigger.factor, trigger.gate))
                products[end].append((leaves[start], pull))
            self._leaves[slot], self._depth = self._summed(products), self._depth - 1
        return self._leaves[slot]

    def _read(self, node: Expression) -> frozenset[int]:
        if node not in self._slots:
            own = [node.slot] if isinstance(node, Variable) else []
            self._slots[node] = frozenset(own).union(*map(self._read, node.operands))
        return self._slots[node]

    def _wires(self, node: Expression) -> Wires:
        if node not in self._known:
            self._known[node] = self._tabulated(node) if len(self._read(node)) < 2 else self._composed(node)
        return self._known[node]

    def _tabulated(self, node: Expression) -> Wires:
        if not (slots := self._read(node)):
            return {self._value(node, ()) or 0: ONE}
        products: dict[Number, list[tuple[int, int]]] = defaultdict(list)
        for value, wire in self._component(slot := min(slots)).items():
            if (result := self._value(node, self._state(slot, value))) is not None:
                products[result].append((wire, ONE))
        return self._summed(products)

    def _composed(self, node: Expression) -> Wires:
        if isinstance(node, Element):
            return self._chosen(node.index, dict(enumerate(node.items, 1)))
        assert isinstance(node, Operation)
        name, arguments = node.operator, node.arguments
        if name == "if":
            return self._chosen(arguments[0], {1: arguments[1], 0: arguments[2]})
        if name in COMPARISONS:
            return self._compared(OPERATORS[name], *arguments)
        operator = OPERATORS[{"and": "min", "or": "max"}.get(name, name)]
        if len(arguments) == 1:
            return self._joined(lambda value, _: operator(value), self._wires(arguments[0]), {0: ONE})
        return reduce(partial(self._joined, operator), map(self._wires, arguments))

    def _chosen(self, choice: Expression, branches: Mapping[Number, Expression] | Mapping[int, Expression]) -> Wires:
        products, chances = defaultdict[Number, list[tuple[int, int]]](list), self._wires(choice)
        for key, branch in branches.items():
            for value, wire in self._wires(branch).items() if key in chances else ():
                products[value].append((chances[key], wire))
        return self._summed(products)

    def _compared(self, compare: Callable[..., Number], left: Expression, right: Expression) -> Wires:
        """The difference is summed term by term. Sums that already decide the comparison are merged."""
        terms = [self._wires(each) for each in _addends(left)]
        terms += [
            {numbers.negate(value): wire for value, wire in self._wires(each).items()} for each in _addends(right)
        ]
        terms = [each for each in terms if each]
        least, most = (OPERATORS["+"](0, *map(end, terms)) for end in (min, max))
        total: Wires = {0: ONE}
        for term in terms:
            least, most = numbers.subtract(least, min(term)), numbers.subtract(most, max(term))
            sums = sorted({numbers.add(a, b) for a in total for b in term})
            below = [each for each in sums if numbers.add(each, most) < 0]
            above = [each for each in sums if numbers.add(each, least) > 0]
            undecided = sums[len(below) : len(sums) - len(above)]
            step = 1 + len(undecided) // _MOST_SUMS
            groups = [below, *(undecided[k : k + step] for k in range(0, len(undecided), step)), above]
            merged = {each: group[len(group) // 2] for group in groups for each in group}
            total = self._joined(partial(_merged_sum, merged), total, term)
        return self._joined(compare, total, {0: ONE})

    def _joined(self, operator: Callable[..., Number], first: Wires, second: Wires) -> Wires:
        if len(self.terms) + len(first) * len(second) > _MOST_TERMS:
            raise TooLargeError
        products: dict[Number, list[tuple[int, int]]] = defaultdict(list)
        for a, left in first.items():
            for b, right in second.items():
                with suppress(numbers.UndefinedError):
                    result = operator(a, b)
                    products[result].append((left, right))
        return self._summed(products)

    def _summed(self, products: Mapping[_Value, list[tuple[int, int]]]) -> dict[_Value, int]:
        wires = {}
        for value, pairs in products.items():
            if len(pairs) == 1 and ONE in pairs[0]:
                wires[value] = max(pairs[0])
            else:
                wires[value] = self.wire()
                self.terms += [(wires[value], *pair) for pair in pairs]
        return wires


def _merged_sum(merged: Mapping[Number, Number], a: Number, b: Number) -> Number:
    return merged[numbers.add(a, b)]


def _flattened(operator: str, node: Expression) -> list[Expression]:
    if isinstance(node, Operation) and node.operator == operator:
        return [each for argument in node.arguments for each in _flattened(operator, argument)]
    return [node]


_conjuncts = partial(_flattened, "and")


def _addends(node: Expression) -> list[Expression]:
    if isinstance(node, Operation) and node.operator == "neg":
        return [Operation(node.span, "neg", (each,)) for each in _addends(node.arguments[0])]
    terms = _flattened("+", node)
    return terms if terms == [node] else [each for term in terms for each in _addends(term)]
