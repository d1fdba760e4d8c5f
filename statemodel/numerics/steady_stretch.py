"""Uniformisation over a stretch in which a varying chain happens to be constant."""

import math

import numpy as np
from scipy import sparse

from statemodel.arrays import ROUNDOFF, Floats
from statemodel.numerics.chain import Transitions
from statemodel.numerics.uniformization import poisson_weights

_HEADROOM = 1.125  # Over the fastest rate, so that the chance of staying is a difference that cancels few digits.


def uniformized(chain: Transitions, starts: Floats, duration: float, cut: float) -> tuple[Floats, Floats, float]:
    """From a column for each start. The chain's last state is its leak, and a share `cut` of the paths is left out.

    Gives the distributions at the end; their integrals under the two weights that fall and rise evenly between 0 and 1,
    by state, weight and start; and the relative error of all.
    """
    size = chain.size - 1
    rates = sparse.csr_array((chain.rates, chain.targets, chain.starts), shape=(size + 1, size + 1))[:size]
    exits = rates.sum(axis=1)
    pace = _HEADROOM * float(exits.max())
    jump = ((rates[:, :size] + sparse.diags_array(pace - exits)) / pace).T.tocsr()
    first, chances, tails = poisson_weights(mean := pace * duration)
    chances, tails = np.pad(chances, (first, 0)), np.pad(np.pad(tails, (first, 0), "edge"), (0, 2))
    term, end, stay, late = starts, np.zeros(starts.shape), np.zeros(starts.shape), np.zeros(starts.shape)
    for count in range(len(chances)):
        end += chances[count] * term
        stay += tails[count + 1] / pace * term
        late += (count + 1) * tails[count + 2] / pace / mean * term
        if tails[count + 1] < cut:
            break
        term = jump @ term
    inflows = int(np.diff(jump.indptr).max())
    return end, np.stack([stay - late, late], axis=1), (count + 20) * (math.isqrt(inflows) + 4) * ROUNDOFF
