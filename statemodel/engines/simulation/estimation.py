"""Simulating until each measure is known to the precision asked for, or the events run out."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from statemodel import progress
from statemodel.diagnostics import Diagnostic, Span, command, option, warning
from statemodel.engines.arithmetic import Arithmetic
from statemodel.engines.results import Evaluated, Missing, unevaluated
from statemodel.engines.simulation.event_loop import EARNED, EXITS, FIRINGS, LAGGED, REACHED, REWARD
from statemodel.engines.simulation.experiments import Experiment, Horizons, LifeTest, Observation
from statemodel.engines.simulation.intervals import Interval
from statemodel.engines.simulation.long_run import LongRun
from statemodel.engines.simulation.simulator import Channel, Simulator
from statemodel.model import numbers
from statemodel.model.description import Description
from statemodel.model.estimate import Estimate, NoValueError, measured
from statemodel.model.expressions import MEASURE, TIME, EventRate, Expression, MeasureCall, Operation
from statemodel.model.measures import LONG_RUN_RATIOS, MEASURE_FUNCTIONS
from statemodel.model.numbers import Number

_LIVES = ("mttf", "life_stddev", "life")
_FEW_FIRINGS, _NAMED_EVENTS = 3, 8


class Request(NamedTuple):
    precision: float
    confidence: float
    seed: int
    max_events: int


class Simulated(NamedTuple):
    model: Description
    request: Request
    lines: list[tuple[Evaluated, float | None, Interval]]
    events: int
    window: tuple[float, float] | None  # Of the long-run averages.
    warnings: list[Diagnostic]


class _Plan(NamedTuple):
    needs: list[Observation]
    interval: Callable[[], Interval]


def simulate(model: Description, times: Sequence[Number], request: Request) -> Simulated:
    if not (0 < request.precision < 1 and 0.5 <= request.confidence < 1 and request.seed >= 0 < request.max_events):
        raise ValueError(
            "precision and confidence lie below 1, confidence from 0.5; the seed and events are not negative"
        )
    study = _Study(request.confidence)
    points = [(m, time) for m in model.measures for time in (times if m.expression.uses & TIME else [0])]
    needs = [[need for call in m.calls for need in study.plan(call, time).needs] for m, time in points]
    headings = {measure: unevaluated(measure, model, times) for measure in model.measures}
    with Simulator(model, study.channels, request.seed) as simulator:
        study.begin(simulator, [need for each in needs for need in each])
        open_points = list(range(len(points)))
        while True:
            wanted: dict[Experiment, set[Observation]] = {}
            for need in (need for n in open_points for need in needs[n]):
                wanted.setdefault(study.experiment(need), set()).add(need)
            if not (active := [each for each in wanted if not each.is_spent]):
                break
            # Each gets an equal share of what the finished ones have left.
            spent = sum(each.events for each in study.experiments if each not in active)
            share = (request.max_events - spent) // len(active)
            for each in active:
                with progress.within(f"simulating: {sum(each.events for each in study.experiments):,} events"):
                    each.extend(wanted[each], max(share - each.events, 1))
            found = study.evaluated([(measure.expression, time) for measure, time in points])
            open_points = [
                n
                for n, (m, time) in enumerate(points)
                if not _is_precise(headings[m], time, found[n], request.precision)
            ]
    found = study.evaluated([(measure.expression, time) for measure, time in points])
    lines = [
        (headings[m], None if headings[m].times is None else numbers.to_float(time), each)
        for (m, time), each in zip(points, found, strict=True)
    ]
    warnings = [*model.warnings]
    if short := dict.fromkeys(f"`{points[n][0].name}`" for n in open_points if needs[n]):
        message = f"the precision of {100 * request.precision:g} % is not reached in {', '.join(short)}"
        remedy = f"raise {option('--max-events')}; very rare events are for {command('solve')}"
        warnings.append(warning(message, help=remedy))
    warnings += _doubts(study.long_run) if study.long_run.has_values else []
    window = study.long_run.window if study.long_run.has_values else None
    return Simulated(model, request, lines, sum(each.events for each in study.experiments), window, warnings)


def _doubts(long_run: LongRun) -> Iterator[Diagnostic]:
    """Names the timed rules that could matter, but that forced runs too have hardly fired in any of their copies."""
    rules, firings = long_run.simulator.model.rules, Counter[Span]()
    for rule, count in zip(rules, long_run.simulator.run.firings.tolist(), strict=True):
        firings[rule.span] += count
    relevant = (rules[number] for number in long_run.cone.rules)
    rare = {f"`{rule.family}`": 0 for rule in relevant if rule.kind == "timed" and firings[rule.span] < _FEW_FIRINGS}
    if rare:
        names = ", ".join(list(rare)[:_NAMED_EVENTS])
        message = f"rules of {names} hardly fired even in forced runs, so the intervals take them to have no effect"
        yield warning(message, help="check that their conditions can hold")


def _is_precise(measure: Evaluated, time: Number, found: Interval, precision: float) -> bool:
    is_sure_start = measure.times is not None and not time and found.value in (found.low, found.high)
    if found.value is None or found.low == found.high or is_sure_start:
        return found.value is not None
    size = min(abs(found.value), abs(1 - found.value)) if measure.is_probability else abs(found.value)
    return max(found.high - found.value, found.value - found.low) <= precision * size


class _Study:
    def __init__(self, confidence: float) -> None:
        self.channels: list[Channel] = []
        self._confidence, self._plans = confidence, dict[tuple[MeasureCall, Number], _Plan]()
        self._outside: dict[Expression, Expression] = {}

    def begin(self, simulator: Simulator, needs: list[Observation]) -> None:
        lives = {each for each in needs if each.reading == "life"}
        self.horizons = Horizons(simulator, {each for each in needs if each.time is not None})
        self.long_run = LongRun(simulator, {each for each in needs if each.time is None} - lives)
        self.life_test = LifeTest(simulator, lives)
        self.experiments: list[Experiment] = [self.horizons, self.long_run, self.life_test]

    def experiment(self, need: Observation) -> Experiment:
        return self.life_test if need.reading == "life" else self.long_run if need.time is None else self.horizons

    def plan(self, call: MeasureCall, time: Number) -> _Plan:
        key = (call, time if call.uses & TIME else 0)
        if key not in self._plans:
            self._plans[key] = self._planned(call, time)
        return self._plans[key]

    def evaluated(self, points: Sequence[tuple[Expression, Number]]) -> list[Interval]:
        """Through arithmetic, each function may lie anywhere in its own interval."""
        middles, ranges, found = _Values(self, as_ranges=False), _Values(self, as_ranges=True), []
        for expression, time in points:
            if isinstance(expression, MeasureCall):
                found.append(self.plan(expression, time).interval())
                continue
            value, spread = middles.point(expression, time), ranges.point(expression, time)
            if isinstance(value, Missing) or isinstance(spread, Missing):
                found.append(
                    Interval.unknown(next(each.reason for each in (value, spread) if isinstance(each, Missing)))
                )
            else:
                found.append(Interval(value.nearest, spread.nearest - spread.error, spread.nearest + spread.error))
        return found

    def _channel(
        self, kind: int, subject: Expression, lag: float = 0.0, watched: int = 0, is_awaited: bool = False
    ) -> int:
        if kind not in (REWARD, FIRINGS):
            self._channel(REWARD, subject)
        if (channel := Channel(kind, subject, lag, watched, is_awaited)) not in self.channels:
            self.channels.append(channel)
        return self.channels.index(channel)

    def _passage(self, call: MeasureCall, within: Expression, time: float | None) -> _Plan:
        if call.start:
            return _refused("an interval that does not start at 0 is not simulated")
        subject, is_probability = call.subject, call.function == "probability_before"
        watched = self._channel(FIRINGS if isinstance(subject, EventRate) else REWARD, subject)
        if is_probability:
            within = Operation(call.span, "and", (within, Operation(call.span, "not", (subject,))))
        channel = self._channel(REACHED if is_probability else EARNED, within, 0.0, watched, time is None)
        if time is not None:
            return self._mean(Observation(channel, "failed", time, 1.0))
        return _Plan(
            [Observation(channel, "life", None)],
            lambda: self.life_test.passage(channel, is_probability, self._confidence),
        )

    def _planned(self, call: MeasureCall, moment: Number) -> _Plan:
        function, subject, argument = call.function, call.subject, None
        if call.argument and call.argument.uses & MEASURE:
            return _refused("its time is itself a measure, which a simulation cannot wait for")
        if call.argument:
            given = _Values(self, as_ranges=False).point(call.argument, moment)
            most = 1 if function == "life" else 1e299
            if isinstance(given, Missing) or not 0 <= (argument := given.nearest) <= most:
                return _refused("its time or level is out of range")
        if call.within:
            return self._passage(call, call.within, argument)
        if function in ("density", "hazard") or (function == "failure_frequency" and call.argument):
            return _refused("a rate at one moment cannot be observed in runs")
        if function in _LIVES:
            channel = self._channel(EXITS, subject, is_awaited=True)
            life = lambda: self.life_test.life(function, channel, argument or 0, self._confidence)  # noqa: E731
            return _Plan([Observation(channel, "life", None)], life)
        if not MEASURE_FUNCTIONS[function].takes_a_set:
            kind = FIRINGS if isinstance(subject, EventRate) else REWARD
            is_count = MEASURE_FUNCTIONS[function].subject == "event"
            reading = "value" if function == "expected" else "total"
            return self._mean(Observation(self._channel(kind, subject), reading, argument, None, is_count))
        if function == "operational_availability":
            return self._mean(Observation(self._channel(LAGGED, subject, argument or 0), "mean", None, 1.0))
        if function.endswith("reliability"):
            needs, failed = self._mean(Observation(self._channel(EXITS, subject), "failed", argument, 1.0))
            return _Plan(needs, failed if function == "unreliability" else lambda: failed().complement())
        if call.argument:
            reading = "total" if function == "time_in" else "mean" if function.startswith("mean_") else "value"
            return self._share(subject, "outside" if "unavailability" in function else "inside", reading, argument)
        top, bottom = (self._share(subject, kind, "mean", None) for kind in LONG_RUN_RATIOS[function])
        return _Plan(top.needs + bottom.needs, lambda: top.interval().over(bottom.interval())) if bottom.needs else top

    def _mean(self, need: Observation) -> _Plan:
        def interval() -> Interval:
            if need.time == 0 and need.reading == "total" and not need.is_count:
                return Interval(0.0, 0.0, 0.0)
            return (self.long_run if need.time is None else self.horizons).interval(need, self._confidence)

        return _Plan([need], interval)

    def _share(self, subject: Expression, kind: str, reading: str, time: float | None) -> _Plan:
        if not kind:
            return _Plan([], partial(Interval, 1.0, 1.0, 1.0))
        if kind == "exits":
            return self._mean(Observation(self._channel(EXITS, subject), "mean", None, None, True))
        outside = self._outside.setdefault(subject, Operation(subject.span, "not", (subject,)))
        whole = (time or 0.0) if reading == "total" else 1.0
        sides = (subject, outside) if kind == "inside" else (outside, subject)
        part, rest = (self._mean(Observation(self._channel(REWARD, side), reading, time, whole)) for side in sides)

        def by_the_smaller() -> Interval:
            own = part.interval()
            return rest.interval().complement(whole) if (own.value or 0) > whole / 2 else own

        return _Plan(part.needs + rest.needs, by_the_smaller)


def _refused(reason: str) -> _Plan:
    return _Plan([], lambda: Interval.unknown(reason))


class _Values(Arithmetic):
    def __init__(self, study: _Study, as_ranges: bool) -> None:
        super().__init__()
        self._study, self._as_ranges = study, as_ranges

    def call(self, node: MeasureCall, time: Number) -> Estimate:
        value, low, high, remark = self._study.plan(node, time).interval()
        if value == low == math.inf:
            return Estimate(math.inf)
        if value is None or not math.isfinite(high - low):
            raise NoValueError(remark or "a measure in it has no bounded interval")
        if not self._as_ranges:
            return measured(value, 0)
        return Estimate(numbers.tidy((Fraction(low) + Fraction(high)) / 2), (high - low) / 2)
