"""A model whose rates vary with the time, made ready for simulation: one factor for each rule, and its integral."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from statemodel import progress
from statemodel.arrays import Floats
from statemodel.diagnostics import ModelError, command, error
from statemodel.engines.ageing.bounds import Smooth, smooth
from statemodel.engines.ageing.factors import Factor
from statemodel.engines.ageing.far_future import ending_of
from statemodel.engines.ageing.forms import Form, constant, form_in, made
from statemodel.engines.simulation.ageing_steps import STEADY, Integrals
from statemodel.model.ageing import separated
from statemodel.model.description import Description, Rule
from statemodel.model.evaluation import Evaluators
from statemodel.model.expressions import STATE, TIME, Constant, Expression, Operation, Variable, walk
from statemodel.model.schedule import common_period
from statemodel.numerics.accuracy import NoMethodError

_MOST_CASES = 256  # Of the components' values in the part of one rate that does not separate from the time.
_DEGREE, _ACCURACY = 11, 1e-11  # Of a factor's polynomial on one cell. No simulation could show that error.
_FAINT = 1e-6  # A cell with a smaller share of the integral so far is held to the accuracy of this share.
_NOTHING_YET, _EARLIEST = 1e-14, 1e-280  # The first cell of a singular factor holds this share, or ends at this time.
_ALL_TIME, _ENOUGH = Fraction(10**60), 1e200  # A table goes no further than this time, or this integral.
# Of a factor that does not repeat: up to a given time, for runs with no end, and always. Each takes a millisecond.
_MOST_PIECES, _PIECES_OF_A_LIFE, _FEW_PIECES = 30_000, 5000, 100
_SHORT_OF_A_POLE = 1 - Fraction(1, 10**9)
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_INTEGRATION = np.array(
    [
        np.resize(
            np.append(Chebyshev(row, (0, 1)).convert(kind=Polynomial).integ().coef[1:], [0] * _DEGREE), _DEGREE + 1
        )
        for row in np.identity(_DEGREE + 1)
    ]
)


class _Table(NamedTuple):
    cells: list[tuple[float, float, Floats]]  # As in `Integrals`, with the closing one.
    origin: float
    usual: float
    fault: ModelError | None  # Why nothing is known past its end.


class Ageing:
    """A rule whose factor depends on the state is split into one rule for each case."""

    def __init__(self, model: Description) -> None:
        pairs = [case for rule in model.rules for case in _cases(model, rule)]
        self.model = replace(model, rules=tuple(rule for rule, _ in pairs))
        rules = {form: rule for rule, form in reversed(pairs) if form}
        self.factors, numbers = [Factor(*each) for each in rules.items()], {form: n for n, form in enumerate(rules)}
        self._factor_of = np.array([numbers[form] if form else STEADY for _, form in pairs], np.int64)
        self._tables: dict[int, _Table] = {}
        self._horizon = -1.0

    def integrals(self, until: float) -> Integrals | None:
        """Tables that reach as far as a time, where they can. None if the last ones do."""
        is_short = any(table.fault and table.cells[-1][0] >= self._horizon for table in self._tables.values())
        if self._tables and not (is_short and until > self._horizon):
            return None
        self._horizon = until = max(until, 4 * self._horizon)
        self._tables = {n: _tabulated(each, until) for n, each in enumerate(self.factors)}
        tables = list(self._tables.values())
        starts, totals, coefficients = map(
            np.array, zip(*(cell for each in tables for cell in each.cells), strict=True)
        )
        return Integrals(
            self._factor_of,
            np.cumsum([0, *(len(each.cells) for each in tables)], dtype=np.int64),
            *(starts, totals, coefficients),
            np.array([each.origin for each in tables]),
            np.array([each.cells[-1][0] if each.fault else math.inf for each in tables]),
            np.array([each.usual for each in tables]),
        )

    def fault(self, factor: int) -> ModelError:
        found = self._tables[factor].fault
        assert found
        return found

    def settling(self) -> tuple[float, Fraction | None] | str:
        """The time from which all the rates are constant or repeat, and their period; or why there is none."""
        endings = [ending_of(each.form) for each in self.factors]
        for factor, ending in zip(self.factors, endings, strict=True):
            if ending.limit is None:
                return f"{factor.subject} is not seen to settle or to repeat, so there is no long run"
            if ending.since == math.inf:
                return f"{factor.subject} settles too slowly for a run to reach the long run; use {command('solve')}"
        return max(each.since for each in endings), common_period(each.period for each in endings)


def _cases(model: Description, rule: Rule) -> Iterator[tuple[Rule, Form | None]]:
    if not rule.rate.uses & TIME:
        yield rule, None
        return
    span, evaluators = rule.span, Evaluators()
    sign, *parts = separated(rule.rate).factor.operands
    variables = list({node.slot: node for node in walk(parts) if isinstance(node, Variable)}.values())
    domains = [range(model.components[each.slot].low, model.components[each.slot].high + 1) for each in variables]
    if math.prod(map(len, domains)) > _MOST_CASES:
        remedy = "write it as a formula of the state times one of `t`, with a rule for each term"
        raise error(
            f"this rate mixes `t` with over {_MOST_CASES} cases of the state, too many to simulate", span, remedy
        )

    def equals(node: Expression, value: int) -> Expression:
        return Operation(span, "=", (node, Constant(span, value)))

    cases: dict[Form, list[Expression]] = {}
    for values in product(*domains):
        given = {variable.slot: value for variable, value in zip(variables, values, strict=True)}
        state = tuple(given.get(slot, value) for slot, value in enumerate(model.initial_state))
        varying = [form_in(part, evaluators, state) for part in parts]
        for own in (1, -1) if sign.uses & STATE else (int(evaluators[sign](state)),):
            test = Operation(span, "and", (equals(sign, own), *map(equals, variables, values)))
            cases.setdefault(made("*", constant(own), *varying), []).append(test)
    for form, tests in cases.items():
        yield rule._replace(condition=Operation(span, "and", (rule.condition, Operation(span, "or", (*tests,))))), form


def _tabulated(factor: Factor, until: float) -> _Table:
    """A factor that repeats is taken over one period. Any other is taken for as long as its pieces allow."""
    ending, cells, total = ending_of(factor.form), list[tuple[float, float, Floats]](), 0.0
    origin = Fraction(ending.since) if ending.period and ending.since < math.inf else None
    end = _ALL_TIME if origin is None or not ending.period else origin + ending.period
    now, pieces, before, fault = Fraction(0), 0, 0.0, None
    most = _MOST_PIECES if until < _ALL_TIME else _PIECES_OF_A_LIFE
    while not fault and now < end and total < _ENOUGH and pieces < (most if now <= until else _FEW_PIECES):
        progress.report(f"integrating the rates: t = {float(now):g}")
        stop = origin if origin is not None and now < origin else end
        form, length, fault = _usable_piece(factor, now, stop - now)
        for begin, coefficients in _cells(smooth(form), float(length), total) if length else ():
            if total >= _ENOUGH:
                length = Fraction(begin)
                break
            cells.append((float(now) + begin, total, coefficients))
            total += float(coefficients.sum())
        now, pieces = now + length, pieces + 1
        before = total if now == origin else before
    cells.append((float(now), total, np.zeros(_DEGREE + 1)))
    if not fault and origin is not None and now == end:
        return _Table(cells, float(origin), (total - before) / float(end - origin), None)
    if not (fault or (now == end and ending.is_spent)):
        fault = error(f"{factor.subject} is followed only up to t = {float(now):g}", help="ask for earlier times")
    return _Table(cells, math.inf, total / float(now or 1), fault)


def _usable_piece(factor: Factor, start: Fraction, most: Fraction) -> tuple[Form, Fraction, ModelError | None]:
    """Its form and length, and the fault that a run meets if it goes further."""
    form, length = factor.form, Fraction(0)
    try:
        piece = factor.piece(start, most)
        factor.require_integrable_from(start, piece)
        form, length = piece.form, Fraction(min(piece.length, most))
        factor.require_no_pole(start, piece)
    except (ModelError, NoMethodError) as failure:
        return form, length * _SHORT_OF_A_POLE, failure if isinstance(failure, ModelError) else error(str(failure))
    return form, length, None


def _cells(function: Smooth, length: float, total: float) -> Iterator[tuple[float, Floats]]:
    """Where each begins within a piece, and the coefficients of its integral."""
    unit = min(length, 1.0) / 2
    is_singular, scale = not math.isfinite(function.values([0.0])[0]), unit * abs(function.values([unit])[0])
    begin, width = 0.0, min(length, 2.0**20)
    while begin < length:
        end = min(begin + width, length)
        values = np.maximum(function.values((begin + (end - begin) * (_NODES + 1) / 2).tolist()), 0)
        series = _FIT @ values * (end - begin)
        is_faint = not begin and is_singular and (series[0] < _NOTHING_YET * scale or end < _EARLIEST)
        is_close = np.abs(series[-2:]).sum() <= _ACCURACY * (series[0] + _FAINT * (total + scale))
        if is_faint or end - begin < _ACCURACY * end or (is_close and function.is_resolved(begin, end)):
            yield begin, series @ _INTEGRATION if is_close else np.append(series[0], np.zeros(_DEGREE))
            begin, width, total = end, min(2 * (end - begin), end), total + series[0]
        else:
            width = (end - begin) / (2 if begin else 16)
