"""The two specification tables: states and transitions."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, TextIO

from statemodel import progress
from statemodel.arrays import Floats
from statemodel.engines.estimate import measured
from statemodel.model.description import Shown, shown_value
from statemodel.model.units import UNSTATED
from statemodel.output.digits import estimate_text, plain_text
from statemodel.output.formulas.rates import RateWriter
from statemodel.output.tables import Cell, write_aligned, write_csv
from statemodel.statespace.graph import Graph
from statemodel.statespace.interpreter import Firing

_TRANSITION_COLUMNS = ("from", "to", "rate", "formula", "events", "from_values", "to_values", "unit")


class Transition(NamedTuple):
    """`source` and `target` are positions in the graph's states; `formula` is the rate as the model writes it."""

    source: int
    target: int
    rate: float | None  # None if the calendar makes it.
    events: tuple[str, ...]
    formula: str


def state_values(graph: Graph, number: int) -> dict[str, Shown]:
    pairs = zip(graph.model.components, graph.state(number), strict=True)
    return {component.name: shown_value(value, component.names) for component, value in pairs}


def sets_of(graph: Graph, number: int) -> list[str]:
    return [each.name for each in graph.model.sets if graph.mask(each.condition)[number]]


def transitions_from(graph: Graph, number: int, typeset: bool = False) -> list[Transition]:
    writer, state = RateWriter(graph.interpreter, typeset), graph.state(number)
    found = [
        Transition(number, target, rate, tuple(dict.fromkeys(_events(graph, firings))), writer.text(firings, state))
        for target, rate, firings in graph.firings(number)
    ]
    for target, instants in graph.calendar_edges.get(number, {}).items():
        events, texts = list[str](), []
        for due, chance in instants:
            rules = [graph.model.rules[each] for each in graph.jumps[due][number].counts]
            events += [rule.event for rule in rules]
            timings = " and ".join(dict.fromkeys(" ".join(rule.span.text.split()) for rule in rules if rule.calendar))
            texts.append(timings + f" with {plain_text(chance)}" * (chance != 1))
        found.append(Transition(number, target, None, tuple(dict.fromkeys(events)), ", ".join(dict.fromkeys(texts))))
    return found


def listed_count(graph: Graph) -> int:
    return len(graph.targets) + sum(map(len, graph.calendar_edges.values()))


def _events(graph: Graph, firings: Sequence[Firing]) -> Iterator[str]:
    """With the immediate ones that can follow."""
    for firing in firings:
        yield firing.rule.event + " (a phase)" * (firing.rule.kind == "tick")
        vanishing = graph.interpreter.vanishing
        for each in (each for passing in vanishing.passed(firing.entered).values() for each in passing):
            if firing.target in vanishing.ending(each.target).states:
                yield each.rule.event


def write_states(
    out: TextIO, form: str, graph: Graph, numbers: Sequence[int], distribution: tuple[Floats, Floats] | None
) -> None:
    model = graph.model
    masks = {each.name: graph.mask(each.condition) for each in model.sets}
    listed = _with_progress(numbers, "states")

    def chance(number: int) -> dict[str, float]:
        return dict(zip(("probability", "error"), (float(part[number]) for part in distribution or ()), strict=False))

    names = [component.name for component in model.components]
    if form == "json":
        rows = ({"state": n, "values": state_values(graph, n), "sets": sets_of(graph, n), **chance(n)} for n in listed)
        _write_json_rows(out, graph, "states", rows)
    elif form == "csv":
        # A component or set may itself be called `state`.
        own = [name + "#" * (name in [*names, *masks]) for name in ("state", *chance(0))]
        cells = (
            [n, *state_values(graph, n).values(), *(bool(mask[n]) for mask in masks.values()), *chance(n).values()]
            for n in listed
        )
        write_csv(out, [own[0], *names, *masks, *own[1:]], cells)
    else:

        def text_row(number: int) -> list[str]:
            values = [c.text(value) for c, value in zip(model.components, graph.state(number), strict=True)]
            row = [f"S{number}", *values, ", ".join(sets_of(graph, number)), ""]
            if distribution:
                row[-1] = estimate_text(measured(distribution[0][number], distribution[1][number], ""), True)
            return row

        write_aligned(out, ["State", *names, "Sets", "Probability"], map(text_row, listed))


def write_transitions(out: TextIO, form: str, graph: Graph, limit: int | None) -> None:
    sources = _with_progress(range(graph.size), "transitions")
    listed = islice((each for n in sources for each in transitions_from(graph, n, typeset=form == "table")), limit)
    unit = f"1/{graph.model.time_unit.symbol}"
    stated_unit = "" if graph.model.time_unit == UNSTATED else unit

    def described(number: int) -> str:
        return graph.model.state_text(graph.state(number))

    def json_row(each: Transition) -> dict[str, Any]:
        source, target, rate, events, formula = each
        values = {"from_values": state_values(graph, source), "to_values": state_values(graph, target)}
        return {"from": source, "to": target, "rate": rate, "formula": formula, "events": events, **values}

    def csv_row(each: Transition) -> list[Cell]:
        source, target, rate, events, formula = each
        return [source, target, rate, formula, ", ".join(events), described(source), described(target), stated_unit]

    def text_row(each: Transition) -> list[str]:
        ends = (f"S{number} {described(number)}" for number in (each.source, each.target))
        return [*ends, ", ".join(each.events), each.formula, plain_text(each.rate) if each.rate else ""]

    if form == "json":
        _write_json_rows(out, graph, "transitions", map(json_row, listed))
    elif form == "csv":
        write_csv(out, _TRANSITION_COLUMNS, map(csv_row, listed))
    else:
        write_aligned(out, ("From", "To", "Event", "Rate", f"Value, {unit}"), map(text_row, listed))


def _with_progress(numbers: Sequence[int], noun: str) -> Iterator[int]:
    for done, number in enumerate(numbers):
        if done % 1000 == 999:
            progress.report(f"writing {noun}: {done / len(numbers):.0%}")
        yield number


def _write_json_rows(out: TextIO, graph: Graph, key: str, rows: Iterable[dict[str, Any]]) -> None:
    """A row at a time, since there may be millions."""
    model = graph.model
    opening = json.dumps({"model": model.name, "time_unit": model.time_unit.symbol, key: []}, ensure_ascii=False)
    out.write(opening[:-2])
    for count, row in enumerate(rows):
        out.write(("," if count else "") + "\n  " + json.dumps(row, ensure_ascii=False))
    out.write("\n]}\n")
