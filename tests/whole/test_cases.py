"""Models with reference answers from exact arithmetic, closed forms or published results."""

import json

import pytest
import sympy

from support import TESTS

CASES = [
    pytest.param(listing.parent, case, id=" ".join([case["model"], *case["args"]]))
    for listing in sorted(TESTS.glob("cases/*/cases.json"))
    for case in json.loads(listing.read_text(encoding="utf-8"))
]


@pytest.mark.parametrize(("folder", "case"), CASES)
def test_case(run, folder, case):
    status, out, err = run("solve", folder / case["model"], *case["args"], "--format", "json")
    if "refused" in case:
        assert status == 1
        assert [word for word in case["refused"] if word not in err] == []
        return
    assert status == 0, err
    answer = json.loads(out)
    assert all(answer[key] == case[key] for key in ("states", "transitions") if key in case)
    for name, truth in case["measures"].items():
        if "at" in case:
            symbols = {name: sympy.Symbol(name) for name in case["at"]}
            formula = sympy.sympify(answer["measures"][name]["expression"], locals=symbols)
            point = {symbols[name]: sympy.Rational(value) for name, value in case["at"].items()}
            assert float(formula.subs(point).evalf(40)) == pytest.approx(truth, rel=1e-14, abs=0)
            continue
        value, error = float(answer["measures"][name]["value"]), answer["measures"][name]["error"]
        assert value == pytest.approx(float(truth), rel=case.get("rtol", 1e-9), abs=0)
        assert value == pytest.approx(float(truth), rel=1e-15, abs=error)


def test_the_bundled_model_is_the_published_one_with_named_values(run):
    answer = json.loads(run("solve", "hardware_software", "--times", "100,1000", "--format", "json").out)
    values = {name: measure["value"] for name, measure in answer["measures"].items()}
    assert (answer["states"], answer["transitions"]) == (14, 27)
    found = [values["A"], values["A_t"][0], values["A_full_stop_t"][0], values["R"][1], values["MTTF"]]
    found += [values["downtime"], values["P_stop"], values["P_full_stop"]]
    truths = [0.9999535908323284, 0.9999537685636288, 0.9999537686038502, 0.6369877430313694, 2217.250312316798]
    truths += [24.392658528182118, 2.92453856990399e-10, 1.2111980272251212e-11]
    assert found == pytest.approx(truths, rel=1e-12, abs=0)
