"""What the instants of a calendar do to the states that meet them, in compact arrays."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats, Indices


class Jump(NamedTuple):
    """What an instant of the calendar does to one state."""

    targets: list[int]
    chances: list[float]
    counts: dict[int, float]  # The mean number of firings of each rule.


class Entries(NamedTuple):
    """Of a sparse table with a row for each state. Those of one state stand together."""

    states: Indices
    keys: Indices
    amounts: Floats

    @staticmethod
    def of(entries: Sequence[tuple[int, int, float]]) -> "Entries":
        states, keys, amounts = zip(*entries, strict=True) if entries else ((), (), ())
        return Entries(np.array(states, np.int32), np.array(keys, np.int32), np.array(amounts, np.float64))

    def then(self, other: "Entries") -> "Entries":
        return Entries(
            np.append(self.states, other.states),
            np.append(self.keys, other.keys),
            np.append(self.amounts, other.amounts),
        )

    def rows(self) -> dict[int, slice]:
        ends = [*(np.flatnonzero(np.diff(self.states)) + 1).tolist(), len(self.states)] if len(self.states) else []
        return {int(self.states[end - 1]): slice(start, end) for start, end in zip([0, *ends], ends, strict=False)}


@dataclass(frozen=True, eq=False)
class Jumps(Mapping[int, Jump]):
    """Of one kind of instant, by the state that meets it."""

    moves: Entries  # The chance of each target, which may be the state itself.
    firings: Entries  # The mean number of firings of each rule.

    def then(self, other: "Jumps") -> "Jumps":
        """With the jumps of further states."""
        return Jumps(self.moves.then(other.moves), self.firings.then(other.firings))

    def __getitem__(self, state: int) -> Jump:
        (_, targets, chances), (_, rules, counts) = self.moves, self.firings
        moves, firings = self._rows[0][state], self._rows[1].get(state, slice(0))
        fired = dict(zip(rules[firings].tolist(), counts[firings].tolist(), strict=True))
        return Jump(targets[moves].tolist(), chances[moves].tolist(), fired)

    def __iter__(self) -> Iterator[int]:
        return iter(self._rows[0])

    def __len__(self) -> int:
        return len(self._rows[0])

    @cached_property
    def _rows(self) -> tuple[dict[int, slice], dict[int, slice]]:
        return self.moves.rows(), self.firings.rows()


NO_JUMPS = Jumps(Entries.of([]), Entries.of([]))
