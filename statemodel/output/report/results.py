"""The measures, their curves, their sensitivity to the parameters, and a small model's equations and closed forms."""

from collections.abc import Iterable
from dataclasses import replace

from statemodel.analysis.check import review
from statemodel.analysis.engines import CTMC, EQUATIONS, SYMBOLIC, chosen
from statemodel.diagnostics import Diagnostic, error
from statemodel.engines.symbolic.formulas import Formula, Request
from statemodel.model.blocks import BlockCall
from statemodel.model.description import Measure
from statemodel.model.estimate import Estimate
from statemodel.model.expressions import TIME, MeasureCall, Time
from statemodel.model.safety import longest_test_period
from statemodel.model.units import UNSTATED
from statemodel.output.digits import estimate_text
from statemodel.output.document import Bar, Block, Code, Paragraph, Table, Text, note
from statemodel.output.formulas.closed_forms import has_long_numbers, is_a_long_number, readable_form
from statemodel.output.notation import Notation
from statemodel.output.phrases import clipped, sentence
from statemodel.output.plots.studies import elasticities
from statemodel.output.report.failures import BLOCKS
from statemodel.output.report.subject import SMOOTH_STATES, Subject
from statemodel.output.view import warning_paragraph
from statemodel.output.views.closed_forms import formula_blocks
from statemodel.output.views.equations import Equations
from statemodel.output.views.solutions import curve_table, measure_table, reasons
from statemodel.studies.jobs import Job
from statemodel.studies.sensitivity import has_adjoint
from statemodel.studies.sensitivity import sensitivity as ranked
from statemodel.studies.workers import started

_RANKED_MEASURES, _RANKED_PARAMETERS = 5, 40
_NO_EFFECT = 1e-15  # A smaller elasticity is shown as 0.
_STATES_WITH_FORMULAS = 30
_LONGEST_FORMULA = 1200  # In characters.
_FORMULA_BUDGET = Request(seconds=10, terms=300)
# The states times the parameters, past which a ranking would take minutes.
_WORK_BY_ADJOINT, _WORK_BY_DIFFERENCES, _WORK_OVER_TIME = 3_000_000, 100_000, 10_000


def measures(subject: Subject) -> list[Block]:
    meaning = "The error is an estimate of the absolute error of computation, and says nothing of that in the data."
    solution = subject.solution
    warnings = map(warning_paragraph, solution.warnings)
    return [measure_table(solution), *reasons(solution), *warnings, note(meaning)] if solution.measures else [*warnings]


def checks(subject: Subject) -> list[Block]:
    """What `check` would warn of, since the reader may never have run it."""
    found = (each for each in review(subject.graph).warnings if each not in subject.solution.warnings)
    return [Paragraph("; ".join(filter(None, [each.summary, each.help])) + ".", "warning") for each in found]


def curves(subject: Subject) -> list[Block]:
    """The model's own, or else those of its working states."""
    if any(measure.expression.uses & TIME for measure in subject.model.measures):
        return [curve_table(subject.solution, subject.grid.stride)]
    if not (standard := _standard_curves(subject)):
        return []
    if subject.solution.states > SMOOTH_STATES and not subject.request.times:
        raise error("the model is large, and no measure is a curve", help="give --times for the standard ones")
    with subject.in_time("solve --plot"):
        solution = subject.solve(standard)
    solution = replace(solution, measures=tuple(replace(each, description="") for each in solution.measures))
    return [curve_table(solution, subject.grid.stride), *reasons(solution), *_remarks(solution.warnings, subject)]


def _standard_curves(subject: Subject) -> list[Measure]:
    calls: dict[str, MeasureCall | BlockCall] = {}
    if subject.has_states and (up := subject.up):
        calls = {name: MeasureCall(up.span, name, up, Time(up.span)) for name in ("reliability", "unavailability")}
    elif subject.model.is_diagram:
        blocks = (each.block for each in subject.diagrams[:BLOCKS] if each.basis.is_reliability)
        calls = {
            f"reliability of {clipped(each.label, 40)}": BlockCall(each.span, "reliability", each, Time(each.span))
            for each in blocks
        }
        for block in (each.block for each in subject.diagrams[:BLOCKS] if longest_test_period(each.block)):
            pfd = BlockCall(block.span, "unavailability", block, Time(block.span))
            calls[f"PFD of {clipped(block.label, 40)}"] = pfd
    return [Measure(name, call, False, None, "", call.span) for name, call in calls.items()]


def _remarks(warnings: Iterable[Diagnostic], subject: Subject) -> list[Paragraph]:
    """For those that do not stand beside the measures already."""
    return [note(sentence(each.summary)) for each in warnings if each not in subject.solution.warnings]


def sensitivity(subject: Subject) -> list[Block]:
    model, request, states = subject.model, subject.request, subject.solution.states
    scalars = [each for each in model.measures if not each.expression.uses & TIME]
    if not (model.parameters and any(not each.is_condition for each in scalars)):
        return []
    work = states * sum(len(each.value) if isinstance(each.value, tuple) else 1 for each in model.parameters)

    def is_affordable(measure: Measure) -> bool:
        if CTMC.can_answer(model) and not subject.analysis.fits:  # Its few states say nothing of the work.
            return False
        most = _WORK_OVER_TIME if any(call.argument for call in measure.calls) else _WORK_BY_DIFFERENCES
        return work <= most or (work <= _WORK_BY_ADJOINT and has_adjoint(model, measure))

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
    rows = [[Code(label), *(_cell(columns[name], label) for name in names)] for label in labels[:_RANKED_PARAMETERS]]
    facts = f"By how many % a measure changes when a parameter rises by 1 %, ranked by the effect on {names[0]}."
    remarks = _remarks(found.warnings, subject)
    if len(found.rankings) < len(scalars) or len(names) < len(columns) or len(rows) < len(labels):
        remarks.append(note("`statemodel sensitivity` gives every measure and parameter."))
    return [Paragraph(facts), Table(["Parameter", *names], rows), *remarks]


def _are_alike(first: dict[str, Estimate], second: dict[str, Estimate]) -> bool:
    """As those of an unavailability and of the downtime in a year are."""
    return first.keys() == second.keys() and all(
        abs(each.nearest - second[label].nearest) <= 1e-9 * abs(each.nearest) + each.error + second[label].error
        for label, each in first.items()
    )


def _cell(column: dict[str, Estimate], label: str) -> Text:
    if (found := column.get(label)) is None:
        return "no value"
    if abs(found.nearest) + found.error < _NO_EFFECT:
        return Bar(0, "0")
    greatest = max(abs(each.nearest) for each in column.values()) or 1
    cut = found._replace(error=max(found.error, abs(found.nearest) * 1e-5))
    return Bar(found.nearest / greatest, estimate_text(cut, digits=3))


def equations(subject: Subject) -> list[Block]:
    if subject.graph.size > _STATES_WITH_FORMULAS:
        raise error(
            f"the model has more than {_STATES_WITH_FORMULAS} states", help="`statemodel equations` prints them"
        )
    chosen(subject.model, [EQUATIONS])
    if any(rule.clock for rule in subject.model.rules):
        raise error("they would be those of the laws' phases", help="`statemodel equations` prints them")
    system = Equations(subject.analysis.graph)
    key = note(f"{system.letter}0, {system.letter}1, … are the probabilities of the states S0, S1 and so on.")
    return [key, *system.systems()]


def closed_forms(subject: Subject) -> list[Block]:
    remedy = "`statemodel solve --symbolic` gives longer ones"
    if not (subject.model.calls or subject.model.block_calls):
        return []
    chosen(subject.model, [SYMBOLIC])
    if subject.solution.states > _STATES_WITH_FORMULAS:
        raise error(f"the model has more than {_STATES_WITH_FORMULAS} states", help=remedy)
    found = subject.analysis.formulas(subject.solution, _FORMULA_BUDGET)
    kept = [n for n, formula in enumerate(found.formulas) if _is_short(formula)]
    if not kept and all(each.form and is_a_long_number(each.form) for each in found.formulas):
        raise error("no parameter occurs in the measures, so each is only a number", help="name the rates with `param`")
    if not kept:
        lasting = next((each.reason for each in found.formulas if each.reason and not each.is_over_budget), None)
        raise error(lasting) if lasting else error("they are too long", help=remedy)
    solution = replace(found.solution, measures=tuple(found.solution.measures[n] for n in kept))
    shown = found._replace(solution=solution, formulas=tuple(found.formulas[n] for n in kept))
    rest = ", ".join(formula.name for n, formula in enumerate(found.formulas) if n not in kept)
    remarks = [each.summary for each in found.warnings]
    if rest:
        remarks.append(f"No short formula was found for {rest}; {remedy}, where they exist.")
    if (unit := subject.model.time_unit) != UNSTATED:
        remarks.append(f"In the formulas, times are in {unit.symbol} and rates in 1/{unit.symbol}.")
    return [*formula_blocks(shown), *map(note, remarks)]


def _is_short(formula: Formula) -> bool:
    form = readable_form(formula)[0]
    if form is None or has_long_numbers(form):
        return False
    return sum(len(Notation().text(term)) for term in (form.term, *form.transforms.values())) <= _LONGEST_FORMULA
