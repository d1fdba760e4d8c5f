"""How a state vector is packed into 64-bit words."""

from collections.abc import Sequence
from typing import NamedTuple

from statemodel.arrays import Words
from statemodel.model.description import Component
from statemodel.model.evaluation import State


class Field(NamedTuple):
    word: int
    stride: int
    size: int
    low: int


class Layout:
    """Components are the digits of mixed-radix numbers, which lets a modest state space be addressed directly."""

    def __init__(self, components: Sequence[Component]) -> None:
        self.fields: list[Field] = []
        self.ranges = [1]  # The number of values of each word.
        for component in components:
            if self.ranges[-1] * component.size >= 2**62:
                self.ranges.append(1)
            self.fields.append(Field(len(self.ranges) - 1, self.ranges[-1], component.size, component.low))
            self.ranges[-1] *= component.size

    @property
    def width(self) -> int:
        return len(self.ranges)

    def pack(self, state: Sequence[int]) -> list[int]:
        words = [0] * self.width
        for (word, stride, _, low), value in zip(self.fields, state, strict=True):
            words[word] += (value - low) * stride
        return words

    def unpack(self, words: Sequence[int]) -> State:
        return tuple(words[word] // stride % size + low for word, stride, size, low in self.fields)

    def column(self, packed: Words, slot: int) -> Words:
        """One component's value in each of the states."""
        word, stride, size, low = self.fields[slot]
        return packed[:, word] // stride % size + low
