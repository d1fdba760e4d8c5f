"""A voted group with each channel written out, and the simplified formulas of IEC 61508-6."""

from fractions import Fraction
from itertools import product
from math import factorial, prod
from typing import NamedTuple

import numpy as np
from scipy import linalg

OK, DETECTED, UNDETECTED, IN_REPAIR, MISSED = range(5)


class Group(NamedTuple):
    """Times are in hours."""

    M: int
    N: int
    lambda_D: float
    DC: float = 0
    beta: float = 0
    beta_D: float = 0
    MTTR: float = 8
    MRT: float = 8
    interval: int = 8760
    PTC: float = 1
    overhaul: int | None = None
    first_test: tuple[int, ...] | None = None

    @property
    def text(self):
        named = {name: value for name, value in self._asdict().items() if len(name) > 1 and value is not None}
        written = (f"{name} = {list(value) if name == 'first_test' else value}" for name, value in named.items())
        return f"voted({self.M}, {self.N}, {', '.join(written)})"

    def simplified(self):
        """The PFDavg and the PFH of Annex B."""
        detected, undetected = self.lambda_D * self.DC, self.lambda_D * (1 - self.DC)
        exposure = self.PTC * self.interval + (1 - self.PTC) * (self.overhaul or 0)
        faults = self.N - self.M + 1
        down = [(1 - self.DC) * (exposure / (n + 2) + self.MRT) + self.DC * self.MTTR for n in range(faults)]
        if faults == 1:
            return self.N * self.lambda_D * down[0], self.N * undetected
        orders = factorial(self.N) / factorial(self.M - 1)
        single = (1 - self.beta_D) * detected + (1 - self.beta) * undetected
        common = self.beta_D * detected * self.MTTR + self.beta * undetected * (exposure / 2 + self.MRT)
        last = orders * single ** (faults - 1) * prod(down[:-1]) * (1 - self.beta) * undetected
        return orders * single**faults * prod(down) + common, last + self.beta * undetected


class Channels:
    """The chain of a group whose channels are told apart. It is good to about eleven digits."""

    def __init__(self, group):
        self.group, self._states = group, list(product(range(5), repeat=group.N))
        self._numbers = {state: n for n, state in enumerate(self._states)}
        self.up = np.array([state.count(OK) >= group.M for state in self._states])
        self.rates, self.dangerous = np.zeros((len(self._states),) * 2), np.zeros(len(self._states))
        for source, state in enumerate(self._states):
            for target, rate, is_undetected in self._moves(state):
                self.rates[source, self._numbers[target]] += rate
                self.rates[source, source] -= rate
                self.dangerous[source] += rate * (is_undetected and self.up[source] > self.up[self._numbers[target]])

    def _moves(self, state):
        g = self.group
        faults = [
            (DETECTED, g.lambda_D * g.DC, g.beta_D),
            (UNDETECTED, g.lambda_D * (1 - g.DC) * g.PTC, g.beta),
            (MISSED, g.lambda_D * (1 - g.DC) * (1 - g.PTC), g.beta),
        ]
        for fault, rate, beta in faults:
            struck = [fault if each == OK or fault == MISSED else each for each in state]
            yield tuple(struck), beta * rate, fault != DETECTED
            for n in range(g.N):
                yield (*state[:n], struck[n], *state[n + 1 :]), (1 - beta) * rate, fault != DETECTED
        for n, each in enumerate(state):
            if each in (DETECTED, IN_REPAIR):
                yield (*state[:n], OK, *state[n + 1 :]), 1 / (g.MTTR if each == DETECTED else g.MRT), False

    def inspected(self, chances, time):
        g, after = self.group, np.zeros(len(self._states))
        since = time % g.overhaul if g.overhaul else time
        is_overhaul = g.overhaul and not since
        due = [is_overhaul or (since - first) % g.interval == 0 for first in g.first_test or [0] * g.N]
        found = (UNDETECTED, MISSED) if is_overhaul else (UNDETECTED,)
        for state, chance in zip(self._states, chances, strict=True):
            target = tuple(
                IN_REPAIR if is_due and each in found else each for each, is_due in zip(state, due, strict=True)
            )
            after[self._numbers[target]] += chance
        return after


def long_run(groups, step, cycle, works=all, cycles=6):
    """The PFDavg, the PFH and the highest PFD at the end of a step, of groups whose tests all fall on such ends."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    edges = step * np.array([0, *(Fraction(1, 2**n) for n in range(10, -1, -1))], float)
    offsets = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    weights = (np.diff(edges)[:, None] * weights / 2).ravel()
    curves = []
    for chain in map(Channels, groups):
        panels = [linalg.expm(chain.rates * each[:, None, None]) for each in offsets[:32].reshape(2, -1)]
        while len(panels) < len(edges) - 1:  # Each is twice as far as the one before.
            panels.append((panels[-1] @ panels[-1]).round(100))  # Subnormal numbers are slow.
        moves = np.concatenate([*panels, [linalg.expm(chain.rates * step)]])
        chances, starts = np.identity(len(chain.up))[0], []
        for time in range(step, cycles * cycle + 1, step):
            starts.append(chances)
            chances = chain.inspected(chances @ moves[-1], time)
        curves.append([starts[-cycle // step :] @ (moves @ each).T for each in (~chain.up * 1.0, chain.dangerous)])
    down = flow = 0
    for ups in product((False, True), repeat=len(groups)):
        shares = [1 - own if is_up else own for is_up, (own, _) in zip(ups, curves, strict=True)]
        down += prod(shares) * (not works(ups))
        for n in range(len(groups)):
            if ups[n] and works(ups) and not works((*ups[:n], False, *ups[n + 1 :])):
                flow += curves[n][1] * prod(shares[:n] + shares[n + 1 :])
    return (down[:, :-1] @ weights).sum() / cycle, (flow[:, :-1] @ weights).sum() / cycle, down[:, -1].max()
