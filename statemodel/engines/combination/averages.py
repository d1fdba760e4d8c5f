"""The long-run average of a function of parts that each repeat with their own period.

It is the average over their common period. Where that is too long to follow, as for 4758.7 h beside 8760 h, the parts
meet in nearly every relative position. Each set of related periods then gets an axis of its own, and the average is
taken over all of them at once. How far that can be from the truth follows from the variation of the function.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from itertools import combinations
from typing import Generic, NamedTuple

import numpy as np

from statemodel import limits
from statemodel.arrays import Floats
from statemodel.diagnostics import command
from statemodel.engines.combination.circuit import Source
from statemodel.engines.combination.mesh import Mesh, instants_in
from statemodel.engines.combination.tracks import Track
from statemodel.model.schedule import common_divisor, common_multiple
from statemodel.numerics.accuracy import NEGLIGIBLE, NoMethodError, summing_error
from statemodel.numerics.interval_arithmetic import Ball

# A common period is followed unless axes give the relative error that stands beside its number of instants.
_WORTH_FOLLOWING = ((5_000, 0.0), (30_000, 1e-9), (limits.CYCLE_INSTANTS, 1e-7))
_WIDEST_ERROR = 1e-5
_RELATED = 4000  # Instants in the common period of the parts on one axis.
_MOST_POINTS = 3_000_000  # On all the axes together.
# Two periodic functions have a covariance of at most a twelfth of the product of their variations, and a sum over
# evenly spaced times is within half its variation of the mean. Samples can miss a little of a variation.
_COVARIANCE, _SPACING = 1 / 10, 0.6


class Integrand(NamedTuple, Generic[Source]):
    """Both take the parts' curves by curve and time."""

    values: Callable[[dict[Source, Ball]], Ball]  # By kind and time.
    kinds: int
    # What an instant adds to the last kind, from some parts' leaps and the others' curves; None if it adds nothing.
    leaps: Callable[[dict[Source, Ball], dict[Source, Ball]], Ball] | None
    copies: Mapping[Source, int]


def average(tracks: Mapping[Source, Track], integrand: Integrand[Source]) -> Ball:
    """By kind."""
    instants = _instants(tracks)
    goal = next((error for most, error in _WORTH_FOLLOWING if instants <= most), _WIDEST_ERROR)
    found = _over_axes(tracks, integrand) if goal else None
    if found and (found.error <= goal * found.value + NEGLIGIBLE).all():
        return found
    if instants > limits.CYCLE_INSTANTS:
        raise NoMethodError(
            f"the calendars of its parts do not fall into a common period within {limits.CYCLE_INSTANTS:,} instants; "
            f"round their intervals, take the mean over a time, or use {command('simulate')}"
        )
    mesh = Mesh(tracks, [_period(tracks)])
    pieces = mesh.integrals(integrand.values, integrand.kinds)
    if integrand.leaps:
        pieces[-1] += integrand.leaps(mesh.leaps(), {})
    return _summed(pieces).scaled(1 / float(_period(tracks)))


class _Axis(Generic[Source]):
    """The places at which some parts are sampled: the nodes of a quadrature over their common period."""

    def __init__(self, tracks: Mapping[Source, Track]) -> None:
        self.period = _period(tracks)
        self.mesh = Mesh(tracks, [self.period])
        self.curves, weights = self.mesh.nodes()
        self.weights = Ball.near(weights / float(self.period), 4)

    def steps(self, values: Floats, axis: int) -> Floats:
        """The sum of their sizes is the variation along the axis."""
        return np.asarray(values - np.roll(values, 1, axis))

    def doubt(self, values: Floats) -> Floats:
        """The error of the quadrature, by kind, for values by kind and place."""
        return self.mesh.tails(values) / float(self.period)


class _LinearAxis(_Axis[Source]):
    """The function is linear in the curves of a single part, so one place for each curve is enough."""

    def __init__(self, tracks: Mapping[Source, Track]) -> None:
        super().__init__(tracks)
        ((key, curves),) = self.curves.items()
        self._variations = abs(super().steps(curves.value, 1)).sum(axis=1)
        self.weights = tracks[key].curves.integrals().scaled(1 / float(self.period))
        self.curves = {key: Ball(np.identity(len(curves.value)), np.zeros((len(curves.value),) * 2))}

    def steps(self, values: Floats, axis: int) -> Floats:
        return np.asarray(np.moveaxis(np.moveaxis(values, axis, -1) * self._variations, -1, axis))

    def doubt(self, values: Floats) -> Floats:
        return np.zeros(len(values))


def _over_axes(tracks: Mapping[Source, Track], integrand: Integrand[Source]) -> Ball | None:
    axes = [(_LinearAxis if sum(integrand.copies[key] for key in own) == 1 else _Axis)(own) for own in _related(tracks)]
    sizes = [len(axis.weights.value) for axis in axes]
    if len(axes) == 1 or math.prod(sizes) > _MOST_POINTS:
        return None
    # The step in which one axis is shifted against the others, as a share of each period.
    step = max(common_divisor([a.period, common_multiple([b.period for b in axes if b is not a])]) for a in axes)
    shares = [float(step / axis.period) for axis in axes]
    values = integrand.values(_crossed([axis.curves for axis in axes], sizes)).reshaped((-1, *sizes))
    found = _mean(values, axes)
    for a, b in combinations(range(len(axes)), 2):
        found.error += _COVARIANCE * shares[a] * shares[b] * _variation(values.value, axes, [a, b])
    for number, axis in enumerate(axes) if integrand.leaps else ():
        assert integrand.leaps
        leaps, others = axis.mesh.leaps(), [each for each in axes if each is not axis]
        shape = [next(iter(leaps.values())).value.shape[-1], *sizes[:number], *sizes[number + 1 :]]
        if math.prod(shape) > _MOST_POINTS:
            return None
        crossed = _crossed([leaps, *(each.curves for each in others)], shape)
        chances = integrand.leaps({key: crossed.pop(key) for key in leaps}, crossed).reshaped(tuple(shape))
        rates = _mean(chances, others)
        for place, share in enumerate(shares[:number] + shares[number + 1 :]):
            rates.error += _SPACING * share * _variation(chances.value, others, [place])
        found[-1] += _summed(rates).scaled(1 / float(axis.period))
    return found


def _related(tracks: Mapping[Source, Track]) -> list[dict[Source, Track]]:
    """Sets of parts with a short common period."""
    by_period: dict[Fraction | None, dict[Source, Track]] = {}
    for key, track in tracks.items():
        by_period.setdefault(track.period, {})[key] = track
    sets: list[dict[Source, Track]] = []
    for own in by_period.values():
        apart = []
        for other in sets:
            if _instants(own | other) <= _RELATED:
                own |= other
            else:
                apart.append(other)
        sets = [*apart, own]
    return sets


def _crossed(curves: Sequence[Mapping[Source, Ball]], sizes: Sequence[int]) -> dict[Source, Ball]:
    """The curves of each axis, at every combination of the places."""
    places = np.indices(sizes).reshape(len(sizes), -1)
    return {key: each[..., own] for own, axis in zip(places, curves, strict=True) for key, each in axis.items()}


def _mean(values: Ball, axes: Sequence[_Axis[Source]]) -> Ball:
    """Over all but their first index."""
    doubts = sum(axis.doubt(_averaged(values.value, axes, [number])) for number, axis in enumerate(axes))
    for axis in reversed(axes):
        values = _summed(values * axis.weights)
    return Ball(values.value, values.error + doubts)


def _averaged(values: Floats, axes: Sequence[_Axis[Source]], kept: Sequence[int]) -> Floats:
    for number in reversed(range(len(axes))):
        if number not in kept:
            values = np.moveaxis(values, 1 + number, -1) @ axes[number].weights.value
    return values


def _variation(values: Floats, axes: Sequence[_Axis[Source]], along: Sequence[int]) -> Floats:
    """Along all of some axes at once, as a mean over the others."""
    for number in along:
        values = axes[number].steps(values, 1 + number)
    return np.asarray(_averaged(abs(values), axes, along).reshape(len(values), -1).sum(axis=1))


def _summed(terms: Ball) -> Ball:
    totals = terms.value.sum(axis=-1)
    return Ball(totals, terms.error.sum(axis=-1) + summing_error(terms.value.shape[-1]) * totals)


def _period(tracks: Mapping[Source, Track]) -> Fraction:
    return common_multiple([each.period for each in tracks.values() if each.period])


def _instants(tracks: Mapping[Source, Track]) -> int:
    return instants_in(list(tracks.values()), _period(tracks))
