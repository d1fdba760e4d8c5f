"""The laws from which `uncertainty` draws a parameter."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from statemodel.diagnostics import error, origin_of, suggestion
from statemodel.frontends.grids import unit_suffix
from statemodel.frontends.language.parser import parse_value
from statemodel.frontends.language.syntax import Node
from statemodel.frontends.settings import SettingReader
from statemodel.model.numbers import to_float
from statemodel.model.units import find_unit
from statemodel.text import text_source


class _Law(NamedTuple):
    arguments: tuple[str, ...]
    rule: str
    is_valid: Callable[..., bool]
    distribution: Callable[..., Any]  # Takes `scipy.stats` first.


def _lognormal(stats: Any, mean: float, sd: float) -> Any:
    spread = 1 + (sd / mean) ** 2
    return stats.lognorm(math.sqrt(math.log1p((sd / mean) ** 2)), scale=mean / math.sqrt(spread))


_LAWS = {
    "lognormal": _Law(("mean", "sd"), "both above 0", lambda mean, sd: min(mean, sd) > 0, _lognormal),
    "normal": _Law(
        ("mean", "sd"),
        "both above 0",
        lambda mean, sd: min(mean, sd) > 0,
        lambda stats, mean, sd: stats.truncnorm(-mean / sd, math.inf, mean, sd),
    ),
    "uniform": _Law(
        ("low", "high"), "low < high", lambda low, high: low < high, lambda stats, a, b: stats.uniform(a, b - a)
    ),
    "loguniform": _Law(
        ("low", "high"), "0 < low < high", lambda low, high: 0 < low < high, lambda stats, a, b: stats.loguniform(a, b)
    ),
    "triangular": _Law(
        ("low", "mode", "high"),
        "low <= mode <= high, and low < high",
        lambda low, mode, high: low <= mode <= high and low < high,
        lambda stats, low, mode, high: stats.triang((mode - low) / (high - low), low, high - low),
    ),
    "beta": _Law(("a", "b"), "both above 0", lambda a, b: min(a, b) > 0, lambda stats, a, b: stats.beta(a, b)),
    "gamma": _Law(
        ("shape", "scale"),
        "both above 0",
        lambda shape, scale: min(shape, scale) > 0,
        lambda stats, shape, scale: stats.gamma(shape, scale=scale),
    ),
}
_PLAIN_ARGUMENTS = ("a", "b", "shape")
FORMS = ", ".join(f"{name}({', '.join(law.arguments)})" for name, law in _LAWS.items())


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
    if call.kind != "call" or (law := _LAWS.get(call.text.lower())) is None:
        raise error("this is not a law to draw from", call.span, suggestion(call.text, _LAWS) or f"use one of {FORMS}")
    form = f"{call.text.lower()}({', '.join(law.arguments)})"
    if len(call.children) != len(law.arguments):
        raise error(f"`{call.text}` is not given the arguments that it takes", call.span, f"write `{form}`")
    if call.text.lower() == "beta" and parameter.dimension:
        raise error(f"`beta` gives a share between 0 and 1, but `{name}` has a unit", call.span, "use `triangular`")
    amounts = [
        node for argument, node in zip(law.arguments, call.children, strict=True) if argument not in _PLAIN_ARGUMENTS
    ]
    if any(node.kind == "number" and float(node.text) for node in amounts):
        units = {find_unit(unit_suffix(node).split()[-1]) for node in amounts if unit_suffix(node)}
        if units - {reader.model.time_unit}:
            raise error("this unit could belong to all the arguments, or only to one", call.span, "give each its unit")
    values = [
        _plain(node) if argument in _PLAIN_ARGUMENTS else to_float(reader.number(name, node.span.text, origin))
        for argument, node in zip(law.arguments, call.children, strict=True)
    ]
    if not (all(value == 0 or 1e-100 < abs(value) < 1e100 for value in values) and law.is_valid(*values)):
        raise error(f"`{form}` needs {law.rule}", call.span)
    if call.text.lower() == "lognormal" and values[1] > 100 * values[0]:
        remedy = "`sd` is the parameter's own deviation, not an error factor or that of its logarithm"
        raise error("this deviation is over 100 times the mean", call.span, remedy)
    return law.distribution(stats, *values)


def _plain(node: Node) -> float:
    if node.kind != "number":
        raise error("a plain positive number is needed here", node.span)
    return float(node.text)
