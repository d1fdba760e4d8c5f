"""A model's factors of the time, stretch by stretch, and the words for a rate that has no value."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats
from statemodel.diagnostics import Diagnostic, ModelError
from statemodel.engines.ageing.bounds import smooth
from statemodel.engines.ageing.far_future import ending_of
from statemodel.engines.ageing.forms import Compound, Form, Line, at_time, value_of
from statemodel.engines.ageing.pieces import Length, Piece, piece_of
from statemodel.model.description import Rule
from statemodel.model.estimate import NoValueError
from statemodel.model.numbers import to_float
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.nonhomogeneous import Stretch

_NEAR, _NEARER = (
    1 - Fraction(1, 10**15),
    1 - Fraction(1, 10**18),
)  # Shares of a piece, at which a pole at its end shows.
_SOARING, _LIKE_A_POLE = 1.01, 990  # The growth between those, where 1 / distance would give 1000.
_FIRST_MOMENT, _ALL_TIME, _CHECKED_PIECES = Fraction(1, 10**60), Fraction(10**60), 200


class Factor(NamedTuple):
    """A function of the time, by which the weights of some transitions or rewards are multiplied."""

    form: Form
    rule: Rule | None  # One whose rate has it.

    @property
    def subject(self) -> str:
        return f"the rate of `{self.rule.event}`" if self.rule else "a rate"

    def piece(self, start: Fraction, reach: Fraction) -> Piece:
        """Raises the model's error if the rate has no value just after the start."""
        if isinstance(self.form, Line) and not self.form.slope and self.form.offset >= 0:
            return Piece(self.form, math.inf)
        found = piece_of(self.form, start, reach)
        if isinstance(found.form, Compound) and found.form.operator == "fault":
            if found.form.text == "it is negative":
                remedy = "switch it off with `max(0, …)`, or ask only for earlier times"
                raise self._error(f"is negative from t = {float(start):.10g} on", remedy)
            raise self._error(f"has no value from t = {float(start):.10g} on: {found.form.text}")
        return found

    def at(self, time: Fraction) -> float:
        found = at_time(self.form, time)
        if (value := value_of(found)) is None:
            raise NoValueError(f"{self.subject} is infinite or has no value at t = {float(time):.10g}")
        if value < 0:
            raise self._error(f"is negative at t = {float(time):.10g}")
        return to_float(value)

    def require_valid_for_ever(self) -> None:
        """As far as its first pieces show, which for a periodic rate is all the way."""
        now: Length = Fraction(0)
        for _ in range(_CHECKED_PIECES if ending_of(self.form).period is None else _CHECKED_PIECES // 10):
            if now >= _ALL_TIME:
                return
            piece = self.piece(Fraction(now), _ALL_TIME)
            self.require_integrable_from(Fraction(now), piece)
            self.require_no_pole(Fraction(now), piece)
            now += piece.length

    def require_integrable_from(self, start: Fraction, piece: Piece) -> None:
        if isinstance(piece.form, Compound):
            first, second = (smooth(piece.form).ball(_FIRST_MOMENT * (1 - share)) for share in (_NEARER, _NEAR))
            if first > _LIKE_A_POLE * second:
                raise self.not_integrable(start)

    def require_no_pole(self, start: Fraction, piece: Piece) -> None:
        """At the end of a piece."""
        if isinstance(piece.form, Line) or isinstance(piece.length, float):
            return
        near, nearer = (smooth(piece.form).ball(piece.length * share) for share in (_NEAR, _NEARER))
        if nearer > _LIKE_A_POLE * near:
            raise self.not_integrable(start + piece.length)
        if nearer > _SOARING * near and piece.length < _ALL_TIME:
            time = float(start + piece.length)
            raise NoMethodError(f"{self.subject} rises to infinity at t = {time:.10g}; cap it with `min`")

    def not_integrable(self, time: Fraction) -> ModelError:
        remedy = "a rate may be infinite at a start, as `t^-0.5` is, but not as `1 / t`; cap it with `min`"
        return self._error(f"grows so fast near t = {float(time):.10g} that its integral is infinite", remedy)

    def _error(self, complaint: str, remedy: str | None = None) -> ModelError:
        return ModelError(Diagnostic(f"{self.subject} {complaint}", self.rule.span if self.rule else None, remedy))


class Segment(NamedTuple):
    """A time in which all the factors are smooth."""

    start: Fraction
    end: Length
    pieces: list[Piece]
    stretch: Stretch


def segment_of(factors: Sequence[Factor], start: Fraction, reach: Fraction, longest: Length) -> Segment:
    pieces = [each.piece(start, Fraction(min(reach, longest))) for each in factors]
    length = min(longest, *(piece.length for piece in pieces))
    functions = [smooth(piece.form) for piece in pieces]
    last = float(length) if float(length) <= length else math.nextafter(float(length), 0)  # A root may lie beyond.

    def values(elapsed: Floats) -> Floats:
        times = np.minimum(elapsed, last).tolist()
        return np.maximum([each.values(times) for each in functions], 0)

    stretch = Stretch(values, lambda begin, end: all(each.is_resolved(begin, min(end, last)) for each in functions))
    pairs = zip(factors, pieces, strict=True)
    is_steady = all(isinstance(piece.form, Line) and not (piece.form.slope and each.rule) for each, piece in pairs)
    return Segment(start, start + length, pieces, stretch._replace(is_steady=is_steady))
