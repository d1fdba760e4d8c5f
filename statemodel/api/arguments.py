"""The arguments of the public interface: checked, and put in the model's language."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from decimal import Context, Decimal
from fractions import Fraction
from functools import cache, cached_property
from numbers import Rational, Real
from typing import TypedDict

import numpy as np

from statemodel import limits
from statemodel.diagnostics import option, origin_of
from statemodel.frontends.grids import parse_time, parse_times
from statemodel.frontends.language.types import Typed, Value, leaves_of
from statemodel.frontends.specification import Written
from statemodel.model.evaluation import constant_value
from statemodel.model.numbers import Number, to_float
from statemodel.model.units import PERCENT, Unit
from statemodel.numerics.accuracy import check_tolerance
from statemodel.numerics.methods import Method, parse_methods
from statemodel.text import plain_name

FilePath = str | os.PathLike[str]
Times = str | float | Iterable[float | str] | None
Texts = str | Iterable[str]

_TYPED_DIGITS = 12  # A float with more is the rounded result of a conversion, and no number that someone typed.
_GREATEST_SHARE = 3  # Times the file's. A share that is larger, and above 1, was probably meant as a percentage.


class ArgumentError(ValueError):
    """An argument is out of range, or does not go with another. To the command line this is wrong usage."""


class StudyOptions(TypedDict, total=False):
    """The keyword arguments that every study takes.

    Attributes:
        measures: As in `Model.solve`.
        times: The times of curves. Without them a study leaves curves out.
        tolerance: As in `Model.solve`.
        method: As in `Model.solve`.
        max_states: As in `Model.solve`.
        jobs: How many local processes solve the points: 1 by default, and 0 for one on each core.
        scheduler: The address of a Dask scheduler, whose cluster solves the points instead.
    """

    measures: Texts | None
    times: Times
    tolerance: float | None
    method: str
    max_states: int
    jobs: int
    scheduler: str | None


@contextmanager
def checking_arguments() -> Iterator[None]:
    """Around a check by a lower layer, which raises a plain `ValueError`."""
    try:
        yield
    except ValueError as wrong:
        raise ArgumentError(str(wrong)) from None


def checked_methods(method: str, tolerance: float | None) -> tuple[Method, ...]:
    with checking_arguments():
        check_tolerance(tolerance)
        return parse_methods(method)


def state_limit(max_states: int) -> int:
    if not 1 <= max_states <= limits.STATES:
        raise ArgumentError(f"{option('--max-states')} must lie between 1 and {limits.STATES:,}")
    return int(max_states)


def whole_number(flag: str, value: int, least: int) -> int:
    if not value >= least or value % 1:
        raise ArgumentError(f"{option(flag)} must be a whole number, and at least {least}")
    return int(value)


def optional_count(flag: str, value: int | None, least: int = 1) -> int | None:
    return None if value is None else whole_number(flag, value, least)


def listed(texts: Texts) -> tuple[str, ...]:
    if isinstance(texts, Mapping):
        raise TypeError('expected text or a list of texts, such as "U = unavailability(up)", not a mapping')
    return (texts,) if isinstance(texts, str) else tuple(texts)


def items_in(given: object) -> list[object]:
    """The values of a grid. One number is a grid of one."""
    if isinstance(given, Mapping) or hasattr(given, "columns"):  # Iteration would give its labels.
        raise TypeError(f"expected a list of values, not a {type(given).__name__}; give one column, or its values")
    if hasattr(given, "to_frame"):
        _require_no_unit(str(getattr(given, "name", "")))
    return list(given) if isinstance(given, Iterable) and getattr(given, "ndim", None) != 0 else [given]


def _require_no_unit(series_name: str) -> None:
    from statemodel.tabular.cells import name_and_unit

    if unit := name_and_unit(series_name, is_alone=True)[1]:
        raise ArgumentError(f"this Series is in `{unit}`, but numbers are in the model's units; convert and rename it")


def time_grid(times: Times, unit: Unit) -> tuple[Number, ...] | None:
    if times is None:
        return None
    if isinstance(times, Mapping):
        raise TypeError("times cannot be a mapping; parameters are given by with_parameters")
    if isinstance(times, str):
        return tuple(parse_times(times, unit))
    return tuple(parse_time(written(each), unit, origin_of("--times")) for each in items_in(times))


def one_time(flag: str, time: float | str | None, unit: Unit) -> Number | None:
    return None if time is None else parse_time(written(time), unit, origin_of(flag))


def written(value: object) -> str:
    """A value in the model's language. A float stands for its shortest decimal form, so 0.1 is a tenth."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, str | Rational):
        return str(value)
    if isinstance(value, Real | Decimal):
        if not Decimal(str(value)).is_finite():
            raise ValueError(f"{value} is not a finite number")
        return str(value)
    if _is_list(value):
        return "[" + ", ".join(map(written, items_in(value))) + "]"
    raise TypeError(f"expected a number, text or a list, not {type(value).__name__}")


def _is_list(value: object) -> bool:
    """Whether its items have an order, and are what iteration gives: a DataFrame would give its headings."""
    if isinstance(value, str | bytes | Mapping | Set) or hasattr(value, "columns"):
        return False
    return isinstance(value, Iterable) and getattr(value, "ndim", None) != 0


class ParameterUnits:
    """Writes a Python number with the unit in which `Model.parameters` shows its parameter.

    The language refuses a plain number where the file has `10 min` or `95 %`, since whoever typed it may have meant
    either unit. A number from Python is always in the model's time unit, or a share. Its text says so, and thus a
    report or a journal records what was meant. Other numbers stay plain.
    """

    def __init__(self, files: Callable[[], list[Written]]) -> None:
        """`files` is called only once a number is given, since it may have to work the models out."""
        self._files = cache(files)

    def text(self, name: str, value: object) -> str:
        if isinstance(value, str) or (own := self._doubtful.get(plain_name(name))) is None:
            return written(value)
        return self._text(plain_name(name), value, own)

    @cached_property
    def _time_units(self) -> list[Unit]:
        return list({each.time_unit for each in self._files()})

    @cached_property
    def _doubtful(self) -> dict[str, Value]:
        """As the files have them. One text must serve all the models, so those that they read differently stay out."""
        files = self._files()
        found: dict[str, Value] = {}
        for name, (_, own) in (pair for file in files for pair in file.parameters.items()):
            units = {unit for item in leaves_of(own) for unit in item.units}
            if units == {PERCENT}:
                found.setdefault(name, own)
            elif any(unit.power for unit in units) and len(self._time_units) == 1:
                is_plain_elsewhere = any(name in file.foreign for file in files) and len(files) > 1
                if units - {PERCENT, *self._time_units} and not is_plain_elsewhere:
                    found.setdefault(name, own)
        return found

    def _text(self, reference: str, value: object, own: Value) -> str:
        if _is_list(value) and isinstance(own, list) and own:
            texts = []
            for position, item in enumerate(items_in(value)):
                like = min(position, len(own) - 1)  # The list may have grown.
                texts.append(self._text(f"{reference}[{like + 1}]", item, own[like]))
            return f"[{', '.join(texts)}]"
        text = written(value)
        if isinstance(value, str | bool | np.bool_ | np.timedelta64) or _is_list(value) or isinstance(own, list):
            return text
        return self._quantity(reference, text, own)

    def _quantity(self, reference: str, text: str, own: Typed) -> str:
        number, own_number = Fraction(text), to_float(constant_value(own.expression))
        # The language takes these as they are, and the file's own value then keeps its exact form.
        if not number or (to_float(number) == own_number and len(self._files()) == 1):
            return text
        is_decimal = "/" not in text
        if own.units == {PERCENT}:
            if abs(number) > max(1, _GREATEST_SHARE * abs(own_number)):
                return text  # The language asks which was meant.
            exactly = Context(prec=len(text))  # The caller's own context may round.
            return f"{Decimal(text).scaleb(2, exactly):f} %" if is_decimal else f"({text}) * 100 %"
        if own.dimension == 0:
            return text
        if own.dimension not in (1, -1) or not is_decimal:
            return f"{text} + 0 * {reference}"  # A plain number beside a quantity has that quantity's dimension.
        return _shortest_quantity(text, int(own.dimension), self._time_units[0], sorted(own.units))


def _shortest_quantity(text: str, power: int, time_unit: Unit, others: Sequence[Unit]) -> str:
    """A time or a rate. 0.16666666666666666 h is exactly `10 min`, so that a value that was shown can be given back."""
    for unit in (each for each in (time_unit, *others) if each.power in (1, power)):
        factor = unit.factor(time_unit) ** (power * unit.power)
        amount = f"{to_float(Fraction(text) / factor):.{_TYPED_DIGITS}g}"
        if amount != "inf" and to_float(Fraction(amount) * factor) == float(text):
            return f"{amount} {unit.symbol}" if unit.power == power else f"{amount} per {unit.symbol}"
    return f"{text} {time_unit.symbol}" if power == 1 else f"{text} per {time_unit.symbol}"
