"""The values of a function of independent parts: at a time, added up over time, and in the long run.

The parts are independent at each time, but those that keep time are not at a random one: two that are tested together
tend to be down together. Their long run is the average, over their common period, of the values at each time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import numpy as np

from statemodel.arrays import ROUNDOFF
from statemodel.engines.combination.averages import Integrand, average
from statemodel.engines.combination.circuit import DOWN, UP, Change, Circuit, Moves, Source
from statemodel.engines.combination.mesh import Mesh
from statemodel.engines.combination.part import Classes, Times
from statemodel.engines.combination.tracks import Cycle, MismatchError, Track, from_the_start
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import NEGLIGIBLE, NoMethodError, UnsolvedError
from statemodel.numerics.chebyshev_panels import fitted
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.methods import EXACT, Method

_GOAL = 1e-10  # Relative. A result that misses it is worked out again from careful tracks, if the parts are that exact.
_MAGNIFIED = 100  # The parts' own errors explain one that is no more than so many times theirs.

_Value = TypeVar("_Value")


class Member(ABC):
    """What stands behind a leaf."""

    @abstractmethod
    def read(self, changes: Sequence[Change], times: Times) -> Ball:
        """By time: the probability of each class, and then the rate of each of these changes of class."""

    def track(self, until: Fraction, is_careful: bool) -> Track:
        """Of the probabilities, from the start."""
        raise NoMethodError("its curves are not added up over time")


class SteadyMember(Member):
    """A part with one class, on which nothing depends."""

    def read(self, changes: Sequence[Change], times: Times) -> Ball:
        return Ball.full((1, 1 if times is None else len(times)), 1.0)

    def track(self, until: Fraction, is_careful: bool) -> Track:
        curve = fitted(lambda _, offsets: Ball.full((1, len(offsets)), 1.0), np.array([float(until)]), 0, False)
        return Track([Fraction(0)], np.zeros(1, np.int64), curve)


class PartMember(Member):
    """It remembers what it has worked out, since several measures ask for the same."""

    def __init__(self, classes: Classes) -> None:
        self.classes = classes
        self._known: dict[Hashable, tuple[Any, Method]] = {}

    def read(self, changes: Sequence[Change], times: Times) -> Ball:
        return self._once(self.classes.read, tuple(changes), times and tuple(times))

    def track(self, until: Fraction, is_careful: bool) -> Track:
        return self._once(from_the_start, self.classes, until, is_careful)

    def cycle(self, changes: Sequence[Change], is_careful: bool) -> Cycle:
        return self._once(Cycle, self.classes, tuple(changes), is_careful)

    def _once(self, function: Callable[..., _Value], *arguments: Hashable) -> _Value:
        record, key = self.classes.part.record, (function, arguments)
        if key not in self._known:
            earlier, record.used = record.used, EXACT
            self._known[key] = function(*arguments), record.used
            record.used = earlier
        record.used |= self._known[key][1]
        return cast(_Value, self._known[key][0])


class System(Generic[Source]):
    """Each value is by outcome of the circuit. With `has_flow`, the frequency of a condition's failing comes last."""

    def __init__(self, circuit: Circuit[Source], members: Mapping[Source, Member]) -> None:
        self.circuit, self.members = circuit, members

    def at(self, times: Times, has_flow: bool) -> Ball:
        """By outcome and time."""
        changes = self._changes(has_flow)
        return self.combined({key: each.read(changes[key], times) for key, each in self.members.items()}, has_flow)

    def combined(self, curves: Mapping[Source, Ball], has_flow: bool) -> Ball:
        circuit, changes = self.circuit, self._changes(has_flow)
        chances = {key: curves[key][: leaf.size] for key, leaf in circuit.leaves.items()}
        found = circuit.chances(chances)
        if not has_flow:
            return found
        rates = {key: Moves.of(changes[key], curves[key][leaf.size :]) for key, leaf in circuit.leaves.items()}
        flow = circuit.failure_rate(chances, rates)
        return Ball(np.vstack([found.value, flow.value]), np.vstack([found.error, flow.error]))

    @property
    def keeps_step(self) -> bool:
        """Whether several of its parts keep time."""
        return sum(self.circuit.copies[key] for key in self._keepers) > 1

    def long_run(self, has_flow: bool) -> Ball:
        if not self.keeps_step:
            return self.at(None, has_flow)[:, 0]
        changes, keepers = self._changes(has_flow), self._keepers
        steady = {key: each.read(changes[key], None) for key, each in self.members.items() if key not in keepers}

        def solve(is_careful: bool) -> tuple[Ball, list[Track]]:
            cycles = {key: each.cycle(changes[key], is_careful) for key, each in keepers.items()}
            has_leaps = any(each.has_leaps for each in cycles.values())
            tracks = {key: each.track(has_leaps) for key, each in cycles.items()}
            return self._average(tracks, steady, has_flow, has_leaps), list(tracks.values())

        return _closely(solve)

    def totals(self, ends: Sequence[Number]) -> Ball:
        """The mean time with each outcome, by outcome and end."""
        exact = [Fraction(each) for each in ends]
        if not any(exact):
            return Ball.full((self.circuit.size, len(ends)), 0.0)

        def solve(is_careful: bool) -> tuple[Ball, list[Track]]:
            tracks = {key: each.track(max(exact), is_careful) for key, each in self.members.items()}
            mesh = Mesh(tracks, exact)
            pieces = mesh.integrals(self.circuit.chances, self.circuit.size)
            totals = np.cumsum(np.pad(pieces.value, ((0, 0), (1, 0))), axis=1)
            errors = np.cumsum(np.pad(pieces.error, ((0, 0), (1, 0))) + ROUNDOFF * totals, axis=1)
            return Ball(totals, errors)[:, mesh.ends], list(tracks.values())

        return _closely(solve)

    def _average(
        self, tracks: Mapping[Source, Track], steady: Mapping[Source, Ball], has_flow: bool, has_leaps: bool
    ) -> Ball:
        circuit = self.circuit

        def completed(curves: dict[Source, Ball], count: int) -> dict[Source, Ball]:
            return curves | {key: _repeated(each, count) for key, each in steady.items()}

        def values(curves: dict[Source, Ball]) -> Ball:
            return self.combined(completed(curves, _times_in(curves)), has_flow)

        def failures(leaps: dict[Source, Ball], curves: dict[Source, Ball]) -> Ball:
            others = completed(curves, _times_in(leaps)).items()
            still = {key: Moves.staying(each[: circuit.leaves[key].size]) for key, each in others}
            return circuit.failure_chance(still | {key: _all_pairs(each) for key, each in leaps.items()})

        return average(
            tracks, Integrand(values, circuit.size + has_flow, failures if has_leaps else None, circuit.copies)
        )

    def _changes(self, has_flow: bool) -> Mapping[Source, Sequence[Change]]:
        return self._failures if has_flow else dict.fromkeys(self.circuit.leaves, ())

    @cached_property
    def _keepers(self) -> dict[Source, PartMember]:
        members = {key: each for key, each in self.members.items() if isinstance(each, PartMember)}
        return {key: each for key, each in members.items() if each.classes.part.keeps_time}

    @cached_property
    def _failures(self) -> dict[Source, list[Change]]:
        return self.circuit.causes((UP, DOWN))


def _closely(solve: Callable[[bool], tuple[Ball, list[Track]]]) -> Ball:
    """A result can rest on times at which a curve lies far below the others in its panel."""
    try:
        found, tracks = solve(False)
    except MismatchError:
        return solve(True)[0]
    shares = [_GOAL / _MAGNIFIED]
    for whole in (track.curves.integrals() for track in tracks):
        shares += (whole.error / np.maximum(whole.value, NEGLIGIBLE)).tolist()
    if (found.error <= _MAGNIFIED * max(shares) * found.value + NEGLIGIBLE).all():
        return found
    try:
        return found.or_better(solve(True)[0])
    except UnsolvedError:
        return found


def _times_in(curves: Mapping[Source, Ball]) -> int:
    return int(next(iter(curves.values())).value.shape[-1])


def _repeated(column: Ball, count: int) -> Ball:
    return Ball(np.repeat(column.value, count, axis=1), np.repeat(column.error, count, axis=1))


def _all_pairs(leaps: Ball) -> Moves:
    size = len(leaps.value)
    before, after = np.divmod(np.arange(size * size), size)
    return Moves(before, after, leaps.reshaped((size * size, -1)))
