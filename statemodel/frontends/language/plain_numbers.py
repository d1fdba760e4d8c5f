"""A plain number is in its own file's time unit, which for an imported file need not be the model's."""

from collections.abc import Mapping
from fractions import Fraction

from statemodel.diagnostics import error
from statemodel.frontends.language.types import Typed, operation
from statemodel.model import numbers
from statemodel.model.expressions import Call, Constant, CurveCall, Element, Expression, Operation, ParameterValue, Time
from statemodel.model.units import Unit

# The power of time that an expression's written units give it, and the time units of its plain numbers.
_Makeup = tuple[Fraction | None, frozenset[Unit]]


class PlainNumbers:
    """Does nothing unless some file has another time unit."""

    def __init__(self, time_unit: Unit, file_units: Mapping[str, Unit]) -> None:
        self._time_unit = time_unit
        self._foreign = {name: unit for name, unit in file_units.items() if unit != time_unit}
        self._makeups: dict[Expression, _Makeup] = {}
        self._sources: dict[Expression, set[str]] = {}  # The plain parameters of other units behind a parameter.
        self._scaled: set[Expression] = set()
        self._timed: set[str] = set()  # Such parameters that have served as times or rates.

    def note(self, constant: Expression, power: Fraction | None) -> None:
        """This constant is written with a unit."""
        if self._foreign:
            self._makeups[constant] = power, frozenset() if power else self._unit_of(constant)

    def note_parameter(self, reference: ParameterValue, item: Typed, is_overridden: bool) -> None:
        if self._foreign:
            power, units = self._makeup(item.expression)
            if is_overridden and power == 0:
                power, units = (item.dimension if item.units else power), self._unit_of(reference)
            self._makeups[reference] = power, units
            is_foreign = power == 0 and reference.span.source.name in self._foreign
            self._sources[reference] = self._plain_in(item.expression) | ({reference.name} if is_foreign else set())

    def check_measure(self, expression: Expression) -> None:
        """`exp(-lam * t)` would take a rate per day for one per hour."""
        if self._timed and (names := self._plain_in(expression) & self._timed):
            message = f"`{min(names)}` is a plain number in its own file's time unit, which is not the model's"
            raise error(message, expression.span, "give it a unit there")

    def _plain_in(self, root: Expression) -> set[str]:
        found, pending, seen = set[str](), [root], set(self._scaled)
        while pending:
            if (node := pending.pop()) not in seen:
                seen.add(node)
                found |= self._sources.get(node, set())
                is_of_a_set = isinstance(node, Call) and node.definition.takes_a_set
                pending += node.operands[1:] if is_of_a_set else node.operands
        return found

    def aligned(self, values: list[Typed]) -> list[Typed]:
        """A plain number beside a time is a time."""
        powers = {self._makeup(value.expression)[0] for value in values} - {0, None} if self._foreign else set()
        if not (power := powers.pop() if len(powers) == 1 else None):
            return values
        return [value._replace(expression=self.converted(value.expression, power)) for value in values]

    def converted(self, node: Expression, power: Fraction | int) -> Expression:
        """The expression in the model's time unit, where it stands for this power of time."""
        if not self._foreign:
            return node
        written, units = self._makeup(node)
        if written == power or units <= {self._time_unit}:
            return node
        if len(units) > 1 and isinstance(node, Operation) and node.operator in ("+", "min", "max", "if"):
            kept = node.arguments[:1] if node.operator == "if" else ()
            parts = [self.converted(each, power) for each in node.arguments[len(kept) :]]
            return operation(node.operator, [*kept, *parts], node.span)
        if len(units) > 1 or written is None:
            symbols = " or ".join(sorted(f"`{unit.symbol}`" for unit in units | {self._time_unit}))
            message = f"this has plain numbers from files with different time units, so it could be in {symbols}"
            raise error(message, node.span, "give the time or rate in it a unit")
        factor = Constant(node.span, numbers.power(next(iter(units)).size / self._time_unit.size, power - written))
        self._makeups[factor] = power - written, frozenset()
        self._timed |= self._plain_in(node)
        self._scaled.add(scaled := operation("*", [node, factor], node.span))
        return scaled

    def _unit_of(self, node: Expression) -> frozenset[Unit]:
        return frozenset([self._foreign.get(node.span.source.name, self._time_unit)])

    def _makeup(self, node: Expression) -> _Makeup:
        if node not in self._makeups:
            self._makeups[node] = self._examined(node)
        return self._makeups[node]

    def _examined(self, node: Expression) -> _Makeup:
        if isinstance(node, Constant):
            return Fraction(0), self._unit_of(node) if node.text and node.value else frozenset()
        if isinstance(node, Time | Call):
            return Fraction(node.definition.dimension if isinstance(node, Call) else 1), frozenset()
        if isinstance(node, CurveCall):
            return self._makeup(node.curve)
        operator = node.operator if isinstance(node, Operation) else ""
        is_choice = operator == "if" or isinstance(node, Element)
        operands = node.operands[1:] if is_choice else node.operands
        if operator == "*" and isinstance(one := operands[0], Constant) and one.text == "1" and len(operands) > 1:
            operands = operands[1:]  # `1 / time` is in the unit of that time.
        parts = [self._makeup(each) for each in operands]
        powers, units = [power for power, _ in parts], frozenset[Unit]().union(*(each for _, each in parts))
        known = [power for power in powers if power]
        if None in powers or (known and operator in ("^", "sqrt")):
            return None, units
        if operator in ("*", "inv"):
            return sum(known, Fraction(0)) * (1 if operator == "*" else -1), units
        if operator in ("exp", "ln", "log10", "binomial") or not known:
            return Fraction(0), units
        return known[0] if len(set(known)) == 1 else None, units
