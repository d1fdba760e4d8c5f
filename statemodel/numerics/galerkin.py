"""The equations of one step of the renewal equation: each side is projected on the polynomials of the step."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from statemodel import progress
from statemodel.arrays import Floats, Offsets
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.carried import Carried
from statemodel.numerics.convolution import Convolution, Kernel
from statemodel.numerics.legendre_panels import LEAP, SLOPE, TERMS, Coupled, StepAccuracy, allowed, summed, tail

_REFINEMENTS = 12  # Each gains the digits that floats have beyond the number of stays in a step.
_MANY_LINKS, _WEAK = 400, 1e-5  # Of more, those that carry this share of a state's change are left to the refinement.
_GRID = 2.0**22  # Over the largest flow. Added and taken away, it leaves 30 bits of each flow, whose sums are exact.
_FACTORED_NUMBERS = 20_000_000  # In the cached equations: about 250 MB.
_BLOCKS_PER_STEP, _LINKS_PER_BLOCK = 8, 40  # What takes about as long.
_MOST_WORK = 250_000  # Blocks. They take about 15 s.


class Rates(NamedTuple):
    """The links out of the states that have no kernel."""

    sources: Offsets
    targets: Offsets
    values: Floats


class Trial(NamedTuple):
    series: Floats  # Of the unknowns and then of the carried stays: by row, term and solution.
    is_good: bool
    missed: float  # The chances for which only the floor says so.


class _Equations(NamedTuple):
    blocks: Floats  # Of the links.
    growth: Floats  # Of the states: what enters less what leaves.
    coupled: Coupled


class Galerkin:
    """It solves one step, and says whether that was short enough. `Renewal` chooses the steps."""

    def __init__(self, size: int, kernels: list[Kernel], rates: Rates, carried: list[Carried], accuracy: StepAccuracy):
        self.accuracy, self.carried, self._rates = accuracy, carried, rates
        self.has_kernel = np.zeros(size, np.bool_)
        for states in (*(each.states for each in kernels), *(each.states for each in carried)):
            self.has_kernel[states] = True
        self.convolutions = [Convolution(kernel) for kernel in kernels]
        self._exits = np.bincount(rates.sources, rates.values, size)
        self._sources = np.concatenate([*(each.states[each.sources] for each in kernels), rates.sources])
        self._targets = np.concatenate([*(each.targets for each in kernels), rates.targets])
        has_density = np.concatenate([*(each.density.series.any(axis=(0, 1)) for each in kernels), rates.values > 0])
        self.smoothing_links = self._sources[has_density], self._targets[has_density]
        self._net = _incidence(self._targets, size) - _incidence(self._sources, size)
        self._arrivals = [_incidence(kernel.targets, size) for kernel in kernels]
        self._equations: dict[float, _Equations] = {}
        self._work = 0.0
        self.is_whole = len(self._sources) <= _MANY_LINKS  # Whether a solution of 0 means that nothing leads there.

    def tried(self, time: float, step: float, chances: Floats) -> Trial:
        """From the chances at its start, by unknown and solution."""
        self._charge()
        given, carried = LEAP[:, None] * chances[:, None] / step, [each.series(time, step) for each in self.carried]
        for convolution, arrivals in zip(self.convolutions, self._arrivals, strict=True):
            if (flows := convolution.flows(time, step)) is not None:
                given += (arrivals @ flows.reshape(len(flows), 2 * TERMS)).reshape(given.shape)
        for each, rows in zip(self.carried, carried, strict=True):
            given += each.fed(rows)
        # They make a chance of an error.
        weights = [np.where(self.has_kernel, step, 1 + step * self._exits), *(c.weights(step) for c in self.carried)]
        own, unsettled = self._solved(self._equations_for(step), given, self.accuracy.floor / weights[0])
        series, floor = np.concatenate([own, *carried]), self.accuracy.floor
        errors = tail(series[..., 0])
        errors[: len(own)] += unsettled
        excess = np.maximum(errors - allowed(series[..., 0], self.accuracy), 0) * np.concatenate(weights)
        return Trial(series, bool((excess <= floor).all()), float(np.minimum(excess, floor).sum()))

    def _solved(self, equations: _Equations, given: Floats, floors: Floats) -> tuple[Floats, Floats]:
        """By iterative refinement. With the size of the last change of each series."""
        series = equations.coupled.solve(given)
        for _ in range(_REFINEMENTS):
            change = equations.coupled.solve(given - self._balance(equations, series))
            series += change
            unsettled = np.abs(change).max(axis=(1, 2))
            if (TERMS**2 * unsettled <= self.accuracy.relative * np.abs(series[:, 0, 0]) + floors).all():
                break
        return series, unsettled

    def _balance(self, equations: _Equations, series: Floats) -> Floats:
        """The left side of the equations. What one state loses, another gains to the last bit, so that rounding cannot
        drown a leak, however many stays fit in the step."""
        flows = (equations.blocks @ series[self._sources]).reshape(-1, 2 * TERMS)
        grid = _GRID * np.abs(flows).max(initial=0)
        coarse = (flows + grid) - grid
        net = self._net @ np.concatenate([coarse, flows - coarse], axis=1)
        return np.asarray(equations.growth @ series - net.reshape(len(series), 2, TERMS, 2).sum(axis=1))

    def _equations_for(self, step: float) -> _Equations:
        if step not in self._equations:
            if sum(each.coupled.numbers for each in self._equations.values()) > _FACTORED_NUMBERS:
                self._equations.clear()
            growth, blocks = np.tile(SLOPE / step, (len(self.has_kernel), 1, 1)), []
            for convolution in self.convolutions:
                own, growth[convolution.kernel.states] = convolution.within(step)
                blocks.append(own)
            links = np.concatenate([*blocks, self._rates.values[:, None, None] * np.identity(TERMS)])
            # A link back to its own state is left out on both sides, where it would cancel.
            moves = self._sources != self._targets
            own = growth + summed(self._sources[moves], links[moves], len(growth))
            if not self.is_whole:
                moves &= np.abs(links[:, 0, 0]) > _WEAK * growth[self._sources, 0, 0]
            coupled = Coupled(own, self._sources[moves], self._targets[moves], links[moves])
            self._work += coupled.numbers / TERMS**2 / 2
            self._equations[step] = _Equations(links, growth, coupled)
        return self._equations[step]

    def _charge(self) -> None:
        self._work += _BLOCKS_PER_STEP + len(self._sources) / _LINKS_PER_BLOCK
        convolutions = *self.convolutions, *(each.convolution for each in self.carried)
        work = self._work + sum(each.work * (1 + len(each.kernel.sources) / _LINKS_PER_BLOCK) for each in convolutions)
        progress.report(f"solving the renewal equation: {work / _MOST_WORK:.0%} of the work that it may take")
        if work > _MOST_WORK:
            raise UnsolvedError("its curve takes too many steps to follow so far")


def _incidence(states: Offsets, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(states)), (states, np.arange(len(states)))), shape=(size, len(states)))
