"""The mean of a reward at very many times, which lie at the same few offsets from many instants."""

import numpy as np

from statemodel.arrays import Floats
from statemodel.engines.queries import Places
from statemodel.numerics.chain import Transitions
from statemodel.numerics.flows import Ladder
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.timeline import Timeline

MOST_STATES = 1000  # Full matrices serve so many.
_ENTRIES = 1_000_000  # Places times states that are advanced at once.


def along(timeline: Timeline, transitions: Transitions, size: int, rewards: Floats, places: Places) -> Ball:
    """By reward and place. They are all advanced together."""
    used, stretches = np.unique(places.stretches, return_inverse=True)
    flows = [timeline.at(places.starts[each]) for each in used.tolist()]
    starts, steps = np.array([each.vectors[0] for each in flows]), max(each.steps for each in flows)
    ladder = Ladder(transitions, np.ones(size, np.bool_), np.ones((size, 1)))
    values, most_steps, later = (rewards @ starts.T)[:, stretches], steps + 1, np.flatnonzero(places.offsets)
    for first in range(0, len(later), stride := _ENTRIES // size):
        group = later[first : first + stride]
        ends, taken = ladder.advance_each(starts[stretches[group]], places.offsets[group], steps)
        values[:, group], most_steps = rewards @ ends.T, max(most_steps, taken + 1)
    relative, floor = max(each.relative for each in flows), max(each.floor for each in flows)
    worst = flows[0]._replace(duration=1.0, steps=most_steps, relative=relative, floor=floor)
    errors = np.zeros_like(values)
    for row, scale in enumerate(rewards.max(axis=1).tolist()):
        # The relative error falls as the value rises, so that of the next lower power of two holds.
        powers, which = np.unique(np.ldexp(0.5, np.frexp(values[row])[1]), return_inverse=True)
        shares = np.array([timeline.error(worst, each, max(each, scale)) / each for each in powers.tolist()])
        errors[row] = shares[which] * values[row]
    return Ball(values, errors)
