"""The limits on deriving formulas."""

import time
from dataclasses import dataclass, field

DEFAULT_SECONDS, DEFAULT_TERMS = 60.0, 20_000


class BudgetError(Exception):
    """The text names the limit that was passed, and the option that raises it."""


@dataclass
class Budget:
    seconds: float
    terms: int  # In one polynomial.
    degree: int | None = None  # Of a polynomial whose roots are sought.
    started: float = field(default_factory=time.monotonic)

    def check(self, terms: int = 0) -> None:
        if terms > self.terms:
            raise BudgetError(f"a polynomial grew past {self.terms:,} terms (--max-terms)")
        if time.monotonic() > self.started + self.seconds:
            raise out_of_time(self.seconds)

    def check_degree(self, degree: int) -> None:
        if self.degree is not None and degree > self.degree:
            raise BudgetError("the degree is too high")


def out_of_time(seconds: float) -> BudgetError:
    return BudgetError(f"it took more than {seconds:g} s (--max-seconds)")
