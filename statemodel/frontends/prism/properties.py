"""PRISM's properties as expressions over measure functions."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, cast

from statemodel.diagnostics import Span, error, suggestion
from statemodel.frontends.language.syntax import Node
from statemodel.frontends.language.types import Typed, checked, condition, operation
from statemodel.frontends.prism.expressions import Expressions, Names, PrismScope
from statemodel.frontends.prism.syntax import Rewards
from statemodel.model import numbers
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import MEASURE, STATE, TIME, Constant, Expression, MeasureCall, Threshold, Time


class StateFormulas(Expressions):
    """What stands inside an operator: a model's expressions, and labels."""

    def _string(self, node: Node) -> Typed:
        if f"label {node.text}" in self.scope.declared:
            return self.looked_up(f"label {node.text}", node)
        if f"property {node.text}" in self.scope.declared:
            raise error(f'a nested property (`"{node.text}"`) is not supported', node.span, "use sets of states here")
        known = [key.partition(" ")[2] for key in self.scope.declared if key.startswith(("label ", "property "))]
        remedy = "write a variable or formula without quotes" if node.text in self.names else None
        raise error(f'there is no label `"{node.text}"`', node.span, remedy or suggestion(node.text, known))


class _Times(Expressions):
    def _name(self, node: Node) -> Typed:
        return Typed(Time(node.span)) if node.text == "t" and "t" not in self.names else super()._name(node)


class _Interval(NamedTuple):
    start: Expression | None
    end: Expression | None


class Properties(StateFormulas, _Times):
    def __init__(self, scope: PrismScope, names: Names, structures: Sequence[Rewards]) -> None:
        super().__init__(scope, names)
        self._states, self._times, self._structures = StateFormulas(scope, names), _Times(scope, names), structures

    def _string(self, node: Node) -> Typed:
        key = f"property {node.text}"
        return self.looked_up(key, node) if key in self.scope.declared else super()._string(node)

    def operation(self, operator: str, operands: Iterable[Expression], span: Span) -> Expression:
        operands = list(operands)
        is_of_results = any(each.uses & MEASURE for each in operands)
        return super().operation(operator, map(self.result, operands) if is_of_results else operands, span)

    def result(self, value: Expression) -> Expression:
        """The arithmetic of results has infinite values of its own, which are floats."""
        side = self.scope.infinities.side(value)
        return Constant(value.span, cast(numbers.Number, side * math.inf)) if side else value

    def _threshold(self, node: Node) -> Typed:
        query, bound = map(self.number, node.children)
        if node.children[0].text != "R" and not bound.uses and not 0 <= constant_value(bound) <= 1:
            raise error("a bound on a probability must lie between 0 and 1", node.children[1].span)
        return condition(checked(Threshold(node.span, node.text, (query, self.result(bound)))))

    def _query(self, node: Node) -> Typed:
        subject, span = node.children[0], node.span
        if node.text == "S":
            return Typed(checked(MeasureCall(span, "probability", self._states.condition(subject), None)))
        return Typed(checked(self._probability(subject, span) if node.text == "P" else self._reward(node)))

    def _probability(self, path: Node, span: Span) -> Expression:
        (start, end), sets = self._interval(path.children[0]), list(map(self._states.condition, path.children[1:]))
        if path.text == "U":
            return MeasureCall(span, "probability_before", sets[1], end, sets[0], start)
        if start is end is not None:
            return MeasureCall(span, "probability", sets[0], end)
        opposite = operation("not", sets, span)
        # A study solves these in batches, which would not notice that a strict bound has become 0.
        if end and not start and path.children[0].text != "<":
            is_kept = path.text == "G"
            return MeasureCall(span, *(("reliability", sets[0]) if is_kept else ("unreliability", opposite)), end)
        goal = opposite if path.text == "G" else sets[0]
        reached = MeasureCall(span, "probability_before", goal, end, Constant(span, 1), start)
        if path.text == "F":
            return reached
        return operation("+", [Constant(span, 1), operation("neg", [reached], span)], span)

    def _interval(self, bound: Node) -> _Interval:
        if bound.text in ("<", "<=", "[") and self._is_endless(bound.children[-1]):
            bound = bound._replace(text=">=" if bound.text == "[" else "", children=bound.children[:-1])
        times = list(map(self._time, bound.children))
        if bound.text in ("<", ">") and (times[0].uses or not constant_value(times[0])):
            raise error("a strict bound that may be 0 is not supported", bound.span, f"write `{bound.text}=`")
        if bound.text != "[":
            time = times[0] if times else None
            return _Interval(None if "<" in bound.text else time, None if ">" in bound.text else time)
        if len({"".join(each.span.text.split()) for each in bound.children}) == 1:
            return _Interval(times[0], times[0])
        if not any(time.uses for time in times) and numbers.compare(*map(constant_value, times)) > 0:
            raise error("this interval ends before it starts", bound.span)
        return _Interval(None if bound.children[0].span.text == "0" else times[0], times[1])

    def _is_endless(self, time: Node) -> bool:
        return self.scope.infinities.side(self._times.number(time)) > 0

    def _time(self, node: Node) -> Expression:
        time = self._times.number(node)
        if time.uses & ~TIME:
            raise error("a time can use only constants", node.span)
        if not time.uses and (value := constant_value(time)) < 0:
            raise error(f"this time is negative: {numbers.show(value)}", node.span)
        return time

    def _reward(self, query: Node) -> Expression:
        (path, *named), span = query.children, query.span
        position = self._position(named[0]) if named else 0
        if not self._structures:
            raise error("the model has no `rewards`", span)
        reward = self.looked_up(f"{'state' if path.text == 'I' else 'all'} rewards {position}", query).expression
        if path.text == "F":
            inside = operation("not", [self._states.condition(path.children[0])], span)
            return MeasureCall(span, "accumulated_to_target", reward, None, inside)
        if path.text == "C" and not path.children:
            return MeasureCall(span, "accumulated_to_failure", reward, None, Constant(span, 1))
        time = self._time(path.children[0]) if path.children else None
        return MeasureCall(span, "accumulated" if path.text == "C" else "expected", reward, time)

    def _position(self, node: Node) -> int:
        names = [each.name.text if each.name else None for each in self._structures]
        if node.kind != "string":
            if not 1 <= (number := self._times.integer(node, False, "the number of a reward structure")) <= len(names):
                raise error(f"the model has {len(names)} reward structure(s), counted from 1", node.span)
            return number - 1
        if node.text not in names:
            remedy = suggestion(node.text, filter(None, names))
            raise error(f'there is no reward structure `"{node.text}"`', node.span, remedy)
        return names.index(node.text)


def require_one_value(expression: Expression, node: Node) -> None:
    if expression.uses & STATE:
        remedy = "ask for its probability, as in `S=? [ CONDITION ]`; a property holds for the initial state"
        raise error("a state formula outside `P`, `S` and `R` is not supported", node.span, remedy)
