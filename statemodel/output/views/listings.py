"""The two specification tables: states and transitions."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from statemodel import progress
from statemodel.arrays import Floats
from statemodel.model.estimate import measured
from statemodel.model.units import UNSTATED
from statemodel.output.digits import estimate_text, plain_text
from statemodel.output.document import Cell, Table
from statemodel.output.transitions import Transition, sets_of, state_values, transitions_from
from statemodel.output.view import View, distinct
from statemodel.output.writers.records import Streamed, json_value
from statemodel.statespace.graph import Graph

_ROWS_BETWEEN_REPORTS = 1000


def states_view(graph: Graph, numbers: Sequence[int], distribution: tuple[Floats, Floats] | None) -> View:
    """These states, in this order. The `distribution` has the probabilities of all states, and their errors."""
    model = graph.model
    names = [component.name for component in model.components]
    masks = {each.name: graph.mask(each.condition) for each in model.sets}
    chances = dict(zip(("probability", "error"), distribution or (), strict=False))

    def text_row(number: int) -> list[str]:
        values = [each.text(value) for each, value in zip(model.components, graph.state(number), strict=True)]
        chance = probability_text(distribution, number) if distribution else ""
        return [f"S{number}", *values, ", ".join(sets_of(graph, number)), chance]

    def row(number: int) -> list[Cell]:
        sets = (bool(mask[number]) for mask in masks.values())
        return [number, *state_values(graph, number).values(), *sets, *(float(c[number]) for c in chances.values())]

    def record(number: int) -> dict[str, Any]:
        chance = {key: json_value(float(column[number])) for key, column in chances.items()}
        return {"state": number, "values": state_values(graph, number), "sets": sets_of(graph, number), **chance}

    return View(
        lambda: [Table(["State", *names, "Sets", "Probability"], map(text_row, _with_progress(numbers, "states")))],
        distinct(["state", *names, *masks, *chances], range(1, 1 + len(names) + len(masks))),
        lambda: map(row, _with_progress(numbers, "states")),
        json=lambda: _streamed(graph, "states", map(record, _with_progress(numbers, "states"))),
    )


def probability_text(distribution: tuple[Floats, Floats], state: int) -> str:
    return estimate_text(measured(distribution[0][state], distribution[1][state]), True)


def transitions_view(graph: Graph, limit: int | None) -> View:
    unit = f"1/{graph.model.time_unit.symbol}"
    stated_unit = "" if graph.model.time_unit == UNSTATED else unit

    def listed(typeset: bool = False) -> Iterator[Transition]:
        sources = _with_progress(range(graph.size), "transitions")
        return islice((each for source in sources for each in transitions_from(graph, source, typeset)), limit)

    def described(number: int) -> str:
        return graph.model.state_text(graph.state(number))

    def record(each: Transition) -> dict[str, Any]:
        source, target, rate, events, formula = each
        values = {"from_values": state_values(graph, source), "to_values": state_values(graph, target)}
        return {"from": source, "to": target, "rate": rate, "formula": formula, "events": events, **values}

    def row(each: Transition) -> list[Cell]:
        source, target, rate, events, formula = each
        return [source, target, rate, formula, ", ".join(events), described(source), described(target), stated_unit]

    def text_row(each: Transition) -> list[str]:
        ends = (f"S{number} {described(number)}" for number in (each.source, each.target))
        return [*ends, ", ".join(each.events), each.formula, plain_text(each.rate) if each.rate else ""]

    return View(
        lambda: [Table(("From", "To", "Event", "Rate", f"Value, {unit}"), map(text_row, listed(typeset=True)))],
        ("from", "to", "rate", "formula", "events", "from_values", "to_values", "unit"),
        lambda: map(row, listed()),
        json=lambda: _streamed(graph, "transitions", map(record, listed())),
    )


def _with_progress(numbers: Sequence[int], noun: str) -> Iterator[int]:
    for done, number in enumerate(numbers):
        if (done + 1) % _ROWS_BETWEEN_REPORTS == 0:
            progress.report(f"writing {noun}: {done / len(numbers):.0%}")
        yield number


def _streamed(graph: Graph, key: str, records: Iterable[dict[str, Any]]) -> Streamed:
    part = {} if graph.left_out is None else {"truncated": True}
    return Streamed({"model": graph.model.name, "time_unit": graph.model.time_unit.symbol, **part}, key, records)
