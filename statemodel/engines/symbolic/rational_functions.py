"""Rational functions of the symbols, over FLINT's polynomials, and their factored form for a reader."""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import TypeAlias

from flint import fmpq, fmpq_mpoly_ctx, fmpz_mpoly, fmpz_mpoly_ctx

from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.budget import Budget
from statemodel.engines.symbolic.terms import Term
from statemodel.model.numbers import OPERATORS, Number

Polynomial: TypeAlias = fmpz_mpoly

_LARGEST_POWER = 1000  # A higher power is not multiplied out, but becomes a generator of its own.
# A factor with more terms than the first is nested, unless it has more than the second.
_SHORT, _LONGEST_NESTED = 6, 2000
CANCELLING = 4  # Before common factors are cancelled, a polynomial may be so many times as long as the budget allows.
_PAIRS_PER_TERM = 2000  # The budget counts a product as one term for so many pairs of terms.
_CHEAPER_THAN_ROOTS = 10  # Factors are sought up to a degree that is so many times the limit for roots.


class Ratio:
    """In lowest terms, and with a positive leading coefficient below, so equal functions compare equal."""

    __slots__ = ("bottom", "field", "top")

    def __init__(self, field: "Field", top: Polynomial, bottom: Polynomial) -> None:
        field.budget.check(max(len(top), len(bottom)))
        self.field, self.top, self.bottom = field, top, bottom

    def __add__(self, other: "Ratio") -> "Ratio":
        if not (self and other):
            return self or other
        shared, times = self.bottom.gcd(other.bottom), self.field.times
        mine, theirs = self.bottom / shared, other.bottom / shared
        return self.field.ratio(times(self.top, theirs) + times(other.top, mine), times(self.bottom, theirs))

    def __neg__(self) -> "Ratio":
        return Ratio(self.field, -self.top, self.bottom)

    def __sub__(self, other: "Ratio") -> "Ratio":
        return self + -other

    def __mul__(self, other: "Ratio") -> "Ratio":
        first, second = self.field.ratio(self.top, other.bottom), self.field.ratio(other.top, self.bottom)
        times = self.field.times
        return Ratio(self.field, times(first.top, second.top), times(first.bottom, second.bottom))

    def __truediv__(self, other: "Ratio | int") -> "Ratio":
        if isinstance(other, int):
            other = self.field.constant(other)
        return self * self.field.ratio(other.bottom, other.top)

    def __pow__(self, count: int) -> "Ratio":
        base = self if count > 0 else self.field.one / self
        return reduce(Ratio.__mul__, [base] * abs(count), self.field.one)

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ratio) and self.top == other.top and self.bottom == other.bottom


class Field:
    """The generators are the symbols, then what is not rational in them, such as `exp(-a)`, and last Laplace's s."""

    def __init__(self, values: Mapping[str, Number], formulas: Iterable[Term], laplace: str, budget: Budget) -> None:
        self.budget = budget
        generators = dict.fromkeys(map(terms.symbol, values))
        for formula in formulas:
            generators |= dict.fromkeys(_opaque_parts(formula))
        self.point = [rational(Fraction(_value(generator, values))) for generator in generators]
        self.generators = [*generators, terms.symbol(laplace)]
        self.context = fmpz_mpoly_ctx.get(("x", len(self.generators)), "deglex")
        self._rational_context = fmpq_mpoly_ctx.get(("x", len(self.generators)), "deglex")
        self.zero, self.one = self.constant(0), self.constant(1)
        self._known = {term: self.whole(each) for term, each in zip(self.generators, self.context.gens(), strict=True)}
        self.s = self._known.pop(self.generators[-1])

    def constant(self, value: int | Fraction) -> Ratio:
        return Ratio(self, self.context.constant(value.numerator), self.context.constant(value.denominator))

    def whole(self, polynomial: Polynomial) -> Ratio:
        return Ratio(self, polynomial, self.one.bottom)

    def ratio(self, top: Polynomial, bottom: Polynomial) -> Ratio:
        if bottom.is_zero():
            raise ZeroDivisionError
        self.budget.check(max(len(top), len(bottom)) // CANCELLING)
        shared = top.gcd(bottom)
        shared = -shared if bottom.leading_coefficient() < 0 else shared
        return Ratio(self, top / shared, bottom / shared)

    def times(self, a: Polynomial, b: Polynomial) -> Polynomial:
        self.budget.check(len(a) * len(b) // _PAIRS_PER_TERM)
        return a * b

    def convert(self, term: Term) -> Ratio | None:
        """None if it holds something that is not among the generators."""
        if term.kind == "number":
            return self.constant(term.value)
        if term not in self._known and _is_rational_step(term):
            parts = [self.convert(part) for part in term.parts]
            known = [part for part in parts if part is not None]
            if len(known) == len(parts):
                combine = Ratio.__add__ if term.kind == "+" else Ratio.__mul__
                self._known[term] = known[0] ** int(term.parts[1].value) if term.kind == "^" else reduce(combine, known)
        return self._known.get(term)

    def of(self, term: Term) -> Ratio:
        """One of the formulas for which the field was made."""
        ratio = self.convert(term)
        assert ratio is not None
        return ratio

    def sum(self, ratios: Iterable[Ratio]) -> Ratio:
        return sum(ratios, self.zero)

    def over_one_denominator(self, ratios: Sequence[Ratio]) -> tuple[list[Polynomial], Polynomial]:
        bottom = self.one.bottom
        for ratio in ratios:
            bottom = self.times(bottom, ratio.bottom / bottom.gcd(ratio.bottom))
        return [self.times(ratio.top, bottom / ratio.bottom) for ratio in ratios], bottom

    def at(self, polynomial: Polynomial, s: int = 0) -> fmpq:
        """The value at the model's own parameters."""
        return self._rational_context.from_dict(polynomial.to_dict())(*self.point, fmpq(s))

    def coefficients(self, polynomial: Polynomial) -> list[Polynomial]:
        """Of the powers of s, from the constant up."""
        return collected(polynomial, len(self.generators) - 1)


def collected(polynomial: Polynomial, generator: int) -> list[Polynomial]:
    """The coefficients of the powers of one generator, from the constant up."""
    groups: list[dict[tuple[int, ...], int]] = [{} for _ in range(max(0, polynomial.degrees()[generator]) + 1)]
    for powers, coefficient in polynomial.terms():
        groups[powers[generator]][(*powers[:generator], 0, *powers[generator + 1 :])] = coefficient
    return [polynomial.context().from_dict(group) for group in groups]


def rational(value: int | Fraction) -> fmpq:
    return fmpq(value.numerator, value.denominator)


def _is_rational_step(term: Term) -> bool:
    if term.kind == "^":
        exponent = term.parts[1]
        return exponent.kind == "number" and isinstance(exponent.value, int) and abs(exponent.value) <= _LARGEST_POWER
    return term.kind in ("+", "*")


def _opaque_parts(term: Term) -> list[Term]:
    if _is_rational_step(term):
        return [found for part in term.parts for found in _opaque_parts(part)]
    return [term] if term.parts else []


def _value(term: Term, values: Mapping[str, Number]) -> Number:
    if not term.parts:
        return values[term.name] if term.kind == "symbol" else term.value
    return OPERATORS[term.name or term.kind](*(_value(part, values) for part in term.parts))


def factored(polynomial: Polynomial) -> tuple[int, list[tuple[Polynomial, int]]]:
    """The content, and the irreducible factors with their powers."""
    try:
        content, factors = polynomial.factor()
    except OverflowError:  # python-flint 0.9 sorts the factors by coefficients cut to 32 bits, but not over fractions.
        context = polynomial.context()
        rational = fmpq_mpoly_ctx.get(context.names(), context.ordering()).from_dict(polynomial.to_dict())
        content, factors = polynomial.leading_coefficient(), []
        for factor, power in rational.factor()[1]:
            multiple = math.lcm(*(int(each.q) for each in factor.coeffs()))
            whole = context.from_dict({key: (each * multiple).p for key, each in factor.to_dict().items()})
            factors.append((whole, power))
            content //= whole.leading_coefficient() ** power
    return int(content), factors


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
            self.field.budget.check_degree(polynomial.total_degree() // _CHEAPER_THAN_ROOTS)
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
