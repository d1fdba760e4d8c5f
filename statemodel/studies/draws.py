"""The laws from which `uncertainty` draws a parameter."""

import re
from typing import Any

from statemodel.diagnostics import error, origin_of, suggestion
from statemodel.frontends.grids import unit_suffix
from statemodel.frontends.language.parser import parse_value
from statemodel.frontends.language.syntax import Node
from statemodel.frontends.settings import SettingReader
from statemodel.model.distributions import PARAMETER_LAWS
from statemodel.model.numbers import to_float
from statemodel.model.units import find_unit
from statemodel.text import text_source

FORMS = ", ".join(f"{name}({', '.join(law.arguments)})" for name, law in PARAMETER_LAWS.items())


def distribution(reader: SettingReader, name: str, text: str) -> Any:
    """A frozen `scipy.stats` distribution, in the model's time unit."""
    from scipy import stats

    origin = origin_of("--draw", name)
    reader.require(name, origin_of("--draw"))
    parameter = next(each for each in reader.model.parameters if each.name == name)
    if parameter.names or isinstance(parameter.value, tuple):
        raise error(f"{origin}: only a parameter that is one number can be drawn")
    if name in reader.model.sizing:
        raise error(f"{origin}: `{name}` sets the size of the model, so it cannot be drawn", help="use `sweep`")
    call = parse_value(text_source(re.sub(r"(?i)^\s*log[-_ ](?=uniform|normal)", "log", text), origin))
    if call.kind != "call" or (law := PARAMETER_LAWS.get(call.text.lower())) is None:
        remedy = suggestion(call.text, PARAMETER_LAWS) or f"use one of {FORMS}"
        raise error("this is not a law to draw from", call.span, remedy)
    form = f"{call.text.lower()}({', '.join(law.arguments)})"
    if len(call.children) != len(law.arguments):
        raise error(f"`{call.text}` is not given the arguments that it takes", call.span, f"write `{form}`")
    if call.text.lower() == "beta" and parameter.dimension:
        raise error(f"`beta` gives a share between 0 and 1, but `{name}` has a unit", call.span, "use `triangular`")
    given = list(zip(law.arguments.values(), call.children, strict=True))
    amounts = [node for power, node in given if power]
    if any(node.kind == "number" and float(node.text) for node in amounts):
        units = {find_unit(unit_suffix(node).split()[-1]) for node in amounts if unit_suffix(node)}
        if units - {reader.model.time_unit}:
            raise error("this unit could belong to all the arguments, or only to one", call.span, "give each its unit")
    values = [to_float(reader.number(name, node.span.text, origin)) if power else _plain(node) for power, node in given]
    if not (all(value == 0 or 1e-100 < abs(value) < 1e100 for value in values) and law.admits(*values)):
        raise error(f"`{form}` needs {law.requirement}", call.span)
    if call.text.lower() == "lognormal" and values[1] > 100 * values[0]:
        remedy = "`sd` is the parameter's own deviation, not an error factor or that of its logarithm"
        raise error("this deviation is over 100 times the mean", call.span, remedy)
    assert law.frozen
    return law.frozen(stats, *values)


def _plain(node: Node) -> float:
    if node.kind != "number":
        raise error("a plain positive number is needed here", node.span)
    return float(node.text)
