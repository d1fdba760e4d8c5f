"""Closed forms: statemodel beside sympy.linsolve and Storm's parametric engine, from file to formula."""

import json
import signal
import statistics
import subprocess
import sys
import time
from fractions import Fraction

from jobs import FOLDER

CUTOFF = 120.0
MODELS = {"hardware_software": ("up", None), "two_hundred_states": ("a < 7 and b < 7", ["lam"])}
PROPERTIES = {"unavailability": 'S=? [!"up"]', "mttf": 'R=? [F !"up"]'}


def with_statemodel(name, function):
    import statemodel

    up, keep = MODELS[name]
    model = statemodel.load(FOLDER / "symbolic" / f"{name}.sam")
    return model.symbolic(keep, measures=f"v = {function}({up})")["v"]


def with_storm(name, function):
    import stormpy

    program = stormpy.parse_prism_program(FOLDER / "symbolic" / f"{name}.sm", prism_compatibility=True)
    properties = stormpy.parse_properties(PROPERTIES[function], program)
    model = stormpy.build_model[stormpy.RationalFunction](program, properties)
    return stormpy.model_checking(model, properties[0], only_initial_states=True).get_value(model.initial_states[0])


def with_sympy(name, function):
    """The same equations, from statemodel's transitions, solved and brought to one reduced fraction."""
    import sympy

    import statemodel

    model = statemodel.load(FOLDER / "symbolic" / f"{name}.sam")
    graph, keep = model.graph(), MODELS[name][1] or model.parameters
    names = {each: sympy.Symbol(each) if each in keep else Fraction(str(v)) for each, v in model.parameters.items()}
    names["joint_clear"] = names.get("self_clear")
    is_up = [s["V1"] <= 1 and s["V2"] == 0 if "V1" in s else s["a"] < 7 and s["b"] < 7 for s in graph.states]
    unknowns = {n: sympy.Symbol(f"x{n}") for n, up in enumerate(is_up) if up or function != "mttf"}
    balance = dict.fromkeys(unknowns, sympy.S.Zero)
    for transition in (each for each in graph.transitions if each.source in unknowns):
        flow = sympy.sympify(transition.formula, locals=names) * unknowns[transition.source]
        balance[transition.source] -= flow
        if transition.target in unknowns:
            balance[transition.target] += flow
    balance[0] = balance[0] + 1 if function == "mttf" else sum(unknowns.values()) - 1
    (solution,) = sympy.linsolve(list(balance.values()), list(unknowns.values()))
    return sympy.cancel(sum(x for n, x in zip(unknowns, solution, strict=True) if function == "mttf" or not is_up[n]))


TOOLS = {"statemodel": with_statemodel, "sympy": with_sympy, "storm": with_storm}


def work(tool, name, function):
    from sympy.core.cache import clear_cache

    TOOLS[tool]("hardware_software", "mttf")  # Loads the tool.
    for _ in range(7):
        clear_cache()
        signal.setitimer(signal.ITIMER_REAL, CUTOFF)
        start = time.perf_counter()
        TOOLS[tool](name, function)
        print("\n" + json.dumps({"seconds": (seconds := time.perf_counter() - start)}), flush=True)
        if seconds > 3:
            break


def timed(tool, name, function):
    process = subprocess.run([sys.executable, __file__, tool, name, function], capture_output=True, text=True)
    if process.returncode > 0:
        sys.exit(process.stderr)
    runs = [json.loads(line)["seconds"] for line in process.stdout.splitlines() if line.startswith('{"seconds"')]
    return statistics.median(runs) if runs else None


def main():
    print("| Job | statemodel, s | sympy, s | Ratio | Storm, s | Ratio |\n|---|--:|--:|--:|--:|--:|")
    for name, function in ((name, function) for name in MODELS for function in PROPERTIES):
        ours, *others = (timed(tool, name, function) for tool in TOOLS)
        cells = [f"{t:.3f} | {t / ours:.1f}" if t else f"> {CUTOFF:.0f} | > {CUTOFF / ours:.0f}" for t in others]
        print(f"| {name} {function} | {ours:.3f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    work(*sys.argv[1:]) if sys.argv[1:] else main()
