"""A function of independent parts, as a circuit of tables. It is evaluated by sums of products of what is not negative.

Each node has a few outcomes, numbered from 0. Those of a leaf are classes of a part's states. The two inputs of a join
are independent, even where they are the same node: that stands for two like sets of parts.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Mask, Offsets
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.interval_arithmetic import UNDERFLOW, Ball

DOWN, UP = 0, 1  # The outcomes of a condition.
MOST_ENTRIES = 20_000_000  # Of one table, and of the products that are held at once: 160 MB.
_BATCH = 2_000_000  # Products that are formed in one step, if there are several times to share out.
_MANY_ENTRIES = 20_000  # Of all the tables. With fewer, failures are followed through them, which subtracts nothing.
_WIDE = 2000  # Entries of a table, from which on it pays to take the times one by one.
_FEW_ROWS = 100  # Of a table. They are compared sooner one by one than in arrays.

Change = tuple[int, int]  # From one outcome to another.
Source = TypeVar("Source")


@dataclass(eq=False)
class Leaf(Generic[Source]):
    source: Source
    size: int


@dataclass(eq=False)
class Join(Generic[Source]):
    left: "Node[Source]"
    right: "Node[Source]"
    table: Offsets  # The outcome for each of the left and each of the right.
    size: int


Node = Leaf[Source] | Join[Source]


class Moves(NamedTuple):
    """Pairs of outcomes, each with a probability or a rate at some times. Those left out have none."""

    before: Offsets
    after: Offsets
    amounts: Ball  # By pair and time.

    @staticmethod
    def staying(chances: Ball) -> "Moves":
        outcomes = np.arange(len(chances.value))
        return Moves(outcomes, outcomes, chances)

    @staticmethod
    def of(changes: Sequence[Change], amounts: Ball) -> "Moves":
        before, after = np.array(changes, np.int64).reshape(-1, 2).T
        return Moves(before, after, amounts)

    def chosen(self, rows: Mask) -> "Moves":
        return Moves(self.before[rows], self.after[rows], self.amounts[rows])

    def amount(self, before: int, after: int) -> Ball:
        found = self.amounts[(self.before == before) & (self.after == after)]
        return Ball(found.value.sum(axis=0), found.error.sum(axis=0))


def too_intricate() -> NoMethodError:
    return NoMethodError("its parts combine in too many ways")


class Circuit(Generic[Source]):
    def __init__(self, root: Node[Source], outcomes: Offsets, size: int) -> None:
        """`outcomes` says which of `size` outcomes each of the root's stands for.

        Outcomes of a node that nothing above it tells apart are merged. `classes` says how, for each leaf's source.
        """
        self.classes: dict[Source, Offsets] = {}
        nodes, merged = _from_the_leaves(root), {root: outcomes}
        for node in reversed(nodes):
            if isinstance(node, Join):
                table = merged[node][node.table]
                for child, rows in ((node.left, table), (node.right, table.T)):
                    merged[child] = _numbered(np.column_stack([merged[child], rows]) if child in merged else rows)
        new: dict[Node[Source], Node[Source]] = {}
        for node in nodes:
            count = size if node is root else int(merged[node].max()) + 1
            if isinstance(node, Leaf):
                new[node], self.classes[node.source] = Leaf(node.source, count), merged[node]
            else:
                left, right = (np.unique(merged[each], return_index=True)[1] for each in (node.left, node.right))
                new[node] = Join(new[node.left], new[node.right], merged[node][node.table[np.ix_(left, right)]], count)
        self.size, self._root, self._nodes = size, new[root], list(new.values())
        self._joins = [node for node in self._nodes if isinstance(node, Join)]
        self.leaves = {node.source: node for node in self._nodes if isinstance(node, Leaf)}

    @cached_property
    def copies(self) -> dict[Source, int]:
        """How many parts each leaf stands for."""
        counts = dict.fromkeys(self._nodes, 0) | {self._root: 1}
        for join in reversed(self._joins):
            counts[join.left] += counts[join]
            counts[join.right] += counts[join]
        return {source: counts[leaf] for source, leaf in self.leaves.items()}

    @cached_property
    def fatal(self) -> dict[Source, Mask]:
        """The classes in which any one part makes a condition fail, whatever the others do."""
        found = {node: np.ones(node.size, np.bool_) for node in self._nodes}
        found[self._root][UP] = False
        for join in reversed(self._joins):
            fails = found[join][join.table]
            found[join.left] &= fails.all(axis=1)
            found[join.right] &= fails.all(axis=0)
        return {source: found[leaf] for source, leaf in self.leaves.items()}

    def possible(self, classes: Mapping[Source, Mask]) -> Mask:
        """The outcomes that follow from those classes. A leaf that is left out may be in any."""
        found = {node: np.zeros(node.size, np.bool_) for node in self._nodes}
        for source, leaf in self.leaves.items():
            found[leaf][classes.get(source, slice(None))] = True
        for join in self._joins:
            found[join][join.table[np.ix_(found[join.left], found[join.right])]] = True
        return found[self._root]

    def causes(self, change: Change) -> dict[Source, list[Change]]:
        """The changes of one part that can bring about this change of the whole."""
        if ranks := self._ranks:
            steps = {source: np.sign(ranks[leaf] - ranks[leaf][:, None]) for source, leaf in self.leaves.items()}
            pairs = {source: np.argwhere(each == change[1] - change[0]).tolist() for source, each in steps.items()}
            return {source: [(a, b) for a, b in each] for source, each in pairs.items()}
        possible: dict[Node[Source], Offsets] = {}  # Each change as one number.
        for node in self._nodes:
            if isinstance(node, Leaf):
                possible[node] = np.flatnonzero(~np.identity(node.size, np.bool_))
            else:
                codes = np.unique(np.concatenate([each.ravel() for _, each in _effects(node, possible)]))
                possible[node] = codes[codes // node.size != codes % node.size]
        wanted = {node: np.zeros(0, np.int64) for node in self._nodes}
        wanted[self._root] = np.array([change[0] * self._root.size + change[1]])
        for join in reversed(self._joins):
            for child, effects in _effects(join, possible):
                wanted[child] = np.union1d(wanted[child], possible[child][np.isin(effects, wanted[join]).any(axis=1)])
        return {
            source: [divmod(code, leaf.size) for code in wanted[leaf].tolist()] for source, leaf in self.leaves.items()
        }

    def chances(self, chances: Mapping[Source, Ball]) -> Ball:
        """By outcome and time, from the same of the leaves."""

        def evaluate(times: slice) -> Ball:
            found = self._spread({source: Moves.staying(each[:, times]) for source, each in chances.items()})
            moves = found[self._root]
            whole = Ball.full((self._root.size, moves.amounts.value.shape[1]), 0.0)
            whole[moves.before] = moves.amounts
            return whole

        return self._in_batches(next(iter(chances.values())), evaluate)

    def failure_rate(self, chances: Mapping[Source, Ball], rates: Mapping[Source, Moves]) -> Ball:
        """Of a condition, by time, where one part changes at a time."""

        def evaluate(times: slice) -> Ball:
            still = self._spread({source: Moves.staying(each[:, times]) for source, each in chances.items()}, True)
            moving = self._at_the_leaves({source: _during(each, times) for source, each in rates.items()})
            for join in self._joins:
                left, right = join.left, join.right
                ways = _products(join, moving[left], still[right]), _products(join, still[left], moving[right])
                moving[join] = _summed(join.size, [each.chosen(each.before != each.after) for each in ways])
            return moving[self._root].amount(UP, DOWN)

        def by_importance(times: slice) -> Ball:
            """Each change counts with what it adds to the probability of being down, as in Birnbaum's importance."""
            given = self._given({source: each[:, times] for source, each in chances.items()})
            total = Ball(0.0, 0.0)
            for source, leaf in self.leaves.items():
                before, after, amounts = _during(rates[source], times)
                down, up = given[leaf][DOWN], given[leaf][UP]
                total += _total(amounts * (down[after] - down[before]).or_better(up[before] - up[after]), 0)
            return total

        return self._in_batches(next(iter(chances.values())), by_importance if self._ranks else evaluate)

    def failure_chance(self, leaps: Mapping[Source, Moves]) -> Ball:
        """That a condition holds before an instant and not after it, by instant. All the parts may change at once."""

        def evaluate(times: slice) -> Ball:
            found = self._spread({source: _during(each, times) for source, each in leaps.items()})
            return found[self._root].amount(UP, DOWN)

        return self._in_batches(next(iter(leaps.values())).amounts, evaluate)

    @cached_property
    def _ranks(self) -> dict[Node[Source], Offsets] | None:
        """Of a large condition: each node's outcomes from worst to best, if that order never changes.

        A sum of capacities has. It also has far too many changes to follow them through the tables.
        """
        if self.size != 2 or sum(join.table.size for join in self._joins) < _MANY_ENTRIES:
            return None
        ranks: dict[Node[Source], Offsets] = {}
        effects: dict[Node[Source], list[Offsets]] = {node: [] for node in self._nodes}
        effects[self._root].append(np.array([[DOWN], [UP]]))
        for node in reversed(self._nodes):
            rows = np.hstack(effects.pop(node))
            order = np.argsort(rows.sum(axis=1), kind="stable")
            if (np.diff(rows[order], axis=0) < 0).any():
                return None
            ranks[node] = np.argsort(order)
            if isinstance(node, Join):
                effects[node.left].append(table := ranks[node][node.table])
                effects[node.right].append(table.T)
        return ranks

    def _given(self, chances: Mapping[Source, Ball]) -> dict[Node[Source], Ball]:
        """The probability of each outcome of the root, by outcome of a node and time, summed over its copies."""
        own = self._spread({source: Moves.staying(each) for source, each in chances.items()}, skips_root=True)
        times = next(iter(chances.values())).value.shape[1]
        given = {self._root: Ball(np.repeat(np.identity(2)[..., None], times, axis=2), np.zeros((2, 2, times)))}
        for join in reversed(self._joins):
            above = given.pop(join)
            for child, other, table in ((join.left, join.right, join.table), (join.right, join.left, join.table.T)):
                share = _total(above[:, table[:, own[other].before]] * own[other].amounts, 2)
                given[child] = given[child] + share if child in given else share
        return given

    def _at_the_leaves(self, moves: Mapping[Source, Moves]) -> dict[Node[Source], Moves]:
        return {leaf: _possible(moves[source]) for source, leaf in self.leaves.items()}

    def _spread(self, moves: Mapping[Source, Moves], skips_root: bool = False) -> dict[Node[Source], Moves]:
        found = self._at_the_leaves(moves)
        for join in self._joins[:-1] if skips_root else self._joins:
            left, right = found[join.left], found[join.right]
            is_still = all((each.before == each.after).all() for each in (left, right))
            is_wide = (
                is_still
                and len(left.before) * len(right.before) > _WIDE
                and min(len(left.before), len(right.before)) > 2
            )
            found[join] = (
                _convolved(join, left, right) if is_wide else _summed(join.size, [_products(join, left, right)])
            )
        return found

    def _in_batches(self, sample: Ball, evaluate: Callable[[slice], Ball]) -> Ball:
        count, batches = sample.value.shape[1], []
        widest = max((join.table.size for join in self._joins), default=1)
        stride = max(1, min(_BATCH // widest, MOST_ENTRIES // (4 * sum(node.size for node in self._nodes))))
        with _underflows() as underflows:
            for first in range(0, count, stride):
                progress.report(f"combining independent parts: {first / count:.0%}")
                batches.append(evaluate(slice(first, first + stride)))
        errors = np.concatenate([each.error for each in batches], axis=-1) + (UNDERFLOW if underflows else 0)
        return Ball(np.concatenate([each.value for each in batches], axis=-1), errors)


@contextmanager
def _underflows() -> Iterator[list[object]]:
    found: list[object] = []
    with np.errstate(under="call", call=lambda *_: found.append(True)):
        yield found


def _from_the_leaves(root: Node[Source]) -> list[Node[Source]]:
    """Each node after its inputs."""
    done: dict[Node[Source], None] = {}
    pending = [root]
    while pending:
        node = pending[-1]
        inputs = [each for each in (node.right, node.left) if each not in done] if isinstance(node, Join) else []
        pending += inputs
        if not inputs:
            done[pending.pop()] = None
    return list(done)


def _numbered(rows: Offsets) -> Offsets:
    """The same number for equal rows, in the order in which they first occur."""
    base, width = int(rows.max()) + 1, rows.shape[1]
    if len(rows) > _FEW_ROWS and width * base.bit_length() < 63:  # Then each row fits into one whole number.
        _, firsts, places = np.unique(rows @ base ** np.arange(width), return_index=True, return_inverse=True)
        return np.asarray(np.argsort(np.argsort(firsts))[places])
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])


def _effects(join: Join[Source], changes: Mapping[Node[Source], Offsets]) -> Iterator[tuple[Node[Source], Offsets]]:
    """For each input, the join's change by each change of that input and each outcome of the other."""
    for child, table in ((join.left, join.table), (join.right, join.table.T)):
        if len(changes[child]) * table.shape[1] > MOST_ENTRIES:
            raise too_intricate()
        before, after = np.divmod(changes[child], child.size)
        yield child, table[before] * join.size + table[after]


def _total(terms: Ball, axis: int) -> Ball:
    total = terms.value.sum(axis=axis)
    return Ball(total, terms.error.sum(axis=axis) + terms.value.shape[axis] * ROUNDOFF * total)


def _during(moves: Moves, times: slice) -> Moves:
    return moves._replace(amounts=moves.amounts[:, times])


def _possible(moves: Moves) -> Moves:
    return moves.chosen((moves.amounts.value + moves.amounts.error != 0).any(axis=1))


def _products(join: Join[Source], left: Moves, right: Moves) -> Moves:
    if left.amounts.value.size * len(right.before) > MOST_ENTRIES:
        raise too_intricate()
    before, after = join.table[left.before[:, None], right.before], join.table[left.after[:, None], right.after]
    amounts = left.amounts[:, None] * right.amounts[None, :]
    return Moves(before.ravel(), after.ravel(), amounts.reshaped((before.size, left.amounts.value.shape[1])))


def _convolved(join: Join[Source], left: Moves, right: Moves) -> Moves:
    """The sums of the products, for inputs that stay as they are. It spares a wide table their sorting."""
    outcomes = join.table[np.ix_(left.before, right.before)].ravel()
    found = Ball.full((join.size, left.amounts.value.shape[1]), 0.0)
    for time in range(found.value.shape[1]):
        a, b = left.amounts[:, time], right.amounts[:, time]
        found.value[:, time] = np.bincount(outcomes, np.outer(a.value, b.value).ravel(), join.size)
        errors = np.column_stack([a.error, a.value]) @ np.stack([b.value + b.error, b.error])
        found.error[:, time] = np.bincount(outcomes, errors.ravel(), join.size)
    found.error += np.bincount(outcomes, minlength=join.size)[:, None] * ROUNDOFF * found.value
    return _possible(Moves.staying(found))


def _summed(size: int, terms: Sequence[Moves]) -> Moves:
    """With each pair of outcomes once."""
    codes = np.concatenate([each.before * size + each.after for each in terms])
    if not len(codes):
        return terms[0]
    order = np.argsort(codes, kind="stable")
    firsts = np.flatnonzero(np.diff(codes[order], prepend=-1))
    values = np.add.reduceat(np.concatenate([each.amounts.value for each in terms])[order], firsts)
    errors = np.add.reduceat(np.concatenate([each.amounts.error for each in terms])[order], firsts)
    errors += (np.diff(firsts, append=len(codes)) - 1)[:, None] * ROUNDOFF * values
    before, after = np.divmod(codes[order[firsts]], size)
    return _possible(Moves(before, after, Ball(values, errors)))
