"""The whole distribution of an expression of the state, from whichever engine would give its percentiles."""

from fractions import Fraction

from statemodel.analysis.analysis import Analysis
from statemodel.diagnostics import error
from statemodel.engines.distribution import Distribution, Tabulation
from statemodel.engines.results import Solution
from statemodel.model.description import Measure
from statemodel.model.expressions import Constant, Expression
from statemodel.model.numbers import Number


def tabulated(
    analysis: Analysis, subject: Expression, dimension: Fraction | None, time: Number | None, tolerance: float | None
) -> tuple[Solution, Distribution]:
    """The solution's one measure stands for the expression, and has its unit."""
    analysis.require_states()
    found, span = list[Distribution](), subject.span
    at = None if time is None else Constant(span, time)
    call = Tabulation(span, "percentile", subject, at, level=Constant(span, 1), tell=found.append)
    solution = analysis.solve(tolerance=tolerance, measures=[Measure("value", call, False, dimension, "", span)])
    if reason := solution.measures[0].reason:
        raise error(f"the distribution could not be obtained: {reason}")
    return solution, found[-1]
