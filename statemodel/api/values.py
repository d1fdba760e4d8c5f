"""The arguments of the public interface: checked, and put in the model's language."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Integral, Rational, Real
from typing import TypedDict

import numpy as np

from statemodel import limits
from statemodel.frontends.grids import parse_time, parse_times
from statemodel.model.numbers import Number
from statemodel.model.units import Unit

Times = str | float | Iterable[float | str] | None
Texts = str | Iterable[str]


class StudyOptions(TypedDict, total=False):
    """What every study takes. All but the last two are as in `Model.solve`."""

    measures: Texts | None
    times: Times
    tolerance: float | None
    method: str
    max_states: int
    jobs: int
    scheduler: str | None


def written(value: object) -> str:
    """A float stands for its shortest decimal form, so 0.1 is a tenth."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, str | Integral | Rational):
        return str(value)
    if isinstance(value, Real | Decimal):
        if not Decimal(str(value)).is_finite():
            raise ValueError(f"{value} is not a finite number")
        return str(value)
    if isinstance(value, list | tuple | range | np.ndarray):
        return "[" + ", ".join(map(written, value)) + "]"
    raise TypeError(f"expected a number, text or a list, not {type(value).__name__}")


def listed(texts: Texts) -> tuple[str, ...]:
    if isinstance(texts, Mapping):
        raise TypeError('expected text or a list of texts, such as "U = unavailability(up)", not a mapping')
    return (texts,) if isinstance(texts, str) else tuple(texts)


def time_grid(times: Times, unit: Unit) -> tuple[Number, ...] | None:
    if times is None:
        return None
    if isinstance(times, Mapping):
        raise TypeError("times cannot be a mapping; parameters are given by with_parameters")
    if isinstance(times, str):
        return tuple(parse_times(times, unit))
    return tuple(parse_time(written(t), unit, "times") for t in (times if isinstance(times, Iterable) else [times]))


def state_limit(max_states: int) -> int:
    if not 1 <= max_states <= limits.STATES:
        raise ValueError(f"max_states must lie between 1 and {limits.STATES:,}")
    return int(max_states)


def whole_number(name: str, value: int, least: int) -> int:
    if not value >= least or value % 1:
        raise ValueError(f"{name} must be a whole number, and at least {least}")
    return int(value)
