"""Parts, and their uses. Each use declares the part's members again under its own prefix."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from statemodel import limits
from statemodel.diagnostics import error, suggestion
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.syntax import (
    RESERVED,
    Loop,
    Member,
    Node,
    PartDeclaration,
    UseDeclaration,
    keyword_argument,
    nodes_in,
)
from statemodel.frontends.language.tokens import Word
from statemodel.frontends.language.types import Instance, Typed, Value, leaves_of, shaped_like
from statemodel.model import numbers
from statemodel.model.expressions import Constant

_TERMS_OF_A_COPY = 20  # What declaring a copy costs, beside its members.


class Parts:
    def __init__(self, declare: Callable[[Resolver, Member], None]) -> None:
        self._declare = declare
        self._parts: dict[str, tuple[PartDeclaration, Instance]] = {}
        self._uses: dict[str, tuple[PartDeclaration, list[Instance]]] = {}

    def declare(self, resolver: Resolver, part: PartDeclaration) -> None:
        key = resolver.place.prefix + part.name.text
        resolver.scope.declare(_part_key(key), part.name.span, lambda: None)
        resolver.scope.value_names.update(value_names(part))
        self._parts.setdefault(key, (part, resolver.place))

    def keys(self, members: Iterable[Member], kinds: tuple[type, ...], prefix: str = "") -> Iterator[str]:
        """The declarations of these kinds in the order of the file, each use followed by what it has brought in."""
        for member in members:
            key = prefix + member.name.text
            if type(member) in kinds:
                yield key
            if isinstance(member, UseDeclaration) and key in self._uses:
                part, instances = self._uses[key]
                for instance in instances:
                    yield from self.keys(part.members, kinds, instance.prefix)

    def use(self, resolver: Resolver, use: UseDeclaration) -> None:
        (_, name, span), scope, place = use.name, resolver.scope, resolver.place
        if (part_key := resolver.key(use.part.text, _part_key)) is None:
            remedy = suggestion(use.part.text, self._parts) or "declare it with `part`, or `import` its file"
            raise error(f"there is no part `{use.part.text}`", use.part.span, remedy)
        if place.prefix.count(".") >= limits.PART_DEPTH:
            raise error(
                f"parts are nested more than {limits.PART_DEPTH} deep", span, "a part cannot use itself for ever"
            )
        (part, home), key = self._parts[part_key], place.prefix + name
        arguments, callers = _arguments(part, use), _callers(resolver, use)
        terms = len(callers) * (len(part.members) + _TERMS_OF_A_COPY)
        if not any(isinstance(each, UseDeclaration) and each.part.text == part.name.text for each in part.members):
            scope.foresee(place.like_copies * terms, span)  # A part that uses itself is better told so.
        scope.spend(terms, span)
        instances = [Instance(f"{key}.", home, place.copy_of, place.like_copies)]
        if use.length:
            scope.builder.arrays[key] = prefixes = [f"{key}[{number + 1}]." for number in range(len(callers))]
            instances, alike = [], Counter(callers)
            for prefix, caller in zip(prefixes, callers, strict=True):
                like_copies = place.like_copies * alike.pop(caller, 0)
                instances.append(Instance(prefix, home, (*place.copy_of, (key, prefix)), like_copies))
        for instance, caller in zip(instances, callers, strict=True):
            inner = resolver.at(instance)
            for formal, node, is_default in arguments:
                task = partial(_bind, inner if is_default else caller, instance.prefix + formal.text, node)
                scope.declare(instance.prefix + formal.text, formal.span, task)
            for member in part.members:
                self._declare(inner, member)
        values = [Typed(Constant(span, 1), instances=(instance,)) for instance in instances]
        scope.values[key], self._uses[key] = values if use.length else values[0], (part, instances)


def value_names(declaration: Member) -> list[str]:
    return [value.text for node in nodes_in(declaration) if node.kind == "enumeration" for value in node.children]


def like_a_parameter(value: Value) -> Value:
    """With no unit written, it may stand for a time or a rate."""
    return shaped_like(value, (each if each.units else each._replace(dimension=None) for each in leaves_of(value)))


def _part_key(name: str) -> str:
    return f"part {name}"


def _bind(resolver: Resolver, key: str, node: Node) -> None:
    resolver.scope.values[key] = like_a_parameter(resolver.value(node))


def _callers(resolver: Resolver, use: UseDeclaration) -> list[Resolver]:
    """For each copy, what resolves its arguments. Copies that `[i in 1..N]` numbers are told apart."""
    if (length := use.length) is None:
        return [resolver]
    if length.kind == "membership" and (variable := length.children[0]).kind == "name":
        if length.children[1].kind == "range" and resolver.integer(length.children[1].children[0], "an index") != 1:
            raise error("copies are numbered from 1", length.children[1].span)
        callers = list(resolver.unrolled([Loop(Word("word", variable.text, variable.span), length.children[1])]))
        resolver.scope.builder.told_apart.add(resolver.place.prefix + use.name.text)
        for caller in callers:
            resolver.tell_apart(each for leaf in leaves_of(caller.bound[variable.text]) for each in leaf.instances)
        return callers
    count = resolver.integer(length, "the number of copies")
    if not 0 <= count <= limits.COMPONENTS:
        raise error(f"the number of copies is {numbers.show(count)}, outside 0..{limits.COMPONENTS:,}", length.span)
    return [resolver] * count


def _arguments(part: PartDeclaration, use: UseDeclaration) -> list[tuple[Node, Node, bool]]:
    """Each argument's name, its value, and whether that is the default."""
    formals: dict[str, tuple[Node, Node | None]] = {}
    for node in part.arguments:
        formal, default = keyword_argument(node) or (node, None)
        if formal.kind != "name" or formal.text in formals or formal.text in RESERVED:
            raise error("a part's argument is a new name, or `NAME = DEFAULT`", node.span)
        formals[formal.text] = formal, default
    form, given = f"{part.name.text}({', '.join(formals)})", dict[str, Node]()
    for position, node in enumerate(use.arguments):
        name = list(formals)[position] if position < len(formals) else ""
        if (pair := keyword_argument(node)) and pair[0].text in formals:
            name, node = pair[0].text, pair[1]
        if not name or name in given:
            raise error(f"`{use.part.text}` is given too many arguments", node.span, f"write `{form}`")
        given[name] = node
    found = []
    for name, (formal, default) in formals.items():
        if (value := given.get(name) or default) is None:
            raise error(f"`{use.part.text}` needs a value for `{name}`", use.part.span, f"write `{form}`")
        found.append((formal, value, name not in given))
    return found
