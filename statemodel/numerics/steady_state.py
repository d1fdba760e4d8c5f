"""The distribution that a chain settles into."""

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Indices, Offsets, entries_of
from statemodel.jit import kernel
from statemodel.numerics.accuracy import NEGLIGIBLE, UNDERFLOW, Demand, RangeError, Vector, summing_error
from statemodel.numerics.chain import Transitions, members_of, unit_vector
from statemodel.numerics.methods import GRAPH
from statemodel.numerics.occupation import Occupation

# Beyond so many states, a random walk of so many steps costs less than a solution from a state that is too rare.
_WALKED_STATES, _WALK_STEPS = 5000, 100_000
_PATIENCE, _ROUGH = 1e-60, 1e-2  # In the search for a common state: the leak beside the slowest rate; the tolerance.
_TRAPPING = 1e-100  # A state with a smaller exit rate, as a calendar makes them, needs care with the range of floats.


def long_run(transitions: Transitions, classes: Indices, demand: Demand, initial: Floats) -> Vector:
    """Each closed class's stationary distribution, weighted by the probability of ending in that class."""
    if not classes.any():
        return _stationary(transitions, demand)
    demand = demand.tightened(3)
    weights = _absorption(transitions, classes, demand, initial)
    closed = members_of(classes >= 0)
    sizes = np.bincount(classes[closed])
    values = np.zeros(transitions.size)
    values[closed] = weights.values[classes[closed]]
    relative, floor, method = 0.0, 0.0, weights.method
    by_class, ends = closed[np.argsort(classes[closed], kind="stable")], np.cumsum(sizes)
    for number in np.flatnonzero(sizes > 1):
        members = by_class[ends[number] - sizes[number] : ends[number]]
        within = _stationary(_closed_part(transitions, members), demand)
        values[members] *= within.values
        relative, floor = max(relative, within.relative + ROUNDOFF), max(floor, within.floor)
        method |= within.method
    return Vector(values, weights.relative + relative, weights.floor + floor, method)


def _closed_part(transitions: Transitions, members: Indices) -> Transitions:
    """A closed class as a chain of its own, at a cost that does not grow with the other states."""
    counts, edges = entries_of(transitions.starts, members)
    targets = np.searchsorted(members, transitions.targets[edges]).astype(np.int32)
    starts = np.concatenate([[0], np.cumsum(counts)])
    return Transitions(starts, targets, transitions.rates[edges], transitions.rate_error)


def _absorption(transitions: Transitions, classes: Indices, demand: Demand, initial: Floats) -> Vector:
    count = int(classes.max()) + 1
    if count == 1:
        return Vector(np.ones(1), 0, 0, GRAPH)
    transient = members_of(classes < 0)
    direct = np.bincount(classes[classes >= 0], initial[classes >= 0], count).astype(np.float64)
    if not len(transient):
        return Vector(direct, 4 * ROUNDOFF, 0, GRAPH)
    times = Occupation(transitions.within(transient), demand).from_start(initial[transient])
    counts, edges = entries_of(transitions.starts, transient)
    ends, rates = classes[transitions.targets[edges]], transitions.rates[edges]
    flows = np.repeat(times.values, counts) * rates
    weights = np.bincount(ends[ends >= 0], flows[ends >= 0], count) + direct
    rounding = transitions.rate_error + int(np.bincount(ends[ends >= 0]).max()) * ROUNDOFF
    return Vector(weights, times.relative + rounding, times.floor * float(rates.sum()) + UNDERFLOW, times.method)


def _stationary(transitions: Transitions, demand: Demand) -> Vector:
    """Solve πQ = 0 on an irreducible chain, as the time spent in each state between two visits to one of them."""
    size, demand = transitions.size, demand.tightened(2.1)
    if size == 1:
        return Vector(np.ones(1), 0, 0, GRAPH)

    if transitions.rates.min() < _TRAPPING and (exits := transitions.whole().exits).min() < _TRAPPING:
        return _around_a_trap(transitions, int(exits.argmin()), demand)

    def between_visits(state: int) -> Vector:
        times = Occupation(transitions.whole(cut=state), demand).from_start(unit_vector(size, state))
        total = float(times.values.sum())
        relative = 2 * times.relative + summing_error(size) + ROUNDOFF
        return Vector(times.values / total, relative, (size + 1) * times.floor / total + UNDERFLOW, times.method)

    try:
        solution = between_visits(_common_state(transitions) if size > _WALKED_STATES else 0)
        if solution.floor * size < NEGLIGIBLE:
            return solution
        likely = solution.values
    except RangeError:
        # That state is too rare to count from. Where the chain is after a very long time shows a common one.
        chain = transitions.whole()
        patient = chain.leaking(float(chain.exits.min()) * _PATIENCE)
        likely = Occupation(patient, Demand(_ROUGH, demand.methods)).from_start(unit_vector(size)).values
    return between_visits(int(likely.argmax()))


def _around_a_trap(transitions: Transitions, trap: int, demand: Demand) -> Vector:
    """The stay in a state that is hardly ever left would overflow, so the other states' times are taken beside it."""
    edges, size = slice(transitions.starts[trap], transitions.starts[trap + 1]), transitions.size
    rate, others = float(transitions.rates[edges].sum()), members_of(np.arange(size) != trap)
    entering = np.zeros(size)
    entering[transitions.targets[edges]] = transitions.rates[edges] / rate
    away = Occupation(transitions.within(others), demand).solve(entering[others])
    values = np.insert(away.values * rate, trap, 1.0)
    relative = 2 * (away.relative + 2 * transitions.rate_error) + summing_error(size) + 4 * ROUNDOFF
    # A rate that has underflowed may be as small as 0.
    floor = (size + 1) * (away.floor * rate + 10 * UNDERFLOW * max(1.0, float(away.values.sum())))
    return Vector(values / values.sum(), relative, floor, away.method)


def _common_state(transitions: Transitions) -> int:
    """State 0, unless a random walk drifts away from it for good, as in a queue that fills up."""
    draws = np.random.default_rng(0).random(_WALK_STEPS)
    late = kernel(_walk)(transitions.starts, transitions.targets, transitions.rates, draws)[_WALK_STEPS // 2 :]
    return int(np.bincount(late).argmax()) if late.all() else 0


def _walk(starts: Offsets, targets: Indices, rates: Floats, draws: Floats) -> Indices:
    states, state = np.empty(len(draws), np.int32), 0
    for step in range(len(draws)):
        edge, last = starts[state], starts[state + 1] - 1
        left = draws[step] * rates[edge : last + 1].sum()
        while edge < last and left >= rates[edge]:
            left -= rates[edge]
            edge += 1
        states[step] = state = targets[edge]
    return states
