"""What a factor of the time comes to in the end: a constant, a cycle or neither, and a finite integral or not."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from statemodel.engines.ageing.bounds import VANISHING, Interval, enclosure, far_bounds
from statemodel.engines.ageing.forms import (
    NOTHING,
    Compound,
    Form,
    Line,
    constant,
    contains,
    is_a,
    made,
    value_of,
)
from statemodel.model.schedule import common_period

# Spans that cover all times up to 1e60, each 1.4 times as late as the one before. The latest comes first.
_SPANS = [*pairwise([0.0, *(2 ** (n / 2) for n in range(-60, 400))])][::-1]
_FAR = 1e30  # What changes its ways only later than this has not settled.
_SETTLED = 5e-15  # A form this near its limit, relatively, has reached it.
_DECADES = 300
_PROBES = [Fraction(10 ** (n * _DECADES)) for n in (1, 2, 3)]  # Times that tell a limit from a slow drift.
_CLEARLY = 1e-3  # By so much a power of the time must differ from another to be told from it.
_STEEP = 0.1  # What falls as this power between the last probes can hide no constant worth the name.
_SAME_ORDER = 1e-9  # Relative.
_LIMIT_DIGITS = 60


class Ending(NamedTuple):
    limit: Form | None  # A constant or a periodic form, which it approaches. None if there is none.
    period: Fraction | None  # Of the limit, unless that is constant.
    since: float  # From then on it equals the limit to within rounding. It may be infinite.
    is_spent: bool  # Whether its integral over all time is surely finite.
    is_growing: bool  # Whether it exceeds every bound.


@lru_cache(1024)
def ending_of(form: Form) -> Ending:
    late, since = _decided(form)
    limit, settled = _limit(late)
    if limit is None and _vanishes(late):
        limit = NOTHING
    is_spent, is_growing = _orders(late)[-1] < -1 - _CLEARLY, limit is None and _orders(late)[-1] > _CLEARLY
    cycle = limit and _cycle(limit)
    return Ending(limit, cycle.period if cycle else None, max(since, settled), is_spent, is_growing)


def shortest_period(form: Form) -> Fraction | float:
    """Of the parts of it that go on repeating for ever; infinite if none does."""

    def within(part: Form) -> Fraction | float:
        if isinstance(part, Line):
            return math.inf
        if (cycle := _cycle(part)) and not cycle.drift:
            return cycle.period or math.inf
        return min(map(within, part.parts), default=math.inf)

    return within(_decided(form)[0])


def written_periods(form: Form) -> list[Fraction]:
    """Of its smallest parts that repeat, such as each `mod(t, PERIOD)`."""
    if isinstance(form, Line):
        return []
    inner = [period for part in form.parts for period in written_periods(part)]
    cycle = None if inner else _cycle(form)
    return [cycle.period] if cycle and cycle.period and not cycle.drift else inner


class _Cycle(NamedTuple):
    """A form that gains `drift * period` in each period. With no period it is a line."""

    period: Fraction | None
    drift: Fraction


def _cycle(form: Form) -> _Cycle | None:
    if isinstance(form, Line):
        return _Cycle(None, form.slope)
    parts = [each for each in map(_cycle, form.parts) if each]
    if len(parts) < len(form.parts):
        return None
    period, drifts = common_period(each.period for each in parts), [each.drift for each in parts]
    if not any(drifts) or form.operator == "+":
        return _Cycle(period, sum(drifts, Fraction(0)))
    if form.operator == "*" and len(parts) == 2 and (scale := value_of(form.parts[0])):
        return _Cycle(period, scale * drifts[1])
    if form.operator == "floor":
        return _Cycle(common_period([period, 1 / abs(drifts[0])]), drifts[0])
    if form.operator == "mod" and (modulus := value_of(form.parts[1])):
        return _Cycle(common_period([period, abs(modulus / drifts[0])]), Fraction(0))
    return None


def _repeats(form: Form) -> bool:
    """A constant does too."""
    return (cycle := _cycle(form)) is not None and not cycle.drift


def _has_a_cycle(form: Form) -> bool:
    return isinstance(form, Compound) and (_repeats(form) or any(map(_has_a_cycle, form.parts)))


def _since(form: Form, holds: Callable[[Interval], bool]) -> float:
    """A time after which something holds for all the form's values."""
    last = next((end for begin, end in _SPANS if not holds(enclosure(form, begin, end))), 0.0)
    return last if last < _SPANS[0][0] else math.inf


def _decided(form: Form) -> tuple[Form, float]:
    """Without the choices that are made for good at some time, and that time."""
    if isinstance(form, Line) or _repeats(form):
        return form, 0.0
    first, since = _decided(form.parts[0])
    if form.operator == "pick" and value_of(first) is not None:
        chosen, later = _decided(made("pick", first, *form.parts[1:], text=form.text))
        return chosen, max(since, later)
    others = [_decided(each) for each in form.parts[1:]]
    found = made(form.operator, first, *(each for each, _ in others), text=form.text)
    since = max([since, *(time for _, time in others)])
    if is_a(found, "sign", "floor"):
        low, high = enclosure(found, *_SPANS[0])
        if low == high and math.isfinite(low) and (time := _since(found, lambda values: values == (low, low))) < _FAR:
            return constant(Fraction(low)), max(since, time)
    return found, since


def _limit(form: Form) -> tuple[Form | None, float]:
    """With the time at which it is reached."""
    if _repeats(form):
        return (None if contains(form, "fault") else form), 0.0
    if not _has_a_cycle(form):
        return _constant_limit(form)
    assert isinstance(form, Compound)
    limits = [_limit(each) for each in form.parts]
    parts = [each for each, _ in limits if each]
    is_continuous = not is_a(form, "sign", "floor", "mod") and (form.operator != "pick" or _repeats(form.parts[0]))
    if len(parts) < len(limits) or not is_continuous:
        return None, math.inf
    found = made(form.operator, *parts, text=form.text)
    return (None if contains(found, "fault") else found), max(time for _, time in limits)


def _constant_limit(form: Form) -> tuple[Form | None, float]:
    if _vanishes(form):
        return NOTHING, _since(form, lambda values: values[0] > -VANISHING and values[1] < VANISHING)
    *others, last = (end for time in _PROBES[1:] for end in far_bounds(form, time))
    limit = float(last)
    if not (0 < abs(limit) < math.inf and all(abs(each / last - 1) < _SETTLED for each in others)):
        return None, math.inf
    # The plainest fraction so near is the limit itself, where that is written in the model.
    near = Fraction(last.str(2 * _LIMIT_DIGITS, radius=False))
    line = Line(near.limit_denominator(10 ** (_LIMIT_DIGITS // 2) * math.ceil(1 / abs(near))))
    return line, _since(form, lambda values: all(abs(each - limit) <= _SETTLED * abs(limit) for each in values))


def _vanishes(form: Form) -> bool:
    """A fall that slackens may be one towards a constant, as that of `1 + t^-0.01` is."""
    earlier, later = _orders(form)
    return later < -_STEEP or later < min(-_CLEARLY, earlier * (1 - _SAME_ORDER))


@lru_cache(1024)
def _orders(form: Form) -> list[float]:
    """The power of the time that its size follows from each probe to the next; NaN where that is not known."""
    sizes = [max(each.abs_upper() for each in far_bounds(form, time)) for time in _PROBES]
    return [
        -math.inf if later.is_zero() else float(later.log() - earlier.log()) / (_DECADES * math.log(10))
        for earlier, later in pairwise(sizes)
    ]
