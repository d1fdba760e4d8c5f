"""Storm loads what is exported, and agrees on its size and measures."""

import re

import pytest

import statemodel
from statemodel import bundled

from support.exports import BUNDLED, SHARP, answers, export, left_out, load

stormpy = pytest.importorskip("stormpy")

FORMS = ["rules.sm", "states.sm", "states.drn"]
LEFT_OUT = {
    "handbook/repairable_unit": {"readiness", "repaired_in_time", "repair_variance"},
    "handbook/replacement": {"A_approx"},
}


class Checked:
    """A model's export, as Storm reads it."""

    def __init__(self, model, path):
        self.warnings = export(model, path, explicit=path.stem == "states")
        self.text = path.with_suffix(".props").read_text()
        self.constants = "".join(re.findall(r"(?m)^const .*\n", path.read_text()))
        if path.suffix == ".drn":
            self.properties, self.chain = stormpy.parse_properties(self.text), stormpy.build_model_from_drn(path)
        else:
            program = stormpy.parse_prism_program(path, prism_compatibility=True)
            self.properties = stormpy.parse_properties(self.text, program)
            self.chain = stormpy.build_model(program, options=stormpy.BuilderOptions(build_full=True))
        self._scratch = path.with_name("arithmetic.sm")

    @property
    def size(self):
        """Storm also counts loops, which change nothing in continuous time."""
        rows = ((state, self.chain.transition_matrix.get_row(state)) for state in range(self.chain.nr_states))
        return self.chain.nr_states, sum(entry.column != state for state, row in rows for entry in row)

    def values(self):
        found = {}
        for each in self.properties:
            # Storm's iterations stop at six digits or fewer, so it solves directly wherever there is no time bound.
            setting = stormpy.Environment()
            setting.solver().force_exact = not re.search(r"[FUC] ?(<=|>=|\[)|I=", str(each.get_raw_formula()))
            result = stormpy.model_checking(self.chain, each, only_initial_states=True, environment=setting)
            found[each.get_name()] = float(result.get_value(self.chain.initial_states[0]))
        for name, text in re.findall(r'(?m)^// "(\w+)": (.*?);', self.text):
            found[name] = self._evaluated(re.sub(r'"(\w+)"', lambda part: f"({found[part[1]]!r})", text))
        return found

    def _evaluated(self, text):
        """Storm does the arithmetic on its own results, as the value of a constant."""
        self._scratch.write_text(f"dtmc {self.constants} const double result = {text}; module m x : bool; endmodule")
        program = stormpy.parse_prism_program(self._scratch).substitute_constants()
        return program.get_constant("result").definition.evaluate_as_double()


def assert_agrees(name, path, tolerance=1e-9):
    model = load(name)
    checked, graph = Checked(model, path), model.graph()
    stated = re.search(r"States: (\d+)\. Transitions between different states: (\d+)", checked.text)
    assert checked.size == (int(stated[1]), int(stated[2]))
    if "states are added" not in checked.warnings:
        assert checked.size == (len(graph.states), len(graph.transitions))
    assert ("approximate" in checked.warnings) == (name == "rejuvenation")
    if name == "rejuvenation":
        model = statemodel.loads(bundled.examples()[name].read_text().replace("fixed(", "erlang(8, "))
    missing, found = LEFT_OUT.get(name, set()), checked.values()
    assert left_out(path) == set(re.findall(r"`(\w+)` has no property", checked.warnings)) == missing
    truths = {key: value for key, value in answers(model).items() if key not in missing}
    assert {key: found[key] for key in truths} == pytest.approx(truths, rel=tolerance, abs=0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_models(tmp_path, name, form):
    assert_agrees(name, tmp_path / form)


@pytest.mark.parametrize("form", ["rules.sm", "states.drn"])
@pytest.mark.parametrize("name", SHARP)
def test_sharp_cases(tmp_path, name, form):
    assert_agrees(name, tmp_path / form, 1e-8)


def test_an_absorbing_state_earns_in_a_list_of_states(tmp_path):
    assert_agrees("absorbing", tmp_path / "states.sm")


def test_more_phases_close_in_on_a_fixed_time(tmp_path):
    truth = statemodel.load("rejuvenation").solve()["U"].value
    values = [Checked(statemodel.load("rejuvenation", phases=n), tmp_path / "m.drn").values()["U_"] for n in (8, 512)]
    assert values[0] != pytest.approx(truth, rel=1e-2)
    assert values[1] == pytest.approx(truth, rel=2e-3)
