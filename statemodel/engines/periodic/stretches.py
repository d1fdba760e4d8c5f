"""The mean of a reward at very many times, which lie at the same few offsets from many instants."""

import numpy as np

from statemodel.arrays import Floats
from statemodel.engines.queries import Places
from statemodel.numerics.chain import Transitions
from statemodel.numerics.flows import Flow, Ladder
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.timeline import Timeline

MOST_STATES = 1000  # Full matrices serve so many.


def along(timeline: Timeline, transitions: Transitions, size: int, rewards: Floats, places: Places) -> Ball:
    """By reward and place. All the stretches are advanced together by each offset."""
    used, stretches = np.unique(places.stretches, return_inverse=True)
    flows = [timeline.at(places.starts[each]) for each in used.tolist()]
    starts, steps = np.array([each.vectors[0] for each in flows]), max(each.steps for each in flows)
    ladder = Ladder(transitions, np.ones(size, np.bool_), np.ones((size, 1)))
    values, order = np.zeros((len(rewards), len(stretches))), np.argsort(places.offsets)
    offsets, firsts = np.unique(places.offsets[order], return_index=True)
    most_steps = steps
    for offset, group in zip(offsets.tolist(), np.split(order, firsts[1:]), strict=True):
        flow = ladder.advance(Flow.at_rest(starts[stretches[group]], 1)._replace(steps=steps), offset)
        values[:, group], most_steps = rewards @ flow.vectors.T, max(most_steps, flow.steps + 1)
    relative, floor = max(each.relative for each in flows), max(each.floor for each in flows)
    worst = flow._replace(duration=1.0, steps=most_steps, relative=relative, floor=floor)
    errors = np.zeros_like(values)
    for row, scale in enumerate(rewards.max(axis=1).tolist()):
        # The relative error falls as the value rises, so that of the next lower power of two holds.
        powers, which = np.unique(np.ldexp(0.5, np.frexp(values[row])[1]), return_inverse=True)
        shares = np.array([timeline.error(worst, each, max(each, scale)) / each for each in powers.tolist()])
        errors[row] = shares[which] * values[row]
    return Ball(values, errors)
