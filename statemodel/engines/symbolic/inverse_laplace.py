"""From a Laplace transform to a sum of exponentials, by the residues at its poles."""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from flint import acb, arb, fmpq_poly

from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.rational_functions import Factorer, Polynomial, Ratio, factored
from statemodel.engines.symbolic.terms import Term

_SMALL_PRIMES = 100  # Squares below this come out from under a root. That only makes a formula tidier.


class _Surd(NamedTuple):
    """a + b·√square."""

    a: Ratio
    b: Ratio
    square: Ratio

    def __add__(self, other: Any) -> "_Surd":
        return _Surd(self.a + other.a, self.b + other.b, self.square)

    def __sub__(self, other: Any) -> "_Surd":
        return _Surd(self.a - other.a, self.b - other.b, self.square)

    def __mul__(self, other: Any) -> "_Surd":
        return _Surd(
            self.a * other.a + self.b * other.b * self.square, self.a * other.b + self.b * other.a, self.square
        )

    def __truediv__(self, other: Any) -> "_Surd":
        norm = other.a * other.a - other.b * other.b * self.square
        return self * _Surd(other.a / norm, -other.b / norm, self.square)


def _residues(top: Sequence[Any], bottom: Sequence[Any], root: Any, order: int) -> list[Any]:
    """The c[j] of the pole's share Σ c[j]·t^j/j!·exp(root·t), in whatever arithmetic the arguments bring."""

    def taylor(coefficients: Sequence[Any], count: int) -> list[Any]:
        shifted = [*coefficients, *[root - root] * (count - len(coefficients))]
        for done in range(count):
            for k in range(len(shifted) - 2, done - 1, -1):
                shifted[k] = shifted[k] + shifted[k + 1] * root
        return shifted[:count]

    series, divisor = taylor(top, order), taylor(bottom, 2 * order)[order:]
    for k in range(order):
        for j in range(k):
            series[k] = series[k] - series[j] * divisor[k - j]
        series[k] = series[k] / divisor[0]
    return series[::-1]


def _polynomial_in(time: Term, coefficients: Sequence[Term]) -> Term:
    """The sum of c[j]·t^j/j!."""
    parts = (
        terms.multiply(terms.number(Fraction(1, math.factorial(j))), coefficient, terms.power(time, j))
        for j, coefficient in enumerate(coefficients)
    )
    return terms.add(*parts)


def _decay(time: Term, rate: Term, coefficients: Sequence[Term]) -> Term:
    return terms.multiply(_polynomial_in(time, coefficients), terms.exp(terms.multiply(rate, time)))


def _oscillation(time: Term, decay: Term, frequency: Term, cosines: Sequence[Term], sines: Sequence[Term]) -> Term:
    angle = terms.multiply(frequency, time)
    waves = [
        terms.multiply(_polynomial_in(time, each), terms.call(name, angle))
        for name, each in (("cos", cosines), ("sin", sines))
    ]
    return terms.multiply(terms.add(*waves), terms.exp(terms.multiply(decay, time)))


def exact_inverse(transform: Ratio, time: Term, factorer: Factorer) -> Term | None:
    """None unless the denominator splits into factors of degree 1 or 2 in s."""
    field = transform.field
    field.budget.check_degree(transform.bottom.degrees()[-1])
    poles = [
        (field.coefficients(factor), order) for factor, order in factored(transform.bottom)[1] if factor.degrees()[-1]
    ]
    if any(len(coefficients) > 3 for coefficients, _ in poles):
        return None
    top, bottom = (
        [field.whole(each) for each in field.coefficients(side)] for side in (transform.top, transform.bottom)
    )
    parts = []
    # The slowest terms come first.
    for coefficients, order in sorted(poles, key=lambda pole: abs(field.at(pole[0][0]) / (field.at(pole[0][1]) or 1))):
        if len(coefficients) == 2:
            root = field.ratio(-coefficients[0], coefficients[1])
            weights = [factorer.term(each) for each in _residues(top, bottom, root, order)]
            parts.append(_decay(time, factorer.term(root), weights))
        else:
            parts += _quadratic_pole(top, bottom, coefficients, order, time, factorer)
    return terms.add(*parts)


def _quadratic_pole(
    top: list[Ratio], bottom: list[Ratio], factor: list[Polynomial], order: int, time: Term, factorer: Factorer
) -> list[Term]:
    field, (c, b, a), show = factorer.field, factor, factorer.term
    discriminant = b * b - 4 * a * c
    outside = field.one.top
    for repeated, count in discriminant.factor_squarefree()[1]:
        outside *= repeated ** (count // 2)
    outside *= _square_part(int(discriminant.content()))
    square = field.whole(discriminant / (outside * outside))
    root = _Surd(field.ratio(-b, 2 * a), field.ratio(outside, 2 * a), square)
    above, below = ([_Surd(each, field.zero, square) for each in side] for side in (top, bottom))
    residues = _residues(above, below, root, order)
    if field.at(square.top) < 0:
        radical, two = terms.sqrt(show(-square)), field.constant(2)
        sines = [terms.multiply(show(-two * each.b), radical) for each in residues]
        cosines = [show(two * each.a) for each in residues]
        return [_oscillation(time, show(root.a), terms.multiply(show(root.b), radical), cosines, sines)]
    parts = []
    for radical in (terms.sqrt(show(square)), terms.negative(terms.sqrt(show(square)))):
        rate, *weights = (terms.add(show(each.a), terms.multiply(show(each.b), radical)) for each in (root, *residues))
        parts.append(_decay(time, rate, weights))
    return parts


def _square_part(number: int) -> int:
    """Its square divides the number; large prime factors are not looked for."""
    found = 1
    for small in range(2, _SMALL_PRIMES):
        while number % small**2 == 0:
            number, found = number // small**2, found * small
    return found


def numeric_poles(transform: Ratio) -> Iterator[tuple[acb, list[acb]]]:
    """Each pole and its residues, at FLINT's working precision, with numbers for all the symbols."""
    field = transform.field
    top, bottom = (fmpq_poly([field.at(c) for c in field.coefficients(p)]) for p in (transform.top, transform.bottom))
    field.budget.check_degree(bottom.degree())
    shared = top.gcd(bottom)
    top, bottom = top // shared, bottom // shared
    sides = [[acb(coefficient) for coefficient in side.coeffs()] for side in (top, bottom)]
    for root, order in sorted(bottom.complex_roots(), key=lambda pole: -float(pole[0].real)):
        field.budget.check()
        yield root, _residues(sides[0], sides[1], root, order)


def numeric_value(poles: Sequence[tuple[acb, list[acb]]], time: arb) -> arb:
    shares = (
        c * time**j / math.factorial(j) * (root * time).exp() for root, weights in poles for j, c in enumerate(weights)
    )
    return sum(shares, acb(0)).real


def numeric_inverse(poles: Sequence[tuple[acb, list[acb]]], time: Term, show: Callable[[arb], Term]) -> Term:
    parts = []
    for root, weights in poles:
        if root.imag.is_zero():
            parts.append(_decay(time, show(root.real), [show(each.real) for each in weights]))
        elif root.imag > 0:
            cosines, sines = [show(2 * each.real) for each in weights], [show(-2 * each.imag) for each in weights]
            parts.append(_oscillation(time, show(root.real), show(root.imag), cosines, sines))
    return terms.add(*parts)
