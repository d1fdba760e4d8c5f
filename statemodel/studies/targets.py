"""Targets such as `A >= 0.99999`, and how far a point is from meeting them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from statemodel.diagnostics import error, origin_of
from statemodel.engines.results import Reading, Row, estimate_of
from statemodel.frontends.language.parser import parse_value
from statemodel.frontends.language.syntax import Node
from statemodel.model.description import Measure
from statemodel.model.estimate import NoValueError, difference
from statemodel.model.expressions import TIME
from statemodel.studies.jobs import Job
from statemodel.text import text_source

_EXACT = 1e-30  # A relative error that only exact arithmetic reaches, so that equal sides are truly equal.
_FORM = "compare with <, <=, > or >=, as in `A >= 0.99999`"


class Verdict(NamedTuple):
    is_met: bool | None  # None if the errors leave it open.
    shortfall: float  # Relative to the bound, or to its distance from 1; infinite if a side has no value.


class Target(NamedTuple):
    text: str
    operator: str
    position: int  # Of its left side among the job's extra measures; the right one follows.

    def verdict(self, job: Job, row: Row) -> Verdict:
        if not row.readings:
            return Verdict(None, math.inf)
        (left,), (right,) = row.readings[len(row.readings) - len(job.extra) + self.position :][:2]
        return _verdict(left, right, self.operator)


def with_targets(job: Job, texts: Sequence[str]) -> tuple[Job, list[Target]]:
    """The job with both sides of each comparison as further measures."""
    targets, extra = [], list(job.extra)
    for text in texts:
        require_number_for_the_model(job, text, origin_of("--target"))
        for node in _comparisons(parse_value(text_source(text, origin_of("--target")))):
            targets.append(Target(node.span.text, node.text, len(extra)))
            extra += [(side.span.text, origin_of("--target")) for side in node.children]
            _check_units(node, job.specification.describe(job.measures, extra=extra[-2:]).measures[-2:])
    return replace(job, extra=tuple(extra)), targets


def require_number_for_the_model(job: Job, text: str, origin: str) -> None:
    measure = job.specification.describe(job.measures, extra=[(text, origin)]).measures[-1]
    if measure.expression.uses & TIME:
        raise error("this is a curve", measure.span, "give the time, as in `reliability(up, 1000 h)`")


def _check_units(comparison: Node, sides: Sequence[Measure]) -> None:
    """A measure in minutes a year is a plain number, beside which `5 min` would stand for 5/60."""
    for timed, other in (sides, sides[::-1]):
        if timed.dimension and other.expression.uses and other.dimension != timed.dimension:
            message = f"`{timed.name}` has a unit of time that `{other.name}` lacks, so they may be on different scales"
            raise error(message, comparison.span, "write the bound as a plain number, as the measure is printed")


def _comparisons(node: Node) -> Iterator[Node]:
    if node.kind == "parentheses" or (node.kind, node.text) == ("connective", "and"):
        for child in node.children:
            yield from _comparisons(child)
    elif node.kind == "comparison" and node.text in ("<", "<=", ">", ">="):
        yield node
    else:
        raise error("this is not a target", node.span, _FORM)


def _verdict(left: Reading, right: Reading, operator: str) -> Verdict:
    if isinstance(left, str) or isinstance(right, str):
        return Verdict(None, math.inf)
    if tuple(left[:2]) == tuple(right[:2]) and left[2] + right[2] <= _EXACT * abs(left[0]):
        return Verdict("=" in operator, 0.0)
    try:
        margin = difference(*map(estimate_of, (left, right) if ">" in operator else (right, left)))
    except NoValueError:
        return Verdict(None, math.inf)
    scale = min(abs(right[0]), abs(1 - right[0]) or 1) if math.isfinite(right[0]) else 1
    is_met = margin.nearest > 0 if abs(margin.nearest) > margin.error else None
    return Verdict(is_met, max(0.0, -margin.nearest) / (scale or 1))
