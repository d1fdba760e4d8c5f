"""A PRISM file as written, and how the grammar's rules build it."""

from functools import reduce
from typing import Any, NamedTuple

from lark import Token

from statemodel.diagnostics import Span, error
from statemodel.frontends.language.syntax import ExpressionBuilder, Node, inside, joined, leaf, node
from statemodel.frontends.language.tokens import Word


class Constant(NamedTuple):
    name: Word
    type: str  # `int`, `double` or `bool`.
    value: Node | None


class Formula(NamedTuple):
    name: Word
    value: Node


class Label(NamedTuple):
    name: Word
    value: Node


class Variable(NamedTuple):
    name: Word
    range: Node | None  # None for `bool`.
    initial: Node | None


class Update(NamedTuple):
    rate: Node | None
    changes: tuple[tuple[Word, Node], ...]


class Command(NamedTuple):
    action: Word  # Its text is empty for `[]`.
    guard: Node
    updates: tuple[Update, ...]


class Module(NamedTuple):
    name: Word
    variables: tuple[Variable, ...]
    commands: tuple[Command, ...]


class Renamed(NamedTuple):
    name: Word
    original: Word
    pairs: tuple[tuple[Word, Word], ...]


class Reward(NamedTuple):
    action: Word | None  # None for a reward of states.
    guard: Node
    value: Node


class Rewards(NamedTuple):
    name: Word | None
    items: tuple[Reward, ...]
    span: Span


class Start(NamedTuple):
    condition: Node
    span: Span


class Property(NamedTuple):
    name: Word | None
    value: Node


Item = Constant | Formula | Label | Variable | Module | Renamed | Rewards | Start | Property


class Builder(ExpressionBuilder):
    """One method for each other rule of the PRISM grammar."""

    def model_file(self, parts: list[Item | None]) -> list[Item]:
        return [part for part in parts if part is not None]

    property_file = model_file

    def model_type(self, parts: list[Any]) -> None:
        return None

    def constant(self, parts: list[Any]) -> Constant:
        return Constant(parts[1].value, parts[0] or "int", parts[2])

    def type(self, parts: list[Token]) -> str:
        return str(parts[0].value.text)

    def old_type(self, parts: list[Token]) -> str:
        return "double"

    def formula(self, parts: list[Any]) -> Formula:
        return Formula(parts[0].value, parts[1])

    def label(self, parts: list[Any]) -> Label:
        return Label(parts[0].value, parts[1])

    def start(self, parts: list[Any]) -> Start:
        return Start(parts[1], parts[0].value.span)

    def global_(self, parts: list[Any]) -> Any:
        return parts[0]

    def variable(self, parts: list[Any]) -> Variable:
        return Variable(parts[0].value, parts[1] if len(parts) == 3 else None, parts[-1])

    def module(self, parts: list[Any]) -> Module:
        variables = tuple(part for part in parts if isinstance(part, Variable))
        return Module(parts[0].value, variables, tuple(part for part in parts if isinstance(part, Command)))

    def renamed(self, parts: list[Any]) -> Renamed:
        return Renamed(parts[0].value, parts[1].value, tuple(parts[2:]))

    def renaming(self, parts: list[Token]) -> tuple[Word, Word]:
        return parts[0].value, parts[1].value

    def command(self, parts: list[Any]) -> Command:
        return Command(*parts)

    def action(self, parts: list[Any]) -> Word:
        return Word("word", parts[1].value.text if parts[1] else "", parts[0].value.span.to(parts[2].value.span))

    def updates(self, parts: list[Any]) -> tuple[Any, ...]:
        return tuple(parts)

    changes = updates

    def unrated(self, parts: list[Any]) -> tuple[Update]:
        return (Update(None, parts[0]),)

    def idle(self, parts: list[Node]) -> tuple[Update]:
        if (parts[0].kind, parts[0].text) != ("truth", "true"):
            raise error("this command has no update", parts[0].span, "write `RATE : (x'=VALUE)`, or `RATE : true`")
        return (Update(None, ()),)

    def rated(self, parts: list[Any]) -> Update:
        return Update(parts[0], parts[1] if len(parts) > 1 else ())

    def change(self, parts: list[Any]) -> tuple[Word, Node]:
        return parts[0].value, parts[1]

    def rewards(self, parts: list[Any]) -> Rewards:
        return Rewards(None if parts[1] is None else parts[1].value, tuple(parts[2:-1]), parts[0].value.span)

    def reward(self, parts: list[Any]) -> Reward:
        return Reward(*parts)

    def property(self, parts: list[Any]) -> Property:
        if parts[0] is not None and not parts[0].value.text.strip():
            raise error("this name is empty", parts[0].value.span)
        return Property(None if parts[0] is None else parts[0].value, parts[1])

    def query(self, parts: list[Any]) -> Node:
        """Its children are the path or set, and then the reward structure if one is named."""
        *structure, (relation, bound), _, subject, closing = parts[1:]
        span = parts[0].value.span.to(closing.value.span)
        query = node("query", parts[0].value.text, (subject, *filter(None, structure)), span)
        return node("threshold", relation, (query, bound), span) if bound else query

    def asked(self, parts: list[Any]) -> tuple[str, Node | None]:
        return parts[0].value.text, parts[1] if isinstance(parts[1], Node) else None

    def path(self, parts: list[Any]) -> Node:
        """Its children are the bound, and then the operands."""
        *first, operator, bound, last = parts
        span = operator.value.span
        return node("path", operator.value.text, (bound or node("bound", "", (), span), *first, last), span)

    def inner_path(self, parts: list[Any]) -> Any:
        return parts[1]

    def bound(self, parts: list[Any]) -> Node:
        times = tuple(part for part in parts if isinstance(part, Node))
        return node("bound", parts[0].value.text, times, parts[0].value.span.to(times[-1].span))

    def reward_path(self, parts: list[Any]) -> Node:
        word = parts[0].value
        if word.text == "C" and parts[1] is not None and parts[1].value.text != "<=":
            raise error("a cumulative reward takes only `C` or `C<=TIME`", parts[1].value.span)
        return node("path", word.text, tuple(part for part in parts if isinstance(part, Node)), word.span)

    def conditional(self, parts: list[Node]) -> Node:
        return joined("if", "", parts)

    def implication(self, parts: list[Any]) -> Node:
        """They group from the right."""
        operands: list[Node] = parts[::-2]
        return reduce(lambda conclusion, premise: joined("implication", "", [premise, conclusion]), operands)

    def equivalence(self, parts: list[Any]) -> Node:
        """They group from the left."""
        found: Node = parts[0]
        for operator, right in zip(parts[1::2], parts[2::2], strict=True):
            found = joined("comparison", operator.value.text, [found, right])
        return found

    equality = relation = equivalence

    def power(self, parts: list[Node]) -> Node:
        """They group from the left, and a sign binds tighter: `-2^2` is 4."""
        return reduce(lambda base, exponent: joined("power", "", [base, exponent]), parts)

    def number(self, parts: list[Token]) -> Node:
        return leaf("number", parts[0].value)

    def call(self, parts: list[Any]) -> Node:
        call = inside("call", parts[0].value.text, parts)
        if call.text != "func":
            return call
        if call.children[0].kind != "name":
            raise error("`func` takes the name of a function first", call.children[0].span)
        return call._replace(text=call.children[0].text, children=call.children[1:])
