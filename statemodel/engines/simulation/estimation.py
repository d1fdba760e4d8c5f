"""Simulating until each measure is known to the precision asked for, or the events run out; or just one history."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

from statemodel import progress
from statemodel.diagnostics import Diagnostic, command, option, warning
from statemodel.engines.arithmetic import Arithmetic
from statemodel.engines.results import Evaluated, Missing, unevaluated
from statemodel.engines.simulation.blocks import warm_up
from statemodel.engines.simulation.estimators import Estimator, Estimators
from statemodel.engines.simulation.experiments import Experiment, Observation, Request
from statemodel.engines.simulation.intervals import Interval
from statemodel.engines.simulation.simulator import Simulator
from statemodel.model import numbers
from statemodel.model.block_rules import as_rules
from statemodel.model.blocks import Block, BlockCall
from statemodel.model.description import Description
from statemodel.model.estimate import Estimate, NoValueError, measured
from statemodel.model.evaluation import State
from statemodel.model.expressions import MEASURE, TIME, Call, Expression, MeasureCall, walk
from statemodel.model.numbers import Number
from statemodel.model.queries import QUANTILE
from statemodel.model.safety import undetected_exits

_LONGEST_TIME = 1e299  # The runs that have no end of their own go on to 1e300.


class Simulated(NamedTuple):
    model: Description
    request: Request
    lines: list[tuple[Evaluated, float | None, Interval]]
    events: int
    windows: dict[Block | None, tuple[float, float]]  # Of the long-run averages. None stands for the model's states.
    warnings: list[Diagnostic]


class History(NamedTuple):
    model: Description  # The one whose states these are.
    steps: list[tuple[float, str, State]]  # The time, the event, and the state after it. The first is the start.
    warnings: list[Diagnostic]


def simulate(model: Description, times: Sequence[Number], request: Request) -> Simulated:
    if not (0 < request.precision < 1 and 0.5 <= request.confidence < 1 and request.seed >= 0 < request.max_events):
        raise ValueError(
            "precision and confidence lie below 1, confidence from 0.5; the seed and events are not negative"
        )
    headings = {measure: unevaluated(measure, model, times) for measure in model.measures}
    points = [(m, time) for m in model.measures for time in (times if m.expression.uses & TIME else [0])]
    expressions = [(measure.expression, time) for measure, time in points]
    with _Study(model, request, expressions) as study:
        open_points = expressions
        while study.extend(open_points):
            open_points = [
                (measure.expression, time)
                for (measure, time), found in zip(points, study.intervals(expressions), strict=True)
                if not _is_precise(headings[measure], time, found, request.precision)
            ]
    lines = [
        (headings[measure], None if headings[measure].times is None else numbers.to_float(time), found)
        for (measure, time), found in zip(points, study.intervals(expressions), strict=True)
    ]
    warnings = [*model.warnings, *dict.fromkeys(doubt for each in study.parts.values() for doubt in each.warnings)]
    unfinished = {expression for expression, time in open_points if any(study.needs(expression, time))}
    if short := [f"`{measure.name}`" for measure in model.measures if measure.expression in unfinished]:
        message = f"the precision of {100 * request.precision:g} % is not reached in {', '.join(short)}"
        remedy = f"raise {option('--max-events')}; very rare events are for {command('solve')}"
        warnings.append(warning(message, help=remedy))
    long_runs = {block: each.long_run for block, each in study.parts.items() if each.long_run.has_values}
    warnings += [doubt for each in long_runs.values() for doubt in each.warnings()]
    windows = {block: each.window for block, each in long_runs.items()}
    return Simulated(model, request, lines, study.events, windows, warnings)


def history(model: Description, until: float, seed: int, limit: int) -> History:
    """Of at most `limit` events. For a block diagram it is that of the block in the first measure, or of the last."""
    if model.is_diagram:
        model = as_rules(model.block_calls[0].subject if model.block_calls else model.blocks[-1], model.time_unit)
    with Simulator(model, [], seed) as simulator:
        steps = [(time, rule.event, state) for time, rule, state in islice(simulator.history(until), limit + 1)]
    notes = []
    if len(steps) > limit:
        notes.append(warning(f"the history is cut off after {limit:,} events", help=f"raise {option('--max-events')}"))
    return History(model, [(0.0, "", model.initial_state), *steps[:limit]], notes)


def _is_precise(measure: Evaluated, time: Number, found: Interval, precision: float) -> bool:
    is_sure_start = measure.times is not None and not time and found.value in (found.low, found.high)
    if found.value is None or found.low == found.high or is_sure_start:
        return found.value is not None
    size = min(abs(found.value), abs(1 - found.value)) if measure.is_probability else abs(found.value)
    return max(found.high - found.value, found.value - found.low) <= precision * size


class _Study(ExitStack):
    """The runs for some expressions, each at a time. The model's states and each measured block have their own."""

    def __init__(self, model: Description, request: Request, points: Sequence[tuple[Expression, Number]]) -> None:
        super().__init__()
        self._model, self._request = model, request
        self.parts: dict[Block | None, Estimators] = {}
        self._estimators: dict[tuple[Call, Number], Estimator] = {}
        needs = [need for point in points for need in self.needs(*point)]
        for part in self.parts.values():
            simulator = self.enter_context(Simulator(part.model, part.channels, request.seed))
            part.begin(simulator, [need for owner, need in needs if owner is part])
        self._experiments = [each for part in self.parts.values() for each in part.experiments]

    @property
    def events(self) -> int:
        return sum(each.events for each in self._experiments)

    def needs(self, expression: Expression, time: Number) -> Iterator[tuple[Estimators, Observation]]:
        for call in (node for node in walk([expression]) if isinstance(node, Call)):
            for need in self.estimator(call, time).needs:
                yield self._part(call), need

    def extend(self, points: Sequence[tuple[Expression, Number]]) -> bool:
        """One more batch of each kind of run that these points need. False if none is needed, or none can be had."""
        wanted: dict[Experiment, set[Observation]] = {}
        for part, need in (each for point in points for each in self.needs(*point)):
            wanted.setdefault(part.experiment(need), set()).add(need)
        active = [each for each in wanted if not each.is_spent]
        # Each gets an equal share of what the finished ones have left.
        left = self._request.max_events - sum(each.events for each in self._experiments if each not in active)
        for each in active:
            with progress.within(f"simulating: {self.events:,} events"):
                each.extend(wanted[each], max(left // len(active) - each.events, 1))
        return bool(active)

    def intervals(self, points: Sequence[tuple[Expression, Number]]) -> list[Interval]:
        """Through arithmetic, each function may lie anywhere in its own interval."""
        middles, ranges = _Values(self, as_ranges=False), _Values(self, as_ranges=True)

        def interval(expression: Expression, time: Number) -> Interval:
            if isinstance(expression, Call):
                return self.estimator(expression, time).interval()
            if isinstance(value := middles.point(expression, time), Missing):
                return Interval.unknown(value.reason)
            if isinstance(spread := ranges.point(expression, time), Missing):
                return Interval.unknown(spread.reason)
            return Interval(value.nearest, spread.nearest - spread.error, spread.nearest + spread.error)

        return [interval(*point) for point in points]

    def estimator(self, call: Call, time: Number) -> Estimator:
        key = (call, time if call.uses & TIME else 0)
        if key not in self._estimators:
            self._estimators[key] = self._new_estimator(call, time)
        return self._estimators[key]

    def _new_estimator(self, call: Call, time: Number) -> Estimator:
        values: dict[Expression | None, float] = {}
        for node in filter(None, (call.argument, call.level)):
            if node.uses & MEASURE:
                return Estimator.refused("its time is itself a measure, which a simulation cannot wait for")
            given = _Values(self, as_ranges=False).point(node, time)
            is_a_share = call.query == QUANTILE or (node is call.level and call.definition.level == "probability")
            if isinstance(given, Missing) or not 0 <= given.nearest <= (1 if is_a_share else _LONGEST_TIME):
                return Estimator.refused("its time or level is out of range")
            values[node] = float(given.nearest)
        part, argument = self._part(call), values.get(call.argument)
        if not isinstance(call, MeasureCall):
            up = part.model.sets[0].condition
            if call.definition.skips_detected and (exits := undetected_exits(part.model, up)):
                return part.of(MeasureCall(call.span, "failures_by_cause", exits, None), argument)
            call = MeasureCall(call.span, call.function, up, call.argument, level=call.level)
        return part.of(call, argument, values.get(call.level, 0.0))

    def _part(self, call: Call) -> Estimators:
        block = call.subject if isinstance(call, BlockCall) else None
        if block not in self.parts:
            model = as_rules(block, self._model.time_unit) if block else self._model
            self.parts[block] = Estimators(model, self._request, warm_up(block) if block else 0.0)
        return self.parts[block]


class _Values(Arithmetic):
    def __init__(self, study: _Study, as_ranges: bool) -> None:
        super().__init__()
        self._study, self._as_ranges = study, as_ranges

    def call(self, node: Call, time: Number) -> Estimate:
        value, low, high, remark = self._study.estimator(node, time).interval()
        if value == low == math.inf:
            return Estimate(math.inf)
        if value is None or not math.isfinite(high - low):
            raise NoValueError(remark or "a measure in it has no bounded interval")
        if not self._as_ranges:
            return measured(value, 0)
        return Estimate(numbers.tidy((Fraction(low) + Fraction(high)) / 2), (high - low) / 2)

    block_call = call
