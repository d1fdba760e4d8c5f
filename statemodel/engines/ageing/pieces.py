"""The pieces of a form between its breakpoints. These follow from the form itself, so no window is too narrow."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from statemodel.engines.ageing.bounds import VANISHING, enclosure, smooth
from statemodel.engines.ageing.forms import (
    Compound,
    Form,
    Line,
    constant,
    derivative,
    fault,
    is_a,
    made,
    minus,
    over,
    value_of,
)
from statemodel.model import numbers
from statemodel.numerics.accuracy import NoMethodError

Length = Fraction | float  # A float is infinite.

_JUST_AFTER = Fraction(1, 10**26)  # Where a sign is read, beside the time of the start.
_ROOT_BITS = 70  # To which a root is narrowed beyond the search, which leaves it well before that reading.
_FINEST = 2.0**-46  # Of a cell of the search, beside its time.
_MOST_CELLS = 5000


class Piece(NamedTuple):
    form: Form  # Smooth, or a fault. Its time counts from the start of the piece.
    length: Length


def piece_of(form: Form, start: Fraction, reach: Fraction) -> Piece:
    """Of a rate. A root that takes a search is sought as far as `reach` from the start, and no further."""
    cutter = _Cutter(start, reach)
    local = cutter.smoothed(form)
    if not (is_a(local, "fault") or _is_plainly_positive(local)) and cutter.sign(local) < 0:
        local = fault("it is negative")
    return Piece(local, cutter.length)


class _Cutter:
    """Each decision that it makes holds for some time, and `length` is the least of those."""

    def __init__(self, start: Fraction, reach: Fraction) -> None:
        self._start, self._reach = start, reach
        self._soon = _JUST_AFTER * (start or min(reach, Fraction(1)) * _JUST_AFTER)
        self.length: Length = math.inf

    def smoothed(self, form: Form) -> Form:
        if isinstance(form, Line):
            return Line(form.offset + form.slope * self._start, form.slope) if form.slope else form
        if form.operator == "fault":
            return form
        if form.operator == "pick":
            index = self.smoothed(form.parts[0])
            if value_of(index) is None and not is_a(index, "fault"):
                return fault(f"the index of `{form.text}` is not a whole number")
            return self.smoothed(made("pick", index, *form.parts[1:], text=form.text))
        parts = [self.smoothed(each) for each in form.parts]
        if not isinstance(found := made(form.operator, *parts), Compound) or found.operator == "fault":
            return found
        match form.operator:
            case "sign":
                return constant(self.sign(parts[0]))
            case "floor":
                return self._floor(parts[0])
            case "mod":
                self.sign(parts[1])
                return minus(parts[0], made("*", parts[1], self._floor(over(*parts))))
            case "ln" if self.sign(parts[0]) <= 0:
                return fault("it takes the logarithm of a number that is not positive")
            case "^" if (power := value_of(parts[1])) and (power < 0 or power.denominator > 1):
                if self.sign(parts[0]) < 0 and power.denominator > 1:
                    return fault("it takes a root or a fractional power of a negative number")
        return found

    def sign(self, form: Form) -> int:
        """Just after the start. The piece ends where it changes, and where a factor of the form passes through 0."""
        if isinstance(form, Line):
            if form.offset * form.slope < 0:
                self.length = min(self.length, -form.offset / form.slope)
            return numbers.compare(form.offset or form.slope, 0)
        if form.operator == "exp":
            return 1
        if form.operator == "*":
            return math.prod(map(self.sign, form.parts))
        if form.operator == "^":
            base = self.sign(form.parts[0])
            return abs(base) if (value_of(form.parts[1]) or 0) % 2 == 0 else base
        if form.operator == "+" and _is_plainly_positive(form):
            return 1
        sign = smooth(form).sign(self._soon)
        if sign:
            reach = Fraction(min(self.length, self._reach))
            self.length = min(self.length, _first_root(made("*", constant(sign), form), self._soon, reach))
        return sign

    def _floor(self, form: Form) -> Form:
        if is_a(form, "fault"):
            return form
        if isinstance(form, Line):
            whole = math.ceil(form.offset) - 1 if form.slope < 0 else math.floor(form.offset)
        elif (ball := smooth(form).ball(self._soon)).is_finite():
            whole = round(float(ball))
            whole -= smooth(minus(form, constant(whole))).sign(self._soon) < 0
        else:
            return fault("it rounds a number that is infinite")
        for level in (whole, whole + 1):
            self.sign(minus(form, constant(level)))
        return constant(whole)


def _is_plainly_positive(form: Form) -> bool:
    """Or 0, at all times after the start."""
    if isinstance(form, Line):
        return form.offset >= 0 and form.slope >= 0
    if form.operator == "^":
        power = value_of(form.parts[1]) or Fraction(0)
        return power.denominator > 1 or power % 2 == 0 or _is_plainly_positive(form.parts[0])
    return form.operator == "exp" or (form.operator != "ln" and all(map(_is_plainly_positive, form.parts)))


def _first_root(form: Form, soon: Fraction, reach: Fraction) -> Fraction:
    """The time at which a smooth form that starts positive turns negative, or one before which it does not."""
    function, slope = smooth(form), _derivative(form)
    now, end = float(soon), float(reach)
    width = end
    for _ in range(_MOST_CELLS):
        later = min(now + width, end)
        is_finest = width < _FINEST * now
        if enclosure(form, now, later)[0] < -VANISHING:
            falling, rising = enclosure(slope, now, later)
            is_monotonic = falling >= 0 or rising <= 0
            if function.sign(later) < 0 and (is_finest or (is_monotonic and width < now)):
                return _narrowed(form, Fraction(now), Fraction(later))
            is_clear = is_monotonic or function.values([now])[0] + falling * width > 0
            if not (is_finest or (is_clear and function.sign(later) >= 0)):
                width = (later - now) / 2 if width < 4 * now else math.sqrt(now) * math.sqrt(later - now)
                continue
        if later == end:
            return reach
        now, width = later, 2 * width if width < now else 16 * width
    if now < end * _FINEST:
        raise NoMethodError("a rate compares functions of the time that cannot be told apart")
    return Fraction(now)


_derivative = lru_cache(256)(derivative)


def _narrowed(form: Form, low: Fraction, high: Fraction) -> Fraction:
    """The root between two times, or a time just after it."""
    while high - low > high * Fraction(_FINEST) / 2**_ROOT_BITS:
        middle = (low + high) / 2
        low, high = (low, middle) if smooth(form).sign(middle) <= 0 else (middle, high)
    plain = Fraction(float(high))
    return plain if low < plain <= high else high
