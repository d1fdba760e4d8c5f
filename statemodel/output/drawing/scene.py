"""What a drawing of a state graph shows: all of it, a part, or groups of its states."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from statemodel.arrays import Floats, Mask, Words, rows_of
from statemodel.diagnostics import error, option, suggestion
from statemodel.model.copies import event_names, state_phrases
from statemodel.model.description import TRUTH_NAMES, Description
from statemodel.model.expressions import Expression
from statemodel.output.digits import plain_text
from statemodel.output.phrases import clipped, copies_note, counted, states_text
from statemodel.output.transitions import RateWriter, Transition, transitions_from, varies
from statemodel.statespace.graph import Graph

Status = Literal["up", "down", "mixed", "plain"]
FILLS = {"up": "#ffffff", "plain": "#ffffff", "down": "#d2d2d2", "mixed": "#eeeeee"}


class Size(NamedTuple):
    states: int
    transitions: int


# What is drawn unasked, what a picture holds, and what a .dot file holds.
READABLE, DRAWABLE, WRITABLE = Size(40, 100), Size(300, 1200), Size(10_000, 100_000)

_LONGEST_LINE, _MOST_LINES = 44, 6  # In a box.
_INSPECTED_STATES = 5000  # Labels of groups need every state's rules run again, by the interpreter.
_RETURNS_WORTH_CONNECTORS = 4


class Box(NamedTuple):
    name: str
    lines: tuple[str, ...]
    status: Status
    is_initial: bool
    remark: str = ""
    is_connector: bool = False  # A small stand-in for the initial state.


class Arrow(NamedTuple):
    source: int  # A position in the boxes.
    target: int
    label: str


@dataclass(frozen=True)
class Scene:
    title: str
    boxes: list[Box]
    arrows: list[Arrow]
    caption: list[str]
    omission: str = ""  # What was left out without being asked.

    def untitled(self) -> "Scene":
        return replace(self, title="")


def distances(count: int, arrows: Sequence[Arrow]) -> list[int]:
    """Of each box from the first. One pass is enough, since boxes are in breadth-first order."""
    found = [0] + [count] * (count - 1)
    for source, target, _ in arrows:
        found[target] = min(found[target], found[source] + 1)
    return found


def with_connectors(scene: Scene) -> Scene:
    """Where many distant states return to the initial one, end each such arrow at a small copy of it."""
    ranks, first = distances(len(scene.boxes), scene.arrows), scene.boxes[0]
    returns = [n for n, arrow in enumerate(scene.arrows) if arrow.target == 0 and ranks[arrow.source] > 1]
    if len(returns) < _RETURNS_WORTH_CONNECTORS or not (first.is_initial and first.name):
        return scene
    boxes, arrows = list(scene.boxes), list(scene.arrows)
    for number in returns:
        arrows[number] = arrows[number]._replace(target=len(boxes))
        boxes.append(Box(first.name, (), first.status, False, is_connector=True))
    return replace(scene, boxes=boxes, arrows=arrows)


class Composer:
    def __init__(self, graph: Graph, labels: str, up: Expression | None = None) -> None:
        self.graph, self.labels, self.model = graph, labels, graph.model
        up = up or self.model.working_states
        self._up: Mask | None = graph.mask(up) if up else None

    def automatic(self, room: Size) -> Scene:
        """The whole graph if it fits, and otherwise the states nearest to the initial one."""
        graph = self.graph
        if graph.size <= room.states and len(graph.targets) <= room.transitions:
            return self._of_states(range(graph.size))
        count = min(graph.size, room.states)
        while count > 1 and np.count_nonzero(graph.targets[: graph.starts[count]] < count) > room.transitions:
            count -= 1 + count // 50
        count = max((end for end in self._level_ends(count) if count // 2 < end <= count), default=count)
        part = f"the {count:,} of {states_text(graph)} nearest to the initial one"
        return self._of_states(range(count), part, omission=f"the graph is too large to read, so this shows {part}")

    def to_depth(self, depth: int, room: Size) -> Scene:
        ends = self._level_ends(room.states)
        count = ends[min(depth, len(ends) - 1)]
        self._check_room(count, room, "give a smaller depth")
        part = f"the {count:,} of {states_text(self.graph)} within {counted(depth, 'event')} of the initial one"
        return self._of_states(range(count), part, room=room)

    def most_probable(self, count: int, probabilities: Floats, room: Size) -> Scene:
        self._check_room(count := min(count, self.graph.size), room, "ask for fewer states")
        numbers = sorted(np.argsort(-probabilities, kind="stable")[:count].tolist())
        return self._of_states(numbers, f"the {count:,} most probable of {states_text(self.graph)}", room=room)

    def grouped(self, names: Sequence[str], room: Size) -> Scene:
        graph, slots = self.graph, self._slots(names)
        if graph.left_out is not None:
            raise error("the states cannot be grouped, because the whole graph is too large to build")
        groups, values = self._groups(slots, room)
        firsts = np.unique(groups, return_index=True)[1]
        sizes = np.bincount(groups)
        working = None if self._up is None else np.bincount(groups, self._up)
        boxes = []
        for number, first in enumerate(firsts.tolist()):
            status: Status = "plain"
            if working is not None:
                status = "up" if working[number] == sizes[number] else "mixed" if working[number] else "down"
            lines = _value_lines(self.model, slots, values[number])
            boxes.append(Box("", lines, status, first < len(graph.initial), counted(int(sizes[number]), "state")))
        sizing = f"{graph.size:,} states in {counted(len(boxes), 'group')}."
        caption = [f"{sizing} {_key(self.model, slots, 'group')}", self._units()]
        return Scene(_clipped(self.model.title, 120), boxes, self._between_groups(groups, sizes, room), caption)

    def _groups(self, slots: Sequence[int], room: Size) -> tuple[Words, list[tuple[int, ...]]]:
        """Each state's group, numbered as they first appear, and a state with each group's values."""
        graph, groups = self.graph, np.zeros(self.graph.size, np.int64)
        for slot in slots:
            codes = np.unique(graph.column(slot), return_inverse=True)[1]
            _, firsts, groups = np.unique(groups * graph.size + codes, return_index=True, return_inverse=True)
            self._check_room(len(firsts), room, "group by fewer components")
        # Counted copies are sorted by all their components, so the chosen ones may come in any order.
        numbers: dict[tuple[int, ...], int] = {}
        merged, chosen = np.zeros(len(firsts), np.int64), set(slots)
        for group in np.argsort(firsts).tolist():
            values = tuple(value if slot in chosen else 0 for slot, value in enumerate(graph.state(firsts[group])))
            merged[group] = numbers.setdefault(graph.interpreter.canonical(values), len(numbers))
        return merged[groups], list(numbers)

    def _between_groups(self, groups: Words, sizes: Words, room: Size) -> list[Arrow]:
        """An arrow has one rate if all the states of its group agree on it, and otherwise their range."""
        graph, count = self.graph, len(sizes)
        if self.labels == "event" and graph.size > _INSPECTED_STATES:
            raise error(
                f"groups can be labelled by event only up to {_INSPECTED_STATES:,} states", help="label by value"
            )
        sources = rows_of(graph.starts)
        crossing = groups[sources] != groups[graph.targets]
        keys, places = np.unique(sources[crossing] * count + groups[graph.targets[crossing]], return_inverse=True)
        totals, pairs = np.bincount(places, graph.rates[crossing]), groups[keys // count] * count + keys % count
        order = np.argsort(pairs, kind="stable")
        distinct, firsts = np.unique(pairs[order], return_index=True)
        self._check_room(count, room, "group by fewer components", len(distinct))
        arrows = []
        for pair, rows in zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False):
            source, target = divmod(pair, count)
            low, high = (float(totals[rows].min()) if len(rows) == sizes[source] else 0.0), float(totals[rows].max())
            label = " … ".join(dict.fromkeys([plain_text(low, 4), plain_text(high, 4)]))
            if self.model.ageing_rules and self._may_vary((keys[rows] // count).tolist(), groups == target):
                label = "varies with t"
            if self.labels in ("rate", "event") and graph.size <= _INSPECTED_STATES:
                label = self._group_label((keys[rows] // count).tolist(), groups == target, low > 0) or label
            arrows.append(Arrow(source, target, "" if self.labels == "none" else _clipped(label)))
        due: dict[tuple[int, int], dict[str, None]] = {}
        for number in graph.calendar_edges:
            for each in transitions_from(graph, number)[graph.starts[number + 1] - graph.starts[number] :]:
                if groups[number] != groups[each.target]:
                    due.setdefault((int(groups[number]), int(groups[each.target])), {})[self._label(each)] = None
        return arrows + [Arrow(*pair, _clipped(", ".join(labels).strip(", "))) for pair, labels in due.items()]

    def _may_vary(self, sources: list[int], targets: Mask) -> bool:
        found = (each for n in sources for target, _, each in self.graph.firings(n) if targets[target])
        return self.graph.size > _INSPECTED_STATES or any(map(varies, found))

    def _group_label(self, sources: list[int], targets: Mask, from_all: bool) -> str | None:
        graph = self.graph
        firings = [[f for target, _, each in graph.firings(n) if targets[target] for f in each] for n in sources]
        if self.labels == "event":
            return ", ".join(event_names(self.model, (firing.rule.family for each in firings for firing in each)))
        writer = RateWriter(graph.interpreter, typeset=True)
        formulas = {writer.text(each, graph.state(number)) for number, each in zip(sources, firings, strict=True)}
        formula = formulas.pop()
        return formula if from_all and not formulas and len(formula) <= _LONGEST_LINE else None

    def _of_states(self, numbers: Sequence[int], part: str = "", omission: str = "", room: Size = WRITABLE) -> Scene:
        graph, slots = self.graph, range(len(self.model.components))
        places = {number: place for place, number in enumerate(numbers)}
        boxes, arrows = [], list[Arrow]()
        for number in numbers:
            leaving = transitions_from(graph, number, typeset=True)
            shown = [Arrow(places[number], places[t.target], self._label(t)) for t in leaving if t.target in places]
            status: Status = "plain" if self._up is None else "up" if self._up[number] else "down"
            hidden = len(leaving) - len(shown) + graph.exits_left_out(number)
            remark = "+" + counted(hidden, "exit") if hidden else ""
            lines = _value_lines(self.model, slots, graph.state(number))
            boxes.append(Box(f"S{number}", lines, status, number < len(graph.initial), remark))
            arrows += shown
        self._check_room(len(boxes), room, "ask for a smaller part", len(arrows))
        caption = [_key(self.model, slots, "state") + " " + self._units(), *filter(None, [copies_note(self.model)])]
        if len(boxes) < graph.size or graph.left_out is not None:
            caption.append(
                f"Shown: {part or states_text(graph)}. “+n exits” counts transitions to states that are left out."
            )
        return Scene(_clipped(self.model.title, 120), boxes, arrows, caption, omission)

    def _label(self, transition: Transition) -> str:
        texts = {
            "rate": transition.formula,
            "value": plain_text(transition.rate, 4) if transition.rate else _clipped(transition.formula),
            "event": ", ".join(event_names(self.model, transition.events)),
        }
        text = texts.get(self.labels, "")
        # Part of a formula would be a wrong formula.
        return texts["value"] if self.labels == "rate" and len(text) > _LONGEST_LINE else _clipped(text)

    def _units(self) -> str:
        return f"Rates are in 1/{self.model.time_unit.symbol}." if self.labels in ("rate", "value") else ""

    def _level_ends(self, enough: int) -> list[int]:
        """How many states lie within 0, 1, 2, … events of the initial one, until that is more than enough."""
        graph, ends = self.graph, [len(self.graph.initial)]
        starts, targets = graph.links
        while ends[-1] <= enough and ends[-1] < graph.size:
            ends.append(int(targets[: starts[ends[-1]]].max(initial=ends[-1])) + 1)
        return ends

    def _slots(self, names: Sequence[str]) -> list[int]:
        slots: list[int] = []
        known = [component.name for component in self.model.components]
        for name in names:
            matching = [slot for slot, each in enumerate(known) if name in _prefixes(each)]
            if not matching:
                remedy = suggestion(name, known) or f"its components are {_clipped(', '.join(known), 200)}"
                raise error(f"the model has no component `{name}` to group by", help=remedy)
            slots += matching
        if any(not self.model.twins(slot) <= set(slots) for slot in slots):
            raise error(
                "the copies are counted, so a group cannot pick one",
                help=f"name them all, or add {option('--no-symmetry')}",
            )
        return list(dict.fromkeys(slots))

    @staticmethod
    def _check_room(states: int, room: Size, remedy: str, transitions: int = 0) -> None:
        if states > room.states or transitions > room.transitions:
            limit = f"{room.states:,} states and {room.transitions:,} transitions"
            raise error(f"this would draw more than the limit of {limit}", help=remedy)


def _prefixes(name: str) -> set[str]:
    """`web[2].status` is named by itself, by `web[2]`, by `web`, and by `web.status`."""
    spellings = (name, re.sub(r"\[\d+\]", "", name))
    return {each[: end.start()] for each in spellings for end in re.finditer(r"[.\[]|$", each)}


def _is_listed(model: Description, slots: Sequence[int]) -> bool:
    """Whether a box lists all values in order, or only those that have changed."""
    components = [model.components[slot] for slot in slots]
    has_names, has_array = any(each.names for each in components), any("[" in each.name for each in components)
    return len(slots) <= (3 if has_names and has_array else 6) and all(len(model.twins(slot)) == 1 for slot in slots)


def _value_lines(model: Description, slots: Sequence[int], state: Sequence[int]) -> tuple[str, ...]:
    components, values = [model.components[slot] for slot in slots], [state[slot] for slot in slots]
    texts = [component.text(value) for component, value in zip(components, values, strict=True)]
    if not _is_listed(model, slots):
        phrases = state_phrases(model, state, {slot for slot in slots if state[slot] != model.components[slot].initial})
        lines = [
            line for each in phrases for line in (re.split("(?<=,) ", each) if len(each) > _LONGEST_LINE else [each])
        ]
        texts = (lines if len(lines) <= _MOST_LINES else [*lines[: _MOST_LINES - 1], "…"]) or ["as at the start"]
    elif sum(map(len, texts)) <= 2 * len(texts):
        texts = [", ".join(texts)]
    else:  # A bare `true` says nothing without the key.
        texts = [
            text if each.names != TRUTH_NAMES else each.name if value else f"not {each.name}"
            for each, value, text in zip(components, values, texts, strict=True)
        ]
    return tuple(map(_clipped, texts))


def _key(model: Description, slots: Sequence[int], noun: str) -> str:
    if not _is_listed(model, slots):
        return f"Each {noun} shows the components that differ from their initial values."
    names = ", ".join(model.components[slot].name for slot in slots)
    return f"Each {noun} shows: {_clipped(names, 120)}." if names else ""


def _clipped(text: str, length: int = _LONGEST_LINE) -> str:
    return clipped(text, length)
