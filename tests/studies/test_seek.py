"""Boundaries and optima with known places."""

import math

import pytest

import statemodel

TEXT = """
param spares = 1
param lam = 0.01 / h
param t_repair = 10 h
param a = 0.5
param b = 0.5
component failed : 0..spares + 1 = 0
event fail when failed <= spares rate (spares + 1 - failed) * lam do failed := failed + 1
event repair when failed > 0 rate failed / t_repair do failed := failed - 1
states up : failed <= spares
"""
MODEL = statemodel.loads(TEXT)


def test_the_fewest_spares():
    for limits in ("0..10", "0..60"):
        (row,) = MODEL.seek({"spares": limits}, targets="availability >= 0.99999").rows
        assert (row["role"], row["spares"], row["meets_targets"]) == ("lowest", 4, True)
        assert row["unavailability"] == pytest.approx(11**-5, rel=1e-12)


def test_a_real_boundary_is_given_on_its_safe_side():
    (row,) = MODEL.seek({"t_repair": "0..100h"}, targets="unavailability(up) <= 1e-6").rows
    truth = 100 / 999
    assert row["role"] == "highest"
    assert truth * (1 - 1e-8) < row["t_repair"] <= truth


def test_a_target_closer_to_1_than_floats_go():
    (row,) = MODEL.seek({"lam": "1e-15..1"}, targets="availability > 0.99999999999999999999").rows
    assert row["lam"] == pytest.approx(1e-11, rel=1e-7, abs=0)


def test_a_narrow_stretch_with_two_ends():
    rows = MODEL.seek({"a": "0..1"}, targets="(a - 0.41)^2 <= 1e-8 and b < 1").rows
    assert [(row["role"], row["a"]) for row in rows] == [("lowest", 0.4099), ("highest", 0.4101)]


def test_an_optimum_in_one_real_parameter():
    (row,) = (
        MODEL.with_parameters(spares=0)
        .seek({"t_repair": "0.01..30"}, minimize="400 * unavailability + 4 / t_repair")
        .rows
    )
    assert row["t_repair"] == pytest.approx(1 / 0.99, rel=1e-5)


def test_a_whole_and_a_real_parameter_under_a_target():
    vary = {"spares": "0..6", "t_repair": "0.1..50"}
    (row,) = MODEL.seek(vary, targets="unavailability <= 1e-6", minimize="spares + 10 / t_repair").rows
    times = {spares: 100 / (1e6 ** (1 / (spares + 1)) - 1) for spares in range(7)}
    best = min(times, key=lambda spares: spares + 10 / times[spares])
    assert (row["spares"], row["t_repair"]) == (best, pytest.approx(times[best], rel=1e-7))


def test_two_real_parameters_on_a_curved_boundary():
    (row,) = MODEL.seek(
        {"a": "0..1", "b": "0..1"}, targets="a^2 + b^2 <= 0.5", maximize="a + 2 * b", measures="c = a"
    ).rows
    assert row["a + 2 * b"] == pytest.approx(math.sqrt(2.5), rel=1e-6)
    assert row["a"] == pytest.approx(math.sqrt(0.1), rel=1e-2)


def test_an_unreachable_target_comes_with_the_best_that_can_be_had(run, tmp_path):
    (tmp_path / "m.sam").write_text(TEXT)
    status, out, err = run("seek", "m.sam", "--vary", "spares=0..2", "--target", "availability >= 0.99999")
    assert status == 1
    assert "is not reached. The closest is at spares = 2." in out
    assert f"{1 - 11**-3:.7f}"[:-1] in out
    assert "no point" in err


def test_a_tie_within_the_errors_is_not_claimed():
    table = MODEL.with_parameters(t_repair="100 / 9").seek({"spares": "0..3"}, targets="availability >= 0.99")
    assert table.rows[0]["spares"] == 2
    assert "spares = 1 is too close" in table.warnings[0]


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ("A = 0.9", "compare with"),
        ("A", "compare with"),
        ("R > 0.9", "is a curve"),
        ("downtime <= 5 min", "different scales"),
        ("B > 1", "`B` is not declared"),
    ],
)
def test_faulty_targets(run, target, words):
    status, _, err = run("seek", "duplex", "--vary", "lam=1e-5..1", "--target", target)
    assert status == 1
    assert words in err


def test_an_optimum_between_two_points_that_tie():
    (row,) = MODEL.seek({"a": "1..33"}, minimize="a + 6 / a", measures="c = a").rows
    assert row["a"] == pytest.approx(math.sqrt(6), rel=1e-7)


def test_a_boundary_beside_a_point_that_fails_or_very_near_1():
    assert MODEL.seek({"a": "0..100"}, targets="mdt / a <= 5000").rows[0]["a"] == pytest.approx(1e-3, rel=1e-7)
    assert MODEL.seek({"a": "0..1"}, targets="1 - a <= 5e-11").rows[0]["a"] == 0.99999999995
