"""How often the intervals of split runs hold the truth: `python benchmarks/rare_coverage.py [SEEDS [NAME ...]]`."""

import math
import sys
import time
from random import Random
from typing import NamedTuple

import numpy as np

import statemodel

PRECISION, CONFIDENCE = 0.1, 0.95


class Case(NamedTuple):
    rules: str
    measure: str
    truth: float | None = None  # None if `solve` gives it.


def own_crews(groups: list[tuple[int, int, float]], life: str, repair: str, measure: str = "unavailability") -> Case:
    """Each group has so many unlike parts, survives so many failures, and has about this unavailability of a part.

    The laws have the mean `{0}`. The long run of independent parts depends only on the means.
    """
    random, lives, repairs, conditions, chances, rates = Random(1), [], [], [], [], []
    for size, spare, usual in groups:
        down = np.array([round(10 ** random.uniform(0.3, 1), 2) for _ in range(size)])
        up = np.array([round(5 / usual * 10 ** random.uniform(-0.5, 0.5)) for _ in range(size)])
        conditions.append(f"count(down[i] for i in {len(lives) + 1}..{len(lives) + size}) <= {spare}")
        lives, repairs, odds = lives + up.tolist(), repairs + down.tolist(), down / up
        counts = [np.poly(-np.delete(odds, k)) for k in range(size)] if size > 1 else [np.ones(1)]
        chances.append(np.poly(-odds)[spare + 1 :].sum() / np.prod(1 + odds))
        rates.append(sum(each[spare] / mean for each, mean in zip(counts, up, strict=True)) / np.prod(1 + odds))
    rules = f"""param life = {lives}
        param mttr = {repairs}
        component down[{len(lives)}] : bool = false
        event fail[i in 1..{len(lives)}] when not down[i] after {life.format("life[i]")} do down[i] := true
        event mend[i in 1..{len(lives)}] when down[i] after {repair.format("mttr[i]")} do down[i] := false
        states up : {" and ".join(conditions)}"""
    return Case(rules, f"{measure}(up)", float(sum(chances if measure == "unavailability" else rates)))


def one_crew(repair: str, rate: str = "working * 1e-5", more: str = "") -> str:
    return f"""component working : 0..4 = 4
        event fail when working > 0 rate {rate} do working := working - 1
        event mend when working < 4 after {repair} do working := working + 1
        {more}
        states up : working >= 2"""


SIX = """component down[6] : bool = false
    event fail[i in 1..6] when not down[i] rate 1e-5 * i do down[i] := true
    event mend[i in 1..6] when down[i] and not any(down[j] for j in 1..i - 1) after 2 * i do down[i] := false
    """
TWO_TRIPLES = "not all(down[i] for i in 1..3) and not all(down[i] for i in 4..6)"
COMMON_CAUSE = "event shock rate 3e-13 do down[4] := true; down[5] := true; down[6] := true\n"
FLOOD = """component flooded : bool = false
    event flood when not flooded rate 1e-15 do flooded := true
    event dry when flooded after 5000 do flooded := false
    """
HIDDEN = """component lost : bool = false
    event lose when all(down[i] for i in 4..6) and not lost immediately
        with 0.1 do lost := true else do down[6] := false
    event back when lost after 30 do lost := false
    """
TWO_FLAGS = """component a : bool = false
    component b : bool = false
    event lose_a when down[3] and down[4] and not a immediately do a := true
    event lose_b when down[5] and down[6] and not b immediately do b := true
    event back_a when a after 20 do a := false
    event back_b when b after 20 do b := false
    component c : bool = false
    event lose_c when not c rate 3e-13 do c := true
    event back_c when c after 1 do c := false
    """
UNCOVERED = """component failed : 0..3 = 0
    event fail when failed < 3 rate (3 - failed) * 1e-5 with 1e-8 do failed := 3 else do failed := failed + 1
    event mend when failed > 0 after fixed(8) do failed := failed - 1
    states up : failed < 3"""
BATTERY = """component x : 0..3 = 0
    event outage when x = 0 rate 1e-3 do x := 1
    event back when x = 1 or x = 2 after 1 do x := 0
    event flat when x = 1 after fixed(20) do x := 2
    event short when x = 0 rate 1e-12 do x := 3
    event mend when x = 3 after 1 do x := 0
    states up : x < 2"""
TESTED = """component x[3] : {ok, hidden, found} = ok
    event du[i in 1..3] when x[i] = ok rate 1e-7 do x[i] := hidden
    event dd[i in 1..3] when x[i] = ok rate 5e-6 do x[i] := found
    event test[i in 1..3] when x[i] = hidden every 4380 do x[i] := found
    event mend[i in 1..3] when x[i] = found after 8 do x[i] := ok
    states up : any(x[i] = ok for i in 1..3)"""
QUEUE = """component n : 0..40 = 0
    event arrive when n < 40 rate 0.4 do n := n + 1
    event serve when n > 0 after fixed(1) do n := n - 1
    states up : n < 16"""
BRIEF_AND_LASTING = """component down[4] : bool = false
    event fail[i in 1..4] when not down[i] rate (if i < 3 then 1e-8 else 1e-5) do down[i] := true
    event mend[i in 1..4] when down[i] after (if i < 3 then 1000 else 0.001) do down[i] := false
    states up : not (down[1] and down[2]) and not (down[3] and down[4])"""
WEARING = """component down[3] : bool = false
    event fail[i in 1..3] when not down[i] after weibull(2, 1e5) do down[i] := true
    states up : not all(down[i] for i in 1..3)"""
LOGNORMAL, WEIBULL = "lognormal({0}, {0} / 2)", f"weibull(2, {{0}} / {math.gamma(1.5)})"
MIXED = [(2, 1, 1e-6), (4, 2, 5e-5), (6, 3, 5e-4), (1, 0, 1e-12), (8, 5, 1e-3)]

CASES = {
    "one crew": Case(one_crew("lognormal(8, 6)"), "unavailability(up)"),
    "one crew, MTTF": Case(one_crew("lognormal(8, 6)"), "mttf(up)"),
    "one crew, heavy tail": Case(one_crew("lognormal(8, 16)", "working * 1e-6"), "unavailability(up)"),
    "one crew, Weibull tail, MTTF": Case(one_crew("weibull(0.5, 4)"), "mttf(up)"),
    "one crew, fixed repair, MDT": Case(one_crew("fixed(8)"), "mdt(up)"),
    "load sharing": Case(one_crew("uniform(4, 12)", "1e-6 * 10 ^ (4 - working)"), "failure_frequency(up)"),
    "unreliability": Case(one_crew("erlang(3, 8)"), "unreliability(up, 8760)"),
    "unavailability at a time": Case(one_crew("erlang(3, 8)"), "unavailability(up, 8760)"),
    "shared crew, common cause": Case(f"{SIX}{COMMON_CAUSE}states up : {TWO_TRIPLES}", "unavailability(up)"),
    "rare long outage": Case(f"{SIX}{FLOOD}states up : {TWO_TRIPLES} and not flooded", "unavailability(up)"),
    "immediate rule": Case(f"{SIX}{HIDDEN}states up : not all(down[i] for i in 1..3) and not lost", "mttf(up)"),
    "two flags": Case(f"{SIX}{TWO_FLAGS}states up : not (a and b) and not c", "unavailability(up)"),
    "uncovered failure": Case(UNCOVERED, "unavailability(up)"),
    "outlasted battery": Case(BATTERY, "unavailability(up)", (1e-3 * math.exp(-20) + 1e-12) / 1.001),
    "proof tests": Case(TESTED, "unavailability(up)"),
    "queue": Case(QUEUE, "unavailability(up)"),
    "brief and lasting failures": Case(BRIEF_AND_LASTING, "failure_frequency(up)"),
    "Weibull lives, no repair": Case(WEARING, "unreliability(up, 1000)", -(math.expm1(-1e-4) ** 3)),
    "mixed redundancy": own_crews(MIXED, "{0}", LOGNORMAL),
    "mixed redundancy, frequency": own_crews(MIXED, "{0}", "fixed({0})", "failure_frequency"),
    "heavy tails, own crews": own_crews([(4, 2, 5e-5)] * 3, "{0}", "lognormal({0}, 5 * {0})"),
    "Weibull lives": own_crews([(4, 2, 5e-5)] * 3, WEIBULL, LOGNORMAL),
    "300 parts in 75 groups": own_crews([(4, 2, 3e-5)] * 75, "{0}", LOGNORMAL),
    "4 of 200 parts": own_crews([(200, 3, 1e-5)], "{0}", LOGNORMAL),
}


def main(seeds: int, names: list[str]) -> None:
    print("| Model | True value | Held | No value | Mean error | Seconds |\n|---|---|---|---|---|---|")
    for name in names or CASES:
        rules, measure, truth = CASES[name]
        model = statemodel.loads(f"{rules}\nmeasure M = {measure}")
        truth, start = truth or model.solve()["M"].value, time.process_time()
        tables = [
            model.simulate(seed=seed, precision=PRECISION, confidence=CONFIDENCE, max_events=2e7)
            for seed in range(seeds)
        ]
        rows = [table.rows[0] for table in tables if table.rows[0]["value"]]
        held = sum(row["low"] <= truth <= row["high"] for row in rows)
        error = np.mean([row["value"] / truth - 1 for row in rows] or math.nan)
        seconds = (time.process_time() - start) / seeds
        print(
            f"| {name} | {truth:.2g} | {held} of {len(rows)} | {seeds - len(rows)} | {error:+.1%} | {seconds:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40, sys.argv[2:])
