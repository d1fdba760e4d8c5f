"""The equations and closed forms of a small model."""

from dataclasses import replace
from xml.etree.ElementTree import Element

from statemodel.diagnostics import error
from statemodel.engines.phase_type.expansion import expanded
from statemodel.engines.symbolic.formulas import Formula, Request
from statemodel.engines.symbolic.supervision import derivation
from statemodel.engines.symbolic.symbols import obstacle, obstacle_in_rules
from statemodel.model.units import UNSTATED
from statemodel.output.formulas import html_formulas
from statemodel.output.formulas.long_numbers import has_long_numbers, is_a_long_number
from statemodel.output.formulas.notation import Notation
from statemodel.output.markup import note
from statemodel.output.report.subject import Subject
from statemodel.output.views.closed_forms import readable_form
from statemodel.output.views.equations import Equations

_STATES, _LONGEST_FORMULA = 30, 1200
_BUDGET = Request(seconds=10, terms=300)


def equations(subject: Subject) -> list[Element]:
    if subject.graph.size > _STATES:
        raise error(f"the model has more than {_STATES} states", help="`statemodel equations` prints them")
    if reason := obstacle_in_rules(subject.model):
        raise error(reason)
    if reason := obstacle(graph := subject.explored(expanded(subject.model))):
        raise error(reason)
    if any(rule.clock for rule in subject.model.rules):
        raise error("they would be those of the laws' phases", help="`statemodel equations` prints them")
    return html_formulas.kolmogorov_system(Equations(graph))


def closed_forms(subject: Subject) -> list[Element]:
    remedy = "`statemodel solve --symbolic` gives longer ones"
    if not (subject.model.calls or subject.model.block_calls):
        return []
    if subject.model.fitted_rules:
        raise error(obstacle_in_rules(subject.model))
    if subject.solution.states > _STATES:
        raise error(f"the model has more than {_STATES} states", help=remedy)
    found = derivation(subject.solution, subject.explored(expanded(subject.model)), _BUDGET)
    kept = [n for n, formula in enumerate(found.formulas) if _is_short(formula)]
    if not kept and all(each.form and is_a_long_number(each.form) for each in found.formulas):
        raise error("no parameter occurs in the measures, so each is only a number", help="name the rates with `param`")
    if not kept:
        lasting = next((each.reason for each in found.formulas if each.reason and not each.is_over_budget), None)
        raise error(lasting) if lasting else error("they are too long", help=remedy)
    solution = replace(found.solution, measures=tuple(found.solution.measures[n] for n in kept))
    shown = found._replace(solution=solution, formulas=tuple(found.formulas[n] for n in kept))
    rest = ", ".join(formula.name for n, formula in enumerate(found.formulas) if n not in kept)
    remarks = [each.summary for each in found.setting.warnings]
    remarks += [f"No short formula was found for {rest}; {remedy}, where they exist."] * bool(rest)
    if (unit := subject.model.time_unit) != UNSTATED:
        remarks.append(f"In the formulas, times are in {unit.symbol} and rates in 1/{unit.symbol}.")
    return [*html_formulas.closed_forms(shown), *map(note, remarks)]


def _is_short(formula: Formula) -> bool:
    form = readable_form(formula)[0]
    if form is None or has_long_numbers(form):
        return False
    return sum(len(Notation().text(term)) for term in (form.term, *form.transforms.values())) <= _LONGEST_FORMULA
