"""A plain number is in its own file's time unit, which for an imported file need not be the model's."""

from collections.abc import Mapping
from fractions import Fraction

from statemodel.diagnostics import error
from statemodel.language.types import Typed, operation
from statemodel.model import numbers
from statemodel.model.expressions import Constant, Element, Expression, MeasureCall, Operation, ParameterValue, Time
from statemodel.model.measure_functions import MEASURE_FUNCTIONS
from statemodel.model.units import Unit

# The power of time that an expression's written units give it, and the time units of its plain numbers.
_Makeup = tuple[Fraction | None, frozenset[Unit]]


class PlainNumbers:
    """Does nothing unless some file has another time unit."""

    def __init__(self, time_unit: Unit, file_units: Mapping[str, Unit]) -> None:
        self._time_unit = time_unit
        self._foreign = {name: unit for name, unit in file_units.items() if unit != time_unit}
        self._makeups: dict[Expression, _Makeup] = {}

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
            kept = node.arguments[: node.operator == "if"]
            parts = [self.converted(each, power) for each in node.arguments[len(kept) :]]
            return operation(node.operator, [*kept, *parts], node.span)
        if len(units) > 1 or written is None:
            symbols = " or ".join(sorted(f"`{unit.symbol}`" for unit in units | {self._time_unit}))
            message = f"this has plain numbers from files with different time units, so it could be in {symbols}"
            raise error(message, node.span, "give the time or rate in it a unit")
        factor = Constant(node.span, numbers.power(next(iter(units)).size / self._time_unit.size, power - written))
        self._makeups[factor] = power - written, frozenset()
        return operation("*", [node, factor], node.span)

    def _unit_of(self, node: Expression) -> frozenset[Unit]:
        return frozenset([self._foreign.get(node.span.source.name, self._time_unit)])

    def _makeup(self, node: Expression) -> _Makeup:
        if node not in self._makeups:
            self._makeups[node] = self._examined(node)
        return self._makeups[node]

    def _examined(self, node: Expression) -> _Makeup:
        if isinstance(node, Constant):
            return Fraction(0), self._unit_of(node) if node.text and node.value else frozenset()
        if isinstance(node, Time | MeasureCall):
            return Fraction(1 if isinstance(node, Time) else MEASURE_FUNCTIONS[node.function].dimension), frozenset()
        operator = node.operator if isinstance(node, Operation) else ""
        parts = [self._makeup(each) for each in node.operands[operator == "if" or isinstance(node, Element) :]]
        powers, units = [power for power, _ in parts], frozenset[Unit]().union(*(each for _, each in parts))
        known = [power for power in powers if power]
        if None in powers or (known and operator in ("^", "sqrt")):
            return None, units
        if operator in ("*", "inv"):
            return sum(known, Fraction(0)) * (1 if operator == "*" else -1), units
        if operator in ("exp", "ln", "log10", "binomial") or not known:
            return Fraction(0), units
        return known[0] if len(set(known)) == 1 else None, units
