"""Passing a model's measures from one solver to the next, until each has a value or no solver is left."""

from collections.abc import Sequence
from dataclasses import replace

from statemodel.analysis.engines import Solver, chosen
from statemodel.diagnostics import Diagnostic, ModelError, faults_in
from statemodel.engines.results import Evaluated, Missing, unevaluated
from statemodel.engines.solving import Answer, Task
from statemodel.numerics.accuracy import DeclinedError


def solve_in_turn(solvers: Sequence[Solver], task: Task) -> Answer:
    model = task.model
    chosen(model, solvers)  # It words the refusal if none supports the model.
    answers: list[Answer] = []
    found: dict[str, Evaluated] = {}
    pending, reason = model.measures, "no engine has a method for it"
    for solver in solvers:
        rest = replace(model, measures=pending) if answers else model
        if not solver.can_answer(rest):
            continue
        try:
            answer = solver.solve(replace(task, model=rest))
        except DeclinedError as declined:
            reason = str(declined)
            continue
        except ModelError as failure:
            if all(each.has_failed for each in found.values()):
                raise
            reason = faults_in(failure)[0].message  # The values that there are should not be lost with the others.
            found |= {each.name: _with_reason(each, reason) for each in found.values()}
            break
        answers.append(answer)
        found |= {each.name: _completed(found.get(each.name), each) for each in answer.measures}
        closed = {each.name for each in answer.measures if answer.is_final or not found[each.name].has_failed}
        if not (pending := tuple(each for each in pending if each.name not in closed)):
            break
    if not answers:
        raise ModelError(Diagnostic(f"no engine can solve it, because {reason}"))
    for measure in pending:
        blank = unevaluated(measure, model, task.times)
        found.setdefault(measure.name, replace(blank, points=(Missing(reason, True),) * len(blank.times or [0])))
    return Answer(
        max(each.size for each in answers),
        tuple(found[measure.name] for measure in model.measures),
        tuple(dict.fromkeys(warning for each in answers for warning in each.warnings)),
        {law: count for each in answers for law, count in each.phases.items()},
        is_final=True,
    )


def _completed(earlier: Evaluated | None, later: Evaluated) -> Evaluated:
    """A curve keeps the points that an earlier solver gave."""
    if earlier is None:
        return later
    pairs = zip(earlier.points, later.points, strict=True)
    return replace(later, points=tuple(new if _is_failure(old) else old for old, new in pairs))


def _with_reason(measure: Evaluated, reason: str) -> Evaluated:
    return replace(measure, points=tuple(Missing(reason, True) if _is_failure(p) else p for p in measure.points))


def _is_failure(point: object) -> bool:
    return isinstance(point, Missing) and point.is_failure
