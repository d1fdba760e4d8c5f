"""Finding out quickly that a graph has too many states, from how seldom random walks end in the same one.

However walks are drawn, their ends repeat least if they are spread evenly over all the states. So if they repeat far
less than even draws from N states would, there are more than N. Walks that repeat more show nothing either way.
"""

import math

import numpy as np

from statemodel import progress
from statemodel.arrays import Floats, Offsets, Words
from statemodel.jit import kernel
from statemodel.statespace.compiled.successors import SuccessorFunction, call_successors

# So many walks are made that even draws would repeat so often. They repeat as seldom as the second number less than
# once in 10^12 trials.
_EVEN_REPEATS, _FEW_REPEATS = 64, 16
# Walks as so many runs, each of up to so many like steps. Single steps spread over many parts, and runs along counters.
_WALKS = ((4, 1), (8, 1), (16, 1), (32, 1), (128, 1), (24, 16), (24, 64))
_SCOUTS, _SCOUTS_REACH = 1000, 40  # Before runs, a few walks go so many times as far, and the others start from there.
_MOST_WORK = 1e9  # Rules tried, in walks of one kind. That takes a few seconds.
_BATCHES = 64


def has_more_states(successors: SuccessorFunction, found: Words, limit: int) -> bool:
    """True if the states that follow from those found so far are almost surely more than the limit."""
    walks = 2 * _EVEN_REPEATS + math.isqrt(2 * _EVEN_REPEATS * limit)
    batch = walks // _BATCHES + 1
    random = np.random.default_rng(0)
    for runs, steps in _WALKS:
        if walks * runs * steps * successors.capacity > _MOST_WORK:
            continue
        starts = found if steps == 1 else walked(successors, found, random, _SCOUTS, runs, _SCOUTS_REACH * steps)
        seen = set[bytes]()
        for batches in range(1, _BATCHES + 1):
            progress.report("judging the size of the graph")
            seen.update(map(bytes, walked(successors, starts, random, batch, runs, steps)))
            if batches * batch - len(seen) > _FEW_REPEATS:
                break
        else:
            return True
    return False


def walked(
    successors: SuccessorFunction, starts: Words, random: np.random.Generator, count: int, runs: int, steps: int
) -> Words:
    """The ends of so many walks that heed no rates, each from one of the starts."""
    states = starts[random.integers(len(starts), size=count)]
    _walk(successors.addresses(states), states, successors.targets, random.random((count, runs, 3)), steps)
    return states


@kernel
def _walk(addresses: Offsets, states: Words, targets: Words, draws: Floats, most_steps: int) -> None:
    """A run's draws choose its change, its length, and where it ends if it is stopped short."""
    width = states.shape[1]
    change = np.zeros(width, np.int64)
    for walk in range(len(states)):
        state = states[walk]
        for which, length, retreat in draws[walk]:
            for step in range(1 + int(length * most_steps)):
                count = call_successors(addresses[0], state.ctypes.data, addresses[2], addresses[3], addresses[4])
                for k in range(width if count > 0 and not step else 0):
                    change[k] = targets[int(which * count) * width + k] - state[k]
                is_possible = False
                for outcome in range(count):
                    k = 0
                    while k < width and targets[outcome * width + k] - state[k] == change[k]:
                        k += 1
                    is_possible |= k == width
                for k in range(width):  # Walks would meet at the ends of the counters' ranges, if they stayed there.
                    state[k] += change[k] * (1 if is_possible else -int(retreat * step))
                if not is_possible:
                    break
