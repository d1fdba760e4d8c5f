"""A formula in MathML, read as a person would see it, has the value of its text form."""

import math
from fractions import Fraction
from random import Random

import pytest

from statemodel.engines.symbolic import terms
from statemodel.output.document import Equation
from statemodel.output.notation import Notation
from statemodel.output.writers.html import elements

VALUES = {"a": 0.7, "lam": 1.3, "P1": 2.1, "exp": math.exp, "sqrt": math.sqrt}
LAYOUTS = {"mfrac": "(({})/({}))", "msup": "{}^({})", "msub": "{}{}"}


def seen(element):
    """An `mrow` cannot be seen, so it groups nothing."""
    parts = [seen(child) for child in element]
    if element.tag == "msqrt":
        return f"sqrt({''.join(parts)})"
    return LAYOUTS[element.tag].format(*parts) if element.tag in LAYOUTS else (element.text or "") + "".join(parts)


def value(text):
    return eval(text.replace("^", "**").replace("·", "*").replace("−", "-"), dict(VALUES))


def random_term(random, depth):
    if not depth:
        numbers = [terms.number(each) for each in (2, -3, Fraction(2, 7), Fraction(-1, 5))]
        return random.choice([*map(terms.symbol, ("a", "lam", "P1") * 2), *numbers, terms.decimal("1.5e-5")])
    first, second = (random_term(random, random.randrange(depth)) for _ in range(2))
    positive = terms.add(terms.power(first, terms.number(2)), terms.symbol("a"))
    return random.choice(
        [
            terms.add(first, second),
            terms.add(first, terms.negative(second)),
            terms.multiply(first, second),
            terms.divide(second, positive),
            terms.power(terms.divide(positive, terms.symbol("lam")), random_term(random, 0)),
            terms.multiply(second, terms.call("sqrt", positive)),
            terms.call("exp", terms.negative(positive)),
        ]
    )


def test_signs_brackets_and_powers():
    for seed in range(500):
        term = random_term(Random(seed), 4)
        text, shown = Notation().text(term), seen(*elements([Equation(terms.symbol("y"), term)]))
        assert value(shown.removeprefix("y=")) == pytest.approx(value(text), rel=1e-9, abs=0), (text, shown)
