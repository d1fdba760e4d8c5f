"""A rational function as a tidy formula."""

from fractions import Fraction

from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.ratios import Field, Polynomial, Ratio, collected, factored
from statemodel.engines.symbolic.terms import Term

# A factor with more terms than the first is nested, unless it has more than the second.
_SHORT, _LONGEST_NESTED = 6, 2000


class Factorer:
    """Long factors are collected by the symbol that lets most be factored out, which shows sums that recur."""

    def __init__(self, field: Field, nest: bool) -> None:
        self.field, self.nest = field, nest

    def term(self, ratio: Ratio) -> Term:
        return terms.divide(self.polynomial(ratio.top), self.polynomial(ratio.bottom))

    def polynomial(self, polynomial: Polynomial) -> Term:
        self.field.budget.check()
        if len(polynomial) <= 1:
            return self._expanded(polynomial)
        if sum(degree > 0 for degree in polynomial.degrees()) == 1:
            self.field.budget.check_degree(polynomial.total_degree() // 10)
        content, factors = factored(polynomial)
        sign, parts = 1, []
        for factor, count in sorted(factors, key=lambda pair: (len(pair[0]), [-d for d in pair[0].degrees()])):
            # Each factor is written so that it is positive for this model: 1 - c, and not c - 1.
            if min(factor.coeffs()) < 0 and self.field.at(factor) < 0:
                factor, sign = -factor, sign * (-1) ** count
            parts.append(terms.power(self._irreducible(factor), count))
        return terms.multiply(terms.number(sign * content), *parts)

    def _irreducible(self, factor: Polynomial) -> Term:
        present = [number for number, degree in enumerate(factor.degrees()) if degree > 0]
        if not (self.nest and _SHORT < len(factor) <= _LONGEST_NESTED and len(present) > 1):
            return self._expanded(factor)
        last = len(self.field.generators) - 1
        chosen = last if last in present else min(present, key=lambda number: self._length(factor, number))
        base, groups = self.field.generators[chosen], list(enumerate(collected(factor, chosen)))
        return _sum([terms.multiply(terms.power(base, k), self.polynomial(group)) for k, group in reversed(groups)])

    def _length(self, polynomial: Polynomial, generator: int) -> int:
        """How many symbols are left to write once it is collected by a generator, and the groups are factored."""
        self.field.budget.check()
        factors = [factor for group in collected(polynomial, generator) for factor, _ in factored(group)[1]]
        return sum(count > 0 for factor in factors for powers in factor.monoms() for count in powers)

    def _expanded(self, polynomial: Polynomial) -> Term:
        generators, parts = self.field.generators, []
        for powers, coefficient in polynomial.terms():
            factors = [terms.power(base, int(count)) for base, count in zip(generators, powers, strict=True) if count]
            parts.append(terms.multiply(terms.number(Fraction(int(coefficient))), *factors))
        return _sum(parts)


def _sum(parts: list[Term]) -> Term:
    return terms.add(*sorted(parts, key=terms.is_negative))
