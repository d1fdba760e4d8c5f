"""The queries of a Markov regenerative process."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Mask
from statemodel.engines.ctmc.queries import GraphQueries
from statemodel.engines.queries import LifeDistribution, by_the_smaller
from statemodel.engines.regenerative.marking import MarkedGraph, marked
from statemodel.engines.regenerative.means import Means
from statemodel.engines.regenerative.process import Earnings
from statemodel.engines.solving import Answer, Task, solve_by_queries
from statemodel.model.estimate import INFINITE, ONE, ZERO, Estimate, apply, difference, measured
from statemodel.model.expressions import MeasureCall
from statemodel.model.numbers import Number
from statemodel.model.queries import Reward
from statemodel.numerics.accuracy import DeclinedError, Demand, NoMethodError
from statemodel.numerics.methods import GRAPH

_USUAL_TOLERANCE = 1e-6  # That of the curves. Long-run values and mean times aim far closer.


def solve_by_regeneration(task: Task) -> Answer:
    if task.model.phases:
        raise DeclinedError("phases were asked for")
    graph = MarkedGraph(task.model, task.explore(marked(task.model)))
    return solve_by_queries(task, partial(RegenerativeQueries, graph), graph.size, _USUAL_TOLERANCE, is_strict=False)


class RegenerativeQueries(GraphQueries):
    def __init__(self, marked: MarkedGraph, demand: Demand) -> None:
        super().__init__(marked.graph, demand)
        self._marked, self._process, self._demand = marked, marked.process, demand
        self._lives: dict[bytes, RegenerativeLife] = {}

    def at_time(self, call: MeasureCall, reward: Reward, time: Number) -> Estimate:
        raise _no_curves()

    def accumulated(self, call: MeasureCall, reward: Reward, time: Number) -> Estimate:
        raise _no_curves()

    def long_run(self, call: MeasureCall, reward: Reward) -> Estimate:
        return self._combined(call, reward, ONE, self._whole.long_run)

    def life(self, call: MeasureCall) -> "RegenerativeLife":
        return self._life_in(self._marked.mask(call.subject))

    def until_exit(self, call: MeasureCall, must_exit: bool) -> Estimate:
        assert call.within
        life = self._life_in(self._marked.mask(call.within))
        if must_exit and life.may_last_forever:
            return INFINITE
        return self.with_start(call, self._combined(call, Reward.VALUE, ONE, life.earned))

    def reach(self, call: MeasureCall, time: Number | None) -> Estimate:
        assert call.within
        if time is not None:
            raise _no_curves()
        goal, initial = self._marked.mask(call.subject), self._process.initial
        at_once = float(initial[goal].sum())
        later = self._life_in(self._marked.mask(call.within) & ~goal).earned(self._process.exits(~goal))
        return apply("+", measured(at_once, 4 * ROUNDOFF * at_once * (at_once < 1), GRAPH), later)

    def state_probabilities(self, time: Number | None) -> tuple[Floats, Floats]:
        raise NoMethodError("the graph of a regenerative process is not shown")

    @cached_property
    def _whole(self) -> Means:
        return Means(self._process, self._demand)

    def _life_in(self, inside: Mask) -> "RegenerativeLife":
        if (key := np.packbits(inside).tobytes()) not in self._lives:
            self._lives[key] = RegenerativeLife(self._marked, inside, self._demand)
        return self._lives[key]

    def _combined(
        self, call: MeasureCall, reward: Reward, whole: Estimate, solve: Callable[[Earnings], Estimate]
    ) -> Estimate:
        """The answer from those for non-negative rewards. `whole` is what a reward of 1 everywhere would give."""
        if reward is Reward.VALUE:
            *parts, rounding = self._marked.signed_parts(call.subject)
            gain, loss = (solve(part) for part in parts)
            return difference(_rounded(gain, rounding), _rounded(loss, rounding))
        inside = self._marked.mask(call.subject)
        if reward is Reward.EXITS:
            return _rounded(solve(self._process.exits(inside)), self._process.rate_error)
        own = inside if reward is Reward.INSIDE else ~inside
        return by_the_smaller(whole, *(partial(solve, Earnings(each.astype(np.float64), {})) for each in (own, ~own)))


class RegenerativeLife(LifeDistribution):
    def __init__(self, marked: MarkedGraph, inside: Mask, demand: Demand) -> None:
        self._inside, self._demand = inside, demand
        self._starts_failed = not marked.process.initial[inside].any()
        self._whole = marked.process

    @property
    def may_last_forever(self) -> bool:
        return not self._starts_failed and self._means.may_last_forever

    def earned(self, earnings: Earnings) -> Estimate:
        """The mean total of a reward until the set is left, or for ever if it never is."""
        return ZERO if self._starts_failed else self._means.total(earnings.within(self._inside))

    def mean(self) -> Estimate:
        return self.earned(Earnings(np.ones(len(self._inside)), {}))

    def deviation(self) -> Estimate:
        mean = self.mean()
        if mean in (ZERO, INFINITE):
            return mean
        return apply("sqrt", difference(self._means.mean_square(), apply("^", mean, Estimate(2))))

    def reliability(self, time: Number) -> Estimate:
        raise _no_curves()

    def unreliability(self, time: Number) -> Estimate:
        raise _no_curves()

    def density(self, time: Number) -> Estimate:
        raise _no_curves()

    def hazard(self, time: Number) -> Estimate:
        raise _no_curves()

    def quantile(self, level: Estimate) -> Estimate:
        raise _no_curves()

    @cached_property
    def _means(self) -> Means:
        return Means(self._whole.within(self._inside), self._demand)


def _rounded(found: Estimate, rounding: float) -> Estimate:
    return found if found == INFINITE else found._replace(error=found.error + rounding * found.nearest)


def _no_curves() -> NoMethodError:
    return NoMethodError("values over time are left to phases")
