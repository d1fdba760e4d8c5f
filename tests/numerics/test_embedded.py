"""The counts of periods, and the integrals within one, against closed forms."""

import numpy as np
from scipy import sparse, special

from statemodel.numerics.embedded import IteratedChain, PeriodAccuracy
from statemodel.numerics.interval_arithmetic import Ball
from statemodel.numerics.weighted_integrals import LeakingChain, Weights, weighted_integrals


def test_rounding_is_not_taken_for_a_slow_decay():
    """Each period moves on by one state, so the terms keep their mass until they reach the last."""

    def step(start, coarseness):
        return np.append(0, start[:-1]) * (1 - 1e-15), float(start[-1])

    members, source = np.ones(200, np.bool_), np.identity(200)[0]
    found = IteratedChain(step, PeriodAccuracy(1e-12, 1e-22), 1e-9, 10_000).visits(members, source)
    assert 0 <= found.missing < 1e-8 and 0 < found.relative < 1e-7
    assert np.abs(found.values - 1).max() <= found.relative + found.missing


def test_a_long_series_has_its_closed_form_from_both_sides():
    size, length, decay = 2500, 2000.0, 0.01
    chain = LeakingChain(sparse.csr_array(sparse.eye_array(size, k=1)), np.identity(size)[-1], 0.0)
    weights = Weights(lambda times: Ball.near(np.exp(-decay * times)[None], 32), length, 1 / decay, 1e-200)
    integrals, jumps = weighted_integrals(chain, weights, 1e-30), np.arange(size)
    truth = special.gammainc(jumps + 1, (1 + decay) * length) / (1 + decay) ** (jumps + 1)
    found = integrals.of(np.identity(size)[0])[0]
    assert integrals.relative < 1e-9
    assert (np.abs(found - truth) <= integrals.relative * truth + 1e-30 / decay).all()
    mean = integrals.backward([jumps.astype(np.float64), np.zeros(size)])[0]
    assert abs(mean / (jumps @ truth) - 1) <= integrals.relative
