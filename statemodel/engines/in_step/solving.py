"""Solving a model whose fixed times keep step, by handing on the same model with a calendar in their place."""

from dataclasses import replace

import numpy as np

from statemodel.diagnostics import Code, ModelError, faults_in
from statemodel.engines.first_failure import held_through_instants
from statemodel.engines.in_step.causes import is_fixed, timers_in_step
from statemodel.engines.in_step.rewriting import Check, counter_values, rewritten
from statemodel.engines.in_step.running_hours import with_planned_ends
from statemodel.engines.in_step.start_times import Rows, StartTimes
from statemodel.engines.solving import Answer, Task
from statemodel.model.description import Description
from statemodel.numerics.accuracy import DeclinedError
from statemodel.numerics.chain import Transitions
from statemodel.statespace.graph import Graph

# The values of a timer's counter, each of which may multiply the states: those that cost nothing, and the most.
_FEW_VALUES, _MOST_VALUES = 64, 5000


def solve_as_a_calendar(task: Task, is_plain: bool) -> Answer:
    """If `is_plain`, only a model that becomes a small calendar with no law left, which no other engine does better."""
    model = task.model
    may_serve = not model.phases and (all if is_plain else any)(map(is_fixed, model.timer_rules))
    if may_serve and (planned := with_planned_ends(model)) is not model:
        return replace(task.solve(replace(task, model=planned)), is_final=False)
    timers = timers_in_step(model) if may_serve else []
    if not timers or (is_plain and sum(len(timer.numbers) for timer in timers) < len(model.timer_rules)):
        raise DeclinedError("its laws are not fixed times that keep step")
    rows = Rows(model, timers)

    def values(start_times: StartTimes) -> int:
        return max(map(counter_values, rows.lengths, start_times))

    for start_times in sorted(rows.guesses(), key=values):
        if values(start_times) > _MOST_VALUES or (is_plain and values(start_times) > _FEW_VALUES):
            break
        calendar, checks = rewritten(model, timers, start_times)
        calendar = held_through_instants(calendar)
        try:
            graph = task.explore(_without_laws(calendar))
        except ModelError as failure:
            if faults_in(failure)[0].code is Code.TIE:
                raise
            continue  # The next engine words it without the counters.
        if all(_holds(check, graph) for check in checks):
            return replace(task.solve(replace(task, model=calendar)), is_final=False)
    raise DeclinedError("its fixed times can end at too many different times to be solved as a calendar")


def _without_laws(model: Description) -> Description:
    """With any rate in place of each law, which leaves all that it can do possible."""
    if not any(rule.clock for rule in model.rules):
        return model
    rules = tuple(rule._replace(clock=None) for rule in model.rules)
    return replace(model, rules=rules, variant=(*model.variant, "without laws"))


def _holds(check: Check, graph: Graph) -> bool:
    """A timer may lose count only where it never runs again, as after a failure that is not repaired."""
    adrift = ~graph.mask(check.is_in_step)
    if not adrift.any():
        return True
    later = Transitions(*graph.links, np.empty(0)).reachable(adrift, np.ones_like(adrift))
    return not (later & graph.mask(check.runs)).any()
