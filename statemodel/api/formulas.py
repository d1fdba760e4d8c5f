"""Derived formulas as SymPy expressions."""

from collections.abc import Iterator, Mapping
from typing import Any

import sympy

from statemodel.diagnostics import ModelError
from statemodel.engines.symbolic.formulas import Derivation, Form
from statemodel.engines.symbolic.terms import Term
from statemodel.output.formulas.closed_forms import shown_form
from statemodel.output.views.closed_forms import formulas_view
from statemodel.text import plain_name

_FUNCTIONS = {
    "exp": sympy.exp,
    "ln": sympy.log,
    "sqrt": sympy.sqrt,
    "cos": sympy.cos,
    "sin": sympy.sin,
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "infinity": lambda: sympy.oo,
}
_OPERATORS = {"+": sympy.Add, "*": sympy.Mul, "^": sympy.Pow}


class Formulas(Mapping[str, Any]):
    def __init__(self, derivation: Derivation, /) -> None:
        self._derivation = derivation
        self._formulas = {formula.name: formula for formula in derivation.formulas}

    def __getitem__(self, name: str) -> Any:
        formula = self._formulas[plain_name(name) if isinstance(name, str) else name]
        if (form := shown_form(formula)) is None:
            raise ModelError(self._derivation.complaint(formula))
        return self._expression(form.term, form)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and plain_name(name) in self._formulas

    def __iter__(self) -> Iterator[str]:
        return iter(self._formulas)

    def __len__(self) -> int:
        return len(self._formulas)

    def __repr__(self) -> str:
        return formulas_view(self._derivation).text().rstrip()

    def _repr_html_(self) -> str:
        return formulas_view(self._derivation).html()

    def _expression(self, term: Term, form: Form) -> Any:
        if term.kind == "symbol":
            return sympy.Symbol(term.name)
        if term.kind in ("number", "decimal"):
            return sympy.Float(term.name) if term.name else sympy.Rational(term.value.numerator, term.value.denominator)
        parts = [self._expression(part, form) for part in term.parts]
        if term.name in form.transforms:
            variable = sympy.Symbol(self._derivation.setting.laplace_variable)
            return sympy.InverseLaplaceTransform(
                self._expression(form.transforms[term.name], form), variable, *parts, None
            )
        return (_FUNCTIONS[term.name] if term.kind == "call" else _OPERATORS[term.kind])(*parts)
