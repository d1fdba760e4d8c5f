"""The state graph, and the tables of its states and transitions."""

from collections.abc import Sequence
from itertools import islice, starmap

import numpy as np

from statemodel.diagnostics import Diagnostic
from statemodel.model.copies import differences, event_names, state_text
from statemodel.output.digits import plain_text
from statemodel.output.document import Block, Code, Drawing, Heading, Paragraph, Table, Text, note
from statemodel.output.drawing.painting import paint
from statemodel.output.drawing.scene import Composer, Size, with_connectors
from statemodel.output.phrases import clipped, copies_note, counted, states_text
from statemodel.output.report.subject import Subject
from statemodel.output.transitions import Transition, listed_count, sets_of, transitions_from
from statemodel.output.views.listings import probability_text
from statemodel.statespace.graph import Graph

_DRAWN = Size(80, 240)
_ALL_STATES, _LIKELIEST_STATES = 300, 50
_ALL_TRANSITIONS, _FIRST_TRANSITIONS = 600, 100
_COLUMNS, _CHARACTERS = 7, 60  # For the components, on a sheet of paper.
_EXITS, _LONGEST_STATE = 30, 200


def graph(subject: Subject) -> list[Block]:
    scene = Composer(subject.shown.graph, "rate", subject.up).automatic(_DRAWN)
    leaving = [transitions_from(subject.shown.graph, number, typeset=True) for number in range(len(scene.boxes))]
    panels = [_panel(subject, number, leaving) for number in range(len(leaving))]
    return [Drawing(paint(with_connectors(scene.untitled()), "svg"), "The state graph", panels)]


def states(subject: Subject) -> list[Block]:
    graph, distribution = subject.shown.graph, subject.distribution
    size = graph.size
    if isinstance(distribution, Diagnostic):
        why = f"No probabilities: {distribution.message}."
        if size <= _ALL_STATES:
            return [note(why), *state_table(subject, range(size))]
        remark = f"These are the first {_LIKELIEST_STATES} of {states_text(graph)}. {why}"
        return [note(remark), *state_table(subject, range(_LIKELIEST_STATES))]
    if size <= _ALL_STATES:
        return state_table(subject, range(size))
    likeliest = np.argsort(-distribution[0], kind="stable")[:_LIKELIEST_STATES].tolist()
    remark = (
        f"These are the {len(likeliest)} most probable of {states_text(graph)}; `statemodel states` lists them all."
    )
    return [note(remark), *state_table(subject, likeliest)]


def transitions(subject: Subject) -> list[Block]:
    graph, total = subject.shown.graph, listed_count(subject.shown.graph)
    everything = (each for number in range(graph.size) for each in transitions_from(graph, number, typeset=True))
    listed = list(islice(everything, total if total <= _ALL_TRANSITIONS else _FIRST_TRANSITIONS))
    remarks = []
    if len(listed) < total:
        remarks.append(f"These are the first {len(listed)} of {total:,}; `statemodel transitions` lists them all.")
    if graph.left_out is not None:
        remarks.append(f"They are only those among {states_text(graph)}.")
    if any(rule.clock for rule in subject.model.rules):
        remarks.append("For a law, the value is 1 over its mean.")
    return [*map(note, remarks), _transition_table(graph, listed)] if listed else []


def state_table(subject: Subject, numbers: Sequence[int], shares: Sequence[Text] = ()) -> list[Block]:
    graph, model = subject.shown.graph, subject.shown.graph.model
    width = sum(max(map(len, (each.name, *each.names))) for each in model.components)
    is_spread = len(model.components) <= _COLUMNS and width <= _CHARACTERS and not model.copies

    def row(place: int, number: int) -> list[Text]:
        values = [each.text(value) for each, value in zip(model.components, graph.state(number), strict=True)]
        described = values if is_spread else [_changes(graph, number)]
        share = shares[place] if shares else ""
        return [f"S{number}", *described, _sets(graph, number), _probability(subject, number), share]

    names = [each.name for each in model.components] if is_spread else ["Differences from S0"]
    header = ["State", *names, "Sets", "Long-run probability", "Share"]
    listing = Table(header, list(starmap(row, enumerate(numbers))))
    if is_spread:
        return [listing]
    start = f"S0 is {clipped(state_text(model, graph.state(0)), 3 * _LONGEST_STATE)}."
    if model.copies:
        start += f" {copies_note(model)} So “1 of 2” is either one, and its probability is that of both cases."
    return [note(start), listing]


def _panel(subject: Subject, number: int, leaving: Sequence[Sequence[Transition]]) -> list[Block]:
    graph, exits = subject.shown.graph, leaving[number]
    entries = [each for row in leaving for each in row if each.target == number]
    facts = f"Long-run probability: {_probability(subject, number) or 'not known'}."
    ways_out = counted(len(exits) + graph.exits_left_out(number), "transition")
    facts += f" Sets: {_sets(graph, number) or 'none'}. {ways_out} out, {len(entries):,} in"
    if len(leaving) < graph.size:
        facts += " from the states drawn"
    if max(len(exits), len(entries)) > _EXITS:
        facts += f"; the first {_EXITS} of each are listed"
    state = Code(clipped(state_text(graph.model, graph.state(number)), _LONGEST_STATE))
    blocks: list[Block] = [Heading([f"S{number} ", state]), Paragraph(facts + ".")]
    if exits or entries:
        blocks.append(_transition_table(graph, [*exits[:_EXITS], *entries[:_EXITS]]))
    return blocks


def _transition_table(graph: Graph, listed: Sequence[Transition]) -> Table:
    def row(each: Transition) -> list[Text]:
        events, value = ", ".join(event_names(graph.model, each.events)), plain_text(each.rate) if each.rate else ""
        return [f"S{each.source}", f"S{each.target}", events, Code(each.formula), value]

    return Table(("From", "To", "Event", "Rate", f"Value, 1/{graph.model.time_unit.symbol}"), list(map(row, listed)))


def _probability(subject: Subject, number: int) -> str:
    if isinstance(found := subject.distribution, Diagnostic):
        return ""
    return probability_text(found, number)


def _sets(graph: Graph, number: int) -> str:
    return ", ".join(sets_of(graph, number))


def _changes(graph: Graph, number: int) -> str:
    changed = differences(graph.model, graph.state(number), graph.state(0))
    return clipped(", ".join(changed), _LONGEST_STATE) or "none"
