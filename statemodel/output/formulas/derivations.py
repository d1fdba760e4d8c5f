"""The whole output of a symbolic `solve`, in each format."""

from collections.abc import Sequence
from typing import Any, TextIO

from statemodel.engines.symbolic.formulas import Derivation
from statemodel.output.formulas import latex
from statemodel.output.formulas.python_code import python_module
from statemodel.output.headings import heading
from statemodel.output.tables import write_json
from statemodel.output.views.closed_forms import as_latex, as_text, json_fields, used_symbols, write_legend
from statemodel.output.views.solutions import json_document


def write_derivations(out: TextIO, form: str, derivations: Sequence[Derivation], several: bool) -> None:
    if form == "json":
        write_json(out, list(map(_document, derivations)), several)
    elif form == "python":
        out.write(python_module(derivations[0]))
    elif form == "latex":
        titles = (each.solution.model.title or each.solution.model.name for each in derivations)
        out.write(latex.document(zip(titles, map(as_latex, derivations), strict=True)))
    else:
        for number, derivation in enumerate(derivations):
            solution = derivation.solution
            out.write("\n" * bool(number) + heading(solution.model, solution.states, solution.transitions))
            out.writelines(f"\n{paragraph}\n" for paragraph in as_text(derivation))
            write_legend(out, used_symbols(derivation), solution.model.time_unit)


def _document(derivation: Derivation) -> dict[str, Any]:
    document = json_document(derivation.solution)
    for name, fields in json_fields(derivation).items():
        document["measures"][name] |= fields
    document["symbols"] = [symbol.name for symbol in derivation.setting.symbols]
    document["warnings"] += [each.summary for each in derivation.setting.warnings]
    return document
