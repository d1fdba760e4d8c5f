import pytest

import statemodel


def solved(value):
    return statemodel.loads(f"param n = 3\nparam x = {value}\nmeasure v = x").solve()


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("2×10−6", "2e-6"),
        ("2×10-6", "2e-6"),
        ("2·10–6", "2e-6"),
        ("2 × 10 − 6", "2e-6"),
        ("2 x 10 −6", "2e-6"),
        ("2.5х10-6", "2.5e-6"),
        ("2∙10-6", "2e-6"),
        ("2*10-6", "2e-6"),
        ("2.5*10-2", "2.5e-2"),
        ("2 * 10 - 6 / h", "2e-6"),
        ("1 - 3×10−12", "3e-12"),
        ("2×10−6 * n", "2e-6"),
        ("n×10−6", "* 1e-6"),
        ("[1e-6, 4×10−6]", "4e-6"),
        ("2.10−6", "2e-6"),
        ("10−6", "1e-6"),
        ("10-6 per h", "1e-6"),
        ("2×106", "2e6"),
        ("2×10+6", "2e6"),
        ("5×102 h", "5e2"),
        ("2×10\u200b−6", "2e-6"),
        ("1.5 × 105 h", "1.5e5"),
        ("2×10⁻⁶", "2e-6"),
        ("10⁶ h", "1e6"),
    ],
)
def test_a_flattened_power_is_refused_with_the_number_to_write(text, advice):
    with pytest.raises(statemodel.ModelError) as refusal:
        solved(text)
    assert f"write `{advice}`" in str(refusal.value)
    with pytest.raises(statemodel.ModelError) as refusal:
        statemodel.loads("param n = 3 param x = 1 measure v = x").with_parameters(x=text).solve()
    assert f"write `{advice}`" in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "value"),
    [("10-6", 4), ("2 * 10 - 6", 14), ("2*10-1", 19), ("2*106", 212), ("3 × 105", 315), ("53 per 106 h", 0.5)],
)
def test_what_may_be_either_is_solved_with_a_warning(text, value):
    result = solved(text)
    assert result["v"].value == value
    assert ["superscript" in each for each in result.warnings] == [True]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("10 - 6", 4),
        ("10-1", 9),
        ("n*10-6", 24),
        ("110-6", 104),
        ("2×10−6.0", 14),
        ("2×106.0", 212),
        ("2 * 106", 212),
        ("2×1000", 2000),
        ("2×10^−1", 0.2),
        ("2×10−n", 17),
        ("106 h", 106),
    ],
)
def test_arithmetic_stays_arithmetic(text, value):
    result = solved(text)
    assert (result["v"].value, result.warnings) == (value, [])


def test_a_flattened_power_is_refused_in_times_and_in_prism(run, tmp_path):
    assert "write `2e5`" in run("solve", "duplex", "--times", "2×105").err
    (tmp_path / "m.sm").write_text("ctmc const double lam = 2×10−6; module m x : bool; endmodule", encoding="utf-8")
    assert "write `2e-6`" in run("solve", "m.sm").err


@pytest.mark.parametrize("text", ["[67,63,60,\n  59,59,60]", "[67,63,60,59, # spring\n59,60]", "[67,\n63,60,59,59,60]"])
def test_a_list_may_wrap(text):
    assert solved(f"sum({text})")["v"].value == 368


@pytest.mark.parametrize("text", ["[1,5,\n 2,5,\n 3,5]", "[1,5, 2,5,\n 3,5]", "[0,95,0,9,\n 0,8]", "[1,5e-4,2,\n 3]"])
def test_a_decimal_comma_is_still_seen_in_a_list_that_wraps(text):
    with pytest.raises(statemodel.ModelError, match="decimal comma"):
        solved(f"sum({text})")


def test_a_whole_number_in_a_column_does_not_hide_a_decimal_comma():
    with pytest.raises(statemodel.ModelError, match="`12,5` has a decimal comma"):
        solved("[12,5,\n 8,\n 24]")
