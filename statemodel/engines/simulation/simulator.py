"""A model compiled for simulation, with the channels that its measures watch."""

import ctypes
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from statemodel import progress
from statemodel.arrays import Floats, Words
from statemodel.diagnostics import ModelError, error, noted
from statemodel.engines.simulation import event_loop
from statemodel.engines.simulation.ageing_steps import no_integrals
from statemodel.engines.simulation.event_loop import EVENTS, RUN, Program
from statemodel.model.description import Assignment, Description, Outcome, Rule
from statemodel.model.evaluation import State
from statemodel.model.expressions import Constant, Element, EventRate, Expression, Operation, Variable, walk
from statemodel.model.schedule import Due, Instant, schedule_of
from statemodel.statespace.compiled.rule_code import native_function, successor_code
from statemodel.statespace.compiled.successors import outcome_count
from statemodel.statespace.interpreter import Instants, Interpreter
from statemodel.statespace.layout import Layout

if TYPE_CHECKING:
    from statemodel.engines.simulation.ageing import Ageing

_WORK_PER_CALL, _REMEMBERED = 20_000_000, 100_000
_NOTED_STARTS = 200


class Channel(NamedTuple):
    kind: int
    subject: Expression  # A reward, a set, or the events to count.
    lag: float = 0.0
    watched: int = 0
    is_awaited: bool = False

    @property
    def has_watched(self) -> bool:
        return self.kind in (event_loop.REACHED, event_loop.EARNED, event_loop.CAUSED)


class Runs(NamedTuple):
    records: Floats  # By run, time and channel: the value, and the total so far.
    lives: Floats  # By run and channel: the time of the first exit.
    ends: Floats
    events: int
    unfinished: float | None  # How far a further run had come when the events ran out.
    last_lives: Floats  # Those of that run.
    draws: Words  # How often each clock was set.
    ages: Floats  # The mean time since it was set, while it ran.
    # By run, time and clock: when it was set, or NaN if it is not running; and last, that time. Of the first runs only.
    starts: Floats


class _Watcher(NamedTuple):
    """A rule that changes nothing, and whose rate is what is to be known of a clock or a channel."""

    rule: Rule
    place: int
    sign: int


class Simulator(ExitStack):
    """A channel over a set needs that set's own channel of the kind `REWARD` too."""

    def __init__(self, model: Description, channels: Sequence[Channel], seed: int) -> None:
        super().__init__()
        progress.report("compiling the rules")
        self.ageing = ageing_of(model)
        model = self.ageing.model if self.ageing else model
        self.model, self.channels, self.seed = model, channels, seed
        self.schedule, self._layout = schedule_of(model.rules), Layout(model.components)
        self._random, rules = np.random.default_rng(seed), model.rules
        clocks = {number: rule.clock for number, rule in enumerate(rules) if rule.clock}
        watchers = [_watcher(rules[number].condition, None, place) for place, number in enumerate(clocks)]
        watchers += _reward_watchers(channels)
        self._interpreter = Interpreter(replace(model, rules=(*rules, *(each.rule for each in watchers))))
        self._instants, first = Instants(self._interpreter), len(rules) + len(clocks)
        singles = [number for number, rule in enumerate(rules) if rule.clock or rule.calendar]
        timed = [number for number, rule in enumerate(rules) if rule.kind == "timed" and not rule.clock]
        self._groups: list[Sequence[int]] = [timed, range(len(rules), first), range(first, len(rules) + len(watchers))]
        self._groups += self._interpreter.levels
        groups, clock_of = np.zeros(len(rules), np.int64), np.full(len(rules), -1, np.int64)
        groups[singles], clock_of[list(clocks)] = len(self._groups) + np.arange(len(singles)), range(len(clocks))
        self._groups += [[number] for number in singles]
        self._callback = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)(self._interpreted)
        self._failure: BaseException | None = None
        self._known: dict[tuple[int, bytes], tuple[list[int], list[float], list[int]]] = {}
        counted = [[_counts(each, rule) for each in channels] for rule in rules]
        self.program = Program(
            functions=np.array([self._compiled(group) for group in self._groups], np.int64),
            fallback=ctypes.cast(self._callback, ctypes.c_void_p).value or 0,
            levels=len(self._interpreter.levels),
            initial=np.array(self._layout.pack(model.initial_state), np.int64),
            fields=np.array([field[:3] for field in self._layout.fields], np.int64).reshape(-1, 3),
            groups=groups,
            clock_of=clock_of,
            clock_rules=np.array(list(clocks), np.int64),
            laws=np.array([event_loop.LAW_NAMES.index(clock.law.name) for clock in clocks.values()], np.int64),
            arguments=np.array([(2 * clock.law.floats)[:2] for clock in clocks.values()]).reshape(-1, 2),
            resumes=np.array([clock.resumes for clock in clocks.values()], np.bool_),
            **self._calendar(),
            kinds=np.array([channel.kind for channel in channels], np.int64),
            sources=np.array([_source(channels, channel) for channel in channels], np.int64),
            watched=np.array([channel.watched for channel in channels], np.int64),
            is_awaited=np.array([channel.is_awaited for channel in channels], np.bool_),
            lags=np.array([channel.lag for channel in channels], np.float64),
            counted=np.array(counted, np.bool_).reshape(len(rules), len(channels)),
            has_causes=any(channel.kind == event_loop.CAUSED for channel in channels),
            places=np.array([each.place for each in watchers], np.int64),
            signs=np.array([each.sign for each in watchers], np.float64),
            integrals=(self.ageing and self.ageing.integrals(0)) or no_integrals(),
        )
        self.run = event_loop.run_for(self.program, outcome_count(self._interpreter.model))

    def runs(
        self, count: int, times: Sequence[float], events: int, until_failed: bool = False, shift: float = 0.0
    ) -> Runs:
        """The times of each run are put off by chance, by up to `shift`; such runs also note their clocks."""
        starts = np.zeros((min(count, _NOTED_STARTS) if shift else 0, len(times), len(self.run.left) + 1))
        run, channels = self.run._replace(starts=starts), len(self.channels)
        records, lives, ends = np.zeros((count, len(times), channels, 2)), np.zeros((count, channels)), np.zeros(count)
        cursor = run.cursor
        cursor[:], run.shift[:], run.draws[:], run.ages[:] = 0, (0, shift), 0, 0
        self.advance(run, self._random, times, until_failed, events, records, lives, ends)
        done = int(cursor[RUN])
        is_under_way = done < count and cursor[event_loop.IS_UNDER_WAY]
        last_lives = lives[done] if is_under_way else np.full(lives.shape[1], np.inf)
        unfinished = None if done == count else float(run.now[0]) * int(cursor[event_loop.IS_UNDER_WAY])
        ages = run.ages[:, 1] / np.where(run.ages[:, 0] > 0, run.ages[:, 0], 1)
        events, draws = int(cursor[EVENTS]), run.draws.copy()
        return Runs(
            records[:done], lives[:done], ends[:done], events, unfinished, last_lives, draws, ages, starts[:done]
        )

    def history(self, until: float) -> Iterator[tuple[float, Rule, State]]:
        records, lives = np.zeros((1, 1, len(self.channels), 2)), np.zeros((1, len(self.channels)))
        self.run.cursor[:] = 0
        while not self.run.cursor[RUN]:
            self.advance(self.run, self._random, [until], False, 1, records, lives, np.zeros(1))
            if (rule := self.run.cursor[event_loop.LAST_RULE]) >= 0:
                yield float(self.run.now[0]), self.model.rules[rule], self._state()

    def advance(
        self,
        run: event_loop.Run,
        random: np.random.Generator,
        times: Sequence[float],
        until_failed: bool,
        events: int,
        records: Floats,
        lives: Floats,
        ends: Floats,
    ) -> int:
        """`event_loop.advance` in strides, with its faults raised. The run must share its state with `self.run`."""
        cursor, stride, moments = run.cursor, 1 + _WORK_PER_CALL // len(run.rates), np.array(times, np.float64)
        if self.ageing and (further := self.ageing.integrals(float(moments.max() + run.shift[1]))):
            self.program = self.program._replace(integrals=further)
        status, last = event_loop.PAUSED, int(cursor[EVENTS]) + events
        while status == event_loop.PAUSED and cursor[EVENTS] < last:
            progress.report(f"{cursor[RUN]:,} of {len(records):,} runs")
            part = min(stride, last - int(cursor[EVENTS]))
            status = event_loop.advance(self.program, run, random, moments, until_failed, part, records, lives, ends)
            self.checked(status)
        return status

    def checked(self, status: int) -> int:
        """Raises the fault that a kernel's status stands for, if any."""
        failure, self._failure = self._failure, None
        try:
            if status == event_loop.ENDLESS:
                self._interpreter.vanishing.ending(self._state())
                raise error("immediate rules have fired millions of times in one instant")
            if status == event_loop.PAST_THE_CALENDAR:
                raise error(self.schedule.shortfall)
            if status == event_loop.PAST_A_RATE and self.ageing:
                raise self.ageing.fault(int(self.run.cursor[event_loop.SHORTEST]))
            if failure:
                raise failure
        except ModelError as fault:
            model = self.model
            shown = replace(model, components=tuple(each for each in model.components if not each.is_phase))
            state = shown.state_text(self._state()[: len(shown.components)])
            where = f"in state {state}, at the time {self.run.now[0]:g} {model.time_unit.symbol} of a run"
            raise noted(fault, where) from None
        return status

    def _state(self) -> State:
        return self._layout.unpack(self.run.state.tolist())

    def _compiled(self, group: Sequence[int]) -> int:
        rules = [(number, self._interpreter.model.rules[number]) for number in group]
        code, _ = successor_code(self.model.components, rules, self._layout, is_tagged=True)
        return self.enter_context(native_function(code))

    def _calendar(self) -> dict[str, Any]:
        """The calendar's fields of the program."""
        schedule, rules, starts = self.schedule, list[int](), dict[Due, int]()
        opening = (
            [Instant(Fraction(0), schedule.at_start), *schedule.opening] if schedule.at_start else schedule.opening
        )
        instants = opening + schedule.cycle
        self._ties: dict[int, Due] = {}
        for due in dict.fromkeys(instant.due for instant in instants):
            starts[due] = len(rules)
            for tie, may_conflict in self._instants.ties(due):
                if may_conflict:
                    self._ties[len(rules)] = tie
                rules += tie
        return {
            "instants": np.array([float(instant.time) for instant in instants], np.float64),
            "due_starts": np.array([starts[instant.due] for instant in instants], np.int64),
            "due_ends": np.array([starts[instant.due] + len(instant.due) for instant in instants], np.int64),
            "due": np.array(rules, np.int64),
            "is_checked": np.array([place in self._ties for place in range(len(rules))], np.bool_),
            "opening": len(opening),
            "is_complete": schedule.is_complete,
        }

    def _interpreted(self, group: int, *unused: int) -> int:
        """What compiled code cannot vouch for. An exception cannot pass through it, so it is kept for later."""
        try:
            run, key = self.run, (group, self.run.state.tobytes())
            if key not in self._known:
                if len(self._known) > _REMEMBERED:
                    self._known.clear()
                if group < 0:
                    self._instants.ending(self._state(), self._ties[-1 - group])
                    for number, conflict in self._interpreter.uncountable.items():
                        if self.program.counted[number].any():
                            raise conflict
                found = list(self._interpreter.rule_firings(self._state(), self._groups[group] if group >= 0 else ()))
                words = [word for firing in found for word in self._layout.pack(firing.target)]
                self._known[key] = words, [float(firing.rate) for firing in found], [firing.number for firing in found]
            words, rates, tags = self._known[key]
            run.targets[: len(words)], run.rates[: len(rates)], run.tags[: len(tags)] = words, rates, tags
            return len(tags)
        except BaseException as failure:
            self._failure = failure
            return -1


def ageing_of(model: Description) -> "Ageing | None":
    if not model.ageing_rules:
        return None
    from statemodel.engines.simulation.ageing import Ageing

    return Ageing(model)


def _watcher(condition: Expression, value: Expression | None, place: int, sign: int = 1) -> _Watcher:
    span = condition.span
    rule = Rule("measure", (), condition, value or Constant(span, 1), None, (Outcome(None, (), span),), None, span)
    return _Watcher(rule, place, sign)


def _reward_watchers(channels: Sequence[Channel]) -> Iterator[_Watcher]:
    """A rate is positive, so each sign of a reward has a watcher of its own."""
    for place, (kind, subject, *_) in enumerate(channels):
        for sign in (1, -1) if kind == event_loop.REWARD else ():
            signed = Operation(subject.span, "*", (subject, Constant(subject.span, sign)))
            yield _watcher(Operation(subject.span, ">", (signed, Constant(subject.span, 0))), signed, place, sign)


def _source(channels: Sequence[Channel], channel: Channel) -> int:
    is_of_a_set = channel.kind not in (event_loop.REWARD, event_loop.FIRINGS)
    return channels.index(Channel(event_loop.REWARD, channel.subject)) if is_of_a_set else 0


def _counts(channel: Channel, rule: Rule) -> bool:
    return (
        channel.kind == event_loop.FIRINGS
        and isinstance(channel.subject, EventRate)
        and rule.event in channel.subject.events
    )


class Cone(NamedTuple):
    """The cone of influence: the components and rules that can have an effect on some channels."""

    slots: list[int]
    rules: list[int]


def cone_of_influence(simulator: Simulator, channels: Iterable[int], firing: Iterable[int] = ()) -> Cone:
    """What these channels depend on, and what decides when these rules fire."""
    rules, program, read = simulator.model.rules, simulator.program, set(channels)
    read |= {simulator.channels[each].watched for each in read if simulator.channels[each].has_watched}
    writers: defaultdict[int, list[tuple[int, Assignment]]] = defaultdict(list)
    for number, rule in enumerate(rules):
        for assignment in (each for outcome in rule.outcomes for each in outcome.assignments):
            for slot in written_slots(assignment):
                writers[slot].append((number, assignment))
    slots, numbers = set[int](), {*firing, *program.counted[:, sorted(read)].nonzero()[0].tolist()}
    pending = [simulator.channels[each].subject for each in read]
    pending += [each for number in numbers for each in _timing(rules[number])]
    while found := {node.slot for node in walk(pending) if isinstance(node, Variable)} - slots:
        slots, pending = slots | found, []
        for number, assignment in (each for slot in found for each in writers[slot]):
            numbers.add(number)
            pending += [assignment.value, *_timing(rules[number])]
            if isinstance(assignment.target, Element):
                pending.append(assignment.target.index)
    return Cone(sorted(slots), sorted(numbers))


def written_slots(assignment: Assignment) -> list[int]:
    target = assignment.target
    places = target.items if isinstance(target, Element) else (target,)
    return [place.slot for place in places if isinstance(place, Variable)]


def _timing(rule: Rule) -> list[Expression]:
    """What decides when a rule fires, and with which outcome."""
    return [rule.condition, rule.rate, *(each.probability for each in rule.outcomes if each.probability)]
