"""Plots as matplotlib figures: new ones, and the user's own axes."""

import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import statemodel

MODEL = """
model "One unit"
param lam = 1e-3
param mu = 0.1
component ok : bool = true
event fail when ok rate lam do ok := false
event fix when not ok rate mu do ok := true
measure U = unavailability(ok)
"""
TIMES = [0, 500, 1000]
CURVE = "R = reliability(ok, t)"
# Each with its number of panels.
RESULTS = {
    "curves": (2, lambda model: model.solve(TIMES, measures=[CURVE, "h = hazard(ok, t)"])),
    "lines": (1, lambda model: model.sweep({"lam": [1e-3, 2e-3]})),
    "heat map": (1, lambda model: model.sweep({"lam": [1e-3, 2e-3], "mu": [1, 2]})),
    "tornado": (1, lambda model: model.sensitivity()),
    "histogram": (1, lambda model: model.uncertainty({"lam": "uniform(1e-3, 2e-3)"}, samples=64)),
    "fit": (4, lambda model: statemodel.fit("handbook/lives")),
}


@pytest.fixture(scope="module")
def model():
    return statemodel.loads(MODEL)


@pytest.mark.parametrize(("count", "make"), RESULTS.values(), ids=RESULTS)
def test_a_plot_fills_the_given_axes_and_leaves_the_rest(model, count, make):
    figure = Figure()
    axes = figure.subplots(count + 1)
    settings = matplotlib.rcParams.copy()
    assert make(model).plot(ax=axes) is figure
    assert [each.has_data() for each in axes] == [*[True] * count, False]
    assert all(each.get_xlabel() for each in axes[:count])
    assert (figure.get_suptitle(), figure.legends) == ("", [])
    assert matplotlib.rcParams.copy() == settings


def test_wrong_axes_are_refused_before_anything_is_drawn(model):
    result, axes = RESULTS["curves"][1](model), Figure().subplots()
    with pytest.raises(ValueError, match="needs 2 axes, and ax has 1"):
        result.plot(ax=axes)
    assert not axes.has_data()
    with pytest.raises(TypeError, match="ax must be a matplotlib Axes"):
        result.plot(ax=axes.figure)


def test_two_results_share_axes_and_a_legend(model):
    axes = Figure().subplots()
    axes.set_yscale("log")
    model.solve(TIMES, measures=CURVE).plot(ax=axes)
    model.solve(TIMES, measures="Q = reliability(ok, 2 * t)").plot(ax=axes)
    first, second = axes.lines
    assert second.get_ydata() == pytest.approx(np.exp(-2e-3 * np.array(TIMES)), rel=1e-9)
    assert first.get_linestyle() != second.get_linestyle()
    assert [text.get_text()[0] for text in axes.get_legend().get_texts()] == ["R", "Q"]
    assert axes.get_yscale() == "log"


def test_a_figure_follows_the_users_style_and_a_file_does_not(model, tmp_path):
    result = model.solve(TIMES, measures=CURVE)
    result.plot(tmp_path / "plain.svg")
    with matplotlib.rc_context({"lines.linewidth": 7}):
        result.plot(tmp_path / "styled.svg")
        figure = result.plot()
    assert figure.axes[0].lines[0].get_linewidth() == 7
    assert (tmp_path / "styled.svg").read_bytes() == (tmp_path / "plain.svg").read_bytes()


def test_a_notebook_shows_a_figure_as_it_was_restyled(model):
    figure = model.solve(TIMES, measures=CURVE).plot()
    before = figure._repr_png_()
    figure.axes[0].set_ylabel("Mine")
    assert before.startswith(b"\x89PNG")
    assert figure._repr_png_() != before


def test_plotting_starts_no_pyplot():
    script = "import sys, statemodel as s; s.load('duplex').solve().plot(); print('matplotlib.pyplot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"
