"""A large chain over a stretch of time by uniformisation, with every state's probability to a small relative error.

Let r be the sum of the terms before the k-th. If that term is at most ε·r in every state, then the next is at most
ε·r·(1 + ε)·k / (k + 1), and so on, since one more jump turns each term into the next. So the series can be cut there.
"""

import math
from typing import Any

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask, Offsets
from statemodel.jit import kernel
from statemodel.numerics.chain import Transitions, members_of
from statemodel.numerics.flows import TINY, Flow
from statemodel.numerics.methods import UNIFORMIZATION
from statemodel.numerics.uniformization import poisson_weights

# Of a row's total. Smaller probabilities are dropped, terms are no longer watched, and values have no sure digits.
_DROPPED, _UNWATCHED, UNSURE = 1e-290, 1e-280, 1e-262
_CUT = 1e-15  # The ε above. The terms fall fast there, so more digits are cheap.
_HEADROOM = 1.125  # Over the fastest rate, so that the chance of staying is a difference that cancels few digits.
_USUAL_TERMS, _OVERHEAD = 20, 10_000  # Beside the mean number of jumps; and of a term, in multiplications.


class Series:
    method = UNIFORMIZATION

    def __init__(self, transitions: Transitions, inside: Mask, rewards: Any) -> None:
        """`rewards` has a column for each, and may be sparse."""
        self._transitions, self._inside, self._rewards = transitions, inside, rewards
        self._chain = chain = transitions.within(members_of(inside))
        self._rate = _HEADROOM * float(chain.exits.max())
        inflows = int(np.diff(chain.starts).max())
        self._rounding = (math.isqrt(inflows) + 4) * ROUNDOFF + 2 * chain.rate_error  # Of a term, beside the last.

    def jumps(self, duration: float) -> float:
        return self._rate * duration

    def work(self, duration: float) -> float:
        """About so many multiplications follow one start."""
        mean = self.jumps(duration)
        return (mean + 10 * math.sqrt(mean) + _USUAL_TERMS) * (
            len(self._chain.rates) + 4 * self._chain.size + _OVERHEAD
        )

    def advance(self, flow: Flow, duration: float) -> Flow:
        if not duration:
            return flow
        ends, stays = np.zeros((2, *flow.vectors.shape))
        moments, relative = np.zeros(len(ends)), 0.0
        for row in np.flatnonzero(flow.vectors.any(axis=1)):
            total = float(flow.vectors[row].sum())
            end, stay, moment, error = self._followed(flow.vectors[row] / total, duration)
            least = self._least(flow.vectors[row]) if min(end.min(), stay.min()) * total < TINY else TINY
            ends[row], stays[row] = np.maximum(end * total, least), np.maximum(stay * total, least)
            moments[row], relative = moment * total, max(relative, error)
        earned = stays @ self._rewards
        return Flow(
            ends,
            flow.lost + stays @ self._chain.leak,
            flow.earned + earned,
            flow.moment + moments + flow.duration * earned[:, 0],
            flow.duration + duration,
            flow.steps + 1,
            flow.relative + relative,
            flow.floor + UNSURE,
        )

    def _least(self, start: Floats) -> Floats:
        """What can be reached never falls to 0."""
        seeds = np.zeros(len(self._inside), np.bool_)
        seeds[self._inside] = start > 0
        return np.asarray(TINY * self._transitions.reachable(seeds, self._inside)[self._inside])

    def _followed(self, start: Floats, duration: float) -> tuple[Floats, Floats, float, float]:
        """The end, the time in each state, the integral of the elapsed time, and the relative error of all."""
        chain, rate = self._chain, self._rate
        if not (mean := self.jumps(duration)):
            return start, start * duration, duration**2 / 2, 4 * ROUNDOFF
        first, weights, tails = poisson_weights(mean)
        weights, tails = np.pad(weights, (first, 0)), np.pad(tails, (first, 1), "edge")  # P(N = k) and P(N ≥ k).
        before, after = start.copy(), np.empty(chain.size)
        end, stay, moment = weights[0] * start, tails[1] * start, tails[2]
        arrays = chain.starts, chain.sources, chain.rates, (rate - chain.exits) / rate, end, stay
        for count in range(1, len(weights)):
            if count % 64 == 0:
                progress.report(f"uniformization on {chain.size:,} states: step {count:,} of about {mean:,.0f}")
            is_small = _add_term(*arrays, before, after, 1 / rate, weights[count], tails[count + 1])
            moment += (count + 1) * tails[count + 2] * float(after.sum())
            before, after = after, before
            if is_small and count > mean:
                break
        cut = _CUT * (3 + 2 * math.sqrt(count)) / (1 - mean / (count + 2))
        return end, stay / rate, float(moment) / rate / rate, cut + (count + 4) * self._rounding


@kernel
def _add_term(
    starts: Offsets,
    sources: Indices,
    rates: Floats,
    stays: Floats,
    end: Floats,
    stay: Floats,
    before: Floats,
    after: Floats,
    step: float,
    weight: float,
    tail: float,
) -> bool:
    """One jump from `before` to `after`, added to both sums. Whether the series may be cut here."""
    is_small = True
    for i in range(np.uint64(len(after))):
        inflow = 0.0
        for edge in range(np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)])):
            inflow += before[np.uint32(sources[edge])] * rates[edge]
        value = before[i] * stays[i] + inflow * step
        after[i] = value = value if value > _DROPPED else 0.0
        term = weight * value
        is_small &= term <= _CUT * end[i] + _UNWATCHED
        end[i] += term
        stay[i] += tail * value
    return is_small
