"""Derived formulas as a Python module, with a function for each measure."""

import keyword
import re

from statemodel.diagnostics import printable
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.formulas import Derivation
from statemodel.engines.symbolic.terms import Term
from statemodel.model import numbers
from statemodel.output.formulas.closed_forms import abbreviated, bare_transform, remarks_on, shown_form, taken_names
from statemodel.output.notation import Notation, PythonNotation, is_python_name

_IMPORTED = ("cos", "exp", "inf", "log", "mpf", "sin", "sqrt", "workdps")
_RESERVED = {*_IMPORTED, "abs", "min", "max", "map", "float"}
_DIGITS = 300  # For mpmath.
_FLOAT_POWER, _FLOAT_NUMBER = 10, 10**30  # Greater ones may take a product out of the range of floats.


def python_module(derivation: Derivation) -> str:
    model, writer = derivation.solution.model, _Writer(derivation)
    blocks = []
    for formula, measure in zip(derivation.formulas, derivation.solution.measures, strict=True):
        lines = [printable(f"# {remark}") for remark in remarks_on(formula, measure)]
        summary = ", ".join(filter(None, [measure.description or measure.name, measure.unit]))
        if (form := shown_form(formula)) and form.transforms:
            is_bare = bare_transform(form) is not None
            lines += [] if is_bare else [printable(f"# {measure.name} = {Notation().text(form.term)}")]
            for name, transform in form.transforms.items():
                subject = measure.name if is_bare else name
                lines += writer.function(f"{subject}_laplace", transform, f"The Laplace transform of {subject}")
        elif form:
            lines += writer.function(measure.name, form.term, summary, is_curve=measure.times is not None)
        blocks.append("\n".join(lines))
    header = _docstring(f"{model.title or model.name}. The time unit is {model.time_unit.symbol}.")
    if writer.uses_mpmath:
        header += f"\n\nfrom mpmath import {', '.join(_IMPORTED)}"
    return "\n\n\n".join([header, *blocks]) + "\n"


class _Writer:
    def __init__(self, derivation: Derivation) -> None:
        self.derivation, self.taken = derivation, taken_names(derivation) | _RESERVED
        self.names = {symbol.name: self._identifier(symbol.name) for symbol in self.derivation.symbols}
        self.uses_mpmath = False

    def function(self, name: str, term: Term, summary: str, is_curve: bool = False) -> list[str]:
        used, precise = terms.symbols_in(term), not _suits_floats(term)
        self.uses_mpmath |= precise
        notation = PythonNotation(self.names, precise)
        time = ["t"] if is_curve else []
        leading = [*time, *used & {self.derivation.laplace_variable}]
        defaults = {
            self.names[each.name]: numbers.to_float(each.value) for each in self.derivation.symbols if each.name in used
        }
        (short,), definitions = abbreviated([term], self.taken | set(self.names.values()))
        body = [_docstring(summary + ".")]
        if precise:
            body += [f"{each} = mpf({each})" for each in [*time, *defaults]]
        body += [f"{each} = {notation.text(part)}" for each, part in definitions.items()]
        is_real = precise and self.derivation.laplace_variable not in used
        body.append(f"return float({notation.text(short)})" if is_real else f"return {notation.text(short)}")
        signature = ", ".join([*leading, *(f"{each}={value!r}" for each, value in defaults.items())])
        decorator = [f"@workdps({_DIGITS})  # Terms cancel, so floats would lose digits."] if precise else []
        return [*decorator, f"def {self._identifier(name)}({signature}):", *(f"    {line}" for line in body)]

    def _identifier(self, name: str) -> str:
        if is_python_name(name) and name not in _RESERVED:
            return name
        kept = "".join(c if is_python_name("_" + c) else "_" for c in name)
        return terms.unused_name(f"{kept}_" if keyword.iskeyword(kept) else kept, self.taken)


def _suits_floats(term: Term) -> bool:
    """Nothing is subtracted, and nothing is likely to leave the range of floats."""
    for node in terms.nodes(term):
        exponent = node.parts[1] if node.kind == "^" else terms.ONE
        is_steep = exponent.kind != "number" or not -_FLOAT_POWER <= exponent.value <= _FLOAT_POWER
        is_long = max(abs(node.value.numerator), node.value.denominator) > _FLOAT_NUMBER
        subtracts = node.kind == "+" and any(map(terms.is_negative, node.parts))
        if is_steep or is_long or subtracts or node.kind in ("call", "decimal"):
            return False
    return True


def _docstring(text: str) -> str:
    return '"""' + re.sub(r'(["\\])', r"\\\1", printable(text)) + '"""'
