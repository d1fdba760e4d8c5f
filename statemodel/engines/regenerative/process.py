"""A Markov regenerative process as sparse matrices.

The timers that run in a state all began at the last regeneration, so one age describes them. Between regenerations the
generator is Q + Σ hazard(age)·F, with one F for each law, and `fixed(T)` is a jump at the age T.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from statemodel.arrays import Floats, Mask
from statemodel.model.distributions import Law

Matrix = Any  # A `scipy.sparse.csr_array`, by source.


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

    def within(self, inside: Mask) -> "Earnings":
        return Earnings(self.rates[inside], {law: amounts[inside] for law, amounts in self.at_ends.items()})


@dataclass(frozen=True, eq=False)
class Process:
    exponential: Moves
    timers: dict[Law, Moves]
    initial: Floats  # At the age 0.
    rate_error: float  # Relative, of any entry.

    @property
    def size(self) -> int:
        return len(self.initial)

    @cached_property
    def running(self) -> dict[Law, Any]:
        """How many timers of each law run in each state."""
        return {law: np.rint(moves.total()).astype(np.int32) for law, moves in self.timers.items()}

    @property
    def losses(self) -> Earnings:
        """1 for leaving the process."""
        return Earnings(self.exponential.lost, {law: moves.lost for law, moves in self.timers.items()})

    def within(self, inside: Mask) -> "Process":
        """On some of the states, in their order. What leaves them is lost."""
        if inside.all():
            return self
        timers = {law: moves.within(inside) for law, moves in self.timers.items()}
        return Process(self.exponential.within(inside), timers, self.initial[inside], self.rate_error)

    def exits(self, inside: Mask) -> Earnings:
        """1 for each move out of a set of states."""
        at_ends = {law: moves.into(~inside) * inside for law, moves in self.timers.items()}
        return Earnings(self.exponential.into(~inside) * inside, at_ends)


def support(law: Law) -> tuple[float, float]:
    """The earliest and the latest age at which a timer can end."""
    return (law.floats[0], law.floats[-1]) if law.is_bounded else (0.0, np.inf)
