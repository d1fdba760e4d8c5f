"""Timers beside a calendar: which such processes are solved, and the stays that go on across an instant."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from statemodel.arrays import Floats, Mask
from statemodel.engines.regenerative.process import Doubts, Matrix, Moves, Process
from statemodel.engines.regenerative.stays import Stays, ending, timed_states
from statemodel.engines.regenerative.ticks import Timer
from statemodel.model.schedule import Due, Instant
from statemodel.numerics.accuracy import DeclinedError, UnsolvedError
from statemodel.numerics.carried import Carried, Chain
from statemodel.numerics.legendre_panels import LegendrePanels, StepAccuracy

_MOST_STATES = 300
_SAME_CHANCE = 1e-12  # Relative. Two chances that differ by less differ by their rounding.


def possible_beside_a_calendar(process: Process, overlaps: Mask) -> Mask:
    """The states that some moves lead to, at whatever times. A process that is not solved is declined."""
    start = sparse.csr_array(process.initial[None])
    rooted = sparse.block_array([[links_of(process.all_moves), None], [start, sparse.csr_array((1, 1))]])
    possible = np.isin(np.arange(process.size), breadth_first_order(rooted, process.size, return_predecessors=False))
    if overlaps[possible].any():
        raise DeclinedError("a timer starts while another has a time of its own to run")
    if possible.sum() > _MOST_STATES:
        raise DeclinedError(f"timers beside a calendar are solved up to {_MOST_STATES} states")
    process = process.within(possible)
    kinds, kept = kinds_of(process), sparse.coo_array(sum(each.kept for each in process.all_moves))
    if ((kinds[kept.row] != kinds[kept.col]) & timed_states(process)[kept.col]).any():
        raise DeclinedError("beside a calendar, timers that begin together must also stop together")
    if any(law.name == "fixed" and (counts > 1).any() for law, counts in process.running.items()):
        raise DeclinedError("two fixed times end at the same instant")
    return possible


def order_matters(process: Process, due: Due, firings: Floats) -> Mask:
    """The states in which a fixed time does not commute with an instant, where so many others end in each state."""
    if not firings.any():
        return np.zeros(process.size, np.bool_)
    moves, ends = process.instants[due], process.fixed_ends.toarray()
    kept, renewed = moves.kept.toarray(), moves.renewed.toarray()
    first = np.column_stack([ends @ (kept + renewed), ends @ firings])
    second = np.column_stack([kept @ ends, firings])
    return np.asarray((firings > 0) & ~np.isclose(first, second, _SAME_CHANCE, 0).all(axis=1))


def require_no_doubt(doubts: Doubts, due: Due, ending: Mask) -> None:
    """`ending` has the states that the instant meets just as their fixed time ends."""
    if due in doubts and (doubts[due] & ending).any():
        raise UnsolvedError(
            "a fixed time can end together with another or with an instant of the calendar, and their order matters; "
            "make it a little longer or shorter"
        )


def links_of(moves: list[Moves]) -> Matrix:
    return sparse.csr_array(sum(each.kept + each.renewed for each in moves) > 0)


def kinds_of(process: Process) -> np.ndarray:
    """A number for each state, which is the same where the same timers run."""
    counts = [np.zeros(process.size, np.int32), *process.running.values()]
    return np.unique(counts, axis=1, return_inverse=True)[1].ravel()


def stretches(instants: list[Instant]) -> Iterator[tuple[Fraction, Due]]:
    """The time up to each instant from the one before, and its rules."""
    earlier = Fraction(0)
    for time, due in instants:
        yield time - earlier, due
        earlier = time


class Crossing:
    """The stays with one kind of timers that are under way at an instant."""

    def __init__(self, process: Process, timers: list[Timer], own: Mask, tick: float, accuracy: StepAccuracy) -> None:
        counts = {timer: count for timer in timers if (count := int(process.running[timer.law][own][0]))}
        self.clock = Stays(_alone(counts), list(counts), np.arange(len(counts) + 1) == 0, tick, accuracy)
        kernel, is_timed = self.clock.kernel, timed_states(process)
        # The moves and amounts of a law are added up over its timers, and so are their ends.
        laws = [list(counts)[target - 1].law for target in kernel.targets.tolist()]
        shares = np.array([1 / list(counts.values())[target - 1] for target in kernel.targets.tolist()])
        series = np.concatenate([kernel.survival.series, kernel.density.series * shares], axis=2)
        clock = replace(
            kernel,
            sources=np.zeros(len(laws) + 1, np.int64),
            targets=np.arange(len(laws) + 1),
            density=LegendrePanels(kernel.density.edges, series),
            atoms={age: np.append(0, chances * shares) for age, chances in kernel.atoms.items()},
        )
        endings = [
            ending(process.exponential, is_timed) * tick,
            *(ending(process.timers[law], is_timed) for law in laws),
        ]
        chain = Chain(
            process.exponential.kept[own][:, own].toarray() * tick,
            process.exponential.total()[own] * tick,
            np.array([each[own].toarray() for each in endings]),
        )
        self.laws, self.carried = laws, Carried(np.flatnonzero(own), chain, clock, accuracy)
        self.kept = {due: moves.kept[own][:, own].toarray() for due, moves in process.instants.items()}


def _alone(counts: dict[Timer, int]) -> Process:
    """Timers that run in the first state, and each lead to a state of their own."""
    size = len(counts) + 1
    none, nothing = sparse.csr_array((size, size)), np.zeros(size)
    timers = {
        timer.law: Moves(none, sparse.csr_array(([float(count)], ([0], [place])), shape=(size, size)), nothing)
        for place, (timer, count) in enumerate(counts.items(), 1)
    }
    return Process(Moves(none, none, nothing), timers, np.identity(size)[0], 0.0)
