"""A transition's rate as the model writes it, with the state's values put in: `(N - failed) * lam` as `2·lam`."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from statemodel.model import numbers
from statemodel.model.evaluation import OPERATORS, State, position
from statemodel.model.expressions import Constant, Element, Expression, Operation, ParameterValue
from statemodel.model.numbers import Number
from statemodel.statespace.interpreter import Firing, Interpreter

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_LARGEST = 2000


class _Term(NamedTuple):
    """A leaf if `operator` is empty. It has a `value` if it holds no symbol, and `is_computed` if nobody typed it."""

    operator: str
    parts: tuple["_Term", ...] = ()
    text: str = ""
    value: Number | None = None
    is_computed: bool = False


class RateWriter:
    def __init__(self, interpreter: Interpreter, typeset: bool) -> None:
        """Unless `typeset`, the text can be pasted back into a model."""
        self.evaluators, self.shaping = interpreter.evaluators, interpreter.model.shaping
        self._factors = interpreter.factors
        self.times, self.minus = ("·", "−") if typeset else ("*", "-")

    def text(self, firings: Sequence[Firing], state: State) -> str:
        alike = Counter(self._rate(firing, state) for firing in firings)
        terms = [term if count == 1 else _product([_number(count), term]) for term, count in alike.items()]
        return self._show(terms[0] if len(terms) == 1 else _Term("+", tuple(terms)), _SUM)

    def _rate(self, firing: Firing, state: State) -> _Term:
        factors = self._factors(firing)
        if sum(factor.size for factor in factors) > _LARGEST:
            return _number(firing.rate)
        terms = [self._term(factor, state) for factor in factors]
        return terms[0] if len(terms) == 1 else _product(terms)

    def _term(self, node: Expression, state: State) -> _Term:
        match node:
            case Constant(text=text, value=value) if text:
                return _Term("", text=text, value=value if text[-1].isdigit() or text[-1] == "." else None)
            case ParameterValue(name=name) if name not in self.shaping or not isinstance(node.value, int):
                return _Term("", text=node.label)
            case Element():
                return self._term(node.items[position(node, self.evaluators[node.index](state))], state)
            case Operation(operator="if", arguments=(test, chosen, otherwise)):
                term = self._term(chosen if self.evaluators[test](state) else otherwise, state)
                return term if term.value is None else term._replace(is_computed=True)
            case Operation():
                return _operation(node.operator, [self._term(argument, state) for argument in node.arguments])
        return _number(self.evaluators[node](state))

    def _show(self, term: _Term, context: int) -> str:
        text, level = self._spell(term)
        return f"({text})" if level < context else text

    def _spell(self, term: _Term) -> tuple[str, int]:
        operator, parts = term.operator, term.parts
        if not operator:
            return term.text, _PRODUCT if " " in term.text or term.text.startswith("-") else _ATOM
        if operator == "+":
            text = self._show(parts[0], _SUM)
            for part in parts[1:]:
                if part.operator == "neg":
                    text += f" {self.minus} {self._show(part.parts[0], _PRODUCT)}"
                else:
                    text += f" + {self._show(part, _SUM)}"
            return text, _SUM
        if operator == "neg":
            return self.minus + self._show(parts[0], _PRODUCT), _SUM
        if operator == "^":
            return "^".join(self._show(part, _ATOM) for part in parts), _POWER
        if operator in ("*", "inv"):
            factors = parts if operator == "*" else (term,)
            above = self.times.join(self._show(factor, _PRODUCT) for factor in factors if factor.operator != "inv")
            below = [self._show(factor.parts[0], _POWER) for factor in factors if factor.operator == "inv"]
            return "/".join([above or "1", *below]), _PRODUCT
        return f"{operator}({', '.join(self._show(part, _SUM) for part in parts)})", _ATOM


def _number(value: Number) -> _Term:
    text = numbers.show(value, 6)
    if isinstance(value, Fraction) and Fraction(text) != value and max(abs(value.numerator), value.denominator) < 10**4:
        below = _Term("inv", (_number(value.denominator),))
        return _Term("*", (_number(value.numerator), below), value=value, is_computed=True)
    return _Term("", text=text if Fraction(text) == value else numbers.show(value), value=value, is_computed=True)


def _operation(operator: str, parts: list[_Term]) -> _Term:
    values = [part.value for part in parts if part.value is not None]
    if len(values) == len(parts):
        value = OPERATORS[operator](*values)
        return _number(value) if any(part.is_computed for part in parts) else _Term(operator, tuple(parts), value=value)
    if operator == "*":
        return _product(parts)
    if operator == "+":
        parts = [part for part in parts if part.value != 0]
    if (operator == "+" and len(parts) == 1) or (operator == "^" and parts[1].value == 1):
        return parts[0]
    return _number(1) if operator == "^" and parts[1].value == 0 else _Term(operator, tuple(parts))


def _product(factors: list[_Term]) -> _Term:
    factors = [inner for f in factors for inner in (f.parts if f.operator == "*" and f.value is None else (f,))]
    plain = [factor.value for factor in factors if factor.value is not None]
    if any(factor.is_computed for factor in factors):
        coefficient, symbols = OPERATORS["*"](*plain), [factor for factor in factors if factor.value is None]
        if not coefficient or not symbols:
            return _number(coefficient)
        factors = symbols if coefficient == 1 else [_number(coefficient), *symbols]
    factors = [inner for f in factors for inner in (f.parts if f.operator == "*" else (f,))]
    factors = [factor for factor in factors if factor.text != "1"] or [_number(1)]
    return factors[0] if len(factors) == 1 else _Term("*", tuple(factors))
