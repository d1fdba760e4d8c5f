"""Building a circuit from the leaves up, out of terms that each take one of a few values."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import reduce
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from statemodel.arrays import Offsets
from statemodel.engines.combination.circuit import Circuit, Join, Node, Source, too_intricate

_MOST_CALLS, _MOST_ENTRIES = 2_000_000, 30_000_000  # For all the tables: worked out one by one, and in all.
_LARGEST = 2**31  # Whole numbers below this are added or multiplied in 64 bits.

_Part = TypeVar("_Part")
Binary = Callable[[Any, Any], Hashable]


class Term(NamedTuple, Generic[Source]):
    node: Node[Source]
    values: tuple[Any, ...]  # One for each of its outcomes.

    def mapped(self, function: Callable[[Any], Hashable]) -> "Term[Source]":
        return Term(self.node, tuple(map(function, self.values)))

    def condition(self) -> Circuit[Source]:
        return Circuit(self.node, np.array(self.values, np.int64), 2)


class Terms(Generic[Source]):
    """Like terms become one node."""

    def __init__(self) -> None:
        self._joins: dict[Hashable, Join[Source]] = {}
        self._calls = self._entries = 0

    def joined(self, a: Term[Source], b: Term[Source], function: Binary, quick: np.ufunc | None = None) -> Term[Source]:
        """`quick` does the same as the function, for arrays of whole numbers."""
        size = len(a.values) * len(b.values)
        if not all(type(each) is int and abs(each) < _LARGEST for each in (*a.values, *b.values)):
            quick = None
        self._calls, self._entries = self._calls + (0 if quick else size), self._entries + size
        if self._calls > _MOST_CALLS or self._entries > _MOST_ENTRIES:
            raise too_intricate()
        table: Offsets
        if quick:
            distinct, table = np.unique(quick.outer(a.values, b.values).ravel(), return_inverse=True)
            values = tuple(distinct.tolist())
        else:
            numbers: dict[Hashable, int] = {}
            table = np.array([numbers.setdefault(function(x, y), len(numbers)) for x in a.values for y in b.values])
            values = tuple(numbers)
        join = Join(a.node, b.node, table.reshape(len(a.values), -1), len(values))
        return Term(self._joins.setdefault((a.node, b.node, table.tobytes()), join), values)

    def folded(self, terms: Iterable[Term[Source]], function: Binary, quick: np.ufunc | None = None) -> Term[Source]:
        """By a function that takes them in any order. Like terms are joined by doubling."""

        def joined(a: Term[Source], b: Term[Source]) -> Term[Source]:
            return self.joined(a, b, function, quick)

        return reduce(joined, (part for term, n in Counter(terms).items() for part in by_doubling(term, n, joined)))


def by_doubling(part: _Part, count: int, joined: Callable[[_Part, _Part], _Part]) -> Iterator[_Part]:
    """Those of 1, 2, 4, … copies of a part that together make the count."""
    while count:
        count, is_odd = divmod(count, 2)
        if is_odd:
            yield part
        if count:
            part = joined(part, part)
