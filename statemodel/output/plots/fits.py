"""Fitted laws beside the data: a probability plot, reliability, density and hazard; or the growth of software."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from statemodel.arrays import Floats
from statemodel.diagnostics import error, option
from statemodel.lifedata import empirical, growth
from statemodel.lifedata.estimation import Fitted
from statemodel.lifedata.findings import Findings
from statemodel.lifedata.records import Lives, Log
from statemodel.output.plots.figures import Panels, Target

_PERCENTS = (*(10.0**power for power in range(-10, 1)), 2, 5, 10, 20, 40, 63.2, 90, 99, 99.99)
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
_MOST_POINTS = 2000
_GREY = "0.85"


def plot_fit(found: Findings, ax: Target = None) -> Figure:
    record = found.record
    if not record.failures:
        raise error("nothing failed, so there is nothing to plot", help=f"leave out {option('--plot')}")
    fits, symbol = [fit for fit in found.fits if fit.estimates], found.unit.symbol
    with np.errstate(all="ignore"):
        if isinstance(record, Log):
            panels = Panels(ax, 1, (7.0, 4.2))
            _growth(panels.axes[0], record, fits)
        else:
            panels = Panels(ax, 4, (5.2, 3.6), columns=2)
            _probability_paper(panels.axes[0], record, fits)
            _curves(panels.axes[1:], record, fits, symbol)
    for axes in panels.axes:
        axes.set_xlabel(f"Time, {symbol}")
        axes.grid(color=_GREY, linewidth=0.5)
        axes.set_axisbelow(True)
    panels.legend(columns=7)
    return panels.titled(found.name, 70)


def _draw(axes: Axes, rank: int, fit: Fitted, times: Floats, values: Floats) -> None:
    axes.plot(times, values, color=f"C{rank}", linestyle=_DASHES[rank], linewidth=1.2 if rank else 2, label=fit.name)


def _probability_paper(axes: Axes, lives: Lives, fits: list[Fitted]) -> None:
    """An exact time stands at the middle of its step, and an interval at its end."""
    steps = empirical.survival(lives)
    levels = (steps.before + steps.reliability) / 2 if lives.edges is None else steps.reliability
    shown = np.flatnonzero((levels > 0) & (levels < 1))
    if len(shown) > _MOST_POINTS:  # The tails matter most.
        shown = np.concatenate([shown[:100], shown[100 : -100 : len(shown) // _MOST_POINTS + 1], shown[-100:]])
    heights = np.log(-np.log(levels[shown]))
    label = "data" if lives.starts is None else "data (Turnbull)"
    axes.plot(steps.times[shown], heights, "o", color="black", markersize=4, label=label, zorder=3)
    first, last = lives.failed.times[0], steps.times[-1]
    margin = (last / first) ** 0.1 if last > first else 2
    times = np.geomspace(first / margin, last * margin, 200)
    for rank, fit in enumerate(fits):
        _draw(axes, rank, fit, times, np.log(-fit.log_reliability(times)))
    low, high = (heights.min() - 0.8, heights.max() + 0.8) if len(shown) else (-3, 2)
    ticks: dict[float, str] = {}
    for percent in _PERCENTS:
        if (height := np.log(-np.log1p(-percent / 100))) > max(ticks, default=-np.inf) + (high - low) / 18:
            ticks[height] = f"{percent:g}"
    axes.set_yticks(list(ticks), list(ticks.values()))
    axes.set(xscale="log", xlim=(times[0], times[-1]), ylim=(low, high), ylabel="Failed, % (Weibull paper)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1.5, 0.4)))


def _curves(cells: list[Axes], lives: Lives, fits: list[Fitted], symbol: str) -> None:
    steps = empirical.survival(lives)
    bars = empirical.histogram(lives, steps)
    end = max(bars.edges[-1], lives.censored.times.max(initial=0))
    reliability, density, hazard = cells
    if lives.edges is None:
        levels = np.append(1, steps.reliability)
        reliability.step([0, *steps.times, end], [*levels, levels[-1]], where="post", color="black", zorder=3)
    else:
        reliability.errorbar(steps.times, steps.reliability, steps.errors, fmt="o", color="black", markersize=4)
    times = np.linspace(0, end, 301)[1:]
    for rank, fit in enumerate(fits):
        log_reliability, log_density = fit.log_reliability(times), fit.log_density(times)
        for axes, logarithms in zip(cells, (log_reliability, log_density, log_density - log_reliability), strict=True):
            _draw(axes, rank, fit, times, np.exp(logarithms))
    reliability.set(xlim=(0, end * 1.02), ylabel="Reliability")
    for axes, values, name in ((density, bars.density, "Density"), (hazard, bars.hazard, "Hazard")):
        axes.stairs(values, bars.edges, fill=True, color=_GREY)
        axes.set(xlim=(0, end * 1.02), ylim=(0, 1.6 * values.max()), ylabel=f"{name}, 1/{symbol}")


def _growth(axes: Axes, log: Log, fits: list[Fitted]) -> None:
    count, times = log.failures, np.linspace(0, 1.25 * log.end, 200)
    axes.step([0, *log.times, log.end], [*range(count + 1), count], where="post", color="black", label="data", zorder=3)
    for rank, fit in enumerate(fits):
        values = [each.value or 0 for each in fit.estimates]
        expected = values[0] * (times if fit.name == growth.NO_GROWTH else -np.expm1(-values[1] * times))
        _draw(axes, rank, fit, times, expected)
    axes.set(xlim=(0, times[-1]), ylim=(0, None), ylabel="Failures so far")
