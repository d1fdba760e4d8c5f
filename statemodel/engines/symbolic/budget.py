"""The limits on deriving formulas."""

import time

from statemodel.diagnostics import option

DEFAULT_SECONDS, DEFAULT_TERMS = 60.0, 20_000


class BudgetError(Exception):
    """The text names the limit that was passed, and the option that raises it."""


class Budget:
    def __init__(self, seconds: float, terms: int, degree: int | None = None, measures: int = 1) -> None:
        """Limits on a polynomial's terms and, where its roots are sought, its degree. The measures share the time."""
        self.seconds, self.terms, self.degree, self._share = seconds, terms, degree, seconds / measures
        self._end = self._deadline = time.monotonic() + seconds

    def start_measure(self) -> None:
        self._deadline = min(self._end, time.monotonic() + self._share)

    def check(self, terms: int = 0) -> None:
        if terms > self.terms:
            raise BudgetError(f"a polynomial grew past {self.terms:,} terms ({option('--max-terms')})")
        if time.monotonic() > self._deadline:
            raise out_of_time(self.seconds)

    def check_degree(self, degree: int) -> None:
        if self.degree is not None and degree > self.degree:
            raise BudgetError("the degree is too high")


def out_of_time(seconds: float) -> BudgetError:
    return BudgetError(f"it took more than {seconds:g} s ({option('--max-seconds')})")
