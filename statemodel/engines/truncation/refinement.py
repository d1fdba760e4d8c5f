"""Taking ever more states until the error of each question is met: by true bounds if they close, or by an estimate."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from statemodel import progress
from statemodel.engines.ctmc.chain import default_tolerance
from statemodel.engines.ctmc.queries import CtmcQueries
from statemodel.engines.queries import Queries
from statemodel.engines.solving import Size
from statemodel.engines.truncation.bounds import Bounds
from statemodel.engines.truncation.core import Core
from statemodel.engines.truncation.drift import Drift
from statemodel.engines.truncation.excursions import Sample, bias_and_error, sampled
from statemodel.engines.truncation.nearness import TARGETS
from statemodel.engines.truncation.stepping import Stepper
from statemodel.engines.truncation.targets import targets_of
from statemodel.engines.truncation.traps import settled, slowness
from statemodel.model.estimate import ONE, Estimate, NoValueError, apply, difference, measured
from statemodel.model.expressions import Expression, MeasureCall, written_form
from statemodel.model.queries import (
    QUANTILE,
    Downtime,
    FirstPassage,
    LongRun,
    Mission,
    PerFailure,
    Reward,
    Statistic,
    is_probability,
)
from statemodel.numerics.accuracy import Demand, NoMethodError, UnsolvedError
from statemodel.numerics.methods import SAMPLING, Method

FIRST_STATES = 2500
_GROWTH = 4  # From one core to the next.
# An estimate's error falls about as fast as its core grows. Up to so many tolerances, that tells the size to take.
_FORESEEN, _LEAST_GROWTH = 25, 1.6
# The largest core, in states and in the rules that they try: for true bounds, and for an estimate.
_BOUNDED_STATES, _BOUNDED_WORK = 300_000, 2e7
_SAMPLED_STATES, _SAMPLED_WORK = 1_100_000, 1.6e8
_NODES_PER_STATE, _SPARE_NODES = 30, 300_000  # A larger sample has paths that hardly come back.
_SOLVER_SHARE, _TIGHTEST = 1e-3, 1e-10  # Of the tolerance, for solving one chain.
# Of the tolerance, the least error that an estimate states. A far smaller one rests on few paths, and is least sure.
_LEAST_SHARE = 0.2
_LIKE_TIMES = 100  # Times within this factor share a core.
_UNSEEN_DRAWS = 20  # Paths that would fill so many draws can be missed altogether.

Outcome = Estimate | UnsolvedError | NoValueError


@dataclass(eq=False)
class Question:
    call: MeasureCall
    argument: Estimate | None
    start: Estimate | None
    tolerance: float
    best: Estimate | None = None
    failure: UnsolvedError | NoValueError | None = None  # Why the last try gave nothing.
    is_settled: bool = False

    @property
    def horizon(self) -> float:
        """The last time that matters to it."""
        if not self.argument or self.call.query == QUANTILE or isinstance(self.call.query, Mission):
            return math.inf
        return self.argument.nearest + self.argument.error

    def shortfall(self, found: Estimate | None) -> float:
        """The factor by which an error misses the tolerance."""
        if not found:
            return math.inf
        return found.error and found.error / max(self.tolerance * self.scale(found), 1e-300)

    def scale(self, found: Estimate) -> float:
        """An availability of 0.99999 to three digits would say nothing, so it is held to those of its complement."""
        query = self.call.query
        is_failing = getattr(query, "reward", None) is Reward.OUTSIDE or query in (
            FirstPassage(Statistic.FAILURE),
            Downtime(),
        )
        if is_probability(query) and not is_failing and found.nearest > 0.5:
            return abs(difference(ONE, found).nearest)
        return abs(found.nearest)


class Refinement:
    """For questions that have the same living states, and all have a horizon or none."""

    def __init__(
        self,
        stepper: Stepper,
        drift: Callable[[], Drift],
        questions: Sequence[Question],
        methods: tuple[Method, ...],
        max_states: int,
        is_patient: bool,
    ) -> None:
        """Unless it is patient, it stops short of the limit on the states after about a minute."""
        self._stepper, self._drift, self._questions, self._max_states = stepper, drift, questions, max_states
        tolerance = max(min(each.tolerance for each in questions) * _SOLVER_SHARE, _TIGHTEST)
        self._demand = Demand(tolerance, methods, is_one_of_many=True)
        self._is_patient, self.size = is_patient, Size(0, 0)

    def run(self, alive: Expression | None) -> None:
        self._bound(core := Core(self._stepper, alive, _horizon(self._questions)))
        groups = [(self._stepper, self._open)]
        lasting = [each for each in self._open if isinstance(each.call.query, LongRun | PerFailure | Mission)]
        if lasting and (stepper := settled(core)):
            groups = [(stepper, lasting), (self._stepper, [each for each in self._open if each not in lasting])]
        del core
        for stepper, questions in groups:
            for batch, targets in _batches(questions, stepper):
                self._questions = batch
                self._estimate(Core(stepper, alive, _horizon(batch), targets))

    @property
    def _open(self) -> list[Question]:
        return [each for each in self._questions if not each.is_settled]

    def _bound(self, core: Core) -> None:
        hopeful, most = self._open, self._most(_BOUNDED_STATES, _BOUNDED_WORK)
        for _ in self._levels(core, most, lambda: _GROWTH):
            later = []
            for question, found in _asked(Bounds(core, self._drift, self._demand), hopeful):
                before, now = question.shortfall(question.best), math.inf
                if isinstance(found, Estimate) and (not question.best or found.error < question.best.error):
                    question.best, now = found, question.shortfall(found)
                question.is_settled = now <= 1
                # The bounds are taken to close at the pace that they last did.
                levels_left = math.log(most / core.size, _GROWTH) + 1
                may_close = 1 < now < before and math.log(now) < levels_left * math.log(before / now)
                if not question.is_settled and not isinstance(found, NoMethodError) and may_close:
                    later.append(question)
            if not (hopeful := later):
                return

    def _estimate(self, core: Core) -> None:
        last: dict[Question, Estimate] = {}
        bounds = {each: each.best for each in self._open}
        most = self._max_states if self._is_patient else self._most(_SAMPLED_STATES, _SAMPLED_WORK)

        def growth() -> float:
            shortfall = max(1, *(each.shortfall(last.get(each)) for each in self._open))
            return _LEAST_GROWTH * shortfall if shortfall < _FORESEEN else _GROWTH

        for _ in self._levels(core, most, growth):
            for question, found in self._sampled(core).items():
                if not isinstance(found, Estimate):
                    question.failure, question.is_settled = found, isinstance(found, NoMethodError)
                    continue
                earlier, bounded, last[question] = last.get(question), bounds[question], found
                # A jump means that a path has only just been found, and that more like it may be missing.
                is_steady = earlier is not None and _agree(earlier, found) and (not bounded or _agree(bounded, found))
                found = found._replace(
                    error=max(found.error, _LEAST_SHARE * question.tolerance * question.scale(found))
                )
                if not is_steady:
                    question.best, question.failure = bounded, UnsolvedError("its estimates have not settled")
                elif not bounded or found.error < bounded.error:
                    question.best, question.is_settled = found, question.shortfall(found) <= 1
            if not self._open:
                return

    def _levels(self, core: Core, most: int, growth: Callable[[], float]) -> Iterator[None]:
        """Grow the core by steps. If it ever holds all the states, that settles everything."""
        size = min(FIRST_STATES, most // _GROWTH**2 + 1)
        while True:
            with progress.within(self._status()):
                core.grow(size)
                self.size = max(self.size, Size.of(core.graph))
                if core.is_closed:
                    return self._solve_whole(core)
                yield
            if size >= most:
                return None
            size = min(int(size * growth()), most)

    def _most(self, states: int, work: float) -> int:
        return min(self._max_states, states, int(work / self._stepper.successors.capacity) + FIRST_STATES)

    def _status(self) -> str:
        errors = [each.shortfall(each.best) * each.tolerance for each in self._open]
        known = f"error {max(errors):.0e}" if max(errors) < 1 else "no digit yet"
        return f"truncating: {known}, aiming at {min(each.tolerance for each in self._open):.0e}"

    def _solve_whole(self, core: Core) -> None:
        tolerance = min(default_tolerance(core.graph), self._demand.tolerance / _SOLVER_SHARE)
        for question, found in _asked(CtmcQueries(core.graph, Demand(tolerance, self._demand.methods)), self._open):
            question.best, question.failure = (found, None) if isinstance(found, Estimate) else (None, found)
            question.is_settled = True

    def _sampled(self, core: Core) -> dict[Question, Outcome]:
        questions = self._open
        try:
            sample, unseen = sample_of(core, self._max_states)
        except UnsolvedError as failure:
            return dict.fromkeys(questions, failure)
        demand = replace(self._demand, guesses={})
        found = dict(_asked(CtmcQueries(sample.graph, demand), questions))
        for question, outcome in found.items():
            # That nothing happens in a sample does not show that it cannot.
            if isinstance(outcome, NoValueError) or (isinstance(outcome, Estimate) and not outcome.error):
                found[question] = UnsolvedError("what it asks about does not occur in the states that were explored")
        shifts: dict[Question, list[Outcome]] = {q: [] for q in questions if isinstance(found[q], Estimate)}
        for graph in sample.shifted() if shifts else ():
            for question, outcome in _asked(CtmcQueries(graph, demand), list(shifts)):
                shifts[question].append(outcome)
        return found | {
            each: _with_spread(each, found[each], shifts[each], unseen, _aim(core, each)) for each in shifts
        }


def sample_of(core: Core, max_states: int) -> tuple[Sample, float]:
    """With the score of the paths that it may have missed altogether."""
    if (factor := slowness(core)) == math.inf:
        raise UnsolvedError("there are states from which the system does not seem to come back")
    if not (sample := sampled(core, min(max_states, _NODES_PER_STATE * core.size + _SPARE_NODES))):
        raise UnsolvedError("too many paths lead beyond the states that were explored")
    return sample, _UNSEEN_DRAWS * sample.grain * factor


def _asked(queries: Queries[MeasureCall], questions: Sequence[Question]) -> list[tuple[Question, Outcome]]:
    def outcome(answer: Callable[[], Estimate]) -> Outcome:
        try:
            return answer()
        except (UnsolvedError, NoValueError) as failure:
            return failure.with_traceback(None)

    for each in questions:
        time = None if each.call.query == QUANTILE or not each.argument else each.argument.value
        with suppress(NoMethodError):
            queries.prepare(each.call, [] if time is None or isinstance(time, float) else [time])
    return [(each, outcome(partial(queries.answer, each.call, each.argument, each.start))) for each in questions]


def _batches(questions: Sequence[Question], stepper: Stepper) -> Iterator[tuple[list[Question], list[Expression]]]:
    """Those that one core can be steered for, with their targets."""
    of_call = cache(lambda call: {written_form(each): each for each in targets_of(call, stepper.interpreter)})
    pending = sorted(questions, key=lambda each: -each.horizon)
    while pending:
        batch, targets, later = list[Question](), dict[Hashable, Expression](), []
        for each in pending:
            is_near = not 0 < each.horizon < pending[0].horizon / _LIKE_TIMES
            if is_near and len(more := targets | of_call(each.call)) <= TARGETS:
                batch, targets = [*batch, each], more
            else:
                later.append(each)
        yield batch, list(targets.values())
        pending = later


def _horizon(questions: Sequence[Question]) -> float:
    return max(each.horizon for each in questions) or 1.0


def _aim(core: Core, question: Question) -> float:
    """The probability that the core was steered to resolve. That at the question's own time may be far smaller."""
    if not (core.leak and is_probability(question.call.query)):
        return 0.0
    times = core.members.visits[: core.size] / (core.exits + core.leak)
    return float(times[core.graph.mask(targets_of(question.call, core.stepper.interpreter)[0])].sum() / times.sum())


def _with_spread(question: Question, whole: Outcome, shifted: Sequence[Outcome], unseen: float, aim: float) -> Outcome:
    values = [each for each in shifted if isinstance(each, Estimate)]
    if not isinstance(whole, Estimate) or len(values) < len(shifted):
        return next(each for each in (whole, *shifted) if not isinstance(each, Estimate))
    changes = np.array([difference(each, whole).nearest for each in values])
    bias, error = bias_and_error(changes, max(each.error for each in (whole, *values)))
    error += unseen * max(question.scale(whole), aim)
    return apply("+", whole, measured(-float(bias), error))._replace(method=SAMPLING)


def _agree(a: Estimate, b: Estimate) -> bool:
    gap = difference(a, b)
    return abs(gap.nearest) <= gap.error
