"""Building a circuit from the leaves up, out of terms that each take one of a few values."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from fractions import Fraction
from functools import reduce
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from statemodel.arrays import Offsets
from statemodel.engines.combination.circuit import Circuit, Join, Node, Source, too_intricate
from statemodel.model.numbers import tidy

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


class _Sum(NamedTuple, Generic[Source]):
    node: Node[Source]
    values: Offsets  # Above the least that its terms can give, in units that make them whole.
    most: int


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
        self._spend(0 if quick else size, size)
        table: Offsets
        if quick:
            distinct, table = np.unique(quick.outer(a.values, b.values).ravel(), return_inverse=True)
            values = tuple(distinct.tolist())
        else:
            numbers: dict[Hashable, int] = {}
            table = np.array([numbers.setdefault(function(x, y), len(numbers)) for x in a.values for y in b.values])
            values = tuple(numbers)
        return Term(self._join(a.node, b.node, table.reshape(len(a.values), -1), len(values)), values)

    def folded(self, terms: Iterable[Term[Source]], function: Binary, quick: np.ufunc | None = None) -> Term[Source]:
        """By a function that takes them in any order. Like terms are joined by doubling."""

        def joined(a: Term[Source], b: Term[Source]) -> Term[Source]:
            return self.joined(a, b, function, quick)

        return reduce(joined, (part for term, n in Counter(terms).items() for part in by_doubling(term, n, joined)))

    def summed(self, terms: Iterable[Term[Source]], limit: Fraction | None) -> Term[Source]:
        """Of terms with rational values. The sum is only compared with the limit, if it has one.

        A partial sum from which the others can no longer reach the limit, or fall short of it, stands for all such.
        """
        counts = Counter(terms)
        unit = math.lcm(*{value.denominator for term in counts for value in term.values})
        least = sum(min(term.values) * count for term, count in counts.items())
        total = int((sum(max(term.values) * count for term, count in counts.items()) - least) * unit)
        is_huge = total >= _LARGEST**2
        goal = None if limit is None else min(max((limit - least) * unit, Fraction(-1)), Fraction(total + 1))

        def joined(a: _Sum[Source], b: _Sum[Source]) -> _Sum[Source]:
            size, most = len(a.values) * len(b.values), a.most + b.most
            self._spend(size * is_huge, size)
            sums = np.add.outer(a.values, b.values)
            if goal is not None:
                sums = sums.clip(math.ceil(goal) - 1 - (total - most), math.floor(goal) + 1)
            values, table = np.unique(sums.ravel(), return_inverse=True)
            return _Sum(self._join(a.node, b.node, table.reshape(sums.shape), len(values)), values, most)

        def whole(term: Term[Source]) -> _Sum[Source]:
            lowest = min(term.values)
            values = np.array([int((value - lowest) * unit) for value in term.values], object if is_huge else int)
            return _Sum(term.node, values, int(values.max()))

        found = reduce(joined, (part for term, n in counts.items() for part in by_doubling(whole(term), n, joined)))
        return Term(found.node, tuple(tidy(least + Fraction(value, unit)) for value in found.values.tolist()))

    def _spend(self, calls: int, entries: int) -> None:
        self._calls, self._entries = self._calls + calls, self._entries + entries
        if self._calls > _MOST_CALLS or self._entries > _MOST_ENTRIES:
            raise too_intricate()

    def _join(self, a: Node[Source], b: Node[Source], table: Offsets, size: int) -> Join[Source]:
        return self._joins.setdefault((a, b, table.tobytes()), Join(a, b, table, size))


def by_doubling(part: _Part, count: int, joined: Callable[[_Part, _Part], _Part]) -> Iterator[_Part]:
    """Those of 1, 2, 4, … copies of a part that together make the count."""
    while count:
        count, is_odd = divmod(count, 2)
        if is_odd:
            yield part
        if count:
            part = joined(part, part)
