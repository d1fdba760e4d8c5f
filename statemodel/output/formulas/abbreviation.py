"""Naming the repeated parts of long formulas."""

from collections import Counter
from collections.abc import Sequence

from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.terms import Term
from statemodel.output.formulas.notation import split_fraction

_LONG_FORMULA, _LONG_FACTOR, _WORTH_A_NAME = 40, 30, 4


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
