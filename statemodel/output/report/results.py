"""The measures, their curves, and their sensitivity to the parameters."""

from collections.abc import Iterable
from dataclasses import replace
from xml.etree.ElementTree import Element

from statemodel.analysis.check import review
from statemodel.diagnostics import Diagnostic, error
from statemodel.engines.estimate import Estimate
from statemodel.model.blocks import BlockCall
from statemodel.model.description import Measure
from statemodel.model.expressions import TIME, MeasureCall, Time
from statemodel.output.digits import estimate_text
from statemodel.output.markup import Content, bar, code, note, paragraph, table
from statemodel.output.report.blocks import BLOCKS
from statemodel.output.report.grids import SMOOTH_STATES
from statemodel.output.report.subject import Subject
from statemodel.output.tables import clipped
from statemodel.output.views import solutions
from statemodel.output.views.solutions import reasons
from statemodel.output.views.studies import elasticities
from statemodel.studies.adjoint import is_long_run
from statemodel.studies.jobs import Job
from statemodel.studies.sensitivity import sensitivity as ranked
from statemodel.studies.workers import started

_RANKED_MEASURES, _RANKED_PARAMETERS = 5, 40
_NO_EFFECT = 1e-15
# The states times the parameters, past which a ranking would take minutes.
_WORK_BY_ADJOINT, _WORK_BY_DIFFERENCES, _WORK_OVER_TIME = 3_000_000, 100_000, 10_000


def measures(subject: Subject) -> list[Element]:
    meaning = "The error is an estimate of the absolute error of computation, and says nothing of that in the data."
    return [*solutions.measure_table(subject.solution), *[note(meaning)] * bool(subject.solution.measures)]


def checks(subject: Subject) -> list[Element]:
    """What `check` would warn of, since the reader may never have run it."""
    found = (each for each in review(subject.graph).warnings if each not in subject.solution.warnings)
    return [paragraph("; ".join(filter(None, [each.summary, each.help])) + ".", class_="warning") for each in found]


def curves(subject: Subject) -> list[Element]:
    """The model's own, or else those of its working states."""
    if any(measure.expression.uses & TIME for measure in subject.model.measures):
        return solutions.curves(subject.solution, subject.grid.stride)
    if not (standard := _standard_curves(subject)):
        return []
    if subject.solution.states > SMOOTH_STATES and not subject.request.times:
        raise error("the model is large, and no measure is a curve", help="give --times for the standard ones")
    with subject.in_time("solve --plot"):
        solution = subject.solve(standard)
    solution = replace(solution, measures=tuple(replace(each, description="") for each in solution.measures))
    remarks = _remarks(solution.warnings, subject)
    return [*solutions.curves(solution, subject.grid.stride), *map(note, reasons(solution.measures) + remarks)]


def _standard_curves(subject: Subject) -> list[Measure]:
    calls: dict[str, MeasureCall | BlockCall] = {}
    if subject.has_states and (up := subject.up):
        calls = {name: MeasureCall(up.span, name, up, Time(up.span)) for name in ("reliability", "unavailability")}
    elif subject.model.is_diagram:
        blocks = (each.block for each in subject.surveys[:BLOCKS] if each.moment.function == "reliability")
        calls = {
            f"reliability of {clipped(each.label, 40)}": BlockCall(each.span, "reliability", each, Time(each.span))
            for each in blocks
        }
    return [Measure(name, call, False, None, "", call.span) for name, call in calls.items()]


def _remarks(warnings: Iterable[Diagnostic], subject: Subject) -> list[str]:
    """Sentences, for those that do not stand beside the measures already."""
    texts = (each.summary for each in warnings if each not in subject.solution.warnings)
    return [f"{each[0].upper()}{each[1:]}." for each in texts]


def sensitivity(subject: Subject) -> list[Element]:
    model, request, states = subject.model, subject.request, subject.solution.states
    scalars = [each for each in model.measures if not each.expression.uses & TIME]
    if not (model.parameters and any(not each.is_condition for each in scalars)):
        return []
    work = states * sum(len(each.value) if isinstance(each.value, tuple) else 1 for each in model.parameters)
    has_adjoint = not (model.has("calendar") or model.fitted_rules) and work <= _WORK_BY_ADJOINT

    def is_affordable(measure: Measure) -> bool:
        most = _WORK_OVER_TIME if any(call.argument for call in measure.calls) else _WORK_BY_DIFFERENCES
        return work <= most or (has_adjoint and is_long_run(measure))

    chosen = [number for number, each in enumerate(scalars) if not each.is_condition and is_affordable(each)]
    if not chosen:
        raise error("the model is large, so it would take long", help="run `statemodel sensitivity`")
    job = Job(subject.specification, request.measures, None, request.tolerance, (), request.max_states)
    with subject.in_time("sensitivity"), started(1, None) as workers:
        found = ranked(replace(job, only=tuple(chosen[: 2 * _RANKED_MEASURES])), (), workers)
    columns: dict[str, dict[str, Estimate]] = {}
    for ranking in found.rankings:
        name, values = elasticities(ranking, found.model)
        if values and not any(_are_alike(values, other) for other in columns.values()):
            columns[name] = values
    names = list(columns)[:_RANKED_MEASURES]
    if not names:
        raise error("no measure has a relative change, as each is 0, infinite or without a value")
    labels = list(dict.fromkeys(label for name in names for label in columns[name]))
    rows = [[code(label), *(_cell(columns[name], label) for name in names)] for label in labels[:_RANKED_PARAMETERS]]
    facts = f"By how many % a measure changes when a parameter rises by 1 %, ranked by the effect on {names[0]}."
    remarks = _remarks(found.warnings, subject)
    is_partial = len(found.rankings) < len(scalars) or len(names) < len(columns) or len(rows) < len(labels)
    remarks += ["`statemodel sensitivity` gives every measure and parameter."] * is_partial
    return [paragraph(facts), table(["Parameter", *names], rows), *map(note, remarks)]


def _are_alike(first: dict[str, Estimate], second: dict[str, Estimate]) -> bool:
    """As those of an unavailability and of the downtime in a year are."""
    return first.keys() == second.keys() and all(
        abs(each.nearest - second[label].nearest) <= 1e-9 * abs(each.nearest) + each.error + second[label].error
        for label, each in first.items()
    )


def _cell(column: dict[str, Estimate], label: str) -> Content:
    if (found := column.get(label)) is None:
        return "no value"
    if abs(found.nearest) + found.error < _NO_EFFECT:
        return bar(0, "0")
    greatest = max(abs(each.nearest) for each in column.values()) or 1
    cut = found._replace(error=max(found.error, abs(found.nearest) * 1e-5))
    return bar(found.nearest / greatest, estimate_text(cut, digits=3))
