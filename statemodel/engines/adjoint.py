"""The derivatives of a large model's long-run values, without solving it again for each parameter."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats
from statemodel.engines.arithmetic import is_elementary
from statemodel.engines.comparisons import compared
from statemodel.engines.ctmc.chain import Ctmc, default_tolerance, transitions_of
from statemodel.model.description import Measure
from statemodel.model.estimate import ONE, ZERO, Estimate, apply, difference, measured, quotient
from statemodel.model.expressions import TIME, MeasureCall
from statemodel.model.queries import LongRun, PerFailure, Reward
from statemodel.numerics.accuracy import Demand, UnsolvedError
from statemodel.numerics.adjoint import Adjoint, Potentials, Shift
from statemodel.numerics.methods import Method
from statemodel.statespace.graph import Graph

RATE_STEP = Fraction(1, 2**17)  # Relative. About the cube root of the roundoff, which suits central differences.
_MOST_REWARDS = 1_000_000  # Over all the calls and states. Each is worked out again for each parameter.
_TOLERANCE = 1e-10  # Of the steady state. A derivative is a difference, and is still to have six digits.
_RAREST = 1e-170  # The potentials leave out states that are not much rarer than this.
_MOST_OF_THE_TIME = 0.6  # A greater share has its digits in what it lacks to 1.
_CORNER = 1e-3  # A second difference above this share of the first is no curvature.


class NotSmoothError(Exception):
    """A set or a rate changes abruptly with the parameter."""


class Dual(NamedTuple):
    """A value and its derivative."""

    value: Estimate
    slope: Estimate

    def __sub__(self, other: "Dual") -> "Dual":
        return Dual(difference(self.value, other.value), difference(self.slope, other.slope))

    def __truediv__(self, other: "Dual") -> "Dual":
        value = quotient(self.value, other.value)
        return Dual(value, quotient(difference(self.slope, apply("*", value, other.slope)), other.value))


_ONE = Dual(ONE, ZERO)


class Neighbours(NamedTuple):
    """The same graph at other values of one parameter.

    The far one shows which rates depend on the parameter at all, where the step is lost in their rounding.
    """

    ahead: Graph
    behind: Graph
    far: Graph | None
    step: Fraction
    far_step: Fraction

    @property
    def graphs(self) -> list[Graph]:
        return [self.ahead, self.behind, self.far] if self.far else [self.ahead, self.behind]

    def slope(self, here: Floats, moved: Sequence[Floats], rounding: float) -> tuple[Floats, Floats]:
        """Central differences, and their errors. `moved` holds the values in each of the graphs."""
        (ahead, behind, *far), width = moved, float(2 * self.step)
        first, noise = ahead - behind, 2 * rounding * here
        bend = np.maximum(np.abs(ahead - here - (here - behind)) - 4 * noise, 0)
        if (bend > _CORNER * np.abs(first)).any():
            raise NotSmoothError
        # A bend greater than a low power would give may be a small corner.
        truncation = bend * np.where(bend > 4 * float(RATE_STEP) * np.abs(first), 1, 10 * float(RATE_STEP))
        is_constant = (far[0] == here) & (first == 0) if far else False
        return first / width, np.where(is_constant, noise / abs(float(self.far_step)), (noise + truncation) / width)


def is_long_run(measure: Measure) -> bool:
    """Whether this engine can differentiate it, in a model that `ADJOINT` supports."""
    return (
        not measure.expression.uses & TIME
        and is_elementary(measure.expression)
        and all(isinstance(call.query, LongRun | PerFailure) for call in measure.calls)
    )


class LongRunDerivatives:
    """Raises `UnsolvedError` where this way does not serve."""

    def __init__(
        self, graph: Graph, calls: Sequence[MeasureCall], tolerance: float | None, methods: tuple[Method, ...]
    ) -> None:
        self._graph, self._calls = graph, calls
        if len(calls) * graph.size > _MOST_REWARDS and compared(calls):
            raise UnsolvedError("its comparisons are better read from one distribution")
        ctmc = Ctmc(graph, Demand(min(_TOLERANCE, tolerance or 1), methods))
        if ctmc.classes.max() > 0:
            raise UnsolvedError("there are several closed classes")
        self.steady_state = ctmc.long_run()
        self._adjoint = Adjoint(ctmc.transitions, self.steady_state, Demand(default_tolerance(graph), methods))
        self._rewards: dict[tuple[int, Reward], tuple[Floats, float]] = {}
        self._potentials: dict[int, Potentials] = {}

    def towards(self, near: Neighbours) -> dict[MeasureCall, Dual]:
        """The models of the neighbours must have the same calls, in the same order."""
        rates = [graph.rates for graph in near.graphs]
        shift = self._adjoint.shift(*near.slope(self._graph.rates, rates, near.ahead.rate_error))
        return {call: self._answer(number, near, shift) for number, call in enumerate(self._calls)}

    def _answer(self, number: int, near: Neighbours, shift: Shift) -> Dual:
        def long_run(reward: Reward) -> Dual:
            if (number, reward) not in self._rewards:
                self._rewards[number, reward] = _reward(self._graph, self._calls[number], reward)
            here, rounding = self._rewards[number, reward]
            if reward in (Reward.INSIDE, Reward.OUTSIDE) and self.steady_state.total(here)[0] > _MOST_OF_THE_TIME:
                return _ONE - long_run(Reward.OUTSIDE if reward is Reward.INSIDE else Reward.INSIDE)
            moved = [_reward(graph, graph.model.calls[number], reward)[0] for graph in near.graphs]

            def part(sign: int) -> Dual:
                values, *others = (np.maximum(sign * each, 0) for each in (here, *moved))
                return self._mean(values, *near.slope(values, others, rounding), shift)

            return part(1) - part(-1) if reward is Reward.VALUE else part(1)

        match self._calls[number].query:
            case LongRun(reward):
                return long_run(reward)
            case PerFailure(reward):
                return (long_run(reward) if reward else _ONE) / long_run(Reward.EXITS)
        raise AssertionError("this is no long-run value")

    def _mean(self, reward: Floats, changes: Floats, errors: Floats, shift: Shift) -> Dual:
        """Of a non-negative reward. It moves with the chain, and by its own `changes`, which have these `errors`."""
        distribution, key = self.steady_state, hash(reward.tobytes())
        value = measured(*distribution.total(reward))
        if reward.any() and value.nearest < _RAREST * reward.max():
            raise UnsolvedError("the states that matter are too rare")
        if key not in self._potentials:
            self._potentials[key] = self._adjoint.potentials(reward)
        effect, error = shift.effect(self._potentials[key])
        error += distribution.total(errors)[0] + distribution.total(np.abs(changes))[1]
        return Dual(value, measured(effect + float(np.sum(distribution.values * changes)), error))


def _reward(graph: Graph, call: MeasureCall, reward: Reward) -> tuple[Floats, float]:
    """What each state earns, and the relative error of that."""
    if reward is Reward.VALUE:
        return graph.values(call.subject)
    inside = graph.mask(call.subject)
    if reward is Reward.EXITS:
        return transitions_of(graph).rates_out_of(inside), graph.rate_error + 4 * ROUNDOFF
    return {Reward.INSIDE: inside, Reward.OUTSIDE: ~inside}[reward].astype(np.float64), 0.0
