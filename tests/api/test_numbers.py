"""A Python number is in the unit that `parameters` shows, whatever unit the file writes."""

from decimal import Decimal, localcontext
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import statemodel

UNIT = """
param lam = 2000 FIT
param t_repair = 10 min
param share = 80 %
param crews = 2
param mu = crews / t_repair
component broken : bool = false
event fail   when not broken  rate lam * share  do broken := true
event repair when broken      rate mu           do broken := false
measure U = probability(broken)
"""


def unavailability(lam=2e-6, t_repair=1 / 6, share=0.8, crews=2, mu=None):
    return pytest.approx(lam * share / (lam * share + (mu or crews / t_repair)), rel=1e-12, abs=0)


@pytest.fixture(scope="module")
def unit():
    return statemodel.loads(UNIT)


@pytest.mark.parametrize("kind", [float, np.float64, np.float32, np.array, Decimal, Fraction])
@pytest.mark.parametrize(("name", "value"), [("lam", 0.125), ("t_repair", 0.5), ("share", 0.25), ("mu", 1.5)])
def test_one_number(unit, name, value, kind):
    changed = unit.with_parameters({name: kind(value)})
    assert changed.parameters[name] == value
    assert float(changed.solve()["U"]) == unavailability(**{name: value})


@pytest.mark.parametrize(
    "written",
    ["3 per year", "2 day", "5 FIT", "(2 min)^2", "sqrt(2 min)", "1 min / (1 h)", "1 - 5 %", "5 % * 2 min", "3"],
)
@pytest.mark.parametrize("time_unit", ["h", "year", "s"])
def test_what_is_given_is_what_is_shown(written, time_unit):
    model = statemodel.loads(f"time unit {time_unit}\nparam x = {written}")
    for value in [0, 1, 0.3, -0.25, 1e-12, *np.random.default_rng(0).random(5)]:
        assert model.with_parameters(x=value).parameters == {"x": value}


def test_the_callers_decimal_precision_rounds_no_share(unit):
    with localcontext(prec=3):
        assert unit.with_parameters(share=0.9999999).parameters["share"] == 0.9999999


def test_lists_and_arrays():
    model = statemodel.loads("param times = [10 min, 2 h]\nparam shares = [[10 %, 20 %], [30 %, 40 %]]")
    for times in ([0.5, 1, 3], np.array([0.5, 1, 3]), pd.Series([0.5, 1, 3]), [0.5, "60 min", 3]):
        assert model.with_parameters(times=times).parameters["times"] == [0.5, 1, 3]
    assert model.with_parameters(shares=np.eye(2) / 2).parameters["shares"] == [[0.5, 0], [0, 0.5]]


@pytest.mark.parametrize("grid", [{0: 2.0, 1: 4.0}, pd.DataFrame([2.0, 4.0]), pd.Series([2.0], name="repair, min")])
def test_a_grid_is_not_read_by_its_labels_or_without_its_unit(unit, grid):
    for ask in (lambda: unit.sweep({"t_repair": grid}), lambda: unit.solve(grid)):
        with pytest.raises((TypeError, ValueError)):
            ask()


def test_a_numpy_duration_keeps_its_length(unit):
    assert unit.with_parameters(t_repair=np.timedelta64(30, "m")).parameters["t_repair"] == 0.5


def test_a_parameter_of_a_file_with_another_time_unit(run):
    Path("days.sam").write_text(
        "time unit day\nparam wait = 2 day\nparam k = 3\nparam r = k / wait\nparam plain = 0.5\n"
    )
    model = statemodel.loads('import "days.sam"\nmeasure x = r * wait')
    for name in model.parameters:
        assert model.with_parameters({name: 7}).parameters[name] == 7
        assert model.sweep({name: [7]}).rows[0][name] == 7


def test_the_values_that_are_shown_can_be_given_back(unit):
    again = unit.with_parameters(unit.parameters)
    assert again.symbolic(exact=True)["U"] == unit.symbolic(exact=True)["U"]


def test_a_rounded_float_stands_for_the_time_in_the_files_unit(unit):
    by_number, by_text = (unit.with_parameters(t_repair=each) for each in (20 / 60, "20 min"))
    assert by_number.symbolic(exact=True)["U"] == by_text.symbolic(exact=True)["U"]


@pytest.mark.parametrize("values", [{"t_repair": "5"}, {"share": "0.5"}, {"share": 95}])
def test_what_could_mean_two_things_is_still_refused(unit, values):
    with pytest.raises(statemodel.ModelError, match="could mean"):
        unit.with_parameters(values)


@pytest.mark.parametrize("grid", [[1, 2, 3], range(1, 4), np.arange(1.0, 4), pd.Series([1, 2, 3], index=[7, 5, 6])])
@pytest.mark.parametrize("name", ["t_repair", "lam", "mu", "crews"])
def test_grids(unit, name, grid):
    rows = unit.sweep({name: grid}).rows
    assert [(row[name], row["U"]) for row in rows] == [(n, unavailability(**{name: n})) for n in (1, 2, 3)]


def test_cases(unit):
    frame = pd.DataFrame({"t_repair": [0.5, 2], "share": np.array([0.1, 0.2], np.float32)})
    expected = [unavailability(t_repair=0.5, share=0.1), unavailability(t_repair=2, share=0.2)]
    for cases in (frame, frame.set_index("t_repair"), [{"t_repair": 0.5, "share": 0.1}, {"t_repair": 2, "share": 0.2}]):
        assert [row["U"] for row in unit.sweep(cases=cases).rows] == expected


def test_a_unit_in_a_heading_goes_before_the_shown_one(unit):
    (row,) = unit.sweep(cases=pd.DataFrame({"t_repair, min": [30], "share, %": [50]})).rows
    assert row["U"] == unavailability(t_repair=0.5, share=0.5)


def test_a_text_among_the_cases_needs_its_unit(unit):
    assert "could mean" in unit.sweep(cases=[{"t_repair": "5"}]).rows[0]["error"]


def test_seeking_among_numbers(unit):
    (row,) = unit.seek({"t_repair": np.arange(1, 9) / 2}, targets="U <= 2e-6").rows
    assert row["t_repair"] == 2.5


def test_variants(unit):
    in_hours = statemodel.loads(UNIT.replace("10 min", "3 h"))
    rows = in_hours.sweep({"t_repair": [0.5]}, variants=[unit]).rows
    assert [row["U"] for row in rows] == [unavailability(t_repair=0.5)] * 2
    with pytest.raises(statemodel.ModelError, match="could mean"):
        unit.sweep({"t_repair": [0.5]}, variants=[statemodel.loads("time unit year\n" + UNIT)])


def test_a_journal_and_a_report_record_what_was_meant(unit, run):
    unit.with_parameters(t_repair=0.5).sweep({"lam": [1e-3]}, journal="journal")
    with pytest.raises(statemodel.ModelError, match="options have changed"):
        unit.with_parameters(t_repair=0.25).sweep({"lam": [1e-3]}, journal="journal")
    unit.with_parameters(t_repair=0.5).report("out.html", omit="curves, sensitivity, graph, formulas")
    assert "t_repair=0.5 h" in Path("out.html").read_text("utf-8")


def test_settings_take_numpy_numbers(unit):
    times = unit.solve(pd.Series([1.0, 2.0]), measures="P = probability(broken, t)", max_states=np.int64(9))["P"].times
    assert times == [1, 2]
    drawn = unit.uncertainty(
        {"crews": "uniform(1, 2)"}, samples=np.int64(8), seed=np.int64(1), percentiles=np.array([10, 90])
    )
    assert drawn.rows == unit.uncertainty({"crews": "uniform(1, 2)"}, samples=8, seed=1, percentiles=[10, 90]).rows


class TestAFrameGivenBack:
    @pytest.fixture
    def frame(self, unit):
        return unit.sweep({"t_repair": "1..3min:3", "share": "50..90%:2"}, errors=True).to_pandas()

    def test_it_gives_the_same_rows(self, unit, frame):
        pd.testing.assert_frame_equal(unit.sweep(cases=frame, errors=True).to_pandas(), frame, check_exact=True)

    def test_as_records_or_through_a_file(self, unit, frame, tmp_path):
        frame.to_csv(tmp_path / "out.csv", index=False)
        for cases in (frame.to_dict("records"), pd.read_csv(tmp_path / "out.csv")):
            assert [row["U"] for row in unit.sweep(cases=cases).rows] == pytest.approx(list(frame["U"]), rel=1e-12)

    def test_chosen_rows_with_other_measures_and_a_further_parameter(self, unit, frame):
        table = unit.sweep({"crews": [1, 4]}, cases=frame.nlargest(1, "U"), measures="V = probability(broken)")
        assert [row["V"] for row in table.rows] == [unavailability(t_repair=0.05, share=0.9, crews=n) for n in (1, 4)]
        assert [row["U"] for row in unit.sweep(cases=table.to_pandas()).rows] == [row["V"] for row in table.rows]

    def test_a_changed_column_counts(self, unit, frame):
        (row,) = unit.sweep(cases=frame.head(1).assign(lam=0.5)).rows
        assert row["U"] == unavailability(lam=0.5, t_repair=1 / 60, share=0.5)

    def test_a_computed_parameter_does_not_hide_a_change(self, unit, frame):
        changed = frame.head(1).assign(t_repair=2)
        with pytest.raises(statemodel.ModelError, match="`mu` is computed from other parameters"):
            unit.sweep(cases=changed)
        assert unit.sweep(cases=changed.drop(columns="mu")).rows[0]["U"] == unavailability(t_repair=2, share=0.5)

    def test_a_column_does_not_undo_with_parameters(self, unit, frame):
        with pytest.raises(statemodel.ModelError, match="`lam` was given to the model"):
            unit.with_parameters(lam=1).sweep(cases=frame)

    @pytest.mark.parametrize("change", [lambda f: f.assign(lamb=1), lambda f: f.rename(columns={"lam": "lamb"})])
    def test_a_misspelt_parameter_is_refused(self, unit, frame, change):
        with pytest.raises(statemodel.ModelError, match="did you mean `lam`"):
            unit.sweep(cases=change(frame))

    def test_a_measures_name_in_any_other_table_is_refused(self, unit):
        with pytest.raises(statemodel.ModelError, match="no parameter has this name"):
            unit.sweep(cases=pd.DataFrame({"lam": [1], "U": [2]}))

    def test_another_time_unit_is_refused(self, frame):
        with pytest.raises(statemodel.ModelError, match="the cases have the time unit `h`"):
            statemodel.loads("time unit year\n" + UNIT).sweep(cases=frame)

    def test_results_of_another_model_must_show_their_time_unit(self, frame):
        rows = frame.assign(model="other.sam").to_dict("records")
        with pytest.raises(statemodel.ModelError, match="do not show whether its time unit"):
            statemodel.loads("time unit year\n" + UNIT).sweep(cases=rows)

    def test_curves_variants_labels_and_failed_points(self):
        model, variant = statemodel.load("duplex"), statemodel.load("hardware_software")
        settings = {"variants": [variant], "times": [1, 10]}
        cases = [{"case": "slow", "t_repair": 20}, {"case": "wrong", "t_repair": -1}]
        first = model.sweep(cases=cases, **settings).to_pandas()
        again = model.sweep(cases=first, **settings).to_pandas()
        pd.testing.assert_frame_equal(again, first, check_exact=True)

    def test_every_kind_of_parameter_and_clashing_names(self):
        model = statemodel.loads(
            "param n = 2\nparam on = true\nparam times = [1 min, 2 min]\nparam model = 1\nparam error = 5 %\n"
            "measure x = n * times[2] * model * error * (if on then 1 else 2)"
        )
        first = model.sweep({"n": [1, 3], "on": [False], "times": [[1, 0.5]], "error": [0.5]}).to_pandas()
        assert list(first["x"]) == [0.5, 1.5]
        pd.testing.assert_frame_equal(model.sweep(cases=first).to_pandas(), first, check_exact=True)

    def test_a_prism_model_with_open_constants(self, tmp_path):
        (tmp_path / "m.sm").write_text(
            "ctmc\nconst int N;\nconst double r = 1/N;\nmodule m\n x : [0..N];\n [] x<N -> r : (x'=x+1);\n"
            " [] x=N -> 1 : (x'=0);\nendmodule\n"
        )
        model = statemodel.load(tmp_path / "m.sm")
        first = model.sweep({"N": np.array([1, 2])}, measures="p = S=? [x=N]").to_pandas()
        assert list(first["p"]) == pytest.approx([1 / 2, 1 / 5], rel=1e-12)
        pd.testing.assert_frame_equal(model.sweep(cases=first, measures="p = S=? [x=N]").to_pandas(), first)
