"""Downtime by event, and the sequences to failure, against exact answers."""

import math
from fractions import Fraction
from itertools import pairwise
from random import Random

import pytest

from statemodel.analysis.downtime_causes import downtime_causes
from statemodel.analysis.failure_paths import failure_paths, path_probabilities
from statemodel.diagnostics import Source
from statemodel.frontends.sam.specification import SamSpecification
from statemodel.statespace.explorer import explore

from support.exact import ExactChain, random_rates


def causes(text):
    model = SamSpecification.of(Source("model", text)).describe()
    found = downtime_causes(model, model.working_states, max_states=10_000)
    return {", ".join(events): (down.values[0], often.values[0]) for events, down, often in found}


def close(expected, relative=1e-9):
    return {name: pytest.approx(tuple(map(float, pair)), rel=relative, abs=0) for name, pair in expected.items()}


def random_system(seed, reducible=False):
    random = Random(seed)
    size = random.randint(3, 7)
    rates, working = random_rates(random, size, reducible), random.randint(1, size - 1)
    events = {edge: random.choice("abc") for edge in rates}
    lines = [f"component x : 0..{size - 1} = 0", f"states up : x < {working}"]
    for name in sorted(set(events.values())):
        own = (f"when x = {i} rate {rate} do x := {j}" for (i, j), rate in rates.items() if events[i, j] == name)
        lines += [f"event {name} {{", *own, "}"]
    return "\n".join(lines), ExactChain(rates, size), events, set(range(working))


@pytest.mark.parametrize("seed", range(25))
def test_each_event_gets_its_outages_times_their_length(seed):
    text, chain, events, up = random_system(seed)
    settled, expected = chain.long_run(), {}
    for name in set(events.values()):
        entries = {}
        for (i, j), rate in chain.rates.items():
            if events[i, j] == name and i in up and j not in up:
                entries[j] = entries.get(j, 0) + settled[i] * rate
        if entries:
            expected[name] = sum(chain.occupation(set(range(chain.size)) - up, entries).values()), sum(entries.values())
    assert causes(text) == close(expected)


def test_without_repair_the_shares_are_those_of_the_last_failure():
    text = """component ok : bool = true
        event wear when ok rate 3 do ok := false
        event shock when ok rate 1 do ok := false
        states up : ok"""
    assert causes(text) == close({"wear": (0.75, 0), "shock": (0.25, 0)})
    assert causes(text.replace("= true", "= false")) == {"": (1, 0)}


def test_an_immediate_failure_counts_for_the_event_that_set_it_off():
    text = """component s : {fine, switching, dead, blinking} = fine
        event fault when s = fine rate 2 do s := switching
        event switch when s = switching immediately priority -5 with 0.25 do s := dead else do s := fine
        event attempt when s = dead rate 8 do s := blinking
        event outcome when s = blinking immediately with 0.5 do s := dead else do s := fine
        states up : s != dead"""
    assert causes(text) == close({"fault": (Fraction(1, 9), Fraction(4, 9))})


def test_calendar_rules_and_laws():
    text = """component s : {fine, failed, serviced} = fine
        event failure when s = fine rate 0.1 do s := failed
        event service every 10 do s := serviced
        event return when s = serviced every 10 from 1 do s := fine
        states up : s = fine"""
    survival = math.exp(-0.9)
    expected = {"failure": ((9 - (1 - survival) / 0.1 + (1 - survival)) / 10, (1 - survival) / 10)}
    assert causes(text) == close(expected | {"service, return": (survival / 10, survival / 10)})
    text = """component s : 0..2 = 0
        event short when s = 0 rate 3 do s := 1
        event long when s = 0 rate 1 do s := 2
        event restart when s = 1 after erlang(3, 0.1) do s := 0
        event repair when s = 2 after weibull(2, 1) do s := 0
        states up : s = 0"""
    cycle = 1 + 0.3 + math.gamma(1.5)
    assert causes(text) == close(
        {"short": (0.3 / cycle, 3 / cycle), "long": (math.gamma(1.5) / cycle, 1 / cycle)}, 1e-3
    )


@pytest.mark.parametrize("start", ["", "from 10"])
def test_being_up_between_the_rules_of_one_instant_ends_no_outage(start):
    text = f"""component s : {{fine, failed, serviced}} = fine
        event failure when s = fine rate 0.1 do s := failed
        event fix when s = failed every 10 priority 2 do s := fine
        event service when s = fine every 10 {start} priority 1 do s := serviced
        event back when s = serviced every 10 from 1 do s := fine
        states up : s = fine"""
    survival = math.exp(-0.9)
    expected = {"failure": ((9 - (1 - survival) / 0.1 + (1 - survival)) / 10, (1 - survival) / 10)}
    assert causes(text) == close(expected | {"fix, service, back": (survival / 10, survival / 10)})


def test_tied_calendar_rules_need_no_order_for_the_cause():
    text = """component a : bool = true  component b : bool = true
        event failure when a and b rate 0.1 do a := false
        event fix every 10 do a := true
        event stop every 10 do b := false
        event start every 10 from 1 do b := true
        states up : a and b"""
    survival = math.exp(-0.9)
    assert causes(text)["fix, stop, start"] == pytest.approx((survival / 10, survival / 10), rel=1e-9)


def test_counted_copies_share_their_events():
    text = """part unit { component ok : bool = true
          event fails when ok rate 1 do ok := false
          event mends when not ok rate 9 do ok := true }
        use units[3] : unit
        states up : units[1].ok or units[2].ok or units[3].ok"""
    assert causes(text) == close({"units.fails": (1e-3, 27e-3)})


def simple_paths(chain, up, path=(0,)):
    for i, j in chain.rates:
        if i == path[-1] and j not in path:
            yield from simple_paths(chain, up, (*path, j)) if j in up else [(*path, j)]


@pytest.mark.parametrize("seed", range(40))
def test_the_likeliest_sequences_and_their_probabilities(seed):
    text, chain, _, up = random_system(seed, reducible=seed % 2)
    model = SamSpecification.of(Source("model", text)).describe()
    graph, mortal = explore(model), {i for i in up if any(chain.exit_rate(j, up) for j in chain.reach(i, up))}
    visits = chain.occupation(chain.reach(0, up) & mortal, {0: 1})[0] * chain.exit_rate(0)
    exact = {
        path: float(visits * math.prod(chain.rates[edge] / chain.exit_rate(edge[0]) for edge in pairwise(path)))
        for path in simple_paths(chain, up)
    }
    mask = graph.mask(model.working_states)
    paths = failure_paths(graph, mask, 4)
    found = [each.nearest for each in path_probabilities(graph, mask, paths)]
    assert found == pytest.approx([exact[tuple(graph.state(n)[0] for n in path)] for path in paths], rel=1e-9, abs=0)
    assert found == pytest.approx(sorted(exact.values(), reverse=True)[:4], rel=1e-8, abs=0)


def routes(text, limit=10):
    model = SamSpecification.of(Source("model", text)).describe()
    graph = explore(model)
    paths = failure_paths(graph, graph.mask(model.working_states), limit)
    return [[graph.state(n)[0] for n in path] for path in paths]


@pytest.mark.parametrize(("timing", "expected"), [("at 10", []), ("at 30", [[0, 1, 3]]), ("every 7", [[0, 1, 3]])])
def test_a_sequence_takes_the_instants_in_their_order(timing, expected):
    text = f"""component x : 0..3 = 0
        event late when x = 0 at 20 do x := 1
        event first when x = 0 rate 1 do x := 2
        event second when x = 2 rate 1 do x := 1
        event end when x = 1 {timing} do x := 3
        states up : x < 3"""
    assert routes(text) == [*expected, [0, 2, 1, 3]]


def test_a_random_start_is_ranked_by_where_the_system_stays():
    text = """component x : 0..3 = 0
        event begin when x = 0 immediately with 0.99 do x := 1 else do x := 2
        event move when x = 1 rate 9 do x := 2
        event fail when x = 1 or x = 2 rate 1 do x := 3
        states up : x < 3"""
    assert routes(text, 1) == [[2, 3]]  # With 0.901 against 0.099.


def test_causes_are_kept_where_several_clocks_overlap():
    text = """
        part Unit {{
          component ok : bool = true
          event fail when ok rate 0.05 do ok := false
          event mend when not ok after gamma({shape}, 1) do ok := true
        }}
        use unit[2] : Unit
        component power : bool = true
        event cut when power rate 0.001 do power := false
        event restore when not power rate 1 do power := true
        states up : (unit[1].ok or unit[2].ok) and power"""
    assert causes(text.format(shape="2.0000000000000000000000001")) == close(causes(text.format(shape=2)), 1e-3)
