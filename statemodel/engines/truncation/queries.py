"""The measures of a chain that is too large to build."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from statemodel.diagnostics import Diagnostic, ModelError, faults_in, warning
from statemodel.engines.ctmc.chain import once
from statemodel.engines.ctmc.lint import starts_outside
from statemodel.engines.phase_type.expansion import expanded, phase_counts
from statemodel.engines.queries import Answers, no_distribution
from statemodel.engines.solving import TRUNCATION_TOLERANCE, WIDEST_ERROR, Answer, Size, Task, solve_by_queries
from statemodel.engines.truncation.drift import drift_of
from statemodel.engines.truncation.refinement import Question, Refinement
from statemodel.engines.truncation.stepping import Stepper
from statemodel.engines.truncation.targets import holds_at_first
from statemodel.model.estimate import Estimate
from statemodel.model.expressions import Expression, MeasureCall
from statemodel.model.numbers import Number
from statemodel.model.queries import FirstPassage, Percentile, UntilExit
from statemodel.numerics.accuracy import NoMethodError, UnsolvedError
from statemodel.numerics.methods import SAMPLING

_WIDEST_ESTIMATE = 0.2  # Relative. With a wider error, an estimate is not even given as an interval in words.
_MOST_SHARES = 4  # The errors of a measure's functions add up, so each gets a share of the tolerance.


def solve_by_truncation(task: Task, overflow: ModelError) -> Answer:
    """`overflow` is the refusal of the whole graph. It stands, if no measure gets a value."""
    with Stepper(expanded(task.model)) as stepper:
        queries = _Truncated(task, stepper)
        try:
            held = replace(task, tolerance=task.tolerance or TRUNCATION_TOLERANCE)
            answer = solve_by_queries(held, lambda _: queries, Size(0, 0), TRUNCATION_TOLERANCE, is_strict=False)
        except KeyboardInterrupt as interruption:
            for line in queries.so_far():
                interruption.add_note(line)
            raise
    if not any(each.best for each in queries.questions.values() if _has_digits(each)):
        reasons = tuple(
            dict.fromkeys(f"truncation gives no value: {e.reason}" for e in answer.measures if e.has_failed)
        )
        if reasons:
            raise ModelError(*(replace(each, notes=each.notes + reasons) for each in faults_in(overflow)))
    size = queries.size._replace(is_truncated=True)
    return replace(answer, size=size, phases=phase_counts(stepper.interpreter.model))


class _Truncated(Answers[MeasureCall]):
    """It hears of all the questions first, so that those about the same states are refined together."""

    def __init__(self, task: Task, stepper: Stepper) -> None:
        self._task, self._stepper, self._drift = task, stepper, once(partial(drift_of, stepper.interpreter.model))
        self.questions: dict[tuple[MeasureCall, Estimate | None, Estimate | None], Question] = {}
        self.size = Size(0, 0)
        self._tried: set[Question] = set()
        self._shares = {call: len(calls) for each in task.model.measures for calls in [each.calls] for call in calls}

    @property
    def warnings(self) -> list[Diagnostic]:
        model, calls = self._task.model, dict.fromkeys(call for call, _, _ in self.questions)
        lives = (each for each in calls if isinstance(each.query, FirstPassage))
        outside = [each for each in lives if not holds_at_first(each.subject, self._stepper.interpreter)]
        found = [starts_outside(model, each) for each in outside[:1]]
        for each in self.questions.values():
            # The measures are held to the tolerance by their own size, which says nothing of one near 1.
            if each.best and each.best.meets(each.tolerance) and each.shortfall(each.best) > 1:
                message = "what this lacks of 1 misses the tolerance"
                found.append(warning(message, each.call.span, "its own error estimate still holds"))
        return found

    def prepare(self, call: MeasureCall, times: Sequence[Number]) -> None:
        if not (call.start or call.level):
            for argument in map(Estimate, times) if call.argument else [None]:
                self._question(call, argument, None)

    def answer(self, call: MeasureCall, argument: Estimate | None, start: Estimate | None = None) -> Estimate:
        if isinstance(call.query, Percentile):
            raise no_distribution()
        if (question := self._question(call, argument, start)) not in self._tried:
            self._refine(question)
        if question.best and _has_digits(question):
            return question.best
        failure = question.failure or UnsolvedError("too many states are likely")
        if interval := _interval(question):
            raise NoMethodError(f"it is only known to lie {interval}, as {failure}")
        raise failure

    def so_far(self) -> list[str]:
        """The best interval of each measure function, at its last time."""
        lines = {}
        for (call, argument, _), question in self.questions.items():
            when = f" at {argument.nearest:g}" if argument and call.argument and call.argument.uses else ""
            if interval := _interval(question):
                lines[call] = f"`{call.span.text}`{when} lies {interval}"
        return list(lines.values())

    def _question(self, call: MeasureCall, argument: Estimate | None, start: Estimate | None) -> Question:
        key = call, argument, start
        if key not in self.questions:
            tolerance = (self._task.tolerance or TRUNCATION_TOLERANCE) / min(self._shares.get(call, 1), _MOST_SHARES)
            self.questions[key] = Question(call, argument, start, tolerance)
        return self.questions[key]

    def _refine(self, question: Question) -> None:
        task, region = self._task, self._region(question)
        together = [
            each for each in self.questions.values() if each not in self._tried and self._region(each) == region
        ]
        self._tried.update(together)
        refinement = Refinement(
            self._stepper, self._drift, together, task.methods, task.max_states, bool(task.tolerance)
        )
        refinement.run(region[0])
        self.size = max(self.size, refinement.size)

    def _region(self, question: Question) -> tuple[Expression | None, bool]:
        """The states whose future matters to it, unless all do; and whether it matters for ever."""
        call = question.call
        alive = call.subject if isinstance(call.query, FirstPassage) else None
        alive = call.within if isinstance(call.query, UntilExit) else alive
        return alive, question.horizon == math.inf


def _has_digits(question: Question) -> bool:
    return question.best is not None and question.best.meets(WIDEST_ERROR)


def _interval(question: Question) -> str:
    """With the digits that tell its ends apart, and wider for their rounding. It is empty if none can be given."""
    if not (found := question.best) or (SAMPLING in found.method and not found.meets(_WIDEST_ESTIMATE)):
        return ""
    error = 1.1 * found.error
    digits = min(17, max(2, 3 + math.ceil(math.log10(abs(found.nearest) / error)))) if error and found.nearest else 9
    low = max(found.nearest - error, 0.0) if found.nearest >= 0 else found.nearest - error
    ends = f"between {low:.{digits}g} and {found.nearest + error:.{digits}g}"
    return f"{ends}, by an estimate" if SAMPLING in found.method else ends
