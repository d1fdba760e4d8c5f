"""Derived formulas as text, as a LaTeX document and as JSON fields."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple, TextIO

from statemodel.diagnostics import option, printable
from statemodel.engines.estimate import Estimate
from statemodel.engines.results import Evaluated
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.formulas import Derivation, Form, Formula
from statemodel.engines.symbolic.symbols import Symbol
from statemodel.engines.symbolic.terms import Term
from statemodel.model import numbers
from statemodel.model.units import Unit, unit_text
from statemodel.output.digits import estimate_text, plain_text
from statemodel.output.formulas import latex
from statemodel.output.formulas.abbreviation import abbreviated
from statemodel.output.formulas.long_numbers import KEPT_DIGITS, has_long_numbers, is_a_long_number, rounded
from statemodel.output.formulas.notation import Notation, SympyNotation
from statemodel.output.tables import write_aligned

_WIDTH = 100
_NO_SPLIT = "the characteristic polynomial has a factor of degree 3 or more, so a Laplace transform is given"


class Line(NamedTuple):
    """`name(argument) = term`, or `≈`; a transform's argument is Laplace's variable."""

    name: str
    argument: str
    term: Term
    is_approximate: bool = False
    is_transform: bool = False


class Entry(NamedTuple):
    measure: Evaluated
    lines: list[Line]
    remarks: list[str]


def shown_form(formula: Formula) -> Form | None:
    return formula.approximation.form if formula.approximation else formula.form


def readable_form(formula: Formula) -> tuple[Form | None, list[str]]:
    """The form for people, and what was done to it. Programs get the exact one."""
    if (form := shown_form(formula)) is None or not has_long_numbers(form):
        return form, []
    if is_a_long_number(form):
        remedy = f"Name its rates with `param` to have them as symbols; {option('--exact')} prints the fraction."
        return None, [
            f"{_subject(formula.name)} has no formula: no symbol occurs in it, so it is only a number.",
            remedy,
        ]
    if short := rounded(form):
        return short, [f"Its numbers are rounded to {KEPT_DIGITS} digits; more symbols would keep them short."]
    return form, ["Its terms may cancel, so its numbers are not rounded; more symbols would keep them short."]


def bare_transform(form: Form) -> Term | None:
    """The transform of the measure itself, if the formula is no more than a function known by its transform."""
    is_bare = form.term.kind == "call" and form.term.parts == (terms.TIME,)
    return form.transforms.get(form.term.name) if is_bare else None


def taken_names(derivation: Derivation) -> set[str]:
    model, setting = derivation.solution.model, derivation.setting
    names = {each.name for group in (model.parameters, model.measures, setting.symbols) for each in group}
    return names | {"t", setting.laplace_variable}


def legend(symbols: Sequence[Symbol], time_unit: Unit) -> list[tuple[str, str, str, str]]:
    return [
        (name, numbers.show(value, 9), unit_text(parameter.dimension, time_unit), parameter.description)
        for name, value, parameter in symbols
    ]


def write_legend(out: TextIO, symbols: Sequence[Symbol], time_unit: Unit) -> None:
    """After an empty line, if there is any symbol."""
    if symbols:
        out.write("\n")
        write_aligned(out, ("Symbol", "Value", "Unit", "Description"), legend(symbols, time_unit))


def wrapped(equation: str) -> str:
    """Lines break only before a sign, so that a term stays whole."""
    breakable = equation.replace(" + ", " +\0").replace(" - ", " -\0")
    lines = textwrap.wrap(breakable, _WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)
    return "\n".join(lines).replace("\0", " ")


def as_text(derivation: Derivation) -> list[str]:
    """Paragraphs."""
    entries, definitions = entries_of(derivation)
    notation, paragraphs = Notation(), []

    def equation(line: Line) -> str:
        left = f"L[{line.name}]({line.argument})" if line.is_transform else line.name + "(t)" * bool(line.argument)
        return wrapped(f"{left} {'≈' if line.is_approximate else '='} {notation.text(line.term)}")

    for measure, lines, remarks in entries:
        title = [printable(f"# {measure.description}")] * bool(measure.description)
        paragraphs.append("\n".join([*title, *map(equation, lines), *(printable(f"  {each}") for each in remarks)]))
    if definitions:
        paragraphs.append("\n".join(["# where", *map(equation, definitions)]))
    return paragraphs


def as_latex(derivation: Derivation) -> list[str]:
    entries, definitions = entries_of(derivation)
    notation, paragraphs = latex.LatexNotation(taken_names(derivation) | {line.name for line in definitions}), []

    def equation(line: Line) -> str:
        left = notation.symbol(line.name)
        if line.is_transform:
            left = rf"\mathcal{{L}}\{{{left}\}}"
        if line.argument:
            left += f"({notation.symbol(line.argument)})"
        relation = r"\approx" if line.is_approximate else "="
        return latex.displayed(f"{left} {relation} {notation.text(line.term)}")

    for measure, lines, remarks in entries:
        paragraphs += [rf"\subsection*{{{latex.escaped(measure.description or measure.name)}}}", *map(equation, lines)]
        paragraphs += map(latex.escaped, remarks)
    if definitions:
        paragraphs += [r"\subsection*{Abbreviations}", *map(equation, definitions)]
    if used := used_symbols(derivation):
        paragraphs += [r"\subsection*{Symbols}", latex_legend(used, derivation.solution.model.time_unit, notation)]
    return paragraphs


def latex_legend(symbols: Sequence[Symbol], time_unit: Unit, notation: Notation) -> str:
    rows = (
        (
            f"${notation.symbol(name)}$",
            f"${notation.text(terms.decimal(value))}$ {latex.escaped(unit)}",
            latex.escaped(text),
        )
        for name, value, unit, text in legend(symbols, time_unit)
    )
    return latex.table("llp{9cm}", rows)


def used_symbols(derivation: Derivation) -> list[Symbol]:
    forms = filter(None, map(shown_form, derivation.formulas))
    used = set[str]().union(
        *(terms.symbols_in(term) for form in forms for term in (form.term, *form.transforms.values()))
    )
    return [symbol for symbol in derivation.setting.symbols if symbol.name in used]


def json_fields(derivation: Derivation) -> dict[str, dict[str, Any]]:
    """What each measure's object gains."""
    notations = {"expression": SympyNotation(), "latex": latex.LatexNotation(taken_names(derivation))}

    def spelt(term: Term | None) -> dict[str, Any]:
        return {key: term and notation.text(term) for key, notation in notations.items()}

    def described(form: Form) -> dict[str, Any]:
        if not form.transforms:
            return spelt(form.term)
        # A script that reads `expression` must never take a transform for the function itself.
        laplace = {"variable": derivation.setting.laplace_variable}
        if (transform := bare_transform(form)) is not None:
            return spelt(None) | {"formula_reason": _NO_SPLIT, "laplace": laplace | spelt(transform)}
        parts = {
            "formula": spelt(form.term),
            "transforms": {name: spelt(each) for name, each in form.transforms.items()},
        }
        return spelt(None) | {"formula_reason": _NO_SPLIT, "laplace": laplace | parts}

    fields = {}
    for formula in derivation.formulas:
        fields[formula.name] = (
            described(formula.form) if formula.form else spelt(None) | {"formula_reason": formula.reason}
        )
        if approximation := formula.approximation:
            error = {"relative_error": approximation.error, "error_is_of_shortfall": approximation.is_of_shortfall}
            fields[formula.name]["approximation"] = described(approximation.form) | error
    return fields


def _subject(name: str) -> str:
    """A PRISM property may be named by its position, and `2 = …` would read as arithmetic."""
    return f"property_{name}" if name.isdigit() else name


def remarks_on(formula: Formula, measure: Evaluated) -> list[str]:
    if (form := shown_form(formula)) is None:
        remarks = [f"{_subject(formula.name)} has no formula: {formula.reason}."]
    else:
        remarks = [f"T{_NO_SPLIT[1:]}."] * bool(form.transforms)
    if measure.times is None and isinstance(point := measure.points[0], Estimate) and not measure.is_condition:
        value = f"{estimate_text(point, measure.is_probability)} {measure.unit}".strip()
        remarks.append(f"At the model's values {_subject(measure.name)} = {value}.")
    if (approximation := formula.approximation) and approximation.error is not None:
        subject = "1 - " * approximation.is_of_shortfall + _subject(measure.name)
        error = f"{plain_text(100 * approximation.error, 2)} % of {subject}"
        remarks.append(
            f"The leading term is off by {f'up to {error} over the given times' if measure.times else error}."
        )
    if formula.is_singular:
        remarks.append("At the model's values this divides by zero, and holds only as a limit.")
    return remarks


def entries_of(derivation: Derivation) -> tuple[list[Entry], list[Line]]:
    """One for each measure, and the abbreviations that they use."""
    variable, entries = derivation.setting.laplace_variable, []
    for formula, measure in zip(derivation.formulas, derivation.solution.measures, strict=True):
        form, remarks = (shown_form(formula), []) if derivation.request.exact else readable_form(formula)
        lines, is_approximate = [], form is not formula.form
        if form and (transform := bare_transform(form)) is not None:
            lines = [Line(_subject(measure.name), variable, transform, is_approximate, True)]
        elif form:
            lines = [Line(_subject(measure.name), "t" * (measure.times is not None), form.term, is_approximate)]
            lines += [Line(name, variable, term, is_transform=True) for name, term in form.transforms.items()]
        entries.append(Entry(measure, lines, [*remarks, *remarks_on(formula, measure)]))
    short, definitions = abbreviated([line.term for entry in entries for line in entry.lines], taken_names(derivation))
    remaining = iter(short)
    entries = [entry._replace(lines=[line._replace(term=next(remaining)) for line in entry.lines]) for entry in entries]
    return entries, [Line(name, "", term) for name, term in definitions.items()]
