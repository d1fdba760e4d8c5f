"""Counted copies, proof tests and the simulator."""

import math
import re
import time

from jobs import FOLDER
from scaling import SOLVE, process

import statemodel

CASES = FOLDER.parent / "tests" / "cases" / "systems"
ONE_DOWN = 24.392658528182118 / 525_600  # The unavailability of one computer.


def counted() -> None:
    words = [str(CASES / "seven_computers.sam"), "--set", "N=10", "--measure", "U = unavailability(service)"]
    process([*SOLVE, str(CASES / "seven_computers.sam")])  # Compiles the kernels.
    for label, command in (("U", words), ("U and U_day", words[:3])):
        seconds, megabytes = process([*SOLVE, *command])
        print(f"seven_computers N=10, {label}, as a process: {seconds:.1f} s, {megabytes:.0f} MB", flush=True)
    model, start = statemodel.load(words[0]).with_parameters(N=10), time.perf_counter()
    states = len(model.graph().states)
    seconds, value = time.perf_counter() - start, model.solve(measures=words[-1])["U"].value
    truth = sum(math.comb(10, down) * ONE_DOWN**down * (1 - ONE_DOWN) ** (10 - down) for down in range(3, 11))
    print(f"  {states:,} states explored in {seconds:.1f} s; U = {value:.9g}, off by {abs(value / truth - 1):.0e}")


def proof_tests() -> None:
    model = statemodel.load(CASES / "proof_test.sam").with_parameters(interval="1 week")
    for horizon in ("1 week", "1 week", "30 years"):  # The first explores.
        start = time.perf_counter()
        model.solve(measures=f"F = unreliability(failed < 2, {horizon})")
        print(f"a weekly test over {horizon}: {1000 * (time.perf_counter() - start):.1f} ms")


def simulator() -> None:
    jobs = [("hardware_software", {}), ("rejuvenation", {}), ("safety_function", {}), ("replicated_database", {})]
    for name, values in [jobs[0], *jobs, ("duplex_computers", {"computers": 10, "needed": 8})]:  # The first compiles.
        model, start = statemodel.load(name).with_parameters(values), time.perf_counter()
        table = model.simulate(measures="U = unavailability(up)", precision=1e-9, max_events=2e7)
        events = int(re.search(r"([\d,]+) events", repr(table))[1].replace(",", ""))
        pace = events / (time.perf_counter() - start) / 1e6
        print(f"simulate {name} {values or ''}: {pace:.1f} million events a second")


if __name__ == "__main__":
    counted()
    proof_tests()
    simulator()
