"""How the system fails: downtime by state and by event, the paths to failure, and a block diagram's cut sets."""

import math
from collections.abc import Iterator
from functools import partial, reduce
from itertools import groupby, pairwise, starmap

import numpy as np

from statemodel.analysis.downtime_causes import downtime_causes
from statemodel.analysis.failure_paths import Path, failure_paths, path_probabilities
from statemodel.arrays import ROUNDOFF, Mask
from statemodel.diagnostics import Diagnostic, ModelError, error, faults_in
from statemodel.engines.rbd.diagram_analysis import DiagramAnalysis, Importance
from statemodel.model import numbers
from statemodel.model.copies import event_names
from statemodel.model.estimate import ONE, Estimate, apply, difference, measured, quotient
from statemodel.model.units import UNSTATED, YEAR
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.output.digits import estimate_text, point_text
from statemodel.output.document import Bar, Block, Code, Drawing, Heading, Paragraph, Table, Text, note
from statemodel.output.drawing.diagrams import chosen_sheet
from statemodel.output.drawing.pictures import diagram_drawing
from statemodel.output.phrases import basis_text, clipped, counted
from statemodel.output.report.states import state_table
from statemodel.output.report.subject import Subject
from statemodel.output.transitions import transitions_from
from statemodel.output.views.checks import importance_table, minimal_sets
from statemodel.output.views.solutions import parts_table
from statemodel.statespace.graph import Graph

_STATES, _SEQUENCES = 15, 10  # The most that are listed.
BLOCKS, _CUTS, _ELEMENTS, _PARTS = 6, 15, 25, 200  # The most that are listed.
_RUNS = 12  # Of like events in a sequence. More are cut short in the middle.
_STATES_WITH_CAUSES = 1_000_000  # Keeping each outage's cause multiplies the states.


def downtime(subject: Subject) -> list[Block]:
    _, up = subject.working()
    if isinstance(subject.distribution, Diagnostic):
        raise ModelError(subject.distribution)
    graph, (values, errors), down = subject.graph, subject.distribution, np.flatnonzero(~up)
    total = measured(whole := math.fsum(values[down]), errors[down].sum() + whole * ROUNDOFF)
    classes = subject.shown.lasting_classes()
    is_varying = bool(graph.jumps or graph.model.ageing_rules)
    lasts = values + errors > 0 if is_varying else classes >= 0
    if not lasts[down].any():
        return [Paragraph("In the long run the system is never down.")]
    if not whole > 2 * total.error:
        return [Paragraph(f"The long-run unavailability is {estimate_text(total, True)}: too little to divide up.")]
    down = down[(values > 0 if is_varying else lasts)[down]]
    likeliest = down[np.argsort(-values[down], kind="stable")[:_STATES]].tolist()
    shares = [_share_bar(quotient(measured(values[n], errors[n]), total)) for n in likeliest]
    facts = f"The long-run unavailability is {estimate_text(total, True)}."
    if (np.setdiff1d(classes[down], classes[up]) >= 0).any():
        facts += " The system can fail for good, and those failures count with all the time that follows them."
    if len(down) > _STATES:
        facts += f" These are the {_STATES} most probable of the {len(down):,} down states that have a share."
    by_state: list[Block] = [Heading("By state"), Paragraph(facts), *state_table(subject, likeliest, shares)]
    try:
        return [*by_state, Heading("By event"), *_by_event(subject)]
    except ModelError as failure:
        return [*by_state, Heading("By event"), note(f"Not given: {faults_in(failure)[0].message}.")]


def _by_event(subject: Subject) -> list[Block]:
    model, unit = subject.model, subject.model.time_unit
    most_states = min(subject.request.max_states, _STATES_WITH_CAUSES)
    by_member = not subject.specification.has_like_events
    try:
        with subject.in_time():
            causes = downtime_causes(model, subject.working()[0], most_states, subject.request.tolerance, by_member)
    except ModelError as failure:
        raise error(f"with the cause of each outage kept, {faults_in(failure)[0].message}") from None
    parts = [point for cause in causes for point in cause.unavailability.points if isinstance(point, Estimate)]
    if len(parts) < len(causes):
        raise error(next(filter(None, (cause.unavailability.reason for cause in causes))))
    total, rows = reduce(partial(apply, "+"), parts), []
    if not total.nearest > 2 * total.error:
        raise error("too few digits of the unavailability are known")
    minutes = Estimate(numbers.tidy(YEAR.size * 60))
    for (events, _, frequency), part in zip(causes, parts, strict=True):
        yearly = "" if unit == UNSTATED else estimate_text(apply("*", part, minutes), digits=6)
        often = point_text(frequency, frequency.points[0], 6) if frequency.values != [0] else ""
        name: Text = Code(", ".join(events)) if any(events) else "down from the start"
        if len(events) > 1:
            name = ["one of the calendar rules ", name]
        rows.append((name, estimate_text(part, True, 6), yearly, often, _share_bar(quotient(part, total))))
    header = ("Event", "Unavailability", "Minutes a year", f"Outages, 1/{unit.symbol}", "Share")
    return [Paragraph("Each outage counts in full for the event that began it."), Table(header, rows, stacks=True)]


def sequences(subject: Subject) -> list[Block]:
    graph, (_, up) = subject.graph, subject.working()
    if up.all() or not up[: len(graph.initial)].any():
        return [Paragraph("The system never fails." if up.all() else "The system is down from the start.")]
    with subject.in_time():
        if not (paths := failure_paths(graph, up, _SEQUENCES)):
            raise error("no sequence from the initial state to a failure was found that is short enough to list")
        found, facts = _chances(subject, up, paths)
    if dead := math.fsum(chance for chance, is_up in zip(graph.initial, up, strict=False) if not is_up):
        start = estimate_text(measured(dead, 4 * ROUNDOFF * dead), True, 6)
        facts += f" Besides, the system is down from the start with probability {start}."
    if graph.model.copies:
        facts += " An event of counted copies stands for that of any copy that can make the step."
    cells: list[tuple[Text, Text]] = [(estimate_text(each, True, 6), _share_bar(each)) for each in found]
    rows = [(_events(graph, path), _route(path), *(cells[n] if cells else ("", ""))) for n, path in enumerate(paths)]
    return [Paragraph(facts), Table(("Events", "States", "Probability", "Share"), rows)]


def _chances(subject: Subject, up: Mask, paths: list[Path]) -> tuple[list[Estimate], str]:
    """The probabilities, if they can be had, and what the list means."""
    if subject.graph.jumps:
        why = "With calendar rules, their chances vary with time."
        return [], f"These are the shortest ways to the first failure. {why}"
    if subject.model.ageing_rules:
        return [], "These are short ways to the first failure. With `t` in a rate, their chances vary with time."
    if any(rule.clock for rule in subject.model.rules):
        return [], "These ways to the first failure are ranked as if each law were exponential, with the same mean."
    try:
        found = path_probabilities(subject.graph, up, paths)
    except UnsolvedError as reason:
        return [], f"These are the likeliest ways to the first failure. Their probabilities are not given: {reason}."
    start = "its initial state" if len(subject.graph.initial) == 1 else "one of its initial states"
    return found, (
        "The probability is that of the first failure coming by exactly this sequence, after the system was last "
        f"in {start}. Together these cover {_percent(reduce(partial(apply, '+'), found))}."
    )


def _events(graph: Graph, path: Path) -> str:
    def step_text(source: int, target: int) -> str:
        events = (event for each in transitions_from(graph, source) if each.target == target for event in each.events)
        return " / ".join(event_names(graph.model, events))

    steps = starmap(step_text, pairwise(path))
    runs = [(clipped(step, 80), len(list(run))) for step, run in groupby(steps)]
    texts = [f"{step} ({count:,} times)" if count > 1 else step for step, count in runs]
    middle = f"… ({counted(len(path) - 1, 'event')} in all)"
    return " → ".join(texts if len(texts) <= _RUNS else [*texts[: _RUNS // 2], middle, *texts[-_RUNS // 3 :]])


def _route(path: Path) -> str:
    names = [f"S{number}" for number in path]
    return ", ".join(names if len(names) <= _RUNS // 2 else [*names[:2], "…", *names[-2:]])


def _share_bar(share: Estimate) -> Bar:
    return Bar(min(1, share.nearest), _percent(share))


def _percent(share: Estimate) -> str:
    if 0.9995 <= share.nearest < 1 - 2 * share.error - 1e-15:
        return "> 99.9 %"  # 100 % would say that there is nothing else.
    return f"{estimate_text(apply('*', share, Estimate(100)), digits=3)} %"


def diagrams(subject: Subject) -> list[Block]:
    if not subject.diagrams:
        return []
    sheet = chosen_sheet(subject.diagrams, "svg")
    warnings = dict.fromkeys([*sheet.omissions, *(each for diagram in subject.diagrams for each in diagram.warnings)])
    found: list[Block] = [Drawing(diagram_drawing(sheet._replace(title=""), "svg"), "The block diagram")]
    found += [note(f"{each.message}.") for each in warnings]
    for diagram in subject.diagrams[:BLOCKS]:
        if diagram.elements > 1:
            found += _weak_points(diagram)
    if rest := [each for each in subject.diagrams[BLOCKS:] if each.elements > 1]:
        found.append(note(f"`statemodel check` gives the cuts and importances of {counted(len(rest), 'more block')}."))
    for block in subject.model.parts_lists:
        found += parts_table(block, subject.model.time_unit, _PARTS)
    return found


def _weak_points(diagram: DiagramAnalysis) -> Iterator[Block]:
    yield Heading(f"Ways for {diagram.block.label} to fail")
    yield from minimal_sets(diagram.minimal_sets(True, _CUTS), "cut")
    yield Heading(f"Importance of the elements for the {basis_text(diagram)}")
    if isinstance(ranked := diagram.importances, str):
        yield note(f"Not given: {ranked}.")
        return
    table, shares = importance_table(diagram, _ELEMENTS), _criticalities(diagram, ranked[:_ELEMENTS])
    yield Table([*table.header, "Criticality"], [[*row, share] for row, share in zip(table.rows, shares, strict=True)])
    yield note("Criticality is the share of the block's failed probability that goes if that one element is perfect.")
    if len(ranked) > _ELEMENTS:
        yield note(f"`statemodel check` lists {counted(len(ranked) - _ELEMENTS, 'more element')}.")


def _criticalities(diagram: DiagramAnalysis, elements: list[Importance]) -> list[Text]:
    value = diagram.value(diagram.block)
    assert isinstance(value, Estimate)
    down = difference(ONE, value)
    if not down.nearest > 2 * down.error:
        return ["" for _ in elements]
    return [_share_bar(quotient(diagram.gains[each.name], down)) for each in elements]
