"""The lines that stand above a result: the model's title and name, and the size of its graph."""

import re
from collections.abc import Mapping

from statemodel.diagnostics import printable
from statemodel.model.blocks import element_count
from statemodel.model.description import Description
from statemodel.output.tables import counted


def heading(model: Description, states: int, transitions: int, phases: Mapping[str, int] | None = None) -> str:
    size = f"{model.name}: {size_text(model, states, transitions)}"
    return _lines(model.title, size, copies_note(model), *phase_notes(phases or {}))


def bare_heading(model: Description) -> str:
    """For a result that has no one graph."""
    return _lines(model.title, model.name)


def size_text(model: Description, states: int, transitions: int) -> str:
    if model.is_diagram:
        return counted(element_count([call.subject for call in model.block_calls] or model.blocks), "element")
    return f"{counted(states, 'state')}, {counted(transitions, 'transition')}" if model.components else "formulas"


def phase_notes(phases: Mapping[str, int]) -> list[str]:
    return [f"{counted(count, 'phase')} for {law}" for law, count in phases.items()]


def copies_note(model: Description) -> str:
    names = ", ".join(dict.fromkeys(re.sub(r"\[\d+\]", "", each.name) for each in model.copies))
    return f"The copies of {names} are counted: a state stands for all their orders." if names else ""


def _lines(*texts: str) -> str:
    return "".join(printable(text) + "\n" for text in texts if text)
