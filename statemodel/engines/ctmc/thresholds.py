"""PRISM's bounds 0 and 1, as in `P<1 [ … ]`, decided from the graph. A probability of 1e-400 is still above 0."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from statemodel.arrays import Mask
from statemodel.engines.ctmc.solutions import Analysis
from statemodel.engines.estimate import Estimate
from statemodel.model.evaluation import OPERATORS
from statemodel.model.expressions import Expression, MeasureCall, Operation, Threshold
from statemodel.model.measures import MEASURE_FUNCTIONS
from statemodel.model.numbers import Number

_BETWEEN = Fraction(1, 2)  # Stands for any value that is neither 0 nor 1, since all compare alike with those.


def qualitative(node: Threshold, analysis: Analysis, value: Callable[[Expression], Estimate]) -> Estimate | None:
    """None if it takes the numbers to decide. The chain has one initial state, and no calendar."""
    query, bound = node.arguments[0], value(node.arguments[1])
    is_opposite = isinstance(query, Operation)  # `G` is one less the probability of reaching the other states.
    call = query.operands[1].operands[0] if is_opposite else query
    assert isinstance(call, MeasureCall)
    is_reward = MEASURE_FUNCTIONS[call.function].subject == "reward"
    start = value(call.start).nearest if call.start else 0.0
    end = value(call.argument).nearest if call.argument else np.inf
    if bound.error or bound.value not in ((0,) if is_reward else (0, 1)) or not 0 <= start <= end:
        return None
    extent = _reward(call, end, analysis) if is_reward else _probability(call, start, end, analysis)
    if extent is None:
        return None
    return Estimate(OPERATORS[node.operator](1 - extent if is_opposite else extent, bound.value), 0.0, "graph")


def _probability(call: MeasureCall, start: float, end: float, analysis: Analysis) -> Fraction | int:
    states, everywhere = analysis.graph.mask(call.subject), np.ones(analysis.graph.size, np.bool_)
    if call.function == "probability":
        inside = states[_occupied(end, analysis)]
        return _extent(inside.any(), not inside.all())
    if call.within:
        return _until(analysis.graph.mask(call.within), states, start, end, analysis)[0]
    left = _until(everywhere, ~states, start, end, analysis)[0]
    return 1 - left if call.function == "reliability" else left


def _reward(call: MeasureCall, end: float, analysis: Analysis) -> Number | None:
    counted = np.full(analysis.graph.size, end > 0)
    if call.function == "expected":
        counted = _occupied(end, analysis)
    elif call.function == "accumulated_to_target" and call.within:
        inside = analysis.graph.mask(call.within)
        reaching, counted = _until(inside, ~inside, 0, np.inf, analysis)
        if reaching != 1:
            return _BETWEEN
    values = analysis.graph.values(call.subject)[0][counted]
    return None if (values < 0).any() else _extent(values.any(), True)


def _occupied(time: float, analysis: Analysis) -> Mask:
    """The states that have a positive probability. After any finite time, all have."""
    if time == np.inf:
        return np.asarray(analysis.classes >= 0)
    return np.asarray((np.arange(analysis.graph.size) == 0) | (time > 0))


def _until(within: Mask, goal: Mask, start: float, end: float, analysis: Analysis) -> tuple[Fraction | int, Mask]:
    """With the states in which a path may wait for the goal."""
    transitions, classes = analysis.transitions, analysis.classes

    def spread(seeds: Mask, allowed: Mask) -> Mask:
        """The seeds, and all that a path from them can meet until it leaves the allowed states."""
        met = seeds.copy()
        passed = transitions.reachable(seeds & allowed, allowed)
        met[transitions.targets[np.repeat(passed, np.diff(transitions.starts))]] = True
        return met

    first, is_lost, undecided = _occupied(0, analysis), False, within & ~goal
    if start:
        first = spread(first, within)
        first, is_lost = first & within, bool((first & ~within).any())
    met = spread(first, undecided) if end > start else first
    if end < np.inf:
        may_miss = (first & ~goal).any()
    else:
        is_trapped = met & (classes >= 0) & ~np.isin(classes, classes[~undecided])
        may_miss = is_trapped.any() or (met & ~within & ~goal).any()
    return _extent((met & goal).any(), is_lost or may_miss), met & undecided


def _extent(may_happen: bool | np.bool_, may_not: bool | np.bool_) -> Fraction | int:
    return _BETWEEN if may_happen and may_not else int(may_happen)
