"""The laws of a time: their arguments, and their distributions."""

import math
from typing import Any, NamedTuple

from statemodel.model import numbers
from statemodel.model.numbers import Number

# Each argument's name, and its power of time.
LAWS: dict[str, dict[str, int]] = {
    "exponential": {"rate": -1},
    "erlang": {"k": 0, "mean": 1},
    "weibull": {"shape": 0, "scale": 1},
    "gamma": {"shape": 0, "scale": 1},
    "lognormal": {"mean": 1, "sd": 1},
    "normal": {"mean": 1, "sd": 1},
    "dn": {"mean": 1, "cv": 0},
    "uniform": {"low": 1, "high": 1},
    "fixed": {"time": 1},
}


class Law(NamedTuple):
    name: str
    values: tuple[Number, ...]

    @property
    def exact_phases(self) -> int | None:
        """The number of equal phases that make exactly this law, if any does."""
        return numbers.whole(self.values[0]) if self.name == "erlang" else None

    @property
    def is_bounded(self) -> bool:
        """Whether there are times that it cannot take."""
        return self.name in ("fixed", "uniform")

    @property
    def floats(self) -> list[float]:
        return [numbers.to_float(value) for value in self.values]

    def moments(self) -> tuple[float, float]:
        """The mean, and the square of the coefficient of variation."""
        if self.name in ("fixed", "erlang"):
            return self.floats[-1], (self.name == "erlang") / self.floats[0]
        import numpy as np

        try:
            with np.errstate(all="ignore"):
                law = self.distribution()
                return float(law.mean()), float(law.var() / law.mean() ** 2)
        except OverflowError:  # A deviation over 1e154 times the mean.
            return self.floats[0], math.inf

    def distribution(self) -> Any:
        """A frozen `scipy.stats` distribution, for the laws with two arguments."""
        from scipy import stats

        a, b = self.floats
        match self.name:
            case "erlang":
                return stats.gamma(a, scale=b / a)
            case "weibull":
                return stats.weibull_min(a, scale=b)
            case "gamma":
                return stats.gamma(a, scale=b)
            case "uniform":
                return stats.uniform(a, b - a)
            case "lognormal":
                return stats.lognorm(math.sqrt(math.log1p((b / a) ** 2)), scale=a / math.hypot(1, b / a))
            case "normal":
                return stats.truncnorm(-a / b, math.inf, a, b)
        return stats.invgauss(b**2, scale=a / b**2)
