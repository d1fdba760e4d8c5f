"""The state graph, and the tables of its states and transitions."""

from collections.abc import Sequence
from itertools import islice
from xml.etree.ElementTree import Element

import numpy as np

from statemodel.diagnostics import Diagnostic
from statemodel.engines.estimate import measured
from statemodel.model.copies import differences, event_names, state_text
from statemodel.output.digits import estimate_text, plain_text
from statemodel.output.drawing.painting import paint
from statemodel.output.drawing.scene import Composer, Size, with_connectors
from statemodel.output.headings import copies_note
from statemodel.output.markup import Content, code, note, table, tag
from statemodel.output.report.subject import Subject
from statemodel.output.report.viewer import viewer
from statemodel.output.tables import clipped, counted
from statemodel.output.views.listings import Transition, listed_count, sets_of, transitions_from
from statemodel.statespace.graph import Graph

_DRAWN = Size(80, 240)
_ALL_STATES, _LIKELIEST_STATES = 300, 50
_ALL_TRANSITIONS, _FIRST_TRANSITIONS = 600, 100
_COLUMNS, _CHARACTERS = 7, 60  # For the components, on a sheet of paper.
_EXITS, _LONGEST_STATE = 30, 200


def graph(subject: Subject) -> list[Element]:
    scene = Composer(subject.graph, "rate", subject.up).automatic(_DRAWN)
    leaving = [transitions_from(subject.graph, number, typeset=True) for number in range(len(scene.boxes))]
    panels = (_panel(subject, number, leaving) for number in range(len(leaving)))
    drawing = viewer(paint(with_connectors(scene.untitled()), "svg"), "The state graph")
    prompt = tag("p", "Choose a state to see its probability and transitions.", class_="note prompt")
    drawing.append(tag("div", prompt, *panels, class_="panels", aria_live="polite"))
    return [drawing]


def states(subject: Subject) -> list[Element]:
    size, distribution = subject.graph.size, subject.distribution
    if isinstance(distribution, Diagnostic):
        first = f"These are the first {_LIKELIEST_STATES} of {size:,} states. " * (size > _ALL_STATES)
        numbers, remark = (
            range(_LIKELIEST_STATES if first else size),
            f"{first}No probabilities: {distribution.message}.",
        )
        return [note(remark), state_table(subject, numbers)]
    if size <= _ALL_STATES:
        return [state_table(subject, range(size))]
    likeliest = np.argsort(-distribution[0], kind="stable")[:_LIKELIEST_STATES].tolist()
    remark = f"These are the {len(likeliest)} most probable of {size:,} states; `statemodel states` lists them all."
    return [note(remark), state_table(subject, likeliest)]


def transitions(subject: Subject) -> list[Element]:
    graph, total = subject.graph, listed_count(subject.graph)
    everything = (each for number in range(graph.size) for each in transitions_from(graph, number, typeset=True))
    listed = list(islice(everything, total if total <= _ALL_TRANSITIONS else _FIRST_TRANSITIONS))
    remarks = [f"These are the first {len(listed)} of {total:,}; `statemodel transitions` lists them all."]
    remarks *= len(listed) < total
    remarks += ["For a law, the value is 1 over its mean."] * any(rule.clock for rule in subject.model.rules)
    return [*map(note, remarks), _transition_table(graph, listed)] if listed else []


def state_table(subject: Subject, numbers: Sequence[int], shares: Sequence[Content] = ()) -> Element:
    graph, model = subject.graph, subject.graph.model
    width = sum(max(map(len, (each.name, *each.names))) for each in model.components)
    is_spread = len(model.components) <= _COLUMNS and width <= _CHARACTERS and not model.copies

    def row(place: int, number: int) -> list[Content]:
        values = [each.text(value) for each, value in zip(model.components, graph.state(number), strict=True)]
        described = values if is_spread else [_changes(graph, number)]
        share = shares[place] if shares else None
        return [f"S{number}", *described, _sets(graph, number), _probability(subject, number), share]

    names = [each.name for each in model.components] if is_spread else ["Differences from S0"]
    header = ["State", *names, "Sets", "Long-run probability", "Share"]
    listing = table(header, (row(*each) for each in enumerate(numbers)))
    if not is_spread:
        start = f"S0 is {clipped(state_text(model, graph.state(0)), 3 * _LONGEST_STATE)}."
        if model.copies:
            start += f" {copies_note(model)} So “1 of 2” is either one, and its probability is that of both cases."
        listing.insert(0, note(start))
    return listing


def _panel(subject: Subject, number: int, leaving: Sequence[Sequence[Transition]]) -> Element:
    graph, exits = subject.graph, leaving[number]
    entries = [each for row in leaving for each in row if each.target == number]
    facts = [
        f"Long-run probability: {_probability(subject, number) or 'not known'}.",
        f"Sets: {_sets(graph, number) or 'none'}.",
        f"{counted(len(exits), 'transition')} out, {len(entries):,} in"
        + " from the states drawn" * (len(leaving) < graph.size)
        + f"; the first {_EXITS} of each are listed" * (max(len(exits), len(entries)) > _EXITS)
        + ".",
    ]
    title = tag("h3", f"S{number} ", code(clipped(state_text(graph.model, graph.state(number)), _LONGEST_STATE)))
    listed = _transition_table(graph, [*exits[:_EXITS], *entries[:_EXITS]]) if exits or entries else None
    return tag("div", title, tag("p", " ".join(facts)), listed, data_panel=str(number), hidden="")


def _transition_table(graph: Graph, listed: Sequence[Transition]) -> Element:
    rows = (
        (
            f"S{source}",
            f"S{target}",
            ", ".join(event_names(graph.model, events)),
            code(formula),
            plain_text(rate) if rate else "",
        )
        for source, target, rate, events, formula in listed
    )
    return table(("From", "To", "Event", "Rate", f"Value, 1/{graph.model.time_unit.symbol}"), rows)


def _probability(subject: Subject, number: int) -> str:
    if isinstance(found := subject.distribution, Diagnostic):
        return ""
    return estimate_text(measured(found[0][number], found[1][number], ""), True)


def _sets(graph: Graph, number: int) -> str:
    return ", ".join(sets_of(graph, number))


def _changes(graph: Graph, number: int) -> str:
    changed = differences(graph.model, graph.state(number), graph.state(0))
    return clipped(", ".join(changed), _LONGEST_STATE) or "none"
