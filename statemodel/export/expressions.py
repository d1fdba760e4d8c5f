"""A model's expressions in PRISM's language, which has 32-bit integers and floats where ours has exact numbers."""

import copy
import math
import re
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats
from statemodel.diagnostics import ModelError
from statemodel.model import numbers
from statemodel.model.description import TRUTH_NAMES
from statemodel.model.evaluation import Evaluators, constant_value
from statemodel.model.expressions import (
    STATE,
    TIME,
    Constant,
    Element,
    Expression,
    Operation,
    ParameterValue,
    Variable,
    parameters_in,
    walk,
)
from statemodel.model.numbers import COMPARISONS, STEPWISE, Number
from statemodel.statespace.graph import Graph

CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, ATOM = range(8)
LARGEST_INTEGER = 2**31 - 1  # PRISM's.
_EXACT_IN_FLOATS = 2**53
_MOST_CANCELLATION = 1e5  # A sum that is so much smaller than its terms still has 11 digits.
_TABULATED_VALUES, _LARGEST_EXPRESSION = 5000, 100_000  # A list of the states is shorter than a larger expression.
_LONGEST_CHAIN = 50  # Of `&` or `|`, without brackets.
_TRUTHS = (*COMPARISONS, "and", "or", "not")


class UntranslatableError(Exception):
    """The text says what PRISM's language cannot express."""


class Term(NamedTuple):
    text: str
    type: str  # `bool`, `int` or `double`.
    level: int = ATOM

    def at(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"

    @property
    def truth(self) -> "Term":
        if self.type == "bool":
            return self
        if self.text in ("0", "1"):
            return Term(TRUTH_NAMES[int(self.text)], "bool")
        return Term(f"{self.at(SUM)} != 0", "bool", COMPARISON)

    @property
    def number(self) -> "Term":
        return choice(self, literal(1), literal(0)) if self.type == "bool" else self


def literal(value: Number | float) -> Term:
    level = SUM if value < 0 else ATOM
    if isinstance(value, int) and abs(value) <= LARGEST_INTEGER:
        return Term(str(value), "int", level)
    text = repr(value if isinstance(value, float) else numbers.to_float(value))
    if "inf" in text or (value and not float(text)):
        raise UntranslatableError("a number lies beyond the range of floats")
    if (
        isinstance(value, Fraction)
        and Fraction(text) != value
        and max(abs(value.numerator), value.denominator) <= LARGEST_INTEGER
    ):
        return Term(str(value), "double", min(level, PRODUCT))
    return Term(text, "double", level)


def choice(test: Term, chosen: Term, otherwise: Term) -> Term:
    if (test := test.truth).text in TRUTH_NAMES or chosen == otherwise:
        return otherwise if test.text == "false" else chosen
    if "bool" in (chosen.type, otherwise.type):
        chosen, otherwise = chosen.truth, otherwise.truth
    kind = chosen.type if chosen.type == otherwise.type else "double"
    return Term(f"{test.at(OR)} ? {chosen.at(OR)} : {otherwise.at(OR)}", kind, CHOICE)


def connected(operator: str, terms: Sequence[Term]) -> Term:
    """A long chain is halved, since parsers recurse along it."""
    sign, level, neutral = {"and": (" & ", AND, "true"), "or": (" | ", OR, "false")}[operator]
    terms = [each.truth for each in terms if each.truth.text != neutral]
    if decisive := next((each for each in terms if each.text in TRUTH_NAMES), None):
        return decisive
    if len(terms) > _LONGEST_CHAIN:
        halves = terms[: len(terms) // 2], terms[len(terms) // 2 :]
        terms = [connected(operator, half)._replace(level=CHOICE) for half in halves]
    if len(terms) < 2:
        return terms[0] if terms else Term(neutral, "bool")
    return Term(sign.join(each.at(level) for each in terms), "bool", level)


def negation(term: Term) -> Term:
    if term.truth.text in TRUTH_NAMES:
        return Term(TRUTH_NAMES[term.truth.text == "false"], "bool")
    return Term(f"!{term.truth.at(ATOM)}", "bool", NOT)


def comparison(operator: str, left: Term, right: Term) -> Term:
    if all(re.fullmatch(r"-?\d+", each.text) for each in (left, right)):
        return Term(TRUTH_NAMES[numbers.compare(int(left.text), int(right.text)) in COMPARISONS[operator]], "bool")
    if "bool" in (left.type, right.type):
        return Term(f"{left.truth.at(ATOM)} {operator} {right.truth.at(ATOM)}", "bool", COMPARISON)
    return Term(f"{left.at(SUM)} {operator} {right.at(SUM)}", "bool", COMPARISON)


def is_stepwise(node: Expression) -> bool:
    return isinstance(node, Operation) and node.operator in STEPWISE


class Writer:
    """What floats could get wrong, such as `floor(0.1 * x)`, is worked out here for each value of the variables.

    The parameters in such an expression are added to `frozen`: they cannot be constants that a user may change.
    """

    def __init__(
        self,
        graph: Graph,
        variables: Sequence[Term],
        constants: Mapping[tuple[str, int | None], Term],
        frozen: set[str],
    ) -> None:
        self.variables, self.constants, self.frozen = variables, constants, frozen
        self._components, self._rounding = graph.model.components, _Rounding(graph)
        self._known: dict[Expression, Term] = {}
        self._other: Callable[[Expression], Term] | None = None

    def after(self, variables: Sequence[Term]) -> "Writer":
        later = copy.copy(self)
        later.variables, later._known = variables, {}
        return later

    def for_measures(self, other: Callable[[Expression], Term]) -> "Writer":
        """`other` writes measure functions, and what depends on the time alone."""
        writer = self.after(self.variables)
        writer._other = other
        return writer

    def term(self, node: Expression) -> Term:
        if node.size > _LARGEST_EXPRESSION and not node.uses & ~STATE:
            raise UntranslatableError("an expression is too large once its formulas are put in")
        if node not in self._known:
            self._known[node] = self._written(node)
        return self._known[node]

    def whole(self, node: Expression) -> Term:
        return self._tabulated(node, True) if (term := self.term(node)).type == "double" else term

    def _written(self, node: Expression) -> Term:
        if isinstance(node, Variable):
            return self.variables[node.slot]
        if isinstance(node, ParameterValue) and (node.name, node.index) in self.constants:
            return self.constants[node.name, node.index]
        if not node.uses:
            try:
                value = constant_value(node)
            except ModelError:
                return self._tabulated(node)
            if not self._has_constants(node):
                return literal(value)
        if node.uses == TIME and self._other and (is_stepwise(node) or not self._has_constants(node)):
            self.frozen |= parameters_in([node])
            return self._other(node)
        if isinstance(node, Element):
            return _selected(self.whole(node.index), list(enumerate(map(self.term, node.items), 1)))
        if not isinstance(node, Operation):
            assert self._other
            return self._other(node)
        terms = list(map(self.term, node.arguments))
        is_inexact = node.operator in STEPWISE and any(each.type == "double" for each in terms)
        is_plain = not node.uses & ~STATE
        if node.operator == "binomial" or (is_plain and (is_inexact or self._rounding.loses_digits(node))):
            return self._tabulated(node)
        may_overflow = node.operator in ("+", "*", "^") and is_plain and terms[0].type != "double"
        may_overflow = may_overflow and self._rounding.bound(node) > LARGEST_INTEGER
        if node.operator in ("+", "*"):
            return self._chain(node, may_overflow)
        if node.operator == "^" and is_plain:
            base = terms[0]
            if base.text.startswith("-") or self._rounding.is_ever_negative(node.arguments[0]):
                terms[0] = Term(f"min({base.text}, {base.text})", base.type)  # Storm takes `pow(-3, 2)` to be -9.
        if node.operator == "^" and terms[0].type == "int":
            is_small = terms[1].text in ("2", "3") and not may_overflow
            terms[0] = terms[0] if is_small else Term(f"1.0 * {terms[0].at(PRODUCT)}", "double", PRODUCT)
        return _operation(node.operator, terms)

    def _has_constants(self, node: Expression) -> bool:
        return any((n.name, n.index) in self.constants for n in walk([node]) if isinstance(n, ParameterValue))

    def _chain(self, node: Operation, may_overflow: bool) -> Term:
        is_sum = node.operator == "+"
        text, kind = ("0.0" if is_sum else "1.0", "double") if may_overflow else ("", "int")
        inverse, level, signs = ("neg", SUM, "+-") if is_sum else ("inv", PRODUCT, "*/")
        for argument in node.arguments:
            is_inverse = bool(text) and isinstance(argument, Operation) and argument.operator == inverse
            term = self.term(argument.operands[0] if is_inverse else argument).number
            if term.text != ("0" if is_sum else "1") or len(node.arguments) == 1:
                kind = "double" if term.type == "double" or (is_inverse and not is_sum) else kind
                text += f" {signs[is_inverse]} {term.at(level + 1)}" if text else term.at(level)
        return Term(text, kind, level) if text else literal(int(not is_sum))

    def _tabulated(self, node: Expression, is_index: bool = False) -> Term:
        variables = [each for each in walk([node]) if isinstance(each, Variable)]
        slots = list(dict.fromkeys(each.slot for each in variables))
        if node.uses & ~STATE or math.prod(self._components[slot].size for slot in slots) > _TABULATED_VALUES:
            raise UntranslatableError(f"`{node.span.text[:60]}` needs exact arithmetic")
        self.frozen |= parameters_in([node])
        evaluate = Evaluators({each: slots.index(each.slot) for each in variables})[node]

        def table(values: tuple[int, ...]) -> Term:
            if len(values) < len(slots):
                slot = slots[len(values)]
                domain = range(self._components[slot].low, self._components[slot].high + 1)
                return _selected(self.variables[slot].number, [(value, table((*values, value))) for value in domain])
            try:
                value = evaluate(values)
            except ModelError:
                value = 0  # The model has been explored, so this is never asked for.
            if (whole := numbers.whole(value)) is None or abs(whole) > LARGEST_INTEGER:
                return literal(0 if is_index else value)
            is_condition = isinstance(node, Operation) and node.operator in COMPARISONS
            return literal(whole).truth if is_condition else literal(whole)

        return table(())


def _selected(index: Term, options: list[tuple[int, Term]]) -> Term:
    """By halving, so that the nesting stays shallow."""
    runs = [list(run)[-1] for _, run in groupby(options, lambda option: option[1])]
    if len(runs) == 1:
        return runs[0][1]
    middle = len(runs) // 2
    test = comparison("<=", index.number, literal(runs[middle - 1][0]))
    return choice(test, _selected(index, runs[:middle]), _selected(index, runs[middle:]))


def _operation(operator: str, terms: list[Term]) -> Term:
    if operator in ("and", "or"):
        return connected(operator, terms)
    if operator in COMPARISONS:
        return comparison(operator, *terms)
    if operator in ("if", "not"):
        return choice(*terms) if operator == "if" else negation(terms[0])
    terms = [each.number for each in terms]
    first, kind = terms[0], "int" if all(each.type == "int" for each in terms) else "double"
    listed = ", ".join(each.text for each in terms)
    if len(terms) == 1 and (operator in ("min", "max") or (operator in STEPWISE and kind == "int")):
        return first
    if operator == "mod":
        return Term(
            f"{first.at(SUM)} - {terms[1].at(ATOM)} * floor({first.at(PRODUCT)} / {terms[1].at(ATOM)})", kind, SUM
        )
    forms = {
        "neg": Term(f"-{first.at(ATOM)}", kind, SUM),
        "inv": Term(f"1 / {first.at(ATOM)}", "double", PRODUCT),
        "abs": Term(f"max({listed}, -{first.at(ATOM)})", kind),
        "round": Term(
            f"{first.at(SUM)} < 0 ? ceil({first.at(SUM)} - 0.5) : floor({first.at(SUM)} + 0.5)", "int", CHOICE
        ),
        "exp": Term(f"pow({math.e}, {listed})", "double"),
        "ln": Term(f"log({listed}, {math.e})", "double"),
        "log10": Term(f"log({listed}, 10)", "double"),
        "sqrt": Term(f"pow({listed}, 0.5)", "double"),
        "^": Term(f"pow({listed})", kind),
    }
    return forms.get(operator) or Term(f"{operator}({listed})", "int" if operator in STEPWISE else kind)


class _Rounding:
    """Where PRISM's floats and 32-bit integers would not give an expression's exact value."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.bound, self._is_whole, self._is_signed = cache(self._bound), cache(self._whole), cache(self._signed)
        self.loses_digits = cache(self._loses_digits)

    def _loses_digits(self, node: Operation) -> bool:
        """Whether rounded terms nearly cancel in some state, as in `1 - p - q`; a rate of 0 might then be none."""
        try:
            if node.operator in ("ln", "log10"):
                return not self._is_whole(node.arguments[0]) and self._is_swamped(node, np.ones(1))
            rounded = [each for each in node.arguments if not self._is_whole(each)]
            if node.operator != "+" or not rounded or not any(map(self._is_signed, node.arguments)):
                return False
            return self._is_swamped(node, sum((np.abs(self._values(each)) for each in rounded), np.zeros(1)))
        except ModelError:
            return True

    def is_ever_negative(self, node: Expression) -> bool:
        try:
            return self._is_signed(node) and bool((self._values(node) < 0).any())
        except ModelError:
            return True

    def _is_swamped(self, node: Expression, sizes: Floats) -> bool:
        return bool((sizes / _MOST_CANCELLATION > np.abs(self._values(node))).any())

    def _values(self, node: Expression) -> Floats:
        return self._graph.values(node)[0] if node.uses else np.array([numbers.to_float(constant_value(node))])

    def _bound(self, node: Expression) -> float:
        """On the size of a whole number, and of the sums and products on the way to it."""
        match node:
            case Constant(value=value) | ParameterValue(value=value):
                return abs(numbers.to_float(value))
            case Variable():
                component = self._graph.model.components[node.slot]
                return max(abs(component.low), abs(component.high))
            case Element():
                return max(map(self.bound, node.items))
            case Operation(operator="+"):
                return sum(map(self.bound, node.arguments))
            case Operation(operator="*"):
                return math.prod(max(1.0, self.bound(each)) for each in node.arguments)
            case Operation(operator="^"):
                base, exponent = map(self.bound, node.arguments)
                return math.inf if exponent > 3 or base > LARGEST_INTEGER else float(max(base, 1) ** exponent)
            case Operation(operator="neg" | "abs" | "min" | "max" | "if" | "mod" | "floor" | "ceil" | "round"):
                return max(map(self.bound, node.arguments)) + 1
            case Operation(operator=operator) if operator in _TRUTHS:
                return 1
        return self._largest(node)

    def _largest(self, node: Expression) -> float:
        try:
            return float(np.abs(self._values(node)).max())
        except ModelError:
            return math.inf

    def _whole(self, node: Expression) -> bool:
        """Whether floats hold it exactly."""
        if isinstance(node, Constant | ParameterValue):
            return isinstance(node.value, int) and abs(node.value) < _EXACT_IN_FLOATS
        if isinstance(node, Operation) and node.operator in (*_TRUTHS, "floor", "ceil", "round"):
            return self.bound(node) < _EXACT_IN_FLOATS
        if isinstance(node, Operation) and node.operator in ("inv", "^", "exp", "ln", "log10", "sqrt"):
            return False
        return all(map(self._is_whole, node.operands)) and self.bound(node) < _EXACT_IN_FLOATS

    def _signed(self, node: Expression) -> bool:
        """Whether it may be negative."""
        if isinstance(node, Constant | ParameterValue):
            return node.value < 0
        if isinstance(node, Variable):
            return self._graph.model.components[node.slot].low < 0
        if isinstance(node, Operation) and node.operator in (*_TRUTHS, "abs", "exp", "neg", "ln", "log10"):
            return node.operator in ("neg", "ln", "log10")
        return any(map(self._is_signed, node.operands))
