"""What a function of a whole curve, such as its highest value, is given to work on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from statemodel.model.estimate import Estimate
from statemodel.model.numbers import Number


class Mesh(NamedTuple):
    """Times that lie so close together that no rise and fall of a curve fits between two of them."""

    stretches: list[list[float]]  # The curve is continuous along each. They stop just short of the jumps.
    instants: list[Number]  # Both ends, and those times of jumps that are known exactly.


class Curve(Protocol):
    """An expression of the time `t`, as solved by whichever engine the model needs."""

    def mesh(self, until: Number) -> Mesh: ...

    def at(self, times: Sequence[Number | float]) -> list[Estimate]:
        """Many times at once cost little more than one."""


@dataclass(frozen=True)
class CurveFunction:
    """It is written `NAME(CURVE, T)`, and has the curve's unit."""

    description: str
    evaluate: Callable[[Curve, Number], Estimate]  # Over the times from 0 to the given one.
