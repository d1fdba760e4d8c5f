"""Warnings about values that are right for the model, but suggest that it is not the one meant."""

from collections.abc import Iterator

from statemodel.diagnostics import Diagnostic, command, warning
from statemodel.engines.ctmc.chain import Ctmc
from statemodel.model.description import Description
from statemodel.model.expressions import MeasureCall
from statemodel.model.queries import FirstPassage, LongRun, PerFailure
from statemodel.model.units import UNSTATED


def doubts(ctmc: Ctmc, call: MeasureCall) -> Iterator[Diagnostic]:
    graph = ctmc.graph
    if isinstance(call.query, FirstPassage) and not graph.mask(call.subject)[: len(graph.initial)].any():
        yield starts_outside(graph.model, call)
    # Where the calendar was not followed to its end, the graph lacks what its later instants do.
    if call.definition.is_dependability and graph.timetable.is_complete:
        yield from _missing_rules(ctmc, call)
    if isinstance(call.query, LongRun | PerFailure) and not graph.jumps and (count := int(ctmc.classes.max()) + 1) > 1:
        yield warning(f"the model can end in any of {count} closed classes; long-run values are averages over them")


def _missing_rules(ctmc: Ctmc, call: MeasureCall) -> Iterator[Diagnostic]:
    """A missing rule or a wrong condition shows as a system that never fails, or that fails for good."""
    model, up = ctmc.graph.model, ctmc.graph.mask(call.subject)
    # The graph does not show whether the time of an `at` has passed.
    is_timeless = all(rule.calendar.period for rule in model.rules if rule.calendar)
    if up.all():
        yield never_fails(model)
    elif isinstance(call.query, LongRun) and is_timeless and not up[ctmc.endings >= 0].any():
        yield ends_down(model)


def starts_outside(model: Description, call: MeasureCall) -> Diagnostic:
    if model.time_unit == UNSTATED:  # A PRISM property names the states outside the set.
        return warning("the initial state already decides this property", call.span)
    return warning("the initial state is outside the set, so the time to failure is 0", call.span)


def never_fails(model: Description) -> Diagnostic:
    remedy = f"{command('check')} lists the rules that never fire and the values that are never reached"
    return warning(f"{model.name} has no reachable state that is down, so it never fails", help=remedy)


def ends_down(model: Description) -> Diagnostic:
    remedy = f"a repair may be missing: see {command('check')}; without repair, ask for `reliability(up, t)`"
    return warning(f"{model.name} ends down for good, and long-run values describe only that", help=remedy)
