"""When a model is solved part by part."""

import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from itertools import filterfalse

from statemodel.diagnostics import Code, ModelError, command, warning
from statemodel.engines.parts.chains import is_plain
from statemodel.engines.parts.queries import PartsQueries
from statemodel.engines.parts.series import FACTOR
from statemodel.engines.parts.split import Split, least_states
from statemodel.engines.phase_type.convergence import GOAL
from statemodel.engines.phase_type.expansion import expanded
from statemodel.engines.solving import PARTS_TOLERANCE, Answer, Size, Task, solve_by_queries
from statemodel.model.description import IN_PARTS, Description, Measure
from statemodel.model.estimate import Estimate
from statemodel.model.queries import FirstPassage, Statistic
from statemodel.numerics.accuracy import DeclinedError, Demand
from statemodel.numerics.methods import PHASES
from statemodel.statespace.explorer import explore

# A model without laws is solved as a whole up to so many states: with constant rates, and with rates that vary.
_WHOLE_STATES, _WHOLE_AGEING_STATES = 20_000, 64
# Up to so many, and so many times that it tries a rule, the whole graph of a calendar takes seconds to count.
_COUNTED_STATES, _COUNTED_TRIALS = 2_000_000, 100_000_000
_USUAL_TOLERANCE = 1e-5  # The errors of the parts' curves, up to 1e-6 each, add up.


def solve_by_parts(task: Task, split: Split, is_second_try: bool) -> Answer:
    """A small calendar has its turn here only for the measures that its whole graph did not give."""
    model = task.model
    if model.variant[-1:] == (FACTOR,):
        raise DeclinedError("it cannot be split any further")
    is_last_resort = is_plain(model) or model.variant[-1:] == (IN_PARTS,)
    if not is_last_resort and is_second_try != (not model.timer_rules and _is_small(task, split)):
        raise DeclinedError("it is better solved as a whole")
    answers: dict[Hashable, Answer] = {}
    if whole := None if is_second_try or is_plain(model) else _whole_size(model):
        # The parts would be followed through every instant of a life, which the whole graph sums in one go.
        task = replace(task, model=replace(model, measures=tuple(filterfalse(_has_a_moment, model.measures))))

    def queries(demand: Demand) -> PartsQueries:
        is_tightened = task.tolerance or (is_plain(model) and demand.tolerance < PARTS_TOLERANCE)
        own = replace(task, tolerance=demand.tolerance if is_tightened else None)
        return PartsQueries(own, split, answers, is_last_resort)

    found = solve_by_queries(task, queries, Size(0, 0), PARTS_TOLERANCE if is_plain(model) else _USUAL_TOLERANCE)
    # The engine for the whole knows better why a measure has no value.
    measures = tuple(each for each in found.measures if not (is_second_try and each.has_failed))
    warnings, goal = list(found.warnings), task.tolerance or GOAL
    for measure in (each for each in measures if each.was_solved_by(PHASES)):
        if not all(point.meets(goal) for point in measure.points if isinstance(point, Estimate)):
            message = f"the phases leave a relative error above {goal:g} in `{measure.name}`"
            remedy = f"the error estimate includes it; {command('simulate')} needs no phases"
            warnings.append(warning(message, help=remedy, code=Code.TOO_FEW_PHASES))
    sizes = [each.size for each in answers.values()]
    size = Size(
        sum(each.states for each in sizes),
        sum(each.transitions for each in sizes),
        split.count,
        any(each.is_truncated for each in sizes),
    )
    phases = {law: count for each in answers.values() for law, count in each.phases.items()}
    return Answer(whole or size, measures, tuple(warnings), phases)


def _is_small(task: Task, split: Split) -> bool:
    """Whether the whole graph is. It is explored only where the parts' graphs leave that open."""
    model = task.model
    most = _WHOLE_AGEING_STATES if model.ageing_rules else _WHOLE_STATES
    if math.prod(each.size for each in expanded(model).components) <= most:
        return True
    if least_states(expanded(model)) > most:
        return False
    kinds = Counter(map(split.kind, range(split.count)))
    highest = math.prod(task.explore(expanded(split.model_of(1 << kind))).size ** n for kind, n in kinds.items())
    try:
        return highest <= most or bool(explore(expanded(model), most))
    except ModelError:  # If that is for more than its size, the parts will show it.
        return False


def _whole_size(model: Description) -> Size | None:
    """Of a Markov chain with a calendar, if it is quick to count. That is the size that its other commands give."""
    most = min(_COUNTED_STATES, _COUNTED_TRIALS // len(model.rules))
    if model.timer_rules or model.ageing_rules or least_states(expanded(model)) > most:
        return None
    try:
        return Size.of(explore(expanded(model), most))
    except ModelError:
        return None


def _has_a_moment(measure: Measure) -> bool:
    moments = FirstPassage(Statistic.MEAN), FirstPassage(Statistic.DEVIATION)
    return any(call.query in moments for call in measure.calls)
