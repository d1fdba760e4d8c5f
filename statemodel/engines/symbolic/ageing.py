"""Formulas under rates that vary with the time. There are two kinds of chain that have them.

Where all the rates share one factor, the chain is a plain one that runs on that factor's integral in place of the time.
And where a life is spent in one state, the rate of leaving it is the hazard.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from statemodel.engines.ctmc.chain import transitions_of
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.symbols import NoFormulaError, Symbols
from statemodel.engines.symbolic.terms import ONE, TIME, ZERO, Term
from statemodel.model import expressions
from statemodel.model.ageing import separated
from statemodel.model.description import Rule
from statemodel.model.expressions import EventRate, ExitRate, MeasureCall
from statemodel.model.queries import Accumulated, AtTime, FirstPassage, Query, Reach, Reward, Statistic
from statemodel.statespace.explorer import explore
from statemodel.statespace.graph import Graph

_DENSITY, _SURVIVAL = FirstPassage(Statistic.DENSITY), FirstPassage(Statistic.SURVIVAL)


def steady_twin(graph: Graph) -> Graph:
    """The same chain with the factors of the time left out."""

    def steady(rule: Rule) -> Rule:
        return rule._replace(rate=separated(rule.rate).weight, mean_time=None) if _varies(rule) else rule

    return explore(replace(graph.model, rules=tuple(map(steady, graph.model.rules))), graph.size)


class Varying:
    def __init__(self, graph: Graph, symbols: Symbols) -> None:
        self._graph, self._symbols = graph, symbols

    def answer(self, call: MeasureCall, time: Term | None, steady: Callable[[Query, Term], Term]) -> Term | None:
        """`steady` gives the curves of the steady twin. None if that has the answer, as no rate that varies counts."""
        graph, query = self._graph, call.query
        inside = np.ones(graph.size, np.bool_)
        if isinstance(query, FirstPassage) or call.within:
            inside = graph.mask(call.within or call.subject)
        states = np.flatnonzero(transitions_of(graph).reachable(np.arange(graph.size) < len(graph.initial), inside))
        factors = {factor for number in states.tolist() for factor in self._factors(number)}
        if factors <= {ONE}:
            return None
        if time is None or query == FirstPassage(Statistic.QUANTILE):
            raise NoFormulaError("with `t` in a rate, only values at a given time have formulas")
        if isinstance(query, FirstPassage) and len(states) == len(graph.initial) == 1:
            return self._of_one_state(query.statistic, time)
        if len(factors) > 1:
            raise NoFormulaError("its rates are not all multiples of one function of `t`")
        (factor,) = factors
        pace, elapsed = (_tidied(terms.replaced(each, {TIME: time})) for each in (factor, integral(factor)))
        is_counted = isinstance(call.subject, EventRate | ExitRate)
        match query:
            case FirstPassage(Statistic.HAZARD):
                return _tidied(
                    terms.divide(terms.multiply(pace, steady(_DENSITY, elapsed)), steady(_SURVIVAL, elapsed))
                )
            case FirstPassage(Statistic.DENSITY) | AtTime(Reward.EXITS):
                return _tidied(terms.multiply(pace, steady(query, elapsed)))
            case FirstPassage() | AtTime() | Reach():
                return _tidied(steady(query, elapsed))
            case Accumulated(reward) if is_counted or reward is Reward.EXITS:
                return _tidied(steady(query, elapsed))
        raise NoFormulaError("it is an integral over time of a curve whose rates vary with `t`")

    def _factors(self, number: int) -> list[Term]:
        interpreter, state = self._graph.interpreter, self._graph.state(number)
        rules = dict.fromkeys(firing.number for firing in interpreter.rule_firings(state, interpreter.timed))
        own = (interpreter.model.rules[each] for each in rules)
        return [self._symbols.term(separated(rule.rate).factor, state) if _varies(rule) else ONE for rule in own]

    def _of_one_state(self, statistic: Statistic, time: Term) -> Term:
        graph, state = self._graph, self._graph.state(0)
        ways = [graph.interpreter.factors(firing) for _, _, firings in graph.firings(0) for firing in firings]
        rate = terms.add(*(terms.multiply(*(self._symbols.term(part, state) for part in way)) for way in ways))
        hazard = _tidied(terms.replaced(rate, {TIME: time}))
        if statistic is Statistic.HAZARD:
            if any(
                node.kind == "phrase" or node.name in ("mod", "floor", "ceil", "round") for node in terms.nodes(rate)
            ):
                raise _no_integral()
            return hazard
        survival = terms.exp(terms.negative(_tidied(terms.replaced(integral(rate), {TIME: time}))))
        if statistic is Statistic.FAILURE:
            return terms.add(ONE, terms.negative(survival))
        return survival if statistic is Statistic.SURVIVAL else terms.multiply(hazard, survival)


def integral(rate: Term) -> Term:
    """From 0 to `t`, of a sum of powers and exponentials of `t`."""
    pieces = []
    for summand in _expanded(rate):
        varying = [each for each in terms.factors(summand) if _has_time(each)]
        steady = (each for each in terms.factors(summand) if not _has_time(each))
        pieces.append(terms.multiply(*steady, _of_a_product(varying)))
    return _tidied(terms.add(*pieces))


def _of_a_product(varying: list[Term]) -> Term:
    if len(varying) == 1 and varying[0].name == "exp":
        offset, slope = _line(varying[0].parts[0])
        return terms.divide(terms.add(terms.exp(offset), terms.negative(varying[0])), terms.negative(slope))
    powers = [_as_a_power(each) for each in varying]
    raised = _tidied(terms.add(*(exponent for _, exponent in powers), ONE))
    if all(_line(base)[0] == ZERO for base, _ in powers):
        if len(powers) == 1:
            return terms.divide(terms.power(powers[0][0], raised), terms.multiply(raised, _line(powers[0][0])[1]))
        return terms.divide(terms.multiply(TIME, *varying), raised)
    if len(powers) > 1:
        raise _no_integral()
    offset, slope = _line(base := powers[0][0])
    if raised == ZERO:
        return terms.divide(terms.call("ln", terms.divide(base, offset)), slope)
    gain = terms.add(terms.power(base, raised), terms.negative(terms.power(offset, raised)))
    return terms.divide(gain, terms.multiply(raised, slope))


def _as_a_power(term: Term) -> tuple[Term, Term]:
    if term.kind == "^" and not _has_time(term.parts[1]):
        base, exponent = _as_a_power(term.parts[0])
        return base, terms.multiply(exponent, term.parts[1])
    return (term.parts[0], terms.power(terms.number(2), -1)) if term.name == "sqrt" else (term, ONE)


def _line(term: Term) -> tuple[Term, Term]:
    """Its offset and its slope."""
    offsets, slopes = list[Term](), list[Term]()
    for summand in _expanded(term):
        steady = [each for each in terms.factors(summand) if each != TIME]
        if any(map(_has_time, steady)) or len(terms.factors(summand)) > len(steady) + 1:
            raise _no_integral()
        (slopes if _has_time(summand) else offsets).append(terms.multiply(*steady))
    return terms.add(*offsets), terms.add(*slopes)


def _expanded(term: Term) -> list[Term]:
    """Its summands, once the sums that hold the time are multiplied out."""
    if not _has_time(term) or term.kind not in ("+", "*"):
        return [term]
    parts = list(map(_expanded, term.parts))
    return (
        [each for part in parts for each in part] if term.kind == "+" else [terms.multiply(*p) for p in product(*parts)]
    )


def _tidied(term: Term) -> Term:
    """With the factors that cancel taken out."""
    parts = [_tidied(each) for each in term.parts]
    if term.kind == "^":
        return terms.power(*parts)
    if term.kind != "*":
        return terms.add(*parts) if term.kind == "+" else term._replace(parts=tuple(parts))
    powers = Counter[Term]()
    for factor in terms.factors(terms.multiply(*parts)):
        is_whole = factor.kind == "^" and factor.parts[1].kind == "number" and isinstance(factor.parts[1].value, int)
        powers[factor.parts[0] if is_whole else factor] += int(factor.parts[1].value) if is_whole else 1
    return terms.multiply(*(terms.power(base, count) for base, count in powers.items()))


def _varies(rule: Rule) -> bool:
    return bool(rule.rate.uses & expressions.TIME)


def _has_time(term: Term) -> bool:
    return TIME in terms.nodes(term)


def _no_integral() -> NoFormulaError:
    return NoFormulaError("a rate is not a sum of powers and exponentials of `t`, so it has no integral in closed form")
