"""Making derived formulas fit to read: long numbers rounded, repeated parts named, and remarks on what they mean."""

from collections import Counter
from collections.abc import Sequence

from statemodel.diagnostics import option
from statemodel.engines.results import Evaluated
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.formulas import Derivation, Form, Formula
from statemodel.engines.symbolic.terms import Term
from statemodel.model import numbers
from statemodel.model.estimate import Estimate
from statemodel.output.digits import estimate_text, plain_text
from statemodel.output.notation import split_fraction
from statemodel.output.phrases import sentence

_KEPT_DIGITS = 15  # What a spreadsheet holds.
_READABLE_DIGITS = 30
_STABLE_FUNCTIONS = ("exp", "sqrt")  # Those that do not magnify the rounding of their argument much.
_LONG_FORMULA, _LONG_FACTOR, _WORTH_A_NAME = 40, 30, 4  # In nodes.

NO_SPLIT = "the characteristic polynomial has a factor of degree 3 or more, so a Laplace transform is given"


def shown_form(formula: Formula) -> Form | None:
    return formula.approximation.form if formula.approximation else formula.form


def readable_form(formula: Formula) -> tuple[Form | None, list[str]]:
    """The form for people, and what was done to it. Programs get the exact one."""
    if (form := shown_form(formula)) is None or not has_long_numbers(form):
        return form, []
    if is_a_long_number(form):
        remedy = f"Name its rates with `param` to have them as symbols; {option('--exact')} prints the fraction."
        return None, [
            f"{shown_name(formula.name)} has no formula: no symbol occurs in it, so it is only a number.",
            remedy,
        ]
    if short := _rounded_form(form):
        return short, [f"Its numbers are rounded to {_KEPT_DIGITS} digits; more symbols would keep them short."]
    return form, ["Its terms may cancel, so its numbers are not rounded; more symbols would keep them short."]


def bare_transform(form: Form) -> Term | None:
    """The transform of the measure itself, if the formula is no more than a function known by its transform."""
    is_bare = form.term.kind == "call" and form.term.parts == (terms.TIME,)
    return form.transforms.get(form.term.name) if is_bare else None


def taken_names(derivation: Derivation) -> set[str]:
    model = derivation.solution.model
    names = {each.name for group in (model.parameters, model.measures, derivation.symbols) for each in group}
    return names | {"t", derivation.laplace_variable}


def shown_name(name: str) -> str:
    """A PRISM property may be named by its position, and `2 = …` would read as arithmetic."""
    return f"property_{name}" if name.isdigit() else name


def remarks_on(formula: Formula, measure: Evaluated) -> list[str]:
    if (form := shown_form(formula)) is None:
        remarks = [f"{shown_name(formula.name)} has no formula: {formula.reason}."]
    else:
        remarks = [sentence(NO_SPLIT)] if form.transforms else []
    if measure.times is None and isinstance(point := measure.points[0], Estimate) and not measure.is_condition:
        value = f"{estimate_text(point, measure.is_probability)} {measure.unit}".strip()
        remarks.append(f"At the model's values {shown_name(measure.name)} = {value}.")
    if (approximation := formula.approximation) and approximation.error is not None:
        subject = ("1 - " if approximation.is_of_shortfall else "") + shown_name(measure.name)
        error = f"{plain_text(100 * approximation.error, 2)} % of {subject}"
        remarks.append(
            f"The leading term is off by {f'up to {error} over the given times' if measure.times else error}."
        )
    if formula.is_singular:
        remarks.append("At the model's values this divides by zero, and holds only as a limit.")
    return remarks


def has_long_numbers(form: Form) -> bool:
    """As formulas get when rates are given by value."""
    return any(_exceeds(term, _READABLE_DIGITS) for term in _terms_of(form))


def is_a_long_number(form: Form) -> bool:
    return has_long_numbers(form) and not any(map(terms.symbols_in, _terms_of(form)))


def _rounded_form(form: Form) -> Form | None:
    """None if terms may cancel, since rounding could then change the value in its first digits."""
    nodes = (node for term in _terms_of(form) for node in terms.nodes(term))
    if any(_may_cancel(node) and _exceeds(node, _KEPT_DIGITS) for node in nodes):
        return None
    if form.transforms and form.term.name not in form.transforms:  # The inverses may be subtracted.
        return None
    return Form(_rounded(form.term), {name: _rounded(each) for name, each in form.transforms.items()})


def _terms_of(form: Form) -> list[Term]:
    return [form.term, *form.transforms.values()]


def _exceeds(term: Term, digits: int) -> bool:
    return any(max(abs(node.value.numerator), node.value.denominator) >= 10**digits for node in terms.nodes(term))


def _may_cancel(term: Term) -> bool:
    if term.kind == "call":
        return term.name not in _STABLE_FUNCTIONS
    return term.kind == "+" and any(node.value < 0 for part in term.parts for node in _signed_nodes(part))


def _signed_nodes(term: Term) -> list[Term]:
    """The nodes that bear on its sign, which those of an exponent do not."""
    parts = term.parts[:1] if term.kind == "^" else () if term.name in _STABLE_FUNCTIONS else term.parts
    return [term, *(node for part in parts for node in _signed_nodes(part))]


def _rounded(term: Term) -> Term:
    if term.kind == "number" and _exceeds(term, _KEPT_DIGITS):
        return terms.decimal(numbers.show(numbers.to_decimal(term.value), _KEPT_DIGITS))
    parts = tuple(map(_rounded, term.parts))
    return terms.multiply(*parts) if term.kind == "*" else term._replace(parts=parts)


def abbreviated(formulas: Sequence[Term], taken: set[str]) -> tuple[list[Term], dict[str, Term]]:
    """The formulas, and definitions in which each name uses only earlier ones. Short formulas stay as they are.

    A long sum in a fraction is named too, since a fraction cannot be broken across lines.
    """
    sizes: dict[Term, int] = {}
    uses: Counter[Term] = Counter()

    def size(term: Term) -> int:
        if term not in sizes:
            sizes[term] = 1 + sum(map(size, term.parts))
        return sizes[term]

    def count(term: Term) -> None:
        uses[term] += 1
        if uses[term] == 1:
            for part in term.parts:
                count(part)
            if term.kind in ("*", "^") and (sides := split_fraction(term))[1]:
                bases = (factor.parts[0] if factor.kind == "^" else factor for side in sides for factor in side)
                uses.update(base for base in bases if size(base) > _LONG_FACTOR)

    definitions: dict[str, Term] = {}
    names: dict[Term, Term] = {}

    def shortened(term: Term) -> Term:
        if term not in names:
            names[term] = short = term._replace(parts=tuple(map(shortened, term.parts)))
            if (term.kind == "+" or term.name == "sqrt") and uses[term] > 1 and size(term) >= _WORTH_A_NAME:
                name = terms.unused_name(f"a{len(definitions) + 1}", taken)
                definitions[name], names[term] = short, terms.symbol(name)
        return names[term]

    long = dict.fromkeys(formula for formula in formulas if size(formula) > _LONG_FORMULA)
    for formula in long:
        count(formula)
    return [shortened(formula) if formula in long else formula for formula in formulas], definitions
