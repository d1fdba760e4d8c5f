"""The result of a symbolic `solve`."""

from collections.abc import Iterator, Sequence
from typing import Any

from statemodel.engines.results import Evaluated
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.formulas import Derivation, Form
from statemodel.engines.symbolic.symbols import Symbol
from statemodel.engines.symbolic.terms import Term
from statemodel.model import numbers
from statemodel.model.units import Unit, unit_text
from statemodel.output.document import GAP, Block, Equation, Heading, Paragraph, Table, Text, joined
from statemodel.output.formulas.closed_forms import (
    NO_SPLIT,
    abbreviated,
    bare_transform,
    readable_form,
    remarks_on,
    shown_form,
    shown_name,
    taken_names,
)
from statemodel.output.formulas.python_code import python_module
from statemodel.output.notation import SympyNotation
from statemodel.output.phrases import copies_note, sized_title
from statemodel.output.view import View
from statemodel.output.views.solutions import json_document
from statemodel.output.writers.latex import LatexNotation


def closed_form_view(derivations: Sequence[Derivation], as_list: bool = False) -> View:
    return View(
        lambda: joined(map(_document, derivations)),
        json=lambda: list(map(_json, derivations)) if as_list else _json(derivations[0]),
        python=lambda: python_module(derivations[0]),
    )


def formulas_view(derivation: Derivation) -> View:
    """The formulas alone, with no title or legend."""
    return View(lambda: formula_blocks(derivation))


def _document(derivation: Derivation) -> Iterator[Block]:
    solution, forms = derivation.solution, filter(None, map(shown_form, derivation.formulas))
    yield sized_title(solution.model, solution.states, solution.transitions, copies_note(solution.model))
    if derivation.formulas:
        yield from (GAP, *formula_blocks(derivation))
    used = {
        name for form in forms for term in (form.term, *form.transforms.values()) for name in terms.symbols_in(term)
    }
    yield from legend([each for each in derivation.symbols if each.name in used], solution.model.time_unit)


def formula_blocks(derivation: Derivation) -> list[Block]:
    """Each measure's equations and remarks, and then the abbreviations that they use."""
    sections: list[list[Block]] = []
    for formula, measure in zip(derivation.formulas, derivation.solution.measures, strict=True):
        form, remarks = (shown_form(formula), []) if derivation.request.exact else readable_form(formula)
        heading = Heading(measure.description or measure.name, measure.description and f"# {measure.description}")
        equations = _equations(derivation, measure, form, is_approximate=form is not formula.form) if form else []
        notes = [Paragraph(each, "note", indent=1) for each in [*remarks, *remarks_on(formula, measure)]]
        sections.append([heading, *equations, *notes])
    blocks = list(joined(sections))
    long = [block.right for block in blocks if isinstance(block, Equation)]
    short, definitions = abbreviated(long, taken_names(derivation))
    remaining = iter(short)
    blocks = [block._replace(right=next(remaining)) if isinstance(block, Equation) else block for block in blocks]
    if definitions:
        blocks += [GAP, Heading("Abbreviations", "# where")]
        blocks += [Equation(terms.symbol(name), term) for name, term in definitions.items()]
    return blocks


def _equations(derivation: Derivation, measure: Evaluated, form: Form, is_approximate: bool) -> list[Equation]:
    name, variable = shown_name(measure.name), (terms.symbol(derivation.laplace_variable),)
    if (transform := bare_transform(form)) is not None:
        return [Equation(Term("transform", variable, name), transform, is_approximate)]
    left = terms.symbol(name) if measure.times is None else Term("function", (terms.TIME,), name)
    transforms = (Equation(Term("transform", variable, each), term) for each, term in form.transforms.items())
    return [Equation(left, form.term, is_approximate), *transforms]


def legend(symbols: Sequence[Symbol], time_unit: Unit) -> list[Block]:
    rows: list[Sequence[Text]] = [
        (terms.symbol(name), terms.decimal(numbers.show(value, 9)), unit_text(of.dimension, time_unit), of.description)
        for name, value, of in symbols
    ]
    return [GAP, Heading("Symbols", ""), Table(("Symbol", "Value", "Unit", "Description"), rows)] if rows else []


def _json(derivation: Derivation) -> dict[str, Any]:
    document = json_document(derivation.solution)
    for name, fields in _json_fields(derivation).items():
        document["measures"][name] |= fields
    document["symbols"] = [symbol.name for symbol in derivation.symbols]
    document["warnings"] += [each.summary for each in derivation.warnings]
    return document


def _json_fields(derivation: Derivation) -> dict[str, dict[str, Any]]:
    """What each measure's object gains."""
    notations = {"expression": SympyNotation(), "latex": LatexNotation(taken_names(derivation))}

    def spelt(term: Term | None) -> dict[str, Any]:
        return {key: term and notation.text(term) for key, notation in notations.items()}

    def described(form: Form) -> dict[str, Any]:
        if not form.transforms:
            return spelt(form.term)
        # A script that reads `expression` must never take a transform for the function itself.
        laplace = {"variable": derivation.laplace_variable}
        if (transform := bare_transform(form)) is not None:
            return spelt(None) | {"formula_reason": NO_SPLIT, "laplace": laplace | spelt(transform)}
        parts = {
            "formula": spelt(form.term),
            "transforms": {name: spelt(each) for name, each in form.transforms.items()},
        }
        return spelt(None) | {"formula_reason": NO_SPLIT, "laplace": laplace | parts}

    fields = {}
    for formula in derivation.formulas:
        fields[formula.name] = (
            described(formula.form) if formula.form else spelt(None) | {"formula_reason": formula.reason}
        )
        if approximation := formula.approximation:
            error = {"relative_error": approximation.error, "error_is_of_shortfall": approximation.is_of_shortfall}
            fields[formula.name]["approximation"] = described(approximation.form) | error
    return fields
