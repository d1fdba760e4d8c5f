"""`resuming` times whose condition the calendar alone decides, as a shift plan does. Their ends need no counter."""

import math
from bisect import bisect_right
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from statemodel.diagnostics import ModelError
from statemodel.engines.in_step.causes import Cones, is_fixed, restricted
from statemodel.engines.in_step.rewriting import as_calendar_rule, priority_of_ends
from statemodel.model.description import Calendar, Description, Rule
from statemodel.model.evaluation import State
from statemodel.model.schedule import schedule_of
from statemodel.statespace.interpreter import Instants, Interpreter

_MOST_INSTANTS = 5000  # That are followed until the plan repeats.
_MOST_ENDS = 200  # Until those repeat. Each becomes a rule.


class _Plan(NamedTuple):
    """Some instants from the time 0 on. All that follows the one at `loop` repeats after the last."""

    times: list[Fraction]
    hours: list[Fraction]  # For how long the condition has held by each.
    loop: int

    def ends(self, length: Fraction) -> list[Calendar] | None:
        period, gain = self.times[-1] - self.times[self.loop], self.hours[-1] - self.hours[self.loop]
        early, (count, periods) = math.floor(self.hours[self.loop] / length), (gain / length).as_integer_ratio()
        if not gain or early + count > _MOST_ENDS:
            return None

        def end(hours: Fraction) -> Fraction:
            """A time that is up just as its condition fails ends when that holds again."""
            turns = max(0, (hours - self.hours[self.loop]) // gain)
            last = bisect_right(self.hours, hours - turns * gain) - 1
            return turns * period + self.times[last] + hours - turns * gain - self.hours[last]

        numbers = range(1, early + count + 1)
        return [Calendar(end(number * length), periods * period if number > early else None) for number in numbers]


def with_planned_ends(model: Description) -> Description:
    """The model itself if it has no such time."""
    if not (model.has("calendar") and any(map(_can_pause, model.rules))):
        return model
    cones, priority, rules = Cones(model), priority_of_ends(model), list[Rule]()
    for rule in model.rules:
        plan = _plan_of(model, rule, cones.of(rule.condition)) if _can_pause(rule) else None
        ends = plan.ends(Fraction(rule.clock.law.values[0])) if plan and rule.clock else None
        rules += [as_calendar_rule(rule, each, priority) for each in ends] if ends else [rule]
    if sum(map(is_fixed, rules)) == sum(map(is_fixed, model.rules)):
        return model
    return replace(model, rules=tuple(rules), variant=(*model.variant, "planned ends"))


def _can_pause(rule: Rule) -> bool:
    return is_fixed(rule) and rule.clock is not None and rule.clock.resumes


def _plan_of(model: Description, timer: Rule, cone: frozenset[int]) -> _Plan | None:
    rules = [restricted(rule, cone) for rule in model.rules]
    rules = [rule for rule in rules if any(outcome.assignments for outcome in rule.outcomes)]
    if not rules or not all(rule.calendar for rule in rules) or any(len(model.twins(slot)) > 1 for slot in cone):
        return None
    interpreter, schedule = Interpreter(replace(model, rules=tuple(rules), copies=())), schedule_of(rules)
    instants, holds = Instants(interpreter), interpreter.evaluators[timer.condition]
    times, hours, loops = [Fraction(0)], [Fraction(0)], dict[State, int]()
    with suppress(ModelError):  # The model's own search words it.
        states, stretch = list(instants.start(schedule.at_start).states), schedule.opening
        while schedule.cycle and len(times) + len(stretch) < _MOST_INSTANTS:
            origin = times[-1]
            for time, due in stretch:
                if len(states) > 1:
                    return None
                hours.append(hours[-1] + (origin + time - times[-1] if holds(states[0]) else 0))
                times.append(origin + time)
                states = list(instants.ending(states[0], due).states)
            if len(states) == 1 and states[0] in loops:
                return _Plan(times, hours, loops[states[0]])
            loops[states[0]], stretch = len(times) - 1, schedule.cycle
    return None
