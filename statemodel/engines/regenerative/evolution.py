"""A regenerative process over time, to one accuracy: from one instant of its calendar to the next, if it has any."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from statemodel.arrays import Floats, Mask
from statemodel.engines.regenerative.instants import Crossing, kinds_of, require_no_doubt
from statemodel.engines.regenerative.process import Earnings, Process
from statemodel.engines.regenerative.stays import Stays, ending, timed_states
from statemodel.engines.regenerative.ticks import Ticks, Timer, edges_of
from statemodel.model.schedule import Due
from statemodel.numerics.accuracy import UNDERFLOW, UnsolvedError
from statemodel.numerics.galerkin import Galerkin, Rates
from statemodel.numerics.legendre_panels import StepAccuracy, finest_step
from statemodel.numerics.renewal import Record, Renewal
from statemodel.numerics.responses import SAFETY, History, Response, Times

_MOST_STATES = 5000
_STAYS = StepAccuracy(0.1, 1e-6)  # Of that of the whole. What a stay misses is missed again by every other.
_FACTORS = 10  # Of kernels in a chance near 1. A smaller one has as many more as its logarithm says.
_EARLIEST = 2.0**40  # Finest steps. Before that, the error of the first may still matter.
_STEP_ROUNDING = 1e-12  # Relative. Up to some hundreds of stays fit in a step before its flows are balanced exactly.


class Readings(NamedTuple):
    """By time."""

    values: Floats
    errors: Floats
    floors: Floats  # The parts of the errors that a lower floor would take away.


@dataclass(eq=False)
class Stretch:
    """Up to an instant of the calendar, or without end."""

    record: Record
    length: float
    drift: float  # The relative error that the stretches before it may have left unseen.
    due: Due = ()
    chances: Floats | None = None  # Just before its instant, by state and solution.
    ending: Mask | None = None  # The states that it meets just as their fixed time ends.
    histories: dict[bool, History] = field(default_factory=dict)

    def history(self, is_integrated: bool) -> History:
        known = self.histories.get(is_integrated)
        if known is None or known.edges[-1] < self.record.time:
            known = self.histories[is_integrated] = History(self.record, is_integrated)
        return known


class Evolution:
    """Its times are in ticks. It goes on with one stretch at a time."""

    def __init__(self, process: Process, accuracy: StepAccuracy) -> None:
        if process.size > _MOST_STATES:
            raise UnsolvedError(f"values over time with timers are solved up to {_MOST_STATES:,} states")
        laws, schedule = [law for law, counts in process.running.items() if counts.any()], process.schedule
        instants = (each.time for each in (*schedule.opening, *schedule.cycle))
        self.ticks = ticks = Ticks([*(age for law in laws for age in edges_of(law)), *instants])
        self._timers, self._is_timed = [Timer(law, ticks) for law in laws], timed_states(process)
        kinds, tick = kinds_of(process), ticks.length
        groups = [kinds == kind for kind in np.unique(kinds[self._is_timed])]
        finer = accuracy._replace(relative=accuracy.relative * _STAYS.relative, floor=accuracy.floor * _STAYS.floor)
        entered = _entered(process)
        self.stays = [Stays(process, self._timers, own & entered, tick, finer) for own in groups if entered[own].any()]
        self._crossings = [Crossing(process, self._timers, own, tick, finer) for own in groups if process.instants]
        self._doubts = process.doubts
        self.jumps = {due: ending(moves, self._is_timed).T for due, moves in process.instants.items()}
        self._relative = max([finer.relative, *(each.accuracy.relative for each in self.stays)]) + process.rate_error
        links = sparse.coo_array(ending(process.exponential, self._is_timed))
        own = ~self._is_timed[links.row] & (links.row != links.col)
        rates = Rates(links.row[own].astype(np.int64), links.col[own].astype(np.int64), links.data[own] * tick)
        self.fastest = max([process.exponential.total().max() * tick, *(each.fastest for each in self.stays)]) or 1.0
        kernels, carried = [each.kernel for each in self.stays], [each.carried for each in self._crossings]
        self.renewal = Renewal(Galerkin(process.size + 1, kernels, rates, carried, accuracy), self.fastest)
        self._responses: dict[int, tuple[Earnings, Floats, list[Response]]] = {}

    @property
    def whole_until(self) -> float:
        """The time up to which a value of 0 is one."""
        stays = *self.stays, *(each.clock for each in self._crossings)
        return min([self.renewal.whole_until, *(each.whole_until for each in stays)])

    def begin(self, atoms: Floats, length: float, earlier: Stretch | None) -> Stretch:
        """From the chances, by state and solution, of the stays that begin now. The last state is being lost."""
        self.renewal.begin(atoms, length, is_fresh=not earlier)
        drift = earlier.drift + self._relative + _STEP_ROUNDING * len(earlier.record.steps) if earlier else 0.0
        return Stretch(self.renewal.record, length, drift)

    def cross(self, stretch: Stretch, due: Due) -> tuple[Floats, float]:
        """Ends the stretch with an instant. Gives the stays that begin there, and the chance of those that go on."""
        chances = self.renewal.finish()
        stretch.due, stretch.chances, going_on = due, chances[:-1], 0.0
        stretch.ending = np.zeros(len(stretch.chances), np.bool_)
        for each in self._crossings:
            states = each.carried.states
            stretch.ending[states] = each.carried.ending_at(0.0)[:, 0].reshape(-1, len(states)).any(axis=0)
        require_no_doubt(self._doubts, due, stretch.ending)
        for each in self._crossings:
            each.carried.move(each.kept[due])
            going_on += float(np.abs(chances[each.carried.states, 0] @ each.kept[due]).sum())
        atoms = self.jumps[due] @ chances[:-1]
        atoms[-1] += chances[-1]
        return atoms, going_on

    def read(self, stretch: Stretch, earnings: Earnings, is_accumulated: bool, times: Times) -> Readings:
        """At times that the stretch has reached, counted from its start. A rate is one for each tick."""
        history, (rates, responses) = stretch.history(is_accumulated), self._responses_to(earnings)
        values, errors = history.read(times, rates, responses)
        counts = np.minimum(times.passed(history.edges), len(stretch.record.steps))
        missed = np.array([stretch.record.steps[count - 1].missed for count in counts.tolist()])
        floors = missed * self.highest(earnings, times.since(0.0) if is_accumulated else None)
        errors += self._unseen(values, stretch.drift + _STEP_ROUNDING * counts)
        errors[(times.nearest > 0) & (times.nearest < _EARLIEST * finest_step(0, self.fastest))] = np.inf
        return Readings(values, errors + floors, floors)

    def at_the_instant(self, stretch: Stretch, amounts: Floats) -> Readings:
        """What the chances just before it earn, for amounts by state and column."""
        assert stretch.chances is not None
        values, others = stretch.chances.T @ amounts
        errors = SAFETY * np.abs(values - others)
        errors += self._unseen(values, stretch.drift + _STEP_ROUNDING * len(stretch.record.steps))
        floors = stretch.record.steps[-1].missed * amounts.max(axis=0)
        return Readings(values, errors + floors, floors)

    def total(self, stretch: Stretch, earnings: Earnings) -> Floats:
        """What a whole stretch and its instant earn, as the three numbers of a reading."""
        found = np.ravel(self.read(stretch, earnings, True, Times(np.array([stretch.length]), np.array([-UNDERFLOW]))))
        if stretch.ending is not None:
            require_no_doubt(earnings.doubts, stretch.due, stretch.ending)
        if stretch.due in earnings.at_instants:
            found += np.ravel(self.at_the_instant(stretch, earnings.at_instants[stretch.due][:, None]))
        return found

    def _unseen(self, values: Floats, drift: Floats | float) -> Floats:
        """The errors that both solutions share."""
        factors = _FACTORS + np.abs(np.log(np.clip(values, UNDERFLOW, 1)))
        return np.asarray(np.abs(values) * (self._relative * factors + drift))

    def _responses_to(self, earnings: Earnings) -> tuple[Floats, list[Response]]:
        """The rates of the rows that earn by themselves, and what the stays earn."""
        if id(earnings) not in self._responses:
            tick, none = self.ticks.length, np.zeros(len(earnings.rates))
            rates = [earnings.rates * ~self._is_timed * tick, np.zeros(1)]
            for each in self._crossings:
                amounts = earnings.rates * tick, *(earnings.at_ends.get(law, none) for law in each.laws)
                rates += [own[each.carried.states] for own in amounts]
            responses = [each.response(earnings) for each in self.stays]
            self._responses[id(earnings)] = earnings, np.concatenate(rates), responses
        return self._responses[id(earnings)][1:]

    def highest(self, earnings: Earnings, duration: Floats | float | None) -> Floats | float:
        """About the most that a chance of 1 can earn: in a tick, or over a duration."""
        amounts = [(earnings.at_ends[each.law].max(), each) for each in self._timers if each.law in earnings.at_ends]
        rate = float(earnings.rates.max() * self.ticks.length + sum(most / each.spread for most, each in amounts))
        return rate if duration is None else rate * duration + sum(most for most, _ in amounts)


def at_rest(chances: Floats) -> Floats:
    """The atoms with which both solutions begin."""
    return np.repeat(np.append(chances, 0)[:, None], 2, axis=1)


def _entered(process: Process) -> Mask:
    """The states in which a stay can begin."""
    return np.asarray(process.initial + sum(moves.renewed.sum(axis=0) for moves in process.all_moves) > 0)
