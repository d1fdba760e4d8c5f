"""The findings of `check`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TextIO

from statemodel.analysis.check import Review
from statemodel.engines.phase_type.expansion import phase_counts
from statemodel.output.headings import heading
from statemodel.output.surveys import survey_document, write_survey
from statemodel.output.tables import counted, write_json
from statemodel.output.views.parts_lists import parts_field, write_parts

if TYPE_CHECKING:
    from statemodel.engines.rbd.survey import Survey

Checked = tuple[Review, Sequence["Survey"]]


def write_reviews(out: TextIO, form: str, reviews: Sequence[Checked], limit: int, as_list: bool) -> None:
    """`limit` is for each list of cuts, paths, elements or parts."""
    if form == "json":
        write_json(out, [_document(review, surveys, limit) for review, surveys in reviews], as_list)
        return
    for number, (review, surveys) in enumerate(reviews):
        out.write("\n" * bool(number) + _text(review))
        for survey in surveys:
            write_survey(out, survey, limit)
        for block in review.graph.model.parts_lists:
            out.write("\n")
            write_parts(out, block, review.graph.model.time_unit, limit)


def _text(review: Review) -> str:
    graph, model = review.graph, review.graph.model
    events = len({rule.event for rule in model.rules})
    components, rules = sum(not c.is_phase for c in model.components), sum(rule.kind != "tick" for rule in model.rules)
    sizes = [(components, "component"), (events, "event"), (rules, "rule")]
    structure = "every state can be reached from every other"
    if review.transient_states or review.closed_classes > 1:
        classes = f"{review.closed_classes:,} closed class{'es' * (review.closed_classes > 1)}"
        transient = counted(review.transient_states, "transient state")
        structure = f"{transient}, {classes}, {counted(review.absorbing_states, 'absorbing state')}"
    lines = [", ".join(counted(*size) for size in sizes), structure] * (not model.is_diagram)
    lines += [f"set {name}: {counted(size, 'state')}" for name, size in review.set_sizes.items()]
    lines.append(f"no errors, {counted(len(review.warnings), 'warning')}")
    return heading(model, graph.size, len(graph.links[1]), phase_counts(model)) + "".join(
        f"  {line}\n" for line in lines
    )


def _document(review: Review, surveys: Sequence["Survey"], limit: int) -> dict[str, Any]:
    document: dict[str, Any] = {
        "model": review.graph.model.name,
        "states": review.graph.size,
        "transitions": len(review.graph.links[1]),
        "closed_classes": review.closed_classes,
        "transient_states": review.transient_states,
        "absorbing_states": review.absorbing_states,
        "sets": review.set_sizes,
        "warnings": [each.summary for each in review.warnings],
    }
    if surveys:
        document["blocks"] = [survey_document(each, limit) for each in surveys]
    return document | parts_field(review.graph.model)
