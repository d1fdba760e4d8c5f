"""The time that a chain spends outside a set of states within a period: its tail and its percentiles."""

import math
from fractions import Fraction
from functools import cache

from statemodel.arrays import Mask
from statemodel.diagnostics import command
from statemodel.engines.ctmc.chain import Ctmc
from statemodel.engines.queries import DowntimeDistribution, quantile_bracket
from statemodel.model import numbers
from statemodel.model.estimate import ONE, ZERO, Estimate, difference, measured
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.downtime import DowntimeLaw
from statemodel.numerics.methods import GRAPH

_FIRST_TICKS = 8  # Of the down clock, where the search for a percentile begins. Fewer would cost nearly as much.
_GROWTH = 2


class ChainDowntime(DowntimeDistribution):
    def __init__(self, ctmc: Ctmc, up: Mask) -> None:
        self._up = up
        self._law = DowntimeLaw(ctmc.transitions.whole(), ~up, ctmc.initial().values, ctmc.demand.tolerance)

    def exceeding(self, limit: Number, period: Number) -> Estimate:
        if self._up.all() or limit >= period:
            return ZERO
        if not self._up.any():
            return ONE
        rest = numbers.subtract(period, limit)
        try:
            return measured(*self._law.exceeding(float(limit), float(rest), float(period)))
        except NoMethodError as reason:
            remedy = f"make the fastest events immediate, or use {command('simulate')}"
            raise NoMethodError(f"{reason}; {remedy}") from None

    def percentile(self, level: Estimate, period: Number) -> Estimate:
        if self._up.all() or not period:
            return ZERO
        if level.value == 1 or not self._up.any():
            return Estimate(period, 0.0, GRAPH)
        if level.value == 0:
            return ZERO
        risk = difference(ONE, level)
        gap = cache(lambda limit: difference(self.exceeding(Fraction(limit), period), risk))

        def is_enough(limit: float) -> bool:
            return gap(limit).nearest <= -gap(limit).error

        if is_enough(0.0):
            return Estimate(0, 0.0, gap(0.0).method)
        end = math.nextafter(numbers.to_float(period), math.inf)
        late = min(_FIRST_TICKS * self._law.quickest, end)
        while late < end and not is_enough(late):
            late = min(_GROWTH * late, end)
        low, high = quantile_bracket(gap, late)
        return measured((low + high) / 2, (high - low) / 2, gap(low).method)
