"""LLVM instructions as text, and the three kinds of value that they compute.

Nothing branches inside an expression. Each value carries a `fault` bit instead, which is set where the value is
undefined or cannot be vouched for; `and`, `or` and `if` mask the faults of what they would not have evaluated.
"""

import struct
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

TRUE, FALSE = "true", "false"

INTRINSICS = """
declare double @llvm.fabs.f64(double)
declare double @llvm.sqrt.f64(double)
declare double @llvm.exp.f64(double)
declare double @llvm.log.f64(double)
declare double @llvm.pow.f64(double, double)
"""


class Integer(NamedTuple):
    """An i64 that is known to lie within bounds."""

    code: str
    low: int
    high: int

    @property
    def reach(self) -> int:
        return max(-self.low, self.high)


ONE = Integer("1", 1, 1)


class Exact(NamedTuple):
    """`scale * numerator / denominator`, with a positive scale and a positive denominator."""

    scale: Fraction
    numerator: Integer
    denominator: Integer = ONE
    fault: str = FALSE


class Real(NamedTuple):
    """A double that is 0 only if the true value is, and otherwise within `roundings` unit roundoffs of it."""

    code: str
    roundings: int
    signed: bool  # False if it cannot be negative.
    fault: str = FALSE


class Truth(NamedTuple):
    code: str
    fault: str = FALSE


Native = Exact | Real | Truth


def double(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex().upper()


class Emitter:
    def __init__(self) -> None:
        self.tables: list[str] = []
        self.lines: list[str] = []
        self._known: dict[str, str] = {}
        self._names = 0

    def fresh(self, prefix: str) -> str:
        self._names += 1
        return f"{prefix}{self._names}"

    def pure(self, instruction: str) -> str:
        """Emit an instruction without side effects, unless the same one is already in reach."""
        if instruction not in self._known:
            self._known[instruction] = self.effect(instruction)
        return self._known[instruction]

    def effect(self, instruction: str) -> str:
        name = self.fresh("%v")
        self.lines.append(f"{name} = {instruction}")
        return name

    def mark(self) -> int:
        return len(self._known)

    def forget(self, mark: int) -> None:
        """Drop what was computed since the mark, because the code that follows may be reached without it."""
        while len(self._known) > mark:
            self._known.popitem()

    def either(self, *bits: str) -> str:
        result = FALSE
        for bit in dict.fromkeys(bits):
            if bit == TRUE:
                return TRUE
            if bit != FALSE:
                result = bit if result == FALSE else self.pure(f"or i1 {result}, {bit}")
        return result

    def both(self, a: str, b: str) -> str:
        if FALSE in (a, b):
            return FALSE
        return a if b == TRUE else b if a == TRUE else self.pure(f"and i1 {a}, {b}")

    def negation(self, bit: str) -> str:
        return {TRUE: FALSE, FALSE: TRUE}.get(bit) or self.pure(f"xor i1 {bit}, true")

    def select(self, test: str, kind: str, chosen: str, otherwise: str) -> str:
        if test == TRUE or chosen == otherwise:
            return chosen
        return otherwise if test == FALSE else self.pure(f"select i1 {test}, {kind} {chosen}, {kind} {otherwise}")

    def look_up(self, kind: str, entries: Sequence[str], offset: str) -> str:
        table = self.fresh("@table")
        listed = ", ".join(f"{kind} {entry}" for entry in entries)
        self.tables.append(f"{table} = private constant [{len(entries)} x {kind}] [{listed}]")
        return self.pure(f"load {kind}, ptr {self.address(kind, table, offset)}")

    def address(self, kind: str, base: str, offset: str | int) -> str:
        return self.pure(f"getelementptr {kind}, ptr {base}, i64 {offset}")
