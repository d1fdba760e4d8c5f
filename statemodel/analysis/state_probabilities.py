"""The probability of each state."""

import math
from fractions import Fraction

import numpy as np

from statemodel.arrays import Floats
from statemodel.diagnostics import error
from statemodel.engines.ctmc.solutions import Analysis
from statemodel.engines.periodic.calendar import known_until, timeline_of
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import Probes, UnsolvedError
from statemodel.numerics.timeline import DENSE_STATES
from statemodel.numerics.transient import Transient
from statemodel.statespace.graph import Graph


def state_probabilities(graph: Graph, time: Number | None) -> tuple[Floats, Floats]:
    """In the long run or at a time, with their errors."""
    analysis = Analysis(graph)
    try:
        if graph.jumps:
            return _with_calendar(analysis, time)
        if time is None:
            values, relative, floor, _ = analysis.long_run()
            return values, (relative * values + floor) * (analysis.classes >= 0)
        chain = analysis.transitions.whole()
        nothing = Probes(np.empty((0, chain.size)), np.empty(0, np.bool_))
        return Transient(chain, analysis.initial().values, nothing, analysis.demand).distribution(float(time))
    except UnsolvedError as reason:
        raise error(f"the probabilities of the states could not be obtained: {reason}") from None


def _with_calendar(analysis: Analysis, time: Number | None) -> tuple[Floats, Floats]:
    graph = analysis.graph
    known_until(graph, math.inf if time is None else Fraction(time))
    if time is None and graph.size > DENSE_STATES:
        raise UnsolvedError(f"with calendar rules, their long-run averages are given up to {DENSE_STATES:,} states")
    rewards = [(row, None) for row in np.identity(graph.size)] if time is None else []
    timeline = timeline_of(graph, analysis.transitions, np.ones(graph.size, np.bool_), rewards, analysis.demand)
    if time is None:
        means, errors, _ = timeline.long_run()
        return means[1:], errors[1:]
    flow = timeline.at(Fraction(time))
    return flow.vectors[0], np.array([timeline.error(flow, value) for value in flow.vectors[0].tolist()])
