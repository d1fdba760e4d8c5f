"""State elimination on rows of polynomials.

A row says x·(sum of its weights + leak) = Σ weight·x[target] + reward. That still holds when the row is scaled, so
rows need no denominators, and each is divided by its common factor to keep it small.
"""

import heapq
from collections.abc import Sequence

from statemodel import progress
from statemodel.engines.symbolic.lumping import Lumper, Row
from statemodel.engines.symbolic.ratios import Field, Polynomial, Ratio

# Keys of a row besides its targets: the leak, and below that the rewards.
_LEAK = -1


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

    def total(self, number: int = 0) -> Ratio:
        """What is earned from the first state until the leak."""
        return self.field.ratio(self.reward(number), self._rows[0][_LEAK])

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
        self.field.budget.check(max(map(len, row.values()), default=0) // 4)
        shared = self.field.zero.top
        for cell in sorted(row.values(), key=len):
            if (shared := shared.gcd(cell)).is_one():
                break
        row = row if shared.is_one() else {key: cell / shared for key, cell in row.items()}
        self.field.budget.check(max(map(len, row.values()), default=0))
        return row
