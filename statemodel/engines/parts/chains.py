"""Parts that are Markov chains with a graph at hand. Their curves are read in arrays, since there may be thousands."""

from collections.abc import Sequence
from functools import cache, reduce
from operator import or_
from typing import Any

import numpy as np

from statemodel import limits
from statemodel.arrays import ROUNDOFF, Floats, Mask
from statemodel.engines.combination.part import Part, Question, Times, balls_of
from statemodel.engines.ctmc.chain import Ctmc
from statemodel.engines.ctmc.queries import pace_of
from statemodel.engines.ctmc.transient import RewardVector
from statemodel.engines.phase_type.expansion import expanded
from statemodel.engines.queries import Pace, Places
from statemodel.model.description import Description
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import Demand, Probes, UnsolvedError
from statemodel.numerics.chain import SMALL, members_of
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.transient import Transient
from statemodel.statespace.explorer import interpreted
from statemodel.statespace.graph import Graph

_OF_A_LIFE = {"reliability", "unreliability", "density"}
_OF_THE_STATE = {"probability", "availability", "failure_frequency"}


def is_plain(model: Description) -> bool:
    """Whether it is a Markov chain with constant rates and no calendar."""
    return not (model.timer_rules or model.ageing_rules or model.has("calendar"))


def small_graph(model: Description, most: int) -> Graph | None:
    """Of a plain model, if it is small and has no more than so many states."""
    most = min(most, SMALL)
    graph = interpreted(expanded(model), limits.STATES, most) if is_plain(model) else None
    return graph if graph and graph.size <= most else None


class ChainPart(Part):
    def __init__(self, graph: Graph, demand: Demand, *arguments: Any) -> None:
        """The further arguments are those of a `Part`."""
        super().__init__(*arguments)
        self.graph, self._ctmc = graph, Ctmc(graph, demand)
        self._solver = cache(self._new_solver)

    def read(self, asked: Sequence[Question], times: Times | Places, model: Description | None = None) -> Ball:
        functions = {function for function, _ in asked}
        if model or not (functions <= _OF_A_LIFE or functions <= _OF_THE_STATE):
            return super().read(asked, times, model)
        if times is None:
            means = [self._ctmc.long_run_mean(self._reward(each)) for each in asked]
            self.record.used = reduce(or_, (each.method for each in means), self.record.used)
            return balls_of([[each] for each in means])
        if isinstance(times, Places):
            return self.at(asked, np.array(times.starts, float)[times.stretches] + times.offsets)
        return self.at(asked, np.array(times, float))

    def at(self, asked: Sequence[Question], times: Floats) -> Ball:
        """By function and time. The functions of a life must all be of one set."""
        found, (solver, rows, earlier) = Ball.full((len(asked), len(times)), 0.0), self._solver(tuple(asked))
        if solver:
            readings, notes = solver.read(times)
            values, errors = readings.unscaled()
            if not np.isfinite(errors).all():
                raise UnsolvedError(next(each.shortfall for each in notes if each.shortfall))
            # The rewards, the start and the times are rounded too.
            rounding = self.graph.rate_error + 8 * ROUNDOFF
            found[rows] = Ball(values.T, (errors + rounding * values * (times > 0)[:, None]).T)
            for method in dict.fromkeys(each.method for each in notes):
                self.record.used |= method
        return found + Ball.near(earlier[:, None], len(self.graph.initial) - 1) if earlier.any() else found

    def pace(self, asked: Question, until: Number) -> Pace:
        return pace_of(self.graph, until)

    def _reward(self, asked: Question) -> RewardVector:
        is_rate = asked[0] in ("unreliability", "density", "failure_frequency")
        return (self._ctmc.exit_rates if is_rate else self._ctmc.indicator)(asked, self.graph.mask(asked[1]))

    def _new_solver(self, asked: tuple[Question, ...]) -> tuple[Transient | None, Mask, Floats]:
        """With the functions that it reads, since the others stay as they start; and what failed at the start."""
        transitions, start = self._ctmc.transitions, self._ctmc.initial().values
        followed = np.ones(self.graph.size, np.bool_)
        if asked[0][0] in _OF_A_LIFE:
            followed = transitions.reachable(start > 0, self.graph.mask(asked[0][1]))
        is_total = np.array([function == "unreliability" for function, _ in asked])
        probes = np.array([self._reward(each).compute(slice(None))[0][followed] for each in asked])
        rows, solver = np.asarray(probes.any(axis=1)), None
        if rows.any():
            chain = transitions.within(members_of(followed))
            solver = Transient(chain, start[followed], Probes(probes[rows], is_total[rows]), self._ctmc.demand)
        return solver, rows, is_total * start[~followed].sum()
