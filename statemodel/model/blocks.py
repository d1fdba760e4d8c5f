"""The blocks of a reliability block diagram. Each object is one physical thing, however often it is used."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from statemodel.diagnostics import Diagnostic
from statemodel.model.distributions import Law
from statemodel.model.expressions import Call, Expression, Operation
from statemodel.model.numbers import Number, multiply


class PartsLine(NamedTuple):
    name: str
    count_: Number
    rate: Number  # Of one part, in the model's time unit.
    factor: Number  # The product of the line's factors.

    @property
    def total(self) -> Number:
        return multiply(multiply(self.count_, self.factor), self.rate)


class PartsList(NamedTuple):
    name: str
    lines: tuple[PartsLine, ...]
    factors: tuple[str, ...]  # The headings of the columns that are multiplied in.
    warnings: tuple[Diagnostic, ...] = ()


@dataclass(eq=False, slots=True)
class Block(Expression):
    members: tuple["Block", ...]
    arguments: tuple[Expression, ...]
    name: str = field(default="", kw_only=True)
    written: str = field(default="", kw_only=True)

    @property
    def operands(self) -> tuple[Expression, ...]:
        return (*self.members, *self.arguments)

    @property
    def label(self) -> str:
        return self.name or self.written

    def __post_init__(self) -> None:
        Expression.__post_init__(self)
        self.size = 1  # A shared block is never written out twice.


@dataclass(eq=False, slots=True)
class Life(Block):
    law: Law
    parts: PartsList | None = None  # Then the arguments are the rate and the environment's factor in it.


@dataclass(eq=False, slots=True)
class Chance(Block):
    """It works with the probability in its argument, at all times."""


@dataclass(eq=False, slots=True)
class Repairable(Block):
    """Its one member is the life. Its arguments are those of `repair`, the time of a repair, which is no element."""

    repair: Life


@dataclass(eq=False, slots=True)
class Standby(Block):
    """Its members work one after another."""


@dataclass(eq=False, slots=True)
class Copy(Block):
    """Like its one member, and independent of it."""


@dataclass(eq=False, slots=True)
class Group(Block):
    kind: str  # `series`, `parallel` or `k_of_n`.
    needed: int


@dataclass(eq=False, slots=True)
class Network(Block):
    terminals: tuple[str, str]
    ends: tuple[tuple[str, str], ...]  # Of each member's link.


@dataclass(eq=False, slots=True)
class BlockCall(Call):
    """A measure function of a block."""

    subject: Block

    @property
    def operands(self) -> tuple[Expression, ...]:
        return (self.subject, *filter(None, (self.argument, self.level)))


GATES = (Group, Network)  # The blocks that work or not as their members do at that moment.


def blocks_in(roots: Block | Sequence[Block], through: type | tuple[type, ...] = Block) -> Iterator[Block]:
    """Each once, in the order in which they are written. Only blocks of the given kinds are looked into."""
    seen, pending = set[Block](), [roots] if isinstance(roots, Block) else list(reversed(roots))
    while pending:
        if (block := pending.pop()) not in seen:
            seen.add(block)
            yield block
            pending += block.members[::-1] if isinstance(block, through) else ()


def element_count(roots: Block | Sequence[Block]) -> int:
    """A `standby` or `repairable` counts as one."""
    originals = Counter(each.members[0] for each in blocks_in(roots, GATES) if isinstance(each, Copy))
    own = sum(not isinstance(each, (*GATES, Copy)) for each in blocks_in(roots, GATES))
    return own + sum(count * element_count(original) for original, count in originals.items())


def constant_rate(block: Block) -> Expression | None:
    """The failure rate, if the time to the first failure is exponential by the block's very form."""
    rates: list[Expression | None] = []
    for each in blocks_in(block, (Group, Repairable)):
        if isinstance(each, Copy):
            rates.append(constant_rate(each.members[0]))
        elif isinstance(each, Life) and each.law.name == "exponential":
            rates.append(each.arguments[0])
        elif not (isinstance(each, Repairable) or (isinstance(each, Group) and each.needed == len(each.members))):
            return None
    known = tuple(filter(None, rates))
    return None if len(known) < len(rates) else known[0] if len(known) == 1 else Operation(block.span, "+", known)
