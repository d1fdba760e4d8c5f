"""The files that blocks name. They are read with the model, which then travels to workers whole."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from statemodel import limits
from statemodel.diagnostics import ModelError, Span, error, one_of
from statemodel.frontends.language.syntax import Declaration, Node, nodes_in
from statemodel.model import numbers
from statemodel.model.blocks import PartsList
from statemodel.model.units import HOUR, Unit

if TYPE_CHECKING:
    from statemodel.frontends.sam.specification import SamSpecification

_SUFFIXES = {"markov": (".sam",), "parts": (".csv", ".tsv", ".txt", ".xlsx")}


class Origin(NamedTuple):
    path: Path
    time_unit: Unit
    declarations: Sequence[Declaration]


@dataclass(frozen=True)
class Attachments:
    """Each is keyed by the file that names it, and the name as it is written there."""

    models: Mapping[tuple[str, str], "SamSpecification"] = field(default_factory=dict)
    lists: Mapping[tuple[str, str], PartsList] = field(default_factory=dict)  # With rates per hour.

    @staticmethod
    def of(origins: Sequence[Origin], read_model: Callable[[Path], "SamSpecification"]) -> "Attachments":
        models, lists = dict[tuple[str, str], "SamSpecification"](), dict[tuple[str, str], PartsList]()
        for origin in origins:
            for function, name in _mentions(origin.declarations):
                key = name.span.source.name, name.text
                if len(models) + len(lists) >= limits.IMPORTS:
                    raise error(f"a model can name at most {limits.IMPORTS} files", name.span)
                path = local_file(origin.path, name.text, _SUFFIXES[function], f"given to `{function}`", name.span)
                if function == "markov" and key not in models:
                    models[key] = read_model(path)
                elif function == "parts" and key not in lists:
                    from statemodel.frontends.tables.parts_lists import read_parts_list

                    lists[key] = read_parts_list(path, origin.time_unit)
        return Attachments(models, lists)

    @property
    def texts(self) -> list[str]:
        listed = [repr([(line.count_, line.rate, line.factor) for line in each.lines]) for each in self.lists.values()]
        return [text for each in self.models.values() for text in each.texts] + listed

    def model(self, node: Node, name: str) -> "SamSpecification":
        if (found := self.models.get((node.span.source.name, name))) is None:
            raise _unread(node)
        return found

    def parts_list(self, node: Node, name: str, time_unit: Unit) -> PartsList:
        if (found := self.lists.get((node.span.source.name, name))) is None:
            raise _unread(node)
        if time_unit == HOUR:
            return found
        lines = (line._replace(rate=numbers.multiply(line.rate, time_unit.size)) for line in found.lines)
        return found._replace(lines=tuple(lines))


def local_file(origin: Path, name: str, suffixes: Sequence[str], verb: str, span: Span) -> Path:
    """A model is data, so it cannot name a network share, a device, or a file of another kind."""
    relative = name.replace("\\", "/")
    if not (relative.lower().endswith(tuple(suffixes)) and relative.isprintable()) or relative.startswith("//"):
        kinds = one_of([f"`{suffix}`" for suffix in suffixes])
        raise error(f"only a local {kinds} file can be {verb}", span)
    if not os.path.isfile(target := origin.parent / relative):
        raise error(f"there is no file {target}", span, "the path is relative to the file that names it")
    return target


def _mentions(declarations: Sequence[Declaration]) -> Iterator[tuple[str, Node]]:
    for node in nodes_in(tuple(declarations)):
        if node.kind == "call" and node.text.lower() in _SUFFIXES and node.children[0].kind == "string":
            yield node.text.lower(), node.children[0]


def _unread(node: Node) -> ModelError:
    return error("only the model itself can name a file", node.span, "declare this there, as `block NAME = …`")
