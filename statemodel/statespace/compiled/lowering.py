"""Turning an expression into machine arithmetic that agrees with the interpreter or says that it cannot.

In order of preference: exact integers; floats where nothing cancels; a table that the interpreter fills, where the
inputs take few values; floats with a guard. What is left faults, and that state goes to the interpreter.
"""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from itertools import product

from statemodel.diagnostics import ModelError
from statemodel.model import numbers
from statemodel.model.evaluation import Evaluators
from statemodel.model.expressions import Element, Expression, Operation, Variable
from statemodel.model.numbers import COMPARISONS, Number
from statemodel.statespace.compiled.llvm_arithmetic import (
    FALSE,
    ONE,
    TRUE,
    UNKNOWN,
    Emitter,
    Exact,
    ExactCode,
    Integer,
    Native,
    Real,
    RealCode,
    TooWideError,
    Truth,
    common_scale,
    constant,
    literal,
    real_constant,
)
from statemodel.statespace.layout import Layout

_TABLE_ENTRIES = 4096
_ALL_TABLE_ENTRIES = 100_000
_LARGEST_POWER = 64

Numeric = Exact | Real


class Lowering:
    """Lowers expressions over the packed state at `%state`."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.emit = Emitter()
        self.exact, self.real = ExactCode(self.emit), RealCode(self.emit)
        self._constants = Evaluators()
        self._values: dict[Expression, Native] = {}
        self._table_room = _ALL_TABLE_ENTRIES

    def mark(self) -> tuple[int, int]:
        return self.emit.mark(), len(self._values)

    def forget(self, mark: tuple[int, int]) -> None:
        self.emit.forget(mark[0])
        while len(self._values) > mark[1]:
            self._values.popitem()

    def word(self, number: int) -> str:
        return self.emit.pure(f"load i64, ptr {self.emit.address('i64', '%state', number)}")

    def component(self, slot: int) -> Integer:
        word, stride, size, low = self.layout.fields[slot]
        if size == 1:
            return literal(low)
        code = self.word(word)
        if stride > 1:
            code = self.emit.pure(f"udiv i64 {code}, {stride}")
        if stride * size < self.layout.ranges[word]:
            code = self.emit.pure(f"urem i64 {code}, {size}")
        return self.exact.plus(Integer(code, 0, size - 1), literal(low))

    def truth(self, node: Expression) -> Truth:
        value = self._lower(node)
        return value if isinstance(value, Truth) else self._compare("!=", value, constant(0))

    def number(self, node: Expression) -> Numeric:
        value = self._lower(node)
        if isinstance(value, Truth):
            return Exact(Fraction(1), self.exact.pick(value.code, ONE, literal(0)), ONE, value.fault)
        return value

    def integer(self, node: Expression, low: int, high: int) -> tuple[Integer, str]:
        """The value, and a fault that is also set unless it is a whole number within the bounds."""
        value = self.number(node)
        for attempt in range(2):
            try:
                if isinstance(value, Exact):
                    whole, fault = self.exact.whole(value)
                    safe, outside = self.exact.within(whole, low, high)
                    return safe, self.emit.either(fault, outside)
            except TooWideError:
                pass
            if not attempt:
                value = self._tabulated(node) or UNKNOWN
        return literal(low), TRUE

    def _lower(self, node: Expression) -> Native:
        if node not in self._values:
            value: Native
            if not node.uses:
                value = self._constant(node)
            elif isinstance(node, Variable):
                value = Exact(Fraction(1), self.component(node.slot))
            elif isinstance(node, Element):
                value = self._element(node)
            else:
                assert isinstance(node, Operation)
                for argument in node.arguments:  # From here, so that each level of nesting costs one stack frame.
                    self._lower(argument)
                value = self._operation(node)
            self._values[node] = value
        return self._values[node]

    def _constant(self, node: Expression) -> Numeric:
        try:
            value = self._constants[node](())
        except ModelError:
            return constant(0)._replace(fault=TRUE)
        whole = numbers.whole(value)
        if isinstance(value, Decimal):
            return real_constant(value) if whole is None else constant(whole)
        return constant(value)

    def _element(self, node: Element) -> Numeric:
        index, fault = self.integer(node.index, 1, len(node.items))
        value = self.number(node.items[0])
        for number, item in enumerate(node.items[1:], 2):
            value = self._choose(self.exact.test("=", index, literal(number)), self.number(item), value)
        return value._replace(fault=self.emit.either(fault, value.fault))

    def _operation(self, node: Operation) -> Native:
        operator = node.operator
        if operator in ("and", "or", "not"):
            return self._logic(operator, [self.truth(argument) for argument in node.arguments])
        if operator == "if":
            test = self.truth(node.arguments[0])
            value = self._choose(test.code, *map(self.number, node.arguments[1:]))
            return value._replace(fault=self.emit.either(test.fault, value.fault))
        operands = [self.number(argument) for argument in node.arguments]
        exacts = [operand for operand in operands if isinstance(operand, Exact)]
        try:
            if len(exacts) == len(operands) and (result := self._exactly(operator, exacts)):
                return result
        except TooWideError:
            pass
        reals = [self.real.convert(operand) for operand in operands]
        keeps_digits = operator in ("*", "inv", "neg", "abs", "min", "max")
        keeps_digits |= operator == "+" and not any(real.signed for real in reals)
        return (None if keeps_digits else self._tabulated(node)) or self._in_floats(operator, reals)

    def _logic(self, operator: str, operands: list[Truth]) -> Truth:
        emit = self.emit
        if operator == "not":
            return Truth(emit.negation(operands[0].code), operands[0].fault)
        result = Truth(TRUE if operator == "and" else FALSE)
        for code, fault in operands:
            if fault != FALSE:
                fault = emit.both(result.code if operator == "and" else emit.negation(result.code), fault)
            joined = emit.both(result.code, code) if operator == "and" else emit.either(result.code, code)
            result = Truth(joined, emit.either(result.fault, fault))
        return result

    def _exactly(self, operator: str, operands: list[Exact]) -> Native | None:
        exact, first, last = self.exact, operands[0], operands[-1]
        match operator:
            case "+" | "*":
                return reduce(exact.add if operator == "+" else exact.multiply, operands)
            case "neg" | "inv" | "abs":
                return {"neg": exact.negate, "inv": exact.invert, "abs": exact.absolute}[operator](first)
            case "floor":
                return exact.floor(first)
            case "ceil":
                return exact.negate(exact.floor(exact.negate(first)))
            case "round":
                size = exact.floor(exact.add(exact.absolute(first), constant(Fraction(1, 2))))
                return exact.choose(exact.compare("<", first, constant(0)).code, exact.negate(size), size)
            case "mod":
                multiple = exact.multiply(last, exact.floor(exact.multiply(first, exact.invert(last))))
                return exact.add(first, exact.negate(multiple))
            case "min" | "max":
                return self._extreme(operator, operands)
            case "^" if last.numerator.low == last.numerator.high and last.denominator == ONE:
                count = last.scale * last.numerator.low
                if count.denominator == 1 and 0 < abs(count) <= _LARGEST_POWER:
                    base = first._replace(fault=self.emit.either(first.fault, last.fault))
                    return reduce(exact.multiply, [base if count > 0 else exact.invert(base)] * abs(int(count)))
        return exact.compare(operator, first, last) if operator in COMPARISONS else None

    def _in_floats(self, operator: str, operands: list[Real]) -> Native:
        real = self.real
        match operator:
            case "+" | "*" | "^":
                return reduce({"+": real.add, "*": real.multiply, "^": real.power}[operator], operands)
            case "neg" | "inv" | "abs":
                return {"neg": real.negate, "inv": real.invert, "abs": real.absolute}[operator](*operands)
            case "sqrt" | "exp" | "ln":
                return {"sqrt": real.sqrt, "exp": real.exp, "ln": real.ln}[operator](*operands)
            case "log10":
                return real.multiply(real.ln(*operands), real_constant(numbers.invert(numbers.ln(10))))
            case "min" | "max":
                return self._extreme(operator, operands)
        return real.compare(operator, *operands) if operator in COMPARISONS else UNKNOWN

    def _extreme(self, operator: str, operands: Sequence[Numeric]) -> Numeric:
        best = operands[0]
        for other in operands[1:]:
            better = self._compare("<" if operator == "min" else ">", other, best)
            best = self._choose(better.code, other, best)._replace(fault=better.fault)
        return best

    def _compare(self, operator: str, a: Numeric, b: Numeric) -> Truth:
        try:
            if isinstance(a, Exact) and isinstance(b, Exact):
                return self.exact.compare(operator, a, b)
        except TooWideError:
            pass
        return self.real.compare(operator, self.real.convert(a), self.real.convert(b))

    def _choose(self, test: str, a: Numeric, b: Numeric) -> Numeric:
        try:
            if isinstance(a, Exact) and isinstance(b, Exact):
                return self.exact.choose(test, a, b)
        except TooWideError:
            pass
        return self.real.choose(test, self.real.convert(a), self.real.convert(b))

    def _table_inputs(self, node: Expression) -> dict[Expression, Exact]:
        """The largest parts of an expression that depend on the state and are whole multiples of a constant."""
        inputs: dict[Expression, Exact] = {}
        pending, seen = list(node.operands), set()
        while pending:
            part = pending.pop()
            if part.uses and part not in seen:
                seen.add(part)
                value = self.number(part)
                if isinstance(value, Exact) and value.denominator == ONE and value.fault == FALSE:
                    inputs[part] = value
                else:
                    pending += part.operands
        return inputs

    def _tabulated(self, node: Expression) -> Numeric | None:
        inputs = self._table_inputs(node)
        axes = list(dict.fromkeys(inputs.values()))
        spans = [range(axis.numerator.low, axis.numerator.high + 1) for axis in axes]
        size = math.prod(map(len, spans))
        if size > min(_TABLE_ENTRIES, self._table_room):
            return None
        self._table_room -= size
        function = Evaluators({part: axes.index(value) for part, value in inputs.items()})[node]
        entries: list[Number | None] = []
        for point in product(*spans):
            try:
                entries.append(function([numbers.tidy(axis.scale * n) for axis, n in zip(axes, point, strict=True)]))
            except ModelError:
                entries.append(None)
        offset = literal(0)
        for axis, span in zip(axes, spans, strict=True):
            digit = self.emit.pure(f"sub i64 {axis.numerator.code}, {span.start}")
            offset = self.exact.plus(self.exact.times(offset, literal(len(span))), Integer(digit, 0, len(span) - 1))
        return self._table(entries, offset.code)

    def _table(self, entries: list[Number | None], offset: str) -> Numeric:
        def faults(bits: list[bool]) -> str:
            return self.emit.look_up("i1", [TRUE if bit else FALSE for bit in bits], offset) if any(bits) else FALSE

        values = [entry or 0 for entry in entries]
        wholes = [numbers.whole(value) if isinstance(value, Decimal) else value for value in values]
        rationals = [Fraction(value) for value in wholes if value is not None]
        if len(rationals) == len(values) and all(value.denominator < 2**62 for value in rationals):
            scale = common_scale(rationals)
            multiples = [int(value / scale) for value in rationals]
            if max(map(abs, multiples)) < 2**62:
                code = self.emit.look_up("i64", list(map(str, multiples)), offset)
                low, high = min(multiples), max(multiples)
                numerator = literal(low) if low == high else Integer(code, low, high)
                return Exact(scale, numerator, ONE, faults([entry is None for entry in entries]))
        reals = [UNKNOWN if entry is None else real_constant(entry) for entry in entries]
        code = self.emit.look_up("double", [real.code for real in reals], offset)
        return Real(code, 1, any(real.signed for real in reals), faults([real is UNKNOWN for real in reals]))
