"""Curves over time, on the axes that show them best."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from statemodel.arrays import Floats
from statemodel.diagnostics import error, printable
from statemodel.engines.results import Evaluated, Solution
from statemodel.model.estimate import ONE, Estimate, difference
from statemodel.model.units import Unit
from statemodel.output.digits import NEAR_ONE
from statemodel.output.phrases import clipped, with_unit
from statemodel.output.plots.figures import Panels, Target, literal, plain_ticks
from statemodel.output.plots.jumps import Trace, traced

# Values that differ by a greater factor get a logarithmic scale. A curve loses its shape on one, so it needs more.
_WIDE, _WIDE_CURVE = 30, 200
_MARKED_POINTS = 25  # A curve with more has no markers.
_LEGEND_INSIDE = 5  # A legend with more lines stands beside its panel.
_LEGEND_LINE = 0.09  # Its height, as a share of a panel's.
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv"


class _Quantity(NamedTuple):
    """Curves of one quantity share a panel."""

    label: str
    may_near_one: bool = False  # Whether it is a probability that is not always small.


class Curve(NamedTuple):
    label: str
    times: Floats
    values: Floats  # NaN where there is none, or where no digit is known.
    asked: Floats | None = None  # If it jumps: the times that were asked for, between which it has more.


def plot_curves(solutions: Sequence[Solution], ax: Target = None, is_titled: bool = True) -> Figure:
    """A panel for each quantity."""
    unit, traces = solutions[0].model.time_unit, list(map(_trace, solutions))
    measures = [
        (each.model, _with_trace(measure, trace), measure.times if trace.curves else None)
        for each, trace in zip(solutions, traces, strict=True)
        for measure in each.measures
        if measure.times
    ]
    curves = [
        _curve(
            measure,
            [other for _, other, _ in measures if other.name == measure.name],
            f"{model.name}: " if len(solutions) > 1 else "",
            float(model.time_unit.size / unit.size),
            asked,
        )
        for model, measure, asked in measures
    ]
    if not curves:
        raise error(
            "there is no curve to plot", help="a measure of `t` is a curve, as in `measure R = reliability(up, t)`"
        )
    quantities: dict[_Quantity, list[Curve]] = {}
    for quantity, curve in curves:
        quantities.setdefault(quantity, []).append(curve)
    panels = Panels(ax, len(quantities), (7.5, 3.0 + 0.5 / len(quantities)), share_x=True)
    for axes, (quantity, members) in zip(panels.axes, quantities.items(), strict=True):
        draw_curves(axes, quantity.label, members, quantity.may_near_one)
    for axes in panels.axes[-1:] if panels.is_own else panels.axes:
        axes.set_xlabel(time_label(unit, traces))
    if len(solutions) == 1 and is_titled and panels.is_own:
        panels.axes[0].set_title(literal(printable(solutions[0].model.title)), loc="left", weight="bold", wrap=True)
    return panels.figure


def time_label(unit: Unit, traces: Sequence[Trace]) -> str:
    remark = " (not every jump is drawn)" if any(trace.is_thinned for trace in traces) else ""
    return f"Time, {unit.symbol}{remark}"


def _trace(solution: Solution) -> Trace:
    curves = [measure for measure in solution.measures if measure.times]
    return traced(solution.model, curves[0].times or (), solution.states) if curves else Trace({})


def _with_trace(measure: Evaluated, trace: Trace) -> Evaluated:
    if (further := trace.curves.get(measure.name)) is None:
        return measure
    times = (*(measure.times or ()), *(further.times or ()))
    return replace(measure, times=times, points=measure.points + further.points)


def _curve(
    measure: Evaluated, namesakes: Sequence[Evaluated], prefix: str, time_factor: float, asked: Sequence[float] | None
) -> tuple[_Quantity, Curve]:
    known = [point for each in namesakes for point in each.points if isinstance(point, Estimate)]
    name, quantity = measure.name, _Quantity(with_unit("Value", measure.unit))
    points = measure.points
    description = f" ({measure.description})" if measure.description else ""
    if measure.is_probability:
        quantity = _Quantity("Probability", may_near_one=True)
        if known and min(point.nearest for point in known) > NEAR_ONE and any(point.value != 1 for point in known):
            name, quantity = f"1 − {name}", _Quantity("Probability, shortfall from 1")
            description = f" ({measure.name}: {measure.description})" if measure.description else ""
            points = tuple(difference(ONE, point) if isinstance(point, Estimate) else point for point in points)
        elif known and max(point.nearest for point in known) < 1 - NEAR_ONE:
            quantity = _Quantity("Probability")
    values = np.array([_plotted(point) if isinstance(point, Estimate) else np.nan for point in points])
    times = np.array(measure.times) * time_factor
    order = np.argsort(times, kind="stable")
    steps = None if asked is None else np.sort(asked) * time_factor
    return quantity, Curve(clipped(prefix + name + description, 90), times[order], values[order], steps)


def _plotted(point: Estimate) -> float:
    if not np.isfinite(point.nearest):
        return np.nan
    return point.nearest if abs(point.nearest) > point.error else 0.0


def is_geometric(steps: Floats) -> bool:
    """Equal steps call for a linear axis, whatever they span."""
    later = steps[steps > 0]
    return bool(len(later) > 2 and later[-1] > 50 * later[0] and np.median(later) < later[-1] / 5)


def is_wide(values: Floats, span: float = _WIDE) -> bool:
    positive = values[values > 0]
    return bool(len(positive) > 1 and positive.max() > span * positive.min() and not (values < 0).any())


def _is_a_sawtooth(curve: Curve) -> bool:
    changes = np.diff(curve.values)
    return curve.asked is not None and bool((changes > 0).any() and (changes < 0).any())


def draw_curves(axes: Axes, quantity: str, curves: list[Curve], may_near_one: bool = False) -> None:
    times = curves[0].times if curves[0].asked is None else curves[0].asked
    values = np.concatenate([curve.values for curve in curves])
    has_teeth = any(map(_is_a_sawtooth, curves))
    # Teeth start from near 0, so only their heights say whether the curves differ widely.
    sizes = np.array([np.fmax.reduce(curve.values) for curve in curves]) if has_teeth else values
    if is_geometric(times) and times[0] > 0:
        axes.set_xscale("log")
    elif is_geometric(times):
        axes.set_xscale("symlog", linthresh=times[times > 0][0], linscale=0.4)
    if is_wide(sizes, _WIDE_CURVE) and not (values < 0).any() and not (may_near_one and np.nanmax(values) > 0.5):
        axes.set_yscale("log", nonpositive="clip" if has_teeth else "mask")
    else:
        plain_ticks(axes, "y")
    lines, (earlier, earlier_labels) = [], axes.get_legend_handles_labels()  # The user's axes may hold some.
    for number, curve in enumerate(curves, len(earlier)):
        marker = _MARKERS[number % len(_MARKERS)] if len(curve.times) <= _MARKED_POINTS else ""
        dashes, label = _DASHES[number % len(_DASHES)], literal(curve.label)
        lines += axes.plot(curve.times, curve.values, linestyle=dashes, marker=marker, markersize=4, label=label)
    axes.set_ylabel(literal(quantity))
    axes.grid(color="#dddddd", linewidth=0.6)
    if named := [n for n, curve in enumerate(curves) if curve.label and not np.isnan(curve.values).all()]:
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if len(named) > _LEGEND_INSIDE else {}
        if has_teeth and not beside:  # They fill the panel, so the legend needs room above them.
            scale = axes.yaxis.get_transform()
            low, high = scale.transform(np.array(axes.get_ylim()))
            top = high + (high - low) * _LEGEND_LINE * len(named)
            axes.set_ylim(top=scale.inverted().transform(np.array([top]))[0])
        labels = [*earlier_labels, *(literal(curves[n].label) for n in named)]
        axes.legend([*earlier, *(lines[n] for n in named)], labels, fontsize=9, **beside)
