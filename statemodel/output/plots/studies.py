"""Tornado charts for sensitivity, and histograms and bands for uncertainty."""

from itertools import groupby

import numpy as np
from matplotlib.axes import Axes

from statemodel.diagnostics import error, option
from statemodel.output.digits import NEAR_ONE
from statemodel.output.plots.curves import Curve, draw_curves, is_wide
from statemodel.output.plots.figures import entitle, house_style, literal, panels, plain_ticks, rendered
from statemodel.output.studies import elasticities
from statemodel.output.tables import clipped, with_unit
from statemodel.studies.sensitivity import Sensitivity
from statemodel.studies.uncertainty import Spread, Uncertainty

_PANELS, _BARS = 24, 15
_DARK, _LIGHT = "#1f4e79", "#b7d0e8"


def tornado(found: Sensitivity, form: str) -> bytes:
    rankings = [each for each in found.rankings if any(slope.elasticity for slope in each.slopes)]
    _check_count(len(rankings))
    with house_style():
        height = 1.3 + 0.24 * min(_BARS, max(len(each.slopes) for each in rankings))
        figure, cells = panels(len(rankings), 1 + (len(rankings) > 2), 6.0, height)
        for axes, ranking in zip(cells, rankings, strict=True):
            name, values = elasticities(ranking, found.model)
            bars = [(label, each.nearest) for label, each in values.items()][:_BARS]
            sizes, places = np.array([size for _, size in bars]), range(len(bars))
            axes.barh(places, sizes, color=_DARK, label="parameter raised")
            axes.barh(places, -sizes, color=_LIGHT, label="parameter lowered")
            axes.set_yticks(places, [literal(clipped(label, 30)) for label, _ in bars], fontsize=9)
            axes.set_ylim(len(bars) - 0.4, -0.6)
            axes.axvline(0, color="black", linewidth=0.8)
            axes.set_xlabel(literal(f"Elasticity of {clipped(name, 40)}: % per %, for small changes"))
        figure.legend(*cells[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, fontsize=9)
        entitle(figure, found.model.title)
        return rendered(figure, form)


def spreads(found: Uncertainty, form: str) -> bytes:
    known = (each for each in found.spreads if each.percentiles)
    groups = [list(members) for _, members in groupby(known, lambda spread: spread.measure.name)]
    _check_count(len(groups))
    with house_style():
        figure, cells = panels(len(groups), 1 + (len(groups) > 3), 6.5 if len(groups) <= 3 else 5.4, 3.0)
        for axes, members in zip(cells, groups, strict=True):
            measure = members[0].measure
            is_near_one = not measure.unit and all(s.whole and 1 + s.samples.min() > NEAR_ONE for s in members)
            name = clipped(f"1 − {measure.name}" if is_near_one else with_unit(measure.name, measure.unit), 50)
            samples = np.array([-each.samples if is_near_one else each.whole + each.samples for each in members])
            if len(members) > 1:
                _band(axes, found, members, samples, name)
            else:
                _histogram(axes, found, samples[0], name)
        entitle(figure, found.model.title)
        return rendered(figure, form)


def _check_count(count: int) -> None:
    if not 1 <= count <= _PANELS:
        message = f"a picture holds {_PANELS} panels, and this needs {count}" if count else "there is nothing to plot"
        raise error(message, help=f"choose the measures with {option('--measure')}")


def _histogram(axes: Axes, found: Uncertainty, samples: np.ndarray, name: str) -> None:
    low, high = samples.min(), samples.max()
    if high - low < 1e-12 * abs(high) or low == high:
        low, high = low - (abs(low) or 1) / 20, high + (abs(high) or 1) / 20
    is_logarithmic = low > 0 and is_wide(samples, 30)
    bins = np.geomspace(low, high, 41) if is_logarithmic else np.linspace(low, high, 41)
    axes.hist(
        samples, bins.tolist(), weights=np.full(len(samples), 100 / len(samples)), color=_LIGHT, edgecolor="white"
    )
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
    curves = [
        Curve("mean", name, times, samples.mean(axis=1)),
        Curve("median", name, times, np.median(samples, axis=1)),
    ]
    draw_curves(axes, name, curves)
    axes.legend([*axes.lines, band], ["mean", "median", f"{low:g} to {high:g} %"], fontsize=9)
    axes.set_xlabel(f"Time, {found.model.time_unit.symbol}")
