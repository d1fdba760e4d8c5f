"""The queries of a model that falls into independent parts."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial, reduce
from typing import Any, TypeVar

import numpy as np

from statemodel.diagnostics import Code, Diagnostic, command
from statemodel.engines.combination.circuit import DOWN, UP, Circuit, too_intricate
from statemodel.engines.combination.downtime import PartDowntime
from statemodel.engines.combination.part import Classes, Part, Question, Solved, Times, ball_of
from statemodel.engines.combination.system import Member, PartMember, SteadyMember, System
from statemodel.engines.ctmc.chain import default_tolerance
from statemodel.engines.ctmc.lint import ends_down, never_fails, starts_outside
from statemodel.engines.distribution import Distribution
from statemodel.engines.parts.chains import ChainPart, is_plain, small_graph
from statemodel.engines.parts.life import PartsLife
from statemodel.engines.parts.like_units import counted
from statemodel.engines.parts.series import FACTOR, FactorLife, SeriesLife, factors, until_failure
from statemodel.engines.parts.split import Groups, Split, members
from statemodel.engines.parts.structure import Structure, View
from statemodel.engines.phase_type.expansion import folded, phase_counts
from statemodel.engines.queries import LifeDistribution, Pace, Queries, Rhythm, at_uncertain_time, by_the_smaller
from statemodel.engines.rbd.items import Item, Sample, TimeGrid
from statemodel.engines.rbd.lifetime import estimate
from statemodel.engines.rbd.queries import ItemLife, evaluating
from statemodel.engines.solving import Answer, Size, Task
from statemodel.model import numbers
from statemodel.model.description import Description
from statemodel.model.estimate import ONE, Estimate, apply, difference, measured
from statemodel.model.evaluation import Evaluators
from statemodel.model.expressions import (
    STATE,
    Constant,
    EventRate,
    ExitRate,
    Expression,
    MeasureCall,
    Operation,
    Time,
    written_form,
)
from statemodel.model.numbers import Number
from statemodel.model.queries import FirstPassage, LongRun, PerFailure, Reward
from statemodel.model.schedule import common_multiple
from statemodel.numerics.accuracy import Demand, NoMethodError, UnsolvedError, summing_error
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.methods import EXACT, PARTS, Method
from statemodel.statespace.graph import Graph
from statemodel.statespace.levels import in_order

_MEAN_TIME_GOAL = 1e-8  # What the engines for whole models give, if no more than one part has laws.

_Value = TypeVar("_Value")


class PartsQueries(Queries[MeasureCall]):
    def __init__(self, task: Task, split: Split, answers: dict[Hashable, Answer], is_last_resort: bool) -> None:
        """`answers` gets, for each part, the one with the most states.

        Unless it `is_last_resort`, the whole model can be solved too, and gets the measures that it gives better.
        """
        self._is_last_resort, self._is_plain = is_last_resort, is_plain(split.model)
        self._task, self._split, self._answers = task, split, answers
        self.used = EXACT  # For the measure in hand.
        self._times: dict[MeasureCall, dict[Number, None]] = defaultdict(dict)
        self._curves: dict[Hashable, dict[Number | None, tuple[Any, Method]]] = defaultdict(dict)
        self._warnings: dict[str, Diagnostic] = {}
        self._heard: Sequence[Diagnostic] = ()  # The warnings of the last part that was solved.
        self._flowing: set[Expression] = set()  # The sets whose long-run frequency of failing is asked for.
        self._distributions: dict[tuple[Expression, Number | None], Distribution] = {}
        self._subjects: dict[Hashable, Expression] = {}
        self._part, self._system, self._life = cache(self._new_part), cache(self._new_system), cache(self._new_life)
        self._counted = cache(partial(counted, split))
        self._alike = cache(lambda subject: self._subjects.setdefault(written_form(subject), subject))

    @property
    def warnings(self) -> list[Diagnostic]:
        return list(self._warnings.values())

    def prepare(self, call: MeasureCall, times: Sequence[Number]) -> None:
        self._times[call] |= dict.fromkeys(times)
        if isinstance(call.query, PerFailure) or call.query == LongRun(Reward.EXITS):
            self._flowing.add(self._alike(call.subject))

    def answer(self, call: MeasureCall, argument: Estimate | None, start: Estimate | None = None) -> Estimate:
        self.used, groups = EXACT, self._groups_of(call)
        if call.level:
            found = super().answer(call, argument, start)
            return found._replace(method=PARTS | found.method)
        if start or call.subject.uses & ~STATE:
            raise _not_combined()
        if groups.bit_count() > 1:
            try:
                with evaluating():
                    found = super().answer(call, argument)
                self._require_the_best(call, argument, found)
                self._warn(self._doubts(call, found))
                return found._replace(method=PARTS | found.method | self.used)
            except UnsolvedError:
                if groups == self._split.everything:
                    raise
        # The parts that it does not depend on are left out all the same.
        self.used, self._heard = EXACT, list[Diagnostic]()
        alone = partial(self._alone, call, call.function, groups, call.subject, call.within)
        found = alone(None) if argument is None else at_uncertain_time(argument, alone)
        self._warn(each for each in self._heard if each.code != Code.TOO_FEW_PHASES)
        return found._replace(method=PARTS | found.method)

    def at_time(self, call: MeasureCall, reward: Reward, time: Number) -> Estimate:
        return self._mean(call, reward, time)

    def long_run(self, call: MeasureCall, reward: Reward) -> Estimate:
        return self._mean(call, reward, None)

    def accumulated(self, call: MeasureCall, reward: Reward, time: Number) -> Estimate:
        def totals(subject: Expression, is_condition: bool) -> Ball:
            system = self._system(self._alike(subject), is_condition)[0]
            return self._point(call, (system, "totals"), time, lambda times: _columns(system.totals(times or ())))

        if reward is Reward.VALUE:
            return self._amount(call, "accumulated", time, lambda subject: totals(subject, False))
        if reward is Reward.EXITS:
            raise _not_combined()
        return by_side(reward, Estimate(time), totals(call.subject, True))

    def life(self, call: MeasureCall) -> LifeDistribution:
        item = self._life(self._alike(call.subject))

        def solve(has_flow: bool, times: Times) -> list[Sample]:
            exact = {float(time): time for time in times or ()}
            found = item.sample(TimeGrid(np.array(times, float), has_flow=has_flow, exact=exact))
            return [Sample(*(curve[place] for curve in found)) for place in range(len(times or ()))]

        return ItemLife(item, lambda time, flow: self._point(call, (item, flow), time, partial(solve, flow)))

    def mission(self, call: MeasureCall, time: Number) -> Estimate:
        """Each factor must last through it. Parts that keep time would not be independent at a random moment."""
        if not self._is_plain:
            raise _not_combined()

        def solve(times: Times) -> list[Estimate]:
            own = self._factors_of(call.subject)
            rows = [(self._lasting(each, times), count) for each, count in own.items()]
            powers = [[apply("^", each, Estimate(count)) for each in row] for row, count in rows]
            return [apply("*", ONE, *column) for column in zip(*powers, strict=True)]

        return self._point(call, ("mission", self._alike(call.subject)), time, solve)

    def distribution(self, subject: Expression, time: Number | None) -> Distribution:
        if (key := (subject := self._alike(subject), time)) not in self._distributions:
            self.used = EXACT
            with evaluating():
                system, values = self._system(subject, False)
                found = system.long_run(False) if time is None else system.at([time], False)[:, 0]
            self._distributions[key] = Distribution(*in_order(values), found.value, found.error, PARTS | self.used)
        return self._distributions[key]

    def downtime(self, call: MeasureCall) -> PartDowntime:
        if (groups := self._groups_of(call)).bit_count() > 1 and (fewer := self._counted(self._alike(call.subject))):
            return PartDowntime(self._factor_part(fewer[0], is_the_whole=False), fewer[1])
        if groups == self._split.everything:
            raise _not_combined()
        return PartDowntime(self._part(groups), self._split.renumbering(groups)[call.subject])

    def pace(self, call: MeasureCall, until: Number) -> Pace:
        groups, paces, count = self._groups_of(call), list[Pace](), self._groups_of(call).bit_count()
        parts = Counter(self._part(1 << self._split.kind(group)) for group in members(groups))
        for part, copies in parts.items():
            own = part.pace(("probability", Constant(call.span, 1)), until)
            paces.append(own._replace(fastest=own.fastest * copies))
        rhythms = [pace.rhythm for part, pace in zip(parts, paces, strict=True) if part.keeps_time]
        known, rhythm = [each for each in rhythms if each], None
        if known and len(known) == len(rhythms):
            rhythm = Rhythm(max(each.start for each in known), common_multiple([each.period for each in known]))
        found = Pace.of_all(paces)
        # Many parts fail together more punctually than one, as the root of their number.
        return found._replace(share=found.share / math.sqrt(count), rhythm=rhythm)

    def _groups_of(self, call: MeasureCall) -> Groups:
        return self._split.groups_of(call.subject) | self._split.groups_of(call.within or call.subject) or 1

    def _warn(self, warnings: Iterable[Diagnostic]) -> None:
        self._warnings |= {each.message: each for each in warnings if each.message not in self._warnings}

    def _doubts(self, call: MeasureCall, found: Estimate) -> Iterator[Diagnostic]:
        model = self._split.model
        if not call.definition.is_dependability or isinstance(call.subject, ExitRate):
            return
        if isinstance(call.query, FirstPassage) and not self.life(call).reliability(0).value:
            yield starts_outside(model, call)
        if isinstance(call.query, LongRun) and not any(rule.calendar for rule in model.rules):
            up = self.long_run(call, Reward.INSIDE)
            if not (up.value or up.error):
                yield ends_down(model)
        if call.query in (LongRun(Reward.INSIDE), LongRun(Reward.OUTSIDE)) and not found.error:
            system = self._system(self._alike(call.subject), True)[0]
            reached = {
                view: np.array([graph.mask(each).any() for each in member.classes.conditions])
                for view, member in system.members.items()
                if isinstance(member, PartMember) and (graph := self._known_graph(view.kind))
            }
            if not system.circuit.possible(reached)[DOWN]:
                yield never_fails(model)

    def _require_the_best(self, call: MeasureCall, argument: Estimate | None, found: Estimate) -> None:
        """A mean time from curves has their error, which a solution of the whole may well beat."""
        is_moment = isinstance(call.query, FirstPassage) and argument is None
        if is_moment and not (self._is_last_resort or found.meets(_MEAN_TIME_GOAL)):
            groups = members(self._groups_of(call))
            if sum(bool(self._split.model_of(1 << group).timer_rules) for group in groups) <= 1:
                raise UnsolvedError("the parts' curves have too few digits")

    def _mean(self, call: MeasureCall, reward: Reward, time: Number | None) -> Estimate:
        def values(system: System[View], has_flow: bool) -> Ball:
            def solve(times: Times) -> list[Ball]:
                return [system.long_run(has_flow)] if times is None else _columns(system.at(times, has_flow))

            return self._point(call, (system, has_flow), time, solve)

        subject = call.subject
        if isinstance(subject, ExitRate):
            return estimate(values(self._system(subject.states, True, subject.events)[0], True)[-1], EXACT)
        if reward is Reward.VALUE:
            return self._amount(call, "expected", time, lambda each: values(self._system(each, False)[0], False))
        system = self._system(subject := self._alike(subject), True)[0]
        needs_flow = reward is Reward.EXITS or isinstance(call.query, PerFailure)
        try:  # One solution of each part serves all the measures of the long run.
            found = values(system, needs_flow or (time is None and subject in self._flowing))
        except UnsolvedError:
            if needs_flow or time is not None or subject not in self._flowing:
                raise
            self._flowing.remove(subject)
            found = values(system, False)
        return estimate(found[-1], EXACT) if reward is Reward.EXITS else by_side(reward, ONE, found)

    def _amount(
        self, call: MeasureCall, function: str, time: Number | None, chances: Callable[[Expression], Ball]
    ) -> Estimate:
        """The mean of a sum is the sum of the means, so only a term over several parts needs a circuit."""
        split, subject = self._split, call.subject
        if isinstance(subject, EventRate):
            counts = (
                self._alone(call, function, 1 << g, subject, None, time) for g in members(split.groups_of(subject))
            )
            return apply("+", Estimate(0), *counts)
        total = Estimate(0)
        for factor, term in self._terms(subject, 1):
            if (groups := split.groups_of(term)).bit_count() > 1:
                term = self._alike(term)
                mean = _weighted(self._system(term, False)[1], chances(term))
            else:
                mean = self._alone(call, function, groups or 1, term, None, time)
            total = apply("+", total, apply("*", Estimate(factor), mean))
        return total

    def _terms(self, node: Expression, factor: Number) -> Iterator[tuple[Number, Expression]]:
        if isinstance(node, Operation) and self._split.groups_of(node).bit_count() > 1:
            varying = [each for each in node.arguments if each.uses]
            if node.operator in ("+", "neg"):
                for term in node.arguments:
                    yield from self._terms(term, factor if node.operator == "+" else numbers.negate(factor))
                return
            if node.operator == "*" and len(varying) == 1:
                constants = (Evaluators()[each](()) for each in node.arguments if not each.uses)
                yield from self._terms(varying[0], reduce(numbers.multiply, constants, factor))
                return
        yield factor, node

    def _alone(
        self,
        call: MeasureCall,
        function: str,
        groups: Groups,
        subject: Expression,
        within: Expression | None,
        time: Number | None,
    ) -> Estimate:
        """A measure function in the model of just these groups. The call says at what other times it is wanted."""
        split, renumbering, span = self._split, self._split.renumbering(groups), call.span
        own, limit = renumbering[subject], within and renumbering[within]
        events: frozenset[str] = subject.events if isinstance(subject, EventRate | ExitRate) else frozenset()
        if groups.bit_count() == 1:
            (group,) = members(groups)
            groups, events = 1 << split.kind(group), split.events_in(group, events, isinstance(subject, ExitRate))
        form = written_form(own)
        if isinstance(subject, EventRate):
            own, form = EventRate(span, events), None
        elif isinstance(subject, ExitRate):
            own = ExitRate(span, events, renumbering[subject.states])
            form = ("exits", written_form(own.states))
        asked = MeasureCall(span, function, own, None if time is None else Time(span), limit)
        key = groups, function, form, events, limit and written_form(limit)
        return self._point(call, key, time, lambda times: self._part(groups).values([asked], times)[0])

    def _point(
        self, call: MeasureCall, curve: Hashable, time: Number | None, solve: Callable[[Times], Sequence[_Value]]
    ) -> _Value:
        """A curve's value at a time, or in the long run. Its other times are solved with it, unless that fails."""
        known: dict[Number | None, tuple[_Value, Method]] = self._curves[curve]
        if time not in known:
            times = None if time is None else [each for each in {**self._times[call], time: None} if each not in known]
            earlier, self.used = self.used, EXACT
            try:
                values = solve(times)
            except UnsolvedError:
                if time is None or times == [time]:
                    raise
                self._times[call].clear()
                values = solve(times := [time])
            keys: Sequence[Number | None] = times or (None,)
            known |= {each: (value, self.used) for each, value in zip(keys, values, strict=True)}
            self.used = earlier
        self.used |= known[time][1]
        return known[time][0]

    def _new_part(self, groups: Groups) -> Part:
        own, is_single = self._split.model_of(groups), self._is_plain and groups.bit_count() == 1
        return self._part_of(own, small_graph(own, self._task.max_states) if is_single else None)

    def _part_of(self, own: Description, graph: Graph | None) -> Part:
        def solve(model: Description, times: Sequence[Number]) -> Solved:
            answer = self._task.solve(replace(self._task, model=model, times=times, guesses=None))
            if model.variant == own.variant and answer.size >= self._answers.get(own.variant, answer).size:
                self._answers[own.variant] = answer
            self._heard = answer.warnings
            return Solved(answer.measures, answer.size.states)

        name = f"the part with `{own.components[0].name}`"
        if not graph:
            return Part(name, own, solve, self)
        self._answers.setdefault(own.variant, Answer(Size.of(graph), (), (), phase_counts(graph.model)))
        demand = Demand(self._task.tolerance or default_tolerance(graph), self._task.methods)
        return ChainPart(graph, demand, name, own, solve, self)

    def _known_graph(self, kind: int) -> Graph | None:
        """A part of a plain model may be far too large to explore, and can be solved all the same."""
        if not self._is_plain:
            return self._task.explore(folded(self._split.model_of(1 << kind)))
        return part.graph if isinstance(part := self._part(1 << kind), ChainPart) else None

    def _graph(self, kind: int) -> Graph:
        if not (graph := self._known_graph(kind)):
            raise _not_combined()
        return graph

    def _new_system(
        self, subject: Expression, is_condition: bool, events: frozenset[str] | None = None
    ) -> tuple[System[View], list[Number]]:
        """With the subject's value for each outcome. If there are events, only the failures that they cause count."""
        if not self._split.groups_of(subject):
            raise _not_combined()
        term = Structure(self._split, self._known_graph, events or frozenset()).term(subject)
        if None in term.values:
            raise too_intricate()
        values = {each: n for n, each in enumerate((DOWN, UP) if is_condition else dict.fromkeys(term.values))}
        circuit = Circuit(term.node, np.array([values[each] for each in term.values]), len(values))
        found: dict[View, Member] = {}
        for view, leaf in circuit.leaves.items():
            conditions = view.conditions(circuit.classes[view])
            exits: list[Question] = []
            if events is not None:
                if leaf.size > 2:
                    raise _not_combined()
                exits = [("expected", ExitRate(each.span, view.events, each)) for each in conditions]
            classes = Classes(self._part(1 << view.kind), conditions, exits)
            found[view] = PartMember(classes) if leaf.size > 1 else SteadyMember()
        if not any(isinstance(each, PartMember) for each in found.values()):
            raise _not_combined()
        system = System(circuit, found)
        rules = (rule for rule in self._split.model.rules if rule.event in (events or ()))
        # What one part does within an instant, even if it is undone, can decide the cause of another's failure.
        if any(rule.kind in ("calendar", "immediate") for rule in rules) and system.keeps_step:
            raise _not_combined()
        return system, list(values)

    def _new_life(self, subject: Expression) -> Item:
        split = self._split
        own = self._factors_of(subject)
        if not self._is_plain:
            try:
                return PartsLife(self._system(subject, True)[0], self._graph)
            except NoMethodError:
                timed = sum(n for each, n in own.items() if split.model_of(split.groups_of(each)).timer_rules)
                if not self._is_last_resort and timed < 2:
                    raise
        items = Counter({self._new_factor(each): count for each, count in own.items()})
        return SeriesLife(items) if items.total() > 1 else next(iter(items))

    def _factors_of(self, subject: Expression) -> Counter[Expression]:
        """The first of each form stands for its like."""
        split, firsts = self._split, dict[Hashable, Expression]()

        def first(factor: Expression) -> Expression:
            groups = split.groups_of(factor)
            return firsts.setdefault((split.form(groups), written_form(split.renumbering(groups)[factor])), factor)

        return Counter(map(first, factors(subject, split.groups_of)))

    def _lasting(self, factor: Expression, times: Times) -> list[Estimate]:
        split, groups = self._split, self._split.groups_of(factor)
        model, up = (fewer := self._counted(factor)) or (split.model_of(groups), split.renumbering(groups)[factor])
        call = MeasureCall(up.span, "operational_availability", up, Time(up.span))
        return self._factor_part(model, groups == split.everything and not fewer).values([call], times)[0]

    def _new_factor(self, condition: Expression) -> Item:
        split, groups = self._split, self._split.groups_of(condition)
        model, up = split.model_of(groups), split.renumbering(groups)[condition]
        if groups.bit_count() == 1:
            return FactorLife(self._part(1 << split.kind(*members(groups))), up)
        graphs = (self._known_graph(kind) for kind in map(split.kind, members(groups)))
        if all(graph and not np.diff(graph.links[0]).all() for graph in graphs):  # Each part can come to an end.
            with suppress(NoMethodError):
                return PartsLife(self._system(condition, True)[0], self._graph)
        model, up = (fewer := self._counted(condition)) or (model, up)
        if stopping := until_failure(model, up, self._task.max_states):
            return FactorLife(self._part_of(stopping[0], stopping[2]), stopping[1])
        return FactorLife(self._factor_part(model, groups == split.everything and not fewer), up)

    def _factor_part(self, model: Description, is_the_whole: bool) -> Part:
        if is_the_whole and not self._split.model.variant:  # The next solver gives its own account of that.
            raise _not_combined()
        return self._part_of(replace(model, variant=(*model.variant, FACTOR)), None)


def _columns(found: Ball) -> list[Ball]:
    return [found[:, place] for place in range(found.value.shape[1])]


def by_side(reward: Reward, whole: Estimate, found: Ball) -> Estimate:
    up, down = (partial(estimate, found[outcome], EXACT) for outcome in (UP, DOWN))
    return by_the_smaller(whole, up, down) if reward is Reward.INSIDE else by_the_smaller(whole, down, up)


def _weighted(values: Sequence[Number], chances: Ball) -> Estimate:
    balls = Ball.stacked([ball_of(Estimate(numbers.absolute(each))) for each in values]) * chances
    is_gain, rounding = np.array([each > 0 for each in values]), summing_error(len(values))
    gain, loss = (
        measured(float(own.value.sum()), float(own.error.sum() + rounding * own.value.sum()))
        for own in (balls[is_gain], balls[~is_gain])
    )
    return difference(gain, loss)


def _not_combined() -> NoMethodError:
    return NoMethodError(f"it does not follow from the values of the model's parts; use {command('simulate')}")
