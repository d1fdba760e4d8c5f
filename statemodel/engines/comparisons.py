"""Many measure functions that hold one expression against constants, answered from that expression's distribution.

A year of hourly loads is thousands of them, and each would otherwise be a pass over all the states.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from statemodel.diagnostics import Diagnostic, ModelError
from statemodel.engines.distribution import Distribution
from statemodel.engines.queries import Answers, at_uncertain_time
from statemodel.model import numbers
from statemodel.model.estimate import Estimate
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import STATE, Call, Constant, Expression, MeasureCall, Operation, written_form
from statemodel.model.numbers import COMPARISONS, Number
from statemodel.model.queries import AtTime, LongRun, Reward
from statemodel.numerics.accuracy import UnsolvedError

_MANY = 16  # Fewer are as quickly answered one by one.
_PER_TIME = 4  # A distribution is solved anew for each time, and costs about as much as so many whole curves.

_Term = tuple[int, Expression]  # With its sign.


class _Comparison(NamedTuple):
    terms: tuple[_Term, ...]  # Their sum is the expression of the state.
    bound: Number
    signs: tuple[int, ...]  # As in `COMPARISONS`.
    is_shortfall: bool  # Then it asks how far the expression lies on that side, as `max(load - available, 0)` does.


class SharedDistributions:
    def __init__(
        self,
        times: Mapping[MeasureCall, Sequence[Number]],
        own: Answers[MeasureCall],
        another: Callable[[], Answers[MeasureCall]],
        tolerance: float,
    ) -> None:
        """`times` are those of each call. What a distribution cannot give is asked of `another` like the `own`."""
        self._times, self._own, self._another, self._tolerance = times, own, another, tolerance
        self._shared = _shared(times) if len(times) >= _MANY else {}
        self._distributions: dict[tuple[Expression, Number | None], Distribution | None] = {}
        self._spares: dict[MeasureCall, Answers[MeasureCall]] = {}

    def __contains__(self, call: Call) -> bool:
        return call in self._shared

    @property
    def warnings(self) -> list[Diagnostic]:
        return [warning for spare in dict.fromkeys(self._spares.values()) for warning in spare.warnings]

    def answer(self, call: MeasureCall, argument: Estimate | None) -> Estimate:
        def at(time: Number | None) -> Estimate:
            return self._read(call, time) or self._spare(call, time).answer(
                call, None if time is None else Estimate(time)
            )

        return at_uncertain_time(argument, at) if argument else at(None)

    def _read(self, call: MeasureCall, time: Number | None) -> Estimate | None:
        """None unless it meets the tolerance, which the rarest states of a large, stiff chain may not allow."""
        subject, (_, bound, signs, is_shortfall) = self._shared[call]
        if (subject, time) not in self._distributions:
            self._distributions[subject, time] = None
            with suppress(UnsolvedError):
                self._distributions[subject, time] = self._own.distribution(subject, time)
        if not (distribution := self._distributions[subject, time]):
            return None
        found = distribution.shortfall(signs[0], bound) if is_shortfall else distribution.chance(signs, bound)
        return found if found.meets(self._tolerance) else None

    def _spare(self, call: MeasureCall, time: Number | None) -> Answers[MeasureCall]:
        """An engine must hear of its calls before it answers any, so those that are left over get a new one."""
        if call not in self._spares:
            spare, times = self._another(), self._times
            for each in (each for each in self._shared if each not in self._spares and times[each] == times[call]):
                if not self._read(each, time):
                    spare.prepare(each, times[each])
                    self._spares[each] = spare
        return self._spares[call]


def compared(calls: Sequence[MeasureCall]) -> dict[MeasureCall, Expression]:
    """The expression of the state in each call that is one of many to hold it against a constant."""
    return {call: subject for call, (subject, _) in _shared(dict.fromkeys(calls, (0,))).items()}


def _shared(times: Mapping[MeasureCall, Sequence[Number]]) -> dict[MeasureCall, tuple[Expression, _Comparison]]:
    """The calls that are worth it, each with its expression of the state."""
    form = cache(written_form)
    families: dict[Hashable, dict[MeasureCall, _Comparison]] = defaultdict(dict)
    for call in times:
        if (times[call] or not call.argument) and (found := _comparison(call)):
            families[tuple((sign, form(term)) for sign, term in found.terms)][call] = found
    shared = {}
    for family in families.values():
        moments = {call: set[Number | float](times[call]) or {math.inf} for call in family}
        counts = Counter(time for each in moments.values() for time in each)
        subject = _sum(next(iter(family.values())).terms)
        for call, own in moments.items():
            if min(counts[time] for time in own) >= max(_MANY, _PER_TIME * len(own)):
                shared[call] = subject, family[call]
    return shared


def _comparison(call: MeasureCall) -> _Comparison | None:
    node, query = call.subject, call.query
    if not (isinstance(query, AtTime | LongRun) and isinstance(node, Operation) and node.uses == STATE):
        return None
    if query.reward in (Reward.INSIDE, Reward.OUTSIDE) and node.operator in COMPARISONS:
        terms = [*_terms(node.arguments[0], 1), *_terms(node.arguments[1], -1)]
        signs = [each for each in (-1, 0, 1) if (each in COMPARISONS[node.operator]) == (query.reward is Reward.INSIDE)]
    elif query.reward is Reward.VALUE and node.operator == "max" and len(node.arguments) == 2:
        floor, amount = sorted(node.arguments, key=lambda each: each.uses)
        if not (isinstance(floor, Constant) and floor.value == 0):
            return None
        terms, signs = _terms(amount, 1), [1]
    else:
        return None
    varying = [(sign, term) for sign, term in terms if term.uses]
    turn = varying[0][0]  # So that `a < b` and `b > a` have one expression.
    try:
        constants = [numbers.multiply(-turn * sign, constant_value(term)) for sign, term in terms if not term.uses]
    except ModelError:
        return None
    return _Comparison(
        tuple((turn * sign, term) for sign, term in varying),
        numbers.OPERATORS["+"](0, *constants),
        tuple(turn * each for each in signs),
        query.reward is Reward.VALUE,
    )


def _terms(node: Expression, sign: int) -> list[_Term]:
    """A sum is taken apart only where that frees a constant."""
    match node:
        case Operation(operator="neg", arguments=(operand,)):
            return _terms(operand, -sign)
        case Operation(operator="+") if node.uses and not all(each.uses for each in node.arguments):
            return [term for each in node.arguments for term in _terms(each, sign)]
    return [(sign, node)]


def _sum(terms: Sequence[_Term]) -> Expression:
    parts = tuple(term if sign > 0 else Operation(term.span, "neg", (term,)) for sign, term in terms)
    return Operation(parts[0].span, "+", parts) if len(parts) > 1 else parts[0]
