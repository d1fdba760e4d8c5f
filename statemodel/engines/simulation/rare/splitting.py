"""One observation of a rare set, from runs that are split."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from statemodel import progress
from statemodel.arrays import Floats
from statemodel.diagnostics import Diagnostic, ModelError, command, faults_in, option, warning
from statemodel.engines.simulation.event_loop import EVENTS, EXITS, FINISHED, PAUSED, REWARD, RUN, SAME_TIME
from statemodel.engines.simulation.experiments import Experiment, Observation, Reading, Request
from statemodel.engines.simulation.intervals import Interval, Tally
from statemodel.engines.simulation.long_run import LongRunTest
from statemodel.engines.simulation.rare import steps
from statemodel.engines.simulation.rare.circuit import TooLargeError
from statemodel.engines.simulation.rare.gauges import Gauges
from statemodel.engines.simulation.rare.hazards import hazards_of
from statemodel.engines.simulation.rare.importance import assessment_for
from statemodel.engines.simulation.rare.pilot import Pilot, Trial
from statemodel.engines.simulation.rare.probe import is_rare
from statemodel.engines.simulation.rare.steps import ENTRIES, FIRST_ENTRY, LATE, PRESENCE, TIME_IN, WHOLE
from statemodel.engines.simulation.simulator import Simulator, cone_of_influence

_METHOD = "by splitting"
_LEAST_BUDGET = 1_000_000  # With fewer events, the trials would leave too few.
_STRIDE, _GENERATIONS = 20_000, 16  # Steps in one call of the kernel; and of copies that its stack has room for.
# The steps of a trial: at least, for each gauge, and at most, in logged numbers.
_TRIAL_STEPS, _STEPS_FOR_A_GAUGE, _LOGGED = 8000, 40, 60_000_000
_MOST_TRIALS, _VAIN_TRIALS, _GOOD_TRIALS, _GOOD_HITS = 100, 12, 4, 30
# Each trial looks so many times further for what it has not seen, and the runs that count look so far beyond the last.
_FURTHER, _FINALLY_FURTHER = 300.0, 10.0
_ALIKE_IN_A_TRIAL, _MOST_ALIKE = 8.0, 256.0
_SLOW_SHARE = 1 / 32  # Of a run. A mean stay as long as this may not be forgotten in the warm-up.
_GROWTH = 4  # Of a run that is too short, and of the spans before a time.
_SIZING_BUDGET, _SPLIT_COST = 30_000, 10  # The first makes long runs brief; the last is of one that is split.
_LEAST_STEPS, _LEAST_RUNS = 100_000, 50  # Before an interval is trusted. The runs are effective ones.
_BATCH_SHARE, _MOST_IN_A_BATCH = 0.2, 100_000
_DRIFT_IN_ERRORS = 4.5


class _UnfitError(Exception):
    """The argument says why splitting cannot help, or is empty if the set has not been reached at all."""


def splitting_for(simulator: Simulator, need: Observation, request: Request, warm_up: float) -> "Splitting | None":
    kind = simulator.channels[need.channel].kind
    is_of_a_set = (kind == REWARD and need.most) or (kind == EXITS and need.reading is not Reading.LIFE)
    if not is_of_a_set or need.is_kept or need.reading is Reading.ABOVE:
        return None
    if need.time == 0 or simulator.ageing or request.max_events < _LEAST_BUDGET:
        return None
    return Splitting(simulator, need, warm_up, request.max_events // 4) if is_rare(simulator, need, request) else None


class Splitting(Experiment):
    """It makes its trials at once, within the budget. If it then `is_ready`, it stands in for ordinary runs."""

    def __init__(self, simulator: Simulator, observation: Observation, warm_up: float, budget: int) -> None:
        super().__init__(simulator, ())
        self.observation, self.cone, own = (
            observation,
            cone_of_influence(simulator, [observation.channel]),
            simulator.run,
        )
        self._random = np.random.default_rng([simulator.seed, 3, observation.channel, observation.reading.value])
        self._run = own._replace(cursor=own.cursor.copy(), draws=own.draws.copy())
        self._hazards = hazards_of([rule.clock.law for rule in simulator.model.rules if rule.clock])
        channel, self._window, self._doubt = simulator.channels[observation.channel], (0.0, 0.0), ""
        side = channel.kind == REWARD
        amounts = {Reading.FAILED: FIRST_ENTRY, Reading.MEAN_LIFE: FIRST_ENTRY, Reading.VALUE: PRESENCE}
        amount = amounts.get(observation.reading, TIME_IN if side else ENTRIES)
        source = observation.channel if side else int(simulator.program.sources[observation.channel])
        self._task = steps.Task(source, side, amount, np.ones(1), np.ones(1), 0.0, _ALIKE_IN_A_TRIAL)
        self._missed, self._steps = "", 0  # The steps are those of the runs that count.
        try:
            self._pilot = Pilot(Gauges(simulator, self.cone, channel.subject, side), self._hazards)
            if observation.time is None:
                self._find_window(warm_up, budget)
            self._train(budget)
            self.is_ready = True
        except TooLargeError:
            self.is_ready, self._doubt = False, "the set's condition is too large to steer by"
        except ModelError as fault:
            self.is_ready, self._doubt = False, f"a rare path leads to a fault: {faults_in(fault)[0].message}"
        except _UnfitError as unfit:
            self.is_ready, self._doubt = False, str(unfit)
        self._restart()

    def warnings(self) -> Iterator[Diagnostic]:
        if self._missed:
            message = f"no split run has entered the rare set by way of `{self._missed}`, which would be usual if the"
            remedy = f"unless the rules forbid that way, the interval leaves it out; check with {command('solve')}"
            yield warning(f"{message} components were independent", help=remedy)
        if self._doubt and not self.is_ready:
            yield warning(f"a rare set is left to ordinary runs, since {self._doubt}", help=f"use {command('solve')}")

    def extend(self, wanted: Collection[Observation], budget: int) -> None:
        least = max(_LEAST_RUNS / 5, _LEAST_STEPS / 5 / self._cost) if self._cost else 2
        count = int(min(max(least, _BATCH_SHARE * self.runs), _MOST_IN_A_BATCH, 0.9 * budget / max(self._cost, 1)))
        sums, before = np.zeros((max(count, 2), len(self._task.stops), 2)), self.events
        try:
            # The runs of a batch that was cut short would be the shorter ones.
            self.is_spent = self._play(sums, budget, logged=0) != FINISHED or count < self.runs // 50
        except _UnfitError as unfit:
            self.is_spent, self._doubt = True, str(unfit)
        if self._run.cursor[RUN] < len(sums):
            return
        self._steps, self.runs = self._steps + self.events - before, self.runs + len(sums)
        self._cost = self._steps / self.runs
        if self.observation.time is not None:
            self._tally.add(sums[:, -1, WHOLE] if self._task.amount == PRESENCE else sums[:, :, WHOLE].sum(axis=1))
            return
        early, first, second = sums[:, :, WHOLE].T
        self._tally.add(first + second)
        self._early.add(early)
        self._drift.add(second - first)
        self._late.add(sums[:, 1:, LATE].sum(axis=1))
        is_affordable = _GROWTH * self._cost * 2 * _LEAST_RUNS < budget
        if self.runs >= _LEAST_RUNS and self._bias > 2 * self._tally.standard_error and is_affordable:
            self._lengthen()
            self._restart()

    def interval(self, confidence: float) -> Interval:
        tally, (start, end) = self._tally, self._window
        if self._doubt:
            return Interval.unknown(self._doubt)
        if self._steps < _LEAST_STEPS or tally.effective_runs < _LEAST_RUNS - 1:
            return Interval.unknown(f"too few split runs carry the value to trust it; raise {option('--max-events')}")
        if self._bias > tally.mean / 10:
            return Interval.unknown(
                f"split runs do not reach the long run; raise {option('--max-events')}, or give a time"
            )
        remark = f"{_METHOD}; a path by `{self._missed}` may be left out" if self._missed else _METHOD
        _, low, high, _ = tally.interval(confidence, None, bias=(self._bias, self._bias))
        if self.observation.reading is Reading.MEAN_LIFE:
            _, fewest, most, _ = self._early.interval(confidence, None) if self._early.hits else Interval(0, 0, 0)
            ends = self._mean_life(most, high, 0), self._mean_life(fewest, low, 1)
            return Interval(self._mean_life(self._early.mean, tally.mean, 0.5), *ends, remark)
        span = (self.observation.time or end - start) if self.observation.reading is Reading.MEAN else 1.0
        return Interval(tally.mean / span, low / span, min(high / span, self.observation.most or math.inf), remark)

    def _mean_life(self, early: float, counted: float, share: float) -> float:
        """From the chances of failing in the warm-up, after this share of the longest one, and in the window.

        Past the warm-up the start is forgotten, so the hazard is constant.
        """
        (start, end), survival = self._window, max(1 - early, 1e-300)
        hazard = -math.log1p(-counted / survival) / (end - start) if counted < survival else math.inf
        return survival * (1.5 * start + (1 / hazard if hazard else math.inf)) + early * share * 2 * start

    @property
    def _bias(self) -> float:
        """By how much the long run may differ, if the runs drift or have copies that are slow to forget."""
        if self.observation.time is not None:
            return 0.0
        drift = abs(self._drift.mean)
        return self._late.mean + 2 * drift * (drift > _DRIFT_IN_ERRORS * self._drift.standard_error)

    def _restart(self) -> None:
        self._tally, self._early, self._drift, self._late = (Tally(None, is_thorough=True) for _ in range(4))
        self.runs, self._steps, self._cost = 0, 0, 0.0

    def _find_window(self, warm_up: float, budget: int) -> None:
        """As for ordinary runs, with their tests of the clocks and the calendar."""
        need = Observation(self.observation.channel, Reading.MEAN, None)
        test = LongRunTest(self.simulator, [need], warm_up, forces=False)
        test.extend([need], _SIZING_BUDGET)
        test.is_spent = False
        while not (test.is_long_enough or test.is_spent):
            test.extend([], max(budget * 4 // _SPLIT_COST - test.events, 1))
        self.events += test.events
        if not test.has_values:
            raise _UnfitError(test.interval(need, 0.5).remark.partition(";")[0])
        self._window = test.window

    def _lengthen(self) -> None:
        self._window = _GROWTH * self._window[0], _GROWTH * self._window[1]
        self._set_spans()

    def _set_spans(self) -> None:
        time, pace, (start, end) = self.observation.time, self._pilot.pace, self._window
        stops = np.array([start, (start + end) / 2, end] if time is None else [time], np.float64)
        paces = np.full(len(stops), pace)
        if time and self._task.amount == PRESENCE:
            # What is over before the time is of no use, so the pace quickens as that comes near.
            spans = 1 + int(math.log(max(time * self._pilot.importance.decays.max(initial=0), 1), _GROWTH))
            left = time / float(_GROWTH) ** np.arange(min(spans, 16))
            stops, paces = np.append(time - left[1:], time), np.maximum(pace * time / _GROWTH**2, 1) / left
        self._task = self._task._replace(stops=stops, paces=paces, shift=start)

    def _train(self, budget: int) -> None:
        pilot, gauges = self._pilot, len(self._pilot.importance.homes)
        size, further, vain, good, known = _TRIAL_STEPS + _STEPS_FOR_A_GAUGE * gauges, 1.0, 0, 0, (0, 0.0)
        self._set_spans()
        for _ in range(_MOST_TRIALS):
            if vain == _VAIN_TRIALS or not gauges:
                raise _UnfitError("")
            if self.events + size > budget:
                break
            trial, paces = self._trial(size), self._task.paces
            pilot.learn(trial, is_count=self._task.amount in (ENTRIES, FIRST_ENTRY))
            self._set_spans()
            good += trial.hits >= _GOOD_HITS
            is_last_but_one = good >= _GOOD_TRIALS
            further = _FINALLY_FURTHER if is_last_but_one else min(further * _FURTHER, 1e100)
            pilot.calibrate(trial, paces if len(paces) != len(self._task.paces) else self._task.paces, further)
            if pilot.levels_seen > known[0] or pilot.most_copies > _GROWTH * known[1] or good:
                vain, known = 0, (pilot.levels_seen, pilot.most_copies)
            vain += 1
            if good <= _GOOD_TRIALS:
                continue
            if self.observation.time is not None or not (name := pilot.slowest(trial, _SLOW_SHARE)):
                self._task, self._missed = self._task._replace(most_alike=_MOST_ALIKE), pilot.missed(trial)
                return
            self._doubt = f"`{name}` is slow to come back to its values, or never does"
            if trial.last_time >= self._window[1]:
                self._lengthen()
            size *= 2
            if size * (gauges + 4 * steps.LOG_COLUMNS) > _LOGGED or size * _LEAST_RUNS > 4 * budget:
                break
            self._doubt = ""
        raise _UnfitError(self._doubt or f"the trials have found no way to it within {option('--max-events')}")

    def _trial(self, size: int) -> Trial:
        run = self._run
        self._play(np.zeros((size, len(self._task.stops), 2)), size, logged=size)
        done = int(run.cursor[EVENTS])
        trial = Trial(self._work.log[:done], self._work.log_digits[:done])
        if self._task.amount == PRESENCE:  # A set that is never held at the time is left to ordinary runs.
            ends = trial.log[:, steps.LOG_TIME] + trial.log[:, steps.LOG_WAIT]
            trial.log[ends < self._task.stops[-1] * (1 + SAME_TIME), steps.LOG_IS_IN] = 0
        if not trial.time:
            raise _UnfitError("no time passes in a run")
        self._pilot.stage_seldom_ending(self._work.ends)
        return trial

    def _play(self, sums: Floats, events: int, logged: int) -> int:
        run, importance, program = self._run, self._pilot.importance, self.simulator.program
        room = _GENERATIONS * steps.MOST_BIRTHS * len(run.rates) + 1000
        self._work = steps.Work(
            states=np.zeros((room, len(run.state)), np.int64),
            rows=np.zeros((room, steps.COLUMNS + 2 * len(run.left))),
            present=np.zeros(steps.COLUMNS),
            cells=np.zeros(steps.CELLS),
            found=assessment_for(importance),
            trial=assessment_for(importance),
            ends=np.zeros((len(run.left), 2), np.int64),
            log=np.zeros((logged, steps.LOG_COLUMNS)),
            log_digits=np.zeros((logged, len(importance.homes)), np.int16),
        )
        run.cursor[:], status = 0, PAUSED
        while status == PAUSED and run.cursor[EVENTS] < events:
            progress.report("trials for a rare set" if logged else f"{self.runs + run.cursor[RUN]:,} split runs")
            last = min(int(run.cursor[EVENTS]) + _STRIDE, events)
            status = steps.split(
                program, run, importance, self._hazards, self._task, self._work, self._random, last, sums
            )
        self.events += int(run.cursor[EVENTS])
        if self.simulator.checked(status) == steps.OVERGROWN:
            raise _UnfitError("the copies of a run multiply without end")
        return status
