"""A Markov regenerative process as sparse matrices.

The timers that run in a state all began at the last regeneration, so one age describes them. Between regenerations the
generator is Q + Σ hazard(age)·F, with one F for each law, and `fixed(T)` is a jump at the age T.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from statemodel.arrays import Floats, Mask
from statemodel.model.distributions import Law
from statemodel.model.schedule import Due, Schedule, schedule_of

Matrix = Any  # A `scipy.sparse.csr_array`, by source.
# For an instant, the states in which it must not come just as a fixed time ends, since the two are taken one by one.
Doubts = Mapping[Due, Mask]


class Moves(NamedTuple):
    """The rates of exponential rules, or else where the end of a timer leads, added up over the timers of one law."""

    kept: Matrix  # The age goes on, though some of the timers may stop.
    renewed: Matrix  # The age is 0 again. Every move out of a state with no timer is of this kind.
    lost: Floats  # Out of the process.

    def total(self) -> Floats:
        return self.into(np.ones(len(self.lost), np.bool_)) + self.lost

    def into(self, states: Mask) -> Floats:
        weights = states.astype(np.float64)
        return np.asarray(self.kept @ weights + self.renewed @ weights)

    def within(self, inside: Mask) -> "Moves":
        kept, renewed = (matrix[inside][:, inside] for matrix in (self.kept, self.renewed))
        return Moves(kept, renewed, (self.lost + self.into(~inside))[inside])


class Earnings(NamedTuple):
    """A non-negative reward."""

    rates: Floats  # In each state.
    at_ends: dict[Law, Floats]  # At the end of a timer in each state, added up over the timers of the law.
    at_instants: Mapping[Due, Floats] = MappingProxyType({})  # Of the calendar, by the state that meets each.
    doubts: Doubts = MappingProxyType({})

    @property
    def parts(self) -> list[Floats]:
        return [self.rates, *self.at_ends.values(), *self.at_instants.values()]

    def within(self, inside: Mask) -> "Earnings":
        at_ends = {law: amounts[inside] for law, amounts in self.at_ends.items()}
        at_instants = {due: each[inside] for due, each in self.at_instants.items()}
        doubts = {due: each[inside] for due, each in self.doubts.items()}
        return Earnings(self.rates[inside], at_ends, at_instants, doubts)


@dataclass(frozen=True, eq=False)
class Process:
    exponential: Moves
    timers: dict[Law, Moves]
    initial: Floats  # At the age 0.
    rate_error: float  # Relative, of any entry.
    instants: dict[Due, Moves] = field(default_factory=dict)  # The chances of what each does to a state that meets it.
    schedule: Schedule = field(default_factory=lambda: schedule_of(()))
    doubts: Doubts = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.initial)

    @cached_property
    def running(self) -> dict[Law, Any]:
        """How many timers of each law run in each state."""
        return {law: np.rint(moves.total()).astype(np.int32) for law, moves in self.timers.items()}

    @property
    def fixed_ends(self) -> Matrix:
        """Where the end of a fixed time leads."""
        own = (moves.kept + moves.renewed for law, moves in self.timers.items() if law.name == "fixed")
        return sum(own, 0 * self.exponential.kept)

    def passing(self, inside: Mask) -> Doubts:
        """From which an instant can cross the border of a set, and the end of a fixed time cross it back."""

        def crosses(links: Matrix, targets: Mask) -> Mask:
            return np.asarray(np.where(inside, links @ (targets & ~inside), links @ (targets & inside)) > 0)

        if not self.instants:
            return {}
        returns = crosses(self.fixed_ends, np.ones_like(inside))
        return {due: crosses(moves.kept, returns) for due, moves in self.instants.items()}

    @property
    def all_moves(self) -> list[Moves]:
        return [self.exponential, *self.timers.values(), *self.instants.values()]

    @property
    def losses(self) -> Earnings:
        """1 for leaving the process."""
        at_ends = {law: moves.lost for law, moves in self.timers.items()}
        return Earnings(self.exponential.lost, at_ends, {due: moves.lost for due, moves in self.instants.items()})

    def within(self, inside: Mask) -> "Process":
        """On some of the states, in their order. What leaves them is lost."""
        if inside.all():
            return self
        timers = {law: moves.within(inside) for law, moves in self.timers.items()}
        instants = {due: moves.within(inside) for due, moves in self.instants.items()}
        exponential, initial = self.exponential.within(inside), self.initial[inside]
        doubts = {due: (each | self.doubts.get(due, False))[inside] for due, each in self.passing(inside).items()}
        return replace(self, exponential=exponential, timers=timers, initial=initial, instants=instants, doubts=doubts)

    def exits(self, inside: Mask) -> Earnings:
        """1 for each move out of a set of states."""
        at_ends = {law: moves.into(~inside) * inside for law, moves in self.timers.items()}
        at_instants = {due: moves.into(~inside) * inside for due, moves in self.instants.items()}
        return Earnings(self.exponential.into(~inside) * inside, at_ends, at_instants, self.passing(inside))


def support(law: Law) -> tuple[float, float]:
    """The earliest and the latest age at which a timer can end."""
    return (law.floats[0], law.floats[-1]) if law.is_bounded else (0.0, np.inf)
