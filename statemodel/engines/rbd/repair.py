"""Elements under repair: a life with a repair time, and a whole state model."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Protocol

import numpy as np

from statemodel import limits
from statemodel.diagnostics import Code, Diagnostic, Span
from statemodel.engines.combination.downtime import PartDowntime
from statemodel.engines.combination.part import Classes, Part, Question, Solved, ball_of
from statemodel.engines.queries import Pace
from statemodel.engines.rbd.items import Item, LawItem, Sample, TimeGrid, UniformItem, require_floats, rounded_up
from statemodel.engines.rbd.lifetime import life_after, moment_of, time_spent
from statemodel.engines.results import Solution
from statemodel.model import numbers
from statemodel.model.builder import ModelBuilder
from statemodel.model.description import IN_PARTS, TRUTH_NAMES, Description, Measure
from statemodel.model.distributions import Law
from statemodel.model.estimate import INFINITE, ONE, Estimate, apply, difference, quotient
from statemodel.model.expressions import Expression, MeasureCall, Operation, Time
from statemodel.model.numbers import Number
from statemodel.model.queries import Reward, Statistic
from statemodel.model.schedule import schedule_of
from statemodel.model.units import Unit
from statemodel.numerics.accuracy import NoMethodError, UnsolvedError
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.methods import EXACT, Method

# What a state model is asked, for the three curves of a sample.
_FUNCTIONS = {
    "life": ("reliability", "unreliability", "density"),
    "point": ("availability", "unavailability", "failure_frequency"),
}


class StateAnalysis(Protocol):
    """What `Analysis`, which stands above the engines, does for a state model that is a block."""

    def solve(
        self, times: Sequence[Number], tolerance: float | None, methods: tuple[Method, ...], measures: Sequence[Measure]
    ) -> Solution: ...


@dataclass
class Submodels:
    """How the state models inside a diagram are solved, and what solving them has shown."""

    time_unit: Unit
    analysis: Callable[[Description, int], StateAnalysis]  # Of a state model, and the most states that it may have.
    tolerance: float | None = None
    methods: tuple[Method, ...] = ()
    max_states: int = limits.DEFAULT_STATES  # Of a model that is made from blocks.
    used: Method = EXACT  # For the measure in hand.
    warnings: dict[Diagnostic, None] = field(default_factory=dict)
    skips_detected: bool = False  # Whether the flows are those of the PFH.


class MarkovItem(Item):
    has_repair = is_costly = True

    def __init__(self, model: Description, up: Expression, submodels: Submodels, max_states: int) -> None:
        self._model, self._up, self._submodels, self._max_states = model, up, submodels, max_states
        self._analyses: dict[Hashable, StateAnalysis] = {}  # Of the model, and of those that are made from it.
        self._per_unit = submodels.time_unit.size / model.time_unit.size  # Its time units in one of ours.
        self._constants: dict[str, Estimate] = {}
        self._part = Part(model.name, model, self._solution, submodels, self._per_unit)
        self.flow: Question = ("failure_frequency", up)  # How its frequency of failing is asked for.
        self.periodic = int(self._part.keeps_time)

    @cached_property
    def scale(self) -> float:  # type: ignore[override]
        warnings = dict(self._submodels.warnings)
        try:
            mean = self._constant("mttf").nearest
        except UnsolvedError:
            mean = 0
        if not mean:  # That it starts down is worth a warning only to those who ask when it first fails.
            self._submodels.warnings = warnings
            self._constants.pop("mttf", None)
        return (mean if 0 < mean < np.inf else 1) / float(self._per_unit)

    def sample(self, grid: TimeGrid) -> Sample:
        require_floats(grid)
        if grid.is_limit and grid.view == "life":
            if self._constant("mttf") == INFINITE:  # It may last for ever, with a probability that is not sought.
                return Sample.steady(1, Ball(0.5, 0.5), Ball(0.5, 0.5))
            return Sample.steady(1, Ball(0.0, 0.0), Ball(1.0, 0.0))
        if grid.view == "mission":
            (ups,) = self._solved(["operational_availability"], _times(grid))
            curves = [ups, [difference(ONE, each) for each in ups]]
        else:
            functions = _FUNCTIONS[grid.view][: 3 if grid.has_flow else 2]
            curves = self._solved(functions, None if grid.is_limit else _times(grid))
        up, down, *flow = map(_balls, curves)
        return Sample(up, down, flow[0].scaled(float(self._per_unit)) if flow else Ball.full(len(grid.times), 0.0))

    def hazard(self, grid: TimeGrid) -> Ball:
        return _balls(self._solved(["hazard"], _times(grid))[0]).scaled(float(self._per_unit))

    def jumps(self, until: float) -> list[float]:
        if self._model.ageing_rules:
            if until == np.inf:
                raise NoMethodError(f"a rate of {self._model.name} varies with `t`, so it cannot wait as a spare")
            return sorted(rounded_up(Fraction(time)) for time in self.pace(Fraction(until)).jumps)
        times = schedule_of(self._model.rules).times_until(until * float(self._per_unit))
        return [rounded_up(time / self._per_unit) for time in times]

    def longest_life(self) -> Estimate:
        return quotient(self._solved(["life"], [0])[0][0], Estimate(self._per_unit))

    def moment(self, statistic: Statistic) -> Estimate:
        function = "mttf" if statistic is Statistic.MEAN else "life_stddev"
        return quotient(self._constant(function), Estimate(self._per_unit))

    def quantile(self, level: Number) -> Estimate | None:
        """A model that is made from blocks may be large, and is to be solved only once."""
        return self._solved(["life"], [level])[0][0] if self._model.variant == (IN_PARTS,) else None

    @cached_property
    def classes(self) -> Classes:
        down = Operation(self._up.span, "not", (self._up,))
        return Classes(self._part, (down, self._up), (("failure_frequency", down), self.flow))

    def pace(self, until: Number) -> Pace:
        return self.classes.pace(until)

    def downtime(self) -> PartDowntime:
        return PartDowntime(self._part, self._up)

    def _constant(self, function: str) -> Estimate:
        if function not in self._constants:
            self._constants[function] = self._solved([function], None)[0][0]
        return self._constants[function]

    def _solved(self, functions: Sequence[str], times: Sequence[Number] | None) -> list[list[Estimate]]:
        span = self._up.span
        asked = (self.flow if each == "failure_frequency" else (each, self._up) for each in functions)
        calls = [MeasureCall(span, *each, None if times is None else Time(span)) for each in asked]
        return self._part.values(calls, times)

    def _solution(self, model: Description, times: Sequence[Number]) -> Solved:
        submodels = self._submodels
        if model.variant not in self._analyses:
            self._analyses[model.variant] = submodels.analysis(model, self._max_states)
        solution = self._analyses[model.variant].solve(times, submodels.tolerance, submodels.methods, model.measures)
        # The warnings about a rewritten model would be about sets that the user has not written.
        if model.variant == self._model.variant:
            submodels.warnings |= dict.fromkeys(each for each in solution.warnings if each.code != Code.TOO_FEW_PHASES)
        return Solved(solution.measures, solution.states)


class RepairableItem(Item):
    """A repair leaves it as good as new. In the long run only the mean times count."""

    has_repair = True

    def __init__(self, life: Item, repair: LawItem, label: str, submodels: Submodels) -> None:
        self._life, self._repair, self._label, self._submodels = life, repair, label, submodels
        self.scale, self.rate = min(life.scale, repair.scale), life.rate
        self.is_costly = life.rate is None or repair.rate is None
        self.periodic = int(
            repair.law.name == "fixed" and bool(life.jumps(np.inf)) and not isinstance(life, UniformItem)
        )

    def sample(self, grid: TimeGrid) -> Sample:
        if grid.view == "life" or self.rate == 0:
            return grid.of(self._life)
        if grid.view == "mission" or grid.is_limit:
            return self._long_run(grid)
        if self.rate is None or self._repair.rate is None:
            return self.state_model.sample(grid)
        rate, count = Estimate(self.rate), len(grid.times)
        total = apply("+", rate, Estimate(self._repair.rate))
        settling = LawItem(Law("exponential", (Fraction(total.value),))).sample(TimeGrid(grid.times))
        down = quotient(rate, total)
        up = Ball.full(count, 1.0) * ball_of(difference(ONE, down)) + settling.up * ball_of(down)
        return Sample(up, settling.down * ball_of(down), up * ball_of(rate))

    def hazard(self, grid: TimeGrid) -> Ball:
        return self._life.hazard(grid)

    def jumps(self, until: float) -> list[float]:
        return self._life.jumps(until)

    def longest_life(self) -> Estimate:
        return self._life.longest_life()

    def moment(self, statistic: Statistic) -> Estimate | None:
        return self._life.moment(statistic)

    def _long_run(self, grid: TimeGrid) -> Sample:
        mean, repair = (moment_of(each, Statistic.MEAN) for each in (self._life, self._repair))
        count = len(grid.times)
        if mean == INFINITE:
            return Sample.steady(count, Ball(1.0, 0.0), Ball(0.0, 0.0))
        cycles = ball_of(apply("inv", apply("+", mean, repair)))
        flow = cycles * self._life.sample(TimeGrid(np.zeros(1))).up[0]
        sample = Sample.steady(count, cycles * ball_of(mean), cycles * ball_of(repair), flow)
        for place in np.flatnonzero((grid.times > 0) & (grid.view == "mission")).tolist():
            time = float(grid.times[place])
            sample.up[place] = cycles * life_after(self._life, time)
            sample.down[place] += cycles * time_spent(self._life, "life", Reward.INSIDE, [time])[time]
        return sample

    @cached_property
    def state_model(self) -> MarkovItem:
        if self.rate is not None:
            life = Law("exponential", (self.rate,))
        elif isinstance(self._life, LawItem):
            life = self._life.law
        else:
            raise NoMethodError(
                f"the life of `{self._label}` is no single law, so its availability is known only in the long run; "
                "describe it as a state model"
            )
        model = ModelBuilder(f"`{self._label}`", self._submodels.time_unit)
        works = model.component("works", TRUTH_NAMES, "true")
        for event, law, working in (("failure", life, 1), ("repair", self._repair.law, 0)):
            span = Span.of(model.name, f"{law.name}({', '.join(map(numbers.show, law.values))})")
            model.rule(event, model.equals(works, working), {works: 1 - working}, after=law, span=span)
        return MarkovItem(model.build(), works, self._submodels, limits.DEFAULT_STATES)


def _balls(estimates: Sequence[Estimate]) -> Ball:
    return Ball.stacked([ball_of(each) for each in estimates])


def _times(grid: TimeGrid) -> list[Number]:
    return [grid.exact.get(time, Fraction(time)) for time in grid.times.tolist()]
