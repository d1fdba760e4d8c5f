"""The model as its author wrote it: parameters, components, rules and text."""

import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any
from xml.etree.ElementTree import Element

from statemodel.diagnostics import Source
from statemodel.frontends.language import syntax
from statemodel.frontends.language.syntax import Node
from statemodel.frontends.prism import syntax as prism
from statemodel.frontends.prism.specification import PrismSpecification
from statemodel.frontends.sam.specification import SamSpecification
from statemodel.frontends.specification import Specification
from statemodel.frontends.tables.transition_tables import TableSpecification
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
        text = _text(written) if written and _text(written) != value else ""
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
    remarks = []
    if isinstance(specification, PrismSpecification):
        remarks.append(note("Commands of several modules with one action fire together, and their rates multiply."))
        events, names = list(_commands(specification.model)), list(_prism_names(specification))
    else:
        assert isinstance(specification, SamSpecification)
        declared = [*(d for each in specification.imports for d in each.declarations), *specification.declarations]
        declared = _without_unused_parts(declared)
        events, names = list(_events(declared, "")), list(_names(declared, ""))
    return [
        *_listing(("Component", "Values", "Initially", "Description"), components),
        *_listing(("Event", "Condition", "Rate", "Modification"), events),
        *remarks,
        *_listing(("Name", "Kind", "Definition", "Description"), names),
    ]


def text(specification: Specification) -> list[Element]:
    if isinstance(specification, TableSpecification):
        sources = [specification.source._replace(text=specification.with_overrides_written())]
    elif isinstance(specification, SamSpecification):
        sources = list(dict.fromkeys(_sources(specification)))
    else:
        sources = list(map(Source, (specification.name, "Properties"), specification.texts))
    return [
        part
        for name, content in sources
        if content
        for part in (tag("h3", PurePath(name).name), tag("pre", tag("code", content.expandtabs(4).rstrip())))
    ]


def _sources(specification: SamSpecification) -> Iterator[Source]:
    yield specification.source
    yield from (each.source for each in specification.imports)
    for inner in specification.attachments.models.values():
        yield from _sources(inner)


def _listing(header: Sequence[str], rows: Sequence[Row]) -> list[Element]:
    rest = [note(f"{counted(len(rows) - _ROWS, 'more row')} can be read in the model's text.")] * (len(rows) > _ROWS)
    return [table(header, rows[:_ROWS], stacks=True), *rest] if rows else []


def _without_unused_parts(declarations: Sequence[syntax.Declaration]) -> list[syntax.Declaration]:
    """An imported file may hold many, and their events are not the model's."""
    parts, used, pending = list[syntax.PartDeclaration](), set[str](), list(declarations)
    while pending:
        parts += [each for each in pending if isinstance(each, syntax.PartDeclaration)]
        used |= {each.part.text for each in pending if isinstance(each, syntax.UseDeclaration)}
        pending = [member for part in parts if part.name.text in used for member in part.members]
        parts = [part for part in parts if part.name.text not in used]

    def kept(members: Sequence[Any]) -> Iterator[Any]:
        for each in members:
            if not isinstance(each, syntax.PartDeclaration):
                yield each
            elif each.name.text in used:
                yield each._replace(members=tuple(kept(each.members)))

    return list(kept(declarations))


def _events(declarations: Sequence[syntax.Declaration], prefix: str) -> Iterator[Row]:
    for each in declarations:
        if isinstance(each, syntax.PartDeclaration):
            yield from _events(each.members, f"{prefix}{each.name.text}.")
        elif isinstance(each, syntax.EventDeclaration):
            name = prefix + each.name.text + f"[{_loops(each.loops)}]" * bool(each.loops)
            for number, cells in enumerate(_firings(each.rule, ())):
                remark = tag("small", each.description) if each.description and not number else None
                yield tag("span", code(name), remark), *cells


def _firings(rule: syntax.Firing | syntax.RuleGroup, guards: tuple[Node, ...]) -> Iterator[Row]:
    guards += (rule.guard,) if rule.guard else ()
    if isinstance(rule, syntax.RuleGroup):
        for inner in rule.rules:
            yield from _firings(inner, guards)
        return
    is_loose = [len(guards) > 1 and (guard.kind == "if" or guard.text.lower() == "or") for guard in guards]
    condition = " and ".join(f"({_text(g)})" if loose else _text(g) for g, loose in zip(guards, is_loose, strict=True))
    timing = " ".join(f"{word} {_text(value)}" if value else word for word, value in rule.clauses.items())
    outcomes = []
    for share, changes in rule.chances:
        texts = [
            f"{_text(target)} := {_text(new)}" + f" for {_loops(over)}" * bool(over) for target, new, over in changes
        ]
        lead = f"with {_text(share)}: " if share else "otherwise: " * (len(rule.chances) > 1)
        outcomes.append(tag("div", lead, code("; ".join(texts)) or "none"))
    yield code(condition) or "always", code(timing.removeprefix("rate ")), tag("div", *outcomes)


def _names(declarations: Sequence[syntax.Declaration], prefix: str) -> Iterator[Row]:
    kinds = {"let": "formula", "states": "set", "block": "block", "measure": "measure"}
    for each in declarations:
        if isinstance(each, syntax.PartDeclaration):
            yield from _names(each.members, f"{prefix}{each.name.text}.")
        elif isinstance(each, syntax.UseDeclaration):
            name = prefix + each.name.text + (f"[{_text(each.length)}]" if each.length else "")
            arguments = f"({', '.join(map(_text, each.arguments))})" * bool(each.arguments)
            yield code(name), "use of a part", code(each.part.text + arguments), ""
        elif isinstance(each, syntax.Definition) and each.keyword in kinds:
            yield code(prefix + each.name.text), kinds[each.keyword], code(_text(each.value)), each.description


def _commands(items: Sequence[prism.Item]) -> Iterator[Row]:
    for module in (each for each in items if isinstance(each, prism.Module)):
        for place, (action, guard, updates) in enumerate(module.commands, 1):
            for rate, changes in updates:
                modification = code(" & ".join(f"({name.text}'={_text(new)})" for name, new in changes)) or "none"
                name = f"{action.text} in {module.name.text}" if action.text else f"{module.name.text}[{place}]"
                yield code(name), code(_text(guard)), code(_text(rate) if rate else "1"), modification


def _prism_names(specification: PrismSpecification) -> Iterator[Row]:
    for each in (*specification.model, *specification.properties):
        if isinstance(each, prism.Formula | prism.Label | prism.Property):
            yield code(each.name.text if each.name else ""), type(each).__name__.lower(), code(_text(each.value)), ""
        elif isinstance(each, prism.Renamed):
            pairs = ", ".join(f"{old.text}={new.text}" for old, new in each.pairs)
            yield code(each.name.text), "renamed module", code(f"{each.original.text} [{pairs}]"), ""


def _loops(loops: Sequence[syntax.Loop]) -> str:
    return ", ".join(f"{variable.text} in {_text(over)}" for variable, over in loops)


def _text(written: Node) -> str:
    """On one line, without the comments of either language."""
    return " ".join(re.sub(r'("[^"\n]*")|(?:#|//).*', lambda found: found[1] or "", written.span.text).split())
