"""The definition of what a model does in a state: a rule fires, and then immediate rules do until time can pass.

`Interpreter` does so for the timed rules, and `Instants` for the calendar rules that are due together.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, cached_property
from itertools import groupby, permutations
from typing import TypeVar

from statemodel.diagnostics import Code, Diagnostic, ModelError
from statemodel.model import numbers
from statemodel.model.copies import unnumbered
from statemodel.model.description import Description, Rule
from statemodel.model.evaluation import State
from statemodel.model.expressions import Expression, Variable, walk
from statemodel.model.numbers import Number
from statemodel.model.schedule import Due
from statemodel.statespace.rules import Firing, Rules, in_range
from statemodel.statespace.vanishing import Ending, Vanishing

_Key = TypeVar("_Key")
_FULLY_PERMUTED = 4


class Interpreter(Rules):
    def __init__(self, model: Description) -> None:
        super().__init__(model)
        self.vanishing = Vanishing(self, is_counted=True)
        # Set by the search: the first states, and for a state that a calendar rule found, its source and event.
        self.start = Ending[Number]({model.initial_state: 1}, {})
        self.origins: dict[int, tuple[int, str]] = {}
        self.uncountable: dict[int, ModelError] = {}  # The rules whose firings depend on the order of a tie.

    def firings(self, state: State) -> Iterator[Firing]:
        """The timed outcomes, once for each state in which they can end."""
        for firing in self.rule_firings(state, self.candidates(state)):
            if not (self.levels or self.model.copies):
                yield firing
                continue
            for target, chance in self.vanishing.ending(firing.target).states.items():
                yield firing._replace(
                    target=target, rate=in_range(numbers.multiply(firing.rate, chance), firing.rule.span, "rate")
                )

    def factors(self, firing: Firing) -> list[Expression]:
        """Their product, in the state that it leaves, is the firing's rate."""
        ending = self.vanishing.formulas(firing.entered).states[firing.target] if self.levels else None
        return [each for each in (firing.rule.rate, firing.outcome.probability, ending) if each]

    def passed(self, state: State | None) -> list[State]:
        """The vanishing states that can follow a state's timed firings, or the start."""
        if not self.levels:
            return []
        entered = (
            [self.model.initial_state] if state is None else [f.target for f in self.rule_firings(state, self.timed)]
        )
        return list(dict.fromkeys(each for first in entered for each in self.vanishing.passed(first)))

    def successors(self, state: State, fired: bytearray) -> dict[State, float]:
        """The total rate into each other state. Marks the rules that fire."""
        totals: dict[State, Number] = {}
        for firing in self.firings(state):
            for number in (firing.number, *(self.vanishing.ending(firing.entered).counts if self.levels else ())):
                fired[number] = 1
            if firing.target != state:
                totals[firing.target] = numbers.add(totals.get(firing.target, 0), firing.rate)
        return {target: float(total) for target, total in totals.items()}


class Instants:
    """Each rule's condition is read at its turn, and immediate rules fire after each."""

    def __init__(self, interpreter: Interpreter) -> None:
        self._interpreter, self._rules = interpreter, interpreter.model.rules
        self._vanishing = Vanishing(interpreter, is_counted=False)
        self.ties, self._uses = cache(self._ties), cache(lambda number: _uses(self._rules[number]))

    def ending(self, state: State, due: Due) -> Ending[Number]:
        found = Ending[Number]({state: 1}, {})
        for tie, may_conflict in self.ties(due):
            if may_conflict:
                for each in found.states:
                    self._check_order(each, tie)
            found = self._after(found, tie)
        return self._counted(found)

    def start(self, due: Due) -> Ending[Number]:
        """Where the model is at time 0, once immediate rules and those due then have fired."""
        first = self._interpreter.vanishing.ending(self._interpreter.model.initial_state)
        found = Ending[Number]({}, dict(first.counts))
        for state, chance in first.states.items():
            _merge(found, self.ending(state, due), chance)
        return found

    def _after(self, before: Ending[Number], order: Iterable[int]) -> Ending[Number]:
        for number in order:
            after = Ending[Number]({}, dict(before.counts))
            for state, chance in before.states.items():
                if not (firings := list(self._interpreter.rule_firings(state, [number]))):
                    _add(after.states, state, chance)
                for firing in firings:
                    share = numbers.multiply(chance, firing.rate)
                    _add(after.counts, number, share)
                    _merge(after, self._vanishing.ending(firing.target), share)
            before = after
        return before

    def _check_order(self, state: State, tie: Due) -> None:
        first, *others = (self._counted(self._after(Ending({state: 1}, {}), order)) for order in orders_of(tie))
        for other in others:
            if not _are_equal(first.states, other.states):
                raise self._conflict(tie, {*first.counts, *other.counts})
            fired, gaps = {*first.counts, *other.counts}, dict[int, Number]()
            for number in fired:
                _add(
                    gaps, self.kins[number], numbers.subtract(first.counts.get(number, 0), other.counts.get(number, 0))
                )
            for number in (each for each in fired if gaps[self.kins[each]]):
                self._interpreter.uncountable.setdefault(number, self._conflict(tie, fired))

    @cached_property
    def kins(self) -> list[int]:
        """The same for one rule of all the counted copies, which a measure can only count together."""
        firsts: dict[object, int] = {}
        names = ((unnumbered(self._interpreter.model, rule.event), rule.span) for rule in self._rules)
        return [firsts.setdefault(name, number) for number, name in enumerate(names)]

    def _conflict(self, tie: Due, fired: set[int]) -> ModelError:
        active = [number for number in tie if number in fired]
        events = ", ".join(dict.fromkeys(f"`{self._rules[number].event}`" for number in active[:6]))
        message = f"rules of {events} are due at the same instant, and their order matters"
        last, remedy = self._rules[active[-1]], "write `priority N` after a rule's time; the higher fires first"
        if last.mean_time:  # It stands for a fixed time, which has no priority.
            remedy = "make one time a little longer, or let a condition say which rule goes first"
        return ModelError(Diagnostic(message, last.span, remedy, code=Code.TIE))

    def _counted(self, found: Ending[Number]) -> Ending[Number]:
        states: dict[State, Number] = {}
        for each, chance in found.states.items():
            _add(states, self._interpreter.canonical(each), chance)
        return Ending(states, found.counts)

    def _ties(self, due: Due) -> list[tuple[Due, bool]]:
        """The rules of each priority, and whether their order could matter."""
        ties = [tuple(tie) for _, tie in groupby(due, lambda number: self._rules[number].priority)]
        return [(tie, len(tie) > 1 and not self._are_independent(tie)) for tie in ties]

    def _are_independent(self, tie: Due) -> bool:
        """Whether no rule changes what another reads, with the immediate rules that each may set off."""
        read, written = map(list, zip(*map(self._footprint, tie), strict=True))
        read += [_slots([condition]) for condition in self._interpreter.model.resets.values()]
        return all(
            sum(not slots.isdisjoint(each) for n, each in enumerate(written) if n != own) <= (own >= len(tie))
            for own, slots in enumerate(read)
        )

    def _footprint(self, number: int) -> tuple[set[int], set[int]]:
        read, written = self._uses(number)
        idle = [self._uses(each) for level in self._interpreter.levels for each in level]
        while woken := [each for each in idle if each[0] & written]:
            idle = [each for each in idle if not each[0] & written]
            read, written = read.union(*(each[0] for each in woken)), written.union(*(each[1] for each in woken))
        return read, written


def orders_of(tie: Due) -> Iterable[Sequence[int]]:
    """Past a few rules, not every order is tried, but each rule both first and last."""
    if len(tie) <= _FULLY_PERMUTED:
        return permutations(tie)
    rests = [(number, [other for other in tie if other != number]) for number in tie]
    return [tie, tie[::-1], *([n, *rest] for n, rest in rests), *([*rest, n] for n, rest in rests)]


def _uses(rule: Rule) -> tuple[set[int], set[int]]:
    """The components that a rule reads or changes, and those that it changes."""
    chances = filter(None, (outcome.probability for outcome in rule.outcomes))
    targets = (each.target for outcome in rule.outcomes for each in outcome.assignments)
    return _slots([*rule.structure(), rule.rate, *chances]), _slots(targets)


def _slots(expressions: Iterable[Expression]) -> set[int]:
    return {node.slot for node in walk(expressions) if isinstance(node, Variable)}


def _add(amounts: dict[_Key, Number], key: _Key, amount: Number) -> None:
    amounts[key] = numbers.add(amounts.get(key, 0), amount)


def _merge(whole: Ending[Number], part: Ending[Number], share: Number) -> None:
    for state, chance in part.states.items():
        _add(whole.states, state, numbers.multiply(share, chance))
    for number, count in part.counts.items():
        _add(whole.counts, number, numbers.multiply(share, count))


def _are_equal(a: dict[_Key, Number], b: dict[_Key, Number]) -> bool:
    return a.keys() == b.keys() and not any(numbers.compare(a[key], b[key]) for key in a)
