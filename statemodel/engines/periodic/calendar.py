"""The measure functions of a model with calendar rules."""

import math
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from statemodel.arrays import Floats, Mask
from statemodel.diagnostics import command
from statemodel.engines.ctmc.functions import FIRST_FAILURE, LONG_RUN_RATIOS, Functions, by_the_smaller, no_cycle
from statemodel.engines.ctmc.solutions import Analysis, once
from statemodel.engines.estimate import (
    INFINITE,
    ONE,
    ZERO,
    Estimate,
    NoValueError,
    apply,
    difference,
    measured,
    quotient,
)
from statemodel.model.expressions import EventRate, Expression, MeasureCall
from statemodel.model.measures import MEASURE_FUNCTIONS
from statemodel.numerics.accuracy import Demand, UnsolvedError
from statemodel.numerics.chain import Transitions, members_of
from statemodel.numerics.flows import Flow
from statemodel.numerics.timeline import Leap, Timeline
from statemodel.statespace.graph import Graph, Jump

Impulse = Callable[[int, Jump], float]  # What a state earns at an instant.


def timeline_of(
    graph: Graph,
    transitions: Transitions,
    inside: Mask,
    rewards: Sequence[tuple[Floats, Impulse | None]],
    demand: Demand,
) -> Timeline:
    members = members_of(inside)
    places = np.where(inside, np.cumsum(inside) - 1, -1).astype(np.int32)
    leaps = {}
    for due, jumps in graph.jumps.items():
        own = [(source, jump) for source, jump in jumps.items() if inside[source]]
        impulses = np.zeros((len(members), 1 + len(rewards)))
        for column, (_, impulse) in enumerate(rewards, 1):
            if impulse:
                for source, jump in own:
                    impulses[places[source], column] = impulse(source, jump)
        sources = places[[source for source, jump in own for _ in jump.targets]]
        targets = places[[target for _, jump in own for target in jump.targets]]
        leaps[due] = Leap(sources, targets, np.array([each for _, jump in own for each in jump.chances]), impulses)
    initial = np.pad(graph.initial, (0, graph.size - len(graph.initial)))
    start = Flow.at_rest(initial[None, inside], 1 + len(rewards))._replace(lost=initial[None, ~inside].sum(axis=1))
    opening, cycle = (
        [(time, leaps[due]) for time, due in part] for part in (graph.schedule.opening, graph.schedule.cycle)
    )
    rates = np.column_stack([np.ones(len(members)), *(values[members] for values, _ in rewards)])
    return Timeline(transitions, inside, rates, start, (opening, cycle), demand)


def firings_of(graph: Graph, subject: Expression) -> Impulse:
    rules = graph.rules_of(subject) if isinstance(subject, EventRate) else []
    return lambda _, jump: sum(jump.counts.get(number, 0) for number in rules)


def known_until(graph: Graph, time: Fraction | float) -> None:
    if not graph.schedule.is_complete and time > graph.schedule.start:
        raise UnsolvedError(graph.schedule.shortfall)


class CalendarFunctions(Functions):
    """Rates such as `density` leave out what happens at an instant; counts and long-run frequencies include it."""

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self._graph = analysis.graph
        self._wanted: dict[Hashable, tuple[Floats, Impulse | None]] = {}
        self._rounding = self._graph.rate_error + 1e-15
        self._lives: dict[bytes, _Life] = {}
        self._long_run = once(lambda: self._whole.long_run())

    def prepare(self, call: MeasureCall, times: Sequence[float]) -> None:
        graph, subject = self._graph, call.subject
        if MEASURE_FUNCTIONS[call.function].subject != "set":
            values, rounding = graph.values(subject)
            self._rounding = max(self._rounding, rounding)
            self._wanted[subject, "gain"] = np.maximum(values, 0), firings_of(graph, subject)
            self._wanted[subject, "loss"] = np.maximum(-values, 0), None
        elif call.function not in FIRST_FAILURE:
            inside = graph.mask(subject)

            def leaving(source: int, jump: Jump) -> float:
                pairs = zip(jump.targets, jump.chances, strict=True)
                return sum(chance for target, chance in pairs if inside[source] and not inside[target])

            self._wanted[subject, "inside"] = inside.astype(np.float64), None
            self._wanted[subject, "outside"] = (~inside).astype(np.float64), None
            self._wanted[subject, "exits"] = self.analysis.transitions.rates_out_of(inside), leaving

    def _at(self, call: MeasureCall, span: Estimate) -> Estimate:
        function, time = call.function, Fraction(span.value)
        known_until(self._graph, time)
        if function in FIRST_FAILURE:
            return self._life(call).at(function, time)
        if function == "operational_availability":
            raise UnsolvedError(f"with calendar rules it is not computed; {command('simulate')} gives it")
        flow, keys = self._whole.at(time), list(self._wanted)
        is_total = function in ("accumulated", "occurrences", "time_in") or (function.startswith("mean_") and time > 0)

        def read(kind: str) -> Estimate:
            column, reward = 1 + keys.index((call.subject, kind)), self._wanted[call.subject, kind][0]
            value = float(flow.earned[0, column] if is_total else flow.vectors[0] @ reward)
            scale = float(reward.max())
            if is_total:
                scale = scale * flow.duration + self._whole.most_impulses(column, time)
            scale = max(value, scale)
            return self._held(
                measured(value, self._whole.error(flow, value, scale) + self._rounding * value, self._whole.method)
            )

        if MEASURE_FUNCTIONS[function].subject != "set":
            return difference(read("gain"), read("loss"))
        if function == "failure_frequency":
            return read("exits")
        part, rest = ("outside", "inside") if "unavailability" in function else ("inside", "outside")
        share = by_the_smaller(span if is_total else ONE, lambda: read(part), lambda: read(rest))
        return quotient(share, span) if is_total and function != "time_in" else share

    def _without_time(self, call: MeasureCall) -> Estimate:
        known_until(self._graph, math.inf)
        if call.function in FIRST_FAILURE:
            return self._life(call).moment(call.function)

        def mean(kind: str) -> Estimate:
            means, errors, method = self._long_run()
            column = 1 + list(self._wanted).index((call.subject, kind))
            return self._held(measured(means[column], errors[column] + self._rounding * means[column], method))

        def share(kind: str) -> Estimate:
            if kind not in ("inside", "outside"):
                return mean(kind) if kind else ONE
            return by_the_smaller(ONE, lambda: mean(kind), lambda: mean("inside" if kind == "outside" else "outside"))

        if call.function not in LONG_RUN_RATIOS:
            return difference(mean("gain"), mean("loss"))
        numerator, denominator = LONG_RUN_RATIOS[call.function]
        if denominator and not (mean("exits").value or mean("exits").error):
            raise no_cycle(ends_down=bool(mean("outside").value))
        return quotient(share(numerator), share(denominator))

    def _quantile(self, call: MeasureCall, level: Estimate) -> Estimate:
        return self._life(call).quantile(level)

    def _held(self, estimate: Estimate) -> Estimate:
        if not estimate.meets(self.analysis.demand.tolerance):
            raise UnsolvedError("the errors of the stretches between the instants add up to more")
        return estimate

    @cached_property
    def _whole(self) -> Timeline:
        everywhere, analysis = np.ones(self._graph.size, np.bool_), self.analysis
        return timeline_of(self._graph, analysis.transitions, everywhere, list(self._wanted.values()), analysis.demand)

    def _life(self, call: MeasureCall) -> "_Life":
        inside = self._graph.mask(call.subject)
        return self._lives.setdefault(inside.tobytes(), _Life(self.analysis, inside, self._held))


class _Life:
    def __init__(self, analysis: Analysis, inside: Mask, held: Callable[[Estimate], Estimate]) -> None:
        self._analysis, self._held = analysis, held
        self._alive = Transitions(*analysis.graph.links, np.empty(0)).reachable(analysis.initial().values > 0, inside)

    @cached_property
    def _timeline(self) -> Timeline:
        return timeline_of(self._analysis.graph, self._analysis.transitions, self._alive, [], self._analysis.demand)

    def at(self, function: str, time: Fraction) -> Estimate:
        if not self._alive.any():
            if function == "hazard":
                raise NoValueError("the initial state is outside the set, so there is nothing left to fail")
            return ONE if function == "unreliability" else ZERO
        timeline, flow = self._timeline, self._timeline.at(time)

        def read(value: float, scale: float = 1.0) -> Estimate:
            return self._held(measured(value, timeline.error(flow, value, scale), timeline.method))

        kept, lost = float(flow.vectors.sum()), float(flow.lost[0])
        if function in ("reliability", "unreliability"):
            part, rest = (kept, lost) if function == "reliability" else (lost, kept)
            return by_the_smaller(ONE, lambda: read(part), lambda: read(rest))
        exits = self._analysis.transitions.rates_out_of(self._alive)[self._alive]
        density = read(float(flow.vectors[0] @ exits), float(exits.max()))
        return density if function == "density" else quotient(density, read(kept))

    def moment(self, function: str) -> Estimate:
        if not self._alive.any():
            return ZERO
        if (found := self._timeline.life()) is None:
            return INFINITE
        mean = self._held(measured(*found[0].total(), found[0].method))
        if function == "mttf":
            return mean
        if not np.isfinite(found[1].values).all():
            raise UnsolvedError(f"with calendar rules it is computed only for small models; use {command('simulate')}")
        return apply("sqrt", difference(measured(*found[1].total(), found[1].method), apply("^", mean, Estimate(2))))

    def quantile(self, level: Estimate) -> Estimate:
        """Bisection on the last time that is surely too early, and on the first that is surely late enough."""
        graph = self._analysis.graph

        def side(time: float) -> int:
            known_until(graph, time)
            gap = difference(self.at("reliability", Fraction(time)), level)
            return -1 if gap.nearest > gap.error else int(gap.nearest <= -gap.error)

        if side(0) > 0 or level.value == 1:
            return ZERO
        late = float(graph.schedule.start) or 1.0
        while side(late) <= 0:
            if (late := 16 * late) > 1e30 * (float(graph.schedule.start) or 1):
                if self.moment("mttf") == INFINITE or not level.value:
                    return INFINITE
                raise UnsolvedError("the reliability falls too slowly")
        ends = []
        for threshold in (-1, 0):
            low, high = 0.0, late
            while high - low > 1e-12 * high:
                middle = (low + high) / 2 if low else high / 16
                low, high = (middle, high) if side(middle) <= threshold else (low, middle)
            ends.append(high if threshold == 0 else low)
        return self._held(measured(ends[1], ends[1] - ends[0], self._timeline.method))
