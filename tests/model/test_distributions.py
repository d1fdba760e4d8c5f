"""Each entry of the table of laws agrees with itself, and with SciPy."""

import math
from fractions import Fraction

import numpy as np
import pytest

from statemodel.model.distributions import LAWS, MEAN_TIME, Law

EXAMPLES = {
    "exponential": (Fraction(1, 40),),
    "erlang": (3, 50),
    "weibull": (Fraction(17, 10), 60),
    "gamma": (Fraction(5, 2), 20),
    "lognormal": (50, 30),
    "normal": (50, 30),
    "dn": (50, Fraction(3, 5)),
    "uniform": (10, 70),
    "fixed": (50,),
}
RANDOM = [name for name, family in LAWS.items() if family.frozen]


def near(wanted, tolerance=1e-10):
    return pytest.approx(wanted, rel=tolerance, abs=0)


@pytest.mark.parametrize("name", RANDOM)
def test_moments(name):
    law = Law(name, EXAMPLES[name])
    mean, deviation = law.distribution().mean(), law.distribution().std()
    assert law.moments() == near((mean, (deviation / mean) ** 2))
    if law.family.mean:
        assert (float(law.exact_mean()), float(law.exact_deviation())) == near((mean, deviation))


@pytest.mark.parametrize("name", [name for name, family in LAWS.items() if family.curves])
def test_curves_keep_their_digits_in_both_tails(name):
    law = Law(name, EXAMPLES[name])
    known = law.distribution()
    times = np.concatenate([known.ppf([1e-5, 0.01, 0.5]), known.isf([0.01, 1e-12])])
    curves = law.family.curves(times, *law.floats)
    assert curves.down == near(known.cdf(times), 1e-9)
    assert np.exp(curves.log_up) == near(known.sf(times), 1e-9)
    assert curves.hazard == near(known.pdf(times) / known.sf(times), 1e-9)
    assert law.family.first_hazard(*law.floats) == near(known.pdf(0))


@pytest.mark.parametrize("name", RANDOM[1:])
def test_laws_that_differ_only_in_scale_are_one_when_unscaled(name):
    law = Law(name, EXAMPLES[name])
    powers = law.family.arguments.values()
    longer = Law(name, tuple(value * 7**power for value, power in zip(law.values, powers, strict=True)))
    assert longer.unscaled() == law.unscaled()
    assert law.unscaled().moments()[1] == near(law.moments()[1])


@pytest.mark.parametrize("name", [name for name, family in LAWS.items() if family.likelihood])
def test_the_likelihood_is_that_of_the_law(name):
    likelihood, x, y = LAWS[name].likelihood, 3.5, -0.4
    found = {each.name: math.exp(each.power * x + each.offset(y)) for each in likelihood.quantities}
    known = Law(name, tuple(Fraction(found[argument]) for argument in LAWS[name].arguments)).distribution()
    times = known.ppf([1e-3, 0.3, 0.999])
    assert np.exp(likelihood.log_density(np.log(times) - x, y)) == near(times * known.pdf(times))
    with np.errstate(invalid="ignore"):  # In the branch that is not taken.
        assert likelihood.log_reliability(np.log(times) - x, y) == near(known.logsf(times), 1e-8)
    assert found.get(MEAN_TIME, found.get("mean")) == near(known.mean())
