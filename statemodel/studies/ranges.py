"""The range over which `seek` moves one parameter."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from statemodel.diagnostics import error, origin_of
from statemodel.frontends.grids import Range, parse_items
from statemodel.frontends.settings import Setting, SettingReader
from statemodel.model import numbers
from statemodel.studies.grid import FORMS, Values, axis, range_ends

_DIGITS = 9
_FURTHEST = 1e300


class Extent(NamedTuple):
    """A position is the value itself, or an index into `choices` if there are any."""

    name: str
    low: Fraction
    high: Fraction
    is_whole: bool
    choices: Sequence[Setting] = ()

    @staticmethod
    def of(reader: SettingReader, name: str, values: Values) -> "Extent":
        reader.require(name, origin_of("--vary"))
        items = (
            parse_items(values, origin_of("--vary", name), reader.model.time_unit, FORMS)
            if isinstance(values, str)
            else []
        )
        if len(items) == 1 and isinstance(items[0], Range) and items[0].points is None:
            first, last, is_whole = range_ends(reader, name, items[0], origin_of("--vary", name))
            if not all(-_FURTHEST <= end <= _FURTHEST for end in (first, last)):
                raise error(f"a range to search must lie within ±{_FURTHEST:g}", items[0].span)
            is_whole &= {first, last} != {0, 1} or name in reader.model.shaping
            return Extent(name, Fraction(min(first, last)), Fraction(max(first, last)), is_whole)
        choices = axis(reader, name, values).values
        if len(choices) < 1000 and not any(isinstance(each, str | tuple) for each in choices):
            choices = sorted(set(choices))
        return Extent(name, Fraction(0), Fraction(len(choices) - 1), True, choices)

    @property
    def count(self) -> float:  # type: ignore[override]
        return int(self.high - self.low) + 1 if self.is_whole else math.inf

    def setting(self, position: Fraction) -> Setting:
        return self.choices[int(position)] if self.choices else numbers.tidy(position)

    def at(self, share: float) -> Fraction:
        """The position this far through the range, on a logarithmic scale if it is wide."""
        low, high = float(self.low), float(self.high)
        if share in (0, 1):
            return self.high if share else self.low
        is_wide = 0 < 100 * low <= high
        margin = 0.499 * (self.is_whole and not is_wide)
        value = low ** (1 - share) * high**share if is_wide else low - margin + share * (high - low + 2 * margin)
        return min(max(Fraction(round(value) if self.is_whole else f"{value:.{_DIGITS - 1}e}"), self.low), self.high)

    def scan(self, points: int) -> list[Fraction]:
        if self.count <= points:
            return [self.low + step for step in range(int(self.count))]
        return sorted({self.at(step / (points - 1)) for step in range(points)})

    def between(self, low: Fraction, high: Fraction) -> Fraction | None:
        """A short decimal near the middle, or None once the two are neighbours."""
        if self.is_whole:
            return Fraction((low + high) // 2) if high - low > 1 else None
        if high - low < (self.high - self.low) / 10**30 and low * high <= 0:
            return None
        middle, slack = float(low + high) / 2, (high - low) / 6
        # The digits of a share near 1 count from the end of its nines.
        most = min(15, _DIGITS + (int(-math.log10(float(1 - low) or 1e-15)) if 0.9 < low < high <= 1 else 0))
        for digits in range(most):
            near = Fraction(f"{middle:.{digits}e}")
            if abs(near - Fraction(middle)) <= slack or (digits == most - 1 and low < near < high):
                return near
        return None
