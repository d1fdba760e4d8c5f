"""How a long-run mean answers to small changes of the rates, for any number of changes from one solution."""

from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats
from statemodel.numerics.accuracy import Demand, Vector, summing_error
from statemodel.numerics.chain import Transitions, members_of
from statemodel.numerics.occupation import Occupation

# A state is left out unless its probability is above the first, and so many times its floor.
_NEGLIGIBLE_PROBABILITY, _ABOVE_THE_FLOOR = 1e-200, 1e20
_LEAST_WEIGHT = 1e-280  # Keeps the rates of the reversed chain finite.
_AIM = 1e-11  # Potentials are subtracted, so they are solved as closely as the iterations allow.


class Potentials(NamedTuple):
    """How much more reward a start in each state brings than one in a reference state."""

    values: Floats
    errors: Floats


class Shift(NamedTuple):
    """The extra flow into each state that a change of the rates causes at first, and a bound on its error."""

    net: Floats
    gross: Floats
    errors: Floats

    def effect(self, potentials: Potentials) -> tuple[float, float]:
        error = np.sum(self.gross * potentials.errors) + np.sum(self.errors * np.abs(potentials.values))
        return float(np.sum(self.net * potentials.values)), float(error)


class Adjoint:
    """For a chain with one closed class.

    The reward expected before the reference state is reached solves the transposed system. Multiplied by the long-run
    probabilities, it is an occupation time of the chain run backwards, so the usual solvers and their bounds apply.
    """

    def __init__(self, transitions: Transitions, distribution: Vector, demand: Demand) -> None:
        self._transitions, self._distribution = transitions, distribution
        chain, probabilities = transitions.whole(), distribution.values
        self._members = members_of(probabilities > max(_NEGLIGIBLE_PROBABILITY, _ABOVE_THE_FLOOR * distribution.floor))
        self._reference = int(np.argmax(probabilities * chain.exits))
        weights = np.maximum(probabilities, _LEAST_WEIGHT)
        rates = chain.rates * weights[chain.sources] / np.repeat(weights, np.diff(chain.starts))
        backwards = Transitions(chain.starts, chain.sources, rates, 4 * chain.rate_error)
        self._occupation = Occupation(backwards.within(self._members, self._reference), demand)
        self._inherited = (4 + min(chain.depth, 30)) * distribution.relative
        self._times = self._until_reference(np.ones(transitions.size))

    def potentials(self, reward: Floats) -> Potentials:
        # A constant added to the reward changes nothing, and keeps every entry of the solution positive.
        mean, error = self._distribution.total(reward)
        earned, times = self._until_reference(reward + mean), self._times
        errors = earned.errors + 2 * mean * times.errors + error * times.values
        return Potentials(earned.values - 2 * mean * times.values, errors)

    def shift(self, changes: Floats, errors: Floats) -> Shift:
        """Each argument has an entry for each transition."""
        transitions, edges = self._transitions, np.flatnonzero(errors)
        sources, targets = np.searchsorted(transitions.starts, edges, side="right") - 1, transitions.targets[edges]
        weights, size = self._distribution.values[sources], transitions.size

        def at_ends(flows: Floats, sign: int) -> Floats:
            return np.asarray(np.bincount(targets, flows, size) + sign * np.bincount(sources, flows, size), np.float64)

        flows = weights * changes[edges]
        gross, relative = at_ends(np.abs(flows), 1), self._distribution.relative + 2 * summing_error(size)
        return Shift(at_ends(flows, -1), gross, at_ends(weights * errors[edges], 1) + relative * gross)

    def _until_reference(self, reward: Floats) -> Potentials:
        members, size = self._members, self._transitions.size
        weights, values, errors = self._distribution.values[members], np.zeros(size), np.zeros(size)
        source = np.where(members == self._reference, 0, weights * reward[members])
        if source.any():
            found = self._occupation.solve(source, _AIM)
            values[members] = found.values / weights
            errors[members] = (found.relative + self._inherited) * values[members] + found.floor / weights
            values[self._reference] = errors[self._reference] = 0
        return Potentials(values, errors)
