"""The time until a condition first fails, where that is a conjunction of factors that share no part.

Their reliabilities multiply. Each factor is made as small as it can be: its like units are counted, and it stops at its
failure.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property, reduce

import numpy as np

from statemodel.diagnostics import ModelError
from statemodel.engines.combination.part import Part
from statemodel.engines.first_failure import stopping_outside
from statemodel.engines.parts.chains import ChainPart, is_plain
from statemodel.engines.parts.split import Groups
from statemodel.engines.parts.structure import clusters
from statemodel.engines.phase_type.expansion import expanded
from statemodel.engines.rbd.items import Item, Sample, TimeGrid, require_floats, rounded_up
from statemodel.engines.rbd.modules import in_series
from statemodel.model.description import Description
from statemodel.model.estimate import INFINITE, Estimate
from statemodel.model.expressions import Constant, Expression, MeasureCall, Operation
from statemodel.model.queries import Statistic
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.chain import SMALL
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.statespace.explorer import explore
from statemodel.statespace.graph import Graph

# A factor's graph is sought up to so many states, and so much work. Each rule that fires has the condition evaluated,
# so the work for a state goes with the square of their number.
_MOST_STATES, _MOST_WORK = 100_000, 400_000_000
FACTOR = "factor"  # The last label of a variant for which all this has been tried.


def factors(condition: Expression, groups_of: Callable[[Expression], Groups]) -> list[Expression]:
    terms = list(_conjuncts(condition))
    first, *others = clusters([each for each in terms if groups_of(each)], groups_of)
    first += (each for each in terms if not groups_of(each))
    return [own[0] if len(own) == 1 else Operation(condition.span, "and", tuple(own)) for own in (first, *others)]


def _conjuncts(node: Expression, is_denied: bool = False) -> Iterator[Expression]:
    if isinstance(node, Operation) and node.operator in ("not", "or" if is_denied else "and"):
        for each in node.arguments:
            yield from _conjuncts(each, is_denied != (node.operator == "not"))
    else:
        yield Operation(node.span, "not", (node,)) if is_denied else node


def until_failure(model: Description, up: Expression, max_states: int) -> tuple[Description, Expression, Graph] | None:
    """A plain model that stops at its failure, with its set and its graph, if that is quick to build."""
    most = min(_MOST_STATES, _MOST_WORK // max(len(model.rules), 1) ** 2)
    if not (is_plain(model) and 0 < len(model.rules) < most):
        return None
    stopping, still_up = stopping_outside(model, up)
    try:
        return stopping, still_up, explore(expanded(stopping), min(most, max_states))
    except ModelError:  # If that is for more than its size, the engine that gets it will say so.
        return None


class FactorLife(Item):
    def __init__(self, part: Part, up: Expression) -> None:
        self.part, self._up = part, up
        self._is_large = is_plain(part.model) and not isinstance(part, ChainPart)
        self.is_costly = not (isinstance(part, ChainPart) and part.graph.size <= SMALL)

    @cached_property
    def scale(self) -> float:  # type: ignore[override]
        return mean if 0 < (mean := self._mean.nearest) < np.inf else 1.0

    def sample(self, grid: TimeGrid) -> Sample:
        require_floats(grid)
        if grid.is_limit and self._is_large:  # An integral or a bisection follows, which would solve it many times.
            raise NoMethodError("one of its factors is too large to follow through a whole life")
        if grid.is_limit:  # If it may last for ever, the probability of that is not sought.
            up, down = (Ball(0.5, 0.5),) * 2 if self._mean.value == INFINITE.value else (Ball(0.0, 0.0), Ball(1.0, 0.0))
            return Sample.steady(1, up, down)
        found = self._read(["reliability", "unreliability", "density"][: 2 + grid.has_flow], grid)
        return Sample(found[0], found[1], found[2] if grid.has_flow else Ball.full(len(grid.times), 0.0))

    def hazard(self, grid: TimeGrid) -> Ball:
        return self._read(["hazard"], grid)[0]

    def jumps(self, until: float) -> list[float]:
        pace = None if is_plain(self.part.model) else self.part.pace(("reliability", self._up), Fraction(until))
        return sorted(each if isinstance(each, float) else rounded_up(each) for each in (pace.jumps if pace else ()))

    def longest_life(self) -> Estimate:
        return self._value("life", Constant(self._up.span, 0))

    def moment(self, statistic: Statistic) -> Estimate:
        return self._value("mttf" if statistic is Statistic.MEAN else "life_stddev")

    @cached_property
    def _mean(self) -> Estimate:
        return self._value("mttf")

    def _value(self, function: str, argument: Expression | None = None) -> Estimate:
        return self.part.values([MeasureCall(self._up.span, function, self._up, argument)], None)[0][0]

    def _read(self, functions: list[str], grid: TimeGrid) -> Ball:
        asked = [(function, self._up) for function in functions]
        if isinstance(self.part, ChainPart) and "hazard" not in functions:
            return self.part.at(asked, grid.times)
        return self.part.read(asked, [grid.exact.get(time, Fraction(time)) for time in grid.times.tolist()])


class SeriesLife(Item):
    def __init__(self, items: Counter[Item]) -> None:
        self._items, self.is_costly = items, any(each.is_costly for each in items)

    @cached_property
    def scale(self) -> float:  # type: ignore[override]
        return min(each.scale for each in self._items)

    def sample(self, grid: TimeGrid) -> Sample:
        return in_series(((each.sample(grid), count) for each, count in self._items.items()), grid.has_flow)

    def hazard(self, grid: TimeGrid) -> Ball:
        return reduce(Ball.__add__, (each.hazard(grid).scaled(count) for each, count in self._items.items()))

    def jumps(self, until: float) -> list[float]:
        return sorted({time for each in self._items for time in each.jumps(until)})

    def longest_life(self) -> Estimate:
        return min((each.longest_life() for each in self._items), key=lambda each: each.value)
