"""Random tested channels, which tests put together both as independent parts and as one state model."""

import pytest


def channel(random, name, intervals=(24, 36, 48, 72)):
    """The rules of a component that is 0 while it works, 1 with a hidden failure and 2 in repair."""
    interval, hidden = random.choice(intervals), random.choice(["1e-9", "1e-4", "0.02"])
    timing = f"every {interval} from {random.choice([interval, 5, 12])}"
    text = f"""component {name} : 0..2 = {random.choice([0, 0, 1])}
        event hide_{name} when {name} = 0 rate {hidden} do {name} := 1
        event mend_{name} when {name} = 2 rate {random.choice([0.02, 0.5, 60])} do {name} := 0
        event test_{name} when {name} = 1 {timing}
            with {random.choice([1, 0.9, 0.1])} do {name} := 2 else do {name} := 1
        """
    if random.random() < 0.5:
        text += f"event spoil_{name} when {name} = 0 {timing} priority 1 with 0.01 do {name} := 2 else do {name} := 0\n"
    if random.random() < 0.3:
        text += f"event renew_{name} every {2 * interval} priority 2 do {name} := 0\n"
    return text


def assert_same(found, truth, tolerance=1e-9):
    """Two measures agree, and within the errors that they state."""
    assert (found.value is None) == (truth.value is None), (found.reason, truth.reason)
    assert found.value == pytest.approx(truth.value, rel=tolerance, abs=1e-250)
    assert found.value == pytest.approx(truth.value, rel=1e-15, abs=(found.error or 0) + (truth.error or 0))
