"""A PRISM model, with its file of properties."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from statemodel.diagnostics import Source, Span, error, option, origin_of
from statemodel.frontends.language.parser import parse_measure
from statemodel.frontends.language.tokens import Word
from statemodel.frontends.prism.elaboration import Asked, Elaboration
from statemodel.frontends.prism.parser import parse_model, parse_properties
from statemodel.frontends.prism.syntax import Constant, Item, Property
from statemodel.frontends.specification import Specification, Written, extra_measures
from statemodel.model.description import Description
from statemodel.text import text_source

_NAMED = re.compile(r"\s*(?![PRS](?:min|max)*\s*=\s*\?)([^\W\d]\w*)\s*=(?![=>])")
_QUERY = re.compile(r"(?<!\w)[PRS](min|max)*\s*(\{.*?\})?\s*(min|max)*\s*(=\s*\?|[<>]=?[^\[\]]*\[)")


@dataclass(frozen=True)
class PrismSpecification(Specification):
    model: Sequence[Item]
    properties: Sequence[Item]
    property_text: str

    @staticmethod
    def of(source: Source, properties: Source | None) -> "PrismSpecification":
        model, asked = parse_model(source), parse_properties(properties) if properties else []
        if properties and not asked:
            raise error(f"{properties.name} holds no properties")
        unset = frozenset(each.name.text for each in (*model, *asked) if isinstance(each, Constant) and not each.value)
        return PrismSpecification(source, model, asked, properties.text if properties else "", open_names=unset)

    @property
    def texts(self) -> list[str]:
        return [self.source.text, self.property_text]

    @property
    def parameter_names(self) -> list[str]:
        return [each.name.text for each in (*self.model, *self.properties) if isinstance(each, Constant)]

    def describe(self, measures: Sequence[str] | None = None, extra: Sequence[tuple[str, str]] = ()) -> Description:
        further = extra_measures(extra)
        return self._elaboration(measures).description(further)

    def written(self, measures: Sequence[str] | None = None) -> Written:
        return self._elaboration(measures).written()

    def _elaboration(self, measures: Sequence[str] | None) -> Elaboration:
        origin = origin_of("--measure")
        given = None if measures is None else [each for text in measures for each in _asked(text_source(text, origin))]
        return Elaboration(self, given)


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
