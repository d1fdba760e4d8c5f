"""A measure function's value for the true laws, from its values with the last few numbers of phases."""

from fractions import Fraction
from itertools import pairwise

from statemodel.diagnostics import command
from statemodel.model.estimate import Estimate, apply, difference
from statemodel.numerics.accuracy import NoMethodError
from statemodel.numerics.methods import PHASES

GOAL = 1e-3  # The relative error that phases aim at. Each further digit costs several times as many.
_SETTLED = 0.1  # Of the value. Larger steps do not show how the values converge.
_QUICK = 4  # The steps of shaped fits may be so much larger still if they fall by this factor.
_UNBOUNDED = 0.25  # A rising value with a larger relative error may be of any size.
# For blurred fits. The factors were set by races of a fixed time against laws, over all lengths of that time.
_SMOOTH = 0.62  # A step is about half the one before if the effect of the blur is smooth.
_STEP_FACTOR, _SLOW_FACTOR, _GAP_FACTOR = 5, 10, 3
_GAP_RATIOS = 0.1, 0.35  # Between these a gap is a quarter or an eighth of the one before, as theory has it.
# Overlapping clocks add a term in the power 3/2 of the blur, whose gaps to come are this share of the last one. With
# any ratio up to this they are under 1.5 times the last.
_OVERLAP_SHARE, _OVERLAP_RATIO, _OVERLAP_FACTOR = Fraction(1 / (2**1.5 - 1)), 0.6, 1.5
_TINY_GAP, _SMALL_GAP = 1 / 30, 1 / 3  # Of the last step.


def limit(values: list[Estimate], whole: Estimate | None, level: int, may_extrapolate: bool) -> Estimate:
    """From three values, or from four if some fit is blurred, so that its error only halves with each level.

    `whole` is the most that the value can be, if that is known. Its distance from that then counts as its size too.
    """
    fine = values[-1]
    if any(isinstance(each.value, float) for each in values):
        if len({each.value for each in values}) > 1:
            raise _unsettled()
        return fine
    changes = [difference(finer, coarser) for coarser, finer in pairwise(values)]
    *earlier, before, last = (max(0.0, abs(each.nearest) - each.error) for each in changes)
    if not (before or last):
        return fine._replace(error=fine.error + changes[-1].error)
    method, size = fine.method | PHASES, size_of(fine, whole)
    # Fits can agree by chance, so the step before the last counts too, and no agreement is trusted fully.
    floor = GOAL / 2 * size / 2 ** max(level - 2, 0)
    is_settled = before < _SETTLED * size * (_QUICK if _QUICK * last < before and not earlier else 1)
    error = max(2 * last, before / 2, floor) if is_settled else 2 * max(before, last, size)
    if earlier:
        is_slow = last > _SMOOTH * before
        error = max(error, _STEP_FACTOR * max(last, before, earlier[0] / 2), _SLOW_FACTOR * last if is_slow else 0)
        if may_extrapolate and not is_slow and (found := _extrapolated(values, last, floor)):
            if not level:  # Its first value is that of a single phase, which is far from where theory holds.
                found = found._replace(error=2 * found.error)
            is_in_range = found.nearest * fine.nearest > 0 and (not whole or found.nearest < whole.nearest)
            if is_in_range and found.error < min(error, _SETTLED * size):
                return found._replace(method=method)
    return Estimate(fine.value, fine.error + changes[-1].error + error, method)


def _extrapolated(values: list[Estimate], step: float, floor: float) -> Estimate | None:
    """Richardson's extrapolation. The gaps that it leaves show whether it may be trusted, and what term comes next."""
    once = [apply("+", fine, difference(fine, coarse)) for coarse, fine in pairwise(values)]
    earlier, gap = (difference(fine, coarse) for coarse, fine in pairwise(once))
    widest = max(abs(earlier.nearest), abs(gap.nearest))
    ratio = gap.nearest / earlier.nearest if earlier.nearest else 0
    if _GAP_RATIOS[0] < ratio < _GAP_RATIOS[1] or widest < _TINY_GAP * step:
        share = Fraction(1, 3)
        remaining = _GAP_FACTOR * max(abs(gap.nearest), abs(earlier.nearest) / 4) + max(_TINY_GAP * step, floor)
    elif _GAP_RATIOS[1] <= ratio < _OVERLAP_RATIO:
        share, remaining = _OVERLAP_SHARE, max(_OVERLAP_FACTOR * abs(gap.nearest), _TINY_GAP * step, floor)
    elif widest < _SMALL_GAP * step:
        share, remaining = Fraction(0), max(_GAP_FACTOR * widest, floor)
    else:
        return None
    found = apply("+", once[-1], apply("*", gap, Estimate(share)))
    return found._replace(error=found.error + remaining)


def require_a_bound(values: list[Estimate], found: Estimate, whole: Estimate | None) -> None:
    """A value that falls with the phases lies between 0 and what they give. One that goes on rising has no such end."""
    coarse, middle, fine = (size_of(each, whole) for each in values[-3:])
    if (
        0 < _SMOOTH * (middle - coarse) < fine - middle
        and found.error > _UNBOUNDED * fine
        and (not whole or 2 * found.error < whole.nearest)
    ):
        raise _unsettled()


def size_of(value: Estimate, whole: Estimate | None) -> float:
    return min(abs(value.nearest), abs(difference(whole, value).nearest)) if whole else abs(value.nearest)


def _unsettled() -> NoMethodError:
    return NoMethodError(f"it does not settle as phases are added; use {command('simulate')}")
