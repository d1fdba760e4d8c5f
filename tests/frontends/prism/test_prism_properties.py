"""PRISM's properties, and the measure functions that follow a path within a set, against exact answers."""

import math
import os
from fractions import Fraction
from functools import cache
from random import Random

import mpmath
import pytest

import statemodel

from support.exact import ExactChain, assert_close, number, random_rates, rules
from support.prism_models import load

SEEDS = int(os.environ.get("STATEMODEL_SEEDS", "24"))
# It takes no part in any property, and makes the chain large enough for the compiled rules and the sparse solvers.
BYSTANDER = "module n n : [0..299]; [n] n<299 -> 2 : (n'=n+1); [n] n>0 -> 3 : (n'=floor(n/2)); endmodule\n"


class Case:
    """A chain with two sets, a reward in each state, and one on each transition of the action `paid`."""

    def __init__(self, seed, orders=8):
        random = Random(seed)
        self.size = size = random.randint(3, 6)
        self.rates = random_rates(random, size, reducible=seed % 2, orders=orders)
        self.chain, self.states = ExactChain(self.rates, size), set(range(size))
        self.kept = {state for state in self.states if random.random() < (0.7 if state else 0.9)}
        self.goal = {state for state in self.states if random.random() < (0.4 if state else 0.15)}
        self.paid = {pair: rate for pair, rate in self.rates.items() if random.random() < 0.3}
        self.paid[(random.randrange(size),) * 2] = Fraction(7, 4)
        self.held = [random.choice([0, 0, 3]) for _ in range(size)]
        self.firing = [sum(rate for (i, _), rate in self.paid.items() if i == state) for state in range(size)]
        self.earning = [held + 5 * firing for held, firing in zip(self.held, self.firing, strict=True)]

    @staticmethod
    def condition(states, joint=" | "):
        return joint.join(f"x={state}" for state in states) or "false"

    def model(self):
        commands = [
            f"[{'paid' * ((i, j) in self.paid)}] x={i} -> {rate} : (x'={j});"
            for (i, j), rate in (self.rates | self.paid).items()
        ]
        held = " ".join(f"x={state} : {reward};" for state, reward in enumerate(self.held))
        return f"""ctmc module m x : [0..{self.size - 1}]; {" ".join(commands)} endmodule
            label "a" = {self.condition(self.kept)}; label "b" = {self.condition(self.goal)};
            rewards {held} [paid] true : 5; endrewards\n"""

    def moved(self, start, moving, time):
        """The distribution after a time in which only some states are left."""
        rates = tuple((pair, rate) for pair, rate in self.rates.items() if pair[0] in moving)
        return list(mpmath.matrix([start]) * exponential(rates, self.size, time))

    def stopped(self, moving):
        return ExactChain({pair: rate for pair, rate in self.rates.items() if pair[0] in moving}, self.size)

    def ends(self, moving, first=0):
        """The long-run probabilities that are not 0, if only some states are left."""
        chain = self.stopped(moving)
        order = [first, *chain.reach(first, self.states) - {first}]
        rates = {(order.index(i), order.index(j)): rate for (i, j), rate in chain.rates.items() if i in order}
        return {state: p for state, p in zip(order, ExactChain(rates, len(order)).long_run(), strict=True) if p}

    def until(self, kept, goal, start, end):
        initial = [1] + [0] * (self.size - 1)
        waited = [p * (i in kept) for i, p in enumerate(self.moved(initial, kept, start))] if start else initial
        if end is not None:
            return sum(p for i, p in enumerate(self.moved(waited, kept - goal, end - start)) if i in goal)
        ends = [self.ends(kept - goal, state) for state in range(self.size)]
        return dot(waited, [sum(each.get(state, 0) for state in goal) for each in ends])

    def total(self, reward, moving):
        chain, ends = self.stopped(moving), self.ends(moving).keys()
        if any(reward[state] for state in ends & moving):
            return mpmath.inf
        times = chain.occupation(chain.reach(0, self.states) - ends, {0: 1})
        return sum(reward[state] * time for state, time in times.items())

    def properties(self):
        everywhere, half, found = self.states, Fraction(1, 2), {}
        bounds = {"": (0, None), "<=2": (0, 2), "<2": (0, 2), ">=0.5": (half, None), ">0.5": (half, None)}
        for bound, times in (bounds | {"=2": (2, 2), "[0.5,2]": (half, 2), "[0,2]": (0, 2), "<=0": (0, 0)}).items():
            found[f'P=? [ "a" U{bound} "b" ]'] = self.until(self.kept, self.goal, *times)
            found[f'P=? [ F{bound} "b" ]'] = self.until(everywhere, self.goal, *times)
            found[f'P=? [ G{bound} "a" ]'] = 1 - self.until(everywhere, everywhere - self.kept, *times)
        long_run, (now, spent) = self.chain.long_run(), self.chain.at(2)
        is_sure = self.ends(everywhere - self.goal).keys() <= self.goal
        return found | {
            'S=? [ "a" ]': sum(long_run[state] for state in self.kept),
            "R=? [ S ]": dot(self.earning, long_run),
            "R=? [ I=2 ]": dot(self.held, now),
            "R=? [ C<=2 ]": dot(self.earning, spent),
            "R=? [ C ]": self.total(self.earning, everywhere),
            'R=? [ F "b" ]': self.total(self.earning, everywhere - self.goal) if is_sure else mpmath.inf,
        }


@cache
def exponential(rates, size, time):
    generator = mpmath.zeros(size)
    for (i, j), rate in rates:
        generator[i, j] += number(rate)
        generator[i, i] -= number(rate)
    return mpmath.expm(generator * number(time))


def dot(rewards, weights):
    return sum(number(reward) * number(weight) for reward, weight in zip(rewards, weights, strict=True))


def assert_answers(result, answers, tolerance):
    assert len(result) == len(answers)
    for measure, (text, truth) in zip(result.values(), answers.items(), strict=True):
        print(text)
        with mpmath.workdps(360):  # This drops the reference's own rounding, which an exact 0 or 1 does not cover.
            rounded = mpmath.chop(+number(truth), mpmath.mpf(10) ** -350)
        assert_close(measure, rounded, tolerance)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_every_form_with_every_bound(tmp_path, seed):
    case = Case(seed)
    answers = case.properties()
    assert_answers(load(tmp_path, case.model(), "\n".join(answers)).solve(), answers, 1e-9)


@pytest.mark.parametrize("seed", range(SEEDS // 24))
def test_every_form_in_a_large_chain(tmp_path, seed):
    case = Case(seed + 2, orders=5)
    answers = case.properties()
    result = load(tmp_path, case.model() + BYSTANDER, ";".join(answers)).solve(tolerance=1e-7)
    assert result.states == 300 * case.size
    assert_answers(result, answers, 1e-7)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_passages_in_a_sam_model(seed):
    case = Case(seed, orders=15)
    paid = "".join(f"when x = {i} rate {rate} do nothing\n" for (i, _), rate in case.paid.items())
    kept, goal = (case.condition(each, " or ") for each in (case.kept, case.goal))
    text = f"{rules(case.rates, case.size)} event paid {{ {paid} }} states up : {kept} states goal : {goal}"
    answers = {
        "probability_before(goal, not up)": case.until(case.kept, case.goal, 0, None),
        "probability_before(goal, not up, 2)": case.until(case.kept, case.goal, 0, 2),
        "accumulated_to_failure(x, up)": case.total(range(case.size), case.kept),
        "occurrences_to_failure(paid, up)": case.total(case.firing, case.kept),
    }
    result = statemodel.loads(text).solve(measures=[f"m{at} = {each}" for at, each in enumerate(answers)])
    assert_answers(result, answers, 1e-9)


def test_passages_with_a_calendar():
    """Each period starts afresh from 0. In it the chance of staying is `calm`, and that of ending in 1 `found`."""
    model = statemodel.loads("""component x : 0..3 = 0
        event fault when x = 0 rate 0.1 do x := 1
        event failure when x = 1 rate 0.2 do x := 2
        event test when x = 1 every 5 with 0.5 do x := 3 else do x := 0
        measure lost = probability_before(x = 2, x = 3)
        measure retired = probability_before(x = 3, x = 2, 5)
        measure tests = occurrences_to_failure(test, x < 2)
        measure latent = accumulated_to_failure(x, x < 2)""")
    calm, found = math.exp(-0.5), math.exp(-0.5) - math.exp(-1)
    periods = 1 / (1 - calm - found / 2)
    lost = (1 - calm - found) * periods
    answers = [lost, found / 2, found * periods, lost / 0.2]
    assert [each.value for each in model.solve().values()] == pytest.approx(answers, rel=1e-9)


def test_passages_through_immediate_rules():
    model = statemodel.loads("""component x : 0..4 = 0
        event pick when x = 0 immediately with 0.25 do x := 1 with 0.25 do x := 2 else do x := 3
        event wait when x = 1 { rate 2 do x := 0  rate 1 do x := 4 }
        measure first = probability_before(x = 2, x > 2)
        measure picks = occurrences_to_failure(pick, x < 2)
        measure spent = accumulated_to_failure(1, x < 2)""")
    assert [each.value for each in model.solve().values()] == pytest.approx([0.3, 1.2, 0.1], rel=1e-12)
