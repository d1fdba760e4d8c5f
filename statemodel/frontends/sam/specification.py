"""A `.sam` file, with the files that it names."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from statemodel import limits
from statemodel.diagnostics import Source, error, origin_of
from statemodel.frontends.language.parser import parse_measure, parse_model
from statemodel.frontends.language.syntax import Declaration, Definition, Node, node
from statemodel.frontends.sam.attachments import Attachments, Origin
from statemodel.frontends.sam.elaboration import elaborate, written_parameters
from statemodel.frontends.sam.imports import Imported, imported_files, time_unit_of
from statemodel.frontends.specification import Specification, Written, extra_measures, unnamed_measure
from statemodel.model.description import Description
from statemodel.model.measures import CALLABLE, MEASURE_FUNCTIONS
from statemodel.text import read_source, text_source


@dataclass(frozen=True)
class SamSpecification(Specification):
    declarations: Sequence[Declaration]
    imports: Sequence[Imported] = ()
    attachments: Attachments = field(default_factory=Attachments)

    @staticmethod
    def of(source: Source, path: Path | None = None, within: tuple[str, ...] = ()) -> "SamSpecification":
        """Without a path, files are relative to the working folder. `within` holds the enclosing models."""
        declarations, path = parse_model(source), path or Path("<text>")
        imports, within = imported_files(declarations, path), (*within, os.path.realpath(path))

        def read_model(other: Path) -> SamSpecification:
            if os.path.realpath(other) in within or len(within) > limits.SUBMODEL_DEPTH:
                raise error(f"{other} is a block of itself, or lies more than {limits.SUBMODEL_DEPTH} models deep")
            return SamSpecification.of(read_source(other, str(other)), other, within)

        origins = [Origin(Path(each.source.name), each.time_unit, each.declarations) for each in imports]
        origins.append(Origin(path, time_unit_of(declarations), declarations))
        return SamSpecification(source, declarations, imports, Attachments.of(origins, read_model))

    @property
    def texts(self) -> list[str]:
        return [self.source.text, *(each.source.text for each in self.imports), *self.attachments.texts]

    @property
    def named_files(self) -> list[str]:
        own = [each.source.name for each in self.imports] + [each.name for each in self.attachments.lists.values()]
        return own + [path for inner in self.attachments.models.values() for path in (inner.name, *inner.named_files)]

    @property
    def parameter_names(self) -> list[str]:
        declarations = [*(d for each in self.imports for d in each.declarations), *self.declarations]
        return [d.name.text for d in declarations if isinstance(d, Definition) and d.keyword == "param"]

    def describe(self, measures: Sequence[str] | None = None, extra: Sequence[tuple[str, str]] = ()) -> Description:
        given = None if measures is None else [_measure(text) for text in measures]
        return elaborate(self, given, extra_measures(extra))

    def written(self, measures: Sequence[str] | None = None) -> Written:
        return written_parameters(self)

    def with_set(self, condition: Node) -> Description:
        """The model, whose one measure is the probability of this set."""
        return elaborate(self, [], [unnamed_measure(node("call", "probability", (condition,), condition.span))])


def _measure(text: str) -> Definition:
    origin = origin_of("--measure")
    source = text_source(text, origin)
    if re.match(r'\s*(".*"\s*:)?\s*[PRS](min|max)?\s*(\{.*\})?\s*=\s*\?', source.text):
        remedy = "write a measure such as `A = availability(up)`, or export the model to PRISM"
        raise error(f"{origin}: a PRISM property goes with a PRISM model", help=remedy)
    if not re.match(r"\s*[^\s=(<>!]+\s*=(?!=)", source.text):
        remedy = f"write `NAME = {text.strip()}`"
        if (word := text.strip()).lower() in CALLABLE:
            remedy = f"write `NAME = {word}(up{', t' * (MEASURE_FUNCTIONS[word.lower()].argument == 'time')})`"
        raise error(f"{origin} needs a name", help=remedy)
    return parse_measure(source)
