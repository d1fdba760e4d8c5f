"""A voted group in a diagram: a state model whose calendar and shape are known."""

from bisect import bisect_right
from fractions import Fraction

import numpy as np

from statemodel.engines.queries import Pace, Places
from statemodel.engines.rbd.items import Sample, TimeGrid
from statemodel.engines.rbd.repair import MarkovItem, Submodels
from statemodel.model.numbers import Number
from statemodel.model.safety import VotedGroup, undetected_exits
from statemodel.model.schedule import schedule_of
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.interval_arithmetic import Ball

_MANY_TIMES = 30  # From so many on, it pays to read a curve in arrays.


class VotedItem(MarkovItem):
    def __init__(self, group: VotedGroup, submodels: Submodels) -> None:
        super().__init__(group.model, group.up, submodels, group.max_states)
        self._group = group
        if submodels.skips_detected and (exits := undetected_exits(group.model, group.up)):
            self.flow = ("expected", exits)

    def pace(self, until: Number) -> Pace:
        """Between its tests, only the number of detected faults can go round in a circle."""
        return super().pace(until)._replace(share=1 / (self._group.channels + 1))

    def sample(self, grid: TimeGrid) -> Sample:
        is_curve = grid.view == "point" and not (grid.has_flow or grid.is_wide) and len(grid.times) >= _MANY_TIMES
        if not (is_curve and (places := self._places(grid))):
            return super().sample(grid)
        super().sample(TimeGrid(grid.times[-1:], "point", has_flow=False))  # Arrays do not name their method.
        both = self.classes.read((), places)
        return Sample(both[1], both[0], Ball.full(len(grid.times), 0.0))

    def _places(self, grid: TimeGrid) -> Places | None:
        """None if the tests until then are too many to list."""
        times = [Fraction(grid.exact.get(time, time)) for time in grid.times.tolist()]
        try:
            starts = [Fraction(0), *schedule_of(self._group.model.rules).times_until(max(times))]
        except NoMethodError:
            return None
        stretches = [bisect_right(starts, time) - 1 for time in times]
        offsets = [float(time - starts[each]) for time, each in zip(times, stretches, strict=True)]
        return Places(starts, np.array(stretches), np.array(offsets))
