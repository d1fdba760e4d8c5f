"""Formulas whose exact numbers are too long to read, as they get when rates are given by value."""

from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.formulas import Form
from statemodel.engines.symbolic.terms import Term
from statemodel.model import numbers

KEPT_DIGITS = 15  # What a spreadsheet holds.
_READABLE_DIGITS = 30
_STABLE_FUNCTIONS = ("exp", "sqrt")  # Those that do not magnify the rounding of their argument much.


def has_long_numbers(form: Form) -> bool:
    return any(_exceeds(term, _READABLE_DIGITS) for term in _terms_of(form))


def is_a_long_number(form: Form) -> bool:
    return has_long_numbers(form) and not any(map(terms.symbols_in, _terms_of(form)))


def rounded(form: Form) -> Form | None:
    """None if terms may cancel, since rounding could then change the value in its first digits."""
    nodes = (node for term in _terms_of(form) for node in terms.nodes(term))
    if any(_may_cancel(node) and _exceeds(node, KEPT_DIGITS) for node in nodes):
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
    if term.kind == "number" and _exceeds(term, KEPT_DIGITS):
        return terms.decimal(numbers.show(numbers.to_decimal(term.value), KEPT_DIGITS))
    parts = tuple(map(_rounded, term.parts))
    return terms.multiply(*parts) if term.kind == "*" else term._replace(parts=parts)
