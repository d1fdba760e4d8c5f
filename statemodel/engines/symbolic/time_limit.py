"""Keeping a derivation within its budget.

A call into FLINT cannot be interrupted. So only polynomials too small to take long are handled in this process; the
measures that need more are derived in a child, which can be ended at the deadline or on Ctrl-C.
"""

import io
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from statemodel import progress
from statemodel.diagnostics import interface
from statemodel.engines.results import Solution
from statemodel.engines.symbolic.budget import Budget, BudgetError, out_of_time
from statemodel.engines.symbolic.derivation import Notation, each_formula
from statemodel.engines.symbolic.formulas import Derivation, Formula, Request
from statemodel.statespace.explorer import explore
from statemodel.statespace.graph import Graph

# Within these, FLINT returns in a moment.
TERMS_IN_PROCESS, _DEGREE_IN_PROCESS = 1500, 30
_POLL_SECONDS = 0.2


def derive(solution: Solution, graph: Graph, request: Request) -> Derivation:
    deadline, names = time.monotonic() + request.seconds, [measure.name for measure in solution.measures]
    budget = Budget(request.seconds, min(request.terms, TERMS_IN_PROCESS), _DEGREE_IN_PROCESS, max(1, len(names)))
    found = list(each_formula(solution, graph, request, names, budget))
    if hard := [each.name for each in found if isinstance(each, Formula) and each.is_over_budget]:
        found += _in_a_child(solution, graph, request, hard, deadline)
    latest = {each.name: each for each in found if isinstance(each, Formula)}
    notation = next((each for each in found if isinstance(each, Notation)), ())
    return Derivation(solution, request, tuple(latest[name] for name in names), *notation)


def _in_a_child(
    solution: Solution, graph: Graph, request: Request, names: list[str], deadline: float
) -> Iterator[Notation | Formula]:
    """First why each measure would have no formula, and then what the child has sent, which replaces that."""
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    search = os.pathsep.join(filter(None, [str(Path(__file__).parents[3]), os.environ.get("PYTHONPATH")]))
    pipes = subprocess.PIPE
    is_late = False
    with subprocess.Popen(
        command, stdin=pipes, stdout=pipes, stderr=pipes, env=os.environ | {"PYTHONPATH": search}
    ) as child:
        try:
            assert child.stdin
            child.stdin.write(pickle.dumps((solution, graph.model, graph.size, request, names, interface.get())))
            child.stdin.flush()
            while True:
                progress.report(f"deriving {', '.join(names)}: at most {deadline - time.monotonic():.0f} s more")
                if is_late := time.monotonic() > deadline:
                    child.kill()
                with suppress(subprocess.TimeoutExpired):
                    output, complaints = child.communicate(timeout=_POLL_SECONDS)
                    break
        finally:
            child.kill()
    if child.returncode == 1 and not is_late and b"MemoryError" not in complaints:
        raise RuntimeError(complaints.decode(errors="replace").strip().rpartition("\n")[2])
    unexpected = BudgetError("the derivation ended unexpectedly, perhaps for lack of memory")
    yield from (Formula.over_budget(name, out_of_time(request.seconds) if is_late else unexpected) for name in names)
    stream = io.BytesIO(output)
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(stream)


def serve() -> None:
    """The child's side: each message is sent as soon as it is ready, so that a later stop loses none."""
    solution, model, states, request, names, asker = pickle.load(sys.stdin.buffer)
    interface.set(asker)
    graph = explore(model, states)  # A graph cannot be pickled.
    # Its own deadline ends the child even if the parent is killed.
    for message in each_formula(solution, graph, request, names, Budget(request.seconds, request.terms)):
        sys.stdout.buffer.write(pickle.dumps(message))
        sys.stdout.buffer.flush()
