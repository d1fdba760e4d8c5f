"""A PRISM model, with its file of properties."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Self

from statemodel.diagnostics import Source, Span, error, option, origin_of
from statemodel.frontends.language.parser import parse_measure
from statemodel.frontends.language.tokens import Word
from statemodel.frontends.prism.elaboration import Asked, PrismElaboration
from statemodel.frontends.prism.parser import parse_model, parse_properties
from statemodel.frontends.prism.syntax import Constant, Formula, Item, Label, Module, Property, Renamed
from statemodel.frontends.specification import Elaboration, ListedName, ListedRule, Listing, Specification, Written
from statemodel.text import read_source, text_source

_NAMED = re.compile(r"\s*(?![PRS](?:min|max)*\s*=\s*\?)([^\W\d]\w*)\s*=(?![=>])")
_QUERY = re.compile(r"(?<!\w)[PRS](min|max)*\s*(\{.*?\})?\s*(min|max)*\s*(=\s*\?|[<>]=?[^\[\]]*\[)")


@dataclass(frozen=True)
class PrismSpecification(Specification):
    model: Sequence[Item]
    properties: Sequence[Item] = ()
    property_text: str = ""

    has_like_events: ClassVar[bool] = False  # The commands of a module have nothing in common but its name.

    @staticmethod
    def read(path: Path, name: str) -> "PrismSpecification":
        model = parse_model(source := read_source(path, name))
        return PrismSpecification(source, model, open_names=_open_names(model))

    def with_properties(self, path: Path) -> Self:
        if not (asked := parse_properties(source := read_source(path, str(path)))):
            raise error(f"{source.name} holds no properties")
        return replace(self, properties=asked, property_text=source.text, open_names=_open_names([*self.model, *asked]))

    @property
    def texts(self) -> list[str]:
        return [self.source.text, self.property_text]

    @property
    def sources(self) -> list[Source]:
        return [self.source, Source("Properties", self.property_text)]

    @property
    def parameter_names(self) -> list[str]:
        return [each.name.text for each in (*self.model, *self.properties) if isinstance(each, Constant)]

    def listing(self) -> Listing:
        remark = "Commands of several modules with one action fire together, and their rates multiply."
        return Listing(list(_listed_rules(self.model)), list(_listed_names([*self.model, *self.properties])), remark)

    def elaborate(self, measures: Sequence[str] | None) -> Elaboration:
        origin = origin_of("--measure")
        given = None if measures is None else [each for text in measures for each in _asked(text_source(text, origin))]
        elaboration = PrismElaboration(self, self.model, self.properties)
        elaboration.run(given)
        return elaboration

    def written(self, measures: Sequence[str] | None = None) -> Written:
        """Which constants need a value depends on what is asked."""
        return self.elaborate(measures).written()


def _open_names(items: Sequence[Item]) -> frozenset[str]:
    return frozenset(each.name.text for each in items if isinstance(each, Constant) and not each.value)


def _listed_rules(items: Sequence[Item]) -> Iterator[ListedRule]:
    for module in (each for each in items if isinstance(each, Module)):
        for place, (action, guard, updates) in enumerate(module.commands, 1):
            name = f"{action.text} in {module.name.text}" if action.text else f"{module.name.text}[{place}]"
            for rate, changes in updates:
                text = " & ".join(f"({variable.text}'={new.one_line})" for variable, new in changes)
                yield ListedRule(name, guard.one_line, rate.one_line if rate else "1", [("", text)])


def _listed_names(items: Sequence[Item]) -> Iterator[ListedName]:
    for each in items:
        if isinstance(each, Formula | Label | Property):
            yield ListedName(each.name.text if each.name else "", type(each).__name__.lower(), each.value.one_line)
        elif isinstance(each, Renamed):
            pairs = ", ".join(f"{old.text}={new.text}" for old, new in each.pairs)
            yield ListedName(each.name.text, "renamed module", f"{each.original.text} [{pairs}]")


def _asked(source: Source) -> list[Asked]:
    """Properties; or `NAME =` before a property, or before a measure in the `.sam` language."""
    named = _NAMED.match(source.text)
    if named and not _QUERY.search(source.text, named.end()):
        if quoted := re.search(r'[(!]\s*("\w+")', source.text):
            raise error("in a measure function a label has no quotes", Span(source, *quoted.span(1)))
        return [parse_measure(source)]
    items = parse_properties(source._replace(text=source.text[named.end() :]) if named else source)
    found: list[Asked] = [item for item in items if isinstance(item, Property)]
    if not found or len(found) < len(items) or (named and len(found) > 1):
        raise error(
            f"{source.name} takes a property, and no declarations",
            help=f"put those in a file for {option('--properties')}",
        )
    return [Property(Word("word", named[1], Span(source, *named.span(1))), found[0].value)] if named else found
