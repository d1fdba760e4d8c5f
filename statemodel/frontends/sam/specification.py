"""A `.sam` file, with the files that it imports and those that its blocks name. All are read at once."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from statemodel import limits
from statemodel.diagnostics import ModelError, Source, Span, error, faults_in, one_of
from statemodel.frontends.language.parser import parse_model
from statemodel.frontends.language.scope import FileKey, Scope
from statemodel.frontends.language.syntax import (
    Chance,
    Declaration,
    Definition,
    EventDeclaration,
    Firing,
    Loop,
    Node,
    PartDeclaration,
    RuleGroup,
    Setting,
    UseDeclaration,
    definitions,
    nodes_in,
)
from statemodel.frontends.sam.elaboration import SamElaboration
from statemodel.frontends.specification import (
    Elaboration,
    ListedName,
    ListedRule,
    Listing,
    Specification,
    Written,
    given_measure,
)
from statemodel.model.blocks import PartsList
from statemodel.model.units import HOUR, UNITS, Unit
from statemodel.text import read_source

_SUFFIXES = {"markov": (".sam",), "parts": (".csv", ".tsv", ".txt", ".xlsx")}  # Of the files that a function takes.
_KINDS = {"let": "formula", "states": "set", "block": "block", "measure": "measure"}  # As a report lists them.


class _File(NamedTuple):
    source: Source
    path: Path
    time_unit: Unit
    declarations: Sequence[Declaration]  # Of an imported file, only those that it offers.


@dataclass(frozen=True)
class SamSpecification(Specification):
    files: Sequence[_File]  # The imported ones, and last the model's own.
    submodels: Mapping[FileKey, "SamSpecification"]
    parts_lists: Mapping[FileKey, PartsList]

    @staticmethod
    def read(path: Path, name: str) -> "SamSpecification":
        return SamSpecification.of(read_source(path, name), path)

    @staticmethod
    def of(source: Source, path: Path | None = None, within: tuple[str, ...] = ()) -> "SamSpecification":
        """Without a path, files are relative to the working folder. `within` holds the enclosing models."""
        own = _parsed(source, path or Path("<text>"))
        files, within = [*_imported(own), own], (*within, os.path.realpath(own.path))
        submodels: dict[FileKey, SamSpecification] = {}
        parts_lists: dict[FileKey, PartsList] = {}
        for file, function, name in _named_by_blocks(files):
            if len(submodels) + len(parts_lists) >= limits.IMPORTS:
                raise error(f"a model can name at most {limits.IMPORTS} files", name.span)
            target = _local_file(file.path, name.text, _SUFFIXES[function], f"given to `{function}`", name.span)
            key = name.span.source.name, name.text
            if function == "markov" and key not in submodels:
                if os.path.realpath(target) in within or len(within) > limits.SUBMODEL_DEPTH:
                    raise error(f"{target} is a block of itself, or lies more than {limits.SUBMODEL_DEPTH} models deep")
                submodels[key] = SamSpecification.of(read_source(target, str(target)), target, within)
            elif function == "parts" and key not in parts_lists:
                from statemodel.frontends.tables.parts_lists import read_parts_list

                parts_lists[key] = read_parts_list(target, file.time_unit)
        return SamSpecification(source, files, submodels, parts_lists)

    @property
    def _declarations(self) -> list[Declaration]:
        return [declaration for file in self.files for declaration in file.declarations]

    @property
    def parameter_names(self) -> list[str]:
        return [each.name.text for each in definitions(self._declarations, "param")]

    @property
    def texts(self) -> list[str]:
        texts = [self.source.text, *(file.source.text for file in self.files[:-1])]
        texts += [text for each in self.submodels.values() for text in each.texts]
        for each in self.parts_lists.values():
            texts.append(repr([(line.count_, line.rate, line.factor) for line in each.lines]))
        return texts

    @property
    def sources(self) -> list[Source]:
        inner = (source for each in self.submodels.values() for source in each.sources)
        return list(dict.fromkeys([self.source, *(file.source for file in self.files), *inner]))

    @property
    def named_files(self) -> list[str]:
        own = [file.source.name for file in self.files[:-1]] + [each.name for each in self.parts_lists.values()]
        return own + [path for inner in self.submodels.values() for path in (inner.name, *inner.named_files)]

    def listing(self) -> Listing:
        return _listing(self._declarations)

    def elaborate(self, measures: Sequence[str] | None) -> Elaboration:
        given = None if measures is None else [given_measure(text) for text in measures]
        scope = Scope(self.files[-1].time_unit, self.name, {file.source.name: file.time_unit for file in self.files})
        scope.submodels, scope.parts_lists = self.submodels, self.parts_lists
        elaboration = SamElaboration(self, scope)
        elaboration.run(self._declarations, given)
        return elaboration

    def written_in(self, elaboration: Elaboration) -> Written:
        model = elaboration.builder
        others = {file.source.name for file in self.files if file.time_unit != model.time_unit}
        foreign = (
            each.name for each in model.parameters.values() if each.span.source.name in others and not each.dimension
        )
        return elaboration.written()._replace(foreign=frozenset(foreign))


def _parsed(source: Source, path: Path) -> _File:
    declarations = parse_model(source)
    word = next((d.value for d in declarations if isinstance(d, Setting) and d.keyword == "time unit"), None)
    if word and UNITS[word.text.lower()].power != 1:
        raise error(f"`{word.text}` is not a unit of time", word.span, "use ms, s, min, h, day, week, month or year")
    return _File(source, path, UNITS[word.text.lower()] if word else HOUR, declarations)


def _imported(own: _File) -> list[_File]:
    """Each file once, however many ways lead to it."""
    files, seen = [own], {os.path.realpath(own.path)}
    for file in files:
        for word in (d.value for d in file.declarations if isinstance(d, Setting) and d.keyword == "import"):
            target = _local_file(file.path, word.text, (".sam",), "imported", word.span)
            if os.path.realpath(target) in seen:
                continue
            if len(seen) > limits.IMPORTS:
                raise error(f"a model can import at most {limits.IMPORTS} files", word.span)
            seen.add(os.path.realpath(target))
            try:
                source = read_source(target, str(target))
            except ModelError as failure:
                raise error(faults_in(failure)[0].message, word.span, faults_in(failure)[0].help) from None
            files.append(_parsed(source, target))
    return [file._replace(declarations=_offered(file.declarations)) for file in files[1:]]


def _offered(declarations: Sequence[Declaration]) -> list[Declaration]:
    """The parts and parameters, and the formulas and blocks that they use."""
    lets = {each.name.text: each for each in definitions(declarations, "let", "block")}
    kept: list[Declaration] = [d for d in declarations if isinstance(d, PartDeclaration) or definitions([d], "param")]
    for declaration in kept:
        members = declaration.members if isinstance(declaration, PartDeclaration) else ()
        names = {node.text for node in nodes_in(declaration)} - {member.name.text for member in members}
        kept += [lets.pop(name) for name in list(lets) if name in names]
    return kept


def _named_by_blocks(files: Sequence[_File]) -> Iterator[tuple[_File, str, Node]]:
    """Each call that names a file: where it stands, its function, and the name."""
    for file in files:
        for node in nodes_in(tuple(file.declarations)):
            if node.kind == "call" and node.text.lower() in _SUFFIXES and node.children[0].kind == "string":
                yield file, node.text.lower(), node.children[0]


def _local_file(origin: Path, name: str, suffixes: Sequence[str], verb: str, span: Span) -> Path:
    """A model is data, so it cannot name a network share, a device, or a file of another kind."""
    relative = name.replace("\\", "/")
    if not (relative.lower().endswith(tuple(suffixes)) and relative.isprintable()) or relative.startswith("//"):
        kinds = one_of([f"`{suffix}`" for suffix in suffixes])
        raise error(f"only a local {kinds} file can be {verb}", span)
    if not os.path.isfile(target := origin.parent / relative):
        raise error(f"there is no file {target}", span, "the path is relative to the file that names it")
    return target


def _listing(declarations: Sequence[Declaration]) -> Listing:
    """The rules and definitions in the author's words."""
    rules, names = list[ListedRule](), list[ListedName]()
    for prefix, each in _members(declarations, _used_parts(declarations), ""):
        if isinstance(each, EventDeclaration):
            name = prefix + each.name.text + (f"[{_loops(each.loops)}]" if each.loops else "")
            first, *others = _rules(name, each.rule, ())
            rules += [first._replace(description=each.description), *others]
        elif isinstance(each, UseDeclaration):
            name = prefix + each.name.text + (f"[{each.length.one_line}]" if each.length else "")
            arguments = f"({', '.join(node.one_line for node in each.arguments)})" if each.arguments else ""
            names.append(ListedName(name, "use of a part", each.part.text + arguments))
        elif isinstance(each, Definition) and (kind := _KINDS.get(each.keyword)):
            names.append(ListedName(prefix + each.name.text, kind, each.value.one_line, each.description))
    return Listing(rules, names)


def _used_parts(declarations: Sequence[Declaration]) -> set[str]:
    """An imported file may hold many others, and their events are not the model's."""
    used: set[str] = set()
    while True:
        found = {each.part.text for _, each in _members(declarations, used, "") if isinstance(each, UseDeclaration)}
        if found == used:
            return used
        used = found


def _members(declarations: Sequence[Declaration], parts: set[str], prefix: str) -> Iterator[tuple[str, Declaration]]:
    """The declarations, with those inside the given parts, each after the prefix of its name."""
    for each in declarations:
        if not isinstance(each, PartDeclaration):
            yield prefix, each
        elif each.name.text in parts:
            yield from _members(each.members, parts, f"{prefix}{each.name.text}.")


def _rules(event: str, rule: Firing | RuleGroup, guards: tuple[Node, ...]) -> Iterator[ListedRule]:
    guards += (rule.guard,) if rule.guard else ()
    if isinstance(rule, RuleGroup):
        for inner in rule.rules:
            yield from _rules(event, inner, guards)
        return
    conditions = []
    for guard in guards:
        is_loose = len(guards) > 1 and (guard.kind == "if" or guard.text.lower() == "or")
        conditions.append(f"({guard.one_line})" if is_loose else guard.one_line)
    timing = " ".join(f"{word} {value.one_line}" if value else word for word, value in rule.clauses.items())
    outcomes = [_outcome(chance, len(rule.chances) > 1) for chance in rule.chances]
    yield ListedRule(event, " and ".join(conditions), timing.removeprefix("rate "), outcomes)


def _outcome(chance: Chance, has_others: bool) -> tuple[str, str]:
    changes = "; ".join(
        f"{target.one_line} := {value.one_line}" + (f" for {_loops(loops)}" if loops else "")
        for target, value, loops in chance.changes
    )
    if chance.probability:
        return f"with {chance.probability.one_line}", changes
    return "otherwise" if has_others else "", changes


def _loops(loops: Sequence[Loop]) -> str:
    return ", ".join(f"{variable.text} in {over.one_line}" for variable, over in loops)
