"""What belongs to all the counted copies is never laid on one of them."""

import math
import re
from collections import Counter
from pathlib import Path

import pygraphviz
import pytest

import statemodel

from support.pages import Page

TESTED = """
part Valve {
  component up : bool = true
  event fail when up rate 1e-3 do up := false
  event test every 100 h do up := true
}
use valve[2] : Valve()
states up : all(v.up for v in valve)
measure U = unavailability(up)
"""
RACKS = """
part Disk { component ok : bool = true  event fail when ok rate 1 do ok := false }
part Rack {
  use disk[2] : Disk()
  component power : {on, off} = on
  event cut when power = on rate 1 do power := off
  event fix when power = off rate 9 do power := on
  event swap[d in disk] when not d.ok rate 4 do d.ok := true
  states alive : power = on and any(d.ok for d in disk)
}
use rack[2] : Rack()
states up : any(r.alive for r in rack)
measure U = unavailability(up)
"""
ONE_COPY = re.compile(r"(valve|rack|disk|unit)\[\d")
SOLVED_SECTIONS = ("graph", "downtime", "sequences", "states", "transitions")


@pytest.fixture
def report(run):
    def written(model, *options):
        Path("m.sam").write_text(model)
        omitted = "curves,sensitivity,formulas" + ",graph" * bool(options)
        assert run("report", "m.sam", "-o", "r.html", "--omit", omitted, *options).status == 0
        return Page(Path("r.html").read_text(encoding="utf-8"))

    return written


def chances(page, section):
    header, *rows = page.rows[section]
    column = header.index("Long-run probability")
    return {row[1]: float(row[column]) for row in rows if re.fullmatch(r"S\d+", row[0])}


def test_either_of_two_tested_valves(report):
    page = report(TESTED)
    one, both = -math.expm1(-0.1) / 0.1, -math.expm1(-0.2) / 0.2  # Mean survival over a test interval.
    expected = {"1 of 2 valve (up = false)": 2 * (one - both), "2 of 2 valve (up = false)": 1 - 2 * one + both}
    assert chances(page, "downtime") == pytest.approx(expected, rel=1e-8)
    assert page.rows["downtime"][-1][0] == "valve.fail"
    assert float(page.rows["downtime"][-1][1]) == pytest.approx(1 - both, rel=1e-5)
    assert page.rows["sequences"][1][0] == "valve.fail"
    assert [name for name in SOLVED_SECTIONS if ONE_COPY.search(page.text[name])] == []


def test_copies_within_copies(report):
    page, apart = report(RACKS), report(RACKS, "--no-symmetry")
    assert [name for name in SOLVED_SECTIONS if ONE_COPY.search(page.text[name])] == []
    found, (on, off), (ok, bad) = chances(page, "states"), (0.9, 0.1), (0.8, 0.2)
    assert len(found) == 21
    in_one_rack = "1 of 2 rack (1 of 2 disk (ok = false), power = off)"
    in_two_racks = "1 of 2 rack (power = off), 1 of 2 rack (1 of 2 disk (ok = false))"
    assert [found[in_one_rack], found[in_two_racks]] == pytest.approx([4 * on * off * ok**3 * bad] * 2, rel=1e-8)
    assert found["2 of 2 rack (1 of 2 disk (ok = false))"] == pytest.approx((on * 2 * ok * bad) ** 2, rel=1e-8)
    one_disk = [value for text, value in chances(apart, "states").items() if text.endswith("false") and "," not in text]
    assert len(one_disk) == 4 and "rack[2].disk[1].ok = false" in chances(apart, "states")
    assert found["1 of 2 rack (1 of 2 disk (ok = false))"] == pytest.approx(sum(one_disk), rel=1e-8)
    assert page.rows["downtime"][-2:] == apart.rows["downtime"][-2:]


def test_a_sequence_is_that_of_any_copies(report):
    model = """part Unit { component ok : bool = true
          event fail when ok rate 1 do ok := false  event mend when not ok rate 5 do ok := true }
        use unit[3] : Unit()
        states up : count(u.ok for u in unit) >= 2"""
    ((events, _, probability, _),) = report(model).rows["sequences"][1:]
    assert (events, float(probability)) == ("unit.fail (2 times)", 1)
    apart = report(model, "--no-symmetry").rows["sequences"][1:]
    assert [float(row[2]) for row in apart] == pytest.approx([1 / 6] * 6, rel=1e-5)


def test_copies_that_start_unlike_are_given_in_full(report):
    page = report(
        """part Unit { component role : {spare, active, failed} = spare
          event start when role = spare and not any(u.role = active for u in unit) immediately do role := active
          event fail when role = active rate 1 do role := failed
          event mend when role = failed rate 2 do role := spare }
        use unit[2] : Unit()
        states up : any(u.role = active for u in unit)"""
    )
    expected = {
        "1 of 2 unit (role = active), 1 of 2 unit (role = spare)": 8 / 13,
        "1 of 2 unit (role = failed), 1 of 2 unit (role = active)": 4 / 13,
        "2 of 2 unit (role = failed)": 1 / 13,
    }
    assert chances(page, "states") == pytest.approx(expected, rel=1e-8)


def test_drawings_and_equations_name_no_copy(run):
    Path("m.sam").write_text(RACKS)
    assert not ONE_COPY.search(statemodel.loads(RACKS).graph().to_graphviz(labels="event").source)
    assert not ONE_COPY.search(run("equations", "m.sam").out)


def test_groups_do_not_tell_counted_copies_apart():
    dot = statemodel.loads(RACKS).graph().to_graphviz(group_by="rack.power", labels="value")
    read = pygraphviz.AGraph(string=dot.source)
    assert [node.attr["label"].split(r"\n")[0] for node in read] == [
        "as at the start",
        "1 of 2 rack (power = off)",
        "2 of 2 rack (power = off)",
    ]
    assert Counter(edge.attr["label"] for edge in read.edges()) == Counter(["2", "1", "9", "18"])
