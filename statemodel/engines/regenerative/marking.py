"""From a model with laws to its regenerative process.

The ordinary search explores a model in which each timer has a mark in place of phases: fresh, running or due. So the
rules that restart a clock, immediate rules and counted copies all mean what they do everywhere else. A state with a
fresh or a due timer takes no time, and is then eliminated.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from statemodel.arrays import ROUNDOFF, Floats, Mask
from statemodel.engines.first_failure import has_stopped
from statemodel.engines.phase_type.expansion import expanded
from statemodel.engines.regenerative.instants import order_matters, possible_beside_a_calendar
from statemodel.engines.regenerative.paths import Paths
from statemodel.engines.regenerative.process import Doubts, Earnings, Matrix, Moves, Process
from statemodel.engines.solving import Size
from statemodel.model.description import Assignment, Description, Outcome, Rule
from statemodel.model.distributions import Law
from statemodel.model.expressions import Constant, EventRate, ExitRate, Expression, Operation, Variable
from statemodel.model.schedule import Due
from statemodel.numerics.accuracy import DeclinedError
from statemodel.statespace.graph import Graph

_FRESH, _RUNNING, _DUE = range(3)  # A clock that is reset is 0.


class _Marks:
    """Expressions over the marks of a model's timers."""

    def __init__(self, model: Description) -> None:
        self.timers = model.timer_rules
        self._span = span = self.timers[0].span
        self.number, self.operation = partial(Constant, span), partial(Operation, span)
        self.any_fresh = self._any([self._both(rule.condition, self.has(rule, _FRESH)) for rule in self.timers])
        self.any_aged = self._any([self._not(self.has(rule, _FRESH)) for rule in self.timers])
        self.any_due = self._any([self.has(rule, _DUE) for rule in self.timers])
        paused = [
            self._both(self._not(rule.condition), self.has(rule, _RUNNING))
            for rule in self.timers
            if rule.clock and rule.clock.resumes
        ]
        # The search goes no further from a state that one age cannot describe, so such a model is soon declined.
        self.overlap = self._any([self._both(self.any_fresh, self.any_aged), *paused])
        self.is_settled = self._not(self._any([self.any_fresh, self.any_due, *paused]))
        self.is_regeneration = self._both(self.any_fresh, self._not(self.any_aged))

    def has(self, timer: Rule, mark: int) -> Expression:
        return self.operation("=", (self.variable(timer), self.number(mark)))

    def variable(self, timer: Rule) -> Variable:
        assert timer.clock
        return Variable(self._span, timer.clock.slot)

    def assignment(self, timer: Rule, value: Expression) -> Assignment:
        return Assignment(self.variable(timer), value, self._span)

    def rate_if(self, condition: Expression, rate: Expression | None = None) -> Expression:
        """A rule's own condition resets its clock, so any other goes into its rate."""
        return self.operation("if", (condition, rate or self.number(1), self.number(0)))

    def _any(self, conditions: list[Expression]) -> Expression:
        return self.operation("or", tuple(conditions)) if len(conditions) > 1 else conditions[0]

    def _both(self, first: Expression, second: Expression) -> Expression:
        return self.operation("and", (first, second))

    def _not(self, condition: Expression) -> Expression:
        return self.operation("not", (condition,))


def marked(model: Description) -> Description:
    marks = _Marks(model)
    timers = {id(rule) for rule in marks.timers}
    # Erlang laws keep their phases, which are exact and may run beside any timer.
    others = expanded(replace(model, rules=tuple(rule for rule in model.rules if id(rule) not in timers)))
    components = list(others.components)
    rules = [
        rule._replace(rate=marks.rate_if(marks.is_settled, rule.rate)) if rule.kind in ("timed", "tick") else rule
        for rule in others.rules
    ]

    def tick(timer: Rule, rate: Expression, *assignments: Assignment) -> Rule:
        outcomes = (Outcome(None, assignments, timer.span),)
        return timer._replace(kind="tick", rate=rate, mean_time=None, outcomes=outcomes, total_probability=None)

    for timer in marks.timers:
        slot = marks.variable(timer).slot
        components[slot] = components[slot]._replace(high=_DUE)
        restart = marks.assignment(timer, marks.number(_FRESH))
        outcomes = tuple(each._replace(assignments=(*each.assignments, restart)) for each in timer.outcomes)
        rules.append(timer._replace(rate=marks.rate_if(marks.has(timer, _DUE)), outcomes=outcomes))
        rules.append(tick(timer, marks.rate_if(marks.is_settled), marks.assignment(timer, marks.number(_DUE))))
    begun = (marks.assignment(timer, marks.rate_if(timer.condition)) for timer in marks.timers)
    rules.append(tick(marks.timers[0], marks.number(1), *begun)._replace(condition=marks.is_regeneration, clock=None))
    return replace(model, components=tuple(components), rules=tuple(rules), variant=(*model.variant, "marked"))


class MarkedGraph:
    """The process that the graph of a `marked` model shows, and the model's sets and amounts in its terms."""

    def __init__(self, model: Description, graph: Graph) -> None:
        self.graph, marks = graph, _Marks(model)
        settled, overlaps = graph.mask(marks.is_settled), graph.mask(marks.overlap)
        self.states = np.flatnonzero(settled | overlaps)  # The graph's number of each state of the process.
        self._places = self._places_of(graph.mask(marks.is_regeneration))
        self._is_aged = graph.mask(marks.any_aged)
        due: dict[Law, Mask] = {}
        for timer in marks.timers:
            assert timer.clock
            due[timer.clock.law] = due.get(timer.clock.law, False) | (graph.column(timer.clock.slot) == _DUE)
        rates = graph.rate_matrix()
        leaving = rates[self.states]
        self._endings = {law: _columns(leaving, states) for law, states in due.items() if states.any()}
        first = self._places[: len(graph.initial)]
        whole = Process(
            self._moves(_columns(leaving, self._places >= 0)),
            {law: self._moves(ending @ rates) for law, ending in self._endings.items()},
            np.bincount(first, graph.initial, len(self.states)).astype(np.float64),
            graph.rate_error + 4 * ROUNDOFF,
            # The search also lets instants come while a timer is due, which leads to states that cannot occur.
            {
                due: self._moves(_columns(_jump_matrix(graph, due)[self.states], self._places >= 0))
                for due in graph.jumps
            },
            graph.schedule,
        )
        # A race of bounded times may rule out some of the states, and with them all that overlap.
        possible = possible_beside_a_calendar(whole, overlaps[self.states]) if graph.jumps else Paths(whole).states
        if overlaps[self.states[possible]].any():
            raise DeclinedError("a timer starts while another has a time of its own to run")
        self.states, self.process = self.states[possible], whole.within(possible)
        self._places = np.where(self._places >= 0, np.where(possible, np.cumsum(possible) - 1, -1)[self._places], -1)
        self._endings = {law: ending[possible] for law, ending in self._endings.items()}
        self.process = replace(self.process, doubts={due: self._doubts(model, due) for due in graph.jumps})

    @property
    def size(self) -> Size:
        process = self.process
        moves: Matrix = sum(each.kept + each.renewed for each in process.all_moves)
        return Size(process.size, int(moves.nnz - np.count_nonzero(moves.diagonal())))

    def mask(self, condition: Expression) -> Mask:
        return self.graph.mask(condition)[self.states]

    def signed_parts(self, amount: Expression) -> tuple[Earnings, Earnings, float]:
        """The positive and the negative part of an amount, and their relative rounding error."""
        values, rounding = self.graph.values(amount)
        is_count = isinstance(amount, EventRate | ExitRate)
        at_ends = {law: ending @ values for law, ending in self._endings.items() if is_count}
        rates: Floats = values[self.states]
        at_instants = {due: self._by_state(self.graph.earned_at(amount, due)) for due in self.graph.jumps}
        doubts: Doubts = self.process.passing(self.mask(amount.states)) if isinstance(amount, ExitRate) else {}
        gain, loss = Earnings(np.maximum(rates, 0), at_ends, at_instants, doubts), Earnings(np.maximum(-rates, 0), {})
        return gain, loss, rounding

    def _doubts(self, model: Description, due: Due) -> Mask:
        """A calendar rule may stand for another fixed time. And a model that has stopped shows no way back."""
        rules, jumps = self.graph.model.rules, self.graph.jumps[due]
        timers = [number for number in due if rules[number].mean_time]
        ends = {state: sum(jump.counts.get(each, 0) for each in timers) for state, jump in jumps.items()}
        doubts = order_matters(self.process, due, self._by_state(ends))
        if stopped := has_stopped(model):
            doubts |= self.process.instants[due].into(self.mask(stopped)) > 0
        return doubts

    def _by_state(self, amounts: dict[int, float]) -> Floats:
        return np.array([amounts.get(state, 0.0) for state in self.states.tolist()])

    def _places_of(self, regenerations: Mask) -> np.ndarray:
        """For each state of the graph, the one of the process in which it ends at once; -1 where a timer is due."""
        places = np.full(self.graph.size, -1, np.int32)
        places[self.states] = np.arange(len(self.states))
        places[regenerations] = places[self.graph.targets[self.graph.starts[:-1][regenerations]]]
        return places

    def _moves(self, into_the_graph: Matrix) -> Moves:
        def placed(matrix: Matrix) -> Matrix:
            size = len(self.states)
            return sparse.csr_array((matrix.data, self._places[matrix.indices], matrix.indptr), shape=(size, size))

        kept, renewed = (placed(_columns(into_the_graph, each)) for each in (self._is_aged, ~self._is_aged))
        return Moves(kept, renewed, np.zeros(len(self.states)))


def _jump_matrix(graph: Graph, due: Due) -> Matrix:
    jumps = graph.jumps[due].items()
    sources = [source for source, jump in jumps for _ in jump.targets]
    targets = [target for _, jump in jumps for target in jump.targets]
    chances = [chance for _, jump in jumps for chance in jump.chances]
    return sparse.csr_array((chances, (sources, targets)), shape=(graph.size, graph.size))


def _columns(matrix: Matrix, wanted: Mask) -> Matrix:
    """With the other columns empty."""
    entries = wanted[matrix.indices]
    starts = np.concatenate([[0], np.cumsum(entries)])[matrix.indptr].astype(matrix.indices.dtype)
    return sparse.csr_array((matrix.data[entries], matrix.indices[entries], starts), shape=matrix.shape)
