"""What `check` finds out about a model: the structure of its graph, and what looks like a slip."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from statemodel.analysis.analysis import Analysis
from statemodel.diagnostics import Diagnostic, Span, option, warning
from statemodel.engines.comparisons import compared
from statemodel.engines.ctmc.chain import classes_of
from statemodel.engines.phase_type.expansion import folded
from statemodel.engines.phase_type.fitting import phase_count
from statemodel.engines.phase_type.outline import Outline
from statemodel.model.description import Component, Rule
from statemodel.statespace.graph import Graph

_LISTED = 5  # Of like findings. The rest are counted.
_COUNTED_VALUES = 10**7  # A component with more is sorted instead.


class Review(NamedTuple):
    graph: Graph
    closed_classes: int
    transient_states: int
    absorbing_states: int
    set_sizes: dict[str, int]
    warnings: tuple[Diagnostic, ...]


def review_of(analysis: Analysis) -> Review:
    """Of the graph with its first phases, or without any where they would swamp it."""
    model = analysis.model
    if len(model.timer_rules) > 1 and not model.phases:
        plain = analysis.explore(folded(model))
        if Outline(model, plain).is_swamped(lambda law: phase_count(law, 0) or 0):
            found, remedy = review(plain), f"with {option('--phases')} they are counted all the same"
            remark = warning("the phases of the laws would give millions of states, so they are left out", help=remedy)
            return found._replace(warnings=(*found.warnings, remark))
    return review(analysis.graph)


def review(graph: Graph) -> Review:
    model = graph.model
    shared = compared(calls := model.calls)
    for expression in dict.fromkeys(each for call in calls for each in (shared.get(call, call.subject), call.within)):
        if expression:
            graph.values(expression)  # Raises if it has no value in some state.
    for call in calls:
        for due in graph.jumps:
            graph.earned_at(call.subject, due)
    classes = classes_of(graph)
    absorbing = np.flatnonzero(np.diff(graph.links[0]) == 0)
    sizes = {each.name: int(graph.mask(each.condition).sum()) for each in model.sets}
    warnings = [*model.warnings, *_idle_rules(graph), *_unreached_values(graph)]
    if not graph.timetable.is_complete:
        warnings.append(warning(graph.timetable.shortfall, help="the findings here hold only up to that time"))
    warnings += [warning(f"the parameter `{each.name}` is never used", each.span) for each in model.unused]
    warnings += [warning(f"the set `{s.name}` has no reachable state", s.span) for s in model.sets if not sizes[s.name]]
    warnings.sort(key=lambda each: each.span.start if each.span else 0)
    if len(absorbing) and model.components:
        notes = [
            f"{model.state_text(graph.state(n))}, reached by: {graph.path_text(n) or 'no event'}"
            for n in absorbing[:_LISTED].tolist()
        ]
        if len(absorbing) > _LISTED:
            notes.append(f"and {len(absorbing) - _LISTED:,} more")
        message = f"{len(absorbing):,} {'state has' if len(absorbing) == 1 else 'states have'} no way out"
        remedy = "that is right for a system without repair; otherwise a rule is missing"
        warnings.append(Diagnostic(message, None, remedy, tuple(notes), "warning"))
    return Review(graph, int(classes.max()) + 1, int((classes < 0).sum()), len(absorbing), sizes, tuple(warnings))


def _idle_rules(graph: Graph) -> Iterator[Diagnostic]:
    written: dict[Span, list[tuple[Rule, int]]] = {}
    for rule, fired in zip(graph.model.rules, graph.fired, strict=True):
        if rule.kind != "tick":
            written.setdefault(rule.span, []).append((rule, fired))
    for span, members in written.items():
        active = {rule.event for rule, fired in members if fired}
        idle = [rule.event for rule, _ in members if rule.event not in active]
        # Counted copies are kept in one order, so it is enough that the rule fires in one of them.
        if idle and not (graph.model.copies and len(idle) < len(members)):
            events = f"`{members[0][0].family}`" if len(idle) == len(members) else _listed([f"`{e}`" for e in idle])
            remedy = "its condition holds in no reachable state, or its rate is 0 wherever it does"
            yield warning(f"this rule of {events} never fires", span, remedy)


def _unreached_values(graph: Graph) -> Iterator[Diagnostic]:
    gaps = [
        (each.span, _gaps(graph, slot, each), each.name)
        for slot, each in enumerate(graph.model.components)
        if not each.is_phase
    ]
    while_ = " while time passes" if graph.model.has("immediate") else ""
    for (span, missing), alike in groupby(gaps, key=lambda gap: gap[:2]):
        if missing:
            names = [f"`{name}`" for _, _, name in alike]
            yield warning(f"{_listed(names)} never {'takes' if len(names) == 1 else 'take'} {missing}{while_}", span)


def _gaps(graph: Graph, slot: int, component: Component) -> str:
    column = np.concatenate([graph.column(each) for each in graph.model.twins(slot)] + [np.array([component.initial])])
    taken = (
        np.flatnonzero(np.bincount(column - component.low)) + component.low
        if component.size < _COUNTED_VALUES
        else np.unique(column)
    )
    fence = np.concatenate([[component.low - 1], taken, [component.high + 1]])
    gaps = [(int(fence[i]) + 1, int(fence[i + 1]) - 1) for i in np.flatnonzero(np.diff(fence) > 1)[: _LISTED + 1]]
    if component.names:
        texts = [component.names[value] for low, high in gaps for value in range(low, high + 1)]
    else:
        texts = [str(low) if low == high else f"{low}..{high}" for low, high in gaps]
    noun = "values" if component.size - len(taken) > 1 else "value"
    return f"the {noun} {_listed(texts)}" if texts else ""


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_LISTED]) + (" and more" if len(items) > _LISTED else "")
