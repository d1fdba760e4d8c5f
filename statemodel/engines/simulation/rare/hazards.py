"""The clocks' cumulative hazards, which say how likely one is to end within a wait, and draw the rest of its time."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from statemodel.arrays import ROUNDOFF, Floats, Mask, Words
from statemodel.jit import kernel
from statemodel.model.distributions import Law

# The logarithm of the time is interpolated between these, which is good to some 1e-5.
_LOG_HAZARDS = np.linspace(np.log(1e-30), np.log(200), 4096)
_LOG_SPAN, _BISECTIONS = 600.0, 56


class Hazards(NamedTuple):
    is_random: Mask  # By clock. A fixed time has no hazard.
    table_of: Words  # By clock; -1 for a law with edges, which is fixed or uniform.
    edges: Floats  # By clock, the least and the greatest time of such a law.
    scales: Floats  # By clock, the unit of its table.
    log_times: Floats  # By table.
    log_hazards: Floats


def hazards_of(laws: Sequence[Law]) -> Hazards:
    shapes = list(dict.fromkeys(law.unscaled() for law in laws if not law.is_bounded))
    return Hazards(
        np.array([law.name != "fixed" for law in laws], np.bool_),
        np.array([-1 if law.is_bounded else shapes.index(law.unscaled()) for law in laws], np.int64),
        np.array([(law.floats[0], law.floats[-1]) for law in laws], np.float64).reshape(len(laws), 2),
        np.array([_scale(law) for law in laws], np.float64),
        np.array([_log_times(shape) for shape in shapes], np.float64).reshape(len(shapes), len(_LOG_HAZARDS)),
        _LOG_HAZARDS,
    )


def time_at(hazards: Hazards, clock: int, hazard: float) -> float:
    """Like `age_at`. A law with edges has the mean of its arguments."""
    if (table := hazards.table_of[clock]) < 0:
        return float(hazards.scales[clock])
    return float(hazards.scales[clock] * np.exp(np.interp(np.log(hazard), _LOG_HAZARDS, hazards.log_times[table])))


def _scale(law: Law) -> float:
    if law.is_bounded:
        return float(np.mean(law.floats))
    return law.family.typical_time(*law.floats) / law.family.typical_time(*law.unscaled().floats)


@cache
def _log_times(law: Law) -> Floats:
    assert law.family.curves
    logs, step = np.zeros(len(_LOG_HAZARDS)), _LOG_SPAN / 2
    with np.errstate(all="ignore"):
        for _ in range(_BISECTIONS):
            hazards = -law.family.curves(np.exp(logs), *law.floats).log_up
            logs, step = logs + np.where(hazards < np.exp(_LOG_HAZARDS), step, -step), step / 2
    return logs


@kernel
def hazard_by(hazards: Hazards, clock: int, age: float) -> float:
    if age <= 0:
        return 0.0
    if hazards.table_of[clock] < 0:
        low, high = hazards.edges[clock, 0], hazards.edges[clock, 1]
        return -math.log1p(-min(max(age - low, 0.0) / (high - low), 1 - 2 * ROUNDOFF))
    log_age = np.log(age / hazards.scales[clock])
    return _interpolated(hazards.log_times[hazards.table_of[clock]], hazards.log_hazards, log_age)


@kernel
def age_at(hazards: Hazards, clock: int, hazard: float) -> float:
    if hazards.table_of[clock] < 0:
        low, high = hazards.edges[clock, 0], hazards.edges[clock, 1]
        return float(low - (high - low) * math.expm1(-hazard))
    log_times = hazards.log_times[hazards.table_of[clock]]
    return float(hazards.scales[clock] * _interpolated(hazards.log_hazards, log_times, np.log(hazard)))


@kernel
def _interpolated(xs: Floats, ys: Floats, x: float) -> float:
    """Both are logarithms, and the result is not. The first and last pieces go on for ever."""
    low, high = 0, len(xs) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if xs[middle] <= x else (low, middle)
    return float(np.exp(ys[low] + (ys[high] - ys[low]) * (x - xs[low]) / max(xs[high] - xs[low], 1e-300)))
