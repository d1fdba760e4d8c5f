"""Lumping and state elimination on rows of polynomials.

A row says x·(sum of its weights + leak) = Σ weight·x[target] + reward. That still holds when the row is scaled, so
rows need no denominators, and each is divided by its common factor to keep it small.
"""

import heapq
from collections.abc import Hashable, Sequence
from random import Random

from flint import fmpz

from statemodel import progress
from statemodel.engines.symbolic.rational_functions import CANCELLING, Field, Polynomial, Ratio

Row = dict[int, Ratio]

_PRIME = 2**127 - 1
_LEAK = -1  # The keys of a row besides its targets are the leak, and below that the rewards.


class Lumper:
    """Merges the states that a measure cannot tell apart.

    Rates are compared at a random point modulo a large prime, where unequal ones all but never meet.
    """

    def __init__(self, field: Field) -> None:
        random = Random(0)
        self.field, self._point = field, [fmpz(random.randrange(_PRIME)) for _ in field.generators]
        self._prints: dict[int, tuple[Ratio, int]] = {}  # The ratio is kept so that its id stays its own.

    def blocks(self, rows: Sequence[Row], columns: Sequence[Sequence[Ratio]]) -> list[int]:
        """The coarsest ordinary lumping that keeps each column constant on a block; numbered by first member."""
        prints = [{target: self._fingerprint(rate) for target, rate in row.items()} for row in rows]
        blocks = _numbered([tuple(map(self._fingerprint, cells)) for cells in zip(*columns, strict=True)])
        while True:
            self.field.budget.check()
            signatures: list[Hashable] = []
            for own, row in zip(blocks, prints, strict=True):
                totals: dict[int, int] = {}
                for target, rate in row.items():
                    if blocks[target] != own:
                        totals[blocks[target]] = (totals.get(blocks[target], 0) + rate) % _PRIME
                signatures.append((own, frozenset(totals.items())))
            if (refined := _numbered(signatures)) == blocks:
                return blocks
            blocks = refined

    def _fingerprint(self, ratio: Ratio) -> int:
        if id(ratio) not in self._prints:
            top, bottom = (int(each(*self._point) % _PRIME) for each in (ratio.top, ratio.bottom))
            self._prints[id(ratio)] = (ratio, top * pow(bottom, -1, _PRIME) % _PRIME)
        return self._prints[id(ratio)][1]


def _numbered(keys: Sequence[Hashable]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]


class Elimination:
    """Lumps the states, and eliminates all but the first in an order that makes little fill."""

    def __init__(
        self, lumper: Lumper, rows: Sequence[Row], leak: Sequence[Ratio], rewards: Sequence[Sequence[Ratio]]
    ) -> None:
        self.field: Field = lumper.field
        self._blocks = lumper.blocks(rows, [leak, *rewards])
        self._rows: dict[int, dict[int, Polynomial]] = {}
        for state, block in enumerate(self._blocks):
            if block not in self._rows:
                cells = {_LEAK - number: column[state] for number, column in enumerate([leak, *rewards])}
                for target, rate in rows[state].items():
                    if (other := self._blocks[target]) != block:
                        cells[other] = cells.get(other, self.field.zero) + rate
                cells = {key: cell for key, cell in cells.items() if cell}
                self._rows[block] = dict(
                    zip(cells, self.field.over_one_denominator(list(cells.values()))[0], strict=True)
                )
        self._order: list[int] = []
        self._eliminate_all()

    def reward(self, number: int) -> Polynomial:
        """What is earned from the first state until it is entered again, times a factor common with the leak."""
        return self._rows[0].get(_LEAK - 1 - number, self.field.zero.top)

    def total(self) -> Ratio:
        """The first reward's total from the first state until the leak."""
        return self.field.ratio(self.reward(0), self._rows[0][_LEAK])

    def totals(self) -> list[Ratio]:
        """The first reward's total from each state."""
        field, values = self.field, {0: self.total()}
        for block in reversed(self._order):
            row = self._rows[block]
            earned = field.whole(row.get(_LEAK - 1, field.zero.top))
            for target, weight in row.items():
                if target >= 0:
                    earned += field.whole(weight) * values[target]
            values[block] = earned / field.whole(self._pivot(row))
        return [values[block] for block in self._blocks]

    def _pivot(self, row: dict[int, Polynomial]) -> Polynomial:
        return sum((weight for key, weight in row.items() if key >= _LEAK), self.field.zero.top)

    def _eliminate_all(self) -> None:
        rows = self._rows
        feeders: dict[int, set[int]] = {block: set() for block in rows}
        for block, row in rows.items():
            for target in row.keys() & feeders.keys():
                feeders[target].add(block)

        def cost(block: int) -> tuple[int, int]:
            """Markowitz's count, weighted by the sizes of the polynomials. The farthest state wins a tie."""
            return sum(map(len, rows[block].values())) * sum(len(rows[f][block]) for f in feeders[block]), -block

        queue = sorted(cost(block) for block in rows if block)
        while queue:
            entry = heapq.heappop(queue)
            block = -entry[1]
            if block not in feeders or entry != cost(block):
                continue
            progress.report(f"deriving formulas: {len(feeders):,} states left")
            row, pivot = rows[block], self._pivot(rows[block])
            targets, sources = [key for key in row if key >= 0], feeders.pop(block)
            for source in sources:
                rows[source] = self._bypass(source, block, pivot)
            for target in targets:
                feeders[target] = (feeders[target] | sources) - {block, target}
            self._order.append(block)
            for changed in {*sources, *(key for source in sources for key in rows[source] if key >= 0), *targets} - {0}:
                heapq.heappush(queue, cost(changed))

    def _bypass(self, source: int, block: int, pivot: Polynomial) -> dict[int, Polynomial]:
        """The source's row, with its way through the block replaced by where the block leads."""
        times, row = self.field.times, self._rows[source]
        weight = row.pop(block)
        shared = weight.gcd(pivot)
        weight, pivot = weight / shared, pivot / shared
        row = {key: times(cell, pivot) for key, cell in row.items()}
        for key, cell in self._rows[block].items():
            if key != source:
                row[key] = row[key] + times(cell, weight) if key in row else times(cell, weight)
        row = {key: cell for key, cell in row.items() if not cell.is_zero()}
        self.field.budget.check(max(map(len, row.values()), default=0) // CANCELLING)
        shared = self.field.zero.top
        for cell in sorted(row.values(), key=len):
            if (shared := shared.gcd(cell)).is_one():
                break
        row = row if shared.is_one() else {key: cell / shared for key, cell in row.items()}
        self.field.budget.check(max(map(len, row.values()), default=0))
        return row
