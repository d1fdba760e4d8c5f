"""Tornado charts for sensitivity, histograms and bands for uncertainty, and the tails of a distribution."""

from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from statemodel.diagnostics import error, option
from statemodel.model.description import Description
from statemodel.model.estimate import ONE, Estimate, apply, difference, quotient
from statemodel.output.digits import NEAR_ONE
from statemodel.output.phrases import clipped, timed_name, with_unit
from statemodel.output.plots.curves import Curve, draw_curves, is_wide
from statemodel.output.plots.figures import MOST_PANELS, Panels, Target, literal, plain_ticks
from statemodel.studies.sensitivity import Ranking, Sensitivity
from statemodel.studies.uncertainty import Spread, Uncertainty

_BARS = 15  # The most in a tornado chart.
_BINS = 40
_LEAST_DRAWN = 1e-16  # Rarer tails would squeeze the part of a distribution that matters.
_DARK, _LIGHT = "#1f4e79", "#b7d0e8"


def plot_distribution(rows: list[list[float]], label: str, title: str, ax: Target = None) -> Figure:
    """The rows are those of the table. A probability that is lost in its error is left out."""
    values, _, at_most, at_least, _, *errors = np.array(rows).T
    panels = Panels(ax, 1, (6.4, 3.8))
    (axes,) = panels.axes
    tails = (at_most, "at most", "post", _DARK), (at_least, "at least", "pre", "#d55e00")
    for (chances, name, side, colour), spread in zip(tails, errors, strict=True):
        known = np.where(chances > 2 * spread, chances, np.nan)
        axes.step(values, known, where=side, label=name, color=colour, marker="o" if len(rows) <= _BINS else "")
    axes.set_yscale("log")
    if axes.get_ylim()[0] < _LEAST_DRAWN:
        axes.set_ylim(_LEAST_DRAWN, 2)
    axes.set(xlabel=literal(clipped(label, 70)), ylabel="Probability")
    axes.grid(alpha=0.3)
    panels.legend(columns=2)
    return panels.titled(title)


def plot_tornado(found: Sensitivity, ax: Target = None) -> Figure:
    rankings = [each for each in found.rankings if any(slope.elasticity for slope in each.slopes)]
    _check_count(len(rankings))
    height = 1.3 + 0.24 * min(_BARS, max(len(each.slopes) for each in rankings))
    panels = Panels(ax, len(rankings), (6.0, height), columns=2 if len(rankings) > 2 else 1)
    for axes, ranking in zip(panels.axes, rankings, strict=True):
        name, values = elasticities(ranking, found.model)
        bars = [(label, each.nearest) for label, each in values.items()][:_BARS]
        sizes, places = np.array([size for _, size in bars]), range(len(bars))
        axes.barh(places, sizes, color=_DARK, label="parameter raised")
        axes.barh(places, -sizes, color=_LIGHT, label="parameter lowered")
        axes.set_yticks(places, [literal(clipped(label, 30)) for label, _ in bars], fontsize=9)
        axes.set_ylim(len(bars) - 0.4, -0.6)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_xlabel(literal(f"Elasticity of {clipped(name, 40)}: % per %, for small changes"))
    panels.legend(columns=2)
    return panels.titled(found.model.title)


def elasticities(ranking: Ranking, model: Description) -> tuple[str, dict[str, Estimate]]:
    """By parameter, with the name of what they are of: for a probability near 1, its shortfall from 1."""
    measure, time, value, slopes = ranking
    name, factor = timed_name(measure.name, time, model), ONE
    if measure.is_probability and isinstance(value, Estimate) and value.nearest > NEAR_ONE:
        shortfall = difference(ONE, value)
        if shortfall.nearest > 2 * shortfall.error:
            name, factor = f"1 − {name}", apply("neg", quotient(value, shortfall))
    return name, {each.variable.label: apply("*", factor, each.elasticity) for each in slopes if each.elasticity}


def plot_spreads(found: Uncertainty, ax: Target = None) -> Figure:
    known = (each for each in found.spreads if each.percentiles)
    groups = [list(members) for _, members in groupby(known, lambda spread: spread.measure.name)]
    _check_count(len(groups))
    columns, width = (1, 6.5) if len(groups) <= 3 else (2, 5.4)
    panels = Panels(ax, len(groups), (width, 3.0), columns)
    for axes, members in zip(panels.axes, groups, strict=True):
        measure = members[0].measure
        is_near_one = not measure.unit and all(s.whole and 1 + s.samples.min() > NEAR_ONE for s in members)
        name = clipped(f"1 − {measure.name}" if is_near_one else with_unit(measure.name, measure.unit), 50)
        samples = np.array([-each.samples if is_near_one else each.whole + each.samples for each in members])
        if len(members) > 1:
            _band(axes, found, members, samples, name)
        else:
            _histogram(axes, found, samples[0], name)
    return panels.titled(found.model.title)


def _check_count(count: int) -> None:
    if not 1 <= count <= MOST_PANELS:
        message = (
            f"a picture holds {MOST_PANELS} panels, and this needs {count}" if count else "there is nothing to plot"
        )
        raise error(message, help=f"choose the measures with {option('--measure')}")


def _histogram(axes: Axes, found: Uncertainty, samples: np.ndarray, name: str) -> None:
    low, high = samples.min(), samples.max()
    if high - low < 1e-12 * abs(high) or low == high:
        low, high = low - (abs(low) or 1) / 20, high + (abs(high) or 1) / 20
    is_logarithmic = low > 0 and is_wide(samples)
    bins = (np.geomspace if is_logarithmic else np.linspace)(low, high, _BINS + 1)
    percents = np.full(len(samples), 100 / len(samples))
    axes.hist(samples, bins.tolist(), weights=percents, color=_LIGHT, edgecolor="white")
    if is_logarithmic:
        axes.set_xscale("log")
    else:
        plain_ticks(axes, "x")
    lines = [axes.axvline(each, color=_DARK, linestyle=":") for each in np.percentile(samples, found.levels)]
    lines = [axes.axvline(samples.mean(), color="black"), lines[0]]
    axes.legend(lines, ["mean", f"{', '.join(f'{level:g}' for level in found.levels)} %"], fontsize=9)
    axes.set_xlabel(literal(name))
    axes.set_ylabel("Share of samples, %")


def _band(axes: Axes, found: Uncertainty, members: list[Spread], samples: np.ndarray, name: str) -> None:
    times = np.array([each.time for each in members])
    times, samples = np.sort(times), samples[np.argsort(times)]
    low, high = min(found.levels), max(found.levels)
    band = axes.fill_between(times, *np.percentile(samples, [low, high], axis=1), color=_LIGHT, linewidth=0)
    curves = [Curve("mean", times, samples.mean(axis=1)), Curve("median", times, np.median(samples, axis=1))]
    draw_curves(axes, name, curves)
    axes.legend([*axes.lines[-len(curves) :], band], ["mean", "median", f"{low:g} to {high:g} %"], fontsize=9)
    axes.set_xlabel(f"Time, {found.model.time_unit.symbol}")
