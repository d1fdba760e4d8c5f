"""The distribution of an expression of the state, such as a capacity outage probability table."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from statemodel.engines.distribution import Distribution
from statemodel.engines.results import Solution, float_error
from statemodel.model import numbers
from statemodel.model.estimate import Estimate
from statemodel.model.numbers import Number
from statemodel.output.digits import estimate_text
from statemodel.output.document import GAP, Block, Paragraph, Table
from statemodel.output.phrases import solution_title, timed_name, with_unit
from statemodel.output.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = {"probability": (0,), "at_most": (-1, 0), "at_least": (0, 1)}  # With the signs of their comparisons.


def distribution_view(solution: Solution, distribution: Distribution, text: str, time: Number | None) -> View:
    model, (measure,) = solution.model, solution.measures
    name = timed_name(text, None if time is None else numbers.to_float(time), model)

    def lines() -> Iterator[tuple[Number, list[Estimate]]]:
        for value in distribution.values:
            yield value, [distribution.chance(signs, value) for signs in _COLUMNS.values()]

    def document() -> Iterator[Block]:
        yield solution_title(solution)
        yield Paragraph([f"Distribution of {name}{' in the long run' if time is None else ''}, by {measure.method}"])
        header = [with_unit("Value", measure.unit), "Probability", "At most", "At least"]
        rows = ([numbers.show(value), *(estimate_text(each, True) for each in found)] for value, found in lines())
        yield from (GAP, Table(header, rows))

    def rows() -> Iterator[list[float]]:
        for value, found in lines():
            yield [numbers.to_float(value), *(each.nearest for each in found), *map(float_error, found)]

    def plot(ax: Any) -> "Figure":
        from statemodel.output.plots.studies import plot_distribution

        return plot_distribution(list(rows()), with_unit(name, measure.unit), model.title, ax)

    return View(document, ["value", *_COLUMNS, *(f"{each}.error" for each in _COLUMNS)], rows, solution.warnings, plot)
