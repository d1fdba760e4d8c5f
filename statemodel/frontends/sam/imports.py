"""Bringing in the parts and parameters of other files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from statemodel import limits
from statemodel.diagnostics import ModelError, Source, error, faults_in
from statemodel.frontends.language.parser import parse_model
from statemodel.frontends.language.syntax import Declaration, Definition, PartDeclaration, Setting, nodes_in
from statemodel.frontends.sam.attachments import local_file
from statemodel.model.units import HOUR, UNITS, Unit
from statemodel.text import read_source


class Imported(NamedTuple):
    source: Source
    time_unit: Unit
    declarations: Sequence[Declaration]


def time_unit_of(declarations: Sequence[Declaration]) -> Unit:
    word = next((d.value for d in declarations if isinstance(d, Setting) and d.keyword == "time unit"), None)
    if word and UNITS[word.text.lower()].power != 1:
        raise error(f"`{word.text}` is not a unit of time", word.span, "use ms, s, min, h, day, week, month or year")
    return UNITS[word.text.lower()] if word else HOUR


def imported_files(declarations: Sequence[Declaration], path: Path) -> list[Imported]:
    """Each file once, however many ways lead to it."""
    found, seen, pending = list[Imported](), {os.path.realpath(path)}, [(declarations, path)]
    for written, origin in pending:
        for word in (d.value for d in written if isinstance(d, Setting) and d.keyword == "import"):
            target = local_file(origin, word.text, (".sam",), "imported", word.span)
            if os.path.realpath(target) in seen:
                continue
            if len(seen) > limits.IMPORTS:
                raise error(f"a model can import at most {limits.IMPORTS} files", word.span)
            seen.add(os.path.realpath(target))
            try:
                source = read_source(target, str(target))
            except ModelError as failure:
                raise error(faults_in(failure)[0].message, word.span, faults_in(failure)[0].help) from None
            pending.append((parse_model(source), target))
            found.append(Imported(source, time_unit_of(pending[-1][0]), _exported(pending[-1][0])))
    return found


def _exported(declarations: Sequence[Declaration]) -> list[Declaration]:
    """The parts and parameters, and the formulas and blocks that they use."""
    lets = {d.name.text: d for d in declarations if isinstance(d, Definition) and d.keyword in ("let", "block")}
    kept: list[Declaration] = [
        d
        for d in declarations
        if isinstance(d, PartDeclaration) or (isinstance(d, Definition) and d.keyword == "param")
    ]
    for declaration in kept:
        members = declaration.members if isinstance(declaration, PartDeclaration) else ()
        names = {node.text for node in nodes_in(declaration)} - {member.name.text for member in members}
        kept += [lets.pop(name) for name in list(lets) if name in names]
    return kept
