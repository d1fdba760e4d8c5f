"""The state graph in compact arrays."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from statemodel import progress
from statemodel.arrays import ROUNDOFF, Floats, Indices, Mask, Offsets, Words, rows_of
from statemodel.diagnostics import ModelError, error, noted
from statemodel.model.copies import unnumbered
from statemodel.model.description import Description, total_rate
from statemodel.model.evaluation import State
from statemodel.model.expressions import EventRate, ExitRate, Expression
from statemodel.model.schedule import Due, Schedule, schedule_of
from statemodel.model.timetable import Timetable
from statemodel.statespace.exits import Exits
from statemodel.statespace.interpreter import Interpreter
from statemodel.statespace.jumps import Jumps
from statemodel.statespace.layout import Layout
from statemodel.statespace.rules import Firing

# An expression over more states than this, or with more terms in all, is quicker to compile than to interpret.
_INTERPRETED_STATES, _INTERPRETED_TERMS = 1000, 600_000
_LONGEST_PATH, _PATH_ENDS = 200, 6  # Of a longer path, a message gives only so many events at each end.


@dataclass(eq=False)
class Graph:
    """States are numbered breadth first from the initial one, 0, taking the rules in the order of the file.
    If immediate rules leave the start to chance, the first few states share it. Those that only the calendar leads to
    come later.

    The transitions out of state `i` are `targets[starts[i]:starts[i + 1]]`, one for each other state that it leads to.
    Which rules make a transition is not stored: `firings` works that out again from the state.
    """

    interpreter: Interpreter
    layout: Layout
    packed: Words
    starts: Offsets
    targets: Indices
    rates: Floats  # For rules that vary with the time, their weights.
    rounding: float  # Bounds the relative error of each rate, for the model's own values.
    fired: bytearray  # Whether each rule ever fires.
    timetable: Timetable = field(default_factory=lambda: Timetable(()))
    jumps: dict[Due, Jumps] = field(default_factory=dict)  # For the states that can meet such an instant.
    left_out: Indices | None = None  # If it is only the likeliest part: how many outcomes of each state leave that.
    _masks: dict[Expression, Mask] = field(default_factory=dict)
    _exits: dict[ExitRate, Exits] = field(default_factory=dict, init=False)

    @property
    def model(self) -> Description:
        return self.interpreter.model

    @property
    def rate_error(self) -> float:
        return self.rounding + self.model.input_error

    @property
    def size(self) -> int:
        return len(self.packed)

    @property
    def initial(self) -> list[float]:
        """The probabilities of the first states."""
        return list(map(float, self.interpreter.start.states.values()))

    @cached_property
    def schedule(self) -> Schedule:
        """The timetable's instants one by one."""
        return schedule_of(self.model.rules)

    @cached_property
    def calendar_edges(self) -> dict[int, dict[int, list[tuple[Due, float]]]]:
        """By source and then by another target: the instants that lead there, with their chances."""
        edges: dict[int, dict[int, list[tuple[Due, float]]]] = {}
        for due, jumps in self.jumps.items():
            for source, jump in jumps.items():
                for target, chance in zip(jump.targets, jump.chances, strict=True):
                    if target != source:
                        edges.setdefault(source, {}).setdefault(target, []).append((due, chance))
        return edges

    @cached_property
    def links(self) -> tuple[Offsets, Indices]:
        """Like `starts` and `targets`, but with the calendar's transitions too."""
        moves = (jumps.moves for jumps in self.jumps.values())
        due = [(sources.astype(np.int64) * self.size + targets)[sources != targets] for sources, targets, _ in moves]
        if not any(map(len, due)):
            return self.starts, self.targets
        pairs = np.sort(np.concatenate([rows_of(self.starts) * self.size + self.targets, *due]))
        pairs = pairs[np.append(True, np.diff(pairs) > 0)]
        return np.searchsorted(pairs, np.arange(self.size + 1) * self.size), (pairs % self.size).astype(np.int32)

    def rate_matrix(self) -> Any:
        """Between different states, as a `scipy.sparse.csr_array` whose indices are not sorted."""
        from scipy import sparse

        if self.left_out is not None:
            raise error("there is no generator, because this is only a part of a graph that is too large to build")
        if rules := self.model.ageing_rules:
            raise error(f"there is no one generator, because the rate of `{rules[0].event}` varies with `t`")
        return sparse.csr_array((self.rates, self.targets, self.starts), shape=(self.size,) * 2, copy=True)

    def generator(self) -> Any:
        """The matrix Q of dp/dt = p·Q, as a `scipy.sparse.csr_array`."""
        from scipy import sparse

        rates = self.rate_matrix()
        return (rates - sparse.diags_array(rates.sum(axis=1))).tocsr().sorted_indices()

    def rules_of(self, events: EventRate) -> list[int]:
        found = [n for n, rule in enumerate(self.model.rules) if rule.event in events.events and rule.kind != "tick"]
        for number in self.interpreter.uncountable.keys() & found:
            raise self.interpreter.uncountable[number]
        return found

    def exits(self, subject: ExitRate) -> Exits:
        if subject not in self._exits:
            self._exits[subject] = Exits(self.model, subject)
        return self._exits[subject]

    def earned_at(self, subject: Expression, due: Due) -> dict[int, float]:
        """What an amount counts at such an instant, by the state that meets it. States may be left out for 0."""
        if isinstance(subject, ExitRate):
            inside, exits = self.mask(subject.states), self.exits(subject)
            sources, targets, _ = self.jumps[due].moves
            leaving = np.unique(sources[inside[sources] & ~inside[targets]]).tolist()
            return {source: float(exits.chance_at(self.state(source), due)) for source in leaving}
        sources, rules, counts = self.jumps[due].firings
        is_counted = np.isin(rules, self.rules_of(subject) if isinstance(subject, EventRate) else [])
        totals = np.bincount(sources[is_counted], counts[is_counted])
        return dict(zip(np.flatnonzero(totals).tolist(), totals[totals > 0].tolist(), strict=True))

    def reward(self, subject: Expression) -> Expression | None:
        """A measure's subject as an expression of the state, unless it takes immediate firings into account."""
        if isinstance(subject, ExitRate):
            return self.exits(subject).formula
        if not isinstance(subject, EventRate):
            return subject
        rules = [self.model.rules[number] for number in self.rules_of(subject)]
        if any(rule.kind == "immediate" for rule in rules):
            return None
        return total_rate((rule for rule in rules if rule.kind == "timed"), subject.span)

    def state(self, number: int) -> State:
        return self.layout.unpack(self.packed[number].tolist())

    def exits_left_out(self, number: int) -> int:
        return 0 if self.left_out is None else int(self.left_out[number])

    def column(self, slot: int) -> Words:
        return self.layout.column(self.packed, slot)

    def firings(self, number: int) -> Iterator[tuple[int, float, list[Firing]]]:
        """Each transition out of a state: its target, its rate and the firings that add up to it."""
        by_target: dict[State, list[Firing]] = {}
        for firing in self.interpreter.firings(self.state(number)):
            by_target.setdefault(firing.target, []).append(firing)
        for edge in range(self.starts[number], self.starts[number + 1]):
            target = int(self.targets[edge])
            yield target, float(self.rates[edge]), by_target[self.state(target)]

    def mask(self, condition: Expression) -> Mask:
        if condition not in self._masks:
            self._masks[condition] = self.values(condition)[0] != 0
        return self._masks[condition]

    def values(self, expression: Expression) -> tuple[Floats, float]:
        """An expression's value in each state, and a bound on their relative rounding error."""
        if isinstance(expression, EventRate):
            return self.values(reward) if (reward := self.reward(expression)) else self._event_rates(expression)
        if isinstance(expression, ExitRate):
            return self.values(reward) if (reward := self.reward(expression)) else self._exit_rates(expression)
        values, rounding = np.full(self.size, np.nan), 0.0
        if self.size > _INTERPRETED_STATES or self.size * expression.size > _INTERPRETED_TERMS:
            from statemodel.statespace.compiled.rule_code import evaluate

            rounding = evaluate(self.layout, expression, self.packed, values)
        for number in np.flatnonzero(np.isnan(values)).tolist():
            try:
                values[number] = self.interpreter.value(expression, self.state(number))
            except ModelError as failure:
                raise self.located(failure, number) from None
        return values, max(rounding, ROUNDOFF) + self.model.input_error

    def _event_rates(self, events: EventRate) -> tuple[Floats, float]:
        interpreter, counted, values = self.interpreter, self.rules_of(events), np.zeros(self.size)
        for number in range(self.size):
            if number % 1000 == 999:
                progress.report(f"counting immediate firings: {number / self.size:.0%}")
            flows = []
            for firing in interpreter.rule_firings(state := self.state(number), interpreter.candidates(state)):
                counts = {**interpreter.vanishing.ending(firing.target).counts, firing.number: 1}
                flows += [float(firing.rate) * float(counts[rule]) for rule in counted if rule in counts]
            values[number] = math.fsum(flows)
        return values, 4 * ROUNDOFF

    def _exit_rates(self, subject: ExitRate) -> tuple[Floats, float]:
        inside, sources, values = self.mask(subject.states), rows_of(self.starts), np.zeros(self.size)
        edge = np.unique(sources[inside[sources] & ~inside[self.targets]]).tolist()
        for done, number in enumerate(edge):
            if done % 1000 == 999:
                progress.report(f"following immediate rules out of the set: {done / len(edge):.0%}")
            values[number] = math.fsum(float(each.rate) for each in self.exits(subject).firings(self.state(number)))
        return values, 4 * ROUNDOFF + self.model.input_error

    def located(self, failure: ModelError, number: int) -> ModelError:
        """The same error, saying in which state it arose and how that state is reached."""
        where = f"in state {self.model.state_text(self.state(number))}, "
        where += f"reached by: {self.path_text(number)}" if number >= len(self.initial) else "the initial state"
        return noted(failure, where)

    def path_text(self, number: int) -> str:
        """A shortest sequence of events from the initial state."""
        # A state's first mention raises the running maximum of the targets to its number.
        first_edges = np.searchsorted(np.maximum.accumulate(self.targets), np.arange(number + 1, dtype=np.int32))
        parents = np.searchsorted(self.starts, first_edges, side="right") - 1
        path = [number]
        while path[-1] >= len(self.initial):
            path.append(self.interpreter.origins.get(path[-1], (int(parents[path[-1]]),))[0])
        path.reverse()
        if len(path) <= _LONGEST_PATH:
            return self._events_text(path)
        first, last = self._events_text(path[: _PATH_ENDS + 1]), self._events_text(path[-_PATH_ENDS - 1 :])
        return f"{first}, ... {last} ({len(path) - 1:,} events in all)"

    def _events_text(self, path: list[int]) -> str:
        origins, firings = self.interpreter.origins, self.interpreter.firings
        events = [
            origins[target][1]
            if target in origins
            else next(
                f"{f.rule.event} (a phase)" if f.rule.kind == "tick" else f.rule.event
                for f in firings(self.state(source))
                if f.target == self.state(target)
            )
            for source, target in pairwise(path)
        ]
        runs = [(event, len(list(run))) for event, run in groupby(unnumbered(self.model, e) for e in events)]
        return ", ".join(event if count == 1 else f"{event} ({count} times)" for event, count in runs)
