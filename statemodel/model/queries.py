"""The few questions that an engine answers. Each measure function is one of them, put about the function's subject.

The subject is a set of states, or else an amount: an expression of the state, or the rate at which an event occurs.
"""

from dataclasses import dataclass
from enum import Enum, auto


class Reward(Enum):
    """What a state earns in a unit of time."""

    INSIDE = auto()  # 1 in the subject's states.
    OUTSIDE = auto()  # 1 in the others.
    EXITS = auto()  # The rate from a state of the subject to the others.
    VALUE = auto()  # The subject itself, if that is an amount.


class Statistic(Enum):
    """Of the time at which the subject's states are first left."""

    SURVIVAL = auto()
    FAILURE = auto()
    DENSITY = auto()
    HAZARD = auto()
    MEAN = auto()
    DEVIATION = auto()
    QUANTILE = auto()  # Its argument is no time, but the level to which the survival falls.


@dataclass(frozen=True)
class AtTime:
    """The mean of a reward at a time."""

    reward: Reward


@dataclass(frozen=True)
class Accumulated:
    """The mean total of a reward from the start to a time."""

    reward: Reward


@dataclass(frozen=True)
class TimeAverage:
    """That total over its time. At time 0 it is the reward at the start."""

    reward: Reward


@dataclass(frozen=True)
class LongRun:
    """The limit of that average: the steady-state mean."""

    reward: Reward


@dataclass(frozen=True)
class PerFailure:
    """The long-run total of a reward for each exit from the subject. With no reward, the time itself counts."""

    reward: Reward | None


@dataclass(frozen=True)
class FirstPassage:
    statistic: Statistic


@dataclass(frozen=True)
class Mission:
    """The probability of being in the subject at a random moment of the long run, and staying there for a time."""


@dataclass(frozen=True)
class UntilExit:
    """The mean total of the subject until the call's second set is left."""

    must_exit: bool = False  # Then it is infinite whenever that set may never be left, as PRISM has it.


@dataclass(frozen=True)
class Reach:
    """The probability of reaching the subject from within the call's second set, by a time or ever."""


@dataclass(frozen=True)
class Percentile:
    """The least value of the subject that is not exceeded with the probability of the call's level."""


@dataclass(frozen=True)
class Downtime:
    """Of the total time outside the subject until a time: the chance that it exceeds the call's level, a time."""

    is_percentile: bool = False  # Then the level is a probability, and the answer a time.


Query = (
    AtTime
    | Accumulated
    | TimeAverage
    | LongRun
    | PerFailure
    | FirstPassage
    | Mission
    | UntilExit
    | Reach
    | Percentile
    | Downtime
)

QUANTILE = FirstPassage(Statistic.QUANTILE)


def time_power(query: Query) -> int:
    """The answer's dimension as a power of time, apart from that of a subject that is an amount."""
    match query:
        case AtTime(reward) | TimeAverage(reward) | LongRun(reward):
            return -1 if reward is Reward.EXITS else 0
        case Accumulated(reward) | PerFailure(reward):
            return 0 if reward is Reward.EXITS else 1
        case FirstPassage(Statistic.DENSITY | Statistic.HAZARD):
            return -1
        case FirstPassage(Statistic.MEAN | Statistic.DEVIATION | Statistic.QUANTILE) | UntilExit() | Downtime(True):
            return 1
    return 0


def is_probability(query: Query) -> bool:
    match query:
        case AtTime(reward) | TimeAverage(reward) | LongRun(reward):
            return reward in (Reward.INSIDE, Reward.OUTSIDE)
        case FirstPassage(Statistic.SURVIVAL | Statistic.FAILURE) | Mission() | Reach() | Downtime(False):
            return True
    return False
