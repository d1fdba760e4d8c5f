"""Parts, their arguments, and imports."""

from pathlib import Path

import pytest

import statemodel

UNIT = """
part Unit(lam, mu = 1) {
  component ok : bool = true
  event fail when ok rate lam do ok := false
  event mend when not ok rate mu do ok := true
}
"""


def test_picking_a_copy_tells_them_apart():
    model = statemodel.loads(f"{UNIT}use u[3] : Unit(1, mu = 3)\nmeasure all = probability(all(s.ok for s in u))")
    counted, picked = model.solve(), model.solve(measures=["first = probability(u[1].ok)", "f = frequency(u[2].fail)"])
    assert (counted.states, picked.states, model.solve().states) == (4, 8, 4)
    assert [counted["all"].value, picked["first"].value, picked["f"].value] == pytest.approx([27 / 64, 0.75, 0.75])


def test_copies_that_differ_and_a_copy_that_the_state_picks():
    result = statemodel.loads(f"""{UNIT}
        use u[i in 1..2] : Unit(i)
        component k : 1..2 = 2
        event help[a in u, b in u] when a != b and not u[k].ok rate 0 do u[k].ok := true
        measure A = probability(u[k].ok)
    """).solve()
    assert (result.states, result["A"].value) == (4, pytest.approx(1 / 3))


def test_an_argument_may_be_a_part_or_depend_on_the_state():
    result = statemodel.loads(f"""{UNIT}
        part Lamp(supply) {{
          part Bulb() {{ states lit : supply.ok }}
          use bulb : Bulb
        }}
        use power : Unit(if lamp.bulb.lit then 3 else 0)
        use lamp : Lamp(power)
        measure A = probability(lamp.bulb.lit)
    """).solve()
    assert result["A"].value == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("use u : Unti(1)", "did you mean `Unit`"),
        ("use u : Unit()", "needs a value for `lam`"),
        ("use u : Unit(1, 2, 3)", "too many arguments"),
        ("use u : Unit(1 h)", "is a time, but a rate"),
        ("use u : Unit(1)\nstates up : u.okk", "did you mean `ok`"),
        ("use u : Unit(1)\nstates up : ok", "as in `u.ok`"),
        ("use u : Unit(1)\nstates up : u", "is a part"),
        ("use u[2] : Unit(1)\nstates up : u.ok", "is an array"),
        ("use u[-1] : Unit(1)", "outside 0.."),
        ("part P() { use p : P() }\nuse p : P()", "nested more than 30"),
        ("part P() { use p[100] : P() }\nuse p : P()", "nested more than 30"),
        ("part P() { measure m = 1 }", "cannot stand inside a part"),
        ('import "notes.txt"', "only a local `.sam` file"),
        ('import "missing.sam"', "there is no file"),
        ("component x : 0..1 = 0\nevent e after weibull(2, x) do x := 1", "cannot depend on a component"),
        ("component x : 0..1 = 0\nevent e rate weibull(2, 1) do x := 1", "only right after `after`"),
        ("component x : 0..1 = 0\nevent e after erlang(2.5, 1) do x := 1", "whole number"),
        ("component x : 0..1 = 0\nevent e every 0 do x := 1", "must be positive"),
    ],
)
def test_faults(text, words):
    with pytest.raises(statemodel.ModelError) as failure:
        statemodel.loads(UNIT + text)
    assert words in str(failure.value)


def test_each_file_has_its_own_time_unit(run):
    Path("lib").mkdir()
    Path("lib/base.sam").write_text('time unit day\nimport "units.sam"\nparam t_mend = 2\nparam lam = 0.5')
    Path("lib/units.sam").write_text("""
        time unit day
        import "base.sam"
        let extra = 1 / day + 0.5
        part Unit(given, factor) {
          component ok : bool = true
          event fail when ok {
            rate 2 * lam do ok := false
            rate extra do ok := false
            rate given do ok := false
            rate factor * (1 / week) do ok := false
          }
          event mend when not ok after t_mend do ok := true
        }
        component not_imported : 0..9 = 0
    """)
    Path("main.sam").write_text('import "lib/units.sam"\nuse u : Unit(0.125, 3.5)\nstates up : u.ok')
    model = statemodel.load("main.sam")
    assert [model.solve()[name].value for name in ("mttf", "mdt")] == pytest.approx([4, 48])
    assert [row["mdt"] for row in model.sweep({"t_mend": [1, "5 h"]}).rows] == pytest.approx([24, 5])
    Path("lib/more.sam").write_text("time unit day\npart P(x) { event e rate 3 * x do nothing }")
    with pytest.raises(statemodel.ModelError, match="different time units"):
        statemodel.loads('import "lib/more.sam"\nuse p : P(0.1)')
    with pytest.raises(statemodel.ModelError, match="declared twice"):
        statemodel.loads('import "lib/base.sam"\nparam lam = 1')
    with pytest.raises(statemodel.ModelError, match="`lam` is a plain number"):
        model.solve(measures="R = exp(-lam * t)")


def test_a_measure_of_each_copy_in_turn_and_events_of_nested_copies():
    model = statemodel.loads(f"{UNIT}part Rack() {{ use u[2] : Unit(1, 3) }}\nuse r[2] : Rack()")
    worst = model.solve(measures="U = max(unavailability(s.ok) for k in r, s in k.u)")
    assert (worst.states, worst["U"].value) == (16, pytest.approx(0.25))
    whole = model.solve(measures="f = frequency(r.u.fail)")
    assert (whole.states, whole["f"].value) == (6, pytest.approx(3))
