"""The result of `fit`."""

import math
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from statemodel.diagnostics import worded
from statemodel.lifedata import empirical
from statemodel.lifedata.estimation import Fitted
from statemodel.lifedata.findings import Findings
from statemodel.lifedata.profile_likelihood import Estimated
from statemodel.lifedata.records import Lives, Log
from statemodel.model import numbers
from statemodel.model.units import unit_text
from statemodel.output.digits import plain_text
from statemodel.output.document import GAP, Block, Items, Paragraph, Table, Title, note
from statemodel.output.phrases import counted, sentence
from statemodel.output.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADER = ["section", "law", "quantity", "from", "to", "value", "low", "high", "standard_error", "unit", "remark"]
_SHOWN_STEPS = 30
_SHARE_DECIMALS = 4
_TURNBULL = "the intervals overlap, so this is Turnbull's estimate, with expected numbers of units"


class _Line(NamedTuple):
    section: str
    law: str = ""
    quantity: str = ""
    start: float | None = None
    end: float | None = None
    value: float | None = None
    low: float | None = None
    high: float | None = None
    error: float | None = None
    unit: str = ""
    remark: str = ""


def fit_view(found: Findings) -> View:
    def plot(ax: Any) -> "Figure":
        from statemodel.output.plots.fits import plot_fit

        return plot_fit(found, ax)

    return View(partial(_document, found), _HEADER, partial(_lines, found), found.warnings, plot)


def offer_view(found: Findings) -> View:
    """Only the law to paste into a model."""
    return View(partial(_offer, found))


def _offer(found: Findings) -> list[Block]:
    if not (law := _law_text(found)):
        return [Paragraph(f"No law is offered: {found.offer.reason}.")]
    return [
        Paragraph(f"For a rule or a block ({found.offer.reason}):"),
        Items([f"after {law}", f"block element = {law}"]),
    ]


def _law_text(found: Findings) -> str:
    """With units, so that it means the same in a model with any time unit."""
    if not (law := found.offer.law):
        return ""
    units = {0: "", 1: f" {found.unit.symbol}", -1: f" per {found.unit.symbol}"}
    return f"{law.name}({', '.join(plain_text(each.value or 0) + units[each.power] for each in law.arguments)})"


def _unit(found: Findings, power: int) -> str:
    return unit_text(Fraction(power), found.unit)


def _lines(found: Findings) -> Iterator[_Line]:
    yield from _summary(found)
    yield _Line("data", quantity="confidence", value=found.confidence, remark=_method(found))
    if isinstance(found.record, Lives):
        yield from _empirical_lines(found, found.record)
    for rank, fit in enumerate(found.fits, 1):
        line = partial(_Line, "fit", fit.name)
        for name, power, value, low, high in fit.estimates:
            yield line(name, value=value, low=low, high=high, unit=_unit(found, power), remark=fit.remark)
        if not fit.estimates:
            yield line(remark=fit.remark)
        if fit.log_likelihood is not None:
            yield line("log-likelihood", value=fit.log_likelihood)
        if fit.aicc is not None:
            yield from (line("AICc", value=fit.aicc), line("rank", value=rank))
    yield _Line("model", _law_text(found), remark=found.offer.reason)


def _summary(found: Findings) -> Iterator[_Line]:
    record = found.record

    def line(name: str, value: float, power: int = 0, remark: str = "") -> _Line:
        return _Line("data", quantity=name, value=value, unit=_unit(found, power), remark=remark)

    if isinstance(record, Log):
        yield from (line("failures", record.failures), line("time observed", record.end, 1))
        return
    middles = "by the middles of the intervals" if record.edges is not None and record.failures else ""
    yield from (line("units", record.units), line("failures", record.failures))
    yield line("censored", record.censored.size, 0, "" if record.edges is None else "each at the end of its interval")
    yield line("time on test", record.time_on_test, 1, middles)
    if moments := empirical.moments(record):
        yield line("mean", moments.mean, 1, middles)
        yield line("variance over N - 1", moments.unbiased_variance, 2, middles)
        yield line("variance over N", moments.variance, 2, middles)


def _empirical_lines(found: Findings, lives: Lives) -> Iterator[_Line]:
    steps, line = empirical.survival(lives), partial(_Line, "empirical", "")
    if lives.starts is not None:
        line = partial(line, remark=_TURNBULL)
    for time, at_risk, failures, reliability, error in zip(*(each.tolist() for each in steps), strict=True):
        yield line("at risk", end=time, value=_units(at_risk))
        yield line("failures", end=time, value=_units(failures))
        yield line("reliability", end=time, value=reliability, error=None if math.isnan(error) else error)
    edges, _, densities, hazards = (each.tolist() for each in empirical.histogram(lives, steps))
    for name, values in (("density", densities), ("hazard", hazards)):
        for start, end, value in zip(edges, edges[1:], values, strict=False):
            yield line(name, start, end, value, unit=_unit(found, -1))


def _units(count: float) -> float:
    """Turnbull's estimate shares units out between intervals."""
    return round(count) if abs(count - round(count)) < 10.0**-_SHARE_DECIMALS / 2 else round(count, _SHARE_DECIMALS)


def _method(found: Findings) -> str:
    record = found.record
    if not record.failures:
        return "the bounds are one-sided, by chi-square"
    if isinstance(record, Lives) and record.edges is not None:
        return "intervals are two-sided, by profile likelihood"
    stop = "a failure" if record.ends_at_failure else "a time"
    return f"intervals are two-sided: by chi-square for a constant rate (stopped at {stop}), else by profile likelihood"


def _document(found: Findings) -> Iterator[Block]:
    summary = [[each.quantity, _exact_text(each.value), each.unit, each.remark] for each in _summary(found)]
    yield from (Title([found.name]), GAP, Table(("Data", "Value", "Unit", "Remark"), summary))
    if isinstance(found.record, Lives) and found.record.failures:
        yield from _empirical_tables(found, found.record)
    yield GAP
    if rows := [row for rank, fit in enumerate(found.fits, 1) for row in _fit_rows(found, rank, fit)]:
        interval = f"{100 * found.confidence:.10g} % interval"
        yield Table(("Rank", "Law", "ΔAICc", "Log-likelihood", "Quantity", "Value", interval, "Unit"), rows)
        yield note(sentence(_method(found)))
    for remark in dict.fromkeys(fit.remark for fit in found.fits if fit.remark):
        yield note(f"{', '.join(fit.name for fit in found.fits if fit.remark == remark)}: {remark}.")
    yield from (GAP, *_offer(found))


def _empirical_tables(found: Findings, lives: Lives) -> Iterator[Block]:
    steps, symbol = empirical.survival(lives), found.unit.symbol
    count = len(steps.times)
    shown = sorted({round(i * (count - 1) / (_SHOWN_STEPS - 1)) for i in range(_SHOWN_STEPS)})
    rows = []
    for time, at_risk, failures, reliability, error in zip(*(each[shown].tolist() for each in steps), strict=True):
        nines = -math.floor(math.log10(1 - reliability)) - 1 if 0.9 < reliability < 1 else 0
        texts = [plain_text(reliability, 4 + nines), "" if math.isnan(error) else plain_text(error, 3)]
        rows.append([*map(_exact_text, (time, _units(at_risk), _units(failures))), *texts])
    yield from (GAP, Table((f"t, {symbol}", "At risk", "Failures", "Reliability", "Standard error"), rows))
    if lives.starts is not None:
        yield note(sentence(_TURNBULL))
    if count > len(shown):
        whole = worded("--format csv", "`rows`")
        yield note(f"These are {len(shown)} of {counted(count, 'row')}; {whole} has them all.")
    edges, *columns = (each.tolist() for each in empirical.histogram(lives, steps))
    rows = [
        [*map(_exact_text, (start, end, _units(failures))), plain_text(density, 4), plain_text(hazard, 4)]
        for start, end, failures, density, hazard in zip(edges, edges[1:], *columns, strict=False)
    ]
    header = (f"From, {symbol}", f"To, {symbol}", "Failures", f"Density, 1/{symbol}", f"Hazard, 1/{symbol}")
    yield from (GAP, Table(header, rows))


def _fit_rows(found: Findings, rank: int, fit: Fitted) -> Iterator[list[str]]:
    excess = "" if fit.aicc is None else f"{fit.aicc - (found.fits[0].aicc or 0):.2f}"
    likelihood = "" if fit.log_likelihood is None else f"{fit.log_likelihood:.3f}"
    lead = [str(rank) if excess else "", fit.name, excess, likelihood]
    for each in fit.estimates:
        yield [*lead, each.name, *_estimate_texts(each), _unit(found, each.power)]
        lead = [""] * len(lead)


def _exact_text(value: float | None) -> str:
    return str(int(value)) if value is not None and value % 1 == 0 and value < 1e15 else plain_text(value or 0, 9)


def _estimate_texts(estimate: Estimated) -> tuple[str, str]:
    """Four digits, or more if the interval is narrow. Its ends are rounded outwards."""
    _, _, value, low, high = estimate
    digits = max(4, 2 + math.ceil(-math.log10(1 - low / high))) if low < high else 4

    def text(number: float, rounding: str) -> str:
        rounded = Context(digits, rounding).plus(Decimal(repr(float(number))))
        return numbers.show(rounded, max(digits, 6))

    if high == math.inf:
        interval = f"above {text(low, ROUND_FLOOR)}" if low else "not bounded"
    elif low:
        interval = f"{text(low, ROUND_FLOOR)} to {text(high, ROUND_CEILING)}"
    else:
        interval = f"below {text(high, ROUND_CEILING)}"
    return "no value" if value is None else text(value, ROUND_HALF_EVEN), interval
