"""One step of Radau IIA collocation for a chain whose rates vary with time.

The unknowns are the distributions at the step's nodes, as an array by state, node and start. They solve
`DERIVATIVE @ (stages - start) = net flow`, where the flow is taken under the rates at each node.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from statemodel.arrays import Floats, Indices, Mask, Offsets
from statemodel.jit import kernel
from statemodel.numerics.chain import Transitions

STAGES = 12  # The order is 23, and no less than 12 where the chain is stiff.
LEAK = -1  # The target of a transition that leaves the chain.

DENSE_STATES = 32  # Up to this many, inverting the whole system is quicker than loading SciPy.
_NARROW = 12  # States at one distance from the start. Elimination fills in little on such a chain.
_REFINEMENTS = 8
_KRYLOV_VECTORS, _RESTARTS, _KRYLOV_GAIN = 30, 3, 1e-5  # What one correction of a wide chain may take, and aims at.

Correction = Callable[[Floats, Floats], Floats]  # From a residual and the sizes of the unknowns.


def _radau() -> tuple[Floats, Floats, Floats]:
    """The nodes in (0, 1], their weights, and the derivative there of a polynomial that is 0 at 0."""
    previous = legendre.Legendre.basis(STAGES - 1)
    polynomial = legendre.Legendre.basis(STAGES) - previous
    roots = np.sort(polynomial.roots().real)
    roots -= polynomial(roots) / polynomial.deriv()(roots)
    nodes = np.append((roots[:-1] + 1) / 2, 1.0)
    weights = nodes / (STAGES * previous(roots)) ** 2
    points = np.append(0.0, nodes)
    gaps = points[:, None] - points + np.identity(STAGES + 1)
    products = gaps.prod(axis=1)
    derivative = products[:, None] / products / gaps
    derivative -= np.diag(derivative.sum(axis=1))
    return nodes, weights / weights.sum(), derivative[1:, 1:].copy()


NODES, WEIGHTS, DERIVATIVE = _radau()


@dataclass(frozen=True, eq=False)
class VaryingChain:
    """A list of transitions. The rate of each is its entry in `rates` times one of several factors of the time."""

    size: int
    sources: Indices
    targets: Indices  # Or LEAK. Never the source itself; a pair of states may be listed many times.
    rates: Floats
    factors: Indices

    def totals(self, chosen: Mask, factors: int) -> Floats:
        """The sum of the chosen transitions' rates, by source and factor."""
        cells = self.sources[chosen].astype(np.int64) * factors + self.factors[chosen]
        return np.bincount(cells, self.rates[chosen], self.size * factors).astype(np.float64).reshape(-1, factors)

    def frozen(self, values: Floats, rate_error: float = 0.0) -> Transitions:
        """The plain chain at these values of the factors. The leak leads to one more state."""
        rates, size = self.rates * values[self.factors], self.size + 1
        pairs = self.sources.astype(np.int64) * size + self.targets % size
        pairs, places = np.unique(pairs[rates > 0], return_inverse=True)
        starts = np.searchsorted(pairs, np.arange(size + 1) * size)
        summed = np.bincount(places, rates[rates > 0]).astype(np.float64)
        return Transitions(starts, (pairs % size).astype(np.int32), summed, rate_error, is_rooted=False)


class Collocation:
    def __init__(self, chain: VaryingChain, factors: int) -> None:
        self._chain, inner = chain, np.flatnonzero(chain.targets != LEAK)
        self.exits = chain.totals(np.ones(len(chain.rates), np.bool_), factors)
        inner = inner[np.argsort(chain.targets[inner], kind="stable")]
        self._sources, self._targets = chain.sources[inner], chain.targets[inner]
        self._rates, self._factors = chain.rates[inner], chain.factors[inner]
        self._starts: Offsets = np.searchsorted(self._targets, np.arange(chain.size + 1))

    def solver(self, loads: Floats) -> Callable[[Floats, float, Floats], tuple[Floats, Floats]]:
        """`loads` holds each factor at each node, times the step's length.

        The solver takes the start, a relative error, and sizes below which that error need only be absolute. It gives
        the stages and their last correction, and raises `LinAlgError` if they do not settle.
        """
        if self._chain.size <= DENSE_STATES:
            correction = self._by_inversion(loads)
        else:
            correction = self._by_elimination(loads) if self._is_narrow else self._by_sweeps(loads)

        def solve(start: Floats, aim: float, floor: Floats) -> tuple[Floats, Floats]:
            stages = np.repeat(start[:, None, :], STAGES, axis=1)
            sizes = np.abs(start) + floor
            for _ in range(_REFINEMENTS):
                residual = self.net_flows(stages, loads) - DERIVATIVE @ (stages - start[:, None, :])
                change = correction(residual, sizes)
                stages += change
                sizes, last = np.abs(stages).max(axis=1) + floor, np.abs(change).max(axis=1)
                if (last <= aim * sizes).all():
                    return stages, last
            raise np.linalg.LinAlgError

        return solve

    def net_flows(self, stages: Floats, loads: Floats) -> Floats:
        """What enters each state less what leaves it.

        The sums are exact, since in a stiff chain their rounding would act as a leak that outweighs the slow rates.
        """
        chain = self._chain
        if chain.size > DENSE_STATES:
            return kernel(_net_flows)(chain.sources, chain.targets, chain.rates, chain.factors, loads, stages)
        flows = (chain.rates[:, None] * loads[chain.factors])[:, :, None] * stages[chain.sources]
        edges, signs, states, sums = self._incidence
        terms = flows.reshape(len(flows), stages[0].size)[edges] * signs
        # Adding and removing a larger number rounds a state's terms to one grid, on which they add up exactly.
        grid = 4 * (sums @ np.abs(terms))[states]
        coarse = (terms + grid) - grid
        return np.asarray(sums @ coarse + sums @ (terms - coarse)).reshape(stages.shape)

    @cached_property
    def _incidence(self) -> tuple[Offsets, Floats, Indices, Floats]:
        """For each end of a transition: its number, its sign and its state. And the matrix that sums by state."""
        chain, inner = self._chain, np.flatnonzero(self._chain.targets != LEAK)
        edges, states = np.append(np.arange(len(chain.rates)), inner), np.append(chain.sources, chain.targets[inner])
        signs = np.where(np.arange(len(edges)) < len(chain.rates), -1.0, 1.0)[:, None]
        return edges, signs, states, (np.arange(chain.size)[:, None] == states).astype(np.float64)

    @cached_property
    def _is_narrow(self) -> bool:
        """Whether each state is linked only with those whose numbers are near its own, on average."""
        later, earlier = np.maximum(self._sources, self._targets), np.minimum(self._sources, self._targets)
        first = np.arange(self._chain.size)
        np.minimum.at(first, later, earlier)
        return bool(np.mean(np.arange(len(first)) - first) <= _NARROW)

    @cached_property
    def _places(self) -> tuple[Offsets, Offsets]:
        """The rows and columns of the system's entries."""
        nodes, own = np.arange(STAGES), np.arange(self._chain.size)[:, None, None] * STAGES
        rows, columns = np.broadcast_arrays(own + nodes[:, None], own + nodes)
        entered, left = (each[:, None].astype(np.int64) * STAGES + nodes for each in (self._targets, self._sources))
        return np.append(rows, entered), np.append(columns, left)

    def _blocks(self, loads: Floats) -> Floats:
        """Each state's own part of the system."""
        return np.asarray(DERIVATIVE + (self.exits @ loads)[:, :, None] * np.identity(STAGES))

    def _entries(self, loads: Floats) -> Floats:
        return np.append(self._blocks(loads), -self._rates[:, None] * loads[self._factors])

    def _by_inversion(self, loads: Floats) -> Correction:
        size, (rows, columns) = self._chain.size * STAGES, self._places
        system = np.bincount(rows * size + columns, self._entries(loads), size * size).reshape(size, size)
        inverse = np.linalg.inv(system)
        return lambda residual, _: np.asarray(inverse @ residual.reshape(size, -1)).reshape(residual.shape)

    def _by_elimination(self, loads: Floats) -> Correction:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        size = self._chain.size * STAGES
        factors = splu(sparse.csc_array((self._entries(loads), self._places), (size, size)), permc_spec="NATURAL")
        return lambda residual, _: np.asarray(factors.solve(residual.reshape(size, -1))).reshape(residual.shape)

    def _by_sweeps(self, loads: Floats) -> Correction:
        """GMRES on Gauss-Seidel sweeps, with each unknown in the unit of its own size."""
        from scipy.sparse.linalg import LinearOperator, gmres

        inverses, sweep = np.linalg.inv(self._blocks(loads)).astype(np.float64), kernel(_sweep)
        arrays = self._starts, self._sources, self._rates, self._factors, loads, inverses
        nothing = np.zeros((self._chain.size, STAGES))

        def one(residual: Floats, sizes: Floats) -> Floats:
            first = sweep(*arrays, np.ascontiguousarray(residual), nothing.copy())
            units = np.maximum(sizes, np.abs(first).max(axis=1))[:, None]

            def apply(scaled: Floats) -> Floats:
                return np.asarray(
                    scaled - (sweep(*arrays, nothing, scaled.reshape(first.shape) * units) / units).ravel()
                )

            operator = LinearOperator((first.size,) * 2, apply, dtype=np.float64)
            found, failure = gmres(
                operator, (first / units).ravel(), rtol=_KRYLOV_GAIN, restart=_KRYLOV_VECTORS, maxiter=_RESTARTS
            )
            if failure:
                raise np.linalg.LinAlgError
            return np.asarray(found.reshape(first.shape) * units)

        return lambda residual, sizes: np.stack(
            [one(residual[:, :, row], sizes[:, row]) for row in range(sizes.shape[1])], axis=2
        )


def _net_flows(
    sources: Indices, targets: Indices, rates: Floats, factors: Indices, loads: Floats, stages: Floats
) -> Floats:
    sums, carries = np.zeros(stages.shape), np.zeros(stages.shape)
    for row in range(stages.shape[2]):
        for edge in range(len(rates)):
            for state, rate in ((sources[edge], -rates[edge]), (targets[edge], rates[edge])):
                if state != LEAK:
                    for node in range(STAGES):
                        flow = rate * loads[factors[edge], node] * stages[sources[edge], node, row]
                        before = sums[state, node, row]
                        sums[state, node, row] = after = before + flow
                        taken = after - before
                        carries[state, node, row] += (before - (after - taken)) + (flow - taken)
    return sums + carries


def _sweep(
    starts: Offsets,
    sources: Indices,
    rates: Floats,
    factors: Indices,
    loads: Floats,
    inverses: Floats,
    residual: Floats,
    values: Floats,
) -> Floats:
    """Forward, as failures lead, and then back, as repairs do."""
    size, inflow = len(values), np.empty(STAGES)
    for step in range(2 * size - 1):
        state = step if step < size else 2 * size - 2 - step
        for node in range(STAGES):
            inflow[node] = residual[state, node]
        for edge in range(starts[state], starts[state + 1]):
            rate, factor, source = rates[edge], factors[edge], sources[edge]
            for node in range(STAGES):
                inflow[node] += rate * loads[factor, node] * values[source, node]
        for node in range(STAGES):
            total = 0.0
            for other in range(STAGES):
                total += inverses[state, node, other] * inflow[other]
            values[state, node] = total
    return values
