"""Runs that are long enough for the long run: the steady state, by independent replications with a warm-up."""

import math
from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np

from statemodel.diagnostics import Diagnostic, Span, option, warning
from statemodel.engines.simulation.experiments import FIRST_RUNS, Experiment, Observation
from statemodel.engines.simulation.forced_runs import Excursion, NoReturnError
from statemodel.engines.simulation.intervals import Forced, Interval, Tally
from statemodel.engines.simulation.simulator import Runs, Simulator
from statemodel.engines.simulation.timer_drift import TimerDrift
from statemodel.model.schedule import common_period, schedule_of

_PILOT_EVENTS, _EVENTS_IN_A_RUN = 20_000, 1000
# A run lasts this many times the slowest rule's mean time, where that takes no more than a share of the budget.
_MEANS_IN_A_RUN, _SHARE_FOR_SLOW_RULES = 20, 0.05
# And it must last this many cycles of a clock, of a calendar or of an excursion.
_CYCLES = 8
_WARM_UP_SHARE = 0.25  # Of a run.
# The runs that try a new length, and the fewest that a length must leave room for.
_TRIAL_RUNS, _LEAST_RUNS = 20, 50
_GROWTH, _LEAST_GROWTH = 4, 1.5
_LEAST_EXCURSIONS, _LEAST_PATIENCE = 16, 100_000
_DRIFT_IN_ERRORS = 4.5
_FEW_FIRINGS, _NAMED_EVENTS = 3, 8


class LongRunTest(Experiment):
    """The warm-up of a run is not counted. The rest is put off by chance, lest it keep step with fixed times."""

    _first_runs = _TRIAL_RUNS

    def __init__(
        self, simulator: Simulator, observations: Collection[Observation], warm_up: float, forces: bool = True
    ) -> None:
        """Unless it `forces` runs, the caller must see for itself that rare paths are soon forgotten."""
        super().__init__(simulator, observations)
        self._forces = forces
        self._observations, self._length, self._wanted_length = observations, 0.0, 0.0
        self._rules = [simulator.model.rules[number] for number in self.cone.rules]
        schedule = schedule_of(self._rules)
        settling = simulator.ageing.settling() if simulator.ageing else ""
        settled, shifts = (0.0, None) if isinstance(settling, str) else settling
        self._period = float(common_period([shifts, schedule.cycle[-1].time if schedule.cycle else None]) or 0)
        lag = max((simulator.channels[each.channel].lag for each in observations), default=0.0)
        self._shortest, self._why_no_shorter = max(
            (
                _CYCLES * max(float(schedule.start), self._period / 2, lag),
                "the calendar or the mission time reaches further",
            ),
            (warm_up / _WARM_UP_SHARE, "like elements that start together are still in step"),
            (settled / _WARM_UP_SHARE, "the rates have not yet settled"),
        )
        self._excursions: list[Excursion] = []
        self._timers = TimerDrift(simulator, self.cone)
        self._doubt = ""  # Why the present runs say nothing of the long run.
        self._is_transient = False  # Whether shorter ones were in states that are left for good.
        self._restart(0.0)

    @property
    def window(self) -> tuple[float, float]:
        """The times that a run counts, before they are put off."""
        start, half = _WARM_UP_SHARE * self._length, (1 - _WARM_UP_SHARE) * self._length / 2
        if 0 < self._period <= 2 * half:
            half = math.ceil(half / self._period) * self._period
        return start, start + 2 * half

    @property
    def has_values(self) -> bool:
        return bool(self.runs) and not self._doubt

    @property
    def is_long_enough(self) -> bool:
        """Whether the runs have passed every test of the clocks and the calendar."""
        return self.has_values and not self._timers.wants_runs

    def extend(self, wanted: Collection[Observation], budget: int) -> None:
        last = self.events + budget
        if not self._length:
            self._restart(self._first_length(budget))
        elif (length := min(self._wanted_length, self._affordable(budget))) >= _LEAST_GROWTH * self._length:
            self._restart(length)
        elif self._doubt:
            self.is_spent = True
            return
        start, end = self.window
        is_trial = not self.runs
        found = self._batch([start, (start + end) / 2, end], last - self.events, shift=start)
        if found.unfinished is not None:
            return
        for each in self._observations:
            first, second = np.diff(found.records[:, :, each.channel, 1], axis=1).T / (end - start)
            self.tallies[each].add(first + second)
            self._drifts[each].add(second - first)
        if is_trial:
            self._try_length(found, budget)
        if not self._doubt and self._timers.wants_runs:
            self._timers.add(found.starts)
            if name := self._timers.drifting(end):
                self._refuse(f"`{name}` is slowly falling out of step with another timer", _GROWTH * self._length)
            elif name := self._timers.still_in_step():
                self._refuse(
                    f"`{name}` is still in step with a timer that it does not depend on", _GROWTH * self._length
                )
        if not self._doubt and any(map(self._is_biased, wanted)):
            self._wanted_length = max(self._wanted_length, _GROWTH * self._length)

    def interval(self, observation: Observation, confidence: float) -> Interval:
        if not self.has_values:
            return Interval.unknown(
                self._doubt or f"the events ran out before enough runs had ended; raise {option('--max-events')}"
            )
        tally = self.tallies[observation]
        unit = 1 / (self.window[1] - self.window[0]) if observation.is_count else None
        return tally.interval(confidence, unit, self._forced(observation, slow=False), self._bias(observation))

    def warnings(self) -> Iterator[Diagnostic]:
        """Names the timed rules that could matter, but that even forced runs hardly fired in any of their copies."""
        firings = Counter[Span]()
        for rule, count in zip(self.simulator.model.rules, self.simulator.run.firings.tolist(), strict=True):
            firings[rule.span] += count
        rare = (rule for rule in self._rules if rule.kind == "timed" and firings[rule.span] < _FEW_FIRINGS)
        if names := ", ".join(list(dict.fromkeys(f"`{rule.family}`" for rule in rare))[:_NAMED_EVENTS]):
            message = f"rules of {names} hardly fired even in forced runs, so the intervals take them to have no effect"
            yield warning(message, help="check that their conditions can hold")

    def _first_length(self, budget: int) -> float:
        simulator = self.simulator
        pilot = simulator.runs(1, [1e300], min(_PILOT_EVENTS, 1 + budget // 10))
        self.events += pilot.events
        rates = simulator.run.fastest[self.cone.rules]
        means = [*(1 / rates[rates > 0]).tolist(), *(rule.clock.law.moments()[0] for rule in self._rules if rule.clock)]
        ample = min(_MEANS_IN_A_RUN * max([1e-9, *means]), 1e290)
        if not pilot.unfinished:  # It came to rest.
            return max(ample, self._shortest)
        pace = pilot.events / pilot.unfinished
        cheap = _SHARE_FOR_SLOW_RULES * budget / FIRST_RUNS / pace
        length = max(min(ample, cheap), self._shortest, _EVENTS_IN_A_RUN / pace)
        return min(length, budget / _LEAST_RUNS / 2 / pace)

    def _affordable(self, budget: int) -> float:
        return min(self._length * budget / _LEAST_RUNS / max(self._cost, 1), 1e290)

    def _try_length(self, found: Runs, budget: int) -> None:
        """Look for signs that the runs end before the long run has begun."""
        length, rules, clocks = self._length, self.simulator.model.rules, self.simulator.program.clock_of
        timers = [(found.ages[clocks[n]], rules[n].event) for n in self.cone.rules if clocks[n] >= 0]
        age, oldest = max(timers, default=(0.0, ""))
        if length < self._shortest:
            self._refuse(self._why_no_shorter, self._shortest)
        elif 2 * _CYCLES * age > length:  # On average, a clock is half way through its cycle.
            self._refuse(f"`{oldest}` is too slow", _GROWTH * length)
        elif self._forces:
            patience = max(int(_GROWTH * self._cost), min(_LEAST_PATIENCE, budget // 20), _EVENTS_IN_A_RUN)
            self.forced_runs.prepare(found, self.window[1], self._forcing_budget(budget))
            try:
                self._excursions = self.forced_runs.excursions(self.window[0], patience)
                if len(self._excursions) < _LEAST_EXCURSIONS and self.cone.rules:
                    reason = "the events ran out before the runs were shown to be long enough"
                    self._doubt = f"{reason}; raise {option('--max-events')}"
            except NoReturnError as away:
                self._is_transient = True
                self._refuse(f"`{away}` is slow to come back to its values, or never does", _GROWTH * length)
            self.events += self.forced_runs.events

    def _refuse(self, reason: str, length: float) -> None:
        runs = f"runs of {self.window[1]:.3g} {self.simulator.model.time_unit.symbol}"
        remedy = f"raise {option('--max-events')}, give a time, or use `solve`"
        self._doubt = f"{runs} do not reach the long run: {reason}; {remedy}"
        self._wanted_length = length

    def _forced(self, observation: Observation, slow: bool) -> Forced:
        """The excursions that are too slow to be forgotten in a run, or else the others."""
        start, end = self.window
        rows = [
            (each.pushed.chance, each.means[observation.channel], each.pushed.weight * span)
            for each in self._excursions
            if (span := 1.0 if each.is_lasting else each.duration / (end - start))
            and slow == (not each.is_lasting and _CYCLES * each.duration > self._length)
        ]
        return Forced(*np.array(rows).reshape(-1, 3).T)

    def _bias(self, observation: Observation) -> tuple[float, float]:
        """How far below and above the runs' own average the long run may lie."""
        tally, drift = self.tallies[observation], self._drifts[observation]
        chances, values, weights = self._forced(observation, slow=True)
        shifts = np.minimum(chances * weights, 1) * (values - tally.mean)
        rest = 0.0
        if abs(drift.mean) > _DRIFT_IN_ERRORS * drift.standard_error:
            rest = 2 * abs(drift.mean)
        elif self._is_transient:  # A few runs may not have settled yet.
            rest = abs(drift.mean)
        return rest - float(shifts.min(initial=0)), rest + float(shifts.max(initial=0))

    def _is_biased(self, observation: Observation) -> bool:
        """Whether longer runs would do more good than more runs."""
        tally = self.tallies[observation]
        chance_error = tally.standard_error + abs(tally.mean) / tally.runs
        return max(self._bias(observation)) > (_DRIFT_IN_ERRORS if self._is_transient else 1) * chance_error

    def _restart(self, length: float) -> None:
        self.tallies = {each: Tally(each.most) for each in self._observations}
        self._drifts = {each: Tally(None) for each in self._observations}
        self._excursions = []
        self._timers.restart()
        self._length, self._doubt, self.runs, self._cost = length, "", 0, 0.0
