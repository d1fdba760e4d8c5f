"""Pairings of a query and a reward that no measure function has, with their closed forms for one repaired unit."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from statemodel.model.measures import MEASURE_FUNCTIONS
from statemodel.model.queries import Accumulated, Query, Reward, TimeAverage

REPAIRED_UNIT = """param lam = 0.5  param mu = 2  component up : bool = true
event fail when up rate lam do up := false  event mend when not up rate mu do up := true
"""


class UnusedQuery(NamedTuple):
    query: Query
    truth: Callable[[float, float, float], float]  # Of the failure rate, the repair rate and the time.

    def __str__(self):
        return f"{type(self.query).__name__}-{self.query.reward.name}"

    def installed(self, monkeypatch, subject="up"):
        """A call of a function that now asks this query. Its name says otherwise, so no engine can go by that."""
        name = "accumulated" if self.query.reward is Reward.VALUE else "time_in"
        monkeypatch.setitem(MEASURE_FUNCTIONS, name, replace(MEASURE_FUNCTIONS[name], timed=self.query))
        return f"{name}({f'if {subject} then 3 else 0' if name == 'accumulated' else subject}, t)"


def downtime(lam, mu, t):
    return lam / (lam + mu) * (t + math.expm1(-(lam + mu) * t) / (lam + mu))


UNUSED_QUERIES = [
    UnusedQuery(Accumulated(Reward.OUTSIDE), downtime),
    UnusedQuery(Accumulated(Reward.EXITS), lambda lam, mu, t: lam * (t - downtime(lam, mu, t))),
    UnusedQuery(TimeAverage(Reward.EXITS), lambda lam, mu, t: lam * (1 - downtime(lam, mu, t) / t)),
    UnusedQuery(TimeAverage(Reward.VALUE), lambda lam, mu, t: 3 * (1 - downtime(lam, mu, t) / t)),
]
