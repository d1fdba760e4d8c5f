"""Sweeps as whole processes, beside the time of the imports."""

import statistics
import sys
import tempfile
from pathlib import Path

from jobs import FOLDER
from scaling import process

SWEEP = [
    sys.executable,
    "-m",
    "statemodel",
    "sweep",
    str(FOLDER.parent / "tests" / "cases" / "core" / "hardware_software.sam"),
]
GRIDS = {
    "10,000, a grid": ["--vary", "t_hang=1..3min:100", "--vary", "sw_fault=1e-4..1e-3:100:log"],
    "10,000, one parameter": ["--vary", "sw_fault=1e-4..1e-3:10000:log"],
    "100,000, one parameter": ["--vary", "sw_fault=1e-4..1e-3:100000:log"],
    "100,000, `--jobs 2`": ["--vary", "sw_fault=1e-4..1e-3:100000:log", "--jobs", "2"],
}


def main() -> None:
    base = statistics.median(process([sys.executable, "-c", "import numpy, lark"])[0] for _ in range(21))
    print(f"The imports take {base:.3f} s.\n")
    print("| Points | Output | Seconds | Times the imports | MB |\n|---|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for name, words in GRIDS.items():
            for output in ("csv", "txt") if "grid" in name else ("csv",):
                runs = [process([*SWEEP, *words, "-o", str(Path(folder) / f"out.{output}")]) for _ in range(3)]
                seconds, megabytes = map(statistics.median, zip(*runs, strict=True))
                form = "CSV" if output == "csv" else "table"
                print(f"| {name} | {form} | {seconds:.1f} | {seconds / base:.0f} | {megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    main()
