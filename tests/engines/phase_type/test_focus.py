"""Fits that keep what a measure depends on, and few phases where many clocks overlap."""

import json
import math
import os
from random import Random

import pytest
from scipy import stats

import statemodel

from support.phases import assert_covers, by_phases

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "2")))


def spread(random, low, high):
    return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")


def shaped_law(random, size):
    cv = spread(random, 0.3, 3)
    shape = round(cv**-1.086, 2)
    return random.choice(
        [
            (f"weibull({shape}, {size})", stats.weibull_min(shape, scale=size)),
            (f"gamma({cv**-2}, {size * cv**2})", stats.gamma(cv**-2, scale=size * cv**2)),
            (
                f"lognormal({size}, {cv * size})",
                stats.lognorm(math.log1p(cv**2) ** 0.5, scale=size / math.hypot(1, cv)),
            ),
            (f"dn({size}, {cv})", stats.invgauss(cv**2, scale=size / cv**2)),
        ]
    )


def assert_like_the_exact_engine(text, within=math.inf):
    exact, fitted = statemodel.loads(text).solve(), by_phases(text).solve()
    for name in exact:
        assert "phases" not in exact[name].method
        assert_covers(fitted[name], exact[name].value, within)


def crew(law, units, rate, needed):
    return f"""component working : 0..{units} = {units}
        event fail rate working * {rate} do working := working - 1
        event mend when working < {units} after {law} do working := working + 1
        measure U = unavailability(working >= {needed})   measure MTTF = mttf(working >= {needed})"""


def vault(data, parity, rebuild, life="rate 0.01 / year"):
    return statemodel.loads(f"""
        part Disk {{
          component ok : bool = true
          event fail when ok {life} do ok := false
          event rebuild when not ok after {rebuild} do ok := true
        }}
        use disk[{data + parity}] : Disk()
        measure loss = unreliability(count(d.ok for d in disk) >= {data}, 1 year)
    """)


def test_a_rare_failure_keeps_the_high_moments_of_a_repair():
    assert_like_the_exact_engine(crew("lognormal(8, 12)", 5, 1e-4, 2), within=1e-3)


def test_a_steep_life_is_fitted_up_to_the_time_asked_for():
    model = by_phases("component ok : bool = true  event wear when ok after weibull(8, 20000) do ok := false")
    assert_covers(model.solve(measures="F = unreliability(ok, 1000)")["F"], -math.expm1(-(20.0**-8)), 1e-3)


def test_a_life_is_fitted_up_to_the_age_at_which_it_is_replaced():
    text = """component ok : bool = true   component broken : bool = false
        event wear when ok after weibull(2.5, 5000) do ok := false; broken := true
        event due when ok after fixed(1500) do ok := false
        event renew when not ok after (if broken then 40 else 2) do ok := true; broken := false
        measure U = unavailability(ok)"""
    assert_like_the_exact_engine(text, within=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_crew_with_a_random_law(seed):
    random = Random(seed)
    units = random.randint(2, 7)
    law, rate = shaped_law(random, 10)[0], spread(random, 1e-6, 0.1)
    assert_like_the_exact_engine(crew(law, units, rate, random.randint(1, units - 1)))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_spare_that_wears_only_during_a_short_repair(seed):
    random = Random(seed)
    assert_like_the_exact_engine(f"""component stage : 0..2 = 0
        event fail when stage = 0 rate 1e-3 do stage := 1
        event mend when stage > 0 after {spread(random, 10, 3000)} do stage := 0
        event wear when stage = 1 after {shaped_law(random, 1000)[0]} do stage := 2
        measure U = unavailability(stage < 2)   measure MTTF = mttf(stage < 2)""")


@pytest.mark.parametrize("seed", SEEDS)
def test_a_life_at_several_times_at_once(seed):
    random = Random(seed)
    text, law = shaped_law(random, 1000)
    last = random.choice([spread(random, 1e-9, 0.5), 1 - spread(random, 1e-5, 0.5)])
    early, late = law.ppf([last * spread(random, 1e-4, 1), last]).clip(min=1e-4)
    truths = {f"unreliability(ok, {early})": law.cdf(early), f"reliability(ok, {late})": law.sf(late)}
    truths[f"density(ok, {late})"] = law.pdf(late)
    model = by_phases(f"component ok : bool = true  event wear when ok after {text} do ok := false")
    found = model.solve(measures=[f"m{n} = {each}" for n, each in enumerate(truths)])
    for n, truth in enumerate(truths.values()):
        assert_covers(found[f"m{n}"], truth)


@pytest.mark.parametrize(("data", "parity", "states"), [(17, 3, 6546), (10, 4, 4846)])
def test_disks_with_rebuilds_of_their_own(data, parity, states):
    """The truth is the mean number of entries into the lost states, less those that follow another."""
    rate, share, disks = 0.01, 0.01 * 6.5 / 365, data + parity
    down = share / (1 + share)
    frequency = math.comb(disks, parity) * down**parity * (1 - down) ** data * data * rate
    entries = frequency * (1 - 6.5 / 365 * parity / (parity + 1))
    result = vault(data, parity, "fixed(6.5 days)").solve()
    assert result.states == states
    assert_covers(result["loss"], entries * (1 - data * share / (parity + 1)), 1e-3)


def test_the_extrapolation_allows_for_clocks_that_overlap():
    """Two repairs that began at random moments both last a further time t with the chance (1 - t / 24)²."""
    text = """component ok[2] : bool = true   component lost : bool = false
        event fail[i in 1..2] when ok[i] rate 1e-9 do ok[i] := false
        event mend[i in 1..2] when not ok[i] after fixed(24) do ok[i] := true
        event strike when not any(ok) and not lost rate 1e-9 do lost := true
        event clear when lost and any(ok) immediately do lost := false"""
    found = by_phases(text).solve(measures="U = probability(lost)")["U"]
    assert_covers(found, (24e-9) ** 3 / 3, 1e-3)


def test_too_many_clocks_are_refused_before_any_is_given_phases():
    with pytest.raises(statemodel.ModelError, match="even the fewest phases give about"):
        vault(40, 3, "fixed(6.5 days)", "after weibull(1.5, 30 years)").solve(
            measures="T = mttf(count(d.ok for d in disk) > 38)"
        )


def test_a_check_leaves_out_phases_that_would_swamp_the_graph():
    text = str(vault(17, 3, "fixed(6.5 days)").check())
    assert "21 states" in text


def test_the_states_of_independent_units_need_only_the_means(run, tmp_path):
    (tmp_path / "units.sam").write_text("""
        part Unit {
          component ok : bool = true
          event fail when ok after lognormal(99, 50) do ok := false
          event mend when not ok after fixed(1) do ok := true
        }
        use unit[20] : Unit()""")
    listed = json.loads(run("states", "units.sam", "--fold-phases", "--probability", "--format", "json").out)["states"]
    truths = [math.comb(20, down) * 99 ** (20 - down) / 100**20 for down in range(21)]
    assert all(abs(s["probability"] - p) <= s["error"] <= 1e-9 * p for s, p in zip(listed, truths, strict=True))


def test_a_value_that_depends_on_the_means_alone_names_the_phases_too():
    found = statemodel.loads("""
        part Line {
          component busy : bool = false
          event clear when busy after weibull(0.5, 1) do busy := false
        }
        use line[2] : Line
        event call[i in 1..2] when not line[i].busy and (i = 1 or line[1].busy) rate 1 do line[i].busy := true
        measure lost = probability(line[1].busy and line[2].busy)""").solve()["lost"]
    assert abs(found.value - 2 / 5) <= found.error < 1e-9  # By Erlang's loss formula.
    assert "phases" in found.method


@pytest.mark.parametrize("law, rate", [("weibull(0.5, 1)", 30), ("weibull(3, 1)", 1e4)])
@pytest.mark.parametrize(
    "rules",
    [
        """component is_new : bool = false
        event settle when is_new rate {rate} do is_new := false
        event fail when s = 0 after {law} do s := if is_new then 2 else 1
        event mend when s > 0 rate 1 do s := 0; is_new := true""",
        """event reset when s = 0 rate {rate} do s := 1
        event resume when s = 1 immediately do s := 0
        event fail when s = 0 after {law} do s := 2
        event mend when s = 2 rate 1 do s := 0""",
        """component is_new : bool = true
        event settle when is_new and s < 2 rate {rate} do is_new := false
        event fail when s = 0 after {law} do s := if is_new then 2 else 1""",
    ],
    ids=["running in", "restarted", "commissioning"],
)
def test_the_early_tail_is_followed_for_a_quick_event_that_begins_with_the_clock(law, rate, rules):
    text = f"component s : 0..2 = 0\n{rules.format(law=law, rate=rate)}\nmeasure U = unavailability(s < 2)"
    assert_like_the_exact_engine(text, within=1e-3)
