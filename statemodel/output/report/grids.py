"""The times for a report's curves, where none are given: those over which the model's probabilities change."""

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from statemodel.arrays import rows_of
from statemodel.engines.ctmc.chain import Ctmc
from statemodel.engines.ctmc.first_passage import Lifetime
from statemodel.engines.rbd.survey import Survey
from statemodel.frontends.grids import DEFAULT_TIMES
from statemodel.model import numbers
from statemodel.model.description import Calendar
from statemodel.model.expressions import Expression
from statemodel.model.numbers import Number
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.statespace.graph import Graph

SMOOTH_STATES = 2000  # Above this, a curve is given at a few times only.
_STRIDE, _MOST_DECADES = 10, 9


class Grid(NamedTuple):
    times: Sequence[Number]
    stride: int  # Between the rows of a table; 0 leaves that open.


def _decades(first: float, last: float) -> Grid:
    high = math.ceil(math.log10(last))
    low = max(math.floor(math.log10(first)), high - _MOST_DECADES)
    steps = [numbers.parse(f"{10 ** (n / _STRIDE):.2f}") for n in range(_STRIDE)]
    times = [numbers.multiply(step, Fraction(10) ** power) for power in range(low, high) for step in steps]
    return Grid([*times, numbers.tidy(Fraction(10) ** high)], _STRIDE)


USUAL = _decades(1, 1e5)


def block_grid(survey: Survey) -> Grid:
    function, time = survey.moment
    return Grid(_evenly(2 * Fraction(time), 10), _STRIDE) if time and function == "reliability" else USUAL


def state_grid(graph: Graph, up: Expression | None) -> Grid:
    if graph.size > SMOOTH_STATES:
        return Grid(DEFAULT_TIMES, 1)
    if calendars := {rule.calendar for rule in graph.model.rules if rule.calendar and any(rule.calendar)}:
        return _over_the_calendar(calendars)
    if not len(graph.rates):
        return USUAL
    exits, last = np.bincount(rows_of(graph.starts), graph.rates), 0.0
    if up:
        with suppress(UnsolvedError):
            last = 3 * Lifetime(Ctmc(graph), graph.mask(up)).mean().nearest
    slowest = 2 / exits[exits > 0].min()
    return _decades(0.1 / exits.max(), max(last, slowest) if 0 < last < 1e250 else max(slowest, 2 / graph.rates.min()))


def _over_the_calendar(calendars: set[Calendar]) -> Grid:
    end = max(first + 2 * period if period else first * Fraction(6, 5) for first, period in calendars)
    return Grid(_evenly(end, 12), _STRIDE)


def _evenly(end: Fraction, rows: int) -> list[Number]:
    return [numbers.tidy(end * n / (rows * _STRIDE)) for n in range(rows * _STRIDE + 1)]
