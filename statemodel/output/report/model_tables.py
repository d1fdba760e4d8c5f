"""The model as its author wrote it: parameters, components, rules and text."""

from collections.abc import Iterator, Sequence
from pathlib import PurePath

from statemodel.frontends.specification import ListedRule, Specification
from statemodel.model.description import Component, Description, Parameter, plain_value
from statemodel.model.units import unit_text
from statemodel.output.digits import value_text
from statemodel.output.document import Block, Code, Heading, Line, Table, Text, Title, Verbatim, note
from statemodel.output.phrases import clipped, counted
from statemodel.output.writers.html import notebook_html

_ROWS, _LONGEST_VALUE = 300, 400  # Of a table, and in characters.

Row = Sequence[Text]


def outline(specification: Specification, model: Description) -> str:
    """For a notebook. Nothing is explored or solved."""
    return notebook_html(
        [Title([model.title or model.name]), *parameters(specification, model), *rules(specification, model)]
    )


def parameters(specification: Specification, model: Description) -> list[Block]:
    overrides = specification.overrides

    def row(parameter: Parameter) -> Row:
        name, value = parameter.name, value_text(plain_value(parameter.value, parameter.names))
        written = overrides.get(name) or definitions.get(name)
        text = written.one_line if written and written.one_line != value else ""
        origin: Text = [Code(clipped(text, _LONGEST_VALUE)), " (overridden)" if name in overrides else ""]
        unit = unit_text(parameter.dimension, model.time_unit)
        return Code(name), clipped(value, _LONGEST_VALUE), unit, origin, parameter.description

    definitions = {n: each.value for n, (each, _) in specification.written().parameters.items()}
    return _listing(("Parameter", "Value", "Unit", "As written", "Description"), list(map(row, model.parameters)))


def rules(specification: Specification, model: Description) -> list[Block]:
    def component(each: Component) -> Row:
        return Code(each.name), each.domain, each.text(each.initial), each.description

    components = [component(each) for each in model.components if not each.is_phase]
    listing = specification.listing()
    names = [(Code(each.name), each.kind, Code(each.definition), each.description) for each in listing.names]
    return [
        *_listing(("Component", "Values", "Initially", "Description"), components),
        *_listing(("Event", "Condition", "Rate", "Modification"), list(map(_rule, listing.rules))),
        *([note(listing.remark)] if listing.remark else []),
        *_listing(("Name", "Kind", "Definition", "Description"), names),
    ]


def _rule(rule: ListedRule) -> Row:
    event: Text = [Code(rule.event), Line(rule.description, is_faint=True)] if rule.description else Code(rule.event)
    outcomes: list[Text] = [
        Line([chance and f"{chance}: ", Code(changes) if changes else "none"]) for chance, changes in rule.outcomes
    ]
    return event, Code(rule.condition) if rule.condition else "always", Code(rule.timing), outcomes


def text(specification: Specification) -> Iterator[Block]:
    for name, content in specification.sources:
        if content:
            yield from (Heading(PurePath(name).name), Verbatim(content.expandtabs(4).rstrip()))


def _listing(header: Sequence[str], rows: Sequence[Row]) -> list[Block]:
    blocks: list[Block] = [Table(header, rows[:_ROWS], stacks=True)] if rows else []
    if len(rows) > _ROWS:
        blocks.append(note(f"{counted(len(rows) - _ROWS, 'more row')} can be read in the model's text."))
    return blocks
