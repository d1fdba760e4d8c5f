"""The step from which scaling and squaring starts: a few terms of uniformisation."""

import numpy as np

from statemodel.arrays import Floats

# With at most 1/16 jump a step, the terms left out amount to a change of the rates by less than a rounding error.
STEPS_PER_JUMP, TERMS = 16, 10


def jump_counts(rate: float, durations: Floats, terms: int = TERMS) -> tuple[Floats, Floats]:
    """For each duration and each k up to `terms`: the chance of exactly k jumps, and the time spent after k."""
    means, orders = rate * durations[:, None], np.arange(1, terms + 2)
    chances: Floats = np.exp(-means) * np.cumprod(np.hstack([np.ones_like(means), means / orders[:-1]]), axis=1)
    # The time spent after exactly k jumps is P(more than k jumps) / rate.
    return chances, durations[:, None] * np.cumsum((chances / orders)[:, ::-1], axis=1)[:, ::-1]
