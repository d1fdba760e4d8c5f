"""What is asked of the symbolic engine, and what it gives. Nothing here needs FLINT."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from statemodel.diagnostics import Diagnostic, option
from statemodel.engines.results import Solution
from statemodel.engines.symbolic.budget import DEFAULT_SECONDS, DEFAULT_TERMS, BudgetError
from statemodel.engines.symbolic.symbols import Symbol
from statemodel.engines.symbolic.terms import Term
from statemodel.text import plain_name


class Request(NamedTuple):
    keep: tuple[str, ...] | None = None  # None keeps all that can be symbols.
    small: tuple[str, ...] = ()
    exact: bool = False  # With no symbols, give exponents as fractions and roots where possible.
    nest: bool = True  # Regroup long polynomials for a reader.
    seconds: float = DEFAULT_SECONDS
    terms: int = DEFAULT_TERMS


def parameter_names(given: str | Iterable[str]) -> tuple[str, ...]:
    """From `"a, b"` or a list; `"none"` gives none."""
    names = given.split(",") if isinstance(given, str) else given
    return () if given == "none" else tuple(filter(None, map(plain_name, names)))


def kept_names(keep: str | Iterable[str] | None, exact: bool) -> tuple[str, ...] | None:
    """Unless some are named, all parameters stay symbols (None); for exact fractions, none does."""
    if keep is not None:
        return parameter_names(keep)
    return () if exact else None


@dataclass(frozen=True)
class Form:
    """A formula, which may call functions of time that are known only by their Laplace transforms."""

    term: Term
    transforms: dict[str, Term] = field(default_factory=dict)


class Approximation(NamedTuple):
    form: Form
    error: float | None  # Relative, at the model's values; the largest, for a curve.
    is_of_shortfall: bool  # Whether the error is relative to 1 minus the value.


class Formula(NamedTuple):
    name: str
    form: Form | None = None
    approximation: Approximation | None = None
    reason: str = ""  # Why there is no form.
    is_failure: bool = False  # False if there is no closed form to be had.
    is_over_budget: bool = False
    is_singular: bool = False  # It divides by zero at the model's values, and holds there as a limit.

    @staticmethod
    def over_budget(name: str, reason: BudgetError) -> "Formula":
        return Formula(name, reason=str(reason), is_failure=True, is_over_budget=True)


class Derivation(NamedTuple):
    solution: Solution
    request: Request
    formulas: tuple[Formula, ...]
    symbols: tuple[Symbol, ...] = ()
    laplace_variable: str = "s"
    warnings: tuple[Diagnostic, ...] = ()

    @staticmethod
    def refused(solution: Solution, request: Request, reason: str) -> "Derivation":
        formulas = (Formula(each.name, reason=reason, is_failure=True) for each in solution.measures)
        return Derivation(solution, request, tuple(formulas))

    def complaint(self, formula: Formula) -> Diagnostic:
        """Why a measure has no formula, and what may help."""
        names, remedy = list(dict.fromkeys(each.parameter.name for each in self.symbols)), None
        if formula.is_over_budget and len(names) > 1:
            kept, fixed = names[: min(2, len(names) - 1)], names[min(2, len(names) - 1) :]
            keep = option("--keep", ",".join(kept))
            remedy = f"fix parameters to numbers: {keep} fixes {', '.join(fixed)}; or raise the limit"
        elif formula.is_over_budget:
            remedy = "make the model smaller, or raise the limit"
        return Diagnostic(f"`{formula.name}` has no formula: {formula.reason}", help=remedy)
