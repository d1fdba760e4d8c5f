"""Expected time in each state of a leaking chain: the linear system behind every long-run measure and mean time."""

import threading
from collections.abc import Callable
from typing import Protocol

from statemodel.arrays import Floats
from statemodel.numerics.accuracy import Demand, RangeError, UnsolvedError, Vector
from statemodel.numerics.chain import SMALL, Chain
from statemodel.numerics.gth import DenseElimination
from statemodel.numerics.methods import AGGREGATION, GAUSS_SEIDEL, GTH, OCCUPATION_METHODS, SPARSE_GTH, Method

# Budgets for sparse elimination, in multiplications: always worth it, worth it once sweeps stall, and the last resort.
_CHEAP, _MODERATE, _DEAR = 2e7, 4e9, 3e11
_NARROW = 40  # States across. Elimination fills in little on such a chain, however long it is.
_QUICKLY_COUNTED = 20_000  # States. Up to this many, it costs nothing to see whether elimination is cheap.
# Budgets for the iterations: at the first try, and at the last.
_SWEEPS, _MOST_SWEEPS = 1500, 100_000
_CYCLES, _MOST_CYCLES = 600, 5000


class _Solver(Protocol):
    def solve(self, source: Floats, tolerance: float, guess: Floats | None = None) -> Vector: ...


class Occupation:
    """Solves x (diag(exits) - rates) = source, moving on to the next method whenever one falls short.

    Every state must be able to reach the leak. Two threads may solve at once.
    """

    def __init__(self, chain: Chain, demand: Demand) -> None:
        self.chain, self.demand = chain, demand
        self._plans = _plans(chain, demand.forced(OCCUPATION_METHODS))
        self._solvers: dict[int, _Solver | UnsolvedError] = {}
        self._lock = threading.Lock()

    def solve(self, source: Floats, aim: float | None = None, guess: Floats | None = None) -> Vector:
        """Try for a relative error of `aim`, and settle for the demand's tolerance."""
        tolerance = self.demand.tolerance
        reasons: list[str] = []
        for number in range(len(self._plans)):
            try:
                solution = self._solver(number).solve(source, aim or tolerance, guess)
                if solution.relative <= tolerance:
                    return solution
                shortfall = UnsolvedError(f"{solution.method} vouches only for {solution.relative:.0e}")
            except RangeError:
                raise
            except UnsolvedError as failure:
                shortfall = failure
            self._solvers[number] = shortfall
            reasons.append(str(shortfall))
        raise UnsolvedError("; ".join(dict.fromkeys(reasons)))

    def from_start(self, start: Floats) -> Vector:
        """The times after a start, iterated from the demand's guess if it has one."""
        guesses, key = self.demand.guesses, (self.chain.size, len(self.chain.rates), int(start.argmax()))
        solution = self.solve(start, guess=guesses.get(key) if guesses else None)
        if guesses is not None and solution.method == GAUSS_SEIDEL:
            guesses[key] = solution.values
        return solution

    def _solver(self, number: int) -> _Solver:
        with self._lock:
            if number not in self._solvers:
                self._solvers[number] = self._plans[number]()
        if isinstance(solver := self._solvers[number], UnsolvedError):
            raise solver
        return solver


def _plans(chain: Chain, forced: Method | None) -> list[Callable[[], _Solver]]:
    if forced == GTH or (forced is None and chain.size <= SMALL):
        return [lambda: DenseElimination(chain)]
    from statemodel.numerics.aggregation import Aggregation
    from statemodel.numerics.gauss_seidel import GaussSeidel
    from statemodel.numerics.sparse_gth import SparseElimination

    patient: dict[Method, Callable[[], _Solver]] = {
        SPARSE_GTH: lambda: SparseElimination(chain, _DEAR, dissect=True),
        AGGREGATION: lambda: Aggregation(chain, _MOST_CYCLES),
        GAUSS_SEIDEL: lambda: GaussSeidel(chain, _MOST_SWEEPS),
    }
    if forced:
        return [patient[forced]]
    # The mean number of states at one distance from the start is about the size of a separator.
    width = chain.size / (chain.depth + 1)
    plans: list[Callable[[], _Solver]] = []
    if chain.size < _QUICKLY_COUNTED or width < _NARROW:
        plans.append(lambda: SparseElimination(chain, _CHEAP + 20 * len(chain.rates), dissect=False))
    if width < chain.depth and width**3 < _MODERATE:
        plans.append(lambda: SparseElimination(chain, _MODERATE, dissect=True))
    return [
        *plans,
        lambda: GaussSeidel(chain, _SWEEPS),
        lambda: SparseElimination(chain, min(_MODERATE, 2.0 * _SWEEPS * len(chain.rates)), dissect=True),
        lambda: Aggregation(chain, _CYCLES),
        *patient.values(),
    ]
