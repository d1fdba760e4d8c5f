"""Plots of curves that jump, read back from the figure as it is saved."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import statemodel

RATE = 1e-3
TESTED = """
param interval = 100 h
component up : bool = true
event fail when up rate 1e-3 do up := false
event test every interval do up := true
measure U = unavailability(up, t)
"""


@pytest.fixture
def panels(monkeypatch, run):
    """The axes of each figure that is saved."""
    saved, save = [], Figure.savefig

    def remembering(figure, *arguments, **options):
        saved.extend(figure.axes)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", remembering)
    Path("m.sam").write_text(TESTED)
    return saved


def assert_sawtooth(line, interval, jumps):
    """Each fall is upright, and runs from the full height to 0."""
    times, values = line.get_data()
    falls = np.flatnonzero(np.diff(values) < 0)
    assert times[falls + 1] == pytest.approx(jumps, rel=1e-12)
    assert times[falls] == pytest.approx(jumps, abs=1e-5 * interval)
    assert values[falls] == pytest.approx([-np.expm1(-RATE * interval)] * len(jumps), rel=1e-5)
    assert not values[falls + 1].any()
    assert line.axes.get_yscale() == "linear"


@pytest.mark.parametrize("times", ["0..500", "0..500:6", "0,33,500", "1..500:4:log"])
def test_solve(run, panels, times):
    plotted = run("solve", "m.sam", "--times", times, "--plot", "p.svg", "--format", "json")
    assert_sawtooth(panels[0].lines[0], 100, [100, 200, 300, 400, 500])
    assert json.loads(plotted.out) == json.loads(run("solve", "m.sam", "--times", times, "--format", "json").out)


def test_python(panels):
    result = statemodel.load("m.sam").with_parameters(interval=0.1).solve([0, 0.3])
    result.plot("p.png")
    assert_sawtooth(panels[0].lines[0], 0.1, [0.1, 0.2, 0.3])
    assert (result["U"].times, result["U"].value) == ([0, 0.3], [0, 0])


def test_each_point_of_a_sweep_has_its_own_jumps(run, panels):
    words = ["sweep", "m.sam", "--vary", "interval=70,200", "--times", "0..250:3", "--format", "csv"]
    assert run(*words, "--plot", "p.svg").out == run(*words).out
    assert_sawtooth(panels[0].lines[0], 70, [70, 140, 210])
    assert_sawtooth(panels[0].lines[1], 200, [200])


@pytest.mark.parametrize(("options", "jumps"), [([], [100, 200, 300]), (["--times", "0..250:3"], [100, 200])])
def test_report(run, panels, options, jumps):
    assert run("report", "m.sam", "-o", "r.html", "--omit", "graph", *options).status == 0
    assert_sawtooth(panels[0].lines[0], 100, jumps)


def test_a_shifted_time(run, panels):
    run("solve", "m.sam", "--measure", "V = unavailability(up, 2 * t + 30 h)", "--times", "0,100", "--plot", "p.svg")
    assert_sawtooth(panels[0].lines[0], 100, [35, 85])


def test_a_state_model_as_a_block_in_another_time_unit(run, panels):
    Path("b.sam").write_text('time unit day\nblock b = markov("m.sam", up)\nmeasure U = unavailability(b, t)')
    assert run("solve", "b.sam", "--times", "0,10", "--plot", "p.svg").status == 0
    assert_sawtooth(panels[0].lines[0], 100, [100 / 24, 200 / 24])


def test_a_block_with_a_fixed_life(run, panels):
    Path("b.sam").write_text("block b = series(fixed(7 h), exponential(0.1))\nmeasure R = reliability(b, t)")
    run("solve", "b.sam", "--times", "0,10", "--plot", "p.svg")
    times, values = panels[0].lines[0].get_data()
    last = np.flatnonzero(values)[-1]
    assert [times[last], times[last + 1], values[last]] == pytest.approx([7, 7, np.exp(-0.7)], rel=1e-5)


def test_too_many_jumps_are_thinned_and_the_plot_says_so(run, panels):
    run("solve", "m.sam", "--times", "0..1e9", "--plot", "p.svg")
    values = panels[0].lines[0].get_ydata()
    assert len(values) < 1000 and values.max() == pytest.approx(-np.expm1(-0.1), rel=1e-5)
    assert "not every jump" in panels[0].get_xlabel()


def test_a_smooth_curve_keeps_its_points(run, panels):
    run("solve", "duplex", "--times", "0..100:5", "--plot", "p.svg")
    assert list(panels[0].lines[0].get_xdata()) == [0, 25, 50, 75, 100]


def test_the_jumps_that_a_fixed_time_causes_are_upright(run, panels):
    Path("m.sam").write_text("""component x : {running, restarting} = running
    event due when x = running after fixed(70) do x := restarting
    event crash when x = running rate 0.001 do x := restarting
    event back when x = restarting rate 0.01 do x := running
    measure A = availability(x = running, t)""")
    run("solve", "m.sam", "--times", "0..100:3", "--plot", "p.svg")
    times, values = panels[0].lines[0].get_data()
    fall = np.diff(values).argmin()
    assert times[fall : fall + 2] == pytest.approx([70, 70], rel=1e-5)
    assert values[fall] - values[fall + 1] == pytest.approx(np.exp(-0.07), rel=1e-5)
