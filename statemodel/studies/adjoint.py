"""The derivatives of a large model's long-run measures, without solving it again for each parameter."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats
from statemodel.diagnostics import ModelError
from statemodel.engines.arithmetic import Arithmetic
from statemodel.engines.ctmc.chain import Ctmc, default_tolerance, transitions_of
from statemodel.engines.phase_type.expansion import expanded
from statemodel.engines.results import Missing
from statemodel.model import numbers
from statemodel.model.description import Measure
from statemodel.model.estimate import ONE, Estimate, apply, difference, measured, quotient
from statemodel.model.expressions import TIME, MeasureCall, ParameterValue
from statemodel.model.measures import FIRST_FAILURE, LONG_RUN_RATIOS
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import Demand, UnsolvedError
from statemodel.numerics.adjoint import Adjoint, Potentials, Shift
from statemodel.statespace.graph import Graph
from statemodel.studies.differences import Variable, derivative
from statemodel.studies.jobs import Job

_RATE_STEP, _ARITHMETIC_STEP = Fraction(1, 2**17), Fraction(1, 10**15)
_TOLERANCE, _SMALLEST = 1e-10, 1e-170

_Rewards = dict[str, tuple[Floats, float]]  # Each with its relative error.
_Steps = tuple[Fraction, Fraction]  # The short and the far one.


class _NotSmoothError(Exception):
    """The graph, a set or a rate changes abruptly with the parameter."""


def is_long_run(measure: Measure) -> bool:
    others = (call.argument or call.within or call.function in FIRST_FAILURE for call in measure.calls)
    return not (measure.expression.uses & TIME or any(others))


class LongRunSlopes:
    """Raises `UnsolvedError` where this way does not serve."""

    def __init__(self, job: Job, graph: Graph) -> None:
        self._job, self._graph, self._model = job, graph, job.describe({})
        analysis = Ctmc(graph, Demand(min(_TOLERANCE, job.tolerance or 1), job.methods))
        if analysis.classes.max() > 0:
            raise UnsolvedError("there are several closed classes")
        self._distribution = analysis.long_run()
        self._adjoint = Adjoint(analysis.transitions, self._distribution, Demand(default_tolerance(graph), job.methods))
        self._calls = self._model.calls
        self._rewards = [_rewards(graph, call) for call in self._calls]
        self._potentials: dict[int, Potentials] = {}

    def to(self, variable: Variable) -> list[Estimate | Missing] | None:
        """Each measure's derivative."""
        # A far value shows which rates depend on the parameter at all, where the step is lost in their rounding.
        steps = variable.step(_RATE_STEP), Fraction(variable.value) / -2 or Fraction(1, 1000)
        graphs = [self._moved(variable, change) for change in (steps[0], -steps[0], steps[1])]
        if graphs[0] is None or graphs[1] is None:
            return None
        try:
            rates = [graph.rates if graph else None for graph in graphs]
            shift = self._adjoint.shift(*_slope(self._graph.rates, rates, steps, 2 * graphs[0].rate_error))
            pairs = {}
            for n, call in enumerate(self._calls):
                moved = [_rewards(graph, graph.model.calls[n]) if graph else None for graph in graphs]
                pairs[call] = self._call(call, self._rewards[n], moved, shift, steps)
        except _NotSmoothError:
            return None
        return self._through_arithmetic(variable, pairs)

    def _moved(self, variable: Variable, change: Fraction) -> Graph | None:
        from statemodel.statespace.compiled.search import rerated

        try:
            return rerated(self._graph, expanded(self._job.describe(variable.moved(change))))
        except ModelError:
            return None

    def _call(
        self, call: MeasureCall, here: _Rewards, moved: list[_Rewards | None], shift: Shift, steps: _Steps
    ) -> tuple[Estimate, Estimate]:
        """The function's value and derivative."""

        def mean(kind: str) -> tuple[Estimate, Estimate]:
            if not kind:
                return ONE, Estimate(0)
            reward, rounding = here[kind]
            value = measured(*self._distribution.total(reward))
            if reward.any() and value.nearest < _SMALLEST * reward.max():
                raise UnsolvedError("the states that matter are too rare")
            if kind in ("inside", "outside") and value.nearest > 0.6:
                rest, slope = mean("inside" if kind == "outside" else "outside")
                return difference(ONE, rest), apply("neg", slope)
            changes, errors = _slope(reward, [each[kind][0] if each else None for each in moved], steps, 2 * rounding)
            effect, error = shift.effect(self._potentials_of(reward))
            error += self._distribution.total(errors)[0] + self._distribution.total(np.abs(changes))[1]
            return value, measured(effect + float(np.sum(self._distribution.values * changes)), error)

        if call.function not in LONG_RUN_RATIOS:
            (gain, gain_slope), (loss, loss_slope) = mean("gain"), mean("loss")
            return difference(gain, loss), difference(gain_slope, loss_slope)
        (top, top_slope), (bottom, bottom_slope) = map(mean, LONG_RUN_RATIOS[call.function])
        value = quotient(top, bottom)
        return value, quotient(difference(top_slope, apply("*", value, bottom_slope)), bottom)

    def _potentials_of(self, reward: Floats) -> Potentials:
        key = hash(reward.tobytes())
        if key not in self._potentials:
            self._potentials[key] = self._adjoint.potentials(reward)
        return self._potentials[key]

    def _through_arithmetic(
        self, variable: Variable, pairs: dict[MeasureCall, tuple[Estimate, Estimate]]
    ) -> list[Estimate | Missing]:
        step = variable.step(_ARITHMETIC_STEP)
        lines = {change: _Tangent(self._job, variable, change, pairs) for change in (step, Fraction(0), -step)}
        slopes = []
        for measure in self._model.measures:
            slope = derivative({change: line.point(measure.expression, 0) for change, line in lines.items()})
            if isinstance(slope, Estimate):
                # The tangents take the functions' values as exact.
                slope = slope._replace(error=slope.error + 8 * self._distribution.relative * abs(slope.nearest))
            slopes.append(slope)
        return slopes


class _Tangent(Arithmetic):
    def __init__(
        self, job: Job, variable: Variable, change: Fraction, pairs: dict[MeasureCall, tuple[Estimate, Estimate]]
    ) -> None:
        super().__init__()
        self._change, self._pairs = change, pairs
        self._values = {each.name: each.value for each in job.describe(variable.moved(change)).parameters}

    def parameter(self, node: ParameterValue) -> Number:
        value = self._values[node.name]
        return value[(node.index or 1) - 1] if isinstance(value, tuple) else value

    def call(self, node: MeasureCall, time: Number) -> Estimate:
        value, slope = self._pairs[node]
        return apply("+", Estimate(value.value), apply("*", slope, Estimate(numbers.tidy(self._change))))


def _rewards(graph: Graph, call: MeasureCall) -> _Rewards:
    if call.function not in LONG_RUN_RATIOS:
        values, rounding = graph.values(call.subject)
        return {"gain": (np.maximum(values, 0), rounding), "loss": (np.maximum(-values, 0), rounding)}
    inside = graph.mask(call.subject)
    rewards = {"inside": (inside.astype(np.float64), 0.0), "outside": ((~inside).astype(np.float64), 0.0)}
    if "exits" in LONG_RUN_RATIOS[call.function]:
        rewards["exits"] = transitions_of(graph).rates_out_of(inside), graph.rate_error + 4 * ROUNDOFF
    return rewards


def _slope(here: Floats, moved: Sequence[Floats | None], steps: _Steps, rounding: float) -> tuple[Floats, Floats]:
    """Central differences, and their errors. `moved` holds the values a step ahead, a step behind, and far away."""
    (ahead, behind, far), width = moved, float(2 * steps[0])
    assert ahead is not None and behind is not None
    first, noise = ahead - behind, rounding * here
    bend = np.maximum(np.abs(ahead - here - (here - behind)) - 4 * noise, 0)
    if (bend > 1e-3 * np.abs(first)).any():
        raise _NotSmoothError
    # A bend greater than a low power would give may be a small corner.
    truncation = bend * np.where(bend > 4 * float(_RATE_STEP) * np.abs(first), 1, 10 * float(_RATE_STEP))
    is_constant = np.zeros(len(here), np.bool_) if far is None else (far == here) & (first == 0)
    return first / width, np.where(is_constant, noise / abs(float(steps[1])), (noise + truncation) / width)
