"""Words and phrases that results of several kinds share."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

from statemodel.diagnostics import printable
from statemodel.engines.results import Solution
from statemodel.model import numbers
from statemodel.model.blocks import element_count
from statemodel.model.description import Description
from statemodel.output.digits import plain_text
from statemodel.output.document import Title
from statemodel.statespace.graph import Graph

if TYPE_CHECKING:
    from statemodel.engines.rbd.diagram_analysis import DiagramAnalysis


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def with_unit(name: str, unit: str) -> str:
    return f"{name}, {unit}" if unit else name


def clipped(text: str, length: int) -> str:
    return printable(text if len(text) <= length else text[: length - 1] + "…")


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def title(model: Description, *remarks: str) -> Title:
    """For a result that has no one graph."""
    return Title([each for each in (model.title, model.name, *remarks) if each])


def sized_title(model: Description, states: int, transitions: int, *notes: str) -> Title:
    size = f"{model.name}: {size_text(model, states, transitions)}"
    return Title([each for each in (model.title, size, *notes) if each])


def solution_title(solution: Solution) -> Title:
    notes = size_note(solution), *phase_notes(solution.phases)
    return sized_title(solution.model, solution.states, solution.transitions, *notes)


def states_text(graph: Graph) -> str:
    return (
        f"{graph.size:,} states" if graph.left_out is None else f"the {graph.size:,} likeliest states of a larger graph"
    )


def size_text(model: Description, states: int, transitions: int) -> str:
    if model.is_diagram:
        return counted(element_count([call.subject for call in model.block_calls] or model.blocks), "element")
    return f"{counted(states, 'state')}, {counted(transitions, 'transition')}" if model.components else "formulas"


def phase_notes(phases: Mapping[str, int]) -> list[str]:
    return [f"{counted(count, 'phase')} for {law}" for law, count in phases.items()]


def size_note(solution: Solution) -> str:
    """What its numbers of states and transitions stand for."""
    notes = []
    if solution.parts:
        notes.append(
            f"Solved as {solution.parts:,} independent parts. Their states are added up, and like parts count once."
        )
    if solution.is_truncated:
        notes.append(
            "The whole graph is too large to build, so these are its likeliest states. The errors allow for the rest."
        )
    return " ".join(notes) or copies_note(solution.model)


def copies_note(model: Description) -> str:
    names = ", ".join(dict.fromkeys(re.sub(r"\[\d+\]", "", each.name) for each in model.copies))
    return f"The copies of {names} are counted: a state stands for all their orders." if names else ""


def timed_name(name: str, time: float | None, model: Description) -> str:
    return name if time is None else f"{name} at {plain_text(time, 9)} {model.time_unit.symbol}"


def basis_text(diagram: "DiagramAnalysis") -> str:
    function, time = diagram.basis.function, diagram.basis.time
    if time is None:
        return "long-run availability"
    return f"{function} at t = {numbers.show(time, 9)} {diagram.model.time_unit.symbol}"
