"""The measures of solved models, and their parts lists by each line's share of the failure rate."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from statemodel.engines.results import Evaluated, Missing, Solution
from statemodel.model import numbers
from statemodel.model.blocks import Life
from statemodel.model.description import Description, plain_value
from statemodel.model.estimate import Estimate
from statemodel.model.evaluation import constant_value
from statemodel.model.units import Unit
from statemodel.output.digits import error_text, plain_text, point_text
from statemodel.output.document import GAP, Block, Cell, CurveTable, Heading, Paragraph, Table, joined, note
from statemodel.output.phrases import counted, solution_title
from statemodel.output.view import View
from statemodel.output.writers.records import json_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PARTS_BESIDE_MEASURES = 10


def solution_view(solutions: Sequence[Solution], as_list: bool = False) -> View:
    """With `as_list`, JSON is a list even of one solution."""
    return View(
        lambda: joined(map(_document, solutions)),
        ("model", "measure", "time", "value", "unit", "error", "method", "description", "reason"),
        lambda: (row for solution in solutions for row in _rows(solution)),
        [warning for solution in solutions for warning in solution.warnings],
        partial(_plot, solutions),
        lambda: list(map(json_document, solutions)) if as_list else json_document(solutions[0]),
    )


def _plot(solutions: Sequence[Solution], ax: Any, is_titled: bool = True) -> "Figure":
    from statemodel.output.plots.curves import plot_curves

    return plot_curves(solutions, ax, is_titled)


def _document(solution: Solution) -> Iterator[Block]:
    yield solution_title(solution)
    if solution.measures:
        yield from (GAP, measure_table(solution))
    if any(measure.times is not None for measure in solution.measures):
        yield from (GAP, curve_table(solution))
    for block in solution.model.parts_lists:
        yield from parts_table(block, solution.model.time_unit, _PARTS_BESIDE_MEASURES)
    if missing := reasons(solution):
        yield GAP
        yield from missing


def measure_table(solution: Solution) -> Table:
    header = ("Measure", "Value", "Unit", "Error", "Method", "Description")
    return Table(header, list(map(_measure_row, solution.measures)), stacks=True)


def _measure_row(measure: Evaluated) -> tuple[str, ...]:
    value = point_text(measure, measure.points[0]) if measure.times is None else "curve below"
    errors = [point.error for point in measure.points if isinstance(point, Estimate)]
    error = error_text(max(errors)) if errors and not measure.is_condition else ""
    return measure.name, value, measure.unit, error, str(measure.method or ""), measure.description


def curve_table(solution: Solution, stride: int = 0) -> CurveTable:
    curves = [measure for measure in solution.measures if measure.times is not None]
    columns = [[plain_text(time, 9) for time in curves[0].times or ()]]
    columns += [[point_text(curve, point) for point in curve.points] for curve in curves]
    header = [f"t, {solution.model.time_unit.symbol}", *(curve.name for curve in curves)]
    return CurveTable(header, list(zip(*columns, strict=True)), partial(_plot, [solution], is_titled=False), stride)


def reasons(solution: Solution) -> list[Paragraph]:
    return [note(f"{each.name} has no value: {each.reason}.") for each in solution.measures if each.reason]


def json_document(solution: Solution) -> dict[str, Any]:
    model = solution.model
    return {
        "model": model.name,
        "title": model.title,
        "time_unit": model.time_unit.symbol,
        "states": solution.states,
        "transitions": solution.transitions,
        **({"truncated": True} if solution.is_truncated else {}),
        **({"phases": solution.phases} if solution.phases else {}),
        "parameters": {each.name: json_value(plain_value(each.value, each.names)) for each in model.parameters},
        "measures": {measure.name: _measure_document(measure) for measure in solution.measures},
        **parts_field(model),
        "warnings": [each.summary for each in solution.warnings],
    }


def _measure_document(measure: Evaluated) -> dict[str, Any]:
    document: dict[str, Any] = {} if measure.times is None else {"times": measure.times}
    document["value"] = json_value(measure.values[0] if measure.times is None else measure.values)
    if measure.method:
        document |= {"error": measure.error, "method": str(measure.method)}
    if measure.reason:
        document["reason"] = measure.reason
    return document | {"unit": measure.unit, "description": measure.description}


def _rows(solution: Solution) -> Iterator[Sequence[Cell]]:
    for measure in solution.measures:
        times = [None] if measure.times is None else measure.times
        for time, point, value, error in zip(times, measure.points, measure.values, measure.errors, strict=True):
            method, reason = ("", point.reason) if isinstance(point, Missing) else (str(point.method), "")
            value_columns = (measure.name, time, value, measure.unit, error)
            yield (solution.model.name, *value_columns, method, measure.description, reason)


def _shares(block: Life) -> Iterator[dict[str, Any]]:
    """From the largest. A line's `total` includes the environment's factor."""
    assert block.parts
    environment, whole = constant_value(block.arguments[1]), numbers.to_float(block.law.values[0])
    for line in sorted(block.parts.lines, key=lambda line: -line.total):
        total = numbers.to_float(numbers.multiply(line.total, environment))
        fields = {"name": line.name, "count": int(line.count_), "rate": float(line.rate), "factor": float(line.factor)}
        yield fields | {"total": total, "share": total / whole if whole else 0.0}


def parts_field(model: Description) -> dict[str, Any]:
    lists = [
        {
            "block": block.label,
            "file": block.parts.name,
            "rate": numbers.to_float(block.law.values[0]),
            "environment": numbers.to_float(constant_value(block.arguments[1])),
            "factors": block.parts.factors,
            "lines": list(_shares(block)),
        }
        for block in model.parts_lists
        if block.parts
    ]
    return {"parts": lists} if lists else {}


def parts_table(block: Life, time_unit: Unit, limit: int) -> list[Block]:
    assert block.parts
    unit, lines, environment = f"1/{time_unit.symbol}", list(_shares(block)), constant_value(block.arguments[1])
    factors = list(block.parts.factors)
    if environment != 1:
        factors.append(f"environment {numbers.show(environment)}")
    title = f"Parts of {block.label}: {numbers.show(block.law.values[0], 9)} per {time_unit.symbol} in all"
    if factors:
        title += f"; factors: {', '.join(factors)}"
    rows = [
        [
            line["name"],
            str(line["count"]),
            plain_text(line["rate"]),
            plain_text(line["factor"]) if block.parts.factors else "",
            plain_text(line["total"]),
            f"{100 * line['share']:.3g} %",
        ]
        for line in lines[:limit]
    ]
    if rest := lines[limit:]:
        total, share = (sum(line[key] for line in rest) for key in ("total", "share"))
        rows.append([counted(len(rest), "more line"), "", "", "", plain_text(total), f"{100 * share:.3g} %"])
    return [GAP, Heading(title), Table(("Part", "Count", f"Rate, {unit}", "Factor", f"Total, {unit}", "Share"), rows)]
