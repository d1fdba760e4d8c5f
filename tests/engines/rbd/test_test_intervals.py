"""Blocks that each have their own test interval, against closed forms and against one state model."""

import math
import os
from fractions import Fraction
from itertools import pairwise
from random import Random

import mpmath
import pytest
from mpmath import exp, expm1, mpf

import statemodel

from support.channels import assert_same, channel
from support.exact import assert_close, integral

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "2")))
TESTED = """param lam = 1e-6 / h  param T = 720 h  param first = T
component up : bool = true
event fail when up rate lam do up := false   event test every T from first do up := true
"""
# It is out of service after each test, for a time with the rate mu.
OUTAGE = """param mu = 1 / h  param T = 8760 h  component up : bool = true
event test every T do up := false   event back when not up rate mu do up := true
"""
MEASURES = ["unavailability(S)", "failure_frequency(S)", "mut(S)", "mdt(S)", "mean_unavailability(S, 1000)"]


@pytest.fixture
def solved(tmp_path):
    def solve(block, *measures, **files):
        for name, text in {"tested": TESTED, "outage": OUTAGE, **files}.items():
            (tmp_path / f"{name}.sam").write_text(text)
        (tmp_path / "diagram.sam").write_text(f"block S = {block}")
        found = statemodel.load(tmp_path / "diagram.sam").solve(
            measures=[f"m{n} = {m}" for n, m in enumerate(measures)]
        )
        return [found[name] for name in found]

    with mpmath.workdps(60):
        yield solve


def element(rate, interval, first=None):
    return f'markov("tested.sam", up, lam = {rate} / h, T = {interval} h, first = {first or interval} h)'


def mean_of_all_down(elements):
    """Of (rate, interval, first test), over their common period. Each stretch is a sum of exponentials."""
    period = math.lcm(*(interval for _, interval, _ in elements))
    instants = {t % period for _, interval, first in elements for t in range(first, first + period, interval)}
    total = 0
    for start, end in pairwise(sorted({0, period, *instants})):
        terms = [(1, 0)]
        for rate, interval, first in elements:
            up = exp(-mpf(rate) * ((start - first) % interval))
            terms += [(-factor * up, decay + mpf(rate)) for factor, decay in terms]
        total += sum(
            factor * (-expm1(-decay * (end - start)) / decay if decay else end - start) for factor, decay in terms
        )
    return total / period


@pytest.mark.parametrize(
    "elements",
    [
        [("1e-6", 8760, 8760)] * 2,
        [("1e-6", 8760, 8760), ("1e-6", 8760, 4380)],
        [("1e-12", 720, 720), ("3e-11", 8760, 100), ("1e-5", 48, 48)],
        [("1e-4", 24, 24), ("1e-5", 87600, 87600)],
    ],
    ids=["together", "staggered", "unlike", "daily"],
)
def test_tested_elements_in_parallel(solved, elements):
    (found,) = solved(f"parallel({', '.join(element(*each) for each in elements)})", "unavailability(S)")
    assert_close(found, mean_of_all_down(elements), 1e-10)


def mean_down(rate, interval, copies=1):
    return integral(lambda share: (-expm1(-mpf(rate) * mpf(interval) * share)) ** copies, [0, 1])


def test_intervals_without_a_short_common_period(solved):
    """They meet in so many positions that they are independent, to 1e-16."""
    pair = f"copies(2, {element('1e-6', '4758.68102')})"
    block = f"parallel({pair}, {element('1e-5', 8760)}, {element('1e-5', 4380)}, {element('1e-4', '719.0000013')})"
    related = mean_of_all_down([("1e-5", 8760, 8760), ("1e-5", 4380, 4380)])
    truth = mean_down("1e-6", "4758.68102", 2) * related * mean_down("1e-4", "719.0000013")
    assert_close(*solved(block, MEASURES[0]), truth, 1e-10)


def test_the_error_covers_what_such_intervals_keep_in_common(solved):
    """For two sawteeth, the mean of the product exceeds the product of the means by 1 / (3ab)."""
    a, b = 30011, 20011
    (found,) = solved(f"parallel({element('1e-20', a)}, {element('1e-20', b)})", MEASURES[0])
    assert_close(found, mpf("1e-40") * a * b / 4 * (1 + 1 / mpf(3 * a * b)), 1e-9)
    assert found.error < 1e-8 * found.value


def test_failures_at_instants_of_such_intervals(solved):
    outage, tested = 'markov("outage.sam", up, T = 4758.68102 h)', element("1e-5", 8760)
    down = mean_down("1e-5", 8760)
    (found,) = solved(f"parallel({outage}, {tested})", MEASURES[1])
    assert_close(found, (down + mpf("1e-5") * (1 - down)) / mpf("4758.68102"), 1e-8)


def test_a_total_over_thousands_of_tests(solved):
    elements = [("1e-4", 24, 24), ("1e-5", 8760, 8760)]
    (found,) = solved(f"parallel({', '.join(element(*each) for each in elements)})", "mean_unavailability(S, 87600 h)")
    assert_close(found, mean_of_all_down(elements), 1e-10)


@pytest.mark.parametrize("mu", [60, Fraction(1, 8)])
def test_blocks_that_fail_at_one_instant_fail_once(solved, mu):
    block = f'copies(3, markov("outage.sam", up, mu = {mu} / h))'
    down, frequency = solved(f"parallel({block})", "unavailability(S)", "failure_frequency(S)")
    assert_close(down, 1 / (3 * mpf(mu.numerator) / mu.denominator * 8760), 1e-9)
    assert_close(frequency, mpf(1) / 8760, 1e-9)
    assert_close(*solved(f"series({block})", "mtbf(S)"), mpf(8760), 1e-9)


def test_a_short_outage_just_after_another_block_was_renewed(solved):
    """All that counts is the first minute after the test, when the pair is down with a probability near 1e-16."""
    pair = """component failed : 0..2 = 0   states up : failed < 2
        event fail when failed < 2 rate (2 - failed) * 1e-6 do failed := failed + 1
        event test every 8760 do failed := 0"""
    (found,) = solved('parallel(markov("pair.sam", up), markov("outage.sam", up, mu = 60 / h))', MEASURES[0], pair=pair)
    rate = mpf("1e-6")
    assert_close(found, (1 / mpf(60) - 2 / (60 + rate) + 1 / (60 + 2 * rate)) / 8760, 1e-9)


def test_an_outage_that_begins_after_its_instant(solved):
    delayed = """component stage : 0..2 = 0   states up : stage < 2   event test every 8760 do stage := 1
        event step when stage > 0 rate 60 do stage := mod(stage + 1, 3)"""
    found = solved('parallel(copies(2, markov("d.sam", up)))', MEASURES[0], "time_in(S, 20000)", d=delayed)
    assert_close(found[0], 1 / mpf(240 * 8760), 1e-9)
    assert_close(found[1], 20000 - 2 / mpf(240), 1e-14)


def test_a_block_that_repeats_only_after_several_periods(solved):
    counting = """time unit day  component up : bool = true  component n : 0..5 = 2
        event fail when up rate 24e-5 do up := false
        event tick every 1 do n := mod(n + 1, 6); up := up or n = 5"""
    (found,) = solved(f'parallel(markov("c.sam", up), {element("1e-5", 72)})', MEASURES[0], c=counting)
    assert_close(found, mean_of_all_down([("1e-5", 144, 96), ("1e-5", 72, 72)]), 1e-10)


def test_periods_that_differ_only_in_when_they_are_down(solved):
    """Each period has the same mean, so only a comparison of the periods shows the cycle."""
    shifting = """component up : bool = true  component n : 0..2 = 0
        event early every 10 from 1 do up := n = 2   event late every 10 from 5 do up := n < 2
        event back every 10 from 2 do up := true     event tick every 10 from 6 do n := mod(n + 1, 3); up := true"""
    (found,) = solved('parallel(copies(2, markov("s.sam", up)))', MEASURES[0], s=shifting)
    assert_close(found, mpf(1) / 10, 1e-10)


def test_blocks_that_keep_time_by_fixed_times(solved):
    block = "parallel(repairable(fixed(16), fixed(8)), repairable(fixed(9), fixed(3)))"
    down, frequency, peak = solved(block, *MEASURES[:2], "maximum(unavailability(S, t), 22)")
    assert_close(down, mpf(3) / 24, 1e-10)
    assert_close(frequency, mpf(1) / 24, 1e-10)
    assert_close(peak, mpf(1), 1e-10)


def test_blocks_whose_rates_repeat(solved):
    """Each fails by day and is surely repaired by night, so all its days are alike."""
    shifts = """component up : bool = true
        event fail when up rate (if mod(t, 24) < 8 then 1e-3 else 0) do up := false
        event mend every 24 do up := true"""
    (found,) = solved('parallel(copies(2, markov("s.sam", up)))', MEASURES[0], s=shifts)
    assert_close(found, (8 * mean_down("1e-3", 8, 2) + 16 * expm1(-mpf("8e-3")) ** 2) / 24, 1e-8)


def test_the_peak_and_the_blocks_that_keep_no_time(solved):
    block = f"series(parallel(copies(2, {element('1e-5', 720)})), repairable(exponential(1e-4), 10), constant(0.99))"
    down, peak = solved(block, MEASURES[0], "maximum(unavailability(S, t), 1500)")
    others = mpf("0.99") / mpf("1.001")
    assert_close(down, 1 - others * (1 - mean_of_all_down([("1e-5", 720, 720)] * 2)), 1e-10)
    assert_close(peak, 1 - others * (1 - expm1(-mpf("1e-5") * 720) ** 2), 1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_diagrams_agree_with_one_state_model(solved, seed):
    random = Random(seed)
    rules = {name: channel(random, name) for name in "abc"}
    a, b, c = (f'markov("{name}.sam", {name}_up)' for name in rules)
    block, condition = random.choice(
        [
            (f"k_of_n(2, {a}, {b}, {c})", "count(x = 0 for x in [a, b, c]) >= 2"),
            (f"series({a}, parallel({b}, {c}))", "a = 0 and (b = 0 or c = 0)"),
            (f"parallel({a}, series({b}, {c}))", "a = 0 or (b = 0 and c = 0)"),
        ]
    )
    files = {name: f"{text} states {name}_up : {name} = 0" for name, text in rules.items()}
    whole = statemodel.loads("".join(rules.values()) + f"states S : {condition}")
    truths = whole.solve(measures=[f"m{n} = {each}" for n, each in enumerate(MEASURES)])
    for found, name in zip(solved(block, *MEASURES, **files), truths, strict=True):
        assert "quadrature" in found.method and "quadrature" not in truths[name].method
        assert_same(found, truths[name])
        assert found.error < 1e-9 * found.value


def test_a_block_that_starts_down_is_remarked_on_only_for_its_first_failure(tmp_path):
    (tmp_path / "unit.sam").write_text(
        """component up : bool = false
        event fail when up rate 0.01 do up := false   event repair when not up rate 1 do up := true"""
    )
    (tmp_path / "m.sam").write_text('block b = series(markov("unit.sam", up), repairable(exponential(0.1), 1))')
    model = statemodel.load(tmp_path / "m.sam")
    assert not model.solve(measures=["A = availability(b)", "T = time_in(b, 10)"]).warnings
    assert "time to failure is 0" in model.solve(measures="M = mttf(b)").warnings[0]


def test_a_search_over_an_interval_warns_that_tests_in_step_differ():
    model = statemodel.loads(
        """param T = 1000 h   block a = tested(lambda_D = 1e-5 / h, MTTR = 0 h, interval = T)
        block both = parallel(a, tested(lambda_D = 2e-5 / h, MTTR = 0 h, interval = 1000 h))
        measure U = unavailability(a)"""
    )
    vary = {"T": "500 h..2000 h"}
    assert "keep step" in model.seek(vary, targets="unavailability(both) < 1e-2").warnings[0]
    assert not model.seek(vary, targets="U < 1e-1").warnings
