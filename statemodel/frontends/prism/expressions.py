"""PRISM's expressions, with their names looked up."""

from collections.abc import Iterable, Mapping
from fractions import Fraction

from statemodel.diagnostics import Span, error, suggestion, warning
from statemodel.frontends.language import types
from statemodel.frontends.language.scope import Scope
from statemodel.frontends.language.syntax import Node
from statemodel.frontends.language.types import Typed, operation
from statemodel.frontends.prism.infinity import Infinities
from statemodel.frontends.prism.intervals import Intervals
from statemodel.frontends.prism.syntax import Constant as ConstantDeclaration
from statemodel.frontends.prism.syntax import Formula
from statemodel.frontends.prism.syntax import Variable as VariableDeclaration
from statemodel.model import numbers
from statemodel.model.description import TRUTH_NAMES
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import Constant, Expression, parameters_in
from statemodel.model.units import UNSTATED
from statemodel.tabular.powers_of_ten import flat_power

Names = Mapping[str, ConstantDeclaration | Formula | VariableDeclaration]

_ARITIES = {"floor": 1, "ceil": 1, "round": 1, "pow": 2, "mod": 2, "log": 2}
FUNCTIONS = ("min", "max", *_ARITIES)


class PrismScope(Scope):
    def __init__(self, name: str) -> None:
        super().__init__(UNSTATED, name)
        self.domains: dict[int, tuple[int, int]] = {}  # Of the variables, by slot.
        self.intervals = Intervals(self.domains)
        self.infinities = Infinities(self.intervals)
        self.written: set[Expression] = set()  # The numbers and operations that stand in the text.
        self.sizes: list[Expression] = []  # The ends of ranges, and initial values.


class Expressions:
    """`int` and `double` are not told apart; where a whole number is needed, the value is checked."""

    def __init__(
        self, scope: PrismScope, names: Names, module: str = "", renaming: Mapping[str, str] | None = None
    ) -> None:
        self.scope, self.names, self._module, self._renaming = scope, names, module, renaming or {}

    def renamed(self, name: str) -> str:
        return self._renaming.get(name, name)

    def value(self, node: Node) -> Typed:
        self.scope.spend(1, node.span)
        found: Typed = getattr(self, f"_{node.kind}")(node)
        return found

    def number(self, node: Node) -> Expression:
        if (value := self.value(node)).names:
            remedy = f"write `({node.span.text} ? 1 : 0)`"
            raise error(f"`{node.span.text}` is a condition, but a number is needed here", node.span, remedy)
        return value.expression

    def condition(self, node: Node) -> Expression:
        return types.require_condition(self.value(node), node.span).expression

    def like(self, node: Node, is_condition: bool) -> Expression:
        return self.condition(node) if is_condition else self.number(node)

    def fixed(self, node: Node, is_condition: bool, what: str) -> Expression:
        if (expression := self.like(node, is_condition)).uses:
            raise error(f"{what} can use only constants", node.span)
        return expression

    def integer(self, node: Node, is_condition: bool, what: str) -> int:
        """The value of something that shapes the model."""
        expression = self.fixed(node, is_condition, what)
        self.scope.builder.sizing |= parameters_in([expression])
        self.scope.sizes.append(expression)
        if (whole := numbers.whole(value := constant_value(expression))) is None:
            raise error(f"{what} must be a whole number, but this is {numbers.show(value)}", node.span)
        return whole

    def operation(self, operator: str, operands: Iterable[Expression], span: Span) -> Expression:
        self.scope.written.add(plain := operation(operator, operands, span))
        return self.scope.infinities.extended(plain, operator)

    def _number(self, node: Node) -> Typed:
        if (fault := flat_power(node.span)) and fault.span and not fault.span.text.isascii():  # Else it is PRISM's own.
            self.scope.remark(fault)
        self.scope.written.add((literal := types.literal(node.text, node.span)).expression)
        return literal

    def _truth(self, node: Node) -> Typed:
        return types.condition(Constant(node.span, TRUTH_NAMES.index(node.text), node.text))

    def _name(self, node: Node) -> Typed:
        key = self.renamed(node.text)
        if key not in self.names:
            origin = f" (the new name of `{node.text}` in `{self._module}`)" if key != node.text else ""
            remedy = suggestion(key, self.names)
            if f"label {key}" in self.scope.declared:
                remedy = f'a label is written `"{key}"`, and only in properties'
            raise error(f"`{key}`{origin} is not declared", node.span, remedy)
        if self._renaming and isinstance(formula := self.names[key], Formula):
            # A formula is put in before the module is renamed, so each renaming has its own.
            key = f"{key} in {self._module}"
            if key not in self.scope.declared:
                self.scope.declare(key, node.span, lambda: self.define(key, formula.value))
        return self.looked_up(key, node)

    def define(self, key: str, value: Node) -> None:
        self.scope.values[key] = self.value(value)

    def looked_up(self, key: str, node: Node) -> Typed:
        value = self.scope.value(key, node.span)
        assert isinstance(value, Typed)
        return value

    def _string(self, node: Node) -> Typed:
        raise error("a label can be used only in properties", node.span, "in a model, name it by a `formula`")

    def _query(self, node: Node) -> Typed:
        raise error(f"a nested `{node.text}` operator is not supported", node.span, "use sets of states here")

    def _threshold(self, node: Node) -> Typed:
        return self._query(node.children[0])

    def _power(self, node: Node) -> Typed:
        if node.children[0].kind in ("negative", "power"):
            grouped = f"({node.children[0].span.text})^{node.children[1].span.text}"
            message = f"this is read as `{grouped}`, as PRISM does; other tools differ"
            self.scope.remark(warning(message, node.span, "add parentheses"))
        return Typed(self.operation("^", map(self.number, node.children), node.span))

    def _parentheses(self, node: Node) -> Typed:
        return self.value(node.children[0])

    def _negative(self, node: Node) -> Typed:
        return Typed(self.operation("neg", [self.number(node.children[0])], node.span))

    def _reciprocal(self, node: Node) -> Typed:
        return Typed(self.operation("inv", [self.number(node.children[0])], node.span))

    def _chain(self, node: Node) -> Typed:
        return Typed(self.operation(node.text, map(self.number, node.children), node.span))

    def _not(self, node: Node) -> Typed:
        return types.condition(operation("not", [self.condition(node.children[0])], node.span))

    def _connective(self, node: Node) -> Typed:
        return types.condition(operation(node.text, map(self.condition, node.children), node.span))

    def _implication(self, node: Node) -> Typed:
        premise, conclusion = map(self.condition, node.children)
        return types.condition(operation("or", [operation("not", [premise], node.span), conclusion], node.span))

    def _comparison(self, node: Node) -> Typed:
        if node.text in ("=", "!="):
            values = types.unified(list(map(self.value, node.children)), node.span, "compared")
            operands = [each.expression for each in values]
        else:
            operands = [self.like(child, node.text == "<=>") for child in node.children]
        return types.condition(self.operation("=" if node.text == "<=>" else node.text, operands, node.span))

    def _if(self, node: Node) -> Typed:
        test, results = self.condition(node.children[0]), list(map(self.value, node.children[1:]))
        results = types.unified(results, node.span, "the two results of `? :`")
        return Typed(self.operation("if", [test, *(each.expression for each in results)], node.span), results[0].names)

    def _call(self, node: Node) -> Typed:
        function, span, operands = self.renamed(node.text), node.span, list(map(self.number, node.children))
        if function not in FUNCTIONS:
            raise error(f"there is no function `{function}`", span)
        if len(operands) != _ARITIES.get(function, max(len(operands), 2)):
            raise error(f"`{function}` takes {_ARITIES.get(function, 'at least 2')} argument(s)", span)
        if function == "round":  # PRISM takes halves upwards.
            raised = operation("+", [*operands, Constant(span, Fraction(1, 2))], span)
            return Typed(self.operation("floor", [raised], span))
        if function == "mod":  # PRISM's manual gives a negative divisor no meaning.
            if operands[1].uses:
                operands[1] = operation("max", [operands[1], Constant(span, 0)], span)
            elif constant_value(operands[1]) < 0:
                raise error("`mod` with a negative divisor is not supported", span)
        if function == "log":
            top, base = (operation("ln", [each], span) for each in operands)
            return Typed(operation("*", [top, operation("inv", [base], span)], span))
        return Typed(self.operation("^" if function == "pow" else function, operands, span))
