"""The distribution of a downtime, which follows from no curves of parts. It is asked of a model that has them all."""

from statemodel.engines.combination.part import Part
from statemodel.engines.queries import DowntimeDistribution
from statemodel.model.estimate import Estimate
from statemodel.model.expressions import Constant, Expression, MeasureCall, Solved
from statemodel.model.numbers import Number


class PartDowntime(DowntimeDistribution):
    def __init__(self, part: Part, up: Expression) -> None:
        """The part's time unit is that of the whole."""
        self._part, self._up = part, up

    def exceeding(self, limit: Number, period: Number) -> Estimate:
        return self._solved("downtime_exceeds", Constant(self._up.span, limit), period)

    def percentile(self, level: Estimate, period: Number) -> Estimate:
        assert not isinstance(level.value, float)
        return self._solved("downtime_percentile", Solved(self._up.span, level.value, error=level.error), period)

    def _solved(self, function: str, level: Expression, period: Number) -> Estimate:
        call = MeasureCall(level.span, function, self._up, Constant(level.span, period), level=level)
        return self._part.values([call], None)[0][0]
