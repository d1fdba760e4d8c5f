"""Evaluating a formula in ball arithmetic, to hold it against the numeric engine."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from random import Random

from flint import acb, arb, ctx, fmpq

from statemodel.engines.results import Evaluated
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.formulas import Form
from statemodel.engines.symbolic.inverse_laplace import numeric_poles, numeric_value
from statemodel.engines.symbolic.rational_functions import Field, Ratio, rational
from statemodel.engines.symbolic.terms import Term
from statemodel.model.estimate import Estimate

PRECISIONS = (256, 1024, 4096, 16384)  # In bits. Each is tried until the result is sharp enough.
_JUST_AFTER_THE_START = 1e-200  # It stands for t = 0, where a mean over time is 0/0.
_ANY_S = 7  # A transform has no pole at a positive s.

_FUNCTIONS: dict[str, Callable[..., arb]] = {
    "exp": arb.exp,
    "ln": arb.log,
    "sqrt": arb.sqrt,
    "cos": arb.cos,
    "sin": arb.sin,
    "abs": abs,
    "min": lambda *values: reduce(arb.min, values),
    "max": lambda *values: reduce(arb.max, values),
    "infinity": lambda: arb("inf"),
}


class Checker:
    def __init__(self, field: Field, transforms: Mapping[str, Ratio]) -> None:
        self.field, self.transforms = field, transforms
        self._poles: dict[tuple[str, int], list[tuple[acb, list[acb]]]] = {}

    def compare(self, form: Form, numeric: Evaluated) -> tuple[list[tuple[arb, Estimate]], bool]:
        """How far the formula is from each numeric value, and whether it had to be taken as a limit."""
        points = [
            (t, p) for t, p in zip(numeric.times or [1.0], numeric.points, strict=True) if isinstance(p, Estimate)
        ]
        points = [point for point in points if point[0]] or [
            (_JUST_AFTER_THE_START, estimate) for _, estimate in points
        ]
        for is_limit in (False, True):
            for precision in PRECISIONS:
                with ctx.workprec(precision):
                    gaps = [(self._gap(form, time, estimate, is_limit), estimate) for time, estimate in points]
                if all(gap.is_finite() and gap.rad() <= allowance(estimate) / 100 for gap, estimate in gaps):
                    return gaps, is_limit
        return [(arb("nan"), estimate) for _, estimate in points], False

    def transforms_agree(self, form: Form) -> bool:
        """Whether each transform, as it is written, is the one whose inverse `compare` used."""
        field = self.field
        with ctx.workprec(PRECISIONS[1]):
            values = self._values(is_limit=False) | {field.generators[-1].name: arb(_ANY_S)}
            for name, term in form.transforms.items():
                transform = self.transforms[name]
                truth = arb(field.at(transform.top, _ANY_S) / field.at(transform.bottom, _ANY_S))
                if not abs(self._evaluate(term, values) - truth) <= abs(truth) * 1e-40:
                    return False
        return True

    def _gap(self, form: Form, time: float, estimate: Estimate, is_limit: bool) -> arb:
        if isinstance(estimate.value, float):
            infinity = terms.INFINITY if estimate.value > 0 else terms.negative(terms.INFINITY)
            return arb(0 if form.term == infinity else 1)
        values = self._values(is_limit) | {"t": arb(rational(Fraction(repr(time))))}
        return self._evaluate(form.term, values) - arb(rational(Fraction(estimate.value)))

    def _values(self, is_limit: bool) -> dict[str, arb]:
        """A limit is taken from a point so near that the difference is far below any numeric error."""
        random, values = Random(0), {}
        for generator, value in zip(self.field.generators, self.field.point, strict=False):
            if generator.kind == "symbol":
                shift = fmpq(random.randrange(1, 10**6), 10**66) if is_limit else 0
                values[generator.name] = arb(value + (value or 1) * shift)
        return values

    def _evaluate(self, term: Term, values: Mapping[str, arb]) -> arb:
        if term.kind == "symbol":
            return values[term.name]
        if term.kind in ("number", "decimal"):
            return arb(term.name) if term.name else arb(rational(term.value))
        parts: Sequence[arb] = [self._evaluate(part, values) for part in term.parts]
        if term.kind == "call" and term.name in _FUNCTIONS:
            return _FUNCTIONS[term.name](*parts)
        if term.kind == "call":
            key = (term.name, ctx.prec)
            if key not in self._poles:
                self._poles[key] = list(numeric_poles(self.transforms[term.name]))
            return numeric_value(self._poles[key], parts[0])
        if term.kind == "^":
            count = term.parts[1].value
            return parts[0] ** (count if term.parts[1].kind == "number" and isinstance(count, int) else parts[1])
        return reduce(arb.__add__ if term.kind == "+" else arb.__mul__, parts)


def allowance(estimate: Estimate) -> float:
    """How far a right formula can be from a numeric value."""
    if isinstance(estimate.value, float):
        return 0.5
    return 2 * estimate.error + 1e-40 * abs(estimate.nearest) + (1e-280 if estimate.error else 1e-50)
