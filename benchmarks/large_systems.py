"""How the time grows from 30 to 300 unlike parts, whose whole graphs have from 10^9 to 10^90 states."""

import json
import random
import sys
import tempfile
from pathlib import Path

from scaling import SOLVE, process

MODEL = """
    param lam = {lam}
    param mttr = {mttr}
    component down[{count}] : bool = false
    let failed = count(down[i] for i in 1..{count})
    event fail[i in 1..{count}] when not down[i] rate lam[i] do down[i] := true
    event repair[i in 1..{count}] when down[i] {repair} do down[i] := false
    states up : all(count(down[3 * (g - 1) + j] for j in 1..3) <= 1 for g in 1..{count} / 3)
    measure M = {measure}(up)
"""
CASES = {
    "Own crews, U": ("rate 1 / mttr[i]", "unavailability"),
    "Own crews, MTTF": ("rate 1 / mttr[i]", "mttf"),
    "One shared crew, U": ("rate 1 / (mttr[i] * failed)", "unavailability"),
    "One crew by priority, MTTF": ("and not any(down[k] for k in 1..i - 1) rate 1 / mttr[i]", "mttf"),
}
COUNTS = 30, 60, 120, 300


def model_text(count: int, repair: str, measure: str) -> str:
    draws = random.Random(count)
    lam = [float(f"{10 ** draws.uniform(-5, -4):.2g}") for _ in range(count)]
    mttr = [float(f"{2 * 6 ** draws.random():.2g}") for _ in range(count)]
    return MODEL.format(lam=lam, mttr=mttr, count=count, repair=repair, measure=measure)


def main(names: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, output = Path(folder, "model.sam"), Path(folder, "result.json")
        for name in names or CASES:
            for count in (COUNTS[0], *COUNTS):  # The first run fills the cache of kernels.
                path.write_text(model_text(count, *CASES[name]), encoding="utf-8")
                seconds, megabytes = process([*SOLVE, str(path), "-o", str(output)])
                found = json.loads(output.read_text("utf-8"))["measures"]["M"]
                error = found["error"] / found["value"]
                print(
                    f"{name}, {count}: {seconds:.1f} s, {megabytes:.0f} MB, {found['method']}, {error:.0e}", flush=True
                )


if __name__ == "__main__":
    main(sys.argv[1:])
