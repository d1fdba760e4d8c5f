"""Merging the states that a measure cannot tell apart."""

from collections.abc import Hashable, Sequence
from random import Random

from flint import fmpz

from statemodel.engines.symbolic.ratios import Field, Ratio

Row = dict[int, Ratio]

_PRIME = 2**127 - 1


class Lumper:
    """Rates are compared at a random point modulo a large prime, where unequal ones all but never meet."""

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
