"""The results of `sensitivity`, `uncertainty` and `seek`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TextIO

from statemodel.diagnostics import error, printable
from statemodel.engines.estimate import ONE, Estimate, apply, difference, quotient
from statemodel.engines.results import Evaluated, Missing, float_error
from statemodel.model.description import Description, plain_value
from statemodel.model.units import unit_text
from statemodel.output.digits import NEAR_ONE, estimate_text, plain_text, point_text, sampled_text, value_text
from statemodel.output.headings import bare_heading
from statemodel.output.tables import Cell, counted, with_unit, write_aligned
from statemodel.output.view import View, distinct
from statemodel.output.views.sweeps import reading_cells, reading_text
from statemodel.studies.seek import Finding, Trial
from statemodel.studies.sensitivity import Ranking, Sensitivity
from statemodel.studies.uncertainty import Spread, Uncertainty

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SLOPE_DIGITS = 7
_BEYOND = {"missed": "", "nothing": " (the end of the range)", "failed": " (the last point that was solved)"}


def sensitivity_view(found: Sensitivity) -> View:
    header = ["measure", "t", "value", "parameter", "parameter_value", "derivative", "derivative.error"]
    header += ["elasticity", "elasticity.error", "method", "reason"]

    def rows() -> Iterator[list[Cell]]:
        for measure, time, value, slopes in found.rankings:
            start: list[Cell] = [measure.name, time, _cells(value)[0]]
            if not slopes:
                yield [*start, *[None] * 7, _why_unranked(value)]
            for variable, slope, elasticity, method in slopes:
                parameter: list[Cell] = [variable.label, plain_value(variable.value, ())]
                reason = slope.reason if isinstance(slope, Missing) else ""
                yield [*start, *parameter, *_cells(slope), *_cells(elasticity), method, reason]

    def write_table(out: TextIO) -> None:
        out.write(
            bare_heading(found.model) + "Elasticity: by how many % the measure changes for 1 % of the parameter.\n"
        )
        for measure, time, value, slopes in found.rankings:
            shown = f"{timed_name(measure, time, found.model)} = {point_text(measure, value)} {measure.unit}"
            out.write(
                "\n" + printable(shown.rstrip() if slopes else f"{shown.rstrip()}: {_why_unranked(value)}") + "\n"
            )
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
            if lines:
                write_aligned(out, ["Parameter", "Value", "Unit", "Elasticity", "Derivative", "Remark"], lines)

    def plot(ax: Any) -> "Figure":
        from statemodel.output.plots.studies import plot_tornado

        return plot_tornado(found, ax)

    return View(header, rows, write_table, plot, found.warnings)


def uncertainty_view(found: Uncertainty) -> View:
    names = ["mean", "sd", *(f"p{level:g}" for level in found.levels)]
    header = ["measure", "t", *(each for name in names for each in (name, f"{name}.error")), "unit", "reason"]

    def statistics(spread: Spread) -> list[Estimate | None]:
        return [
            spread.mean,
            spread.deviation,
            *spread.percentiles,
            *[None] * (len(found.levels) - len(spread.percentiles)),
        ]

    def rows() -> Iterator[list[Cell]]:
        for spread in found.spreads:
            cells = [cell for each in statistics(spread) for cell in _cells(each)]
            yield [spread.measure.name, spread.time, *cells, spread.measure.unit, spread.reason]
        for target, chance in found.chances:
            yield [target, None, *_cells(chance), *[None] * (2 * len(names) - 2), "", ""]

    def write_table(out: TextIO) -> None:
        out.write(
            bare_heading(found.model)
            + f"{found.samples:,} samples, seed {found.seed}; ± is the sampling error at 99 %\n"
        )
        out.writelines(printable(f"  {name} = {law.strip()}") + "\n" for name, law in found.laws.items())
        lines = []
        for spread in found.spreads:
            texts = ("" if each is None else sampled_text(each) for each in statistics(spread))
            time = "" if spread.time is None else plain_text(spread.time, 9)
            lines.append([spread.measure.name, time, spread.measure.unit, *texts, spread.reason])
        titles = ["Measure", f"t, {found.model.time_unit.symbol}", "Unit", "Mean", "Deviation"]
        out.write("\n")
        write_aligned(out, [*titles, *(f"{level:g} %" for level in found.levels), "No value because"], lines)
        if found.chances:
            out.write("\n")
            chances = [[text, sampled_text(chance)] for text, chance in found.chances]
            write_aligned(out, ["Target", "Probability of meeting it"], chances)

    def plot(ax: Any) -> "Figure":
        from statemodel.output.plots.studies import plot_spreads

        return plot_spreads(found, ax)

    return View(header, rows, write_table, plot, found.warnings)


def seek_view(found: Finding) -> View:
    outline, model = found.outline, found.outline.model
    slots = [outline.job.specification.parameter_names.index(extent.name) for extent in found.extents]
    varied = [model.parameters[slot] for slot in slots]
    labels = [with_unit(each.name, unit_text(each.dimension, model.time_unit)) for each in varied]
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

    def place(trial: Trial) -> list[str]:
        units = (unit_text(each.dimension, model.time_unit) for each in varied)
        return [
            f"{value_text(trial.row.parameters[s], 15)} {unit}".rstrip() for s, unit in zip(slots, units, strict=True)
        ]

    def write_table(out: TextIO) -> None:
        goal, best = found.goal, found.answers[0][1]
        targets = " and ".join(goal.targets)
        at = ", ".join(f"{each.name} = {text}" for each, text in zip(varied, place(best), strict=True))
        if not found.is_reached:
            verdict = f"{targets} is not reached. The closest is at {at}."
        elif goal.objective:
            verdict = f"{goal.objective} is {'greatest' if goal.is_maximum else 'least'} at {at}"
            verdict += f", given {targets}." if targets else "."
        else:
            ends = [[place(end.trial)[0] + _BEYOND[end.beyond] for end in stretch] for stretch in found.stretches]
            spans = " and ".join(f"at {low}" if low == high else f"from {low} to {high}" for low, high in ends)
            if found.extents[0].choices:
                spans = "among the choices " + spans
            verdict = f"{targets} holds for {varied[0].name} {spans}."
        kind = "choices" if any(each.choices for each in found.extents) else "whole values"
        search = f"All {found.tried:,} {kind} were tried." if found.is_exhaustive else ""
        search = search or f"Found by a search of {counted(found.tried, 'point')}; a narrow exception could escape it."
        out.write(f"{bare_heading(model)}\n{printable(verdict)}\n{search}\n\n")
        lines = [
            [
                role,
                *(value_text(trial.row.parameters[slot], 15) for slot in slots),
                *(reading_text(each, trial.row.readings[n][0]) for n, each in columns.values()),
            ]
            for role, trial in found.answers
        ]
        write_aligned(out, ["Point", *labels, *(with_unit(m.name, m.unit) for _, m in columns.values())], lines)

    def plot(ax: Any) -> "Figure":
        raise error("`seek` has no picture", help="plot a sweep over the same range")

    return View(header, rows, write_table, plot, found.warnings)


def elasticities(ranking: Ranking, model: Description) -> tuple[str, dict[str, Estimate]]:
    """By parameter, with the name of what they are of: for a probability near 1, its shortfall from 1."""
    measure, time, value, slopes = ranking
    name, factor = timed_name(measure, time, model), ONE
    if measure.is_probability and isinstance(value, Estimate) and value.nearest > NEAR_ONE:
        shortfall = difference(ONE, value)
        if shortfall.nearest > 2 * shortfall.error:
            name, factor = f"1 − {name}", apply("neg", quotient(value, shortfall))
    return name, {each.variable.label: apply("*", factor, each.elasticity) for each in slopes if each.elasticity}


def timed_name(measure: Evaluated, time: float | None, model: Description) -> str:
    return measure.name if time is None else f"{measure.name} at {plain_text(time, 9)} {model.time_unit.symbol}"


def _cells(value: Estimate | Missing | None) -> list[Cell]:
    return [value.nearest, float_error(value)] if isinstance(value, Estimate) else [None, None]


def _slope_text(value: Estimate | Missing | None) -> str:
    if not isinstance(value, Estimate):
        return "no value"
    # Raising the error cuts the digits, and keeps an elasticity of 0.99999999 from growing a tail of nines.
    return estimate_text(value._replace(error=max(value.error, abs(value.nearest) * 0.5 / 10**_SLOPE_DIGITS)))


def _why_unranked(value: Estimate | Missing) -> str:
    return value.reason if isinstance(value, Missing) else "it has no derivative"
