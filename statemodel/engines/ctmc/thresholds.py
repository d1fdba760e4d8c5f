"""PRISM's bounds 0 and 1, as in `P<1 [ … ]`, decided from the graph. A probability of 1e-400 is still above 0."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from statemodel.arrays import Mask
from statemodel.engines.ctmc.chain import Ctmc
from statemodel.model.estimate import Estimate
from statemodel.model.expressions import Expression, MeasureCall, Operation, Threshold
from statemodel.model.numbers import OPERATORS, Number
from statemodel.model.queries import AtTime, FirstPassage, LongRun, Statistic, UntilExit
from statemodel.numerics.methods import GRAPH

_BETWEEN = Fraction(1, 2)  # Stands for any value that is neither 0 nor 1, since all compare alike with those.


def qualitative(node: Threshold, ctmc: Ctmc, value: Callable[[Expression], Estimate]) -> Estimate | None:
    """None if it takes the numbers to decide. The chain has one initial state, and no calendar."""
    query, bound = node.arguments[0], value(node.arguments[1])
    is_opposite = isinstance(query, Operation)  # `G` is one less the probability of reaching the other states.
    call = query.operands[1].operands[0] if is_opposite else query
    assert isinstance(call, MeasureCall)
    is_reward = not call.definition.takes_a_set
    start = value(call.start).nearest if call.start else 0.0
    end = value(call.argument).nearest if call.argument else np.inf
    if bound.error or bound.value not in ((0,) if is_reward else (0, 1)) or not 0 <= start <= end:
        return None
    extent = _reward(call, end, ctmc) if is_reward else _probability(call, start, end, ctmc)
    if extent is None:
        return None
    return Estimate(OPERATORS[node.operator](1 - extent if is_opposite else extent, bound.value), 0.0, GRAPH)


def _probability(call: MeasureCall, start: float, end: float, ctmc: Ctmc) -> Fraction | int:
    states, everywhere = ctmc.graph.mask(call.subject), np.ones(ctmc.graph.size, np.bool_)
    if isinstance(call.query, AtTime | LongRun):
        inside = states[_occupied(end, ctmc)]
        return _extent(inside.any(), not inside.all())
    if call.within:
        return _until(ctmc.graph.mask(call.within), states, start, end, ctmc)[0]
    left = _until(everywhere, ~states, start, end, ctmc)[0]
    return 1 - left if call.query == FirstPassage(Statistic.SURVIVAL) else left


def _reward(call: MeasureCall, end: float, ctmc: Ctmc) -> Number | None:
    counted = np.full(ctmc.graph.size, end > 0)
    if isinstance(call.query, AtTime | LongRun):
        counted = _occupied(end, ctmc)
    elif call.query == UntilExit(must_exit=True) and call.within:
        inside = ctmc.graph.mask(call.within)
        reaching, counted = _until(inside, ~inside, 0, np.inf, ctmc)
        if reaching != 1:
            return _BETWEEN
    values = ctmc.graph.values(call.subject)[0][counted]
    return None if (values < 0).any() else _extent(values.any(), True)


def _occupied(time: float, ctmc: Ctmc) -> Mask:
    """The states that have a positive probability. After any finite time, all have."""
    if time == np.inf:
        return np.asarray(ctmc.classes >= 0)
    return np.asarray((np.arange(ctmc.graph.size) == 0) | (time > 0))


def _until(within: Mask, goal: Mask, start: float, end: float, ctmc: Ctmc) -> tuple[Fraction | int, Mask]:
    """With the states in which a path may wait for the goal."""
    transitions, classes = ctmc.transitions, ctmc.classes

    def spread(seeds: Mask, allowed: Mask) -> Mask:
        """The seeds, and all that a path from them can meet until it leaves the allowed states."""
        met = seeds.copy()
        passed = transitions.reachable(seeds & allowed, allowed)
        met[transitions.targets[np.repeat(passed, np.diff(transitions.starts))]] = True
        return met

    first, is_lost, undecided = _occupied(0, ctmc), False, within & ~goal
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
