"""What the tests of `export` share."""

import re
import warnings

import statemodel
from statemodel import bundled
from statemodel.frontends.formats import find_model

from support import TESTS

TIMES = [0, 1, 100]
RESPELT = {"Кг": "Kh_1"} | {word: f"{word}_" for word in ("A", "C", "F", "P", "R", "S", "T", "U", "filter")}
FOLDER = TESTS / "cases" / "export"
BUNDLED = [name for name in bundled.examples() if find_model(name).describe().components]
SHARP = {path.stem: path.read_text(encoding="utf-8") for path in sorted(FOLDER.glob("*.sam"))}
_COIN = "component new : bool = true  event draw when new immediately with 0.25 do new := false; x := 2 "
_COIN += "with 0.25 do new := false; x := 0 else do new := false\n"
_TEST = "event test when x > 0 every 10 from 1 with 0.9 do x := 0 else do nothing  measure tests = frequency(test)\n"
_TEST += "measure tests_t = occurrences(test, t)  measure tests_first = occurrences_to_failure(test, up)\n"
_SHOCK = "event shock when up at 30 with 0.5 do x := 2 else do nothing\n"
_RESTART = "component hit : bool = false  event hit rate 0.1 do hit := true\n"
_RESTART += "event clear when hit immediately with 0.5 do hit := false; x := 0 else do hit := false\n"
_RESTART += "measure cleared = occurrences(clear, t)\n"
_CAUSES = """event check when x < 2 every 7 with 0.5 do x := 2 else do nothing
event surge rate 0.01 with 0.5 do x := min(x + 1, 2) else do x := 2
measure by_check = failure_frequency(up, check)  measure by_surge = failure_frequency(up, surge)
"""
SHARP |= {
    f"pair with {name}": SHARP["pair"] + rules
    for name, rules in {
        "immediate rules": _RESTART,
        "a random start": _COIN + "measure draws = occurrences(draw, t)",
        "a period": _TEST,
        "an instant": _SHOCK,
        "an instant at the start": _SHOCK.replace("at 30", "at 0") + "measure shocks = occurrences(shock, t)",
        "an Erlang law": "event renew when up after erlang(3, 20) do x := 0",
        "causes": _CAUSES.replace("every 7", "after erlang(2, 7)"),
        "causes on the calendar": _CAUSES + _RESTART,
        "all of them": _RESTART + _COIN + _TEST + _SHOCK,
    }.items()
}


def load(name):
    return statemodel.loads(SHARP[name]) if name in SHARP else statemodel.load(name)


def export(model, path, times=TIMES, **options):
    """The warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.export(path, times=times, **options)
    return "\n".join(str(each.message) for each in caught)


def left_out(path):
    return set(re.findall(r"(?m)^// (\w+) is left out", path.with_suffix(".props").read_text()))


def answers(model, times=TIMES):
    """By the names of the properties."""
    found = {}
    for name, each in model.solve(times, tolerance=1e-11).items():
        names = [f"{name}_at_{time}" for time in times] if each.times else [RESPELT.get(name, name)]
        found |= zip(names, each.value if each.times else [each.value], strict=True)
    return found
