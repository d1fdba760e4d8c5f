"""Confidence intervals from independent runs."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from statemodel.arrays import Floats
from statemodel.diagnostics import option
from statemodel.model.queries import Statistic

# Of a mean to the longest life: so small that this life alone refutes it, at any confidence.
_LEAST_RATIO = 1e-100


class Interval(NamedTuple):
    value: float | None
    low: float
    high: float
    remark: str = ""

    @classmethod
    def unknown(cls, reason: str) -> "Interval":
        return cls(None, -math.inf, math.inf, reason)

    def complement(self, whole: float = 1.0) -> "Interval":
        return Interval(
            None if self.value is None else whole - self.value, whole - self.high, whole - self.low, self.remark
        )

    def over(self, other: "Interval") -> "Interval":
        """For values that are not negative."""
        if unknown := [each for each in (self, other) if each.value is None]:
            return Interval.unknown(unknown[0].remark)
        value = self.value / other.value if self.value is not None and other.value else None
        return Interval(value, self.low / other.high, self.high / other.low if other.low else math.inf, other.remark)


class Forced(NamedTuple):
    """What forced runs have shown of an observation."""

    chances: Floats  # Bounds on how often an ordinary run goes the same way.
    values: Floats
    weights: Floats  # For how many runs each value counts when that happens.


UNFORCED = Forced(np.empty(0), np.empty(0), np.empty(0))


class Tally:
    """What is needed of one observation from each run. `most` is the largest that it can be, if that is known."""

    def __init__(self, most: float | None, is_thorough: bool = False) -> None:
        """A run `is_thorough` if it takes rare paths too, so that none is likely to differ from all those so far."""
        self.most, self.runs, self.hits, self._is_thorough = most, 0, 0, is_thorough
        self.mean, self._lowest, self._highest, self._is_binary = 0.0, math.inf, -math.inf, True
        self._spread = 0.0  # The root of the summed squared deviations, since a tiny value's square would be 0.

    def add(self, values: Floats) -> None:
        mean, runs = float(values.mean()), self.runs + len(values)
        shift = (mean - self.mean) * math.sqrt(self.runs * len(values) / runs)
        self._spread = math.hypot(self._spread, np.hypot.reduce(values - mean), shift)
        self.mean += (mean - self.mean) * len(values) / runs
        self.runs, self.hits = runs, self.hits + int(np.count_nonzero(values))
        self._lowest, self._highest = min(self._lowest, float(values.min())), max(self._highest, float(values.max()))
        self._is_binary &= bool(np.all((values == 0) | (values == self.most)))

    @property
    def standard_error(self) -> float:
        return self._spread / math.sqrt(max(self.runs - 1, 1) * self.runs)

    @property
    def effective_runs(self) -> float:
        """The number of equal values that would be as even as these, if none is negative."""
        norm = math.hypot(self._spread, math.sqrt(self.runs) * self.mean)
        return (self.mean * self.runs / norm) ** 2 if norm else 0.0

    def interval(
        self, confidence: float, unit: float | None, forced: Forced = UNFORCED, bias: tuple[float, float] = (0, 0)
    ) -> Interval:
        """`unit` is what one occurrence would have added, which bounds the mean if none was seen.

        Each end makes room for the forced run that could move it the most, and then for the `bias`, below and above.
        """
        _, low, high, remark = self._sampled(confidence, unit)
        if not (self.hits or self.most or unit) and forced.values.any():  # They alone say how large it can be.
            low = high = 0.0
        shifts = _unseen(forced, self.mean, self.runs, confidence)
        low = self.mean - math.hypot(self.mean - low, shifts.min(initial=0)) - bias[0]
        high = self.mean + math.hypot(high - self.mean, shifts.max(initial=0)) + bias[1]
        if self.most or unit or (self.hits and forced.values.min(initial=self._lowest) >= 0):
            low = max(low, 0.0)
        if high == math.inf and self.hits:
            remark = f"a forced run did not end; raise {option('--max-events')}"
        return Interval(self.mean, low, min(high, self.most or math.inf), remark)

    def _sampled(self, confidence: float, unit: float | None) -> Interval:
        runs, hits, tail = self.runs, self.hits, (1 - confidence) / 2
        if not hits:
            high = (1 - tail ** (1 / runs)) * self.most if self.most else -math.log(tail) / runs * (unit or math.inf)
            return Interval(0.0, 0.0 if high < math.inf else -high, high, f"never seen in {runs:,} runs")
        if self._is_binary and self.most:  # Clopper and Pearson's.
            high = special.betaincinv(hits + 1, runs - hits, 1 - tail) if hits < runs else 1
            return Interval(self.mean, self.most * special.betaincinv(hits, runs - hits + 1, tail), self.most * high)
        total, norm = self.mean * runs, math.hypot(self._spread, math.sqrt(runs) * self.mean)
        if self._lowest >= 0 and norm and (shape := self.effective_runs) < runs / 4:
            # A few runs carry the sum, so it is skewed. These are Fay and Feuer's gamma limits.
            more = total + self._highest
            more_shape = (more / math.hypot(norm, self._highest)) ** 2
            low = special.gammaincinv(shape, tail) * total / shape
            high = special.gammaincinv(more_shape, 1 - tail) * more / more_shape
            return Interval(self.mean, low / runs, min(high / runs, self.most or math.inf))
        # Something that a run has a small chance of may not have shown in the spread.
        jump = max(self._highest - self._lowest, 0 if self._is_thorough else abs(self.mean))
        unseen = -math.log(tail) / runs * jump / 2
        margin = math.hypot(special.stdtrit(runs - 1, 1 - tail) * self.standard_error, unseen)
        return Interval(
            self.mean,
            max(self.mean - margin, 0 if self._lowest >= 0 else -math.inf),
            min(self.mean + margin, self.most or math.inf),
        )


def life_interval(statistic: Statistic, lives: Floats, level: float, confidence: float, forced: Forced) -> Interval:
    if statistic is Statistic.QUANTILE:
        return quantile(lives, 1 - level, confidence)
    if statistic is Statistic.MEAN:
        return _positive_mean(lives, confidence, forced)
    count, unit = len(lives), float(lives.max()) or 1.0
    squares = ((lives - lives.mean()) / unit) ** 2 * count / (count - 1)
    with np.errstate(over="ignore"):
        forced = forced._replace(values=((forced.values - lives.mean()) / unit) ** 2)
    value, low, high, remark = _positive_mean(squares, confidence, forced)
    return Interval(unit * math.sqrt(value or 0), unit * math.sqrt(low), unit * math.sqrt(high), remark)


def _positive_mean(values: Floats, confidence: float, forced: Forced) -> Interval:
    """Of something that is never negative. If it was 0 in each run, only the forced runs can say more."""
    if not values.any():
        return Interval(0.0, 0.0, float(_unseen(forced, 0.0, len(values), confidence).max(initial=0)))
    tally = Tally(None)
    tally.add(values)
    return tally.interval(confidence, None, forced)


def _unseen(forced: Forced, mean: float, runs: int, confidence: float) -> Floats:
    """How far each forced path may move the mean. One that no run took may still have the chance -ln(tail) / runs."""
    chances = np.minimum(forced.chances, -math.log((1 - confidence) / 2) / runs)
    return np.maximum(chances * forced.weights, 1e-300) * (forced.values - mean)


def quantile(lives: Floats, share: float, confidence: float, least: float = 0.0) -> Interval:
    """Between two order statistics, whose ranks follow from the binomial law."""
    if not 0 < share < 1:
        return Interval(None, least, math.inf)
    count, tail = len(lives), (1 - confidence) / 2
    low, high = (special.bdtrik(chance, count, share) for chance in (tail, 1 - tail))
    ranks = [math.ceil(count * share), math.floor(low) + bool(low > 1), min(math.ceil(high) + 1, count + 1)]
    return Interval(*np.concatenate([[least], np.sort(lives), [math.inf]])[ranks].tolist())


def censored_mean(lives: Floats, unfinished: float, confidence: float) -> Interval:
    """For lives too long to wait for, of which the last had lasted until `unfinished`.

    The value and the upper end take them to end at a nearly constant rate. The lower end holds for any law.
    """
    failures, time, tail = len(lives), float(lives.sum()) + unfinished, (1 - confidence) / 2
    low = _least_mean(np.append(lives, unfinished) if unfinished else lives, tail)
    remark = f"from {failures} failures in a time of {time:.3g}"
    if not failures:
        return Interval(None, low, math.inf, f"{remark}; raise {option('--max-events')}")
    # At a constant rate, one life takes this share of the time or more with the chance (1 - share)^failures.
    if unfinished and (1 - unfinished / time) ** failures < tail / 10:
        return Interval(
            None, low, math.inf, f"{remark}, and a far longer life that did not end; raise {option('--max-events')}"
        )
    high = time / special.gammaincinv(failures, tail)
    if failures > 1:  # The lives may vary more than that rate would have them.
        tally = Tally(None)
        tally.add(lives + unfinished / failures)
        high = max(high, tally.interval(confidence, None).high)
    return Interval(time / failures, low, high, f"{remark}, if their rate is constant")


def _least_mean(lives: Floats, tail: float) -> float:
    """A lower bound on the mean that fails with at most the chance `tail`, for any law and wherever lives were cut off.

    Staking a share s of one's capital on each life multiplies it by 1 - s + s·life/mean. At the true mean that is a
    fair game, in which the capital ever reaches 1/tail with at most that chance (Ville's inequality; Waudby-Smith and
    Ramdas, "Estimating means of bounded random variables by betting"). It is split among the stakes 1, 1/2, … 1/n.
    """
    from scipy.optimize import brentq

    if not (longest := float(lives.max(initial=0))):
        return 0.0
    stakes = 0.5 ** np.arange(len(lives).bit_length())[:, None]

    def log_surplus(log_ratio: float) -> float:
        with np.errstate(divide="ignore"):
            gains = np.log(1 - stakes + stakes * (lives / longest) / math.exp(log_ratio)).sum(axis=1)
        return float(special.logsumexp(gains)) + math.log(tail / len(stakes))

    return longest * math.exp(brentq(log_surplus, math.log(_LEAST_RATIO), 0))
