"""Models of 100,000 states with a fixed or lognormal repair, beside their exponential twins."""

import math
import sys
import tempfile
import time
from pathlib import Path

from scaling import SOLVE, process

import statemodel

MEASURES = "measure U = unavailability(up)\nmeasure MTTF = mttf(up)\n"
MODELS = {
    "Four pools, one crew": """
        param lam = [1e-3, 2e-3, 3e-3, 4e-3]
        component failed[4] : 0..17 = 0
        event failure[p in 1..4] rate (17 - failed[p]) * lam[p] do failed[p] := failed[p] + 1
        event repair[p in 1..4] when failed[p] > 0 and all(failed[q] = 0 for q in 1..p - 1)
          after {repair} do failed[p] := failed[p] - 1
        let mean = 1 / 0.6
        states up : all(failed[p] <= 8 for p in 1..4)
    """,
    "14 unlike units, one crew": """
        component down[14] : bool = false
        component job : 0..14 = 0
        event fail[i in 1..14] when not down[i] rate 1e-3 * (1 + i / 10) do down[i] := true
        event take[i in 1..14] when job = 0 and down[i] and all(not down[j] for j in 1..i - 1) immediately do job := i
        event repair[i in 1..14] when job = i after {repair} do down[i] := false; job := 0
        let mean = 12
        states up : count(down[i] for i in 1..14) <= 4
    """,
    "A queue at full load": """
        component x : 0..100000 = 0
        event rise when x < 100000 rate 1 do x := x + 1
        event fall when x > 0 after {repair} do x := x - 1
        let mean = 1
        states up : x < 100000
    """,
}
REPAIRS = ["mean", "fixed(mean)", "lognormal(mean, mean / 2)", "lognormal(mean, mean)", "lognormal(mean, 1.5 * mean)"]
OUT_OF_REACH = ("A queue at full load", REPAIRS[-1])


def in_process(path: Path) -> tuple[float, int, float]:
    started = time.perf_counter()
    result = statemodel.load(path).solve()
    seconds = time.perf_counter() - started
    return seconds, result.states, max(each.error / each.value if each.value else math.inf for each in result.values())


def main(names: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.sam")
        for name in names or MODELS:
            twin = None
            for repair in (each for each in REPAIRS if (name, each) != OUT_OF_REACH):
                path.write_text(MODELS[name].format(repair=repair) + MEASURES, encoding="utf-8")
                if twin is None:
                    in_process(path)  # It loads the libraries and kernels.
                warm, states, error = in_process(path)
                whole, megabytes = process([*SOLVE, str(path)])
                twin = twin or (whole, warm)
                print(
                    f"{name}, {states:,} states, {repair}: {whole:.1f} s as a process ({whole / twin[0]:.1f} times), "
                    f"{megabytes:.0f} MB, {warm:.2f} s warm ({warm / twin[1]:.0f} times), error {error:.0e}",
                    flush=True,
                )


if __name__ == "__main__":
    main(sys.argv[1:])
