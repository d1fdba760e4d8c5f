"""From an expression over several parts to the circuit that combines them.

Operands that share no part are joined as they are, so a count of like parts takes a few doublings. Where they do share
one, the parts are decided in turn, as in a decision diagram.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

from statemodel.arrays import Offsets
from statemodel.diagnostics import ModelError
from statemodel.engines.combination.circuit import Leaf, too_intricate
from statemodel.engines.combination.terms import Term, Terms
from statemodel.engines.parts.split import Groups, Split, members
from statemodel.model import numbers
from statemodel.model.description import Component
from statemodel.model.evaluation import Evaluators, constant_value
from statemodel.model.expressions import Constant, Element, Expression, Operation, Variable, walk, written_form
from statemodel.model.numbers import COMPARISONS, OPERATORS, Number
from statemodel.statespace.graph import Graph

_MOST_TRIED = 4096  # Combinations of a part's values. With more, its graph says which there are.
_MOST_VIEWS = 1000  # Of one part, that an expression may tell apart.
_MOST_WAITING = 30_000  # Cases that are told apart while the parts are decided in turn.
_BRIEF_TRY = 30  # It gets this fraction of them, so that a bad order costs little.
# The operators that take their operands in any order, and the same for arrays of whole numbers.
_FOLDED = {"+": np.add, "*": np.multiply, "min": np.minimum, "max": np.maximum, "and": np.minimum, "or": np.maximum}

Value = Number | None  # None if there is none, as for a division by 0 that another part may rule out.


@dataclass(frozen=True, eq=False)
class View:
    """What an expression sees of a part."""

    kind: int
    atoms: tuple[Expression, ...]  # In the part's own model.
    outcomes: tuple[tuple[Number, ...], ...]  # The values that they can have together.
    events: frozenset[str]  # Those of the part that are asked about.

    def conditions(self, classes: Offsets) -> list[Expression]:
        """For each class, given that of each outcome."""
        return [self._condition(np.flatnonzero(classes == n).tolist()) for n in range(classes.max() + 1)]

    def _condition(self, outcomes: Sequence[int]) -> Expression:
        span = self.atoms[0].span

        def holds(values: Sequence[Number]) -> Expression:
            pairs = zip(self.atoms, values, strict=True)
            return Operation(span, "and", tuple(Operation(span, "=", (a, Constant(span, v))) for a, v in pairs))

        return Operation(span, "or", (Constant(span, 0), *(holds(self.outcomes[each]) for each in outcomes)))


class Structure:
    def __init__(
        self, split: Split, graph_of: Callable[[int], Graph | None], events: frozenset[str] = frozenset()
    ) -> None:
        """`graph_of` gives all that a kind of part can do, unless it is large.

        Like parts differ if they have other ones of the events.
        """
        self._split, self._graph_of, self._events = split, graph_of, events
        self._terms, self._evaluators = Terms[View](), Evaluators()
        self._leaves: dict[Hashable, Term[View]] = {}

    def term(self, node: Expression, limit: Value = None) -> Term[View]:
        """Of an expression that depends on at least one part. It is only compared with the `limit`, if it has one."""
        groups = self._split.groups_of(node)
        if groups.bit_count() == 1:
            return self._leaf(groups, [node]).mapped(lambda values: values[0])
        if not isinstance(node, Operation | Element):
            raise too_intricate()
        node = self._flattened(node)
        operands = [each for each in node.operands if self._split.groups_of(each)]
        apart = clusters(operands, self._split.groups_of)
        if len(apart) == 1 < len(operands):
            return self._in_turn(node)
        if isinstance(node, Operation) and node.operator in _FOLDED:
            function = partial(_folded, node.operator)
            terms = [self.term(c[0] if len(c) == 1 else Operation(node.span, node.operator, tuple(c))) for c in apart]
            constants = [self._constant(each) for each in node.operands if not self._split.groups_of(each)]
            values = [limit or 0, *constants, *(value for term in terms for value in term.values)]
            if node.operator == "+" and all(isinstance(each, int | Fraction) for each in values):
                rest = sum(Fraction(each or 0) for each in constants)
                found = self._terms.summed(terms, None if limit is None else Fraction(limit) - rest)
            else:
                found = self._terms.folded(terms, function, _FOLDED[node.operator])
            return found.mapped(lambda value: reduce(function, constants, value))
        if len(apart) < len(operands):
            return self._in_turn(node)
        is_compared = isinstance(node, Operation) and node.operator in COMPARISONS and len(operands) == 1
        bounds = [self._constant(each) for each in node.operands if is_compared and each is not operands[0]]
        first, *others = (self.term(each, *bounds) for each in operands)
        found = first.mapped(lambda value: (value,))
        for other in others:
            found = self._terms.joined(found, other, lambda values, value: (*values, value))
        return found.mapped(lambda values: self._applied(node, dict(zip(operands, values, strict=True))))

    def _flattened(self, node: Operation | Element) -> Operation | Element:
        """Two long sums would be joined by a table of all their pairs of values, so a sum of sums is taken as one."""

        def terms(term: Expression) -> list[Expression]:
            if isinstance(term, Operation) and term.operator == "+" and self._split.groups_of(term).bit_count() > 1:
                return [inner for each in term.arguments for inner in terms(each)]
            return [term]

        found = terms(node)
        return Operation(node.span, "+", tuple(found)) if len(found) > len(node.operands) else node

    def _constant(self, node: Expression) -> Value:
        try:
            return self._evaluators[node](self._split.model.initial_state)
        except ModelError:
            return None

    def _applied(self, node: Expression, known: dict[Expression, Value]) -> Value:
        """Its value, from those of the operands that are not constant."""

        def value(operand: Expression) -> Value:
            return known[operand] if operand in known else self._constant(operand)

        if isinstance(node, Element):
            index = value(node.index)
            place = None if index is None else numbers.whole(index)
            return value(node.items[place - 1]) if place and 1 <= place <= len(node.items) else None
        assert isinstance(node, Operation)
        if node.operator == "if":
            test, chosen, otherwise = node.arguments
            return None if value(test) is None else value(chosen if value(test) else otherwise)
        return _operated(node.operator, *map(value, node.arguments))

    def _in_turn(self, root: Expression) -> Term[View]:
        """A term's value is what is known so far of each node that has some of its operands and waits for others."""
        groups_of = self._split.groups_of
        users: dict[Expression, list[Expression]] = defaultdict(list)
        atoms: dict[Groups, dict[Expression, None]] = defaultdict(dict)
        nodes: dict[Expression, None] = {}  # Each after its operands.

        def visit(node: Expression) -> None:
            if groups_of(node).bit_count() == 1:
                atoms[groups_of(node)][node] = None
            elif node not in nodes:
                if not isinstance(node, Operation | Element):
                    raise too_intricate()
                for operand in filter(groups_of, node.operands):
                    users[operand].append(node)
                    visit(operand)
                nodes[node] = None

        visit(root)
        # The number of cases depends on the order, so two are tried, briefly at first.
        written, spans = list(atoms), [groups_of(node) for node in nodes]
        for most in (_MOST_WAITING // _BRIEF_TRY, _MOST_WAITING):
            for is_written in (True, False):
                order = written if is_written else _closing_soon(written, spans)
                if found := self._in_order({group: list(atoms[group]) for group in order}, list(nodes), users, most):
                    return found
        raise too_intricate()

    def _in_order(
        self,
        atoms: Mapping[Groups, Sequence[Expression]],
        nodes: Sequence[Expression],
        users: Mapping[Expression, Sequence[Expression]],
        most: int,
    ) -> Term[View] | None:
        """The last node is the root. None if more than so many cases would wait at once."""
        groups_of, root = self._split.groups_of, nodes[-1]
        turns = {next(members(group)): turn for turn, group in enumerate(atoms)}
        finished = defaultdict(list)
        for node in nodes:
            finished[max(turns[group] for group in members(groups_of(node)))].append(node)
        ceilings = {node: self._ceiling(node, users[node]) for node in nodes}

        def step(turn: int, own: Sequence[Expression], before: frozenset[Any], values: Sequence[Number]) -> Any:
            waiting = dict(before)

            def give(operand: Expression, value: Value) -> None:
                for user in users[operand]:
                    if not (isinstance(user, Operation) and user.operator in _FOLDED):
                        waiting[user] = (*waiting.get(user, ()), (operand, value))
                    elif user in waiting:
                        waiting[user] = _folded(user.operator, waiting[user], value)
                        if ceilings[user] is not None:
                            waiting[user] = _folded("min", waiting[user], ceilings[user])
                    else:
                        waiting[user] = value

            for atom, value in zip(own, values, strict=True):
                give(atom, value)
            for node in finished[turn]:
                so_far = waiting.pop(node)
                if isinstance(node, Operation) and node.operator in _FOLDED:
                    constants = (self._constant(each) for each in node.operands if not groups_of(each))
                    result = reduce(partial(_folded, node.operator), constants, so_far)
                else:
                    result = self._applied(node, dict(so_far))
                if node is root:
                    return result
                give(node, result)
            return frozenset(waiting.items())

        (first, leaf), *others = (
            (partial(step, turn, list(own)), self._leaf(group, list(own)))
            for turn, (group, own) in enumerate(atoms.items())
        )
        found = leaf.mapped(partial(first, frozenset()))
        for function, leaf in others:
            found = self._terms.joined(found, leaf, function)
            if len(found.values) > most:
                return None
        return found

    def _ceiling(self, node: Expression, users: Sequence[Expression]) -> int | None:
        """From where on a count need not be followed, if it is only compared with constants."""

        def is_counted(term: Expression) -> bool:
            branches = term.arguments[1:] if isinstance(term, Operation) and term.operator == "if" else [term]
            return all(isinstance(each, Constant) and each.value >= 0 for each in branches)

        if not (isinstance(node, Operation) and node.operator == "+" and all(map(is_counted, node.arguments))):
            return None
        others = [each for user in users for each in user.operands if each is not node]
        is_compared = all(isinstance(user, Operation) and user.operator in COMPARISONS for user in users)
        if not (others and is_compared) or any(map(self._split.groups_of, others)):
            return None
        return 1 + max(math.floor(self._constant(each) or 0) for each in others)

    def _leaf(self, groups: Groups, atoms: Sequence[Expression]) -> Term[View]:
        """Its values are those of all the atoms."""
        split, (group,) = self._split, members(groups)
        kind, own = split.kind(group), tuple(split.renumbering(groups)[each] for each in atoms)
        events = split.events_in(group, self._events, is_shared=True)
        if (key := (kind, events, *map(written_form, own))) not in self._leaves:
            outcomes = self._outcomes(kind, own)
            if len(outcomes) > _MOST_VIEWS:
                raise too_intricate()
            self._leaves[key] = Term(Leaf(View(kind, own, outcomes, events), len(outcomes)), outcomes)
        return self._leaves[key]

    def _outcomes(self, kind: int, atoms: Sequence[Expression]) -> tuple[tuple[Number, ...], ...]:
        """Some that cannot occur do no harm."""
        model, functions = self._split.model_of(1 << kind), [self._evaluators[each] for each in atoms]
        read = {node.slot for node in walk(atoms) if isinstance(node, Variable)}
        domains = [range(c.low, c.high + 1) if n in read else [c.initial] for n, c in enumerate(model.components)]
        try:
            if math.prod(map(len, domains)) <= _MOST_TRIED:
                return tuple(dict.fromkeys(tuple(each(state) for each in functions) for state in product(*domains)))
        except ModelError:
            pass
        if not (graph := self._graph_of(kind)):
            ranges = [_values_of(each, model.components) for each in atoms]
            if math.prod(map(len, ranges)) > _MOST_VIEWS:
                raise too_intricate()
            return tuple(product(*ranges))
        columns = np.column_stack([graph.column(slot) for slot in sorted(read)])
        states = map(graph.state, np.unique(columns, axis=0, return_index=True)[1].tolist())
        try:
            return tuple(dict.fromkeys(tuple(each(state) for each in functions) for state in states))
        except ModelError:
            raise too_intricate() from None


def clusters(operands: Sequence[Expression], groups_of: Callable[[Expression], Groups]) -> list[list[Expression]]:
    """The operands, put together wherever they share a part."""
    found: dict[Groups, list[Expression]] = {}
    seen = 0
    for operand in operands:
        groups, own = groups_of(operand), list[Expression]()
        for other in [each for each in found if each & groups] if seen & groups else ():
            groups, own = groups | other, own + found.pop(other)
        found[groups], seen = [*own, operand], seen | groups
    return list(found.values())


def _closing_soon(groups: Sequence[Groups], nodes: Sequence[Groups]) -> list[Groups]:
    """An order in which each next group belongs to the node that has begun, and is nearest to its end."""
    order, left, places = list[Groups](), sum(groups), {group: place for place, group in enumerate(groups)}
    waiting, begun = set(nodes), set[Groups]()
    while left:
        rest = min((each & left for each in begun), key=int.bit_count, default=left)
        order.append(group := min((1 << each for each in members(rest)), key=places.__getitem__))
        left ^= group
        new = {each for each in waiting if each & group}
        waiting, begun = waiting - new, {each for each in begun | new if each & left}
    return order


def _values_of(node: Expression, components: Sequence[Component]) -> Collection[Number]:
    """All that it can have, and more, since its operands are taken to vary freely."""
    if not node.uses:
        return [constant_value(node)]
    if isinstance(node, Variable):
        return range(components[node.slot].low, components[node.slot].high + 1)
    if isinstance(node, Operation) and node.operator in (*COMPARISONS, "and", "or", "not"):
        return range(2)
    ranges = [_values_of(each, components) for each in node.operands]
    if max(map(len, ranges)) > _MOST_VIEWS:
        raise too_intricate()
    if not isinstance(node, Operation) or node.operator == "if":
        return set[Number]().union(*ranges[1:])

    def results(*operands: Collection[Number]) -> Collection[Number]:
        found = {_operated(node.operator, *values) for values in product(*operands)}
        if len(found) > _MOST_VIEWS:
            raise too_intricate()
        return [each for each in found if each is not None]

    return reduce(results, ranges) if node.operator in _FOLDED else results(*ranges)


def _operated(operator: str, *values: Value) -> Value:
    if None in values:
        return None
    try:
        return OPERATORS[operator](*values)
    except numbers.UndefinedError:
        return None


def _folded(operator: str, a: Value, b: Value) -> Value:
    if operator not in ("and", "or"):
        return _operated(operator, a, b)
    decisive = int(operator == "or")
    return decisive if decisive in (a, b) else None if None in (a, b) else 1 - decisive
