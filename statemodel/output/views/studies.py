"""The results of `sensitivity`, `uncertainty` and `seek`."""

from collections.abc import Callable, Iterator
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from statemodel.diagnostics import error
from statemodel.engines.results import Evaluated, Missing, float_error
from statemodel.model.description import plain_value
from statemodel.model.estimate import Estimate
from statemodel.model.units import unit_text
from statemodel.output.digits import estimate_text, point_text, sampled_text, value_text
from statemodel.output.document import GAP, Block, Cell, Heading, Items, Paragraph, Table
from statemodel.output.phrases import counted, timed_name, title, with_unit
from statemodel.output.view import View, distinct
from statemodel.output.views.sweeps import reading_cells, reading_text
from statemodel.studies.seek import Finding, Trial
from statemodel.studies.sensitivity import Sensitivity
from statemodel.studies.uncertainty import Spread, Uncertainty

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SLOPE_DIGITS = 7
_ANSWER_DIGITS = 15  # More than usual, since the answer lies at the very edge of a target.
_BEYOND = {"missed": "", "nothing": " (the end of the range)", "failed": " (the last point that was solved)"}


def sensitivity_view(found: Sensitivity) -> View:
    header = ["measure", "t", "value", "parameter", "parameter_value", "derivative", "derivative.error"]
    header += ["elasticity", "elasticity.error", "method", "reason"]

    def rows() -> Iterator[list[Cell]]:
        for measure, time, value, slopes in found.rankings:
            start: list[Cell] = [measure.name, time, _cells(value)[0]]
            if not slopes:
                yield [*start, *[None] * 7, _why_unranked(value)]
            for variable, slope, elasticity, technique in slopes:
                parameter: list[Cell] = [variable.label, plain_value(variable.value, ())]
                reason = slope.reason if isinstance(slope, Missing) else ""
                yield [*start, *parameter, *_cells(slope), *_cells(elasticity), technique.value, reason]

    def document() -> Iterator[Block]:
        yield title(found.model, "Elasticity: by how many % the measure changes for 1 % of the parameter.")
        for measure, time, value, slopes in found.rankings:
            yield GAP
            shown = f"{timed_name(measure.name, time, found.model)} = {point_text(measure, value)} {measure.unit}"
            if not slopes:
                yield Paragraph(f"{shown.rstrip()}: {_why_unranked(value)}")
                continue
            lines = [
                [
                    variable.label,
                    value_text(plain_value(variable.value, ())),
                    unit_text(variable.parameter.dimension, found.model.time_unit),
                    *(_slope_text(each) for each in (elasticity, slope)),
                    slope.reason if isinstance(slope, Missing) else "",
                ]
                for variable, slope, elasticity, _ in slopes
            ]
            yield Heading(shown.rstrip())
            yield Table(("Parameter", "Value", "Unit", "Elasticity", "Derivative", "Remark"), lines)

    def plot(ax: Any) -> "Figure":
        from statemodel.output.plots.studies import plot_tornado

        return plot_tornado(found, ax)

    return View(document, header, rows, found.warnings, plot)


def uncertainty_view(found: Uncertainty) -> View:
    names = ["mean", "sd", *(f"p{level:g}" for level in found.levels)]
    header = ["measure", "t", *(each for name in names for each in (name, f"{name}.error")), "unit", "reason"]

    def statistics(spread: Spread) -> list[Estimate | None]:
        percentiles = (each for each, _ in zip_longest(spread.percentiles, found.levels))
        return [spread.mean, spread.deviation, *percentiles]

    def rows() -> Iterator[list[Cell]]:
        for spread in found.spreads:
            cells = [cell for each in statistics(spread) for cell in _cells(each)]
            yield [spread.measure.name, spread.time, *cells, spread.measure.unit, spread.reason]
        for target, chance in found.chances:
            yield [target, None, *_cells(chance), *[None] * (2 * len(names) - 2), "", ""]

    def document() -> Iterator[Block]:
        yield title(found.model, f"{found.samples:,} samples, seed {found.seed}; ± is the sampling error at 99 %")
        yield Items([f"{name} = {law.strip()}" for name, law in found.laws.items()])
        lines = []
        for spread in found.spreads:
            texts = ("" if each is None else sampled_text(each) for each in statistics(spread))
            lines.append([spread.measure.name, value_text(spread.time), spread.measure.unit, *texts, spread.reason])
        titles = ["Measure", f"t, {found.model.time_unit.symbol}", "Unit", "Mean", "Deviation"]
        yield from (GAP, Table([*titles, *(f"{level:g} %" for level in found.levels), "No value because"], lines))
        if found.chances:
            chances = [[text, sampled_text(chance)] for text, chance in found.chances]
            yield from (GAP, Table(("Target", "Probability of meeting it"), chances))

    def plot(ax: Any) -> "Figure":
        from statemodel.output.plots.studies import plot_spreads

        return plot_spreads(found, ax)

    return View(document, header, rows, found.warnings, plot)


def seek_view(found: Finding) -> View:
    outline, model = found.outline, found.outline.model
    slots = [outline.job.specification.parameter_names.index(extent.name) for extent in found.extents]
    varied = [model.parameters[slot] for slot in slots]
    units = [unit_text(each.dimension, model.time_unit) for each in varied]
    labels = [with_unit(each.name, unit) for each, unit in zip(varied, units, strict=True)]
    columns: dict[str, tuple[int, Evaluated]] = {}
    for position, (measure, written) in enumerate(zip(outline.measures, model.measures, strict=True)):
        is_bound = position >= len(model.measures) - len(outline.job.extra) and written.expression.size == 1
        if not is_bound and measure.times is None:
            columns.setdefault(measure.name, (position, measure))
    header = distinct(["role", "meets_targets", *(each.name for each in varied), *columns], range(2, 2 + len(varied)))

    def rows() -> Iterator[list[Cell]]:
        for role, trial in found.answers:
            cells = [
                reading_cells(trial.row.readings[n][0], each.is_condition, False)[0] for n, each in columns.values()
            ]
            yield [role, bool(trial.is_met), *(trial.row.parameters[slot] for slot in slots), *cells]

    def place(trial: Trial) -> dict[str, str]:
        """Each varied parameter's value, with its unit."""
        values = (value_text(trial.row.parameters[slot], _ANSWER_DIGITS) for slot in slots)
        return {each.name: f"{value} {unit}".rstrip() for each, value, unit in zip(varied, values, units, strict=True)}

    def document() -> Iterator[Block]:
        yield from (title(model), GAP, Paragraph(_verdict(found, place)), Paragraph(_coverage(found)), GAP)
        lines = [
            [
                role,
                *(value_text(trial.row.parameters[slot], _ANSWER_DIGITS) for slot in slots),
                *(reading_text(each, trial.row.readings[n][0]) for n, each in columns.values()),
            ]
            for role, trial in found.answers
        ]
        yield Table(["Point", *labels, *(with_unit(m.name, m.unit) for _, m in columns.values())], lines)

    def plot(ax: Any) -> "Figure":
        raise error("`seek` has no picture", help="plot a sweep over the same range")

    return View(document, header, rows, found.warnings, plot)


def _verdict(found: Finding, place: Callable[[Trial], dict[str, str]]) -> str:
    goal, targets = found.goal, " and ".join(found.goal.targets)
    best = place(found.answers[0][1])
    at = ", ".join(f"{name} = {text}" for name, text in best.items())
    if not found.is_reached:
        return f"{targets} is not reached. The closest is at {at}."
    if goal.objective:
        given = f", given {targets}" if targets else ""
        return f"{goal.objective} is {'greatest' if goal.is_maximum else 'least'} at {at}{given}."
    name = next(iter(best))
    ends = [[place(end.trial)[name] + _BEYOND[end.beyond] for end in stretch] for stretch in found.stretches]
    spans = " and ".join(f"at {low}" if low == high else f"from {low} to {high}" for low, high in ends)
    return f"{targets} holds for {name} {'among the choices ' if found.extents[0].choices else ''}{spans}."


def _coverage(found: Finding) -> str:
    if not found.is_exhaustive:
        return f"Found by a search of {counted(found.tried, 'point')}; a narrow exception could escape it."
    kind = "choices" if any(each.choices for each in found.extents) else "whole values"
    return f"All {found.tried:,} {kind} were tried."


def _cells(value: Estimate | Missing | None) -> list[Cell]:
    return [value.nearest, float_error(value)] if isinstance(value, Estimate) else [None, None]


def _slope_text(value: Estimate | Missing | None) -> str:
    if not isinstance(value, Estimate):
        return "no value"
    # Raising the error cuts the digits, and keeps an elasticity of 0.99999999 from growing a tail of nines.
    return estimate_text(value._replace(error=max(value.error, abs(value.nearest) * 0.5 / 10**_SLOPE_DIGITS)))


def _why_unranked(value: Estimate | Missing) -> str:
    return value.reason if isinstance(value, Missing) else "it has no derivative"
