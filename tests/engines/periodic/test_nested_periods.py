"""Calendars of very different periods, whose instants are nested and never listed."""

import os
import random
from fractions import Fraction

import mpmath
import pytest
from mpmath import exp, mpf

import statemodel
from statemodel.diagnostics import Source
from statemodel.frontends.sam.specification import SamSpecification
from statemodel.model.schedule import schedule_of
from statemodel.model.timetable import Timetable
from statemodel.numerics.passages import unrolled

from support.exact import assert_close

SEEDS = int(os.environ.get("STATEMODEL_SEEDS", "12"))
# The count in the conditions keeps the two from being solved apart.
TWO_FAULTS = """component seen : bool = false   component hidden : bool = false
let coupled = count([seen, hidden]) >= 0
event a when coupled and not seen rate 1e-4 do seen := true
event b when coupled and not hidden rate 1e-6 do hidden := true
event self_test every {} do seen := false           event proof_test every {} do hidden := false
"""


@pytest.mark.parametrize("seed", range(4 * SEEDS))
def test_the_nested_instants_are_those_that_are_listed(seed):
    draw, lines = random.Random(seed), []
    for number in range(draw.randint(1, 5)):
        period, first = draw.choice([0.5, 1, 2, 3, 7, 12, 60]), draw.choice([0, 0.25, 1, 2, 9, 70])
        timing = draw.choice([f"every {period}", f"every {period} from {first}", f"at {first}"])
        lines.append(f"event e{number} {timing} priority {draw.randrange(2)} do nothing")
    rules = SamSpecification.of(Source("random", "component x : bool = true\n" + "\n".join(lines))).describe().rules
    timetable, schedule = Timetable(rules), schedule_of(rules)
    period = schedule.cycle[-1].time if schedule.cycle else None
    assert (timetable.at_start, timetable.start, timetable.period) == (schedule.at_start, schedule.start, period)
    listed = [*schedule.opening]
    listed += [(schedule.start + turn * period + time, due) for turn in range(3) for time, due in schedule.cycle]
    times = [Fraction(0), *(time for time, _ in listed)]
    for _ in range(5):
        early, late = sorted(draw.choices(range(len(times)), k=2))
        expected = [
            (time - before, due) for before, (time, due) in zip(times[early:], listed[early:late], strict=False)
        ]
        assert list(unrolled(timetable.between(times[early], times[late]))) == expected
        assert timetable.latest(times[late] + Fraction(1, 100)) == times[late]
        assert timetable.count_until(times[late]) >= late


@pytest.mark.parametrize(
    ("text", "hours"), [("1 min", 1 / mpf(60)), ("10 s", 1 / mpf(360)), ("0.001 s", 1 / mpf(3600000))]
)
def test_a_frequent_self_test_beside_a_proof_test_every_ten_years(text, hours):
    with mpmath.workdps(50):
        hours = 1 / mpmath.nint(1 / hours)
        a, b, turns = mpf("1e-4"), mpf("1e-6"), mpmath.nint(87600 / hours)
        up = (1 - exp(-(a + b) * hours)) / (a + b) * (1 - exp(-b * 87600)) / (1 - exp(-b * hours))
        # Until both faults are there at once, the chances of none and of the hidden one alone move by this matrix.
        step = mpmath.matrix([[exp(-b * hours), exp(-a * hours) * (1 - exp(-b * hours))], [0, exp(-a * hours)]])
        kept = sum((step ** int(turns))[0, :])
        truths = {
            "unavailability(not (seen or hidden))": 1 - up / 87600,
            "time_in(not (seen or hidden), 30 years)": 3 * up,
            "probability(hidden, 25 years)": 1 - exp(-b * 43800),
            "occurrences(self_test, 20 years)": 2 * turns,
            "unreliability(not (seen and hidden), 40 years)": 1 - kept**4,
        }
    model = statemodel.loads(TWO_FAULTS.format(text, "10 years"))
    result = model.solve(measures=[f"m{n} = {each}" for n, each in enumerate(truths)])
    for found, truth in zip(result.values(), truths.values(), strict=True):
        assert_close(found, truth, 1e-9)


def test_the_mean_time_to_failure_with_a_self_test_every_second():
    model = statemodel.loads("""component failed : 0..2 = 0   component worn : bool = false
        event fail rate (2 - failed) * 1e-5 do failed := failed + 1
        event self_test every 1 s do failed := 0    event overhaul every 10 years do worn := false""")
    lost = lambda time: mpmath.expm1(-mpf(time) / 10**5) ** 2  # noqa: E731
    second = 1 / mpf(3600)
    assert_close(
        model.solve(measures="T = mttf(failed < 2)")["T"], (second - second * lost(second) / 3) / lost(second), 1e-9
    )


@pytest.mark.parametrize("periods", [(720, 8760, 168), (1000, 8760), (1 / 60, 1000, 8766)])
def test_periods_with_a_long_common_multiple(periods):
    lines = [f"component ok[{len(periods)}] : bool = true"]
    for number, period in enumerate(periods, 1):
        every = period if period > 1 else "1 min"
        lines.append(f"event fail{number} when ok[{number}] and count(ok) > 0 rate 1e-5 do ok[{number}] := false")
        lines.append(f"event test{number} every {every} do ok[{number}] := true")
    found = statemodel.loads("\n".join(lines)).solve(measures="E = expected(count(not each for each in ok))")["E"]
    exposures = (mpf(period) / 10**5 if period > 1 else 1 / mpf(6 * 10**6) for period in periods)
    assert_close(found, sum(1 + mpmath.expm1(-x) / x for x in exposures), 1e-9)


def test_a_far_time_without_a_common_period():
    result = statemodel.loads(TWO_FAULTS.format("10 s", "sqrt(2) * 1 year")).solve(
        measures="P = probability(hidden, 100 years)"
    )
    assert_close(result["P"], -mpmath.expm1(-(100 - 70 * mpmath.sqrt(2)) * 8760 / 10**6), 1e-9)


def test_a_peak_among_too_many_instants_is_refused():
    model = statemodel.loads(TWO_FAULTS.format("10 s", "10 years"))
    assert "instants" in model.solve(measures="P = maximum(probability(hidden, t), 10 years)")["P"].reason
