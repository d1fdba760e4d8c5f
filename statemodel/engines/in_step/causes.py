"""What starts and what stops each fixed timer, found among the components that its condition depends on.

Time is ignored here, so the search may find causes that cannot occur. It is also cut short, so it may miss some. The
first can only make the rewriting decline a model, and the second is caught by its check of the state graph.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from statemodel.diagnostics import ModelError
from statemodel.model.description import Assignment, Description, Rule
from statemodel.model.evaluation import State
from statemodel.model.expressions import Element, Expression, Variable, walk
from statemodel.statespace.interpreter import Interpreter

THE_START = -1  # As a cause, in place of a rule's number.
_RULE_VISITS = 20_000  # Of one search: some tenths of a second.


@dataclass
class Timer:
    """A rule with a fixed time. It stands for its like in all the counted copies."""

    numbers: list[int]  # Of those rules.
    starts: set[int] = field(default_factory=set)  # The rules that set it running, with the immediate ones after them.
    pauses: set[int] = field(default_factory=set)  # Those that stop it, if it is `resuming`.


def is_fixed(rule: Rule) -> bool:
    return rule.clock is not None and rule.clock.law.name == "fixed"


def timers_in_step(model: Description) -> list[Timer]:
    """Those that only the start, the calendar and others of them can start.

    A pause at another time is left out, since it does no harm if the timer never runs again.
    """
    by_slot: dict[int, Timer] = {}
    for number, rule in enumerate(model.rules):
        if rule.clock and is_fixed(rule):
            by_slot.setdefault(min(model.twins(rule.clock.slot)), Timer([])).numbers.append(number)
    timers, cones = list(by_slot.values()), Cones(model)
    by_cone: dict[frozenset[int], list[Timer]] = {}
    for timer in timers:
        by_cone.setdefault(cones.of(model.rules[timer.numbers[0]].condition), []).append(timer)
    punctual = {THE_START, *(number for number, rule in enumerate(model.rules) if rule.calendar or is_fixed(rule))}
    for cone, watched in by_cone.items():
        _Search(model, cone, watched).run(punctual)
    while adrift := [timer for timer in timers if not timer.starts <= punctual]:
        punctual -= {number for timer in adrift for number in timer.numbers}
        timers = [timer for timer in timers if timer not in adrift]
    return [replace(timer, pauses=timer.pauses & punctual) for timer in timers]


def _slots(expressions: Iterable[Expression]) -> set[int]:
    return {node.slot for node in walk(expressions) if isinstance(node, Variable)}


def _written(assignment: Assignment) -> set[int]:
    target = assignment.target
    return _slots(target.items if isinstance(target, Element) else [target])


def restricted(rule: Rule, cone: frozenset[int]) -> Rule:
    """With only its changes to these components."""
    outcomes = (
        outcome._replace(assignments=tuple(each for each in outcome.assignments if _written(each) & cone))
        for outcome in rule.outcomes
    )
    return rule._replace(outcomes=tuple(outcomes))


class Cones:
    """The components on which an expression depends, however many rules lie between."""

    def __init__(self, model: Description) -> None:
        self._inputs: dict[int, set[int]] = {}
        for rule in model.rules:
            read = _slots([rule.condition, rule.rate, *filter(None, (each.probability for each in rule.outcomes))])
            for assignment in (each for outcome in rule.outcomes for each in outcome.assignments):
                for slot in _written(assignment):
                    self._inputs.setdefault(slot, set()).update(read, _slots([assignment.target, assignment.value]))

    def of(self, expression: Expression) -> frozenset[int]:
        cone = new = _slots([expression])
        while new:
            new = {each for slot in new for each in self._inputs.get(slot, ())} - cone
            cone = cone | new
        return frozenset(cone)


class _Search:
    """A watched timer's component is 1 while it runs. The interpreter clears it, as it would a phase."""

    def __init__(self, model: Description, cone: frozenset[int], watched: list[Timer]) -> None:
        own, components = {timer.numbers[0]: timer for timer in watched}, list(model.components)
        self._numbers: list[int] = []  # Of the rules that take part, in the whole model.
        self._watched: list[tuple[Timer, Rule, int]] = []
        rules = []
        for number, rule in enumerate(model.rules):
            outcomes = restricted(rule, cone).outcomes
            clock = rule.clock._replace(resumes=False) if rule.clock and number in own else None
            if clock:
                components[clock.slot] = components[clock.slot]._replace(high=1)
                self._watched.append((own[number], rule, clock.slot))
            if clock or any(outcome.assignments for outcome in outcomes):
                self._numbers.append(number)
                rules.append(rule._replace(outcomes=outcomes, clock=clock))
        self._interpreter = Interpreter(replace(model, components=tuple(components), rules=tuple(rules), copies=()))

    def run(self, punctual: set[int]) -> None:
        """Until all the causes are found, or each timer has one that is not among these."""
        states = self._ends(THE_START, None, self._interpreter.model.initial_state)
        seen = set(states)
        for visited, state in enumerate(states):
            is_settled = not any(timer.starts <= punctual for timer, _, _ in self._watched)
            if is_settled or visited * len(self._numbers) > _RULE_VISITS:
                return
            for target in self._moves(state):
                if target not in seen:
                    seen.add(target)
                    states.append(target)

    def _moves(self, state: State) -> Iterator[State]:
        for place, rule in enumerate(self._interpreter.model.rules):
            if rule.kind != "immediate":
                # The model may be unable to reach this state in time. Its own search words the real errors.
                with suppress(ModelError):
                    before = (*state[: rule.clock.slot], 0, *state[rule.clock.slot + 1 :]) if rule.clock else state
                    for firing in self._interpreter.rule_firings(before, [place]):
                        yield from self._ends(self._numbers[place], state, firing.target)

    def _ends(self, cause: int, before: State | None, entered: State) -> list[State]:
        return [self._noted(cause, before, end) for end in self._interpreter.vanishing.ending(entered).states]

    def _noted(self, cause: int, before: State | None, after: State) -> State:
        """Note what a move has done to the timers, and mark those that it has started."""
        marked = list(after)
        for timer, rule, slot in self._watched:
            assert rule.clock
            runs, ran = self._interpreter.evaluators[rule.condition](after), bool(before and before[slot])
            goes_on = rule.clock.resumes and ran and cause != timer.numbers[0]
            if runs and not after[slot] and not goes_on:
                timer.starts.add(cause)
            elif goes_on and not runs:
                timer.pauses.add(cause)
            marked[slot] = int(bool(runs))
        return tuple(marked)
