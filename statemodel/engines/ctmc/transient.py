"""The transient solution of one chain, found once for all the measures that look at it."""

import math
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats, Indices, Mask
from statemodel.model.estimate import ZERO, Estimate, measured
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import UNDERFLOW, Demand, Probes, Readings, UnsolvedError, Vector
from statemodel.numerics.chain import SMALL, Chain, Transitions, members_of
from statemodel.numerics.transient import Note, Transient


class RewardVector(NamedTuple):
    """Non-negative values over all the states. Rewards with one key are equal."""

    key: Hashable
    compute: Callable[[Indices | slice], tuple[Floats, float]]  # The values in some states, and their relative error.


class Reading(NamedTuple):
    """`estimate` times 2^-halvings."""

    estimate: Estimate
    halvings: float = 0.0
    shortfall: str = ""


def distribution_over_time(chain: Chain, start: Floats, demand: Demand) -> Transient:
    """For the probabilities of all the states, and no reward."""
    return Transient(chain, start, Probes(np.empty((0, chain.size)), np.empty(0, np.bool_)), demand)


class _Group:
    """Probes that need the same states, with their readings so far."""

    def __init__(self, transient: Transient, keys: list[Hashable]) -> None:
        self.transient, self.keys = transient, keys
        self.found: dict[float, tuple[Readings, Note]] = {}

    def solve(self, times: Iterable[float]) -> None:
        new = [time for time in times if time not in self.found]
        readings, notes = self.transient.read(np.array(new))
        for row, time in enumerate(new):
            self.found[time] = (Readings(*(part[row] for part in readings)), notes[row])


class TransientRewards:
    """The chain on the `inside` states from a starting vector. Say what is wanted first, then read."""

    def __init__(
        self, transitions: Transitions, inside: Mask, start: Callable[[], Vector], demand: Demand, is_irreducible: bool
    ) -> None:
        self.transitions, self.inside, self.demand = transitions, inside, demand
        self._start, self._is_irreducible = start, is_irreducible
        self._waiting: dict[Hashable, tuple[RewardVector, bool]] = {}
        self._times: dict[Hashable, set[float]] = {}
        self._groups: dict[Hashable, _Group | None] = {}
        self._errors: dict[Hashable, tuple[float, float]] = {}

    def want(self, reward: RewardVector, accumulated: bool, times: Iterable[Number | float]) -> None:
        key = (reward.key, accumulated)
        if key not in self._groups:
            self._waiting[key] = (reward, accumulated)
        self._times.setdefault(key, set()).update(map(float, times))

    def read(self, reward: RewardVector, accumulated: bool, time: Number | float) -> Estimate:
        estimate, halvings, shortfall = self.read_scaled(reward, accumulated, time)
        if halvings:
            factor = 2.0**-halvings
            estimate = measured(estimate.nearest * factor, estimate.error * factor + UNDERFLOW, estimate.method)
        if shortfall and not estimate.meets(self.demand.tolerance):
            raise UnsolvedError(shortfall)
        return estimate

    def read_scaled(self, reward: RewardVector, accumulated: bool, time: Number | float) -> Reading:
        key, time = (reward.key, accumulated), float(time)
        self.want(reward, accumulated, [time])
        if key not in self._groups:
            self._form_groups()
        if (group := self._groups[key]) is None:
            return Reading(ZERO)
        if time not in group.found:
            group.solve(sorted(set[float]().union(*(self._times[each] for each in group.keys))))
        readings, note = group.found[time]
        value, error, halvings = (float(part[group.keys.index(key)]) for part in readings)
        if error == math.inf:
            raise UnsolvedError(note.shortfall)
        relative, floor = self._errors[key]
        error += relative * value + floor * (time if accumulated else 1) * 2.0 ** min(halvings, 1000)
        return Reading(measured(value, error, note.method | self._start().method), halvings, note.shortfall)

    def _form_groups(self) -> None:
        start, members = self._start(), members_of(self.inside)
        chain = self.transitions.within(members) if len(members) else None
        by_states: dict[bytes, tuple[Indices, list[Hashable], list[Floats], list[bool]]] = {}
        waiting, self._waiting = self._waiting, {}
        for key, (reward, accumulated) in waiting.items():
            values, rounding = reward.compute(members)
            if chain is None or not values.any():
                self._groups[key] = None
                continue
            # States that cannot lead to a reward need not be solved for, and would hide its decay.
            needed = np.ones(chain.size, np.bool_)
            if (chain.size > SMALL or self.demand.methods) and not self._is_irreducible:
                needed = chain.ancestors(values > 0)
            self._errors[key] = (rounding + start.relative, start.floor * len(members) * float(values.max()))
            _, keys, rows, kinds = by_states.setdefault(np.packbits(needed).tobytes(), (members[needed], [], [], []))
            keys.append(key)
            rows.append(values[needed])
            kinds.append(accumulated)
        for states, keys, rows, kinds in by_states.values():
            part = chain if chain and len(states) == len(members) else self.transitions.within(states)
            transient = Transient(part, start.values[states], Probes(np.array(rows), np.array(kinds)), self.demand)
            self._groups |= dict.fromkeys(keys, _Group(transient, keys))
