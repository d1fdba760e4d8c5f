"""statemodel alone: whole processes, the first run's compilation, long horizons and the largest model."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from jobs import FOLDER

import statemodel
from statemodel.numerics import gauss_seidel

SOLVE = [sys.executable, "-m", "statemodel", "solve"]


def process(command: list[str], environment: dict[str, str] | None = None) -> tuple[float, float]:
    """Seconds and peak megabytes."""
    start = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def start_up() -> None:
    for words in (["hardware_software"], [str(FOLDER / "symbolic" / "hardware_software.sam"), "--symbolic"]):
        commands = [sys.executable, "-c", "import numpy, lark"], [*SOLVE, *words]
        runs = [[process(command)[0] for command in commands] for _ in range(21)]
        base, ours = map(statistics.median, zip(*runs, strict=True))
        print(f"solve {words[-1]} as a process: {ours:.3f} s, {ours / base:.2f} times the imports' {base:.3f} s")


def whole_processes() -> None:
    for model in ("farm", "plant", "ladder"):
        command = [*SOLVE, str(FOLDER / f"{model}.sam")]
        with tempfile.TemporaryDirectory() as cache:
            first, later = (process(command, os.environ | {"NUMBA_CACHE_DIR": cache})[0] for _ in range(2))
        print(
            f"{model}, all measures, as a process: {later:.1f} s; the first run compiles for {first - later:.1f} s more"
        )


def largest() -> None:
    command = [*SOLVE, str(FOLDER / "plant.sam"), "--set", "M=55", "--measure", "U = unavailability(up)"]
    seconds, megabytes = process(command)
    print(f"plant M=55 U as a process: {seconds:.1f} s, {megabytes:.0f} MB")


def horizons() -> None:
    for units in (1, 3, 5):
        model = statemodel.load(FOLDER / "farm.sam").with_parameters(N=units)
        seconds = []
        for horizon in ("1 year", "1 year", "10 years"):  # The first explores, and loads the kernels.
            start = time.perf_counter()
            model.solve(measures=f"U = probability(hw[1] = 4 or not up, {horizon})")
            seconds.append(time.perf_counter() - start)
        print(f"farm N={units}: one year {seconds[1]:.3f} s, ten years {seconds[2]:.3f} s")


def growth() -> None:
    sweep, sweeps = gauss_seidel.sweep, []
    gauss_seidel.sweep = lambda *arguments: sweeps.append(1) or sweep(*arguments)
    for machines in (31, 31, 43, 55):
        sweeps.clear()
        start = time.perf_counter()
        model = statemodel.load(FOLDER / "plant.sam").with_parameters(M=machines)
        result = model.solve(measures="U = unavailability(up)")
        seconds = time.perf_counter() - start
        print(
            f"plant M={machines}: {result.states:,} states, {result.transitions:,} transitions, {len(sweeps)} sweeps, "
            f"{seconds:.1f} s, {seconds / result.transitions / len(sweeps) * 1e9:.1f} ns per transition and sweep, "
            f"U = {result['U'].value:.9g}"
        )


if __name__ == "__main__":
    # Processes come first: a child's peak memory starts from its parent's.
    for part in (start_up, whole_processes, largest, horizons, growth):
        if len(sys.argv) == 1 or part.__name__ in sys.argv:
            part()
