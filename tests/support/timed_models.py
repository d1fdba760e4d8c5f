"""Models with timers, and a check of their values over time."""

import math
from fractions import Fraction

import mpmath

import statemodel


def exactly(text):
    value = Fraction(str(text))
    return mpmath.mpf(value.numerator) / value.denominator


def values(text, expressions, **options):
    measures = [f"m{number} = {each}" for number, each in enumerate(expressions)]
    result = statemodel.loads(text).solve(measures=measures, **options)
    return [result[f"m{number}"] for number in range(len(measures))]


def assert_renewal(text, truths, tolerance=1e-6):
    """Each expression is solved by the renewal equation, with a small error that covers its truth."""
    for (expression, truth), found in zip(truths.items(), values(text, truths), strict=True):
        truth, slack = (truth.value, truth.error) if isinstance(truth, statemodel.MeasureResult) else (truth, 0)
        assert found.value is not None, (expression, found.reason)
        assert "renewal" in found.method or not found.error, expression
        assert abs(found.value - truth) <= found.error + slack + math.ulp(found.value), expression
        assert found.error <= tolerance * abs(truth) + 1e-250, expression


def repaired(rate, law):
    return f"""component up : bool = true
event fail when up rate {rate} do up := false
event mend when not up after {law} do up := true
"""


def random_race(random, laws):
    """Six states, in which `short` begins only with `long`, and may end or stop before it. `other` runs alone."""
    lines = ["component x : 0..5 = 0"]
    allowed = {0: range(6), 1: range(6), 2: range(6), 3: (0, 4, 5), 4: (0, 3, 5), 5: range(6)}
    for source, targets in allowed.items():
        others = [target for target in targets if target != source]
        for target in {*random.sample(others, 2), *([source + 1] if source < 5 else [0])}:
            rate = random.randint(1, 9) * 10.0 ** random.randint(-5, 0)
            lines.append(f"event move_{source}_{target} when x = {source} rate {rate:g} do x := {target}")
    lines += [
        f"event long when x >= 1 and x <= 4 after {laws[0]} do x := {random.choice([0, 3, 5])}",
        f"event short when x = 1 or x = 2 after {laws[1]} do x := {random.choice([0, 3, 4])}",
        f"event other when x = 5 after {laws[2]} do x := {random.randrange(5)}",
    ]
    return "\n".join(lines) + "\n"
