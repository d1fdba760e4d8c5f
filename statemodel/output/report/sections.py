"""The sections of a report, by the names under which they can be left out."""

from collections.abc import Iterable

from statemodel.diagnostics import suggestion

TITLES = {
    "measures": "Measures",
    "checks": "Possible slips in the model",
    "parameters": "Parameters",
    "rules": "Rules and definitions",
    "blocks": "Block diagram",
    "graph": "State graph",
    "curves": "Curves",
    "downtime": "Where the downtime comes from",
    "sequences": "Sequences of events to failure",
    "sensitivity": "Sensitivity",
    "states": "States",
    "transitions": "Transitions",
    "equations": "Kolmogorov equations",
    "formulas": "Closed forms",
    "text": "Text of the model",
}
OPTIONAL = [name for name in TITLES if name != "measures"]


def section_names(given: str | Iterable[str]) -> frozenset[str]:
    """From `"a, b"` or a list."""
    names = [name.strip() for name in (given.split(",") if isinstance(given, str) else given) if name.strip()]
    for name in names:
        if name not in OPTIONAL:
            remedy = suggestion(name, OPTIONAL) or f"choose among {', '.join(OPTIONAL)}"
            raise ValueError(f"no section `{name}` can be left out; {remedy}")
    return frozenset(names)
