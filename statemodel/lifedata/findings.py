"""All that `fit` finds in a table, and the law that it offers for a model."""

from typing import NamedTuple

import numpy as np

from statemodel.arrays import Floats
from statemodel.diagnostics import Diagnostic, option, warning
from statemodel.lifedata import empirical, growth
from statemodel.lifedata.columns import Columns
from statemodel.lifedata.estimation import Fitted, constant_rate, ranked_laws
from statemodel.lifedata.reading import Plan, read_record
from statemodel.lifedata.records import Lives, Log, Tally
from statemodel.model.units import Unit
from statemodel.tabular.table import Table

_CLOSE = 2  # A smaller difference in AICc does not tell two laws apart.
_KOLMOGOROV = 1.36  # The critical value of √n times the largest gap, at 5 %.


class Offer(NamedTuple):
    law: Fitted | None
    reason: str


class Findings(NamedTuple):
    name: str
    unit: Unit
    confidence: float
    record: Lives | Log
    fits: list[Fitted]
    offer: Offer
    warnings: list[Diagnostic]


def analyse(table: Table, plan: Plan, time_unit: Unit | None, confidence: float) -> Findings:
    columns = Columns(table, time_unit)
    record, notes = read_record(columns, plan), list(columns.warnings)
    if isinstance(record, Log):
        fits = growth.growth_models(record, confidence)
        offer = _next_rate(record, fits, confidence)
    else:
        fits = ranked_laws(record, confidence)
        offer = _best_law(record, fits, confidence)
        if record.failures and offer.law:
            notes += _misfit(record, offer.law, columns.unit)
    return Findings(table.name, columns.unit, confidence, record, fits, offer, notes)


def _bound(fit: Fitted, confidence: float) -> Offer:
    rate = fit.estimates[0]
    reason = f"nothing failed, so this is the {100 * confidence:.10g} % upper bound of a rate assumed to be constant"
    return Offer(Fitted("exponential", (rate._replace(value=rate.high),)), reason)


def _best_law(lives: Lives, fits: list[Fitted], confidence: float) -> Offer:
    best = fits[0]
    if not lives.failures:
        return _bound(best, confidence)
    if not best.estimates:
        return Offer(None, "no law could be fitted")
    if len(lives.failed.times) == 1 and lives.failures > 1 and lives.edges is None and not lives.has_later_survivors:
        return Offer(
            None, "every failure is at one time; use `fixed`, or group the data if they were found on inspection"
        )
    ranked = [(fit.name, fit.aicc) for fit in fits if fit.aicc is not None]
    if len(ranked) < 2:
        weibull = next(fit for fit in fits if fit.name == "weibull")
        if weibull.estimates and not weibull.estimates[0].low <= 1 <= weibull.estimates[0].high:
            return Offer(None, "the data are too few to compare laws, but the Weibull shape rules out a constant rate")
        if not weibull.estimates and lives.edges is None and len(lives.failed.times) > 1:
            return Offer(None, "only a constant rate could be fitted, and the data do not support it")
        return Offer(best, "the data are too few to compare laws, so a constant rate is assumed")
    rivals = [name for name, aicc in ranked[1:] if aicc - ranked[0][1] < _CLOSE]
    if rivals:
        return Offer(best, f"the first by AICc; the data do not tell it from {', '.join(rivals)}")
    return Offer(best, "the first by AICc")


def _misfit(lives: Lives, law: Fitted, unit: Unit) -> list[Diagnostic]:
    """A rank does not say that any law fits. Kolmogorov's distance, with the units that back each step, may deny it."""
    steps = empirical.survival(lives)
    with np.errstate(all="ignore"):
        fitted = np.exp(law.log_reliability(steps.times))
    highest = steps.before if lives.edges is None else steps.reliability
    gaps = np.maximum(steps.reliability - fitted, fitted - highest)
    if lives.edges is None:  # Tied times may have been rounded, so any point of their step will do.
        gaps = np.where(steps.failures == 1, np.maximum(steps.before - fitted, fitted - steps.reliability), gaps)
    scores = np.nan_to_num(gaps * np.sqrt(steps.at_risk / steps.before))
    if lives.starts is not None:  # Turnbull's estimate is rougher, so only what the units surely did counts.
        scores = _sure_gaps(lives, steps.times, fitted) * np.sqrt(lives.units)
    if scores[worst := scores.argmax()] <= _KOLMOGOROV:
        return []
    message = f"`{law.name}` fits badly: at {steps.times[worst]:g} {unit.symbol} its reliability is {fitted[worst]:.3g}"
    remedy = f"look at {option('--plot')}; the data may mix several kinds of failure"
    return [warning(f"{message}, and that of the data {steps.reliability[worst]:.3g}", help=remedy)]


def _sure_gaps(lives: Lives, times: Floats, fitted: Floats) -> Floats:
    """How far the reliability is below the share that had surely not failed, or above that which may not have."""
    starts = Tally.of(list(zip(lives.earliest.tolist(), lives.failed.counts.tolist(), strict=True)))
    lowest = (starts.beyond(times) + lives.censored.beyond(times)) / lives.units
    highest = (lives.failed.beyond(np.nextafter(times, np.inf)) + lives.censored.size) / lives.units
    return np.nan_to_num(np.maximum(lowest - fitted, fitted - highest))


def _shown_rate(log: Log, constant: Fitted, confidence: float) -> Offer:
    """A fitted rate falls exponentially over a quiet time, to values that only the model's form supports."""
    reason, mean = "the fitted next rates are lower than a log of this length can show", constant.estimates[-1]
    quiet = log.end - float(log.times[-1])
    if quiet and (bound := constant_rate(0, quiet, False, confidence)).high < (mean.value or 0):
        reason += f", so this is the {100 * confidence:.10g} % upper bound from the time since the last failure"
        return Offer(Fitted("exponential", (bound._replace(value=bound.high),)), reason)
    return Offer(Fitted("exponential", (mean,)), f"{reason}, so this is the mean rate over the log")


def _next_rate(log: Log, fits: list[Fitted], confidence: float) -> Offer:
    *models, constant = fits
    if not log.failures:
        return _bound(constant, confidence)
    if (trend := growth.trend(log, confidence)) > 0:
        return Offer(None, "failures are becoming more frequent, so every rate here is too low for the future")
    if trend < 0 and (rated := [fit for fit in models if fit.estimates and fit.estimates[-1].value]):
        chosen = max(rated, key=lambda fit: fit.estimates[-1].value or 0)
        if (chosen.estimates[-1].value or 0) * log.end < 1:
            return _shown_rate(log, constant, confidence)
        reason = f"the next rate by {chosen.name}"
        if len(rated) > 1:
            reason += ", the higher of the two"
    else:
        chosen, reason = constant, "the mean rate over the log"
        if not trend:
            reason += f", since growth is not shown at {100 * confidence:.10g} %"
    return Offer(Fitted("exponential", chosen.estimates[-1:]), reason)
