"""Warnings about values that are right for the model, but suggest that it is not the one meant."""

from collections.abc import Callable

from statemodel.arrays import Indices
from statemodel.diagnostics import Diagnostic, command, warning
from statemodel.model.expressions import MeasureCall
from statemodel.statespace.graph import Graph

_OF_REPAIRED_SYSTEMS = ("availability", "unavailability", "failure_frequency")
_OF_FAILURES = (
    *_OF_REPAIRED_SYSTEMS,
    "mean_availability",
    "mean_unavailability",
    "reliability",
    "unreliability",
    "mttf",
)


def doubtful_set(graph: Graph, call: MeasureCall, classes: Callable[[], Indices]) -> list[Diagnostic]:
    """A missing rule or a wrong condition shows as a system that never fails, or that fails for good."""
    # Where the calendar was not followed to its end, the graph lacks what its later instants do.
    if call.function not in _OF_FAILURES or call.within or not graph.schedule.is_complete:
        return []
    inside = graph.mask(call.subject)
    if inside.all():
        remedy = f"{command('check')} lists the rules that never fire and the values that are never reached"
        return [warning(f"{graph.model.name} has no reachable state that is down, so it never fails", help=remedy)]
    # The graph does not show whether the time of an `at` has passed.
    is_timeless = all(rule.calendar.period for rule in graph.model.rules if rule.calendar)
    if call.function in _OF_REPAIRED_SYSTEMS and not call.argument and is_timeless and not inside[classes() >= 0].any():
        remedy = f"a repair may be missing: see {command('check')}; without repair, ask for `reliability(up, t)`"
        return [warning(f"{graph.model.name} ends down for good, and long-run values describe only that", help=remedy)]
    return []
