"""A sweep as a picture: curves over time, lines for one parameter, heat maps for two, or variants side by side."""

import math
from collections.abc import Sequence
from enum import StrEnum
from itertools import groupby, islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from statemodel.arrays import Floats
from statemodel.diagnostics import error, option
from statemodel.engines.results import Evaluated, reading_of
from statemodel.model.description import PlainValue
from statemodel.output.digits import NEAR_ONE, value_text
from statemodel.output.phrases import clipped, with_unit
from statemodel.output.plots.curves import Curve, draw_curves, is_geometric, is_wide, time_label
from statemodel.output.plots.figures import MOST_PANELS, Panels, Target, literal, plain_ticks
from statemodel.output.plots.jumps import Trace, traced
from statemodel.output.sweep_layout import Layout, SweepLine, times_of
from statemodel.studies.sweep import Entry

_LINES, _VARIANTS, _ROWS = 20, 100, 1_000_000  # The most that a picture holds.
_LABELLED_STEPS = 8  # An axis of a heat map with more has a scale, not a label for each.


class Kind(StrEnum):
    CURVES = "curves"
    LINES = "lines"
    HEAT_MAPS = "heat maps"
    VARIANTS = "variants"


def picture_kind(layout: Layout) -> tuple[Kind, list[str]]:
    """What to draw, and the parameters on its axes. Raises if it would not be readable."""
    sweep, measures = layout.sweep, len(layout.measures)
    first = sweep.series[0]
    axes = [each for each in first.axes if len(each.values) > 1]
    names, variants = [each.name for each in axes], len(sweep.series) * len(first.cases)
    are_numbers = [not any(isinstance(value, str | tuple) for value in each.values[:100]) for each in axes]
    if layout.has_times:
        kind, names, count, limit = Kind.CURVES, [], sweep.size, _LINES
    elif len(axes) == 2:
        kind, count, limit = Kind.HEAT_MAPS, variants * measures, MOST_PANELS
    elif are_numbers == [True]:
        kind, count, limit = Kind.LINES, variants, _LINES
    elif not axes and len(sweep.cases.names) == 1 and not sweep.cases.heading and _is_numeric(layout):
        kind, names, count, limit = Kind.LINES, list(sweep.cases.names), len(sweep.series), _LINES
    else:
        kind, names, count, limit = Kind.VARIANTS, [], sweep.size, _VARIANTS
    if layout.mixes_units:
        raise error("cannot plot models with different time units together", help="give them one `time unit`")
    if count > limit or measures > MOST_PANELS or layout.size > _ROWS:
        message = f"cannot plot {count:,} {kind} of {measures} measures in {layout.size:,} rows"
        remedy = f"a picture holds {limit} {kind}; vary one or two parameters, "
        remedy += f"or choose measures with {option('--measure')}"
        raise error(message, help=remedy)
    return kind, names


def plot_sweep(layout: Layout, ax: Target = None) -> Figure:
    (kind, names), lines = picture_kind(layout), list(layout.lines())
    traces = list(map(_trace, layout.sweep.entries())) if kind is Kind.CURVES else []
    asked = None
    if any(trace.curves for trace in traces):
        asked = np.unique([line.time for line in lines if line.time is not None])
        lines = _with_traces(layout, lines, traces)
    measures = [(n, each) for n, each in enumerate(layout.measures.values()) if each.times or kind is not Kind.CURVES]
    columns = [layout.parameters.index(name) for name in names]
    labels = [with_unit(name, layout.unit(name)) for name in names] or [time_label(layout.time_unit, traces)]
    groups = _groups(layout, lines, columns, kind)
    if kind is Kind.HEAT_MAPS:
        panels = Panels(ax, len(measures) * len(groups), (4.6, 3.5), columns=max(len(groups), 2))
    else:
        height = 0.9 + 0.28 * len(lines) if kind is Kind.VARIANTS else 3.2
        across, width = (1, 7.0) if len(measures) <= 3 else (2, 5.6)
        panels = Panels(ax, len(measures), (width, height), across)
    for number, (column, measure) in enumerate(measures):
        title, values = _shown(measure, lines, column)
        if kind is Kind.HEAT_MAPS:
            for n, (name, rows) in enumerate(groups):
                places = [[lines[row].parameters[each] for row in rows] for each in columns]
                _heat_map(panels.axes[number * len(groups) + n], places, values, rows, labels, title, name)
        elif kind is Kind.VARIANTS:
            _side_by_side(panels.axes[number], [name for name, _ in groups], values, title)
        else:
            xs = np.array([_number(line.parameters[columns[0]] if columns else line.time) for line in lines])
            orders = [(name, np.array(rows)[np.argsort(xs[rows], kind="stable")]) for name, rows in groups]
            is_read = np.array([line.readings[column] is not None or asked is None for line in lines])
            orders = [(name, at[is_read[at]] if is_read[at].any() else at) for name, at in orders]
            curves = [Curve(name, xs[at], values[at], asked) for name, at in orders]
            draw_curves(panels.axes[number], title, curves)
            panels.axes[number].set_xlabel(literal(labels[0]))
    return panels.titled(_title(layout))


def _trace(entry: Entry) -> Trace:
    """Each point has its own jumps, as when a test interval is varied."""
    outline, job = entry.series.outline, entry.series.outline.job
    if not entry.row.readings:
        return Trace({})
    model = job.describe(entry.series.points[entry.number].settings)
    return traced(model, [float(time) for time in times_of(outline) if time is not None], job.max_states)


def _with_traces(layout: Layout, lines: list[SweepLine], traces: list[Trace]) -> list[SweepLine]:
    """Each point's lines are followed by those of its further times."""
    found, remaining = list[SweepLine](), iter(lines)
    for entry, trace in zip(layout.sweep.entries(), traces, strict=True):
        found += islice(remaining, len(times_of(entry.series.outline)))
        curves = [trace.curves.get(name) for name in layout.measures]
        for step, time in enumerate(next((each.times or () for each in curves if each), ())):
            readings = [reading_of(each.points[step]) if each else None for each in curves]
            found.append(found[-1]._replace(time=time, readings=readings))
    return found


def _title(layout: Layout) -> str:
    model = layout.sweep.series[0].outline.model
    return (model.title or model.name) if len(layout.sweep.series) == 1 else ""


def _is_numeric(layout: Layout) -> bool:
    cases = (case for series in layout.sweep.series for case in series.cases)
    return all(len(c.settings) == 1 and not isinstance(next(iter(c.settings.values())), str | tuple) for c in cases)


def _groups(layout: Layout, lines: list[SweepLine], drawn: list[int], kind: Kind) -> list[tuple[str, list[int]]]:
    """The lines that belong together, and what sets each group apart."""
    sweep = layout.sweep
    others = [n for n in range(len(sweep.varied)) if n not in drawn]
    others = [n for n in others if len({str(line.parameters[n]) for line in lines}) > 1]

    def name(row: int) -> str:
        line = lines[row]
        parts = [line.model if len(sweep.series) > 1 else "", line.case]
        for n in others:
            if not (line.case and n < len(sweep.cases.names)):
                parts.append(f"{sweep.varied[n]} = {value_text(line.parameters[n], 4)} {layout.unit(sweep.varied[n])}")
        return clipped(", ".join(part.strip() for part in parts if part), 70)

    def group(row: int) -> object:
        return lines[row].model, lines[row].case, [lines[row].parameters[n] for n in others]

    runs = [list(rows) for _, rows in groupby(range(len(lines)), None if kind is Kind.VARIANTS else group)]
    return [(name(rows[0]), rows) for rows in runs]


def _shown(measure: Evaluated, lines: list[SweepLine], column: int) -> tuple[str, Floats]:
    readings = (line.readings[column] for line in lines)
    nearest, remainders, errors = np.array([[np.nan] * 3 if r is None or isinstance(r, str) else r for r in readings]).T
    known = nearest[np.isfinite(nearest)]
    title, values = with_unit(measure.name, measure.unit), nearest
    if not measure.is_condition and len(known) and known.min() > NEAR_ONE and known.max() <= 1 and not measure.unit:
        title, values = f"1 − {measure.name}", 1 - nearest - remainders
    values = np.where(np.isfinite(values), np.where(np.abs(values) > errors, values, 0), np.nan)
    if len(known) and np.nanmax(values) - np.nanmin(values) <= 2 * np.nanmax(errors):
        values = values * 0 + np.nanmax(values)  # The axes would magnify rounding into a pattern.
    return clipped(title, 50), values


def _number(value: PlainValue | None) -> float:
    return float(value) if isinstance(value, int | float) else math.nan


def _side_by_side(axes: Axes, names: list[str], values: Floats, title: str) -> None:
    axes.plot(values, range(len(values)), "o")
    axes.set_yticks(range(len(names)), [literal(name) for name in names], fontsize=9)
    axes.set_ylim(len(names) - 0.4, -0.6)
    if is_wide(values) and not (values == 0).any():
        axes.set_xscale("log")
    else:
        plain_ticks(axes, "x")
    axes.set_xlabel(literal(title))
    axes.grid(color="#dddddd", linewidth=0.6)


def _heat_map(
    axes: Axes,
    places: Sequence[Sequence[PlainValue | None]],
    values: Floats,
    rows: list[int],
    labels: list[str],
    title: str,
    name: str,
) -> None:
    """All the values set the colours, so that the panels of one measure compare."""
    edges, cells = [], []
    for axis, place, label, set_scale in zip(
        (axes.xaxis, axes.yaxis), places, labels, (axes.set_xscale, axes.set_yscale), strict=True
    ):
        numbers = np.array([math.nan if isinstance(each, bool) else _number(each) for each in place])
        steps, inverse = np.unique(numbers, return_inverse=True)
        if len(steps) > _LABELLED_STEPS and not np.isnan(steps).any():
            is_log = steps[0] > 0 and is_geometric(steps)
            middles = np.log(steps) if is_log else steps
            around = np.concatenate([[2 * middles[0] - middles[1]], middles, [2 * middles[-1] - middles[-2]]])
            borders = (around[1:] + around[:-1]) / 2
            edges.append(np.exp(borders) if is_log else borders)
            set_scale("log" if is_log else "linear")
        else:
            texts = [f"{each:.3g}" if isinstance(each, float) else value_text(each) for each in place]
            ticks = dict(zip(map(str, place), texts, strict=True))
            order = {key: n for n, key in enumerate(ticks)}
            inverse = np.array([order[str(each)] for each in place])
            edges.append(np.arange(len(ticks) + 1) - 0.5)
            axis.set_ticks(range(len(ticks)), [literal(clipped(text, 14)) for text in ticks.values()], fontsize=8)
        cells.append(inverse)
        axis.set_label_text(literal(label))
    grid = np.full((len(edges[1]) - 1, len(edges[0]) - 1), np.nan)
    grid[cells[1], cells[0]] = values[rows]
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    if is_wide(known) and known.min() > 0:
        mesh = axes.pcolormesh(*edges, grid, norm=LogNorm(known.min(), known.max()), rasterized=True)
    else:
        mesh = axes.pcolormesh(*edges, grid, vmin=known.min(), vmax=known.max(), rasterized=True)
    axes.figure.colorbar(mesh, ax=axes, label=literal(title))
    axes.set_title(literal(name), fontsize=9)
