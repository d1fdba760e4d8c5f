"""Mean rewards over time: choosing a method for each time, and falling back on another."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from statemodel.arrays import Floats
from statemodel.numerics.accuracy import Demand, Probes, Readings, UnsolvedError, summing_error
from statemodel.numerics.chain import SMALL, Chain
from statemodel.numerics.methods import GRAPH, KRYLOV, SQUARING, TRANSIENT_METHODS, UNIFORMIZATION, Method
from statemodel.numerics.squaring import Squaring

# A Krylov solution costs about this many sparse products, and more on a deep chain, where sweeps converge slowly.
_KRYLOV_PRODUCTS, _KRYLOV_PRODUCTS_PER_LEVEL = 1000, 60
_COUNTED_LEVELS = 300  # A deeper chain is narrow, and is eliminated instead.
_MOST_MULTIPLICATIONS = 1e12  # Of uniformisation: some tens of minutes.
_OVERHEAD = 20_000  # Of one of its steps, in multiplications.

_Plan = tuple[Method, ...]  # In the order in which they are tried.


class Note(NamedTuple):
    method: Method
    shortfall: str = ""  # Why some of a time's values miss the tolerance.


class _Solver(Protocol):
    method: Method

    def read(self, times: Floats, tolerance: float) -> Readings: ...

    def distribution(self, time: float, tolerance: float) -> Readings: ...


class Transient:
    """Every state should be reachable from the initial vector, and every probe positive somewhere."""

    def __init__(self, chain: Chain, initial: Floats, probes: Probes, demand: Demand) -> None:
        self.chain, self.initial, self.probes, self.demand = chain, initial, probes, demand
        self._solvers: dict[Method, _Solver] = {}
        self.method = GRAPH  # Of the last distribution.
        self._fastest = float(chain.exits.max())

    def read(self, times: Floats) -> tuple[Readings, list[Note]]:
        """The best readings found, and a note for each time."""
        rewards, accumulated = self.probes
        readings = Readings(*np.zeros((3, len(times), len(rewards))))
        readings.errors[:] = np.inf
        notes = [Note(GRAPH)] * len(times)
        if not times.all():
            at_start = np.where(accumulated, 0, [np.sum(reward * self.initial) for reward in rewards])
            readings.values[times == 0] = at_start
            readings.errors[times == 0] = 0 if self.initial.max() == 1 else at_start * summing_error(self.chain.size)
        by_plan: dict[_Plan, list[int]] = {}
        for row in np.flatnonzero(times).tolist():
            by_plan.setdefault(self._plan(float(times[row])), []).append(row)
        for plan, rows in by_plan.items():
            self._follow(plan, times, np.array(rows), readings, notes)
        return readings, notes

    def distribution(self, time: float) -> tuple[Floats, Floats]:
        """Each state's probability and its error. The rarest states of a large, stiff chain may miss the tolerance."""
        if not time:
            return self.initial, np.zeros(self.chain.size)
        reasons, tolerance = list[str](), self.demand.tolerance
        for method, found in self._attempts(self._plan(time), reasons, lambda each: each.distribution(time, tolerance)):
            self.method = method
            (values,), (errors,) = found.unscaled()
            if errors.sum() <= tolerance:
                return values, errors
        raise UnsolvedError("; ".join(reasons))

    def _follow(self, plan: _Plan, times: Floats, rows: np.ndarray, readings: Readings, notes: list[Note]) -> None:
        reasons, tolerance = list[str](), self.demand.tolerance
        for method, found in self._attempts(plan, reasons, lambda each: each.read(times[rows], tolerance)):
            readings.keep_better(rows, found)
            done = readings.meet(tolerance)[rows]
            for row in rows:
                notes[row] = Note(notes[row].method | method)
            if not len(rows := rows[~done]):
                return
        for row in rows:
            notes[row] = Note(notes[row].method, "; ".join(reasons))

    def _attempts(
        self, plan: _Plan, reasons: list[str], ask: Callable[[_Solver], Readings]
    ) -> Iterator[tuple[Method, Readings]]:
        for method in plan:
            try:
                if method not in self._solvers:
                    self._solvers[method] = self._solver(method)
                found = ask(self._solvers[method])
                yield self._solvers[method].method, found
                reasons.append(f"{method} falls short")
            except UnsolvedError as failure:
                reasons.append(str(failure))

    def _plan(self, time: float) -> _Plan:
        chain = self.chain
        if forced := self.demand.forced(TRANSIENT_METHODS):
            return (forced,)
        if chain.size <= SMALL:
            return (SQUARING,)
        steps = self._fastest * time
        if (
            self.demand.is_one_of_many and steps > _KRYLOV_PRODUCTS / 2
        ):  # A loose tolerance shortens only Krylov's work.
            return (KRYLOV, UNIFORMIZATION, SQUARING)
        if steps < _KRYLOV_PRODUCTS + _KRYLOV_PRODUCTS_PER_LEVEL * min(chain.depth, _COUNTED_LEVELS):
            return (UNIFORMIZATION, KRYLOV, SQUARING)
        if chain.size <= 2 * SMALL:
            return (SQUARING,)
        if steps * len(chain.rates) < chain.size**3:
            return (KRYLOV, UNIFORMIZATION, SQUARING)
        return (KRYLOV, SQUARING, UNIFORMIZATION)

    def _solver(self, method: Method) -> _Solver:
        if method == SQUARING:
            return Squaring(self.chain, self.initial, self.probes)
        if method == KRYLOV:
            from statemodel.numerics.krylov import Krylov

            return Krylov(self.chain, self.initial, self.probes, self.demand)
        from statemodel.numerics.uniformization import Uniformization

        # Rounding grows with the steps, so past some number of them the tolerance is out of reach.
        affordable = _MOST_MULTIPLICATIONS / (len(self.chain.rates) + _OVERHEAD)
        steps = min(affordable, self.demand.tolerance / self.chain.rate_error / 2)
        return Uniformization(self.chain, self.initial, self.probes, int(steps))
