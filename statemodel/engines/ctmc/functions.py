"""Each measure function in terms of the shared solutions."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from statemodel.arrays import Indices, Mask
from statemodel.diagnostics import Diagnostic, warning
from statemodel.engines.ctmc.first_passage import Lifetime, settled_start
from statemodel.engines.ctmc.lint import doubtful_set
from statemodel.engines.ctmc.solutions import Analysis, classes_of, once
from statemodel.engines.ctmc.transient import Course, Reward
from statemodel.engines.estimate import ONE, ZERO, Estimate, NoValueError, apply, difference, measured, quotient
from statemodel.model.evaluation import OPERATORS
from statemodel.model.expressions import EventRate, Expression, MeasureCall
from statemodel.model.measures import MEASURE_FUNCTIONS
from statemodel.model.units import UNSTATED
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.statespace.graph import Graph

FIRST_FAILURE = ("reliability", "unreliability", "density", "hazard", "mttf", "life_stddev", "life")
# The long-run functions of a set, as ratios of the means of its three rewards. An empty name stands for 1.
LONG_RUN_RATIOS = {
    "probability": ("inside", ""),
    "availability": ("inside", ""),
    "unavailability": ("outside", ""),
    "failure_frequency": ("exits", ""),
    "mut": ("inside", "exits"),
    "mdt": ("outside", "exits"),
    "mtbf": ("", "exits"),
}


def classes_warning(classes: Indices) -> list[Diagnostic]:
    count = int(classes.max()) + 1
    message = f"the model can end in any of {count} closed classes; long-run values are averages over them"
    return [warning(message)] * (count > 1)


def no_cycle(ends_down: bool) -> NoValueError:
    return NoValueError("in the long run " + ("failures are not repaired" if ends_down else "the set is never left"))


def firings_at_the_start(graph: Graph, subject: Expression) -> Estimate:
    rules = graph.rules_of(subject) if isinstance(subject, EventRate) else []
    return Estimate(OPERATORS["+"](0, *(graph.interpreter.start.counts.get(rule, 0) for rule in rules)))


class _Set:
    """What the measures of one set of states share."""

    def __init__(self, analysis: Analysis, mask: Mask, key: bytes) -> None:
        self.analysis, self.mask = analysis, mask
        self.inside = analysis.indicator((key, "inside"), mask)
        self.outside = analysis.indicator((key, "outside"), ~mask)
        self.exits = analysis.exit_rates((key, "exits"), mask)

    @cached_property
    def lifetime(self) -> Lifetime:
        return Lifetime(self.analysis, self.mask)

    @cached_property
    def mission(self) -> Course:
        """The chain inside the set, entered at a random moment in the long run."""
        analysis, recurrent = self.analysis, self.mask & (self.analysis.classes >= 0)
        start = once(partial(settled_start, analysis, recurrent)) if recurrent.any() else analysis.initial
        return Course(analysis.transitions, recurrent, start, analysis.demand, is_irreducible=False)


class Functions:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self.warnings: dict[str, Diagnostic] = {}
        self._sets: dict[Expression, _Set] = {}
        self._sets_by_states: dict[bytes, _Set] = {}
        self._rewards: dict[Expression, tuple[Reward, Reward]] = {}

    def prepare(self, call: MeasureCall, times: Sequence[float]) -> None:
        """Say what will be asked, so that one pass over time serves every call."""
        for course, reward, accumulated in self._probes(call):
            course.want(reward, accumulated, times)

    def value(self, call: MeasureCall, argument: Estimate | None) -> Estimate:
        graph = self.analysis.graph
        if call.function in FIRST_FAILURE and not graph.mask(call.subject)[: len(graph.initial)].any():
            message = "the initial state is outside the set, so the time to failure is 0"
            if graph.model.time_unit == UNSTATED:  # A PRISM property names the states outside the set.
                message = "the initial state already decides this property"
            self.warnings.setdefault("failed at the start", warning(message, call.span))
        self.warnings |= {each.message: each for each in doubtful_set(graph, call, lambda: self._endings)}
        if argument is None:
            return self._without_time(call)
        return at_argument(call.function, argument, partial(self._with_start, call), partial(self._quantile, call))

    @cached_property
    def _endings(self) -> Indices:
        return classes_of(self.analysis.graph) if self.analysis.graph.jumps else self.analysis.classes

    def _with_start(self, call: MeasureCall, span: Estimate) -> Estimate:
        found, earlier = self._at(call, span), firings_at_the_start(self.analysis.graph, call.subject)
        return apply("+", found, earlier) if earlier.value else found

    def _quantile(self, call: MeasureCall, level: Estimate) -> Estimate:
        return self._set(call.subject).lifetime.quantile(level)

    def _probes(self, call: MeasureCall) -> list[tuple[Course, Reward, bool]]:
        function = call.function
        if call.argument is None:
            return []
        if MEASURE_FUNCTIONS[function].subject != "set":
            return [(self.analysis.course, part, function != "expected") for part in self._parts(call.subject)]
        states = self._set(call.subject)
        if function == "operational_availability":
            return [(states.mission, states.inside, False), (states.mission, states.exits, True)]
        if function in FIRST_FAILURE:
            life = states.lifetime
            survival, failure, density = (life.living, False), (life.exits, True), (life.exits, False)
            wanted = {"reliability": [survival, failure], "unreliability": [failure], "density": [density]}
            wanted |= {"hazard": [density, survival], "life": [survival, failure, density]}
            return [(life.course, *probe) for probe in wanted[function]]
        rewards = [states.outside] if "unavailability" in function else [states.inside, states.outside]
        rewards = [states.exits] if function == "failure_frequency" else rewards
        return [(self.analysis.course, reward, function.startswith(("mean_", "time_"))) for reward in rewards]

    def _at(self, call: MeasureCall, span: Estimate) -> Estimate:
        function, time = call.function, span.nearest
        if function.startswith("mean_") and not time:
            counted, start = self._set(call.subject).mask == (function == "mean_availability"), self.analysis.initial()
            return ONE if counted[start.values > 0].all() else measured(*start.total(counted * 1.0), "graph")
        if function in FIRST_FAILURE:
            life = self._set(call.subject).lifetime
            if function == "reliability":
                return by_the_smaller(ONE, partial(life.reliability, time), partial(life.unreliability, time))
            return {"unreliability": life.unreliability, "density": life.density, "hazard": life.hazard}[function](time)
        reads = [partial(course.read, reward, accumulated, time) for course, reward, accumulated in self._probes(call)]
        match function:
            case "probability" | "availability":
                return by_the_smaller(ONE, *reads)
            case "time_in":
                return by_the_smaller(span, *reads)
            case "mean_availability":
                return quotient(by_the_smaller(span, *reads), span)
            case "mean_unavailability":
                return quotient(reads[0](), span)
            case "operational_availability":
                return by_the_smaller(self._share(self._set(call.subject)), *reads)
            case "expected" | "accumulated" | "occurrences":
                return difference(reads[0](), reads[1]())
        return reads[0]()

    def _without_time(self, call: MeasureCall) -> Estimate:
        function, mean = call.function, self.analysis.long_run_mean
        if function in ("mttf", "life_stddev"):
            life = self._set(call.subject).lifetime
            return life.mean() if function == "mttf" else life.deviation()
        self.warnings |= {each.message: each for each in classes_warning(self.analysis.classes)}
        if function in ("expected", "frequency"):
            return difference(*map(mean, self._parts(call.subject)))
        states, (numerator, denominator) = self._set(call.subject), LONG_RUN_RATIOS[function]
        if not denominator:
            return self._share(states, numerator)
        frequency = self._share(states, denominator)
        if frequency == ZERO:
            raise no_cycle(ends_down=mean(states.outside) != ZERO)
        if frequency.error >= frequency.nearest:
            raise UnsolvedError("failures are too rare for the range of floating-point numbers")
        return quotient(self._share(states, numerator) if numerator else ONE, frequency)

    def _share(self, states: _Set, reward: str = "inside") -> Estimate:
        mean = self.analysis.long_run_mean
        if reward == "exits":
            return mean(states.exits)
        part, rest = (states.inside, states.outside) if reward == "inside" else (states.outside, states.inside)
        return by_the_smaller(ONE, partial(mean, part), partial(mean, rest))

    def _set(self, condition: Expression) -> _Set:
        if condition not in self._sets:
            mask = self.analysis.graph.mask(condition)
            key = np.packbits(mask).tobytes()
            self._sets[condition] = self._sets_by_states.setdefault(key, _Set(self.analysis, mask, key))
        return self._sets[condition]

    def _parts(self, expression: Expression) -> tuple[Reward, Reward]:
        if expression not in self._rewards:
            self._rewards[expression] = self.analysis.signed_parts(expression)
        return self._rewards[expression]


def at_argument(
    function: str, argument: Estimate, at: Callable[[Estimate], Estimate], quantile: Callable[[Estimate], Estimate]
) -> Estimate:
    """A function's value at its second argument, which may be a measure with an error of its own."""
    if function == "life":
        if isinstance(argument.value, float) or not 0 <= argument.value <= 1:
            raise NoValueError(f"the level of `life` is {argument.nearest:g}; it must lie between 0 and 1")
        return quantile(argument)
    time = argument.nearest
    if not 0 <= time < 1e300:
        raise NoValueError(f"its time is {time:g}, but must be finite and not negative")
    if argument.value and time < 1e-300:
        raise NoValueError("its time is below 1e-300, and would be taken for 0")
    result = at(Estimate(argument.value))
    if not argument.error:
        return result
    gaps = [difference(at(measured(max(0.0, time + sign * argument.error), 0, "")), result) for sign in (-1, 1)]
    return result._replace(error=result.error + max(abs(gap.nearest) + gap.error for gap in gaps))


def by_the_smaller(whole: Estimate, part: Callable[[], Estimate], rest: Callable[[], Estimate]) -> Estimate:
    """A part of a whole: directly, or as the whole less the rest, whichever has the smaller error."""
    candidates: list[Estimate] = []
    attempts: list[Callable[[], Estimate]] = [lambda: difference(whole, rest()), part]
    for attempt in attempts:
        try:
            candidates.append(attempt())
        except UnsolvedError:
            if attempt is part and not (candidates and candidates[0].nearest > whole.nearest / 2):
                raise
        if candidates and not candidates[0].error:
            break
    return min(candidates, key=lambda candidate: candidate.error)
