"""Voted groups as blocks, and the figures of IEC 61508 for a diagram of them, in terms of the measure functions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from statemodel.diagnostics import Span
from statemodel.model import numbers
from statemodel.model.blocks import GATES, Block, BlockCall, Chance, Copy, Repairable, blocks_in, constant_rate
from statemodel.model.curves import Curve, CurveFunction
from statemodel.model.description import Description, Markov, Measure
from statemodel.model.estimate import Estimate
from statemodel.model.expressions import Constant, CurveCall, ExitRate, Expression, Operation, Time
from statemodel.model.maximum import maximum
from statemodel.model.numbers import Number
from statemodel.model.schedule import common_multiple
from statemodel.model.units import HOUR, Unit
from statemodel.numerics.accuracy import NoMethodError

# The event of a voted group that its diagnostics reveal. The space keeps it from every name that a user can give.
DETECTED_FAILURE = "detected failure"
# SIL 1 needs a PFDavg below the first, or a PFH below the second per hour. Each further level needs a tenth.
_LOW_DEMAND, _HIGH_DEMAND, _LEVELS = Fraction(1, 10), Fraction(1, 10**5), 4
_FADED = 40  # E-foldings, after which what is left of the start is below the rounding of floats.
_CLEAR_RISE = 10  # The share of the faults that tests miss must be so many times that of the time under repair.
_MOST_WINDOWS = 100  # With more overhauls in a cycle, it is searched as a whole.


class Design(NamedTuple):
    """In the model's time unit. A repair time may be 0."""

    needed: int
    first_tests: Sequence[Fraction]  # Of each channel; after the start, and within the first interval.
    rate: Fraction  # λ_D of one channel.
    diagnostic_coverage: Fraction
    beta: Fraction
    beta_detected: Fraction
    restoration_time: Fraction  # MTTR, after a detected failure.
    repair_time: Fraction  # MRT, after a test or an overhaul.
    interval: Fraction
    test_coverage: Fraction
    overhaul: Fraction | None

    @property
    def longest_repair(self) -> Fraction:
        return max(self.restoration_time, self.repair_time)


@dataclass(eq=False, slots=True)
class VotedGroup(Markov):
    design: Design

    @property
    def channels(self) -> int:
        return len(self.design.first_tests)


@dataclass(eq=False, slots=True)
class _Peak(CurveCall):
    """A `maximum` over a time that the user has not chosen, and so cannot shorten."""

    @property
    def definition(self) -> CurveFunction:
        return CurveFunction("Highest probability of failure on demand", _highest)


def _highest(curve: Curve, until: Number) -> Estimate:
    try:
        curve.mesh(until)
    except NoMethodError:
        raise NoMethodError(
            "there are too many tests before they all fall together again; "
            "take the peak within a mission time T, `maximum(unavailability(BLOCK, t), T)`"
        ) from None
    return maximum(curve, until)


def undetected_exits(model: Description, up: Expression) -> ExitRate | None:
    """The failures that the PFH counts, or None if it counts them all."""
    detected = {rule.event for rule in model.rules if rule.family.rpartition(".")[2] == DETECTED_FAILURE}
    others = frozenset(rule.event for rule in model.rules if rule.kind != "immediate") - detected
    return ExitRate(up.span, others, up) if detected else None


def pfh(block: Block, span: Span) -> Expression:
    return BlockCall(span, "pfh", block, None)


def peak_pfd(block: Block, span: Span) -> Expression | None:
    """In the long run. None unless it is made of voted groups, beside constants and repairs at constant rates."""
    elements = list(blocks_in(block, (Copy, *GATES)))
    designs = [each.design for each in elements if isinstance(each, VotedGroup)]
    times = [each for each in map(_settling_time, elements) if each is not None]
    if not designs or len(times) < len(elements):
        return None
    peaks: list[Expression] = []
    for start, length in _windows(designs, max(times)):
        time = Operation(span, "+", (Constant(span, numbers.tidy(start)), Time(span)))
        curve = BlockCall(span, "unavailability", block, time)
        peaks.append(_Peak(span, "maximum", curve, Constant(span, numbers.tidy(length))))
    return peaks[0] if len(peaks) == 1 else Operation(span, "max", tuple(peaks))


def sil(figure: Expression, is_high_demand: bool, time_unit: Unit, span: Span) -> Expression:
    """How many of the limits a PFDavg or a PFH lies below. A comparison has no value where the error reaches across."""
    widest = _HIGH_DEMAND / HOUR.factor(time_unit) if is_high_demand else _LOW_DEMAND
    limits = (Constant(span, numbers.tidy(widest / 10**level)) for level in range(_LEVELS))
    return Operation(span, "+", tuple(Operation(span, "<", (figure, limit)) for limit in limits))


def safety_measures(block: Block, time_unit: Unit, span: Span) -> list[Measure]:
    """The standard measures of a diagram with a voted group in it."""
    average, frequency, peak = BlockCall(span, "unavailability", block, None), pfh(block, span), peak_pfd(block, span)
    rows = [
        ("PFDavg", average, 0, "Average probability of failure on demand"),
        ("peak_PFD", peak, 0, "Highest probability of failure on demand"),
        ("SIL_low_demand", sil(average, False, time_unit, span), 0, "SIL band of the PFDavg"),
        ("PFH", frequency, -1, "Average frequency of dangerous failure"),
        ("SIL_high_demand", sil(frequency, True, time_unit, span), 0, "SIL band of the PFH"),
    ]
    return [
        Measure(name, value, False, Fraction(power), words, span, is_optional=value is peak)
        for name, value, power, words in rows
        if value
    ]


def longest_test_period(block: Block) -> Fraction | None:
    """Of the tests and overhauls of the voted groups in it, if there are any."""
    designs = (each.design for each in blocks_in(block) if isinstance(each, VotedGroup))
    return max((each.overhaul or each.interval for each in designs), default=None)


def _settling_time(block: Block) -> Fraction | None:
    """After which an element has forgotten that it started new; None if it is of a kind for which that is not known."""
    if isinstance(block, VotedGroup):
        interval, repair = block.design.interval, block.design.longest_repair
        # A cycle passes on to the next only the time that a repair takes from it.
        fading = math.log(interval / repair) if repair else math.inf
        return (interval + repair) * (1 + math.ceil(_FADED / max(1, fading)))
    if isinstance(block, Repairable) and block.repair.law.name == "exponential" and constant_rate(block):
        return _FADED / Fraction(block.repair.law.values[0])
    return Fraction(0) if isinstance(block, (Chance, Copy, *GATES)) else None


def _windows(designs: Sequence[Design], settled: Fraction) -> list[tuple[Fraction, Fraction]]:
    """The starts and lengths of some times in the long run, among which the PFD has its peak.

    The faults that tests miss only add up. So the PFD is no lower one round of the tests later, unless an overhaul
    mends them in between. It is enough to look at the last round before each of those, and at the repairs after it.
    """
    # The tests start afresh at an overhaul, so its period is that of the whole group.
    cycle = common_multiple([each.overhaul or each.interval for each in designs])
    origin = cycle * math.ceil(settled / cycle)
    rising = [each for each in designs if 1 - each.test_coverage > _CLEAR_RISE * each.rate * each.longest_repair]
    tests = common_multiple([each.interval if each in rising else each.overhaul or each.interval for each in designs])
    overhauls = {each.overhaul for each in rising if each.overhaul}
    if not overhauls or tests >= min(overhauls) or cycle / min(overhauls) > _MOST_WINDOWS:
        return [(origin, cycle)]
    ends = {origin + n * each for each in overhauls for n in range(1, cycle // each + 1)}
    repairs = _FADED * max(each.repair_time for each in rising)
    return [(end - tests, tests + repairs) for end in sorted(ends)]
