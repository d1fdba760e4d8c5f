"""The least that a declaration will unroll to, so that one past the limits is refused before the work.

Every count is a lower bound: what depends on a loop variable or a filter counts as nothing.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

from statemodel import limits
from statemodel.diagnostics import ModelError
from statemodel.frontends.language.calls import AGGREGATES
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.scope import ITEMS_IN_A_TERM
from statemodel.frontends.language.syntax import (
    Definition,
    EventDeclaration,
    Firing,
    Loop,
    Node,
    RuleGroup,
    loops_of,
    nodes_in,
)
from statemodel.model.measures import MEASURE_FUNCTIONS

_Names = frozenset[str]  # The loop variables and arguments, whose values are not known.
_RESOLVED_WHOLE = {"chain", "connective", "comparison", "negative", "reciprocal", "not", "parentheses", "power"}
_RESOLVED_WHOLE |= {"element", "list"}
_GROUPS = ("series", "parallel", "standby")


def check_ahead(resolver: Resolver, declaration: Definition | EventDeclaration) -> None:
    if not (copies := resolver.place.like_copies):
        return
    forecast, scope, span = _Forecast(resolver, {}), resolver.scope, declaration.name.span
    if isinstance(declaration, Definition):
        scope.foresee(copies * forecast.terms(declaration.value, frozenset()), span)
        return
    members = forecast.rounds(declaration.loops, frozenset())[-1] if declaration.loops else 1
    scope.require_rules(copies * members * len(list(_firings(declaration.rule))), span)
    terms = forecast.looped(declaration.loops, frozenset(), lambda unknown: forecast.rule(declaration.rule, unknown))
    scope.foresee(copies * terms, span)


def _firings(rule: Firing | RuleGroup) -> Iterator[Firing]:
    if isinstance(rule, Firing):
        yield rule
    else:
        for inner in rule.rules:
            yield from _firings(inner)


class _Forecast:
    def __init__(self, resolver: Resolver, functions: dict[str, int], depth: int = 0) -> None:
        self._resolver, self._functions, self._depth = resolver, functions, depth

    def rule(self, rule: Firing | RuleGroup, unknown: _Names) -> int:
        total = self.terms(rule.guard, unknown) if rule.guard else 0
        if isinstance(rule, RuleGroup):
            return total + sum(self.rule(inner, unknown) for inner in rule.rules)
        for target, value, loops in (change for chance in rule.chances for change in chance.changes):
            total += self.looped(loops, unknown, self._of((target, value)))
        return total + self._of(filter(None, rule.clauses.values()))(unknown)

    def terms(self, node: Node, unknown: _Names) -> int:
        if node.kind == "generator":
            return self.looped(loops_of(node), unknown, self._of(node.children[:1]))
        if node.kind == "if":  # Of a choice between blocks only one side is resolved.
            return 1 + self.terms(node.children[0], unknown)
        if node.kind == "membership":
            return 1 + self.terms(node.children[0], unknown) + self._listed(node.children[1], unknown)
        if node.kind == "call":
            return 1 + self._call(node, unknown)
        return 1 + (self._of(node.children)(unknown) if node.kind in _RESOLVED_WHOLE else 0)

    def looped(self, loops: Sequence[Loop], unknown: _Names, body: Callable[[_Names], int]) -> int:
        *outer, innermost = [1, *self.rounds(loops, unknown)]
        if not loops:
            return body(unknown)
        inside = unknown | {loop.variable.text for loop in loops}
        total = sum(outer[1:]) + (innermost and innermost * (1 + body(inside)))
        for loop, entries in zip(loops, outer, strict=True):
            if loop.over.kind == "filtered" and entries:  # Each item meets the filter, whether or not it passes.
                total += entries * self._length(loop.over.children[0], inside) * 2
        return total

    def rounds(self, loops: Sequence[Loop], unknown: _Names) -> list[int]:
        """How often the inside of each loop is reached."""
        counts = [1]
        for variable, over in loops:
            counts.append(counts[-1] and counts[-1] * self._length(over, unknown))
            unknown |= {variable.text}
        return counts[1:]

    def _of(self, nodes: Iterable[Node]) -> Callable[[_Names], int]:
        return lambda unknown: sum(self.terms(node, unknown) for node in nodes)

    def _call(self, call: Node, unknown: _Names) -> int:
        scope, key = self._resolver.scope, self._resolver.key(call.text)
        if key in scope.functions:
            if key not in self._functions:
                self._functions[key] = 0  # Resolving refuses a recursion, and too deep a nesting.
                definition, home = scope.functions[key]
                if (depth := self._depth + definition.depth) < limits.NESTING:
                    body, *formals = definition.children
                    inner = _Forecast(self._resolver.at(home), self._functions, depth)
                    self._functions[key] = inner.terms(body, frozenset(each.text for each in formals))
            return self._functions[key] + self._of(call.children)(unknown)
        if call.text.lower() in AGGREGATES:
            return self._of(call.children)(unknown) + sum(self._listed(each, unknown) for each in call.children)
        if signature := MEASURE_FUNCTIONS.get(call.text.lower()):
            return 0 if signature.subject == "event" else self.terms(call.children[0], unknown)
        return self._of(call.children)(unknown) if call.text.lower() in _GROUPS else 0

    def _listed(self, node: Node, unknown: _Names) -> int:
        return self._length(node, unknown) // ITEMS_IN_A_TERM if node.kind == "name" else 0

    def _length(self, over: Node, unknown: _Names) -> int:
        """Only what is quick to work out is tried."""
        is_plain = all(each.kind != "generator" and each.text not in unknown for each in nodes_in(over))
        try:
            if is_plain and over.kind == "range":
                low, high = (self._resolver.integer(end, "the end of a loop's range") for end in over.children)
                return max(0, high - low + 1)
            if is_plain and over.kind == "name" and isinstance(items := self._resolver.value(over), list):
                return len(items)
        except ModelError:
            pass  # Resolving reports it, if it is reached.
        return 0
