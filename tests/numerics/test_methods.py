"""Every method against exact answers, on random chains whose rates span 15 orders of magnitude."""

import os
from fractions import Fraction
from random import Random

import pytest

import statemodel

from support.exact import ExactChain, assert_close, number, random_rates, rules

SEEDS = range(int(os.environ.get("STATEMODEL_SEEDS", "24")))


def random_case(seed):
    random = Random(seed)
    size = random.randint(2, 8)
    rates = random_rates(random, size, reducible=seed % 2 == 1)
    inside = {0, *random.sample(range(1, size), random.randrange(size - 1))}
    model = statemodel.loads(rules(rates, size) + f"states up : x in {inside}")
    return random, model, ExactChain(rates, size), inside


def check(measure, truth, may_refuse, index=None):
    """Whether there was a value. A forced method may refuse, but must never be wrong."""
    if may_refuse and (measure.value if index is None else measure.value[index]) is None:
        assert "not solved" in measure.reason
        return False
    assert_close(measure, truth, 1e-9, index)
    return True


def long_run_answers(seed, method, may_refuse):
    _, model, chain, inside = random_case(seed)
    measures = [f"p{state} = probability(x = {state})" for state in range(chain.size)]
    result = model.solve(measures=[*measures, "mean = mttf(up)", "sd = life_stddev(up)"], method=method)
    truths = [*chain.long_run(), *chain.life_moments(inside)]
    return [check(measure, truth, may_refuse) for measure, truth in zip(result.values(), truths, strict=True)]


def transient_answers(seed, method, may_refuse, longest):
    random, model, chain, inside = random_case(seed)
    times = [Fraction(random.randint(1, 99)) * Fraction(10) ** random.randint(-7, longest) for _ in range(2)]
    measures = [f"p{state} = probability(x = {state}, t)" for state in range(chain.size)]
    measures += [
        "down = time_in(not up, t)",
        "R = reliability(up, t)",
        "F = unreliability(up, t)",
        "f = density(up, t)",
    ]
    result = model.solve(times, measures=measures, method=method)
    answers = []
    for index, time in enumerate(times):
        (now, so_far), (alive, lived) = chain.at(time), chain.at(time, inside)
        exits = {state: number(chain.exit_rate(state, inside)) for state in inside}
        truths = [*now, sum(so_far[state] for state in set(range(chain.size)) - inside), sum(alive)]
        truths += [sum(vector[state] * rate for state, rate in exits.items()) for vector in (lived, alive)]
        pairs = zip(result.values(), truths, strict=True)
        answers += [check(measure, truth, may_refuse, index) for measure, truth in pairs]
    return answers


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("method", ["auto", "gth", "sparse-gth", "aggregation"])
def test_long_run_and_mean_times(method, seed):
    assert all(long_run_answers(seed, method, may_refuse=False))


def test_gauss_seidel_is_right_or_refuses():
    answers = [answer for seed in SEEDS for answer in long_run_answers(seed, "gauss-seidel", may_refuse=True)]
    assert sum(answers) > 0.6 * len(answers)


@pytest.mark.parametrize("seed", SEEDS)
def test_squaring_at_any_horizon(seed):
    assert all(transient_answers(seed, "squaring", may_refuse=False, longest=12))


@pytest.mark.parametrize("seed", SEEDS)
def test_uniformization(seed):
    assert all(transient_answers(seed, "uniformization", may_refuse=False, longest=-2))


def test_krylov_is_right_or_refuses():
    answers = [answer for seed in SEEDS for answer in transient_answers(seed, "krylov", may_refuse=True, longest=12)]
    assert sum(answers) > 0.9 * len(answers)
