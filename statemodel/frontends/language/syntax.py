"""A `.sam` file as written, and how the grammar's rules build it."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from lark import Token, Transformer

from statemodel import limits
from statemodel.diagnostics import ModelError, Span, error
from statemodel.frontends.language.tokens import Word

WORDS = ("true", "false", "not", "if")  # The keywords that can start an expression, and so can be no names.
RESERVED = {"t": "the time in measures", **dict.fromkeys(WORDS, "a word of the language")}


class Node(NamedTuple):
    """An expression. `text` is the name, operator or digits, where the kind has one."""

    kind: str
    text: str
    children: tuple["Node", ...]
    span: Span
    depth: int

    @property
    def one_line(self) -> str:
        """As it is written, without the comments of either language."""
        return " ".join(re.sub(r'("[^"\n]*")|(?:#|//).*', lambda found: found[1] or "", self.span.text).split())


class Loop(NamedTuple):
    variable: Word
    over: Node  # A range or a list, or a `filtered` one with its conditions.


class Change(NamedTuple):
    target: Node
    value: Node
    loops: tuple[Loop, ...]


class Chance(NamedTuple):
    probability: Node | None  # None after `else`, and for the only outcome.
    changes: tuple[Change, ...]


class Firing(NamedTuple):
    guard: Node | None
    timing: Word
    clauses: dict[str, Node | None]  # What follows each keyword of the timing, that one included.
    chances: tuple[Chance, ...]


class RuleGroup(NamedTuple):
    guard: Node | None
    rules: tuple["Firing | RuleGroup", ...]
    depth: int


class Definition(NamedTuple):
    """A `param`, `let`, `states`, `block` or `measure`."""

    keyword: str
    name: Word
    value: Node
    description: str


class ComponentDeclaration(NamedTuple):
    name: Word
    length: Node | None
    description: str
    domain: Node | None  # None for `bool`.
    initial: Node


class EventDeclaration(NamedTuple):
    name: Word
    loops: tuple[Loop, ...]
    description: str
    rule: Firing | RuleGroup


class Setting(NamedTuple):
    """The title, the time unit or an import."""

    keyword: str
    value: Word


class PartDeclaration(NamedTuple):
    name: Word
    arguments: tuple[Node, ...]  # Each a name, or a comparison that gives its default.
    members: tuple["Member", ...]


class UseDeclaration(NamedTuple):
    name: Word
    length: Node | None
    part: Word
    arguments: tuple[Node, ...]


Member = Definition | ComponentDeclaration | EventDeclaration | PartDeclaration | UseDeclaration
Declaration = Member | Setting


def node(kind: str, text: str, children: tuple[Node, ...], span: Span) -> Node:
    depth = 1 + max((child.depth for child in children), default=0)
    _check_nesting(depth, span)
    return Node(kind, text, children, span, depth)


def definitions(declarations: Iterable[Declaration], *keywords: str) -> list[Definition]:
    return [each for each in declarations if isinstance(each, Definition) and each.keyword in keywords]


def nodes_in(written: object) -> Iterator[Node]:
    """Every expression in a declaration or expression, with its parts."""
    if isinstance(written, Node):
        yield written
        written = written.children
    if isinstance(written, dict | tuple) and not isinstance(written, Word):
        for part in written.values() if isinstance(written, dict) else written:
            yield from nodes_in(part)


def loops_of(generator: Node) -> tuple[Loop, ...]:
    return tuple(Loop(Word("word", loop.text, loop.span), loop.children[0]) for loop in generator.children[1:])


def conjuncts(condition: Node) -> Iterator[Node]:
    if condition.kind == "parentheses" or (condition.kind, condition.text) == ("connective", "and"):
        for child in condition.children:
            yield from conjuncts(child)
    else:
        yield condition


def keyword_argument(argument: Node) -> tuple[Node, Node] | None:
    """The name and the value in `NAME = VALUE`."""
    is_named = argument.kind == "comparison" and argument.text == "=" and argument.children[0].kind == "name"
    return (argument.children[0], argument.children[1]) if is_named else None


def arguments_of(call: Node, least: int, most: int, form: str) -> tuple[Node, ...]:
    """For a function that takes no loop. `form` shows how it is written."""
    if not least <= len(call.children) <= most or call.children[-1].kind == "generator":
        raise misused(call, form)
    return call.children


def misused(call: Node, form: str) -> ModelError:
    return error(f"`{call.text}` is not given the arguments that it takes", call.span, f"write `{form}`")


def _check_nesting(depth: int, span: Span) -> None:
    if depth > limits.NESTING:
        raise error(f"this is nested more than {limits.NESTING} deep", span, "use a list, or several rules")


def leaf(kind: str, word: Word) -> Node:
    return node(kind, word.text, (), word.span)


def joined(kind: str, text: str, children: list[Node]) -> Node:
    return node(kind, text, tuple(children), children[0].span.to(children[-1].span))


def inside(kind: str, text: str, parts: list[Any]) -> Node:
    """A bracketed form, whose first and last parts are tokens."""
    children = tuple(part for part in parts if isinstance(part, Node))
    return node(kind, text, children, parts[0].value.span.to(parts[-1].value.span))


def _text(string: Token | None) -> str:
    return "" if string is None else str(string.value.text)


def _chain(operator: str, inverse: str, parts: list[Any]) -> Node:
    operands = [parts[0]]
    for token, operand in zip(parts[1::2], parts[2::2], strict=True):
        operands.append(operand if token.value.text == operator else node(inverse, "", (operand,), operand.span))
    return joined("chain", operator, operands)


def _definition(keyword: str, parts: list[Any]) -> Definition:
    name, value, description = parts
    return Definition(keyword, name.value, value, _text(description))


class ExpressionBuilder(Transformer[Token, Any]):
    """The rules that the `.sam` and PRISM grammars share. A token's `value` is its `Word`."""

    def range(self, parts: list[Node]) -> Node:
        return joined("range", "", parts)

    def disjunction(self, parts: list[Node]) -> Node:
        return joined("connective", "or", parts)

    def conjunction(self, parts: list[Node]) -> Node:
        return joined("connective", "and", parts)

    def prefix(self, parts: list[Any]) -> Node:
        sign, operand = parts[0].value, parts[1]
        kind = {"-": "negative", "+": "parentheses"}.get(sign.text, "not")
        return node(kind, "", (operand,), sign.span.to(operand.span))

    def sum(self, parts: list[Any]) -> Node:
        return _chain("+", "negative", parts)

    def product(self, parts: list[Any]) -> Node:
        return _chain("*", "reciprocal", parts)

    def name(self, parts: list[Token]) -> Node:
        return leaf("name", parts[0].value)

    def string(self, parts: list[Token]) -> Node:
        return leaf("string", parts[0].value)

    def truth(self, parts: list[Token]) -> Node:
        return leaf("truth", parts[0].value)

    def parentheses(self, parts: list[Any]) -> Node:
        return inside("parentheses", "", parts)


class Builder(ExpressionBuilder):
    """One method for each other rule of the `.sam` grammar."""

    def model_file(self, parts: list[Declaration]) -> list[Declaration]:
        return parts

    def title(self, parts: list[Any]) -> Setting:
        return Setting("model", parts[0].value)

    def time_unit(self, parts: list[Any]) -> Setting:
        return Setting("time unit", parts[0].value)

    def param(self, parts: list[Any]) -> Definition:
        return _definition("param", parts)

    def let(self, parts: list[Any]) -> Definition:
        return _definition("let", parts)

    def block(self, parts: list[Any]) -> Definition:
        return _definition("block", parts)

    def measure(self, parts: list[Any]) -> Definition:
        return _definition("measure", parts)

    given_measure = measure

    def function(self, parts: list[Any]) -> Definition:
        """The children of its value are the formula, and then the names of the arguments."""
        name, *tokens, body, description = parts
        formals: dict[str, Node] = {}
        for word in (token.value for token in tokens):
            if word.text in formals or word.text.lower() in WORDS:
                raise error(f"`{word.text}` cannot name this argument", word.span, "choose another name")
            formals[word.text] = leaf("name", word)
        value = node("function", "", (body, *formals.values()), name.value.span.to(body.span))
        return Definition("let", name.value, value, _text(description))

    def states(self, parts: list[Any]) -> Definition:
        return Definition("states", parts[0].value, parts[2], _text(parts[1]))

    def component(self, parts: list[Any]) -> ComponentDeclaration:
        name, length, description, domain, initial = parts
        return ComponentDeclaration(name.value, length, _text(description), domain, initial)

    def event(self, parts: list[Any]) -> EventDeclaration:
        name, loops, description, rule = parts
        return EventDeclaration(name.value, loops or (), _text(description), rule)

    def import_(self, parts: list[Any]) -> Setting:
        return Setting("import", parts[0].value)

    def part(self, parts: list[Any]) -> PartDeclaration:
        return PartDeclaration(parts[0].value, parts[1] or (), tuple(parts[3:]))

    def use(self, parts: list[Any]) -> UseDeclaration:
        return UseDeclaration(parts[0].value, parts[1], parts[3].value, parts[4] or ())

    def member(self, parts: list[Node]) -> Node:
        return joined("member", "", parts)

    def enumeration(self, parts: list[Token]) -> Node:
        return joined("enumeration", "", [leaf("name", token.value) for token in parts])

    def boolean(self, parts: list[Any]) -> None:
        return None

    def rule_group(self, parts: list[Any]) -> RuleGroup:
        guard, *rules = parts
        depth = 1 + max((rule.depth for rule in rules if isinstance(rule, RuleGroup)), default=0)
        if depth > limits.NESTING:
            innermost = rules[0]
            while isinstance(innermost, RuleGroup):
                innermost = innermost.rules[0]
            _check_nesting(depth, innermost.timing.span)
        return RuleGroup(guard, tuple(rules), depth)

    def rule(self, parts: list[Any]) -> Firing:
        guard, (timing, clauses), chances = parts
        return Firing(guard, timing, clauses, chances)

    def timing(self, parts: list[Any]) -> tuple[Word, dict[str, Node | None]]:
        clauses: dict[str, Node | None] = {}
        for part, following in zip(parts, [*parts[1:], None], strict=True):
            if isinstance(part, Token):
                if (keyword := part.value.text.lower()) in clauses:
                    raise error(f"`{keyword}` is given twice", part.value.span, "keep one")
                clauses[keyword] = following if isinstance(following, Node) else None
        return parts[0].value, clauses

    def sure_outcome(self, parts: list[Any]) -> tuple[Chance, ...]:
        return (Chance(None, parts[0]),)

    def outcomes(self, parts: list[Any]) -> tuple[Chance, ...]:
        *chances, rest = parts
        return tuple(chances) if rest is None else (*chances, Chance(None, rest))

    def chance(self, parts: list[Any]) -> Chance:
        return Chance(*parts)

    def changes(self, parts: list[Any]) -> tuple[Any, ...]:
        return tuple(parts)

    loops = arguments = changes

    def change(self, parts: list[Any]) -> Change:
        return Change(parts[0], parts[1], parts[2] or ())

    def loop(self, parts: list[Any]) -> Loop:
        return Loop(parts[0].value, joined("filtered", "", parts[1:]) if parts[2:] else parts[1])

    def value(self, parts: list[Node]) -> Node:
        return parts[0]

    def conditional(self, parts: list[Any]) -> Node:
        return node("if", "", tuple(parts[1::2]), parts[0].value.span.to(parts[-1].span))

    def comparison(self, parts: list[Any]) -> Node:
        operator = parts[1].value.text
        return joined("comparison", "=" if operator == "==" else operator, parts[::2])

    def membership(self, parts: list[Node]) -> Node:
        return joined("membership", "", parts)

    def power(self, parts: list[Node]) -> Node:
        return joined("power", "", parts)

    def period(self, parts: list[Any]) -> Node:
        return leaf("unit", parts[1].value) if parts[0] is None else self.number(parts)

    def number(self, parts: list[Any]) -> Node:
        digits = leaf("number", parts[0].value)
        return digits if parts[1] is None else joined("quantity", "", [digits, leaf("unit", parts[1].value)])

    def element(self, parts: list[Any]) -> Node:
        return inside("element", parts[0].value.text, parts)

    def call(self, parts: list[Any]) -> Node:
        return inside("call", parts[0].value.text, parts)

    def generator(self, parts: list[Any]) -> Node:
        body, loops = parts
        bound = [node("loop", loop.variable.text, (loop.over,), loop.variable.span) for loop in loops]
        return node("generator", "", (body, *bound), body.span.to(loops[-1].over.span))

    def items(self, parts: list[Any]) -> Node:
        return inside("list", "", parts)
