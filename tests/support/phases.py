"""What the tests of phases share."""

import math

import statemodel


def by_phases(text):
    """The model, kept from the exact engines that would take the small ones."""
    return statemodel.loads(text, phases=1)


def assert_covers(found, truth, within=math.inf):
    assert found.value is not None, found.reason
    assert abs(found.value - truth) <= found.error <= within * truth, (found.value, found.error, truth)
