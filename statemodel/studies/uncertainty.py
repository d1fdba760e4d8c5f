"""The spread of the measures when parameters are drawn from laws.

The sample is several independently scrambled Sobol sequences. How far their results differ gives each sampling error.
"""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from statemodel.arrays import Floats
from statemodel.diagnostics import Diagnostic, error, origin_of, suggestion, warning
from statemodel.engines.results import Evaluated
from statemodel.frontends.grids import unit_suffix
from statemodel.frontends.language.parser import parse_value
from statemodel.frontends.language.syntax import Node
from statemodel.frontends.settings import SettingReader
from statemodel.model import numbers
from statemodel.model.description import Description
from statemodel.model.distributions import PARAMETER_LAWS
from statemodel.model.estimate import Estimate
from statemodel.model.numbers import to_float
from statemodel.model.units import find_unit
from statemodel.numerics.accuracy import UNDERFLOW
from statemodel.sequences import Computed
from statemodel.studies.jobs import Job, Outline, Point
from statemodel.studies.targets import with_targets
from statemodel.studies.workers import Portion, Workers, dispatched
from statemodel.text import text_source

_SEQUENCES = 8  # Enough to judge their spread. More would each be shorter, and less even.
_STUDENT = 3.5  # The two-sided 99 % point for 7 degrees of freedom.
_MOST_VALUES = 100_000_000  # 24 bytes each.
_HALF_A_CELL = 2.0**-31  # Sobol's points lie on a grid of 30 bits. Moved by this, none is 0.
_ROUNDING = 1e-15  # Of a statistic of floats.
_LARGEST_ARGUMENT = 1e100  # Its square is still a float.
_FORMS = ", ".join(f"{name}({', '.join(law.arguments)})" for name, law in PARAMETER_LAWS.items())


class Spread(NamedTuple):
    measure: Evaluated
    time: float | None
    reason: str  # Why there are no statistics.
    whole: int  # The samples are held less this, which is 1 for a probability near 1.
    samples: Floats
    mean: Estimate | None = None
    deviation: Estimate | None = None
    percentiles: Sequence[Estimate] = ()


class Uncertainty(NamedTuple):
    model: Description
    laws: Mapping[str, str]
    samples: int
    seed: int
    levels: Sequence[float]  # In per cent.
    spreads: list[Spread]
    chances: list[tuple[str, Estimate]]  # Of meeting each target, and all of them.
    warnings: list[Diagnostic]


def uncertainty(
    job: Job,
    laws: Mapping[str, str],
    goals: Sequence[str],
    samples: int,
    seed: int,
    levels: Sequence[float],
    workers: Workers,
) -> Uncertainty:
    """The number of samples is rounded up to a power of two."""
    if not (laws and 1 <= samples <= 2**24 and seed >= 0 and all(0 < level < 100 for level in levels)):
        raise ValueError("give a law, 1 to 2^24 samples, a seed that is not negative, and percentiles inside 0..100")
    job, targets = with_targets(job, goals)
    outline, samples = Outline.of(job), max(8 * _SEQUENCES, 1 << (samples - 1).bit_length())
    own = outline.measures[: len(outline.measures) - len(job.extra)]
    columns = [(measure, time) for measure in own for time in measure.times or [None]]
    if samples * (len(columns) + len(laws)) > _MOST_VALUES:
        raise error(f"this takes more than {_MOST_VALUES:,} values", help="use fewer samples or times")
    points = _points(job.reader(), laws, samples, seed)
    values, reasons = np.zeros((len(columns), samples, 3)), dict[int, str]()
    verdicts, notes = np.zeros((len(targets), samples)), dict[str, None]()
    for (_, numbers_), rows in dispatched([(job, points)], [Portion(0, range(samples))], workers):
        for number, row in zip(numbers_, rows, strict=True):
            found = [target.verdict(job, row) for target in targets]
            if row.error or any(verdict == (None, math.inf) for verdict in found):
                given = zip(job.parameter_names, row.parameters, strict=True)
                drawn = ", ".join(f"{name} = {value:.6g}" for name, value in given if name in laws)
                remedy = "choose laws that keep to allowed values; leaving such samples out would bias the result"
                raise error(f"the sample with {drawn} fails: {row.error or 'a target has no value'}", help=remedy)
            verdicts[:, number] = [np.nan if verdict.is_met is None else verdict.is_met for verdict in found]
            notes |= dict.fromkeys(row.warnings)
            for column, reading in enumerate(each for curve in row.readings[: len(own)] for each in curve):
                if isinstance(reading, str):
                    reasons.setdefault(column, reading)
                else:
                    values[column, number] = reading
    spreads = [_spread(*column, reasons.get(n, ""), values[n], levels) for n, column in enumerate(columns)]
    chances = [(target.text, _chance(met)) for target, met in zip(targets, verdicts, strict=True)]
    if len(targets) > 1:
        chances.append(("all the targets", _chance(verdicts.min(axis=0))))
    warnings = [*outline.warnings, *map(warning, sorted(notes))]
    return Uncertainty(outline.model, laws, samples, seed, levels, spreads, chances, warnings)


def _points(reader: SettingReader, laws: Mapping[str, str], samples: int, seed: int) -> Sequence[Point]:
    from scipy.stats import qmc

    distributions = [_distribution(reader, name, text) for name, text in laws.items()]
    generators = np.random.default_rng(seed).spawn(_SEQUENCES)
    shares = np.vstack([qmc.Sobol(len(laws), rng=each).random(samples // _SEQUENCES) for each in generators])
    shares += _HALF_A_CELL
    drawn = np.column_stack([each.ppf(column) for each, column in zip(distributions, shares.T, strict=True)])
    if not np.isfinite(drawn).all():
        raise error("a law is too wide to draw from")
    return Computed(
        samples,
        lambda n: Point({name: numbers.parse(repr(x)) for name, x in zip(laws, drawn[n].tolist(), strict=True)}),
    )


def _spread(measure: Evaluated, time: float | None, reason: str, readings: Floats, levels: Sequence[float]) -> Spread:
    nearest, remainders, errors = readings.T
    if reason or not np.isfinite(nearest).all():
        return Spread(measure, time, reason or "it is infinite", 0, np.empty(0))
    if measure.is_condition:
        return Spread(measure, time, "", 0, nearest, _chance(nearest))
    whole = int(nearest.min() > 0.5 and nearest.max() <= 1)
    samples = nearest - whole + remainders
    noise = float(np.max(errors / np.maximum(np.abs(samples), UNDERFLOW), where=samples != 0, initial=0)) + _ROUNDING

    def statistic(function: Callable[[Floats], object], offset: int, floor: float) -> Estimate:
        value, sampling = _sampled(function, samples)
        solving = min(noise * floor, float(errors.max()) + _ROUNDING * floor)
        return Estimate(numbers.tidy(offset + Fraction(value)), sampling + solving)

    size = float(np.abs(samples).mean())
    mean, deviation = statistic(np.mean, whole, size), statistic(np.std, 0, float(np.abs(samples).max()))
    functions = [partial(np.percentile, q=level, method="hazen") for level in levels]
    percentiles = [statistic(function, whole, abs(float(function(samples)))) for function in functions]
    return Spread(measure, time, "", whole, samples, mean, deviation, percentiles)


def _sampled(function: Callable[[Floats], object], samples: Floats) -> tuple[float, float]:
    unit = 2.0 ** math.frexp(np.abs(samples).max())[1]  # Squares must stay within the range of floats.
    value, *parts = np.array(
        [function(part / unit) for part in [samples, *samples.reshape(_SEQUENCES, -1)]], np.float64
    )
    # In a far tail the parts can agree with each other and not with the whole, so that gap counts too.
    spread = _STUDENT * float(np.std(parts, ddof=1)) / math.sqrt(_SEQUENCES)
    return float(value) * unit, (spread + abs(float(np.mean(parts) - value))) * unit


def _chance(met: Floats) -> Estimate:
    """NaN marks a sample that is too close to tell. What no sample shows may still have a chance of 5 / samples."""
    value, sampling = _sampled(np.mean, np.nan_to_num(met))
    floor = (5 if value in (0, 1) else 2) / len(met)
    return Estimate(numbers.tidy(Fraction(value)), max(sampling, floor) + float(np.isnan(met).mean()))


def _distribution(reader: SettingReader, name: str, text: str) -> Any:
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
        remedy = suggestion(call.text, PARAMETER_LAWS) or f"use one of {_FORMS}"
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
    are_in_range = all(1 / _LARGEST_ARGUMENT < abs(value) < _LARGEST_ARGUMENT for value in values if value)
    if not (are_in_range and law.admits(*values)):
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
