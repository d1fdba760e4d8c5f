"""Each bundled model against a closed form, or a chain written by hand."""

import math
from fractions import Fraction
from itertools import product

import mpmath
import pytest
from mpmath import exp, mpf

import statemodel
from statemodel import bundled
from statemodel.analysis.check import review
from statemodel.engines.phase_type.expansion import expanded
from statemodel.frontends.formats import find_model
from statemodel.statespace.explorer import explore

from support.exact import ExactChain, assert_close


def solved(name, times=None, **values):
    return statemodel.load(name).with_parameters(values).solve(times)


def chain_of(start, moves):
    """The chain that follows from a state, and its states in order."""
    states, rates = [start], {}
    for source, state in enumerate(states):
        for target, rate in moves(*state):
            if rate and target != state:
                states += [target] * (target not in states)
                rates[source, states.index(target)] = rates.get((source, states.index(target)), 0) + rate
    return ExactChain(rates, len(states)), states


@pytest.mark.parametrize("name", bundled.examples())
def test_it_has_no_slips(name):
    warnings = review(explore(expanded(find_model(name).describe()))).warnings
    expected = ["`working` never takes the value 0"] * (name == "load_sharing")
    assert [each.message for each in warnings if "no way out" not in each.message] == expected


@pytest.mark.parametrize(("dormancy", "switch", "crews"), list(product(["0", "1/10", "1"], ["1", "9/10"], [1, 2])))
def test_redundancy(dormancy, switch, crews):
    lam, starts = Fraction(1, 10**4), Fraction(switch)

    def moves(failed):
        spares = max(3 - failed, 0)
        if failed < 5:
            yield (failed + 1,), spares * Fraction(dormancy) * lam
            for duds in range(spares + 1):
                yield (
                    (failed + 1 + duds,),
                    min(2, 5 - failed) * lam * (1 - starts) ** duds * (starts if duds < spares else 1),
                )
        yield (failed - 1,), Fraction(min(failed, crews), 24)

    chain, states = chain_of((0,), moves)
    up = {n for n, (failed,) in enumerate(states) if failed <= 3}
    result = solved("redundancy", units=5, dormancy=dormancy, switch=switch, crews=crews)
    assert_close(result["unavailability"], sum(p for n, p in enumerate(chain.long_run()) if n not in up), 1e-12)
    assert_close(result["mttf"], chain.life_moments(up)[0], 1e-12)


def test_tmr():
    result = solved("tmr", [5000])
    assert_close(result["R"], (3 * exp(-1) - 2 * exp(-1.5)) * exp(-mpf(5) / 1000), 1e-12, 0)
    assert_close(result["MTTF"], Fraction(3 * 10**6, 201) - Fraction(2 * 10**6, 301), 1e-12)


def test_load_sharing():
    assert_close(solved("load_sharing")["MTTF"], sum(Fraction(50_000 * working, 16) for working in (2, 3, 4)), 1e-12)


def test_duplex_computers():
    result = solved("duplex_computers")
    assert result.states == 105
    assert result["U"].value == pytest.approx((24.392658528182118 / 525_600) ** 2, rel=1e-12, abs=0)


def test_rejuvenation():
    a, b, interval = mpf(1) / 240, mpf(1) / 480, 168
    survival = (a * exp(-b * interval) - b * exp(-a * interval)) / (a - b)
    uptime = (a / b * (1 - exp(-b * interval)) - b / a * (1 - exp(-a * interval))) / (a - b)
    downtime, result = (1 - survival) * 4 + survival / 6, solved("rejuvenation")
    assert_close(result["U"], downtime / (uptime + downtime), 1e-3)
    assert_close(result["crashes"], 8760 * (1 - survival) / (uptime + downtime), 1e-3)


def test_raid():
    lam, mu = mpf(10) ** -6, mpf(1) / 24
    clean = exp(-mpf(32) / 1000 * 7)
    assert_close(solved("raid")["MTTDL"], (15 * lam + mu) / (8 * lam * (7 * lam + mu * (1 - clean))), 1e-12)
    clean = exp(-mpf(32) / 1000 * 6)
    equations = mpmath.matrix([[8 * lam, -8 * lam, 0], [-mu, mu + 7 * lam, -7 * lam], [0, -mu * clean, mu + 6 * lam]])
    assert_close(solved("raid", parity=2)["MTTDL"], mpmath.lu_solve(equations, mpmath.ones(3, 1))[0], 1e-12)


@pytest.mark.parametrize("nodes", [3, 5])
def test_replicated_database(nodes):
    lam = Fraction(1, 2160)

    def moves(alive, is_led):
        yield (alive - 1, False), lam * is_led
        yield (alive - 1, is_led and 2 * (alive - 1) > nodes), lam * (alive - is_led)
        yield (alive + 1, is_led), Fraction(nodes - alive, 2)
        yield (alive, True), 180 * (2 * alive > nodes)

    chain, states = chain_of((nodes, True), moves)
    shares, result = dict(zip(states, chain.long_run(), strict=True)), solved("replicated_database", nodes=nodes)
    assert_close(result["U"], sum(share for (_, is_led), share in shares.items() if not is_led), 1e-12)
    electing = sum(share for (alive, is_led), share in shares.items() if not is_led and 2 * alive > nodes)
    assert_close(result["failovers"], electing * 180 * 8760, 1e-12)


@pytest.mark.parametrize(("channels", "needed", "terms"), [(2, 1, {1: 2, 2: -1}), (3, 2, {2: 3, 3: -2})])
def test_safety_function(channels, needed, terms):
    exponents = {factor: mpf(95 * count + 5) / 10**8 * 8760 for count, factor in terms.items()}
    result = solved("safety_function", channels=channels, needed=needed)
    assert_close(result["PFDavg"], 1 - sum(factor * (1 - exp(-x)) / x for factor, x in exponents.items()), 1e-12)
    assert_close(result["PFH"], (1 - sum(factor * exp(-x) for factor, x in exponents.items())) / 8760, 1e-12)


def test_phased_mission():
    # Engines are not repaired, so the mission succeeds if two are left at its end.
    survival = exp(-mpf(13) / 10**4)
    assert_close(solved("phased_mission")["F"], 1 - 3 * survival**2 + 2 * survival**3, 1e-12)


@pytest.mark.parametrize("stock", [0, 2, 4])
def test_spares(stock):
    """Erlang's loss formula holds for any law of the delivery time."""
    terms = [Fraction(4 * 1008, 8760) ** n / math.factorial(n) for n in range(stock + 2)]
    result = solved("spares", stock=stock)
    assert_close(result["A"], 1 - terms[-1] / sum(terms), 1e-12)
    assert_close(result["orders"], 4 * (1 - terms[-1] / sum(terms)), 1e-11)


def test_server_room():
    line, fan, switch = (8 * rate / (1 + 8 * rate) for rate in (mpf(1) / 26_280, mpf("2e-5"), mpf("2e-6")))
    others = (1 - line**2) * (1 - 3 * fan**2 + 2 * fan**3) * (1 - switch)
    assert solved("server_room")["A"].value == pytest.approx(others * solved("duplex")["A"].value, rel=1e-15)
