"""The further times at which a curve that jumps is solved for its plot, so that its teeth are upright and whole."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from statemodel import limits, progress
from statemodel.analysis.analysis import Analysis
from statemodel.diagnostics import ModelError
from statemodel.engines.curves import Evaluation, Inquiry
from statemodel.engines.results import Evaluated
from statemodel.model import numbers
from statemodel.model.blocks import Life, blocks_in
from statemodel.model.description import Calendar, Description, Markov, Measure
from statemodel.model.evaluation import Evaluators
from statemodel.model.expressions import TIME, Call, Constant, Expression, Time, walk

_POINTS = 200  # Along a curve, so that it bends between its jumps.
_MOST_JUMPS = 300  # Of one calendar. More would merge into a band on the page.
_SECONDS = 60  # Then the plot makes do with the times that were asked for.
_LEAD = Fraction(1, 10**6)  # How far ahead of a jump its top is taken, as a share of the time that leads up to it.


class Trace(NamedTuple):
    curves: dict[str, Evaluated]  # At the further times. Empty if nothing jumps.
    is_thinned: bool = False  # Whether some jumps are left out.


def traced(model: Description, times: Sequence[float], max_states: int = 0) -> Trace:
    """The model's curves on both sides of each jump between these times."""
    model = replace(model, measures=tuple(each for each in model.measures if each.expression.uses & TIME))
    asked = sorted({Fraction(repr(time)) for time in times})
    if len(asked) < 2:
        return Trace({})
    parts = max(1, _POINTS // (len(asked) - 1))
    steps = [a + (b - a) * n / parts for a, b in pairwise(asked) for n in range(parts)] + asked[-1:]
    sides, is_thinned = set[Fraction](), False
    analysis = Analysis(model, max(max_states, limits.DEFAULT_STATES))
    ends = [each for each in _ends_of_fixed_times(analysis, asked[-1]) if each > asked[0]]
    if len(ends) > _MOST_JUMPS:
        ends, is_thinned = ends[:: math.ceil(len(ends) / _MOST_JUMPS)], True
    for calendar in {*_calendars(model, asked[0], asked[-1]), *(Calendar(each, None) for each in ends)}:
        if _passed(calendar, asked[-1]) - _passed(calendar, asked[0]) <= _MOST_JUMPS:
            chosen = list(range(_passed(calendar, asked[0]), _passed(calendar, asked[-1])))
        else:
            marks = [*steps[: -1 : math.ceil(len(steps) / _MOST_JUMPS)], steps[-1]]
            chosen = [a for a, b in pairwise(_passed(calendar, mark) for mark in marks) if a < b]
            is_thinned = True
        for jump in (calendar.first + number * (calendar.period or 0) for number in chosen):
            sides |= {jump - _LEAD * min(jump - asked[0], calendar.period or jump), jump}
    if not sides:
        return Trace({})
    further = [numbers.tidy(time) for time in sorted({*steps, *sides}.difference(asked))]
    try:
        with progress.limited(_SECONDS):
            curves = analysis.solve(further).measures
    except (progress.OutOfTime, ModelError):
        return Trace({}, is_thinned=True)
    # A curve that fails at some further time would get gaps that the table does not have.
    whole = {each.name: each for each in curves if not each.has_failed}
    return Trace(whole, is_thinned or len(whole) < len(curves))


def _ends_of_fixed_times(analysis: Analysis, until: Fraction) -> list[Fraction]:
    """At which a function of `t` itself may jump or have a corner. Only the engine that solves it can tell."""
    model, ends = analysis.model, set[Fraction]()
    if not any(rule.clock and rule.clock.law.name == "fixed" for rule in model.rules):
        return []

    def ask(solver: Evaluation, calls: list[Call]) -> None:
        ends.update(Fraction(each) for each in solver.pace(calls[0], numbers.tidy(until)).jumps if each <= until)

    timed = (call for call in model.calls if isinstance(call.argument, Time))
    inquiries = (Inquiry(call.span, "maximum", call, Constant(call.span, 0), ask) for call in timed)
    measures = [Measure(str(number), each, False, None, "", each.span) for number, each in enumerate(inquiries)]
    with suppress(progress.OutOfTime, ModelError), progress.limited(_SECONDS):
        analysis.solve(measures=measures)
    return sorted(end for end in ends if not any(_is_instant(each, end) for each in _own_calendars(model)))


def _is_instant(calendar: Calendar, time: Fraction) -> bool:
    return time == calendar.first + (_passed(calendar, time) - 1) * (calendar.period or 0)


def _passed(calendar: Calendar, time: Fraction) -> int:
    """How many of its instants there are up to this time."""
    if time < calendar.first:
        return 0
    return 1 + (time - calendar.first) // calendar.period if calendar.period else 1


def _calendars(model: Description, start: Fraction, end: Fraction) -> Iterator[Calendar]:
    """Of the values of `t` at which some measure function may jump."""
    for call in model.calls:
        yield from _in_terms_of_t(_own_calendars(model), call.argument, start, end)
    for block_call in model.block_calls:
        calendars = []
        for block in blocks_in(block_call.subject):
            if isinstance(block, Markov):
                scale = block.model.time_unit.factor(model.time_unit)
                calendars += [Calendar(a * scale, b and b * scale) for a, b in _own_calendars(block.model)]
            elif isinstance(block, Life) and block.law.name == "fixed":
                calendars.append(Calendar(Fraction(block.law.values[0]), None))
        yield from _in_terms_of_t(calendars, block_call.argument, start, end)


def _own_calendars(model: Description) -> list[Calendar]:
    return [rule.calendar for rule in model.rules if rule.calendar]


def _in_terms_of_t(
    calendars: Sequence[Calendar], argument: Expression | None, start: Fraction, end: Fraction
) -> list[Calendar]:
    """For a function whose time rises evenly with `t`, as `t + 1 year` does. Other jumps are not found."""
    if not calendars or argument is None or argument.uses != TIME:
        return []
    evaluator = Evaluators({node: 0 for node in walk([argument]) if isinstance(node, Time)})[argument]
    low, middle, high = (Fraction(evaluator([numbers.tidy(time)])) for time in (start, (start + end) / 2, end))
    if not low < high or middle != (low + high) / 2:
        return []
    pace = (high - low) / (end - start)
    return [Calendar(start + (first - low) / pace, period and period / pace) for first, period in calendars]
