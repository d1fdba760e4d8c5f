"""The model as its author wrote it: parameters, components, rules and text."""

from collections.abc import Sequence
from pathlib import PurePath
from xml.etree.ElementTree import Element

from statemodel.frontends.specification import ListedRule, Specification
from statemodel.model.description import Component, Description, Parameter, plain_value
from statemodel.model.units import unit_text
from statemodel.output.digits import value_text
from statemodel.output.markup import Content, code, display, note, table, tag
from statemodel.output.phrases import clipped, counted

_ROWS, _LONGEST_VALUE = 300, 400

Row = Sequence[Content]


def outline(specification: Specification, model: Description) -> str:
    """For a notebook. Nothing is explored or solved."""
    title = tag("p", tag("strong", model.title or model.name))
    return display([title, *parameters(specification, model), *rules(specification, model)])


def parameters(specification: Specification, model: Description) -> list[Element]:
    overrides = specification.overrides

    def row(parameter: Parameter) -> Row:
        name, value = parameter.name, value_text(plain_value(parameter.value, parameter.names))
        written = overrides.get(name) or definitions.get(name)
        text = written.one_line if written and written.one_line != value else ""
        origin = tag("span", code(clipped(text, _LONGEST_VALUE)), " (overridden)" * (name in overrides))
        unit = unit_text(parameter.dimension, model.time_unit)
        is_plain = not text and name not in overrides
        return code(name), clipped(value, _LONGEST_VALUE), unit, None if is_plain else origin, parameter.description

    definitions = {n: each.value for n, (each, _) in specification.written().parameters.items()}
    return _listing(("Parameter", "Value", "Unit", "As written", "Description"), list(map(row, model.parameters)))


def rules(specification: Specification, model: Description) -> list[Element]:
    def component(each: Component) -> Row:
        return code(each.name), each.domain, each.text(each.initial), each.description

    components = [component(each) for each in model.components if not each.is_phase]
    listing = specification.listing()
    names = [(code(each.name), each.kind, code(each.definition), each.description) for each in listing.names]
    return [
        *_listing(("Component", "Values", "Initially", "Description"), components),
        *_listing(("Event", "Condition", "Rate", "Modification"), list(map(_rule, listing.rules))),
        *([note(listing.remark)] if listing.remark else []),
        *_listing(("Name", "Kind", "Definition", "Description"), names),
    ]


def _rule(rule: ListedRule) -> Row:
    event = tag("span", code(rule.event), tag("small", rule.description) if rule.description else None)
    outcomes = (tag("div", chance and f"{chance}: ", code(changes) or "none") for chance, changes in rule.outcomes)
    return event, code(rule.condition) or "always", code(rule.timing), tag("div", *outcomes)


def text(specification: Specification) -> list[Element]:
    return [
        part
        for name, content in specification.sources
        if content
        for part in (tag("h3", PurePath(name).name), tag("pre", tag("code", content.expandtabs(4).rstrip())))
    ]


def _listing(header: Sequence[str], rows: Sequence[Row]) -> list[Element]:
    rest = [note(f"{counted(len(rows) - _ROWS, 'more row')} can be read in the model's text.")] * (len(rows) > _ROWS)
    return [table(header, rows[:_ROWS], stacks=True), *rest] if rows else []
