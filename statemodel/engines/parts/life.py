"""The time until a condition over independent parts first fails, where that follows from the parts' own curves.

It does if each part either stands in series with the rest, so that its own first failure is the whole's, or can never
do anything that would bring the whole back.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from statemodel.arrays import rows_of
from statemodel.diagnostics import command
from statemodel.engines.combination.circuit import DOWN, UP, Change
from statemodel.engines.combination.part import Classes, Times
from statemodel.engines.combination.system import Member, PartMember, System
from statemodel.engines.parts.chains import ChainPart
from statemodel.engines.parts.structure import View
from statemodel.engines.rbd.items import Item, Sample, TimeGrid, require_floats, rounded_up
from statemodel.model.estimate import INFINITE, Estimate, NoValueError
from statemodel.model.expressions import MeasureCall
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.statespace.graph import Graph

_MOST_STRETCHES = 3000  # Between instants, of all the unlike parts. An integral over so many takes about a minute.


class PartsLife(Item):
    def __init__(self, system: System[View], graph_of: Callable[[int], Graph]) -> None:
        circuit, members = system.circuit, dict(system.members)
        self._parts = {view: each.classes for view, each in members.items() if isinstance(each, PartMember)}
        self._subjects = {view: ("probability", classes.conditions[0]) for view, classes in self._parts.items()}
        recoveries = circuit.causes((DOWN, UP))
        for view, classes in self._parts.items():
            if _can_make(graph_of(view.kind), classes, recoveries[view]):
                if sorted(circuit.fatal[view].tolist()) != [False, True]:
                    raise NoMethodError(
                        f"{classes.part.name} can be repaired while another part stands in for it, so the time to "
                        f"failure does not follow from the parts' own; use {command('simulate')}"
                    )
                good = int(circuit.fatal[view].argmin())
                members[view] = _InSeries(classes, good)
                self._subjects[view] = "reliability", classes.conditions[good]
            elif classes.part.model.ageing_rules and len(classes.conditions) == 2:
                # Rates that keep growing have no long run, but a class that is never entered again has a life.
                is_left = [_can_make(graph_of(view.kind), classes, [(n, 1 - n)]) for n in (0, 1)]
                if is_left.count(True) == 1:
                    good = is_left.index(True)
                    members[view] = _InSeries(classes, good)
                    self._subjects[view] = "reliability", classes.conditions[good]
        self._system = System(circuit, members)
        self.is_costly = not all(isinstance(each.part, ChainPart) for each in self._parts.values())
        rates = np.concatenate([graph_of(view.kind).rates for view in self._parts])
        self.scale = 1 / float(rates.min()) if len(rates) else 1.0

    def sample(self, grid: TimeGrid) -> Sample:
        require_floats(grid)
        times = None if grid.is_limit else [grid.exact.get(time, Fraction(time)) for time in grid.times.tolist()]
        try:
            found = self._system.at(times, grid.has_flow and not grid.is_limit)
        except NoValueError as reason:  # That a part has no long run leaves open whether the whole has a mean life.
            raise NoMethodError(str(reason)) from None
        return Sample(found[UP], found[DOWN], found[2] if len(found.value) > 2 else Ball.full(len(grid.times), 0.0))

    def jumps(self, until: float) -> list[float]:
        paces = (each.part.pace(self._subjects[view], Fraction(until)) for view, each in self._parts.items())
        jumps = {jump if isinstance(jump, float) else rounded_up(jump) for pace in paces for jump in pace.jumps}
        if len(jumps) * len(self._parts) > _MOST_STRETCHES and any(c.part.keeps_time for c in self._parts.values()):
            raise NoMethodError(f"its parts have too many instants in a life to follow; use {command('simulate')}")
        return sorted(jumps)

    def longest_life(self) -> Estimate:
        raise NoMethodError("the longest life does not follow from the parts' curves")


class _InSeries(Member):
    """It counts as being in its bad class once it has been there."""

    def __init__(self, classes: Classes, good: int) -> None:
        self._part, self._up, self._good = classes.part, classes.conditions[good], good

    def read(self, changes: Sequence[Change], times: Times) -> Ball:
        if times is None:
            ((mean,),) = self._part.values([MeasureCall(self._up.span, "mttf", self._up, None)], None)
            # If it may last for ever, the probability of that is not sought.
            lasts = Ball.full((2, 1), 0.5, 0.5) if mean.value == INFINITE.value else None
            return lasts or Ball(np.identity(2)[:, [1 - self._good]], np.zeros((2, 1)))
        functions = ["unreliability", "reliability"][:: 1 if self._good else -1] + ["density"] * len(changes)
        return self._part.read([(function, self._up) for function in functions], times)


def _can_make(graph: Graph, classes: Classes, changes: Sequence[Change]) -> bool:
    """Whether a part can make any of these changes of class."""
    masks, (starts, targets) = [graph.mask(each) for each in classes.conditions], graph.links
    sources = rows_of(starts)
    return not graph.schedule.is_complete or any((masks[a][sources] & masks[b][targets]).any() for a, b in changes)
