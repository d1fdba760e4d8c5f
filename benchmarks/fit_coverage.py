"""How often the 95 % intervals of `statemodel fit` hold the true value: python benchmarks/fit_coverage.py [SAMPLES]"""

import sys
from collections import defaultdict

import numpy as np
from scipy import stats

from statemodel.lifedata.estimation import fit_law
from statemodel.lifedata.growth import growth_models
from statemodel.lifedata.profile_likelihood import NoMaximumError
from statemodel.lifedata.records import Lives, Log, Tally
from statemodel.model.distributions import Law

LAWS = {
    "exponential": (1,),
    "weibull": (1.5, 1),
    "gamma": (2, 1),
    "lognormal": (1, 0.8),
    "normal": (1, 0.3),
    "dn": (1, 0.7),
}
# The units, the share that is expected to fail, and the number of intervals.
PLANS = {"5 failed": (5, 1, 0), "20 failed": (20, 1, 0), "20, 30 % fail": (20, 0.3, 0), "30 grouped": (30, 0.6, 4)}


def lives(random, law, units, share, intervals):
    times, end = law.rvs(units, random_state=random), law.ppf(share)
    failed, edges = times[times <= end], np.linspace(0, end, intervals + 1) if intervals else None
    if intervals:
        failed = edges[np.searchsorted(edges, failed)]
    return Lives(Tally.of([(t, 1) for t in failed]), Tally.of([(end, units - len(failed))]), edges, share == 1)


def report(title, pairs):
    """Of the samples that gave an interval."""
    sides = defaultdict(list)
    for estimate, truth in pairs:
        sides[estimate.name].append((truth < estimate.low, truth > estimate.high))
    for name, misses in sides.items():
        below, above = 100 * np.mean(misses, axis=0)
        print(
            f"{title:40}{name:10}{len(misses):6} held {100 - below - above:5.1f} below {below:4.1f} above {above:4.1f}"
        )


def life_pairs(random, name, plan, samples):
    law = stats.expon() if name == "exponential" else Law(name, LAWS[name]).distribution()
    for _ in range(samples):
        try:
            estimates = fit_law(name, lives(random, law, *plan), 0.95).estimates
        except NoMaximumError:
            continue
        yield from zip(estimates, [*LAWS[name], law.mean()], strict=False)


def software_pairs(random, model, faults, end, samples):
    for _ in range(samples):
        times = np.sort(random.exponential(size=random.poisson(faults) if model else faults))
        times = times[times < end]
        rate = faults * np.exp(-end) if model else faults - len(times)
        yield from zip(growth_models(Log(times, end, False), 0.95)[model].estimates, (faults, 1, rate), strict=False)


if __name__ == "__main__":
    samples, random = int(sys.argv[1]) if sys.argv[1:] else 200, np.random.default_rng(0)
    for title, plan in PLANS.items():
        for name in LAWS:
            report(f"{title}: {name}", life_pairs(random, name, plan, samples))
    for model, name in enumerate(["Jelinski-Moranda", "exponential growth"]):
        for faults in (12, 40):
            report(f"{faults} faults: {name}", software_pairs(random, model, faults, 1.5, samples))
